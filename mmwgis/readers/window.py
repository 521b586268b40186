"""The piece of the Earth that a reader has to keep."""

from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS

from mmwgis._arrays import Array, Bools, Floats
from mmwgis.geometry.crs import GEOD, WGS84, project_xy

Box = tuple[float, float, float, float]
"""West, south, east and north."""


@dataclass(frozen=True, eq=False)
class Window:
    """A region, given by close points on its rim in WGS 84."""

    lons: Floats
    lats: Floats

    @classmethod
    def around(cls, lat: float, lon: float, radius_m: float) -> "Window":
        """Return a disc."""
        azimuths = np.arange(0.0, 360, 5)
        ones = np.ones_like(azimuths)
        lons, lats, _ = GEOD.fwd(lon * ones, lat * ones, azimuths, radius_m * 1.001 * ones)
        return cls(lons, lats)

    @classmethod
    def over(cls, geometry: shapely.Geometry, crs: CRS) -> "Window":
        """Return the convex hull of a geometry."""
        hull = geometry.convex_hull
        x, y = shapely.get_coordinates(shapely.segmentize(hull, hull.length / 64)).T
        lons, lats = project_xy(x, y, crs, WGS84)
        return cls(lons, lats)

    def boxes(self, crs: CRS) -> list[Box]:
        """Return boxes of `crs` that hold the region: two across the antimeridian."""
        x, y = project_xy(self.lons, self.lats, WGS84, crs)
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            return []
        torn = np.ptp(x) > (180 if crs.is_geographic else 3e7)
        sides = [x >= 0, x < 0] if torn else [np.ones(len(x), dtype=bool)]
        south, north = float(y.min()), float(y.max())
        boxes = [(float(x[s].min()), south, float(x[s].max()), north) for s in sides if s.any()]
        if len(boxes) == 2:
            edge = 180.0 if crs.is_geographic else float(np.abs(x).max()) * 1.001
            return [(boxes[0][0], south, edge, north), (-edge, south, boxes[1][2], north)]
        return boxes

    def meets(self, geometries: Array, crs: CRS) -> Bools:
        """Tell which geometries may touch the region. One with no place might."""
        return meets_boxes(shapely.bounds(geometries), self.boxes(crs))


def meets_boxes(bounds: Floats, boxes: list[Box]) -> Bools:
    """Tell which of (n, 4) bounds touch one of the boxes, or are unknown."""
    found: Bools = np.isnan(bounds[:, 0])
    for west, south, east, north in boxes:
        across = (bounds[:, 0] <= east) & (bounds[:, 2] >= west)
        found |= across & (bounds[:, 1] <= north) & (bounds[:, 3] >= south)
    return found
