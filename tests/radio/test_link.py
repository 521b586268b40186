import numpy as np
import pandas as pd
import pytest

from mmwgis._jit import kernel
from mmwgis._report import collecting_warnings
from mmwgis.errors import MmwgisWarning, SettingError
from mmwgis.radio.link import from_db, link_rate_mbps, link_rates_mbps, to_db
from mmwgis.radio.losses import caveat
from mmwgis.scenario.settings import Scenario
from tests.support.radio import gains_dbi, make_radio, make_site, make_stations, paths_through
from tests.support.stages import on_site

NAN = float("nan")
TEN_METRES = [[(0, 0, 2), (10, 0, 2)]]


@kernel
def compiled_rates(model, sinr, rate_mbps):
    for i in range(len(sinr)):
        rate_mbps[i] = link_rate_mbps(model, sinr[i])


@pytest.mark.parametrize(
    ("station", "user", "budget_dbm"),
    [
        ("32x32", "iso", -48),
        ("32x32", "4x4", -31.5),
        ("32x32", "8x8", -25.2),
        ("32x32", "16x16", -19.1),
        ("32x32", "32x32", -13),
        ("16x16", "16x16", -19.1),
        ("8x8", "8x8", -25.2),
        ("4x4", "4x4", -31.5),
    ],
)
def test_table_3(station, user, budget_dbm):
    radio = make_radio(stations={"antenna": station}, users={"antenna": user})
    antennas_db = sum(gains_dbi(radio, (90, 0), (90, 0), row) for row in (0, 1))
    received_dbm = (
        to_db(radio.power_mw * radio.losses.gain(paths_through(TEN_METRES))) + antennas_db
    )
    assert received_dbm == pytest.approx(budget_dbm, abs=0.07)


def test_noise_follows_bandwidth_and_noise_figure():
    assert to_db(make_radio().noise_mw) == pytest.approx(-78)
    narrow = make_radio(radio={"bandwidth_mhz": 100, "noise_figure_db": 9})
    assert to_db(narrow.noise_mw) == pytest.approx(-85)


def test_rate_is_the_truncated_shannon_bound():
    model = make_radio().rate
    sinr = np.array([NAN, 0, 0.0999, 0.1, 1, 15, from_db(22.05), np.inf])
    expected = [0, 0, 0, 600 * np.log2(1.1), 600, 2400, 4400, 4400]
    compiled = np.empty(len(sinr))
    compiled_rates(model, sinr, compiled)
    assert compiled == pytest.approx(expected)
    assert link_rates_mbps(model, sinr) == pytest.approx(expected)


def test_highest_rate_follows_bandwidth_and_ceiling():
    settings = {"bandwidth_mhz": 400, "sinr_max_db": to_db(255.0), "efficiency": 0.5}
    assert make_radio(radio=settings).rate.max_rate_mbps == 1600


def test_loss_is_free_space_and_3_db_a_bounce():
    paths = paths_through([[(0, 0, 6), (100, 0, 6)], [(0, 0, 6), (30, 40, 6), (60, 0, 6)]])
    assert make_radio().losses.path_loss_db(paths) == pytest.approx([108.011, 111.011], abs=1e-3)


def test_a_path_of_no_length_is_no_gain():
    assert make_radio().losses.gain(paths_through([[(0, 0, 6), (0, 0, 6)]])) == 1


def test_loss_matches_the_reference(shared):
    table = pd.read_csv(shared / "reference/frankfurt-street/paths.csv")
    rows = zip(table["length_m"], table["bounces"], strict=True)
    lines = [[(0, 0, 0)] * (bounces + 1) + [(length_m, 0, 0)] for length_m, bounces in rows]
    found_db = -to_db(make_radio().losses.gain(paths_through(lines)))
    assert found_db == pytest.approx(table["loss_db"].to_numpy(), abs=1e-3)


def test_each_station_may_have_its_own_radio():
    table = {
        "antenna": [None, "iso", "ideal-2", "panel-4x4"],
        "power_dbm": [NAN, 20, NAN, 5],
        "max_beams": [NAN, 2, NAN, NAN],
        "azimuth_deg": [NAN, NAN, NAN, 90],
        "tilt_deg": [NAN, NAN, NAN, 30],
        "sectors": [NAN, NAN, NAN, 2],
    }
    radio = make_radio(table=table, allocation={"max_beams": 8})
    assert to_db(radio.power_mw) == pytest.approx([15, 20, 0, 5], abs=1e-9)
    assert radio.max_beams.tolist() == [8, 2, 8, 8]
    found = [gains_dbi(radio, (270, -30), (270, -30), row) for row in range(4)]
    assert found == pytest.approx([25, 0, 40, 8 + to_db(16.0)])


def test_a_bad_antenna_in_the_table_names_its_station():
    with pytest.raises(SettingError, match=r"Station 's1'.*Did you mean ideal-6"):
        make_radio(table={"antenna": ["iso", "idael-6"]})


def test_no_stations_are_no_error():
    assert len(make_radio(table={"power_dbm": [], "antenna": []}).power_mw) == 0


def test_a_user_with_no_power_of_its_own_sends_as_a_station():
    assert make_radio().uplink_power_mw == pytest.approx(make_radio().power_mw[0])
    assert make_radio(users={"power_dbm": 0}).uplink_power_mw == 1


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"stations": {"tilt_deg": 5}}, "stations.tilt_deg has no effect"),
        ({"stations": {"antenna": "8x8", "sectors": 4}}, "stations.sectors has no effect"),
        ({"stations": {"steering": "fixed"}}, "stations.steering has no effect"),
        ({"table": {"azimuth_deg": [NAN, 30]}}, "azimuth_deg has no effect on station 's1'"),
        ({"table": {"power_dbm": [10, 30]}}, "holds station 's1' below"),
        ({"stations": {"power_dbm": 35}}, "holds station 's0' below"),
        ({"air": {"temperature_c": 30}}, "air.temperature_c has no effect"),
        ({"radio": {"polarization": "horizontal"}}, "radio.polarization has no effect"),
        ({"tracing": {"paths": "paths.csv"}, "air": {"gases": True}}, "air.gases has no effect"),
        ({"radio": {"frequency_ghz": 0.5}, "air": {"rain_mm_h": 5}}, "P.838 holds from 1 to"),
    ],
)
def test_a_setting_that_cannot_do_its_job_warns(given, said):
    with pytest.warns(MmwgisWarning, match=said):
        make_radio(**given)


@pytest.mark.parametrize("preset", ["paper", "nr-28ghz", "wigig-60ghz"])
def test_presets_build_without_a_warning(preset):
    with collecting_warnings() as said:
        on_site(Scenario(preset=preset), make_site()).radio(make_stations())
    assert said == []


def test_wigig_spans_the_single_carrier_modes():
    radio = make_radio(preset="wigig-60ghz")
    assert to_db(radio.noise_mw * radio.rate.sinr_min) == pytest.approx(-68, abs=0.01)
    assert to_db(radio.noise_mw * radio.rate.sinr_max) == pytest.approx(-53, abs=0.01)
    assert radio.rate.max_rate_mbps == pytest.approx(4620, abs=5)


def test_caveat_names_only_what_is_left_out():
    assert "best case (3 dB walls, no oxygen loss)" in caveat(Scenario())
    assert "3 dB walls" in caveat(Scenario(air={"gases": True}))
    assert "oxygen" not in caveat(Scenario(air={"gases": True}))
    assert "dB walls" not in caveat(Scenario(preset="nr-28ghz"))
