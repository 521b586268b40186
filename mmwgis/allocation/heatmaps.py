"""What a cell offers: to a lone user, and to one more user beside an allocation."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Floats, Ints
from mmwgis._jit import inline, kernel
from mmwgis._lanes import LANES, Lanes, at, counting, part, where
from mmwgis.allocation.beams import Beams
from mmwgis.allocation.channel import Channel, users_antenna
from mmwgis.radio.equipment import Radio
from mmwgis.radio.gain import IDEAL, Antenna, Antennas, as_ideal, gain, own_gain
from mmwgis.radio.link import RateModel, link_rate_mbps, most_mbps
from mmwgis.tracing.paths import row

_SINR_WEIGHT = 1e-12
"""Among links at one rate, the one with the higher SINR is tried first."""


class Newcomers(NamedTuple):
    """What one more user could get at each receiver.

    Attributes:
        sinr: As a ratio; NaN without a link.
        rate_mbps: 0 without a link.
        link: The path that would serve it, or -1.
    """

    sinr: Floats
    rate_mbps: Floats
    link: Ints


class _Terms(NamedTuple):
    """What each station would give one more user.

    Attributes:
        by_station: (n, 4) the new beam's power, which is 0 where there is no beam to spare; the
            new link's air time; the power of each other beam at the new link; and that at other
            stations' links.
        noise_mw: As in `Radio`.
        rate: As in `Radio`.
    """

    by_station: Floats
    noise_mw: float
    rate: RateModel


class _Links(NamedTuple):
    """One receiver's paths, side by side, since each link that is tried reads them all.

    Attributes:
        sinr: Of its link, as a ratio, if no other path brought interference.
        mbps: No less than the rate of that; 0 once the link has been tried.
        air_time: Of its link.
        look: (4, n) the user's view of it.
        station: As in `Channel`.
        loaded: Its gain times its load.
        inter_mw: That, times the power of its station's beams at others' links.
    """

    sinr: Floats
    mbps: Floats
    air_time: Floats
    look: Floats
    station: Floats
    loaded: Floats
    inter_mw: Floats


def strongest(channel: Channel, power: Floats) -> tuple[Floats, Ints]:
    """Return by receiver the greatest `power[station] * link_gain` and its station, or 0 and -1."""
    count = len(channel.start) - 1
    best, station = np.zeros(count), np.full(count, -1, np.int32)
    _fill_strongest(channel.start, channel.station, channel.link_gain, power, best, station)
    return best, station


def summed_path_gain(channel: Channel, station: Ints) -> Floats:
    """Return for each receiver the sum of 1 / L over its paths from one station."""
    total = np.zeros(len(station))
    _fill_summed(channel.start, channel.station, channel.path_gain, station, total)
    return total


def one_more_user(
    radio: Radio, channel: Channel, beams: Beams, load: Floats, *, sdma: bool
) -> Newcomers:
    """Return each receiver's best link among `beams`, whose `path_loads` are `load`."""
    count = len(channel.start) - 1
    best = Newcomers(np.empty(count), np.empty(count), np.empty(count, np.int64))
    most = int(np.diff(channel.start).max(initial=0)) + LANES
    links = _Links._make([*np.empty((3, most)), np.empty((4, most)), *np.empty((3, most))])
    _fill_best(radio.antennas, channel, load, _terms(radio, beams, sdma), links, best)
    return best


@lru_cache(maxsize=4)  # Every band of a city asks, and it has thousands of stations.
def _terms(radio: Radio, beams: Beams, sdma: bool) -> _Terms:
    after = beams.count + 1.0
    power_mw = radio.power_mw / after * (after <= radio.max_beams) if sdma else radio.power_mw
    air_time = np.ones(len(after)) if sdma else 1 / after
    by_station = np.column_stack([power_mw, air_time, power_mw * sdma, beams.mean_mw])
    return _Terms(by_station, radio.noise_mw, radio.rate)


@kernel
def _fill_strongest(
    start: Ints, station: Ints, link_gain: Floats, power: Floats, best: Floats, server: Ints
) -> None:
    for receiver in range(len(best)):
        most, its = 0.0, -1
        for link in range(at(start[receiver]), at(start[receiver + 1])):
            strength = power[at(station[link])] * link_gain[link]
            most, its = max(most, strength), where(strength > most, station[link], its)
        best[receiver], server[receiver] = most, its


@kernel
def _fill_summed(
    start: Ints, station: Ints, path_gain: Floats, wanted: Ints, total: Floats
) -> None:
    for receiver in range(len(total)):
        own: Lanes = 0.0
        end = start[receiver + 1]
        for first in range(start[receiver], end, LANES):
            paths = part(first, end)
            own += where(station[paths] == wanted[receiver], path_gain[paths], 0.0)
        total[receiver] = sum(own)


@kernel
def _fill_best(
    antennas: Antennas,
    channel: Channel,
    load: Floats,
    terms: _Terms,
    links: _Links,
    best: Newcomers,
) -> None:
    antenna = users_antenna(antennas)
    for receiver in range(len(best.link)):
        if antenna.kind == IDEAL:
            found = _best_link(as_ideal(antenna), channel, load, terms, links, receiver)
        else:
            found = _best_link(antenna, channel, load, terms, links, receiver)
        best.sinr[receiver], best.rate_mbps[receiver], best.link[receiver] = found


@inline
def _best_link(
    antenna: Antenna, channel: Channel, load: Floats, terms: _Terms, links: _Links, receiver: int
) -> tuple[float, float, int]:
    """Find the best link by rate, then SINR, summing interference only for links that could win."""
    begin, end = channel.start[receiver], channel.start[receiver + 1]
    for first in range(begin, end, LANES):
        paths, slots = part(first, end), part(first - begin, first - begin + LANES)
        station, look = channel.station[paths], channel.look[paths]
        power_mw, air_times, intra_mw, beam_mw = terms.by_station[station]
        links.loaded[slots] = loaded = channel.path_gain[paths] * load[paths]
        against_mw = intra_mw * own_gain(antenna, look) * loaded + terms.noise_mw
        links.sinr[slots] = power_mw * channel.link_gain[paths] / against_mw
        links.air_time[slots], links.station[slots] = air_times, station
        links.inter_mw[slots] = loaded * beam_mw
        for column in range(len(look)):
            links.look[column][slots] = look[column]
    for first in range(0, end - begin, LANES):
        slots = part(first, first + LANES)
        links.mbps[slots] = links.air_time[slots] * most_mbps(terms.rate, links.sinr[slots])
    best_mbps = best_sinr = best_time = 0.0
    best = -1
    while True:
        slot = _likeliest(links, end - begin, best_mbps, best_sinr, best_time)
        if slot < 0:
            break
        link, air_time, links.mbps[slot] = begin + slot, links.air_time[slot], 0.0
        sinr = _sinr(antenna, channel, terms, links, end - begin, link)
        mbps = air_time * link_rate_mbps(terms.rate, sinr)
        if mbps > best_mbps or (mbps == best_mbps > 0 and sinr > best_sinr):
            best_mbps, best_sinr, best_time, best = mbps, sinr, air_time, link
    return best_sinr if best_mbps else np.nan, best_mbps, best


@inline
def _likeliest(links: _Links, count: int, mbps: float, sinr: float, air_time: float) -> int:
    """Return the most hopeful of the links that could beat one with these figures, or -1."""
    most: Lanes = 0.0
    slot = -1.0
    for first in range(0, count, LANES):
        slots = part(first, first + LANES)
        its_mbps, its_sinr = links.mbps[slots], links.sinr[slots]
        could_win = (its_mbps >= mbps) & ((its_sinr > sinr) | (links.air_time[slots] > air_time))
        promise = its_mbps * (1 + _SINR_WEIGHT * its_sinr)
        better = could_win & (promise > most)
        most, slot = where(better, promise, most), where(better, counting(first), slot)
    return int(max(where(most == max(most), slot, -1.0)))


@inline
def _sinr(
    antenna: Antenna, channel: Channel, terms: _Terms, links: _Links, count: int, link: int
) -> float:
    """Return equation 6 for a newcomer's link, with the sums of `heard`."""
    home, aim, look = channel.station[at(link)], row(channel.look, link), links.look
    power_mw, _, intra_mw, _ = row(terms.by_station, home)
    against_mw: Lanes = 0.0
    for first in range(0, count, LANES):
        slots = part(first, first + LANES)
        is_home = links.station[slots] == home
        arriving_mw = where(is_home, intra_mw * links.loaded[slots], links.inter_mw[slots])
        views = look[0][slots], look[1][slots], look[2][slots], look[3][slots]
        against_mw += gain(antenna, aim, views) * arriving_mw
    signal_mw: float = power_mw * channel.link_gain[at(link)]
    return signal_mw / (sum(against_mw) + terms.noise_mw)
