"""Stations, users and candidates from a table or a point layer: their places, ids and heights."""

import re
from collections import Counter
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Bools, Floats
from mmwgis._report import note, warn
from mmwgis._wording import counted, listed, quoted
from mmwgis.errors import InputError
from mmwgis.geometry.site import Site
from mmwgis.readers.columns import HEIGHTS, NAMES, hints_at_height, key, keys, words
from mmwgis.readers.equipment import may_be_equipment, read_equipment
from mmwgis.readers.numbers import UNIT_WORDS, blanks
from mmwgis.readers.positions import (
    Positions,
    Region,
    are_known,
    describe,
    find_positions,
    locate,
    may_locate,
)
from mmwgis.readers.status import DEMOLISHED, reasons_of_absence
from mmwgis.readers.tables import (
    Z_ABOVE_GROUND,
    Table,
    find_length_column,
    length_key,
    open_table,
    read_lengths_m,
    unread_heights,
)
from mmwgis.scenario.limits import MAX_STATIONS, MAX_USERS
from mmwgis.scenario.settings import MastTableSettings, StationSettings

_THINGS = keys("station site bs cell node candidate user ue client customer pole mast")
_OWN_IDS = keys("id identifier identifiant kennung ид")
_COUNTERS = keys("fid oid gid objectid ogc_fid uuid globalid")
_ASSETS = keys("facilityid assetid osm_id ref location_id location_name call_sign")
_ON, _OFF = ("true", "1", "yes", "on"), ("false", "0", "no", "off")
_NOT_A_NAME = 6
_HIGHEST_M = 1000
_UNUSUAL_MEDIAN_M = 90

_HIGHEST_MAST_M = 150

_HEIGHT = "|".join(sorted(HEIGHTS | {"h", "agl", "hagl"}))
_MOUNTED = "mount(ing|ed)?|montage|install(ation|ed)?|einbau|pose|설치|取付|設置"
_ANTENNA = "antenn(a|e|en|i)?|anten[ay]?|antn?|aerial|tx|bs|station|антенны|안테나|天线|アンテナ"
_CENTRE = "cent(er|re)(line)?|ctr|unterkante|mitte"
_MAST = (
    "pole|masts?|mat|mastil|tower|struct(ure)?|support|soporte|column|lamp|light|lichtpunkt|site"
    "|pylone?|poteau|poste|palo|torre|turm|masztu?|опоры"
)
_HEIGHT_NAMES = tuple(
    re.compile(pattern)
    for pattern in (
        f"({_ANTENNA}|rad(iation)?)({_CENTRE})({_HEIGHT})?|centerline({_HEIGHT})?|centreline({_HEIGHT})?|rc[al]gl|acl",
        f"(({_ANTENNA})({_MOUNTED})?|{_MOUNTED})({_HEIGHT})|({_HEIGHT})({_ANTENNA}|{_MOUNTED})",
        _HEIGHT,
        key(Z_ABOVE_GROUND),
        f"({_MAST})({_HEIGHT})|({_HEIGHT})({_MAST})",
    )
)
"""By `length_key`, best first. An antenna's "height" may be its size, so its centre's leads."""


def read_points(settings: MastTableSettings, site: Site, *, what: str) -> GeoDataFrame:
    """Open a table and return `points_of` it, on a range index."""
    return points_of(open_table(settings, what), settings, site).reset_index(drop=True)


def points_of(whole: Table, settings: MastTableSettings, site: Site) -> GeoDataFrame:
    """Return a table's points in the working CRS, indexed by their rows' places in it.

    Args:
        whole: Of `users`, `stations` or `candidates`. All get `id`. If users have heights, they
            get `height_m`, missing where its cell is empty, and `row`, as messages call it.
            The others get `height_m` and whichever of `power_dbm`, `antenna`, `azimuth_deg`,
            `tilt_deg`, `sectors`, `max_beams`, a candidate's `cost` and a station's `on` it gives.
        settings: How to read it.
        site: Rows outside it are counted and left out; for users, rows outside its area.
    """
    what = whole.what
    if not len(whole) and what == "users" and whole.shapes is not None:
        # The copy that a run without users keeps.
        warn(f"{whole.name} holds no users.")
        return GeoDataFrame({"id": np.array([], dtype=str)}, geometry=[], crs=site.crs)
    if not len(whole):
        raise InputError(f"{whole.name} holds no {what}: it has no rows under its header.")
    positions = find_positions(whole, settings, site.crs)
    region = area_region(site) if what == "users" else _site_region(site)
    xy, inside = locate(whole, positions, region)
    table = whole.only(inside)
    _check_count(table, region)
    id_column = find_id_column(table, settings.id_column)
    numbers = (np.flatnonzero(inside) + 1).tolist()
    columns: dict[str, Any] = {"id": read_ids(table, id_column, numbers)}
    origins = [describe(positions), f"id from {quoted(id_column)}" if id_column else ""]
    heights_m, height_origin = read_heights_m(table, settings, positions, id_column)
    origins.append(height_origin)
    if what != "users":
        columns["height_m"] = np.nan_to_num(heights_m, nan=_default_height_m(settings))
        for name, (column, values) in read_equipment(table, positions.decimal_mark).items():
            columns[name] = values
            origins.append(name if column == name else f"{name} from {quoted(column)}")
        if what == "stations" and (on := _switches(table)) is not None:
            columns["on"] = on
            origins.append(f"{np.count_nonzero(~on):,} switched off")
    elif not np.isnan(heights_m).all():
        columns |= {"height_m": heights_m, "row": table.row_word + " " + table.cells.index.map(str)}
    count = counted(len(table), what.removesuffix("s"))
    note("; ".join([f"Read {count} from {table.name}", *filter(None, origins)]) + ".")
    if what != "users" and (
        gone := [why for why in reasons_of_absence(table.cells, what) if why.startswith(DEMOLISHED)]
    ):
        warn(
            f"{table.name}: {len(gone):,} of the {what} are {gone[0]}, and are used all the same. "
            "Delete the rows that should not be."
        )
    if outside := np.count_nonzero(are_known(positions.xy) & ~inside):
        warn(
            f"{table.name}: {outside:,} of {len(whole):,} {what} lie outside the {region.name} "
            "and were left out."
        )
    points = GeoDataFrame(columns, geometry=shapely.points(*xy[:, inside]), crs=site.crs)
    return points.set_axis(np.flatnonzero(inside))


def _switches(table: Table) -> Bools | None:
    """Return the column `on`, if there is one of truth values. An empty cell means on."""
    column = next((name for name in table.cells if key(name) == "on"), None)
    cells = [cell.lower() for cell in table.text(column)] if column else []
    if not cells or not set(cells) <= {"", *_ON, *_OFF}:
        return None
    return ~np.isin(cells, _OFF)


def _site_region(site: Site) -> Region:
    def in_site(xy: Floats) -> Bools:
        inside: Bools = shapely.intersects_xy(site.extent, *xy)
        return inside

    return Region("site", site.extent, site.crs, in_site)


def area_region(site: Site) -> Region:
    """Return the region of the area's cells, indoors and out."""

    def in_a_cell_of_the_area(xy: Floats) -> Bools:
        cells = site.grid.cells_at(xy[0], xy[1])
        outdoors = site.outdoors[np.divmod(cells, site.grid.columns)]
        in_area = outdoors | shapely.contains_xy(site.area, *site.grid.centres(cells))
        inside: Bools = (cells >= 0) & in_area
        return inside

    return Region("area", site.area, site.crs, in_a_cell_of_the_area)


def _check_count(table: Table, region: Region) -> None:
    limit = MAX_USERS if table.what == "users" else MAX_STATIONS
    if len(table) > limit:
        raise InputError(
            f"{table.name} has {len(table):,} {table.what} in the {region.name}, and the limit is "
            f"{limit:,}. Thin the table, or plan a smaller area."
        )


def _id_rank(column: str) -> int:
    """Say how surely a column names the rows: 0 is surest."""
    name = key(column)
    thing = next((thing for thing in _THINGS if name.startswith(thing)), None)
    rest = None if thing is None else name.removeprefix(thing)
    tests = (name in _OWN_IDS, rest == "id", rest == "" or rest in NAMES, name in NAMES)
    ranks = (*tests, name in _ASSETS, name in _COUNTERS)
    return ranks.index(True) if any(ranks) else _NOT_A_NAME


def may_name(column: str) -> bool:
    """Tell whether a column may name the rows."""
    return _id_rank(column) < _NOT_A_NAME


def find_id_column(table: Table, wanted: str | None) -> str | None:
    """Return the named column, else `id`, else the likeliest one, preferably without repeats."""
    if wanted is not None:
        return table.named(wanted, "id_column") if wanted else None
    likely = [
        c for c in sorted(filter(may_name, table.columns), key=_id_rank) if any(table.text(c))
    ]
    for column in likely:
        cells = table.text(column)
        if _id_rank(column) <= 1 or (all(cells) and len(set(cells)) == len(cells)):
            return column
    return likely[0] if likely else None


def read_ids(table: Table, column: str | None, numbers: list[int]) -> list[str]:
    """Return an id for each row. A row without one gets a letter and its number, such as `s7`."""
    made_up = [f"{table.what[0]}{number}" for number in numbers]
    if column is None:
        return made_up
    typed = table.labels(column)
    unclaimed, taken, uses = set(typed) - {""}, set(typed), Counter[str]()
    ids, changed = [], []
    for label, fallback in zip(typed, made_up, strict=True):
        name = stem = label or fallback
        if label in unclaimed:
            unclaimed.remove(label)
        else:
            while name in taken:
                uses[stem] += 1
                name = f"{stem}#{uses[stem] + 1}"
            taken.add(name)
            changed.append(name)
        ids.append(name)
    if changed:
        warn(
            f"{table.name}: empty or repeated ids in column {quoted(column)} became "
            f"{listed(changed)}. Name another column with --set {table.what}.id_column=NAME."
        )
    return ids


def read_heights_m(
    table: Table, settings: MastTableSettings, positions: Positions, id_column: str | None = None
) -> tuple[Floats, str]:
    """Return each row's height above ground or NaN, and a few words on where it comes from."""
    default_m = _default_height_m(settings)
    choose = f"--set {table.what}.height_column=NAME"
    if (wanted := settings.height_column) is None:
        column = _height_column(table, choose)
        _warn_of_other_heights(table, column, positions, id_column, choose)
    else:
        column = table.named(wanted, "height_column") if wanted else None
    if column is None:
        return np.full(len(table), np.nan), f"all {default_m:g} m high"
    heights_m, unit = read_lengths_m(table, column, settings.height_unit, positions.crs)
    given = ~blanks(table.text(column))
    table.refuse_any(
        given & ~((heights_m > 0) & (heights_m <= _HIGHEST_M)),
        column,
        f"is not a height above ground (over 0, up to {_HIGHEST_M} m). Correct it, leave it empty "
        f"for {default_m:g} m, or name another column with {choose}.",
    )
    heights_m[~given] = np.nan
    median_m = np.median(np.where(given, heights_m, default_m))
    if median_m > _UNUSUAL_MEDIAN_M and column not in ("height_m", settings.height_column):
        warn(
            f"{table.name}: the median of {quoted(column)} is {median_m:.0f} m. Heights must be "
            f"above ground, not sea level. Confirm it or name another column with {choose}."
        )
    defaulted = "" if given.all() else f", {(~given).sum():,} empty and so {default_m:g} m"
    in_unit = "" if unit == "m" else f" in {UNIT_WORDS.get(unit, 'the units that its cells state')}"
    return heights_m, f"height from {quoted(column)}{in_unit} (median {median_m:.3g} m{defaulted})"


def _default_height_m(settings: MastTableSettings) -> float:
    return float(getattr(settings, "height_m", StationSettings.model_fields["height_m"].default))


def _height_rank(column: str) -> int:
    """Say how surely a column is the antenna's height above ground: 0 is surest."""
    name = length_key(column)
    ranks = [rank for rank, names in enumerate(_HEIGHT_NAMES) if names.fullmatch(name)]
    return min(ranks, default=len(_HEIGHT_NAMES))


def _height_column(table: Table, choose: str) -> str | None:
    if (
        "height_m" in table.columns
        and "height_m*" not in table.columns
        and table.has_values("height_m")
    ):
        return "height_m"
    ranks = {column: _height_rank(column) for column in table.columns}
    tiers = [
        {length_key(column) for column in ranks if ranks[column] == rank}
        for rank in range(len(_HEIGHT_NAMES))
    ]
    return find_length_column(table, tiers, f"Choose one with {choose}.")


def _warn_of_other_heights(
    table: Table, column: str | None, positions: Positions, id_column: str | None, choose: str
) -> None:
    """Name what could be the antenna's height, wherever a default or the mast's stands in."""
    shapes = positions.shapes
    of_a_mast = column is not None and _height_rank(column) == len(_HEIGHT_NAMES) - 1
    unknown = blanks(table.text(column)) if column else np.ones(len(table), dtype=bool)
    spare = [
        name
        for name in table.columns
        if name not in (column, id_column, *positions.columns)
        and not (may_be_equipment(name) or may_name(name))
        if not (may_locate(name) and not hints_at_height(name))
        if not (column and {"ground", "elevation", "elev", "asl", "amsl"} & set(words(name)))
    ]
    if column and not of_a_mast:  # A sure column yields only to one named for the antenna too.
        alike = [name for name in spare if hints_at_height(name) or _height_rank(name) < 2]
        rivals = [name for name in alike if re.search(_ANTENNA, key(name))]
        others = unread_heights(table, rivals if _height_rank(column) > 0 else [], bool, 0)
        others = others or unread_heights(table.only(unknown), alike, bool, 0)
    else:
        # Users' tables count all manner of things, so only their names tell.
        most_m = 0 if table.what == "users" else _HIGHEST_MAST_M
        others = unread_heights(table, spare, hints_at_height, most_m)
    if others and column:
        warn(
            f"{table.name}: heights are from {quoted(column)}, and {listed(others)} is not used. "
            f"If that is the antenna's height above ground, say so with {choose}."
        )
    elif others:
        warn(
            f"{table.name}: {listed(others)} may not be the antenna's height above ground, so "
            f"it is not used. If it is, say so with {choose}."
        )
    elif not column and shapes is not None and (np.abs(shapely.get_z(shapes)) > 0).any():
        warn(
            f"{table.name}: the points' Z may count from sea level, so it is not used. "
            "Put heights above ground in a column height_m."
        )
