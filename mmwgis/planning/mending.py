"""Hold a network's plan against interference, as a run would, and make up what it loses."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mmwgis.planning.problem import Limits
from mmwgis.planning.routes import RouteSearch, Trial, less_than
from mmwgis.simulation.backhaul.costs import Prices
from mmwgis.simulation.backhaul.operation import Operation, operate
from mmwgis.simulation.backhaul.plant import Supplier

_MOST_RUNS, _MOST_FAILURES = 40, 4
_RIVALS_TIMES_OFFERS, _RIVALS, _RIVAL_EFFORT = 2e4, (3, 30), 0.02
"""A run takes time by its links to customers, so a large network tries fewer rivals."""
_MORE_THAN_SHORT = 1.3
"""What a mend adds suffers interference too."""


class Goal(NamedTuple):
    """Most weight within the limits or, given a target, that for the least price or count."""

    limits: Limits
    target: float | None
    by_price: bool

    def spent(self, trial: Trial) -> float:
        """Return its price or its count."""
        return trial.cost if self.by_price else len(trial.chosen)

    def rank(self, trial: Trial) -> tuple[float, ...]:
        """Greater is better."""
        if self.target is None:
            return trial.value, -trial.cost * self.by_price
        return min(trial.value, self.target), -self.spent(trial), trial.value


class Mender:
    """Runs a search's trials in full, and teaches it the rates that they leave."""

    def __init__(self, supplier: Supplier, search: RouteSearch, goal: Goal) -> None:
        self._supplier, self._search, self._goal = supplier, search, goal
        self._stands = np.flatnonzero(search.setting.candidate < 0)
        self._known: dict[tuple[int, ...], tuple[Trial, Operation | None]] = {}

    def mended(self, trial: Trial) -> tuple[Trial, Operation | None]:
        """Return the best that holds in a run, of a trial and those that follow from it."""
        goal, best, hoped = self._goal, self._within_limits(trial), trial.value
        if best[0].value >= hoped:
            return best
        barred, failures = tuple[int, ...](), 0
        while len(self._known) < _MOST_RUNS and failures < _MOST_FAILURES:
            if best[0].value >= (goal.target or hoped):
                break
            self._teach(*best)
            tried = list(self._mends(best[0], barred))
            found = max(map(self._within_limits, tried), key=self._rank)
            if self._rank(found) > self._rank(best):
                best, barred, failures = found, (), 0
            else:
                barred, failures = (*barred, *{*tried[0].chosen} - {*best[0].chosen}), failures + 1
        best = self._against_rivals(best)
        return self._pruned(best) if goal.target or goal.by_price else best

    def worthwhile(
        self, best: tuple[Trial, Operation | None], least: float
    ) -> tuple[Trial, Operation | None]:
        """Give up, weakest first, the stations that add less than this weight in a run."""
        while best[0].chosen:
            less = self._within_limits(self._search.weakest_gone(best[0])[0])
            if best[0].value - less[0].value >= least or not less[0].value:
                break
            best = less
        return best

    def _against_rivals(
        self, best: tuple[Trial, Operation | None]
    ) -> tuple[Trial, Operation | None]:
        """Run other trials that promise more, since the search's best may just suffer most."""
        search, goal, now = self._search, self._goal, best[0]
        offers = len(best[1].plant.graph.offers) if best[1] else 0
        for _ in range(int(np.clip(_RIVALS_TIMES_OFFERS / (offers + 1), *_RIVALS))):
            limits = goal.limits
            if goal.target is not None and best[0].value >= goal.target:
                limits = less_than(best[0], by_price=goal.by_price)
            least = goal.target or best[0].value + 1e-9
            walk = list(search.walk(search.within(now, limits), limits, _RIVAL_EFFORT, cools=False))
            rivals = [one for one in walk if one.value >= least and one.chosen not in self._known]
            now = max(rivals or walk, key=lambda one: one.value, default=now)
            if rivals:
                self._teach(*(found := self._within_limits(now)))
                best = max(best, found, key=self._rank)
        return best

    def _mends(self, real: Trial, barred: tuple[int, ...]) -> Iterator[Trial]:
        """Yield a trial with one more route and with all that it lacks, or else rebuilt."""
        search, (limits, target, by_price) = self._search, self._goal
        trial = search.judge(real.chosen)
        wanted = trial.value + _MORE_THAN_SHORT * ((target or math.inf) - real.value)
        fill = partial(search.filled, trial, limits, wanted, by_price=by_price, barred=barred)
        if (longer := fill(routes=1)).chosen != trial.chosen:
            yield from (longer, fill())
        else:
            rebuilt = search.most_within(limits, trial, math.inf, effort=0.1)
            yield rebuilt if target or by_price else search.padded(rebuilt, limits)

    def _rank(self, found: tuple[Trial, Operation | None]) -> tuple[float, ...]:
        return self._goal.rank(found[0])

    def _within_limits(self, trial: Trial) -> tuple[Trial, Operation | None]:
        found = self._real(trial.chosen)
        while found[0].chosen and not self._search.allows(found[0], self._goal.limits):
            found = self._real(self._search.weakest_gone(found[0])[0].chosen)
        return found

    def _pruned(self, best: tuple[Trial, Operation | None]) -> tuple[Trial, Operation | None]:
        for _ in range(_MOST_FAILURES):
            fewer = [self._real(one.chosen) for one in self._search.weakest_gone(best[0])[:2]]
            before, best = best, max(best, *fewer, key=self._rank)
            if best is before:
                break
        return best

    def _real(self, chosen: tuple[int, ...]) -> tuple[Trial, Operation | None]:
        if chosen not in self._known:
            rows = np.union1d(self._stands, chosen).astype(np.int64)
            self._known[chosen] = Trial((), 0, 0), None
            if len(rows):
                found = operate(self._supplier, self._search.setting.plant.stations.iloc[rows])
                fed, cost = rows[found.flow.hops >= 0], Prices(self._supplier, found.plant).total
                trial = Trial(
                    chosen,
                    self._search.value_of(found.flow, fed),
                    cost(np.arange(len(rows)), found.flow),
                )
                own = tuple(np.intersect1d(chosen, fed).astype(int).tolist())
                if own != chosen:
                    self._teach(trial, found)
                self._known[chosen] = (trial, found) if own == chosen else self._real(own)
        return self._known[chosen]

    def _teach(self, trial: Trial, found: Operation | None) -> None:
        """Give the search the rates that interference has left of a trial's links."""
        if found is None:
            return
        rows = np.union1d(self._stands, trial.chosen).astype(np.int64)
        graph = self._search.setting.plant.graph
        edges = found.plant.graph.edges
        offers = found.plant.graph.offers
        size = len(graph.tap) + len(graph.turn)
        offers = offers[offers["rate_mbps"] >= 0]
        keys = graph.offers["station"].astype(np.int64) * size + graph.offers["customer"]
        if len(keys):
            at = np.searchsorted(keys, rows[offers["station"]] * size + offers["customer"])
            graph.offers["rate_mbps"][at] = offers["rate_mbps"]
        keys = graph.edges["parent"].astype(np.int64) * size + graph.edges["child"]
        at = np.searchsorted(keys, rows[edges["parent"]] * size + rows[edges["child"]])
        for name in "rate_mbps", "wet_mbps":
            graph.edges[name][at] = edges[name]
        self._search.forget()
