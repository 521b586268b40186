"""The rows of an XLSX workbook's sheet, as text."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from mmwgis._wording import listed, quoted
from mmwgis.errors import InputError
from mmwgis.readers.tables.columns import key
from mmwgis.readers.tables.header import SAMPLE_ROWS, Row, check_row_count, find_header
from mmwgis.readers.tables.numbers import cell_text
from mmwgis.readers.tables.unpacking import check_size

MAX_WORKBOOK_BYTES = 2**28

_PADDED = re.compile("0{2,}")
_WITH_UNIT = re.compile(r'[#,0.]+(?:\\? ?"([^"]+)"|((?:\\.)+))')


def workbook_rows(data: bytes, path: Path, sheet: str | None, section: str) -> Iterator[Row]:
    """Yield the rows that are not empty, of the named sheet or the one that holds the table."""
    import openpyxl  # type: ignore[import-untyped]

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_size(path, len(data), unpacked, MAX_WORKBOOK_BYTES)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # Of styles it cannot keep.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            rows = list(_rows(_choose(book.worksheets, path, sheet, section), path))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part causes.
        raise InputError(
            f"{path} is not an XLSX workbook, is damaged, or declares XML entities. "
            "Save it again as XLSX or CSV."
        ) from error
    return iter(rows)


def _choose(sheets: list[Any], path: Path, wanted: str | None, section: str) -> Any:
    named = [sheet for sheet in sheets if key(sheet.title) == key(wanted or section)]
    if named:
        return next((sheet for sheet in named if sheet.title == wanted), named[0])
    if wanted is not None:
        raise InputError(
            f"{path} has no sheet {quoted(wanted)} ({section}.layer). "
            f"Its sheets are {listed((sheet.title for sheet in sheets), 20)}."
        )
    names = {}
    for sheet in sheets:
        if sheet.sheet_state == "visible":
            rows = list(islice(_rows(sheet, path), SAMPLE_ROWS))
            if rows:
                names[sheet] = find_header(rows)[1]
    tables = [sheet for sheet in names if names[sheet] >= 2] or list(names) or sheets[:1]
    if len(tables) > 1:
        raise InputError(
            f"{path} has several sheets that could hold the {section}: "
            f"{listed((sheet.title for sheet in tables), 20)}. "
            f"Choose one with --set {section}.layer=NAME."
        )
    return tables[0]


def _rows(sheet: Any, path: Path) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some writers state them wrongly.
    for number, row in enumerate(sheet.iter_rows(), 1):
        check_row_count(number, path)
        cells = [_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _text(cell: Any) -> str:
    """Return a cell in full precision, with the zeros (`007`) or unit that its format shows."""
    text = cell_text(cell.value)
    if isinstance(cell.value, int | float):
        shown = cell.number_format or ""
        if _PADDED.fullmatch(shown) and text.isdigit():
            return text.zfill(len(shown))
        if unit := _WITH_UNIT.fullmatch(shown):
            return text + (unit[1] or unit[2].replace("\\", "")).rstrip()
    return text
