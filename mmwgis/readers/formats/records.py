"""Plain JSON: a list of records, bare or within a server's answer, or a record on each line."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from mmwgis.errors import InputError
from mmwgis.readers.columns import unique_names
from mmwgis.readers.formats.files import check_whole_size, parse_json
from mmwgis.readers.formats.request import Request
from mmwgis.readers.formats.text_table import from_rows
from mmwgis.readers.numbers import cell_text

_TOTALS = ("total", "total_count", "totalCount", "totalElements", "nhits", "count")
_PAGES = ("records", "results", "data", "items", "content", "value")
_ABOUT = ("meta", "pagination")
_WRAPPERS = ("properties", "attributes", "fields")


def read(path: Path, request: Request) -> pd.DataFrame:
    """Read records as `text_table` reads rows. A nested value's column is like `place.lat`."""
    check_whole_size(path.stat().st_size, request)
    lines = path.read_bytes().strip().splitlines()
    one_a_line = all(line.rstrip().endswith(b"}") for line in lines)
    text = b"[%b]" % b",".join(lines) if one_a_line and lines[1:] else b"\n".join(lines)
    lists = _lists(parse_json(text, request), request)
    if len(lists) > 1 or request.layer:
        lists = {name: lists[name] for name in {request.layer or request.what} & {*lists}} or lists
    if len(lists) != 1:
        choose = f"Choose among {', '.join(lists)} with {request.option('layer')}NAME."
        raise InputError(
            f"{request.label} is JSON, but no map layer and no single list of records. "
            + (choose if lists else "Export it as a GeoPackage or a CSV file.")
        )
    records = [_flat(record) for record in lists.popitem()[1]]
    names = list(dict.fromkeys(name for record in records for name in record))
    rows = enumerate(([record.get(name, "") for name in names] for record in records), 1)
    frame = from_rows(unique_names(names), rows, path, request)
    frame.attrs |= {"row_word": "record", "decimal_mark": "."}
    return frame


def _lists(value: Any, request: Request, name: str = "", total: Any = 0) -> dict[str, list[Any]]:
    """Return the lists of records in a document by their keys, and doubt one that is a page."""
    if isinstance(value, dict):
        about = [value, *(value[key] for key in _ABOUT if isinstance(value.get(key), dict))]
        total = next((one[key] for key in _TOTALS for one in about if key in one), total)
        found = (_lists(inner, request, key, total) for key, inner in value.items())
        return {key: records for some in found for key, records in some.items()}
    if not (isinstance(value, list) and value and all(isinstance(one, dict) for one in value)):
        return {}
    if name in _PAGES and str(total).isdecimal() and int(total) > len(value):
        request.doubt(f"{request.label} holds {len(value):,} of {total} records. Download all.")
    return {} if name in ("fields", "links") else {name: value}


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, str]:
    cells: dict[str, str] = {}
    for name, value in record.items():
        if isinstance(value, dict) and not {"type", "coordinates"} <= value.keys():
            cells |= _flat(value, prefix if name in _WRAPPERS else f"{prefix}{name}.")
        else:
            is_nested = isinstance(value, dict | list)
            cells[prefix + name] = json.dumps(value) if is_nested else cell_text(value)
    return cells
