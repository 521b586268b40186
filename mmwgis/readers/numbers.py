"""Values as people type them: `8,66`, `5,550,754`, `50°06'27.7"N`, `12 m`, `40'`, `3;4`."""

import math
import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Sequence
from numbers import Number

import numpy as np
import pandas as pd

from mmwgis._arrays import Bools, Floats

FOOT_M = 0.3048
UNIT_M = {"m": 1.0, "ft": FOOT_M, "dm": 0.1, "cm": 0.01, "mm": 0.001}
UNIT_WORDS = {
    "m": "metres",
    "ft": "feet",
    "dm": "decimetres",
    "cm": "centimetres",
    "mm": "millimetres",
}
NUMBER = r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
"""A pattern for a number without thousands marks."""

_BLANKS = frozenset(
    {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null", "<null>"}
    | {"none", "\\n", "unknown", "tbd", "k.a."}
)
_TRUTHS = dict.fromkeys("true t yes y 1 on ja j oui si sí sim tak да wahr vrai".split(), 1.0)  # noqa: SIM905
_TRUTHS |= dict.fromkeys("false f no n 0 off nein non não nee nie нет falsch faux".split(), 0.0)  # noqa: SIM905
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "′": "'", "”": '"', "″": '"', "º": "°"})
_PLAIN = re.compile(NUMBER)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?", re.ASCII)
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+-]?) ?{_PART}(?: ?[°:D度도 -] ?"
    rf"(?:{_PART}(?: ?['M:分분 -] ?(?:{_PART} ?(?:[\"秒초]|'')?)?)?)?)?"
    r"[ -]?([NSEW]?)",
    re.ASCII,
)
_PACKED_ANGLE = re.compile(r"([NSEW]?) ?(\d{2,3})(\d\d)(\d\d(?:[.,]\d+)?) ?([NSEW]?)", re.ASCII)
_LONGEST_TEXT = 200

_SPELLINGS_M = {
    **dict.fromkeys(["m", "meter", "meters", "metre", "metres", "metri", "metros", "mts"], 1.0),
    **dict.fromkeys(["mètre", "mètres", "м", "米", "미터"], 1.0),
    **dict.fromkeys(["ft", "feet", "foot", "'"], FOOT_M),
    **dict.fromkeys(["in", "inch", "inches", '"'], FOOT_M / 12),
    "cm": 0.01,
    "mm": 0.001,
}
_STOREY_WORDS = re.compile(r"|f|fl|floors?|levels?|storeys?|story|stories|층|階|层")
_QUANTITY = re.compile(r"([+-]?[0-9.,]+(?:e[+-]?[0-9]{1,3})?) ?([^\d\s.,+-]*)\.?")
_FEET_AND_INCHES = re.compile(rf"([0-9]+) ?(?:'|ft\.?|feet)[ -]?({NUMBER}) ?(?:\"|in\.?|inches)?")
_RANGE = re.compile(
    r"(?:\D+ )?[0-9.,]+(?: ?(?:m|ft|cm)\.?)?"
    r"(?: ?(?:[-~〜]|to) ?| (?!(?:x|m|ft|by|of) )(?:[^\d\s+×*]+ ){1,2})([0-9][0-9.,]*\D*)"
)
"""Such as `10-12 m`, `12 tot 15 m` and `de 5 m à 10 m`."""
_WORDED = re.compile(r"(?:\D+ |[<>≤≥]=?)?([0-9][0-9.,]*) ?(m|ft|cm)\b\D*")
"""Such as `over 24 m` and `24 m. en hoger`."""
_ROUGHLY = re.compile(r"^(?:~|≈|ca\.?|approx\.?|about) ?")
_IN_A_NAME = {
    "ft": re.compile(r"feet|(^|[\W_]|hgt|ht)ft(agl)?([\W_]|$)"),
    "cm": re.compile(r"centimet|cm([\W_]|$)"),
    "mm": re.compile(r"millimet|[\W_]mm([\W_]|$)"),
    "m": re.compile(r"(?<!dia)met(er|re)s?([\W_]|$)|([\W_]|height)m([\W_]|$)"),
}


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
    return np.array([parse_number(text, grouping - decimal) for text in texts], dtype=np.float64)


def parse_number(text: str, grouping: Container[str] = ()) -> float:
    """Return a finite number or NaN. In `1,234` the mark is decimal unless it is in `grouping`."""
    grouped, plain = _GROUPED.fullmatch(text), _PLAIN.fullmatch(text)
    if grouped and (not plain or grouped[2] in grouping):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    value = float(text.replace(",", ".")) if plain else math.nan
    return value if math.isfinite(value) else math.nan


def decimal_mark_of(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that the cells use, if they show exactly one."""
    decimal, _ = _marks_in([_tidy(cell) for cell in cells])
    return decimal.pop() if len(decimal) == 1 else None


def truths(cells: Iterable[str]) -> Floats:
    """Return 1 for a cell that says yes, 0 for one that says no, and NaN for any other."""
    return np.array([_TRUTHS.get(cell.lower(), np.nan) for cell in cells], dtype=np.float64)


def split_units(cells: Iterable[str], units: Iterable[str]) -> tuple[list[str], list[str]]:
    """Return cells without the unit that stands before or after their number, and those units."""
    spelled = "|".join(re.escape(unit) for unit in sorted(units, key=len, reverse=True))
    pattern = re.compile(rf"({spelled}|) ?(.*?) ?({spelled}|)", re.IGNORECASE | re.DOTALL)
    parts = [found.groups() for found in map(pattern.fullmatch, cells) if found]
    return [number for _, number, _ in parts], [(one + two).lower() for one, _, two in parts]


def parse_coordinates(cells: Sequence[str]) -> Floats:
    """Return numbers, or angles with minutes, seconds or a hemisphere, as decimal numbers."""
    values = parse_numbers(cells)
    for index in np.flatnonzero(np.isnan(values)).tolist():
        values[index] = _degrees(_tidy(cells[index]).upper())
    return values


def parse_height_m(value: object, unit: str = "m") -> float:
    """Return a height in metres, or NaN if `value` is none. Zero and negatives are kept.

    `unit` (a key of `UNIT_M`) is that of a bare number. Of a list or range, the highest counts.
    """
    return _parse(value, lambda text: _length_m(text, UNIT_M[unit]), UNIT_M[unit])


def parse_heights_m(values: Iterable[object], unit: str = "m") -> Floats:
    """Return `parse_height_m` of each value."""
    return np.array([parse_height_m(value, unit) for value in values], dtype=np.float64)


def parse_levels(values: Iterable[object]) -> Floats:
    """Return storey counts, NaN where a value is none."""
    return np.array([_parse(value, _count, 1.0) for value in values], dtype=np.float64)


def unit_in_name(column: str) -> str | None:
    """Return the unit that a column's name states: `height_ft`, `HeightM`, `Height (ft AGL)`."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).lower()
    return next((unit for unit, spelling in _IN_A_NAME.items() if spelling.search(name)), None)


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
    if len(cell) > _LONGEST_TEXT:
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


def _degrees(text: str) -> float:
    if "M" in text:  # In 40d48m13s the last letter is no hemisphere.
        text = re.sub(r"(?<=\d)S", '"', text)
    match = _ANGLE.fullmatch(text) or _PACKED_ANGLE.fullmatch(text)
    if not match or (match[1] and match[5] and match[1] not in "+-"):
        return math.nan
    parts = [float(part.replace(",", ".")) for part in match.group(2, 3, 4) if part]
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        return math.nan
    size = sum(part / 60**power for power, part in enumerate(parts))
    return -size if {match[1], match[5]} & set("-SW") else size


def _parse(value: object, parse_one: Callable[[str], float], scale: float) -> float:
    if isinstance(value, str):
        items = re.split(r" ?; ?|, ", _tidy(value).lower().replace("''", '"'))
        numbers = (parse_one(_ROUGHLY.sub("", item)) for item in items)
        return max(filter(math.isfinite, numbers), default=math.nan)
    if isinstance(value, Number) and not isinstance(value, bool | complex):
        number = float(str(value))  # By way of text, a float32's 12.3 stays 12.3.
        return number * scale if math.isfinite(number) else math.nan
    return math.nan


def _quantity(text: str) -> tuple[str, str]:
    if not _QUANTITY.fullmatch(text) and (span := _RANGE.fullmatch(text)):
        text = span[1]
    match = _QUANTITY.fullmatch(text) or _WORDED.fullmatch(text)
    return (match[1], match[2]) if match else ("nan", "")


def _length_m(text: str, bare_m: float) -> float:
    if match := _FEET_AND_INCHES.fullmatch(text):
        return (float(match[1]) + parse_number(match[2]) / 12) * FOOT_M
    number, spelling = _quantity(text)
    scale = _SPELLINGS_M.get(spelling, math.nan) if spelling else bare_m
    # Nobody gives thousandths of a small unit: 1,250 ft is a tower, and 1,250 cm a house.
    return parse_number(number, {","} if scale < 1 else ()) * scale


def _count(text: str) -> float:
    number, word = _quantity(text)
    return parse_number(number) if _STOREY_WORDS.fullmatch(word) else math.nan
