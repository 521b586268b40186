import dataclasses
import pickle
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pytest
import shapely

from mmwgis.geometry.grid import Grid
from mmwgis.geometry.ground import Ground
from mmwgis.tracing.foliage import build_foliage, foliage_depth_m
from tests.support.radio import make_site, paths_through


def trees_of(shapes, base_m=2.0, height_m=10.0, ground_m=0.0):
    columns = {"base_m": base_m, "height_m": height_m, "ground_m": ground_m}
    return gpd.GeoDataFrame({"geometry": list(shapes)}, geometry="geometry").assign(**columns)


def depths_m(trees, lines, ground=None):
    foliage = build_foliage(dataclasses.replace(make_site(trees=trees), ground=ground))
    paths = paths_through(lines)
    return foliage_depth_m(pickle.loads(pickle.dumps(foliage)), paths.points, paths.bounces + 1)


def depth_by_shapely(trees, line):
    total_m = 0
    bases, tops = (trees["ground_m"] + trees[key] for key in ("base_m", "height_m"))
    for start, end in pairwise(np.array(line)):
        leg, spans = shapely.LineString([start[:2], end[:2]]), []
        for inside, base, top in zip(trees.intersection(leg), bases, tops, strict=True):
            low, high = sorted((np.array([base, top]) - start[2]) / (end[2] - start[2]))
            for part in shapely.get_parts(inside) if inside.length else []:
                shares = leg.line_locate_point(shapely.points(part.coords), normalized=True)
                if (first := max(shares.min(), low)) < (last := min(shares.max(), high)):
                    spans.append(shapely.box(first, 0, last, 1))
        total_m += shapely.union_all(spans).area * np.linalg.norm(end - start)
    return total_m


@pytest.mark.parametrize("seed", range(3))
def test_random_woods_agree_with_shapely(seed):
    random, origin = np.random.default_rng(seed), np.array([480_000, 5_550_000, 0])
    blobs = shapely.buffer(
        shapely.points(random.uniform(0, 200, (12, 6, 2)) + origin[:2]),
        random.uniform(1, 25, (12, 6)),
        quad_segs=2,
    )
    woods = [shapely.difference(shapely.union_all(blob[:4]), blob[4]) for blob in blobs]
    shapes = [*woods, *shapely.segmentize(blobs[:, 5], 0.3)]
    trees = trees_of(shapes, *random.uniform([0, 5, 0], [4, 15, 5], (len(shapes), 3)).T)
    lines = [
        (random.uniform([-50, -50, 0], [250, 250, 20], (corners, 3)) + origin).tolist()
        for corners in random.integers(2, 5, 40)
    ]
    expected = [depth_by_shapely(trees, line) for line in lines]
    assert np.count_nonzero(expected) > 20
    assert depths_m(trees, lines) == pytest.approx(expected, abs=1e-5)


def test_scattered_round_crowns_agree_with_shapely():
    random = np.random.default_rng(5)
    stems, radius_m = shapely.points(random.uniform(0, 150, (60, 2))), random.uniform(1, 9, 60)
    lines = random.uniform([0, 0, 1], [150, 150, 12], (30, 3, 3)).tolist()
    smooth = trees_of(shapely.buffer(stems, radius_m, quad_segs=256))
    expected = [depth_by_shapely(smooth, line) for line in lines]
    found = depths_m(trees_of(shapely.buffer(stems, radius_m, quad_segs=4)), lines)
    assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("line", "depth_m"),
    [
        ([(-10, 20, 5), (50, 20, 5)], 40),  # Along the seam of two pieces, both ways.
        ([(20, 50, 5), (20, -10, 5)], 40),
        ([(-10, -10, 5), (50, 50, 5)], 40 * np.sqrt(2)),  # Through their corners.
        ([(-10, 7, 1), (50, 7, 1)], 0),
        ([(-10, 7, 11), (50, 7, 11)], 0),
        ([(7, 7, 30), (7, 7, 1.5)], 8),
        ([(7, 7, 5), (7, 7, 5)], 0),
        ([(5, 7, 5), (8, 7, 5)], 3),
        ([(-10, 7, 5), (60, 7, 5), (30, 7, 5)], 50),  # There and partly back.
        ([(0, 7, 14), (16, 7, 2)], 20 * 8 / 12),
    ],
)
def test_a_square_wood_by_hand(line, depth_m):
    twice = trees_of([shapely.box(0, 0, 40, 40)] * 2)
    assert depths_m(twice, [line]) == pytest.approx(depth_m, abs=1e-6)


def test_a_wood_follows_its_hillside():
    slope = Ground(Grid(-100, 300, 2, 2, 200), np.array([[0.0, 40], [0, 40]]))
    wood = trees_of([shapely.box(0, 0, 200, 20)], ground_m=20.0)
    assert depths_m(wood, [[(0, 7, 6), (200, 7, 46)]], slope) == pytest.approx(np.hypot(200, 40))


def test_no_trees_no_depth():
    assert depths_m(trees_of([]), [[(0, 0, 5), (9, 9, 5)]]) == 0
