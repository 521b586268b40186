"""Load a scenario: the defaults, then the preset, the file, the options and `--set`.

Each overrides those before it. File names become absolute on the way, and a setting that can
have no effect gets a warning. No file but the scenario's own is looked at.
"""

import re
from collections.abc import Callable, Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from mmwgis import _report
from mmwgis._wording import did_you_mean
from mmwgis.errors import InputError, SettingError
from mmwgis.scenario.allocators import imported
from mmwgis.scenario.migration import migrated, note_earlier_preset
from mmwgis.scenario.options import (
    File,
    Option,
    declared_options,
    flag,
)
from mmwgis.scenario.section import BadSettingError, flat, same_value
from mmwgis.scenario.settings import AllocationSettings, Scenario
from mmwgis.scenario.shipped import STREETS, find_scenario, preset_tables, sites_folder
from mmwgis.scenario.toml_file import DATA_KEYS, NAME_OR_FILE_KEYS, is_file, path_from, read_toml
from mmwgis.scenario.values import input_named_by, names_a_file, same_band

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
    ("plan.min_rate_mbps", "plan.min_rsrp_dbm"),
    ("plan.min_snr_db", "plan.min_rsrp_dbm"),
)
_DATA_SUFFIXES = re.compile(
    r"\.(gpkg|(geo)?json|shp|zip|fgb|parquet|km[lz]|csv|pbf|osm|gml|gz)$", re.IGNORECASE
)
_OF_ANY_FILE = (
    "layer", "input_crs", "encoding", "height_unit", "axis_order", "nodata", "per", "quantity",
    "where", "classes", "band_ghz",
)  # fmt: skip
_PRESET = ("preset", "preset_version")
_FITTED = ("radio.offset_db", "streets.clutter_exponent", "streets.corner_loss_db")

Values = dict[str, Any]
"""Settings by `section.key`."""
Amend = Callable[[Path, Values, Values], Values]
"""Takes a scenario's file, its values and the overrides, and returns the values to go by."""


def read_scenario(
    source: Scenario | File | None,
    options: Mapping[str, Any],
    *,
    planning: bool = False,
    amend: Amend = lambda _file, values, _overrides: values,
) -> Scenario:
    """Return validated settings. With `planning`, the options are those of `plan`."""
    overrides, origins = _overrides(options, declared_options(planning=planning))
    overrides = with_paths_from(Path.cwd(), migrated(_with_goal(overrides, planning)))
    if source is None or isinstance(source, Scenario):
        base = flat(source or {})
    else:
        file = _scenario_file(source)
        base = amend(file, file_values(file, overrides), overrides)
        origins = dict.fromkeys(base, str(file)) | origins
    try:
        scenario = Scenario.model_validate(_overlaid(_where_fitted(base, overrides), overrides))
    except BadSettingError as error:
        where = " and ".join(dict.fromkeys(origins[key] for key in error.keys if key in origins))
        raise SettingError(f"{where}: {error}" if where else str(error)) from None
    _warn_of_unused(scenario, overrides)
    if not isinstance(source, Scenario):
        note_earlier_preset(scenario.preset, scenario.preset_version)
    if "allocation.objective" in {*overrides, *origins}:
        _warn_of_unused_objective(scenario.allocation)
    return scenario


def _with_goal(overrides: Values, planning: bool) -> Values:
    """Return a plan's overrides, in which a goal that is given replaces another."""
    if not planning:
        return overrides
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
    return overrides


def calibration_record(frequency_ghz: float, before: Mapping[str, float]) -> Values:
    """Return the settings that record a fit, given the fitted terms' values before it."""
    terms = {_recorded(term): value for term, value in before.items()}
    return terms | {"calibration.frequency_ghz": frequency_ghz}


def _recorded(term: str) -> str:
    return f"calibration.{term.partition('.')[2]}"


def _where_fitted(base: Values, overrides: Values) -> Values:
    """Take a calibration back if the overrides leave the band or the streets of its fit."""
    key = "calibration.frequency_ghz"
    if key in overrides or not _is_set(base.get(key)):
        return base
    with _report.muted():  # Only a trial, whose remarks on the settings will be made again.
        trial = Scenario.model_validate(_overlaid(base, overrides))
    measured_ghz, now_ghz = trial.calibration.frequency_ghz, trial.radio.frequency_ghz
    if measured_ghz is None:
        return base
    kind = trial.streets.kind if "streets.kind" in overrides else None
    if not same_band(measured_ghz, now_ghz):
        _report.warn(f"The calibration at {measured_ghz:g} GHz is not used at {now_ghz:g} GHz.")
    elif kind and any(base.get(term) != value for term, value in STREETS[kind].items()):
        _report.warn(f"The calibration has other street terms, and is not used in {kind} streets.")
    else:
        return base
    before = {term: base[own] for term in _FITTED if _is_set(base.get(own := _recorded(term)))}
    return {k: v for k, v in base.items() if not k.startswith("calibration.")} | before


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Return a validated copy with just these `section.key` values changed, paths as given."""
    changes = _with_own_streets(flat(changes))
    return Scenario.model_validate(_for_preset(flat(scenario), changes) | changes)


def _with_own_streets(changes: Mapping[str, Any]) -> Values:
    """Let a street term that is given take the place of an inherited kind of street."""
    return ({"streets.kind": None} if changes.keys() & STREETS["open"] else {}) | dict(changes)


def street_kind(scenario: Scenario) -> str | None:
    """Return the kind of street whose terms a scenario has, if any."""
    values = flat(scenario)
    return next((kind for kind, terms in STREETS.items() if terms.items() <= values.items()), None)


def preset_scenario(scenario: Scenario) -> Scenario:
    """Return the settings that the scenario's preset gives by itself."""
    return Scenario(preset=scenario.preset, preset_version=scenario.preset_version)


def given_settings(options: Mapping[str, Any]) -> dict[str, str]:
    """Return the `section.key` of each setting that keyword options give, and its name there."""
    declared = declared_options()
    named = {declared[name].key: name for name in declared if options.get(name) is not None}
    return named | {key: key for key in flat(options.get("settings") or {})}


def with_paths_from(folder: Path, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return `section.key` values with the file names, given relative to `folder`, absolute."""
    return {key: _located(folder, key.rpartition(".")[2], value) for key, value in values.items()}


def describes_a_file(key: str) -> bool:
    """Tell whether a setting says how to read the user's file, and so nothing of our copy."""
    return key.endswith("_column") or key.rpartition(".")[2] in _OF_ANY_FILE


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
    if "allocation.allocator" in values:
        values["allocation.allocator"] = imported(values["allocation.allocator"])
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


def file_values(file: Path, overrides: Collection[str] = (), folder: Path | None = None) -> Values:
    """Return a file's settings. Its paths count from `folder`, by default the file's own."""
    folder = (folder or file.parent).absolute()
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
    may_be_file = name in NAME_OR_FILE_KEYS and (names_a_file(text) or is_file(folder / text))
    return path_from(folder, text) if may_be_file or name in DATA_KEYS else value


def _overlaid(base: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    values = _for_preset(base, overrides)
    for key, other in _ALTERNATIVES:
        if _is_set(overrides.get(key)) and other not in overrides:
            if _is_set(values.get(other)):
                _report.note(f"{key} was given, so the scenario's {other} is not used.")
            values[other] = None
    if _is_set(overrides.get("site.area")):
        values.pop("site.center", None)
    if "allocation.allocator" in overrides:
        values.pop("allocation.assignment", None)
    if "stations.aim" in overrides:
        values.pop("stations.angles", None)
    for key in overrides:
        if (name := input_named_by(key)) and _is_set(values.get(key)):
            values.pop(f"{name}.as_is", None)  # It vouched for the other file.
    has_new_users = overrides.keys() & {"users.file", "users.density_per_km2"}
    if has_new_users and _is_set(base.get("users.file")):
        values.pop("users.fixed", None)
    if "surface.file" in overrides and not _is_set(base.get("surface.file")):
        values.pop("surface.sight_lines", None)  # It was about a surface that no result kept.
    if "stations.file" in overrides:
        values.pop("plan.existing_rows", None)
    if "buildings.files" in overrides and values.get("buildings.files"):
        values.pop("site.credit", None)
    return values | _with_own_streets(overrides)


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
    if allocation.allocator != "refined" and allocation.objective != AllocationSettings().objective:
        _report.warn(
            f"allocation.objective has no effect on {allocation.allocator}. It is for --allocator "
            "refined."
        )


def _is_set(value: Any) -> bool:
    return value is not None and not (isinstance(value, str) and not value)


def _same(given: Any, value: Any) -> bool:
    if not _is_set(given):
        return value is None
    return same_value(tuple(given) if isinstance(given, list) else given, value)
