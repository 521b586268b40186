"""A prepared site that keeps each station's work, so that an edit costs only what it changed.

A station's SNR in a cell depends on no other station. So its `Reach` is worked out once, and the
area's shares and the SNR heatmap are put together from those. The other heatmaps weigh all stations
at once, and are computed when they are asked for.
"""

import threading
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Ints
from mmwgis._threads import thread_map
from mmwgis.inputs import Inputs
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.simulation.raster_store import LazyRasters
from mmwgis.simulation.rasters import AREA_SHARES, BY_NAME, Cells
from mmwgis.simulation.tiles import TileJob, fill_tile
from mmwgis.tracing.receivers import Receivers
from mmwgis.tracing.tracer import KeptTraces, trace

BITS = {name: np.uint16(1 << place) for place, name in enumerate(AREA_SHARES)}
COVERED = BITS["covered_share"]
_CORNER_ONLY = BITS["corner_only_share"]


class Reach(NamedTuple):
    """What one station gives the cells that it has a path to, were it the only one.

    Attributes:
        cell: Their numbers on the site's grid.
        snr_db: Of its best link to each.
        shares: The `BITS` of the area's shares that each counts towards.
    """

    cell: Ints
    snr_db: Array
    shares: Array

    @property
    def covered(self) -> Ints:
        """The cells where it gives a link."""
        cells: Ints = self.cell[self.shares & COVERED > 0]
        return cells


class KeptSite(PreparedSite):
    """A prepared site that keeps its traces, and gives the rasters station by station."""

    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        super().__init__(scenario, inputs, keep_traces=True)
        self._computing_heatmaps = threading.Lock()

    @cached_property
    def cells(self) -> Receivers:
        """Every outdoor cell."""
        return self.scene.receivers(np.flatnonzero(self.site.outdoors))

    @cached_property
    def _to_cells(self) -> KeptTraces:
        return KeptTraces(self.scene, self.cells, self.scenario.compute.threads)

    def reach(self, station: GeoDataFrame, some: Receivers | None = None) -> Reach:
        """Trace a table's one station to every cell, or to some."""
        network = self.network(station)
        traced = trace(self.scene, network.launches, some or self.cells)

        def reach_in(band: range) -> Reach:
            paths = traced.paths(band, points=network.radio.needs_points)
            reached = np.flatnonzero(np.diff(paths.start))
            start = np.append(paths.start[reached], len(paths))
            paths = replace(paths, start=start)
            cells = Cells(network.radio, {}, paths, np.full(len(reached), -1))
            shares = np.zeros(len(reached), np.uint16)
            for name, share in AREA_SHARES.items():
                shares |= share.cells(cells) * BITS[name]
            numbers = traced.receivers.cell[traced.receivers_in(band)][reached].astype(np.int32)
            return Reach(numbers, BY_NAME["snr_db"].values(cells).astype(np.float32), shares)

        bands = thread_map(reach_in, traced.bands(), self.scenario.compute.threads)
        return Reach(*map(np.concatenate, zip(*bands, strict=True)))

    def snr_db(self, reaches: Iterable[Reach]) -> Array:
        """Return the raster of the best SNR from some stations."""
        best = np.full(self.site.outdoors.size, np.nan, np.float32)
        for reach in reaches:
            best[reach.cell] = np.fmax(best[reach.cell], reach.snr_db)
        return best.reshape(self.site.grid.shape)

    def shares(self, reaches: Iterable[Reach]) -> Array:
        """Return, by cell, the `BITS` of the shares that it counts towards with these stations."""
        some, exact = np.zeros((2, self.site.outdoors.size), np.uint16)
        for cell, _, shares in reaches:
            some[cell] |= shares
            exact[cell[shares & (COVERED | _CORNER_ONLY) == COVERED]] = _CORNER_ONLY
        # One station suffices for every share, except that "only" must hold of them all.
        return np.asarray(some & ~exact)

    def rasters(
        self, reaches: Sequence[Reach], job: TileJob
    ) -> tuple[LazyRasters, dict[str, float]]:
        """Return what `compute_rasters` does, but compute no raster yet."""

        def compute(names: list[str]) -> dict[str, Array]:
            if names == ["snr_db"]:
                return {"snr_db": self.snr_db(reaches)}
            with self._computing_heatmaps:
                traced = self._to_cells.trace(job.network.launches)
            return fill_tile(job, names, traced)[0]

        bits, outdoor = self.shares(reaches), len(self.cells.place)
        shares = {name: np.count_nonzero(bits & bit) / outdoor for name, bit in BITS.items()}
        return LazyRasters(job.names, compute), {
            name: float(share) for name, share in shares.items()
        }
