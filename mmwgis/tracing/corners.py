r"""Corner paths: the shortest way in plan round the blocks, from a station to every receiver.

    station
        \                    A shortest way turns only at convex corners. Dijkstra's method
         \ corner            settles them by their distance from the station. Each then looks into
    ──────•                  the wedge that it hides from the corner before it, from straight on
    block │\                 round to its own wall. The corners in that wedge are offered a way
          │ \ straight on    through it, and so are the receivers, which keep the shortest.
          │..\

Blocks are merged footprints, and heights play no part in the search. An antenna over a block may
cross that block, and no other.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import inline, kernel, subroutine
from mmwgis.geometry.site import Site
from mmwgis.tracing.heap import ENTRY, pop, push
from mmwgis.tracing.mesh import Mesh, build_mesh, in_mesh_plane, locate, next_edge, previous_edge
from mmwgis.tracing.receivers import (
    SPAN,
    Receivers,
    add_span,
    cells_within,
    is_within,
    receivers_before,
    rows_of,
    side,
)
from mmwgis.tracing.vectors import cross, dot, norm, scaled
from mmwgis.tracing.wedges import Launch

LOWEST_BLOCK_M = 2.0
"""A path need not go round what is lower than this."""
NARROWEST_GAP_M = 0.5
"""A narrower gap between footprints is taken for a flaw in the drawing, and closed."""

ROUTE = np.dtype(
    [
        ("place", complex),  # Of its last corner, or of the station.
        ("heading", complex),  # Of the leg that arrives there.
        ("departure", complex),  # Of the first leg.
        ("length_m", float),  # In plan.
        ("turned", float),  # In radians, before its last corner.
        ("horizon", float),  # Of a station over a block: the steepest slope to a roof on the way.
        ("corners", np.int32),  # How many it has.
        ("before", np.int32),  # How many rows up the same route is, less its last corner.
        ("edge", np.int32),  # One that starts at its last corner.
        ("triangle", np.int32),  # Of the site's mesh, under a station over a block; else -1.
        ("station", np.int32),
    ],
    align=True,
)
Route = Any

_WEDGE = np.dtype(
    [("right", complex), ("left", complex), ("edge", np.int32), ("over", np.int32)], align=True
)
"""Rays about to leave a triangle by `edge`. Once `over` a block, they seek its antennas alone."""

_IN_LINE = 1e-7  # The sine of an angle that only rounding makes.


class Blocks(NamedTuple):
    """What corner paths go round.

    Attributes:
        start: As in `Mesh`, for a mesh of the blocks alone.
        twin: Likewise.
        block: By triangle, the block there, or -1.
        corner: By edge, the convex corner that it starts at, or -1.
        walls: (corners, 2) complex; the unit directions of the two walls that leave each.
        owner: By corner, its block.
    """

    start: Array
    twin: Ints
    block: Ints
    corner: Ints
    walls: Array
    owner: Ints


class _Search(NamedTuple):
    """One station's search.

    Attributes:
        own: The block that it is over, or -1.
        reach_m: The longest route.
        routes: Every route that has been the best to its corner, each after the one it extends.
        best: By corner, the row of its best route; 0 for none.
        heap: Of the routes that wait.
        wedges: Those that wait.
        used: How many routes, heap entries and wedges there are.
        spare_m: By receiver, by how much its best route is within reach; 0 for none.
        route: By receiver, the row of that route.
        lit: As in `Patches`.
    """

    own: int
    reach_m: float
    routes: Array
    best: Ints
    heap: Array
    wedges: Array
    used: Ints
    spare_m: Floats
    route: Ints
    lit: Array


def build_blocks(site: Site, threads: int | None = None) -> tuple[Mesh, Blocks]:
    """Merge what stands on the ground into blocks; return their mesh, and them with corners."""
    buildings = site.buildings
    standing = buildings[(buildings["base_m"] == 0) & (buildings["height_m"] >= LOWEST_BLOCK_M)]
    shapes, half_m = in_mesh_plane(site, standing.geometry.to_numpy()), NARROWEST_GAP_M / 2
    grown = shapely.disjoint_subset_union_all(shapely.buffer(shapes, half_m, join_style="mitre"))
    # A tenth of a micrometre stays on, which joins footprints that meet in a single point.
    closed = shapely.buffer(shapely.get_parts(grown), 1e-7 - half_m, join_style="mitre")
    shapes = shapely.orient_polygons(shapely.get_parts(shapely.simplify(closed, 1e-9)))
    shapes = shapes[~shapely.is_empty(shapes)]
    mesh = build_mesh(site, shapes, np.tile([-np.inf, 1], (len(shapes), 1)), threads)

    rings, owner = shapely.get_rings(shapes, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    points, starts_wall = points.view(complex).ravel(), ring[:-1] == ring[1:]
    vertex, onward, ring = (
        points[:-1][starts_wall],
        np.diff(points)[starts_wall],
        ring[:-1][starts_wall],
    )
    previous = np.arange(len(ring)) - 1
    previous[np.diff(ring, prepend=-1) != 0] = np.flatnonzero(np.diff(ring, append=-1) != 0)
    convex = np.flatnonzero((onward[previous].conj() * onward).imag > 0)
    convex = convex[np.argsort(vertex[convex])]
    walls = np.column_stack([onward, -onward[previous]])[convex]

    corner = np.searchsorted(vertex[convex], mesh.start)
    corner[np.append(vertex[convex], np.nan)[corner] != mesh.start] = -1
    block = mesh.building[mesh.stack]
    return mesh, Blocks(
        mesh.start, mesh.twin, block, corner, walls / abs(walls), owner[ring[convex]]
    )


def trace_corners(
    site_mesh: Mesh,
    streets: tuple[Mesh, Blocks],
    receivers: Receivers,
    launch: Launch,
    reach_m: float,
    lit: Array,
) -> tuple[Array, Array]:
    """Return a station's routes, and the spans of receivers at their ends."""
    mesh, blocks = streets
    triangle = int(locate(mesh, np.array([launch.place]))[0])
    own, count, size = int(blocks.block[triangle]), len(receivers.place), 8192
    while True:
        search = _Search(
            own=own,
            reach_m=reach_m,
            routes=np.empty(size, ROUTE),
            best=np.zeros(len(blocks.owner), np.int32),
            heap=np.empty(size, ENTRY),
            wedges=np.empty(size // 8, _WEDGE),
            used=np.array([1, 0, 0]),
            spare_m=np.zeros(count),
            route=np.empty(count, np.int32),
            lit=lit,
        )
        under = launch.triangle if own >= 0 else -1
        search.routes[0] = launch.place, 0, 0, 0, 0, -np.inf, 0, 0, 3 * triangle, under, 0
        if _settle_corners(site_mesh, blocks, receivers, search, launch.elevation_m):
            break
        size *= 4
    spans = np.empty(np.count_nonzero(search.spare_m) + 1, SPAN)
    routes, spans_used = _keep_used(receivers, search, np.zeros(search.used[0], int), spans)
    return search.routes[:routes].view(np.uint8).copy().view(ROUTE), spans[:spans_used]


@inline
def horizon(
    mesh: Mesh, triangle: int, place: complex, elevation_m: float, heading: complex, length_m: float
) -> float:
    """Return the steepest slope from an antenna to a roof's edge along a leg."""
    steepest = -math.inf
    for _ in range(len(mesh.stack)):
        edge = 3 * triangle
        while edge < 3 * triangle + 2 and not (
            cross(heading, mesh.start[edge] - place) <= 0
            and cross(heading, mesh.start[next_edge(edge)] - place) > 0
        ):
            edge += 1
        wall = mesh.start[next_edge(edge)] - mesh.start[edge]
        distance_m = cross(mesh.start[edge] - place, wall) / cross(heading, wall)
        if mesh.twin[edge] < 0 or not distance_m < length_m - 1e-4:
            break
        roof_m = mesh.level_m[mesh.stack[triangle] + 1]
        triangle = mesh.twin[edge] // 3
        roof_m = max(roof_m, mesh.level_m[mesh.stack[triangle] + 1])
        steepest = max(steepest, (roof_m - elevation_m) / max(distance_m, 1e-9))
    return steepest


@inline
def turn_at_end(route: Route, heading: complex) -> float:
    """Return how far a route has turned, in radians, once it leaves its last corner so."""
    if route.corners == 0:
        return 0.0
    turned: float = route.turned
    return turned + math.atan2(abs(cross(route.heading, heading)), dot(route.heading, heading))


@kernel
def _settle_corners(
    site_mesh: Mesh, blocks: Blocks, receivers: Receivers, search: _Search, station_m: float
) -> bool:
    """Search, and tell whether the buffers were long enough."""
    station = search.routes[0]
    for edge in range(station.edge, station.edge + 3):
        right, left = blocks.start[edge], blocks.start[next_edge(edge)]
        _push_wedge(search, right - station.place, left - station.place, edge, -1)
        _offer(blocks, search, 0, edge)
    row = 0
    while _spread(blocks, receivers, search, row):
        row = _next_settled(blocks, search)
        if row == 0:
            return True
        route = search.routes[row]
        if route.corners > 1:
            route.horizon = search.routes[row - route.before].horizon
        elif station.triangle >= 0:
            route.horizon = horizon(
                site_mesh, station.triangle, station.place, station_m, route.heading, route.length_m
            )
        if not _look_round(blocks, search, row):
            break
    return False


@inline
def _look_round(blocks: Blocks, search: _Search, row: int) -> bool:
    """Push the wedges that a route's last corner hides; tell whether the buffers held them."""
    route = search.routes[row]
    corner, ahead = blocks.corner[route.edge], route.heading
    one, other = blocks.walls[corner, 0], blocks.walls[corner, 1]
    leftward = 1.0 if cross(ahead, one + other) > 0 else -1.0
    if min(leftward * cross(ahead, one), leftward * cross(ahead, other)) < -_IN_LINE:
        return True  # The route runs into the corner, which so hides nothing.
    wall = one if dot(ahead, one) > dot(ahead, other) else other
    right, left = (ahead, wall) if leftward > 0 else (wall, ahead)
    edge = route.edge
    while _has_space(search):
        if blocks.block[edge // 3] < 0:
            first = blocks.start[next_edge(edge)] - route.place
            last = blocks.start[previous_edge(edge)] - route.place
            if _is_between(first, right, left):
                _offer(blocks, search, row, next_edge(edge))
            if _is_between(last, right, left):
                _offer(blocks, search, row, previous_edge(edge))
            start = first if cross(right, first) > 0 else right
            if cross(start, left) > 0 and cross(start, last) > 0:
                end = last if cross(last, left) > 0 else left
                _push_wedge(search, start, end, next_edge(edge), -1)
        edge = blocks.twin[previous_edge(edge)]
        if edge == route.edge:
            return True
    return False


@inline
def _spread(blocks: Blocks, receivers: Receivers, search: _Search, row: int) -> bool:
    """Follow the waiting wedges from a route's end to the walls; tell whether the buffers held."""
    apex, rest_m = search.routes[row].place, search.reach_m - search.routes[row].length_m
    while search.used[2]:
        if not _has_space(search):
            return False
        search.used[2] -= 1
        wedge = search.wedges[search.used[2]]
        right, left, edge, over = wedge.right, wedge.left, wedge.edge, wedge.over
        corner = blocks.start[edge] - apex
        wall = blocks.start[next_edge(edge)] - blocks.start[edge]
        nearest = corner + scaled(wall, min(max(-dot(corner, wall) / dot(wall, wall), 0.0), 1.0))
        beyond = blocks.twin[edge]
        ends = beyond < 0 or dot(nearest, nearest) > rest_m * rest_m
        block = -1 if ends else blocks.block[beyond // 3]
        if ends or not (block < 0 or block == search.own or block == over):
            far = scaled(complex(wall.imag, -wall.real), 1 / cross(corner, wall))
            _scan(receivers, search, row, right, left, far, over)
            if ends or over >= 0 or not len(receivers.block):
                continue
            over = block
        vertex = blocks.start[previous_edge(beyond)] - apex
        if over < 0 and _is_between(vertex, right, left):
            _offer(blocks, search, row, previous_edge(beyond))
        if cross(right, vertex) <= 0:
            _push_wedge(search, right, left, previous_edge(beyond), over)
        elif cross(vertex, left) <= 0:
            _push_wedge(search, right, left, next_edge(beyond), over)
        else:
            _push_wedge(search, vertex, left, previous_edge(beyond), over)
            _push_wedge(search, right, vertex, next_edge(beyond), over)
    return True


@inline
def _scan(
    receivers: Receivers,
    search: _Search,
    row: int,
    right: complex,
    left: complex,
    far: complex,
    over: int,
) -> None:
    """Offer a route to the receivers between its end and a line."""
    if not (0 < dot(far, right) < math.inf and 0 < dot(far, left) < math.inf):
        return  # It runs along the wall and has no width.
    apex, rest_m = search.routes[row].place, search.reach_m - search.routes[row].length_m
    corners = 0j, 0j, scaled(right, 1 / dot(far, right)), scaled(left, 1 / dot(far, left))
    first_row, end_row = rows_of(receivers, apex, corners, rest_m, search.lit)
    sides = (
        side(receivers, complex(-right.imag, right.real), 0.0),
        side(receivers, complex(left.imag, -left.real), 0.0),
        side(receivers, -far, -1.0),
    )
    for grid_row in range(first_row, end_row):
        west, east = cells_within(receivers, apex, sides, rest_m, grid_row)
        first = receivers_before(receivers, west)
        for receiver in range(first, receivers_before(receivers, east)):
            way = receivers.place[receiver] - apex
            block = receivers.block[receiver] if len(receivers.block) else -1
            if receivers.off_centre_m and not (
                (-1 if block == search.own else block) == over and is_within(way, right, left, far)
            ):
                continue
            spare_m = rest_m - norm(way)
            if spare_m > search.spare_m[receiver]:
                search.spare_m[receiver], search.route[receiver] = spare_m, row


@subroutine
def _offer(blocks: Blocks, search: _Search, row: int, edge: int) -> None:
    """Extend a route to the vertex where an edge starts, if that is the best way to a corner."""
    corner, before = blocks.corner[edge], search.routes[row]
    if corner < 0 or blocks.owner[corner] == search.own:
        return
    leg_m = norm(blocks.start[edge] - before.place)
    length_m, best = before.length_m + leg_m, search.best[corner]
    if length_m >= (search.routes[best].length_m - 1e-9 if best else search.reach_m):
        return
    new, slot = search.used[0], search.used[1]
    search.best[corner], search.used[0], search.used[1] = new, new + 1, slot + 1
    search.routes[new] = before
    route = search.routes[new]
    route.place, route.edge, route.length_m = blocks.start[edge], edge, length_m
    route.heading = scaled(route.place - before.place, 1 / leg_m)
    route.turned, route.corners = turn_at_end(before, route.heading), before.corners + 1
    route.before = new - row
    if row == 0:
        route.departure = route.heading
    push(search.heap, slot, length_m, new)


@inline
def _next_settled(blocks: Blocks, search: _Search) -> int:
    """Take the shortest route off the heap that is still the best to its corner; 0 if none is."""
    while search.used[1]:
        shortest = pop(search.heap, search.used[1])
        search.used[1] -= 1
        if search.best[blocks.corner[search.routes[shortest].edge]] == shortest:
            return shortest
    return 0


@kernel
def _keep_used(
    receivers: Receivers, search: _Search, new_row: Ints, spans: Array
) -> tuple[int, int]:
    """Make spans of the receivers' routes, and keep only the routes that they need; count both."""
    routes, count, row_end = search.routes, 0, 0
    for receiver in range(len(search.spare_m)):
        if search.spare_m[receiver] > 0:
            route, last = search.route[receiver], spans[max(count - 1, 0)]
            same_row = receivers.cell[receiver] < row_end
            if same_row and last.end == receiver and last.patch == route:
                last.end += 1
            else:
                row = receivers.cell[receiver] // receivers.columns
                count = add_span(spans, count, row, receiver, receiver + 1, route)
                new_row[route], row_end = 1, (row + 1) * receivers.columns
    for row in range(search.used[0] - 1, 0, -1):
        new_row[row - routes[row].before] |= new_row[row]
    kept = 0
    for row in range(search.used[0]):
        if new_row[row]:
            new_row[row] = kept
            routes[row].before = kept - new_row[row - routes[row].before]
            routes[kept] = routes[row]
            kept += 1
    for index in range(count):
        spans[index].patch = ~new_row[spans[index].patch]
    return kept, count


@inline
def _is_between(way: complex, right: complex, left: complex) -> bool:
    """Tell whether a direction is in a wedge or on its edge, as the corners of a street are."""
    to_right, to_left = cross(right, way), cross(way, left)
    slack = _IN_LINE**2 * dot(way, way)
    return (
        (to_right >= 0 or (to_right**2 < slack * dot(right, right) and dot(right, way) > 0))
        and (to_left >= 0 or (to_left**2 < slack * dot(left, left) and dot(left, way) > 0))
        and max(dot(right, way), dot(left, way)) > 0
    )


@inline
def _push_wedge(search: _Search, right: complex, left: complex, edge: int, over: int) -> None:
    wedge = search.wedges[search.used[2]]
    wedge.right, wedge.left, wedge.edge, wedge.over = right, left, edge, over
    search.used[2] += 1


@inline
def _has_space(search: _Search) -> bool:
    return bool(
        search.used[0] + 2 <= len(search.routes) and search.used[2] + 2 <= len(search.wedges)
    )
