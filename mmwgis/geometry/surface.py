"""The highest thing in each cell of a site, as a survey from the air shows it."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.lib.stride_tricks import sliding_window_view

from mmwgis._arrays import Array, Floats, Ints
from mmwgis.geometry.grid import Grid

_OVERHANG_M = 1.0
_SPIKE_M = 1.0
_BEND_M = 0.5
_FINE_M = 0.6
"""In coarser cells a small roof shows no plane."""


@dataclass(frozen=True, eq=False)
class Surface:
    """Roofs, crowns and ground alike, as a column in each cell.

    Attributes:
        grid: In the working CRS.
        top_m: (rows, columns) float32 elevations in the ground's datum; NaN in the gaps.
        roof_m: Likewise of the buildings alone, where the survey tells them from what grows.
    """

    grid: Grid
    top_m: Array
    roof_m: Array | None = None

    def at(self, x: Floats, y: Floats) -> Floats:
        """Return the elevation at points of the working CRS; NaN where it is not known."""
        cells = self.grid.cells_at(x, y)
        return np.where(cells >= 0, self.top_m.ravel()[cells], np.nan).astype(float)

    def cells_in(self, shape: shapely.Geometry) -> Ints:
        """Return the cells whose centres a polygon holds."""
        grid, (west, south, east, north) = self.grid, shape.bounds
        columns = np.clip((np.array([west, east]) - grid.west_m) / grid.cell_m, 0, grid.columns)
        rows = np.clip((grid.north_m - np.array([north, south])) / grid.cell_m, 0, grid.rows)
        down, across = (np.arange(int(low), int(np.ceil(high))) for low, high in (rows, columns))
        cells = np.add.outer(down * grid.columns, across).ravel()
        within: Ints = cells[shapely.contains_xy(shape, *grid.centres(cells))]
        return within

    def footing_m(self, cells: Ints) -> Floats:
        """Return where a mast would stand in these cells; NaN under a crown, or on a lone spike."""
        row, column = np.divmod(cells, self.grid.columns)
        steps = np.arange(-2, 3)
        around = self.top_m[
            (row[:, None, None] + steps[:, None]).clip(0, self.grid.rows - 1),
            (column[:, None, None] + steps).clip(0, self.grid.columns - 1),
        ]
        top_m = around[:, 2, 2]
        level = np.abs(around[:, 1:4, 1:4] - top_m[:, None, None]) < _SPIKE_M
        firm = (cells >= 0) & (level.sum(axis=(1, 2)) >= 4)
        if self.roof_m is not None:
            firm &= top_m - self.roof_m.ravel()[cells] < _OVERHANG_M
        elif self.grid.cell_m <= _FINE_M:  # A roof's cell is on some plane, and a crown's is not.
            patches = sliding_window_view(around, (3, 3), axis=(1, 2))
            bend_m = [np.abs(np.diff(patches, 2, axis)).max(axis=(3, 4)) for axis in (3, 4)]
            firm &= (np.maximum(*bend_m) < _BEND_M).any(axis=(1, 2))
        return np.where(firm, top_m, np.nan).astype(float)
