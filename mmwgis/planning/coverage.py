"""Which cells or homes stations cover, by the very sums that a run shows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._jit import kernel
from mmwgis._report import muted, progress
from mmwgis._threads import thread_map
from mmwgis._workers import map_jobs
from mmwgis.allocation.channel import build_channel, link_snr, users_antenna
from mmwgis.errors import SettingError
from mmwgis.planning.candidates import Places
from mmwgis.planning.problem import Lists, Problem, merge_cells
from mmwgis.radio.equipment import Radio
from mmwgis.radio.gain import Antennas, best_view, gain, pick, view
from mmwgis.scenario.limits import MAX_COVERED_PAIRS
from mmwgis.scenario.settings import PlanSettings, Scenario
from mmwgis.simulation import aiming
from mmwgis.simulation.aiming import Angles
from mmwgis.simulation.criterion import Criterion
from mmwgis.simulation.prepared import Network, PreparedSite
from mmwgis.simulation.targets import Targets
from mmwgis.tracing.paths import LOS, Paths, row
from mmwgis.tracing.receivers import Receivers, reaching
from mmwgis.tracing.tracer import Trace, trace, trace_station

_CLEARLY = 1 + 1e-9
_BATCH = 16
_CELLS_TO_AIM_BY = 1000

Band = tuple[Ints, Paths]
"""The numbers of some receivers, and their paths."""


class _Sorted(NamedTuple):
    """Receivers that are covered, that have a direct path, and for which that is too weak."""

    good: Ints
    direct: Ints
    weak: Ints


@dataclass(frozen=True, eq=False)
class Coverage:
    """All that it takes to tell what stations cover. It pickles.

    Attributes:
        network: The stations.
        criterion: A station covers a receiver that it can give such a link.
        home: By receiver, the home that it is a spot of. None for cells.
        angles_only: Whether nobody asks what a station covers once it is aimed.
    """

    network: Network
    criterion: Criterion
    home: Ints | None = None
    angles_only: bool = False

    def reach(self, station: int, receivers: Receivers) -> tuple[Ints, Ints]:
        """Return the receivers, or their homes, that a station covers, and those that it sees."""
        radio, echoes = self.network.radio, not self.criterion.direct_only
        found = self._sorted(radio, station, self._bands(station, receivers, echoes=echoes))
        good = found.good if echoes else self._lifted(radio, station, receivers, found)
        return self._targets(good), self._targets(found.direct)

    def aimed_reach(
        self, station: int, receivers: Receivers, weight: Floats, angles: Angles
    ) -> tuple[Ints, Floats]:
        """Return what a station covers at the angles that are best for it alone, and those."""
        # Some cell at a sector's edge is nearly always weak, so cells have their echoes at once.
        radio, echoes = self.network.radio, self.home is None or not self.criterion.direct_only
        bands = list(self._bands(station, receivers, echoes=echoes))
        if not bands:
            return np.empty(0, np.int32), angles.degrees[station]
        facing = aiming.facing_every_link(radio, angles.turning)
        reached = [np.flatnonzero(np.diff(paths.start)) for _, paths in bands]
        step = 1 + sum(map(len, reached)) // _CELLS_TO_AIM_BY if self.home is None else 1
        parts = []
        for (numbers, paths), own in zip(bands, reached, strict=True):
            some = own[::step]
            owner = numbers[some] if self.home is None else self.home[numbers[some]]
            parts.append(
                aiming.useful_links(facing, self.criterion, paths.of_receivers(some), owner)
            )
        (links,) = aiming.links_by_station(parts, range(station, station + 1))
        degrees = aiming.best_angles(radio, station, links, angles, weight[links.target])
        if self.angles_only:
            return np.empty(0, np.int32), degrees
        antennas = aiming.turned(radio.antennas, station, degrees[None], angles.convergence_deg)
        found = self._sorted(radio := replace(radio, antennas=antennas), station, bands)
        good = found.good if echoes else self._lifted(radio, station, receivers, found)
        return self._targets(good), degrees

    @property
    def _points(self) -> bool:
        return self.network.radio.needs_points or self.criterion.min_clearance > 0

    def _trace(self, station: int, receivers: Receivers, *, echoes: bool) -> Trace:
        scene, launch = self.network.scene, self.network.launches[station]
        if self.criterion.direct_only:  # Corner paths reach only those who have no direct one.
            scene = replace(scene, streets=None)
        return trace(scene, [launch if echoes else launch._replace(max_bounces=0)], receivers)

    def _bands(self, station: int, receivers: Receivers, *, echoes: bool) -> Iterator[Band]:
        traced = self._trace(station, receivers, echoes=echoes)
        rows = np.flatnonzero(traced.row_paths)
        for whole_band in traced.bands() if len(rows) else []:
            band = range(max(whole_band.start, rows[0]), min(whole_band.stop, rows[-1] + 1))
            if band:
                own = traced.receivers_in(band)
                yield np.arange(own.start, own.stop), traced.paths(band, points=self._points)

    def _lifted(self, radio: Radio, station: int, receivers: Receivers, found: _Sorted) -> Ints:
        """Return the good receivers, and those weak ones to whose beams reflections add enough."""
        good, _, weak = found
        if self.home is not None:
            weak = weak[~np.isin(self.home[weak], self.home[good])]
        if not (len(weak) and self.network.launches[station].max_bounces):
            return good
        paths = self._trace(station, receivers, echoes=True).paths_to(weak, points=self._points)
        return np.sort(np.append(good, self._sorted(radio, station, [(weak, paths)]).good))

    def _sorted(self, radio: Radio, station: int, bands: Iterable[Band]) -> _Sorted:
        found: list[list[Ints]] = [[np.empty(0, np.int64)] for _ in range(3)]
        for numbers, paths in bands:
            good, direct = self._covered_and_seen(radio, station, paths)
            weak = direct & ~good
            if self.home is not None and self.criterion.min_clearance:
                links = np.flatnonzero((paths.kind == LOS) & good[paths.receiver])
                receiver = paths.receiver[links]
                order = np.argsort(home := self.home[numbers[receiver]], kind="stable")
                good[receiver[order]] = self.criterion.are_clear(paths, links[order], home[order])
            for parts, rows in zip(found, (good, direct, weak), strict=True):
                parts.append(numbers[rows])
        return _Sorted(*(np.concatenate(parts, dtype=np.int32) for parts in found))

    def _targets(self, receivers: Ints) -> Ints:
        return receivers if self.home is None else np.unique(self.home[receivers]).astype(np.int32)

    def _covered_and_seen(self, radio: Radio, station: int, paths: Paths) -> tuple[Bools, Bools]:
        """Sum equation 5 only for the receivers that no path settles by itself."""
        needed = self.criterion.needed_snr(radio, paths)
        good, doubtful, direct = np.zeros((3, paths.receiver_count), bool)
        _cover_by_single_paths(
            radio.antennas,
            station,
            (paths.start, paths.kind, paths.departure, paths.arrival, radio.losses.gain(paths)),
            needed * (_CLEARLY * radio.noise_mw / radio.power_mw[station]),
            (good, doubtful, direct),
        )
        if doubtful.any():
            receivers = np.flatnonzero(doubtful)
            paths = paths.of_receivers(receivers)
            needed = self.criterion.needed_snr(radio, paths)
            enough = link_snr(radio, build_channel(radio, paths)) >= needed
            good[receivers[paths.receiver[enough]]] = True
        return good, direct


def build_coverage(
    prepared: PreparedSite, stations: GeoDataFrame, targets: Targets | None = None
) -> Coverage:
    """Return what it takes to judge a table of stations on these targets, or on any cells."""
    if targets is not None:
        home = targets.owner if targets.are_homes else None
        return Coverage(targets.network(stations), targets.criterion, home)
    with muted():  # The run of the chosen stations warns of their radios.
        network = prepared.network(stations)
    return Coverage(network, prepared.criterion())


@kernel
def _cover_by_single_paths(
    antennas: Antennas,
    row_number: int,
    paths: tuple[Ints, Ints, Floats, Floats, Floats],
    least_gain: Floats,
    results: tuple[Bools, Bools, Bools],
) -> None:
    """Settle receivers by each link's own term of equation 5, to which the others only add."""
    start, kind, departure, arrival, path_gain = paths
    good, doubtful, direct = results
    station, user = pick(antennas, row_number), users_antenna(antennas)
    for receiver in range(len(good)):
        for link in range(start[receiver], start[receiver + 1]):
            direct[receiver] |= kind[link] == LOS
            if not good[receiver] and least_gain[link] < np.inf:
                along = row(departure, link)
                steer = best_view(station, along)[1]
                look = view(user, 0, row(arrival, link))
                own = gain(station, steer, steer) * gain(user, look, look) * path_gain[link]
                good[receiver] = own >= least_gain[link]
                doubtful[receiver] = not good[receiver]


class Shares(NamedTuple):
    """Of all weight, after each station in turn: what is covered, and what is seen directly."""

    covered: Floats
    los: Floats


def find_covered(
    coverage: Coverage,
    targets: Targets,
    scenario: Scenario,
    angles: Angles | None = None,
    weight: Floats | None = None,
) -> tuple[list[Ints], Angles | None]:
    """Return the targets that each station covers. Given `angles`, each is aimed on its own.

    It is aimed by the targets' own weights, or else by `weight`.
    """
    compute, count = scenario.compute, len(coverage.network.launches)
    batches = [range(first, min(first + _BATCH, count)) for first in range(0, count, _BATCH)]
    common = coverage, targets.receivers, targets.weight if weight is None else weight, angles
    covered: list[Ints] = []
    degrees, pairs = [], 0
    with progress(f"Tracing {count:,} candidates", len(batches)) as advance:
        for found in map_jobs(
            covered_by, common, batches, threads=compute.threads, scheduler=compute.scheduler
        ):
            covered += [own for own, _ in found]
            degrees += [own for _, own in found]
            pairs += sum(len(own) for own, _ in found)
            check_pairs(pairs, pairs * count / len(covered), count, targets)
            advance()
    return covered, None if angles is None else angles._replace(degrees=np.array(degrees))


def check_pairs(pairs: float, expected: float, candidates: int, targets: Targets) -> None:
    """Refuse more pairs of a candidate and a target that it covers than memory is to hold.

    There are at least `pairs`. The remedy is for those that are `expected` of all candidates.
    """
    if pairs > MAX_COVERED_PAIRS:
        fewer = max(int(len(targets.weight) * MAX_COVERED_PAIRS / expected / 2), 100)
        remedy = f"search on a sample with --set plan.search_cells={fewer}"
        raise SettingError(
            f"The {candidates:,} candidates cover more than {MAX_COVERED_PAIRS:,} "
            f"{'homes' if targets.are_homes else 'cells'} in all, which is the limit. Give fewer, "
            f"or {'plan a smaller area' if targets.are_homes else remedy}."
        )


def pose_problem(
    covered: list[Ints], weight: Floats, places: Places, plan: PlanSettings, costs: Floats
) -> Problem:
    """Return what the existing stations leave to do, emptying `covered` to save memory."""
    existing = places.existing
    (start, members), weight = merge_cells(covered, weight)
    served = np.bincount(members[: start[existing]], minlength=len(weight))
    covers = Lists(start[existing:] - start[existing], members[start[existing] :])
    lacking = plan.stations_per_cell - served
    candidates = places.candidates
    return Problem(
        covers=covers,
        weight=weight * (covers.spread(np.ones(len(candidates)), len(weight)) >= lacking),
        lacking=lacking,
        cost=costs,
        place=shapely.get_coordinates(candidates.geometry.to_numpy()) @ np.array([1, 1j]),
        spacing_m=plan.spacing_m,
    )


def count_shares(coverage: Coverage, rows: Ints, weight: Array, scenario: Scenario) -> Shares:
    """Count, on every cell of the grid and tile by tile, what these stations cover."""
    scene, compute = coverage.network.scene, scenario.compute
    launches = [coverage.network.launches[row] for row in rows]
    nobody = scene.receivers(np.empty(0, np.int64))
    found = thread_map(lambda one: trace_station(scene, nobody, one), launches, compute.threads)
    lit = np.concatenate([one.lit for one in found])
    windows = list(scene.grid.windows(compute.tile_cells))
    added = np.zeros((2, len(rows)))
    with progress("Counting the covered cells", len(windows)) as advance:
        for part in map_jobs(
            _count_tile,
            (coverage, rows, lit, scenario.plan.stations_per_cell),
            ((window, weight[window]) for window in windows),
            threads=compute.threads,
            scheduler=compute.scheduler,
        ):
            added += part
            advance()
    return Shares(*added.cumsum(axis=1) / weight.sum(dtype=np.int64))


def count_home_shares(coverage: Coverage, rows: Ints, homes: Targets, scenario: Scenario) -> Shares:
    """Count the dwellings that these stations cover."""
    turns = np.arange(len(rows))
    found = thread_map(
        lambda own: coverage.reach(own, homes.receivers), rows, scenario.compute.threads
    )
    added = _added(turns, found, homes.weight, len(rows), scenario.plan.stations_per_cell)
    return Shares(*added.cumsum(axis=1) / homes.weight.sum())


def covered_by(
    common: tuple[Coverage, Receivers, Floats, Angles | None], batch: range
) -> list[tuple[Ints, Floats | None]]:
    """Return what each of some stations covers, and at which angles. A cluster can do it."""
    coverage, receivers, weight, angles = common
    rows = np.array(batch)
    network, angles = coverage.network.of(rows), angles and angles.of(rows)
    network = network.within_reach(coverage.criterion, 1 if angles is None else aiming.HOPELESS)
    coverage = replace(coverage, network=network)
    return [
        coverage.aimed_reach(station, receivers, weight, angles)
        if angles is not None and angles.free[station].any()
        else (coverage.reach(station, receivers)[0], angles and angles.degrees[station])
        for station in range(len(rows))
    ]


def _count_tile(
    common: tuple[Coverage, Ints, Array, int], tile: tuple[tuple[slice, slice], Array]
) -> Floats:
    coverage, rows, lit, stations_per_cell = common
    window, raster = tile
    cells = np.flatnonzero(raster)
    receivers = coverage.network.scene.receivers(cells, window)
    turns = reaching(lit, receivers)
    found = (coverage.reach(own, receivers) for own in rows[turns])
    return _added(turns, found, raster.ravel()[cells].astype(float), len(rows), stations_per_cell)


def _added(
    turns: Ints, found: Iterable[tuple[Ints, Ints]], weight: Floats, count: int, needed: int
) -> Floats:
    """Return the weight that each of `count` stations in turn is the first to cover, and to see."""
    lacking, added = np.repeat([[needed], [1]], len(weight), axis=1), np.zeros((2, count))
    for turn, both in zip(turns, found, strict=True):
        for kind, reached in enumerate(both):
            lacking[kind, reached] -= 1
            added[kind, turn] = weight[reached[lacking[kind, reached] == 0]].sum()
    return added
