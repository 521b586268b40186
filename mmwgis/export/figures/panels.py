"""One map on a figure: heatmap, footprints, links, users, stations, scale bar and north."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Bbox, BboxTransform, TransformedBbox, offset_copy

from mmwgis._arrays import Array
from mmwgis.export import styles
from mmwgis.export.figures.canvas import (
    INK,
    MARGIN_IN,
    NORTH_ARROW_IN,
    SCALE_BAR_IN,
    Box,
    Picture,
    RepeatedPatch,
    inches,
    opaque,
    pixels,
    text_properties,
    wrapped,
    write,
)
from mmwgis.export.figures.legends import link_style, marker_style
from mmwgis.export.layers import coloured, dimension
from mmwgis.export.sampling import sample
from mmwgis.export.sectors import wedges_of
from mmwgis.simulation.outcome import Layer, Outcome
from mmwgis.simulation.rasters import Raster

_MOST_NAMED = 40
_SHADES = 4096
_ARROW_IN = (0, -0.12), (0.06, 0.1), (0, 0.05), (-0.06, 0.1)


class BaseMap:
    """What all panels of a site share, worked out once."""

    def __init__(self, outcome: Outcome, *, margin: bool = False, most_cells: int = 1000) -> None:
        """Frame the area and the stations, or with `margin` the whole site."""
        self.outcome, site = outcome, outcome.site
        west, south, east, north = site.extent.bounds if margin else styles.view_bounds(outcome)
        # A long thin area gets more of its surroundings, so that the layout holds.
        wider_m = max(0.7 * (north - south) - (east - west), 0) / 2
        taller_m = max(0.45 * (east - west) - (north - south), 0) / 2
        self.view = Bbox([[west - wider_m, south - taller_m], [east + wider_m, north + taller_m]])
        self.aspect = self.view.height / self.view.width
        self.cells = sample(site, math.ceil(max(site.grid.shape) / most_cells))
        frame = shapely.box(*self.view.extents)
        footprints, overhead = site.buildings.geometry.to_numpy(), styles.overhead(outcome)
        self.buildings = _outline(footprints[~overhead], frame)
        self.drawn_buildings: dict[bytes, Array] = {}
        self.sectors = _outline(wedges_of(outcome).geometry.to_numpy(), frame)
        self.raised = _outline(footprints[overhead], frame)
        self.trees = None if site.trees is None else _outline(site.trees.geometry.to_numpy(), frame)
        self.unknown = _outline(np.array([site.unknown]), frame)
        self.area = _outline(np.array([site.area]), frame)
        self.beyond_area = _outline(np.array([frame.difference(site.area)]), frame)

    def size_in(self, longest_in: float) -> tuple[float, float]:
        """Return the width and height of a panel with that longer side."""
        width_in = longest_in / max(self.aspect, 1)
        return width_in, width_in * self.aspect

    def coloured(self, raster: Raster) -> Array:
        """Return a raster's sampled cells as RGBA."""
        values = self.cells.of(self.outcome.rasters[raster.name])
        style = styles.raster_style(raster, self.outcome)
        if isinstance(style, styles.Ramp):
            along = style.position(np.linspace(style.low, style.high, _SHADES))
            palette = style.palette(_SHADES)[np.rint(along * (_SHADES - 1)).astype(int)]
            palette = np.vstack([palette, styles.rgb(styles.NO_LINK)])
            scaled = (values - np.float32(style.low)) * ((_SHADES - 1) / (style.high - style.low))
            shades = np.clip(scaled + 0.5, 0, _SHADES - 1)
            shades = np.where(style.linked(values, raster.nodata), shades, _SHADES).astype(np.int32)
        else:
            palette = np.array([styles.rgb(colour) for _, colour, _ in sorted(style)])
            shades = np.searchsorted([value for value, _, _ in sorted(style)], values)
        # Indoor cells take the buildings' colour, which hides the steps where they meet a wall.
        palette = opaque(np.vstack([palette, styles.rgb(styles.BUILDING)]))
        return palette.take(np.where(self.cells.outdoors, shades, -1), axis=0)


class Panel:
    """A map in a box of a figure. What is drawn later lies on top."""

    def __init__(self, figure: Figure, box: Box, base_map: BaseMap) -> None:
        self._figure, self._box, self._base_map = figure, box, base_map
        self._pixels = pixels(figure, box)
        self._metres = BboxTransform(base_map.view, self._pixels)
        self._metres_per_in = base_map.view.width / box.width
        self._symbol_size = float(np.clip((110 / self._metres_per_in) ** 0.6, 0.25, 1.2))

    def city(self, colours_of_cells: Array | None = None) -> None:
        """Draw the ground or a coloured raster, then trees, footprints and the area's edge."""
        base_map, line_pt = self._base_map, 0.3 * self._symbol_size
        if colours_of_cells is None:
            self._patch(base_map.area, facecolor=styles.GROUND)
        else:
            cells = Bbox.from_extents(*base_map.cells.grid.bounds)
            self._add(Picture(colours_of_cells, TransformedBbox(cells, self._metres)))
        self._patch(base_map.beyond_area, facecolor=styles.GROUND)
        self._patch(base_map.unknown, edgecolor=styles.BUILDING_EDGE, linewidth=0, hatch="////")
        if base_map.trees is not None:
            self._patch(base_map.trees, edgecolor=styles.TREE, linewidth=1.5 * line_pt)
        self._patch(base_map.raised, edgecolor="white", linewidth=3.5 * line_pt)
        self._patch(base_map.raised, edgecolor=styles.RAISED_EDGE, lw=2 * line_pt, ls="--")
        style: dict[str, Any] = {"fc": styles.BUILDING, "ec": styles.BUILDING_EDGE, "lw": line_pt}
        buildings = PathPatch(base_map.buildings, transform=self._metres, snap=False, **style)
        self._add(RepeatedPatch(buildings, self._pixels, base_map.drawn_buildings))
        self._patch(base_map.area, edgecolor=styles.AREA_EDGE, linewidth=0.6, clipped=False)

    def links(self, links: GeoDataFrame) -> None:
        """Draw the links along their paths, those in line of sight on top."""
        for kind in reversed(styles.LINK_STYLES):
            lines = links.geometry.to_numpy()[links["kind"].isin([kind])]
            self.line(_broken(lines), **link_style(kind, self._symbol_size))

    def fill(self, polygons: Array, colour: str) -> None:
        """Draw polygons in a plain colour."""
        frame = shapely.box(*self._base_map.view.extents)
        self._patch(_outline(polygons, frame), facecolor=colour)

    def layers(self, layers: Sequence[Layer], stations: GeoDataFrame) -> None:
        """Draw layers and stations, with the sectors under the lines."""
        for layer in (one for one in layers if one.spots or dimension(one) == 2):
            self.layer(layer)
        self.stations(stations)
        for layer in (one for one in layers if not one.spots and dimension(one) < 2):
            self.layer(layer)
        self.line(
            shapely.get_coordinates(stations.geometry.to_numpy()),
            **marker_style("station", self._symbol_size),
        )

    def layer(self, layer: Layer) -> None:
        """Draw a layer's points, lines or polygons in the colours of their classes."""
        shapes, size = coloured(layer, self._base_map.outcome.site), self._symbol_size
        frame, kind = shapely.box(*self._base_map.view.extents), dimension(shapes)
        for name, (_, colour, served) in reversed(list(layer.looks.items())):
            own = shapes.geometry[shapes["look"] == name].to_numpy()
            if kind == 2:
                self._patch(_outline(own, frame), facecolor=colour, ec="white", lw=0.3 * size)
            elif kind == 1:
                lines = _broken(shapely.get_parts(own))
                width = max(size, 0.6) * (2.4 if served else 1.1)
                if served:
                    self.line(lines, color=INK, linewidth=width + 1)
                self.line(
                    lines, color=colour, linewidth=width, linestyle="-" if served else (0, (3, 2))
                )
            else:
                dot = marker_style("served", (4.5 if layer.of_stations else 1.5) * size)
                ring = {"markeredgecolor": INK, "markeredgewidth": 0.6} if layer.of_stations else {}
                self.line(shapely.get_coordinates(own), **dot | ring | {"markerfacecolor": colour})

    def fibre(self, shapes: Array) -> list[dict[str, Any]]:
        """Draw its lines and its points, and return the styles of those that there are."""
        parts = shapely.get_parts(shapes)
        kinds = shapely.get_dimensions(parts)
        lines = shapely.get_parts(np.append(parts[kinds == 1], shapely.boundary(parts[kinds == 2])))
        point = marker_style("fibre", 1.6) | {"marker": "D", "markerfacecolor": styles.FIBRE}
        drawn = (
            (_broken(lines), link_style(size=2) | {"color": styles.FIBRE}),
            (shapely.get_coordinates(parts[kinds == 0]), point),
        )
        for points, style in drawn:
            self.line(points, **style)
        return [style for points, style in drawn if len(points)]

    def users(self, users: GeoDataFrame, statuses: Array) -> None:
        """Draw users in the symbols of their statuses."""
        points = shapely.get_coordinates(users.geometry.to_numpy())
        for status in styles.USERS:
            self.line(points[statuses == status], **marker_style(status, self._symbol_size))

    def stations(self, stations: GeoDataFrame, *, as_servers: bool = False) -> None:
        """Draw stations and their sectors, if asked in the colours of the best server raster."""
        points = shapely.get_coordinates(stations.geometry.to_numpy())
        style = marker_style("station", self._symbol_size)
        fill = "none" if as_servers else f"{styles.STATION}80"  # Red could pass for a server.
        edge: dict[str, Any] = {
            "edgecolor": styles.STATION_EDGE,
            "linewidth": 0.5 * self._symbol_size,
        }
        self._patch(self._base_map.sectors, facecolor=fill, **edge)
        if not as_servers:
            self.line(points, **style)
            return
        for row, colour in enumerate(styles.SERVERS):
            self.line(points[row :: len(styles.SERVERS)], **style | {"markerfacecolor": colour})
        if len(points) <= _MOST_NAMED:
            self.names(points, list(stations["id"]))

    def scale_bar(self, *, under: bool = False) -> None:
        """Draw a bar of a round length and a north arrow: in the footing, or `under` the map."""
        right, base = self._figure.get_figwidth() - MARGIN_IN, self._figure.get_figheight() - 0.19
        if under:
            right, base = self._box.right, self._box.bottom + 0.21
        most_m = min(SCALE_BAR_IN, self._box.width / 3 if under else math.inf) * self._metres_per_in
        decade = 10.0 ** math.floor(math.log10(most_m))
        length_m = max(step * decade for step in (1, 2, 5) if step * decade <= most_m * 1.0001)
        right -= NORTH_ARROW_IN
        left = right - length_m / self._metres_per_in
        across, down = [left, left, right, right], [base - 0.06, base, base, base - 0.06]
        style: dict[str, Any] = link_style(size=1.5) | {"color": INK}
        self._add(Line2D(across, down, transform=inches(self._figure), **style))
        label = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
        write(self._figure, (left - 0.06, base - 0.03), label, 8, ha="right")
        self._north_arrow(right + NORTH_ARROW_IN - 0.07, base - 0.03)

    def _north_arrow(self, x_in: float, y_in: float) -> None:
        """Point to true north, which the grid's north can miss by degrees."""
        turned = Affine2D().rotate_deg(-self._base_map.outcome.site.convergence_deg)
        place = turned.translate(x_in, y_in) + inches(self._figure)
        self._add(Polygon(_ARROW_IN, transform=place, facecolor=INK, linewidth=0, gid="north"))
        write(self._figure, (x_in - 0.14, y_in), "N", 8, ha="center", weight="bold")

    def names(self, points: Array, names: list[str], gap_in: float = 0.09) -> None:
        """Write a name beside each point."""
        plate = {"facecolor": "#ffffffd9", "linewidth": 0, "pad": 1}
        for (x_m, y_m), name in zip(points, names, strict=True):
            if self._base_map.view.contains(x_m, y_m):
                is_west = x_m < self._base_map.view.intervalx.mean()
                side, away_in = ("left", gap_in) if is_west else ("right", -gap_in)
                beside = offset_copy(self._metres, self._figure, x=away_in)
                words = text_properties(wrapped(name, 7, 1.2), 7)
                self._add(
                    Text(x_m, y_m, transform=beside, ha=side, va="center", bbox=plate, **words)
                )

    def _add(self, artist: Artist, *, clipped: bool = False) -> None:
        artist.set_zorder(1)
        if clipped:
            artist.set_clip_box(self._pixels)
        self._figure.add_artist(artist)

    def _patch(self, path: Path, *, clipped: bool = True, **style: Any) -> None:
        if len(path):
            style = {"facecolor": "none", "edgecolor": "none", "snap": False, **style}
            self._add(PathPatch(path, transform=self._metres, **style), clipped=clipped)

    def line(self, points: Array, **style: Any) -> None:
        """Draw a line through (n, 2) points, or markers on them."""
        if len(points):
            self._add(Line2D(*points.T, transform=self._metres, snap=False, **style), clipped=True)


def _outline(polygons: Array, frame: shapely.Geometry) -> Path:
    """Return the polygons that touch the frame as one path, holes wound against shells."""
    seen = shapely.orient_polygons(polygons[shapely.intersects(polygons, frame)])
    rings = shapely.get_rings(shapely.get_parts(seen))
    points, counts = shapely.get_coordinates(rings), shapely.get_num_coordinates(rings)
    codes = np.full(len(points), Path.LINETO)
    codes[np.cumsum(counts) - counts] = Path.MOVETO
    codes[np.cumsum(counts) - 1] = Path.CLOSEPOLY
    return Path(points, codes)


def _broken(lines: Array) -> Array:
    """Return the points of lines as those of one, with NaN for the gaps between them."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    return np.asarray(np.insert(points, np.flatnonzero(np.diff(line)) + 1, np.nan, axis=0))
