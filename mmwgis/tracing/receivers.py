"""The cells that a trace looks for, indexed so that a stretch of a row finds its own at once."""

from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import inline
from mmwgis.geometry.grid import CENTRE_NUDGE_M, Grid
from mmwgis.geometry.ground import Ground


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
