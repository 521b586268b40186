"""The link's own equations: decibels, free-space loss, noise, power (7) and rate (8)."""

import math
from typing import NamedTuple, TypeVar, cast

import numpy as np

from mmwgis._arrays import Floats
from mmwgis._jit import inline, kernel
from mmwgis._lanes import Lanes, rough_log2, where

Values = TypeVar("Values", float, Floats)


LIGHT_SPEED_M_S = 299_792_458.0
THERMAL_NOISE_DBM_HZ = -174.0


def from_db(level_db: Values) -> Values:
    """Return the power ratio of a level in dB, or the milliwatts of one in dBm."""
    if isinstance(level_db, np.ndarray):
        return np.exp(level_db * (math.log(10) / 10))  # Several times quicker than a power.
    return math.pow(10, level_db / 10)


def to_db(ratio: Values) -> Values:
    """Return a power ratio in dB, or milliwatts in dBm. Zero gives −∞."""
    with np.errstate(divide="ignore"):
        return cast("Values", 10 * np.log10(ratio))


class RateModel(NamedTuple):
    """The rate at each SINR: the truncated Shannon bound of equation 8, or a table of modes.

    Attributes:
        sinr_min: The floor, as a ratio: no link below it.
        sinr_max: The ceiling, as a ratio.
        mbps_per_bit: α · B, the rate of one bit per second and hertz.
        max_rate_mbps: R_max.
        mode_sinr: The SINR that each mode needs, as rising ratios. Empty for equation 8.
        mode_mbps: The rate of each mode.
    """

    sinr_min: float
    sinr_max: float
    mbps_per_bit: float
    max_rate_mbps: float
    mode_sinr: Floats
    mode_mbps: Floats


class Levels(NamedTuple):
    """By link, what the end nearer fibre and the farther one receive, and of what else."""

    signal_mw: Floats
    interference_mw: Floats
    noise_mw: Floats

    def sinr(self, fade: Floats | float = 1.0) -> Floats:
        """Return (n, 2) ratios. Rain that fades a link by some ratio fades the interference too."""
        noise_mw = self.noise_mw * np.reshape(fade, (-1, 1))
        sinr: Floats = self.signal_mw / (self.interference_mw + noise_mw)
        return sinr

    def fade_margin(self, needed: Floats) -> Floats:
        """Return the fade, as a ratio, at which either end falls to its (n, 2) needed SINR."""
        with np.errstate(divide="ignore"):
            room_mw = self.signal_mw / needed - self.interference_mw
        margin: Floats = (room_mw / self.noise_mw).min(axis=1).clip(1e-9)
        return margin


@inline
def link_rate_mbps(model: RateModel, sinr: float) -> float:
    """Return the rate at full air time, for an SINR given as a ratio."""
    if not sinr >= model.sinr_min:
        return 0.0
    if sinr >= model.sinr_max:
        return model.max_rate_mbps
    if not len(model.mode_sinr):
        return min(model.mbps_per_bit * math.log2(1 + sinr), model.max_rate_mbps)
    reached = 0
    for mode in range(1, len(model.mode_sinr)):  # Quicker than bisection, which branches.
        reached += sinr >= model.mode_sinr[mode]
    rate_mbps: float = model.mode_mbps[reached]
    return rate_mbps


@inline
def most_mbps(model: RateModel, sinr: Lanes) -> Lanes:
    """Return `link_rate_mbps` or a little more, far sooner. It is 0 just where that is."""
    rate_mbps = min(model.mbps_per_bit * (rough_log2(1 + sinr) + 0.0861), model.max_rate_mbps)
    for mode in range(len(model.mode_sinr)):
        rate_mbps = where(sinr >= model.mode_sinr[mode], model.mode_mbps[mode], rate_mbps)
    rate_mbps = where(sinr >= model.sinr_max, model.max_rate_mbps, rate_mbps)
    return where(sinr >= model.sinr_min, rate_mbps, 0.0)


def link_rates_mbps(model: RateModel, sinr: Floats) -> Floats:
    """Return `link_rate_mbps` of an array. NaN, for no link, gives 0."""
    if len(model.mode_sinr):
        rate_mbps = model.mode_mbps[np.searchsorted(model.mode_sinr, sinr, side="right") - 1]
    else:
        rate_mbps = np.minimum(model.mbps_per_bit * np.log2(1 + sinr), model.max_rate_mbps)
    rate_mbps = np.where(sinr >= model.sinr_max, model.max_rate_mbps, rate_mbps)
    return np.where(sinr >= model.sinr_min, rate_mbps, 0.0)


def free_space_gain(length_m: Floats, frequency_ghz: float) -> Floats:
    """Return (λ / 4πd)², the inverse of the free-space loss, and never more than 1."""
    lossless_m = LIGHT_SPEED_M_S / (4 * math.pi * frequency_ghz * 1e9)
    gain = np.empty(len(length_m))
    _fill_free_space(np.ascontiguousarray(length_m, float), lossless_m, gain)
    return gain


@kernel
def _fill_free_space(length_m: Floats, lossless_m: float, gain: Floats) -> None:
    for path in range(len(gain)):
        gain[path] = (lossless_m / max(length_m[path], lossless_m)) ** 2


def noise_dbm(bandwidth_mhz: float, noise_figure_db: float) -> float:
    """Return the thermal noise over the band plus the receiver's noise figure."""
    return THERMAL_NOISE_DBM_HZ + 10 * math.log10(bandwidth_mhz * 1e6) + noise_figure_db


def station_power_dbm(max_power_dbm: Floats, eirp_dbm: float, peak_gain_dbi: Floats) -> Floats:
    """Return equation 7 before its division among beams: min(P_max, EIRP_max − G_max)."""
    return np.minimum(max_power_dbm, eirp_dbm - peak_gain_dbi)
