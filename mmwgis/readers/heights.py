"""Heights and storey counts as people type them: `12 m`, `12,5`, `40'`, `16 ft`, `3;4`."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from numbers import Number

import numpy as np

from mmwgis._arrays import Floats

FOOT_M = 0.3048
UNIT_M = {"m": 1.0, "ft": FOOT_M, "cm": 0.01, "mm": 0.001}
UNIT_WORDS = {"m": "metres", "ft": "feet", "cm": "centimetres", "mm": "millimetres"}

_SPELLINGS_M = {
    **dict.fromkeys(["m", "meter", "meters", "metre", "metres", "metri", "metros", "mts"], 1.0),
    **dict.fromkeys(["mètre", "mètres", "м", "米", "미터"], 1.0),
    **dict.fromkeys(["ft", "feet", "foot", "'"], FOOT_M),
    **dict.fromkeys(["in", "inch", "inches", '"'], FOOT_M / 12),
    "cm": 0.01,
    "mm": 0.001,
}
_STOREY_WORDS = {"f", "fl", "floor", "floors", "level", "levels", "층", "階", "层"} | {
    "storey",
    "storeys",
    "story",
    "stories",
}
_NUMBER = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d{1,3})?"
_QUANTITY = re.compile(rf"([+-]?{_NUMBER}) ?([^\d\s.,+-]*)\.?")
_FEET_AND_INCHES = re.compile(rf"(\d+) ?(?:'|ft\.?|feet)[ -]?({_NUMBER}) ?(?:\"|in\.?|inches)?")
_RANGE = re.compile(rf"{_NUMBER} ?(?:-|to) ?({_NUMBER}\D*)")
_THOUSANDS = re.compile(r"[1-9],\d{3}(?:\.\d*)?")
_ROUGHLY = re.compile(r"^(?:~|≈|ca\.?|approx\.?|about) ?")
_MARKS = str.maketrans({"’": "'", "′": "'", "”": '"', "−": "-", "–": "-"})
_IN_A_NAME = {
    "ft": re.compile(r"feet|(^|[\W_]|hgt|ht)ft(agl)?([\W_]|$)"),
    "cm": re.compile(r"centimet|cm([\W_]|$)"),
    "mm": re.compile(r"millimet|[\W_]mm([\W_]|$)"),
    "m": re.compile(r"(?<!dia)met(er|re)s?([\W_]|$)|([\W_]|height)m([\W_]|$)"),
}
_LONGEST_TEXT = 200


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


def _parse(value: object, parse_one: Callable[[str], float], scale: float) -> float:
    if isinstance(value, str) and len(value) <= _LONGEST_TEXT:
        text = unicodedata.normalize("NFKC", value).lower().translate(_MARKS).replace("''", '"')
        items = (_ROUGHLY.sub("", " ".join(item.split())) for item in re.split(r";|, ", text))
        return max(filter(math.isfinite, map(parse_one, items)), default=math.nan)
    if isinstance(value, Number) and not isinstance(value, bool | complex):
        number = float(str(value))  # By way of text, a float32's 12.3 stays 12.3.
        return number * scale if math.isfinite(number) else math.nan
    return math.nan


def _quantity(text: str) -> tuple[str, str]:
    span = _RANGE.fullmatch(text)
    match = _QUANTITY.fullmatch(span[1] if span else text)
    return (match[1], match[2]) if match else ("nan", "")


def _length_m(text: str, bare_m: float) -> float:
    if match := _FEET_AND_INCHES.fullmatch(text):
        return (float(match[1]) + float(match[2].replace(",", ".")) / 12) * FOOT_M
    number, spelling = _quantity(text)
    scale = _SPELLINGS_M.get(spelling, math.nan) if spelling else bare_m
    # Those who measure in feet write no decimal comma: 1,250 ft is a tower.
    comma = "" if scale == FOOT_M and _THOUSANDS.fullmatch(number) else "."
    return float(number.replace(",", comma)) * scale


def _count(text: str) -> float:
    number, word = _quantity(text)
    return float(number.replace(",", ".")) if not word or word in _STOREY_WORDS else math.nan
