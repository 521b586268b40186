from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from mmwgis._report import collecting_warnings
from mmwgis.errors import InputError
from mmwgis.readers.measurements import read_levels, walk_of
from mmwgis.readers.tables import open_table
from mmwgis.scenario.settings import MeasurementSettings
from tests.support.radio import UTM, make_site

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


def read(columns, **settings):
    """Return the walk along y = 50 m and its warnings. Beyond x = 90 m is a building."""
    table = pd.DataFrame({"x": 10.5, "y": 50.5} | columns)
    site = replace(make_site(), outdoors=np.tile(np.arange(100) < 90, (100, 1)))
    given = MeasurementSettings(file=table, input_crs=UTM.to_string(), **settings)
    with collecting_warnings() as warnings:
        walk = walk_of(open_table(given, "measurements"), site, 28)
    walk, station, _ = walk.served_by(["a", "17"]) or (walk, None, "")
    return SimpleNamespace(**vars(walk), station=station), " ".join(warnings)


@pytest.mark.parametrize(
    ("columns", "column", "quantity"),
    [
        ({"RSSI": [-60], "NRxRSRP": [-70], "RSRP": [-80]}, "RSRP", "rsrp_dbm"),
        ({"rsrp": [-70], "SS-RSRP (dBm)": ["-80 dBm"]}, "SS-RSRP (dBm)", "rsrp_dbm"),
        ({"LTERSSI": [-60], "Level": [-80], "NetworkTech": ["5G"]}, "Level", "rsrp_dbm"),
        ({"RxPower_dBm": [-80], "rsrp": [None]}, "RxPower_dBm", "received_power_dbm"),
        ({"Path loss [dB]": [80]}, "Path loss [dB]", "path_loss_db"),
    ],
)
def test_the_level_is_found_by_its_name(columns, column, quantity):
    walk, _ = read(columns)
    assert (walk.column, walk.quantity, abs(walk.value).tolist()) == (column, quantity, [80])


def test_every_row_is_used_or_counted():
    walk, _ = read(
        {
            "x": [10.5] * 7 + [95, 500, 20.5],
            "rsrp": ["-80", "-81", "-", "-200", "2147483647", "0", "-82", "-83", "-84", "-85"],
            "tech": ["NR", "5G NSA", *["NR"] * 4, "LTE+", "NR", "NR", "NR"],
            "pci": ["17", "", *["17"] * 7, "99"],
        }
    )
    assert (walk.value.tolist(), walk.station.tolist()) == ([-80, -81], [1, -1])
    reasons = {"no_level": 4, "other_band": 1, "outside_area": 1, "indoors": 1, "other_station": 1}
    assert walk.left_out == reasons


@pytest.mark.parametrize(
    ("columns", "kept", "doubted"),
    [
        ({}, [-80, -90], False),
        ({"act": ["LTE", "UMTS"]}, [-80], True),
        ({"NetworkMode": ["LTE", "5G"]}, [-90], True),
        ({"act": "NR", "ARFCN": [2079167, 632628]}, [-80], False),
        ({"act": "NR", "ARFCN": [632628, 2254165]}, [-80, -90], True),
        ({"Band": ["n78", "n261"]}, [-90], False),
        ({"freq_mhz": [27500, 3600]}, [-80], False),
        ({"narfcn": [2079167, 648672]}, [-80], False),
        ({"Netztyp": ["LTE", "UMTS"]}, [-80], True),
        ({"network_type": [13, 13]}, [-80, -90], True),
        ({"ssbFrequency": [2077949, 640000]}, [-80], False),
        ({"Band": ["n78", "mmWave"], "Carrier": ["PCC", "SCC1"]}, [-90], False),
        ({"Kanal": [648672, 2079167]}, [-90], False),
    ],
)
def test_one_band_is_kept_and_another_than_the_scenarios_is_doubted(columns, kept, doubted):
    walk, _ = read({"rsrp": [-80, -90]} | columns)
    assert (walk.value.tolist(), "another band" in walk.band_doubt) == (kept, doubted)


def test_a_log_that_names_no_band_can_be_told_it():
    assert not read({"rsrp": [-80], "NetworkMode": ["5G"]}, band_ghz=28)[0].band_doubt


@pytest.mark.parametrize("order", [1, -1])
def test_a_level_goes_with_the_channel_of_its_own_technology(order):
    columns = {"lte_rsrp": -70, "earfcn": 1300, "tech": "LTE", "nr_rsrp": [-80, -90]}
    columns |= {"nr_arfcn": [640000, 2079167]}
    walk, _ = read(dict([*columns.items()][::order]))
    assert (walk.value.tolist(), walk.band_doubt, walk.left_out["other_band"]) == ([-90], "", 1)


@pytest.mark.parametrize(
    "columns",
    [
        {"servingCell": ["true", "false"]},
        {"Cell type": ["Serving", "Neighbor"]},
        {"isRegistered": [1, 0]},
        {"connection": ["Primary", "None"]},
    ],
)
def test_neighbour_cells_are_left_out(columns):
    walk, _ = read({"rsrp": [-80, -90]} | columns)
    assert (walk.value.tolist(), walk.left_out["neighbour_cell"]) == ([-80], 1)


def test_only_the_best_beam_of_a_fix_counts_and_the_bottom_of_the_scale_is_no_level():
    columns = {"x": [10.5, 10.5, 20.5, 30.5], "rsrp": [-95, -80, -90, -140], "SSB Index": range(4)}
    assert read(columns)[0].value.tolist() == [-80, -90]


def test_of_several_operators_one_must_be_chosen():
    columns = {"rsrp": [-80, -90], "Network Operator": ["North", "South"]}
    with pytest.raises(InputError, match=r"'North', 'South'.*measurements\.where"):
        read(columns)
    assert read(columns, where="'Network Operator' == 'south'")[0].value.tolist() == [-90]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"snr": [10]}, "measurements.level_column"),
        ({"level": [-80]}, "measurements.quantity"),
        ({"path_loss_db": [-110]}, "is no path loss"),
        ({"rsrp": [55]}, "is no RSRP"),
        ({"rsl": [-60], "prx": [-70]}, "could each be"),
    ],
)
def test_a_doubtful_level_is_refused(columns, message):
    with pytest.raises(InputError, match=message):
        read(columns)


@pytest.mark.parametrize(
    ("name", "column", "valid"),
    [
        ("cork_gnettrack_5g.csv", "RSRP", 299),
        ("dakar_gnettrack_raw.txt", "Level", 257),
        ("ottawa_network_cell_info.csv", "signal", 200),
    ],
)
def test_real_phone_logs(shared, name, column, valid):
    settings = MeasurementSettings(file=shared / "inputs" / "walks" / name)
    found, quantity, values = read_levels(open_table(settings, "measurements"))
    assert (found, quantity, np.isfinite(values).sum()) == (column, "rsrp_dbm", valid)
