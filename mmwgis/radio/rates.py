"""The scenario's rate model: equation 8, or the modes of a standard or a vendor."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mmwgis import _report
from mmwgis._arrays import Array, Floats
from mmwgis._wording import did_you_mean
from mmwgis.errors import SettingError
from mmwgis.radio.link import RateModel, from_db, noise_dbm, to_db
from mmwgis.readers.rates import VendorModes
from mmwgis.scenario.settings import RadioSettings


class Modes(NamedTuple):
    """The SINR that each mode needs at full power, its rate and its name, in any order."""

    sinr_db: Floats
    rate_mbps: Floats
    names: Sequence[str]


# TS 38.214, tables 5.1.3.1-1 and -2: by bits per symbol, the code rates times 1024.
_NR_64QAM = {
    2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
    4: (340, 378, 434, 490, 553, 616, 658),
    6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
}
_NR_256QAM = {
    2: (120, 193, 308, 449, 602),
    4: (378, 434, 490, 553, 616, 658),
    6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
    8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
}
# TS 38.306, clause 4.1.2: 264 blocks of 12 subcarriers in 400 MHz, 14 symbols in 125 µs, and an
# overhead of 18 % in the downlink of FR2.
NR_OCCUPIED_SHARE = 264 * 12 * 0.12 / 400
_NR_SYMBOLS_PER_HZ = 264 * 12 * 14 / 125 * (1 - 0.18) / 400

# IEEE 802.11ad, single-carrier MCS 1 to 12: Mbit/s, and the sensitivity in dBm. That is for a
# channel of 2,160 MHz, a noise figure of 10 dB and an implementation loss of 5.
_WIGIG = {
    385: -68, 770: -66, 962.5: -65, 1155: -64, 1251.25: -62, 1540: -63,
    1925: -62, 2310: -61, 2502.5: -59, 3080: -55, 3850: -54, 4620: -53,
}  # fmt: skip
_WIGIG_MHZ, _WIGIG_NOISE_FIGURE_DB, _WIGIG_LOSS_DB = 2160, 10, 5

# Terragraph's MCS 4 to 12, by its planner's template: usable Mbit/s, and the SNR in dB. By its
# runbook, the last three take 2, 4 and 6 dB off the power.
_TERRAGRAPH = {
    67.5: 4.5, 115: 5, 260: 5.5, 452.5: 7.5, 645: 9, 741.25: 12,
    1030: 14 + 2, 1415: 16 + 4, 1800: 18 + 6,
}  # fmt: skip

_ROUNDING_DB = 1e-9  # So that a level of exactly a mode's sensitivity reaches it.


def _nr_modes(table: Mapping[int, tuple[float, ...]], settings: RadioSettings) -> Modes:
    """The standard gives no SINR, so a mode is reached where equation 8 reaches its rate."""
    bits = np.array([order * rate / 1024 for order, rates in table.items() for rate in rates])
    bits_per_hz = bits * _NR_SYMBOLS_PER_HZ
    sinr = np.exp2(bits_per_hz / settings.efficiency) - 1
    return _numbered(to_db(sinr), bits_per_hz * settings.bandwidth_mhz, first=0)


def _wigig_modes(settings: RadioSettings) -> Modes:
    rate_mbps, sensitivity_dbm = np.array(list(_WIGIG.items())).T
    sinr_db = sensitivity_dbm - noise_dbm(_WIGIG_MHZ, _WIGIG_NOISE_FIGURE_DB)
    sinr_db += settings.implementation_loss_db - _WIGIG_LOSS_DB
    return _numbered(sinr_db, rate_mbps * settings.bandwidth_mhz / _WIGIG_MHZ, first=1)


def _terragraph_modes(settings: RadioSettings) -> Modes:
    rate_mbps, sinr_db = np.array(list(_TERRAGRAPH.items())).T
    return _numbered(sinr_db, rate_mbps * settings.bandwidth_mhz / _WIGIG_MHZ, first=4)


def _numbered(sinr_db: Floats, rate_mbps: Floats, first: int) -> Modes:
    return Modes(sinr_db, rate_mbps, [f"MCS {first + row}" for row in range(len(sinr_db))])


STANDARD_TABLES: dict[str, Callable[[RadioSettings], Modes]] = {
    "nr-64qam": lambda settings: _nr_modes(_NR_64QAM, settings),
    "nr-256qam": lambda settings: _nr_modes(_NR_256QAM, settings),
    "802.11ad": _wigig_modes,
    "terragraph": _terragraph_modes,
}


def rate_model(settings: RadioSettings, vendor: VendorModes | None = None) -> RateModel:
    """Return the rate model. `vendor` is the table that the settings name, if that is a file."""
    if settings.rate_table is None:
        return _equation_8(settings)
    modes = _modes(settings, vendor)
    if _changed(settings, "efficiency") and not settings.rate_table.strip().lower().startswith(
        "nr-"
    ):
        _report.warn("radio.efficiency has no effect: the rate table gives each mode's SINR.")
    return _from_modes(settings, modes.sinr_db, modes.rate_mbps)


def mode_names(settings: RadioSettings, vendor: VendorModes | None, rate_mbps: Floats) -> Array:
    """Return the modes that give these downlink rates; None for no rate, and for equation 8."""
    names = {}
    if settings.rate_table is not None:
        modes = _modes(settings, vendor)
        own_mbps = modes.rate_mbps * settings.downlink_share
        names = {own_mbps[row]: modes.names[row] for row in np.argsort(-modes.sinr_db)}
    return np.array([names.get(rate) if rate else None for rate in rate_mbps], object)


def uplink_factor(settings: RadioSettings) -> float:
    """Return an uplink's rate over a downlink's in one mode. Unshared air time goes to either."""
    return (1 - settings.downlink_share) / settings.downlink_share or 1.0


def _modes(settings: RadioSettings, vendor: VendorModes | None) -> Modes:
    name = str(settings.rate_table).strip().lower()
    if name in STANDARD_TABLES:
        return STANDARD_TABLES[name](settings)
    if vendor is None:
        raise SettingError(
            f"radio.rate_table: there is no table {settings.rate_table}."
            f"{did_you_mean(name, STANDARD_TABLES)} "
            f"Give {', '.join(STANDARD_TABLES)} or a CSV file."
        )
    noise = noise_dbm(settings.bandwidth_mhz, settings.noise_figure_db)
    return Modes(*vendor.at(noise), vendor.names)


def _equation_8(settings: RadioSettings) -> RateModel:
    """R_max keeps four digits, so the defaults give the paper's 4,400."""
    sinr_min, sinr_max = from_db(settings.sinr_min_db), from_db(settings.sinr_max_db)
    mbps_per_bit = float(settings.efficiency * settings.bandwidth_mhz * settings.downlink_share)
    max_rate_mbps = float(f"{mbps_per_bit * math.log2(1 + sinr_max):.4g}")
    return RateModel(sinr_min, sinr_max, mbps_per_bit, max_rate_mbps, np.empty(0), np.empty(0))


def _from_modes(settings: RadioSettings, sinr_db: Floats, rate_mbps: Floats) -> RateModel:
    """A table brings its own floor and ceiling. Those of the settings narrow them, if changed."""
    if _changed(settings, "sinr_min_db"):
        sinr_db = np.maximum(sinr_db, settings.sinr_min_db)
    if _changed(settings, "sinr_max_db"):
        if sinr_db.min() > settings.sinr_max_db:
            raise SettingError(
                f"radio.sinr_max_db is {settings.sinr_max_db:g}, but the lowest mode of "
                f"radio.rate_table needs {sinr_db.min():.1f} dB. Raise it, or leave it out."
            )
        rate_mbps = np.where(sinr_db <= settings.sinr_max_db, rate_mbps, 0)
    order = np.lexsort((-rate_mbps, sinr_db))
    # A mode that needs more SINR than a faster one is never chosen.
    used = order[np.diff(np.maximum.accumulate(rate_mbps[order]), prepend=0) > 0]
    sinr, mbps = from_db(sinr_db[used] - _ROUNDING_DB), rate_mbps[used] * settings.downlink_share
    return RateModel(float(sinr[0]), float(sinr[-1]), 0.0, float(mbps[-1]), sinr, mbps)


def _changed(settings: RadioSettings, key: str) -> bool:
    return bool(getattr(settings, key) != RadioSettings.model_fields[key].default)
