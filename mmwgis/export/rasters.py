"""Write heatmaps as Cloud Optimized GeoTIFFs, a strip at a time.

GDAL writes the header, as that of a file with no blocks. The blocks are added here: that takes a
third of GDAL's time, can be interrupted, and lets Python be the one to meet a full disk.
"""

import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio.shutil
from isal import isal_zlib
from pyproj import CRS
from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.io import MemoryFile

from mmwgis._arrays import Array, Ints, release, strips
from mmwgis.export.markup import render
from mmwgis.geometry.grid import Grid
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.rasters import SERVER_NONE, Raster, Scale

_BLOCK_CELLS = 256

# From the TIFF and BigTIFF specifications.
_BIG_TIFF = 43
_WIDTH, _LENGTH, _TILE_OFFSETS, _TILE_BYTE_COUNTS = 256, 257, 324, 325
_WHOLE_NUMBERS = {3: "u2", 4: "u4", 16: "u8"}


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
    """Write a losslessly compressed raster with exact statistics.

    Overviews take the nearest cell, so they hold no value that the raster does not.
    """
    statistics = _Statistics()
    for _, strip in strips(cells, _BLOCK_CELLS // 4):
        statistics.add(strip[~np.isnan(strip) if math.isnan(nodata) else strip != nodata])
    header = _header(
        render(
            "raster.vrt",
            grid=grid,
            wkt=crs.to_wkt(),
            tags={**(tags or {}), "TIFFTAG_SOFTWARE": "mmwgis"},
            data_type=typename_fwd[dtype_rev[cells.dtype.name]],
            title=title,
            unit=unit,
            nodata=nodata,
            statistics=statistics.tags(cells.size),
            overview_factors=_overview_factors(grid),
        )
    )
    with file.open("wb") as stream:
        stream.seek(len(header))
        # The format wants the smallest overview first, and each block between its size and a
        # repeat of its last four bytes.
        for image in reversed(list(_images(header))):
            shape = int(image[_LENGTH][0]), int(image[_WIDTH][0])
            for number, block in enumerate(_blocks(cells, shape)):
                packed = isal_zlib.compress(block.data, 1)
                stream.write(len(packed).to_bytes(4, "little"))
                image[_TILE_OFFSETS][number] = stream.tell()
                image[_TILE_BYTE_COUNTS][number] = stream.write(packed)
                stream.write(packed[-4:])
        stream.seek(0)
        stream.write(header)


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
        deviations = values.astype(np.float64)
        deviations -= (mean := float(deviations.mean()))
        count, shift = self.count + values.size, mean - self.mean
        self.squared_deviations += float(np.einsum("i,i", deviations, deviations))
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


def _header(vrt: str) -> bytearray:
    """Return a GeoTIFF of an empty dataset."""
    with MemoryFile() as memory:
        rasterio.shutil.copy(
            vrt,
            memory.name,
            driver="COG",
            compress="DEFLATE",
            predictor="NO",  # On heatmaps it costs time and saves nothing.
            blocksize=_BLOCK_CELLS,
            resampling="NEAREST",
            bigtiff="IF_SAFER",
            sparse_ok=True,
        )
        return bytearray(memory.read())


def _images(header: bytearray) -> Iterator[dict[int, Ints]]:
    """Yield the whole-number tags of a TIFF's images, as arrays that write through to it."""
    is_big = struct.unpack_from("=H", header, 2) == (_BIG_TIFF,)
    formats = ("=Q", "=Q", "=HHQQ") if is_big else ("=I", "=H", "=HHII")
    pointer, counter, entry = map(struct.Struct, formats)
    place = pointer.size
    while start := pointer.unpack_from(header, place)[0]:
        place, image = start + counter.size, {}
        for _ in range(counter.unpack_from(header, start)[0]):
            tag, kind, count, elsewhere = entry.unpack_from(header, place)
            place += entry.size
            if dtype := _WHOLE_NUMBERS.get(kind):
                fits = count * np.dtype(dtype).itemsize <= pointer.size
                first = place - pointer.size if fits else elsewhere
                image[tag] = np.frombuffer(header, dtype, count, first)
        yield image


def _blocks(cells: Array, shape: tuple[int, int]) -> Iterator[Array]:
    """Yield row by row the blocks of a raster thinned to a shape. Zeros fill those at its edge."""
    rows, columns = (
        (2 * np.arange(kept) + 1) * whole // (2 * kept)
        for kept, whole in zip(shape, cells.shape, strict=True)
    )
    for top in range(0, len(rows), _BLOCK_CELLS):
        strip = np.asarray(cells)[rows[top : top + _BLOCK_CELLS]]
        release(cells)
        strip = strip if shape == cells.shape else strip.take(columns, axis=1)
        for left in range(0, len(columns), _BLOCK_CELLS):
            part = strip[:, left : left + _BLOCK_CELLS]
            block = np.zeros((_BLOCK_CELLS, _BLOCK_CELLS), cells.dtype)
            block[: part.shape[0], : part.shape[1]] = part
            yield block


def _overview_factors(grid: Grid) -> list[int]:
    """Halve until one block holds the raster, or its short side is down to a cell."""
    factors, factor = [], 1
    while max(grid.shape) > _BLOCK_CELLS * factor and min(grid.shape) >= 2 * factor:
        factor *= 2
        factors.append(factor)
    return factors
