"""One station as the editor holds it: its place, its radio, and how it is mounted when it moves."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame, points_from_xy

from mmwgis._wording import did_you_mean, quoted
from mmwgis.deploy.stations import street_azimuths_deg
from mmwgis.errors import SettingError
from mmwgis.geometry.site import Site
from mmwgis.inputs import joined_rows
from mmwgis.radio.equipment import station_mounts
from mmwgis.scenario.load import changed
from mmwgis.scenario.section import flat
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.backhaul.links import ONE_MAST_M

ROOF_MAST_M = 2.0
RADIO = ("height_m", "power_dbm", "antenna", "azimuth_deg", "tilt_deg", "sectors", "max_beams")
SETTINGS = {name: f"stations.{name}" for name in RADIO} | {"max_beams": "allocation.max_beams"}
"""By a station's own value, the setting that it overrides."""
OF_THE_SITE = ("cost", "fibre", "new")
"""What a station leaves behind when it moves to another site."""

_ON_A_WALL_M = 0.005
_NEARBY_M = 10.05
"""The longest step of an arrow key, and a little for rounding."""


class Station(NamedTuple):
    """A row of a table of stations, in the working CRS. None stands for the scenario's value.

    Attributes:
        cost: Of its site, if it has its own.
        fibre: True if it is wired at no cost.
        new: False if it is paid for.
        on: Whether it is part of the network.
        street_m: If a move took it onto a roof, its height in the street.
        azimuth_is_kept: Whether its azimuth is only that which it had before a short move.
    """

    id: str
    x: float
    y: float
    height_m: float
    power_dbm: float | None = None
    antenna: str | None = None
    azimuth_deg: float | None = None
    tilt_deg: float | None = None
    sectors: float | None = None
    max_beams: float | None = None
    cost: float | None = None
    fibre: bool | None = None
    new: bool | None = None
    on: bool = True
    street_m: float | None = None
    azimuth_is_kept: bool = False


def from_table(table: GeoDataFrame) -> tuple[Station, ...]:
    """Return the rows of a table like that of `Outcome`."""
    columns = [name for name in (*RADIO, *OF_THE_SITE) if name in table]
    usual = {"fibre": False, "new": True}
    rows = zip(table["id"], table.geometry, table[columns].to_dict("records"), strict=True)
    return tuple(
        Station(
            name,
            point.x,
            point.y,
            **{k: v for k, v in radio.items() if not pd.isna(v) and v is not usual.get(k)},
        )
        for name, point, radio in rows
    )


def to_table(stations: Collection[Station], site: Site) -> GeoDataFrame:
    """Return a table like that of `Outcome`, with the columns that some station has a value in."""
    values = {name: [getattr(one, name) for one in stations] for name in Station._fields}
    columns: dict[str, Any] = {
        name: np.array(
            values[name], float if name in (*RADIO, "cost") and name != "antenna" else object
        )
        for name in (*RADIO, *OF_THE_SITE)
        if name == "height_m" or any(value is not None for value in values[name])
    }
    columns["geometry"] = points_from_xy(values["x"], values["y"], crs=site.crs)
    return joined_rows([GeoDataFrame({"id": values["id"], **columns}, geometry="geometry")])


def with_radio(station: Station, radio: Mapping[str, Any], scenario: Scenario) -> Station:
    """Return a station with new values, checked as settings are. None gives the default back."""
    for name in radio.keys() - SETTINGS.keys():
        raise SettingError(
            f"A station has no {name}.{did_you_mean(name, RADIO)} It has {', '.join(RADIO)}."
        )
    given = {SETTINGS[name]: value for name, value in radio.items() if value is not None}
    try:
        checked = flat(changed(scenario, given)) if given else {}
    except SettingError as error:
        cause = str(error).removeprefix("stations.").removeprefix("allocation.")
        raise SettingError(f"Station {quoted(station.id)}: {cause}") from None
    values: dict[str, Any] = {
        name: checked[SETTINGS[name]] if SETTINGS[name] in given else None for name in radio
    }
    if "height_m" in values:
        values |= {"height_m": values["height_m"] or scenario.stations.height_m, "street_m": None}
    return station._replace(**values)


def moved(station: Station, x: float, y: float, site: Site, default_m: float) -> Station:
    """Return a station at a new spot: on the roof if a building is there, else in the street."""
    if math.hypot(x - station.x, y - station.y) >= ONE_MAST_M:
        station = station._replace(cost=None, fibre=None, new=None)
    street_m, mast_m = station.street_m or station.height_m, ROOF_MAST_M
    left_m = _roof_m(site, station.x, station.y, station.height_m)
    on_its_own_roof = left_m is not None and station.street_m is None
    if left_m is not None and on_its_own_roof:
        street_m, mast_m = default_m, max(station.height_m - left_m, 0.01)
    roof_m = _roof_m(site, x, y, street_m, mast_m)
    if roof_m is None:
        return station._replace(x=x, y=y, height_m=street_m, street_m=None)
    height_m = round(roof_m + mast_m, 3)
    if on_its_own_roof:
        return station._replace(x=x, y=y, height_m=height_m)
    return station._replace(x=x, y=y, height_m=max(height_m, street_m), street_m=street_m)


def unturned(before: Station, after: Station, scenario: Scenario, site: Site) -> Station:
    """Return a changed station with the azimuth that it had, unless it went far to another wall.

    One that faces the street takes its azimuth from the nearest wall, which a step can change.
    """
    if after.azimuth_deg != before.azimuth_deg:
        return after._replace(azimuth_is_kept=False)
    if before.azimuth_deg is not None and not before.azimuth_is_kept:
        return after
    free = after._replace(azimuth_deg=None, azimuth_is_kept=False)
    table = to_table([before, free], site)
    was_deg, now_deg = station_mounts(scenario.stations, site, table)["azimuth_deg"]
    is_far = math.hypot(after.x - before.x, after.y - before.y) > _NEARBY_M
    if math.isclose(was_deg, now_deg) or (
        is_far and np.isfinite(street_azimuths_deg(table, site)[1])
    ):
        return free
    return after._replace(azimuth_deg=round(float(was_deg), 1), azimuth_is_kept=True)


def check_outdoors(station: Station, site: Site) -> None:
    """Refuse a station that is off the site, or in a building."""
    if not shapely.intersects_xy(site.extent, station.x, station.y):
        raise SettingError(
            f"Station {quoted(station.id)} would be outside the site, where no buildings are "
            "known. Keep it in the area or its margin."
        )
    roof_m = _roof_m(site, station.x, station.y, station.height_m)
    if roof_m is not None and station.height_m < roof_m + _ON_A_WALL_M:
        raise SettingError(
            f"Station {quoted(station.id)} would be inside a building at {station.height_m:g} m. "
            f"Give it more than the roof's {roof_m:.4g} m, or move it outside."
        )


def _roof_m(site: Site, x: float, y: float, height_m: float, mast_m: float = 0) -> float | None:
    """Return the height above ground of the roof that an antenna is over or would have to be over.

    A raised part counts only if the antenna, on a mast on the parts below, would reach its base.
    """
    there = site.buildings.sindex.query(shapely.Point(x, y), "dwithin", distance=_ON_A_WALL_M)
    if not len(there):
        return None
    ground_m, found = site.ground_m(np.array([x]), np.array([y]))[0], None
    spans_m = site.building_spans_m[there]
    if site.surface is not None and np.isfinite(top_m := site.surface.at(*np.c_[x, y].T)[0]):
        spans_m[site.surveyed[there], 1] = top_m
    for base_m, roof_m in sorted((spans_m - ground_m).tolist()):
        if base_m <= height_m + _ON_A_WALL_M and roof_m > (found or 0):
            found, height_m = roof_m, max(height_m, roof_m + mast_m)
    return found
