"""Turn values as people type them into the types of the settings."""

import math
import re
from os import PathLike
from pathlib import Path
from typing import Any

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*°?"
_POSITION = re.compile(rf"{_NUMBER}\s*([NS]?)\s*[,;\s]\s*{_NUMBER}\s*([EW]?)", re.IGNORECASE)
_POSITION_FORM = "must be latitude and longitude in degrees, as in 60.168,24.9446"
_BAND_RATIO = 1.25
_PUBLIC = re.compile(
    r"(?i)|\w+=(\{-?\w\})?|(service|request|version|layers?|styles?|format|tilematrixset)=.*"
)
"""The parts of a query that name a tile, or what a standard map service is to show."""
_KEY = re.compile(r"[A-Za-z0-9]{16}|(?=[0-9]*[A-Za-z])(?=[A-Za-z]*[0-9])[A-Za-z0-9]{8}")
"""A long run of letters, or a shorter one that mixes in digits."""

HIDDEN = "***"


def position(value: Any) -> tuple[float, float]:
    """Return latitude and longitude from a pair, `60.17,24.94` or `33.86 S, 151.2 E`."""
    lat, lon = _typed_position(value) if isinstance(value, str) else _number_pair(value)
    if 90 < abs(lat) <= 180 and abs(lon) <= 90:
        raise ValueError(f"has a latitude beyond 90 (if the two are swapped, give {lon},{lat})")
    if abs(lat) > 90 or abs(lon) > 180:
        raise ValueError(f"{_POSITION_FORM}, within 90 and 180")
    return lat, lon


def same_band(one_ghz: Any, other_ghz: float) -> Any:
    """Tell whether carriers are near enough for what was measured at one to hold at the other."""
    return (one_ghz < _BAND_RATIO * other_ghz) & (other_ghz < _BAND_RATIO * one_ghz)


def without_secrets(url: str) -> str:
    """Return a URL with `HIDDEN` for its login, its query's values and any key in its path."""
    url = re.sub(r"(?<=://)[^/?#]*@", f"{HIDDEN}@", url)
    address, mark, query = url.partition("?")
    parts = address.split("/")
    parts[3:] = [HIDDEN if _KEY.search(part) else part for part in parts[3:]]
    return "/".join(parts) + mark + "&".join(map(_hidden, query.split("&")))


def _hidden(parameter: str) -> str:
    name, equals, _ = parameter.partition("=")
    return parameter if _PUBLIC.fullmatch(parameter) else name * bool(equals) + equals + HIDDEN


def names_a_file(text: str) -> bool:
    """Tell a file from a name such as `8x8`, `ideal-2.5` or `802.11ad`."""
    return bool(re.search(r"[/\\]|\.[A-Za-z]\w*$", text))


def input_named_by(key: str) -> str | None:
    """Return the input whose file a `section.key` names, if it names one."""
    section, _, name = key.partition(".")
    elsewhere = {"site.area": "area", "radio.rate_table": "rates", "tracing.paths": "paths"}
    return section if name in ("file", "files") else elsewhere.get(key)


def is_frame(value: Any) -> bool:
    """Tell a (Geo)DataFrame from other values, without importing pandas."""
    return hasattr(value, "columns")


def source(value: Any) -> Any:
    """Return a path, or a copy of a frame so that the scenario stays frozen."""
    if isinstance(value, str | PathLike):
        return Path(value)
    if is_frame(value):
        return value.copy()
    if hasattr(value, "to_frame") and hasattr(value, "crs"):
        return value.to_frame("geometry")
    raise ValueError("must be a file name or a GeoDataFrame")


def several(value: Any) -> tuple[Any, ...]:
    """Return a tuple from a list or from its only item."""
    if isinstance(value, list | tuple):
        return tuple(value)
    return () if value is None or (isinstance(value, str) and not value) else (value,)


def word(value: Any) -> Any:
    """Return one of a fixed set of words in its own spelling."""
    return value.strip().lower() if isinstance(value, str) else value


def words(value: Any) -> tuple[str, ...]:
    """Return the distinct words of a list, or of text such as `su,tdma`."""
    found = re.findall(r"[^,\s]+", ",".join(map(str, several(value))).lower())
    if not found:
        raise ValueError("must name at least one")
    return tuple(dict.fromkeys(found))


def share(value: Any) -> Any:
    """Return a share for text such as `95%`."""
    percent = re.fullmatch(r"\s*(\d+\.?\d*)\s*%\s*", str(value))
    if percent:
        return float(f"{percent[1]}e-2")
    if re.fullmatch(r"\d+\.?\d*", str(value)) and 1 < float(value) <= 100:
        raise ValueError(f"must be a share, such as {float(value) / 100:g} or {float(value):g}%")
    return value


def height_unit(value: Any) -> Any:
    """Return `m` or `ft` for their usual spellings."""
    text = word(value)
    if isinstance(text, str) and re.fullmatch("met(er|re)s?|feet|foot", text):
        return "m" if text.startswith("m") else "ft"
    return text


def crs_text(value: Any) -> Any:
    """Return text for a CRS object or an EPSG number."""
    if hasattr(value, "to_wkt"):
        return value.to_string()
    return f"EPSG:{value}" if str(value).isdigit() else value


def path_text(value: Any) -> Any:
    """Return text for a path, where a setting is either a name or a file."""
    return Path(value).as_posix() if isinstance(value, PathLike) else value


def _typed_position(text: str) -> tuple[float, float]:
    match = _POSITION.fullmatch(text.replace("−", "-").strip().strip("()[]").strip())
    if not match:
        raise ValueError(_POSITION_FORM)
    lat, lon = (
        -abs(float(number)) if side.upper() in ("S", "W") else float(number)
        for number, side in (match.group(1, 2), match.group(3, 4))
    )
    return lat, lon


def _number_pair(value: Any) -> tuple[float, float]:
    try:
        lat, lon = (math.nan if isinstance(item, bool) else float(item) for item in value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(_POSITION_FORM) from None
    if math.isnan(lat) or math.isnan(lon):
        raise ValueError(_POSITION_FORM)
    return lat, lon
