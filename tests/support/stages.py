"""The stages of a run on their own, for tests that start in the middle."""

from dataclasses import replace

import mmwgis
from mmwgis.inputs import BY_NAME, Inputs, joined_stations, read_stations
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.simulation.simulate import placed_stations
from mmwgis.stored.opening import Opener


def simulate(scenario):
    return mmwgis.run(scenario)._outcome


def prepare(scenario):
    return PreparedSite(*Opener("plan").open(scenario))


def on_site(scenario, site):
    """Prepare a site that was made by hand."""
    return PreparedSite(scenario, Inputs(site))


def place_stations(site, settings, what="stations"):
    scenario = mmwgis.Scenario(stations=settings, candidates={"file": settings.file})
    if what == "candidates":
        return BY_NAME[what].read(scenario, site)
    table = None if settings.file is None else read_stations(settings, site, None)
    return placed_stations(PreparedSite(scenario, Inputs(site, stations=table)))


def place_users(site, settings, seed):
    scenario = mmwgis.Scenario(users=settings)
    table = None if settings.file is None else BY_NAME["users"].read(scenario, site)
    return PreparedSite(scenario, Inputs(site, users=table)).drop(seed)


def with_site(outcome, **changes):
    return replace(outcome, inputs=replace(outcome.inputs, site=replace(outcome.site, **changes)))


def with_stations(outcome, stations):
    inputs = replace(outcome.inputs, stations=joined_stations(stations, stations[:0]))
    radio = PreparedSite(outcome.scenario, inputs).radio(stations)
    return replace(outcome, inputs=inputs, radio=radio, stations=stations)
