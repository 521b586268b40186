"""OpenStreetMap extracts of any size, through libosmium."""

import mmap
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import osmium
import shapely
from geopandas import GeoDataFrame

from mmwgis.errors import MmwgisError
from mmwgis.geometry.crs import WGS84
from mmwgis.readers.formats import osm
from mmwgis.readers.formats.request import Request, check_vertices, meets_boxes

IN_MEMORY_BYTES = 32 << 20
"""The positions of a larger file's nodes are kept on disk."""

_REACH_DEG = 0.02  # No building stretches this far from its first node.
_SAMPLE_BYTES = 8 << 20
_WKB_HEADER_BYTES = 9


def read(path: Path, request: Request) -> GeoDataFrame:
    """Read the buildings, the trees or the roads near the request's window."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        file_format = "pbf" if b"OSMHeader" in stream.read(32) else "osm"
    with tempfile.TemporaryDirectory(prefix="mmwgis-", ignore_cleanup_errors=True) as folder:
        nodes = Path(folder) / "nodes"
        on_disk = size > IN_MEMORY_BYTES and _can_open(nodes)
        try:
            file = _opened(path, file_format)
            if request.what == "trees":
                return _trees(file, request)
            extract = _Extract(
                file, f"sparse_file_array,{nodes}" if on_disk else "flex_mem", request
            )
            if request.what == "roads":
                roads = extract.roads()
                del extract
                return osm.road_frame(roads, request)
            elements = extract.buildings(size // _SAMPLE_BYTES + 1 if request.sample else 1)
        except MmwgisError:
            raise
        except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
            raise request.damaged(error) from error
        del extract
    return osm.to_frame(elements, request)


def _can_open(path: Path) -> bool:
    """On Windows, libosmium takes a name in the code page but is handed it in UTF-8."""
    return str(path).isascii()


def _opened(path: Path, file_format: str) -> Any:
    if _can_open(path):
        return osmium.io.File(str(path), file_format)
    with path.open("rb") as stream:  # The map reads nothing yet, and closes with its last user.
        mapped = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    return osmium.io.FileBuffer(mapped, file_format)


class _Extract:
    """A file whose nodes have been indexed."""

    def __init__(self, file: Any, storage: str, request: Request) -> None:
        self._file, self._request = file, request
        self._keys = (*osm.TAGS, *request.columns)
        self._boxes = request.boxes(WGS84)
        self._wkb = osmium.geom.WKBFactory()
        self._index = osmium.index.create_map(storage)
        self._positions = osmium.NodeLocationsForWays(self._index)
        self._positions.ignore_errors()
        with osmium.io.Reader(file, osmium.osm.NODE) as reader:
            osmium.apply(reader, self._positions)

    def buildings(self, stride: int) -> osm.Elements:
        """Return every `stride`-th building near the window."""
        found, vertices = osm.Elements(), 0
        for count, way in enumerate(self._ways(osmium.filter.KeyFilter(*osm.BUILDING_KEYS))):
            if count % stride == 0 and self._is_near(way):
                line = self._line(way)
                found.ways[way.id] = self._tags(way), line
                vertices += len(line)
                check_vertices(vertices, self._request.label)
        relations = list(self._relations())[::stride]
        members = osmium.filter.IdFilter([way for _, _, ways in relations for way in ways])
        lines = {way.id: self._line(way) for way in self._ways(members) if self._is_near(way)}
        for key, tags, ways in relations:
            if self._boxes is None or any(way in lines for way in ways):
                found.relations[key] = tags, [lines.get(way, osm.NO_LINE) for way in ways]
        return found

    def roads(self) -> list[tuple[osm.Tags, osm.Line]]:
        """Return the roads that start near the window."""
        ways = self._ways(osmium.filter.KeyFilter("highway"))
        return [(self._tags(way), self._line(way)) for way in ways if self._is_near(way)]

    def _objects(self, kind: Any, *handlers: Any) -> Iterator[Any]:
        with osmium.io.Reader(self._file, kind) as reader:
            yield from osmium.OsmFileIterator(reader, *handlers)

    def _ways(self, which: Any) -> Iterator[Any]:
        return self._objects(osmium.osm.WAY, which, self._positions)

    def _relations(self) -> Iterator[tuple[int, osm.Tags, list[int]]]:
        buildings = osmium.filter.KeyFilter(*osm.BUILDING_KEYS)
        for relation in self._objects(osmium.osm.RELATION, buildings):
            members = [(member.type, member.role, member.ref) for member in relation.members]
            rings = osm.ring_members(dict(relation.tags), [member[:2] for member in members])
            if ways := [members[at][2] for at in rings if members[at][2] > 0]:
                yield relation.id, self._tags(relation), ways

    def _tags(self, element: Any) -> osm.Tags:
        get = element.tags.get
        return {key: value for key in self._keys if (value := get(key)) is not None}

    def _is_near(self, way: Any) -> bool:
        if self._boxes is None or not len(nodes := way.nodes):
            return True
        first = nodes[0].location
        if not first.valid():
            return True
        lon, lat = first.lon, first.lat
        return any(
            south - _REACH_DEG <= lat <= north + _REACH_DEG
            and west - 2 * _REACH_DEG <= lon <= east + 2 * _REACH_DEG
            for west, south, east, north in self._boxes
        )

    def _line(self, way: Any) -> osm.Line:
        try:
            raw = bytes.fromhex(self._wkb.create_linestring(way, osmium.geom.ALL))
        except (osmium.InvalidLocationError, RuntimeError):
            points = [(n.lon, n.lat) if n.location.valid() else (np.nan,) * 2 for n in way.nodes]
            return np.array(points) if points else osm.NO_LINE
        return np.frombuffer(raw, np.float64, offset=_WKB_HEADER_BYTES).reshape(-1, 2)


def _trees(file: Any, request: Request) -> GeoDataFrame:
    """Return the trees, rows of trees and woods in the window, with their tags as columns."""
    boxes, rows = request.boxes(WGS84), []
    trees = osmium.filter.TagFilter(*osm.TREE_TAGS)
    for item in osmium.FileProcessor(file).with_areas(trees).with_filter(trees):
        shape = _tree_shape(item)
        if shape is not None and (boxes is None or meets_boxes(np.array([shape.bounds]), boxes)[0]):
            rows.append({**dict(item.tags), "geometry": shape})
    return GeoDataFrame(rows or {"geometry": []}, geometry="geometry", crs=WGS84)


def _tree_shape(item: Any) -> shapely.Geometry | None:
    factory, kind = osmium.geom.WKBFactory(), item.tags.get("natural")
    try:
        if item.is_node() and kind == "tree":
            return shapely.from_wkb(factory.create_point(item))
        if item.is_way() and kind == "tree_row":
            return shapely.from_wkb(factory.create_linestring(item))
        if item.is_area() and kind != "tree_row":
            return shapely.from_wkb(factory.create_multipolygon(item))
    except (RuntimeError, osmium.InvalidLocationError):
        return shapely.Point()  # Cut by the edge of the extract; counted as having no shape.
    return None
