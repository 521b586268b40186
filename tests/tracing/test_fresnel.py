"""Fresnel clearance, against a worked case and against sampling every face."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from mmwgis.geometry.grid import Grid
from mmwgis.geometry.surface import Surface
from mmwgis.tracing.fresnel import BLOCKED, sight
from mmwgis.tracing.obstacles import CROWN, GROUND, build_obstacles
from tests.support.cities import ORIGIN, make_ground, make_site

WAVELENGTH_M = 0.01


def seen(site, ends, **more):
    ends = np.array(ends, float) + np.append(ORIGIN, 0)
    return sight(build_obstacles(site), ends, WAVELENGTH_M, **more)


def clearance(site, ends, **more):
    return seen(site, ends, **more).clearance


def test_over_a_thin_wall_it_is_the_gap_over_the_zones_radius():
    site = make_site([shapely.box(9.999, 0, 10.001, 40)], [20])
    radius_m = np.sqrt(WAVELENGTH_M * 10 * 30 / 40)
    found = clearance(site, [[(0, 20, 20.1), (40, 20, 20.1)]])
    assert found == pytest.approx(0.1 / radius_m, rel=1e-3)


def test_the_ground_counts_alike_whether_flat_or_a_raster():
    ends, far = [[(0, 20, 0.2), (40, 20, 0.5)]], [shapely.box(0, 0, 1, 1)]
    level = make_site(far, [3], ground=make_ground(lambda x, _: 0 * x))
    assert clearance(level, ends) == pytest.approx(clearance(make_site(far, [3]), ends), rel=1e-2)
    hill = make_site(far, [3], ground=make_ground(lambda x, _: 0.3 - 0.02 * abs(x - 21)))
    assert clearance(hill, ends) < 0.3 * clearance(level, ends)


def surface_points(shape, base_m, roof_m, step_m=0.1):
    rim = shapely.get_coordinates(shapely.segmentize(shape.boundary, step_m))
    walls = [np.insert(rim, 2, z, axis=1) for z in np.arange(base_m, roof_m + 1e-9, step_m)]
    plan = np.mgrid[0:40:step_m, 0:40:step_m].reshape(2, -1).T
    plan = plan[shapely.contains_xy(shape, *plan.T)]
    return np.vstack([*walls, *(np.insert(plan, 2, z, axis=1) for z in (base_m, roof_m))])


def test_sampling_every_face_agrees():
    ring = shapely.box(4, 22, 16, 34) - shapely.box(7, 25, 13, 31)
    shapes = [ring, shapely.Polygon([(22, 5), (34, 9), (27, 16)]), shapely.box(22, 24, 32, 33)]
    bases_m, roofs_m = [0, 0, 5], [6, 9, 8]
    site = make_site(shapes, roofs_m, bases_m=bases_m)
    faces = np.vstack(list(map(surface_points, shapes, bases_m, roofs_m)))
    ends = np.random.default_rng(0).uniform((0, 0, 3), (40, 40, 12), (60, 2, 3))
    ends[:2] = [(23, 28, 8.4), (31, 29, 8.6)], [(23, 28, 4.6), (31, 29, 4.5)]  # Over and under.
    compared = 0
    for pair, found in zip(ends, clearance(site, ends), strict=True):
        length_m = np.linalg.norm(pair[1] - pair[0])
        by_ground_m = np.linalg.norm(pair[1] - pair[0] * (1, 1, -1))
        legs_m = np.linalg.norm(faces - pair[:, None], axis=2)
        sampled = np.sqrt(
            2 * (min(legs_m.sum(axis=0).min(), by_ground_m) - length_m) / WAVELENGTH_M
        )
        if sampled > 1.5 and legs_m.min() > 0.3:  # Else it is blocked, or the samples are too few.
            assert found == pytest.approx(sampled, rel=0.02)
            compared += 1
    assert compared > 30


def test_a_group_is_looked_at_only_until_one_is_clear_enough():
    site = make_site([shapely.box(10, 0, 11, 40)], [20])
    ends = [[(0, 20, z), (40, 20, z)] for z in (20.05, 21, 22, 22)]
    found = clearance(site, ends, groups=np.array([0, 0, 0, 1]), enough=0.6)
    assert np.isnan(found).tolist() == [False, False, True, False]


def test_a_bank_of_4_m_is_found_wherever_it_lies_in_700_m():
    far = [shapely.box(0, 0, 1, 1)]
    for at_m in 111.5, 350.5, 533.5:
        ground = make_ground(lambda x, _, at_m=at_m: 9.7 * (abs(x - at_m) < 2), 1.0, 700)
        site = make_site(far, [3], 700, cell_m=100, ground=ground)
        found = seen(site, [[(0, 20, 10), (700, 300, 10)], [(0, 20, 9), (700, 300, 9)]])
        length_m = np.hypot(700, 280)
        radius_m = np.sqrt(WAVELENGTH_M * length_m * at_m / 700 * (1 - at_m / 700))
        assert found.clearance == pytest.approx([0.3 / radius_m, BLOCKED], rel=0.02)
        assert (found.obstacle == GROUND).all()
        assert found.place.real - ORIGIN[0] == pytest.approx([at_m] * 2, abs=2.1)


def test_a_path_through_a_prism_or_a_crown_is_blocked_by_it():
    site = make_site(
        [shapely.box(10, 0, 14, 10), shapely.box(10, 12, 14, 22)], [5, 9], bases_m=[0, 6]
    )
    crown = site.buildings[:1].assign(base_m=2, height_m=8)
    site = replace(site, trees=crown.set_geometry(crown.translate(0, 25)))
    ends = [[(0, y, z), (40, y, z)] for y, z in ((5, 4), (17, 7), (30, 4), (17, 4), (30, 1))]
    found = seen(site, [*ends, [(12, 5, 9), (13, 5, 1)]], enough=0.6)
    assert found.clearance.tolist() == [BLOCKED] * 3 + [0.6] * 2 + [BLOCKED]
    assert found.obstacle[[0, 1, 2, 5]].tolist() == [0, 1, CROWN, 0]


def test_on_a_surface_no_cell_in_the_zone_is_missed():
    random, grid = np.random.default_rng(1), Grid(ORIGIN[0], ORIGIN[1] + 40, 80, 80, 0.5)
    top_m = np.where(random.random(grid.shape) < 0.01, random.uniform(3, 9, grid.shape), 0)
    site = make_site([shapely.box(-9, -9, -8, -8)], [3])
    site = replace(site, surface=Surface(grid, top_m.astype(np.float32)))
    ends = random.uniform((0, 0, 4), (40, 40, 10), (300, 2, 3))
    x, y = np.subtract(grid.centres(np.flatnonzero(top_m)), ORIGIN[:, None])
    corners = np.mgrid[-0.25:0.26:0.125, -0.25:0.26:0.125].reshape(2, 1, -1)
    x, y, z = np.broadcast_arrays(
        x[:, None] + corners[0], y[:, None] + corners[1], top_m[top_m > 0, None]
    )
    found, quick = clearance(site, ends), clearance(site, ends, enough=0.6)
    assert ((found >= 0.6) == (quick >= 0.6)).all()
    denied = 0
    for (one, other), own in zip(ends, found, strict=True):
        way = other - one
        share = ((x - one[0]) * way[0] + (y - one[1]) * way[1]) / (way[:2] @ way[:2])
        points = np.stack([x, y, np.minimum(z, one[2] + share * way[2])], axis=-1)
        off_the_ends = (
            np.linalg.norm(points[..., None, :2] - [one[:2], other[:2]], axis=-1).min(-1) > 1.7
        )
        legs_m = sum(np.linalg.norm(points - end, axis=-1) for end in (one, other))
        least = np.sqrt(2 * (legs_m - np.linalg.norm(way)).clip(0) / WAVELENGTH_M)
        assert own <= least[off_the_ends].min() + 0.02
        assert own >= 0.6 or least.min() < 5, "A cell's box is at most 0.2 m wider than the cell."
        denied += least[off_the_ends].min() < 0.6
    assert 20 < denied <= (found < 0.6).sum() < 1.5 * denied
