"""The path table: every path from every station to every user."""

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Floats
from mmwgis.deploy.stations import place_stations
from mmwgis.deploy.users import place_users
from mmwgis.errors import SettingError
from mmwgis.geometry.crs import WGS84, project_xy
from mmwgis.geometry.site import Site
from mmwgis.radio.equipment import build_radio
from mmwgis.readers.site import load_site
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.budgets import angle_columns, path_lines
from mmwgis.simulation.layout import launch_stations, trace_cells, user_cells
from mmwgis.tracing.tracer import build_scene


def trace_users(scenario: Scenario) -> GeoDataFrame:
    """Return the path table in WGS 84, by station, then user, then length."""
    if scenario.tracing.paths is not None:
        raise SettingError("trace makes paths and cannot take them. Leave out --paths.")
    site = load_site(scenario)
    stations = place_stations(site, scenario.stations)
    users = place_users(site, scenario.users, scenario.seed)
    radio = build_radio(scenario, site, stations)
    scene = build_scene(site, scenario)
    launches, cells = launch_stations(scene, stations), user_cells(site, users)
    by_user, _ = trace_cells(scene, launches, cells, scenario.compute.threads)

    order = np.lexsort((by_user.length_m, by_user.receiver, by_user.station))
    paths, user = by_user.rows(order), by_user.receiver[order]
    assert paths.points is not None
    ends = shapely.get_coordinates(users.geometry.to_numpy())[user]
    columns = {
        "station": stations["id"].array.take(paths.station),
        "user": users["id"].array.take(user),
        "bounces": paths.bounces,
        "length_m": paths.length_m,
        "loss_db": radio.propagation_loss_db(paths),
        **angle_columns(site, paths),
    }
    for bounce in range(1, scene.max_bounces + 1):
        values = np.full((len(paths), 3), np.nan)
        there = paths.bounces >= bounce
        values[there] = _on_earth(site, paths.points[there, bounce])
        for name, column in zip(("lon", "lat", "height_m"), values.T, strict=True):
            columns[f"bounce{bounce}_{name}"] = column
    table = GeoDataFrame(columns, geometry=path_lines(paths.points, ends), crs=site.crs)
    table = table.to_crs(WGS84)
    table.attrs["credit"] = site.credit
    return table


def _on_earth(site: Site, points: Floats) -> Floats:
    """Return longitude, latitude and height above ground."""
    x, y, elevation_m = points.T
    return np.column_stack([*project_xy(x, y, site.crs, WGS84), elevation_m - site.ground_m(x, y)])
