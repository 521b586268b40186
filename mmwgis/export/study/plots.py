"""Draw a chart: distributions over the users of all drops, and means with their intervals."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmwgis._arrays import Floats
from mmwgis.export.figures.distributions import cumulative
from mmwgis.export.figures.legends import Style
from mmwgis.export.figures.lettering import INK, lettered, wrapped
from mmwgis.export.study.charts import Chart, Plot
from mmwgis.export.study.sheet import WIDTH_IN, label, plot_sheet, thousands
from mmwgis.export.study.styles import Styles
from mmwgis.export.study.wording import axis_title, conditions, value_text
from mmwgis.radio.link import noise_dbm
from mmwgis.scenario.shipped import DEFAULT_PRESET
from mmwgis.studies.sweep import StudyOutcome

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


def chart_figure(findings: StudyOutcome, chart: Chart) -> Figure:
    """Return a chart's figure, under the conditions that hold throughout it."""
    cases = [values for plot in chart.plots for values in plot.family.cases.values()]
    styles = Styles(cases, chart.colour, chart.dashes, markers=chart.plots[0].across is not None)
    common = {a: one for a, one in cases[0].items() if all(other[a] == one for other in cases)}
    keyed = any(plot.across != chart.colour for plot in chart.plots)
    keys = styles.keys() if keyed else []
    sites = dict.fromkeys(plot.family.site for plot in chart.plots)
    presets = {
        findings.study.cases[case].scenario.preset for p in chart.plots for case in p.family.cases
    }
    named = len(presets) == 1 and DEFAULT_PRESET not in presets
    held = conditions(common | ({"preset": presets.pop()} if named else {}))
    figure, places = plot_sheet(
        [_heading(findings, chart, plot, common) for plot in chart.plots],
        keys, chart.title, held + _noise_words(findings, chart), credit(findings, list(sites)),
    )  # fmt: skip
    alike = defaultdict(list)
    for axes, plot in zip(places, chart.plots, strict=True):
        alike[plot.measure].append((axes, plot))
    for measure, group in alike.items():
        if group[0][1].across is None:
            _draw_distributions(findings, group, measure, styles)
        else:
            _draw_means(findings, group, measure, styles)
    return figure


def site_title(findings: StudyOutcome, site: str) -> str:
    """Return what a site is called on figures: its `site.name`, unless another has that too."""
    names = [scenario.site.name for scenario in findings.study.sites.values()]
    name = findings.study.sites[site].site.name
    return name if name and names.count(name) == 1 else site


def credit(findings: StudyOutcome, sites: Sequence[str]) -> str:
    """Return whose data these sites are."""
    parts = (part for site in sites for part in findings.examples[site].site.credit.split("; "))
    return "; ".join(dict.fromkeys(filter(None, parts)))


def _heading(findings: StudyOutcome, chart: Chart, plot: Plot, common: dict[str, Any]) -> str:
    explained = {*common, chart.colour, chart.dashes} - set(plot.named)
    own = {axis: value for axis, value in plot.family.held.items() if axis not in explained}
    return ", ".join(filter(None, [site_title(findings, plot.family.site), conditions(own, ", ")]))


def _draw_distributions(
    findings: StudyOutcome, plots: Sequence[tuple[Axes, Plot]], measure: str, styles: Styles
) -> None:
    curves = {
        case: distribution(findings, case, measure) for _, p in plots for case in p.family.cases
    }
    floors = {case: _floor_dbm(findings, case) for case in curves}
    found = np.concatenate([values for values, _ in curves.values()])
    low, high = _limits(found[np.isfinite(found)], measure, list(floors.values()))
    for axes, plot in plots:
        for case, values in plot.family.cases.items():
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
            for floor_dbm in sorted({floors[case] for case in plot.family.cases}):
                axes.axvline(floor_dbm, color=INK, linewidth=0.7, zorder=1.5)
        axes.set(xlim=(low, high), ylim=(0, 101.5), yticks=range(0, 101, 20))
        label(axes, _LABELS[measure], "Users at or below (%)")


def distribution(findings: StudyOutcome, case: int, measure: str) -> tuple[Floats, Floats]:
    """Return `cumulative` over the users of all of a case's drops."""
    first, end = findings.users["case"].searchsorted([case, case + 1])
    links = findings.users.iloc[first:end][["status", measure]]
    return cumulative(links.fillna({measure: -np.inf}), measure)


def _limits(values: Floats, measure: str, floors_dbm: Sequence[float]) -> tuple[float, float]:
    if measure == "rate_mbps":
        return 0, 1.04 * float(values.max(initial=1))
    low, high = values.min(initial=-10), values.max(initial=20)
    if measure.endswith("_dbm"):
        low, high = min(floors_dbm) - _UNDER_NOISE_DB, values.max(initial=max(floors_dbm) + 15)
    return 10 * math.floor(low / 10), 10 * math.ceil(high / 10)


def _floor_dbm(findings: StudyOutcome, case: int) -> float:
    radio = findings.study.cases[case].scenario.radio
    return noise_dbm(radio.bandwidth_mhz, radio.noise_figure_db)


def _noise_words(findings: StudyOutcome, chart: Chart) -> str:
    plots = [plot for plot in chart.plots if plot.measure.endswith("_dbm")]
    floors = {round(_floor_dbm(findings, case)) for plot in plots for case in plot.family.cases}
    levels = " or ".join(map(thousands, sorted(floors)))
    return f" · upright line: noise, {levels} dBm" if floors else ""


def _draw_means(
    findings: StudyOutcome, plots: Sequence[tuple[Axes, Plot]], measure: str, styles: Styles
) -> None:
    scale = 100 if measure in _SHARES else 1
    means, spreads = (scale * findings.summary[name] for name in (measure, f"ci95_{measure}"))
    shown = [case for _, plot in plots for case in plot.family.cases]
    tops = (means + spreads.fillna(0))[shown].dropna().to_numpy()
    top = 104 if measure in _SHARES else 1.04 * tops.max(initial=1)
    for axes, plot in plots:
        across = str(plot.across)
        places, is_scale = _lay_out_across(axes, across, plot.family.values(across))
        curves = defaultdict(list)
        for case, values in plot.family.cases.items():
            curves[styles.curve(values)].append(case)
        for turn, cases in enumerate(curves.values()):
            cases.sort(key=lambda case: places[plot.family.cases[case][across]])
            at = np.array([places[plot.family.cases[case][across]] for case in cases])
            style = styles.of(plot.family.cases[cases[0]])
            if not is_scale:
                # Side by side, so that one scheme's bar does not hide another's.
                at += 0.12 * (turn - (len(curves) - 1) / 2) * (across != styles.colour)
                style |= {"linestyle": "none", "markersize": 5}
            axes.errorbar(at, means[cases], spreads[cases], elinewidth=0.7, capsize=1.6, **style)
        axes.set_ylim(0, top)
        label(axes, axis_title(across), _LABELS[measure])


def _lay_out_across(axes: Axes, axis: str, values: list[Any]) -> tuple[dict[Any, float], bool]:
    """Tick the horizontal axis. Return each value's place, and whether that is to scale."""
    if all(type(value) in (int, float) for value in values):
        span = values[-1] - values[0]
        if min(np.diff(values), default=0) >= span / 9:
            axes.set_xticks(values)
        return {value: float(value) for value in values}, True
    axes.set(xticks=range(len(values)), xlim=(-0.5, len(values) - 0.5))
    room_in = axes.get_position().width * WIDTH_IN / len(values)
    size = 8 if room_in > 0.6 else 6
    names = [wrapped(value_text(axis, value), size, room_in, lines=2) for value in values]
    style = lettered("\n".join(names), size)
    del style["text"]
    axes.set_xticklabels([lettered(name)["text"] for name in names], **style)
    return {value: float(place) for place, value in enumerate(values)}, False
