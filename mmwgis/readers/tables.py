"""One shape for a text table, a workbook, a GIS layer and a frame, and its columns of lengths."""

import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS

from mmwgis._arrays import Array, Bools, Floats
from mmwgis._report import note, warn
from mmwgis._wording import quoted, source_name
from mmwgis.errors import InputError
from mmwgis.geometry.crs import height_unit_of
from mmwgis.geometry.shapes import z_ranges
from mmwgis.readers.columns import key, keys, may_measure, named_column, unique_names
from mmwgis.readers.formats import wkb
from mmwgis.readers.formats.request import FOLDER, Request, Window
from mmwgis.readers.numbers import blanks, cell_text, parse_heights_m, parse_numbers, unit_in_name
from mmwgis.readers.vectors import open_source
from mmwgis.scenario.settings import TableSettings

Z_ABOVE_GROUND = "Z above ground"
"""The column that a layer gains where KML's `altitudeMode` says that its Z is a height."""

_SAMPLE_ROWS = 1000
_GUARDED_FORMULA = re.compile(r"^'(?='*\s*[=+\-@])")
_FILLERS = keys(
    "m meter meters metre metres cm mm ft feet in agl above ground über grund desc description "
    "value est estimated total of de du la del della der dell sobre suelo sol au dessus"
)
_TOTALS = keys("total totals grand_total sum summe gesamt totale totaal итого 합계 合計 合计")
_IN_FEET = ("ft", "feet", "foot", "'", "’", "′")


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
        layer: The one that was taken, if there was a choice.
    """

    name: str
    what: str
    cells: pd.DataFrame
    columns: list[str]
    row_word: str
    folder: Path
    shapes: Array | None = None
    crs: CRS | None = None
    layer: str = ""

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

    def numbers(
        self, column: str, low: float, high: float, meaning: str, *, optional: bool = False
    ) -> Floats:
        """Return a column of numbers within a range. If it is `optional`, blanks are NaN."""
        values = self.plain_numbers(column)
        if values is None:
            values = parse_numbers(self.text(column))
        wrong = ~((values >= low) & (values <= high))
        if optional:
            wrong[wrong] = ~blanks(self.only(wrong).text(column))
        self.refuse_any(wrong, column, f"is not {meaning}. Correct it, or remove the row.")
        return values


def open_table(
    settings: TableSettings,
    what: str,
    *,
    keep: Callable[[str], bool] | None = None,
    window: Window | None = None,
    sample: bool = False,
) -> Table:
    """Read the source that the settings name.

    Args:
        settings: The source and how to read it.
        what: The settings' section.
        keep: Says which columns of a text table are worth holding in memory.
        window: The part of a layer that is worth holding.
        sample: Whether a few of the rows will do.
    """
    source: Any = settings.file
    name = source_name(source, what)
    request = Request(what, name, settings.layer, settings.input_crs, tabular=True)
    with open_source(source, replace(request, encoding=settings.encoding, keep=keep)) as opened:
        frame = opened.read(window, sample=sample)
    folder = source.absolute().parent if isinstance(source, Path) else Path.cwd()
    if "row_word" in frame.attrs:
        columns, row_word = frame.attrs.pop("columns"), frame.attrs.pop("row_word")
        return _without_total(Table(name, what, frame, columns, row_word, folder))
    if not isinstance(frame, GeoDataFrame):
        cells = _numbered(frame)
        return Table(name, what, cells, list(cells), "row", folder)
    cells = _numbered(frame.drop(columns=["geometry", wkb.MENDED, FOLDER], errors="ignore"))
    shapes = frame.geometry.to_numpy()
    if "altitudeMode" in cells and shapely.has_z(shapes).any():
        top_m = z_ranges(shapes)[1]
        relative = cells["altitudeMode"].map(cell_text).str.startswith("relative") & (top_m > 0)
        cells = cells.drop(columns="altitudeMode")
        cells[Z_ABOVE_GROUND] = np.where(relative, top_m, np.nan)
    return Table(
        name, what, cells, list(cells), "feature", folder, shapes, frame.crs, opened.layer_name
    )


def _without_total(table: Table) -> Table:
    """Drop a last row that says it is the total, and in some column is."""
    last = [cell_text(cell) for cell in table.cells[-1:].to_numpy().ravel()]
    if len(table) > 2 and key(next(filter(None, last), "")) in _TOTALS:
        for values in (parse_numbers(table.text(column)) for column in table.cells):
            if values[-1] and np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-4):
                note(f"{table.name}: its last row is a total, and was left out.")
                return table.only(np.arange(len(table)) < len(table) - 1)
    return table


def worth_keeping(settings: TableSettings, *tests: Callable[[str], bool]) -> Callable[[str], bool]:
    """Return a `keep` for the columns that the settings name or that pass one of the tests."""
    named = {key(value) for name, value in settings if name.endswith("_column") and value}
    return lambda column: key(column) in named or any(test(column) for test in tests)


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a plain frame with rows counted from 1, and a named index as a column."""
    named = all(name is not None and name not in frame for name in frame.index.names)
    cells = pd.DataFrame(frame).reset_index(drop=not named)
    cells.columns = unique_names([str(column) for column in cells.columns])
    cells.index = cells.index + 1
    return cells


def length_key(column: str) -> str:
    """Return a column's name without its unit and words such as `above ground`."""
    name = key(column, _FILLERS)
    is_ground_level = key(column).startswith("ground") or key(column).endswith("ofground")
    return (
        key(column)
        if is_ground_level or not name or column == Z_ABOVE_GROUND
        else name.removesuffix("ft")
    )


def find_length_column(table: Table, tiers: Sequence[Container[str]], remedy: str) -> str | None:
    """Return the filled column whose name is in the first tier that has one."""
    for names in tiers:
        found = [c for c in table.columns if length_key(c) in names and table.has_values(c)]
        for other in found[1:]:
            one, two = (parse_heights_m(table.text(c), _unit_of(c)) for c in (found[0], other))
            if not np.allclose(one, two, rtol=0.02, equal_nan=True):
                raise InputError(
                    f"{table.name}: the columns {quoted(found[0])} and {quoted(other)} differ, and "
                    f"either could be meant. {remedy}"
                )
        if found:
            return found[0]
    return None


def unread_heights(
    table: Table, columns: Iterable[str], is_named_so: Callable[[str], bool], most_m: float
) -> list[str]:
    """Return those of the columns that could hold heights, by their names and then their values."""
    named, valued = [], []
    for column in columns:
        cells = table.cells[column].drop_duplicates()[:_SAMPLE_ROWS]
        values_m = parse_heights_m(cells, _unit_of(column))
        if is_named_so(column):
            named += [column] if (np.abs(values_m) > 0).any() else []
        elif may_measure(column, values_m, 2, most_m):
            valued.append(column)
    return named + valued


def read_lengths_m(
    table: Table, column: str, chosen_unit: str | None, crs: CRS | None
) -> tuple[Floats, str]:
    """Return a column in metres, NaN where a cell is no length, and the unit of its bare numbers.

    That unit is the chosen one, else the one in the column's name, else that of the CRS.
    """
    if column == Z_ABOVE_GROUND:
        return parse_heights_m(table.text(column)), "m"
    cells, named_unit = table.text(column), unit_in_name(column)
    unit = chosen_unit or named_unit or (height_unit_of(crs) if crs else "m")
    lengths_m = parse_heights_m(cells, unit)
    if unit == "ft" or chosen_unit or any(mark in "".join(cells).lower() for mark in _IN_FEET):
        bare = np.abs(parse_heights_m(cells, "m") - parse_heights_m(cells, "ft")) > 0
        setting = f"--set {table.what}.height_unit"
        if not bare.any():
            return lengths_m, ""
        if chosen_unit and named_unit and chosen_unit != named_unit:
            warn(f"{table.name}: {quoted(column)} is read in {unit}, as {setting} says.")
        elif not (chosen_unit or named_unit) and unit == "ft":
            warn(
                f"{table.name}: its CRS is in feet, so {quoted(column)} is read in feet too. "
                f"If it is in metres, add {setting}=m."
            )
        elif not (chosen_unit or named_unit) and _some_in_feet(cells, lengths_m):
            complaint = f"could be metres or, like other cells, feet. Add {setting}=m or =ft."
            table.refuse_any(bare, column, complaint)
    return lengths_m, unit


def _some_in_feet(cells: list[str], lengths_m: Floats) -> bool:
    """Tell whether more cells say feet than the odd one that a metric column may have."""
    in_feet = [any(mark in cell.lower() for mark in _IN_FEET) for cell in cells]
    read = np.isfinite(lengths_m)
    return bool(2 * (read & in_feet).sum() > read.sum())


def _unit_of(column: str) -> str:
    return unit_in_name(column) or "m"
