"""The commands from end to end, on a small town."""

import json
import re
import threading
import urllib.request
from pathlib import Path

import pandas as pd
import pytest

from mmwgis._wording import scheme_label
from mmwgis.commands.app import execute
from tests.support import small_town


@pytest.fixture(scope="module")
def flags(tmp_path_factory):
    return small_town.flags(tmp_path_factory.mktemp("inputs"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory, flags):
    folder = tmp_path_factory.mktemp("runs") / "first"
    assert execute(["run", *flags, "--preset", "wigig-60ghz", "-o", str(folder)]) == 0
    return folder.rename(folder.with_name("moved"))


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))


def test_a_runs_scenario_runs_again_and_the_terminal_shows_its_figures(cli, finished):
    ended = cli("run", finished / "scenario.toml")
    folder = Path("mmwgis-runs", "moved")
    assert ended.status == 0
    assert summary(folder)["macs"] == summary(finished)["macs"]
    for mac, figures in summary(folder)["macs"].items():
        row = rf"(?m)^{scheme_label(mac)} +100\.0 % +{figures['mean_rate_mbps']:,.0f} "
        assert re.search(row, ended.out)
    assert "1 station, 2 users (and 1 indoors" in ended.out
    assert f"Wrote {folder}" in ended.out
    assert "indoors" in ended.err


def test_run_refuses_a_taken_folder_before_it_reads_anything(cli):
    Path("map.html").write_text("mine")
    ended = cli("run", "--buildings", "missing.gpkg", "-o", ".")
    assert ended.status == 2
    assert "--force" in ended.err
    assert Path("map.html").read_text() == "mine"


def test_traced_paths_give_the_same_links_when_imported(cli, flags, finished):
    preset = ("--preset", "wigig-60ghz")
    assert "9 paths, which reach 2 users" in cli("trace", *flags, *preset, "-o", "paths.csv").out
    assert cli("run", *flags, *preset, "--paths", "paths.csv", "-o", "out").status == 0
    ours, imported = (pd.read_csv(Path(run, "links.csv")) for run in (finished, "out"))
    assert imported["sinr_db"].tolist() == pytest.approx(
        ours["sinr_db"].tolist(), abs=0.02, nan_ok=True
    )


def test_probe_gives_each_loss_a_line_and_the_lines_add_up(cli, finished):
    ended = cli("probe", finished, "{},{}".format(*small_town.lat_lon(20.5, 0.5)))
    first, second, *_ = re.split(r"\n\d+\. ", ended.out)[1:]
    assert first.startswith("Station mast: line of sight, 41.2 m")
    lines = re.findall(r"(?m)^   (\D+?) +(-?[\d.]+) dB", second)
    budget = {name: float(value) for name, value in lines}
    assert len([name for name in budget if name.endswith("loss")]) >= 3
    *terms, others_db, received_dbm, noise_dbm, snr_db = budget.values()
    assert noise_dbm == -70.66
    assert 0 < others_db < 0.5  # The sidelobes catch a little of the direct path.
    assert sum(terms) + others_db == pytest.approx(received_dbm, abs=0.05)
    assert received_dbm - noise_dbm == pytest.approx(snr_db, abs=0.02)
    assert "SDMA as allocated" in ended.out


def test_probe_names_the_building_of_a_spot_indoors(cli, finished):
    ended = cli("probe", finished, *small_town.lat_lon(20.5, 20.5))
    assert (ended.status, "indoors, in building ne" in ended.out) == (0, True)


def test_view_serves_the_map_until_interrupted(cli, finished, monkeypatch):
    pages, fetched = [], threading.Event()

    def browse(url):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as reply:
            pages.append(reply.read())
        fetched.set()

    def interrupt(_):
        fetched.wait(30)
        raise KeyboardInterrupt

    monkeypatch.setattr("webbrowser.open", browse)
    monkeypatch.setattr("mmwgis.commands.results.sleep", interrupt)
    ended = cli("view", finished)
    assert (ended.status, ended.out[:16]) == (0, "http://127.0.0.1")
    assert pages == [(finished / "map.html").read_bytes()]
