"""Any setting's name and unit in words, for labels. Descriptions are too long for an axis."""

from mmwgis.export.tables import unit_of
from mmwgis.scenario.section import fields
from mmwgis.scenario.settings import Scenario

_TOPICS = ("radio", "air", "tracing", "allocation")
"""Sections whose settings are clear without them: rain, but the stations' height."""
_UNITS = {
    "ghz": "GHz", "mhz": "MHz", "khz": "kHz", "mm_h": "mm/h", "g_m3": "g/m³", "hpa": "hPa",
    "c": "°C",
}  # fmt: skip
_ACRONYMS = ("crs", "eirp", "los", "nlos", "sinr")
_WORDS = {"max": "maximum", "min": "minimum", "001": "for 0.01 % of the year"}


def setting_name(key: str) -> tuple[str, str]:
    """Return `("station height", "m")` for `stations.height_m`."""
    section, _, name = key.rpartition(".")
    ending = next((one for one in _UNITS if name.endswith(f"_{one}")), name.rpartition("_")[2])
    unit = _UNITS.get(ending) or unit_of(name)
    words = (name.removesuffix(f"_{ending}") if unit else name).split("_")
    owner = section.removesuffix("s").replace("_", "-")
    if owner and section not in _TOPICS and owner not in words:
        words.insert(0, owner)
    spoken = (word.upper() if word in _ACRONYMS else _WORDS.get(word, word) for word in words)
    return " ".join(spoken), unit


def setting_description(key: str) -> str:
    """Return what the manual says of a setting."""
    return fields(Scenario)[key].description or ""
