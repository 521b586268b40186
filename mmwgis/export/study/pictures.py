"""The figures that show what was studied: the sites' layouts and the antennas' patterns."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from mmwgis.export import styles
from mmwgis.export.figures.canvas import MARGIN_IN, Box
from mmwgis.export.figures.legends import draw_keys, link_style, marker_style, patch_style
from mmwgis.export.figures.lettering import lettered, wrapped, write
from mmwgis.export.figures.maps import backdrop_keys
from mmwgis.export.figures.panels import Backdrop, Panel
from mmwgis.export.study.plots import credit, site_title
from mmwgis.export.study.sheet import WIDTH_IN, label, page, plot_sheet
from mmwgis.export.study.styles import COLOURS, DASHES
from mmwgis.export.study.wording import antenna_name, antenna_rank
from mmwgis.export.styles import run_caption
from mmwgis.studies.sweep import StudyOutcome

_GAP_IN, _NAME_IN, _KEYS_IN = 0.16, 0.24, 0.3


def layout_figure(findings: StudyOutcome, sites: Sequence[str]) -> Figure:
    """Return one site, or two of one size, with the stations and first drop of the baseline."""
    side_in = (WIDTH_IN - 2 * MARGIN_IN - _GAP_IN * (len(sites) - 1)) / len(sites)
    backdrops = [Backdrop(findings.examples[site], margin=True) for site in sites]
    maps_in = _NAME_IN + max(backdrop.size_in(side_in)[1] for backdrop in backdrops)
    title = "Site layout" if len(sites) == 1 else "Site layouts"
    figure, top_in = page(maps_in + _KEYS_IN, title, "", credit(findings, sites))
    for number, (site, backdrop) in enumerate(zip(sites, backdrops, strict=True)):
        example, left_in = findings.examples[site], MARGIN_IN + number * (side_in + _GAP_IN)
        heading = f"{site_title(findings, site)} · {run_caption(example).partition(' · ')[2]}"
        write(figure, (left_in, top_in + 0.1), wrapped(heading, 8.5, side_in), 8.5, weight="bold")
        box = Box(left_in, top_in + _NAME_IN, *backdrop.size_in(side_in))
        panel = Panel(figure, box, backdrop)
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
    keys += dict(key for backdrop in backdrops for key in backdrop_keys(backdrop)).items()
    draw_keys(figure, Box(MARGIN_IN, top_in + maps_in + 0.12, WIDTH_IN, _KEYS_IN), keys)
    return figure


def pattern_figure(findings: StudyOutcome) -> Figure:
    """Return the gain around the horizon: of the ideal antennas, and beside them of the rest."""
    ranked = sorted(findings.cuts, key=lambda name: (name == "iso", antenna_rank(name)))
    ideal = [name for name in ranked if name.startswith("ideal-") or name == "iso"]
    real = [name for name in ranked if name not in ideal]
    groups = {"Ideal antennas": ideal, "Antennas with sidelobes": real}
    groups = {heading: names for heading, names in groups.items() if names}
    subtitle = "In azimuth, with the beam steered to 0°."
    figure, plots = plot_sheet(list(groups), [], "Antenna patterns", subtitle, "")
    top_dbi = 10 * math.ceil(max(cut.peak_dbi for cut in findings.cuts.values()) / 10 + 0.3)
    for axes, names in zip(plots, groups.values(), strict=True):
        for number, name in enumerate(names):
            cut, colour = findings.cuts[name], COLOURS[number % len(COLOURS)]
            dashes = DASHES[number // len(COLOURS) % len(DASHES)]
            height = 3 - number / len(names)
            axes.plot(cut.azimuth_deg, cut.gain_dbi, c=colour, ls=dashes, lw=0.9, zorder=height)
        reach_deg = _reach_deg(findings, names)
        axes.set(xlim=(-reach_deg, reach_deg), ylim=(-45, top_dbi + 10))
        axes.set_xticks(np.linspace(-reach_deg, reach_deg, 7))
        label(axes, "Azimuth (°)", "Gain (dBi)")
        legend = axes.legend(
            axes.lines, ["x"] * len(names), loc="upper right", frameon=False, fontsize=7,
            handlelength=1.2, labelspacing=0.2, borderpad=0, borderaxespad=0.1,
        )  # fmt: skip
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(**lettered(antenna_name(name), 7))
    return figure


def _reach_deg(findings: StudyOutcome, names: Sequence[str]) -> int:
    """Return how far to either side there is anything to see."""
    reach_deg = 0.0
    for cut in map(findings.cuts.__getitem__, names):
        changing = np.abs(cut.gain_dbi - cut.gain_dbi[0]) > 0.01
        reach_deg = max(reach_deg, np.abs(cut.azimuth_deg[changing]).max(initial=0))
    return next(limit for limit in (30, 90, 180) if reach_deg <= limit)
