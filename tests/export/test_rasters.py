from dataclasses import replace

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import shapely
from pyproj import CRS

from mmwgis.export.rasters import write_cog, write_heatmap
from mmwgis.export.run_layers import coverage_holes
from mmwgis.geometry.grid import Grid
from mmwgis.simulation.rasters import BY_NAME
from tests.support.exports import CREDIT, HOLE, SOUTH, WEST, made_up_outcome, snapshot
from tests.support.real_qgis import require, system_python


def write(cells, file, cell_m=1.0, nodata=np.nan):
    grid = Grid(WEST, SOUTH, *cells.shape, cell_m)
    write_cog(cells, grid, CRS(32635), file, title="Title", unit="dB", nodata=nodata)
    return rasterio.open(file)


def noise(shape):
    random = np.random.default_rng(0)
    cells = random.normal(1000, 0.1, shape).astype(np.float32)
    cells[random.random(shape) < 0.3] = np.nan
    return cells


@pytest.mark.parametrize(
    ("stem", "unit", "nodata", "words"),
    [
        ("su_sinr_db", "dB", np.nan, "for one more user"),
        ("su_allocated_rate_mbps", "Mbit/s", np.nan, "as allocated"),
        ("los", None, 255, "2: Indirect paths only"),
        ("best_server", None, -1, "0: none"),
    ],
)
def test_a_heatmap_holds_its_cells_and_says_what_they_are(tmp_path, stem, unit, nodata, words):
    outcome = made_up_outcome()
    write_heatmap(outcome, BY_NAME[stem], tmp_path / "a.tif")
    assert list(snapshot(tmp_path)) == ["a.tif"]
    with rasterio.open(tmp_path / "a.tif") as raster:
        np.testing.assert_array_equal(raster.read(1), outcome.rasters[stem], strict=True)
        np.testing.assert_equal(raster.nodata, nodata)
        assert (raster.crs.to_epsg(), raster.transform) == (32635, outcome.site.grid.transform)
        assert raster.units == (unit,)
        assert words in raster.tags()["TIFFTAG_IMAGEDESCRIPTION"]
        assert raster.tags()["TIFFTAG_COPYRIGHT"] == CREDIT
        assert (raster.profile["tiled"], raster.profile["compress"]) == (True, "deflate")


def test_statistics_are_exact_across_strips(tmp_path):
    cells = noise((700, 90)) + np.arange(700, dtype=np.float32)[:, None]
    cells[256:512] = np.nan
    valid = cells[~np.isnan(cells)].astype(float)
    with write(cells, tmp_path / "a.tif") as raster:
        stored = {key.removeprefix("STATISTICS_"): float(v) for key, v in raster.tags(1).items()}
    expected = {"MINIMUM": valid.min(), "MAXIMUM": valid.max(), "MEAN": valid.mean()}
    expected |= {"STDDEV": valid.std(), "VALID_PERCENT": round(100 * valid.size / cells.size, 2)}
    assert stored == pytest.approx(expected, rel=1e-9)


def test_a_raster_of_only_nodata_claims_no_range(tmp_path):
    with write(np.full((3, 3), np.nan, np.float32), tmp_path / "a.tif") as raster:
        assert raster.tags(1) == {}


@pytest.mark.parametrize("shape", [(1, 1), (1, 700), (700, 3), (257, 256)])
def test_any_shape_and_cell_size_is_stored_exactly(tmp_path, shape):
    cells = np.asfortranarray(noise(shape), dtype=np.float64) / 3
    with write(cells, tmp_path / "a.tif", cell_m=0.3) as raster:
        np.testing.assert_array_equal(raster.read(1), cells, strict=True)
        assert raster.res == (0.3, 0.3)


def test_overviews_invent_no_class_and_stay_in_place(tmp_path):
    rows, columns = np.indices((1100, 601))
    cells = np.where((rows > 550) ^ (columns > 300), 9, (rows + columns // 2) % 3 * 2).astype("i4")
    with write(cells, tmp_path / "a.tif", nodata=-1) as raster:
        assert raster.overviews(1) == [2, 4, 8]
    for level in range(3):
        with rasterio.open(tmp_path / "a.tif", overview_level=level) as overview:
            assert set(np.unique(overview.read(1))) == {0, 2, 4, 9}
            spots = [(WEST + 290, SOUTH - 560), (WEST + 310, SOUTH - 560)]
            assert [value == 9 for (value,) in overview.sample(spots)] == [True, False]


def test_gdals_own_validator_accepts_the_layout(tmp_path):
    require("osgeo_utils")
    write(noise((1100, 600)), tmp_path / "a.tif").close()
    validator = "osgeo_utils.samples.validate_cloud_optimized_geotiff"
    done = system_python("-m", validator, "--full-check=yes", tmp_path / "a.tif")
    assert "is a valid cloud optimized GeoTIFF" in done.stdout
    assert "warning" not in done.stdout


def test_a_hole_is_the_outdoor_ground_without_a_link():
    holes = coverage_holes(made_up_outcome())
    assert holes["area_m2"].tolist() == [200]
    assert holes.geometry[0].equals(shapely.box(*np.add(HOLE, (WEST, SOUTH) * 2)))


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_holes_are_valid_and_add_up_to_the_cells_under_the_floor(share):
    outcome = made_up_outcome()
    weak = np.random.default_rng(0).random((50, 75)).repeat(4, 0).repeat(4, 1) < share
    server = np.where(outcome.site.outdoors, ~weak, -1)
    holes = coverage_holes(replace(outcome, rasters={"best_server": server}))
    assert holes.is_valid.all()
    assert holes["area_m2"].is_monotonic_decreasing
    assert holes["area_m2"].sum() == holes.area.sum() == (weak & outcome.site.outdoors).sum()
