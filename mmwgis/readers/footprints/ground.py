"""The ground, from the elevation that a file gives at the foot of each building."""

import numpy as np
import shapely
from geopandas import GeoDataFrame
from rasterio import features
from scipy.spatial import KDTree

from mmwgis._report import note
from mmwgis.geometry.ground import Ground
from mmwgis.readers.footprints.heights import stacked
from mmwgis.readers.formats.request import Box
from mmwgis.readers.terrain import LAND_RANGE_M, filled, grid_of

_CELL_M = 2.0
_LEVEL_M = 1.0
_NEIGHBOURS = 8
_STRAY_M = 5.0
_STRAY_SLOPE = 0.3


def ground_under(rows: GeoDataFrame, bounds: Box) -> Ground | None:
    """Return a ground through the rows' `foot_m`; None if few have one, or if it is level."""
    shapes, foot_m = rows.geometry.to_numpy(), rows["foot_m"].to_numpy(float)
    # Registers write 0 where they do not know, and a tier's foot is the roof under it.
    known = (foot_m > LAND_RANGE_M[0]) & (foot_m < LAND_RANGE_M[1]) & (foot_m != 0)
    upper, lower = stacked(shapes)
    on_top = np.isin(np.arange(len(rows)), upper[foot_m[upper] > foot_m[lower] + _LEVEL_M])
    known &= ~on_top
    if 2 * known.sum() <= np.count_nonzero(~on_top):
        if known.any():
            note(f"Only {known.sum():,} footprints have an elevation, so the ground is flat.")
        return None
    shapes, foot_m = shapes[known], foot_m[known]
    if len(shapes) > _NEIGHBOURS:
        middles = shapely.get_coordinates(shapely.centroid(shapes))
        apart_m, near = KDTree(middles).query(middles, _NEIGHBOURS + 1)
        off_m = np.abs(foot_m - np.median(foot_m[near], axis=1))
        fits = off_m <= _STRAY_M + _STRAY_SLOPE * np.median(apart_m, axis=1)
        shapes, foot_m = shapes[fits], foot_m[fits]
    if not len(shapes) or np.ptp(foot_m) < _LEVEL_M:
        return None
    # Higher ground is drawn last and past its walls, so each building's lowest ground is its own.
    grid, order = grid_of(bounds, _CELL_M), np.argsort(foot_m)
    plots = shapely.buffer(shapes[order], 1.5 * grid.cell_m, quad_segs=2)
    drawn = zip(plots, foot_m[order], strict=True)
    elevation_m = features.rasterize(
        drawn, grid.shape, np.nan, transform=grid.transform, dtype="float64"
    )
    note(
        f"No --terrain given: the ground is made from the elevations of {len(shapes):,} "
        f"footprints, from {foot_m.min():.1f} to {foot_m.max():.1f} m. It knows nothing of the "
        "land between them. For flat ground, add --set buildings.ground_column=none."
    )
    return Ground(grid, filled(elevation_m, np.isfinite(elevation_m)))
