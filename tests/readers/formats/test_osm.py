import json
import re

import pandas as pd
import pytest
import shapely
from geopandas import GeoDataFrame

from mmwgis.errors import InputError
from mmwgis.export.tables import write_buildings
from mmwgis.readers.formats import osm_pbf
from tests.support.footprints import UTM, Osm, box, houses, load

YES, PART = {"building": "yes"}, {"building:part": "yes"}

# Shape, tags, and the height expected of what stands on the ground at the shape's centre.
STREET = [
    (box(0, 0, 10, 10), {**YES, "height": "12 m", "building:levels": "9"}, 12),
    (box(20, 0, 30, 10), {**YES, "building:levels": "3", "maxheight": "4"}, 9),
    (box(40, 0, 50, 10), {**YES, "ele": "120", "roof:height": "2"}, 15),
    (box(60, 0, 70, 10), {"building": "roof", "height": "8"}, 0),
    (box(80, 0, 90, 10), {**YES, "location": "underground", "height": "4"}, 0),
    (box(100, 0, 110, 10), {**YES, "layer": "-1"}, 0),
    (box(120, 0, 130, 10), {**YES, "layer": "-1", "height": "18"}, 18),
    (box(140, 0, 150, 10), {**YES, "min_height": "10", "height": "14"}, 0),
    (box(160, 0, 170, 10), {**YES, "min_height": "4", "height": "14"}, 0),
    (box(180, 0, 190, 10), {**YES, "building:min_level": "3", "building:levels": "4"}, 0),
    (box(0, -20, 10, -10), {"building": "no"}, 0),
    (box(20, -20, 30, -10), {"leisure": "park"}, 0),
    (box(40, -20, 50, -10), {"building": "bridge"}, 0),
    # A low wing, a tower on a podium, and a bridge between them.
    (box(0, 30, 70, 50), {**YES, "height": "100"}, 0),
    (box(0, 30, 30, 50), {**PART, "height": "5"}, 5),
    (box(30, 30, 40, 50), {**PART, "min_height": "12", "height": "16"}, 0),
    (box(40, 30, 70, 50), {**PART, "height": "20"}, 20),
    (box(60, 35, 68, 45), {**PART, "min_height": "20", "height": "100"}, 100),
    # Only the dome and a porch are parts.
    (box(100, 30, 140, 50), {**YES, "height": "20"}, 20),
    (box(125, 35, 135, 45), {**PART, "min_height": "20", "height": "35"}, 35),
    (box(100, 30, 105, 50), {**PART, "height": "4"}, 4),
    (box(106, 30, 110, 50), PART, 20),
    # An outline that is a part too.
    (box(150, 30, 190, 50), {**YES, **PART, "height": "10"}, 10),
    (box(150, 30, 160, 50), {**PART, "height": "40"}, 40),
]
KINDS = ["pbf", "xml", "json", "inline json"]


def street():
    osm = Osm()
    for shape, tags, _ in STREET:
        osm.way(shape, tags)
    return osm


def assert_the_street(loaded):
    spots = [(shape.centroid.x - 476_000, shape.centroid.y - 5_550_000) for shape, _, _ in STREET]
    assert [loaded.roof_m(*spot) for spot in spots] == [height_m for _, _, height_m in STREET]
    assert len(loaded.site.whole_buildings) == 11
    assert "1 roof or canopy, 2 underground" in loaded.said
    assert "OpenStreetMap" in loaded.site.credit


@pytest.mark.parametrize("kind", KINDS)
def test_one_set_of_rules_for_every_osm_format(tmp_path, kind):
    assert_the_street(load(street().write(tmp_path, kind)))


@pytest.mark.parametrize("form", ["columns", "other_tags", "tags"])
def test_and_for_layers_made_from_osm(tmp_path, form):
    tags = [tags for _, tags, _ in STREET]
    hstore = [",".join(f'"{k}"=>"{v}"' for k, v in one.items()) for one in tags]
    packed = {"other_tags": hstore, "tags": [json.dumps(one) for one in tags]}
    table = pd.DataFrame(tags if form == "columns" else {form: packed[form]})
    frame = GeoDataFrame(table, geometry=[shape for shape, _, _ in STREET], crs=UTM)
    frame.to_file(tmp_path / "export.geojson")
    assert_the_street(load(tmp_path / "export.geojson"))


def test_large_files_take_the_lean_route(tmp_path, monkeypatch):
    monkeypatch.setattr("mmwgis.readers.formats.detect.WHOLE_OSM_BYTES", 0)
    monkeypatch.setattr(osm_pbf, "IN_MEMORY_BYTES", 0)
    assert_the_street(load(street().write(tmp_path, "xml")))


def test_what_overhangs_keeps_its_base_and_what_is_carried_is_filled_down(tmp_path):
    osm = street()
    osm.way(box(-40, 0, -20, 10), {**YES, "height": "10"})
    osm.way(box(-30, 0, -10, 10), {**YES, "min_height": "10", "height": "30"})
    osm.way(box(-60, 0, -50, 10), {**YES, "min_height": "20"})
    loaded = load(osm.write(tmp_path, "json"))
    spots = [(145, 5), (165, 5), (185, 5), (45, -15), (35, 40), (-15, 5), (-55, 5)]
    spans = [(10, 14), (4, 14), (9, 12), (7, 15), (12, 16), (10, 30), (20, 23)]
    assert [loaded.spans_m(*spot) for spot in spots] == [[span] for span in spans]
    assert loaded.spans_m(-25, 5) == [(0, 10), (0, 30)]


@pytest.mark.parametrize(("users_m", "outdoors"), [(1.5, True), (12, False)])
def test_the_ground_under_a_block_is_outdoors_for_users_below_it(users_m, outdoors):
    frame = houses(height=[40, 20], min_height=[10, 0])
    loaded = load(frame, sections={"users": {"height_m": users_m}})
    assert (loaded.is_outdoors(-40, 10), loaded.is_outdoors(-10, 10)) == (outdoors, False)


@pytest.mark.parametrize("rim_m", [0, 0.3])
def test_a_building_on_columns_leaves_the_ground_open(tmp_path, rim_m):
    osm = Osm()
    for west, base in ((0, "9"), (40, "9"), (80, "21")):
        osm.way(
            box(west, 0, west + 30, 30).buffer(rim_m, join_style="mitre"), YES | {"height": "24"}
        )
        osm.way(box(west, 0, west + 30, 30), {**PART, "min_height": base, "height": "24"})
    osm.way(box(40, 0, 42, 2), {**PART, "height": "9"})
    loaded = load(osm.write(tmp_path, "xml"))
    spots = [(15, 15), (-0.1, 15), (55, 15), (41, 1), (95, 15)]
    assert [loaded.roof_m(*spot) for spot in spots] == [0, 0, 0, 24, 24]
    assert loaded.spans_m(15, 15) == loaded.spans_m(55, 15) == [(9, 24)]


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".parquet"])
def test_bases_are_read_back_from_our_own_files(tmp_path, suffix):
    first = load(street().write(tmp_path, "json")).site.buildings
    write_buildings(first, tmp_path / f"saved{suffix}")
    again = load(tmp_path / f"saved{suffix}").site.buildings
    assert (first["base_m"] > 0).sum() == 5
    pd.testing.assert_frame_equal(again.drop(columns="geometry"), first.drop(columns="geometry"))


@pytest.mark.parametrize("kind", KINDS)
def test_multipolygons_have_courtyards_and_islands(tmp_path, kind):
    osm = Osm()
    rim = shapely.get_coordinates(box(0, 0, 60, 60))
    outer = [osm.way(rim[:3]), osm.way(rim[2:][::-1]), osm.way(box(25, 25, 35, 35))]
    inner = [osm.way(box(10, 10, 50, 50))]
    osm.relation({**YES, "type": "multipolygon", "height": "22"}, outer=outer, inner=inner)
    loaded = load(osm.write(tmp_path, kind))
    assert [loaded.roof_m(at, 30) for at in (5, 15, 30)] == [22, 0, 22]
    assert loaded.site.buildings["id"].tolist() == ["relation/1"]


@pytest.mark.parametrize("kind", KINDS)
def test_broken_outlines_are_reported(tmp_path, kind):
    osm = Osm()
    osm.way(box(0, 0, 10, 10), YES)
    osm.way(shapely.get_coordinates(box(20, 0, 30, 10))[:2], YES)
    osm.relation({**YES, "type": "multipolygon"}, outer=[osm.way(box(40, 0, 50, 10)), 99])
    osm.way(box(80, 0, 90, 10).centroid.buffer(5), YES)
    del osm.nodes[list(osm.nodes)[-3]]
    loaded = load(osm.write(tmp_path, kind))
    assert loaded.site.buildings["id"].tolist() == ["way/1", "way/4"]
    assert "2 with a broken or incomplete outline (id way/2, relation/1)" in loaded.warned
    assert "Repaired 1" in loaded.warned


def test_josm_files_have_new_and_deleted_ways(tmp_path):
    osm = Osm()
    osm.way(box(0, 0, 10, 10), YES)
    osm.way(box(20, 0, 30, 10), YES)
    text = re.sub(r'(id|ref)="', r'\1="-', osm.xml())
    (tmp_path / "a.osm").write_text(text.replace('<way id="-2"', '<way action="delete" id="-2"'))
    assert load(tmp_path / "a.osm").site.buildings["id"].tolist() == ["way/-1"]


def test_a_saved_reply_that_timed_out_is_refused(tmp_path):
    reply = {**street().reply(), "remark": "runtime error: Query timed out"}
    (tmp_path / "a.json").write_text(json.dumps(reply))
    with pytest.raises(InputError, match="failed part way"):
        load(tmp_path / "a.json")


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_cut_short_is_refused(tmp_path, kind):
    file = street().write(tmp_path, kind)
    file.write_bytes(file.read_bytes()[:-40])
    with pytest.raises(InputError, match="cut short"):
        load(file)


def test_overture_columns():
    frame = houses(
        height=[9, None, 9, 9, 20],
        roof_height=[2.0] * 5,
        num_floors=[None, 2, None, None, None],
        is_underground=[False, False, True, False, False],
        min_height=[None, None, None, None, 12],
        **{"class": [None, "house", None, "roof", None]},
    )
    loaded = load(frame)
    assert loaded.heights_m == [9, 6, 20]
    assert loaded.site.buildings["base_m"].tolist() == [0, 0, 12]
    assert "Overture" in loaded.site.credit


def test_a_column_named_building_need_not_be_a_tag():
    assert len(load(houses(building=["Town hall", None, "B2"])).site.buildings) == 3
