"""What is asked of a reader, and how it settles a layer's CRS."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS

from mmwgis._arrays import Array
from mmwgis._report import note, warn
from mmwgis.errors import InputError
from mmwgis.geometry.crs import WGS84, crs_name, horizontal, is_on_earth, parse_crs
from mmwgis.readers.window import Window
from mmwgis.scenario import limits

SAMPLE_ROWS = 100_000
_LARGEST_FOOTPRINT_DEG = 0.02


@dataclass(frozen=True)
class Request:
    """What to read.

    Attributes:
        what: The section of the settings that names the file, such as `buildings`.
        label: The file's name in messages.
        layer: A layer's name, or a pattern with `*`.
        input_crs: The CRS of a file that states none.
        window: Features far from it may be left out.
        survey: Only where the data lies is wanted, so an even sample will do.
        columns: Attributes that a reader must keep even if it does not know them.
    """

    what: str
    label: str = ""
    layer: str | None = None
    input_crs: str | None = None
    window: Window | None = None
    survey: bool = False
    columns: tuple[str, ...] = ()

    def option(self, key: str) -> str:
        """Return how the user sets `layer` or `input_crs` for this input."""
        if self.what == "buildings":
            return "--" + key.replace("_", "-") + " "
        return f"--set {self.what}.{key}="

    def damaged(self, cause: object) -> InputError:
        """Return the error for a file that its reader gave up on."""
        text = " ".join(str(cause).split())[:300].rstrip(".")
        return InputError(
            f"{self.label} is damaged or was cut short ({text}). Download or export it again."
        )


def settle_crs(stated: CRS | None, geometries: Array, request: Request) -> CRS:
    """Return the CRS of a layer, from what it states, the settings or its coordinates."""
    bounds = shapely.bounds(geometries)
    bounds = bounds[np.isfinite(bounds).all(axis=1)]
    given = request.input_crs and parse_crs(request.input_crs, request.option("input_crs")[:-1])
    degrees = not len(bounds) or _may_be_degrees(bounds, request.what == "buildings")
    # GeoJSON is said to be in degrees whatever it holds.
    if stated is not None and is_on_earth(stated) and (degrees or not stated.is_geographic):
        if given and not horizontal(given).equals(horizontal(stated), ignore_axis_order=True):
            warn(
                f"{request.label} states its CRS, {crs_name(stated)}, so {crs_name(given)} "
                "was not applied to it."
            )
        return stated
    if given and (degrees or not given.is_geographic):
        return given
    if degrees:
        if not request.survey:
            note(f"{request.label} states no CRS; its coordinates can only be degrees (WGS 84).")
        return WGS84
    x, y = np.median(bounds[:, :2], axis=0)
    remedy = f"Name it with {request.option('input_crs')}EPSG:<code>."
    if request.what == "area":
        remedy = "Save the area with its CRS, in a GeoPackage for instance."
    if abs(x) <= 90 < abs(y) <= 180 and _may_be_degrees(bounds[:, [1, 0, 3, 2]], small=True):
        remedy = "They seem to be latitude and longitude: swap them, since longitude comes first."
    raise InputError(
        f"{request.label} has no usable CRS: coordinates such as {x:.8g}, {y:.8g} are not "
        f"longitude and latitude. {remedy}"
    )


def _may_be_degrees(bounds: Array, small: bool) -> bool:
    x, y = np.median(np.abs(bounds[:, :2]), axis=0)
    size = np.median(bounds[:, 2:] - bounds[:, :2])
    return bool(x <= 180 and y <= 90 and (not small or size < _LARGEST_FOOTPRINT_DEG))


def gather(batches: Iterable[GeoDataFrame], request: Request) -> GeoDataFrame:
    """Join at least one batch of a layer, keeping of each only what the request needs."""
    kept: list[GeoDataFrame] = []
    vertices = 0
    for batch in batches:
        shapes = batch.geometry.to_numpy()
        if request.window is not None:
            wanted = request.window.meets(shapes, batch.crs)
            kept.append(batch[wanted])
            vertices += int(shapely.get_num_coordinates(shapes[wanted]).sum())
        else:
            kept.append(batch)
            vertices += 0 if request.survey else int(shapely.get_num_coordinates(shapes).sum())
        check_vertices(vertices, request)
    filled = [batch for batch in kept if len(batch)] or kept[:1]
    frame = filled[0] if len(filled) == 1 else pd.concat([b.to_crs(filled[0].crs) for b in filled])
    frame.attrs = dict(filled[0].attrs)
    return frame


def check_vertices(count: int, request: Request) -> None:
    """Refuse more vertices than the limit."""
    if count > limits.MAX_VERTICES:
        raise InputError(
            f"{request.label} has over {limits.MAX_VERTICES:,} vertices where it is read, which "
            "is the limit. Choose a smaller site with --center and --size, or simplify the shapes."
        )
