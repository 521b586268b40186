"""Choose stations, relays and feeds together, for any goal of a plan."""

import math
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from geopandas import GeoDataFrame

from mmwgis._arrays import Ints
from mmwgis._processes import killable_process
from mmwgis._report import note, progress, warn
from mmwgis.errors import SettingError
from mmwgis.planning import solve
from mmwgis.planning.bounds import cost_bound, coverage_bound, rounded_up
from mmwgis.planning.candidates import Places
from mmwgis.planning.capacity import capacity_figures, moved_for_capacity
from mmwgis.planning.choice import (
    Choice,
    Demand,
    check_enough_stations,
    drops_of,
    least_gain,
    left_figures,
    may_stop_early,
    wanted_weight,
)
from mmwgis.planning.coverage import Shares, build_coverage, find_covered, pose_problem
from mmwgis.planning.goal import cost_option
from mmwgis.planning.highs import OPTIMAL, STOPPED
from mmwgis.planning.mending import Goal, Mender
from mmwgis.planning.network_bound import NetworkModel, least_radio_cost, most_weight, within_reach
from mmwgis.planning.problem import Limits, Lists
from mmwgis.planning.routes import RouteSearch, Setting, Trial
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation import aiming
from mmwgis.simulation.backhaul.costs import Prices
from mmwgis.simulation.backhaul.operation import Operation, by_place
from mmwgis.simulation.backhaul.plant import Supplier, has_limits, is_a_network
from mmwgis.simulation.backhaul.sheets import build_order
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.simulation.targets import Targets
from mmwgis.tracing.paths import LOS

_WORTH_A_WORD = 0.02


def is_for_a_network(scenario: Scenario) -> bool:
    """Tell whether what a plan gives or costs is more than a sum over its stations."""
    has_radios = scenario.homes.mount and (scenario.costs.sector or scenario.costs.customer)
    return is_a_network(scenario) or bool(has_radios and cost_option(scenario.plan))


def choose_network(demand: Demand, places: Places) -> Choice:
    """Seek the best network for the scenario's goal."""
    prepared = demand.prepared
    scenario = prepared.scenario
    plan = scenario.plan
    check_enough_stations(plan, places)
    offered, (places, setting) = len(places.candidates), _pose(demand, places)
    search = RouteSearch(setting)
    problem = setting.problem
    whole = float(demand.targets.weight.sum())
    wanted, at_most = wanted_weight(demand, problem), most_weight(setting)[1]
    limits = Limits(plan.count or math.inf, math.inf if plan.budget is None else plan.budget)
    goal = Goal(limits, wanted and min(wanted, problem.reachable), bool(cost_option(plan)))
    with progress("Choosing stations and their feeds"):
        goal, trial, bound = _quick_answer(search, goal)
    trial, bound, timed_out = _proven(search, goal, trial, bound, plan.time_limit_s)
    if goal.target is None and wanted is None and not goal.by_price:
        trial = search.padded(trial, limits)
    capacity = None
    if plan.objective == "capacity":
        trial, capacity = _for_capacity(demand, places, search, goal, trial)
    hoped = goal.target or trial.value
    prepared.part(Supplier).expect(setting.plant.stations)
    mender = Mender(prepared.part(Supplier), search, goal)
    trial, found = mender.mended(trial)
    if (lost := (hoped - trial.value) / whole) > _WORTH_A_WORD:
        warn(
            f"Interference costs this plan {100 * lost:.1f} points of coverage. If you may use "
            f"more channels, try --set backhaul.channels={scenario.backhaul.channels + 1}."
        )
    if not trial.value:
        raise SettingError(_why_nobody_is_served(search, limits))
    left = None
    if may_stop_early(plan, is_met=trial.value >= (wanted or 0)):
        before = len(trial.chosen), trial.value
        trial, found = mender.worthwhile((trial, found), least_gain(demand, problem))
        left = left_figures(demand, before, (len(trial.chosen), trial.value))
        if left and goal.target is not None and goal.target <= before[1]:
            goal = goal._replace(target=trial.value)
            bound = _least_spent(setting, goal, trial)
    chosen, shares = _built(demand, places, setting, trial, found)
    while (
        not left
        and demand.sampled
        and goal.target
        and (short := goal.target / whole - shares.covered[-1]) > 0
    ):
        more = goal._replace(target=trial.value + short * whole)  # A plan flatters its sample.
        longer = search.filled(trial, Limits(), trial.value + short * whole, by_price=goal.by_price)
        longer, operation = Mender(prepared.part(Supplier), search, more).mended(longer)
        if longer.value <= trial.value:
            break
        trial, (chosen, shares) = longer, _built(demand, places, setting, longer, operation)

    if goal.target is not None and trial.value < goal.target:
        goal, bound = Goal(Limits(), None, goal.by_price), at_most
    own, unit = (trial.value, whole) if goal.target is None else (goal.spent(trial), 1)
    gap = abs(bound - own) / (max(bound, own) or 1)
    least = "cost" if goal.by_price else "new_stations"
    figures = {
        "candidates": offered,
        "reachable_share": problem.reachable / whole,
        "target_share": None if wanted is None else wanted / whole,
        "target_met": None if wanted is None else bool(shares.covered[-1] >= wanted / whole),
        "sampled_cells": len(demand.targets.weight) if demand.sampled else None,
        "bound_on": "covered_share" if goal.target is None else least,
        "bound": float(bound / unit),
        "gap": float(gap),
        "optimal": bool(gap <= solve.TOLERANCE and not demand.sampled and capacity is None),
        "timed_out": timed_out,
        "capacity": capacity,
        "left_out": left,
    }
    _warn_of_shortfalls(scenario, figures, len(chosen), shares)
    return Choice(places, chosen, shares, figures)


def setting_of(
    prepared: PreparedSite, targets: Targets, table: GeoDataFrame, covered: list[Ints] | None
) -> Setting:
    """Return the setting of a search among a table's stations that are `new`, in `by_place` order.

    `covered` are the cells that each covers; None for homes.
    """
    scenario, supplier = prepared.scenario, prepared.part(Supplier)
    plant = supplier.plant(table, offers=targets.are_homes or has_limits(scenario))
    graph, prices = plant.graph, Prices(supplier, plant)
    if covered is None:
        covered = np.split(np.ascontiguousarray(graph.offers["customer"]), graph.first_offer[1:-1])
    costs = prices.least if cost_option(scenario.plan) else np.ones(len(table))
    cover = pose_problem(covered, targets.weight, Places(table, 0), scenario.plan, costs)
    new, stands = np.flatnonzero(plant.is_new), ~plant.is_new
    problem = replace(
        cover,
        covers=Lists.joining([cover.covers.of(row) for row in new.tolist()])
        if stands.any()
        else cover.covers,
        lacking=cover.lacking - cover.depth(stands.astype(float)).astype(int),
        cost=cover.cost[new],
        place=cover.place[new],
    )
    candidate = np.where(stands, -1, plant.is_new.cumsum() - 1)
    weight, needed = supplier.customers.weight, scenario.plan.stations_per_cell
    return Setting(plant, prices, cover, problem, candidate, weight, targets.are_homes, needed)


def _pose(demand: Demand, places: Places) -> tuple[Places, Setting]:
    """Return the places that could be fed, with any angles chosen, and the setting of a search."""
    prepared, scenario, targets = demand.prepared, demand.prepared.scenario, demand.targets
    existing, table = places.existing, places.table
    table, covered = table.assign(new=np.arange(len(table)) >= existing), None
    # The plant finds the links to homes itself, with their rates.
    coverage = replace(build_coverage(prepared, table, targets), angles_only=targets.are_homes)
    angles = aiming.angles_to_plan(prepared, coverage.network, existing)
    if angles is not None or not targets.are_homes:
        covered, angles = find_covered(coverage, targets, scenario, angles)
        table = table if angles is None else angles.written(table)
    plant = prepared.part(Supplier).plant(table, offers=False)
    if not len(reached := within_reach(plant.graph, plant.rules.max_hops)):
        raise SettingError(
            f"No candidate is within {scenario.backhaul.fibre_reach_m:g} m of fibre. Raise "
            "backhaul.fibre_reach_m, check the fibre's place, or add a candidate there."
        )
    kept = np.union1d(reached, np.arange(existing)).astype(int)
    if len(kept) < len(table):
        note(f"{len(table) - len(kept):,} of {len(table) - existing:,} candidates cannot be fed.")
    kept = kept[by_place(table.iloc[kept])]
    if targets.are_homes or covered is None:
        cells = None
    else:
        cells = [covered[row][: len(covered[row]) * (row in reached)] for row in kept]
    setting = setting_of(prepared, targets, table.iloc[kept].reset_index(drop=True), cells)
    table = table.iloc[[*range(existing), *kept[kept >= existing]]]
    return replace(places, table=table if existing else table.drop(columns="new")), setting


def _quick_answer(search: RouteSearch, goal: Goal) -> tuple[Goal, Trial, float]:
    """Return a plan and a bound. If the target is out of reach, the goal becomes to cover most."""
    setting, bare, (limits, target, by_price) = search.setting, search.judge([]), goal
    problem, most = setting.problem, most_weight(setting)[1]
    start = search.filled(bare, limits, target or math.inf, by_price=by_price)
    if target is None or start.value < target:
        if target is None:
            most = min(most, coverage_bound(problem, limits, setting.candidate[list(start.chosen)]))
        start = search.most_within(limits, start, min(most, target or most))
    if target is None or start.value < target:
        start = search.pruned(start, start.value)
        if (by_price or target) and start.value >= most:  # No more can be, so save on the way.
            start = search.least_for(start.value, start, 0, by_price=by_price)
        return goal._replace(target=None), start, most
    bound = _least_spent(setting, goal, start)
    return goal, search.least_for(target, start, bound, by_price=by_price), bound


def _least_spent(setting: Setting, goal: Goal, good: Trial) -> float:
    """Return a bound on what it takes to meet a target, as a good trial does."""
    assert goal.target is not None
    bound = cost_bound(setting.problem, goal.target, setting.candidate[list(good.chosen)])
    return bound + goal.by_price * least_radio_cost(setting) * goal.target


def _proven(
    search: RouteSearch, goal: Goal, trial: Trial, bound: float, time_limit_s: float | None
) -> tuple[Trial, float, bool]:
    """Tighten the bound with HiGHS, take any better plan that it finds, and say if time ran out."""
    setting, problem = search.setting, search.setting.problem
    rows = np.flatnonzero(setting.candidate >= 0)
    model = NetworkModel(setting, goal.limits, goal.target)
    model.cut(problem.indicator(setting.candidate[list(trial.chosen)]))
    whole, rounds, seen = False, 0, set[bytes]()

    def is_open() -> bool:
        gap = bound - trial.value if goal.target is None else goal.spent(trial) - bound
        return gap > solve.TOLERANCE * abs(bound)

    with killable_process() as pool, progress("Improving and bounding with HiGHS"):
        highs, effort = solve.effort_for(pool, problem, time_limit_s)
        while effort and len(rows) and is_open() and not (whole and rounds >= effort.whole_rounds):
            try:
                result = effort.solver(model.arguments(whole=whole))
            except (BrokenExecutor, MemoryError):
                warn("HiGHS failed, perhaps for lack of memory, so this is the quick answer.")
                break
            if result is None or result.status not in (OPTIMAL, STOPPED) or result.x is None:
                break
            least = result.mip_dual_bound if whole else result.fun if result.success else math.inf
            if math.isfinite(least) and goal.target is None:
                bound = min(
                    bound, math.floor(-least * model.unit + solve.TOLERANCE * problem.reachable)
                )
            elif math.isfinite(least) and goal.target is not None:
                radios = goal.by_price * least_radio_cost(setting) * goal.target
                bound = max(bound, rounded_up(problem, least * model.cost_unit) + radios)
            own, rounds = result.x[: model.width], rounds + 1
            shares, claimed = own[: len(problem)], own[len(problem) :]
            if not whole:
                model.drop_slack_cuts(own)
                is_settled = model.cut(shares, claimed) <= solve.RELAXED_EXCESS * problem.reachable
                if is_settled or rounds >= solve.MOST_RELAXED_ROUNDS:
                    whole, rounds = True, 0
                continue
            chosen = np.flatnonzero(shares > 0.5)
            if search.allows(other := search.judge(rows[chosen].tolist()), goal.limits):
                trial = max(trial, other, key=goal.rank)
            model.cut(problem.indicator(chosen), claimed)
            if len(problem.too_near(chosen)):
                model.ban(chosen)
            elif chosen.tobytes() in seen:  # What the model does not know keeps it from holding.
                break
            seen.add(chosen.tobytes())
    return trial, bound, highs.timed_out


def _why_nobody_is_served(search: RouteSearch, limits: Limits) -> str:
    anybody, by_price = 1e-6, limits.budget < math.inf
    least = search.filled(search.judge([]), Limits(), anybody, by_price=by_price)
    if least.value:
        least = search.least_for(anybody, least, 0, by_price=by_price)
    if least.cost > limits.budget:
        return (
            f"--budget {limits.budget:,.15g} buys no network that serves anybody. The cheapest "
            f"that was found costs {math.ceil(least.cost):,}, with its fibre and all radios."
        )
    if len(least.chosen) > limits.stations:
        return (
            f"--count {limits.stations:g} is too few to serve anybody. With its relays from fibre, "
            f"the smallest network that was found has {len(least.chosen)} stations."
        )
    return "No plan that was found serves anybody. Check backhaul.max_hops and the traffic."


def _for_capacity(
    demand: Demand, places: Places, search: RouteSearch, goal: Goal, trial: Trial
) -> tuple[Trial, dict[str, Any]]:
    """Move stations for throughput, as long as all stay fed."""
    setting, scenario = search.setting, demand.prepared.scenario
    rows, before = np.flatnonzero(setting.candidate >= 0), setting.candidate[list(trial.chosen)]
    limits = Limits(budget=trial.cost) if goal.target and goal.by_price else goal.limits

    def holds(chosen: Ints) -> bool:
        moved = search.judge(rows[chosen].tolist())
        is_enough = moved.value >= min(goal.target or 0, trial.value)
        return len(moved.chosen) == len(chosen) and is_enough and search.allows(moved, limits)

    coverage = build_coverage(demand.prepared, places.table.reset_index(drop=True), demand.targets)
    drops = drops_of(demand, places, coverage, checking=False)
    after = moved_for_capacity(
        setting.problem, before, Limits(), 0, drops, scenario.plan.moves, holds
    )
    with progress("Checking the throughput on new users"):
        drops = drops_of(demand, places, coverage, checking=True)
        return search.judge(rows[after].tolist()), capacity_figures(scenario, drops, before, after)


def _built(
    demand: Demand, places: Places, setting: Setting, trial: Trial, found: Operation | None
) -> tuple[Ints, Shares]:
    """Return the candidates in build order, and the shares after each station."""
    assert found is not None
    rows = np.union1d(np.flatnonzero(setting.candidate < 0), trial.chosen).astype(np.int64)
    fed, stands, offers = found.flow.hops >= 0, setting.candidate[rows] < 0, found.offers
    if setting.are_homes:
        weight = setting.weight * (found.flow.choices >= setting.needed)
        weight, is_direct = weight[offers["customer"]], found.offer_paths.kind == LOS
        worth, seen = (
            np.bincount(offers["station"], own, len(rows)).astype(float)
            for own in (weight, weight * is_direct)
        )
    else:
        cover = setting.cover
        depth = cover.depth(cover.indicator(rows[fed])).clip(1)
        worth = seen = cover.coverers.spread(cover.weight / depth, len(cover))[rows]
    cost = Prices(found.supplier, found.plant).by_station(found.flow)
    order = build_order(found.parent, worth, cost, stands)
    chosen = setting.candidate[rows[new := order[~stands[order]]]]
    existing = np.flatnonzero(stands)[np.argsort(by_place(places.table[: places.existing]))]
    # A station that stands, but that a new one feeds, adds to that one's share.
    ends = np.append(np.flatnonzero(~stands[order]), len(order))
    is_early = np.isin(existing, order[: ends[0]])
    order[: ends[0]], steps = existing[is_early], np.append(is_early.cumsum(), ends[1:])
    if setting.are_homes:
        shares = np.cumsum([worth[order], seen[order]], axis=1) / setting.weight.sum()
    else:
        listed = np.append(existing, new)
        coverage = build_coverage(demand.prepared, places.stations(chosen), demand.targets)
        coverage = replace(coverage, network=coverage.network.only(fed[listed]))
        shares = np.array(demand.shares(coverage, np.argsort(listed)[order]))
    return chosen, Shares(*np.pad(shares, ((0, 0), (1, 0)))[:, steps])


def _warn_of_shortfalls(
    scenario: Scenario, figures: dict[str, Any], count: int, shares: Shares
) -> None:
    plan, covered = scenario.plan, 100 * shares.covered[-1]
    if plan.count is not None and plan.budget is None and count < plan.count:
        warn(
            f"The plan has {count:,} new stations, not {plan.count:,}: no more can be fed and help."
        )
    if figures["target_met"] is not False:
        return
    if figures["target_share"] > figures["reachable_share"]:
        warn(
            "The target is out of reach: all candidates that can be fed cover "
            f"{100 * figures['reachable_share']:.2f} % together, and this plan {covered:.2f} %. "
            "Try --target-of reachable, more candidates or fibre, or a higher backhaul.max_hops."
        )
    else:
        warn(
            f"No plan that meets the target was found; this one covers {covered:.2f} %. Load, "
            "interference or spacing keep the rest out. Try more fibre or backhaul.channels, or a "
            "lower target."
        )
