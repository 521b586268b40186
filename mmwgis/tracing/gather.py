"""Turn spans of receivers, found patch by patch, into each receiver's list of paths."""

import math
from typing import Any, NamedTuple

import numpy as np

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import inline, kernel
from mmwgis._lanes import LANES, at, part, prefetch, where
from mmwgis.tracing.corners import horizon, turn_at_end
from mmwgis.tracing.hills import Hills, is_clear
from mmwgis.tracing.mesh import Mesh, layer_at, next_edge
from mmwgis.tracing.paths import CORNER, REFLECTED, put
from mmwgis.tracing.vectors import cross, dot, mirror_of, mirrored, norm, scaled

UNSEEN_TURN_DEG = 90.0
"""The turn of a corner path that is straight in plan: a rise or a raised block hides its end."""

SORTED_SPAN = np.dtype([(name, np.int32) for name in ("first", "end", "patch")], align=True)
"""A `SPAN` whose place among the others tells its row."""

# A city's tile has more sources than the cache holds, so they are fetched some paths ahead.
_CACHED_ROWS, _AHEAD = 4096, 32

Scratch = tuple[Floats, Ints]
"""`points` and `building`, as in `Paths`."""


class Found(NamedTuple):
    """What some stations' traces found.

    Attributes:
        mesh: Of the site.
        wedges: Those of the patches, as `PATCH`.
        routes: Of the corner paths.
        station: Each station's place, by its number.
        station_m: Its elevation.
        height_m: Its height above ground.
    """

    mesh: Mesh
    wedges: Array
    routes: Array
    station: Array
    station_m: Floats
    height_m: Floats


class Sources(NamedTuple):
    """What each path takes from its route or wedge, in rows that lanes can read.

    Attributes:
        first_wedge: The number of patch 0. The routes come before it, backwards.
        rows: (2n, 4) first x and y of the apex or the last corner, and the two parts of `turn`.
            Then the station's elevation, height and number, and the bounces, or -1 for a route.
    """

    first_wedge: int
    rows: Floats


class Band(NamedTuple):
    """Some rows of receivers, and their paths.

    Attributes:
        place: By receiver.
        elevation_m: By receiver.
        height_m: By receiver, above ground.
        start: As in `Paths`.
        patch: By path, as in a span.
    """

    place: Array
    elevation_m: Floats
    height_m: Floats
    start: Ints
    patch: Ints

    def of(self, receivers: Ints, start: Ints, rows: Ints) -> "Band":
        """Return the band of these receivers, whose paths are these rows from `start` on."""
        ends = self.place[receivers], self.elevation_m[receivers], self.height_m[receivers]
        return Band(*ends, start, self.patch[rows])


class Columns(NamedTuple):
    """Those of `Paths`."""

    station: Ints
    kind: Ints
    bounces: Ints
    departure: Floats
    arrival: Floats
    length_m: Floats
    lower_end_m: Floats


@kernel
def count_spans(spans: Array, ends: Ints, row_spans: Ints, row_paths: Ints) -> None:
    """Add a station's spans and paths to each row's, and note where each patch's spans end.

    They come patch by patch, and those of routes last. `ends` has zeros for the patches and two.
    """
    for index in range(len(spans)):
        span = spans[index]
        row_spans[at(span.row)] += 1
        row_paths[at(span.row)] += span.end - span.first
        if span.patch >= 0:
            ends[at(span.patch + 1)] = index + 1
    ends[-1] = len(spans)


@kernel
def sort_spans(
    spans: Array, order: Ints, ends: Ints, before: tuple[int, int], free: Ints, by_row: Array
) -> None:
    """Put a station's spans in the `free` places of their rows, in the `order` of their patches.

    Its patches and routes are numbered on from those of the stations `before` it.
    """
    for place in range(len(order) + 1):
        patch, shift = (order[place], before[0]) if place < len(order) else (place, -before[1])
        for index in range(at(ends[patch]), at(ends[patch + 1])):
            span = spans[index]
            copy = by_row[at(free[at(span.row)])]
            copy.first, copy.end, copy.patch = span.first, span.end, span.patch + shift
            free[at(span.row)] += 1


@kernel
def list_patches(spans: Array, first: int, start: Ints, patch: Ints) -> None:
    """List the patches of the receivers from `first` on. `start` has two spare zeros."""
    for index in range(len(spans)):
        start[at(spans[index].first - first + 1)] += 1
        start[at(spans[index].end - first + 1)] -= 1
    depth = total = 0
    for receiver in range(at(1), at(len(start))):
        depth += start[receiver]
        start[receiver] = total
        total += depth
    for index in range(len(spans)):
        span = spans[index]
        number = span.patch
        for receiver in range(at(span.first - first + 1), at(span.end - first + 1)):
            path = start[receiver]
            patch[at(path)], start[receiver] = number, path + 1


def sources_of(found: Found) -> Sources:
    """Return the sources of a trace's paths."""
    count = len(found.routes) + len(found.wedges) + 1  # Lanes past the last path read patch 0.
    values = np.zeros(8 * count + 8)
    aligned = values[-values.ctypes.data % 64 // 8 :][: 8 * count]  # A cache line for each.
    sources = Sources(len(found.routes), aligned.reshape(-1, 4))
    _fill_sources(found, sources)
    return sources


@kernel
def _fill_sources(found: Found, sources: Sources) -> None:
    for patch in range(-len(found.routes), len(found.wedges)):
        if patch < 0:
            route = found.routes[~patch]
            station, bounces, apex, turn = route.station, -1.0, route.place, 0j
        else:
            wedge = found.wedges[patch]
            station, bounces, apex, turn = wedge.station, wedge.bounces, wedge.apex, wedge.turn
        row = 2 * (sources.first_wedge + patch)
        heights_m = found.station_m[station], found.height_m[station]
        put(sources.rows, row, (apex.real, apex.imag, turn.real, turn.imag))
        put(sources.rows, row + 1, (*heights_m, float(station), bounces))


@kernel
def select_paths(
    found: Found, band: Band, limits_m: tuple[float, float], hills: Hills | None, scratch: Scratch
) -> None:
    """Keep, in place, the listed paths that truly reach their receiver.

    `limits_m` are the longest path and the least distance from an antenna to a wall that it uses.
    """
    start, patch, (max_length_m, min_distance_m) = band.start, band.patch, limits_m
    kept = begin = at(0)
    for receiver in range(at(len(band.place))):
        end, in_sight = at(start[receiver + at(1)]), -1
        place, elevation_m = band.place[receiver], band.elevation_m[receiver]
        for listed in range(begin, end):
            number = patch[listed]
            if number < 0:
                route = found.routes[at(~number)]
                station, is_direct = route.station, False
                way = complex(route.length_m + norm(place - route.place))
                rise_m = elevation_m - found.station_m[at(station)]
                reaches = station != in_sight
            else:
                wedge = found.wedges[at(number)]
                station, is_direct = wedge.station, wedge.bounces == 0
                way, rise_m = place - wedge.apex, elevation_m - found.station_m[at(station)]
                past_wall = dot(wedge.wall, way) - 1
                reaches = (
                    (dot(wedge.floor, way) < rise_m)
                    & (rise_m < dot(wedge.ceiling, way))
                    & (wedge.bottom_m < elevation_m)
                    & (elevation_m < wedge.top_m)
                    & (past_wall**2 >= min_distance_m**2 * dot(wedge.wall, wedge.wall))
                )
                if hills is not None and reaches:
                    _unfold(found, wedge, place, elevation_m, scratch, 0)
                    reaches = is_clear(hills, scratch[0], 0)
            if reaches & (dot(way, way) + rise_m * rise_m <= max_length_m**2):
                in_sight = station if is_direct else in_sight
                patch[kept] = number
                kept += at(1)
        start[receiver + at(1)], begin = kept, end


@kernel
def describe_paths(sources: Sources, band: Band, columns: Columns) -> None:
    """Fill in the columns, but for the lengths and directions of corner paths.

    A receiver's last lanes spill into the next one's rows, so the columns need `LANES` spare ones.
    """
    fetches = len(sources.rows) > _CACHED_ROWS
    for receiver in range(at(len(band.place))):
        first, end = band.start[receiver], band.start[receiver + at(1)]
        while first < end:
            paths, place = part(first, first + LANES), band.place[receiver]
            source = (band.patch[part(first, end)] + sources.first_wedge) * 2
            x, y, turn_real, turn_imag = sources.rows[source]
            station_m, height_m, station, bounces = sources.rows[1:][source]
            east, north = place.real - x, place.imag - y
            rise_m, squared = band.elevation_m[receiver] - station_m, east * east + north * north
            level_m, length_m = math.sqrt(squared), math.sqrt(squared + rise_m * rise_m)
            columns.lower_end_m[paths] = min(height_m, band.height_m[receiver])
            columns.kind[paths] = at(where(bounces < 0, CORNER, min(bounces, REFLECTED)))
            columns.station[paths], columns.length_m[paths] = at(station), length_m
            columns.bounces[paths] = bounces = at(max(bounces, 0.0))
            east, north, per_m = east * (1 / level_m), north * (1 / level_m), 1 / length_m
            sine, cosine = rise_m * per_m, level_m * per_m
            columns.arrival[paths] = east * -1, north * -1, sine * -1, cosine
            north = where((bounces & 1) == 1, north * -1, north)
            east, north = turn_real * east - turn_imag * north, turn_real * north + turn_imag * east
            columns.departure[paths] = east, north, sine, cosine
            first += LANES
            if fetches:
                for later in range(_AHEAD, _AHEAD + LANES):
                    patch = band.patch[min(at(first + later), at(len(band.patch) - 1))]
                    prefetch(sources.rows, (patch + sources.first_wedge) * 2)


@kernel
def describe_corner_paths(
    found: Found,
    band: Band,
    over_roof: Ints,
    length_m: Floats,
    departure: Floats,
    arrival: Floats,
    turn_deg: Floats,
) -> None:
    """Fill in the length, directions and turn of each corner path.

    `over_roof` is the triangle under each receiver that is over a block, else -1; or it is empty.
    An antenna over a block aims no lower than its horizon, and that counts as a turn too.
    """
    for receiver in range(len(band.place)):
        place, elevation_m = band.place[receiver], band.elevation_m[receiver]
        for path in range(band.start[receiver], band.start[receiver + 1]):
            if band.patch[path] >= 0:
                continue
            route = found.routes[~band.patch[path]]
            station_m, leg_m = found.station_m[route.station], norm(place - route.place)
            length_m[path] = norm(complex(route.length_m + leg_m, elevation_m - station_m))
            heading, per_m = scaled(place - route.place, 1 / leg_m), 1 / length_m[path]
            sine, cosine = (elevation_m - station_m) * per_m, (route.length_m + leg_m) * per_m
            turned = turn_at_end(route, heading)
            _aim(departure, path, route.departure if route.corners else heading, sine, cosine)
            _aim(arrival, path, -heading, -sine, cosine)
            if route.triangle >= 0:
                slope = route.horizon
                if not route.corners:
                    slope = horizon(
                        found.mesh, route.triangle, route.place, station_m, heading, leg_m
                    )
                turned += _raise(departure, path, slope)
            if len(over_roof) and over_roof[receiver] >= 0:
                slope = horizon(
                    found.mesh, over_roof[receiver], place, elevation_m, -heading, leg_m
                )
                turned += _raise(arrival, path, slope)
            turn_deg[path] = math.degrees(turned) if route.corners or turned else UNSEEN_TURN_DEG


@kernel
def unfold_paths(found: Found, band: Band, unfolded: Scratch) -> None:
    """Fill in each path's points and buildings. A corner path gets only its two ends."""
    points, building = unfolded
    for receiver in range(len(band.place)):
        place, elevation_m = band.place[receiver], band.elevation_m[receiver]
        for path in range(band.start[receiver], band.start[receiver + 1]):
            if band.patch[path] >= 0:
                _unfold(found, found.wedges[band.patch[path]], place, elevation_m, unfolded, path)
                continue
            station = found.routes[~band.patch[path]].station
            _put_point(
                points,
                path,
                0,
                found.mesh.origin + found.station[station],
                found.station_m[station],
            )
            for index in range(1, points.shape[1]):
                _put_point(points, path, index, found.mesh.origin + place, elevation_m)
            for bounce in range(building.shape[1]):
                building[path, bounce] = -1


@inline
def _unfold(
    found: Found, wedge: Any, point: complex, point_m: float, unfolded: Scratch, path: int
) -> None:
    """Walk back from the receiver, through the mirror image in each wall."""
    (points, building), mesh = unfolded, found.mesh
    apex, apex_m = wedge.apex, found.station_m[wedge.station]
    for bounce in range(building.shape[1], -1, -1):
        if bounce < wedge.bounces:
            edge = wedge.walls[bounce]
            corner = mesh.start[edge] - apex
            wall = mesh.start[next_edge(edge)] - mesh.start[edge]
            share = cross(corner, wall) / cross(point - apex, wall)
            point = apex + scaled(point - apex, share)
            point_m = apex_m + (point_m - apex_m) * share
            apex += corner - mirrored(corner, mirror_of(wall))
            building[path, bounce] = _building_at(mesh, mesh.twin[edge] // 3, point_m)
        elif bounce < building.shape[1]:
            building[path, bounce] = -1
        _put_point(points, path, bounce + 1, mesh.origin + point, point_m)
    _put_point(points, path, 0, mesh.origin + apex, apex_m)


@inline
def _aim(directions: Floats, path: int, heading: complex, sine: float, cosine: float) -> None:
    put(directions, path, (heading.real, heading.imag, sine, cosine))


@inline
def _raise(directions: Floats, path: int, slope: float) -> float:
    """Aim a direction no lower than a slope, and return by how many radians it rose."""
    before, after = math.atan2(directions[path, 2], directions[path, 3]), math.atan(slope)
    if after <= before:
        return 0.0
    directions[path, 2], directions[path, 3] = math.sin(after), math.cos(after)
    return after - before


@inline
def _building_at(mesh: Mesh, triangle: int, elevation_m: float) -> int:
    """Return the building of a wall. Rounding may put a bounce just off its top or its base."""
    level = layer_at(mesh, triangle, elevation_m)
    if mesh.building[level] < 0:
        under_m, over_m = mesh.level_m[level], mesh.level_m[level + 1]
        level += 1 if over_m - elevation_m < elevation_m - under_m else -1
    building: int = mesh.building[level]
    return building


@inline
def _put_point(points: Floats, path: int, index: int, point: complex, elevation_m: float) -> None:
    points[path, index, 0], points[path, index, 1] = point.real, point.imag
    points[path, index, 2] = elevation_m
