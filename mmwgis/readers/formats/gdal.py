"""Whatever GDAL reads: GeoPackage, GeoJSON, shapefile, FlatGeobuf, GML, GPX and more."""

import codecs
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import shapely
from geopandas import GeoDataFrame
from pyogrio import errors
from pyproj import CRS
from pyproj.exceptions import CRSError

from mmwgis._encodings import encoding_of
from mmwgis._report import warn
from mmwgis.errors import InputError, MmwgisError
from mmwgis.geometry.site import STATED
from mmwgis.readers.formats import wkb
from mmwgis.readers.formats.request import SAMPLE_ROWS, Request, gather

WHOLE_BYTES = 8 << 20
"""A smaller file is read whole: that is quicker, and finds the features that have no shape."""

_FAILURES = (errors.DataSourceError, errors.DataLayerError, CRSError, UnicodeError, ValueError)
_GEOJSON = {".geojson", ".json", ".geojsonl", ".geojsons", ".jsonl", ".ndjson"}
_SHAPEFILE_HEADER_BYTES = 100
_DBF_SAMPLE_BYTES = 1 << 16


def layers(path: Path, request: Request) -> list[tuple[str, str | None]]:
    """Return each layer's name and geometry type."""
    if path.suffix.lower() in {".gml", ".xml"}:  # Listing would leave a .gfs file beside it.
        return [(name, "Unknown") for name in _gml_layers(path, request)]
    with _reading(path, request):
        if path.suffix.lower() == ".shp":
            _check_shapefile(path, request)
        found = [(str(name), kind) for name, kind in pyogrio.list_layers(path)]
        if path.suffix.lower() == ".gpx":  # GDAL lists five layers, whatever the file holds.
            found = [one for one in found if len(pyogrio.read_bounds(path, layer=one[0])[0])]
    if not found and path.suffix.lower() == ".fgb":
        raise request.damaged("its header is incomplete")
    return found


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


def read(path: Path, request: Request) -> GeoDataFrame:
    """Read the layer that the request names."""
    with _reading(path, request):
        options = {"layer": request.layer, **_options(path)}
        try:
            return _read(path, options, request)
        except UnicodeDecodeError:
            return _read(path, options | {"encoding": "latin1"}, request)


def read_entities(path: Path, request: Request) -> GeoDataFrame:
    """Return a CAD drawing's shapes, with no CRS, and the `Layer` and `Text` of each."""
    with _reading(path, request):
        meta, _, blobs, fields = pyogrio.raw.read(path)
    columns = pd.DataFrame(dict(zip(meta["fields"], fields, strict=True)))
    drawn = GeoDataFrame(columns[["Layer", "Text"]], geometry=wkb.decode(blobs)[0])
    return drawn[columns["PaperSpace"] != 1]  # That is the sheet's frame and title block.


def _read(path: Path, options: dict[str, Any], request: Request) -> GeoDataFrame:
    is_small = path.is_file() and path.stat().st_size <= WHOLE_BYTES
    whole = is_small or not (request.sample or request.window)
    frame = _features(path, options if whole else options | {"max_features": 100}, request)
    if not isinstance(frame, GeoDataFrame):
        return frame if whole else _features(path, options, request)
    if is_small and path.suffix.lower() in _GEOJSON and not request.sample:
        _warn_of_skipped(path.read_bytes(), len(frame), request)
    if whole:
        frame = gather([frame], request)
    elif (boxes := request.boxes(frame.crs)) is None:
        _, bounds = pyogrio.read_bounds(path, layer=request.layer)
        sample = bounds[:, :: bounds.shape[1] // SAMPLE_ROWS + 1]
        return GeoDataFrame(geometry=shapely.box(*sample), crs=frame.crs)
    else:
        found = (_features(path, options | {"bbox": box}, request) for box in boxes)
        frame = gather(found, request) if boxes else frame.iloc[:0]
        frame = frame[~frame.index.duplicated() | (len(boxes) < 2)].sort_index(kind="stable")
    if path.suffix.lower() in {".gpkg", ".fgb"}:
        info = pyogrio.read_info(path, **options)
        stated = info["layer_metadata"] or {}
        frame.attrs |= {name: stated.get(name, "") for name in STATED}
        if info["fid_column"] not in {"", "fid", *frame.columns}:
            frame.insert(0, info["fid_column"], frame.index)
    return frame


def _features(path: Path, options: dict[str, Any], request: Request) -> GeoDataFrame:
    """Return features, indexed by their number in the file."""
    meta, numbers, blobs, fields = pyogrio.raw.read(
        path, return_fids=True, datetime_as_string=True, **options
    )
    columns = dict(zip(meta["fields"], fields, strict=True))
    if blobs is None:
        return pd.DataFrame(columns)
    shapes, mended = wkb.decode(blobs)
    columns.pop("geometry", None)
    if request.what == "buildings":
        columns[wkb.MENDED] = mended
    crs = request.decide_crs(CRS(meta["crs"]) if meta["crs"] else None, shapes)
    return GeoDataFrame(columns, geometry=shapes, crs=crs).set_axis(numbers)


def _warn_of_skipped(text: bytes, count: int, request: Request) -> None:
    """GDAL passes in silence over a broken line, and a feature whose `type` is misspelt."""
    shapes, tables, systems = (
        len(re.findall(rb'"%b"\s*:\s*\{' % key, text))
        for key in (b"geometry", b"properties", b"crs")
    )
    if (skipped := min(shapes, tables - systems) - count) > 0:
        warn(f"{request.label}: {skipped:,} of its features could not be read as GeoJSON.")


def _options(path: Path) -> dict[str, Any]:
    suffix = path.suffix.lower()
    if suffix in {".gml", ".xml"}:
        return {"WRITE_GFS": "NO", "DOWNLOAD_SCHEMA": "NO"}
    table = _beside(path, ".dbf") if suffix == ".shp" else None
    if table and (encoding := _dbf_encoding(table, _beside(path, ".cpg"))):
        return {"encoding": encoding.replace("_", "-").upper()}
    return {}


def _dbf_encoding(table: Path, code_page: Path | None) -> str | None:
    """Return the encoding of a shapefile's table, or None if GDAL will get it right."""
    stated = _stated_encoding(code_page) if code_page else None
    # Programs write UTF-8 into a .cpg without looking, so that claim is checked.
    if stated not in (None, "utf-8"):
        return stated
    with table.open("rb") as stream:
        sample = stream.read(_DBF_SAMPLE_BYTES)
    if len(sample) < 32:
        return None
    (header_bytes,) = struct.unpack_from("<H", sample, 8)
    names = [sample[at : at + 11].split(b"\0")[0] for at in range(32, header_bytes - 1, 32)]
    words = [word for word in names + sample[header_bytes:].split()[:-1] if not word.isascii()]
    return encoding_of(b" ".join(words)) if words else None


def _stated_encoding(code_page: Path) -> str | None:
    name = code_page.read_bytes()[:64].decode("utf-8-sig", errors="replace").strip()
    name = re.sub(r"(?i)^(?:ansi|oem)? ?(\d{3,4})$", r"cp\1", re.sub("^8859", "iso8859", name))
    try:
        found = codecs.lookup(name).name
    except (LookupError, ValueError):
        return None
    # Windows writes its larger code pages under the names of the standards that they extend.
    wider = {"euc_kr": "cp949", "shift_jis": "cp932", "gb2312": "gb18030", "big5": "cp950"}
    return wider.get(found, found.replace("iso8859", "iso-8859"))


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
    except MmwgisError:
        raise
    except _FAILURES as error:
        if "not recognized as" in str(error):
            raise InputError(
                f"{request.label} is not in a map format that mmwgis reads, or is damaged. "
                "Export it as a GeoPackage, GeoJSON or shapefile."
            ) from error
        cause = re.sub(re.escape(str(path.parent)) + r"[/\\]", "", str(error))
        raise request.damaged(cause) from error
