import pandas as pd
import pytest
import shapely
from shapely import Point, box

from mmwgis import Scenario
from mmwgis.errors import InputError
from mmwgis.readers.formats.wkb import from_cells
from mmwgis.readers.homes import dwellings_of
from mmwgis.readers.tables import open_table
from tests.support.plots import UTM, placed, site_of

pytestmark = pytest.mark.usefixtures("heard")

SITE = site_of([box(10, 10, 20, 20), box(30, 10, 40, 20), box(60, 10, 70, 20)], [10, 30, 12])
DOORS = [Point(15, 9), Point(35, 9), Point(65, 9)]


@pytest.fixture
def dwellings(tmp_path):
    def dwellings(columns, shapes=DOORS, sep=",", **given):
        file, texts = tmp_path / "homes.csv", shapely.to_wkt([placed(one) for one in shapes])
        pd.DataFrame({"WKT": texts} | columns).to_csv(file, sep=sep, index=False)
        settings = Scenario(homes={"file": file, "input_crs": UTM.to_string()} | given).homes
        found = dwellings_of(open_table(settings, "homes"), SITE)
        return found.groupby("building")["dwellings"].sum().to_dict()

    return dwellings


@pytest.mark.parametrize("name", ["UnitsRes", "nb_logements", "Anzahl Wohnungen", "세대수"])
def test_the_count_is_found_by_its_name(dwellings, name):
    assert dwellings({name: [2, 40, 7], "unit": [1, 2, 3]}) == {"b0": 2, "b1": 40, "b2": 7}


def test_a_column_that_may_count_dwellings_is_named(dwellings, heard):
    assert dwellings({"units": [2, 40, 7]}, dwellings_column="none")["b1"] == 1
    assert dwellings({"nbf": [2, 40, 7]}) == {"b0": 1, "b1": 1, "b2": 1}
    assert "homes.dwellings_column" in heard.warnings[0]


@pytest.mark.parametrize(("thousand", "sep"), [("1,000", ","), ("1.000", ";"), ("1 000", ";")])
def test_a_count_may_have_a_mark_of_thousands(dwellings, thousand, sep):
    assert dwellings({"dwellings": [thousand, "12", "3"]}, sep=sep)["b0"] == 1000


def test_a_count_is_a_whole_number(dwellings):
    with pytest.raises(InputError, match=r"line 3.*whole number"):
        dwellings({"dwellings": [1, 2.5, 3]})


def test_a_lot_shares_its_dwellings_among_its_buildings_by_volume(dwellings):
    lots = [box(5, 5, 60.5, 25), box(60.5, 5, 80, 25)]
    assert dwellings({"homes": [41, 5]}, lots) == {"b0": 10, "b1": 31, "b2": 5}


@pytest.mark.parametrize(
    "columns",
    [
        {"status": ["Naamgeving uitgegeven", "Naamgeving ingetrokken", "Naamgeving uitgegeven"]},
        {"Lifecycle": ["Current", "Retired", "Current"]},
        {"fecha_baja": ["", "12/03/2015", ""]},
    ],
)
def test_a_withdrawn_address_is_no_home(dwellings, columns):
    assert dwellings(columns) == {"b0": 1, "b2": 1}


@pytest.mark.parametrize("name", ["connection_status", "fibre_status", "Ausbaustatus", "type"])
def test_a_home_whose_connection_is_planned_is_still_a_home(dwellings, name):
    assert len(dwellings({name: ["Connected", "Planned", "Cancelled"]})) == 3


def test_a_vacant_lot_gives_its_neighbour_nothing(dwellings, heard):
    assert dwellings({"homes": [4, 90]}, [box(5, 5, 25, 25), box(42, 5, 58, 25)]) == {"b0": 4}
    assert "1 with no building" in heard.notes[-1]


def test_a_buildings_count_in_the_row_of_each_flat_counts_once(dwellings):
    assert dwellings({"units": [3, 3, 3, 1]}, [DOORS[0]] * 3 + [DOORS[1]]) == {"b0": 3, "b1": 1}


def test_wkt_may_have_the_spaces_of_a_web_page():
    assert from_cells(["POINT\xa0(1\xa02)"])[0].tolist() == [Point(1, 2)]
