"""The one grid type: square cells, north up, numbered row by row from the north-west."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from affine import Affine

from mmwgis._arrays import Floats, Ints

CENTRE_NUDGE_M = (0.7390851e-6, 0.4142136e-6)
"""A cell is judged a micrometre off its centre, so that one centred on a wall has a side."""


@dataclass(frozen=True)
class Grid:
    """A raster's geometry in the working CRS. A cell's number is `row * columns + column`."""

    west_m: float
    north_m: float
    rows: int
    columns: int
    cell_m: float = 1.0

    @classmethod
    def covering(cls, bounds: tuple[float, float, float, float], cell_m: float = 1.0) -> "Grid":
        """Return the smallest grid over (west, south, east, north) with edges on whole cells."""
        west, south = (math.floor(round(edge / cell_m, 6)) for edge in bounds[:2])
        east, north = (math.ceil(round(edge / cell_m, 6)) for edge in bounds[2:])
        return cls(west * cell_m, north * cell_m, north - south, east - west, cell_m)

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.rows, self.columns

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        south_m = self.north_m - self.rows * self.cell_m
        return self.west_m, south_m, self.west_m + self.columns * self.cell_m, self.north_m

    @property
    def transform(self) -> Affine:
        """From (column, row) to the working CRS."""
        return Affine(self.cell_m, 0, self.west_m, 0, -self.cell_m, self.north_m)

    def centres(self, cells: Ints) -> tuple[Floats, Floats]:
        """Return the x and y of the cells' centres."""
        row, column = np.divmod(cells, self.columns)
        return self.west_m + (column + 0.5) * self.cell_m, self.north_m - (row + 0.5) * self.cell_m

    def cells_at(self, x: Floats, y: Floats) -> Ints:
        """Return the cell that holds each point, or -1 off the grid."""
        column = np.floor((np.asarray(x) - self.west_m) / self.cell_m)
        row = np.floor((self.north_m - np.asarray(y)) / self.cell_m)
        inside = (column >= 0) & (column < self.columns) & (row >= 0) & (row < self.rows)
        return np.where(inside, row * self.columns + column, -1).astype(np.int64)

    def windows(self, side: int) -> Iterator[tuple[slice, slice]]:
        """Yield the rows and columns of tiles of at most `side` cells a side."""
        for row in range(0, self.rows, side):
            for column in range(0, self.columns, side):
                yield (
                    slice(row, min(row + side, self.rows)),
                    slice(column, min(column + side, self.columns)),
                )
