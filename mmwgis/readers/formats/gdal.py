"""Whatever GDAL reads: GeoPackage, GeoJSON, shapefile, FlatGeobuf, KML, GML and more."""

import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import shapely
from geopandas import GeoDataFrame
from pyogrio import errors
from pyproj import CRS
from pyproj.exceptions import CRSError

from mmwgis._report import warn
from mmwgis.errors import InputError
from mmwgis.readers.formats import code_pages, wkb
from mmwgis.readers.formats.request import SAMPLE_ROWS, Request, gather, settle_crs

WHOLE_BYTES = 8 << 20
"""A smaller file is read whole: that is quicker, and finds the features that have no shape."""

_FAILURES = (errors.DataSourceError, errors.DataLayerError, CRSError, UnicodeError, ValueError)
_GEOJSON = {".geojson", ".json", ".geojsonl", ".geojsons", ".jsonl", ".ndjson"}
_SHAPEFILE_HEADER_BYTES = 100


def list_layers(path: Path, request: Request) -> list[tuple[str, str | None]]:
    """Return each layer's name and geometry type."""
    if path.suffix.lower() in {".gml", ".xml"}:  # Listing would leave a .gfs file beside it.
        return [(name, "Unknown") for name in _gml_layers(path, request)]
    with _reading(path, request):
        if path.suffix.lower() == ".shp":
            _check_shapefile(path, request)
        layers = [(str(name), kind) for name, kind in pyogrio.list_layers(path)]
    if not layers and path.suffix.lower() == ".fgb":
        raise request.damaged("its header is incomplete")
    return layers


def shape_type(path: Path, layer: str | None, request: Request) -> str | None:
    """Return the geometry type of a layer that states none, or None if it has no shapes."""
    if path.is_dir() or path.stat().st_size > WHOLE_BYTES:
        return "Unknown"
    with _reading(path, request):
        blobs = pyogrio.raw.read(path, layer=layer, columns=[], **_options(path))[2]
    if blobs is None or not len(blobs):
        return None
    kinds = set(shapely.get_dimensions(wkb.decode(blobs)[0]).tolist()) - {-1}
    return ["Point", "LineString", "Polygon"][kinds.pop()] if len(kinds) == 1 else "Unknown"


def read(path: Path, layer: str | None, request: Request) -> GeoDataFrame:
    """Read one layer."""
    with _reading(path, request):
        try:
            return _read(path, {"layer": layer, **_options(path)}, request)
        except UnicodeDecodeError:
            return _read(path, {"layer": layer, **_options(path), "encoding": "latin1"}, request)


def _read(path: Path, options: dict[str, Any], request: Request) -> GeoDataFrame:
    if path.is_file() and path.stat().st_size <= WHOLE_BYTES:
        whole = _features(path, options, request)
        if path.suffix.lower() in _GEOJSON and not request.survey:
            _warn_of_skipped(path.read_bytes(), len(whole), request)
        frame = gather([whole], request)
    elif request.survey:
        frame = _survey(path, options, request)
    elif request.window is None:
        frame = gather([_features(path, options, request)], request)
    else:
        first = _features(path, {**options, "max_features": 100}, request)
        boxes = request.window.boxes(first.crs)
        found = (_features(path, {**options, "bbox": box}, request, first.crs) for box in boxes)
        frame = gather(found, request) if boxes else first.iloc[:0]
        frame = frame[~frame.index.duplicated() | (len(boxes) < 2)].sort_index(kind="stable")
    if path.suffix.lower() in {".gpkg", ".fgb"}:
        info = pyogrio.read_info(path, **options)
        frame.attrs["credit"] = (info["layer_metadata"] or {}).get("credit", "")
        if info["fid_column"] not in {"", "fid", *frame.columns}:
            frame.insert(0, info["fid_column"], frame.index)
    return frame


def _warn_of_skipped(text: bytes, count: int, request: Request) -> None:
    """GDAL passes in silence over a broken line, and a feature whose `type` is misspelt."""
    shapes, tables, systems = (
        len(re.findall(rb'"%b"\s*:\s*\{' % key, text))
        for key in (b"geometry", b"properties", b"crs")
    )
    if (skipped := min(shapes, tables - systems) - count) > 0:
        warn(f"{request.label}: {skipped:,} of its features could not be read as GeoJSON.")


def _features(
    path: Path, options: dict[str, Any], request: Request, crs: CRS | None = None
) -> GeoDataFrame:
    """Return features, indexed by their number in the file."""
    meta, numbers, blobs, fields = pyogrio.raw.read(
        path, return_fids=True, datetime_as_string=True, **options
    )
    if blobs is None:
        raise InputError(f"{request.label} is a table without shapes. Give a map layer.")
    shapes, mended = wkb.decode(blobs)
    columns = dict(zip(meta["fields"], fields, strict=True))
    columns.pop("geometry", None)
    if request.what == "buildings":
        columns[wkb.MENDED] = mended
    crs = crs or settle_crs(CRS(meta["crs"]) if meta["crs"] else None, shapes, request)
    return GeoDataFrame(columns, geometry=shapes, crs=crs).set_axis(numbers)


def _survey(path: Path, options: dict[str, Any], request: Request) -> GeoDataFrame:
    first = _features(path, {**options, "max_features": 100}, request)
    _, bounds = pyogrio.read_bounds(path, layer=options["layer"])
    sample = bounds[:, :: bounds.shape[1] // SAMPLE_ROWS + 1]
    return GeoDataFrame(geometry=shapely.box(*sample), crs=first.crs)


def _options(path: Path) -> dict[str, Any]:
    suffix = path.suffix.lower()
    if suffix in {".gml", ".xml"}:
        return {"WRITE_GFS": "NO", "DOWNLOAD_SCHEMA": "NO"}
    table = _beside(path, ".dbf") if suffix == ".shp" else None
    if table and (encoding := code_pages.dbf_encoding(table, _beside(path, ".cpg"))):
        return {"encoding": encoding.replace("_", "-").upper()}
    return {}


def _gml_layers(path: Path, request: Request) -> list[str]:
    names: list[str] = []
    with _reading(path, request):
        while True:
            try:
                names.append(pyogrio.read_info(path, len(names), **_options(path))["layer_name"])
            except errors.DataLayerError:
                return names


def _beside(path: Path, suffix: str) -> Path | None:
    names = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return next((name for name in names if name.is_file()), None)


def _check_shapefile(path: Path, request: Request) -> None:
    """Refuse what GDAL would read in part, or with a baffling message."""
    if not _beside(path, ".shx"):
        raise InputError(
            f"{request.label} lacks {path.stem}.shx. A shapefile is several files: keep its "
            ".shp, .shx, .dbf and .prj together."
        )
    with path.open("rb") as stream:
        header = stream.read(_SHAPEFILE_HEADER_BYTES).ljust(_SHAPEFILE_HEADER_BYTES, b"\x7f")
    if 2 * struct.unpack_from(">i", header, 24)[0] > path.stat().st_size:
        raise request.damaged(f"{path.name} is shorter than its header says")


@contextmanager
def _reading(path: Path, request: Request) -> Iterator[None]:
    try:
        # GDAL remarks on single features; those that matter are counted and reported later.
        with warnings.catch_warnings(), np.errstate(invalid="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)
            warnings.filterwarnings("ignore", module="pyogrio")
            yield
    except _FAILURES as error:
        if "not recognized as" in str(error):
            raise InputError(
                f"{request.label} is not in a map format that mmwgis reads, or is damaged. "
                "Export it as a GeoPackage, GeoJSON or shapefile."
            ) from error
        cause = re.sub(re.escape(str(path.parent)) + r"[/\\]", "", str(error))
        raise request.damaged(cause) from error
