"""The study file: a scenario file with `title`, `drops`, `sites` and one or more `sweep` tables."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from mmwgis._wording import did_you_mean
from mmwgis.errors import SettingError
from mmwgis.scenario.checks import unknown_setting
from mmwgis.scenario.load import with_paths_from
from mmwgis.scenario.migration import migrated
from mmwgis.scenario.options import File, declared_options
from mmwgis.scenario.section import fields, flat, same_value
from mmwgis.scenario.settings import FORMAT_VERSION, Scenario
from mmwgis.scenario.shipped import PRESET_VERSION, find_scenario, scenario_named
from mmwgis.scenario.toml_file import path_from, read_toml
from mmwgis.scenario.values import is_frame, several, words

DEFAULT_DROPS, MAX_DROPS = 5, 100_000

AXES = {
    name: declared_options()[name].key
    for name in (
        "bs_density", "ue_density", "bs_antenna", "ue_antenna", "mac", "max_beams", "allocator",
    )
}  # fmt: skip
"""The settings that every study's tables have a column for, by the name of that column."""

Axis = list[dict[str, Any]]
"""Alternatives, each of them values by `section.key`."""
Sweep = list[Axis]

_OWN_KEYS = ("title", "drops", "sites", "sweep")
_NOT_SWEPT = (
    "seed",
    "format_version",
    "preset_version",
    "site.name",
    "site.credit",
    "compute.",
    "fetch.",
    "map.",
)
_OF_PLANS = ("plan.", "candidates.", "keep_out.", "demand.", "roads.", "homes.", "costs.")


@dataclass(frozen=True)
class StudyFile:
    """What a study file says, with its paths made absolute.

    Attributes:
        name: The file's stem.
        where: How messages name it.
        title: Of the report.
        drops: How many times the users are placed.
        sites: Scenario files, or names of shipped sites.
        settings: Laid over every site, by `section.key`.
        sweeps: The cases are the union of their cross products.
        preset_version: Of the presets that the study names.
    """

    name: str
    where: str
    title: str
    drops: int
    sites: tuple[str, ...]
    settings: dict[str, Any]
    sweeps: list[Sweep]
    preset_version: Any


def read_study(source: File | Mapping[str, Any]) -> StudyFile:
    """Read a study from its file, the name of one that ships, or its tables.

    A plain scenario is a study with no sweep.
    """
    if isinstance(source, Mapping):
        return _study(dict(source), Path.cwd(), "study", "The study")
    if not isinstance(source, str | PathLike):
        raise SettingError('The first argument is a study: its file, "paper", or a dict.')
    file = find_scenario(source if isinstance(source, str) else Path(source)).absolute()
    tables = read_toml(file)
    if not tables.keys() & {*_OWN_KEYS} and not isinstance(tables.get("site"), str | list):
        tables = {"sites": str(file)}
    return _study(tables, file.parent, scenario_name(str(file)), str(file))


def scenario_name(source: str) -> str:
    """Return what a scenario's file or a run's folder is called in tables and file names."""
    file = Path(source).absolute()
    if file.name == "scenario.toml":
        return file.parent.name
    return file.stem if file.suffix.lower() == ".toml" else file.name


def drop_count(value: Any, where: str) -> int:
    """Return a number of drops, or refuse it."""
    if not (str(value).isdecimal() and len(str(value)) < 10 and 1 <= int(value) <= MAX_DROPS):
        raise SettingError(f"{where} must be a whole number from 1 to {MAX_DROPS:,}; got {value}.")
    return int(value)


def _study(tables: dict[str, Any], folder: Path, name: str, where: str) -> StudyFile:
    version = tables.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise SettingError(
            f"{where}: format_version is {version}, but this mmwgis reads up to {FORMAT_VERSION}. "
            "Upgrade mmwgis."
        )
    title = tables.pop("title", name)
    if not isinstance(title, str):
        raise SettingError(f"{where}: title must be text in quotes; got {title}.")
    drops = drop_count(tables.pop("drops", DEFAULT_DROPS), f"{where}: drops")
    sites = tuple(_site(item, folder, where) for item in several(tables.pop("sites", ())))
    sweeps = [_sweep(table, folder, where) for table in several(tables.pop("sweep", {}))] or [[]]
    for key, value in tables.items():
        _check_top_level(key, value, where)
    swept = [one for sweep in sweeps for axis in sweep for one in axis]
    settings = with_paths_from(
        folder, migrated(flat(tables), [key for one in swept for key in one])
    )
    preset_version = settings.get("preset_version", PRESET_VERSION)
    if "preset" not in settings and "preset_version" not in tables:
        settings.pop("preset_version", None)  # Each site's own preset keeps its own version.
    _check_frames([settings, *swept], where)
    return StudyFile(
        name, where, title.strip() or name, drops, sites, settings, sweeps, preset_version
    )


def _check_top_level(key: str, value: Any, where: str) -> None:
    if key in (*AXES, "antennas"):
        raise SettingError(f"{where}: {key} belongs in a sweep. Put a line [sweep] above it.")
    section = isinstance(value, Mapping)
    if key not in fields(Scenario) and not (section and key in Scenario.model_fields):
        hint = did_you_mean(key, _OWN_KEYS)
        if hint:
            raise SettingError(f"{where}: {key} is not part of a study.{hint}")


def _check_frames(choices: list[dict[str, Any]], where: str) -> None:
    frames: dict[str, Any] = {}
    for choice in choices:
        for key, value in choice.items():
            if is_frame(value) and not same_value(frames.setdefault(key, value), value):
                raise SettingError(
                    f"{where}: {key} is swept over tables in memory, which the results could not "
                    "tell apart. Save each to a file, and list the files."
                )


def _site(item: Any, folder: Path, where: str) -> str:
    if not isinstance(item, str | PathLike) or not str(item).strip():
        raise SettingError(
            f'{where}: sites must list scenario files or shipped sites, as in ["helsinki", '
            f'"city.toml"]; got {item!r}.'
        )
    path = path_from(folder, str(item))
    if path.name != str(item) or path.suffix:
        return str(path)
    # A bare name that means nothing here may yet be given footprints.
    return str(scenario_named(str(item), folder, ("toml", "site", "folder")) or item)


def _sweep(table: Any, folder: Path, where: str) -> Sweep:
    if not isinstance(table, Mapping):
        raise SettingError(f"{where}: sweep must be a table. Start it with a line [sweep].")
    sweep = [
        [with_paths_from(folder, choice) for choice in _axis(name, values, where)]
        for name, values in flat(table).items()
    ]
    for key, count in Counter(key for axis in sweep for key in axis[0]).items():
        if count > 1:
            raise SettingError(
                f"{where}: one sweep sets {key} twice. Keep one, or start another [[sweep]]."
            )
    return sweep


def _axis(name: str, given: Any, where: str) -> Axis:
    is_list = hasattr(given, "__len__") and not (isinstance(given, str) or is_frame(given))
    values = list(given) if is_list else [given]
    if not values:
        raise SettingError(f"{where}: sweep.{name} is empty. Give it a value or leave it out.")
    if name == "antennas":
        return [_antenna_pair(value, where) for value in values]
    key = _swept_key(name, where)
    for value in values:
        if isinstance(value, list | tuple | Mapping):
            raise SettingError(f"{where}: sweep.{name} must list single values; got {value}.")
    if key == AXES["mac"]:
        return [{key: mac} for mac in (words(values) if all(values) else values)]
    return [{key: None if _means_unset(value) else value} for value in values]


def _means_unset(value: Any) -> bool:
    return str(value).strip().lower() in ("none", "inf", "unlimited")


def _antenna_pair(value: Any, where: str) -> dict[str, Any]:
    pair = value if isinstance(value, list | tuple) else [value, value]
    if len(pair) != 2:
        raise SettingError(
            f"{where}: sweep.antennas lists names for both ends, or pairs for the station and the "
            f'user, as in ["8x8", ["32x32", "4x4"]]; got {value}.'
        )
    return {AXES["bs_antenna"]: pair[0], AXES["ue_antenna"]: pair[1]}


def _swept_key(name: str, where: str) -> str:
    if name in (*_OWN_KEYS, "site"):
        name = "sites" if name == "site" else name
        raise SettingError(f"{where}: {name} is no part of a sweep. Put it above the first table.")
    key = AXES.get(name, name)
    if key not in fields(Scenario):
        hint = "" if "." in name else did_you_mean(name, [*AXES, "antennas"])
        aliases = {word: option.key for word, option in declared_options().items()}
        problem = f"{name} cannot be swept.{hint}"
        problem = problem if hint else unknown_setting(name, fields(Scenario), aliases)
        raise SettingError(f"{where}: in a sweep, {problem}")
    if key.startswith(_OF_PLANS):
        raise SettingError(
            f"{where}: {key} cannot be swept, since a study makes no plans. Make each with "
            "`mmwgis plan`, and sweep stations.file over their stations.csv."
        )
    if key.startswith(_NOT_SWEPT):
        remedy = "Set drops, which counts up from it" if key == "seed" else "It changes no result"
        raise SettingError(f"{where}: {key} cannot be swept. {remedy}.")
    return key
