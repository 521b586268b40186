"""Paths as the antennas weigh them: the sums of equations 5, 9 and 10."""

from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Bools, Floats, Ints
from mmwgis._jit import inline, kernel
from mmwgis._lanes import LANES, Lanes, at, part, where
from mmwgis.radio.equipment import Radio
from mmwgis.radio.gain import (
    ARRAY,
    IDEAL,
    Antenna,
    Antennas,
    View,
    as_ideal,
    best_view,
    gain,
    own_gain,
    pick,
    view,
)
from mmwgis.tracing.paths import Paths, row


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
        link_gain: The gain summed over all that station's paths to the receiver, with both beams
            along this one: T of equation 5.
    """

    start: Ints
    station: Ints
    departure: Floats
    path_gain: Floats
    sector: Ints
    steer: Floats
    look: Floats
    link_gain: Floats


def build_channel(radio: Radio, paths: Paths) -> Channel:
    """Weigh paths with the network's losses and antennas."""
    count = len(paths)
    # For most antennas a view is the direction itself, and needs no copy.
    turned = radio.antennas.rows["kind"] > ARRAY
    at_stations, at_users = bool(turned[:-1].any()), bool(turned[-1])
    channel = Channel(
        start=paths.start,
        station=paths.station,
        departure=paths.departure,
        path_gain=radio.losses.gain(paths),
        sector=np.zeros(count, np.int8),
        steer=np.empty((count, 4)) if at_stations else paths.departure,
        look=np.empty((count, 4)) if at_users else paths.arrival,
        link_gain=np.empty(count + LANES)[:count],  # Lanes write past the last link.
    )
    if at_stations:
        fill_station_views(radio, channel)
    if at_users:
        _fill_user_views(radio.antennas, paths.arrival, channel.look)
    _fill_link_gains(radio.antennas, channel)
    if paths.usable is not None:
        channel.link_gain[~paths.usable] = 0
    return channel


def fill_station_views(radio: Radio, channel: Channel) -> None:
    """Fill in a channel's `sector` and `steer`."""
    batches = station_batches(channel.station, np.ones(len(radio.antennas.rows), bool))
    _fill_station_views(radio.antennas, channel, batches)


def link_snr(radio: Radio, channel: Channel) -> Floats:
    """Return each link's SNR at undivided power, as a ratio."""
    return (radio.power_mw / radio.noise_mw)[channel.station] * channel.link_gain


def station_batches(station: Ints, wanted: Bools) -> Ints:
    """Return the paths of the `wanted` stations in rows of `LANES`, each row of one station.

    Rows stay near the paths' own order, for the cache's sake. A short one repeats a path.
    """
    if not wanted.any():
        return np.empty((0, LANES), np.int32)
    batches = np.empty((len(station) // LANES + len(wanted), LANES), np.int32)
    count = _fill_batches(station, wanted, np.zeros(len(wanted), np.int64), batches.ravel())
    return batches[: count // LANES]


def aligned_gains(radio: Radio, channel: Channel) -> Floats:
    """Return (n, 2) gains of the station and the user along each link: equations 1 and 2."""
    gains = np.empty((len(channel.station), 2))
    _fill_aligned(radio.antennas, channel, gains)
    return gains


def beam_gains(antennas: Antennas, station: Ints, direction: Floats) -> Floats:
    """Return (2, n) faces and gains of stations' beams along these directions."""
    found = np.empty((2, len(station)))
    _fill_beams(antennas, station.astype(np.int64), np.ascontiguousarray(direction), found)
    return found


@kernel
def _fill_beams(antennas: Antennas, station: Ints, direction: Floats, found: Floats) -> None:
    for beam in range(len(station)):
        antenna = pick(antennas, station[beam])
        face, steer = best_view(antenna, row(direction, beam))
        found[0, beam], found[1, beam] = face, own_gain(antenna, steer)


@inline
def users_antenna(antennas: Antennas) -> Antenna:
    """Return the antenna that all users have."""
    return pick(antennas, len(antennas.rows) - 1)


@inline
def station_gain(antenna: Antenna, channel: Channel, link: int, path: int) -> float:
    """Return equation 3: the gain along `path` of the beam that serves `link`."""
    steer, look = row(channel.steer, link), row(channel.steer, path)
    return beam_gain(antenna, channel.sector[link], steer, channel, path, look)


@inline
def beam_gain(
    antenna: Antenna, sector: int, steer: View, channel: Channel, path: int, look: View
) -> float:
    """Return the gain of a sector's beam along a path, which its own sector sees as `look`."""
    if antenna.sector_count > 1 and channel.sector[path] != sector:
        look = view(antenna, sector, row(channel.departure, path))
    return gain(antenna, steer, look)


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
    home_gain: Lanes = 0.0
    inter_mw: Lanes = 0.0
    home, look, end = channel.station[link], row(channel.look, link), channel.start[receiver + 1]
    for first in range(channel.start[receiver], end, LANES):
        paths = part(first, end)
        station = channel.station[paths]
        gains = gain(antenna, look, channel.look[paths]) * channel.path_gain[paths] * load[paths]
        home_gain += where(station == home, gains, 0.0)
        inter_mw += where(station == home, 0.0, gains * beam_mw[station])
    return sum(home_gain), sum(inter_mw)


@kernel
def _fill_batches(station: Ints, wanted: Bools, free: Ints, batches: Ints) -> int:
    """`free` is each station's next slot, which is a multiple of `LANES` while it has no row."""
    count = 0
    for path in range(len(station)):
        own = at(station[path])
        if wanted[own]:
            opens = free[own] % LANES == 0
            slot = where(opens, count, free[own])
            batches[at(slot)], free[own], count = path, slot + 1, count + LANES * opens
    for own in range(len(free)):
        for slot in range(free[own], free[own] + -free[own] % LANES):
            batches[slot] = batches[slot - 1]
    return count


@kernel
def _fill_station_views(antennas: Antennas, channel: Channel, batches: Ints) -> None:
    for batch in range(len(batches)):
        station, paths = channel.station[batches[batch, 0]], batches[batch][part(0, LANES)]
        channel.sector[paths], channel.steer[paths] = best_view(
            pick(antennas, station), channel.departure[paths]
        )


@kernel
def _fill_user_views(antennas: Antennas, arrival: Floats, look: Floats) -> None:
    for first in range(0, len(arrival), LANES):
        paths = part(first, len(arrival))
        look[paths] = view(users_antenna(antennas), 0, arrival[paths])


@kernel
def _fill_link_gains(antennas: Antennas, channel: Channel) -> None:
    user, first = users_antenna(antennas), 0
    for receiver in range(at(1), at(len(channel.start))):
        last = channel.start[receiver]
        while first < last:
            own, end = channel.station[at(first)], first + 1
            while end < last and channel.station[at(end)] == own:
                end += 1
            station = pick(antennas, at(own))
            if user.kind == IDEAL and station.kind == IDEAL:
                _add_ideal_links(as_ideal(station), as_ideal(user), channel, first, end)
            else:
                for link in range(first, end):
                    _add_link(station, user, channel, first, link)
            first = end


@inline
def _add_ideal_links(
    station: Antenna, user: Antenna, channel: Channel, first: int, end: int
) -> None:
    """Sum up one station's paths for each of its links. With no tables to read, lanes pay."""
    link = first
    while link < end:
        steer, look = channel.steer[part(link, end)], channel.look[part(link, end)]
        total: Lanes = 0.0
        for path in range(at(first), at(end)):
            weight = gain(user, look, row(channel.look, path)) * channel.path_gain[path]
            total += weight * gain(station, steer, row(channel.steer, path))
        channel.link_gain[part(link, link + LANES)] = total
        link += LANES


@inline
def _add_link(station: Antenna, user: Antenna, channel: Channel, first: int, link: int) -> None:
    """Add a link's path to its station's links from `first` on, and theirs to it."""
    steer, look, sector = row(channel.steer, link), row(channel.look, link), channel.sector[link]
    path_gain = channel.path_gain[link]
    total = own_gain(user, look) * path_gain * own_gain(station, steer)
    for path in range(at(first), at(link)):
        its_steer, its_look = row(channel.steer, path), row(channel.look, path)
        to_it = beam_gain(station, sector, steer, channel, path, its_steer)
        from_it = beam_gain(station, channel.sector[path], its_steer, channel, link, steer)
        total += gain(user, look, its_look) * channel.path_gain[path] * to_it
        channel.link_gain[path] += gain(user, its_look, look) * path_gain * from_it
    channel.link_gain[link] = total


@kernel
def _fill_aligned(antennas: Antennas, channel: Channel, gains: Floats) -> None:
    for link in range(len(gains)):
        steer, look = row(channel.steer, link), row(channel.look, link)
        gains[link, 0] = gain(pick(antennas, channel.station[link]), steer, steer)
        gains[link, 1] = gain(users_antenna(antennas), look, look)
