"""A prepared site that keeps each station's work, so that an edit costs only what it changed.

A station's SNR in a cell depends on no other station. So its `Reach` is worked out once, and the
area's shares and the SNR heatmap are put together from those. The other heatmaps weigh all stations
at once, and are computed when they are asked for.
"""

import math
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Ints
from mmwgis._jit import kernel
from mmwgis._threads import thread_map
from mmwgis.inputs import Inputs
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.prepared import Network, PreparedSite
from mmwgis.simulation.raster_store import LazyRasters
from mmwgis.simulation.rasters import AREA_SHARES, BY_NAME, Cells
from mmwgis.simulation.tiles import TileJob, fill_tile
from mmwgis.tracing.paths import Paths
from mmwgis.tracing.receivers import Receivers
from mmwgis.tracing.tracer import KeptTraces, trace

Part = TypeVar("Part")

BITS = {name: np.uint16(1 << place) for place, name in enumerate(AREA_SHARES)}
COVERED = BITS["covered_share"]
_CORNER_ONLY = BITS["corner_only_share"]


class Reach(NamedTuple):
    """What a station, or a group of them, gives the cells that it has a path to, were it alone.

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


class Totals(NamedTuple):
    """What some stations give every cell of the grid, by its number.

    Attributes:
        snr_db: Of the best link; NaN without a path.
        shares: The `BITS` of the area's shares that it counts towards.
    """

    snr_db: Array
    shares: Array

    def as_reach(self) -> Reach:
        """Return the reach that stands for all these stations."""
        cell = np.flatnonzero(~np.isnan(self.snr_db) | (self.shares > 0))
        return Reach(cell.astype(np.int32), self.snr_db[cell], self.shares[cell])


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

    def reach(self, station: GeoDataFrame) -> Reach:
        """Trace a table's one station to every cell."""
        bands = self.by_band(self.network(station), self.cells, BITS, lambda reach, _: reach)
        return Reach(*map(np.concatenate, zip(*bands, strict=True)))

    def by_band(
        self,
        station: Network,
        cells: Receivers,
        names: Collection[str],
        work: Callable[[Reach, Paths], Part],
    ) -> Iterator[Part]:
        """Trace one station, and work on each band of rows: its reach, and the paths to that.

        The reach has the bits of only those shares that are named.
        """
        traced = trace(self.scene, station.launches, cells)

        def in_band(band: range) -> Part:
            paths = traced.paths(band, points=station.radio.needs_points)
            reached = np.flatnonzero(np.diff(paths.start))
            start = np.append(paths.start[reached], len(paths))
            paths = replace(paths, start=start)
            found = Cells(station.radio, {}, paths, np.full(len(reached), -1))
            shares = np.zeros(len(reached), np.uint16)
            for name in names:
                shares |= AREA_SHARES[name].cells(found) * BITS[name]
            numbers = cells.cell[traced.receivers_in(band)][reached].astype(np.int32)
            snr_db = BY_NAME["snr_db"].values(found).astype(np.float32)
            return work(Reach(numbers, snr_db, shares), paths)

        return thread_map(in_band, traced.bands(), self.scenario.compute.threads)

    def totals(self, reaches: Iterable[Reach]) -> Totals:
        """Put reaches together. Their order and their grouping make no difference."""
        size = self.site.outdoors.size
        totals = Totals(np.full(size, np.nan, np.float32), np.zeros(size, np.uint16))
        for reach in reaches:
            _add_reach(totals, reach, COVERED, _CORNER_ONLY)
        return totals

    def shares(self, totals: Totals, names: Iterable[str] = BITS) -> dict[str, float]:
        """Return some of the shares of the outdoor area."""
        outdoor = len(self.cells.place)
        return {name: int(np.count_nonzero(totals.shares & BITS[name])) / outdoor for name in names}

    def rasters(self, totals: Totals, job: TileJob) -> tuple[LazyRasters, dict[str, float]]:
        """Return what `compute_rasters` does, but compute no further raster yet."""

        def compute(names: list[str]) -> dict[str, Array]:
            if names == ["snr_db"]:
                return {"snr_db": totals.snr_db.reshape(self.site.grid.shape)}
            with self._computing_heatmaps:
                traced = self._to_cells.trace(job.network.launches)
            return fill_tile(job, names, traced)[0]

        return LazyRasters(job.names, compute), self.shares(totals)


@kernel
def _add_reach(totals: Totals, reach: Reach, covered: np.uint16, corner_only: np.uint16) -> None:
    """One station suffices for every share, except that "only" must hold of them all."""
    both = covered | corner_only
    for row in range(len(reach.cell)):
        cell, snr_db, own = reach.cell[row], reach.snr_db[row], reach.shares[row]
        best_db, had = totals.snr_db[cell], totals.shares[cell]
        totals.snr_db[cell] = snr_db if snr_db > best_db or math.isnan(best_db) else best_db
        if own:
            is_exact = own & both == covered or had & both == covered
            totals.shares[cell] = (had | own) & ~corner_only if is_exact else had | own
