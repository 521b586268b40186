"""A vendor's table of modes: what each needs, and the rate that it gives."""

from typing import NamedTuple

import numpy as np

from mmwgis._arrays import Floats
from mmwgis._wording import counted, quoted
from mmwgis.errors import InputError
from mmwgis.readers.columns import Column, keys
from mmwgis.readers.tables import Table

_FORM = "A rate table has a row for each mode, with rate_mbps and sinr_db or sensitivity_dbm. "
_FILLERS = keys("min minimum required threshold rx phy data max peak dl downlink")
_DECIBELS = {"": 1, "db": 1, "dbm": 1}
_RATE = Column(
    "rate_mbps",
    "the rate, with its unit",
    ("(rate|throughput|capacity)?[kmg](bps|bits)", ("rate|throughput|capacity", ".*(bps|bit/s)")),
    _FILLERS,
    rival="throughput",
    setting="rate_column",
    units={"kbps": 1e-3, "kbit/s": 1e-3, "mbps": 1, "mbit/s": 1, "gbps": 1000, "gbit/s": 1000},
    span=(0, 1e6),
)
_RATIO = Column(
    "sinr_db", "the SINR that a mode needs (a level is sensitivity_dbm)", ("(si?|ci)nr(db)?",),
    _FILLERS, units=_DECIBELS, span=(-30, 80),
)  # fmt: skip
_LEVEL = Column(
    "sensitivity_dbm", "what a mode needs", ("sensitivity(dbm)?|(rssi|rsl)dbm",), _FILLERS,
    units=_DECIBELS, span=(-150, -10),
)  # fmt: skip
_BACKOFF = Column(
    "backoff_db",
    "what a mode takes off the transmit power",
    ("(power|pwr)?(backoff|o?bo|reduction|mpr)(db)?", "(power|pwr|eirp)(dbm)?"),
    keys("tx transmit output pa max"),
    hint="backoff|power|pwr|leistung|puissance|potencia",
    units=_DECIBELS,
    span=(-30, 90),
)
_NAME = Column("mode", "", ("(mcs|mode)(index|name)?", "modulation|name"))
_WIDTH = Column("bandwidth", "", ("(channel)?(bandwidth|width|bw)([mg]hz)?",))
_STREAMS = Column("number of streams", "", ("(mimo|spatial)?(streams|layers)|mimo|nss",))


class VendorModes(NamedTuple):
    """Each mode's least SINR or, if those are `sensitivities`, least level in dBm; and its rate."""

    needs_db: Floats
    sensitivities: bool
    rate_mbps: Floats
    names: list[str]

    def at(self, noise_dbm: float) -> tuple[Floats, Floats]:
        """Return each mode's least SINR in dB for a receiver's noise, and its rate."""
        return self.needs_db - noise_dbm * self.sensitivities, self.rate_mbps


def modes_of(table: Table) -> VendorModes:
    """Return what each mode needs at full power, and its rate."""
    if not len(table):
        raise InputError(f"{table.name} has no rows. {_FORM}".strip())
    table = table.of_one(_WIDTH).of_one(_STREAMS)
    needed = _RATIO if table.all_of(_RATIO) else _LEVEL
    rate, need = table.needed(_RATE, _FORM), table.needed(needed, _FORM)
    rate_mbps, needs_db = table.numbers(rate, _RATE), table.numbers(need, needed)
    if not rate_mbps.any():
        raise InputError(f"{table.name}: every rate in {quoted(rate)} is 0. {_FORM}".strip())
    if rate_mbps[np.argmin(needs_db)] > rate_mbps[np.argmax(needs_db)]:
        table.doubt(f"the rates fall as {quoted(need)} rises. Check its order and signs.")
    origins = [f"{quoted(need)} and {quoted(rate)}"]
    if column := table.find(_BACKOFF):
        own_db = table.numbers(column, _BACKOFF, optional=True)
        is_a_power = _BACKOFF.rank(column) == 1
        backoff_db = np.nan_to_num(np.nanmax(own_db) - own_db if is_a_power else np.abs(own_db))
        if not table.settings.as_is:
            needs_db = needs_db + backoff_db
            origins.append(f"back-off of up to {backoff_db.max():g} dB from {quoted(column)}")
        elif backoff_db.any():
            table.doubt(f"the back-off in {quoted(column)} is not used, as rates.as_is says.")
    table.say_read(counted(len(table), "mode"), *origins)
    return VendorModes(needs_db, needed is _LEVEL, rate_mbps, _names(table))


def _names(table: Table) -> list[str]:
    """Return the modes' own names, or else their places in the table."""
    for column in table.all_of(_NAME)[:1]:
        word = "MCS" if "mcs" in column.lower() else "Mode"
        return [f"{word} {own}" if own.isdecimal() else own for own in table.labels(column)]
    return [f"Mode {place + 1}" for place in range(len(table))]
