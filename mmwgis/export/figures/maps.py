"""A run's figures: a map of one raster, the schemes side by side, and the list of all."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from matplotlib.figure import Figure
from matplotlib.path import Path

from mmwgis._wording import scheme_label
from mmwgis.export import styles
from mmwgis.export.figures.canvas import (
    DPI,
    FOOTING_IN,
    HEADING_IN,
    LINE_IN,
    MARGIN_IN,
    MUTED,
    Box,
    titled_figure,
    wrapped,
    write,
)
from mmwgis.export.figures.curves import (
    coverage_curve,
    distributions_figure,
    has_spending,
    spending_figure,
)
from mmwgis.export.figures.legends import (
    Key,
    class_keys,
    draw_keys,
    draw_ramp,
    draw_raster_legend,
    last_line_in,
    layer_keys,
    link_style,
    marker_style,
    patch_style,
    room_for_keys,
)
from mmwgis.export.figures.panels import BaseMap, Panel
from mmwgis.export.styles import raster_caption, run_caption, run_rasters, site_title
from mmwgis.simulation.outcome import Layer, Outcome
from mmwgis.simulation.rasters import ALLOCATED, ONE_MORE_USER, Raster

# At these sizes a cell of the default area is a whole number of pixels.
_MAP_IN, _PANEL_IN, _GAP_IN = 1000 / DPI, 500 / DPI, 0.1
_LEGEND = Box(MARGIN_IN, 0, _MAP_IN, 0.27)
_STATION_KEY = "Station", marker_style("station")
_HATCH = Path([(-1, -1), (1, 1), (-1, 0), (0, 1), (0, -1), (1, 0)], [Path.MOVETO, Path.LINETO] * 3)
_WEDGE = [(-1, 0), (0.7, 1), (1, 0), (0.7, -1)]
_BUILDING_KEY = "Building", patch_style(styles.BUILDING)


def run_figures(outcome: Outcome) -> Iterator[tuple[str, Callable[[], Figure]]]:
    """Yield the name of each figure that the run has the data for, and what makes it."""
    base_map, rasters = BaseMap(outcome), run_rasters(outcome)
    if rasters or outcome.reports_users:
        yield "schemes", partial(schemes_figure, base_map)
    if any(raster.group == ONE_MORE_USER for raster in rasters):
        yield "one_more_user", partial(schemes_figure, base_map, ONE_MORE_USER)
    for raster in rasters:
        if raster.figure:
            yield raster.name, partial(raster_figure, base_map, raster)
    for name, layer in outcome.layers.items():
        if not layer.of_stations:
            yield name, partial(layer_figure, base_map, layer)
    if has_spending(outcome):
        yield "spending", partial(spending_figure, outcome)
    if outcome.plan is not None:
        yield "coverage_curve", partial(coverage_curve, outcome, outcome.plan)
    if not outcome.users["indoors"].all():
        title = f"SINR and throughput of users: {site_title(outcome)}"
        subtitle = f"A curve starts at the share of users left unserved. {run_caption(outcome)}"
        words = title, subtitle, outcome.site.credit
        yield "distributions", partial(distributions_figure, outcome.links, *words)


def raster_figure(base_map: BaseMap, raster: Raster) -> Figure:
    """Return a map of one raster."""
    outcome, by_station = base_map.outcome, raster.colours == "stations"
    unbroken = run_caption(outcome).replace(" ", "\N{NO-BREAK SPACE}")
    subtitle = f"{raster_caption(raster, outcome)} {unbroken}"
    station = _STATION_KEY
    if by_station:
        hollow = marker_style("station") | {"markerfacecolor": "none", "markeredgecolor": MUTED}
        station = "Station, in the colour of its cells", hollow
    keys = [_BUILDING_KEY, station, *base_map_keys(base_map, as_servers=by_station)]
    keys_in = last_line_in(room_for_keys(_LEGEND, raster), [*class_keys(raster), *keys])
    title = f"{raster.title}: {site_title(outcome)}"
    figure, panel, below = single_map(base_map, title, subtitle, keys_in=keys_in)
    panel.city(base_map.coloured(raster))
    panel.stations(outcome.stations, as_servers=by_station)
    panel.scale_bar()
    draw_raster_legend(figure, below, outcome, raster, keys)
    return figure


def layer_figure(base_map: BaseMap, layer: Layer) -> Figure:
    """Return a map of a layer."""
    outcome = base_map.outcome
    subtitle = "".join(f"{value} {words}. " for value, words in layer.headlines[:1]) + layer.caption
    more_lines = max(wrapped(subtitle, 8, _MAP_IN, lines=6).count("\n") - 1, 0)
    title = f"{layer.title}: {site_title(outcome)}"
    layers = [layer]
    if "feeds" in outcome.layers:  # The mesh is read with what it serves.
        names = [name for name in ("backhaul", "feeds") if name in outcome.layers]
        layers += [outcome.layers[name] for name in names if outcome.layers[name] is not layer]
    keys = [key for one in layers for key in layer_keys(one)]
    keys += [_STATION_KEY, *base_map_keys(base_map)]
    keys_in = last_line_in(_LEGEND, keys)
    figure, panel, below = single_map(base_map, title, subtitle, more_lines, keys_in)
    panel.city()
    panel.layers(layers, outcome.stations)
    panel.scale_bar()
    draw_keys(figure, below, keys)
    return figure


def schemes_figure(base_map: BaseMap, group: str = ALLOCATED) -> Figure:
    """Return the schemes side by side, with a row for each measure in a group of rasters.

    The rasters as allocated get a row of links too, which a run without rasters has alone.
    """
    outcome, allocated = base_map.outcome, group == ALLOCATED
    macs = list(outcome.links)
    rasters = {(r.measure, r.mac): r for r in run_rasters(outcome) if r.mac and r.group == group}
    measures = list(dict.fromkeys(measure for measure, _ in rasters))
    rows = [*measures, *(["Links"] if allocated else ())]
    width_in, height_in = base_map.size_in(_PANEL_IN if len(macs) > 1 else 1.35 * _PANEL_IN)
    left_in, top_in = MARGIN_IN + 0.22, HEADING_IN + (0.45 if allocated else 0.28)
    right_in = left_in + len(macs) * (width_in + _GAP_IN)
    size_in = max(right_in + 1.45, 6.5), top_in + len(rows) * (height_in + _GAP_IN) + FOOTING_IN
    subject, subtitle = "Links", run_caption(outcome)
    if rasters:
        meaning = max((raster_caption(raster, outcome) for raster in rasters.values()), key=len)
        first, *rest = measures
        names = [first, *(name if name.isupper() else name.lower() for name in rest)]
        subject, subtitle = f"{' and '.join(names)} {group}", f"{meaning} {subtitle}"
    title = f"{subject}: {site_title(outcome)}"
    figure = titled_figure(size_in, title, subtitle, outcome.site.credit)

    for row, name in enumerate(rows):
        top = top_in + row * (height_in + _GAP_IN)
        upright = {"rotation": 90, "ha": "center", "va": "center", "weight": "bold"}
        write(figure, (left_in - 0.16, top + height_in / 2), name, 10, **upright)
        for column, mac in enumerate(macs):
            box = Box(left_in + column * (width_in + _GAP_IN), top, width_in, height_in)
            panel, raster = Panel(figure, box, base_map), rasters.get((name, mac))
            panel.city(base_map.coloured(raster) if raster else None)
            if name not in measures:
                panel.links(outcome.links[mac])
                panel.users(outcome.users, outcome.links[mac]["status"].to_numpy())
            panel.stations(outcome.stations)
            if row == 0:
                _column_heading(figure, box, mac, outcome.summary["macs"][mac] if allocated else {})
        raster = next((raster for raster in rasters.values() if raster.measure == name), None)
        _row_legend(figure, Box(right_in + 0.05, top, 0, height_in), base_map, raster)
    panel.scale_bar()
    return figure


def base_map_keys(base_map: BaseMap, *, as_servers: bool = False) -> list[Key]:
    """Return the keys of any sectors, unknown ground, raised buildings and trees."""
    outline = link_style() | {"color": styles.RAISED_EDGE, "linestyle": "--"}
    crown = patch_style("none") | {"marker": "o", "markersize": 6, "markeredgecolor": styles.TREE}
    wedge = patch_style(f"{styles.STATION}80") | {"marker": _WEDGE, "markeredgewidth": 0}
    if as_servers:
        wedge |= {"markerfacecolor": "none", "markeredgecolor": MUTED, "markeredgewidth": 0.6}
    keys = [("Sector", wedge)] if len(base_map.sectors) else []
    hatch = patch_style("none") | {"marker": _HATCH}
    keys += [("Unknown ground", hatch)] if len(base_map.unknown) else []
    keys += [("Raised building", outline)] if len(base_map.raised) else []
    return keys + ([] if base_map.trees is None else [("Tree", crown)])


def single_map(
    base_map: BaseMap, title: str, subtitle: str, more_lines: int = 0, keys_in: float = 0
) -> tuple[Figure, Panel, Box]:
    """Return a figure, its one panel and the place for a legend under that, `keys_in` deep."""
    width_in, height_in = base_map.size_in(_MAP_IN)
    top_in = HEADING_IN + more_lines * LINE_IN
    below = _LEGEND._replace(top=top_in + height_in + 0.15, height=max(_LEGEND.height, keys_in))
    size_in = _MAP_IN + 2 * MARGIN_IN, below.bottom + FOOTING_IN
    figure = titled_figure(size_in, title, subtitle, base_map.outcome.site.credit, more_lines)
    box = Box(MARGIN_IN + (_MAP_IN - width_in) / 2, top_in, width_in, height_in)
    return figure, Panel(figure, box, base_map), below


def _column_heading(figure: Figure, box: Box, mac: str, figures: Mapping[str, Any]) -> None:
    middle_in, name_in = box.left + box.width / 2, box.top - (0.32 if figures else 0.15)
    write(figure, (middle_in, name_in), scheme_label(mac), 11, ha="center", weight="bold")
    if figures.get("coverage") is not None:
        served, mean_mbps = 100 * figures["coverage"], figures["mean_rate_mbps"]
        words = f"{served:.1f} % served · mean {mean_mbps:,.0f} Mbit/s"
        write(figure, (middle_in, box.top - 0.12), words, 8, ha="center", color=MUTED)


def _row_legend(figure: Figure, box: Box, base_map: BaseMap, raster: Raster | None) -> None:
    outcome = base_map.outcome
    if raster is not None:
        if isinstance(style := styles.raster_style(raster, outcome), styles.Ramp):
            bar = Box(box.left, box.top + 0.26, 0.14, box.height - 0.6)
            draw_ramp(figure, bar, style, raster.unit)
            box = box._replace(top=box.bottom - 0.17)
        draw_keys(figure, box, class_keys(raster))
        return
    draw_keys(figure, box, link_keys(base_map))


def link_keys(base_map: BaseMap) -> list[Key]:
    """Return the keys of a map of links and users."""
    kinds = styles.link_kinds(base_map.outcome)
    keys = [_STATION_KEY, *((style.label, link_style(kind, 1.5)) for kind, style in kinds.items())]
    keys += [
        (label, marker_style(status, 1.3))
        for status, label in styles.USER_LABELS.items()
        if status != "indoors" or base_map.outcome.users["indoors"].any()
    ]
    return keys + base_map_keys(base_map)
