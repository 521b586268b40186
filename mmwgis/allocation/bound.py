"""A sum rate that no allocation exceeds, from a linear programme that every one satisfies.

The range of SINR is cut into steps. A variable says that a link reaches a step, and is worth what
that step adds to the rate at most. Under SDMA:

1. A link reaches a step only if it reaches those below, and a user has one link.
2. Each step takes a share of the station's power, and the shares add up to at most 1.
3. Two links of a station clash at a step if either's beam alone holds the other under it. Of links
   that all clash with one another, one at most reaches that step.

Under TDMA a variable is a link's air time, and is worth its rate without interference.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, vstack

from mmwgis._arrays import Bools, Floats, Ints
from mmwgis.allocation.channel import Channel, link_snr
from mmwgis.allocation.coupling import coupling_matrix
from mmwgis.allocation.schemes import candidate_links
from mmwgis.radio.equipment import Radio
from mmwgis.radio.link import RateModel, link_rates_mbps

_STEPS = 16
_COVERS = 2
"""More of either tighten the bound by a per cent or two, at twice the time."""
_SLACK = 1e-9


def sum_rate_bound_mbps(radio: Radio, channel: Channel, *, sdma: bool) -> float:
    """Return the bound for radios as `by_sector` gives them."""
    links = candidate_links(radio, channel)
    if not len(links):
        return 0.0
    station, snr = channel.station[links], link_snr(radio, channel)[links]
    user = np.searchsorted(channel.start, links, "right") - 1
    if not sdma:
        ones, columns = np.ones(len(links)), np.arange(len(links))
        limits = vstack([csr_array((ones, (row, columns))) for row in (user, station)])
        return _most(link_rates_mbps(radio.rate, snr), limits, np.ones(limits.shape[0]))

    steps = _steps(radio.rate)
    link, step = np.nonzero(snr[:, None] >= steps)
    first, columns = np.searchsorted(link, np.arange(len(links))), np.arange(len(link))
    top = np.minimum(snr[link], np.nextafter(np.append(steps[1:], np.inf), 0)[step])
    beams = np.minimum(snr[link] / steps[step] * (1 + _SLACK) // 1, radio.max_beams[station[link]])

    def added(values: Floats) -> Floats:
        return np.where(step > 0, values - np.roll(values, 1), values)

    def summing(parts: Ints, sizes: Ints | list[int]) -> csr_array:
        start = np.cumsum([0, *sizes])
        return csr_array((np.ones(len(parts)), parts, start), (len(sizes), len(link)))

    coupling = coupling_matrix(radio, channel, links)
    clashes = [first[clique] + at for at, clique in _clashes(coupling, station, user, steps)]
    shared = [
        summing(first[np.argsort(user, kind="stable")], np.bincount(user)),
        csr_array((added(1 / beams), (station[link], columns))),
        summing(np.concatenate([first[:0], *clashes]), list(map(len, clashes))),
    ]
    higher = columns[step > 0]
    in_order = summing(higher, [1] * len(higher)) - summing(higher - 1, [1] * len(higher))
    limits = vstack([*shared, in_order])
    most = np.arange(limits.shape[0]) < limits.shape[0] - len(higher)
    return _most(added(link_rates_mbps(radio.rate, top)), limits, most.astype(float))


def _most(worth: Floats, limits: csr_array, most: Floats) -> float:
    found = linprog(-worth, limits, most, bounds=(0, 1), method="highs-ipm")
    return float(-found.fun * (1 + _SLACK))


def _steps(rate: RateModel) -> Floats:
    """Return the SINR at which each step starts: a table's modes, or else evenly by rate."""
    if len(rate.mode_sinr):
        return rate.mode_sinr
    steps: Floats = np.geomspace(1 + rate.sinr_min, 1 + rate.sinr_max, _STEPS, endpoint=False) - 1
    return steps * (1 - _SLACK)


def _clashes(
    coupling: csr_array, station: Ints, user: Ints, steps: Floats
) -> Iterator[tuple[int, Ints]]:
    """Yield a step and links that all clash there."""
    for own in np.unique(station):
        links = np.flatnonzero(station == own)
        ratio = coupling[links][:, links].toarray()
        snr = ratio.diagonal()
        # Two beams have at most half the power each.
        ratio = (ratio + 2) / snr[:, None]
        ratio = np.maximum(ratio, ratio.T)
        ratio[user[links] == user[links, None]] = np.inf
        for at, sinr in enumerate(steps):
            able = np.flatnonzero(snr >= sinr)
            near = ratio[np.ix_(able, able)]
            for clique in _cover(near * sinr > 1 + _SLACK, near):
                if len(np.unique(user[links[able[clique]]])) > 1:
                    yield at, links[able[clique]]


def _cover(clash: Bools, near: Floats) -> Iterator[list[int]]:
    """Yield cliques of a graph until every node is in `_COVERS`, or has started one."""
    times = np.zeros(len(clash), int)
    for first in np.argsort(clash.sum(axis=1), kind="stable"):
        if times[first] < _COVERS:
            free, clique = clash[first].copy(), []
            others = np.flatnonzero(free)
            for other in others[np.lexsort((-near[first, others], times[others] > 0))]:
                if free[other]:
                    clique.append(other)
                    free &= clash[other]
            times[clique] += 1
            yield clique
