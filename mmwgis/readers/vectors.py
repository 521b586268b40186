"""Any vector file, or a GeoDataFrame, as a GeoDataFrame with a CRS."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from geopandas import GeoDataFrame

from mmwgis.errors import InputError
from mmwgis.readers.formats import gdal
from mmwgis.readers.formats.archives import Unpacker
from mmwgis.readers.formats.layers import Layer, choose
from mmwgis.readers.formats.request import Request, gather, settle_crs
from mmwgis.readers.formats.sniff import identify
from mmwgis.readers.window import Window

# Each module has `read(path, request)`, and is imported only when its format turns up.
_READERS = {
    "parquet": "parquet",
    "table": "wkt_table",
    "pbf": "osm_pbf",
    "osm_xml": "osm_xml",
    "overpass": "overpass_json",
    "cityjson": "cityjson",
    "citygml": "citygml",
}
_SHAPEFILE_PARTS = {".dbf", ".shx", ".prj", ".cpg"}
_MOST_PROBED = 50  # Each probe parses the file again.


def read_layer(
    source: Any,
    *,
    what: str,
    layer: str | None = None,
    input_crs: str | None = None,
    window: Window | None = None,
) -> GeoDataFrame:
    """Read a file, an archive, a folder or a GeoDataFrame.

    Args:
        source: A path or a GeoDataFrame.
        what: The section of the settings that names it, such as `stations`. It picks among
            several layers and words the messages.
        layer: A layer's name, or a pattern with `*`.
        input_crs: The CRS of a source that states none.
        window: Features far from it are left out.

    Returns:
        The features on a range index. A shape that cannot be read is None.
    """
    request = Request(what, label_of(source, what), layer, input_crs, window)
    return read_source(source, request).reset_index(drop=True)


def label_of(source: Any, what: str) -> str:
    """Return a source's name in messages."""
    return f"The {what} frame" if hasattr(source, "columns") else str(source)


def read_source(source: Any, request: Request, *, lone_layer_will_do: bool = False) -> GeoDataFrame:
    """Return features indexed by their number in the file.

    With `lone_layer_will_do`, a source of one layer is read whatever layer the request names.
    """
    if hasattr(source, "columns"):
        return _from_frame(source, request)
    with _opened(Path(source), request) as layers:
        if lone_layer_will_do and len(layers) == 1:
            request = replace(request, layer=None)
        chosen = choose(layers, request)
        frames = [_read(layer, request) for layer in chosen]
    if len(frames) > 1:
        return gather(frames, request).reset_index(drop=True)
    if sum(layer.geometry is not None for layer in layers) > 1:
        frames[0].attrs["layer"] = chosen[0].name
    return frames[0]


def _from_frame(frame: Any, request: Request) -> GeoDataFrame:
    if getattr(frame, "active_geometry_name", None) not in frame.columns:
        raise InputError(f"{request.label} has no geometry. Give a GeoDataFrame.")
    shapes = frame.geometry.to_numpy()
    others = frame.drop(columns=[frame.geometry.name, "geometry"], errors="ignore")
    others = others.loc[:, ~others.columns.duplicated()].rename(columns=str)
    named = all(name and name not in others.columns for name in frame.index.names)
    copy = GeoDataFrame(
        others.reset_index(drop=not named),
        geometry=shapes,
        crs=settle_crs(frame.crs, shapes, request),
    )
    copy.attrs["credit"] = frame.attrs.get("credit", "")
    return gather([copy], request)


@contextmanager
def _opened(path: Path, request: Request) -> Iterator[list[Layer]]:
    try:
        if not path.exists():
            remedy = "Download it first." if path.parts[0].endswith(":") else "Check the path."
            raise InputError(f"{request.label}: there is no such file of {request.what}. {remedy}")
        if path.suffix.lower() in _SHAPEFILE_PARTS and path.with_suffix(".shp").exists():
            path = path.with_suffix(".shp")
        with tempfile.TemporaryDirectory(prefix="mmwgis-", ignore_cleanup_errors=True) as folder:
            files = Unpacker(Path(folder), request).datasets(path.absolute())
            yield _layers(files, Path(folder), request)
    except OSError as error:
        raise InputError(
            f"{request.label} cannot be read: {error.strerror or error}. Check the file, its "
            "permissions and, if it is an archive, the room in the temporary folder."
        ) from error


def _layers(files: list[Path], scratch: Path, request: Request) -> list[Layer]:
    layers: list[Layer] = []
    failures: list[InputError] = []
    for file in files:
        try:
            kind, path = identify(file, scratch, request)
            if kind == "gdal":
                found = gdal.list_layers(path, request)
                inner = [Layer(name, path, kind, name, shape) for name, shape in found]
            else:
                inner = [Layer(file.stem, path, kind)]
            rivals = len(files) + len(inner) > 2 and len(inner) <= _MOST_PROBED
            layers += [_probed(layer, request) for layer in inner] if rivals else inner
        except InputError as error:
            failures.append(error)
            # An archive's notes may be anything, but a broken layer must not be passed over.
            if file.suffix.lower() not in {".xml", ".json"} or "cut short" in str(error):
                raise
    if failures and not layers:
        raise failures[0]
    return _named_apart(layers)


def _probed(layer: Layer, request: Request) -> Layer:
    """Find out what a layer holds where its format does not say, as in KML and GeoJSON."""
    if layer.format in _READERS or layer.geometry != "Unknown":
        return layer
    return replace(layer, geometry=gdal.shape_type(layer.path, layer.inner, request))


def _named_apart(layers: list[Layer]) -> list[Layer]:
    """Put the file or the folder in front of a name that several layers bear."""
    names = Counter(layer.name for layer in layers)
    in_folder = Counter((layer.path.parent, layer.name) for layer in layers)

    def name(layer: Layer) -> str:
        beside = in_folder[layer.path.parent, layer.name] > 1
        return f"{layer.path.name if beside else layer.path.parent.name}/{layer.name}"

    return [replace(one, name=name(one)) if names[one.name] > 1 else one for one in layers]


def _read(layer: Layer, request: Request) -> GeoDataFrame:
    if layer.format in _READERS:
        reader = import_module(f"mmwgis.readers.formats.{_READERS[layer.format]}")
        return reader.read(layer.path, request)
    return gdal.read(layer.path, layer.inner, request)
