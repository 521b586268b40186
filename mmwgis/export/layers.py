"""What the writers make of any `Layer`: its sheet, its GIS layers, its card and its profiles."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Floats
from mmwgis.deploy.mounts import mounts_of
from mmwgis.deploy.stations import SAME_PLACE_M
from mmwgis.export.tables import rounded, unit_of
from mmwgis.geometry.crs import with_degrees
from mmwgis.geometry.site import Site
from mmwgis.inputs import ANGLES, angles_by_id
from mmwgis.radio.equipment import station_mounts
from mmwgis.readers.points import OWN, REPORTED
from mmwgis.simulation.outcome import Layer, Outcome

GEOMETRY_TYPES = ("Point", "MultiLineString", "MultiPolygon")
_DECIMALS = {"lon": 6, "lat": 6, "rate_mbps": 0, "uplink_rate_mbps": 0}
_GROUND_SAMPLES = 24
_SURFACE_VALUES, _STRETCHES = 600_000, (40, 200)
"""How many a page holds in all, and the fewest and most of one profile."""


class Part(NamedTuple):
    """One of a layer's tables in a GIS. Links have the colours of their kinds, the rest `looks`."""

    title: str
    features: GeoDataFrame
    geometry_type: str
    are_links: bool = False


def dimension(shapes: Layer | GeoDataFrame) -> int:
    """Return 0 for points, 1 for lines and 2 for polygons."""
    if isinstance(shapes, Layer):  # Links are lines, also where there is none.
        return 1 if "path" in shapes.frame and not has_links(shapes) else dimension(shapes.frame)
    return int(shapely.get_dimensions(shapes.geometry.to_numpy()).max(initial=0))


def has_links(layer: Layer) -> bool:
    """Tell whether each feature may have a link from a station."""
    return "path" in layer.frame and "station" in layer.frame


def sheet(layer: Layer) -> pd.DataFrame:
    """Return the rows of the layer's CSV file. Points have `lon` and `lat`."""
    frame = layer.frame if dimension(layer) or "lon" in layer.frame else with_degrees(layer.frame)
    return rounded(pd.DataFrame(frame.drop(columns=["geometry", "path"], errors="ignore")))


def station_sheet(outcome: Outcome) -> GeoDataFrame:
    """Return the rows of `stations.csv`, with angles, feeds, mounts and the user's columns."""
    stations = (outcome.stations if outcome.plan is None else outcome.plan).copy()
    if (has_sectors := outcome.radio.has_sectors).any():
        used = station_mounts(outcome.scenario.stations, outcome.site, outcome.stations)
        given = angles_by_id(outcome.stations, stations["id"])
        stations = stations.drop(columns=list(ANGLES), errors="ignore")
        for place, name in enumerate(ANGLES, list(stations).index("height_m") + 1):
            stations.insert(place, name, np.where(has_sectors, used[name], given[name]))
    if feeds := outcome.layers.get("feeds"):
        stations = stations.join(rounded(pd.DataFrame(feeds.frame).filter(REPORTED)))
    if "costs" in outcome.sheets:
        stations = stations.join(mounts_of(stations, outcome.site))
    if (offered := outcome.inputs.candidates) is not None:
        own = (
            pd.DataFrame(offered)
            .filter(regex=f"^{OWN}")
            .rename(columns=lambda name: name[len(OWN) :])
        )
        station, row = offered.sindex.query(stations.geometry, "dwithin", distance=SAME_PLACE_M)
        names = stations["id"].str.replace(r"#\d+$", "", regex=True).to_numpy(object)[station]
        same = offered["id"].str.replace(r"#\d+$", "", regex=True).to_numpy(object)[row] == names
        exact = offered["id"].to_numpy(object)[row] == stations["id"].to_numpy(object)[station]
        order = np.flatnonzero(same)[np.argsort(~exact[same], kind="stable")]
        own = own.iloc[row[order]].set_axis(station[order])
        stations = stations.join(own[~own.index.duplicated()].replace("", None))
    return stations


def links_name(name: str) -> str:
    """Return what a GIS calls the links of a layer."""
    return f"{name.removesuffix('s')}_links"


def parts(name: str, layer: Layer, site: Site) -> dict[str, Part]:
    """Return by name the features, any links to them and any buildings that take their colours."""
    rows, frame = sheet(layer).assign(**{str(layer.look.name): layer.look}), layer.frame
    features = GeoDataFrame(rows, geometry=frame.geometry)
    found = {name: Part(layer.spots or layer.title, features, GEOMETRY_TYPES[dimension(layer)])}
    rows = rows.drop(columns=["lon", "lat"], errors="ignore")
    if has_links(layer):
        lines = GeoDataFrame(rows, geometry=frame["path"].to_numpy(), crs=site.crs)
        linked = lines[frame["path"].notna()]
        found[links_name(name)] = Part(f"Links to {name}", linked, "LineString Z", are_links=True)
    if layer.spots:
        footprints = site.buildings[["id", "geometry"]].merge(rows, on="id")
        found[f"{name.removesuffix('s')}_buildings"] = Part(layer.title, footprints, "MultiPolygon")
    return found


def coloured(layer: Layer, site: Site) -> GeoDataFrame:
    """Return the shapes that a map colours, each with its `look`."""
    shapes = layer.frame[["id", "geometry"]].assign(look=layer.look)
    if not layer.spots:
        return shapes
    return site.buildings[["id", "geometry"]].merge(shapes.drop(columns="geometry"), on="id")


def tally(layer: Layer) -> pd.DataFrame:
    """Return by class the `count` of features and their `weight`."""
    weight = layer.frame[layer.weight] if layer.weight else pd.Series(1, layer.frame.index)
    sums = weight.groupby(layer.look).agg(count="size", weight="sum")
    return sums.reindex(list(layer.looks), fill_value=0)


class CardRow(NamedTuple):
    """A row of the cards, with its values for all features. Text has no `decimals`."""

    heading: str
    label: str
    values: pd.Series
    unit: str
    decimals: int | None


def card_rows(layer: Layer) -> Iterator[CardRow]:
    """Yield the rows of the layer's card."""
    for heading, rows in layer.card.items():
        for label, column in rows.items():
            values, name = column.reindex(layer.frame.index), str(column.name)
            decimals = {"f": _DECIMALS.get(name, 1), "i": 0, "u": 0}.get(column.dtype.kind)
            yield CardRow(heading, label, values, unit_of(name), decimals)


class Profile(NamedTuple):
    """A link from the side, unfolded, in metres from the station and of elevation.

    Attributes:
        path: (n, 2) the station, each bounce or corner, and the feature.
        ground: (n, 2).
        buildings: (n, 4) from, to, base and roof of those that the path passes over or under.
        host: The base and roof of the building at the path's end.
        surface: The highest of it under each of some even stretches; empty without one.
        crowns: Like `buildings`.
    """

    path: Floats
    ground: Floats
    buildings: Floats
    host: Floats
    surface: Floats
    crowns: Floats


def profiles(features: GeoDataFrame, site: Site) -> list[Profile | None]:
    """Return the profile of each feature's link; None without a link."""
    lines = features["path"].to_numpy()
    points, line = shapely.get_coordinates(lines, include_z=True, return_index=True)
    leg = np.flatnonzero(line[:-1] == line[1:])
    steps_m = np.zeros(len(line))
    steps_m[leg + 1] = np.hypot(*(points[leg + 1] - points[leg])[:, :2].T)
    first = np.searchsorted(line, np.arange(len(lines) + 1))
    along_m = np.cumsum(steps_m) - np.cumsum(steps_m)[first[line]]
    legs = shapely.linestrings(np.stack([points[leg, :2], points[leg + 1, :2]], axis=1))

    def crossed(prisms: GeoDataFrame | None) -> list[Floats]:
        """Return by line the rows of `Profile.buildings` for some prisms."""
        if prisms is None:
            return [np.empty((0, 4))] * len(lines)
        crossing, prism = prisms.sindex.query(legs, predicate="intersects", sort=True)
        cuts = shapely.intersection(legs[crossing], prisms.geometry.to_numpy()[prism])
        cuts, pair = shapely.get_parts(cuts, return_index=True)
        cuts, pair = cuts[long := shapely.length(cuts) > 0.05], pair[long]
        start = leg[crossing[pair]]
        ends = [shapely.get_coordinates(shapely.get_point(cuts, at)) for at in (0, -1)]
        span_m = np.sort([np.hypot(*(end - points[start, :2]).T) for end in ends], axis=0)
        blocks = np.column_stack([(span_m + along_m[start]).T, _levels_m(prisms)[prism[pair]]])
        return np.split(blocks, np.searchsorted(line[start], np.arange(1, len(lines))))

    surface = site.surface
    buildings = crossed(site.buildings[~site.surveyed])
    crowns = crossed(site.trees if surface is None else None)
    ends = (
        shapely.get_point(features.geometry.to_numpy(), -1)
        if dimension(features)
        else features.geometry
    )
    host = site.buildings.sindex.nearest(ends, return_all=False)[1]
    hosts_m = _levels_m(site.buildings)[host]
    is_drawn = site.surveyed[host] | bool(dimension(features))
    hosts_m[is_drawn, 1] = hosts_m[is_drawn, 0]
    stretches = int(np.clip(_SURFACE_VALUES // max(len(lines), 1), *_STRETCHES))

    def profile(row: int) -> Profile:
        own = slice(first[row], first[row + 1])

        def places(at_m: Floats) -> list[Floats]:
            return [np.interp(at_m, along_m[own], points[own, axis]) for axis in (0, 1)]

        length_m, top_m = along_m[own][-1], np.empty(0)
        if surface is not None:
            each = int(2 * length_m / surface.grid.cell_m / stretches) + 1
            x, y = places(np.linspace(0, length_m, stretches * each))
            top_m = np.fmax(surface.at(x, y), site.ground_m(x, y)).reshape(-1, each).max(axis=1)
        at_m = np.linspace(0, length_m, 2 if site.ground is None else _GROUND_SAMPLES)
        path = np.column_stack([along_m[own], points[own, 2]])
        ground = np.column_stack([at_m, site.ground_m(*places(at_m))])
        return Profile(path, ground, buildings[row], hosts_m[row], top_m, crowns[row])

    return [None if path is None else profile(row) for row, path in enumerate(lines)]


def _levels_m(prisms: GeoDataFrame) -> Floats:
    levels_m: Floats = prisms[["base_m", "height_m"]].to_numpy(float)
    return np.asarray(levels_m + prisms[["ground_m"]].to_numpy(float))
