"""Where stations stand: on the corners nearest to a lattice, or as listed and clear of walls."""

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely import Geometry, Point

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._report import warn
from mmwgis._wording import listed
from mmwgis.deploy.even_spots import even_spots, nearest_free
from mmwgis.deploy.streets import STAND_OFF_M, find_corners
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.crs import WGS84, project_xy
from mmwgis.geometry.site import Site
from mmwgis.scenario.limits import MAX_STATIONS

SAME_PLACE_M = 0.02
"""A spreadsheet saves the seven or eight decimals of a degree that it shows."""

_BY_A_WALL_M = 5.0
_TOUCHING_M = 1e-3
_PROBE_M = 0.1  # Six decimals of a degree can put a point on a wall 7 cm inside it.
_ROUNDING_M = 1e-6
_DECIMALS_OF_DEGREES = 9


def station_count(site: Site, density_per_km2: float) -> int:
    """Return how many stations a density means in the site's area."""
    area_km2 = site.area.area / 1e6
    exact = density_per_km2 * area_km2
    asked = f"{density_per_km2:g} stations per km² on {area_km2:.3g} km²"
    if exact > MAX_STATIONS:
        raise SettingError(
            f"{asked} make {exact:.3g}, and the limit is {MAX_STATIONS:,}. Lower --bs-density."
        )
    count = round(float(exact))
    if count == 0:
        raise SettingError(
            f"{asked} round to no station. Raise --bs-density to {np.ceil(1 / area_km2):.0f} "
            "or more, enlarge the area, or give --stations."
        )
    return count


def lattice(site: Site, count: int, height_m: float) -> GeoDataFrame:
    """Return stations `s1`, `s2` … on the free corners nearest to `count` evenly spread spots."""
    corners = street_corners(site, height_m)
    if count > len(corners):
        warn(
            f"The area has only {len(corners):,} street corners on buildings of {height_m:g} m "
            f"or more, so it gets {len(corners):,} stations and not {count:,}."
        )
    else:
        corners = corners[nearest_free(even_spots(site.area, count), corners)]
    ids = [f"s{number}" for number in range(1, len(corners) + 1)]
    return GeoDataFrame(
        {"id": ids, "height_m": float(height_m)}, geometry=shapely.points(corners), crs=site.crs
    )


def street_corners(site: Site, height_m: float, option: str = "--stations") -> Floats:
    """Return `find_corners`, or refuse an area with none and suggest the option for a table."""
    corners = find_corners(site, height_m)
    if not len(corners):
        raise InputError(f"{_why_no_corner(site, height_m)}, or give {option}.")
    return corners


def _why_no_corner(site: Site, height_m: float) -> str:
    heights_m = site.buildings["height_m"][site.buildings.intersects(site.area)]
    if heights_m.empty:
        cause, remedy = "it holds no building", "Check --center or --area"
    elif len(find_corners(site, 0)):
        cause = f"no building on a street corner is as high as a station ({height_m:g} m)"
        remedy = "Lower stations.height_m, check the buildings' heights"
    else:
        cause = "no building in it has a corner that faces the street"
        remedy = "Enlarge the area"
    return f"The area has no corner for a station: {cause}. {remedy}"


def pinned(points: GeoDataFrame) -> GeoDataFrame:
    """Move points, by under 0.1 mm, to where their `lon` and `lat` in a table will put them."""
    crs = points.crs

    def in_degrees(xy: Floats) -> Floats:
        return project_xy(xy[0], xy[1], crs, WGS84)

    def in_metres(degrees: Floats) -> Floats:
        return project_xy(degrees[0], degrees[1], WGS84, crs)

    degrees = in_degrees(shapely.get_coordinates(points.geometry.to_numpy()).T)
    degrees += degrees - in_degrees(in_metres(degrees))  # A datum shift's inverse is not exact.
    degrees = degrees.round(_DECIMALS_OF_DEGREES)
    moved = points.set_geometry(shapely.points(*in_metres(degrees)), crs=crs)
    return moved.assign(lon=degrees[0], lat=degrees[1])


def street_azimuths_deg(stations: GeoDataFrame, site: Site) -> Floats:
    """Return the true azimuth away from the nearest wall beside each station; NaN where none is."""
    station, building = _level_with(stations, site, _BY_A_WALL_M)
    points, footprints = stations.geometry.to_numpy(), site.buildings.geometry.to_numpy()
    ways = shapely.shortest_line(footprints[building], points[station])
    east, north = np.diff(shapely.get_coordinates(ways).reshape(-1, 2, 2), axis=1)[:, 0].T
    nearest_last = np.argsort(-np.hypot(east, north).round(6), kind="stable")
    azimuth_deg = np.full(len(stations), np.nan)
    away_deg = (np.degrees(np.arctan2(east, north)) + site.convergence_deg) % 360
    azimuth_deg[station[nearest_last]] = away_deg[nearest_last]
    return azimuth_deg


def clear_of_buildings(
    stations: GeoDataFrame, site: Site, name: str, *, drop_indoors: bool = False
) -> GeoDataFrame:
    """Return the stations with those on a wall stood off from it; refuse any inside a building.

    Args:
        stations: Points with `id` and `height_m`, on a range index.
        site: The place.
        name: What to call the stations' source in a message.
        drop_indoors: Leave out those inside a building, unless that is all of them.
    """
    level = _level_with(stations, site, _TOUCHING_M)
    if len(low := np.unique(level[0][_over_the_surface(stations, site, *level)])):
        warn(
            f"{name}: {listed(stations['id'].iloc[low])} stand over the surveyed roof, but under "
            "their building's height. They have direct links to homes, but do not light the street."
        )
    points, station, building = stood_off(stations, site)
    if not len(station):
        return stations
    outdoors = ~shapely.is_missing(points)
    inside = ~outdoors[station]
    if inside.any() and not (drop_indoors and outdoors.any()):
        raise InputError(f"{name}: {_indoors(stations, site, station[inside], building[inside])}")
    if inside.any():
        warn(
            f"{name}: {(~outdoors).sum():,} of {len(stations):,} lie inside a building and not "
            f"above its roof, and were left out: {listed(stations['id'][~outdoors])}."
        )
    if not inside.all():
        warn(
            f"{name}: stations exactly on a wall were moved up to {STAND_OFF_M} m out from it: "
            f"{listed(stations['id'].iloc[np.unique(station[~inside])])}."
        )
    return stations.set_geometry(points, crs=stations.crs)[outdoors].reset_index(drop=True)


def stood_off(antennas: GeoDataFrame, site: Site) -> tuple[Array, Ints, Ints]:
    """Return the points of antennas with `height_m`: those on a wall moved out, None indoors.

    Also return the pairs of an antenna and a building that it was in or on.
    """
    points, footprints = antennas.geometry.to_numpy().copy(), site.buildings.geometry.to_numpy()
    antenna, building = _level_with(antennas, site, _TOUCHING_M)
    buried = ~_over_the_surface(antennas, site, antenna, building)
    antenna, building = antenna[buried], building[buried]
    deep = ~shapely.dwithin(shapely.boundary(footprints)[building], points[antenna], _PROBE_M)
    points[antenna[deep]] = None
    on_a_wall = np.setdiff1d(antenna, antenna[deep])
    near, near_building = _level_with(antennas.iloc[on_a_wall], site, 2 * STAND_OFF_M)
    for index, row in enumerate(on_a_wall):
        obstacles = shapely.union_all(footprints[near_building[near == index]])
        points[row] = _stand_off(points[row], obstacles)
    return points, antenna, building


def _over_the_surface(antennas: GeoDataFrame, site: Site, antenna: Ints, building: Ints) -> Bools:
    """Tell of pairs whether the antenna is in the building's prism, yet over its real roof."""
    if site.surface is None:
        return np.zeros(len(antenna), bool)
    points, footprints = antennas.geometry.to_numpy()[antenna], site.buildings.geometry.to_numpy()
    x, y = shapely.get_coordinates(points).T
    over = site.ground_m(x, y) + antennas["height_m"].to_numpy()[antenna] > site.surface.at(x, y)
    within = ~shapely.dwithin(shapely.boundary(footprints[building]), points, _PROBE_M)
    free: Bools = over & within & site.surveyed[building]
    return free


def _level_with(stations: GeoDataFrame, site: Site, within_m: float) -> tuple[Ints, Ints]:
    """Pair each station with the buildings this near that it is neither above nor under."""
    points = stations.geometry.to_numpy()
    station, building = site.buildings.sindex.query(
        points, predicate="dwithin", distance=within_m, sort=True
    )
    antenna_m = site.ground_m(*shapely.get_coordinates(points).T) + stations["height_m"].to_numpy()
    base_m, roof_m = site.building_spans_m[building].T
    beside = (antenna_m[station] >= base_m - _ROUNDING_M) & (
        antenna_m[station] <= roof_m + _ROUNDING_M
    )
    return station[beside], building[beside]


def _stand_off(point: Point, obstacles: Geometry) -> Point | None:
    """Return a spot out from the wall or corner that the point is on; None if it is deep inside."""
    here = np.array([point.x, point.y])
    angles = np.radians(np.arange(0.25, 360, 0.5))
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    free = directions[~shapely.intersects_xy(obstacles, *(here + _PROBE_M * directions).T)]
    if not len(free):
        return None
    # The free direction nearest to their mean is the wall's normal or the corner's bisector.
    outward = free[(free @ free.mean(axis=0)).argmax()]
    for distance_m in (STAND_OFF_M, STAND_OFF_M / 2, 1.1 * _PROBE_M):
        way = shapely.LineString([here + _PROBE_M * outward, here + distance_m * outward])
        spot = Point(way.coords[-1])
        if not way.intersects(obstacles) and spot.distance(obstacles) > 5 * _TOUCHING_M:
            return spot
    return None


def _indoors(stations: GeoDataFrame, site: Site, station: Ints, building: Ints) -> str:
    """Describe the first station that is indoors with its highest building, and list the rest."""
    own, roofs_m = building[station == station[0]], site.building_spans_m[:, 1]
    highest = own[roofs_m[own].argmax()]
    first, host = stations.iloc[station[0]], site.buildings.iloc[highest]
    ground_m = site.ground_m(*shapely.get_coordinates(first.geometry).T)[0]
    assumed = ", the default height" if host["height_source"] == "default" else ""
    others = stations["id"].iloc[np.unique(station)[1:]]
    return (
        f"station {first['id']!r}, {first['height_m']:g} m high, is inside building {host['id']!r} "
        f"and not above its roof ({roofs_m[highest] - ground_m:.4g} m{assumed}). "
        "Move it outside, or give it a height above the roof: heights count from the ground."
        + (f" Also indoors: {listed(others)}." if len(others) else "")
    )
