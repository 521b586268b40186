"""Give users their links under each scheme, and work out what each then gets."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mmwgis._arrays import Bools, Floats, Ints
from mmwgis._jit import kernel
from mmwgis.allocation.beams import Beams, beams_of, path_loads
from mmwgis.allocation.channel import Channel, heard, link_snr, users_antenna
from mmwgis.allocation.greedy import greedy
from mmwgis.allocation.heatmaps import Newcomers, one_more_user
from mmwgis.allocation.hybrid import Groups, form_groups, join_groups
from mmwgis.allocation.interference import build_couplings
from mmwgis.allocation.refined import refine
from mmwgis.allocation.sectors import BySector
from mmwgis.radio.equipment import Radio
from mmwgis.radio.gain import Antennas
from mmwgis.radio.link import link_rates_mbps, to_db
from mmwgis.scenario.settings import AllocationSettings, Mac


@dataclass(frozen=True, eq=False)
class Allocation:
    """What each user gets under one scheme. SNR and SINR are ratios, and NaN without a link.

    Attributes:
        link: The path that serves it, or -1.
        covered: Whether it has a link at or over the floor when alone.
        snr: At undivided power; for a dropped user, that of its best link.
        sinr: Equation 6.
        rate_mbps: Equation 8; 0 without a link.
        intra_mw: Equation 9.
        inter_mw: Equation 10.
        power_mw: Of its beam.
        air_time: Its share of its radio's time.
        beams: All beams that interfere, by the rows of `Radio.by_sector`: none under SU.
        groups: Likewise, where they are sent in groups that take turns.
        asked: If the links were given: `link`, and those that interfere but are under the floor.
            Such a user keeps its `snr` and `sinr`.
    """

    link: Ints
    covered: Bools
    snr: Floats
    sinr: Floats
    rate_mbps: Floats
    intra_mw: Floats
    inter_mw: Floats
    power_mw: Floats
    air_time: Floats
    beams: Beams
    groups: Groups | None = None
    asked: Ints | None = None


@dataclass(frozen=True)
class Scheme:
    """A way for a station to serve its users.

    Attributes:
        about: What it does, in a sentence.
        colour: Of its lines in charts.
        allocate: Takes a radio, a channel and the settings, and gives the receivers their links.
        one_more_user: Gives what each receiver of another channel could get beside an
            allocation, given its beams' `path_loads`. None where users do not affect each other.
        multibeam: Whether a station sends several beams at once. Then `max_beams` applies, and
            there is intra-cell interference.
        fills_up: Whether a station at its `max_beams` takes no more users.
        base: A scheme with the same beams that this one improves on. Each of the two functions
            then gets that scheme's answer as its last argument.
    """

    about: str
    colour: str
    allocate: Callable[..., Allocation]
    one_more_user: Callable[..., Newcomers] | None
    multibeam: bool
    fills_up: bool
    base: str | None = None

    @property
    def shared(self) -> bool:
        """Whether users share the network: they interfere, and a station's rates add up."""
        return self.one_more_user is not None


def _single_user(radio: Radio, channel: Channel, _settings: AllocationSettings) -> Allocation:
    snr, link = link_snr(radio, channel), np.full(len(channel.start) - 1, -1)
    _fill_best_alone(channel, snr, _rounded_db(snr), radio.rate.sinr_min, link)
    return evaluate(radio, channel, "su", link)


def _multi_user(
    mac: Mac, radio: Radio, channel: Channel, settings: AllocationSettings
) -> Allocation:
    candidates = candidate_links(radio, channel)
    couplings = build_couplings(radio, channel, sdma=mac == "sdma")
    link = greedy(couplings, candidates)
    if settings.allocator == "refined":
        link = refine(couplings, link, candidates, fair=settings.objective == "fairness")
    return evaluate(radio, channel, mac, link)


def _hybrid(
    radio: Radio, channel: Channel, _settings: AllocationSettings, tdma: Allocation
) -> Allocation:
    return _grouped(radio, channel, tdma, np.zeros(len(radio.power_mw), bool))


def _grouped(
    radio: Radio, channel: Channel, tdma: Allocation, equal_power: Bools, given: Ints | None = None
) -> Allocation:
    """Send TDMA's links in groups, and mark in `equal_power` the stations that must not do more."""
    link, served = tdma.link, tdma.link >= 0
    while True:
        grouping = form_groups(radio, channel, link, tdma.inter_mw, equal_power, given)
        groups, share, intra_gain = grouping
        size = np.append(np.diff(groups.start), np.nan)[groups.of_user]
        beams = beams_of(radio, channel, link[served], (size * share)[served])
        inter_mw = np.where(served, _heard(radio, channel, beams, link)[1], np.nan)
        power_mw, intra_mw = tdma.power_mw * share, tdma.power_mw * intra_gain
        signal_mw = power_mw * np.append(channel.link_gain, np.nan)[link]
        sinr = signal_mw / (intra_mw + inter_mw + radio.noise_mw)
        # With equal power a station interferes as under TDMA, so this ends with nobody cut off.
        around = channel.station[np.repeat(sinr < radio.rate.sinr_min, np.diff(channel.start))]
        if equal_power[around].all():
            break
        equal_power[around] = True
    air_time = tdma.air_time * size
    return replace(
        tdma,
        sinr=sinr,
        rate_mbps=np.nan_to_num(air_time) * link_rates_mbps(radio.rate, sinr),
        intra_mw=intra_mw,
        inter_mw=inter_mw,
        power_mw=power_mw,
        air_time=air_time,
        groups=groups,
    )


SCHEMES = {
    "su": Scheme(
        "Single user: each as if alone in the network",
        "#0072b2",
        _single_user,
        None,
        multibeam=False,
        fills_up=False,
    ),
    "tdma": Scheme(
        "Time division: a station serves its users in turn",
        "#e69f00",
        partial(_multi_user, "tdma"),
        lambda radio, channel, used, load: one_more_user(
            radio, channel, used.beams, load, sdma=False
        ),
        multibeam=False,
        fills_up=False,
    ),
    "sdma": Scheme(
        "Space division: a station serves its users at once, sharing its power",
        "#009e73",
        partial(_multi_user, "sdma"),
        lambda radio, channel, used, load: one_more_user(
            radio, channel, used.beams, load, sdma=True
        ),
        multibeam=True,
        fills_up=True,
    ),
    "hybrid": Scheme(
        "Space and time division: a station serves groups of compatible beams in turn",
        "#cc79a7",
        _hybrid,
        lambda radio, channel, used, alone: join_groups(radio, channel, used.groups, alone),
        multibeam=True,
        fills_up=False,
        base="tdma",
    ),
}
"""By the names in the settings' `Mac`, from the simplest to the most capable."""


def allocate(
    own: BySector,
    mac: str,
    settings: AllocationSettings,
    done: Mapping[str, Allocation] | None = None,
) -> Allocation:
    """Allocate links to the channel's receivers. `done` holds other schemes' allocations."""
    if done and mac in done:
        return done[mac]
    scheme = SCHEMES[mac]
    base = [allocate(own, scheme.base, settings, done)] if scheme.base else []
    base = [replace(one, link=own.links_of(one.link)) for one in base]
    found = scheme.allocate(own.radio, own.channel, settings, *base)
    return replace(found, link=own.paths_of(found.link))


def given_allocation(own: BySector, mac: str, link: Ints, group: Ints | None = None) -> Allocation:
    """Return what users get on these paths, -1 for none, and under hybrid in any given groups."""
    radio, channel = own.radio, own.channel
    found = evaluate(radio, channel, SCHEMES[mac].base or mac, own.links_of(link))
    if SCHEMES[mac].base:
        # Our own groups say where power is equal, so that they come back with the same figures.
        tdma, equal_power = found, np.zeros(len(radio.power_mw), bool)
        found = _grouped(radio, channel, tdma, equal_power)
        found = found if group is None else _grouped(radio, channel, tdma, equal_power, group)
    holds = found.sinr >= radio.rate.sinr_min
    of_links: dict[str, Any] = {
        name: np.where(holds, getattr(found, name), np.nan)
        for name in ("intra_mw", "inter_mw", "power_mw", "air_time")
    }
    return replace(
        found,
        link=np.where(holds, link, -1),
        asked=link,
        covered=found.covered | (link >= 0),
        **of_links,
    )


def leading_scheme(macs: Iterable[str]) -> str:
    """Return the most capable of these schemes: maps open on it, and plans seek capacity in it."""
    return max(macs, key=list(SCHEMES).index)


def candidate_links(radio: Radio, channel: Channel) -> Ints:
    """Return the links at or over the floor, best first."""
    snr = link_snr(radio, channel)
    links = np.flatnonzero(snr >= radio.rate.sinr_min)
    return links[by_falling_snr(snr[links], channel.path_gain[links])]


def by_falling_snr(snr: Floats, path_gain: Floats) -> Ints:
    """Return the order of links by falling SNR and, where that ties to 0.001 dB, rising loss."""
    return np.lexsort((-path_gain, -_rounded_db(snr)))


def _rounded_db(snr: Floats) -> Floats:
    return np.round(to_db(snr), 3)


def evaluate(radio: Radio, channel: Channel, mac: str, link: Ints) -> Allocation:
    """Work out from scratch what users get on these links; -1 stands for none."""
    served = link >= 0
    links = link[served]
    station = channel.station[links]
    beams = beams_of(radio, channel, links[:0] if mac == "su" else links)
    counts = beams.count
    own_gain, inter_mw = _heard(radio, channel, beams, link)

    power_mw = radio.power_mw[station] / (counts[station] if mac == "sdma" else 1)
    air_time = 1 / counts[station] if mac == "tdma" else np.ones(len(links))
    shares = (counts[station] > 1) & (mac == "sdma")
    intra_mw = np.where(shares, power_mw * (own_gain[served] - channel.link_gain[links]), 0)
    sinr = power_mw * channel.link_gain[links] / (intra_mw + inter_mw[served] + radio.noise_mw)

    def by_user(values: Floats, otherwise: float = np.nan) -> Floats:
        spread = np.full(len(link), otherwise, float)
        spread[served] = values
        return spread

    snr = np.append(link_snr(radio, channel), np.nan)
    best = np.full(len(link), np.nan)
    has_paths = np.diff(channel.start) > 0
    best[has_paths] = np.fmax.reduceat(snr, channel.start[:-1][has_paths])
    covered = best >= radio.rate.sinr_min
    return Allocation(
        link=link,
        covered=covered,
        snr=np.where(covered & ~served, best, snr[link]),
        sinr=by_user(sinr),
        rate_mbps=by_user(air_time * link_rates_mbps(radio.rate, sinr), 0),
        intra_mw=by_user(intra_mw),
        inter_mw=by_user(inter_mw[served]),
        power_mw=by_user(power_mw),
        air_time=by_user(air_time),
        beams=beams,
    )


@kernel
def _fill_best_alone(
    channel: Channel, snr: Floats, level_db: Floats, floor: float, link: Ints
) -> None:
    """Give each user the first of its `candidate_links`."""
    for user in range(len(link)):
        best = -math.inf, 0.0
        for path in range(channel.start[user], channel.start[user + 1]):
            if snr[path] >= floor and (level_db[path], channel.path_gain[path]) > best:
                link[user], best = path, (level_db[path], channel.path_gain[path])


def _heard(radio: Radio, channel: Channel, beams: Beams, link: Ints) -> tuple[Floats, Floats]:
    """Return by user what `heard` gives; zeros without a link."""
    own_gain, inter_mw = np.zeros(len(link)), np.zeros(len(link))
    load = path_loads(radio, channel, beams)
    _listen(radio.antennas, channel, load, beams.mean_mw, link, own_gain, inter_mw)
    return own_gain, inter_mw


@kernel
def _listen(
    antennas: Antennas,
    channel: Channel,
    load: Floats,
    beam_mw: Floats,
    link: Ints,
    own_gain: Floats,
    inter_mw: Floats,
) -> None:
    antenna = users_antenna(antennas)
    for user in range(len(link)):
        if link[user] >= 0:
            own_gain[user], inter_mw[user] = heard(
                antenna, channel, load, beam_mw, user, link[user]
            )
