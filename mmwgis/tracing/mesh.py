"""The site as triangles, each under one roof or on open ground, linked across their edges."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import inline
from mmwgis._threads import thread_map
from mmwgis.errors import InputError
from mmwgis.geometry.site import Site

OPEN_GROUND = -1e9
"""The roof elevation of a triangle with no building."""

# GEOS takes quadratic time in a face's vertices, so open ground is cut into blocks. The sides are
# odd so that cuts miss round coordinates; the later ones serve if GEOS fails on the first.
_BLOCK_SIDES_M = (101.318531, 73.205081, 47.213595)


class Mesh(NamedTuple):
    """Triangle t has the edges 3t, 3t + 1 and 3t + 2, anticlockwise.

    Attributes:
        origin: Where the mesh's (0, 0) lies in the working CRS.
        start: (edges,) complex; where each edge starts.
        twin: (edges,) int32; the same edge in the next triangle, or -1 on the rim.
        roof_m: (triangles,) elevation.
        building: (triangles,) int32 row of the highest building there, or -1.
        south_west: The corner from which blocks are counted, row by row.
        block_m: A block's side.
        block_columns: Blocks in a row.
        block_start: Block b has the triangles `block_start[b]:block_start[b + 1]`.
    """

    origin: complex
    start: Array
    twin: Ints
    roof_m: Floats
    building: Ints
    south_west: complex
    block_m: float
    block_columns: int
    block_start: Ints


@inline
def next_edge(edge: int) -> int:
    """Return the edge that starts where this one ends."""
    return edge - 2 if edge % 3 == 2 else edge + 1


def build_mesh(site: Site, threads: int | None = None) -> Mesh:
    """Overlay the footprints and triangulate the result. No vertex is moved or dropped."""
    origin = complex(site.grid.west_m, site.grid.north_m)
    shift = np.array([origin.real, origin.imag])
    footprints = shapely.transform(site.buildings.geometry.to_numpy(), lambda xy: xy - shift)
    bounds = shapely.total_bounds(
        [*footprints, shapely.transform(site.extent, lambda xy: xy - shift)]
    )
    roofs_m = (site.buildings["ground_m"] + site.buildings["height_m"]).to_numpy(float)
    for block_m in _BLOCK_SIDES_M:
        try:
            return _build(footprints, roofs_m, origin, bounds, block_m, threads)
        except shapely.errors.GEOSException as error:
            failure = error
    raise InputError(
        f"The footprints could not be triangulated ({failure}). "
        "Snap them to a 1 mm grid in a GIS and try again."
    )


def locate(mesh: Mesh, points: Array) -> Ints:
    """Return the triangle that holds each point of the mesh's plane."""
    blocks = _blocks(points, mesh.south_west, mesh.block_m, mesh.block_columns)
    found = np.empty(len(points), np.int64)
    for index, (point, block) in enumerate(zip(points, blocks, strict=True)):
        first, end = mesh.block_start[block : block + 2]
        corners = mesh.start[3 * first : 3 * end].reshape(-1, 3)
        sides = corners[:, [1, 2, 0]] - corners
        depth_m = (sides.conj() * (point - corners)).imag / np.abs(sides)
        found[index] = first + depth_m.min(axis=1).argmax()
    return found


def _build(
    footprints: Array,
    roofs_m: Floats,
    origin: complex,
    bounds: Floats,
    block_m: float,
    threads: int | None,
) -> Mesh:
    xs, ys = (_cuts(bounds[axis], bounds[axis + 2], block_m) for axis in (0, 1))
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
    building = _highest_building(middles, footprints, roofs_m)[face]

    south_west = complex(xs[0], ys[0])
    block = _blocks(middles, south_west, block_m, len(xs))[face]
    order = np.argsort(block, kind="stable")
    start = corners[order].ravel()
    return Mesh(
        origin=origin,
        start=start,
        twin=_twins(start, south_west, complex(xs[-1], ys[-1])),
        roof_m=np.append(roofs_m, OPEN_GROUND)[building[order]],
        building=building[order],
        south_west=south_west,
        block_m=block_m,
        block_columns=len(xs),
        block_start=np.searchsorted(block[order], np.arange(len(xs) * len(ys) + 1)),
    )


def _cuts(low: float, high: float, block_m: float) -> Floats:
    first = low - block_m / 10
    return first + block_m * np.arange(math.ceil((high + 1 - first) / block_m) + 1, dtype=float)


def _blocks(points: Array, south_west: complex, block_m: float, columns: int) -> Ints:
    place = (points - south_west) / block_m
    blocks: Ints = place.imag.astype(np.int64) * columns + place.real.astype(np.int64)
    return blocks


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


def _highest_building(points: Array, footprints: Array, roofs_m: Floats) -> Ints:
    tree = shapely.STRtree(shapely.points(points.real, points.imag))
    building, point = tree.query(footprints, predicate="intersects")
    order = np.lexsort((building, -roofs_m[building]))
    covered, first = np.unique(point[order], return_index=True)
    highest = np.full(len(points), -1, np.int32)
    highest[covered] = building[order][first]
    return highest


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
