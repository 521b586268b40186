"""The integer programme, kept small by Benders cuts.

A variable for each group would make a district's model too large to solve. So groups are pooled,
and the covered weight of a pool is bounded by cuts of this form, for any set T of candidates and
any set U of the pool's groups that T leaves uncovered::

    covered <= weight outside U + sum over chosen candidates i outside T, and their groups g in U,
                                  of weight(g) / (stations that g still lacks with T)

Every plan keeps every cut, so each model's optimum is a true bound. The cut made for a plan is
exact at that plan, so solving and cutting in turn ends at the optimum.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from mmwgis._arrays import Floats, Ints
from mmwgis.planning.problem import COST_SLACK, Limits, Problem

_WHOLE = 1e5
"""The model's figure for the reachable weight. HiGHS's tolerances are absolute."""
_SLACK = 1e-5
_MOST_POOLS = 600
_MOST_PAIRS = 100_000


class Model:
    """A relaxation of a problem. Its variables are the candidates, then the pools' weights.

    Attributes:
        unit: The weight that is 1 in the model.
        cost_unit: Likewise.
        width: How many variables there are.
    """

    def __init__(self, problem: Problem, limits: Limits, target: float | None = None) -> None:
        """Seek the most weight within the limits or, given a target, the least cost."""
        self._problem, self._limits, self._target = problem, limits, target
        self.unit = problem.reachable / _WHOLE
        whole_costs = (problem.cost % 1 == 0).all() and problem.cost.max() <= 1e6
        self.cost_unit = 1.0 if whole_costs else float(problem.cost.max()) / 1e3
        self._pool = _pools(problem)
        self._weight = problem.weight / self.unit
        self._pool_weight = np.bincount(self._pool, self._weight)
        self._coverers = problem.coverers.matrix(len(problem))
        self.width = len(problem) + len(self._pool_weight)
        self._cuts, self._cut_limits = sparse.csr_array((0, self.width)), np.empty(0)
        self._bans, self._ban_limits = sparse.csr_array((0, self.width)), np.empty(0)
        if _pair_count(problem) <= _MOST_PAIRS:
            self._keep_apart(np.arange(len(problem)))

    def arguments(self, *, whole: bool) -> dict[str, Any]:
        """Return the arguments of `milp`, with whole candidates or with shares of them."""
        problem, limits = self._problem, self._limits
        is_candidate = np.arange(self.width) < len(problem)
        cost = np.append(problem.cost / self.cost_unit, np.zeros(len(self._pool_weight)))
        covered = -1.0 * ~is_candidate
        totals = np.array([is_candidate, cost, covered])
        most = np.array(
            [
                limits.stations,
                limits.budget * (1 + COST_SLACK) / self.cost_unit,
                math.inf if self._target is None else _SLACK - self._target / self.unit,
            ]
        )
        binding = np.isfinite(most)
        rows = sparse.vstack([sparse.csr_array(totals[binding]), self._bans, self._cuts], "csc")
        upper = np.concatenate([most[binding], self._ban_limits, self._cut_limits])
        return {
            "c": covered if self._target is None else cost,
            "integrality": is_candidate * whole,
            "bounds": (0, np.append(np.ones(len(problem)), self._pool_weight)),
            "constraints": [(rows, -np.inf, upper)],
        }

    def cut(self, shares: Floats, claimed: Floats | None = None) -> float:
        """Add the cuts that these shares of candidates call for, and return the excess claim.

        `claimed` is the pools' weight that came with them; by default, all of it.
        """
        problem = self._problem
        taken = shares > 1 - 1e-6
        lacking = problem.lacking - problem.depth(taken.astype(float))
        short = problem.depth(shares * ~taken) < lacking - 1e-6
        groups = np.flatnonzero(short & (self._weight > 0))
        pools, weight, count = self._pool[groups], self._weight[groups], len(self._pool_weight)
        parts = sparse.csr_array(
            (weight / lacking[groups], (pools, np.arange(len(groups)))), (count, len(groups))
        )
        gains = (parts @ self._coverers[groups] @ sparse.diags_array(1.0 * ~taken)).tocsr()
        rest = self._pool_weight - np.bincount(pools, weight, count)
        excess = (self._pool_weight if claimed is None else claimed) - rest - gains @ shares
        broken = np.flatnonzero(excess > _SLACK)
        rows = sparse.hstack([-gains, sparse.eye_array(count)], "csr")[broken]
        self._cuts = sparse.vstack([self._cuts, rows], "csr")
        self._cut_limits = np.append(self._cut_limits, rest[broken])
        return float(excess[broken].sum() * self.unit)

    def drop_slack_cuts(self, solution: Floats) -> None:
        """Keep only the cuts that hold this solution back."""
        tight = np.flatnonzero(self._cuts @ solution > self._cut_limits - 100 * _SLACK)
        self._cuts, self._cut_limits = self._cuts[tight], self._cut_limits[tight]

    def ban(self, chosen: Ints) -> None:
        """Rule out a plan that the model allowed and the problem does not."""
        if not self._keep_apart(chosen):
            row = np.append(2 * self._problem.indicator(chosen) - 1, 0 * self._pool_weight)
            self._add_bans(sparse.csr_array(row[None]), len(chosen) - 1)

    def _keep_apart(self, candidates: Ints) -> bool:
        pairs = self._problem.too_near(candidates)
        ones, start = np.ones(pairs.size), 2 * np.arange(len(pairs) + 1)
        self._add_bans(sparse.csr_array((ones, pairs.ravel(), start), (len(pairs), self.width)), 1)
        return bool(len(pairs))

    def _add_bans(self, rows: sparse.csr_array, most: float) -> None:
        self._bans = sparse.vstack([self._bans, rows], "csr")
        self._ban_limits = np.append(self._ban_limits, np.full(rows.shape[0], most))


def _pools(problem: Problem) -> Ints:
    """Return each group's pool. Groups in one pool share their least far-reaching candidate."""
    if len(problem.weight) <= _MOST_POOLS:
        return np.arange(len(problem.weight))
    owner = np.full(len(problem.weight), -1)
    for candidate in np.argsort(-problem.covers.sizes, kind="stable"):
        owner[problem.covers.of(candidate)] = candidate
    return np.unique(owner, return_inverse=True)[1]


def _pair_count(problem: Problem) -> int:
    from scipy.spatial import KDTree

    tree = KDTree(problem.place.view(float).reshape(-1, 2))
    return int(tree.count_neighbors(tree, problem.spacing_m) - len(problem)) // 2
