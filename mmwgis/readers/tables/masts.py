"""The heights in a table of stations."""

import numpy as np
import shapely

from mmwgis._arrays import Array, Floats
from mmwgis._report import warn
from mmwgis._wording import listed, quoted
from mmwgis.readers.heights import UNIT_WORDS
from mmwgis.readers.tables.columns import HEIGHTS, keys
from mmwgis.readers.tables.lengths import find_length_column, length_key, read_lengths_m
from mmwgis.readers.tables.numbers import blanks
from mmwgis.readers.tables.positions import Positions
from mmwgis.readers.tables.table import Table
from mmwgis.scenario.settings import MastTableSettings, StationSettings

_HIGHEST_M = 1000
_UNUSUAL_MEDIAN_M = 90


def _heights_of(things: str) -> frozenset[str]:
    pairs = [(thing, height) for thing in keys(things) for height in HEIGHTS]
    return frozenset(name for pair in pairs for name in ("".join(pair), "".join(pair[::-1])))


_OF_ANTENNAS = HEIGHTS | keys("h agl agl_m agl_ft hagl rad_center radiation_center")
_OF_ANTENNAS |= _heights_of(
    "antenna antenne antennen antena ant tx bs station mount mounting montage install "
    "installation 안테나 설치"
)
_OF_MASTS = _heights_of("pole mast mât tower structure support column lamp light lichtpunkt site")
_LOOKALIKES = keys("z alt altitude elev elevation asl amsl")


def may_be_height(column: str) -> bool:
    """Tell whether a column's name is that of a height, or could be taken for it."""
    name = length_key(column)
    alike = name in _LOOKALIKES or any(word in name for word in HEIGHTS if len(word) > 3)
    return alike or name in _OF_ANTENNAS | _OF_MASTS


def read_heights_m(
    table: Table, settings: MastTableSettings, positions: Positions
) -> tuple[Floats, str]:
    """Return each station's height above ground, and a few words on where it comes from."""
    default_m = getattr(settings, "height_m", StationSettings.model_fields["height_m"].default)
    choose = f"--set {table.what}.height_column=NAME"
    column = _height_column(table, settings.height_column, positions.shapes, choose)
    if column is None:
        return np.full(len(table), float(default_m)), f"all {default_m:g} m high"
    heights_m, unit = read_lengths_m(table, column, settings.height_unit, positions.crs)
    given = ~blanks(table.text(column))
    table.refuse_any(
        given & ~((heights_m > 0) & (heights_m <= _HIGHEST_M)),
        column,
        f"is not a height above ground (over 0, up to {_HIGHEST_M} m). Correct it, leave it empty "
        f"for {default_m:g} m, or name another column with {choose}.",
    )
    heights_m[~given] = default_m
    median_m = np.median(heights_m)
    if median_m > _UNUSUAL_MEDIAN_M and column not in ("height_m", settings.height_column):
        warn(
            f"{table.name}: the median of {quoted(column)} is {median_m:.0f} m. Heights must be "
            f"above ground, not sea level. Confirm it or name another column with {choose}."
        )
    defaulted = "" if given.all() else f", {(~given).sum():,} empty and so {default_m:g} m"
    in_unit = "" if unit in ("", "m") else f" in {UNIT_WORDS[unit]}"
    return heights_m, f"height from {quoted(column)}{in_unit} (median {median_m:.3g} m{defaulted})"


def _height_column(
    table: Table, wanted: str | None, shapes: Array | None, choose: str
) -> str | None:
    if wanted is not None:
        return table.named(wanted, "height_column") if wanted else None
    tiers = (_OF_ANTENNAS, _OF_MASTS)
    column = find_length_column(table, tiers, f"Choose one with {choose}.")
    if column is None:
        alike = [c for c in table.columns if may_be_height(c) and table.has_values(c)]
        if alike:
            warn(
                f"{table.name}: {listed(alike)} may not be the antenna's height above ground, so "
                f"it is not used. If it is, say so with {choose}."
            )
        elif shapes is not None and (np.abs(shapely.get_z(shapes)) > 0).any():
            warn(
                f"{table.name}: the points' Z may count from sea level, so it is not used. "
                "Put heights above ground in a column height_m."
            )
    return column
