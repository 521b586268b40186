import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame
from scipy.spatial.distance import cdist, pdist
from shapely import Point, box
from shapely.affinity import rotate

from mmwgis.deploy.even_spots import even_spots, nearest_free
from mmwgis.deploy.stations import lattice
from mmwgis.errors import InputError, SettingError
from mmwgis.scenario.settings import StationSettings
from tests.support.plots import ORIGIN, UTM, ground_of, local, site_of
from tests.support.stages import place_stations

SQUARE = box(0, 0, 400, 400)
HOUSES = [box(x, y, x + 10, y + 10) for x in range(5, 95, 20) for y in range(5, 95, 20)]
HALL = box(40, 40, 60, 60)


def as_set(points):
    return set(map(tuple, np.round(points, 6).tolist()))


def listed(site, *stations, what="stations"):
    rows = np.array(stations, dtype=float)
    columns = {"id": [f"m{number}" for number in range(len(rows))], "height_m": rows[:, 2]}
    frame = GeoDataFrame(columns, geometry=shapely.points(rows[:, :2] + ORIGIN), crs=UTM)
    return place_stations(site, StationSettings(file=frame), what=what)


def test_a_square_count_takes_the_centres_of_a_board():
    steps = (50, 150, 250, 350)
    assert as_set(even_spots(SQUARE, 16)) == {(x, y) for x in steps for y in steps}
    assert as_set(even_spots(SQUARE, 1)) == {(200, 200)}


def test_eight_take_every_other_square():
    spots = even_spots(SQUARE, 8)
    assert as_set(spots) < as_set(even_spots(SQUARE, 16))
    assert pdist(spots).min() == pytest.approx(100 * np.sqrt(2))


def test_five_stand_as_on_a_die():
    assert np.linalg.norm(even_spots(SQUARE, 5) - 200, axis=1).min() < 40


def test_the_board_turns_with_the_area():
    back = rotate(shapely.multipoints(even_spots(rotate(SQUARE, 20), 9)), -20, (200, 200))
    assert as_set(shapely.get_coordinates(back)) == as_set(even_spots(SQUARE, 9))


@pytest.mark.parametrize("count", [6, 16, 37])
@pytest.mark.parametrize(
    "area",
    [
        SQUARE,
        box(0, 0, 600, 200),
        SQUARE - box(200, 200, 400, 400),
        Point(0, 0).buffer(200),
        box(0, 0, 200, 200) | box(5000, 0, 5400, 200),
    ],
    ids=["square", "oblong", "L", "disc", "islands"],
)
def test_any_count_spreads_evenly_over_any_shape(area, count):
    spots = even_spots(area, count)
    spacing_m = np.sqrt(area.area / count)
    assert len(spots) == count
    assert shapely.contains_xy(area, *spots.T).all()
    assert pdist(spots).min() > 0.65 * spacing_m
    rim = shapely.get_coordinates(shapely.segmentize(area, 10))
    assert cdist(rim, spots).min(axis=1).max() < spacing_m


def test_the_nearer_spot_gets_a_corner_that_two_want():
    corners = np.array([[0.0, 0], [10, 0], [50, 0]])
    assert nearest_free(np.array([[3.0, 0], [1, 0]]), corners).tolist() == [1, 0]


def test_the_density_sets_the_count_and_no_two_share_a_corner():
    stations = place_stations(site_of(HOUSES), StationSettings(density_per_km2=8960, height_m=7))
    assert stations["id"].tolist() == [f"s{number}" for number in range(1, 91)]
    assert len(as_set(local(stations))) == 90
    assert (stations["height_m"] == 7).all()


def test_too_few_corners_are_all_used_with_a_warning(heard):
    assert len(lattice(site_of([HALL]), 9, 6)) == 4
    assert "only 4 street corners" in heard.warnings[0]


@pytest.mark.parametrize(
    ("shapes", "height_m", "cause"),
    [
        ([], 15.0, "no building"),
        ([HALL], 4.0, "as high as"),
        ([Point(50, 50).buffer(9)], 9.0, "faces"),
    ],
)
def test_no_corner_is_refused_with_its_cause(shapes, height_m, cause):
    with pytest.raises(InputError, match=cause):
        lattice(site_of(shapes, height_m), 4, 6)


@pytest.mark.parametrize(
    ("density", "cause"), [(1e9, "limit"), (1e308, "limit"), (10, "no station")]
)
def test_an_impossible_density_is_refused(density, cause):
    with pytest.raises(SettingError, match=cause):
        place_stations(site_of(HOUSES), StationSettings(density_per_km2=density))


@pytest.mark.parametrize("height_m", [6, 15])
def test_a_station_indoors_is_refused_with_its_building(height_m):
    with pytest.raises(InputError, match=r"'m1'.*inside building 'b0'.*15 m"):
        listed(site_of([HALL]), (10, 10, 6), (50, 50, height_m))


def test_candidates_indoors_are_left_out_unless_all_are(heard):
    candidates = listed(site_of([HALL]), (50, 50, 6), (10, 10, 6), what="candidates")
    assert candidates["id"].to_dict() == {0: "m1"}
    assert "left out: 'm0'" in heard.warnings[0]
    with pytest.raises(InputError, match="inside building"):
        listed(site_of([HALL]), (50, 50, 6), what="candidates")


def test_where_buildings_overlap_the_highest_counts():
    with pytest.raises(InputError, match="building 'b1'"):
        listed(site_of([HALL, box(45, 45, 55, 55)], [10.0, 30.0]), (50, 50, 20))


def test_rooftop_margin_and_street_stations_stay_where_they_are(heard):
    places = [(50, 50, 15.5), (40, 40, 16), (-20, 110, 6), (39.98, 50, 6)]
    assert local(listed(site_of([HALL]), *places)) == pytest.approx(np.array(places)[:, :2])
    assert not heard.warnings


def test_on_a_slope_a_station_counts_from_the_ground_under_it():
    site = site_of([HALL], ground=ground_of(lambda x, y: 0.5 * (x - 40)))
    assert len(listed(site, (58, 50, 7))) == 1
    with pytest.raises(InputError, match=r"roof \(14 m\)"):
        listed(site, (42, 50, 7))


@pytest.mark.parametrize(
    ("place", "moved"),
    [((40, 50), (39.5, 50)), ((40.03, 50), (39.53, 50)), ((60, 60), (60.354, 60.354))],
)
def test_a_station_on_a_wall_stands_off_it_once(place, moved, heard):
    site = site_of([HALL])
    stations = listed(site, (*place, 6))
    assert local(stations)[0] == pytest.approx(moved, abs=0.01)
    assert place_stations(site, StationSettings(file=stations)).equals(stations)
    assert len(heard.warnings) == 1


def test_a_wall_between_two_houses_is_indoors():
    with pytest.raises(InputError, match="inside building"):
        listed(site_of([HALL, box(60, 40, 80, 60)]), (60, 50, 6))


def test_a_station_on_the_wall_of_a_slit_stays_in_the_slit():
    x, _ = local(listed(site_of([HALL, box(60.4, 40, 80, 60)]), (60, 50, 6)))[0]
    assert 60 < x < 60.4
