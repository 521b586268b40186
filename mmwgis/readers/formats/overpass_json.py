"""A reply of the Overpass API in JSON, with nodes listed apart or coordinates in line."""

from pathlib import Path
from typing import Any

import numpy as np
from geopandas import GeoDataFrame

from mmwgis.errors import InputError
from mmwgis.readers.formats import osm
from mmwgis.readers.formats.json_file import MALFORMED, load_json
from mmwgis.readers.formats.request import Request

Element = dict[str, Any]
_NOWHERE = (np.nan, np.nan)


def read(path: Path, request: Request) -> GeoDataFrame:
    """Read a saved reply."""
    return from_reply(load_json(path, request), request)


def failure(reply: dict[str, Any]) -> str | None:
    """Return the server's remark if it says that the reply is not whole."""
    remark = " ".join(str(reply.get("remark", "")).split())[:300]
    signs = ("error", "timed out", "timeout", "time-out", "out of memory")
    return remark if any(sign in remark.lower() for sign in signs) else None


def from_reply(reply: dict[str, Any], request: Request) -> GeoDataFrame:
    """Return the buildings of a parsed reply."""
    try:
        if remark := failure(reply):
            raise InputError(
                f"{request.label} is a download that failed part way ({remark}). Download it again."
            )
        return osm.to_frame(_buildings(reply["elements"]), request)
    except MALFORMED as error:
        raise request.damaged(f"an element is malformed: {error!r}") from error


def _buildings(elements: list[Element]) -> osm.Elements:
    nodes = {e["id"]: (e["lon"], e["lat"]) for e in elements if e["type"] == "node" and "lon" in e}
    ways: dict[int, Element] = {}
    for way in (element for element in elements if element["type"] == "way"):
        ways.setdefault(way["id"], {}).update(way)  # A way may come again without its tags.

    def line(way: Element) -> osm.Line:
        points = [(p["lon"], p["lat"]) if p else _NOWHERE for p in way.get("geometry", ())]
        points = points or [nodes.get(node, _NOWHERE) for node in way.get("nodes", ())]
        return np.array(points, dtype=np.float64) if points else osm.NO_LINE

    found = osm.Elements()
    for key, way in ways.items():
        if osm.is_building(way.get("tags", {})):
            found.ways[key] = way["tags"], line(way)
    for relation in (element for element in elements if element["type"] == "relation"):
        tags, members = relation.get("tags", {}), relation.get("members", [])
        rings = osm.ring_members(tags, [(m["type"], m.get("role", "")) for m in members])
        if lines := [line({**ways.get(members[at]["ref"], {}), **members[at]}) for at in rings]:
            found.relations[relation["id"]] = tags, lines
    return found
