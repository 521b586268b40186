import itertools

import numpy as np
import pytest
import shapely

from mmwgis.errors import InputError
from tests.support.footprints import HEIGHTS_M, assert_the_houses, box, houses, load

FEET = [height_m / 0.3048 for height_m in HEIGHTS_M]


@pytest.mark.parametrize(
    "column", ["HEIGHT", "Height (m)", "bldg_hgt", "measuredHeight", "Gebäudehöhe", "HAUTEUR"]
)
def test_usual_names(column):
    loaded = load(houses(year=[1990] * 4, **{column: HEIGHTS_M}))
    assert_the_houses(loaded)
    assert f"4 from `{column}` in metres; median 16.8 m, highest 30.0 m" in loaded.said


@pytest.mark.parametrize(
    "column",
    ["year_built", "code", "groundelev", "ele", "elevation", "maxheight", "level", "roof:height"],
)
def test_other_numbers_are_never_heights(column):
    loaded = load(houses(**{column: HEIGHTS_M}))
    assert loaded.heights_m == [15] * 4
    assert "gives no heights" in loaded.warned


def test_height_then_levels_then_the_default():
    frame = houses(
        height=["12 m", "0", "-1", "", None, "9999", "x"], Floors=[9, 2, "3;4", 0, None, 1, 1987]
    )
    loaded = load(frame, default_height_m=7, storey_m=4)
    assert loaded.heights_m == [12, 8, 16, 7, 7, 4, 7]
    assert loaded.site.buildings["height_source"].tolist()[:4] == [
        *("height", "levels", "levels", "default")
    ]
    assert "3 at the default of 7 m" in loaded.said


def test_numbers_and_text_mixed_in_geojson(tmp_path):
    file = tmp_path / "a.geojson"
    file.write_text(houses(height=[9, "12,5", 21.0, "30 m"]).to_json(to_wgs84=True))
    assert_the_houses(load(file))


def test_options_override():
    frame = houses(height=[1] * 4, Z1=FEET, n=[1, 2, 3, 4])
    assert_the_houses(load(frame, height_column="z1", height_unit="ft"))
    assert load(frame.drop(columns="height"), levels_column="N").heights_m == [3, 6, 9, 12]
    with pytest.raises(InputError, match=r"--height-column.*Did you mean 'height'.*'Z1', 'n'"):
        load(frame, height_column="hieght")
    with pytest.raises(InputError, match="--levels-column"):
        load(frame, levels_column="storeys")


def test_feet_by_name_or_by_crs():
    assert_the_houses(load(houses(height_ft=FEET)))
    in_feet = "+proj=utm +zone=32 +datum=WGS84 +units=us-ft"
    loaded = load(houses(height=FEET).to_crs(in_feet))
    assert_the_houses(loaded)
    assert "taken as feet" in loaded.said
    assert_the_houses(load(houses().to_crs(in_feet), height_unit="m"))
    assert_the_houses(load(houses(height_m=HEIGHTS_M).to_crs(in_feet)))


def test_heights_that_look_like_feet_are_doubted():
    terrace = houses(height=[25] * 12)
    sheds = terrace.assign(geometry=[box(15 * n - 99, 0, 15 * n - 91, 8) for n in range(12)])
    for frame in (houses(height=[33] * 6, floors=[3] * 6), sheds):
        with pytest.raises(InputError, match="--height-unit ft"):
            load(frame)
        assert "--height-unit" not in load(frame, height_unit="m").warned
    terrace.geometry = [box(8 * n - 99, 0, 8 * n - 91, 8) for n in range(12)]
    assert "--height-unit ft" in load(terrace).warned


def test_new_yorks_columns_are_in_feet_unless_they_were_converted():
    frame = houses(HEIGHTROOF=np.divide(HEIGHTS_M, 0.3048), GROUNDELEV=[100, 100, 110, 110])
    loaded = load(frame.to_crs(4326))
    assert_the_houses(loaded)
    assert loaded.site.buildings["ground_m"].tolist() == pytest.approx([30.48] * 2 + [33.528] * 2)
    assert load(houses(HEIGHTROOF=[7, 8])).heights_m == [7, 8]
    assert load(houses(HEIGHTROOF=[25]), as_is=True).heights_m == [25]


@pytest.mark.parametrize(
    ("top", "base"),
    [("ROOF_ELEV", "GROUND_ELEV"), ("z_max", "z_min"), ("roof_height", "ground_height")],
)
def test_top_and_base_elevations(top, base):
    assert_the_houses(load(houses(**{top: np.add(HEIGHTS_M, 410), base: [410] * 4})))


def test_a_pair_can_be_named():
    frame = houses(a=np.add(HEIGHTS_M, -2), b=[-2] * 4)
    assert_the_houses(load(frame, height_column="a-b"))


def test_a_height_column_of_elevations_is_refused():
    with pytest.raises(InputError, match="hardly holds heights above ground"):
        load(houses(height=[420, 431, 425, 428, 440]))


def lifted(z):
    return houses(len(z)).assign(geometry=lambda f: shapely.force_3d(f.geometry.to_numpy(), z))


def test_flat_z_is_a_height_only_if_it_looks_like_one():
    assert_the_houses(load(lifted(HEIGHTS_M)))
    for ground in ([112.0, 112.4, 113.1, 113.5], [3.0, 3.4, 4.1, 4.5]):
        loaded = load(lifted(ground))
        assert loaded.heights_m == [15] * 4
        assert "--height-column Z" in loaded.warned
    assert load(lifted([20.0] * 4), height_column="Z").heights_m == [20] * 4
    assert_the_houses(load(lifted(np.add(HEIGHTS_M, 100)).assign(ground_elev=100)))
    assert "Z" not in load(lifted([0.0] * 4)).warned


def test_kml_says_that_z_is_above_ground(tmp_path):
    file = tmp_path / "a.kml"
    lifted([20.0] * 4).to_file(file, driver="KML")
    mode = "<Polygon><extrude>1</extrude><altitudeMode>relativeToGround</altitudeMode>"
    file.write_text(file.read_text().replace("<Polygon>", mode))
    assert load(file).heights_m == [20] * 4


def solid(footprint, bottom, top):
    ring = shapely.get_coordinates(footprint)
    walls = [
        [(*a, bottom), (*b, bottom), (*b, top), (*a, top)] for a, b in itertools.pairwise(ring)
    ]
    lids = [[(*point, z) for point in ring] for z in (bottom, top)]
    return shapely.MultiPolygon([shapely.Polygon(face) for face in walls + lids])


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".shp"])
def test_solids_are_flattened(tmp_path, suffix):
    frame = houses(4)
    frame.geometry = [
        solid(s, 100, 100 + h) for s, h in zip(frame.geometry, HEIGHTS_M, strict=True)
    ]
    options = {"SHPT": "MULTIPATCH"} if suffix == ".shp" else {}
    frame.to_file(tmp_path / f"a{suffix}", layer_options=options)
    loaded = load(tmp_path / f"a{suffix}")
    assert_the_houses(loaded)
    assert "Repaired" not in loaded.said


def test_materials_are_carried():
    walls = {"walls": {"material_column": "facade"}}
    site = load(houses(Facade=["glass", None, " "]), sections=walls).site
    assert site.buildings["material"].fillna("-").tolist() == ["glass", "-", "-"]
    assert "material" not in load(houses(material=["glass"])).site.buildings
    with pytest.raises(InputError, match=r"walls\.material_column"):
        load(houses(), sections=walls)
