"""Which cells stations cover, by the very sums that a run's rasters show."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._jit import kernel
from mmwgis._report import muted, progress, warn
from mmwgis._threads import thread_map
from mmwgis._workers import map_jobs
from mmwgis.allocation.channel import build_channel, link_snr, row, users_antenna
from mmwgis.errors import SettingError
from mmwgis.planning.candidates import Places
from mmwgis.planning.goal import cost_option
from mmwgis.planning.problem import Cells, Lists, Problem, merge_cells
from mmwgis.radio.gain import Antennas, best_sector, gain, pick, view
from mmwgis.radio.link import RateModel, from_db, link_rates_mbps
from mmwgis.scenario.limits import MAX_COVERED_PAIRS
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.prepared import Network, PreparedSite
from mmwgis.tracing.paths import KINDS, LOS, Paths
from mmwgis.tracing.receivers import Receivers
from mmwgis.tracing.tracer import reaching, trace, trace_station

_CLEARLY = 1 + 1e-9


_BATCH = 16


@dataclass(frozen=True, eq=False)
class Coverage:
    """All that it takes to tell what stations cover. It pickles.

    Attributes:
        network: The stations.
        min_snr: By kind of path, as a ratio; a station covers a cell that it can give a link this
            good. It is infinite for kinds that do not count.
    """

    network: Network
    min_snr: Floats

    def reach(self, station: int, receivers: Receivers) -> tuple[Ints, Ints]:
        """Return the receivers that a station covers, and those that it sees."""
        network = self.network
        traced = trace(network.scene, [network.launches[station]], receivers)
        covered, seen = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        rows = np.flatnonzero(traced.row_paths)
        for whole_band in traced.bands() if len(rows) else []:
            band = range(max(whole_band.start, rows[0]), min(whole_band.stop, rows[-1] + 1))
            if band:
                paths = traced.paths(band, points=self.network.radio.needs_points)
                good, direct = self._covered_and_seen(station, paths)
                covered.append(traced.receivers_in(band).start + np.flatnonzero(good))
                seen.append(traced.receivers_in(band).start + np.flatnonzero(direct))
        return np.concatenate(covered, dtype=np.int32), np.concatenate(seen, dtype=np.int32)

    def _covered_and_seen(self, station: int, paths: Paths) -> tuple[Bools, Bools]:
        """Sum equation 5 only for the receivers that no path settles by itself."""
        radio = self.network.radio
        good, doubtful, direct = np.zeros((3, paths.receiver_count), bool)
        _cover_by_single_paths(
            radio.antennas,
            station,
            (paths.start, paths.kind, paths.departure, paths.arrival, radio.losses.gain(paths)),
            _CLEARLY * self.min_snr * radio.noise_mw / radio.power_mw[station],
            (good, doubtful, direct),
        )
        if doubtful.any():
            receivers = np.flatnonzero(doubtful)
            paths = paths.of_receivers(receivers)
            enough = link_snr(radio, build_channel(radio, paths)) >= self.min_snr[paths.kind]
            good[receivers[paths.receiver[enough]]] = True
        return good, direct


def build_coverage(prepared: PreparedSite, stations: GeoDataFrame) -> Coverage:
    """Return what it takes to judge a table of stations by the plan's criterion."""
    prepared.losses  # noqa: B018  Its warnings hold for any stations.
    with muted():  # The run of the chosen stations warns of their radios.
        network = prepared.network(stations)
    plan = prepared.scenario.plan
    kind = np.arange(len(KINDS))
    min_snr = np.full(len(kind), _least_snr(prepared.scenario, network.radio.rate))
    if plan.confidence is not None:
        min_snr *= from_db(NormalDist().inv_cdf(plan.confidence) * prepared.losses.spread_db(kind))
    return Coverage(network, np.where(plan.los_only & (kind != LOS), np.inf, min_snr))


def _least_snr(scenario: Scenario, rate: RateModel) -> float:
    """Return the lowest SNR, as a ratio, at which a link meets the settings."""
    settings = scenario.plan
    if settings.min_snr_db is not None:
        return max(from_db(settings.min_snr_db), rate.sinr_min)
    if settings.min_rate_mbps > rate.max_rate_mbps:
        problem = (
            f"A cell counts as covered at {settings.min_rate_mbps:g} Mbit/s, but no link of this "
            f"radio exceeds {rate.max_rate_mbps:.4g} Mbit/s."
        )
        if scenario.radio.rate_table is None and scenario.radio.downlink_share == 1:
            raise SettingError(f"{problem} Lower --min-rate, or give --min-snr.")
        # A preset's first version reached more, and programs written for it must still run.
        warn(f"{problem} That highest rate is planned for instead.")
        return rate.sinr_max
    # Bisection finds the very float at which the run's own rate gets there.
    low, high = float(np.nextafter(rate.sinr_min, 0)), rate.sinr_max
    while low < (middle := (low + high) / 2) < high:
        enough = link_rates_mbps(rate, np.array([middle]))[0] >= settings.min_rate_mbps
        low, high = (low, middle) if enough else (middle, high)
    return high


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
            if not good[receiver] and least_gain[kind[link]] < np.inf:
                along = row(departure, link)
                steer = view(station, best_sector(station, along), along)
                look = view(user, 0, row(arrival, link))
                own = gain(station, steer, steer) * gain(user, look, look) * path_gain[link]
                good[receiver] = own >= least_gain[kind[link]]
                doubtful[receiver] = not good[receiver]


class Shares(NamedTuple):
    """Of all weight, after each station in turn: what is covered, and what is seen directly."""

    covered: Floats
    los: Floats


def pose_problem(coverage: Coverage, places: Places, cells: Cells, scenario: Scenario) -> Problem:
    """Find what each candidate covers, and what the existing stations leave to do."""
    plan, compute = scenario.plan, scenario.compute
    count, existing = len(places.table), places.existing
    batches = [range(first, min(first + _BATCH, count)) for first in range(0, count, _BATCH)]
    common = coverage, coverage.network.scene.receivers(cells.number)
    covered: list[Ints] = []
    pairs = 0
    with progress(f"Tracing {count - existing:,} candidates", len(batches)) as advance:
        for found in map_jobs(
            _cover, common, batches, threads=compute.threads, scheduler=compute.scheduler
        ):
            covered += found
            pairs += sum(map(len, found))
            if pairs > MAX_COVERED_PAIRS:
                fewer = len(cells.number) * len(covered) // (2 * count)
                raise SettingError(
                    f"The {count - existing:,} candidates cover more than {MAX_COVERED_PAIRS:,} "
                    "cells in all, which is the limit. Give fewer, or search on a sample with "
                    f"--set plan.search_cells={max(fewer, 100)}."
                )
            advance()
    (start, members), weight = merge_cells(covered, cells.weight)
    served = np.bincount(members[: start[existing]], minlength=len(weight))
    covers = Lists(start[existing:] - start[existing], members[start[existing] :])
    lacking = plan.stations_per_cell - served
    candidates = places.candidates
    return Problem(
        covers=covers,
        weight=weight * (covers.spread(np.ones(len(candidates)), len(weight)) >= lacking),
        lacking=lacking,
        cost=candidates["cost"].to_numpy(float) if cost_option(plan) else np.ones(len(candidates)),
        place=shapely.get_coordinates(candidates.geometry.to_numpy()) @ np.array([1, 1j]),
        spacing_m=plan.spacing_m,
    )


def count_shares(coverage: Coverage, rows: Ints, weight: Array, scenario: Scenario) -> Shares:
    """Count, on every cell of the grid and tile by tile, what these stations cover."""
    scene, compute = coverage.network.scene, scenario.compute
    launches, nobody = (
        [coverage.network.launches[row] for row in rows],
        scene.receivers(np.empty(0, np.int64)),
    )
    found = thread_map(lambda one: trace_station(scene, nobody, one), launches, compute.threads)
    lit = np.array([one.lit for one in found])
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


def _cover(common: tuple[Coverage, Receivers], batch: range) -> list[Ints]:
    coverage, receivers = common
    return [coverage.reach(station, receivers)[0] for station in batch]


def _count_tile(
    common: tuple[Coverage, Ints, Floats, int], tile: tuple[tuple[slice, slice], Array]
) -> Floats:
    """Return the weight that each station in turn is the first to cover, and to see."""
    coverage, rows, lit, stations_per_cell = common
    window, raster = tile
    cells = np.flatnonzero(raster)
    receivers, weight = (
        coverage.network.scene.receivers(cells, window),
        raster.ravel()[cells].astype(float),
    )
    lacking = np.repeat([[stations_per_cell], [1]], len(cells), axis=1)
    added = np.zeros((2, len(rows)))
    for turn in reaching(lit, receivers):
        for kind, reached in enumerate(coverage.reach(rows[turn], receivers)):
            lacking[kind, reached] -= 1
            added[kind, turn] = weight[reached[lacking[kind, reached] == 0]].sum()
    return added
