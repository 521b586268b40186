"""Whatever is swept, the figures show it and say it in words."""

from dataclasses import replace

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import mmwgis
from mmwgis.export.study.cases import axis_title, condition
from mmwgis.export.study.charts import charts
from mmwgis.export.study.plots import chart_figure
from mmwgis.export.study.report import report_items
from mmwgis.export.study.tables import difference_tables
from mmwgis.scenario.section import fields
from mmwgis.scenario.settings import Scenario
from mmwgis.studies.comparisons import paired

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.errors.MmwgisWarning")

BOTH = ["sdma", "hybrid"]


def studied(town, *sweeps):
    outcome = mmwgis.study(town.study(*sweeps, drops=1))._outcome
    return outcome, {chart.name: chart for chart in charts(outcome)}


def cases_of(*shown):
    return {case for chart in shown for plot in chart.plots for case in plot.group.cases}


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_text()]


@pytest.fixture(scope="module")
def allocators(lasting_town):
    sweep = {"allocator": ["greedy", "refined"], "bs_density": [140, 210, 280], "mac": "sdma"}
    return studied(lasting_town, sweep)


@pytest.mark.parametrize(
    ("sweep", "names"),
    [
        ({"max_beams": [1, 2, "none"]}, ["beams_sinr", "beams_throughput"]),
        ({"max_beams": [1, 2], "bs_density": [140, 280]}, ["beams_throughput"]),
        ({"antennas": ["4x4", "8x8"]}, ["symmetric_interference", "symmetric_throughput"]),
        ({"ue_antenna": ["iso", "4x4"]}, ["asymmetric_sinr", "asymmetric_throughput"]),
        ({"walls.loss_db": [3, 9]}, ["by_walls_loss_db", "mean_by_walls_loss_db"]),
    ],
)
def test_a_setting_is_drawn_under_every_scheme(lasting_town, sweep, names):
    outcome, found = studied(lasting_town, sweep | {"mac": BOTH})
    for name in names:
        assert cases_of(found[name]) == {*outcome.cases.index}
        words = " ".join(texts(chart_figure(outcome, found[name])))
        assert "SDMA" in words
        assert "Hybrid" in words


@pytest.mark.parametrize(
    "sweeps",
    [
        [{"mac": "tdma", "max_beams": [1, 2, 3]}],
        [{"mac": "su"}, {"mac": "hybrid", "users.loss_db": 3, "air.gases": True}],
        [{"mac": "su", "bs_density": [140, 280]}, {"mac": "su", "ue_density": [500, 900]}],
        [
            {"mac": "su", "air.rain_mm_h": [0, 10, 20]},
            {"mac": "su", "air.rain_mm_h": [30, 40], "ue_density": 900, "antennas": "4x4"},
        ],
    ],
)
def test_no_swept_value_is_left_out(lasting_town, sweeps):
    outcome, found = studied(lasting_town, *sweeps)
    cases = [paired(row) for row in outcome.cases.to_dict("records")]
    shown = {pair for case in cases_of(*found.values()) for pair in cases[case].items()}
    assert shown == {pair for case in cases for pair in case.items()}


def test_three_settings_at_once_show_every_case_in_words(lasting_town):
    sweep = {"air.gases": [False, True], "users.loss_db": [0, 3, 6], "max_beams": [2, "none"]}
    outcome, found = studied(lasting_town, sweep | {"mac": "sdma"})
    chart = found["mean_by_users_loss_db_and_air_gases"]
    assert cases_of(chart) == {*range(12)}
    words = texts(chart_figure(outcome, chart))
    assert {"Mean throughput by user loss and gases", "User loss (dB)", "gases: on"} <= {*words}
    assert [word.rpartition(", ")[2] for word in words if word.startswith("(")] == [
        "2 beams", "no beam limit",
    ]  # fmt: skip


def test_more_user_densities_than_dashes_get_colours(lasting_town):
    sweep = {"bs_density": [140, 280], "ue_density": [500, 600, 700, 800, 900], "mac": "su"}
    _, found = studied(lasting_town, sweep)
    assert found["density_throughput"].dashes is None
    assert len(cases_of(found["mean_by_bs_density_and_ue_density"])) == 10


def test_throughput_over_density_has_a_line_for_each_allocator(allocators):
    outcome, found = allocators
    (axes,) = chart_figure(outcome, found["mean_by_bs_density_and_allocator"]).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        "Stations per km²",
        "Mean throughput (Mbit/s)",
    )
    for drawn, (_, rows) in zip(axes.containers, outcome.summary.groupby("allocator"), strict=True):
        wanted = rows[["bs_density", "mean_rate_mbps"]].to_numpy()
        assert drawn.lines[0].get_xydata() == pytest.approx(wanted)
        assert drawn.lines[0].get_linestyle() != "None"


def test_schemes_share_a_scale_unless_one_is_dwarfed(lasting_town):
    outcome, found = studied(lasting_town, {"bs_density": [140, 280], "users.loss_db": [0, 3]})
    figure = chart_figure(outcome, found["mean_by_bs_density_and_users_loss_db"])
    su, tdma, sdma = (axes.get_ylim()[1] for axes in figure.axes)
    assert 3 * tdma < sdma == su


def test_any_allocators_name_is_shown_whole_as_text(allocators):
    names = {old: rf"_my_module:$\frac<b>$_long_allocator_{old}" for old in ("greedy", "refined")}
    outcome = replace(allocators[0], cases=allocators[0].cases.replace({"allocator": names}))
    own = [chart for chart in charts(outcome) if "allocator" in chart.name]
    assert len(own) == 3
    for chart in own:
        figure = chart_figure(outcome, chart)
        renderer = FigureCanvasAgg(figure).get_renderer()
        words = "".join(texts(figure)).replace("\n", "")
        assert all(name in words for name in names.values())
        left, bottom, right, _ = figure.get_tightbbox(renderer).extents
        assert 0 <= left < right <= figure.get_figwidth()
        assert bottom >= 0
    cells = {cell for table in difference_tables(outcome) for row in table.rows for cell in row}
    assert {*names.values()} <= cells


def test_every_setting_has_a_name_of_its_own_in_words():
    titles = [axis_title(key) for key in fields(Scenario) if "." in key]
    assert len({*titles}) == len(titles)
    assert [title for title in titles if "_" in title] == []
    assert axis_title("stations.eirp_dbm") == "Station EIRP (dBm)"
    assert condition("air.rain_mm_h", 25) == "rain: 25 mm/h"
    assert condition("stations.tilt_deg", -5.0) == "station tilt: −5°"


def test_the_papers_sketches_are_not_in_another_study_of_that_name(lasting_town):
    (file := lasting_town.folder / "paper.toml").write_text("drops = 1")
    settings = lasting_town.settings
    outcome = mmwgis.study(file, settings=settings, mac="su")._outcome
    assert outcome.study.name == "paper"
    assert "link_model" not in [item.name for item in report_items(outcome)]
