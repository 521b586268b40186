"""Stations, users and links for the page, as columns of plain values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from mmwgis._arrays import Ints
from mmwgis.allocation.schemes import SCHEMES
from mmwgis.export.styles import LOS_KIND, USERS, link_kinds
from mmwgis.export.webmap import shapes
from mmwgis.simulation.outcome import Outcome

MOST_USERS = 15_000

_STATION_COLUMNS = ("height_m", "power_dbm", "azimuth_deg", "tilt_deg", "sectors", "max_beams")
_LINK_COLUMNS = (
    "bounces", "length_m", "snr_db", "sinr_db", "rate_mbps", "intra_dbm", "inter_dbm",
    "power_dbm", "air_time", "station_gain_dbi", "user_gain_dbi", "loss_db",
)  # fmt: skip


def pack_network(outcome: Outcome) -> tuple[dict[str, Any], list[str]]:
    """Return the stations, users and schemes, and notes on what is not drawn in full."""
    count = len(outcome.users)
    rows = np.linspace(0, count - 1, min(count, MOST_USERS)).round().astype(np.int64)
    network = {
        "stations": _stations(outcome),
        "users": _points(outcome.users.iloc[rows], outcome),
        "schemes": {mac: _scheme(outcome, mac, rows) for mac in outcome.links},
    }
    notes = []
    if len(rows) < count:
        notes += [f"{len(rows):,} of {count:,} users are drawn. Figures and loads count them all."]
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


def _stations(outcome: Outcome) -> dict[str, Any]:
    stations = outcome.stations
    packed = _points(stations, outcome)
    packed |= {name: numbers(stations[name]) for name in _STATION_COLUMNS if name in stations}
    own = stations["antenna"] if "antenna" in stations else [None] * len(stations)
    names = (name if isinstance(name, str) else outcome.scenario.stations.antenna for name in own)
    # A pattern file's folder is nobody else's business once the page is mailed.
    packed["antenna"] = [name.replace("\\", "/").rpartition("/")[2] for name in names]
    return packed


def _scheme(outcome: Outcome, mac: str, rows: Ints) -> dict[str, Any]:
    links = outcome.links[mac]
    served = (links["status"] == "served").to_numpy(bool)
    station_rows = {name: row for row, name in enumerate(outcome.stations["id"])}
    station = np.array([station_rows.get(name, -1) for name in links["station"]], np.int64)
    shown = links.iloc[rows]
    losses = [name for name in links.columns if name.endswith("_loss_db")]
    columns = [name for name in (*_LINK_COLUMNS, *losses) if name in links]
    statuses, kinds = list(USERS), list(link_kinds(outcome))
    return {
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
