"""The quick answer for a network: whole routes from fibre by gain for cost, then seeded rebuilds.

A station far from fibre is worth nothing without its relays, so each step adds a route. Each trial
is judged by the routing that a run would do, less its interference. The effort is counted in
steps, so the answer is the same on every machine.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Floats, Ints
from mmwgis._jit import kernel
from mmwgis.planning.problem import COST_SLACK, Limits, Problem
from mmwgis.planning.search import Selection
from mmwgis.simulation.backhaul.costs import Prices
from mmwgis.simulation.backhaul.plant import Plant
from mmwgis.simulation.backhaul.routing import Flow, Graph, Rules, free_channel, route

_TRIED_ROUTES = 4
_MOST_TORN_DOWN = 4
_CREDIT = 0.4
_RELAY_CREDIT = 0.5
"""A relay's own gain overlaps that of its route's end, so it counts for this much."""
_SLOW_LINK = 0.15
_LEAST_ROOM = 0.02
_WORK, _REBUILDS, _REBUILDS_A_CANDIDATE = 1.2e8, (30, 2500), 20
_WARMTH = 0.15
"""Of a station's mean worth: how much a rebuild may lose at first, to leave a local optimum."""


class Trial(NamedTuple):
    """New stations that are all fed, by their rows in the plant; their weight; and the cost."""

    chosen: tuple[int, ...]
    value: float
    cost: float


def less_than(trial: Trial, *, by_price: bool) -> Limits:
    """Return the limits that only a cheaper or a smaller trial keeps."""
    if by_price:
        return Limits(budget=trial.cost * (1 - 4 * COST_SLACK))
    return Limits(len(trial.chosen) - 1)


class Setting(NamedTuple):
    """What a search chooses from.

    Attributes:
        plant: Of the stations that stand and the candidates.
        prices: Its own.
        cover: What each of its rows covers, load aside.
        problem: What its candidates would add, were all that stand fed.
        candidate: By the plant's row, its number in `problem`; -1 for a station that stands.
        weight: By customer.
        are_homes: Whether the customers are what is covered. Else they only load the stations.
        needed: How many stations must reach a home.
    """

    plant: Plant
    prices: Prices
    cover: Problem
    problem: Problem
    candidate: Ints
    weight: Floats
    are_homes: bool
    needed: int


class _Routes(NamedTuple):
    """By hops from fibre and station, the cheapest way to feed it just so.

    Attributes:
        metric: What is made least: the prices, made dearer by slow links.
        edge: The last one; -1 at the start of a route.
        cost: Of its new stations.
        built: How many those are.
        gain: Theirs.
        room_mbps: How much more it can carry.
    """

    metric: Floats
    edge: Ints
    cost: Floats
    built: Floats
    gain: Floats
    room_mbps: Floats


class RouteSearch:
    """Seeks stations that can be fed. Of its limits, the budget is on the whole cost."""

    def __init__(self, setting: Setting) -> None:
        self.setting, plant = setting, setting.plant
        self._graph, self._rules, self.flow = plant.graph, plant.rules, plant.flow()
        self._selection, self._random = Selection(setting.cover), np.random.default_rng(0)
        self._stands = np.flatnonzero(setting.candidate < 0)
        self._row = np.flatnonzero(setting.candidate >= 0)
        shape = min(plant.rules.max_hops, len(plant.stations)) + 1, len(plant.stations)
        self._routes = _Routes._make(
            np.empty(shape, int if name == "edge" else float) for name in _Routes._fields
        )
        self._children = np.ascontiguousarray(self._graph.edges["child"])
        self._cheapest = min(setting.prices.least[self._row].tolist(), default=0.0)
        self._judged: Trial | None = None
        self._alone = np.zeros(len(plant.stations))
        work = (
            len(self._graph.edges)
            + len(self._graph.offers)
            + len(setting.problem.covers.members) / 8
        )
        rebuilds = np.clip(_WORK / (work + 2e4), *_REBUILDS)
        self._rebuilds = int(min(rebuilds, _REBUILDS_A_CANDIDATE * len(self._row)))

    def judge(self, chosen: Iterable[int]) -> Trial:
        """Route these stations beside those that stand, and leave out any that cannot be fed."""
        setting, flow, chosen = self.setting, self.flow, tuple(sorted(chosen))
        if self._judged is not None and self._judged.chosen == chosen:
            return self._judged
        rows = np.union1d(self._stands, chosen).astype(np.int64)
        route(self._graph, self._rules, rows, flow)
        if len(fed := [row for row in chosen if flow.hops[row] >= 0]) < len(chosen):
            self.forget()
            return self.judge(fed)
        value = self.value_of(flow, rows[flow.hops[rows] >= 0])
        self._judged = Trial(chosen, value, setting.prices.total(rows, flow))
        return self._judged

    def forget(self) -> None:
        """Judge the next trial anew, since the graph's rates have changed."""
        self._judged = None

    def value_of(self, flow: Flow, fed: Ints) -> float:
        """Return the weight that is served under a flow that feeds these rows."""
        self.forget()
        self._selection.become(fed.tolist())
        setting, is_taken = self.setting, flow.taken >= 0
        if setting.are_homes:
            return float(setting.weight @ (is_taken & (flow.choices >= setting.needed)))
        # Ground counts by the share of its users who fit.
        reached = setting.weight @ (flow.choices > 0)
        return self._selection.value * float(setting.weight @ is_taken / reached if reached else 1)

    def filled(
        self,
        trial: Trial,
        limits: Limits,
        target: float = math.inf,
        *,
        by_price: bool,
        barred: tuple[int, ...] = (),
        noise: float = 0,
        routes: float = math.inf,
    ) -> Trial:
        """Add the best route, up to `routes` times, until the target is met or none helps."""
        idle = list(barred)
        while routes and trial.value < target and len(trial.chosen) < limits.stations:
            ways = self._best_routes(trial, limits, target, idle, by_price, noise)
            tried = [self.judge([*trial.chosen, *way]) for way in ways]
            scores = [self._score(trial, one, limits, target, by_price) for one in tried]
            if not ways:
                break
            if max(scores) > 0:
                trial, routes = tried[int(np.argmax(scores))], routes - 1
            elif len(idle) > len(barred) + 4 * _TRIED_ROUTES:
                break
            idle += [way[-1] for way, score in zip(ways, scores, strict=True) if score <= 0]
        return trial

    def _score(
        self, before: Trial, after: Trial, limits: Limits, target: float, by_price: bool
    ) -> float:
        if not self.allows(after, limits) or len(after.chosen) <= len(before.chosen):
            return 0
        gain = min(after.value, target) - before.value
        if self.setting.needed > 1 and gain >= 0:  # A first station brings its targets halfway.
            gain += _CREDIT * sum(self._alone[row] for row in {*after.chosen} - {*before.chosen})
        spent = after.cost - before.cost if by_price else len(after.chosen) - len(before.chosen)
        return gain / max(spent, 1e-9)

    def allows(self, trial: Trial, limits: Limits) -> bool:
        """Tell whether a trial keeps the limits and the spacing."""
        numbers = self.setting.candidate[list(trial.chosen)]
        within = len(numbers) <= limits.stations and trial.cost <= limits.budget * (1 + COST_SLACK)
        return within and not len(self.setting.problem.too_near(numbers))

    def gains(self, trial: Trial) -> Floats:
        """Return by row a guess of what a station would add to a trial, were it fed."""
        self.judge(trial.chosen)
        setting, gain = self.setting, self._selection.worth(_CREDIT)
        self._alone = gain - self._selection.gains[0]
        if math.isfinite(self._rules.max_load):
            sums = np.zeros((3, len(self.flow.load)))
            _add_waiting(self._graph, self._rules, self.flow, setting.weight, sums)
            held = sums[0] / sums[1:].max(axis=0).clip(1)
            waiting = np.bincount(setting.plant.station_of, held, len(gain))
            if setting.are_homes:
                return np.asarray(waiting + self._alone)
            unserved = setting.weight * (self.flow.taken < 0)
            share = unserved[self.flow.choices > 0].sum() / max(float(unserved.sum()), 1)
            gain += waiting * share * setting.problem.reachable / max(setting.weight.sum(), 1)
        return gain

    def _find_routes(self, trial: Trial, limits: Limits, by_price: bool, noise: float) -> _Routes:
        setting, gain = self.setting, self.gains(trial)
        price = setting.prices.least + setting.prices.sector if by_price else np.ones(len(gain))
        price = np.maximum(price, 1e-6 * price.max() or 1)
        # Of routes that cost the same, the one whose relays cover most is taken.
        dear = (
            price
            * (1 - 0.2 * gain / (gain.max() or 1))
            * np.exp(noise * self._random.normal(size=len(gain)))
        )
        is_free = self._selection.free(Limits()) & (setting.candidate >= 0)
        dear[~is_free], dear[self._stands] = np.inf, 0
        terms = dear, setting.prices.least * 1.0, gain, is_free.astype(float)
        routes, built = self._routes, float(limits.stations - len(trial.chosen))
        cost = limits.budget * (1 + COST_SLACK) - trial.cost
        most = built - 1, cost - self._cheapest
        _cheapest_routes(self._graph, self._rules, self.flow, self._children, terms, most, routes)
        over = (routes.built > built) | (routes.built == 0) | (routes.cost > cost)
        routes.built[over] = np.inf
        return routes

    def _best_routes(
        self,
        trial: Trial,
        limits: Limits,
        target: float,
        idle: list[int],
        by_price: bool,
        noise: float,
    ) -> list[list[int]]:
        routes, setting = self._find_routes(trial, limits, by_price, noise), self.setting
        gain = np.minimum(routes.gain, target - trial.value)
        if setting.are_homes and (mbps := self._graph.traffic_mbps.sum()):
            gain = np.minimum(gain, routes.room_mbps * setting.weight.sum() / mbps)
        with np.errstate(invalid="ignore", divide="ignore"):
            score = np.where(np.isfinite(routes.built + routes.metric), gain / routes.metric, 0)
        score[:, idle] = score[:, self._stands] = 0
        best = score.max(axis=0)
        ends = np.argsort(-best, kind="stable")[: min(_TRIED_ROUTES, np.count_nonzero(best > 0))]
        return [self._way(trial, int(score[:, end].argmax()), end) for end in ends.tolist()]

    def _way(self, trial: Trial, hops: int, station: int) -> list[int]:
        way = [station]
        while (edge := self._routes.edge[hops, way[0]]) >= 0:
            way, hops = [int(self._graph.edges["parent"][edge]), *way], hops - 1
        return [
            row
            for row in dict.fromkeys(way)
            if row not in trial.chosen and self.setting.candidate[row] >= 0
        ]

    def feedable(self, trial: Trial) -> Ints:
        """Return the candidates that could be fed beside a trial with no relay."""
        routes = self._find_routes(trial, Limits(len(trial.chosen) + 1), by_price=False, noise=0)
        return np.flatnonzero(
            np.isfinite(routes.built + routes.metric).any(axis=0) & (self.setting.candidate >= 0)
        )

    def pruned(self, trial: Trial, value: float) -> Trial:
        """Give up whatever this value does not need, dearest first."""
        price = self.setting.prices.least
        for station in sorted(trial.chosen, key=lambda row: -price[row]):
            less = self.judge([row for row in trial.chosen if row != station])
            trial = less if less.value >= value and less.cost <= trial.cost else trial
        return trial

    def padded(self, trial: Trial, limits: Limits) -> Trial:
        """Use up a count with stations that back others up, as long as that loses nothing."""
        reach = self.setting.cover.coverers.spread(
            self.setting.cover.weight, len(self.setting.cover)
        )
        while len(trial.chosen) < limits.stations:
            rows = self.feedable(trial)
            rows = rows[np.argsort(-reach[rows], kind="stable")]
            tried = (self.judge([*trial.chosen, row]) for row in rows.tolist())
            good = (
                one
                for one in tried
                if one.value >= trial.value and len(one.chosen) > len(trial.chosen)
            )
            if (more := next(good, None)) is None:
                break
            trial = more
        return trial

    def weakest_gone(self, trial: Trial) -> list[Trial]:
        """Return the trial without each of its stations in turn, the best first."""
        rests = ([row for row in trial.chosen if row != one] for one in trial.chosen)
        return sorted(map(self.judge, rests), key=lambda one: -one.value) or [trial]

    def within(self, trial: Trial, limits: Limits) -> Trial:
        """Return the trial or, if it breaks the limits, the best that one station less leaves."""
        if self.allows(trial := self.judge(trial.chosen), limits):
            return trial
        allowed = (one for one in self.weakest_gone(trial) if self.allows(one, limits))
        return next(allowed, self.judge([]))

    def walk(
        self, trial: Trial, limits: Limits, effort: float, *, cools: bool = True
    ) -> Iterator[Trial]:
        """Yield one rebuild after another, each within the limits."""
        for left in np.linspace(1, not cools, math.ceil(effort * self._rebuilds)):
            yield (trial := self._rebuilt(trial, limits, math.inf, left))

    def most_within(self, limits: Limits, start: Trial, bound: float, effort: float = 1) -> Trial:
        """Return the trial with most weight that is found within the limits."""
        best, walk = start, self.walk(start, limits, effort)
        while best.value < bound and (now := next(walk, None)):
            best = max(best, now, key=lambda one: (one.value, -one.cost))
        return best

    def least_for(self, target: float, start: Trial, bound: float, *, by_price: bool) -> Trial:
        """Return the cheapest or smallest trial found that meets the target, as `start` does."""
        best = now = start
        limits = Limits()
        for left in np.linspace(1, 0, self._rebuilds):
            if now.value >= target:
                best = self.pruned(now, target)
                if (best.cost if by_price else len(best.chosen)) <= bound or not best.chosen:
                    break
                now = self.within(best, limits := less_than(best, by_price=by_price))
            now = self._rebuilt(now, limits, target, left)
        return (
            self.pruned(now, target) if now.value >= target and self.allows(now, limits) else best
        )

    def _rebuilt(self, trial: Trial, limits: Limits, target: float, left: float) -> Trial:
        """Replace a few neighbours by other routes, and keep that unless it loses too much.

        `left` is the share of the effort that is still to come.
        """
        random, rows, torn_down = self._random, np.array(trial.chosen, int), tuple[int, ...]()
        if len(rows):
            place = self.setting.cover.place[rows]
            away_m = abs(place - random.choice(place)) * random.uniform(0.3, 1, len(rows))
            torn_down = tuple(
                rows[np.argsort(away_m)[: random.integers(_MOST_TORN_DOWN) + 1]].tolist()
            )
        rest = self.judge([row for row in trial.chosen if row not in torn_down])
        by_price = limits.budget < math.inf and random.random() < 0.8
        barred = torn_down[: random.integers(len(torn_down) + 1)]
        other = self.filled(
            rest, limits, target, by_price=by_price, barred=barred, noise=random.uniform(0, 0.4)
        )
        warmth = _WARMTH * left * trial.value / (len(rows) + 2)
        is_kept = other.value >= trial.value - warmth * random.exponential()
        return other if is_kept and self.allows(other, limits) else trial


@kernel
def _add_waiting(graph: Graph, rules: Rules, flow: Flow, weight: Floats, sums: Floats) -> None:
    """Add up by sector the weight of those who go without, their air time and their links."""
    for offer in graph.offers:
        if flow.taken[offer.customer] < 0 and offer.rate_mbps > 0:
            air_time = graph.traffic_mbps[offer.customer] / offer.rate_mbps
            if air_time <= rules.max_load:
                sums[0, offer.sector] += weight[offer.customer]
                sums[1, offer.sector] += air_time / rules.max_load
                sums[2, offer.sector] += graph.chance[offer.customer] / rules.max_links


@kernel
def _cheapest_routes(
    graph: Graph,
    rules: Rules,
    flow: Flow,
    children: Ints,
    terms: tuple[Floats, Floats, Floats, Floats],
    most: tuple[float, float],
    routes: _Routes,
) -> None:
    """`terms` are by station: what it adds to a route's metric, cost, gain and count.

    `children` are those of the edges. They rule out most, whose records then stay out of the cache.
    A route with over the `most` count or cost has no room for another station.
    """
    dear, price, gain, count = terms
    routes.metric.fill(math.inf)
    levels, stations = routes.metric.shape
    for station in range(stations):
        hops, tap = flow.hops[station], graph.tap[station]
        is_fed = hops >= 0
        if (is_fed and hops < levels) or (tap >= 0 and dear[station] < math.inf):
            start, new = max(hops, 0), 1.0 - is_fed
            routes.metric[start, station] = 0.0 if is_fed else dear[station]
            routes.cost[start, station] = new * price[station]
            routes.built[start, station] = new * count[station]
            routes.gain[start, station], routes.edge[start, station] = new * gain[station], -1
            room_mbps, root = math.inf, station
            while flow.feed[root] >= 0:
                own = graph.edges[flow.feed[root]]
                if own.rate_mbps < math.inf:
                    busy = max(flow.load[own.near], flow.load[own.far])
                    room_mbps = min(room_mbps, (rules.max_load - busy) * own.rate_mbps)
                root = own.parent
            tap = graph.tap[root]
            routes.room_mbps[start, station] = min(
                room_mbps, graph.tap_mbps[tap] - flow.tap_mbps[tap]
            )
    least_mbps = _LEAST_ROOM * rules.fastest_mbps
    for hops in range(levels - 1):
        for parent in range(stations):
            metric = routes.metric[hops, parent]
            is_best = metric < math.inf and routes.room_mbps[hops, parent] > least_mbps
            is_best &= (
                routes.built[hops, parent] <= most[0] and routes.cost[hops, parent] <= most[1]
            )
            for fewer in range(hops):
                is_best &= metric < routes.metric[fewer, parent]
            for edge in range(graph.first_edge[parent], graph.first_edge[parent + 1] * is_best):
                child = children[edge]
                least = routes.metric[hops + 1, child]
                if metric + dear[child] >= least or flow.hops[child] >= 0:
                    continue
                own = graph.edges[edge]
                slow = max(rules.fastest_mbps / own.rate_mbps - 1, 0.0)
                through = metric + dear[child] * (1 + _SLOW_LINK * slow)
                if not (through < least and own.wet_mbps):
                    continue
                room_mbps = min(routes.room_mbps[hops, parent], own.wet_mbps)
                if own.rate_mbps < math.inf:
                    room_mbps = min(
                        room_mbps, (rules.max_load - flow.load[own.near]) * own.rate_mbps
                    )
                if room_mbps > least_mbps and (
                    flow.hops[parent] < 0 or free_channel(graph, rules, flow, edge) >= 0
                ):
                    before = routes.gain[hops, parent] - (1 - _RELAY_CREDIT) * gain[parent] * (
                        flow.hops[parent] < 0
                    )
                    routes.metric[hops + 1, child], routes.edge[hops + 1, child] = through, edge
                    routes.cost[hops + 1, child] = routes.cost[hops, parent] + price[child]
                    routes.built[hops + 1, child] = routes.built[hops, parent] + count[child]
                    routes.gain[hops + 1, child] = before + gain[child]
                    routes.room_mbps[hops + 1, child] = room_mbps
