import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame
from shapely import Point, box

from mmwgis.errors import InputError, SettingError
from mmwgis.scenario.settings import UserSettings
from tests.support.plots import ORIGIN, UTM, local, site_of
from tests.support.stages import place_users


def from_points(site, points):
    frame = GeoDataFrame(geometry=shapely.points(np.array(points) + ORIGIN), crs=UTM)
    return place_users(site, UserSettings(file=frame), 0)


def test_the_count_is_poisson_on_the_whole_area():
    site = site_of([box(0, 0, 100, 50)])
    counts = [len(place_users(site, UserSettings(density_per_km2=2000), s)) for s in range(200)]
    assert np.mean(counts) == pytest.approx(20, abs=1)
    assert np.var(counts) == pytest.approx(20, abs=6)


def test_users_fall_evenly_on_every_outdoor_cell_and_no_other():
    site = site_of([box(0, 0, 10, 3), box(2, 5, 9, 8)], area=box(0, 0, 10, 10))
    users = place_users(site, UserSettings(density_per_km2=2e8), 1)
    per_cell = np.bincount(site.grid.cells_at(users.geometry.x, users.geometry.y), minlength=100)
    outdoors = site.outdoors.ravel()
    assert not per_cell[~outdoors].any()
    assert per_cell[outdoors] == pytest.approx(len(users) / outdoors.sum(), rel=0.2)
    assert users["id"].is_unique
    assert not users["indoors"].any()


def test_the_seed_decides_the_drop():
    first, again, other = (place_users(site_of(), UserSettings(), seed) for seed in (3, 3, 4))
    assert first.equals(again)
    assert not first.equals(other)


def test_no_users_is_an_empty_frame_that_reads_back():
    users = place_users(site_of(), UserSettings(density_per_km2=0), 0)
    assert (len(users), list(users), users.crs) == (0, ["id", "indoors", "geometry"], UTM)
    assert place_users(site_of(), UserSettings(file=users), 0).equals(users)


def test_an_enormous_density_is_refused():
    with pytest.raises(SettingError, match="limit"):
        place_users(site_of(), UserSettings(density_per_km2=1e9), 0)


def test_an_area_without_open_ground_is_refused():
    with pytest.raises(InputError, match="no open ground"):
        place_users(site_of([box(-5, -5, 105, 105)]), UserSettings(), 0)


def test_a_user_indoors_is_kept_and_reported(heard):
    users = from_points(site_of([box(40, 40, 60, 60)]), [(10, 10), (50, 50)])
    assert users["indoors"].tolist() == [False, True]
    assert "1 of 2 users are indoors" in heard.warnings[0]
    assert "'u2'" in heard.warnings[0]


def test_a_user_outside_the_area_is_left_out_and_not_called_indoors(heard):
    site = site_of(area=Point(50, 50).buffer(50))
    users = from_points(site, [(2, 2), (50, 50), (110, 50), (100, 50)])
    assert local(users).tolist() == [[50, 50]]
    assert heard.warnings == [
        "The frame of users: 3 of 4 users lie outside the area and were left out."
    ]
