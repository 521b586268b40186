"""Any vector file, table or frame as one layer: which of several is meant, and its features."""

import html
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._report import muted, note, progress, warn
from mmwgis.errors import InputError
from mmwgis.geometry.shapes import fill_rings
from mmwgis.geometry.site import STATED
from mmwgis.readers.columns import key, without_accents
from mmwgis.readers.formats.detect import identify, likely_data
from mmwgis.readers.formats.files import unpacked
from mmwgis.readers.formats.request import FOLDER, POINT_INPUTS, Request, Window, gather

BUILDING_WORDS = (
    r"buildings?|bldgs?|footprints?|geb(a|ae)ude|bauwerke?|bati(ments?)?|edifici(os?)?|pand(en)?"
    r"|gebouw(en)?|budov[ay]|budyn(ek|ki)|byggnad(er)?|bygning(er)?|rakennu(s|kset)|здани[ея]"
    r"|buld|edificacion(es)?|construccion(es)?|constru|edificato|hausumringe?|immeubles?"
    r"|건물|건축물|建物|建築物|建筑物?"
)
"""A pattern for the word in many languages, without accents and in lower case."""

_USERS = (
    "users?|customers?|subscribers?|demand|clients?|cpes?|cn|kunden\\w*|abonn?(es|ados)|clientes"
)
_NAMES = {
    "buildings": BUILDING_WORDS,
    "area": "area|aoi|boundary",
    "stations": "(base )?stations?|antennas?|antennen|antennes",
    "users": f"({_USERS})( (sites?|points?|locations?))?",
    "candidates": "candidates?",
    "trees": "trees?|baume|arbres|arboles|bomen|vegetation",
    "roads": "roads?|streets|strassen",
    "land": "parcels?|parcelles|parcelas|plots|flurstucke?|water|parks",
}
_NOT_QUITE = re.compile(
    r"parts?\b|point|label|(?<!out)line\b|entrance|address|zone|plot|parcel|block|hatch|text|anno\b"
)
_CELL = r"<t[dh]\b[^>]*>((?:(?!</?t[dhr]\b).)*)</t[dh]>\s*"
_TABLE_ROW = re.compile(_CELL * 2, re.IGNORECASE | re.DOTALL)
_TEXT_ROW = re.compile(r"^([^\n:=]{1,40})[:=](?!//)(.+)$", re.MULTILINE)
_MOST_LISTED = 30
_SHAPEFILE_PARTS = {".dbf", ".shx", ".prj", ".cpg"}
_MOST_PROBED = 50  # Each probe parses the file again.


@dataclass(frozen=True)
class Layer:
    """A layer of one of the files that a source holds.

    Attributes:
        name: What the user calls it.
        path: The file.
        format: The module of `formats` that reads it.
        inner: Its name within the file, where GDAL needs one.
        geometry: GDAL's name for its geometry type; None for a plain table.
        folders: Of a drawing: the file's own name, then the folders down to this one.
        drawing: All the features of that drawing.
    """

    name: str
    path: Path
    format: str
    inner: str | None = None
    geometry: str | None = "Unknown"
    folders: tuple[str, ...] = ()
    drawing: GeoDataFrame | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Source:
    """The chosen layers of an opened input, which can be read more than once.

    Attributes:
        request: What was asked of the input.
        readers: For each layer, a function that reads it and the request that it is called with.
        layer_name: Which layer was taken, if there was a choice.
        others: Yields the name and the features, near a window, of each layer that was not taken.
    """

    request: Request
    readers: list[tuple[Callable[[Request], GeoDataFrame], Request]]
    layer_name: str = ""
    others: Callable[[Window | None], Iterator[tuple[str, pd.DataFrame]]] = lambda _: iter(())

    def read(self, window: Window | None = None, *, sample: bool = False) -> GeoDataFrame:
        """Return the features near a window, or a sample, indexed by their number in the file."""
        frames = []
        for read, request in self.readers:
            request.window, request.sample = window, sample
            with progress(f"Reading {Path(request.label).name}"):
                frames.append(read(request) if sample else _with_described(read(request)))
        mapped = all(isinstance(frame, GeoDataFrame) for frame in frames)
        if not (mapped or self.request.tabular):
            raise InputError(f"{self.request.label} is a table without shapes. Give a map layer.")
        if len(frames) == 1:
            return frames[0]
        joined = gather(frames, request) if mapped else pd.concat(frames)
        return joined.reset_index(drop=True)


def read_layer(source: Any, request: Request) -> GeoDataFrame:
    """Return the features near the request's window. A shape that cannot be read is None."""
    with open_source(source, request) as opened:
        return opened.read(request.window)


def label_of(source: Any, what: str) -> str:
    """Return a source's name in messages."""
    return f"The {what} frame" if hasattr(source, "columns") else str(source)


@contextmanager
def open_source(
    source: Any, request: Request, *, lone_layer_will_do: bool = False
) -> Iterator[Source]:
    """Open a file, an archive, a folder or a frame, and choose among its layers.

    With `lone_layer_will_do`, a source of one layer is read whatever layer the request names.
    """
    if hasattr(source, "columns"):
        yield Source(request, [(partial(_from_frame, source), replace(request))])
        return
    path = Path(source)
    if path.suffix.lower() in _SHAPEFILE_PARTS and path.with_suffix(".shp").exists():
        path = path.with_suffix(".shp")
    with unpacked(path, request) as (files, scratch):
        layers = _layers(data := likely_data(files), scratch, request)
        unnamed = lone_layer_will_do and len(layers) == 1
        chosen = _choose(layers, replace(request, layer=None) if unnamed else request)
        # A workbook's reader looks for the sheet itself.
        sheet = request.layer if len(layers) == 1 and not unnamed else None
        readers = [
            (
                partial(_module(one.format).read, one.path),
                replace(request, layer=one.inner or sheet),
            )
            for one in chosen
            if not one.folders
        ]
        for file, drawing in {one.path: one.drawing for one in chosen if one.folders}.items():
            taken = {one.folders for one in chosen if one.path == file}
            readers.append((partial(_from_drawing, drawing, taken), replace(request)))
        choice = len(chosen) == 1 and sum(layer.geometry is not None for layer in layers) > 1
        rest = [one for one in layers if not (one in chosen or one.folders)]
        tables = [file for file in files if file.suffix.lower() == ".csv" and file not in data]
        rest += [Layer(file.stem, file, "text_table") for file in tables]
        others = partial(_others, rest[:_MOST_PROBED], request)
        yield Source(request, list(readers), chosen[0].name if choice else "", others)


def _others(
    layers: list[Layer], request: Request, window: Window | None
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the layers and tables that may say more about the input's features."""
    for layer in layers:
        if layer.format != "city_model" and not is_named_otherwise(layer.name, request.what):
            asked = replace(request, layer=layer.inner, window=window, tabular=True)
            try:
                with muted():
                    frame = _module(layer.format).read(layer.path, asked)
            except InputError:
                continue  # It was not asked for.
            yield layer.name, frame


def _from_drawing(
    drawing: GeoDataFrame, folders: set[tuple[str, ...]], request: Request
) -> GeoDataFrame:
    taken = drawing[[names in folders for names in drawing[FOLDER]]]
    return _from_frame(taken, request)


def _with_described(frame: GeoDataFrame) -> GeoDataFrame:
    """Give columns to the attributes in a `description`, where ArcGIS and Google put a KML's."""
    for column in frame.columns if isinstance(frame, GeoDataFrame) else ():
        if key(column) in ("description", "descriptio", "desc", "popupinfo"):
            table = pd.DataFrame(list(map(_pairs, frame[column])), frame.index, dtype=object)
            own = set(map(key, frame.columns))
            frame = frame.assign(**{name: table[name] for name in table if key(name) not in own})
    return frame


def _pairs(description: object) -> dict[str, str]:
    """Return the rows of a table of two columns, else the lines such as `Height: 12`."""
    if not isinstance(description, str):
        return {}
    lines = re.sub(r"(?i)<(br|/p|/div|/li)\b[^<>]*>", "\n", description)
    pairs = _TABLE_ROW.findall(description) or _TEXT_ROW.findall(_text(lines))
    return {name: _text(cell) for head, cell in pairs if (name := _text(head).strip(": _"))}


def _text(markup: str) -> str:
    return html.unescape(re.sub("<[^<>]*>", "", markup)).strip()


def _module(name: str) -> Any:
    """Import a format's reader, and so its libraries, only when the format turns up."""
    return import_module(f"mmwgis.readers.formats.{name}")


def _from_frame(frame: Any, request: Request) -> GeoDataFrame:
    has_shapes = getattr(frame, "active_geometry_name", None) in frame.columns
    if not (has_shapes or request.tabular):
        raise InputError(f"{request.label} has no geometry. Give a GeoDataFrame.")
    if not has_shapes:
        return pd.DataFrame(frame)
    shapes = frame.geometry.to_numpy()
    others = frame.drop(columns=[frame.geometry.name, "geometry"], errors="ignore")
    others = others.loc[:, ~others.columns.duplicated()].rename(columns=str)
    named = all(name and name not in others.columns for name in frame.index.names)
    copy = GeoDataFrame(
        others.reset_index(drop=not named),
        geometry=shapes,
        crs=request.decide_crs(frame.crs, shapes),
    )
    copy.attrs |= {name: frame.attrs.get(name, "") for name in STATED}
    return gather([copy], request)


def _layers(files: list[Path], scratch: Path, request: Request) -> list[Layer]:
    layers: list[Layer] = []
    failures: list[InputError] = []
    for file in files:
        try:
            kind, path = identify(file, scratch, request)
            # Beside other files, JSON that is no layer is metadata.
            shape = None if kind == "records" and len(files) > 1 else "Unknown"
            inner = [Layer(file.stem, path, kind, geometry=shape)]
            if kind == "drawing":
                with progress(f"Reading {path.name}"):
                    inner = _folders(_module(kind).load(path, request), path)
            if list_layers := getattr(_module(kind), "layers", None):
                inner = [Layer(n, path, kind, n, shape) for n, shape in list_layers(path, request)]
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


def _folders(drawing: GeoDataFrame, path: Path) -> list[Layer]:
    """Return a layer for each folder, or CAD layer, that has shapes of its own."""
    sizes = pd.Series(shapely.get_dimensions(fill_rings(drawing.geometry.to_numpy())))
    layers = []
    for folders, rows in drawing.groupby(FOLDER, sort=False).indices.items():
        kinds = set(sizes.iloc[rows]) - {-1}
        kind = (
            "Unknown"
            if kinds >= {0, 2}
            else ["Point", "LineString", "Polygon"][max(kinds, default=1)]
        )
        kind = "Point" if kinds == {0, 1} else kind
        name = "/".join(folders[1:]) or folders[0]
        layers.append(Layer(name, path, "drawing", None, kind, folders, drawing))
    return layers


def _probed(layer: Layer, request: Request) -> Layer:
    """Find out what a layer holds where its format does not say, as in GeoJSON."""
    if layer.format != "gdal" or layer.geometry != "Unknown":
        return layer
    return replace(layer, geometry=_module("gdal").shape_type(layer.path, layer.inner, request))


def _named_apart(layers: list[Layer]) -> list[Layer]:
    """Put the file or the folder in front of a name that several layers bear."""
    names = Counter(layer.name for layer in layers)
    in_folder = Counter((layer.path.parent, layer.name) for layer in layers)

    def name(layer: Layer) -> str:
        beside = in_folder[layer.path.parent, layer.name] > 1
        return f"{layer.path.name if beside else layer.path.parent.name}/{layer.name}"

    return [replace(one, name=name(one)) if names[one.name] > 1 else one for one in layers]


def _choose(layers: list[Layer], request: Request) -> list[Layer]:
    """Return the layers that the request names, or else the one that is plainly meant."""
    mapped = [layer for layer in layers if layer.geometry is not None]
    if not (mapped := mapped or (layers if request.tabular else [])):
        raise InputError(f"{request.label} holds no map layer. Give a file of {request.what}.")
    if request.layer is not None:
        return _named(mapped, request.layer, request)
    fitting = [layer for layer in mapped if _fits(layer, request.what)] or mapped
    if len(fitting) == 1:
        return fitting
    # Spain's cadastre gives storeys only for the parts, which cover its buildings.
    parts = [layer for layer in fitting if layer.path.name.lower().endswith(".buildingpart.gml")]
    if parts and request.what == "buildings":
        return parts
    words = _NAMES.get(request.what, request.what.removesuffix("s") + "s?")
    if all(layer.folders for layer in fitting) and (
        found := _of_a_drawing(fitting, words, request)
    ):
        return found
    words += "|waypoints" * (request.what in POINT_INPUTS)
    plain = [(layer, _plain(layer.name)) for layer in fitting if not layer.folders]
    for match in (re.fullmatch, re.search):
        found = [
            one
            for one, name in plain
            if match(words, name) and not _NOT_QUITE.search(name.replace("waypoint", ""))
        ]
        if len(found) == 1 and not _are_tiles(fitting):
            return found
        if _are_tiles(found) and all("_bldg" in layer.name for layer in found):
            return found  # Japan's PLATEAU has tiles of roads and terrain beside them.
    if _are_tiles(fitting):
        return fitting
    raise InputError(
        f"{request.label} has several layers and none is plainly the {request.what}: "
        f"{_listed(fitting)}. Choose with {request.option('layer')}NAME; a * in the name takes "
        "several, and '*' all."
    )


def _of_a_drawing(layers: list[Layer], words: str, request: Request) -> list[Layer]:
    """Return the folders named for the input, with their subfolders; else all of a KML's."""
    is_cad = layers[0].path.suffix.lower() == ".dxf"

    def is_named(name: str) -> bool:
        # A KML's folders are named freely: "Main building" is not all of them.
        match = re.search if is_cad else re.fullmatch
        return bool(match(words, _plain(name))) and not _NOT_QUITE.search(_plain(name))

    possible = [
        layer
        for layer in layers
        if not any(is_named_otherwise(name, request.what) for name in layer.folders[1:][-1:])
    ]
    if request.what in ("stations", "candidates"):
        of_users = re.compile(rf"\b({_USERS})\b")
        others = [one for one in possible if not of_users.search(_plain(" ".join(one.folders[1:])))]
        possible = others or possible
    named = [layer for layer in possible if any(map(is_named, layer.folders[1:]))]
    taken = named or ([] if is_cad or request.what == "area" else possible)
    if taken:
        word, option = "layer" if is_cad else "folder", request.option("layer")
        rest = [layer for layer in layers if layer not in taken]
        doubtful = not is_cad and request.what != "area" and len(taken) < len(possible)
        (warn if doubtful else note)(
            f"{request.label}: the {request.what} are from the {word}{'s' * (len(taken) > 1)} "
            f"{_listed(taken)}{f', not from {_listed(rest)}' if rest else ''}. "
            f"Choose with {option}NAME, or '*' for all."
        )
    return taken


def is_named_otherwise(name: str, what: str) -> bool:
    """Tell whether a layer's name says that it holds something other than this input."""
    alike = {"stations", "candidates"} if what in ("stations", "candidates") else {what}
    others = "|".join(words for kind, words in _NAMES.items() if kind not in alike)
    return what in _NAMES and bool(re.fullmatch(f"(site |study )?({others})", _plain(name)))


def _are_tiles(layers: list[Layer]) -> bool:
    return {layer.format for layer in layers} == {"city_model"}


def _named(layers: list[Layer], wanted: str, request: Request) -> list[Layer]:
    def lies_in(layer: Layer) -> list[str]:
        paths = ["/".join(layer.folders[1:end]) for end in range(2, len(layer.folders))]
        return [*layer.folders[1:], *paths]

    found = [one for one in layers if wanted in (one.name, *lies_in(one))] or [
        layer
        for layer in layers
        for names in [(layer.name, layer.name.rpartition("/")[2], layer.path.name, *layer.folders)]
        if any(fnmatchcase(name.lower(), wanted.lower()) for name in names)
    ]
    if not found and len(layers) == 1 and layers[0].format in ("text_table", "records"):
        return layers
    if not found:
        raise InputError(
            f"{request.label} has no layer {wanted!r}. Give {request.option('layer').rstrip(' =')} "
            f"one of: {_listed(layers)}."
        )
    return found


def _fits(layer: Layer, what: str) -> bool:
    kind = layer.geometry or ""
    if what == "roads":
        return "Point" not in kind
    if what in ("buildings", "area", "keep_out"):
        return "Point" not in kind and "Line" not in kind
    return "Line" not in kind and (what not in POINT_INPUTS or "Polygon" not in kind)


def _listed(layers: list[Layer]) -> str:
    names = ", ".join(layer.name for layer in layers[:_MOST_LISTED])
    return names + (f" and {len(layers) - _MOST_LISTED} more" if layers[_MOST_LISTED:] else "")


def _plain(name: str) -> str:
    return without_accents(name.rpartition("/")[2]).lower().replace("_", " ")
