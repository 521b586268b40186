"""Polygons that say something about parts of the area, such as where no station may stand."""

import shapely
from geopandas import GeoDataFrame

from mmwgis._report import warn
from mmwgis.errors import InputError
from mmwgis.geometry.crs import project
from mmwgis.geometry.site import Site
from mmwgis.readers.footprints.repair import are_polygons, fill_rings, repair
from mmwgis.readers.vectors import label_of, read_layer
from mmwgis.readers.window import Window
from mmwgis.scenario.settings import LayerSettings


def read_zones(settings: LayerSettings, site: Site, *, what: str) -> GeoDataFrame:
    """Return the valid polygons that touch the site, in the working CRS, with their columns."""
    label = label_of(settings.file, what)
    frame = read_layer(
        settings.file,
        what=what,
        layer=settings.layer,
        input_crs=settings.input_crs,
        window=Window.over(site.extent, site.crs),
    )
    shapes = project(shapely.force_2d(frame.geometry.to_numpy()), frame.crs, site.crs)
    shapes = repair(fill_rings(shapes))[0]
    usable = are_polygons(shapes)
    if len(frame) and not usable.any():
        raise InputError(
            f"{label} holds no polygon in the site. Draw polygons, or buffer its points or lines."
        )
    if not usable.all():
        warn(f"{label}: {(~usable).sum():,} of {len(frame):,} shapes are no polygons and are idle.")
    zones = frame.set_geometry(shapes, crs=site.crs)[usable]
    return zones[zones.intersects(site.extent)].reset_index(drop=True)
