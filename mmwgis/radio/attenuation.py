"""What gases, rain, leaves, streets and crests take from a path: one function for each model."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Bools, Floats
from mmwgis.radio import gas_lines
from mmwgis.radio.link import LIGHT_SPEED_M_S

AIR_RANGE_GHZ = (1.0, 1000.0)
FADE_RANGE_GHZ = (1.0, 100.0)
FOLIAGE_RANGE_GHZ = (0.23, 95.0)

_CLUTTER_FROM_M = 10.0
_STREET_LEVEL_M, _ABOVE_CLUTTER_M = 5.0, 15.0


class _Air(NamedTuple):
    dry_hpa: float
    vapour_hpa: float
    coldness: float
    """θ, 300 K over the temperature."""


class _RainFit(NamedTuple):
    """Bells of (height, centre, width) on a straight line, all in log10 of the frequency."""

    bells: tuple[tuple[float, float, float], ...]
    slope: float
    offset: float

    def at(self, frequency_ghz: float) -> float:
        x = math.log10(frequency_ghz)
        bells = sum(a * math.exp(-(((x - b) / c) ** 2)) for a, b, c in self.bells)
        return bells + self.slope * x + self.offset


# ITU-R P.838-3, Tables 1 to 4.
# fmt: off
_LOG_K_HORIZONTAL = _RainFit(
    ((-5.33980, -0.10008, 1.13098), (-0.35351, 1.26970, 0.45400), (-0.23789, 0.86036, 0.15354),
     (-0.94158, 0.64552, 0.16817)), -0.18961, 0.71147)
_LOG_K_VERTICAL = _RainFit(
    ((-3.80595, 0.56934, 0.81061), (-3.44965, -0.22911, 0.51059), (-0.39902, 0.73042, 0.11899),
     (0.50167, 1.07319, 0.27195)), -0.16398, 0.63297)
_ALPHA_HORIZONTAL = _RainFit(
    ((-0.14318, 1.82442, -0.55187), (0.29591, 0.77564, 0.19822), (0.32177, 0.63773, 0.13164),
     (-5.37610, -0.96230, 1.47828), (16.1721, -3.29980, 3.43990)), 0.67849, -1.95537)
_ALPHA_VERTICAL = _RainFit(
    ((-0.07771, 2.33840, -0.76284), (0.56727, 0.95545, 0.54039), (-0.20238, 1.14520, 0.26809),
     (-48.2991, 0.791669, 0.116226), (48.5833, 0.791459, 0.116479)), -0.053739, 0.83433)
# fmt: on


@lru_cache
def gas_db_per_km(
    frequency_ghz: float, temperature_c: float, pressure_hpa: float, water_vapour_g_m3: float
) -> float:
    """Return the loss to oxygen and water vapour, line by line, from 1 to 1,000 GHz.

    ITU-R P.676-13, Annex 1, equations 1 to 9. `pressure_hpa` is that of the dry air.
    """
    kelvin = temperature_c + 273.15
    air = _Air(pressure_hpa, water_vapour_g_m3 * kelvin / 216.7, 300 / kelvin)
    parts = (_oxygen_lines, _dry_continuum, _vapour_lines)
    return 0.1820 * frequency_ghz * sum(part(frequency_ghz, air) for part in parts)


def rain_db_per_km(
    frequency_ghz: float, rain_mm_h: float, cos_elevation: Floats, *, vertical: bool
) -> Floats:
    """Return k · R^α for paths of any slope, from 1 to 1,000 GHz.

    ITU-R P.838-3, equations 1 to 5.
    """
    k, alpha = _rain_coefficients(frequency_ghz, cos_elevation, vertical)
    loss_db_km: Floats = k * np.exp(alpha * math.log(rain_mm_h)) if rain_mm_h else 0 * k
    return loss_db_km


class RainFade(NamedTuple):
    """How deep rain fades a link, and how often: ITU-R P.530-17, clause 2.4.1.

    It holds for 0.001 to 1 % of the year, up to 100 GHz and 60 km.

    Attributes:
        frequency_ghz: Of the carrier.
        rain_001_mm_h: The rate that is exceeded for 0.01 % of the year.
        vertical: Whether the polarization is.
    """

    frequency_ghz: float
    rain_001_mm_h: float
    vertical: bool

    def depth_db(self, length_m: Floats, cos_elevation: Floats, availability: float) -> Floats:
        """Return the loss that rain stays under for this share of the year: equation 34."""
        c1, c2, c3 = self._scaling
        percent = 100 * (1 - availability)
        share: float = c1 * percent ** -(c2 + c3 * math.log10(percent))
        return self._reference_db(length_m, cos_elevation) * share

    def availability(self, length_m: Floats, cos_elevation: Floats, margin_db: Floats) -> Floats:
        """Return the inverse of `depth_db`: at most 0.99999, and extrapolated under 0.99."""
        c1, c2, c3 = self._scaling
        relative = np.maximum(margin_db, 1e-9) / (c1 * self._reference_db(length_m, cos_elevation))
        # Equation 34 is a parabola in the logarithms.
        root = np.sqrt(np.maximum(c2**2 - 4 * c3 * np.log10(relative), 0))
        outage: Floats = np.clip(10 ** ((root - c2) / (2 * c3)) / 100, 1e-5, 1)
        return 1 - outage

    @property
    def _scaling(self) -> tuple[float, float, float]:
        c0 = 0.12 + 0.4 * math.log10(max(self.frequency_ghz / 10, 1)) ** 0.8
        return (
            0.07**c0 * 0.12 ** (1 - c0),
            0.855 * c0 + 0.546 * (1 - c0),
            0.139 * c0 + 0.043 * (1 - c0),
        )

    def _reference_db(self, length_m: Floats, cos_elevation: Floats) -> Floats:
        """Equations 32 and 33. Showers are uneven: a path counts for up to 2.5 times its length."""
        frequency_ghz, rain_mm_h, km = self.frequency_ghz, self.rain_001_mm_h, length_m / 1000
        k, alpha = _rain_coefficients(frequency_ghz, cos_elevation, self.vertical)
        divisor = 0.477 * km**0.633 * rain_mm_h ** (0.073 * alpha) * frequency_ghz**0.123
        divisor -= 10.579 * (1 - np.exp(-0.024 * km))
        loss_db: Floats = k * rain_mm_h**alpha * km / np.maximum(divisor, 0.4)
        return loss_db


def _rain_coefficients(
    frequency_ghz: float, cos_elevation: Floats, vertical: bool
) -> tuple[Floats, Floats]:
    k_h, k_v = (10 ** fit.at(frequency_ghz) for fit in (_LOG_K_HORIZONTAL, _LOG_K_VERTICAL))
    k_alpha_h = k_h * _ALPHA_HORIZONTAL.at(frequency_ghz)
    k_alpha_v = k_v * _ALPHA_VERTICAL.at(frequency_ghz)
    lean = cos_elevation**2 * (-0.5 if vertical else 0.5)
    k = (k_h + k_v) / 2 + (k_h - k_v) * lean
    return k, ((k_alpha_h + k_alpha_v) / 2 + (k_alpha_h - k_alpha_v) * lean) / k


def foliage_loss_db(frequency_ghz: float, depth_m: Floats) -> Floats:
    """Return Weissberger's loss (1982) through dry trees in leaf: 0.23 to 95 GHz, up to 400 m."""
    loss_db: Floats = 0.45 * depth_m
    deep = np.flatnonzero(depth_m > 14)
    loss_db[deep] = 1.33 * depth_m[deep] ** 0.588
    loss_db *= frequency_ghz**0.284
    return loss_db


def clutter_loss_db(exponent: float, length_m: Floats, lower_end_m: Floats) -> Floats:
    """Return 10 n log₁₀(L / 10 m), and nothing on a shorter path. Our own model.

    It counts in full while either antenna is at street level, up to 5 m, and fades to nothing as
    the lower one rises to 15 m.
    """
    loss_db: Floats = np.log10(np.maximum(length_m / _CLUTTER_FROM_M, 1))
    loss_db *= 10 * exponent
    if lower_end_m.max(initial=0) > _STREET_LEVEL_M:
        loss_db *= np.interp(lower_end_m, (_STREET_LEVEL_M, _ABOVE_CLUTTER_M), (1, 0))
    return loss_db


def corner_loss_db(right_angle_db: float, turn_deg: Floats) -> Floats:
    """Return g (Θ / 90°)^0.25 for a path whose turns add up to Θ. Our own model."""
    return np.sqrt(np.sqrt(turn_deg * (right_angle_db**4 / 90)))


def knife_edge_loss_db(nu: Floats) -> Floats:
    """Return J(ν) of ITU-R P.526, equation 31; it is 0 up to ν = −0.78."""
    past = np.maximum(nu, -0.78) - 0.1
    return np.where(nu > -0.78, 6.9 + 20 * np.log10(np.sqrt(past**2 + 1) + past), 0)


def umi_path_loss_db(
    frequency_ghz: float, distance_m: Floats, station_m: Floats, user_m: float, direct: Bools
) -> Floats:
    """Return the street canyon of TR 38.901, table 7.4.1-1, for antennas at these heights.

    It is only compared with, and is taken beyond its range of 10 m to 5 km too.
    """
    decades, band = np.log10(distance_m), math.log10(frequency_ghz)
    above_m2 = np.maximum(station_m - 1, 0.1) * max(user_m - 1, 0.1)
    breakpoint_m = 4 * above_m2 * frequency_ghz * 1e9 / LIGHT_SPEED_M_S
    far_db = 40 * decades - 19 * np.log10(np.hypot(breakpoint_m, station_m - user_m))
    los_db = 32.4 + 20 * band + np.maximum(21 * decades, far_db)
    nlos_db = 22.4 + 21.3 * band + 35.3 * decades - 0.3 * (user_m - 1.5)
    loss_db: Floats = np.where(direct, los_db, np.maximum(los_db, nlos_db))
    return loss_db


def _oxygen_lines(frequency_ghz: float, air: _Air) -> float:
    line_ghz, a1, a2, a3, a4, a5, a6 = np.array(gas_lines.OXYGEN).T
    dry_hpa, vapour_hpa, coldness = air
    strength = 1e-7 * a1 * dry_hpa * coldness**3 * np.exp(a2 * (1 - coldness))
    width_ghz = 1e-4 * a3 * (dry_hpa * coldness ** (0.8 - a4) + 1.1 * vapour_hpa * coldness)
    width_ghz = np.hypot(width_ghz, 1.5e-3)  # Zeeman splitting.
    overlap = 1e-4 * (a5 + a6 * coldness) * (dry_hpa + vapour_hpa) * coldness**0.8
    return float(strength @ _line_shape(frequency_ghz, line_ghz, width_ghz, overlap))


def _vapour_lines(frequency_ghz: float, air: _Air) -> float:
    line_ghz, b1, b2, b3, b4, b5, b6 = np.array(gas_lines.WATER_VAPOUR).T
    dry_hpa, vapour_hpa, coldness = air
    strength = 0.1 * b1 * vapour_hpa * coldness**3.5 * np.exp(b2 * (1 - coldness))
    width_ghz = 1e-4 * b3 * (dry_hpa * coldness**b4 + b5 * vapour_hpa * coldness**b6)
    doppler = 2.1316e-12 * line_ghz**2 / coldness
    width_ghz = 0.535 * width_ghz + np.sqrt(0.217 * width_ghz**2 + doppler)
    return float(strength @ _line_shape(frequency_ghz, line_ghz, width_ghz, 0.0))


def _line_shape(
    frequency_ghz: float, line_ghz: Floats, width_ghz: Floats, overlap: Floats | float
) -> Floats:
    offset_ghz = np.stack([line_ghz - frequency_ghz, line_ghz + frequency_ghz])
    wings = (width_ghz - overlap * offset_ghz) / (offset_ghz**2 + width_ghz**2)
    return np.asarray(frequency_ghz / line_ghz * wings.sum(axis=0))


def _dry_continuum(frequency_ghz: float, air: _Air) -> float:
    dry_hpa, vapour_hpa, coldness = air
    width_ghz = 5.6e-4 * (dry_hpa + vapour_hpa) * coldness**0.8
    debye = 6.14e-5 * width_ghz / (width_ghz**2 + frequency_ghz**2)
    nitrogen = 1.4e-12 * dry_hpa * coldness**1.5 / (1 + 1.9e-5 * frequency_ghz**1.5)
    return float(frequency_ghz * dry_hpa * coldness**2 * (debye + nitrogen))
