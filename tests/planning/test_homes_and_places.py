"""Plans for homes, with aiming, on roofs, and on corners that can be reached."""

import json
from itertools import combinations

import numpy as np
import osmium
import pytest
import shapely

import mmwgis
from mmwgis.deploy.mounts import roof_candidates
from mmwgis.planning.candidates import find_places
from mmwgis.scenario.load import read_scenario
from mmwgis.simulation.homes import HomeSurvey
from tests.support.cities import ORIGIN, make_site
from tests.support.district import lat_lon
from tests.support.overpass import Overpass, overpass  # noqa: F401
from tests.support.planning import layer, plan, poles, site_options
from tests.support.stages import prepare

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")

QUICK = {"site.cell_m": 4, "homes.spacing_m": 8, "radio.margin_db": 25, "tracing.max_bounces": 1}
ONE_PANEL = QUICK | {"stations.antenna": "panel-8x8", "stations.sectors": 1}


@pytest.mark.parametrize(
    "more",
    [
        {"radio.margin_db": 22},
        {"radio.margin_db": 21, "plan.los_only": True},
        {"homes.min_clearance": 0.6, "radio.frequency_ghz": 6, "radio.margin_db": 42},
    ],
)
def test_the_fewest_that_pass_a_share_of_dwellings_are_those_of_brute_force(more):
    file = site_options()["buildings"].assign(dwellings=np.arange(16) % 5)
    settings = QUICK | more | {"homes.file": file}
    result = plan(candidates=poles(), homes="roof", target="70%", min_snr=22, settings=settings)
    figures, survey = result.summary["plan"], HomeSurvey(prepare(result.scenario))
    assert figures["covered_share"] == result.summary["homes"]["passed_share"] >= 0.7
    stations = poles(height_m=6.0)
    passed = np.array([survey.table(stations[row : row + 1])["passed"] for row in range(7)])
    fewest = min(
        count
        for count in range(1, 8)
        for rows in combinations(range(7), count)
        if np.average(passed[list(rows)].any(axis=0), weights=survey.homes["dwellings"]) >= 0.7
    )
    assert 1 < figures["bound"] <= figures["new_stations"] == fewest


@pytest.mark.parametrize("homes", [None, "wall"])
def test_candidates_are_judged_as_aimed_and_the_run_agrees(homes):
    options = {
        "candidates": poles(),
        "count": 2,
        "homes": homes,
        "settings": ONE_PANEL | {"radio.margin_db": 38 if homes else 25},
    }
    result = plan(**options, aim=True, stations=poles()[6:])
    figures, summary = result.summary["plan"], result.summary
    ran = summary["homes"]["passed_share"] if homes else summary["area"]["share_1_gbps"]
    assert figures["bound"] >= figures["covered_share"] == ran
    assert figures["bound"] * (1 - figures["gap"]) == pytest.approx(ran)
    assert ran > plan(**options, stations=poles()[6:]).summary["plan"]["covered_share"]
    assert result.stations[["azimuth_deg", "tilt_deg"]].notna().all(axis=None)


@pytest.mark.parametrize(
    "more", [{"objective": "capacity"}, {"demand": layer([shapely.box(0, 0, 9, 9)])}]
)
def test_goals_for_users_and_for_homes_are_not_mixed(more):
    with pytest.raises(mmwgis.SettingError, match="--homes"):
        plan(count=1, homes="roof", **more)


def test_roofs_offer_their_corners_and_high_points_but_nothing_under_a_tower():
    podium, tower, shed = (
        shapely.box(2, 2, 62, 62),
        shapely.box(2, 2, 32, 32),
        shapely.box(70, 2, 73, 5),
    )
    spots = roof_candidates(make_site([podium, tower, shed], [10, 40, 3], side_m=80), 3, 15)
    found = {(*(xy - ORIGIN).round(), z) for *xy, z in spots[["x", "y", "height_m"]].to_numpy()}
    on_the_tower = {(x, y, 43) for x in (3, 31) for y in (3, 31)} | {(17, 17, 43)}
    assert found == on_the_tower | {(61, 3, 13), (3, 61, 13), (61, 61, 13)}


def test_a_plan_on_roofs_stands_on_masts():
    result = plan(candidates="roofs", count=2, homes="roof", settings=QUICK)
    under = result.stations.sjoin(result.buildings, lsuffix="mast", rsuffix="roof")
    assert (under["height_m_mast"] - under["height_m_roof"]).tolist() == [3, 3]


def corners(**options):
    scenario = read_scenario(None, {"center": lat_lon(0, 0), "size": 120} | options, planning=True)
    table = find_places(scenario, prepare(scenario).inputs).table
    return {tuple(xy) for xy in (shapely.get_coordinates(table.geometry) - ORIGIN).round()}


def test_corners_in_a_yard_are_left_out_and_those_on_a_through_lane_stay():
    block = (
        shapely.box(-50, -30, 0, 30) - shapely.box(-40, -20, -10, 20) - shapely.box(-28, 0, -22, 30)
    )
    across_the_lane = shapely.box(6, -30, 40, 30) - shapely.box(6, -3, 7, 3)
    buildings = layer([block, across_the_lane], height=[12, 12])
    reachable, every = (
        corners(buildings=buildings, settings={"candidates.approach_m": m}) for m in (10, 0)
    )
    assert every - reachable == {(-28, 20), (-22, 20)}
    assert {(6, -3), (6, 3), (-28, 30)} <= reachable


BLOCK = [(-10, -10), (10, -10), (10, 10), (-10, 10), (-10, -10)]
WAYS = [
    ({"building": "yes"}, BLOCK),
    ({"highway": "residential"}, [(-50, -14), (50, -14)]),
    ({"highway": "footway"}, [(-50, 14), (50, 14)]),
    ({"highway": "service", "service": "driveway"}, [(-50, 12), (50, 12)]),
]
ELEMENTS = [
    {
        "type": "way",
        "id": number,
        "tags": tags,
        "geometry": [dict(zip(("lat", "lon"), lat_lon(*xy), strict=True)) for xy in line],
    }
    for number, (tags, line) in enumerate(WAYS, 1)
]


def extract(file):
    with osmium.SimpleWriter(str(file)) as writer:
        for way in ELEMENTS:
            for at, node in enumerate(way["geometry"]):
                place = node["lon"], node["lat"]
                writer.add_node(osmium.osm.mutable.Node(id=10 * way["id"] + at, location=place))
        for way in ELEMENTS:
            nodes = [10 * way["id"] + at % 4 for at in range(len(way["geometry"]))]
            writer.add_way(osmium.osm.mutable.Way(id=way["id"], nodes=nodes, tags=way["tags"]))
    return file


@pytest.mark.parametrize("source", ["layer", "town.osm.pbf", "town.osm", "download"])
def test_corners_must_see_a_road_where_there_are_any(source, tmp_path, request, monkeypatch):
    settings = {"roads.reach_m": 15}
    if source == "layer":
        roads = layer([shapely.LineString(WAYS[1][1])])
        options = {"buildings": layer([shapely.Polygon(BLOCK)], height=[12]), "roads": roads}
    elif source == "download":
        queries = []

        def answer(handler):
            queries.append(handler.rfile.read(int(handler.headers["Content-Length"])))
            handler.send_response(200)
            handler.end_headers()
            handler.wfile.write(json.dumps({"elements": ELEMENTS}).encode())

        monkeypatch.setattr(Overpass, "do_POST", answer)
        options, settings["fetch.endpoint"] = {}, request.getfixturevalue("overpass")
    else:
        options = {"buildings": extract(tmp_path / source)}
    assert corners(**options, settings=settings) == {(-10, -10), (10, -10)}
    if source == "download":
        assert [b"highway" in query for query in queries] == [True]


def test_a_road_behind_a_building_does_not_count_and_no_road_at_all_is_refused():
    buildings = layer([shapely.Polygon(BLOCK), shapely.box(5, -13, 30, -12)], height=[12, 3])
    roads = layer([shapely.LineString(WAYS[1][1])])
    assert corners(buildings=buildings, roads=roads, settings={"roads.reach_m": 15}) == {(-10, -10)}
    with pytest.raises(mmwgis.InputError, match="has no road in the site"):
        corners(buildings=buildings, roads=layer([shapely.Point(0, 20)]))
