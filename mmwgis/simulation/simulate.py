"""The main job, stage by stage."""

from geopandas import GeoDataFrame

from mmwgis._arrays import Array
from mmwgis._report import collecting_warnings, progress, warn
from mmwgis._workers import check_cluster
from mmwgis.allocation.channel import build_channel
from mmwgis.allocation.schemes import Allocation, allocate
from mmwgis.deploy.stations import place_stations
from mmwgis.deploy.users import place_users
from mmwgis.geometry.site import Site
from mmwgis.radio.equipment import Radio, build_radio
from mmwgis.readers.site import load_site
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.budgets import budget_columns, link_table
from mmwgis.simulation.layout import launch_stations, trace_cells, user_cells
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.rasters import paint_rasters
from mmwgis.simulation.summary import summarise
from mmwgis.tracing.paths import Paths
from mmwgis.tracing.tracer import Scene, build_scene


def simulate(scenario: Scenario) -> Outcome:
    """Read the site, place the stations and simulate the network."""
    check_cluster(scenario.compute.scheduler)
    with collecting_warnings() as warnings:
        site = load_site(scenario)
        stations = place_stations(site, scenario.stations)
        return simulate_stations(scenario, site, stations, warnings)


def simulate_stations(
    scenario: Scenario,
    site: Site,
    stations: GeoDataFrame,
    warnings: list[str],
    scene: Scene | None = None,
) -> Outcome:
    """Place the users, trace, allocate and paint.

    Args:
        scenario: The settings; its table or density of stations is not looked at.
        site: The place.
        stations: As in `Outcome`.
        warnings: From a `collecting_warnings` block that is still open.
        scene: Of this site and scenario, if one is at hand.
    """
    users = place_users(site, scenario.users, scenario.seed)
    radio = build_radio(scenario, site, stations)
    if scenario.tracing.paths is None:
        scene = scene or build_scene(site, scenario)
        launches, cells = launch_stations(scene, stations), user_cells(site, users)
        paths, layout = trace_cells(scene, launches, cells, scenario.compute.threads)
    else:
        from mmwgis.simulation.imported import import_paths

        paths, layout = import_paths(scenario.tracing.paths, site, stations, users), None

    allocations, links = serve_users(scenario, radio, stations, users, paths)
    rasters: dict[str, Array] = {}
    shares: dict[str, float | None] = {}
    if layout is None:
        warn("Imported paths reach the users only, so the rasters and area shares are left out.")
    else:
        rasters, shares = paint_rasters(site, layout, radio, users, allocations, scenario.compute)
    summary = summarise(scenario, site, stations, users, links, shares)
    summary["warnings"] = list(warnings)
    return Outcome(scenario, site, stations, users, links, rasters, summary)


def serve_users(
    scenario: Scenario, radio: Radio, stations: GeoDataFrame, users: GeoDataFrame, paths: Paths
) -> tuple[dict[str, Allocation], dict[str, GeoDataFrame]]:
    """Return each scheme's allocation, and its table of links."""
    channel = build_channel(radio, paths)
    allocations = {}
    with progress("Allocating links", len(scenario.allocation.macs)) as advance:
        for mac in scenario.allocation.macs:
            allocations[str(mac)] = allocate(radio, channel, mac, scenario.allocation)
            advance()
    budget = budget_columns(radio, paths, channel)
    links = {
        mac: link_table(stations, users, paths, budget, allocation)
        for mac, allocation in allocations.items()
    }
    return allocations, links
