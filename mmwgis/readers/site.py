"""From a scenario to its site, or to its buildings alone."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._report import progress, warn
from mmwgis.errors import SettingError
from mmwgis.geometry.crs import convergence_deg
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.ground import Ground
from mmwgis.geometry.outdoors import outdoor_cells
from mmwgis.geometry.site import KNOWN_GROUND, Site
from mmwgis.readers.footprints.collect import Footprints, from_files, from_openstreetmap
from mmwgis.readers.roads import streets_beside
from mmwgis.scenario.settings import Scenario

if TYPE_CHECKING:
    from mmwgis.readers.surface import Scan


def load_site(scenario: Scenario) -> Site:
    """Read everything that stands on the scenario's site."""
    if scenario.surface.trees and scenario.surface.file is None:
        raise SettingError("surface.trees needs a surface model. Give one with --surface FILE.")
    if scenario.surface.trees and scenario.trees.file is not None:
        warn("surface.trees has no effect, since trees.file is given too.")
    found = from_files(scenario) if scenario.buildings.files else from_openstreetmap(scenario)
    buildings = _table(found, scenario).drop(columns="levels").assign(ground_m=0.0)
    crs, shapes = buildings.crs, buildings.geometry.to_numpy()
    asked, extent, unknown = found.area, found.extent, found.unknown or shapely.Polygon()
    area = shapely.normalize(asked - unknown) if unknown else asked
    grid = Grid.covering(asked.bounds, scenario.site.cell_m)
    low = shapes[buildings["base_m"].to_numpy() <= scenario.users.height_m]
    outdoors = outdoor_cells(grid, area, low) if min(grid.shape) else np.zeros((0, 0), bool)
    if not outdoors.any():
        raise SettingError(
            f"No cell of {scenario.site.cell_m:g} m has its centre outdoors in the area. "
            "Choose a larger area with --size or --area, or a smaller site.cell_m."
        )
    with progress("Reading the ground and the trees"):
        ground, trees, scan = read_rasters(buildings, found, scenario)
    north_deg = convergence_deg(crs, asked.centroid.x, asked.centroid.y)
    credit = buildings.attrs["credit"]
    site = Site(crs, area, extent, grid, outdoors, buildings, north_deg, credit, ground, trees)
    site = replace(site, unknown=unknown, asked_area=None if area is asked else asked)
    streets = streets_beside(scenario.buildings.files, found.reply, site)
    return replace(site, streets=streets, surface=scan.surface if scan else None)


def read_rasters(
    buildings: GeoDataFrame, found: Footprints, scenario: Scenario
) -> "tuple[Ground | None, GeoDataFrame | None, Scan | None]":
    """Return the ground, the trees and the surface, and give the buildings what follows of them."""
    has_feet = "foot_m" in found.rows and found.rows["foot_m"].notna().any()
    has_rasters = scenario.terrain.file or scenario.surface.file
    if not (has_rasters or has_feet or scenario.trees.file is not None):
        return None, None, None
    from mmwgis.readers import surface, terrain, trees
    from mmwgis.readers.footprints.ground import ground_under
    from mmwgis.readers.survey import read_survey

    crs, shapes, extent = buildings.crs, buildings.geometry.to_numpy(), found.extent
    west, south, east, north = shapely.total_bounds([extent, *shapes]).tolist()
    bounds, ground, crowns, scan = (west, south, east, north), None, None, None
    needed, is_settled = shapely.intersects(found.area, shapes), False
    if scenario.terrain.file is not None:
        ground = terrain.read_ground(scenario.terrain, crs, bounds, shapes, needed)
        needed &= np.asarray(buildings.get("height_source") == "default")
    if scenario.surface.file is not None:
        survey = read_survey(scenario.surface, crs, bounds)
        # A result's copies of the ground and the footprints hold what its surface gave them.
        agrees, is_settled = (
            survey.is_kept and getattr(file, "parent", None) == scenario.surface.file.parent
            for file in (scenario.terrain.file, next(iter(scenario.buildings.files), None))
        )
        needed &= not is_settled
        scan = surface.read_surface(scenario.surface, survey, shapes, needed, ground, agrees=agrees)
        ground = scan.ground
    if has_feet and not has_rasters:
        ground = ground_under(found.rows, bounds)
    if ground is not None and len(shapes):
        buildings["ground_m"] = terrain.lowest_ground_m(ground, shapes)
        if not (scan and scan.is_above_ground and scenario.terrain.file is None):
            surface.take_roof_elevations(buildings, found.rows["top_m"].to_numpy())
    if scan is not None and len(shapes) and not is_settled:
        surface.take_heights(buildings, scan, scenario.surface)
        surface.warn_of_missing_buildings(scan, crs, extent)
    if scenario.trees.file is not None:
        crowns = trees.read_trees(scenario.trees, crs, extent, ground, shapes)
    elif scan is not None and scenario.surface.trees:
        crowns = trees.crowns_of_raster(
            scan.grid, scan.outside_m, scenario.trees, crs, extent, ground
        )
    return ground, crowns, scan


def read_buildings(scenario: Scenario) -> GeoDataFrame:
    """Return the site's footprints, or all of them if no centre or area is set.

    They are in the working CRS, with `id`, `height_m`, `height_source`, `base_m`, `levels` and,
    if a column of them is named, `material`. The credit is in `attrs["credit"]`.
    """
    if not scenario.buildings.files:
        return fetch_buildings(scenario)
    return _table(from_files(scenario, whole_if_unplaced=True), scenario)


def fetch_buildings(scenario: Scenario) -> GeoDataFrame:
    """Return the site's footprints from OpenStreetMap, as `read_buildings` does."""
    found = from_openstreetmap(scenario)
    table = _table(found, scenario)
    table.attrs["credit"] = found.credit
    return table


def _table(found: Footprints, scenario: Scenario) -> GeoDataFrame:
    material = ["material"] if scenario.walls.material_column else []
    columns = ["id", "height_m", "height_source", "base_m", "levels", *material, "geometry"]
    table = found.rows[columns]
    table = table.astype({"id": "str", "height_source": "str"})
    # A scenario's own credit adds to the data's: the licence asks that it stays.
    stated = scenario.site.credit or ""
    due = [part for part in found.credit.split("; ") if part.partition(",")[0] not in stated]
    table.attrs = {"credit": "; ".join(filter(None, [stated, *due]))}
    if found.unknown is not None:
        table.attrs[KNOWN_GROUND] = shapely.to_wkt(found.extent - found.unknown, -1)
    return table
