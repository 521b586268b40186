import bz2
import gzip
import json
import struct
import zipfile

import numpy as np
import osmium
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely
from geopandas import GeoDataFrame

from mmwgis.errors import InputError
from mmwgis.readers.formats import gdal, osm_pbf, parquet, text_table
from mmwgis.readers.formats.request import Request, Window
from mmwgis.readers.vectors import read_layer
from mmwgis.scenario import limits
from tests.support.footprints import (
    CENTER,
    HEIGHTS_M,
    TO_DEGREES,
    UTM,
    Osm,
    assert_the_houses,
    box,
    houses,
    load,
    write,
    zipped,
)

SUFFIXES = [".gpkg", ".geojson", ".geojsonl", ".shp", ".fgb", ".kml", ".gml", ".parquet", ".csv"]


def geojson(file, *geometries):
    features = [{"type": "Feature", "properties": {}, "geometry": one} for one in geometries]
    file.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return file


def ring(shape):
    return [TO_DEGREES(*point) for point in shapely.get_coordinates(shape)]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_gives_the_same_houses_plain_or_zipped(tmp_path, suffix):
    file = write(houses(), tmp_path / "in" / "Süd 1" / f"city{suffix}")
    (file.parent / "city.gfs").unlink(missing_ok=True)
    before = sorted(file.parent.iterdir())
    assert_the_houses(load(file))
    assert sorted(file.parent.iterdir()) == before
    assert_the_houses(load(zipped(tmp_path / "in", tmp_path / "city.zip")))


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".kml", ".csv"])
@pytest.mark.parametrize(("packer", "ending"), [(gzip, ".gz"), (bz2, ".bz2")])
def test_compressed_files(tmp_path, suffix, packer, ending):
    packed = tmp_path / f"packed{suffix}{ending}"
    packed.write_bytes(packer.compress(write(houses(), tmp_path / f"a{suffix}").read_bytes()))
    assert_the_houses(load(packed))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_large_file_is_read_through_a_window(tmp_path, monkeypatch, suffix):
    for module, name, value in [
        (gdal, "WHOLE_BYTES", 0),
        (text_table, "_BATCH_ROWS", 3),
        (parquet, "_BATCH_ROWS", 2),
    ]:
        monkeypatch.setattr(module, name, value)
    far = houses().assign(geometry=houses().translate(50_000, 0))
    options = {"write_covering_bbox": True, "row_group_size": 3} if suffix == ".parquet" else {}
    file = write(pd.concat([far, houses(), far]), tmp_path / f"land{suffix}", **options)
    assert len(read_layer(file, Request("buildings", window=Window.around(*CENTER, 300)))) == 4
    monkeypatch.setattr(limits, "MAX_VERTICES", 25)
    assert_the_houses(load(file))
    with pytest.raises(InputError, match="over 25 vertices"):
        load(file, site={"center": None})


@pytest.mark.parametrize("suffix", SUFFIXES[:-1])
@pytest.mark.parametrize("share", [0, 0.3, 0.7])
def test_a_file_cut_short_is_refused(tmp_path, suffix, share):
    file = write(houses(height=[9.0] * 7), tmp_path / f"city{suffix}")
    file.write_bytes(file.read_bytes()[: int(file.stat().st_size * share)])
    with pytest.raises(InputError, match=r"cut short|damaged|is empty"):
        load(file)


@pytest.mark.parametrize(("suffix", "end"), [(".geojson", b"} }"), (".kml", b"</Placemark>")])
def test_a_file_cut_between_two_features_is_refused(tmp_path, suffix, end):
    file = write(houses(), tmp_path / f"city{suffix}")
    file.write_bytes(file.read_bytes().rpartition(end)[0].rpartition(end)[0] + end)
    with pytest.raises(InputError, match=r"cut short|damaged"):
        load(file)


def test_a_shapefile_whose_table_is_cut_short_is_refused(tmp_path):
    table = write(houses(), tmp_path / "city.shp").with_suffix(".dbf")
    table.write_bytes(table.read_bytes()[:-30])
    with pytest.raises(InputError, match="cut short"):
        load(tmp_path / "city.shp")


def test_unreadable_things_are_named(tmp_path):
    (tmp_path / "page.geojson").write_text("<!DOCTYPE html><html><body>404</body></html>")
    (tmp_path / "picture.gpkg").write_bytes(bytes(range(256)))
    (tmp_path / "plain.csv").write_text("a,b\n1,2\n")
    (tmp_path / "cut.zip").write_bytes(b"PK\3\4" + bytes(40))
    (tmp_path / "other.json").write_text('{"name": "x"}')
    (tmp_path / "link.vrt").write_text("<OGRVRTDataSource></OGRVRTDataSource>")
    (tmp_path / "folder").mkdir()
    write(houses(), tmp_path / "lone.shp").with_suffix(".shx").unlink()
    geojson(tmp_path / "empty.geojson")
    for name, cause in {
        "missing.gpkg": "no such file",
        "page.geojson": "web page",
        "picture.gpkg": "not in a map format",
        "other.json": "no map layer",
        "plain.csv": "no column of shapes",
        "cut.zip": "cut short",
        "link.vrt": "does not follow",
        "folder": "no map layer",
        "lone.shp": "lacks lone.shx",
        "empty.geojson": "no building footprints",
    }.items():
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            load(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_as_windows_saves_it(tmp_path, encoding):
    file = write(houses(name=["Süd"] * 4, height=HEIGHTS_M), tmp_path / "city.geojson")
    file.write_text(file.read_text("utf-8"), encoding)
    assert_the_houses(load(file))


def test_lines_of_geojson_named_csv(tmp_path):
    packed = tmp_path / "part-001.csv.gz"
    packed.write_bytes(gzip.compress(write(houses(), tmp_path / "a.geojsonl").read_bytes()))
    assert_the_houses(load(packed))


@pytest.mark.parametrize(
    ("encoding", "column"),
    [("cp949", "높이"), ("cp932", "高さ"), ("cp1251", "высота"), ("cp1252", "Höhe")],
)
@pytest.mark.parametrize("stated", [True, False])
def test_shapefiles_in_any_code_page(tmp_path, encoding, column, stated):
    file = write(houses(**{column: HEIGHTS_M}), tmp_path / "in" / "a.shp", encoding=encoding)
    if not stated:
        file.with_suffix(".cpg").unlink()
    assert_the_houses(load(zipped(file.parent, tmp_path / "a.zip")))


def test_a_wrong_code_page_does_not_stop_the_run(tmp_path):
    frame = houses(name=["서울"] * 4, height=HEIGHTS_M)
    file = write(frame, tmp_path / "a.shp", encoding="cp949")
    file.with_suffix(".cpg").write_text("UTF-8")
    assert_the_houses(load(file))


def test_a_zipped_geodatabase_and_a_kmz(tmp_path):
    write(houses(), tmp_path / "in" / "city.gdb", driver="OpenFileGDB")
    assert_the_houses(load(zipped(tmp_path / "in", tmp_path / "a.zip")))
    write(houses(), tmp_path / "kmz" / "doc.kml")
    assert_the_houses(load(zipped(tmp_path / "kmz", tmp_path / "a.kmz")))


def test_kml_attributes_in_the_description(tmp_path):
    tables = [f"<table><tr><td>HEIGHT</td>\n<td>{h}</td></tr></table>" for h in HEIGHTS_M]
    assert_the_houses(load(write(houses(description=tables), tmp_path / "a.kml")))


def test_parquet_with_native_geometry(tmp_path):
    assert_the_houses(load(write(houses(), tmp_path / "a.parquet", geometry_encoding="geoarrow")))


@pytest.mark.parametrize("form", ["ewkt", "hex"])
def test_tables_from_postgis_bring_their_crs(tmp_path, form):
    shapes = shapely.set_srid(houses().geometry.to_numpy(), 32632)
    cells = shapely.to_wkb(shapes, hex=True, include_srid=True)
    cells = cells if form == "hex" else [f"SRID=32632;{shape.wkt}" for shape in shapes]
    pd.DataFrame({"geom": cells, "height": HEIGHTS_M}).to_csv(tmp_path / "a.csv", index=False)
    assert_the_houses(load(tmp_path / "a.csv"))


@pytest.mark.parametrize("name", ["buildings", "Gebäude", "gis_osm_buildings_a_free_1", "건물"])
def test_the_layer_that_is_plainly_buildings_is_taken(tmp_path, name):
    for layer in ("plots", "building_parts", name):
        frame = houses() if layer == name else houses(2)
        write(frame, tmp_path / "city.gpkg", layer=layer)
        write(frame, tmp_path / "in" / layer / f"{layer}.shp")
    (tmp_path / "in" / "__MACOSX").mkdir()
    (tmp_path / "in" / "__MACOSX" / "._buildings.shp").write_bytes(b"junk")
    assert_the_houses(load(tmp_path / "city.gpkg"))
    assert_the_houses(load(zipped(tmp_path / "in", tmp_path / "city.zip")))


def test_doubtful_layers_are_listed_and_can_be_chosen(tmp_path):
    file = tmp_path / "city.gpkg"
    write(houses()[:1], file, layer="tile_a")
    write(houses()[1:], file, layer="tile_b")
    write(houses().assign(geometry=houses().centroid), file, layer="lamps")
    with pytest.raises(InputError, match=r"tile_a, tile_b\. Choose with --layer"):
        load(file)
    with pytest.raises(InputError, match=r"no layer 'x'.*tile_a, tile_b, lamps"):
        load(file, layer="x")
    assert load(file, layer="TILE_A").heights_m == HEIGHTS_M[:1]
    assert_the_houses(load(file, layer="tile_*"))
    assert set(read_layer(file, Request("stations")).geom_type) == {"Point"}


def test_a_primary_key_comes_back_as_a_column(tmp_path):
    file = write(houses(id=[7, 9]), tmp_path / "a.gpkg", layer_options={"FID": "id"})
    assert read_layer(file, Request("trees"))["id"].tolist() == [7, 9]


def test_several_files_make_one_site(tmp_path):
    west = write(houses(id=list("abcd"), height=HEIGHTS_M)[:2], tmp_path / "west.gpkg")
    overlap = write(houses(id=list("abcd"), height=HEIGHTS_M)[1:3], tmp_path / "middle.shp")
    east = houses(id=list("dcba"), floors=[3, 4, 7, 10])[3:].to_crs(3857)
    loaded = load(west, overlap, east)
    assert_the_houses(loaded)
    assert loaded.site.buildings["id"].is_unique
    assert "1 repeated in another file" in loaded.said


def test_bad_shapes_are_repaired_or_counted(tmp_path):
    a, b, c, d = ring(box(30, 0, 50, 20))[:4]
    short = ring(box(0, 50, 5, 55))[:2]
    loaded = load(
        geojson(
            tmp_path / "a.geojson",
            {"type": "Polygon", "coordinates": [[a, c, b, d, a]]},
            {"type": "Polygon", "coordinates": [ring(box(0, 0, 20, 20))[:-1]]},
            {"type": "MultiPolygon", "coordinates": [[ring(box(60, 0, 80, 20))], [short]]},
            {"type": "Polygon", "coordinates": [short]},
            {"type": "Polygon", "coordinates": [[*short, *short[::-1]]]},
            {"type": "Polygon", "coordinates": "nonsense"},
            None,
            {"type": "Point", "coordinates": a},
            {
                "type": "GeometryCollection",
                "geometries": [
                    {"type": "Point", "coordinates": a},
                    {"type": "Polygon", "coordinates": [ring(box(90, 0, 110, 20))]},
                ],
            },
        )
    )
    assert loaded.site.buildings.is_valid.all()
    assert loaded.site.buildings.area.round().tolist() == [200, 400, 400, 400]
    assert "Repaired 3 invalid" in loaded.warned
    assert "2 points or lines, 3 without a usable shape (id 4, 5, 6)" in loaded.warned


@pytest.mark.parametrize(("encoding", "column"), [("cp949", "높이"), ("cp1252", "Höhe")])
def test_tables_in_any_code_page(tmp_path, encoding, column):
    loaded = load(write(houses(**{column: HEIGHTS_M}), tmp_path / "a.csv", encoding=encoding))
    assert_the_houses(loaded)
    assert "encoding" not in loaded.said


@pytest.mark.parametrize("x", [np.nan, np.inf, 1e300])
def test_a_coordinate_that_is_no_number_loses_one_building(x):
    with np.errstate(invalid="ignore"):
        broken = shapely.Polygon([(476000, 5550050), (x, 5550050), (476010, 5550060)])
    frame = pd.concat([houses(), GeoDataFrame(geometry=[broken], crs=UTM)])
    loaded = load(frame)
    assert_the_houses(loaded)
    assert "1 without a usable shape" in loaded.warned


def test_a_vertex_far_astray_loses_one_building():
    spike = shapely.Polygon([(476000, 5550050), (0, 0), (476010, 5550060)])
    loaded = load(pd.concat([houses(), GeoDataFrame(geometry=[spike], crs=UTM)]))
    assert_the_houses(loaded)
    assert "1 without a usable shape" in loaded.warned


@pytest.mark.parametrize(
    ("name", "sound", "broken"),
    [("a.geojson", '"Feature"', '"feature"'), ("a.geojsonl", "21.0", "x")],
)
def test_a_feature_that_gdal_skips_is_counted(tmp_path, name, sound, broken):
    file = write(houses(), tmp_path / name)
    assert "could not be read" not in load(file).warned
    file.write_text(file.read_text().replace(sound, broken, 1))
    assert "1 of its features could not be read" in load(file).warned


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_gml_in_a_declared_encoding(tmp_path, encoding):
    text = write(houses(Höhe=HEIGHTS_M), tmp_path / "a.gml").read_text("utf-8")
    (tmp_path / "b.xml").write_text(text.replace("utf-8", encoding, 1), encoding)
    assert_the_houses(load(tmp_path / "b.xml"))


def test_closed_lines_of_a_drawing_are_footprints():
    assert_the_houses(load(houses().assign(geometry=houses().boundary)))


def test_curved_walls_are_read(tmp_path):
    circle = [(475990, 5550000), (476000, 5550010), (476010, 5550000), (476000, 5549990)]
    blob = (
        struct.pack("<BIIBII", 1, 10, 1, 1, 8, 5) + np.array([*circle, circle[0]], "<f8").tobytes()
    )
    file = str(tmp_path / "a.gpkg")
    pyogrio.raw.write(file, np.array([blob], object), [], [], geometry_type="Unknown", crs=UTM)
    assert load(file).site.buildings.area[0] == pytest.approx(np.pi * 100, rel=0.01)


def test_an_archive_that_swells_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_SWELLING_BYTES", 1 << 20)
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.geojson").write_bytes(bytes(3 << 20))
    (tmp_path / "a.geojson.gz").write_bytes(gzip.compress(bytes(3 << 20)))
    for file in (zipped(tmp_path / "in", tmp_path / "a.zip"), tmp_path / "a.geojson.gz"):
        with pytest.raises(InputError, match="swells past the limit"):
            load(file)


def test_endless_nesting_is_refused(tmp_path):
    packed = write(houses(), tmp_path / "a.geojson").read_bytes()
    for _ in range(5):
        packed = gzip.compress(packed)
    (tmp_path / "a.gz").write_bytes(packed)
    with pytest.raises(InputError, match="archives within archives"):
        load(tmp_path / "a.gz")


def test_members_cannot_leave_the_scratch_folder(tmp_path):
    text = write(houses(), tmp_path / "a.geojson").read_text()
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("../" * 12 + str(tmp_path / "escaped.geojson").lstrip("/"), text)
    assert_the_houses(load(tmp_path / "a.zip"))
    assert not (tmp_path / "escaped.geojson").exists()


@pytest.mark.parametrize("root", ["kml", "osm", "CityModel", "FeatureCollection"])
@pytest.mark.parametrize(("encoding", "padding"), [("utf-8", 0), ("utf-16", 0), ("utf-8", 99_999)])
def test_xml_entities_are_refused(tmp_path, root, encoding, padding):
    text = f'<!--<a>{" " * padding}--><!DOCTYPE x [<!ENTITY a "aa">]><{root}>&a;</{root}>'
    (tmp_path / "a.xml").write_text(text, encoding)
    with pytest.raises(InputError, match="entities"):
        load(tmp_path / "a.xml")


def test_degrees_under_a_projected_crs_are_read_as_degrees():
    mislabelled = houses().to_crs(4326).set_crs(3857, allow_override=True)
    assert_the_houses(loaded := load(mislabelled))
    assert "can only be degrees" in loaded.warned
    assert "degrees" not in load(mislabelled, input_crs="EPSG:4326").warned


def test_a_crs_that_does_not_fit_the_numbers_is_doubted_and_can_be_replaced():
    mislabelled = houses().set_crs(27700, allow_override=True)
    with pytest.raises(InputError, match="far outside"):
        load(mislabelled, site={"center": None})
    assert_the_houses(load(mislabelled, input_crs=UTM))


@pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 21, reason="needs Parquet's geometry type")
def test_parquets_own_geometry_type(tmp_path):
    class Wkb(pa.ExtensionType):
        def __init__(self):
            super().__init__(pa.binary(), "geoarrow.wkb")

        def __arrow_ext_serialize__(self):
            return json.dumps({"crs": UTM}).encode()

        @classmethod
        def __arrow_ext_deserialize__(cls, *_):
            return cls()

    def typed(shapes):
        return pa.ExtensionArray.from_storage(Wkb(), pa.array(shapes.to_wkb()))

    columns = {"centre": typed(houses().centroid), "umriss": typed(houses().geometry)}
    table = pa.table(columns | {"height": HEIGHTS_M})
    pq.write_table(table, tmp_path / "a.parquet", store_schema=False)
    assert_the_houses(load(tmp_path / "a.parquet"))


def test_an_extract_under_a_name_beyond_ascii(tmp_path, monkeypatch):
    def file_as_on_windows(name, file_format):
        return opened(name.encode().decode("cp1252"), file_format)

    osm, opened = Osm(), osmium.io.File
    for shape, height_m in zip(houses().geometry, HEIGHTS_M, strict=True):
        osm.way(shape, {"building": "yes", "height": str(height_m)})
    file = osm.write(tmp_path, "pbf").rename(tmp_path / "Zürich.osm.pbf")
    monkeypatch.setattr(osm_pbf.osmium.io, "File", file_as_on_windows)
    assert_the_houses(load(file))
