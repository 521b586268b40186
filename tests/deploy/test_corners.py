import numpy as np
import pytest
import shapely
from shapely import Polygon, box
from shapely.affinity import rotate

from mmwgis.deploy.streets import courtyard_share, find_corners
from tests.support.plots import ORIGIN, ground_of, site_of

OUT = 0.5 / np.sqrt(2)


def corners(shapes, heights_m=15.0, **options):
    return find_corners(site_of(shapes, heights_m, **options), 6) - ORIGIN


def block(gap_m):
    """A ring of houses with a gap in its south side, and a shed in the 40 m yard."""
    ring = box(20, 20, 80, 80) - box(30, 30, 70, 70) - box(50, 10, 50 + gap_m, 40)
    return [ring, box(45, 45, 55, 55)]


def test_a_spot_is_half_a_metre_out_along_the_bisector():
    low, high = 40 - OUT, 60 + OUT
    expected = [(low, low), (low, high), (high, low), (high, high)]
    assert corners([box(40, 40, 60, 60)]) == pytest.approx(np.array(expected), abs=1e-6)


def test_a_concave_vertex_is_no_corner():
    assert len(corners([box(20, 20, 60, 60) - box(40, 40, 60, 60)])) == 5


@pytest.mark.parametrize(("sides", "count"), [(3, 3), (12, 12), (13, 0)])
def test_a_corner_turns_thirty_degrees_or_more(sides, count):
    angles = np.arange(sides) * 2 * np.pi / sides
    assert len(corners([Polygon(50 + 20 * np.c_[np.cos(angles), np.sin(angles)])])) == count


@pytest.mark.parametrize("gap_m", [-3, 0, 0.01])
def test_houses_that_share_a_wall_are_merged(gap_m):
    assert len(corners([box(20, 20, 40, 40), box(40 + gap_m, 20, 60, 40)])) == 4


def test_a_step_left_by_rounding_is_no_corner():
    assert len(corners([box(20, 20, 40, 40), box(40, 20.01, 60, 39.99)])) == 4


def test_a_corner_needs_a_building_as_high_as_the_station():
    found = corners([box(20, 20, 40, 40), box(40, 20, 60, 40)], [6.0, 5.9])
    assert found[:, 0] == pytest.approx([20 - OUT] * 2)


def test_on_a_slope_the_roof_must_reach_the_station():
    found = corners([box(0.5, 40, 60, 60)], 10.0, ground=ground_of(lambda x, y: 0.1 * x))
    assert found[:, 0] == pytest.approx([0.5 - OUT] * 2)


@pytest.mark.parametrize(("gap_m", "closed"), [(0, True), (1.9, True), (2, False), (5, False)])
def test_only_a_gap_of_two_metres_opens_a_courtyard(gap_m, closed):
    site = site_of(block(gap_m))
    in_yard = shapely.contains_xy(box(29, 29, 71, 71), *(find_corners(site, 6) - ORIGIN).T)
    assert in_yard.sum() == (0 if closed else 6)
    share = (40**2 - 10**2) / site.outdoors.sum() if closed else 0
    assert courtyard_share(site) == pytest.approx(share, abs=5e-4)


def test_a_light_well_is_a_courtyard():
    site = site_of([box(20, 20, 80, 80) - box(50, 30, 51, 70)])
    assert courtyard_share(site) == 40 / site.outdoors.sum()


def test_a_corner_deep_in_a_slit_is_not_used():
    toothed = box(20, 20, 49, 80) | box(49, 48, 49.4, 52)
    found = corners([toothed, box(50.5, 20, 80, 80)])
    assert len(found) == 8
    assert (np.abs(found[:, 1] - 50) > 29).all()


def test_corners_in_the_margin_are_not_used():
    assert len(corners([box(90, 40, 110, 60)])) == 2


def test_open_land_has_no_corner_and_no_courtyard():
    assert corners([]).shape == (0, 2)
    assert courtyard_share(site_of()) == 0


@pytest.mark.parametrize("seed", range(4))
def test_spots_are_outdoors_whatever_the_order_and_bearing_of_the_city(seed):
    random = np.random.default_rng(seed)
    shapes = [
        rotate(
            box(x, y, x + random.uniform(2, 12), y + random.uniform(2, 12)), random.uniform(0, 90)
        )
        for x, y in random.uniform(22, 66, (40, 2))
    ]
    found = corners(shapes)
    assert len(found) > 10
    assert not shapely.intersects_xy(shapely.union_all(shapes), *found.T).any()
    assert corners(shapes[::-1]) == pytest.approx(found, abs=1e-6)
    turned = corners([rotate(shape, 33, (50, 50)) for shape in shapes])
    back = rotate(shapely.multipoints(turned), -33, (50, 50))
    assert back.hausdorff_distance(shapely.multipoints(found)) < 1e-4
