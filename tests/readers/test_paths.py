import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from geopandas import GeoDataFrame

from mmwgis.errors import InputError, MmwgisWarning
from mmwgis.export.tables import write_table
from mmwgis.readers.paths import PATH_COLUMNS, paths_of
from mmwgis.readers.tables import open_table
from mmwgis.scenario.settings import SheetSettings

ROWS = [
    ("007", "=1+1", 0, 50.5, 102.25, 10.0, -5.0, 190.0, 5.0, np.nan, np.nan, np.nan),
    ("Süd 1", "-2", 1, 80.0, 109.5, 350.0, -3.0, 20.0, 3.0, 8.66, 50.1, 3.5),
]
PATHS = pd.DataFrame(
    ROWS, columns=[*PATH_COLUMNS, "bounce1_lon", "bounce1_lat", "bounce1_height_m"]
).assign(kind=["los", "reflected"])


def read_path_table(source):
    return paths_of(open_table(SheetSettings(), "paths", source))


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".gpkg"])
@pytest.mark.parametrize("count", [2, 0])
def test_a_table_that_we_wrote_reads_back(tmp_path, suffix, count):
    lines = [shapely.LineString([(8, 50), (8.1, 50)])] * count
    write_table(GeoDataFrame(PATHS[:count], geometry=lines, crs=4326), tmp_path / f"p{suffix}")
    pd.testing.assert_frame_equal(read_path_table(tmp_path / f"p{suffix}"), PATHS[:count])


def test_a_geopackage_needs_no_geometry(tmp_path):
    pyogrio.write_dataframe(PATHS, tmp_path / "p.gpkg")
    pd.testing.assert_frame_equal(read_path_table(tmp_path / "p.gpkg"), PATHS)


def test_a_spreadsheets_table_reads_the_same(tmp_path):
    shouted = PATHS.rename(columns=str.upper).iloc[:, ::-1]
    shouted.to_csv(tmp_path / "p.csv", sep=";", decimal=",", encoding="utf-16")
    pd.testing.assert_frame_equal(read_path_table(tmp_path / "p.csv"), PATHS)


def test_numbers_as_ids_become_text_and_azimuths_wrap():
    paths = read_path_table(PATHS.assign(station=[1, 2], user=[3.0, 4.0], aod_az_deg=[360, -10]))
    assert paths[["station", "user", "aod_az_deg"]].to_numpy().tolist() == [
        ["1", "3", 0],
        ["2", "4", 350],
    ]


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("user", ""),
        ("bounces", 1.5),
        ("bounces", -1),
        ("length_m", 0),
        ("loss_db", -109.5),
        ("loss_db", np.inf),
        ("loss_db", "high"),
        ("aod_el_deg", 93),
        ("aoa_az_deg", np.nan),
        ("bounce1_lat", 5_550_000),
        ("bounce1_height_m", np.nan),
    ],
)
def test_an_impossible_value_is_refused_by_row(column, value):
    with pytest.raises(InputError, match=f"row 2: .* in column '{column}'"):
        read_path_table(PATHS.assign(**{column: [PATHS[column][0], value]}))


@pytest.mark.parametrize("column", ["loss_db", "bounce1_lat"])
def test_a_missing_column_is_named(column):
    with pytest.raises(InputError, match=f"lacks '{column}'"):
        read_path_table(PATHS.drop(columns=column))


def test_radians_and_ratios_are_refused():
    with pytest.raises(InputError, match="radians"):
        read_path_table(pd.concat([PATHS] * 10).assign(aod_az_deg=0.2, aoa_az_deg=3.34))
    with pytest.raises(InputError, match="ratios"):
        read_path_table(PATHS.assign(loss_db=1e-10))


def test_arrivals_that_point_along_the_ray_are_refused():
    with pytest.raises(InputError, match="point away"):
        read_path_table(PATHS.assign(aoa_az_deg=PATHS["aod_az_deg"]))


def test_a_path_listed_twice_counts_once():
    with pytest.warns(MmwgisWarning, match="2 paths are listed again"):
        assert len(read_path_table(pd.concat([PATHS, PATHS]))) == 2


def test_the_reference_paths_are_read(shared):
    assert len(read_path_table(shared / "reference/frankfurt-street/paths.csv")) == 3413
