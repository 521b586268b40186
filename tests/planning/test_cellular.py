"""What an operator asks of a plan: aimed sectors, RSRP, no useless sites, and an honest range."""

import numpy as np
import pandas as pd
import pytest

import mmwgis
from mmwgis.commands.app import execute
from mmwgis.export.documents import facts
from mmwgis.planning.problem import Limits, Lists, Problem
from mmwgis.planning.search import worthwhile
from tests.support.planning import plan, poles

pytestmark = [
    pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning"),
    pytest.mark.usefixtures("in_process_highs"),
]
ANGLES = ["azimuth_deg", "tilt_deg"]


def cellular(settings=None, **options):
    settings = {"stations.power_dbm": 5, **(settings or {})}
    usual = {"preset": "nr-28ghz", "candidates": poles(), "mac": "su,hybrid"}
    return plan(**usual | options, settings=settings)


def share(result):
    return result.summary["plan"]["covered_share"]


def outdoors(result, name):
    return result.rasters[name][result.rasters["los"] != 255]


@pytest.fixture(scope="module")
def two():
    return cellular(count=2)


def test_a_plan_aims_unless_it_is_told_not_to(two, tmp_path):
    assert two.stations[ANGLES].equals(cellular(count=2, aim=True).stations[ANGLES])
    folder = two.save(tmp_path / "aimed", only="tables")
    assert execute(["plan", str(folder), "--no-aim", "--only=tables", f"-o={tmp_path}/not"]) == 0
    assert share(mmwgis.load(tmp_path / "not")) < share(two)
    assert pd.read_csv(tmp_path / "not" / "stations.csv")["tilt_deg"].tolist() == [10, 10]
    assert "at these angles" in repr(two)


def test_unasked_it_turns_no_station_that_stands_and_keeps_an_angle_that_is_set():
    options = {"count": 1, "stations": poles()[:1], "candidates": poles()[1:]}
    unasked, asked = (cellular(**options, aim=aim).stations for aim in (None, True))
    assert unasked["tilt_deg"][0] == 10 != asked["tilt_deg"][0]
    assert unasked["tilt_deg"][1] != 10
    tilted = cellular({"stations.tilt_deg": 4}, count=2).stations
    assert tilted["tilt_deg"].tolist() == [4, 4]


def test_antennas_without_faces_get_no_angles_and_no_warning():
    result = plan(count=2, candidates=poles())
    assert "azimuth_deg" not in result.stations
    assert not any("aim" in words for words in result.summary["warnings"])


def test_the_table_has_the_angles_that_ran_and_spelling_them_out_is_no_edit(tmp_path):
    result = cellular(count=3, aim=False, candidates=None)
    file = result.save(tmp_path / "plan", only="tables") / "stations.csv"
    table = pd.read_csv(file)
    assert table["azimuth_deg"].nunique() > 1
    elsewhere = mmwgis.run(file.parent, stations=table, settings={"stations.tilt_deg": 40})
    np.testing.assert_allclose(elsewhere.links["snr_db"], result.links["snr_db"], atol=1e-3)

    table.round(dict.fromkeys(ANGLES, 2)).to_csv(file, index=False)
    assert "plan" in mmwgis.run(file.parent).summary
    table.assign(tilt_deg=[20, 10, 10]).to_csv(file, index=False)
    tilts = mmwgis.run(file.parent, settings={"stations.tilt_deg": 3}).stations["tilt_deg"]
    assert tilts.tolist() == [20, 3, 3]


@pytest.mark.parametrize("goal", [{"target": 1}, {"budget": 1000}], ids=str)
@pytest.mark.parametrize("fed", [{}, {"backhaul": "ideal", "fibre": poles()[:1]}], ids=bool)
def test_a_missed_target_or_a_budget_buys_no_useless_site(goal, fed):
    def planned(least):
        settings = {"plan.min_gain": least, "costs.site": 1}
        return cellular(settings, **goal, **fed, aim=False, min_rate=500)

    every, fewer = planned(0), planned("3%")
    left = fewer.summary["plan"]["left_out"]
    assert every.stations["added_share"].min() < 0.03 <= fewer.stations["added_share"].min()
    assert left["stations"] == len(every.stations) - len(fewer.stations)
    assert left["share"] == pytest.approx(share(every) - share(fewer))
    assert f"{left['stations']} more station" in repr(fewer)
    if "target" in goal and fewer.summary["plan"]["bound_on"] == "new_stations":
        assert fewer.summary["plan"]["bound"] <= len(fewer.stations)


@pytest.mark.parametrize("goal", [{"target": 1, "target_of": "reachable"}, {"count": 7}], ids=str)
def test_a_target_that_can_be_met_and_a_count_keep_their_weak_stations(goal):
    result = cellular({"plan.min_gain": "3%"}, **goal, aim=False, min_rate=500)
    assert result.stations["added_share"].min() < 0.03
    assert result.summary["plan"]["left_out"] is None


def test_one_station_takes_the_place_of_several_that_add_too_little():
    covers = Lists.joining([np.array(own) for own in ([0], [1], [2], [1, 2])])
    problem = Problem(covers, np.array([9.0, 2, 2]), np.ones(3, int), np.ones(4), np.zeros(4))
    assert worthwhile(problem, np.arange(3), Limits(), 3).tolist() == [0, 3]


@pytest.mark.parametrize("level_dbm", [-110, -100, -90])
def test_rsrp_as_a_criterion_is_that_of_the_raster_and_the_summary(level_dbm):
    result = cellular(count=2, min_rsrp=level_dbm, candidates=poles(power_dbm=[0, 9] * 3 + [3]))
    expected = (outdoors(result, "rsrp_dbm") >= level_dbm).mean()
    assert 0.02 < expected < 0.95
    assert share(result) == pytest.approx(expected, abs=2e-4)
    assert result.summary["area"][f"share_rsrp_{-level_dbm}_dbm"] == pytest.approx(share(result))
    assert f"{level_dbm} dBm RSRP" in result.summary["plan"]["criterion"]


def test_rsrp_needs_subcarriers():
    with pytest.raises(mmwgis.SettingError, match="--min-rsrp is for 5G NR"):
        plan(count=1, min_rsrp=-100)


def test_the_range_is_what_the_same_stations_cover_in_each_kind_of_street(two, tmp_path):
    folder, shares = two.save(tmp_path, only="tables"), two.summary["plan"]["by_streets"]
    for kind, own in shares.items():
        assert mmwgis.run(folder, streets=kind).summary["area"]["share_1_gbps"] == pytest.approx(
            own
        )
    assert shares["open"] > shares["cluttered"] == share(two)
    opened = cellular(count=2, streets="open")
    assert opened.summary["plan"]["by_streets"]["open"] == share(opened)
    own_terms = cellular({"streets.clutter_exponent": 2}, count=1)
    assert own_terms.summary["plan"]["by_streets"] is None


def test_the_report_leads_with_rsrp_and_the_real_scheme_and_states_the_radios(two):
    outcome, area = two._outcome, two.summary["area"]
    values, meanings = zip(*facts.headlines(outcome), strict=True)
    assert values[1] == f"{100 * area['share_rsrp_100_dbm']:.1f} %"
    for words, meaning in zip(("−110", "−100", "−90", "SINR", " up"), meanings, strict=True):
        assert words in meaning
    assert "if they are open" in facts.remarks(outcome)[0]
    assert [row[0] for row in facts.scheme_table(outcome).rows] == ["Hybrid", "SU, to compare"]
    radios = dict(facts.assumptions(outcome).rows)["Radios"]
    assert "each sector" in radios
    assert "2 beams" in radios


def test_the_lattice_is_compared_with_only_where_it_could_be_built(two):
    assert two.comparison["layout"].tolist() == ["plan"]
    assert "attice" not in repr(two)
    assert cellular(count=2, candidates=None).comparison["layout"].tolist() == ["plan", "lattice"]


def test_a_missed_target_leaves_out_no_station_that_could_be_aimed_to_add_enough(tmp_path):
    settings = {"stations.sectors": 1, "plan.min_gain": "2%"}
    missed = cellular(settings, target=1, min_rate=500)
    assert any("angles that were tried" in words for words in missed.summary["warnings"])
    spots = mmwgis.edit(missed.save(tmp_path, only="tables")).suggest(1)
    assert (spots["added_share"] < 0.02).all()


def test_an_angle_that_does_nothing_is_warned_of_and_own_columns_outlive_a_rerun(tmp_path):
    with pytest.warns(mmwgis.MmwgisWarning, match="the preset's own value, so the plan chooses"):
        result = cellular({"stations.tilt_deg": 10}, count=1, candidates=poles(owner=["city"] * 7))
    with pytest.warns(mmwgis.MmwgisWarning, match="tilt_deg has no effect: each station has"):
        again = mmwgis.run(result.save(tmp_path, only="tables"), settings={"stations.tilt_deg": 15})
    assert again.stations["owner"].tolist() == ["city"]
