"""The job of `plan`: choose stations, run them, and compare them with the lattice."""

from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mmwgis._arrays import Array
from mmwgis._report import collecting_warnings, muted, progress
from mmwgis.deploy.stations import lattice
from mmwgis.deploy.streets import find_corners
from mmwgis.inputs import ANGLES, Inputs, joined_stations
from mmwgis.planning.candidates import Places, find_places
from mmwgis.planning.choice import Choice, Demand, choose_stations
from mmwgis.planning.coverage import Shares, build_coverage
from mmwgis.planning.network import choose_network, is_for_a_network
from mmwgis.planning.problem import whole_weights
from mmwgis.planning.size_check import check_plan_size
from mmwgis.scenario.load import changed, street_kind
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.shipped import STREETS
from mmwgis.simulation.aiming import aimed_together, angles_to_plan
from mmwgis.simulation.assignments import UserPaths
from mmwgis.simulation.backhaul.operation import check_fibre, on_air
from mmwgis.simulation.backhaul.plant import is_a_network, is_costed
from mmwgis.simulation.criterion import criterion_text
from mmwgis.simulation.homes import survey_of
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.simulation.rasters import BY_NAME
from mmwgis.simulation.simulate import serve_users, simulate_stations
from mmwgis.simulation.summary import scheme_figures


def make_plan(scenario: Scenario, inputs: Inputs, rasters: Container[str] = BY_NAME) -> Outcome:
    """Choose the stations for a goal that `check_goal` has passed, and simulate their network."""
    with collecting_warnings(inputs.warnings) as warnings:
        prepared, places = PreparedSite(scenario, inputs), find_places(scenario, inputs)
        check_fibre(prepared)
        demand = _demand(prepared)
        check_plan_size(demand, places)
        choice = (choose_network if is_for_a_network(scenario) else choose_stations)(demand, places)
        stations = choice.places.stations(choice.chosen)
        stations = stations[list(dict.fromkeys(["id", "lon", "lat", *stations]))]
        radios = stations.drop(columns=["lon", "lat"])
        if places.existing and is_costed(scenario):
            radios["new"] = np.arange(len(radios)) >= places.existing
        if "fibre" in radios and not radios["fibre"].any():
            del radios["fibre"]
        outcome = simulate_stations(prepared, radios, warnings, rasters)
    stations = stations.assign(
        new=np.arange(len(stations)) >= places.existing,
        added_share=np.diff(choice.shares.covered, prepend=0),
        covered_share=choice.shares.covered,
        los_share=choice.shares.los,
    )
    summary = _summary(outcome, places, choice) | {
        "by_streets": _by_streets(demand, outcome, float(choice.shares.covered[-1])),
        "comparison": {
            "plan": figures(choice.shares, outcome.summary["macs"]),
            "lattice": lattice_figures(demand, outcome),
        },
    }
    unaimed = places.table.loc[choice.places.table.index[choice.places.rows(choice.chosen)]]
    given = radios.drop(columns=list(ANGLES), errors="ignore")
    given = given.join(unaimed.filter(ANGLES).reset_index(drop=True))
    table = joined_stations(given, inputs.stations_where(on=False), stations["new"])
    return replace(
        outcome,
        inputs=replace(outcome.inputs, stations=table),
        summary={**outcome.summary, "plan": summary},
        plan=stations,
    )


def _demand(prepared: PreparedSite) -> Demand:
    if survey := prepared.part(survey_of):
        return Demand(prepared, survey.targets)
    return Demand.of_cells(prepared, cell_weights(prepared.inputs))


def cell_weights(inputs: Inputs) -> Array:
    """Return a raster of whole weights: the demand, or else 1 for each outdoor cell."""
    return inputs.site.outdoors if inputs.demand is None else whole_weights(inputs.demand)


def _summary(outcome: Outcome, places: Places, choice: Choice) -> dict[str, Any]:
    scenario, candidates = outcome.scenario, choice.places.candidates
    costs = candidates["cost"].iloc[choice.chosen] if "cost" in candidates else None
    cost = None if costs is None or costs.isna().any() else float(costs.sum())
    of_cells = "outdoors" if scenario.demand.file is None else "demand"
    return {
        "criterion": criterion_text(scenario, scenario.plan.stations_per_cell),
        "share_of": "dwellings" if scenario.homes.mount else of_cells,
        "candidates": len(places.candidates),
        "existing_stations": places.existing,
        "new_stations": len(choice.chosen),
        "cost": outcome.summary["costs"]["total"] if "costs" in outcome.summary else cost,
        "covered_share": float(choice.shares.covered[-1]),
        "los_share": float(choice.shares.los[-1]),
        "has_sectors": bool(outcome.radio.has_sectors.any()),
        **choice.figures,
    }


def _by_streets(demand: Demand, outcome: Outcome, own_share: float) -> dict[str, float] | None:
    """Return the covered share in each kind of street; None unless that is what is in doubt."""
    scenario, stations = outcome.scenario, outcome.stations
    own, are_homes = street_kind(scenario), demand.targets.are_homes
    if own is None or scenario.calibration.frequency_ghz is not None:
        return None
    if demand.targets.criterion.is_fixed or (are_homes and is_a_network(scenario)):
        return None

    def share(kind: str) -> float:
        prepared = PreparedSite(changed(scenario, {"streets.kind": kind}), outcome.inputs)
        prepared.scene = demand.prepared.scene
        other = _demand(prepared)
        coverage = build_coverage(prepared, stations, other.targets)
        network = coverage.network.only(on_air(demand.prepared, stations).on_air)
        shares = other.shares(replace(coverage, network=network), np.arange(len(stations)))
        return float(shares.covered[-1])

    with muted():
        return {kind: own_share if kind == own else share(kind) for kind in STREETS}


def lattice_figures(demand: Demand, outcome: Outcome) -> dict[str, Any] | None:
    """Return what the lattice achieves; None if it could not be built in the plan's stead."""
    prepared = demand.prepared
    scenario, site, count = outcome.scenario, outcome.site, len(outcome.stations)
    if is_a_network(scenario) or scenario.candidates.file is not None:
        return None
    if len(find_corners(site, scenario.stations.height_m)) < count:
        return None
    with progress("Comparing with the lattice"), muted():
        stations = lattice(site, count, scenario.stations.height_m)
        if angles := angles_to_plan(prepared, demand.targets.network(stations), existing=0):
            targets = demand.to_aim_at(count)
            angles = aimed_together(prepared, targets.network(stations), angles, targets)
            stations = angles.written(stations)
        shares = demand.shares(build_coverage(prepared, stations, demand.targets), np.arange(count))
        network = prepared.network(stations)
        paths, _ = prepared.user_paths(network)
        _, links = serve_users(
            UserPaths(stations, outcome.users, paths, network.radio), scenario.allocation
        )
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
