"""Which paths the terrain blocks.

Each leg of a path is cut into equal steps no longer than the setting, and is blocked if the ground
is above it at the end of any. Steps that the slopes nearby prove to be clear are skipped.

A corner path is not blocked. It gets the height of the crest that it would have to pass.
"""

import math
from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Floats
from mmwgis._jit import inline, kernel
from mmwgis.geometry.ground import Ground

_BLOCK_M = 24.0
_CREST_STEPS = 16


class Hills(NamedTuple):
    """The ground, in units of its own samples: `across` to the east and `down` to the south.

    Attributes:
        first_x: Of the first sample.
        first_y: Of the first sample.
        spacing_m: Between samples.
        step_m: The longest step along a path.
        elevation_m: (rows, columns).
        block: Samples to a block's side.
        slopes: (block rows, block columns, 4) least and most rise across, then down, from sample
            to sample, in each block and the eight around it.
    """

    first_x: float
    first_y: float
    spacing_m: float
    step_m: float
    elevation_m: Floats
    block: int
    slopes: Floats


def build_hills(ground: Ground, step_m: float) -> Hills:
    """Prepare the ground for the tests here."""
    grid = ground.grid
    block = max(round(_BLOCK_M / grid.cell_m), 1)
    bounds = []
    for axis in (1, 0):
        # The ground is level beyond its rim, hence a rise of zero on every side.
        rise_m = np.diff(ground.elevation_m, axis=axis)
        bounds += [
            -_most_around(-rise_m, block, grid.shape),
            _most_around(rise_m, block, grid.shape),
        ]
    return Hills(
        first_x=grid.west_m + grid.cell_m / 2,
        first_y=grid.north_m - grid.cell_m / 2,
        spacing_m=float(grid.cell_m),
        step_m=float(step_m),
        elevation_m=np.array(ground.elevation_m, float, order="C"),
        block=block,
        slopes=np.stack(bounds, axis=-1),
    )


def _most_around(values: Floats, block: int, shape: tuple[int, int]) -> Floats:
    """Return the greatest value in each block, its neighbours and one more line of samples."""
    rows, columns = (-(-count // block) + 2 for count in shape)
    padded = np.zeros((rows * block + 1, columns * block + 1))
    padded[block : block + values.shape[0], block : block + values.shape[1]] = values
    padded = np.maximum(padded[:-1], padded[1:])
    padded = np.maximum(padded[:, :-1], padded[:, 1:])
    most = padded.reshape(rows, block, columns, block).max(axis=(1, 3))
    around: Floats = np.lib.stride_tricks.sliding_window_view(most, (3, 3)).max(axis=(2, 3))
    return around


@inline
def is_clear(hills: Hills, points: Floats, path: int) -> bool:
    """Tell whether a path, given by its points, stays above the ground."""
    leg = 0
    while leg < points.shape[1] - 1 and _leg_is_clear(hills, points, path, leg):
        leg += 1
    return bool(leg == points.shape[1] - 1)


@kernel
def find_crests(hills: Hills, points: Floats, length_m: Floats, crest: Floats) -> None:
    """Fill in `Paths.crest` of corner paths, given their points and their lengths in plan."""
    for path in range(len(points)):
        leg, before_m, leg_m, crest[path] = -1, 0.0, 0.0, -math.inf
        for sample in range(1, _CREST_STEPS):
            along_m = length_m[path] * sample / _CREST_STEPS
            while before_m + leg_m < along_m and leg < points.shape[1] - 2:
                leg, before_m = leg + 1, before_m + leg_m
                east_m, north_m = _step(points, path, leg, 0), _step(points, path, leg, 1)
                leg_m = math.sqrt(east_m * east_m + north_m * north_m)
            share = (along_m - before_m) / leg_m
            x = points[path, leg, 0] + share * _step(points, path, leg, 0)
            y = points[path, leg, 1] + share * _step(points, path, leg, 1)
            z = points[path, leg, 2] + share * _step(points, path, leg, 2)
            across = (x - hills.first_x) / hills.spacing_m
            down = (hills.first_y - y) / hills.spacing_m
            above_m = bilinear(hills.elevation_m, across, down)[0] - z
            spread = math.sqrt(2 / along_m + 2 / (length_m[path] - along_m))
            crest[path] = max(crest[path], above_m * spread)


@inline
def _step(points: Floats, path: int, leg: int, axis: int) -> float:
    step_m: float = points[path, leg + 1, axis] - points[path, leg, axis]
    return step_m


@inline
def _leg_is_clear(hills: Hills, points: Floats, path: int, leg: int) -> bool:
    x, y, start_m = points[path, leg, 0], points[path, leg, 1], points[path, leg, 2]
    east_m, south_m = points[path, leg + 1, 0] - x, y - points[path, leg + 1, 1]
    steps = math.ceil(math.sqrt(east_m * east_m + south_m * south_m) / hills.step_m)
    if steps == 0:
        return True
    per_m = 1 / hills.spacing_m
    across, down = (x - hills.first_x) * per_m, (hills.first_y - y) * per_m
    step_across, step_down = east_m * per_m / steps, south_m * per_m / steps
    step_rise_m = (points[path, leg + 1, 2] - start_m) / steps
    longest_skip = hills.block / max(abs(step_across), abs(step_down), 1e-9)
    step = 1
    while step <= steps:
        ground_m, row, column = bilinear(
            hills.elevation_m, across + step * step_across, down + step * step_down
        )
        clearance_m = start_m + step * step_rise_m - ground_m
        if clearance_m < 0:
            return False
        row, column = row // hills.block, column // hills.block
        closing_m = (
            step_across * hills.slopes[row, column, 1 if step_across > 0 else 0]
            + step_down * hills.slopes[row, column, 3 if step_down > 0 else 2]
            - step_rise_m
        )
        step += 1 + int(min(longest_skip, clearance_m / max(closing_m, 1e-9)))
    return True


@inline
def bilinear(samples: Floats, across: float, down: float) -> tuple[float, int, int]:
    """Return the bilinear elevation, and the row and column of the sample to its north-west."""
    rows, columns = samples.shape
    across, down = min(max(across, 0.0), columns - 1.0), min(max(down, 0.0), rows - 1.0)
    column, row = min(int(across), columns - 2), min(int(down), rows - 2)
    across, down = across - column, down - row
    north = samples[row, column] + across * (samples[row, column + 1] - samples[row, column])
    south = samples[row + 1, column]
    south += across * (samples[row + 1, column + 1] - south)
    return north + down * (south - north), row, column
