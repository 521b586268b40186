"""Rasters that GDAL reads, opened and checked, with their CRS."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from pyproj import CRS
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from mmwgis.errors import InputError
from mmwgis.geometry.crs import WGS84, is_on_earth
from mmwgis.readers.formats.files import unpacked
from mmwgis.readers.formats.request import Request

SUFFIXES = (".tif", ".tiff", ".vrt", ".asc", ".img", ".hgt", ".dem", ".bil", ".flt", ".nc", ".jp2")

_MAX_BLOCK_CELLS = 2**28


@contextmanager
def open_raster(path: Path, request: Request) -> Iterator[tuple[Any, CRS]]:
    """Yield the raster and its CRS, and turn GDAL's errors within the block into ours."""
    # GDAL reads some rasters as a folder.
    with unpacked(path, request) as (every, _), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        files = [f for f in every if f.suffix.lower() in (*SUFFIXES, ".xyz") or len(every) == 1]
        if len(files) != 1 and not path.is_dir():
            raise InputError(
                f"{path} holds {len(files)} rasters. Unpack it and name one, or join tiles with "
                "gdalbuildvrt and name the .vrt file."
            )
        try:
            name = files[0] if len(files) == 1 else path.resolve()
            with rasterio.Env(GTIFF_REPORT_COMPD_CS=True), rasterio.open(name) as raster:
                _check(raster, request)
                yield raster, _crs_of(raster, request)
        except RasterioError as error:
            raise InputError(
                f"{path} is not a raster that GDAL can read, or is damaged or cut short. "
                f"Give the {request.what} as a GeoTIFF."
            ) from error


def _crs_of(raster: Any, request: Request) -> CRS:
    """Return the raster's own CRS, else the given one, else degrees if it can be nothing else."""
    own = CRS.from_wkt(raster.crs.to_wkt(version="WKT2_2019")) if raster.crs else None
    if own is not None and is_on_earth(own):
        return own
    if given := request.given_crs():
        return given
    if max(raster.res) < 0.01 and np.abs(raster.bounds).max() <= 360:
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
