"""A result's files. `OUTPUTS` drives `--only`, the check before the work, and the writing."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import copy_context
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from geopandas import GeoDataFrame

from mmwgis._processes import forked
from mmwgis._report import collecting_warnings, progress
from mmwgis._threads import core_count
from mmwgis._wording import did_you_mean
from mmwgis.errors import SettingError
from mmwgis.export.folder import among
from mmwgis.export.layers import sheet, station_sheet
from mmwgis.export.qgis.project import Sources, write_project
from mmwgis.export.qgis.symbology import heatmap_style
from mmwgis.export.rasters import write_cog, write_heatmap
from mmwgis.export.run_layers import write_plan
from mmwgis.export.styles import run_rasters
from mmwgis.export.summary import comparison_table, write_json
from mmwgis.export.tables import rounded, write_csv, write_in_order, write_points
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.text import scenario_toml
from mmwgis.scenario.values import words
from mmwgis.simulation.outcome import LINK_COLUMNS, Outcome
from mmwgis.simulation.rasters import BY_NAME, Raster, rasters_of
from mmwgis.simulation.simulate import LAYERS, SHEETS
from mmwgis.stored import folder as names
from mmwgis.stored.folder import COPIES, FIGURES, RASTERS, ResultFolder

Job = Callable[[], object]
Drawings = dict[str, Callable[[], bytes]]

_SHARE_DECIMALS = 6


class Output(NamedTuple):
    """One of the things that `--only` picks from.

    Attributes:
        files: Gives their names. One that ends in `/` stands for a result's files there.
        rasters: Those that must be computed for it.
        write: Gives the jobs that write it into a folder, given all the outputs that are asked for.
        draw: Or gives by name what draws each file. That holds the GIL, so it gets processes.
    """

    files: Callable[[Scenario], list[str]]
    rasters: Collection[str]
    write: Callable[[Outcome, Path, Collection[str]], list[Job]] = lambda *_: []
    draw: Callable[[Outcome], Drawings] = lambda _: {}


def sheet_file(layer: str) -> str:
    """Return the name of a layer's table."""
    return f"{layer}.csv"


def raster_file(raster: str, suffix: str = ".tif") -> str:
    """Return the name of a raster's GeoTIFF, or of its style."""
    return f"{RASTERS}{raster}{suffix}"


def _layer_names(scenario: Scenario) -> list[str]:
    return [name for name, kind in LAYERS.items() if kind.wanted(scenario)]


def _sheet_names(scenario: Scenario) -> list[str]:
    return [
        *_layer_names(scenario),
        *(name for name, one in SHEETS.items() if one.wanted(scenario)),
    ]


def _stations(outcome: Outcome, stations: GeoDataFrame | None = None) -> GeoDataFrame:
    return outcome.inputs.patterns.renamed(
        outcome.stations if stations is None else stations, COPIES
    )


def _write_rasters(outcome: Outcome, folder: Path, _: Collection[str]) -> list[Job]:
    def write(raster: Raster) -> None:
        (folder / RASTERS).mkdir(exist_ok=True)
        write_heatmap(outcome, raster, folder / raster_file(raster.name))
        style = heatmap_style(outcome, raster).qml().encode()
        (folder / raster_file(raster.name, ".qml")).write_bytes(style)

    return [partial(write, raster) for raster in run_rasters(outcome)]


def _write_tables(outcome: Outcome, folder: Path, _: Collection[str]) -> list[Job]:
    def write() -> None:
        tables = [
            pd.DataFrame(links.drop(columns=links.geometry.name)).assign(mac=mac)
            for mac, links in outcome.links.items()
        ]
        table, first = pd.concat(tables, ignore_index=True), ["mac", *LINK_COLUMNS]
        table = table[first + [name for name in table if name not in first]]
        write_csv(table.astype({"bounces": "Int64"}), folder / names.LINKS)
        for name, layer in outcome.layers.items():
            write_csv(sheet(layer), folder / sheet_file(name))
        for name, own in outcome.sheets.items():
            write_csv(own, folder / sheet_file(name))
        if outcome.plan is None:  # A plan's is among its findings.
            write_points(_stations(outcome, station_sheet(outcome)), folder / names.STATIONS)

    return [write]


def _write_gis(outcome: Outcome, folder: Path, only: Collection[str]) -> list[Job]:
    rasters = {name: raster_file(name) for name in outcome.rasters if "rasters" in only}
    return [
        partial(write_plan, outcome, _stations(outcome), folder / names.GEOPACKAGE),
        partial(write_project, outcome, Sources(names.GEOPACKAGE, rasters), folder / names.PROJECT),
    ]


# folium and matplotlib are slow to import, so they are loaded only to draw.
def _draw_map(outcome: Outcome) -> Drawings:
    def page() -> bytes:
        from mmwgis.export.webmap.page import build_map, map_page

        return map_page(build_map(outcome))

    return {names.MAP: page}


def _draw_figures(outcome: Outcome) -> Drawings:
    from mmwgis.export.figures.calibration import fit_figures
    from mmwgis.export.figures.canvas import png_bytes
    from mmwgis.export.figures.maps import run_figures

    def png(figure: Callable[[], Any]) -> bytes:
        return png_bytes(figure())

    figures = (*run_figures(outcome), *fit_figures(outcome))
    return {f"{FIGURES}{name}.png": partial(png, figure) for name, figure in figures}


OUTPUTS = {
    "tables": Output(
        lambda scenario: [names.LINKS, names.STATIONS, *map(sheet_file, _sheet_names(scenario))],
        rasters=(),
        write=_write_tables,
    ),
    "gis": Output(lambda _: [names.GEOPACKAGE, names.PROJECT], ("best_server",), _write_gis),
    "rasters": Output(
        lambda scenario: [
            raster_file(one.name, end) for one in rasters_of(scenario) for end in (".tif", ".qml")
        ],
        rasters=BY_NAME,
        write=_write_rasters,
    ),
    "map": Output(lambda _: [names.MAP], BY_NAME, draw=_draw_map),
    "figures": Output(
        lambda scenario: [
            FIGURES,
            *(f"{FIGURES}{one.name}.png" for one in rasters_of(scenario) if one.figure),
            *(f"{FIGURES}{name}.png" for name in _layer_names(scenario) if name != "feeds"),
        ],
        rasters=BY_NAME,
        draw=_draw_figures,
    ),
}


def chosen_outputs(only: str | Collection[str] | None) -> list[str]:
    """Return the names in `OUTPUTS` that a user's `only` means. None means all."""
    choices = f"Choose among {', '.join(OUTPUTS)}."
    try:
        asked = OUTPUTS if only is None else words(only if isinstance(only, str) else list(only))
    except (TypeError, ValueError):
        raise SettingError(f"--only names no output. {choices}") from None
    for name in (name for name in asked if name not in OUTPUTS):
        raise SettingError(
            f"--only: there is no output {name}.{did_you_mean(name, OUTPUTS)} {choices}"
        )
    return [name for name in OUTPUTS if name in asked]


def lacks_outputs(folder: ResultFolder) -> bool:
    """Tell whether a result was saved with some of the outputs only."""
    files = (one.files(folder.as_run) for one in OUTPUTS.values())
    return bool(folder.manifest) and any(
        own and not among(folder.manifest, own[:1]) for own in files
    )


def write_files(
    outcome: Outcome,
    stored: Scenario,
    copies: Mapping[str, Any],
    only: Collection[str],
    folder: Path,
) -> None:
    """Write into an empty folder the scenario with the copies that it reads, and these outputs."""
    jobs: list[Job] = [partial(_write_record, outcome, stored, copies, folder)]
    jobs += [job for name in only for job in OUTPUTS[name].write(outcome, folder, only)]
    drawings = dict(pair for name in only for pair in OUTPUTS[name].draw(outcome).items())
    threads = outcome.scenario.compute.threads or core_count()
    with (
        collecting_warnings(),  # so that each is given once, not once a figure
        forked([*drawings.values()], threads) as drawn,
        _started(jobs, threads) as finishers,
    ):
        # Drawing is slow enough that Ctrl-C must reach it: so, on this thread.
        with progress("Drawing the map and figures") if drawings else nullcontext():
            for name, content in zip(drawings, drawn, strict=True):
                (folder / name).parent.mkdir(exist_ok=True)
                (folder / name).write_bytes(content())
        with progress("Writing files", len(jobs)) as advance:
            for finish in finishers:
                finish()
                advance()


def _write_record(
    outcome: Outcome, stored: Scenario, copies: Mapping[str, Any], folder: Path
) -> None:
    """Write what a result has whichever outputs are asked for, since no rerun could make it."""
    settings = dict.fromkeys((names.SCENARIO, names.AS_RUN), scenario_toml(stored).encode())
    for name, content in {**settings, **copies}.items():
        file = folder / name
        file.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, bytes):
            file.write_bytes(content)
        elif file.suffix == ".tif":
            write_cog(
                content[0],
                content[1],
                outcome.site.crs,
                file,
                title=file.stem.title(),
                unit="m" * (file.stem != "demand"),
            )
        elif file.suffix == ".gpkg":
            write_in_order(content, file, file.stem)
        elif file.suffix == ".csv":
            write_points(content, file)
        else:
            content.to_parquet(file, index=False)
    write_json(outcome.summary, folder / names.SUMMARY)
    if len(off := outcome.inputs.stations_where(on=False)):
        write_points(_stations(outcome, off), folder / names.SWITCHED_OFF)
    if (plan := outcome.plan) is not None:
        shares = dict.fromkeys(plan.filter(like="_share"), _SHARE_DECIMALS)
        write_csv(
            _stations(outcome, station_sheet(outcome)).round(shares),
            folder / names.STATIONS,
            exact=True,
        )
        comparison = rounded(comparison_table(outcome)).round(_SHARE_DECIMALS)
        write_csv(comparison, folder / names.COMPARISON)
    if outcome.fit is not None:
        write_json(outcome.fit.figures, folder / names.FIT)
        write_csv(outcome.fit.spots, folder / names.RESIDUALS)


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
        pool.shutdown(cancel_futures=True)
