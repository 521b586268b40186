"""A prepared site that keeps each station's work, so that an edit costs only what it changed.

A station's SNR in a cell depends on no other station. So its `Reach` is worked out once, and the
area's shares and the SNR heatmap are put together from those. The other heatmaps weigh all stations
at once, and are computed when they are asked for.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Ints
from mmwgis._threads import thread_map
from mmwgis.allocation.schemes import Allocation
from mmwgis.radio.equipment import Radio
from mmwgis.simulation.prepared import Network, PreparedSite
from mmwgis.simulation.rasters import AREA_SHARES, BY_NAME, Cells
from mmwgis.simulation.tiles import fill_tile, tile_job
from mmwgis.tracing.paths import Paths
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


@dataclass(frozen=True, eq=False)
class _KeptNetwork(Network):
    kept: dict[bytes, KeptTraces]

    def _trace(self, receivers: Receivers, order: Ints, threads: int | None) -> tuple[Paths, Array]:
        key = receivers.place.tobytes() + receivers.height_m.tobytes()
        kept = self.kept.setdefault(key, KeptTraces(self.scene, receivers, threads))
        traced = kept.trace(self.launches)
        return traced.paths_to(order, points=self.radio.needs_points), traced.lit


@dataclass(frozen=True, eq=False)
class KeptSite(PreparedSite):
    """A prepared site whose networks trace only the stations that the one before did not have."""

    _kept: dict[bytes, KeptTraces] = field(default_factory=dict)
    _computing_heatmaps: threading.Lock = field(default_factory=threading.Lock)

    @cached_property
    def cells(self) -> Receivers:
        """Every outdoor cell."""
        return self.scene.receivers(np.flatnonzero(self.site.outdoors))

    @cached_property
    def _to_cells(self) -> KeptTraces:
        return KeptTraces(self.scene, self.cells, self.scenario.compute.threads)

    @cached_property
    def _users(self) -> GeoDataFrame:
        return super().users()

    def users(self) -> GeoDataFrame:
        """Return the scenario's own users, which are read or placed once."""
        return self._users

    def network(self, stations: GeoDataFrame, radio: Radio | None = None) -> Network:
        """Return a network that keeps its traces, for receivers that are asked for again."""
        return _KeptNetwork(**vars(self.plain_network(stations, radio)), kept=self._kept)

    def plain_network(self, stations: GeoDataFrame, radio: Radio | None = None) -> Network:
        """Return a network that keeps nothing."""
        return super().network(stations, radio)

    def reach(self, station: GeoDataFrame, some: Receivers | None = None) -> Reach:
        """Trace a table's one station to every cell, or to some."""
        network = self.plain_network(station)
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
        self,
        reaches: Sequence[Reach],
        network: Network,
        lit: Array,
        users: GeoDataFrame,
        allocations: Mapping[str, Allocation],
    ) -> tuple["Heatmaps", dict[str, float]]:
        """Return what `compute_rasters` does, but compute no raster yet."""
        job = tile_job(self, network, lit, users, allocations)

        def compute(names: list[str]) -> dict[str, Array]:
            if names == ["snr_db"]:
                return {"snr_db": self.snr_db(reaches)}
            with self._computing_heatmaps:
                traced = self._to_cells.trace(network.launches)
            return fill_tile(job, names, traced)[0]

        bits, outdoor = self.shares(reaches), len(self.cells.place)
        shares = {name: np.count_nonzero(bits & bit) / outdoor for name, bit in BITS.items()}
        return Heatmaps(job.names, compute), {name: float(share) for name, share in shares.items()}


class Heatmaps(Mapping[str, Array]):
    """A run's rasters, all computed in one pass when the first is looked up."""

    def __init__(self, names: list[str], compute: Callable[[list[str]], dict[str, Array]]) -> None:
        self._names, self._compute = names, compute
        self._done: dict[str, Array] = {}
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Array:
        return self._with(self._names if name in self else [])[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def only(self, name: str) -> Array:
        """Return one raster, and compute no other."""
        return self._with([name])[name]

    def _with(self, names: list[str]) -> dict[str, Array]:
        with self._lock:
            if missing := [name for name in names if name not in self._done]:
                self._done |= self._compute(missing)
        return self._done
