"""A network whose links come one at a time, with its interference kept up to date.

Only couplings that exist are kept: one for each *pair* of a station and a user with a path between
them. A new beam touches its own station's pairs and nothing else, however large the city.
"""

from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Floats, Ints
from mmwgis._jit import inline
from mmwgis.allocation.channel import Channel, heard, path_weight, station_gain, users_antenna
from mmwgis.radio.equipment import Radio
from mmwgis.radio.gain import Antennas, pick
from mmwgis.radio.link import RateModel


class Couplings(NamedTuple):
    """What stays fixed during an allocation.

    Attributes:
        antennas: As in `Radio`.
        channel: Its receivers are the users.
        sdma: Whether stations share out power (SDMA) or air time (TDMA).
        power_mw: By station.
        max_beams: By station.
        noise_mw: As in `Radio`.
        rate: As in `Radio`.
        user: Of each path.
        pair_start: Station s has the pairs `pair_start[s]:pair_start[s + 1]`.
        pair_paths: (pairs, 2) the first path of each pair, and the one after its last.
    """

    antennas: Antennas
    channel: Channel
    sdma: bool
    power_mw: Floats
    max_beams: Ints
    noise_mw: float
    rate: RateModel
    user: Ints
    pair_start: Ints
    pair_paths: Ints


class State(NamedTuple):
    """The links so far. Values of users without one mean nothing.

    Attributes:
        link: By user; -1 for none.
        own_gain: By user; as `heard` gives it, its own beam included.
        inter_mw: By user.
        beams: By station; how many links it has.
        beam_mw: By station; its power over its links.
        load: By path; as `path_loads` gives it.
        weight: By path; `path_weight` for its user's link.
    """

    link: Ints
    own_gain: Floats
    inter_mw: Floats
    beams: Ints
    beam_mw: Floats
    load: Floats
    weight: Floats


def build_couplings(radio: Radio, channel: Channel, *, sdma: bool) -> Couplings:
    """Index the users' paths by station."""
    stations, users = len(radio.power_mw), len(channel.start) - 1
    user = np.repeat(np.arange(users), np.diff(channel.start))
    bounds = np.flatnonzero(np.diff(user * stations + channel.station, prepend=-1, append=-2))
    order = np.argsort(channel.station[bounds[:-1]], kind="stable")
    first, end = bounds[:-1][order], bounds[1:][order]
    return Couplings(
        antennas=radio.antennas,
        channel=channel,
        sdma=sdma,
        power_mw=radio.power_mw,
        max_beams=radio.max_beams if sdma else np.full(stations, users + 1),
        noise_mw=radio.noise_mw,
        rate=radio.rate,
        user=user,
        pair_start=np.searchsorted(channel.station[first], np.arange(stations + 1)),
        pair_paths=np.column_stack([first, end]),
    )


def empty_state(couplings: Couplings) -> State:
    """Return the state of a network with no links."""
    users, stations = len(couplings.channel.start) - 1, len(couplings.power_mw)
    return State(
        link=np.full(users, -1),
        own_gain=np.zeros(users),
        inter_mw=np.zeros(users),
        beams=np.zeros(stations, np.int64),
        beam_mw=np.zeros(stations),
        load=np.zeros(len(couplings.user)),
        weight=np.zeros(len(couplings.user)),
    )


@inline
def link_sinr(
    couplings: Couplings, link: int, beams: int, intra_gain: float, inter_mw: float
) -> float:
    """Return equation 6 for a link whose station has `beams` links in all."""
    power_mw: float = couplings.power_mw[couplings.channel.station[link]]
    if couplings.sdma:
        power_mw /= beams
        inter_mw += power_mw * intra_gain
    link_gain: float = couplings.channel.link_gain[link]
    return power_mw * link_gain / (inter_mw + couplings.noise_mw)


@inline
def sinr_if_added(couplings: Couplings, state: State, link: int) -> float:
    """Return the SINR that a link would have. Its user's interference is left in `state`."""
    channel, user = couplings.channel, couplings.user[link]
    antenna = users_antenna(couplings.antennas)
    intra_gain, inter_mw = heard(antenna, channel, state.load, state.beam_mw, user, link)
    state.own_gain[user], state.inter_mw[user] = intra_gain, inter_mw
    return link_sinr(couplings, link, state.beams[channel.station[link]] + 1, intra_gain, inter_mw)


@inline
def fill_gains(couplings: Couplings, link: int, gains: Floats) -> None:
    """Write the gain of a link's beam along every path of its station, for the functions here."""
    station = couplings.channel.station[link]
    antenna = pick(couplings.antennas, station)
    for pair in range(couplings.pair_start[station], couplings.pair_start[station + 1]):
        for path in range(couplings.pair_paths[pair, 0], couplings.pair_paths[pair, 1]):
            gains[path] = station_gain(antenna, couplings.channel, link, path)


@inline
def add_link(couplings: Couplings, state: State, link: int, gains: Floats) -> None:
    """Add the link that `sinr_if_added` was last asked about for its user."""
    channel, user, antenna = (
        couplings.channel,
        couplings.user[link],
        users_antenna(couplings.antennas),
    )
    _switch_beam(couplings, state, channel.station[link], gains, 1)
    state.link[user] = link
    state.own_gain[user] += channel.link_gain[link]
    for path in range(channel.start[user], channel.start[user + 1]):
        state.weight[path] = path_weight(antenna, channel, link, path)


@inline
def remove_link(couplings: Couplings, state: State, link: int, gains: Floats) -> None:
    """Take a link away. Its station's other beams get stronger, so others may lose by it."""
    state.link[couplings.user[link]] = -1
    _switch_beam(couplings, state, couplings.channel.station[link], gains, -1)


@inline
def heard_after(
    couplings: Couplings, state: State, pair: int, gains: Floats, change: int
) -> tuple[float, float]:
    """Return a served user's `own_gain` and `inter_mw` with a beam more (1) or less (-1)."""
    first, end = couplings.pair_paths[pair, 0], couplings.pair_paths[pair, 1]
    user, station = couplings.user[first], couplings.channel.station[first]
    before = beam = 0.0
    for path in range(first, end):
        before += state.weight[path] * state.load[path]
        beam += state.weight[path] * gains[path]
    after = before + change * beam
    if couplings.channel.station[state.link[user]] == station:
        return after, state.inter_mw[user]
    after_mw = after * _beam_mw(couplings, station, state.beams[station] + change)
    return state.own_gain[user], state.inter_mw[user] + after_mw - before * state.beam_mw[station]


@inline
def _switch_beam(
    couplings: Couplings, state: State, station: int, gains: Floats, change: int
) -> None:
    for pair in range(couplings.pair_start[station], couplings.pair_start[station + 1]):
        user = couplings.user[couplings.pair_paths[pair, 0]]
        if state.link[user] >= 0:
            state.own_gain[user], state.inter_mw[user] = heard_after(
                couplings, state, pair, gains, change
            )
        for path in range(couplings.pair_paths[pair, 0], couplings.pair_paths[pair, 1]):
            state.load[path] += change * gains[path]
    state.beams[station] += change
    state.beam_mw[station] = _beam_mw(couplings, station, state.beams[station])


@inline
def _beam_mw(couplings: Couplings, station: int, beams: int) -> float:
    power_mw: float = couplings.power_mw[station]
    return power_mw / beams if beams else 0.0
