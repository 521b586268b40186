"""Numbers as people type them: `8,66`, `1 234,5`, `5,550,754`, `50°06'27.7"N`."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from mmwgis._arrays import Bools, Floats

_BLANKS = frozenset(
    {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null", "<null>"}
    | {"none", "\\n", "unknown", "tbd", "k.a."}
)
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "′": "'", "”": '"', "″": '"', "º": "°"})
_PLAIN = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?", re.ASCII)
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+-]?) ?{_PART}(?: ?[°:D ] ?(?:{_PART}(?: ?[': ] ?(?:{_PART} ?(?:\"|'')?)?)?)?)?"
    r" ?([NSEW]?)",
    re.ASCII,
)
_LONGEST_NUMBER = 64


def cell_text(value: object) -> str:
    """Return a layer's or sheet's value as the text that reads back to it; '' if missing."""
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    return str(value)


def blanks(cells: Iterable[str]) -> Bools:
    """Tell which cells are empty or say that there is no value."""
    return np.array([cell.lower() in _BLANKS for cell in cells], dtype=bool)


def parse_numbers(cells: Sequence[str], *, decimal_mark: str | None = None) -> Floats:
    """Return the cells as finite numbers, NaN where one is none.

    `1,234` and `1.234` can be read in two ways. The mark groups thousands if other cells use it
    so, or if it is not the table's `decimal_mark` and no other cell uses it as one.
    """
    plain = _all_plain(cells)
    if plain is not None and decimal_mark != ",":
        return plain
    texts = [_tidy(cell) for cell in cells]
    decimal, grouping = _marks_in(texts)
    if decimal_mark is not None:
        grouping |= {".", ","} - {decimal_mark}
    return np.array([_number(text, grouping - decimal) for text in texts], dtype=np.float64)


def are_known(xy: Floats) -> Bools:
    """Tell which of (2, n) positions have both their coordinates."""
    known: Bools = np.isfinite(xy[0]) & np.isfinite(xy[1])
    return known


def decimal_mark_of(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that the cells use, if they show exactly one."""
    decimal, _ = _marks_in([_tidy(cell) for cell in cells])
    return decimal.pop() if len(decimal) == 1 else None


def parse_coordinates(cells: Sequence[str]) -> Floats:
    """Return numbers, or angles with minutes, seconds or a hemisphere, as decimal numbers."""
    values = parse_numbers(cells)
    for index in np.flatnonzero(np.isnan(values)).tolist():
        values[index] = _degrees(_tidy(cells[index]).upper())
    return values


def _all_plain(cells: Sequence[str]) -> Floats | None:
    """Read a column of ordinary numbers quickly; None if it is anything else."""
    if "_" in "".join(cells):  # Python reads 1_0 as ten.
        return None
    try:
        values = np.array([float(cell or "nan") for cell in cells], dtype=np.float64)
    except ValueError:
        return None
    return np.where(np.isfinite(values), values, np.nan)


def _tidy(cell: str) -> str:
    """Return a cell in ASCII signs, without the apostrophe that keeps it text in a spreadsheet."""
    if len(cell) > _LONGEST_NUMBER:
        return ""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.translate(_SIGNS))
    return " ".join(cell.removeprefix("'").split())


def _marks_in(texts: Iterable[str]) -> tuple[set[str], set[str]]:
    """Return the marks that can only be decimal in some cell, and those that can only group."""
    decimal: set[str] = set()
    grouping: set[str] = set()
    for text in texts:
        grouped, plain = _GROUPED.fullmatch(text), _PLAIN.fullmatch(text)
        if grouped and not plain:
            grouping.add(grouped[2])
        elif plain and not grouped:
            decimal.update(mark for mark in ".," if mark in text)
    return decimal, grouping


def _number(text: str, grouping: set[str]) -> float:
    grouped, plain = _GROUPED.fullmatch(text), _PLAIN.fullmatch(text)
    if grouped and (not plain or grouped[2] in grouping):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    value = float(text.replace(",", ".")) if plain else math.nan
    return value if math.isfinite(value) else math.nan


def _degrees(text: str) -> float:
    match = _ANGLE.fullmatch(text)
    if not match or (match[1] and match[5] and match[1] not in "+-"):
        return math.nan
    parts = [float(part.replace(",", ".")) for part in match.group(2, 3, 4) if part]
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        return math.nan
    size = sum(part / 60**power for power, part in enumerate(parts))
    return -size if {match[1], match[5]} & set("-SW") else size
