import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame
from shapely import LineString, Point, box

from mmwgis.errors import InputError, SettingError
from mmwgis.readers.trees import read_trees
from mmwgis.scenario.settings import TreeSettings
from tests.support.plots import UTM, ground_of, placed, site_of, to_crs

EXTENT = placed(box(0, 0, 100, 100))
LON, LAT = to_crs(50, 50)


pytestmark = pytest.mark.usefixtures("heard")


def layer(shapes, **columns):
    return GeoDataFrame(geometry=placed(np.array(shapes, dtype=object)), crs=UTM).assign(**columns)


def read(source, ground=None, **settings):
    return read_trees(TreeSettings(file=source, **settings), UTM, EXTENT, ground)


def widths_m(trees):
    return (trees.bounds["maxy"] - trees.bounds["miny"]).tolist()


def test_points_lines_and_polygons_become_crowns():
    shapes = [Point(10, 10), Point(30, 10), LineString([(10, 50), (60, 50)]), box(70, 70, 90, 95)]
    source = layer(
        shapes, height=["12 m", None, "40'", "7,5"], diameter_crown=["8", None, "4 m", "9"]
    )
    trees = read(source.to_crs(4326))
    assert list(trees) == ["base_m", "height_m", "ground_m", "geometry"]
    assert trees["height_m"].tolist() == pytest.approx([12, 10, 12.192, 7.5])
    assert widths_m(trees) == pytest.approx([8, 6, 4, 25], abs=1e-3)
    assert (trees["base_m"] == 2).all()


def test_a_city_inventory_is_read_and_the_trunk_is_not_the_crown(tmp_path):
    header = "Baumhöhe;diameter;Kronenradius;lon;lat\n"
    (tmp_path / "t.csv").write_text(f"{header}14,5;40;2,5;{LON};{LAT}\n9;30;3;8;50\n", "utf-8")
    trees = read(tmp_path / "t.csv")
    assert (trees["height_m"].tolist(), widths_m(trees)) == ([14.5], [pytest.approx(5)])


def test_an_unusable_height_gets_the_default_and_is_counted(heard):
    trees = read(layer([Point(50, 50)] * 4, height=["0", "tall", "1200", "1"]), height_m=8)
    assert trees["height_m"].tolist() == [8, 8, 8, 1]
    assert trees["base_m"].tolist() == [2, 2, 2, 0.5]
    assert "3 unknown" in heard.notes[-1]
    assert "over 150 m" in heard.warnings[0]


def test_a_crown_counts_if_it_reaches_into_the_site():
    assert len(read(layer([Point(-2, 50), Point(-4, 50)]))) == 1


def test_broken_shapes_are_mended_or_counted(heard):
    bow = shapely.Polygon([(0, 0), (10, 10), (10, 0), (0, 10)])
    assert read(layer([bow, None, Point()])).area.tolist() == pytest.approx([50])
    assert "2 of 3 rows have no position" in heard.warnings[0]


def test_only_what_an_osm_export_tags_as_trees_counts():
    assert len(read(layer([Point(5, 5)] * 3, natural=["tree", "stone", None]))) == 1


def test_an_osm_extract_is_read(tmp_path):
    places = [(10, 10), (20, 20), (50, 50), (70, 50), (70, 70)]
    tags = ['<tag k="natural" v="tree"/><tag k="height" v="17 m"/>', '<tag k="shop" v="art"/>']
    nodes = "".join(
        '<node id="{}" lon="{:.7f}" lat="{:.7f}">{}</node>'.format(n, *to_crs(*place), tag)
        for n, place, tag in zip(range(1, 6), places, [*tags, "", "", ""], strict=True)
    )
    ways = (
        '<way id="1"><nd ref="2"/><nd ref="3"/><tag k="natural" v="tree_row"/></way>'
        '<way id="2"><nd ref="3"/><nd ref="4"/><nd ref="5"/><nd ref="3"/>'
        '<tag k="landuse" v="forest"/></way>'
    )
    (tmp_path / "t.osm").write_text(f'<osm version="0.6">{nodes}{ways}</osm>', "utf-8")
    trees = read(tmp_path / "t.osm")
    assert trees["height_m"].tolist() == [17, 10, 10]
    assert widths_m(trees) == pytest.approx([6, 36, 20], abs=0.1)


def test_a_wood_on_a_slope_stands_on_its_own_ground_piece_by_piece():
    wood = layer([box(10, 10, 90, 90)])
    pieces = read(wood, ground_of(lambda x, y: 0.2 * x))
    assert pieces.area.sum() == pytest.approx(6400)
    assert (pieces["ground_m"].min(), pieces["ground_m"].max()) == pytest.approx((3, 17))
    assert read(wood, ground_of(lambda x, y: 0 * x + 7))["ground_m"].tolist() == [7]


@pytest.mark.parametrize("shapes", [[Point(9, 9), box(-40, 10, 90, 90)], [Point(900, 900)]])
def test_a_stored_copy_reads_back_identical(tmp_path, shapes):
    ground = ground_of(lambda x, y: 0.2 * x)
    first = read(layer(shapes, height="33 ft", min_height="0").to_crs(4326), ground)
    first.to_file(tmp_path / "trees.gpkg")
    again = read(tmp_path / "trees.gpkg", ground)
    assert again.to_wkb().to_numpy().tolist() == first.to_wkb().to_numpy().tolist()


def test_no_tree_in_the_site_is_reported_with_its_cause(tmp_path, heard):
    (tmp_path / "t.csv").write_text(f"lon,lat\n{LAT},{LON}\n", "utf-8")
    assert read(tmp_path / "t.csv").empty
    assert "swapped" in heard.warnings[0]


def test_what_cannot_be_read_is_refused(tmp_path):
    (tmp_path / "t.csv").write_text("x,y\n476050,5550650\n", "utf-8")
    with pytest.raises(InputError, match=r"trees\.input_crs"):
        read(tmp_path / "t.csv")
    with pytest.raises(SettingError, match="crown_base_m"):
        read(tmp_path / "t.csv", crown_base_m=12)


def test_stumps_are_left_out_and_counted(tmp_path, heard):
    at = "{},{}".format(*to_crs(30, 70))
    (tmp_path / "a.csv").write_text(f"lon,lat,etat,hauteur\n{at},Souche,0\n{at},Vivant,7\n")
    site = site_of()
    trees = read_trees(TreeSettings(file=tmp_path / "a.csv"), site.crs, site.extent, None)
    assert trees["height_m"].tolist() == [7]
    assert "Left out: 1 felled or not planted (by `etat`)" in heard.notes[0]


def test_classes_of_height_are_read_by_their_words_and_never_by_their_numbers():
    spots = [Point(4 * n, 50) for n in range(1, 25)]
    codes, words = [1, 2, 3] * 8, ["tot 6 m", "6 tot 12 m", "12 tot 15 m"] * 8
    found = read(layer(spots, hoogte=codes, hoogteklasse=words))
    assert found["height_m"][:3].tolist() == [6, 12, 15]
    with pytest.raises(InputError, match="classes and no heights"):
        read(layer(spots, hoogte=codes))
    assert read(layer(spots, hoogte=codes), height_unit="m")["height_m"].max() == 3


def test_an_exact_height_outweighs_the_range_beside_it():
    found = read(
        layer([Point(9, 9), Point(50, 50)], height=[8, 12], height_range=["5-10 m", "10-15 m"])
    )
    assert found["height_m"].tolist() == [8, 12]
