"""The feeds and the backhaul as every output shows them, and the figures of the other sheets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame
from pandas import DataFrame

from mmwgis._arrays import Array, Floats
from mmwgis._wording import counted
from mmwgis.radio.link import LIGHT_SPEED_M_S
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.backhaul.plant import demand_of, has_feeds, has_limits, trunk_scenario
from mmwgis.simulation.criterion import rain_text
from mmwgis.simulation.homes_layer import availability_text, clearance_text
from mmwgis.simulation.outcome import Layer, Look

_FEEDS = {
    "fibre": Look("Station at fibre", "#00c389"),
    "radio": Look("Fed by radio", "#ffffff"),
    "none": Look("Not fed", "#1a1a1a", served=False),
}
LOADS = {
    "light": Look("Load under 25 %", "#009e73"),
    "medium": Look("Load of 25 to 50 %", "#7b3fd4"),
    "heavy": Look("Load over 50 %", "#e4308f"),
    "spare": Look("Spare link", "#b4b9c2", served=False),
}


def feeds_layer(scenario: Scenario, feeds: GeoDataFrame) -> Layer:
    """Return the layer of what `find_feeds` gives."""
    hops, noun = feeds["hops"].astype("Int64"), "dwellings" if "dwellings" in feeds else "users"
    look = np.select([hops.isna(), hops.fillna(1) == 0], ["none", "fibre"], "radio")
    counts = {name: int((look == name).sum()) for name in _FEEDS}
    take_up, mbps = demand_of(scenario)
    figures = {
        "at_fibre": counts["fibre"],
        "by_radio": counts["radio"],
        "not_fed": counts["none"],
        "most_hops": int(hops.fillna(0).max()),
        "take_up": take_up,
        "busy_hour_mbps": mbps,
        "carried_mbps": float(feeds["carried_mbps"][feeds["fed_by"].isna()].sum()),
        f"{noun}_carried": int(feeds[noun].sum()),
        f"{noun}_refused": int(feeds[f"{noun}_refused"].sum()),
    }
    words = f"Stations: {counts['fibre']:,} at fibre"
    words += (
        f", {counts['radio']:,} fed by radio within {counted(int(figures['most_hops']), 'hop')}"
        * bool(counts["radio"])
    )
    words += f", {counts['none']:,} not fed" * bool(counts["none"]) + "."
    load = (
        f"In the busy hour they carry {figures['carried_mbps']:,.0f} Mbit/s, for "
        f"{counted(feeds[noun].sum(), noun[:-1])} of whom {100 * take_up:g} % take {mbps:g} Mbit/s."
    )
    if refused := figures.get("users_refused"):  # The homes' layer says so of dwellings.
        load += f" {refused:,} more have a link, but load or interference keeps them out."
    text = [words] * has_feeds(scenario) + [load] * has_limits(scenario)
    rows = {
        "Hops from fibre": hops,
        "Fed by": feeds["fed_by"],
        "Fibre to lay": feeds["fibre_m"].where(feeds["fibre_m"] > 0),
        "Carries": feeds["carried_mbps"],
        f"{noun.capitalize()} lost if it fails": feeds[f"{noun}_lost"],
        f"Availability {rain_text(scenario)}": feeds["availability"][hops.fillna(0) > 0].map(
            availability_text
        ),
    }
    return Layer(
        title="Feeds",
        caption=" ".join(text),
        frame=feeds,
        looks=_FEEDS if has_feeds(scenario) else {"fibre": Look("Station", "#ffffff")},
        look=pd.Series(look, feeds.index, name="feed"),
        card={"": rows},
        noun="station",
        figures=figures,
        text=text,
        of_stations=True,
    )


def load_looks(load: Floats) -> Array:
    """Return the keys in `LOADS` of links in use."""
    return np.select([load > 0.5, load >= 0.25], ["heavy", "medium"], "light")


def backhaul_layer(scenario: Scenario, links: GeoDataFrame) -> Layer:
    """Return the layer of what `find_backhaul` gives."""
    spare, load, trunk = links["spare"].to_numpy(bool), links["load"], trunk_scenario(scenario)
    look = np.where(spare, "spare", load_looks(load.to_numpy(float)))
    used, words = links[~spare], f"Backhaul: {counted(int((~spare).sum()), 'link')}"
    figures = {
        "links": len(used),
        "spare_links": int(spare.sum()),
        "length_m": float(used["length_m"].sum()),
        "most_load": None if used["load"].isna().all() else float(used["load"].max()),
    }
    if figures["most_load"] is not None:
        words += f", the busiest at {100 * figures['most_load']:.0f} % of its rate"
    words += f", and {spare.sum():,} spare." if spare.any() else "."
    own = links.reindex(
        columns=[f"{end}_{part}" for end in ("from", "to") for part in _OF_AN_END]
        + ["loss_db", "mode", "channel"]
    )

    def budget(sender: str, receiver: str) -> dict[str, pd.Series]:
        return {
            "Power": own[f"{sender}_power_dbm"],
            "Sender's gain": own[f"{sender}_gain_dbi"],
            "Loss": own["loss_db"],
            "Receiver's gain": own[f"{receiver}_gain_dbi"],
            "Received": own[f"{receiver}_received_dbm"],
            "SINR": own[f"{receiver}_sinr_db"],
        }

    return Layer(
        title="Backhaul",
        caption=words,
        frame=links,
        looks=LOADS if trunk else {"light": Look("Ideal link", "#009e73"), "spare": LOADS["spare"]},
        look=pd.Series(look, links.index, name="use"),
        card={
            "": {
                "Rate": links["rate_mbps"],
                "Carries": links["carried_mbps"],
                "Load": load.dropna().map(lambda share: f"{100 * share:.0f} %").astype(object),
                "Mode": own["mode"].astype(object),
                "Channel": own["channel"].astype("Int64"),
                "Length": links["length_m"],
                "Fresnel clearance": links["fresnel_clearance"].map(clearance_text).astype(object),
                "Fade margin": links["fade_margin_db"],
                f"Availability {rain_text(scenario)}": links["availability"]
                .dropna()
                .map(availability_text)
                .astype(object),
            },
            "Away from fibre": budget("from", "to"),
            "Towards fibre": budget("to", "from"),
        },
        noun="link",
        figures=figures,
        text=[words],
        wavelength_m=LIGHT_SPEED_M_S / ((trunk or scenario).radio.frequency_ghz * 1e9),
    )


_OF_AN_END = ("power_dbm", "gain_dbi", "received_dbm", "sinr_db")


def sector_figures(sectors: DataFrame, _: Mapping[str, Any]) -> dict[str, Any]:
    """Return the summary's `sectors`."""
    most = {f"most_{name}": float(sectors[name].max()) for name in ("load", "links")}
    return {
        "count": len(sectors),
        **{name: np.nan_to_num(own).item() for name, own in most.items()},
    }


def cost_figures(costs: DataFrame, summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return the summary's `costs`. The total is of the items that have a price."""
    total = (
        None if costs["cost"].isna().all() and len(costs) else round(float(costs["cost"].sum()), 2)
    )
    passed = summary.get("homes", {}).get("dwellings_passed")
    return {
        "total": total,
        "per_home_passed": round(total / passed, 2) if total is not None and passed else None,
        "unpriced": ", ".join(costs["item"][costs["cost"].isna()]),
    }
