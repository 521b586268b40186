"""The work in tasks: a few cases on one drop. A task is what a worker gets and a resume keeps."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple
from uuid import uuid4

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from mmwgis.radio.equipment import Radio
from mmwgis.scenario.allocators import BUILT_IN
from mmwgis.scenario.settings import AllocationSettings
from mmwgis.simulation.assignments import UserPaths
from mmwgis.simulation.backhaul.operation import on_air
from mmwgis.simulation.tables import link_table
from mmwgis.studies.setups import Deployment, Drop, Setup, code_key, digest
from mmwgis.tracing.paths import Paths

_CASES_A_TASK = 6
_USERS_A_TRACE = 50_000
"""Past this, drops are traced in batches, to bound the paths in memory."""


@dataclass(frozen=True, eq=False)
class Task:
    """Cases that share a deployment, on one drop."""

    deployment: Deployment
    drop: Drop
    setups: Sequence[Setup]

    @property
    def key(self) -> str:
        """A digest of everything that decides the task's links."""
        # A researcher's function may have been changed since, so its work is never taken up again.
        code = uuid4().hex if has_own_allocator(self) else code_key()
        return digest(code, self.drop.key, [setup.key for setup in self.setups])


class Job(NamedTuple):
    """A task with its paths. It needs no file, so any machine can do it."""

    paths: Paths
    stations: GeoDataFrame
    users: GeoDataFrame
    cases: list[tuple[Radio, AllocationSettings]]


def has_own_allocator(task: Task) -> bool:
    """Tell whether a task calls a researcher's function."""
    return any(one.case.scenario.allocation.allocator not in BUILT_IN for one in task.setups)


def split_tasks(setups: Iterable[Setup]) -> list[Task]:
    """Return the tasks, deployment by deployment."""
    shared: dict[Deployment, dict[Drop, dict[Radio, list[Setup]]]]
    shared = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for setup in setups:
        for drop in setup.drops:
            shared[setup.deployment][drop][setup.radio].append(setup)
    tasks = []
    for deployment, drops in shared.items():
        for drop, radios in drops.items():
            together = [setup for group in radios.values() for setup in group]
            tasks += [
                Task(deployment, drop, together[first : first + _CASES_A_TASK])
                for first in range(0, len(together), _CASES_A_TASK)
            ]
    return tasks


def traced_jobs(tasks: Iterable[Task]) -> Iterator[Job]:
    """Yield each task's job, tracing a deployment for all its drops when its turn comes."""
    for deployment, group in groupby(tasks, lambda task: task.deployment):
        for batch in _batches(group):
            paths = _paths_by_drop(deployment, batch)
            for task in batch:
                cases = [(setup.radio, setup.case.scenario.allocation) for setup in task.setups]
                yield Job(paths[task.drop], deployment.stations, task.drop.users, cases)


def allocate_job(_common: None, job: Job) -> pd.DataFrame:
    """Return the links of each case in turn, a row for each user."""
    tables = []
    for radio, cases in groupby(job.cases, lambda case: case[0]):
        found = UserPaths(job.stations, job.users, job.paths, radio)
        for _, settings in cases:
            allocation = found.allocate(settings.macs[0], settings)
            links = link_table(job.stations, job.users, job.paths, found.ids, None, allocation)
            tables.append(pd.DataFrame(links))
    return pd.concat(tables, ignore_index=True).drop(columns="geometry")


def _batches(tasks: Iterable[Task]) -> Iterator[list[Task]]:
    batch: list[Task] = []
    users = 0
    for drop, group in groupby(tasks, lambda task: task.drop):
        if batch and users + len(drop.users) > _USERS_A_TRACE:
            yield batch
            batch, users = [], 0
        batch += group
        users += len(drop.users)
    yield batch


def _paths_by_drop(deployment: Deployment, tasks: Sequence[Task]) -> dict[Drop, Paths]:
    if tasks[0].setups[0].imported is not None:
        return {tasks[0].drop: tasks[0].setups[0].imported}
    prepared = deployment.prepared
    drops = list(dict.fromkeys(task.drop for task in tasks))
    radios = [setup.radio for task in tasks for setup in task.setups]
    network = on_air(prepared, deployment.stations, max(radios, key=lambda one: one.needs_points))
    users = pd.concat([drop.users for drop in drops])
    paths, _ = network.trace_users(prepared.site, users, prepared.scenario.compute.threads)
    if not network.radio.needs_points and not any(map(has_own_allocator, tasks)):
        paths = replace(paths, points=None, building=None, unfold=None)
    ends = np.cumsum([len(drop.users) for drop in drops])
    return {
        drop: paths.of_receivers(np.arange(end - len(drop.users), end))
        for drop, end in zip(drops, ends, strict=True)
    }
