"""Small networks, and the compiled gain functions made callable from tests."""

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from mmwgis._jit import kernel
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.site import Site
from mmwgis.radio.gain import best_view, gain, pick, view
from mmwgis.scenario.settings import Scenario
from mmwgis.tracing.paths import Paths, directions
from tests.support.stages import on_site

UTM = CRS.from_epsg(32632)


def make_site(*, materials=None, convergence_deg=0.0, trees=None):
    """A 100 m site with one building for each material."""
    count = 1 if materials is None else len(materials)
    buildings = gpd.GeoDataFrame(
        {
            "id": [f"b{row}" for row in range(count)],
            "height_m": 15.0,
            "base_m": 0.0,
            "ground_m": 0.0,
        },
        geometry=[shapely.box(row, 0, row + 1, 1) for row in range(count)],
        crs=UTM,
    )
    if materials is not None:
        buildings["material"] = materials
    area, grid = shapely.box(0, 0, 100, 100), Grid(0, 100, 100, 100)
    outdoors = np.ones(grid.shape, bool)
    return Site(UTM, area, area, grid, outdoors, buildings, convergence_deg, trees=trees)


def make_stations(**columns):
    count = len(next(iter(columns.values()), [0]))
    table = {"id": [f"s{row}" for row in range(count)], "height_m": 6.0, **columns}
    return gpd.GeoDataFrame(table, geometry=[shapely.Point(0, 0)] * count, crs=UTM)


def make_radio(site=None, table=None, **sections):
    scenario = Scenario.model_validate(sections)
    return on_site(scenario, site or make_site()).radio(make_stations(**(table or {})))


def paths_through(lines, buildings=None, **more):
    """Paths along lists of (x, y, z), from the station through the bounces to the receiver."""
    most = max(map(len, lines))
    points = np.array([[*line, *[line[-1]] * (most - len(line))] for line in lines], float)
    bounces = np.array([len(line) - 2 for line in lines], np.int32)
    building = np.where(np.arange(most - 2) < bounces[:, None], 0, -1).astype(np.int32)
    for row, hit in enumerate(buildings or []):
        building[row, : len(hit)] = hit
    return Paths(
        start=np.arange(len(lines) + 1),
        station=np.zeros(len(lines), np.int32),
        kind=np.sign(bounces),
        bounces=bounces,
        length_m=np.linalg.norm(np.diff(points, axis=1), axis=2).sum(axis=1),
        departure=_along(points[:, 1] - points[:, 0]),
        arrival=_along(points[np.arange(len(lines)), bounces] - points[:, -1]),
        points=points,
        building=building,
        **more,
    )


def _along(step):
    east, north, up = step.T
    elevation = np.arctan2(up, np.hypot(east, north))
    return directions(np.degrees(np.arctan2(east, north)), np.degrees(elevation))


def gains_dbi(radio, steer_deg, look_deg, row=0):
    """The gains towards (azimuths, elevations) of beams steered along others, all broadcast."""
    angles = np.broadcast_arrays(*steer_deg, *look_deg)
    flat = [angle.ravel().astype(float) for angle in angles]
    gains = np.empty(len(flat[0]))
    _gains(radio.antennas, row, directions(*flat[:2]), directions(*flat[2:]), gains)
    return 10 * np.log10(gains).reshape(angles[0].shape)


@kernel
def _gains(antennas, row, steers, looks, gains):
    antenna = pick(antennas, row)
    for i in range(len(gains)):
        steer = (steers[i, 0], steers[i, 1], steers[i, 2], steers[i, 3])
        look = (looks[i, 0], looks[i, 1], looks[i, 2], looks[i, 3])
        sector = best_view(antenna, steer)[0]
        gains[i] = gain(antenna, view(antenna, sector, steer), view(antenna, sector, look))
