"""The paper's Algorithm 1, with the work on a crowd kept near linear.

A new beam is tested only against the links that are *watched*. Under TDMA, a link is not if it
would stay over the floor with every other station's full gain on it. Under SDMA all are, but a
station then fills up with few. The load on any other path is worked out only when it is asked for.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import inline, kernel, subroutine
from mmwgis._report import progress
from mmwgis.allocation.channel import beam_gain, heard, path_weight, users_antenna
from mmwgis.allocation.interference import Couplings, link_sinr
from mmwgis.radio.gain import pick
from mmwgis.tracing.paths import put, row

_TURNS_AT_ONCE = 2000
"""Between these, Python reports progress and sees Ctrl-C."""
_BEARINGS = 128

_WATCHED = np.dtype(
    [
        ("look", float, (1, 4)),  # The station's view of the path.
        ("weight", float),  # As `path_weight` gives it.
        ("heard", float),  # With `user`: its gain from all the station's beams,
        ("more", float),  # and from the one that is being tried.
        ("path", np.int32),
        ("user", np.int32),  # On the last of a user's paths from the station; else -1.
    ],
    align=True,
)
"""A path to a watched link. These are copied side by side, since each new beam reads them all."""
_SERVED = np.dtype(
    [("signal", float), ("intra", float), ("inter_mw", float), ("home", int)], align=True
)
"""A watched link: the gains from its beam and its station's others, and the other stations'."""


class _Network(NamedTuple):
    """The links so far.

    Attributes:
        link: By user; -1 for none.
        served: By user, of `_SERVED`.
        beams: By station, how many it has.
        beam_mw: By station, its power over its beams.
        first: By station, where its rows start in the next three.
        sector: Of each beam.
        steer: Of each beam.
        watched: Of `_WATCHED`.
        end: By station, where its rows of `watched` end.
        refuser: By station and bearing, the row of `watched` where the user starts who last
            refused a beam there, or -1. It will likely refuse the next, so it is asked first.
        load: By path, as `path_loads` gives it, for the first `counted` beams of its station.
        counted: By path.
    """

    link: Ints
    served: Array
    beams: Ints
    beam_mw: Floats
    first: Ints
    sector: Ints
    steer: Floats
    watched: Array
    end: Ints
    refuser: Ints
    load: Floats
    counted: Ints


def greedy(couplings: Couplings, candidates: Ints) -> Ints:
    """Take each candidate link in turn, unless it or an earlier one would fall under the floor.

    Return each user's link, or -1.
    """
    channel, stations, paths = couplings.channel, len(couplings.power_mw), len(couplings.user)
    counts = np.bincount(channel.station, minlength=stations)
    network = _Network(
        link=np.full(len(channel.start) - 1, -1),
        served=np.empty(len(channel.start) - 1, _SERVED),
        beams=np.zeros(stations, np.int64),
        beam_mw=np.zeros(stations),
        first=np.cumsum(counts) - counts,
        sector=np.empty(paths, np.int64),
        steer=np.empty((paths, 4)),
        watched=np.empty(paths, _WATCHED),
        end=np.cumsum(counts) - counts,
        refuser=np.full((stations, _BEARINGS), -1, np.int32),
        load=np.zeros(paths),
        counted=np.zeros(paths, np.int64),
    )
    starts = range(0, len(candidates), _TURNS_AT_ONCE)
    with progress("Trying links", len(starts)) as advance:
        for start in starts:
            _take_in_turn(couplings, network, candidates[start : start + _TURNS_AT_ONCE])
            advance()
    return network.link


@kernel
def _take_in_turn(couplings: Couplings, network: _Network, candidates: Ints) -> None:
    channel = couplings.channel
    for turn in range(len(candidates)):
        link = candidates[turn]
        station, user = channel.station[link], couplings.user[link]
        if network.link[user] >= 0 or network.beams[station] >= couplings.max_beams[station]:
            continue
        turns = math.atan2(channel.departure[link, 0], channel.departure[link, 1]) / math.tau
        bearing = int((turns + 1) * _BEARINGS) % _BEARINGS
        refuser = network.refuser[station, bearing]
        if refuser >= 0 and _first_refuser(couplings, network, link, refuser, refuser + 1) >= 0:
            continue
        is_watched = couplings.sdma or not _is_safe(couplings, link)
        if is_watched and not _reaches_floor(couplings, network, link):
            continue
        first, end = network.first[station], network.end[station]
        refuser = _first_refuser(couplings, network, link, first, end)
        if refuser >= 0:
            network.refuser[station, bearing] = refuser
            continue
        network.link[user] = link
        _add_beam(couplings, network, link)
        if is_watched:
            _watch(couplings, network, link)


@inline
def _is_safe(couplings: Couplings, link: int) -> bool:
    """Tell whether no beams of other stations could put a link under TDMA's floor."""
    channel, user, inter_mw = couplings.channel, couplings.user[link], 0.0
    antenna = users_antenna(couplings.antennas)
    for path in range(channel.start[user], channel.start[user + 1]):
        station = channel.station[path]
        if station != channel.station[link]:
            most_mw = couplings.power_mw[station] * couplings.antennas.rows[station]["peak"]
            inter_mw += most_mw * path_weight(antenna, channel, link, path)
    return link_sinr(couplings, link, 1, 0.0, 1.01 * inter_mw) >= couplings.rate.sinr_min


@inline
def _reaches_floor(couplings: Couplings, network: _Network, link: int) -> bool:
    """Tell whether a new link would. If so, what its user hears is left in `served`."""
    channel, user, floor = couplings.channel, couplings.user[link], couplings.rate.sinr_min
    antenna, home = users_antenna(couplings.antennas), channel.station[link]
    beams, signal = network.beams[home] + 1, channel.link_gain[link]
    if couplings.sdma:  # Most fail for the beams along their own path alone.
        spare = 1.001 / floor - 1 / link_sinr(couplings, link, beams, 0.0, 0.0)
        most = spare * signal / path_weight(antenna, channel, link, link)
        if _load(couplings, network, link, most) > most:
            return False
    for path in range(channel.start[user], channel.start[user + 1]):
        if couplings.sdma or channel.station[path] != home:
            _load(couplings, network, path, math.inf)
    served = network.served[user]
    served.signal, served.home = signal, home
    served.intra, served.inter_mw = heard(
        antenna, channel, network.load, network.beam_mw, user, link
    )
    return link_sinr(couplings, link, beams, served.intra, served.inter_mw) >= floor


@subroutine
def _load(couplings: Couplings, network: _Network, path: int, most: float) -> float:
    """Bring a path's load up to date and return it, but stop once it passes `most`."""
    channel = couplings.channel
    station = channel.station[path]
    antenna, first = pick(couplings.antennas, station), network.first[station]
    look = row(channel.steer, path)
    load: float = network.load[path]
    beam, end = first + network.counted[path], first + network.beams[station]
    while beam < end and load <= most:
        steer = row(network.steer, beam)
        load += beam_gain(antenna, network.sector[beam], steer, channel, path, look)
        beam += 1
    network.load[path], network.counted[path] = load, beam - first
    return load


@subroutine
def _first_refuser(couplings: Couplings, network: _Network, link: int, first: int, end: int) -> int:
    """Try a beam on the users whose rows of `watched` start in a range, and fill in their `more`.

    Return where the first one starts that it would put under the floor, or else -1.
    """
    channel = couplings.channel
    station, sector, steer = channel.station[link], channel.sector[link], row(channel.steer, link)
    antenna, beams = pick(couplings.antennas, station), network.beams[station] + 1
    before_mw, after_mw = network.beam_mw[station], couplings.power_mw[station] / beams
    slot, more = first, 0.0
    while first < end:
        path = network.watched[slot]
        look = row(path.look, 0)
        more += path.weight * beam_gain(antenna, sector, steer, channel, path.path, look)
        slot += 1
        if path.user >= 0:
            path.more, served = more, network.served[path.user]
            intra, inter_mw = _after(served, station, path, before_mw, after_mw)
            power_mw = couplings.power_mw[served.home]
            if couplings.sdma:
                power_mw = after_mw if served.home == station else network.beam_mw[served.home]
                inter_mw += power_mw * intra
            if power_mw * served.signal < couplings.rate.sinr_min * (inter_mw + couplings.noise_mw):
                return first
            first, more = slot, 0.0
    return -1


@inline
def _add_beam(couplings: Couplings, network: _Network, link: int) -> None:
    """Add the beam that `_first_refuser` has just tried on all."""
    channel = couplings.channel
    station = channel.station[link]
    beam = network.first[station] + network.beams[station]
    network.sector[beam] = channel.sector[link]
    put(network.steer, beam, row(channel.steer, link))
    network.beams[station] += 1
    before_mw = network.beam_mw[station]
    network.beam_mw[station] = after_mw = couplings.power_mw[station] / network.beams[station]
    for slot in range(network.first[station], network.end[station]):
        path = network.watched[slot]
        if path.user >= 0:
            served = network.served[path.user]
            served.intra, served.inter_mw = _after(served, station, path, before_mw, after_mw)
            path.heard += path.more


@inline
def _watch(couplings: Couplings, network: _Network, link: int) -> None:
    channel, user, total = couplings.channel, couplings.user[link], 0.0
    antenna, end = users_antenna(couplings.antennas), channel.start[user + 1]
    for path in range(channel.start[user], end):
        station = channel.station[path]
        if couplings.sdma or station != channel.station[link]:
            copy = network.watched[network.end[station]]
            network.end[station] += 1
            put(copy.look, 0, row(channel.steer, path))
            copy.weight = path_weight(antenna, channel, link, path)
            total += copy.weight * network.load[path]
            copy.path, copy.user = path, -1
            if path + 1 == end or channel.station[path + 1] != station:
                copy.user, copy.heard, total = user, total, 0.0


@inline
def _after(
    served: Any, station: int, path: Any, before_mw: float, after_mw: float
) -> tuple[float, float]:
    """Return a link's `intra` and `inter_mw` with one more beam, which lowers the others' power."""
    if served.home == station:
        return served.intra + path.more, served.inter_mw
    change_mw = (path.heard + path.more) * after_mw - path.heard * before_mw
    return served.intra, served.inter_mw + change_mw
