"""Streets, closed courtyards, and the street corners where a station can stand.

Grow the built area by half the widest slit. What is left outside it is the middle of the streets,
and the holes in it are the middles of closed courtyards.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import shapely
from rasterio.features import rasterize
from shapely import Geometry

from mmwgis._arrays import Array, Bools, Floats
from mmwgis.geometry.site import Site

SLIT_M = 2.0
"""A narrower gap between two footprints does not open a courtyard."""

_REACH_M = SLIT_M / 2 - 1e-4
_CRACK_M = 0.02  # Rounded coordinates leave cracks and steps of this size where walls meet.
_WINDOW_CELLS = 4096


MIN_TURN_DEG = 30.0
STAND_OFF_M = 0.5

_ON_WALL_M = 0.03
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Blocks:
    """A site's buildings, merged. Each attribute is an array of polygons.

    Attributes:
        built: The merged built area, with outer rings anticlockwise.
        off_street: The built area grown by half a slit, with its holes filled.
        courtyards: The closed courtyards, with whatever stands in them.
    """

    built: Array
    off_street: Array
    courtyards: Array


_known_blocks: WeakKeyDictionary[Site, dict[int, Blocks]] = WeakKeyDictionary()


def blocks_of(site: Site, height_m: float = 0) -> Blocks:
    """Return the buildings that start no higher than this, merged on first use."""
    low = site.buildings.geometry.to_numpy()[site.buildings["base_m"].to_numpy() <= height_m]
    known = _known_blocks.setdefault(site, {})
    if len(low) not in known:
        known[len(low)] = _merge(low)
    return known[len(low)]


def in_street(site: Site, points: Floats, height_m: float = 0) -> Bools:
    """Tell which of the (n, 2) points lie in a street: not in a building, slit or courtyard."""
    return _not_deep_in(blocks_of(site, height_m).off_street, points, _REACH_M)


def widely_approached(site: Site, points: Floats, height_m: float, width_m: float) -> Bools:
    """Tell which points in the street have a way of this width to them, or lie on a through lane.

    A through lane parts two blocks, and need only be half as wide as a way into a block's yard.
    """
    if width_m <= SLIT_M:
        return np.ones(len(points), bool)
    built = blocks_of(site, height_m).built
    blocks = _union(shapely.buffer(built, width_m / 4, quad_segs=4))
    blocks = shapely.polygons(shapely.get_exterior_ring(blocks))
    grown = shapely.buffer(blocks, width_m / 4, quad_segs=4)
    return _not_deep_in(shapely.polygons(shapely.get_exterior_ring(grown)), points, width_m / 2)


def facing_a_road(
    site: Site, points: Floats, height_m: float, roads: Array, reach_m: float
) -> Bools:
    """Tell which points see the nearest spot of some road within reach, past the buildings."""
    spots = shapely.points(points)
    spot, road = shapely.STRtree(roads).query(spots, predicate="dwithin", distance=reach_m)
    ways = shapely.shortest_line(spots[spot], roads[road])
    blocked = shapely.STRtree(ways).query(blocks_of(site, height_m).built, "intersects")[1]
    return np.isin(np.arange(len(points)), np.delete(spot, blocked))


def _not_deep_in(polygons: Array, points: Floats, depth_m: float) -> Bools:
    spots = shapely.points(points)
    polygon, spot = shapely.STRtree(spots).query(polygons, predicate="contains")
    outlines = shapely.get_exterior_ring(polygons)
    shapely.prepare(outlines)
    deep = ~shapely.dwithin(outlines[polygon], spots[spot], depth_m)
    return ~np.isin(np.arange(len(points)), spot[deep])


def courtyard_share(site: Site) -> float:
    """Return the share of the outdoor cells that lie in closed courtyards."""
    courtyards = blocks_of(site).courtyards
    outdoor_cells = np.count_nonzero(site.outdoors)
    if not (len(courtyards) and outdoor_cells):
        return 0.0
    grid, enclosed_cells = site.grid, 0
    for rows, columns in grid.windows(_WINDOW_CELLS):
        outdoors = site.outdoors[rows, columns]
        west_m = grid.west_m + columns.start * grid.cell_m
        north_m = grid.north_m - rows.start * grid.cell_m
        transform = replace(grid, west_m=west_m, north_m=north_m).transform
        enclosed = rasterize(courtyards, outdoors.shape, transform=transform, dtype="uint8")
        enclosed_cells += int(np.count_nonzero(enclosed[outdoors]))
    return float(enclosed_cells / outdoor_cells)


def _merge(footprints: Array) -> Blocks:
    sealed = _union(shapely.buffer(footprints, _CRACK_M / 2, join_style="mitre"))
    built = shapely.get_parts(shapely.buffer(sealed, -_CRACK_M / 2, join_style="mitre"))
    built = shapely.orient_polygons(shapely.simplify(built[~shapely.is_empty(built)], _CRACK_M))
    grown = _union(shapely.buffer(built, _REACH_M, quad_segs=4))
    # The mitre reaches into a courtyard's own corners; its limit keeps it out of the slits.
    yards = shapely.buffer(_holes(grown), _REACH_M, join_style="mitre", mitre_limit=1.5)
    off_street = shapely.polygons(shapely.get_exterior_ring(grown))
    return Blocks(built, off_street, np.concatenate([yards, _holes(built)]))


def _union(polygons: Array) -> Array:
    merged: Geometry = shapely.disjoint_subset_union_all(polygons)
    parts: Array = shapely.get_parts(merged)
    return parts


def _holes(polygons: Array) -> Array:
    rings, owner = shapely.get_rings(polygons, return_index=True)
    is_hole = np.diff(owner, prepend=-1) == 0
    holes: Array = shapely.polygons(rings[is_hole]) if is_hole.any() else rings[:0]
    return holes


def find_corners(site: Site, height_m: float) -> Floats:
    """Return the (n, 2) spots in the area for a station of this height, from west to east.

    A corner is a convex vertex of the merged built area that faces the street, on a building
    whose roof is at least as high as the station. Its spot lies 0.5 m out along the bisector.
    """
    vertices, outward = _convex_vertices(blocks_of(site, height_m).built)
    spots = vertices + STAND_OFF_M * outward
    usable = shapely.intersects_xy(site.area, *spots.T)
    vertices, spots = vertices[usable], spots[usable]
    station_m = site.ground_m(*spots.T) + height_m
    spots = spots[_has_wall(site, vertices, station_m)]
    spots = spots[in_street(site, spots, height_m)]
    west_to_east: Floats = spots[np.lexsort(spots.round(3).T[::-1])]
    return west_to_east


def _convex_vertices(polygons: Array) -> tuple[Floats, Floats]:
    """Return the outer rings' vertices that turn sharply enough, and their outward bisectors."""
    rings = shapely.remove_repeated_points(shapely.get_exterior_ring(polygons))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    starts_edge = ring[:-1] == ring[1:]
    vertices, ring = points[:-1][starts_edge], ring[:-1][starts_edge]
    leaving = _unit(np.diff(points, axis=0)[starts_edge])
    previous = np.arange(len(ring)) - 1
    previous[np.diff(ring, prepend=-1) != 0] = np.flatnonzero(np.diff(ring, append=-1) != 0)
    arriving = leaving[previous]
    sine = arriving[:, 0] * leaving[:, 1] - arriving[:, 1] * leaving[:, 0]
    turn_deg = np.degrees(np.arctan2(sine, (arriving * leaving).sum(axis=1)))
    convex = turn_deg >= MIN_TURN_DEG - _ROUNDING
    return vertices[convex], _unit((arriving - leaving)[convex])


def _unit(vectors: Floats) -> Floats:
    units: Floats = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return units


def _has_wall(site: Site, vertices: Floats, elevation_m: Floats) -> Bools:
    """Tell at which vertices some building has a wall at the given elevation."""
    buildings = site.buildings
    building, vertex = shapely.STRtree(shapely.points(vertices)).query(
        buildings.geometry.to_numpy(), predicate="dwithin", distance=_ON_WALL_M
    )
    base_m, roof_m = site.building_spans_m[building].T
    reaches = (roof_m >= elevation_m[vertex] - _ROUNDING) & (base_m <= elevation_m[vertex])
    return np.isin(np.arange(len(vertices)), vertex[reaches])
