import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from scipy import stats

import mmwgis
from mmwgis.simulation.prepared import Network
from mmwgis.studies import tasks

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.errors.MmwgisWarning")

LINK = ["user", "status", "station", "length_m", "sinr_db", "rate_mbps", "intra_dbm", "inter_dbm"]
SWEEP = {"bs_density": [140, 280], "antennas": ["ideal-10", "4x4"], "max_beams": [3, "none"]}


@pytest.fixture(scope="module")
def swept(lasting_town):
    return mmwgis.study(lasting_town.study(SWEEP, drops=3), threads=1)


def test_a_drop_equals_the_run_with_its_seed_whatever_is_swept(town):
    changes = [
        {},
        {"stations.density_per_km2": 140, "users.density_per_km2": 2000},
        {"stations.antenna": "8x8", "users.antenna": "iso", "allocation.max_beams": 2},
        {"allocation.allocator": "refined"},
        {"allocation.allocator": "refined", "allocation.objective": "fairness"},
        {"preset": "wigig-60ghz"},
        {"walls.material": "concrete", "radio.polarization": "horizontal"},
        {"walls.material_column": "facade"},
        {"air.gases": True, "air.rain_mm_h": 50, "radio.margin_db": 3},
        {"terrain.file": town.terrain()},
        {"trees.file": town.trees()},
        {"stations.antenna": "panel-8x8", "stations.tilt_deg": 8, "stations.sectors": 4},
        {"stations.antenna": str(town.pattern()), "stations.steering": "fixed"},
        {"stations.file": town.masts()},
        {"stations.height_m": 10},
        {"users.height_m": 5},
        {"tracing.max_bounces": 0},
    ]
    found = mmwgis.study(town.study(*changes), seed=7, mac="sdma")
    base = mmwgis.load_scenario(settings=town.settings, seed=8, mac="sdma")
    rows = found.results.query("seed == 8").set_index("case")
    for case, settings in enumerate(changes):
        run = mmwgis.run(base, settings=settings)
        users = found.users[(found.users["case"] == case) & (found.users["drop"] == 1)]
        pd.testing.assert_frame_equal(
            users[LINK].reset_index(drop=True), pd.DataFrame(run.links[LINK]), check_exact=True
        )
        figures = {key: value for key, value in run.summary["macs"]["sdma"].items() if value}
        assert rows.loc[case, list(figures)].to_dict() == figures
    assert found.users.groupby("case")["sinr_db"].sum().nunique() == len(changes)


def test_each_layout_is_traced_once(lasting_town, monkeypatch):
    traced, trace_users = [], Network.trace_users

    def counting(network, *rest):
        traced.append(len(network.launches))
        return trace_users(network, *rest)

    monkeypatch.setattr(Network, "trace_users", counting)
    mmwgis.study(lasting_town.study(SWEEP | {"ue_density": [1000, 2000]}), mac="sdma")
    assert traced == [2, 4]


def test_all_cases_see_the_same_drops(swept):
    places = swept.users.groupby(["drop", "case"])[["lon", "lat"]].agg(tuple)
    assert (places.groupby("drop").nunique() == 1).all(axis=None)
    assert places["lon"].nunique() == 3


def test_the_baseline_is_the_case_nearest_to_the_sites_own_settings(lasting_town):
    found = mmwgis.study(lasting_town.study({"ue_density": [0, 2500, 9000]}, drops=1), mac="su")
    assert "2,500 users/km²" in str(found)
    assert found.summary["coverage"].isna().tolist() == [True, False, False]


def test_the_summary_has_students_interval_over_the_drops(swept):
    assert len(swept.summary) == 24
    for case, rates in swept.results.groupby("case")["mean_rate_mbps"]:
        mean, half = swept.summary.loc[case, ["mean_rate_mbps", "ci95_mean_rate_mbps"]]
        wanted = stats.ttest_1samp(rates, 0).confidence_interval(0.95)
        assert (mean - half, mean + half) == pytest.approx(tuple(wanted))


def test_a_percentile_among_the_unserved_is_missing_and_not_averaged_away(lasting_town):
    found = mmwgis.study(lasting_town.study({"max_beams": 6}, drops=6), mac="sdma")
    assert 0 < found.results["median_sinr_db"].count() < 6
    assert np.isnan(found.summary.loc[0, "median_sinr_db"])


def test_servable_users_are_those_served_without_the_limit(swept, lasting_town):
    rows = swept.results.query("mac == 'sdma' and bs_density == 280 and bs_antenna == '4x4'")
    limited, free = rows[rows["max_beams"].notna()], rows[rows["max_beams"].isna()]
    wanted = limited["served_users"].to_numpy() / free["served_users"].to_numpy()
    assert (wanted < 1).all()
    alone = mmwgis.study(lasting_town.study({"antennas": "4x4"}, drops=3), max_beams=3, mac="sdma")
    for table in (limited, alone.results):
        assert table["servable_served_share"].tolist() == wanted.tolist()


def test_results_do_not_depend_on_threads_or_batches(swept, lasting_town, monkeypatch):
    monkeypatch.setattr(tasks, "_USERS_A_TRACE", 10)
    monkeypatch.setattr(tasks, "_CASES_A_TASK", 5)
    other = mmwgis.study(lasting_town.study(SWEEP, drops=3), threads=3)
    pd.testing.assert_frame_equal(other.users, swept.users, check_exact=True)
    pd.testing.assert_frame_equal(other.summary, swept.summary, check_exact=True)


def test_a_cluster_does_the_cases_with_the_same_results(swept, lasting_town):
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **loopback) as cluster:
        study = lasting_town.study(SWEEP, drops=3)
        other = mmwgis.study(study, scheduler=cluster.scheduler_address)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) >= 12
    pd.testing.assert_frame_equal(other.users, swept.users, check_exact=True)


def test_given_users_and_imported_paths_make_one_drop(town):
    scenario = mmwgis.load_scenario(settings=town.settings)
    run = mmwgis.run(scenario, mac="sdma")
    given = {"stations": run.stations[["id", "geometry"]], "users": run.users[["id", "geometry"]]}
    paths = mmwgis.trace(scenario, **given)
    found = mmwgis.study(town.study(), paths=paths, mac="sdma", **given).summary
    assert found["drops"].tolist() == [1]
    assert found["ci95_mean_rate_mbps"].isna().all()
    assert found["mean_rate_mbps"][0] == pytest.approx(run.links["rate_mbps"].mean())
    with pytest.raises(mmwgis.SettingError, match="one set of stations and users"):
        mmwgis.study(
            town.study({"bs_density": [280, 420]}), paths=paths, settings={"paths.as_is": True}
        )
