"""The beams that stations have in use, and their load: the sum of their gains along each path."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._jit import kernel
from mmwgis._lanes import LANES, Lanes, at, part
from mmwgis.allocation.channel import Channel, station_batches
from mmwgis.radio.equipment import Radio
from mmwgis.radio.gain import (
    FLOOR_GAIN,
    IDEAL,
    Antennas,
    as_ideal,
    diamond_angle,
    gain,
    pick,
    view,
)
from mmwgis.tracing.paths import row

_GAINS_AT_ONCE = 50_000_000  # Between these, Python sees Ctrl-C.
_BEARINGS = 64  # Equal steps of `diamond_angle`.


class _Lobes(NamedTuple):
    """The beams of ideal antennas, filed by bearing. Outside its lobe, each has the floor's gain.

    Attributes:
        first: By station and bearing, the first of the columns that may reach it.
        end: Likewise, their end.
        columns: (5, 2n) the view and weight of each station's beams, twice round by azimuth.
        floor: By station, the load that no lobe adds to.
    """

    first: Ints
    end: Ints
    columns: Floats
    floor: Floats


@dataclass(frozen=True, eq=False)
class Beams:
    """The beams in use.

    Attributes:
        start: Station s has the beams `start[s]:start[s + 1]`, sorted by sector.
        sector: Of each.
        steer: (n, 4) as in `Channel`.
        weight: Each one's power, averaged over time, over the mean of its station's beams.
        link: The path that each serves.
        count: By station.
        mean_mw: By station, its power over its beams: SDMA divides the power, TDMA the time.
        ideal: By station, whether its antenna is.
        lobes: Of those stations.
    """

    start: Ints
    sector: Ints
    steer: Floats
    weight: Floats
    link: Ints
    count: Ints
    mean_mw: Floats
    ideal: Bools
    lobes: _Lobes


def beams_of(radio: Radio, channel: Channel, links: Ints, weight: Floats | None = None) -> Beams:
    """Return the beams that serve these links."""
    weight = np.ones(len(links)) if weight is None else weight
    aims = channel.sector[links], channel.steer[links]
    return _filed(radio, channel.station[links], *aims, weight, links)


def changed_beams(radio: Radio, before: Beams, after: Beams) -> Beams:
    """Return the beams whose loads, added to those of `before`, give those of `after`."""
    both = (
        (np.repeat(np.arange(len(one.count)), one.count), one.sector, one.steer, weight, one.link)
        for one, weight in ((before, -before.weight), (after, after.weight))
    )
    station, sector, steer, weight, link = map(np.concatenate, zip(*both, strict=True))
    _, rows, same = np.unique(link, return_index=True, return_inverse=True)
    weight = np.bincount(same, weight).astype(float)
    rows, weight = rows[weight != 0], weight[weight != 0]
    return _filed(radio, station[rows], sector[rows], steer[rows], weight, link[rows])


def path_loads(radio: Radio, channel: Channel, beams: Beams) -> Floats:
    """Return for each path the sum of the gains along it of all its station's beams."""
    load = np.zeros(len(channel.station))
    step = LANES * (_GAINS_AT_ONCE // int(beams.count.max(initial=0) + 1) // LANES + 1)
    if (wanted := (beams.count > 0) & beams.ideal).any():
        paths = np.empty(len(load), np.int32)
        within = np.empty((2, min(step, len(load)) + LANES), np.int32)
        count = _list_paths(channel.station, wanted, paths)
        for first in range(0, count, step):
            some = paths[first : min(first + step, count)]
            _fill_ideal_loads(radio.antennas, channel, beams.lobes, some, within, load)
    batches = station_batches(channel.station, (beams.count > 0) & ~beams.ideal).ravel()
    aimed = beams.start, beams.sector, beams.steer, beams.weight
    for first in range(0, len(batches), step):
        _fill_loads(radio.antennas, channel, aimed, batches[first : first + step], load)
    return load


def _filed(
    radio: Radio, station: Ints, sector: Ints, steer: Floats, weight: Floats, link: Ints
) -> Beams:
    azimuth, antennas = np.arctan2(steer[:, 0], steer[:, 1]), radio.antennas.rows[:-1]
    order = np.lexsort((azimuth, sector, station))
    count, ideal = np.bincount(station, minlength=len(antennas)), antennas["kind"] == IDEAL
    lobed = order[ideal[station[order]]]
    return Beams(
        start=np.append(0, np.cumsum(count)),
        sector=sector[order],
        steer=steer[order],
        weight=weight[order],
        link=link[order],
        count=count,
        mean_mw=radio.power_mw / np.maximum(count, 1),
        ideal=ideal,
        lobes=_lobes(antennas["cos_half_width"], station[lobed], steer[lobed], weight[lobed]),
    )


def _lobes(cos_half_width: Floats, station: Ints, steer: Floats, weight: Floats) -> _Lobes:
    """File beams that are sorted by station and azimuth."""
    count = np.bincount(station, minlength=len(cos_half_width))
    start, twice = np.cumsum(count) - count, np.argsort(np.tile(station, 2), kind="stable")
    # Due south, at 2 exactly, has a bearing to itself.
    diamond = np.append(np.linspace(-2, 2, _BEARINGS + 1), 2)[:, None]
    edge = np.arctan2(np.copysign(1 - abs(1 - abs(diamond)), diamond), 1 - abs(diamond))
    half = np.arccos(np.maximum(cos_half_width, -1)) + 1e-6
    # Stations lie 10 apart on one axis, so that one search serves them all.
    axis, zero = 10.0 * station + np.arctan2(steer[:, 0], steer[:, 1]), 10.0 * np.arange(len(count))

    def beams_before(azimuth: Floats) -> Array:
        turns, rest = np.divmod(azimuth + np.pi, 2 * np.pi)
        before = np.searchsorted(axis, zero + rest - np.pi) - start
        return np.asarray(before + turns.astype(int) * count)

    first = beams_before(edge[:-1] - half)
    reaching = np.minimum(beams_before(edge[1:] + half) - first, count)
    first = 2 * start + first % np.maximum(count, 1)
    return _Lobes(
        first=first.T.ravel().astype(np.int32),
        end=(first + reaching).T.ravel().astype(np.int32),
        columns=np.tile(np.vstack([steer.T, weight]), 2).take(twice, axis=1),
        floor=np.bincount(station, weight, len(count)).astype(float) * FLOOR_GAIN,
    )


@kernel
def _list_paths(station: Ints, wanted: Bools, paths: Ints) -> int:
    count = 0
    for path in range(at(len(station))):
        paths[at(count)] = path
        count += wanted[at(station[path])]
    return count


@kernel
def _fill_ideal_loads(
    antennas: Antennas, channel: Channel, lobes: _Lobes, paths: Ints, within: Ints, load: Floats
) -> None:
    """`within` is scratch, for the first and the end of each path's columns."""
    for slot in range(0, len(paths), LANES):
        slots, spilling = part(slot, len(paths)), part(slot, slot + LANES)
        east, north, _, _ = channel.departure[paths[slots]]
        bearing = at((diamond_angle(east, north) + 2) * (_BEARINGS / 4))
        filed = channel.station[paths[slots]] * (_BEARINGS + 1) + min(bearing, _BEARINGS)
        within[0][spilling], within[1][spilling] = lobes.first[filed], lobes.end[filed]
    columns = lobes.columns
    for slot in range(at(len(paths))):
        path, first, end = at(paths[slot]), within[0, slot], within[1, slot]
        own, look = at(channel.station[path]), row(channel.departure, path)
        antenna = as_ideal(pick(antennas, own))
        more: Lanes = 0.0
        while True:  # Once is nearly always enough, and costs less than a wrongly guessed branch.
            some = part(first, end)
            steer = columns[0][some], columns[1][some], columns[2][some], columns[3][some]
            more += columns[4][some] * (gain(antenna, steer, look) - FLOOR_GAIN)
            first += LANES
            if first >= end:
                break
        load[path] = lobes.floor[own] + sum(more)


@kernel
def _fill_loads(
    antennas: Antennas,
    channel: Channel,
    beams: tuple[Ints, Ints, Floats, Floats],
    batches: Ints,
    load: Floats,
) -> None:
    start, sectors, steer, weight = beams
    for first in range(0, len(batches), LANES):
        station, paths = channel.station[batches[first]], batches[part(first, first + LANES)]
        antenna, departure = pick(antennas, station), channel.departure[paths]
        total, sector, look = 0.0, -1, departure
        for beam in range(at(start[station]), at(start[station + 1])):
            if sectors[beam] != sector:
                sector = sectors[beam]
                look = view(antenna, sector, departure)
            total += weight[beam] * gain(antenna, row(steer, beam), look)
        load[paths] = total
