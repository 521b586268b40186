"""A site: everything that was read about the place, in the working CRS."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from geopandas import GeoDataFrame
from pyproj import CRS
from shapely import Geometry, Polygon

from mmwgis._arrays import Bools, Floats
from mmwgis.geometry.crs import WGS84, project_xy
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.ground import Ground
from mmwgis.geometry.surface import Surface

KNOWN_GROUND = "known_ground"
"""Among the `attrs` of footprints that were cut to a site: where they are complete, as WKT."""
STATED = ("credit", KNOWN_GROUND)
"""The `attrs` that files keep."""

_MOSTLY = 0.75


@dataclass(frozen=True, eq=False)
class Site:
    """The network area, its margin and what stands there.

    Attributes:
        crs: The working CRS: metres, x east and y north.
        area: The (multi)polygon where the network is, less `unknown`.
        extent: The area and its margin.
        grid: Covers the area as it was asked for.
        outdoors: (rows, columns); cells whose centre is in the area and in no building at the
            users' height.
        buildings: Every footprint that touches the extent, whole: valid 2D (multi)polygons on a
            range index, with `id` (text), `height_m`, `height_source` (`height`, `levels`,
            `surface` or `default`), `base_m`, `ground_m` (the lowest ground under it; 0 without
            terrain) and, if a column of them is named, `material` (text or missing). A prism spans
            `base_m` to `height_m` above `ground_m`; `base_m` is 0 unless there is open space below.
            The parts of one building are rows with one `id`, and may overlap.
        convergence_deg: Add it to a bearing on the grid for the azimuth from true north.
        credit: Whose data this is; empty if unknown.
        ground: The terrain; None where it is flat.
        trees: Crowns as polygons with `base_m` and `height_m` above `ground_m`; or None.
        streets: Those that came with footprints from OpenStreetMap; or None.
        surface: What fixed links must clear, and masts stand on; or None.
        unknown: The part of the extent that the footprints' files do not reach.
        asked_area: The area with its unknown part; None if that is the same.
    """

    crs: CRS
    area: Geometry
    extent: Geometry
    grid: Grid
    outdoors: Bools
    buildings: GeoDataFrame
    convergence_deg: float
    credit: str = ""
    ground: Ground | None = None
    trees: GeoDataFrame | None = None
    streets: GeoDataFrame | None = None
    surface: Surface | None = None
    unknown: Geometry = field(default_factory=Polygon)
    asked_area: Geometry | None = None

    @property
    def whole_area(self) -> Geometry:
        """The area as it was asked for."""
        return self.asked_area or self.area

    @property
    def center(self) -> tuple[float, float]:
        """The latitude and longitude of the area's middle, to six decimals."""
        middle = self.whole_area.centroid
        lon, lat = project_xy(middle.x, middle.y, self.crs, WGS84)
        return round(float(lat), 6), round(float(lon), 6)

    @property
    def whole_buildings(self) -> GeoDataFrame:
        """One row for each building: that of its highest part."""
        return highest_parts(self.buildings)

    @property
    def building_spans_m(self) -> Floats:
        """(buildings, 2) elevations of each base and roof. What stands on the ground has -inf."""
        ground_m, base_m, height_m = (
            self.buildings[["ground_m", "base_m", "height_m"]].to_numpy(float).T
        )
        return np.column_stack(
            [np.where(base_m > 0, ground_m + base_m, -np.inf), ground_m + height_m]
        )

    @cached_property
    def surveyed(self) -> Bools:
        """By building, whether the surface shows it, and so stands for its prism.

        It does not if it has gaps there, or stays under half of a stated height: it is older then.
        """
        shown, surface = np.zeros(len(self.buildings), bool), self.surface
        if surface is None:
            return shown
        is_stated = self.buildings["height_source"].isin(["height", "levels"])
        half_m = self.buildings["ground_m"] + self.buildings["height_m"].where(is_stated) / 2
        roof_m = (surface.top_m if surface.roof_m is None else surface.roof_m).ravel()
        for row, shape in enumerate(self.buildings.geometry):
            cells = surface.cells_in(shape)
            known = np.count_nonzero(np.isfinite(surface.top_m.ravel()[cells]))
            highest_m = np.fmax.reduce(roof_m[cells], initial=-np.inf)
            shown[row] = known > _MOSTLY * len(cells) and not highest_m < half_m[row]
        return shown

    def ground_m(self, x: Floats, y: Floats) -> Floats:
        """Return the ground's elevation at points of the working CRS."""
        return np.zeros(np.shape(x)) if self.ground is None else self.ground.at(x, y)


def highest_parts(buildings: GeoDataFrame) -> GeoDataFrame:
    """Return the highest row of each `id`."""
    by_height = buildings.sort_values("height_m", ascending=False, kind="stable")
    return by_height.drop_duplicates("id").sort_index()
