"""CityGML 1 to 3, CityJSON and CityJSONSeq: buildings made of 3D parts, turned into rows."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS
from pyproj.exceptions import CRSError

from mmwgis._arrays import Floats
from mmwgis._report import warn
from mmwgis.errors import MmwgisError
from mmwgis.geometry.crs import (
    WGS84,
    crs_name,
    distances_m,
    height_unit_of,
    is_in_its_region,
    project_xy,
    unit_m,
)
from mmwgis.geometry.shapes import flatten
from mmwgis.readers.formats.files import (
    MALFORMED,
    check_whole_size,
    is_json,
    load_json,
    local_name,
    parse_json,
    stream_elements,
)
from mmwgis.readers.formats.request import Request, check_vertices, meets_boxes
from mmwgis.readers.numbers import UNIT_M, parse_height_m
from mmwgis.readers.row_filter import may_be_status
from mmwgis.scenario import limits

MODEL_HEIGHT = "_model_height_m"
"""The column of heights worked out from the model. Rows with one `id` are one building."""
MODEL_GROUND = "_model_ground_m"

Face = list[Floats]
"""The (n, 3) rings of a polygon, outer first."""

# Germany's surveyors name their systems instead of numbering them.
_GERMAN_CODES = {f"ETRS89_UTM{zone}": 25800 + zone for zone in (31, 32, 33)}
_GERMAN_CODES |= {f"DE_DHDN_3GK{zone}": 31464 + zone for zone in (2, 3, 4, 5)}
_STOREY_M = 3.0
_NEAR_M = 3000.0  # A model's first building may lie this far from the site.

Document = dict[str, Any]

# How deep in a geometry's boundaries its faces lie.
_JSON_DEPTHS = {"MultiSurface": 0, "CompositeSurface": 0, "Solid": 1}
_JSON_DEPTHS |= {"MultiSolid": 2, "CompositeSolid": 2}
_JSON_PARTS = {"BuildingPart", "BuildingConstructiveElement"}

_LOD = re.compile(r"lod([0-4])(Solid|MultiSurface|FootPrint|RoofEdge)")
_CORNER = r"Corner[^>]*>\s*(-?\d+\.?\d*)\s+(-?\d+\.?\d*)[\s<]"
_ENVELOPE = re.compile(rf'(?s)Envelope[^>]*srsName="([^"]+)".*?lower{_CORNER}.*?upper{_CORNER}')
_BEST_LODS = "23410"
_FACES = {"Polygon", "PolygonPatch", "Triangle", "Rectangle"}
_NOT_THE_SHELL = {"BuildingInstallation", "IntBuildingInstallation", "Room", "BuildingRoom"}
_NOT_THE_SHELL |= {"Appearance", "Address", "Storey", "BuildingUnit"}
_HREF = "{http://www.w3.org/1999/xlink}href"


@dataclass(frozen=True)
class Part:
    """A building's own body or one of its parts, at one level of detail."""

    faces: list[Face]
    attributes: dict[str, Any]


@dataclass(frozen=True)
class Building:
    """A building, with the name that its file gives the CRS."""

    id: str
    parts: list[Part]
    attributes: dict[str, Any]
    crs_name: str | None


def read(path: Path, request: Request) -> GeoDataFrame:
    """Read the buildings of a city model, one at a time where its format allows."""
    buildings = _json_buildings if is_json(path) else _gml_buildings
    try:
        return _to_frame(buildings(path, request), request)
    except MmwgisError:
        raise
    except (*MALFORMED, RecursionError) as error:
        raise request.damaged(f"a building is malformed: {error!r}") from error


def _to_frame(buildings: Iterable[Building], request: Request) -> GeoDataFrame:
    """Return a row for each step of each roof near the request's window."""
    rows: list[dict[str, Any]] = []
    crs, order, boxes, vertices = None, [0, 1, 2], None, 0
    for building in buildings:
        rings = [face[0] for part in building.parts for face in part.faces]
        if not rings:
            rows.append({"id": building.id, "geometry": None})
            continue
        points = np.concatenate(rings)
        if crs is None:
            crs, order = _system(building.crs_name, rings, request)
            boxes = request.boxes(crs)
        bounds = np.concatenate([points.min(axis=0)[order[:2]], points.max(axis=0)[order[:2]]])
        if request.sample:
            rows.append({"geometry": shapely.box(*bounds)})
        elif boxes is None or meets_boxes(bounds[None], boxes)[0]:
            vertices += len(points)
            check_vertices(vertices, request.label)
            found = list(_rows(building, crs, order, request))
            rows += found or [{"id": building.id, "geometry": shapely.Point(bounds[:2])}]
    columns = dict.fromkeys(["id", MODEL_HEIGHT, *(key for row in rows for key in row), "geometry"])
    return GeoDataFrame({key: [row.get(key) for row in rows] for key in columns}, crs=crs or WGS84)


def _rows(
    building: Building, crs: CRS, order: list[int], request: Request
) -> Iterator[dict[str, Any]]:
    unit, bodies = height_unit_of(crs), []
    for part in building.parts:
        faces = [_polygon(face, order) for face in part.faces if len(face[0]) >= 3]
        if solid := flatten(np.array(faces, dtype=object), unit_m(crs)):
            bodies.append((part, solid))
    lowest_z = min((solid.bottom_z for _, solid in bodies), default=0.0)
    for part, solid in bodies:
        attributes = building.attributes | part.attributes
        on_a_roof = (solid.bottom_z - lowest_z) * UNIT_M[unit] >= _STOREY_M
        bottom_z = lowest_z if on_a_roof else solid.bottom_z
        top_z = solid.levels[-1][1]
        if top_z - solid.bottom_z < 0.01:  # An outline only: the attributes must tell.
            yield {**attributes, "id": building.id, "geometry": solid.levels[0][0]}
            continue
        # A model may reach below the ground; a stated height does not.
        stated_m = parse_height_m(part.attributes.get("measuredHeight"), unit)
        buried_m = (top_z - bottom_z) * UNIT_M[unit] - stated_m
        buried_m = buried_m if stated_m > 0 and buried_m > 0 and not on_a_roof else 0.0
        kept = {
            key: attributes[key]
            for key in attributes
            if key in request.columns or may_be_status(key)
        }
        kept[MODEL_GROUND] = bottom_z * UNIT_M[unit] + buried_m
        for outline, z in solid.levels:
            height_m = max((z - bottom_z) * UNIT_M[unit] - buried_m, 0.1)
            yield {**kept, "id": building.id, MODEL_HEIGHT: round(height_m, 3), "geometry": outline}


def _polygon(face: Face, order: list[int]) -> shapely.Polygon:
    if len(face) == 1:
        return shapely.polygons(face[0][:, order])
    return shapely.Polygon(face[0][:, order], [r[:, order] for r in face[1:] if len(r) >= 3])


def _system(name: str | None, rings: list[Floats], request: Request) -> tuple[CRS, list[int]]:
    """Return the CRS, and the order of columns that puts east first, from the first building."""
    stated = _named_crs(name or "")
    north_first = request.axis_order == "north-first"
    if request.axis_order is None and (known := stated or request.given_crs()):
        north_first = _is_north_first(known, name or "", rings, request)
    order = [1, 0, 2] if north_first else [0, 1, 2]
    points = shapely.multipoints(np.concatenate(rings)[:, order])
    return request.decide_crs(stated, np.array([points])), order


def _named_crs(name: str) -> CRS | None:
    """Return the CRS behind a model's URN, address or German name."""
    german = [code for key, code in _GERMAN_CODES.items() if key in name]
    codes = german or re.findall(r"(?i)EPSG(?:\.xml#|[:/]+(?:[\d.]*[:/])?)(\d{4,6})", name)
    for text in ("EPSG:" + "+".join(map(str, codes[:2])), f"EPSG:{codes[0]}" if codes else name):
        try:
            return CRS(text)
        except CRSError:
            continue
    return None


def _is_north_first(crs: CRS, name: str, rings: list[Floats], request: Request) -> bool:
    """Files follow their CRS's order of axes or ignore it, so see what the coordinates say."""
    first, second = rings[0][0, :2]
    as_given, swapped = is_in_its_region(crs, first, second), is_in_its_region(crs, second, first)
    if as_given != swapped or crs.axis_info[0].direction != "north":
        return swapped and not as_given
    if not as_given:  # The CRS is wrong, which is reported later.
        return False
    mirrored = _is_inside_out(rings)
    # By OGC's custom, only a CRS named in the long form promises its own order of axes.
    north_first = name.startswith(("urn", "http")) if mirrored is None else mirrored
    if window := request.window:
        lons, lats = project_xy(np.array([first, second]), np.array([second, first]), crs, WGS84)
        away_m = distances_m(lons, lats, window.lats[0], window.lons[0])
        if away_m.max() > 2 * away_m.min() + _NEAR_M:
            north_first = bool(away_m.argmin())
            if mirrored in (None, north_first):
                return north_first
    taken, other = ("north", "east") if north_first else ("east", "north")
    warn(
        f"{request.label} fits {crs_name(crs)} with either order of axes, and was read with "
        f"{taken} first. If the city comes out mirrored or elsewhere, add --set "
        f"buildings.axis_order={other}-first; {taken}-first confirms it."
    )
    return north_first


def _is_inside_out(rings: list[Floats]) -> bool | None:
    """Tell whether a solid's roof runs clockwise and its floor against; None if it is no solid.

    The standards ask for the opposite, so such a solid is a mirror image.
    """
    areas = np.array([np.cross(r - r[0], np.roll(r, -1, 0) - r[0])[:, 2].sum() for r in rings])
    z = np.array([ring[:, 2].mean() for ring in rings])
    if abs(areas.sum()) >= np.abs(areas).sum() / 2:
        return None
    return bool(areas @ (z - z.min()) < 0)


def _documents(path: Path, request: Request) -> Iterator[Document]:
    with path.open("rb") as stream:
        is_sequence = b'"CityJSONFeature"' in stream.read(1 << 20)
        stream.seek(0)
        if not is_sequence:
            yield load_json(path, request)
            return
        while line := stream.readline(limits.MAX_JSON_BYTES + 1):
            check_whole_size(len(line), request)
            if line.strip():
                yield parse_json(line, request)


def _json_buildings(path: Path, request: Request) -> Iterator[Building]:
    header: Document = {}
    for document in _documents(path, request):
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
                    parts = _json_parts(one, objects, vertices)
                except (*MALFORMED, RecursionError):
                    parts = []  # It is reported as having no shape.
                yield Building(key, parts, one.get("attributes") or {}, crs_name)


def _json_parts(one: Document, objects: Document, vertices: Floats) -> list[Part]:
    children = [objects[key] for key in one.get("children", ()) if key in objects]
    parts = [
        part
        for child in children
        if child["type"] in _JSON_PARTS
        for part in _json_parts(child, objects, vertices)
    ]
    drawn = [shape for shape in one.get("geometry") or () if shape["type"] in _JSON_DEPTHS]
    best = min(drawn, key=lambda shape: _rank(float(shape["lod"])), default=None)
    if best is None or (parts and float(best["lod"]) < 1):
        return parts
    faces = _json_faces(best["boundaries"], _JSON_DEPTHS[best["type"]], vertices)
    return [Part(faces, one.get("attributes") or {}), *parts]


def _rank(lod: float) -> tuple[bool, float]:
    """Prefer the plainest level of detail that has true roofs, else the richest."""
    return lod < 2, abs(lod - 2)


def _json_faces(boundaries: list[Any], depth: int, vertices: Floats) -> list[Face]:
    if depth:
        return [face for inner in boundaries for face in _json_faces(inner, depth - 1, vertices)]
    return [[vertices[np.array(r, int)] for r in face] for face in boundaries if face and face[0]]


def _gml_buildings(path: Path, request: Request) -> Iterator[Building]:
    crs_name = None
    if _lies_elsewhere(path, request):
        return
    elements = stream_elements(path, {"Envelope", "Building"}, request)
    for number, element in enumerate(elements):
        crs_name = crs_name or next(filter(None, (e.get("srsName") for e in element.iter())), None)
        if local_name(element) == "Building":
            targets = {f"#{key}": e for e in element.iter() if (key := _id(e))}
            parts = list(_gml_parts(element, targets))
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
    crs = _named_crs(found[1]) if found else None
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


def _gml_parts(body: Element, targets: dict[str, Element]) -> Iterator[Part]:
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
    candidates = (_gml_faces(by_lod.get(lod, []), targets) for lod in _BEST_LODS)
    yield Part(next(filter(None, candidates), []), _attributes(body))
    for part in reversed(inner):
        yield from _gml_parts(part, targets)


def _gml_faces(roots: list[Element], targets: dict[str, Element]) -> list[Face]:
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
        elif local_name(child) == "genericAttribute" and child.find("*/{*}name") is not None:
            found[child.findtext("*/{*}name", "").strip()] = child.findtext("*/{*}value", "")
        elif text:
            found[local_name(child)] = _with_unit(child)
    # CityGML 3 lists heights between several references, such as the eaves and the ridge.
    heights = body.findall("{*}height/{*}Height[{*}value]")
    from_ground = [h for h in heights if "ground" in h.findtext("{*}lowReference", "").lower()]
    if values := [_with_unit(v) for h in from_ground or heights for v in h.findall("{*}value")]:
        found["measuredHeight"] = max(values, key=lambda text: np.nan_to_num(parse_height_m(text)))
    return found


def _with_unit(element: Element) -> str:
    text, unit = (element.text or "").strip(), element.get("uom", "").rpartition(":")[2].strip("#")
    return f"{text} {unit}" if unit in UNIT_M else text
