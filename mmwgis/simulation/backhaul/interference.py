"""What each link's ends hear of all others that send at the same time, and their channels.

Linked ends have opposite polarities: one sends while the other listens. So an end hears those of
the other polarity on its channel, over every path, but for the links that share a sector with its
own, which take turns. Each sector is taken to send all the time, in its beams by their air time.
"""

from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import inline, kernel
from mmwgis._lanes import LANES, Lanes, part, where
from mmwgis._threads import thread_map
from mmwgis.radio.gain import Antennas, Direction, best_view, gain, pick, view
from mmwgis.tracing.paths import row

BEAM = np.dtype(
    [
        ("terminal", np.int64),  # A station's row, or a number past those for a customer.
        ("antenna", np.int64),
        ("polarity", np.int64),
        ("sector", np.int64),  # A customer has its station's.
        ("other_sector", np.int64),  # At the link's other end.
        ("group", np.int64),  # Of the sectors that must share a channel.
        ("mean_mw", float),  # Its power, times its share of its sector's air time.
        ("signal_mw", float),  # What it receives from the link's other end.
    ],
    align=True,
)
"""One end of a link."""

_MOST_SWEEPS = 10
_PATHS_AT_ONCE = 50_000


class Ways(NamedTuple):
    """Paths from stations. `far` is the terminal that each reaches, or -1 if that is not in use."""

    station: Ints
    far: Ints
    departure: Floats
    arrival: Floats
    gain: Floats


class _Beams(NamedTuple):
    """Beams in bundles. Those of a bundle share a terminal, a sector and a face.

    Attributes:
        first_bundle: By terminal, and one more.
        first_beam: Likewise by bundle.
        bundles: By bundle, its first `BEAM`.
        face: By bundle.
        steer: By beam, its (n, 4) view.
        other_sector: By beam.
        mean_mw: By beam.
        per_signal: By beam, 1 over what it receives.
    """

    first_bundle: Ints
    first_beam: Ints
    bundles: Array
    face: Ints
    steer: Floats
    other_sector: Floats
    mean_mw: Floats
    per_signal: Floats


class Air:
    """Some links' ends, and the paths between their terminals."""

    def __init__(self, antennas: Antennas, beams: Array, aims: Floats, threads: int | None) -> None:
        """`aims` are the beams' (n, 4) directions."""
        face, steer = np.empty(len(beams), np.int64), np.empty((len(beams), 4))
        _steer(antennas, beams, np.ascontiguousarray(aims), face, steer)
        keys = np.array([face, beams["sector"], beams["terminal"]])
        order = self._order = np.lexsort(keys)
        first, beams = np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(axis=0)), beams[order]
        terminals = np.arange(beams["terminal"].max(initial=0) + 2)
        self._beams = _Beams(
            first_bundle=np.searchsorted(beams["terminal"][first], terminals),
            first_beam=np.append(first, len(beams)),
            bundles=beams[first],
            face=face[order[first]],
            steer=steer[order],
            other_sector=beams["other_sector"].astype(float),
            mean_mw=beams["mean_mw"].copy(),
            per_signal=1 / beams["signal_mw"],
        )
        self._antennas, self._threads, self._ways = antennas, threads, list[Ways]()

    def add(self, ways: Ways) -> None:
        """Add paths between its terminals."""
        firsts = range(0, len(ways.gain), _PATHS_AT_ONCE)
        self._ways += [Ways._make(one[at : at + _PATHS_AT_ONCE] for one in ways) for at in firsts]

    def heard_mw(self, channel: Ints) -> Floats:
        """Return each beam's interference, given each group's channel."""
        found = np.empty(len(self._order))
        found[self._order] = self._sum(channel, groups=0)[0]
        return found

    def harm(self, groups: int) -> Floats:
        """Return for each two groups the interference over the signal, were they on one channel."""
        harm = self._sum(np.zeros(groups, np.int64), groups)[1]
        return harm + harm.T

    def _sum(self, channel: Ints, groups: int) -> tuple[Floats, Floats]:
        count = len(self._order)

        def over(ways: Ways) -> tuple[Floats, Floats]:
            sums = np.zeros(count), np.zeros((groups, groups))
            _add_interference(self._antennas, self._beams, channel, ways, np.empty(count), sums)
            return sums

        heard_mw, harm = np.zeros(count), np.zeros((groups, groups))
        for more_mw, more_harm in thread_map(over, self._ways, self._threads):
            heard_mw += more_mw
            harm += more_harm
        return heard_mw, harm


def choose_channels(harm: Floats, apart: Ints, channel: Ints, count: int) -> Ints:
    """Return the groups' channels that least harm one another, by turns from these on.

    `apart` are (n, 2) groups that must differ, as they do at the start.
    """
    channel, harm = channel.copy(), harm * ~np.eye(len(harm), dtype=bool)
    harm[apart[:, 0], apart[:, 1]] = harm[apart[:, 1], apart[:, 0]] = np.inf
    turns = np.argsort(-harm.clip(max=1e9).sum(axis=1), kind="stable")
    for _ in range(_MOST_SWEEPS):
        before = channel.copy()
        for group in turns:
            sums = np.bincount(channel, harm[group], count)
            channel[group] = sums.argmin() if sums.min() < sums[channel[group]] else channel[group]
        if (channel == before).all():
            break
    return channel


@kernel
def _steer(antennas: Antennas, beams: Array, aims: Floats, face: Ints, steer: Floats) -> None:
    for beam in range(len(beams)):
        face[beam], look = best_view(pick(antennas, beams[beam].antenna), row(aims, beam))
        for column in range(4):
            steer[beam, column] = look[column]


@kernel
def _add_interference(
    antennas: Antennas,
    beams: _Beams,
    channel: Ints,
    ways: Ways,
    gains: Floats,
    sums: tuple[Floats, Floats],
) -> None:
    """Add to what each beam hears and, if it has room for them, to the groups' harm."""
    first, bundles = beams.first_bundle, beams.bundles
    for path in range(len(ways.gain)):
        near, far = ways.station[path], ways.far[path]
        if far < 0 or max(near, far) + 1 >= len(first):
            continue
        ones, others = range(first[near], first[near + 1]), range(first[far], first[far + 1])
        if not (len(ones) and len(others)):
            continue
        if bundles[first[near]].polarity == bundles[first[far]].polarity:
            continue
        for other in others:
            _fill_gains(antennas, beams, other, row(ways.arrival, path), gains)
        for one in ones:
            _fill_gains(antennas, beams, one, row(ways.departure, path), gains)
            for other in others:
                a, b = bundles[one], bundles[other]
                if a.sector != b.sector and channel[a.group] == channel[b.group]:
                    _add_between(beams, one, other, gains, ways.gain[path], sums)


@inline
def _fill_gains(
    antennas: Antennas, beams: _Beams, bundle: int, along: Direction, gains: Floats
) -> None:
    antenna, end = pick(antennas, beams.bundles[bundle].antenna), beams.first_beam[bundle + 1]
    look = view(antenna, beams.face[bundle], along)
    for first in range(beams.first_beam[bundle], end, LANES):
        gains[part(first, end)] = gain(antenna, beams.steer[part(first, end)], look)


@inline
def _add_between(
    beams: _Beams,
    one: int,
    other: int,
    gains: Floats,
    path_gain: float,
    sums: tuple[Floats, Floats],
) -> None:
    """Add what two bundles hear of each other over a path, but for links that take turns."""
    (heard_mw, harm), a, b = sums, beams.bundles[one], beams.bundles[other]
    end = beams.first_beam[one + 1]
    for beam in range(beams.first_beam[other], beams.first_beam[other + 1]):
        if beams.other_sector[beam] == a.sector:
            continue
        sent_mw: Lanes = 0.0
        hurt: Lanes = 0.0
        for first in range(beams.first_beam[one], end, LANES):
            these = part(first, end)
            across = beams.other_sector[these]
            takes_turns = (across == b.sector) | (across == beams.other_sector[beam])
            both = where(takes_turns, 0.0, gains[these] * (path_gain * gains[beam]))
            heard_mw[these] += both * beams.mean_mw[beam]
            sent_mw += both * beams.mean_mw[these]
            hurt += both * beams.per_signal[these]
        heard_mw[beam] += sum(sent_mw)
        if len(harm):
            harm[a.group, b.group] += (
                sum(hurt) * beams.mean_mw[beam] + sum(sent_mw) * beams.per_signal[beam]
            )
