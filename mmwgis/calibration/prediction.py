"""Predict a walk test's spots under any terms, from few enough paths to keep in memory.

A spot in a city hears dozens of stations, and only the strongest counts. So a long walk is traced
tile by tile as the rasters are, and each spot keeps the paths of those stations that could be its
strongest under some terms. The levels are still exactly those of all paths.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Bools, Floats, Ints
from mmwgis._report import progress
from mmwgis._threads import thread_map
from mmwgis.allocation.channel import Channel, aligned_gains, build_channel
from mmwgis.allocation.heatmaps import strongest, summed_path_gain
from mmwgis.calibration import fit
from mmwgis.radio.equipment import Radio
from mmwgis.radio.link import from_db, to_db
from mmwgis.radio.losses import Losses
from mmwgis.scenario.load import changed
from mmwgis.scenario.settings import ComputeSettings, Scenario
from mmwgis.simulation.prepared import Network
from mmwgis.tracing.paths import KINDS, Paths, rows_of_receivers
from mmwgis.tracing.receivers import Receivers, reaching
from mmwgis.tracing.tracer import Trace, trace
from mmwgis.tracing.wedges import Launch

_MOST_AT_ONCE = 20_000
_ROUNDING = 1e-6


class _Band(NamedTuple):
    """The paths to some spots. In place of their points they have their walls' loss."""

    spots: Ints
    paths: Paths
    wall_db: Floats

    def loss_db(self, losses: Losses) -> Floats:
        """Return each path's loss."""
        no_walls = replace(losses, walls=None, bounce_loss_db=0)
        return no_walls.path_loss_db(self.paths) + self.wall_db

    def channel(self, radio: Radio, losses: Losses) -> Channel:
        """Return the paths' gains."""
        return build_channel(radio, replace(self.paths, loss_db=self.loss_db(losses)))


@dataclass(frozen=True, eq=False)
class Predictor:
    """The paths to `count` spots from the stations that may serve them, and what was measured."""

    scenario: Scenario
    radio: Radio
    quantity: str
    count: int
    bands: list[_Band]

    def predict(self, terms: fit.Terms) -> tuple[Floats, Floats, Ints]:
        """Return each spot's level, path loss and server, as the rasters would have them.

        The server is -1 where no path reaches.
        """
        scenario = changed(self.scenario, terms)
        losses = replace(self.radio.losses, radio=scenario.radio, streets=scenario.streets)
        (level_mw, gain), server = np.zeros((2, self.count)), np.full(self.count, -1)
        for band in self.bands:
            channel = band.channel(self.radio, losses)
            level_mw[band.spots], own = strongest(channel, _power_mw(self.radio, self.quantity))
            gain[band.spots], server[band.spots] = summed_path_gain(channel, own), own
        with np.errstate(divide="ignore"):
            loss_db = -to_db(gain) - sum(losses.allowances_db.values())
            return -loss_db if self.quantity == "path_loss_db" else to_db(level_mw), loss_db, server

    def kinds(self, server: Ints) -> Ints:
        """Return the most direct kind of path from each spot's server."""
        kind = np.full(self.count, len(KINDS), np.int8)
        for spots, paths, _ in self.bands:
            spot = spots[paths.receiver]
            own = paths.station == server[spot]
            np.minimum.at(kind, spot[own], paths.kind[own])
        return kind


def trace_spots(
    scenario: Scenario, network: Network, quantity: str, cell: Ints, serving: Ints
) -> Predictor:
    """Trace to spots in rising cells, each from its `serving` station or, for -1, from all."""
    scene, radio, threads = network.scene, network.radio, scenario.compute.threads
    # A site's further sectors are `a#2` and so on, and its id in a log stands for them all.
    ids = network.stations.set_index("id").index
    first = ids.get_indexer(ids.str.replace(r"#\d+$", "", regex=True))

    def band_of(traced: Trace, spots: Ints, receiver: Ints, rows: range) -> _Band:
        chosen, paths = traced.receivers_in(rows), traced.paths(rows, points=radio.needs_points)
        wall_db = radio.losses.wall_loss_db(paths)
        paths = replace(paths, points=None, building=None, route=None, routes=None)
        own = slice(*np.searchsorted(receiver, [chosen.start, chosen.stop]))
        path, start = rows_of_receivers(paths.start, receiver[own] - chosen.start)
        wanted, station = np.repeat(serving[spots[own]], np.diff(start)), paths.station[path]
        kept = np.flatnonzero((wanted < 0) | (wanted == station) | (wanted == first[station]))
        paths = paths.rows(path[kept], np.searchsorted(kept, start))
        band = _Band(spots[own], paths, wall_db[path[kept]])
        contends = _may_be_strongest(band, radio, _power_mw(radio, quantity))
        return _Band(band.spots, paths.only(contends), band.wall_db[contends])

    bands: list[_Band] = []
    for launches, receivers, spots, receiver in _batches(network, cell, scenario.compute):
        traced = trace(scene, launches, receivers, threads)
        bands += thread_map(partial(band_of, traced, spots, receiver), traced.bands(), threads)
        del traced  # Before the next is made.
    return Predictor(scenario, radio, quantity, len(cell), bands)


def _batches(
    network: Network, cell: Ints, compute: ComputeSettings
) -> Iterator[tuple[list[Launch], Receivers, Ints, Ints]]:
    """Yield what to trace at once, the spots that it is for, and their receivers, which rise."""
    scene, label = network.scene, "Tracing paths to the walk"
    if len(cell) <= _MOST_AT_ONCE:  # Tiles would trace each station several times.
        cells, which = np.unique(cell, return_inverse=True)
        receivers, number = scene.scattered_receivers(cells)
        spots = np.argsort(number[which], kind="stable")
        with progress(label):
            yield network.launches, receivers, spots, number[which[spots]]
        return
    row, column = np.divmod(cell, scene.grid.columns)
    windows = list(scene.grid.windows(compute.tile_cells))
    with progress(label, len(windows)) as advance:
        lit = network.trace_cells(cell[:0], compute.threads)[1]
        for down, across in windows:
            is_in = (down.start <= row) & (row < down.stop)
            spots = np.flatnonzero(is_in & (across.start <= column) & (column < across.stop))
            if len(spots):
                before = (row[spots] - down.start) * (across.stop - across.start) - across.start
                cells, receiver = np.unique(before + column[spots], return_inverse=True)
                receivers = scene.receivers(cells, (down, across))
                launches = [network.launches[station] for station in reaching(lit, receivers)]
                yield launches, receivers, spots, receiver
            advance()


def _power_mw(radio: Radio, quantity: str) -> Floats:
    power_mw = radio.broadcast_mw if quantity == "rsrp_dbm" else radio.power_mw
    assert power_mw is not None
    return power_mw


def _may_be_strongest(band: _Band, radio: Radio, power_mw: Floats) -> Bools:
    """Tell the paths of the stations that no single path outdoes under all terms.

    The offset moves all alike. Without trees and crests, which only weaken it, a station's level
    in dB is convex in the clutter and corner terms, and that of any one path is concave. So a
    path that outdoes a station at the four extremes of those terms does so everywhere between.
    """
    paths, streets = band.paths, radio.losses.streets
    if not len(paths):
        return np.empty(0, bool)
    bare = band._replace(paths=replace(paths, foliage_m=None, crest=None))
    station_mw, path_gain = [], []
    opens = np.diff(paths.receiver * len(power_mw) + paths.station, prepend=-1) != 0
    for clutter, corner_db in product(
        fit.span(fit.CLUTTER, streets.clutter_exponent),
        fit.span(fit.CORNER, streets.corner_loss_db),
    ):
        extreme = {"clutter_exponent": clutter, "corner_loss_db": corner_db}
        losses = replace(radio.losses, streets=streets.model_copy(update=extreme))
        channel = bare.channel(radio, losses)
        link_mw = power_mw[paths.station] * channel.link_gain
        station_mw.append(np.maximum.reduceat(link_mw, np.flatnonzero(opens)))
        path_gain.append(from_db(-sum(losses.allowances_db.values()) - band.loss_db(losses)))
    path_mw = power_mw[paths.station] * aligned_gains(radio, channel).prod(axis=1) * path_gain

    # Any path would do. Each spot tries its strongest at each extreme, and midway.
    starts, spot = np.unique(paths.receiver, return_index=True, return_inverse=True)[1:]
    outdone = np.zeros(opens.sum(), bool)
    for score in *path_mw, path_mw.prod(axis=0):
        is_best = score == np.maximum.reduceat(score, starts)[spot]
        best = np.maximum.reduceat(np.arange(len(paths)) * is_best, starts)
        outdone |= (path_mw[:, best[spot[opens]]] * (1 - _ROUNDING) > station_mw).all(axis=0)
    kept: Bools = ~outdone[np.cumsum(opens) - 1]
    return kept
