"""Choose where the stations go."""

from functools import cached_property
from pathlib import Path
from typing import Unpack

from geopandas import GeoDataFrame
from pandas import DataFrame

from mmwgis.api.plan_headlines import plan_headlines
from mmwgis.api.result import Result
from mmwgis.planning.planner import Planned, make_plan
from mmwgis.scenario.load import load_plan
from mmwgis.scenario.options import File, PlanOptions
from mmwgis.scenario.settings import Scenario


class PlanResult(Result):
    """The run of a plan's stations. Its summary has the plan's own figures under `plan`."""

    def __init__(self, planned: Planned) -> None:
        super().__init__(planned.outcome)
        self._planned = planned

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{plan_headlines(self.summary, self.stations)}"

    @cached_property
    def stations(self) -> GeoDataFrame:
        """The rows of `stations.csv` as points: existing stations, then new ones in build order."""
        return self._planned.stations.copy()

    @cached_property
    def comparison(self) -> DataFrame:
        """The rows of `comparison.csv`: the plan, and the lattice of as many stations."""
        return self._planned.comparison

    def save(self, folder: File, *, force: bool = False) -> Path:
        """Write what `mmwgis plan` writes, as `Result.save` does."""
        from mmwgis.export.planned_folder import write_planned

        write_planned(self._planned, Path(folder), force=force)
        return Path(folder)


def plan(scenario: Scenario | File | None = None, **options: Unpack[PlanOptions]) -> PlanResult:
    """Choose stations for a `count`, `target` or `budget`, and run them. Nothing is written.

    Args:
        scenario: Settings, their TOML file or the name of a shipped site.
        **options: Those of `run`, and the command's own, such as `count=16` or `los_only=True`.
    """
    return PlanResult(make_plan(load_plan(scenario, **options)))
