"""Where the rows of a table are: its columns of coordinates, and which rows lie in the site."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import shapely
from pyproj import CRS
from shapely import Geometry

from mmwgis._arrays import Array, Bools, Floats
from mmwgis._report import warn
from mmwgis._wording import listed, quoted
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.crs import WGS84, crs_name, distances_m, project, project_xy
from mmwgis.geometry.site import Site
from mmwgis.readers.columns import (
    EASTINGS,
    LATITUDES,
    LONGITUDES,
    NORTHINGS,
    PLACES,
    XS,
    YS,
    find_column,
    key,
    keys,
    words,
)
from mmwgis.readers.formats import wkb
from mmwgis.readers.formats.request import Request
from mmwgis.readers.numbers import blanks, parse_coordinates, parse_numbers
from mmwgis.readers.tables import Table

_AXIS_NAMES = (
    (LONGITUDES, LATITUDES),
    (XS, YS),
    (EASTINGS, NORTHINGS),
)
_FILLERS = keys(
    "deg degree degrees dec decimal dd dms grad wgs 84 4326 epsg gps geo utm m ft coord coords "
    "coordinate koord koordinate coordonnée coordenada point pos position geographische"
)
_COMPASS = keys("n e s w")
_RUN_TOGETHER = (("longitude", "latitude"), ("long", "lat"), ("lon", "lat"), ("lng", "lat"))
_PLACE_RANK = 1  # Between `lon`, `lat` and `centrLon`, `centrLat`.
_SAME_PLACE_M = 2.0
_TWO_NUMBERS = (re.compile(r"\s*[;/]\s*|,\s+"), re.compile(r"\s+"), re.compile(","))
_SAMPLE_ROWS = 200
_SIGNS = (
    {"e": 1, "east": 1, "ost": 1, "est": 1, "este": 1, "+": 1}
    | {"w": -1, "west": -1, "ouest": -1, "oeste": -1, "ovest": -1},
    {"n": 1, "north": 1, "nord": 1, "norte": 1, "+": 1}
    | {"s": -1, "south": -1, "sud": -1, "süd": -1, "sur": -1, "sul": -1},
)
_HEMISPHERE = re.compile(r"ns|sn|e[wo]|[wo]e|ow|h[ae]m\w*|column\d+|(north|south|east|west){2}")
_PARTS = (
    re.compile(r"\b(m|mn|mins?|minut\w*)\b|(lat|lon|long)min|분|分"),
    re.compile(r"\b(s|sc|se[ckg]s?|se[ckg][ou]nd\w*)\b|(lat|lon|long)sec|초|秒"),
)
"""The names of an angle's minutes and seconds."""


@dataclass(frozen=True, eq=False)
class Positions:
    """One reading of a table's coordinates.

    Attributes:
        label: The columns it comes from; empty for a layer's geometry.
        xy: (2, n), east first; NaN for a row without a position or with a shape that is no point.
        crs: None for numbers that are not degrees, where nothing says what they are.
        shapes: Each row's geometry, if the table has any.
        either_order: Whether nothing says which of the two numbers comes first.
        columns: Those that it was read from, where it is a pair.
    """

    label: str
    xy: Floats
    crs: CRS | None
    shapes: Array | None = None
    either_order: bool = False
    columns: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Region:
    """Where a table's rows are wanted.

    Attributes:
        name: `site` or `area`.
        shape: Its outline in `crs`.
        crs: The working CRS.
        holds: Tells which of (2, n) finite points belong.
    """

    name: str
    shape: Geometry
    crs: CRS
    holds: Callable[[Floats], Bools]

    @classmethod
    def of_extent(cls, extent: shapely.Geometry, crs: CRS) -> "Region":
        """Return a site: the area with its margin."""
        return cls("site", extent, crs, lambda xy: shapely.intersects_xy(extent, *xy))

    @classmethod
    def of_area(cls, site: Site) -> "Region":
        """Return the area's cells, indoors and out."""

        def holds(xy: Floats) -> Bools:
            cells = site.grid.cells_at(xy[0], xy[1])
            outdoors = site.outdoors[np.divmod(cells, site.grid.columns)]
            in_area = outdoors | shapely.contains_xy(site.area, *site.grid.centres(cells))
            return np.asarray((cells >= 0) & in_area)

        name = "area" if site.asked_area is None else "known part of the area"
        return cls(name, site.area, site.crs, holds)

    def find(self, xy: Floats, crs: CRS) -> tuple[Floats, Bools]:
        """Return points of any CRS in the working one, and which of them belong."""
        moved = xy if crs == self.crs else project_xy(xy[0], xy[1], crs, self.crs)
        inside = are_known(moved)
        inside[inside] = self.holds(moved[:, inside])
        return moved, inside


def find_positions(table: Table, site_crs: CRS) -> Positions:
    """Return the coordinates in the named columns, the geometry or the usual columns."""
    wanted = filter(None, (table.settings.x_column, table.settings.y_column))
    whole, parts = _with_whole_angles(table, [find_column(table.columns, name) for name in wanted])
    found = _find_positions(whole, site_crs)
    if more := [part for column in found.columns for part in parts.get(column, ())]:
        label = f"{found.label} with {listed(more, 6)}"
        return replace(found, label=label, columns=(*found.columns, *more))
    return found


def _with_whole_angles(table: Table, named: list[str | None]) -> tuple[Table, dict[str, list[str]]]:
    """Put minutes, seconds and hemispheres into their column of degrees, and say which went in."""
    axes = {name: axis[0] for name in table.cells if (axis := _axis(name)) and axis[1] == 0}
    names, cells = list(table.cells), table.cells
    parts: dict[str, list[str]] = {}
    for name, side in axes.items() if table.shapes is None else ():
        if _part_named(name) is not None:
            continue
        taken = {name, *named, *parts, *(part for own in parts.values() for part in own)}
        after = names[names.index(name) + 1 :][:3]
        ends = [at for at, other in enumerate(after) if axes.get(other, side) != side]
        kin = [other for other in axes if axes[other] == side] + after[: min(ends, default=3)]
        kin = [other for other in dict.fromkeys(kin) if other not in taken]
        if kin and (joined := _whole_angle(table, name, side, kin)):
            cells = cells.assign(**{name: joined[0]}).drop(columns=joined[1])
            parts[name] = joined[1]
    return replace(table, cells=cells), parts


def _part_named(column: str) -> int | None:
    """Return 0 for a name of minutes and 1 for one of seconds."""
    said = " ".join(words(column))
    return next((part for part, name in enumerate(_PARTS) if name.search(said)), None)


def _whole_angle(
    table: Table, column: str, side: int, kin: list[str]
) -> tuple[Floats, list[str]] | None:
    """Return a column's degrees with the parts that others hold, and those others, if any do."""
    top = table.only(np.arange(len(table)) < _SAMPLE_ROWS)

    def numbers(rows: Table, name: str) -> Floats:
        return parse_numbers([cell.strip("°º'′\"″ ") for cell in rows.text(name)])

    def is_a_part(name: str) -> bool:
        values = numbers(top, name)
        return bool(2 * np.sum((values >= 0) & (values <= 60)) > (~blanks(top.text(name))).sum())

    def is_a_sign(name: str) -> bool:
        said = [cell.lower() for cell in top.text(name) if cell not in ("", "-")]
        return 2 * sum(cell in _SIGNS[side] or cell == "o" for cell in said) > len(said)

    first = numbers(top, column)
    first = first[np.isfinite(first)]
    # Whole degrees alone are never a position, so the numbers beside them are their parts.
    are_whole = (first % 1 == 0).all() and 2 * np.sum(np.abs(first) <= 180) > len(first)
    parts = list(filter(is_a_part, kin)) if are_whole else []
    parts = [name for name in parts if may_locate(name)] or parts
    parts = sorted(parts[:2], key=lambda name: _part_named(name) or 0)
    # Beside decimal degrees, N and S may be the side of a street, and O may be outdoor.
    named = [name for name in kin if parts or may_locate(name) or _HEMISPHERE.fullmatch(key(name))]
    signs = list(filter(is_a_sign, named))[:1]
    if not (parts or (signs and len(first))):
        return None
    degrees = numbers(table, column)
    size, sign = np.abs(degrees), np.where(np.signbit(degrees), -1, 1)
    is_angle = size <= 180
    for power, name in enumerate(parts, 1):
        values = numbers(table, name)
        wrong = is_angle & ~((values >= 0) & (values <= 60)) & ~blanks(table.text(name))
        table.refuse_any(
            wrong, name, "is not from 0 to 60, as minutes and seconds are. Correct it."
        )
        size = size + values / 60**power
    for name in signs:
        said = np.array([(_SIGNS[side] | {"-": -1}).get(c.lower(), 0) for c in table.text(name)])
        # O is east in German and west in French.
        table.refuse_any(
            is_angle & (said == 0),
            name,
            f"is no plain hemisphere. Write {('E or W', 'N or S')[side]}.",
        )
        sign[said < 0] = -1
    return sign * size, parts + signs


def _find_positions(table: Table, site_crs: CRS) -> Positions:
    settings = table.settings
    stated = Request(table.what, input_crs=settings.input_crs).given_crs()
    if settings.x_column or settings.y_column:
        if not (settings.x_column and settings.y_column):
            raise SettingError(f"Set both {table.what}.x_column and {table.what}.y_column.")
        x = table.named(settings.x_column, "x_column")
        y = table.named(settings.y_column, "y_column")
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


def are_known(xy: Floats) -> Bools:
    """Tell which of (2, n) positions have both their coordinates."""
    known: Bools = np.isfinite(xy[0]) & np.isfinite(xy[1])
    return known


def describe(positions: Positions) -> str:
    """Say where the coordinates were read, for a note."""
    crs = "" if positions.crs in (None, WGS84) else f" in {crs_name(positions.crs)}"
    return f"position from {positions.label}{crs}" if positions.label else ""


def may_locate(name: str) -> bool:
    """Tell whether a column may hold a position or half of one."""
    return _is_place(name) or _axis(name) is not None


def locate(table: Table, positions: Positions, region: Region) -> tuple[Floats, Bools]:
    """Return the rows' (2, n) coordinates in the working CRS, and which lie in the region."""
    known = are_known(positions.xy)
    if not known.any():
        holds = "only lines, polygons or empty shapes" if positions.shapes is not None else "none"
        raise InputError(
            f"{table.name}: {table.what} must be single points with coordinates, and it holds "
            f"{holds}. Give a table or layer of points."
        )
    if positions.crs is None:
        raise InputError(_ask_for_crs(table, positions, region))
    xy, inside = region.find(positions.xy, positions.crs)
    swapped_xy, swapped = region.find(positions.xy[::-1], positions.crs)
    if positions.either_order and swapped.any():
        if inside.any():
            raise InputError(
                f"{table.name}: {positions.label} fits the {region.name} both with latitude first "
                "and with longitude first. Rename it to lat_lon or lon_lat."
            )
        xy, inside = swapped_xy, swapped
    if not inside.any():
        raise InputError(why_none(table, positions, region))
    _warn_of_rows(table, ~known, "have no point's coordinates and were left out")
    _warn_of_rows(
        table, swapped & ~inside, "were left out, but seem to have their coordinates swapped"
    )
    return xy, inside


def shapes_in(table: Table, positions: Positions, region: Region) -> Array:
    """Return each row's point, line or polygon in the working CRS; None where it has none."""
    if positions.crs is None:
        raise InputError(_ask_for_crs(table, positions, region))
    shapes, xy = positions.shapes, positions.xy
    if shapes is None:
        is_swapped = positions.either_order and not region.find(xy, positions.crs)[1].any()
        shapes = np.asarray(shapely.points(*(xy[::-1] if is_swapped else xy)))
        shapes[~are_known(xy)] = None
    _warn_of_rows(
        table, shapely.get_num_coordinates(shapes) == 0, "have no position and were left out"
    )
    shapes = project(shapes, positions.crs, region.crs)
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    return shapes


def _ask_for_crs(table: Table, positions: Positions, region: Region) -> str:
    """Return the message for coordinates that are not degrees."""
    x, y = positions.xy[:, are_known(positions.xy).argmax()]
    fits = region.find(positions.xy, region.crs)[1].any()
    hint = f"They would fit the site in {crs_name(region.crs)}." if fits else ""
    if not fits and {"lon", "lat"} <= {word[1:4].lower() for word in positions.label.split()}:
        hint = "If they should be degrees, a spreadsheet has lost their decimal mark."
    return (
        f"{table.name}: the coordinates in {positions.label}, such as {x:.10g}, {y:.10g}, are not "
        f"degrees. Give their CRS with --set {table.what}.input_crs=EPSG:CODE. {hint}"
    ).strip()


def _warn_of_rows(table: Table, rows: Bools, fate: str) -> None:
    if rows.any():
        numbers = listed(table.cells.index[rows]).replace("'", "")
        warn(
            f"{table.name}: {rows.sum():,} of {len(table):,} rows {fate} "
            f"({table.row_word} {numbers})."
        )


def why_none(table: Table, positions: Positions, region: Region) -> str:
    """Return the message for a table with no row in the region, with the likely cause."""
    xy, crs = positions.xy[:, are_known(positions.xy)], positions.crs or WGS84
    start = f"{table.name}: none of its {table.what} lies in the {region.name}."
    if not xy.size:
        return f"{start} Check --center, and the file's CRS."
    if region.find(xy[::-1], crs)[1].any():
        axes = "Latitude and longitude" if crs.is_geographic else "Easting and northing"
        remedy = (
            "Save the layer with longitude or easting first."
            if positions.shapes is not None
            else f"Swap the names {positions.label} in the header, or set {table.what}.x_column "
            f"to the longitudes or eastings and {table.what}.y_column to the others."
        )
        return f"{start} {axes} seem swapped: the other way round, they fit. {remedy}"
    for flip, axis, side in (((-1, 1), "longitudes", "west"), ((1, -1), "latitudes", "south")):
        if crs.is_geographic and region.find(xy * np.array(flip)[:, None], crs)[1].any():
            return f"{start} The {axis} seem to have the wrong sign: {side} is negative."
    if not crs.is_geographic and region.find(xy, WGS84)[1].any():
        return f"{start} Read as degrees and not {crs_name(crs)}, they fit: correct the CRS."
    return f"{start} {_how_far(xy, crs, region)} Check --center, and the coordinates and their CRS."


def _how_far(xy: Floats, crs: CRS, region: Region) -> str:
    centre = region.shape.centroid
    lon, lat = project_xy(centre.x, centre.y, region.crs, WGS84)
    lons, lats = project_xy(xy[0], xy[1], crs, WGS84)
    away_m = distances_m(lons, lats, lat, lon)
    nearest = away_m.argmin()
    if not np.isfinite(away_m[nearest]):
        return f"Its coordinates are impossible in {crs_name(crs)}."
    return (
        f"The nearest, at {lats[nearest]:.5f},{lons[nearest]:.5f}, is {away_m[nearest] / 1e3:,.1f} "
        f"km from the centre at {lat:.5f},{lon:.5f}."
    )


def _best_readings(
    table: Table, stated: CRS | None
) -> list[tuple[Positions, tuple[str, str] | None]]:
    """Return the readings that the names and the stated CRS favour, each with its two columns."""
    pairs = _coordinate_pairs(table.columns)
    ranked: list[tuple[int, Positions, tuple[str, str] | None]] = [
        (rank, _from_pair(table, x, y, stated, strict=False), (x, y)) for rank, x, y in pairs
    ]
    ranked = [entry for entry in ranked if np.isfinite(entry[1].xy).any()]
    if stated is not None or not any(rank == 0 and found.crs for rank, found, _ in ranked):
        places = (_from_place(table, name, stated) for name in table.columns if _is_place(name))
        ranked += [(_PLACE_RANK, place, None) for place in places if place is not None]
    if not ranked:  # Shapes are known by their text, whatever their column is called.
        top = table.only(np.arange(len(table)) < _SAMPLE_ROWS)
        names = [c for c in table.columns if any(wkb.from_cells(top.text(c))[0] != None)]  # noqa: E711
        ranked = [(_PLACE_RANK, own, None) for c in names if (own := _from_place(table, c, stated))]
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


def _coordinate_pairs(names: list[str]) -> list[tuple[int, str, str]]:
    """Return a rank and x and y of the columns that pair off: 0 for `lon`, 2 for `centrLon`."""
    found = [(name, axis) for name in names if (axis := _axis(name))]
    pairs = [
        (2 if qualifier else 0, x, y)
        for x, (x_side, system, qualifier) in found
        for y, (y_side, *kind) in found
        if (x_side, y_side) == (0, 1) and kind == [system, qualifier]
    ]
    return sorted(pairs, key=lambda pair: pair[0])


def _is_place(name: str) -> bool:
    """Tell whether a column may hold whole positions, as WKT or as two numbers."""
    return key(name) in PLACES or key(name, _FILLERS) in PLACES


def _axis(name: str) -> tuple[int, int, str] | None:
    """Return 0 for x or 1 for y, the kind of names, and what else the name says."""
    parts = [word for word in words(name) if word not in _FILLERS]
    for system, sides in enumerate(_AXIS_NAMES):
        for side, known in enumerate(sides):
            if "".join(parts) in known:
                return side, system, ""
            if not known.isdisjoint(parts):
                return side, system, "".join(w for w in parts if w not in known | _COMPASS)
    whole = "".join(parts)
    for spellings in _RUN_TOGETHER:
        for side, spelling in enumerate(spellings):
            if whole.endswith(spelling) or whole.startswith(spelling):
                return side, 0, whole.replace(spelling, "")
    return None


def _from_pair(table: Table, x: str, y: str, stated: CRS | None, *, strict: bool) -> Positions:
    label = f"{quoted(x)} and {quoted(y)}"
    if all(table.cells[name].dtype.kind in "iuf" for name in (x, y)):
        xy = table.cells[[x, y]].to_numpy(np.float64, na_value=np.nan).T
        return Positions(label, xy, _crs_of(xy, stated), columns=(x, y))
    cells = table.text(x) + table.text(y)
    xy = parse_coordinates(cells).reshape(2, -1)
    if strict and np.isnan(xy).any():
        # A row with one half missing, such as a footnote, has no position and is counted later.
        filled = ~blanks(cells).reshape(2, -1).any(axis=0)
        for name, values in zip((x, y), xy, strict=True):
            complaint = "is not a coordinate. Write it as a number, such as 8.66468."
            table.refuse_any(filled & np.isnan(values), name, complaint)
    return Positions(label, xy, _crs_of(xy, stated), columns=(x, y))


def _from_place(table: Table, column: str, stated: CRS | None) -> Positions | None:
    """Read a column of WKT, WKB or pairs of numbers; None if it is something else."""
    shapes, own = wkb.from_cells(table.cells[column].tolist())
    if not shapely.is_missing(shapes).all():
        crs = _crs_of(shapely.bounds(shapes)[:, :2].T, own or stated)
        return Positions(quoted(column), _points_xy(shapes), crs, shapes)
    cells = table.text(column)
    halves = [_halves(cell) for cell in cells]
    xy = parse_coordinates([half for pair in halves for half in pair]).reshape(-1, 2).T
    if 2 * are_known(xy).sum() <= (~blanks(cells)).sum():
        return None
    first = words(column)[0]
    lon_first = first in LONGITUDES or key(column).startswith(("lon", "lng"))
    lat_first = first in LATITUDES or key(column).startswith("lat")
    xy = xy if lon_first or not _are_degrees(xy) else xy[::-1]
    return Positions(quoted(column), xy, _crs_of(xy, stated), None, not (lon_first or lat_first))


def _halves(cell: str) -> list[str]:
    if cell.startswith("[") and cell.count(",") == 2:  # JSON's list may end in a height.
        cell = cell.rpartition(",")[0]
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
