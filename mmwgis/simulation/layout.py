"""Stations placed in a scene, and their paths to users."""

from dataclasses import dataclass

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Floats, Ints
from mmwgis._report import progress
from mmwgis._threads import thread_map
from mmwgis.geometry.site import Site
from mmwgis.tracing.paths import Paths
from mmwgis.tracing.tracer import Scene, joined_trace, trace_station
from mmwgis.tracing.wedges import Launch


@dataclass(frozen=True, eq=False)
class Layout:
    """Traced stations.

    Attributes:
        scene: Where they stand.
        launches: One for each station.
        lit: (stations, 4) as in `Trace`, for the whole grid.
    """

    scene: Scene
    launches: list[Launch]
    lit: Floats


def user_cells(site: Site, users: GeoDataFrame) -> Ints:
    """Return the cell of each user, or -1 for one indoors."""
    cells = site.grid.cells_at(*shapely.get_coordinates(users.geometry.to_numpy()).T)
    return np.where(users["indoors"].to_numpy(bool), -1, cells)


def launch_stations(scene: Scene, stations: GeoDataFrame) -> list[Launch]:
    """Place a table of stations in a scene."""
    x, y = shapely.get_coordinates(stations.geometry.to_numpy()).T
    return scene.launches(x, y, stations["height_m"].to_numpy(float))


def trace_cells(
    scene: Scene, launches: list[Launch], cells: Ints, threads: int | None = None
) -> tuple[Paths, Layout]:
    """Return the paths, with their points, to outdoor cells in any order. Cell -1 gets none."""
    wanted = np.unique(cells[cells >= 0])
    receivers = scene.receivers(wanted)
    found = []
    with progress("Tracing paths to the users", len(launches)) as advance:
        for one in thread_map(lambda one: trace_station(scene, one, receivers), launches, threads):
            found.append(one)
            advance()
    traced = joined_trace(scene, launches, receivers, found)
    order = np.where(cells >= 0, np.searchsorted(wanted, cells), -1)
    return traced.paths(points=True).of_receivers(order), Layout(scene, launches, traced.lit)
