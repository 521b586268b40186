"""Tree crowns, from canopy polygons, rows of trees, tree points or a raster of their heights."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS
from rasterio import features
from shapely import Geometry

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._report import note, warn
from mmwgis._wording import counted, listed, quoted
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.crs import project
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.ground import Ground
from mmwgis.geometry.shapes import are_polygons
from mmwgis.readers.columns import HEIGHTS, hints_at_height, key, keys
from mmwgis.readers.formats import osm
from mmwgis.readers.formats.raster import is_raster
from mmwgis.readers.formats.request import Window
from mmwgis.readers.positions import (
    Positions,
    Region,
    are_known,
    ask_for_crs,
    describe,
    find_positions,
    may_locate,
    why_none,
)
from mmwgis.readers.status import reasons_of_absence
from mmwgis.readers.tables import (
    Z_ABOVE_GROUND,
    Table,
    find_length_column,
    length_key,
    open_table,
    read_lengths_m,
    unread_heights,
)
from mmwgis.readers.terrain import read_samples
from mmwgis.scenario.settings import RasterSettings, TreeSettings

MAX_TREES = 2_000_000

_TALLEST_M = 150
_WIDEST_M = 100
_PIECE_M = 20.0
_LOWEST_M = 2.0
_BAND_M = 4.0  # A raster's crowns are split where their heights differ by about this.
_SMALLEST_M2 = 4.0
_HIGHEST_PIXEL_M = 100  # Canopy rasters mark water, snow and gaps with 101 to 255.
_LEVEL_M = 1.0  # A wood on ground that varies by less stays in one piece.

_TOPS = HEIGHTS | keys(
    "h tree_height baumhöhe baumhoehe boomhoogte hauteur_totale hauteur_arbre altura_total "
    "수고 樹高"
)
_CANOPY_TOPS = keys("canopy_height crown_height max_height height_max height_range mean_height")
_BASES = keys("base crown_base crown_base_height canopy_base min_height kronenansatz clear_stem")
_DIAMETERS = keys(
    "crown_diameter diameter_crown crown_diam crown_dia crown_width crown_spread spread "
    "canopy_diameter canopy_width canopy_spread kronendurchmesser kronedurch kronendurc "
    "kroondiameter diamètre_couronne diámetro_copa 수관너비"
)
_RADII = keys("crown_radius canopy_radius kronenradius")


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
        grid, heights_m = _canopy_m(settings, crs, extent)
        if len(footprints):
            heights_m[
                features.geometry_mask(footprints, grid.shape, grid.transform, invert=True)
            ] = 0
        return crowns_of_raster(grid, heights_m, settings, crs, extent, ground)
    near = extent.buffer(_WIDEST_M / 2)
    table = _open(settings, Window.over(near, crs))
    if not len(table):
        warn(f"{table.name} has no tree in the site, so no path loses anything to foliage.")
        return _crowns_frame(np.empty(0, object), np.empty(0), np.empty(0), crs, ground)
    positions = find_positions(table, settings, crs)
    region = Region("site", extent, crs, lambda xy: shapely.intersects_xy(extent, *xy))
    shapes = _shapes(table, positions, region)
    shapely.prepare(near)
    is_near = shapely.intersects(near, shapes)
    if is_near.sum() > MAX_TREES:
        raise InputError(f"{table.name} has over {MAX_TREES:,} trees in the site: merge them.")
    reasons = reasons_of_absence(table.cells[is_near], "trees")
    if counts := Counter(filter(None, reasons[shapely.intersects(extent, shapes[is_near])])):
        note(f"{table.name}: left out {', '.join(f'{n:,} {why}' for why, n in counts.items())}.")
    is_near[is_near] = reasons == ""
    nearby = table.only(is_near)
    crowns = _crowns(shapes[is_near], _diameters_m(nearby, settings, positions.crs))
    in_site = shapely.intersects(extent, crowns)
    if not (in_site.any() or counts):
        warn(why_none(table, positions, region))
    base_m, height_m = _bases_and_tops_m(nearby.only(in_site), settings, positions)
    return _crowns_frame(crowns[in_site], base_m, height_m, crs, ground, extent)


def _canopy_m(settings: TreeSettings, crs: CRS, extent: Geometry) -> tuple[Grid, Floats]:
    """Return the heights above ground that a raster gives, 0 where there is no tree."""
    raster = RasterSettings(
        file=settings.file, input_crs=settings.input_crs, height_unit=settings.height_unit
    )
    found = read_samples(raster, "trees", crs, extent.bounds)
    heights_m, label = np.nan_to_num(found.values_m), settings.file
    note(f"Read the canopy from {found.origin}.")
    if found.missing > 0.01:
        warn(
            f"{label} does not cover {100 * found.missing:.3g} % of the site, which gets no trees."
        )
    too_high = heights_m > _HIGHEST_PIXEL_M
    if len(np.unique(heights_m[too_high])) > 5 or np.percentile(heights_m, 1) > _TALLEST_M / 5:
        raise InputError(
            f"{label} holds values from {heights_m.min():.0f} to {heights_m.max():.0f} m, "
            "hardly trees' heights above ground. Say their unit with --set trees.height_unit=cm, "
            "=dm or =ft, or give a surface model with --surface and --set surface.trees=true."
        )
    if too_high.any():
        warn(
            f"{label}: values over {_HIGHEST_PIXEL_M} m were taken as marks of gaps, with no tree."
        )
    heights_m[too_high] = 0
    if set(np.unique(heights_m)) == {0, 1}:
        warn(f"{label} holds only 0 and 1, so 1 is trees.height_m, {settings.height_m:g} m.")
        heights_m *= settings.height_m
    return found.grid, heights_m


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
    table = open_table(settings, "trees", window=window)
    # An export of OpenStreetMap holds other things too.
    tagged = np.zeros(len(table), dtype=bool)
    for tag, value in osm.TREE_TAGS:
        if tag in table.columns:
            tagged |= np.array(table.text(tag), dtype=object) == value
    if tagged.all() or not tagged.any():
        return table
    note(f"{table.name}: left out {(~tagged).sum():,} features that are not tagged as trees.")
    return table.only(tagged)


def _shapes(table: Table, positions: Positions, region: Region) -> Array:
    """Return each row's shape in the working CRS; None where it has none."""
    if positions.crs is None:
        raise InputError(ask_for_crs(table, positions, region))
    if positions.shapes is not None:
        shapes = positions.shapes
    else:
        xy = positions.xy
        if positions.either_order and not region.find(xy, positions.crs)[1].any():
            xy = xy[::-1]
        shapes = shapely.points(*xy)
        shapes[~are_known(xy)] = None
    if lost := np.count_nonzero(shapely.get_num_coordinates(shapes) == 0):
        warn(f"{table.name}: {lost:,} of {len(table):,} trees have no position and were left out.")
    shapes = project(shapes, positions.crs, region.crs)
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    return shapes


def _crowns(shapes: Array, diameter_m: Floats) -> Array:
    """Return polygons as they are, and the ground that points and lines overhang."""
    crowns = shapes.copy()
    other = ~are_polygons(shapes)
    radius_m = np.where(shapely.area(shapes) > 0, 0, diameter_m / 2)
    crowns[other] = shapely.buffer(shapes[other], radius_m[other], quad_segs=4)
    return crowns


def _lengths_m(table: Table, column: str | None, unit: str | None, crs: CRS | None) -> Floats:
    if column is None:
        return np.full(len(table), np.nan)
    return read_lengths_m(table, column, unit, crs)[0]


def _diameters_m(table: Table, settings: TreeSettings, crs: CRS | None) -> Floats:
    column = find_length_column(table, (_DIAMETERS, _RADII), "Rename or remove one.")
    given_m = _lengths_m(table, column, settings.height_unit, crs)
    if column is not None:
        given_m *= 2 if length_key(column) in _RADII else 1
        _warn_of_excess(table, column, given_m, _WIDEST_M)
        note(f"{table.name}: crown widths are from {quoted(column)}.")
    return np.where((given_m > 0) & (given_m <= _WIDEST_M), given_m, settings.crown_diameter_m)


def _bases_and_tops_m(
    table: Table, settings: TreeSettings, positions: Positions
) -> tuple[Floats, Floats]:
    crs = positions.crs
    if not len(table):
        return np.empty(0), np.empty(0)
    column = _height_column(table, settings.height_column)
    given_m = _lengths_m(table, column, settings.height_unit, crs)
    known = (given_m > 0) & (given_m <= _TALLEST_M)
    height_m = np.where(known, given_m, settings.height_m)
    origin = f"all {settings.height_m:g} m high"
    if column is not None:
        _warn_of_excess(table, column, given_m, _TALLEST_M)
        origin = (
            f"height from {quoted(column)} (median {np.median(height_m):.3g} m, "
            f"{(~known).sum():,} unknown and so {settings.height_m:g} m)"
        )
    base_column = find_length_column(table, (_BASES,), "Rename or remove one.")
    origin += f"; base from {quoted(base_column)}" if base_column else ""
    note(
        "; ".join(
            filter(
                None,
                [
                    f"Read {counted(len(table), 'tree')} from {table.name}",
                    describe(positions),
                    origin,
                ],
            )
        )
        + "."
    )
    base_m = _lengths_m(table, base_column, settings.height_unit, crs)
    default_m = _usual_bases_m(height_m, settings)
    return np.where((base_m >= 0) & (base_m < height_m), base_m, default_m), height_m


def _height_column(table: Table, wanted: str | None) -> str | None:
    if wanted is not None:
        return table.named(wanted, "height_column") if wanted else None
    choose = "--set trees.height_column=NAME"
    tiers = (_TOPS, _CANOPY_TOPS, {key(Z_ABOVE_GROUND)})
    column = find_length_column(table, tiers, f"Choose one with {choose}.")
    read = _BASES | _DIAMETERS | _RADII
    spare = [
        name for name in table.columns if length_key(name) not in read and not may_locate(name)
    ]
    alike = [] if column else unread_heights(table, spare, hints_at_height, _TALLEST_M / 3)
    if alike:
        warn(
            f"{table.name}: {listed(alike)} is not used. If it is the trees' height, add {choose}."
        )
    return column


def _warn_of_excess(table: Table, column: str, lengths_m: Floats, most_m: float) -> None:
    if count := np.count_nonzero(lengths_m > most_m):
        warn(
            f"{table.name}: by {quoted(column)}, {count:,} trees measure over {most_m} m, so they "
            "get the default. Check the column's unit."
        )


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
