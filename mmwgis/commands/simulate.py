"""The commands that compute a scenario: `run`, `trace`, `plan`, `calibrate` and `study`."""

import os
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Unpack

from cyclopts import Parameter

import mmwgis
from mmwgis._wording import counted
from mmwgis.api.summary_text import plan_text, run_text
from mmwgis.commands.flags import Force, ScenarioName, output, with_options
from mmwgis.commands.terminal import show
from mmwgis.scenario.options import Options, PlanOptions, TraceOptions

if TYPE_CHECKING:
    from mmwgis import Scenario
    from mmwgis.simulation.outcome import Outcome

NewRunFolder = Annotated[
    Path | None, output("DIR", "Folder to write (mmwgis-runs/NAME; in a checkout, maps/runs/NAME)")
]
PlanFolder = Annotated[Path | None, output("DIR", "Folder to write (mmwgis-runs/NAME-plan)")]
CalibratedFolder = Annotated[
    Path | None, output("DIR", "Folder to write (mmwgis-runs/NAME-calibrated)")
]
Only = Annotated[
    list[str] | None,
    Parameter(metavar="LIST", help="Write only these of rasters, tables, gis, map and figures"),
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
    only: Only = None,
    force: Force = False,
    **options: Unpack[Options],
) -> None:
    """Trace a network, allocate its links, and write rasters, maps and tables."""
    from mmwgis.api.jobs import Job

    job = Job("run", scenario, options)
    folder = folder or job.unfinished_folder() or default_folder(scenario, job.scenario)
    _show_result(job.saved(folder, force=force, only=only), folder)


@with_options(without=("aim",))
def trace(
    scenario: ScenarioName = None,
    /,
    *,
    file: Annotated[Path, output("FILE", "A .csv, .parquet or .gpkg file to write")],
    force: Force = False,
    **options: Unpack[TraceOptions],
) -> None:
    """Write the paths from every station to every user."""
    from mmwgis.api.jobs import Job

    job = Job("trace", scenario, options)

    from mmwgis.export.folder import check_file
    from mmwgis.export.tables import TABLE_SUFFIXES, known_suffix, write_table

    known_suffix(file, TABLE_SUFFIXES)
    check_file(file, force=force, read=job.files)
    paths = job.paths()
    write_table(paths, file, force=force)
    reached = counted(paths["user"].nunique(), "user")
    show(f"Wrote {file}: {counted(len(paths), 'path')}, which reach {reached}.")


@with_options(without=("bs_density", "paths"))
def plan(
    scenario: ScenarioName = None,
    /,
    *,
    folder: PlanFolder = None,
    only: Only = None,
    force: Force = False,
    **options: Unpack[PlanOptions],
) -> None:
    """Choose where stations go, for a --count, --target or --budget, and run them.

    Stations given with --stations stay. Try: mmwgis plan helsinki --count 16
    """
    from mmwgis.api.jobs import Job

    job = Job("plan", scenario, options)
    folder = folder or default_folder(scenario, job.scenario, "-plan")
    outcome = job.saved(folder, force=force, only=only)
    _show_result(outcome, folder, plan_text(outcome.summary, outcome.plan))


@with_options(without=("paths",))
def calibrate(
    scenario: ScenarioName = None,
    /,
    *,
    measurements: Measurements = None,
    folder: CalibratedFolder = None,
    only: Only = None,
    force: Force = False,
    **options: Unpack[Options],
) -> None:
    """Compare the model with a walk test, fit it, and run the fitted scenario.

    Give the stations that were measured, with --stations or in the scenario.
    """
    from mmwgis.api.jobs import Job

    job = Job("calibrate", scenario, options, measurements)
    folder = folder or default_folder(scenario, job.scenario, "-calibrated")
    fit = job.saved(folder, force=force, only=only).fit
    assert fit is not None

    from mmwgis.api.calibration import calibration_text

    show(calibration_text(fit.figures))
    see = "; see figures/residuals.png" * (folder.expanduser() / "figures").is_dir()
    show(f"\nWrote {folder}. Its scenario.toml is the fitted one{see}.")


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


def _show_result(outcome: "Outcome", folder: Path, *more: str) -> None:
    """Print the table of schemes, `more`, where the files are, and how optimistic the model is."""
    from mmwgis.radio.losses import caveat
    from mmwgis.stored.folder import MAP, PROJECT, ResultFolder

    argument, stored = (
        f'"{folder}"' if os.name == "nt" else shlex.quote(str(folder)),
        ResultFolder(folder),
    )
    advice = f"Open {MAP} or {PROJECT} there, or: mmwgis view {argument}"
    if not (stored.has(MAP) and stored.has(PROJECT)):
        advice = f"For the other outputs: mmwgis run {argument}"
    show("\n\n".join([run_text(outcome), *more]))
    show(f"\nWrote {folder}. {advice}")
    show(caveat(outcome.scenario))
