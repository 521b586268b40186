"""Where the rows of a table are."""

import re
from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS

from mmwgis._arrays import Array, Bools, Floats
from mmwgis._wording import listed, quoted
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.crs import WGS84, crs_name, parse_crs, project_xy
from mmwgis.readers.tables.axes import coordinate_pairs, is_place
from mmwgis.readers.tables.columns import LATITUDES, LONGITUDES, key, words
from mmwgis.readers.tables.numbers import are_known, blanks, decimal_mark_of, parse_coordinates
from mmwgis.readers.tables.table import Table
from mmwgis.scenario.settings import TableSettings

_PLACE_RANK = 1  # Between `lon`, `lat` and `centrLon`, `centrLat`.
_SAME_PLACE_M = 2.0
_SRID = re.compile(r"SRID=(\d+);", re.IGNORECASE)
_TWO_NUMBERS = (re.compile(r"\s*[;/]\s*|,\s+"), re.compile(r"\s+"), re.compile(","))
_SAMPLE_ROWS = 200


@dataclass(frozen=True, eq=False)
class Positions:
    """One reading of a table's coordinates.

    Attributes:
        label: The columns it comes from; empty for a layer's geometry.
        xy: (2, n), east first; NaN for a row without a position or with a shape that is no point.
        crs: None for numbers that are not degrees, where nothing says what they are.
        shapes: Each row's geometry, if the table has any.
        either_order: Whether nothing says which of the two numbers comes first.
        decimal_mark: The one that the coordinates are written with, if that is plain.
    """

    label: str
    xy: Floats
    crs: CRS | None
    shapes: Array | None = None
    either_order: bool = False
    decimal_mark: str | None = None


def find_positions(table: Table, settings: TableSettings, site_crs: CRS) -> Positions:
    """Return the coordinates in the named columns, the geometry or the usual columns."""
    stated = None
    if settings.input_crs is not None:
        stated = parse_crs(settings.input_crs, f"{table.what}.input_crs")
    if settings.x_column or settings.y_column:
        if not (settings.x_column and settings.y_column):
            raise SettingError(f"Set both {table.what}.x_column and {table.what}.y_column.")
        x, y = (
            table.named(settings.x_column, "x_column"),
            table.named(settings.y_column, "y_column"),
        )
        return _from_pair(table, x, y, stated, strict=True)
    if table.shapes is not None:
        return Positions("", _points_xy(table.shapes), table.crs, table.shapes)
    readings = _best_readings(table, stated)
    (first, pair), others = readings[0], [reading for reading, _ in readings[1:]]
    for other in others:
        if not _agree(first, other, site_crs):
            raise InputError(
                f"{table.name} has two different positions for a row: {first.label}, or "
                f"{other.label}. {_how_to_name(table)}"
            )
    return _from_pair(table, *pair, stated, strict=True) if pair else first


def _best_readings(
    table: Table, stated: CRS | None
) -> list[tuple[Positions, tuple[str, str] | None]]:
    """Return the readings that the names and the stated CRS favour, each with its two columns."""
    pairs = coordinate_pairs(table.columns)
    ranked: list[tuple[int, Positions, tuple[str, str] | None]] = [
        (rank, _from_pair(table, x, y, stated, strict=False), (x, y)) for rank, x, y in pairs
    ]
    ranked = [entry for entry in ranked if np.isfinite(entry[1].xy).any()]
    if stated is not None or not any(rank == 0 and found.crs for rank, found, _ in ranked):
        places = (_from_place(table, name, stated) for name in table.columns if is_place(name))
        ranked += [(_PLACE_RANK, place, None) for place in places if place is not None]
    if not ranked and pairs:
        return [(_from_pair(table, *pairs[0][1:], stated, strict=True), None)]
    if not ranked:
        raise InputError(
            f"{table.name} has no coordinates under a usual name such as lon and lat, or x and y. "
            f"Its header reads {listed(table.columns, 30)}. {_how_to_name(table)}"
        )
    if stated is not None:
        ranked = [e for e in ranked if _are_degrees(e[1].xy) == stated.is_geographic] or ranked
    # A qualified name may be a district's centre, so it never stands in for plain x and y.
    best = min((rank > _PLACE_RANK, found.crs is None, rank) for rank, found, _ in ranked)
    return [
        (found, pair)
        for rank, found, pair in ranked
        if (rank > _PLACE_RANK, found.crs is None, rank) == best
    ]


def _how_to_name(table: Table) -> str:
    return (
        f"Name the columns with --set {table.what}.x_column=NAME (the longitude or easting) "
        f"and --set {table.what}.y_column=NAME."
    )


def _from_pair(table: Table, x: str, y: str, stated: CRS | None, *, strict: bool) -> Positions:
    label = f"{quoted(x)} and {quoted(y)}"
    stored = [table.plain_numbers(x), table.plain_numbers(y)]
    if stored[0] is not None and stored[1] is not None:
        return Positions(label, np.array(stored), _crs_of(np.array(stored), stated))
    cells = table.text(x) + table.text(y)
    xy = parse_coordinates(cells).reshape(2, -1)
    if strict and np.isnan(xy).any():
        # A row with one half missing, such as a footnote, has no position and is counted later.
        filled = ~blanks(cells).reshape(2, -1).any(axis=0)
        for name, values in zip((x, y), xy, strict=True):
            complaint = "is not a coordinate. Write it as a number, such as 8.66468."
            table.refuse_any(filled & np.isnan(values), name, complaint)
    return Positions(
        label, xy, _crs_of(xy, stated), decimal_mark=decimal_mark_of(cells[:_SAMPLE_ROWS])
    )


def _from_place(table: Table, column: str, stated: CRS | None) -> Positions | None:
    """Read a column of WKT, WKB or pairs of numbers; None if it is something else."""
    cells, values = table.text(column), table.cells[column].to_numpy(dtype=object)
    srid = next(filter(None, map(_SRID.match, cells[:_SAMPLE_ROWS])), None)
    with np.errstate(invalid="ignore"):
        shapes = np.array(list(map(_shape, values)), dtype=object)
    if not shapely.is_missing(shapes).all():
        crs = parse_crs(f"EPSG:{srid[1]}", table.name) if srid else stated
        corners = shapely.bounds(shapes)[:, :2].T
        return Positions(quoted(column), _points_xy(shapes), _crs_of(corners, crs), shapes)
    halves = [_halves(cell) for cell in cells]
    xy = parse_coordinates([half for pair in halves for half in pair]).reshape(-1, 2).T
    if 2 * are_known(xy).sum() <= (~blanks(cells)).sum():
        return None
    first = words(column)[0]
    lon_first = first in LONGITUDES or key(column).startswith(("lon", "lng"))
    lat_first = first in LATITUDES or key(column).startswith("lat")
    xy = xy if lon_first or not _are_degrees(xy) else xy[::-1]
    return Positions(quoted(column), xy, _crs_of(xy, stated), None, not (lon_first or lat_first))


def _shape(value: object) -> shapely.Geometry | None:
    try:
        if isinstance(value, str) and not re.fullmatch("0[01][0-9A-Fa-f]{30,}", value):
            return shapely.from_wkt(_SRID.sub("", value), on_invalid="ignore")
        if isinstance(value, str | bytes):
            return shapely.from_wkb(value, on_invalid="ignore")
    except NotImplementedError:  # Curves.
        return None
    return value if isinstance(value, shapely.Geometry) else None


def _halves(cell: str) -> list[str]:
    for separator in _TWO_NUMBERS:
        if len(halves := separator.split(cell.strip("()[] "))) == 2:
            return halves
    return ["", ""]


def _points_xy(shapes: Array) -> Floats:
    """Return the (2, n) coordinates of the shapes that are one point; NaN for the others."""
    single: Bools = shapely.get_num_coordinates(shapes) == 1
    xy = np.full((2, len(shapes)), np.nan)
    xy[:, single] = shapely.get_coordinates(shapes[single]).T
    return xy


def _are_degrees(xy: Floats) -> bool:
    """Tell whether most positions could be degrees, in one order or the other."""
    sizes = np.abs(xy[:, are_known(xy) & (xy != 0).any(axis=0)])
    return bool(2 * (sizes.max(axis=0) <= 360).sum() >= sizes.shape[1])


def _crs_of(xy: Floats, stated: CRS | None) -> CRS | None:
    return stated or (WGS84 if _are_degrees(xy) else None)


def _agree(one: Positions, other: Positions, site_crs: CRS) -> bool:
    """Tell whether two readings put the rows in the same places, as far as can be known."""
    if one.crs is None or other.crs is None:
        return True
    first = project_xy(one.xy[0], one.xy[1], one.crs, site_crs)
    second = project_xy(other.xy[0], other.xy[1], other.crs, site_crs)
    both = are_known(first) & are_known(second)
    return bool((np.hypot(*(first[:, both] - second[:, both])) <= _SAME_PLACE_M).all())


def describe(positions: Positions) -> str:
    """Say where the coordinates were read, for a note."""
    crs = "" if positions.crs in (None, WGS84) else f" in {crs_name(positions.crs)}"
    return f"position from {positions.label}{crs}" if positions.label else ""
