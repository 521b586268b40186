"""The commands for trial and error: `edit` and `diff`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Unpack
from zlib import crc32

from cyclopts import Parameter

import mmwgis
from mmwgis.commands.flags import Force, ScenarioName, output, with_options
from mmwgis.commands.results import NoBrowser, Port, open_until_stopped
from mmwgis.commands.simulate import default_folder
from mmwgis.commands.terminal import show, tell
from mmwgis.scenario.options import Options, declared_options, flag
from mmwgis.scenario.values import several

EditFolder = Annotated[Path | None, output("DIR", "Folder to save in (mmwgis-runs/NAME-edit)")]
DiffFolder = Annotated[Path | None, output("DIR", "Folder for the tables, rasters and map")]

_PLACING = ("buildings", "center", "size", "area", "stations", "bs_density")


@with_options(without=("paths",))
def edit(
    scenario: ScenarioName = None,
    /,
    *,
    folder: EditFolder = None,
    force: Force = False,
    port: Port = 0,
    no_browser: NoBrowser = False,
    **options: Unpack[Options],
) -> None:
    """Drag, add and aim stations in the browser, and watch the network change."""
    from mmwgis.api.jobs import Job

    job = Job("edit", scenario, options)

    from mmwgis.editor.page import Page
    from mmwgis.editor.server import serving
    from mmwgis.editor.session import Session
    from mmwgis.editor.target import Target, claimed, holds_edits_of
    from mmwgis.scenario.study_file import scenario_name
    from mmwgis.stored.folder import ResultFolder
    from mmwgis.stored.saving import check_writable

    start, wanted = (
        job.file and job.file.parent,
        folder or default_folder(scenario, job.scenario, "-edit"),
    )
    origin = _origin(scenario_name(scenario) if scenario else "", options)
    if options.get("stations") and (table := Path(str(job.scenario.stations.file))).is_file():
        origin += f" ({crc32(table.read_bytes()):08x})"  # A namesake is another start.
    with claimed(wanted, start, or_another=folder is None) as folder:
        stored = ResultFolder(folder)
        in_place = stored.is_result and stored.is_at(start)
        if not in_place and holds_edits_of(stored, job.scenario, origin):
            tell(f"Going on from the edits in {folder}. To start afresh, give another -o.")
            job, in_place = Job("edit", stored.path, _less_stations(options)), True
        check_writable(folder, job.scenario, job.files, force)
        source = _origin(str(job.file.resolve()) if job.file else "", options)
        target = Target(folder, source, origin, in_place=in_place, force=force)
        page = Page(Session(*job.open()), target)
        with serving(page, port) as url:
            tell(f"Save writes to {folder}.")
            open_until_stopped(url, no_browser=no_browser)
    if not page.is_saved:
        tell("Your unsaved work is kept. The next `mmwgis edit` of this area offers it.")


def _origin(source: str, options: Mapping[str, Any]) -> str:
    """Return the start of an editor in words: its source, and the options that place it."""
    given = [(name, value) for name in _PLACING for value in several(options.get(name))]
    return " ".join(
        [source, *(f"{flag(name)} {Path(value).name}" for name, value in given)]
    ).strip()


def _less_stations(options: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the options that would place or turn the stations anew, or read their table."""
    from mmwgis.inputs import BY_NAME

    declared, settings = declared_options(), options.get("settings") or {}

    def stays(key: str) -> bool:
        anew = key in ("stations.file", "stations.density_per_km2", "stations.aim")
        return not (anew or key in BY_NAME["stations"].form)

    kept = {name: options[name] for name in options.keys() & declared if stays(declared[name].key)}
    return kept | {"settings": {key: value for key, value in settings.items() if stays(key)}}


def diff(
    first: Annotated[Path, Parameter(name="A", help="The folder of a result")],
    second: Annotated[Path, Parameter(name="B", help="That of another. Changes are B less A")],
    /,
    *,
    folder: DiffFolder = None,
    force: Force = False,
) -> None:
    """Compare two results: figures, settings, stations, and users and ground gained and lost."""
    difference = mmwgis.diff(first, second)
    if folder is not None:
        difference.save(folder, force=force)
    show(str(difference) + (f"\n\nWrote {folder}. Open map.html there." if folder else ""))
