"""Antenna gain inside kernels: equations 1 to 4 of the paper, for every kind of antenna.

A beam is steered along one direction and seen from another::

    antenna = pick(antennas, row)
    sector, steer = best_view(antenna, steered_along)
    gain(antenna, steer, view(antenna, sector, seen_from))

Each number in a direction or view may be lanes, to get the gains of several at once.

A view is a direction made ready for `gain`, which alone may read it:

============  ==========================================================================
IDEAL, ARRAY  the direction itself
SECTORS       direction cosines across and up the sector's face, and the gain of a beam
              steered there; a fixed pattern is a panel of one element
STEERED       azimuth and elevation in radians, and the peak gain
============  ==========================================================================
"""

import math
from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Array, Floats
from mmwgis._jit import inline
from mmwgis._lanes import at, where

IDEAL, ARRAY, SECTORS, STEERED = range(4)
FLOOR_GAIN = 1e-4
"""The paper's −40 dBi, under which no antenna falls."""

Direction = tuple[float, float, float, float]
View = tuple[float, float, float, float]
Curve = tuple[float, float]
"""A function sampled evenly in `samples`: the index of its zero, and samples per unit."""


CURVES = (
    "across",  # The beam's amplitude by its offset sideways,
    "up",  # and upward.
    "element_across",  # A sector's power by azimuth on its face,
    "element_up",  # and by elevation.
)

ROW = np.dtype(
    [
        ("kind", np.int64),  # One of the four above.
        ("peak", np.float64),  # G_max, as a ratio.
        ("cos_half_width", np.float64),  # Of an ideal beam.
        ("element_floor", np.float64),  # The least product of the two element curves.
        ("sector_count", np.int64),
        ("first_facing", np.int64),  # Where the sectors' boresights start in `samples`.
        *((f"{curve}_{part}", np.float64) for curve in CURVES for part in ("zero", "scale")),
    ],
    align=True,
)


class Antennas(NamedTuple):
    """The antennas of all stations and then, in the last row, that of the users.

    Attributes:
        rows: (stations + 1,) of `ROW`.
        samples: Every sampled curve, then each sector's boresight as a direction.
    """

    rows: Array
    samples: Floats


class Antenna(NamedTuple):
    """One row of `Antennas`, whose fields `ROW` explains."""

    kind: int
    peak: float
    cos_half_width: float
    across: Curve
    up: Curve
    element_across: Curve
    element_up: Curve
    element_floor: float
    sector_count: int
    first_facing: int
    samples: Floats


@inline
def pick(antennas: Antennas, row: int) -> Antenna:
    """Return the antenna of a station, or with the last row that of the users."""
    record = antennas.rows[row]
    return Antenna(
        record["kind"],
        record["peak"],
        record["cos_half_width"],
        (record["across_zero"], record["across_scale"]),
        (record["up_zero"], record["up_scale"]),
        (record["element_across_zero"], record["element_across_scale"]),
        (record["element_up_zero"], record["element_up_scale"]),
        record["element_floor"],
        record["sector_count"],
        record["first_facing"],
        antennas.samples,
    )


@inline
def as_ideal(antenna: Antenna) -> Antenna:
    """Return an ideal antenna as one that the compiler knows to be so, for a much tighter loop."""
    _, peak, cosine, across, up, element_across, element_up, floor, _, first, samples = antenna
    return Antenna(
        IDEAL, peak, cosine, across, up, element_across, element_up, floor, 0, first, samples
    )


@inline
def best_view(antenna: Antenna, direction: Direction) -> tuple[int, View]:
    """Return the sector with the highest gain along a direction, or else 0, and its view."""
    best, look = 0, view(antenna, 0, direction)
    for sector in range(1, antenna.sector_count):
        other = sector_view(antenna, sector, direction)
        better = other[2] > look[2]
        best, look = where(better, sector, best), _either(better, other, look)
    return best, look


@inline
def view(antenna: Antenna, sector: int, direction: Direction) -> View:
    """Return a direction as one sector sees it."""
    if antenna.kind <= ARRAY:
        return direction
    if antenna.kind == SECTORS:
        return sector_view(antenna, sector, direction)
    sin_az, cos_az, sin_el, cos_el = direction
    return math.atan2(sin_az, cos_az), math.atan2(sin_el, cos_el), antenna.peak, 0.0


@inline
def gain(antenna: Antenna, steer: View, look: View) -> float:
    """Return the gain, as a ratio, towards `look` of a beam steered along `steer`."""
    if antenna.kind == IDEAL:
        within = _in_main_lobe(antenna.cos_half_width, steer, look)
        ideal: float = where(within, antenna.peak, FLOOR_GAIN)
        return ideal
    offsets = _turned(antenna.peak, steer, look) if antenna.kind == ARRAY else _shifted(steer, look)
    return _beam_gain(antenna, offsets)


@inline
def own_gain(antenna: Antenna, steer: View) -> float:
    """Return the `gain` of a beam along its own direction."""
    return antenna.peak if antenna.kind <= ARRAY else gain(antenna, steer, steer)


@inline
def _either(first: bool, one: View, other: View) -> View:
    across, up = where(first, one[0], other[0]), where(first, one[1], other[1])
    return across, up, where(first, one[2], other[2]), 0.0


@inline
def _in_main_lobe(cos_half_width: float, steer: View, look: View) -> bool:
    cos_azimuth = steer[0] * look[0] + steer[1] * look[1]
    cos_elevation = steer[2] * look[2] + steer[3] * look[3]
    return (cos_azimuth >= cos_half_width) & (cos_elevation >= cos_half_width)


@inline
def _turned(peak: float, steer: View, look: View) -> tuple[float, float, float]:
    """Return cos Δel · sin Δaz, sin Δel and the peak, or 0 behind: an array that faces its beam."""
    sin_azimuth = look[0] * steer[1] - look[1] * steer[0]
    cos_azimuth = look[0] * steer[0] + look[1] * steer[1]
    sin_elevation = look[2] * steer[3] - look[3] * steer[2]
    cos_elevation = look[2] * steer[2] + look[3] * steer[3]
    return cos_elevation * sin_azimuth, sin_elevation, peak * (cos_azimuth >= 0)


@inline
def _shifted(steer: View, look: View) -> tuple[float, float, float]:
    """Return the offsets from the beam, across and up, and the gain that a beam would have here."""
    return look[0] - steer[0], look[1] - steer[1], look[2]


@inline
def _beam_gain(antenna: Antenna, offsets: tuple[float, float, float]) -> float:
    across, up, peak = offsets
    samples = antenna.samples
    amplitude = _read(samples, antenna.across, across) * _read(samples, antenna.up, up)
    return max(peak * amplitude * amplitude, FLOOR_GAIN)


@inline
def sector_view(antenna: Antenna, sector: int, direction: Direction) -> View:
    """Turn a direction by the sector's azimuth, then by its tilt (TR 38.901, clause 7.1.3)."""
    samples, facing = antenna.samples, antenna.first_facing + 4 * sector
    sin_az, cos_az, sin_el, cos_el = direction
    right = cos_el * (sin_az * samples[facing + 1] - cos_az * samples[facing])
    level = cos_el * (sin_az * samples[facing] + cos_az * samples[facing + 1])
    up = sin_el * samples[facing + 3] - level * samples[facing + 2]
    ahead = sin_el * samples[facing + 2] + level * samples[facing + 3]
    flat = math.sqrt(right * right + ahead * ahead)
    element = _read(samples, antenna.element_across, diamond_angle(right, ahead))
    element *= _read(samples, antenna.element_up, diamond_angle(up, flat))
    return right, up, antenna.peak * max(element, antenna.element_floor), 0.0


@inline
def diamond_angle(sine: float, cosine: float) -> float:
    """Return a stand-in for `atan2`, in quarter turns: the way along the square |x| + |y| = 1."""
    return math.copysign(1 - cosine / (abs(sine) + abs(cosine) + 1e-300), sine)


@inline
def _read(samples: Floats, curve: Curve, argument: float) -> float:
    position = curve[0] + curve[1] * argument
    index = min(at(position), at(len(samples) - 2))  # In bounds even for NaN.
    before = samples[index]
    value: float = before + (position - index) * (samples[index + at(1)] - before)
    return value
