"""Any shapes as valid polygons, with every coordinate of a sound one left as it is."""

import numpy as np
import shapely
from shapely import GeometryType

from mmwgis._arrays import Array, Bools

_FARTHEST = 1e10
_POLYGONAL = [GeometryType.POLYGON, GeometryType.MULTIPOLYGON]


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
