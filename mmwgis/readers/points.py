"""Stations, users and candidates from a table or a point layer: their places, ids and heights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Bools, Floats
from mmwgis._report import warn
from mmwgis._wording import counted, listed, quoted
from mmwgis.errors import InputError
from mmwgis.geometry.site import Site
from mmwgis.readers import bands
from mmwgis.readers.columns import (
    HEIGHT_HINT,
    HEIGHTS,
    LENGTH_FILLERS,
    NAMES,
    NO_COLUMN,
    Column,
    any_of,
    has_in_name,
    key,
    unique_ids,
)
from mmwgis.readers.equipment import AZIMUTH, may_be_equipment, read_equipment
from mmwgis.readers.numbers import UNIT_WORDS, blanks, truths
from mmwgis.readers.positions import (
    Positions,
    Region,
    are_known,
    describe,
    find_positions,
    locate,
    may_locate,
)
from mmwgis.readers.tables import Z_ABOVE_GROUND, Table, open_table
from mmwgis.scenario.limits import MAX_STATIONS, MAX_USERS
from mmwgis.scenario.settings import MastTableSettings, StationSettings

_THING = "station|site|bs|cell|node|candidate|user|ue|client|customer|pole|mast"
_ID = Column(
    "id",
    "the id",
    (
        any_of("id identifier identifiant kennung ид"),
        f"({_THING})id",
        f"({_THING})({any_of(NAMES)})?",
        any_of(NAMES),
        any_of("facilityid assetid osm_id ref location_id location_name call_sign"),
        any_of("fid oid gid objectid ogc_fid uuid globalid"),
    ),
)
_SECTOR = Column("sector", "the sector", ("se[ck]?t(o|eu)re?(id|no|nr|number|name)?|settore",))
_HEIGHT = any_of(HEIGHTS | {"h", "agl", "hagl"})
_MOUNTED = "mount(ing|ed)?|montage|install(ation|ed)?|einbau|pose|설치|取付|設置"
_ANTENNA = (
    "antenn(a|e|en|i)?|anten[ay]?|(tx)?antn?|aerial|tx|bs|station|антенны|안테나|天线|アンテナ"
)
_CENTRE = "cent(er|re)(line)?|ctr|unterkante|mitte"
_MAST = (
    "pole|masts?|mat|mastil|tower|struct(ure)?|support|soporte|column|lamp|light|lichtpunkt|site"
    "|pylone?|poteau|poste|palo|torre|turm|masztu?|опоры"
)
_ANTENNA_HEIGHT = Column(
    "height_m",
    "the antenna's height above ground",
    (
        # An antenna's "height" may be its size, so its centre's leads.
        f"({_ANTENNA}|rad(iation)?)({_CENTRE})({_HEIGHT})?|cent(er|re)line({_HEIGHT})?|rc[al]gl|acl",
        f"(({_ANTENNA})({_MOUNTED})?|{_MOUNTED})({_HEIGHT})|({_HEIGHT})({_ANTENNA}|{_MOUNTED})",
        _HEIGHT,
        key(Z_ABOVE_GROUND),
        f"({_MAST})({_HEIGHT})|({_HEIGHT})({_MAST})",
    ),
    LENGTH_FILLERS,
    hint=HEIGHT_HINT,
    rival=f"^(?=.*({_ANTENNA}))(?=.*({HEIGHT_HINT}))",
    usual=(2, 150),
    stand_in=True,
    setting="height_column",
    units=None,
)
OWN = "own:"
REPORTED = (
    "hops", "fed_by", "fibre_m", "building", "mast_m", "availability", "rain_001_mm_h",
    "dwellings_lost", "users_lost", "added_share", "covered_share", "los_share",
)  # fmt: skip
"""What `stations.csv` tells of a result, and is not read back."""
STATION_COLUMNS = (
    "id", "lon", "lat", "height_m", "power_dbm", "antenna", "azimuth_deg", "tilt_deg", "sectors",
    "max_beams", "cost", "fibre", "new", "on", "number", *REPORTED,
)  # fmt: skip
_HIGHEST_M = 1000
_UNUSUAL_MEDIAN_M = 90
_ONE_MAST_M = 2.0


def read_points(settings: MastTableSettings, site: Site, *, what: str) -> GeoDataFrame:
    """Open a table and return `points_of` it, on a range index."""
    return points_of(open_table(settings, what), site).reset_index(drop=True)


def points_of(whole: Table, site: Site, frequency_ghz: float | None = None) -> GeoDataFrame:
    """Return a table's points in the working CRS, indexed by their rows' places in it.

    Args:
        whole: Of `users`, `stations` or `candidates`. All get `id`. If users have heights, they
            get `height_m`, missing where its cell is empty, and `row`, as messages call it.
            The others get `height_m` and whichever of `power_dbm`, `antenna`, `azimuth_deg`,
            `tilt_deg`, `sectors`, `max_beams`, `cost`, `fibre` and a station's `on` and `new`
            it gives.
            A candidate's other columns follow as text, with `OWN` before their names.
        site: Rows outside it are counted and left out; for users, rows outside its area.
        frequency_ghz: The band of the stations that belong.
    """
    what = whole.what
    if not len(whole) and what == "users" and whole.shapes is not None:
        # The copy that a run without users keeps.
        warn(f"{whole.name} holds no users.")
        return GeoDataFrame({"id": np.array([], dtype=str)}, geometry=[], crs=site.crs)
    if not len(whole):
        raise InputError(f"{whole.name} holds no {what}: it has no rows under its header.")
    kept = whole.cells[[name for name in whole.columns if name.startswith(OWN)]]
    whole = replace(whole, cells=whole.cells.drop(columns=list(kept)))
    whole, positions = _with_sites_repeated(whole, site)
    region = Region.of_area(site) if what == "users" else Region.of_extent(site.extent, site.crs)
    xy, inside = locate(whole, positions, region)
    table = replace(whole, shapes=shapely.points(*xy), crs=positions.crs).only(inside)
    if what == "stations":
        table = table.belonging(bands.other_bands(table, frequency_ghz)).of_one(bands.OPERATOR)
    else:
        table = table.belonging()
    limit = MAX_USERS if what == "users" else MAX_STATIONS
    if len(table) > limit:
        raise InputError(
            f"{table.name} has {len(table):,} {what} in the {region.name}, and the limit is "
            f"{limit:,}. Thin the table, or plan a smaller area."
        )
    id_column = find_id_column(table)
    heights_m, height_origin = _heights_m(table, positions, id_column)
    origins = [
        describe(positions),
        f"id from {quoted(id_column)}" if id_column else "",
        height_origin,
    ]
    rows = GeoDataFrame({"height_m": heights_m}, table.order, geometry=table.geometry, crs=site.crs)
    if what != "users":
        rows["height_m"] = np.nan_to_num(heights_m, nan=_default_height_m(table))
        equipment = read_equipment(table)
        for name, (column, values) in equipment.items():
            rows[name] = values
            origins.append(name if column == name else f"{name} from {quoted(column)}")
        table, rows = _one_to_an_antenna(table, rows)
        if count := _mark_sectors(table, rows, id_column):
            origins.append(f"{count:,} are sectors, with one face each")
        if what == "candidates":
            used = {id_column, *positions.columns, *(column for column, _ in equipment.values())}
            used |= {
                name for name in table.columns if may_locate(name) or quoted(name) in height_origin
            }
            own = table.carried(used, STATION_COLUMNS, "candidate_").add_prefix(OWN)
            rows = rows.join(own.set_axis(rows.index)).join(
                kept.loc[table.cells.index].set_axis(rows.index)
            )
        if what == "stations" and (new := _switches(table, "new")) is not None and not new.all():
            rows["new"] = new
        if what == "stations" and (on := _switches(table, "on")) is not None:
            rows["on"] = on
            origins.append(f"{np.count_nonzero(~on):,} switched off")
    elif np.isnan(heights_m).all():
        del rows["height_m"]
    else:
        rows["row"] = table.row_word + " " + table.cells.index.map(str)
    rows.insert(0, "id", _ids(table, id_column, may_repeat=what != "users" and bool(count)))
    table.say_read(counted(len(table), what.removesuffix("s")), *origins)
    if outside := np.count_nonzero(are_known(positions.xy) & ~inside):
        warn(
            f"{table.name}: {outside:,} of {len(whole):,} {what} lie outside the {region.name} "
            "and were left out."
        )
    return rows[[*rows.columns.drop("geometry"), "geometry"]]


def _with_sites_repeated(table: Table, site: Site) -> tuple[Table, Positions]:
    """Repeat a site's cells in the rows of its further sectors, as if they were still merged."""
    positions = find_positions(table, site.crs)
    further = ~are_known(positions.xy) & np.maximum.accumulate(are_known(positions.xy))
    if table.what == "users" or table.settings.as_is or not (azimuths := table.all_of(AZIMUTH)):
        return table, positions
    further &= ~np.isnan(table.values(azimuths[0], AZIMUTH))
    shared = [c for c in table.columns if not table.only(further).has_values(c)]
    # A row that names a site of its own only lacks its place.
    if not further.any() or find_id_column(table) not in (None, *shared, *table.all_of(_SECTOR)):
        return table, positions
    first = np.maximum.accumulate(np.where(further, 0, np.arange(len(table))))
    cells = table.cells.assign(**{c: table.cells[c].array[first] for c in shared})
    table = replace(table, cells=cells)
    return table, find_positions(table, site.crs)


def _one_to_an_antenna(table: Table, rows: GeoDataFrame) -> tuple[Table, GeoDataFrame]:
    """Leave out rows that repeat an antenna for another carrier, or for a sector of no azimuth."""
    telling = [*bands.band_columns(table), *table.all_of(_SECTOR)]
    if not telling or table.settings.as_is:
        return table, rows
    own = rows.to_wkb().drop(columns="power_dbm", errors="ignore")
    told = own.assign(told=list(zip(*map(table.text, telling), strict=True)))
    again = (own.duplicated() & ~told.duplicated()).to_numpy()
    return table.without(again, "repeating an antenna"), rows[~again].copy()


def _mark_sectors(table: Table, rows: GeoDataFrame, id_column: str | None) -> int:
    """Give one face to each row that shares a mast or id with another azimuth, and count them."""
    if "azimuth_deg" not in rows:
        return 0
    azimuth_deg, number = rows["azimuth_deg"].to_numpy(), pd.Series(range(len(rows)))
    one, other = shapely.STRtree(table.geometry).query(table.geometry, "dwithin", _ONE_MAST_M)
    if id_column is not None:
        first = (
            number.groupby(table.text(id_column))
            .transform("min")
            .mask(blanks(table.text(id_column)), number)
        )
        one, other = np.r_[one, number, first], np.r_[other, first, number]
    shares = np.isin(number, one[np.abs(azimuth_deg[one] - azimuth_deg[other]) > 0])
    if shares.mean() > 0.5 or (shares.any() and table.all_of(_SECTOR)):
        shares = ~np.isnan(azimuth_deg)  # In such a table, a lone row is a site with one sector.
    # A site's number of sectors may stand in each of its rows.
    stated = rows.get("sectors", pd.Series(np.nan, rows.index)).to_numpy()
    on_the_mast = np.bincount(np.unique([one, other], axis=1)[0])
    shares &= np.isnan(stated) | ((stated > 1) & (stated == on_the_mast))
    if shares.any() and table.settings.as_is:
        table.doubt(
            f"{shares.sum():,} rows seem to be sectors, but each gets all of a station's faces, "
            f"as {table.what}.as_is says."
        )
    elif shares.any():
        rows["sectors"] = np.where(shares, 1.0, stated)
    return 0 if table.settings.as_is else int(shares.sum())


def _switches(table: Table, wanted: str) -> Bools | None:
    """Return a column, if there is one of truth values by that name. An empty cell means yes."""
    column = next((name for name in table.cells if key(name) == wanted), None)
    said = truths(cell or "yes" for cell in table.text(column)) if column else np.nan
    return None if np.isnan(said).any() else np.asarray(said == 1)


def may_name(column: str) -> bool:
    """Tell whether a column may name the rows."""
    return _ID.rank(column) is not None


def find_id_column(table: Table) -> str | None:
    """Return the named column, else `id`, else the likeliest one, preferably without repeats."""
    if (wanted := table.settings.id_column) is not None:
        return None if wanted == NO_COLUMN else table.named(wanted, "id_column")
    likely = table.all_of(_ID)
    for column in likely:
        cells = table.text(column)
        if _ID.rank(column) in (0, 1) or (all(cells) and len(set(cells)) == len(cells)):
            return column
    return likely[0] if likely else None


def _ids(table: Table, column: str | None, *, may_repeat: bool) -> list[str]:
    """Return an id for each row. A row without one gets a letter and its number, such as `s7`."""
    made_up = [f"{table.what[0]}{place + 1}" for place in table.order]
    ids, changed = unique_ids(table.labels(column), made_up) if column else (made_up, [])
    if changed and not may_repeat:
        warn(
            f"{table.name}: empty or repeated ids in column {quoted(column)} became "
            f"{listed(changed)}. Name another column with --set {table.what}.id_column=NAME."
        )
    return ids


def _heights_m(table: Table, positions: Positions, id_column: str | None) -> tuple[Floats, str]:
    """Return each row's height above ground or NaN, and a few words on where it comes from."""
    default_m, choose = _default_height_m(table), table.how_to_name(_ANTENNA_HEIGHT)
    of_the_ground = (
        r"\b(ground|elevation|elev|asl|amsl)\b" if table.all_of(_ANTENNA_HEIGHT) else "(?!)"
    )
    taken = [
        name
        for name in table.columns
        if name in REPORTED
 or may_be_equipment(name)
 or may_name(name)
 or has_in_name(name, of_the_ground)
        or (may_locate(name) and not has_in_name(name, HEIGHT_HINT))
    ]  # fmt: skip
    # Users' tables count all manner of things, so only their names tell.
    wanted = replace(_ANTENNA_HEIGHT, usual=None) if table.what == "users" else _ANTENNA_HEIGHT
    column = table.find(wanted, [id_column, *positions.columns, *taken])
    if column is None:
        has_z = positions.shapes is not None and (np.abs(shapely.get_z(positions.shapes)) > 0).any()
        if has_z and table.settings.height_column is None:
            warn(
                f"{table.name}: the points' Z may count from sea level, so it is not used. "
                "Put heights above ground in a column height_m."
            )
        return np.full(len(table), np.nan), f"all {default_m:g} m high"
    heights_m, unit = table.lengths_m(column)
    given = ~blanks(table.text(column))
    table.refuse_any(
        given & ~((heights_m > 0) & (heights_m <= _HIGHEST_M)),
        column,
        f"is not a height above ground (over 0, up to {_HIGHEST_M} m). Correct it, leave it empty "
        f"for {default_m:g} m, or name another column {choose}.",
    )
    heights_m[~given] = np.nan
    median_m = np.median(np.where(given, heights_m, default_m))
    if median_m > _UNUSUAL_MEDIAN_M and column != "height_m" and not table.settings.height_column:
        table.doubt(
            f"the median of {quoted(column)} is {median_m:.0f} m. Heights must be above ground, "
            f"not sea level. Confirm it or name another column {choose}."
        )
    defaulted = "" if given.all() else f", {(~given).sum():,} empty and so {default_m:g} m"
    in_unit = "" if unit == "m" else f" in {UNIT_WORDS.get(unit, 'the units that its cells state')}"
    return heights_m, f"height from {quoted(column)}{in_unit} (median {median_m:.3g} m{defaulted})"


def _default_height_m(table: Table) -> float:
    usual_m = StationSettings.model_fields["height_m"].default
    return float(getattr(table.settings, "height_m", usual_m))
