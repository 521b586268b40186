import numpy as np
import pytest
import rasterio
import shapely
from geopandas import GeoDataFrame

import mmwgis
from mmwgis.simulation import raster_store
from tests.support.cities import ORIGIN, UTM
from tests.support.district import assert_same_result, district, lat_lon


@pytest.fixture(scope="module")
def result():
    return mmwgis.run(**district())


def at_users(result, stem):
    places = shapely.get_coordinates(result.users.geometry.to_numpy())
    return result.rasters[stem][rasterio.transform.rowcol(result.transform, *places.T)]


def real_world(folder):
    """Return options with hills, trees, panels and an uplink."""
    y, x = np.mgrid[200:-200:-4, -200:200:4]
    place = rasterio.transform.from_origin(ORIGIN[0] - 200, ORIGIN[1] + 200, 4, 4)
    with rasterio.open(folder / "dem.tif", "w", "GTiff", 100, 100, 1, UTM, place, "float64") as dem:
        dem.write(100 + 0.1 * x + 4 * np.sin(y / 15), 1)
    trees = shapely.points(ORIGIN + np.random.default_rng(1).uniform(-60, 60, (20, 2)))
    return {
        "preset": "nr-28ghz",
        "terrain": folder / "dem.tif",
        "trees": GeoDataFrame(geometry=trees, crs=UTM),
        "settings": {"users.power_dbm": 20},
    }


def test_a_raster_sampled_at_a_user_gives_that_users_result(result):
    su = result.links.query("mac == 'su'")
    assert set(su.status) == {"served", "no_coverage"}
    np.testing.assert_allclose(at_users(result, "su_sinr_db"), su.snr_db, atol=1e-3)
    served = (su.status == "served").to_numpy()
    np.testing.assert_allclose(at_users(result, "snr_db")[served], su.snr_db[served], atol=1e-3)
    servers = result.stations.id.to_numpy()[at_users(result, "best_server")[served] - 1]
    assert servers.tolist() == su.station[served].tolist()
    for mac, links in result.links.groupby("mac"):
        for column in ("sinr_db", "rate_mbps"):
            sampled = at_users(result, f"{mac}_allocated_{column}")
            np.testing.assert_allclose(sampled, links[column], rtol=1e-6)


def test_rasters_tell_indoors_from_no_link(result):
    los = result.rasters["los"]
    assert set(np.unique(los)) == {0, 1, 2, 255}
    for stem, raster in result.rasters.items():
        if stem.endswith("rate_mbps"):
            assert np.array_equal(np.isnan(raster), los == 255)
            assert not raster[los == 0].any()
            assert np.array_equal(raster > 0, np.isfinite(result.rasters[stem[:-9] + "sinr_db"]))
    area = result.summary["area"]
    assert area["los_share"] == (los == 1).sum() / (los != 255).sum()
    assert area["covered_share"] == (result.rasters["snr_db"] >= -10).sum() / area["outdoor_m2"]


def test_a_links_budget_adds_up(result):
    links = result.links.query("status == 'served'")
    signal_dbm = links.power_dbm + links.station_gain_dbi + links.user_gain_dbi - links.loss_db
    noise_mw = 10**-7.8 + (10 ** (links[["intra_dbm", "inter_dbm"]] / 10)).sum(axis=1)
    # Other paths within the beams can only add to the signal.
    spare_db = links.sinr_db - (signal_dbm - 10 * np.log10(noise_mw))
    assert spare_db.min() > -1e-6
    assert spare_db.median() < 1e-3
    assert links.length_m.to_numpy() == pytest.approx(np.hypot(links.length, 4.5), abs=1e-4)
    assert (shapely.get_num_points(links.geometry.to_numpy()) == links.bounces + 2).all()


@pytest.mark.parametrize("tile_cells", [16, 70])
@pytest.mark.parametrize("threads", [1, 2])
def test_tiles_and_threads_change_nothing(result, tile_cells, threads, monkeypatch):
    monkeypatch.setattr(raster_store, "_CELLS_IN_MEMORY", 0)
    tiled = mmwgis.run(**district(threads=threads, settings={"compute.tile_cells": tile_cells}))
    assert_same_result(result, tiled)


def test_tiles_change_nothing_on_hills_with_trees_and_panels(tmp_path):
    options = district(**real_world(tmp_path))
    whole = mmwgis.run(**options)
    options["settings"]["compute.tile_cells"] = 32
    assert "uplink_snr_db" in whole.rasters
    assert_same_result(whole, mmwgis.run(**options))


def test_a_run_with_no_users_still_has_rasters():
    result = mmwgis.run(**district(ue_density=0))
    assert result.summary["macs"]["sdma"]["coverage"] is None
    assert np.nanmax(result.rasters["sdma_allocated_rate_mbps"]) == 0
    for mac in ("tdma", "sdma"):
        alone = result.rasters["su_sinr_db"]
        np.testing.assert_allclose(result.rasters[f"{mac}_sinr_db"], alone, atol=1e-4)


@pytest.mark.parametrize(
    ("key", "value", "shift_db"),
    [
        ("radio.frequency_ghz", 30, 6.0206),
        ("radio.bandwidth_mhz", 100, 10),
        ("radio.noise_figure_db", 9, -3),
        ("radio.margin_db", 4, -4),
        ("stations.eirp_dbm", 45, 5),
        ("stations.power_dbm", 13, -2),
    ],
)
def test_a_setting_shifts_every_snr_by_what_it_claims(result, key, value, shift_db):
    shifted = mmwgis.run(**district(mac="su", settings={key: value})).rasters["snr_db"]
    np.testing.assert_allclose(shifted, result.rasters["snr_db"] + shift_db, atol=1e-3)


def test_our_own_path_table_gives_the_same_links_and_no_rasters(result):
    with pytest.warns(mmwgis.MmwgisWarning, match="rasters and area shares are left out"):
        imported = mmwgis.run(**district(paths=mmwgis.trace(**district())))
    assert len(imported.summary["warnings"]) == 1
    assert not imported.rasters
    assert imported.links.station.equals(result.links.station)
    np.testing.assert_allclose(imported.links.sinr_db, result.links.sinr_db, atol=1e-6)
    same_lines = imported.links.geom_equals_exact(result.links, 1e-3)
    assert same_lines.equals(result.links.station.notna())


def test_paths_of_other_stations_are_refused():
    paths = mmwgis.trace(**district()).replace({"station": {"s1": "mast 7"}})
    with pytest.raises(mmwgis.InputError, match=r"stations that this run does not have.*mast 7"):
        mmwgis.run(**district(paths=paths))


def test_probe_agrees_with_the_run(result, tmp_path):
    folder = result.save(tmp_path / "run")
    link = result.links.query("mac == 'su' and status == 'served'").iloc[0]
    spot = mmwgis.probe(folder, *lat_lon(*(link.geometry.coords[-1] - ORIGIN)))
    assert spot.paths.station[0] == link.station
    assert spot.paths.snr_db[0] == link.snr_db == pytest.approx(spot.rasters["snr_db"], abs=1e-3)
    assert len(spot.paths) == (mmwgis.trace(**district()).user == link.user).sum()

    indoors = mmwgis.probe(folder, *lat_lon(-45, -45))
    assert (indoors.building, len(indoors.paths)) == (result.buildings.id[0], 0)
    with pytest.raises(mmwgis.SettingError, match="swapped"):
        mmwgis.probe(folder, *lat_lon(0, 0)[::-1])


def test_paths_of_another_layout_with_the_same_ids_are_refused():
    with pytest.raises(mmwgis.InputError, match="does not fit the places"):
        mmwgis.run(**district(paths=mmwgis.trace(**district()), bs_density=1100))


def masts(*rows, **columns):
    return GeoDataFrame(columns, geometry=shapely.points(ORIGIN + np.array(rows)), crs=UTM)


def test_rows_of_sectors_have_one_face_each_also_in_a_rerun(tmp_path):
    given = district(bs_density=None, bs_antenna="panel-4x4", mac="su")
    found = mmwgis.run(**given, stations=masts((0, 0), (0, 0), azimuth=[0, 120]))
    again = mmwgis.run(found.save(tmp_path, only="tables"))
    stated = mmwgis.run(**given, stations=masts((0, 0), (0, 0), azimuth=[0, 120], sectors=[1, 1]))
    assert found.summary["area"] == again.summary["area"] == stated.summary["area"]
