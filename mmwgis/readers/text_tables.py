"""A CSV file or an XLSX sheet as a frame of text cells."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from mmwgis.errors import InputError
from mmwgis.readers.tables.delimited import delimited_rows
from mmwgis.readers.tables.encodings import find_encoding
from mmwgis.readers.tables.header import frame_of
from mmwgis.readers.tables.unpacking import ZIP_MAGIC, table_bytes
from mmwgis.readers.tables.workbook import workbook_rows

_OLD_OFFICE_MAGIC = b"\xd0\xcf\x11\xe0"


def read_text_table(
    path: Path,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    section: str = "stations",
    keep: Callable[[str], bool] | None = None,
) -> pd.DataFrame:
    """Return the cells under a table's header as trimmed text, '' where empty.

    The file may be gzipped or zipped. Title rows, empty rows and repeats of the header are left
    out, and the index is the line or row number in the file. `attrs["columns"]` lists every
    column, and `attrs["row_word"]` says whether the index counts lines or rows.

    Args:
        path: The file.
        encoding: Of a text file that has no byte-order mark; guessed if None.
        sheet: Of a workbook; if None, the one named like `section` or the only one with a table.
        section: The part of the settings that names the file, for messages.
        keep: Says by its name whether to hold a column in memory.
    """
    data = table_bytes(path)
    if data.startswith(_OLD_OFFICE_MAGIC) or path.suffix.lower() == ".ods":
        raise InputError(
            f"{path} is an XLS, ODS or password-protected workbook. Save it as XLSX or CSV."
        )
    is_workbook = data.startswith(ZIP_MAGIC)
    if is_workbook:
        rows = workbook_rows(data, path, sheet, section)
    else:
        rows = delimited_rows(data, find_encoding(data, path, encoding, section), path)
    frame = frame_of(rows, str(path), keep, ragged=is_workbook)
    frame.attrs["row_word"] = "row" if is_workbook else "line"
    return frame
