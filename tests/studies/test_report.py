import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import mmwgis
from mmwgis.allocation.schemes import SCHEMES
from mmwgis.commands.app import execute
from mmwgis.errors import MmwgisError
from mmwgis.export.study import print_layout
from mmwgis.export.study.cases import headline_cases
from mmwgis.export.study.charts import charts
from mmwgis.export.study.plots import chart_figure
from mmwgis.export.study.report import report_items
from mmwgis.scenario.section import fields
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.study import load_study
from mmwgis.studies.tables import case_table
from tests.support.browser import PHONE, chromium

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.errors.MmwgisWarning")

ODD = r"</title><script>alert(1)</script> $\frac$ & {{ 1 }}"


@pytest.fixture(scope="module")
def written(lasting_town):
    folder = lasting_town.folder
    center = list(lasting_town.settings["site"]["center"])
    (folder / "mine.toml").write_text(f"""
        title = '{ODD}'
        drops = 2
        site = {{ name = '{ODD}', center = {center}, size_m = 120 }}
        buildings.files = ["town.gpkg"]
        stations.density_per_km2 = 280
        [sweep]
        mac = ["tdma", "sdma"]
    """)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(print_layout, "PRINT_DPI", 100)
        assert execute(["study", str(folder / "mine.toml"), "-o", str(folder / "out")]) == 0
    return folder / "out"


@pytest.fixture(scope="module")
def other(lasting_town):
    sweeps = [
        {"air.rain_mm_h": [0, 100]},
        {"allocator": ["greedy", "refined"], "allocation.objective": ["sum_rate", "fairness"]},
        {"preset": ["nr-28ghz", "wigig-60ghz"], "mac": "sdma"},
    ]
    found = mmwgis.study(lasting_town.study(*sweeps))._outcome
    return found, {chart.name: chart for chart in charts(found)}


def test_the_files_agree_and_name_no_folder(written):
    results, users = (
        pd.read_csv(written / "results.csv"),
        pd.read_parquet(written / "users.parquet"),
    )
    means = users.groupby(["case", "drop"])["rate_mbps"].mean()
    assert results["mean_rate_mbps"].tolist() == pytest.approx(means.tolist(), abs=0.001)
    differences = pd.read_csv(written / "differences.csv")
    gain = means[1].mean() - means[0].mean()
    assert differences["mean_rate_mbps"].tolist() == pytest.approx([gain], abs=0.001)
    record = (written / "study.json").read_text(encoding="utf-8")
    assert json.loads(record)["format_version"] == 1
    assert json.loads(record)["sites"]["town"]["settings"]["buildings"]["files"] == ["town.gpkg"]
    assert written.parent.name not in record + (written / "report.html").read_text("utf-8")


def test_each_figure_is_a_png_and_a_pdf_with_its_fonts(written):
    pictures = list((written / "figures").glob("*.png"))
    assert len(pictures) == 9
    for png in pictures:
        with Image.open(png) as image:
            assert np.asarray(image).std() > 10
        pdf = png.with_suffix(".pdf").read_bytes()
        assert b"/FontFile2" in pdf
        assert b"/Type3" not in pdf


def test_the_report_stands_alone_and_keeps_text_as_text(written, tmp_path):
    html = (written / "report.html").read_text(encoding="utf-8")
    assert all((written / link).is_file() for link in re.findall(r'<a href="([^#"]+)"', html))
    (alone := tmp_path / "alone.html").write_text(html, encoding="utf-8")
    with chromium() as browser:
        page, requests = browser.new_page(**PHONE), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(alone.as_uri())
        assert page.title() == page.inner_text("h1") == ODD
        assert "Fairness (Jain)" in page.inner_text("#baseline ~ .scroll")
        assert re.search(r"SDMA\s+TDMA\s.* ± ", page.inner_text("#differences ~ details"))
        widths = page.evaluate("[...document.images].map((image) => image.naturalWidth)")
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
    assert len(widths) == 6
    assert all(widths)
    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]


def test_any_swept_setting_gets_charts_that_vary_it_alone(other):
    _, found = other
    for name, axis in (("air_rain_mm_h", "air.rain_mm_h"), ("allocator", "allocator")):
        first, second = found[f"by_{name}"].plots[0].group.cases.values()
        assert [key for key in first if first[key] != second[key]] == [axis]
        assert len(found[f"mean_by_{name}"].plots[0].group.cases) == 6
    assert found["by_allocation_objective"].plots[0].group.held["allocator"] == "refined"
    assert found["mean_by_preset"].plots[0].group.values("mac") == ["sdma"]
    assert not [name for name in found if name.startswith(("density", "beams", "symmetric"))]


def test_link_budgets_tell_frequencies_apart(other):
    assert other[0].budgets["frequency_ghz"].tolist() == [60, 28, 60.48]


def test_a_distribution_starts_at_the_share_of_unserved_users(other):
    outcome, found = other
    curves = chart_figure(outcome, found["by_preset"]).axes[0].lines
    for curve, case in zip(curves, found["by_preset"].plots[0].group.cases, strict=True):
        users = outcome.users[outcome.users["case"] == case]
        sinr_db, percent = curve.get_data()
        assert percent[0] == pytest.approx(100 * (users["status"] != "served").mean())
        assert sinr_db[1:-1].tolist() == sorted(users["sinr_db"].dropna())
    assert max(curve.get_ydata()[0] for curve in curves) > 0


def test_means_are_drawn_with_their_intervals(other):
    outcome, found = other
    sdma = chart_figure(outcome, found["mean_by_air_rain_mm_h"]).axes[0].containers[2]
    rows = outcome.summary.loc[[2, 5]]
    mean, half = rows["mean_rate_mbps"], rows["ci95_mean_rate_mbps"]
    bars = np.array(sdma.lines[2][0].get_segments())
    assert bars[:, 0, 0].tolist() == rows["air.rain_mm_h"].tolist() == [0, 100]
    assert bars[:, :, 1] == pytest.approx(np.column_stack([mean - half, mean + half]))


def test_sites_of_different_size_do_not_share_a_scale_bar(town):
    center, sites = list(town.settings["site"]["center"]), []
    for name, size_m in (("a", 120), ("b", 120), ("c", 80)):
        sites.append(town.folder / f"{name}.toml")
        sites[-1].write_text(
            f'site = {{ center = {center}, size_m = {size_m} }}\nbuildings.files = "town.gpkg"'
        )
    found = mmwgis.study({"drops": 1}, sites=sites, bs_density=300, mac="su")._outcome
    layouts = [one for one in report_items(found) if one.name.startswith("sites")]
    assert [one.draw.args[1] for one in layouts] == [["a", "b"], ["c"]]


def test_a_new_scheme_takes_its_place_in_the_charts(other, monkeypatch):
    monkeypatch.setitem(SCHEMES, "turns", replace(SCHEMES["sdma"], colour="#123456"))
    outcome = replace(other[0], cases=other[0].cases.replace({"mac": {"tdma": "turns"}}))
    found = {chart.name: chart for chart in charts(outcome)}
    assert [plot.group.values("mac") for plot in found["interference"].plots] == [
        ["sdma", "turns"]
    ] * 2
    curves = chart_figure(outcome, found["schemes"]).axes[0].lines
    assert "#123456" in [curve.get_color() for curve in curves]


def test_the_summary_has_a_labelled_row_for_each_allocator(lasting_town):
    sweep = {"allocator": ["greedy", "refined"], "mac": "tdma"}
    text = repr(mmwgis.study(lasting_town.study(sweep, drops=1)))
    assert re.findall(r"(?m)^TDMA, (\w+) allocator +\d", text) == ["greedy", "refined"]


def test_every_sweepable_setting_tells_its_cases_apart(lasting_town):
    files = [str(lasting_town.folder / folder / "same.csv") for folder in "ab"]
    pairs = [[True, False], [1, 2], [0.25, 0.5], [30, 40], [900, 1000], files, ["a", "b"]]
    pairs += [["8x8", "4x4"], ["glass", "metal"], ["m", "ft"], ["EPSG:32635", "EPSG:3067"]]
    pairs += [[[60, 24], [60, 25]], ["utf-8", "cp1252"], ["paper", "nr-28ghz"]]
    checked = set()
    for key, field in fields(Scenario).items():
        for pair in [re.findall(r"'(\w+)'", str(field.annotation))[:2], *pairs]:
            try:
                study = load_study(lasting_town.study({"mac": "su", key: pair}), None, None, {})
            except MmwgisError as error:
                if "cannot be swept" in str(error):
                    break
                continue
            if len(study.cases) == 2:
                cases, baselines = case_table(study)
                _, labels = headline_cases(cases, *baselines.values())
                assert len(set(labels.values())) == 2, key
                checked.add(key)
                break
    assert len(checked) > 80
