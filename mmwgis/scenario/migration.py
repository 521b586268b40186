"""Bring the settings of an earlier format up to this one, with their meaning kept."""

from collections.abc import Collection, Mapping
from typing import Any

from mmwgis._report import note
from mmwgis.scenario.shipped import preset_file
from mmwgis.scenario.values import input_named_by, names_a_file, several


def migrated(values: Mapping[str, Any], swept: Collection[str] = ()) -> dict[str, Any]:
    """Return `section.key` values in the newest format. Those that state no format are in it.

    `swept` are the further keys that a study sets.
    """
    values = dict(values)
    version = str(values.get("format_version")).removesuffix(".0")
    if version == "1":
        # A preset's name meant its first version, which had no street losses or rate tables.
        # Plans took any corner, however narrow the way to it.
        values = {"preset_version": 1, "candidates.approach_m": 0} | values
    if version in ("1", "2"):
        # A file was neither corrected nor refused on suspicion.
        given = [key for key, value in values.items() if _names_data(key, value)]
        inputs = filter(None, map(input_named_by, (*given, *swept)))
        values = {f"{name}.as_is": True for name in inputs} | values | {"format_version": 3}
        # A surface gave heights alone, and trees were a loss alone.
        has_trees = "trees.file" in given or values.get("surface.trees") is True
        earlier = {
            "surface.sight_lines": "surface.file" in (*given, *swept),
            "trees.obstacles": has_trees and "homes.mount" in given,
        }
        values = {key: False for key, applies in earlier.items() if applies} | values
        values.setdefault("preset_version", 2)
        values = _with_earlier_model(values, swept)
    return values


def _with_earlier_model(values: dict[str, Any], swept: Collection[str]) -> dict[str, Any]:
    """Spell out those defaults of format 2 that have changed, where they bear on the result."""
    has_goal = any(values.get(f"plan.{goal}") for goal in ("count", "budget", "target"))
    has_corners = values.get("tracing.corner_paths") or "tracing.corner_paths" in swept
    of_preset = str(values.get("preset")).lower(), values["preset_version"]
    has_wigig = "802.11ad" in str(values.get("radio.rate_table")).lower()
    earlier = (
        ("stations.aim", False, has_goal),
        ("plan.min_gain", 0, has_goal),
        ("radio.implementation_loss_db", 0, has_wigig or "radio.rate_table" in swept),
        ("tracing.max_corner_length_m", 600, has_corners and of_preset != ("wigig-60ghz", 2)),
    )
    for key, value, bears in earlier:
        if bears:
            values.setdefault(key, value)
        elif values.get(key) == value and not (has_corners and "corner" in key):
            del values[key]
    return values


def _names_data(key: str, value: Any) -> bool:
    return names_a_file(str(value)) if key == "radio.rate_table" else bool(several(value))


def note_earlier_preset(preset: str, version: int) -> None:
    """Say how to move on from a preset's earlier version, if it differs from the newest."""
    if preset_file(preset, version) != preset_file(preset):
        note(
            f"This scenario keeps version {version} of {preset}, and so its stored results. The "
            f"newest is closer to real networks: add --preset {preset} to move to it."
        )
