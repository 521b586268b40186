"""Run a study: set up its cases, do the tasks that are not done yet, and gather the tables."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from pandas import DataFrame

from mmwgis import _report
from mmwgis._report import muted, note, progress
from mmwgis._version import __version__
from mmwgis._wording import without_folders
from mmwgis._workers import check_cluster, map_jobs
from mmwgis.allocation.schemes import SCHEMES
from mmwgis.errors import SettingError
from mmwgis.scenario.settings import ComputeSettings
from mmwgis.scenario.shipped import sites_folder
from mmwgis.scenario.study import Case, Study, plain_settings
from mmwgis.scenario.study_file import read_study
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.simulation.simulate import simulate_stations
from mmwgis.studies import tables
from mmwgis.studies.antennas import AzimuthCut, antenna_cuts, link_budgets
from mmwgis.studies.comparisons import comparisons
from mmwgis.studies.losses import LossesInUse, losses_in_use
from mmwgis.studies.setups import Open, Setup, SetupCache, has_fixed_users
from mmwgis.studies.tables import case_table
from mmwgis.studies.tasks import Task, allocate_job, has_own_allocator, split_tasks, traced_jobs

MAX_USER_ROWS = 100_000_000


@dataclass(frozen=True, eq=False)
class StudyOutcome:
    """A finished study. Cases are numbered from 0, in the order of `study.cases`.

    Attributes:
        study: The settings.
        is_the_papers: Whether it is the shipped study `paper`, at whichever sites.
        cases: By case, its `site` and its value on each of `study.axes`.
        results: A row per case and drop: `case`, the columns of `cases`, `drop`, `seed` and the
            measures.
        summary: A row per case: `case`, the columns of `cases`, `drops`, and each measure's mean
            over the drops with the half-width of its 95 % interval as `ci95_<measure>`.
        differences: A row per comparison: `case`, the columns of `cases`, `setting`,
            `reference_case`, `reference_value`, and the rest as in `summary`, for the case less
            its reference on the drops that both have.
        users: A row per case, drop and user, sorted by case.
        baselines: By site, the cases nearest to its own scenario: one for each scheme.
        examples: By site, the first drop of its baseline, with rasters.
        cuts: Each antenna's pattern, by its name in `cases`.
        budgets: A row per pair of antennas, frequency and power: its nominal link budget.
        losses: By case, those that it ran with.
        warnings: Each once, naming no folder of this machine.
        files: Those that were read.
        version: Of mmwgis.
    """

    study: Study
    is_the_papers: bool
    cases: DataFrame
    results: DataFrame
    summary: DataFrame
    differences: DataFrame
    users: DataFrame
    baselines: Mapping[str, Sequence[int]]
    examples: Mapping[str, Outcome]
    cuts: Mapping[str, AzimuthCut]
    budgets: DataFrame
    losses: Sequence[LossesInUse]
    warnings: Sequence[str]
    files: frozenset[Path]
    version: str


class Checkpoints:
    """Where finished tasks are kept, by key. This one keeps nothing."""

    def get(self, key: str) -> pd.DataFrame | None:  # noqa: ARG002
        """Return a task's links, if they are there and whole."""
        return None

    def put(self, key: str, links: pd.DataFrame) -> None:
        """Keep a task's links."""


class _UniqueMessages(_report.Listener):
    """Passes on what is new, under the name of its site, and keeps the warnings."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._outside = copy_context()
        self._said: set[tuple[str, str]] = set()
        self._site = ""

    @contextmanager
    def about(self, site: str = "") -> Iterator[None]:
        """Listen within the block, and show no progress of the stages there."""
        before, self._site = self._site, site
        try:
            with _report.listening(self):
                yield
        finally:
            self._site = before

    def note(self, message: str) -> None:
        """Pass on a note, unless it has been."""
        if self._is_new(message):
            self._outside.copy().run(_report.note, self._named(message))

    def warn(self, message: str) -> None:
        """Pass on a warning, unless it has been."""
        if self._is_new(message):
            self.warnings.append(self._named(message))
            self._outside.copy().run(_report.warn, self._named(message))

    def _is_new(self, message: str) -> bool:
        is_new = (self._site, message) not in self._said
        self._said.add((self._site, message))
        return is_new

    def _named(self, message: str) -> str:
        return f"{self._site}: {message}" if self._site else message


def run_study(study: Study, open_inputs: Open, checkpoints: Checkpoints) -> StudyOutcome:
    """Return the results of every case on every drop."""
    compute, listener = study.cases[0].scenario.compute, _UniqueMessages()
    check_cluster(compute.scheduler)
    setups, unlimited = _set_up(study, SetupCache(study.drops, open_inputs), listener)
    if all(one.case.scenario.homes.mount and one.drops[0].users.empty for one in setups):
        raise SettingError(
            "A study measures users, not homes, and this one has none. Give --ue-density, or "
            "--users with a homes.csv. To compare homes passed, load or cost, use `diff`."
        )
    study = replace(study, cases=[setup.case for setup in setups])
    cases, baselines = case_table(study)
    tasks = split_tasks(dict.fromkeys([*setups, *unlimited.values()]))
    links = {}
    for task, table in _finished(tasks, checkpoints, compute, listener).items():
        count = len(task.drop.users)
        for turn, setup in enumerate(task.setups):
            links[setup, task.drop] = table.iloc[turn * count : (turn + 1) * count]
    results = tables.results_table(cases, setups, unlimited, links)

    examples = {}
    with progress("Computing the heatmaps", len(baselines)) as advance:
        for site, baseline in baselines.items():
            with listener.about(_label(study, site)):
                examples[site] = _example([setups[case] for case in baseline])
            advance()
    with muted():  # The cases have had their say on these antennas and stations.
        cuts, budgets = antenna_cuts(cases, setups), link_budgets(cases, setups)
        losses = losses_in_use(setups)
    files = frozenset().union(*(setup.inputs.files for setup in setups))
    return StudyOutcome(
        study=study,
        # By its title, since anyone's file may be called paper.toml.
        is_the_papers=study.title == read_study(sites_folder() / "paper.toml").title,
        cases=cases,
        results=results,
        summary=tables.summary_table(cases, results),
        differences=tables.differences_table(cases, results, comparisons(study, cases, baselines)),
        users=tables.users_table(cases, setups, links),
        baselines=baselines,
        examples=examples,
        cuts=cuts,
        budgets=budgets,
        losses=losses,
        warnings=without_folders(listener.warnings, files),
        files=files,
        version=__version__,
    )


def _set_up(
    study: Study, cache: SetupCache, listener: _UniqueMessages
) -> tuple[list[Setup], dict[Setup, Setup]]:
    """Return each case's setup, and for those with a beam limit a twin without it."""
    setups, rows = [], 0
    with progress("Reading the sites and placing stations", len(study.cases)) as advance:
        for case in study.cases:
            with listener.about(_label(study, case.site)):
                setups.append(cache.set_up(case))
                if study.drops > 1 and has_fixed_users(case.scenario):
                    note("The users are given, so there is one drop and no confidence interval.")
            rows += sum(len(drop.users) for drop in setups[-1].drops)
            if rows > MAX_USER_ROWS:
                raise SettingError(
                    f"The study's cases, drops and users multiply to over {MAX_USER_ROWS:,} rows. "
                    "Lower --drops, or split the study."
                )
            advance()
    _check_imported(setups)
    known = {(setup.case.site, setup.key): setup for setup in setups}
    unlimited = {}
    for setup in setups:
        scenario, site = setup.case.scenario, setup.case.site
        if scenario.allocation.max_beams and SCHEMES[scenario.allocation.macs[0]].fills_up:
            allocation = scenario.allocation.model_copy(update={"max_beams": None})
            with listener.about(_label(study, site)):
                twin = cache.set_up(
                    Case(site, scenario.model_copy(update={"allocation": allocation}))
                )
            unlimited[setup] = known.setdefault((site, twin.key), twin)
    return setups, unlimited


def _check_imported(setups: Sequence[Setup]) -> None:
    """Refuse to move stations or users under paths that were traced for others."""
    seen: dict[object, tuple[str, str]] = {}
    for setup in setups:
        if setup.imported is not None:
            table = setup.case.site, plain_settings(setup.case.scenario)["tracing.paths"]
            geometry = setup.deployment.key, setup.drops[0].key
            if seen.setdefault(table, geometry) != geometry:
                raise SettingError(
                    "Imported paths hold for one set of stations and users, but the study varies "
                    "them. Give --stations and --users, or leave out --paths."
                )


def _finished(
    tasks: Sequence[Task],
    checkpoints: Checkpoints,
    compute: ComputeSettings,
    listener: _UniqueMessages,
) -> dict[Task, pd.DataFrame]:
    done = {task: links for task in tasks if (links := checkpoints.get(task.key)) is not None}
    left = [task for task in tasks if task not in done]
    total, steps = (sum(len(task.setups) for task in some) for some in (tasks, left))
    if done:
        note(f"Resuming: {total - steps:,} of {total:,} allocations were already done.")
    where: dict[str, Any] = {"threads": compute.threads, "scheduler": compute.scheduler}
    if any(map(has_own_allocator, left)):  # It may be neither safe in threads nor known to workers.
        where = {"threads": 1, "scheduler": None}
    answers = map_jobs(allocate_job, None, traced_jobs(left), **where)
    with progress("Allocating links", steps) as advance, listener.about():
        for task, links in zip(left, answers, strict=True):
            checkpoints.put(task.key, links)
            done[task] = links
            for _ in task.setups:
                advance()
    return done


def _example(setups: Sequence[Setup]) -> Outcome:
    """Run in full the first drop of cases that differ only in their scheme."""
    macs = tuple(setup.case.scenario.allocation.macs[0] for setup in setups)
    case, deployment = setups[0].case, setups[0].deployment
    scenario = case.scenario
    changes = {
        "homes": scenario.homes.model_copy(update={"mount": None}),
        "allocation": scenario.allocation.model_copy(update={"macs": macs}),
        "site": scenario.site.model_copy(update={"name": scenario.site.name or case.site}),
    }
    prepared = PreparedSite(scenario.model_copy(update=changes), setups[0].inputs)
    return simulate_stations(prepared, deployment.stations, [])


def _label(study: Study, site: str) -> str:
    return site if len(study.sites) > 1 else ""
