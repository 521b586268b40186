"""Compute the rasters tile by tile, so that only a few tiles' paths are ever in memory.

A tile needs no other tile and no file, so any machine can compute it.
"""

from collections import Counter
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from mmwgis._arrays import Array, Bools
from mmwgis._report import progress
from mmwgis._threads import core_count, thread_map
from mmwgis._workers import map_jobs
from mmwgis.allocation.schemes import Allocation
from mmwgis.simulation.nearest import UserIndex, index_users, nearest_rows, users_near
from mmwgis.simulation.prepared import Network, PreparedSite
from mmwgis.simulation.raster_store import RasterStore
from mmwgis.simulation.rasters import AREA_SHARES, BY_NAME, Cells, rasters_of
from mmwgis.tracing.receivers import reaching
from mmwgis.tracing.tracer import Trace, trace

Tile = tuple[tuple[slice, slice], Bools]
"""A window of the grid, and which of its cells are outdoors."""


@dataclass(frozen=True, eq=False)
class TileJob:
    """What all tiles have in common.

    Attributes:
        names: Of the rasters to compute.
        network: The stations.
        lit: As in `Trace`, for the whole grid.
        allocations: By scheme.
        users: Those outdoors, in the mesh's plane.
        threads: For the work within a tile.
    """

    names: list[str]
    network: Network
    lit: Array
    allocations: Mapping[str, Allocation]
    users: UserIndex
    threads: int | None


def compute_rasters(
    prepared: PreparedSite, job: TileJob
) -> tuple[dict[str, Array], dict[str, float]]:
    """Return the job's rasters by name, and the shares of the outdoor area for the summary."""
    site, compute = prepared.site, prepared.scenario.compute
    network, allocations = job.network, job.allocations
    dtypes = {name: BY_NAME[name].nodata.dtype for name in job.names}
    inputs = network.scene, network.launches, network.radio, allocations, job.users, site.outdoors
    store = RasterStore(
        site.grid.shape, dtypes, list(site.grid.windows(compute.tile_cells)), inputs
    )
    windows = store.missing
    tiles = ((window, site.outdoors[window]) for window in windows)
    if compute.scheduler is None and len(windows) < 4 * (compute.threads or core_count()):
        # Too few tiles to keep the cores busy, so the cores share each tile.
        done: Iterator[Any] = (compute_tile(job, tile) for tile in tiles)
    else:
        done = map_jobs(
            compute_tile, job, tiles, threads=compute.threads, scheduler=compute.scheduler
        )
    with progress("Tracing the rasters", len(windows)) as advance:
        for window, (tile, counts) in zip(windows, done, strict=True):
            store.add(window, tile, counts)
            advance()
    outdoor = int(np.count_nonzero(site.outdoors))
    return store.rasters, {name: store.counts[name] / outdoor for name in AREA_SHARES}


def tile_job(
    prepared: PreparedSite,
    network: Network,
    lit: Array,
    allocations: Mapping[str, Allocation],
    wanted: Container[str] = BY_NAME,
) -> TileJob:
    """Return the job of the scenario's rasters, as far as they are `wanted`."""
    users = prepared.users
    rows = np.flatnonzero(~users["indoors"].to_numpy(bool))
    places = shapely.get_coordinates(users.geometry.to_numpy()[rows]).view(complex).ravel()
    index = index_users(places - network.scene.mesh.origin, rows)
    names = [raster.name for raster in rasters_of(prepared.scenario) if raster.name in wanted]
    return TileJob(names, network, lit, allocations, index, prepared.scenario.compute.threads)


def compute_tile(job: TileJob, tile: Tile) -> tuple[dict[str, Array], Counter[str]]:
    """Return a tile's part of each raster, and how many of its cells count towards each share."""
    window, outdoors = tile
    scene = job.network.scene
    receivers = scene.receivers(np.flatnonzero(outdoors), window)
    launches = [job.network.launches[station] for station in reaching(job.lit, receivers)]
    return fill_tile(job, job.names, trace(scene, launches, receivers, job.threads))


def fill_tile(
    job: TileJob, names: list[str], traced: Trace
) -> tuple[dict[str, Array], Counter[str]]:
    """Return what `compute_tile` does, of some rasters, for a tile that is traced already."""
    receivers, radio = traced.receivers, job.network.radio
    values = {name: np.empty(len(receivers.place), BY_NAME[name].nodata.dtype) for name in names}
    users = users_near(job.users, receivers.place)

    def compute_band(band: range) -> Counter[str]:
        chosen = traced.receivers_in(band)
        paths = traced.paths(band, points=radio.needs_points)
        nearest_user = nearest_rows(users, receivers.place[chosen])
        cells = Cells(radio, job.allocations, paths, nearest_user)
        for name in names:
            values[name][chosen] = BY_NAME[name].values(cells)
        return Counter(
            {name: int(np.count_nonzero(share.cells(cells))) for name, share in AREA_SHARES.items()}
        )

    counts: Counter[str] = sum(thread_map(compute_band, traced.bands(), job.threads), Counter())
    shape = receivers.rows, receivers.columns
    rasters = {name: np.full(shape, BY_NAME[name].nodata) for name in names}
    for name, raster in rasters.items():
        raster.ravel()[receivers.cell[:-1]] = values[name]
    return rasters, counts
