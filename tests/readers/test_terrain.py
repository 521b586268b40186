import warnings
import zipfile

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import CRS, Transformer
from rasterio.transform import Affine

from mmwgis.errors import InputError
from mmwgis.readers import terrain
from mmwgis.readers.terrain import lowest_ground_m, read_ground
from mmwgis.scenario.settings import TerrainSettings
from tests.support.plots import ORIGIN, UTM, ground_of, placed, to_crs

BOUNDS = (*ORIGIN, *(ORIGIN + 100))
SPOTS = np.random.default_rng(0).uniform(0, 100, (2, 300))
FEET = "+proj=utm +zone=32 +datum=WGS84 +units=ft"


def slope(x, y):
    return 100 + 0.1 * x - 0.05 * y


pytestmark = pytest.mark.usefixtures("heard")


@pytest.fixture
def dem(tmp_path):
    """Write a raster of a function of local x and y, centred on a local point."""

    def dem(values=slope, crs=UTM, pixel=5.0, side=61, at=(50.3, 49.1), turn=0, **options):
        across, down = np.broadcast_to(pixel, 2)
        cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
        axes = np.array([[cos * across, sin * down], [sin * across, -cos * down]])
        corner = np.array(to_crs(*at, crs)) - axes.sum(axis=1) * side / 2
        rows, columns = np.indices((side, side)).reshape(2, -1) + 0.5
        x, y = corner[:, None] + axes @ [columns, rows]
        x, y = Transformer.from_crs(crs, UTM, always_xy=True).transform(x, y)
        band = values(x - ORIGIN[0], y - ORIGIN[1]).reshape(side, side)
        band_tags = {name: options.pop(name, None) for name in ("scales", "offsets", "units")}
        file = tmp_path / options.pop("name", "dem.tif")
        profile = {"dtype": "float64", "count": 1, "crs": options.pop("stated", crs)} | options
        transform = Affine(*axes[0], corner[0], *axes[1], corner[1])
        with rasterio.open(
            file, "w", width=side, height=side, transform=transform, **profile
        ) as out:
            out.write(band.astype(profile["dtype"]), 1)
            for name, value in band_tags.items():
                if value is not None:
                    setattr(out, name, [value])
        return file

    return dem


def read(file, **settings):
    return read_ground(
        TerrainSettings(file=file, **settings), UTM, BOUNDS, np.empty(0), np.empty(0)
    )


def worst_error_m(ground, truth=slope):
    return np.abs(ground.at(*(SPOTS + ORIGIN[:, None])) - truth(*SPOTS)).max()


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"pixel": 0.5, "side": 230},
        {"pixel": 500, "side": 4},
        {"pixel": (5, 8)},
        {"pixel": (5, -5)},
        {"turn": 30},
        {"crs": 4326, "pixel": 1 / 3600},
        {"crs": 3857, "pixel": 4},
        {"crs": 31467},
    ],
    ids=str,
)
def test_a_slope_is_the_same_in_any_raster(dem, layout, heard):
    layout = layout | {"crs": CRS(layout.get("crs", UTM))}
    ground = read(dem(**layout))
    west, south, east, north = ground.grid.bounds
    assert worst_error_m(ground) < 1e-3
    assert shapely.box(west, south, east, north).contains(shapely.box(*BOUNDS))
    assert ground.elevation_m.flags.c_contiguous
    assert not heard.warnings


def test_a_raster_in_the_working_crs_keeps_its_own_pixels(dem):
    def rough(x, y):
        return 100 + 9 * np.sin(x) * np.cos(y)

    ground = read(dem(rough, side=401), height_unit="m")
    x, y = ground.grid.centres(np.arange(ground.elevation_m.size))
    assert ground.grid.cell_m == 5
    assert max(ground.grid.shape) <= 23
    assert ground.elevation_m.ravel() == pytest.approx(rough(x - ORIGIN[0], y - ORIGIN[1]))


def test_flat_ground_is_exactly_flat_even_across_gaps(dem):
    def flat(x, y):
        return np.where(x > 70, np.nan, 123.4)

    assert (read(dem(flat, CRS(4326), 1e-4)).elevation_m == 123.4).all()


@pytest.mark.parametrize("layout", [{"pixel": 2.7}, {"crs": CRS(4326), "pixel": 1e-4}, {"side": 9}])
def test_a_stored_ground_reads_back_identical(dem, tmp_path, layout):
    first = read(dem(lambda x, y: 50 + np.sin(x / 9) * y / 7, **layout))
    rows, columns = first.grid.shape
    profile = {"count": 1, "dtype": "float64", "crs": UTM, "transform": first.grid.transform}
    with rasterio.open(tmp_path / "copy.tif", "w", width=columns, height=rows, **profile) as copy:
        copy.write(first.elevation_m, 1)
    again = read(tmp_path / "copy.tif")
    assert again.grid == first.grid
    assert np.array_equal(again.elevation_m, first.elevation_m)


@pytest.mark.parametrize(
    ("gap", "declared"), [(0, 0), (np.nan, None), (-9999, None), (32767, None)]
)
def test_a_gap_is_filled_from_its_rim_and_reported(dem, gap, declared, heard):
    def holed(x, y):
        return np.where(np.hypot(x - 50, y - 50) < 15, gap, slope(x, y))

    assert worst_error_m(read(dem(holed, nodata=declared))) < 0.7
    assert "no elevation for 7" in heard.warnings[0]


def test_a_wide_gap_takes_the_nearest_ground(dem):
    ground = read(dem(lambda x, y: np.where(x > 10, np.nan, 40 + 0 * y), pixel=1, side=110))
    assert (ground.elevation_m == 40).all()


def test_past_the_edge_the_ground_is_level_with_a_warning(dem, heard):
    ground = read(dem(side=60, at=(-100, 50)))
    assert worst_error_m(ground, lambda x, y: slope(np.minimum(x, 47.5), y)) < 1e-6
    assert "50 % of the site" in heard.warnings[0]


def test_scale_and_offset_are_applied(dem):
    file = dem(lambda x, y: (slope(x, y) - 90) * 100, dtype="int16", scales=0.01, offsets=90.0)
    assert worst_error_m(read(file)) < 0.011


@pytest.mark.parametrize(
    ("layout", "settings", "warned"),
    [
        ({}, {"height_unit": "ft"}, False),
        ({"units": "US survey foot"}, {}, False),
        ({"stated": "EPSG:32632+6360"}, {}, False),
        ({"crs": CRS(FEET), "pixel": 15}, {}, True),
    ],
)
def test_feet_become_metres(dem, layout, settings, warned, heard):
    assert worst_error_m(read(dem(lambda x, y: slope(x, y) / 0.3048, **layout), **settings)) < 1e-3
    assert bool(heard.warnings) == warned


def test_a_missing_crs_is_asked_for(dem):
    file = dem(stated=None, driver="AAIGrid", name="dem.asc")
    with pytest.raises(InputError, match=r"terrain\.input_crs"):
        read(file)
    assert worst_error_m(read(file, input_crs="EPSG:32632")) < 1e-3


def test_a_zipped_raster_is_read(dem, tmp_path):
    with zipfile.ZipFile(tmp_path / "dem.zip", "w") as archive:
        archive.write(dem(), "tiles/dem.tif")
    assert worst_error_m(read(tmp_path / "dem.zip")) < 1e-6


def test_a_raster_too_fine_to_hold_is_thinned(dem, monkeypatch):
    monkeypatch.setattr(terrain, "MAX_GROUND_CELLS", 2000)
    ground = read(dem(pixel=1, side=200))
    assert ground.elevation_m.size <= 2000
    assert worst_error_m(ground) < 0.1


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ({"at": (5000, 0)}, r"does not reach the site.*50\.1"),
        ({"at": (260, 50)}, "does not reach the site"),
        ({"stated": CRS(32633)}, "does not reach the site"),
        ({"values": lambda x, y: 0 * x, "nodata": 0}, "only nodata"),
        ({"values": lambda x, y: 100 * slope(x, y) + 5000}, "check its unit"),
        ({"dtype": "uint8", "count": 3}, "colour picture"),
        ({"units": "degC"}, "unit as 'degc'"),
    ],
)
def test_a_raster_that_gives_no_ground_is_refused(dem, layout, cause):
    with pytest.raises(InputError, match=cause):
        read(dem(**layout))


def test_a_missing_damaged_or_unplaced_raster_is_refused(dem, tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "none.tif")
    file = dem()
    file.write_bytes(file.read_bytes()[:2000])
    with pytest.raises(InputError, match="cut short"):
        read(file)
    with warnings.catch_warnings(action="ignore"):
        rasterio.open(tmp_path / "a.tif", "w", width=4, height=4, count=1, dtype="int16").close()
    with pytest.raises(InputError, match="where it lies"):
        read(tmp_path / "a.tif")


def test_the_lowest_ground_is_at_a_corner_on_a_wall_or_within():
    ground = ground_of(lambda x, y: np.abs(x - 50.5) + np.abs(y - 50.5))
    shapes = [
        shapely.box(60.25, 60, 70, 70),
        shapely.box(40, 60, 70, 70),
        shapely.box(40, 40, 70, 70),
        shapely.box(40, 40, 70, 70) - shapely.box(45, 45, 55, 55),
    ]
    assert lowest_ground_m(ground, placed(np.array(shapes))) == pytest.approx([19.25, 9.5, 0, 4.5])
    assert lowest_ground_m(ground, np.empty(0, dtype=object)).shape == (0,)
