"""Monte Carlo sweeps."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from pandas import DataFrame, isna

from mmwgis import __version__
from mmwgis._wording import counted
from mmwgis.api.headlines import number, table
from mmwgis.scenario.options import File
from mmwgis.scenario.study import load_study
from mmwgis.studies.sweep import Checkpoints, StudyOutcome, run_study

_COLUMNS = (
    ("Coverage", "% of users", "coverage", 100, 1),
    ("Mean", "Mbit/s", "mean_rate_mbps", 1, 0),
    ("Median SINR", "dB", "median_sinr_db", 1, 1),
)


class StudyResult:
    """What `study` found. The frames are copies: changing them does not change what is saved."""

    def __init__(self, outcome: StudyOutcome) -> None:
        self._findings = outcome

    def __repr__(self) -> str:
        return f"<mmwgis.StudyResult>\n{self}"

    def __str__(self) -> str:
        return _headlines(self._findings)

    @cached_property
    def results(self) -> DataFrame:
        """A row per case and drop, as in `results.csv`."""
        return self._findings.results.copy()

    @cached_property
    def summary(self) -> DataFrame:
        """A row per case: means over the drops and their 95 % intervals, as in `summary.csv`."""
        return self._findings.summary.copy()

    @cached_property
    def users(self) -> DataFrame:
        """A row per case, drop and user, as in `users.parquet`."""
        return self._findings.users.copy()

    def save(self, folder: File, *, force: bool = False) -> Path:
        """Write what `mmwgis study` writes, whole or not at all, and return the folder.

        Args:
            folder: New, empty or an earlier study's.
            force: Also overwrite files that mmwgis did not write or that were changed since.
        """
        from mmwgis.export.study.folder import write_study

        write_study(self._findings, Path(folder), force=force)
        return Path(folder)


def study(
    source: File | Mapping[str, Any],
    *,
    sites: File | Sequence[File] | None = None,
    drops: int | None = None,
    folder: File | None = None,
    force: bool = False,
    **options: Any,
) -> StudyResult:
    """Run every case of a study on several drops of the users.

    Args:
        source: A study's TOML file, `"paper"`, or the same tables as a dict.
        sites: Scenario files or shipped sites, in place of the study's.
        drops: In place of the study's number.
        folder: Where to save the result. Finished work is kept there as it comes, so that the same
            call resumes after an interruption. Without it, nothing is written.
        force: As for `StudyResult.save`.
        **options: As for `load_scenario`, for every case. `buildings` may be a dict by site.
    """
    settings = load_study(source, sites, drops, options)
    if folder is None:
        return StudyResult(run_study(settings, Checkpoints(), __version__))

    from mmwgis.export.study.checkpoints import FolderCheckpoints
    from mmwgis.export.study.folder import check_writable

    check_writable(Path(folder), force=force)
    checkpoints = FolderCheckpoints(Path(folder))
    result = StudyResult(run_study(settings, checkpoints, __version__))
    result.save(folder, force=force)
    checkpoints.clear()
    return result


def _headlines(outcome: StudyOutcome) -> str:
    """Return the size of the study, and each site's baseline under each scheme."""
    from mmwgis.export.study.wording import conditions
    from mmwgis.radio.losses import caveat

    drops = int(outcome.summary["drops"].max())
    parts = [f"{counted(len(outcome.cases), 'case')}, {counted(drops, 'drop')} each."]
    if drops > 1:
        parts[0] += " Means over the drops, with 95 % confidence intervals."
    for site, cases in outcome.baselines.items():
        held = outcome.cases.loc[cases[0]].drop(["site", "mac"]).to_dict()
        rows = [
            ("Scheme", *(title for title, *_ in _COLUMNS)),
            ("", *(unit for _, unit, *_ in _COLUMNS)),
            *(_row(outcome.summary.loc[case]) for case in cases),
        ]
        parts.append(f"{site}: {conditions(held, ', ')}\n{table(rows)}")
    caveats = dict.fromkeys(caveat(case.scenario) for case in outcome.study.cases)
    return "\n\n".join([*parts, "\n".join(caveats)])


def _row(case: Mapping[str, Any]) -> tuple[str, ...]:
    cells = [case["mac"].upper()]
    for _, _, measure, scale, decimals in _COLUMNS:
        mean, half_width = case[measure] * scale, case[f"ci95_{measure}"] * scale
        spread = "" if isna(half_width) else f" +/- {number(half_width, decimals)}"
        cells.append(number(mean, decimals) + spread)
    return tuple(cells)
