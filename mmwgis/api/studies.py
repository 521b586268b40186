"""Monte Carlo sweeps."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Unpack

from pandas import DataFrame, isna

from mmwgis._wording import counted
from mmwgis.api.summary_text import number, table
from mmwgis.export.folder import taking_turn
from mmwgis.scenario.options import File, Files, NetworkOptions, listing_options
from mmwgis.scenario.study import load_study
from mmwgis.scenario.values import several
from mmwgis.stored.folder import recover, scenario_of
from mmwgis.stored.opening import Opener, files_read
from mmwgis.studies.sweep import Checkpoints, StudyOutcome, run_study

_COLUMNS = (
    ("Coverage", "% of users", "coverage", 100, 1),
    ("Mean", "Mbit/s", "mean_rate_mbps", 1, 0),
    ("Median SINR", "dB", "median_sinr_db", 1, 1),
)


class StudyResult:
    """What `study` found. The frames are copies: changing them does not change what is saved.

    Examples
    --------
    >>> import mmwgis
    >>> result = mmwgis.study("helsinki", size=150, drops=2, mac="tdma,sdma")
    >>> len(result.results), len(result.summary)
    (4, 2)
    >>> result.summary["mac"].tolist()
    ['tdma', 'sdma']
    >>> result.differences[["mac", "setting", "reference_value"]].to_numpy().tolist()
    [['sdma', 'mac', 'tdma']]
    """

    def __init__(self, outcome: StudyOutcome) -> None:
        self._outcome = outcome

    def __repr__(self) -> str:
        return f"<mmwgis.StudyResult>\n{self}"

    def __str__(self) -> str:
        return _study_text(self._outcome)

    @cached_property
    def results(self) -> DataFrame:
        """A row per case and drop, as in `results.csv`."""
        return self._outcome.results.copy()

    @cached_property
    def summary(self) -> DataFrame:
        """A row per case: means over the drops and their 95 % intervals, as in `summary.csv`."""
        return self._outcome.summary.copy()

    @cached_property
    def differences(self) -> DataFrame:
        """Each case less its like with a sweep's first value, as in `differences.csv`.

        The means and their 95 % intervals are of the differences drop by drop.
        """
        return self._outcome.differences.copy()

    @cached_property
    def users(self) -> DataFrame:
        """A row per case, drop and user, as in `users.parquet`."""
        return self._outcome.users.copy()

    def save(self, folder: File, *, force: bool = False) -> Path:
        """Write what `mmwgis study` writes, whole or not at all.

        Parameters
        ----------
        folder : str or path
            New, empty or an earlier study's.
        force : bool, default False
            Also overwrite files that mmwgis did not write or that were changed since.

        Returns
        -------
        Path
            The folder.

        Raises
        ------
        OutputError
            A file is in the way, or the system refused. The folder is as it was.

        Examples
        --------
        >>> import tempfile, mmwgis
        >>> result = mmwgis.study("helsinki", size=150, drops=1, mac="sdma")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     (result.save(folder) / "report.html").is_file()
        True
        """
        from mmwgis.export.study_folder import write_study

        write_study(self._outcome, Path(folder), force=force)
        return Path(folder)


@listing_options
def study(
    source: File | Mapping[str, Any],
    *,
    sites: File | Sequence[File] | None = None,
    drops: int | None = None,
    folder: File | None = None,
    force: bool = False,
    buildings: Files | Mapping[str, Files] | None = None,
    **options: Unpack[NetworkOptions],
) -> StudyResult:
    """Run every case of a study on several drops of the users.

    Parameters
    ----------
    source : str, path or mapping
        A study's TOML file, `"paper"`, or the same tables as a dict. A scenario's file or a
        shipped site is a study without a sweep.
    sites : str, path or list of them, optional
        Scenario files or shipped sites, in place of the study's.
    drops : int, optional
        How many times the users are placed, in place of the study's number.
    folder : str or path, optional
        Where to save the result. Finished work is kept there as it comes, so that the same call
        resumes after an interruption. Without it, nothing is written.
    force : bool, default False
        As for `StudyResult.save`.
    buildings : str, path, GeoDataFrame, list or dict, optional
        Footprints as for `run`, or a dict of them by the site's name.
    **options
        Those of `run`, for every case. One that the study sweeps is held at the value given.

    Returns
    -------
    StudyResult
        The figures by case and drop, and their means.

    Examples
    --------
    >>> import mmwgis
    >>> tables = {"sites": ["helsinki"], "sweep": {"bs_density": [64, 196], "mac": "sdma"}}
    >>> result = mmwgis.study(tables, drops=2, size=150)
    >>> result.summary["bs_density"].tolist()
    [64.0, 196.0]
    """
    for named in (source, *several(sites)):
        recover(named)
    settings = load_study(source, sites, drops, {**options, "buildings": buildings}, scenario_of)
    if folder is None:
        return StudyResult(run_study(settings, Opener().open, Checkpoints()))

    from mmwgis.export.study_folder import FolderCheckpoints, check_writable

    read = frozenset().union(*map(files_read, settings.sites.values()))
    with taking_turn(Path(folder)):
        check_writable(Path(folder), read, force=force)
        checkpoints = FolderCheckpoints(Path(folder))
        result = StudyResult(run_study(settings, Opener().open, checkpoints))
        result.save(folder, force=force)
        checkpoints.clear()
    return result


def _study_text(outcome: StudyOutcome) -> str:
    """Return the size of the study, and the cases that sum up each site."""
    from mmwgis.export.study.cases import headline_cases
    from mmwgis.radio.losses import caveat

    drops = int(outcome.summary["drops"].max())
    parts = [f"{counted(len(outcome.cases), 'case')}, {counted(drops, 'drop')} each."]
    if drops > 1:
        parts[0] += " Means over the drops, with 95 % confidence intervals."
    for site, cases in outcome.baselines.items():
        shared, labels = headline_cases(outcome.cases, cases)
        rows = [
            ("Case", *(title for title, *_ in _COLUMNS)),
            ("", *(unit for _, unit, *_ in _COLUMNS)),
            *((label, *_row(outcome.summary.loc[case])) for case, label in labels.items()),
        ]
        parts.append(f"{site}: {shared}\n{table(rows)}")
    caveats = dict.fromkeys(caveat(case.scenario) for case in outcome.study.cases)
    return "\n\n".join([*parts, "\n".join(caveats)])


def _row(case: Mapping[str, Any]) -> tuple[str, ...]:
    cells = []
    for _, _, measure, scale, decimals in _COLUMNS:
        mean, half_width = case[measure] * scale, case[f"ci95_{measure}"] * scale
        spread = "" if isna(half_width) else f" +/- {number(half_width, decimals)}"
        cells.append(number(mean, decimals) + spread)
    return tuple(cells)
