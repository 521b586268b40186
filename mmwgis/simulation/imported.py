"""Paths from another ray tracer, matched to our stations and users."""

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Floats, Ints
from mmwgis._report import note, warn
from mmwgis._wording import listed
from mmwgis.errors import InputError
from mmwgis.geometry.crs import WGS84, project_xy
from mmwgis.geometry.site import Site
from mmwgis.readers.formats.request import doubt
from mmwgis.tracing.paths import KINDS, LOS, Paths, directions

_MISFIT_SHARE = 0.25


def import_paths(
    table: pd.DataFrame,
    name: str,
    site: Site,
    stations: GeoDataFrame,
    users: GeoDataFrame,
    *,
    as_is: bool = False,
) -> Paths:
    """Return a path table's paths by user. Their points are flat, good only for drawing."""
    station = _rows(table["station"], stations, name, "stations")
    user = _rows(table["user"], users, name, "users")
    indoors = users["indoors"].to_numpy(bool)[user]
    if indoors.any():
        warn(f"{name}: left out {indoors.sum():,} paths to users whose cell is indoors.")
    order = np.lexsort((table["length_m"], station, user))
    order = order[~indoors[order]]
    table, station, user = table.iloc[order], station[order], user[order]
    note(f"{name}: read {len(table):,} paths to {len(np.unique(user)):,} of {len(users):,} users.")

    def direction(end: str) -> Floats:
        bearing_deg = table[f"{end}_az_deg"].to_numpy(float) - site.convergence_deg
        return directions(bearing_deg, table[f"{end}_el_deg"].to_numpy(float))

    first, last = (shapely.get_coordinates(ends.geometry.to_numpy()) for ends in (stations, users))
    _check_places(name, table, first[station], last[user], as_is)
    return Paths(
        start=np.searchsorted(user, np.arange(len(users) + 1)),
        station=station.astype(np.int32),
        kind=pd.Index(KINDS).get_indexer(table["kind"]).astype(np.int8),
        bounces=np.array(table["bounces"], np.int32),
        length_m=np.array(table["length_m"], float),
        departure=direction("aod"),
        arrival=direction("aoa"),
        points=_points(table, site, first[station], last[user]),
        loss_db=np.array(table["loss_db"], float),
    )


def _check_places(name: str, table: pd.DataFrame, first: Floats, last: Floats, as_is: bool) -> None:
    """Generated ids are the same in every layout, so only the lengths tell another one."""
    apart_m = np.hypot(*(last - first).T)
    level_m = (table["length_m"] * np.cos(np.radians(table["aod_el_deg"]))).to_numpy(float)
    spare_m, slack_m = level_m - apart_m, 5 + 0.02 * apart_m
    wrong = (spare_m < -slack_m) | ((spare_m > slack_m) & (table["kind"].to_numpy() == KINDS[LOS]))
    if wrong.any():
        doubt(
            "paths",
            as_is or wrong.mean() < _MISFIT_SHARE,
            f"{name}: {wrong.sum():,} of {len(table):,} paths have a length that does not fit the "
            "places of their station and user. Give the stations, users and seed that they were "
            "traced with.",
        )


def _rows(ids: pd.Series, frame: GeoDataFrame, name: str, what: str) -> Ints:
    rows: Ints = pd.Index(frame["id"]).get_indexer(ids)
    if (rows < 0).any():
        raise InputError(
            f"{name} names {what} that this run does not have: {listed(ids[rows < 0].unique())}. "
            f"The run has {listed(frame['id']) or 'none'}. Give --{what} the table that the paths "
            "were traced with, and an area that holds all its rows."
        )
    return rows


def _points(table: pd.DataFrame, site: Site, first: Floats, last: Floats) -> Floats:
    corners = [first]
    while f"bounce{len(corners)}_lon" in table:
        lon, lat = (
            table[f"bounce{len(corners)}_{axis}"].to_numpy(float) for axis in ("lon", "lat")
        )
        given = np.isfinite(lon) & np.isfinite(lat)
        corners.append(last.copy())
        corners[-1][given] = project_xy(lon[given], lat[given], WGS84, site.crs).T
    return np.pad(np.stack([*corners, last], axis=1), [(0, 0), (0, 0), (0, 1)])
