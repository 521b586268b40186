"""The link's own equations: decibels, free-space loss, noise, power (7) and rate (8)."""

import math
from typing import NamedTuple, TypeVar, cast

import numpy as np

from mmwgis._arrays import Floats
from mmwgis._jit import inline
from mmwgis.scenario.settings import RadioSettings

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
    """The truncated Shannon bound of equation 8.

    Attributes:
        sinr_min: The floor, as a ratio: no link below it.
        sinr_max: The ceiling, as a ratio.
        mbps_per_bit: α · B, the rate of one bit per second and hertz.
        max_rate_mbps: R_max.
    """

    sinr_min: float
    sinr_max: float
    mbps_per_bit: float
    max_rate_mbps: float


def rate_model(settings: RadioSettings) -> RateModel:
    """Return the rate model. R_max keeps four digits, so the defaults give the paper's 4,400."""
    sinr_min, sinr_max = from_db(settings.sinr_min_db), from_db(settings.sinr_max_db)
    mbps_per_bit = float(settings.efficiency * settings.bandwidth_mhz)
    max_rate_mbps = float(f"{mbps_per_bit * math.log2(1 + sinr_max):.4g}")
    return RateModel(sinr_min, sinr_max, mbps_per_bit, max_rate_mbps)


@inline
def link_rate_mbps(model: RateModel, sinr: float) -> float:
    """Return equation 8 at full air time, for an SINR given as a ratio."""
    if not sinr >= model.sinr_min:
        return 0.0
    if sinr >= model.sinr_max:
        return model.max_rate_mbps
    return min(model.mbps_per_bit * math.log2(1 + sinr), model.max_rate_mbps)


def link_rates_mbps(model: RateModel, sinr: Floats) -> Floats:
    """Return `link_rate_mbps` of an array. NaN, for no link, gives 0."""
    shannon_mbps = np.minimum(model.mbps_per_bit * np.log2(1 + sinr), model.max_rate_mbps)
    rate_mbps = np.where(sinr >= model.sinr_max, model.max_rate_mbps, shannon_mbps)
    return np.where(sinr >= model.sinr_min, rate_mbps, 0.0)


def free_space_gain(length_m: Floats, frequency_ghz: float) -> Floats:
    """Return (λ / 4πd)², the inverse of the free-space loss, and never more than 1."""
    lossless_m = LIGHT_SPEED_M_S / (4 * math.pi * frequency_ghz * 1e9)
    gain: Floats = np.maximum(length_m, lossless_m)
    np.divide(lossless_m, gain, out=gain)
    gain *= gain
    return gain


def noise_dbm(bandwidth_mhz: float, noise_figure_db: float) -> float:
    """Return the thermal noise over the band plus the receiver's noise figure."""
    return THERMAL_NOISE_DBM_HZ + 10 * math.log10(bandwidth_mhz * 1e6) + noise_figure_db


def station_power_dbm(max_power_dbm: Floats, eirp_dbm: float, peak_gain_dbi: Floats) -> Floats:
    """Return equation 7 before its division among beams: min(P_max, EIRP_max − G_max)."""
    return np.minimum(max_power_dbm, eirp_dbm - peak_gain_dbi)
