"""LAS, LAZ and COPC point clouds, read in chunks into a site's surface and its ground."""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import laspy
import numpy as np
import shapely
from lazrs import LazrsError
from pyproj import CRS
from pyproj.exceptions import CRSError

from mmwgis._arrays import Array, Floats
from mmwgis._report import progress, warn
from mmwgis.errors import InputError
from mmwgis.geometry.crs import WGS84, height_unit_of, project_xy
from mmwgis.geometry.grid import Grid
from mmwgis.readers.formats.files import POINT_CLOUDS, is_las, unpacked
from mmwgis.readers.formats.request import Box, Request, Window, meets_boxes
from mmwgis.readers.numbers import UNIT_M

# ASPRS classes.
_GROUND, _BUILDING, _NOISE = 2, 6, (7, 18)
_WIRES = (13, 14)
"""A column under each would be a wall. Before point format 6 these numbers were free."""
_CHUNK_POINTS = 1_000_000
_VERTICAL_CRS_KEY, _VERTICAL_UNIT_KEY = 4096, 4099  # Of GeoTIFF, which laspy does not look at.
_UNITS = {9001: "m", 9002: "ft", 9003: "ft"}


class Tile(NamedTuple):
    """One file of a cloud, by its header."""

    file: Path
    crs: CRS
    unit: str
    bounds: Box
    points: int
    is_copc: bool


class Returns:
    """What a cloud's points come to on a site.

    Attributes:
        grid: Of the surface.
        ground_grid: Of the ground.
        top_m: By cell, the highest return; -inf for none.
        roof_m: Likewise of buildings.
        points: How many fell on the grid, less noise.
        units: Of the tiles' elevations.
    """

    def __init__(self, grid: Grid, ground_grid: Grid) -> None:
        self.grid, self.ground_grid, self.points, self.units = grid, ground_grid, 0, set[str]()
        self.top_m, self.roof_m = (np.full(grid.shape, -np.inf, np.float32) for _ in range(2))
        self._ground_sum_m = np.zeros(math.prod(ground_grid.shape))
        self._ground_count = np.zeros(len(self._ground_sum_m))

    @property
    def ground_m(self) -> Floats:
        """By cell, the mean of the ground's returns; NaN for none."""
        with np.errstate(invalid="ignore"):
            return (self._ground_sum_m / self._ground_count).reshape(self.ground_grid.shape)

    def add(self, x: Floats, y: Floats, z: Floats, kind: Array) -> None:
        """Take in points of the working CRS, with their classes."""
        cells = self.grid.cells_at(x, y)
        for highest_m, taken in (self.top_m, True), (self.roof_m, kind == _BUILDING):
            rows = (cells >= 0) & taken
            np.maximum.at(highest_m.ravel(), cells[rows], z[rows].astype(np.float32))
        self.points += int(np.count_nonzero(cells >= 0))
        bare = kind == _GROUND
        cells = self.ground_grid.cells_at(x[bare], y[bare])
        np.add.at(self._ground_sum_m, cells[cells >= 0], z[bare][cells >= 0])
        np.add.at(self._ground_count, cells[cells >= 0], 1.0)


@contextmanager
def open_tiles(path: Path, request: Request, unit: str | None) -> Iterator[list[Tile]]:
    """Yield the tiles of a file, a folder or an archive that have points."""
    with unpacked(path, request) as (files, _):
        named = [one for one in files if one.suffix.lower() in POINT_CLOUDS or is_las(one)]
        tiles = [tile for file in named if (tile := _tile(file, _of(file, path, request), unit))]
        if not tiles:
            raise InputError(f"{request.label} holds no points. Download or export it again.")
        yield tiles


def read_returns(
    path: Path, request: Request, unit: str | None, crs: CRS, returns: Returns
) -> Returns:
    """Add a cloud to `returns`. Tiles and parts of a COPC that lie elsewhere are not read."""
    window = Window.over(shapely.box(*returns.ground_grid.bounds).buffer(1), crs)
    with open_tiles(path, request, unit) as tiles:
        near = [
            (tile, box)
            for tile in tiles
            for box in window.boxes(tile.crs)
            if meets_boxes(np.array([tile.bounds]), [box])[0]
        ]
        with progress("Reading the point cloud", len(near)) as advance:
            for tile, box in near:
                with _refusing(_of(tile.file, path, request)):
                    for chunk in _chunks(tile, box):
                        _add(returns, chunk, tile, box, crs)
                returns.units.add(tile.unit)
                advance()
    if not returns.points:
        raise InputError(_why_missed(tiles[0], request, is_near=bool(near)))
    return returns


def _of(file: Path, path: Path, request: Request) -> Request:
    """Return a request whose messages name the tile too."""
    return replace(request, label=request.label + f": {file.name}" * (file.name != path.name))


@contextmanager
def _refusing(request: Request) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (laspy.LaspyException, LazrsError, ValueError, EOFError, struct.error) as error:
        raise request.damaged(error) from error


def _tile(file: Path, request: Request, unit: str | None) -> Tile | None:
    with _refusing(request), laspy.open(file) as reader:
        header = reader.header
    if not header.point_count:
        return None
    west, south, east, north = (float(edge) for edge in (*header.mins[:2], *header.maxs[:2]))
    if not (west <= east and south <= north):
        raise request.damaged("its header has no bounds")
    try:
        stated = header.parse_crs()
    except CRSError:
        stated = None
    crs = request.decide_crs(stated, np.array([shapely.box(west, south, east, north)]))
    unit = unit or _stated_unit(header) or _unit_of(crs, request)
    is_copc = bool(header.vlrs.get("CopcInfoVlr"))
    return Tile(file, crs, unit, (west, south, east, north), header.point_count, is_copc)


def _stated_unit(header: Any) -> str | None:
    """Return the unit of the elevations, if the GeoTIFF keys of an older file give one."""
    directories = header.vlrs.get("GeoKeyDirectoryVlr")
    keys = {key.id: key.value_offset for one in directories for key in one.geo_keys}
    if unit := _UNITS.get(keys.get(_VERTICAL_UNIT_KEY, 0)):
        return unit
    try:
        return height_unit_of(CRS.from_epsg(keys.get(_VERTICAL_CRS_KEY, 0)))
    except CRSError:
        return None


def _unit_of(crs: CRS, request: Request) -> str:
    if height_unit_of(crs) == "ft" and len(crs.axis_info) == 2:
        warn(
            f"{request.label.partition(': ')[0]}: its CRS is in feet, so its elevations are read "
            f"in feet too. If they are in metres, add {request.option('height_unit')}m."
        )
    return height_unit_of(crs)


def _chunks(tile: Tile, box: Box) -> Iterator[Any]:
    low, high = np.maximum(box[:2], tile.bounds[:2]), np.minimum(box[2:], tile.bounds[2:])
    share = np.prod(high - low) / max(np.prod(np.subtract(tile.bounds[2:], tile.bounds[:2])), 1e-30)
    if tile.is_copc and share < 0.5:
        # A query is held whole, so the box goes in squares. A point on a seam may come twice.
        count = math.ceil(math.sqrt(share * tile.points / _CHUNK_POINTS)) or 1
        step = (high - low) / count
        with tile.file.open("rb") as stream, laspy.CopcReader(stream) as octree:
            for square in np.ndindex(count, count):
                yield octree.query(laspy.Bounds(low + step * square, low + step * square + step))
        return
    read = 0
    with laspy.open(tile.file) as reader:
        for chunk in reader.chunk_iterator(_CHUNK_POINTS):
            read += len(chunk)
            yield chunk
    if read < tile.points:
        raise EOFError(f"it has {read:,} of {tile.points:,} points")


def _add(returns: Returns, chunk: Any, tile: Tile, box: Box, crs: CRS) -> None:
    x, y, kind = np.asarray(chunk.x), np.asarray(chunk.y), np.asarray(chunk.classification)
    kept = (x >= box[0]) & (y >= box[1]) & (x <= box[2]) & (y <= box[3])
    left_out = _NOISE + _WIRES * (chunk.point_format.id >= 6)
    kept &= ~np.isin(kind, left_out) & ~np.asarray(chunk.withheld, bool)
    if kept.any():
        x, y = project_xy(x[kept], y[kept], tile.crs, crs)
        returns.add(x, y, np.asarray(chunk.z)[kept] * UNIT_M[tile.unit], kind[kept])


def _why_missed(tile: Tile, request: Request, *, is_near: bool) -> str:
    if is_near:
        return f"{request.label} has no points at the site, but for noise. Give the site's tiles."
    west, south, east, north = tile.bounds
    lon, lat = project_xy((west + east) / 2, (south + north) / 2, tile.crs, WGS84)
    return (
        f"{request.label} does not reach the site: in {tile.crs.name}, {tile.file.name} lies at "
        f"{lat:.4f},{lon:.4f}. Give the tiles that cover the site, and check their CRS."
    )
