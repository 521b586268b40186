"""Where the network is, a square about a centre or a polygon, and the CRS to work in."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS

from mmwgis._arrays import Floats
from mmwgis._report import warn
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.crs import (
    DEGREE_M,
    TRUE_SCALE,
    WGS84,
    crs_name,
    distances_m,
    flaw_of,
    horizontal,
    project,
    project_xy,
    scale_error,
    utm_crs,
    working_crs,
)
from mmwgis.geometry.shapes import are_polygons, fill_rings, repair
from mmwgis.readers.formats.request import Window, parse_crs
from mmwgis.readers.tables import Table, open_table
from mmwgis.scenario import limits
from mmwgis.scenario.settings import Scenario, SiteSettings

_MITRE_LIMIT = 2.0
_STRAY_SPREADS = 4
_SPARSE = 0.2
_SLACK_M = 5.0
_WORST_SCALE = 0.01


@dataclass(frozen=True, eq=False)
class Place:
    """The network area before the working CRS is known."""

    lat: float
    lon: float
    settings: SiteSettings
    polygon: shapely.Geometry | None = None
    polygon_crs: CRS = WGS84

    def working_crs(self, data_crs: CRS) -> CRS:
        """Return the CRS that the settings choose, else one that suits the data and the place."""
        if self.settings.crs is None:
            return working_crs(data_crs, self.lat, self.lon)
        crs = horizontal(parse_crs(self.settings.crs, "--crs"))
        flaw = flaw_of(crs)
        error = 0.0 if flaw else scale_error(crs, self.lat, self.lon)
        if error > _WORST_SCALE:
            flaw = (
                f"is not made for {self.lat:.4f},{self.lon:.4f}: lengths there are over 1 % wrong"
            )
        if flaw:
            raise SettingError(
                f"--crs: {crs_name(crs)} {flaw}. Leave --crs out, or give one in true metres such "
                f"as {utm_crs(self.lat, self.lon).srs}. To say what CRS a file is in, use "
                "--input-crs."
            )
        if error > TRUE_SCALE:
            warn(f"Lengths in {crs_name(crs)} are {error * 100:.2f} % wrong at this site.")
        return crs

    def area(self, crs: CRS) -> shapely.Geometry:
        """Return the area in a working CRS."""
        if self.polygon is not None:
            moved = project(np.array([self.polygon]), self.polygon_crs, crs)
            return shapely.normalize(repair(moved)[0][0])
        x, y = project_xy(self.lon, self.lat, WGS84, crs).round()
        half_m = self.settings.size_m / 2
        return shapely.normalize(shapely.box(x - half_m, y - half_m, x + half_m, y + half_m))

    def with_margin(self, area: shapely.Geometry) -> shapely.Geometry:
        """Return the site's extent: the area and its margin."""
        return area.buffer(self.settings.margin_m, join_style="mitre", mitre_limit=_MITRE_LIMIT)

    def window(self) -> Window:
        """Return a window that holds the extent whichever way the working CRS is turned."""
        if self.polygon is None:
            radius_m = (self.settings.size_m / 2 + self.settings.margin_m) * math.sqrt(2)
            return Window.around(self.lat, self.lon, 1.01 * radius_m + _SLACK_M)
        crs = utm_crs(self.lat, self.lon)
        reach_m = 1.1 * _MITRE_LIMIT * self.settings.margin_m + _SLACK_M
        return Window.over(self.area(crs).convex_hull.buffer(reach_m), crs)


def stated_place(scenario: Scenario) -> Place | None:
    """Return the place that the settings give, if they give one. Refuse one that is too large."""
    settings = scenario.site
    if settings.area is not None:
        return _drawn_place(
            open_table(scenario.area, "area", settings.area, tabular=False), settings
        )
    _check_size(settings.size_m, settings.size_m, settings, f"--size {settings.size_m:g}")
    if settings.center is None:
        return None
    lat, lon = settings.center
    if abs(lat) > 90 or abs(lon) > 180:
        swapped = f" Did you mean {lon},{lat}?" if abs(lon) <= 90 and abs(lat) <= 180 else ""
        raise SettingError(f"--center {lat},{lon} is not a latitude and a longitude.{swapped}")
    return Place(lat, lon, settings)


def middle(positions: Floats, reach_m: float) -> tuple[float, float]:
    """Return the latitude and longitude of the middle of (2, n) degrees, strays aside.

    Where little lies within `reach_m` of that, return the middle of the densest square.
    """
    lons, lats = positions
    lons = (lons - lons[0] + 180) % 360 - 180 + lons[0]  # In one piece across the antimeridian.
    away_m = distances_m(lons, lats, float(np.median(lats)), float(np.median(lons)))
    near = away_m <= _STRAY_SPREADS * np.median(away_m) + 2 * reach_m
    lat, lon = (float(axis[near].min() + axis[near].max()) / 2 for axis in (lats, lons))
    offsets_m = np.array([(lons - lon) * math.cos(math.radians(lat)), lats - lat]) * DEGREE_M
    column, row = np.round(offsets_m / (2 * reach_m))
    _, square, counts = np.unique(column + 1j * row, return_inverse=True, return_counts=True)
    if np.sum((column == 0) & (row == 0)) <= _SPARSE * counts.max():
        densest = square == counts.argmax()
        lat, lon = float(lats[densest].mean()), float(lons[densest].mean())
    return lat, (lon + 180) % 360 - 180


def _drawn_place(table: Table, settings: SiteSettings) -> Place:
    label, crs, shapes = table.name, table.crs or WGS84, shapely.force_2d(table.geometry)
    shapes = repair(shapes if are_polygons(shapes).any() else fill_rings(shapes))[0]
    polygons = shapes[are_polygons(shapes)]
    if not len(polygons):
        raise InputError(f"{label} holds no polygon. Draw the area as one, or use --center.")
    polygon = polygons[0] if len(polygons) == 1 else shapely.union_all(polygons)
    x, y = shapely.get_coordinates(polygon).T
    lons, lats = project_xy(x, y, crs, WGS84)
    if not (np.isfinite(lons).all() and (np.abs(lats) <= 90).all()):
        raise InputError(f"{label} has coordinates outside its CRS. Save it with the right one.")
    lons = (lons - lons[0] + 180) % 360 - 180 + lons[0]
    lat, lon = float(lats.min() + lats.max()) / 2, float(lons.min() + lons.max()) / 2
    width_m = float(np.ptp(lons)) * DEGREE_M * math.cos(math.radians(lat))
    _check_size(width_m, float(np.ptp(lats)) * DEGREE_M, settings, f"The area {label}")
    return Place(lat, (lon + 180) % 360 - 180, settings, polygon, crs)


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
