"""What a cell offers: to a lone user, and to one more user beside an allocation."""

from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Floats, Ints
from mmwgis._jit import inline, kernel
from mmwgis._lanes import LANES, Lanes, at, counting, part, where
from mmwgis.allocation.channel import (
    Beams,
    Channel,
    heard,
    mean_beam_mw,
    users_antenna,
)
from mmwgis.radio.equipment import Radio
from mmwgis.radio.gain import IDEAL, Antenna, Antennas, as_ideal, own_gain
from mmwgis.radio.link import RateModel, link_rate_mbps, most_mbps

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
        power_mw: Of the new beam; 0 where the station has no beam to spare.
        air_time: Of the new link.
        intra_mw: Of each of the station's other beams, at the new link.
        beam_mw: Of each of its beams, at other stations' links.
        noise_mw: As in `Radio`.
        rate: As in `Radio`.
    """

    power_mw: Floats
    air_time: Floats
    intra_mw: Floats
    beam_mw: Floats
    noise_mw: float
    rate: RateModel


class _Hopes(NamedTuple):
    """What each of one receiver's links would give if no other path brought interference.

    Attributes:
        sinr: As a ratio.
        mbps: No less than the rate; 0 once the link has been tried.
        air_time: As in `_Terms`.
    """

    sinr: Floats
    mbps: Floats
    air_time: Floats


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
    after = np.diff(beams.start) + 1.0
    power_mw = radio.power_mw / after * (after <= radio.max_beams) if sdma else radio.power_mw
    terms = _Terms(
        power_mw=power_mw,
        air_time=np.ones(len(after)) if sdma else 1 / after,
        intra_mw=power_mw * sdma,
        beam_mw=mean_beam_mw(radio, beams),
        noise_mw=radio.noise_mw,
        rate=radio.rate,
    )
    count = len(channel.start) - 1
    best = Newcomers(np.empty(count), np.empty(count), np.empty(count, np.int64))
    most = int(np.diff(channel.start).max(initial=0)) + LANES
    hopes = _Hopes(*np.empty((3, most)))
    _fill_best(radio.antennas, channel, load, terms, hopes, best)
    return best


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
def _fill_summed(start: Ints, station: Ints, gain: Floats, wanted: Ints, total: Floats) -> None:
    for receiver in range(len(total)):
        own: Lanes = 0.0
        end = start[receiver + 1]
        for first in range(start[receiver], end, LANES):
            paths = part(first, end)
            own += where(station[paths] == wanted[receiver], gain[paths], 0.0)
        total[receiver] = sum(own)


@kernel
def _fill_best(
    antennas: Antennas,
    channel: Channel,
    load: Floats,
    terms: _Terms,
    hopes: _Hopes,
    best: Newcomers,
) -> None:
    antenna = users_antenna(antennas)
    for receiver in range(len(best.link)):
        if antenna.kind == IDEAL:
            found = _best_link(as_ideal(antenna), channel, load, terms, hopes, receiver)
        else:
            found = _best_link(antenna, channel, load, terms, hopes, receiver)
        best.sinr[receiver], best.rate_mbps[receiver], best.link[receiver] = found


@inline
def _best_link(
    antenna: Antenna, channel: Channel, load: Floats, terms: _Terms, hopes: _Hopes, receiver: int
) -> tuple[float, float, int]:
    """Find the best link by rate, then SINR, summing interference only for links that could win."""
    begin, end = channel.start[receiver], channel.start[receiver + 1]
    for first in range(begin, end, LANES):
        links, slots = part(first, end), part(first - begin, first - begin + LANES)
        along = own_gain(antenna, channel.look[links]) * channel.path_gain[links]
        hopes.sinr[slots] = at_best = _sinr(channel, terms, links, along * load[links], 0.0)
        hopes.air_time[slots] = air_times = terms.air_time[channel.station[links]]
        hopes.mbps[slots] = air_times * most_mbps(terms.rate, at_best)
    best_mbps = best_sinr = best_time = 0.0
    best = -1
    while True:
        slot = _likeliest(hopes, end - begin, best_mbps, best_sinr, best_time)
        if slot < 0:
            break
        link, air_time, hopes.mbps[slot] = begin + slot, hopes.air_time[slot], 0.0
        intra_gain, inter_mw = heard(antenna, channel, load, terms.beam_mw, receiver, link)
        sinr = _sinr(channel, terms, link, intra_gain, inter_mw)
        mbps = air_time * link_rate_mbps(terms.rate, sinr)
        if mbps > best_mbps or (mbps == best_mbps > 0 and sinr > best_sinr):
            best_mbps, best_sinr, best_time, best = mbps, sinr, air_time, link
    return best_sinr if best_mbps else np.nan, best_mbps, best


@inline
def _likeliest(hopes: _Hopes, count: int, mbps: float, sinr: float, air_time: float) -> int:
    """Return the most hopeful of the links that could beat one with these figures, or -1."""
    most: Lanes = 0.0
    slot = -1.0
    for first in range(0, count, LANES):
        slots = part(first, first + LANES)
        its_mbps, its_sinr = hopes.mbps[slots], hopes.sinr[slots]
        could_win = (its_mbps >= mbps) & ((its_sinr > sinr) | (hopes.air_time[slots] > air_time))
        promise = its_mbps * (1 + _SINR_WEIGHT * its_sinr)
        better = could_win & (promise > most)
        most, slot = where(better, promise, most), where(better, counting(first), slot)
    return int(max(where(most == max(most), slot, -1.0)))


@inline
def _sinr(channel: Channel, terms: _Terms, link: int, intra_gain: float, inter_mw: float) -> float:
    station = at(channel.station[link])
    signal_mw: float = terms.power_mw[station] * channel.link_gain[link]
    intra_mw: float = terms.intra_mw[station] * intra_gain
    return signal_mw / (intra_mw + inter_mw + terms.noise_mw)
