"""A plan leaves out the paths that its criterion cannot use, and its results stay the same."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mmwgis
from mmwgis.allocation.channel import build_channel, link_snr
from mmwgis.planning import coverage, planner, routes
from mmwgis.planning.candidates import find_places
from mmwgis.simulation import size_check
from mmwgis.simulation.aiming import facing_every_link
from mmwgis.simulation.backhaul import interference, links
from mmwgis.simulation.criterion import Criterion
from mmwgis.tracing.paths import direct_paths
from tests.support.networks import assert_same_plan, suburb
from tests.support.planning import plan, poles, site_options
from tests.support.stages import prepare

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


@pytest.fixture(autouse=True)
def _short_search(monkeypatch):
    monkeypatch.setattr(routes, "_REBUILDS", (5, 5))


@pytest.fixture
def launches(monkeypatch):
    """Note each station that is traced for what it covers."""
    traced, trace = [], coverage.trace

    def noting(scene, own, receivers):
        traced.extend(own)
        return trace(scene, own, receivers)

    monkeypatch.setattr(coverage, "trace", noting)
    return traced


@pytest.mark.parametrize("network", [{"backhaul": None, "fibre": None}, {}])
def test_fixed_links_are_traced_only_as_far_as_they_pass(network, launches, monkeypatch):
    near = mmwgis.plan(**suburb(count=4, **network))
    assert {launch.max_bounces for launch in launches} == {0}
    assert np.median([launch.max_length_m for launch in launches]) < 300
    assert 0.3 < near.summary["plan"]["covered_share"] < 1
    monkeypatch.setattr(Criterion, "reach_m", lambda _, radio, *__: radio.power_mw * np.inf)
    assert_same_plan(near, mmwgis.plan(**suburb(count=4, **network)))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"radio.polarization": "horizontal", "air.rain_001_mm_h": 120, "plan.min_rate_mbps": 100},
        {"air.rain_mm_h": 30, "plan.availability": None, "plan.min_snr_db": 18},
        {"plan.min_uplink_mbps": 500, "homes.power_dbm": 5},
    ],
)
def test_no_link_passes_beyond_the_reach_at_any_slope_and_some_do_near_it(settings):
    options = suburb(settings, backhaul=None, fibre=None)
    options["settings"]["candidates.on"] = options.pop("candidates")
    del options["time_limit"]
    prepared = prepare(mmwgis.load_scenario(**options))
    stations = find_places(prepared.scenario, prepared.inputs).table[:2].assign(power_dbm=[12, 3])
    targets = planner._demand(prepared).targets
    radio, random = targets.network(stations).radio, np.random.default_rng(0)
    station, ends = random.integers(2, size=4000), np.zeros((4000, 2, 3))
    ends[:, 1] = random.normal(size=(4000, 3)) * random.uniform(5, 400, (4000, 1))
    paths = direct_paths(station, ends, np.full(4000, 10.0))
    paths = replace(paths, building=np.full((4000, 0), -1, np.int32))
    facing = facing_every_link(radio, radio.has_sectors)
    passes = link_snr(facing, build_channel(facing, paths)) >= targets.criterion.needed_snr(
        radio, paths
    )
    longest_m = pd.Series(paths.length_m[passes]).groupby(station[passes]).max()
    assert (longest_m / targets.criterion.reach_m(radio)).between(0.85, 1).all()


def test_direct_links_that_hold_need_no_reflections(launches):
    assert plan(candidates=poles(), count=2, los_only=True).summary["plan"]["covered_share"] > 0.2
    assert {launch.max_bounces for launch in launches} == {0}


def test_reflections_still_lift_a_weak_direct_link():
    options = {"bs_antenna": "iso", "ue_antenna": "iso", "los_only": True, "min_snr": 12}
    options |= {"candidates": poles()[:1], "count": 1, "mac": "su"}
    result = plan(**options, settings={"walls.loss_db": 3})
    bare = plan(**options, settings={"tracing.max_bounces": 0}).summary["plan"]
    los, snr_db = result.rasters["los"], result.rasters["snr_db"]
    ran = np.count_nonzero((los == 1) & (snr_db >= 12)) / np.count_nonzero(los != 255)
    assert bare["covered_share"] < result.summary["plan"]["covered_share"] == ran


def test_a_network_is_the_same_in_batches_of_any_size(monkeypatch):
    whole = mmwgis.plan(**suburb(budget=20_000))
    monkeypatch.setattr(links, "_STATIONS_AT_ONCE", 3)
    monkeypatch.setattr(coverage, "_BATCH", 5)
    monkeypatch.setattr(interference, "_PATHS_AT_ONCE", 50)
    assert len(whole.backhaul) > 2
    assert_same_plan(whole, mmwgis.plan(**suburb(budget=20_000)))


def test_some_stations_of_a_radio_keep_their_own_antennas():
    names = ["panel-8x8", "8x8", "panel-4x4", "iso", "panel-8x8", "ideal-30", "4x4"]
    stations = poles(antenna=names, height_m=6.0, azimuth_deg=np.arange(7) * 20.0)
    prepared = prepare(mmwgis.load_scenario(**site_options(settings={"stations.sectors": 2})))
    rows = np.array([6, 4, 3, 0, 2])
    ends = np.random.default_rng(0).normal(size=(100, 2, 3)) * 30
    paths = direct_paths(np.arange(100) % 5, ends, np.ones(100))
    part, own = prepared.radio(stations).of(rows), prepared.radio(stations.iloc[rows])
    np.testing.assert_array_equal(
        *(link_snr(one, build_channel(one, paths)) for one in (part, own))
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settings": {"compute.max_hours": 1e-9}}, "plan would take some .* candidates to trace"),
        (
            {"objective": "capacity", "ue_density": 2e6, "settings": {"plan.moves": 100_000}},
            "plan would take some .* plan.moves",
        ),
        ({"ue_density": 1e9}, "limit"),
    ],
)
def test_too_large_a_plan_is_refused_before_its_search(options, message, monkeypatch):
    monkeypatch.setattr(planner, "choose_stations", None)
    options["settings"] = options.get("settings", {}) | {"site.cell_m": 4}
    with pytest.raises(mmwgis.SettingError, match=message):
        plan(count=3, **options)


@pytest.mark.parametrize("goal", [{"count": 3}, {"target": 0.8}])
def test_a_plan_whose_run_would_not_fit_is_refused_before_its_search(goal, monkeypatch):
    monkeypatch.setattr(planner, "choose_stations", None)
    monkeypatch.setattr(size_check, "_memory_bytes", lambda: 1000)
    with pytest.raises(mmwgis.SettingError, match="GB of memory"):
        plan(**goal)
