"""The quick answer: greedy, then swaps, then seeded attempts to rebuild a neighbourhood.

The effort is counted in steps and not in seconds, so the answer is the same on every machine.
"""

import math

import numpy as np

from mmwgis._arrays import Bools, Floats, Ints
from mmwgis._jit import kernel
from mmwgis.planning.problem import COST_SLACK, Limits, Lists, Problem

_CREDIT = 0.4
_LEAST_REBUILDS = 150
_REBUILDS_PER_STATION = 4
_MOST_TORN_DOWN = 4
_SPARE_DEPTH = 2


def most_coverage(problem: Problem, limits: Limits) -> Ints:
    """Return candidates within the limits that cover much weight."""
    search = _Search(problem, limits)
    search.fill()
    search.improve()
    return search.chosen()


def least_cost(problem: Problem, target: float) -> Ints:
    """Return cheap candidates that cover the target, or else the most that was found."""
    search = _Search(problem, Limits())
    selection = search.selection
    search.fill(target, by_cost=True)
    search.improve(target)
    if selection.value < target:
        return search.chosen()
    while True:
        search.prune(target)
        best, cost = list(selection.chosen), selection.cost
        if cost == 0:
            return search.chosen()
        search.limits = Limits(budget=cost * (1 - 1e-9))
        selection.remove(search.weakest())
        search.fill()
        search.improve(target)
        if selection.value < target:
            break
    selection.become(best)
    search.limits = Limits(budget=cost)
    search.swap(best)
    search.prune(target)
    return search.chosen()


def swapped(problem: Problem, chosen: Ints, limits: Limits) -> Ints:
    """Return these candidates after every swap that helps."""
    search = _Search(problem, limits, chosen)
    search.swap(search.selection.chosen)
    return search.chosen()


def extended(problem: Problem, chosen: Ints, target: float) -> Ints:
    """Return these candidates and, greedily, as many more as the target takes or as help."""
    search = _Search(problem, Limits(), chosen)
    search.fill(target, by_cost=True)
    return search.chosen()


def pruned(problem: Problem, chosen: Ints, target: float) -> Ints:
    """Return these candidates without those that the target does not need."""
    search = _Search(problem, Limits(), chosen)
    search.prune(target)
    return search.chosen()


def worthwhile(problem: Problem, chosen: Ints, limits: Limits, least: float) -> Ints:
    """Return a plan in which each station adds at least this weight, as no further one would."""
    search = _Search(problem, limits, chosen)
    selection, before = search.selection, None
    while before != (before := sorted(selection.chosen)):  # Each change adds to value − least · n.
        gain = selection.gains[0] * selection.free(limits)
        weakest = min(selection.chosen, key=selection.loss, default=None)
        if weakest is not None and selection.loss(weakest) < min(least, selection.value):
            selection.remove(weakest)
        elif gain.max() >= least:
            selection.add(int(gain.argmax()))
    return search.chosen()


def padded(problem: Problem, chosen: Ints, limits: Limits) -> Ints:
    """Use up the limits with the candidates that best back up thinly covered cells."""
    if len(chosen) >= limits.stations:
        return chosen
    selection = Selection(problem, _SPARE_DEPTH)
    selection.become(chosen.tolist())
    while (free := selection.free(limits)).any():
        selection.add(int(np.where(free, selection.worth(1 / _CREDIT), -1).argmax()))
    return np.array(selection.chosen, np.int64)


def build_order(problem: Problem, chosen: Ints) -> Ints:
    """Return these candidates, always next the one that adds most."""
    selection, waiting = Selection(problem), np.sort(chosen)
    while len(waiting):
        best = selection.worth(_CREDIT)[waiting].argmax()
        selection.add(int(waiting[best]))
        waiting = np.delete(waiting, best)
    return np.array(selection.chosen, np.int64)


class _Search:
    """A selection, and the moves that improve it without breaking its limits."""

    def __init__(self, problem: Problem, limits: Limits, chosen: Ints | None = None) -> None:
        self.selection, self.limits = Selection(problem), limits
        self.selection.become([] if chosen is None else chosen.tolist())
        self._random = np.random.default_rng(0)
        self._price: Floats = np.maximum(problem.cost, 1e-9 * problem.cost.max(initial=0) or 1)
        self._reachable = problem.reachable

    def chosen(self) -> Ints:
        return np.array(sorted(self.selection.chosen), np.int64)

    def fill(
        self,
        target: float = math.inf,
        *,
        by_cost: bool | None = None,
        credit: float = _CREDIT,
        barred: list[int] | None = None,
    ) -> None:
        """Add the best candidate again and again; by default, for its cost if there is a budget."""
        selection = self.selection
        by_cost = self.limits.budget < math.inf if by_cost is None else by_cost
        while selection.value < target and len(selection.chosen) < self.limits.stations:
            worth = selection.worth(credit) * selection.free(self.limits)
            worth[barred or []] = 0
            if not worth.any():
                return
            selection.add(int((worth / self._price if by_cost else worth).argmax()))

    def improve(self, target: float = math.inf) -> None:
        """Raise the covered weight until the target is met or the effort is spent."""
        selection, target = self.selection, min(target, self._reachable)
        self.swap(selection.chosen, target)
        for _ in range(_LEAST_REBUILDS + _REBUILDS_PER_STATION * len(selection.chosen)):
            if selection.value >= target or not selection.chosen:
                return
            self._rebuild()
        self.swap(selection.chosen, target)

    def swap(self, movable: list[int], target: float = math.inf) -> None:
        """Trade each of these, and then its successors, for better ones while any is."""
        selection, waiting, improved = self.selection, list(movable), True
        while improved:
            improved = False
            for candidate in list(waiting):
                if selection.value >= target:
                    return
                before, value = list(selection.chosen), selection.value
                selection.remove(candidate)
                self.fill(by_cost=False, credit=1e-9)
                if selection.value > value:
                    waiting.remove(candidate)
                    waiting += selection.chosen[len(before) - 1 :]
                    improved = True
                else:
                    selection.become(before)

    def prune(self, target: float) -> None:
        """Give up whatever the target does not need, dearest and then weakest first."""
        selection, cost = self.selection, self.selection.problem.cost
        for candidate in sorted(
            selection.chosen, key=lambda one: (-cost[one], selection.loss(one))
        ):
            if selection.value - selection.loss(candidate) >= target:
                selection.remove(candidate)

    def weakest(self) -> int:
        """Return the chosen candidate that does least for what it costs."""
        selection, cost = self.selection, self.selection.problem.cost
        paid = [one for one in selection.chosen if cost[one]]
        return min(paid, key=lambda one: selection.loss(one) / cost[one])

    def _rebuild(self) -> None:
        """Replace a few neighbours by others, and keep the change unless it covers less."""
        selection, random = self.selection, self._random
        before, value = list(selection.chosen), selection.value
        place = selection.problem.place[before]
        distance_m = abs(place - random.choice(place)) * random.uniform(0.3, 1, len(before))
        nearest = np.argsort(distance_m, kind="stable")[: random.integers(_MOST_TORN_DOWN) + 1]
        torn_down = [before[index] for index in nearest]
        for candidate in torn_down:
            selection.remove(candidate)
        by_cost = self.limits.budget < math.inf and random.random() < 0.7
        self.fill(by_cost=by_cost, credit=random.uniform(0.1, 0.9), barred=torn_down)
        self.swap(selection.chosen[len(before) - len(torn_down) :])
        if selection.value < value:
            selection.become(before)


class Selection:
    """Chosen candidates. A change updates only the gains that it touches.

    Attributes:
        problem: What is chosen from.
        chosen: In the order of their choice.
        value: The weight that is covered.
        gains: (depth, candidates); row d has the weight of its groups that lack d + 1 stations.
    """

    def __init__(self, problem: Problem, spare: int = 0) -> None:
        """Start with no candidate. With `spare`, every group needs that many stations more."""
        self.problem = problem
        self.chosen: list[int] = []
        self._lacking = (problem.lacking + spare).astype(np.int32)
        self.value = float(problem.weight[self._lacking <= 0].sum())
        self.gains = np.array(
            [
                problem.coverers.spread(problem.weight * (self._lacking == lack), len(problem))
                for lack in range(1, self._lacking.max(initial=1) + 1)
            ]
        )
        self._blocked = np.zeros(len(problem), np.int32)

    @property
    def cost(self) -> float:
        """Of all that is chosen."""
        return float(self.problem.cost[self.chosen].sum())

    def add(self, candidate: int) -> None:
        """Choose a candidate."""
        self.chosen.append(candidate)
        self._change(candidate, 1)

    def remove(self, candidate: int) -> None:
        """Give up a chosen candidate."""
        self.chosen.remove(candidate)
        self._change(candidate, -1)

    def become(self, chosen: list[int]) -> None:
        """Make these the chosen candidates."""
        for candidate in sorted(set(chosen).difference(self.chosen)):
            self._change(candidate, 1)
        for candidate in sorted(set(self.chosen).difference(chosen)):
            self._change(candidate, -1)
        self.chosen = list(chosen)

    def loss(self, candidate: int) -> float:
        """Return the weight that would go uncovered without a chosen candidate."""
        groups = self.problem.covers.of(candidate)
        return float(self.problem.weight[groups[self._lacking[groups] == 0]].sum())

    def free(self, limits: Limits) -> Bools:
        """Tell which candidates could be added within the limits and the spacing."""
        free: Bools = (self._blocked == 0) & (len(self.chosen) < limits.stations)
        if limits.budget < np.inf:
            free &= self.problem.cost + self.cost <= limits.budget * (1 + COST_SLACK)
        return free

    def worth(self, credit: float) -> Floats:
        """Return each candidate's gain, with `credit` for groups that it only brings nearer."""
        worth: Floats = self.gains[0].copy()
        for further in range(1, len(self.gains)):
            worth += credit**further * self.gains[further]
        return worth

    def _change(self, candidate: int, step: int) -> None:
        problem = self.problem
        groups = problem.covers.of(candidate)
        self.value += _shift(
            groups, step, problem.coverers, problem.weight, self._lacking, self.gains
        )
        if problem.spacing_m:
            near = abs(problem.place - problem.place[candidate]) < problem.spacing_m
            self._blocked[near] += step
        else:
            self._blocked[candidate] += step


@kernel
def _shift(
    groups: Ints, step: int, coverers: Lists, weight: Floats, lacking: Ints, gains: Floats
) -> float:
    """Give the groups one station more or less, and return the change in covered weight."""
    change = 0.0
    for index in range(len(groups)):
        group = groups[index]
        higher = max(lacking[group], lacking[group] - step)
        lacking[group] -= step
        if higher > 0:
            moved = step * weight[group]
            for at in range(coverers.start[group], coverers.start[group + 1]):
                gains[higher - 1, coverers.members[at]] -= moved
                if higher > 1:
                    gains[higher - 2, coverers.members[at]] += moved
            if higher == 1:
                change += moved
    return change
