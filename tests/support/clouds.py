"""A made-up survey of the small town: pitched roofs and a tree, on ground at 50 m."""

import laspy
import numpy as np
import shapely
from pyproj import CRS

from tests.support import small_town as town

GROUND_M, EAVES_M, RIDGE_M, TREE_M = 50, 6, 12, 22
MIDDLE = shapely.get_coordinates(town.points(middle=(0, 0)).geometry)[0]
TREE = (0, 23)


def points(step_m=0.35):
    """Return x, y, z and class. Ridges run north, and a tree stands between the northern roofs."""
    east, north = np.mgrid[-50:50:step_m, -50:50:step_m].reshape(2, -1)
    built = (abs(abs(east) - 23) < 15) & (abs(abs(north) - 23) < 15)
    roof_m = RIDGE_M - (RIDGE_M - EAVES_M) * abs(abs(east) - 23) / 15
    tree = (abs(east - TREE[0]) < 5) & (abs(north - TREE[1]) < 18)
    z, kind = np.select([built, tree], [roof_m, TREE_M]), np.select([built, tree], [6, 5], 2)
    z[1000::2001], kind[1000::2001] = 90, 18  # Birds.
    return MIDDLE[0] + east, MIDDLE[1] + north, GROUND_M + z, kind


def write(file, x, y, z, kind, crs=town.CRS, version="1.4", keys=()):
    header = laspy.LasHeader(point_format=6 if version == "1.4" else 1, version=version)
    header.scales, header.offsets = [0.001] * 3, [*x[:1], *y[:1], 0, 0, 0][:3]
    if crs:
        header.add_crs(CRS(crs))
    for key, value in dict(keys).items():
        (directory,) = header.vlrs.get("GeoKeyDirectoryVlr")
        directory.geo_keys.append(laspy.vlrs.known.GeoKeyEntryStruct(key, 0, 1, value))
        directory.geo_keys_header.number_of_keys += 1
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z, cloud.classification = x, y, z, kind
    cloud.write(file)
    return file


def options(surface, settings=(), **more):
    """Return the keywords of a run with one station, 3 m over the north-western ridge."""
    return {
        "buildings": town.blocks().drop(columns="height"),
        "center": town.CENTER,
        "size": town.SIZE_M,
        "surface": surface,
        "preset": "mesh-60ghz",
        "stations": town.points(mast=(-23, 23)).assign(height_m=RIDGE_M + 3),
        "settings": {"site.margin_m": 5, **dict(settings)},
        **more,
    }
