"""Choose the stations for a scenario's goal, and say how good the choice is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._report import muted, note, progress, warn
from mmwgis.deploy.streets import courtyard_share
from mmwgis.errors import SettingError
from mmwgis.geometry.site import Site
from mmwgis.planning import search
from mmwgis.planning.candidates import Places
from mmwgis.planning.capacity import Drops, capacity_figures, draw_users, moved_for_capacity
from mmwgis.planning.coverage import (
    Coverage,
    Shares,
    build_coverage,
    count_home_shares,
    count_shares,
    find_covered,
    pose_problem,
)
from mmwgis.planning.goal import cost_option
from mmwgis.planning.problem import Limits, Problem
from mmwgis.planning.solve import Answer, Solution, solve, trimmed, with_bound
from mmwgis.scenario.settings import PlanSettings, Scenario
from mmwgis.simulation import aiming
from mmwgis.simulation.aiming import Angles
from mmwgis.simulation.backhaul.plant import column_of
from mmwgis.simulation.criterion import criterion_text
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.simulation.targets import Cells, Targets, cell_targets, search_cells

_BOUNDED = {"count": "new_stations", "cost": "cost"}
_STATIONS_AN_AREA = 100
"""In a city no station adds much of the whole. There a gain is of what so many could cover."""
_ROUNDING = 1e-12
"""Relative; 7 cells in 100 meet a target of 0.07, whose product with 100 is a little over 7."""


@dataclass(frozen=True, eq=False)
class Demand:
    """What a plan is to cover.

    Attributes:
        prepared: The place.
        targets: Those that the search looks at: all homes, or all cells or a sample of them.
        cells: Those cells; None for homes.
        weight: A raster of whole weights; None for homes.
    """

    prepared: PreparedSite
    targets: Targets
    cells: Cells | None = None
    weight: Array | None = None

    @classmethod
    def of_cells(cls, prepared: PreparedSite, weight: Array) -> "Demand":
        """Return the cells of a raster of whole weights."""
        cells = search_cells(weight, prepared.scenario.plan.search_cells)
        if cells.sampled:
            note(
                f"Searching on a sample of {len(cells.number):,} of {np.count_nonzero(weight):,} "
                "cells (plan.search_cells). The plan's shares are then counted on all."
            )
        return cls(prepared, cell_targets(prepared, cells), cells, weight)

    @property
    def sampled(self) -> bool:
        """Whether the targets only stand for the rest."""
        return self.cells is not None and self.cells.sampled

    def to_aim_at(self, stations: int) -> Targets:
        """Return enough targets to aim this many stations by."""
        if self.weight is None:
            return self.targets
        return aiming.targets_to_aim_at(self.prepared, self.weight, stations)

    def shares(self, coverage: Coverage, rows: Ints) -> Shares:
        """Count on the whole what these stations cover."""
        if self.weight is None:
            return count_home_shares(coverage, rows, self.targets, self.prepared.scenario)
        return count_shares(coverage, rows, self.weight, self.prepared.scenario)


@dataclass(frozen=True, eq=False)
class Choice:
    """A plan before its run.

    Attributes:
        places: What it was chosen from, with the angles that aiming gave them.
        chosen: Candidates in build order.
        shares: What they cover, exactly.
        figures: For the summary.
    """

    places: Places
    chosen: Ints
    shares: Shares
    figures: dict[str, Any]


def choose_stations(demand: Demand, places: Places) -> Choice:
    """Seek the best candidates for the scenario's goal."""
    prepared, targets = demand.prepared, demand.targets
    scenario, site, plan = prepared.scenario, prepared.site, prepared.scenario.plan
    check_enough_stations(plan, places)
    limits = Limits(plan.count or np.inf, np.inf if plan.budget is None else plan.budget)
    coverage = build_coverage(prepared, places.table, targets)
    angles = aiming.angles_to_plan(prepared, coverage.network, places.existing)
    covered, angles = find_covered(coverage, targets, scenario, angles)
    aimed = None
    if angles is not None and angles.free.any():
        places, aimed = _aimed_together(
            demand, places, covered, angles, limits, _costs(scenario, places, coverage)
        )
        coverage = build_coverage(prepared, places.table, targets)
    problem = pose_problem(
        covered, targets.weight, places, plan, _costs(scenario, places, coverage)
    )
    whole = float(targets.weight.sum())
    wanted = wanted_weight(demand, problem)
    (answer, target, timed_out), left = _solved(demand, problem, limits, plan.time_limit_s, aimed)
    if not places.existing + len(answer.chosen):
        raise SettingError(
            f"No plan that was found within the budget and spacing gives any {_what(scenario)} "
            f"{_criterion(scenario)}. Relax them."
        )

    def counted(chosen: Ints) -> Shares:
        return demand.shares(coverage, places.rows(chosen))

    chosen, capacity = answer.chosen, None
    if plan.objective == "capacity":
        if plan.minimize == "cost":
            limits = Limits(budget=float(problem.cost[chosen].sum()))
        floor = 0 if wanted is None else min(wanted, problem.value(chosen))
        drops = drops_of(demand, places, coverage, checking=False)
        chosen = moved_for_capacity(problem, chosen, limits, floor, drops, plan.moves)
    chosen = search.build_order(problem, chosen)
    shares = counted(chosen)
    if demand.sampled and target is not None and target == wanted:
        chosen, shares = _topped_up(problem, chosen, shares, target / whole, whole, counted)
    if plan.objective == "capacity":
        with progress("Checking the throughput on new users"):
            drops = drops_of(demand, places, coverage, checking=True)
            capacity = capacity_figures(scenario, drops, answer.chosen, chosen)

    figures = {
        "reachable_share": problem.reachable / whole,
        "target_share": None if wanted is None else wanted / whole,
        "target_met": None if wanted is None else bool(shares.covered[-1] >= wanted / whole),
        "sampled_cells": len(targets.weight) if demand.sampled else None,
        **_bound_figures(
            plan, problem, demand, target, with_bound(problem, target, chosen, answer.bound)
        ),
        "timed_out": timed_out,
        "capacity": capacity,
        "left_out": left,
    }
    sectors = coverage.network.radio.has_sectors.any()
    _warn_of_shortfalls(scenario, site, len(problem), len(chosen), figures, shares, bool(sectors))
    return Choice(places, chosen, shares, figures)


def _solved(
    demand: Demand,
    problem: Problem,
    limits: Limits,
    time_limit_s: float | None,
    known: Ints | None = None,
) -> tuple[Solution, dict[str, Any] | None]:
    """Return the answer to the goal, and its `left_figures`."""
    wanted = wanted_weight(demand, problem)
    whole = solve(problem, limits, wanted, time_limit_s, known)
    if not may_stop_early(demand.prepared.scenario.plan, is_met=whole.target == wanted):
        return whole, None
    found = trimmed(problem, limits, whole, least_gain(demand, problem))
    plans = whole.answer.chosen, found.answer.chosen
    return found, left_figures(demand, *((len(one), problem.value(one)) for one in plans))


def may_stop_early(plan: PlanSettings, *, is_met: bool) -> bool:
    """Tell whether stations that add little are left out: a count and a target that is met stay."""
    buys_coverage = plan.budget is not None and plan.objective == "coverage"
    return plan.min_gain > 0 and (buys_coverage or not is_met)


def least_gain(demand: Demand, problem: Problem) -> float:
    """Return the weight that makes a station worth building."""
    share, whole = demand.prepared.scenario.plan.min_gain, float(demand.targets.weight.sum())
    most = problem.coverers.spread(problem.weight, len(problem)).max(initial=0)
    return float(share * min(whole, _STATIONS_AN_AREA * most))


def left_figures(
    demand: Demand, before: tuple[int, float], after: tuple[int, float]
) -> dict[str, Any] | None:
    """Return how many stations a plan gave up, and their share; given counts and weights."""
    share = (before[1] - after[1]) / float(demand.targets.weight.sum())
    return {"stations": before[0] - after[0], "share": share} if before[0] > after[0] else None


def _costs(scenario: Scenario, places: Places, coverage: Coverage) -> Floats:
    """Return what each candidate counts for: 1, or its site with a radio for each face."""
    if not cost_option(scenario.plan):
        return np.ones(len(places.candidates))
    faces = coverage.network.radio.antennas.rows["sector_count"][places.existing : -1]
    sites = column_of(places.candidates, "cost", float(scenario.costs.site or 0))
    return np.asarray(sites + faces * (scenario.costs.sector or 0))


def wanted_weight(demand: Demand, problem: Problem) -> float | None:
    """Return the weight that the target asks for. Refuse a problem in which none is reachable."""
    scenario = demand.prepared.scenario
    if not problem.reachable:
        raise SettingError(
            f"No {_what(scenario)} can get {_criterion(scenario)}, even with every candidate. Ask "
            "for less, or check the candidates and the radio settings."
        )
    if (target := scenario.plan.target) is None:
        return None
    of_reachable = scenario.plan.target_of == "reachable"
    wanted = target * (problem.reachable if of_reachable else demand.targets.weight.sum())
    return float(wanted if demand.sampled else np.ceil(wanted * (1 - _ROUNDING)))


def _aimed_together(
    demand: Demand,
    places: Places,
    covered: list[Ints],
    angles: Angles,
    limits: Limits,
    costs: Floats,
) -> tuple[Places, Ints]:
    """Choose among candidates that were each aimed alone, and aim the chosen for one another.

    Return the places with all their angles, and the chosen. `covered` is brought up to date.
    """
    prepared, targets, scenario = demand.prepared, demand.targets, demand.prepared.scenario
    problem = pose_problem(covered.copy(), targets.weight, places, scenario.plan, costs)
    chosen = _solved(demand, problem, limits, time_limit_s=0)[0].answer.chosen
    degrees, wanted = angles.degrees.copy(), wanted_weight(demand, problem)
    if len(rows := places.rows(chosen)):
        stations = places.table.iloc[rows].reset_index(drop=True)
        aimed_at = demand.to_aim_at(len(rows))
        own = aiming.aimed_together(prepared, aimed_at.network(stations), angles.of(rows), aimed_at)
        degrees[rows] = own.degrees
        coverage = build_coverage(prepared, own.written(stations), targets)
        with muted():
            for row, found in zip(rows, find_covered(coverage, targets, scenario)[0], strict=True):
                covered[row] = found
        if wanted is not None and wanted > problem.reachable:
            rest = np.setdiff1d(np.flatnonzero(angles.turning), rows)
            degrees[rest] = _aimed_at_holes(demand, places, covered, angles, rows, rest)
    return replace(places, table=angles._replace(degrees=degrees).written(places.table)), chosen


def _aimed_at_holes(
    demand: Demand, places: Places, covered: list[Ints], angles: Angles, built: Ints, rest: Ints
) -> Floats:
    """Return the angles at which other rows best fill what those built leave; update `covered`."""
    scenario, targets = demand.prepared.scenario, demand.targets
    own = angles.of(rest)
    if not len(rest):
        return own.degrees
    depth = np.bincount(np.concatenate([covered[row] for row in built]), None, len(targets.weight))
    holes = targets.weight * (depth < scenario.plan.stations_per_cell)
    table = places.table.iloc[rest].reset_index(drop=True)
    coverage = build_coverage(demand.prepared, table, targets)
    found, aimed = find_covered(coverage, targets, scenario, own, holes)
    assert aimed is not None
    for row, cells in zip(rest, found, strict=True):
        covered[row] = cells
    return aimed.degrees


def _what(scenario: Scenario) -> str:
    return "home" if scenario.homes.mount else "cell"


def _criterion(scenario: Scenario) -> str:
    return criterion_text(scenario, scenario.plan.stations_per_cell)


def check_enough_stations(plan: PlanSettings, places: Places) -> None:
    """Refuse a plan that cannot have as many stations as each cell needs."""
    most = places.existing + min(plan.count or np.inf, len(places.candidates))
    if most < plan.stations_per_cell:
        raise SettingError(
            f"--stations-per-cell {plan.stations_per_cell} needs that many stations, and this plan "
            f"can have {most}. Raise --count or give more candidates."
        )


def drops_of(demand: Demand, places: Places, coverage: Coverage, *, checking: bool) -> Drops:
    """Return users to check on, with the run's allocator, or to search on, with the quick one."""
    assert demand.cells is not None
    scenario, site = demand.prepared.scenario, demand.prepared.site
    settings = scenario.allocation
    settings = settings if checking else settings.model_copy(update={"allocator": "greedy"})
    users = draw_users(demand.prepared, demand.cells, checking=checking)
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
    plan: PlanSettings, problem: Problem, demand: Demand, target: float | None, answer: Answer
) -> dict[str, Any]:
    """Return the bound and the gap. What holds on a sample is not proven of the whole."""
    own = problem.value(answer.chosen) if target is None else problem.cost[answer.chosen].sum()
    unit = demand.targets.weight.sum() if target is None else 1
    return {
        "bound_on": "covered_share" if target is None else _BOUNDED[plan.minimize],
        "bound": float(answer.bound / unit),
        "gap": float(abs(answer.bound - own) / (max(answer.bound, own) or 1)),
        "optimal": bool(answer.optimal and not demand.sampled and plan.objective == "coverage"),
    }


def _warn_of_shortfalls(
    scenario: Scenario,
    site: Site,
    candidates: int,
    chosen: int,
    figures: dict[str, Any],
    shares: Shares,
    has_sectors: bool,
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
    why = f"The rest cannot get {_criterion(scenario)}"
    of_area = scenario.demand.file is None and not scenario.homes.mount
    if of_area and (courtyards := courtyard_share(site)) >= 0.0005:
        why += f"; closed courtyards are {100 * courtyards:.1f} % of the area"
    every = f"all {candidates:,} candidates" + " and the existing stations" * (
        len(shares.covered) > chosen
    )
    warn(
        f"The target is out of reach{' at the angles that were tried' * has_sectors}: {every} "
        f"together cover {100 * reachable:.2f} %. {why}. Try more candidates, such as "
        "--candidates corners,roofs, or --target-of reachable."
    )
