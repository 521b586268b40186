"""Every path to one spot, with its link budget."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Floats
from mmwgis.allocation.channel import build_channel, link_snr
from mmwgis.allocation.schemes import by_falling_snr
from mmwgis.deploy.users import has_own_height, user_cells
from mmwgis.errors import SettingError
from mmwgis.geometry.crs import WGS84, project_xy
from mmwgis.geometry.grid import CENTRE_NUDGE_M
from mmwgis.geometry.site import Site
from mmwgis.radio.link import link_rates_mbps, to_db
from mmwgis.simulation.backhaul.operation import on_air
from mmwgis.simulation.prepared import Network, PreparedSite
from mmwgis.simulation.tables import angle_columns, budget_columns, kind_columns, path_lines
from mmwgis.tracing.paths import Paths


@dataclass(frozen=True, eq=False)
class Spot:
    """A spot in the working CRS, the paths to its cell (best first), and its building if any."""

    x: float
    y: float
    paths: pd.DataFrame
    building: str | None


def explain_spot(prepared: PreparedSite, stations: GeoDataFrame, lat: float, lon: float) -> Spot:
    """Trace stations to the cell that holds a spot."""
    site = prepared.site
    x, y, cell = _find(site, lat, lon)
    building = None if site.outdoors.ravel()[cell] else _building_at(site, cell)
    if building is None and not site.outdoors.ravel()[cell]:
        raise _outside(site, lat, lon)
    network = on_air(prepared, stations)
    paths = _paths_to(prepared, network, cell if building is None else -1)
    return Spot(x, y, budget_table(site, network, paths), building)


def budget_table(
    site: Site, network: Network, paths: Paths, end: Floats | None = None
) -> pd.DataFrame:
    """Return the paths to one spot, best first, with angles, budgets and any `line` to its end."""
    radio = network.radio
    channel = build_channel(radio, paths)
    snr = link_snr(radio, channel)
    columns = {
        "station": network.stations["id"].array.take(paths.station),
        "bounces": paths.bounces,
        "length_m": paths.length_m,
        **angle_columns(site, paths),
        "power_dbm": to_db(radio.power_mw)[paths.station],
        **budget_columns(radio, paths, channel),
        "noise_dbm": np.full(len(paths), to_db(radio.noise_mw)),
        "snr_db": to_db(snr),
        "rate_mbps": link_rates_mbps(radio.rate, snr),
        **kind_columns(paths),
    }
    if end is not None:
        columns["line"] = path_lines(paths, np.tile(end, (len(paths), 1))) if len(paths) else []
    return pd.DataFrame(columns).iloc[by_falling_snr(snr, channel.path_gain)].reset_index(drop=True)


def _find(site: Site, lat: float, lon: float) -> tuple[float, float, int]:
    x, y = project_xy(lon, lat, WGS84, site.crs).reshape(2, 1)
    cell = int(site.grid.cells_at(x, y)[0]) if np.isfinite([x, y]).all() else -1
    if cell < 0:
        raise _outside(site, lat, lon)
    return float(x[0]), float(y[0]), cell


def _outside(site: Site, lat: float, lon: float) -> SettingError:
    inside = site.area.representative_point()
    near_lon, near_lat = project_xy(inside.x, inside.y, site.crs, WGS84)
    swapped = abs(lon - near_lat) + abs(lat - near_lon) < 0.1
    return SettingError(
        f"The spot {lat},{lon} is outside this run's area. "
        + ("Latitude and longitude seem swapped. " if swapped else "")
        + f"Give LAT,LON of one inside, such as {near_lat:.5f},{near_lon:.5f}."
    )


def _building_at(site: Site, cell: int) -> str | None:
    centre = shapely.points(np.column_stack(site.grid.centres(np.array([cell]))) + CENTRE_NUDGE_M)
    there = site.buildings[site.buildings.intersects(centre[0])]
    return str(there["id"][there["height_m"].idxmax()]) if len(there) else None


def _paths_to(prepared: PreparedSite, network: Network, cell: int) -> Paths:
    scenario = prepared.scenario
    if scenario.tracing.paths is None:
        return network.trace_cells(np.array([cell]), scenario.compute.threads)[0]
    users = prepared.users
    in_cell = (user_cells(prepared.site, users) == cell) & ~has_own_height(users)
    there = np.flatnonzero(in_cell)[:1] if cell >= 0 else np.array([-1])
    if not len(there):
        raise SettingError(
            "This run's paths were imported and reach its users only, and none is in that cell. "
            "Give a user's position."
        )
    return prepared.user_paths(network)[0].of_receivers(there)
