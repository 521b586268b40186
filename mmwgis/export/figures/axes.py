"""A run's map on a user's own matplotlib axes, in the working CRS, so that more can be added."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import FuncNorm, ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch

from mmwgis._wording import did_you_mean, quoted, scheme_label
from mmwgis.errors import SettingError
from mmwgis.export import styles
from mmwgis.export.figures.canvas import MUTED, text_properties
from mmwgis.export.figures.legends import Key, class_keys, link_style, marker_style
from mmwgis.export.figures.panels import BaseMap
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.rasters import BY_NAME, Raster


def plot_map(outcome: Outcome, name: str, axes: Axes | None) -> Axes:
    """Draw a raster or a scheme's links, on new axes if there are none."""
    names = [*outcome.rasters, *(f"{mac}_links" for mac in outcome.links)]
    if name not in names:
        hint = did_you_mean(str(name), names)
        raise SettingError(f"This run has no {quoted(name)}.{hint} It has {', '.join(names)}.")
    if axes is None:
        import matplotlib.pyplot as plt  # Only now, since it picks a backend.

        axes = plt.subplots(figsize=(7.5, 6.5), layout="constrained")[1]
    if name in outcome.rasters:
        _plot_raster(axes, outcome, BY_NAME[name])
    else:
        _plot_links(axes, outcome, name.removesuffix("_links"))
    return axes


def _plot_raster(axes: Axes, outcome: Outcome, raster: Raster) -> None:
    base_map = BaseMap(outcome)
    west, south, east, north = base_map.cells.grid.bounds
    colours = base_map.coloured(raster)
    axes.imshow(colours, extent=(west, east, south, north), origin="upper", interpolation="nearest")
    if isinstance(ramp := styles.raster_style(raster, outcome), styles.Ramp):
        values = [value for value, _ in ramp.stops]
        along = np.linspace(0, 1, len(values))
        norm = FuncNorm(
            (ramp.position, lambda at: np.interp(at, along, values)), ramp.low, ramp.high
        )
        scale = ScalarMappable(norm, ListedColormap(ramp.palette(256) / 255))
        bar = axes.inset_axes((1.03, 0, 0.04, 1))
        axes.figure.colorbar(scale, bar, ticks=ramp.ticks, label=raster.unit)
    _finish(axes, base_map, raster.title, class_keys(raster))


def _plot_links(axes: Axes, outcome: Outcome, mac: str) -> None:
    links, keys = outcome.links[mac], []
    for kind, style in styles.link_kinds(outcome).items():
        lines = links.geometry[links["kind"].isin([kind])].dropna()
        look = {key: value for key, value in link_style(kind).items() if key != "marker"}
        axes.add_collection(LineCollection([line.coords for line in lines], zorder=2, **look))
        keys.append((style.label, link_style(kind, 1.5)))
    points = shapely.get_coordinates(outcome.users.geometry.to_numpy())
    for status, label in styles.USER_LABELS.items():
        if (rows := (links["status"] == status).to_numpy()).any():
            axes.plot(*points[rows].T, **marker_style(status))
            keys.append((label, marker_style(status, 1.3)))
    _finish(axes, BaseMap(outcome), f"{scheme_label(mac)} links", keys)


def _finish(axes: Axes, base_map: BaseMap, title: str, keys: list[Key]) -> None:
    outcome, view = base_map.outcome, base_map.view
    for path, style in (
        (base_map.beyond_area, {"fc": styles.GROUND, "ec": "none"}),
        (base_map.trees, {"fc": "none", "ec": styles.TREE, "lw": 0.4}),
        (base_map.raised, {"fc": "none", "ec": styles.RAISED_EDGE, "lw": 0.6, "ls": "--"}),
        (base_map.buildings, {"fc": styles.BUILDING, "ec": styles.BUILDING_EDGE, "lw": 0.3}),
    ):
        if path is not None and len(path):
            axes.add_artist(PathPatch(path, **style))
    stations = shapely.get_coordinates(outcome.stations.geometry.to_numpy())
    axes.plot(*stations.T, **marker_style("station"))
    axes.set(xlim=view.intervalx, ylim=view.intervaly, aspect="equal")
    axes.set(xlabel="Easting (m)", ylabel="Northing (m)")
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.locator_params(nbins=4)
    axes.title.set(**text_properties(f"{title}: {styles.site_title(outcome)}", 11))
    names, looks = zip(("Station", marker_style("station")), *keys, strict=True)
    axes.legend([Line2D([], [], **look) for look in looks], names, loc="upper left", fontsize=7)
    credit = text_properties(outcome.site.credit, 6, MUTED)
    axes.text(0.99, 0.01, credit.pop("text"), transform=axes.transAxes, ha="right", **credit)
