"""A run for Google Earth: heatmaps on the ground, and the network at its heights above it."""

import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from io import BytesIO
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._wording import scheme_label
from mmwgis.allocation.schemes import leading_scheme
from mmwgis.export import styles
from mmwgis.export.documents import facts
from mmwgis.export.documents.facts import number
from mmwgis.export.figures import canvas
from mmwgis.export.figures.canvas import MUTED, Box, png_bytes, wrapped
from mmwgis.export.figures.legends import draw_raster_legend
from mmwgis.export.figures.panels import BaseMap
from mmwgis.export.folder import writing_file
from mmwgis.export.layers import card_rows, dimension, has_links, links_name
from mmwgis.export.markup import render
from mmwgis.export.sectors import wedges_of
from mmwgis.geometry.crs import WGS84, project_xy
from mmwgis.geometry.grid import Grid
from mmwgis.geometry.site import Site
from mmwgis.simulation.outcome import Layer, Outcome
from mmwgis.simulation.rasters import ALLOCATED, Raster
from mmwgis.tracing.draping import draped
from mmwgis.tracing.paths import CORNER, KINDS

_MOST_PIXELS = 2048
"""Along an overlay's side: what every graphics card takes."""
_ICON_PIXELS = 64


class Placemark(NamedTuple):
    """A `point`, `line` or `face`. `rows` fill its balloon, and `data` is for programs to read."""

    name: str
    style: str
    shape: str
    coordinates: str
    rows: Mapping[str, Any]
    data: Sequence[tuple[str, Any]] = ()


class Folder(NamedTuple):
    """Features that are switched on and off together."""

    name: str
    placemarks: list[Placemark]
    shown: bool = True


def write(outcome: Outcome, file: Path, *, force: bool) -> None:
    """Write the leading scheme's view of a run. It needs no other file and no network."""
    mac = leading_scheme(outcome.links)
    rasters = [
        raster
        for raster in styles.run_rasters(outcome)
        if raster.mac in (None, mac) and raster.group != ALLOCATED
    ]
    base_map = BaseMap(outcome, most_cells=_MOST_PIXELS)
    box, cells = _degree_grid(base_map.cells.grid, outcome.site)
    stations, label = facts.station_table(outcome), scheme_label(mac)
    links = outcome.links[mac].assign(height_m=facts.user_heights_m(outcome))
    links["budget"] = _budgets(links)
    folders = [
        Folder("Stations", list(_stations(outcome, stations, mac))),
        Folder("Sectors", list(_sectors(outcome))),
        *(part for item in outcome.layers.items() for part in _layer(outcome.site, *item)),
        Folder(f"{label} links", list(_links(outcome, links)), shown=not rasters),
        Folder(f"{label} users", list(_users(outcome, links)), shown=not rasters),
        Folder("Network area", list(_area(outcome.site))),
    ]
    text = render(
        "earth.kml",
        title=styles.site_title(outcome),
        about=[styles.run_caption(outcome), *facts.remarks(outcome), outcome.site.credit],
        folders=[folder for folder in folders if folder.placemarks],
        rasters=rasters,
        opening=styles.opening_raster(outcome, mac),
        box=box,
        layers=outcome.layers,
    )
    with writing_file(file, force=force) as staged, zipfile.ZipFile(staged, "w") as archive:

        def add(name: str, content: str | bytes) -> None:
            member = zipfile.ZipInfo(name)  # Undated, so that equal runs are equal.
            member.external_attr = 0o644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)

        add("doc.kml", text)
        for name in ("station", "dot"):
            add(f"files/{name}.png", _icon(name))
        for raster in rasters:
            add(f"files/{raster.name}.png", _overlay(base_map, raster, cells))
            add(f"files/{raster.name}_legend.png", _legend(outcome, raster))


def _degree_grid(grid: Grid, site: Site) -> tuple[dict[str, float], Ints]:
    """Return a box in degrees round a grid, and for each of its pixels the cell under it, or -1."""
    outline = shapely.segmentize(shapely.box(*grid.bounds), 50 * grid.cell_m)
    x, y = shapely.get_coordinates(outline).T
    lon, lat = project_xy(x, y, site.crs, WGS84)
    lon = np.unwrap(lon, period=360)  # KML lets a box run on past 180°.
    columns, rows = (min(2 * count, _MOST_PIXELS) for count in (grid.columns, grid.rows))
    across = lon.min() + np.ptp(lon) * (np.arange(columns) + 0.5) / columns
    down = lat.max() - np.ptp(lat) * (np.arange(rows) + 0.5) / rows
    lons, lats = np.meshgrid(across, down)
    x, y = project_xy(lons, lats, WGS84, site.crs)
    box = {"north": lat.max(), "south": lat.min(), "east": lon.max(), "west": lon.min()}
    return box, grid.cells_at(x.ravel(), y.ravel()).reshape(rows, columns)


def _overlay(base_map: BaseMap, raster: Raster, cells: Ints) -> bytes:
    colours = base_map.coloured(raster) * base_map.cells.outdoors[..., None]
    clear = np.zeros((1, 4), np.uint8)
    return _png(Image.fromarray(np.vstack([colours.reshape(-1, 4), clear])[cells]))


def _legend(outcome: Outcome, raster: Raster) -> bytes:
    figure = Figure((4, 1.45), 100, facecolor="white")
    canvas.write(figure, (0.15, 0.2), raster.title, 10, weight="bold")
    caption = wrapped(styles.raster_caption(raster, outcome), 7, 3.7, lines=2)
    canvas.write(figure, (0.15, 0.34), caption, 7.5, color=MUTED, va="top")
    draw_raster_legend(figure, Box(0.15, 0.72, 3.7, 0.6), outcome, raster)
    return png_bytes(figure)


def _icon(name: str) -> bytes:
    """Return a white symbol, which a style tints."""
    image, middle = Image.new("RGBA", (_ICON_PIXELS,) * 2), _ICON_PIXELS // 2
    sides = 3 if name == "station" else 32
    ImageDraw.Draw(image).regular_polygon(
        (middle, middle, middle - 2), sides, 0, "white", "black", 3
    )
    return _png(image)


def _png(image: Image.Image) -> bytes:
    image.save(content := BytesIO(), "PNG", compress_level=3)
    return content.getvalue()


def _coordinates(site: Site, shapes: Array, heights_m: Any = None) -> list[str]:
    """Return each shape's text, at its height above the ground or else at its own elevations."""
    points, owner = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    x, y, elevation_m = points.T
    if heights_m is None:
        above_m = elevation_m - site.ground_m(x, y)
    else:
        above_m = np.broadcast_to(np.asarray(heights_m, float), len(shapes))[owner]
    lon, lat = project_xy(x, y, site.crs, WGS84).tolist()
    triples = list(map("{:.8f},{:.8f},{:.2f}".format, lon, lat, above_m.tolist()))
    starts = np.searchsorted(owner, np.arange(len(shapes) + 1)).tolist()
    return [" ".join(triples[start:end]) for start, end in pairwise(starts)]


def _stations(outcome: Outcome, stations: pd.DataFrame, mac: str) -> Iterator[Placemark]:
    radios = outcome.stations.drop(columns=["id", "geometry"]).to_dict("records")
    places = _coordinates(outcome.site, stations.geometry.to_numpy(), stations["height_m"])
    for row, radio, at in zip(stations.to_dict("records"), radios, places, strict=True):
        rows = {
            "Height": number(row["height_m"], 1, "m"),
            "Antenna": row["antenna"],
            "Power": number(row["power_dbm"], 1, "dBm"),
            "Users": number(row[f"{mac}_users"]),
            "Throughput": number(row[f"{mac}_rate_mbps"], 0, "Mbit/s"),
            "Area served": number(row.get("area_served_m2"), 0, "m²"),
        }
        rows = rows if outcome.reports_users else dict(list(rows.items())[:3])
        data = [(name, facts.file_name(own)) for name, own in radio.items() if not pd.isna(own)]
        yield Placemark(row["id"], "station", "point", at, rows, data)


def _sectors(outcome: Outcome) -> Iterator[Placemark]:
    wedges, heights_m = wedges_of(outcome), outcome.stations.set_index("id")["height_m"]
    # KML's rings run anticlockwise.
    outlines = shapely.get_exterior_ring(shapely.reverse(wedges.geometry.to_numpy()))
    places = _coordinates(outcome.site, outlines, heights_m[wedges["station"]])
    for row, at in zip(wedges.itertuples(), places, strict=True):
        rows = {"Azimuth": f"{row.azimuth_deg:.0f}°", "Tilt": f"{row.tilt_deg:g}°"}
        yield Placemark(f"{row.station}, {rows['Azimuth']}", "sector", "face", at, rows)


def _layer(site: Site, name: str, layer: Layer) -> Iterator[Folder]:
    card, shape = list(card_rows(layer)), ("point", "line", "face")[dimension(layer)]
    features, links, labels = [], [], Counter(row.label for row in card)
    for (row, own), look in zip(layer.frame.iterrows(), layer.look, strict=True):
        rows = {str(layer.look.name).capitalize(): layer.looks[look].label}
        path = own["path"] if has_links(layer) else None
        if path is not None:
            rows |= {"Station": own["station"], "Path": styles.LINK_STYLES[own["kind"]].label}
        for heading, label, values, unit, decimals in card:
            if not pd.isna(value := values[row]):
                title = f"{heading}: {label}" if labels[label] > 1 and label else label or "Note"
                rows[title] = value if decimals is None else number(value, decimals, unit)
        parts = shapely.get_parts(own["geometry"])
        if shape == "face":
            parts = shapely.get_exterior_ring(shapely.orient_polygons(parts))
        if shape == "line" and "path" in own:
            places = _coordinates(site, np.full(len(parts), own["path"]))
        else:
            places = _coordinates(site, parts, np.nan_to_num(own.get("height_m", 0)))
        features += [Placemark(own["id"], f"{name}-{look}", shape, at, rows) for at in places]
        if path is not None:
            (at,) = _coordinates(site, np.array([path]))
            links.append(
                Placemark(f"{own['station']} to {own['id']}", own["kind"], "line", at, rows)
            )
    yield Folder(name.capitalize(), features)
    yield Folder(links_name(name).replace("_", " ").capitalize(), links)


def _links(outcome: Outcome, links: pd.DataFrame) -> Iterator[Placemark]:
    station_heights_m = outcome.stations.set_index("id")["height_m"]
    links = links[links.geometry.notna()]
    first_m = station_heights_m[links["station"]].to_numpy(float)
    lines = _sloping(outcome.site, links.geometry.to_numpy(), first_m, links["height_m"].to_numpy())
    corners = (links["kind"] == KINDS[CORNER]).to_numpy(bool)
    lines[corners] = draped(lines[corners], outcome.site)
    places, columns = _coordinates(outcome.site, lines), ("station", "user", "kind", "budget")
    for (station, user, kind, rows), line, at in zip(
        _rows(links, *columns), lines, places, strict=True
    ):
        length = {}
        if kind == KINDS[CORNER]:
            steps_m = np.diff(shapely.get_coordinates(line, include_z=True), axis=0)
            length["Length"] = number(np.linalg.norm(steps_m, axis=1).sum(), 0, "m")
        yield Placemark(f"{station} to {user}", kind, "line", at, rows | length)


def _sloping(site: Site, lines: Array, first_m: Floats, last_m: Floats) -> Array:
    """Give lines their elevations. Walls are upright, so a path keeps one slope from end to end."""
    if not len(lines):
        return lines
    places, line = shapely.get_coordinates(lines, return_index=True)
    along_m = np.append(0, np.hypot(*np.diff(places, axis=0).T).cumsum())
    first, last = np.searchsorted(line, line), np.searchsorted(line, line, "right") - 1
    share = (along_m - along_m[first]) / np.maximum(along_m[last] - along_m[first], 1e-9)
    share[last] = 1  # Also where one end is right above the other.
    ground_m = site.ground_m(*places.T)
    ends_m = ground_m[first] + first_m[line], ground_m[last] + last_m[line]
    elevation_m = ends_m[0] + share * (ends_m[1] - ends_m[0])
    found: Array = shapely.linestrings(*places.T, elevation_m, indices=line)
    return found


def _users(outcome: Outcome, links: pd.DataFrame) -> Iterator[Placemark]:
    places = _coordinates(outcome.site, outcome.users.geometry.to_numpy(), links["height_m"])
    for (user, status, budget), at in zip(
        _rows(links, "user", "status", "budget"), places, strict=True
    ):
        yield Placemark(user, status, "point", at, {"Status": styles.USER_LABELS[status], **budget})


def _budgets(links: pd.DataFrame) -> list[dict[str, str]]:
    """Return by user the rows that its balloon shares with its link's."""
    columns = "status", "station", "kind", "length_m", "snr_db", "rate_mbps"
    return [
        {
            "Station": station,
            "Path": styles.LINK_STYLES[kind].label,
            "Length": number(length_m, 0, "m"),
            "SNR": number(snr_db, 1, "dB"),
            "Throughput": number(rate_mbps, 0, "Mbit/s"),
        }
        if status == "served"
        else {}
        for status, station, kind, length_m, snr_db, rate_mbps in _rows(links, *columns)
    ]


def _rows(table: pd.DataFrame, *columns: str) -> Iterator[tuple[Any, ...]]:
    """Unlike `itertuples`, this takes text out of Arrow a column at a time."""
    return zip(*(table[name].to_numpy(object) for name in columns), strict=True)


def _area(site: Site) -> Iterator[Placemark]:
    for at in _coordinates(site, shapely.get_rings(shapely.get_parts(site.area)), 0):
        yield Placemark("Edge", "area", "line", at, {})
