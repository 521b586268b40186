"""What stations are aimed at and chosen for: cells of the grid, or homes with many spots each."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._report import muted
from mmwgis.radio.equipment import reach_m
from mmwgis.simulation.criterion import Criterion
from mmwgis.simulation.prepared import Network, PreparedSite
from mmwgis.tracing.receivers import Receivers
from mmwgis.tracing.tracer import KeptTraces, Scene, Trace


class Targets:
    """Receivers, and the cells or homes that they stand for. One good link serves a target.

    Attributes:
        criterion: What a good link is.
        receivers: One for each cell, or for each spot of a home.
        weight: By target, a whole number.
        owner: By receiver, its target.
        are_homes: Whether the receivers have the customers' antenna, and not the users'.
    """

    def __init__(
        self,
        prepared: PreparedSite,
        receivers: Receivers,
        weight: Floats,
        home: Ints | None = None,
        *,
        criterion: Criterion | None = None,
        scene: Scene | None = None,
    ) -> None:
        self.receivers, self.weight, self.are_homes = receivers, weight, home is not None
        self.criterion = criterion or prepared.criterion(homes=self.are_homes)
        self.owner = np.arange(len(weight)) if home is None else home
        self._prepared = prepared
        scene = scene or (prepared.mounted_scene if self.are_homes else prepared.scene)
        self._scene = scene.direct_only() if self.criterion.is_fixed else scene
        threads = prepared.scenario.compute.threads
        self._traces = defaultdict[float, KeptTraces](
            lambda: KeptTraces(self._scene, receivers, threads)
        )

    def network(self, stations: GeoDataFrame) -> Network:
        """Return stations as these receivers hear them. Their own run warns of their radios."""
        prepared = self._prepared
        scenario = prepared.for_homes if self.are_homes else None
        with muted():
            network = prepared.network(stations, prepared.radio(stations, scenario), self._scene)
        return network.within(reach_m(network.radio)) if self.criterion.is_fixed else network

    def trace(self, network: Network, margin: float = 0) -> Trace:
        """Trace those stations that the last such call did not have.

        Links with less than `margin` of the SNR that they need may be left out.
        """
        if margin := margin * self.criterion.is_fixed:
            network = network.within_reach(self.criterion, margin)
        return self._traces[margin].trace(network.launches)


class Cells(NamedTuple):
    """All cells that weigh something, or a sample of them.

    Attributes:
        number: Rising, in the whole grid.
        weight: Whole numbers.
        sampled: Whether they only stand for the rest.
    """

    number: Ints
    weight: Floats
    sampled: bool


def cell_targets(prepared: PreparedSite, cells: Cells) -> Targets:
    """Return cells as targets."""
    return Targets(prepared, prepared.scene.receivers(cells.number), cells.weight)


def search_cells(weight: Array, most: int) -> Cells:
    """Return the cells of a raster of whole weights or, if there are too many, a seeded sample.

    The cells are laid end to end, each as long as it weighs, and one spot is drawn from each of
    `most` equal stretches. Done row by row, this never lists a large grid whole.
    """
    if np.count_nonzero(weight) <= most:
        number = np.flatnonzero(weight)
        return Cells(number, weight.ravel()[number].astype(float), sampled=False)
    before_row = np.cumsum([0, *weight.sum(axis=1, dtype=np.int64)])
    stretches = np.arange(most) + np.random.default_rng(0).random(most)
    spots = (stretches * (before_row[-1] / most)).astype(np.int64).clip(max=before_row[-1] - 1)
    drawn = [
        row * weight.shape[1]
        + np.searchsorted(np.cumsum(weight[row], dtype=np.int64), own - before_row[row], "right")
        for row, own in enumerate(np.split(spots, np.searchsorted(spots, before_row[1:-1])))
    ]
    number, times = np.unique(np.concatenate(drawn), return_counts=True)
    return Cells(number, times.astype(float), sampled=True)
