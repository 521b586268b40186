"""Stations, users and candidates from a table or a point layer."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Bools, Floats
from mmwgis._report import note, warn
from mmwgis._wording import counted, quoted
from mmwgis.errors import InputError
from mmwgis.geometry.site import Site
from mmwgis.readers.heights import parse_heights_m
from mmwgis.readers.tables.axes import may_locate
from mmwgis.readers.tables.columns import HEIGHTS, key
from mmwgis.readers.tables.equipment import may_be_equipment, read_equipment
from mmwgis.readers.tables.ids import find_id_column, may_name, read_ids
from mmwgis.readers.tables.lengths import length_key
from mmwgis.readers.tables.locating import Region, locate
from mmwgis.readers.tables.masts import may_be_height, read_heights_m
from mmwgis.readers.tables.numbers import are_known
from mmwgis.readers.tables.positions import describe, find_positions
from mmwgis.readers.tables.table import Table, open_table
from mmwgis.scenario.limits import MAX_STATIONS, MAX_USERS
from mmwgis.scenario.settings import MastTableSettings, TableSettings


def read_points(settings: TableSettings, site: Site, *, what: str) -> GeoDataFrame:
    """Return a table's points in the working CRS, in its order, on a range index.

    Args:
        settings: The table and how to read it.
        site: Rows outside it are counted and left out; for users, rows outside its area.
        what: `users`, `stations` or `candidates`. All get `id`. Settings with heights add
            `height_m` and whichever of `power_dbm`, `antenna`, `azimuth_deg`, `tilt_deg`,
            `sectors`, `max_beams` and, for candidates, `cost` the table gives.
    """
    whole = open_table(settings, what, keep=_worth_keeping(settings))
    if not len(whole) and what == "users" and whole.shapes is not None:
        # The copy that a run without users keeps.
        warn(f"{whole.name} holds no users.")
        return GeoDataFrame({"id": np.array([], dtype=str)}, geometry=[], crs=site.crs)
    if not len(whole):
        raise InputError(f"{whole.name} holds no {what}: it has no rows under its header.")
    positions = find_positions(whole, settings, site.crs)
    region = _region(site, what)
    xy, inside = locate(whole, positions, region)
    table = whole.only(inside)
    _check_count(table, region)
    id_column = find_id_column(table, settings.id_column)
    numbers = (np.flatnonzero(inside) + 1).tolist()
    columns: dict[str, Any] = {"id": read_ids(table, id_column, numbers)}
    origins = [describe(positions), f"id from {quoted(id_column)}" if id_column else ""]
    if isinstance(settings, MastTableSettings):
        columns["height_m"], height_origin = read_heights_m(table, settings, positions)
        origins.append(height_origin)
        for name, (column, values) in read_equipment(table, positions.decimal_mark).items():
            columns[name] = values
            origins.append(name if column == name else f"{name} from {quoted(column)}")
    else:
        _warn_of_own_heights(table, getattr(settings, "height_m", np.nan))
    count = counted(len(table), what.removesuffix("s"))
    note("; ".join([f"Read {count} from {table.name}", *filter(None, origins)]) + ".")
    if outside := np.count_nonzero(are_known(positions.xy) & ~inside):
        warn(
            f"{table.name}: {outside:,} of {len(whole):,} {what} lie outside the {region.name} "
            "and were left out."
        )
    return GeoDataFrame(columns, geometry=shapely.points(*xy[:, inside]), crs=site.crs)


def _worth_keeping(settings: TableSettings) -> Callable[[str], bool]:
    named = {key(value) for name, value in settings if name.endswith("_column") and value}
    tests = (may_locate, may_name, may_be_height, may_be_equipment)
    return lambda column: key(column) in named or any(test(column) for test in tests)


def _region(site: Site, what: str) -> Region:
    def in_site(xy: Floats) -> Bools:
        inside: Bools = shapely.intersects_xy(site.extent, *xy)
        return inside

    def in_a_cell_of_the_area(xy: Floats) -> Bools:
        cells = site.grid.cells_at(xy[0], xy[1])
        outdoors = site.outdoors[np.divmod(cells, site.grid.columns)]
        in_area = outdoors | shapely.contains_xy(site.area, *site.grid.centres(cells))
        inside: Bools = (cells >= 0) & in_area
        return inside

    if what == "users":
        return Region("area", site.area, site.crs, in_a_cell_of_the_area)
    return Region("site", site.extent, site.crs, in_site)


def _check_count(table: Table, region: Region) -> None:
    limit = MAX_USERS if table.what == "users" else MAX_STATIONS
    if len(table) > limit:
        raise InputError(
            f"{table.name} has {len(table):,} {table.what} in the {region.name}, and the limit is "
            f"{limit:,}. Thin the table, or plan a smaller area."
        )


def _warn_of_own_heights(table: Table, height_m: float) -> None:
    for column in [name for name in table.columns if length_key(name) in HEIGHTS]:
        if (np.abs(parse_heights_m(set(table.text(column))) - height_m) > 0).any():
            warn(
                f"{table.name}: the column {quoted(column)} is not used. All {table.what} of a run "
                f"have one height, {table.what}.height_m."
            )
