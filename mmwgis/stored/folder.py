"""A result folder: the names of its files, its manifest, and the settings that it stands for.

Commands come here first, so this module imports no GIS library.
"""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from mmwgis._report import warn
from mmwgis.errors import InputError, MmwgisError, SettingError
from mmwgis.export.folder import held
from mmwgis.export.safety.records import FIGURES_VERSION, MANIFEST, is_unchanged, read_manifest
from mmwgis.export.safety.swap import was_cut_short
from mmwgis.scenario.load import Values, calibration_record, file_values, read_scenario
from mmwgis.scenario.options import File
from mmwgis.scenario.section import BadSettingError, flat, same_value
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.toml_file import is_file
from mmwgis.scenario.values import HIDDEN, several, without_secrets

SCENARIO, SUMMARY = "scenario.toml", "summary.json"
COPIES = "inputs/"
"""`INPUTS` names the files in it, but for the three below."""
AS_RUN = f"{COPIES}as_run.toml"
STREETS = f"{COPIES}streets.gpkg"
EDITED_FROM = f"{COPIES}edited_from.txt"
STATIONS, SWITCHED_OFF = "stations.csv", "stations_off.csv"
LINKS, COMPARISON = "links.csv", "comparison.csv"
FIT, RESIDUALS = "calibration.json", "residuals.csv"
GEOPACKAGE, PROJECT, MAP = "plan.gpkg", "project.qgz", "map.html"
RASTERS, FIGURES = "rasters/", "figures/"

STATION_TABLES = (STATIONS, GEOPACKAGE)
"""Those that people edit by hand."""
RECORD = (SCENARIO, SUMMARY, COPIES, STATIONS, SWITCHED_OFF, COMPARISON, FIT, RESIDUALS)
"""All that a rerun cannot make again."""

_OF_NO_RESULT = ("compute.", "fetch.", "map.", "site.name", "site.credit", "format_version")
_OF_STATIONS = ("stations.file", "stations.density_per_km2")


class ResultFolder:
    """A folder that holds a result, or is to. What it says of its files holds until a saving."""

    def __init__(self, path: File) -> None:
        """Roll back any saving into the folder that was killed."""
        self.path = Path(path).expanduser()
        if was_cut_short(self.path):
            with held(self.path):
                pass

    @classmethod
    def of_run(cls, path: File) -> "ResultFolder":
        """Return a finished run's folder, given that or any file at its top."""
        path = Path(path).expanduser()
        folder = cls(path.parent if is_file(path) else path)
        folder.file(SUMMARY)
        return folder

    @classmethod
    def holding(cls, source: Any) -> "ResultFolder | None":
        """Return the result that a setting's value is, or is a copy or a table of stations of."""
        file = next(iter(several(source)), None)
        if not isinstance(file, Path):
            return None
        above = [file.parent] if file.name in STATION_TABLES else [file]
        above += [file.parents[1]] if f"{file.parent.name}/" == COPIES else []
        found = next((one for one in map(cls, above) if one.is_result), None)
        return None if found and file.name == STATIONS and not found.wrote(STATIONS) else found

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    @property
    def is_result(self) -> bool:
        """Whether it holds a finished run."""
        return self.has(SUMMARY) and self.has(SCENARIO)

    def is_at(self, other: Any) -> bool:
        """Tell whether a path or another `ResultFolder` is this very folder."""
        path = other.path if isinstance(other, ResultFolder) else other
        return isinstance(path, Path) and path.resolve() == self.path.resolve()

    def has(self, name: str) -> bool:
        """Tell whether there is such a file."""
        return is_file(self / name)

    def file(self, name: str) -> Path:
        """Return a file that every finished run has."""
        if not self.has(name):
            raise InputError(
                f"{self.path}: not a finished run, since there is no {name} in it. "
                "Give the folder that `mmwgis run` wrote."
            )
        return self / name

    @cached_property
    def manifest(self) -> Mapping[str, str]:
        """The fingerprints of the files as mmwgis wrote them."""
        return read_manifest(self / MANIFEST) if self.has(MANIFEST) else {}

    def wrote(self, name: str) -> bool:
        """Tell whether a file is the result's. A copy of a folder may lack its hidden manifest."""
        return self.has(name) and (name in self.manifest or not self.manifest)

    def is_touched(self, name: str) -> bool:
        """Tell whether a file of the result is not known to be as it was written."""
        return self.wrote(name) and not is_unchanged(self / name, self.manifest.get(name))

    @cached_property
    def changed_record(self) -> list[str]:
        """The files that the results were computed from, and that have been changed since."""
        names = [name for name in self.manifest if name.startswith(COPIES)]
        names += [SCENARIO] if self.manifest and not self.has(AS_RUN) else []
        return list(filter(self.is_touched, names))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`, less its format version."""
        return self.figures(SUMMARY, "site", "macs", "area")

    def figures(self, name: str, *needed: str) -> dict[str, Any]:
        """Return the content of a JSON file with these keys, less its format version."""
        with reading(file := self.file(name), TypeError):
            figures: dict[str, Any] = dict(json.loads(file.read_bytes()))
            if (version := figures.pop("format_version")) > FIGURES_VERSION:
                raise InputError(
                    f"{file} was written by a newer mmwgis (format {version}). Upgrade mmwgis."
                )
            if missing := {*needed} - figures.keys():
                raise ValueError(f"it has no {min(missing)}")
        return figures

    @cached_property
    def as_run(self) -> Scenario:
        """The settings of the stored results, whatever was since typed into `scenario.toml`."""
        is_sound = self.has(AS_RUN) and not self.is_touched(AS_RUN)
        file = self / AS_RUN if is_sound else self.file(SCENARIO)
        try:
            return Scenario.model_validate(self._whole(file_values(file, folder=self.path)))
        except BadSettingError as error:
            raise SettingError(f"{file}: {error}") from None

    @property
    def edited_from(self) -> str:
        """What the editor that saved here started from, if one did."""
        file = self / EDITED_FROM
        return file.read_text(encoding="utf-8", errors="replace") if is_file(file) else ""

    def differences(self, scenario: Scenario) -> list[str]:
        """Return the settings that decide results and are not as they ran."""
        now, then = flat(scenario), flat(self.as_run)
        keys = (key for key in now if not key.startswith(_OF_NO_RESULT))
        return [key for key in keys if not same_value(now[key], then[key])]

    def amended(self, values: Values, overrides: Values) -> Values:
        """Return the values of `scenario.toml`, with the folder for stations if those were edited.

        Whether that is more than a spreadsheet's rounding shows when the inputs are read.
        """
        values = self._whole(values)
        if HIDDEN in str(values.get("map.tiles")) and "map.tiles" not in overrides:
            warn(f"{self.path} does not hold the key of its basemap. Give --tiles again.")
        tables = [self / name for name in STATION_TABLES if self.is_touched(name)]
        if not tables or self.is_at(ResultFolder.holding(overrides.get("stations.file"))):
            return values
        ran = flat(self.as_run)
        retyped = any((values.get(key, ran[key]) or None) != ran[key] for key in _OF_STATIONS)
        if retyped or overrides.keys() & _OF_STATIONS:
            for table in tables:
                warn(
                    f"{table} was changed by hand, but is not used, since other stations are given."
                )
            return values
        return values | {"stations.file": self.path.resolve()}

    def _whole(self, values: Values) -> Values:
        """Add to stored settings what other files of the folder hold."""
        if HIDDEN in str(tiles := values.get("map.tiles")):
            with suppress(OSError, ValueError):
                found = re.search(rb'"tiles":("(?:[^"\\]|\\.)*")', (self / MAP).read_bytes())
                if found and without_secrets(url := json.loads(found[1])) == tiles:
                    values = values | {"map.tiles": url}
        if "calibration.frequency_ghz" not in values and self.wrote(FIT):  # Format 2 at first.
            fit = self.figures(FIT, "start", "fitted")
            before = {term: fit["start"][term] for term in fit["fitted"]}
            values = values | calibration_record(values["radio.frequency_ghz"], before)
        return values


def open_scenario(
    source: Scenario | File | None, options: Mapping[str, Any], *, planning: bool = False
) -> tuple[Scenario, Path | None]:
    """Return what `read_scenario` does, with a result's folder as it stands now; and the file."""
    recover(source)
    files = []

    def amend(file: Path, values: Values, overrides: Values) -> Values:
        files.append(file)
        folder = ResultFolder(file.parent)
        is_stored = file.name == SCENARIO and folder.is_result
        return folder.amended(values, overrides) if is_stored else values

    return read_scenario(source, options, planning=planning, amend=amend), next(iter(files), None)


def scenario_of(source: Scenario | File | None, options: Mapping[str, Any]) -> Scenario:
    """Return the scenario of `open_scenario`."""
    return open_scenario(source, options)[0]


def recover(source: object) -> None:
    """Restore the result that a folder's or its scenario's name means, if a saving was killed."""
    if isinstance(source, str | PathLike) and str(source):
        ResultFolder(Path(source).parent if Path(source).name == SCENARIO else Path(source))


@contextmanager
def reading(file: Path, *errors: type[Exception]) -> Iterator[None]:
    """Turn what goes wrong with a file of a result into one message."""
    errors += (OSError, ValueError, KeyError)
    try:
        yield
    except errors as error:
        if isinstance(error, MmwgisError):
            raise
        raise InputError(
            f"{file} is damaged or was changed ({error}). Run the folder's scenario.toml again."
        ) from None
