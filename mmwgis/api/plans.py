"""Choose where the stations go."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Unpack

from geopandas import GeoDataFrame
from pandas import DataFrame

from mmwgis.api.runs import Result
from mmwgis.api.summary_text import plan_text
from mmwgis.planning.planner import Planned, make_plan
from mmwgis.scenario.load import load_plan
from mmwgis.scenario.options import File, PlanOptions, listing_options
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.outcome import Outcome


class PlanResult(Result):
    """The run of a plan's stations. Its summary has the plan's own figures under `plan`.

    Examples
    --------
    >>> import mmwgis
    >>> result = mmwgis.plan("helsinki", size=150, count=2)
    >>> result.summary["plan"]["new_stations"]
    2
    >>> result.stations["covered_share"].is_monotonic_increasing
    True
    """

    def __init__(self, planned: Planned) -> None:
        super().__init__(planned.outcome)
        self._planned = planned

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{plan_text(self.summary, self.stations)}"

    @cached_property
    def stations(self) -> GeoDataFrame:
        """The rows of `stations.csv` as points: existing stations, then new ones in build order."""
        return self._planned.stations.copy()

    @cached_property
    def comparison(self) -> DataFrame:
        """The rows of `comparison.csv`: the plan, and the lattice of as many stations."""
        return self._planned.comparison

    def _exported(self) -> Outcome:
        return replace(self._outcome, stations=self._planned.stations)

    def save(self, folder: File, *, force: bool = False) -> Path:
        """Write what `mmwgis plan` writes, whole or not at all.

        Parameters
        ----------
        folder : str or path
            New, empty or an earlier run's or plan's.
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
        >>> result = mmwgis.plan("helsinki", size=150, count=2, mac="sdma")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     (result.save(folder) / "stations.csv").is_file()
        True
        """
        from mmwgis.export.plan_folder import write_planned

        write_planned(self._planned, Path(folder), force=force)
        return Path(folder)


@listing_options
def plan(scenario: Scenario | File | None = None, **options: Unpack[PlanOptions]) -> PlanResult:
    """Choose stations for a `count`, `target` or `budget`, and run them. Nothing is written.

    Parameters
    ----------
    scenario : Scenario, str or path, optional
        Settings, their TOML file, a run's folder or the name of a shipped site.
    **options
        The goal and its limits, and those of `run`. Any `stations` stay. `bs_density` and
        `paths` are refused, since a plan places and traces its own stations.

    Returns
    -------
    PlanResult
        The run of the chosen stations, and how they compare with a lattice of as many.

    Examples
    --------
    >>> import mmwgis
    >>> result = mmwgis.plan("helsinki", size=150, target=0.5, los_only=True)
    >>> result.summary["plan"]["target_met"]
    True
    """
    return PlanResult(make_plan(load_plan(scenario, **options)))
