"""Sectors with radios of their own are stations of one sector each that share a mast."""

import numpy as np
import pandas as pd
import pytest

import mmwgis
from tests.support.district import district
from tests.support.planning import poles

MASTS = poles(azimuth_deg=np.arange(7) * 17.0).iloc[[0, 2, 4]]


def run(stations, preset="nr-28ghz", **options):
    site = district(bs_density=None, ue_density=4000, preset=preset, stations=stations)
    return mmwgis.run(**site | options)


@pytest.fixture(scope="module")
def both():
    rows = pd.concat(
        MASTS.assign(id=MASTS["id"] + str(n + 1), azimuth_deg=MASTS["azimuth_deg"] + 120 * n)
        for n in range(3)
    )
    return run(MASTS, max_beams=30), run(rows.assign(sectors=1), max_beams=30)


@pytest.mark.parametrize("mac", ["su", "tdma", "hybrid"])
def test_users_get_what_a_row_for_each_sector_gives(both, mac):
    ours, rows = (one.links.query(f"mac == {mac!r} and status == 'served'") for one in both)
    assert (ours["station"] + ours["sector"].astype(str)).tolist() == rows["station"].tolist()
    columns = ["sinr_db", "rate_mbps", "inter_dbm", "intra_dbm", "air_time", "power_dbm"]
    np.testing.assert_allclose(ours[columns], rows[columns], atol=1e-6)
    assert ours["sector"].nunique() == 3


@pytest.mark.parametrize("name", ["tdma_rate_mbps", "hybrid_rate_mbps"])
def test_a_newcomer_does_too_unless_a_weaker_sector_has_more_time(both, name):
    ours, rows = (one.rasters[name][one.rasters["los"] != 255] for one in both)
    assert np.isclose(ours, rows, rtol=1e-5).mean() > 0.6
    assert name.startswith("hybrid") or (ours <= rows * (1 + 1e-5)).all()


@pytest.mark.parametrize(("preset", "most"), [("nr-28ghz", 2), ("wigig-60ghz", 1)])
@pytest.mark.parametrize("allocator", ["greedy", "refined"])
def test_the_real_presets_keep_each_sectors_beam_limit(preset, most, allocator):
    links = run(MASTS, preset, allocator=allocator).links.query("status == 'served'")
    tdma, sdma, hybrid = (links[links["mac"] == mac] for mac in ("tdma", "sdma", "hybrid"))
    np.testing.assert_allclose(tdma.groupby(["station", "sector"])["air_time"].sum(), 1)
    assert sdma.groupby(["station", "sector"]).size().max() == most
    assert sdma.groupby("station").size().max() > most
    assert hybrid.groupby(["station", "sector", "group"]).size().max() == most


def test_the_earlier_preset_shares_one_radio():
    links = run(MASTS, settings={"preset_version": 2}).links.query("mac == 'tdma'")
    np.testing.assert_allclose(links.groupby("station")["air_time"].sum(), 1)
