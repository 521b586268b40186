"""CityGML 1 to 3, read a building at a time."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from geopandas import GeoDataFrame

from mmwgis._arrays import Floats
from mmwgis._report import progress
from mmwgis.readers.formats.city_model import Building, Face, Part, named_crs, to_frame
from mmwgis.readers.formats.request import Request
from mmwgis.readers.formats.xml_file import local_name, stream_elements
from mmwgis.readers.window import meets_boxes

_LOD = re.compile(r"lod([0-4])(Solid|MultiSurface|FootPrint|RoofEdge)")
_CORNER = r"Corner[^>]*>\s*(-?\d+\.?\d*)\s+(-?\d+\.?\d*)[\s<]"
_ENVELOPE = re.compile(rf'(?s)Envelope[^>]*srsName="([^"]+)".*?lower{_CORNER}.*?upper{_CORNER}')
_BEST_LODS = "23410"
_FACES = {"Polygon", "PolygonPatch", "Triangle", "Rectangle"}
_NOT_THE_SHELL = {"BuildingInstallation", "IntBuildingInstallation", "Room", "BuildingRoom"}
_NOT_THE_SHELL |= {"Appearance", "Address", "Storey", "BuildingUnit"}
_HREF = "{http://www.w3.org/1999/xlink}href"


def read(path: Path, request: Request) -> GeoDataFrame:
    """Read the buildings of a CityGML file."""
    try:
        with progress(f"Reading {path.name}"):
            return to_frame(_buildings(path, request), request)
    except (ValueError, RecursionError) as error:
        raise request.damaged(f"a building is malformed: {error}") from error


def _buildings(path: Path, request: Request) -> Iterator[Building]:
    crs_name = None
    if _lies_elsewhere(path, request):
        return
    elements = stream_elements(path, {"Envelope", "Building"}, request)
    for number, element in enumerate(elements):
        crs_name = crs_name or next(filter(None, (e.get("srsName") for e in element.iter())), None)
        if local_name(element) == "Building":
            targets = {f"#{key}": e for e in element.iter() if (key := _id(e))}
            parts = list(_parts(element, targets))
            drawn = [part for part in parts if part.faces]
            solid = [part for part in drawn if np.ptp(_elevations(part)) > 0]
            yield Building(
                _id(element) or f"{path.stem}:{number}",
                solid or drawn,
                parts[0].attributes,
                crs_name,
            )


def _lies_elsewhere(path: Path, request: Request) -> bool:
    """Tell from a tile's envelope that it need not be read."""
    with path.open("rb") as stream:
        head = stream.read(1 << 16).decode(errors="replace").partition("Member")[0]
    found = _ENVELOPE.search(head)
    crs = named_crs(found[1]) if found else None
    if not (found and crs and request.window):
        return False
    bounds = np.array([found.groups()[1:]], dtype=float)
    either_order = np.concatenate([bounds, bounds[:, [1, 0, 3, 2]]])
    sound = (bounds[0, 2:] > bounds[0, :2]).all()
    return bool(sound and not meets_boxes(either_order, request.window.boxes(crs)).any())


def _elevations(part: Part) -> Floats:
    return np.concatenate([face[0][:, 2] for face in part.faces])


def _id(element: Element) -> str | None:
    return next((value for key, value in element.items() if key.endswith("}id")), None)


def _parts(body: Element, targets: dict[str, Element]) -> Iterator[Part]:
    """Yield a building's or part's own body, then those of its parts."""
    by_lod: dict[str, list[Element]] = {}
    inner, pending = [], list(body)
    while pending:
        element = pending.pop()
        name = local_name(element)
        if name == "BuildingPart":
            inner.append(element)
        elif lod := _LOD.fullmatch(name):
            by_lod.setdefault(lod[1], []).append(element)
        elif name not in _NOT_THE_SHELL:
            pending += element
    candidates = (_faces(by_lod.get(lod, []), targets) for lod in _BEST_LODS)
    yield Part(next(filter(None, candidates), []), _attributes(body))
    for part in reversed(inner):
        yield from _parts(part, targets)


def _faces(roots: list[Element], targets: dict[str, Element]) -> list[Face]:
    faces, seen, pending = [], set(), list(roots)
    while pending:
        element = pending.pop()
        if element in seen:
            continue
        seen.add(element)
        if local_name(element) in _FACES:
            rings = [_ring(ring) for ring in element.iter() if local_name(ring) == "LinearRing"]
            faces += [rings] if rings and len(rings[0]) and np.isfinite(rings[0]).all() else []
        else:
            target = targets.get(element.get(_HREF, ""))
            pending += element if target is None else [target]
    return faces


def _ring(ring: Element) -> Floats:
    lists = [e for e in ring if local_name(e) in {"posList", "pos", "coordinates"}]
    words = " ".join(e.text or "" for e in lists).replace(",", " ").split()
    try:
        numbers = np.array(words, dtype=float)
        if lists and lists[0].get("srsDimension") == "2":
            return np.column_stack([numbers.reshape(-1, 2), np.zeros(len(numbers) // 2)])
        return numbers.reshape(-1, 3)
    except ValueError:
        return np.empty((0, 3))


def _attributes(body: Element) -> dict[str, Any]:
    found = {}
    for child in body:
        text = (child.text or "").strip()
        if child.get("name"):
            found[child.attrib["name"]] = "".join(child.itertext()).strip()
        elif text:
            unit = child.get("uom", "").rpartition(":")[2].strip("#")
            found[local_name(child)] = f"{text} {unit}" if unit in {"m", "ft"} else text
    return found
