"""Why one spot of a finished run is as good or as bad as it is."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pandas import DataFrame

from mmwgis.errors import SettingError
from mmwgis.export.inputs import STATIONS
from mmwgis.readers.results import raster_values
from mmwgis.scenario.load import changed, load_scenario
from mmwgis.scenario.options import File
from mmwgis.scenario.shipped import run_file
from mmwgis.scenario.values import position
from mmwgis.simulation.probe import explain_spot


@dataclass(frozen=True, eq=False)
class Probe:
    """What reaches one spot.

    Attributes:
        paths: A row per path, best first, with its angles and its link budget.
        building: The id of the building that the spot is in; None outdoors.
        rasters: The stored rasters' values there, by file stem; None for nodata.
    """

    paths: DataFrame
    building: str | None
    rasters: Mapping[str, float | None]


def probe(folder: File, lat: float, lon: float) -> Probe:
    """Return every path to one spot of a saved run, each with its link budget.

    Args:
        folder: Written by `mmwgis run` or `Result.save`, and perhaps moved since.
        lat: The spot's latitude.
        lon: Its longitude.
    """
    try:
        lat, lon = position((lat, lon))
    except ValueError as error:
        raise SettingError(f"The spot {lat},{lon} {error}.") from None
    file = run_file(Path(folder), "scenario.toml")
    # The stations that stood in this run, however they were placed.
    scenario = changed(load_scenario(file), {"stations.file": file.parent / STATIONS})
    spot = explain_spot(scenario, lat, lon)
    return Probe(spot.paths, spot.building, raster_values(file.parent, spot.x, spot.y))
