"""Draw a chart: distributions over the users of all drops, and means with their intervals."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmwgis._arrays import Floats
from mmwgis.allocation.schemes import SCHEMES
from mmwgis.export.figures.canvas import INK
from mmwgis.export.figures.curves import cumulative
from mmwgis.export.figures.legends import Key, Style
from mmwgis.export.study.cases import (
    axis_title,
    condition,
    conditions,
    in_order,
    is_number,
    value_text,
)
from mmwgis.export.study.charts import Chart, Plot
from mmwgis.export.study.print_layout import DASHES, label, plot_grid, thousands
from mmwgis.radio.link import noise_dbm
from mmwgis.scenario.shipped import DEFAULT_PRESET
from mmwgis.studies.comparisons import ANTENNAS, Values
from mmwgis.studies.sweep import StudyOutcome

# Okabe and Ito's, with three of Paul Tol's.
COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#332288", "#999933",
    "#882255", "#000000",
)  # fmt: skip
_MARKERS = "os^DvP<X>*"
_LINE: Style = {"linewidth": 1.4, "markersize": 3.6}
_BARS: Style = {"elinewidth": 0.7, "capsize": 1.6}
_WIDEST_PT, _THINNEST_PT = 2.7, 1.0
"""Schemes' distributions often coincide. With the same dashes, one would hide another."""
_LABELS = {
    "sinr_db": "SINR (dB)",
    "rate_mbps": "Throughput (Mbit/s)",
    "inter_dbm": "Inter-cell interference (dBm)",
    "intra_dbm": "Intra-cell interference (dBm)",
    "mean_rate_mbps": "Mean throughput (Mbit/s)",
    "coverage": "Users served (%)",
    "servable_served_share": "Servable users served (%)",
}
_SHARES = ("coverage", "servable_served_share")
_MOST_STEPS = 1500
_UNDER_NOISE_DB = 60
"""Weaker interference than this is of no interest, and starts the curve higher."""


class CurveStyles:
    """The style of each case in a chart, and the keys that explain them."""

    def __init__(
        self, cases: Sequence[Values], colour: str, dashes: str | None, *, markers: bool
    ) -> None:
        self.colour, self._dashes = colour, dashes
        self._series = _series(colour, in_order(colour, [values[colour] for values in cases]))
        seconds = in_order(dashes, [values[dashes] for values in cases]) if dashes else []
        self._seconds = {value: _turn(DASHES, n) for n, value in enumerate(seconds)}
        if not markers:
            for value, style in self._series.items():
                style["marker"] = "none"
                if colour == "mac" and len(seconds) > 1:
                    along = list(SCHEMES).index(value) / (len(SCHEMES) - 1)
                    style["linewidth"] = _WIDEST_PT + along * (_THINNEST_PT - _WIDEST_PT)

    def curve(self, values: Values) -> tuple[Any, Any]:
        """Return what is the same for all cases on one curve."""
        return values[self.colour], values[self._dashes] if self._dashes else None

    def of(self, values: Values) -> Style:
        """Return the `Line2D` properties of a case's curve."""
        first, second = self.curve(values)
        style = _LINE | self._series[first]
        if len(self._seconds) > 1:
            style["linestyle"] = _stretched(self._seconds[second], style["linewidth"])
        return style

    def keys(self) -> list[Key]:
        """Return the legend."""
        words = value_text if self.colour == ANTENNAS else condition
        both = len(self._seconds) > 1
        plain: Style = {"linestyle": "-"} if both else {}
        keys = [
            (words(self.colour, value), _LINE | style | plain)
            for value, style in self._series.items()
        ]
        if self._dashes and both:
            keys += [
                (condition(self._dashes, value), _LINE | {"color": INK, "linestyle": dashes})
                for value, dashes in self._seconds.items()
            ]
        return keys


def _series(axis: str, values: Sequence[Any]) -> dict[Any, Style]:
    if axis == ANTENNAS:
        return _antenna_series(values)
    if axis == "mac":
        order = list(SCHEMES)
        return {mac: _nth(order.index(mac)) | {"color": SCHEMES[mac].colour} for mac in values}
    return {value: _nth(number) for number, value in enumerate(values)}


def _antenna_series(pairs: Sequence[tuple[str, str]]) -> dict[Any, Style]:
    """Give pairs that are to be compared one colour, and dash the one that is the reference."""
    unequal = [pair for pair in pairs if pair[0] != pair[1]]
    ideal = [pair for pair in pairs if pair[0].startswith("ideal-")]
    if unequal:
        stations, users = (list(dict.fromkeys(end)) for end in zip(*unequal, *pairs, strict=True))
        kinds = list(dict.fromkeys(station for station, _ in unequal))
        if 1 < len(users) <= len(COLOURS) and len(kinds) < len(DASHES):
            dashes = {pair: stations.index(pair[0]) for pair in unequal}
            return {
                pair: _nth(users.index(pair[1]), dashes.get(pair, len(kinds)))
                for pair in dict.fromkeys([*unequal, *pairs])
            }
    elif 0 < len(ideal) < len(pairs):
        others = [pair for pair in pairs if pair not in ideal]
        groups = enumerate((others, ideal))
        styles = {pair: _nth(n, kind) for kind, group in groups for n, pair in enumerate(group)}
        return {pair: styles[pair] for pair in (*ideal, *others)}
    return {pair: _nth(number) for number, pair in enumerate(pairs)}


def _nth(number: int, dashes: int | None = None) -> Style:
    return {
        "color": _turn(COLOURS, number),
        "marker": _turn(_MARKERS, number),
        "linestyle": _turn(DASHES, number if dashes is None else dashes),
    }


def _stretched(dashes: Any, width: float) -> Any:
    """Keep dashes as long as in the legend: matplotlib scales them with a line's width."""
    if isinstance(dashes, str):
        return dashes
    return 0, tuple(length * _LINE["linewidth"] / width for length in dashes[1])


def _turn(choices: Sequence[Any], number: int) -> Any:
    return choices[number % len(choices)]


def chart_figure(outcome: StudyOutcome, chart: Chart) -> Figure:
    """Return a chart's figure, under the conditions that hold throughout it."""
    cases = [values for plot in chart.plots for values in plot.group.cases.values()]
    styles = CurveStyles(
        cases, chart.colour, chart.dashes, markers=chart.plots[0].across is not None
    )
    common = {a: one for a, one in cases[0].items() if all(other[a] == one for other in cases)}
    keyed = any(plot.across != chart.colour for plot in chart.plots)
    keys = styles.keys() if keyed else []
    sites = dict.fromkeys(plot.group.site for plot in chart.plots)
    presets = {
        outcome.study.cases[case].scenario.preset for p in chart.plots for case in p.group.cases
    }
    named = len(presets) == 1 and DEFAULT_PRESET not in presets
    held = conditions(common | ({"preset": presets.pop()} if named else {}), outcome.cases)
    figure, places = plot_grid(
        [_heading(outcome, chart, plot, common) for plot in chart.plots],
        keys, chart.title, held + _noise_words(outcome, chart), credit(outcome, list(sites)),
        [_tick_names(plot) for plot in chart.plots],
    )  # fmt: skip
    alike = defaultdict(list)
    for axes, plot in zip(places, chart.plots, strict=True):
        alike[plot.measure].append((axes, plot))
    for measure, group in alike.items():
        if group[0][1].across is None:
            _draw_distributions(outcome, group, measure, styles)
        else:
            _draw_means(outcome, group, measure, styles)
    return figure


def site_title(outcome: StudyOutcome, site: str) -> str:
    """Return what a site is called on figures: its `site.name`, unless another has that too."""
    names = [scenario.site.name for scenario in outcome.study.sites.values()]
    name = outcome.study.sites[site].site.name
    return name if name and names.count(name) == 1 else site


def credit(outcome: StudyOutcome, sites: Sequence[str]) -> str:
    """Return whose data these sites are."""
    parts = (part for site in sites for part in outcome.examples[site].site.credit.split("; "))
    return "; ".join(dict.fromkeys(filter(None, parts)))


def _heading(outcome: StudyOutcome, chart: Chart, plot: Plot, common: dict[str, Any]) -> str:
    explained = {*common, chart.colour, chart.dashes} - set(plot.named)
    own = {axis: value for axis, value in plot.group.held.items() if axis not in explained}
    return ", ".join(
        filter(None, [site_title(outcome, plot.group.site), conditions(own, outcome.cases, ", ")])
    )


def _draw_distributions(
    outcome: StudyOutcome, plots: Sequence[tuple[Axes, Plot]], measure: str, styles: CurveStyles
) -> None:
    curves = {
        case: distribution(outcome, case, measure) for _, p in plots for case in p.group.cases
    }
    floors = {case: _floor_dbm(outcome, case) for case in curves}
    found = np.concatenate([values for values, _ in curves.values()])
    low, high = _limits(found[np.isfinite(found)], measure, list(floors.values()))
    for axes, plot in plots:
        for case, values in plot.group.cases.items():
            across, shares = curves[case]
            if len(across):
                kept = np.linspace(0, len(across) - 1, min(len(across), _MOST_STEPS)).astype(int)
                style: Style = styles.of(values) | {"drawstyle": "steps-post"}
                axes.plot(
                    np.append(np.maximum(across[kept], low - 0.02 * (high - low)), high),
                    100 * np.append(shares[kept], 1),
                    **style,
                )
        if measure.endswith("_dbm"):
            for floor_dbm in sorted({floors[case] for case in plot.group.cases}):
                axes.axvline(floor_dbm, color=INK, linewidth=0.7, zorder=1.5)
        axes.set(xlim=(low, high), ylim=(0, 101.5), yticks=range(0, 101, 20))
        label(axes, _LABELS[measure], "Users at or below (%)")


def distribution(outcome: StudyOutcome, case: int, measure: str) -> tuple[Floats, Floats]:
    """Return `cumulative` over the users of all of a case's drops."""
    first, end = outcome.users["case"].searchsorted([case, case + 1])
    links = outcome.users.iloc[first:end][["status", measure]]
    return cumulative(links.fillna({measure: -np.inf}), measure)


def _limits(values: Floats, measure: str, floors_dbm: Sequence[float]) -> tuple[float, float]:
    if measure == "rate_mbps":
        return 0, 1.04 * float(values.max(initial=1))
    low, high = values.min(initial=-10), values.max(initial=20)
    if measure.endswith("_dbm"):
        low, high = min(floors_dbm) - _UNDER_NOISE_DB, values.max(initial=max(floors_dbm) + 15)
    return 10 * math.floor(low / 10), 10 * math.ceil(high / 10)


def _floor_dbm(outcome: StudyOutcome, case: int) -> float:
    radio = outcome.study.cases[case].scenario.radio
    return noise_dbm(radio.bandwidth_mhz, radio.noise_figure_db)


def _noise_words(outcome: StudyOutcome, chart: Chart) -> str:
    plots = [plot for plot in chart.plots if plot.measure.endswith("_dbm")]
    floors = {round(_floor_dbm(outcome, case)) for plot in plots for case in plot.group.cases}
    levels = " or ".join(map(thousands, sorted(floors)))
    return f" · upright line: noise, {levels} dBm" if floors else ""


def _draw_means(
    outcome: StudyOutcome, plots: Sequence[tuple[Axes, Plot]], measure: str, styles: CurveStyles
) -> None:
    scale = 100 if measure in _SHARES else 1
    means, spreads = (scale * outcome.summary[name] for name in (measure, f"ci95_{measure}"))
    shown = [case for _, plot in plots for case in plot.group.cases]
    tops = (means + spreads.fillna(0))[shown].fillna(0).clip(lower=1)
    tops = tops.groupby(outcome.cases["mac"][shown].to_numpy()).max()
    for axes, plot in plots:
        # Plots share a scale, unless that would merge a scheme's lines, as SU's would TDMA's.
        own_top = tops[plot.group.values("mac")].max()
        top = own_top if own_top < tops.max() / 3 else tops.max()
        across = str(plot.across)
        places = _lay_out_across(axes, plot)
        curves: dict[Any, dict[int, Any]] = defaultdict(dict)
        for case, values in sorted(
            plot.group.cases.items(), key=lambda one: places[one[1][across]]
        ):
            curves[styles.curve(values)][case] = values[across]
        # Off a scale they go side by side, so that one curve's bar does not hide another's.
        step = min(0.12, 0.7 / len(curves)) if _tick_names(plot) and across != styles.colour else 0
        for turn, curve in enumerate(curves.values()):
            style = styles.of(plot.group.cases[next(iter(curve))])
            joined = [case for case, value in curve.items() if is_number(value)]
            apart = [case for case in curve if case not in joined]
            dots: Style = (
                {"linestyle": "none"} if joined else {"linestyle": "none", "markersize": 5}
            )
            for cases, own in ((joined, style), (apart, style | dots)):
                if cases:
                    at = [places[curve[c]] + step * (turn - (len(curves) - 1) / 2) for c in cases]
                    axes.errorbar(at, means[cases], spreads[cases], **_BARS, **own)
        axes.set_ylim(0, 104 if measure in _SHARES else 1.04 * top)
        label(axes, axis_title(across), _LABELS[measure])


def _tick_names(plot: Plot) -> list[str]:
    """Return the names of the values across a plot, unless they lie on a scale."""
    values = plot.group.values(plot.across) if plot.across else []
    return [] if all(map(is_number, values)) else [value_text(str(plot.across), v) for v in values]


def _lay_out_across(axes: Axes, plot: Plot) -> dict[Any, float]:
    """Return each value's place across a plot, and tick those of a scale where they fit."""
    values = plot.group.values(str(plot.across))
    if _tick_names(plot):
        return {value: float(place) for place, value in enumerate(values)}
    if min(np.diff(values), default=0) >= (values[-1] - values[0]) / 9:
        axes.set_xticks(values)
    return {value: float(value) for value in values}
