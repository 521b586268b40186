"""Pieces of messages."""

from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

_LONGEST_QUOTE = 40
_FEW_INDOORS = 0.05

RSRP_SHARES = {f"share_rsrp_{-level_dbm}_dbm": level_dbm for level_dbm in (-110, -100, -90)}
"""The levels by which operators judge the cell's edge, fair service and good service."""

INDOORS_REMEDY = (
    "If they are on roofs or walls, give the table a column height_m, counted from the ground."
)


def source_name(source: Any, what: str) -> str:
    """Return what a message calls a file or a frame of, say, stations."""
    return str(source) if isinstance(source, str | Path) else f"The frame of {what}"


def quoted(text: object) -> str:
    """Return a user's text in quotes, shortened, with control characters spelled out."""
    whole = str(text)
    return repr(whole if len(whole) <= _LONGEST_QUOTE else whole[: _LONGEST_QUOTE - 1] + "…")


def listed(texts: Iterable[object], most: int = 5) -> str:
    """Return the first few texts in quotes, and how many more there are."""
    every = list(texts)
    shown = ", ".join(quoted(text) for text in every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"


def counted(count: int, noun: str) -> str:
    """Return `1 path` or `1,204 paths`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float | None) -> str:
    """Return a share as a percentage, or a dash where there is none."""
    return "-" if share is None else f"{100 * share:.1f} %"


def indoors_caution(outdoors: int, indoors: int) -> str:
    """Return what must stand beside a run's coverage if it leaves out more than a few users."""
    if indoors <= _FEW_INDOORS * (outdoors + indoors):
        return ""
    return (
        f"Coverage counts only {outdoors:,} of {counted(outdoors + indoors, 'user')}: "
        f"{indoors:,} {'is' if indoors == 1 else 'are'} indoors or below a roof. {INDOORS_REMEDY}"
    )


def without_folders(messages: Iterable[str], files: Iterable[Path]) -> list[str]:
    """Return messages in which these files go by their names alone."""
    for file in sorted(files, key=lambda file: -len(str(file))):
        messages = [message.replace(str(file), file.name) for message in messages]
    return list(messages)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the nearest known word, or nothing if none is near."""
    names = list(known)
    word = word.lower()
    near = get_close_matches(word, names, n=1) or [n for n in names if word and word in n]
    return f" Did you mean {near[0]}?" if near else ""


def scheme_label(mac: str) -> str:
    """Return a scheme's name for people: an acronym in capitals, a word as a word."""
    return mac.upper() if mac in ("su", "tdma", "sdma") else mac.capitalize()


def real_first(macs: Collection[str]) -> tuple[list[str], list[str]]:
    """Return the schemes to show, and those to show behind hybrid, which real stations use."""
    if "hybrid" not in macs:
        return list(macs), []
    return ["hybrid"], [mac for mac in macs if mac != "hybrid"]


def plan_caveats(plan: Mapping[str, Any]) -> list[str]:
    """Return the sentences on what a plan's share rests on, and on what it left."""
    found = []
    if shares := plan.get("by_streets"):
        found.append(
            f"It covers {percent(shares['cluttered'])} if the streets are cluttered, and "
            f"{percent(shares['open'])} if they are open. Only a walk test tells which they are."
        )
    if left := plan.get("left_out"):
        more = counted(left["stations"], "more station")
        found.append(
            f"It stops where a station adds too little: {more} would add "
            f"{100 * left['share']:.2f} points in all."
        )
    return found


def cost_text(figures: Mapping[str, Any] | None) -> str:
    """Return a sentence on the summary's `costs`; nothing if nothing has a price."""
    if not figures or figures["total"] is None:
        return ""
    words = f"Cost: {figures['total']:,.0f} in all"
    words += (
        f", or {figures['per_home_passed']:,.0f} for each dwelling passed"
        if figures["per_home_passed"]
        else ""
    )
    return f"{words}." + f" Not priced: {figures['unpriced']}." * bool(figures["unpriced"])
