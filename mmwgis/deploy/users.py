"""Where the users are: as a table says, or scattered over the open ground."""

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Bools, Ints
from mmwgis._report import warn
from mmwgis._wording import listed
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.site import Site
from mmwgis.scenario.limits import MAX_USERS


def scattered_users(site: Site, density_per_km2: float, seed: int) -> GeoDataFrame:
    """Return users `u1`, `u2` …, a Poisson count on the centres of random outdoor cells."""
    random = np.random.default_rng(seed)
    count = random.poisson(mean_user_count(site, density_per_km2))
    points = shapely.points(*site.grid.centres(_draw_cells(site.outdoors, count, random)))
    ids = np.array([f"u{number}" for number in range(1, count + 1)], dtype=str)
    return GeoDataFrame(
        {"id": ids, "indoors": np.zeros(count, dtype=bool)}, geometry=points, crs=site.crs
    )


def marked_indoors(users: GeoDataFrame, site: Site, name: str) -> GeoDataFrame:
    """Return the users of the table called `name` with a column `indoors`."""
    cells = site.grid.cells_at(*shapely.get_coordinates(users.geometry.to_numpy()).T)
    indoors = ~site.outdoors[np.divmod(cells, site.grid.columns)]
    users.insert(1, "indoors", indoors)
    if indoors.any():
        warn(
            f"{name}: {indoors.sum():,} of {len(users):,} users "
            f"are indoors, get no link and count in no statistic: {listed(users['id'][indoors])}."
        )
    return users


def user_cells(site: Site, users: GeoDataFrame) -> Ints:
    """Return the cell of each user, or -1 for one indoors."""
    cells = site.grid.cells_at(*shapely.get_coordinates(users.geometry.to_numpy()).T)
    return np.where(users["indoors"].to_numpy(bool), -1, cells)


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


def _draw_cells(outdoors: Bools, count: int, random: np.random.Generator) -> Ints:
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
