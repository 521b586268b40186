"""The tracer's front: a scene, stations placed in it, and their paths to any receivers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.recfunctions import repack_fields

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._lanes import LANES
from mmwgis._workers import map_jobs
from mmwgis.geometry.grid import CENTRE_NUDGE_M, Grid
from mmwgis.geometry.ground import Ground
from mmwgis.geometry.site import Site
from mmwgis.tracing import gather
from mmwgis.tracing.corners import ROUTE, Blocks, build_blocks, trace_corners
from mmwgis.tracing.foliage import Foliage, build_foliage, foliage_depth_m
from mmwgis.tracing.fresnel import sight
from mmwgis.tracing.heap import ENTRY
from mmwgis.tracing.hills import Hills, build_hills, find_crests
from mmwgis.tracing.mesh import Mesh, build_mesh, in_mesh_plane, locate
from mmwgis.tracing.obstacles import Obstacles
from mmwgis.tracing.paths import CORNER, LOS, Paths, rows_of_receivers
from mmwgis.tracing.receivers import (
    LIT,
    SPAN,
    Patches,
    Receivers,
    cell_antennas,
    index_cells,
    index_points,
    unlit,
)
from mmwgis.tracing.wedges import (
    ENDLESS,
    PATCH,
    WEDGE,
    WEDGES_A_LAYER,
    Launch,
    Pending,
    first_wedges,
    push_wedges,
)

# A micrometre takes a station off every wall and line of vertices that round numbers put it on.
_STATION_NUDGE_M = complex(-0.5772157e-6, 0.9159656e-6)
_FIRST_BUFFERS = 256, 4096, 65536  # Wedges, patches and spans.
_BAND_PATHS = 100_000
_STATIONS_A_TASK = 50

# Once it has freed a block this large, glibc keeps one band's memory for the next. Until then it
# returns it each time, and page faults take a quarter of a station's time: see mallopt(3).
np.empty(30_000_000, np.uint8)


class Rules(NamedTuple):
    """Which paths count, and where they end.

    Attributes:
        user_height_m: Of a cell's antenna, above ground.
        max_bounces: On a path.
        max_length_m: Of a path.
        terrain_step_m: A path is tested against the ground this often.
        min_wall_distance_m: An antenna nearer to a wall's plane gets no bounce off that wall.
        max_corner_length_m: Of a corner path, in plan; 0 for none.
    """

    user_height_m: float
    max_bounces: int
    max_length_m: float
    terrain_step_m: float
    min_wall_distance_m: float
    max_corner_length_m: float


@dataclass(frozen=True, eq=False)
class Scene:
    """All that tracing needs of a site and its settings. It holds no stations, and pickles.

    With `surveyed`, direct paths are those that clear it, whatever the prisms say.
    """

    mesh: Mesh
    grid: Grid
    ground: Ground | None
    hills: Hills | None
    foliage: Foliage | None
    streets: tuple[Mesh, Blocks] | None
    rules: Rules
    surveyed: Obstacles | None = None

    def direct_only(self) -> "Scene":
        """Return the scene with no reflections and no corner paths."""
        return replace(self, streets=None, rules=self.rules._replace(max_bounces=0))

    def launches(self, x: Floats, y: Floats, height_m: Floats) -> list[Launch]:
        """Place stations, given in the working CRS and above ground. They are numbered in order."""
        places, elevation_m = self._in_mesh(x, y, height_m)
        places += _STATION_NUDGE_M
        rules = self.rules
        limits = rules.max_bounces, rules.max_length_m, rules.min_wall_distance_m
        round_m = rules.max_corner_length_m
        rows = zip(places, elevation_m, height_m, locate(self.mesh, places), strict=True)
        return [
            Launch(row, complex(place), float(z), float(height), int(home), *limits, round_m)
            for row, (place, z, height, home) in enumerate(rows)
        ]

    def receivers(self, cells: Ints, window: tuple[slice, slice] | None = None) -> Receivers:
        """Index rising numbers of outdoor cells, counted within `window` or the whole grid."""
        window = window or (slice(0, self.grid.rows), slice(0, self.grid.columns))
        return index_cells(self.grid, window, cells, self.ground, self.rules.user_height_m)

    def scattered_receivers(self, cells: Ints) -> tuple[Receivers, Ints]:
        """Index a few outdoor cells of the whole grid as points; return the number of each."""
        antennas = cell_antennas(self.grid, cells, self.ground, self.rules.user_height_m)
        return index_points(self.receivers(np.empty(0, np.int64)), *antennas)

    def point_receivers(self, x: Floats, y: Floats, height_m: Floats) -> tuple[Receivers, Ints]:
        """Index antennas anywhere in the site, given as stations are; return the number of each."""
        whole, height_m = self.receivers(np.empty(0, np.int64)), np.asarray(height_m, float)
        place, elevation_m = self._in_mesh(x, y, height_m)
        place += complex(*CENTRE_NUDGE_M)
        receivers, number = index_points(whole, place, elevation_m, height_m)
        if self.streets is not None:
            mesh, blocks = self.streets
            block = blocks.block[locate(mesh, receivers.place)].astype(np.int64)
            triangle = np.where(block >= 0, locate(self.mesh, receivers.place), -1)
            receivers = receivers._replace(block=block, triangle=triangle)
        return receivers, number

    def _in_mesh(self, x: Floats, y: Floats, height_m: Floats) -> tuple[Array, Floats]:
        places = np.asarray(x) + 1j * np.asarray(y) - self.mesh.origin
        ground_m = np.zeros(len(places)) if self.ground is None else self.ground.at(x, y)
        return places, ground_m + height_m


def build_scene(site: Site, rules: Rules, threads: int | None = None) -> Scene:
    """Prepare a site for tracing."""
    ground, footprints = site.ground, in_mesh_plane(site, site.buildings.geometry.to_numpy())
    return Scene(
        mesh=build_mesh(site, footprints, site.building_spans_m, threads),
        grid=site.grid,
        ground=ground,
        hills=None if ground is None else build_hills(ground, rules.terrain_step_m),
        foliage=None if site.trees is None else build_foliage(site),
        streets=build_blocks(site, threads) if rules.max_corner_length_m else None,
        rules=rules,
    )


class StationTrace(NamedTuple):
    """One station's share of a `Trace`. Its spans are as found, and `order` sorts its wedges."""

    spans: Array
    wedges: Array
    routes: Array
    order: Ints
    lit: Array


@dataclass(frozen=True, eq=False)
class Trace:
    """Every path from some stations to some receivers, packed as spans of patches and routes.

    A path takes about 100 bytes once unpacked, so large traces are read a band of rows at a time.

    Attributes:
        scene: Where it was traced.
        receivers: What it looked for.
        found: The wedges and routes that found receivers, and the stations.
        sources: Of those.
        spans: Sorted by row, then station, then bounces and walls, with corner paths last.
        span_start: Row n has the spans `span_start[n]:span_start[n + 1]`.
        row_paths: How many paths each row has at most.
        lit: By launch, of `LIT`; it holds every cell of the receivers' window that is reached.
    """

    scene: Scene
    receivers: Receivers
    found: gather.Found
    sources: gather.Sources
    spans: Array
    span_start: Ints
    row_paths: Ints
    lit: Array

    def bands(self) -> list[range]:
        """Cut the rows into bands whose paths fit the processor's cache."""
        batch = np.cumsum(self.row_paths) // _BAND_PATHS
        cuts = [0, *(np.flatnonzero(np.diff(batch)) + 1).tolist(), len(batch)]
        return list(map(range, cuts[:-1], cuts[1:]))

    def receivers_in(self, rows: range) -> slice:
        """Return which receivers lie in a band of rows."""
        cells = np.array([rows.start, rows.stop]) * self.receivers.columns
        return slice(*np.searchsorted(self.receivers.cell, cells).tolist())

    def paths(self, rows: range | None = None, *, points: bool = False) -> Paths:
        """Unpack the paths to a band's receivers, or to all; with their `points` if asked."""
        rows = range(self.receivers.rows) if rows is None else rows
        return self._unpacked(self._listed(rows), self.receivers_in(rows), points)[0]

    def paths_to(self, receivers: Ints, *, points: bool) -> Paths:
        """Unpack the paths to receivers in any order; -1 gets none.

        Without `points`, they can still `unfold` those of the rows that are picked later.
        """
        if not len(self.receivers.place):
            return self.paths(points=True).of_receivers(receivers)
        band = self._listed(range(self.receivers.rows))
        rows, start = rows_of_receivers(band.start, receivers)
        paths, band = self._unpacked(band.of(receivers, start, rows), receivers, points)
        if paths.points is not None:
            return paths
        wedges = repack_fields(self.found.wedges[["apex", "station", "bounces", "walls"]])
        found, most = self.found._replace(wedges=wedges), self.scene.rules.max_bounces
        return replace(paths, unfold=partial(_unfold_rows, found, band, most))

    def _listed(self, rows: range) -> gather.Band:
        receivers, chosen = self.receivers, self.receivers_in(rows)
        most = int(self.row_paths[rows.start : rows.stop].sum())
        start, patch = np.zeros(chosen.stop - chosen.start + 2, np.int64), np.empty(most, np.int32)
        spans = self.spans[self.span_start[rows.start] : self.span_start[rows.stop]]
        gather.list_patches(spans, chosen.start, start, patch)
        ends = receivers.place[chosen], receivers.elevation_m[chosen], receivers.height_m[chosen]
        return gather.Band(*ends, start[:-1], patch)

    def _unpacked(
        self, band: gather.Band, chosen: slice | Ints, points: bool
    ) -> tuple[Paths, gather.Band]:
        """Return those of the listed paths that reach the `chosen` receivers, and their band."""
        scene, rules, count = self.scene, self.scene.rules, len(band.patch)
        is_plain = scene.hills is None and scene.streets is None and not rules.min_wall_distance_m
        if not (is_plain and self.receivers.level):
            limits_m = rules.max_length_m, rules.min_wall_distance_m
            scratch = _unfolded(1, rules.max_bounces)
            gather.select_paths(self.found, band, limits_m, scene.hills, scratch)
            count = band.start[-1]
            band = band._replace(patch=band.patch[:count])
        most = count + LANES
        whole = (np.empty(most, dtype) for dtype in (np.int32, np.int8, np.int32))
        columns = gather.Columns._make([*whole, *np.empty((2, most, 4)), *np.empty((2, most))])
        gather.describe_paths(self.sources, band, columns)
        more: dict[str, Any] = {name: one[:count] for name, one in columns._asdict().items()}
        if scene.streets is not None:
            more |= {"turn_deg": np.zeros(count), "route": ~band.patch, "routes": self._routes}
            over_roof = self.receivers.triangle
            over_roof = over_roof[chosen] if len(over_roof) else over_roof
            ends = more["length_m"], more["departure"], more["arrival"], more["turn_deg"]
            gather.describe_corner_paths(self.found, band, over_roof, *ends)
        obstacles = scene.foliage is not None or not (scene.hills is None or scene.streets is None)
        if points or obstacles:
            more["points"], more["building"] = unfolded = _unfolded(count, rules.max_bounces)
            gather.unfold_paths(self.found, band, unfolded)
        paths = Paths(band.start, **more)
        return self._with_obstacles(paths) if obstacles else paths, band

    @cached_property
    def _routes(self) -> Array:
        routes = _joined([self.found.routes], ROUTE)
        routes["place"] += self.scene.mesh.origin
        return routes

    def _with_obstacles(self, paths: Paths) -> Paths:
        """Add the crowns that paths cross, and the crests that corner paths pass."""
        scene, turning = self.scene, np.flatnonzero(paths.kind == CORNER)
        corner_paths = paths.rows(turning)
        lines, foliage_m, crest = corner_paths.polylines(), None, None
        if scene.foliage is not None:
            assert paths.points is not None
            legs = np.where(paths.kind == CORNER, 0, paths.bounces + 1)
            legs *= (paths.kind != LOS) | (scene.surveyed is None)  # The survey shows the trees.
            foliage_m = foliage_depth_m(scene.foliage, paths.points, legs)
            legs = (
                self.found.routes["corners"][corner_paths.route] + 1 if len(turning) else legs[:0]
            )
            foliage_m[turning] = foliage_depth_m(scene.foliage, lines, legs)
        if scene.hills is not None and len(turning):
            rise_m = lines[:, -1, 2] - lines[:, 0, 2]
            crest, found = np.full(len(paths), -np.inf), np.empty(len(turning))
            find_crests(scene.hills, lines, np.sqrt(corner_paths.length_m**2 - rise_m**2), found)
            crest[turning] = found
        return replace(paths, foliage_m=foliage_m, crest=crest)


def trace(
    scene: Scene, launches: list[Launch], receivers: Receivers, threads: int | None = None
) -> Trace:
    """Trace stations, given in the order of their numbers, on `threads` threads."""
    return KeptTraces(scene, receivers, threads).trace(launches)


class KeptTraces:
    """Traces to fixed receivers. It keeps each station's share, so only new ones cost time."""

    def __init__(
        self,
        scene: Scene,
        receivers: Receivers,
        threads: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        self._scene, self._receivers = scene, receivers
        self._threads, self._scheduler = threads, scheduler
        self._kept: dict[Launch, StationTrace] = {}

    def trace(self, launches: list[Launch], advance: Callable[[], None] = lambda: None) -> Trace:
        """Trace stations as `trace` does, and forget all others. Each new one calls `advance`."""
        spots = [launch._replace(station=0) for launch in launches]
        kept = {spot: self._kept[spot] for spot in spots if spot in self._kept}
        new = [spot for spot in spots if spot not in kept]
        step = 1 if self._scheduler is None else _STATIONS_A_TASK
        found = map_jobs(
            _trace_stations,
            (self._scene, self._receivers),
            (new[first : first + step] for first in range(0, len(new), step)),
            threads=self._threads if len(new) > 1 else 1,
            scheduler=self._scheduler,
        )
        for spot, one in zip(new, chain.from_iterable(found), strict=True):
            kept[spot] = one
            advance()
        self._kept = kept
        return _joined_trace(self._scene, launches, self._receivers, [kept[spot] for spot in spots])


def _trace_stations(where: tuple[Scene, Receivers], launches: list[Launch]) -> list[StationTrace]:
    return [trace_station(*where, launch) for launch in launches]


def trace_station(scene: Scene, receivers: Receivers, launch: Launch) -> StationTrace:
    """Trace one station."""
    mesh = scene.mesh
    wedges, spans, _, lit = _patches(mesh, receivers, launch)
    if scene.surveyed is not None:
        wedges, spans = _over_the_surface(scene, receivers, launch, wedges, spans)
    # No tiling changes the order of walls, so sums over a cell's paths round alike in any tile.
    order = np.lexsort((*wedges["walls"].T[: launch.max_bounces], wedges["bounces"]))
    routes = np.empty(0, ROUTE)
    if scene.streets is not None:
        reach_m = min(launch.max_corner_length_m, launch.max_length_m)
        routes, ends = trace_corners(mesh, scene.streets, receivers, launch, reach_m, lit)
        spans = _joined([spans, ends], SPAN)
    return StationTrace(spans, wedges, routes, order, lit)


def _over_the_surface(
    scene: Scene, receivers: Receivers, launch: Launch, wedges: Array, spans: Array
) -> tuple[Array, Array]:
    """Replace the direct patches by one for each quarter of the compass in which any is seen."""
    assert scene.surveyed is not None
    row = (receivers.north_west - launch.place).imag / receivers.cell_m
    rows = np.floor(row + np.array([-1, 1]) * (launch.max_length_m / receivers.cell_m + 2))
    near = np.arange(*np.searchsorted(receivers.cell[:-1], rows.astype(int) * receivers.columns))
    near = near[abs(receivers.place[near] - launch.place) <= launch.max_length_m]
    places = scene.mesh.origin + np.column_stack(
        [[launch.place] * len(near), receivers.place[near]]
    )
    heights_m = np.column_stack([[launch.elevation_m] * len(near), receivers.elevation_m[near]])
    ends = np.stack([places.real, places.imag, heights_m], axis=2)
    seen = near[sight(scene.surveyed, ends, wavelength_m=1, enough=0).clearance >= 0]
    way = receivers.place[seen] - launch.place
    outward = np.copysign(1, way.real) + 1j * np.copysign(1, way.imag)
    quarters, quarter = np.unique(outward, return_inverse=True)
    direct = np.zeros(len(quarters), PATCH)
    direct["apex"], direct["turn"] = launch.place, 1
    direct["floor"], direct["ceiling"] = -ENDLESS * quarters, ENDLESS * quarters
    direct["bottom_m"], direct["top_m"] = -np.inf, np.inf

    reflects, order = wedges["bounces"] > 0, np.argsort(quarter, kind="stable")
    spans, new, seen = spans[reflects[spans["patch"]]], np.empty(len(seen), SPAN), seen[order]
    spans["patch"] = (np.cumsum(reflects) - 1)[spans["patch"]]
    new["row"], new["first"], new["end"] = receivers.cell[seen] // receivers.columns, seen, seen + 1
    new["patch"] = reflects.sum() + quarter[order]
    return _joined([wedges[reflects], direct], PATCH), _joined([spans, new], SPAN)


def _patches(mesh: Mesh, receivers: Receivers, launch: Launch) -> Patches:
    """Follow a station's wedges, growing the buffers as often as it takes."""
    stack, waiting = np.zeros(_FIRST_BUFFERS[0], WEDGE), np.empty(0, WEDGE)
    heap, left = np.empty(0, ENTRY), np.zeros(2, np.int64)
    wedges = np.empty(_FIRST_BUFFERS[1], WEDGE)
    spans = np.empty(_FIRST_BUFFERS[2] + 2 * receivers.most_spans, SPAN)
    site_m = mesh.square_m * max(mesh.square_columns, len(mesh.square_start) // mesh.square_columns)
    used, lit = np.zeros(2, np.int64), unlit(launch.place, min(launch.max_length_m, site_m))
    first_wedges(mesh, launch, Pending(stack, waiting, heap, left))
    while left.any():
        most_new, rows = WEDGES_A_LAYER * (mesh.most_layers + 1), len(heap)
        stack = _grown(stack, left[0] + most_new)
        needed = max(left[1] + most_new, len(stack))
        waiting, heap = _grown(waiting, needed), _grown(heap, needed)
        heap["row"][rows:] = np.arange(rows, len(heap))
        wedges = _grown(wedges, used[0] + 1)
        spans = _grown(spans, used[1] + receivers.most_spans + 1)
        pending, found = Pending(stack, waiting, heap, left), Patches(wedges, spans, used, lit)
        push_wedges(mesh, receivers, launch, pending, found)
    kept = wedges[: used[0], None].view(np.uint8)[:, : PATCH.itemsize].flatten().view(PATCH)
    spans.resize(used[1], refcheck=False)
    return Patches(kept, spans, used, lit)


def _unfolded(count: int, most_bounces: int) -> gather.Scratch:
    return np.empty((count, most_bounces + 2, 3)), np.empty((count, most_bounces), np.int32)


def _unfold_rows(
    found: gather.Found, band: gather.Band, most_bounces: int, rows: Ints
) -> gather.Scratch:
    """Return the `points` and `building` of some of a band's paths."""
    receiver = np.searchsorted(band.start, rows, "right") - 1
    some = band.of(receiver, np.arange(len(rows) + 1), rows)
    unfolded = _unfolded(len(rows), most_bounces)
    gather.unfold_paths(found, some, unfolded)
    return unfolded


def _joined_trace(
    scene: Scene, launches: list[Launch], receivers: Receivers, found: list[StationTrace]
) -> Trace:
    """Join what `trace_station` found for each of the stations."""
    wedges = _joined([one.wedges for one in found], PATCH)
    routes = _joined([one.routes for one in found], ROUTE)
    counts = np.array([(len(one.wedges), len(one.routes)) for one in found], int).reshape(-1, 2)
    numbers = [one.station for one in launches]
    wedges["station"] = np.repeat(numbers, counts[:, 0])
    routes["station"] = np.repeat(numbers, counts[:, 1])

    row_spans, row_paths = np.zeros((2, receivers.rows), np.int64)
    ends = [np.zeros(len(one.order) + 2, np.int64) for one in found]
    for one, its_ends in zip(found, ends, strict=True):
        gather.count_spans(one.spans, its_ends, row_spans, row_paths)
    span_start = np.append(0, np.cumsum(row_spans))
    spans, free = np.empty(span_start[-1], gather.SORTED_SPAN), span_start.copy()
    for one, its_ends, before in zip(found, ends, np.cumsum(counts, 0) - counts, strict=True):
        gather.sort_spans(one.spans, one.order, its_ends, tuple(before), free, spans)

    def by_number(field: str, dtype: type) -> Array:
        values: Array = np.zeros(max(numbers, default=-1) + 1, dtype)
        values[numbers] = [getattr(one, field) for one in launches]
        return values

    stations = (
        by_number("place", complex),
        by_number("elevation_m", float),
        by_number("height_m", float),
    )
    joined = gather.Found(scene.mesh, wedges, routes, *stations)
    return Trace(
        scene=scene,
        receivers=receivers,
        found=joined,
        sources=gather.sources_of(joined),
        spans=spans,
        span_start=span_start,
        row_paths=row_paths,
        lit=_joined([one.lit for one in found], LIT),
    )


def _grown(buffer: Array, needed: int) -> Array:
    """Return the buffer, or a longer copy if it is more than half full."""
    if 2 * needed <= len(buffer):
        return buffer
    longer = np.empty(4 * needed, buffer.dtype)
    longer.view(np.uint8)[: buffer.nbytes] = buffer.view(np.uint8)
    return longer


def _joined(parts: list[Array], dtype: np.dtype[np.void]) -> Array:
    """Concatenate records as bytes, since NumPy would copy them field by field."""
    return np.concatenate([np.empty(0, np.uint8), *(part.view(np.uint8) for part in parts)]).view(
        dtype
    )
