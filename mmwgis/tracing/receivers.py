"""The receivers of a trace, and the scan of a wedge's patch for those that lie in it."""

import math
from typing import Any, NamedTuple

import numpy as np

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import inline
from mmwgis.geometry.grid import CENTRE_NUDGE_M, Grid
from mmwgis.geometry.ground import Ground
from mmwgis.tracing.vectors import dot, scaled

SPAN = np.dtype([(name, np.int32) for name in ("row", "first", "end", "patch")], align=True)
"""The receivers `first:end`, all in one row, lie in a patch."""


class Receivers(NamedTuple):
    """Some cells of a window of the grid, in the mesh's plane.

    Attributes:
        north_west: The centre of the window's first cell.
        cell_m: A cell's side.
        rows: Of the window.
        columns: Of the window.
        lowest_m: No antenna anywhere in the window is below this elevation.
        highest_m: Nor above this one.
        cell: (n + 1,) rising cell numbers within the window, then one past the last possible.
        place: (n,) complex.
        elevation_m: (n,) of the antennas.
        shift: Cells are indexed in groups of `2 ** shift`, to keep a sparse index small.
        rank: How many receivers come before each group.
    """

    north_west: complex
    cell_m: float
    rows: int
    columns: int
    lowest_m: float
    highest_m: float
    cell: Ints
    place: Array
    elevation_m: Floats
    shift: int
    rank: Ints


@inline
def receivers_before(receivers: Receivers, cell: int) -> int:
    """Return how many receivers have a lower cell number."""
    count: int = receivers.rank[cell >> receivers.shift]
    while receivers.cell[count] < cell:
        count += 1
    return count


def index_receivers(
    grid: Grid, window: tuple[slice, slice], cells: Ints, ground: Ground | None, height_m: float
) -> Receivers:
    """Index the rising cell numbers `cells`, which are counted within `window`."""
    top, left = window[0].start, window[1].start
    rows, columns = window[0].stop - top, window[1].stop - left
    nudge = complex(*CENTRE_NUDGE_M)

    def centre(row: Array, column: Array) -> Array:
        # Counted from the whole grid's corner, so that a cell lies alike in every window.
        place: Array = (left + column + 0.5 - 1j * (top + row + 0.5)) * grid.cell_m + nudge
        return place

    place = centre(*np.divmod(cells, columns))
    first, last = centre(np.array([0, rows - 1]), np.array([0, columns - 1]))
    ground_m, lowest_m, highest_m = np.zeros(len(cells)), 0.0, 0.0
    if ground is not None:
        x, y = grid.west_m, grid.north_m
        ground_m = ground.at(x + place.real, y + place.imag)
        lowest_m, highest_m = ground.span(
            (x + first.real, y + last.imag, x + last.real, y + first.imag)
        )
    shift = max((rows * columns // max(len(cells), 1)).bit_length() - 4, 0)
    groups = np.bincount((cells >> shift) + 1, minlength=(rows * columns >> shift) + 2)
    return Receivers(
        north_west=complex(first),
        cell_m=float(grid.cell_m),
        rows=int(rows),
        columns=int(columns),
        lowest_m=lowest_m + height_m,
        highest_m=highest_m + height_m,
        cell=np.append(cells, rows * columns).astype(np.int64),
        place=place,
        elevation_m=ground_m + height_m,
        shift=shift,
        rank=np.cumsum(groups, dtype=np.int32),
    )


class StationTrace(NamedTuple):
    """What one station's wedges have found so far.

    Attributes:
        patches: Copies of the wedges that found receivers.
        spans: Their receivers.
        used: How many patches and how many spans are filled in.
        lit: West, south, east and north of all patches, with receivers or without.
    """

    patches: Array
    spans: Array
    used: Ints
    lit: Floats


@inline
def scan_patch(
    wedge: Any, far: complex, receivers: Receivers, station_m: float, found: StationTrace
) -> None:
    """Record the receivers between a wedge's near line and `far`. The buffers must hold them.

    The floor and ceiling are applied for the most favourable receiver, so on a slope the spans
    hold some that `gather` then turns down.
    """
    right, left, apex = wedge.right, wedge.left, wedge.apex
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
    west, east = apex.real + _least(corners, 1 + 0j), apex.real - _least(corners, -1 + 0j)
    south, north = apex.imag + _least(corners, 1j), apex.imag - _least(corners, -1j)
    lit = found.lit
    lit[0], lit[1] = min(lit[0], west), min(lit[1], south)
    lit[2], lit[3] = max(lit[2], east), max(lit[3], north)

    per_m = 1 / receivers.cell_m
    origin = receivers.north_west
    if east < origin.real or (west - origin.real) * per_m > receivers.columns:
        return
    sides = (
        _side(complex(-right.imag, right.real), 0.0),
        _side(complex(left.imag, -left.real), 0.0),
        _side(wedge.near, 1.0),
        _side(-far, -1.0),
        _side(-wedge.floor, -most_rise_m),
        _side(wedge.ceiling, least_rise_m),
    )
    patch, count = found.used[0], found.used[1]
    for row in range(
        _first_from((origin.imag - north) * per_m, receivers.rows),
        _first_from((origin.imag - south) * per_m, receivers.rows),
    ):
        low, high = _row_range(sides, origin.imag - row * receivers.cell_m - apex.imag)
        # Both ends round up, so a cell on the ray between two wedges has one owner.
        first = _first_from((low + apex.real - origin.real) * per_m, receivers.columns)
        end = _first_from((high + apex.real - origin.real) * per_m, receivers.columns)
        if first < end:
            span = found.spans[count]
            span.row, span.patch = row, patch
            span.first = receivers_before(receivers, row * receivers.columns + first)
            span.end = receivers_before(receivers, row * receivers.columns + end)
            count += span.first < span.end
    if count > found.used[1]:
        found.patches[patch] = wedge
        found.used[0], found.used[1] = patch + 1, count


@inline
def _least(corners: tuple[complex, complex, complex, complex], direction: complex) -> float:
    a, b, c, d = corners
    return min(dot(a, direction), dot(b, direction), dot(c, direction), dot(d, direction))


@inline
def _side(normal: complex, least: float) -> tuple[float, float, float]:
    """Prepare the half-plane normal·(p - apex) >= least for `_row_range`."""
    return least, normal.imag, 1 / normal.real if normal.real != 0 else 1e200


@inline
def _row_range(sides: tuple[tuple[float, float, float], ...], y: float) -> tuple[float, float]:
    """Return the range of x, from the apex, that all half-planes hold at `y`."""
    low, high = -math.inf, math.inf
    for least, normal_y, per_normal_x in sides:
        x = (least - normal_y * y) * per_normal_x
        low = x if per_normal_x > 0 and x > low else low
        high = x if per_normal_x < 0 and x < high else high
    return low, high


@inline
def _first_from(position: float, count: int) -> int:
    """Return the first whole number from `position` on, kept within 0 to `count`."""
    position = position if position > 0 else 0.0
    return math.ceil(position if position < count else float(count))
