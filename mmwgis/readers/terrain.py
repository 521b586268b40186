"""The ground of a site, from an elevation raster in any CRS and resolution."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from pyproj import CRS
from rasterio.enums import Resampling
from rasterio.fill import fillnodata
from rasterio.windows import Window

from mmwgis._arrays import Array, Bools, Floats
from mmwgis._report import note, warn
from mmwgis.errors import InputError
from mmwgis.geometry.crs import WGS84, height_unit_of, project_xy
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.ground import Ground
from mmwgis.readers.formats.raster import open_raster
from mmwgis.readers.formats.request import Box, Request
from mmwgis.readers.numbers import UNIT_M
from mmwgis.scenario.settings import TerrainSettings

LAND_RANGE_M = (-500, 9000)
"""Other values, such as -9999 and 32767, mark gaps even where the file does not say so."""
MAX_GROUND_CELLS = 25_000_000
"""A finer ground is thinned to this."""

_SAMPLES_PER_PIXEL = 16  # Each way, so that resampling hardly rounds off a coarse raster's ridges.
_TIE_M = 25.0  # Between points this near, a change of CRS is linear to a tenth of a millimetre.
_MAX_TIES = 256
_BAND_CELLS = 2**20
_FILL_REACH_PIXELS = 50
_NOTABLE_GAP = 0.001


@dataclass(frozen=True, eq=False)
class _Pixels:
    """Where points of the working CRS fall in the raster, in pixels from its first corner."""

    column: Ground
    row: Ground

    def at(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return self.column.at(x, y), self.row.at(x, y)

    def size_m(self) -> float:
        """Return the shorter side of a pixel."""
        steps = (np.gradient(g.elevation_m, g.grid.cell_m) for g in (self.column, self.row))
        return float(1 / max(np.hypot(*step).mean() for step in steps))


@dataclass(frozen=True, eq=False)
class _Patch:
    """The window of the raster that was read."""

    window: Window
    elevation_m: Floats
    known: Bools

    def at(self, column: Floats, row: Floats) -> Floats:
        """Return the bilinear elevation, level beyond the window."""
        across, down = self._local(column, row)
        padded = np.pad(self.elevation_m, ((0, 1), (0, 1)), "edge")  # A Ground is 2 × 2 or more.
        return Ground(Grid(0, 0, *padded.shape), padded).at(across, -down)

    def covers(self, column: Floats, row: Floats) -> Bools:
        """Tell where the raster has a value."""
        across, down = self._local(column, row)
        cells = Grid(0, 0, *self.known.shape).cells_at(across, -down)
        covered: Bools = (cells >= 0) & self.known.ravel()[cells]
        return covered

    def _local(self, column: Floats, row: Floats) -> tuple[Floats, Floats]:
        window, (rows, columns) = self.window, self.known.shape
        return (
            (column - window.col_off) * (columns / window.width),
            (row - window.row_off) * (rows / window.height),
        )


def read_ground(settings: TerrainSettings, crs: CRS, bounds: Box) -> Ground:
    """Return the ground over `bounds` of the working CRS, reading only that part of the raster.

    A north-up raster with square pixels in the working CRS keeps its own pixels. Any other is
    resampled bilinearly. Gaps are filled from their rims, and the ground is level past the edge.
    """
    assert settings.file is not None
    request = Request("terrain", str(settings.file), input_crs=settings.input_crs)
    with open_raster(settings.file, request) as (raster, source_crs):
        if raster.dtypes[0] == "uint8" and raster.scales[0] == 1:
            warn(f"{settings.file} holds only whole numbers up to 255. Is it a hillshade?")
        unit = _unit_of(raster, source_crs, settings)
        own_grid = _own_grid(raster, source_crs, crs, bounds)
        pixels = _find_pixels(raster, source_crs, crs, bounds)
        probes = pixels.at(*_probes(bounds))
        patch = _read_patch(raster, pixels, unit, own_grid)
        covered = 0.0 if patch is None else patch.covers(*probes).mean()
        if patch is None or covered == 0:
            raise InputError(_why_missed(raster, source_crs, settings, probes))
        if own_grid is None:
            ground = _resampled(patch, pixels, bounds)
        else:
            ground = _copied(patch, raster.transform, own_grid)
    if covered < 1 - _NOTABLE_GAP:
        warn(
            f"{settings.file} has no elevation for {100 * (1 - covered):.3g} % of the site. "
            "The ground there is filled in from the nearest known ground."
        )
    note(
        f"Read the ground from {settings.file}{' in feet' if unit == 'ft' else ''}: pixels of "
        f"{pixels.size_m():.3g} m, elevations from {ground.elevation_m.min():.1f} to "
        f"{ground.elevation_m.max():.1f} m."
    )
    return ground


def lowest_ground_m(ground: Ground, geometries: Array) -> Floats:
    """Return the lowest ground under each polygon: on its outline, or at a sample within it."""
    shapes, grid = np.asarray(geometries), ground.grid
    outlines = shapely.segmentize(shapely.boundary(shapes), min(grid.cell_m / 2, 0.5))
    points, owner = shapely.get_coordinates(outlines, return_index=True)
    lowest_m = np.full(len(shapes), np.inf)
    np.minimum.at(lowest_m, owner, ground.at(*points.T))
    for index, (west, south, east, north) in enumerate(shapely.bounds(shapes)):
        rows = _span(grid.north_m - north, grid.north_m - south, grid.cell_m)
        columns = _span(west - grid.west_m, east - grid.west_m, grid.cell_m)
        samples_m = ground.elevation_m[rows, columns]
        row, column = np.nonzero(samples_m < lowest_m[index])
        centres = grid.centres((row + rows.start) * grid.columns + column + columns.start)
        within = shapely.contains_xy(shapes[index], *centres)
        lowest_m[index] = samples_m[row, column].min(where=within, initial=lowest_m[index])
    return lowest_m


def _span(start_m: float, end_m: float, cell_m: float) -> slice:
    return slice(max(math.floor(start_m / cell_m), 0), max(math.ceil(end_m / cell_m), 0))


def _grid_over(bounds: Box, cell_m: float, west_m: float = 0, north_m: float = 0) -> Grid:
    """Return the part of a lattice whose centres just surround the bounds, at least 2 × 2."""
    west, south, east, north = bounds
    left, right, top, bottom = (
        round(distance_m / cell_m - 0.5, 6)
        for distance_m in (west - west_m, east - west_m, north_m - north, north_m - south)
    )
    column, row = math.floor(left), math.floor(top)
    rows, columns = max(math.ceil(bottom) - row + 1, 2), max(math.ceil(right) - column + 1, 2)
    return Grid(west_m + column * cell_m, north_m - row * cell_m, rows, columns, cell_m)


def _own_grid(raster: Any, source_crs: CRS, crs: CRS, bounds: Box) -> Grid | None:
    """Return the raster's own grid over the bounds, if it can serve as the ground's."""
    to_map = raster.transform
    x, y = np.array(bounds[0::2]), np.array(bounds[1::2])
    # The same CRS can come back from a file under another name, so compare what it does.
    same_crs = np.allclose(project_xy(x, y, crs, source_crs), [x, y], rtol=0, atol=1e-3)
    square = to_map.is_rectilinear and to_map.a > 0 and math.isclose(to_map.a, -to_map.e)
    if not (same_crs and square):
        return None
    grid = _grid_over(bounds, to_map.a, to_map.c, to_map.f)
    return grid if grid.rows * grid.columns <= MAX_GROUND_CELLS else None


def _find_pixels(raster: Any, source_crs: CRS, crs: CRS, bounds: Box) -> _Pixels:
    west, south, east, north = bounds
    step_m = max(_TIE_M, max(east - west, north - south) / _MAX_TIES)
    ties = _grid_over((west - step_m, south - step_m, east + step_m, north + step_m), step_m)
    x, y = project_xy(*ties.centres(np.arange(ties.rows * ties.columns)), crs, source_crs)
    if not np.isfinite([x, y]).all():
        x = y = np.full_like(x, 1e12)  # Nowhere in that CRS, so off the raster.
    elif source_crs.is_geographic:  # Longitudes may run from 0 to 360.
        middle = (raster.bounds.left + raster.bounds.right) / 2
        x = np.unwrap(x, period=360)
        x += 360 * round((middle - x.mean()) / 360)
    column, row = _apply(~raster.transform, x, y)
    return _Pixels(Ground(ties, column.reshape(ties.shape)), Ground(ties, row.reshape(ties.shape)))


def _apply(affine: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """Transform points; the operator for it differs between versions of `affine`."""
    return affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f


def _probes(bounds: Box) -> tuple[Floats, Floats]:
    west, south, east, north = bounds
    across, up = (np.indices((200, 200)).reshape(2, -1) + 0.5) / 200
    return west + across * (east - west), south + up * (north - south)


def _read_patch(raster: Any, pixels: _Pixels, unit: str, own_grid: Grid | None) -> _Patch | None:
    """Read and fill the pixels around the site; None if there are none with a value."""
    (left, right), (top, bottom) = (
        np.clip([math.floor(ties.min()) - 2, math.ceil(ties.max()) + 2], 0, size).tolist()
        for ties, size in (
            (pixels.column.elevation_m, raster.width),
            (pixels.row.elevation_m, raster.height),
        )
    )
    if left == right or top == bottom:
        return None
    window = Window(left, top, right - left, bottom - top)
    excess = 1 if own_grid else window.width * window.height / MAX_GROUND_CELLS
    # An odd step picks the pixel in the very middle of each group.
    elevation_m = _read_window_m(raster, window, unit, math.ceil(math.sqrt(excess)) | 1)
    known = np.isfinite(elevation_m)
    return _Patch(window, _filled(elevation_m, known), known) if known.any() else None


def _filled(elevation_m: Floats, known: Bools) -> Floats:
    """Interpolate across small gaps, and give the rest of a large one the nearest value."""
    if known.all():
        return elevation_m
    level_m = elevation_m[known].min()  # GDAL fills in float32, so keep the numbers small.
    filled: Floats = fillnodata(elevation_m - level_m, known.astype(np.uint8), _FILL_REACH_PIXELS)
    filled = np.where(known, elevation_m, filled + level_m)
    if np.isnan(filled).any():
        from scipy.ndimage import distance_transform_edt

        rows, columns = distance_transform_edt(
            np.isnan(filled), return_distances=False, return_indices=True
        )
        filled = filled[rows, columns]
    return filled


def _copied(patch: _Patch, to_map: Any, grid: Grid) -> Ground:
    left, top = (round(index) for index in _apply(~to_map, grid.west_m, grid.north_m))
    window = patch.window
    rows = np.clip(np.arange(grid.rows) + top - window.row_off, 0, window.height - 1)
    columns = np.clip(np.arange(grid.columns) + left - window.col_off, 0, window.width - 1)
    return Ground(grid, np.ascontiguousarray(patch.elevation_m[np.ix_(rows, columns)]))


def _resampled(patch: _Patch, pixels: _Pixels, bounds: Box) -> Ground:
    pixel_m = pixels.size_m()
    cell_m = 2.0 ** round(math.log2(max(pixel_m / _SAMPLES_PER_PIXEL, min(pixel_m, 1), 0.25)))
    while math.prod((grid := _grid_over(bounds, cell_m)).shape) > MAX_GROUND_CELLS:
        cell_m *= 2
    cells = np.arange(grid.rows * grid.columns)
    bands = np.array_split(cells, math.ceil(len(cells) / _BAND_CELLS))
    elevation_m = np.concatenate([patch.at(*pixels.at(*grid.centres(band))) for band in bands])
    return Ground(grid, elevation_m.reshape(grid.shape))


def _why_missed(
    raster: Any, source_crs: CRS, settings: TerrainSettings, probes: tuple[Floats, Floats]
) -> str:
    if (Grid(0, 0, *raster.shape).cells_at(probes[0], -probes[1]) >= 0).any():
        return (
            f"{settings.file} has only nodata at the site, or values outside {LAND_RANGE_M[0]} to "
            f"{LAND_RANGE_M[1]} m. Give a raster with elevations there, and check its unit."
        )
    middle = _apply(raster.transform, raster.width / 2, raster.height / 2)
    lon, lat = project_xy(middle[0], middle[1], source_crs, WGS84)
    return (
        f"{settings.file} does not reach the site: in {source_crs.name}, its middle lies at "
        f"{lat:.4f},{lon:.4f}. Give a raster that covers the site, and check its CRS."
    )


def _unit_of(raster: Any, crs: CRS, settings: TerrainSettings) -> str:
    """Return the elevations' unit: the chosen one, else the band's, else that of the CRS."""
    stated = (raster.units[0] or "").lower()
    if settings.height_unit is not None:
        return settings.height_unit
    if any(word in stated for word in ("ft", "foot", "feet")):
        return "ft"
    if stated == "m" or stated.startswith(("meter", "metre")):
        return "m"
    if stated not in ("", "unknown", "unspecified", "1"):
        raise InputError(
            f"{settings.file} gives its unit as {stated!r}, and elevations must be in metres or "
            "feet. If they are, say which with --set terrain.height_unit=m or =ft."
        )
    if height_unit_of(crs) == "ft" and len(crs.axis_info) == 2:
        warn(
            f"{settings.file}: its CRS is in feet, so its elevations are read in feet too. "
            "If they are in metres, add --set terrain.height_unit=m."
        )
    return height_unit_of(crs)


def _read_window_m(raster: Any, window: Window, unit: str, thinning: int) -> Floats:
    """Return elevations, NaN in the gaps, with one in `thinning` pixels each way."""
    shape = (math.ceil(window.height / thinning), math.ceil(window.width / thinning))
    # Averaging would mix undeclared gaps into their neighbours.
    band = raster.read(
        1, window=window, out_shape=shape, masked=True, resampling=Resampling.nearest
    )
    with np.errstate(over="ignore", invalid="ignore"):
        values = band.astype(np.float64).filled(np.nan)
        elevation_m = (values * raster.scales[0] + raster.offsets[0]) * UNIT_M[unit]
    on_land = (elevation_m >= LAND_RANGE_M[0]) & (elevation_m <= LAND_RANGE_M[1])
    return np.where(on_land & ~np.isin(values, (-999, -9999, 9999)), elevation_m, np.nan)
