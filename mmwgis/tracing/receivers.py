"""The receivers of a trace, and the scan of a convex patch for those that lie in it.

Receivers are cells of the grid at one height, or points that each have their own. Both are filed
by cell, row by row, so that a stretch of a row finds its receivers at once. A cell's receiver is at
its centre. A point may be anywhere in its cell, so the scan takes in every cell that the patch
touches and then tests each point.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import inline
from mmwgis._lanes import LANES, at, counting, in_lane, where
from mmwgis.geometry.grid import CENTRE_NUDGE_M, Grid
from mmwgis.geometry.ground import Ground
from mmwgis.tracing.mesh import OPEN_GROUND
from mmwgis.tracing.vectors import cross, dot, scaled

SPAN = np.dtype([(name, np.int32) for name in ("row", "first", "end", "patch")], align=True)
"""The receivers `first:end`, all in one row, lie in a patch; or, for `~patch`, at a route's end."""

_LEAST_POINT_CELL_M, _MOST_POINT_CELL_M = 4.0, 16.0
_LIT_SQUARES = 32

LIT = np.dtype([("corner", complex), ("per_m", float), ("rows", np.int64, (_LIT_SQUARES,))])
"""Squares round a station, from a south-west corner, with a bit set for each that it may reach."""

Quad = tuple[complex, complex, complex, complex]
Side = tuple[float, float, float]


class Receivers(NamedTuple):
    """Antennas in a window of a grid, in the mesh's plane.

    Attributes:
        north_west: The centre of the window's first cell.
        cell_m: A cell's side.
        rows: Of the window.
        columns: Of the window.
        lowest_m: No antenna anywhere in the window is below this elevation.
        highest_m: Nor above this one.
        off_centre_m: No antenna is farther from its cell's centre, in x or y; 0 for cells.
        cell: (n + 1,) cell numbers within the window, in order, then one past the last possible.
        place: (n,) complex.
        elevation_m: (n,) of the antennas.
        height_m: (n,) above ground.
        shift: Cells are indexed in groups of `2 ** shift`, to keep a sparse index small.
        rank: How many receivers come before each group.
        block: (n,) for points and corner paths, the block that each is over, or -1. Else empty.
        triangle: Likewise, the triangle that each is over.
    """

    north_west: complex
    cell_m: float
    rows: int
    columns: int
    lowest_m: float
    highest_m: float
    off_centre_m: float
    cell: Ints
    place: Array
    elevation_m: Floats
    height_m: Floats
    shift: int
    rank: Ints
    block: Ints
    triangle: Ints

    @property
    def level(self) -> bool:
        """Whether they are cells at one elevation."""
        return not self.off_centre_m and self.lowest_m == self.highest_m

    @property
    def most_spans(self) -> int:
        """How many spans one patch can make, with room for empty ones."""
        return len(self.place) if self.off_centre_m else self.rows + LANES


class Patches(NamedTuple):
    """What one station's wedges have found so far.

    Attributes:
        wedges: Copies of those that found receivers.
        spans: Their receivers.
        used: How many wedges and how many spans are filled in.
        lit: One `LIT`, of all patches, with receivers or without.
    """

    wedges: Array
    spans: Array
    used: Ints
    lit: Array


def cell_antennas(
    grid: Grid, cells: Ints, ground: Ground | None, height_m: float
) -> tuple[Array, Floats, Floats]:
    """Return the place, elevation and height of an antenna in each of a grid's cells."""
    # Counted from the whole grid's corner, so that a cell lies alike in every window.
    row, column = np.divmod(cells, grid.columns)
    place = (column + 0.5 - 1j * (row + 0.5)) * grid.cell_m + complex(*CENTRE_NUDGE_M)
    ground_m = np.zeros(len(cells))
    if ground is not None:
        ground_m = ground.at(grid.west_m + place.real, grid.north_m + place.imag)
    return place, ground_m + height_m, np.full(len(cells), float(height_m))


def index_cells(
    grid: Grid, window: tuple[slice, slice], cells: Ints, ground: Ground | None, height_m: float
) -> Receivers:
    """Index the rising cell numbers `cells`, which are counted within `window`."""
    top, left = window[0].start, window[1].start
    rows, columns = window[0].stop - top, window[1].stop - left

    def in_grid(cells: Ints) -> Ints:
        row, column = np.divmod(cells, columns)
        return np.asarray((top + row) * grid.columns + left + column)

    place, elevation_m, heights_m = cell_antennas(grid, in_grid(cells), ground, height_m)
    first, last = cell_antennas(grid, in_grid(np.array([0, rows * columns - 1])), None, 0)[0]
    lowest_m, highest_m = 0.0, 0.0
    if ground is not None:
        x, y = grid.west_m, grid.north_m
        lowest_m, highest_m = ground.span(
            (x + first.real, y + last.imag, x + last.real, y + first.imag)
        )
    return Receivers(
        north_west=complex(first),
        cell_m=float(grid.cell_m),
        lowest_m=lowest_m + height_m,
        highest_m=highest_m + height_m,
        off_centre_m=0.0,
        place=place,
        elevation_m=elevation_m,
        height_m=heights_m,
        block=np.empty(0, np.int64),
        triangle=np.empty(0, np.int64),
        **_filed(cells, rows, columns),
    )


def index_points(
    whole: Receivers, place: Array, elevation_m: Floats, height_m: Floats
) -> tuple[Receivers, Ints]:
    """Index points in a window that holds that of `whole` too; also return the number of each.

    The fewer they are, the larger the cells, so that a patch has fewer empty rows to scan.
    """
    spacing_m = whole.cell_m * math.sqrt(whole.rows * whole.columns / max(len(place), 1))
    cell_m = min(max(spacing_m / 2, _LEAST_POINT_CELL_M), _MOST_POINT_CELL_M)
    south_east = whole.north_west + complex(whole.columns, -whole.rows) * whole.cell_m
    every = np.append(place, [whole.north_west, south_east])
    # A spare cell all round keeps every point within the box of the cells' centres.
    north_west = complex(every.real.min(), every.imag.max()) + complex(-1, 1) * cell_m
    offset = (every - north_west).conj() / cell_m
    row, column = np.rint([offset.imag, offset.real]).astype(np.int64)
    rows, columns = int(row.max()) + 2, int(column.max()) + 2
    cells = (row * columns + column)[:-2]
    order = np.argsort(cells, kind="stable")
    receivers = whole._replace(
        north_west=north_west,
        cell_m=cell_m,
        lowest_m=float(elevation_m.min(initial=whole.lowest_m)),
        highest_m=float(elevation_m.max(initial=whole.highest_m)),
        off_centre_m=cell_m / 2 + 1e-6,
        place=place[order],
        elevation_m=elevation_m[order],
        height_m=height_m[order],
        **_filed(cells[order], rows, columns),
    )
    return receivers, np.argsort(order)


def _filed(cells: Ints, rows: int, columns: int) -> dict[str, Any]:
    shift = max((rows * columns // max(len(cells), 1)).bit_length() - 4, 0)
    groups = np.bincount((cells >> shift) + 1, minlength=(rows * columns >> shift) + 2)
    return {
        "rows": int(rows),
        "columns": int(columns),
        "cell": np.append(cells, rows * columns).astype(np.int64),
        "shift": shift,
        "rank": np.cumsum(groups, dtype=np.int32),
    }


@inline
def scan_patch(wedge: Any, far: complex, receivers: Receivers, launch: Any, found: Patches) -> None:
    """Record the receivers between a wedge's near line and `far`. The buffers must hold them.

    Heights and the longest path are judged for the most favourable receiver. So unless they are
    `level`, the spans may hold some that `gather` then turns down.
    """
    highest_floor_m = receivers.highest_m if receivers.off_centre_m else OPEN_GROUND
    if wedge.bottom_m > highest_floor_m or wedge.top_m <= receivers.lowest_m:
        return
    right, left, apex, station_m = wedge.right, wedge.left, wedge.apex, launch.elevation_m
    corners = (
        scaled(right, 1 / dot(wedge.near, right)),
        scaled(left, 1 / dot(wedge.near, left)),
        scaled(right, 1 / dot(far, right)),
        scaled(left, 1 / dot(far, left)),
    )
    most_rise_m, least_rise_m = receivers.highest_m - station_m, receivers.lowest_m - station_m
    if (
        _least(corners, wedge.floor) > most_rise_m
        or _least(corners, -wedge.ceiling) > -least_rise_m
    ):
        return
    first_row, end_row = rows_of(receivers, apex, corners, launch.max_length_m, found.lit)
    if first_row == end_row:
        return
    sides = (
        side(receivers, complex(-right.imag, right.real), 0.0),
        side(receivers, complex(left.imag, -left.real), 0.0),
        side(receivers, wedge.near, 1.0),
        side(receivers, -far, -1.0),
        side(receivers, -wedge.floor, -most_rise_m),
        side(receivers, wedge.ceiling, least_rise_m),
    )
    reach_m = math.sqrt(max(launch.max_length_m**2 - max(least_rise_m, -most_rise_m, 0) ** 2, 0))
    patch, count = found.used[0], found.used[1]
    for top in range(first_row, end_row, LANES):
        rows = min(counting(top), end_row - 1)
        wests, easts = cells_within(receivers, apex, sides, reach_m, rows)
        if not (receivers.shift or receivers.off_centre_m):  # Dense cells, the busiest case.
            firsts = receivers.rank[wests]
            ends = where(counting(top) < end_row, receivers.rank[easts], firsts)
            for lane in range(LANES):
                first, end = in_lane(firsts, lane), in_lane(ends, lane)
                count = add_span(found.spans, count, top + lane, first, end, patch)
            continue
        for row in range(top, min(top + LANES, end_row)):
            first = receivers_before(receivers, in_lane(wests, row - top))
            end = receivers_before(receivers, in_lane(easts, row - top))
            if not receivers.off_centre_m:
                count = add_span(found.spans, count, row, first, end, patch)
                continue
            for point in range(first, end):
                way = receivers.place[point] - apex
                rise_m = receivers.elevation_m[point] - station_m
                if (
                    is_within(way, right, left, far)
                    and dot(wedge.near, way) >= 1
                    and dot(wedge.floor, way) < rise_m < dot(wedge.ceiling, way)
                ):
                    count = add_span(found.spans, count, row, point, point + 1, patch)
    if count > found.used[1]:
        found.wedges[patch] = wedge
        found.used[0], found.used[1] = patch + 1, count


@inline
def is_within(way: complex, right: complex, left: complex, far: complex) -> bool:
    """Tell whether a point, seen from a wedge's apex, is between its rays and short of a line."""
    return cross(right, way) >= 0 and cross(way, left) > 0 and dot(far, way) < 1


@inline
def add_span(spans: Array, count: int, row: int, first: int, end: int, patch: int) -> int:
    """Add a span unless it is empty, and return how many there are."""
    span = spans[at(count)]
    span.row, span.first, span.end, span.patch = row, first, end, patch
    return count + (first < end)


def unlit(place: complex, reach_m: float) -> Array:
    """Return one empty `LIT` for a station."""
    lit = np.zeros(1, LIT)
    lit["corner"], lit["per_m"] = place - complex(reach_m, reach_m), _LIT_SQUARES / 2 / reach_m
    return lit


def reaching(lit: Array, receivers: Receivers) -> Ints:
    """Return the stations, by their rows of `LIT`, that may reach the receivers' window."""
    cell_m, north_west = receivers.cell_m, receivers.north_west - lit["corner"]
    low = (north_west - complex(1, receivers.rows) * cell_m) * lit["per_m"]
    high = (north_west + complex(receivers.columns, 1) * cell_m) * lit["per_m"]
    square = np.arange(_LIT_SQUARES)
    columns = (square + 1 >= low.real[:, None]) & (square <= high.real[:, None])
    rows = (square + 1 >= low.imag[:, None]) & (square <= high.imag[:, None])
    return np.flatnonzero((lit["rows"] & (columns @ (1 << square))[:, None]).any(1, where=rows))


@inline
def _mark_lit(lit: Any, south_west: complex, north_east: complex) -> None:
    low = scaled(south_west - lit.corner, lit.per_m)
    high = scaled(north_east - lit.corner, lit.per_m)
    first, end = _first_from(low.real - 1, _LIT_SQUARES), _first_from(high.real, _LIT_SQUARES)
    for row in range(_first_from(low.imag - 1, _LIT_SQUARES), _first_from(high.imag, _LIT_SQUARES)):
        lit.rows[at(row)] |= (1 << end) - (1 << first)


@inline
def rows_of(
    receivers: Receivers, apex: complex, corners: Quad, reach_m: float, lit: Array
) -> tuple[int, int]:
    """Return the range of rows that a patch lies in within reach, and mark it `lit`."""
    west = apex.real + max(_least(corners, 1 + 0j), -reach_m)
    east = apex.real - max(_least(corners, -1 + 0j), -reach_m)
    south = apex.imag + max(_least(corners, 1j), -reach_m)
    north = apex.imag - max(_least(corners, -1j), -reach_m)
    if west > east or south > north:
        return 0, 0
    _mark_lit(lit[0], complex(west, south), complex(east, north))
    per_m, origin, off_m = 1 / receivers.cell_m, receivers.north_west, receivers.off_centre_m
    if east < origin.real or (west - origin.real) * per_m > receivers.columns:
        return 0, 0
    return (
        _first_from((origin.imag - north - off_m) * per_m, receivers.rows),
        _first_from((origin.imag - south + off_m) * per_m, receivers.rows),
    )


@inline
def side(receivers: Receivers, normal: complex, least: float) -> Side:
    """Prepare the half-plane normal·(p - apex) >= least for `cells_within`."""
    least -= receivers.off_centre_m * (abs(normal.real) + abs(normal.imag))
    return least, normal.imag, 1 / normal.real if normal.real != 0 else 1e200


@inline
def cells_within(
    receivers: Receivers, apex: complex, sides: tuple[Side, ...], reach_m: float, row: int
) -> tuple[int, int]:
    """Return the range of a row's cells in all half-planes and in reach. `row` may be lanes."""
    origin, per_m = receivers.north_west, 1 / receivers.cell_m
    y = origin.imag - row * receivers.cell_m - apex.imag
    high = math.sqrt(max((reach_m + 2 * receivers.off_centre_m) ** 2 - y * y, 0.0))
    low = high * -1
    for least, normal_y, per_normal_x in sides:
        x = (least - normal_y * y) * per_normal_x
        low = where((per_normal_x > 0) & (x > low), x, low)
        high = where((per_normal_x < 0) & (x < high), x, high)
    # Both ends round up, so a cell on the ray between two wedges has one owner.
    first = _first_from((low + apex.real - origin.real) * per_m, receivers.columns)
    end = _first_from((high + apex.real - origin.real) * per_m, receivers.columns)
    return row * receivers.columns + first, row * receivers.columns + end


@inline
def receivers_before(receivers: Receivers, cell: int) -> int:
    """Return how many receivers are in earlier cells."""
    count: int = receivers.rank[at(cell >> receivers.shift)]
    while receivers.shift and receivers.cell[at(count)] < cell:
        count += 1
    return count


@inline
def _least(corners: Quad, direction: complex) -> float:
    a, b, c, d = corners
    return min(dot(a, direction), dot(b, direction), dot(c, direction), dot(d, direction))


@inline
def _first_from(position: float, count: int) -> int:
    """Return the first whole number from `position` on, kept within 0 to `count`."""
    position = where(position > 0, position, 0.0)
    return math.ceil(min(position, float(count)))
