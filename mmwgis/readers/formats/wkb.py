"""Shapes from WKB, including those that GEOS refuses: open or short rings, TINs and solids."""

import io
import struct
from collections.abc import Iterator

import numpy as np
import shapely

from mmwgis._arrays import Array, Bools, Floats

MENDED = "_mended"
"""A column that marks the shapes which could not be read as they stood."""

_POLYGON, _TRIANGLE = 3, 17
_COLLECTIONS = {6, 7, 15, 16}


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


def _salvage(blob: bytes) -> tuple[shapely.Geometry | None, bool]:
    try:
        faces = list(_faces(io.BytesIO(blob)))
    except (struct.error, ValueError, RecursionError, OverflowError):
        return None, False
    rings = [ring for face in faces for ring in face]
    flawed = any(len(ring) < 4 or (ring[0] != ring[-1]).any() for ring in rings)
    polygons = [
        shapely.Polygon(face[0], [hole for hole in face[1:] if len(hole) >= 3])
        for face in faces
        if face and len(face[0]) >= 3 and all(np.isfinite(ring).all() for ring in face)
    ]
    if polygons:
        return shapely.MultiPolygon(polygons), flawed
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
