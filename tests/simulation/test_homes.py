"""Homes passed, against runs that take the spots as users."""

import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas import GeoDataFrame

import mmwgis
from mmwgis.deploy import mounts
from mmwgis.deploy.mounts import roof_spots, wall_spots
from mmwgis.simulation.homes import HomeSurvey
from tests.support import small_town
from tests.support.cities import ORIGIN, make_site
from tests.support.district import district, terrain_and_trees
from tests.support.planning import layer, poles
from tests.support.stages import prepare

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


def quick(settings=(), **options):
    plain = {"stations": poles()[:3], "bs_density": None, "mac": "su"}
    settings = {"site.cell_m": 4, "homes.spacing_m": 8, "radio.margin_db": 25, **dict(settings)}
    return district(**plain | options, settings=settings)


@pytest.mark.parametrize(("mount", "preset"), [("roof", "paper"), ("wall", "nr-28ghz")])
def test_each_home_has_the_best_of_its_spots_as_users_get_them(mount, preset, tmp_path):
    options = quick(
        {"radio.margin_db": 25 if mount == "roof" else 60, "homes.min_clearance": 0},
        preset=preset,
        ue_density=None,
        **terrain_and_trees(tmp_path),
    )
    result = mmwgis.run(**options, homes=mount, min_snr=15)
    homes, survey = result.homes, HomeSurvey(prepare(result.scenario))
    spots = survey.spots[["lon", "lat", "height_m"]]
    fixed = options | {"settings": options["settings"] | {"users.fixed": True}}
    links = mmwgis.run(**fixed, users=spots).links
    assert not (links["status"] == "indoors").any()
    best_db = links["snr_db"].groupby(survey.spots["home"].to_numpy()).max()
    np.testing.assert_allclose(homes["snr_db"], best_db, atol=1e-9)
    assert homes["passed"].tolist() == (best_db >= 15).tolist()
    assert 0 < result.summary["homes"]["passed_share"] == homes["passed"].mean() < 1

    again = mmwgis.run(**options, users=pd.DataFrame(homes.drop(columns=["path", "geometry"])))
    np.testing.assert_allclose(again.links["snr_db"], homes["snr_db"], atol=1e-9)


def test_the_sheet_says_where_to_mount_and_where_to_point():
    town = small_town.options() | {"mac": "su", "settings": {"homes.mast_m": 3}}
    town["stations"] = small_town.points(mast=(-10.5, 8.5)).assign(height_m=25)
    result = mmwgis.run(**town, homes="roof")
    home = result.homes.set_index("id").loc["ne"]
    assert (home["height_m"], home["kind"], home["dwellings"]) == (23, "los", 1)
    assert home["length_m"] == pytest.approx(np.hypot(19, 2), abs=1e-3)
    assert home["elevation_deg"] == pytest.approx(np.degrees(np.arctan2(2, 19)), abs=1e-2)
    station = result.stations.to_crs(4326).geometry[0]
    geod = result.crs.get_geod()
    true_deg = geod.inv(home["lon"], home["lat"], station.x, station.y)[0] % 360
    assert home["azimuth_deg"] == pytest.approx(true_deg, abs=1e-2)
    assert "4 of 4 dwellings (100.0 %)" in repr(result)


def test_asking_for_clearance_takes_another_spot_or_fails_the_home():
    options = quick({"radio.margin_db": 0, "radio.frequency_ghz": 3}, homes="roof", los_only=True)
    any_sight = mmwgis.run(**options).homes
    options["settings"]["homes.min_clearance"] = "60%"
    clear = mmwgis.run(**options | {"los_only": None}).homes
    assert (any_sight["kind"][any_sight["passed"]] == "los").all()
    assert (clear["fresnel_clearance"][clear["passed"]] >= 0.6).all()
    was_clear = any_sight["fresnel_clearance"] >= 0.6
    assert clear["passed"][was_clear].all()
    assert (any_sight["passed"] & ~was_clear).any()
    assert not clear["passed"][~any_sight["passed"]].any()


def test_spots_are_in_the_open_and_party_walls_have_them_only_above_the_neighbour():
    low, high, thin = (
        shapely.box(5, 5, 15, 15),
        shapely.box(15, 5, 25, 15),
        shapely.box(30, 5, 30.5, 9),
    )
    tower = shapely.box(5, 5, 10, 15)
    site = make_site([low, high, thin, tower], [6, 12, 1, 30])
    roof, wall = roof_spots(site, np.arange(3), 2, 4), wall_spots(site, np.arange(3), 3, 4)
    assert roof.groupby("building")["height_m"].unique().map(list).tolist() == [[8], [14], [3]]
    assert (roof["x"] - ORIGIN[0]).min() > 10
    x, y = (wall[["x", "y"]] - ORIGIN).to_numpy().T
    party = (wall["building"] == 1) & (x < 15) & (y > 5) & (y < 15)
    assert set(wall["height_m"][party]) == {7.5, 10.5}
    assert set(wall["height_m"][wall["building"] == 2]) == {0.5}


def test_a_tower_gives_storeys_to_its_own_walls_alone(monkeypatch):
    site = make_site([shapely.box(10, 10, 20, 20), shapely.box(25, 10, 35, 20)], [300, 6])
    tried, free = [], mounts._free
    monkeypatch.setattr(mounts, "_free", lambda *all_: tried.append(all_[4].size) or free(*all_))
    spots = wall_spots(site, np.arange(2), 3, 4)
    assert spots.groupby("building")["height_m"].nunique().tolist() == [100, 2]
    assert tried == [len(spots)]


def test_a_home_without_a_free_wall_is_not_passed():
    inner = shapely.box(-5, -5, 5, 5)
    buildings = layer(
        [inner, inner.buffer(8, join_style="mitre") - inner], height=[5, 9], id=["a", "b"]
    )
    result = mmwgis.run(**quick(stations=poles()[1:2]) | {"buildings": buildings}, homes="wall")
    assert result.homes["passed"].tolist() == [False, True]
    assert "no free wall" in " ".join(result.summary["warnings"])


def town_with(file, **settings):
    settings = {"homes.file": file, "site.cell_m": 4, "site.margin_m": 40, **settings}
    return mmwgis.run(**small_town.options(), homes="roof", mac="su", settings=settings)


@pytest.mark.parametrize(
    "file",
    [
        small_town.points(a=(20, 20), b=(21, 20), kerb=(5, 20), d=(-20, -20)),
        small_town.points(a=(20, 20), b=(-20, -20), shop=(20, -20)).assign(units=[3, 1, 0]),
        pd.DataFrame({"id": ["ne", "sw"], "households": ["3", ""]}),
        small_town.blocks().assign(unitsres=[1, 0, 0, 3]),
    ],
    ids=["addresses", "counted addresses", "by id", "footprints"],
)
def test_dwellings_come_from_any_kind_of_table(file):
    result = town_with(file)
    assert dict(result.homes[["id", "dwellings"]].to_numpy()) == {"sw": 1, "ne": 3}
    assert result.summary["homes"]["dwellings"] == 4


def test_an_address_far_from_any_building_is_named():
    wide = small_town.options() | {"size": 160, "mac": "su", "homes": "roof"}
    file = small_town.points(a=(20, 20), far=(75, 20))
    result = mmwgis.run(**wide, settings={"homes.file": file, "site.cell_m": 8})
    assert result.summary["homes"]["dwellings"] == 1
    assert "in feature 2, is 37 m from one. Move them" in " ".join(result.summary["warnings"])


@pytest.mark.parametrize(
    ("file", "settings", "words"),
    [
        (pd.DataFrame({"id": ["ne", "sw"], "units": [2, -1]}), {}, "row 2: '-1' in column 'units'"),
        (pd.DataFrame({"id": ["ne"], "units": [2.5]}), {}, "Give a whole number"),
        (pd.DataFrame({"id": ["ne"], "households": [2], "flats": [3]}), {}, "dwellings_column"),
        (pd.DataFrame({"id": ["x"], "units": [2]}), {}, "such as 'x' in row 1"),
        (pd.DataFrame({"street": ["High"]}), {}, "neither coordinates"),
        (pd.DataFrame({"id": ["ne"], "units": [0]}), {}, "gives no dwelling to any of the 4"),
        (None, {"site.size_m": 12, "users.file": None}, "no building has its middle in the area"),
        (None, {"homes.antenna": "panel-8x8"}, "homes.antenna: panel-8x8 is a panel"),
    ],
)
def test_bad_input_is_refused_with_its_cause(file, settings, words):
    with pytest.raises(mmwgis.MmwgisError, match=words):
        town_with(file, **settings)


def test_settings_of_homes_say_when_they_are_idle():
    with pytest.warns(mmwgis.MmwgisWarning, match="--min-snr has no effect on a run without"):
        result = mmwgis.run(**small_town.options(), min_snr=0, settings={"homes.mast_m": 4})
    assert "homes.mast_m has no effect without --homes" in " ".join(result.summary["warnings"])


def test_footprints_as_demand_point_to_homes():
    options = small_town.options() | {"stations": None}
    with pytest.raises(mmwgis.InputError, match=r"holds building footprints.* --homes roof"):
        mmwgis.plan(**options, count=1, demand=GeoDataFrame(small_town.blocks()))
