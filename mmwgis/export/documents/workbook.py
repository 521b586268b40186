"""An Excel workbook of a run: a sheet for each table, with units in its headings."""

import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xlsxturbo
from openpyxl.utils import get_column_letter  # type: ignore[import-untyped]
from xlsxturbo.types import ColumnFormat, SheetOptions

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
_MOST_CHARACTERS = 32_767  # In a cell.
_TEXT: ColumnFormat = {"num_format": "@"}  # Never a formula, even once it is edited.
_HEADING: ColumnFormat = {**_TEXT, "bold": True, "wrap_text": True, "align_vertical": "top"}

_Sheet = tuple[pd.DataFrame, str, SheetOptions]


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
    figures = pd.DataFrame(_summary_rows(outcome), dtype=object)
    sheets = [_sheet("Summary", ["Figure", "Value", "Unit"], figures, [52, 24, 9])]
    sheets += _table_sheets("Stations", stations)
    if outcome.reports_users:
        sheets += _table_sheets("Links", links)
    for name, layer in outcome.layers.items():
        sheets += _table_sheets(heading(name)[0], layers.sheet(layer))
    for name, table in outcome.sheets.items():
        sheets += _table_sheets(heading(name)[0], table)
    header, rows, _ = facts.assumptions(outcome)
    notes = [("Note", words) for words in facts.remarks(outcome)]
    notes += [("Warning", words) for words in facts.run_warnings(outcome)]
    sheets.append(_sheet("Assumptions", header, pd.DataFrame([*rows, *notes]), [16, 130]))
    with writing_file(file, force=force) as staged:
        # All in memory, so that it is Python that meets a full disk: `constant_memory` panics.
        xlsxturbo.dfs_to_xlsx(
            sheets, packed := io.BytesIO(), header=False, startrow=1, freeze_panes=(1, 0)
        )
        staged.write_bytes(packed.getbuffer())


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


def _table_sheets(title: str, table: pd.DataFrame) -> Iterator[_Sheet]:
    table = rounded(pd.DataFrame(table.select_dtypes(exclude="geometry")))
    headings = []
    for name in table:
        is_text = not pd.api.types.is_numeric_dtype(table[name])  # A user's own has no unit.
        words, unit = heading(name)
        words, unit = (name, "") if is_text and unit else (words, unit)
        headings.append(f"{words} ({unit})" if unit else words)
        if unit == "%":
            table[name] = (100 * table[name]).round(3)
    for part in range(max(math.ceil(len(table) / MOST_ROWS), 1)):
        name = f"{title} {part + 1}" if part else title
        rows = table.iloc[part * MOST_ROWS : (part + 1) * MOST_ROWS]
        yield _sheet(name, headings, rows, [14] * len(headings))


def _sheet(title: str, header: Sequence[str], rows: pd.DataFrame, widths: list[int]) -> _Sheet:
    """Return a sheet as xlsxturbo takes it. Columns go by letter, since headings may repeat."""
    letters = [get_column_letter(column + 1) for column in range(len(header))]
    rows = rows.set_axis(letters, axis="columns").reset_index(drop=True)
    single = {
        f"{letter}1": (words, _HEADING) for letter, words in zip(letters, header, strict=True)
    }
    of_text = {}
    for letter in rows.select_dtypes(exclude=["number", "bool"]):
        values = rows[letter]
        texts = [value for value in values.unique() if isinstance(value, str)]
        if pd.api.types.infer_dtype(values) == "string":
            of_text[letter] = _TEXT
            texts = [text for text in texts if len(text) > _MOST_CHARACTERS or _is_like_runs(text)]
        if texts:
            apart = values.isin(texts)
            single |= {f"{letter}{row + 2}": (text, _TEXT) for row, text in values[apart].items()}
            rows[letter] = values.mask(apart)
    options: SheetOptions = {"column_widths": dict(enumerate(widths)), "column_formats": of_text}
    return rows, title, options | _single_cells(single)


def _single_cells(texts: Mapping[str, tuple[str, ColumnFormat]]) -> SheetOptions:
    """Return the options that write the text which no whole column can, by its cell's name."""
    cells: dict[str, Any] = {}
    runs: dict[str, Any] = {}
    for cell, (whole, style) in texts.items():
        if _is_like_runs(text := whole[:_MOST_CHARACTERS]):
            runs[cell] = [text]
        else:
            cells[cell] = {"value": text, "format": style}
    return {"cells": cells, "rich_text": runs}


def _is_like_runs(text: str) -> bool:
    """Tell whether the library would take text for the XML of rich text, and not escape it."""
    return text.startswith("<r>") and text.endswith("</r>")
