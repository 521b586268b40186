"""Spots spread evenly over an area, and their move to the nearest free corners."""

import math

import numpy as np
import shapely
from shapely import Geometry

from mmwgis._arrays import Floats, Ints

_SAMPLES_PER_SPOT = 64
_SAMPLE_RANGE = (4096, 1_000_000)
_DARK_SQUARES = [0, 2, 5, 7, 8, 10, 13, 15]
_FEW_SPOTS = 64  # With few, the start decides which even pattern they settle in.
_MAX_STEPS = 60
_SAMPLE_STEPS = 1_500_000  # Bounds the work: many spots need fewer steps to look even.


def even_spots(area: Geometry, count: int) -> Floats:
    """Return (count, 2) spots spread evenly over the area, the same on every call.

    A square area gets the centres of an n × n board for a square count, and every other square
    of a 4 × 4 board for 8. Anything else gets the centres of `count` compact, equal parts.
    """
    origin, axes = _bounding_rectangle(area)
    short_m, long_m = sorted(np.linalg.norm(axes, axis=1))
    side = math.isqrt(count)
    if area.area > 0.98 * short_m * long_m and long_m < 1.1 * short_m:
        if side**2 == count:
            return origin + _board(side, side) @ axes
        if count == 8:
            return origin + _board(4, 4)[_DARK_SQUARES] @ axes
    samples = _sample(area, int(np.clip(count * _SAMPLES_PER_SPOT, *_SAMPLE_RANGE)))
    step_m = math.sqrt(area.area / len(samples))
    to_local: Floats = (axes / np.linalg.norm(axes, axis=1, keepdims=True)).T
    local = (samples - origin) @ to_local
    starts = [_centres_of_equal_parts(local, count)]
    if count <= _FEW_SPOTS:
        starts += [
            _far_apart(local, count, first) for first in range(0, len(local), len(local) // 5 + 1)
        ]
    spots, _ = min((_relax(start, local, step_m) for start in starts), key=lambda end: end[1])
    return origin + spots @ to_local.T


def nearest_free(spots: Floats, corners: Floats) -> Ints:
    """Return a different corner for each spot. Of spots that want the same, the nearest gets it."""
    chosen = np.full(len(spots), -1)
    spot_points, corner_points = shapely.points(spots), shapely.points(corners)
    free = np.arange(len(corners))
    while len(waiting := np.flatnonzero(chosen < 0)):
        (spot, corner), distance_m = shapely.STRtree(corner_points[free]).query_nearest(
            spot_points[waiting], all_matches=False, return_distance=True
        )
        nearest_first = np.argsort(distance_m, kind="stable")
        taken, winner = np.unique(corner[nearest_first], return_index=True)
        chosen[waiting[spot[nearest_first[winner]]]] = free[taken]
        free = np.delete(free, taken)
    return chosen


def _bounding_rectangle(area: Geometry) -> tuple[Floats, Floats]:
    """Return the tightest rectangle's south-west corner, and its sides to the east and north."""
    rectangle = shapely.oriented_envelope(area)
    if area.envelope.area <= 1.0001 * rectangle.area:
        rectangle = area.envelope
    corners = shapely.get_coordinates(shapely.orient_polygons(rectangle))[:4]
    corners = np.roll(corners, -corners.sum(axis=1).argmin(), axis=0)
    return corners[0], corners[[1, 3]] - corners[0]


def _board(columns: int, rows: int) -> Floats:
    """Return the centres of the squares of a board on the unit square, row by row."""
    across, up = np.meshgrid((np.arange(columns) + 0.5) / columns, (np.arange(rows) + 0.5) / rows)
    return np.column_stack([across.ravel(), up.ravel()])


def _sample(area: Geometry, count: int) -> Floats:
    """Return about `count` points on a fine lattice in the area, at least one in each part."""
    step_m = math.sqrt(area.area / count)
    samples = []
    for part in shapely.get_parts(area):
        origin, axes = _bounding_rectangle(part)
        columns, rows = np.ceil(np.linalg.norm(axes, axis=1) / step_m).astype(int)
        shapely.prepare(part)
        # Row by row, since a long, winding corridor fills little of its rectangle.
        for row in range(rows):
            points = origin + (_board(columns, 1) + np.array([0, row])) / (1, rows) @ axes
            samples.append(points[shapely.contains_xy(part, *points.T)])
        samples.append(shapely.get_coordinates(part.point_on_surface()))
    return np.concatenate(samples)


def _centres_of_equal_parts(samples: Floats, count: int) -> Floats:
    """Cut the samples across their longer side into strips of near-square parts, and so on."""
    if count == 1 or len(samples) <= count:
        return np.tile(samples.mean(axis=0), (count, 1))
    spread = samples.std(axis=0)
    along = int(spread.argmax())
    strips = round(math.sqrt(count * spread[along] / max(spread[1 - along], 1e-9)))
    strips = min(max(strips, 2), count)
    first_count = round(count * (strips // 2) / strips)
    first, second = np.split(
        samples[np.argsort(samples[:, along], kind="stable")],
        [round(len(samples) * first_count / count)],
    )
    return np.concatenate(
        [
            _centres_of_equal_parts(first, first_count),
            _centres_of_equal_parts(second, count - first_count),
        ]
    )


def _far_apart(samples: Floats, count: int, first: int) -> Floats:
    """Pick samples, each as far as can be from those before it."""
    picked, away_m = [first], np.full(len(samples), np.inf)
    while len(picked) < count:
        away_m = np.minimum(away_m, np.linalg.norm(samples - samples[picked[-1]], axis=1))
        picked.append(int(away_m.argmax()))
    return samples[picked]


def _relax(spots: Floats, samples: Floats, step_m: float) -> tuple[Floats, float]:
    """Move each spot again and again to the centre of the samples nearest to it (Lloyd).

    Returns:
        The spots, and the mean squared distance from a sample to its spot: the less, the evener.
    """
    from scipy.spatial import KDTree

    sample_tree = KDTree(samples)
    distance_m, nearest = KDTree(spots).query(samples)
    for _ in range(min(_MAX_STEPS, _SAMPLE_STEPS // len(samples))):
        share = np.bincount(nearest, minlength=len(spots))[:, None]
        sums = np.column_stack([np.bincount(nearest, axis, len(spots)) for axis in samples.T])
        before, spots = spots, np.where(share > 0, sums / np.maximum(share, 1), spots)
        # The centre of a part that spans a hole or a strait lies off the area.
        away_m, closest = sample_tree.query(spots)
        spots[away_m > step_m] = samples[closest[away_m > step_m]]
        distance_m, nearest = KDTree(spots).query(samples)
        if np.abs(spots - before).max() < step_m / 50:
            break
    return spots, float(np.mean(distance_m**2))
