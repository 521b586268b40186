import pytest

from mmwgis.errors import InputError
from mmwgis.readers.site import read_buildings
from tests.support.footprints import load, scenario

# Centre; footprints whose centroid is in the 750 m square; their median height, if given.
FILES = {
    "new_york_feet.zip": ((40.8039, -73.9646), 427, 19.8),
    "boulder_overture.parquet": ((40.0188, -105.2782), 491, 5.4),
    "boulder_no_heights.zip": ((40.0059, -105.279), 587, None),
    "manhattan_overpass_turbo.geojson": ((40.7782, -73.9551), 844, 17.7),
    "lower_manhattan.osm.pbf": ((40.7078, -74.0090), 348, ...),
    "portland_overpass.json": ((45.5196, -122.6786), 250, ...),
    "prague_layers_3857.gpkg": ((50.1044, 14.4053), 144, None),
    "cologne.kml": ((50.9409, 6.9534), 800, None),
    "delft_3dbag.json.gz": ((52.0038, 4.3723), 430, 6.0),
    "nrw_lod2.gml": ((51.0418, 5.8741), 109, 4.6),
}


@pytest.mark.parametrize("name", FILES)
def test_real_files(shared, name):
    center, count, median_m = FILES[name]
    site = load(shared / "inputs/buildings" / name, site={"center": center, "size_m": 500}).site
    centroids = site.buildings.dissolve("id").centroid
    whole = site.whole_buildings.set_index("id")
    whole = whole.loc[centroids.index[centroids.within(site.extent)]]
    given_m = whole["height_m"][whole["height_source"] == "height"]
    assert len(whole) == pytest.approx(count, rel=0.01)
    if median_m is None:
        assert given_m.empty
    elif median_m is not ...:
        assert given_m.median() == pytest.approx(median_m, abs=0.15)


def test_new_york_in_feet_that_it_does_not_state(shared):
    file, unplaced = shared / "inputs/buildings/new_york_wkt.csv", {"center": None}
    buildings = read_buildings(scenario(file, site=unplaced))
    assert len(buildings) == 499
    assert buildings["height_m"].median() == pytest.approx(7.7, abs=0.05)


def test_a_download_cut_short(shared):
    with pytest.raises(InputError, match="cut short"):
        load(shared / "inputs/buildings/boston_truncated.geojson")


def test_geneva_and_its_ring_of_two_points(shared):
    site = {"center": (46.2112, 6.1345), "size_m": 3000}
    loaded = load(shared / "cities/geneva.osm.pbf", site=site)
    assert len(loaded.site.whole_buildings) > 7000
    assert "broken or incomplete outline (id way/15243953" in loaded.warned
