"""A table's column of heights or other lengths, and its unit."""

from collections.abc import Sequence

import numpy as np
from pyproj import CRS

from mmwgis._arrays import Floats
from mmwgis._report import warn
from mmwgis._wording import quoted
from mmwgis.errors import InputError
from mmwgis.geometry.crs import height_unit_of
from mmwgis.readers.heights import parse_heights_m, unit_in_name
from mmwgis.readers.tables.columns import key, keys
from mmwgis.readers.tables.table import Table

_FILLERS = keys(
    "m meter meters metre metres cm mm ft feet in agl above ground über grund desc description "
    "value est estimated total of de du la"
)
_IN_FEET = ("ft", "feet", "foot", "'", "’", "′")


def length_key(column: str) -> str:
    """Return a column's name without its unit and words such as `above ground`."""
    name = key(column, _FILLERS)
    is_ground_level = key(column).startswith("ground") or key(column).endswith("ofground")
    return key(column) if is_ground_level or not name else name.removesuffix("ft")


def find_length_column(table: Table, tiers: Sequence[frozenset[str]], remedy: str) -> str | None:
    """Return the filled column whose name is in the first tier that has one."""
    for names in tiers:
        found = [c for c in table.columns if length_key(c) in names and table.has_values(c)]
        for other in found[1:]:
            one, two = (parse_heights_m(table.text(c), _unit_of(c)) for c in (found[0], other))
            if not np.allclose(one, two, rtol=0.02, equal_nan=True):
                raise InputError(
                    f"{table.name}: the columns {quoted(found[0])} and {quoted(other)} differ, and "
                    f"either could be meant. {remedy}"
                )
        if found:
            return found[0]
    return None


def read_lengths_m(
    table: Table, column: str, chosen_unit: str | None, crs: CRS | None
) -> tuple[Floats, str]:
    """Return a column in metres, NaN where a cell is no length, and the unit of its bare numbers.

    That unit is the chosen one, else the one in the column's name, else that of the CRS.
    """
    cells, named_unit = table.text(column), unit_in_name(column)
    unit = chosen_unit or named_unit or (height_unit_of(crs) if crs else "m")
    lengths_m = parse_heights_m(cells, unit)
    if unit == "ft" or chosen_unit or any(mark in "".join(cells).lower() for mark in _IN_FEET):
        bare = np.abs(parse_heights_m(cells, "m") - parse_heights_m(cells, "ft")) > 0
        setting = f"--set {table.what}.height_unit"
        if not bare.any():
            return lengths_m, ""
        if chosen_unit and named_unit and chosen_unit != named_unit:
            warn(f"{table.name}: {quoted(column)} is read in {unit}, as {setting} says.")
        elif not (chosen_unit or named_unit) and unit == "ft":
            warn(
                f"{table.name}: its CRS is in feet, so {quoted(column)} is read in feet too. "
                f"If it is in metres, add {setting}=m."
            )
        elif not (chosen_unit or named_unit) and _some_in_feet(cells, lengths_m):
            complaint = f"could be metres or, like other cells, feet. Add {setting}=m or =ft."
            table.refuse_any(bare, column, complaint)
    return lengths_m, unit


def _some_in_feet(cells: list[str], lengths_m: Floats) -> bool:
    """Tell whether more cells say feet than the odd one that a metric column may have."""
    in_feet = [any(mark in cell.lower() for mark in _IN_FEET) for cell in cells]
    read = np.isfinite(lengths_m)
    return bool(2 * (read & in_feet).sum() > read.sum())


def _unit_of(column: str) -> str:
    return unit_in_name(column) or "m"
