"""Spots on buildings: for a customer's antenna on a roof or a wall, and for a rooftop station."""

import numpy as np
import shapely
from geopandas import GeoDataFrame
from pandas import DataFrame

from mmwgis._arrays import Array, Floats, Ints
from mmwgis.deploy.streets import STAND_OFF_M
from mmwgis.geometry.site import Site

_ROOM_M = 0.2
"""An antenna needs this much space between itself and any building."""
_SMALL_STEP_M = 0.25
_FROM_THE_EDGE_M = 1.0
_SURELY_ON_IT_M = 0.8
"""Nearer to a footprint's edge, a cell of the surface may show the street or a neighbour's wall."""
_MOST_HIGH_POINTS = 8
_LOWEST_ROOF_M = 1.5
_AT_A_WALL_M = 1.0
_LEAST_ROOF_M2 = 10.0
_HIGHEST_WITHIN_M = 30.0


def roof_spots(site: Site, rows: Ints, mast_m: float, spacing_m: float) -> DataFrame:
    """Return spots on a mast round the edges of these buildings' roofs.

    The middle of a flat roof is not tried: whatever it sees, some spot on the edge sees too.
    On a surveyed roof the masts stand on the surface, and its highest points are tried as well.

    Returns:
        `building` (its row), `x`, `y` and `height_m` above ground.
    """
    surveyed = rows[site.surveyed[rows]]
    places = [
        _outlines(site, rows[~site.surveyed[rows]], -STAND_OFF_M, spacing_m),
        _outlines(site, surveyed, -_SURELY_ON_IT_M, spacing_m),
        _high_points(site, surveyed, spacing_m, _MOST_HIGH_POINTS),
    ]
    building, x, y = map(np.concatenate, zip(*places, strict=True))
    return _free(site, building, x, y, _roof_m(site, building, x, y) + mast_m)


def _roof_m(site: Site, building: Ints, x: Floats, y: Floats) -> Floats:
    """Return the elevation of spots on these buildings' roofs; NaN where no mast can stand."""
    roof_m: Floats = site.building_spans_m[building, 1]
    if (surface := site.surface) is None:
        return roof_m
    footing_m = surface.footing_m(surface.grid.cells_at(x, y))
    footing_m[footing_m < site.ground_m(x, y) + _LOWEST_ROOF_M] = np.nan
    return np.where(site.surveyed[building], footing_m, roof_m)


def _high_points(
    site: Site, rows: Ints, spacing_m: float, most: int
) -> tuple[Ints, Floats, Floats]:
    """Return each surveyed roof's highest cells, one at most in each square of the spacing."""
    if (surface := site.surface) is None or not len(rows):
        return np.empty(0, np.int64), np.empty(0), np.empty(0)
    grid, found = surface.grid, []
    for roof in _offset(site.buildings.geometry.to_numpy()[rows], -_SURELY_ON_IT_M):
        cells = surface.cells_in(roof)
        footing_m = surface.footing_m(cells)
        cells = cells[np.argsort(-footing_m, kind="stable")[: np.isfinite(footing_m).sum()]]
        x, y = grid.centres(cells)
        first = np.unique(x // spacing_m + 1j * (y // spacing_m), return_index=True)[1]
        found.append(cells[np.sort(first)[:most]])
    return np.repeat(rows, list(map(len, found))), *grid.centres(np.concatenate(found))


def wall_spots(site: Site, rows: Ints, storey_m: float, spacing_m: float) -> DataFrame:
    """Return what `roof_spots` does, along the walls and halfway up each storey."""
    building, x, y = _outlines(site, rows, STAND_OFF_M, spacing_m)
    ground_m, base_m, height_m = (
        site.buildings[name].to_numpy(float)[building]
        for name in ("ground_m", "base_m", "height_m")
    )
    storeys = (height_m // storey_m).astype(int) + 1
    place = np.repeat(np.arange(len(x)), storeys)
    storey = np.arange(len(place)) - (storeys.cumsum() - storeys)[place]
    base_m, height_m, up_m = base_m[place], height_m[place], storey_m / 2 + storey * storey_m
    up_m = np.where(storey == 0, np.minimum(up_m, height_m / 2 + base_m / 2), up_m)
    on_the_wall = (up_m >= base_m) & (up_m < height_m)
    return _free(site, building, x, y, (ground_m[place] + up_m)[on_the_wall], place[on_the_wall])


def _outlines(
    site: Site, rows: Ints, out_m: float, spacing_m: float
) -> tuple[Ints, Floats, Floats]:
    """Return points at the corners and along the sides of footprints that are grown or shrunk."""
    shapes = _offset(site.buildings.geometry.to_numpy()[rows], out_m)
    points = shapely.extract_unique_points(shapely.segmentize(shapes, spacing_m))
    xy, index = shapely.get_coordinates(points, return_index=True)
    return rows[index], xy[:, 0], xy[:, 1]


def _offset(footprints: Array, out_m: float) -> Array:
    """Grow or shrink footprints. One that is too thin to shrink becomes a point."""
    shapes = shapely.buffer(footprints, out_m, join_style="mitre", mitre_limit=1.5)
    shapes = shapely.simplify(shapes, _SMALL_STEP_M)
    kept: Array = np.where(shapely.is_empty(shapes), shapely.point_on_surface(footprints), shapes)
    return kept


def _free(
    site: Site, building: Ints, x: Floats, y: Floats, elevation_m: Floats, place: Ints | None = None
) -> DataFrame:
    """Return those spots that are in the area, in the open and above ground.

    There is one at each place, unless `place` says where each elevation is.
    """
    place, cells = np.arange(len(x)) if place is None else place, site.grid.cells_at(x, y)
    # Whole centimetres, so that a table of the spots holds the very heights that were traced.
    height_m = (elevation_m - site.ground_m(x, y)[place]).round(2)
    in_area = (cells >= 0) & shapely.contains_xy(site.area, *site.grid.centres(cells))
    free = (height_m >= _ROOM_M) & in_area[place]
    at, near = site.buildings.sindex.query(shapely.points(x, y), "dwithin", distance=_ROOM_M)
    base_m, roof_m = site.building_spans_m[near].T
    if site.surface is not None:
        over_it = site.surveyed[near] & shapely.contains_xy(
            site.buildings.geometry.to_numpy()[near], x[at], y[at]
        )
        roof_m[over_it] = site.surface.at(x[at], y[at])[over_it]
    pairs = DataFrame({"place": at, "low_m": base_m - _ROOM_M, "high_m": roof_m + _ROOM_M}).merge(
        DataFrame({"place": place, "spot": np.arange(len(place)), "elevation_m": elevation_m})
    )
    is_within = pairs["elevation_m"].between(pairs["low_m"], pairs["high_m"], inclusive="neither")
    free[pairs["spot"][is_within]] = False
    place = place[free]
    return DataFrame(
        {"building": building[place], "x": x[place], "y": y[place], "height_m": height_m[free]}
    )


def roof_candidates(site: Site, mast_m: float, apart_m: float) -> DataFrame:
    """Return what `roof_spots` does, for stations: on the outer corners and the high points.

    Of spots within `apart_m` of each other, as where houses meet, only the highest is kept.
    """
    footprints, roof_m = site.buildings.geometry.to_numpy(), site.building_spans_m[:, 1]
    roofs = shapely.buffer(footprints, -_FROM_THE_EDGE_M, join_style="mitre")
    rows = np.flatnonzero(shapely.area(roofs) >= _LEAST_ROOF_M2)
    boxes = shapely.get_coordinates(shapely.oriented_envelope(roofs[rows])).reshape(-1, 5, 2)
    building = np.repeat(rows, 4)
    ways = shapely.shortest_line(roofs[building], shapely.points(boxes[:, :4].reshape(-1, 2)))
    one, other = shapely.STRtree(footprints).query(footprints[rows], "dwithin", _HIGHEST_WITHIN_M)
    highest = np.delete(rows, one[roof_m[other] > roof_m[rows[one]]])
    flat = highest[~site.surveyed[highest]]
    points = np.append(shapely.get_point(ways, 0), shapely.point_on_surface(roofs[flat]))
    ridge, *tops = _high_points(site, rows[site.surveyed[rows]], 1, most=1)
    building = np.concatenate([building, flat, ridge])
    x, y = np.hstack([shapely.get_coordinates(points).T, tops])
    order = np.argsort(-(footing_m := _roof_m(site, building, x, y)), kind="stable")
    spots = _free(site, building[order], x[order], y[order], footing_m[order] + mast_m)
    points, kept = shapely.points(spots[["x", "y"]].to_numpy()), np.ones(len(spots), bool)
    pairs = shapely.STRtree(points).query(points, "dwithin", apart_m)
    for first, second in pairs[:, pairs[0] < pairs[1]].T.tolist():
        kept[second] &= not kept[first]
    return spots[kept].sort_values(["x", "y"], ignore_index=True)


def mounts_of(stations: GeoDataFrame, site: Site) -> DataFrame:
    """Return the `building` whose roof or wall has each station, and its `mast_m` on a roof."""
    points, (x, y) = stations.geometry.to_numpy(), stations.get_coordinates().to_numpy().T
    station, building = site.buildings.sindex.query(points, "dwithin", distance=_AT_A_WALL_M)
    is_over = shapely.intersects(site.buildings.geometry.to_numpy()[building], points[station])
    roof_m = site.building_spans_m[building, 1]
    if site.surface is not None:
        roof_m = np.where(site.surveyed[building], site.surface.at(x, y)[station], roof_m)
    mast_m = (site.ground_m(x, y) + stations["height_m"].to_numpy(float))[station] - roof_m
    columns = {
        "building": site.buildings["id"].to_numpy(object)[building],
        "mast_m": np.where(is_over & (mast_m > 0), mast_m.round(2), np.nan),
    }
    found = DataFrame(columns, stations.index[station]).sort_values("mast_m", kind="stable")
    return found[~found.index.duplicated()].reindex(stations.index)
