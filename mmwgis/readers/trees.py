"""Tree crowns, from canopy polygons, rows of trees, tree points or a raster of their heights."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS
from rasterio import features
from scipy import ndimage
from shapely import Geometry

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._report import note, warn
from mmwgis._wording import counted, quoted
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.ground import Ground
from mmwgis.geometry.shapes import are_polygons
from mmwgis.readers.columns import HEIGHT_HINT, HEIGHTS, LENGTH_FILLERS, Column, any_of, key, keys
from mmwgis.readers.formats import osm
from mmwgis.readers.formats.raster import is_raster
from mmwgis.readers.formats.request import Window, doubt
from mmwgis.readers.numbers import unit_in_name
from mmwgis.readers.positions import (
    Region,
    describe,
    find_positions,
    may_locate,
    shapes_in,
    why_none,
)
from mmwgis.readers.row_filter import reasons_to_leave_out
from mmwgis.readers.tables import Z_ABOVE_GROUND, Table, open_table
from mmwgis.readers.terrain import Samples, read_samples
from mmwgis.scenario.settings import RasterSettings, TreeSettings

MAX_TREES = 2_000_000

_TALLEST_M = 150
_GIANT_M = 50
_WIDEST_M = 100
_PIECE_M = 20.0
_LOWEST_M = 2.0
_BAND_M = 4.0  # A raster's crowns are split where their heights differ by about this.
_SMALLEST_M2 = 4.0
_HIGHEST_PIXEL_M = 100  # Canopy rasters mark water, snow and gaps with 101 to 255.
_LEVEL_M = 1.0  # A wood on ground that varies by less stays in one piece.

_FEWEST_TO_JUDGE = 20
_MOST_CLASSES = 20
_STREET_M = 6.0
_BARE_SHARE = 0.1

_FILLERS = LENGTH_FILLERS | keys("txt text")
_TOP = Column(
    "height_m",
    "the trees' height",
    (
        any_of(HEIGHTS | keys("h tree_height baumhöhe baumhoehe boomhoogte hauteur_totale "
               "hauteur_arbre altura_total 수고 樹高")),
        any_of("canopy_height crown_height max_height height_max mean_height"),
        key(Z_ABOVE_GROUND),
        (f".*({any_of(HEIGHTS - {'ht'})}).*", r".*\d ?(m|ft)\b.*|\D*"),  # A class, spelled out.
    ),
    _FILLERS, hint=HEIGHT_HINT, usual=(2, 50), setting="height_column", units=None,
)  # fmt: skip
_BASE = Column(
    "base_m", "the base of the crown",
    (any_of("base crown_base crown_base_height canopy_base min_height kronenansatz clear_stem"),),
    _FILLERS, units=None,
)  # fmt: skip
_WIDTH = Column(
    "crown_diameter",
    "the width of the crown",
    (
        any_of("crown_diameter diameter_crown crown_diam crown_dia crown_width crown_spread spread "
               "canopy_diameter canopy_width canopy_spread kronendurchmesser kronedurch kronendurc "
               "kroondiameter diamètre_couronne diámetro_copa 수관너비"),
        any_of("crown_radius canopy_radius kronenradius"),
    ),
    _FILLERS, units=None,
)  # fmt: skip


def read_trees(
    settings: TreeSettings,
    crs: CRS,
    extent: Geometry,
    ground: Ground | None,
    footprints: Sequence[Geometry] | Array = (),
) -> GeoDataFrame:
    """Return the crowns that touch the extent, with `base_m` and `height_m` above `ground_m`.

    What a raster shows within the footprints is taken for roofs, not trees.
    """
    if settings.crown_base_m >= settings.height_m:
        raise SettingError(
            f"trees.crown_base_m ({settings.crown_base_m:g}) must be under trees.height_m "
            f"({settings.height_m:g}). Lower the one or raise the other."
        )
    if is_raster(settings.file):
        grid, heights_m = _canopy_m(settings, crs, extent, footprints)
        return crowns_of_raster(grid, heights_m, settings, crs, extent, ground)
    near = extent.buffer(_WIDEST_M / 2)
    table = _open(settings, Window.over(near, crs))
    if not len(table):
        warn(f"{table.name} has no tree in the site, so no path loses anything to foliage.")
        return _crowns_frame(np.empty(0, object), np.empty(0), np.empty(0), crs, ground)
    positions = find_positions(table, crs)
    region = Region.of_extent(extent, crs)
    shapes = shapes_in(table, positions, region)
    shapely.prepare(near)
    nearby = replace(table, shapes=shapes, crs=positions.crs).only(shapely.intersects(near, shapes))
    if len(nearby) > MAX_TREES:
        raise InputError(f"{table.name} has over {MAX_TREES:,} trees in the site: merge them.")
    diameter_m, width_origin = _lengths_m(nearby, _WIDTH, _WIDEST_M, settings.crown_diameter_m)
    crowns = _crowns(nearby.geometry, diameter_m)
    trees = replace(nearby, shapes=crowns).only(shapely.intersects(extent, crowns))
    if not len(trees):
        warn(why_none(table, positions, region))
    reasons = reasons_to_leave_out(trees.cells, "trees", settings.where)
    trees = trees.without(reasons != "", reasons)
    height_m, top_origin = _lengths_m(trees, _TOP, _TALLEST_M, settings.height_m)
    base_m, base_origin = _lengths_m(trees, _BASE, _TALLEST_M, np.nan)
    base_m = np.where(base_m < height_m, base_m, _usual_bases_m(height_m, settings))
    top_origin = top_origin or f"all {settings.height_m:g} m high"
    trees.say_read(
        counted(len(trees), "tree"), describe(positions), top_origin, width_origin, base_origin
    )
    return _crowns_frame(trees.geometry, base_m, height_m, crs, ground, extent)


def _canopy_m(
    settings: TreeSettings, crs: CRS, extent: Geometry, footprints: Sequence[Geometry] | Array
) -> tuple[Grid, Floats]:
    """Return the heights above ground that a raster gives, 0 where there is no tree."""
    raster = RasterSettings(
        file=settings.file,
        input_crs=settings.input_crs,
        as_is=settings.as_is,
        height_unit="m" if settings.classes else settings.height_unit,
    )
    found = read_samples(raster, "trees", crs, extent.bounds)
    values, label, grid = np.nan_to_num(found.values_m), settings.file, found.grid
    note(f"Read the canopy from {found.origin}.")
    if found.missing > 0.01:
        warn(
            f"{label} does not cover {100 * found.missing:.3g} % of the site, which gets no trees."
        )
    built = np.zeros(grid.shape, bool)
    if len(footprints):
        built = features.geometry_mask(footprints, grid.shape, grid.transform, invert=True)
    if settings.classes:
        return grid, np.where(np.isin(values, settings.classes) & ~built, settings.height_m, 0)
    if settings.height_unit is None and (classes := _classes(found, built)):
        doubt(
            "trees",
            settings.as_is,
            f"{label} holds classes of land cover, not heights: {classes}. Say which are trees "
            "with --set trees.classes=CODES: 10 in WorldCover, 41,42,43 in NLCD. For heights, give "
            "trees.height_unit=m.",
        )
    too_high = values > _HIGHEST_PIXEL_M
    if len(np.unique(values[too_high])) > 5 or np.percentile(values, 1) > _TALLEST_M / 5:
        raise InputError(
            f"{label} holds values from {values.min():.0f} to {values.max():.0f} m, "
            "hardly trees' heights above ground. Say their unit with --set trees.height_unit=cm, "
            "=dm or =ft, or give a surface model with --surface and --set surface.trees=true."
        )
    crowns_m = values[~too_high & ~built & (values >= _LOWEST_M)]
    if settings.height_unit is None and len(crowns_m) and np.mean(crowns_m > _GIANT_M) > 0.1:
        doubt(
            "trees",
            settings.as_is,
            f"{label} makes many trees over {_GIANT_M} m high, so it may hold feet or per cent of "
            "cover. Say the unit with --set trees.height_unit=ft or =m, or give a mask of 0 and 1.",
        )
    if too_high.any():
        warn(
            f"{label}: values over {_HIGHEST_PIXEL_M} m were taken as marks of gaps, with no tree. "
            f"If they mark trees, add --set trees.classes={values.max():g}."
        )
    values[too_high] = 0
    if set(np.unique(values)) == {0, 1}:
        warn(f"{label} holds only 0 and 1, so 1 is trees.height_m, {settings.height_m:g} m.")
        values *= settings.height_m
    return grid, np.where(built, 0, values)


def _classes(found: Samples, built: Bools) -> str:
    """List a raster's few whole values, if what they cover shows that they are no heights."""
    values = found.values_m[np.isfinite(found.values_m) & (found.values_m != 255)]
    kinds, marked = np.unique(values), values[values > 1]
    if not len(marked) or len(kinds) > _MOST_CLASSES or (kinds % 1).any():
        return ""
    # A canopy model rises by small steps, or else is 0 on the streets beside the buildings.
    steps = np.abs(np.diff(found.values_m))
    if len(kinds) > 5 and np.mean(steps[steps > 0] == 1) > 0.9 and not found.has_palette:
        return ""
    reach = math.ceil(_STREET_M / found.grid.cell_m)
    streets = ndimage.maximum_filter(built, 2 * reach + 1) & ~built
    beside = found.values_m[streets] if streets.any() else values
    on_roofs = pd.Series(found.values_m[built]).value_counts(normalize=True)[:1]
    has_a_class_for_roofs = bool(((on_roofs.index > 0) & (on_roofs > 0.8)).any())
    is_coded = found.has_palette or has_a_class_for_roofs or np.median(marked) > _TALLEST_M / 4
    is_coded = is_coded or np.sum(beside == 0) < _BARE_SHARE * np.sum(beside > 0)
    return ", ".join(f"{kind:g}" for kind in kinds) * bool(is_coded)


def crowns_of_raster(
    grid: Grid,
    heights_m: Floats,
    settings: TreeSettings,
    crs: CRS,
    extent: Geometry,
    ground: Ground | None,
) -> GeoDataFrame:
    """Return what `read_trees` does: a crown for each patch of cells of about one height."""
    wooded = heights_m >= _LOWEST_M
    bands = np.where(wooded, heights_m // _BAND_M + 1, 0).astype(np.uint8)
    if (least := round(_SMALLEST_M2 / grid.cell_m**2)) > 1:
        wooded &= features.sieve(wooded.astype(np.uint8), least) > 0
        bands = features.sieve(bands * wooded, 4 * least, mask=wooded)
    outlines = features.shapes(bands, bands > 0, transform=grid.transform)
    crowns = np.array([shapely.geometry.shape(outline) for outline, _ in outlines], dtype=object)
    crowns = crowns[shapely.intersects(extent, crowns)]
    top_m = np.empty(0)
    if len(crowns):
        numbered = zip(crowns, range(1, len(crowns) + 1), strict=True)
        owner = features.rasterize(numbered, grid.shape, transform=grid.transform, dtype="int32")
        sums = (
            np.bincount(owner[wooded], one, len(crowns) + 1)[1:]
            for one in (heights_m[wooded], None)
        )
        top_m = np.maximum(np.round(next(sums) / np.maximum(next(sums), 1), 2), _LOWEST_M)
        note(
            f"Made {counted(len(crowns), 'crown')} of {shapely.area(crowns).sum():,.0f} m² in all, "
            f"from {top_m.min():.1f} to {top_m.max():.1f} m high."
        )
    else:
        warn(f"Nothing on the site is a tree of {_LOWEST_M:g} m or more, so no path meets foliage.")
    return _crowns_frame(crowns, _usual_bases_m(top_m, settings), top_m, crs, ground, extent)


def _usual_bases_m(height_m: Floats, settings: TreeSettings) -> Floats:
    return np.where(settings.crown_base_m < height_m, settings.crown_base_m, height_m / 2)


def _open(settings: TreeSettings, window: Window) -> Table:
    if settings.classes:
        raise SettingError("trees.classes is for a raster. Choose a layer's rows with trees.where.")
    table = open_table(settings, "trees", window=window)
    # An export of OpenStreetMap holds other things too.
    tagged = np.zeros(len(table), dtype=bool)
    for tag, value in osm.TREE_TAGS:
        if tag in table.unsettled:
            tagged |= np.array(table.text(tag), dtype=object) == value
    return table.without(~tagged, "not tagged as trees") if tagged.any() else table


def _crowns(shapes: Array, diameter_m: Floats) -> Array:
    """Return polygons as they are, and the ground that points and lines overhang."""
    crowns = shapes.copy()
    other = ~are_polygons(shapes)
    radius_m = np.where(shapely.area(shapes) > 0, 0, diameter_m / 2)
    crowns[other] = shapely.buffer(shapes[other], radius_m[other], quad_segs=4)
    return crowns


def _lengths_m(table: Table, wanted: Column, most_m: float, default_m: float) -> tuple[Floats, str]:
    """Return a size of each tree or else the default, and a few words on where it comes from."""
    others = [c for one in (_BASE, _WIDTH) for c in table.all_of(one) if one is not wanted]
    column = table.find(wanted, [*others, *filter(may_locate, table.columns)])
    if column is None:
        return np.full(len(table), default_m), ""
    given_m = table.lengths_m(column)[0] * (2 if wanted is _WIDTH and wanted.rank(column) else 1)
    stated_m, is_sure = given_m[given_m > 0], table.settings.height_unit or unit_in_name(column)
    excess = np.count_nonzero(stated_m > most_m)
    # A register has some grown trees.
    are_small = (
        len(stated_m) >= _FEWEST_TO_JUDGE
        and {1, 2, 3} & {*stated_m}
        and {*stated_m} <= {*range(10)}
    )
    if (
        wanted is _TOP
        and are_small
        and len({*stated_m}) > 2
        and not (is_sure or table.settings.height_column)
    ):
        table.doubt(
            f"{quoted(column)} holds only whole numbers up to {stated_m.max():g}, which seem to be "
            "classes and no heights. If they are metres, add --set trees.height_unit=m; if not, "
            "--set trees.height_column=NAME."
        )
    elif excess:
        problem = f"by {quoted(column)}, {excess:,} trees are over {most_m} m and get the default."
        if 2 * excess > len(stated_m):
            table.doubt(f"{problem} Give the unit with --set trees.height_unit=cm.")
        else:
            warn(f"{table.name}: {problem}")
    known = ((given_m > 0) | ((given_m == 0) & (wanted is _BASE))) & (given_m <= most_m)
    unknown = f", {(~known).sum():,} unknown" * (not known.all())
    median = f" (median {np.median(given_m[known]):.3g} m{unknown})" if known.any() else ""
    said = wanted.name.removesuffix("_m").replace("_", " ")
    return np.where(known, given_m, default_m), f"{said} from {quoted(column)}{median}"


def _crowns_frame(
    crowns: Array,
    base_m: Floats,
    height_m: Floats,
    crs: CRS,
    ground: Ground | None,
    extent: Geometry | None = None,
) -> GeoDataFrame:
    owner: Ints = np.arange(len(crowns))
    ground_m = np.zeros(len(crowns))
    if ground is not None and len(crowns):
        pieces = [_pieces(crown, ground, extent) for crown in crowns]
        owner = np.repeat(owner, [len(some) for some in pieces])
        crowns = np.concatenate(pieces)
        ground_m = ground.at(*shapely.get_coordinates(shapely.centroid(crowns)).T)
    columns = {"base_m": base_m[owner], "height_m": height_m[owner], "ground_m": ground_m}
    return GeoDataFrame(columns, geometry=crowns, crs=crs)


def _pieces(crown: Geometry, ground: Ground, extent: Geometry) -> Array:
    """Cut a wood on a slope into squares, so that each can stand on its own ground."""
    whole = np.array([crown], dtype=object)
    west, south, east, north = crown.bounds
    if max(east - west, north - south) <= 2 * _PIECE_M:
        return whole
    grid = Grid.covering(crown.envelope.intersection(extent.envelope).bounds, _PIECE_M)
    x, y = grid.centres(np.arange(grid.rows * grid.columns))
    if not len(x) or np.ptp(ground.at(x, y)) < _LEVEL_M:
        return whole
    half_m = _PIECE_M / 2
    squares = shapely.box(x - half_m, y - half_m, x + half_m, y + half_m)
    parts = shapely.get_parts(shapely.intersection(crown, squares))
    pieces: Array = parts[(shapely.area(parts) > 0) & shapely.intersects(extent, parts)]
    return pieces if len(pieces) else whole
