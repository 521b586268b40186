"""Rasters that GDAL reads, opened and checked, with their CRS."""

import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np
import rasterio
import shapely
from pyproj import CRS
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.transform import array_bounds

from mmwgis.errors import InputError
from mmwgis.geometry.crs import WGS84, is_on_earth
from mmwgis.readers.formats.files import POINT_CLOUDS, is_las, refuse_point_cloud, unpacked
from mmwgis.readers.formats.request import Box, Request

SUFFIXES = (".tif", ".tiff", ".vrt", ".asc", ".img", ".hgt", ".dem", ".bil", ".flt", ".nc", ".jp2")

_TEXTS = (".txt", ".csv", ".dat")
_MAX_BLOCK_CELLS = 2**28
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def is_raster(source: object) -> bool:
    """Tell whether a file, an archive or a folder holds rasters and no layer."""
    names = _names_in(source)
    has_layer = any(name.endswith((".shp", ".gpkg", ".geojson", ".kml")) for name in names)
    return any(name.endswith((*SUFFIXES, ".xyz")) for name in names) and not has_layer


def is_point_cloud(source: object) -> bool:
    """Tell whether a file, an archive or a folder holds LAS or LAZ, and no raster."""
    names = _names_in(source)
    has_raster = any(name.endswith(SUFFIXES) for name in names)
    return any(name.endswith(POINT_CLOUDS) for name in names) and not has_raster


def _names_in(source: object) -> list[str]:
    """Return the plain names of a source's files. A lone file goes by how it begins."""
    if not isinstance(source, Path) or not source.exists():
        return []
    if source.is_dir():
        names = [file.name for file in source.rglob("*")]
    elif is_las(source):
        names = [".las"]
    elif zipfile.is_zipfile(source):
        try:
            with zipfile.ZipFile(source) as archive:
                names = archive.namelist()
        except zipfile.BadZipFile:
            return []
    else:
        with source.open("rb") as stream:
            names = [".tif" if stream.read(4) in _TIFF_MARKS else source.name]
    return [re.sub(r"\.(gz|bz2|xz|zip)$", "", name.lower()) for name in names]


@contextmanager
def open_raster(path: Path, request: Request) -> Iterator[tuple[Any, CRS]]:
    """Yield the raster and its CRS, and turn GDAL's errors within the block into ours."""
    # GDAL reads some rasters as a folder.
    with unpacked(path, request) as (every, scratch), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        files = [f for f in every if f.suffix.lower() in (*SUFFIXES, ".xyz") or len(every) == 1]
        files = files or [file for file in every if file.suffix.lower() in _TEXTS]
        mosaics = [file for file in files if file.suffix.lower() == ".vrt"]
        files = mosaics if len(mosaics) == 1 else files
        if not (files or path.is_dir()):
            raise InputError(f"{path} holds no raster. Give the {request.what} as a GeoTIFF.")
        try:
            if len(files) > 1:
                files = [_mosaic(files, scratch / "tiles.vrt", request)]
            name = files[0] if files else path.resolve()
            with rasterio.Env(GTIFF_REPORT_COMPD_CS=True), rasterio.open(name) as raster:
                _check(raster, request)
                yield raster, _crs_of(raster, request)
        except RasterioError as error:
            for file in every[:1]:
                refuse_point_cloud(file, request)
            raise InputError(
                f"{path} is not a raster that GDAL can read, or is damaged or cut short. "
                f"Give the {request.what} as a GeoTIFF."
            ) from error


def _mosaic(files: list[Path], target: Path, request: Request) -> Path:
    """Write a VRT that joins tiles, at the finest of their resolutions."""
    tiles: list[_Tile] = []
    for file in files:
        with rasterio.Env(GTIFF_REPORT_COMPD_CS=True), rasterio.open(file) as tile:
            _check(tile, replace(request, label=f"{request.label}: {file.name}"))
            values = {
                "ScaleRatio": tile.scales[0],
                "ScaleOffset": tile.offsets[0],
                "NODATA": tile.nodata,
            }
            stored, to_map = _north_up(tile, file, target.with_name(f"tile{len(tiles)}"))
            box = array_bounds(*tile.shape, to_map)
            tiles.append(_Tile(stored, tile.crs, to_map, tile.shape, box, tile.units[0], values))
    _check_tiles(tiles, request)
    bounds = np.array([tile.bounds for tile in tiles])
    (west, south), (east, north) = bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)
    across, down = min(t.transform.a for t in tiles), min(-t.transform.e for t in tiles)
    width, height = round((east - west) / across), round((north - south) / down)
    root = Element("VRTDataset", rasterXSize=str(width), rasterYSize=str(height))
    SubElement(root, "SRS").text = tiles[0].crs.to_wkt() if tiles[0].crs else ""
    SubElement(root, "GeoTransform").text = f"{west}, {across}, 0, {north}, 0, {-down}"
    band = SubElement(root, "VRTRasterBand", dataType="Float32", band="1")
    SubElement(band, "NoDataValue").text = "nan"
    SubElement(band, "UnitType").text = tiles[0].unit
    for tile in tiles:
        source = SubElement(band, "ComplexSource")
        for name, value in {"SourceFilename": tile.file, "SourceBand": 1, **tile.values}.items():
            if value is not None:
                SubElement(source, name).text = str(value)
        left, bottom, right, top = tile.bounds
        place = (
            (left - west) / across,
            (north - top) / down,
            (right - left) / across,
            (top - bottom) / down,
        )
        for name, box in (("SrcRect", (0, 0, *tile.shape[::-1])), ("DstRect", place)):
            edges = zip(("xOff", "yOff", "xSize", "ySize"), box, strict=True)
            SubElement(source, name, {edge: str(round(value, 4)) for edge, value in edges})
    ElementTree(root).write(target, encoding="utf-8")
    return target


def _north_up(tile: Any, file: Path, folder: Path) -> tuple[Path, Any]:
    """Return a tile's file and transform, or a copy's if it starts in the south, as XYZ may."""
    a, b, c, d, e, f = tile.transform[:6]
    if e < 0 or b or d:
        return file, tile.transform
    folder.mkdir()
    to_map = rasterio.Affine(a, 0, c, 0, -e, f + e * tile.height)
    form = {"width": tile.width, "height": tile.height, "count": 1, "dtype": tile.dtypes[0]}
    with rasterio.open(folder / file.name, "w", "GTiff", transform=to_map, **form) as copy:
        copy.write(tile.read(1)[::-1], 1)
    return folder / file.name, to_map


class _Tile(NamedTuple):
    file: Path
    crs: Any
    transform: Any
    shape: tuple[int, int]
    bounds: Box
    unit: str | None
    values: dict[str, float | None]


def _check_tiles(tiles: list[_Tile], request: Request) -> None:
    """Refuse rasters that are not the tiles of one model, such as a surface beside its terrain."""
    first, flaw = tiles[0], ""
    for tile in tiles:
        if (tile.crs, tile.unit) != (first.crs, first.unit):
            flaw = f"{first.file.name} and {tile.file.name} differ in CRS or unit"
        elif not (tile.transform.b == tile.transform.d == 0 and tile.transform.e < 0):
            flaw = f"{tile.file.name} is not stored north up"
    boxes = shapely.box(*np.transpose([tile.bounds for tile in tiles]))
    one, other = shapely.STRtree(boxes).query(shapely.centroid(boxes), "within")
    for a, b in zip(one[one != other][:1], other[one != other], strict=False):
        flaw = f"{tiles[a].file.name} and {tiles[b].file.name} cover the same ground"
    if flaw:
        raise InputError(
            f"{request.label} holds {len(tiles):,} rasters that cannot be joined as tiles: {flaw}. "
            "Keep only one model's tiles together, or name one file."
        )


def _crs_of(raster: Any, request: Request) -> CRS:
    """Return the raster's own CRS, else the given one, else degrees if it can be nothing else."""
    own = CRS.from_wkt(raster.crs.to_wkt(version="WKT2_2019")) if raster.crs else None
    in_degrees = max(raster.res) < 0.01 and np.abs(raster.bounds).max() <= 360
    if own is not None and is_on_earth(own):
        # A pixel stands for the whole, whose coordinates may speak against its CRS.
        x, y = raster.xy(raster.height // 2, raster.width // 2)
        pixel = shapely.box(x, y, x + raster.res[0], y + raster.res[1])
        fits = own.is_geographic and np.abs(raster.bounds).max() <= 361
        return own if fits else request.decide_crs(own, np.array([pixel]))
    if given := request.given_crs():
        return given
    if in_degrees:
        return WGS84
    raise InputError(
        f"{request.label} states no CRS. Give it with {request.option('input_crs')}EPSG:CODE."
    )


def _check(raster: Any, request: Request) -> None:
    label = request.label
    if raster.count == 0 or raster.dtypes[0].startswith("complex"):
        raise InputError(f"{label} has no band of values of its own. Save one as a GeoTIFF.")
    if ColorInterp.red in raster.colorinterp or (raster.count >= 3 and raster.dtypes[0] == "uint8"):
        raise InputError(f"{label} is a colour picture. Give the {request.what} as one of values.")
    if raster.transform.is_identity or raster.transform.is_degenerate:
        raise InputError(f"{label} does not say where it lies. Give a georeferenced raster.")
    if math.prod(raster.block_shapes[0]) > _MAX_BLOCK_CELLS:
        raise InputError(
            f"{label} is stored in blocks too large to read. Save it as a tiled GeoTIFF."
        )
