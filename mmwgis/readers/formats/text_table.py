"""CSV files and XLSX sheets, whatever their encoding, separator and title rows, at any size.

Cells come as trimmed text, '' where empty, indexed by their line or row number in the file.
"""

import csv
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from mmwgis._encodings import encoding_of, telling_piece
from mmwgis._report import warn
from mmwgis._wording import listed, quoted
from mmwgis.errors import InputError, SettingError
from mmwgis.readers.columns import find_column, key, unique_names, usual_names_in
from mmwgis.readers.formats import wkb
from mmwgis.readers.formats.request import Request, gather, parse_crs
from mmwgis.readers.numbers import cell_text, decimal_mark_of

MAX_ROWS = 5_000_000
MAX_BYTES = 2**30
"""These two hold for a table that is kept whole. One with shapes is cut to the site as it comes."""
MAX_COLUMNS = 16_384
MAX_WORKBOOK_BYTES = 2**28

_TOP_ROWS = 50
_BATCH_ROWS = 20_000
_CHUNK_BYTES = 2**22
_SEPARATORS = ",;\t|"
_STATED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*\r?$', re.IGNORECASE | re.MULTILINE)
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
_SAMPLE_CHARACTERS = 2**18
_LONGEST_CELL = 2**26  # Room for a polygon as WKT.
_UNSEEN = "\0\ufeff\u200b\u200e\u200f\x1a \t\r\n\xa0\u202f\u3000"
_OLD_OFFICE_MAGIC = b"\xd0\xcf\x11\xe0"
_NUMBER = re.compile(r"-?\d")
_UNIT = re.compile(r"[(\[]?(m|ft|feet|met(er|re)s?|°|deg(rees)?|dbm?|m?w|eur|usd|-)?[)\]]?")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_PADDED = re.compile("0{2,}")
_WITH_UNIT = re.compile(r'[#,0.]+(?:\\? ?"([^"]+)"|((?:\\.)+))')
_POLYGON = re.compile(
    r'\s*((SRID=\d+;)?(MULTI)?POLYGON\s*Z?M?\s*\(|\{.*"(MULTI)?POLYGON")', re.IGNORECASE
)
_SHAPE = re.compile(
    r"\s*(SRID=\d+;)?(MULTI|GEOMETRY)?(POLYGON|POINT|LINESTRING|COLLECTION)\s*Z?M?\s*\("
    r"|0[01][0-9a-f]{40}",
    re.IGNORECASE,
)

Row = tuple[int, list[str]]
"""A row's number in its file, from 1, and its cells, trimmed. No row is empty."""


def read(path: Path, request: Request) -> pd.DataFrame:
    """Read a table: as it is if that will do, else as a layer with the shapes in one column.

    `attrs["row_word"]` says what the index counts, and `attrs["decimal_mark"]` which mark is plain.
    """
    with path.open("rb") as stream:
        head = stream.read(len(_OLD_OFFICE_MAGIC))
    if head.startswith(_OLD_OFFICE_MAGIC) or path.suffix.lower() == ".ods":
        raise InputError(
            f"{request.label} is an XLS, ODS or password-protected workbook. "
            "Save it as XLSX or CSV."
        )
    if request.tabular and not request.sample:
        _check_limit(path.stat().st_size >> 20, MAX_BYTES >> 20, "MiB", request)
    is_workbook, form = head.startswith(b"PK\3\4"), dict[str, str]()
    rows = _workbook_rows(path, request) if is_workbook else _text_rows(path, request, form)
    with closing(rows):
        names, body = _under_header(rows, request, ragged=is_workbook)
        frame = from_rows(names, body, path, request)
    if not isinstance(frame, GeoDataFrame):
        shown = decimal_mark_of(frame[:_TOP_ROWS].to_numpy().ravel())
        mark = "." if is_workbook else shown or ("." if form["separator"] == "," else None)
        frame.attrs = {"row_word": "row" if is_workbook else "line", "decimal_mark": mark}
    return frame


def from_rows(names: list[str], rows: Iterator[Row], path: Path, request: Request) -> pd.DataFrame:
    """Return rows as a plain table if that will do, else as a layer."""
    if not request.tabular:
        stride = path.stat().st_size // _CHUNK_BYTES // 2 + 1 if request.sample else 1
        batches = _batches(names, islice(rows, 0, None, stride))
        return gather(_with_shapes(batches, path, request), request)
    frame = pd.concat(_batches(names, islice(rows, _TOP_ROWS if request.sample else MAX_ROWS + 1)))
    _check_limit(len(frame), MAX_ROWS, "rows", request)
    return frame


def _check_limit(count: int, limit: int, unit: str, request: Request) -> None:
    if count > limit:
        raise InputError(
            f"{request.label} has over {limit:,} {unit}, which is the limit for such a table. "
            "Cut it to the site, or save it as Parquet or a GeoPackage."
        )


def _batches(names: list[str], rows: Iterator[Row]) -> Iterator[pd.DataFrame]:
    """Yield at least one frame."""
    while True:
        batch = list(islice(rows, _BATCH_ROWS))
        columns = {name: [cells[at] for _, cells in batch] for at, name in enumerate(names)}
        numbers = np.array([number for number, _ in batch], int)
        # Arrow's text takes a tenth of the memory of Python's.
        yield pd.DataFrame(columns, numbers, dtype="string[pyarrow]")
        if len(batch) < _BATCH_ROWS:
            return


def _with_shapes(
    batches: Iterator[pd.DataFrame], path: Path, request: Request
) -> Iterator[GeoDataFrame]:
    column, stated = None, None
    if (prj := path.with_suffix(".prj")).is_file():
        stated = parse_crs(prj.read_text(encoding="utf-8-sig", errors="replace"), prj.name)
    for table in batches:
        column = column or _shape_column(table, request)
        shapes, own = wkb.from_cells(table[column].tolist())
        others = table.drop(columns=[column, "geometry"], errors="ignore")
        yield GeoDataFrame(others, geometry=shapes, crs=request.decide_crs(stated or own, shapes))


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


def _under_header(
    rows: Iterator[Row], request: Request, *, ragged: bool
) -> tuple[list[str], Iterator[Row]]:
    """Return the columns' names, and the rows under them with at least as many cells.

    With `ragged`, cells may stand to the right of the header, as notes in a sheet do.
    """
    top = list(islice(rows, _TOP_ROWS))
    if not top:
        raise InputError(f"{request.label} is empty. A table needs a header and rows under it.")
    _check_limit(max(len(cells) for _, cells in top), MAX_COLUMNS, "columns", request)
    start, _ = _find_header(top)
    header, body = top[start][1], top[start + 1 :]
    if any(map(_SHAPE.match, header)):  # It is no header but the first row.
        header, body = [f"column{n + 1}" for n in range(len(header))], top[start:]
    units = body.pop(0)[1] if body and all(_UNIT.fullmatch(c.lower()) for c in body[0][1]) else []
    width = len(header)

    def evened() -> Iterator[Row]:
        for number, cells in chain(body, rows):
            if not ragged and any(cells[width:]) and not cells[0].startswith("#"):
                raise InputError(
                    f"{request.label}, line {number}: {len(cells)} cells under a header of "
                    f"{width}. Put quotes around text or a decimal comma that holds the separator."
                )
            if cells != header:
                yield number, cells + [""] * (width - len(cells))

    return unique_names(_with_units(header, units)), evened()


def _find_header(rows: Sequence[Row]) -> tuple[int, int]:
    """Return which of the first rows is the header, and how many usual names it holds."""
    filled = [sum(map(bool, cells)) for _, cells in rows]
    wide = [index for index, count in enumerate(filled) if 2 * count > max(filled)]
    # After a few full rows of numbers the data has begun, whatever words its cells hold.
    data = [index for index in wide if sum(map(bool, map(_NUMBER.match, rows[index][1]))) >= 2]
    names = [usual_names_in(cells[:200]) for _, cells in rows[: [*data[2:], len(rows)][0]]]
    best = max(range(len(names)), key=lambda index: (names[index], index == wide[0], -index))
    header = best if names[best] >= 2 or filled[best] >= filled[wide[0]] else wide[0]
    return header, names[header]


def _with_units(header: list[str], units: list[str]) -> list[str]:
    """Move a row of units into the names above it."""
    return [
        name if key(unit) in ("", name.lower().rpartition("_")[2]) else f"{name} ({unit})"
        for name, unit in zip(header, chain(units, repeat("")), strict=False)
    ]


def _text_rows(path: Path, request: Request, form: dict[str, str]) -> Generator[Row, None, None]:
    """Yield the rows that are not empty, and put the `separator` of their cells into `form`."""
    from clevercsv import Sniffer

    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    encoding = _encoding(path, request)
    # Of a layer's text, only the columns' names matter.
    errors = "strict" if request.tabular else "replace"
    try:
        with path.open(encoding=encoding, errors=errors, newline="") as text:
            sample = text.read(_SAMPLE_CHARACTERS).lstrip("\ufeff")
            # In text, at most a few NULs pad the cells.
            if max(2 * sample.count("\0"), 100 * len(_CONTROL.findall(sample))) > len(sample):
                raise InputError(f"{request.label} is not a table of text. Save it as CSV or XLSX.")
            stated = _STATED_SEPARATOR.match(sample)
            top = "\n".join(sample.replace("\0", "").splitlines()[:_TOP_ROWS])
            # Under a header of one word, spaces belong to the cells, as in POINT (8 50).
            marks = _SEPARATORS + " " * (" " in top.lstrip().partition("\n")[0])
            dialect = Sniffer().detect(top, stated[1] if stated else marks)
            form["separator"] = separator = (dialect and dialect.delimiter) or ","
            text.seek(0)
            for number, cells, spanned in _split(text, separator):
                if spanned:
                    _check_quotes(spanned, separator, f"{request.label}, line {number}")
                if not (stated and number == 1):
                    yield number, cells
    except csv.Error as error:
        raise InputError(
            f"{request.label} has a cell of over {_LONGEST_CELL:,} characters. "
            "Look for an unclosed quote."
        ) from error
    except UnicodeDecodeError as error:
        near = error.object[max(error.start - 20, 0) : error.end + 20].decode(encoding, "replace")
        raise InputError(
            f"{request.label} is not a table of {encoding.removesuffix('-sig')} text, near "
            f"{quoted(near)}. Save it again as CSV in UTF-8, or set {request.what}.encoding to "
            "its code page, such as cp1252."
        ) from error


def _encoding(path: Path, request: Request) -> str:
    """Return the encoding that the file marks, else the chosen one, else a guess with a warning."""
    setting, chosen = f"{request.what}.encoding", request.encoding
    try:
        "a".encode(chosen or "utf-8")
    except (LookupError, ValueError):
        raise SettingError(
            f"{setting}: {chosen!r} is unknown. Give one such as utf-8, cp1252 or cp949."
        ) from None
    found = encoding_of(piece := telling_piece(path))
    if chosen and found not in ("utf-8-sig", "utf-16", "utf-32"):
        return chosen
    if request.tabular and not found.startswith("utf"):
        cells = re.split(r"[,;\t\r\n]", piece.decode(found, "replace"))
        warn(
            f"{request.label} is not UTF-8 and was read as {found}, in which one cell is "
            f"{quoted(max(cells, key=lambda cell: not cell.isascii()))}. If that is wrong, "
            f"set {setting}."
        )
    return found


def _split(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str], list[str]]]:
    """Yield each row's first line number, its cells, and its lines if it spans several."""
    held: list[str] = []

    def holding() -> Iterator[str]:
        for line in lines:
            held.append(line.replace("\t", " ").strip() + "\n" if separator == " " else line)
            yield held[-1]

    number = 1
    for row in csv.reader(holding(), delimiter=separator, skipinitialspace=True):
        cells = [cell.strip(_UNSEEN) for cell in row]
        if any(cells):
            spans = len(held) > 1 or row[-1].endswith(("\n", "\r"))
            yield number, cells, held.copy() if spans else []
        number += len(held)
        held.clear()


def _check_quotes(lines: list[str], separator: str, where: str) -> None:
    """Refuse a stray quote, which would swallow the rows after it."""
    try:
        list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        raise InputError(
            f'{where}: a quote (") opens here and is not closed. Close or remove it.'
        ) from None


def _workbook_rows(path: Path, request: Request) -> Generator[Row, None, None]:
    """Yield the rows that are not empty, of the named sheet or the one that holds the table."""
    from openpyxl.reader.excel import ExcelReader  # type: ignore[import-untyped]

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        _check_limit(size >> 20, MAX_WORKBOOK_BYTES >> 20, "MiB unpacked", request)
        with warnings.catch_warnings(), path.open("rb") as stream:
            warnings.filterwarnings("ignore", module="openpyxl")  # Of styles it cannot keep.
            reader = ExcelReader(stream, read_only=True, data_only=True)
            reader.read()
            sheet = _choose_sheet(reader.wb.worksheets, request)
            # openpyxl tells of merged cells only if it may hold every cell as an object.
            parts = {one.name: part.target for one, part in reader.parser.find_sheets()}
            merged = _MERGED.findall(reader.archive.read(parts[sheet.title]))
            rows = list(_filled_down(_sheet_rows(sheet, request), merged))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part causes.
        raise InputError(
            f"{request.label} is not an XLSX workbook, is damaged, or declares XML entities. "
            "Save it again as XLSX or CSV."
        ) from error
    yield from rows


def _choose_sheet(sheets: list[Any], request: Request) -> Any:
    by_title = {sheet.title: sheet for sheet in sheets}
    if title := find_column(by_title, request.layer or request.what):
        return by_title[title]
    problem = f"no sheet {quoted(request.layer)}"
    if request.layer is None:
        visible = (sheet for sheet in sheets if sheet.sheet_state == "visible")
        tops = {s.title: list(islice(_sheet_rows(s, request), _TOP_ROWS)) for s in visible}
        names = {title: _find_header(top)[1] for title, top in tops.items() if top}
        titles = [title for title in names if names[title] >= 2] or list(names)
        if len(titles) <= 1:
            return by_title[titles[0]] if titles else sheets[0]
        problem = f"several sheets that could hold the {request.what}"
    raise InputError(
        f"{request.label} has {problem}. Its sheets are {listed(by_title, 20)}. "
        f"Choose one with {request.option('layer')}NAME."
    )


def _sheet_rows(sheet: Any, request: Request) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some writers state them wrongly.
    for number, row in enumerate(sheet.iter_rows(), 1):
        _check_limit(number, MAX_ROWS, "rows", request)
        cells = [_shown(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _filled_down(rows: Iterator[Row], merged: list[tuple[bytes, bytes, bytes]]) -> Iterator[Row]:
    """Repeat a merged cell in each of its rows. Its other columns stay empty, as under a title."""
    from openpyxl.utils import column_index_from_string  # type: ignore[import-untyped]

    starts, held = defaultdict(list), dict[int, tuple[int, str]]()
    for letters, first, last in merged:
        starts[int(first)].append((column_index_from_string(letters.decode()) - 1, int(last)))
    for number, cells in rows:
        held = {at: (last, text) for at, (last, text) in held.items() if number <= last}
        held |= {at: (last, cells[at]) for at, last in starts[number] if at < len(cells)}
        cells.extend([""] * (max(held, default=0) + 1 - len(cells)))
        yield number, [held[at][1] if at in held else cell for at, cell in enumerate(cells)]


def _shown(cell: Any) -> str:
    """Return a cell in full precision, with the zeros (`007`) or unit that its format shows."""
    text = cell_text(cell.value)
    if isinstance(cell.value, int | float):
        shown = cell.number_format or ""
        if _PADDED.fullmatch(shown) and text.isdigit():
            return text.zfill(len(shown))
        if unit := _WITH_UNIT.fullmatch(shown):
            return text + (unit[1] or unit[2].replace("\\", "")).rstrip()
    return text
