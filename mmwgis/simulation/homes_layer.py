"""The homes as every output shows them: their colours, their cards and their figures."""

import math
from typing import Any

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from mmwgis._wording import counted, percent
from mmwgis.readers.homes import NETWORK_COLUMNS, SHEET_COLUMNS
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.criterion import criterion_text, rain_text
from mmwgis.simulation.outcome import Layer, Look
from mmwgis.tracing.paths import CORNER, KINDS, LOS

USUAL_CLEARANCE = 0.6
REASONS = {
    "blocked": ("blocked", "blocked"),
    "too far": ("too_far", "too far"),
    "rain": ("rain", "lost to rain"),
    "no free": ("no_spot", "with no place for an antenna"),
    "not fed": ("not_fed", "reached only by stations that are not fed"),
    "full": ("full", "with no room in the network"),
    "interference": ("interference", "lost to interference"),
}
"""By how a `reason` begins, its key in the summary and its words."""
SERVICES = {
    "direct": Look("Passed, direct link", "#0072b2"),
    "indirect": Look("Passed, indirect link", "#8fd0f5"),
    "weak": Look("Link not good enough", "#f2b84b", served=False),
    "none": Look("No link", "#474d57", served=False),
}
_ADVICE = {
    "reflected": "The antenna points at the wall that reflects. The profile follows the path, "
    "unfolded.",
    "corner": "The antenna points at a corner. The level is an estimate, so survey this one first.",
}


def _availability(homes: GeoDataFrame) -> pd.Series:
    """Return each home's from fibre on or, without a network, that of its own link."""
    return homes["end_to_end_availability"].fillna(homes["availability"])


def _figures(scenario: Scenario, homes: GeoDataFrame) -> dict[str, Any]:
    """Return the summary's `homes`. Shares are of all dwellings."""
    dwellings, passed = homes["dwellings"].to_numpy(), homes["passed"].to_numpy(bool)
    busy_mbps = homes["busy_hour_mbps"].dropna()
    availability = _availability(homes)[passed].dropna()
    plan = scenario.plan
    asked_mbps = plan.min_rate_mbps * (plan.min_snr_db is None and plan.min_rsrp_dbm is None)

    def share(rows: Any) -> float:
        return float(dwellings[passed & np.asarray(rows, bool)].sum() / dwellings.sum())

    return {
        "mount": scenario.homes.mount,
        "criterion": criterion_text(scenario),
        "buildings": len(homes),
        "buildings_passed": int(passed.sum()),
        "dwellings": int(dwellings.sum()),
        "dwellings_passed": int(dwellings[passed].sum()),
        "passed_share": share(passed),
        "los_share": share(homes["kind"].isin([KINDS[LOS]])),
        "clear_share": share(homes["fresnel_clearance"] >= USUAL_CLEARANCE),
        "corner_share": share(homes["kind"].isin([KINDS[CORNER]])),
        "rain_001_mm_h": float(scenario.air.rain_001_mm_h),
        "median_busy_hour_mbps": None if busy_mbps.empty else float(busy_mbps.median()),
        "least_availability": None if availability.empty else float(availability.min()),
        "dwellings_with_slower_feed": int(
            dwellings[homes["end_to_end_rate_mbps"] < asked_mbps].sum()
        ),
        "not_passed": {
            key: int(dwellings[rows].sum())
            for reason, (key, _) in REASONS.items()
            for rows in [homes["reason"].astype(object).fillna("").str.startswith(reason)]
        },
        "dwellings_with_taller_mast": int(dwellings[~passed & homes["mast_m"].notna()].sum()),
    }


def clearance_text(clearance: float) -> str:
    """Return how much of the Fresnel zone is free."""
    return "Whole zone" if clearance >= 1 else f"{int(100 * clearance)} %"


def availability_text(share: float) -> str:
    """Return an availability, rounded down so that it promises no more than there is."""
    return "Under 99 %" if share < 0.99 else f"{math.floor(1e5 * share + 1e-6) / 1e3:g} %"


def _shortfall(figures: dict[str, Any], max_mast_m: float) -> list[str]:
    words = [own for _, own in REASONS.values()]
    counts = zip(figures["not_passed"].values(), words, strict=True)
    if not (parts := [f"{count:,} {word}" for count, word in counts if count]):
        return []
    text = f"Dwellings not passed: {', '.join(parts)}."
    if taller := figures["dwellings_with_taller_mast"]:
        text += f" A mast of up to {max_mast_m:g} m would pass {taller:,} of them."
    return [text]


def homes_layer(scenario: Scenario, homes: GeoDataFrame) -> Layer:
    """Return the layer of a `HomeSurvey.table`, or of an earlier format's with fewer columns."""
    frame, homes = homes, homes.reindex(columns=[*SHEET_COLUMNS, *NETWORK_COLUMNS])
    figures, passed, kind = _figures(scenario, homes), homes["passed"].to_numpy(bool), homes["kind"]
    cases = [passed & kind.isin([KINDS[LOS]]), passed, homes["station"].notna()]
    share, direct, clear, corners = (
        percent(figures[f"{name}_share"]) for name in ("passed", "los", "clear", "corner")
    )
    dwellings, mount = counted(figures["dwellings"], "dwelling"), figures["mount"]
    rule = f"A home is passed if a spot on its {mount} gets {figures['criterion']}."
    estimates = f"{corners} are passed round a corner, where levels are estimates."
    clearance = homes["fresnel_clearance"].dropna()
    all_clear = scenario.homes.min_clearance >= USUAL_CLEARANCE
    shortfall = _shortfall(figures, scenario.homes.max_mast_m)
    capped = figures["dwellings_with_slower_feed"]
    slower = [
        f"Slower backhaul or fibre keeps {counted(capped, 'dwelling')} under that rate, at "
        f"{homes['end_to_end_rate_mbps'].min():,.0f} Mbit/s or more."
    ] * bool(capped)
    headlines = [
        (direct, "of all dwellings passed in line of sight"),
        (clear, "of all passed with 60 % Fresnel clearance"),
    ]
    availability = _availability(homes)
    if (all_clear or "busy_hour_mbps" in frame) and (shares := availability[passed].dropna()).any():
        rate_mbps, when = figures["median_busy_hour_mbps"], " in the busy hour"
        if rate_mbps is None:
            rate_mbps, when = homes["rate_mbps"][passed].median(), ", alone"
        way = " over all hops from fibre" * bool(scenario.backhaul.radio)
        headlines = [
            (f"{rate_mbps:,.0f} Mbit/s", f"for the median home{when}"),
            (availability_text(shares.min()), f"least availability{way}, {rain_text(scenario)}"),
        ]
    service = "; ".join(f"{value} {words}" for value, words in headlines)
    return Layer(
        title="Homes passed",
        caption=" ".join([rule, *slower, *[estimates] * bool(figures["corner_share"]), *shortfall]),
        frame=frame,
        looks=SERVICES,
        look=pd.Series(np.select(cases, list(SERVICES)[:-1], "none"), homes.index, name="service"),
        card={
            "": {
                "": homes["reason"].dropna().map(lambda text: text[0].upper() + text[1:]),
                "Downlink, alone": homes["rate_mbps"].where(kind.notna()),
                "Uplink, alone": homes["uplink_rate_mbps"].where(kind.notna()),
                "From fibre, alone": homes["end_to_end_rate_mbps"],
                "In the busy hour": homes["busy_hour_mbps"],
                "Mode": homes["mode"],
                "Dwellings": homes["dwellings"],
                "Received": homes["received_power_dbm"],
                "SNR": homes["snr_db"],
                "SINR": homes["sinr_db"],
                "Fade margin": homes["fade_margin_db"],
                f"Availability {rain_text(scenario)}": availability.dropna().map(availability_text),
                "Length": homes["length_m"],
                "Fresnel clearance": clearance.map(clearance_text),
            },
            "Mounting": {
                "Latitude": homes["lat"],
                "Longitude": homes["lon"],
                "Above ground": homes["height_m"],
                "Mast": homes["mast_m"].where(passed),
                "Station's sector": homes["sector"],
                "Azimuth, true": homes["azimuth_deg"],
                "Elevation": homes["elevation_deg"],
                "Second choice": homes["second_station"],
                "Its azimuth": homes["second_azimuth_deg"],
                "": kind.map(_ADVICE),
            },
        },
        noun="building",
        weight="dwellings",
        spots="Mounting spots",
        figures=figures,
        headlines=[(share, f"of {dwellings} passed"), *headlines],
        text=[
            f"Homes passed, on the {mount}: {figures['dwellings_passed']:,} of {dwellings} "
            f"({share}), in {passed.sum():,} of {counted(len(homes), 'building')}.",
            f"They get {figures['criterion']}.",
            *(f"{words} backhaul.min_rate_mbps rules out slow links." for words in slower),
            *[
                f"Of all dwellings, {direct} are passed in line of sight, and {clear} with 60 % "
                "Fresnel clearance."
            ]
            * (not all_clear),
            *([f"{estimates} --los-only leaves those out."] if figures["corner_share"] else []),
            *[f"{service}."] * (all_clear and bool(passed.any())),
            *shortfall,
        ],
        by_station={"dwellings_passed": homes[passed].groupby("station")["dwellings"].sum()},
    )
