"""A vendor's table of modes: what each needs, and the rate that it gives."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Floats
from mmwgis._report import note, warn
from mmwgis._wording import listed, quoted
from mmwgis.errors import InputError
from mmwgis.readers.columns import key, keys
from mmwgis.readers.tables import Table

_FILLERS = keys("min minimum required threshold rx phy data max peak dl downlink")
_RATIOS = keys("sinr_db snr_db cinr_db sinr snr cinr")
_LEVELS = keys("sensitivity_dbm sensitivity rssi_dbm rsl_dbm")
_MBPS_IN = {
    key(f"{name} {unit}"): mbps
    for name in ("rate", "throughput", "capacity", "")
    for unit, mbps in {"mbps": 1, "mbit/s": 1, "gbps": 1000, "gbit/s": 1000}.items()
}
_COLUMNS = "A rate table has a row for each mode, with rate_mbps and sinr_db or sensitivity_dbm."


class VendorModes(NamedTuple):
    """Each mode's least SINR or, if those are `sensitivities`, least level in dBm; and its rate."""

    needs_db: Floats
    sensitivities: bool
    rate_mbps: Floats

    def at(self, noise_dbm: float) -> tuple[Floats, Floats]:
        """Return each mode's least SINR in dB for a receiver's noise, and its rate."""
        return self.needs_db - noise_dbm * self.sensitivities, self.rate_mbps


def modes_of(table: Table) -> VendorModes:
    """Return what each mode needs, and its rate."""
    named = {column: key(column, _FILLERS) for column in table.columns}
    rate = _one_column(table, named, frozenset(_MBPS_IN), "the rate, with its unit")
    has_ratio = not _RATIOS.isdisjoint(named.values())
    need = _one_column(table, named, _RATIOS if has_ratio else _LEVELS, "what a mode needs")
    if not len(table):
        raise InputError(f"{table.name} has no rows. {_COLUMNS}")
    scale = _MBPS_IN[named[rate]]
    rate_mbps = scale * table.numbers(rate, 0, 1e6 / scale, "a rate in the column's unit")
    if has_ratio:
        needs_db = table.numbers(need, -30, 80, "an SINR in dB. Name a level sensitivity_dbm")
    else:
        needs_db = table.numbers(need, -150, -10, "a sensitivity in dBm")
    if not rate_mbps.any():
        raise InputError(f"{table.name}: every rate in {quoted(rate)} is 0. {_COLUMNS}")
    if rate_mbps[np.argmin(needs_db)] > rate_mbps[np.argmax(needs_db)]:
        warn(f"{table.name}: the rates fall as {quoted(need)} rises. Check its order and signs.")
    note(f"{table.name}: read {len(table)} modes from {quoted(need)} and {quoted(rate)}.")
    return VendorModes(needs_db, not has_ratio, rate_mbps)


def _one_column(table: Table, named: Mapping[str, str], names: frozenset[str], what: str) -> str:
    found = [column for column, name in named.items() if name in names]
    if len(found) > 1:
        raise InputError(f"{table.name}: {listed(found)} could each be {what}. Keep one.")
    if not found:
        raise InputError(
            f"{table.name} has no column for {what}. {_COLUMNS} This one has "
            f"{listed(table.columns, 20)}."
        )
    return found[0]
