"""Geometry for the page, which works in metres east and south of the grid's north-west corner."""

from typing import Any

import numpy as np
import shapely
from pyproj import Transformer

from mmwgis._arrays import Array, Ints
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.site import Site

MOST_VERTICES = 600_000
_POWERS = [(across, down) for across in range(4) for down in range(4 - across)]


def placement(site: Site) -> dict[str, Any]:
    """Fit a cubic from the page's metres to degrees, which spares the page a projection library."""
    west, south, east, north = site.extent.bounds
    middle_x, middle_y = (west + east) / 2, (south + north) / 2
    reach_m = max(east - west, north - south) / 2
    across, down = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, 7)] * 2))
    to_degrees = Transformer.from_crs(site.crs, "EPSG:4326", always_xy=True)
    lon, lat = to_degrees.transform(middle_x + across * reach_m, middle_y - down * reach_m)
    terms = np.column_stack([across**i * down**j for i, j in _POWERS])
    degrees = np.column_stack([lat, np.unwrap(lon, period=360)])
    lat_terms, lon_terms = np.linalg.lstsq(terms, degrees)[0].T.tolist()
    return {
        "middle": [middle_x - site.grid.west_m, site.grid.north_m - middle_y],
        "reach": reach_m,
        "powers": _POWERS,
        "lat": lat_terms,
        "lon": lon_terms,
    }


def points_cm(geometries: Array, grid: Grid) -> Ints:
    """Return every vertex as (n, 2) whole centimetres on the page."""
    offsets_m = shapely.get_coordinates(geometries) - (grid.west_m, grid.north_m)
    return np.asarray(np.rint(offsets_m * (100, -100)), np.int64)


def lines(geometries: Array, grid: Grid) -> dict[str, list[int]]:
    """Return each line's vertex count, and the steps in centimetres from vertex to vertex."""
    return {
        "counts": shapely.get_num_coordinates(geometries).tolist(),
        "steps": np.diff(points_cm(geometries, grid), axis=0, prepend=0).ravel().tolist(),
    }


def polygons(geometries: Array, grid: Grid) -> dict[str, list[int]]:
    """Return the rings as `lines`, holes wound against shells, and the polygon that owns each."""
    parts, owners = shapely.get_parts(shapely.orient_polygons(geometries), return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    return {**lines(rings, grid), "owners": owners[part_of_ring].tolist()}


def lighten(geometries: Array, noun: str, most: int) -> tuple[Array, Ints, list[str]]:
    """Bring polygons under `most` vertices. Return them, their rows and notes on what was lost."""
    rows, notes = np.arange(len(geometries)), []
    if shapely.get_num_coordinates(geometries).sum() > most:
        geometries = shapely.simplify(geometries, 0.5)
        notes.append(f"Outlines of {noun} are simplified by up to 0.5 m.")
    vertices = shapely.get_num_coordinates(geometries)
    if vertices.sum() > most:
        largest_first = np.argsort(-shapely.area(geometries), kind="stable")
        rows = np.sort(largest_first[np.cumsum(vertices[largest_first]) <= most])
        notes.append(f"Only the largest {len(rows):,} of {len(geometries):,} {noun} are drawn.")
    return geometries[rows], rows, notes
