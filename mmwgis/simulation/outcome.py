"""What a run found: all that `export` needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from geopandas import GeoDataFrame

from mmwgis._arrays import Array
from mmwgis.geometry.site import Site
from mmwgis.scenario.settings import Scenario

LINK_COLUMNS = (
    "user", "status", "station", "bounces", "length_m",
    "snr_db", "sinr_db", "rate_mbps", "intra_dbm", "inter_dbm",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished run. All frames are in the working CRS, on a range index.

    Attributes:
        scenario: The settings as given.
        site: The place.
        stations: Points with `id`, `height_m` and whichever of `power_dbm`, `antenna`,
            `azimuth_deg`, `tilt_deg`, `sectors` and `max_beams` their table gave.
        users: Points with `id`, `indoors` and, if their table gave any, `height_m`. That is
            missing for those who are traced to their cell.
        links: By scheme, a row for each user in the order of `users`: `LINK_COLUMNS`, then the
            budget (`power_dbm` of the beam, `air_time`, `station_gain_dbi`, `user_gain_dbi`,
            `loss_db`, and the parts of that loss that are in use, each named `*_loss_db`), `kind`
            (of `KINDS`), and a line along the path. Without a link, `rate_mbps`
            is 0 (missing indoors) and the rest is missing, but for the `snr_db` of a dropped
            user's best link. Interference that does not exist is missing too.
        rasters: By their names in `RASTERS`, arrays of the grid's shape. Those of large areas lie
            on disk, so read them by windows. Empty for imported paths.
        summary: The content of `summary.json`, less its format version.
        homes: With `homes.mount`, each home's best spot as a point, with `HOME_COLUMNS` and `path`:
            a line with elevations from the station, or None without a link.
    """

    scenario: Scenario
    site: Site
    stations: GeoDataFrame
    users: GeoDataFrame
    links: Mapping[str, GeoDataFrame]
    rasters: Mapping[str, Array]
    summary: Mapping[str, Any]
    homes: GeoDataFrame | None = None
