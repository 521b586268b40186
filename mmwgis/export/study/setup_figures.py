"""The figures that show what was studied: site layouts, antenna patterns and the link model."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon, Rectangle

from mmwgis.export import styles
from mmwgis.export.figures.canvas import INK, MARGIN_IN, MUTED, Box, text_properties, wrapped, write
from mmwgis.export.figures.legends import draw_keys, link_style, marker_style, patch_style
from mmwgis.export.figures.maps import base_map_keys
from mmwgis.export.figures.panels import BaseMap, Panel
from mmwgis.export.study.cases import antenna_name, antenna_rank
from mmwgis.export.study.plots import COLOURS, credit, site_title
from mmwgis.export.study.print_layout import DASHES, WIDTH_IN, label, page, plot_grid
from mmwgis.export.styles import run_caption
from mmwgis.studies.sweep import StudyOutcome

_GAP_IN, _NAME_IN, _KEYS_IN = 0.16, 0.24, 0.3
_OWN, _INTRA, _INTER = COLOURS[0], COLOURS[1], COLOURS[3]


def layout_figure(outcome: StudyOutcome, sites: Sequence[str]) -> Figure:
    """Return one site, or two of one size, with the stations and first drop of the baseline."""
    side_in = (WIDTH_IN - 2 * MARGIN_IN - _GAP_IN * (len(sites) - 1)) / len(sites)
    base_maps = [BaseMap(outcome.examples[site], margin=True) for site in sites]
    maps_in = _NAME_IN + max(base_map.size_in(side_in)[1] for base_map in base_maps)
    title = "Site layout" if len(sites) == 1 else "Site layouts"
    figure, top_in = page(maps_in + _KEYS_IN, title, "", credit(outcome, sites))
    for number, (site, base_map) in enumerate(zip(sites, base_maps, strict=True)):
        example, left_in = outcome.examples[site], MARGIN_IN + number * (side_in + _GAP_IN)
        heading = f"{site_title(outcome, site)} · {run_caption(example).partition(' · ')[2]}"
        write(figure, (left_in, top_in + 0.1), wrapped(heading, 8.5, side_in), 8.5, weight="bold")
        box = Box(left_in, top_in + _NAME_IN, *base_map.size_in(side_in))
        panel = Panel(figure, box, base_map)
        panel.city()
        panel.users(example.users, np.where(example.users["indoors"], "indoors", "served"))
        panel.stations(example.stations)
    panel.scale_bar()
    keys = [
        ("Station", marker_style("station")),
        ("User", marker_style("served", 1.3)),
        ("Building", patch_style(styles.BUILDING)),
        ("Network area", link_style() | {"color": styles.AREA_EDGE}),
    ]
    keys += dict(key for base_map in base_maps for key in base_map_keys(base_map)).items()
    draw_keys(figure, Box(MARGIN_IN, top_in + maps_in + 0.12, WIDTH_IN, _KEYS_IN), keys)
    return figure


def pattern_figure(outcome: StudyOutcome) -> Figure:
    """Return the gain around the horizon: of the ideal antennas, and beside them of the rest."""
    ranked = sorted(outcome.cuts, key=lambda name: (name == "iso", antenna_rank(name)))
    ideal = [name for name in ranked if name.startswith("ideal-") or name == "iso"]
    real = [name for name in ranked if name not in ideal]
    groups = {"Ideal antennas": ideal, "Antennas with sidelobes": real}
    groups = {heading: names for heading, names in groups.items() if names}
    subtitle = "In azimuth, with the beam steered to 0°."
    figure, plots = plot_grid(list(groups), [], "Antenna patterns", subtitle, "")
    top_dbi = 10 * math.ceil(max(cut.peak_dbi for cut in outcome.cuts.values()) / 10 + 0.3)
    for axes, names in zip(plots, groups.values(), strict=True):
        for number, name in enumerate(names):
            cut, colour = outcome.cuts[name], COLOURS[number % len(COLOURS)]
            dashes = DASHES[number // len(COLOURS) % len(DASHES)]
            height = 3 - number / len(names)
            axes.plot(cut.azimuth_deg, cut.gain_dbi, c=colour, ls=dashes, lw=0.9, zorder=height)
        reach_deg = _reach_deg(outcome, names)
        axes.set(xlim=(-reach_deg, reach_deg), ylim=(-45, top_dbi + 10))
        axes.set_xticks(np.linspace(-reach_deg, reach_deg, 7))
        label(axes, "Azimuth (°)", "Gain (dBi)")
        legend = axes.legend(
            axes.lines, ["x"] * len(names), loc="upper right", frameon=False, fontsize=7,
            handlelength=1.2, labelspacing=0.2, borderpad=0, borderaxespad=0.1,
        )  # fmt: skip
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(**text_properties(antenna_name(name), 7))
    return figure


def _reach_deg(outcome: StudyOutcome, names: Sequence[str]) -> int:
    """Return how far to either side there is anything to see."""
    reach_deg = 0.0
    for cut in map(outcome.cuts.__getitem__, names):
        changing = np.abs(cut.gain_dbi - cut.gain_dbi[0]) > 0.01
        reach_deg = max(reach_deg, np.abs(cut.azimuth_deg[changing]).max(initial=0))
    return next(limit for limit in (30, 90, 180) if reach_deg <= limit)


def model_figure() -> Figure:
    """Return both sketches side by side. Places are complex numbers."""
    headings = ["Gains along two paths", "Interference at one user"]
    subtitle = "Both ends steer along the serving path. Any other path meets them off their beams."
    figure, (gains, interference) = plot_grid(headings, [], "The link model", subtitle, "")
    for axes in (gains, interference):
        left, bottom, width, height = axes.get_position().bounds
        axes.set_position((left - 0.22 * width, bottom - 0.2 * height, 1.24 * width, 1.2 * height))
        axes.set(xlim=(0, 100), ylim=(0, 74), aspect="equal")
        axes.set_axis_off()
    _draw_gains(gains)
    _draw_interference(interference)
    return figure


def _draw_gains(axes: Axes) -> None:
    station, user, bounce = 12 + 22j, 88 + 22j, 50 + 58j
    axes.add_patch(Rectangle((25, 58), 50, 11, fc=styles.BUILDING, ec=styles.BUILDING_EDGE))
    _path(axes, [station, user], _OWN)
    _path(axes, [station, bounce, user], MUTED, DASHES[1])
    _beam(axes, station, user, _OWN)
    _beam(axes, user, station, _OWN)
    _mark(axes, station, "station", "Station")
    _mark(axes, user, "served", "User")
    _say(axes, 50 + 63.5j, "Building")
    _say(axes, 50 + 12j, "Serving path k:\nfull gain at both ends", _OWN)
    _say(axes, 50 + 37j, "Path j:\nsidelobe gains", MUTED)


def _draw_interference(axes: Axes) -> None:
    station, user, neighbour = 10 + 22j, 68 + 22j, 60 + 42j
    stranger, its_user = 32 + 66j, 88 + 50j
    for source, target, colour in (
        (station, user, _OWN), (station, neighbour, _INTRA), (stranger, its_user, _INTER),
    ):  # fmt: skip
        _path(axes, [source, target], colour)
        _beam(axes, source, target, colour)
        _mark(axes, target, "served", "User" if target == user else "")
    _beam(axes, user, station, _OWN)
    _path(axes, [station - 1.6j, user - 1.6j], _INTRA, DASHES[2])
    _path(axes, [stranger, user], _INTER, DASHES[2])
    _mark(axes, station, "station", "Station")
    _mark(axes, stranger, "station", "")
    _say(axes, 15 + 66j, "Another\nstation")
    _say(axes, 38 + 8j, "Intra-cell: the station's\nother beams", "#a36f00")
    _say(axes, 84 + 35j, "Inter-cell: other\nstations' beams", "#a8508a")


def _beam(axes: Axes, source: complex, target: complex, colour: str) -> None:
    """Draw the pattern of six elements in a row, over 26 dB."""
    angle = np.linspace(-np.pi / 2, np.pi / 2, 360)
    factor = np.sinc(3 * np.sin(angle)) / np.sinc(np.sin(angle) / 2)
    reach = np.maximum(20 * np.log10(np.abs(factor) + 1e-9) + 26, 0) * 0.85
    outline = source + reach * np.exp(1j * (angle + np.angle(target - source)))
    corners = np.column_stack([outline.real, outline.imag])
    axes.add_patch(Polygon(corners, facecolor=(colour, 0.2), edgecolor=colour, linewidth=0.6))


def _path(axes: Axes, places: list[complex], colour: str, dashes: object = "-") -> None:
    axes.plot(np.real(places), np.imag(places), color=colour, linestyle=dashes, linewidth=1.1)


def _mark(axes: Axes, place: complex, kind: str, name: str) -> None:
    axes.plot(place.real, place.imag, **marker_style(kind, 1.2 if kind == "station" else 1.9))
    _say(axes, place + (-5 if kind == "station" else 5) - 5.5j, name)


def _say(axes: Axes, place: complex, words: str, colour: str = INK) -> None:
    style = text_properties(words, 7.5, colour)
    axes.text(place.real, place.imag, style.pop("text"), ha="center", va="center", **style)
