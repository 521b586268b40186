"""From a covering problem and a goal to the best plan that can be found, with its bound."""

import math
from concurrent.futures import BrokenExecutor, Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Floats, Ints
from mmwgis._processes import killable_process
from mmwgis._report import progress, warn
from mmwgis.planning import search
from mmwgis.planning.bounds import cost_bound, coverage_bound, rounded_up
from mmwgis.planning.highs import OPTIMAL, STOPPED, Highs, Solver
from mmwgis.planning.integer_model import Model
from mmwgis.planning.problem import Limits, Problem
from mmwgis.planning.search import Selection

_USUAL_LIMIT_S = 10
_FEW_CANDIDATES, _MANY_CANDIDATES = 30, 1500
_WHOLE_ROUNDS_FOR_FEW = 20


TOLERANCE = 1e-8
"""Of the reachable weight or of the cost: a smaller gap is beneath what HiGHS resolves."""

MOST_RELAXED_ROUNDS = 20
RELAXED_EXCESS = 3e-4


@dataclass(frozen=True, eq=False)
class Answer:
    """Chosen candidates, and how good any could be.

    Attributes:
        chosen: The candidates.
        bound: No plan covers more weight or, for a target, meets it at less cost.
        optimal: Whether the plan attains the bound.
    """

    chosen: Ints
    bound: float
    optimal: bool


class Effort(NamedTuple):
    """A solver, and how often it may be asked for whole candidates."""

    solver: Solver
    whole_rounds: float = math.inf


class Solution(NamedTuple):
    """The best that was found.

    Attributes:
        answer: The candidates and the bound.
        target: The weight that they cover and whose cost is bounded; None if coverage is bounded.
        timed_out: Whether the time limit ended the work, so that another run may differ.
    """

    answer: Answer
    target: float | None
    timed_out: bool


def solve(
    problem: Problem,
    limits: Limits,
    wanted: float | None,
    time_limit_s: float | None,
    known: Ints | None = None,
) -> Solution:
    """Cover most within the limits or, if a weight is wanted, as much of it as can be reached.

    Without a time limit, HiGHS gets a fixed number of rounds, and only those that are quick for a
    problem of this size. The answer then does not depend on the machine. It is no worse than
    a `known` choice within the limits.
    """
    with killable_process() as pool:
        highs, effort = effort_for(pool, problem, time_limit_s)
        if wanted is None:
            return Solution(best_within(problem, limits, effort, known), None, highs.timed_out)
        target = min(wanted, problem.reachable)
        answer, met = cheapest_for(problem, target, effort, known)
        return Solution(answer, target if met else None, highs.timed_out)


def trimmed(problem: Problem, limits: Limits, found: Solution, least: float) -> Solution:
    """Return a solution without the stations that add less than this weight."""
    answer, target, timed_out = found
    while True:
        chosen = search.worthwhile(problem, answer.chosen, limits, least)
        if np.array_equal(chosen, np.sort(answer.chosen)):
            return Solution(answer, target, timed_out)
        if target is None:
            return Solution(with_bound(problem, None, chosen, answer.bound), None, timed_out)
        # What is left may be had for less. Unless it is, the plan stays and gets its own bound.
        target = problem.value(chosen)
        answer = cheapest_for(problem, target, None, chosen)[0]
        if problem.cost[answer.chosen].sum() >= problem.cost[chosen].sum():
            return Solution(with_bound(problem, target, chosen, answer.bound), target, timed_out)


def effort_for(
    pool: Executor, problem: Problem, time_limit_s: float | None
) -> tuple[Highs, Effort | None]:
    """Return a solver, and how far it is used for a problem of this size; None if not at all."""
    highs = Highs(pool, time_limit_s or _USUAL_LIMIT_S)
    if time_limit_s is None and len(problem) <= _MANY_CANDIDATES:
        return highs, Effort(highs.solve, _WHOLE_ROUNDS_FOR_FEW * (len(problem) <= _FEW_CANDIDATES))
    return highs, Effort(highs.solve) if time_limit_s else None


def best_within(
    problem: Problem, limits: Limits, effort: Effort | None, known: Ints | None = None
) -> Answer:
    """Return the candidates that cover most within the limits."""
    with progress("Choosing stations"):
        chosen = search.most_coverage(problem, limits)
        if known is not None and problem.value(known) > problem.value(chosen):
            chosen = known
        answer = with_bound(problem, None, chosen, coverage_bound(problem, limits, chosen))
    answer = _proven(problem, limits, None, answer, effort)
    if limits.budget == np.inf and limits.stations < np.inf:
        chosen = search.padded(problem, answer.chosen, limits)
    else:
        chosen = search.pruned(problem, answer.chosen, problem.value(answer.chosen))
    return with_bound(problem, None, chosen, answer.bound)


def cheapest_for(
    problem: Problem, target: float, effort: Effort | None, known: Ints | None = None
) -> tuple[Answer, bool]:
    """Return the cheapest candidates that cover a reachable weight, and whether they do.

    The spacing may rule the target out. Then the answer, and its bound, are those of most coverage.
    """
    with progress("Choosing stations"):
        chosen = search.least_cost(problem, target)
    if known is not None and problem.value(known) >= target:
        known = search.pruned(problem, known, target)
        if problem.value(chosen) < target or problem.cost[known].sum() < problem.cost[chosen].sum():
            chosen = known
    if problem.value(chosen) < target:
        most = with_bound(problem, None, chosen, problem.reachable)
        most = _proven(problem, Limits(), None, most, effort)
        value = problem.value(most.chosen)
        chosen = search.pruned(problem, most.chosen, min(value, target))
        if value < target:
            return with_bound(problem, None, chosen, most.bound), False
    answer = with_bound(problem, target, chosen, cost_bound(problem, target, chosen))
    return _proven(problem, Limits(), target, answer, effort), True


def _proven(
    problem: Problem, limits: Limits, target: float | None, answer: Answer, effort: Effort | None
) -> Answer:
    if effort is None or answer.optimal:
        return answer
    try:
        with progress("Improving and bounding with HiGHS"):
            return prove(problem, limits, target, answer, effort)
    except (BrokenExecutor, MemoryError):
        warn("HiGHS failed, perhaps for lack of memory, so this is the quick answer.")
        return answer


def with_bound(problem: Problem, target: float | None, chosen: Ints, bound: float) -> Answer:
    """Return the answer, optimal if the plan attains the bound."""
    if target is None:
        own = problem.value(chosen)
        optimal = bound - own <= TOLERANCE * problem.reachable
    else:
        own = float(problem.cost[chosen].sum())
        optimal = own - bound <= TOLERANCE * own
    return Answer(chosen, own if optimal else bound, optimal)


def prove(
    problem: Problem, limits: Limits, target: float | None, answer: Answer, effort: Effort
) -> Answer:
    """Solve and cut in turn: first with shares of candidates, which is quick, then whole ones."""
    model, count = Model(problem, limits, target), len(problem)
    model.cut(problem.indicator(answer.chosen))
    whole, relaxed_rounds, whole_rounds, seen = False, 0, 0, set()
    while not answer.optimal and not (whole and whole_rounds >= effort.whole_rounds):
        result = effort.solver(model.arguments(whole=whole))
        if result is None or result.status not in (OPTIMAL, STOPPED) or result.x is None:
            break
        # An unfinished linear programme bounds nothing.
        least = result.mip_dual_bound if whole else result.fun if result.success else math.inf
        answer = _tightened(problem, target, answer, model, least)
        shares, claimed = result.x[:count], result.x[count:]
        if not whole:
            relaxed_rounds += 1
            answer = _with_plan(problem, limits, target, answer, _rounded(problem, limits, shares))
            model.drop_slack_cuts(result.x)
            settled = model.cut(shares, claimed) <= RELAXED_EXCESS * problem.reachable
            whole = settled or relaxed_rounds >= MOST_RELAXED_ROUNDS
            continue
        whole_rounds += 1
        chosen = np.flatnonzero(shares > 0.5)
        answer = _with_plan(problem, limits, target, answer, chosen)
        model.cut(problem.indicator(chosen), claimed)
        if chosen.tobytes() in seen or not problem.allows(chosen, limits):
            # It has had its cuts and its turn, so only HiGHS's tolerances can have brought it back.
            model.ban(chosen)
        seen.add(chosen.tobytes())
    return answer


def _rounded(problem: Problem, limits: Limits, shares: Floats) -> Ints:
    """Return as many candidates as the shares add up to, the greatest first, as far as allowed."""
    selection, count = Selection(problem), math.ceil(shares.sum() - 1e-6)
    for candidate in np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)].tolist():
        if len(selection.chosen) < count and selection.free(limits)[candidate]:
            selection.add(candidate)
    return np.array(sorted(selection.chosen), np.int64)


def _tightened(
    problem: Problem, target: float | None, answer: Answer, model: Model, least: float
) -> Answer:
    if not math.isfinite(least):
        return answer
    if target is None:
        bound = min(
            answer.bound, math.floor(-least * model.unit + TOLERANCE * problem.reachable / 2)
        )
    else:
        bound = max(answer.bound, rounded_up(problem, least * model.cost_unit))
    return with_bound(problem, target, answer.chosen, bound)


def _with_plan(
    problem: Problem, limits: Limits, target: float | None, answer: Answer, chosen: Ints
) -> Answer:
    """Mend the solver's plan with the quick moves, and take it if it is the best so far."""
    if not problem.allows(chosen, limits):
        return answer
    if target is None:
        chosen = search.swapped(problem, chosen, limits)
        better = problem.value(chosen) > problem.value(answer.chosen)
    else:
        cost = problem.cost[chosen].sum()
        chosen = search.swapped(problem, chosen, Limits(budget=cost))
        chosen = search.pruned(problem, search.extended(problem, chosen, target), target)
        cheaper = problem.cost[chosen].sum() < problem.cost[answer.chosen].sum()
        better = cheaper and problem.value(chosen) >= target
    return with_bound(problem, target, chosen, answer.bound) if better else answer
