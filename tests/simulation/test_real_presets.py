"""What the real presets add to a run: levels, corner paths, shadowing, and their first versions."""

import numpy as np
import pytest
import shapely
from scipy.stats import norm

import mmwgis
from mmwgis.scenario.section import flat
from tests.simulation.test_run import at_users
from tests.support.district import district
from tests.support.planning import layer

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
    settings = {**WEAK, "tracing.corner_paths": False}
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


def test_wigigs_implementation_loss_counts_against_interference_too():
    def links(**settings):
        settings |= {"stations.sector_radios": False, "allocation.max_beams": None}
        site = district(preset="wigig-60ghz", bs_density=300, ue_density=5000, settings=settings)
        return mmwgis.run(**site).links.set_index("mac")

    now, earlier = links(), links(preset_version=2)
    assert now["rate_mbps"]["su"].tolist() == earlier["rate_mbps"]["su"].tolist()
    assert now["rate_mbps"]["sdma"].mean() < 0.97 * earlier["rate_mbps"]["sdma"].mean()
    floor_db = -68 - (-174 + 10 * np.log10(2160e6) + 10)
    assert now["sinr_db"].min() >= floor_db - 1e-6 > earlier["sinr_db"].min()


def long_street(**settings):
    """A user 1,000 m from a station, behind a kiosk."""
    blocks = layer([shapely.box(0, -10, 10, 10)], height=[30])
    stations, users = (layer([shapely.Point(x, 0)]) for x in (-980, 20))
    site = {"buildings": blocks, "center": district()["center"], "size": 60, "preset": "nr-28ghz"}
    settings |= {"site.margin_m": 1000}
    return site | {"stations": stations, "users": users, "mac": "su", "settings": settings}


@pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")
def test_corner_paths_go_as_far_as_the_link_budget(tmp_path):
    assert mmwgis.trace(**long_street()).empty
    strong = {"stations.power_dbm": 45}
    assert mmwgis.run(**long_street(**strong)).links["kind"].tolist() == ["corner"]
    assert mmwgis.trace(**long_street(**strong, preset_version=2)).empty
    # A study must not share one case's paths with a stronger one.
    (file := tmp_path / "study.toml").write_text('[sweep]\n"stations.power_dbm" = [28, 45]\n')
    assert mmwgis.study(file, **long_street()).results["coverage"].tolist() == [0, 1]


def test_a_kind_of_street_sets_its_terms_until_one_is_given():
    def terms(scenario):
        streets = scenario.streets
        return streets.clutter_exponent, streets.corner_loss_db, scenario.tracing.corner_paths

    usual = mmwgis.load_scenario(preset="nr-28ghz")
    opened = mmwgis.load_scenario(usual, streets="open")
    assert terms(opened) == terms(mmwgis.load_scenario(streets="open")) == (0.25, 22, True)
    assert terms(mmwgis.load_scenario(opened, streets="cluttered")) == terms(usual)
    own = mmwgis.load_scenario(opened, settings={"streets.corner_loss_db": 30})
    assert terms(own) == (0.25, 30, True)
    with pytest.warns(mmwgis.MmwgisWarning, match="corner_loss_db has no effect"):
        assert terms(mmwgis.load_scenario(own, streets="open")) == terms(opened)


@pytest.mark.parametrize(
    ("stored", "key", "value"),
    [
        ('[radio]\nrate_table = "802.11ad"', "radio.implementation_loss_db", 0),
        ('preset = "wigig-60ghz"', "radio.implementation_loss_db", 0),
        ('preset = "wigig-60ghz"\n[tracing]\ncorner_paths = true',
         "tracing.max_corner_length_m", 300),
        ("[tracing]\ncorner_paths = true", "tracing.max_corner_length_m", 600),
        ("[tracing]\nmax_corner_length_m = 600", "tracing.max_corner_length_m", None),
        ("[plan]\ntarget = 0.9", "plan.min_gain", 0),
        ("[plan]\ncount = 3", "stations.aim", False),
        ("[stations]\naim = false", "stations.aim", None),
    ],
)  # fmt: skip
def test_format_2_keeps_the_defaults_that_decided_its_results(tmp_path, stored, key, value):
    (file := tmp_path / "old.toml").write_text(f"format_version = 2\n{stored}\n")
    assert flat(mmwgis.load_scenario(file))[key] == value
