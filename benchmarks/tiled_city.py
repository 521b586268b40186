"""Footprints for a city of any size: Geneva's central 9 km², repeated side by side."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import mmwgis
from benchmarks.common import city
from mmwgis._report import muted
from mmwgis.geometry.crs import WGS84, project_xy

TILE_M, MARGIN_M = 3000, 125


def tiled_geneva(side_m: float, folder: Path) -> list[str]:
    """Write the footprints of a square, and return the arguments of a run on it."""
    geneva = city("geneva")
    with muted():
        found = mmwgis.read_buildings(geneva["buildings"], center=geneva["center"], size=TILE_M)
    lat, lon = map(float, geneva["center"].split(","))
    x, y = project_xy(lon, lat, WGS84, found.crs)
    # Those on the edge stay, or each seam would be a street as long as the city.
    found = found[found.centroid.within(shapely.Point(x, y).buffer(TILE_M / 2, cap_style="square"))]
    out = math.ceil((side_m / 2 + MARGIN_M) / TILE_M - 0.5)
    shifts_m = np.arange(-out, out + 1) * TILE_M
    copies = [
        found.assign(id=found["id"] + f"@{east},{north}", geometry=found.translate(east, north))
        for east in shifts_m
        for north in shifts_m
    ]
    file = folder / "tiled-geneva.gpkg"
    pd.concat(copies)[["id", "height_m", "base_m", "geometry"]].to_file(file, index=False)
    return [f"--buildings={file}", f"--center={geneva['center']}", f"--size={side_m}"]
