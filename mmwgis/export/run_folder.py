"""Write everything that a run gives into its folder."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
from geopandas import GeoDataFrame

from mmwgis._report import progress
from mmwgis._threads import core_count
from mmwgis.export import homes, inputs
from mmwgis.export.drawing_process import standing_by, started_apart
from mmwgis.export.folder import check_folder, writing_folder
from mmwgis.export.qgis.project import write_project
from mmwgis.export.qgis.symbology import heatmap_style
from mmwgis.export.rasters import write_heatmap
from mmwgis.export.run_layers import PLAN, write_plan
from mmwgis.export.safety.records import MANIFEST, read_manifest
from mmwgis.export.safety.swap import signals_held
from mmwgis.export.styles import run_rasters
from mmwgis.export.summary import portable_summary, write_json
from mmwgis.export.tables import write_csv
from mmwgis.geometry.crs import WGS84
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.outcome import LINK_COLUMNS, Outcome
from mmwgis.simulation.rasters import Raster, rasters_of

Job = Callable[[], None]

STATIONS = "stations.csv"

_SMALL_SIDE_CELLS = 1000
"""Past this, copying the rasters to another process costs more than it saves."""
_ALWAYS_WRITTEN = (
    "summary.json", "scenario.toml", "links.csv", PLAN, "project.qgz", "map.html",
    "figures/", inputs.AREA, inputs.BUILDINGS, inputs.STATIONS,
)  # fmt: skip


def write_run(
    outcome: Outcome,
    folder: str | Path,
    *,
    force: bool = False,
    extra: Callable[[Path], None] | None = None,
) -> None:
    """Write a run's files, all or none, in place of an earlier result.

    Args:
        outcome: The run.
        folder: Where to. It is made if need be, and other people's files in it stay.
        force: Replace even files that mmwgis did not write, or that were changed since.
        extra: Called last with the staging folder, to add files to the result.

    Raises:
        OutputError: A file is in the way, or the system refused. The folder is as it was.
    """
    outcome = replace(outcome, summary=portable_summary(outcome))
    threads = outcome.scenario.compute.threads or core_count()
    with writing_folder(folder, force=force, edited=_edited(folder, outcome.scenario)) as staging:
        _write_files(outcome, staging, threads)
        if not _has_own_table(folder):
            write_stations(inputs.portable_stations(outcome, "inputs/"), staging / STATIONS)
        if extra is not None:
            extra(staging)


def getting_ready(scenario: Scenario) -> AbstractContextManager[None]:
    """Have other cores draw for a block that computes a run and then writes it."""
    site, threads = scenario.site, scenario.compute.threads or core_count()
    is_small = site.area is None and site.size_m / site.cell_m <= _SMALL_SIDE_CELLS
    return standing_by(early=is_small) if threads > 1 else nullcontext()


def check_writable(
    folder: str | Path,
    *,
    force: bool = False,
    scenario: Scenario | None = None,
    extra: Sequence[str] = (),
) -> None:
    """Raise now what `write_run` would raise after the work.

    With the scenario, the check covers its rasters too; `extra` names further files.
    """
    rasters = rasters_of(scenario) if scenario else []
    names = [f"rasters/{one.name}{suffix}" for one in rasters for suffix in (".tif", ".qml")]
    names += [f"figures/{one.name}.png" for one in rasters if one.figure]
    names += [] if _has_own_table(folder) else [STATIONS]
    names += [homes.SHEET, "figures/homes.png"] if scenario and scenario.homes.mount else []
    edited = _edited(folder, scenario) if scenario else ()
    check_folder(folder, [*_ALWAYS_WRITTEN, *extra, *names], force=force, edited=edited)


def write_stations(stations: GeoDataFrame, file: Path) -> None:
    """Write a table of stations that `--stations` reads back to a tenth of a millimetre."""
    degrees = stations.geometry.to_crs(WGS84)
    table = stations.assign(lon=degrees.x.round(9), lat=degrees.y.round(9))
    write_csv(table[list(dict.fromkeys(["id", "lon", "lat", *table]))], file, exact=True)


def _has_own_table(folder: str | Path) -> bool:
    """Tell whether the user keeps a `stations.csv` of their own there, often the run's input."""
    folder = Path(folder).expanduser()
    return os.path.lexists(folder / STATIONS) and STATIONS not in read_manifest(folder / MANIFEST)


def _edited(folder: str | Path, scenario: Scenario) -> tuple[str, ...]:
    """Return the folder's two tables of stations, if the run took its stations from either."""
    source, folder = scenario.stations.file, Path(folder).expanduser().resolve()
    taken = isinstance(source, Path) and source.resolve() in (folder / STATIONS, folder / PLAN)
    return (STATIONS, PLAN) if taken else ()


def _write_files(outcome: Outcome, folder: Path, threads: int) -> None:
    jobs = [
        partial(write_plan, outcome, folder / PLAN),
        partial(inputs.write_inputs, outcome, folder),
        partial(_write_tables, outcome, folder),
        partial(write_project, outcome, folder / "project.qgz"),
        *(partial(_write_raster, raster, outcome, folder) for raster in run_rasters(outcome)),
    ]
    drawn = started_apart(partial(_draw, outcome))
    with _started(jobs, threads) as finishers:
        # Drawing holds the GIL, and is slow enough that Ctrl-C must reach it: so, on this thread.
        with progress("Drawing the map and figures"):
            (folder / "figures").mkdir()
            for name, content in drawn().items():
                (folder / name).write_bytes(content)
        with progress("Writing files", len(jobs)) as advance:
            for finish in finishers:
                finish()
                advance()


@contextmanager
def _started(jobs: Sequence[Job], threads: int) -> Iterator[Sequence[Job]]:
    """Run jobs on threads, and yield a function for each that returns once it is done."""
    if threads == 1:
        yield jobs
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield [pool.submit(copy_context().run, job).result for job in jobs]
    finally:
        with signals_held():  # Nothing may still be writing when the staging folder is cleared.
            pool.shutdown(cancel_futures=True)


def _draw(outcome: Outcome) -> dict[str, bytes]:
    web_map = started_apart(partial(_draw_map, outcome))
    return _draw_figures(outcome) | web_map()


# folium and matplotlib are slow to import, so only the process that draws loads them.
def _draw_map(outcome: Outcome) -> dict[str, bytes]:
    from mmwgis.export.webmap.page import build_map, map_page

    return {"map.html": map_page(build_map(outcome))}


def _draw_figures(outcome: Outcome) -> dict[str, bytes]:
    from mmwgis.export.figures.maps import run_pngs

    return {f"figures/{name}": png for name, png in run_pngs(outcome).items()}


def _write_tables(outcome: Outcome, folder: Path) -> None:
    write_json(outcome.summary, folder / "summary.json")
    tables = [
        pd.DataFrame(links.drop(columns=links.geometry.name)).assign(mac=mac)
        for mac, links in outcome.links.items()
    ]
    table = pd.concat(tables, ignore_index=True)
    first = ["mac", *LINK_COLUMNS]
    table = table[first + [name for name in table if name not in first]]
    write_csv(table.astype({"bounces": "Int64"}), folder / "links.csv")
    if outcome.homes is not None:
        write_csv(homes.sheet(outcome.homes), folder / homes.SHEET)


def _write_raster(raster: Raster, outcome: Outcome, folder: Path) -> None:
    file = folder / "rasters" / f"{raster.name}.tif"
    file.parent.mkdir(exist_ok=True)
    write_heatmap(outcome, raster, file)
    file.with_suffix(".qml").write_bytes(heatmap_style(outcome, raster).qml().encode())
