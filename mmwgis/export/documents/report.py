"""A PDF report for a decision: figures, maps, stations, holes, and what they all rest on."""

from pathlib import Path

import shapely
from matplotlib.backends.backend_pdf import PdfPages

from mmwgis._wording import counted, scheme_label
from mmwgis.allocation.schemes import SCHEMES, leading_scheme
from mmwgis.export import styles
from mmwgis.export.documents import facts
from mmwgis.export.documents.facts import Table, number, percent
from mmwgis.export.documents.pages import WIDTH_IN, Pages
from mmwgis.export.figures import canvas
from mmwgis.export.figures.canvas import MUTED, Box, wrapped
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
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.rasters import BY_NAME, Raster

_MOST_HOLES = 10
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
    "aligned, and that backhaul is no limit.",
)


def write(outcome: Outcome, file: Path, *, force: bool) -> None:
    """Write the report on A4 pages, with its text as text."""
    title = f"Coverage report: {styles.site_title(outcome)}"
    with writing_file(file, force=force) as staged, print_style():
        pages, base_map = Pages(), BaseMap(outcome)
        pages.text(title, 18, weight="bold")
        for section in _overview, _layers, _maps, _users, _stations, _holes, _trust:
            section(pages, base_map)
        pages.number_pages(" · ".join(filter(None, [outcome.site.credit, "mmwgis"])))
        about = {"Title": title, "Creator": "mmwgis", "CreationDate": None}
        with PdfPages(staged, metadata=about) as pdf:
            for page in pages.figures:
                pdf.savefig(page, dpi=200)


def _overview(pages: Pages, base_map: BaseMap) -> None:
    outcome = base_map.outcome
    area = number(outcome.site.area.area / 1e6, 2, "km²")
    pages.text(f"{styles.run_caption(outcome)} · {area}", 10, MUTED)
    box, figures = pages.take(1.05), facts.headlines(outcome)
    for column, (value, meaning) in enumerate(figures):
        width_in = box.width / len(figures)
        left_in = box.left + column * width_in
        canvas.write(pages.page, (left_in, box.top + 0.3), value, 16, weight="bold")
        words = wrapped(meaning, 8.5, width_in - 0.15, lines=3)
        canvas.write(pages.page, (left_in, box.top + 0.5), words, 8.5, color=MUTED, va="top")
    for words in facts.remarks(outcome):
        pages.text(words)
    raster = styles.opening_raster(outcome, leading_scheme(outcome.links))
    if raster and not outcome.leading_layers:
        pages.take(0.1)
        side_in = max(min(WIDTH_IN, pages.free_in - 1.25), 4)
        _raster_map(pages, pages.take(side_in + 1.25)._replace(width=side_in), base_map, raster)


def _layers(pages: Pages, base_map: BaseMap) -> None:
    outcome = base_map.outcome
    for layer in outcome.layers.values():
        pages.heading(layer.title, 6.4)
        if not layer.headlines:  # Else the overview has it.
            pages.text(layer.caption)
        sums, counts = tally(layer), f"{layer.noun}s"
        columns = {
            str(layer.look.name): [look.label for look in layer.looks.values()],
            counts: map(number, sums["count"]),
            layer.weight or counts: map(number, sums["weight"]),
            f"share of {layer.weight or counts}": map(
                percent, sums["weight"] / sums["weight"].sum()
            ),
        }
        rows = list(zip(*columns.values(), strict=True))
        pages.table(Table([title.capitalize() for title in columns], rows))
        panel, beside = _side_map(pages, base_map, 4.7)
        panel.city()
        panel.layer(layer)
        panel.stations(outcome.stations)
        draw_keys(pages.page, beside, [*layer_keys(layer), ("Station", marker_style("station"))])


def _maps(pages: Pages, base_map: BaseMap) -> None:
    outcome = base_map.outcome
    if not outcome.rasters:
        return
    choices = [(f"{leading_scheme(outcome.links)}_rate_mbps",), *_SMALL_MAPS]
    names = [next((name for name in group if name in outcome.rasters), "") for group in choices]
    side_in = (WIDTH_IN - 0.3) / 2
    row_in = base_map.size_in(side_in)[1] + 1.6
    pages.heading("Maps", row_in)
    for place, name in enumerate(filter(None, names)):
        if place % 2 == 0:
            row = pages.take(row_in)
        box = Box(row.left + place % 2 * (side_in + 0.3), row.top, side_in, row_in)
        _raster_map(pages, box, base_map, BY_NAME[name])


def _raster_map(pages: Pages, box: Box, base_map: BaseMap, raster: Raster) -> None:
    outcome, page = base_map.outcome, pages.page
    caption = wrapped(styles.raster_caption(raster, outcome), 6.8, box.width, lines=2)
    canvas.write(page, (box.left, box.top + 0.08), raster.title, 9.5, weight="bold")
    canvas.write(page, (box.left, box.top + 0.2), caption, 7.5, color=MUTED, va="top")
    frame = Box(box.left, box.top + 0.48, *base_map.size_in(box.width))
    panel = Panel(page, frame, base_map)
    panel.city(base_map.coloured(raster))
    panel.stations(outcome.stations, as_servers=raster.colours == "stations")
    panel.scale_bar(under=True)
    below = Box(box.left, frame.bottom + 0.38, box.width, 0.6)
    keys = [("Station", marker_style("station")), *base_map_keys(base_map)]
    draw_raster_legend(page, below, outcome, raster, keys)


def _side_map(pages: Pages, base_map: BaseMap, side_in: float) -> tuple[Panel, Box]:
    """Return a panel at the left of the page, and a column for its keys."""
    width_in, height_in = base_map.size_in(side_in)
    box = pages.take(height_in + 0.45)
    panel = Panel(pages.page, Box(box.left, box.top, width_in, height_in), base_map)
    panel.scale_bar(under=True)
    return panel, Box(box.left + width_in + 0.2, box.top, 0, height_in)


def _users(pages: Pages, base_map: BaseMap) -> None:
    outcome, mac = base_map.outcome, leading_scheme(base_map.outcome.links)
    if not outcome.summary["users"]:
        return
    pages.heading("Users", 3)
    pages.table(facts.scheme_table(outcome))
    schemes = " ".join(f"{scheme_label(one)} · {SCHEMES[one].about}." for one in outcome.links)
    pages.text(f"Unserved users count with a rate of 0. {schemes}", 8, MUTED)
    pages.heading(f"Links under {scheme_label(mac)}", 5.6)
    panel, beside = _side_map(pages, base_map, 5.1)
    panel.city()
    panel.links(outcome.links[mac])
    panel.users(outcome.users, outcome.links[mac]["status"].to_numpy())
    panel.stations(outcome.stations)
    draw_keys(pages.page, beside, link_keys(base_map))


def _stations(pages: Pages, base_map: BaseMap) -> None:
    outcome, mac = base_map.outcome, leading_scheme(base_map.outcome.links)
    stations = facts.station_table(outcome)
    pages.heading("Stations", 5.5 if "best_server" in outcome.rasters else 1.2)
    if "best_server" in outcome.rasters:
        box = pages.take(base_map.size_in(4.4)[1] + 1.1)._replace(width=4.4)
        _raster_map(pages, box, base_map, BY_NAME["best_server"])
    words = f"Users and their load are under {scheme_label(mac)}."
    pages.text(f"{words} A station's area is where it has the strongest link.", 8, MUTED)
    users, load_mbps = stations[f"{mac}_users"], stations[f"{mac}_rate_mbps"]
    columns = {
        "Station": stations["id"],
        "Latitude": [f"{lat:.6f}" for lat in stations["lat"]],
        "Longitude": [f"{lon:.6f}" for lon in stations["lon"]],
        "Height (m)": [number(height_m, 1) for height_m in stations["height_m"]],
        "Azimuth (°)": map(number, stations["azimuth_deg"]),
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
    cells = {title: list(column) for title, column in columns.items()}
    cells = {title: column for title, column in cells.items() if set(column) - {number(None)}}
    pages.table(Table(list(cells), list(zip(*cells.values(), strict=True))))


def _holes(pages: Pages, base_map: BaseMap) -> None:
    outcome = base_map.outcome
    if "best_server" not in outcome.rasters:
        return
    holes = facts.hole_table(outcome)
    pages.heading("Largest holes", 5.5 if len(holes) else 0.3)
    if holes.empty:
        pages.text("All of the outdoor area has a link.")
        return
    total_m2, enclosed_m2 = holes["area_m2"].sum(), holes["area_m2"][holes["courtyard"]].sum()
    words = f"{number(total_m2, 0, 'm²')} of outdoor ground has no link, in "
    words += f"{counted(len(holes), 'hole')}."
    if enclosed_m2:
        words += f" {percent(enclosed_m2 / total_m2)} of that lies in closed courtyards, which a "
        words += "station in the street cannot reach."
    pages.text(words)
    listed = holes.groupby("courtyard").head(_MOST_HOLES // holes["courtyard"].nunique())
    numbers = [str(place + 1) for place in range(len(listed))]
    panel, beside = _side_map(pages, base_map, 4.4)
    panel.city()
    panel.fill(holes.geometry.to_numpy(), styles.HOLE)
    panel.stations(outcome.stations)
    panel.names(shapely.get_coordinates(listed["spot"].to_numpy()), numbers)
    keys = [("No link", patch_style(styles.HOLE)), ("Station", marker_style("station"))]
    draw_keys(pages.page, beside, keys + base_map_keys(base_map))
    rows = []
    degrees = listed["spot"].to_crs(WGS84)
    for name, hole, spot in zip(numbers, listed.itertuples(), degrees, strict=True):
        away_m = outcome.stations.distance(hole.geometry)
        rows.append((
            name, "Closed courtyard" if hole.courtyard else "Open ground",
            outcome.stations["id"][away_m.idxmin()], number(away_m.min()), number(hole.area_m2),
            f"{spot.y:.5f}", f"{spot.x:.5f}",
        ))  # fmt: skip
    header = (
        "Hole",
        "Place",
        "Nearest station",
        "Distance (m)",
        "Area (m²)",
        "Latitude",
        "Longitude",
    )
    pages.table(Table(header, rows, 3))


def _trust(pages: Pages, base_map: BaseMap) -> None:
    outcome = base_map.outcome
    pages.heading("Assumptions", 3)
    pages.table(facts.assumptions(outcome))
    pages.heading("How far to trust it")
    for words in (facts.remarks(outcome)[-1], *_LIMITS):
        pages.text(words)
    for words in facts.run_warnings(outcome):
        pages.text(f"Warning: {words}")
