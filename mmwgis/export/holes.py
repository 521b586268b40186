"""Coverage holes: outdoor ground with no link, as polygons."""

import numpy as np
import shapely
from geopandas import GeoDataFrame
from rasterio import features

from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.rasters import SERVER_NONE

_STRIP_ROWS = 256


def coverage_holes(outcome: Outcome) -> GeoDataFrame:
    """Return the patches of outdoor cells whose SNR is under the floor, largest first.

    Cells that meet only at a corner are separate holes, which keeps every polygon valid.
    """
    site, server = outcome.site, outcome.rasters["best_server"]
    uncovered = np.empty(site.grid.shape, dtype=bool)
    for top in range(0, site.grid.rows, _STRIP_ROWS):
        rows = slice(top, top + _STRIP_ROWS)
        uncovered[rows] = server[rows] == SERVER_NONE
    outlines = features.shapes(uncovered.view(np.uint8), uncovered, transform=site.grid.transform)
    polygons = np.array([_polygon(*shape["coordinates"]) for shape, _ in outlines], dtype=object)
    area_m2 = shapely.area(polygons).round(3)
    order = np.argsort(-area_m2, kind="stable")
    return GeoDataFrame({"area_m2": area_m2[order]}, geometry=polygons[order], crs=site.crs)


def _polygon(*rings: list[tuple[float, float]]) -> shapely.Polygon:
    shell, *islands = map(shapely.linearrings, rings)
    return shapely.polygons(shell, islands or None)
