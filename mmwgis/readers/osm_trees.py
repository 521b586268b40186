"""Which OpenStreetMap objects are trees, and reading them from a .pbf or .osm file."""

from pathlib import Path

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Bools
from mmwgis.errors import InputError
from mmwgis.geometry.crs import WGS84
from mmwgis.readers.tables.table import Table
from mmwgis.readers.window import Window, meets_boxes

TREE_TAGS = (
    ("natural", "tree"),
    ("natural", "tree_row"),
    ("natural", "wood"),
    ("landuse", "forest"),
    ("landcover", "trees"),
)


def is_osm_file(source: object) -> bool:
    """Tell an OpenStreetMap extract by its name."""
    endings = (".pbf", ".osm", ".osm.gz", ".osm.bz2")
    return isinstance(source, Path) and source.name.lower().endswith(endings)


def tagged_as_trees(table: Table) -> Bools:
    """Tell the trees in an export of OpenStreetMap; in any other table, all rows are."""
    tagged = np.zeros(len(table), dtype=bool)
    for tag, value in TREE_TAGS:
        if tag in table.columns:
            tagged |= np.array(table.text(tag), dtype=object) == value
    return tagged if tagged.any() else ~tagged


def read_osm_trees(path: Path, window: Window) -> GeoDataFrame:
    """Return the trees, rows of trees and woods in the window, with their tags as columns."""
    import osmium

    boxes, rows = window.boxes(WGS84), []
    try:
        trees = osmium.filter.TagFilter(*TREE_TAGS)
        for item in osmium.FileProcessor(path).with_areas(trees).with_filter(trees):
            shape = _shape(item)
            if shape is not None and meets_boxes(np.array([shape.bounds]), boxes)[0]:
                rows.append({**dict(item.tags), "geometry": shape})
    except RuntimeError as error:
        raise InputError(f"{path} cannot be read as OpenStreetMap data: {error}.") from error
    return GeoDataFrame(rows or {"geometry": []}, geometry="geometry", crs=WGS84)


def _shape(item: object) -> shapely.Geometry | None:
    from osmium import InvalidLocationError, geom, osm

    factory = geom.WKBFactory()
    try:
        if isinstance(item, osm.Node) and item.tags.get("natural") == "tree":
            return shapely.from_wkb(factory.create_point(item))
        if isinstance(item, osm.Way) and item.tags.get("natural") == "tree_row":
            return shapely.from_wkb(factory.create_linestring(item))
        if isinstance(item, osm.Area) and item.tags.get("natural") != "tree_row":
            return shapely.from_wkb(factory.create_multipolygon(item))
    except (RuntimeError, InvalidLocationError):
        return shapely.Point()  # Cut by the edge of the extract; counted as having no shape.
    return None
