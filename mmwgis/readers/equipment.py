"""What a table says of each station's own radio, and of a candidate's cost."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Array, Floats
from mmwgis._report import warn
from mmwgis._wording import quoted
from mmwgis.errors import InputError
from mmwgis.readers.columns import key, keys
from mmwgis.readers.numbers import blanks, parse_numbers
from mmwgis.readers.tables import Table
from mmwgis.scenario.settings import StationSettings

_FILLERS = keys("deg degree degrees grad in of true tn north from eur euro usd gbp chf")
_DEGREES = r"°|º|deg\.?|degrees?|grad"
_CURRENCY = r"[$€£¥₩]|eur|usd|gbp|chf"
_LIST = re.compile(r",\d\d")  # Such as the azimuths 0,120 of two sectors.
_POWER = re.compile(r"(.*?) ?(dbm|dbw|mw|w)?", re.IGNORECASE | re.DOTALL)
_STARTS_A_NUMBER = re.compile(r"\W?\d")
_IN_DECIBELS = re.compile(r"\W?[\d.,]+ ?db[mw]$", re.IGNORECASE)
_SAMPLE_CELLS = 200
_ANTENNA_NAME = re.compile(r"iso|ideal-\d+|(panel-)?\d+ ?[x×] ?\d+", re.IGNORECASE)


class _Names(NamedTuple):
    """The names that surely mean a column, those that may not, and a pattern for more doubts."""

    sure: frozenset[str]
    doubtful: frozenset[str] = frozenset()
    telling: str = "(?!)"

    def is_sure(self, column: str) -> bool:
        """Tell whether a column can mean nothing else."""
        return key(column, _FILLERS) in self.sure

    def is_doubtful(self, column: str) -> bool:
        """Tell whether a column may be meant."""
        alike = key(column, _FILLERS) in self.doubtful or bool(re.search(self.telling, key(column)))
        return alike and not self.is_sure(column)


_TRANSMIT_POWERS = keys("tx_power transmit_power tx_pwr ptx sendeleistung")
_POWERS = keys("power pwr max_power leistung puissance potencia")
_COLUMNS = {
    "power_dbm": _Names(
        frozenset(name + unit for name in _TRANSMIT_POWERS for unit in ("dbm", "dbw", "mw", "w"))
        | {name + "dbm" for name in _POWERS},
        _TRANSMIT_POWERS | _POWERS | keys("power_w power_mw"),
        "eirp|^erp|erp$|dbm|dbw|power|pwr|^tx[pw]$|leistung|puissance|^pire|pot[ee]n(cia|za)|vermogen"
        "|^moc|effekt|teho|vykon|мощност|출력|出力|功率",
    ),
    "antenna": _Names(
        keys("antenna antenna_file antenna_pattern pattern_file msi msi_file"),
        keys("antenne antena antenna_type antenna_model pattern"),
    ),
    "azimuth_deg": _Names(
        keys("azimuth azimut acimut az azi boresight 방위각 方位角")
        | keys("antenna_azimuth sector_azimuth"),
        keys("bearing heading direction orientation richtung"),
        "a[zc][iy]mut|^azm|bearing|strahlrichtung|азимут",
    ),
    "tilt_deg": _Names(
        keys("tilt downtilt mechanical_tilt mech_tilt m_tilt mechanical_downtilt antenna_tilt"),
        keys("etilt"),
        "tilt|neigung|inclina",
    ),
    "sectors": _Names(keys("sectors n_sectors num_sectors number_sectors sector_count sektoren")),
    "max_beams": _Names(keys("max_beams beams n_beams num_beams beam_limit n_limit")),
    "cost": _Names(keys("cost costs site_cost price kosten preis coût coste costo capex")),
}
_COUNTS = ("sectors", "max_beams")
_RANGES = {"max_beams": (1, 1e9), "cost": (0, 1e15)}


def may_be_equipment(column: str) -> bool:
    """Tell whether a column's name is, or is like, one that `read_equipment` reads."""
    return any(names.is_sure(column) or names.is_doubtful(column) for names in _COLUMNS.values())


def read_equipment(table: Table, decimal_mark: str | None) -> dict[str, tuple[str, Array]]:
    """Return, by our name for it, each column that the table has: its own name and its values.

    An empty cell stays missing. `cost` is read for candidates only.
    """
    found: dict[str, tuple[str, Array]] = {}
    for name in _COLUMNS:
        column = None if name == "cost" and table.what != "candidates" else _find(table, name)
        if column is not None and name == "antenna":
            found[name] = column, _antennas(table, column)
        elif column is not None:
            found[name] = column, _numbers(table, column, name, decimal_mark)
    return found


def _find(table: Table, name: str) -> str | None:
    sure, doubtful = (
        [column for column in table.columns if fits(column) and table.has_values(column)]
        for fits in (_COLUMNS[name].is_sure, _COLUMNS[name].is_doubtful)
    )
    if name in sure and f"{name}*" not in sure:
        return name
    if name != "antenna":  # What holds no number, such as `power_source`, is no rival.
        doubtful = [column for column in doubtful if _any_cell(table, column, _STARTS_A_NUMBER)]
    if name == "power_dbm" and not sure:
        others = [column for column in table.cells if column not in doubtful]
        doubtful += [column for column in others if _any_cell(table, column, _IN_DECIBELS)]
    sure = sure or [column for column in doubtful if _cells_confirm(table, column, name)]
    if len(sure) > 1:
        raise InputError(
            f"{table.name}: both {quoted(sure[0])} and {quoted(sure[1])} could be meant as {name}. "
            f"Give that name to the right one, and to no other."
        )
    # A second tilt would add to the first, so it is worth a word even beside it.
    for column in [] if sure and name != "tilt_deg" else doubtful:
        warn(
            f"{table.name}: the column {quoted(column)} may mean something other than {name}, so "
            f"it is not used. Rename it to {name} if that is what it holds."
        )
    return sure[0] if sure else None


def _any_cell(table: Table, column: str, pattern: re.Pattern[str]) -> bool:
    cells = table.cells[column].dropna().astype(str).unique()[:_SAMPLE_CELLS]
    return any(pattern.match(cell) for cell in cells)


def _cells_confirm(table: Table, column: str, name: str) -> bool:
    """Tell whether the cells settle what a doubtful name leaves open."""
    cells = np.array(table.text(column), dtype=object)
    filled = cells[~blanks(cells)]
    if name == "antenna":
        return all(_ANTENNA_NAME.fullmatch(c) or c.lower().endswith(".msi") for c in filled)
    if name == "power_dbm" and key(column, _FILLERS) in _COLUMNS[name].doubtful:
        units = ("dbm", "w") if key(column) in _TRANSMIT_POWERS else ("dbm",)
        return all(cell.lower().endswith(units) for cell in filled)
    return False


def _numbers(table: Table, column: str, name: str, decimal_mark: str | None) -> Floats:
    cells = table.text(column)
    if name == "power_dbm":
        values = _powers_dbm(cells, column)
    elif (stored := table.plain_numbers(column)) is not None:
        values = stored
    elif name == "cost":
        values = parse_numbers(_without(_CURRENCY, cells), decimal_mark=decimal_mark)
    else:
        values = parse_numbers(_without(_DEGREES, cells))
        if decimal_mark != ",":
            values[[bool(_LIST.search(cell)) for cell in cells]] = math.nan
    low, high = _RANGES.get(name) or _range_of_setting(name)
    possible = (values >= low) & (values <= high) & ((values % 1 == 0) | (name not in _COUNTS))
    span = f"of {low:g} or more" if name in _RANGES else f"from {low:g} to {high:g}"
    table.refuse_any(
        ~possible & ~blanks(cells),
        column,
        f"is impossible as {name}: give a {'whole ' * (name in _COUNTS)}number {span}, leave it "
        "empty, or rename the column if it means something else.",
    )
    return values


def _without(unit: str, cells: list[str]) -> list[str]:
    pattern = re.compile(rf"^({unit})|({unit})$", re.IGNORECASE)
    return [pattern.sub("", cell).strip() for cell in cells]


def _range_of_setting(name: str) -> tuple[float, float]:
    rules = StationSettings.model_fields[name].metadata
    low, high = (next(getattr(r, end) for r in rules if hasattr(r, end)) for end in ("ge", "le"))
    return low, high


def _powers_dbm(cells: list[str], column: str) -> Floats:
    """Return powers whose unit stands in the cell, else in the column's name."""
    _, column_unit = _split_power(key(column, _FILLERS))
    numbers, units = zip(*map(_split_power, cells), strict=True)
    values = parse_numbers(numbers)
    for index, unit in enumerate(unit or column_unit for unit in units):
        if unit in ("w", "mw"):
            values[index] = 10 * math.log10(values[index]) if values[index] > 0 else math.nan
        if unit in ("w", "dbw"):
            values[index] += 30
    return values


def _split_power(text: str) -> tuple[str, str]:
    match = _POWER.fullmatch(text)
    return (match[1], (match[2] or "").lower()) if match else (text, "")


def _antennas(table: Table, column: str) -> Array:
    """Return antennas' names as typed, and pattern files as absolute paths."""
    cells = np.array(table.labels(column), dtype=object)
    antennas: Array = cells.copy()
    antennas[blanks(cells)] = None
    for text in dict.fromkeys(filter(None, antennas)):
        if not _ANTENNA_NAME.fullmatch(text):
            file = _existing(table.folder / text.replace("\\", "/"))
            complaint = (
                "is neither an antenna (iso, ideal-10, 8x8, panel-8x8 …) nor a pattern file, "
                f"looked for from {table.folder}. Correct it, leave it empty, or rename the column."
            )
            table.refuse_any((cells == text) & (file is None), column, complaint)
            antennas[cells == text] = str(file)
    return antennas


def _existing(file: Path) -> Path | None:
    try:
        return file.resolve() if file.is_file() else None
    except (OSError, ValueError):
        return None
