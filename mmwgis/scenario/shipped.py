"""Where scenarios are: the shipped sites and presets, and the folders of runs."""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, Literal

from mmwgis._report import warn
from mmwgis._wording import did_you_mean
from mmwgis.errors import InputError
from mmwgis.scenario.section import BadSettingError
from mmwgis.scenario.toml_file import is_file, read_toml

DEFAULT_PRESET = "paper"
PRESET_VERSION = 3
"""Raised whenever a preset changes. Its earlier file stays, in `presets/<version>/`."""

STREETS = {
    kind: {
        "streets.clutter_exponent": exponent,
        "streets.corner_loss_db": corner_db,
        "tracing.corner_paths": True,
    }
    for kind, exponent, corner_db in (("cluttered", 0.9, 18), ("open", 0.25, 22))
}
"""What `streets.kind` sets. Both are fits: see benchmarks/streets.py."""

Meaning = Literal["file", "site", "folder", "toml"]

_MEANINGS = {
    "file": "the file of that name",
    "site": "the site that ships with mmwgis",
    "folder": "the run in the folder of that name",
    "toml": "your scenario file of that name",
}
_PACKAGE = Path(__file__).resolve().parents[1]
_PRESETS = _PACKAGE / "scenario" / "presets"


def checkout() -> Path | None:
    """Return the repository's root if mmwgis runs from one, and None if it is installed."""
    return None if (_PACKAGE / "sites").is_dir() else _PACKAGE.parent


def sites_folder() -> Path:
    """Return `sites/`, which the wheel carries inside the package."""
    return (checkout() or _PACKAGE) / "sites"


def find_scenario(source: str | Path) -> Path:
    """Return the TOML file meant by a path, a run's folder or the name of a shipped site."""
    # A site goes before a folder, or `run helsinki -o helsinki` would change meaning once run.
    if file := scenario_named(str(source), Path(), ("file", "site", "folder", "toml")):
        return file
    name, sites = str(source).lower().removesuffix(".toml"), _sites()
    raise InputError(
        f"{source}: no such scenario file or site.{did_you_mean(name, sites)} "
        f"Give a TOML file or one of: {', '.join(sites)}."
    )


def scenario_named(name: str, folder: Path, order: Sequence[Meaning]) -> Path | None:
    """Return the first scenario that a name in `folder` can mean, and warn if there are others."""
    path = folder / name
    files: dict[Meaning, Path | None] = {
        "file": path,
        "site": _sites().get(name.lower().removesuffix(".toml")),
        "folder": path / "scenario.toml",
        "toml": None if name.endswith(("/", os.sep)) else Path(f"{path}.toml"),
    }
    found: dict[Meaning, Path] = {}
    for meaning in order:
        if (
            (file := files[meaning])
            and is_file(file)
            and not any(map(file.samefile, found.values()))
        ):
            found[meaning] = file
    if not found:
        return None
    (meaning, taken), *others = found.items()
    if others and taken.name != name:  # A file's whole name leaves no doubt.
        remedies = (f"For {_MEANINGS[other]}, give {file}." for other, file in others)
        warn(f"{name} is taken as {_MEANINGS[meaning]}, {taken}. {' '.join(remedies)}")
    return taken


def _sites() -> dict[str, Path]:
    return {file.stem: file for file in sorted(sites_folder().glob("*.toml"))}


def preset_names() -> list[str]:
    """Return the names of the presets."""
    return sorted({DEFAULT_PRESET, *(file.stem for file in _PRESETS.glob("*.toml"))})


def backhaul_radio(name: str) -> str:
    """Return a valid name of what feeds the stations."""
    if (name := name.strip().lower()) not in (names := [*preset_names(), "ideal"]):
        raise ValueError(f"must be one of {', '.join(names)}")
    return name


def preset_file(name: str, version: int = PRESET_VERSION) -> Path | None:
    """Return a preset's file as it was in a version. The default preset needs none."""
    files = {file.stem: file for file in sorted(_PRESETS.glob("*.toml"))}
    if name not in files and name != DEFAULT_PRESET:
        names = preset_names()
        remedy = f"{did_you_mean(name, names)} The presets are {', '.join(names)}."
        raise BadSettingError(f"There is no preset {name}.{remedy}", ("preset",))
    earlier = (_PRESETS / str(since) / f"{name}.toml" for since in range(version, PRESET_VERSION))
    return next(filter(is_file, earlier), files.get(name))


@cache
def preset_tables(name: str, version: int = PRESET_VERSION) -> dict[str, Any]:
    """Return a preset's settings by section. Callers must not change them."""
    file = preset_file(name, version)
    return read_toml(file) if file else {}
