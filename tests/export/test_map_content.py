"""What the web map carries, checked without a browser."""

import base64
import dataclasses
import json
import zlib

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS, Transformer

from mmwgis.export import sampling
from mmwgis.export.webmap import content, shapes
from mmwgis.geometry.grid import Grid
from tests.support.exports import made_up_outcome

SITE = made_up_outcome().site


def noisy_outcome():
    outcome = made_up_outcome(macs=("su",))
    noise = np.random.default_rng(0).uniform(-90, 90, outcome.site.grid.shape).astype(np.float32)
    return dataclasses.replace(outcome, rasters={"snr_db": outcome.rasters["snr_db"] + noise})


def test_values_arrive_rounded_to_their_step():
    outcome = noisy_outcome()
    layer = json.loads(content.page_content(outcome))["heatmaps"]["layers"]["snr_db"]
    planes = np.frombuffer(zlib.decompress(base64.b64decode(layer["data"])), np.uint8)
    folded = sum(plane.astype(int) << 8 * at for at, plane in enumerate(planes.reshape(-1, 60_000)))
    codes = np.cumsum((folded >> 1) ^ -(folded & 1)).reshape(200, 300)
    values = np.where(codes >= 2, (codes - 2 + layer["first"]) * layer["step"], np.nan)
    np.testing.assert_allclose(values, outcome.rasters["snr_db"], atol=0.0501)
    assert np.array_equal(codes > 0, outcome.site.outdoors)


def test_rasters_that_do_not_fit_are_thinned_until_they_do(monkeypatch):
    monkeypatch.setattr(content, "MOST_BYTES", 20_000)
    text = content.page_content(noisy_outcome())
    page = json.loads(text)
    assert len(text) < 21_000
    assert f"{page['heatmaps']['cell']:g} m" in page["notes"][0]


@given(st.integers(1, 23), st.integers(1, 23), st.integers(1, 6), st.integers(0, 99))
def test_a_sample_takes_an_outdoor_cell_of_each_block_that_has_one(rows, columns, stride, seed):
    outdoors = np.random.default_rng(seed).random((rows, columns)) < 0.3
    site = dataclasses.replace(SITE, grid=Grid(0, 0, rows, columns), outdoors=outdoors)
    cells = sampling.sample(site, stride)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampling, "_BAND_CELLS", 50)
        row, column = np.divmod(cells.of(np.arange(rows * columns).reshape(rows, columns)), columns)
    assert np.array_equal([row // stride, column // stride], np.indices(cells.grid.shape))
    assert np.array_equal(outdoors[row, column], cells.outdoors)
    assert set(zip(*np.nonzero(cells.outdoors), strict=True)) == {
        tuple(cell) for cell in np.argwhere(outdoors) // stride
    }


@pytest.mark.parametrize(
    ("epsg", "lat", "lon"),
    [(32635, 60.17, 24.94), (32633, 78.2, 15.6), (32760, -16.8, 179.99), (2056, 46.2, 6.13)],
)
def test_the_page_s_projection_is_true_to_a_centimetre_over_20_km(epsg, lat, lon):
    x, y = Transformer.from_crs(4326, epsg, always_xy=True).transform(lon, lat)
    extent = shapely.Point(x, y).buffer(10_000).envelope
    site = dataclasses.replace(
        SITE, crs=CRS(epsg), extent=extent, grid=Grid.covering(extent.bounds)
    )
    fit = shapes.placement(site)
    spots = np.random.default_rng(0).uniform(0, 20_000, (50, 2))
    across, down = ((spots - fit["middle"]) / fit["reach"]).T
    terms = np.column_stack([across**i * down**j for i, j in fit["powers"]])
    to_degrees = Transformer.from_crs(epsg, 4326, always_xy=True)
    true = to_degrees.transform(site.grid.west_m + spots[:, 0], site.grid.north_m - spots[:, 1])
    misses_m = CRS(4326).get_geod().inv(*true, terms @ fit["lon"], terms @ fit["lat"])[2]
    assert misses_m.max() < 0.01


def test_the_page_says_when_reflected_links_are_drawn_straight():
    outcome = made_up_outcome(macs=("su",))
    assert json.loads(content.page_content(outcome))["notes"] == []
    links = outcome.links["su"]
    links.loc[links["bounces"] == 0, "bounces"] = 1
    (note,) = json.loads(content.page_content(outcome))["notes"]
    assert "drawn straight" in note
