"""Write a scenario as TOML: complete for a run's record, or as a commented file to edit."""

import os
import re
from collections.abc import Collection, Mapping
from itertools import groupby
from pathlib import Path, PurePath
from typing import Any

from mmwgis.errors import SettingError
from mmwgis.scenario.section import fields, flat
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.shipped import preset_file, preset_tables
from mmwgis.scenario.toml_file import NAME_OR_FILE_KEYS
from mmwgis.scenario.values import names_a_file, without_secrets

_HEADER = '# An mmwgis scenario. Paths are relative to this file, and "" means unset.'
_COMMENT_COLUMN = 36


def scenario_toml(scenario: Scenario) -> str:
    """Return TOML that holds every setting, so that no later default or preset changes it."""
    values = flat(scenario)
    return _toml(values, values, {}, [_HEADER])


def starter_toml(scenario: Scenario, folder: Path) -> str:
    """Return a file to edit in `folder`: defaults commented out, the preset with its sources."""
    values, defaults = flat(scenario), flat(Scenario())
    preset = scenario.preset, scenario.preset_version
    chosen = {"format_version", "preset", *flat(preset_tables(*preset))}
    chosen |= {key for key, value in values.items() if value != defaults[key]}
    near = {key: _relative(key, value, folder) for key, value in values.items()}
    comments = _preset_comments(preset_file(*preset))
    header = [_HEADER, "# Lines that start with # show the default: remove the # to change one."]
    if preset_tables(*preset):
        header.append("# The preset's values are spelled out: to try another, run with --preset.")
    if "" in comments:
        header += ["#", *comments.pop("")]
    return _toml(near, chosen, comments, header)


def _toml(
    values: Mapping[str, Any],
    chosen: Collection[str],
    comments: Mapping[str, list[str]],
    header: list[str],
) -> str:
    described = fields(Scenario)
    lines = list(header)
    for section, keys in groupby(values, lambda key: key.rpartition(".")[0]):
        lines += ["", *comments.get(section, []), f"[{section}]"] if section else [""]
        for key in keys:
            line = f"{key.rpartition('.')[2]} = {_literal(key, public(key, values[key]))}"
            line = line if key in chosen else f"# {line}"
            lines += comments.get(key, [])
            lines.append(f"{line:<{_COMMENT_COLUMN}}  # {described[key].description}")
    return "\n".join(lines) + "\n"


def public(key: str, value: Any) -> Any:
    """Return a setting's value as it may be written or shown: a web address less its secrets."""
    is_address = key in ("fetch.endpoint", "map.tiles", "compute.scheduler")
    return without_secrets(value) if is_address and value else value


def _literal(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(value).removesuffix(".0")
    if isinstance(value, tuple):
        return f"[{', '.join(_literal(key, item) for item in value)}]"
    if isinstance(value, PurePath):
        return _quoted(value.as_posix())
    if value is None or isinstance(value, str):
        return _quoted(value or "")
    raise SettingError(f"{key} is a table in memory. Save it to a file and name that instead.")


def _quoted(text: str) -> str:
    r"""Quote text. Control characters are `\uXXXX`, since in a path `\n` is no escape."""
    text = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + re.sub(r"[\x00-\x1f\x7f]", lambda found: f"\\u{ord(found[0]):04x}", text) + '"'


def _relative(key: str, value: Any, folder: Path) -> Any:
    """Shorten the paths that lie near `folder`, so that the two can move together."""
    if isinstance(value, tuple):
        return tuple(_relative(key, item, folder) for item in value)
    if key.endswith(NAME_OR_FILE_KEYS) and names_a_file(value or ""):
        text = _relative("", Path(value), folder).as_posix()
        return text if names_a_file(text) else f"./{text}"
    if isinstance(value, Path) and value.is_relative_to(folder.parent):
        return Path(os.path.relpath(value, folder))
    return value


def _preset_comments(file: Path | None) -> dict[str, list[str]]:
    """Return a preset file's comments by the key or section they go with; its heading under ""."""
    comments: dict[str, list[str]] = {}
    pending: list[str] = []
    section = ""
    for line in file.read_text(encoding="utf-8").splitlines() if file else []:
        if line.startswith("#"):
            pending.append(line)
            continue
        if line.startswith("["):
            owner = section = line[1 : line.index("]")]
        elif setting := re.match(r'(\w+)\s*=(?:"[^"]*"|[^"#])*(#.*)?', line):
            owner = f"{section}.{setting[1]}".lstrip(".")
            pending += filter(None, [setting[2]])
        elif section:
            continue
        else:
            owner = ""
        if pending:
            comments.setdefault(owner, []).extend(pending)
            pending = []
    return comments
