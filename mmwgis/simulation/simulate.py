"""A run, stage by stage."""

from collections.abc import Callable, Mapping

from geopandas import GeoDataFrame

from mmwgis._arrays import Array, return_freed_memory
from mmwgis._report import collecting_warnings, progress, warn
from mmwgis._workers import check_cluster
from mmwgis.allocation.channel import build_channel
from mmwgis.allocation.schemes import Allocation, allocate
from mmwgis.scenario.settings import AllocationSettings, Scenario
from mmwgis.simulation.aiming import aim
from mmwgis.simulation.homes import HomeSurvey, home_figures, survey_of
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.prepared import Network, PreparedSite, prepare
from mmwgis.simulation.size_check import check_size
from mmwgis.simulation.summary import summarise
from mmwgis.simulation.tables import link_table
from mmwgis.simulation.tiles import compute_rasters
from mmwgis.tracing.paths import Paths


def simulate(scenario: Scenario) -> Outcome:
    """Read the site, place the stations and simulate the network."""
    check_cluster(scenario.compute.scheduler)
    with collecting_warnings() as warnings:
        prepared = prepare(scenario)
        with progress("Placing the stations and meshing the site"):
            stations = prepared.stations_while_meshing()
        return_freed_memory()
        survey = survey_of(prepared)
        if scenario.stations.aim:
            stations = aim(prepared, stations, survey.targets if survey else None)
        return simulate_stations(prepared, stations, warnings, survey=survey)


def simulate_stations(
    prepared: PreparedSite,
    stations: GeoDataFrame,
    warnings: list[str],
    compute: Callable[..., tuple[Mapping[str, Array], dict[str, float]]] = compute_rasters,
    survey: HomeSurvey | None = None,
) -> Outcome:
    """Place the users, trace, allocate and compute the rasters.

    Args:
        prepared: The place. Its scenario's table or density of stations is not looked at.
        stations: As in `Outcome`.
        warnings: From a `collecting_warnings` block that is still open.
        compute: Gives the rasters and the area's shares, as `compute_rasters` does.
        survey: Of the site's homes, if it is at hand.
    """
    scenario, site = prepared.scenario, prepared.site
    users, network = prepared.users(), prepared.network(stations)
    if scenario.tracing.paths is None:
        check_size(prepared, network, len(users))
    paths, lit = prepared.user_paths(network, users)
    allocations, links = serve_users(network, users, paths, scenario.allocation)
    del paths  # A city's take a gigabyte.
    rasters: Mapping[str, Array] = {}
    shares: dict[str, float] = {}
    if lit is None:
        warn("Imported paths reach the users only, so the rasters and area shares are left out.")
    else:
        rasters, shares = compute(prepared, network, lit, users, allocations)
    summary = summarise(scenario, site, stations, users, links, shares)
    homes = None
    if survey := survey or survey_of(prepared):
        homes = survey.table(stations)
        summary["homes"] = home_figures(scenario, homes)
    summary["warnings"] = list(warnings)
    return Outcome(scenario, site, stations, users, links, rasters, summary, homes)


def serve_users(
    network: Network, users: GeoDataFrame, paths: Paths, settings: AllocationSettings
) -> tuple[dict[str, Allocation], dict[str, GeoDataFrame]]:
    """Return each scheme's allocation, and its table of links."""
    channel = build_channel(network.radio, paths)
    allocations: dict[str, Allocation] = {}
    with progress("Allocating links", len(settings.macs)) as advance:
        for mac in settings.macs:
            allocations[mac] = allocate(network.radio, channel, mac, settings, allocations)
            advance()
    links = {
        mac: link_table(network.stations, users, paths, network.radio, allocation)
        for mac, allocation in allocations.items()
    }
    return allocations, links
