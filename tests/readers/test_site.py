import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas import GeoDataFrame
from geopandas.testing import assert_geodataframe_equal
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod, Transformer

from mmwgis import load_scenario
from mmwgis.errors import InputError, SettingError
from mmwgis.export.tables import write_buildings
from mmwgis.geometry import outdoors
from mmwgis.geometry.grid import CENTRE_NUDGE_M, Grid
from mmwgis.readers.site import load_site, read_buildings
from tests.support.footprints import (
    CENTER,
    UTM,
    X,
    Y,
    assert_the_houses,
    box,
    houses,
    load,
    scenario,
)


def town_at(lat, lon, crs):
    """Four houses 20 m square around a place."""
    shapes = [shapely.box(x, y, x + 20, y + 20) for x in (-60, 40) for y in (-60, 40)]
    local = f"+proj=aeqd +lat_0={lat} +lon_0={lon} +datum=WGS84"
    return GeoDataFrame({"height": [9] * 4}, geometry=shapes, crs=local).to_crs(crs)


PLACES = [
    (50.1, 8.66, "EPSG:4326", 32632),
    (50.1, 8.66, "EPSG:25832", 25832),
    (50.1, 8.66, "EPSG:31467", 31467),  # Northing first.
    (50.1, 8.66, "EPSG:3857", 32632),
    (0.1, 32.6, "EPSG:3857", 32636),
    (50.1, 14.4, "EPSG:25832", 32633),  # Too far from its meridian.
    (50.1, 14.4, "EPSG:5514", 5514),
    (50.1, 14.4, "EPSG:5513", 32633),  # South and west.
    (-33.9, 18.4, "EPSG:2048", 32734),  # West and south.
    (40.8, -73.9, "EPSG:2263", 32618),  # Feet.
    (52.0, 4.37, "EPSG:7415", 28992),  # Compound.
    (37.5, 127.1, "EPSG:5186", 5186),
    (-16.8, 179.9999, "EPSG:4326", 32760),
    (-16.8, -179.9999, "EPSG:3857", 32701),
]


@pytest.mark.parametrize(("lat", "lon", "data_crs", "working"), PLACES)
def test_the_working_crs_has_true_metres_and_knows_north(lat, lon, data_crs, working):
    site = load(town_at(lat, lon, data_crs), site={"center": (lat, lon), "cell_m": 1}).site
    assert site.crs.to_epsg() == working
    assert site.buildings.area.tolist() == pytest.approx([400] * 4, rel=0.003)
    assert site.grid.shape == (400, 400)
    x, y = site.area.centroid.coords[0]
    assert (x, y) == (round(x), round(y))
    lons, lats = Transformer.from_crs(site.crs, 4326, always_xy=True).transform(
        [x, x + 100], [y, y + 100]
    )
    azimuth_deg = Geod(ellps="WGS84").inv(lons[0], lats[0], lons[1], lats[1])[0]
    assert azimuth_deg == pytest.approx(45 + site.convergence_deg, abs=0.005)


def test_the_extent_adds_the_margin_and_keeps_buildings_whole_and_exact():
    shapes = [box(0.123456789, 0, 9, 9), box(320, 0, 400, 9), box(326, 20, 400, 29)]
    site = load(GeoDataFrame(geometry=shapes, crs=UTM)).site
    assert site.extent.equals(box(-325, -325, 325, 325))
    assert site.buildings.geometry.tolist() == shapes[:2]


@pytest.mark.parametrize(
    ("crs", "cause"),
    [
        ("EPSG:4326", "in degrees"),
        ("EPSG:2263", "not in metres"),
        ("EPSG:3857", "Web Mercator"),
        ("EPSG:5513", "do not point east and north"),
        ("EPSG:32640", "not made for"),
        ("UTM", "not a map's coordinate system"),
    ],
)
def test_an_unfit_working_crs_is_refused(crs, cause):
    with pytest.raises(SettingError, match=f"--crs.*{cause}"):
        load(houses(), site={"crs": crs})


def test_a_chosen_working_crs_is_used():
    loaded = load(houses(), site={"crs": "EPSG:32633"})
    assert loaded.site.crs.to_epsg() == 32633
    assert "% wrong" in loaded.warned


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_a_missing_crs_is_asked_for_unless_it_can_only_be_degrees(tmp_path, suffix):
    for name, frame in {"metres": houses(), "degrees": houses().to_crs(4326)}.items():
        frame.set_crs(None, allow_override=True).to_file(tmp_path / f"{name}{suffix}")
    with pytest.raises(InputError, match="--input-crs"):
        load(tmp_path / f"metres{suffix}")
    assert_the_houses(load(tmp_path / f"metres{suffix}", input_crs=UTM))
    assert_the_houses(load(tmp_path / f"degrees{suffix}"))


def test_small_local_coordinates_are_not_degrees():
    with pytest.raises(InputError, match="--input-crs"):
        load(GeoDataFrame(geometry=[shapely.box(0, 0, 20, 20)]))


def test_a_stated_crs_is_not_overridden_in_silence():
    loaded = load(houses(), input_crs="EPSG:32633")
    assert_the_houses(loaded)
    assert "was not applied" in loaded.warned


def test_strays_do_not_move_the_default_centre():
    town = houses().to_crs(4326)
    strays = GeoDataFrame(
        geometry=[shapely.box(n, n, n + 1e-4, n + 1e-4) for n in (0, 9)], crs=4326
    )
    for frame in (town, pd.concat([strays, town])):
        assert load(frame, site={"center": None}).site.area.centroid.coords[0] == (X + 5, Y + 10)


def test_the_default_centre_is_never_between_two_towns():
    frame = pd.concat([houses(), houses().assign(geometry=houses().translate(9000, 0))])
    assert len(load(frame, site={"center": None}).site.buildings) == 4


def test_the_default_centre_across_the_antimeridian():
    assert len(load(town_at(-16.8, 180, 4326), site={"center": None}).site.buildings) == 4


def test_an_empty_site_says_where_the_buildings_are():
    with pytest.raises(InputError, match=r"seem swapped.*try --center 50\.10\d*,8\.66"):
        load(houses(), site={"center": CENTER[::-1]})
    with pytest.raises(InputError, match=r"nearest is 11\.\d km away.*around 50\.10\d*,8\.66"):
        load(houses(), site={"center": (CENTER[0] + 0.1, CENTER[1])})
    with pytest.raises(InputError, match="only 4 points or lines"):
        load(houses().assign(geometry=houses().centroid))


@pytest.mark.parametrize(("name", "crs"), [("a.geojson", 4326), ("a.shp", 3857), ("a.kml", 4326)])
def test_an_area_in_any_format_and_crs(tmp_path, name, crs):
    ring = box(-100, -100, 100, 100) - box(-90, -90, -60, -60)
    GeoDataFrame(geometry=[ring, box(100, 0, 150, 50)], crs=UTM).to_crs(crs).to_file(
        tmp_path / name
    )
    loaded = load(houses(), site={"area": tmp_path / name, "center": None, "cell_m": 1})
    assert_the_houses(loaded)
    assert loaded.site.outdoors.sum() == 200**2 - 30**2 + 50**2 - 4 * 400


def test_an_area_must_be_a_polygon_with_open_ground():
    with pytest.raises(InputError, match="holds no polygon"):
        load(houses(), site={"area": houses().assign(geometry=houses().centroid)})
    with pytest.raises(SettingError, match="outdoors"):
        load(houses(), site={"area": houses()})


@pytest.mark.parametrize(
    "site",
    [
        {"size_m": 1e7},
        {"size_m": 1e300},
        {"margin_m": 1e7},
        {"cell_m": 1e-3},
        {"cell_m": 1e-300},
        {"area": GeoDataFrame(geometry=[shapely.box(0, 40, 10, 50)], crs=4326)},
    ],
)
def test_a_huge_site_is_refused_before_any_footprint_is_read(site):
    with pytest.raises(SettingError, match="the limit is"):
        load("missing.gpkg", site=site)


half_metres = st.integers(-4, 28).map(lambda n: n / 2)


@given(
    st.lists(st.lists(st.tuples(half_metres, half_metres), min_size=3, max_size=6), max_size=5),
    st.sampled_from([1.0, 0.5, 2.0]),
)
def test_outdoors_is_a_point_in_polygon_test_even_with_walls_through_centres(rings, cell_m):
    shapes = np.array([shapely.Polygon(np.add(ring, [X, Y])) for ring in rings], dtype=object)
    shapes = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    area = box(0, 0, 12, 12) - box(8.5, 8.5, 10.5, 13)
    grid = Grid.covering(area.bounds, cell_m)
    x, y = grid.centres(np.arange(grid.rows * grid.columns))
    x, y = x + CENTRE_NUDGE_M[0], y + CENTRE_NUDGE_M[1]
    expected = shapely.contains_xy(area, x, y)
    for shape in shapes:
        expected &= ~shapely.contains_xy(shape, x, y)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outdoors, "_BAND_CELLS", 60)
        assert (outdoors.outdoor_cells(grid, area, shapes).ravel() == expected).all()


@pytest.fixture(scope="module")
def helsinki():
    return load_site(load_scenario("helsinki"))


def test_helsinki_comes_with_the_package(helsinki):
    assert helsinki.grid.shape == (500, 500)
    assert len(helsinki.whole_buildings) > 200
    assert helsinki.buildings.is_valid.all()
    assert helsinki.credit == "© OpenStreetMap contributors, ODbL"


@pytest.mark.parametrize("suffix", [".gpkg", ".fgb", ".parquet"])
def test_a_stored_site_loads_identically(helsinki, tmp_path, suffix):
    buildings = helsinki.buildings.copy()
    buildings.attrs["credit"] = helsinki.credit
    write_buildings(buildings, tmp_path / f"b{suffix}")
    GeoDataFrame(geometry=[helsinki.area], crs=helsinki.crs).to_file(tmp_path / "area.gpkg")
    settings = {"area": tmp_path / "area.gpkg", "crs": helsinki.crs.to_string(), "cell_m": 1}
    again = load(tmp_path / f"b{suffix}", site=settings).site
    assert_geodataframe_equal(again.buildings, helsinki.buildings)
    assert again.buildings.to_wkb().equals(helsinki.buildings.to_wkb())
    for name in ("crs", "area", "extent", "grid", "convergence_deg", "credit"):
        assert getattr(again, name) == getattr(helsinki, name)
    assert (again.outdoors == helsinki.outdoors).all()


def test_settings_still_change_the_guessed_heights_of_a_written_file():
    written = read_buildings(scenario(houses(height=[9, None, None], floors=[5, 2, None])))
    assert load(written).heights_m == [9, 6, 15]
    assert load(written, storey_m=4, default_height_m=20).heights_m == [9, 8, 20]


def test_without_a_place_the_whole_file_is_read():
    frame = pd.concat([houses(), houses().assign(geometry=houses().translate(9000, 0))])
    assert len(read_buildings(scenario(frame, site={"center": None}))) == 8
    assert len(read_buildings(scenario(frame))) == 4


def test_a_scenarios_credit_adds_to_the_datas():
    frame = houses(credit=["© City"] * 4)
    assert load(frame, site={"credit": "Plan by us"}).site.credit == "Plan by us; © City"
