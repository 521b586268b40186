"""One shape for a text table, a workbook, a GIS layer and a frame from Python."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS

from mmwgis._arrays import Array, Bools, Floats
from mmwgis._wording import quoted, source_name
from mmwgis.errors import InputError
from mmwgis.readers.tables.columns import named_column
from mmwgis.readers.tables.header import unique_names
from mmwgis.readers.tables.numbers import blanks, cell_text
from mmwgis.readers.tables.unpacking import is_table_file
from mmwgis.readers.text_tables import read_text_table
from mmwgis.readers.vectors import read_layer
from mmwgis.readers.window import Window
from mmwgis.scenario.settings import TableSettings

_GUARDED_FORMULA = re.compile(r"^'(?='*\s*[=+\-@])")
_PARQUET_SUFFIXES = (".parquet", ".geoparquet", ".pq")


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of cells, and a layer's shapes.

    Attributes:
        name: What a message calls the source.
        what: The section of the settings that names it, such as `stations`.
        cells: Indexed by the number that a message gives for a row.
        columns: Every column of the source, held in `cells` or not.
        row_word: `line`, `row` or `feature`.
        folder: What file names in the cells are relative to.
        shapes: A geometry or None for each row of a layer; None for a plain table.
        crs: Of the shapes.
    """

    name: str
    what: str
    cells: pd.DataFrame
    columns: list[str]
    row_word: str
    folder: Path
    shapes: Array | None = None
    crs: CRS | None = None

    def __len__(self) -> int:
        return len(self.cells)

    def text(self, column: str) -> list[str]:
        """Return a column as text, '' where a cell is missing."""
        return [cell_text(value) for value in self.cells[column].to_numpy(dtype=object)]

    def labels(self, column: str) -> list[str]:
        """Return a column of names, less the apostrophe that guards a formula in a CSV file."""
        # macOS stores an accent apart from its letter; ids must match across tables all the same.
        names = [unicodedata.normalize("NFC", cell) for cell in self.text(column)]
        return [_GUARDED_FORMULA.sub("", n) for n in names] if self.row_word == "line" else names

    def has_values(self, column: str) -> bool:
        """Tell whether any cell of a column is filled."""
        return not blanks(self.text(column)).all()

    def named(self, wanted: str, setting: str) -> str:
        """Return the column that one of this table's settings names."""
        return named_column(self.columns, wanted, f"{self.what}.{setting}", self.name)

    def only(self, rows: Bools) -> "Table":
        """Return the table of these rows."""
        shapes = None if self.shapes is None else self.shapes[rows]
        return replace(self, cells=self.cells[rows], shapes=shapes)

    def refuse_any(self, wrong: Bools, column: str, complaint: str) -> None:
        """Raise an error that names the first wrong cell of a column, if there is one."""
        if wrong.any():
            row, more = int(wrong.argmax()), int(wrong.sum()) - 1
            raise InputError(
                f"{self.name}, {self.row_word} {self.cells.index[row]}: "
                f"{quoted(cell_text(self.cells[column].iloc[row]))} in column {quoted(column)} "
                f"{complaint}" + (f" The column has {more:,} more like it." if more else "")
            )

    def plain_numbers(self, column: str) -> Floats | None:
        """Return a column that is stored as numbers, so needs no parsing; else None."""
        cells = self.cells[column]
        if cells.dtype.kind not in "iuf":
            return None
        values: Floats = cells.to_numpy(dtype=np.float64, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan)


def open_table(
    settings: TableSettings,
    what: str,
    *,
    keep: Callable[[str], bool] | None = None,
    window: Window | None = None,
) -> Table:
    """Read the source that the settings name.

    Args:
        settings: The source and how to read it.
        what: The settings' section.
        keep: Says which columns of a text table are worth holding in memory.
        window: The part of a layer that is worth holding.
    """
    source: Any = settings.file
    name = source_name(source, what)
    folder = source.absolute().parent if isinstance(source, Path) else Path.cwd()
    if isinstance(source, Path) and is_table_file(source) and not source.is_dir():
        cells = read_text_table(
            source, encoding=settings.encoding, sheet=settings.layer, section=what, keep=keep
        )
        columns, row_word = cells.attrs.pop("columns"), cells.attrs.pop("row_word")
        return Table(name, what, cells, columns, row_word, folder)
    frame = _without_geometry(source) if isinstance(source, Path) else source
    if frame is not None and getattr(frame, "active_geometry_name", None) is None:
        cells = _numbered(frame)
        return Table(name, what, cells, list(cells), "row", folder)
    layer = read_layer(
        source, what=what, layer=settings.layer, input_crs=settings.input_crs, window=window
    )
    cells = _numbered(layer.drop(columns=layer.geometry.name))
    return Table(
        name, what, cells, list(cells), "feature", folder, layer.geometry.to_numpy(), layer.crs
    )


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a plain frame with rows counted from 1, and a named index as a column."""
    named = all(name is not None and name not in frame for name in frame.index.names)
    cells = pd.DataFrame(frame).reset_index(drop=not named)
    cells.columns = unique_names([str(column) for column in cells.columns])
    cells.index = cells.index + 1
    return cells


def _without_geometry(path: Path) -> pd.DataFrame | None:
    """Return a Parquet file or GeoPackage that is just a table; None for any other file."""
    if path.suffix.lower() in _PARQUET_SUFFIXES and path.is_file():
        return _plain_parquet(path)
    if path.suffix.lower() == ".gpkg" and path.is_file():
        # `read_layer` says what is wrong with a damaged file.
        with suppress(DataSourceError, DataLayerError):
            if pyogrio.list_layers(path)[:, 1].tolist() == [None]:
                return pyogrio.read_dataframe(path)
    return None


def _plain_parquet(path: Path) -> pd.DataFrame | None:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        if b"geo" in (parquet.read_schema(path).metadata or {}):
            return None
        return pd.read_parquet(path)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is not Parquet, or is damaged or cut short.") from error
