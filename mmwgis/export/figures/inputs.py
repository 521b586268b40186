"""A quick map of inputs as they were read, to see that they lie and stand as they should."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from pyproj import CRS

from mmwgis._arrays import Floats
from mmwgis.export.figures import canvas
from mmwgis.geometry.crs import crs_name
from mmwgis.geometry.grid import Grid

_SIZE_IN = (9.0, 8.6)
_MOST_CELLS = 600
_COLOURS = {"trees": "#2f9e44", "stations": "#e03131", "candidates": "#f08c00", "users": "#1971c2"}
_OTHER, _UNKNOWN = "#9c36b5", "#d9a5b3"


def draw_inputs(
    file: Path,
    title: str,
    layers: Sequence[tuple[str, GeoDataFrame]],
    raster: tuple[str, Grid, Floats, CRS] | None,
) -> None:
    """Draw layers, given with their kinds, over a raster. The buildings, if any, set the frame."""
    layers = sorted(layers, key=lambda layer: layer[0] != "buildings")
    crs = raster[3] if raster else layers[0][1].crs
    credit = "; ".join(dict.fromkeys(filter(None, (one.attrs.get("credit") for _, one in layers))))
    subtitle = f"As mmwgis reads it. Metres from the middle, in {crs_name(crs)}."
    figure = canvas.titled_figure(_SIZE_IN, title, subtitle, credit)
    axes = figure.add_axes((0.08, 0.13, 0.76, 0.76), aspect="equal")
    layers = [
        (kind, (one.sort_values("height_m") if kind == "buildings" else one).to_crs(crs))
        for kind, one in layers
    ]
    framing = [one for kind, one in layers if kind == "buildings"] or [one for _, one in layers]
    boxes = [one.total_bounds for one in framing] + ([raster[1].bounds] if raster else [])
    corners = np.reshape(boxes, (-1, 2))
    corners = corners[np.isfinite(corners).all(axis=1)]
    middle = (corners.min(axis=0) + corners.max(axis=0)) / 2
    reach_m = max(0.53 * np.ptp(corners, axis=0).max(), 25)
    axes.set(xlim=(-reach_m, reach_m), ylim=(-reach_m, reach_m))
    axes.tick_params(labelsize=8, colors=canvas.MUTED)

    def add_scale(drawn: Any, label: str, bottom: float) -> None:
        scale = figure.colorbar(drawn, figure.add_axes((0.87, bottom, 0.02, 0.33)))
        scale.set_label(label, size=9)
        scale.ax.tick_params(labelsize=8)

    if raster:
        kind, grid, values_m, _ = raster
        step = max(grid.shape) // _MOST_CELLS + 1
        edges = (np.reshape(grid.bounds, (2, 2)) - middle).T.ravel()
        image = axes.imshow(values_m[::step, ::step], "gist_gray", extent=tuple(edges), alpha=0.6)
        add_scale(image, f"Elevation of the {kind}, m", 0.15)
    legend: dict[str, tuple[str, str]] = {}
    known_m = [_known_heights_m(one) for kind, one in layers if kind == "buildings"]
    scale = Normalize(0, np.nanmax(np.concatenate([[1.0], *known_m])))
    for kind, frame in layers:
        colour = _COLOURS.get(kind, _OTHER)
        shapes, row = shapely.get_parts(frame.geometry.to_numpy(), return_index=True)
        if (shapely.get_dimensions(shapes) == 0).all():
            x, y = (shapely.get_coordinates(shapes) - middle).T
            axes.scatter(
                x,
                y,
                22 if len(x) < 500 else 6,
                colour,
                edgecolors="white",
                linewidths=0.3,
                zorder=3,
            )
            legend[kind] = colour, "o"
            continue
        if (are_lines := shapely.get_dimensions(shapes) == 1).any():
            lines = [shapely.get_coordinates(line) - middle for line in shapes[are_lines]]
            axes.add_collection(LineCollection(lines, colors=colour), autolim=False)
        are_polygons = shapely.get_dimensions(shapes) == 2
        shapes, row = shapes[are_polygons], row[are_polygons]
        drawn = PolyCollection([], linewidths=0.3, edgecolors=canvas.INK)
        drawn.set_verts_and_codes(*_paths(shapes, middle))
        axes.add_collection(drawn, autolim=False)
        if kind != "buildings":
            drawn.set(
                facecolor=colour,
                edgecolor=colour,
                alpha=0.7 if kind == "trees" else 0.3,
                linewidth=0,
            )
            legend[kind.replace("_", "-")] = colour, "s"
            continue
        heights_m = _known_heights_m(frame)[row]
        drawn.set(array=heights_m, norm=scale, cmap=drawn.get_cmap().with_extremes(bad=_UNKNOWN))
        if np.isnan(heights_m).any():
            legend["no height given"] = _UNKNOWN, "s"
    if any(np.isfinite(heights_m).any() for heights_m in known_m):
        add_scale(ScalarMappable(scale), "Height of the buildings, m", 0.54)
    marks = [Line2D([], [], color=c, marker=m, linestyle="") for c, m in legend.values()]
    if marks:
        figure.legend(
            marks,
            legend,
            loc="center",
            bbox_to_anchor=(0.46, 0.08),
            ncols=6,
            frameon=False,
            fontsize=9,
        )
    figure.savefig(file)


def _known_heights_m(buildings: GeoDataFrame) -> Floats:
    known_m: Floats = (
        buildings["height_m"].where(buildings["height_source"] != "default").to_numpy()
    )
    return known_m


def _paths(polygons: Any, origin: Floats) -> tuple[list[Floats], list[Any]]:
    """Return Matplotlib's vertices and codes of polygons, whose courtyards stay open."""
    vertices, codes = [], []
    for polygon in shapely.orient_polygons(polygons):
        rings = [shapely.get_coordinates(ring) - origin for ring in shapely.get_rings(polygon)]
        vertices.append(np.concatenate(rings))
        codes.append(np.concatenate([[1] + [2] * (len(ring) - 1) for ring in rings]))
    return vertices, codes
