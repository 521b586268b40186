"""What the writers make of any `Layer`: its sheet, its GIS layers, its card and its profiles."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Floats
from mmwgis.export.tables import rounded, unit_of
from mmwgis.geometry.crs import with_degrees
from mmwgis.geometry.site import Site
from mmwgis.simulation.outcome import Layer

_GEOMETRY_TYPES = ("Point", "MultiLineString", "MultiPolygon")
_DECIMALS = {"lon": 6, "lat": 6, "rate_mbps": 0}


class Part(NamedTuple):
    """One of a layer's tables in a GIS. Links have the colours of their kinds, the rest `looks`."""

    title: str
    features: GeoDataFrame
    geometry_type: str
    are_links: bool = False


def dimension(shapes: GeoDataFrame) -> int:
    """Return 0 for points, 1 for lines and 2 for polygons."""
    return int(shapely.get_dimensions(shapes.geometry.to_numpy()).max(initial=0))


def sheet(layer: Layer) -> pd.DataFrame:
    """Return the rows of the layer's CSV file. Points have `lon` and `lat`."""
    frame = (
        layer.frame if dimension(layer.frame) or "lon" in layer.frame else with_degrees(layer.frame)
    )
    return rounded(pd.DataFrame(frame.drop(columns=["geometry", "path"], errors="ignore")))


def links_name(name: str) -> str:
    """Return what a GIS calls the links of a layer."""
    return f"{name.removesuffix('s')}_links"


def parts(name: str, layer: Layer, site: Site) -> dict[str, Part]:
    """Return by name the features, any links to them and any buildings that take their colours."""
    rows, frame = sheet(layer).assign(**{str(layer.look.name): layer.look}), layer.frame
    features = GeoDataFrame(rows, geometry=frame.geometry)
    found = {name: Part(layer.spots or layer.title, features, _GEOMETRY_TYPES[dimension(frame)])}
    rows = rows.drop(columns=["lon", "lat"], errors="ignore")
    if "path" in frame:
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
    """

    path: Floats
    ground: Floats
    buildings: Floats
    host: Floats


def profiles(features: GeoDataFrame, site: Site, ground_samples: int = 24) -> list[Profile | None]:
    """Return the profile of each feature's link; None without a link."""
    lines = features["path"].to_numpy()
    points, line = shapely.get_coordinates(lines, include_z=True, return_index=True)
    leg = np.flatnonzero(line[:-1] == line[1:])
    steps_m = np.zeros(len(line))
    steps_m[leg + 1] = np.hypot(*(points[leg + 1] - points[leg])[:, :2].T)
    first = np.searchsorted(line, np.arange(len(lines) + 1))
    along_m = np.cumsum(steps_m) - np.cumsum(steps_m)[first[line]]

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
    host = site.buildings.sindex.nearest(features.geometry, return_all=False)[1]
    first_block = np.searchsorted(line[start], np.arange(len(lines) + 1))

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

    return [None if path is None else profile(row) for row, path in enumerate(lines)]
