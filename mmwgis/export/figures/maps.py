"""Whole figures of maps: one raster, the site's layout, and the schemes side by side."""

from collections.abc import Mapping
from typing import Any

from geopandas import GeoDataFrame
from matplotlib.figure import Figure

from mmwgis._wording import counted
from mmwgis.export import colours
from mmwgis.export.captions import beam_limited, heatmap_meaning, run_caption, site_title
from mmwgis.export.figures.canvas import DPI, FOOTING_IN, HEADING_IN, MARGIN_IN, Box, titled_figure
from mmwgis.export.figures.legends import (
    Key,
    draw_keys,
    draw_ramp,
    link_style,
    marker_style,
    patch_style,
)
from mmwgis.export.figures.lettering import MUTED, write
from mmwgis.export.figures.panels import Backdrop, Panel
from mmwgis.geometry.site import Site
from mmwgis.simulation.outcome import Outcome

# At these sizes a cell of the default area is a whole number of pixels.
_MAP_IN, _PANEL_IN, _GAP_IN = 1000 / DPI, 500 / DPI, 0.1
_STATION_KEY = "Station", marker_style("station")
_BUILDING_KEY = "Building", patch_style(colours.BUILDING)
_NO_LINK_KEY = "No link", patch_style(colours.NO_LINK)


def raster_figure(outcome: Outcome, stem: str, backdrop: Backdrop | None = None) -> Figure:
    """Return a map of the raster with that file stem."""
    backdrop = backdrop or Backdrop(outcome.site)
    style = colours.raster_style(stem, outcome.scenario, tuple(outcome.stations["id"]))
    subtitle = f"{heatmap_meaning(stem)} {run_caption(outcome)}"
    figure, panel, below = _single_map(backdrop, f"{style.title}: {site_title(outcome)}", subtitle)
    panel.city(backdrop.coloured(outcome.rasters[stem], style))
    panel.stations(outcome.stations, as_servers=stem == "best_server")
    panel.scale_bar()
    keys = [_NO_LINK_KEY, _BUILDING_KEY, _STATION_KEY]
    if isinstance(style, colours.Ramp):
        draw_ramp(figure, Box(below.left + 0.1, below.top, 2.9, 0.12), style)
        below = Box(below.left + 3.75, below.top, below.width - 3.75, below.height)
    elif stem == "best_server":
        hollow = marker_style("station") | {"markerfacecolor": "none", "markeredgecolor": MUTED}
        keys[2] = "Station, in the colour of its cells", hollow
    else:
        keys[:1] = [(name, patch_style(colour)) for _, colour, name in style.classes]
    draw_keys(figure, below, keys + _tree_keys(outcome.site))
    return figure


def layout_figure(site: Site, stations: GeoDataFrame, title: str) -> Figure:
    """Return a map of the whole site: its buildings, the network area and the stations."""
    subtitle = f"{counted(len(stations), 'station')} · {counted(len(site.buildings), 'building')}"
    figure, panel, below = _single_map(Backdrop(site, margin=True), title, subtitle)
    panel.city()
    panel.stations(stations)
    panel.scale_bar()
    edge = link_style(True) | {"color": colours.AREA_EDGE}
    draw_keys(
        figure, below, [_STATION_KEY, _BUILDING_KEY, ("Network area", edge), *_tree_keys(site)]
    )
    return figure


def schemes_figure(
    outcome: Outcome, backdrop: Backdrop | None = None, *, allocated: bool = True
) -> Figure:
    """Return the schemes side by side: rows of SINR, throughput and links.

    The heatmaps are those as allocated, or else those for one more user, which go without the row
    of links. A run without rasters has that row alone.
    """
    backdrop = backdrop or Backdrop(outcome.site)
    infix, kind = ("_allocated", colours.ALLOCATED) if allocated else ("", colours.ONE_MORE_USER)
    measures = {"SINR": f"{infix}_sinr_db", "Throughput": f"{infix}_rate_mbps"}
    rows = [*(measures if outcome.rasters else ()), *(["Links"] if allocated else ())]
    macs = list(outcome.links)
    width_in, height_in = backdrop.size_in(_PANEL_IN if len(macs) > 1 else 1.35 * _PANEL_IN)
    left_in, top_in = MARGIN_IN + 0.22, HEADING_IN + (0.45 if allocated else 0.28)
    right_in = left_in + len(macs) * (width_in + _GAP_IN)
    size_in = max(right_in + 1.25, 6.5), top_in + len(rows) * (height_in + _GAP_IN) + FOOTING_IN
    subject, subtitle = "Links", run_caption(outcome)
    if outcome.rasters:
        meaning = heatmap_meaning(macs[0] + measures["SINR"])
        if not allocated and beam_limited(outcome):
            meaning += " A station at its beam limit takes none."
        subject, subtitle = f"SINR and throughput {kind}", f"{meaning} {subtitle}"
    title = f"{subject}: {site_title(outcome)}"
    figure = titled_figure(size_in, title, subtitle, outcome.site.credit)

    for row, name in enumerate(rows):
        top = top_in + row * (height_in + _GAP_IN)
        upright = {"rotation": 90, "ha": "center", "va": "center", "weight": "bold"}
        write(figure, (left_in - 0.16, top + height_in / 2), name, 10, **upright)
        for column, mac in enumerate(macs):
            box = Box(left_in + column * (width_in + _GAP_IN), top, width_in, height_in)
            stem = mac + measures[name] if name in measures else None
            panel = Panel(figure, box, backdrop)
            _fill_panel(panel, backdrop, outcome, mac, stem)
            if row == 0:
                _column_heading(figure, box, mac, outcome.summary["macs"][mac] if allocated else {})
        _row_legend(figure, Box(right_in + 0.05, top, 1.1, height_in), outcome, stem)
    panel.scale_bar()
    return figure


def _tree_keys(site: Site) -> list[Key]:
    crown = patch_style("none") | {"marker": "o", "markersize": 6, "markeredgecolor": colours.TREE}
    return [] if site.trees is None else [("Tree", crown)]


def _single_map(backdrop: Backdrop, title: str, subtitle: str) -> tuple[Figure, Panel, Box]:
    """Return a figure, its one panel and the place for a legend under that."""
    width_in, height_in = backdrop.size_in(_MAP_IN)
    below = Box(MARGIN_IN, HEADING_IN + height_in + 0.15, _MAP_IN, 0.27)
    size_in = _MAP_IN + 2 * MARGIN_IN, below.bottom + FOOTING_IN
    figure = titled_figure(size_in, title, subtitle, backdrop.site.credit)
    box = Box(MARGIN_IN + (_MAP_IN - width_in) / 2, HEADING_IN, width_in, height_in)
    return figure, Panel(figure, box, backdrop), below


def _fill_panel(
    panel: Panel, backdrop: Backdrop, outcome: Outcome, mac: str, stem: str | None
) -> None:
    if stem:
        style = colours.raster_style(stem, outcome.scenario)
        panel.city(backdrop.coloured(outcome.rasters[stem], style))
    else:
        panel.city()
        panel.links(outcome.links[mac])
        panel.users(outcome.users, outcome.links[mac]["status"].to_numpy())
    panel.stations(outcome.stations)


def _column_heading(figure: Figure, box: Box, mac: str, figures: Mapping[str, Any]) -> None:
    middle_in, name_in = box.left + box.width / 2, box.top - (0.32 if figures else 0.15)
    write(figure, (middle_in, name_in), mac.upper(), 11, ha="center", weight="bold")
    if figures.get("coverage") is not None:
        served, mean_mbps = 100 * figures["coverage"], figures["mean_rate_mbps"]
        words = f"{served:.1f} % served · mean {mean_mbps:,.0f} Mbit/s"
        write(figure, (middle_in, box.top - 0.12), words, 8, ha="center", color=MUTED)


def _row_legend(figure: Figure, box: Box, outcome: Outcome, stem: str | None) -> None:
    style = colours.raster_style(stem, outcome.scenario) if stem else None
    if isinstance(style, colours.Ramp):
        draw_ramp(figure, Box(box.left, box.top + 0.26, 0.14, box.height - 0.6), style)
        draw_keys(figure, box._replace(top=box.bottom - 0.17), [_NO_LINK_KEY])
        return
    statuses = [
        name for name in colours.USERS if name != "indoors" or outcome.users["indoors"].any()
    ]
    keys: list[Key] = [
        _STATION_KEY,
        ("LOS", link_style(True, 1.5)),
        ("NLOS", link_style(False, 1.5)),
    ]
    keys += [(colours.USER_LABELS[name], marker_style(name, 1.3)) for name in statuses]
    draw_keys(figure, box._replace(width=0), keys + _tree_keys(outcome.site))
