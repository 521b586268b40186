"""Turn spans of receivers, found patch by patch, into each receiver's list of paths."""

import math

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import inline, kernel
from mmwgis.tracing.mesh import Mesh, layer_at, next_edge
from mmwgis.tracing.vectors import cross, dot, mirror_of, mirrored, scaled


@kernel
def sort_spans(spans: Array, keys: Ints, start: Ints, by_key: Array) -> None:
    """Sort spans by a key, keeping the order of equal ones. `start` has zeros for keys and one."""
    for index in range(len(spans)):
        start[keys[index] + 1] += 1
    for key in range(1, len(start)):
        start[key] += start[key - 1]
    for index in range(len(spans)):
        by_key[start[keys[index]]] = spans[index]
        start[keys[index]] += 1


@kernel
def renumber_spans(spans: Array, span_start: Ints, patch_start: Ints, row_paths: Ints) -> None:
    """Count the patches of joined stations through, and add up each row's paths."""
    for station in range(len(span_start) - 1):
        for index in range(span_start[station], span_start[station + 1]):
            span = spans[index]
            span.patch += patch_start[station]
            row_paths[span.row] += span.end - span.first


@kernel
def list_patches(spans: Array, span_start: Ints, first: int, start: Ints, patch: Ints) -> None:
    """List the patches of whole rows of receivers from `first` on. `start` has two spare zeros."""
    end = first + len(start) - 2
    for station in range(len(span_start) - 1):
        for index in _spans_within(spans, span_start[station], span_start[station + 1], first, end):
            start[spans[index].first - first + 1] += 1
            start[spans[index].end - first + 1] -= 1
    depth = total = 0
    for receiver in range(1, len(start)):
        depth += start[receiver]
        start[receiver] = total
        total += depth
    for station in range(len(span_start) - 1):
        for index in _spans_within(spans, span_start[station], span_start[station + 1], first, end):
            span = spans[index]
            for receiver in range(span.first - first + 1, span.end - first + 1):
                patch[start[receiver]] = span.patch
                start[receiver] += 1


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
    patches: Array,
    station_m: Floats,
    place: Array,
    elevation_m: Floats,
    max_length_m: float,
    start: Ints,
    patch: Ints,
    length_m: Floats,
) -> None:
    """Keep, in place, the listed patches that truly reach their receiver."""
    kept = begin = 0
    for receiver in range(len(place)):
        end = start[receiver + 1]
        for listed in range(begin, end):
            wedge = patches[patch[listed]]
            way = place[receiver] - wedge.apex
            rise_m = elevation_m[receiver] - station_m[wedge.station]
            length = math.sqrt(dot(way, way) + rise_m * rise_m)
            if (
                length <= max_length_m
                and dot(wedge.floor, way) < rise_m < dot(wedge.ceiling, way)
                and elevation_m[receiver] < wedge.top_m
            ):
                patch[kept], length_m[kept] = patch[listed], length
                kept += 1
        start[receiver + 1], begin = kept, end


@kernel
def describe_paths(
    patches: Array,
    station_m: Floats,
    place: Array,
    elevation_m: Floats,
    start: Ints,
    patch: Ints,
    length_m: Floats,
    station: Ints,
    bounces: Ints,
    departure: Floats,
    arrival: Floats,
) -> None:
    """Fill in each path's station, bounces and directions."""
    for receiver in range(len(place)):
        for path in range(start[receiver], start[receiver + 1]):
            wedge = patches[patch[path]]
            way = place[receiver] - wedge.apex
            level_m = math.sqrt(dot(way, way))
            heading = scaled(way, 1 / level_m)
            per_m = 1 / length_m[path]
            sine = (elevation_m[receiver] - station_m[wedge.station]) * per_m
            station[path], bounces[path] = wedge.station, wedge.bounces
            arrival[path, 0], arrival[path, 1] = -heading.real, -heading.imag
            arrival[path, 2], arrival[path, 3] = -sine, level_m * per_m
            heading = wedge.turn * complex(
                heading.real, -heading.imag if wedge.bounces & 1 else heading.imag
            )
            departure[path, 0], departure[path, 1] = heading.real, heading.imag
            departure[path, 2], departure[path, 3] = sine, level_m * per_m


@kernel
def unfold_paths(
    mesh: Mesh,
    patches: Array,
    station_m: Floats,
    place: Array,
    elevation_m: Floats,
    start: Ints,
    patch: Ints,
    points: Floats,
    building: Ints,
) -> None:
    """Fill in each path's points and buildings, walking back from the receiver."""
    for receiver in range(len(place)):
        for path in range(start[receiver], start[receiver + 1]):
            wedge = patches[patch[path]]
            apex, apex_m = wedge.apex, station_m[wedge.station]
            point, point_m = place[receiver], elevation_m[receiver]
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
