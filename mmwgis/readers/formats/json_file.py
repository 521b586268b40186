"""JSON that has to be parsed in one piece."""

import json
from pathlib import Path
from typing import Any

from mmwgis.errors import InputError
from mmwgis.readers.formats.request import Request
from mmwgis.scenario import limits

MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)
"""What walking a document of the wrong structure raises."""


def load_json(path: Path, request: Request) -> Any:
    """Parse a whole file."""
    check_size(path.stat().st_size, request)
    return parse_json(path.read_bytes(), request)


def parse_json(raw: bytes, request: Request) -> Any:
    """Parse one document."""
    try:
        return json.loads(raw.decode("utf-8-sig", errors="replace"))
    except (ValueError, RecursionError) as error:
        raise request.damaged(error) from error


def check_size(size: int, request: Request) -> None:
    """Refuse a document too large to hold in memory."""
    if size > limits.MAX_JSON_BYTES:
        raise InputError(
            f"{request.label} is over {limits.MAX_JSON_BYTES >> 20} MiB, the limit for JSON that "
            "must be read in one piece. Use smaller tiles, CityJSONSeq or an .osm.pbf."
        )
