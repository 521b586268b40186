"""OpenStreetMap XML, from the website, JOSM or the Overpass API."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from geopandas import GeoDataFrame

from mmwgis.readers.formats import overpass_json
from mmwgis.readers.formats.json_file import MALFORMED
from mmwgis.readers.formats.request import Request
from mmwgis.readers.formats.xml_file import stream_elements

WHOLE_BYTES = 64 << 20
"""A larger file goes to libosmium, which is lean but knows neither JOSM's nor Overpass's ways."""


def read(path: Path, request: Request) -> GeoDataFrame:
    """Read the buildings of an OSM XML file."""
    if path.stat().st_size > WHOLE_BYTES:
        from mmwgis.readers.formats import osm_pbf

        return osm_pbf.read(path, request, "osm")
    reply: dict[str, Any] = {"elements": []}
    try:
        for element in stream_elements(path, {"node", "way", "relation", "remark"}, request):
            if element.tag == "remark":
                reply["remark"] = element.text
            elif element.get("action") != "delete" and element.get("visible") != "false":
                reply["elements"].append(_as_json(element))
    except MALFORMED as error:
        raise request.damaged(f"an element is malformed: {error!r}") from error
    return overpass_json.from_reply(reply, request)


def _as_json(element: Element) -> dict[str, Any]:
    found: dict[str, Any] = {"type": element.tag, "id": int(element.attrib["id"])}
    if element.tag == "node":
        return found | _position(element)
    found["tags"] = {tag.get("k"): tag.get("v") for tag in element.iterfind("tag")}
    found["nodes"] = [int(node.get("ref", 0)) for node in element.iterfind("nd")]
    found["members"] = [
        {**member.attrib, "ref": int(member.attrib["ref"]), **_geometry(member)}
        for member in element.iterfind("member")
    ]
    return found | _geometry(element)


def _position(node: Element) -> dict[str, float]:
    return {key: float(node.attrib[key]) for key in ("lon", "lat") if key in node.attrib}


def _geometry(way: Element) -> dict[str, Any]:
    points = [_position(node) for node in way.iterfind("nd")]
    return {"geometry": points} if any(points) else {}
