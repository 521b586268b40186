import numpy as np
import pandas as pd
import pytest

from mmwgis import Scenario
from mmwgis.errors import InputError, SettingError
from mmwgis.inputs import BY_NAME, Inputs
from mmwgis.radio.link import from_db, link_rates_mbps
from mmwgis.readers.rates import modes_of
from mmwgis.readers.tables import open_table
from mmwgis.scenario.settings import RateSettings
from mmwgis.simulation.prepared import PreparedSite
from tests.radio.test_link import compiled_rates
from tests.support.radio import make_radio, make_site


def rates(radio, sinr_db):
    sinr = from_db(np.array(sinr_db, float))
    compiled, plain = np.empty(len(sinr)), link_rates_mbps(radio.rate, sinr)
    compiled_rates(radio.rate, sinr, compiled)
    np.testing.assert_allclose(compiled, plain)
    return plain.tolist()


def vendor(tmp_path, text, **settings):
    (tmp_path / "modes.csv").write_text(text)
    scenario, site = Scenario(radio={"rate_table": tmp_path / "modes.csv", **settings}), make_site()
    return PreparedSite(scenario, Inputs(site, rates=BY_NAME["rates"].read(scenario, site)))


@pytest.mark.parametrize(("table", "peak_mbps"), [("nr-256qam", 2155), ("nr-64qam", 1616)])
@pytest.mark.parametrize("share", [1, 0.74])
def test_nr_peaks_at_the_rate_of_ts_38306(table, peak_mbps, share):
    radio = make_radio(preset="nr-28ghz", radio={"rate_table": table, "downlink_share": share})
    found = rates(radio, np.arange(-20, 50, 0.1))
    assert found[0] == 0
    assert found == sorted(found)
    assert found[-1] == pytest.approx(peak_mbps * share, abs=1)
    assert (np.array(found) < share * 400 * np.log2(1 + from_db(np.arange(-20, 50, 0.1)))).all()


def test_wigig_steps_at_the_standards_sensitivities():
    radio = make_radio(preset="wigig-60ghz")
    levels_dbm = np.array([-68.1, -68, -63, -62, -55.1, -55, -53, 0])
    found = rates(radio, levels_dbm - 10 * np.log10(radio.noise_mw))
    assert found == [0, 385, 1540, 1925, 2502.5, 3080, 4620, 4620]


def test_the_downlink_share_scales_equation_8():
    assert rates(make_radio(radio={"downlink_share": "50%"}), [0, 40]) == [300, 2200]


@pytest.mark.parametrize(
    "text",
    [
        "sinr_db,rate_mbps\n12,900\n2,100\n14,800\n",
        "MCS;Min SNR (dB);Throughput (Gbit/s)\nQPSK;2;0,1\n16QAM;12;0,9\n",
        "Rx sensitivity [dBm],PHY rate [Mbps]\n-76,100\n-66,900\n",
    ],
)
def test_a_vendors_table_reads_by_sinr_or_by_level(tmp_path, text):
    assert rates(vendor(tmp_path, text), [np.nan, 1.9, 2, 11.9, 12, 30]) == [
        0,
        0,
        100,
        100,
        900,
        900,
    ]


def test_a_changed_floor_or_ceiling_narrows_a_table(tmp_path):
    text = "sinr_db,rate_mbps\n-12,10\n2,100\n12,900\n30,2000\n"
    assert rates(vendor(tmp_path, text), [-12, 30]) == [10, 2000]
    narrowed = vendor(tmp_path, text, sinr_min_db=5, sinr_max_db=20)
    assert rates(narrowed, [4, 5, 30]) == [0, 100, 900]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sinr_db,rate\n2,100\n", "no filled column for the rate, with its unit"),
        ("mcs,rate_mbps\n2,100\n", "no filled column for what a mode needs"),
        ("sinr_db,rate_mbps\n-70,100\n", "line 2.*sensitivity_dbm"),
        ("sinr_db,rate_mbps\n2,\n4,9\n", "line 2"),
        ("sinr_db,phy_rate_mbps,capacity_mbps\n2,100,90\n", "rates.rate_column"),
        ("sinr_db,rate_mbps\n2,900\n12,100\n", "rates fall"),
        ("sinr_db,rate_mbps,Bandwidth\n2,100,1080\n2,200,2160\n", "rates.where"),
        ("sinr_db,rate_kbps,MIMO streams\n2,9000000,1\n2,18000000,2\n", "rates.where"),
        ("sinr_db,rate_mbps\n2,0\n", "every rate"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        vendor(tmp_path, text)


def test_a_chosen_column_without_a_unit_is_told_where_to_put_one():
    table = open_table(
        RateSettings(rate_column="b"), "rates", pd.DataFrame({"snr": [2], "b": [90]})
    )
    with pytest.raises(InputError, match=r"unit in the cell or the column's name \(kbps"):
        modes_of(table)


@pytest.mark.parametrize(
    ("column", "cells"), [("tx_backoff", (0, 3)), ("Tx power (dBm)", (20, 17))]
)
def test_a_mode_with_less_power_needs_that_much_more(tmp_path, column, cells):
    text = f'sinr_db,rate_mbps,{column}\n2,97.5,{cells[0]}\n12,"1,250",{cells[1]}\n'
    assert rates(vendor(tmp_path, text), [2, 14.9, 15]) == [97.5, 97.5, 1250]


def test_an_unknown_table_suggests_the_near_one():
    with pytest.raises(SettingError, match="Did you mean nr-256qam"):
        make_radio(radio={"rate_table": "nr256qam"})
