"""Line charts of a run: distributions over its users, and a plan's coverage by its stations."""

import math
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pandas import DataFrame

from mmwgis._arrays import Floats
from mmwgis._wording import scheme_label
from mmwgis.allocation.schemes import SCHEMES
from mmwgis.export import styles
from mmwgis.export.figures.canvas import (
    FOOTING_IN,
    HEADING_IN,
    INK,
    MUTED,
    Box,
    text_properties,
    titled_figure,
)
from mmwgis.export.figures.legends import Key, draw_keys
from mmwgis.export.styles import site_title
from mmwgis.simulation.outcome import Outcome

_DASHES = ("-", (0, (5, 1.5)), (0, (1.2, 1.2)), (0, (5, 1.5, 1.2, 1.5)))
_LABELS = {"sinr_db": "SINR (dB)", "rate_mbps": "Throughput (Mbit/s)"}
_MOST_STEPS = 2000
_WIDTH_IN, _HEIGHT_IN, _LEFT_IN = 8.0, 5.2, 0.85
_MOST_MARKERS = 60
SPENDING = (
    "Each point adds a station, with the radios of the homes that it serves in the finished "
    "network. A plan for a smaller budget may do better than these first stations."
)
_CURVES = (
    ("covered_share", "covered", styles.SERVERS[0], "-"),
    ("los_share", "line of sight", styles.SERVERS[1], (0, (5, 1.5))),
)


def distributions_figure(
    links: Mapping[str, DataFrame], title: str, subtitle: str = "", credit: str = ""
) -> Figure:
    """Return SINR and throughput side by side, with a curve for each scheme's links."""
    width_in, height_in = 9.4, 4.7
    figure = titled_figure((width_in, height_in), title, subtitle, credit)
    styles = curve_styles(list(links))
    top_in, bottom_in = HEADING_IN + 0.35, FOOTING_IN + 0.45
    for left_in, column in ((0.85, "sinr_db"), (5.35, "rate_mbps")):
        place = left_in / width_in, bottom_in / height_in
        axes = figure.add_axes((*place, 3.8 / width_in, 1 - (top_in + bottom_in) / height_in))
        draw_distributions(axes, links, column, styles)
    keys = [(scheme_label(name), styles[name]) for name in links]
    draw_keys(figure, Box(0.85, HEADING_IN + 0.04, 8.3, 0.2), keys)
    return figure


def curve_styles(names: list[str]) -> dict[str, dict[str, Any]]:
    """Return `Line2D` properties that tell curves apart, in grey print too."""
    return {
        name: {"color": SCHEMES[name].colour, "linestyle": dashes, "linewidth": 1.7}
        for name, dashes in zip(names, cycle(_DASHES))
    }


def cumulative(links: DataFrame, column: str) -> tuple[Floats, Floats]:
    """Return rising values from minus infinity, and the share of outdoor users at or under each."""
    outdoor_count = int((links["status"] != "indoors").sum())
    if not outdoor_count:
        return np.empty(0), np.empty(0)
    served = np.sort(links[column][links["status"] == "served"].to_numpy(float))
    shares = np.arange(outdoor_count - len(served), outdoor_count + 1) / outdoor_count
    return np.concatenate([[-np.inf], served]), shares


def draw_distributions(
    axes: Axes, links: Mapping[str, DataFrame], column: str, styles: Mapping[str, dict[str, Any]]
) -> None:
    """Draw the distribution of `sinr_db` or `rate_mbps` in each table of links."""
    curves = {name: cumulative(table, column) for name, table in links.items()}
    low, high = _limits(np.concatenate([values[1:] for values, _ in curves.values()]), column)
    for name, (values, shares) in curves.items():
        if len(values):
            kept = np.linspace(0, len(values) - 1, min(len(values), _MOST_STEPS)).astype(int)
            across = np.append(np.maximum(values[kept], low), high)
            axes.step(across, 100 * np.append(shares[kept], 1), where="post", **styles[name])
    axes.set(xlim=(low, high), ylim=(0, 101), yticks=range(0, 101, 25), facecolor="white")
    axes.locator_params("x", nbins=6, steps=[1, 2, 5, 10])
    style_axes(axes, _LABELS[column], "Users at or below (%)")


def style_axes(axes: Axes, across: str, up: str) -> None:
    """Label a chart's axes, and give it a light grid."""
    axes.xaxis.label.set(**text_properties(across))
    axes.yaxis.label.set(**text_properties(up))
    axes.tick_params(labelsize=8, length=0, pad=5, labelcolor=INK)
    axes.grid(visible=True, color="#e4e7eb", linewidth=0.7)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(MUTED)


def _limits(values: Floats, column: str) -> tuple[float, float]:
    if column == "rate_mbps":
        return 0, 1.04 * float(values.max(initial=1))
    low, high = values.min(initial=-10), values.max(initial=20)
    return 10 * math.floor(low / 10), 10 * math.ceil(high / 10)


def coverage_curve(outcome: Outcome, stations: DataFrame) -> Figure:
    """Return the shares after each station in build order, beside the lattice's."""
    plan, count = outcome.summary["plan"], len(stations)
    title = f"Coverage as the stations are built: {site_title(outcome)}"
    subtitle = f"Covered: {plan['criterion']}, at {outcome.scenario.radio.frequency_ghz:g} GHz."
    figure = titled_figure((_WIDTH_IN, _HEIGHT_IN), title, subtitle, outcome.site.credit)
    bottom_in, width_in = FOOTING_IN + 0.45, _WIDTH_IN - _LEFT_IN - 0.3
    place_in = np.array([_LEFT_IN, bottom_in, width_in, _HEIGHT_IN - HEADING_IN - 0.55 - bottom_in])
    axes = figure.add_axes(tuple(place_in / np.tile([_WIDTH_IN, _HEIGHT_IN], 2)))
    keys: list[Key] = []

    def draw(name: str, across: Any, shares: Any, **style: Any) -> None:
        axes.plot(across, 100 * np.asarray(shares), clip_on=False, **style)
        keys.append((name, style))

    dots = {"marker": "o" if count <= _MOST_MARKERS else "none", "markersize": 3.5}
    for column, name, colour, dashes in _CURVES:
        shares = [0, *stations[column]]
        draw(f"Plan, {name}", range(count + 1), shares, color=colour, linestyle=dashes, **dots)
    if lattice := plan["comparison"]["lattice"]:
        for (column, name, colour, _), marker, size in zip(_CURVES, "Ds", (8, 5.5), strict=True):
            mark = {
                "marker": marker,
                "markeredgecolor": INK,
                "markersize": size,
                "linestyle": "none",
            }
            draw(f"Lattice, {name}", count, lattice[column], color=colour, **mark)
    thin = {"linewidth": 1, "zorder": 1.8}
    draw(
        "All candidates",
        (0, count),
        [plan["reachable_share"]] * 2,
        color=MUTED,
        linestyle="-",
        **thin,
    )
    if (target := plan["target_share"]) is not None:
        draw("Target", (0, count), [target] * 2, color=styles.STATION, linestyle=":", **thin)
    if existing := plan["existing_stations"]:
        draw("Last existing station", [existing] * 2, (0, 1), color=INK, linestyle="-.", **thin)
    axes.set(xlim=(0, 1.02 * count), ylim=(0, 100), yticks=range(0, 101, 20))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    whole = plan["share_of"].replace("outdoors", "outdoor area").capitalize()
    style_axes(axes, "Stations", f"{whole} (%)")
    draw_keys(figure, Box(_LEFT_IN, HEADING_IN + 0.04, width_in, 0.4), keys)
    return figure


def has_spending(outcome: Outcome) -> bool:
    """Tell whether a run has homes, feeds and prices, which `draw_spending` needs."""
    return {"homes", "feeds"} <= outcome.layers.keys() and bool(outcome.summary["costs"]["total"])


def spending_figure(outcome: Outcome) -> Figure:
    """Return the homes passed against the money spent."""
    title = f"Homes passed against money spent: {site_title(outcome)}"
    figure = titled_figure((_WIDTH_IN, _HEIGHT_IN), title, SPENDING, outcome.site.credit)
    draw_spending(figure.add_axes((0.11, 0.19, 0.85, 0.63)), outcome)
    return figure


def draw_spending(axes: Axes, outcome: Outcome) -> None:
    """Draw the dwellings passed after each station, in the order in which to build them."""
    feeds = outcome.layers["feeds"].frame.sort_values("build_order")
    spent, passed = (np.append(0, feeds[name].cumsum()) for name in ("spent", "dwellings"))
    share = 100 * passed / outcome.summary["homes"]["dwellings"]
    dots = "o" if len(feeds) <= _MOST_MARKERS else "none"
    axes.plot(spent, share, color=styles.SERVERS[0], marker=dots, markersize=3.5, clip_on=False)
    axes.set(xlim=(0, 1.02 * spent[-1]), ylim=(0, 100), yticks=range(0, 101, 20))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    style_axes(axes, "Money spent", "Dwellings passed (%)")
