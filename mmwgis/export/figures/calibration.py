"""A calibration's figures: a map of the residuals, and charts of measured against predicted."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import shapely
from matplotlib.figure import Figure

from mmwgis.export import styles
from mmwgis.export.figures.canvas import (
    FOOTING_IN,
    HEADING_IN,
    INK,
    MUTED,
    Box,
    titled_figure,
)
from mmwgis.export.figures.curves import style_axes
from mmwgis.export.figures.legends import draw_keys, marker_style
from mmwgis.export.figures.maps import single_map
from mmwgis.export.figures.panels import BaseMap
from mmwgis.readers.measurements import QUANTITIES
from mmwgis.simulation.outcome import Fit, Outcome

_CHARTS_IN = 12.0, 4.8


def fit_figures(outcome: Outcome) -> Iterator[tuple[str, Callable[[], Figure]]]:
    """Yield the name of each figure of a calibration, and what makes it."""
    if outcome.fit is not None:
        yield "residuals", partial(_residual_map, outcome, outcome.fit)
        yield "calibration", partial(_charts, outcome, outcome.fit)


def _residual_map(outcome: Outcome, fit: Fit) -> Figure:
    spots = fit.spots
    title = f"Measured against predicted: {styles.site_title(outcome)}"
    subtitle = "The signal at each spot, beside the fitted model's. Red is where that overpromises."
    figure, panel, below = single_map(BaseMap(outcome), title, subtitle)
    panel.city()
    xy = shapely.get_coordinates(spots.geometry.to_numpy())
    residual_db = spots["after_residual_db"].to_numpy()
    number = styles.residual_classes(residual_db)
    dot = marker_style("served", 1.5) | {"markeredgecolor": INK, "markeredgewidth": 0.3}
    keys = [(name, dot | {"markerfacecolor": c}) for name, (_, c) in styles.RESIDUALS.items()]
    keys.append(("No path", marker_style("no_coverage")))  # NaN sorts last.
    for at, (_, style) in enumerate(keys):
        panel.line(xy[number == at], **style)
    panel.stations(outcome.stations)
    panel.scale_bar()
    draw_keys(figure, below, [*keys, ("Station", marker_style("station"))])
    return figure


def _charts(outcome: Outcome, fit: Fit) -> Figure:
    figures = fit.figures
    spots, quantity = fit.spots.dropna(subset="kind"), figures["measurements"]["quantity"]
    errors = [figures[model]["rms_db"] for model in ("before", "after", "held_out", "umi")]
    subtitle = (
        "RMS error: {:.1f} dB before, {:.1f} after, {:.1f} on stretches left out of the fit; "
        "3GPP UMi {:.1f}.".format(*errors)
    )
    title = f"Calibration on {len(spots):,} spots: {styles.site_title(outcome)}"
    figure = titled_figure(_CHARTS_IN, title, subtitle, outcome.site.credit)
    width_in, height_in = _CHARTS_IN
    margins = {
        "left": 0.8 / width_in,
        "right": 1 - 0.3 / width_in,
        "top": 1 - (HEADING_IN + 0.35) / height_in,
        "bottom": (FOOTING_IN + 0.45) / height_in,
    }
    before, after, by_distance = figure.subplots(1, 3, gridspec_kw={**margins, "wspace": 0.25})
    name = QUANTITIES[quantity][0]
    unit, sign = ("dB", -1) if quantity == "path_loss_db" else ("dBm", 1)
    measured, keys = spots[quantity], []
    predicted = {
        axes: measured - sign * spots[f"{model}_residual_db"]
        for axes, model in ((before, "before"), (after, "held_out"))
    }
    for kind, (label, colour, _) in styles.LINK_STYLES.items():
        if (rows := spots["kind"] == kind).any():
            dots = {"linestyle": "none", "marker": "o", "markersize": 2.5, "color": colour}
            keys.append((label, dots | {"markersize": 5}))
            for axes, values in predicted.items():
                axes.plot(values[rows], measured[rows], alpha=0.6, **dots)
            by_distance.plot(spots["distance_m"][rows], spots["measured_loss_db"][rows], **dots)
    everything = np.concatenate([measured, *predicted.values()])
    ends = everything.min() - 2, everything.max() + 2
    for axes, when in (before, "before the fit"), (after, "by a fit to the other stretches"):
        axes.plot(ends, ends, color=MUTED, linewidth=0.8)
        axes.set(xlim=ends, ylim=ends)
        style_axes(axes, f"Predicted {when} ({unit})", f"Measured {name} ({unit})")
    near_first = spots.sort_values("distance_m")
    for label, model, rows, dashes in (
        ("Fitted line", "line", near_first["kind"].notna(), "-"),
        ("3GPP UMi, LOS", "umi", near_first["kind"] == styles.LOS_KIND, ":"),
        ("3GPP UMi, NLOS", "umi", near_first["kind"] != styles.LOS_KIND, "--"),
    ):
        loss_db = near_first["measured_loss_db"] + near_first[f"{model}_residual_db"]
        line = {"color": INK, "linestyle": dashes, "linewidth": 1.2}
        by_distance.plot(near_first["distance_m"][rows], loss_db[rows], **line)
        keys.append((label, line))
    by_distance.set_xscale("log")
    by_distance.xaxis.set_major_formatter("{x:g}")
    by_distance.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
    style_axes(by_distance, "Distance (m)", "Measured path loss (dB)")
    by_distance.tick_params(which="minor", labelsize=8, length=0, pad=5, labelcolor=INK)
    draw_keys(figure, Box(0.8, HEADING_IN + 0.04, width_in - 1, 0.2), keys)
    return figure
