"""Results that are on disk: open one, or compare two."""

import math
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING

from mmwgis._wording import listed, scheme_label
from mmwgis.api.calibration import CalibrationResult
from mmwgis.api.plans import PlanResult
from mmwgis.api.runs import Result
from mmwgis.api.summary_text import number, table
from mmwgis.errors import SettingError
from mmwgis.scenario.options import File
from mmwgis.stored.folder import ResultFolder

if TYPE_CHECKING:
    from mmwgis.export.difference_folder import Comparison

_FIGURES = {
    "stations": ("Stations", 1, 0),
    "users": ("Users", 1, 0),
    "area.covered_share": ("Ground covered, %", 100, 1),
    "area.los_share": ("Ground in line of sight, %", 100, 1),
    "area.share_1_gbps": ("Ground at 1 Gbit/s, %", 100, 1),
    "homes.passed_share": ("Homes passed, %", 100, 1),
    "homes.median_busy_hour_mbps": ("Median home in the busy hour, Mbit/s", 1, 0),
    "homes.least_availability": ("Least availability, %", 100, 3),
    "costs.total": ("Cost", 1, 0),
    "feeds.not_fed": ("Stations not fed", 1, 0),
    "sectors.most_load": ("Busiest sector, %", 100, 1),
    "coverage": ("{} users served, %", 100, 1),
    "mean_rate_mbps": ("{} mean rate, Mbit/s", 1, 0),
    "median_sinr_db": ("{} median SINR, dB", 1, 1),
}
"""Those that `diff` prints: the label, the factor and the decimals. `{}` is the scheme."""


def load(folder: File) -> Result:
    """Return the result that a folder holds. Only what `only` left out of it is traced again.

    Parameters
    ----------
    folder : str or path
        What `run`, `plan` or the editor saved, in this release or an earlier one.

    Returns
    -------
    Result
        Or a `PlanResult` or `CalibrationResult`. The summary and the rasters are exact, and the
        links are rounded as in `links.csv`. Stations and settings are as they stood in the run.

    Raises
    ------
    InputError
        The folder is not a finished run's, or one of its files is damaged or was changed.

    Examples
    --------
    >>> import tempfile, mmwgis
    >>> result = mmwgis.run("helsinki", size=150, mac="sdma")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     again = mmwgis.load(result.save(folder))
    >>> again.summary["macs"] == result.summary["macs"]
    True
    """
    from mmwgis.stored.loading import read_outcome

    if not isinstance(folder, str | PathLike):
        raise SettingError("load takes the folder that a result was saved in.")
    outcome = read_outcome(ResultFolder.of_run(folder))
    kind = Result if outcome.fit is None else CalibrationResult
    return (kind if outcome.plan is None else PlanResult)(outcome)


class Difference:
    """What `diff` found between two results, A and B. Every change is B less A.

    Attributes
    ----------
    figures : DataFrame
        The summaries' numbers by name, such as `sdma.coverage`: `a`, `b` and `change`.
    settings : DataFrame
        Those that differ, by `section.key`: `a` and `b`, as text.
    stations : GeoDataFrame
        Those that differ: `id`, `change` (added, removed, moved or changed), `moved_m`, and the
        columns in which each `differs`.
    users : DataFrame
        A row for each scheme and each user with the same id and place in both: A's and B's
        status, station, SINR and rate, and `change` (gained, lost or empty).
    ground : mapping
        `compared_m2`, and the `gained_m2` and `lost_m2` of that which is covered.
    rasters : mapping
        On B's grid: `coverage` (0 in neither, 1 lost, 2 gained, 3 in both, 255 not compared) and
        the change in each raster of measures, which is NaN where either has no value.

    Examples
    --------
    >>> import mmwgis
    >>> a, b = (mmwgis.run("helsinki", size=150, frequency=ghz) for ghz in (60, 28))
    >>> mmwgis.diff(a, b).settings.loc["radio.frequency_ghz"].tolist()
    ['60', '28']
    """

    def __init__(self, found: "Comparison") -> None:
        self._found = found
        self.figures, self.settings = found.figures.copy(), found.settings.copy()
        self.stations, self.users = found.stations.copy(), found.users.copy()
        self.ground, self.rasters = dict(found.ground), MappingProxyType(found.rasters)
        for raster in found.rasters.values():
            raster.flags.writeable = False

    def __repr__(self) -> str:
        return f"<mmwgis.Difference>\n{self}"

    def __str__(self) -> str:
        found = self._found
        parts = [_figures_text(found), _gains_text(found)]
        settings = [(key, a or "-", b or "-") for key, a, b in found.settings.itertuples()]
        parts.append(
            table([("Setting", "A", "B"), *settings]) if settings else "The settings are the same."
        )
        changes = [f"{verb} {listed(own['id'])}" for verb, own in found.stations.groupby("change")]
        parts.append(
            f"Stations: {'; '.join(changes)}." if changes else "The stations are the same."
        )
        return "\n\n".join(filter(None, parts))

    def save(self, folder: File, *, force: bool = False) -> Path:
        """Write the tables, the rasters and their map, whole or not at all.

        Parameters
        ----------
        folder : str or path
            New, empty or an earlier comparison's.
        force : bool, default False
            Also overwrite files that mmwgis did not write or that were changed since.

        Returns
        -------
        Path
            The folder.

        Examples
        --------
        >>> import tempfile, mmwgis
        >>> a, b = (mmwgis.run("helsinki", size=150, mac="su", bs_height=m) for m in (6, 4))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     (mmwgis.diff(a, b).save(folder) / "rasters" / "coverage.tif").is_file()
        True
        """
        from mmwgis.export.difference_folder import write_difference

        write_difference(self._found, Path(folder), force=force)
        return Path(folder)


def diff(a: Result | File, b: Result | File) -> Difference:
    """Compare two results of the same place. Different grids and CRSs are aligned.

    Parameters
    ----------
    a : Result, str or path
        The earlier result, or its folder.
    b : Result, str or path
        The later one.

    Returns
    -------
    Difference
        The figures side by side, what differs, and the users and ground gained and lost.

    Raises
    ------
    InputError
        A folder is not a finished run's, or the two have no open ground in common.

    Examples
    --------
    >>> import mmwgis
    >>> editor = mmwgis.edit("helsinki", size=150)
    >>> before = editor.result()
    >>> name = editor.add(60.1676, 24.9448)
    >>> found = mmwgis.diff(before, editor.result())
    >>> found.stations["change"].tolist(), found.ground["gained_m2"] > 0, found.ground["lost_m2"]
    (['added'], True, 0.0)
    """
    from mmwgis.stored.compare import compare

    a, b = (one if isinstance(one, Result) else load(one) for one in (a, b))
    return Difference(compare(a._outcome, b._outcome))


def _figures_text(found: "Comparison") -> str:
    rows = [("", "A", "B", "Change")]
    for name, *values in found.figures.itertuples():
        section, _, key = name.rpartition(".")
        shown = _FIGURES.get(name) or (section not in ("area", "homes") and _FIGURES.get(key))
        if shown and not all(map(math.isnan, values)):
            label, factor, decimals = shown
            a, b, change = (number(factor * value, decimals) for value in values)
            sign = "+" if round(factor * values[2], decimals) > 0 else ""
            rows.append(
                (label.format(scheme_label(section) if "{}" in label else ""), a, b, sign + change)
            )
    return table(rows)


def _gains_text(found: "Comparison") -> str:
    lines = [
        f"Users served under {scheme_label(mac)}: {(own['change'] == 'gained').sum():,} gained, "
        f"{(own['change'] == 'lost').sum():,} lost."
        for mac, own in found.users.groupby("mac", sort=False)
    ]
    if ground := found.ground:
        lines.append(
            f"Ground covered: {ground['gained_m2']:,.0f} m² gained, {ground['lost_m2']:,.0f} m² "
            f"lost, of {ground['compared_m2']:,.0f} m²."
        )
    return "\n".join(lines)
