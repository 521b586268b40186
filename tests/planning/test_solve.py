"""The covering problem on its own, against exhaustive search."""

import math
from itertools import combinations

import numpy as np
import pytest

from mmwgis.planning import integer_model, search
from mmwgis.planning.bounds import cost_bound, coverage_bound
from mmwgis.planning.highs import solve_here
from mmwgis.planning.problem import Limits, Lists, Problem, merge_cells, whole_weights
from mmwgis.planning.solve import Effort, best_within, cheapest_for, prove, with_bound
from mmwgis.simulation.targets import search_cells

CANDIDATES, GROUPS = 8, 24
SUBSETS = [
    np.array(chosen, int)
    for count in range(CANDIDATES + 1)
    for chosen in combinations(range(CANDIDATES), count)
]
KINDS = {
    "plain": {},
    "weights": {"heaviest": 2**24},
    "two stations": {"depth": 2},
    "existing": {"depth": 2, "existing": True},
    "spacing": {"spacing_m": 35},
    "costs": {"priced": True},
    "all": {"heaviest": 999, "depth": 3, "existing": True, "spacing_m": 20, "priced": True},
}
HIGHS = Effort(solve_here)


class Case:
    """A random problem, and the weight and cost of every plan that keeps the spacing."""

    def __init__(self, seed, heaviest=3, depth=1, existing=False, spacing_m=0, priced=False):
        random = np.random.default_rng(seed)
        covers = random.random((CANDIDATES, GROUPS)) < 0.15 + 0.1 * depth
        lacking = depth - existing * random.integers(0, depth + 1, GROUPS)
        weight = random.integers(1, heaviest + 1, GROUPS) * (covers.sum(axis=0) >= lacking) * 1.0
        cost = random.integers(0, 30, CANDIDATES) / 10 if priced else np.ones(CANDIDATES)
        place = random.uniform(0, 100, (CANDIDATES, 2)) @ [1, 1j]
        lists = Lists.joining([np.flatnonzero(row) for row in covers])
        self.problem = Problem(lists, weight, lacking, cost, place, spacing_m)
        near = (abs(place[:, None] - place) < spacing_m) & ~np.eye(CANDIDATES, dtype=bool)
        self.plans = {
            tuple(one): (weight[covers[one].sum(axis=0) >= lacking].sum(), cost[one].sum().round(9))
            for one in SUBSETS
            if not near[np.ix_(one, one)].any()
        }

    def of(self, chosen):
        return self.plans[tuple(sorted(chosen))]

    def most(self, limits):
        return max(
            value
            for plan, (value, cost) in self.plans.items()
            if len(plan) <= limits.stations and cost <= limits.budget
        )

    def least(self, target):
        return min((cost for value, cost in self.plans.values() if value >= target), default=None)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("limits", [Limits(3), Limits(budget=4.3), Limits(3, 3.1)], ids=str)
def test_the_best_plan_within_limits_is_found_and_proven(kind, limits):
    for seed in range(2):
        case = Case(seed, **KINDS[kind])
        answer = best_within(case.problem, limits, HIGHS)
        value, cost = case.of(answer.chosen)
        assert len(answer.chosen) <= limits.stations
        assert cost <= limits.budget
        assert answer.optimal
        assert value == answer.bound == case.most(limits)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("share", [0.7, 1])
def test_the_cheapest_plan_for_a_target_is_found_and_proven(kind, share):
    for seed in range(2):
        case = Case(seed, **KINDS[kind])
        target = math.ceil(share * case.problem.reachable)
        answer, met = cheapest_for(case.problem, target, HIGHS)
        value, cost = case.of(answer.chosen)
        assert answer.optimal
        assert met == (case.least(target) is not None) == (value >= target)
        assert cost == case.least(target) if met else value == case.most(Limits())


@pytest.mark.parametrize("kind", KINDS)
def test_highs_reaches_the_optimum_from_a_poor_plan_with_pooled_groups(kind, monkeypatch):
    monkeypatch.setattr(integer_model, "_MOST_POOLS", 0)
    monkeypatch.setattr(integer_model, "_MOST_PAIRS", -1)
    for move in ("swapped", "extended", "pruned"):
        monkeypatch.setattr(search, move, lambda _, chosen, __: chosen)
    case, limits = Case(7, **KINDS[kind]), Limits(4)
    problem, target = case.problem, math.ceil(0.7 * case.most(Limits()))
    poor = with_bound(problem, None, np.empty(0, int), problem.reachable)
    answer = prove(problem, limits, None, poor, HIGHS)
    assert (answer.optimal, case.of(answer.chosen)[0]) == (True, case.most(limits))
    poor = with_bound(problem, target, np.array(max(case.plans, key=case.plans.get)), 0)
    answer = prove(problem, Limits(), target, poor, HIGHS)
    assert (answer.optimal, case.of(answer.chosen)[1]) == (True, case.least(target))


@pytest.mark.parametrize("kind", KINDS)
def test_bounds_hold_whatever_plan_they_start_from(kind):
    for seed in range(10, 14):
        case, chosen = Case(seed, **KINDS[kind]), np.array([seed % CANDIDATES])
        for limits in (Limits(2), Limits(5, 6), Limits(budget=3)):
            assert coverage_bound(case.problem, limits, chosen) >= case.most(limits)
        target = case.most(Limits(3))
        assert cost_bound(case.problem, target, np.arange(CANDIDATES)) <= case.least(target) + 1e-9


def test_an_unproven_plan_is_not_called_optimal():
    # Two of these four cover at most five of the six pairs, but halves of all cover every one.
    pairs = list(combinations(range(4), 2))
    covers = Lists.joining([np.flatnonzero([one in pair for pair in pairs]) for one in range(4)])
    problem = Problem(covers, np.ones(6), np.ones(6, int), np.ones(4), np.arange(4) + 0j)
    for effort in (None, Effort(lambda _: None), Effort(solve_here, whole_rounds=0)):
        answer = best_within(problem, Limits(2), effort)
        assert (problem.value(answer.chosen), answer.bound, answer.optimal) == (5, 6, False)
    assert best_within(problem, Limits(2), HIGHS).optimal


def test_merged_cells_are_those_with_the_same_stations():
    random = np.random.default_rng(0)
    covered, weight = random.random((5, 400)) < 0.4, random.integers(1, 9, 400) * 1.0
    covers, merged = merge_cells([np.flatnonzero(row).astype(np.int32) for row in covered], weight)
    kinds, kind = np.unique(covered.T, axis=0, return_inverse=True)
    expected = dict(zip(map(tuple, kinds), np.bincount(kind, weight), strict=True))
    found = map(tuple, covers.matrix(len(merged)).T.toarray().astype(bool))
    assert sorted(zip(found, merged, strict=True)) == sorted(expected.items())


def test_a_sample_follows_the_weights():
    demand = np.zeros((200, 300), np.float32)
    demand[10:110], demand[150:, :200], demand[0, 0] = 0.25, 0.75, 15_000
    weight = whole_weights(demand)
    assert np.unique(weight).tolist() == [0, 1, 3, 60_000]
    cells = search_cells(weight, 1000)
    drawn = [cells.weight[weight.ravel()[cells.number] == one].sum() for one in (0, 1, 3, 60_000)]
    assert (cells.sampled, drawn) == (True, [0, 250, 250, 500])
