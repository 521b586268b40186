"""Choose where the stations go."""

from functools import cached_property
from typing import Unpack

from geopandas import GeoDataFrame
from pandas import DataFrame

from mmwgis.api.jobs import Job
from mmwgis.api.runs import Result
from mmwgis.api.summary_text import plan_text
from mmwgis.export.layers import station_sheet
from mmwgis.export.summary import comparison_table
from mmwgis.scenario.options import File, PlanOptions, listing_options
from mmwgis.scenario.settings import Scenario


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

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{plan_text(self.summary, self.stations)}"

    @cached_property
    def stations(self) -> GeoDataFrame:
        """The rows of `stations.csv` as points: existing stations, then new ones in build order."""
        return station_sheet(self._outcome)

    @cached_property
    def comparison(self) -> DataFrame:
        """The rows of `comparison.csv`: the plan, and any lattice of as many stations."""
        return comparison_table(self._outcome)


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
    return PlanResult(Job("plan", scenario, options).outcome())
