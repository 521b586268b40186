"""Read a run or a plan back from its folder, without tracing."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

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
from mmwgis.errors import InputError, MmwgisError
from mmwgis.export import inputs, summary
from mmwgis.export.homes import SHEET
from mmwgis.export.run_layers import PLAN
from mmwgis.export.safety.records import MANIFEST, is_unchanged, read_manifest
from mmwgis.geometry.crs import WGS84, project_xy
from mmwgis.geometry.site import Site
from mmwgis.planning.candidates import find_places
from mmwgis.planning.planner import Planned
from mmwgis.readers.demand import read_demand
from mmwgis.readers.points import read_points
from mmwgis.readers.tables import open_table
from mmwgis.scenario.load import scenario_as_run
from mmwgis.scenario.settings import Scenario, StationSettings, TableSettings
from mmwgis.scenario.shipped import run_file
from mmwgis.simulation.homes import HOME_COLUMNS
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.prepared import prepare
from mmwgis.simulation.raster_store import empty_raster
from mmwgis.simulation.rasters import RASTERS
from mmwgis.tracing.paths import KINDS, LOS, REFLECTED

_TEXT_COLUMNS = ("mac", "user", "status", "station", "kind")
_PLAN_SHARES = ("added_share", "covered_share", "los_share")
_UNREADABLE = (OSError, ValueError, KeyError, RasterioError, DataLayerError, DataSourceError)


def read_outcome(folder: Path) -> Outcome:
    """Return the run in a folder. Its links are rounded as `links.csv` has them."""
    folder = run_file(folder, "summary.json").parent
    figures = _summary(folder / "summary.json")
    file = run_file(folder, "scenario.toml")
    recorded = read_manifest(folder / MANIFEST).get(file.name)
    if recorded and not is_unchanged(file, recorded):
        warn(f"{file} was changed after the run, so the results may not be those of its settings.")
    with muted():  # The run has said all this, and its summary holds the warnings.
        prepared = prepare(scenario_as_run(file))
        site, users = prepared.site, prepared.users()
        stations = read_stations(run_file(folder, inputs.STATIONS), site)
        links = _links(folder, figures["macs"], users)
        homes = _homes(folder, site) if "homes" in figures else None
    rasters = _rasters(folder / "rasters", prepared.scenario, site)
    return Outcome(prepared.scenario, site, stations, users, links, rasters, figures, homes)


def read_planned(folder: Path, outcome: Outcome) -> Planned:
    """Return the plan whose run `read_outcome` found in a folder."""
    scenario, site, stations = outcome.scenario, outcome.site, outcome.stations
    with muted():
        places = find_places(scenario, site)
        demand = None if scenario.demand.file is None else read_demand(scenario.demand, site)
        table = _plan_table(run_file(folder, "summary.json").with_name("stations.csv"))
    degrees = stations.geometry.to_crs(WGS84)
    table = table.reindex(stations["id"]).reset_index(drop=True)
    stations = stations.assign(
        lon=degrees.x.round(9),
        lat=degrees.y.round(9),
        **table.drop(columns=list(_PLAN_SHARES)),
        new=np.arange(len(stations)) >= outcome.summary["plan"]["existing_stations"],
        **table[list(_PLAN_SHARES)],
    )
    stations = stations[list(dict.fromkeys(["id", "lon", "lat", *stations]))]
    return Planned(outcome, stations, places, demand)


def read_stations(file: Path, site: Site) -> GeoDataFrame:
    """Return one of a folder's tables of stations as it stands, with none moved off a wall."""
    layer = "stations" if file.name == PLAN else None
    return read_points(StationSettings(file=file, layer=layer), site, what="stations")


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as error:
        if isinstance(error, MmwgisError):
            raise
        raise InputError(
            f"{file} is damaged or was changed ({error}). Run the folder's scenario.toml again."
        ) from None


def _summary(file: Path) -> dict[str, Any]:
    with _reading(file):
        figures: dict[str, Any] = dict(json.loads(file.read_bytes()))
        if (version := figures.pop("format_version")) > summary.FORMAT_VERSION:
            raise InputError(
                f"{file} was written by a newer mmwgis (format {version}). Upgrade mmwgis."
            )
        if missing := {"site", "macs", "area"} - figures.keys():
            raise ValueError(f"it has no {min(missing)}")
    return figures


def _link_rows(file: Path) -> pd.DataFrame:
    types = defaultdict(lambda: "float64", dict.fromkeys(_TEXT_COLUMNS, "str"))
    types |= dict.fromkeys(("bounces", "group"), "Int64")
    return _unguarded(file, types, "user")


def _unguarded(file: Path, types: Mapping[str, str], id_column: str) -> pd.DataFrame:
    table = pd.read_csv(file, dtype=types, keep_default_na=False, na_values=[""])
    for name in (id_column, "station"):  # `write_csv` guards text that looks like a formula.
        table[name] = table[name].str.replace(r"^'(?='*(\s*[=+\-@]|[\t\r]))", "", regex=True)
    return table


def _homes(folder: Path, site: Site) -> GeoDataFrame:
    file = run_file(folder, SHEET)
    with _reading(file):
        types = dict.fromkeys(("id", "station", "kind"), "str") | {"bounces": "Int64"}
        table = _unguarded(file, types, "id")[list(HOME_COLUMNS)]
        points = shapely.points(*project_xy(table["lon"], table["lat"], WGS84, site.crs))
    table["path"] = _lines(folder / PLAN, "home_links", table["id"])
    return GeoDataFrame(table, geometry=points, crs=site.crs)


def _links(folder: Path, macs: Iterable[str], users: GeoDataFrame) -> dict[str, GeoDataFrame]:
    file = run_file(folder, "links.csv")
    with _reading(file):
        table = _link_rows(file)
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
            rows, geometry=_lines(folder / PLAN, f"links_{mac}", rows["user"]), crs=users.crs
        )
        for mac, rows in links.items()
    }


def _lines(file: Path, name: str, ids: pd.Series) -> Array:
    """Return each id's line. People delete `plan.gpkg` and its layers, and then there is none."""
    lines: Mapping[str, Any] = {}
    with _reading(file):
        if file.is_file() and name in pyogrio.list_layers(file)[:, 0]:
            layer = pyogrio.read_dataframe(file, name, columns=[ids.name])
            lines = dict(zip(layer[ids.name], layer.geometry, strict=True))
    return np.array([lines.get(own) for own in ids], object)


def _rasters(folder: Path, scenario: Scenario, site: Site) -> dict[str, Array]:
    rasters = {}
    for raster in RASTERS:
        file = folder / f"{raster.name}.tif"
        if raster.mac in (None, *scenario.allocation.macs) and file.is_file():
            with _reading(file), rasterio.open(file) as stored:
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
