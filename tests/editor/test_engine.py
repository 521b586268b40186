"""`mmwgis.edit`: after any edits the result is a fresh run's, and only what changed is traced."""

import pickle

import pandas as pd
import pytest
import shapely
from geopandas import GeoDataFrame
from hypothesis import given, settings
from hypothesis import strategies as st

import mmwgis
from mmwgis.tracing import tracer
from tests.support.cities import ORIGIN, UTM
from tests.support.district import assert_same_result, district, lat_lon, terrain_and_trees

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")

STREET, LOW_ROOF, ROOF_12_M, ROOF_20_M = (0.5, -40.5), (-45, 15), (-45, -45), (-45, -15)

which = st.integers(0, 20)
spots = st.tuples(st.floats(-62, 62), st.floats(-62, 62))
radios = st.fixed_dictionaries(
    {},
    optional={
        "on": st.booleans(),
        "height_m": st.sampled_from([None, 3, 35]),
        "power_dbm": st.sampled_from([None, -10, 20]),
        "antenna": st.sampled_from([None, "4x4", "panel-4x4"]),
        "azimuth_deg": st.floats(0, 360),
        "max_beams": st.integers(1, 3),
    },
)
edits = st.one_of(
    st.tuples(st.just("move"), which, spots),
    st.tuples(st.just("add"), which, spots),
    st.tuples(st.just("update"), which, radios),
    st.tuples(st.sampled_from(["remove", "undo", "redo", "result"]), which, st.none()),
)


def small(**options):
    return district(**{"bs_density": 280, "ue_density": 1500, **options})


@pytest.fixture(scope="module", params=["paper", "nr-28ghz"])
def scenario(request, tmp_path_factory):
    more = {} if request.param == "paper" else terrain_and_trees(tmp_path_factory.mktemp("hills"))
    cells = {"site.cell_m": 3, "compute.tile_cells": 32}
    return mmwgis.load_scenario(**small(preset=request.param, settings=cells, **more))


@settings(max_examples=4)
@given(steps=st.lists(edits, min_size=6, max_size=10))
def test_after_any_edits_the_result_is_that_of_a_fresh_run(scenario, steps):
    editor = mmwgis.edit(scenario)
    for verb, number, value in steps:
        before = editor.stations
        name = before["id"][number % len(before)]
        try:
            match verb:
                case "move":
                    editor.move(name, *lat_lon(*value))
                case "add":
                    editor.add(*lat_lon(*value))
                case "update":
                    editor.update(name, **value)
                case "remove":
                    editor.remove(name)
                case _:
                    getattr(editor, verb)()
        except mmwgis.SettingError:
            pd.testing.assert_frame_equal(editor.stations, before)
    stations = editor.stations.query("on").drop(columns=["on", "lat", "lon"])
    assert_same_result(editor.result(), mmwgis.run(scenario, stations=stations))


def test_only_the_moved_station_is_traced_and_an_earlier_result_stays(monkeypatch):
    editor, traced, trace_station = mmwgis.edit(**small()), [], tracer.trace_station
    first = editor.result()
    monkeypatch.setattr(
        tracer, "trace_station", lambda *all_: (traced.append(all_[2]), trace_station(*all_))[1]
    )
    editor.move("s2", *lat_lon(*STREET))
    assert editor.result().summary != first.summary
    assert len({launch.place for launch in traced}) == 1
    assert_same_result(pickle.loads(pickle.dumps(first)), mmwgis.run(**small()))


def test_a_station_goes_onto_roofs_and_back_to_its_height_in_the_street():
    editor = mmwgis.edit(**small())
    editor.update("s1", height_m=8)

    def height_at(spot):
        editor.move("s1", *lat_lon(*spot))
        return editor.stations["height_m"][0]

    assert list(map(height_at, [ROOF_20_M, ROOF_12_M, LOW_ROOF, STREET])) == [22, 14, 8, 8]
    height_at(ROOF_12_M)
    editor.update("s1", height_m=17)
    assert list(map(height_at, [ROOF_20_M, STREET])) == [25, 6]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda e: e.move("s1", *lat_lon(500, 0)), "outside the site"),
        (lambda e: e.move("s1", 95, 0), "The spot 95,0"),
        (lambda e: e.move("s1", *lat_lon(0, 40)), "keep-out"),
        (lambda e: e.remove("s11"), "no station 's11'. Did you mean s1"),
        (lambda e: e.add(*lat_lon(*ROOF_20_M), height_m=6), "more than the roof's 20 m"),
        (lambda e: e.add(*lat_lon(*STREET), id="s1"), "already called 's1'"),
        (lambda e: e.update("s1", power=3), "no power. Did you mean power_dbm"),
        (lambda e: e.update("s1", tilt_deg=100), "Station 's1': tilt_deg must"),
        (lambda e: e.update("s1", antenna="8by8"), "no antenna '8by8'"),
        (lambda e: e.update("s1", on=False), "needs a station"),
    ],
)
def test_a_refused_edit_says_why_and_leaves_nothing_to_undo(edit, message):
    zone = GeoDataFrame(geometry=[shapely.Point(ORIGIN[0], ORIGIN[1] + 40).buffer(5)], crs=UTM)
    editor = mmwgis.edit(**small(bs_density=70, settings={"keep_out.file": zone}))
    with pytest.raises(mmwgis.SettingError, match=message):
        edit(editor)
    assert not editor.undo()


def test_a_suggestion_is_aimed_and_adds_what_it_says_at_those_angles():
    def added_share(**aim):
        weak = {"stations.power_dbm": 5, "stations.sectors": 1, "site.cell_m": 2}
        editor = mmwgis.edit(**district(preset="nr-28ghz", bs_density=70, settings=weak, **aim))
        before, best = editor.result().summary["area"], editor.suggest(1).iloc[0]
        editor.add(best["lat"], best["lon"], **best.filter(["azimuth_deg", "tilt_deg"]))
        gained = editor.result().summary["area"]["share_1_gbps"] - before["share_1_gbps"]
        assert gained == pytest.approx(best["added_share"])
        return gained

    assert added_share() > added_share(aim=False)


def test_a_suggestion_adds_what_it_says_and_is_the_planners_choice():
    options = small(bs_density=70, mac="su", settings={"plan.min_rate_mbps": 1000})
    editor = mmwgis.edit(**options)
    before, spots = editor.result(), editor.suggest(2)
    assert spots["added_share"].is_monotonic_decreasing
    assert spots.geometry[0].distance(spots.geometry[1]) >= 20
    editor.add(spots["lat"][0], spots["lon"][0])
    shares = [result.summary["area"]["share_1_gbps"] for result in (before, editor.result())]
    assert shares[1] - shares[0] == pytest.approx(spots["added_share"][0], abs=1e-3)
    plan = mmwgis.plan(before.scenario, count=1)
    assert plan.stations["added_share"][1] == pytest.approx(spots["added_share"][0])
