"""`mmwgis run`, and the choice of a folder and the closing report, which `plan` shares."""

import os
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Unpack

import mmwgis
from mmwgis.commands.flags import Force, ScenarioName, output, with_options
from mmwgis.commands.terminal import show
from mmwgis.scenario.options import Options

if TYPE_CHECKING:
    from mmwgis import Result, Scenario

Folder = Annotated[
    Path | None, output("DIR", "Folder to write (mmwgis-runs/NAME; in a checkout, maps/runs/NAME)")
]


@with_options()
def run(
    scenario: ScenarioName = None,
    /,
    *,
    folder: Folder = None,
    force: Force = False,
    **options: Unpack[Options],
) -> None:
    """Trace a network, allocate its links, and write rasters, maps and tables."""
    settings = mmwgis.load_scenario(scenario, **options)
    folder = folder or default_folder(scenario, settings)

    from mmwgis.export.run_folder import check_writable, getting_ready

    check_writable(folder, force=force, scenario=settings)
    with getting_ready(settings):
        result = mmwgis.run(settings)
        result.save(folder, force=force)
    show_result(result, folder)


def default_folder(source: str | None, scenario: "Scenario") -> Path:
    """Return a folder named after the scenario's file, else its footprints, else its centre."""
    from mmwgis.scenario.shipped import checkout

    root = checkout()
    in_checkout = root is not None and Path.cwd().resolve().is_relative_to(root)
    runs = Path(os.path.relpath(root / "maps" / "runs")) if root and in_checkout else "mmwgis-runs"
    return Path(runs, re.sub(r"[^\w.-]+", "-", _run_name(source, scenario)).strip(".-") or "run")


def show_result(result: "Result", folder: Path, *more: str) -> None:
    """Print the table of schemes, `more`, where the files are, and how optimistic the model is."""
    from mmwgis.api.headlines import headlines
    from mmwgis.radio.losses import caveat

    argument = f'"{folder}"' if os.name == "nt" else shlex.quote(str(folder))
    show("\n\n".join([headlines(result.summary), *more]))
    show(f"\nWrote {folder}. Open map.html or project.qgz there, or: mmwgis view {argument}")
    show(caveat(result.scenario))


def _run_name(source: str | None, scenario: "Scenario") -> str:
    if source:
        file = Path(source).absolute()
        return file.parent.name if file.name == "scenario.toml" else file.stem
    for data in (*scenario.buildings.files, scenario.site.area):
        if data is not None:
            return str(data.name).partition(".")[0]
    if scenario.site.center is None:
        return ""
    lat, lon = scenario.site.center
    return f"{abs(lat):.4f}{'NS'[lat < 0]}-{abs(lon):.4f}{'EW'[lon < 0]}"
