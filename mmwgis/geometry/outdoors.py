"""Which cells of the grid are open ground."""

import numpy as np
import shapely

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis.geometry.grid import CENTRE_NUDGE_M, Grid

_BAND_CELLS = 1 << 21


def outdoor_cells(grid: Grid, area: shapely.Geometry, footprints: Array) -> Bools:
    """Return (rows, columns): whether a cell's nudged centre is in the area and in no footprint."""
    outdoors = np.empty(grid.shape, dtype=bool)
    rim, walls = _edges(grid, np.array([area])), _edges(grid, footprints)
    step = max(1, _BAND_CELLS // grid.columns)
    for first in range(0, grid.rows, step):
        rows = range(first, min(first + step, grid.rows))
        inside = _covered(rim, rows, grid.columns)
        outdoors[rows.start : rows.stop] = inside & ~_covered(walls, rows, grid.columns)
    return outdoors


def _edges(grid: Grid, polygons: Array) -> Floats:
    """Return (n, 2 ends, 2) edges, interior to one side, with cell centres on whole numbers."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons)))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    column = (points[:, 0] - grid.west_m - CENTRE_NUDGE_M[0]) / grid.cell_m - 0.5
    row = (grid.north_m - points[:, 1] + CENTRE_NUDGE_M[1]) / grid.cell_m - 0.5
    points = np.column_stack([column, row])
    edges: Floats = np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]
    return edges


def _covered(edges: Floats, rows: range, columns: int) -> Bools:
    """Count, along each row, the polygons entered and left."""
    start, end = np.clip(np.ceil(edges[:, :, 1]), rows.start, rows.stop).astype(np.int64).T
    edge, row = _runs(np.minimum(start, end), np.abs(end - start))
    (x0, y0), (x1, y1) = edges[edge, 0].T, edges[edge, 1].T
    column = np.clip(np.ceil(x0 + (row - y0) * (x1 - x0) / (y1 - y0)), 0, columns).astype(np.int64)
    entered = np.zeros((len(rows), columns + 1), dtype=np.int32)
    np.add.at(entered, (row - rows.start, column), np.where(y1 > y0, 1, -1).astype(np.int32))
    covered: Bools = np.cumsum(entered, axis=1, out=entered)[:, :-1] != 0
    return covered


def _runs(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """Return, for runs of whole numbers laid end to end, each member's run and value."""
    run = np.repeat(np.arange(len(first)), count)
    return run, first[run] + np.arange(len(run)) - (np.cumsum(count) - count)[run]
