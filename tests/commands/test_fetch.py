import mmwgis
from tests.support import small_town


def test_fetch_writes_footprints_that_read_back_with_their_credit(cli, overpass):
    center = "{},{}".format(*small_town.CENTER)
    ended = cli("fetch", "--center", center, "--set", f"fetch.endpoint={overpass}", "-o", "a.gpkg")
    assert ended.status == 0
    assert ended.out.startswith("Wrote a.gpkg: 1 building.")
    assert "Downloading" in ended.err
    buildings = mmwgis.read_buildings("a.gpkg")
    assert buildings["height_m"].tolist() == [21]
    assert "OpenStreetMap" in buildings.attrs["credit"]


def test_fetch_without_a_place_names_the_option(cli, overpass):
    ended = cli("fetch", "--set", f"fetch.endpoint={overpass}", "-o", "a.gpkg")
    assert (ended.status, "--center" in ended.err) == (2, True)


def test_fetch_warns_of_a_setting_that_it_ignores(cli, overpass):
    place = ["--center", *small_town.CENTER, "--set", f"fetch.endpoint={overpass}"]
    assert "ignores" not in cli("fetch", *place, "--size", 99, "-o", "a.gpkg").err
    assert "ignores seed" in cli("fetch", *place, "--set", "seed=1", "-o", "a.gpkg").err
