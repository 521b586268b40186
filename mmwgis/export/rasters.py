"""Write heatmaps as Cloud Optimized GeoTIFFs, a strip at a time."""

import errno
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from pyproj import CRS
from rasterio._err import CPLE_BaseError
from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.errors import RasterioError

from mmwgis._arrays import Array, strips
from mmwgis.export.markup import render
from mmwgis.export.safety.gdal import check_space, gdal_failure
from mmwgis.geometry.grid import Grid
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.rasters import SERVER_NONE, Raster, Scale

_BLOCK_CELLS = 256
_CACHE_BYTES = 64 << 20


def write_heatmap(outcome: Outcome, raster: Raster, file: Path) -> None:
    """Write one of a run's rasters, saying in it what its values mean."""
    site, about = outcome.site, f"{raster.title}. {raster.caption}"
    outside = f"{raster.nodata}: indoors or outside the area."
    if raster.colours == "stations":
        about += f" A value is the number in the stations layer; {SERVER_NONE}: none, {outside}"
    elif not isinstance(raster.colours, Scale):
        about += "".join(f" {one.value}: {one.label}," for one in sorted(raster.colours))
        about += f" {outside}"
    tags = {"TIFFTAG_IMAGEDESCRIPTION": about, "TIFFTAG_COPYRIGHT": site.credit}
    write_cog(
        outcome.rasters[raster.name], site.grid, site.crs, file,
        title=raster.title, unit=raster.unit, nodata=raster.nodata.item(), tags=tags,
    )  # fmt: skip


def write_cog(
    cells: Array,
    grid: Grid,
    crs: CRS,
    file: Path,
    *,
    title: str,
    unit: str = "",
    nodata: float = math.nan,
    tags: Mapping[str, str] | None = None,
) -> None:
    """Write a losslessly compressed raster with exact statistics, and check it by reading it back.

    GDAL makes this format only as a copy of another dataset: here, a raw file beside the target.
    Overviews take the nearest cell, so they hold no value that the raster does not.

    Raises:
        OSError: The file was not stored in full.
    """
    raw, source = file.with_suffix(".raw"), file.with_suffix(".vrt")
    statistics, checksum = _write_raw(cells, nodata, raw)
    text = render(
        "raster.vrt",
        grid=grid,
        wkt=crs.to_wkt(),
        tags={**(tags or {}), "TIFFTAG_SOFTWARE": "mmwgis"},
        data_type=typename_fwd[dtype_rev[cells.dtype.name]],
        raw_name=raw.name,
        title=title,
        unit=unit,
        nodata=nodata,
        statistics=statistics.tags(cells.size),
        overview_factors=_overview_factors(grid),
    )
    source.write_bytes(text.encode())
    check_space(file, cells.nbytes)
    try:
        with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, GDAL_DISABLE_READDIR_ON_OPEN="TRUE"):
            _compress(source, file)
            if _checksum(file) != checksum:
                raise OSError(errno.EIO, "it reads back wrongly")
    except (OSError, RasterioError, CPLE_BaseError, SystemError) as error:
        raise gdal_failure(file, error) from error
    raw.unlink()
    source.unlink()


@dataclass
class _Statistics:
    """Running moments of the valid cells, merged pairwise so that no precision is lost."""

    count: int = 0
    mean: float = 0.0
    squared_deviations: float = 0.0
    low: float = math.inf
    high: float = -math.inf

    def add(self, values: Array) -> None:
        if not values.size:
            return
        mean = float(values.mean(dtype=np.float64))
        count, shift = self.count + values.size, mean - self.mean
        self.squared_deviations += float(values.var(dtype=np.float64)) * values.size
        self.squared_deviations += shift**2 * self.count * values.size / count
        self.mean += shift * values.size / count
        self.count = count
        self.low = min(self.low, float(values.min()))
        self.high = max(self.high, float(values.max()))

    def tags(self, cell_count: int) -> dict[str, float]:
        if not self.count:
            return {"VALID_PERCENT": 0}
        return {
            "MINIMUM": self.low,
            "MAXIMUM": self.high,
            "MEAN": self.mean,
            "STDDEV": math.sqrt(self.squared_deviations / self.count),
            "VALID_PERCENT": 100 * self.count / cell_count,
        }


def _write_raw(cells: Array, nodata: float, file: Path) -> tuple[_Statistics, int]:
    statistics, checksum = _Statistics(), 0
    with file.open("wb") as stream:
        for _, rows in strips(cells, _BLOCK_CELLS):
            strip = np.ascontiguousarray(rows)
            stream.write(strip.data)
            checksum = zlib.crc32(strip.data, checksum)
            statistics.add(strip[~np.isnan(strip) if math.isnan(nodata) else strip != nodata])
    return statistics, checksum


def _compress(source: Path, file: Path) -> None:
    rasterio.shutil.copy(
        source,
        file,
        driver="COG",
        compress="DEFLATE",
        level=1,
        predictor="NO",  # On heatmaps it costs time and saves nothing.
        blocksize=_BLOCK_CELLS,
        resampling="NEAREST",
        bigtiff="IF_SAFER",
    )


def _checksum(file: Path) -> int:
    checksum = 0
    with rasterio.open(file) as dataset:
        for top in range(0, dataset.height, _BLOCK_CELLS):
            rows = top, min(top + _BLOCK_CELLS, dataset.height)
            strip = dataset.read(1, window=(rows, (0, dataset.width)))
            checksum = zlib.crc32(strip.data, checksum)
    return checksum


def _overview_factors(grid: Grid) -> list[int]:
    """Halve until one block holds the raster, or its short side is down to a cell."""
    factors, factor = [], 1
    while max(grid.shape) > _BLOCK_CELLS * factor and min(grid.shape) >= 2 * factor:
        factor *= 2
        factors.append(factor)
    return factors
