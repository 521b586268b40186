"""The site as triangles, linked across their edges, each with one stack of solid and air.

+inf ┆             ┆
     ┆  air        ┆      Layers lie between rising levels, and alternate from
 top ├─────────────┤      solid to air. Most triangles have just two: a building
     │  solid      │      and the sky. Open ground counts as a building whose
base ├─────────────┤      roof is far below everything. Each raised block adds
     ┆  air        ┆      two more.
roof ├─────────────┤
-inf │  solid      │
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import inline, kernel
from mmwgis._lanes import at
from mmwgis._threads import thread_map
from mmwgis.errors import InputError
from mmwgis.geometry.site import Site
from mmwgis.tracing.vectors import cross, dot

OPEN_GROUND = -1e9
"""The roof elevation of a triangle with no building."""

# GEOS takes quadratic time in a face's vertices, so open ground is cut into squares. The sides are
# odd so that cuts miss round coordinates; the later ones serve if GEOS fails on the first.
_SQUARE_SIDES_M = (101.318531, 73.205081, 47.213595)


class Mesh(NamedTuple):
    """Triangle t has the edges 3t, 3t + 1 and 3t + 2, anticlockwise.

    Attributes:
        origin: Where the mesh's (0, 0) lies in the working CRS.
        start: (edges,) complex; where each edge starts.
        twin: (edges,) int32; the same edge in the next triangle, or -1 on the rim.
        stack: (triangles,) int32; where its levels start in `level_m`.
        profile: (triangles,) int32; the same for triangles whose levels are.
        level_m: Elevations, each stack from -inf to +inf.
        building: By level, the int32 row of the highest building in the layer above it, or -1.
        most_layers: Of any stack.
        south_west: The corner from which squares are counted, row by row.
        square_m: A square's side.
        square_columns: Squares in a row.
        square_start: Square b has the triangles `square_start[b]:square_start[b + 1]`.
    """

    origin: complex
    start: Array
    twin: Ints
    stack: Ints
    profile: Ints
    level_m: Floats
    building: Ints
    most_layers: int
    south_west: complex
    square_m: float
    square_columns: int
    square_start: Ints


@inline
def next_edge(edge: int) -> int:
    """Return the edge that starts where this one ends."""
    return edge - 2 if at(edge) % at(3) == at(2) else edge + 1


@inline
def layer_at(mesh: Mesh, triangle: int, elevation_m: float) -> int:
    """Return the level under the layer that holds an elevation."""
    level: int = mesh.stack[triangle]
    while mesh.level_m[level + 1] < elevation_m:
        level += 1
    return level


@inline
def previous_edge(edge: int) -> int:
    """Return the edge that ends where this one starts."""
    return edge + 2 if at(edge) % at(3) == at(0) else edge - 1


def in_mesh_plane(site: Site, shapes: Array) -> Array:
    """Return shapes counted from the origin of the site's meshes."""
    moved: Array = shapely.transform(shapes, lambda xy: xy - (site.grid.west_m, site.grid.north_m))
    return moved


def build_mesh(site: Site, footprints: Array, spans_m: Floats, threads: int | None = None) -> Mesh:
    """Overlay footprints and triangulate the result. No vertex is moved or dropped.

    Args:
        site: The mesh covers it.
        footprints: As `in_mesh_plane` gives them.
        spans_m: As in `Site.building_spans_m`.
        threads: For the triangulation.
    """
    origin = complex(site.grid.west_m, site.grid.north_m)
    bounds = shapely.total_bounds([*footprints, *in_mesh_plane(site, np.array([site.extent]))])
    for square_m in _SQUARE_SIDES_M:
        try:
            return _build(footprints, spans_m, origin, bounds, square_m, threads)
        except shapely.errors.GEOSException as error:
            failure = error
    raise InputError(
        f"The footprints could not be triangulated ({failure}). "
        "Snap them to a 1 mm grid in a GIS and try again."
    )


def locate(mesh: Mesh, points: Array) -> Ints:
    """Return the triangle that holds each point of the mesh's plane."""
    found = _squares(points, mesh.south_west, mesh.square_m, mesh.square_columns)
    _find_in_squares(mesh.start, mesh.square_start, np.ascontiguousarray(points), found)
    return found


@kernel
def _find_in_squares(start: Array, square_start: Ints, points: Array, found: Ints) -> None:
    """Replace each point's square by the triangle there that it lies deepest in."""
    for index in range(len(points)):
        square, deepest = found[index], -math.inf
        for triangle in range(square_start[square], square_start[square + 1]):
            depth = math.inf
            for edge in range(3 * triangle, 3 * triangle + 3):
                side = start[next_edge(edge)] - start[edge]
                inward = cross(side, points[index] - start[edge])
                depth = min(depth, inward * abs(inward) / dot(side, side))
            if depth > deepest:
                found[index], deepest = triangle, depth


def _build(
    footprints: Array,
    spans_m: Floats,
    origin: complex,
    bounds: Floats,
    square_m: float,
    threads: int | None,
) -> Mesh:
    xs, ys = (_cuts(bounds[axis], bounds[axis + 2], square_m) for axis in (0, 1))
    cuts = [[(x, ys[0]), (x, ys[-1])] for x in xs] + [[(xs[0], y), (xs[-1], y)] for y in ys]
    rings = shapely.get_rings(shapely.get_parts(footprints))
    edges = shapely.union_all(shapely.multilinestrings([*rings, *shapely.linestrings(cuts)]))
    faces = shapely.get_parts(shapely.polygonize([edges]))
    corners, face = _triangulate(faces, threads)

    # A face may end in a sliver, so it is judged at the middle of its largest triangle.
    areas = ((corners[:, 1] - corners[:, 0]).conj() * (corners[:, 2] - corners[:, 0])).imag
    by_size = np.lexsort((-areas, face))
    largest = by_size[np.searchsorted(face[by_size], np.arange(len(faces)))]
    middles = corners[largest].mean(axis=1)
    stack, profile, level_m, building = _stacks(middles, footprints, spans_m)

    south_west = complex(xs[0], ys[0])
    square = _squares(middles, south_west, square_m, len(xs))[face]
    order = np.argsort(square, kind="stable")
    start = corners[order].ravel()
    return Mesh(
        origin=origin,
        start=start,
        twin=_twins(start, south_west, complex(xs[-1], ys[-1])),
        stack=stack[face[order]],
        profile=profile[face[order]],
        level_m=level_m,
        building=building,
        most_layers=int(np.diff(np.flatnonzero(level_m == np.inf), prepend=-1).max()) - 1,
        south_west=south_west,
        square_m=square_m,
        square_columns=len(xs),
        square_start=np.searchsorted(square[order], np.arange(len(xs) * len(ys) + 1)),
    )


def _cuts(low: float, high: float, square_m: float) -> Floats:
    first = low - square_m / 10
    return first + square_m * np.arange(math.ceil((high + 1 - first) / square_m) + 1, dtype=float)


def _squares(points: Array, south_west: complex, square_m: float, columns: int) -> Ints:
    place = (points - south_west) / square_m
    squares: Ints = place.imag.astype(np.int64) * columns + place.real.astype(np.int64)
    return squares


def _triangulate(faces: Array, threads: int | None) -> tuple[Array, Ints]:
    """Return (triangles, 3) corners, anticlockwise, and the face of each triangle."""

    def triangulate(some: Array) -> tuple[Floats, Ints]:
        triangles = shapely.constrained_delaunay_triangles(some)
        return shapely.get_coordinates(triangles), shapely.get_num_geometries(triangles)

    batches = np.array_split(faces, len(faces) // 200 + 1)
    rings, counts = zip(*thread_map(triangulate, batches, threads), strict=True)
    # GEOS winds them all clockwise. A sliver's own area would not tell: it drowns in rounding.
    corners = np.concatenate(rings).view(complex).reshape(-1, 4)[:, 2::-1]
    return corners, np.repeat(np.arange(len(faces)), np.concatenate(counts))


def _stacks(points: Array, footprints: Array, spans_m: Floats) -> tuple[Ints, Ints, Floats, Ints]:
    """Return the `stack` and `profile` at each point, then `level_m` and `building`."""
    tree = shapely.STRtree(shapely.points(points.real, points.imag))
    rows, point = tree.query(footprints, predicate="intersects")
    order = np.lexsort((rows, -spans_m[rows, 1], point))
    rows, point = rows[order], point[order]

    # A plain stack for each building, and a last one for open ground.
    roofs_m = np.append(spans_m[:, 1], OPEN_GROUND)
    level_m = np.column_stack(np.broadcast_arrays(-np.inf, roofs_m, np.inf)).ravel().tolist()
    building = [layer for row in (*range(len(spans_m)), -1) for layer in (row, -1, -1)]
    highest = np.full(len(points), len(spans_m))
    covered, first = np.unique(point, return_index=True)
    highest[covered] = rows[first]
    stack, profile = 3 * highest, np.unique(roofs_m, return_inverse=True)[1][highest]

    known: dict[tuple[int, ...], int] = {}
    for spot in np.unique(point[spans_m[rows, 0] > -np.inf]):
        there = tuple(rows[slice(*np.searchsorted(point, [spot, spot + 1]))].tolist())
        if there not in known:
            known[there] = len(level_m)
            for base_m, top_m, row in _solids(there, spans_m):
                level_m += [base_m, top_m]
                building += [row, -1]
            level_m.append(np.inf)
            building.append(-1)
        stack[spot] = profile[spot] = known[there]
    stack, profile, owner = (np.array(one, np.int32) for one in (stack, profile, building))
    return stack, profile, np.array(level_m), owner


def _solids(rows: tuple[int, ...], spans_m: Floats) -> list[tuple[float, float, int]]:
    """Return the base, top and highest building of each solid that prisms make, lowest first."""
    solids: list[tuple[float, float, int]] = []
    for row in rows:  # The highest comes first.
        base_m, top_m = spans_m[row]
        if solids and top_m >= solids[-1][0]:
            solids[-1] = min(base_m, solids[-1][0]), *solids[-1][1:]
        else:
            solids.append((base_m, top_m, row))
    if solids[-1][0] > -np.inf:
        solids.append((-np.inf, OPEN_GROUND, -1))
    return solids[::-1]


def _twins(start: Array, south_west: complex, north_east: complex) -> Ints:
    vertices, tail = np.unique(start, return_inverse=True)
    head = tail.reshape(-1, 3)[:, [1, 2, 0]].ravel()
    forward, backward = tail * len(vertices) + head, head * len(vertices) + tail
    order = np.argsort(forward)
    match = order[np.searchsorted(forward, backward, sorter=order) % len(order)]
    twin = np.where(forward[match] == backward, match, -1).astype(np.int32)

    loose = (vertices[tail[twin < 0]] + vertices[head[twin < 0]]) / 2
    low, high = loose - south_west, north_east - loose
    off_rim_m = np.minimum.reduce([low.real, low.imag, high.real, high.imag])
    if (off_rim_m > 1e-3).any() or (np.diff(forward[order]) == 0).any():
        raise shapely.errors.GEOSException("the triangles do not join up")
    return twin
