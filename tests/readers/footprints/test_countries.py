"""Small layers shaped like those that national and global publishers hand out."""

import json
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import shapely

from mmwgis.errors import InputError
from tests.support.footprints import (
    HEIGHTS_M,
    assert_the_houses,
    box,
    houses,
    load,
    write,
    zipped,
)

H = np.array(HEIGHTS_M)


@pytest.mark.parametrize(
    "columns",
    [
        {"AbsHMin": 40, "AbsHMax": H + 40, "RelH2": H - 2, "RelHMax": H},
        {"AbsH2": H + 40, "AbsHMin": 40},
        {"height_relativemax_m": H, "height_absolutemax_m": H + 40},
        {"TOPHEIGHT": H + 40, "BASEHEIGHT": 40},
        {"b3_h_nok": H - 1, "b3_h_maaiveld": -1},
        {"HAUTEUR": [9, 12.5, None, None], "Z_MAX_TOIT": H + 35, "Z_MIN_SOL": 35},
        {"GESAMTHOEHE": H, "DACH_MAX": H + 400},
        {"BLDG_HGT_2010": H},
        {"height_cm": H * 100},
        {"mean_height": H, "min_height": H - 1},
        {"properties": [json.dumps({"height": h, "confidence": -1}) for h in H]},
    ],
    ids="+".join,
)
def test_heights_as_publishers_name_them(columns):
    assert_the_houses(load(houses(4, **columns)))


@pytest.mark.parametrize("column", ["anzahlgs", "NB_ETAGES", "GRO_FLO_CO", "Floor", "building_l"])
def test_storeys_as_publishers_name_them(column):
    assert load(houses(**{column: [1, 4]})).heights_m == [3, 12]


def test_a_height_above_sea_level_is_noticed():
    frame = houses(HOEHE=np.tile(H, 3) + 110)
    frame.geometry = [box(15 * n - 99, 0, 15 * n - 85, 20) for n in range(12)]
    with pytest.raises(InputError, match="If that is above sea level"):
        load(frame)
    assert "sea level" not in load(frame, height_column="HOEHE").warned
    loaded = load(frame.assign(GELAENDE=110))
    assert loaded.heights_m == HEIGHTS_M * 3
    assert "taken as the roof's elevation" in loaded.warned
    assert load(frame.assign(HOEHE=np.tile(H, 3), GELAENDE=25)).heights_m == HEIGHTS_M * 3


def test_doubts_about_heights_name_the_way_out():
    assert "(not used: A16)" in load(houses(A12=H * 40, A16=H)).warned
    low = houses(height=[4] * 20 + [None] * 10)
    low.geometry = [box(9 * n - 150, 0, 9 * n - 142, 20) for n in range(30)]
    assert "median of only 4.0 m" in load(low).said
    with pytest.raises(InputError, match="hardly holds heights"):
        load(houses(h=[300, 1200, 1500]), height_column="h")


@pytest.mark.parametrize(
    ("column", "values", "said"),
    [
        ("DescriptiveGroup", ["Building", "Road Or Track"], "1 not tagged as a building"),
        ("rellage", [None, "Unter der Erdoberfläche"], "1 underground"),
        ("funktion", ["Wohnhaus", "Überdachung"], "1 roof or canopy"),
    ],
)
def test_what_a_cadastre_draws_beside_its_buildings(column, values, said):
    loaded = load(houses(height=[9, 20], **{column: values}))
    assert loaded.heights_m == [9]
    assert said in loaded.said


def test_spain_counts_storeys_in_roman_numerals():
    loaded = load(houses(CONSTRU=["IV", "-II+IX+TZA", "P", "-I", "PI", "XII"]))
    assert loaded.heights_m == [12, 27, 36]
    assert "3 with no storey above ground" in loaded.said


def test_spain_has_storeys_only_in_its_parts(tmp_path):
    ids = [f"ES.SDGC.BU.{name}" for name in ("A_part1", "A_part2", "A_part3", "B_part1")]
    parts = houses(gml_id=ids, numberOfFloorsAboveGround=[2, 5, 0, 1])
    write(parts, tmp_path / "in" / "A.ES.SDGC.BU.1.buildingpart.gml", layer="BuildingPart")
    write(houses(4), tmp_path / "in" / "A.ES.SDGC.BU.1.building.gml", layer="Building")
    loaded = load(zipped(tmp_path / "in", tmp_path / "a.zip"))
    assert loaded.heights_m == [6, 15, 3]
    assert "2 buildings (3 prisms) from a.zip (layer BuildingPart)" in loaded.said


@pytest.mark.parametrize("stated", ["EUC-KR", "949", "ANSI 949\r\n", "UTF-8", "System"])
def test_a_korean_shapefile_whatever_its_cpg_says(tmp_path, stated):
    file = write(houses(이름=["똠방"] * 4, 높이=H), tmp_path / "a.shp", encoding="cp949")
    file.with_suffix(".cpg").write_text(stated)
    assert_the_houses(load(file))


def test_notes_in_an_archive_are_no_layers_and_twins_are_told_apart(tmp_path):
    write(houses(), tmp_path / "in" / "city.shp")
    (tmp_path / "in" / "metadata.json").write_text('{"title": "x"}')
    assert_the_houses(load(zipped(tmp_path / "in", tmp_path / "a.zip")))
    write(houses(), tmp_path / "in" / "city.geojson")
    with pytest.raises(InputError, match=r"city\.geojson/city, city\.shp/city"):
        load(tmp_path / "in")
    assert_the_houses(load(tmp_path / "in", layer="city.shp/city"))


def kml(file, folders, mode="relativeToGround"):
    def placemark(shape):
        points = " ".join(
            ",".join(map(str, p)) for p in shapely.get_coordinates(shape, include_z=True)
        )
        inner = f"<coordinates>{points}</coordinates>"
        if shape.geom_type == "Point":
            return f"<Placemark><Point>{inner}</Point></Placemark>"
        return (
            f"<Placemark><Polygon><extrude>1</extrude><altitudeMode>{mode}</altitudeMode>"
            f"<outerBoundaryIs><LinearRing>{inner}</LinearRing></outerBoundaryIs></Polygon></Placemark>"
        )

    body = "".join(
        f"<Folder><name>{name}</name>{''.join(map(placemark, shapes))}</Folder>"
        for name, shapes in folders.items()
    )
    file.write_text(
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'
    )
    return file


def test_folders_of_google_earth(tmp_path):
    shapes = shapely.force_3d(houses().to_crs(4326).geometry.to_numpy(), H)
    pins = shapely.force_3d(shapely.centroid(shapes))
    assert_the_houses(load(kml(tmp_path / "a.kml", {"Sites": pins, "Blocks": shapes})))
    campus = kml(tmp_path / "b.kml", {"Main building": shapes[:1], "Halls": shapes[1:]})
    assert_the_houses(load(campus))
    assert len(load(campus, layer="Halls").site.buildings) == 3
    loaded = load(kml(tmp_path / "c.kml", {"Blocks": shapes}, "absolute"))
    assert loaded.heights_m == [15] * 4
    assert "looks like an elevation" in loaded.warned


def test_tables_with_geojson_cells_or_no_header(tmp_path):
    shapes = houses().to_crs(4326).geometry
    table = pd.DataFrame({"geo_shape": shapely.to_geojson(shapes.to_numpy()), "hauteur": H})
    table.to_csv(tmp_path / "a.csv", sep=";", index=False)
    assert_the_houses(load(tmp_path / "a.csv"))
    table["geo_shape"] = shapes.to_wkt(rounding_precision=-1)
    table.to_csv(tmp_path / "b.csv", index=False, header=False)
    assert_the_houses(load(tmp_path / "b.csv", height_column="column2"))


@pytest.mark.parametrize(
    ("members", "is_cut"),
    [
        ({"properties": {"exceededTransferLimit": True}}, True),
        ({"numberMatched": 900, "numberReturned": 4}, True),
        ({"numberMatched": 4, "numberReturned": 4}, False),
    ],
)
def test_one_page_of_a_servers_answer(tmp_path, members, is_cut):
    file = tmp_path / "a.geojson"
    file.write_text(json.dumps(json.loads(houses().to_json(to_wgs84=True)) | members))
    assert ("only one page" in load(file, as_is=True).warned) == is_cut
    with pytest.raises(InputError, match="only one page") if is_cut else nullcontext():
        load(file)


def test_other_archives_are_to_be_unpacked(tmp_path):
    (tmp_path / "a.7z").write_bytes(b"7z\xbc\xaf\x27\x1c" + bytes(40))
    with pytest.raises(InputError, match="Unpack it"):
        load(tmp_path / "a.7z")
