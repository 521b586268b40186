"""The scenario's rate model: equation 8, or the modes of a standard or a vendor."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from mmwgis import _report
from mmwgis._arrays import Floats
from mmwgis._wording import did_you_mean
from mmwgis.errors import SettingError
from mmwgis.radio.link import RateModel, from_db, noise_dbm, to_db
from mmwgis.readers.rates import VendorModes
from mmwgis.scenario.settings import RadioSettings

Modes = tuple[Floats, Floats]
"""The SINR in dB that each mode needs, and its rate in Mbit/s, in any order."""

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
_WIGIG_MHZ, _WIGIG_NOISE_FIGURE_DB = 2160, 15

_ROUNDING_DB = 1e-9  # So that a level of exactly a mode's sensitivity reaches it.


def _nr_modes(table: Mapping[int, tuple[float, ...]], settings: RadioSettings) -> Modes:
    """The standard gives no SINR, so a mode is reached where equation 8 reaches its rate."""
    bits = np.array([order * rate / 1024 for order, rates in table.items() for rate in rates])
    bits_per_hz = bits * _NR_SYMBOLS_PER_HZ
    sinr = np.exp2(bits_per_hz / settings.efficiency) - 1
    return to_db(sinr), bits_per_hz * settings.bandwidth_mhz


def _wigig_modes(settings: RadioSettings) -> Modes:
    rate_mbps, sensitivity_dbm = np.array(list(_WIGIG.items())).T
    sinr_db = sensitivity_dbm - noise_dbm(_WIGIG_MHZ, _WIGIG_NOISE_FIGURE_DB)
    return sinr_db, rate_mbps * settings.bandwidth_mhz / _WIGIG_MHZ


STANDARD_TABLES: dict[str, Callable[[RadioSettings], Modes]] = {
    "nr-64qam": lambda settings: _nr_modes(_NR_64QAM, settings),
    "nr-256qam": lambda settings: _nr_modes(_NR_256QAM, settings),
    "802.11ad": _wigig_modes,
}


def rate_model(settings: RadioSettings, vendor: VendorModes | None = None) -> RateModel:
    """Return the rate model. `vendor` is the table that the settings name, if that is a file."""
    if settings.rate_table is None:
        return _equation_8(settings)
    name = settings.rate_table.strip().lower()
    if name in STANDARD_TABLES:
        modes = STANDARD_TABLES[name](settings)
    elif vendor is not None:
        modes = vendor.at(noise_dbm(settings.bandwidth_mhz, settings.noise_figure_db))
    else:
        raise SettingError(
            f"radio.rate_table: there is no table {settings.rate_table}."
            f"{did_you_mean(name, STANDARD_TABLES)} "
            f"Give {', '.join(STANDARD_TABLES)} or a CSV file."
        )
    if _changed(settings, "efficiency") and name not in ("nr-64qam", "nr-256qam"):
        _report.warn("radio.efficiency has no effect: the rate table gives each mode's SINR.")
    return _from_modes(settings, *modes)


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
