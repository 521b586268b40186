"""A PDF report for a decision: figures, maps, stations, holes, and what they all rest on."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import shapely
from matplotlib.figure import Figure

from mmwgis._wording import counted, real_first, scheme_label
from mmwgis.allocation.schemes import SCHEMES, leading_scheme
from mmwgis.export import styles
from mmwgis.export.documents import facts, network_facts, pages
from mmwgis.export.documents.facts import Table, number, percent
from mmwgis.export.documents.pages import WIDTH_IN, Part, picture, section, table, text
from mmwgis.export.figures.canvas import MUTED, Box
from mmwgis.export.figures.curves import SPENDING, draw_spending, has_spending
from mmwgis.export.figures.legends import (
    draw_keys,
    draw_raster_legend,
    layer_keys,
    marker_style,
    patch_style,
)
from mmwgis.export.figures.maps import base_map_keys, link_keys
from mmwgis.export.figures.panels import BaseMap, Panel
from mmwgis.export.folder import writing_file
from mmwgis.export.layers import tally
from mmwgis.export.study.print_layout import print_style
from mmwgis.geometry.crs import WGS84
from mmwgis.simulation.outcome import Layer, Outcome
from mmwgis.simulation.rasters import BY_NAME, Raster

_MOST_HOLES, _MOST_NAMES = 10, 40
_EDGE_IN = 0.02
_SMALL_MAPS = (
    ("rsrp_dbm", "received_power_dbm"), ("path_kind", "los"), ("coverage_probability", "snr_db"),
)  # fmt: skip
"""The first of each that the run has, beside the leading scheme's throughput."""
_LIMITS = (
    "This is a prediction from footprints, not a survey. Use it to compare layouts, and measure "
    "a link before you pay for it: even a calibrated model is off by several dB at a single spot.",
    "Buildings are flat-roofed blocks, and nothing passes through them, so there is no indoor "
    "coverage here. Single vehicles, people and signs can block a link that the maps show.",
    "Throughput assumes that every user wants data all the time, that beams are perfectly "
    "aligned, and that backhaul is no limit to those rates.",
)
_LIMITS_OF_HOMES = (
    "This is a prediction. Look along a link before you pay for it: trees grow, buildings rise, "
    "and not every roof can take a mast.",
    "Beams are taken to be perfectly aligned, and traffic to be at its mean. Availability counts "
    "rain alone, and not power cuts, snow, or a mast that sways.",
)


def write(outcome: Outcome, file: Path, *, force: bool) -> None:
    """Write the report on A4 pages, with its text as text."""
    title = f"Coverage report: {styles.site_title(outcome)}"
    footing = " · ".join(filter(None, [outcome.site.credit, "mmwgis"]))
    with print_style():
        parts, base_map = [text(title, 18, bold=True)], BaseMap(outcome)
        street = (_maps, _users) if outcome.reports_users else ()
        holes = (_holes,) if outcome.reports_users else ()
        for chapter in _overview, _layers, _money, _weakest, *street, _stations, *holes, _trust:
            parts += chapter(outcome, base_map)
        pdf = pages.pdf_bytes(parts, title, footing)
    with writing_file(file, force=force) as staged:
        staged.write_bytes(pdf)


def _overview(outcome: Outcome, base_map: BaseMap) -> Iterator[Part]:
    area = number(outcome.site.area.area / 1e6, 2, "km²")
    yield text(f"{styles.run_caption(outcome)} · {area}", 10, MUTED)
    headlines = [
        [text(value, 15, bold=True, spaceAfter=2), text(meaning, 8.5, MUTED)]
        for value, meaning in facts.headlines(outcome)
    ]
    yield pages.side_by_side(headlines, len(headlines))
    yield from map(text, facts.remarks(outcome))
    raster = styles.opening_raster(outcome, leading_scheme(outcome.links))
    if raster and not outcome.leading_layers:
        yield pages.side_by_side([_raster_map(base_map, raster, 4.7)], 1)


def _layers(outcome: Outcome, base_map: BaseMap) -> Iterator[Part]:
    """The layers that the run is about get a map each, and those of the network share one."""
    network = [outcome.layers[name] for name in ("backhaul", "feeds") if name in outcome.layers]
    for layer in [one for one in outcome.layers.values() if not any(one is own for own in network)]:
        sums, counts = tally(layer), f"{layer.noun}s"
        columns = {
            str(layer.look.name): [look.label for look in layer.looks.values()],
            counts: map(number, sums["count"]),
            layer.weight or counts: map(number, sums["weight"]),
            f"share of {layer.weight or counts}": map(
                percent, sums["weight"] / sums["weight"].sum()
            ),
        }
        rows = [row for row in zip(*columns.values(), strict=True) if row[1] != "0"]
        totals = table(Table([title.capitalize() for title in columns], rows))
        caption = [] if layer.headlines else [text(layer.caption)]  # Else the overview has it.
        if network and layer.headlines:
            yield section("The network", _layer_map(base_map, [layer, *network]))
            yield pages.together(totals)
            network = []
        else:
            yield section(layer.title, *caption, totals, _layer_map(base_map, [layer]))
    if network:
        yield section("The network", _layer_map(base_map, network))


def _layer_map(base_map: BaseMap, layers: Sequence[Layer]) -> Part:
    figure, panel, beside = _side_map(base_map, 4.7)
    panel.city()
    panel.layers(layers, stations := base_map.outcome.stations)
    is_network = any(layer.of_stations for layer in layers)
    if is_network and len(stations) <= _MOST_NAMES:
        panel.names(stations.get_coordinates().to_numpy(), list(stations["id"]), 0.16)
    keys = [key for layer in layers for key in layer_keys(layer)]
    if is_network and (fibre := base_map.outcome.inputs.fibre) is not None:
        keys += [("Fibre", style) for style in panel.fibre(fibre.geometry.to_numpy())]
    draw_keys(figure, beside, [*keys, ("Station", marker_style("station"))])
    return picture(figure)


def _money(outcome: Outcome, _: BaseMap) -> Iterator[Part]:
    if has_spending(outcome):
        figure = pages.blank(WIDTH_IN, 2.9)
        draw_spending(figure.add_axes((0.1, 0.17, 0.87, 0.78)), outcome)
        yield section("Homes passed against money spent", text(SPENDING, 8, MUTED), picture(figure))
    if "costs" in outcome.sheets:
        yield section("Bill of materials", table(network_facts.bill(outcome)))


def _weakest(outcome: Outcome, _: BaseMap) -> Iterator[Part]:
    if "feeds" in outcome.layers:
        yield section("The weakest points", table(network_facts.weakest_points(outcome)))


def _maps(outcome: Outcome, base_map: BaseMap) -> Iterator[Part]:
    choices = [(f"{leading_scheme(outcome.links)}_rate_mbps",), *_SMALL_MAPS]
    names = [next((name for name in group if name in outcome.rasters), "") for group in choices]
    maps = [_raster_map(base_map, BY_NAME[name], WIDTH_IN / 2 - 0.2) for name in names if name]
    if maps:
        rows = (pages.side_by_side(maps[first : first + 2], 2) for first in range(0, len(maps), 2))
        yield section("Maps", next(rows))
        yield from rows


def _raster_map(base_map: BaseMap, raster: Raster, side_in: float) -> list[Part]:
    outcome, frame = base_map.outcome, Box(_EDGE_IN, _EDGE_IN, *base_map.size_in(side_in))
    figure = pages.blank(side_in + 0.1, frame.bottom + 1.05 + 0.1 * bool(outcome.site.unknown))
    panel = Panel(figure, frame, base_map)
    panel.city(base_map.coloured(raster))
    panel.stations(outcome.stations, as_servers=raster.colours == "stations")
    panel.scale_bar(under=True)
    below = Box(_EDGE_IN, frame.bottom + 0.38, side_in, 0.6)
    keys = [("Station", marker_style("station")), *base_map_keys(base_map)]
    draw_raster_legend(figure, below, outcome, raster, keys)
    title = text(raster.title, 9.5, bold=True, spaceAfter=1)
    return [title, text(styles.raster_caption(raster, outcome), 7.5, MUTED), picture(figure)]


def _side_map(base_map: BaseMap, side_in: float) -> tuple[Figure, Panel, Box]:
    """Return a figure with a panel at its left, and a column for its keys."""
    frame = Box(_EDGE_IN, _EDGE_IN, *base_map.size_in(side_in))
    figure = pages.blank(WIDTH_IN, frame.bottom + 0.45)
    panel = Panel(figure, frame, base_map)
    panel.scale_bar(under=True)
    return figure, panel, Box(frame.right + 0.2, frame.top, 0, frame.height)


def _users(outcome: Outcome, base_map: BaseMap) -> Iterator[Part]:
    mac = leading_scheme(outcome.links)
    if not outcome.summary["users"]:
        return
    macs = chain(*real_first(outcome.links))
    schemes = " ".join(f"{scheme_label(one)} · {SCHEMES[one].about}." for one in macs)
    about = text(f"Unserved users count with a rate of 0. {schemes}", 8, MUTED)
    yield section("Users", table(facts.scheme_table(outcome)), about)
    figure, panel, beside = _side_map(base_map, 5.1)
    panel.city()
    panel.links(outcome.links[mac])
    panel.users(outcome.users, outcome.links[mac]["status"].to_numpy())
    panel.stations(outcome.stations)
    draw_keys(figure, beside, link_keys(base_map))
    yield section(f"Links under {scheme_label(mac)}", picture(figure))


def _stations(outcome: Outcome, base_map: BaseMap) -> Iterator[Part]:
    mac, stations = leading_scheme(outcome.links), facts.station_table(outcome)
    has_map = "best_server" in outcome.rasters and outcome.reports_users
    servers = _raster_map(base_map, BY_NAME["best_server"], 4.4) if has_map else []
    words = f"Users and their load are under {scheme_label(mac)}."
    about = text(f"{words} A station's area is where it has the strongest link.", 8, MUTED)
    users, load_mbps = stations[f"{mac}_users"], stations[f"{mac}_rate_mbps"]
    columns = {
        "Station": stations["id"],
        "Latitude": [f"{lat:.6f}" for lat in stations["lat"]],
        "Longitude": [f"{lon:.6f}" for lon in stations["lon"]],
        "Height (m)": [number(height_m, 1) for height_m in stations["height_m"]],
        "Azimuth (°)": map(number, stations["azimuth_deg"]),
        "Tilt (°)": map(number, stations["tilt_deg"]),
        "Hops": map(number, stations.get("hops", ())),
        "Fed by": stations["fed_by"].fillna("–") if "fed_by" in stations else (),
        "Users": map(number, users),
        # Rates of users who are each alone on the air do not add up.
        "Load (Mbit/s)": map(number, load_mbps if SCHEMES[mac].shared else ()),
        "Per user (Mbit/s)": map(number, load_mbps / users),
        **{
            name.replace("_", " ").capitalize(): map(number, stations[name])
            for layer in outcome.layers.values()
            for name in layer.by_station
        },
        "Area served (m²)": map(number, stations.get("area_served_m2", ())),
    }
    of_users = () if outcome.reports_users else ("Users", "Load", "Per user", "Area")
    cells = {title: list(own) for title, own in columns.items() if not title.startswith(of_users)}
    cells = {title: column for title, column in cells.items() if set(column) - {number(None)}}
    rows = table(Table(list(cells), list(zip(*cells.values(), strict=True))))
    yield from (
        (section("Stations", *servers, about), rows) if servers else [section("Stations", rows)]
    )


def _holes(outcome: Outcome, base_map: BaseMap) -> Iterator[Part]:
    if "best_server" not in outcome.rasters:
        return
    holes = facts.hole_table(outcome)
    if holes.empty:
        yield section("Largest holes", text("All of the outdoor area has a link."))
        return
    total_m2, enclosed_m2 = holes["area_m2"].sum(), holes["area_m2"][holes["courtyard"]].sum()
    words = f"{number(total_m2, 0, 'm²')} of outdoor ground has no link, in "
    words += f"{counted(len(holes), 'hole')}."
    if enclosed_m2:
        words += f" {percent(enclosed_m2 / total_m2)} of that lies in closed courtyards, which a "
        words += "station in the street cannot reach."
    listed = holes.groupby("courtyard").head(_MOST_HOLES // holes["courtyard"].nunique())
    numbers = [str(place + 1) for place in range(len(listed))]
    figure, panel, beside = _side_map(base_map, 4.4)
    panel.city()
    panel.fill(holes.geometry.to_numpy(), styles.HOLE)
    panel.stations(outcome.stations)
    panel.names(shapely.get_coordinates(listed["spot"].to_numpy()), numbers)
    keys = [("No link", patch_style(styles.HOLE)), ("Station", marker_style("station"))]
    draw_keys(figure, beside, keys + base_map_keys(base_map))
    yield section("Largest holes", text(words), picture(figure))
    rows = []
    degrees = listed["spot"].to_crs(WGS84)
    for name, hole, spot in zip(numbers, listed.itertuples(), degrees, strict=True):
        away_m = outcome.stations.distance(hole.geometry)
        rows.append((
            name, "Closed courtyard" if hole.courtyard else "Open ground",
            outcome.stations["id"][away_m.idxmin()], number(away_m.min()), number(hole.area_m2),
            f"{spot.y:.5f}", f"{spot.x:.5f}",
        ))  # fmt: skip
    header = "Hole", "Place", "Nearest station", "Distance (m)", "Area (m²)"
    yield table(Table((*header, "Latitude", "Longitude"), rows, 3))


def _trust(outcome: Outcome, _: BaseMap) -> Iterator[Part]:
    yield section("Assumptions", table(facts.assumptions(outcome)))
    limits = _LIMITS if outcome.reports_users else _LIMITS_OF_HOMES
    yield section("How far to trust it", *map(text, (facts.remarks(outcome)[-1], *limits)))
    yield from (text(f"Warning: {words}") for words in facts.run_warnings(outcome))
