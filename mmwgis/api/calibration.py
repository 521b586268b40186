"""Fit the model to a walk test."""

from copy import deepcopy
from functools import cached_property
from typing import Any, Unpack

from geopandas import GeoDataFrame

from mmwgis.api.jobs import Job
from mmwgis.api.runs import Result
from mmwgis.api.summary_text import number, table
from mmwgis.calibration import calibrate as calibration
from mmwgis.scenario.options import Data, File, Options, listing_options
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.outcome import Fit

_KIND_TITLES = {"los": "LOS", "reflected": "Reflected", "corner": "Corner"}


class CalibrationResult(Result):
    """The run of the fitted scenario, with the model's errors before and after the fit.

    Examples
    --------
    >>> import mmwgis
    >>> truth = mmwgis.run("helsinki", size=150, settings={"radio.offset_db": 6})
    >>> walk = truth.users.assign(rx_power_dbm=truth.links["snr_db"] - 78)
    >>> result = mmwgis.calibrate("helsinki", size=150, measurements=walk)
    >>> round(result.errors["before"]["bias_db"]), round(result.scenario.radio.offset_db)
    (-6, 6)
    """

    @property
    def _fit(self) -> Fit:
        assert self._outcome.fit is not None
        return self._outcome.fit

    def __repr__(self) -> str:
        return f"<mmwgis.CalibrationResult>\n{calibration_text(self.errors)}"

    @cached_property
    def errors(self) -> dict[str, Any]:
        """The figures of `calibration.json`, such as `errors["held_out"]["rms_db"]`."""
        return deepcopy(self._fit.figures)

    @cached_property
    def residuals(self) -> GeoDataFrame:
        """The rows of `residuals.csv` as points: each measured spot, with each model's error."""
        return self._fit.spots.copy()


@listing_options
def calibrate(
    scenario: Scenario | File | None = None,
    measurements: Data | None = None,
    **options: Unpack[Options],
) -> CalibrationResult:
    """Compare the model with a walk test, fit it, and run the result. Nothing is written.

    Parameters
    ----------
    scenario : Scenario, str or path, optional
        The network that was measured: settings, their TOML file or a run's folder.
    measurements : str, path or DataFrame, optional
        Positions with RSRP, received power or path loss, and perhaps the serving station.
        Sets `measurements.file`.
    **options
        Those of `run`.

    Returns
    -------
    CalibrationResult
        Its `scenario` is the fitted one, and `errors["held_out"]` says how far to trust that.

    Raises
    ------
    InputError
        The measurements cannot be read, or too few lie where the model has a path.

    Examples
    --------
    >>> import mmwgis
    >>> walk = mmwgis.run("helsinki", size=150).users.assign(path_loss_db=105)
    >>> result = mmwgis.calibrate("helsinki", walk, size=150)
    >>> result.errors["after"]["rms_db"] <= result.errors["before"]["rms_db"]
    True
    """
    return CalibrationResult(Job("calibrate", scenario, options, measurements).outcome())


def calibration_text(figures: dict[str, Any]) -> str:
    """Return the table of errors, and what was fitted."""
    kinds = figures["before"]["by_kind"]
    groups = {"All": figures["before"], **{_KIND_TITLES[kind]: kinds[kind] for kind in kinds}}
    rows = [
        ["", *(f"{title} ({group['spots']:,})" for title, group in groups.items())],
        ["dB", *[_errors("bias", "RMS", "r")] * len(groups)],
    ]
    for model, title in calibration.MODELS.items():
        cells = [
            _errors(number(of["bias_db"], 1), number(of["rms_db"], 1), number(of["correlation"], 2))
            for of in (figures[model], *figures[model]["by_kind"].values())
        ]
        rows.append([title, *cells])
    start, fitted = figures["start"], figures["fitted"]
    lines = [
        "A negative bias means that the model promises more signal than was measured.",
        "",
        *(f"Fitted {term} = {fitted[term]:z.2f} (was {start[term]:g})." for term in fitted),
        *(f"Kept {term} = {start[term]:g}: {why}." for term, why in figures["not_fitted"].items()),
        f"Expect an error of {figures['held_out']['rms_db']:.1f} dB RMS on streets like these.",
    ]
    return "\n".join([table(rows), *lines])


def _errors(bias: str, rms: str, correlation: str) -> str:
    return f"{bias:>6}{rms:>5}{correlation:>6}"
