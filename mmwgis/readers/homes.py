"""The dwellings in each building, from addresses, from lots or from a count for each building."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Floats
from mmwgis._report import note, warn
from mmwgis._wording import counted, listed, quoted
from mmwgis.errors import InputError
from mmwgis.geometry.shapes import are_polygons
from mmwgis.geometry.site import Site
from mmwgis.readers.columns import Column, any_of, key, keys
from mmwgis.readers.points import find_id_column, may_name
from mmwgis.readers.positions import Region, find_positions, locate, may_locate, shapes_in, why_none
from mmwgis.readers.tables import Table

NEAR_M = 25.0
"""An address may be at the kerb or the gate, this far from its building."""

_COUNT = (
    "number|num|no|n|nb|nbr|nombre|numero|count|cnt|total|tot|aantal|anzahl|anz|zahl|antal|liczba"
    "|qtd|qtde|lkm|수|数"
)
_HOMES = any_of(
    "dwellings dwelling_units homes households unitsres res_units residential_units flats "
    "housing_units building_flats apartments wohnungen wohneinheiten haushalte logements viviendas "
    "woningen abitazioni alloggi domicílios fogos boliger lägenheter asunnot mieszkania "
    "세대수 戸数 世帯数"
)
_A_HOME = (
    "dwelling|home|household|flat|apartment|res(idential)?unit|log(ement)?|we|mieszkan|asuntojen"
)
_UNITS = "units|premises|buildingunits|housing\\d*|verblijfsobjecten|unidades|locations|addresses"
_DWELLINGS = Column(
    "dwellings",
    "the number of dwellings",
    # A `unit` or a `flat` alone is an address's number.
    tuple(
        f"({_COUNT})?({many})({_COUNT})?|(?!n|num)({_COUNT})({one})|({one})(count|cnt|total|lkm)"
        for many, one in ((_HOMES, _A_HOME), (_UNITS, "unit|vbo|address|location"))
    ),
    keys("of de der di"),
    hint=f"{_HOMES}|{_UNITS}|dwell|resid|wohn|logem|viviend|woning|(?<!a)count$",
    usual=(1, 2000),
    setting="dwellings_column",
    span=(0, 100_000),
    whole=True,
)
_BUILDING_IDS = keys("building building_id")
SHEET_COLUMNS = (
    "id", "lon", "lat", "height_m", "passed", "station", "bounces", "length_m", "snr_db",
    "rate_mbps", "azimuth_deg", "elevation_deg", "fresnel_clearance", "dwellings", "kind", "sector",
    "mast_m", "received_power_dbm", "mode", "uplink_rate_mbps", "fade_margin_db", "availability",
    "rain_001_mm_h", "second_station", "second_azimuth_deg", "second_snr_db", "reason",
)  # fmt: skip
"""Those of `homes.csv`. The address file's own follow them."""
_OF_A_COPY = ["lon", "lat", "building", "dwellings"]
NETWORK_COLUMNS = ("sinr_db", "end_to_end_rate_mbps", "busy_hour_mbps", "end_to_end_availability")
"""They stand before `reason` where stations are fed or loaded."""
_TAKEN = {*SHEET_COLUMNS, *NETWORK_COLUMNS, *_OF_A_COPY, "service", "path"}
_SHEET = {"passed", "fresnel_clearance", "dwellings"}
_MOSTLY = 0.75
_SMALLEST_LOT_M2 = 25.0


def dwellings_of(table: Table, site: Site) -> GeoDataFrame:
    """Return the rows that are on the site as points, with their `building` and `dwellings`.

    Ids may be mere row numbers, so it is the points that hold under other footprints. The table's
    other columns follow as text.
    """
    if not len(table):
        raise InputError(f"{table.name} holds no homes: it has no rows under its header.")
    settings, whole = table.settings, table
    is_ours = is_sheet_of_homes(table) or table.columns[:4] == _OF_A_COPY
    table = our_columns(table) if is_ours else table
    has_places = (
        table.shapes is not None or settings.x_column or any(map(may_locate, table.columns))
    )
    find = _by_place if has_places and not settings.id_column else _by_id
    table, rows, origin = find(table, site)
    # Where most buildings have several rows, those are addresses, and other numbers no counts.
    are_addresses = len(table) > 2 * rows["building"].nunique()
    wanted = replace(_DWELLINGS, usual=None) if are_addresses else _DWELLINGS
    column = table.find(wanted, [c for c in table.columns if may_locate(c) or may_name(c)])
    counts = np.ones(len(table)) if column is None else _counts(table, column)
    if column and not settings.as_is and _are_totals(counts[rows.index], rows["building"]):
        note(f"{table.name}: {quoted(column)} repeats each building's number of rows.")
        column, counts = None, np.ones(len(table))
    # Rounding a running sum keeps each lot's total.
    so_far = (counts[rows.index] * rows.pop("share")).groupby(level=0).cumsum().round()
    rows["dwellings"] = (so_far - so_far.groupby(level=0).shift(fill_value=0)).astype(np.int64)
    dwellings = rows.groupby("building")["dwellings"].sum()
    table.say_read(
        f"{counted(int(dwellings.sum()), 'dwelling')} in "
        f"{counted(int((dwellings > 0).sum()), 'building')}",
        origin,
        "one to a row" if column is None else f"counted in {quoted(column)}",
    )
    used = {column, settings.id_column, settings.x_column, settings.y_column}
    used |= _TAKEN if is_ours else {name for name in whole.columns if may_locate(name)}
    used |= set() if has_places else {_id_column(table)}
    own = whole.only(np.isin(whole.order, table.order)).carried(used, _TAKEN, "address_")
    rows = rows[["building", "dwellings", "geometry"]].join(own)
    return GeoDataFrame(rows.reset_index(drop=True), crs=site.crs)


def our_columns(table: Table) -> Table:
    """Return a table that mmwgis wrote, less those of its columns that could be misread."""
    named = {value for setting, value in table.settings if setting.endswith("_column")}
    wanted = {"id", "height_m", *_OF_A_COPY, *_SHEET, *named}
    return replace(table, cells=table.cells[[name for name in table.cells if name in wanted]])


def _are_totals(counts: Floats, buildings: pd.Series) -> bool:
    """Tell whether each flat has a row, in which its building's count stands again."""
    rows = buildings.map(buildings.value_counts()).to_numpy()
    return bool((rows > 2).any() and np.mean((counts == rows)[rows > 1]) > _MOSTLY)


def is_sheet_of_homes(table: Table) -> bool:
    """Tell whether a table of users is the `homes.csv` of an earlier run."""
    return set(table.columns) >= _SHEET


def _by_place(table: Table, site: Site) -> tuple[Table, pd.DataFrame, str]:
    """Return the rows that are in or near a building, and the `_shares` of each."""
    positions, region = find_positions(table, site.crs), Region.of_extent(site.extent, site.crs)
    if positions.shapes is not None and are_polygons(positions.shapes).any():
        shapes = shapes_in(table, positions, region)
        on_site = shapely.intersects(site.extent, shapes)
        if not on_site.any():
            raise InputError(why_none(table, positions, region))
    else:
        xy, on_site = locate(table, positions, region)
        shapes = shapely.points(*xy)
    table = replace(table, shapes=shapes).only(on_site).belonging()
    lots, points = _lots(table.geometry, site), shapely.point_on_surface(table.geometry)
    (_, nearest), away_m = site.buildings.sindex.nearest(
        points, return_all=False, return_distance=True
    )
    is_lot = np.isin(np.arange(len(table)), lots.index)
    is_vacant = ~is_lot & (shapely.area(table.geometry) > _SMALLEST_LOT_M2) & (away_m > 0)
    near = ~(is_lot | is_vacant) & (away_m <= NEAR_M)
    if (lost := ~(near | is_lot | is_vacant) & shapely.intersects(site.area, points)).any():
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
    rows = pd.concat([_shares(ids, points)[near], lots]).sort_index(kind="stable")
    rows.index = pd.factorize(rows.index)[0]
    origin = (
        "each shared among its buildings by volume" if len(lots) else "each in the nearest building"
    )
    kept = table.without(is_vacant, "with no building on them")
    return kept.only((near | is_lot)[~is_vacant]), rows, origin


def _shares(ids: Array, points: Array, share: Floats | float = 1.0) -> pd.DataFrame:
    """Return, on the index of a table's rows, the `share` of each that a `building` gets."""
    return pd.DataFrame({"building": ids, "share": share, "geometry": points})


def _lots(shapes: Array, site: Site) -> pd.DataFrame:
    """Return the `_shares` of the polygons that buildings stand on, by the volume on each."""
    prisms = site.buildings
    polygons = np.flatnonzero(are_polygons(shapes))
    among, prism = prisms.sindex.query(shapes[polygons], "intersects")
    lot = polygons[among]
    footprints = prisms.geometry.to_numpy()[prism]
    parts = shapely.intersection(shapes[lot], footprints)
    # A neighbour's wall may reach a little over the line.
    smaller_m2 = np.minimum(shapely.area(footprints), shapely.area(shapes[lot]))
    on_it = shapely.area(parts) > smaller_m2 / 4
    volume_m3 = shapely.area(parts) * (prisms["height_m"] - prisms["base_m"]).to_numpy()[prism]
    rows = _shares(prisms["id"].to_numpy(object)[prism], shapely.point_on_surface(parts), volume_m3)
    rows = rows.set_axis(lot)[on_it].sort_values("share", ascending=False, kind="stable")
    # Of a district that lies mostly beyond the site, so do the buildings.
    own = shapes[rows.index]
    seen = shapely.area(shapely.intersection(own, site.extent)) / shapely.area(own)
    seen = np.where((seen > _MOSTLY) | ~rows.index.duplicated(keep=False), 1, seen)
    return rows.assign(share=seen * rows["share"] / rows.groupby(level=0)["share"].transform("sum"))


def _id_column(table: Table) -> str | None:
    named = [name for name in table.columns if key(name) in _BUILDING_IDS]
    return named[0] if named and not table.settings.id_column else find_id_column(table)


def _by_id(table: Table, site: Site) -> tuple[Table, pd.DataFrame, str]:
    """Return the rows that name a building of the site, and the `_shares` of each."""
    if (column := _id_column(table)) is None:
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
    table = table.only(known).belonging()
    own = np.array(table.labels(column), object)
    points = site.whole_buildings.set_index("id").representative_point()[own].to_numpy()
    return table, _shares(own, points), f"buildings named in {quoted(column)}"


def _counts(table: Table, column: str) -> Floats:
    counts = table.numbers(column, _DWELLINGS, optional=True)
    if (empty := np.isnan(counts)).any():
        warn(
            f"{table.name}: {empty.sum():,} rows have no {quoted(column)} and count as one "
            f"dwelling each, from {table.row_word} {table.cells.index[empty.argmax()]} on. Write 0 "
            "where nobody lives."
        )
    return np.nan_to_num(counts, nan=1)
