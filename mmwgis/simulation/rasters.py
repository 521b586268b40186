"""Paint the rasters tile by tile, so that only a few tiles' paths are ever in memory."""

import os
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array
from mmwgis._report import progress
from mmwgis._threads import core_count
from mmwgis._workers import map_jobs
from mmwgis.allocation.schemes import Allocation
from mmwgis.errors import OutputError
from mmwgis.geometry.site import Site
from mmwgis.radio.equipment import Radio
from mmwgis.scenario.settings import ComputeSettings
from mmwgis.simulation.layout import Layout
from mmwgis.simulation.nearest import crowd_of
from mmwgis.simulation.tiles import Painter, paint_tile

_CELLS_IN_MEMORY = 4_000_000


def paint_rasters(
    site: Site,
    layout: Layout,
    radio: Radio,
    users: GeoDataFrame,
    allocations: Mapping[str, Allocation],
    compute: ComputeSettings,
) -> tuple[dict[str, Array], dict[str, float | None]]:
    """Return the rasters by file stem, and the shares of the outdoor area for the summary."""
    rows = np.flatnonzero(~users["indoors"].to_numpy(bool))
    places = shapely.get_coordinates(users.geometry.to_numpy()[rows]).view(complex).ravel()
    crowd = crowd_of(places - layout.scene.mesh.origin, rows)
    painter = Painter(layout, radio, allocations, crowd, compute.threads)
    windows = list(site.grid.windows(compute.tile_cells))
    tiles = ((window, site.outdoors[window]) for window in windows)
    if compute.scheduler is None and len(windows) < 4 * (compute.threads or core_count()):
        # Too few tiles to keep the cores busy, so the cores share each tile.
        painted: Iterator[Any] = (paint_tile(painter, tile) for tile in tiles)
    else:
        painted = map_jobs(
            paint_tile, painter, tiles, threads=compute.threads, scheduler=compute.scheduler
        )
    rasters = {
        stem: _canvas(site.grid.shape, blank.dtype) for stem, blank in painter.nodata.items()
    }
    counts: Counter[str] = Counter()
    with progress("Tracing and painting the rasters", len(windows)) as advance:
        for window, (tile, tile_counts) in zip(windows, painted, strict=True):
            for stem, raster in rasters.items():
                raster[window] = tile[stem]
            counts.update(tile_counts)
            advance()
    outdoor = int(np.count_nonzero(site.outdoors))
    return rasters, {name: count / outdoor if outdoor else None for name, count in counts.items()}


def _canvas(shape: tuple[int, int], dtype: np.dtype[np.generic]) -> Array:
    """Return an empty raster; a large one lies in a temporary file that goes when it does."""
    if shape[0] * shape[1] <= _CELLS_IN_MEMORY:
        return np.empty(shape, dtype)
    try:
        with tempfile.TemporaryFile(prefix="mmwgis-") as file:
            if hasattr(os, "posix_fallocate"):  # Or a full disk would kill the process later.
                os.posix_fallocate(file.fileno(), 0, shape[0] * shape[1] * dtype.itemsize)
            return np.memmap(file, dtype, "w+", shape=shape)
    except OSError as error:
        raise OutputError(
            f"{tempfile.gettempdir()}: cannot hold the rasters of this large area "
            f"({error.strerror}). Free some space, or set TMPDIR to a folder that has it."
        ) from None
