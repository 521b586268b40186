"""Paths: what tracing gives to the rest of the package."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._jit import inline, kernel
from mmwgis._lanes import at
from mmwgis.tracing.vectors import norm

KINDS = ("los", "reflected", "corner")
"""The kinds of path, as tables name them. `Paths.kind` has their places in this list."""
LOS, REFLECTED, CORNER = range(len(KINDS))


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths to a list of receivers, sorted by receiver, then station.

    A direction is a row (sin azimuth, cos azimuth, sin elevation, cos elevation), pointing away
    from its antenna, with the azimuth clockwise from the grid's north. Differences of angles then
    need only products. All arrays are C-contiguous.

    Attributes:
        start: (receivers + 1,) int64; receiver r has the paths `start[r]:start[r + 1]`.
        station: (n,) int32 row of the station table.
        kind: (n,) int8; `LOS`, `REFLECTED` or `CORNER`.
        bounces: (n,) int32; 0 for a corner path.
        length_m: (n,) in three dimensions.
        departure: (n, 4) direction at the station.
        arrival: (n, 4) direction at the receiver.
        points: (n, most bounces + 2, 3) x, y and elevation of the station, each bounce and the
            receiver, which fills the rest of the row. None unless needed. The corners of a
            corner path are not among them: see `polylines`.
        building: (n, most bounces) int32 row of the building at each bounce, then -1. Present
            with `points`, except for imported paths.
        foliage_m: (n,) depth of tree crowns crossed. None where the site has no trees.
        loss_db: (n,) loss that came with imported paths. None for our own.
        lower_end_m: (n,) height above ground of the lower antenna. None for imported paths.
        turn_deg: (n,) sum of a corner path's turns, and 0 for other paths. None without any.
        crest: (n,) for a corner path over terrain, the most of h √(2 / d₁ + 2 / d₂), where the
            ground is h above it, d₁ and d₂ from its ends. -inf for other paths.
        route: (n,) row in `routes` of a corner path, and negative for other paths.
        routes: Of `corners.ROUTE`, with places in the working CRS; not one for each path.
        usable: (n,) whether a link may follow it, or it only interferes. None if all may.
        unfold: Gives `points` and `building` of some rows, where those of all would take too much
            memory. `rows` and `polylines` call it.
    """

    start: Ints
    station: Ints
    kind: Ints
    bounces: Ints
    length_m: Floats
    departure: Floats
    arrival: Floats
    points: Floats | None = None
    building: Ints | None = None
    foliage_m: Floats | None = None
    loss_db: Floats | None = None
    lower_end_m: Floats | None = None
    turn_deg: Floats | None = None
    crest: Floats | None = None
    route: Ints | None = None
    routes: Array | None = None
    usable: Bools | None = None
    unfold: Callable[[Ints], tuple[Floats, Ints]] | None = None

    def __len__(self) -> int:
        return len(self.station)

    @property
    def receiver_count(self) -> int:
        """How many receivers there are, with paths or without."""
        return len(self.start) - 1

    @property
    def receiver(self) -> Ints:
        """The receiver of each path."""
        return np.repeat(np.arange(self.receiver_count), np.diff(self.start))

    def polylines(self) -> Floats:
        """Return `points` with the corners of corner paths too, in rows as wide as that takes."""
        if self.unfold is not None:
            return self.rows(np.arange(len(self))).polylines()
        assert self.points is not None
        if self.route is None or self.routes is None:
            return self.points
        corners = np.append(self.routes["corners"], 0)[np.maximum(self.route, -1)]
        width = max(self.points.shape[1], corners.max(initial=0) + 2)
        points: Floats = self.points.take(
            np.minimum(np.arange(width), self.points.shape[1] - 1), axis=1
        )
        _add_corners(self.routes, self.route, points)
        return points

    def of_receivers(self, receivers: Ints) -> "Paths":
        """Return the paths of these receivers, in this order. Receiver -1 has none."""
        return self.rows(*rows_of_receivers(self.start, receivers))

    def rows(self, rows: Ints, start: Ints | None = None) -> "Paths":
        """Return these paths, for receivers that begin at `start` or else for one each."""
        columns: dict[str, Any] = {
            name: column if name == "routes" else column.take(rows, axis=0)
            for name, column in vars(self).items()
            if column is not None and name not in ("start", "unfold")
        }
        if self.unfold is not None:
            columns["points"], columns["building"] = self.unfold(rows)
        return Paths(np.arange(len(rows) + 1) if start is None else start, **columns)

    def only(self, kept: Bools) -> "Paths":
        """Return some of the paths, to the same receivers."""
        return self.rows(np.flatnonzero(kept), np.append(0, np.cumsum(kept))[self.start])


def direct_paths(station: Ints, ends: Floats, lower_end_m: Floats) -> Paths:
    """Return a path to a receiver of its own for each of (n, 2, 3) ends, whatever lies between."""
    east, north, up = (ends[:, 1] - ends[:, 0]).T
    flat_m = np.maximum(np.hypot(east, north), 1e-9)
    length_m, count = np.hypot(flat_m, up), len(ends)
    departure = np.column_stack([east / flat_m, north / flat_m, up / length_m, flat_m / length_m])
    return Paths(
        np.arange(count + 1), station.astype(np.int32), np.full(count, LOS, np.int8),
        np.zeros(count, np.int32), length_m, departure, departure * (-1, -1, -1, 1),
        points=ends, building=np.empty((count, 0), np.int32), lower_end_m=lower_end_m,
    )  # fmt: skip


def rows_of_receivers(start: Ints, receivers: Ints) -> tuple[Ints, Ints]:
    """Return the rows of these receivers' paths, and where each one's start among them."""
    counts = np.append(np.diff(start), 0)[receivers]
    new_start = np.concatenate([[0], np.cumsum(counts)])
    return np.arange(new_start[-1]) + np.repeat(
        start[receivers] - new_start[:-1], counts
    ), new_start


@kernel
def _add_corners(routes: Array, route: Ints, points: Floats) -> None:
    """Put the corners between each corner path's ends. Elevation is linear along the way."""
    for path in range(len(route)):
        last = route[path]
        if last >= 0:
            leg_m = norm(complex(points[path, 1, 0], points[path, 1, 1]) - routes[last].place)
            slope = (points[path, 1, 2] - points[path, 0, 2]) / (routes[last].length_m + leg_m)
            for index in range(routes[last].corners, 0, -1):
                corner = routes[last]
                points[path, index, 0] = corner.place.real
                points[path, index, 1] = corner.place.imag
                points[path, index, 2] = points[path, 0, 2] + slope * corner.length_m
                last -= corner.before


@inline
def row(table: Array, index: int) -> tuple[float, float, float, float]:
    """Return a row of four columns, such as a direction, as a tuple."""
    own = at(index)
    return table[own, 0], table[own, 1], table[own, 2], table[own, 3]


@inline
def put(table: Array, index: int, values: tuple[float, float, float, float]) -> None:
    """Write a row of four columns."""
    own = at(index)
    table[own, 0], table[own, 1], table[own, 2], table[own, 3] = values


def directions(azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
    """Return (n, 4) directions from angles."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.column_stack([np.sin(azimuth), np.cos(azimuth), np.sin(elevation), np.cos(elevation)])


def angles_deg(direction: Floats) -> tuple[Floats, Floats]:
    """Return the azimuths, from 0 to 360, and the elevations of (n, 4) directions."""
    azimuth_deg = np.degrees(np.arctan2(direction[:, 0], direction[:, 1])) % 360
    return azimuth_deg, np.degrees(np.arctan2(direction[:, 2], direction[:, 3]))
