"""The dwellings in each building, from address points or from a count for each building."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Bools, Floats
from mmwgis._report import note, warn
from mmwgis._wording import counted, listed, quoted
from mmwgis.errors import InputError
from mmwgis.geometry.site import Site
from mmwgis.readers.columns import key, keys
from mmwgis.readers.points import find_id_column, may_name
from mmwgis.readers.positions import Region, find_positions, locate, may_locate
from mmwgis.readers.tables import Table, open_table, worth_keeping
from mmwgis.scenario.settings import HomeSettings

NEAR_M = 25.0
"""An address may be at the kerb or the gate, this far from its building."""

_COUNTS = keys(
    "dwellings dwelling_count dwelling_units homes households units unitsres res_units "
    "residential_units housing_units flats building_flats apartments premises wohnungen "
    "wohneinheiten haushalte logements viviendas"
)
_BUILDING_IDS = keys("building building_id")
_SHEET = {"passed", "fresnel_clearance", "dwellings"}
_MOST_DWELLINGS = 100_000
_CHOOSE = "--set homes.dwellings_column=NAME"


def open_homes(settings: HomeSettings) -> Table:
    """Return the columns of a table of homes that may be of use."""

    def is_telling(column: str) -> bool:
        return key(column) in _COUNTS | _BUILDING_IDS

    keep = worth_keeping(settings, may_locate, may_name, is_telling)
    return open_table(settings, "homes", keep=keep)


def dwellings_of(table: Table, settings: HomeSettings, site: Site) -> GeoDataFrame:
    """Return the rows that are on the site as points, with their `building` and `dwellings`.

    Ids may be mere row numbers, so it is the points that hold under other footprints.
    """
    if not len(table):
        raise InputError(f"{table.name} holds no homes: it has no rows under its header.")
    has_places = (
        table.shapes is not None or settings.x_column or any(map(may_locate, table.columns))
    )
    find = _by_place if has_places and not settings.id_column else _by_id
    table, building, points, origin = find(table, settings, site)
    column = _count_column(table, settings.dwellings_column)
    counts = np.ones(len(table)) if column is None else _counts(table, column)
    dwellings = pd.Series(counts.astype(np.int64)).groupby(building).sum()
    each = "one to a row" if column is None else f"counted in {quoted(column)}"
    note(
        f"Read {counted(int(dwellings.sum()), 'dwelling')} in "
        f"{counted(int((dwellings > 0).sum()), 'building')} from {table.name}; {origin}; {each}."
    )
    columns = {"building": building, "dwellings": counts.astype(np.int64)}
    return GeoDataFrame(columns, geometry=points, crs=site.crs)


def is_sheet_of_homes(table: Table) -> bool:
    """Tell whether a table of users is the `homes.csv` of an earlier run."""
    return set(table.columns) >= _SHEET


def _by_place(table: Table, settings: HomeSettings, site: Site) -> tuple[Table, Array, Array, str]:
    """Return the rows that are in or near a building, and for each its id and a point."""

    def in_site(xy: Floats) -> Bools:
        inside: Bools = shapely.intersects_xy(site.extent, *xy)
        return inside

    if table.shapes is not None:
        polygons = shapely.get_dimensions(table.shapes) == 2
        middles = shapely.point_on_surface(table.shapes)
        table = replace(table, shapes=np.where(polygons, middles, table.shapes))
    positions = find_positions(table, settings, site.crs)
    xy, inside = locate(table, positions, Region("site", site.extent, site.crs, in_site))
    table, points = table.only(inside), shapely.points(*xy[:, inside])
    (_, nearest), away_m = site.buildings.sindex.nearest(
        points, return_all=False, return_distance=True
    )
    near = away_m <= NEAR_M
    if (lost := ~near & shapely.intersects(site.area, points)).any():
        first = int(lost.argmax())
        warn(
            f"{table.name}: {lost.sum():,} of {len(table):,} addresses are over {NEAR_M:g} m from "
            f"any building and were left out. The first, in {table.row_word} "
            f"{table.cells.index[first]}, is {away_m[first]:.0f} m from one. Move them onto their "
            "buildings, or add the missing footprints with another --buildings."
        )
    ids = site.buildings["id"].to_numpy(object)[nearest]
    if "building" in table.cells:  # It tells footprints apart that overlap.
        row, under = site.buildings.sindex.query(points, "intersects")
        named = np.array(table.labels("building"), object)[row]
        agree = named == site.buildings["id"].to_numpy(object)[under]
        ids[row[agree]] = named[agree]
    return table.only(near), ids[near], points[near], "each in the nearest building"


def _by_id(table: Table, settings: HomeSettings, site: Site) -> tuple[Table, Array, Array, str]:
    """Return the rows that name a building of the site, and for each its id and a point."""
    named = [name for name in table.columns if key(name) in _BUILDING_IDS]
    column = named[0] if named and not settings.id_column else None
    column = column or find_id_column(table, settings.id_column)
    if column is None:
        raise InputError(
            f"{table.name} has neither coordinates, such as lon and lat, nor the buildings' ids in "
            f"a column id. Its header reads {listed(table.columns, 30)}. Add one or the other."
        )
    ids = pd.Series(table.labels(column), dtype=object)
    known = ids.isin(site.buildings["id"]).to_numpy()
    if not known.all():
        first = int(known.argmin())
        problem = (
            f"{table.name}: {(~known).sum():,} of {len(table):,} rows name no building of the "
            f"site, such as {quoted(ids[first])} in {table.row_word} {table.cells.index[first]}. "
            f"The site's ids are {listed(site.buildings['id'])}."
        )
        if not known.any():
            raise InputError(f"{problem} Use those, or give each row lon and lat.")
        warn(f"{problem} Those rows were left out; correct any that are on the site.")
    points = site.whole_buildings.set_index("id").representative_point()[ids[known]].to_numpy()
    return table.only(known), ids.to_numpy()[known], points, f"buildings named in {quoted(column)}"


def _count_column(table: Table, wanted: str | None) -> str | None:
    if wanted is not None:
        return table.named(wanted, "dwellings_column") if wanted else None
    found = [name for name in table.columns if key(name) in _COUNTS and table.has_values(name)]
    if len(found) > 1:
        raise InputError(
            f"{table.name}: {listed(found)} could each count the dwellings. Choose with {_CHOOSE}."
        )
    return found[0] if found else None


def _counts(table: Table, column: str) -> Floats:
    meaning = f"a count of dwellings (0 to {_MOST_DWELLINGS:,})"
    counts = table.numbers(column, 0, _MOST_DWELLINGS, meaning, optional=True)
    remedy = f"Round it, or name another column with {_CHOOSE}."
    table.refuse_any(counts % 1 > 0, column, f"is not a whole number of dwellings. {remedy}")
    if (empty := np.isnan(counts)).any():
        warn(
            f"{table.name}: {empty.sum():,} rows have no {quoted(column)} and count as one "
            f"dwelling each, from {table.row_word} {table.cells.index[empty.argmax()]} on. Write 0 "
            "where nobody lives."
        )
    return np.nan_to_num(counts, nan=1)
