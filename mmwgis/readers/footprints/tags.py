"""What a footprint's attributes say it is: the tags of OpenStreetMap, Overture and cadastres."""

import json
import re
from contextlib import suppress

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Bools, Floats
from mmwgis.readers import row_filter
from mmwgis.readers.footprints import names
from mmwgis.readers.formats import osm
from mmwgis.readers.numbers import parse_levels

NOT_A_BUILDING = "not tagged as buildings"
OPEN = "roofs or canopies"
UNDERGROUND = row_filter.UNDERGROUND.reason
PERHAPS_UNDERGROUND = "underground, unless it carries something"
NO_STOREY = "with no storey above ground"

_OPEN_KINDS = {"roof", "canopy", "carport", "awning"}
_GONE_KINDS = {"no", "demolished", "destroyed", "razed", "proposed", "planned"}
_OSM_COLUMNS = {"@id", "osm_id", "osmid", "osm_way_id", "building:levels", "building:part"}
_PAIR = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')
_SPANISH_PART = r"^(ES\.SDGC\.BU\..+)_part\d+$"
_BUILT = {"descriptivegroup": "building", "descgroup": "building", "theme": "buildings"}
_BASEMENT_M = 5.0
_ROMAN = {"i": 1, "v": 5, "x": 10, "l": 50}


def with_usual_columns(frame: GeoDataFrame, wanted: tuple[str, ...]) -> GeoDataFrame:
    """Give columns of their own to the attributes that converters pack into one."""
    for column in ("other_tags", "tags", "properties"):
        tags = [_as_tags(cell) for cell in frame.get(column, ())]
        for key in (*osm.TAGS, *wanted):
            if any(key in one for one in tags):
                values = pd.Series([one.get(key) for one in tags], frame.index, dtype=object)
                if key in frame:
                    values = values.where(frame[key].isna(), frame[key])
                frame = frame.assign(**{key: values})
    # Spain's cadastre has its own ways to give storeys, and a part's building.
    if any(storeys := _roman_storeys(frame)):
        return frame.assign(CONSTRU=storeys)
    if are_spanish_parts(frame):
        return frame.assign(building_id=frame["gml_id"].str.extract(_SPANISH_PART)[0])
    return frame


def is_from_osm(frame: GeoDataFrame) -> bool:
    """Tell whether a layer's columns are OpenStreetMap's tags or those of a product of it."""
    columns = {column.lower() for column in frame.columns}
    return bool(columns & _OSM_COLUMNS) or bool((text(frame, "building") == "yes").any())


def is_overture(frame: GeoDataFrame) -> bool:
    """Tell whether a layer has the columns of Overture's buildings."""
    return len({"is_underground", "has_parts", "num_floors", "min_floor"} & set(frame.columns)) > 1


def credit(frame: GeoDataFrame) -> str:
    """Return the credit that a layer states, or that its columns show to be due."""
    if stated := frame.attrs.get("credit"):
        return str(stated)
    if "credit" in frame:
        return "; ".join(frame["credit"].dropna().astype(str).unique()[:5])
    if is_overture(frame):
        return f"Overture Maps Foundation; {osm.CREDIT}"
    return osm.CREDIT if is_from_osm(frame) else ""


def are_parts(frame: GeoDataFrame) -> Bools:
    """Tell which rows are parts of a building whose outline is another row."""
    part = ~np.isin(text(frame, "building:part"), ["", "no"])
    if "building_id" in frame and is_overture(frame):
        part |= frame["building_id"].notna().to_numpy()
    return part


def are_tagged_whole(frame: GeoDataFrame) -> Bools:
    """Tell which rows say that they are a building. Some say that they are a part too."""
    return ~np.isin(text(frame, "building"), ["", "no", "part"])


def are_bridges(frame: GeoDataFrame) -> Bools:
    """Tell which rows are passages above the street."""
    return np.isin(text(frame, "building"), ["bridge", "skybridge", "skyway"])


def reasons_to_leave_out(frame: GeoDataFrame, height_m: Floats, where: str | None) -> Array:
    """Return why each row does not block the street, or nothing. Unknown heights are NaN."""
    frame = frame[row_filter.unsettled(frame, where)]
    reasons = _osm_reasons(frame, height_m)
    reasons = np.where(reasons == "", _cadastre_reasons(frame), reasons)
    return np.where(
        reasons == "", row_filter.reasons_to_leave_out(frame, "buildings", None), reasons
    )


def _osm_reasons(frame: GeoDataFrame, height_m: Floats) -> Array:
    reasons = np.full(len(frame), "", dtype=object)
    building, part = text(frame, "building"), text(frame, "building:part")
    kind = np.where(building == "", part, building)
    if is_overture(frame):
        kind = text(frame, "class")
        reasons[np.isin(text(frame, "is_underground"), ["true", "1", "1.0"])] = UNDERGROUND
    elif "fclass" in frame:  # Geofabrik's shapefiles.
        kind = text(frame, "type")
    elif is_from_osm(frame) and names.find(frame.columns, ["building", "buildingpart"]):
        gone = np.isin(building, ["", *_GONE_KINDS]) & ~are_parts(frame)
        # A layer may be all buildings, and name the kind of only some.
        tagged = bool({"@id", "osm_id", "osmid"} & set(frame.columns)) or "building:part" in frame
        reasons[gone & (tagged | (building != ""))] = NOT_A_BUILDING
    reasons[np.isin(kind, list(_OPEN_KINDS))] = OPEN
    if "building" in frame or "building:part" in frame:
        reasons[(text(frame, "wall") == "no") & (reasons == "")] = OPEN
        reasons = np.where(reasons == "", _underground(frame, height_m), reasons)
    return reasons


def _underground(frame: GeoDataFrame, height_m: Floats) -> Array:
    place, layer = text(frame, "location"), _number(frame, "layer")
    stated = np.isin(place, ["underground", "underwater"])
    stated |= (_number(frame, "building:levels") == 0) & (
        _number(frame, "building:levels:underground") > 0
    )
    level = _number(frame, "level")  # The highest, where several are listed.
    stated |= height_m <= -level * _BASEMENT_M
    # A low layer may only mean that a bridge passes over, so a height outweighs it.
    hinted = (layer < 0) | (level < 0) | (text(frame, "parking") == "underground")
    hinted |= text(frame, "tunnel") == "yes"
    hinted &= np.isnan(height_m) & ~np.isin(place, ["surface", "overground"])
    return np.select([stated, hinted], [UNDERGROUND, PERHAPS_UNDERGROUND], "").astype(object)


def _column(frame: GeoDataFrame, tag: str) -> pd.Series | None:
    found = [tag] if tag in frame else names.find(frame.columns, [names.bare_key(tag)])
    return frame[found[0]] if found else None


def text(frame: GeoDataFrame, tag: str) -> Array:
    """Return a column's cells in lower case; empty where it or they are missing."""
    column = _column(frame, tag)
    if column is None:
        return np.full(len(frame), "", dtype=object)
    cells = column.astype(object).where(column.notna(), "")
    return np.array([str(cell).strip().lower() for cell in cells], dtype=object)


def _number(frame: GeoDataFrame, tag: str) -> Floats:
    column = _column(frame, tag)
    return np.full(len(frame), np.nan) if column is None else parse_levels(column)


def _as_tags(cell: object) -> dict[str, object]:
    with suppress(ValueError, TypeError, RecursionError):
        if isinstance(cell, str):
            return dict(json.loads(cell) if cell.startswith("{") else _PAIR.findall(cell))
        if isinstance(cell, dict | list):
            return dict(cell)
    return {}


def are_spanish_parts(frame: GeoDataFrame) -> bool:
    """Tell whether the rows are the parts that make up the buildings of Spain's cadastre."""
    return "gml_id" in frame and bool(frame["gml_id"].astype(str).str.match(_SPANISH_PART).all())


def _cadastre_reasons(frame: GeoDataFrame) -> Array:
    reasons = np.full(len(frame), "", dtype=object)
    # Ordnance Survey's topographic areas cover roads and gardens too.
    for column, word in _BUILT.items():
        if (built := _mention(frame, column, word)).any():
            reasons[~built & _mention(frame, column, ".")] = NOT_A_BUILDING
    # Germany's ALKIS, in full and in its simplified form.
    reasons[_mention(frame, "funktion", "^(überdachung|carport)$")] = OPEN
    for column in ("rellage", "lagezurerdoberflaeche"):
        reasons[_mention(frame, column, r"^(1200|unter der erdoberfl)")] = UNDERGROUND
    # In Spain yards, pools and cellars are drawn like the rest.
    reasons[text(frame, "constru") == "0"] = NO_STOREY
    if are_spanish_parts(frame):
        reasons[_mention(frame, "numberoffloorsaboveground", r"^0(\.0)?$")] = NO_STOREY
    return reasons


def _mention(frame: GeoDataFrame, column: str, pattern: str) -> Bools:
    search = re.compile(pattern).search
    return np.array([bool(search(cell)) for cell in text(frame, column)], dtype=bool)


def _roman_storeys(frame: GeoDataFrame) -> list[int]:
    """Read `-I+IV+TZA` as four storeys, above a cellar and under a terrace."""
    if "CONSTRU" not in frame:
        return []
    return [
        max((_roman(word) for word in cell.split("+") if set(word) <= _ROMAN.keys()), default=0)
        for cell in text(frame, "CONSTRU")
    ]


def _roman(word: str) -> int:
    values = [_ROMAN[letter] for letter in word]
    return sum(-v if v < max(values[at:]) else v for at, v in enumerate(values))
