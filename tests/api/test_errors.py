"""Our errors are `ValueError`s, and must reach the user as raised, past all that catches those."""

import json
import pickle

import osmium
import pandas as pd
import pytest

import mmwgis
from mmwgis.scenario import limits
from tests.support import small_town

SQUARE = [(0, 0), (9, 0), (9, 9), (0, 9), (0, 0)]
CITYJSON = {
    "type": "CityJSON",
    "version": "2.0",
    "vertices": [[x, y, 0] for x, y in SQUARE],
    "CityObjects": {
        "a": {
            "type": "Building",
            "geometry": [{"type": "MultiSurface", "lod": "0", "boundaries": [[[0, 1, 2, 3]]]}],
        }
    },
}
CITYGML = """<CityModel xmlns="http://www.opengis.net/citygml/2.0"><cityObjectMember><Building>
<lod0FootPrint><Polygon><exterior><LinearRing><posList>0 0 0 9 0 0 9 9 0 0 9 0 0 0 0</posList>
</LinearRing></exterior></Polygon></lod0FootPrint></Building></cityObjectMember></CityModel>"""


def write_pbf(file):
    writer = osmium.SimpleWriter(str(file))
    for number, corner in enumerate(SQUARE[:4], 1):
        writer.add_node(osmium.osm.mutable.Node(id=number, location=[c / 1e4 for c in corner]))
    writer.add_way(osmium.osm.mutable.Way(id=1, nodes=[1, 2, 3, 4, 1], tags={"building": "yes"}))
    writer.close()


def text(content):
    return lambda file: file.write_text(content)


@pytest.mark.parametrize("error", [mmwgis.SettingError, mmwgis.InputError])
def test_a_wrong_setting_or_input_is_a_value_error(error):
    assert issubclass(error, ValueError)


@pytest.mark.parametrize(
    "build",
    [
        lambda tables: mmwgis.Scenario(**tables),
        lambda tables: mmwgis.load_scenario(settings=tables),
        mmwgis.Scenario.model_validate,
        mmwgis.Scenario.model_validate_strings,
        lambda tables: mmwgis.Scenario.model_validate_json(json.dumps(tables)),
    ],
)
def test_pydantic_does_not_wrap_a_refusal(build):
    with pytest.raises(mmwgis.SettingError) as refusal:
        build({"site": {"size_m": "0"}})
    assert "Value error" not in str(refusal.value.__context__)  # The two would hold each other.
    message = str(pickle.loads(pickle.dumps(refusal.value)))
    assert message == "site.size_m must be more than 0; got 0."


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("a.gpkg", lambda file: small_town.blocks().to_file(file), "over 3 vertices"),
        ("a.parquet", lambda file: small_town.blocks().to_parquet(file), "over 3 vertices"),
        ("a.parquet", lambda file: pd.DataFrame({"a": [1]}).to_parquet(file), "no geometry"),
        ("a.osm.pbf", write_pbf, "over 3 vertices"),
        ("a.city.json", text(json.dumps(CITYJSON)), "over 3 vertices"),
        ("a.gml", text(CITYGML), "over 3 vertices"),
        ("a.osm", text('<osm version="0.6"><node id="1"'), "cut short"),
        ("a.json", text('{"elements": [], "remark": "runtime error: timed out"}'), "part way"),
    ],
)
def test_a_reader_does_not_report_our_refusal_as_damage(tmp_path, monkeypatch, name, write, cause):
    monkeypatch.setattr(limits, "MAX_VERTICES", 3)
    write(tmp_path / name)
    with pytest.raises(mmwgis.InputError, match=cause) as refusal:
        mmwgis.read_buildings(tmp_path / name, input_crs=small_town.CRS)
    assert str(refusal.value).count(name) == 1
    assert not isinstance(refusal.value.__cause__, mmwgis.MmwgisError)
