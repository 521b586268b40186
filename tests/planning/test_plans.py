"""Whole plans, against what runs of their stations give."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from scipy.spatial.distance import pdist

import mmwgis
from mmwgis.planning import coverage
from mmwgis.simulation.rasters import LOS_DIRECT
from tests.support.cities import ORIGIN, UTM
from tests.support.district import assert_same_result, district
from tests.support.planning import layer, plan, poles, site_options, squares

COSTS = [9, 2, 2.5, 3, 1, 4, 2]


def hill(folder):
    y, x = np.mgrid[-80:80:4, -80:80:4]
    place = rasterio.Affine(4, 0, ORIGIN[0] - 80, 0, -4, ORIGIN[1] + 80)
    with rasterio.open(folder / "dem.tif", "w", "GTiff", 40, 40, 1, UTM, place, "float32") as dem:
        dem.write(6 * np.exp(-((x - 15) ** 2 + y**2) / 500), 1)
    return {"terrain": folder / "dem.tif"}


EFFECTS = {
    "paper": lambda _: {},
    "arrays": lambda _: {"bs_antenna": "4x4", "ue_antenna": "iso"},
    "walls and panels": lambda _: {"preset": "nr-28ghz", "settings": {"radio.margin_db": 25}},
    "air": lambda _: {"preset": "wigig-60ghz", "settings": {"air.rain_mm_h": 150}},
    "trees": lambda _: {"trees": squares((-4, 5), side_m=8), "ue_antenna": "4x4"},
    "terrain": hill,
    "own radios": lambda _: {
        "candidates": poles(
            antenna=["panel-4x4", "iso", *[None] * 5],
            power_dbm=[10, 5, -30, -25, -35, -20, -40],
            azimuth_deg=[40, *[None] * 6],
            height_m=[3, 6, 25, 6, 6, 40, 6],
        )
    },
}


@pytest.mark.parametrize("effect", EFFECTS)
def test_the_coverage_that_is_sought_is_that_of_the_run(effect, tmp_path):
    result = plan(**{"candidates": poles(), **EFFECTS[effect](tmp_path)}, count=3)
    figures, area = result.summary["plan"], result.summary["area"]
    assert 0.2 < figures["covered_share"] == area["share_1_gbps"] < 1
    assert figures["los_share"] == area["los_share"]
    # The search's own count is the bound less the gap.
    assert figures["bound"] * (1 - figures["gap"]) == pytest.approx(area["share_1_gbps"], 1e-12)


def test_confidence_covers_the_cells_whose_chance_of_a_link_is_that_high():
    weak = {"preset": "nr-28ghz", "settings": {"radio.margin_db": 45}, "min_rate": 0}
    result = plan(candidates=poles(), count=3, confidence="90%", **weak)
    chance, figures = result.rasters["coverage_probability"], result.summary["plan"]
    assert figures["covered_share"] == (chance[~np.isnan(chance)] >= 0.9).mean()
    assert 0.1 < figures["covered_share"] < result.summary["area"]["covered_share"] - 0.05
    assert "90 % confidence" in figures["criterion"]


@pytest.fixture(scope="module")
def alone():
    """The SNR and LOS rasters of a run with each pole alone, and the outdoor cells."""
    runs = [mmwgis.run(**site_options(stations=poles()[row : row + 1])) for row in range(7)]
    snr_db, los = (np.array([run.rasters[stem] for run in runs]) for stem in ("snr_db", "los"))
    return snr_db, los == LOS_DIRECT, los[0] != 255


MODES = {
    "count": {"count": 3},
    "target": {"target": 0.6},
    "target of reachable": {"target": "100%", "target_of": "reachable"},
    "budget": {"budget": 7.5},
    "least cost": {"target": 0.6, "minimize": "cost"},
    "two stations": {"count": 4, "stations_per_cell": 2},
    "spacing": {"count": 3, "spacing": 47},
    "existing": {"count": 2, "stations": poles()[4:6]},
    "keep-out": {"count": 2, "keep_out": squares((-35, -5))},
    "weights": {"count": 2, "demand": squares((-60, -60), (20, 20), weight=[1, 3])},
    "los only": {"count": 3, "los_only": True, "min_snr": -10},
}


@pytest.mark.parametrize("mode", MODES)
def test_a_tiny_plan_equals_exhaustive_search_over_runs(mode, alone, in_process_highs):
    options = {"min_snr": 38, "time_limit": None} | MODES[mode]
    result = plan(candidates=poles(cost=COSTS), **options)
    snr_db, direct, outdoors = alone
    covers = direct if mode == "los only" else snr_db >= 38
    weight = outdoors * 1.0
    if mode == "weights":
        weight *= np.kron([[0, 0, 3], [0, 0, 0], [1, 0, 0]], np.ones((40, 40)))
    fixed = [4, 5] * (mode == "existing")
    free = [row for row in range(7) if row not in fixed + [0, 1, 6] * (mode == "keep-out")]
    places = shapely.get_coordinates(poles().geometry)

    def coverage(new):
        covered = covers[[*fixed, *new]].sum(axis=0) >= options.get("stations_per_cell", 1)
        return weight[covered].sum() / weight.sum(), sum(COSTS[row] for row in new), len(new)

    allowed = {
        new: coverage(new)
        for count in range(1, options.get("count", 7) + 1)
        for new in combinations(free, count)
        if (pdist(places[list(new)]) >= options.get("spacing", 0)).all()
        and coverage(new)[1] <= options.get("budget", np.inf)
    }
    chosen = tuple(sorted(map("abcdefg".index, result.stations.query("new")["id"])))
    figures = result.summary["plan"]
    assert (figures["covered_share"], figures["cost"], figures["new_stations"]) == allowed[chosen]
    assert figures["optimal"]
    if "target" in options:
        target, spent = 0.6 if mode != "target of reachable" else coverage(free)[0], 2
        spent -= mode == "least cost"
        least = min(one[spent] for one in allowed.values() if one[0] >= target)
        assert allowed[chosen][0] >= target
        assert allowed[chosen][spent] == least == figures["bound"]
    else:
        assert allowed[chosen][0] == max(allowed.values())[0] == figures["bound"]


def test_the_default_plan_depends_on_neither_threads_nor_tiles(in_process_highs):
    one = plan(count=5, time_limit=None, threads=1)
    other = plan(count=5, time_limit=None, threads=3, settings={"compute.tile_cells": 32})
    assert_same_result(one, other)
    pd.testing.assert_frame_equal(one.stations, other.stations)


def test_stations_come_in_build_order_beside_the_lattice_that_run_places():
    result = plan(count=9, min_snr=40)
    stations, (own, lattice) = result.stations, result.comparison.to_dict("records")
    assert stations["id"].tolist() == [f"p{number}" for number in range(1, 10)]
    assert (np.diff(stations["added_share"]) <= 1e-12).all()
    assert stations["added_share"].sum() == pytest.approx(own["covered_share"])
    run = mmwgis.run(**district(ue_density=2000))
    outdoors = (run.rasters["los"] != 255).sum()
    assert lattice["covered_share"] == (run.rasters["snr_db"] >= 40).sum() / outdoors
    assert lattice["sdma_mean_rate_mbps"] == run.summary["macs"]["sdma"]["mean_rate_mbps"]
    assert own["covered_share"] > lattice["covered_share"]


def test_new_stations_avoid_the_places_and_names_of_existing_ones():
    first = plan(count=2).stations
    stations = plan(count=2, stations=first, spacing=30).stations
    assert stations["id"].tolist() == ["p1", "p2", "p3", "p4"]
    assert stations.geometry[:2].equals(first.geometry)
    assert pdist(shapely.get_coordinates(stations.geometry))[1:].min() >= 30
    namesake = layer(shapely.points([(30, 1)]), id=["a"])
    renamed = plan(count=1, stations=namesake, candidates=poles()[:1])
    assert renamed.stations["id"].tolist() == ["a", "a#2"]
    assert any("'a#2'" in warning for warning in renamed.summary["warnings"])


def test_a_target_that_is_met_already_needs_no_station():
    figures = plan(target=0.1, stations=poles(), objective="capacity").summary["plan"]
    assert (figures["new_stations"], figures["target_met"]) == (0, True)


def test_candidates_without_a_height_take_that_of_the_stations():
    result = plan(count=1, candidates=poles(), settings={"stations.height_m": 9})
    assert result.stations["height_m"].tolist() == [9]


def test_a_target_out_of_reach_gets_its_reason_and_all_that_can_be_reached():
    with pytest.warns(mmwgis.MmwgisWarning, match="out of reach.*courtyards are"):
        figures = plan(target=1).summary["plan"]
    assert figures["target_met"] is False
    assert figures["covered_share"] == figures["reachable_share"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 9}, "7 new stations and not 9: there are no more"),
        ({"count": 5, "spacing": 90}, "not 5: a spacing of 90 m"),
        ({"target": 0.7, "spacing": 500}, "with a spacing of 500 m"),
        ({"count": 1, "settings": {"plan.drops": 3}}, "no effect without --objective capacity"),
        ({"count": 1, "settings": {"demand.elsewhere": 1}}, "no effect without --demand"),
        ({"count": 1, "min_rate": 5, "min_snr": 5}, "plan.min_rate_mbps has no effect"),
        ({"count": 1, "keep_out": squares((5000, 0))}, "keeps no station out"),
    ],
)
def test_what_falls_short_or_is_idle_is_said(options, message):
    with pytest.warns(mmwgis.MmwgisWarning, match=message):
        plan(candidates=poles(), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a goal"),
        ({"count": 2, "target": 0.5}, "contradict"),
        ({"target": 80}, "such as 0.8 or 80%"),
        ({"count": 2, "target_of": "reachable"}, "needs a --target"),
        ({"count": 2, "bs_density": 64}, "places no lattice"),
        ({"count": 2, "paths": "paths.csv"}, "Leave out --paths"),
        ({"budget": 5}, "--budget needs prices"),
        ({"budget": 5, "candidates": poles()}, "no column `cost`"),
        ({"budget": 5, "candidates": poles(cost=[None, *COSTS[1:]])}, "'a' have no cost"),
        ({"budget": 0.5, "candidates": poles(cost=COSTS)}, "cheapest candidate costs 1"),
        ({"count": 1, "stations_per_cell": 2}, "needs that many stations"),
        ({"count": 1, "min_rate": 5000}, "exceeds 4400 Mbit/s"),
        ({"count": 1, "min_snr": 150, "candidates": poles()}, "No cell can get"),
        ({"count": 1, "keep_out": squares((-70, -70), side_m=140)}, "none is left"),
        ({"count": 1, "keep_out": poles()}, "holds no polygon"),
        ({"count": 1, "objective": "capacity", "ue_density": 0}, "needs users"),
    ],
)
def test_a_goal_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(mmwgis.MmwgisError, match=message):
        plan(**options)


@pytest.mark.parametrize(("limit", "sampling_error"), [(100_000, 2), (20_000, 2), (20_000, np.inf)])
def test_too_much_to_hold_is_refused_with_a_sample_that_fits(limit, sampling_error, monkeypatch):
    monkeypatch.setattr("mmwgis.planning.size_check._SAMPLING_ERROR", sampling_error)
    monkeypatch.setattr(coverage, "MAX_COVERED_PAIRS", limit)
    with pytest.raises(mmwgis.SettingError, match="which is the limit") as refusal:
        plan(count=1)
    cells = int(str(refusal.value).rpartition("=")[2].rstrip("."))
    assert plan(count=1, settings={"plan.search_cells": cells}).summary["plan"]["sampled_cells"]


@pytest.mark.parametrize("target", [0.75, 0.85])
def test_a_sampled_search_meets_its_target_on_all_cells_and_claims_no_proof(target):
    result = plan(target=target, ue_antenna="iso", settings={"plan.search_cells": 100})
    figures = result.summary["plan"]
    assert figures["covered_share"] == result.summary["area"]["share_1_gbps"] >= target
    assert (figures["sampled_cells"], figures["optimal"]) == (100, False)
    assert "Bound on the sample of 100 cells" in repr(result)


def test_moves_for_capacity_gain_on_other_drops_whatever_the_threads():
    options = {"count": 9, "spacing": 20, "ue_density": 5000, "objective": "capacity"}
    result = plan(**options, settings={"plan.moves": 60}, threads=1)
    figures = result.summary["plan"]
    capacity = figures["capacity"]
    assert (capacity["mac"], capacity["held_out"], figures["optimal"]) == ("sdma", True, False)
    assert capacity["after_mbps"] > capacity["before_mbps"] + 2 * capacity["standard_error_mbps"]
    assert pdist(shapely.get_coordinates(result.stations.geometry)).min() >= 20
    assert_same_result(result, plan(**options, settings={"plan.moves": 60}, threads=2))


def test_moves_that_fit_chance_are_owned_up_to_and_keep_the_target():
    options = {"target": 0.7, "spacing": 20, "ue_density": 5000, "objective": "capacity"}
    with pytest.warns(mmwgis.MmwgisWarning, match="they fit chance"):
        result = plan(**options, settings={"plan.moves": 40, "plan.drops": 4})
    assert result.summary["area"]["share_1_gbps"] >= 0.7


def test_capacity_for_given_users_is_that_of_their_run():
    users = mmwgis.run(**district()).users
    options = {"count": 4, "users": users, "ue_density": None, "mac": "tdma"}
    result = plan(**options, objective="capacity", settings={"plan.moves": 20})
    capacity = result.summary["plan"]["capacity"]
    runs = [one.summary["macs"]["tdma"]["mean_rate_mbps"] for one in (plan(**options), result)]
    assert [capacity["before_mbps"], capacity["after_mbps"]] == pytest.approx(runs)
    assert runs[1] > runs[0]
    assert "whom it was optimised on" in repr(result)


def test_frankfurt(shared):
    buildings = shared / "cities" / "frankfurt.geojson"
    result = mmwgis.plan("frankfurt", buildings=buildings, count=16, time_limit=0, mac="su")
    figures, covered = result.summary["plan"], result.stations["covered_share"]
    lattice = figures["comparison"]["lattice"]["covered_share"]
    found = figures["covered_share"], lattice, figures["reachable_share"]
    assert found == pytest.approx((0.86, 0.76, 0.88), abs=0.02)
    assert covered[7] >= lattice
    assert figures["gap"] < 0.005
