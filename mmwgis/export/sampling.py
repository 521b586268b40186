"""Thin a raster to what a picture can show, reading a band of rows at a time."""

import math
from dataclasses import dataclass

import numpy as np

from mmwgis._arrays import Array, Bools, Ints, strips
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.site import Site

_BAND_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Sample:
    """One cell out of every block of `stride` × `stride`.

    It is the outdoor cell nearest the block's middle, so that narrow streets stay whole. A mean
    would show values that no cell has.

    Attributes:
        grid: The blocks.
        stride: Cells along a block's side.
        outdoors: Blocks that have an outdoor cell.
        picks: Each block's cell, counted row by row through the grid. None at a stride of 1.
    """

    grid: Grid
    stride: int
    outdoors: Bools
    picks: Ints | None = None

    def of(self, raster: Array) -> Array:
        """Return a raster's values at the chosen cells."""
        if self.picks is None:
            return np.asarray(raster)
        values = np.empty(self.grid.shape, raster.dtype)
        height = max(1, _BAND_CELLS // (self.stride * raster.shape[1]))
        for cells, band in strips(raster, height * self.stride):
            rows = slice(cells.start // self.stride, cells.stop // self.stride)
            values[rows] = band.take(self.picks[rows] - cells.start * raster.shape[1])
        return values


def sample(site: Site, stride: int) -> Sample:
    """Choose a cell from every block of the site's grid."""
    grid = site.grid
    if stride == 1:
        return Sample(grid, 1, np.asarray(site.outdoors))
    rows, columns = math.ceil(grid.rows / stride), math.ceil(grid.columns / stride)
    outdoors, picks = np.zeros((rows, columns), bool), np.zeros((rows, columns), np.int64)
    middle = ((stride - 1) / 2,) * 2
    for pick in sorted(range(stride**2), key=lambda at: -math.dist(divmod(at, stride), middle)):
        down, across = divmod(pick, stride)
        found = site.outdoors[down::stride, across::stride]
        blocks = np.s_[: found.shape[0], : found.shape[1]]
        picks[blocks][found] = down * grid.columns + across
        outdoors[blocks] |= found
    picks += stride * np.add.outer(np.arange(rows) * grid.columns, np.arange(columns))
    blocks_grid = Grid(grid.west_m, grid.north_m, rows, columns, grid.cell_m * stride)
    return Sample(blocks_grid, stride, outdoors, picks)
