"""The commands that compute a scenario: `run`, `trace`, `plan`, `calibrate` and `study`."""

import os
import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar, Unpack

from cyclopts import Parameter

import mmwgis
from mmwgis._wording import counted
from mmwgis.api.summary_text import plan_text, run_text
from mmwgis.commands.flags import Force, ScenarioName, output, with_options
from mmwgis.commands.terminal import show
from mmwgis.scenario.options import Options, PlanOptions, TraceOptions

if TYPE_CHECKING:
    from mmwgis import Result, Scenario

Found = TypeVar("Found", bound="Result")

NewRunFolder = Annotated[
    Path | None, output("DIR", "Folder to write (mmwgis-runs/NAME; in a checkout, maps/runs/NAME)")
]
PlanFolder = Annotated[Path | None, output("DIR", "Folder to write (mmwgis-runs/NAME-plan)")]
CalibratedFolder = Annotated[
    Path | None, output("DIR", "Folder to write (mmwgis-runs/NAME-calibrated)")
]
Measurements = Annotated[
    str | None, Parameter(metavar="FILE", help="Positions with RSRP, received power or path loss")
]
StudyName = Annotated[str, Parameter(name="STUDY", help="A study's TOML file, or paper")]
StudyFolder = Annotated[
    Path | None, output("DIR", "Folder to write, and to resume from (mmwgis-runs/NAME-study)")
]
Sites = Annotated[
    list[str] | None,
    Parameter(metavar="NAME", help="A shipped site or scenario file to study instead; repeatable"),
]
Drops = Annotated[str | None, Parameter(metavar="N", help="Random placings of the users (5)")]


@with_options()
def run(
    scenario: ScenarioName = None,
    /,
    *,
    folder: NewRunFolder = None,
    force: Force = False,
    **options: Unpack[Options],
) -> None:
    """Trace a network, allocate its links, and write rasters, maps and tables."""
    from mmwgis.scenario.load import load_run

    settings = load_run(scenario, **options)
    folder = folder or default_folder(scenario, settings)

    from mmwgis.export.run_folder import check_writable

    check_writable(folder, force=force, scenario=settings)
    result = _saved(lambda: mmwgis.run(settings), settings, folder, force)
    _show_result(result, folder)


@with_options()
def trace(
    scenario: ScenarioName = None,
    /,
    *,
    file: Annotated[Path, output("FILE", "A .csv, .parquet or .gpkg file to write")],
    force: Force = False,
    **options: Unpack[TraceOptions],
) -> None:
    """Write the paths from every station to every user."""
    settings = mmwgis.load_scenario(scenario, **options)

    from mmwgis.export.tables import check_table, write_table

    check_table(file, force=force)
    paths = mmwgis.trace(settings)
    write_table(paths, file, force=force)
    reached = counted(paths["user"].nunique(), "user")
    show(f"Wrote {file}: {counted(len(paths), 'path')}, which reach {reached}.")


@with_options(without=("bs_density", "paths"))
def plan(
    scenario: ScenarioName = None,
    /,
    *,
    folder: PlanFolder = None,
    force: Force = False,
    **options: Unpack[PlanOptions],
) -> None:
    """Choose where stations go, for a --count, --target or --budget, and run them.

    Stations given with --stations stay. Try: mmwgis plan helsinki --count 16
    """
    from mmwgis.scenario.load import load_plan

    settings = load_plan(scenario, **options)
    folder = folder or default_folder(scenario, settings, "-plan")

    from mmwgis.export.plan_folder import check_planned

    check_planned(folder, settings, force=force)
    result = _saved(lambda: mmwgis.plan(settings), settings, folder, force)
    _show_result(result, folder, plan_text(result.summary, result.stations))


@with_options(without=("paths",))
def calibrate(
    scenario: ScenarioName = None,
    /,
    *,
    measurements: Measurements = None,
    folder: CalibratedFolder = None,
    force: Force = False,
    **options: Unpack[Options],
) -> None:
    """Compare the model with a walk test, fit it, and run the fitted scenario.

    Give the stations that were measured, with --stations or in the scenario.
    """
    settings = mmwgis.load_scenario(scenario, **options)
    folder = folder or default_folder(scenario, settings, "-calibrated")

    from mmwgis.api.calibration import calibration_text
    from mmwgis.export.calibration_folder import check_calibration

    check_calibration(folder, settings, force=force)
    result = _saved(lambda: mmwgis.calibrate(settings, measurements), settings, folder, force)
    show(calibration_text(result.errors))
    show(f"\nWrote {folder}. Its scenario.toml is the fitted one; see figures/residuals.png.")


@with_options()
def study(
    source: StudyName,
    /,
    *,
    folder: StudyFolder = None,
    site: Sites = None,
    drops: Drops = None,
    force: Force = False,
    **options: Unpack[TraceOptions],
) -> None:
    """Run a Monte Carlo sweep, and write its tables, figures and report.

    Options hold for every case. --buildings NAME=FILE gives footprints to one site of several.
    If it is interrupted, the same command resumes.
    """
    from mmwgis.scenario.study_file import drop_count, scenario_name

    name = "-".join(map(scenario_name, [source, *(site or ()), "study"]))
    folder = folder or default_folder(f"{name}.toml", mmwgis.Scenario())
    count = None if drops is None else drop_count(drops, "--drops")
    result = mmwgis.study(source, sites=site, drops=count, folder=folder, force=force, **options)
    show(f"{result}\n\nWrote {folder}. Open report.html there.")


def default_folder(source: str | None, scenario: "Scenario", ending: str = "") -> Path:
    """Return a folder named after the scenario's file, else its footprints, else its centre."""
    from mmwgis.scenario.shipped import checkout

    root = checkout()
    in_checkout = root is not None and Path.cwd().resolve().is_relative_to(root)
    runs = Path(os.path.relpath(root / "maps" / "runs")) if root and in_checkout else "mmwgis-runs"
    name = re.sub(r"[^\w.-]+", "-", _run_name(source, scenario)).strip(".-") or "run"
    return Path(runs, name.removesuffix(ending) + ending)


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


def _saved(work: Callable[[], Found], scenario: "Scenario", folder: Path, force: bool) -> Found:
    """Compute a result and save it, in such a way that a large area resumes if it is stopped."""
    from mmwgis.export.run_folder import getting_ready
    from mmwgis.simulation.raster_store import keeping_tiles

    with getting_ready(scenario), keeping_tiles(folder):
        result = work()
        result.save(folder, force=force)
    return result


def _show_result(result: "Result", folder: Path, *more: str) -> None:
    """Print the table of schemes, `more`, where the files are, and how optimistic the model is."""
    from mmwgis.radio.losses import caveat

    argument = f'"{folder}"' if os.name == "nt" else shlex.quote(str(folder))
    show("\n\n".join([run_text(result.summary), *more]))
    show(f"\nWrote {folder}. Open map.html or project.qgz there, or: mmwgis view {argument}")
    show(caveat(result.scenario))
