"""Refuse, before its search, a plan that would take too long or whose run would be refused.

What a candidate costs depends on all that it sees, so a few are tried against the clock.
"""

import math
import time

import numpy as np

from mmwgis._arrays import Ints
from mmwgis._report import muted
from mmwgis.planning.candidates import Places
from mmwgis.planning.choice import Demand
from mmwgis.planning.coverage import build_coverage, check_pairs, covered_by
from mmwgis.simulation.aiming import angles_to_plan
from mmwgis.simulation.backhaul.plant import column_of
from mmwgis.simulation.size_check import check_size, cores_of

_MOST_TRIED, _CANDIDATES_A_TRIED = 16, 50
_SAMPLING_ERROR = 2


def check_plan_size(demand: Demand, places: Places) -> None:
    """Raise a `SettingError` with the remedy for the largest part of the work."""
    prepared, targets, count = demand.prepared, demand.targets, len(places.candidates)
    scenario, plan = prepared.scenario, prepared.scenario.plan
    users = len(prepared.users)
    tried = _spread(count, min(math.ceil(count / _CANDIDATES_A_TRIED), _MOST_TRIED))
    with muted():
        table = places.candidates.iloc[tried].reset_index(drop=True)
        coverage = build_coverage(prepared, table, targets)
        angles = angles_to_plan(prepared, coverage.network, existing=0)
    for _ in range(2):  # The first time may include compiling.
        start_s = time.thread_time()
        found = covered_by((coverage, targets.receivers, targets.weight, angles), range(len(tried)))
        seconds = (time.thread_time() - start_s) * count / len(tried) / cores_of(scenario.compute)
        if seconds < 3600 * scenario.compute.max_hours / 2:
            break
    covered = [own for own, _ in found]
    pairs = sum(map(len, covered)) * count / len(tried)
    check_pairs(pairs / _SAMPLING_ERROR, pairs, count, targets)

    rows = places.rows(_spread(count, _fewest_stations(demand, places, covered)))
    with muted():
        network = prepared.network(places.table.iloc[rows].reset_index(drop=True))
    finer = "raise homes.spacing_m" if targets.are_homes else "lower plan.search_cells"
    remedy = (
        f"It has {count:,} candidates to trace: give fewer, plan a smaller area, {finer}, or lower "
        "tracing.max_bounces or tracing.max_length_m"
    )
    drops = plan.moves * plan.drops * (plan.objective == "capacity")
    check_size(prepared, network, users, {remedy: seconds}, drops)


def _spread(count: int, wanted: int) -> Ints:
    """Return some of so many rows, evenly."""
    return ((np.arange(wanted) + 0.5) * count / wanted).astype(np.int64)


def _fewest_stations(demand: Demand, places: Places, covered: list[Ints]) -> int:
    """Return about the fewest new stations that the goal can end with."""
    scenario, weight = demand.prepared.scenario, demand.targets.weight
    plan, most = scenario.plan, max(weight[own].sum() for own in covered)
    stations = plan.count or (plan.target or 1) * weight.sum() / (most or np.inf)
    dearest = column_of(places.candidates, "cost", float(scenario.costs.site or 0)).max()
    if plan.budget is not None and dearest:
        stations = min(stations, plan.budget / dearest)
    return int(np.clip(stations, 1, len(places.candidates)))
