"""From a scenario to its `Inputs`. Where it names a result's files, their folder has a say."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import shapely
from geopandas import GeoDataFrame

from mmwgis._report import collecting_warnings, note, warn
from mmwgis.errors import SettingError
from mmwgis.geometry.site import Site
from mmwgis.inputs import BY_NAME, INPUTS, Input, Inputs, Reader, named_files
from mmwgis.readers.area import stated_place
from mmwgis.scenario.load import changed, preset_scenario
from mmwgis.scenario.options import declared_options, flag
from mmwgis.scenario.section import flat, same_value
from mmwgis.scenario.settings import Scenario
from mmwgis.stored import folder as names
from mmwgis.stored.edits import read_copy, stations_as_they_stand
from mmwgis.stored.folder import COPIES, ResultFolder

_SLACK_M = 1.0


class Opener:
    """Opens one scenario after another, and reads what they share once.

    Args:
        purpose: Of the command, as in `Input`.
        keep: Whether a result may be saved, and so needs the inputs of other purposes too.
    """

    def __init__(self, purpose: str = "", *, keep: bool = False) -> None:
        self._purpose, self._keep, self._reader = purpose, keep, Reader()
        self._folders: dict[Path, ResultFolder] = {}

    def open(self, scenario: Scenario, file: Path | None = None) -> tuple[Scenario, Inputs]:
        """Return a scenario as its inputs settle it, and those. Its `file` counts as read."""
        values, files = flat(scenario), files_read(scenario, file)
        sources = {one.name: next(iter(one.sources(values)), None) for one in INPUTS}
        folders = {
            name: self._folders.setdefault(folder.path, folder)
            for name, source in sources.items()
            if (folder := ResultFolder.holding(source))
        }
        with collecting_warnings() as warnings:
            _check_copies(scenario, folders)
            site, given = self._reader.site(scenario), dict[str, Any]()
            of_site = folders.get("buildings")
            if of_site and of_site.has(names.STREETS):
                site = replace(site, streets=read_copy(of_site, names.STREETS).to_crs(site.crs))
            if folder := folders.get("stations"):
                read = partial(
                    stations_as_they_stand, folder, scenario, site, folder.is_at(of_site)
                )
                changes, given["stations"] = self._reader.once(BY_NAME["stations"], scenario, read)
                scenario = changed(scenario, changes) if changes else scenario
            if (folder := folders.get("homes")) and not folder.is_at(of_site):
                given["homes"] = _homes_by_place(folder, scenario, site)
            purposes = {self._purpose, "homes" * bool(scenario.homes.mount)}
            found = self._reader.fields(scenario, purposes, keep=self._keep, **given)
            inputs = Inputs(site, **found, files=files | {*found["patterns"].files})
            scenario = _with_homes_as_users(scenario, inputs)
        return scenario, replace(inputs, warnings=tuple(warnings))


def files_read(scenario: Scenario, file: Path | None = None) -> frozenset[Path]:
    """Return the files that a scenario stands on, with its own `file`."""
    files = {named for named, _ in named_files(scenario)} | ({file} if file else set())
    if folder := ResultFolder.holding(scenario.buildings.files):
        files |= {folder / names.SCENARIO, folder / names.STREETS}
    if folder := ResultFolder.holding(source := scenario.stations.file):
        tables = () if is_copy(source) else names.STATION_TABLES
        own = (*tables, names.SWITCHED_OFF, COPIES + BY_NAME["stations"].copy)
        files |= {folder / name for name in own if folder.wrote(name)}
    return frozenset(files)


def is_copy(source: object) -> bool:
    """Tell whether a source of a result's folder is one of its inputs."""
    return isinstance(source, Path) and f"{source.parent.name}/" == COPIES


def _check_copies(scenario: Scenario, folders: dict[str, ResultFolder]) -> None:
    """Refuse a site that the copies do not reach, and warn of settings that they have built in."""
    values, short = flat(scenario), list[Input]()
    beyond = cache(partial(_reaches_beyond, scenario))
    for name, folder in folders.items():
        one, ran = BY_NAME[name], flat(folder.as_run)
        (source, *_), option = one.sources(values), _option(one)
        form = [key for key in one.form if is_copy(source) and not key.endswith(".where")]
        for key in (*one.built_in, *form):
            if values[key] is not None and not same_value(values[key], ran[key]):
                warn(
                    f"{key} does not change {source}, which is a run's finished copy. "
                    f"Give the original file too, with {option}."
                )
        if is_copy(source) and one.cut_to in beyond(folder):
            short.append(one)
    if short:
        folder = folders[short[0].name]
        remedies = [f"{_option(one)} FILE".replace("= ", "=") for one in short]
        same = f" --stations {folder.path} keeps its stations." * (BY_NAME["stations"] in short)
        raise SettingError(
            f"{folder / COPIES} holds only what lies on the earlier run's site, and this site "
            f"reaches beyond it. Give the original files too, with {', '.join(remedies)}, or "
            f"stay within it.{same}"
        )


def _reaches_beyond(scenario: Scenario, folder: ResultFolder) -> set[str]:
    """Return which of the site's `area` and `extent` reach beyond those of a folder."""
    now, then = scenario.site, folder.as_run.site
    keys = "center", "area", "size_m", "margin_m"
    if all(same_value(getattr(now, key), getattr(then, key)) for key in keys) and folder.has(
        names.AS_RUN
    ):
        return set()
    place, before = stated_place(scenario), stated_place(folder.as_run)
    if place is None or before is None:
        return set()
    stored = read_copy(folder, COPIES + BY_NAME["area"].copy)
    area, known = place.area(stored.crs), stored.union_all()
    pairs = {"area": (area, known), "extent": (place.with_margin(area), before.with_margin(known))}
    return {
        part
        for part, (wanted, held) in pairs.items()
        if not shapely.buffer(held, _SLACK_M, join_style="mitre").covers(wanted)
    }


def _option(one: Input) -> str:
    options = declared_options(planning=True).items()
    return next(
        (flag(name) for name, own in options if own.key == one.setting), f"--set {one.setting}="
    )


def _homes_by_place(folder: ResultFolder, scenario: Scenario, site: Site) -> GeoDataFrame | None:
    """Place on their own footprints the dwellings that format 2 at first stored by id alone."""
    if folder.has(names.AS_RUN):
        return None
    read = BY_NAME["homes"].read
    assert read is not None
    footprints = read_copy(folder, COPIES + BY_NAME["buildings"].copy).to_crs(site.crs)
    points = read(scenario, replace(site, buildings=footprints))
    return read(changed(scenario, {"homes.file": points}), site)


def _with_homes_as_users(scenario: Scenario, inputs: Inputs) -> Scenario:
    """Give users who are homes the customers' radios, and their antenna unless they have one."""
    users = scenario.users
    if users.fixed is None and inputs.users is not None and inputs.users.attrs["homes"]:
        scenario = changed(scenario, {"users.fixed": True})
    antenna = scenario.homes.antenna
    if scenario.users.fixed and antenna != users.antenna == preset_scenario(scenario).users.antenna:
        note(f"The users are homes, so they and the heatmaps get homes.antenna: {antenna}.")
        return changed(scenario, {"users.antenna": antenna})
    return scenario
