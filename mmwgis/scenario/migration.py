"""Bring the settings of an earlier format up to this one, with their meaning kept."""

from collections.abc import Mapping
from typing import Any

from mmwgis._report import note
from mmwgis.scenario.shipped import preset_file


def migrated(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return `section.key` values in the newest format. Those that state no format are in it."""
    values = dict(values)
    if str(values.get("format_version")).removesuffix(".0") == "1":
        # A preset's name meant its first version, which had no street losses or rate tables.
        # Plans took any corner, however narrow the way to it.
        values = {"preset_version": 1, "candidates.approach_m": 0} | values | {"format_version": 2}
    return values


def note_earlier_preset(preset: str, version: int) -> None:
    """Say how to move on from a preset's earlier version, if it differs from the newest."""
    if preset_file(preset, version) != preset_file(preset):
        note(
            f"This scenario keeps version {version} of {preset}, and so its stored results. The "
            f"newest is closer to measurements: add --preset {preset} to move to it."
        )
