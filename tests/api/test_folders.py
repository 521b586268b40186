"""A result's folder keeps what it was given and what was found, and never misleads."""

import json
import subprocess
import sys
import threading
import zipfile

import pandas as pd
import pytest

import mmwgis
from mmwgis.commands.app import execute
from mmwgis.export.safety import swap
from mmwgis.scenario.values import without_secrets
from mmwgis.simulation import raster_store, tiles
from mmwgis.stored.outputs import OUTPUTS
from tests.support.district import assert_same_result, district
from tests.support.exports import snapshot
from tests.support.planning import poles, squares

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")

RECORD = {".mmwgis.json", "inputs", "scenario.toml", "summary.json"}
ANGLES = ["azimuth_deg", "tilt_deg"]


def small(**options):
    settings = {"site.cell_m": 4, **options.pop("settings", {})}
    return district(
        **{"bs_density": 280, "ue_density": 800, "mac": "su", **options}, settings=settings
    )


def saved(folder, only="tables", **options):
    return mmwgis.run(**small(**options)).save(folder, only=only)


def command(*arguments):
    return execute([str(argument) for argument in arguments])


def rerun(folder, *flags):
    return command("run", folder, "-o", folder, "--only", "tables", *flags)


def test_a_plan_keeps_its_findings_through_a_rerun_and_sets_them_aside_when_outdated(tmp_path):
    offered = {"candidates": poles(cost=range(1, 8)), "keep_out": squares((-10, -10), side_m=20)}
    plan = mmwgis.plan(**small(bs_density=None), **offered, budget=6, time_limit=0)
    before = snapshot(plan.save(tmp_path, only="tables"))
    assert rerun(tmp_path) == 0
    assert {name for name, now in snapshot(tmp_path).items() if now != before[name]} <= {
        name for name in before if name.endswith(".gpkg")
    }
    assert rerun(tmp_path, "--seed", 1) == 0
    assert not (tmp_path / "comparison.csv").exists()
    assert mmwgis.load(tmp_path / "earlier" / "1").summary["plan"] == plan.summary["plan"]
    assert mmwgis.plan(tmp_path).stations["id"].tolist() == plan.stations["id"].tolist()


def test_a_plan_over_another_sets_that_aside(tmp_path):
    plans = [mmwgis.plan(**small(bs_density=None), count=n, time_limit=0) for n in (1, 1, 2)]
    for plan in plans:
        plan.save(tmp_path, only="tables")
    assert [folder.name for folder in (tmp_path / "earlier").iterdir()] == ["1"]
    assert mmwgis.load(tmp_path / "earlier" / "1").summary["plan"] == plans[0].summary["plan"]


@pytest.mark.parametrize("name", ["residuals.csv", "calibration.json", "inputs/as_run.toml"])
def test_a_rerun_mends_a_folder_with_a_damaged_file(tmp_path, name):
    walk = mmwgis.run(**small(ue_density=3000)).users.assign(path_loss_db=115)
    fitted = mmwgis.calibrate(None, walk, **small())
    (fitted.save(tmp_path, only="tables") / name).write_text("my note")
    assert rerun(tmp_path, "--force") == 0
    assert mmwgis.load(tmp_path).scenario.radio == fitted.scenario.radio


def test_a_folder_without_its_geopackage_loads_with_every_path(tmp_path):
    run = mmwgis.run(**small(homes="wall"))
    loaded = mmwgis.load(run.save(tmp_path, only="tables"))
    assert run.links.geometry.notna().any()
    assert loaded.links.geometry.equals(run.links.geometry)
    assert loaded.layers["homes"]["path"].equals(run.layers["homes"]["path"])


def test_a_file_that_was_read_stays_even_with_force(tmp_path, capsys):
    out = saved(tmp_path / "out", homes="roof")
    plain, sheet = saved(tmp_path / "plain"), (out / "homes.csv").read_bytes()
    loaded = ["run", plain, "--users", out / "homes.csv", "-o", out, "--only", "tables"]
    assert command(*loaded, "--homes", "wall") == 0
    assert (
        (out / "earlier" / "1" / "homes.csv").read_bytes()
        == sheet
        != (out / "homes.csv").read_bytes()
    )
    sheet = (out / "homes.csv").read_bytes()
    assert command(*loaded) == 0
    assert command(*loaded, "--homes", "roof", "--force") == 2
    assert "homes.csv, which this command reads" in capsys.readouterr().err
    assert (
        command("trace", out, "--users", out / "homes.csv", "-o", out / "homes.csv", "--force") == 2
    )
    assert (out / "homes.csv").read_bytes() == sheet
    before = snapshot(out)
    for other in (["diff", out, plain], ["study", out], ["init", out]):
        target = out / "scenario.toml" if "init" in other else out
        assert command(*other, "-o", target, "--force") == 2
    assert snapshot(out) == before


def test_a_users_own_scenario_file_is_not_overwritten(tmp_path):
    own = tmp_path / "own" / "scenario.toml"
    assert command("init", saved(tmp_path / "first"), "-o", own) == 0
    text = own.read_bytes()
    assert command("run", own, "-o", own.parent, "--force") == 2
    assert own.read_bytes() == text


def test_a_rerun_restores_a_folder_whose_saving_was_killed(tmp_path):
    expected = mmwgis.load(saved(tmp_path)).summary
    kill = (
        "import os, sys, mmwgis; from mmwgis.export.safety import swap; move = swap._move; "
        "swap._move = lambda a, b: os._exit(9) if 'new' in a.parts else move(a, b); "
        "mmwgis.run(sys.argv[1], seed=5).save(sys.argv[1], only='tables')"
    )
    assert subprocess.run([sys.executable, "-c", kill, tmp_path], check=False).returncode == 9
    assert swap.was_cut_short(tmp_path)
    assert not (tmp_path / "scenario.toml").exists()
    assert rerun(tmp_path) == 0
    assert mmwgis.load(tmp_path).summary == expected


def test_two_large_runs_into_one_folder_take_turns(tmp_path, monkeypatch):
    source, out, statuses = saved(tmp_path / "first"), tmp_path / "out", []
    flags = ["run", source, "-o", out, "--only", "rasters", "--set", "compute.tile_cells=16"]
    other = threading.Thread(target=lambda: statuses.append(command(*flags, "--seed", 2)))
    waiting, compute = threading.Event(), tiles.compute_tile

    def start_the_other(*job):
        if other.ident is None:
            other.start()
            assert waiting.wait(60)
            assert list(out.glob(".mmwgis-tiles/*/snr_db"))
        return compute(*job)

    monkeypatch.setattr("mmwgis.export.safety.workspace.note", lambda _: waiting.set())
    monkeypatch.setattr(raster_store, "_CELLS_IN_MEMORY", 100)
    monkeypatch.setattr(tiles, "compute_tile", start_the_other)
    statuses.append(command(*flags))
    other.join()
    assert (statuses, mmwgis.load(out).scenario.seed) == ([0, 0], 2)


@pytest.mark.parametrize(
    ("url", "public"),
    [
        ("https://me:pw@a.example/api", "https://***@a.example/api"),
        ("https://a.example/{z}/{x}?key=k&y={y}&k2", "https://a.example/{z}/{x}?key=***&y={y}&***"),
        ("https://a.example/wmts?LAYER=a&token=b==", "https://a.example/wmts?LAYER=a&token=***"),
        ("https://a.example/3f9a77c1-d2e4/api", "https://a.example/***/api"),
        ("https://a.example/World_Imagery/v2/256/{z}/{x}/{y}@2x.png", None),
    ],
)
def test_an_address_is_stored_less_its_secrets(url, public):
    assert without_secrets(url) == (public or url)


def test_secrets_are_written_only_into_the_map_that_needs_them(tmp_path):
    tiles_url = "http://127.0.0.1/{z}/{x}/{y}.png?key=tilesecret"
    secret = {"fetch.endpoint": "http://me:fetchsecret@127.0.0.1/api"}
    result = mmwgis.run(**small(tiles=tiles_url, settings=secret))
    out = result.save(tmp_path / "out", only="tables,gis,map")
    difference = mmwgis.diff(saved(tmp_path / "plain"), result)
    difference.save(tmp_path / "diff")
    assert "map.tiles" in str(difference)
    assert "secret" not in str(difference)
    files = {name: content for name, content in snapshot(tmp_path).items() if content}
    assert [name for name, content in files.items() if b"fetchsecret" in content] == []
    assert {name for name in files if b"tilesecret" in files[name]} == {
        "out/map.html",
        "diff/map.html",
    }
    assert mmwgis.load_scenario(out).map.tiles == tiles_url
    (out / "map.html").unlink()
    with pytest.warns(mmwgis.MmwgisWarning, match="--tiles again"):
        assert mmwgis.load_scenario(out).map.tiles == without_secrets(tiles_url)
    with pytest.warns(mmwgis.MmwgisWarning, match="in the map alone"):
        result.save(tmp_path / "tables", only="tables")


def test_a_table_is_stored_and_compared_as_it_was_read(tmp_path):
    rates = tmp_path / "rates.csv"
    rates.write_text("sinr_db,rate_mbps\n0,100\n")
    result = mmwgis.run(**small(rate_table=rates))
    rates.write_text("sinr_db,rate_mbps\n0,200\n")
    assert_same_result(result, mmwgis.run(result.save(tmp_path / "out", only="tables")))
    found = mmwgis.diff(tmp_path / "out", mmwgis.run(**small(rate_table=rates)))
    assert found.settings.index.tolist() == ["radio.rate_table"]


def test_dwellings_stay_where_they_are_under_other_footprints(tmp_path):
    buildings = district()["buildings"]
    by_id = pd.DataFrame({"id": mmwgis.read_buildings(buildings)["id"], "dwellings": range(1, 17)})
    folder = saved(tmp_path, settings={"homes.file": by_id})
    same, turned = (
        mmwgis.run(folder, homes="roof", buildings=own).homes
        for own in (None, buildings[::-1].reset_index(drop=True))
    )
    assert same["dwellings"].tolist() == list(range(1, 17))
    assert turned["dwellings"].tolist() == list(range(16, 0, -1))


@pytest.fixture(scope="module")
def aimed():
    stations = poles(tilt_deg=[7, *[None] * 6])[:3]
    panels = {"preset": "wigig-60ghz", "stations": stations, "bs_density": None, "aim": True}
    return small(**panels)


def test_a_saved_run_keeps_its_angles_until_it_is_aimed_again(aimed, tmp_path):
    first = mmwgis.run(**aimed)
    folder = first.save(tmp_path, only="tables")
    assert mmwgis.run(folder, homes="wall").stations[ANGLES].equals(first.stations[ANGLES])
    fresh = mmwgis.run(**aimed, homes="wall").stations[ANGLES]
    assert not fresh.equals(first.stations[ANGLES])
    assert mmwgis.run(folder, homes="wall", aim=True).stations[ANGLES].equals(fresh)
    table = pd.read_csv(folder / "stations.csv")
    table.assign(azimuth_deg=[*table["azimuth_deg"][:2], 33.5]).to_csv(
        folder / "stations.csv", index=False
    )
    again = mmwgis.run(folder, homes="wall", aim=True).stations
    assert (again["tilt_deg"][0], again["azimuth_deg"][2]) == (7, 33.5)


@pytest.mark.parametrize("suffix", [".kmz", ".xlsx"])
def test_an_export_gives_the_aimed_stations_back(aimed, tmp_path, suffix):
    first = mmwgis.run(**aimed)
    again = mmwgis.run(**aimed | {"aim": None, "stations": first.export(tmp_path / f"a{suffix}")})
    assert again.stations[ANGLES].equals(first.stations[ANGLES])
    assert again.summary["area"] == pytest.approx(first.summary["area"], abs=0.01)


def test_a_calibration_holds_in_its_own_band_alone(tmp_path):
    options = small(preset="nr-28ghz", settings={"radio.offset_db": 1})
    walk = mmwgis.run(**options | {"ue_density": 3000}).users.assign(path_loss_db=115)
    fitted = mmwgis.calibrate(None, walk, **options)
    folder = fitted.save(tmp_path, only="tables")
    assert mmwgis.load(folder).errors == fitted.errors
    assert (
        mmwgis.load_scenario(folder, frequency=26).radio.offset_db
        == fitted.scenario.radio.offset_db
        != 1
    )
    for other in {"frequency": 60}, {"preset": "wigig-60ghz"}:
        with pytest.warns(mmwgis.MmwgisWarning, match="calibration at 28 GHz is not used"):
            moved = mmwgis.load_scenario(folder, **other)
        unfitted = mmwgis.load_scenario(mmwgis.load_scenario(**options), **other)
        assert (moved.radio, moved.streets) == (unfitted.radio, unfitted.streets)


def test_a_folder_loads_as_it_ran_whatever_was_typed_into_its_scenario(tmp_path):
    file = saved(tmp_path) / "scenario.toml"
    typed = file.read_text(encoding="utf-8").replace("frequency_ghz = 60", "frequency_ghz = 28")
    file.write_text(typed, encoding="utf-8")
    assert mmwgis.load(tmp_path).scenario.radio.frequency_ghz == 60
    assert rerun(tmp_path) == 0
    assert mmwgis.load(tmp_path).scenario.radio.frequency_ghz == 28
    assert (tmp_path / "edited" / "1" / "scenario.toml").read_text(encoding="utf-8") == typed
    district()["buildings"][:9].to_file(tmp_path / "inputs" / "buildings.gpkg")
    with pytest.raises(mmwgis.InputError, match=r"buildings\.gpkg was changed after the run"):
        mmwgis.load(tmp_path)


def test_an_input_that_a_run_has_no_use_for_does_not_stop_it(tmp_path):
    with pytest.warns(mmwgis.MmwgisWarning, match="candidates.file is not used here"):
        result = mmwgis.run(**small(settings={"candidates.file": tmp_path / "missing.csv"}))
    with pytest.raises(mmwgis.InputError, match=r"missing\.csv"):
        mmwgis.plan(result.scenario, count=1)


@pytest.mark.parametrize(
    ("only", "files", "rasters"),
    [
        ("tables", {"links.csv", "stations.csv"}, 0),
        ("gis", {"plan.gpkg", "project.qgz"}, 1),
        ("Rasters, map", {"rasters", "map.html"}, 9),
    ],
)
def test_only_computes_and_writes_what_is_asked_for(tmp_path, monkeypatch, only, files, rasters):
    source, computed, fill = saved(tmp_path / "first"), set(), tiles.fill_tile
    monkeypatch.setattr(
        tiles,
        "fill_tile",
        lambda job, names, traced: computed.update(names) or fill(job, names, traced),
    )
    assert command("run", source, "--only", only, "-o", out := tmp_path / "out") == 0
    assert ({path.name for path in out.iterdir()}, len(computed)) == (RECORD | files, rasters)
    assert (out / "summary.json").read_bytes() == (source / "summary.json").read_bytes()
    if only == "gis":
        assert b".tif" not in zipfile.ZipFile(out / "project.qgz").read("project.qgs")


def test_outputs_are_added_later_and_go_once_they_are_outdated(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    result = mmwgis.run(**small(homes="roof"))
    out = result.save("out", only=["rasters"])
    loaded = mmwgis.load(out)
    assert (len(loaded.links), len(loaded.homes)) == (len(result.links), len(result.homes))
    assert command("view", out) == 2
    assert "Add it: mmwgis run out" in capsys.readouterr().err
    assert rerun(out) == 0
    assert {"rasters", "links.csv", "homes.csv"} <= {path.name for path in out.iterdir()}
    assert command("run", out) == 0
    whole = result.save("whole")
    manifests = [json.loads((folder / ".mmwgis.json").read_bytes()) for folder in (out, whole)]
    assert manifests[0] == manifests[1]
    assert rerun(out, "--seed", 1) == 0
    assert {path.name for path in out.iterdir()} == RECORD | {
        "links.csv",
        "stations.csv",
        "homes.csv",
    }
    assert mmwgis.load(out).rasters.keys() == result.rasters.keys()
    with pytest.raises(mmwgis.SettingError, match=f"raster.*{', '.join(OUTPUTS)}"):
        result.save(out, only="raster")
