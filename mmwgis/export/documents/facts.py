"""What the documents say of a run: its stations, holes, main figures and assumptions."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._wording import (
    RSRP_SHARES,
    counted,
    indoors_caution,
    plan_caveats,
    real_first,
    scheme_label,
)
from mmwgis.allocation.schemes import leading_scheme
from mmwgis.deploy.streets import blocks_of
from mmwgis.export.layers import station_sheet
from mmwgis.export.markup import render
from mmwgis.export.run_layers import coverage_holes, loaded_stations
from mmwgis.export.styles import run_caption, site_title
from mmwgis.export.summary import portable_summary
from mmwgis.geometry.crs import with_degrees
from mmwgis.geometry.site import Site
from mmwgis.radio.equipment import UNLIMITED_BEAMS, antenna_names, station_mounts
from mmwgis.radio.link import to_db
from mmwgis.radio.losses import caveat, to_homes
from mmwgis.scenario.load import street_kind
from mmwgis.simulation.backhaul.plant import demand_of, has_limits
from mmwgis.simulation.outcome import Outcome

_STRIP_ROWS = 256


class Table(NamedTuple):
    """Cells of text. The first `words` columns are set flush left, and the rest are numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1


def number(value: Any, decimals: int = 0, unit: str = "") -> str:
    """Return a rounded number, or a dash where there is none."""
    if pd.isna(value) or not np.isfinite(value):
        return "–"
    return f"{value:z,.{decimals}f} {unit}".replace("-", "−").strip()


def percent(share: Any) -> str:
    """Return a share as a percentage."""
    return number(None if share is None else 100 * share, 1, "%")


def file_name(text: object) -> str:
    """Return a file's name without its folder, which is no business of a document's readers."""
    return re.split(r"[/\\]", str(text))[-1]


def station_table(outcome: Outcome) -> GeoDataFrame:
    """Return the stations as they ran, with their loads and the area that each serves best.

    `sectors`, `azimuth_deg` and `tilt_deg` are missing where the antenna turns to every beam.
    """
    settings, stations, radio = outcome.scenario.stations, outcome.stations, outcome.radio
    mounted = radio.has_sectors
    mounts = station_mounts(settings, outcome.site, stations)
    table = loaded_stations(outcome, station_sheet(outcome)).assign(
        antenna=antenna_names(settings, stations).map(file_name),
        power_dbm=to_db(radio.power_mw),
        **{name: np.where(mounted, values, np.nan) for name, values in mounts.items()},
    )
    if (server := outcome.rasters.get("best_server")) is not None:
        cells = sum(
            np.bincount(server[top : top + _STRIP_ROWS].ravel().clip(0), minlength=len(table) + 1)
            for top in range(0, len(server), _STRIP_ROWS)
        )
        table["area_served_m2"] = np.asarray(cells)[1:] * outcome.site.grid.cell_m**2
    for layer in outcome.layers.values():
        for name, values in layer.by_station.items():
            table[name] = values.reindex(table["id"], fill_value=0).to_numpy()
    return with_degrees(table)


def hole_table(outcome: Outcome) -> GeoDataFrame:
    """Return the holes, largest first, each with a `spot` in it and whether it is a `courtyard`."""
    holes = coverage_holes(outcome)
    spots = holes.representative_point()
    courtyards = shapely.STRtree(blocks_of(outcome.site).courtyards)
    enclosed, _ = courtyards.query(spots.to_numpy(), predicate="within")
    return holes.assign(spot=spots, courtyard=holes.index.isin(enclosed))


def headlines(outcome: Outcome) -> list[tuple[str, str]]:
    """Return the few figures that decide, each with what it is."""
    mac, area = leading_scheme(outcome.links), outcome.summary["area"]
    users, under = outcome.summary["macs"][mac], f"under {scheme_label(mac)}"
    figures = [
        (percent(area["covered_share"]), "of the outdoor area has a link"),
        (percent(area["share_1_gbps"]), "of it gives a lone user 1 Gbit/s"),
        (percent(users["coverage"]), f"of the users are served {under}"),
        (number(users["median_rate_mbps"], 0, "Mbit/s"), f"for the median user {under}"),
    ]
    if RSRP_SHARES.keys() <= area.keys():  # A link at the floor is no service to an operator.
        levels = (
            (percent(area[name]), f"of the outdoor area has {number(dbm, 0, 'dBm')} RSRP or more")
            for name, dbm in RSRP_SHARES.items()
        )
        figures = [
            *levels,
            (number(users["median_sinr_db"], 1, "dB"), f"is the median SINR, loaded and {under}"),
            (percent(area.get("uplink_share_100_mbps")), "of it gives a lone user 100 Mbit/s up"),
            *figures[2:3] * (area["covered_share"] is None),
        ]
    if leading := [figure for layer in outcome.layers.values() for figure in layer.headlines]:
        figures = [*leading[:3], *figures[: outcome.reports_users]]
    if (costs := outcome.summary.get("costs")) and costs["total"] is not None:
        each = costs["per_home_passed"]
        meaning = "in all" + f", or {number(each)} for each dwelling passed" * bool(each)
        cost = number(costs["total"]), f"is the cost {meaning}"
        figures = [figures[0], cost, *figures[1:3]] if leading else [*figures, cost]
    return [figure for figure in figures if figure[0] != number(None)]


def scheme_table(outcome: Outcome) -> Table:
    """Return what the users get under each scheme."""
    header = (
        "Scheme", "Users served", "Mean (Mbit/s)", "Median (Mbit/s)", "5th percentile (Mbit/s)",
        "Median SINR (dB)", "Links in line of sight",
    )  # fmt: skip
    macs = outcome.summary["macs"]
    first, others = real_first(macs)
    rows = [
        (
            scheme_label(mac) + ", to compare" * (mac in others),
            percent(figures["coverage"]),
            *(number(figures[f"{kind}_rate_mbps"]) for kind in ("mean", "median", "p5")),
            number(figures["median_sinr_db"], 1),
            percent(figures["los_share"]),
        )
        for mac, figures in ((mac, macs[mac]) for mac in (*first, *others))
    ]
    return Table(header, rows)


def remarks(outcome: Outcome) -> list[str]:
    """Return the sentences that must stand beside the main figures."""
    summary = outcome.summary
    area, found = summary["area"], [plan_words(summary["plan"])] if "plan" in summary else []
    found += [layer.caption for layer in outcome.leading_layers]
    found += [
        " ".join(line for one in outcome.layers.values() if not one.headlines for line in one.text)
    ]
    if (
        "costs" in summary
        and summary["costs"]["total"] is not None
        and summary["costs"]["unpriced"]
    ):
        found.append(f"The cost leaves out what has no price: {summary['costs']['unpriced']}.")
    found += [_ground_words(outcome.site)] * bool(outcome.leading_layers or "feeds" in summary)
    if outcome.reports_users and (corners := area.get("corner_only_share")):
        found.append(
            f"{percent(corners)} of the outdoor area is covered only round a corner, where "
            "levels are estimates."
        )
    if unknown_m2 := area.get("unknown_m2"):
        found.append(
            f"The footprints do not reach {percent(unknown_m2 / outcome.site.whole_area.area)} of "
            "the area. That ground is hatched on the maps, and counts in no figure."
        )
    if outcome.reports_users and (courtyards := area["courtyard_share"]):
        found.append(f"{percent(courtyards)} of the outdoor area lies in closed courtyards.")
    found += [indoors_caution(summary["users"], summary["users_indoors"])]
    return [*filter(None, found), caveat(outcome.scenario).replace("`", "")]


def _ground_words(site: Site) -> str:
    if site.surface is not None:
        return "Terrain, roofs and trees were known from a survey."
    terrain = (
        "Terrain was known"
        if site.ground is not None
        else "Terrain was not known, and is taken as flat"
    )
    trees = (
        "Trees were known."
        if site.trees is not None
        else "Trees were not known, and any may block a link."
    )
    return f"{terrain}. {trees}"


def plan_words(plan: Mapping[str, Any]) -> str:
    """Return what the summary's `plan` builds and achieves."""
    words = f"The plan builds {counted(plan['new_stations'], 'new station')}"
    if plan["existing_stations"]:
        words += f" beside {plan['existing_stations']:,} existing"
    if plan["cost"] is not None:
        words += f", at a cost of {plan['cost']:,.12g}"
    whole = "outdoor area" if plan["share_of"] == "outdoors" else plan["share_of"]
    # The homes' own caption follows, with the criterion.
    gives = "passes" if whole == "dwellings" else f"gives {plan['criterion']} to"
    words += f". It {gives} {percent(plan['covered_share'])} of the {whole}"
    if plan["target_share"] is not None:
        verdict = "meets" if plan["target_met"] else "misses"
        words += f", which {verdict} the target of {percent(plan['target_share'])}"
    return " ".join([f"{words}.", *plan_caveats(plan)])


def assumptions(outcome: Outcome) -> Table:
    """Return the settings and the data that the results rest on."""
    scenario, buildings = outcome.scenario, outcome.summary["buildings"]
    radio, walls, streets, air = scenario.radio, scenario.walls, scenario.streets, scenario.air
    stations, users, tracing = station_table(outcome), scenario.users, scenario.tracing
    rates = file_name(radio.rate_table or f"{100 * radio.efficiency:g} % of Shannon's bound")
    material = walls.material or f"{walls.loss_db:g} dB a bounce"
    paths = f"Line of sight and up to {counted(tracing.max_bounces, 'reflection')}"
    if tracing.corner_paths:
        paths += f"; round corners, at {streets.corner_loss_db:g} dB for a right angle"
    rows = {
        "Preset": scenario.preset,
        "Carrier": f"{radio.frequency_ghz:g} GHz, {radio.bandwidth_mhz:g} MHz wide",
        "Stations": f"{', '.join(stations['antenna'].unique())} antennas, "
        f"{_span(stations['height_m'], 'm')} high, sending {_span(stations['power_dbm'], 'dBm')}",
        "Radios": _radio_words(outcome),
        "Users": f"{'Placed at random' if users.file is None else 'From a table'}, with "
        f"{file_name(users.antenna)} antennas, "
        f"{_span(user_heights_m(outcome), 'm')} high",
        "Allowances": f"A noise figure of {radio.noise_figure_db:g} dB, a margin of "
        f"{radio.margin_db:g} dB, and {users.loss_db:g} dB in the user's device",
        "Calibration": f"{number(radio.offset_db, 1, 'dB')} on every path"
        if radio.offset_db
        else "None",
        "Rates": f"{rates}, with the downlink on {100 * radio.downlink_share:g} % of the time",
        "Paths": paths,
        "Walls": f"By building, else {material}" if walls.material_column else material,
        "Street clutter": f"{10 * streets.clutter_exponent:g} dB for each tenfold of distance"
        + (f", as in {kind} streets" if (kind := street_kind(scenario)) else ""),
        "Air": f"{'With' if air.gases else 'Without'} oxygen loss; "
        f"{air.rain_mm_h:g} mm/h of steady rain",
        "Ground": f"{'Flat' if outcome.site.ground is None else 'With hills'}, "
        f"{'without' if outcome.site.trees is None else 'with'} trees",
        "Buildings": f"{buildings['count']:,}, each with its height",
    }
    if (surface := outcome.site.surface) is not None:
        rows["Ground"] = f"Surveyed, with roofs and trees, at {surface.grid.cell_m:g} m"
    if scenario.homes.mount:
        rows |= _of_homes(outcome)
    if backhaul := scenario.backhaul.radio:
        rows["Backhaul"] = (
            f"{backhaul}, within {counted(scenario.backhaul.max_hops, 'hop')} of fibre"
        )
    if has_limits(scenario):
        (take_up, mbps), limits = demand_of(scenario), scenario.backhaul
        rows["Busy hour"] = (
            f"{100 * take_up:g} % subscribe and take {mbps:g} Mbit/s. A sector has up to "
            f"{limits.max_links} links and {100 * limits.max_load:g} % load, on "
            f"{counted(limits.channels, 'channel')}"
        )
    if not outcome.reports_users:
        del rows["Users"], rows["Radios"]
    walk = outcome.inputs.measurements
    if walk and walk.band_doubt and scenario.calibration.frequency_ghz:
        rows["Calibration"] += (
            ". It was fitted to a log that is not known to be in this band, so it says nothing "
            "about this network"
        )
    if guessed := buildings["default_height_count"]:
        rows["Buildings"] = (
            f"{buildings['count']:,}. For {guessed:,} of them no height is known, and "
            f"{scenario.buildings.default_height_m:g} m is assumed"
        )
    if tracing.paths is not None:
        rows["Paths"] = "Imported, with their own losses"
        del rows["Walls"], rows["Street clutter"], rows["Air"]
    elif not outcome.reports_users and scenario.homes.fixed_links and scenario.homes.min_clearance:
        rows["Paths"] = "Direct ones alone"
        del rows["Walls"], rows["Street clutter"]
    return Table(("Subject", "Assumed"), list(rows.items()), 2)


def _radio_words(outcome: Outcome) -> str:
    radio = outcome.radio
    words = "One for each station"
    if (radio.antennas.rows["sector_count"] > 1).any():
        shared = f"{words}, whose sectors share its power and air time"
        own = "One for each sector, with its own power and air time"
        words = own if radio.sector_radios else shared
    if (radio.max_beams == UNLIMITED_BEAMS).any():
        return f"{words}, and no limit on its beams"
    beams = _span(pd.Series(radio.max_beams), "beam" if radio.max_beams.max() == 1 else "beams")
    return f"{words}, and at most {beams} at once"


def _of_homes(outcome: Outcome) -> dict[str, str]:
    scenario, homes = outcome.scenario, outcome.scenario.homes
    radio, margin_db = scenario.radio, to_homes(outcome.radio.losses, scenario).margin_db
    figure_db = radio.noise_figure_db if homes.noise_figure_db is None else homes.noise_figure_db
    mount = f"on masts of {homes.mast_m:g} m" if homes.mount == "roof" else "on the walls"
    power = "" if homes.power_dbm is None else f", sending {homes.power_dbm:g} dBm"
    return {
        "Homes": f"{file_name(homes.antenna)} antennas {mount}{power}, with a noise figure of "
        f"{figure_db:g} dB and a margin of {margin_db:g} dB",
        "Rain climate": f"{scenario.air.rain_001_mm_h:g} mm/h for 0.01 % of the year (ITU-R P.530)",
    }


def run_warnings(outcome: Outcome) -> list[str]:
    """Return the run's warnings, which name no folder."""
    return list(portable_summary(outcome)["warnings"])


def _span(values: pd.Series, unit: str) -> str:
    ends = dict.fromkeys(number(end, 1).removesuffix(".0") for end in (values.min(), values.max()))
    return f"{' to '.join(ends)} {unit}"


def user_heights_m(outcome: Outcome) -> pd.Series:
    """Return each user's height above the ground: its own, or else the scenario's."""
    own_m = pd.Series(outcome.users.get("height_m"), outcome.users.index, dtype=float)
    return own_m.fillna(outcome.scenario.users.height_m)


def summary_html(outcome: Outcome) -> str:
    """Return the main figures as a notebook shows them."""
    return render(
        "result.html",
        title=site_title(outcome),
        caption=run_caption(outcome),
        headlines=headlines(outcome),
        table=scheme_table(outcome) if outcome.reports_users else None,
        remarks=remarks(outcome),
    )
