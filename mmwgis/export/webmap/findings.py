"""What a plan or a calibration found, as layers of its map."""

from dataclasses import replace

import pandas as pd
from geopandas import GeoDataFrame

from mmwgis._wording import counted, percent
from mmwgis.export import styles
from mmwgis.export.documents.facts import plan_words
from mmwgis.readers.measurements import QUANTITIES
from mmwgis.simulation.outcome import Fit, Layer, Look, Outcome

_BUILT = {"new": Look("New station", "#ffe14d"), "existing": Look("Existing station", "#8a8f98")}


def with_finding_layers(outcome: Outcome) -> Outcome:
    """Return a run with its plan or its walk as the first of its layers."""
    layers = {}
    if outcome.plan is not None:
        layers["plan"] = _plan_layer(outcome, outcome.plan)
    if outcome.fit is not None:
        layers["walk"] = _walk_layer(outcome.fit)
    return replace(outcome, layers={**layers, **outcome.layers}) if layers else outcome


def _plan_layer(outcome: Outcome, stations: GeoDataFrame) -> Layer:
    new = stations["new"].astype(bool)
    shares = stations[new].filter(["added_share", "covered_share"]).dropna()
    return Layer(
        title="Plan",
        caption=plan_words(outcome.summary["plan"]),
        frame=stations[["id", "geometry"]],
        looks=_BUILT,
        look=new.map({True: "new", False: "existing"}),
        card={
            "": {
                "Order of building": new.cumsum()[new].rename("order"),
                "Adds": shares["added_share"].map(percent),
                "Covered by then": shares["covered_share"].map(percent),
            }
        },
        noun="station",
        of_stations=True,
    )


def plan_goal(outcome: Outcome) -> str:
    """Return what a plan was asked for, and whether it got there. Nothing for another run."""
    if outcome.plan is None:
        return ""
    found, asked = outcome.summary["plan"], outcome.scenario.plan
    if found["target_share"] is not None:
        verdict = "met" if found["target_met"] else "missed"
        return f"Target of {percent(found['target_share'])} {verdict}"
    limits = [counted(asked.count, "new station")] if asked.count else []
    limits += [] if asked.budget is None else [f"a budget of {asked.budget:,.12g}"]
    return f"Plan for {' and '.join(limits)}" if limits else ""


def _walk_layer(fit: Fit) -> Layer:
    spots, figures = fit
    quantity, residual_db = figures["measurements"]["quantity"], spots["after_residual_db"]
    sign = -1 if quantity == "path_loss_db" else 1
    looks = {label: Look(label, colour) for label, (_, colour) in styles.RESIDUALS.items()}
    looks["none"] = Look("No path in the model", styles.USERS["no_coverage"], served=False)
    look = pd.Index(list(looks))[styles.residual_classes(residual_db.to_numpy(float))]
    before, after, expected = (
        figures[model]["rms_db"] for model in ("before", "after", "held_out")
    )
    return Layer(
        title="Walk",
        caption=f"The signal at {counted(len(spots), 'spot')} of the walk, beside the fitted "
        f"model's. Red is where that overpromises. The RMS error there was {before:.1f} dB before "
        f"the fit, and is {after:.1f} dB after it.",
        frame=spots[["geometry"]].assign(id=spots.index + 1),
        looks=looks,
        look=pd.Series(look, spots.index),
        card={
            "": {
                f"Measured {QUANTITIES[quantity][0]}": spots[quantity],
                "Predicted": (spots[quantity] - sign * residual_db).rename(quantity),
                "Station": spots["station"],
                "Path": spots["kind"].map({k: one.label for k, one in styles.LINK_STYLES.items()}),
                "Distance": spots["distance_m"],
                "Fixes": spots["fixes"],
            },
            "Signal measured less predicted": {
                "After the fit": residual_db,
                "Before the fit": spots["before_residual_db"],
                "If left out of the fit": spots["held_out_residual_db"],
            },
        },
        noun="spot",
        headlines=[(f"{expected:.1f} dB", "RMS error to expect on streets like these")],
    )
