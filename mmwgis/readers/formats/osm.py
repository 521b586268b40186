"""OpenStreetMap's XML and Overpass JSON, and its ways and relations as shapes with tags."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Floats
from mmwgis.errors import InputError, MmwgisError
from mmwgis.geometry.crs import WGS84
from mmwgis.readers.formats.files import MALFORMED, is_json, load_json, stream_elements
from mmwgis.readers.formats.request import Request, gather
from mmwgis.readers.formats.wkb import MENDED

CREDIT = "© OpenStreetMap contributors, ODbL"
BUILDING_KEYS = ("building", "building:part")
TAGS = (
    *BUILDING_KEYS,
    *("height", "building:height", "est_height", "min_height", "building:min_height"),
    *("building:levels", "building:min_level", "building:levels:underground", "roof:levels"),
    *("roof:height", "level", "layer", "location", "parking", "tunnel", "wall"),
)
STREETS = (
    *("primary", "secondary", "tertiary", "trunk", "unclassified", "residential", "road"),
    *("primary_link", "secondary_link", "tertiary_link", "trunk_link"),
    *("living_street", "pedestrian", "busway", "service"),
)
"""The values of `highway` that a work vehicle can stop on."""

INCOMPLETE = "_incomplete"
"""A column that marks the buildings of which the file lacks a node or way."""

Tags = Mapping[str, str]
Line = Floats
"""(n, 2) longitudes and latitudes; NaN for a node that the file lacks."""

_NEARLY_ALL = 0.8
NO_LINE: Line = np.full((1, 2), np.nan)
TREE_TAGS = (
    ("natural", "tree"),
    ("natural", "tree_row"),
    ("natural", "wood"),
    ("landuse", "forest"),
    ("landcover", "trees"),
)
_NOWHERE = (np.nan, np.nan)


@dataclass
class Elements:
    """The buildings of a file, by id."""

    ways: dict[int, tuple[Tags, Line]] = field(default_factory=dict)
    relations: dict[int, tuple[Tags, list[Line]]] = field(default_factory=dict)


def read(path: Path, request: Request) -> GeoDataFrame:
    """Read a saved Overpass reply, or XML from the website, JOSM or the Overpass API."""
    if is_json(path):
        return from_reply(load_json(path, request), request)
    reply: dict[str, Any] = {"elements": []}
    try:
        for element in stream_elements(path, {"node", "way", "relation", "remark"}, request):
            if element.tag == "remark":
                reply["remark"] = element.text
            elif element.get("action") != "delete" and element.get("visible") != "false":
                reply["elements"].append(_as_json(element))
    except MmwgisError:
        raise
    except MALFORMED as error:
        raise request.damaged(f"an element is malformed: {error!r}") from error
    return from_reply(reply, request)


def failure(reply: dict[str, Any]) -> str | None:
    """Return the server's remark if it says that the reply is not whole."""
    remark = " ".join(str(reply.get("remark", "")).split())[:300]
    signs = ("error", "timed out", "timeout", "time-out", "out of memory")
    return remark if any(sign in remark.lower() for sign in signs) else None


def from_reply(reply: dict[str, Any], request: Request) -> GeoDataFrame:
    """Return the buildings, or the roads, of a parsed reply."""
    try:
        if remark := failure(reply):
            raise InputError(
                f"{request.label} is a download that failed part way ({remark}). Download it again."
            )
        if request.what == "roads":
            return road_frame(_elements(reply["elements"], _is_road).ways.values(), request)
        return to_frame(_elements(reply["elements"]), request)
    except MmwgisError:
        raise
    except MALFORMED as error:
        raise request.damaged(f"an element is malformed: {error!r}") from error


def is_building(tags: Tags) -> bool:
    """Tell whether an element says anything of being a building or a part of one."""
    return any(key in tags for key in BUILDING_KEYS)


def ring_members(tags: Tags, members: Iterable[tuple[str, str]]) -> list[int]:
    """Return which of a relation's members, given by type and role, make up its rings."""
    # The members of a `building` relation are buildings and parts in their own right.
    if not is_building(tags) or tags.get("type") == "building":
        return []
    roles = ("outer", "inner", "")
    return [at for at, (kind, role) in enumerate(members) if kind[:1] == "w" and role in roles]


def to_frame(elements: Elements, request: Request) -> GeoDataFrame:
    """Return a row for each way and relation, in the order of their ids."""
    ways, relations = sorted(elements.ways.items()), sorted(elements.relations.items())
    ids = [f"way/{key}" for key, _ in ways] + [f"relation/{key}" for key, _ in relations]
    shapes = [_way_shape(line) for _, (_, line) in ways]
    shapes += [_relation_shape(lines) for _, (_, lines) in relations]
    tags = [element[0] for _, element in ways] + [element[0] for _, element in relations]
    keys = dict.fromkeys((*TAGS, *request.columns))
    columns = {key: pd.Series([one.get(key) for one in tags], dtype=object) for key in keys}
    frame = GeoDataFrame({"@id": ids, **columns}, geometry=shapes, crs=WGS84)
    frame[INCOMPLETE] = ~frame.geom_type.isin(["Polygon", "MultiPolygon"])
    frame[MENDED] = [np.isnan(line).any() for _, (_, line) in ways] + [False] * len(relations)
    frame.attrs["credit"] = CREDIT
    return gather([frame], request)


def road_frame(ways: Iterable[tuple[Tags, Line]], request: Request) -> GeoDataFrame:
    """Return a row for each way, with the request's columns. An extract may cut one short."""
    known = [(tags, line[np.isfinite(line[:, 0])]) for tags, line in ways]
    known = [(tags, line) for tags, line in known if len(line) > 1]
    columns = {
        key: pd.Series([tags.get(key) for tags, _ in known], dtype=object)
        for key in request.columns
    }
    shapes = [shapely.linestrings(line) for _, line in known]
    return gather([GeoDataFrame(columns, geometry=shapes, crs=WGS84)], request)


def _is_road(tags: Tags) -> bool:
    return "highway" in tags


def _elements(elements: list[Any], is_wanted: Callable[[Tags], bool] = is_building) -> Elements:
    nodes = {e["id"]: (e["lon"], e["lat"]) for e in elements if e["type"] == "node" and "lon" in e}
    ways: dict[int, Any] = {}
    for way in (element for element in elements if element["type"] == "way"):
        ways.setdefault(way["id"], {}).update(way)  # A way may come again without its tags.

    def line(way: Any) -> Line:
        points = [(p["lon"], p["lat"]) if p else _NOWHERE for p in way.get("geometry", ())]
        points = points or [nodes.get(node, _NOWHERE) for node in way.get("nodes", ())]
        return np.array(points, dtype=np.float64) if points else NO_LINE

    found = Elements()
    for key, way in ways.items():
        if is_wanted(way.get("tags", {})):
            found.ways[key] = way["tags"], line(way)
    for relation in (element for element in elements if element["type"] == "relation"):
        tags, members = relation.get("tags", {}), relation.get("members", [])
        rings = ring_members(tags, [(m["type"], m.get("role", "")) for m in members])
        if lines := [line({**ways.get(members[at]["ref"], {}), **members[at]}) for at in rings]:
            found.relations[relation["id"]] = tags, lines
    return found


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


def _known_points(lines: list[Line]) -> shapely.Geometry | None:
    points = np.concatenate(lines)
    points = points[np.isfinite(points).all(axis=1)]
    return shapely.multipoints(points) if len(points) else None


def _way_shape(line: Line) -> shapely.Geometry | None:
    known = np.isfinite(line[:, 0])
    # An extract cuts off the corners that cross its edge; the rest is still a building.
    nearly_whole = known.all() or known.mean() > _NEARLY_ALL
    closed = (line[0] == line[-1]).all() or not (known[0] or known[-1])
    if len(line) >= 4 and nearly_whole and closed:
        return shapely.polygons(line[known])
    return _known_points([line])


def _relation_shape(lines: list[Line]) -> shapely.Geometry | None:
    """Join ways into rings. Roles are often wrong, so a ring within a ring is the hole."""
    if all(len(line) >= 2 and np.isfinite(line).all() for line in lines):
        closed = [line for line in lines if (line[0] == line[-1]).all()]
        pieces = [shapely.linestrings(line) for line in lines if (line[0] != line[-1]).any()]
        shapes = [shapely.polygons(line) for line in closed if len(line) >= 4]
        ends = np.reshape([shapely.get_coordinates(piece)[[0, -1]] for piece in pieces], (-1, 2))
        if not (np.unique(ends, axis=0, return_counts=True)[1] % 2).any():
            shapes.append(shapely.build_area(shapely.union_all(pieces)))
            area = shapely.Polygon()
            for shape in shapely.make_valid(shapes, method="structure", keep_collapsed=False):
                area = area if shape.is_empty else area.symmetric_difference(shape)
            if not area.is_empty:
                return area
    return _known_points(lines)
