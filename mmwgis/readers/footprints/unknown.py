r"""The ground that a file of footprints does not reach, where an empty map says nothing.

▪ ▪ ▪ ▪ ▪ ▪ ▪       A spot lies inside the data if it has footprints in every direction,
▪     ▪ ▪ ▪ ▪       however far away: a park, a lake or a river does. It lies outside if
▪ park▪ ▪ ___       some wide wedge from it holds none, as beyond the data's edge or in a
▪ ▪ ▪ ▪ |  •        missing tile at its corner.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS

from mmwgis._arrays import Array, Floats
from mmwgis._report import muted, warn
from mmwgis._wording import percent
from mmwgis.errors import InputError
from mmwgis.geometry.crs import project
from mmwgis.geometry.shapes import are_polygons
from mmwgis.geometry.site import KNOWN_GROUND

_WEDGE_DEG, _STEP_DEG = 75, 15
"""Any right angle holds one of these wedges."""
_STREET_M = 30.0
"""The street along the outermost footprints is known too."""
_ROUGH_M = 3.0
_SLIVER = 0.01
"""So little of an area's edge is as likely a square or a railway as a gap in the data."""
_SKETCH = 20
"""Fewer footprints are a scene that somebody drew, and not part of a town."""
_MOST = 0.5
_FARTHEST_M = 100_000


def unknown_ground(
    frames: Sequence[GeoDataFrame],
    whole: Callable[[], Sequence[GeoDataFrame]],
    crs: CRS,
    area: shapely.Geometry,
    extent: shapely.Geometry,
    label: str,
    *,
    as_is: bool,
) -> shapely.Geometry:
    """Return the part of a site's extent that is unknown, and say what that does to its area.

    `frames` are the files' features near the site. `whole` reads a sample of them all.
    """

    def share_of(unknown: shapely.Geometry) -> float:
        return float((unknown & area).area / area.area)

    is_sketch = False
    if (known := _stated(frames, crs)) is not None:
        unknown = _wide_parts(extent - known)
    elif share_of(unknown := _outside(frames, crs, extent)) >= _SLIVER:
        with muted(), suppress(InputError):  # Damage far from the site must not stop it.
            sample = whole()
            unknown = _outside([*frames, *sample], crs, extent)
            is_sketch = sum(len(_footprints(frame)) for frame in sample) < _SKETCH
    start = f"{label} does not reach {percent(share := share_of(unknown))} of the area."
    if as_is or is_sketch or share < _SLIVER:
        if share >= (_MOST if is_sketch else _SLIVER):
            warn(f"{start} That is taken as open ground. If it is not, lower --size.")
        return shapely.Polygon()
    remedy = "If it is open ground, add --set buildings.as_is=true."
    if unknown.covers(area):
        raise InputError(f"{label} does not reach the area, only its margin. Move it. {remedy}")
    warn(f"{start} That ground is unknown, and counts in no figure. {remedy}")
    return unknown


def _footprints(frame: GeoDataFrame) -> Array:
    shapes = frame.geometry.to_numpy()
    polygonal = are_polygons(shapes)
    return np.asarray(shapes[polygonal | ~polygonal.any()])  # A drawing's may be lines.


def _stated(frames: Sequence[GeoDataFrame], crs: CRS) -> shapely.Geometry | None:
    """Return what files of our own say that they hold, unless others were added to them."""
    parts = []
    for frame in frames:
        known = shapely.from_wkt(frame.attrs.get(KNOWN_GROUND) or None, on_invalid="ignore")
        if known is None or not shapely.dwithin(known, _footprints(frame), 0).all():
            return None
        parts.append(project(np.array([known]), frame.crs, crs)[0])
    return shapely.union_all(shapely.make_valid(parts))


def _outside(
    frames: Sequence[GeoDataFrame], crs: CRS, extent: shapely.Geometry
) -> shapely.Geometry:
    """Return the part of the extent that lies over a street's width outside these footprints."""
    middle = shapely.get_coordinates(extent.centroid)[0]
    shapes = np.concatenate([project(_footprints(frame), frame.crs, crs) for frame in frames])
    with np.errstate(invalid="ignore"):
        is_near = (abs(shapely.bounds(shapes) - np.tile(middle, 2)) < _FARTHEST_M).all(axis=1)
    # A wedge must not slip between the ends of a long wall.
    points = (shapely.get_coordinates(shapely.segmentize(shapes[is_near], _STREET_M)) - middle).T
    inside = shapely.transform(extent.envelope, lambda xy: xy - middle)
    inside = inside.buffer(2 * _STREET_M, join_style="mitre")
    for first_deg in range(0, 360, _STEP_DEG):
        inside &= _before_a_point(points, np.radians([first_deg, first_deg + _WEDGE_DEG]))
    inside = inside.simplify(_ROUGH_M).buffer(_STREET_M, quad_segs=3).simplify(_ROUGH_M)
    return _wide_parts(extent - shapely.transform(inside, lambda xy: xy + middle))


def _before_a_point(points: Floats, sides: Floats) -> shapely.Geometry:
    """Return where a wedge with sides in these directions holds one of (2, n) points."""
    axes = np.array([np.cos(sides), np.sin(sides)])
    along, across = np.ceil(np.linalg.inv(axes) @ points / _ROUGH_M) * _ROUGH_M
    best = np.argmax(along + across)
    rest = np.flatnonzero((along >= along[best]) | (across >= across[best]))
    rest = rest[np.lexsort((-across[rest], -along[rest]))]
    # In the wedge's own axes, the region is a staircase with a point at each step.
    steps = rest[np.diff(np.maximum.accumulate(across[rest]), prepend=-np.inf) > 0]
    far = [-9 * _FARTHEST_M]
    corners = np.append(np.repeat(along[steps], 2), far * 2), np.repeat(across[steps], 2)
    ring = np.array([corners[0], np.concatenate([far, corners[1], far])])
    return shapely.Polygon((axes @ ring).T)


def _wide_parts(shape: shapely.Geometry) -> shapely.Geometry:
    parts = shapely.get_parts(shape)
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > _STREET_M**2]))
