"""Which rows belong: by `where`, and by what they say."""

import pandas as pd
import pytest
import shapely
from geopandas import GeoDataFrame

from mmwgis import Scenario
from mmwgis.errors import InputError, SettingError
from mmwgis.readers.points import points_of
from mmwgis.readers.roads import read_roads
from mmwgis.readers.tables import open_table
from mmwgis.scenario.settings import LayerSettings, StationSettings
from tests.support.footprints import houses, load
from tests.support.plots import UTM, local, placed, site_of, to_crs

pytestmark = pytest.mark.usefixtures("heard")

SITE = site_of()
POLES = {
    "Pole type": ["Link5G", "Lamp", "O'Neil", ""],
    "top": ["6,5", "12 m", "4", ""],
    "lit": ["yes", "no", "Y", ""],
}


def stations(columns, **settings):
    """Return the ids, from `a` on, of the rows that are taken for a network at 28 GHz."""
    frame = pd.DataFrame(columns)
    places = pd.DataFrame([to_crs(10 + 10 * n, 50) for n in frame.index], columns=["lon", "lat"])
    frame = frame.join(places).assign(id=[*"abcdefgh"[: len(frame)]])
    table = open_table(StationSettings(file=frame, **settings), "stations")
    return "".join(points_of(table, SITE, 28)["id"])


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("pole_type == 'link5g'", "a"),
        ("\"Pole type\" = 'O''Neil'", "c"),
        ("Pole type != Lamp", "acd"),
        ("`pole type` in ('Lamp', 'Link5G')", "ab"),
        ("pole_type not in [Lamp] and top >= 4", "ac"),
        ("pole_type LIKE 'L%'", "ab"),
        ("top > 6", "ab"),
        ("top < 6 or top > 10 and lit == true", "c"),
        ("not (top < 6 or top > 10)", "ad"),
        ("lit is not null", "abc"),
        ("(top > 5) & (lit == false)", "b"),
    ],
)
def test_where_is_read_as_python_or_sql(where, kept):
    assert stations(POLES, where=where) == kept


@pytest.mark.parametrize(
    "where",
    ["__import__('os').getcwd()", "top", "top >", "(top > 1", "top = 'a", "not " * 99 + "a = 1"],
)
def test_a_where_that_is_no_condition_is_refused_with_the_settings(where):
    with pytest.raises(SettingError, match=r"stations\.where"):
        Scenario(stations={"where": where})


@pytest.mark.parametrize(
    ("where", "message"),
    [("pole_typ = 1", "Did you mean 'Pole type'"), ("lit = 'maybe'", "no row.*'yes', 'no'")],
)
def test_a_where_that_finds_nothing_says_what_there_is(where, message):
    with pytest.raises(InputError, match=message):
        stations(POLES, where=where)


def test_where_chooses_footprints_too():
    assert load(houses(), where="height < 20").heights_m == [9, 12.5]


@pytest.mark.parametrize(
    ("columns", "kept"),
    [
        ({"Status": ["Active", "Decommissioned", "Planned", "Off air", ""]}, "ace"),
        ({"Betriebsstatus": ["außer Betrieb", "in Betrieb", "abgebaut"]}, "b"),
        ({"statut": ["En service", "Résilié"]}, "a"),
        ({"in_service": ["N", "Y"]}, "b"),
        ({"Removal date": ["2019-03-01", "", "2999-01-01"]}, "bc"),
        ({"backhaul_status": ["up", "down"], "notes": ["removed a nest", ""]}, "ab"),
        ({"status": ["Active, old dish removed", "On air"], "3G_status": "Dismantled"}, "ab"),
        ({"Estado": ["Baja California", "Sonora"], "type": ["Customer rooftop", "Pole"]}, "ab"),
        ({"site_type": ["DN", "CN", "POP"]}, "ac"),
        ({"FreqTxMHz": [27_600, 3_550, 778]}, "a"),
        ({"Bande": ["n78", "n258", "B3"]}, "b"),
        ({"bands": ["B3/n78", "n78/n257", "mmWave", "C-Band"]}, "bc"),
        ({"Frequency Range": ["FR1", "FR2"]}, "b"),
        ({"systeme": ["5G NR 3500", "5G NR 26000", "LTE 800"]}, "b"),
        ({"radio": ["802.11ad", "60 GHz"]}, "ab"),
        ({"Technology": ["LTE", "5G NR", "GSM"]}, "b"),
    ],
)
def test_stations_that_say_they_do_not_belong_are_left_out_and_counted(columns, kept, heard):
    assert stations(columns) == kept
    assert ("Left out" in heard.notes[-1]) == (len(kept) < len(pd.DataFrame(columns)))


def test_sites_that_are_all_of_another_band_are_taken_with_a_warning(heard):
    assert stations({"band": ["n78", "B3"]}) == "ab"
    assert "taken as sites for radios at 28 GHz" in heard.warnings[0]


def test_where_or_as_is_keeps_what_a_rule_would_leave_out(heard):
    columns = {"status": ["live", "decommissioned"]}
    assert stations(columns, where="status != 'x'") == "ab"
    assert not heard.warnings
    assert stations(columns, as_is=True) == "ab"
    assert "seem not to belong" in heard.warnings[0]


def test_a_table_of_which_nothing_belongs_is_refused():
    with pytest.raises(InputError, match=r"all of the stations.*stations\.where"):
        stations({"status": ["dismantled"]})


def test_of_several_operators_one_must_be_chosen():
    columns = {"Betreiber": ["Nord", "Süd", "Nord"]}
    with pytest.raises(InputError, match="where=\"Betreiber == 'Nord'\""):
        stations(columns)
    assert stations(columns, where="Betreiber == 'Nord'") == "ac"


@pytest.mark.parametrize(
    "columns",
    [
        {"highway": ["footway", "residential", "steps"]},
        {"fclass": ["cycleway", "tertiary", "motorway"]},
        {"class": ["sidewalk", "living_street", "path"]},
        {"NATURE": ["Sentier", "Route à 1 chaussée", "Escalier"]},
        {"MTFCC": ["S1710", "S1400", "S1100"]},
        {"status": ["Proposed", "Open", "Removed"]},
        {"name": ["The Path", "Steps Lane", "x"], "tunnel": ["T", "F", "T"]},
    ],
)
def test_only_streets_count_as_roads(columns, heard):
    assert roads(columns) == {20}
    assert not heard.warnings


def test_codes_of_roads_are_named_and_plain_classes_are_not(heard):
    assert roads({"rw_type": [1, 6, 1], "class": ["Local", "Arterial", "Local"]}) == {10, 20, 30}
    assert ["'rw_type'" in warning for warning in heard.warnings] == [True]


def roads(columns):
    lines = [placed(shapely.LineString([(x, 0), (x, 99)])) for x in (10, 20, 30)]
    found = read_roads(LayerSettings(file=GeoDataFrame(columns, geometry=lines, crs=UTM)), SITE)
    return set(local(found)[:, 0])
