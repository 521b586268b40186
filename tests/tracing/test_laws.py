import numpy as np
import pytest
import shapely

from mmwgis import load_scenario
from mmwgis.tracing import tracer
from mmwgis.tracing.paths import angles_deg
from mmwgis.tracing.receivers import reaching
from tests.support.cities import ORIGIN, cell_at, make_ground, make_site, random_city, trace_site
from tests.support.stages import on_site

CANYON = [shapely.box(-10, -5, 50, 10), shapely.box(-10, 30, 50, 45)]


def city(seed=1):
    return make_site(*random_city(np.random.default_rng(seed), "loose", count=9))


def open_spots(site, count, seed=0):
    cells = np.sort(np.random.default_rng(seed).choice(np.flatnonzero(site.outdoors), count, False))
    return cells, np.column_stack(site.grid.centres(cells)) - ORIGIN


def same(paths, others):
    return all(np.array_equal(column, vars(others)[name]) for name, column in vars(paths).items())


def test_a_street_canyon_solved_by_hand():
    site = make_site(CANYON, [20, 20])
    paths, _ = trace_site(site, [(5.5, 14.5, 6)], cells=[cell_at(site, 35.5, 20.5)])
    paths = paths.rows(np.argsort(paths.length_m))
    # The station's images lie at y = 14.5, 5.5, 45.5, 54.5 and -25.5.
    across_m = np.array([6, 15, 25, 34, 46])
    assert paths.length_m == pytest.approx(np.sqrt(30**2 + across_m**2 + 4.5**2), abs=1e-5)
    assert paths.bounces.tolist() == [0, 1, 1, 2, 2]
    assert paths.building.tolist() == [[-1, -1], [0, -1], [1, -1], [0, 1], [1, 0]]
    northward = across_m * [1, -1, 1, -1, 1]
    assert angles_deg(paths.departure)[0] == pytest.approx(np.degrees(np.arctan2(30, northward)))
    assert angles_deg(paths.arrival)[1] == pytest.approx(
        np.degrees(np.arcsin(4.5 / paths.length_m))
    )
    assert paths.points[1, 1] - (*ORIGIN, 0) == pytest.approx([14.5, 10, 4.65], abs=1e-5)


@pytest.mark.parametrize("wall_m", [1.0, 3.1, 4.5])
def test_a_low_wall_casts_the_shadow_of_similar_triangles(wall_m):
    site = make_site([shapely.box(10, -10, 11, 50)], [wall_m])
    row = [cell_at(site, x + 0.5, 20.5) for x in range(11, 40)]
    paths, _ = trace_site(site, [(0, 20.5, 6)], {"tracing.max_bounces": 0}, cells=row)
    lit_x = 11.5 + np.flatnonzero(np.diff(paths.start))
    assert lit_x.tolist() == [x for x in np.arange(11.5, 40) if x > 11 * 4.5 / (6 - wall_m)]


def test_paths_are_reciprocal():
    site = city()
    cells, spots = open_spots(site, 12)
    down, _ = trace_site(site, np.column_stack([spots, [7.0] * 12]), cells=cells)
    up, _ = trace_site(
        site, np.column_stack([spots, [1.5] * 12]), {"users.height_m": 7}, cells=cells
    )

    def rows(paths, high, low, from_high, from_low):
        table = np.column_stack([high, low, paths.length_m, paths.bounces, from_high, from_low])
        table = table[high != low]
        return table[np.lexsort(table[:, 2::-1].T)]

    there = rows(down, down.station, down.receiver, down.departure, down.arrival)
    back = rows(up, up.receiver, up.station, up.arrival, up.departure)
    assert len(there) > 50
    assert there == pytest.approx(back, abs=1e-4)


def test_turning_and_shifting_the_city_changes_nothing():
    footprints, heights_m = random_city(np.random.default_rng(2), "loose", count=9)
    site = make_site(footprints, heights_m)
    far = np.array([123_456.0, 8_765_432.0])
    turned = make_site(
        [shapely.affinity.rotate(shape, 90, (20, 20)) for shape in footprints],
        heights_m,
        origin=far,
    )

    def total_length_m(place, station, origin):
        paths, cells = trace_site(place, [station], origin=origin)
        return np.bincount(cells[paths.receiver], paths.length_m, 1600).reshape(40, 40)

    before = total_length_m(site, (12.3, 31.7, 33), ORIGIN)
    after = total_length_m(turned, (40 - 31.7, 12.3, 33), far)
    assert before.any()
    assert np.rot90(before) == pytest.approx(after, abs=1e-3)


def test_one_more_bounce_only_adds_paths():
    site = make_site([*CANYON, shapely.box(18, 15, 22, 19)], [20, 20, 3])
    fewer, _ = trace_site(site, [(5, 14, 6)], {"tracing.max_bounces": 0})
    for bounces in range(1, 7):
        more, _ = trace_site(site, [(5, 14, 6)], {"tracing.max_bounces": bounces})
        old = more.bounces < bounces
        assert np.array_equal(more.length_m[old], fewer.length_m)
        assert np.array_equal(more.receiver[old], fewer.receiver)
        assert len(more) > len(fewer)
        fewer = more


def test_threads_bands_and_buffers_change_nothing(monkeypatch):
    site = city()
    stations = np.column_stack([open_spots(site, 5)[1], [3, 6, 6, 12, 40]])
    plain, cells = trace_site(site, stations)
    assert same(plain, trace_site(site, stations, threads=2)[0])
    assert same(
        plain.of_receivers(np.arange(0, len(cells), 97)),
        trace_site(site, stations, cells=cells[::97])[0],
    )
    monkeypatch.setattr(tracer, "_FIRST_BUFFERS", (3, 1, 1))
    assert same(plain, trace_site(site, stations)[0])


def network_on(site, stations, settings):
    scene = on_site(load_scenario(settings=settings), site).scene
    x, y, height_m = np.array(stations, float).T
    return scene, scene.launches(x + ORIGIN[0], y + ORIGIN[1], height_m)


@pytest.mark.parametrize(
    "settings", [{}, {"tracing.corner_paths": True, "tracing.max_length_m": 30}], ids=str
)
@pytest.mark.parametrize("count", [3, 300])
def test_scattered_cells_get_the_paths_that_the_whole_grid_gives_them(settings, count):
    footprints, heights_m = random_city(np.random.default_rng(4), "blocks", count=9)
    site = make_site(footprints, heights_m, bases_m=heights_m * np.resize([0, 0, 0.6], 9))
    stations = np.column_stack([open_spots(site, 4)[1], [3, 6, 12, 40]])
    (scene, launches), cells = network_on(site, stations, settings), open_spots(site, count, 1)[0]
    receivers, number = scene.scattered_receivers(cells)
    few = tracer.trace(scene, launches, receivers).paths_to(number, points=True)
    whole, outdoors = trace_site(site, stations, settings)
    expected = whole.of_receivers(np.searchsorted(outdoors, cells))
    assert len(few) > count
    for column in "start", "station", "kind", "length_m", "departure", "arrival":
        assert np.array_equal(getattr(few, column), getattr(expected, column))


@pytest.mark.parametrize(
    "settings", [{}, {"tracing.corner_paths": True, "tracing.max_length_m": 25}], ids=str
)
def test_a_window_is_reached_only_by_the_stations_that_are_marked_to(settings):
    site = city()
    stations = np.column_stack([open_spots(site, 6)[1], [2, 2, 3, 6, 12, 40]])
    scene, launches = network_on(site, stations, settings)
    lit, spared = (
        tracer.trace(scene, launches, scene.scattered_receivers(np.empty(0, int))[0]).lit,
        0,
    )
    for window in site.grid.windows(7):
        receivers = scene.receivers(np.flatnonzero(site.outdoors[window]), window)
        marked = reaching(lit, receivers)
        assert set(tracer.trace(scene, launches, receivers).paths().station) <= set(marked)
        spared += len(launches) - len(marked)
    assert spared


def test_wedges_that_passed_on_both_sides_of_lower_roofs_are_one_beyond_the_next_roof():
    sheds = [shapely.box(4, y, 5, y + 1) for y in range(12, 28, 2)]
    site = make_site([*sheds, shapely.box(10, -14, 12, 54)], [2] * len(sheds) + [4])
    scene, launches = network_on(site, [(0.3, 20.2, 10)], {"tracing.max_bounces": 0})
    beyond = [cell_at(site, 30.5, y + 0.5) for y in range(39, -1, -1)]
    traced = tracer.trace(scene, launches, scene.receivers(np.array(beyond)))
    assert len(traced.paths()) == len(beyond)
    assert len(traced.found.wedges) < len(sheds) / 2


@pytest.mark.parametrize("settings", [{}, {"tracing.max_length_m": 38}], ids=str)
def test_level_ground_changes_nothing(settings):
    footprints, heights_m = random_city(np.random.default_rng(3), "loose")
    raised = make_site(footprints, heights_m, ground=make_ground(lambda x, y: 0 * x + 512))
    flat, _ = trace_site(make_site(footprints, heights_m), [(20, 20, 31)], settings)
    level, _ = trace_site(raised, [(20, 20, 31)], settings)
    assert np.array_equal(flat.start, level.start)
    assert np.array_equal(flat.length_m, level.length_m)


def test_a_ridge_hides_what_lies_behind_it():
    ridge = make_ground(lambda x, y: 10 * np.exp(-(((x - 20) / 4) ** 2)))
    site = make_site([shapely.box(45, 45, 50, 50)], [3], ground=ridge)
    cells = [cell_at(site, 10.5, 20.5), cell_at(site, 35.5, 20.5)]
    paths, _ = trace_site(site, [(2, 20, 6)], {"tracing.max_bounces": 0}, cells=cells)
    assert np.diff(paths.start).tolist() == [1, 0]
