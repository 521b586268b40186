"""Plans with feeds, load and prices, against exhaustive search and against their own runs."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import shapely

import mmwgis
from benchmarks.backhaul import IN_SIGHT
from mmwgis.simulation.backhaul.plant import Supplier
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.stored.opening import Opener
from tests.support import small_town as town
from tests.support.networks import chain, check_network
from tests.support.planning import layer, plan, poles, site_options

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")

PLACES = [
    (-30, -55),
    (-30, -30),
    (0, -30),
    (30, -30),
    (-30, 30),
    (0, 1),
    (30, 30),
    (55, 0),
    (30, 1),
]
COSTS = np.array([3, 1, 4, 1, 5, 9, 2, 6, 5])
SHORT = {"tracing.max_bounces": 0, "tracing.max_length_m": 40, "backhaul.max_length_m": 65}


def subsets(count):
    return (list(some) for size in range(count) for some in combinations(range(count), size + 1))


@pytest.fixture(scope="module")
def every_choice():
    """Return nine poles, and the share of each set of them that three hops can feed."""
    spots = layer(shapely.points(PLACES), cost=COSTS, fibre=np.arange(9) == 0)
    options = site_options(settings=SHORT, mac="su", ue_density=0)
    rasters = [mmwgis.run(**options, stations=spots[n : n + 1]).rasters["los"] for n in range(9)]
    sees = np.array([raster[raster != 255] == 1 for raster in rasters])
    walls = options["buildings"].query("height > 6").union_all()
    lines = np.array([[shapely.LineString([a, b]) for a in spots.geometry] for b in spots.geometry])
    near = ~shapely.intersects(lines, walls) & (shapely.length(lines) <= 65) | np.eye(9, dtype=bool)
    fed = (
        some
        for some in subsets(9)
        if some[0] == 0 and np.linalg.matrix_power(near[some][:, some], 3)[0].all()
    )
    rows = [(len(some), COSTS[some].sum(), sees[some].any(axis=0).mean()) for some in fed]
    return spots, pd.DataFrame(rows, columns=["count", "cost", "share"])


@pytest.mark.parametrize(
    "goal",
    [
        {"count": 3},
        {"count": 5},
        {"budget": 12},
        {"target": 0.4},
        {"target": 0.4, "minimize": "cost"},
    ],
)
def test_an_ideal_plan_and_its_bound_are_the_optimum(every_choice, goal):
    spots, choices = every_choice
    own = {"settings": SHORT | {"backhaul.max_hops": 3}, "min_rate": 0, "time_limit": None}
    result = plan(candidates=spots, backhaul="ideal", ue_density=0, mac="su", **own, **goal)
    check_network(result)
    figures = result.summary["plan"]
    if "target" in goal:
        best = choices.query("share >= 0.4")[goal.get("minimize", "count")].min()
    else:
        within = choices["count"] <= goal["count"] if "count" in goal else choices["cost"] <= 12
        best = choices["share"][within].max()
    assert (figures[figures["bound_on"]], figures["bound"]) == pytest.approx((best, best))
    assert result.summary["area"]["covered_share"] == pytest.approx(figures["covered_share"])


def test_a_loaded_plan_is_as_good_as_any_set_that_a_run_finds():
    options = chain({"tracing.max_length_m": 60, "traffic.busy_hour_mbps": 90})
    del options["stations"]
    spots = town.points(a=(0, 0), b=(0, 150), c=(150, 150), d=(130, 20)).assign(height_m=10)
    runs = [mmwgis.run(**options, stations=spots.iloc[some]).summary for some in subsets(4)]
    for budget in 5500, 8000, 12000:
        result = mmwgis.plan(**options, candidates=spots, budget=budget)
        check_network(result)
        within = [own["homes"]["passed_share"] for own in runs if own["costs"]["total"] <= budget]
        assert result.summary["homes"]["passed_share"] == max(within)
        assert result.summary["plan"]["bound"] >= max(within) - 1e-9
        assert result.summary["costs"]["total"] <= budget


HOMES = {"preset": "mesh-60ghz", "candidates": "roofs", "ue_density": None, "mac": None}


@pytest.mark.parametrize(
    "options",
    [
        HOMES | {"budget": 15000},
        HOMES | {"target": 0.9, "minimize": "cost", "settings": {"backhaul.channels": 2}},
        HOMES | {"count": 2, "stations": poles()[:2].assign(height_m=35), "aim": True},
        HOMES | {"count": 3, "homes": "wall", "candidates": "corners", "spacing": 40},
        {"preset": "nr-28ghz", "target": 0.6, "settings": {"traffic.busy_hour_mbps": 3}},
        {"count": 3, "objective": "capacity", "settings": {"plan.moves": 5, "plan.drops": 2}},
    ],
)
def test_a_plan_keeps_every_limit_and_its_folder_runs_to_the_same(options, tmp_path):
    heavy = {"traffic.busy_hour_mbps": 700, "backhaul.fibre_reach_m": 20}
    own = options | {"settings": heavy | options.get("settings", {})}
    result = plan(fibre=layer(shapely.points([(0, 0), (-30, -30)])), backhaul="mesh-60ghz", **own)
    check_network(result)
    summary = result.summary
    assert summary["plan"]["target_met"] is not False
    assert not summary["feeds"]["not_fed"]
    if "homes" in summary:
        assert summary["plan"]["covered_share"] == pytest.approx(summary["homes"]["passed_share"])
        assert summary["plan"]["cost"] <= options.get("budget", np.inf)
    again = mmwgis.run(result.save(tmp_path, only="tables"))
    pd.testing.assert_frame_equal(again.sectors, result.sectors)
    assert again.summary["costs"] == summary["costs"]


def test_the_sheet_has_the_feeds_and_a_candidates_own_columns(tmp_path):
    options = chain({"tracing.max_length_m": 60})
    spots = options.pop("stations").assign(cost=[None, 700, None], landlord=["x", "=y", "007"])
    folder = mmwgis.plan(**options, candidates=spots, target=1).save(tmp_path, only="tables")
    sheet = pd.read_csv(folder / "stations.csv", dtype=str, keep_default_na=False)
    assert sheet[["id", "hops", "fed_by", "landlord"]].to_numpy().tolist() == [
        ["a", "0", "", "x"],
        ["b", "1", "a", "'=y"],
        ["c", "2", "b", "007"],
    ]
    sites = pd.read_csv(folder / "costs.csv").query("item == 'site'")
    assert dict(zip(sites["unit_cost"], sites["quantity"], strict=True)) == {700: 1, 1500: 2}


def test_an_extension_pays_only_for_what_it_adds():
    options = chain({"tracing.max_length_m": 60})
    spots = options.pop("stations")
    result = mmwgis.plan(**options, stations=spots[::2], candidates=spots[1:2], count=1)
    check_network(result)
    quantity = result.costs.set_index("item")["quantity"].to_dict()
    assert quantity == {"site": 1, "sector radio": 3, "customer radio": 2}
    # Station c stands, but serves nobody until b feeds it.
    assert list(result.layers["feeds"].sort_values("build_order")["id"]) == ["a", "b", "c"]
    assert list(result.stations["id"]) == ["a", "c", "b"]
    assert list(result.stations["covered_share"]) == pytest.approx([1 / 6, 1 / 6, 1], abs=1e-5)


def test_a_budget_that_buys_nothing_is_told_what_would():
    options = chain({"tracing.max_length_m": 60})
    options["candidates"] = options.pop("stations")
    with pytest.raises(mmwgis.SettingError, match="cheapest that was found costs 2,500"):
        mmwgis.plan(**options, budget=2400)
    assert mmwgis.plan(**options, budget=2500).summary["homes"]["dwellings_passed"] == 10


def test_fibre_out_of_every_candidates_reach_is_refused():
    with pytest.raises(mmwgis.SettingError, match="No candidate is within 50 m of fibre"):
        plan(count=1, candidates=poles()[2:3], fibre=layer(shapely.points([(-50, 50)])))


def test_frankfurts_sight_lines_and_fewest_stations(shared):
    folder = shared / "reference" / "frankfurt-mesh"
    options = {
        "buildings": shared / "cities" / "frankfurt.geojson",
        "center": "50.1077,8.66468",
        "settings": IN_SIGHT | {"candidates.file": folder / "poles.csv"},
    }
    prepared = PreparedSite(*Opener("plan").open(mmwgis.load_scenario(**options)))
    edges = Supplier(prepared).plant(spots := prepared.inputs.candidates, offers=False).graph.edges
    found = zip(*(spots["id"].to_numpy()[edges[end]] for end in ("parent", "child")), strict=True)
    wanted = pd.read_csv(folder / "sight_lines.csv")[["a", "b"]].to_numpy()
    assert set(map(frozenset, found)) == set(map(frozenset, wanted))
    answer = json.loads((folder / "answers.json").read_bytes())["targets"][0]
    figures = mmwgis.plan(**options, target=answer["target"], time_limit=0).summary["plan"]
    assert figures["bound"] <= answer["together"] <= figures["new_stations"]
    assert figures["new_stations"] <= answer["together"] + 1
