"""The paths alone, for other tools."""

from typing import Unpack

from geopandas import GeoDataFrame

from mmwgis.scenario.load import load_scenario
from mmwgis.scenario.options import File, Options
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.tables import trace_users


def trace(scenario: Scenario | File | None = None, **options: Unpack[Options]) -> GeoDataFrame:
    """Return every path from every station to every user, as `mmwgis trace` writes it.

    Args:
        scenario: Settings, their TOML file or the name of a shipped site.
        **options: Override the scenario and suffice without it; see `load_scenario`.

    Returns:
        The path table in WGS 84, with a line through each path's bounces. `run(paths=...)`
        takes it back.
    """
    return trace_users(load_scenario(scenario, **options))
