"""Where the footprints lie: for a default centre, and to explain an empty site."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Floats
from mmwgis.errors import InputError
from mmwgis.geometry.crs import WGS84, project_xy
from mmwgis.readers.area import Place, distances_m, middle
from mmwgis.readers.footprints.repair import are_polygons
from mmwgis.readers.formats.request import Request
from mmwgis.readers.vectors import read_source

Inputs = list[tuple[Any, Request]]


def positions(frames: list[GeoDataFrame], label: str) -> Floats:
    """Return (2, n) longitudes and latitudes, one for each footprint."""
    found = []
    for frame in frames:
        shapes = frame.geometry.to_numpy()
        polygonal = are_polygons(shapes)
        west, south, east, north = shapely.bounds(shapes[polygonal | ~polygonal.any()]).T
        found.append(project_xy((west + east) / 2, (south + north) / 2, frame.crs, WGS84))
    points = np.concatenate(found, axis=1)
    points = points[:, np.isfinite(points[0]) & (np.abs(points[1]) <= 90)]
    if not points.size:
        raise InputError(f"{label} holds no building footprints. Give a layer of polygons.")
    return points


def survey(inputs: Inputs, label: str) -> Floats:
    """Return the positions of all footprints, or of an even sample of very many."""
    several = len(inputs) > 1
    frames = [
        read_source(source, replace(request, window=None, survey=True), lone_layer_will_do=several)
        for source, request in inputs
    ]
    return positions(frames, label)


def explain_empty(inputs: Inputs, label: str, place: Place) -> InputError:
    """Return the error for a site on which the files have nothing."""
    lons, lats = survey(inputs, label)
    reach_m = place.settings.size_m / 2
    where = f"{place.lat:.8g},{place.lon:.8g}"
    away_m = distances_m(lons, lats, place.lat, place.lon).min()
    start = f"{label} has no buildings on the site at {where}."
    if abs(place.lon) <= 90:
        swapped_m = distances_m(lons, lats, place.lon, place.lat).min()
        if swapped_m < min(away_m / 10, 20_000):
            remedy = f"--center takes LAT,LON: try --center {place.lon:.8g},{place.lat:.8g}"
            if place.polygon is not None:
                remedy = "In the area's file, longitude comes first"
            return InputError(
                f"{start} Latitude and longitude seem swapped. {remedy}. "
                "If the centre is right, the file has its own coordinates swapped."
            )
    lat, lon = middle(lons, lats, reach_m)
    return InputError(
        f"{start} The nearest is {away_m / 1000:,.1f} km away, and most lie around "
        f"{lat:.5f},{lon:.5f}. Move --center or --area there, or check the file's CRS."
    )
