"""Corner paths in three dimensions. Found in plan, they are drawn taut over what they pass.

station                    ______o  home
   o- _            __..--''   |roof|
        ` o - - ''            |    |
       corner
"""

import numpy as np
import shapely

from mmwgis._arrays import Array, Floats
from mmwgis.geometry.site import Site

_ROOM_M = 0.005
"""So that no rounding puts a line into the roof that it touches."""
_TOUCHING_M = 0.01
_SAMPLE_M = 2.0


def draped(lines: Array, site: Site) -> Array:
    """Return lines with elevations as the shortest that keep their ends and their way in plan.

    They go over the ground and over every roof, but for raised ones that they can pass under.
    """
    footprints, spans_m = site.buildings.geometry.to_numpy(), site.building_spans_m
    line, building = site.buildings.sindex.query(lines, "crosses", sort=True)
    first, found = np.searchsorted(line, np.arange(len(lines) + 1)), lines.copy()
    for row in np.unique(line) if site.ground is None else range(len(lines)):
        points = shapely.get_coordinates(lines[row], include_z=True)
        along_m = np.append(0, np.hypot(*np.diff(points[:, :2], axis=0).T).cumsum())
        near = building[first[row] : first[row + 1]]
        blocks = _crossed(points, along_m, footprints[near], spans_m[near])
        under = [np.column_stack([along_m, points[:, 2]])[[0, -1]]]
        if site.ground is not None:
            at_m = np.arange(_SAMPLE_M, along_m[-1], _SAMPLE_M)
            under.append(np.column_stack([at_m, site.ground_m(*_places(points, along_m, at_m))]))
        string = _upper_hull(np.vstack(under))
        while (cut := _are_cut(string, blocks)).any():
            edges = blocks[cut][:, [0, 3, 1, 3]].reshape(-1, 2) + np.array([0, _ROOM_M])
            inner = (edges[:, 0] > 0) & (edges[:, 0] < along_m[-1])
            string, blocks = _upper_hull(np.vstack([string, edges[inner]])), blocks[~cut]
        if len(string) > 2:
            at_m = np.union1d(along_m, string[:, 0])
            own = *_places(points, along_m, at_m), np.interp(at_m, *string.T)
            found[row] = shapely.linestrings(*own)
    return found


def _places(points: Floats, along_m: Floats, at_m: Floats) -> list[Floats]:
    return [np.interp(at_m, along_m, points[:, axis]) for axis in (0, 1)]


def _crossed(points: Floats, along_m: Floats, footprints: Array, spans_m: Floats) -> Floats:
    """Return (n, 4) from, to, base and roof of the buildings that a line crosses in plan."""
    legs = shapely.linestrings(np.stack([points[:-1, :2], points[1:, :2]], axis=1))
    cuts = shapely.intersection(legs[:, None], footprints).ravel()
    cuts, pair = shapely.get_parts(cuts, return_index=True)
    cuts, pair = cuts[long := shapely.length(cuts) > _TOUCHING_M], pair[long]
    leg, building = np.divmod(pair, max(len(footprints), 1))
    ends = [shapely.get_coordinates(shapely.get_point(cuts, at)) for at in (0, -1)]
    span_m = np.sort([np.hypot(*(end - points[leg, :2]).T) for end in ends], axis=0)
    # An antenna is over the roof at its own end, so only the far edge counts there.
    span_m = np.where(span_m + along_m[leg] > along_m[-1] - 1e-6, np.inf, span_m + along_m[leg])
    return np.column_stack([span_m.T.clip(max=along_m[-1]), spans_m[building]])


def _are_cut(string: Floats, blocks: Floats) -> Array:
    """A taut string only bends down, so over a stretch it is lowest at an end."""
    ends_m = np.interp(blocks[:, :2], *string.T)
    within = (string[:, 0] > blocks[:, :1]) & (string[:, 0] < blocks[:, 1:2])
    highest_m = np.hstack([ends_m, np.where(within, string[:, 1], -np.inf)]).max(axis=1)
    cut: Array = (ends_m.min(axis=1) < blocks[:, 3]) & (highest_m > blocks[:, 2])
    return cut


def _upper_hull(points: Floats) -> Floats:
    hull: list[tuple[float, float]] = []
    for x, z in sorted(map(tuple, points.tolist())):
        while len(hull) > 1:
            (x0, z0), (x1, z1) = hull[-2:]
            if (x1 - x0) * (z - z0) < (z1 - z0) * (x - x0):
                break
            hull.pop()
        hull.append((x, z))
    return np.array(hull)
