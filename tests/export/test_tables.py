import csv
import sqlite3
from contextlib import closing

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

from mmwgis import load_scenario
from mmwgis.errors import OutputError
from mmwgis.export.folder import check_file
from mmwgis.export.tables import (
    BUILDING_SUFFIXES,
    TABLE_SUFFIXES,
    write_buildings,
    write_csv,
    write_table,
)
from mmwgis.readers.site import read_buildings
from tests.support.exports import CREDIT, snapshot


@pytest.fixture
def paths():
    columns = {"station": ["007", "=A"], "bounces": [0, 1], "aod_el_deg": [-1.23456789, 2.0]}
    lines = [shapely.LineString([(24, 60), (24.001, 60 + row / 1000)]) for row in range(2)]
    return gpd.GeoDataFrame(columns, geometry=lines, crs=4326)


def csv_rows(frame, file):
    write_csv(pd.DataFrame(frame), file)
    with file.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.reader(stream))[1:]


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_no_text_becomes_a_formula(tmp_path, dtype):
    risky = ["=1+1", "+49", "-a", "@x", "\t=1", "\r=1", " =1", "\n=1", "'=1"]
    plain = ["007", "a=b", 'say "hi", ok', "'tis", "two\nlines"]
    rows = csv_rows({"id": pd.Series(risky + plain, dtype=dtype), "n": -1}, tmp_path / "a.csv")
    assert rows == [[f"'{text}", "-1"] for text in risky] + [[text, "-1"] for text in plain]


def test_numbers_are_rounded_by_unit_and_stay_numbers(tmp_path):
    columns = {"sinr_db": [-3.14159, -1e-9, np.nan], "aod_az_deg": [359.99999, 0.12346, 10]}
    columns["bounce1_lat"] = [60.123456789123] * 3
    assert csv_rows(columns, tmp_path / "a.csv") == [
        ["-3.142", "0.0", "60.123456789"],
        ["0.0", "0.1235", "60.123456789"],
        ["", "10.0", "60.123456789"],
    ]


@pytest.mark.parametrize(("name", "start"), [("Süd", b"\xef\xbb\xbfid"), ("Sud", b"id")])
def test_the_byte_order_mark_is_there_when_excel_needs_it(tmp_path, name, start):
    assert csv_rows({"id": [name]}, tmp_path / "a.csv") == [[name]]
    assert (tmp_path / "a.csv").read_bytes().startswith(start)


@pytest.mark.parametrize("name", ["a.parquet", "a.gpkg", "gpkg 'x\" #1.GPKG", "2024.gpkg"])
def test_binary_tables_keep_ids_numbers_and_lines(paths, tmp_path, name):
    write_table(paths, tmp_path / name)
    read = (gpd.read_parquet if name.endswith("parquet") else gpd.read_file)(tmp_path / name)
    assert read.to_dict("list") == paths.to_dict("list")
    assert read.crs == paths.crs
    assert list(snapshot(tmp_path)) == [name]


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_an_empty_table_keeps_its_columns_and_can_be_replaced(paths, tmp_path, suffix):
    file = tmp_path / f"a{suffix}"
    read = {".csv": pd.read_csv, ".parquet": pd.read_parquet, ".gpkg": gpd.read_file}[suffix]
    for table in (paths[:0], paths):
        write_table(table, file)
        assert list(read(file))[:3] == ["station", "bounces", "aod_el_deg"]
        assert len(read(file)) == len(table)


def test_a_layer_added_to_our_geopackage_is_not_lost(paths, tmp_path):
    write_table(paths, tmp_path / "a.gpkg")
    pyogrio.write_dataframe(paths, tmp_path / "a.gpkg", layer="mine")
    with pytest.raises(OutputError, match="--force"):
        write_table(paths, tmp_path / "a.gpkg")
    assert len(pyogrio.list_layers(tmp_path / "a.gpkg")) == 2


def test_an_edit_that_is_still_in_the_log_counts_and_does_not_outlive_its_file(paths, tmp_path):
    file = tmp_path / "a.gpkg"
    write_table(paths, file)
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("SELECT * FROM a").fetchall()
        check_file(file)
        database.execute("DELETE FROM a")
        with pytest.raises(OutputError, match="--force"):
            check_file(file)
        crashed = snapshot(tmp_path)
    for name, content in crashed.items():
        (tmp_path / name).write_bytes(content)
    write_table(paths, file, force=True)
    assert list(snapshot(tmp_path)) == ["a.gpkg"]
    assert len(gpd.read_file(file)) == 2


@pytest.mark.parametrize("write", [write_table, write_buildings])
def test_an_unknown_ending_is_refused_with_the_known_ones(paths, tmp_path, write):
    with pytest.raises(OutputError, match=r"a\.txt.*\.gpkg"):
        write(paths, tmp_path / "a.txt")


@pytest.mark.parametrize("suffix", BUILDING_SUFFIXES)
def test_footprints_read_back_the_same_with_their_credit(tmp_path, suffix):
    boxes = [shapely.box(24.94 + x, 60.168, 24.9402 + x, 60.1681) for x in (3e-3, 0, 2e-3, 1e-3)]
    columns = {
        "id": ["way/3", "007", "way/2"],
        "height_m": [12.5, 9.0, 15.0],
        "height_source": ["height", "levels", "default"],
    }
    shapes = [*boxes[:2], shapely.MultiPolygon(boxes[2:])]
    frame = gpd.GeoDataFrame(columns, geometry=shapes, crs=4326)
    frame.attrs["credit"] = CREDIT
    write_buildings(frame, tmp_path / f"b{suffix}")
    read = read_buildings(load_scenario(buildings=tmp_path / f"b{suffix}"))
    assert read[list(columns)].to_dict("list") == columns
    assert read.hausdorff_distance(frame.to_crs(read.crs)).max() < 1e-4
    assert read.attrs["credit"] == CREDIT


@pytest.mark.parametrize("name", ["!first/a.gpkg", "a!b.gpkg", "a;b.gpkg", "x.zip/#1 50%41.gpkg"])
def test_a_path_that_looks_like_a_url_is_written_where_it_says(paths, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        write_table(paths, name)
    files = {name: content for name, content in snapshot(tmp_path).items() if content is not None}
    assert list(files) == [name]
    (tmp_path / "plain.gpkg").write_bytes(files[name])
    assert len(gpd.read_file("plain.gpkg")) == 2


def test_writing_a_geopackage_leaves_gdal_s_settings_alone(paths, tmp_path):
    write_table(paths, tmp_path / "paths.gpkg")
    assert pyogrio.get_gdal_config_option("OGR_SQLITE_SYNCHRONOUS") is None
