"""The roads on a site, from a layer of lines or polygons or from OpenStreetMap."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Bools
from mmwgis._wording import counted, quoted
from mmwgis.errors import InputError
from mmwgis.geometry.crs import project
from mmwgis.geometry.site import Site
from mmwgis.readers.formats.osm import STREETS, from_reply
from mmwgis.readers.formats.request import Request, Window
from mmwgis.readers.vectors import read_layer
from mmwgis.readers.zones import open_shapes
from mmwgis.scenario.settings import LayerSettings

_NOT_STREETS = {
    "service": ("driveway", "parking_aisle", "drive-through", "emergency_access"),
    "access": ("private", "no"),
    "tunnel": ("yes", "building_passage"),
}
_TAGS = ("highway", *_NOT_STREETS)
_CLASSES = (*STREETS, "motorway", "motorway_link", "footway", "path", "cycleway", "steps", "track")
_OSM_FILE = re.compile(r"\.(osm|pbf|json)(\.\w+)?$", re.IGNORECASE)


def read_roads(settings: LayerSettings, site: Site) -> GeoDataFrame:
    """Return a layer's roads that touch the site, in the working CRS."""
    table = open_shapes(settings, site, "roads", *_TAGS)
    table = table.only(_on_the_site(table.geometry, site))
    tags = table.cells[table.unsettled]
    table = table.without(~_are_streets(tags), "no street (by its tags)")
    if not len(table):
        raise InputError(
            f"{table.name} has no road in the site. Give lines or polygons, and check their place "
            "and CRS. Paths, driveways, motorways and tunnels do not count."
        )
    table = table.belonging()
    table.say_read(
        counted(len(table), "road"), *(f"class from {quoted(c)}" for c in _classes(tags))
    )
    return GeoDataFrame(geometry=shapely.make_valid(table.geometry), crs=site.crs)


def streets_beside(files: Iterable[Any], reply: Any, site: Site) -> GeoDataFrame | None:
    """Return the streets that came with footprints from OpenStreetMap, in files or a download."""
    window = Window.over(site.extent, site.crs)
    request = Request("roads", "OpenStreetMap", columns=_TAGS, window=window)
    frames = [] if reply is None else [from_reply(reply, request)]
    for file in files if "OpenStreetMap" in site.credit else ():
        if isinstance(file, Path) and _OSM_FILE.search(file.name):
            with suppress(InputError):  # Other JSON, which only the buildings' settings can read.
                frames.append(read_layer(file, replace(request)))
    found = [
        project(
            shapely.force_2d(frame.geometry[_are_streets(frame)].to_numpy()), frame.crs, site.crs
        )
        for frame in frames
        if "highway" in frame
    ]
    if not any(shapely.intersects(site.area, shapes).any() for shapes in found):
        return None
    shapes = np.concatenate(found)
    return GeoDataFrame(
        geometry=shapely.make_valid(shapes[_on_the_site(shapes, site)]), crs=site.crs
    )


def _on_the_site(shapes: Array, site: Site) -> Bools:
    return np.asarray(
        (shapely.get_dimensions(shapes) > 0) & shapely.intersects(site.extent, shapes)
    )


def _classes(cells: pd.DataFrame) -> list[str]:
    """Return the columns of OpenStreetMap's classes of roads, whatever their names."""
    texts = cells.select_dtypes(["object", "string"])
    return [c for c in texts if c == "highway" or texts[c].astype(str).isin(_CLASSES).all()]


def _are_streets(cells: pd.DataFrame) -> Bools:
    """Go by OpenStreetMap's tags."""
    classes = _classes(cells)
    found = np.ones(len(cells), bool)
    for column in classes:
        found &= cells[column].isin(STREETS).to_numpy()
    for tag, values in _NOT_STREETS.items() if classes else ():
        found &= ~cells[tag].isin(values).to_numpy() if tag in cells else True
    return found
