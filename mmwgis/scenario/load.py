"""Load a scenario: the defaults, then the preset, the file, the options and `--set`.

Each overrides those before it. File names become absolute on the way, and a setting that can
have no effect gets a warning.
"""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from mmwgis import _report
from mmwgis._wording import did_you_mean
from mmwgis.errors import InputError, SettingError
from mmwgis.scenario.migration import migrated, note_earlier_preset
from mmwgis.scenario.options import (
    File,
    Option,
    Options,
    PlanOptions,
    declared_options,
    flag,
    listing_options,
)
from mmwgis.scenario.section import BadSettingError, flat, same_value
from mmwgis.scenario.settings import AllocationSettings, Scenario
from mmwgis.scenario.shipped import find_scenario, preset_tables, sites_folder
from mmwgis.scenario.toml_file import DATA_KEYS, NAME_OR_FILE_KEYS, is_file, path_from, read_toml

# The first has no effect while the second is set, so giving it unsets an inherited second.
_ALTERNATIVES = (
    ("site.center", "site.area"),
    ("site.size_m", "site.area"),
    ("stations.density_per_km2", "stations.file"),
    ("users.density_per_km2", "users.file"),
    ("stations.azimuth_deg", "stations.facing"),
    ("candidates.on", "candidates.file"),
    ("walls.loss_db", "walls.material"),
    ("plan.min_rate_mbps", "plan.min_snr_db"),
)
_DATA_SUFFIXES = re.compile(
    r"\.(gpkg|(geo)?json|shp|zip|fgb|parquet|km[lz]|csv|pbf|osm|gml|gz)$", re.IGNORECASE
)
_OF_ANY_FILE = ("layer", "input_crs", "encoding", "height_unit", "axis_order", "nodata")
_BUILT_INTO_COPY = {
    "buildings.files": ("--buildings", {"buildings.storey_m", "walls.material_column"}),
    "stations.file": ("--stations", {"stations.height_m"}),
    "users.file": ("--users", set()),
    "trees.file": ("--trees", {"trees.height_m", "trees.crown_base_m", "trees.crown_diameter_m"}),
    "terrain.file": ("--terrain", set()),
    "candidates.file": ("--candidates", {"stations.height_m"}),
    "homes.file": ("--set homes.file", set()),
    "roads.file": ("--roads", set()),
    "keep_out.file": ("--keep-out", set()),
    "demand.file": ("--demand", {"demand.elsewhere", "demand.per"}),
}
"""By a file's setting: its option, and the settings that a run's copy of it has built in."""
_PRESET = ("preset", "preset_version")
_PLACE = ("site.center", "site.area", "site.size_m", "site.margin_m")


@listing_options
def load_scenario(source: Scenario | File | None = None, **options: Unpack[Options]) -> Scenario:
    """Return validated settings: the defaults, then the preset, the source and the options.

    Parameters
    ----------
    source : Scenario, str or path, optional
        A TOML file, a run's folder, the name of a shipped site or another scenario.
    **options
        The command line's options: `bs_density=32` is `--bs-density 32`. None means left out.

    Returns
    -------
    Scenario
        Frozen settings, for `run` and the other functions. No data is read yet.

    Raises
    ------
    SettingError
        A setting is unknown, impossible or at odds with another.
    InputError
        The file is missing or is not TOML.

    Examples
    --------
    >>> import mmwgis
    >>> base = mmwgis.load_scenario("helsinki", preset="nr-28ghz", bs_height=8)
    >>> wet = mmwgis.load_scenario(base, settings={"air.rain_mm_h": 25})
    >>> wet.radio.frequency_ghz, wet.stations.height_m, wet.air.rain_mm_h
    (28.0, 8.0, 25.0)
    """
    return _load(source, *_overrides(options, declared_options()))


def load_run(source: Scenario | File | None = None, **options: Unpack[Options]) -> Scenario:
    """Like `load_scenario`, and warn of a criterion that a run has no use for."""
    scenario = load_scenario(source, **options)
    given = [name for name in ("min_rate", "min_snr", "los_only") if options.get(name) is not None]
    if given and not (scenario.homes.mount or scenario.stations.aim):
        _report.warn(f"{flag(given[0])} has no effect on a run without --homes or --aim.")
    return scenario


def load_plan(source: Scenario | File | None = None, **options: Unpack[PlanOptions]) -> Scenario:
    """Like `load_scenario`, with the options of `plan`. A goal that is given replaces another."""
    overrides, origins = _overrides(options, declared_options(planning=True))
    if _is_set(overrides.get("stations.density_per_km2")):
        raise SettingError(
            "plan places no lattice, so it takes no density of stations. Use --count."
        )
    named = overrides.get("candidates.file")
    if isinstance(named, str) and re.fullmatch(r"(\s*(corners|roofs)\s*,?)+", named, re.IGNORECASE):
        overrides |= {"candidates.file": None, "candidates.on": named}
    if _is_set(overrides.get("plan.target")):
        overrides = {"plan.count": None, "plan.budget": None} | overrides
    elif any(_is_set(overrides.get(key)) for key in ("plan.count", "plan.budget")):
        no_target = {"plan.target": None, "plan.target_of": "outdoors", "plan.minimize": "count"}
        overrides = no_target | overrides
    return _load(source, overrides, origins)


def scenario_as_run(file: Path) -> Scenario:
    """Return the settings in a result's `scenario.toml`, without later edits to its stations."""
    try:
        return Scenario.model_validate(_file_values(file, {}))
    except BadSettingError as error:
        raise SettingError(f"{file}: {error}") from None


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Return a validated copy with just these `section.key` values changed, paths as given."""
    changes = flat(changes)
    return Scenario.model_validate(_for_preset(flat(scenario), changes) | changes)


def given_settings(options: Mapping[str, Any]) -> dict[str, str]:
    """Return the `section.key` of each setting that keyword options give, and its name there."""
    declared = declared_options()
    named = {declared[name].key: name for name in declared if options.get(name) is not None}
    return named | {key: key for key in flat(options.get("settings") or {})}


def with_paths_from(folder: Path, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return `section.key` values with the file names, given relative to `folder`, absolute."""
    return {key: _located(folder, key.rpartition(".")[2], value) for key, value in values.items()}


def names_a_file(text: str) -> bool:
    """Tell a file from a name such as `8x8`, `ideal-2.5` or `802.11ad`."""
    return bool(re.search(r"[/\\]|\.[A-Za-z]\w*$", text))


def describes_a_file(key: str) -> bool:
    """Tell whether a setting says how to read the user's file, and so nothing of our copy."""
    return key.endswith("_column") or key.rpartition(".")[2] in _OF_ANY_FILE


def _load(
    source: Scenario | File | None, overrides: dict[str, Any], origins: dict[str, str]
) -> Scenario:
    overrides = with_paths_from(Path.cwd(), migrated(overrides))
    if source is None or isinstance(source, Scenario):
        base = flat(source or {})
    else:
        file = _scenario_file(source)
        base = _file_values(file, overrides)
        if file.name == "scenario.toml" and is_file(file.with_name("summary.json")):
            from mmwgis.stored.edits import edited_stations

            base |= edited_stations(file, overrides)
        origins = dict.fromkeys(base, str(file)) | origins
    try:
        scenario = Scenario.model_validate(_overlaid(base, overrides))
    except BadSettingError as error:
        where = " and ".join(dict.fromkeys(origins[key] for key in error.keys if key in origins))
        raise SettingError(f"{where}: {error}" if where else str(error)) from None
    _warn_of_unused(scenario, overrides)
    if not isinstance(source, Scenario):
        note_earlier_preset(scenario.preset, scenario.preset_version)
    if "allocation.objective" in {*overrides, *origins}:
        _warn_of_unused_objective(scenario.allocation)
    values = flat(scenario)
    new = [
        key for key in overrides if _names_data(key) or not _same(base.get(key), values.get(key))
    ]
    _warn_of_copies(values, {key: base.get(key) for key in new})
    return scenario


def _overrides(
    options: Mapping[str, Any], declared: Mapping[str, Option]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the values that options give, and the flag that gave each."""
    values, origins = {}, {}
    for name, value in options.items():
        if name not in declared and name != "settings":
            raise SettingError(
                f"{name} is not an option.{did_you_mean(name, [*declared, 'settings'])} "
                'Any setting can be given as settings={"section.key": value}.'
            )
        if name in declared and value is not None:
            if isinstance(value, str) and not value.strip():
                raise SettingError(f"{flag(name)} is empty. Give it a value or leave it out.")
            values[declared[name].key], origins[declared[name].key] = value, flag(name)
    settings = options.get("settings") or {}
    if not isinstance(settings, Mapping):
        raise SettingError('settings must be a mapping, such as {"radio.frequency_ghz": 28}.')
    settings = flat(settings)
    return values | settings, {key: where for key, where in origins.items() if key not in settings}


def _scenario_file(source: File) -> Path:
    if not isinstance(source, str | PathLike):
        raise SettingError(
            "The first argument is a scenario, its TOML file or a site's name. "
            "Pass footprints as buildings=... and a mapping as settings=..."
        )
    if _DATA_SUFFIXES.search(str(source)):
        raise InputError(
            f"{source}: not a scenario. If it holds footprints, put --buildings before it."
        )
    return find_scenario(source if isinstance(source, str) else Path(source))


def _file_values(file: Path, overrides: Mapping[str, Any]) -> dict[str, Any]:
    folder = file.absolute().parent
    tables = read_toml(file)
    if "sweep" in tables or "drops" in tables:
        raise InputError(f"{file}: this is a study, not a scenario. Run it with `mmwgis study`.")
    values = with_paths_from(folder, migrated(flat(tables)))
    if "buildings.files" in overrides and folder.resolve() == sites_folder():
        # How to read a shipped site's footprints says nothing about the user's own.
        return {
            key: value
            for key, value in values.items()
            if not key.startswith("buildings.") and key != "site.credit"
        }
    for key, other in _ALTERNATIVES:
        if key in values and other in ("stations.facing", "walls.material"):  # Presets set these.
            values.setdefault(other, None)
    return values


def _located(folder: Path, name: str, value: Any) -> Any:
    """Make a setting's file names absolute. Any other value passes through."""
    if name == "files" and isinstance(value, list | tuple):
        return [_located(folder, "file", item) for item in value]
    if not isinstance(value, str | PathLike) or not str(value):
        return value
    text = str(value)
    if _names_data(name):
        return path_from(folder, text)
    if name in NAME_OR_FILE_KEYS and (names_a_file(text) or is_file(folder / text)):
        return path_from(folder, text)
    return value


def _names_data(key: str) -> bool:
    return key.rpartition(".")[2] in DATA_KEYS


def _overlaid(base: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    values = _for_preset(base, overrides)
    for key, other in _ALTERNATIVES:
        if _is_set(overrides.get(key)) and other not in overrides:
            if _is_set(values.get(other)):
                _report.note(f"{key} was given, so the scenario's {other} is not used.")
            values[other] = None
    if _is_set(overrides.get("site.area")):
        values.pop("site.center", None)
    if "stations.file" in overrides:
        values.pop("plan.existing_rows", None)
    if "buildings.files" in overrides and values.get("buildings.files"):
        values.pop("site.credit", None)
    return values | dict(overrides)


def _for_preset(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the values that only spell out a preset which is being replaced.

    A run's scenario.toml holds every setting, and would otherwise hide the new preset entirely.
    A preset that is named without a version is the newest.
    """
    values = dict(base)
    if "preset" not in overrides and "preset_version" not in overrides:
        return values
    old = Scenario.model_validate({key: base[key] for key in _PRESET if key in base})
    named = {key: overrides[key] for key in _PRESET if key in overrides}
    new = Scenario.model_validate({"preset": old.preset} | named)
    values["preset_version"] = new.preset_version
    tables = [preset_tables(one.preset, one.preset_version) for one in (old, new)]
    if tables[0] == tables[1]:
        return values
    keys, spelled_out = set(flat(tables[1])), flat(old)
    if "preset" in base:
        for key in (keys | set(flat(tables[0]))) & set(values):
            if _same(values[key], spelled_out[key]):
                del values[key]
    wanted = flat(new)
    kept = [
        key for key in keys & set(values) - set(overrides) if not _same(values[key], wanted[key])
    ]
    if kept:
        _report.warn(f"The scenario's own {', '.join(sorted(kept))} override preset {new.preset}.")
    return values


def _warn_of_unused(scenario: Scenario, overrides: Mapping[str, Any]) -> None:
    values = flat(scenario)
    for key, other in _ALTERNATIVES:
        if _is_set(overrides.get(key)) and _is_set(values[other]):
            _report.warn(f"{key} has no effect, since {other} is given too.")


def _warn_of_unused_objective(allocation: AllocationSettings) -> None:
    if allocation.allocator == "greedy" and allocation.objective != AllocationSettings().objective:
        _report.warn("allocation.objective has no effect on greedy. It is for --allocator refined.")


def _warn_of_copies(values: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    """Warn of changes that need an original file.

    Args:
        values: The scenario's settings by `section.key`.
        changes: The earlier value of each setting that was changed.
    """
    copies = {
        key: file
        for key in _BUILT_INTO_COPY
        if key not in changes and (file := _copy_in(values[key])) is not None
    }
    for source, file in copies.items():
        option, built_in = _BUILT_INTO_COPY[source]
        section = source.partition(".")[0] + "."
        for key in changes:
            reads_it = key in built_in or (key.startswith(section) and describes_a_file(key))
            if reads_it and values[key] is not None:
                _report.warn(
                    f"{key} does not change {file}, which is a run's finished copy. "
                    f"Give the original file too, with {option}."
                )
    if copies and any(
        _reaches_further(values[key], changes[key]) for key in changes if key in _PLACE
    ):
        options = ", ".join(_BUILT_INTO_COPY[source][0] for source in copies)
        _report.warn(
            f"{next(iter(copies.values())).parent} holds only what lies on the earlier run's site. "
            f"For any ground beyond it, give the original files too, with {options}."
        )


def _copy_in(source: Any) -> Path | None:
    """Return the file of a setting if it lies among a run's inputs."""
    file = source[0] if isinstance(source, tuple) and source else source
    if isinstance(file, Path) and file.parent.name == "inputs":
        return file if (file.parents[1] / "summary.json").is_file() else None
    return None


def _reaches_further(value: Any, before: Any) -> bool:
    if isinstance(value, int | float) and isinstance(before, int | float):
        return value > before
    return value is not None


def _is_set(value: Any) -> bool:
    return value is not None and not (isinstance(value, str) and not value)


def _same(given: Any, value: Any) -> bool:
    if not _is_set(given):
        return value is None
    return same_value(tuple(given) if isinstance(given, list) else given, value)
