"""Save a result in its folder, whole or not at all, and lose nothing that the folder held."""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from mmwgis._report import note, warn
from mmwgis.errors import MmwgisError
from mmwgis.export.folder import (
    EARLIER,
    Manifest,
    Successor,
    among,
    check_folder,
    keep_copies,
    taking_turn,
    writing_folder,
)
from mmwgis.export.summary import portable_summary
from mmwgis.inputs import BY_NAME, INPUTS, copies
from mmwgis.scenario.load import changed, with_paths_from
from mmwgis.scenario.section import flat
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.text import public
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.raster_store import keeping_tiles
from mmwgis.stored import folder as names
from mmwgis.stored.folder import COPIES, RECORD, STATIONS, ResultFolder
from mmwgis.stored.outputs import OUTPUTS, write_files

_OF_THE_SITE = ("site.margin_m", "site.cell_m")
_FINDINGS = {"plan": (STATIONS, names.COMPARISON), "calibrate": (names.FIT, names.RESIDUALS)}


class _Rerun(Successor):
    def is_record(self, name: str) -> bool:
        return bool(among([name], (*RECORD, *names.STATION_TABLES)))


def check_writable(
    path: Path,
    scenario: Scenario,
    read: Collection[Path],
    force: bool = False,
    only: Collection[str] = OUTPUTS,
    purpose: str = "",
) -> None:
    """Raise now what `save` would raise after the work of a command with this purpose."""
    files = [names.SCENARIO, names.SUMMARY, COPIES]
    files += [name for output in only for name in OUTPUTS[output].files(scenario)]
    files = [name for name in files if name != STATIONS or not _has_own_table(ResultFolder(path))]
    files += _FINDINGS.get(purpose, ())
    check_folder(path, files, force=force, read=read, successor=_Rerun())


@contextmanager
def working_in(path: Path) -> Iterator[None]:
    """Hold a folder for a block that computes a result and saves it. A large area can resume."""
    with taking_turn(path), keeping_tiles(path):
        yield


def save(
    outcome: Outcome,
    path: Path,
    *,
    force: bool = False,
    only: Collection[str] = OUTPUTS,
    edited_from: str = "",
    keep_earlier: bool | None = None,
) -> Path | None:
    """Write a result in place of an earlier one. Other people's files in the folder stay.

    Args:
        outcome: The result.
        path: Its folder, which is made if need be.
        force: Replace even files that mmwgis did not write, or that were changed since.
        only: Names in `OUTPUTS`.
        edited_from: What an editor started from.
        keep_earlier: Whether the earlier result's `RECORD` is set aside; by default, if need be.

    Returns:
        Where that was set aside, if it was.

    Raises:
        OutputError: A file is in the way, or the system refused. The folder is as it was.
    """
    outcome = replace(outcome, summary=portable_summary(outcome))
    stored, contents = copies(outcome.scenario, outcome.inputs, outcome.stations, COPIES)
    if outcome.site.streets is not None:
        contents[names.STREETS] = outcome.site.streets
    folder = ResultFolder(path)
    if folder.is_at(ResultFolder.holding(outcome.scenario.stations.file)):
        edited_from = edited_from or folder.edited_from
    if edited_from:
        contents[names.EDITED_FROM] = edited_from.encode(errors="replace")
    if "map" not in only and public("map.tiles", tiles := stored.map.tiles) != tiles:
        warn("The basemap's key is stored in the map alone. To add the map, give --tiles again.")

    successor = _Saving(folder.path, outcome, stored, contents, only, keep_earlier)
    with writing_folder(path, force=force, read=outcome.inputs.files, successor=successor) as new:
        write_files(outcome, stored, contents, only, new)
        if outcome.plan is None and _has_own_table(ResultFolder(path)):
            (new / STATIONS).unlink(missing_ok=True)
    return successor.kept


@dataclass
class _Saving(_Rerun):
    path: Path
    outcome: Outcome
    stored: Scenario
    copies: Collection[str]
    only: Collection[str]
    keep_earlier: bool | None
    kept: Path | None = None

    def keep(self, earlier: Manifest, coming: Manifest) -> Iterable[str]:
        folder = ResultFolder(self.path)
        if not (earlier and folder.is_result):
            return ()
        try:
            located = with_paths_from(self.path.resolve(), flat(self.stored))
            differences = folder.differences(changed(self.stored, located))
            loses = _would_lose(folder, self.outcome, differences, coming)
        except MmwgisError:  # What cannot be read cannot be judged.
            differences, loses = [], True
        if loses if self.keep_earlier is None else self.keep_earlier:
            self.kept = keep_copies(self.path, EARLIER, among(earlier, RECORD))
            note(f"Kept the earlier result's settings, inputs and findings in {self.kept}.")
        if loses or differences or any(earlier.get(name) != coming[name] for name in self.copies):
            return ()
        # It is the same network, so the outputs that were not asked for this time still hold.
        others = [output for name, output in OUTPUTS.items() if name not in self.only]
        files = [name for output in others for name in output.files(self.outcome.scenario)]
        return [name for name in among(earlier, files) if name not in coming and folder.has(name)]


def _would_lose(
    folder: ResultFolder, outcome: Outcome, differences: Collection[str], coming: Manifest
) -> bool:
    """Tell whether the earlier result holds something that the new one would be the end of.

    That is a plan's or a calibration's findings, an editor's work, or what a rerun drops of the
    folder's own inputs.
    """
    earlier, read = folder.manifest, {file.resolve() for file in outcome.inputs.files}
    findings = [names.FIT, names.COMPARISON]
    findings += [COPIES + BY_NAME["stations"].copy] * ("plan" in folder.summary)
    if any(earlier[name] != coming.get(name) for name in findings if name in earlier):
        return True
    if names.EDITED_FROM in earlier and names.EDITED_FROM not in coming:
        return True
    if not any(file.is_relative_to((folder / COPIES).resolve()) for file in read):
        return False
    area = COPIES + BY_NAME["area"].copy
    if {*differences} & {*_OF_THE_SITE} or coming[area] != earlier.get(area):
        return True
    surface = outcome.scenario.surface.file
    if surface and not folder.is_at(ResultFolder.holding(surface)):
        return True  # It changes the copies that were read.
    values = flat(folder.as_run)
    named = [file.resolve() for one in INPUTS for file in one.sources(values)]
    copied = {f: COPIES + f.name for f in named if f.parent == (folder / COPIES).resolve()}
    return any(
        name not in coming or (file not in read and coming[name] != earlier.get(name))
        for file, name in copied.items()
    )


def _has_own_table(folder: ResultFolder) -> bool:
    """Tell whether the user keeps a `stations.csv` of their own there, often the run's input."""
    return os.path.lexists(folder / STATIONS) and STATIONS not in folder.manifest
