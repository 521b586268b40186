"""Read a run or a plan back from its folder."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import rasterio
import shapely
from geopandas import GeoDataFrame
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.errors import RasterioError

from mmwgis._arrays import Array
from mmwgis._report import muted, warn
from mmwgis.errors import InputError
from mmwgis.export.layers import links_name
from mmwgis.geometry.crs import WGS84, project_xy, with_degrees
from mmwgis.geometry.site import Site
from mmwgis.readers.tables import open_table
from mmwgis.scenario.settings import Scenario, TableSettings
from mmwgis.simulation.outcome import Fit, Outcome
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.simulation.raster_store import LazyRasters, empty_raster
from mmwgis.simulation.rasters import BY_NAME, RASTERS, rasters_of
from mmwgis.simulation.simulate import LAYERS, SHEETS, simulate_stations
from mmwgis.stored.edits import stations_that_ran
from mmwgis.stored.folder import FIT, GEOPACKAGE, LINKS, RESIDUALS, STATIONS, ResultFolder, reading
from mmwgis.stored.opening import Opener
from mmwgis.stored.outputs import raster_file, sheet_file
from mmwgis.tracing.paths import KINDS, LOS, REFLECTED

_TEXT_COLUMNS = (
    "id", "mac", "user", "status", "station", "kind", "mode", "second_station", "reason", "from",
    "to", "fed_by",
)  # fmt: skip
_WHOLE_COLUMNS = ("bounces", "sector", "hops", "channel")
_PLAN_SHARES = ("added_share", "covered_share", "los_share")


def read_settled(folder: ResultFolder, *, keep: bool = True) -> PreparedSite:
    """Return the site of a finished run, under the settings that it ran with."""
    for name in folder.changed_record:
        raise InputError(
            f"{folder / name} was changed after the run, so the results may not be its own. "
            f"Undo the change, or run it again: mmwgis run {folder.path} -o {folder.path}"
        )
    with muted():  # The run has said all this, and its summary holds the warnings.
        return PreparedSite(*Opener(keep=keep).open(folder.as_run))


def read_outcome(folder: ResultFolder) -> Outcome:
    """Return the run in a folder. What was not written is computed, and links are rounded."""
    summary, prepared = folder.summary, read_settled(folder)
    scenario, site, stations = prepared.scenario, prepared.site, stations_that_ran(folder)

    @cache
    def again() -> Outcome:
        with muted():
            return simulate_stations(prepared, stations, [])

    def is_stored(table: str) -> bool:
        """The paths of a table's rows are in the GeoPackage."""
        return folder.wrote(table) and (GEOPACKAGE in folder.manifest or not folder.manifest)

    def frame_of(name: str) -> GeoDataFrame:
        stored = _frame(folder, name, site, stations) if is_stored(sheet_file(name)) else None
        with muted():
            return LAYERS[name].find(prepared, stations) if stored is None else stored

    def sheet_of(name: str) -> pd.DataFrame:
        if not folder.wrote(sheet_file(name)):
            with muted():
                return SHEETS[name].find(prepared, stations)
        with reading(file := folder / sheet_file(name)):
            return _unguarded(file, dict.fromkeys(_TEXT_COLUMNS, "str"))

    with muted():
        radio = prepared.radio(stations)
    links = _links(folder, summary["macs"], prepared.users) if is_stored(LINKS) else again().links
    names = [raster.name for raster in rasters_of(scenario)]
    rasters = _rasters(folder, scenario, site) or LazyRasters(
        names, lambda _: dict(again().rasters)
    )
    layers = {
        name: kind.describe(scenario, frame_of(name))
        for name, kind in LAYERS.items()
        if kind.wanted(scenario)
    }
    sheets = {name: sheet_of(name) for name in SHEETS if name in summary}
    found = stations, prepared.users, links, rasters, summary, layers, sheets
    return _with_findings(Outcome(scenario, prepared.inputs, radio, *found), folder)


def with_findings(outcome: Outcome) -> Outcome:
    """Give the plain rerun of a plan's or a calibration's folder what those had found."""
    folder = ResultFolder.holding(outcome.scenario.buildings.files)
    if folder is None or folder.differences(outcome.scenario):
        return outcome
    if folder.changed_record or not ("plan" in folder.summary or folder.wrote(FIT)):
        return outcome
    try:
        return _with_findings(outcome, folder)
    except InputError:
        warn(f"{folder / RESIDUALS} or {FIT} is missing or damaged, so this is a plain run.")
        return outcome


def _with_findings(outcome: Outcome, folder: ResultFolder) -> Outcome:
    if folder.wrote(FIT):
        types = {"station": "str", "kind": "str", "stretch": "Int64"}
        with reading(folder.file(RESIDUALS)):
            spots = _placed(_unguarded(folder / RESIDUALS, types), outcome.site)
        outcome = replace(outcome, fit=Fit(spots, folder.figures(FIT)))
    if (plan := folder.summary.get("plan")) is None:
        return outcome
    table = _plan_table(folder / STATIONS).reindex(outcome.stations["id"]).reset_index(drop=True)
    stations = with_degrees(outcome.stations).assign(
        **table.drop(columns=list(_PLAN_SHARES)),
        new=np.arange(len(table)) >= plan["existing_stations"],
        **table[list(_PLAN_SHARES)],
    )
    return replace(outcome, plan=stations, summary={**outcome.summary, "plan": plan})


def raster_values(folder: ResultFolder, x: float, y: float) -> dict[str, float | None]:
    """Return each stored raster's value at a point of the working CRS; None for nodata."""
    values: dict[str, float | None] = {}
    for name in sorted(name for name in BY_NAME if folder.has(raster_file(name))):
        with (
            reading(file := folder / raster_file(name), RasterioError),
            rasterio.open(file) as raster,
        ):
            (sample,) = raster.sample([(x, y)], indexes=1, masked=True)
        values[name] = sample.tolist()[0]
    return values


def _unguarded(file: Path, types: Mapping[str, str]) -> pd.DataFrame:
    table = pd.read_csv(file, dtype=types, keep_default_na=False, na_values=[""])
    for name in [name for name in table if name in types and types[name] == "str"]:
        # `write_csv` guards against formulas.
        table[name] = table[name].str.replace(r"^'(?='*(\s*[=+\-@]|[\t\r]))", "", regex=True)
    return table


def _placed(table: pd.DataFrame, site: Site) -> GeoDataFrame:
    points = shapely.points(*project_xy(table["lon"], table["lat"], WGS84, site.crs))
    return GeoDataFrame(table, geometry=points, crs=site.crs)


def _frame(
    folder: ResultFolder, name: str, site: Site, stations: GeoDataFrame
) -> GeoDataFrame | None:
    """Return a layer's frame from its sheet; None if that does not hold its shapes."""
    with reading(file := folder / sheet_file(name)):
        types = dict.fromkeys(_TEXT_COLUMNS, "str") | dict.fromkeys(_WHOLE_COLUMNS, "Int64")
        header = list(pd.read_csv(file, nrows=0))
        own = header[header.index("reason") + 1 :] if "reason" in header else []  # The user's.
        table = _unguarded(file, types | dict.fromkeys(own, "str"))
        if "lon" not in table:
            return placed(table, stations, site) if (placed := LAYERS[name].placed) else None
        if "kind" in table and "station" in table:
            table["path"] = _lines(folder, links_name(name), table["id"])
        return _placed(table, site)


def _links(
    folder: ResultFolder, macs: Iterable[str], users: GeoDataFrame
) -> dict[str, GeoDataFrame]:
    types = defaultdict(lambda: "float64", dict.fromkeys(_TEXT_COLUMNS, "str"))
    types |= dict.fromkeys(("bounces", "path", "sector", "group"), "Int64")
    with reading(file := folder / LINKS):
        table = _unguarded(file, types)
        if "kind" not in table:  # Format 1 knew two kinds.
            kinds = table["bounces"].clip(upper=1).map({0: KINDS[LOS], 1: KINDS[REFLECTED]})
            table["kind"] = kinds.astype("str").mask(kinds.isna())
        links = {}
        for mac in macs:
            rows = table[table["mac"] == mac].drop(columns="mac").reset_index(drop=True)
            if rows["user"].tolist() != users["id"].tolist():
                raise ValueError("its users are not those of scenario.toml")
            links[mac] = rows
    return {
        mac: GeoDataFrame(
            rows, geometry=_lines(folder, f"links_{mac}", rows["user"]), crs=users.crs
        )
        for mac, rows in links.items()
    }


def _lines(folder: ResultFolder, name: str, ids: pd.Series) -> Array:
    """Return each id's line. People delete `plan.gpkg` and its layers, and then there is none."""
    with reading(file := folder / GEOPACKAGE, DataLayerError, DataSourceError):
        if not (file.is_file() and name in pyogrio.list_layers(file)[:, 0]):
            return np.full(len(ids), None)
        layer = pyogrio.read_dataframe(file, name, columns=[ids.name])
        lines = dict(zip(layer[ids.name].to_numpy(object), layer.geometry.to_numpy(), strict=True))
    return np.array([lines.get(own) for own in ids.to_numpy(object)], object)


def _rasters(folder: ResultFolder, scenario: Scenario, site: Site) -> dict[str, Array]:
    rasters = {}
    for raster in RASTERS:
        file = folder / raster_file(raster.name)
        if raster.mac in (None, *scenario.allocation.macs) and file.is_file():
            with reading(file, RasterioError), rasterio.open(file) as stored:
                if (stored.shape, stored.transform) != (site.grid.shape, site.grid.transform):
                    raise ValueError("its grid is not that of scenario.toml")
                cells = empty_raster(stored.shape, raster.nodata.dtype)
                rasters[raster.name] = stored.read(1, out=cells)
    return rasters


def _plan_table(file: Path) -> pd.DataFrame:
    """Return the plan's own columns by station, as far as an edit by hand has left them."""
    try:
        table = open_table(TableSettings(file=file), "stations")
        names = [name for name in ("cost", *_PLAN_SHARES) if name in table.columns]
        cells = pd.DataFrame({name: table.text(name) for name in names}, table.labels("id"))
    except (InputError, KeyError):
        cells = pd.DataFrame()
    cells = cells[~cells.index.duplicated()].apply(pd.to_numeric, errors="coerce")
    return cells.reindex(columns=list(dict.fromkeys([*cells, *_PLAN_SHARES])))
