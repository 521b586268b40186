"""Everything the page shows, as one JSON text."""

import json
from typing import Any

import numpy as np

from mmwgis.allocation.schemes import leading_scheme
from mmwgis.export import styles
from mmwgis.export.styles import run_caption, site_title
from mmwgis.export.webmap import shapes
from mmwgis.export.webmap.heatmaps import pack_heatmaps
from mmwgis.export.webmap.network import figures, numbers, pack_network
from mmwgis.radio.link import noise_dbm
from mmwgis.radio.losses import caveat
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.rasters import AREA_SHARES

MOST_BYTES = 23_000_000
"""With Leaflet and our scripts the page stays under 25 MB."""

_COLOURS = (
    "GROUND", "BUILDING", "BUILDING_EDGE", "RAISED_EDGE", "TREE", "AREA_EDGE", "NO_LINK",
    "STATION", "STATION_EDGE", "USERS", "SERVERS",
)  # fmt: skip


def page_content(outcome: Outcome) -> str:
    """Return JSON that can stand inside a script element, whatever text it holds."""
    city, city_notes = _city(outcome)
    network, network_notes = pack_network(outcome)
    radio, mac = outcome.scenario.radio, leading_scheme(outcome.links)
    shares = figures(outcome.summary["area"])
    labels = {name: share.label for name, share in AREA_SHARES.items()}
    labels["courtyard_share"] = "In closed courtyards"
    content = {
        "title": site_title(outcome),
        "caption": run_caption(outcome),
        "credit": outcome.site.credit,
        "tiles": outcome.scenario.map.tiles,
        "caveat": caveat(outcome.scenario),
        "noise_dbm": float(noise_dbm(radio.bandwidth_mhz, radio.noise_figure_db)),
        "opening": {"mac": mac, "group": styles.opening_group(outcome, mac)},
        "shares": [(label, shares.get(name)) for name, label in labels.items()],
        "warnings": list(outcome.summary["warnings"]),
        "colours": {name.lower(): getattr(styles, name) for name in _COLOURS},
        "statuses": styles.USER_LABELS,
        "kinds": {kind: style._asdict() for kind, style in styles.link_kinds(outcome).items()},
        **city,
        **network,
    }
    room_bytes = max(MOST_BYTES - len(_json(content)), MOST_BYTES // 10)
    heatmaps, heatmap_notes = pack_heatmaps(outcome, room_bytes)
    notes = heatmap_notes + network_notes + city_notes
    return _json(content | {"heatmaps": heatmaps, "notes": notes})


def _json(content: dict[str, Any]) -> str:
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
        "trees": shapes.polygons(crowns, site.grid),
        "buildings": {
            **shapes.polygons(footprints, site.grid),
            "height_m": numbers(buildings["height_m"], 1),
            "base_m": numbers(buildings["base_m"], 1),
            "overhead": styles.overhead(outcome)[rows].astype(int).tolist(),
            "assumed": (buildings["height_source"] == "default").astype(int).tolist(),
        },
    }
    return city, notes + tree_notes
