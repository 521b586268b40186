"""Corner paths against a plain search of the visibility graph, and the laws that they keep."""

import numpy as np
import pytest
import shapely
from scipy.sparse.csgraph import dijkstra

from mmwgis import load_scenario
from mmwgis.tracing.paths import CORNER, LOS
from mmwgis.tracing.tracer import trace
from tests.support.cities import ORIGIN, make_ground, make_site, random_city
from tests.support.stages import on_site

STREETS = {"tracing.corner_paths": True, "streets.clutter_exponent": 0.9, "radio.frequency_ghz": 28}
HOUSE = shapely.box(10, 10, 30, 30)


def prepared(site, **settings):
    return on_site(load_scenario(settings=STREETS | settings), site)


def between(place, stations, users):
    """Return the paths from rows of (x, y, height) to others, with their losses."""
    stations, users = (np.array(rows, float) + np.append(ORIGIN, 0) for rows in (stations, users))
    receivers, number = place.scene.point_receivers(*users.T)
    traced = trace(place.scene, place.scene.launches(*stations.T), receivers)
    paths = traced.paths(points=True).of_receivers(number)
    return paths, place.losses.path_loss_db(paths)


def corner_path(place, station, user):
    paths, _ = between(place, [station], [user])
    return paths.rows(np.flatnonzero(paths.kind == CORNER))


def shortest_m(blocks, start, ends):
    """Return the lengths of the shortest ways by trying every pair of vertices."""
    inner = blocks.buffer(-1e-8)
    shapely.prepare(inner)

    def free_m(some, others):
        pairs = np.stack(np.broadcast_arrays(some[:, None], others[None]), axis=2)
        lines = shapely.linestrings(pairs)
        return np.where(shapely.intersects(inner, lines), np.inf, shapely.length(lines))

    nodes = np.vstack([start, np.unique(shapely.get_coordinates(blocks), axis=0)])
    return (dijkstra(free_m(nodes, nodes), indices=0)[:, None] + free_m(nodes, ends)).min(axis=0)


def closed(footprints):
    merged = shapely.union_all(shapely.buffer(footprints, 0.25, join_style="mitre"))
    return merged.buffer(1e-6 - 0.25, join_style="mitre")


@pytest.mark.parametrize("kind", ["blocks", "turned", "loose"])
@pytest.mark.parametrize("seed", range(4))
def test_every_hidden_cell_gets_the_shortest_way(kind, seed):
    random = np.random.default_rng(seed)
    footprints, _ = random_city(random, kind, count=9)
    site, blocks = make_site(footprints, [20] * 9), closed(footprints)
    cells = np.flatnonzero(site.outdoors)
    ends = np.column_stack(site.grid.centres(cells)) - ORIGIN
    clear = shapely.distance(blocks, shapely.points(ends)) > 1e-3
    scene = prepared(site).scene
    for start in ends[clear][random.choice(clear.sum(), 3)] + (0.0123, 0.0321):
        launches = scene.launches(*np.array([[*(start + ORIGIN), 6]]).T)
        paths = trace(scene, launches, scene.receivers(cells)).paths(points=True)
        turning = paths.rows(np.flatnonzero(paths.kind == CORNER))
        ours_m = np.full(len(cells), np.inf)
        ours_m[paths.receiver[paths.kind == CORNER]] = np.sqrt(turning.length_m**2 - 4.5**2)
        in_sight = np.isin(np.arange(paths.receiver_count), paths.receiver[paths.kind == LOS])
        right_m = np.where(in_sight, np.inf, shortest_m(blocks, start, ends))
        np.testing.assert_allclose(ours_m[clear], right_m[clear], atol=1e-4)

        legs = np.diff(turning.polylines()[:, :, :2] @ (1, 1j))
        np.testing.assert_allclose(abs(legs).sum(axis=1), ours_m[np.isfinite(ours_m)], atol=1e-6)
        turns_deg = np.degrees(abs(np.angle(legs[:, 1:] * legs[:, :-1].conj() + 0.0))).sum(axis=1)
        np.testing.assert_allclose(turning.turn_deg, turns_deg, atol=0.1)


@pytest.mark.parametrize("seed", range(6))
def test_both_ends_may_change_places(seed):
    random = np.random.default_rng(seed)
    ground = make_ground(lambda x, y: 3 * np.sin(x / 7) + 0.1 * y) if seed % 2 else None
    site = make_site(*random_city(random, "loose"), ground=ground)
    x, y = random.uniform(0, 40, (2, 14))
    spots = shapely.points(np.column_stack([x, y]) + ORIGIN)
    roof_m = [max([0, *site.buildings.height_m[site.buildings.dwithin(one, 0.5)]]) for one in spots]
    ends = np.column_stack([x, y, roof_m + random.uniform(1, 9, 14)])
    place = prepared(site, **{"tracing.min_wall_distance_m": 1})
    there, there_db = between(place, ends[:7], ends[7:])
    back, back_db = between(place, ends[7:], ends[:7])
    assert (there.kind == CORNER).any()
    one = np.lexsort((there.length_m.round(4), there.kind, there.receiver, there.station))
    other = np.lexsort((back.length_m.round(4), back.kind, back.station, back.receiver))
    np.testing.assert_allclose(there_db[one], back_db[other], atol=1e-2)
    np.testing.assert_allclose(there.departure[one], back.arrival[other], atol=1e-4)


def test_a_path_round_one_corner_by_hand():
    place = prepared(make_site([HOUSE], [20]))
    path = corner_path(place, (9, 0, 6), (39, 30.5, 1.5))
    legs = complex(21, 10), complex(9, 20.5)
    length_m = np.hypot(abs(legs[0]) + abs(legs[1]), 4.5)
    turn_deg = np.degrees(np.angle(legs[1] / legs[0]))
    parts = {name: value[0] for name, value in place.losses.parts_db(path).items()}
    assert parts == pytest.approx(
        {
            "free_space_loss_db": 61.391 + 20 * np.log10(length_m),
            "wall_loss_db": 0,
            "clutter_loss_db": 9 * np.log10(length_m / 10),
            "corner_loss_db": 18 * (turn_deg / 90) ** 0.25,
        },
        abs=1e-3,
    )
    assert path.bounces[0] == 0
    assert complex(*path.departure[0, :2]) == pytest.approx(legs[0] / abs(legs[0]), abs=1e-6)
    assert complex(*path.arrival[0, :2]) == pytest.approx(-legs[1] / abs(legs[1]), abs=1e-6)


@pytest.mark.parametrize(("gap_m", "reached"), [(0, False), (0.4, False), (0.6, True)])
def test_a_closed_courtyard_gets_none_from_the_street(gap_m, reached):
    yard = HOUSE - HOUSE.buffer(-3) - shapely.box(20, 25, 20 + gap_m, 31)
    place = prepared(make_site([yard], [10]))
    assert len(corner_path(place, (2, 3, 6), (15, 15, 1.5))) == reached
    assert len(corner_path(place, (11, 20, 12), (14, 20.3, 1.5))) == 1  # From its own roof.


def test_no_way_is_longer_than_the_setting():
    site = make_site([HOUSE], [20])
    ends = (9, 0, 6), (39, 30.5, 1.5)
    for most_m, count in (45.6, 0), (45.7, 1):
        assert (
            len(corner_path(prepared(site, **{"tracing.max_corner_length_m": most_m}), *ends))
            == count
        )


@pytest.mark.parametrize("station", [(5, 19), (18, 19)], ids=["pole", "roof"])
def test_the_loss_has_no_jump_as_a_station_rises(station):
    place = prepared(make_site([HOUSE, shapely.box(33, 5, 36, 35)], [10, 14]))
    heights_m = np.arange(10.1 if station[0] > 10 else 3, 30, 0.1)
    paths, loss_db = between(
        place, [(*station, one) for one in heights_m], [(31.5, 21, 1.5), (38, 21, 1.5)]
    )
    loss_db = loss_db[paths.kind == CORNER].reshape(2, len(heights_m))
    assert abs(np.diff(loss_db)).max() < 0.1


def test_the_edge_of_a_roof_counts_as_a_turn():
    path = corner_path(prepared(make_site([HOUSE], [10])), (20, 20, 12), (32, 20, 1.5))
    assert path.turn_deg[0] == pytest.approx(np.degrees(np.arctan2(10.5, 12) - np.arctan2(2, 10)))
    assert path.departure[0, 2] == pytest.approx(-2 / np.hypot(2, 10))


def test_what_is_low_or_raised_is_not_gone_round():
    ends = (2, 20, 35), (38, 20, 1.5)
    path = corner_path(prepared(make_site([HOUSE], [40], bases_m=10)), *ends)
    assert (path.length_m[0], path.turn_deg[0]) == pytest.approx((np.hypot(36, 33.5), 90))
    path = corner_path(prepared(make_site([HOUSE], [1.9])), (2, 20, 1.6), (38, 20, 1.5))
    assert path.length_m[0] == pytest.approx(np.hypot(36, 0.1))


@pytest.mark.parametrize(("hill_m", "loss_db"), [(1, None), (1.6, 18), (11.5, 45.7)])
def test_a_hill_costs_at_least_a_knife_edge(hill_m, loss_db):
    ground = make_ground(lambda x, y: hill_m * np.clip(1.25 - abs(x - 20) / 8, 0, 1))
    place = prepared(make_site([shapely.box(0, 35, 5, 40)], [9], ground=ground))
    path = corner_path(place, (0, 20, 1.5), (40, 20, 1.5))
    found = place.losses.parts_db(path)["corner_loss_db"].tolist()
    assert found == pytest.approx([loss_db] if loss_db else [], abs=3)


@pytest.mark.parametrize(("height_m", "share"), [(1.5, 1), (5, 1), (10, 0.5), (15, 0)])
def test_clutter_fades_as_the_lower_antenna_rises(height_m, share):
    place = prepared(make_site([HOUSE], [9]), **{"tracing.max_bounces": 0})
    paths, _ = between(place, [(0, 0, 30)], [(40, 0, height_m)])
    clutter_db = place.losses.parts_db(paths)["clutter_loss_db"]
    assert clutter_db == pytest.approx(share * 9 * np.log10(paths.length_m / 10))


@pytest.mark.parametrize(("distance_m", "bounces"), [(0.9, [0]), (1.1, [0, 1])])
def test_an_antenna_by_a_wall_gets_no_bounce_off_it(distance_m, bounces):
    place = prepared(make_site([HOUSE], [20]), **{"tracing.min_wall_distance_m": 1})
    near, far = (12, 10 - distance_m, 6), (28, 2, 1.5)
    assert between(place, [near], [far])[0].bounces.tolist() == bounces
    assert between(place, [far], [near])[0].bounces.tolist() == bounces
