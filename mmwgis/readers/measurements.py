"""A walk test: where the phone or receiver was, the level that it saw, and from which cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Bools, Floats, Ints
from mmwgis._report import warn
from mmwgis._wording import counted, listed, quoted
from mmwgis.errors import InputError
from mmwgis.geometry.site import Site
from mmwgis.readers import bands
from mmwgis.readers.columns import Column, any_of, keys
from mmwgis.readers.numbers import blanks
from mmwgis.readers.positions import Region, describe, find_positions, locate
from mmwgis.readers.tables import Table
from mmwgis.scenario.values import same_band

QUANTITIES = {
    "rsrp_dbm": ("RSRP", -190, -10),
    "received_power_dbm": ("received power", -190, 30),
    "path_loss_db": ("path loss", 20, 250),
}
"""By the raster that predicts each: its name, and the range beyond which a value means none."""

# `dBm` splits into words.
_FILLERS = keys("db dbm d b bm measured mean avg average serving cell pcell primary first best")
_LEVELS = {
    "(nr|5g|5gnr|nr5g)(ssb?)?rsrp|ssb?rsrp|(ssb?)?rsrp(nr|5g)": "rsrp_dbm",
    "rsrp": "rsrp_dbm",
    any_of("path_loss pl loss"): "path_loss_db",
    any_of("received_power rx_power prx rsl"): "received_power_dbm",
    "(lte|4g)rsrp|rsrp(lte|4g)": "rsrp_dbm",
    any_of("level signal signal_level signal_strength rxlev"): None,
    "rssi": "received_power_dbm",
}
"""The names of levels, surest first, and what they hold."""
_LEVEL = Column(
    "", "the level", tuple(_LEVELS), _FILLERS, setting="level_column",
    units={"": 1, "db": 1, "dbm": 1},
)  # fmt: skip
_SERVER = Column(
    "station",
    "the serving station",
    (any_of("station station_id cell cell_id cell_name pci nci server site site_id node bs tx"),),
    keys("serving nr"),
)
_BEAM = Column("beam", "the beam", ("ssb(index|idx|id)?|(ssb)?beam(index|idx|id)?",), keys("nr ss"))
_FLOORS_DBM = (-140, -156)  # Phones write the bottom of their scale where they hear nothing.
_ALWAYS_COUNTED = ("no_level", "other_band", "outside_area", "indoors")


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
        band_doubt: Why the log seems to be of another band than the scenario, if it does.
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
    band_doubt: str

    def served_by(self, ids: Sequence[str]) -> "tuple[Walk, Ints, str] | None":
        """Return the fixes of these stations, each one's row in `ids` or -1, and the column."""
        rows = {name: pd.Index(ids).get_indexer(cells) for name, cells in self.servers.items()}
        best = max(rows, key=lambda column: np.count_nonzero(rows[column] >= 0), default=None)
        if best is None or (rows[best] < 0).all():
            return None
        known = (rows[best] >= 0) | blanks(self.servers[best].tolist())
        return self._only(known, "other_station"), rows[best][known], str(best)

    def of_the_strongest(self) -> "Walk":
        """Return the fixes of the strongest cell at each spot, as a scanner logs others too."""
        names = [self.servers[column].to_numpy() for column in self.servers]
        sign = -1 if self.quantity == "path_loss_db" else 1
        level = pd.Series(sign * self.value).groupby([self.cell, *names]).transform("median")
        return self._only(
            (level == level.groupby(self.cell).transform("max")).to_numpy(), "other_station"
        )

    def _only(self, rows: Bools, reason: str) -> "Walk":
        own = replace(
            self, cell=self.cell[rows], value=self.value[rows], servers=self.servers[rows]
        )
        return replace(own, left_out=self.left_out | {reason: int((~rows).sum())})


def walk_of(whole: Table, site: Site, frequency_ghz: float) -> Walk:
    """Read a log, and say what was read and what was left out."""
    if not len(whole):
        raise InputError(f"{whole.name} holds no measurements: it has no rows under its header.")
    column, quantity, value = read_levels(whole)
    positions = find_positions(whole, site.crs)
    xy, inside = locate(whole, positions, Region.of_area(site))
    cell = np.full(len(whole), -1)
    cell[inside] = site.grid.cells_at(*xy[:, inside])

    table = replace(whole, order=np.arange(len(whole))).without(np.isnan(value), "no level")
    table = table.belonging()
    told, chosen, band_doubt = _one_band(table, column, frequency_ghz)
    table = table.without(~chosen, "other band")
    table = table.without(~inside[table.order], "outside area")
    table = table.without(~site.outdoors.ravel()[cell[table.order]], "indoors")
    table = table.of_one(bands.OPERATOR)
    signal = value * (-1 if quantity == "path_loss_db" else 1)
    table = table.without(_of_weaker_beams(table, xy, signal), "weaker beam")
    table.say_read(
        f"{len(table):,} of {counted(len(whole), 'row')}",
        f"{QUANTITIES[quantity][0]} from {quoted(column)}",
        describe(positions),
        f"band from {listed(told)}" * bool(told),
    )
    left_out = dict.fromkeys(_ALWAYS_COUNTED, 0)
    left_out |= {why.partition(" (")[0].replace(" ", "_"): n for why, n in table.left_out.items()}
    if left_out["outside_area"] > len(table):
        warn(f"{table.name}: most of the walk lies outside the area. Widen that with --size.")
    if left_out["indoors"] > len(table):
        warn(f"{table.name}: most fixes lie in buildings. Check the CRS, and the GPS's accuracy.")

    wanted, used = table.settings.station_column, table.order
    names = [table.named(wanted, "station_column")] if wanted else table.all_of(_SERVER)
    names = [c for c in names if wanted or not {"true", "false"} & {*map(str.lower, table.text(c))}]
    servers = pd.DataFrame({name: table.labels(name) for name in names}, range(len(table)))
    # A phone's log also holds its owner's ids and journeys, which a result must not pass on.
    level = {5: "ss_rsrp", 4: "lte_rsrp"}.get(bands.generation_in(column) or 0, quantity)
    columns: dict[str, Any] = {level if quantity == "rsrp_dbm" else quantity: value[used]}
    columns |= {name: table.text(name) for name in told}
    if table.settings.band_ghz:
        columns["carrier_ghz"] = np.full(len(table), table.settings.band_ghz)
    columns |= {"station" if wanted else name: servers[name].tolist() for name in names}
    log = GeoDataFrame(columns, geometry=shapely.points(*xy[:, used]), crs=site.crs)
    found = cell[used], value[used], servers, log
    return Walk(table.name, column, quantity, *found, len(whole), left_out, band_doubt)


def _of_weaker_beams(table: Table, xy: Floats, signal: Floats) -> Bools:
    """Tell the rows of a cell's other beams, which a scanner logs at the same fix as its best."""
    beams = table.all_of(_BEAM)
    if not beams or table.settings.as_is:
        return np.zeros(len(table), bool)
    fix = [*xy[:, table.order], *map(table.text, table.all_of(_SERVER))]
    level = pd.Series(signal[table.order]).groupby([*fix, table.text(beams[0])]).transform("median")
    return np.asarray(level < level.groupby(fix).transform("max"))


def read_levels(table: Table) -> tuple[str, str, Floats]:
    """Return the column of levels, its quantity, and its values: NaN where a row has none."""
    given = table.settings.quantity
    names = tuple(name for name, own in _LEVELS.items() if None in (own, given) or own == given)
    column = table.needed(replace(_LEVEL, names=names), f"Its name is like {listed(QUANTITIES)}. ")
    rank = _LEVEL.rank(column)
    quantity = given or (None if rank is None else [*_LEVELS.values()][rank])
    if quantity is None and table.all_of(bands.TECHNOLOGY):
        quantity = "rsrp_dbm"  # What phones call the level, on 4G and 5G.
    if quantity is None:
        raise InputError(
            f"{table.name}: the name {quoted(column)} does not say what was measured. Add "
            f"--set measurements.quantity= with one of {', '.join(QUANTITIES)}."
        )
    meaning, low, high = QUANTITIES[quantity]
    value = table.values(column, replace(_LEVEL, span=(low, high)))
    unreadable = np.isnan(value) & ~blanks(table.text(column))
    valid = (value > low) & (value < high) & (value != 0)
    if quantity == "rsrp_dbm" and not table.settings.as_is:
        valid &= ~np.isin(value, _FLOORS_DBM)
    if 2 * unreadable.sum() > len(table) or not valid.any():
        table.refuse_any(
            ~valid,
            column,
            f"is no {meaning}, which lies between {low} and {high}. Name another column "
            f"{table.how_to_name(_LEVEL)}.",
        )
    return column, quantity, np.where(valid, value, np.nan)


def _one_band(table: Table, level: str, frequency_ghz: float) -> tuple[list[str], Bools, str]:
    """Choose the rows in the scenario's band, or else those of the newest technology.

    Also return the columns that tell, and the `band_doubt`.
    """
    # A phone that is anchored on 4G logs that cell too, and as its technology.
    own, every = bands.generation_in(level), bands.band_columns(table)
    plain = [column for column in every if bands.generation_in(column) is None]
    others = sorted({*every} - {*plain}, key=lambda c: (bands.generation_in(c), every.index(c)))
    columns = (
        [c for c in others if bands.generation_in(c) == own] + plain if own else plain + others
    )
    technology = None if own else next(iter(table.all_of(bands.LOGGED_TECHNOLOGY)), None)
    generation = np.full(len(table), own) if own else bands.generations(table, technology)
    carrier_ghz = bands.carriers_ghz(table, columns, frequency_ghz)
    if own is None:  # Each row goes by the channel of the technology that it names.
        nr_columns = [column for column in others if bands.generation_in(column) == 5]
        of_nr = bands.carriers_ghz(table, nr_columns, frequency_ghz)
        carrier_ghz = np.where((generation == 5) & ~np.isnan(of_nr), of_nr, carrier_ghz)
    unnamed = np.isnan(carrier_ghz) & ~(generation < 5)
    carrier_ghz[unnamed] = table.settings.band_ghz or np.nan
    told, in_band = [*columns, *filter(None, [technology])], same_band(carrier_ghz, frequency_ghz)
    if in_band.any():
        return told, in_band, ""
    newest = np.fmax.reduce(generation, initial=0)
    chosen = generation == newest if newest else np.ones(len(table), bool)
    scenario = f"the scenario's {frequency_ghz:g} GHz, so a fit says nothing about this network"
    if not unnamed[chosen].all() or table.settings.band_ghz:
        log = f"{newest:g}G log" if newest else "log"
        remedy = "Measure in that band, or correct --frequency."
        doubt = f"this {log} is from another band than {scenario}. {remedy}"
    else:
        doubt = bool(newest and technology) * (
            "it does not name its band, and most 5G is under 6 GHz, another band than "
            f"{scenario}. If it is at {frequency_ghz:g} GHz, add "
            f"--set measurements.band_ghz={frequency_ghz:g}."
        )
    return told, chosen, doubt and f"{table.name}: {doubt}"
