"""Turn spans of receivers, found patch by patch, into each receiver's list of paths."""

import math
from typing import Any, NamedTuple

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import inline, kernel
from mmwgis._lanes import LANES, at, part, prefetch
from mmwgis.tracing.corners import horizon, turn_at_end
from mmwgis.tracing.hills import Hills, is_clear
from mmwgis.tracing.mesh import Mesh, layer_at, next_edge
from mmwgis.tracing.paths import CORNER, LOS, REFLECTED
from mmwgis.tracing.vectors import cross, dot, mirror_of, mirrored, norm, scaled
from mmwgis.tracing.wedges import WEDGE

UNSEEN_TURN_DEG = 90.0
"""The turn of a corner path that is straight in plan: a rise or a raised block hides its end."""

_AHEAD = 32  # Paths. A city's tile has more wedges than the cache holds.
# As much of a wedge as a path of two bounces needs.
_READ_BYTES = WEDGE.fields["walls"][1] + 2 * WEDGE["walls"].base.itemsize  # type: ignore[index]
_AIMED_AT_ONCE = 64 * LANES  # So few are still in the nearest cache.

Scratch = tuple[Floats, Ints]
"""`points` and `building`, as in `Paths`."""


class Found(NamedTuple):
    """What some stations' traces found.

    Attributes:
        mesh: Of the site.
        wedges: Those of the patches.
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
def sort_spans(spans: Array, order: Ints, ends: Ints, start: Ints, by_row: Array) -> None:
    """Sort spans by row, then by the `order` of their patches, with those of routes last.

    They come patch by patch. `ends` has zeros for the patches and two, `start` for rows and one.
    """
    for index in range(len(spans)):
        start[at(spans[index].row + 1)] += 1
        if spans[index].patch >= 0:
            ends[at(spans[index].patch + 1)] = index + 1
    ends[-1] = len(spans)
    for row in range(1, len(start)):
        start[row] += start[row - 1]
    for place in range(len(order) + 1):
        patch = order[place] if place < len(order) else place
        for index in range(at(ends[patch]), at(ends[patch + 1])):
            row = at(spans[index].row)
            by_row[at(start[row])] = spans[index]
            start[row] += 1


@kernel
def renumber_spans(spans: Array, starts: Ints, row_paths: Ints) -> None:
    """Count the patches and routes of joined stations through, and add up each row's paths.

    `starts` has, for each station and one more, where its spans, patches and routes start.
    """
    for station in range(len(starts) - 1):
        for index in range(starts[station, 0], starts[station + 1, 0]):
            span = spans[index]
            span.patch += starts[station, 1] if span.patch >= 0 else -starts[station, 2]
            row_paths[span.row] += span.end - span.first


@kernel
def list_patches(spans: Array, span_start: Ints, first: int, start: Ints, patch: Ints) -> None:
    """List the patches of whole rows of receivers from `first` on. `start` has two spare zeros."""
    end = first + len(start) - 2
    for station in range(len(span_start) - 1):
        for index in _spans_within(spans, span_start[station], span_start[station + 1], first, end):
            span = spans[at(index)]
            start[at(span.first - first + 1)] += 1
            start[at(span.end - first + 1)] -= 1
    depth = total = 0
    for receiver in range(at(1), at(len(start))):
        depth += start[receiver]
        start[receiver] = total
        total += depth
    for station in range(len(span_start) - 1):
        for index in _spans_within(spans, span_start[station], span_start[station + 1], first, end):
            span = spans[at(index)]
            number = span.patch
            for receiver in range(at(span.first - first + 1), at(span.end - first + 1)):
                path = start[receiver]
                patch[at(path)], start[receiver] = number, path + 1


@inline
def _spans_within(spans: Array, low: int, high: int, first: int, end: int) -> range:
    return range(_first_span(spans, low, high, first), _first_span(spans, low, high, end))


@inline
def _first_span(spans: Array, low: int, high: int, receiver: int) -> int:
    """Bisect spans in order of rows for the first one from the row that `receiver` begins."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if spans[middle].first < receiver else (low, middle)
    return low


@kernel
def select_paths(
    found: Found,
    band: Band,
    limits_m: tuple[float, float],
    hills: Hills | None,
    scratch: Scratch,
    columns: Columns,
) -> None:
    """Keep, in place, the listed paths that truly reach their receiver, and describe them.

    `limits_m` are the longest path and the least distance from an antenna to a wall that it uses.
    Corner paths get their directions later. The columns need `LANES` spare rows.
    """
    start, patch, (max_length_m, min_distance_m) = band.start, band.patch, limits_m
    kept = begin = aimed = at(0)
    for receiver in range(at(len(band.place))):
        end, in_sight = at(start[receiver + at(1)]), -1
        place, elevation_m = band.place[receiver], band.elevation_m[receiver]
        height_m = band.height_m[receiver]
        for listed in range(begin, end):
            number = patch[listed]
            later = patch[min(listed + at(_AHEAD), at(len(patch) - 1))]
            for byte in 0, _READ_BYTES // 2, _READ_BYTES - 1:
                prefetch(found.wedges, later, byte)
            if number < 0:
                route = found.routes[at(~number)]
                station, kind, bounces, turn = route.station, CORNER, 0, 0j
                way = complex(route.length_m + norm(place - route.place))
                rise_m = elevation_m - found.station_m[at(station)]
                reaches = station != in_sight
            else:
                wedge = found.wedges[at(number)]
                station, bounces, turn = wedge.station, wedge.bounces, wedge.turn
                kind = REFLECTED if bounces else LOS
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
                in_sight = station if kind == LOS else in_sight
                patch[kept], columns.station[kept] = number, station
                columns.kind[kept], columns.bounces[kept] = kind, bounces
                columns.lower_end_m[kept] = min(height_m, found.height_m[at(station)])
                _aim(columns.arrival, kept, way, rise_m, 0.0)
                _aim(columns.departure, kept, turn, 1.0 - 2 * (bounces & 1), 0.0)
                kept += at(1)
        start[receiver + at(1)], begin = kept, end
        if kept > aimed + at(_AIMED_AT_ONCE):
            _aim_paths(columns, aimed, aimed + at(_AIMED_AT_ONCE))
            aimed += at(_AIMED_AT_ONCE)
    _aim_paths(columns, aimed, kept)


@inline
def _aim_paths(columns: Columns, begin: int, end: int) -> None:
    """Turn what `select_paths` left in the directions' rows into lengths and directions."""
    for first in range(begin, end, LANES):
        paths = part(first, first + LANES)
        east, north, rise_m, _ = columns.arrival[paths]
        turn_real, turn_imag, mirror, _ = columns.departure[paths]
        squared = east * east + north * north
        columns.length_m[paths] = length_m = math.sqrt(squared + rise_m * rise_m)
        level_m, per_m = math.sqrt(squared), 1 / length_m
        east, north, sine = east * (1 / level_m), north * (1 / level_m), rise_m * per_m
        columns.arrival[paths] = east * -1, north * -1, sine * -1, level_m * per_m
        north *= mirror
        east, north = turn_real * east - turn_imag * north, turn_real * north + turn_imag * east
        columns.departure[paths] = east, north, sine, level_m * per_m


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
    """Fill in the directions and turn of each corner path.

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
            _put(
                points,
                path,
                0,
                found.mesh.origin + found.station[station],
                found.station_m[station],
            )
            for index in range(1, points.shape[1]):
                _put(points, path, index, found.mesh.origin + place, elevation_m)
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
        _put(points, path, bounce + 1, mesh.origin + point, point_m)
    _put(points, path, 0, mesh.origin + apex, apex_m)


@inline
def _aim(directions: Floats, path: int, heading: complex, sine: float, cosine: float) -> None:
    directions[path, 0], directions[path, 1] = heading.real, heading.imag
    directions[path, 2], directions[path, 3] = sine, cosine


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
def _put(points: Floats, path: int, index: int, point: complex, elevation_m: float) -> None:
    points[path, index, 0], points[path, index, 1] = point.real, point.imag
    points[path, index, 2] = elevation_m
