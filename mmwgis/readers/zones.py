"""Shapes that say something about parts of the area, such as where no station may stand."""

import shapely
from geopandas import GeoDataFrame

from mmwgis._report import warn
from mmwgis.errors import InputError
from mmwgis.geometry.crs import project
from mmwgis.geometry.shapes import are_polygons, fill_rings, repair
from mmwgis.geometry.site import Site
from mmwgis.readers.formats.request import Request, Window
from mmwgis.readers.vectors import label_of, read_layer
from mmwgis.scenario.settings import LayerSettings


def read_shapes(settings: LayerSettings, site: Site, *, what: str) -> GeoDataFrame:
    """Return a layer's shapes in and near the site, in the working CRS, with their columns."""
    label, window = label_of(settings.file, what), Window.over(site.extent, site.crs)
    request = Request(what, label, settings.layer, settings.input_crs, window=window)
    frame = read_layer(settings.file, request)
    shapes = project(shapely.force_2d(frame.geometry.to_numpy()), frame.crs, site.crs)
    return frame.set_geometry(shapes, crs=site.crs)


def read_zones(settings: LayerSettings, site: Site, *, what: str) -> GeoDataFrame:
    """Return those of the shapes that are polygons and touch the site, made valid."""
    label, frame = label_of(settings.file, what), read_shapes(settings, site, what=what)
    shapes = repair(fill_rings(frame.geometry.to_numpy()))[0]
    usable = are_polygons(shapes)
    if len(frame) and not usable.any():
        raise InputError(
            f"{label} holds no polygon in the site. Draw polygons, or buffer its points or lines."
        )
    if not usable.all():
        warn(f"{label}: {(~usable).sum():,} of {len(frame):,} shapes are no polygons: left out.")
    zones = frame.set_geometry(shapes, crs=site.crs)[usable]
    return zones[zones.intersects(site.extent)].reset_index(drop=True)
