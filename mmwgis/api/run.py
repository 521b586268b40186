"""The main job."""

from typing import Unpack

from mmwgis.api.result import Result
from mmwgis.scenario.load import load_scenario
from mmwgis.scenario.options import File, Options
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.simulate import simulate


def run(scenario: Scenario | File | None = None, **options: Unpack[Options]) -> Result:
    """Place stations and users, trace the paths and allocate the links. Nothing is written.

    Args:
        scenario: Settings, their TOML file or the name of a shipped site.
        **options: Override the scenario and suffice without it; see `load_scenario`.
    """
    return Result(simulate(load_scenario(scenario, **options)))
