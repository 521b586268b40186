"""Paths: what tracing gives to the rest of the package."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mmwgis._arrays import Bools, Floats, Ints

KINDS = ("los", "reflected")
"""The kinds of path, as tables name them. `Paths.kind` has their places in this list."""
LOS, REFLECTED = range(len(KINDS))


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths to a list of receivers, sorted by receiver, then station.

    A direction is a row (sin azimuth, cos azimuth, sin elevation, cos elevation), pointing away
    from its antenna, with the azimuth clockwise from the grid's north. Differences of angles then
    need only products. All arrays are C-contiguous.

    Attributes:
        start: (receivers + 1,) int64; receiver r has the paths `start[r]:start[r + 1]`.
        station: (n,) int32 row of the station table.
        kind: (n,) int8; `LOS` or `REFLECTED`.
        bounces: (n,) int32.
        length_m: (n,) in three dimensions.
        departure: (n, 4) direction at the station.
        arrival: (n, 4) direction at the receiver.
        points: (n, most bounces + 2, 3) x, y and elevation of the station, each bounce and the
            receiver, which fills the rest of the row. None unless needed.
        building: (n, most bounces) int32 row of the building at each bounce, then -1. Present
            with `points`, except for imported paths.
        foliage_m: (n,) depth of tree crowns crossed. None where the site has no trees.
        loss_db: (n,) loss that came with imported paths. None for our own.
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

    def reach(self, kind: int) -> Bools:
        """Tell which receivers have a path of this kind."""
        reached = np.zeros(self.receiver_count, bool)
        reached[np.searchsorted(self.start, np.flatnonzero(self.kind == kind), "right") - 1] = True
        return reached

    def of_receivers(self, receivers: Ints) -> "Paths":
        """Return the paths of these receivers, in this order. Receiver -1 has none."""
        counts = np.append(np.diff(self.start), 0)[receivers]
        start = np.concatenate([[0], np.cumsum(counts)])
        rows = np.arange(start[-1]) + np.repeat(self.start[receivers] - start[:-1], counts)
        return self.rows(rows, start)

    def rows(self, rows: Ints, start: Ints | None = None) -> "Paths":
        """Return these paths, for receivers that begin at `start` or else for one each."""
        columns: dict[str, Any] = {
            name: column.take(rows, axis=0)
            for name, column in vars(self).items()
            if column is not None and name != "start"
        }
        return Paths(np.arange(len(rows) + 1) if start is None else start, **columns)


def directions(azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
    """Return (n, 4) directions from angles."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.column_stack([np.sin(azimuth), np.cos(azimuth), np.sin(elevation), np.cos(elevation)])


def angles_deg(direction: Floats) -> tuple[Floats, Floats]:
    """Return the azimuths, from 0 to 360, and the elevations of (n, 4) directions."""
    azimuth_deg = np.degrees(np.arctan2(direction[:, 0], direction[:, 1])) % 360
    return azimuth_deg, np.degrees(np.arctan2(direction[:, 2], direction[:, 3]))
