"""The ground that footprints' own elevations give."""

import numpy as np
import pytest

import mmwgis
from tests.support.footprints import CENTER, houses, load, write

FEET_M = [23.0, 30.0, 39.0, 28.0]


def feet_m(site):
    return site.buildings["ground_m"].iloc[np.argsort(site.buildings.centroid.x)].tolist()


@pytest.mark.parametrize("column", ["ground_elev", "Geländehöhe"])
def test_each_building_stands_at_its_own_elevation(column):
    loaded = load(houses(height=[9] * 4, **{column: FEET_M}))
    assert feet_m(loaded.site) == pytest.approx(FEET_M)
    assert "buildings.ground_column" in loaded.said


def test_the_ground_is_in_feet_if_the_heights_are():
    loaded = load(houses(height_ft=[30] * 4, ground_elev=np.divide(FEET_M, 0.3048)))
    assert feet_m(loaded.site) == pytest.approx(FEET_M)


def test_an_unknown_elevation_is_that_of_the_neighbours():
    found = feet_m(load(houses(height=[9] * 4, ground_elev=[230, 0, 236, 238])).site)
    assert 230 <= found[1] <= 236


@pytest.mark.parametrize("settings", [{"ground_column": "none"}, {"as_is": True}])
def test_the_ground_can_stay_flat(settings):
    assert load(houses(height=[9] * 4, ground_elev=FEET_M), **settings).site.ground is None


def test_a_column_of_any_name_can_be_chosen():
    loaded = load(houses(height=[9] * 4, q=FEET_M), ground_column="q")
    assert feet_m(loaded.site) == pytest.approx(FEET_M)


@pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")
def test_a_result_keeps_its_ground(tmp_path):
    file, links = write(houses(height=[9] * 4, ground_elev=FEET_M), tmp_path / "town.gpkg"), []
    for column in ("", "none"):
        options = {"center": CENTER, "size": 140, "mac": "su", "bs_density": 200}
        first = mmwgis.run(buildings=file, settings={"buildings.ground_column": column}, **options)
        first.save(tmp_path / "out", only="tables")
        links.append(first.links["snr_db"])
        np.testing.assert_allclose(mmwgis.run(tmp_path / "out").links["snr_db"], links[-1], 1e-5)
    assert not links[0].equals(links[1])
