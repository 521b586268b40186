"""The rows of one layer in the one form that all later steps take.

Beside `id`, `height_m`, `height_source`, `levels`, `material` and valid shapes, a row has:

- `base_m`: how far above the ground it starts;
- `top_m`, `foot_m`: the elevations of its roof and of the ground, if columns give them;
- `part`, `outline`: whether it may refine another row, and whether others may refine it;
- `written`: whether mmwgis wrote it, so that it is a finished prism;
- `origin`: where its height came from, in words;
- `repaired`: whether its shape was invalid;
- `left_out`: why it does not block the street, or nothing. Such rows are kept to be counted.
"""

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS

from mmwgis._arrays import Array
from mmwgis._report import note, warn
from mmwgis._wording import listed, quoted
from mmwgis.geometry.crs import project, unit_m
from mmwgis.geometry.shapes import (
    are_polygons,
    are_solids,
    fill_rings,
    flatten,
    repair,
    without_wild,
)
from mmwgis.readers.columns import named_column, unique_ids
from mmwgis.readers.footprints import names, tags
from mmwgis.readers.footprints.heights import HeightReader
from mmwgis.readers.formats import osm, wkb
from mmwgis.readers.formats.city_model import MODEL_HEIGHT
from mmwgis.readers.numbers import cell_text, parse_heights_m, parse_levels
from mmwgis.scenario.settings import BuildingSettings, Scenario

NO_SHAPE = "without a usable shape"
NOT_A_POLYGON = "points or lines"
BROKEN = "with a broken or incomplete outline"

_LONGEST_M = 50_000
_NEARLY_ALL = 0.8
_WRITTEN_COLUMNS = {"id", "height_m", "height_source"}


def standard_rows(frame: GeoDataFrame, crs: CRS, scenario: Scenario, label: str) -> GeoDataFrame:
    """Return a layer's rows in the working CRS."""
    frame = frame.set_geometry(without_wild(frame.geometry.to_numpy()), crs=frame.crs)
    rules = scenario.buildings
    written = set(frame.columns) >= _WRITTEN_COLUMNS and rules.height_column in (None, "height_m")
    heights = HeightReader(frame, rules, label)
    if written:
        rows = _as_written(frame, rules).assign(
            top_m=np.nan, foot_m=np.nan, part=False, outline=True, left_out=""
        )
    else:
        rows = heights.read()
        rows["part"] = tags.are_parts(frame)
        rows["outline"] = ~rows["part"] | tags.are_tagged_whole(frame)
        known_m = rows["height_m"].where(rows["height_source"] != "default").to_numpy()
        rows["left_out"] = tags.reasons_to_leave_out(frame, known_m, rules.where)
    rows["written"] = written
    in_parts = written or MODEL_HEIGHT in frame or tags.are_spanish_parts(frame)
    if not in_parts and (column := heights.building_column):
        note(f"{label}: rows with one `{column}` are the parts of one building.")
        rows["id"] = [cell_text(cell) for cell in frame[column]]
    else:
        rows["id"] = _ids(frame, label, may_repeat=in_parts, as_is=rules.as_is)
    rows["material"] = _materials(frame, scenario.walls.material_column, label)
    plans = _plans(frame)
    shapes, invalid = repair(project(plans, frame.crs, crs))
    rows["repaired"] = invalid | _flag(frame, wkb.MENDED)
    unusable = np.select(
        [_flag(frame, osm.INCOMPLETE), np.isin(shapely.get_dimensions(plans), [0, 1])],
        [BROKEN, NOT_A_POLYGON],
        NO_SHAPE,
    )
    west, south, east, north = shapely.bounds(shapes).T
    # One vertex at 0,0 draws a wall across the whole site.
    sound = are_polygons(shapes) & (np.maximum(east - west, north - south) < _LONGEST_M)
    rows["left_out"] = np.where(sound, rows["left_out"], unusable)
    return GeoDataFrame(rows, geometry=shapes, crs=crs)


def _as_written(frame: GeoDataFrame, rules: BuildingSettings) -> pd.DataFrame:
    """Keep the heights that mmwgis wrote, unless a setting asks for other guesses."""
    usual = BuildingSettings()
    height_m = parse_heights_m(frame["height_m"])
    levels = parse_levels(frame.get("levels", [None] * len(frame)))
    source = frame["height_source"].astype(object).fillna("height").to_numpy()
    source = np.where(np.isin(source, ["levels", "surface", "default"]), source, "height")
    source = np.where(height_m > 0, source, "default")
    if rules.storey_m != usual.storey_m:
        height_m = np.where((source == "levels") & (levels > 0), levels * rules.storey_m, height_m)
    anew = (source == "default") & (rules.default_height_m != usual.default_height_m)
    return pd.DataFrame(
        {
            "height_m": np.where(anew | ~(height_m > 0), rules.default_height_m, height_m),
            "height_source": source,
            "levels": levels,
            "base_m": np.fmax(parse_heights_m(frame.get("base_m", [0] * len(frame))), 0),
            "origin": np.where(source == "levels", "storeys", "`height_m`"),
        }
    )


def _plans(frame: GeoDataFrame) -> Array:
    """Return the shapes as seen from above."""
    shapes: Array = frame.geometry.to_numpy().copy()
    scale_m = unit_m(frame.crs)
    for row in np.flatnonzero(are_solids(shapes, scale_m)):
        if solid := flatten(shapely.get_parts(shapely.get_parts(shapes[row])), scale_m):
            shapes[row] = solid.levels[0][0]
    return fill_rings(shapes) if "building" in frame or not are_polygons(shapes).any() else shapes


def id_column(frame: GeoDataFrame, *, may_repeat: bool, least: float = 0.5) -> str | None:
    """Return the likeliest column that gives at least this share of rows a name of their own."""
    shares = {}
    for column in names.find(frame.columns, names.ID):
        ids = [text for text in map(cell_text, frame[column]) if text]
        shares[column] = len(ids if may_repeat else set(ids)) / max(len(frame), 1)
    enough = max(least, _NEARLY_ALL * max(shares.values(), default=0))
    return next((column for column, share in shares.items() if share >= enough), None)


def _ids(frame: GeoDataFrame, label: str, *, may_repeat: bool, as_is: bool) -> list[str]:
    """Return the rows' own names, else their numbers in the file."""
    numbers = [str(one) for one in (frame.index if frame.index.is_unique else range(len(frame)))]
    column = id_column(frame, may_repeat=may_repeat, least=1 if as_is else 0.5)
    if column is None:
        return numbers
    typed = [cell_text(cell) for cell in frame[column]]
    ids, changed = unique_ids(typed, [f"row{number}" for number in numbers])
    if may_repeat:
        return [own or made_up for own, made_up in zip(typed, ids, strict=True)]
    if changed:
        warn(f"{label}: empty or repeated ids in column {quoted(column)} became {listed(changed)}.")
    return ids


def _materials(frame: GeoDataFrame, wanted: str | None, label: str) -> pd.Series:
    if wanted is None:
        return pd.Series([None] * len(frame), dtype=object)
    column = named_column(names.own_columns(frame), wanted, "walls.material_column", label)
    return pd.Series([cell_text(cell) or None for cell in frame[column]], dtype=object)


def _flag(frame: GeoDataFrame, column: str) -> Array:
    flags: Array = (
        frame[column].eq(1).to_numpy() if column in frame else np.zeros(len(frame), dtype=bool)
    )
    return flags
