"""The paper's Algorithm 1, with the work on a crowd kept near linear.

A new beam is tested only against the links that are *watched*. Under TDMA, a link is not if it
would stay over the floor with every other station's full gain on it. Under SDMA all are, but a
station then fills up with few. The load on any other path is worked out only when it is asked for.
"""

from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Floats, Ints
from mmwgis._jit import inline, kernel, subroutine
from mmwgis._report import progress
from mmwgis.allocation.channel import path_weight, station_gain, users_antenna
from mmwgis.allocation.interference import (
    Couplings,
    State,
    count_beam,
    empty_state,
    heard_after,
    link_sinr,
    sinr_if_added,
    switch_pair,
    take_link,
)
from mmwgis.radio.gain import pick

_TURNS_AT_ONCE = 2000
"""Between these, Python reports progress and sees Ctrl-C."""


class _Lists(NamedTuple):
    """Each station's beams and watched pairs, from its `pair_start` on.

    Attributes:
        beams: Their links.
        watched: The pairs. One that has refused a beam moves up, since it will likely do so again.
        watched_count: By station.
        pair: Of each path.
        counted: By path, how many of its station's beams its load holds.
        gains: Scratch, by path.
    """

    beams: Ints
    watched: Ints
    watched_count: Ints
    pair: Ints
    counted: Ints
    gains: Floats


def greedy(couplings: Couplings, candidates: Ints) -> Ints:
    """Take each candidate link in turn, unless it or an earlier one would fall under the floor.

    Return each user's link, or -1.
    """
    state, (first, end) = empty_state(couplings), couplings.pair_paths.T
    by_path, paths = np.argsort(first), len(couplings.user)
    lists = _Lists(
        beams=np.empty(len(first), np.int64),
        watched=np.empty(len(first), np.int64),
        watched_count=np.zeros_like(state.beams),
        pair=np.repeat(by_path, (end - first)[by_path]),
        counted=np.zeros(paths, np.int64),
        gains=np.empty(paths),
    )
    starts = range(0, len(candidates), _TURNS_AT_ONCE)
    with progress("Trying links", len(starts)) as advance:
        for start in starts:
            _take_in_turn(couplings, state, lists, candidates[start : start + _TURNS_AT_ONCE])
            advance()
    return state.link


@kernel
def _take_in_turn(couplings: Couplings, state: State, lists: _Lists, candidates: Ints) -> None:
    for turn in range(len(candidates)):
        link = candidates[turn]
        station, user = couplings.channel.station[link], couplings.user[link]
        if state.link[user] >= 0 or state.beams[station] >= couplings.max_beams[station]:
            continue
        watched = couplings.sdma or not _is_safe(couplings, link)
        if watched:
            _update_loads(couplings, state, lists, link)
            if sinr_if_added(couplings, state, link) < couplings.rate.sinr_min:
                continue
        if not _spares_others(couplings, state, lists, link):
            continue
        first = couplings.pair_start[station]
        for slot in range(first, first + lists.watched_count[station]):
            switch_pair(couplings, state, lists.watched[slot], lists.gains, 1)
        lists.beams[first + state.beams[station]] = link
        count_beam(couplings, state, station, 1)
        take_link(couplings, state, link)
        if watched:
            _update_loads(couplings, state, lists, link)
            _watch(couplings, lists, link)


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


@subroutine
def _update_loads(couplings: Couplings, state: State, lists: _Lists, link: int) -> None:
    """Add the beams that have come since to the loads of the paths that can disturb a link."""
    channel, user = couplings.channel, couplings.user[link]
    for path in range(channel.start[user], channel.start[user + 1]):
        station = channel.station[path]
        if lists.counted[path] < state.beams[station] and _disturbs(couplings, path, link):
            antenna, first = pick(couplings.antennas, station), couplings.pair_start[station]
            for beam in range(first + lists.counted[path], first + state.beams[station]):
                state.load[path] += station_gain(antenna, channel, lists.beams[beam], path)
            lists.counted[path] = state.beams[station]


@inline
def _spares_others(couplings: Couplings, state: State, lists: _Lists, link: int) -> bool:
    """Tell whether all links would stay at or over the floor. If so, their `gains` are filled."""
    channel = couplings.channel
    station = channel.station[link]
    antenna, first = pick(couplings.antennas, station), couplings.pair_start[station]
    for slot in range(first, first + lists.watched_count[station]):
        pair = lists.watched[slot]
        for path in range(couplings.pair_paths[pair, 0], couplings.pair_paths[pair, 1]):
            lists.gains[path] = station_gain(antenna, channel, link, path)
        victim = state.link[couplings.user[couplings.pair_paths[pair, 0]]]
        own_gain, inter_mw = heard_after(couplings, state, pair, lists.gains, 1)
        beams = state.beams[channel.station[victim]] + (channel.station[victim] == station)
        intra_gain = own_gain - channel.link_gain[victim]
        if link_sinr(couplings, victim, beams, intra_gain, inter_mw) < couplings.rate.sinr_min:
            higher = (first + slot) // 2
            lists.watched[slot], lists.watched[higher] = lists.watched[higher], pair
            return False
    return True


@inline
def _watch(couplings: Couplings, lists: _Lists, link: int) -> None:
    channel, user = couplings.channel, couplings.user[link]
    for path in range(channel.start[user], channel.start[user + 1]):
        station, pair = channel.station[path], lists.pair[path]
        if path == couplings.pair_paths[pair, 0] and _disturbs(couplings, path, link):
            lists.watched[couplings.pair_start[station] + lists.watched_count[station]] = pair
            lists.watched_count[station] += 1


@inline
def _disturbs(couplings: Couplings, path: int, link: int) -> bool:
    station = couplings.channel.station
    return bool(couplings.sdma or station[path] != station[link])
