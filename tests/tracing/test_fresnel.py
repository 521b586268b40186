"""Fresnel clearance, against a worked case and against sampling every face."""

import numpy as np
import pytest
import shapely

from mmwgis.tracing.fresnel import build_obstacles, clearances
from tests.support.cities import ORIGIN, make_ground, make_site

WAVELENGTH_M = 0.01


def clearance(site, ends, **more):
    ends = np.array(ends, float) + np.append(ORIGIN, 0)
    return clearances(build_obstacles(site), ends, WAVELENGTH_M, **more)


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
