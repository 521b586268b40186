"""What CityJSON and CityGML share: buildings made of 3D parts, turned into rows."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS
from pyproj.exceptions import CRSError

from mmwgis._arrays import Floats
from mmwgis.geometry.crs import WGS84, height_unit_of, project_xy
from mmwgis.readers.formats import solids
from mmwgis.readers.formats.request import Request, check_vertices, settle_crs
from mmwgis.readers.heights import UNIT_M, parse_height_m
from mmwgis.readers.window import meets_boxes

MODEL_HEIGHT = "_model_height_m"
"""The column of heights worked out from the model. Rows with one `id` are one building."""

Face = list[Floats]
"""The (n, 3) rings of a polygon, outer first."""

# Germany's surveyors name their systems instead of numbering them.
_GERMAN_CODES = {f"ETRS89_UTM{zone}": 25800 + zone for zone in (31, 32, 33)}
_GERMAN_CODES |= {f"DE_DHDN_3GK{zone}": 31464 + zone for zone in (2, 3, 4, 5)}
_STOREY_M = 3.0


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


def to_frame(buildings: Iterable[Building], request: Request) -> GeoDataFrame:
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
            crs, order = _system(building.crs_name, points, request)
            boxes = request.window.boxes(crs) if request.window else None
        bounds = np.concatenate([points.min(axis=0)[order[:2]], points.max(axis=0)[order[:2]]])
        if request.survey:
            rows.append({"geometry": shapely.box(*bounds)})
        elif boxes is None or meets_boxes(bounds[None], boxes)[0]:
            vertices += len(points)
            check_vertices(vertices, request)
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
        if solid := solids.flatten(np.array(faces, dtype=object), solids.unit_m(crs)):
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
        kept = {key: attributes[key] for key in request.columns if key in attributes}
        for outline, z in solid.levels:
            height_m = max((z - bottom_z) * UNIT_M[unit] - buried_m, 0.1)
            yield {**kept, "id": building.id, MODEL_HEIGHT: round(height_m, 3), "geometry": outline}


def _polygon(face: Face, order: list[int]) -> shapely.Polygon:
    if len(face) == 1:
        return shapely.polygons(face[0][:, order])
    return shapely.Polygon(face[0][:, order], [r[:, order] for r in face[1:] if len(r) >= 3])


def _system(name: str | None, points: Floats, request: Request) -> tuple[CRS, list[int]]:
    """Return the CRS, and the order of columns that puts east first."""
    stated = named_crs(name or "")
    order = [1, 0, 2] if stated and _is_north_first(stated, *points[0, :2]) else [0, 1, 2]
    return settle_crs(stated, np.array([shapely.multipoints(points[:, order])]), request), order


def named_crs(name: str) -> CRS | None:
    """Return the CRS behind a model's URN, address or German name."""
    german = [code for key, code in _GERMAN_CODES.items() if key in name]
    codes = german or re.findall(r"(?i)EPSG(?:\.xml#|[:/]+(?:[\d.]*[:/])?)(\d{4,6})", name)
    for text in ("EPSG:" + "+".join(map(str, codes[:2])), f"EPSG:{codes[0]}" if codes else name):
        try:
            return CRS(text)
        except CRSError:
            continue
    return None


def _is_north_first(crs: CRS, first: float, second: float) -> bool:
    """Files follow their CRS's order of axes or ignore it, so see which fits its region."""

    def fits(x: float, y: float) -> bool:
        lon, lat = project_xy(x, y, crs, WGS84)
        region = crs.area_of_use or (crs.sub_crs_list[0].area_of_use if crs.is_compound else None)
        west, south, east, north = region.bounds if region else (-180, -89, 180, 89)
        return bool(south - 1 <= lat <= north + 1 and (west > east or west - 3 <= lon <= east + 3))

    as_given, swapped = fits(first, second), fits(second, first)
    return swapped if as_given != swapped else crs.axis_info[0].direction == "north"
