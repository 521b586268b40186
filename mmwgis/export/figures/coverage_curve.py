"""A plan's coverage against its count of stations."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pandas import DataFrame

from mmwgis.export import styles
from mmwgis.export.figures.canvas import FOOTING_IN, HEADING_IN, Box, titled_figure
from mmwgis.export.figures.distributions import style_axes
from mmwgis.export.figures.legends import Key, draw_keys
from mmwgis.export.figures.lettering import INK, MUTED
from mmwgis.export.styles import site_title
from mmwgis.simulation.outcome import Outcome

_WIDTH_IN, _HEIGHT_IN, _LEFT_IN = 8.0, 5.2, 0.85
_MOST_MARKERS = 60
_CURVES = (
    ("covered_share", "covered", styles.SERVERS[0], "-"),
    ("los_share", "line of sight", styles.SERVERS[1], (0, (5, 1.5))),
)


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
    whole = "Outdoor area" if plan["share_of"] == "outdoors" else "Demand"
    style_axes(axes, "Stations", f"{whole} (%)")
    draw_keys(figure, Box(_LEFT_IN, HEADING_IN + 0.04, width_in, 0.4), keys)
    return figure
