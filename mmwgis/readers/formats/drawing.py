"""KML and DXF: files that are read whole, and whose features lie in folders or on CAD layers.

KML is parsed here because GDAL drops the attributes of a schema that stands inside a folder, and
does not tell which folder lies in which.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Floats
from mmwgis.geometry.crs import WGS84
from mmwgis.readers.formats import wkb
from mmwgis.readers.formats.files import check_whole_size
from mmwgis.readers.formats.request import FOLDER, POINT_INPUTS, Request

_SPACED_COMMA = re.compile(r"\s*,\s*")


def load(path: Path, request: Request) -> GeoDataFrame:
    """Return all features. `FOLDER` holds the names of the folders that each lies in."""
    check_whole_size(path.stat().st_size, request)
    if path.suffix.lower() == ".dxf":
        from mmwgis.readers.formats import gdal

        entities = gdal.read_entities(path, request)
        folders = [("entities", name) for name in entities.pop("Layer")]
        return entities.assign(**{FOLDER: folders})
    root = _parse(path, request)
    # Google Earth wraps all in a Document, or in a Folder that was saved by itself.
    top = root[0] if len(root) == 1 and root[0].tag == "Document" else root
    try:
        rows = list(_placemarks(top, (_name(top) or path.stem,), request))
    except RecursionError as error:
        raise request.damaged("its folders are nested without end") from error
    links = [(link.findtext("*/href") or "").strip() for link in root.iter("NetworkLink")]
    if remote := sum("://" in link for link in links):
        request.doubt(
            f"{request.label} has {remote:,} network links, which mmwgis does not follow. Save "
            "what they hold into the file."
        )
    columns = dict.fromkeys([*(name for row in rows for name in row), FOLDER, "geometry"])
    return GeoDataFrame({name: [row.get(name) for row in rows] for name in columns}, crs=WGS84)


def _parse(path: Path, request: Request) -> Element:
    """Parse without namespaces, which ArcGIS uses undeclared. `detect` has refused entities."""
    tree, parser = TreeBuilder(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, marks: tree.start(tag.rpartition(":")[2], marks)
    parser.EndElementHandler = lambda tag: tree.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = tree.data
    try:
        parser.Parse(path.read_text("utf-8-sig", errors="replace").lstrip(), True)
    except expat.ExpatError as error:
        raise request.damaged(error) from error
    return tree.close()


def _name(element: Element) -> str:
    return (element.findtext("name") or "").strip()


def _placemarks(
    folder: Element, names: tuple[str, ...], request: Request
) -> Iterator[dict[str, Any]]:
    for child in folder:
        if child.tag in ("Folder", "Document"):
            yield from _placemarks(child, (*names, _name(child) or "Untitled"), request)
        elif child.tag == "Placemark":
            row = {
                "Name": _name(child),
                "kml_id": child.get("id"),
                "description": child.findtext("description"),
                "altitudeMode": (child.findtext(".//coordinates/../altitudeMode") or "").strip()
                or (child.findtext(".//Polygon/altitudeMode") or "").strip()
                or (child.findtext(".//MultiGeometry/altitudeMode") or "").strip(),
            }
            row |= {data.get("name", ""): data.findtext("value") for data in child.iter("Data")}
            row |= {data.get("name", ""): data.text for data in child.iter("SimpleData")}
            filled = {name: text.strip() for name, text in row.items() if name and text}
            yield {**filled, FOLDER: names, **_shape(child, request)}


def _shape(placemark: Element, request: Request) -> dict[str, Any]:
    """Return a placemark's shape. Of a pin and an outline, it is the one that the input needs."""
    points = [shapely.Point(spot) for one in placemark.iter("Point") for spot in _spots(one)]
    if points and request.what in POINT_INPUTS:
        return {"geometry": _one_or_many(points, shapely.MultiPoint)}
    faces = [[_spots(ring) for ring in one.iter("LinearRing")] for one in placemark.iter("Polygon")]
    faces = faces or [[_spots(ring)] for ring in placemark.iter("LinearRing")]
    if faces:
        shape, mended = wkb.from_faces(faces)
        return {"geometry": shape, wkb.MENDED: mended}
    paths = (_spots(line) for line in placemark.iter("LineString"))
    if lines := [shapely.LineString(spots) for spots in paths if len(spots) > 1]:
        return {"geometry": _one_or_many(lines, shapely.MultiLineString)}
    return {"geometry": _one_or_many(points, shapely.MultiPoint) if points else None}


def _one_or_many(shapes: list[Any], many: type) -> Any:
    return shapes[0] if len(shapes) == 1 else many(shapes)


def _spots(shape: Element) -> Floats:
    """Return (n, 3) coordinates; none if they are malformed."""
    tuples = _SPACED_COMMA.sub(",", shape.findtext("coordinates") or "").split()
    try:
        spots = [[*map(float, one.strip(",").split(",")), 0.0] for one in tuples]
    except ValueError:
        spots = []
    sound = all(len(spot) in (3, 4) for spot in spots)
    return np.array([spot[:3] for spot in spots if sound]).reshape(-1, 3)
