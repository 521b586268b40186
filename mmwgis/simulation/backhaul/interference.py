"""What each link's ends hear of all others that send at the same time, and their channels.

Linked ends have opposite polarities: one sends while the other listens. So an end hears those of
the other polarity on its channel, over every path, but for the links that share a sector with its
own, which take turns. Each sector is taken to send all the time, in its beams by their air time.
"""

from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import inline, kernel
from mmwgis.radio.gain import Antennas, best_view, gain, pick, view
from mmwgis.tracing.paths import Paths, row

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


class _Ways(NamedTuple):
    terminals: Ints
    departure: Floats
    arrival: Floats
    gain: Floats


class Air:
    """Some links' ends, and the paths between their terminals."""

    def __init__(self, antennas: Antennas, beams: Array, aims: Floats) -> None:
        """`aims` are the beams' (n, 4) directions."""
        self._order = np.argsort(beams["terminal"], kind="stable")
        self._antennas, self._beams, self._aims = antennas, beams[self._order], aims[self._order]
        self._ways: list[_Ways] = []

    def add(self, paths: Paths, terminal: Ints, path_gain: Floats) -> None:
        """Add paths from stations, with the terminal that each reaches."""
        ends = np.column_stack([paths.station, terminal]).astype(np.int64)
        self._ways.append(_Ways(ends, paths.departure, paths.arrival, path_gain))

    def heard_mw(self, channel: Ints) -> Floats:
        """Return each beam's interference, given each group's channel."""
        heard_mw, found = np.zeros(len(self._beams)), np.empty(len(self._beams))
        self._sum(channel, heard_mw, np.empty((0, 0)))
        found[self._order] = heard_mw
        return found

    def harm(self, groups: int) -> Floats:
        """Return for each two groups the interference over the signal, were they on one channel."""
        harm = np.zeros((groups, groups))
        self._sum(np.zeros(groups, np.int64), np.zeros(len(self._beams)), harm)
        return harm + harm.T

    def _sum(self, channel: Ints, heard_mw: Floats, harm: Floats) -> None:
        terminal = self._beams["terminal"]
        scratch = np.empty(np.bincount(terminal).max(initial=0))
        for ways in self._ways:
            spans = np.stack(
                [np.searchsorted(terminal, ways.terminals, side) for side in ("left", "right")], 2
            )
            beams = self._beams, self._aims, channel
            _add_interference(self._antennas, beams, ways, spans, scratch, heard_mw, harm)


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
def _add_interference(
    antennas: Antennas,
    ends: tuple[Array, Floats, Ints],
    ways: _Ways,
    spans: Ints,
    far_gain: Floats,
    heard_mw: Floats,
    harm: Floats,
) -> None:
    """`spans` are, by path and end, the rows of its terminal's beams."""
    beams, aims, channel = ends
    for path in range(len(spans)):
        first = spans[path, 0, 0]
        end = spans[path, 0, 1]
        first_far = spans[path, 1, 0]
        end_far = spans[path, 1, 1]
        if (
            first == end
            or first_far == end_far
            or beams[first].polarity == beams[first_far].polarity
        ):
            continue
        for other in range(first_far, end_far):
            far_gain[other - first_far] = _gain(antennas, beams, aims, other, ways.arrival, path)
        for one in range(first, end):
            near_gain = ways.gain[path] * _gain(antennas, beams, aims, one, ways.departure, path)
            for other in range(first_far, end_far):
                a, b = beams[one], beams[other]
                takes_turns = (a.sector == b.sector) | (a.sector == b.other_sector)
                takes_turns |= (a.other_sector == b.sector) | (a.other_sector == b.other_sector)
                if not takes_turns and channel[a.group] == channel[b.group]:
                    both = near_gain * far_gain[other - first_far]
                    heard_mw[one] += both * b.mean_mw
                    heard_mw[other] += both * a.mean_mw
                    if len(harm):
                        harm[a.group, b.group] += both * (
                            b.mean_mw / a.signal_mw + a.mean_mw / b.signal_mw
                        )


@inline
def _gain(
    antennas: Antennas, beams: Array, aims: Floats, beam: int, along: Floats, path: int
) -> float:
    antenna = pick(antennas, beams[beam].antenna)
    face, steer = best_view(antenna, row(aims, beam))
    return gain(antenna, steer, view(antenna, face, row(along, path)))
