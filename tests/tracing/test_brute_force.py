import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

from mmwgis import load_scenario
from mmwgis.tracing.tracer import trace
from tests.support.brute_force import BruteForce
from tests.support.cities import ORIGIN, make_ground, make_site, random_city
from tests.support.stages import on_site


def awkward_stations(random, site):
    """Return x, y and height: on a cell centre, a lattice point and a building's corner."""
    centre = np.column_stack(site.grid.centres(random.choice(np.flatnonzero(site.outdoors), 1)))[0]
    lattice = ORIGIN + random.integers(0, 16, 2) * 2.5
    corner = random.choice(shapely.get_coordinates(site.buildings.geometry.to_numpy()))
    rows = []
    for x, y in centre, lattice, corner:
        under = site.buildings[site.buildings.distance(shapely.Point(x, y)) < 1e-3]
        roof_m = max([0, *(under.ground_m + under.height_m - site.ground_m(np.array(x), y))])
        height_m = roof_m + random.choice([1.2, 3.0, 6.0, 20.0])
        rows.append((x, y, 1.2 if len(under) and under.base_m.min() > 3 else height_m))
    return np.array(rows).T


def compare(random, site, max_bounces=2, height_m=1.5, max_length_m=1500, points=None):
    """Assert that both tracers find the same paths; return how many have the most bounces."""
    settings = {
        "tracing.max_bounces": max_bounces,
        "tracing.max_length_m": max_length_m,
        "users.height_m": height_m,
    }
    scene, brute = on_site(load_scenario(settings=settings), site).scene, BruteForce(site)
    cells = np.flatnonzero(site.outdoors)
    launches = scene.launches(*awkward_stations(random, site))
    receivers, number = scene.receivers(cells), np.arange(len(cells))
    if points is not None:
        (receivers, number), cells, height_m = scene.point_receivers(*points), points[:2], points[2]
    paths = trace(scene, launches, receivers).paths(points=True).of_receivers(number)
    turn = paths.points[:, 1] - (site.grid.west_m, site.grid.north_m, 0)
    found = np.column_stack([paths.receiver, paths.bounces, paths.length_m, turn])
    for launch in launches:
        ours = found[paths.station == launch.station]
        right = brute.paths(
            launch.place, launch.elevation_m, cells, height_m, max_bounces, max_length_m
        )
        assert len(ours) == len(right)
        for some, others in (ours, right), (right, ours):
            assert KDTree(others).query(some)[0].max(initial=0) < 1e-4
    return np.count_nonzero(paths.bounces == max_bounces)


@pytest.mark.parametrize("kind", ["blocks", "turned", "loose"])
@pytest.mark.parametrize("seed", range(4))
def test_random_cities(kind, seed):
    random = np.random.default_rng(seed)
    assert compare(random, make_site(*random_city(random, kind))) > 0


@pytest.mark.parametrize("seed", range(3))
def test_slopes_and_hills(seed):
    random = np.random.default_rng(seed)
    ground = make_ground(lambda x, y: 400 + 0.15 * x + 2.5 * np.sin(x / 5 + seed) * np.cos(y / 7))
    assert compare(random, make_site(*random_city(random, "loose"), ground=ground)) > 0


@pytest.mark.parametrize("kind", ["blocks", "loose"])
@pytest.mark.parametrize("seed", range(4))
def test_raised_blocks(kind, seed):
    random = np.random.default_rng(seed)
    footprints, heights_m = random_city(random, kind, count=9)
    bases_m = heights_m * random.choice([0, 0.3, 0.55, 0.8], len(heights_m))
    ground = make_ground(lambda x, y: 0.05 * x) if seed == 3 else None
    site = make_site(footprints, heights_m, bases_m=bases_m, ground=ground)
    assert compare(random, site) > 0


@pytest.mark.parametrize(
    "settings",
    [{"max_bounces": 0}, {"max_bounces": 3}, {"height_m": 8.0}, {"max_length_m": 35.0}],
    ids=str,
)
def test_other_settings(settings):
    random = np.random.default_rng(6)
    site = make_site(*random_city(random, "blocks", count=5), cell_m=2.0)
    assert compare(random, site, **settings) > 0


@pytest.mark.parametrize("kind", ["blocks", "turned", "loose"])
@pytest.mark.parametrize("seed", range(3))
def test_points_at_any_height(kind, seed):
    """On roofs, under blocks, off the grid, and inside buildings, where no path comes."""
    random = np.random.default_rng(seed)
    footprints, heights_m = random_city(random, kind)
    bases_m = heights_m * random.choice([0, 0, 0.55], len(heights_m))
    ground = make_ground(lambda x, y: 0.1 * x + np.sin(y / 5)) if seed == 2 else None
    site = make_site(footprints, heights_m, bases_m=bases_m, ground=ground)
    x, y = (ORIGIN + random.uniform(-5, 45, (600, 2))).T
    points = np.array([x, y, random.uniform(0.5, 35, 600)])
    assert compare(random, site, points=points) > 0
