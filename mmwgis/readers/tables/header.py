"""Finding the header among title rows, and making a frame of the rows below it."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice, repeat

import pandas as pd

from mmwgis.errors import InputError
from mmwgis.readers.tables.columns import key, usual_names_in

MAX_TABLE_ROWS = 5_000_000
MAX_TABLE_COLUMNS = 16_384
SAMPLE_ROWS = 50

_NUMBER = re.compile(r"-?\d")
_UNIT = re.compile(r"[(\[]?(m|ft|feet|met(er|re)s?|°|deg(rees)?|dbm?|m?w|eur|usd|-)?[)\]]?")

Row = tuple[int, list[str]]
"""A row's number in its file, from 1, and its cells, trimmed. No row is empty."""


def find_header(rows: Sequence[Row]) -> tuple[int, int]:
    """Return which of the first rows is the header, and how many usual names it holds."""
    filled = [sum(map(bool, cells)) for _, cells in rows]
    wide = [index for index, count in enumerate(filled) if 2 * count > max(filled)]
    # After a few full rows of numbers the data has begun, whatever words its cells hold.
    data = [index for index in wide if sum(map(bool, map(_NUMBER.match, rows[index][1]))) >= 2]
    names = [usual_names_in(cells[:200]) for _, cells in rows[: [*data[2:], len(rows)][0]]]
    best = max(range(len(names)), key=lambda index: (names[index], index == wide[0], -index))
    header = best if names[best] >= 2 or filled[best] >= filled[wide[0]] else wide[0]
    return header, names[header]


def frame_of(
    rows: Iterator[Row], source: str, keep: Callable[[str], bool] | None, *, ragged: bool
) -> pd.DataFrame:
    """Return the cells under the header, indexed by row number.

    Args:
        rows: The table.
        source: What to call it in a message.
        keep: Says which columns to hold; `attrs["columns"]` lists them all.
        ragged: Whether cells may stand to the right of the header, as notes in a sheet do.
    """
    first_rows = list(islice(rows, SAMPLE_ROWS))
    if not first_rows:
        raise InputError(f"{source} is empty. A table needs a header and rows under it.")
    if max(len(cells) for _, cells in first_rows) > MAX_TABLE_COLUMNS:
        raise InputError(f"{source} has over {MAX_TABLE_COLUMNS:,} columns, which is the limit.")
    start, _ = find_header(first_rows)
    header = first_rows[start][1]
    body = first_rows[start + 1 :]
    units = body.pop(0)[1] if body and all(_UNIT.fullmatch(c.lower()) for c in body[0][1]) else []
    names, width = unique_names(_with_units(header, units)), len(header)
    kept: dict[int, list[str]] = {i: [] for i, n in enumerate(names) if keep is None or keep(n)}
    numbers = []
    for number, cells in chain(body, rows):
        if cells == header:
            continue
        if len(cells) != width:
            if not ragged and any(cells[width:]) and not cells[0].startswith("#"):
                raise InputError(
                    f"{source}, line {number}: {len(cells)} cells under a header of {width}. "
                    "Put quotes around any text or decimal comma that holds the separator."
                )
            cells.extend([""] * (width - len(cells)))
        numbers.append(number)
        for index, column in kept.items():
            column.append(cells[index])
    frame = pd.DataFrame({names[i]: cells for i, cells in kept.items()}, numbers, dtype=object)
    frame.attrs["columns"] = names
    return frame


def _with_units(header: list[str], units: list[str]) -> list[str]:
    """Move a row of units into the names above it."""
    return [
        name if key(unit) in ("", name.lower().rpartition("_")[2]) else f"{name} ({unit})"
        for name, unit in zip(header, chain(units, repeat("")), strict=False)
    ]


def unique_names(header: Sequence[str]) -> list[str]:
    """Name unnamed columns by number, and mark a repeated name with a `*` for each repeat."""
    seen: Counter[str] = Counter()
    names: dict[str, None] = {}
    for number, cell in enumerate(header, 1):
        name = " ".join(cell.split()) or f"column {number}"
        while name + "*" * seen[name] in names:
            seen[name] += 1
        names[name + "*" * seen[name]] = None
    return list(names)


def check_row_count(count: int, source: object) -> None:
    """Refuse a table that is too long."""
    if count > MAX_TABLE_ROWS:
        raise InputError(
            f"{source} has over {MAX_TABLE_ROWS:,} rows, which is the limit. Cut it to the site, "
            "or save it as Parquet or a GeoPackage."
        )
