"""National layers that mix buildings with other things, or spell their storeys their own way."""

import re

import numpy as np
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Bools
from mmwgis.readers.footprints import tags

NO_STOREY = "with no storey above ground"

_SPANISH_PART = r"^(ES\.SDGC\.BU\..+)_part\d+$"
_BUILT = {"descriptivegroup": "building", "descgroup": "building", "theme": "buildings"}
_ROMAN = {"i": 1, "v": 5, "x": 10, "l": 50}


def translate(frame: GeoDataFrame) -> GeoDataFrame:
    """Give Spain's cadastre the usual columns for storeys and for a part's building."""
    if any(storeys := _roman_storeys(frame)):
        return frame.assign(CONSTRU=storeys)
    if are_spanish_parts(frame):
        return frame.assign(building_id=frame["gml_id"].str.extract(_SPANISH_PART)[0])
    return frame


def are_spanish_parts(frame: GeoDataFrame) -> bool:
    """Tell whether the rows are the parts that make up the buildings of Spain's cadastre."""
    return "gml_id" in frame and bool(frame["gml_id"].astype(str).str.match(_SPANISH_PART).all())


def reasons_to_leave_out(frame: GeoDataFrame) -> Array:
    """Return why each row does not block the street; empty where it does."""
    reasons = np.full(len(frame), "", dtype=object)
    # Ordnance Survey's topographic areas cover roads and gardens too.
    for column, word in _BUILT.items():
        if (built := _mention(frame, column, word)).any():
            reasons[~built & _mention(frame, column, ".")] = tags.NOT_A_BUILDING
    # Germany's ALKIS, in full and in its simplified form.
    reasons[_mention(frame, "funktion", "^(überdachung|carport)$")] = tags.OPEN
    for column in ("rellage", "lagezurerdoberflaeche"):
        reasons[_mention(frame, column, r"^(1200|unter der erdoberfl)")] = tags.UNDERGROUND
    # In Spain yards, pools and cellars are drawn like the rest.
    reasons[tags.text(frame, "constru") == "0"] = NO_STOREY
    if are_spanish_parts(frame):
        reasons[_mention(frame, "numberoffloorsaboveground", r"^0(\.0)?$")] = NO_STOREY
    return reasons


def _mention(frame: GeoDataFrame, column: str, pattern: str) -> Bools:
    search = re.compile(pattern).search
    return np.array([bool(search(cell)) for cell in tags.text(frame, column)], dtype=bool)


def _roman_storeys(frame: GeoDataFrame) -> list[int]:
    """Read `-I+IV+TZA` as four storeys, above a cellar and under a terrace."""
    if "CONSTRU" not in frame:
        return []
    return [
        max((_roman(word) for word in cell.split("+") if set(word) <= _ROMAN.keys()), default=0)
        for cell in tags.text(frame, "CONSTRU")
    ]


def _roman(word: str) -> int:
    values = [_ROMAN[letter] for letter in word]
    return sum(-v if v < max(values[at:]) else v for at, v in enumerate(values))
