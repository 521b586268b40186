"""Predict a walk test's spots, fit the model, and set it beside two simple formulas."""

from collections.abc import Container
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Bools, Floats, Ints
from mmwgis._report import collecting_warnings, muted, note, progress, warn
from mmwgis._wording import counted, listed, quoted
from mmwgis.calibration import fit
from mmwgis.calibration.prediction import Predictor, trace_spots
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.crs import WGS84, project_xy
from mmwgis.inputs import Inputs
from mmwgis.radio.attenuation import umi_path_loss_db
from mmwgis.readers.formats.request import doubt
from mmwgis.readers.measurements import Walk
from mmwgis.scenario.load import calibration_record, changed, preset_scenario
from mmwgis.scenario.section import flat
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.backhaul.operation import on_air
from mmwgis.simulation.outcome import Fit, Outcome
from mmwgis.simulation.prepared import Network, PreparedSite
from mmwgis.simulation.rasters import BY_NAME
from mmwgis.simulation.simulate import own_stations, simulate_stations
from mmwgis.simulation.tables import kind_names
from mmwgis.tracing.paths import KINDS, LOS

MODELS = {
    "before": "mmwgis before",
    "after": "mmwgis after",
    "held_out": "  on stretches left out",
    "umi": "3GPP UMi",
    "line": "Fitted line",
    "line_held_out": "  on stretches left out",
}
"""By their keys in the figures; each has a column `<key>_residual_db` among the spots."""

_FEWEST_SPOTS = 4
_USUAL_SUBCARRIER_KHZ = 120
_LARGE_OFFSET_DB = 15
_WORSE_DB = 3
_NO_PATH_DB = 60


class _Spots(NamedTuple):
    """The `median` and `size` of a walk's `fixes` in each cell from each station, and the model."""

    walk: Walk
    fixes: pd.DataFrame
    cell: Ints
    predictor: Predictor

    @property
    def measured(self) -> Floats:
        """Each one's level, which rises with the signal."""
        sign = -1 if self.walk.quantity == "path_loss_db" else 1
        return np.asarray(sign * self.fixes["median"], float)

    @property
    def spread_db(self) -> float:
        """How widely the residuals scatter before any fit."""
        residual_db = np.minimum(self.measured - self.predictor.predict({})[0], _NO_PATH_DB)
        return float(np.ptp(np.percentile(residual_db, [16, 84]))) / 2


def check_walk(scenario: Scenario) -> None:
    """Refuse a scenario that cannot be fitted, before anything is read."""
    if scenario.measurements.file is None:
        raise SettingError("calibrate needs a walk test. Give one with --measurements FILE.")
    if scenario.tracing.paths is not None:
        raise SettingError("calibrate fits mmwgis's own paths. Leave out --paths.")


def calibrate(scenario: Scenario, inputs: Inputs, rasters: Container[str] = BY_NAME) -> Outcome:
    """Fit a scenario to its measurements, and run the result with its stations as they stood."""
    walk = inputs.measurements
    assert walk is not None
    with collecting_warnings(inputs.warnings) as warnings:
        if walk.band_doubt:
            doubt("measurements", scenario.measurements.as_is, walk.band_doubt)
        if inputs.stations is None:
            warn("The stations are mmwgis's own lattice. Give those measured with --stations.")
        if walk.quantity == "rsrp_dbm" and scenario.radio.subcarrier_khz is None:
            warn(f"RSRP needs radio.subcarrier_khz, so {_USUAL_SUBCARRIER_KHZ} is taken.")
            scenario = changed(scenario, {"radio.subcarrier_khz": _USUAL_SUBCARRIER_KHZ})
        stations, found = _fitted(PreparedSite(scenario, inputs), walk)
        terms, values = found.figures["fitted"], flat(scenario)
        record = calibration_record(
            scenario.radio.frequency_ghz, {key: values[key] for key in terms}
        )
        # A second fit in one band keeps the record of what stood before the first.
        changes = terms | {key: value for key, value in record.items() if values[key] is None}
        if scenario.stations.aim:  # Under the fitted terms, aiming would turn what was measured.
            changes["stations.angles"] = inputs.chosen_angles(stations)
        if inputs.stations is not None:  # What was measured is built, so a later plan keeps it.
            inputs = replace(inputs, stations=inputs.stations.assign(planned=False))
        fitted = PreparedSite(changed(scenario, changes | {"plan.existing_rows": None}), inputs)
        return replace(simulate_stations(fitted, stations, warnings, rasters), fit=found)


def _fitted(prepared: PreparedSite, walk: Walk) -> tuple[GeoDataFrame, Fit]:
    """Return the stations and the fit. The meshes end here, before the run makes its own."""
    stations = own_stations(prepared)
    with muted():  # The run that follows warns of the radio.
        as_measured = PreparedSite(_as_measured(prepared.scenario), prepared.inputs)
        network = as_measured.network(stations).only(on_air(prepared, stations).on_air)
    return stations, _compare(as_measured, network, walk)


def _as_measured(scenario: Scenario) -> Scenario:
    """Return the scenario without its allowances for fading and rain, which no walk holds.

    Its corner paths go on past the link budget, since that is what the fit may change.
    """
    radio, preset, tracing = scenario.radio, preset_scenario(scenario).radio, scenario.tracing
    body_db = radio.body_loss_db + preset.margin_db - preset.body_loss_db  # No preset has fading.
    changes = {"radio.margin_db": min(radio.margin_db, body_db), "air.rain_mm_h": 0}
    round_m = tracing.max_corner_length_m or tracing.max_length_m
    return changed(scenario, changes | {"tracing.max_corner_length_m": round_m})


def _spots(scenario: Scenario, network: Network, walk: Walk, station: Ints | None = None) -> _Spots:
    """Gather fixes, given with their stations, into spots. For -1 or none the strongest serves."""
    station = np.full(len(walk.cell), -1) if station is None else station
    # Someone who stands still must not outweigh a street.
    fixes = pd.Series(walk.value).groupby([walk.cell, station]).agg(["median", "size"])
    cell, serving = (fixes.index.get_level_values(level).to_numpy(int) for level in (0, 1))
    return _Spots(walk, fixes, cell, trace_spots(scenario, network, walk.quantity, cell, serving))


def _served_spots(scenario: Scenario, network: Network, walk: Walk) -> _Spots:
    """Return the spots of the fixes to use, by the log's stations or else by the strongest.

    A log's ids may be the stations' by chance, as the numbers of sectors are. So unless the user
    has named their column, they must not explain the levels far worse than no ids do.
    """
    ids, named = network.stations["id"], bool(scenario.measurements.station_column)
    unnamed = cache(lambda: _spots(scenario, network, walk.of_the_strongest()))
    if found := walk.served_by(list(ids)):
        own, station, column = found
        spots = _spots(scenario, network, own, station)
        if named or spots.spread_db <= unnamed().spread_db + _WORSE_DB:
            others = own.left_out["other_station"]
            left_out = f" Left out: {others:,} other station." * bool(others)
            note(f"{walk.name}: serving station from {quoted(column)}.{left_out}")
            return spots
        warn(
            f"{walk.name}: {quoted(column)} holds the ids of stations, but does not fit them: the "
            "levels follow the strongest station far better, so that is taken to serve. To go by "
            "the column, add --set measurements.station_column=NAME."
        )
    elif len(walk.servers.columns):
        problem = (
            f"{walk.name}: no value of {listed(walk.servers)} is the id of a station, such as "
            f"{quoted(ids.iloc[0])}."
        )
        if named:
            raise InputError(f"{problem} Give the stations the log's ids.")
        warn(f"{problem} The strongest is taken to serve. To match them, give them the log's ids.")
    return unnamed()


def _compare(prepared: PreparedSite, network: Network, walk: Walk) -> Fit:
    scenario, site, stations = prepared.scenario, prepared.site, network.stations
    walk, fixes, cell, predictor = spots = _served_spots(scenario, network, walk)
    level, loss_db, server = predictor.predict({})
    reached, kind = server >= 0, predictor.kinds(server)
    _check_count(walk, reached)
    level, loss_db, server, kind = level[reached], loss_db[reached], server[reached], kind[reached]

    xy = np.column_stack(site.grid.centres(cell))
    measured, stretch = spots.measured[reached], fit.stretches(xy[reached])
    terms = [fit.OFFSET, fit.CLUTTER, *([fit.CORNER] if scenario.tracing.corner_paths else [])]
    start = {term: flat(scenario)[term] for term in terms}
    with progress("Fitting the model"):
        best, passed_over = fit.fit_model(
            lambda terms: predictor.predict(terms)[0][reached], start, measured, stretch
        )
    _warn_of_offset(best.terms[fit.OFFSET])

    masts = stations.iloc[server]
    ground_m = np.hypot(*(shapely.get_coordinates(masts.geometry.to_numpy()) - xy[reached]).T)
    heights_m = masts["height_m"].to_numpy(float), scenario.users.height_m
    distance_m = np.maximum(np.hypot(ground_m, heights_m[0] - heights_m[1]), 1)
    umi_db = umi_path_loss_db(scenario.radio.frequency_ghz, distance_m, *heights_m, kind == LOS)
    # The formulas know no antennas, so they get the gains that our paths have.
    measured_loss_db = loss_db + level - measured
    decades = np.column_stack([np.ones(len(kind)), 10 * np.log10(distance_m)])

    def line(rows: Bools) -> Floats:
        return np.asarray(np.linalg.lstsq(decades[rows], measured_loss_db[rows])[0])

    intercept_db, exponent = whole_line = line(stretch >= 0)
    found = {
        "station": masts["id"].to_numpy(),
        "kind": kind_names(kind),
        "distance_m": distance_m,
        "stretch": pd.array(stretch + 1, dtype="Int64"),
        "measured_loss_db": measured_loss_db,
        "before_residual_db": measured - level,
        "after_residual_db": best.residual_db,
        "held_out_residual_db": best.held_out_db,
        "umi_residual_db": umi_db - measured_loss_db,
        "line_residual_db": decades @ whole_line - measured_loss_db,
        "line_held_out_residual_db": fit.held_out(
            lambda rows: decades @ line(rows) - measured_loss_db, stretch
        ),
    }
    compared = pd.DataFrame(found, np.flatnonzero(reached))
    lon, lat = project_xy(xy[:, 0], xy[:, 1], site.crs, WGS84)
    places = {"lon": lon, "lat": lat, "fixes": fixes["size"].array}
    table = pd.DataFrame(places | {walk.quantity: fixes["median"].array}).join(compared)
    figures = {
        "measurements": {
            "column": walk.column,
            "quantity": walk.quantity,
            "rows": walk.rows,
            "left_out": walk.left_out,
            "spots": len(cell),
            "spots_without_path": int((~reached).sum()),
            "stretches": int(stretch.max()) + 1,
        },
        **{model: _errors_by_kind(compared, model, measured) for model in MODELS},
        "start": start,
        "fitted": best.terms,
        "not_fitted": passed_over,
    }
    figures["line"] |= {"intercept_db": float(intercept_db), "exponent": float(exponent)}
    return Fit(GeoDataFrame(table, geometry=shapely.points(xy), crs=site.crs), figures)


def _check_count(walk: Walk, reached: Bools) -> None:
    count, missed = int(reached.sum()), int((~reached).sum())
    remedy = "Check the stations' places and heights, and try a real preset, such as nr-28ghz."
    if count < _FEWEST_SPOTS:
        raise InputError(
            f"{walk.name}: a fit needs {_FEWEST_SPOTS} outdoor spots that a path reaches, and it "
            f"has {count}. "
            + (remedy if missed else "Walk farther, or widen the area with --size.")
        )
    if missed:
        warn(
            f"{walk.name}: {missed:,} of {len(reached):,} spots had signal where the model has no "
            f"path, and count in no figure. {remedy if missed > count / 10 else ''}".strip()
        )
    if count < fit.FEW_SPOTS:
        warn(f"{walk.name}: {counted(count, 'spot')} give a rough offset at best. Walk farther.")


def _warn_of_offset(offset_db: float) -> None:
    if abs(offset_db) > _LARGE_OFFSET_DB:
        warn(
            f"An offset of {offset_db:.0f} dB is more than a street explains. Check what was "
            "measured, and the power and antennas at both ends."
        )


def _errors_by_kind(spots: pd.DataFrame, model: str, measured: Floats) -> dict[str, Any]:
    residual_db, kind = spots[f"{model}_residual_db"].to_numpy(), spots["kind"].to_numpy()

    def errors(rows: Bools) -> dict[str, Any]:
        both = np.array([measured[rows], measured[rows] - residual_db[rows]])
        varies = rows.sum() > 2 and np.ptp(both, axis=1).min() > 1e-9
        return {
            "spots": int(rows.sum()),
            "bias_db": float(residual_db[rows].mean()),
            "rms_db": fit.rms(residual_db[rows]),
            "correlation": float(np.corrcoef(both)[0, 1]) if varies else None,
        }

    by_kind = {name: errors(kind == name) for name in KINDS if name in kind}
    return errors(np.ones(len(kind), bool)) | {"by_kind": by_kind}
