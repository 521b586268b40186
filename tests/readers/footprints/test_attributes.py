"""Heights in tiers and other layers, and what attributes say is not there."""

import pandas as pd
import pyogrio
import pytest
import shapely
from geopandas import GeoDataFrame

from mmwgis.readers.row_filter import reasons_to_leave_out
from tests.support.footprints import (
    HEIGHTS_M,
    UTM,
    Osm,
    assert_the_houses,
    box,
    houses,
    load,
    write,
    zipped,
)

TIERS = [box(0, 0, 40, 40), box(10, 10, 30, 30), box(15, 15, 25, 25), box(60, 0, 70, 10)]


@pytest.mark.parametrize(
    "columns",
    [
        {"cota_max": [110, 150, 156, 109], "cota_min": [100, 110, 150, 102]},
        {"z_max": [110, 150, 156, 109], "z_min": [100, 110, 150, 102], "height": [10, 40, 6, 7]},
        {
            "bldg_top_elev": [156, 156, 156, 109],
            "bldg_base_elev": [100, 100, 100, 102],
            "part_top_elev": [110, 150, 156, 109],
            "building_height": [56, 56, 56, 7],
        },
    ],
)
def test_each_tier_reaches_its_own_top(columns):
    loaded = load(GeoDataFrame({"id_edificio": [7, 7, 7, 8]} | columns, geometry=TIERS, crs=UTM))
    assert loaded.site.buildings["height_m"].tolist() == [10, 50, 56, 7]
    assert len(loaded.site.whole_buildings) == 2


def test_tiers_whose_columns_are_unknown_draw_a_warning():
    columns = {"height": [56, 56, 56, 7], "felso": [110, 150, 156, 109], "talaj": [100] * 4}
    frame = GeoDataFrame(columns, geometry=TIERS, crs=UTM)
    assert "differ in 'felso'" in load(frame).warned
    assert load(frame, height_column="felso-talaj").site.buildings["height_m"][1] == 50


def test_an_id_that_repeats_on_houses_far_apart_does_not_make_them_one():
    assert len(load(houses(building_id=[0, 0, 0, 1], height=HEIGHTS_M)).site.whole_buildings) == 4


def test_one_repeated_or_empty_id_leaves_the_others_as_they_are():
    loaded = load(
        houses(id=["a7", "b2", "a7", "", "c9", "d1"], height=[9] * 6), site={"size_m": 500}
    )
    assert sorted(loaded.site.buildings["id"]) == ["a7", "a7#2", "b2", "c9", "d1", "row3"]
    assert "a7#2" in loaded.warned


def test_the_range_of_the_ground_is_no_height():
    assert load(houses(elev_min=[100.0] * 4, elev_max=[100.6] * 4)).heights_m == [15] * 4


def test_roofs_and_ground_in_two_layers_are_joined(tmp_path):
    file, ids = tmp_path / "a.gpkg", list("abcd")
    write(houses(egid=ids, boden_kote=[400.0] * 4), file, layer="gebaeude")
    roofs = houses(egid=ids, dach_kote=[400 + height for height in HEIGHTS_M])
    write(pd.concat([roofs.assign(dach_kote=403.0)[3:], roofs[::-1]]), file, layer="daecher")
    assert_the_houses(loaded := load(file))
    assert "joined daecher on `egid`" in loaded.said
    assert load(file, layer="daecher").site.buildings["height_m"].tolist() == [3, *HEIGHTS_M[::-1]]


def test_heights_in_a_table_beside_the_footprints_are_joined(tmp_path):
    write(houses(id=[1, 2, 3, 4]), tmp_path / "in" / "city.shp")
    table = pd.DataFrame({"building_id": [4, 3, 2, 1], "hauteur": HEIGHTS_M[::-1]})
    table.to_csv(tmp_path / "in" / "attributs.csv", index=False)
    assert_the_houses(load(zipped(tmp_path / "in", tmp_path / "a.zip")))


def test_a_second_layer_with_unknown_names_is_named_and_can_be_chosen(tmp_path):
    file, ids = tmp_path / "a.gpkg", list("abcd")
    write(houses(kennung=ids), file, layer="buildings")
    write(houses(kennung=ids, lidar_hoehe=HEIGHTS_M), file, layer="scan")
    assert "'lidar_hoehe' of scan is not used" in load(file).warned
    assert_the_houses(load(file, height_column="lidar_hoehe"))


def test_other_things_with_the_same_ids_lend_no_heights(tmp_path):
    file, others = tmp_path / "a.gpkg", houses(id=[1, 2, 3, 4], height=HEIGHTS_M)
    write(houses(id=[1, 2, 3, 4]), file, layer="buildings")
    write(others.set_geometry(others.translate(0, 50)), file, layer="hedges")
    pyogrio.write_dataframe(pd.DataFrame(others[["id", "height"]]), file, layer="antennas")
    assert load(file).heights_m == [15] * 4


def test_unread_columns_are_named_where_the_default_stands_in():
    none = load(houses(gh=[9, 12, 21, 30], ward=[4, 4, 7, 7], built=[1990] * 4))
    assert "(not used: gh)" in none.warned
    some = load(houses(height=[9, None, None, 30], lidar_hgt_p90=HEIGHTS_M))
    assert "'lidar_hgt_p90' is not used" in some.warned


def test_z_is_judged_by_the_rows_that_have_a_height():
    def lifted(z):
        frame = houses(height=[*HEIGHTS_M[:3], None])
        return load(frame.set_geometry(shapely.force_3d(frame.geometry.to_numpy(), z), crs=UTM))

    on_the_ground = lifted([3.0, 9.0, 4.0, 12.0])
    assert (on_the_ground.heights_m[3], "Z" in on_the_ground.warned) == (15, False)
    assert_the_houses(lifted(HEIGHTS_M))


@pytest.mark.parametrize(
    ("what", "column", "gone", "standing"),
    [
        (
            "buildings",
            "status",
            "Pand gesloopt;Bouwvergunning verleend",
            "Sloopvergunning verleend",
        ),
        (
            "buildings",
            "Zustand",
            "abgerissen;Geplant;nicht gebaut",
            "Abriss geplant;im Bau;bestehend",
        ),
        ("buildings", "etat_de_l_objet", "En projet;Démoli", "En service;Partiellement démoli"),
        ("buildings", "LifeCycle", "DEMOLISHED;Never built", "To be demolished;Demolition planned"),
        ("buildings", "condition", "https://x.org/Value/projected", "underConstruction;functional"),
        ("buildings", "feature_type", "Underground garage", "Garage;Partly underground"),
        ("buildings", "f7", "demolido", "planned;underground;The old hall was demolished"),
        ("buildings", "name", "", "Demolished"),
        ("buildings", "year_demolished", "1999;2011-03-04", "0;9999;2099"),
        ("trees", "status", "Stump;Removed", "Alive;Dead;To be removed"),
        ("trees", "species", "Vacant site;Baumstumpf;Souche", "Tilia;Stump sprout"),
        ("trees", "street", "", "Stump Road"),
    ],
)
def test_what_a_status_says(what, column, gone, standing):
    gone, standing = [cell for cell in gone.split(";") if cell], [*standing.split(";"), None]
    reasons = reasons_to_leave_out(pd.DataFrame({column: gone + standing}), what, None)
    assert list(map(bool, reasons)) == [True] * len(gone) + [False] * len(standing)


def test_what_does_not_stand_is_left_out_and_counted():
    loaded = load(houses(height=HEIGHTS_M, estado=["Demolido", "En uso", "Demolido", "Proyectado"]))
    assert loaded.heights_m == [12.5]
    assert "2 demolished or removed (by `estado`), 1 not built" in loaded.said


def mapped(tmp_path, *ways):
    osm = Osm()
    for shape, tags in ways:
        osm.way(shape, {"building": "yes"} | dict(pair.split("=") for pair in tags.split()))
    return load(osm.write(tmp_path, "xml"))


def test_a_roof_is_added_to_storeys_but_not_to_a_height(tmp_path):
    tags = [
        "building:levels=2 roof:levels=1",
        "building:levels=3 roof:levels=2 roof:height=3.5",
        "building:levels=6 roof:height=3 height=21",
        "building:levels=10 roof:height=0 roof:levels=1",
    ]
    assert_the_houses(mapped(tmp_path, *zip(houses().geometry, tags, strict=True)))


def test_levels_below_ground(tmp_path):
    tags = ["level=-1", "level=-2;-1 height=4", "level=-1;0;1", "level=-1 height=30"]
    assert mapped(tmp_path, *zip(houses().geometry, tags, strict=True)).heights_m == [15, 30]


def test_what_carries_a_tower_is_not_underground_but_what_a_bridge_crosses_is(tmp_path):
    loaded = mapped(
        tmp_path,
        (box(0, 0, 40, 40), "layer=-1"),
        (box(10, 10, 30, 30), "min_height=12 height=80"),
        (box(60, 0, 90, 40), "layer=-1"),
        (box(70, 10, 74, 30), "min_height=6 height=10"),
    )
    assert [loaded.roof_m(east, 20) for east in (5, 20, 65, 72)] == [12, 80, 0, 0]
