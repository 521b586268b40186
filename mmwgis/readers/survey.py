"""A survey as its file has it: a point cloud, a raster, or the surface that a result keeps."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
import shapely
from pyproj import CRS
from scipy import ndimage

from mmwgis._arrays import Array, Bools
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.ground import Ground
from mmwgis.geometry.surface import Surface
from mmwgis.readers.formats.raster import is_point_cloud, open_raster
from mmwgis.readers.formats.request import Box, Request
from mmwgis.readers.numbers import UNIT_WORDS
from mmwgis.readers.terrain import LAND_RANGE_M, Samples, filled, grid_of, read_samples
from mmwgis.scenario.settings import SurfaceSettings

CELL_M = 0.5
"""Of a surface, unless the site is too large for that."""
COPY = "surface.tif"

_BLOCK_CELLS = 16
_MOST_FILLED_CELLS = 6


class Survey(NamedTuple):
    """What a file of `--surface` shows of a site.

    Attributes:
        samples: No finer than 1 m, for the heights of buildings and trees.
        surface: Gives it as fine as it is, for sight lines.
        on_a_roof: By cell of the samples, whether it is known to show a building.
        ground: If the file tells it from the rest.
        is_kept: Whether it is a result's copy.
    """

    samples: Samples
    surface: Callable[[], Surface]
    on_a_roof: Bools | None = None
    ground: Ground | None = None
    is_kept: bool = False


def read_survey(settings: SurfaceSettings, crs: CRS, bounds: Box) -> Survey:
    """Read the part of a survey that lies within `bounds` of the working CRS."""
    assert settings.file is not None
    request = Request.of(settings, "surface", str(settings.file))
    if is_point_cloud(settings.file):
        return _of_cloud(settings, request, crs, bounds)
    if settings.file.name == COPY and (kept := _kept(settings.file, request, crs)):
        return _sampled(kept, kept.grid.cell_m, request.label)._replace(is_kept=True)
    samples = read_samples(settings, "surface", crs, bounds)

    def surface() -> Surface:
        assert samples.highest is not None
        grid, top_m = samples.highest(CELL_M)
        return Surface(grid, top_m.astype(np.float32))

    return Survey(samples, surface)


def _of_cloud(settings: SurfaceSettings, request: Request, crs: CRS, bounds: Box) -> Survey:
    from mmwgis.readers.formats.point_cloud import Returns, read_returns

    assert settings.file is not None
    returns = Returns(grid := grid_of(bounds, CELL_M), grid_of(bounds, 1))
    read_returns(settings.file, request, settings.height_unit, crs, returns)
    top_m, roof_m = returns.top_m, returns.roof_m
    top_m[(top_m < LAND_RANGE_M[0]) | (top_m > LAND_RANGE_M[1])] = -np.inf
    blocks = np.isfinite(top_m)
    for axis, count in enumerate(grid.shape):
        blocks = np.logical_or.reduceat(blocks, np.arange(0, count, _BLOCK_CELLS), axis)
    spacing_m = _BLOCK_CELLS * grid.cell_m * math.sqrt(blocks.sum() / returns.points)
    _close_gaps(top_m, roof_m, min(math.ceil(2 * spacing_m / grid.cell_m), _MOST_FILLED_CELLS))
    surface = Surface(grid, top_m, roof_m if np.isfinite(roof_m).any() else None)
    units = "".join(f" in {UNIT_WORDS[unit]}" for unit in returns.units - {"m"})
    origin = f"{request.label}{units}: {returns.points:,} points in cells of {grid.cell_m:g} m"
    survey, ground_m = _sampled(surface, spacing_m, origin), returns.ground_m
    if np.isnan(ground_m).all():
        return survey
    return survey._replace(
        ground=Ground(returns.ground_grid, filled(ground_m, ~np.isnan(ground_m)))
    )


def _close_gaps(top_m: Array, roof_m: Array, cells: int) -> None:
    """Give a cell that no pulse hit its highest neighbour, so far in; leave NaN in the rest."""
    cross = ndimage.generate_binary_structure(2, 1)
    for _ in range(cells):
        empty = np.isinf(top_m)
        for values_m in top_m, roof_m:
            np.copyto(values_m, ndimage.maximum_filter(values_m, footprint=cross), where=empty)
    for values_m in top_m, roof_m:
        values_m[np.isinf(values_m)] = np.nan


def _sampled(surface: Surface, spacing_m: float, origin: str) -> Survey:
    fine = surface.grid
    step = max(round(1 / fine.cell_m), 1)
    top_m, on_a_roof = surface.top_m[::step, ::step].astype(float), None
    if surface.roof_m is not None:
        on_a_roof = np.isfinite(roof_m := surface.roof_m[::step, ::step])
        top_m[on_a_roof] = roof_m[on_a_roof]
    back_m = (step - 1) * fine.cell_m / 2  # So that the cells' centres stay where they are.
    rows, columns = top_m.shape
    grid = Grid(fine.west_m - back_m, fine.north_m + back_m, rows, columns, step * fine.cell_m)

    def covers(points: Array) -> Bools:
        return np.isfinite(surface.at(*shapely.get_coordinates(points).T))

    missing = float(np.isnan(top_m).mean())
    samples = Samples(grid, top_m, spacing_m, missing, origin, covers, False, has_unit=True)
    return Survey(samples, lambda: surface, on_a_roof)


def _kept(file: Path, request: Request, crs: CRS) -> Surface | None:
    """Return a result's copy just as it was written, or None for any other raster."""
    with open_raster(file, request) as (raster, _):
        is_ours = (
            raster.tags().get("TIFFTAG_SOFTWARE") == "mmwgis" and raster.dtypes[0] == "float32"
        )
        if not (is_ours and raster.crs == rasterio.CRS.from_wkt(crs.to_wkt())):
            return None
        to_map = raster.transform
        return Surface(
            Grid(to_map.c, to_map.f, raster.height, raster.width, to_map.a), *raster.read()[:2]
        )
