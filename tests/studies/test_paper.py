"""The paper's conclusions hold on another city, and its figures and tables are all there."""

import pytest

import mmwgis
from mmwgis.export.study import tables
from mmwgis.export.study.charts import charts
from mmwgis.export.study.report import report_items


@pytest.fixture(scope="module")
def helsinki():
    return mmwgis.study("paper", sites="helsinki", drops=2)


@pytest.fixture(scope="module")
def case(helsinki):
    summary = helsinki.summary.fillna({"max_beams": 0})
    axes = ["mac", "bs_antenna", "ue_antenna", "bs_density", "ue_density", "max_beams"]
    rows = {tuple(row[axis] for axis in axes): row for row in summary.to_dict("records")}

    def case(mac, station="ideal-10", user=None, *, bs_density=64, ue_density=1000, beams=0):
        return rows[mac, station, user or station, bs_density, ue_density, beams]

    return case


def rate(row):
    return row["mean_rate_mbps"]


@pytest.mark.parametrize("bs_density", [32, 64, 100, 196])
def test_inter_cell_interference_is_mostly_under_the_noise(case, bs_density):
    for mac in ("tdma", "sdma"):
        assert case(mac, bs_density=bs_density)["inter_over_noise_share"] < 0.1
    sdma = case("sdma", bs_density=bs_density)
    assert sdma["intra_over_noise_share"] > 2 * sdma["inter_over_noise_share"]


def test_tdma_is_bound_by_air_time(case):
    tdma = case("tdma")
    assert tdma["median_sinr_db"] > case("su")["median_sinr_db"] - 2
    assert rate(tdma) == pytest.approx(4400 * tdma["stations"] / tdma["users"], rel=0.1)
    assert rate(case("tdma", ue_density=500)) == pytest.approx(2 * rate(tdma), rel=0.15)
    for antenna in ("ideal-30", "ideal-2", "8x8", "32x32"):
        assert rate(case("tdma", antenna)) == pytest.approx(rate(tdma), rel=0.1)


@pytest.mark.parametrize("bs_density", [32, 64, 100, 196])
def test_sdma_is_well_over_tdma(case, bs_density):
    su, tdma, sdma = (rate(case(mac, bs_density=bs_density)) for mac in ("su", "tdma", "sdma"))
    assert 3 * tdma < sdma < su
    assert rate(case("sdma", "8x8", bs_density=bs_density)) > 2 * tdma


def test_sidelobes_cost_sdma(case):
    for array, ideal in (("4x4", "ideal-30"), ("8x8", "ideal-10"), ("16x16", "ideal-6")):
        real, clean = case("sdma", array), case("sdma", ideal)
        assert rate(real) < 0.85 * rate(clean)
        assert real["intra_over_noise_share"] > clean["intra_over_noise_share"]


def test_a_large_station_array_makes_up_for_a_small_user_array(case):
    assert rate(case("sdma", "32x32", "4x4")) > rate(case("sdma", "16x16"))
    assert rate(case("sdma", "32x32", "4x4")) > 0.8 * rate(case("sdma", "32x32"))
    assert rate(case("sdma", "32x32", "iso")) > rate(case("sdma", "4x4"))


def test_few_sub_arrays_drop_users_and_more_stations_win_them_back(case):
    def served(beams, bs_density=64):
        row = case("sdma", "32x32", "4x4", beams=beams, bs_density=bs_density)
        return row["servable_served_share"]

    assert served(5) < 0.5 < served(10) < served(20) <= served(0) == 1
    assert served(10, 32) < 0.6 < 0.95 < served(10, 196)


def test_every_figure_and_table_is_there_with_the_papers_curves(helsinki):
    sizes = {
        chart.name: [len(plot.group.cases) for plot in chart.plots]
        for chart in charts(helsinki._outcome)
    }
    assert sizes == {
        "schemes": [3, 3], "interference": [2, 1], "density_sinr": [6],
        "density_interference": [4, 2], "density_throughput": [36], "density_coverage": [12],
        "symmetric_sinr": [8, 8], "symmetric_interference": [8, 8], "symmetric_throughput": [32],
        "asymmetric_sinr": [8, 8], "asymmetric_throughput": [32], "beams_sinr": [4],
        "beams_throughput": [16, 16],
    }  # fmt: skip
    assert {one.name for one in report_items(helsinki._outcome)} - set(sizes) == {
        "sites", "parameters", "patterns", "antennas", "link_budget", "link_model",
        "one_more_user_helsinki",
        "heatmaps_helsinki",
    }  # fmt: skip


def test_antennas_and_link_budgets_are_the_papers(helsinki):
    def value(text):
        return float(text.replace("−", "-"))

    antennas = tables.antenna_table(helsinki._outcome).rows[1:]
    gains = [15, 25, 30, 40, 16.5, 22.8, 28.9, 35]
    assert [value(row[3]) for row in antennas] == pytest.approx(gains, abs=0.11)
    widths = [30, 10, 6, 2, 26, 12.4, 6, 2.8]
    assert [value(row[2]) for row in antennas] == pytest.approx(widths, abs=0.41)
    budgets = [value(row[-1]) for row in tables.budget_table(helsinki._outcome).rows[4:]]
    wanted = [-31.5, -25.2, -19.1, -13, -48, -31.5, -25.2, -19.1]
    assert budgets == pytest.approx(wanted, abs=0.11)
