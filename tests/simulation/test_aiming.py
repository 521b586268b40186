"""Aiming, against runs at other angles."""

import numpy as np
import pytest

import mmwgis
from tests.support import small_town
from tests.support.district import district
from tests.support.planning import poles

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")

ONE_PANEL = {"stations.antenna": "panel-8x8", "stations.sectors": 1, "site.cell_m": 4}


def run(stations, margin_db=22, **options):
    settings = ONE_PANEL | {"radio.margin_db": margin_db, "tracing.max_bounces": 1}
    plain = district(bs_density=None, ue_density=0, mac="su", settings=settings)
    return mmwgis.run(**plain, stations=stations, **options)


def share(result):
    return result.summary["area"]["share_1_gbps"]


def test_no_turn_of_one_station_covers_more_than_the_aim():
    aimed = run(poles()[:3], aim=True)
    assert share(aimed) > share(run(poles()[:3])) + 0.05
    for turn_deg in 30, 120, 200, 330:
        turned = aimed.stations.copy()
        turned.loc[1, "azimuth_deg"] = (turned.loc[1, "azimuth_deg"] + turn_deg) % 360
        assert share(run(turned)) <= share(aimed) + 0.002


def test_given_angles_stay_and_antennas_that_turn_get_none():
    table = poles(azimuth_deg=[12.5, *[None] * 6], antenna=[None, None, "8x8", *[None] * 4])[:3]
    stations = run(table, aim=True).stations
    assert stations["azimuth_deg"][0] == 12.5
    assert stations[["azimuth_deg", "tilt_deg"]].isna().sum(axis=1).tolist() == [0, 0, 2]
    idle = run(table[2:], aim=True)
    assert "--aim has no effect" in " ".join(idle.summary["warnings"])


def test_a_station_looks_up_to_the_only_home():
    town = small_town.options() | {"mac": "su", "homes": "roof", "aim": True}
    file = small_town.points(home=(20, 20))
    result = mmwgis.run(**town, settings=ONE_PANEL | {"homes.file": file})
    station, home = result.stations.iloc[0], result.homes.iloc[0]
    assert station["azimuth_deg"] == pytest.approx(home["azimuth_deg"] - 180, abs=1)
    assert station["tilt_deg"] == pytest.approx(home["elevation_deg"], abs=2)


def test_rows_on_one_mast_look_different_ways():
    azimuth_deg = run(poles().iloc[[0, 0]].assign(id=["a", "b"]), aim=True).stations["azimuth_deg"]
    assert np.cos(np.radians(azimuth_deg[0] - azimuth_deg[1])) < 0.5


def test_it_beats_a_search_over_eight_azimuths_in_frankfurt(shared):
    folder = shared / "reference" / "frankfurt-street"
    result = mmwgis.run(
        buildings=folder / "buildings.gpkg",
        stations=folder / "stations.csv",
        center=(50.1077, 8.66468),
        preset="wigig-60ghz",
        mac="su",
        aim=True,
        settings={"preset_version": 1, "stations.sectors": 1, "site.cell_m": 4},
    )
    assert share(result) > 0.61
