"""Rasters against footprints: surfaces, canopies, and terrain that is not what it seems."""

import os
import subprocess
import sys

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import shapely
from rasterio import warp

from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.grid import Grid
from tests.support.footprints import HEIGHTS_M, UTM, X, Y, box, houses, load, zipped

GRID = Grid(X - 110, Y + 110, 220, 220)
EAST, NORTH = (axis.reshape(GRID.shape) for axis in GRID.centres(np.arange(220 * 220)))
BARE = 300 + 0.04 * (EAST - X) + 2 * np.sin((NORTH - Y) / 40)
FOOTPRINTS = houses(4)
CROWN = np.clip(14 - ((EAST - X) ** 2 + (NORTH - Y + 40) ** 2) / 6, 0, None)


def within(shape):
    return shapely.contains_xy(shape, EAST, NORTH)


def with_roofs(ground, shapes=FOOTPRINTS.geometry, heights_m=HEIGHTS_M):
    surface = ground.copy()
    for shape, height_m in zip(shapes, heights_m, strict=True):
        surface[within(shape)] = ground[within(shape)].min() + height_m
    return surface


SURFACE = with_roofs(BARE) + CROWN + np.random.default_rng(0).normal(0, 0.04, GRID.shape)


@pytest.fixture
def tif(tmp_path):
    def tif(values, name="a.tif", grid=GRID, crs=UTM, **profile):
        transform, values = grid.transform, values.astype("float32")
        if crs != UTM:
            values, transform = warp.reproject(
                values, src_transform=transform, src_crs=UTM, dst_crs=crs, dst_nodata=np.nan
            )
        values = values.reshape(1, *values.shape[-2:])
        (file := tmp_path / name).parent.mkdir(exist_ok=True)
        size = {"height": values.shape[1], "width": values.shape[2], "count": 1, "dtype": "float32"}
        with rasterio.open(file, "w", crs=crs, transform=transform, **size, **profile) as raster:
            raster.write(values)
        return {"file": file}

    return tif


def read(footprints=FOOTPRINTS, **sections):
    loaded = load(footprints, site={"size_m": 140, "margin_m": 20}, sections=sections)
    loaded.warned = "\n".join(w for w in loaded.warned.splitlines() if "cover only part" not in w)
    return loaded


@pytest.mark.parametrize(("crs", "has_terrain"), [(UTM, True), (UTM, False), ("EPSG:4326", False)])
def test_a_surface_gives_the_missing_heights_and_the_ground(tif, crs, has_terrain):
    terrain = tif(BARE, "bare.tif") if has_terrain else {}
    loaded = read(
        houses(height=[None, 11, None, None]), surface=tif(SURFACE, crs=crs), terrain=terrain
    )
    assert loaded.heights_m == pytest.approx([9, 11, 21, 30], abs=0.3)
    assert loaded.site.buildings["height_source"].tolist() == [
        "surface",
        "height",
        *["surface"] * 2,
    ]
    on_site = within(loaded.site.extent)
    assert loaded.site.ground_m(EAST[on_site], NORTH[on_site]) == pytest.approx(
        BARE[on_site], abs=0.6
    )
    assert (loaded.warned, loaded.site.trees) == ("", None)


@pytest.mark.parametrize(("less", "warning"), [(BARE, ""), (-47, "47.0 m above the terrain")])
def test_a_surface_above_ground_or_in_another_datum(tif, less, warning):
    loaded = read(surface=tif(SURFACE - less), terrain=tif(BARE, "bare.tif"))
    assert loaded.heights_m == pytest.approx(HEIGHTS_M, abs=0.3)
    assert warning in loaded.warned if warning else not loaded.warned


def test_a_podium_is_not_given_the_height_of_its_tower(tif):
    shapes = [box(0, 0, 30, 30), box(3, 3, 27, 27)]
    both = houses(2).set_geometry(shapes, crs=UTM)
    surface = with_roofs(np.zeros(GRID.shape), shapes[:1], [8]) + 52 * within(shapes[1])
    assert read(both, surface=tif(surface)).site.buildings["height_m"].tolist() == [8, 60]


def test_where_the_surface_and_the_footprints_disagree(tif):
    shapes = [*FOOTPRINTS.geometry[:2], box(20, 40, 45, 55)]
    surface = with_roofs(BARE, shapes, [9, 12.5, 18]) + CROWN
    surface[within(FOOTPRINTS.geometry[3])] = -1234
    loaded = read(surface=tif(surface, nodata=-1234))
    assert loaded.heights_m == pytest.approx([9, 12.5, 15, 15], abs=0.3)
    assert "shows no roof on 1 footprint (id 2)" in loaded.warned
    assert "has no value on 1 footprint (id 3)" in loaded.warned
    assert "shows 1 building" in loaded.warned
    assert "375 m², 17 m high" in loaded.warned


def test_a_surface_in_feet_is_refused_until_its_unit_is_given(tif):
    with pytest.raises(InputError, match=r"3\.3 times as high.*surface\.height_unit=ft"):
        read(houses(), surface=tif(with_roofs(0 * BARE) / 0.3048))
    shapes = [box(x, y, x + 11, y + 9) for x in (-60, -30, 0, 30) for y in (-40, 0, 40)]
    bungalows = houses(12).set_geometry(shapes, crs=UTM)
    in_feet = tif(with_roofs(BARE, shapes, [8] * 12) / 0.3048)
    with pytest.raises(InputError, match=r"surface\.height_unit=ft"):
        read(bungalows, surface=in_feet)
    heights_m = read(bungalows, surface=in_feet | {"height_unit": "ft"}).heights_m
    assert heights_m == pytest.approx([8] * 12, abs=0.3)


@pytest.mark.parametrize("datum_m", [0, 30])
def test_water_at_zero_does_not_make_a_surface_one_of_heights(tif, datum_m):
    sea = (NORTH < Y - 3) & (EAST < X + 100)
    bare = np.where(sea, 0, 3 + 0.1 * np.abs(NORTH - Y))
    surface = np.where(sea, 0, with_roofs(bare) + datum_m)
    loaded = read(surface=tif(surface) | {"nodata": -9999}, terrain=tif(bare, "bare.tif"))
    assert loaded.heights_m == pytest.approx(HEIGHTS_M, abs=0.3)
    assert "footprints lack" not in loaded.warned


@pytest.mark.parametrize("suffix", ["xyz", "txt"])
def test_tiles_of_points_that_start_in_the_south(tmp_path, suffix):
    points = np.dstack([EAST, NORTH, SURFACE])[::-2, ::2]
    for name, tile in (("a", points[:50]), ("b", points[50:])):
        np.savetxt(tmp_path / f"{name}.{suffix}", tile.reshape(-1, 3), "%.2f")
    loaded = read(surface={"file": tmp_path, "input_crs": UTM})
    assert loaded.heights_m == pytest.approx(HEIGHTS_M, abs=0.3)


@pytest.mark.parametrize("what", ["terrain", "surface"])
def test_a_tile_that_misses_much_of_the_area_is_refused(tif, what):
    west = tif(
        (SURFACE if what == "surface" else BARE)[:, :115], grid=Grid(X - 110, Y + 110, 220, 115)
    )
    with pytest.raises(InputError, match="no value at 2 of the area's 4 footprints"):
        read(**{what: west})
    assert "no value at 2" in read(**{what: west | {"as_is": True}}).warned


def test_trees_from_the_surface(tif):
    trees = read(surface=tif(SURFACE) | {"trees": True}).site.trees
    assert trees.area.sum() == pytest.approx((CROWN >= 2).sum(), rel=0.05)
    assert trees["height_m"].max() == pytest.approx(13, abs=0.5)
    assert trees["ground_m"].to_numpy() == pytest.approx(298.3, abs=0.6)
    with pytest.raises(SettingError, match="--surface"):
        read(surface={"trees": True})


def test_tiles_in_a_folder_or_an_archive_are_one_raster(tif, tmp_path):
    tif(SURFACE[:, :105], "tiles/west.tif", Grid(X - 110, Y + 110, 220, 105))
    tif(SURFACE[:, 105:], "tiles/öst.tif", Grid(X - 5, Y + 110, 220, 115), nodata=-1)
    whole = read(surface=tif(SURFACE)).heights_m
    for source in (tmp_path / "tiles", zipped(tmp_path / "tiles", tmp_path / "tiles.zip")):
        assert read(surface={"file": source}).heights_m == whole
    rasterio.shutil.copy(tmp_path / "a.tif", tmp_path / "a.vrt", driver="VRT")
    assert read(surface={"file": tmp_path / "a.vrt"}).heights_m == whole
    tif(BARE, "tiles/bare.tif")
    with pytest.raises(InputError, match="cover the same ground"):
        read(surface={"file": tmp_path / "tiles"})


def test_a_roofs_elevation_needs_only_the_terrain(tif):
    loaded = read(houses(roof_elev=np.add(HEIGHTS_M, 300)), terrain=tif(0 * BARE + 300))
    assert (loaded.heights_m, loaded.warned) == (HEIGHTS_M, "")


def test_a_surface_given_as_terrain(tif):
    for columns in (220, 85):
        with pytest.raises(InputError, match=r"looks like a surface model.*--surface"):
            read(terrain=tif(SURFACE[:, :columns], grid=Grid(X - 110, Y + 110, 220, columns)))
    assert not read(houses(), terrain=tif(300 + 0.5 * (EAST - X))).warned


@pytest.mark.parametrize("fill", [0, -99])
def test_undeclared_fill_is_a_gap(tif, fill):
    holed = tif(np.where(EAST > X + 35, fill, BARE))
    loaded = read(houses(), terrain=holed)
    assert loaded.site.buildings["ground_m"].to_numpy() == pytest.approx(300, abs=2.5)
    assert "count as a gap" in loaded.warned
    assert read(terrain=holed | {"nodata": -9999}).site.buildings["ground_m"].min() == fill


def test_the_zeros_of_the_sea_stay(tif):
    loaded = read(houses(), terrain=tif(np.where(EAST > X + 5, 0, 2 + 0.2 * (X + 5 - EAST))))
    assert (loaded.site.buildings["ground_m"][3], loaded.warned) == (0, "")


def test_terrain_in_centimetres(tif):
    low = tif(100 * (BARE - 290))
    with pytest.raises(InputError, match=r"terrain\.height_unit=cm"):
        read(houses(), terrain=low)
    ground_m = read(terrain=low | {"height_unit": "cm"}).site.ground_m(EAST[110], NORTH[110])
    assert ground_m[30:-30] == pytest.approx(BARE[110, 30:-30] - 290, abs=1e-3)


@pytest.mark.parametrize("crs", [UTM, "EPSG:3035"])
def test_a_canopy_raster(tif, crs):
    canopy = 17.0 * within(box(0, -40, 20, -30)) + 5 * within(box(-40, -40, -32, -32))
    trees = read(houses(), trees=tif(with_roofs(canopy), crs=crs)).site.trees
    found = sorted(zip(trees["height_m"], trees.area, strict=True))
    assert np.ravel(found) == pytest.approx([5, 64, 17, 200], rel=0.08)


def test_a_canopy_raster_of_other_values(tif):
    for values in (SURFACE, CROWN * 100):
        with pytest.raises(InputError, match=r"height_unit=cm.*--surface"):
            read(trees=tif(values))
    assert read(trees=tif(CROWN * 100) | {"height_unit": "cm"}).site.trees["height_m"].max() < 14
    assert read(trees=tif(CROWN > 0)).site.trees["height_m"].tolist() == [10]


def test_a_smooth_canopy_in_whole_metres_is_no_land_cover_and_per_cent_is_no_height(tif):
    assert read(trees=tif((8 + (EAST - X) / 20).round())).site.trees["height_m"].max() < 14
    with pytest.raises(InputError, match="per cent"):
        read(trees=tif((7 * CROWN).round()))


def test_a_surface_in_feet_over_ground_in_metres_is_no_other_datum(tif):
    with pytest.raises(InputError, match="as feet and metres do"):
        read(surface=tif(SURFACE / 0.3048), terrain=tif(BARE, "ground.tif"))


def test_land_cover_needs_its_classes_of_trees(tif):
    wood = within(box(0, -40, 20, -30))
    cover = tif(np.where(wood, 41, np.where(NORTH > Y - 20, 21 + EAST // 9 % 2, 0)))
    with pytest.raises(InputError, match=r"0, 21, 22, 41.*trees\.classes"):
        read(trees=cover)
    trees = read(trees=cover | {"classes": [41, 42]}).site.trees
    assert (trees["height_m"].tolist(), trees.area.sum()) == ([10], 200)


def test_the_proj_data_of_other_software_is_not_used(tif, tmp_path):
    (tmp_path / "proj.db").write_bytes(b"another version")
    code = (
        "import sys, pathlib; from mmwgis.readers.formats import raster\n"
        "with raster.open_raster(pathlib.Path(sys.argv[1]), raster.Request('terrain')) as (_, crs):"
        " print(crs.to_epsg())"
    )
    foreign = os.environ | dict.fromkeys(("PROJ_LIB", "PROJ_DATA", "GDAL_DATA"), str(tmp_path))
    command = [sys.executable, "-c", code, tif(BARE, crs="EPSG:25832")["file"]]
    ended = subprocess.run(command, env=foreign, capture_output=True, text=True, check=False)
    assert (ended.stdout, ended.stderr) == ("25832\n", "")
