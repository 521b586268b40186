"""What the report says of a network: its bill of materials and its weakest points."""

import pandas as pd

from mmwgis._wording import counted
from mmwgis.export.documents.facts import Table, number, percent
from mmwgis.simulation.criterion import rain_text
from mmwgis.simulation.homes_layer import availability_text
from mmwgis.simulation.outcome import Outcome

_MOST_STATIONS = 3


def bill(outcome: Outcome) -> Table:
    """Return the rows of `costs.csv`, and their total."""

    def exactly(value: float) -> str:
        return number(value, 2).rstrip("0").rstrip(".")

    rows = [
        (item.capitalize(), *map(exactly, numbers))
        for item, *numbers in outcome.sheets["costs"].itertuples(index=False)
    ]
    total = "Total", "", "", exactly(outcome.summary["costs"]["total"])
    return Table(("Item", "Quantity", "Unit cost", "Cost"), [*rows, total])


def weakest_points(outcome: Outcome) -> Table:
    """Return what would hurt most if it failed, what is fullest, and what rain takes first."""
    feeds, sectors = outcome.layers["feeds"].frame, outcome.sheets["sectors"]
    noun, rows = "dwelling" if "dwellings" in feeds else "user", []
    links = outcome.layers["backhaul"].frame if "backhaul" in outcome.layers else None
    spare = set() if links is None else set(links["to"][links["spare"].astype(bool)])
    for name, lost in feeds.set_index("id")[f"{noun}s_lost"].nlargest(_MOST_STATIONS).items():
        words = f"If it fails, it takes {counted(lost, noun)} with it."
        fed = feeds["id"][feeds["fed_by"].isin([name])]
        if len(fed):
            words += f" It feeds {counted(len(fed), 'station')}, "
            words += f"{fed.isin(spare).sum() or 'none'} of them with a spare link."
        rows.append((f"Station {name}", words))
    for _, own in sectors.sort_values("load").tail(1).iterrows():
        words = f"The busiest sector, at {percent(own['load'])} of its air time."
        rows.append((f"Station {own['station']}, sector {own['sector']}", words))
    if links is not None:
        used = links[~links["spare"].astype(bool)].dropna(subset="availability")
        for _, own in used.sort_values(["availability", "fade_margin_db"]).head(1).iterrows():
            words = f"{availability_text(own['availability'])} {rain_text(outcome.scenario)}"
            words += f": it can fade by {number(own['fade_margin_db'], 1, 'dB')}"
            rows.append((f"Link {own['id']}", f"The least available, at {words}."))
    unfed = feeds["id"][pd.isna(feeds["hops"])]
    rows += [(f"Station {name}", "Not fed, so it serves nobody.") for name in unfed]
    return Table(("Where", "Why"), rows, 2)
