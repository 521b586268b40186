"""A walk test: where the phone or receiver was, the level that it saw, and from which cell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Bools, Floats, Ints
from mmwgis._report import note, warn
from mmwgis._wording import counted, listed, quoted
from mmwgis.errors import InputError
from mmwgis.geometry.site import Site
from mmwgis.readers.columns import key, keys
from mmwgis.readers.numbers import blanks, parse_numbers
from mmwgis.readers.points import area_region
from mmwgis.readers.positions import describe, find_positions, locate
from mmwgis.readers.tables import Table
from mmwgis.scenario.settings import MeasurementSettings
from mmwgis.scenario.values import same_band

QUANTITIES = {
    "rsrp_dbm": ("RSRP", -190, -10),
    "received_power_dbm": ("received power", -190, 30),
    "path_loss_db": ("path loss", 20, 250),
}
"""By the raster that predicts each: its name, and the range beyond which a value means none."""

_FILLERS = keys("db dbm d b bm measured mean avg average serving")  # `dBm` splits into words.
_OF_NR = keys("ss_rsrp ssb_rsrp nr_rsrp nr_ss_rsrp 5g_rsrp 5g_ss_rsrp")
_PLAIN_LEVELS = keys("level signal signal_level signal_strength rxlev")
_LEVELS = (
    (_OF_NR, "rsrp_dbm"),
    (keys("rsrp"), "rsrp_dbm"),
    (keys("path_loss pl loss"), "path_loss_db"),
    (keys("received_power rx_power prx rsl"), "received_power_dbm"),
    (_PLAIN_LEVELS, None),
    (keys("rssi"), "received_power_dbm"),
)
"""The names of levels, surest first, and what they hold."""
_CELLS = keys("station station_id cell cell_id cell_name pci nci server site site_id node bs tx")
_TECHNOLOGIES = keys("technology tech network_tech network_mode network_type net_type rat act")
_CHANNELS = keys("arfcn nr_arfcn earfcn ssb_arfcn")
_BANDS = keys("band nr_band")
_GENERATIONS = {"5G": "5G|NR", "4G": "4G|LTE", "3G": "3G|UMTS|HS[DU]?PA|WCDMA", "2G": "2G|GSM|EDGE"}
_GHZ_IN = {"frequencyghz": 1, "freqghz": 1, "frequencymhz": 1e-3, "freqmhz": 1e-3}
_FR2_BANDS_GHZ = {257: 28, 258: 25.9, 259: 41.5, 260: 38.5, 261: 27.9, 262: 47.7, 263: 64}
_FIRST_FR2_CHANNEL, _FIRST_FR2_GHZ, _FR2_STEP_GHZ = 2_016_667, 24.25008, 60e-6  # TS 38.104.
_UNDER_FR2_GHZ = 3.0
"""Stands for any carrier that is known only to lie under NR's second range."""


@dataclass(frozen=True, eq=False)
class Walk:
    """The usable fixes of a walk test.

    Attributes:
        name: What a message calls the source.
        column: The one that the levels were read from.
        quantity: A key of `QUANTITIES`.
        cell: Of the grid, by fix. All are outdoors.
        value: By fix, in the quantity's unit.
        servers: By fix, the text in each column that may name the serving station.
        log: The fixes as points with the columns that were used, which read back alike.
        rows: How many the table has.
        left_out: How many of those are not used, by the reason.
    """

    name: str
    column: str
    quantity: str
    cell: Ints
    value: Floats
    servers: pd.DataFrame
    log: GeoDataFrame
    rows: int
    left_out: dict[str, int]

    def served_by(self, ids: Sequence[str], *, named: bool = False) -> tuple["Walk", Ints]:
        """Return the fixes of these stations, and each one's row in `ids`: -1 if the log is silent.

        With `named`, the user has said which column holds the stations.
        """
        rows = {name: pd.Index(ids).get_indexer(cells) for name, cells in self.servers.items()}
        best = max(rows, key=lambda column: np.count_nonzero(rows[column] >= 0), default=None)
        station, known = np.full(len(self.cell), -1), np.ones(len(self.cell), bool)
        if best is not None and (rows[best] >= 0).any():
            station, known = rows[best], (rows[best] >= 0) | blanks(self.servers[best].tolist())
            others = f" Left out: {(~known).sum():,} other station." * (not known.all())
            note(f"{self.name}: serving station from {quoted(best)}.{others}")
        elif rows:
            problem = (
                f"{self.name}: no value of {listed(rows)} is the id of a station, such as "
                f"{quoted(ids[0])}."
            )
            if named:
                raise InputError(f"{problem} Give the stations the log's ids.")
            remedy = "To match them, give them the log's ids."
            warn(f"{problem} The strongest is taken to serve. {remedy}")
        left_out = self.left_out | {"other_station": int((~known).sum())}
        own = replace(self, cell=self.cell[known], value=self.value[known], left_out=left_out)
        return replace(own, servers=self.servers[known]), station[known]


def walk_of(table: Table, settings: MeasurementSettings, site: Site, frequency_ghz: float) -> Walk:
    """Read a log, and say what was read and what was left out."""
    if not len(table):
        raise InputError(f"{table.name} holds no measurements: it has no rows under its header.")
    column, quantity, value = read_levels(table, settings)
    positions = find_positions(table, settings, site.crs)
    xy, inside = locate(table, positions, area_region(site))
    cell = np.full(len(table), -1)
    cell[inside] = site.grid.cells_at(*xy[:, inside])
    usable, left_out = np.ones(len(table), bool), {}

    def keep(rows: Bools, reason: str) -> None:
        left_out[reason] = int(np.count_nonzero(usable & ~rows))
        usable[~rows] = False

    keep(~np.isnan(value), "no_level")
    keep(_in_one_band(table, usable, column, frequency_ghz), "other_band")
    keep(inside, "outside_area")
    keep(site.outdoors.ravel()[cell], "indoors")

    reasons = ", ".join(f"{n:,} {why.replace('_', ' ')}" for why, n in left_out.items() if n)
    note(
        f"Read {usable.sum():,} of {counted(len(table), 'row')} from {table.name}; "
        f"{QUANTITIES[quantity][0]} from {quoted(column)}; {describe(positions)}."
        + (f" Left out: {reasons}." if reasons else "")
    )
    if left_out["outside_area"] > usable.sum():
        warn(f"{table.name}: most of the walk lies outside the area. Widen that with --size.")
    if left_out["indoors"] > usable.sum():
        warn(f"{table.name}: most fixes lie in buildings. Check the CRS, and the GPS's accuracy.")
    wanted, fixes = settings.station_column, table.only(usable)
    names = [table.named(wanted, "station_column")] if wanted else _all_of(table, _CELLS)
    servers = pd.DataFrame({name: fixes.labels(name) for name in names}, range(len(fixes)))
    # A phone's log also holds its owner's ids and journeys, which a result must not pass on.
    level = "ss_rsrp" if key(column, _FILLERS) in _OF_NR and quantity == "rsrp_dbm" else quantity
    columns = {level: value[usable], **{name: fixes.text(name) for name in band_columns(table)}}
    columns |= {"station" if wanted else name: servers[name].tolist() for name in names}
    log = GeoDataFrame(columns, geometry=shapely.points(*xy[:, usable]), crs=site.crs)
    found = cell[usable], value[usable], servers, log
    return Walk(table.name, column, quantity, *found, len(table), left_out)


def read_levels(table: Table, settings: MeasurementSettings) -> tuple[str, str, Floats]:
    """Return the column of levels, its quantity, and its values: NaN where a row has none."""
    column = _level_column(table, settings)
    quantity = settings.quantity or _quantity_named(column)
    if quantity is None and _first_of(table, _TECHNOLOGIES):
        quantity = "rsrp_dbm"  # What phones call the level, on 4G and 5G.
    if quantity is None:
        raise InputError(
            f"{table.name}: the name {quoted(column)} does not say what was measured. Add "
            f"--set measurements.quantity= with one of {', '.join(QUANTITIES)}."
        )
    meaning, low, high = QUANTITIES[quantity]
    value = _numbers(table, column)
    unreadable = np.isnan(value) & ~blanks(table.text(column))
    valid = (value > low) & (value < high) & (value != 0)
    if 2 * unreadable.sum() > len(table) or not valid.any():
        table.refuse_any(
            ~valid,
            column,
            f"is no {meaning}, which lies between {low} and {high}. Name another column with "
            "--set measurements.level_column=NAME.",
        )
    return column, quantity, np.where(valid, value, np.nan)


def _level_column(table: Table, settings: MeasurementSettings) -> str:
    if settings.level_column:
        return table.named(settings.level_column, "level_column")
    for names, quantity in _LEVELS:
        found = _all_of(table, names)
        if len(found) > 1:
            raise InputError(
                f"{table.name}: {listed(found)} could each be the level. "
                "Choose one with --set measurements.level_column=NAME."
            )
        if found and (None in (quantity, settings.quantity) or quantity == settings.quantity):
            return found[0]
    raise InputError(
        f"{table.name} has no column {listed(QUANTITIES, 3)} or the like. Name it with --set "
        f"measurements.level_column=NAME. Its columns are {listed(table.columns, 40)}."
    )


def _quantity_named(column: str) -> str | None:
    return next((quantity for names, quantity in _LEVELS if key(column, _FILLERS) in names), None)


def _all_of(table: Table, names: frozenset[str]) -> list[str]:
    return [c for c in table.columns if key(c, _FILLERS) in names and table.has_values(c)]


def _first_of(table: Table, names: frozenset[str]) -> str | None:
    return next(iter(_all_of(table, names)), None)


def _numbers(table: Table, column: str) -> Floats:
    stored = table.plain_numbers(column)
    if stored is not None:
        return stored
    return parse_numbers([re.sub(r"(?i)\s*dbm?$", "", cell) for cell in table.text(column)])


def _in_one_band(table: Table, rows: Bools, level_column: str, frequency_ghz: float) -> Bools:
    """Choose the rows in the scenario's band, or else those of the newest technology."""
    carrier_ghz = _carriers_ghz(table)
    in_band: Bools = same_band(carrier_ghz, frequency_ghz)
    if (in_band & rows).any():
        return in_band
    chosen, newest = np.ones(len(table), bool), None
    # A phone that is anchored on 4G logs that as its technology, beside the 5G level.
    if key(level_column, _FILLERS) not in _OF_NR and (column := _first_of(table, _TECHNOLOGIES)):
        named = pd.Series(table.text(column)).str.upper().str
        found = {name: named.contains(words).to_numpy(bool) for name, words in _GENERATIONS.items()}
        newest = next((name for name in found if (found[name] & rows).any()), None)
        chosen = found[newest] if newest else chosen
    outcome = "The fit then says nothing about this network"
    if newest not in (None, "5G") or (~np.isnan(carrier_ghz) & rows & chosen).any():
        log = f"{newest} log" if newest else "log"
        warn(
            f"{table.name}: this {log} is from another band than the scenario's "
            f"{frequency_ghz:g} GHz. {outcome}: measure in that band."
        )
    elif newest:
        warn(
            f"{table.name} does not name its band, and most 5G is under 6 GHz, another band than "
            f"the scenario's {frequency_ghz:g} GHz. {outcome}: check, and add frequency_ghz."
        )
    return chosen


def band_columns(table: Table) -> list[str]:
    """Return the columns that say which band or technology a row is from."""
    return _all_of(table, _TECHNOLOGIES | set(_GHZ_IN) | _CHANNELS | _BANDS)


def _carriers_ghz(table: Table) -> Floats:
    """Return each row's carrier, from its frequency, channel number or band; NaN if unknown."""
    if column := _first_of(table, frozenset(_GHZ_IN)):
        found = _numbers(table, column) * _GHZ_IN[key(column, _FILLERS)]
    elif column := _first_of(table, _CHANNELS):
        channel = _numbers(table, column)
        found = _FIRST_FR2_GHZ + _FR2_STEP_GHZ * (channel - _FIRST_FR2_CHANNEL)
        found[channel < _FIRST_FR2_CHANNEL] = _UNDER_FR2_GHZ
        found[(channel <= 0) | (found > 100)] = np.nan
    elif column := _first_of(table, _BANDS):
        band = pd.Series(table.text(column)).str.extract(r"^\D?(\d{1,3})$")[0].astype(float)
        found = band.map(_FR2_BANDS_GHZ).mask(band < 257, _UNDER_FR2_GHZ).to_numpy(float)
    else:
        found = np.full(len(table), np.nan)
    return np.where(found > 0, found, np.nan)
