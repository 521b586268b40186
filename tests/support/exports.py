"""A made-up run with known values at known places, for testing what is stored.

The area is 300 m wide and 200 m high. Measures rise from west to east, one building stands in
the middle, and there is a hole of 20 × 10 m in the south-east.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS, Transformer

from mmwgis.geometry.grid import Grid
from mmwgis.geometry.site import Site
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.outcome import Outcome
from tests.support.stages import on_site, with_site

WEST, SOUTH = 385_800, 6_671_900
CREDIT = "© Test <data> & contributors"
BUILDING = (130, 80, 170, 120)
HOLE = (260, 20, 280, 30)
BRIDGE = (50, 160, 70, 195)
STATIONS = {"A": (20.5, 180.5), "=B": (200.5, 150.5)}
USERS = {
    "007": ("served", 100.5, 180.5),
    "Süd 1": ("served", 240.5, 110.5),
    "=1+1": ("dropped", 60.5, 40.5),
    "-2": ("no_coverage", 275.5, 25.5),
    "in": ("indoors", 140.5, 110.5),
}


def made_up_outcome(macs=("su", "sdma"), crs="EPSG:32635", users=USERS, rasters=True):
    crs = CRS(crs)
    area = shapely.box(*_placed((0, 0, 300, 200)))
    grid = Grid.covering(area.bounds)
    outdoors = ~_cells(BUILDING)
    buildings = GeoDataFrame(
        {
            "id": ["b1"],
            "height_m": [20.0],
            "height_source": ["height"],
            "base_m": [0.0],
            "ground_m": [0.0],
        },
        geometry=[shapely.box(*_placed(BUILDING))],
        crs=crs,
    )
    site = Site(crs, area, area.buffer(50), grid, outdoors, buildings, 0.0, CREDIT)
    stations = _points({"id": list(STATIONS), "height_m": 6.0}, STATIONS.values(), crs)
    statuses = pd.Series([status for status, *_ in users.values()], dtype=str)
    people = {"id": pd.Series(list(users), dtype=str), "indoors": statuses == "indoors"}
    people = _points(people, [place for _, *place in users.values()], crs)
    lon, lat = Transformer.from_crs(crs, 4326, always_xy=True).transform(*area.centroid.coords[0])
    place = {"name": "Test & <town>", "center": [lat, lon], "crs": crs.name, "credit": CREDIT}
    prepared = on_site(Scenario(allocation={"macs": macs}), site)
    return Outcome(
        prepared.scenario,
        prepared.inputs,
        prepared.radio(stations),
        stations,
        people,
        {mac: _links(people, statuses, stations) for mac in macs},
        _rasters(macs, outdoors) if rasters else {},
        _summary(place, macs),
    )


def with_bridge(outcome):
    """Add a building from 10 to 40 m, over open ground and the link of user 007."""
    buildings = outcome.site.buildings
    bridge = buildings.assign(
        id="b2", base_m=10.0, height_m=40.0, geometry=[shapely.box(*_placed(BRIDGE))]
    )
    both = pd.concat([buildings, bridge.set_crs(buildings.crs)], ignore_index=True)
    return with_site(outcome, buildings=both)


def with_corner_link(outcome):
    """Serve user -2 from =B by a path of three legs and no bounce, running south at x = 290.5."""
    route = np.add([STATIONS["=B"], (290.5, 170.5), (290.5, 25.5), USERS["-2"][1:]], (WEST, SOUTH))
    links = {mac: table.copy() for mac, table in outcome.links.items()}
    for table in links.values():
        table.loc[3] = table.loc[1]
        table.loc[3, ["user", "bounces", "kind"]] = "-2", 0, "corner"
        table.loc[3, "geometry"] = shapely.LineString(route)
    return replace(outcome, links=links)


def _summary(place, macs):
    percentiles = [f"{p}_{m}" for p in ("p5", "median", "p95") for m in ("rate_mbps", "sinr_db")]
    scheme = dict.fromkeys(percentiles, 10.0) | {"p5_sinr_db": np.nan, "los_share": 0.5}
    scheme |= {"coverage": np.float64(0.5), "mean_rate_mbps": 617.0}
    scheme |= {"served_users": np.int64(2), "dropped_users": 1, "uncovered_users": 1}
    shares = ("courtyard_share", "covered_share", "los_share", "share_100_mbps", "share_1_gbps")
    heights = {"median_height_m": 20.0, "max_height_m": 20.0, "default_height_count": 0}
    return {
        "site": place,
        "buildings": {"count": 1, **heights},
        "stations": 2,
        "users": 4,
        "users_indoors": 1,
        "macs": dict.fromkeys(macs, scheme),
        "area": {"outdoor_m2": 58_400.0, **dict.fromkeys(shares, 0.5)},
        "warnings": [],
    }


def _placed(box):
    return np.add(box, (WEST, SOUTH, WEST, SOUTH))


def _cells(box):
    west, south, east, north = box
    cells = np.zeros((200, 300), dtype=bool)
    cells[200 - north : 200 - south, west:east] = True
    return cells


def _points(columns, places, crs):
    points = [shapely.Point(WEST + x, SOUTH + y) for x, y in places]
    return GeoDataFrame(columns, geometry=points, crs=crs)


def _links(users, statuses, stations):
    served = (statuses == "served").to_numpy()
    rows = np.flatnonzero(served)
    links = pd.DataFrame({"user": users["id"], "status": statuses})
    links["station"] = pd.Series(stations["id"].to_numpy()[rows], index=rows, dtype=str)
    links["bounces"] = pd.Series(rows, index=rows, dtype=float)
    values = {"length_m": 80.126456, "snr_db": 30.123456, "sinr_db": -2.5, "rate_mbps": 1234.56789}
    values |= {"intra_dbm": np.nan, "inter_dbm": -90.0, "power_dbm": 15.0, "air_time": 1.0}
    values |= {"station_gain_dbi": 25.0, "user_gain_dbi": 25.0, "loss_db": 106.0}
    for name, value in values.items():
        links[name] = np.where(served, value, np.nan)
    links.loc[~served & (statuses != "indoors"), "rate_mbps"] = 0.0
    links["kind"] = links["bounces"].map({0: "los", 1: "reflected"})
    lines = [None] * len(users)
    for row in rows:
        start, end = stations.geometry[row].coords[0], users.geometry[row].coords[0]
        lines[row] = shapely.LineString([start, *[(end[0], start[1])] * row, end])
    return GeoDataFrame(links, geometry=lines, crs=users.crs)


def _rasters(macs, outdoors):
    hole = _cells(HOLE)
    eastward = np.tile(np.arange(300) / 300, (200, 1))
    decibels = np.where(outdoors & ~hole, -10 + 60 * eastward, np.nan).astype(np.float32)
    rates = np.where(outdoors, np.where(hole, 0, 1 + 4400 * eastward), np.nan).astype(np.float32)
    halves = np.where(hole, 0, 1 + (eastward >= 0.5))
    rasters = {
        "snr_db": decibels,
        "los": np.where(outdoors, halves, 255).astype(np.uint8),
        "best_server": np.where(outdoors, halves, -1).astype(np.int32),
    }
    for mac in macs:
        for kind in ("", "allocated_"):
            rasters |= {f"{mac}_{kind}sinr_db": decibels, f"{mac}_{kind}rate_mbps": rates}
    return rasters


def snapshot(folder):
    """Return every file's bytes, and None for every folder, by relative path."""
    return {
        path.relative_to(folder).as_posix(): None if path.is_dir() else path.read_bytes()
        for path in folder.rglob("*")
    }
