"""An Excel workbook of a run: a sheet for each table, with units in its headings."""

import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook  # type: ignore[import-untyped]
from openpyxl.cell import WriteOnlyCell  # type: ignore[import-untyped]
from openpyxl.styles import Alignment, Font  # type: ignore[import-untyped]
from openpyxl.utils import get_column_letter  # type: ignore[import-untyped]

from mmwgis._wording import scheme_label
from mmwgis.allocation.schemes import SCHEMES
from mmwgis.export import layers
from mmwgis.export.documents import facts
from mmwgis.export.folder import writing_file
from mmwgis.export.summary import portable_summary
from mmwgis.export.tables import rounded, unit_of
from mmwgis.geometry.crs import with_degrees
from mmwgis.simulation.outcome import Outcome

MOST_ROWS = 1_048_575
"""Under the heading. Excel would drop the rest, so they go on a further sheet."""

_WORDS = {
    "lon": "longitude", "lat": "latitude", "mac": "scheme", "macs": "", "snr": "SNR",
    "sinr": "SINR", "los": "LOS", "crs": "CRS", "p5": "5th percentile", "p95": "95th percentile",
    "intra": "intra-cell interference", "inter": "inter-cell interference", "mbps": "Mbit/s",
    "gbps": "Gbit/s", "center": "centre (latitude, longitude)",
}  # fmt: skip
_SHARE = re.compile(r"share|coverage$|air_time|clearance|gap$|availability$|(^|most_)load$")
# ECMA-376 spells a character as _xHHHH_, so text that looks like that is escaped too.
_TO_ESCAPE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write(outcome: Outcome, file: Path, *, force: bool) -> None:
    """Write the summary, the stations, the links, any layers and the assumptions."""
    users = with_degrees(outcome.users)[["lon", "lat"]]
    links = pd.concat(
        pd.DataFrame({"mac": scheme_label(mac), "user": own["user"], **users, **own})
        for mac, own in outcome.links.items()
    )
    # Rates of users who are each alone on the air do not add up.
    no_load = [f"{mac}_rate_mbps" for mac in outcome.links if not SCHEMES[mac].shared]
    of_users = [f"{mac}_{name}" for mac in outcome.links for name in ("users", "rate_mbps")]
    idle = no_load if outcome.reports_users else of_users
    stations = facts.station_table(outcome).drop(columns=["number", *idle])
    with writing_file(file, force=force) as staged, _workbook() as book:
        book.properties.creator = "mmwgis"
        _add_sheet(
            book, "Summary", ["Figure", "Value", "Unit"], _summary_rows(outcome), [52, 24, 9]
        )
        _add_table(book, "Stations", stations)
        if outcome.reports_users:
            _add_table(book, "Links", links)
        for name, layer in outcome.layers.items():
            _add_table(book, heading(name)[0], layers.sheet(layer))
        for name, table in outcome.sheets.items():
            _add_table(book, heading(name)[0], table)
        header, rows, _ = facts.assumptions(outcome)
        notes = [("Note", words) for words in facts.remarks(outcome)]
        notes += [("Warning", words) for words in facts.run_warnings(outcome)]
        _add_sheet(book, "Assumptions", header, [*rows, *notes], [16, 130])
        book.save(packed := io.BytesIO())
        staged.write_bytes(packed.getbuffer())


@contextmanager
def _workbook() -> Iterator[Workbook]:
    """Each sheet streams to a temporary file. One left open prints a traceback at exit."""
    book = Workbook(write_only=True)
    try:
        yield book
    finally:
        for sheet in (sheet for sheet in book.worksheets if not sheet.closed):
            with suppress(OSError, StopIteration, ValueError):
                sheet.close()


def heading(name: str) -> tuple[str, str]:
    """Return a column's or a figure's name in words, and its unit."""
    parts = re.split(r"[_.]", name)
    if _SHARE.search(name):
        unit = "%"
    elif name.endswith("rain_001_mm_h"):
        return "Rain for 0.01 % of the year", "mm/h"
    elif name in ("lon", "lat"):
        unit = "°"
    else:
        unit = unit_of(parts[-1])
        parts = parts[:-1] if unit else parts
    words = " ".join(scheme_label(one) if one in SCHEMES else _WORDS.get(one, one) for one in parts)
    return words.strip()[:1].upper() + words.strip()[1:], unit


def _summary_rows(outcome: Outcome) -> Iterator[tuple[str, Any, str]]:
    def leaves(section: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in section.items():
            if isinstance(value, Mapping):
                yield from leaves(value, f"{prefix}{key}.")
            elif key != "warnings" and (outcome.reports_users or not prefix.startswith("macs.")):
                yield prefix + key, ", ".join(map(str, value)) if np.ndim(value) else value

    for name, value in leaves(portable_summary(outcome), ""):
        words, unit = heading(name)
        if isinstance(value, float):
            yield words, round(value * (100 if unit == "%" else 1), 3), unit
        else:
            yield words, value, "" if isinstance(value, str) else unit


def _add_table(book: Workbook, title: str, table: pd.DataFrame) -> None:
    table = rounded(pd.DataFrame(table.select_dtypes(exclude="geometry")))
    headings = []
    for name in table:
        is_text = not pd.api.types.is_numeric_dtype(table[name])  # A user's own has no unit.
        words, unit = heading(name)
        words, unit = (name, "") if is_text and unit else (words, unit)
        headings.append(f"{words} ({unit})" if unit else words)
        if unit == "%":
            table[name] = (100 * table[name]).round(3)
    rows = table.itertuples(index=False)
    for part in range(max(math.ceil(len(table) / MOST_ROWS), 1)):
        name = f"{title} {part + 1}" if part else title
        _add_sheet(book, name, headings, islice(rows, MOST_ROWS), [14] * len(headings))


def _add_sheet(
    book: Workbook, title: str, header: Iterable[str], rows: Iterable[Any], widths: list[int]
) -> None:
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(column)].width = width
    headings = [_cell(sheet, words) for words in header]
    for cell in headings:
        cell.font, cell.alignment = Font(bold=True), Alignment(wrap_text=True, vertical="top")
    sheet.append(headings)
    for row in rows:
        sheet.append([_cell(sheet, value) for value in row])


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, _TO_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", value))
        cell.data_type, cell.number_format = "s", "@"  # Never a formula, even once it is edited.
        return cell
    if pd.isna(value) or not math.isfinite(value):
        return None
    return value.item() if isinstance(value, np.generic) else value
