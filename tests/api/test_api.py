import ast
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer
from rasterio.transform import rowcol, xy

import mmwgis
from tests.support import small_town

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.errors.MmwgisWarning")

PUBLIC = {
    "Scenario", "load_scenario", "run", "Result", "trace", "probe", "Probe",
    "read_buildings", "fetch_buildings", "study", "StudyResult", "plan", "PlanResult", "load",
    "calibrate", "CalibrationResult", "AllocationProblem", "Channels",
    "edit", "Editor", "diff", "Difference",
    "MmwgisError", "SettingError", "InputError", "OutputError", "ServiceError", "MmwgisWarning",
}  # fmt: skip


@pytest.fixture(scope="module")
def result():
    with pytest.warns(mmwgis.MmwgisWarning, match="indoors"):
        return mmwgis.run(**small_town.options(), mac=["su", "sdma"])


def test_the_public_names_are_these_documented_and_known_to_type_checkers():
    assert set(mmwgis.__all__) == PUBLIC
    assert all(getattr(mmwgis, name).__doc__ for name in PUBLIC)
    tree = ast.parse(Path(mmwgis.__file__).read_text(encoding="utf-8"))
    assert {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias)} >= PUBLIC
    assert not hasattr(mmwgis, "simulate")
    assert {name for name in dir(mmwgis.Result) if not name.startswith("_")} == {
        "scenario", "summary", "crs", "transform", "buildings", "stations", "users", "links",
        "homes", "layers", "rasters", "save", "explore", "export", "paths", "plot",
        "backhaul", "sectors", "costs", "evaluate", "upper_bound_mbps", "channels",
    }  # fmt: skip


def test_a_result_holds_frames_and_rasters_that_agree(result):
    links = result.links.set_index(["mac", "user"])
    assert links.crs == result.crs == small_town.CRS
    assert links.loc["su", "status"].tolist() == ["served", "served", "indoors"]
    assert list(result.links["mac"].unique()) == ["su", "sdma"]
    user = result.users.geometry[0]
    row, column = map(int, rowcol(result.transform, user.x, user.y))
    snr_db = links["snr_db"]["su", "east"]
    assert result.rasters["snr_db"][row, column] == pytest.approx(snr_db, abs=0.01)
    assert "4 buildings, 1 station" in repr(result)
    assert "mast" in result.explore().get_root().render()


def test_a_result_of_frames_saves_unchanged_by_the_caller_and_can_be_probed(result, tmp_path):
    result.stations["id"] = "renamed"
    result.summary["stations"] = 99
    with pytest.raises(ValueError, match="read-only"):
        result.rasters["snr_db"][:] = 0
    folder = result.save(tmp_path / "out")
    assert json.loads((folder / "summary.json").read_text(encoding="utf-8"))["stations"] == 1
    found = mmwgis.probe(folder, *small_town.lat_lon(20.5, 0.5))
    assert found.paths.loc[0, ["station", "bounces"]].tolist() == ["mast", 0]
    assert found.building is None
    assert found.rasters["los"] == 1
    for spot in ((20.5, 0.5), (0.5, -30.5), (20.5, 20.5)):
        lat, lon = small_town.lat_lon(*spot)
        saved, held = mmwgis.probe(folder=folder, lat=lat, lon=lon), mmwgis.probe(result, lat, lon)
        pd.testing.assert_frame_equal(held.paths, saved.paths)
        assert (held.building, repr(held.rasters)) == (saved.building, repr(saved.rasters))
    assert (held.building, set(held.rasters.values())) == ("ne", {None})


@pytest.mark.parametrize("goal", [{}, {"count": 1}], ids=["run", "plan"])
def test_a_result_is_probed_without_its_files(tmp_path, goal):
    options = small_town.options()
    for name in ("buildings", "stations", "users"):
        options[name].to_file(tmp_path / f"{name}.gpkg")
        options[name] = tmp_path / f"{name}.gpkg"
    result = (mmwgis.plan if goal else mmwgis.run)(**options, **goal, mac="su")
    shutil.rmtree(tmp_path)
    row, column = np.argwhere(result.rasters["best_server"] == len(result.stations))[0]
    to_degrees = Transformer.from_crs(result.crs, 4326).transform
    found = mmwgis.probe(result, *to_degrees(*xy(result.transform, row, column)))
    assert found.paths["station"][0] == ("p1" if goal else "mast")
    assert found.rasters["snr_db"] == pytest.approx(found.paths["snr_db"][0], abs=1e-3)


def test_probe_refuses_what_is_no_finished_run(result):
    with pytest.raises(mmwgis.SettingError, match="what run or plan returned"):
        mmwgis.probe(result.scenario, *small_town.CENTER)


def test_trace_returns_a_frame_that_run_takes_back(result):
    paths = mmwgis.trace(**small_town.options())
    assert paths.crs == "EPSG:4326"
    assert paths["length_m"][paths["user"] == "east"].min() == pytest.approx(math.hypot(41, 4.5))
    imported = mmwgis.run(result.scenario, paths=paths)
    assert not imported.rasters
    assert imported.links["rate_mbps"].sum() == pytest.approx(result.links["rate_mbps"].sum())


def test_a_run_without_users_still_prints():
    options = small_town.options() | {"users": None, "ue_density": 0}
    assert "0 users" in repr(mmwgis.run(**options))
