"""Shapes that say something about parts of the area, such as where no station may stand."""

from dataclasses import replace

import shapely
from geopandas import GeoDataFrame

from mmwgis._report import warn
from mmwgis.errors import InputError
from mmwgis.geometry.crs import project
from mmwgis.geometry.shapes import are_polygons, fill_rings, repair
from mmwgis.geometry.site import Site
from mmwgis.readers.formats.request import Window
from mmwgis.readers.tables import Table, open_table
from mmwgis.scenario.settings import LayerSettings


def open_shapes(settings: LayerSettings, site: Site, what: str, *columns: str) -> Table:
    """Return a layer's rows in and near the site, in the working CRS, with at least `columns`."""
    window = Window.over(site.extent, site.crs)
    table = open_table(settings, what, window=window, tabular=False, columns=columns)
    assert table.crs is not None
    shapes = project(shapely.force_2d(table.geometry), table.crs, site.crs)
    return replace(table, shapes=shapes, crs=site.crs)


def open_zones(settings: LayerSettings, site: Site, what: str) -> Table:
    """Return those of the rows that are polygons and touch the site, made valid."""
    table = open_shapes(settings, site, what)
    shapes = repair(fill_rings(table.geometry))[0]
    usable = are_polygons(shapes)
    if len(table) and not usable.any():
        raise InputError(
            f"{table.name} holds no polygon in the site. Draw polygons, or buffer its points or "
            "lines."
        )
    if others := len(table) - usable.sum():
        warn(f"{table.name}: {others:,} of {len(table):,} shapes are no polygons: left out.")
    return replace(table, shapes=shapes).only(usable & shapely.intersects(site.extent, shapes))


def read_zones(settings: LayerSettings, site: Site, *, what: str) -> GeoDataFrame:
    """Return `open_zones` as a frame."""
    return open_zones(settings, site, what).frame()
