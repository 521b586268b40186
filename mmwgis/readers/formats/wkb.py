"""Shapes from WKB and WKT, even those that GEOS refuses: open or short rings, TINs and solids."""

import io
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from mmwgis._arrays import Array, Bools, Floats
from mmwgis.readers.formats.request import parse_crs

MENDED = "_mended"
"""A column that marks the shapes which could not be read as they stood."""

_POLYGON, _TRIANGLE = 3, 17
_COLLECTIONS = {6, 7, 15, 16}
_SRID = re.compile(r"^\s*SRID=(\d+);", re.IGNORECASE)
_HEX = re.compile("0[01][0-9A-Fa-f]{30}")
_WKT = re.compile(r"\s*(MULTI)?(POINT|LINE|POLYGON|GEOMETRY)", re.IGNORECASE)  # No curves.


def decode(blobs: Array) -> tuple[Array, Bools]:
    """Return the shapes, None where nothing can be saved, and which had to be mended."""
    with np.errstate(invalid="ignore"):
        try:
            shapes: Array = shapely.from_wkb(blobs, on_invalid="ignore")
        except NotImplementedError:  # Curves, which GDAL has already turned into lines.
            shapes = np.full(len(blobs), None, dtype=object)
        mended = np.zeros(len(blobs), dtype=bool)
        for row in np.flatnonzero(shapely.is_missing(shapes)):
            if isinstance(blobs[row], bytes):
                shapes[row], mended[row] = _salvage(blobs[row])
    return shapes, mended


def from_cells(cells: Sequence[object]) -> tuple[Array, CRS | None]:
    """Return the shapes in cells of WKT, WKB or GeoJSON, and any CRS that PostGIS put there."""
    plain = (_SRID.sub("", c).replace("\xa0", " ") if isinstance(c, str) else c for c in cells)
    values = np.fromiter(plain, object)
    parsers = np.array([_parser(value) for value in values], dtype=object)
    shapes = np.where(shapely.is_geometry(values), values, np.array(None))
    with np.errstate(invalid="ignore"):
        for parse in set(parsers) - {None}:
            lenient = "ignore" if parse is shapely.from_geojson else "fix"
            with suppress(NotImplementedError):  # Curves as WKB.
                shapes[parsers == parse] = parse(values[parsers == parse], on_invalid=lenient)
    prefixes = (_SRID.match(cell) for cell in cells[:200] if isinstance(cell, str))
    codes = [int(found[1]) for found in prefixes if found] + shapely.get_srid(shapes[:200]).tolist()
    code = max(codes, default=0)
    return shapes, parse_crs(f"EPSG:{code}", "A shape's SRID") if code > 0 else None


def _parser(cell: object) -> Any:
    if isinstance(cell, str) and not _HEX.match(cell):
        return shapely.from_geojson if cell[:1] == "{" else _WKT.match(cell) and shapely.from_wkt
    return shapely.from_wkb if isinstance(cell, str | bytes) else None


def _salvage(blob: bytes) -> tuple[shapely.Geometry | None, bool]:
    try:
        faces = list(_faces(io.BytesIO(blob)))
    except (struct.error, ValueError, RecursionError, OverflowError):
        return None, False
    return from_faces(faces)


def from_faces(faces: list[list[Floats]]) -> tuple[shapely.Geometry | None, bool]:
    """Return the shape of polygons given as rings, outer first, and whether it had to be mended."""
    rings = [ring for face in faces for ring in face]
    flawed = any(len(ring) < 4 or (ring[0] != ring[-1]).any() for ring in rings)
    polygons = [
        shapely.Polygon(face[0], [hole for hole in face[1:] if len(hole) >= 3])
        for face in faces
        if face and len(face[0]) >= 3 and all(np.isfinite(ring).all() for ring in face)
    ]
    if polygons:
        return (polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)), flawed
    # What is left still tells where the building was.
    return (shapely.MultiPoint(np.concatenate(rings)) if any(map(len, rings)) else None), False


def _faces(stream: io.BytesIO) -> Iterator[list[Floats]]:
    order = "<" if stream.read(1) == b"\1" else ">"

    def number() -> int:
        return int(struct.unpack(order + "I", stream.read(4))[0])

    code = number()
    extra, kind = divmod(code & 0xFFFF, 1000)
    has_z = extra in (1, 3) or bool(code & 0x80000000)
    width = 2 + has_z + (extra in (2, 3) or bool(code & 0x40000000))
    if code & 0x20000000:  # PostGIS puts a CRS code here.
        number()
    if kind in _COLLECTIONS:
        for _ in range(number()):
            yield from _faces(stream)
    elif kind in (_POLYGON, _TRIANGLE):
        rings = (stream.read(8 * width * number()) for _ in range(number()))
        yield [np.frombuffer(r, order + "f8").reshape(-1, width)[:, : 2 + has_z] for r in rings]
    else:
        raise ValueError(kind)
