"""A value for every setting and a file for every input, found from the code's own tables.

So a new setting or input joins the laws by itself. A number, a switch or a choice is varied by its
type, and an input gets the first of `samples` that its reader takes.
"""

import warnings
from typing import Literal, get_args, get_origin

import numpy as np
import pandas as pd
import rasterio
import rasterio.features
import shapely

import mmwgis
from mmwgis.inputs import INPUTS
from mmwgis.scenario.load import describes_a_file
from mmwgis.scenario.section import fields, flat
from mmwgis.stored.opening import Opener
from tests.support import small_town as town

BASE = {
    "preset": "nr-28ghz",
    "site.center": town.CENTER,
    "site.size_m": town.SIZE_M,
    "site.margin_m": 10,
    "site.cell_m": 2,
    "stations.density_per_km2": 350,
    "users.density_per_km2": 2000,
    "allocation.macs": "sdma",
    "compute.threads": 1,
}
WORDS = {
    "preset": "wigig-60ghz",
    "site.name": "Crossing",
    "site.center": town.lat_lon(2, 1),
    "site.crs": "EPSG:7856",
    "site.credit": "© Us",
    "stations.antenna": "panel-4x8",
    "users.antenna": "2x2",
    "homes.antenna": "16x16",
    "radio.rate_table": "nr-64qam",
    "walls.material": "glass",
    "walls.material_column": "skin",
    "allocation.macs": "tdma,hybrid",
    "allocation.allocator": "refined",
    "candidates.on": "corners,roofs",
    "backhaul.radio": "mesh-60ghz",
    "fetch.endpoint": "http://127.0.0.1/api",
    "map.tiles": "http://127.0.0.1/{z}/{x}/{y}.png",
}
"""Text has no other value that could be worked out."""
FIELDS = fields(mmwgis.Scenario)
OWN = (
    "format_version",
    "stations.angles",
    "allocation.assignment",
    "plan.existing_rows",
    "calibration.",
)
"""Those that mmwgis sets in what it stores. The chains of commands meet them."""
NEEDS_MORE = ("compute.scheduler", "surface.trees", "site.heatmaps")
"""A cluster, a surface, and a walk without a heatmap: each has a test of its own."""


def other_value(key, value):
    """Return another valid value for a setting."""
    field = FIELDS[key]
    kinds = set(_leaves(field.annotation))
    if key in WORDS:
        return WORDS[key]
    if bool in kinds:
        return not value
    if choices := sorted(kind for kind in kinds if isinstance(kind, str)):
        return next((choice for choice in choices if choice != value), None)
    assert kinds & {int, float}, f"Give {key} a value in WORDS."
    low, high = (
        next(
            (getattr(rule, end) for rule in field.metadata for end in ends if hasattr(rule, end)),
            far,
        )
        for ends, far in ((("ge", "gt"), -np.inf), (("le",), np.inf))
    )
    now = 2 if value is None else value
    step = 1 if int in kinds else max(abs(now) / 16, 0.25 if high > 1 else 0.125)
    return max(now + step if now + step <= high else min(now, high) - step, low)


def _leaves(annotation):
    inner = get_args(annotation)
    if get_origin(annotation) is Literal or not inner:
        yield from inner or [annotation]
    else:
        yield from (leaf for part in inner for leaf in _leaves(part))


def settings_by_table():
    """Return the settings that are neither an input nor about a file's form, by their table."""
    sources = {one.setting for one in INPUTS} - WORDS.keys()
    tables = {}
    for key in FIELDS:
        is_of_a_file = key in sources or (describes_a_file(key) and key not in WORDS)
        if not (is_of_a_file or key.startswith(OWN + NEEDS_MORE)):
            tables.setdefault(key.partition(".")[0], []).append(key)
    return tables


def varied(keys, base):
    values = flat(mmwgis.load_scenario(settings=base))
    return {key: other_value(key, values[key]) for key in keys}


def base_settings(folder):
    footprints = town.blocks().assign(
        skin=["glass", "metal", None, "wood"], height=[20, 9, None, 30]
    )
    footprints.to_file(folder / "blocks.gpkg")
    return BASE | {"buildings.files": folder / "blocks.gpkg"}


def samples(folder):
    """Write files of every shape that an input can have, and return them by a word."""
    cut = "".join(f"{angle} {min(angle, 360 - angle, 30)}\n" for angle in range(360))
    (folder / "a.msi").write_text(f"GAIN 20 dBi\nHORIZONTAL 360\n{cut}VERTICAL 360\n{cut}")
    (folder / "rates.csv").write_text("sinr_db,rate_mbps\n0,100\n10,700\n20,1500\n")
    spots = {f"m{n}": (-30.3 + 12 * n, 0.4 + n % 3) for n in range(6)} | {"n": (1.2, -25.3)}
    points = town.points(**spots).assign(
        height_m=[4, 5, 6, 7, 4, 5, 6], cost=range(1, 8), dwellings=range(2, 9), path_loss_db=95.0
    )
    points.to_file(folder / "points.gpkg")
    points.assign(antenna=["a.msi", *[None] * 6], on=[True] * 6 + [False]).to_file(
        folder / "stations.gpkg"
    )
    apart = points.translate(3.3, -2.1)
    points.set_geometry(apart).assign(
        id=list("abcdefg"), antenna=[None, "a.msi", *[None] * 5]
    ).to_file(folder / "candidates.gpkg")
    middle = town.points(middle=(0, 0))
    middle.set_geometry(middle.buffer(38, 2)).to_file(folder / "area.gpkg")
    zone = town.points(zone=(-27, 0)).assign(weight=2)
    zone.set_geometry(zone.buffer(7, 2)).to_file(folder / "polygons.gpkg")
    street = shapely.LineString(shapely.get_coordinates(points.geometry[[0, 5]]))
    middle.set_geometry([street]).to_file(folder / "roads.gpkg")
    (x, y), slope = middle.geometry[0].coords[0], np.add.outer(np.arange(140), np.arange(140)) / 50
    place = rasterio.Affine(1, 0, x - 70, 0, -1, y + 70)
    roofs = ~rasterio.features.geometry_mask(town.blocks().geometry, slope.shape, place)
    for name, cells in ("terrain", 10 + slope), ("surface", 10 + slope + 17 * roofs):
        with rasterio.open(
            folder / f"{name}.tif", "w", "GTiff", 140, 140, 1, town.CRS, place, "float32"
        ) as file:
            file.write(cells, 1)
    paths = mmwgis.trace(settings=base_settings(folder))
    pd.DataFrame(paths).drop(columns="geometry").to_csv(folder / "paths.csv", index=False)
    return {file.stem: file for file in sorted(folder.iterdir())}


def input_files(folder):
    """Return a file for each input by its setting, but for the footprints of the base."""
    files, base, found = samples(folder), base_settings(folder), {}
    for one in INPUTS:
        if one.setting not in base and not one.setting.startswith(OWN):
            tried = [
                files[name]
                for name in (one.name, "points", "polygons", "roads", "terrain")
                if name in files
            ]
            taken = (file for file in tried if _is_read(one, base | {one.setting: file}))
            found[one.setting] = next(taken, None)
            assert found[one.setting], f"Add to `samples` a file that {one.name} can be read from."
    return found | {"stations.antenna": files["a"]}


def _is_read(one, settings):
    try:
        with warnings.catch_warnings(action="ignore"):
            Opener(one.purpose).open(mmwgis.load_scenario(settings=settings))
    except mmwgis.InputError:
        return False
    return True
