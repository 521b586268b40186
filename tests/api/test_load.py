"""`load` gives back what was saved."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import mmwgis
from mmwgis.tracing import tracer
from tests.support.district import district, lat_lon, terrain_and_trees

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("load")
    lat, lon = np.transpose([lat_lon(0.5, y) for y in (-40.5, -10.5, 0.5, 30.5)])
    names = ["=1+1", "007", "NA", "Töölö"]
    places = pd.DataFrame({"id": names, "lat": lat, "lon": lon})
    stations = places.assign(power_dbm=[20, None, 25, 10], antenna=["8x8", None, None, None])
    options = {"stations": stations, "users": places.assign(lon=lon + 2e-5), "bs_density": None}
    more = {"preset": "nr-28ghz", "ue_density": None, **terrain_and_trees(folder)}
    result = mmwgis.run(**district(**options, **more))
    return result, result.save(folder / "run")


def test_a_run_comes_back_whole_without_tracing(saved, monkeypatch):
    result, folder = saved
    monkeypatch.setattr(tracer, "push_wedges", None)
    again = mmwgis.load(folder)
    assert again.summary == result.summary
    assert again.rasters.keys() == result.rasters.keys()
    for name, raster in result.rasters.items():
        np.testing.assert_array_equal(again.rasters[name], raster, strict=True)
    for name in ("stations", "users", "links"):
        ours, theirs = getattr(again, name), getattr(result, name)
        pd.testing.assert_frame_equal(ours, theirs, atol=1e-3, check_like=True)


def test_a_plan_comes_back_and_saves_the_same_tables(tmp_path):
    plan = mmwgis.plan(**district(bs_density=None, count=3, time_limit=0, mac="su"))
    again = mmwgis.load(plan.save(tmp_path / "a"))
    pd.testing.assert_frame_equal(again.stations, plan.stations, atol=1e-6, check_like=True)
    assert repr(again) == repr(plan)
    again.save(tmp_path / "b")
    for name in ("links.csv", "stations.csv", "comparison.csv", "summary.json", "scenario.toml"):
        assert (tmp_path / "b" / name).read_text() == (tmp_path / "a" / name).read_text()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("summary.json", None, "not a finished run"),
        ("summary.json", "{", r"summary\.json is damaged"),
        ("summary.json", json.dumps({"format_version": 99}), "newer mmwgis"),
        ("links.csv", "mac,user\nsu,u1", r"links\.csv is damaged"),
        ("rasters/los.tif", "II", r"los\.tif is damaged"),
        ("plan.gpkg", "x", r"plan\.gpkg is damaged"),
    ],
)
def test_a_damaged_folder_gets_one_message(saved, tmp_path, name, content, message):
    file = shutil.copytree(saved[1], tmp_path / "run") / name
    file.unlink() if content is None else file.write_text(content)
    with pytest.raises(mmwgis.InputError, match=message):
        mmwgis.load(tmp_path / "run")
