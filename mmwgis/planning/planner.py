"""The job of `plan`: choose stations, run them, and compare them with the lattice."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from geopandas import GeoDataFrame
from pandas import DataFrame

from mmwgis._arrays import Array
from mmwgis._report import collecting_warnings, muted, progress
from mmwgis._workers import check_cluster
from mmwgis.deploy.stations import lattice
from mmwgis.deploy.streets import find_corners
from mmwgis.planning.candidates import Places, find_places
from mmwgis.planning.choice import Choice, Demand, choose_stations
from mmwgis.planning.coverage import Shares, build_coverage
from mmwgis.planning.goal import check_goal
from mmwgis.planning.problem import whole_weights
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.aiming import aim
from mmwgis.simulation.criterion import criterion_text
from mmwgis.simulation.homes import survey_of
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.prepared import prepare
from mmwgis.simulation.simulate import serve_users, simulate_stations
from mmwgis.simulation.summary import scheme_figures


@dataclass(frozen=True, eq=False)
class Planned:
    """A finished plan: all that `export` needs.

    Attributes:
        outcome: The run of all its stations. Its summary has a key `plan`.
        stations: Those of the run, with `lon`, `lat`, perhaps `cost`, and `new`, `added_share`,
            `covered_share` and `los_share`. Existing ones come first, then the rest in build order.
        places: What they were chosen from.
        demand: The weight of each cell, if weights were given.
    """

    outcome: Outcome
    stations: GeoDataFrame
    places: Places
    demand: Array | None

    @property
    def comparison(self) -> DataFrame:
        """A row for the plan and, if there is one, for the lattice."""
        layouts = self.outcome.summary["plan"]["comparison"]
        return DataFrame([{"layout": name, **own} for name, own in layouts.items() if own])


def make_plan(scenario: Scenario) -> Planned:
    """Read the site, choose the stations and simulate their network."""
    with collecting_warnings() as warnings:
        check_goal(scenario)
        check_cluster(scenario.compute.scheduler)
        prepared = prepare(scenario)
        site = prepared.site
        places = find_places(scenario, site)
        weights, survey = None, survey_of(prepared)
        if scenario.demand.file is not None:
            from mmwgis.readers.demand import read_demand

            weights = read_demand(scenario.demand, site)
        if survey is None:
            whole = site.outdoors if weights is None else whole_weights(weights)
            demand = Demand.of_cells(prepared, whole)
        else:
            demand = Demand(prepared, survey.targets)
        choice = choose_stations(demand, places)
        stations = choice.places.stations(choice.chosen)
        stations = stations[list(dict.fromkeys(["id", "lon", "lat", *stations]))]
        radios = stations.drop(columns=["lon", "lat", "cost"], errors="ignore")
        outcome = simulate_stations(prepared, radios, warnings, survey=survey)
    stations = stations.assign(
        new=np.arange(len(stations)) >= places.existing,
        added_share=np.diff(choice.shares.covered, prepend=0),
        covered_share=choice.shares.covered,
        los_share=choice.shares.los,
    )
    summary = _summary(scenario, places, choice) | {
        "comparison": {
            "plan": figures(choice.shares, outcome.summary["macs"]),
            "lattice": lattice_figures(demand, outcome),
        }
    }
    outcome = replace(outcome, summary={**outcome.summary, "plan": summary})
    return Planned(outcome, stations, places, weights)


def _summary(scenario: Scenario, places: Places, choice: Choice) -> dict[str, Any]:
    costs = places.candidates["cost"].iloc[choice.chosen] if "cost" in places.table else None
    of_cells = "outdoors" if scenario.demand.file is None else "demand"
    return {
        "criterion": criterion_text(scenario, scenario.plan.stations_per_cell),
        "share_of": "dwellings" if scenario.homes.mount else of_cells,
        "candidates": len(places.candidates),
        "existing_stations": places.existing,
        "new_stations": len(choice.chosen),
        "cost": None if costs is None or costs.isna().any() else float(costs.sum()),
        "covered_share": float(choice.shares.covered[-1]),
        "los_share": float(choice.shares.los[-1]),
        **choice.figures,
    }


def lattice_figures(demand: Demand, outcome: Outcome) -> dict[str, Any] | None:
    """Return what the lattice achieves; None if the area has too few corners for one."""
    prepared = demand.prepared
    scenario, site, count = outcome.scenario, outcome.site, len(outcome.stations)
    if len(find_corners(site, scenario.stations.height_m)) < count:
        return None
    with progress("Comparing with the lattice"), muted():
        stations = lattice(site, count, scenario.stations.height_m)
        if scenario.stations.aim:
            stations = aim(prepared, stations, demand.to_aim_at(count))
        shares = demand.shares(build_coverage(prepared, stations, demand.targets), np.arange(count))
        network = prepared.network(stations)
        paths, _ = prepared.user_paths(network, outcome.users)
        _, links = serve_users(network, outcome.users, paths, scenario.allocation)
    return figures(shares, {mac: scheme_figures(table) for mac, table in links.items()})


def figures(shares: Shares, macs: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return a row of the comparison."""
    return {
        "stations": len(shares.covered),
        "covered_share": float(shares.covered[-1]),
        "los_share": float(shares.los[-1]),
        **{
            f"{mac}_{name}": own[name]
            for mac, own in macs.items()
            for name in ("coverage", "mean_rate_mbps", "p5_rate_mbps")
        },
    }
