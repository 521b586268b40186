r"""Beam tracing: push wedges of rays from triangle to triangle, over low walls and off high ones.

                    left
           near   .-'|
            |  .-'   | far        A wedge is every ray from `apex` between `right` and `left`.
          .-|'       |            After a bounce the apex is the station's mirror image, so the
    apex <  | patch  |            unfolded path to a point p is the straight line p - apex.
          '-|.       |            A stretch over open ground, from the wall behind (`near`) to
            |  '-.   |            the wall ahead (`far`), is a patch: its cells have that path.
                  '-.|
                    right

A line is kept as the vector q for which q·(p - apex) = 1 on it. Height is linear along the unfolded
path, so a ray that rises by `rise` on its way to p passes above a wall of elevation H on that line
when rise > (H - station) q·(p - apex). Each wall thus gives one plane through the apex. A wedge
keeps only its highest `floor` and lowest `ceiling`, and is split where two such planes cross.

A wedge travels in one layer of air. Where the layers change, it goes on into each layer of air that
it faces, and is reflected by each solid one. Over the roofs, every vertex would split it for good.
So what goes on waits at the wall until all nearer walls are done, and is joined to its neighbours
there: a farther roof's edge has mostly given them the same floor.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mmwgis._arrays import Array, Ints
from mmwgis._jit import inline, kernel, subroutine
from mmwgis._lanes import LANES, at
from mmwgis.tracing.heap import pop, push
from mmwgis.tracing.mesh import Mesh, layer_at, next_edge, previous_edge
from mmwgis.tracing.receivers import Patches, Receivers, scan_patch
from mmwgis.tracing.vectors import cross, dot, mirror_of, mirrored, scaled

MOST_BOUNCES = 6

PATCH = np.dtype(
    [
        *((name, complex) for name in ("apex", "floor", "ceiling")),
        ("turn", complex),  # Turns the direction of arrival back into that of departure.
        ("wall", complex),  # The line of its last bounce.
        ("bottom_m", float),  # The levels of its layer of air.
        ("top_m", float),
        ("station", np.int32),
        ("bounces", np.int32),
        ("walls", np.int32, (MOST_BOUNCES,)),  # The edge of each bounce.
    ],
    align=True,
)
"""As much of a wedge as its paths need."""
WEDGE = np.dtype(
    [
        *PATCH.descr,
        ("edge", np.int32),  # The edge that it is about to enter a triangle by.
        ("steps", np.int32),
        *((name, complex) for name in ("right", "left", "near")),
    ],
    align=True,
)
Wedge = Any

ENDLESS = 1e30
_SAME_HEIGHT_M = 1e-8
WEDGES_A_LAYER = 4  # A floor and a ceiling may each split a wedge in two.


class Launch(NamedTuple):
    """A station in the mesh's plane, and how far its paths may go."""

    station: int
    place: complex
    elevation_m: float
    height_m: float
    triangle: int
    max_bounces: int
    max_length_m: float
    min_wall_distance_m: float
    max_corner_length_m: float


class Pending(NamedTuple):
    """The wedges that are still to be followed.

    Attributes:
        stack: Those under way.
        waiting: Those that wait at a wall.
        heap: Their rows. Past its end, it holds the free ones.
        used: How many are on the stack, and how many wait.
    """

    stack: Array
    waiting: Array
    heap: Array
    used: Ints


@kernel
def first_wedges(mesh: Mesh, launch: Launch, pending: Pending) -> None:
    """Put a wedge to each edge of a station's triangle on a zeroed stack."""
    level = layer_at(mesh, launch.triangle, np.nextafter(launch.elevation_m, np.inf))
    for edge in range(3 * launch.triangle, 3 * launch.triangle + 3):
        right, left = mesh.start[edge] - launch.place, mesh.start[next_edge(edge)] - launch.place
        wedge, outward = pending.stack[edge % 3], -1j * (left - right) * ENDLESS
        wedge.apex, wedge.turn, wedge.right, wedge.left = launch.place, 1, right, left
        wedge.bottom_m, wedge.top_m = mesh.level_m[level], mesh.level_m[level + 1]
        wedge.near, wedge.floor, wedge.ceiling = outward, -outward, outward
        # Entering by the edge before, it has the far vertex on its left and leaves by its own.
        wedge.edge = previous_edge(edge)
    pending.used[0] = 3 * (mesh.building[level] < 0)  # Over a surface, it may be in a prism.


@kernel
def push_wedges(
    mesh: Mesh, receivers: Receivers, launch: Launch, pending: Pending, found: Patches
) -> None:
    """Follow wedges until none is left or a buffer is nearly full."""
    most_steps = len(mesh.twin) * (launch.max_bounces + 1)
    most_spans = len(receivers.place) if receivers.off_centre_m else receivers.rows + LANES
    stack, size, most_new = pending.stack, pending.used[0], WEDGES_A_LAYER * (mesh.most_layers + 1)
    while (
        size + pending.used[1] > 0
        and size + most_new <= len(stack)
        and pending.used[1] + most_new <= len(pending.heap)
        and found.used[0] < len(found.wedges)
        and found.used[1] + most_spans < len(found.spans)
    ):
        if size == 0:
            size = _resume_nearest(pending)
            continue
        size, edge = _go_to_wall(mesh, stack, size, most_steps)
        if edge >= 0:
            size = _meet_wall(mesh, receivers, launch, pending, size, edge, found)
    pending.used[0] = size


@inline
def _wait(pending: Pending, first: int, size: int, distance: float) -> None:
    """Copy the stack's wedges from `first` up to those that wait."""
    for index in range(first, size):
        row = pending.heap[at(pending.used[1])].row
        pending.waiting[at(row)] = pending.stack[at(index)]
        push(pending.heap, pending.used[1], distance, row)
        pending.used[1] += 1


@subroutine
def _resume_nearest(pending: Pending) -> int:
    """Put the wedges at the nearest wall on the empty stack, joined; return how many they are."""
    stack, heap, size = pending.stack, pending.heap, 0
    distance = heap[0].distance
    while pending.used[1] and heap[0].distance == distance and size < len(stack):
        wedge = pending.waiting[at(pop(heap, pending.used[1]))]
        pending.used[1] -= 1
        for index in range(size - 1, -1, -1):
            if _takes_in(wedge, stack[at(index)]):
                size -= 1
                stack[at(index)] = stack[at(size)]
        stack[at(size)] = wedge
        size += 1
    return size


@inline
def _takes_in(wedge: Wedge, other: Wedge) -> bool:
    """Widen a wedge by another, if they share a ray and differ in nothing else."""
    on_left = wedge.left == other.right
    alike = (on_left or wedge.right == other.left) and (
        (wedge.floor == other.floor)
        & (wedge.ceiling == other.ceiling)
        & (wedge.bottom_m == other.bottom_m)
        & (wedge.edge == other.edge)
        & (wedge.bounces == other.bounces)
    )
    for bounce in range(wedge.bounces if alike else 0):
        alike &= wedge.walls[bounce] == other.walls[bounce]
    if alike:
        wedge.steps = min(wedge.steps, other.steps)
        wedge.right, wedge.left = (
            (wedge.right, other.left) if on_left else (other.right, wedge.left)
        )
    return bool(alike)


@inline
def _go_to_wall(mesh: Mesh, stack: Array, size: int, most_steps: int) -> tuple[int, int]:
    """Take the top wedge across triangles, leaving on the stack what splits off to its left.

    Return the stack's size, and the edge where its layers change; -1 if it stopped short of one.
    """
    wedge = stack[at(size - 1)]
    apex, right, left, edge, steps = wedge.apex, wedge.right, wedge.left, wedge.edge, wedge.steps
    profile, leaving = mesh.profile[at(edge) // at(3)], -1
    while size <= len(stack) - WEDGES_A_LAYER * (mesh.most_layers + 1):
        leaving = previous_edge(edge)
        vertex = mesh.start[at(leaving)] - apex
        if cross(right, vertex) > 0:
            leaving = next_edge(edge)
            if cross(vertex, left) > 0:
                later = stack[at(size - 1)]
                stack[at(size)] = later
                later.right, later.left, later.edge, later.steps = vertex, left, edge, steps
                left, size = vertex, size + 1
        steps += 1
        if steps > most_steps:  # Only rounding can send a wedge, of no width, in circles.
            return size - 1, -1
        beyond = mesh.twin[at(leaving)]
        if beyond < 0 or mesh.profile[at(beyond) // at(3)] != profile:
            break
        edge, leaving = beyond, -1
    wedge = stack[at(size - 1)]
    wedge.left, wedge.edge, wedge.steps = left, edge, steps
    return size, leaving


@inline
def _meet_wall(
    mesh: Mesh,
    receivers: Receivers,
    launch: Launch,
    pending: Pending,
    size: int,
    edge: int,
    found: Patches,
) -> int:
    """Replace the top wedge, which has come to a change of layers, by those that go on."""
    stack, top = pending.stack, size - 1
    wedge = stack[top]
    corner = mesh.start[edge] - wedge.apex
    wall = mesh.start[next_edge(edge)] - mesh.start[edge]
    far = scaled(complex(wall.imag, -wall.real), 1 / cross(corner, wall))
    if not (0 < dot(far, wedge.right) < ENDLESS and 0 < dot(far, wedge.left) < ENDLESS):
        return top  # It runs along the wall and has no width.
    station_m = launch.elevation_m
    scan_patch(wedge, far, receivers, launch, found)
    beyond = mesh.twin[edge]
    if beyond < 0:
        return top
    # Every path stays between these two, so a level outside them needs no plane.
    lowest_m, highest_m = min(station_m, receivers.lowest_m), max(station_m, receivers.highest_m)
    wedge.near = far
    right, left = _near_ends(wedge)
    floor_m = station_m + min(dot(wedge.floor, right), dot(wedge.floor, left))
    ceiling_m = station_m + max(dot(wedge.ceiling, right), dot(wedge.ceiling, left))
    stack[at(len(stack) - 1)] = wedge
    arriving, size = stack[at(len(stack) - 1)], top
    too_near = arriving.bounces == 0 and dot(far, far) * launch.min_wall_distance_m**2 > 1
    reflects = arriving.bounces < launch.max_bounces and not too_near
    level = layer_at(mesh, beyond // 3, max(arriving.bottom_m, lowest_m, floor_m))
    while mesh.level_m[level] < min(arriving.top_m, highest_m, ceiling_m):
        under_m, over_m = mesh.level_m[level], mesh.level_m[level + 1]
        bottom_m, top_m = max(under_m, arriving.bottom_m), min(over_m, arriving.top_m)
        is_solid = mesh.building[level] >= 0
        level += 1
        if top_m <= max(bottom_m, lowest_m) or (is_solid and not reflects):
            continue
        stack[size] = arriving
        top, size, wedge = size, size + 1, stack[size]
        if is_solid:
            _reflect(wedge, edge, corner, wall)
        else:
            wedge.edge, wedge.bottom_m, wedge.top_m = beyond, under_m, over_m
        near = wedge.near
        if bottom_m > lowest_m:
            size = _tighten(stack, top, size, scaled(near, bottom_m - station_m), True)
        if top_m < highest_m:
            size = _tighten(stack, top, size, scaled(near, top_m - station_m), False)
        size = _keep_useful(stack, top, size, receivers, launch)
        if not is_solid:
            middle = corner + scaled(wall, 0.5)
            _wait(pending, top, size, dot(middle, middle))
            size = top
    return size


@inline
def _reflect(wedge: Wedge, edge: int, corner: complex, wall: complex) -> None:
    """Mirror a wedge in the wall that it has reached."""
    mirror = mirror_of(wall)
    wedge.apex += corner - mirrored(corner, mirror)
    wedge.right, wedge.left = mirrored(wedge.left, mirror), mirrored(wedge.right, mirror)
    wedge.floor, wedge.ceiling = mirrored(wedge.floor, mirror), mirrored(wedge.ceiling, mirror)
    wedge.turn *= complex(mirror.real, -mirror.imag if wedge.bounces % 2 else mirror.imag)
    wedge.walls[wedge.bounces] = wedge.edge = edge
    wedge.bounces += 1
    wedge.near = wedge.wall = mirrored(wedge.near, mirror)


@subroutine
def _tighten(stack: Array, first: int, size: int, plane: complex, is_floor: bool) -> int:
    """Give the wedges from `first` up a new floor or ceiling wherever it is the tighter one."""
    for index in range(first, size):
        wedge = stack[index]
        gain = plane - wedge.floor if is_floor else wedge.ceiling - plane
        right, left = _near_ends(wedge)
        on_right, on_left = dot(gain, right), dot(gain, left)
        if max(on_right, on_left) <= _SAME_HEIGHT_M:
            continue
        if min(on_right, on_left) < -_SAME_HEIGHT_M:
            crossing = right + scaled(left - right, on_right / (on_right - on_left))
            stack[size] = wedge
            if on_right > 0:
                wedge.left = stack[size].right = crossing
            else:
                wedge.right = stack[size].left = crossing
            size += 1
        if is_floor:
            wedge.floor = plane
        else:
            wedge.ceiling = plane
    return size


@inline
def _keep_useful(stack: Array, first: int, size: int, receivers: Receivers, launch: Launch) -> int:
    """Drop those wedges from `first` up that can reach no receiver; return the stack's size."""
    kept = first
    for index in range(first, size):
        if _may_reach(stack[index], receivers, launch):
            if kept < index:
                stack[kept] = stack[index]
            kept += 1
    return kept


@inline
def _may_reach(wedge: Wedge, receivers: Receivers, launch: Launch) -> bool:
    """Tell whether a wedge that stands at its near line could still find a receiver."""
    right, left = _near_ends(wedge)
    opening = wedge.ceiling - wedge.floor
    if cross(right, left) < 1e-12 * dot(right, left):
        return False
    if max(dot(opening, right), dot(opening, left)) < _SAME_HEIGHT_M:
        return False

    # Receivers lie at multiples of the way so far. Find which multiples the bounds leave.
    width = left - right
    along = min(max(-dot(right, width) / dot(width, width), 0.0), 1.0)
    nearest = right + scaled(width, along)
    least, most = 1.0, launch.max_length_m / math.sqrt(dot(nearest, nearest))
    floor_m = min(dot(wedge.floor, right), dot(wedge.floor, left))
    ceiling_m = max(dot(wedge.ceiling, right), dot(wedge.ceiling, left))
    least, most = _narrow(least, most, floor_m, receivers.highest_m - launch.elevation_m)
    least, most = _narrow(least, most, -ceiling_m, launch.elevation_m - receivers.lowest_m)
    if least > most:
        return False

    north_west = receivers.north_west - wedge.apex
    west, north = north_west.real, north_west.imag
    east = west + (receivers.columns - 1) * receivers.cell_m
    south = north - (receivers.rows - 1) * receivers.cell_m
    low = complex(min(right.real, left.real), min(right.imag, left.imag))
    high = complex(max(right.real, left.real), max(right.imag, left.imag))
    if wedge.bounces < launch.max_bounces:  # It may yet turn any way.
        gap = complex(
            max(west - high.real, low.real - east, 0.0),
            max(south - high.imag, low.imag - north, 0.0),
        )
        return dot(gap, gap) <= (most - 1) ** 2 * max(dot(right, right), dot(left, left))
    box = (west, south, east, north)
    return bool(
        (_furthest(box, complex(-right.imag, right.real)) >= 0)
        & (_furthest(box, complex(left.imag, -left.real)) >= 0)
        & (min(least * low.real, most * low.real) <= east)
        & (max(least * high.real, most * high.real) >= west)
        & (min(least * low.imag, most * low.imag) <= north)
        & (max(least * high.imag, most * high.imag) >= south)
    )


@inline
def _near_ends(wedge: Wedge) -> tuple[complex, complex]:
    """Return where a wedge's right and left rays meet its near line, from the apex."""
    right, left = wedge.right, wedge.left
    return scaled(right, 1 / dot(wedge.near, right)), scaled(left, 1 / dot(wedge.near, left))


@inline
def _narrow(least: float, most: float, slope: float, limit: float) -> tuple[float, float]:
    """Narrow a range of x to where slope * x <= limit."""
    if slope > 0:
        return least, min(most, limit / slope)
    if slope < 0:
        return max(least, limit / slope), most
    return least, most if limit >= 0 else 0.0


@inline
def _furthest(box: tuple[float, float, float, float], direction: complex) -> float:
    """Return the greatest product of a direction with a point of a box."""
    x, y = direction.real, direction.imag
    return max(x * box[0], x * box[2]) + max(y * box[1], y * box[3])
