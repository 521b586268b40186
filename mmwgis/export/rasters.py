"""Write heatmaps as Cloud Optimized GeoTIFFs."""

import math
import threading
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import rasterio.shutil
from pyproj import CRS
from rasterio.io import MemoryFile

from mmwgis._arrays import Array, strips
from mmwgis._threads import core_count
from mmwgis.geometry.grid import Grid
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.rasters import SERVER_NONE, Raster, Scale

_BLOCK_CELLS = 256
_LARGE_BYTES = 50_000_000
_one_large_at_a_time = threading.Lock()
"""GDAL needs a whole raster in memory, which for 100 km² is 400 MB."""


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
        threads=outcome.scenario.compute.threads or core_count(),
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
    threads: int = 1,
) -> None:
    """Write a losslessly compressed raster with exact statistics.

    `cells` may be a stack of bands. Overviews take the nearest cell, so they hold no value that
    the raster does not.
    """
    bands, has_values = list(cells) if cells.ndim == 3 else [cells], False
    height, width = grid.shape
    with (
        _one_large_at_a_time if cells.nbytes > _LARGE_BYTES else nullcontext(),
        rasterio.Env(COG_TMP_COMPRESSION="NONE"),  # Of the overviews, until they are copied in.
        rasterio.open(
            "",
            "w+",
            "MEM",
            width,
            height,
            len(bands),
            crs.to_wkt(),
            grid.transform,
            cells.dtype,
            nodata,
        ) as raster,
        MemoryFile() as cog,
    ):
        for number, band in enumerate(bands, 1):
            for rows, strip in strips(band, _BLOCK_CELLS):
                window = (rows.start, rows.start + len(strip)), (0, width)
                raster.write(strip, number, window=window)
                has_values = has_values or bool(np.any(~np.isnan(strip) & (strip != nodata)))
        raster.set_band_description(1, title)
        raster.units = [unit] * len(bands)
        raster.update_tags(**(tags or {}), TIFFTAG_SOFTWARE="mmwgis")
        if has_values:
            raster.stats()
        # On heatmaps, a predictor or a higher level costs time and saves little.
        rasterio.shutil.copy(
            raster, cog.name, "COG", compress="DEFLATE", level=1, predictor="NO",
            blocksize=_BLOCK_CELLS, resampling="NEAREST", bigtiff="IF_SAFER", num_threads=threads,
        )  # fmt: skip
        file.write_bytes(cog.getbuffer())  # GDAL would only print that a disk is full.
