"""What can stand in a fixed link's way: the surface, or else prisms, crowns and ground."""

from typing import NamedTuple

import numpy as np
import shapely
from rasterio import features

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.site import Site
from mmwgis.tracing.foliage import crown_pieces

CROWN, GROUND, SURFACE = -1, -2, -3
"""Obstacles other than a building, which goes by its row."""

_SQUARE_M = 24.0
_DEEP_M = 1e4


class Field(NamedTuple):
    """Elevations on a grid of the working CRS. It may have no cells."""

    west_m: float
    north_m: float
    cell_m: float
    top_m: Array


class Prisms(NamedTuple):
    """Buildings and crowns, filed under every square that their bounds touch.

    Attributes:
        source: By prism, its building's row or `CROWN`.
        centre: Complex, of a circle round its footprint.
        radius_m: Of that circle.
        span_m: (prisms, 2) elevations of the base and the top.
        start: Prism p has the walls `start[p]:start[p + 1]`.
        walls: (walls, 2) complex ends.
        squares: With the highest top in each.
        first: Square s holds the prisms `members[first[s]:first[s + 1]]`.
        members: See `first`.
    """

    source: Ints
    centre: Array
    radius_m: Floats
    span_m: Floats
    start: Ints
    walls: Array
    squares: Field
    first: Ints
    members: Ints


class Obstacles(NamedTuple):
    """A site as `fresnel.sight` takes it.

    Attributes:
        prisms: Those that the surface does not show.
        ground: Samples at the cells' centres. Without any, it is flat.
        surface: A column in each cell.
        built: By cell of the surface, whether its centre is in a footprint.
    """

    prisms: Prisms
    ground: Field
    surface: Field
    built: Bools


def build_obstacles(site: Site, *, crowns: bool = True) -> Obstacles:
    """Prepare a site, with or without its trees' crowns."""
    footprints, rows = site.buildings.geometry.to_numpy(), np.flatnonzero(~site.surveyed)
    shapes, span_m = footprints[rows], np.maximum(site.building_spans_m[rows], -_DEEP_M)
    if crowns:
        pieces, _, spans_m = crown_pieces(site)
        if site.surface is not None and len(pieces):
            unseen = np.isnan(site.surface.at(*shapely.get_coordinates(shapely.centroid(pieces)).T))
            pieces, spans_m = pieces[unseen], spans_m[unseen]
        rows = np.append(rows, np.full(len(pieces), CROWN))
        shapes, span_m = np.append(shapes, pieces), np.vstack([span_m, spans_m])
    ground, surface = (Field(0.0, 0.0, 1.0, np.empty((0, 0), kind)) for kind in (float, np.float32))
    built = np.empty((0, 0), bool)
    if site.ground is not None:
        ground = _field(site.ground.grid, site.ground.elevation_m)
    if site.surface is not None:
        surface = _field(grid := site.surface.grid, site.surface.top_m)
        built = features.geometry_mask(footprints, grid.shape, grid.transform, invert=True)
    return Obstacles(_prisms(shapes, rows, span_m, site), ground, surface, built)


def _field(grid: Grid, top_m: Array) -> Field:
    return Field(float(grid.west_m), float(grid.north_m), float(grid.cell_m), top_m)


def _prisms(shapes: Array, source: Ints, span_m: Floats, site: Site) -> Prisms:
    parts, prism = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    places = points @ np.array([1, 1j])
    corner = np.flatnonzero((ring[:-1] == ring[1:]) & (places[:-1] != places[1:]))
    start = np.searchsorted(prism[part[ring[corner]]], np.arange(len(shapes) + 1))
    walls = np.column_stack([places[corner], places[corner + 1]])

    bounds = shapely.bounds(shapes).reshape(-1, 4)
    whole = shapely.total_bounds([site.extent, *shapes]) + np.array([-1, -1, 1, 1])
    grid = Grid.covering(tuple(whole), _SQUARE_M)
    (top, left), (bottom, right) = (
        np.divmod(grid.cells_at(bounds[:, x], bounds[:, y]), grid.columns)
        for x, y in ((0, 3), (2, 1))
    )
    width = right - left + 1
    count = width * (bottom - top + 1)
    member = np.repeat(np.arange(len(shapes)), count)
    down, across = np.divmod(
        np.arange(len(member)) - (count.cumsum() - count)[member], width[member]
    )
    square = (top[member] + down) * grid.columns + left[member] + across
    top_m, order = np.full(grid.shape, -np.inf), np.argsort(square, kind="stable")
    np.maximum.at(top_m.ravel(), square, span_m[member, 1])
    first = np.searchsorted(square[order], np.arange(top_m.size + 1))
    low, high = np.ascontiguousarray(bounds).view(complex).T
    circles = (low + high) / 2, abs(high - low) / 2
    return Prisms(source, *circles, span_m, start, walls, _field(grid, top_m), first, member[order])
