"""Sectors with radios of their own, which allocation takes for stations that share a mast.

Every path is listed once for each sector of its station, since all their beams reach along it.
Only the sector with the highest gain has a link there.

    paths of one user     a1 a2 | b1            a has two sectors, and b one
    by sector             a1 a2 | a1 a2 | b1
"""

from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Ints
from mmwgis._jit import kernel
from mmwgis.allocation.channel import Channel, fill_station_views
from mmwgis.radio.equipment import Radio


class BySector(NamedTuple):
    """A network in which every radio is a station.

    Attributes:
        radio: With a row for each.
        channel: Likewise.
        path: By path of that channel, the one that it was made of; None if the two are the same.
        link: The other way round, the one that is a link.
    """

    radio: Radio
    channel: Channel
    path: Ints | None = None
    link: Ints | None = None

    def paths_of(self, links: Ints) -> Ints:
        """Return the original paths of some links; -1 stays."""
        return links if self.path is None else np.append(self.path, -1)[links]

    def links_of(self, paths: Ints) -> Ints:
        """Return the links along some original paths; -1 stays."""
        return paths if self.link is None else np.append(self.link, -1)[paths]


def by_sector(radio: Radio, channel: Channel) -> BySector:
    """Return a channel as the radios that share out power and air time have it."""
    if (split := radio.by_sector) is radio:
        return BySector(radio, channel)
    counts = radio.antennas.rows["sector_count"][:-1]
    before = np.append(0, np.cumsum(counts[channel.station]))
    path, link = np.empty(before[-1], np.int64), np.empty(len(channel.station), np.int64)
    station = np.empty(len(path), channel.station.dtype)
    _list_by_sector(channel, np.append(0, np.cumsum(counts)), path, link, station)
    link_gain = np.zeros(len(path))
    link_gain[link] = channel.link_gain
    own = Channel(
        start=before[channel.start],
        station=station,
        departure=channel.departure.take(path, axis=0),
        path_gain=channel.path_gain.take(path),
        sector=np.zeros(len(path), np.int8),
        steer=np.empty((len(path), 4)),
        look=channel.look.take(path, axis=0),
        link_gain=link_gain,
    )
    fill_station_views(split, own)
    return BySector(split, own, path, link)


@kernel
def _list_by_sector(
    channel: Channel, first_sector: Ints, path: Ints, link: Ints, station: Ints
) -> None:
    first = slot = 0
    for last in channel.start[1:]:
        while first < last:
            own, end = channel.station[first], first + 1
            while end < last and channel.station[end] == own:
                end += 1
            for sector in range(first_sector[own + 1] - first_sector[own]):
                for one in range(first, end):
                    path[slot], station[slot] = one, first_sector[own] + sector
                    if channel.sector[one] == sector:
                        link[one] = slot
                    slot += 1
            first = end
