"""The roads on a site, from a layer of lines or polygons or from OpenStreetMap."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._report import note
from mmwgis._wording import counted
from mmwgis.errors import InputError
from mmwgis.geometry.crs import project
from mmwgis.geometry.site import Site
from mmwgis.readers.formats.osm import STREETS, from_reply
from mmwgis.readers.formats.request import Request, Window
from mmwgis.readers.vectors import label_of, read_layer
from mmwgis.scenario.settings import LayerSettings

_NOT_STREETS = {
    "service": ("driveway", "parking_aisle", "drive-through", "emergency_access"),
    "access": ("private", "no"),
    "tunnel": ("yes", "building_passage"),
}
_OSM_FILE = re.compile(r"\.(osm|pbf|json)(\.\w+)?$", re.IGNORECASE)


def read_roads(settings: LayerSettings, site: Site) -> GeoDataFrame:
    """Return a layer's roads that touch the site, in the working CRS."""
    label = label_of(settings.file, "roads")
    request = replace(_request(label, site), layer=settings.layer, input_crs=settings.input_crs)
    roads = _streets(read_layer(settings.file, request), site)
    if roads.empty:
        raise InputError(
            f"{label} has no road in the site. Give lines or polygons, and check their place and "
            "CRS. Where a column highway exists, paths, driveways and motorways do not count."
        )
    note(f"Read {counted(len(roads), 'road')} from {label}.")
    return roads


def streets_beside(files: Iterable[Any], reply: Any, site: Site) -> GeoDataFrame | None:
    """Return the streets that came with footprints from OpenStreetMap, in files or a download."""
    request = _request("OpenStreetMap", site)
    frames = [] if reply is None else [from_reply(reply, request)]
    for file in files if "OpenStreetMap" in site.credit else ():
        if isinstance(file, Path) and _OSM_FILE.search(file.name):
            with suppress(InputError):  # Other JSON, which only the buildings' settings can read.
                frames.append(read_layer(file, replace(request)))
    found = [_streets(frame, site) for frame in frames if "highway" in frame]
    if not any(own.intersects(site.area).any() for own in found):
        return None
    return pd.concat(found, ignore_index=True)


def _request(label: str, site: Site) -> Request:
    window = Window.over(site.extent, site.crs)
    return Request("roads", label, columns=("highway", *_NOT_STREETS), window=window)


def _streets(frame: GeoDataFrame, site: Site) -> GeoDataFrame:
    if "highway" in frame:
        frame = frame[frame["highway"].isin(STREETS)]
        for tag, values in _NOT_STREETS.items():
            frame = frame[~frame[tag].isin(values)] if tag in frame else frame
    shapes = project(shapely.force_2d(frame.geometry.to_numpy()), frame.crs, site.crs)
    shapes = shapely.make_valid(shapes[shapely.get_dimensions(shapes) > 0])
    return GeoDataFrame(geometry=shapes[shapely.intersects(shapes, site.extent)], crs=site.crs)
