"""SDMA within TDMA: a station splits its users into groups of beams, which take turns.

A group of n of a station's N users gets n / N of the air time, which is the proportionally fair
share. Its beams share the power, and the weak get more. On average a station then sends much as it
does under TDMA, so each chooses its groups alone, against TDMA's interference.
"""

import math
from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Bools, Floats, Ints
from mmwgis._jit import inline, kernel, subroutine
from mmwgis.allocation.channel import Channel, path_weight, station_gain, users_antenna
from mmwgis.allocation.heatmaps import Newcomers
from mmwgis.radio.equipment import Radio
from mmwgis.radio.gain import Antennas, gain, pick, view
from mmwgis.radio.link import RateModel, link_rate_mbps, link_rates_mbps
from mmwgis.tracing.paths import put, row

_BATCH = 64
"""Groups are sought among this many users at a time, so that a crowd takes linear time."""
_POWER_CONTROL = 0.25
"""Within a group, a user's beam is this many dB stronger for each dB that its SINR is lower."""
_MOST_SWEEPS = 20
_LEAST_GAIN = 1e-9
_FAINT = 1e-3
"""A newcomer ignores a path on which no beam could reach this share of its noise."""


class Groups(NamedTuple):
    """The beams that are sent together.

    Attributes:
        of_user: The number of each user's group; -1 without a link.
        first: Station s has the groups `first[s]:first[s + 1]`, largest first.
        start: Group g has the beams `start[g]:start[g + 1]`.
        sector: Of each beam.
        steer: Of each beam, as in `Channel`.
    """

    of_user: Ints
    first: Ints
    start: Ints
    sector: Ints
    steer: Floats

    @property
    def numbers(self) -> Ints:
        """By user, the number of its group among its station's, from 1."""
        station = np.searchsorted(self.first, self.of_user, "right") - 1
        return np.asarray(self.of_user - self.first[station] + 1)


class _Batch(NamedTuple):
    """Some users of one station. Powers are over each user's noise and inter-cell interference.

    Attributes:
        hears: (n, n) what user i receives of user j's beam at full power, times j's `claim`.
        claim: By user. A group shares out its power in proportion to these.
        alone_mbps: By user, its rate in a group of its own.
        intra: By user, the sum of `hears` over the others in its group.
        members: (n, n) by group, its users.
        size: By group.
        worth: By group, by how much it lowers its users' sum of 1 / √rate. That objective lies
            between proportional fairness and the harmonic mean.
        group: By user.
    """

    hears: Floats
    claim: Floats
    alone_mbps: Floats
    intra: Floats
    members: Ints
    size: Ints
    worth: Floats
    group: Ints


def form_groups(
    radio: Radio,
    channel: Channel,
    link: Ints,
    inter_mw: Floats,
    equal_power: Bools,
    given: Ints | None = None,
) -> tuple[Groups, Floats, Floats]:
    """Group TDMA's links, or take `given` labels. Stations with `equal_power` favour nobody.

    Also return by user its share of the power, and its gain from the other beams of its group,
    each weighted by its share.
    """
    users = np.flatnonzero(link >= 0)
    station, departure = channel.station[link[users]], channel.departure[link[users]]
    order = np.lexsort((np.arctan2(departure[:, 0], departure[:, 1]), station))
    bounds = np.flatnonzero(np.diff(station[order], prepend=-1, append=-2))
    label, (share, intra_gain) = np.full(len(link), -1), np.zeros((2, len(link)))
    for own in np.split(users[order], bounds[1:-1]) if len(users) else ():
        home = channel.station[link[own[0]]]
        step = -(-len(own) // _BATCH)
        turn = (
            np.arange(len(own)) if given is None else np.unique(given[own], return_inverse=True)[1]
        )
        for first in np.unique(turn % step):  # Dealt in turn, so that each has beams all round.
            batch = own[turn % step == first]
            scale = radio.power_mw[home] / (inter_mw[batch] + radio.noise_mw)
            gains = np.zeros((len(batch), len(batch)))
            _fill_gains(radio.antennas, channel, batch, link, gains)
            hears = gains * scale[:, None]
            claim = hears.diagonal() ** (0 if equal_power[home] else -_POWER_CONTROL)
            if given is None:
                group = _split(radio.rate, hears, claim, int(radio.max_beams[home]))
            else:
                group = np.argmax(given[batch] == given[batch, None], axis=1)
            together = (group[:, None] == group) & ~np.eye(len(batch), dtype=bool)
            label[batch], share[batch] = batch[group], claim / np.bincount(group, claim)[group]
            intra_gain[batch] = (gains * together) @ share[batch]
    label = label if given is None else given
    return _numbered(channel, link, label, len(radio.power_mw)), share, intra_gain


def _split(rate: RateModel, hears: Floats, claim: Floats, max_beams: int) -> Ints:
    count = len(hears)
    members = np.repeat(np.arange(count), count).reshape(count, count)
    alone_mbps, (intra, worth) = link_rates_mbps(rate, hears.diagonal()), np.zeros((2, count))
    size, group = np.ones(count, int), np.arange(count)
    batch = _Batch(hears * claim, claim, alone_mbps, intra, members, size, worth, group)
    _improve(rate, batch, max_beams)
    return batch.group


def _numbered(channel: Channel, link: Ints, label: Ints, station_count: int) -> Groups:
    users = np.flatnonzero(link >= 0)
    size = np.bincount(label[users], minlength=len(link))[label[users]]
    users = users[np.lexsort((label[users], -size, channel.station[link[users]]))]
    opens = np.diff(label[users], prepend=-1) != 0
    of_user = np.full(len(link), -1)
    of_user[users] = np.cumsum(opens) - 1
    links = link[users]
    first = np.searchsorted(channel.station[links][opens], np.arange(station_count + 1))
    start = np.append(np.flatnonzero(opens), len(users))
    return Groups(of_user, first, start, channel.sector[links], channel.steer[links])


@kernel
def _fill_gains(
    antennas: Antennas, channel: Channel, users: Ints, link: Ints, gains: Floats
) -> None:
    """Fill in the gain to each of one station's users from the beam of each."""
    home = channel.station[link[users[0]]]
    station, receiver = pick(antennas, home), users_antenna(antennas)
    for i in range(len(users)):
        own = link[users[i]]
        for path in range(channel.start[users[i]], channel.start[users[i] + 1]):
            if channel.station[path] == home:
                weight = path_weight(receiver, channel, own, path)
                for j in range(len(users)):
                    gains[i, j] += weight * station_gain(station, channel, link[users[j]], path)
        gains[i, i] = channel.link_gain[own]


@kernel
def _improve(rate: RateModel, batch: _Batch, max_beams: int) -> None:
    """From groups of one, move or swap each user in turn while that adds to the worth."""
    count = len(batch.group)
    for _ in range(_MOST_SWEEPS if max_beams > 1 else 0):
        moved = False
        for user in range(count):
            home = batch.group[user]
            leaving = _worth(rate, batch, home, user, -1) - batch.worth[home]
            most, target, partner, tried_alone = _LEAST_GAIN, -1, -1, False
            for group in range(count):
                size = batch.size[group]
                if group == home or (size == 0 and tried_alone):
                    continue
                tried_alone |= size == 0
                if size < max_beams:
                    gained = leaving + _worth(rate, batch, group, -1, user) - batch.worth[group]
                    if gained > most:
                        most, target, partner = gained, group, -1
                for slot in range(size):
                    other = batch.members[group, slot]
                    gained = _worth(rate, batch, group, other, user) - batch.worth[group]
                    if gained > -math.inf:
                        gained += _worth(rate, batch, home, user, other) - batch.worth[home]
                    if gained > most:
                        most, target, partner = gained, group, other
            if target >= 0:
                _exchange(rate, batch, home, user, partner)
                _exchange(rate, batch, target, partner, user)
                moved = True
        if not moved:
            break


@subroutine
def _worth(rate: RateModel, batch: _Batch, group: int, leaver: int, joiner: int) -> float:
    """Return a group's worth with a user less and one more; -1 stands for nobody.

    It is −∞ if any member would get less than under TDMA.
    """
    size = batch.size[group] - (leaver >= 0) + (joiner >= 0)
    claims = batch.claim[joiner] if joiner >= 0 else 0.0
    for slot in range(batch.size[group]):
        user = batch.members[group, slot]
        claims += batch.claim[user] * (user != leaver)
    worth = joiner_hears = 0.0
    for slot in range(batch.size[group] + (joiner >= 0)):
        user = batch.members[group, slot] if slot < batch.size[group] else joiner
        if user == leaver:
            continue
        intra = joiner_hears
        if user != joiner:
            intra = batch.intra[user] - (batch.hears[user, leaver] if leaver >= 0 else 0.0)
            if joiner >= 0:
                intra += batch.hears[user, joiner]
                joiner_hears += batch.hears[joiner, user]
        if size > 1:
            sinr = batch.hears[user, user] / (intra + claims)
            mbps = size * link_rate_mbps(rate, sinr)
            if not mbps >= batch.alone_mbps[user] > 0:
                return -math.inf
            worth += 1 / math.sqrt(batch.alone_mbps[user]) - 1 / math.sqrt(mbps)
    return worth


@subroutine
def _exchange(rate: RateModel, batch: _Batch, group: int, leaver: int, joiner: int) -> None:
    size = 0
    for slot in range(batch.size[group]):
        if batch.members[group, slot] != leaver:
            batch.members[group, size] = batch.members[group, slot]
            size += 1
    if joiner >= 0:
        batch.members[group, size], batch.group[joiner] = joiner, group
        size += 1
    batch.size[group] = size
    for slot in range(size):
        user = batch.members[group, slot]
        batch.intra[user] = 0.0
        for other in range(size):
            if other != slot:
                batch.intra[user] += batch.hears[user, batch.members[group, other]]
    batch.worth[group] = _worth(rate, batch, group, -1, -1)


def join_groups(radio: Radio, channel: Channel, groups: Groups, alone: Newcomers) -> Newcomers:
    """Return what newcomers get in the best group of the station that TDMA gives them.

    As an estimate, a group's beams have equal power here.
    """
    joined = Newcomers(alone.sinr.copy(), alone.rate_mbps.copy(), alone.link)
    longest = int(np.diff(channel.start).max(initial=0))
    sectors = int(radio.antennas.rows["sector_count"].max(initial=0)) + 1
    scratch = np.empty(longest), np.empty((sectors * longest, 4))
    _fill_joined(radio.antennas, channel, groups, radio.rate, radio.max_beams, joined, *scratch)
    return joined


@kernel
def _fill_joined(
    antennas: Antennas,
    channel: Channel,
    groups: Groups,
    rate: RateModel,
    max_beams: Ints,
    newcomers: Newcomers,
    weights: Floats,
    looks: Floats,
) -> None:
    """In a full group, a newcomer takes the place of the beam that disturbs it most."""
    for receiver in range(len(newcomers.link)):
        link = newcomers.link[receiver]
        if link < 0:
            continue
        home = channel.station[link]
        first, end = groups.first[home], groups.first[home + 1]
        if first == end or max_beams[home] == 1:
            continue
        station, link_gain = pick(antennas, home), channel.link_gain[link]
        noise_gain = link_gain / newcomers.sinr[receiver]
        count = _own_paths(antennas, channel, receiver, link, _FAINT * noise_gain, weights, looks)
        users = groups.start[end] - groups.start[first] + 1
        for group in range(first, end):
            others = groups.start[group + 1] - groups.start[group]
            size = min(others + 1, max_beams[home])
            at_best = size / users * link_rate_mbps(rate, link_gain / (size * noise_gain))
            if at_best <= newcomers.rate_mbps[receiver]:
                continue
            intra = worst = 0.0
            for beam in range(groups.start[group], groups.start[group + 1]):
                heard, steer = 0.0, row(groups.steer, beam)
                for at in range(count):
                    look = row(looks, groups.sector[beam] * len(weights) + at)
                    heard += weights[at] * gain(station, steer, look)
                intra, worst = intra + heard, max(worst, heard)
            sinr = link_gain / (intra - worst * (size == others) + size * noise_gain)
            mbps = size / users * link_rate_mbps(rate, sinr)
            if mbps > newcomers.rate_mbps[receiver]:
                newcomers.sinr[receiver], newcomers.rate_mbps[receiver] = sinr, mbps


@inline
def _own_paths(
    antennas: Antennas,
    channel: Channel,
    receiver: int,
    link: int,
    least_gain: float,
    weights: Floats,
    looks: Floats,
) -> int:
    """Fill in the weight of each path from the link's station, and each sector's view of it."""
    station, count = pick(antennas, channel.station[link]), 0
    for path in range(channel.start[receiver], channel.start[receiver + 1]):
        if channel.station[path] != channel.station[link]:
            continue
        weights[count] = path_weight(users_antenna(antennas), channel, link, path)
        if weights[count] * station.peak >= least_gain:
            for sector in range(max(station.sector_count, 1)):
                put(
                    looks,
                    sector * len(weights) + count,
                    view(station, sector, row(channel.departure, path)),
                )
            count += 1
    return count
