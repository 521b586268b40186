"""Write `summary.json`: strict JSON that names no folder of the machine it was made on."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mmwgis.radio.equipment import antenna_files
from mmwgis.scenario.section import flat
from mmwgis.simulation.outcome import Outcome

FORMAT_VERSION = 1


def write_json(content: Mapping[str, Any], file: Path) -> None:
    """Write a mapping under a format version. NaN and infinity become null."""
    content = {"format_version": FORMAT_VERSION, **_plain(content)}
    text = json.dumps(content, indent=2, allow_nan=False)
    file.write_bytes(text.encode() + b"\n")


def portable_summary(outcome: Outcome) -> dict[str, Any]:
    """Return the summary, with the inputs that its warnings mention cut to their file names."""
    warnings = list(outcome.summary.get("warnings", ()))
    for file in sorted(_input_files(outcome), key=lambda file: -len(str(file))):
        warnings = [warning.replace(str(file), file.name) for warning in warnings]
    return {**outcome.summary, "warnings": warnings}


def _input_files(outcome: Outcome) -> list[Path]:
    values = [*flat(outcome.scenario).values(), *outcome.scenario.buildings.files]
    values += antenna_files(outcome.scenario, outcome.stations).values()
    return [value for value in values if isinstance(value, Path)]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
