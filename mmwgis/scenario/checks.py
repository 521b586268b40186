"""Validate a whole scenario, and say what is wrong in words that name the remedy."""

import re
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from functools import wraps
from typing import Any, TypeVar
from urllib.parse import urlsplit

from pydantic import ValidationError

from mmwgis._report import warn
from mmwgis.errors import MmwgisError
from mmwgis.scenario.migration import migrated
from mmwgis.scenario.options import declared_options
from mmwgis.scenario.section import BadSettingError, Section, fields, flat, nested
from mmwgis.scenario.shipped import DEFAULT_PRESET, STREETS, preset_tables
from mmwgis.scenario.values import is_frame, without_secrets

Model = TypeVar("Model", bound=Section)

_LOW_AND_HIGH = (
    ("radio.sinr_min_db", "radio.sinr_max_db"),
    ("trees.crown_base_m", "trees.height_m"),
)
_CHOICES = ("preset_version", "streets.kind")
"""Those that stand for other settings."""
_BOUNDS = {
    "greater_than": ("gt", "more than"),
    "greater_than_equal": ("ge", "at least"),
    "less_than_equal": ("le", "at most"),
}
_KINDS = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "path": "a file name",
    "model": "a table of settings",
}


def validated(
    model: type[Model], tables: Mapping[str, Any], build: Callable[[Any], Model]
) -> Model:
    """Build a scenario from tables laid over their preset, or raise one `SettingError`."""
    given = migrated(flat({name: _as_given(table) for name, table in tables.items()}))
    _check_version(given.get("format_version"), model.model_fields["format_version"].default)
    _check_keys(model, given)
    preset = str(given.get("preset", DEFAULT_PRESET)).strip().lower()
    try:
        choices = flat(build(nested({key: given[key] for key in _CHOICES if key in given})))
        of_preset = flat(preset_tables(preset, choices["preset_version"]))
        terms = STREETS.get(choices["streets.kind"], {})
        scenario = build(nested(of_preset | given | terms | {"preset": preset}))
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"][:2]))
        raise BadSettingError(_invalid_value(key, first), (key,)) from None
    _check_together(flat(scenario))
    for key in terms.keys() & given.keys():
        # A result's file spells out the terms of its kind, or else the defaults.
        usual = {fields(model)[key].default, *(own[key] for own in STREETS.values())}
        if flat(build(nested({key: given[key]})))[key] not in usual:
            warn(f"{key} has no effect, since streets.kind is set. Give one of the two.")
    return scenario


def raising_our_errors(method: Callable[..., Any]) -> Callable[..., Any]:
    """Undo pydantic's wrapping of what `validated` raises: it wraps every `ValueError`."""

    @wraps(method)
    def call(*arguments: Any, **keywords: Any) -> Any:
        try:
            return method(*arguments, **keywords)
        except ValidationError as error:
            cause = error.errors()[0].get("ctx", {}).get("error")
            if not isinstance(cause, MmwgisError):
                raise
        raise cause  # Out here, or each error would hold the other, and neither could be pickled.

    return call


def _as_given(table: Any) -> Any:
    """Leave out a section's defaults, so that they do not hide the preset."""
    if isinstance(table, Section):
        return {name: getattr(table, name) for name in table.model_fields_set}
    return table


def _check_version(version: Any, newest: int) -> None:
    if isinstance(version, int) and version > newest:
        raise BadSettingError(
            f"format_version is {version}, but this mmwgis reads up to {newest}. Upgrade mmwgis.",
            ("format_version",),
        )


def _check_keys(model: type[Section], given: Mapping[str, Any]) -> None:
    known = fields(model)
    for key in given:
        if key not in known:
            options = declared_options(planning=True)
            aliases = {name: option.key for name, option in options.items()}
            raise BadSettingError(unknown_setting(key, known, aliases), (key,))


def _check_together(values: Mapping[str, Any]) -> None:
    for low, high in _LOW_AND_HIGH:
        if values[low] >= values[high]:
            message = f"{low} ({values[low]:g}) must be below {high} ({values[high]:g})."
            raise BadSettingError(message, (low, high))
    if not _is_web_address(endpoint := values["fetch.endpoint"]):
        message = f"fetch.endpoint must be an http or https URL; got {without_secrets(endpoint)}."
        raise BadSettingError(message, ("fetch.endpoint",))
    tiles = values["map.tiles"]
    if tiles and not (_is_web_address(tiles) and "{z}" in tiles and "{x}" in tiles):
        shown = without_secrets(tiles)
        message = (
            f"map.tiles must be an http or https URL with {{z}}, {{x}} and {{y}}; got {shown}."
        )
        raise BadSettingError(message, ("map.tiles",))


def _is_web_address(text: str) -> bool:
    try:
        parts = urlsplit(text)
    except ValueError:
        return False
    return parts.scheme in ("http", "https") and bool(parts.netloc)


def unknown_setting(key: str, known: Collection[str], aliases: Mapping[str, str]) -> str:
    """Return the message for a key that is no setting. `aliases` are other words for keys."""
    near = _nearest_keys(key.lower().replace("-", "_"), known, aliases)
    if near:
        return f"{key} is not a setting. Did you mean {' or '.join(near[:3])}?"
    return f"{key} is not a setting. `mmwgis init` lists them all."


def _nearest_keys(key: str, known: Collection[str], aliases: Mapping[str, str]) -> list[str]:
    section, _, name = key.rpartition(".")
    sections = {full.partition(".")[0] for full in known if "." in full}
    section = next(iter(get_close_matches(section, sections, n=1)), "")
    names = {full: full.rpartition(".")[2] for full in known}
    inside = {full: short for full, short in names.items() if full.startswith(f"{section}.")}
    if not section and name in aliases:
        return [aliases[name]]
    for pool, cutoff in ((inside, 0.85), (names, 0.85), (inside, 0.6), (names, 0.6)):
        # The commonest slip is to leave out the unit.
        longer = sorted((short for short in pool.values() if short.startswith(f"{name}_")), key=len)
        close = longer[:1] or get_close_matches(name, pool.values(), n=1, cutoff=cutoff)
        if close:
            return [full for full, short in pool.items() if short == close[0]]
    return [aliases[name]] if name in aliases else []


def _invalid_value(key: str, error: Mapping[str, Any]) -> str:
    """Return the message for one of pydantic's errors."""
    value, kind, context = error["input"], error["type"], error.get("ctx", {})
    if kind in _BOUNDS:
        bound, words = _BOUNDS[kind]
        demand = f"must be {words} {context[bound]:g}"
    elif kind == "literal_error":
        demand = f"must be {context['expected']}"
    elif kind == "value_error":
        demand = str(context["error"])
    elif kind.split("_")[0] in _KINDS:
        demand = f"must be {_KINDS[kind.split('_')[0]]}"
        if isinstance(value, str) and re.fullmatch(r"[-+]?\d[\d,.]*\s*\S*", value):
            demand += ", with a point for decimals and no unit or comma"
    else:
        demand = f"is not valid ({error['msg']})"
    return f"{key} {demand}; got {_shown(value)}."


def _shown(value: Any) -> str:
    if is_frame(value):
        return "a table"
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return (text if len(text) <= 60 else f"{text[:57]}...") or "nothing"
