"""The rows of a text table, whatever sets its cells apart."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from mmwgis.errors import InputError
from mmwgis.readers.tables.header import SAMPLE_ROWS, Row, check_row_count, find_header

_SEPARATORS = ",;\t| "
_STATED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*\r?$', re.IGNORECASE | re.MULTILINE)
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
_SAMPLE_CHARACTERS = 2**18
_LONGEST_CELL = 2**26  # Room for a polygon as WKT.
_UNSEEN = "\0\ufeff\u200b\u200e\u200f\x1a \t\r\n\xa0\u202f\u3000"


def delimited_rows(data: bytes, encoding: str, path: Path) -> Iterator[Row]:
    """Yield the rows that are not empty."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    check_row_count(max(data.count(b"\n"), data.count(b"\r")), path)
    text = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
    sample = text.read(_SAMPLE_CHARACTERS).lstrip("\ufeff")
    if _is_binary(sample) or sample.lstrip().startswith(("<?xml", "<!", "<html", "{")):
        raise InputError(f"{path} is not a table of text. Save it as CSV or XLSX.")
    stated = _STATED_SEPARATOR.match(sample)
    separator = stated[1] if stated else max(_SEPARATORS, key=lambda mark: _fit(sample, mark))
    text.seek(0)
    try:
        for number, cells, spanned in _split(text, separator):
            if spanned:
                _check_quotes(spanned, separator, f"{path}, line {number}")
            if not (stated and number == 1):
                yield number, cells
    except csv.Error as error:
        raise InputError(
            f"{path} has a cell of over {_LONGEST_CELL:,} characters. Look for an unclosed quote."
        ) from error


def _is_binary(sample: str) -> bool:
    """Tell other files from text, where at most a few NULs pad the cells."""
    return 2 * sample.count("\0") > len(sample) or len(_CONTROL.findall(sample)) > len(sample) / 100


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


def _fit(sample: str, separator: str) -> tuple[bool, int, float]:
    """Score a separator: whether it makes a table, its usual names, and how even its rows are."""
    lines = io.StringIO(sample, newline="")
    rows = [row[:2] for row in islice(_split(lines, separator), SAMPLE_ROWS)]
    if not rows:
        return False, 0, 0
    start, names = find_header(rows)
    width = len(rows[start][1])
    even = [len(cells) == width for _, cells in rows[start + 1 :]]
    share = sum(even) / len(even) if even else 1
    is_split = not even or any(len(cells) > 1 for _, cells in rows[start + 1 :])
    # Spaces stand in names and cells too, so they must make a plainly good table.
    is_clean = names >= 2 and share >= 0.8 and not re.search("[,;|]", "".join(rows[start][1]))
    if separator == " " and not is_clean:
        return False, 0, 0
    return width > 1 and is_split, names, share
