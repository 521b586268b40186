"""Where the users are: as a table says, or scattered over the open ground."""

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Bools, Ints
from mmwgis._report import warn
from mmwgis._wording import INDOORS_REMEDY, listed, quoted
from mmwgis.deploy.stations import stood_off
from mmwgis.deploy.streets import STAND_OFF_M
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.site import Site
from mmwgis.scenario.limits import MAX_USERS

_FOOT_M = 0.3048
_TALL_MAST_M = 8.0


def scattered_users(site: Site, density_per_km2: float, seed: int) -> GeoDataFrame:
    """Return users `u1`, `u2` …, a Poisson count on the centres of random outdoor cells."""
    random = np.random.default_rng(seed)
    count = random.poisson(mean_user_count(site, density_per_km2))
    return users_on(site, scattered_cells(site.outdoors, count, random))


def users_on(site: Site, cells: Ints) -> GeoDataFrame:
    """Return users `u1`, `u2` … on the centres of outdoor cells."""
    count, points = len(cells), shapely.points(*site.grid.centres(cells))
    ids = np.array([f"u{number}" for number in range(1, count + 1)], dtype=str)
    return GeoDataFrame(
        {"id": ids, "indoors": np.zeros(count, dtype=bool)}, geometry=points, crs=site.crs
    )


def marked_indoors(users: GeoDataFrame, site: Site, name: str) -> GeoDataFrame:
    """Return the users of the table called `name` with a column `indoors`.

    One without a height is indoors if its cell is. One with a height is if that very spot is.
    """
    x, y = shapely.get_coordinates(users.geometry.to_numpy()).T
    indoors = ~site.outdoors[np.divmod(site.grid.cells_at(x, y), site.grid.columns)]
    own = has_own_height(users)
    if (lost := indoors & ~own).any():
        warn(
            f"{name}: {lost.sum():,} of {len(users):,} users "
            f"are indoors, get no link and count in no statistic: {listed(users['id'][lost])}. "
            f"{INDOORS_REMEDY}"
        )
    if own.any():
        points, raised = users.geometry.to_numpy().copy(), users[own]
        outside, user, building = stood_off(raised, site)
        indoors[own] = shapely.is_missing(outside)
        points[own] = np.where(indoors[own], points[own], outside)
        _warn_of_heights(raised.assign(indoors=indoors[own]), site, name, user, building)
        users = users.set_geometry(points, crs=users.crs).drop(columns="row")
    users.insert(1, "indoors", indoors)
    return users


def has_own_height(users: GeoDataFrame) -> Bools:
    """Tell which users are traced to their own place and height, and not to their cell."""
    own: Bools = ~np.isnan(np.broadcast_to(users.get("height_m", np.nan), len(users)))
    return own


def user_cells(site: Site, users: GeoDataFrame) -> Ints:
    """Return the cell of each user, or -1 for one indoors."""
    cells = site.grid.cells_at(*shapely.get_coordinates(users.geometry.to_numpy()).T)
    return np.where(users["indoors"].to_numpy(bool), -1, cells)


def _warn_of_heights(
    users: GeoDataFrame, site: Site, name: str, user: Ints, building: Ints
) -> None:
    """Warn of users under a roof, on a wall or, by their heights, far above the roofs."""
    points, height_m = users.geometry.to_numpy(), users["height_m"].to_numpy()
    indoors, roof_m = users["indoors"].to_numpy(), np.full(len(users), np.nan)
    over, under = site.buildings.sindex.query(points, predicate="intersects")
    np.fmax.at(roof_m, np.append(over, user), site.building_spans_m[np.append(under, building), 1])
    roof_m -= site.ground_m(*shapely.get_coordinates(points).T)

    def first(rows: Bools) -> str:
        at = int(rows.argmax())
        return (
            f"{quoted(users['id'].iloc[at])} ({users['row'].iloc[at]}) is {height_m[at]:.4g} m "
            f"high, and the roof there {roof_m[at]:.4g} m"
        )

    if indoors.any():
        warn(
            f"{name}: {indoors.sum():,} of {len(users):,} users with a height are indoors, below "
            f"a roof, get no link and count in no statistic: {listed(users['id'][indoors])}. "
            f"{first(indoors)}. Heights count from the ground, also on a roof: raise them, and "
            "check the units of these and of the buildings' heights."
        )
    if len(moved := np.unique(user[~indoors[user]])):
        warn(
            f"{name}: users exactly on a wall were moved up to {STAND_OFF_M} m out from it: "
            f"{listed(users['id'].iloc[moved])}."
        )
    # Read as feet, they would be about at their roofs; as metres, they are on towers.
    as_feet = (height_m - roof_m > _TALL_MAST_M) & (height_m * _FOOT_M > 0.8 * roof_m)
    if 2 * as_feet.sum() > np.count_nonzero(~np.isnan(roof_m)):
        warn(
            f"{name}: {as_feet.sum():,} users are far above their roofs. {first(as_feet)}. If the "
            "heights are in feet, add --set users.height_unit=ft. They count from the ground, not "
            "from sea level."
        )


def mean_user_count(site: Site, density_per_km2: float) -> float:
    """Return how many users a density means in the site's area."""
    area_km2 = site.area.area / 1e6
    mean = float(density_per_km2 * area_km2)
    if mean > MAX_USERS:
        raise SettingError(
            f"{density_per_km2:g} users per km² on {area_km2:.3g} km² make {mean:.3g}, and the "
            f"limit is {MAX_USERS:,}. Lower --ue-density."
        )
    return mean


def scattered_cells(outdoors: Bools, count: int, random: np.random.Generator) -> Ints:
    """Draw outdoor cells uniformly, row by row so that a large grid is never listed whole."""
    cells = np.empty(count, dtype=np.int64)
    if count == 0:
        return cells
    before_row = np.cumsum([0, *(np.count_nonzero(row) for row in outdoors)])
    if before_row[-1] == 0:
        raise InputError(
            "The area has no open ground for users: buildings cover all of it. "
            "Enlarge the area, and check that the footprints are buildings and not blocks."
        )
    ranks = random.integers(before_row[-1], size=count)
    order = np.argsort(ranks)
    for row, users in enumerate(np.split(order, np.searchsorted(ranks[order], before_row[1:-1]))):
        if len(users):
            columns = np.flatnonzero(outdoors[row])[ranks[users] - before_row[row]]
            cells[users] = row * outdoors.shape[1] + columns
    return cells
