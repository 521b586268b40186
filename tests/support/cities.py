"""Small made-up sites, and a way to trace them."""

import numpy as np
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS

from mmwgis import load_scenario
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.ground import Ground
from mmwgis.geometry.outdoors import outdoor_cells
from mmwgis.geometry.site import Site
from mmwgis.tracing.tracer import trace
from tests.support.stages import on_site

UTM = CRS.from_epsg(32632)
ORIGIN = np.array([500_000.0, 5_550_000.0])


def make_site(
    footprints, heights_m, side_m=40, *, cell_m=1.0, ground=None, origin=ORIGIN, bases_m=0
):
    """Return a site whose area runs from (0, 0) to (side_m, side_m), counted from `origin`."""
    footprints = shapely.transform(np.array(footprints, dtype=object), lambda xy: xy + origin)
    area = shapely.box(*origin, *(origin + side_m))
    grid = Grid.covering(area.bounds, cell_m)
    bases_m = np.broadcast_to(bases_m, len(footprints)).astype(float)
    ground_m = [
        0.0 if ground is None else ground.at(*shapely.get_coordinates(shape).T).min()
        for shape in footprints
    ]
    columns = {
        "id": [f"b{row}" for row in range(len(footprints))],
        "height_m": np.array(heights_m, float),
        "height_source": "height",
        "base_m": bases_m,
        "ground_m": ground_m,
    }
    return Site(
        crs=UTM,
        area=area,
        extent=area.buffer(15, join_style="mitre"),
        grid=grid,
        outdoors=outdoor_cells(grid, area, footprints[bases_m <= 1.5]),
        buildings=GeoDataFrame(columns, geometry=footprints, crs=UTM),
        convergence_deg=0.0,
        ground=ground,
    )


def make_ground(elevation_m, spacing_m=2.0, side_m=40):
    """Return the ground given by `elevation_m(x, y)`, counted from ORIGIN."""
    grid = Grid.covering((*(ORIGIN - 30), *(ORIGIN + side_m + 30)), spacing_m)
    x, y = grid.centres(np.arange(grid.rows * grid.columns))
    return Ground(grid, elevation_m(x - ORIGIN[0], y - ORIGIN[1]).reshape(grid.shape))


def trace_site(site, stations, settings=None, *, cells=None, threads=1, origin=ORIGIN):
    """Return the paths from rows of (x, y, height) to `cells` (or all outdoors), and the cells."""
    scene = on_site(load_scenario(settings=settings or {}), site).scene
    x, y, height_m = np.array(stations, float).T
    cells = np.flatnonzero(site.outdoors) if cells is None else np.array(cells)
    launches = scene.launches(x + origin[0], y + origin[1], height_m)
    return trace(scene, launches, scene.receivers(cells), threads).paths(points=True), cells


def cell_at(site, x, y):
    return int(site.grid.cells_at(np.array([x + ORIGIN[0]]), np.array([y + ORIGIN[1]]))[0])


def random_city(random, kind, count=7, side_m=40):
    """Return footprints and heights. `blocks` lie on a 2.5 m lattice, so they touch, overlap and
    line up, with corners on cell centres; `turned` are such blocks turned as one, which leaves
    slivers between them; `loose` stand at any angle. Every third has a courtyard.
    """
    footprints = []
    for index in range(count):
        corner = random.integers(-1, side_m / 2.5 - 2, 2) * 2.5
        shape = shapely.box(*corner, *(corner + random.integers(1, 6, 2) * 2.5))
        if index % 3 == 0:
            shape = shape.buffer(2.5, join_style="mitre") - shape
        if kind == "loose":
            shape = shapely.affinity.rotate(shape, random.uniform(0, 90))
        footprints.append(shape)
    if kind == "turned":
        angle, middle = random.uniform(0, 90), (side_m / 2, side_m / 2)
        footprints = [shapely.affinity.rotate(shape, angle, middle) for shape in footprints]
    return footprints, random.choice([1.0, 3.0, 4.5, 6.0, 9.0, 15.0, 30.0], count)
