"""CityJSON, as one document or as a sequence of features."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from geopandas import GeoDataFrame

from mmwgis._arrays import Floats
from mmwgis.readers.formats.city_model import Building, Face, Part, to_frame
from mmwgis.readers.formats.json_file import MALFORMED, check_size, load_json, parse_json
from mmwgis.readers.formats.request import Request
from mmwgis.scenario import limits

Document = dict[str, Any]

# How deep in a geometry's boundaries its faces lie.
_DEPTHS = {"MultiSurface": 0, "CompositeSurface": 0, "Solid": 1}
_DEPTHS |= {"MultiSolid": 2, "CompositeSolid": 2}
_PARTS = {"BuildingPart", "BuildingConstructiveElement"}


def read(path: Path, request: Request) -> GeoDataFrame:
    """Read the buildings of a CityJSON or CityJSONSeq file."""
    try:
        return to_frame(_buildings(_documents(path, request)), request)
    except (*MALFORMED, RecursionError) as error:
        raise request.damaged(f"a city object is malformed: {error!r}") from error


def _documents(path: Path, request: Request) -> Iterator[Document]:
    with path.open("rb") as stream:
        is_sequence = b'"CityJSONFeature"' in stream.read(1 << 20)
        stream.seek(0)
        if not is_sequence:
            yield load_json(path, request)
            return
        while line := stream.readline(limits.MAX_JSON_BYTES + 1):
            check_size(len(line), request)
            if line.strip():
                yield parse_json(line, request)


def _buildings(documents: Iterator[Document]) -> Iterator[Building]:
    header: Document = {}
    for document in documents:
        header = header or document
        transform = header.get("transform", {"scale": 1, "translate": 0})
        vertices = np.array(document["vertices"], dtype=np.float64).reshape(-1, 3)
        vertices = vertices * transform["scale"] + transform["translate"]
        objects = document["CityObjects"]
        crs_name = header.get("metadata", {}).get("referenceSystem")
        for key, one in objects.items():
            orphan = (
                one["type"] == "BuildingPart" and not set(one.get("parents", ())) & objects.keys()
            )
            if one["type"] == "Building" or orphan:
                try:
                    parts = _parts(one, objects, vertices)
                except (*MALFORMED, RecursionError):
                    parts = []  # It is reported as having no shape.
                yield Building(key, parts, one.get("attributes") or {}, crs_name)


def _parts(one: Document, objects: Document, vertices: Floats) -> list[Part]:
    children = [objects[key] for key in one.get("children", ()) if key in objects]
    parts = [
        part
        for child in children
        if child["type"] in _PARTS
        for part in _parts(child, objects, vertices)
    ]
    drawn = [shape for shape in one.get("geometry") or () if shape["type"] in _DEPTHS]
    best = min(drawn, key=lambda shape: _rank(float(shape["lod"])), default=None)
    if best is None or (parts and float(best["lod"]) < 1):
        return parts
    faces = _faces(best["boundaries"], _DEPTHS[best["type"]], vertices)
    return [Part(faces, one.get("attributes") or {}), *parts]


def _rank(lod: float) -> tuple[bool, float]:
    """Prefer the plainest level of detail that has true roofs, else the richest."""
    return lod < 2, abs(lod - 2)


def _faces(boundaries: list[Any], depth: int, vertices: Floats) -> list[Face]:
    if depth:
        return [face for inner in boundaries for face in _faces(inner, depth - 1, vertices)]
    return [[vertices[np.array(r, int)] for r in face] for face in boundaries if face and face[0]]
