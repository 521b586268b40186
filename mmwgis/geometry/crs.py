"""Coordinate systems: changing between them, choosing the working one, and true north."""

import math
from functools import lru_cache

import numpy as np
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from mmwgis._arrays import Array, Floats
from mmwgis.errors import InputError

WGS84 = CRS.from_epsg(4326)
GEOD = Geod(ellps="WGS84")

DEGREE_M = math.radians(GEOD.a)
TRUE_SCALE = 0.001
"""A CRS whose lengths are wrong by less than this share counts as true."""

_STEP_M = 100.0


def is_on_earth(crs: CRS) -> bool:
    """Tell a real CRS from the placeholders that files carry in place of none."""
    named = not crs.name.lower().startswith("undefined")
    return named and (crs.is_projected or crs.is_geographic)


def is_in_its_region(crs: CRS, x: float, y: float, slack_deg: float = 1) -> bool:
    """Tell whether a point lies where a CRS is meant for, with thrice the slack in longitude."""
    lon, lat = project_xy(x, y, crs, WGS84)
    region = crs.area_of_use or horizontal(crs).area_of_use
    west, south, east, north = region.bounds if region else (-180, -89, 180, 89)
    across = west > east or west - 3 * slack_deg <= lon <= east + 3 * slack_deg
    return bool(across and south - slack_deg <= lat <= north + slack_deg and abs(lat) <= 90)


def crs_name(crs: CRS) -> str:
    """Return a short name for messages."""
    return crs.srs if crs.srs.upper().startswith("EPSG:") else crs.name


def horizontal(crs: CRS) -> CRS:
    """Return a CRS without its vertical part."""
    return crs.to_2d() if len(crs.axis_info) > 2 else crs


def height_unit_of(crs: CRS) -> str:
    """Return `ft` if the vertical axis, or the map's where there is none, is in feet; else `m`."""
    unit = crs.axis_info[-1].unit_name.lower()
    return "ft" if "foot" in unit or "feet" in unit else "m"


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> Transformer:
    try:
        return Transformer.from_crs(
            horizontal(CRS(source)), horizontal(CRS(target)), always_xy=True
        )
    except ProjError as error:
        raise InputError(
            f"There is no way from {CRS(source).name} to {CRS(target).name}. "
            "Save the data in another CRS, such as EPSG:4326."
        ) from error


def with_degrees(points: GeoDataFrame) -> GeoDataFrame:
    """Return points that start with any `id`, then `lon` and `lat` to a tenth of a millimetre."""
    degrees = points.geometry.to_crs(WGS84)
    points = points.assign(lon=degrees.x.round(9), lat=degrees.y.round(9))
    return points[list(dict.fromkeys([*points.filter(["id"]), "lon", "lat", *points]))]


def project_xy(x: Floats | float, y: Floats | float, source: CRS, target: CRS) -> Floats:
    """Return (2, ...) coordinates in `target`, east first; infinite where there are none."""
    if source.srs == target.srs:
        return np.array([x, y], dtype=np.float64)
    shape = np.shape(x)
    # Lists, because pyproj takes an array of one element for a scalar.
    pair = (np.ravel(x).tolist(), np.ravel(y).tolist()) if np.size(x) == 1 else (x, y)
    moved = _transformer(source.srs, target.srs).transform(*pair)
    return np.array(moved, dtype=np.float64).reshape(2, *shape)


def project(geometries: Array, source: CRS, target: CRS) -> Array:
    """Return flat geometries in `target`; None for one that has no place there."""
    flat: Array = shapely.force_2d(geometries)
    points, owner = shapely.get_coordinates(flat, return_index=True)
    if horizontal(source) != target:
        points = project_xy(points[:, 0], points[:, 1], source, target).T
    lost = np.unique(owner[~np.isfinite(points).all(axis=1)])
    flat[lost] = None
    shapely.set_coordinates(flat, points[~np.isin(owner, lost)])
    return flat


def utm_crs(lat: float, lon: float) -> CRS:
    """Return the UTM zone of a place."""
    zone = int((lon + 180) % 360 // 6) + 1
    return CRS.from_epsg((32600 if lat >= 0 else 32700) + zone)


def working_crs(data_crs: CRS, lat: float, lon: float) -> CRS:
    """Return the data's own CRS if it is fit to work in at a place, else the UTM zone."""
    own = horizontal(data_crs)
    if flaw_of(own) is None and scale_error(own, lat, lon) <= TRUE_SCALE:
        code = own.to_epsg()
        return own if code is None else CRS.from_epsg(code)
    return utm_crs(lat, lon)


def scale_error(crs: CRS, lat: float, lon: float) -> float:
    """Return the share by which a length at a place is wrong, in the worst direction."""
    lons, lats, _ = GEOD.fwd([lon] * 3, [lat] * 3, [0, 90, 0], [0, _STEP_M, _STEP_M])
    points = project_xy(np.array(lons), np.array(lats), WGS84, crs)
    if not np.isfinite(points).all():
        return math.inf
    steps = (points[:, 1:] - points[:, :1]) / _STEP_M
    if np.linalg.det(steps) <= 0:
        return math.inf
    return float(np.abs(np.linalg.svd(steps, compute_uv=False) - 1).max())


def convergence_deg(crs: CRS, x: float, y: float) -> float:
    """Return the true azimuth of the grid's north at a point."""
    lons, lats = project_xy(np.array([x, x]), np.array([y, y + _STEP_M]), crs, WGS84)
    return float(GEOD.inv(lons[0], lats[0], lons[1], lats[1])[0])


def flaw_of(crs: CRS) -> str | None:
    """Return, as the end of a sentence, why a CRS is nowhere fit to work in."""
    if not crs.is_projected:
        return "is in degrees"
    if any(axis.unit_conversion_factor != 1 for axis in crs.axis_info):
        return f"is not in metres (its unit is the {crs.axis_info[0].unit_name})"
    if "pseudo mercator" in crs.to_wkt().lower().replace("-", " "):
        return "is Web Mercator, whose metres are not true"
    directions = {axis.direction for axis in crs.axis_info}
    # Both axes of a polar CRS are said to point north, or both south.
    if len(directions) > 1 and directions != {"east", "north"}:
        return "has axes that do not point east and north"
    return None


def distances_m(lons: Floats, lats: Floats, lat: float, lon: float) -> Floats:
    """Return how far points are from a place; infinite for one that is nowhere."""
    count = len(lons)
    away_m = GEOD.inv([lon] * count, [lat] * count, lons.tolist(), lats.tolist())[2]
    return np.where(np.isnan(away_m), np.inf, away_m)


def unit_m(crs: CRS) -> float:
    """Return roughly how long one unit of a CRS's map axes is."""
    return DEGREE_M if crs.is_geographic else float(crs.axis_info[0].unit_conversion_factor)
