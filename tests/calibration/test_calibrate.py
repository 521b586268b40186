import json

import numpy as np
import pandas as pd
import pytest

import mmwgis
from mmwgis.calibration.fit import CLUTTER, CORNER, OFFSET, stretches
from mmwgis.commands.app import execute
from mmwgis.radio.attenuation import umi_path_loss_db
from tests.simulation.test_run import at_users
from tests.support.district import district

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


def network(**settings):
    return district(
        preset="nr-28ghz", bs_density=70, ue_density=20_000, mac="su", settings=settings
    )


def walk_in(result, quantity="rsrp_dbm", noise_db=0.0):
    places = result.users.to_crs(4326).geometry
    level = at_users(result, quantity) + np.random.default_rng(0).normal(0, noise_db, len(places))
    return pd.DataFrame({"lon": places.x, "lat": places.y, quantity: level}).dropna()


@pytest.fixture(scope="module")
def weaker():
    return mmwgis.run(**network(**{OFFSET: 7}))


@pytest.mark.parametrize("quantity", ["rsrp_dbm", "received_power_dbm", "path_loss_db"])
def test_an_offset_alone_is_found_and_nothing_else_is_fitted(weaker, quantity):
    found = mmwgis.calibrate(measurements=walk_in(weaker, quantity, noise_db=3), **network())
    errors = found.errors
    assert errors["fitted"] == {OFFSET: pytest.approx(7, abs=0.5)}
    assert errors["before"]["bias_db"] == pytest.approx(-errors["fitted"][OFFSET], abs=0.01)
    assert errors["after"]["bias_db"] == pytest.approx(0, abs=0.01)
    assert 2.5 < errors["after"]["rms_db"] < errors["held_out"]["rms_db"] < 3.3
    assert (
        errors["held_out"]["rms_db"] < errors["line"]["rms_db"] < errors["line_held_out"]["rms_db"]
    )
    np.testing.assert_allclose(found.rasters[quantity], weaker.rasters[quantity], atol=0.5)


def test_clutter_and_corner_terms_are_found_where_the_data_shows_them():
    plain = {"tracing.max_bounces": 0}
    truth = mmwgis.run(**network(**plain, **{OFFSET: -3, CLUTTER: 2, CORNER: 28}))
    fitted = mmwgis.calibrate(measurements=walk_in(truth), **network(**plain)).errors["fitted"]
    assert fitted == pytest.approx({OFFSET: -3, CLUTTER: 2, CORNER: 28}, abs=0.05)


def test_a_walk_in_line_of_sight_leaves_the_corner_term_alone(weaker):
    walk = walk_in(weaker)
    walk = walk[at_users(weaker, "los")[walk.index] == 1]
    errors = mmwgis.calibrate(measurements=walk, **network()).errors
    assert "round a corner" in errors["not_fitted"][CORNER]
    assert list(errors["before"]["by_kind"]) == ["los"]


def test_an_error_of_one_street_shows_when_that_street_is_left_out(weaker):
    walk = walk_in(weaker).sort_values("lon").tail(24)
    walk["rsrp_dbm"] += np.where(walk.lat > walk.lat.median(), 5, -5)
    errors = mmwgis.calibrate(measurements=walk, **network()).errors
    assert errors["after"]["rms_db"] == pytest.approx(5, abs=0.01)
    assert errors["held_out"]["rms_db"] == pytest.approx(5 * 8 / 7, abs=0.01)


def test_the_serving_station_is_predicted_and_not_the_strongest():
    options = district(preset="nr-28ghz", bs_density=280, mac="su")
    paths, users = mmwgis.trace(**options), mmwgis.run(**options).users.to_crs(4326)
    station = paths.station[0]
    gain = (10 ** (-paths.loss_db / 10))[paths.station == station].groupby(paths.user).sum()
    walk = users.assign(path_loss_db=users.id.map(-10 * np.log10(gain)), pci=station)
    assert mmwgis.calibrate(measurements=walk, **options).errors["before"]["rms_db"] < 0.01
    unnamed = mmwgis.calibrate(measurements=walk.drop(columns="pci"), **options)
    assert unnamed.errors["before"]["rms_db"] > 5


def test_the_command_writes_a_scenario_that_predicts_the_walk(weaker, tmp_path, capsys):
    mmwgis.run(**network()).save(tmp_path / "run")
    walk = walk_in(weaker)
    pd.concat([walk, *[walk[:1]] * 500]).to_csv(tmp_path / "walk.csv", index=False)
    out = tmp_path / "fitted"
    flags = ["--measurements", str(tmp_path / "walk.csv"), "-o", str(out)]
    assert execute(["calibrate", str(tmp_path / "run"), *flags]) == 0
    said = capsys.readouterr()
    assert "RSRP from 'rsrp_dbm'" in said.err
    assert "Fitted radio.offset_db = 7.00" in said.out
    figures = json.loads((out / "calibration.json").read_bytes())
    assert figures["measurements"]["spots"] == len(walk.drop_duplicates())
    assert {"residuals.png", "calibration.png"} <= {file.name for file in out.glob("figures/*")}
    again = mmwgis.calibrate(out, out / "residuals.csv").errors
    assert again["before"]["rms_db"] < 0.01


def test_numbers_that_only_look_like_the_stations_ids_are_not_believed():
    options = district(preset="nr-28ghz", bs_density=280, ue_density=20_000, mac="su")
    truth = mmwgis.run(**options)
    walk, ids = walk_in(truth), truth.stations["id"].to_numpy()
    walk["cell"] = np.resize(ids[:3], len(walk))
    with pytest.warns(mmwgis.MmwgisWarning, match="does not fit them"):
        errors = mmwgis.calibrate(measurements=walk, **options).errors
    assert errors["before"]["rms_db"] == pytest.approx(0, abs=0.01)


def test_a_named_column_must_hold_the_stations_ids(weaker):
    walk = walk_in(weaker).assign(pci=301)
    with pytest.raises(mmwgis.MmwgisError, match="no value of 'pci' is the id of a station"):
        mmwgis.calibrate(measurements=walk, **network(**{"measurements.station_column": "pci"}))


def test_a_4g_log_is_refused_and_the_report_owns_up_to_one_that_was_forced(weaker, tmp_path):
    walk = walk_in(weaker).assign(NetworkTech="4G")
    with pytest.raises(mmwgis.MmwgisError, match="4G log is from another band"):
        mmwgis.calibrate(measurements=walk, **network())
    forced = mmwgis.calibrate(measurements=walk, **network(**{"measurements.as_is": True}))
    forced.save(tmp_path / "out", only="tables")
    mmwgis.load(tmp_path / "out").export(tmp_path / "report.xlsx")
    sheets = pd.read_excel(tmp_path / "report.xlsx", None)
    assert "says nothing about this network" in "".join(sheet.to_csv() for sheet in sheets.values())


def test_too_short_a_walk_is_refused(weaker):
    with pytest.raises(mmwgis.InputError, match="needs 4 outdoor spots"):
        mmwgis.calibrate(measurements=walk_in(weaker)[:3], **network())
    with pytest.raises(mmwgis.SettingError, match="--measurements"):
        mmwgis.calibrate(**network())


def test_stretches_are_runs_of_a_street_whatever_the_order():
    along = np.random.default_rng(0).permutation(80)
    assert np.array_equal(stretches(np.column_stack([along % 3, along * 5.0])), along // 10)


def test_umi_by_hand():
    distance_m, direct = np.array([100, 100, 3000.0]), np.array([True, False, True])
    found = umi_path_loss_db(28, distance_m, np.full(3, 10.0), 1.5, direct)
    assert found == pytest.approx([103.34, 123.82, 139.14], abs=0.01)


@pytest.mark.parametrize("quantity", ["rsrp_dbm", "path_loss_db"])
def test_allowances_for_fading_and_rain_are_not_fitted_and_still_count(weaker, quantity):
    walk = walk_in(weaker, quantity)
    plain, faded, wet = (
        mmwgis.calibrate(measurements=walk, **network(**settings))
        for settings in ({}, {"radio.margin_db": 14}, {"air.rain_mm_h": 150})
    )
    for one in plain, faded, wet:
        assert one.errors["fitted"] == {OFFSET: pytest.approx(7, abs=0.01)}
    np.testing.assert_allclose(faded.rasters["snr_db"], plain.rasters["snr_db"] - 10, atol=0.01)
    assert np.nanmean(plain.rasters["snr_db"] - wet.rasters["snr_db"]) > 0.5


def test_the_body_loss_of_an_earlier_preset_is_not_counted_twice(weaker):
    earlier = network(preset_version=2, **{"radio.margin_db": 14})
    fitted = mmwgis.calibrate(measurements=walk_in(weaker), **earlier).errors["fitted"]
    assert fitted == {OFFSET: pytest.approx(7, abs=0.01)}


def test_a_calibration_is_not_kept_beside_another_kind_of_street(weaker):
    fitted = mmwgis.calibrate(measurements=walk_in(weaker), **network()).scenario
    assert mmwgis.load_scenario(fitted, streets="cluttered").radio.offset_db == pytest.approx(7)
    with pytest.warns(mmwgis.MmwgisWarning, match="not used in open streets"):
        opened = mmwgis.load_scenario(fitted, streets="open")
    assert (opened.radio.offset_db, opened.calibration.frequency_ghz) == (0, None)
