"""Weights from polygons and rasters."""

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import Transformer

import mmwgis
from mmwgis.readers.demand import read_demand
from tests.support.cities import ORIGIN, UTM, make_site
from tests.support.planning import squares

SITE = make_site([shapely.box(0, 0, 10, 10)], [20])
"""40 m a side, with a building in the south-west."""


def read(source, **settings):
    """Return the weights with the south in the first row."""
    scenario = mmwgis.load_scenario(settings={"demand": {"file": source, **settings}})
    return read_demand(scenario.demand, SITE)[::-1]


def raster(file, values, crs=UTM, place=None, **profile):
    place = place or rasterio.Affine(20, 0, ORIGIN[0], 0, -20, ORIGIN[1] + 40)
    values = np.array(values, np.int16)
    with rasterio.open(file, "w", "GTiff", 2, 2, 1, crs, place, "int16", **profile) as target:
        target.write(values, 1)
    return file


def test_overlapping_polygons_add_up_in_any_crs_and_spelling(tmp_path):
    zones = squares((0, 0), (10, 10), side_m=20, Weight=["1,5", "2"])
    zones.to_crs(4326).to_file(tmp_path / "zones.geojson")
    weight = read(tmp_path / "zones.geojson", elsewhere=0.25)
    assert weight.diagonal()[[5, 15, 25, 35]].tolist() == [0, 3.5, 2, 0.25]
    assert weight[5, 15] == 1.5


def test_a_population_is_spread_over_the_open_ground_and_cut_at_the_areas_edge():
    zones = squares((0, 0), (30, 20), side_m=20, population=[600, 100])
    weight = read(zones)
    assert (weight[15, 15], weight.sum()) == (2, 650)
    assert read(zones, per="cell")[15, 15] == 600
    density = zones.rename(columns={"population": "pop_per_km2"})
    assert read(density, weight_column="POP per km2")[15, 15] == 600


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"visits": [5, 6]}, "'visits' is not used"),
        ({"weight": [1, None]}, "1 polygons have no 'weight'"),
        ({"weight": [1, 9]}, "1 polygons hold no outdoor cell"),
    ],
)
def test_what_is_not_used_is_said(columns, message):
    with pytest.warns(mmwgis.MmwgisWarning) as caught:
        assert read(squares((20, 20), (1, 1), side_m=5, **columns)).sum() == 25
    assert any(message in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("zones", "settings", "message"),
    [
        (squares((0, 0), weight=[-1]), {}, "'-1' in column 'weight' is impossible"),
        (squares((0, 0), weight=["high"]), {}, "'high' in column"),
        (squares((0, 0), weight=["1,200"]), {}, "decimal mark or one of thousands"),
        (squares((0, 0), population=["1.200"]), {}, "decimal mark or one of thousands"),
        (squares((0, 0), weight=[0]), {}, "a weight of 0"),
        (squares((0, 0), weight=[1], demand=[2]), {}, "could each be the weight"),
        (squares((0, 0), weight=[1]), {"weight_column": "w"}, "no column 'w'.* 'weight'"),
        (squares((9000, 0)), {}, "gives no outdoor cell a weight"),
    ],
)
def test_polygons_that_make_no_sense_are_refused(zones, settings, message):
    with pytest.raises(mmwgis.InputError, match=message):
        read(zones, **settings)


def test_a_raster_is_read_at_the_cells_centres_with_its_gaps(tmp_path):
    lon, lat = Transformer.from_crs(UTM, 4326, always_xy=True).transform(*ORIGIN + 20)
    place = rasterio.Affine(0.01, 0, lon - 0.01, 0, -0.01, lat + 0.01)
    file = raster(tmp_path / "a.tif", [[1, 2], [3, -99]], 4326, place, nodata=-99)
    expected = np.kron([[3, 7], [1, 2]], np.ones((20, 20))) * SITE.outdoors[::-1]
    np.testing.assert_array_equal(read(file, elsewhere=7), expected)


def test_rasters_that_make_no_sense_are_refused(tmp_path):
    unplaced = raster(tmp_path / "a.tif", [[1, 2], [3, 4]], None)
    assert read(unplaced, input_crs="EPSG:32632")[30, 30] == 2
    (tmp_path / "c.tif").write_bytes(unplaced.read_bytes()[:50])
    for file, settings, message in [
        (unplaced, {}, "states no CRS"),
        (unplaced, {"per": "polygon"}, "is a raster"),
        (raster(tmp_path / "b.tif", [[1, 2], [3, -9999]]), {}, "weight of -9999.*nodata"),
        (tmp_path / "c.tif", {}, "damaged"),
        (tmp_path / "d.tif", {}, "no such file"),
    ]:
        with pytest.raises(mmwgis.MmwgisError, match=message):
            read(file, **settings)
