"""Each `format-N` holds folders as that format stored them, less their maps. Never rewrite one."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import mmwgis

FORMATS = sorted(Path(__file__).parent.glob("format-*"))

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


def stored(pattern):
    folders = [folder for one in FORMATS for folder in sorted(one.glob(pattern))]
    ids = [f"{folder.parent.name}/{folder.name}" for folder in folders]
    return pytest.mark.parametrize("original", folders, ids=ids)


@pytest.fixture
def copy(original, tmp_path):
    return shutil.copytree(original.parent, tmp_path / "format") / original.name


def table(file):
    if file.suffix == ".json":
        figures = pd.json_normalize(json.loads(file.read_bytes()))
        return figures.drop(columns=["warnings", "format_version"])
    if file.suffix == ".parquet":
        return pd.read_parquet(file)
    return pd.read_csv(file, dtype={"station": str})


def assert_same(original, copy, *names):
    for name in names:
        before, after = table(original / name), table(copy / name)
        pd.testing.assert_frame_equal(after[before.columns], before, atol=2e-3, check_dtype=False)


def test_the_current_format_has_its_folders():
    assert FORMATS[-1].name == f"format-{mmwgis.Scenario().format_version}"


@stored("run-*")
def test_a_run_runs_again_in_place(original, copy):
    mmwgis.run(copy).save(copy)
    assert_same(original, copy, "links.csv", "summary.json")


@stored("[rp]*")
def test_a_probe_finds_the_stored_link(original):
    link = table(original / "links.csv").query("mac == 'su' and status == 'served'").iloc[0]
    again = mmwgis.run(original)
    user = again.users.set_index("id").to_crs(4326).geometry[link.user]
    best = mmwgis.probe(original, user.y, user.x).paths.iloc[0]
    assert (best.station, best.snr_db) == (link.station, pytest.approx(link.snr_db, abs=1e-3))


@stored("plan-*")
def test_a_plan_is_chosen_again_in_place(original, copy):
    mmwgis.plan(copy).save(copy)
    assert_same(original, copy, "stations.csv", "comparison.csv", "links.csv", "summary.json")


@stored("plan-*")
def test_a_plan_runs_again(original):
    before, after = table(original / "links.csv"), mmwgis.run(original).links
    assert after["station"].fillna("").tolist() == before["station"].fillna("").tolist()
    assert after["rate_mbps"].tolist() == pytest.approx(before["rate_mbps"].tolist(), abs=1e-3)


@stored("study")
def test_a_study_runs_again_in_place(original, copy):
    mmwgis.study(copy / "study.toml", folder=copy)
    assert_same(original, copy, "results.csv", "summary.csv", "users.parquet")


@stored("[rp]*")
def test_a_folder_loads_with_the_links_of_a_new_run(original):
    loaded, again = mmwgis.load(original), mmwgis.run(original)
    columns = loaded.links.columns.drop("geometry")
    assert "kind" in columns
    pd.testing.assert_frame_equal(loaded.links[columns], again.links[columns], atol=2e-3)
