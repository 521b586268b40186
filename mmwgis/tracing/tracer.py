"""The tracer's front: a scene, stations placed in it, and their paths to any set of cells."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._threads import thread_map
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.ground import Ground
from mmwgis.geometry.site import Site
from mmwgis.tracing import gather
from mmwgis.tracing.foliage import Foliage, build_foliage, foliage_depth_m
from mmwgis.tracing.hills import Hills, build_hills, mark_clear
from mmwgis.tracing.mesh import Mesh, build_mesh, locate
from mmwgis.tracing.paths import LOS, REFLECTED, Paths
from mmwgis.tracing.receivers import SPAN, Receivers, StationTrace, index_receivers
from mmwgis.tracing.wedges import WEDGE, WEDGES_A_LAYER, Launch, first_wedges, push_wedges

# A micrometre takes a station off every wall and line of vertices that round numbers put it on.
_STATION_NUDGE_M = complex(-0.5772157e-6, 0.9159656e-6)
_FIRST_BUFFERS = 256, 4096, 65536  # Wedges, patches and spans.
_BAND_PATHS = 100_000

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
    """

    user_height_m: float
    max_bounces: int
    max_length_m: float
    terrain_step_m: float


@dataclass(frozen=True, eq=False)
class Scene:
    """All that tracing needs of a site and its settings. It holds no stations, and pickles."""

    mesh: Mesh
    grid: Grid
    ground: Ground | None
    hills: Hills | None
    foliage: Foliage | None
    rules: Rules

    def launches(self, x: Floats, y: Floats, height_m: Floats) -> list[Launch]:
        """Place stations, given in the working CRS and above ground. They are numbered in order."""
        places = np.asarray(x) + 1j * np.asarray(y) - self.mesh.origin + _STATION_NUDGE_M
        ground_m = np.zeros(len(places)) if self.ground is None else self.ground.at(x, y)
        rules = self.rules
        rows = zip(places, ground_m + height_m, locate(self.mesh, places), strict=True)
        return [
            Launch(row, complex(place), float(z), int(home), rules.max_bounces, rules.max_length_m)
            for row, (place, z, home) in enumerate(rows)
        ]

    def receivers(self, cells: Ints, window: tuple[slice, slice] | None = None) -> Receivers:
        """Index rising numbers of outdoor cells, counted within `window` or the whole grid."""
        window = window or (slice(0, self.grid.rows), slice(0, self.grid.columns))
        return index_receivers(self.grid, window, cells, self.ground, self.rules.user_height_m)


def build_scene(site: Site, rules: Rules, threads: int | None = None) -> Scene:
    """Prepare a site for tracing."""
    ground = site.ground
    return Scene(
        mesh=build_mesh(site, threads),
        grid=site.grid,
        ground=ground,
        hills=None if ground is None else build_hills(ground, rules.terrain_step_m),
        foliage=None if site.trees is None else build_foliage(site),
        rules=rules,
    )


@dataclass(frozen=True, eq=False)
class Trace:
    """Every path from some stations to some receivers, packed as spans of patches.

    A path takes about 80 bytes once unpacked, so large traces are read a band of rows at a time.

    Attributes:
        scene: Where it was traced.
        receivers: What it looked for.
        station_m: The stations' elevations, by their numbers.
        patches: The wedges that found receivers.
        spans: Sorted by station, then row, then bounces and walls.
        span_start: Launch n has the spans `span_start[n]:span_start[n + 1]`.
        row_paths: How many paths each row has at most.
        lit: (launches, 4) west, south, east and north, in the mesh's plane, of a box that holds
            every cell of the receivers' window that the station reaches.
    """

    scene: Scene
    receivers: Receivers
    station_m: Floats
    patches: Array
    spans: Array
    span_start: Ints
    row_paths: Ints
    lit: Floats

    def bands(self) -> list[range]:
        """Cut the rows into bands whose paths fit the processor's cache."""
        batch = np.cumsum(self.row_paths) // _BAND_PATHS
        cuts = [0, *(np.flatnonzero(np.diff(batch)) + 1).tolist(), len(batch)]
        return list(map(range, cuts[:-1], cuts[1:]))

    def receivers_in(self, band: range) -> slice:
        """Return which receivers lie in a band of rows."""
        cells = np.array([band.start, band.stop]) * self.receivers.columns
        return slice(*np.searchsorted(self.receivers.cell, cells).tolist())

    def paths(self, band: range | None = None, *, points: bool = False) -> Paths:
        """Unpack the paths to a band's receivers, or to all; with their `points` if asked."""
        scene = self.scene
        band = range(self.receivers.rows) if band is None else band
        chosen = self.receivers_in(band)
        place = self.receivers.place[chosen]
        ends = self.patches, self.station_m, place, self.receivers.elevation_m[chosen]

        most = int(self.row_paths[band.start : band.stop].sum())
        start = np.zeros(len(place) + 2, np.int64)
        patch, length_m = np.empty(most, np.int32), np.empty(most)
        gather.list_patches(self.spans, self.span_start, chosen.start, start, patch)
        gather.select_paths(*ends, scene.rules.max_length_m, start, patch, length_m)
        start, count = start[:-1], start[-2]
        patch, length_m = patch[:count], length_m[:count]

        corners = building = foliage_m = None
        if points or scene.hills is not None or scene.foliage is not None:
            corners = np.empty((count, scene.rules.max_bounces + 2, 3))
            building = np.empty((count, scene.rules.max_bounces), np.int32)
            gather.unfold_paths(scene.mesh, *ends, start, patch, corners, building)
            if scene.hills is not None:
                clear = np.empty(count, bool)
                mark_clear(scene.hills, corners, clear)
                if not clear.all():
                    kept = np.flatnonzero(clear)
                    start, count = np.searchsorted(kept, start), len(kept)
                    patch, length_m = patch[kept], length_m[kept]
                    corners, building = corners.take(kept, axis=0), building.take(kept, axis=0)

        station, bounces = np.empty(count, np.int32), np.empty(count, np.int32)
        departure, arrival = np.empty((count, 4)), np.empty((count, 4))
        gather.describe_paths(*ends, start, patch, length_m, station, bounces, departure, arrival)
        if scene.foliage is not None and corners is not None:
            foliage_m = foliage_depth_m(scene.foliage, corners, bounces)
        kind = np.where(bounces, np.int8(REFLECTED), np.int8(LOS))
        return Paths(
            start,
            station,
            kind,
            bounces,
            length_m,
            departure,
            arrival,
            corners,
            building,
            foliage_m,
        )


def trace(
    scene: Scene, launches: list[Launch], receivers: Receivers, threads: int | None = None
) -> Trace:
    """Trace stations, given in the order of their numbers, on `threads` threads."""
    return KeptTraces(scene, receivers, threads).trace(launches)


class KeptTraces:
    """Traces to fixed receivers. It keeps each station's share, so only new ones cost time."""

    def __init__(self, scene: Scene, receivers: Receivers, threads: int | None = None) -> None:
        self._scene, self._receivers, self._threads = scene, receivers, threads
        self._kept: dict[Launch, StationTrace] = {}

    def trace(self, launches: list[Launch], advance: Callable[[], None] = lambda: None) -> Trace:
        """Trace stations as `trace` does, and forget all others. Each new one calls `advance`."""
        spots = [launch._replace(station=0) for launch in launches]
        kept = {spot: self._kept[spot] for spot in spots if spot in self._kept}
        new = [spot for spot in spots if spot not in kept]
        work = partial(trace_station, self._scene, self._receivers)
        found = thread_map(work, new, self._threads if len(new) > 1 else 1)
        for spot, one in zip(new, found, strict=True):
            kept[spot] = one
            advance()
        self._kept = kept
        return _joined_trace(self._scene, launches, self._receivers, [kept[spot] for spot in spots])


def reaching(lit: Floats, receivers: Receivers) -> Ints:
    """Return the stations whose box, as in `Trace.lit`, meets the receivers' window."""
    west, north = receivers.north_west.real, receivers.north_west.imag
    cell_m = receivers.cell_m
    low = west - cell_m, north - receivers.rows * cell_m
    high = west + receivers.columns * cell_m, north + cell_m
    return np.flatnonzero(((lit[:, :2] <= high) & (lit[:, 2:] >= low)).all(axis=1))


def _joined_trace(
    scene: Scene, launches: list[Launch], receivers: Receivers, found: list[StationTrace]
) -> Trace:
    """Join what `trace_station` found for each of the stations."""
    patches = _joined([one.patches for one in found], WEDGE)
    spans = _joined([one.spans for one in found], SPAN)
    patch_start, span_start = np.cumsum([(0, 0), *(one.used for one in found)], axis=0).T.copy()
    patches["station"] = np.repeat([one.station for one in launches], np.diff(patch_start))
    row_paths = np.zeros(receivers.rows, np.int64)
    gather.renumber_spans(spans, span_start, patch_start, row_paths)

    station_m = np.zeros(launches[-1].station + 1 if launches else 0)
    station_m[[one.station for one in launches]] = [one.elevation_m for one in launches]
    lit = np.array([one.lit for one in found]).reshape(-1, 4)
    return Trace(scene, receivers, station_m, patches, spans, span_start, row_paths, lit)


def trace_station(scene: Scene, receivers: Receivers, launch: Launch) -> StationTrace:
    """Trace one station, growing the buffers as often as it takes."""
    mesh = scene.mesh
    stack, patches, spans = map(np.empty, _FIRST_BUFFERS, (WEDGE, WEDGE, SPAN))
    used, lit = np.zeros(2, np.int64), np.array([np.inf, np.inf, -np.inf, -np.inf])
    size = first_wedges(mesh, launch, stack)
    while size := push_wedges(
        mesh, receivers, launch, stack, size, StationTrace(patches, spans, used, lit)
    ):
        stack = _grown(stack, size + WEDGES_A_LAYER * (mesh.most_layers + 1))
        patches = _grown(patches, used[0] + 1)
        spans = _grown(spans, used[1] + receivers.rows)
    patches, spans = _joined([patches[: used[0]]], WEDGE), spans[: used[1]]
    # No tiling changes the order of walls, so sums over a cell's paths round alike in any tile.
    order = np.lexsort((*patches["walls"].T[: launch.max_bounces], patches["bounces"]))
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    spans = _sorted(spans, rank[spans["patch"]], len(rank))
    return StationTrace(patches, _sorted(spans, spans["row"].copy(), receivers.rows), used, lit)


def _sorted(spans: Array, keys: Ints, count: int) -> Array:
    """Return spans by a key under `count`, with equal ones in their order."""
    by_key = np.empty_like(spans)
    gather.sort_spans(spans, keys, np.zeros(count + 1, np.int64), by_key)
    return by_key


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
