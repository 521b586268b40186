"""`diff` finds what changed between two results, on any two grids."""

import numpy as np
import pandas as pd
import pytest
import rasterio

import mmwgis
from mmwgis.commands.app import execute
from tests.support.district import district, lat_lon

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


def options(**more):
    settings = {"tracing.max_bounces": 0, "site.cell_m": 2, **more.pop("settings", {})}
    return district(**{"bs_density": 280, "mac": "su", "settings": settings, **more})


@pytest.fixture(scope="module")
def pair():
    editor = mmwgis.edit(**options())
    before = editor.result()
    editor.remove("s1")
    editor.move("s2", *lat_lon(0.5, -40.5))
    editor.update("s3", power_dbm=0)
    editor.add(*lat_lon(30.5, 55.5), id="=new")
    return before, editor.result()


def test_gains_less_losses_are_the_change_in_the_figures(pair):
    found, reverse = mmwgis.diff(*pair), mmwgis.diff(*pair[::-1])
    changes = dict(zip(found.stations["id"], found.stations["change"], strict=True))
    assert changes == {"s1": "removed", "s2": "moved", "s3": "changed", "=new": "added"}
    assert found.settings.empty
    change, users, ground = found.figures["change"], found.users["change"], found.ground
    assert min(ground["gained_m2"], ground["lost_m2"], (users == "lost").sum()) > 0
    assert (users == "gained").sum() - (users == "lost").sum() == change["su.served_users"]
    net_share = (ground["gained_m2"] - ground["lost_m2"]) / ground["compared_m2"]
    assert net_share == pytest.approx(change["area.covered_share"])
    assert reverse.ground["lost_m2"] == ground["gained_m2"]
    expected = pair[1].rasters["snr_db"] - pair[0].rasters["snr_db"]
    np.testing.assert_array_equal(found.rasters["snr_db"], expected)


def test_another_grid_and_crs_are_aligned_and_another_place_is_refused(pair):
    a = pair[0]
    fine = {"site.cell_m": 1, "stations.eirp_dbm": 43}
    b = mmwgis.run(**options(stations=a.stations, bs_density=None, crs=32633, settings=fine))
    with pytest.warns(mmwgis.MmwgisWarning, match="users have the same id and place"):
        found = mmwgis.diff(a, b)
    assert found.stations.empty
    assert found.settings.loc["stations.eirp_dbm"].tolist() == ["40", "43"]
    assert np.nanmedian(found.rasters["snr_db"]) == pytest.approx(3, abs=0.05)
    assert found.ground["gained_m2"] + found.ground["lost_m2"] < 0.1 * found.ground["compared_m2"]
    with pytest.raises(mmwgis.InputError, match="no open ground in common"):
        mmwgis.diff(a, mmwgis.run("helsinki", size=150, mac="su"))


def test_other_footprints_are_a_difference(pair):
    taller = options()
    taller["buildings"].loc[0, "height"] += 3
    found = mmwgis.diff(pair[0], mmwgis.run(**taller))
    assert found.settings["b"].to_dict() == {"buildings.files": "16, of which 1 new or changed"}


def test_the_command_compares_folders_and_spares_them(pair, tmp_path, capsys):
    a, b = (str(result.save(tmp_path / name)) for result, name in zip(pair, "ab", strict=True))
    assert execute(["diff", a, b, "-o", str(tmp_path / "diff")]) == 0
    assert (
        "Stations: added '=new'; changed 's3'; moved 's2'; removed 's1'." in capsys.readouterr().out
    )
    found = mmwgis.diff(*pair)
    with rasterio.open(tmp_path / "diff/rasters/coverage.tif") as raster:
        np.testing.assert_array_equal(raster.read(1), found.rasters["coverage"])
    figures = pd.read_csv(tmp_path / "diff/figures.csv", index_col="figure")
    assert figures["change"]["ground.lost_m2"] == found.ground["lost_m2"]
    assert execute(["diff", a, b, "-o", a]) == 2
    assert "holds a run" in capsys.readouterr().err
