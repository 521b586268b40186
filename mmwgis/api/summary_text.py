"""The main figures of a run and of a plan as plain text, for the terminal and for a repr.

This module imports nothing slow, since the commands use its tables.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mmwgis._wording import (
    RSRP_SHARES,
    cost_text,
    counted,
    indoors_caution,
    percent,
    plan_caveats,
    real_first,
    scheme_label,
)

if TYPE_CHECKING:
    from pandas import DataFrame

    from mmwgis.simulation.outcome import Outcome


def table(rows: Sequence[Sequence[str]]) -> str:
    """Align cells in columns: the first to the left, the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in rows
    )


def number(value: float | None, decimals: int = 0) -> str:
    """Return a rounded number, or a dash where there is none."""
    return "-" if value is None or math.isnan(value) else f"{value:z,.{decimals}f}"


def run_text(outcome: "Outcome") -> str:
    """Return a line on the site, the table of schemes, a line on the area and those of layers."""
    summary = outcome.summary
    counts = {
        "building": summary["buildings"]["count"],
        "station": summary["stations"],
        **({"user": summary["users"]} if outcome.reports_users else {}),
    }
    site = ", ".join(counted(count, noun) for noun, count in counts.items())
    if summary["users_indoors"]:
        site += f" (and {summary['users_indoors']:,} indoors, not counted)"
    name = summary["site"]["name"]
    network = [line for one in outcome.layers.values() if not one.headlines for line in one.text]
    network.append(cost_text(summary.get("costs")))
    parts = [
        f"{name}: {site}" if name else site,
        _schemes(summary["macs"]) if outcome.reports_users else "",
        indoors_caution(summary["users"], summary["users_indoors"]),
        _area(summary["area"]),
        *("\n".join(layer.text) for layer in outcome.leading_layers),
        "\n".join(filter(None, network)),
    ]
    return "\n\n".join(filter(None, parts))


def _schemes(macs: Mapping[str, Mapping[str, Any]]) -> str:
    titles = ("Scheme", "Coverage", "Mean", "Median", "5th pct", "Median SINR", "LOS", "Dropped")
    units = ("", "of users", "Mbit/s", "Mbit/s", "Mbit/s", "dB", "of links", "users")
    rows = {
        mac: (
            scheme_label(mac),
            percent(figures["coverage"]),
            *(number(figures[f"{kind}_rate_mbps"]) for kind in ("mean", "median", "p5")),
            number(figures["median_sinr_db"], 1),
            percent(figures["los_share"]),
            number(figures["dropped_users"]),
        )
        for mac, figures in macs.items()
    }
    first, others = real_first(macs)
    lines = table([titles, units, *(rows[mac] for mac in (*first, *others))]).splitlines()
    if others:
        lines.insert(-len(others), "For comparison:")
    return "\n".join(lines)


def _area(area: Mapping[str, Any]) -> str:
    if area["covered_share"] is None:
        return ""
    corners = area.get("corner_only_share")
    round_corners = f" ({percent(corners)} only round a corner)" if corners else ""
    levels = [f"{percent(area[k])} at {dbm} dBm" for k, dbm in RSRP_SHARES.items() if k in area]
    uplink = area.get("uplink_share_100_mbps")
    rsrp = f"RSRP outdoors: {', '.join(levels)}.\n" if levels else ""
    return (
        f"{rsrp}Outdoor area: {percent(area['covered_share'])} covered{round_corners}, "
        f"{percent(area['los_share'])} in line of sight, "
        f"{percent(area['share_1_gbps'])} at 1 Gbit/s"
        + ("." if uplink is None else f", {percent(uplink)} at 100 Mbit/s up.")
    )


def plan_text(summary: Mapping[str, Any], stations: "DataFrame") -> str:
    """Return what the plan achieves, how good that is, and the table beside the lattice."""
    plan = summary["plan"]
    lines = [*_achieved(plan), *plan_caveats(plan), _proof(plan), _capacity(plan["capacity"])]
    macs = [] if plan["share_of"] == "dwellings" else real_first(summary["macs"])[0]
    parts = ["\n".join(filter(None, lines)), _comparison(plan, macs)]
    remarks = [_lattice_match(summary, stations), _capacity_hint(plan)]
    return "\n\n".join(filter(None, [*parts, "\n".join(filter(None, remarks))]))


def _achieved(plan: Mapping[str, Any]) -> list[str]:
    chosen = counted(plan["new_stations"], "new station")
    chosen += f" from {counted(plan['candidates'], 'candidate')}"
    if plan["existing_stations"]:
        chosen += f", beside {plan['existing_stations']:,} existing"
    if plan["cost"] is not None:
        chosen += f", at a cost of {plan['cost']:,.12g}"
    whole = f"the {plan['share_of']}".replace("outdoors", "outdoor area")
    verb = "get" if plan["share_of"] == "dwellings" else "gets"
    covered = f"{percent(plan['covered_share'])} of {whole} {verb} {plan['criterion']}"
    if plan["target_share"] is not None:
        verdict = "met" if plan["target_met"] else "missed"
        covered += f" (target of {percent(plan['target_share'])} {verdict})"
    about = "about " if plan["sampled_cells"] else ""
    return [
        f"Plan: {chosen}.",
        f"{covered}.",
        f"{percent(plan['los_share'])} is in line of sight. "
        f"All candidates together would cover {about}{percent(plan['reachable_share'])}"
        f"{' at these angles' * plan.get('has_sectors', False)}.",
    ]


def _proof(plan: Mapping[str, Any]) -> str:
    if not plan["new_stations"] and plan["bound_on"] != "covered_share":
        return ""
    bound, goal = plan["bound"], "meet the target" if plan["target_met"] else "cover that"
    if plan["bound_on"] == "covered_share":
        claim = f"no such plan covers more than {math.ceil(1e4 * bound - 1e-9) / 100:.2f} %"
    elif plan["bound_on"] == "cost":
        claim = f"it costs at least {math.floor(1e2 * bound + 1e-6) / 1e2:,.12g} to {goal}"
    else:
        claim = f"it takes at least {counted(round(bound), 'new station')} to {goal}"
    where = " at these angles" * plan.get("has_sectors", False)
    if plan["optimal"]:
        return f"Proven optimal{where}: {claim}."
    where += f" on the sample of {plan['sampled_cells']:,} cells" if plan["sampled_cells"] else ""
    stop = " HiGHS ran out of time; --time-limit gives it more." if plan["timed_out"] else ""
    gap = "under 0.01" if 0 < plan["gap"] < 1e-4 else f"{100 * plan['gap']:.2f}"
    return f"Bound{where}: {claim} (gap {gap} %).{stop}"


def _capacity(figures: Mapping[str, Any] | None) -> str:
    if figures is None:
        return ""
    before, after = figures["before_mbps"], figures["after_mbps"]
    change = (
        f"Capacity: moving {counted(figures['moved'], 'station')} took the mean "
        f"{scheme_label(figures['mac'])} throughput from {number(before)} to {number(after)} Mbit/s"
    )
    if not figures["held_out"]:
        return f"{change} for your users, whom it was optimised on."
    error = number(figures["standard_error_mbps"])
    return (
        f"{change}\non {figures['drops']} drops it was not optimised on (standard error {error})."
    )


def _comparison(plan: Mapping[str, Any], macs: list[str]) -> str:
    titles = ["", "Stations", "Covered", "LOS", *(f"{scheme_label(mac)} mean" for mac in macs)]
    units = ["", "", "", "", *["Mbit/s"] * len(macs)]
    rows = [
        [
            name.title(),
            number(own["stations"]),
            percent(own["covered_share"]),
            percent(own["los_share"]),
            *(number(own[f"{mac}_mean_rate_mbps"]) for mac in macs),
        ]
        for name, own in plan["comparison"].items()
        if own is not None
    ]
    return table([titles, *[units] * bool(macs), *rows]) if len(rows) > 1 else ""


def _lattice_match(summary: Mapping[str, Any], stations: "DataFrame") -> str:
    lattice = summary["plan"]["comparison"]["lattice"]
    if lattice is None:
        return ""
    first = 1 + int((stations["covered_share"] < lattice["covered_share"]).sum())
    if first >= len(stations) or not lattice["covered_share"]:
        return ""
    return f"The plan covers as much as the lattice after {counted(first, 'station')}."


def _capacity_hint(plan: Mapping[str, Any]) -> str:
    """Point to the other objective if the plan covers more than the lattice but carries less."""
    own, lattice = plan["comparison"]["plan"], plan["comparison"]["lattice"]
    if plan["capacity"] or not lattice or own["covered_share"] < lattice["covered_share"]:
        return ""
    if plan["share_of"] == "dwellings":
        return ""
    mean = f"{'hybrid' if 'hybrid_mean_rate_mbps' in own else 'sdma'}_mean_rate_mbps"
    if (own.get(mean) or 0) >= (lattice.get(mean) or 0):
        return ""
    return "Coverage is not capacity: --objective capacity moves the stations for throughput."
