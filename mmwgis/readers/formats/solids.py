"""3D buildings flattened to prisms."""

from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS

from mmwgis._arrays import Array, Floats

_DEGREE_M = 111_000.0
_THINNEST_M = 0.01
_SMALLEST_M2 = 4.0  # Chimneys and lift shafts make no step in a roof.
_STEP_M = 3.0
_FLOOR_M = 0.5
_LEAST_FLOOR_SHARE = 0.7


@dataclass(frozen=True)
class Solid:
    """A solid seen from above.

    Attributes:
        bottom_z: Its lowest point.
        levels: Outline and top of each step of the roof, lowest first. The first outline is the
            whole footprint.
    """

    bottom_z: float
    levels: list[tuple[shapely.Geometry, float]]


def unit_m(crs: CRS) -> float:
    """Return roughly how long one unit of a CRS's map axes is."""
    return _DEGREE_M if crs.is_geographic else float(crs.axis_info[0].unit_conversion_factor)


def z_ranges(shapes: Array) -> tuple[Floats, Floats]:
    """Return the lowest and highest Z of each shape; NaN for a flat one."""
    points, owner = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    low, high = np.full((2, len(shapes)), np.nan)
    np.fmin.at(low, owner, points[:, 2])
    np.fmax.at(high, owner, points[:, 2])
    return low, high


def are_upright(faces: Array, scale_m: float) -> Array:
    """Tell which faces have no width when seen from above."""
    upright: Array = 2 * shapely.area(faces) * scale_m <= _THINNEST_M * shapely.length(faces)
    return upright


def flatten(faces: Array, scale_m: float) -> Solid | None:
    """Return the solid that 3D polygons bound, or None if they cover no ground."""
    low, high = z_ranges(faces)
    seen = ~are_upright(faces, scale_m)
    if not seen.any():
        return None
    bottom, top = float(np.nan_to_num(low).min()), float(np.nan_to_num(high).max())
    plans, tops = shapely.force_2d(faces[seen]), np.nan_to_num(high[seen])
    plans = shapely.make_valid(plans, method="structure", keep_collapsed=False)
    is_floor = tops <= bottom + _FLOOR_M
    footprint, floor = shapely.union_all(plans), shapely.union_all(plans[is_floor])
    if floor.area >= _LEAST_FLOOR_SHARE * footprint.area:  # Eaves do not block the street.
        footprint = floor
    levels = _roof_levels(plans[~is_floor], tops[~is_floor], scale_m) or [(footprint, top)]
    upper = [
        (outline if footprint.covers(outline) else outline & footprint, z)
        for outline, z in levels[1:]
    ]
    upper = [(outline, z) for outline, z in upper if outline.area * scale_m**2 >= 1]
    return Solid(bottom, [(footprint, levels[0][1]), *upper])


def _roof_levels(
    roofs: Array, tops: Floats, scale_m: float
) -> list[tuple[shapely.Geometry, float]]:
    """Group roof faces whose tops lie within a step of each other; lowest first."""
    levels = []
    area_m2 = shapely.area(roofs) * scale_m**2
    left = np.ones(len(roofs), dtype=bool)
    while left.any():
        top = float(tops[left].max())
        level = left & (tops > top - _STEP_M)
        if area_m2[level].sum() < _SMALLEST_M2 and (left & ~level).any():
            left &= tops < top
            continue
        levels.append((shapely.union_all(roofs[level]), top))
        left &= ~level
    return levels[::-1]
