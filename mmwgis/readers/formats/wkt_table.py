"""A CSV file or spreadsheet with shapes as WKT, GeoJSON or hexadecimal WKB in one column."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS
from pyproj.exceptions import CRSError

from mmwgis._arrays import Array
from mmwgis.errors import InputError
from mmwgis.readers.formats.code_pages import guess_encoding
from mmwgis.readers.formats.request import Request, gather, settle_crs

WHOLE_BYTES = 8 << 20
"""A larger file is streamed, and must start with its header."""

_CHUNK_ROWS = 20_000
_SURVEY_STRIDE = 20
_SRID = re.compile(r"\s*SRID=(\d+);", re.IGNORECASE)
_POLYGON = re.compile(
    r'\s*((SRID=\d+;)?(MULTI)?POLYGON\s*Z?M?\s*\(|\{.*"(MULTI)?POLYGON")', re.IGNORECASE
)
_SHAPE = re.compile(
    r"\s*(SRID=\d+;)?(MULTI|GEOMETRY)?(POLYGON|POINT|LINESTRING|COLLECTION)\s*Z?M?\s*\("
    r"|0[01][0-9a-f]{40}",
    re.IGNORECASE,
)


def read(path: Path, request: Request) -> GeoDataFrame:
    """Read the table; its other columns stay text."""
    try:
        return gather(_batches(path, request), request)
    except (pd.errors.ParserError, csv.Error, CRSError) as error:
        raise request.damaged(error) from error


def _batches(path: Path, request: Request) -> Iterator[GeoDataFrame]:
    column, crs = None, None
    for table in _tables(path, request):
        if any(_SHAPE.match(str(name)) for name in table.columns):
            table = _headless(table, with_first_row=column is None)  # noqa: PLW2901
        column = column or _shape_column(table, request)
        shapes = _shapes(table[column].tolist())
        crs = crs or settle_crs(_stated_crs(path, table[column]), shapes, request)
        others = table.drop(columns=[column, "geometry"], errors="ignore")
        yield GeoDataFrame(others, geometry=shapes, crs=crs)


def _tables(path: Path, request: Request) -> Iterator[pd.DataFrame]:
    if path.suffix.lower() == ".xlsx" or path.stat().st_size <= WHOLE_BYTES:
        from mmwgis.readers.text_tables import read_text_table

        if path.suffix.lower() == ".xlsx":
            yield read_text_table(path, sheet=request.layer, section=request.what)
        else:
            yield read_text_table(path, encoding=_code_page(path.read_bytes()))
        return
    with path.open("rb") as stream:
        sample = stream.read(1 << 16)
    wide = sample.startswith((b"\xff\xfe", b"\xfe\xff"))
    encoding = "utf-16" if wide else guess_encoding(sample)
    header = sample.decode(encoding, errors="replace").splitlines()[0]
    with pd.read_csv(
        path,
        sep=max(",;\t|", key=header.count),
        encoding=encoding,
        encoding_errors="replace",
        dtype=str,
        keep_default_na=False,
        index_col=False,
        chunksize=_CHUNK_ROWS,
    ) as chunks:
        for chunk in chunks:
            yield chunk.iloc[:: _SURVEY_STRIDE if request.survey else 1].fillna("")


def _code_page(text: bytes) -> str | None:
    """Guess without asking: of a footprint's text, only the columns' names matter."""
    if b"\0" in text[:100]:  # UTF-16, which the reader knows.
        return None
    encoding = guess_encoding(b" ".join(word for word in text.split() if not word.isascii()))
    try:
        text.decode(encoding)
    except UnicodeError:
        return "latin-1"
    return encoding


def _headless(table: pd.DataFrame, *, with_first_row: bool) -> pd.DataFrame:
    """Number the columns of a table whose first row was taken for a header."""
    rows = [list(map(str, table.columns))] * with_first_row + table.to_numpy().tolist()
    return pd.DataFrame(rows, columns=[f"column{n + 1}" for n in range(table.shape[1])])


def _shape_column(table: pd.DataFrame, request: Request) -> str:
    top = table.head(200)
    for pattern in (_POLYGON, _SHAPE):
        for name in top.columns:
            if any(pattern.match(cell) for cell in top[name]):
                return str(name)
    raise InputError(
        f"{request.label} has no column of shapes. Export it with its geometry as WKT, "
        "such as POLYGON ((…)), or give a map layer."
    )


def _shapes(cells: list[str]) -> Array:
    texts = np.array([_SRID.sub("", cell, count=1).strip() for cell in cells], dtype=object)
    binary = np.array([text.startswith("0") for text in texts], dtype=bool)
    curved = np.array([bool(re.match("(?i)curve|multi[cs]|c", text)) for text in texts], dtype=bool)
    braced = np.array([text.startswith("{") for text in texts], dtype=bool)
    worded = ~(binary | curved | braced)
    shapes = np.full(len(texts), None, dtype=object)
    with np.errstate(invalid="ignore"):
        shapes[binary] = shapely.from_wkb(texts[binary], on_invalid="fix")
        shapes[braced] = shapely.from_geojson(texts[braced], on_invalid="ignore")
        shapes[worded] = shapely.from_wkt(texts[worded], on_invalid="fix")
    return shapes


def _stated_crs(path: Path, cells: pd.Series) -> CRS | None:
    if path.with_suffix(".prj").is_file():
        return CRS(path.with_suffix(".prj").read_text(encoding="utf-8-sig", errors="replace"))
    first = next((cell for cell in cells if cell.strip()), "")
    if code := _SRID.match(first):
        return CRS.from_epsg(code[1]) if int(code[1]) else None
    srid = shapely.get_srid(_shapes([first])[0])
    return CRS.from_epsg(int(srid)) if srid > 0 else None
