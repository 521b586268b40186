"""The roads on a site, from a layer of lines or polygons or from OpenStreetMap."""

import shapely
from geopandas import GeoDataFrame

from mmwgis._report import note
from mmwgis._wording import counted
from mmwgis.errors import InputError
from mmwgis.geometry.crs import project
from mmwgis.geometry.site import Site
from mmwgis.readers.formats.request import Request, Window
from mmwgis.readers.vectors import label_of, read_layer
from mmwgis.scenario.settings import Scenario

STREETS = (
    *("primary", "secondary", "tertiary", "trunk", "unclassified", "residential", "road"),
    *("primary_link", "secondary_link", "tertiary_link", "trunk_link"),
    *("living_street", "pedestrian", "busway", "service"),
)
"""OpenStreetMap's values of `highway` that a work vehicle can stop on."""

_NOT_STREETS = {
    "service": ("driveway", "parking_aisle", "drive-through", "emergency_access"),
    "access": ("private", "no"),
    "tunnel": ("yes", "building_passage"),
}
TAGS = ("highway", *_NOT_STREETS)


def read_roads(scenario: Scenario, site: Site) -> GeoDataFrame | None:
    """Return the roads that touch the site, in the working CRS; None if no input has any."""
    settings, window = scenario.roads, Window.over(site.extent, site.crs)
    if settings.file is None:
        return None
    label = label_of(settings.file, "roads")
    request = Request("roads", label, settings.layer, settings.input_crs, TAGS, window=window)
    roads = _streets(read_layer(settings.file, request), site)
    if roads.empty:
        raise InputError(
            f"{label} has no road in the site. Give lines or polygons, and check their place and "
            "CRS. Where a column highway exists, paths, driveways and motorways do not count."
        )
    note(f"Read {counted(len(roads), 'road')} from {label}.")
    return roads


def _streets(frame: GeoDataFrame, site: Site) -> GeoDataFrame:
    if "highway" in frame:
        frame = frame[frame["highway"].isin(STREETS)]
        for tag, values in _NOT_STREETS.items():
            frame = frame[~frame[tag].isin(values)] if tag in frame else frame
    shapes = project(shapely.force_2d(frame.geometry.to_numpy()), frame.crs, site.crs)
    shapes = shapely.make_valid(shapes[shapely.get_dimensions(shapes) > 0])
    return GeoDataFrame(geometry=shapes[shapely.intersects(shapes, site.extent)], crs=site.crs)
