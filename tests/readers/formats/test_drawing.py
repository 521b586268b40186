import pytest
import shapely

from mmwgis.errors import InputError
from mmwgis.readers.points import read_points
from mmwgis.readers.trees import read_trees
from mmwgis.scenario import limits
from mmwgis.scenario.settings import StationSettings, TreeSettings
from tests.support.footprints import HEIGHTS_M, UTM, assert_the_houses, box, houses, load
from tests.support.plots import site_of, to_crs

SITE = site_of()


def folder(name, *inner):
    return f"<Folder><name>{name}</name>{''.join(inner)}</Folder>"


def kml(tmp_path, *inner):
    # ArcGIS uses a prefix that it does not declare.
    start = '\n<?xml version="1.0"?><kml><Document xsi:schemaLocation="x"><name>Plan</name>'
    (tmp_path / "a.kml").write_text(f"{start}{''.join(inner)}</Document></kml>", encoding="utf-8")
    return tmp_path / "a.kml"


def house(number):
    ring = shapely.get_coordinates(houses().to_crs(4326).geometry[number])
    return (
        '<Placemark><ExtendedData><SchemaData schemaUrl="#s">'
        f'<SimpleData name="Höhe">{HEIGHTS_M[number]}</SimpleData></SchemaData></ExtendedData>'
        "<MultiGeometry><Point><coordinates>0,0</coordinates></Point><Polygon><outerBoundaryIs>"
        f"<LinearRing><coordinates>{' '.join(f'{x}, {y}' for x, y in ring)}</coordinates>"
        "</LinearRing></outerBoundaryIs></Polygon></MultiGeometry></Placemark>"
    )


def pin(name, more="", z=0, mode="clampToGround"):
    lon, lat = to_crs(30, 70)
    return (
        f"<Placemark><name>{name}</name>{more}<Point><gx:altitudeMode>{mode}</gx:altitudeMode>"
        f"<coordinates>{lon},{lat},{z}</coordinates></Point></Placemark>"
    )


def stations(file, **settings):
    return read_points(StationSettings(file=file, **settings), SITE, what="stations")


def test_a_folder_brings_its_subfolders_and_the_attributes_of_its_schema(tmp_path):
    schema = '<Schema id="s"><SimpleField name="Höhe" type="float"/></Schema>'
    nested = folder("Nord", house(1), folder("Hof", house(2), house(3)))
    file = kml(tmp_path, folder("Gebäude", schema, house(0), nested), folder("Parcels", house(0)))
    loaded = load(file)
    assert_the_houses(loaded)
    assert "Gebäude/Nord/Hof, not from Parcels" in loaded.said
    assert "folder" not in loaded.warned
    assert load(file, layer="Nord").heights_m == HEIGHTS_M[1:]


def test_a_drawing_too_large_to_hold_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_JSON_BYTES", 100)
    with pytest.raises(InputError, match=r"the limit.*of memory.*GeoPackage"):
        load(kml(tmp_path, house(0)))


def test_a_folder_that_is_passed_over_is_named(tmp_path):
    inner = folder("Buildings", house(0), folder("Demolished", house(1)))
    loaded = load(kml(tmp_path, inner, folder("More", house(2))))
    assert loaded.heights_m == HEIGHTS_M[:1]
    assert "not from More" in loaded.warned
    assert "1 demolished" in loaded.said


def test_a_folder_of_demand_sites_holds_no_stations(tmp_path):
    file = kml(tmp_path, folder("DN Sites", pin("a")), folder("Demand Sites", pin("u")))
    assert stations(file)["id"].tolist() == ["a"]


def test_a_folder_says_that_its_stations_are_gone(tmp_path):
    folders = {"Active": "a", "Decommissioned sites": "b", "Roofs": "c"}
    file = kml(tmp_path, *(folder(name, pin(one)) for name, one in folders.items()))
    assert stations(file)["id"].tolist() == ["a", "c"]


def test_stations_are_in_every_folder_that_is_not_named_for_something_else(tmp_path, heard):
    file = kml(
        tmp_path, pin("a"), folder("2027", folder("Q1", pin("b"))), folder("Users", pin("u"))
    )
    assert stations(file)["id"].tolist() == ["a", "b"]
    assert "Plan, 2027/Q1, not from Users" in heard.notes[0]
    assert not heard.warnings


@pytest.mark.parametrize(
    "description",
    [
        "<table><tr><td>a</td></tr><tr><td><table><tr bgcolor='x'>\n<TD class='k'>"
        "<b>Hauteur</b></TD>"
        "\n<td>12&nbsp;m</td></tr><tr><th>Azimut</th><td>90</td></tr></table></td></tr></table>",
        "<b>Hauteur:</b> 12 m<br/>Azimut = 90<br>See https://example.org",
    ],
)
def test_the_attributes_of_stations_in_a_description(tmp_path, heard, description):
    found = stations(
        kml(tmp_path, pin("a", f"<description><![CDATA[{description}]]></description>"))
    )
    assert (found["height_m"][0], found["azimuth_deg"][0], heard.warnings) == (12, 90, [])


def test_z_is_a_height_only_where_it_is_said_to_be_above_ground(tmp_path, heard):
    file = kml(tmp_path, pin("a", z=9, mode="relativeToGround"), pin("b"))
    assert stations(file, height_unit="ft")["height_m"].tolist() == [9, 6]
    trees = read_trees(TreeSettings(file=file), SITE.crs, SITE.extent, None)
    assert (trees["height_m"].tolist(), heard.warnings) == ([9, 10], [])
    assert stations(kml(tmp_path, pin("a", z=409, mode="absolute")))["height_m"][0] == 6
    assert "sea level" in heard.warnings[0]


@pytest.mark.usefixtures("heard")
def test_the_waypoints_of_a_gpx_file_are_taken_and_not_its_track(tmp_path):
    at = 'lon="{}" lat="{}"'.format(*to_crs(30, 70))
    track = f"<trk><trkseg><trkpt {at}/><trkpt {at}/></trkseg></trk>"
    (tmp_path / "a.gpx").write_text(
        f'<gpx version="1.1"><wpt {at}><name>a</name></wpt>{track}</gpx>'
    )
    assert stations(tmp_path / "a.gpx")["id"].tolist() == ["a"]


def dxf(tmp_path, layers):
    codes = "0 SECTION 2 ENTITIES"
    for name, shape in layers.items():
        ring = " ".join(f"10 {x} 20 {y}" for x, y in shapely.get_coordinates(shape)[:-1])
        codes += f" 0 LWPOLYLINE 8 {name} 90 4 70 1 {ring}"
    (tmp_path / "a.dxf").write_text("\n".join(f"{codes} 0 ENDSEC 0 EOF".split()) + "\n")
    return tmp_path / "a.dxf"


def test_cad_layers_are_chosen_by_name_or_listed(tmp_path):
    def areas(layers, **settings):
        return load(dxf(tmp_path, layers), input_crs=UTM, **settings).site.buildings.area.tolist()

    one, two, plot = box(0, 0, 10, 10), box(20, 0, 40, 10), box(-5, -5, 45, 15)
    drawn = {"A-BLDG-OUTLINE": one, "BATIMENT_2": two, "A-BLDG-HATCH": one, "PARCELLE": plot}
    assert areas(drawn) == [100, 200]
    with pytest.raises(InputError, match=r"L1, L2\. Choose with --layer"):
        areas({"L1": one, "L2": plot})
    assert areas({"L1": one, "L2": plot}, layer="l2") == [1000]
