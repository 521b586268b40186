"""Choose the stations for a scenario's goal, and say how good the choice is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmwgis._arrays import Array, Ints
from mmwgis._report import note, progress, warn
from mmwgis.deploy.streets import courtyard_share
from mmwgis.errors import SettingError
from mmwgis.geometry.site import Site
from mmwgis.planning import search
from mmwgis.planning.candidates import Places
from mmwgis.planning.capacity import Drops, capacity_figures, draw_users, moved_for_capacity
from mmwgis.planning.coverage import Coverage, Shares, count_shares, pose_problem
from mmwgis.planning.goal import criterion
from mmwgis.planning.problem import Cells, Limits, Problem, search_cells
from mmwgis.planning.solve import Answer, solve, with_bound
from mmwgis.scenario.settings import PlanSettings, Scenario

_BOUNDED = {"count": "new_stations", "cost": "cost"}
_ROUNDING = 1e-12
"""Relative; 7 cells in 100 meet a target of 0.07, whose product with 100 is a little over 7."""


@dataclass(frozen=True, eq=False)
class Choice:
    """Chosen candidates in build order, their exact shares, and figures for the summary."""

    chosen: Ints
    shares: Shares
    figures: dict[str, Any]


def choose_stations(
    scenario: Scenario, site: Site, places: Places, coverage: Coverage, weight: Array
) -> Choice:
    """Seek the best candidates on all cells of a raster of whole weights, or on a sample."""
    plan = scenario.plan
    _check_enough_stations(plan, places)
    cells = search_cells(weight, plan.search_cells)
    if cells.sampled:
        note(
            f"Searching on a sample of {len(cells.number):,} of {np.count_nonzero(weight):,} cells "
            "(plan.search_cells). The plan's shares are then counted on all."
        )
    problem, whole = pose_problem(coverage, places, cells, scenario), float(cells.weight.sum())
    if not problem.reachable:
        raise SettingError(
            f"No cell can get {criterion(plan)}, even with every candidate. Ask for less, or check "
            "the candidates and the radio settings."
        )
    limits = Limits(plan.count or np.inf, np.inf if plan.budget is None else plan.budget)
    wanted = None
    if plan.target is not None:
        wanted = plan.target * (problem.reachable if plan.target_of == "reachable" else whole)
        wanted = float(np.ceil(wanted * (1 - _ROUNDING)) if not cells.sampled else wanted)
    answer, target, timed_out = solve(problem, limits, wanted, plan.time_limit_s)
    if not places.existing + len(answer.chosen):
        raise SettingError(
            f"No plan that was found within the budget and spacing gives any cell "
            f"{criterion(plan)}. Relax them."
        )

    def counted(chosen: Ints) -> Shares:
        return count_shares(coverage, places.rows(chosen), weight, scenario)

    chosen, capacity = answer.chosen, None
    if plan.objective == "capacity":
        if plan.minimize == "cost":
            limits = Limits(budget=float(problem.cost[chosen].sum()))
        floor = 0 if wanted is None else min(wanted, problem.value(chosen))
        drops = _drops(scenario, site, places, coverage, cells, checking=False)
        chosen = moved_for_capacity(problem, chosen, limits, floor, drops, plan.moves)
    chosen = search.build_order(problem, chosen)
    shares = counted(chosen)
    if cells.sampled and target is not None and target == wanted:
        chosen, shares = _topped_up(problem, chosen, shares, target / whole, whole, counted)
    if plan.objective == "capacity":
        with progress("Checking the throughput on new users"):
            drops = _drops(scenario, site, places, coverage, cells, checking=True)
            capacity = capacity_figures(scenario, drops, answer.chosen, chosen)

    figures = {
        "reachable_share": problem.reachable / whole,
        "target_share": None if wanted is None else wanted / whole,
        "target_met": None if wanted is None else bool(shares.covered[-1] >= wanted / whole),
        "sampled_cells": len(cells.number) if cells.sampled else None,
        **_bound_figures(
            plan, problem, cells, target, with_bound(problem, target, chosen, answer.bound)
        ),
        "timed_out": timed_out,
        "capacity": capacity,
    }
    _warn_of_shortfalls(scenario, site, len(problem), len(chosen), figures, shares)
    return Choice(chosen, shares, figures)


def _check_enough_stations(plan: PlanSettings, places: Places) -> None:
    most = places.existing + min(plan.count or np.inf, len(places.candidates))
    if most < plan.stations_per_cell:
        raise SettingError(
            f"--stations-per-cell {plan.stations_per_cell} needs that many stations, and this plan "
            f"can have {most}. Raise --count or give more candidates."
        )


def _drops(
    scenario: Scenario,
    site: Site,
    places: Places,
    coverage: Coverage,
    cells: Cells,
    *,
    checking: bool,
) -> Drops:
    """Return users to check on, with the run's allocator, or to search on, with the quick one."""
    settings = scenario.allocation
    settings = settings if checking else settings.model_copy(update={"allocator": "greedy"})
    users = draw_users(scenario, site, cells, checking=checking)
    return Drops(coverage.network, places, site, users, settings, scenario.compute.threads)


def _topped_up(
    problem: Problem,
    chosen: Ints,
    shares: Shares,
    target_share: float,
    whole: float,
    counted: Callable[[Ints], Shares],
) -> tuple[Ints, Shares]:
    """Add stations until the target is met on all cells: a plan flatters its own sample."""
    while (short := target_share - shares.covered[-1]) > 0:
        more = search.extended(problem, chosen, problem.value(chosen) + short * whole)
        if len(more) == len(chosen):
            break
        chosen = search.build_order(problem, more)
        shares = counted(chosen)
    return chosen, shares


def _bound_figures(
    plan: PlanSettings, problem: Problem, cells: Cells, target: float | None, answer: Answer
) -> dict[str, Any]:
    """Return the bound and the gap. What holds on a sample is not proven of the whole."""
    own = problem.value(answer.chosen) if target is None else problem.cost[answer.chosen].sum()
    unit = cells.weight.sum() if target is None else 1
    return {
        "bound_on": "covered_share" if target is None else _BOUNDED[plan.minimize],
        "bound": float(answer.bound / unit),
        "gap": float(abs(answer.bound - own) / (max(answer.bound, own) or 1)),
        "optimal": bool(answer.optimal and not cells.sampled and plan.objective == "coverage"),
    }


def _warn_of_shortfalls(
    scenario: Scenario,
    site: Site,
    candidates: int,
    chosen: int,
    figures: dict[str, Any],
    shares: Shares,
) -> None:
    plan, reachable = scenario.plan, figures["reachable_share"]
    if plan.count is not None and plan.budget is None and chosen < plan.count:
        why = f"a spacing of {plan.spacing_m:g} m allows no more beside them"
        why = "there are no more candidates" if chosen == candidates else why
        warn(f"The plan has {chosen:,} new stations and not {plan.count:,}: {why}.")
    if (capacity := figures["capacity"]) and capacity["after_mbps"] < capacity["before_mbps"]:
        warn(
            "The moves for capacity lose throughput when they are checked, so they fit chance. "
            "Raise plan.drops, or leave out --objective capacity."
        )
    if figures["target_met"] is not False:
        return
    if figures["target_share"] <= reachable:
        why = f"with a spacing of {plan.spacing_m:g} m" if plan.spacing_m else "on the sample"
        remedy = "Lower --spacing" if plan.spacing_m else "Raise plan.search_cells"
        warn(
            f"No plan that meets the target was found {why}; this one covers "
            f"{100 * shares.covered[-1]:.2f} %. {remedy} or lower the target."
        )
        return
    why = f"The rest cannot get {criterion(plan)} from them"
    if scenario.demand.file is None and (courtyards := courtyard_share(site)) >= 0.0005:
        why += f"; closed courtyards are {100 * courtyards:.1f} % of the area"
    warn(
        f"The target is out of reach: all {candidates:,} candidates together cover "
        f"{100 * reachable:.2f} %. {why}. This plan covers what can be reached. Try --target-of "
        "reachable, or --candidates with rooftops."
    )
