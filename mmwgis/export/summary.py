"""Write `summary.json`: strict JSON that names no folder of the machine it was made on."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pandas import DataFrame

from mmwgis._wording import without_folders
from mmwgis.export.safety.records import FIGURES_VERSION
from mmwgis.simulation.outcome import Outcome


def write_json(content: Mapping[str, Any], file: Path) -> None:
    """Write a mapping under a format version. NaN and infinity become null."""
    content = {"format_version": FIGURES_VERSION, **_plain(content)}
    text = json.dumps(content, indent=2, allow_nan=False)
    file.write_bytes(text.encode() + b"\n")


def portable_summary(outcome: Outcome) -> dict[str, Any]:
    """Return the summary, with the inputs that its warnings mention cut to their file names."""
    warnings = without_folders(outcome.summary["warnings"], outcome.inputs.files)
    return {**outcome.summary, "warnings": warnings}


def comparison_table(outcome: Outcome) -> DataFrame:
    """Return a row for a plan and, if there is one, for the lattice beside it."""
    layouts = outcome.summary["plan"]["comparison"]
    return DataFrame([{"layout": name, **own} for name, own in layouts.items() if own])


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
