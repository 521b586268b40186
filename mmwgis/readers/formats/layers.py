"""Choosing among the layers of a file or archive."""

import re
import unicodedata
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from mmwgis.errors import InputError
from mmwgis.readers.formats.request import Request
from mmwgis.readers.formats.sniff import Format

_BUILDINGS = (
    r"buildings?|bldgs?|footprints?|geb(a|ae)ude|bauwerke?|bati(ments?)?|edifici(os?)?|pand(en)?"
    r"|gebouw(en)?|budov[ay]|budyn(ek|ki)|byggnad(er)?|bygning(er)?|rakennu(s|kset)|здани[ея]"
    r"|buld|edificacion(es)?|construccion(es)?|constru|edificato|hausumringe?|immeubles?"
    r"|건물|건축물|建物|建築物|建筑物?"
)
_NAMES = {"buildings": _BUILDINGS, "area": "area|aoi|boundary"}
_NOT_QUITE = re.compile(r"parts?\b|point|label|line\b|entrance|address|zone|plot|parcel|block")
_MOST_LISTED = 30


@dataclass(frozen=True)
class Layer:
    """A layer of one of the files that a source holds.

    Attributes:
        name: What the user calls it.
        path: The file.
        format: The file's format.
        inner: Its name within the file, where GDAL needs one.
        geometry: GDAL's name for its geometry type; None for a plain table.
    """

    name: str
    path: Path
    format: Format
    inner: str | None = None
    geometry: str | None = "Unknown"


def choose(layers: list[Layer], request: Request) -> list[Layer]:
    """Return the layers that the request names, or else the one that is plainly meant."""
    mapped = [layer for layer in layers if layer.geometry is not None]
    if not mapped:
        raise InputError(f"{request.label} holds no map layer. Give a file of {request.what}.")
    if request.layer is not None:
        return _named(mapped, request.layer, request)
    fitting = [layer for layer in mapped if _fits(layer, request.what)] or mapped
    if len(fitting) == 1:
        return fitting
    # Spain's cadastre gives storeys only for the parts, which cover its buildings.
    parts = [layer for layer in fitting if layer.path.name.lower().endswith(".buildingpart.gml")]
    if parts and request.what == "buildings":
        return parts
    words = _NAMES.get(request.what, request.what.removesuffix("s") + "s?")
    plain = [(layer, _plain(layer.name.rpartition("/")[2])) for layer in fitting]
    # A KML's folders are named freely: "Main building" is not all of them.
    folders = all(layer.path.suffix.lower() == ".kml" for layer in fitting)
    for match in (re.fullmatch,) if folders else (re.fullmatch, re.search):
        found = [one for one, name in plain if match(words, name) and not _NOT_QUITE.search(name)]
        if len(found) == 1 and not _are_tiles(fitting):
            return found
        if _are_tiles(found) and all("_bldg" in layer.name for layer in found):
            return found  # Japan's PLATEAU has tiles of roads and terrain beside them.
    if _are_tiles(fitting):
        return fitting
    remedy = (
        f"Choose with {request.option('layer')}NAME; a * in the name takes several, and '*' all."
    )
    if request.what == "area":
        remedy = "Name the layer `area`, or save it as a file of its own."
    raise InputError(
        f"{request.label} has several layers and none is plainly the {request.what}: "
        f"{_listed(fitting)}. {remedy}"
    )


def _are_tiles(layers: list[Layer]) -> bool:
    return {layer.format for layer in layers} in ({"citygml"}, {"cityjson"})


def _named(layers: list[Layer], wanted: str, request: Request) -> list[Layer]:
    found = [layer for layer in layers if layer.name == wanted] or [
        layer
        for layer in layers
        for names in [(layer.name, layer.name.rpartition("/")[2], layer.path.name)]
        if any(fnmatchcase(name.lower(), wanted.lower()) for name in names)
    ]
    if not found and len(layers) == 1 and layers[0].format == "table":
        return layers  # A spreadsheet's reader looks for the sheet.
    if not found:
        raise InputError(
            f"{request.label} has no layer {wanted!r}. Give {request.option('layer').rstrip(' =')} "
            f"one of: {_listed(layers)}."
        )
    return found


def _fits(layer: Layer, what: str) -> bool:
    kind = layer.geometry or ""
    if what in _NAMES:
        return "Point" not in kind and "Line" not in kind
    return "Line" not in kind and (what == "trees" or "Polygon" not in kind)


def _plain(name: str) -> str:
    letters = unicodedata.normalize("NFD", name.lower().replace("_", " "))
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))


def _listed(layers: list[Layer]) -> str:
    names = ", ".join(layer.name for layer in layers[:_MOST_LISTED])
    return names + (f" and {len(layers) - _MOST_LISTED} more" if layers[_MOST_LISTED:] else "")
