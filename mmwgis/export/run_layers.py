"""Write a run's vector layers and their QGIS styles as one GeoPackage."""

from itertools import chain
from pathlib import Path

import numpy as np
import shapely
from geopandas import GeoDataFrame
from rasterio import features

from mmwgis._arrays import Array, strips
from mmwgis.allocation.schemes import leading_scheme
from mmwgis.export.geopackage import write_layer
from mmwgis.export.layers import parts
from mmwgis.export.qgis.symbology import Style, layer_style, part_style, style_table
from mmwgis.export.sectors import wedges_of
from mmwgis.export.tables import rounded
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.rasters import SERVER_NONE

_STRIP_ROWS = 256


def write_plan(outcome: Outcome, stations: GeoDataFrame, file: Path) -> None:
    """Write every layer, and `layer_styles`. `stations` are the run's, as they are stored."""
    credit, styles = outcome.site.credit, list[tuple[str, Style]]()

    def write(name: str, frame: GeoDataFrame, geometry_type: str, *own: Style) -> None:
        about = own[0].meaning
        write_layer(
            frame, file, name, geometry_type=geometry_type, description=about, credit=credit
        )
        styles.extend((name, style) for style in own)

    macs = sorted(outcome.links, key=lambda mac: mac != leading_scheme(outcome.links))
    for name in layer_names(outcome):
        own = [layer_style(outcome, name, mac) for mac in (macs if name == "users" else [None])]
        write(name, *_features(outcome, stations, name), *own)
    for layer_name, layer in outcome.layers.items():
        for name, part in parts(layer_name, layer, outcome.site).items():
            write(name, part.features, part.geometry_type, part_style(outcome, layer, part))
    write_layer(style_table(styles), file, "layer_styles")


def layer_names(outcome: Outcome) -> list[str]:
    """Return the names of the run's layers, but for those of `Outcome.layers`."""
    names = ["area", "buildings", "stations", "users", *(f"links_{mac}" for mac in outcome.links)]
    names += [] if outcome.site.unknown.is_empty else ["unknown_ground"]
    names += ["coverage_holes"] if outcome.rasters else []
    names += ["sectors"] if len(wedges_of(outcome)) else []
    return names + ([] if outcome.site.trees is None else ["trees"])


def _features(outcome: Outcome, stations: GeoDataFrame, name: str) -> tuple[GeoDataFrame, str]:
    """Return a layer's features and geometry type."""
    site = outcome.site
    match name:
        case "sectors":
            return rounded(wedges_of(outcome)), "Polygon"
        case "area" | "unknown_ground":
            shape = site.area if name == "area" else site.unknown
            area = {"area_m2": [round(shape.area, 1)]}
            return GeoDataFrame(area, geometry=[shape], crs=site.crs), "MultiPolygon"
        case "buildings":
            return site.buildings, "MultiPolygon"
        case "trees":
            return site.trees, "MultiPolygon"
        case "coverage_holes":
            return coverage_holes(outcome), "Polygon"
        case "stations":
            return loaded_stations(outcome, stations), "Point"
        case "users":
            return _users(outcome), "Point"
    links = outcome.links[name.removeprefix("links_")]
    served = links[links["status"] == "served"].drop(columns="status").astype({"bounces": int})
    return rounded(served), "LineString Z" if served.has_z.any() else "LineString"


def _users(outcome: Outcome) -> GeoDataFrame:
    results = {
        f"{mac}_{name}": links[name]
        for mac, links in outcome.links.items()
        for name in ("status", "station", "sinr_db", "rate_mbps")
    }
    return rounded(outcome.users.assign(**results))


def loaded_stations(outcome: Outcome, stations: GeoDataFrame) -> GeoDataFrame:
    """Add each station's number in `best_server.tif`, and its load under each scheme."""
    added = {"number": np.arange(1, len(stations) + 1)}
    for mac, links in outcome.links.items():
        rates_mbps = links[links["status"] == "served"].groupby("station")["rate_mbps"]
        added[f"{mac}_users"] = rates_mbps.size().reindex(stations["id"], fill_value=0).to_numpy()
        total_mbps = rates_mbps.sum().reindex(stations["id"], fill_value=0.0)
        added[f"{mac}_rate_mbps"] = total_mbps.to_numpy(dtype=float).round(3)
    return stations.assign(**added)


def coverage_holes(outcome: Outcome) -> GeoDataFrame:
    """Return the patches of outdoor cells whose SNR is under the floor, largest first.

    Cells that meet only at a corner are separate holes, which keeps every polygon valid.
    """
    site, server = outcome.site, outcome.rasters["best_server"]
    uncovered = np.empty(site.grid.shape, dtype=bool)
    for rows, strip in strips(server, _STRIP_ROWS):
        uncovered[rows] = strip == SERVER_NONE
    outlines = features.shapes(uncovered.view(np.uint8), uncovered, transform=site.grid.transform)
    polygons = _polygons([shape["coordinates"] for shape, _ in outlines])
    area_m2 = shapely.area(polygons).round(3)
    order = np.argsort(-area_m2, kind="stable")
    return GeoDataFrame({"area_m2": area_m2[order]}, geometry=polygons[order], crs=site.crs)


def _polygons(outlines: list[list[list[tuple[float, float]]]]) -> Array:
    rings = list(chain.from_iterable(outlines))
    xy = np.fromiter(chain.from_iterable(chain.from_iterable(rings)), float).reshape(-1, 2)
    # Not `from_ragged_array`, which writes past its buffer in Shapely 2.1.0.
    ring_of, polygon_of = (
        np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        for parts in (rings, outlines)
    )
    polygons: Array = shapely.polygons(shapely.linearrings(xy, indices=ring_of), indices=polygon_of)
    return polygons
