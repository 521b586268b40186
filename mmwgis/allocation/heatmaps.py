"""What a cell offers: to a lone user, and to one more user beside an allocation."""

from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Floats, Ints
from mmwgis._jit import at, inline, kernel
from mmwgis.allocation.channel import (
    Beams,
    Channel,
    heard,
    mean_beam_mw,
    row,
    users_antenna,
)
from mmwgis.radio.equipment import Radio
from mmwgis.radio.gain import IDEAL, Antenna, Antennas, as_ideal, own_gain
from mmwgis.radio.link import RateModel, link_rate_mbps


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
    _fill_best(radio.antennas, channel, load, terms, np.empty(len(load)), best)
    return best


@kernel
def _fill_strongest(
    start: Ints, station: Ints, link_gain: Floats, power: Floats, best: Floats, server: Ints
) -> None:
    for receiver in range(len(best)):
        for link in range(start[receiver], start[receiver + 1]):
            strength = power[station[link]] * link_gain[link]
            if strength > best[receiver]:
                best[receiver], server[receiver] = strength, station[link]


@kernel
def _fill_summed(start: Ints, station: Ints, gain: Floats, wanted: Ints, total: Floats) -> None:
    for receiver in range(len(total)):
        for path in range(start[receiver], start[receiver + 1]):
            total[receiver] += gain[path] * (station[path] == wanted[receiver])


@kernel
def _fill_best(
    antennas: Antennas, channel: Channel, load: Floats, terms: _Terms, hope: Floats, best: Newcomers
) -> None:
    antenna = users_antenna(antennas)
    for receiver in range(len(best.link)):
        if antenna.kind == IDEAL:
            found = _best_link(as_ideal(antenna), channel, load, terms, hope, receiver)
        else:
            found = _best_link(antenna, channel, load, terms, hope, receiver)
        best.sinr[receiver], best.rate_mbps[receiver], best.link[receiver] = found


@inline
def _best_link(
    antenna: Antenna, channel: Channel, load: Floats, terms: _Terms, hope: Floats, receiver: int
) -> tuple[float, float, int]:
    """Find the best link by rate, then SINR, summing interference only for links that could win."""
    first, end, rate = channel.start[receiver], channel.start[receiver + 1], terms.rate
    likeliest, most = first, 0.0
    for link in range(first, end):
        along = own_gain(antenna, row(channel.look, link)) * channel.path_gain[link]
        hope[at(link - first)] = promise = _sinr(channel, terms, link, along * load[link], 0.0)
        # Among links at the highest rate, air time counts before SINR.
        air_time = terms.air_time[at(channel.station[link])]
        promise += 1e12 * air_time * (promise >= rate.sinr_max)
        likeliest, most = (link, promise) if promise > most else (likeliest, most)
    best_mbps = best_sinr = best_time = 0.0
    best = -1
    for turn in range(first, end):
        # The likeliest link trades places with the first, to set the bar high early.
        link = likeliest if turn == first else first if turn == likeliest else turn
        at_best = hope[at(link - first)]
        air_time = terms.air_time[at(channel.station[at(link)])]
        if (
            ((at_best <= best_sinr) & (air_time <= best_time))
            | (at_best < rate.sinr_min)
            | (air_time * rate.max_rate_mbps < best_mbps)
        ) or air_time * link_rate_mbps(rate, at_best) < best_mbps:
            continue
        intra_gain, inter_mw = heard(antenna, channel, load, terms.beam_mw, receiver, link)
        sinr = _sinr(channel, terms, link, intra_gain, inter_mw)
        mbps = air_time * link_rate_mbps(rate, sinr)
        if mbps > best_mbps or (mbps == best_mbps > 0 and sinr > best_sinr):
            best_mbps, best_sinr, best_time, best = mbps, sinr, air_time, link
    return best_sinr if best_mbps else np.nan, best_mbps, best


@inline
def _sinr(channel: Channel, terms: _Terms, link: int, intra_gain: float, inter_mw: float) -> float:
    station = at(channel.station[link])
    signal_mw: float = terms.power_mw[station] * channel.link_gain[link]
    intra_mw: float = terms.intra_mw[station] * intra_gain
    return signal_mw / (intra_mw + inter_mw + terms.noise_mw)
