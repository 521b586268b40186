"""Write a plan: a whole run's folder, with the plan's tables, curve and inputs."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mmwgis.export import inputs
from mmwgis.export.figures.canvas import save_png
from mmwgis.export.figures.curves import coverage_curve
from mmwgis.export.rasters import write_cog
from mmwgis.export.run_folder import check_writable, write_run
from mmwgis.export.tables import rounded, write_csv
from mmwgis.planning.planner import Planned
from mmwgis.scenario.load import changed
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.text import scenario_toml

_STATIONS, _COMPARISON = "stations.csv", "comparison.csv"
_CURVE = "figures/coverage_curve.png"
_CANDIDATES = "inputs/candidates.gpkg"
_KEEP_OUT = "inputs/keep_out.gpkg"
_ROADS = "inputs/roads.gpkg"
_DEMAND = "inputs/demand.tif"
_SHARE_DECIMALS = 6


def write_planned(planned: Planned, folder: Path, *, force: bool = False) -> None:
    """Write a plan's files, all or none, as `write_run` does."""
    write_run(planned.outcome, folder, force=force, extra=partial(_write_own, planned))


def check_planned(folder: Path, scenario: Scenario, *, force: bool = False) -> None:
    """Raise now what `write_planned` would raise after the work."""
    check_writable(folder, force=force, scenario=scenario, extra=(_STATIONS, _COMPARISON))


def _write_own(planned: Planned, folder: Path) -> None:
    outcome = planned.outcome
    stations = planned.stations
    if "antenna" in stations:
        stations = stations.assign(antenna=inputs.portable_stations(outcome, "inputs/")["antenna"])
    shares = dict.fromkeys(stations.filter(like="_share"), _SHARE_DECIMALS)
    write_csv(stations.round(shares), folder / _STATIONS, exact=True)
    write_csv(rounded(planned.comparison).round(_SHARE_DECIMALS), folder / _COMPARISON)
    save_png(coverage_curve(outcome, stations), folder / _CURVE)
    scenario = changed(inputs.stored_scenario(outcome), _write_inputs(planned, folder))
    (folder / "scenario.toml").write_bytes(scenario_toml(scenario).encode())


def _write_inputs(planned: Planned, folder: Path) -> dict[str, Any]:
    """Return the settings with which `run` finds all stations, and `plan` the existing ones."""
    site, places = planned.outcome.site, planned.places
    changes: dict[str, Any] = {
        "stations.file": inputs.STATIONS,
        "plan.existing_rows": places.existing,
        "demand.per": None,
        "demand.elsewhere": 0,
    }
    if places.listed is not None:
        offered = replace(planned.outcome, stations=places.listed)
        if "antenna" in places.listed:
            inputs.copy_antennas(offered, folder / "inputs" / "candidates")
        candidates = inputs.portable_stations(offered, "candidates/")
        inputs.write_input_layer(candidates, folder / _CANDIDATES)
        changes["candidates.file"] = _CANDIDATES
    if places.keep_out is not None:
        inputs.write_input_layer(places.keep_out, folder / _KEEP_OUT)
        changes["keep_out.file"] = _KEEP_OUT
    if places.roads is not None:
        inputs.write_input_layer(places.roads, folder / _ROADS)
        changes["roads.file"] = _ROADS
    if planned.demand is not None:
        file = folder / _DEMAND
        write_cog(planned.demand, site.grid, site.crs, file, title="Demand")
        changes["demand.file"] = _DEMAND
    return changes
