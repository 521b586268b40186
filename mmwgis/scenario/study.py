"""A study's cases: its sites as scenarios, multiplied out by its sweeps."""

import math
import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

from mmwgis._report import note, warn
from mmwgis._wording import did_you_mean
from mmwgis.errors import InputError, SettingError
from mmwgis.scenario.allocators import check_at_hand
from mmwgis.scenario.load import given_settings, read_scenario
from mmwgis.scenario.migration import note_earlier_preset
from mmwgis.scenario.options import File
from mmwgis.scenario.section import flat
from mmwgis.scenario.settings import BuildingSettings, Scenario
from mmwgis.scenario.shipped import find_scenario
from mmwgis.scenario.study_file import (
    AXES,
    Axis,
    StudyFile,
    Sweep,
    drop_count,
    read_study,
    scenario_name,
)
from mmwgis.scenario.toml_file import NAME_OR_FILE_KEYS, is_file
from mmwgis.scenario.values import is_frame, names_a_file, several

MAX_CASES = 100_000

Loader = Callable[[Path | None, Mapping[str, Any]], Scenario]
"""Gives the scenario of a site's file under some options."""

_REPLACED_BY_FILE = {"stations.file": AXES["bs_density"], "users.file": AXES["ue_density"]}
_PLACE = ("site.center", "site.area")
_OF_ONE_PLACE = re.compile(
    r"site\.(name|center|area|crs|credit)|tracing\.paths"
    r"|\w+\.(files?|layer|input_crs|\w+_column|height_unit|encoding)"
)


@dataclass(frozen=True, eq=False)
class Case:
    """One combination. Its drop d is a run of `scenario` with a seed that is d higher."""

    site: str
    scenario: Scenario


@dataclass(frozen=True, eq=False)
class Study:
    """A study, ready to run.

    Attributes:
        name: Its file's stem.
        title: Of the report.
        drops: How many times the users are placed.
        sites: Each site's scenario before any sweep, by its name.
        cases: All different, site by site in the order of the sweeps.
        axes: The setting behind each column of the tables: `AXES`, then any other that is swept.
    """

    name: str
    title: str
    drops: int
    sites: Mapping[str, Scenario]
    cases: Sequence[Case]
    axes: Mapping[str, str]


def load_study(
    source: File | Mapping[str, Any],
    sites: File | Sequence[File] | None,
    drops: int | None,
    options: Mapping[str, Any],
    load_site: Loader = read_scenario,
) -> Study:
    """Return a validated study. An option for a swept setting holds it at that value."""
    file = read_study(source)
    count = file.drops if drops is None else drop_count(drops, "drops")
    scenarios = _site_scenarios(file, sites, options, load_site)
    held = _held_keys(options, next(iter(scenarios.values())))
    if overridden := sorted(held & set(_swept_keys(file.sweeps))):
        note(f"The options settle {', '.join(overridden)}, which the study would have swept.")
    sweeps = [[_without(axis, held) for axis in sweep] for sweep in file.sweeps]
    total = len(scenarios) * sum(math.prod(map(len, sweep)) for sweep in sweeps)
    if total > MAX_CASES:
        raise SettingError(
            f"{file.where} multiplies out to {total:,} cases, and the limit is {MAX_CASES:,}. "
            "Split the sweep into several [[sweep]] tables that each vary a few settings."
        )
    try:
        cases = [
            case
            for item in scenarios.items()
            for case in _cases(*item, sweeps, file.preset_version)
        ]
    except SettingError as error:
        raise SettingError(f"{file.where}: in a sweep, {error}") from None
    for preset in sorted({(case.scenario.preset, case.scenario.preset_version) for case in cases}):
        note_earlier_preset(*preset)
    others = {key: key for key in _swept_keys(sweeps) if key not in AXES.values()}
    return Study(file.name, file.title, count, scenarios, cases, AXES | others)


def plain_settings(scenario: Scenario) -> dict[str, Hashable]:
    """Return all settings by `section.key`: each file a `Path`, each table in memory a word."""
    return {
        key: Path(value)
        if key.endswith(NAME_OR_FILE_KEYS) and names_a_file(value or "")
        else _plain(value)
        for key, value in flat(scenario).items()
    }


def _plain(value: Any) -> Hashable:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    if isinstance(value, str):
        return str(value)  # An allocator's function is left behind.
    return "a table in memory" if is_frame(value) else value


def _held_keys(options: Mapping[str, Any], scenario: Scenario) -> set[str]:
    held, values = set(given_settings(options)), flat(scenario)
    return held | {
        density
        for key, density in _REPLACED_BY_FILE.items()
        if key in held and values[key] is not None
    }


def _swept_keys(sweeps: Sequence[Sweep]) -> list[str]:
    return [key for sweep in sweeps for axis in sweep for key in axis[0]]


def _without(axis: Axis, held: set[str]) -> Axis:
    choices = [{key: value for key, value in choice.items() if key not in held} for choice in axis]
    return choices if choices[0] else [{}]


def _cases(
    site: str, base: Scenario, sweeps: Sequence[Sweep], preset_version: Any
) -> Iterator[Case]:
    seen: dict[Hashable, str] = {}
    for sweep in sweeps:
        for choices in product(*sweep):
            changes = {key: value for one in choices for key, value in one.items()}
            if "preset" in changes:
                changes["preset_version"] = preset_version
            scenario = _varied(base, changes)
            for mac in scenario.allocation.macs:
                allocation = scenario.allocation.model_copy(update={"macs": (mac,)})
                case = Case(site, scenario.model_copy(update={"allocation": allocation}))
                identity = tuple(plain_settings(case.scenario).values())
                check_at_hand(allocation.allocator, "a study needs")
                if identity not in seen:
                    yield case
                if seen.setdefault(identity, allocation.allocator) != allocation.allocator:
                    raise SettingError(
                        f"two allocators are both called {allocation.allocator}. Give each a name "
                        "of its own."
                    )


def _varied(base: Scenario, changes: Mapping[str, Any]) -> Scenario:
    if any(key.startswith("buildings.") for key in changes):
        return read_scenario(base, {"settings": changes})
    # Validation copies tables, and a city's footprints are too large to copy for each case.
    bare = base.model_copy(update={"buildings": BuildingSettings()})
    varied = read_scenario(bare, {"settings": changes})
    return varied.model_copy(update={"buildings": base.buildings})


def _site_scenarios(
    study: StudyFile, sites: File | Sequence[File] | None, options: Mapping[str, Any], load: Loader
) -> dict[str, Scenario]:
    """Return each site's scenario by its name.

    Args:
        study: The file.
        sites: In place of the file's own.
        options: As for `load_scenario`, but `buildings` may name sites, as a mapping or as
            `NAME=FILE`. A place or footprints that name no site stand in for several sites.
        load: Reads a site's file.
    """
    options = dict(options)
    footprints = _footprints_by_site(options.pop("buildings", None))
    sources = [str(site) for site in several(sites)] or list(study.sites)
    settings = _for_other_sites(study) if sites else dict(study.settings)
    given = given_settings(options).keys()
    if len(sources) > 1 and (None in footprints or given & {*_PLACE, "buildings.files"}):
        if sites or footprints.keys() - {None}:
            raise SettingError(
                "--center, --area and --buildings FILE describe one site, but there are several. "
                "Write --buildings NAME=FILE, or give each site a scenario file of its own."
            )
        note(f"Studying the site that the options describe, in place of {_names(sources)}.")
        sources, settings = [], _for_other_sites(study)
    if len(sources) > 1 and any(settings.get(key) for key in _PLACE):
        raise SettingError(
            f"{study.where}: its site.center or site.area would put {_names(sources)} in one "
            "place. Move it to that site's own scenario file."
        )
    named = _by_name(sources) or {_own_name(study, settings, footprints): None}
    for name in sorted(name for name in footprints if name is not None and name not in named):
        raise SettingError(
            f"--buildings {name}=...: the study has no site {name}.{did_you_mean(name, named)} "
            f"It has {', '.join(named)}. To study another, add --site {name}."
        )
    scenarios = {}
    for name, source in named.items():
        files = [*footprints.get(name, ()), *footprints.get(None, ())]
        file = _site_file(source, required=not files) if source else None
        scenarios[name] = _scenario(study, file, settings, files, options, load)
    return scenarios


def _scenario(
    study: StudyFile,
    source: Path | None,
    settings: Mapping[str, Any],
    footprints: list[Any],
    options: dict[str, Any],
    load: Loader,
) -> Scenario:
    # These two change how the site's file is read, so they cannot wait for the other options.
    first = {"buildings.files": footprints or None, "preset": options.get("preset")}
    settings = {**settings, **{key: value for key, value in first.items() if value}}
    try:
        scenario = load(source, {"settings": settings})
    except SettingError as error:
        load(source, {"preset": options.get("preset")})
        raise SettingError(f"{study.where}: {error}") from None
    scenario = read_scenario(scenario, options)
    if scenario.homes.mount and scenario.users.file is None:
        warn("A study is of users, and reports no homes. Give it a run's homes.csv as --users.")
    site = scenario.site
    if not scenario.buildings.files and site.center is None and site.area is None:
        raise SettingError(
            f'{study.where} names no site. Add sites = ["helsinki"] above its first table, or '
            "give --site NAME, or --buildings FILE and --center LAT,LON."
        )
    return scenario


def _footprints_by_site(buildings: Any) -> dict[str | None, list[Any]]:
    """Return footprints by their site's name, and under None those that name no site."""
    if isinstance(buildings, Mapping):
        pairs = [(str(name), item) for name, items in buildings.items() for item in several(items)]
        return _grouped(pairs)
    return _grouped(
        [_split(item) for item in ([""] if _is_blank(buildings) else several(buildings))]
    )


def _grouped(pairs: Sequence[tuple[str | None, Any]]) -> dict[str | None, list[Any]]:
    found: dict[str | None, list[Any]] = {}
    for name, item in pairs:
        if _is_blank(item):
            raise SettingError("--buildings names no file. Write FILE, or NAME=FILE for one site.")
        found.setdefault(name and name.lower(), []).append(item)
    return found


def _is_blank(item: Any) -> bool:
    return isinstance(item, str) and not item.strip()


def _split(item: Any) -> tuple[str | None, Any]:
    # A path may hold = too, as in the folders of a partitioned Parquet data set.
    named = re.fullmatch(r"([^=/\\]+)=(.*)", item) if isinstance(item, str) else None
    if named is None or is_file(Path(item)):
        return None, item
    return named[1].strip(), named[2]


def _by_name(sources: Sequence[str]) -> dict[str, str | None]:
    named: dict[str, str | None] = {}
    for source in sources:
        if not source.strip():
            raise SettingError("--site is empty. Give it a value or leave it out.")
        name = scenario_name(source).lower()
        if named.setdefault(name, source) != source:
            raise SettingError(
                f"Two sites would both be called {name}: {named[name]} and {source}. Rename one."
            )
    return named


def _own_name(
    study: StudyFile, settings: Mapping[str, Any], footprints: Mapping[str | None, list[Any]]
) -> str:
    """Name the one site that has no scenario file, after its footprints."""
    for name in filter(None, footprints):
        return name
    for file in (*footprints.get(None, ()), *several(settings.get("buildings.files"))):
        if isinstance(file, str | PathLike):
            return Path(file).name.partition(".")[0].lower() or "site"
    return "site" if study.sites else study.name.lower()


def _site_file(source: str, *, required: bool) -> Path | None:
    """Return a site's scenario file. A site that is given footprints needs none, only a name."""
    try:
        return find_scenario(source)
    except InputError:
        if required or not re.fullmatch(r"[^./\\]+", source):
            raise
    note(f"There is no scenario {source}, so that site is made from its footprints alone.")
    return None


def _for_other_sites(study: StudyFile) -> dict[str, Any]:
    """Return the study's settings, less those that tie it to its own place."""
    left_out = [key for key in study.settings if _OF_ONE_PLACE.fullmatch(key)]
    if in_use := [key for key in left_out if not _is_blank(study.settings[key])]:
        note(f"Another site was given, so the study's {', '.join(in_use)} are not used.")
    return {key: value for key, value in study.settings.items() if key not in left_out}


def _names(sources: Sequence[str]) -> str:
    return " and ".join(map(scenario_name, sources))
