"""The ground's elevation over a site."""

from dataclasses import dataclass

import numpy as np

from mmwgis._arrays import Floats
from mmwgis.geometry.grid import Grid


@dataclass(frozen=True, eq=False)
class Ground:
    """Elevations at the cell centres of a grid of its own, bilinear between and level beyond.

    Attributes:
        grid: In the working CRS; at least 2 × 2, and covering the site and its buildings.
        elevation_m: (rows, columns), float64, C order, with no gaps.
    """

    grid: Grid
    elevation_m: Floats

    def at(self, x: Floats, y: Floats) -> Floats:
        """Return the elevation at points of the working CRS."""
        grid, samples = self.grid, self.elevation_m
        across = np.clip((x - grid.west_m) / grid.cell_m - 0.5, 0, grid.columns - 1)
        down = np.clip((grid.north_m - y) / grid.cell_m - 0.5, 0, grid.rows - 1)
        column = np.minimum(across.astype(np.int64), grid.columns - 2)
        row = np.minimum(down.astype(np.int64), grid.rows - 2)
        across, down = across - column, down - row
        north = samples[row, column] + across * (samples[row, column + 1] - samples[row, column])
        row = row + 1
        south = samples[row, column] + across * (samples[row, column + 1] - samples[row, column])
        elevation_m: Floats = north + down * (south - north)
        return elevation_m

    def on(self, grid: Grid) -> Floats:
        """Return the elevation at the centres of another grid's cells."""
        elevation_m = np.empty(grid.shape)
        for row, own_m in enumerate(elevation_m):
            own_m[:] = self.at(*grid.centres(row * grid.columns + np.arange(grid.columns)))
        return elevation_m

    def span(self, bounds: tuple[float, float, float, float]) -> tuple[float, float]:
        """Return elevations that the ground stays between within (west, south, east, north)."""
        grid = self.grid
        across = (np.array(bounds[::2]) - grid.west_m) / grid.cell_m - 0.5
        down = (grid.north_m - np.array(bounds[3::-2])) / grid.cell_m - 0.5
        left, right = np.clip(across, 0, grid.columns - 1).astype(int)
        top, bottom = np.clip(down, 0, grid.rows - 1).astype(int)
        samples = self.elevation_m[top : bottom + 2, left : right + 2]
        return float(samples.min()), float(samples.max())
