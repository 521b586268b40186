"""What a survey, as from LiDAR, gives a site: the roofs, the ground, and what else stands."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS
from rasterio import features
from scipy import ndimage

from mmwgis._arrays import Array, Bools, Floats
from mmwgis._report import note, warn
from mmwgis._wording import counted
from mmwgis.errors import InputError
from mmwgis.geometry.crs import WGS84, project_xy
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.ground import Ground
from mmwgis.geometry.surface import Surface
from mmwgis.readers.footprints.heights import TALLEST_M
from mmwgis.readers.footprints.report import doubt_if_like_feet
from mmwgis.readers.formats.request import doubt
from mmwgis.readers.numbers import UNIT_M
from mmwgis.readers.survey import Survey
from mmwgis.readers.terrain import (
    doubt_if_partial,
    doubt_if_steep,
    filled,
    from_nearest,
)
from mmwgis.scenario.settings import SurfaceSettings

ROOF_QUANTILE = 0.7
"""Of a roof's cells: above the eaves, below chimneys and the branches that hang over it."""

_LOWEST_M = 2.0
_EAVES_M = 1.5  # Eaves, and footprints that are a little off, reach this far.
_AROUND_M = 6.0
_COARSEST_M, _COARSEST_FOR_SIGHT_M = 5.0, 2.05
_WIDTHS_M = (4, 8, 16, 32, 64)
_GROUND_NOISE_M = 0.3
_GROUND_BEND = 0.06  # A rise of more than this share of its own width is no ground.
_PLANE_M = 0.3
_SMALLEST_ROOF_M2 = 30.0
_ENOUGH_TO_JUDGE = 3


@dataclass(frozen=True, eq=False)
class Scan:
    """A survey of a site, held against its footprints and its ground.

    Attributes:
        label: The file's name in messages.
        grid: That of the arrays.
        top_m: Elevations in the ground's datum; NaN in the gaps.
        on_a_roof: As in `Survey`.
        outside_m: Heights above ground; 0 in the gaps, and on and beside the footprints.
        ground: The terrain: given, the survey's own, or estimated.
        is_above_ground: Whether the file holds heights above ground, not elevations.
        surface: For sight lines, if it is wanted and fine enough.
    """

    label: str
    grid: Grid
    top_m: Floats
    on_a_roof: Bools | None
    outside_m: Floats
    ground: Ground
    is_above_ground: bool
    surface: Surface | None


def read_surface(
    settings: SurfaceSettings,
    survey: Survey,
    footprints: Array,
    needed: Bools,
    ground: Ground | None,
    *,
    agrees: bool = False,
) -> Scan:
    """Put a survey on the ground that is given, or else on its own or an estimated one.

    It is `needed` at some of the footprints, for their heights or their ground. It `agrees` with
    the given ground if both are one result's copies.
    """
    found, label = survey.samples, str(settings.file)
    grid, top_m = found.grid, found.values_m
    beside = shapely.buffer(footprints, max(_EAVES_M, found.pixel_m / 2), quad_segs=2)
    unbuilt = np.isfinite(top_m)
    if len(beside):
        unbuilt &= features.geometry_mask(beside, grid.shape, grid.transform)
    if not unbuilt.any():
        raise InputError(f"{label} shows no open ground on the site. Give one that covers more.")
    note(
        f"Read the surface from {found.origin}, from {np.nanmin(top_m):.1f} to "
        f"{np.nanmax(top_m):.1f} m."
    )
    doubt_if_partial(found, footprints[needed], settings, "surface")
    if found.pixel_m > _COARSEST_M:
        doubt(
            "surface",
            settings.as_is or not needed.any(),
            f"{label} has pixels of {found.pixel_m:.0f} m, which mix roofs with streets, so its "
            "heights come out too low. Give a model of 2 m or finer.",
        )
    # Water is stored as 0 too, so only the land around the buildings tells.
    land = unbuilt.copy()
    if len(beside):
        around = shapely.buffer(beside, _AROUND_M, quad_segs=1)
        land &= features.geometry_mask(around, grid.shape, grid.transform, invert=True)
    land = land if land.any() else unbuilt
    is_above_ground = bool((np.abs(top_m[land]) < _GROUND_NOISE_M).mean() > 0.25)
    agrees |= ground is None
    ground = ground or survey.ground or _estimated(survey, unbuilt, settings)
    ground_m, shift = ground.on(grid), _Shift()
    if not agrees:
        is_above_ground, shift = _shift(settings, top_m, ground_m, unbuilt, land, is_above_ground)
    top_m, surface = shift.of(top_m, ground_m), None
    if settings.sight_lines and found.pixel_m > _COARSEST_FOR_SIGHT_M:
        warn(f"{label} is too coarse for sight lines, so they go by flat roofs. Give 2 m or finer.")
    elif settings.sight_lines:
        surface = _shifted(survey.surface(), shift, ground)
    outside_m = np.where(unbuilt, top_m - ground_m, 0)
    return Scan(label, grid, top_m, survey.on_a_roof, outside_m, ground, is_above_ground, surface)


def _estimated(survey: Survey, unbuilt: Bools, settings: SurfaceSettings) -> Ground:
    found = survey.samples
    ground = _estimate_ground(found.grid, np.where(unbuilt, found.values_m, np.nan))
    note(
        f"No --terrain given: the ground is estimated from the surface, from "
        f"{ground.elevation_m.min():.1f} to {ground.elevation_m.max():.1f} m."
    )
    if not found.has_unit:
        doubt_if_steep(ground, settings, "surface")
    return ground


class _Shift(NamedTuple):
    """What takes a survey's values to the ground's datum."""

    adds_ground: bool = False
    offset_m: float = 0.0

    def of(self, top_m: Floats, ground_m: Floats) -> Floats:
        if self.offset_m:
            return np.where(np.abs(top_m) < _GROUND_NOISE_M, ground_m, top_m - self.offset_m)
        return top_m + ground_m if self.adds_ground else top_m


def _shifted(surface: Surface, shift: _Shift, ground: Ground) -> Surface:
    if shift == _Shift():
        return surface
    ground_m, bands = ground.on(surface.grid), (surface.top_m, surface.roof_m)
    moved = (shift.of(one, ground_m).astype(np.float32) for one in bands if one is not None)
    return Surface(surface.grid, *moved)


def _shift(
    settings: SurfaceSettings,
    top_m: Floats,
    ground_m: Floats,
    unbuilt: Bools,
    land: Bools,
    is_above_ground: bool,
) -> tuple[bool, _Shift]:
    """Return whether a survey holds heights above another file's ground, and its shift."""
    at_zero, label = np.abs(top_m) < _GROUND_NOISE_M, settings.file
    if (raised := land & (np.abs(ground_m) > _LOWEST_M)).any():
        on_the_ground = np.abs(top_m - ground_m) < _GROUND_NOISE_M
        is_above_ground &= bool(at_zero[raised].sum() > on_the_ground[raised].sum())
    if is_above_ground and np.median(np.abs(ground_m)) > _GROUND_NOISE_M:
        note(f"{label} is 0 on open ground, so it is read as heights above ground.")
        return True, _Shift(adds_ground=True)
    # At least some of the open ground is bare, and there the two models must agree.
    dry = unbuilt if is_above_ground or at_zero[unbuilt].all() else unbuilt & ~at_zero
    offset_m = float(np.percentile((top_m - ground_m)[dry], 15))
    if abs(offset_m) <= _LOWEST_M:
        return is_above_ground, _Shift()
    if settings.height_unit is None and _differ_by_a_foot(top_m[dry], ground_m[dry]):
        doubt(
            "surface",
            settings.as_is,
            f"On open ground, {label} and the ground differ as feet and metres do. Give the "
            "unit of the one in feet, as with --set surface.height_unit=ft.",
        )
    warn(
        f"On open ground {label} lies {abs(offset_m):.1f} m {'above' if offset_m > 0 else 'below'} "
        "the terrain. That was taken for another vertical datum and evened out; check that "
        "both have the right unit."
    )
    return is_above_ground, _Shift(offset_m=offset_m)


def _differ_by_a_foot(one: Floats, other: Floats) -> bool:
    low, high = sorted(abs(float(np.percentile(values, 15))) for values in (one, other))
    return bool(np.isclose(low, high * UNIT_M["ft"], rtol=0.05))


def _estimate_ground(grid: Grid, open_m: Floats) -> Ground:
    """Return the ground under a surface that is NaN on the buildings.

    A progressive morphological filter: ever wider openings shave off what is narrower than they
    are, and what one of them lowers by more than the ground could bend is not ground.
    """
    last_m, bare = from_nearest(open_m), np.isfinite(open_m)
    for width_m in _WIDTHS_M:
        side = 2 * round(width_m / grid.cell_m / 2) + 1
        padded_m = np.pad(last_m, side, "edge")  # Else the top of a slope would be shaved off too.
        opened_m = ndimage.grey_opening(padded_m, size=side)[side:-side, side:-side]
        bare &= last_m - opened_m <= _GROUND_NOISE_M + _GROUND_BEND * width_m
        last_m = opened_m
    # What touches the raster's edge is as wide as the padding, so it is judged by its height.
    inner_m = ndimage.grey_opening(last_m, size=side)
    bare &= open_m - inner_m <= _LOWEST_M + 2 * _GROUND_BEND * _WIDTHS_M[-1]
    clear = ndimage.binary_erosion(bare | np.isnan(open_m), border_value=1) & bare
    bare = clear if clear.any() else open_m == np.nanmin(open_m)
    ground_m = ndimage.gaussian_filter(filled(open_m, bare), 1.5 / grid.cell_m, mode="nearest")
    return Ground(grid, ground_m)


def take_roof_elevations(buildings: GeoDataFrame, top_m: Floats) -> None:
    """Give buildings without a height that of their roof's stated elevation above the ground."""
    wanted = (buildings["height_source"] == "default").to_numpy() & np.isfinite(top_m)
    height_m = top_m - buildings["ground_m"].to_numpy()
    sound = wanted & _are_possible(height_m, buildings)
    if 2 * sound.sum() > wanted.sum():
        _set_heights(buildings, sound, height_m, "height", "their roof's elevation less the ground")
    elif wanted.any():
        warn(
            "The footprints' roof elevations do not fit the ground, so they give no heights. "
            "Check the unit of both, or see --height-column."
        )


def take_heights(buildings: GeoDataFrame, surface: Scan, settings: SurfaceSettings) -> None:
    """Give buildings without a height that of the surface above their lowest ground."""
    wanted = (buildings["height_source"] == "default").to_numpy()
    stated = (buildings["height_source"] == "height").to_numpy()
    height_m = _roofs_m(buildings, wanted, surface) - buildings["ground_m"].to_numpy()
    ratios = (height_m / buildings["height_m"].to_numpy())[stated & np.isfinite(height_m)]
    if len(ratios) >= _ENOUGH_TO_JUDGE and not 0.6 < (ratio := np.median(ratios)) < 1.6:
        doubt(
            "surface",
            settings.as_is or settings.height_unit is not None,
            f"{surface.label} makes the buildings of known height {ratio:.2g} times as high as "
            "their footprints say. Check that it has roofs, and give its unit, as with "
            "--set surface.height_unit=ft.",
        )
    sound = wanted & _are_possible(height_m, buildings)
    _set_heights(buildings, sound, height_m, "surface", "the surface")
    if settings.height_unit is None and len(ratios) < _ENOUGH_TO_JUDGE:
        option = "--set surface.height_unit="
        doubt_if_like_feet(buildings[sound], surface.label, "surface", option, as_is=settings.as_is)
    for rows, cause in (
        (wanted & np.isnan(height_m), "has no value"),
        (wanted & ~sound & np.isfinite(height_m), "shows no roof"),
    ):
        if count := buildings["id"][rows].nunique():
            warn(
                f"{surface.label} {cause} on {counted(count, 'footprint')} (id "
                f"{', '.join(buildings['id'][rows].unique()[:3])}{' …' * (count > 3)}), left at "
                "the default height. It must have roofs, cover the site, and not be outdated."
            )


def _are_possible(height_m: Floats, buildings: GeoDataFrame) -> Bools:
    possible: Bools = height_m >= buildings["base_m"].to_numpy() + _LOWEST_M
    return possible & (height_m <= TALLEST_M)


def _set_heights(
    buildings: GeoDataFrame, rows: Bools, height_m: Floats, source: str, origin: str
) -> None:
    if rows.any():
        buildings.loc[rows, "height_m"] = np.round(height_m[rows], 2)
        buildings.loc[rows, "height_source"] = source
        note(
            f"Heights of {counted(buildings['id'][rows].nunique(), 'building')} are from {origin}, "
            f"not the default: median {np.median(height_m[rows]):.1f} m, highest "
            f"{height_m[rows].max():.1f} m."
        )


def _roofs_m(buildings: GeoDataFrame, wanted: Bools, surface: Scan) -> Floats:
    """Return the elevation of each footprint's roof; NaN where the surface does not show it."""
    shapes, grid = buildings.geometry.to_numpy(), surface.grid
    # A cell shows the tower, not the podium under it: the known and the small are drawn last.
    order = np.lexsort((-shapely.area(shapes), ~wanted))
    drawn = zip(shapes[order], order.tolist(), strict=True)
    owner = features.rasterize(drawn, grid.shape, -1, transform=grid.transform, dtype="int32")
    seen = (owner >= 0) & np.isfinite(surface.top_m)
    inner = ndimage.minimum_filter(owner, 3) == ndimage.maximum_filter(owner, 3)
    cells = grid.cells_at(*shapely.get_coordinates(shapely.point_on_surface(shapes)).T)
    roofs_m = np.where(cells >= 0, surface.top_m.ravel()[cells], np.nan)
    # Cells on a wall, or of a crown, count only where there are no others.
    masks = [seen, seen & inner]
    masks += [] if surface.on_a_roof is None else [mask & surface.on_a_roof for mask in masks]
    for taken in masks:
        found = pd.Series(surface.top_m[taken]).groupby(owner[taken]).quantile(ROOF_QUANTILE)
        roofs_m[found.index] = found.to_numpy()
    return roofs_m


def warn_of_missing_buildings(surface: Scan, crs: CRS, extent: shapely.Geometry) -> None:
    """Warn of what stands outside the footprints and is made of planes, as crowns are not."""
    grid = surface.grid
    step = max(round(2 / grid.cell_m), 1)
    height_m = np.pad(surface.outside_m, step)
    middle, lower, upper = slice(step, -step), slice(None, -2 * step), slice(2 * step, None)
    bend_m = np.maximum(
        np.abs(height_m[lower, middle] + height_m[upper, middle] - 2 * surface.outside_m),
        np.abs(height_m[middle, lower] + height_m[middle, upper] - 2 * surface.outside_m),
    )
    high = surface.outside_m > 1.25 * _LOWEST_M
    planes = ndimage.binary_opening(high & (bend_m < _PLANE_M), np.ones((2, 2)))
    # The planes of one roof meet at its ridges.
    roofs, count = ndimage.label(ndimage.binary_dilation(planes, np.ones((3, 3)), step) & high)
    plane_m2 = np.bincount(roofs[planes], minlength=count + 1) * grid.cell_m**2
    area_m2 = np.bincount(roofs.ravel()) * grid.cell_m**2
    large = np.flatnonzero(plane_m2 >= _SMALLEST_ROOF_M2)
    large = large[np.argsort(-area_m2[large], kind="stable")]
    row, column = np.reshape(ndimage.center_of_mass(roofs > 0, roofs, large), (-1, 2)).T
    x, y = grid.west_m + (column + 0.5) * grid.cell_m, grid.north_m - (row + 0.5) * grid.cell_m
    if (on_site := shapely.contains_xy(extent, x, y)).any():
        lons, lats = project_xy(x[on_site][:3], y[on_site][:3], crs, WGS84)
        places = "; ".join(
            f"{area_m2[roof]:,.0f} m², {np.median(surface.outside_m[roofs == roof]):.0f} m high, "
            f"at {lat:.5f},{lon:.5f}"
            for roof, lat, lon in zip(large[on_site], lats, lons, strict=False)
        )
        warn(
            f"{surface.label} shows {counted(int(on_site.sum()), 'building')} or other roofs that "
            f"the footprints lack, and no wall stands there in the result. The largest: {places}. "
            "Add footprints for them in a second --buildings file."
        )
