"""How far each path runs inside tree crowns.

A crown is a prism. Wide or intricate ones are cut into small pieces, and each piece is filed under
the one grid cell that holds its centre. A leg of a path scans the rows it passes, widened by the
reach of a piece, and notes where it enters (+) and leaves (−) each::

    ─────+══════+═══−══════−────────+═════−────▶    depth: wherever more were entered than left
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._jit import inline, kernel
from mmwgis.geometry.site import Site

_WIDEST_PIECE_M = 16.0
_WIDEST_CIRCLE_M = 30.0
_MOST_CORNERS = 40
_NARROWEST_CUT_M = 1.0
_ROW_M, _COLUMN_M = 16.0, 4.0
_MOST_CELLS = 4e6


class Foliage(NamedTuple):
    """Pieces of crowns, sorted by grid cell. Positions count from (`west_m`, `south_m`).

    Attributes:
        circles: (n, 3) x, y and radius of a circle around each piece.
        spans_m: (n, 2) elevations of its base and top.
        first_edge: (n + 1,) into `edges`. A piece without edges is its circle.
        edges: (m, 4) x and y of both ends, with the crown on the left.
        first_piece: (rows, columns + 1) where each cell's pieces start.
        west_m: The grid's edge in the working CRS.
        south_m: Likewise.
        row_m: A cell's size northward.
        column_m: A cell's size eastward.
        reach_m: No piece extends farther from its centre, in x or y.
    """

    circles: Floats
    spans_m: Floats
    first_edge: Ints
    edges: Floats
    first_piece: Ints
    west_m: float
    south_m: float
    row_m: float
    column_m: float
    reach_m: float


class _Leg(NamedTuple):
    """A straight stretch, heading east: a start, a unit heading, and the rise for each metre."""

    x: float
    y: float
    z: float
    east: float
    north: float
    slope: float
    flat_m: float


def build_foliage(site: Site) -> Foliage:
    """Index the crowns of `site.trees`."""
    pieces, is_circle, spans_m = crown_pieces(site)
    bounds = shapely.bounds(pieces).reshape(-1, 4)
    centres, halves = (bounds[:, :2] + bounds[:, 2:]) / 2, (bounds[:, 2:] - bounds[:, :2]) / 2
    radius_m = np.hypot(*halves.T) + 1e-6
    centres[is_circle], radius_m[is_circle] = _circles(pieces[is_circle])
    halves[is_circle] = radius_m[is_circle, None]

    origin = centres.min(axis=0) if len(centres) else np.zeros(2)
    centres -= origin
    size_m = centres.max(axis=0, initial=0)
    coarser = max(1.0, math.sqrt(size_m.prod() / (_ROW_M * _COLUMN_M * _MOST_CELLS)))
    cell_m = np.array([_COLUMN_M, _ROW_M]) * coarser
    columns, rows = (size_m // cell_m).astype(np.int64) + 1
    column, row = (centres // cell_m).astype(np.int64).T
    cell = row * (columns + 1) + column
    order = np.argsort(cell, kind="stable")
    first_piece = np.searchsorted(cell[order], np.arange(rows * (columns + 1)))

    edges, owner = _edges(np.where(is_circle, shapely.Polygon(), pieces)[order])
    return Foliage(
        circles=np.column_stack([centres, radius_m])[order],
        spans_m=spans_m[order],
        first_edge=np.searchsorted(owner, np.arange(len(pieces) + 1)),
        edges=edges - np.tile(origin, 2),
        first_piece=first_piece.reshape(rows, columns + 1),
        west_m=float(origin[0]),
        south_m=float(origin[1]),
        row_m=float(cell_m[1]),
        column_m=float(cell_m[0]),
        reach_m=float(halves.max(initial=0)) + 1e-6,
    )


def foliage_depth_m(foliage: Foliage, points: Floats, legs: Ints) -> Floats:
    """Return the 3D length of each path's first `legs` within crowns. Overlaps count once."""
    depth_m = np.zeros(len(points))
    if len(foliage.circles):
        # A leg meets each edge at most once, and each circle twice.
        events = np.empty((len(foliage.edges) + 2 * len(foliage.circles), 2))
        points, legs = np.ascontiguousarray(points), np.ascontiguousarray(legs, np.int32)
        _depths(foliage, points, legs, events, depth_m)
    return depth_m


def crown_pieces(site: Site) -> tuple[Array, Bools, Floats]:
    """Return small polygons that make up the crowns, which are circles, and their elevations."""
    trees = site.trees
    if trees is None or trees.empty:
        return np.empty(0, object), np.empty(0, bool), np.empty((0, 2))
    crowns, tree = _polygons(trees.geometry.to_numpy())
    is_circle = _are_circles(crowns)
    cut, crown = _cut_small(crowns[~is_circle])
    pieces = np.concatenate([crowns[is_circle], cut])
    tree = np.concatenate([tree[is_circle], tree[~is_circle][crown]])
    ground_m = trees["ground_m"].to_numpy(float)[tree]
    if site.ground is not None:  # A wood follows its hillside.
        shared = np.bincount(tree)[tree] > 1
        centres = shapely.get_coordinates(shapely.centroid(pieces[shared]))
        ground_m[shared] = site.ground.at(*centres.T)
    spans_m = trees[["base_m", "height_m"]].to_numpy(float)[tree] + ground_m[:, None]
    return pieces, np.arange(len(pieces)) < is_circle.sum(), spans_m


def _polygons(shapes: Array) -> tuple[Array, Ints]:
    """Return the shapes' polygons, and the shape that each came from."""
    parts, source = shapely.get_parts(shapes, return_index=True)
    solid = shapely.area(parts) > 0
    return parts[solid], source[solid]


def _are_circles(crowns: Array) -> Bools:
    """Tell the regular polygons that stand for the round crown of a single tree."""
    corners = shapely.get_num_coordinates(crowns) - 1
    _, radius_m = _circles(crowns)
    # Of all polygons within a circle, the regular one alone has this much area.
    regular_m2 = corners / 2 * radius_m**2 * np.sin(2 * np.pi / corners)
    is_regular = shapely.area(crowns) > 0.9999 * regular_m2
    return np.asarray(is_regular & (corners >= 12) & (radius_m <= _WIDEST_CIRCLE_M / 2))


def _circles(polygons: Array) -> tuple[Floats, Floats]:
    """Return the polygons' centroids, and the distances to their farthest corners."""
    centres = shapely.get_coordinates(shapely.centroid(polygons))
    corners, owner = shapely.get_coordinates(polygons, return_index=True)
    radius_m = np.zeros(len(polygons))
    np.maximum.at(radius_m, owner, np.hypot(*(corners - centres[owner]).T))
    return centres, radius_m


def _cut_small(polygons: Array) -> tuple[Array, Ints]:
    """Halve polygons until they are small and simple. Return them, and where each came from."""
    source = np.arange(len(polygons))
    pieces, sources = [polygons[:0]], [source[:0]]
    while len(polygons):
        bounds = shapely.bounds(polygons)
        size_m = bounds[:, 2:] - bounds[:, :2]
        intricate = shapely.get_num_coordinates(polygons) > _MOST_CORNERS
        large = size_m.max(axis=1) > np.where(intricate, _NARROWEST_CUT_M, _WIDEST_PIECE_M)
        pieces.append(polygons[~large])
        sources.append(source[~large])

        bounds, axis, each = bounds[large], size_m[large].argmax(axis=1), np.arange(large.sum())
        low, high = np.tile(bounds + np.array([-1, -1, 1, 1]), (2, 1, 1))
        low[each, axis + 2] = high[each, axis] = (bounds[each, axis] + bounds[each, axis + 2]) / 2
        boxes = shapely.box(*np.concatenate([low, high]).T)
        polygons, half = _polygons(shapely.intersection(np.tile(polygons[large], 2), boxes))
        source = np.tile(source[large], 2)[half]
    return np.concatenate(pieces), np.concatenate(sources)


def _edges(polygons: Array) -> tuple[Floats, Ints]:
    """Return all edges, with the inside on the left, and the polygon of each."""
    rings, polygon = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    joined = ring[:-1] == ring[1:]
    return np.hstack([corners[:-1], corners[1:]])[joined], polygon[ring[:-1][joined]]


@kernel
def _depths(foliage: Foliage, points: Floats, legs: Ints, events: Floats, depth_m: Floats) -> None:
    for path in range(len(points)):
        for corner in range(legs[path]):
            leg = _leg(foliage, points, path, corner)
            count = _scan(foliage, leg, events)
            if count:
                depth_m[path] += _covered_m(events, count) * math.sqrt(1 + leg.slope**2)


@inline
def _leg(foliage: Foliage, points: Floats, path: int, corner: int) -> _Leg:
    start, end = corner, corner + 1
    if points[path, end, 0] < points[path, start, 0]:
        start, end = end, start
    x, y, z = points[path, start, 0], points[path, start, 1], points[path, start, 2]
    # The nanometre gives a plumb leg a heading.
    east, north = points[path, end, 0] - x + 1e-9, points[path, end, 1] - y
    flat_m = math.sqrt(east * east + north * north)
    x, y, rise = x - foliage.west_m, y - foliage.south_m, points[path, end, 2] - z
    per_m = 1 / flat_m
    return _Leg(x, y, z, east * per_m, north * per_m, rise * per_m, flat_m)


@inline
def _scan(foliage: Foliage, leg: _Leg, events: Floats) -> int:
    """Note the leg's entries and exits in order, and return how many there are."""
    rows, columns = foliage.first_piece.shape[0], foliage.first_piece.shape[1] - 1
    reach_m, end_y = foliage.reach_m, leg.y + leg.north * leg.flat_m
    per_row, per_column = 1 / foliage.row_m, 1 / foliage.column_m
    first_row = _within((min(leg.y, end_y) - reach_m) * per_row, rows)
    last_row = _within((max(leg.y, end_y) + reach_m) * per_row + 1, rows)
    per_north = 1 / leg.north if abs(leg.north) > 1e-15 else 1e15
    count = 0
    for step in range(last_row - first_row):
        row = first_row + step if leg.north >= 0 else last_row - 1 - step
        to_south_m = (row * foliage.row_m - reach_m - leg.y) * per_north
        to_north_m = ((row + 1) * foliage.row_m + reach_m - leg.y) * per_north
        west_m = leg.x + leg.east * max(min(to_south_m, to_north_m), 0.0) - reach_m
        east_m = leg.x + leg.east * min(max(to_south_m, to_north_m), leg.flat_m) + reach_m
        first = foliage.first_piece[row, _within(west_m * per_column, columns)]
        last = foliage.first_piece[row, _within(east_m * per_column + 1, columns)]
        for piece in range(first, last):
            count = _cross(foliage, piece, leg, events, count)
    return count


@inline
def _within(position: float, count: int) -> int:
    return min(max(int(position), 0), count)


@inline
def _cross(foliage: Foliage, piece: int, leg: _Leg, events: Floats, count: int) -> int:
    """Note where the leg's line meets a piece's outline, held to where the leg is at its height."""
    ahead_m, left_m = _seen_from(leg, foliage.circles[piece, 0], foliage.circles[piece, 1])
    radius_m = foliage.circles[piece, 2]
    if abs(left_m) >= radius_m:
        return count
    from_m, to_m = _at_height(leg, foliage.spans_m[piece, 0], foliage.spans_m[piece, 1])
    half_m = math.sqrt(radius_m * radius_m - left_m * left_m)
    from_m, to_m = max(from_m, ahead_m - half_m), min(to_m, ahead_m + half_m)
    if not from_m < to_m:
        return count
    first, last, edges = foliage.first_edge[piece], foliage.first_edge[piece + 1], foliage.edges
    if first == last:
        return _note(events, _note(events, count, from_m, 1.0), to_m, -1.0)
    for edge in range(first, last):
        start_m, start_left_m = _seen_from(leg, edges[edge, 0], edges[edge, 1])
        end_m, end_left_m = _seen_from(leg, edges[edge, 2], edges[edge, 3])
        if (start_left_m > 0) != (end_left_m > 0):
            at_m = start_m + (end_m - start_m) * start_left_m / (start_left_m - end_left_m)
            change = 1.0 if start_left_m > 0 else -1.0
            count = _note(events, count, min(max(at_m, from_m), to_m), change)
    return count


@inline
def _seen_from(leg: _Leg, x: float, y: float) -> tuple[float, float]:
    """Return how far a point lies along the leg, and to its left."""
    east, north = x - leg.x, y - leg.y
    return east * leg.east + north * leg.north, north * leg.east - east * leg.north


@inline
def _at_height(leg: _Leg, base_m: float, top_m: float) -> tuple[float, float]:
    """Return the stretch of the leg, on the map, that lies between two elevations."""
    per_rise = 1 / leg.slope if abs(leg.slope) > 1e-15 else 1e15
    to_base_m, to_top_m = (base_m - leg.z) * per_rise, (top_m - leg.z) * per_rise
    return max(min(to_base_m, to_top_m), 0.0), min(max(to_base_m, to_top_m), leg.flat_m)


@inline
def _note(events: Floats, count: int, at_m: float, change: float) -> int:
    """Insert an event in order. The scan runs along the leg, so few have to move."""
    slot = count
    while slot > 0 and events[slot - 1, 0] > at_m:
        events[slot, 0], events[slot, 1] = events[slot - 1, 0], events[slot - 1, 1]
        slot -= 1
    events[slot, 0], events[slot, 1] = at_m, change
    return count + 1


@inline
def _covered_m(events: Floats, count: int) -> float:
    covered_m = inside = 0.0
    for event in range(count - 1):
        inside += events[event, 1]
        covered_m += (inside > 0) * (events[event + 1, 0] - events[event, 0])
    return covered_m
