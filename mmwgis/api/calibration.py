"""Fit the model to a walk test."""

from copy import deepcopy
from functools import cached_property
from pathlib import Path
from typing import Any, Unpack

from geopandas import GeoDataFrame

from mmwgis.api.runs import Result
from mmwgis.api.summary_text import number, table
from mmwgis.calibration import calibrate as calibration
from mmwgis.scenario.load import load_scenario
from mmwgis.scenario.options import Data, File, Options, listing_options
from mmwgis.scenario.settings import Scenario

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

    def __init__(self, found: calibration.Calibration) -> None:
        super().__init__(found.outcome)
        self._found = found

    def __repr__(self) -> str:
        return f"<mmwgis.CalibrationResult>\n{calibration_text(self.errors)}"

    @cached_property
    def errors(self) -> dict[str, Any]:
        """The figures of `calibration.json`, such as `errors["held_out"]["rms_db"]`."""
        return deepcopy(self._found.figures)

    @cached_property
    def residuals(self) -> GeoDataFrame:
        """The rows of `residuals.csv` as points: each measured spot, with each model's error."""
        return self._found.spots.copy()

    def save(self, folder: File, *, force: bool = False) -> Path:
        """Write what `mmwgis calibrate` writes, whole or not at all.

        Parameters
        ----------
        folder : str or path
            New, empty or an earlier result's.
        force : bool, default False
            Also overwrite files that mmwgis did not write or that were changed since.

        Returns
        -------
        Path
            The folder. Its `scenario.toml` is the fitted one.

        Raises
        ------
        OutputError
            A file is in the way, or the system refused. The folder is as it was.

        Examples
        --------
        >>> import tempfile, mmwgis
        >>> walk = mmwgis.run("helsinki", size=150).users.assign(path_loss_db=105)
        >>> result = mmwgis.calibrate("helsinki", size=150, mac="su", measurements=walk)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     (result.save(folder) / "calibration.json").is_file()
        True
        """
        from mmwgis.export.calibration_folder import write_calibration

        write_calibration(self._found, Path(folder), force=force)
        return Path(folder)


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
    settings = load_scenario(scenario, **options)
    if measurements is not None:
        settings = load_scenario(settings, settings={"measurements.file": measurements})
    return CalibrationResult(calibration.calibrate(settings))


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
