"""Rasters of elevations or heights in any CRS and resolution, and a site's ground from one."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS
from rasterio.enums import ColorInterp, Resampling
from rasterio.fill import fillnodata
from rasterio.windows import Window

from mmwgis._arrays import Array, Bools, Floats
from mmwgis._report import note, warn
from mmwgis.errors import InputError
from mmwgis.geometry.crs import WGS84, height_unit_of, project_xy
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.ground import Ground
from mmwgis.readers.formats.raster import open_raster
from mmwgis.readers.formats.request import Box, Request, doubt
from mmwgis.readers.numbers import UNIT_M, UNIT_WORDS
from mmwgis.scenario.settings import RasterSettings

LAND_RANGE_M = (-500, 9000)
"""Other values, such as -9999 and 32767, mark gaps even where the file does not say so."""
MAX_GROUND_CELLS = 25_000_000
"""A finer ground is thinned to this."""

_SAMPLES_PER_PIXEL = 16  # Each way, so that resampling hardly rounds off a coarse raster's ridges.
_TIE_M = 25.0  # Between points this near, a change of CRS is linear to a tenth of a millimetre.
_MAX_TIES = 256
_MOST_TRIED_A_SIDE = 4
_BAND_CELLS = 2**20
_FILL_REACH_PIXELS = 50
_NOTABLE_GAP = 0.001
_CLIFF_M = 15.0
_QUAY_M = 5.0
_STEEPEST_DEG = 35.0
_RING_M = 4.0
_LOWEST_ROOF_M = 2.5
_MOST_PROBED = 500
_MOST_MISSED = 0.25
_NO_UNIT = ("", "unknown", "unspecified", "1")
_STATED_UNITS = {
    "ft": r".*(ft|foot|feet).*",
    "m": r"m|met(er|re).*",
    "dm": r"dm|decimet.*",
    "cm": r"cm|centimet.*",
    "mm": r"mm|millimet.*",
}


@dataclass(frozen=True, eq=False)
class Samples:
    """A raster's values on a grid of the working CRS.

    Attributes:
        grid: Covers the bounds that were asked for.
        values_m: (rows, columns). NaN in the gaps, unless they were filled.
        pixel_m: The side of the raster's own pixels.
        missing: The share of the bounds where the raster has no value.
        origin: The file, its unit and its pixels, for a note.
        covers: Tells at which of some points the raster has a value.
        has_palette: Whether the file gives its values colours, as one of classes does.
        has_unit: Whether the file or the settings state the values' unit.
        highest: Gives a grid of about some cell size, and the highest pixel in each cell.
    """

    grid: Grid
    values_m: Floats
    pixel_m: float
    missing: float
    origin: str
    covers: Callable[[Array], Bools]
    has_palette: bool
    has_unit: bool
    highest: Callable[[float], tuple[Grid, Floats]] | None = None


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

    def nearest(self, column: Floats, row: Floats) -> Floats:
        """Return the pixel's own value; NaN where the raster has none."""
        across, down = self._local(column, row)
        cells = Grid(0, 0, *self.known.shape).cells_at(across, -down)
        return np.where(self.covers(column, row), self.elevation_m.ravel()[cells], np.nan)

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


def read_ground(
    settings: RasterSettings, crs: CRS, bounds: Box, footprints: Array, in_area: Bools
) -> Ground:
    """Return the ground over `bounds` of the working CRS, checked against the footprints."""
    found = read_samples(settings, "terrain", crs, bounds)
    ground = Ground(found.grid, found.values_m)
    if len(footprints):
        _doubt_if_surface(found, ground, footprints, settings)
        doubt_if_partial(found, footprints[in_area], settings, "terrain")
    if found.missing > _NOTABLE_GAP:
        warn(
            f"{settings.file} has no elevation for {100 * found.missing:.3g} % of the site. "
            "The ground there is filled in from the nearest known ground."
        )
    note(
        f"Read the ground from {found.origin}, elevations from {found.values_m.min():.1f} to "
        f"{found.values_m.max():.1f} m."
    )
    if not found.has_unit:
        doubt_if_steep(ground, settings, "terrain")
    return ground


def read_samples(settings: RasterSettings, what: str, crs: CRS, bounds: Box) -> Samples:
    """Return a raster over `bounds` of the working CRS, reading only that part of it.

    A north-up raster with square pixels in the working CRS keeps its own pixels. Any other terrain
    is resampled bilinearly, its gaps are filled from their rims, and it is level past its edge.
    A surface or a canopy takes the nearest pixel, which keeps walls upright, and keeps its gaps.
    """
    assert settings.file is not None
    smooth = what == "terrain"
    request = Request.of(settings, what, str(settings.file))
    with open_raster(Path(settings.file), request) as (raster, source_crs):
        if raster.dtypes[0] == "uint8" and raster.scales[0] == 1 and what != "trees":
            warn(f"{settings.file} holds only whole numbers up to 255. Is it a hillshade?")
        unit = _unit_of(raster, source_crs, settings, what)
        has_unit = bool(settings.height_unit) or (raster.units[0] or "").lower() not in _NO_UNIT
        pixels = _find_pixels(raster, source_crs, crs, bounds)
        own_grid = _own_grid(raster, source_crs, crs, bounds)
        probes = pixels.at(*_probes(bounds))
        patch = _read_patch(raster, pixels, unit, own_grid, settings, what)
        covered = 0.0 if patch is None else patch.covers(*probes).mean()
        if patch is None or covered == 0:
            raise InputError(_why_missed(raster, source_crs, settings, what, probes))
        pixel_m, has_palette = pixels.size_m(), raster.colorinterp[0] == ColorInterp.palette
        if smooth and own_grid:
            grid, values_m = own_grid, _copied(patch, raster.transform, own_grid)
        else:
            finest_m = max(pixel_m / _SAMPLES_PER_PIXEL, min(pixel_m, 1), 0.25 if smooth else 1)
            grid = own_grid if own_grid and pixel_m > 0.99 else grid_of(bounds, finest_m)
            values_m = _resampled(patch.at if smooth else patch.nearest, pixels, grid)
    in_unit = "" if unit == "m" else f" in {UNIT_WORDS[unit]}"
    origin = f"{settings.file}{in_unit}: pixels of {pixel_m:.3g} m"

    def covers(points: Array) -> Bools:
        return patch.covers(*pixels.at(*shapely.get_coordinates(points).T))

    def highest(cell_m: float) -> tuple[Grid, Floats]:
        fine = own_grid if own_grid and pixel_m > 0.99 * cell_m else grid_of(bounds, cell_m)
        count = min(math.ceil(0.99 * fine.cell_m / pixel_m), _MOST_TRIED_A_SIDE)
        steps_m = ((np.arange(count) + 0.5) / count - 0.5) * fine.cell_m
        shifted = (
            replace(fine, west_m=fine.west_m + east_m, north_m=fine.north_m + north_m)
            for east_m in steps_m
            for north_m in steps_m
        )
        return fine, reduce(np.fmax, (_resampled(patch.nearest, pixels, one) for one in shifted))

    found = grid, values_m, pixel_m, 1 - covered, origin, covers, has_palette, has_unit
    return Samples(*found, highest)


def doubt_if_steep(ground: Ground, settings: RasterSettings, what: str) -> None:
    """Doubt ground that is mostly steeper than any town's, as it is in the wrong unit."""
    step = math.ceil(max(ground.grid.shape) / 200)
    coarse_m = ground.elevation_m[::step, ::step]
    if min(coarse_m.shape) > 1:
        slope = np.median(np.hypot(*np.gradient(coarse_m, step * ground.grid.cell_m)))
        if (slope_deg := math.degrees(math.atan(slope))) > _STEEPEST_DEG:
            doubt(
                what,
                settings.as_is,
                f"{settings.file}: half the site slopes by {slope_deg:.0f}° or more, which "
                f"suggests another unit. Add --set {what}.height_unit=cm, =dm, =ft or =m.",
            )


def doubt_if_partial(
    found: Samples, footprints: Array, settings: RasterSettings, what: str
) -> None:
    """Doubt a raster that misses many of these footprints. Water may well have no value."""
    missed = ~found.covers(shapely.point_on_surface(footprints))
    if missed.sum() > _MOST_MISSED * len(missed):
        doubt(
            what,
            settings.as_is,
            f"{settings.file} has no value at {missed.sum():,} of the area's {len(missed):,} "
            "footprints. Give a folder with all the tiles, or plan a smaller area.",
        )


def _doubt_if_surface(
    found: Samples, ground: Ground, footprints: Array, settings: RasterSettings
) -> None:
    """Doubt "ground" that stands well above that around it within the footprints."""
    shapes = footprints[found.covers(shapely.point_on_surface(footprints))]
    shapes = shapes[:: len(shapes) // _MOST_PROBED + 1]
    rings = shapely.get_exterior_ring(shapely.buffer(shapely.convex_hull(shapes), _RING_M))
    around = shapely.line_interpolate_point(rings[:, None], np.arange(24) / 24, normalized=True)
    around_m = ground.at(shapely.get_x(around), shapely.get_y(around))
    around_m.ravel()[shapely.STRtree(footprints).query(around.ravel(), "intersects")[0]] = np.nan
    around_m.ravel()[~found.covers(around.ravel())] = np.nan
    seen = np.isfinite(around_m).any(axis=1)
    within_m = ground.at(*shapely.get_coordinates(shapely.point_on_surface(shapes[seen])).T)
    rise_m = within_m - np.nanmedian(around_m[seen], axis=1)
    if len(rise_m) and np.median(rise_m) > _LOWEST_ROOF_M:
        doubt(
            "terrain",
            settings.as_is,
            f"{settings.file} looks like a surface model, with roofs in it: within the footprints "
            f"it is {np.median(rise_m):.0f} m higher than around them, so buildings would stand on "
            "their own roofs. Give it as --surface, and any bare ground as --terrain.",
        )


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


def _read_patch(
    raster: Any,
    pixels: _Pixels,
    unit: str,
    own_grid: Grid | None,
    settings: RasterSettings,
    what: str,
) -> _Patch | None:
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
    values = _read_window(raster, window, math.ceil(math.sqrt(excess)) | 1)
    with np.errstate(over="ignore", invalid="ignore"):
        elevation_m = (values * raster.scales[0] + raster.offsets[0]) * UNIT_M[unit]
    known = (elevation_m >= LAND_RANGE_M[0]) & (elevation_m <= LAND_RANGE_M[1])
    if what == "trees":  # Where there is no value there is no tree.
        known &= values != settings.nodata
        return _Patch(window, np.where(known, elevation_m, 0), np.ones_like(known))
    if settings.nodata is not None:
        known &= ~np.isclose(values, settings.nodata, rtol=1e-6, atol=0)
    elif known.any():
        known &= ~_undeclared_fill(
            values, elevation_m, known, pixels.size_m(), str(settings.file), what
        )
    elevation_m[~known] = np.nan
    if not known.any():
        return None
    return _Patch(window, filled(elevation_m, known) if what == "terrain" else elevation_m, known)


def _undeclared_fill(
    values: Floats, elevation_m: Floats, known: Bools, pixel_m: float, label: str, what: str
) -> Bools:
    """Find a value such as 0 that ends in a cliff wherever it meets others. A shore does not."""
    from scipy import ndimage

    found = np.zeros_like(known)
    lowest, highest = values[known].min(), values[known].max()
    for value in {
        0,
        lowest if lowest < 0 and lowest % 1 == 0 else 0,
        highest if highest in (255, 999) else 0,
    }:
        fill = known & (values == value)
        land = known & ~fill & ~found
        if not (fill.any() and (rim := ndimage.binary_dilation(fill) & land).any()):
            continue
        step_m = np.percentile(np.abs(elevation_m[rim] - elevation_m[fill][0]), 10)
        # Buildings that stand on a ground of zero are islands; land beside a gap is not.
        if (
            step_m < max(_QUAY_M, pixel_m)
            or np.bincount(ndimage.label(land)[0][land]).max() < land.size / 20
        ):
            continue
        start = f"{label}: its pixels of {value:g} end in a cliff of {step_m:.0f} m or more"
        if step_m < _CLIFF_M:
            warn(f"{start}. If they are a gap and no shore, add --set {what}.nodata={value:g}.")
        else:
            warn(f"{start}, so they count as a gap. To keep them, add --set {what}.nodata=-9999.")
            found |= fill | rim  # Resampling may have mixed the fill into its neighbours.
    return found


def filled(elevation_m: Floats, known: Bools) -> Floats:
    """Interpolate across small gaps, and give the rest of a large one the nearest value."""
    if known.all():
        return elevation_m
    level_m = elevation_m[known].min()  # GDAL fills in float32, so keep the numbers small.
    near_m = np.where(known, elevation_m - level_m, np.nan)
    near_m = fillnodata(near_m, known.astype(np.uint8), _FILL_REACH_PIXELS)
    return from_nearest(np.where(known, elevation_m, near_m + level_m))


def from_nearest(values: Floats) -> Floats:
    """Give each NaN the nearest value."""
    if not np.isnan(values).any():
        return values
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
    return np.asarray(values[tuple(nearest)])


def _copied(patch: _Patch, to_map: Any, grid: Grid) -> Floats:
    left, top = (round(index) for index in _apply(~to_map, grid.west_m, grid.north_m))
    window = patch.window
    rows = np.clip(np.arange(grid.rows) + top - window.row_off, 0, window.height - 1)
    columns = np.clip(np.arange(grid.columns) + left - window.col_off, 0, window.width - 1)
    return np.ascontiguousarray(patch.elevation_m[np.ix_(rows, columns)])


def grid_of(bounds: Box, finest_m: float) -> Grid:
    """Return a grid over the bounds with cells of about this size, or as the limit allows."""
    cell_m = 2.0 ** round(math.log2(finest_m))
    while math.prod((grid := _grid_over(bounds, cell_m)).shape) > MAX_GROUND_CELLS:
        cell_m *= 2
    return grid


def _resampled(sample: Callable[[Floats, Floats], Floats], pixels: _Pixels, grid: Grid) -> Floats:
    cells = np.arange(grid.rows * grid.columns)
    bands = np.array_split(cells, math.ceil(len(cells) / _BAND_CELLS))
    values_m = np.concatenate([sample(*pixels.at(*grid.centres(band))) for band in bands])
    return values_m.reshape(grid.shape)


def _why_missed(
    raster: Any, source_crs: CRS, settings: RasterSettings, what: str, probes: tuple[Floats, Floats]
) -> str:
    if (Grid(0, 0, *raster.shape).cells_at(probes[0], -probes[1]) >= 0).any():
        return (
            f"{settings.file} has only nodata at the site, or values outside {LAND_RANGE_M[0]} to "
            f"{LAND_RANGE_M[1]} m. Give a raster with elevations there, and check its unit: "
            f"--set {what}.height_unit=cm, =mm or =ft."
        )
    middle = _apply(raster.transform, raster.width / 2, raster.height / 2)
    lon, lat = project_xy(middle[0], middle[1], source_crs, WGS84)
    return (
        f"{settings.file} does not reach the site: in {source_crs.name}, its middle lies at "
        f"{lat:.4f},{lon:.4f}. Give a raster that covers the site, and check its CRS."
    )


def _unit_of(raster: Any, crs: CRS, settings: RasterSettings, what: str) -> str:
    """Return the elevations' unit: the chosen one, else the band's, else that of the CRS."""
    stated = (raster.units[0] or "").lower()
    if settings.height_unit is not None:
        return settings.height_unit
    for unit, spelling in _STATED_UNITS.items():
        if re.fullmatch(spelling, stated):
            return unit
    if stated not in _NO_UNIT:
        raise InputError(
            f"{settings.file} gives its unit as {stated!r}, which is no length that mmwgis "
            f"knows. Say which it is with --set {what}.height_unit=m, =cm or =ft."
        )
    if height_unit_of(crs) == "ft" and len(crs.axis_info) == 2:
        warn(
            f"{settings.file}: its CRS is in feet, so its elevations are read in feet too. "
            f"If they are in metres, add --set {what}.height_unit=m."
        )
    return height_unit_of(crs)


def _read_window(raster: Any, window: Window, thinning: int) -> Floats:
    """Return the stored values, NaN in the gaps, with one in `thinning` pixels each way."""
    shape = (math.ceil(window.height / thinning), math.ceil(window.width / thinning))
    # Averaging would mix undeclared gaps into their neighbours.
    band = raster.read(
        1, window=window, out_shape=shape, masked=True, resampling=Resampling.nearest
    )
    with np.errstate(over="ignore", invalid="ignore"):
        values = band.astype(np.float64).filled(np.nan)
    return np.where(np.isin(values, (-999, -9999, 9999, -32768, 32767, 65535)), np.nan, values)
