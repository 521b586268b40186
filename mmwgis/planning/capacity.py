"""Move stations for throughput: a seeded local search, judged on fixed drops of users."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from mmwgis._arrays import Floats, Ints
from mmwgis._report import progress
from mmwgis._threads import thread_map
from mmwgis.allocation.channel import build_channel
from mmwgis.allocation.schemes import allocate, leading_scheme
from mmwgis.allocation.sectors import by_sector
from mmwgis.deploy.users import mean_user_count, users_on
from mmwgis.errors import SettingError
from mmwgis.geometry.site import Site
from mmwgis.planning.candidates import Places
from mmwgis.planning.problem import Limits, Problem
from mmwgis.planning.search import Selection
from mmwgis.scenario.settings import AllocationSettings, Scenario
from mmwgis.simulation.prepared import Network, PreparedSite, user_receivers
from mmwgis.simulation.targets import Cells
from mmwgis.tracing.tracer import KeptTraces

_NEAR_CANDIDATES = 12
_DROPS_A_ROUND = 2
_HOPELESS = 0.005
"""A move is given up if it trails by this share after a round."""


class Drops:
    """Fixed sets of users, and their mean throughput with any choice of candidates."""

    def __init__(
        self,
        network: Network,
        places: Places,
        site: Site,
        users: Sequence[GeoDataFrame],
        settings: AllocationSettings,
        threads: int | None,
    ) -> None:
        """Take a table of outdoor users for each drop."""
        self._network, self._places = network, places
        self._settings, self._threads = settings, threads
        receivers, number = user_receivers(network.scene, site, pd.concat(users))
        self._traces = KeptTraces(network.scene, receivers, threads)
        self._users = np.split(number, np.cumsum([len(own) for own in users])[:-1])

    def rates_mbps(self, chosen: Ints) -> Floats:
        """Return the mean rate in each drop."""
        return list(self.running_rates_mbps(chosen))[-1]

    def running_rates_mbps(self, chosen: Ints) -> Iterator[Floats]:
        """Yield the mean rates of the first drops, with a few more drops each time."""
        network = self._network
        launches = [network.launches[row] for row in self._places.rows(np.sort(chosen))]
        traced, radio = self._traces.trace(launches), network.radio
        paths, mac = traced.paths(points=radio.needs_points), leading_scheme(self._settings.macs)

        def mean_mbps(users: Ints) -> float:
            own = by_sector(radio, build_channel(radio, paths.of_receivers(users)))
            return float(allocate(own, mac, self._settings).rate_mbps.mean())

        rates_mbps: list[float] = []
        for first in range(0, len(self._users), _DROPS_A_ROUND):
            some = self._users[first : first + _DROPS_A_ROUND]
            rates_mbps += thread_map(mean_mbps, some, self._threads)
            yield np.array(rates_mbps)


def draw_users(prepared: PreparedSite, cells: Cells, *, checking: bool) -> list[GeoDataFrame]:
    """Return drops that follow the weights, or else the user's own table as the only one."""
    scenario, site = prepared.scenario, prepared.site
    if (own := prepared.inputs.users) is not None:
        if own["indoors"].all():
            raise SettingError("--objective capacity needs users, and none of --users is outdoors.")
        return [own[~own["indoors"]]]
    random = np.random.default_rng([scenario.seed, 1 + checking])  # Neither is the run's stream.
    mean = mean_user_count(site, scenario.users.density_per_km2)
    share = cells.weight / cells.weight.sum()
    return [
        users_on(site, random.choice(cells.number, max(count, 1), p=share))
        for count in random.poisson(mean, scenario.plan.drops)
    ]


def moved_for_capacity(
    problem: Problem,
    chosen: Ints,
    limits: Limits,
    least_weight: float,
    drops: Drops,
    moves: int,
    holds: Callable[[Ints], bool] = lambda _: True,
) -> Ints:
    """Move each station in turn to a random candidate, and keep the moves that raise the mean."""
    if not len(chosen):
        return chosen
    selection, random = Selection(problem), np.random.default_rng(0)
    selection.become(chosen.tolist())
    reach = 1 + problem.coverers.spread(problem.weight, len(problem))
    best_mbps, tried = drops.rates_mbps(chosen), set[tuple[int, int]]()
    with progress("Moving stations for throughput", moves) as advance:
        for _ in range(moves):
            before = list(selection.chosen)
            station = before[0]
            selection.remove(station)
            free = selection.free(limits) & (selection.value + selection.gains[0] >= least_weight)
            options = [one for one in np.flatnonzero(free).tolist() if (station, one) not in tried]
            target = _draw_move(problem, station, np.setdiff1d(options, station), reach, random)
            rates_mbps = None
            if target is not None:
                tried.add((station, target))
                moved = np.array([*before[1:], target])
                rates_mbps = _if_better(drops, moved, best_mbps) if holds(moved) else None
            if target is None or rates_mbps is None:
                selection.add(station)
            else:
                selection.add(target)
                best_mbps, tried = rates_mbps, set()
            advance()
    return np.array(sorted(selection.chosen), np.int64)


def capacity_figures(scenario: Scenario, drops: Drops, before: Ints, after: Ints) -> dict[str, Any]:
    """Return what the moves gained on these drops, with its standard error."""
    before_mbps, after_mbps = drops.rates_mbps(before), drops.rates_mbps(after)
    count = len(after_mbps)
    error_mbps = (after_mbps - before_mbps).std(ddof=1) / count**0.5 if count > 1 else None
    return {
        "mac": leading_scheme(scenario.allocation.macs),
        "moved": len(np.setdiff1d(after, before)),
        "drops": count,
        "held_out": scenario.users.file is None,
        "before_mbps": float(before_mbps.mean()),
        "after_mbps": float(after_mbps.mean()),
        "standard_error_mbps": None if error_mbps is None else float(error_mbps),
    }


def _draw_move(
    problem: Problem, station: int, options: Ints, reach: Floats, random: np.random.Generator
) -> int | None:
    """Draw a near candidate or, as often, any; those that reach further are likelier."""
    if not len(options):
        return None
    if random.random() < 0.5:
        distance_m = abs(problem.place[options] - problem.place[station])
        options = options[np.argsort(distance_m, kind="stable")[:_NEAR_CANDIDATES]]
    return int(random.choice(options, p=reach[options] / reach[options].sum()))


def _if_better(drops: Drops, chosen: Ints, best_mbps: Floats) -> Floats | None:
    for rates_mbps in drops.running_rates_mbps(chosen):
        if rates_mbps.sum() < (1 - _HOPELESS) * best_mbps[: len(rates_mbps)].sum():
            return None
    return rates_mbps if rates_mbps.sum() > best_mbps.sum() else None
