"""Any shapes as valid polygons, and 3D solids as prisms. A sound shape keeps its coordinates."""

from dataclasses import dataclass

import numpy as np
import shapely
from shapely import GeometryType

from mmwgis._arrays import Array, Bools, Floats

_FARTHEST = 1e10
_POLYGONAL = [GeometryType.POLYGON, GeometryType.MULTIPOLYGON]
_THINNEST_M = 0.01
_SMALLEST_M2 = 4.0  # Chimneys and lift shafts make no step in a roof.
_STEP_M = 3.0
_FLOOR_M = 0.5
_LEAST_FLOOR_SHARE = 0.7


def are_polygons(shapes: Array) -> Bools:
    """Tell which shapes are polygons or multipolygons with something in them."""
    found: Bools = np.isin(shapely.get_type_id(shapes), _POLYGONAL) & ~shapely.is_empty(shapes)
    return found


def without_wild(shapes: Array) -> Array:
    """Return None for a shape with an X or Y that no map has, and drop a Z of that kind."""
    points, owner = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    wild = ~(np.abs(points) < _FARTHEST)
    shapes = shapes.copy()
    shapes[owner[wild[:, :2].any(axis=1)]] = None
    flat = np.unique(owner[wild[:, 2] & shapely.has_z(shapes)[owner]])
    with np.errstate(invalid="ignore"):
        shapes[flat] = shapely.force_2d(shapes[flat])
    return shapes


def repair(shapes: Array) -> tuple[Array, Bools]:
    """Return valid shapes, and which were not. One with no area becomes points where it lay."""
    shapes = shapes.copy()
    for row in np.flatnonzero(shapely.get_type_id(shapes) == GeometryType.GEOMETRYCOLLECTION):
        shapes[row] = _polygons_in(shapes[row])
    broken = are_polygons(shapes) & ~shapely.is_valid(shapes)
    for row in np.flatnonzero(broken):
        mended = shapely.make_valid(shapes[row], method="structure", keep_collapsed=False)
        shapes[row] = mended if mended.area > 0 else shapely.extract_unique_points(shapes[row])
    single = shapely.get_type_id(shapes) == GeometryType.MULTIPOLYGON
    single &= shapely.get_num_geometries(shapes) == 1
    shapes[single] = shapely.get_geometry(shapes[single], 0)
    return shapes, broken


def fill_rings(shapes: Array) -> Array:
    """Return closed lines, as drawings hold them, as polygons."""
    shapes = shapes.copy()
    for row in np.flatnonzero(shapely.get_dimensions(shapes) == 1):
        if shapely.is_closed(shapes[row]) and (area := shapely.build_area(shapes[row])).area > 0:
            shapes[row] = area
    return shapes


def _polygons_in(collection: shapely.Geometry) -> shapely.Geometry:
    parts = shapely.get_parts(collection)
    while (shapely.get_type_id(parts) >= GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    polygons = parts[are_polygons(parts)]
    return shapely.multipolygons(polygons) if len(polygons) else collection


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


def z_ranges(shapes: Array) -> tuple[Floats, Floats]:
    """Return the lowest and highest Z of each shape; NaN for a flat one."""
    points, owner = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    low, high = np.full((2, len(shapes)), np.nan)
    np.fmin.at(low, owner, points[:, 2])
    np.fmax.at(high, owner, points[:, 2])
    return low, high


def _are_upright(faces: Array, scale_m: float) -> Array:
    """Tell which faces have no width when seen from above."""
    upright: Array = 2 * shapely.area(faces) * scale_m <= _THINNEST_M * shapely.length(faces)
    return upright


def flatten(faces: Array, scale_m: float) -> Solid | None:
    """Return the solid that 3D polygons bound, or None if they cover no ground."""
    low, high = z_ranges(faces)
    seen = ~_are_upright(faces, scale_m)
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


def are_solids(shapes: Array, scale_m: float) -> Bools:
    """Tell which shapes are the faces of a body: they have walls, or a floor under a roof."""
    found = np.zeros(len(shapes), dtype=bool)
    for row in np.flatnonzero(shapely.has_z(shapes) & (shapely.get_num_geometries(shapes) > 1)):
        faces = shapely.get_parts(shapely.get_parts(shapes[row]))
        low, high = z_ranges(faces)
        if len(faces) and np.fmax.reduce(high) > np.fmin.reduce(low):
            walled = (_are_upright(faces, scale_m) & (high > low)).any()
            found[row] = walled or _overlap(faces)
    return found


def _overlap(faces: Array) -> bool:
    plans = shapely.make_valid(shapely.force_2d(faces))
    return bool(shapely.area(plans).sum() > 1.5 * shapely.union_all(plans).area)
