"""The figures of `summary.json`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Floats
from mmwgis.deploy.streets import courtyard_share
from mmwgis.geometry.crs import crs_name
from mmwgis.geometry.site import Site
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.rasters import AREA_SHARES
from mmwgis.tracing.paths import KINDS, LOS

_PERCENTILES = {"p5": 5, "median": 50, "p95": 95}


def summarise(
    scenario: Scenario,
    site: Site,
    stations: GeoDataFrame,
    users: GeoDataFrame,
    links: Mapping[str, GeoDataFrame],
    area_shares: Mapping[str, float | None],
) -> dict[str, Any]:
    """Return the summary, less its format version and warnings."""
    buildings = site.whole_buildings
    heights_m = buildings["height_m"]
    indoors = int(users["indoors"].sum())
    unknown_m2 = round(site.whole_area.area - site.area.area)
    wanted = [name for name, share in AREA_SHARES.items() if share.wanted(scenario)]
    return {
        "site": {
            "name": scenario.site.name,
            "center": list(site.center),
            "crs": crs_name(site.crs),
            "credit": site.credit,
        },
        "buildings": {
            "count": len(heights_m),
            "median_height_m": float(heights_m.median()),
            "max_height_m": float(heights_m.max()),
            "default_height_count": int((buildings["height_source"] == "default").sum()),
        },
        "stations": len(stations),
        "users": len(users) - indoors,
        "users_indoors": indoors,
        "macs": {mac: scheme_figures(table) for mac, table in links.items()},
        "area": {
            "outdoor_m2": float(np.count_nonzero(site.outdoors)) * site.grid.cell_m**2,
            **({"unknown_m2": unknown_m2} if unknown_m2 else {}),
            "courtyard_share": courtyard_share(site),
            **{name: area_shares.get(name) for name in wanted},
        },
    }


def scheme_figures(links: GeoDataFrame) -> dict[str, float | None]:
    """Return one scheme's figures over all outdoor users, served or not."""
    outdoors = (links["status"] != "indoors").to_numpy()
    status = links["status"].to_numpy()[outdoors]
    served = status == "served"
    rate_mbps = links["rate_mbps"].to_numpy()[outdoors]
    sinr_db = np.where(served, links["sinr_db"].to_numpy()[outdoors], -np.inf)
    return {
        "coverage": _mean(served),
        "mean_rate_mbps": _mean(rate_mbps),
        **{f"{name}_rate_mbps": _percentile(rate_mbps, at) for name, at in _PERCENTILES.items()},
        **{f"{name}_sinr_db": _percentile(sinr_db, at) for name, at in _PERCENTILES.items()},
        "los_share": _mean(links["kind"].dropna().to_numpy() == KINDS[LOS]),
        "served_users": int(served.sum()),
        "dropped_users": int((status == "dropped").sum()),
        "uncovered_users": int((status == "no_coverage").sum()),
    }


def _mean(values: Array) -> float | None:
    return float(values.mean()) if len(values) else None


def _percentile(values: Floats, percent: float) -> float | None:
    """Return a percentile, or None where it falls among users with no link."""
    with np.errstate(invalid="ignore"):
        value = np.percentile(values, percent) if len(values) else np.nan
    return float(value) if np.isfinite(value) else None
