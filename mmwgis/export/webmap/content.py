"""Everything the page shows, as one JSON text: the city, stations, users and links as columns."""

import json
import math
from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Ints
from mmwgis._wording import indoors_caution, real_first, scheme_label
from mmwgis.allocation.schemes import SCHEMES, leading_scheme
from mmwgis.export import styles
from mmwgis.export.documents.facts import file_name
from mmwgis.export.layers import CardRow, card_rows, dimension, has_links, profiles, tally
from mmwgis.export.sectors import wedges_of
from mmwgis.export.styles import LOS_KIND, USERS, link_kinds, run_caption, site_title
from mmwgis.export.webmap import shapes
from mmwgis.export.webmap.findings import plan_goal, with_finding_layers
from mmwgis.export.webmap.heatmaps import pack_heatmaps
from mmwgis.radio.equipment import user_terminal
from mmwgis.radio.link import LIGHT_SPEED_M_S
from mmwgis.radio.losses import caveat
from mmwgis.scenario.values import HIDDEN
from mmwgis.simulation.outcome import Layer, Outcome
from mmwgis.simulation.rasters import AREA_SHARES

MOST_BYTES = 23_000_000
"""With Leaflet and our scripts the page stays under 25 MB."""

_COLOURS = (
    "GROUND", "BUILDING", "BUILDING_EDGE", "RAISED_EDGE", "TREE", "AREA_EDGE", "NO_LINK",
    "STATION", "STATION_EDGE", "USERS", "SERVERS",
)  # fmt: skip
MOST_USERS = 15_000
MOST_PROFILES = 15_000

_STATION_COLUMNS = ("height_m", "power_dbm", "azimuth_deg", "tilt_deg", "sectors", "max_beams")
_LINK_COLUMNS = (
    "bounces", "length_m", "snr_db", "sinr_db", "rate_mbps", "intra_dbm", "inter_dbm",
    "power_dbm", "air_time", "station_gain_dbi", "user_gain_dbi", "loss_db",
)  # fmt: skip


def page_content(outcome: Outcome) -> str:
    """Return the content of a run's own page, with its heatmaps as fine as they fit."""
    outcome = with_finding_layers(outcome)
    content = without_heatmaps(outcome)
    if goal := plan_goal(outcome):
        content["layers"]["plan"]["lead"] = goal
    if outcome.leading_layers:
        content["opening"]["raster"] = None
    other_notes, text = content.pop("notes"), to_json(content)
    heatmaps, notes = pack_heatmaps(outcome, max(MOST_BYTES - len(text), MOST_BYTES // 10))
    rest = to_json({"heatmaps": heatmaps, "notes": notes + other_notes})
    return f"{text[:-1]},{rest[1:]}"


def without_heatmaps(outcome: Outcome) -> dict[str, Any]:
    """Return all of a page's content but `heatmaps`."""
    city, city_notes = _city(outcome)
    network, network_notes = pack_network(outcome)
    radio, mac = outcome.scenario.radio, leading_scheme(outcome.links)
    opening = styles.opening_raster(outcome, mac)
    return {
        "title": site_title(outcome),
        "caption": run_caption(outcome),
        "credit": outcome.site.credit,
        "tiles": None if HIDDEN in str(tiles := outcome.scenario.map.tiles) else tiles,
        "caveat": caveat(outcome.scenario),
        "noise_dbm": user_terminal(outcome.scenario).noise_dbm,
        "wavelength_m": LIGHT_SPEED_M_S / (radio.frequency_ghz * 1e9),
        "opening": {"mac": mac, "raster": opening and opening.name, "box": view_box(outcome)},
        "shares": area_shares(outcome),
        "warnings": list(outcome.summary["warnings"]),
        "colours": {name.lower(): getattr(styles, name) for name in _COLOURS},
        "statuses": styles.USER_LABELS,
        "kinds": {kind: style._asdict() for kind, style in styles.link_kinds(outcome).items()},
        "caution": indoors_caution(outcome.summary["users"], outcome.summary["users_indoors"]),
        **city,
        **network,
        "notes": network_notes + city_notes,
    }


def area_shares(outcome: Outcome) -> list[tuple[str, float | None]]:
    """Return the shares of the open ground, each with its label."""
    shares = figures(outcome.summary["area"])
    labels = {name: share.label for name, share in AREA_SHARES.items()}
    labels["courtyard_share"] = "In closed courtyards"
    return [(label, shares.get(name)) for name, label in labels.items()]


def view_box(outcome: Outcome) -> list[float]:
    """Return the opening view's edges, in metres east and south of the grid's corner."""
    west, south, east, north = styles.view_bounds(outcome)
    left, _, _, top = outcome.site.grid.bounds
    return [west - left, top - north, east - left, top - south]


def to_json(content: dict[str, Any]) -> str:
    """Return JSON that can stand inside a script element, whatever text it holds."""
    return json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _city(outcome: Outcome) -> tuple[dict[str, Any], list[str]]:
    site = outcome.site
    footprints = site.buildings.geometry.to_numpy()
    footprints, rows, notes = shapes.lighten(footprints, "buildings", shapes.MOST_VERTICES)
    crowns = np.empty(0, object) if site.trees is None else site.trees.geometry.to_numpy()
    crowns, _, tree_notes = shapes.lighten(crowns, "trees", shapes.MOST_VERTICES // 3)
    buildings = site.buildings.iloc[rows]
    city = {
        "placement": shapes.placement(site),
        "area": shapes.polygons(np.array([site.area]), site.grid),
        "unknown": shapes.polygons(shapely.get_parts(site.unknown), site.grid),
        "trees": shapes.polygons(crowns, site.grid),
        "buildings": {
            **shapes.polygons(footprints, site.grid),
            "height_m": numbers(buildings["height_m"], 1),
            "base_m": numbers(buildings["base_m"], 1),
            "overhead": styles.overhead(outcome)[rows].astype(int).tolist(),
            "assumed": (buildings["height_source"] == "default").astype(int).tolist(),
            "features": {
                name: pd.Index(layer.frame["id"]).get_indexer(buildings["id"]).tolist()
                for name, layer in outcome.layers.items()
                if layer.spots
            },
        },
    }
    notes += ["Hatched ground is unknown: the footprints do not reach it."] * bool(site.unknown)
    return city, notes + tree_notes


def pack_network(outcome: Outcome) -> tuple[dict[str, Any], list[str]]:
    """Return the stations, users and schemes, and notes on what is not drawn in full."""
    count = len(outcome.users)
    rows = np.linspace(0, count - 1, min(count, MOST_USERS)).round().astype(np.int64)
    wedges = wedges_of(outcome)
    network = {
        "sectors": {
            **shapes.lines(wedges.exterior.to_numpy(), outcome.site.grid),
            "station": _station_rows(outcome, wedges["station"]).tolist(),
        },
        "layers": {name: _layer(outcome, layer) for name, layer in outcome.layers.items()},
        "stations": _stations(outcome),
        "users": _users(outcome.users.iloc[rows], outcome),
        "schemes": {mac: _scheme(outcome, mac, rows) for mac in chain(*real_first(outcome.links))},
    }
    notes = []
    if outcome.scenario.tracing.paths is not None:
        notes += ["Imported paths reach only the users, so there are no heatmaps."]
    if len(rows) < count:
        notes += [f"{len(rows):,} of {count:,} users are drawn. Figures and loads count them all."]
    notes += [
        f"Height profiles are left out, since there are over {MOST_PROFILES:,} {name}."
        for name, layer in outcome.layers.items()
        if "path" in layer.frame and len(layer.frame) > MOST_PROFILES
    ]
    if any(map(_lacks_bounce_points, outcome.links.values())):
        notes += ["Reflected paths that came without their bounce points are drawn straight."]
    return network, notes


def numbers(column: Any, decimals: int = 2) -> list[float | None]:
    """Return a column rounded for JSON, which has only null for what is missing or infinite."""
    values = pd.Series(column).to_numpy(float, na_value=np.nan).round(decimals)
    return [value if math.isfinite(value) else None for value in values.tolist()]


def figures(section: Mapping[str, Any]) -> dict[str, float | None]:
    """Return the numbers in a section of the summary."""
    names = [name for name, value in section.items() if isinstance(value, float | int | np.number)]
    return dict(zip(names, numbers([section[name] for name in names], 6), strict=True))


def _lacks_bounce_points(links: GeoDataFrame) -> bool:
    bounces = links["bounces"].to_numpy(float, na_value=np.nan)
    return bool((links.count_coordinates().to_numpy() < bounces + 2).any())


def _points(frame: GeoDataFrame, outcome: Outcome) -> dict[str, Any]:
    x_m, y_m = (shapes.points_cm(frame.geometry.to_numpy(), outcome.site.grid).T / 100).tolist()
    return {"id": [str(name) for name in frame["id"]], "x": x_m, "y": y_m}


def _users(users: GeoDataFrame, outcome: Outcome) -> dict[str, Any]:
    own = {"height_m": numbers(users["height_m"])} if "height_m" in users else {}
    return _points(users, outcome) | own


def _stations(outcome: Outcome) -> dict[str, Any]:
    stations = outcome.stations
    packed = _points(stations, outcome)
    packed |= {name: numbers(stations[name]) for name in _STATION_COLUMNS if name in stations}
    own = stations["antenna"] if "antenna" in stations else [None] * len(stations)
    names = (name if isinstance(name, str) else outcome.scenario.stations.antenna for name in own)
    packed["antenna"] = list(map(file_name, names))
    return packed


def _station_rows(outcome: Outcome, ids: pd.Series) -> Ints:
    rows = {name: row for row, name in enumerate(outcome.stations["id"])}
    return np.array([rows.get(name, -1) for name in ids], np.int64)


def _layer(outcome: Outcome, layer: Layer) -> dict[str, Any]:
    frame, grid, kind = layer.frame, outcome.site.grid, dimension(layer)
    looks = zip(layer.looks.values(), numbers(tally(layer)["weight"]), strict=True)
    spots = frame.representative_point()
    if layer.of_stations:  # A line is a station's move, and ends where it stands.
        spots = shapely.get_point(frame.geometry, -1).fillna(spots)
    packed = {
        **_points(frame.set_geometry(spots), outcome),
        "title": layer.title,
        "caption": layer.caption,
        "noun": layer.noun,
        "wavelength_m": layer.wavelength_m,
        "headline": next(iter(layer.headlines), None),
        "looks": [{**look._asdict(), "weight": weight} for look, weight in looks],
        "look": pd.Index(list(layer.looks)).get_indexer(layer.look).tolist(),
        "card": list(map(_card_row, card_rows(layer))),
        "by_station": {
            name.replace("_", " ").capitalize(): numbers(
                values.reindex(outcome.stations["id"], fill_value=0)
            )
            for name, values in layer.by_station.items()
        },
    }
    if layer.of_stations:
        packed["rings"] = _station_rows(outcome, frame["id"]).tolist()
    if kind == 2:
        packed["polygons"] = shapes.polygons(frame.geometry.to_numpy(), grid)
    elif kind == 1:
        lines, owners = shapely.get_parts(frame.geometry.to_numpy(), return_index=True)
        packed["strokes"] = {"lines": shapes.lines(lines, grid), "owners": owners.tolist()}
    if "path" in frame:
        found = profiles(frame, outcome.site) if 0 < len(frame) <= MOST_PROFILES else []
        packed["profile"] = [
            one and {name: part.round(1).tolist() for name, part in one._asdict().items()}
            for one in found
        ]
    if has_links(layer):
        packed |= {
            "station": _station_rows(outcome, frame["station"]).tolist(),
            "kind": frame["kind"].fillna("").tolist(),
            "lines": shapes.lines(frame["path"].to_numpy(), grid),
        }
    return packed


def _card_row(row: CardRow) -> dict[str, Any]:
    """Text goes as numbers into a list of `words`, since most of it repeats."""
    if row.decimals is not None:
        return row._asdict() | {"values": numbers(row.values, row.decimals)}
    codes, words = pd.factorize(row.values)
    return row._asdict() | {"values": codes.tolist(), "words": list(map(str, words))}


def _scheme(outcome: Outcome, mac: str, rows: Ints) -> dict[str, Any]:
    links = outcome.links[mac]
    served = (links["status"] == "served").to_numpy(bool)
    station = _station_rows(outcome, links["station"])
    shown = links.iloc[rows]
    losses = [name for name in links.columns if name.endswith("_loss_db")]
    columns = [name for name in (*_LINK_COLUMNS, *losses) if name in links]
    statuses, kinds = list(USERS), list(link_kinds(outcome))
    return {
        "label": scheme_label(mac),
        "about": SCHEMES[mac].about,
        "shared": SCHEMES[mac].shared,
        "summary": figures(outcome.summary["macs"][mac]),
        "counts": {
            **{status: int((links["status"] == status).sum()) for status in statuses},
            **{kind: int((links["kind"] == kind).sum()) for kind in kinds},
            "nlos": int((links["kind"][served] != LOS_KIND).sum()),
        },
        "kind": pd.Index(kinds).get_indexer(shown["kind"]).tolist(),
        "status": [statuses.index(status) for status in shown["status"]],
        "station": station[rows].tolist(),
        "losses": losses,
        "budget": {name: numbers(shown[name], 5 if name == "air_time" else 2) for name in columns},
        "lines": shapes.lines(shown.geometry.to_numpy(), outcome.site.grid),
        "load": _load(links[served], station[served], len(outcome.stations)),
    }


def _load(served: GeoDataFrame, station: Ints, count: int) -> dict[str, Any]:
    direct = (served["kind"] == LOS_KIND).to_numpy(bool)
    return {
        "users": np.bincount(station, minlength=count).tolist(),
        "los": np.bincount(station[direct], minlength=count).tolist(),
        "rate_mbps": numbers(np.bincount(station, served["rate_mbps"].to_numpy(float), count)),
    }
