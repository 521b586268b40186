"""Paths and links as tables for people: decibels, true azimuths and lines on the map."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pandas.api.extensions import ExtensionArray

from mmwgis._arrays import Array, Floats, Ints
from mmwgis.allocation.channel import Channel, aligned_gains, build_channel
from mmwgis.allocation.schemes import Allocation
from mmwgis.geometry.crs import WGS84, project_xy
from mmwgis.geometry.site import Site
from mmwgis.radio.equipment import Radio
from mmwgis.radio.link import LIGHT_SPEED_M_S, to_db
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.tracing.paths import KINDS, Paths, angles_deg


def kind_names(kind: Ints) -> ExtensionArray:
    """Return the kinds of paths as text; -1 is missing."""
    return pd.Series(KINDS).array.take(kind, allow_fill=True)


def kind_columns(paths: Paths) -> dict[str, Any]:
    """Return each path's `kind` and, if there can be corner paths, its `turn_deg`."""
    turn = {} if paths.turn_deg is None else {"turn_deg": paths.turn_deg}
    return {"kind": kind_names(paths.kind), **turn}


def path_ids(paths: Paths) -> Ints:
    """Return each path's number, counted by receiver, then station, then length."""
    opens = np.diff(paths.station, prepend=-1) != 0
    opens[paths.start[:-1][paths.start[:-1] < len(paths)]] = True
    key = np.cumsum(opens) + paths.length_m / (2 * paths.length_m.max(initial=1))
    ids = np.empty(len(paths), np.int64)
    ids[np.argsort(key, kind="stable")] = np.arange(len(paths))
    return ids


def angle_columns(site: Site, paths: Paths) -> dict[str, Floats]:
    """Return the path table's four angles, with azimuths from true north."""
    columns = {}
    for name, direction in ("aod", paths.departure), ("aoa", paths.arrival):
        bearing_deg, elevation_deg = angles_deg(direction)
        columns[f"{name}_az_deg"] = (bearing_deg + site.convergence_deg) % 360
        columns[f"{name}_el_deg"] = elevation_deg
    return columns


def budget_columns(radio: Radio, paths: Paths, channel: Channel) -> dict[str, Floats]:
    """Return each link's antenna gains, its path's whole loss and the parts of that loss."""
    gains_dbi = to_db(aligned_gains(radio, channel))
    losses_db = radio.losses.parts_db(paths)
    return {
        "station_gain_dbi": gains_dbi[:, 0],
        "user_gain_dbi": gains_dbi[:, 1],
        "loss_db": sum(losses_db.values(), np.zeros(len(paths))),
        **losses_db,
    }


def path_lines(paths: Paths, ends: Floats) -> Array:
    """Return lines in plan along paths, which finish at `ends` (n, 2)."""
    flat = paths.polylines()[:, :, :2]
    is_end = (flat == flat[:, -1:]).all(axis=2)
    is_end[:, 0] = False
    kept = ~is_end
    kept[:, -1] = True
    flat = np.where(is_end[:, :, None], ends[:, None], flat)
    lines: Array = shapely.linestrings(flat[kept], indices=np.nonzero(kept)[0])
    return lines


def link_table(
    stations: GeoDataFrame,
    users: GeoDataFrame,
    paths: Paths,
    ids: Ints,
    radio: Radio | None,
    allocation: Allocation,
) -> GeoDataFrame:
    """Return one scheme's links, a row for each user, as `Outcome.links` describes them.

    `ids` are the `path_ids`. Without a radio, the links have no budget and no lines.
    """
    link, indoors = allocation.link, users["indoors"].to_numpy(bool)
    served, asked = link >= 0, link if allocation.asked is None else allocation.asked
    paths = paths.rows(link[served])
    link = np.where(served, np.cumsum(served) - 1, -1)
    channel = None if radio is None else build_channel(radio, paths)
    budget = budget_columns(radio, paths, channel) if radio and channel else {}

    def of_link(values: Array) -> Floats:
        return np.append(values, np.nan)[link]

    def interference_dbm(power_mw: Floats) -> Floats:
        return to_db(np.where(power_mw > 0, power_mw, np.nan))

    lines = np.full(len(users), None)
    if served.any() and radio is not None:
        ends = shapely.get_coordinates(users.geometry.to_numpy()[served])
        lines[served] = path_lines(paths, ends)
    cases = [served, indoors, allocation.covered]
    columns = {
        "user": users["id"].array,
        "status": np.select(cases, ["served", "indoors", "dropped"], "no_coverage"),
        "station": stations["id"].array.take(np.append(paths.station, -1)[link], allow_fill=True),
        "bounces": pd.array(of_link(paths.bounces), dtype="Int64"),
        "length_m": of_link(paths.length_m),
        "snr_db": to_db(allocation.snr),
        "sinr_db": to_db(allocation.sinr),
        "rate_mbps": np.where(indoors, np.nan, allocation.rate_mbps),
        "intra_dbm": interference_dbm(allocation.intra_mw),
        "inter_dbm": interference_dbm(allocation.inter_mw),
        "power_dbm": to_db(allocation.power_mw),
        "air_time": allocation.air_time,
        **{name: of_link(values) for name, values in budget.items()},
        "kind": kind_names(np.append(paths.kind, -1)[link]),
        "path": pd.arrays.IntegerArray(ids[asked] if len(ids) else asked, asked < 0),
    }
    if radio and channel and radio.sector_radios:
        columns["sector"] = pd.array(of_link(channel.sector + 1), dtype="Int64")
    table = GeoDataFrame(columns, geometry=lines, crs=users.crs)
    if (groups := allocation.groups) is not None:
        table["group"] = pd.array(np.where(asked >= 0, groups.numbers, np.nan), dtype="Int64")
    return table


def path_table(prepared: PreparedSite, stations: GeoDataFrame, by_user: Paths) -> GeoDataFrame:
    """Return the paths to the users in the working CRS, by station, then user, then length."""
    scenario, site, users, ids = prepared.scenario, prepared.site, prepared.users, path_ids(by_user)
    order = np.lexsort((ids, by_user.station))
    paths, user = by_user.rows(order), by_user.receiver[order]
    assert paths.points is not None
    ends = shapely.get_coordinates(users.geometry.to_numpy())[user]
    columns = {
        "station": stations["id"].array.take(paths.station),
        "user": users["id"].array.take(user),
        "bounces": paths.bounces,
        "length_m": paths.length_m,
        "loss_db": prepared.losses.path_loss_db(paths),
        **angle_columns(site, paths),
    }
    for bounce in range(1, scenario.tracing.max_bounces * (paths.loss_db is None) + 1):
        values = np.full((len(paths), 3), np.nan)
        there = paths.bounces >= bounce
        values[there] = _on_earth(site, paths.points[there, bounce])
        for name, column in zip(("lon", "lat", "height_m"), values.T, strict=True):
            columns[f"bounce{bounce}_{name}"] = column
    columns |= kind_columns(paths)
    columns |= {"path": ids[order], "delay_ns": paths.length_m * (1e9 / LIGHT_SPEED_M_S)}
    table = GeoDataFrame(columns, geometry=path_lines(paths, ends), crs=site.crs)
    table.attrs["credit"] = site.credit
    return table


def _on_earth(site: Site, points: Floats) -> Floats:
    """Return longitude, latitude and height above ground."""
    x, y, elevation_m = points.T
    return np.column_stack([*project_xy(x, y, site.crs, WGS84), elevation_m - site.ground_m(x, y)])
