"""Homes in a run's outputs: the installer's sheet, their layers, and each link's height profile."""

from typing import NamedTuple

import numpy as np
import shapely
from geopandas import GeoDataFrame
from pandas import DataFrame, Series

from mmwgis._arrays import Floats
from mmwgis.export.tables import rounded
from mmwgis.geometry.site import Site
from mmwgis.simulation.homes import HOME_COLUMNS
from mmwgis.tracing.paths import KINDS, LOS

SHEET = "homes.csv"
LAYERS = ("homes", "home_links", "home_buildings")


class Service(NamedTuple):
    """How a home of one class is labelled and coloured."""

    label: str
    colour: str


SERVICES = {
    "direct": Service("Passed, direct link", "#0072b2"),
    "indirect": Service("Passed, indirect link", "#8fd0f5"),
    "weak": Service("Link not good enough", "#f2b84b"),
    "none": Service("No link", "#474d57"),
}
"""By the values of the layers' column `service`."""


def services(homes: GeoDataFrame) -> Series:
    """Return each home's key in `SERVICES`."""
    passed = homes["passed"].to_numpy(bool)
    cases = [passed & homes["kind"].isin([KINDS[LOS]]), passed, homes["station"].notna()]
    return Series(np.select(cases, list(SERVICES)[:-1], "none"), homes.index)


def sheet(homes: GeoDataFrame) -> DataFrame:
    """Return the rows of `homes.csv`."""
    return rounded(DataFrame(homes[list(HOME_COLUMNS)])).round({"fresnel_clearance": 3})


def home_layer(homes: GeoDataFrame, site: Site, name: str) -> tuple[GeoDataFrame, str]:
    """Return the features and the geometry type of one of `LAYERS`."""
    rows = sheet(homes).assign(service=services(homes))
    if name == "homes":
        return GeoDataFrame(rows, geometry=homes.geometry), "Point"
    rows = rows.drop(columns=["lon", "lat"])
    if name == "home_links":
        lines = GeoDataFrame(rows, geometry=homes["path"].to_numpy(), crs=site.crs)
        return lines[homes["path"].notna()], "LineString Z"
    return site.buildings[["id", "geometry"]].merge(rows, on="id"), "MultiPolygon"


class Profile(NamedTuple):
    """A link from the side, unfolded, in metres from the station and of elevation.

    Attributes:
        path: (n, 2) the station, each bounce or corner, and the home.
        ground: (n, 2).
        buildings: (n, 4) from, to, base and roof of those that the path passes over or under.
        home: The base and roof of the building at the path's end.
    """

    path: Floats
    ground: Floats
    buildings: Floats
    home: Floats


def profiles(homes: GeoDataFrame, site: Site, ground_samples: int = 24) -> list[Profile | None]:
    """Return each home's profile; None without a link."""
    lines = homes["path"].to_numpy()
    points, home = shapely.get_coordinates(lines, include_z=True, return_index=True)
    leg = np.flatnonzero(home[:-1] == home[1:])
    steps_m = np.zeros(len(home))
    steps_m[leg + 1] = np.hypot(*(points[leg + 1] - points[leg])[:, :2].T)
    first = np.searchsorted(home, np.arange(len(lines) + 1))
    along_m = np.cumsum(steps_m) - np.cumsum(steps_m)[first[home]]

    legs = shapely.linestrings(np.stack([points[leg, :2], points[leg + 1, :2]], axis=1))
    crossing, building = site.buildings.sindex.query(legs, predicate="intersects", sort=True)
    cuts = shapely.intersection(legs[crossing], site.buildings.geometry.to_numpy()[building])
    cuts, pair = shapely.get_parts(cuts, return_index=True)
    cuts, pair = cuts[long := shapely.length(cuts) > 0.05], pair[long]
    start = leg[crossing[pair]]
    ends = [shapely.get_coordinates(shapely.get_point(cuts, at)) for at in (0, -1)]
    span_m = np.sort([np.hypot(*(end - points[start, :2]).T) for end in ends], axis=0)
    levels_m = np.maximum(site.building_spans_m, site.buildings[["ground_m"]].to_numpy(float))
    blocks = np.column_stack([(span_m + along_m[start]).T, levels_m[building[pair]]])
    host = site.buildings.sindex.nearest(homes.geometry, return_all=False)[1]
    first_block = np.searchsorted(home[start], np.arange(len(lines) + 1))

    def profile(row: int) -> Profile:
        own = slice(first[row], first[row + 1])
        at_m = np.linspace(0, along_m[own][-1], 2 if site.ground is None else ground_samples)
        x, y = (np.interp(at_m, along_m[own], points[own, axis]) for axis in (0, 1))
        return Profile(
            np.column_stack([along_m[own], points[own, 2]]),
            np.column_stack([at_m, site.ground_m(x, y)]),
            blocks[first_block[row] : first_block[row + 1]],
            levels_m[host[row]],
        )

    return [None if line is None else profile(row) for row, line in enumerate(lines)]
