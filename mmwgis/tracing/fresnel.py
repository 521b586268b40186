"""How much of the first Fresnel zone a direct path keeps clear of buildings and the ground.

A way from one antenna to the other through a point is longer than the path by some excess. The
first zone holds the points whose excess is under half a wavelength, so an obstacle whose least
excess is δ leaves a clearance of √(2δ / λ), in radii of the zone::

                 . - - - - - - - - - - - .
    station  o- - - - - - - - - - - - - - - -o  receiver
                 ` - - -+------+- - - - - '
                        | roof |

On a face, the excess is least where a mirror would reflect, if that is on the face, and otherwise
on one of its edges.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import inline, kernel, subroutine
from mmwgis.geometry.ground import Ground
from mmwgis.geometry.site import Site
from mmwgis.tracing.vectors import cross, dot, norm, scaled

_GROUND_SAMPLES = 64
_DEEP_M = 1e4

End = tuple[complex, float]
"""An antenna's place and elevation."""


class Prisms(NamedTuple):
    """The buildings in the working CRS, from west to east.

    Attributes:
        centre: (buildings,) complex, of a circle round the footprint.
        radius_m: Of that circle.
        widest_m: The greatest radius.
        span_m: (buildings, 2) elevations of the base and the roof.
        start: Building b has the walls `start[b]:start[b + 1]`.
        walls: (walls, 2) complex ends.
    """

    centre: Array
    radius_m: Floats
    widest_m: float
    span_m: Floats
    start: Ints
    walls: Array


class Obstacles(NamedTuple):
    """What can reach into a Fresnel zone. Trees are a loss, and no obstacle."""

    prisms: Prisms
    ground: Ground | None


def build_obstacles(site: Site) -> Obstacles:
    """Prepare a site for `clearances`."""
    footprints = site.buildings.geometry.to_numpy()
    low, high = np.ascontiguousarray(shapely.bounds(footprints)).view(complex).T
    order = np.argsort((low + high).real, kind="stable")
    centre, radius_m = (low + high)[order] / 2, abs(high - low)[order] / 2
    parts, building = shapely.get_parts(footprints[order], return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    places = points @ np.array([1, 1j])
    first = np.flatnonzero((ring[:-1] == ring[1:]) & (places[:-1] != places[1:]))
    start = np.searchsorted(building[part[ring[first]]], np.arange(len(order) + 1))
    span_m = np.maximum(site.building_spans_m[order], -_DEEP_M)
    walls = np.column_stack([places[first], places[first + 1]])
    widest_m = float(radius_m.max(initial=0))
    return Obstacles(Prisms(centre, radius_m, widest_m, span_m, start, walls), site.ground)


def clearances(
    obstacles: Obstacles,
    ends: Floats,
    wavelength_m: float,
    groups: Ints | None = None,
    enough: float = math.inf,
) -> Floats:
    """Return the clearances of unblocked paths: 0 grazes, and 1 has the whole first zone free.

    Args:
        obstacles: Of the site.
        ends: (n, 2, 3) x, y and elevation of both antennas.
        wavelength_m: Of the carrier.
        groups: Numbers that come in runs. Once a path has `enough`, the rest of its run get NaN.
        enough: See `groups`.
    """
    groups = np.arange(len(ends)) if groups is None else groups.astype(np.int64)
    ends = np.ascontiguousarray(ends)
    excess_m = _ground_excess_m(obstacles.ground, ends)
    centre = obstacles.prisms.centre.real
    reach_m = _half_width_m(excess_m, np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1))
    reach_m += obstacles.prisms.widest_m
    x = ends[:, :, 0]
    near = np.searchsorted(centre, np.column_stack([x.min(1) - reach_m, x.max(1) + reach_m]))
    _lower_excess(obstacles.prisms, ends, near, groups, enough**2 * wavelength_m / 2, excess_m)
    return np.sqrt(np.maximum(excess_m, 0) * (2 / wavelength_m))


def _half_width_m(excess_m: Floats, length_m: Floats) -> Floats:
    """Return how far from a path the points with no more than this excess reach."""
    return np.sqrt(excess_m * (2 * length_m + excess_m)) / 2


def _ground_excess_m(ground: Ground | None, ends: Floats) -> Floats:
    one, other = ends[:, 0], ends[:, 1]
    length_m = np.linalg.norm(other - one, axis=1)
    if ground is None:
        excess_m: Floats = np.sqrt(length_m**2 + 4 * one[:, 2] * other[:, 2]) - length_m
        return excess_m
    # The zone is narrowest at its ends, so the samples are densest there.
    share = (1 - np.cos(np.linspace(0, np.pi, _GROUND_SAMPLES)))[:, None] / 2
    x, y = (one[:, axis] + share * (other - one)[:, axis] for axis in (0, 1))
    z, flat_m = ground.at(x, y), np.hypot(*(other - one)[:, :2].T)
    way_m = np.hypot(share * flat_m, z - one[:, 2]) + np.hypot(
        (1 - share) * flat_m, z - other[:, 2]
    )
    least_m: Floats = np.maximum(way_m.min(axis=0) - length_m, 0)
    return least_m


@kernel
def _lower_excess(
    prisms: Prisms, ends: Floats, near: Ints, groups: Ints, enough_m: float, excess_m: Floats
) -> None:
    done = -1
    for path in range(len(ends)):
        if groups[path] == done:
            excess_m[path] = math.nan
            continue
        one = complex(ends[path, 0, 0], ends[path, 0, 1]), ends[path, 0, 2]
        other = complex(ends[path, 1, 0], ends[path, 1, 1]), ends[path, 1, 2]
        along = other[0] - one[0]
        length_m = math.hypot(norm(along), other[1] - one[1])
        least_m = length_m + excess_m[path]
        for building in range(near[path, 0], near[path, 1]):
            offset = prisms.centre[building] - one[0]
            share = min(max(dot(offset, along) / (dot(along, along) + 1e-30), 0.0), 1.0)
            aside_m = norm(offset - scaled(along, share)) - prisms.radius_m[building]
            if 2 * aside_m < math.sqrt(max(least_m**2 - length_m**2, 0.0)):
                least_m = min(least_m, _way_by_building_m(prisms, building, one, other))
        excess_m[path] = least_m - length_m
        if excess_m[path] >= enough_m:
            done = groups[path]


@subroutine
def _way_by_building_m(prisms: Prisms, building: int, one: End, other: End) -> float:
    """Return the shortest way between the antennas that touches a building."""
    base_m, roof_m = prisms.span_m[building, 0], prisms.span_m[building, 1]
    least_m = math.inf
    for wall in range(prisms.start[building], prisms.start[building + 1]):
        first, last = prisms.walls[wall, 0], prisms.walls[wall, 1]
        least_m = min(least_m, _way_by_wall_m(first, last, (base_m, roof_m), one, other))
    for level_m in (base_m, roof_m):
        rises_m = one[1] - level_m, other[1] - level_m
        if rises_m[0] * rises_m[1] > 0:
            spot = one[0] + scaled(other[0] - one[0], rises_m[0] / (rises_m[0] + rises_m[1]))
            if _is_over(prisms, building, spot):
                least_m = min(least_m, math.hypot(norm(other[0] - one[0]), rises_m[0] + rises_m[1]))
    return least_m


@inline
def _way_by_wall_m(
    first: complex, last: complex, span_m: tuple[float, float], one: End, other: End
) -> float:
    """Return the shortest way that touches a wall's first corner, its foot, its top or its face."""
    width_m = norm(last - first)
    unit = scaled(last - first, 1 / width_m)
    along = dot(one[0] - first, unit), dot(other[0] - first, unit)
    out = cross(unit, one[0] - first), cross(unit, other[0] - first)
    up = one[1], other[1]
    least_m = _way_by_edge_m(up, (norm(one[0] - first), norm(other[0] - first)), span_m)
    for level_m in span_m:
        off = math.hypot(out[0], up[0] - level_m), math.hypot(out[1], up[1] - level_m)
        least_m = min(least_m, _way_by_edge_m(along, off, (0.0, width_m)))
    if out[0] * out[1] > 0:
        share = out[0] / (out[0] + out[1])
        run_m, rise_m = along[1] - along[0], up[1] - up[0]
        on_it = 0 <= along[0] + share * run_m <= width_m
        if on_it and span_m[0] <= up[0] + share * rise_m <= span_m[1]:
            least_m = min(least_m, math.sqrt(run_m**2 + rise_m**2 + (out[0] + out[1]) ** 2))
    return least_m


@inline
def _way_by_edge_m(
    along: tuple[float, float], off: tuple[float, float], edge: tuple[float, float]
) -> float:
    """Return the shortest way over an edge, given where the antennas are along and off its line."""
    touch = along[0] + (along[1] - along[0]) * off[0] / (off[0] + off[1] + 1e-30)
    touch = min(max(touch, edge[0]), edge[1])
    return math.sqrt((touch - along[0]) ** 2 + off[0] ** 2) + math.sqrt(
        (touch - along[1]) ** 2 + off[1] ** 2
    )


@inline
def _is_over(prisms: Prisms, building: int, spot: complex) -> bool:
    inside = False
    for wall in range(prisms.start[building], prisms.start[building + 1]):
        first, last = prisms.walls[wall, 0] - spot, prisms.walls[wall, 1] - spot
        if (first.imag > 0) != (last.imag > 0) and (cross(first, last) > 0) == (last.imag > 0):
            inside = not inside
    return inside
