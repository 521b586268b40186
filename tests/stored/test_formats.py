"""Each `format-N` holds folders as that format stored them, less their maps. Never rewrite one."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import mmwgis
from mmwgis.stored.folder import AS_RUN

FORMATS = sorted(Path(__file__).parent.glob("format-*"))

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


def stored(*patterns):
    folders = [folder for one in FORMATS for name in patterns for folder in sorted(one.glob(name))]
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


@stored("run-*", "plan-costed", "homes", "calibration")
def test_a_run_runs_again_in_place(original, copy):
    mmwgis.run(copy).save(copy)
    own = {"comparison.csv", "homes.csv", "residuals.csv"} & {
        file.name for file in original.iterdir()
    }
    assert_same(original, copy, "links.csv", "summary.json", *own)
    assert not (copy / "earlier").exists()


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
    assert_same(original, copy, "stations.csv", "links.csv")
    if original.name != "plan-costed":  # It has candidates, and so no lattice any more.
        assert_same(original, copy, "comparison.csv", "summary.json")


@stored("plan-*")
def test_a_plan_runs_again(original):
    before, after = table(original / "links.csv"), mmwgis.run(original).links
    assert after["station"].fillna("").tolist() == before["station"].fillna("").tolist()
    assert after["rate_mbps"].tolist() == pytest.approx(before["rate_mbps"].tolist(), abs=1e-3)


@stored("study")
def test_a_study_runs_again_in_place(original, copy):
    mmwgis.study(copy / "study.toml", folder=copy)
    assert_same(original, copy, "results.csv", "summary.csv", "users.parquet")


@stored("[rphc]*")
def test_a_folder_loads_with_the_links_of_a_new_run(original):
    loaded, again = mmwgis.load(original), mmwgis.run(original)
    columns = loaded.links.columns.drop("geometry")
    assert "kind" in columns
    pd.testing.assert_frame_equal(loaded.links[columns], again.links[columns], atol=2e-3)


@stored("edited")
def test_edited_stations_stay_edited_and_switched_off(copy):
    assert mmwgis.load(copy).stations["height_m"][0] == 6
    mmwgis.run(copy).save(copy, only="tables")
    stations = mmwgis.edit(copy).stations.set_index("id")
    assert stations["on"].to_dict() == {"s1": True, "s3": True, "s4": True, "s5": True, "s2": False}
    assert stations["height_m"]["s1"] == 5


@stored("homes")
def test_dwellings_that_were_stored_by_row_stay_in_their_buildings(original):
    footprints = mmwgis.load(original).buildings[::-1].drop(columns="id").reset_index(drop=True)
    before, after = table(original / "homes.csv"), mmwgis.run(original, buildings=footprints).homes
    assert after["dwellings"].tolist() == before["dwellings"].tolist()[::-1]


@stored("calibration")
def test_a_calibration_comes_back_and_stays_in_its_band(original):
    assert mmwgis.load(original).errors["fitted"] == {"radio.offset_db": pytest.approx(4, abs=0.5)}
    assert mmwgis.load_scenario(original, preset="wigig-60ghz").radio.offset_db == 0


@stored("run-paper")
def test_results_are_not_passed_off_as_those_of_an_edited_scenario(copy):
    text = (copy / "scenario.toml").read_text(encoding="utf-8")
    (copy / "scenario.toml").write_text(text.replace("_ghz = 60", "_ghz = 28"), encoding="utf-8")
    if (copy / AS_RUN).exists():
        assert mmwgis.load(copy).scenario.radio.frequency_ghz == 60
        return
    with pytest.raises(mmwgis.InputError, match=r"scenario\.toml was changed after the run"):
        mmwgis.load(copy)


@stored("diff")
def test_a_comparison_is_made_again_in_place(original, copy):
    plain = mmwgis.run(copy.with_name("edited"), bs_density=280)
    mmwgis.diff(plain, copy.with_name("edited")).save(copy)
    assert_same(original, copy, "figures.csv", "changed_stations.csv", "settings.csv")


@stored("run-paper")
def test_an_older_scenario_keeps_a_station_that_a_new_one_leaves_out(copy):
    poles = mmwgis.run(copy).stations.to_crs(4326)[["id", "geometry"]]
    poles.assign(status=["removed", *["live"] * (len(poles) - 1)]).to_file(copy / "poles.gpkg")
    text = (copy / "scenario.toml").read_text(encoding="utf-8")
    text = text.replace('[stations]\nfile = ""', '[stations]\nfile = "poles.gpkg"')
    (copy / "mine.toml").write_text(text, encoding="utf-8")
    is_older = "format_version = 1" in text or "format_version = 2" in text
    assert len(mmwgis.run(copy / "mine.toml").stations) == len(poles) - (not is_older)
    assert len(mmwgis.run(copy / "mine.toml", stations=copy / "poles.gpkg").stations) < len(poles)
