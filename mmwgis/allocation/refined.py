"""A better answer than Algorithm 1 to the paper's problem (equations 11 to 14).

From greedy's answer, sweep over the users and give each the link that is best for the whole
network. Early sweeps add seeded noise to each choice (simulated annealing), which lets users get
out of each other's way. The best state seen is then swept without noise until nobody moves.
"""

import math
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Bools, Floats, Ints
from mmwgis._jit import inline, kernel, subroutine
from mmwgis._report import progress
from mmwgis.allocation.channel import station_gain
from mmwgis.allocation.interference import (
    Couplings,
    State,
    add_link,
    empty_state,
    fill_gains,
    link_sinr,
    remove_link,
    sinr_if_added,
)
from mmwgis.radio.gain import pick
from mmwgis.radio.link import link_rate_mbps

_NOISY_SWEEPS = 10
_LEAST_VISITS = 2000  # A tiny network is cheap, so it gets more sweeps.
_MOST_PLAIN_SWEEPS = 50
_NOISE = 0.45, 0.1  # First and last noise, as a share of what a mean user is worth.
_USERS_AT_ONCE = 100  # Between these, Python sees Ctrl-C.
_UNDER_FLOOR = -1e9
"""What a link under the floor is worth: so little that no move ever leaves one there."""
_LEAST_GAIN = 1e-5
"""What a move must gain, so that rounding cannot keep users moving."""


def refine(couplings: Couplings, link: Ints, candidates: Ints, *, fair: bool) -> Ints:
    """Return each user's link, or -1, given greedy's."""
    served, paths = int(np.count_nonzero(link >= 0)), len(couplings.user)
    if not served:
        return link
    is_candidate = np.zeros(paths, bool)
    is_candidate[candidates] = True
    victims = np.empty((np.diff(couplings.pair_start).max(), 4))
    search = Search(fair, is_candidate, np.zeros(1, np.int64), np.empty(paths), victims)

    def copied() -> tuple[float, State, Search]:
        return (
            objective(couplings, state, fair),
            deepcopy(state),
            search._replace(spare=search.spare.copy()),
        )

    def sweep(noise: Floats) -> int:
        return sum(_visit(couplings, state, search, noise, users) for users in batches)

    batches = np.array_split(np.arange(len(link)), -(-len(link) // _USERS_AT_ONCE))
    state = empty_state(couplings)
    for users in batches:
        _lay(couplings, state, link[users], search.gains)
    best = copied()
    # A given share of a user's rate is worth that share under the logarithm.
    worth = 1.0 if fair else best[0] / served
    random = np.random.default_rng(0)
    shares = np.geomspace(*_NOISE, max(_NOISY_SWEEPS, _LEAST_VISITS // max(served, 10)))
    with progress("Refining the links", len(shares) + 1) as advance:
        for share in shares:
            sweep(random.gumbel(0, share * worth, paths))
            if objective(couplings, state, fair) > best[0]:
                best = copied()
            advance()
        _, state, search = best
        for _ in range(_MOST_PLAIN_SWEEPS):
            if not sweep(np.zeros(paths)):
                break
    return state.link


class Search(NamedTuple):
    """What the sweeps need besides the network.

    Attributes:
        fair: Whether a link is worth log(1 + rate in Mbit/s), or else its rate.
        is_candidate: By path; whether its link reaches the floor when alone.
        spare: (1,) how many more users are served than by greedy.
        gains: Scratch, by path.
        victims: Scratch; for each pair of one station its user's signal, noise with interference,
            air time and worth, were the station to share out among one more link.
    """

    fair: bool
    is_candidate: Bools
    spare: Ints
    gains: Floats
    victims: Floats


@kernel
def objective(couplings: Couplings, state: State, fair: bool) -> float:
    """Return what all links are worth."""
    total = 0.0
    for user in range(len(state.link)):
        if state.link[user] >= 0:
            total += _present_worth(couplings, state, fair, user)
    return total


@kernel
def _lay(couplings: Couplings, state: State, links: Ints, gains: Floats) -> None:
    for link in links:
        if link >= 0:
            _switch(couplings, state, link, True, gains)


@kernel
def _visit(couplings: Couplings, state: State, search: Search, noise: Floats, users: Ints) -> int:
    """Give each user in turn its best link, with `noise` added to each one's worth; count moves."""
    channel, moves = couplings.channel, 0
    for user in users:
        old = best = state.link[user]
        bar = _LEAST_GAIN
        if old >= 0:
            _switch(couplings, state, old, False, search.gains)
            search.spare[0] -= 1
            home = channel.station[old]
            shared = _share_out(couplings, state, search, home)
            bar += noise[old] + _gain(couplings, state, search, old, shared, -math.inf)
            # The place that it leaves may do more for a user who has none.
            for pair in range(couplings.pair_start[home], couplings.pair_start[home + 1]):
                first, end = couplings.pair_paths[pair, 0], couplings.pair_paths[pair, 1]
                if state.link[couplings.user[first]] < 0:
                    best, bar = _best_of(
                        couplings, state, search, noise, first, end, shared, best, bar
                    )
            if bar < 0 and search.spare[0] >= 0:
                best, bar = -1, 0.0
        first = channel.start[user]
        while first < channel.start[user + 1]:
            station, end = channel.station[first], first + 1
            while end < channel.start[user + 1] and channel.station[end] == station:
                end += 1
            is_new = old < 0 or station != channel.station[old]
            if is_new and state.beams[station] < couplings.max_beams[station]:
                shared = _share_out(couplings, state, search, station)
                best, bar = _best_of(couplings, state, search, noise, first, end, shared, best, bar)
            first = end
        if best >= 0:
            _switch(couplings, state, best, True, search.gains)
            search.spare[0] += 1
        moves += best != old
    return moves


@subroutine
def _switch(couplings: Couplings, state: State, link: int, on: bool, gains: Floats) -> None:
    fill_gains(couplings, link, gains)
    if on:
        sinr_if_added(couplings, state, link)
        add_link(couplings, state, link, gains)
    else:
        remove_link(couplings, state, link, gains)


@inline
def _best_of(
    couplings: Couplings,
    state: State,
    search: Search,
    noise: Floats,
    first: int,
    end: int,
    shared: float,
    best: int,
    bar: float,
) -> tuple[int, float]:
    """Return the link of one pair that gains more than `bar`, with its gain; else those given."""
    for link in range(first, end):
        if search.is_candidate[link]:
            gain = noise[link] + _gain(couplings, state, search, link, shared, bar - noise[link])
            if gain > bar:
                best, bar = link, gain
    return best, bar


@subroutine
def _share_out(couplings: Couplings, state: State, search: Search, station: int) -> float:
    """Fill in `search.victims` and return what they gain, before any new beam reaches them."""
    channel, total = couplings.channel, 0.0
    beam_mw = couplings.power_mw[station] / (state.beams[station] + 1)
    for slot in range(couplings.pair_start[station + 1] - couplings.pair_start[station]):
        pair = couplings.pair_start[station] + slot
        user = couplings.user[couplings.pair_paths[pair, 0]]
        link = state.link[user]
        if link < 0:
            continue
        home = channel.station[link]
        beams, noise_mw = state.beams[home], state.inter_mw[user] + couplings.noise_mw
        if home == station:
            beams += 1
        else:
            for path in range(couplings.pair_paths[pair, 0], couplings.pair_paths[pair, 1]):
                heard = state.weight[path] * state.load[path]
                noise_mw += heard * (beam_mw - state.beam_mw[station])
        power_mw, air_time = couplings.power_mw[home], 1 / beams
        if couplings.sdma:
            power_mw, air_time = power_mw / beams, 1.0
            noise_mw += power_mw * (state.own_gain[user] - channel.link_gain[link])
        signal_mw = power_mw * channel.link_gain[link]
        worth = _worth(couplings, search.fair, signal_mw / noise_mw, air_time)
        victims = search.victims
        victims[slot, 0], victims[slot, 1] = signal_mw, noise_mw
        victims[slot, 2], victims[slot, 3] = air_time, worth
        total += worth - _present_worth(couplings, state, search.fair, user)
    return total


@subroutine
def _gain(
    couplings: Couplings, state: State, search: Search, link: int, shared: float, bar: float
) -> float:
    """Return what the network gains by a new link, or any value under `bar` if it is under it."""
    channel, victims = couplings.channel, search.victims
    station = channel.station[link]
    beams = state.beams[station] + 1
    air_time = 1.0 if couplings.sdma else 1 / beams
    alone = link_sinr(couplings, link, beams, 0.0, 0.0)
    if shared + _worth(couplings, search.fair, alone, air_time) < bar:
        return -math.inf
    total = shared + _worth(couplings, search.fair, sinr_if_added(couplings, state, link), air_time)
    antenna, beam_mw = pick(couplings.antennas, station), couplings.power_mw[station] / beams
    for slot in range(couplings.pair_start[station + 1] - couplings.pair_start[station]):
        if total < bar:  # A beam only does harm, so the total can only fall.
            break
        pair = couplings.pair_start[station] + slot
        victim = state.link[couplings.user[couplings.pair_paths[pair, 0]]]
        if victim >= 0 and (couplings.sdma or channel.station[victim] != station):
            heard = 0.0
            for path in range(couplings.pair_paths[pair, 0], couplings.pair_paths[pair, 1]):
                heard += state.weight[path] * station_gain(antenna, channel, link, path)
            sinr = victims[slot, 0] / (victims[slot, 1] + heard * beam_mw)
            total += _worth(couplings, search.fair, sinr, victims[slot, 2]) - victims[slot, 3]
    return total


@inline
def _present_worth(couplings: Couplings, state: State, fair: bool, user: int) -> float:
    link = state.link[user]
    beams = state.beams[couplings.channel.station[link]]
    intra_gain = state.own_gain[user] - couplings.channel.link_gain[link]
    sinr = link_sinr(couplings, link, beams, intra_gain, state.inter_mw[user])
    return _worth(couplings, fair, sinr, 1.0 if couplings.sdma else 1 / beams)


@inline
def _worth(couplings: Couplings, fair: bool, sinr: float, air_time: float) -> float:
    if sinr < couplings.rate.sinr_min:
        return _UNDER_FLOOR
    rate_mbps = air_time * link_rate_mbps(couplings.rate, sinr)
    return math.log(1 + rate_mbps) if fair else rate_mbps
