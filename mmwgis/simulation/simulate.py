"""A run, stage by stage."""

import operator
from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame
from pandas import DataFrame

from mmwgis._arrays import Array, return_freed_memory
from mmwgis._report import collecting_warnings, note, progress, warn
from mmwgis._threads import thread_map
from mmwgis._wording import listed
from mmwgis.allocation.schemes import Allocation
from mmwgis.deploy.stations import SAME_PLACE_M, lattice, station_count
from mmwgis.geometry.site import Site
from mmwgis.inputs import ANGLES, Inputs, angles_by_id
from mmwgis.scenario.settings import AllocationSettings, Scenario
from mmwgis.simulation.aiming import aim
from mmwgis.simulation.assignments import UserPaths
from mmwgis.simulation.backhaul import sheets
from mmwgis.simulation.backhaul.layers import (
    backhaul_layer,
    cost_figures,
    feeds_layer,
    sector_figures,
)
from mmwgis.simulation.backhaul.operation import check_fibre, on_air, warn_of_unfed
from mmwgis.simulation.backhaul.plant import is_a_network, is_costed
from mmwgis.simulation.homes import survey_of
from mmwgis.simulation.homes_layer import homes_layer
from mmwgis.simulation.outcome import Layer, Outcome
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.simulation.rasters import BY_NAME, rasters_of
from mmwgis.simulation.size_check import check_size
from mmwgis.simulation.summary import summarise
from mmwgis.simulation.tiles import TileJob, compute_rasters, tile_job

Compute = Callable[[PreparedSite, TileJob], tuple[Mapping[str, Array], dict[str, float]]]


class LayerKind(NamedTuple):
    """How a run gets a layer. Its sheet, GIS layers, maps and pages all follow from the `Layer`.

    Attributes:
        wanted: Tells whether a scenario has it.
        find: Gives its frame for these stations.
        describe: Gives the layer of such a frame, also of one that is read back from a folder.
        placed: Gives the frame of its sheet and the stations, if that sheet has no coordinates.
    """

    wanted: Callable[[Scenario], bool]
    find: Callable[[PreparedSite, GeoDataFrame], GeoDataFrame]
    describe: Callable[[Scenario, GeoDataFrame], Layer]
    placed: Callable[[DataFrame, GeoDataFrame, Site], GeoDataFrame] | None = None


class SheetKind(NamedTuple):
    """Likewise of a table without a place. Its `figures` may use the rest of the summary."""

    wanted: Callable[[Scenario], bool]
    find: Callable[[PreparedSite, GeoDataFrame], DataFrame]
    figures: Callable[[DataFrame, Mapping[str, Any]], dict[str, Any]]


LAYERS = {
    "homes": LayerKind(
        lambda scenario: bool(scenario.homes.mount), sheets.find_homes_passed, homes_layer
    ),
    "backhaul": LayerKind(
        lambda scenario: bool(scenario.backhaul.radio),
        sheets.find_backhaul,
        backhaul_layer,
        sheets.with_lines,
    ),
    "feeds": LayerKind(is_a_network, sheets.find_feeds, feeds_layer),
}
"""By the name of each one's sheet, GIS layer, figure and section of the summary."""
SHEETS = {
    "sectors": SheetKind(is_a_network, sheets.find_sectors, sector_figures),
    "costs": SheetKind(is_costed, sheets.find_costs, cost_figures),
}


def simulate(scenario: Scenario, inputs: Inputs, rasters: Container[str] = BY_NAME) -> Outcome:
    """Place and aim the stations, and simulate their network with those of these rasters."""
    with collecting_warnings(inputs.warnings) as warnings:
        prepared = PreparedSite(scenario, inputs)
        return simulate_stations(prepared, own_stations(prepared), warnings, rasters)


def own_stations(prepared: PreparedSite) -> GeoDataFrame:
    """Return the scenario's stations, placed and aimed. Every command takes them from here."""
    check_fibre(prepared)
    both: list[Callable[[], Any]] = [lambda: placed_stations(prepared), lambda: prepared.scene]
    with progress("Placing the stations and meshing the site"):  # Each keeps only one core busy.
        stations, _ = thread_map(operator.call, both, prepared.scenario.compute.threads)
    return_freed_memory()
    survey = prepared.part(survey_of)
    if not prepared.scenario.stations.aim:
        return stations
    if prepared.inputs.angles is not None:
        note("The stations keep the angles that were chosen for them. --aim chooses them anew.")
    elif all(name in stations and stations[name].notna().all() for name in ANGLES):
        note("The stations' table gives every angle. Empty those that --aim is to choose.")
    return aim(prepared, stations, survey.targets if survey else None)


def placed_stations(prepared: PreparedSite) -> GeoDataFrame:
    """Return the table's stations that are on, or the lattice with any angles chosen for it."""
    settings, site, angles = prepared.scenario.stations, prepared.site, prepared.inputs.angles
    if prepared.inputs.stations is not None:
        return prepared.inputs.stations_where(on=True)
    stations = lattice(site, station_count(site, settings.density_per_km2), settings.height_m)
    is_the_same = angles is not None and np.array_equal(angles["id"], stations["id"])
    if is_the_same and stations.dwithin(angles, SAME_PLACE_M, align=False).all():
        return stations.join(angles_by_id(angles, stations["id"]))
    return stations


def simulate_stations(
    prepared: PreparedSite,
    stations: GeoDataFrame,
    warnings: list[str],
    rasters: Container[str] = BY_NAME,
    compute: Compute = compute_rasters,
) -> Outcome:
    """Trace, allocate, and compute the rasters and the layers.

    Args:
        prepared: The place. Its own stations are not looked at.
        stations: As in `Outcome`.
        warnings: From a `collecting_warnings` block that is still open.
        rasters: The names of those that are wanted.
        compute: Gives them, and the area's shares.
    """
    scenario, users, network = prepared.scenario, prepared.users, on_air(prepared, stations)
    warn_of_unfed(prepared, stations)
    if (beyond := stations.intersects(prepared.site.unknown)).any():
        warn(
            "The footprints do not reach the ground around the stations "
            f"{listed(stations['id'][beyond])}. Nothing blocks them there, so they may cover less."
        )
    if scenario.tracing.paths is None:
        check_size(prepared, network, len(users))
    paths, lit = prepared.user_paths(network)
    found, settings = UserPaths(stations, users, paths, network.radio), scenario.allocation
    allocations, links = serve_users(found, settings, prepared.inputs.assignment)
    chosen = {mac: found.record(own) for mac, own in allocations.items() if own.asked is not None}
    assignment = pd.concat(chosen, names=["mac"]).reset_index("mac") if chosen else None
    del paths, found  # A city's take a gigabyte.
    cells: Mapping[str, Array] = {}
    shares: dict[str, float] = {}
    if lit is None:
        warn("Imported paths reach the users only, so the rasters and area shares are left out.")
    elif rasters_of(scenario):
        cells, shares = compute(prepared, tile_job(prepared, network, lit, allocations, rasters))
    layers = {
        name: kind.describe(scenario, kind.find(prepared, stations))
        for name, kind in LAYERS.items()
        if kind.wanted(scenario)
    }
    summary = summarise(scenario, prepared.site, stations, users, links, shares)
    summary |= {name: dict(layer.figures) for name, layer in layers.items() if layer.figures}
    tables = {
        name: kind.find(prepared, stations)
        for name, kind in SHEETS.items()
        if kind.wanted(scenario)
    }
    summary |= {name: SHEETS[name].figures(table, summary) for name, table in tables.items()}
    summary["warnings"] = list(warnings)
    parts = stations, users, links, cells, summary, layers, tables
    return Outcome(scenario, replace(prepared.inputs, assignment=assignment), network.radio, *parts)


def serve_users(
    found: UserPaths, settings: AllocationSettings, stored: DataFrame | None = None
) -> tuple[dict[str, Allocation], dict[str, GeoDataFrame]]:
    """Return each scheme's allocation and its table of links. `stored` is `Inputs.assignment`."""
    allocations: dict[str, Allocation] = {}
    with progress("Allocating links", len(settings.macs)) as advance:
        for mac in settings.macs:
            allocations[mac] = found.allocate(mac, settings, allocations, stored)
            advance()
    return allocations, {mac: found.links(own) for mac, own in allocations.items()}
