"""The commands for trial and error: `edit` and `diff`."""

from itertools import count
from pathlib import Path
from typing import Annotated, Unpack

from cyclopts import Parameter

import mmwgis
from mmwgis.commands.flags import Force, ScenarioName, output, with_options
from mmwgis.commands.results import NoBrowser, Port, open_until_stopped
from mmwgis.commands.simulate import default_folder
from mmwgis.commands.terminal import show, tell
from mmwgis.scenario.options import Options

EditFolder = Annotated[Path | None, output("DIR", "Folder to save in (mmwgis-runs/NAME-edit)")]
DiffFolder = Annotated[Path | None, output("DIR", "Folder for the tables, rasters and map")]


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
    settings = mmwgis.load_scenario(scenario, **options)
    folder = folder or _unused(default_folder(scenario, settings, "-edit"), scenario)

    from mmwgis.editor.page import Page
    from mmwgis.editor.server import serving
    from mmwgis.editor.session import Session
    from mmwgis.export.run_folder import check_writable

    check_writable(folder, force=force, scenario=settings)
    page = Page(Session(settings), folder, force=force)
    with serving(page, port) as url:
        tell(f"Save writes to {folder}.")
        open_until_stopped(url, no_browser=no_browser)
    if not page.is_saved:
        tell("Your unsaved work is kept. The next `mmwgis edit` of this area offers it.")


def _unused(folder: Path, source: str | None) -> Path:
    """Return a folder that holds no saved edits, unless those are the ones being edited."""
    if source and folder.resolve() in (Path(source).resolve(), Path(source).resolve().parent):
        return folder
    stem = folder.name.removesuffix("-edit")
    numbered = (folder.with_name(f"{stem}-{n}-edit") if n > 1 else folder for n in count(1))
    unused = next(one for one in numbered if not (one / "summary.json").exists())
    if unused != folder:
        tell(f"{folder} holds earlier edits. To go on from those: mmwgis edit {folder}")
    return unused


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
