"""One shape for a text table, a workbook, a GIS layer and a frame, and one way to read it.

A reader declares its columns as `Column`s. The table finds them, parses their numbers, and counts
the rows that are left out.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._report import note, warn
from mmwgis._wording import listed, quoted, source_name
from mmwgis.errors import InputError
from mmwgis.geometry.crs import height_unit_of
from mmwgis.geometry.shapes import z_ranges
from mmwgis.readers import row_filter
from mmwgis.readers.columns import (
    NO_COLUMN,
    Column,
    has_in_name,
    key,
    keys,
    named_column,
    unique_names,
)
from mmwgis.readers.formats import wkb
from mmwgis.readers.formats.request import FOLDER, Request, doubt
from mmwgis.readers.numbers import (
    blanks,
    cell_text,
    parse_heights_m,
    parse_numbers,
    split_units,
    unit_in_name,
)
from mmwgis.readers.vectors import open_source

Z_ABOVE_GROUND = "Z above ground"
"""The column that a layer gains where KML's `altitudeMode` says that its Z is a height."""

_SAMPLE_ROWS = 1000
_GUARDED_FORMULA = re.compile(r"^'(?='*\s*[=+\-@])")
_TOTALS = keys("total totals grand_total sum summe gesamt totale totaal итого 합계 合計 合计")
_IN_FEET = ("ft", "feet", "foot", "'", "’", "′")
_MOST_CLASSES = 20
_STRAY_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of cells, and a layer's shapes.

    Attributes:
        name: What a message calls the source.
        what: The section of the settings that says how to read it, such as `stations`.
        settings: That section.
        cells: Indexed by the number that a message gives for a row.
        order: Each row's place in the source, from 0.
        folder: What file names in the cells are relative to.
        row_word: `line`, `row`, `record` or `feature`.
        decimal_mark: The one that the source writes, if that is plain.
        shapes: A geometry or None for each row of a layer; None for a plain table.
        crs: Of the shapes, or of the coordinates once they are found.
        layer: The one that was taken, if there was a choice.
        left_out: How many rows `without` has taken away, by the reason.
    """

    name: str
    what: str
    settings: Any
    cells: pd.DataFrame
    order: Ints
    folder: Path
    row_word: str = "row"
    decimal_mark: str | None = None
    shapes: Array | None = None
    crs: CRS | None = None
    layer: str = ""
    left_out: Counter[str] = field(default_factory=Counter)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def columns(self) -> list[str]:
        """The columns' names."""
        return [column for column in self.cells if column != FOLDER]

    @property
    def geometry(self) -> Array:
        """The `shapes` of a table that has them."""
        assert self.shapes is not None
        return self.shapes

    def frame(self) -> GeoDataFrame:
        """Return the cells and the shapes as one frame."""
        cells = self.cells[self.columns].reset_index(drop=True)
        return GeoDataFrame(cells, geometry=self.geometry, crs=self.crs)

    def text(self, column: str) -> list[str]:
        """Return a column as text, '' where a cell is missing."""
        return [cell_text(value) for value in self.cells[column].to_numpy(dtype=object)]

    def labels(self, column: str) -> list[str]:
        """Return a column of names, less the apostrophe that guards a formula in a CSV file."""
        # macOS stores an accent apart from its letter; ids must match across tables all the same.
        names = [unicodedata.normalize("NFC", cell) for cell in self.text(column)]
        return [_GUARDED_FORMULA.sub("", n) for n in names] if self.row_word == "line" else names

    def carried(
        self, used: Collection[str | None], taken: Collection[str], prefix: str
    ) -> pd.DataFrame:
        """Return as text the filled columns that are not `used`. A `taken` name gets the prefix."""
        columns, taken = {}, {*taken, "geometry", "geom", "fid"}
        for column in (name for name in self.columns if name not in used and self.has_values(name)):
            name = column
            while name.casefold() in taken or not name[:1].isalnum():
                name = prefix + name
            columns[name] = self.labels(column)
            taken.add(name.casefold())
        return pd.DataFrame(columns, range(len(self)), dtype=object)

    def has_values(self, column: str) -> bool:
        """Tell whether any cell of a column is filled."""
        return not all(blanks([cell_text(cell)])[0] for cell in self.cells[column])

    def named(self, wanted: str, setting: str) -> str:
        """Return the column that one of this table's settings names."""
        return named_column(self.columns, wanted, f"{self.what}.{setting}", self.name)

    def refuse_any(self, wrong: Bools, column: str, complaint: str) -> None:
        """Raise an error that names the first wrong cell of a column, if there is one."""
        if wrong.any():
            row, more = int(wrong.argmax()), int(wrong.sum()) - 1
            raise InputError(
                f"{self.name}, {self.row_word} {self.cells.index[row]}: "
                f"{quoted(cell_text(self.cells[column].iloc[row]))} in column {quoted(column)} "
                f"{complaint}" + (f" The column has {more:,} more like it." if more else "")
            )

    def doubt(self, problem: str) -> None:
        """Refuse the table, or warn if it is to be taken as it is."""
        doubt(self.what, self.settings.as_is, f"{self.name}: {problem}")

    def say_read(self, count: str, *origins: str) -> None:
        """Say what was read, from which columns, and what was left out."""
        reasons = ", ".join(f"{n:,} {why}" for why, n in self.left_out.items())
        said = "; ".join([f"Read {count} from {self.name}", *filter(None, origins)])
        note(f"{said}." + f" Left out: {reasons}." * bool(reasons))

    # Rows

    def only(self, rows: Bools) -> "Table":
        """Return the table of these rows."""
        shapes = None if self.shapes is None else self.shapes[rows]
        return replace(self, cells=self.cells[rows], order=self.order[rows], shapes=shapes)

    def without(self, rows: Bools, reasons: str | Array) -> "Table":
        """Return the table less these rows, which are counted by their reasons."""
        counts = Counter(np.broadcast_to(np.asarray(reasons, object), rows.shape)[rows])
        return replace(self.only(~rows), left_out=self.left_out + counts)

    def belonging(self, reasons: Array | str = "") -> "Table":
        """Return the table less the rows that say they do not belong, or that have a reason."""
        own = row_filter.reasons_to_leave_out(self.cells, self.what, self.settings.where)
        own = np.where(own == "", reasons, own)
        kept = self.without(own != "", own)
        said = ", ".join(f"{n:,} {why}" for why, n in Counter(filter(None, own)).items())
        if said and (self.settings.as_is or not len(kept)):
            self.doubt(
                f"{'some' if len(kept) else 'all'} of the {self.what} on the site seem not to "
                f"belong: {said}. Say which do with a {self.what}.where that names that column."
            )
            return self
        if self.what in ("stations", "candidates", "homes", "roads"):
            row_filter.warn_of_mixed(kept.cells, self.what, self.settings.where, self.name)
        return kept

    def of_one(self, kind: Column) -> "Table":
        """Return the rows of the one operator, say, that a table is of. Doubt a mix of several."""
        table, columns = self, self.all_of(kind)
        if set(columns) - set(self.unsettled):
            return self
        for column in columns:
            cells = pd.Series(table.text(column), dtype=object)
            # Phones write such numbers where they have no network.
            named = cells.str.casefold().mask(
                blanks(cells) | cells.str.fullmatch("0+|-1|2147483647")
            )
            shares = named.value_counts(normalize=True)
            if len(shares) > 1 and (shares.iloc[1] > _STRAY_SHARE or self.settings.as_is):
                values = cells[named.notna() & ~named.duplicated()].tolist()
                self.doubt(
                    f"its rows are of more than one {kind.name}, since {quoted(column)} holds "
                    f"{listed(values, 8)}. Keep one with "
                    f"{row_filter.how_to_choose(self.what, column, values[0])}."
                )
                return self
            table = table.without(named.isin(shares.index[1:]).to_numpy(), f"other {kind.name}")
        return table

    @property
    def unsettled(self) -> list[str]:
        """The columns that `where` does not name."""
        return row_filter.unsettled(self.cells, self.settings.where)

    # Columns

    def all_of(self, wanted: Column) -> list[str]:
        """Return the filled columns that bear any of the names, surest first."""
        ranks = {column: self._rank(column, wanted) for column in self.columns}
        return sorted((c for c in ranks if ranks[c] is not None), key=lambda c: ranks[c] or 0)

    def find(self, wanted: Column, taken: Collection[str | None] = ()) -> str | None:
        """Return the column that is meant, and name those that may be. Refuse two that differ.

        `taken` are columns that mean something else.
        """
        if (chosen := getattr(self.settings, wanted.setting, None)) is not None:
            return None if chosen == NO_COLUMN else self.named(chosen, wanted.setting)
        found = self.all_of(wanted)
        if wanted.name in found and f"{wanted.name}*" not in found:
            found = [wanted.name]
        found = [c for c in found if self._rank(c, wanted) == self._rank(found[0], wanted)]
        found = [self._spelled_out(c) if wanted.units is None else c for c in found]
        for other in found[1:]:
            one, two = (self._in_own_unit(column, wanted) for column in (found[0], other))
            if other != found[0] and not (
                np.allclose(one, two, 0.02, equal_nan=True) and (one == one).any()
            ):
                raise InputError(
                    f"{self.name}: {quoted(found[0])} and {quoted(other)} could each be "
                    f"{wanted.meaning}. Choose one {self.how_to_name(wanted)}."
                )
        column = found[0] if found else None
        if others := self._suspects(wanted, column, [*found, *taken]):
            instead = f"{quoted(column)} is taken as {wanted.meaning}, and " if column else ""
            warn(
                f"{self.name}: {instead}{listed(others)} is not used. If it is "
                f"{'that' if column else wanted.meaning}, say so {self.how_to_name(wanted)}."
            )
        return column

    def needed(self, wanted: Column, form: str = "") -> str:
        """Return the column that is meant, or refuse a table without it. `form` describes one."""
        if column := self.find(wanted):
            return column
        raise InputError(
            f"{self.name} has no filled column for {wanted.meaning}. {form}Its columns are "
            f"{listed(self.columns, 40)}. Name one {self.how_to_name(wanted)}."
        )

    def how_to_name(self, wanted: Column) -> str:
        """Return the words that end a remedy."""
        if wanted.setting:
            return f"with --set {self.what}.{wanted.setting}=NAME"
        return f"by renaming it to {wanted.name}"

    def _rank(self, column: str, wanted: Column) -> int | None:
        if wanted.rank(column) is None or not self.has_values(column):
            return None
        return wanted.rank(column, self._sample(column))

    def _sample(self, column: str) -> list[str]:
        cells = dict.fromkeys(map(cell_text, self.cells[column][: 100 * _SAMPLE_ROWS]))
        return [cell for cell in cells if not blanks([cell])[0]][:_SAMPLE_ROWS]

    def _suspects(
        self, wanted: Column, found: str | None, taken: Collection[str | None]
    ) -> list[str]:
        """Return the columns that may be meant, by their names and then by their values."""
        stands_in = found and wanted.stand_in and self._rank(found, wanted) == len(wanted.names) - 1
        is_open = found is None or stands_in
        gaps = self.only(blanks(self.text(found))) if found and not is_open else self
        named, valued = [], []
        for other in (name for name in self.columns if name not in taken):
            if has_in_name(other, wanted.rival) and wanted.rank(other) is None:
                named += [other] * wanted.could_fill(self._sample(other))
            elif has_in_name(other, wanted.hint):
                named += [other] * wanted.could_fill(gaps._sample(other))
            elif is_open and (wanted.usual or wanted.cell_hint):
                valued += [other] * wanted.looks_like(other, self._sample(other))
        return named + valued

    def _spelled_out(self, column: str) -> str:
        """Return the column that spells out the lengths for which this one has class numbers."""
        codes = self._sample(column)
        if len(codes) > _MOST_CLASSES or not all(map(str.isdecimal, codes)) or self.settings.as_is:
            return column
        for other in get_close_matches(column, self.columns, len(self.columns), 0):
            is_kin = other != column and key(other)[:4] == key(column)[:4]
            if is_kin and len(self.cells[[column, other]].drop_duplicates()) <= len(codes) + 1:
                cells = self._sample(other)
                worded = np.isnan(parse_numbers(cells)) & (parse_heights_m(cells) > 0)
                are_lower = 2 * max(map(int, codes)) <= np.nanmax([0, *parse_heights_m(cells)])
                if 2 * worded.sum() > len(cells) and are_lower:
                    return other
        return column

    # Values

    def values(self, column: str, wanted: Column) -> Floats:
        """Return a column in our unit, NaN where a cell is no such number."""
        if wanted.units is None:
            return self.lengths_m(column)[0]
        if (cells := self.cells[column]).dtype.kind in "iuf":
            return wanted.converted(cells.to_numpy(np.float64, na_value=np.nan), [""], column)
        codes, distinct = pd.factorize(pd.Series(self.text(column), dtype=object))
        texts, units = split_units(distinct, filter(None, wanted.units))
        marks = [self.decimal_mark] if self.decimal_mark and not wanted.whole else [".", ","]
        readings = [
            wanted.converted(parse_numbers(texts, decimal_mark=mark), units, column)
            for mark in marks
        ]
        point, comma = readings[0], readings[-1]
        differ = (point != comma) & ~np.isnan(point)
        possible = [one for one in readings if wanted.fits(one[differ]).all()]
        has_integers = any(map(str.isdecimal, texts))
        if wanted.whole and has_integers and len(possible) == 2:
            possible = [np.fmax(point, comma)]  # Whoever writes 12 does not write 1.000 for one.
        elif self.decimal_mark and len(possible) != 1:
            possible = [point if self.decimal_mark == "." else comma]
        elif self.row_word != "feature" and not (has_integers or "," in "".join(texts)):
            possible = [point]  # A program wrote three decimals throughout.
        complaint = "could have a decimal mark or one of thousands. Write it without the latter."
        self.refuse_any(differ[codes] & (len(possible) == 2), column, complaint)
        return np.asarray([*possible, point][0][codes])

    def numbers(self, column: str, wanted: Column, *, optional: bool = False) -> Floats:
        """Return a column in our unit, or refuse a value. If it is `optional`, blanks are NaN."""
        values, (low, high) = self.values(column, wanted), wanted.span
        wrong = ~wanted.fits(values)
        if optional:
            wrong[wrong] = ~blanks(self.only(wrong).text(column))
        span = f"from {low:,g} to {high:,g}" if high < 1e9 else f"of {low:g} or more"
        if wanted.units and "" not in wanted.units:
            span += f", with a unit in the cell or the column's name ({', '.join(wanted.units)})"
        self.refuse_any(
            wrong,
            column,
            f"is impossible as {wanted.meaning}. Give a {'whole ' * wanted.whole}number {span}"
            f"{', or leave it empty' * optional}."
            + f" Or choose another column {self.how_to_name(wanted)}."
            * bool(wanted.setting),
        )
        return values

    def lengths_m(self, column: str) -> tuple[Floats, str]:
        """Return a column in metres, NaN where a cell is no length, and its bare numbers' unit.

        That unit is the chosen one, else the one in the column's name, else that of the CRS.
        """
        cells, chosen, named = self.text(column), self.settings.height_unit, unit_in_name(column)
        if column == Z_ABOVE_GROUND:
            return parse_heights_m(cells), "m"
        unit = chosen or named or (height_unit_of(self.crs) if self.crs else "m")
        lengths_m, setting = parse_heights_m(cells, unit), f"--set {self.what}.height_unit"
        in_feet = np.array([any(mark in cell.lower() for mark in _IN_FEET) for cell in cells], bool)
        if unit == "ft" or chosen or in_feet.any():
            bare = np.abs(parse_heights_m(cells, "m") - parse_heights_m(cells, "ft")) > 0
            if not bare.any():
                return lengths_m, ""
            if chosen and named and chosen != named:
                warn(f"{self.name}: {quoted(column)} is read in {unit}, as {setting} says.")
            elif not (chosen or named) and unit == "ft":
                warn(
                    f"{self.name}: its CRS is in feet, so {quoted(column)} is read in feet too. "
                    f"If it is in metres, add {setting}=m."
                )
            elif not (chosen or named) and in_feet[np.isfinite(lengths_m)].mean() > 0.5:
                complaint = f"could be metres or, like other cells, feet. Add {setting}=m or =ft."
                self.refuse_any(bare, column, complaint)
        return lengths_m, unit

    def _in_own_unit(self, column: str, wanted: Column) -> Floats:
        if wanted.units is None:
            return parse_heights_m(self.text(column), unit_in_name(column) or "m")
        return self.values(column, wanted)


def open_table(
    settings: Any, what: str, source: Any = None, *, sample: bool = False, **asked: Any
) -> Table:
    """Read the rows of a source that meet the settings' `where`.

    Args:
        settings: How to read it.
        what: The settings' section.
        source: The file or frame, if that is not the settings' own.
        sample: Whether a few of the rows will do.
        **asked: As in `Request`, such as a `window`.
    """
    source = settings.file if source is None else source
    name = source_name(source, what)
    request = Request.of(settings, what, name, **{"tabular": True} | asked)
    with open_source(source, request) as opened:
        frame = opened.read(request.window, sample=sample)
    folder = source.absolute().parent if isinstance(source, Path) else Path.cwd()
    table = Table(name, what, settings, frame, np.arange(len(frame)), folder)
    if "row_word" in frame.attrs and not isinstance(frame, GeoDataFrame):
        form = {name: frame.attrs[name] for name in ("row_word", "decimal_mark")}
        table = _without_total(replace(table, **form))
    elif not isinstance(frame, GeoDataFrame):
        table = replace(table, cells=_numbered(frame))
    else:
        cells = _numbered(frame.drop(columns=["geometry", wkb.MENDED], errors="ignore"))
        shapes = frame.geometry.to_numpy()
        if "altitudeMode" in cells and shapely.has_z(shapes).any():
            top_m = z_ranges(shapes)[1]
            relative = cells.pop("altitudeMode").map(cell_text).str.startswith("relative")
            cells[Z_ABOVE_GROUND] = np.where(relative & (top_m > 0), top_m, np.nan)
        table = replace(table, cells=cells, row_word="feature", layer=opened.layer_name)
        table = replace(table, shapes=shapes, crs=frame.crs)
    return table.only(row_filter.meeting(table.cells, settings.where, what, name))


def _without_total(table: Table) -> Table:
    """Drop a last row that says it is the total, and in some column is."""
    last = [cell_text(cell) for cell in table.cells[-1:].to_numpy().ravel()]
    if len(table) > 2 and key(next(filter(None, last), "")) in _TOTALS:
        for column in table.cells:
            values = parse_numbers(table.text(column), decimal_mark=table.decimal_mark)
            if values[-1] and np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-4):
                note(f"{table.name}: its last row is a total, and was left out.")
                return table.only(np.arange(len(table)) < len(table) - 1)
    return table


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a plain frame with rows counted from 1, and a named index as a column."""
    named = all(name is not None and name not in frame for name in frame.index.names)
    cells = pd.DataFrame(frame).reset_index(drop=not named)
    cells.columns = unique_names([str(column) for column in cells.columns])
    cells.index = cells.index + 1
    return cells
