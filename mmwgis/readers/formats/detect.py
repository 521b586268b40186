"""Which format a file is in, judged by its content.

A format is a module of this package with `read(path, request)`, which gives a GeoDataFrame, and
`layers(path, request)` if its files hold several; `drawing` has `load` in their place. To add one,
have `identify` return its name, and list its suffix here if it is to be found in folders.
"""

import codecs
import re
import shutil
import tempfile
from pathlib import Path

from mmwgis._encodings import encoding_of
from mmwgis.errors import InputError
from mmwgis.readers.formats.files import refuse_point_cloud
from mmwgis.readers.formats.request import Request

_LAYERS = {".shp", ".gpkg", ".geojson", ".json", ".fgb", ".parquet", ".geoparquet", ".kml", ".gml"}
_LAYERS |= {".citygml", ".cityjson", ".jsonl", ".geojsonl", ".geojsons", ".ndjson", ".osm", ".pbf"}
_LAYERS |= {".gdb", ".tab", ".mif", ".sqlite", ".dxf", ".gpx"}
_SHEETS = {".csv", ".tsv", ".psv", ".xlsx", ".xlsm"}
_TEXTS = {".txt", ".dat", ".wkt"}
_TABLES = _SHEETS | _TEXTS | {".tab", ".xls", ".ods"}

WHOLE_OSM_BYTES = 64 << 20
"""Larger XML goes to libosmium, which is lean but knows neither JOSM's nor Overpass's ways."""
_LOOK_BYTES = 1 << 16
_XML_ROOT = re.compile(rb"<(?:[\w.-]+:)?([A-Za-z_][\w.-]*)")
_XML_COMMENT = re.compile(rb"<!--.*?(?:-->|\Z)", re.DOTALL)
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*?encoding=[\"']([\w-]+)[\"']")
_JSON_POINTER = re.compile(
    rb'"crs"\s*:\s*\{\s*("properties"\s*:\s*\{[^}]*\}\s*,\s*)?"type"\s*:\s*"(link|url)"'
    rb'|"gdal_streamed_alg"',
    re.IGNORECASE,
)


def likely_data(files: list[Path]) -> list[Path]:
    """Return those of a folder's files that hold its data. Beside layers, tables are metadata."""
    for suffixes in (_LAYERS, _SHEETS | {".xml"}, _TEXTS):
        if found := [file for file in files if file.suffix.lower() in suffixes]:
            return found
    return files if len(files) == 1 else []


def identify(path: Path, scratch: Path, request: Request) -> tuple[str, Path]:
    """Return a file's format, and the file or a copy that its reader can take."""
    if path.is_dir():
        return "gdal", path
    head, tail = _ends(path)
    if not head.strip():
        raise InputError(f"{request.label} is empty. Download or export it again.")
    if head.startswith((b"7z\xbc\xaf", b"Rar!")) or head[257:262] == b"ustar":
        raise InputError(f"{request.label} is a 7z, RAR or tar archive. Unpack it first.")
    refuse_point_cloud(path, request)
    if head.startswith(b"PAR1"):
        return "parquet", path
    if b"OSMHeader" in head[:32]:
        return "osm_pbf", path
    encoding = _foreign_encoding(head)
    if encoding and head.decode(encoding, "replace").lstrip()[:1] in ("{", "[", "<"):
        path = _as_utf8(path, encoding, scratch)
        head, tail = _ends(path)
    start = head.removeprefix(codecs.BOM_UTF8).lstrip(b" \t\r\n\x1e")
    suffix = path.suffix.lower()
    is_table = suffix in _TABLES or (not suffix and (encoding or b"\0" not in head))
    is_xml = re.match(rb"<([?!]|html|kml)" if is_table else rb"<", start)
    is_json = re.match(rb"\{|\[\s*\{", start)
    if (is_xml or is_json) and _is_one_page(head + tail):
        request.doubt(
            f"{request.label} is only one page of a server's answer, so some of the "
            f"{request.what} are missing. Download the whole layer, or a smaller region."
        )
    if is_xml:
        kind = _xml_format(start, tail, request)
        for_osmium = path.stat().st_size > WHOLE_OSM_BYTES or request.what == "trees"
        return "osm_pbf" if kind == "osm" and for_osmium else kind, path
    if is_json:
        if not tail.rstrip(b" \t\r\n\0\x1a").endswith(b"}" if start[:1] == b"{" else b"]"):
            raise request.damaged("it ends in the middle of its JSON")
        if _JSON_POINTER.search(head + tail):
            raise _points_elsewhere(request)
        if is_table:  # Lines of GeoJSON are also handed out as .csv.
            path = Path(shutil.copyfile(path, _new_name(scratch, path.stem + ".json")))
        return _json_format(start, tail), path
    if suffix == ".dxf":
        return "drawing", path
    is_mapinfo = start.lower().startswith(b"!table")
    return ("text_table" if is_table and not is_mapinfo else "gdal"), path


def _is_one_page(ends: bytes) -> bool:
    """ArcGIS, WFS and OGC API servers stop at a count of features, and say so only in passing."""
    matched, returned = (
        re.search(rb'number%b"?\s*[:=]\s*"?(\d{1,12})' % word, ends)
        for word in (b"Matched", b"Returned")
    )
    if matched and returned:
        return int(matched[1]) > int(returned[1])
    more = (
        rb'"(exceededTransferLimit|has_?(more|next))"\s*:\s*true|"rel"\s*:\s*"next"|\snext="http'
        rb'|"next"\s*:\s*"http|next_?(link|page_?(token|url)|cursor)"\s*:\s*"[^"]'
    )
    return bool(re.search(more, ends, re.IGNORECASE))


def _points_elsewhere(request: Request) -> InputError:
    return InputError(
        f"{request.label} refers to data or a CRS elsewhere, which mmwgis does not follow. "
        "Open it in a GIS and export it as a GeoPackage."
    )


def _ends(path: Path) -> tuple[bytes, bytes]:
    with path.open("rb") as stream:
        head = stream.read(_LOOK_BYTES)
        stream.seek(max(0, path.stat().st_size - _LOOK_BYTES))
        return head, stream.read()


def _foreign_encoding(head: bytes) -> str | None:
    if b"\0" in head and (wide := encoding_of(head)).startswith(("utf-16", "utf-32")):
        return wide
    declared = _XML_ENCODING.match(head)
    try:
        name = codecs.lookup(declared[1].decode()).name if declared else "utf-8"
        b"<".decode(name, "replace")
    except (LookupError, UnicodeError):
        return None
    return None if name == "utf-8" else name


def _new_name(scratch: Path, name: str) -> Path:
    return Path(tempfile.mkdtemp(dir=scratch)) / name


def _as_utf8(path: Path, encoding: str, scratch: Path) -> Path:
    target = _new_name(scratch, path.name)
    with (
        path.open(encoding=encoding, errors="replace") as source,
        target.open("w", encoding="utf-8") as copy,
    ):
        copy.write(re.sub(r"^\s*<\?xml[^>]*>", '<?xml version="1.0"?>', source.read(_LOOK_BYTES)))
        shutil.copyfileobj(source, copy)
    return target


def _json_format(head: bytes, tail: bytes) -> str:
    if re.search(rb'"CityObjects"\s*:|"type"\s*:\s*"CityJSON', head + tail):
        return "city_model"
    if re.search(rb'"elements"\s*:\s*\[', head) and b'"features"' not in head:
        return "osm"
    is_map = re.search(rb'"(features|geometry|geometries|arcs)"\s*:', head + tail) or re.search(
        rb'\A\{[^{]*"type"\s*:\s*"(Feature|(Multi)?(Point|LineString|Polygon))', head
    )
    return "gdal" if is_map and head.startswith(b"{") else "records"


def _xml_format(head: bytes, tail: bytes, request: Request) -> str:
    head = _XML_COMMENT.sub(b"", head)
    root = _XML_ROOT.search(head)
    name = root[1].lower() if root else b""
    if name == b"html":
        raise InputError(f"{request.label} is a web page, not map data. Download it again.")
    # Entities can only be declared in a DOCTYPE, and that comes before the root.
    if root is None or b"<!ENTITY" in head or re.search(rb"<!DOCTYPE[^>]*\[", head):
        raise InputError(
            f"{request.label} declares XML entities or has no XML element near its start. "
            "mmwgis reads no entities: export the file again without a DOCTYPE."
        )
    if not tail.rstrip(b" \t\r\n\0\x1a").endswith(b">"):
        raise request.damaged("it ends in the middle of its XML")
    if name.startswith((b"ogrvrt", b"ogrwfs", b"wfs_capabilities")):
        raise _points_elsewhere(request)
    if name in (b"osm", b"kml"):
        return "osm" if name == b"osm" else "drawing"
    return "city_model" if name == b"citymodel" or b"opengis.net/citygml" in head else "gdal"
