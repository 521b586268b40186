"""What is asked of a format's reader: which layer, which part of the Earth, and in which CRS."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS
from pyproj.exceptions import CRSError

from mmwgis._arrays import Array, Bools, Floats
from mmwgis._report import note, warn
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.crs import (
    GEOD,
    WGS84,
    crs_name,
    horizontal,
    is_in_its_region,
    is_on_earth,
    project_xy,
)
from mmwgis.scenario import limits
from mmwgis.scenario.condition import columns_in
from mmwgis.scenario.settings import FileSettings

Box = tuple[float, float, float, float]
"""West, south, east and north."""

SAMPLE_ROWS = 100_000
"""About how many features a sample holds."""

FOLDER = "_folder"
"""A column of the KML folders or CAD layer that each feature lies in, after the file's name."""

POINT_INPUTS = ("stations", "users", "candidates", "measurements")

_LARGEST_FOOTPRINT_DEG = 0.02
_SLACK_DEG = 5  # Countries use one UTM zone far beyond its edges.


@dataclass(frozen=True, eq=False)
class Window:
    """A region, given by close points on its rim in WGS 84."""

    lons: Floats
    lats: Floats

    @classmethod
    def around(cls, lat: float, lon: float, radius_m: float) -> "Window":
        """Return a disc."""
        azimuths = np.arange(0.0, 360, 5)
        ones = np.ones_like(azimuths)
        lons, lats, _ = GEOD.fwd(lon * ones, lat * ones, azimuths, radius_m * 1.001 * ones)
        return cls(lons, lats)

    @classmethod
    def over(cls, geometry: shapely.Geometry, crs: CRS) -> "Window":
        """Return the convex hull of a geometry."""
        hull = geometry.convex_hull
        x, y = shapely.get_coordinates(shapely.segmentize(hull, hull.length / 64)).T
        lons, lats = project_xy(x, y, crs, WGS84)
        return cls(lons, lats)

    def boxes(self, crs: CRS) -> list[Box]:
        """Return boxes of `crs` that hold the region: two across the antimeridian."""
        x, y = project_xy(self.lons, self.lats, WGS84, crs)
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            return []
        torn = np.ptp(x) > (180 if crs.is_geographic else 3e7)
        sides = [x >= 0, x < 0] if torn else [np.ones(len(x), dtype=bool)]
        south, north = float(y.min()), float(y.max())
        boxes = [(float(x[s].min()), south, float(x[s].max()), north) for s in sides if s.any()]
        if len(boxes) == 2:
            edge = 180.0 if crs.is_geographic else float(np.abs(x).max()) * 1.001
            return [(boxes[0][0], south, edge, north), (-edge, south, boxes[1][2], north)]
        return boxes


def meets_boxes(bounds: Floats, boxes: list[Box]) -> Bools:
    """Tell which of (n, 4) bounds touch one of the boxes, or are unknown."""
    found: Bools = np.isnan(bounds[:, 0])
    for west, south, east, north in boxes:
        across = (bounds[:, 0] <= east) & (bounds[:, 2] >= west)
        found |= across & (bounds[:, 1] <= north) & (bounds[:, 3] >= south)
    return found


@dataclass
class Request:
    """What to read from one layer, and what has been decided about it so far.

    Attributes:
        what: The section of the settings that names the file, such as `buildings`.
        label: The file's name in messages.
        layer: A layer's name, or a pattern with `*`.
        input_crs: The CRS of a file that states none.
        columns: Attributes that a reader must keep even if it does not know them.
        axis_order: `east-first` or `north-first`, for a city model that could be either.
        tabular: Whether a table without shapes will do. It then comes as a plain DataFrame.
        encoding: Of a text table without a byte-order mark; guessed if None.
        as_is: Whether a doubt about the file is only a warning.
        window: Features far from it may be left out.
        sample: Only where the data lies is wanted, so an even sample will do.
        crs: The layer's CRS, once `decide_crs` has seen its first features.
    """

    what: str
    label: str = ""
    layer: str | None = None
    input_crs: str | None = None
    columns: tuple[str, ...] = ()
    axis_order: str | None = None
    tabular: bool = False
    encoding: str | None = None
    as_is: bool = False
    window: Window | None = None
    sample: bool = False
    crs: CRS | None = None

    @classmethod
    def of(cls, settings: FileSettings, what: str, label: str, **more: Any) -> "Request":
        """Return the request that an input's settings make."""
        own = {name: value for name, value in settings if name in cls.__annotations__}
        columns = (*more.pop("columns", ()), *columns_in(getattr(settings, "where", None)))
        return cls(what, label, columns=columns, **own, **more)

    def doubt(self, message: str) -> None:
        """Refuse the file, or warn if it is to be taken as it is."""
        doubt(self.what, self.as_is, message)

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

    def given_crs(self) -> CRS | None:
        """Return the CRS that the settings give."""
        setting = self.option("input_crs").removeprefix("--set ")[:-1]
        return parse_crs(self.input_crs, setting) if self.input_crs else None

    def decide_crs(self, stated: CRS | None, shapes: Array) -> CRS:
        """Return the layer's CRS, from what it states, the settings or its first shapes."""
        self.crs = self.crs or _crs_of(stated, shapely.bounds(shapes), self)
        return self.crs

    def boxes(self, crs: CRS) -> list[Box] | None:
        """Return the window as boxes of a CRS; None if everything is wanted."""
        return self.window.boxes(crs) if self.window else None


def doubt(what: str, as_is: bool, message: str) -> None:
    """Refuse an input whose reading is very likely wrong, or warn if it is to be taken as it is."""
    if not as_is:
        raise InputError(f"{message} To take the file as it is, add --set {what}.as_is=true.")
    warn(message)


def parse_crs(text: str, setting: str) -> CRS:
    """Return the CRS that a setting names."""
    try:
        crs = CRS.from_user_input(text.strip())
    except CRSError:
        crs = None
    if crs is None or not is_on_earth(crs):
        raise SettingError(
            f"{setting}: {text!r} is not a map's coordinate system. Give a code such as EPSG:25832."
        )
    return crs


def _crs_of(stated: CRS | None, bounds: Floats, request: Request) -> CRS:
    bounds = bounds[np.isfinite(bounds).all(axis=1)]
    given = request.given_crs()
    degrees = not len(bounds) or _may_be_degrees(bounds, request.what == "buildings")
    # GeoJSON is said to be in degrees whatever it holds.
    if stated is not None and is_on_earth(stated) and (degrees or not stated.is_geographic):
        return _stated_if_it_fits(stated, given, bounds, request)
    if given and (degrees or not given.is_geographic):
        return given
    if degrees:
        note(f"{request.label} states no CRS; its coordinates can only be degrees (WGS 84).")
        return WGS84
    x, y = np.median(bounds[:, :2], axis=0)
    remedy = f"Name it with {request.option('input_crs')}EPSG:<code>."
    if abs(x) <= 90 < abs(y) <= 180 and _may_be_degrees(bounds[:, [1, 0, 3, 2]], small=True):
        remedy = "They seem to be latitude and longitude: swap them, since longitude comes first."
    raise InputError(
        f"{request.label} has no usable CRS: coordinates such as {x:.8g}, {y:.8g} are not "
        f"longitude and latitude. {remedy}"
    )


def _stated_if_it_fits(stated: CRS, given: CRS | None, bounds: Floats, request: Request) -> CRS:
    """Return the CRS that a file states, unless its own coordinates speak against it."""
    start, option = f"{request.label} states {crs_name(stated)}", request.option("input_crs")
    if len(bounds) and stated.is_projected:
        x, y = np.median(bounds[:, :2], axis=0)
        such = f"coordinates such as {x:.8g}, {y:.8g}"
        if _can_only_be_degrees(bounds):
            if given and given.is_geographic:
                return given
            warn(
                f"{start}, but {such} can only be degrees, and were read so. "
                f"Confirm it with {option}EPSG:4326."
            )
            return WGS84
        if not is_in_its_region(stated, x, y, _SLACK_DEG):
            if given:
                return given
            swapped = is_in_its_region(stated, y, x)
            cause = "Easting and northing seem swapped. If not" if swapped else "If it is wrong"
            request.doubt(
                f"{start}, but {such} lie far outside that CRS's region. {cause}, name the right "
                f"one with {option}EPSG:<code>."
            )
    if given and not horizontal(given).equals(horizontal(stated), ignore_axis_order=True):
        warn(f"{start} as its CRS, so {crs_name(given)} was not applied to it.")
    return stated


def _can_only_be_degrees(bounds: Floats) -> bool:
    """In metres, these would be shapes of millimetres, or a whole layer within one metre."""
    size = np.median(bounds[:, 2:] - bounds[:, :2])
    span = (bounds[:, 2:].max(axis=0) - bounds[:, :2].min(axis=0)).max()
    tiny = 0 < size < _LARGEST_FOOTPRINT_DEG or (span < 1 and (bounds % 1).any())
    return bool(tiny and _may_be_degrees(bounds, small=False))


def _may_be_degrees(bounds: Array, small: bool) -> bool:
    x, y = np.median(np.abs(bounds[:, :2]), axis=0)
    size = np.median(bounds[:, 2:] - bounds[:, :2])
    return bool(x <= 180 and y <= 90 and (not small or size < _LARGEST_FOOTPRINT_DEG))


def gather(batches: Iterable[GeoDataFrame], request: Request) -> GeoDataFrame:
    """Join at least one batch of a layer, keeping of each only what the request needs."""
    kept: list[GeoDataFrame] = []
    vertices = 0
    for batch in batches:
        boxes = request.boxes(batch.crs)
        kept.append(batch if boxes is None else batch[meets_boxes(batch.bounds.to_numpy(), boxes)])
        vertices += 0 if request.sample else int(kept[-1].count_coordinates().sum())
        check_vertices(vertices, request.label)
    filled = [batch for batch in kept if len(batch)] or kept[:1]
    frame = filled[0] if len(filled) == 1 else pd.concat([b.to_crs(filled[0].crs) for b in filled])
    frame.attrs = dict(filled[0].attrs)
    return frame


def check_vertices(count: int, label: str) -> None:
    """Refuse more vertices than the limit."""
    if count > limits.MAX_VERTICES:
        raise InputError(
            f"{label} has over {limits.MAX_VERTICES:,} vertices where it is read, which "
            "is the limit. Choose a smaller site with --center and --size, or simplify the shapes."
        )
