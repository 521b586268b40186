"""A made-up district with streets, low and high buildings and a courtyard, for whole runs."""

import numpy as np
import pandas as pd
import rasterio
import shapely
from geopandas import GeoDataFrame
from pyproj import Transformer

from tests.support.cities import ORIGIN, UTM


def lat_lon(x, y):
    return Transformer.from_crs(UTM, 4326).transform(ORIGIN[0] + x, ORIGIN[1] + y)


def district(**options):
    """Return the keywords of a run on 120 m × 120 m, with nine stations and some 70 users."""
    random = np.random.default_rng(0)
    shapes = []
    for x in range(-60, 60, 30):
        for y in range(-60, 60, 30):
            block = shapely.box(
                x + 5, y + 5, x + random.uniform(18, 26), y + random.uniform(18, 26)
            )
            if (x, y) == (0, 0):
                block -= block.buffer(-3)
            shapes.append(shapely.affinity.rotate(block, random.uniform(-8, 8)))
    buildings = GeoDataFrame(
        {"height": np.resize([12.0, 20.0, 4.0, 9.0, 30.0], len(shapes))},
        geometry=shapely.transform(np.array(shapes), lambda xy: xy + ORIGIN),
        crs=UTM,
    )
    plain = {"center": lat_lon(0, 0), "size": 120, "bs_density": 625, "ue_density": 5000}
    settings = {"site.margin_m": 0, **options.get("settings", {})}
    return {"buildings": buildings, **plain, **options, "settings": settings}


def terrain_and_trees(folder):
    """Write rolling ground for the district, and return its keyword and that of a few trees."""
    y, x = np.mgrid[100:-100:-4, -100:100:4]
    place = rasterio.Affine(4, 0, ORIGIN[0] - 100, 0, -4, ORIGIN[1] + 100)
    file = folder / "ground.tif"
    with rasterio.open(file, "w", "GTiff", *x.shape, 1, UTM, place, "float32") as raster:
        raster.write(20 + 0.02 * x + np.sin(y / 25), 1)
    trunks = shapely.points(ORIGIN + np.array([(0, -45), (-30, 14), (31, 1), (-14, -29)]))
    return {
        "terrain": file,
        "trees": GeoDataFrame({"height": 9.0}, range(4), geometry=trunks, crs=UTM),
    }


def assert_same_result(result, other):
    pd.testing.assert_frame_equal(result.links, other.links, check_exact=True)
    assert result.summary == other.summary
    assert result.rasters.keys() == other.rasters.keys()
    for stem, raster in result.rasters.items():
        np.testing.assert_array_equal(raster, other.rasters[stem], err_msg=stem)
