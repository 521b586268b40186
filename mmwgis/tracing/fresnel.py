"""How much of the first Fresnel zone a direct path keeps clear, and what stands in its way.

A way from one antenna to the other through a point is longer than the path by some excess. The
first zone holds the points whose excess is under half a wavelength, so an obstacle whose least
excess is δ leaves a clearance of √(2δ / λ), in radii of the zone::

                 . - - - - - - - - - - - .
    station  o- - - - - - - - - - - - - - - -o  receiver
                 ` - - -+------+- - - - - '
                        | roof |

On a face, the excess is least where a mirror would reflect, if that is on the face, and otherwise
on one of its edges. Prisms, surface and ground each lie on a grid, which is walked from the
receiver on, in strips across the path, so that every cell in the zone is met.
"""

import math
from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._jit import inline, kernel, subroutine
from mmwgis.tracing.hills import bilinear
from mmwgis.tracing.obstacles import GROUND, SURFACE, Field, Obstacles, Prisms
from mmwgis.tracing.vectors import cross, dot, norm, scaled

BLOCKED = -1.0
"""The clearance of a path that something cuts."""
MOST_ON_A_SURFACE = 2.0
"""A surface is searched this many radii wide, so no clearance over one is greater."""
_OWN_MOUNT_M = 1.25
"""A survey shows an antenna's own pole, or the eaves over it, as a column this near."""

End = tuple[complex, float]
"""An antenna's place and elevation."""
Nearest = tuple[float, int, complex]
"""The least excess so far, negative for a cut; whose it is; and where, or a prism's middle."""


class Sight(NamedTuple):
    """By path: its clearance, the obstacle that sets it, and its place or a prism's middle."""

    clearance: Floats
    obstacle: Ints
    place: Array


class _Link(NamedTuple):
    """From the receiver `one` to the station `other`. An excess under `stop_m` ends a search."""

    one: End
    other: End
    heading: complex
    flat_m: float
    length_m: float
    slope: float
    stop_m: float


class _Walk(NamedTuple):
    """A link in a grid's cells, along the axis that it follows most: `by_column` or by row."""

    by_column: bool
    along: float
    aside: float
    drift: float
    sign: int
    steps: int
    step_m: float


def sight(
    obstacles: Obstacles,
    ends: Floats,
    wavelength_m: float,
    enough: float | None = None,
    groups: Ints | None = None,
) -> Sight:
    """Return the clearances of paths: 0 grazes, 1 has the whole first zone free, or `BLOCKED`.

    Args:
        obstacles: Of the site.
        ends: (n, 2, 3) x, y and elevation of the station and the receiver.
        wavelength_m: Of the carrier.
        enough: Only tell whether a path has this much, which is far quicker. One that has gets
            just that, and any other the first obstacle from the receiver on that denies it.
        groups: With `enough`, numbers that come in runs. Once a path has it, the rest of its run
            get NaN.
    """
    count, zone_m = len(ends), wavelength_m / 2
    most = MOST_ON_A_SURFACE if obstacles.surface.top_m.size else math.inf
    most, stop_m = (most, 0.0) if enough is None else (enough, enough**2 * zone_m)
    found = Sight(np.full(count, most**2 * zone_m), np.empty(count, int), np.empty(count, complex))
    groups = np.arange(count) if groups is None else groups.astype(np.int64)
    met = np.zeros(len(obstacles.prisms.source), np.int32)
    _find_nearest(obstacles, np.ascontiguousarray(ends), groups, (stop_m, zone_m), met, found)
    excess_m = found.clearance
    clearance = np.where(excess_m < 0, BLOCKED, np.sqrt(np.abs(excess_m) / zone_m))
    return found._replace(clearance=np.where(excess_m == most**2 * zone_m, most, clearance))


@kernel
def _find_nearest(
    obstacles: Obstacles,
    ends: Floats,
    groups: Ints,
    limits_m: tuple[float, float],
    met: Ints,
    found: Sight,
) -> None:
    """Lower the excess that `found.clearance` holds. `met` notes each prism's last path."""
    (stop_m, zone_m), done = limits_m, -1
    for path in range(len(ends)):
        if groups[path] == done:
            found.clearance[path] = math.nan
            continue
        link = _link(ends, path, stop_m)
        nearest = _first_guess(obstacles.ground, link, found.clearance[path])
        if obstacles.surface.top_m.size:
            nearest = _by_surface(obstacles.surface, obstacles.built, link, nearest)
        nearest = _by_prisms(obstacles.prisms, link, nearest, met, path + 1)
        if obstacles.ground.top_m.size:
            nearest = _by_ground(obstacles.ground, link, nearest, zone_m)
        found.clearance[path], found.obstacle[path], found.place[path] = nearest
        if nearest[0] >= stop_m:
            done = groups[path]


@inline
def _link(ends: Floats, path: int, stop_m: float) -> _Link:
    one = complex(ends[path, 1, 0], ends[path, 1, 1]), ends[path, 1, 2]
    other = complex(ends[path, 0, 0] + 1e-9, ends[path, 0, 1]), ends[path, 0, 2]  # Never plumb.
    flat_m, rise_m = max(norm(other[0] - one[0]), 1e-12), other[1] - one[1]
    heading = scaled(other[0] - one[0], 1 / flat_m)
    return _Link(one, other, heading, flat_m, math.hypot(flat_m, rise_m), rise_m / flat_m, stop_m)


@inline
def _first_guess(ground: Field, link: _Link, most_m: float) -> Nearest:
    """Return the excess by flat ground, or else by the ground halfway, to narrow the search."""
    if ground.top_m.size:
        place = link.one[0] + scaled(link.heading, link.flat_m / 2)
        gap_m = (link.one[1] + link.other[1]) / 2 - _ground_m(ground, place)
        excess_m = _excess_m(link, link.flat_m / 2, 0.0, max(gap_m, 0.0))
        return most_m if link.stop_m else min(most_m, excess_m), GROUND, place
    low_m, high_m = link.one[1], link.other[1]
    place = link.one[0] + scaled(link.heading, link.flat_m * low_m / (low_m + high_m))
    return min(most_m, math.hypot(link.flat_m, low_m + high_m) - link.length_m), GROUND, place


@inline
def _half_width_m(link: _Link, excess_m: float) -> float:
    """Return how far from a path the points with no more than this excess reach."""
    return math.sqrt(max(excess_m, 0.0) * (2 * link.length_m + excess_m)) / 2


@inline
def _excess_m(link: _Link, ahead_m: float, aside_m: float, gap_m: float) -> float:
    """Return that of a point so far along the path in plan, beside it and under it."""
    rest_m = link.flat_m - ahead_m
    first_m2 = ahead_m**2 + aside_m**2 + (link.slope * ahead_m - gap_m) ** 2
    second_m2 = rest_m**2 + aside_m**2 + (link.slope * rest_m + gap_m) ** 2
    return max(math.sqrt(first_m2) + math.sqrt(second_m2) - link.length_m, 0.0)


@inline
def _walk(field: Field, link: _Link, beyond_m: float) -> _Walk:
    """Return the strips that a link crosses, and those so far beyond its ends."""
    start = link.one[0] - scaled(link.heading, beyond_m)
    column = (start.real - field.west_m) / field.cell_m
    row = (field.north_m - start.imag) / field.cell_m
    east, south = link.heading.real, -link.heading.imag
    by_column = abs(east) >= abs(south)
    along, aside, lead, rest = (
        (column, row, east, south) if by_column else (row, column, south, east)
    )
    last = along + lead * (link.flat_m + 2 * beyond_m) / field.cell_m
    steps, sign = abs(math.floor(last) - math.floor(along)) + 1, 1 if lead > 0 else -1
    return _Walk(by_column, along, aside, rest / lead, sign, steps, field.cell_m / abs(lead))


@inline
def _strip(field: Field, walk: _Walk, step: int, reach_m: float) -> tuple[int, int, int]:
    """Return a strip's number, and the range of its cells that come within reach of the link."""
    rows, columns = field.top_m.shape
    strips, cells = (columns, rows) if walk.by_column else (rows, columns)
    strip = math.floor(walk.along) + walk.sign * step
    middle = walk.aside + walk.drift * (strip + 0.5 - walk.along)
    half = abs(walk.drift) / 2 + reach_m * walk.step_m / field.cell_m**2
    end = min(math.floor(middle + half) + 1, cells) if 0 <= strip < strips else 0
    return strip, max(math.floor(middle - half), 0), end


@inline
def _centre(field: Field, row: int, column: int) -> complex:
    return complex(
        field.west_m + (column + 0.5) * field.cell_m, field.north_m - (row + 0.5) * field.cell_m
    )


@inline
def _lowest_m(link: _Link, ahead_m: float, either_way_m: float, reach_m: float) -> float:
    """Return an elevation that the zone stays over along a stretch."""
    path_m = link.one[1] + link.slope * ahead_m - abs(link.slope) * either_way_m
    return path_m - reach_m * link.length_m / link.flat_m


@subroutine
def _by_surface(surface: Field, built: Bools, link: _Link, nearest: Nearest) -> Nearest:
    """Each cell counts as a box that is turned along the link and just holds it."""
    reach_m = _half_width_m(link, nearest[0])
    walk = _walk(surface, link, reach_m)
    half_m = surface.cell_m * (abs(link.heading.real) + abs(link.heading.imag)) / 2
    for step in range(walk.steps):
        if nearest[0] < link.stop_m:
            break
        strip, first, end = _strip(surface, walk, step, reach_m)
        either_way_m = 2 * walk.step_m + 2 * reach_m + half_m
        lowest_m = _lowest_m(link, step * walk.step_m - reach_m, either_way_m, reach_m)
        for cell in range(first, end):
            row, column = (cell, strip) if walk.by_column else (strip, cell)
            top_m = surface.top_m[row, column]
            if top_m > lowest_m:
                place = _centre(surface, row, column)
                excess_m = _by_column_m(link, place, half_m, top_m)
                if excess_m < nearest[0] and (
                    built[row, column] or not _is_own_mount(surface, built, link, place)
                ):
                    nearest = excess_m, SURFACE, place
    return nearest


@inline
def _by_column_m(link: _Link, place: complex, half_m: float, top_m: float) -> float:
    ahead_m = dot(place - link.one[0], link.heading)
    aside_m = max(abs(cross(link.heading, place - link.one[0])) - half_m, 0.0)
    if not -half_m < ahead_m < link.flat_m + half_m:
        return math.inf
    least_m = math.inf
    for edge_m in max(ahead_m - half_m, 0.0), min(ahead_m + half_m, link.flat_m):
        gap_m = link.one[1] + link.slope * edge_m - top_m
        is_cut = gap_m < 0 and aside_m == 0
        least_m = min(
            least_m, -1.0 if is_cut else _excess_m(link, edge_m, aside_m, max(gap_m, 0.0))
        )
    return least_m


@inline
def _is_own_mount(surface: Field, built: Bools, link: _Link, place: complex) -> bool:
    """Tell whether a cell is by an antenna that is on no roof."""
    end = link.one[0] if norm(place - link.one[0]) < _OWN_MOUNT_M else link.other[0]
    row = min(max(int((surface.north_m - end.imag) / surface.cell_m), 0), built.shape[0] - 1)
    column = min(max(int((end.real - surface.west_m) / surface.cell_m), 0), built.shape[1] - 1)
    return norm(place - end) < _OWN_MOUNT_M and not built[row, column]


@subroutine
def _by_ground(ground: Field, link: _Link, nearest: Nearest, zone_m: float) -> Nearest:
    """The bilinear ground peaks at its samples, and under the link on the lines between them."""
    reach_m = _half_width_m(link, nearest[0])
    walk, aside_m = _walk(ground, link, 0.0), min(reach_m, _half_width_m(link, zone_m))
    for step in range(walk.steps):
        if nearest[0] < link.stop_m:
            break
        strip, first, end = _strip(ground, walk, step, aside_m)
        ahead_m = walk.sign * (strip + 0.5 - walk.along) * walk.step_m
        lowest_m = _lowest_m(link, ahead_m, 2 * walk.step_m + 2 * aside_m, reach_m)
        nearest = _by_ground_under(ground, link, nearest, ahead_m, lowest_m)
        for cell in range(first, end):
            row, column = (cell, strip) if walk.by_column else (strip, cell)
            if ground.top_m[row, column] > lowest_m:
                place = _centre(ground, row, column)
                nearest = _by_point(link, nearest, place, ground.top_m[row, column])
                across_m = walk.sign * (cell + 0.5 - walk.aside) / walk.drift * walk.step_m
                nearest = _by_ground_under(ground, link, nearest, across_m, -math.inf)
    return nearest


@inline
def _by_ground_under(
    ground: Field, link: _Link, nearest: Nearest, ahead_m: float, lowest_m: float
) -> Nearest:
    if not 0 < ahead_m < link.flat_m:
        return nearest
    place = link.one[0] + scaled(link.heading, ahead_m)
    ground_m = _ground_m(ground, place)
    if ground_m > link.one[1] + link.slope * ahead_m:
        return -1.0, GROUND, place
    return _by_point(link, nearest, place, ground_m) if ground_m > lowest_m else nearest


@inline
def _by_point(link: _Link, nearest: Nearest, place: complex, top_m: float) -> Nearest:
    ahead_m = dot(place - link.one[0], link.heading)
    aside_m = cross(link.heading, place - link.one[0])
    gap_m = max(link.one[1] + link.slope * ahead_m - top_m, 0.0)
    excess_m = _excess_m(link, ahead_m, aside_m, gap_m)
    return (excess_m, GROUND, place) if excess_m < nearest[0] else nearest


@inline
def _ground_m(ground: Field, place: complex) -> float:
    across = (place.real - ground.west_m) / ground.cell_m - 0.5
    return bilinear(ground.top_m, across, (ground.north_m - place.imag) / ground.cell_m - 0.5)[0]


@subroutine
def _by_prisms(prisms: Prisms, link: _Link, nearest: Nearest, met: Ints, path: int) -> Nearest:
    squares, beyond_m = prisms.squares, _half_width_m(link, nearest[0])
    walk = _walk(squares, link, beyond_m)
    for step in range(walk.steps):
        reach_m = _half_width_m(link, nearest[0])
        strip, first, end = _strip(squares, walk, step, reach_m)
        for cell in range(first, end):
            row, column = (cell, strip) if walk.by_column else (strip, cell)
            ahead_m = dot(_centre(squares, row, column) - link.one[0], link.heading)
            lowest_m = _lowest_m(link, ahead_m, squares.cell_m, reach_m)
            if squares.top_m[row, column] < lowest_m:
                continue
            square = row * squares.top_m.shape[1] + column
            for prism in prisms.members[prisms.first[square] : prisms.first[square + 1]]:
                if nearest[0] < link.stop_m:
                    return nearest
                if met[prism] != path and prisms.span_m[prism, 1] >= lowest_m:
                    met[prism], offset = path, prisms.centre[prism] - link.one[0]
                    if abs(cross(link.heading, offset)) <= prisms.radius_m[prism] + reach_m:
                        way_m = _way_by_building_m(prisms, prism, link.one, link.other)
                        excess_m = max(way_m - link.length_m, 0.0) if way_m else -1.0
                        if excess_m < nearest[0]:
                            nearest = excess_m, prisms.source[prism], prisms.centre[prism]
    return nearest


@subroutine
def _way_by_building_m(prisms: Prisms, building: int, one: End, other: End) -> float:
    """Return the shortest way between the antennas that touches a prism; 0 if it is cut."""
    base_m, roof_m = prisms.span_m[building, 0], prisms.span_m[building, 1]
    least_m = math.inf
    for wall in range(prisms.start[building], prisms.start[building + 1]):
        first, last = prisms.walls[wall, 0], prisms.walls[wall, 1]
        least_m = min(least_m, _way_by_wall_m(first, last, (base_m, roof_m), one, other))
    for level_m in (base_m, roof_m):
        rises_m = one[1] - level_m, other[1] - level_m
        apart_m = abs(rises_m[0]) + abs(rises_m[1])
        spot = one[0] + scaled(other[0] - one[0], abs(rises_m[0]) / (apart_m + 1e-30))
        if _is_over(prisms, building, spot):
            way_m = math.hypot(norm(other[0] - one[0]), apart_m)
            least_m = min(least_m, way_m if rises_m[0] * rises_m[1] >= 0 else 0.0)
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
    apart_m = abs(out[0]) + abs(out[1])
    share = abs(out[0]) / (apart_m + 1e-30)
    run_m, rise_m = along[1] - along[0], up[1] - up[0]
    on_it = 0 <= along[0] + share * run_m <= width_m
    if on_it and span_m[0] <= up[0] + share * rise_m <= span_m[1]:
        way_m = math.sqrt(run_m**2 + rise_m**2 + apart_m**2)
        least_m = min(least_m, way_m if out[0] * out[1] >= 0 else 0.0)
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
