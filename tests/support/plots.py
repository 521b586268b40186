"""Sites made of a few shapes, in metres from the south-west corner of the area."""

import numpy as np
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS, Transformer

from mmwgis._report import Listener
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.ground import Ground
from mmwgis.geometry.site import Site

UTM = CRS.from_epsg(32632)
ORIGIN = np.array([476_000.0, 5_550_600.0])


class Heard(Listener):
    def __init__(self):
        self.notes, self.warnings = [], []

    def note(self, message):
        self.notes.append(message)

    def warn(self, message):
        self.warnings.append(message)


def placed(shape, origin=ORIGIN):
    return shapely.transform(shape, lambda points: points + origin)


def local(frame):
    return shapely.get_coordinates(frame.geometry.to_numpy()) - ORIGIN


def to_crs(x, y, crs=4326):
    return Transformer.from_crs(UTM, crs, always_xy=True).transform(ORIGIN[0] + x, ORIGIN[1] + y)


def site_of(shapes=(), heights_m=15.0, *, area=None, ground=None, crs=UTM, origin=ORIGIN):
    area = placed(shapely.box(0, 0, 100, 100) if area is None else area, origin)
    footprints = placed(np.array(shapes, dtype=object), origin)
    buildings = GeoDataFrame(geometry=footprints, crs=crs).assign(
        id=[f"b{number}" for number in range(len(shapes))],
        height_m=heights_m,
        height_source="height",
        base_m=0.0,
        ground_m=0.0,
    )
    grid = Grid.covering(area.bounds)
    open_ground = area.difference(shapely.union_all(footprints))
    centres = grid.centres(np.arange(grid.rows * grid.columns))
    outdoors = shapely.contains_xy(open_ground, *centres).reshape(grid.shape)
    extent = area.buffer(25, join_style="mitre")
    return Site(crs, area, extent, grid, outdoors, buildings, 0.0, ground=ground)


def ground_of(elevation_m):
    """A Ground from a function of local x and y."""
    grid = Grid(ORIGIN[0] - 50, ORIGIN[1] + 150, 200, 200)
    x, y = grid.centres(np.arange(200 * 200))
    return Ground(grid, elevation_m(x - ORIGIN[0], y - ORIGIN[1]).reshape(grid.shape))
