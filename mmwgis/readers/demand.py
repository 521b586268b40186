"""How much each cell matters, from a layer of polygons or a raster."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from rasterio.vrt import WarpedVRT

from mmwgis._arrays import Array
from mmwgis._report import note, warn
from mmwgis._wording import percent, quoted
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.outdoors import outdoor_cells
from mmwgis.geometry.site import Site
from mmwgis.readers.columns import Column, any_of, keys, words
from mmwgis.readers.formats.raster import is_raster, open_raster
from mmwgis.readers.formats.request import Request
from mmwgis.readers.points import may_name
from mmwgis.readers.vectors import label_of
from mmwgis.readers.zones import open_zones
from mmwgis.scenario.settings import DemandSettings

_TOTALS = keys("pop population people persons residents inhabitants einwohner households users")
_DENSITIES = keys("density dens dichte per km ha")
_HEAVIEST = 1e30
_WEIGHT = Column(
    "",
    "the weight",
    (any_of(keys("weight weights demand priority gewicht poids peso density") | _TOTALS),),
    hint=".",
    setting="weight_column",
    span=(0, _HEAVIEST),
)


def read_demand(settings: DemandSettings, site: Site) -> Array:
    """Return the weight of each cell of the grid as float32; 0 unless it is outdoors."""
    label, file = label_of(settings.file, "demand"), settings.file
    unknown = np.zeros_like(site.outdoors)
    if site.asked_area is not None:
        unknown = outdoor_cells(site.grid, site.asked_area - site.area, np.array([], object))
    if is_raster(file):
        weight, origin = _from_raster(settings, site), "its first band"
    else:
        whole = replace(site, area=site.whole_area, outdoors=site.outdoors | unknown)
        weight, origin = _from_polygons(settings, whole, label)
    if lost := np.nansum(weight[unknown], dtype=float):
        share = percent(float(lost / np.nansum(weight[site.outdoors | unknown], dtype=float)))
        words = f"{label}: {share} of the demand lies on ground that the footprints do not reach"
        if not np.nansum(weight[site.outdoors]):
            raise InputError(
                f"{words}. Give footprints there, or set buildings.as_is if it is open."
            )
        warn(f"{words}. Targets and shares are of the rest.")
    given = ~np.isnan(weight) & site.outdoors
    if not given.any():
        raise InputError(f"{label} gives no outdoor cell a weight. Check its place and its CRS.")
    weight[~given] = settings.elsewhere
    weight[~site.outdoors] = 0
    if weight.min() < 0 or weight.max() > _HEAVIEST:
        raise InputError(
            f"{label} has a weight of {weight.min() or weight.max():g}, and weights run from 0 to "
            f"{_HEAVIEST:g}. If that marks a gap, declare it as the raster's nodata value."
        )
    if not weight.any():
        raise InputError(f"{label} gives every outdoor cell a weight of 0. Give some cells more.")
    omitted = 1 - np.count_nonzero(given) / np.count_nonzero(site.outdoors)
    rest = f"; the other {100 * omitted:.3g} % of the outdoor area weighs {settings.elsewhere:g}"
    note(f"Read the demand from {label}: {origin}{rest if omitted else ''}.")
    return weight


def _from_raster(settings: DemandSettings, site: Site) -> Array:
    """Return the value at each cell's centre; NaN where the raster has none."""
    file, grid = Path(str(settings.file)), site.grid
    if settings.weight_column or settings.per == "polygon" or settings.layer or settings.where:
        raise SettingError(
            f"{file} is a raster, and demand.weight_column, .per, .layer and .where are for "
            "polygons. Leave them out."
        )
    with open_raster(file, Request.of(settings, "demand", str(file))) as (source, crs):
        if source.count > 1:
            warn(f"{file} has {source.count} bands, and only the first is used.")
        with WarpedVRT(
            source,
            src_crs=crs.to_wkt(),
            crs=site.crs.to_wkt(),
            transform=grid.transform,
            width=grid.columns,
            height=grid.rows,
            dtype="float32",
            nodata=np.nan,
            tolerance=1e-4,
        ) as warped:
            weight: Array = warped.read(1) * source.scales[0] + source.offsets[0]
    return weight


def _from_polygons(settings: DemandSettings, site: Site, label: str) -> tuple[Array, str]:
    """Return the sum of the polygons' weights, NaN outside them, and a few words on the reading."""
    zones = open_zones(settings, site, "demand")
    weight = np.full(site.grid.shape, np.nan, np.float32)
    if not len(zones):
        return weight, ""
    column = zones.find(_WEIGHT, [name for name in zones.columns if may_name(name)])
    named = set(words(column or ""))
    counts_people = bool(named & _TOTALS and not named & _DENSITIES)
    totals = settings.per == "polygon" if settings.per else counts_people
    values = (
        np.ones(len(zones)) if column is None else zones.numbers(column, _WEIGHT, optional=True)
    )
    if empty := np.count_nonzero(np.isnan(values)):
        warn(f"{label}: {empty:,} polygons have no {quoted(column)} and were left out.")
    _refuse_footprints(zones.geometry, site, label)
    idle = 0
    for shape, value in zip(zones.geometry, values, strict=True):
        part = shapely.intersection(shape, site.area)
        if np.isnan(value) or not part.area:
            continue
        window, inside = _cells_in(shape, part.bounds, site)
        idle += not inside.any()
        if totals and inside.any():
            value = value * part.area / shape.area / np.count_nonzero(inside)  # noqa: PLW2901
        weight[window][inside] = np.nan_to_num(weight[window][inside]) + value
    if idle:
        warn(f"{label}: {idle:,} polygons hold no outdoor cell, so their demand does not count.")
    meaning = "each polygon's total" if totals else "each cell's weight"
    return weight, f"{quoted(column) if column else 1} as {meaning} (demand.per)"


def _refuse_footprints(shapes: Array, site: Site, label: str) -> None:
    """Refuse polygons that lie on buildings: only slivers of them would count."""
    footprints = site.buildings.geometry.to_numpy()
    zone, building = site.buildings.sindex.query(shapes, predicate="intersects")
    built_m2 = shapely.area(shapely.intersection(shapes[zone], footprints[building]))
    on_buildings = np.bincount(zone, built_m2, len(shapes)) > 0.9 * shapely.area(shapes)
    if on_buildings.mean() > 0.9:
        raise InputError(
            f"{label} holds building footprints, and --demand weighs outdoor cells only. To serve "
            "buildings, use --homes roof or --homes wall, and give their dwellings with --set "
            "homes.file=FILE. For the ground around them, buffer them first."
        )


def _cells_in(
    shape: shapely.Geometry, bounds: tuple[float, float, float, float], site: Site
) -> tuple[tuple[slice, slice], Array]:
    """Return the window of the grid that holds `bounds`, and its outdoor cells in the shape."""
    grid, own = site.grid, Grid.covering(bounds, site.grid.cell_m)
    top = round((grid.north_m - own.north_m) / grid.cell_m)
    left = round((own.west_m - grid.west_m) / grid.cell_m)
    window = slice(top, top + own.rows), slice(left, left + own.columns)
    if not min(own.shape):
        return window, np.zeros(own.shape, bool)
    return window, site.outdoors[window] & outdoor_cells(own, shape, np.array([], object))
