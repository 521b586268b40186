"""Where the network is: a square about a centre, or a polygon of the user's."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS

from mmwgis._arrays import Floats
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.crs import GEOD, WGS84, project, project_xy, utm_crs
from mmwgis.readers.footprints.repair import are_polygons, fill_rings, repair
from mmwgis.readers.vectors import label_of, read_layer
from mmwgis.readers.window import Window
from mmwgis.scenario import limits
from mmwgis.scenario.settings import SiteSettings

_MITRE_LIMIT = 2.0
_STRAY_SPREADS = 4
_SPARSE = 0.2
_SLACK_M = 5.0


@dataclass(frozen=True, eq=False)
class Place:
    """The network area before the working CRS is known."""

    lat: float
    lon: float
    settings: SiteSettings
    polygon: shapely.Geometry | None = None
    polygon_crs: CRS = WGS84

    def area(self, crs: CRS) -> shapely.Geometry:
        """Return the area in a working CRS."""
        if self.polygon is not None:
            moved = project(np.array([self.polygon]), self.polygon_crs, crs)
            return shapely.normalize(repair(moved)[0][0])
        x, y = project_xy(self.lon, self.lat, WGS84, crs).round()
        half_m = self.settings.size_m / 2
        return shapely.normalize(shapely.box(x - half_m, y - half_m, x + half_m, y + half_m))

    def extent(self, crs: CRS) -> shapely.Geometry:
        """Return the area and its margin in a working CRS."""
        margin_m = self.settings.margin_m
        return self.area(crs).buffer(margin_m, join_style="mitre", mitre_limit=_MITRE_LIMIT)

    def window(self) -> Window:
        """Return a window that holds the extent whichever way the working CRS is turned."""
        if self.polygon is None:
            radius_m = (self.settings.size_m / 2 + self.settings.margin_m) * math.sqrt(2)
            return Window.around(self.lat, self.lon, 1.01 * radius_m + _SLACK_M)
        crs = utm_crs(self.lat, self.lon)
        reach_m = 1.1 * _MITRE_LIMIT * self.settings.margin_m + _SLACK_M
        return Window.over(self.area(crs).convex_hull.buffer(reach_m), crs)


def stated_place(settings: SiteSettings) -> Place | None:
    """Return the place that the settings give, if they give one. Refuse one that is too large."""
    if settings.area is not None:
        return _drawn_place(settings)
    _check_size(settings.size_m, settings.size_m, settings, f"--size {settings.size_m:g}")
    if settings.center is None:
        return None
    lat, lon = settings.center
    if abs(lat) > 90 or abs(lon) > 180:
        swapped = f" Did you mean {lon},{lat}?" if abs(lon) <= 90 and abs(lat) <= 180 else ""
        raise SettingError(f"--center {lat},{lon} is not a latitude and a longitude.{swapped}")
    return Place(lat, lon, settings)


def middle(lons: Floats, lats: Floats, reach_m: float) -> tuple[float, float]:
    """Return the latitude and longitude of the middle of some points, strays aside.

    Where little lies within `reach_m` of that, return the middle of the densest square.
    """
    lons = (lons - lons[0] + 180) % 360 - 180 + lons[0]  # In one piece across the antimeridian.
    away_m = distances_m(lons, lats, float(np.median(lats)), float(np.median(lons)))
    near = away_m <= _STRAY_SPREADS * np.median(away_m) + 2 * reach_m
    lat, lon = (float(axis[near].min() + axis[near].max()) / 2 for axis in (lats, lons))
    degree_m = math.radians(GEOD.a)
    offsets_m = np.array([(lons - lon) * math.cos(math.radians(lat)), lats - lat]) * degree_m
    column, row = np.round(offsets_m / (2 * reach_m))
    _, square, counts = np.unique(column + 1j * row, return_inverse=True, return_counts=True)
    if np.sum((column == 0) & (row == 0)) <= _SPARSE * counts.max():
        densest = square == counts.argmax()
        lat, lon = float(lats[densest].mean()), float(lons[densest].mean())
    return lat, (lon + 180) % 360 - 180


def distances_m(lons: Floats, lats: Floats, lat: float, lon: float) -> Floats:
    """Return how far points are from a place."""
    count = len(lons)
    return np.array(GEOD.inv([lon] * count, [lat] * count, lons.tolist(), lats.tolist())[2])


def _drawn_place(settings: SiteSettings) -> Place:
    label = label_of(settings.area, "area")
    frame = read_layer(settings.area, what="area")
    shapes = shapely.force_2d(frame.geometry.to_numpy())
    shapes = repair(shapes if are_polygons(shapes).any() else fill_rings(shapes))[0]
    polygons = shapes[are_polygons(shapes)]
    if not len(polygons):
        raise InputError(f"{label} holds no polygon. Draw the area as one, or use --center.")
    polygon = polygons[0] if len(polygons) == 1 else shapely.union_all(polygons)
    x, y = shapely.get_coordinates(polygon).T
    lons, lats = project_xy(x, y, frame.crs, WGS84)
    if not (np.isfinite(lons).all() and (np.abs(lats) <= 90).all()):
        raise InputError(f"{label} has coordinates outside its CRS. Save it with the right one.")
    lons = (lons - lons[0] + 180) % 360 - 180 + lons[0]
    lat, lon = float(lats.min() + lats.max()) / 2, float(lons.min() + lons.max()) / 2
    degree_m = math.radians(GEOD.a)
    width_m = float(np.ptp(lons)) * degree_m * math.cos(math.radians(lat))
    _check_size(width_m, float(np.ptp(lats)) * degree_m, settings, f"The area {label}")
    return Place(lat, (lon + 180) % 360 - 180, settings, polygon, frame.crs)


def _check_size(width_m: float, depth_m: float, settings: SiteSettings, subject: str) -> None:
    side_m = max(width_m, depth_m) + 2 * settings.margin_m
    if side_m > limits.MAX_SITE_SIDE_M:
        raise SettingError(
            f"{subject} and a margin of {settings.margin_m:g} m make a site {side_m / 1000:,.0f} "
            f"km across; the limit is {limits.MAX_SITE_SIDE_M // 1000} km. Choose a smaller one."
        )
    cells = (width_m / settings.cell_m) * (depth_m / settings.cell_m)
    if cells > limits.MAX_CELLS:
        raise SettingError(
            f"{subject} needs {cells:.3g} cells of {settings.cell_m:g} m; the limit is "
            f"{limits.MAX_CELLS:,}. Choose a smaller area, or a larger site.cell_m."
        )
