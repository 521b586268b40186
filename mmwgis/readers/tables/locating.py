"""Which rows of a table lie in the site, and why none does."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyproj import CRS
from shapely import Geometry

from mmwgis._arrays import Bools, Floats
from mmwgis._report import warn
from mmwgis._wording import listed
from mmwgis.errors import InputError
from mmwgis.geometry.crs import GEOD, WGS84, crs_name, project_xy
from mmwgis.readers.tables.numbers import are_known
from mmwgis.readers.tables.positions import Positions
from mmwgis.readers.tables.table import Table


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

    def find(self, xy: Floats, crs: CRS) -> tuple[Floats, Bools]:
        """Return points of any CRS in the working one, and which of them belong."""
        moved = xy if crs == self.crs else project_xy(xy[0], xy[1], crs, self.crs)
        inside = are_known(moved)
        inside[inside] = self.holds(moved[:, inside])
        return moved, inside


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
        raise InputError(ask_for_crs(table, positions, region))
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


def ask_for_crs(table: Table, positions: Positions, region: Region) -> str:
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
    ends = [part.tolist() for part in np.broadcast_arrays(lon, lat, lons, lats)]
    away_m = np.nan_to_num(GEOD.inv(*ends)[2], nan=np.inf, posinf=np.inf)
    nearest = away_m.argmin()
    if not np.isfinite(away_m[nearest]):
        return f"Its coordinates are impossible in {crs_name(crs)}."
    return (
        f"The nearest, at {lats[nearest]:.5f},{lons[nearest]:.5f}, is {away_m[nearest] / 1e3:,.1f} "
        f"km from the centre at {lat:.5f},{lon:.5f}."
    )
