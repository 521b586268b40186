"""What the real presets add to a run: levels, corner paths, shadowing, and their first versions."""

import numpy as np
import pytest
from scipy.stats import norm

import mmwgis
from tests.simulation.test_run import at_users
from tests.support.district import district

WEAK = {"stations.power_dbm": -12}


@pytest.fixture(scope="module")
def result():
    return mmwgis.run(**district(preset="nr-28ghz", bs_density=150, settings=WEAK))


def test_levels_follow_from_the_link_budget(result):
    rasters = result.rasters
    noise_dbm = -174 + 10 * np.log10(400e6) + 10
    np.testing.assert_allclose(
        rasters["received_power_dbm"], rasters["snr_db"] + noise_dbm, atol=1e-3
    )
    per_element_dbm = rasters["received_power_dbm"] - 10 * np.log10(264 * 12)
    np.testing.assert_allclose(rasters["rsrp_dbm"], per_element_dbm - 6, atol=1e-3)


def test_path_loss_is_that_of_all_the_servers_paths(result):
    paths = mmwgis.trace(result.scenario).assign(gain=lambda table: 10 ** (-table.loss_db / 10))
    links = result.links.query("mac == 'su'")
    served = (links.status == "served").to_numpy()
    gain = paths.groupby(["user", "station"]).gain.sum()
    expected = -10 * np.log10(
        gain[list(zip(links.user[served], links.station[served], strict=True))]
    )
    np.testing.assert_allclose(at_users(result, "path_loss_db")[served], expected, atol=1e-3)


def test_corner_paths_are_told_apart(result):
    kind, los, area = result.rasters["path_kind"], result.rasters["los"], result.summary["area"]
    assert set(np.unique(kind)) == {0, 1, 2, 3, 255}
    assert np.array_equal(los, np.where(kind == 3, 2, kind))
    settings = {**WEAK, "tracing.corner_paths": False, "tracing.max_corner_length_m": 600}
    without = mmwgis.run(**district(preset="nr-28ghz", bs_density=150, settings=settings))
    gained = area["covered_share"] - without.summary["area"]["covered_share"]
    assert area["corner_only_share"] == pytest.approx(gained, abs=0.003)
    assert gained > 0.01


def test_coverage_probability_spreads_the_margin_over_the_floor(result):
    rasters = result.rasters
    floor_db = rasters["snr_db"][rasters["best_server"] > 0].min()
    hidden = rasters["los"] == 2
    expected = norm.cdf((rasters["snr_db"][hidden] - floor_db) / 7.8)
    np.testing.assert_allclose(rasters["coverage_probability"][hidden], expected, atol=5e-3)
    assert not rasters["coverage_probability"][rasters["los"] == 0].any()


def test_users_who_see_their_station_are_served_in_line_of_sight():
    options = district(preset="nr-28ghz", ue_density=20_000, mac="su")
    links = mmwgis.run(**options).links.query("status == 'served'")
    seen = links.merge(mmwgis.trace(**options).query("kind == 'los'")[["station", "user"]])
    assert len(seen) > 200
    assert (seen.kind != "los").mean() < 0.03


def test_a_file_of_format_1_keeps_its_preset_until_that_is_named_again(tmp_path, caplog):
    file = tmp_path / "old.toml"
    file.write_text('format_version = 1\npreset = "nr-28ghz"\n[stations]\nheight_m = 9\n')
    with caplog.at_level("INFO", "mmwgis"):
        old = mmwgis.load_scenario(file)
    assert "add --preset nr-28ghz" in caplog.text
    assert (old.radio.rate_table, old.radio.sinr_max_db, old.users.loss_db) == (None, 30, 0)
    assert not old.tracing.corner_paths
    new = mmwgis.load_scenario(file, preset="nr-28ghz")
    kept = {"candidates.approach_m": 0}  # No part of a preset.
    assert new == mmwgis.load_scenario(preset="nr-28ghz", bs_height=9, settings=kept)
    assert new.tracing.corner_paths


def test_a_rate_that_no_link_reaches_is_refused():
    with pytest.raises(mmwgis.SettingError, match=r"1595 Mbit/s\. Lower --min-rate"):
        mmwgis.plan(**district(preset="nr-28ghz", bs_density=None, count=1, min_rate=2000))
