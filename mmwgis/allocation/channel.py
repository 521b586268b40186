"""Paths as the antennas weigh them: the sums of equations 5, 9 and 10."""

from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Floats, Ints
from mmwgis._jit import inline, kernel
from mmwgis.radio.equipment import Radio
from mmwgis.radio.gain import (
    Antenna,
    Antennas,
    Direction,
    View,
    add_beam,
    best_sector,
    gain,
    pick,
    view,
)
from mmwgis.tracing.paths import Paths

_BATCH = 256
_GAINS_AT_ONCE = 50_000_000  # Between these, Python sees Ctrl-C.


class Channel(NamedTuple):
    """Paths with their gains. A link is a path with both antennas steered along it.

    Attributes:
        start: As in `Paths`.
        station: As in `Paths`.
        departure: As in `Paths`.
        path_gain: 1 / L.
        sector: Of the station, for a beam along the path.
        steer: (n, 4) view of that beam.
        look: (n, 4) the user's view of the path.
        link_gain: T of equation 5.
    """

    start: Ints
    station: Ints
    departure: Floats
    path_gain: Floats
    sector: Ints
    steer: Floats
    look: Floats
    link_gain: Floats


class Beams(NamedTuple):
    """The beams in use: station s has `start[s]:start[s + 1]`, sorted by sector.

    A beam's `weight` is its power, averaged over time, over the mean of its station's beams.
    """

    start: Ints
    sector: Ints
    steer: Floats
    weight: Floats


def build_channel(radio: Radio, paths: Paths) -> Channel:
    """Weigh paths with the network's losses and antennas."""
    count = len(paths)
    channel = Channel(
        start=paths.start,
        station=paths.station,
        departure=paths.departure,
        path_gain=radio.losses.gain(paths),
        sector=np.empty(count, np.int64),
        steer=np.empty((count, 4)),
        look=np.empty((count, 4)),
        link_gain=np.empty(count),
    )
    _fill_channel(radio.antennas, channel, paths.arrival)
    return channel


def link_snr(radio: Radio, channel: Channel) -> Floats:
    """Return each link's SNR at undivided power, as a ratio."""
    return (radio.power_mw / radio.noise_mw)[channel.station] * channel.link_gain


def beams_of(
    channel: Channel, links: Ints, station_count: int, weight: Floats | None = None
) -> Beams:
    """Return the beams that serve these links."""
    order = np.lexsort((channel.sector[links], channel.station[links]))
    links, weight = links[order], np.ones(len(links)) if weight is None else weight[order]
    start = np.searchsorted(channel.station[links], np.arange(station_count + 1))
    return Beams(start, channel.sector[links], channel.steer[links], weight)


def mean_beam_mw(radio: Radio, beams: Beams) -> Floats:
    """Return each station's power over its links: SDMA divides the power, TDMA the time."""
    return radio.power_mw / np.maximum(np.diff(beams.start), 1)


def path_loads(radio: Radio, channel: Channel, beams: Beams) -> Floats:
    """Return for each path the sum of the gains along it of all its station's beams."""
    load = np.empty(len(channel.station))
    # Short keys sort in linear time. Stations that share one only make shorter batches.
    order = np.argsort(channel.station.astype(np.uint16), kind="stable")
    scratch = np.empty((4, _BATCH)), np.empty(_BATCH)
    parts = 1 + len(order) * int(np.diff(beams.start).max(initial=0)) // _GAINS_AT_ONCE
    for rows in np.array_split(order, parts):
        _fill_loads(radio.antennas, channel, beams, rows, *scratch, load)
    return load


def aligned_gains(radio: Radio, channel: Channel) -> Floats:
    """Return (n, 2) gains of the station and the user along each link: equations 1 and 2."""
    gains = np.empty((len(channel.station), 2))
    _fill_aligned(radio.antennas, channel, gains)
    return gains


@inline
def row(directions: Floats, index: int) -> Direction:
    """Return a row of directions or views as a tuple."""
    at = np.uint64(index)  # Unsigned, to spare the test for a negative index.
    return directions[at, 0], directions[at, 1], directions[at, 2], directions[at, 3]


@inline
def users_antenna(antennas: Antennas) -> Antenna:
    """Return the antenna that all users have."""
    return pick(antennas, len(antennas.rows) - 1)


@inline
def station_gain(antenna: Antenna, channel: Channel, link: int, path: int) -> float:
    """Return equation 3: the gain along `path` of the beam that serves `link`."""
    look: View = row(channel.steer, path)
    if channel.sector[path] != channel.sector[link]:
        look = view(antenna, channel.sector[link], row(channel.departure, path))
    return gain(antenna, row(channel.steer, link), look)


@inline
def path_weight(antenna: Antenna, channel: Channel, link: int, path: int) -> float:
    """Return equation 4 over the loss: how well a user on `link` hears `path`."""
    path_gain: float = channel.path_gain[path]
    return gain(antenna, row(channel.look, link), row(channel.look, path)) * path_gain


@inline
def heard(
    antenna: Antenna, channel: Channel, load: Floats, beam_mw: Floats, receiver: int, link: int
) -> tuple[float, float]:
    """Return the gain from all beams of the link's own station, and the power from the others.

    The first is equation 9 without its power, the second equation 10. `beam_mw` is each
    station's mean power in a beam: its power over its links, under TDMA and SDMA alike.
    """
    own_gain = inter_mw = 0.0
    for path in range(channel.start[receiver], channel.start[receiver + 1]):
        path_gain = path_weight(antenna, channel, link, path) * load[path]
        if channel.station[path] == channel.station[link]:
            own_gain += path_gain
        else:
            inter_mw += path_gain * beam_mw[channel.station[path]]
    return own_gain, inter_mw


@kernel
def _fill_channel(antennas: Antennas, channel: Channel, arrival: Floats) -> None:
    user = users_antenna(antennas)
    for receiver in range(len(channel.start) - 1):
        first, last = channel.start[receiver], channel.start[receiver + 1]
        while first < last:
            station = pick(antennas, channel.station[first])
            end = first
            while end < last and channel.station[end] == channel.station[first]:
                channel.sector[end] = sector = best_sector(station, row(channel.departure, end))
                put(channel.steer, end, view(station, sector, row(channel.departure, end)))
                put(channel.look, end, view(user, 0, row(arrival, end)))
                end += 1
            for link in range(first, end):
                total = 0.0
                for path in range(first, end):
                    weight = path_weight(user, channel, link, path)
                    total += weight * station_gain(station, channel, link, path)
                channel.link_gain[link] = total
            first = end


@kernel
def _fill_loads(
    antennas: Antennas,
    channel: Channel,
    beams: Beams,
    order: Ints,
    looks: Floats,
    totals: Floats,
    load: Floats,
) -> None:
    """Sweep each beam over a batch of its station's paths."""
    first = 0
    while first < len(order):
        station, count, sector = channel.station[order[first]], 0, -1
        most = min(len(totals), len(order) - first)
        while count < most and channel.station[order[first + count]] == station:
            totals[count] = 0.0
            count += 1
        antenna = pick(antennas, station)
        for beam in range(beams.start[station], beams.start[station + 1]):
            if beams.sector[beam] != sector:
                sector = beams.sector[beam]
                for at in range(count):
                    look = view(antenna, sector, row(channel.departure, order[first + at]))
                    looks[0, at], looks[1, at], looks[2, at], looks[3, at] = look
            add_beam(antenna, row(beams.steer, beam), beams.weight[beam], looks, count, totals)
        for at in range(count):
            load[order[first + at]] = totals[at]
        first += count


@kernel
def _fill_aligned(antennas: Antennas, channel: Channel, gains: Floats) -> None:
    for link in range(len(gains)):
        steer, look = row(channel.steer, link), row(channel.look, link)
        gains[link, 0] = gain(pick(antennas, channel.station[link]), steer, steer)
        gains[link, 1] = gain(users_antenna(antennas), look, look)


@inline
def put(views: Floats, index: int, value: View) -> None:
    """Write a row of views."""
    views[index, 0], views[index, 1], views[index, 2], views[index, 3] = value
