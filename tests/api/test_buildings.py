import subprocess
import sys

import pytest

import mmwgis
from tests.support import small_town

pytestmark = pytest.mark.filterwarnings("error::mmwgis.MmwgisWarning")


def test_options_that_shape_the_footprints_are_used_without_a_warning():
    storeys = small_town.blocks().drop(columns="height").assign(floors=2)
    settings = {"buildings.storey_m": 4, "site": {"margin_m": 0, "credit": "Us"}}
    place = {"center": small_town.lat_lon(20, 20), "size": 10, "settings": settings}
    found = mmwgis.read_buildings(storeys, levels_column="floors", bs_density=None, **place)
    assert (found["height_m"].tolist(), found.attrs["credit"]) == ([8], "Us")


@pytest.mark.parametrize(
    ("options", "ignored"),
    [
        ({"bs_density": 32, "terrain": "a.tif"}, "terrain, bs_density:"),
        ({"buildings": "other.gpkg"}, "buildings:"),
        ({"settings": {"radio": {"margin_db": 3}}}, "radio.margin_db:"),
        ({"size": 10}, "size without a center"),
    ],
)
def test_read_buildings_warns_of_what_it_ignores(options, ignored):
    with pytest.warns(mmwgis.MmwgisWarning, match=f"read_buildings ignores {ignored}"):
        found = mmwgis.read_buildings(small_town.blocks(), **options)
    assert found.equals(mmwgis.read_buildings(small_town.blocks()))


def test_fetch_buildings_warns_of_ignored_options_but_not_of_its_scenario(overpass):
    settings = {"fetch.endpoint": overpass}
    scenario = mmwgis.load_scenario(center=small_town.CENTER, seed=3, settings=settings)
    plain = mmwgis.fetch_buildings(scenario, size=100, settings=settings)
    with pytest.warns(mmwgis.MmwgisWarning, match="fetch_buildings ignores buildings, layer:"):
        assert mmwgis.fetch_buildings(scenario, buildings="a.gpkg", layer="b").equals(plain)


def test_reading_buildings_loads_no_numba(tmp_path):
    small_town.blocks().to_file(file := tmp_path / "a.gpkg")
    code = "import sys, mmwgis; mmwgis.read_buildings(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, file], text=True).split()
    assert "geopandas" in loaded
    assert "numba" not in loaded
