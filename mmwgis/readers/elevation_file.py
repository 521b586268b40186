"""Opening an elevation raster: its CRS, its unit and a window of its values in metres."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from pyproj import CRS
from rasterio.enums import ColorInterp, Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from mmwgis._arrays import Floats
from mmwgis._report import warn
from mmwgis.errors import InputError
from mmwgis.geometry.crs import WGS84, height_unit_of, is_on_earth, parse_crs
from mmwgis.readers.heights import UNIT_M
from mmwgis.scenario.limits import MAX_UNPACKED_BYTES
from mmwgis.scenario.settings import TerrainSettings

LAND_RANGE_M = (-500, 9000)
"""Other values, such as -9999 and 32767, mark gaps even where the file does not say so."""

_RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".img", ".hgt", ".dem", ".bil", ".flt", ".xyz")
_MAX_BLOCK_CELLS = 2**28


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Yield the raster, and turn GDAL's errors within the block into ours."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file. Check --terrain.")
    try:
        with rasterio.Env(GTIFF_REPORT_COMPD_CS=True), warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.open(_gdal_name(path)) as raster:
                _check_is_elevation(raster, path)
                yield raster
    except (RasterioError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is not a raster that GDAL can read, or is damaged or cut short. "
            "Give --terrain an elevation model such as a GeoTIFF."
        ) from error


def crs_of(raster: Any, settings: TerrainSettings) -> CRS:
    """Return the raster's own CRS, else the stated one, else degrees if it can be nothing else."""
    own = CRS.from_wkt(raster.crs.to_wkt(version="WKT2_2019")) if raster.crs else None
    if own is not None and is_on_earth(own):
        return own
    if settings.input_crs is not None:
        return parse_crs(settings.input_crs, "terrain.input_crs")
    if max(raster.res) < 0.01 and np.abs(raster.bounds).max() <= 360:
        return WGS84
    raise InputError(
        f"{settings.file} states no CRS. Give it with --set terrain.input_crs=EPSG:CODE."
    )


def unit_of(raster: Any, crs: CRS, settings: TerrainSettings) -> str:
    """Return the elevations' unit: the chosen one, else the band's, else that of the CRS."""
    stated = (raster.units[0] or "").lower()
    if settings.height_unit is not None:
        return settings.height_unit
    if any(word in stated for word in ("ft", "foot", "feet")):
        return "ft"
    if stated == "m" or stated.startswith(("meter", "metre")):
        return "m"
    if stated not in ("", "unknown", "unspecified", "1"):
        raise InputError(
            f"{settings.file} gives its unit as {stated!r}, and elevations must be in metres or "
            "feet. If they are, say which with --set terrain.height_unit=m or =ft."
        )
    if height_unit_of(crs) == "ft" and len(crs.axis_info) == 2:
        warn(
            f"{settings.file}: its CRS is in feet, so its elevations are read in feet too. "
            "If they are in metres, add --set terrain.height_unit=m."
        )
    return height_unit_of(crs)


def read_window_m(raster: Any, window: Window, unit: str, thinning: int) -> Floats:
    """Return elevations, NaN in the gaps, with one in `thinning` pixels each way."""
    shape = (math.ceil(window.height / thinning), math.ceil(window.width / thinning))
    # Averaging would mix undeclared gaps into their neighbours.
    band = raster.read(
        1, window=window, out_shape=shape, masked=True, resampling=Resampling.nearest
    )
    with np.errstate(over="ignore", invalid="ignore"):
        values = band.astype(np.float64).filled(np.nan)
        elevation_m = (values * raster.scales[0] + raster.offsets[0]) * UNIT_M[unit]
    on_land = (elevation_m >= LAND_RANGE_M[0]) & (elevation_m <= LAND_RANGE_M[1])
    return np.where(on_land & ~np.isin(values, (-999, -9999, 9999)), elevation_m, np.nan)


def _gdal_name(path: Path) -> Path | str:
    suffix = path.suffix.lower()
    if suffix == ".gz":
        return f"/vsigzip/{path.resolve().as_posix()}"
    if suffix != ".zip":
        return path.resolve()
    with zipfile.ZipFile(path) as archive:
        members = [m for m in archive.infolist() if "__MACOSX" not in m.filename]
    rasters = [m.filename for m in members if m.filename.lower().endswith(_RASTER_SUFFIXES)]
    if len(rasters) != 1:
        raise InputError(
            f"{path} holds {len(rasters)} rasters. Unpack it and name one, or join tiles with "
            "gdalbuildvrt and name the .vrt file."
        )
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to over {MAX_UNPACKED_BYTES // 2**30} GiB, which is the limit. "
            "Cut the raster to the site."
        )
    return f"/vsizip/{path.resolve().as_posix()}/{rasters[0]}"


def _check_is_elevation(raster: Any, path: Path) -> None:
    if raster.count == 0 or raster.dtypes[0].startswith("complex"):
        raise InputError(f"{path} has no band of elevations of its own. Save one as a GeoTIFF.")
    if ColorInterp.red in raster.colorinterp or (raster.count >= 3 and raster.dtypes[0] == "uint8"):
        raise InputError(f"{path} is a colour picture. Give --terrain a raster of elevations.")
    if raster.transform.is_identity or raster.transform.is_degenerate:
        raise InputError(f"{path} does not say where it lies. Give a georeferenced raster.")
    if math.prod(raster.block_shapes[0]) > _MAX_BLOCK_CELLS:
        raise InputError(
            f"{path} is stored in blocks too large to read. Save it as a tiled GeoTIFF."
        )
    if raster.dtypes[0] == "uint8" and raster.scales[0] == 1:
        warn(f"{path} holds only whole numbers up to 255. Check that it is not a hillshade.")
