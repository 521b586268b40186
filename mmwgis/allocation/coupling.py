"""What each link's beam brings to the user of each other link, as one sparse matrix."""

import numpy as np
from scipy.sparse import csr_array

from mmwgis._arrays import Floats, Ints
from mmwgis._jit import kernel
from mmwgis.allocation.channel import Channel, path_weight, station_gain, users_antenna
from mmwgis.errors import SettingError
from mmwgis.radio.equipment import Radio
from mmwgis.radio.gain import Antennas, pick
from mmwgis.tracing.paths import rows_of_receivers

MOST_ENTRIES = 100_000_000


def coupling_matrix(radio: Radio, channel: Channel, links: Ints) -> csr_array:
    """Return at [i, j] the power over the noise that a user on link i gets from link j's beam.

    That beam has all its station's power, so the diagonal is the SNR. The matrix is the product
    of the users' gains along the paths and the beams' gains along them.
    """
    count, station = len(channel.station), channel.station[links]
    user = np.searchsorted(channel.start, links, "right") - 1
    beams = np.bincount(station, minlength=len(radio.power_mw))
    pairs = np.repeat(np.arange(len(channel.start) - 1), np.diff(channel.start))
    opens = np.diff(pairs * len(beams) + channel.station, prepend=-1) != 0
    each = np.bincount(user, minlength=len(channel.start) - 1)[pairs] * opens
    if (size := int(beams[channel.station] @ np.maximum(each, 1))) > MOST_ENTRIES:
        raise SettingError(
            f"The coupling of {len(links):,} links has some {size:,} entries, and the limit is "
            f"{MOST_ENTRIES:,}. Take fewer users or a smaller area."
        )
    path, start = rows_of_receivers(channel.start, user)
    weights = np.empty(len(path))
    _fill_weights(radio.antennas, channel, np.repeat(links, np.diff(start)), path, weights)
    heard = csr_array((weights, path, start), shape=(len(links), count))

    slot, start = rows_of_receivers(np.append(0, np.cumsum(beams)), channel.station)
    beam, gains = np.argsort(station, kind="stable")[slot], np.empty(len(slot))
    _fill_gains(radio.antennas, channel, links[beam], start, gains)
    gains *= (radio.power_mw / radio.noise_mw)[station[beam]]
    matrix: csr_array = heard @ csr_array((gains, beam, start), shape=(count, len(links)))
    matrix.sort_indices()
    return matrix


@kernel
def _fill_weights(
    antennas: Antennas, channel: Channel, link: Ints, path: Ints, weights: Floats
) -> None:
    for at in range(len(path)):
        weights[at] = path_weight(users_antenna(antennas), channel, link[at], path[at])


@kernel
def _fill_gains(
    antennas: Antennas, channel: Channel, link: Ints, start: Ints, gains: Floats
) -> None:
    for path in range(len(channel.station)):
        antenna = pick(antennas, channel.station[path])
        for at in range(start[path], start[path + 1]):
            gains[at] = station_gain(antenna, channel, link[at], path)
