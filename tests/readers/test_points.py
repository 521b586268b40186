import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas import GeoDataFrame
from geopandas.testing import assert_geodataframe_equal
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS, Transformer

from mmwgis.errors import InputError, MmwgisError
from mmwgis.readers import points
from mmwgis.readers.points import read_points
from mmwgis.scenario.settings import StationSettings, UserSettings
from tests.support.plots import ORIGIN, UTM, local, site_of, to_crs

pytestmark = pytest.mark.usefixtures("heard")

SITE = site_of()
LON, LAT = to_crs(30, 70)
X, Y = ORIGIN + np.array([30, 70])
AT = f"{LON},{LAT}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("points")


@pytest.fixture(scope="module")
def read(folder):
    def read(text, what="stations", **settings):
        (folder / "t.csv").write_text(text, encoding="utf-8")
        kind = UserSettings if what == "users" else StationSettings
        return read_points(kind(file=folder / "t.csv", **settings), SITE, what=what)

    return read


@pytest.fixture(scope="module")
def column(read):
    """Read stations that have one more column."""

    def column(name, *cells, **settings):
        rows = "".join(f'{AT},"{cell}"\n' for cell in cells)
        return read(f"lon,lat,{name}\n{rows}", **settings)

    return column


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{names}\n{AT}"
            for names in (
                "LONGITUDE,LATITUDE",
                "Lng,Lat",
                "POINT_X,POINT_Y",
                "Längengrad,Breitengrad",
                "경도,위도",
                "Longitude (°E),Latitude (°N)",
                "site_lon,site_lat",
                "SITELONGITUDE,SITELATITUDE",
                "x_wgs84,y_wgs84",
            )
        ),
        f"lat;lon\n{LAT};{LON}".replace(".", ","),
        f"centrLat,centrLon,XCOORD,YCOORD\n50.108,8.665,{AT}",
        f"x,y,lon,lat\n{X},{Y},{AT}",
        f"x,y,lon,lat\n{AT},{LON:.6f},{LAT:.6f}",
        f"x,y,lon,lat\n{AT},,",
        f"name,the_geom\na,POINT ({LON} {LAT})",
        f"name,geom\na,SRID=32632;POINT Z ({X} {Y} 100)",
        f"name,geom\na,{shapely.Point(LON, LAT).wkb_hex}",
        f'name,Location\na,"({LAT}, {LON})"',
        f'name,coordinates\na,"[{LON},{LAT}]"',
        f"location,lon,lat\nMain Street,{AT}",
    ],
)
def test_the_usual_coordinates_are_found(read, text):
    assert local(read(text)) == pytest.approx(np.array([[30, 70]]), abs=0.1)


def test_a_stated_crs_picks_and_places_the_columns(read):
    x, y = to_crs(30, 70, 31467)
    found = read(f"lon,lat,Rechtswert,Hochwert\n8,50,{x},{y}", input_crs="EPSG:31467")
    assert local(found)[0] == pytest.approx([30, 70], abs=0.01)


def test_other_columns_can_be_named(read):
    names = {"x_column": "A", "y_column": "b", "id_column": "c", "height_column": "d"}
    found = read(f"lon,lat,a,b,c,d\n1,2,{AT},mast,20", height_unit="ft", **names)
    assert (found["id"][0], found["height_m"][0]) == ("mast", pytest.approx(6.096))


@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        (f"lon,lat\n{LAT},{LON}", {}, "Latitude and longitude seem swapped"),
        (f"x,y\n{Y},{X}", {"input_crs": "EPSG:32632"}, "Easting and northing seem swapped"),
        (f"lon,lat\n{-LON},{LAT}", {}, "wrong sign"),
        (f"lon,lat\n{LON},{LAT + 0.1}", {}, r"11\.1 km"),
        ("lon,lat\n200,200", {}, "impossible"),
        (f"lon,lat\n{AT}", {"input_crs": "EPSG:32632"}, "Read as degrees"),
        (f"x,y\n{X},{Y}", {}, r"input_crs.*would fit the site in EPSG:32632"),
        (f"x,y,centrLon,centrLat\n{X},{Y},{AT}", {}, "not degrees"),
        ("lon,lat\n8.664.680,501.077.000", {}, "lost their decimal mark"),
        (f"lon,lat,x,y\n{AT},{LON + 1e-4},{LAT}", {}, "'lon' and 'lat', or 'x' and 'y'"),
        (f"a_lon,a_lat,b_lon,b_lat\n{AT},{LON + 1e-4},{LAT}", {}, "two different positions"),
        (f"lon,lat,lat\n{AT},{LAT + 1e-4}", {}, "two different positions"),
        (f"lon,lat\n{AT}\n8.6x,50.1", {}, r"line 3: '8\.6x' in column 'lon'"),
        ("lat,m,s,lon,m,s\n50,6,1,8,39,1\n50,6,1,8,39,1\n50,6,x,8,39,1", {}, "line 4.*0 to 60"),
        ("lat,ns,lon,ew\n50.1,N,8.6,O", {}, "E or W"),
        (f"a,b\n{AT}", {}, "x_column"),
        (f"{AT}\n{AT}1", {}, "header"),
        ("lon,lat\n", {}, "no rows"),
        ("id,lon,lat\na,,\n", {}, "with coordinates"),
        (f"lon,lat\n{AT}", {"x_column": "lon"}, "both"),
        (f"lon,lat,name\n{AT},a", {"id_column": "nam"}, "Did you mean 'name'"),
        (f"lon,lat,tx height,antenna height\n{AT},5,9", {}, "'tx height' and 'antenna height'"),
        (f"lon,lat,tilt,downtilt\n{AT},5,9", {}, "'tilt' and 'downtilt'"),
    ],
)
def test_a_table_in_doubt_is_refused_with_the_cause(read, text, settings, cause):
    with pytest.raises(MmwgisError, match=cause):
        read(text, **settings)


def test_every_row_that_is_left_out_is_counted(read, heard):
    found = read(f"lon,lat,height\n{AT},5\n0,0,bad\nN/A,N/A,\n{LAT},{LON},5\nSource: a survey\n")
    said = " ".join(heard.warnings)
    assert found["id"].tolist() == ["s1"]
    assert "2 of 5 rows have no point's coordinates and were left out (line 4, 6)" in said
    assert "swapped (line 5)" in said
    assert "2 of 5 stations lie outside" in said


def test_too_many_stations_are_refused(column, monkeypatch):
    monkeypatch.setattr(points, "MAX_STATIONS", 2)
    with pytest.raises(InputError, match="limit is 2"):
        column("id", "a", "b", "c")


def test_ids_stay_as_typed(column):
    ids = ["007", "7", "1.10", "1e3", "NA", "None", "Süd 1", "'t Hoekje", "#3"]
    assert column("id", "Su\u0308d")["id"].tolist() == ["Süd"]
    assert column("ID", *ids)["id"].tolist() == ids
    assert column("id", "'=1+1", "'-2", "''@a")["id"].tolist() == ["=1+1", "-2", "'@a"]


def test_empty_and_repeated_ids_are_made_unique(column, heard):
    assert column("id", "a", "a", "", "a#2", "s3")["id"].tolist() == [
        "a",
        "a#3",
        "s3#2",
        "a#2",
        "s3",
    ]
    assert "'a#3', 's3#2'" in heard.warnings[0]


@given(st.lists(st.sampled_from(["", "a", "a#2", "a#3", "s1", "s2", "s2#2"]), min_size=1))
def test_ids_are_unique_and_the_first_of_each_is_kept(column, typed):
    ids = column("id", *typed)["id"]
    assert ids.is_unique
    assert all(ids[typed.index(name)] == name for name in typed if name)


def test_a_name_that_repeats_gives_way_to_one_that_does_not(read):
    assert read(f"name,OBJECTID,lon,lat\nA,4,{AT}\nA,5,{AT}")["id"].tolist() == ["4", "5"]


@pytest.mark.parametrize(
    ("name", "cells", "heights_m"),
    [
        ("height_m", ["12", "", "N/A"], [12, 6, 6]),
        ("Höhe [m]", ["12,5", "8 m"], [12.5, 8]),
        ("POLEHEIGHT_DESC", ["16 ft", "40'"], [4.8768, 12.192]),
        ("Antenna Height (ft)", ["10", "5 m"], [3.048, 5]),
        ("Height above ground", ["9"], [9]),
        ("AGL", ["9"], [9]),
    ],
)
def test_heights(column, name, cells, heights_m, heard):
    assert column(name, *cells)["height_m"].tolist() == pytest.approx(heights_m)
    assert not heard.warnings


@pytest.mark.parametrize("name", ["elevation", "Z", "ground_height", "building_height"])
def test_what_may_be_no_mast_height_is_reported_and_not_used(column, name, heard):
    assert column(name, "112")["height_m"].tolist() == [6]
    assert name in heard.warnings[0]


def test_a_row_of_units_counts(read):
    found = read(f"lon,lat,height,power_dbm\ndeg,deg,[ft],dBm\n{AT},10,20")
    assert found.loc[0, ["height_m", "power_dbm"]].tolist() == [3.048, 20]


def test_the_z_of_points_is_reported_and_not_used(read, heard):
    assert read(f"wkt\nPOINT Z ({LON} {LAT} 112)")["height_m"].tolist() == [6]
    assert "Z may count" in heard.warnings[0]


def test_heights_like_elevations_are_refused_unless_they_are_named(column):
    with pytest.raises(InputError, match="sea level"):
        column("Höhe", "412")
    assert column("Höhe", "412", height_column="Höhe")["height_m"].tolist() == [412]


def test_bare_heights_among_feet_need_a_unit(column):
    with pytest.raises(InputError, match=r"line 4.*metres or"):
        column("height", "16 ft", "20 ft", "30")
    assert column("height", "16 ft", "30", height_unit="ft")["height_m"][1] == pytest.approx(9.144)


def test_heights_in_a_crs_of_feet_are_feet_unless_named_metres(read, heard):
    feet = "+proj=utm +zone=32 +datum=WGS84 +units=ft"
    row = f"\n{X / 0.3048},{Y / 0.3048},20"
    assert read("x,y,height_m" + row, input_crs=feet)["height_m"][0] == 20
    assert read("x,y,height" + row, input_crs=feet)["height_m"][0] == pytest.approx(6.096)
    assert len(heard.warnings) == 1


def test_users_heights_are_read_as_the_stations_are_but_stay_missing(column):
    users = column("Antenna height", "20 ft", "", what="users")
    np.testing.assert_allclose(users["height_m"], [6.096, np.nan])
    assert "height_m" not in column("height_m", "", "", what="users")


@pytest.mark.parametrize(
    ("name", "cell", "ours", "value"),
    [
        ("Tx Power (dBm)", "23,5", "power_dbm", 23.5),
        ("tx_power_w", "2", "power_dbm", 33.0103),
        ("POWER", "20 dBm", "power_dbm", 20),
        ("tx_power", "100 mW", "power_dbm", 20),
        ("Azimuth", "120°", "azimuth_deg", 120),
        ("Downtilt", "-3", "tilt_deg", -3),
        ("sectors", "4", "sectors", 4),
        ("Max beams", "2", "max_beams", 2),
        ("Cost (EUR)", "€ 1,200", "cost", 1200),
        ("Antenna type", "8x8", "antenna", "8x8"),
    ],
)
def test_a_stations_own_values_are_read_and_blanks_stay_missing(column, name, cell, ours, value):
    found = column(name, cell, "", what="candidates")[ours]
    assert found[0] == pytest.approx(value)
    assert pd.isna(found[1])


@pytest.mark.parametrize(
    ("name", "cell"),
    [("POWER", "70"), ("power", "70 W"), ("EIRP", "40 dBm"), ("Direction", "90"), ("Pattern", "B")],
)
def test_a_column_that_may_mean_something_else_is_reported_and_not_used(column, name, cell, heard):
    assert list(column(name, cell)) == ["id", "height_m", "geometry"]
    assert name in heard.warnings[0]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("height_m", "-5"),
        ("height_m", "0"),
        ("height_m", "tall"),
        ("height_m", "1987"),
        ("power_dbm", "400"),
        ("tx_power_w", "0"),
        ("azimuth", "NE"),
        ("tilt", "120"),
        ("sectors", "2.5"),
        ("max_beams", "0"),
        ("cost", "-1"),
        ("antenna", "gone.msi"),
        ("antenna", "yes"),
    ],
)
def test_an_impossible_value_is_refused_by_line(column, name, cell):
    with pytest.raises(InputError, match=f"line 3: '{cell}' in column '{name}'"):
        column(name, "", cell, what="candidates")


def test_an_antenna_file_is_relative_to_the_table(column, folder):
    (folder / "msi").mkdir()
    (folder / "msi" / "a.msi").touch()
    assert column("antenna", r"msi\a.msi")["antenna"][0] == str((folder / "msi/a.msi").resolve())


@pytest.mark.parametrize("suffix", [".gpkg", ".parquet"])
def test_a_stored_copy_reads_back_identical(read, folder, suffix):
    header = "id,lon,lat,height,tilt,antenna,sectors"
    first = read(f"{header}\n007,{AT},16 ft,1.125,,3\n''=x,{AT},,,8x8,")
    file = folder / f"copy{suffix}"
    (first.to_file if suffix == ".gpkg" else first.to_parquet)(file)
    again = read_points(StationSettings(file=file), SITE, what="stations")
    assert_geodataframe_equal(again, first)
    assert again.equals(first)


def test_layers_and_frames_are_read_alike(folder, heard):
    shapes = [shapely.MultiPoint([(X, Y, 9)]), shapely.box(X, Y, X + 1, Y + 1), None]
    layer = GeoDataFrame({"Name": [7.0, 8, None]}, geometry=shapes, crs=UTM).to_crs(3857)
    layer.to_file(folder / "layer.geojson")
    plain = pd.DataFrame({"id": [7], "lon": [LON], "lat": [LAT]})
    plain.to_parquet(folder / "plain.parquet")
    for source in (
        layer,
        folder / "layer.geojson",
        plain.set_index("id"),
        folder / "plain.parquet",
    ):
        found = read_points(StationSettings(file=source), SITE, what="stations")
        assert found["id"].tolist() == ["7"]
        assert local(found)[0] == pytest.approx([30, 70], abs=1e-3)
    assert "2 of 3 rows" in heard.warnings[0]


def real_table(file, lat, lon):
    crs = CRS.from_epsg(32618)
    centre = np.round(Transformer.from_crs(4326, crs).transform(lat, lon))
    site = site_of(area=shapely.box(-350, -350, 350, 350), crs=crs, origin=centre)
    return read_points(StationSettings(file=file), site, what="stations")


def test_new_yorks_kiosks(shared, heard):
    kiosks = real_table(shared / "inputs/stations/linknyc_kiosks.csv", 40.8039, -73.9646)
    assert len(kiosks) == 28
    assert kiosks["id"].str.startswith("mn-").all()
    assert heard.warnings[0].endswith(
        "2,222 of 2,250 stations lie outside the site and were left out."
    )


def test_washingtons_street_lights(shared, heard):
    lights = real_table(shared / "inputs/stations/dc_streetlights.csv", 38.8962, -77.0142)
    assert "'XCOORD' and 'YCOORD'" in heard.notes[0]
    assert lights.geometry.nunique() > 100
    assert lights["height_m"].min() == pytest.approx(14 * 0.3048)
    assert list(lights) == ["id", "height_m", "geometry"]
    assert len(heard.warnings) == 1


@pytest.mark.parametrize(
    ("name", "height_m"),
    [
        *((name, 9.144) for name in ("Height (ft AGL)", "height_ft_agl", "ft_height", "HeightFt")),
        ("Antenna Height (feet above ground)", 9.144),
        ("Height (cm)", 0.3),
        ("Height (m AGL)", 30),
    ],
)
def test_a_unit_counts_wherever_it_stands_in_a_name(column, name, height_m):
    assert column(name, "30")["height_m"][0] == pytest.approx(height_m)


@pytest.mark.parametrize("name", ["Azimuth (deg true)", "Azimuth (°TN)", "Sector Azimuth"])
def test_a_true_azimuth_is_read(column, name):
    assert column(name, "120")["azimuth_deg"][0] == 120


@pytest.mark.parametrize("name", ["Azimuth (magnetic)", "Total Tilt", "Power per port (dBm)"])
def test_a_column_that_may_be_meant_is_reported(column, heard, name):
    assert list(column(name, "12")) == ["id", "height_m", "geometry"]
    assert name in heard.warnings[0]


def test_a_second_tilt_is_reported(read, heard):
    assert read(f"lon,lat,Mechanical Tilt,Electrical Tilt\n{AT},4,6")["tilt_deg"][0] == 4
    assert "Electrical Tilt" in heard.warnings[0]


def test_a_list_of_azimuths_is_not_one_number(column):
    with pytest.raises(InputError, match="'0,120'"):
        column("azimuth", "0,120")


@pytest.mark.parametrize(
    ("header", "cells", "height_m", "named"),
    [
        ("Tower Height (ft),RAD Center (ft)", "150,100", 30.48, None),
        ("Masthöhe,Antennenhöhe", "30,12", 12, None),
        ("height,Antenna Mounting Height AGL", "30,12", 12, None),
        ("Altura torre,hba", "30,12", 30, "hba"),
        ("pole_height,ground_elev", "9,35", 9, None),
        ("height,ant_alt", "30,12", 30, "ant_alt"),
        ("magassag,frekvencia", "12,28000", 6, "magassag"),
        ("council_district,year,pci", "7,2019,41", 6, None),
    ],
)
def test_the_antennas_height_is_taken_or_its_column_is_named(
    read, heard, header, cells, height_m, named
):
    assert read(f"lon,lat,{header}\n{AT},{cells}")["height_m"][0] == pytest.approx(height_m)
    assert [f"'{named}'" in warning for warning in heard.warnings] == [True] * bool(named)


@pytest.mark.parametrize(
    ("name", "cell", "is_named"),
    [
        ("MAXPOWERDBW", 12, True),
        ("Potência", 20, True),
        ("P", "23 dBm", True),
        ("power", "mains", False),
    ],
)
def test_a_column_that_may_be_the_power_is_named(column, heard, name, cell, is_named):
    assert "power_dbm" not in column(name, cell)
    assert [f"'{name}'" in w and "power_dbm" in w for w in heard.warnings] == [True] * is_named


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Lat,Lon", "{0}-{1}-{2}S,{3:03}-{4}-{5} W"),
        ("Lat,Lon", "{0}{1}{2}S,{3:03}{4}{5}W"),
        ("Lat,Lon", "-{0}d{1}m{2}s,{3}d{4}m{5}sW"),
        ("LAT_D,LAT_M,LAT_S,LON_D,LON_M,LON_S", "-{0},{1},{2},-{3},{4},{5}"),
        ("Latitud,,,,Longitud,,,", "{0},{1},{2},Sur,{3},{4},{5},Oeste"),
        ("ns_lat,ew_lon,dg_lat,dg_lon,sc_lat,sc_lon,mn_lat,mn_lon", "S,W,{0},{3},{2},{5},{1},{4}"),
        ("lat_sec,lat_min,lat_deg,lon_sec,lon_min,lon_deg", "{2},{1},-{0},{5},{4},-{3}"),
        ("lat,NS,lon,EW", "33.44875,S,70.66125,W"),
    ],
)
def test_degrees_in_parts(tmp_path, heard, header, form):
    crs = CRS.from_epsg(32719)
    origin = np.array(Transformer.from_crs(4326, crs).transform(-33.44875, -70.66125))
    (tmp_path / "a.csv").write_text(f"{header}\n{form.format(33, 26, 55.5, 70, 39, 40.5)}\n")
    site = site_of(crs=crs, origin=origin - 50)
    found = read_points(StationSettings(file=tmp_path / "a.csv"), site, what="stations")
    assert shapely.get_coordinates(found.geometry)[0] == pytest.approx(origin, abs=0.01)
    assert not heard.warnings


def test_a_closing_total_is_no_row_but_a_station_may_be_called_so(read):
    rows = f"id,lon,lat,height\na,{AT},5\nb,{AT},7\n"
    assert len(read(f"{rows}Total,{AT},12")) == 2
    assert len(read(f"{rows}Total,{AT},9")) == 3


@pytest.mark.parametrize("name", ["AER_NB_AZIMUT", "Hauptstrahlrichtung", "Azimute", "방위각"])
def test_an_azimuth_is_found_in_a_register(column, name):
    assert column(name, "120")["azimuth_deg"].tolist() == [120]


def test_a_row_for_each_sector_gets_one_face_even_from_merged_cells(read):
    other = "{},{}".format(*to_crs(60, 20))
    found = read(f"site,lon,lat,height,azimuth\nA,{AT},9,0\n,,,,120\n,,,,240\nB,{other},7,90\n")
    assert found["id"].tolist() == ["A", "A#2", "A#3", "B"]
    assert found["height_m"].tolist() == [9, 9, 9, 7]
    assert found["sectors"].tolist() == [1] * 4


def test_a_row_for_each_site_keeps_all_its_faces(read):
    assert "sectors" not in read("lon,lat,azimuth\n{},0\n{},{},90\n".format(AT, *to_crs(60, 20)))


def test_an_antenna_that_is_listed_for_each_carrier_counts_once(read):
    rows = "".join(f"{AT},{azimuth},{mhz}\n" for azimuth in (0, 180) for mhz in (27500, 27900))
    assert read(f"lon,lat,azimuth,freq_mhz\n{rows}")["azimuth_deg"].tolist() == [0, 180]


def test_a_column_of_other_letters_is_no_hemisphere(read):
    found = read(f"lat,side,lon,flag\n{LAT},S,{LON},W\n{LAT},B,{LON},X\n")
    np.testing.assert_allclose(local(found), [[30, 70]] * 2, atol=0.01)


RECORD = f'{{"id": "007", "place": {{"lon": {LON}, "lat": {LAT}}}, "height": 7.5}}'


@pytest.mark.parametrize(
    "text",
    [f"[{RECORD},{RECORD}]", f"{RECORD}\n{RECORD}", f'{{"total":2,"results":[{RECORD},{RECORD}]}}'],
)
def test_json_records_are_a_table(tmp_path, text):
    (tmp_path / "t.json").write_text(text, encoding="utf-8")
    found = read_points(StationSettings(file=tmp_path / "t.json"), SITE, what="stations")
    assert (found["id"][0], found["height_m"].tolist()) == ("007", [7.5, 7.5])
    np.testing.assert_allclose(local(found), [[30, 70]] * 2, atol=0.01)


@pytest.mark.parametrize(
    "more", ['"total_count":9', '"meta":{"total":9}', '"has_more":true', '"nextPageToken":"a"']
)
def test_one_page_of_records_is_refused(tmp_path, more):
    (tmp_path / "t.json").write_text(f'{{{more},"results":[{RECORD}]}}', encoding="utf-8")
    with pytest.raises(InputError, match=r"1 of 9 records|one page"):
        read_points(StationSettings(file=tmp_path / "t.json"), SITE, what="stations")


def test_one_of_several_lists_of_records_can_be_chosen(tmp_path):
    file = tmp_path / "t.json"
    file.write_text(f'{{"nodes":[{{"a":1}}],"sites":[{RECORD}]}}', encoding="utf-8")
    with pytest.raises(InputError, match=r"nodes, sites with --set stations\.layer"):
        read_points(StationSettings(file=file), SITE, what="stations")
    assert len(read_points(StationSettings(file=file, layer="sites"), SITE, what="stations")) == 1
