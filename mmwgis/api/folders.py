"""Results that are on disk: open one, or compare two."""

from os import PathLike
from pathlib import Path
from types import MappingProxyType

from mmwgis._wording import listed
from mmwgis.api.calibration import CalibrationResult
from mmwgis.api.plans import PlanResult
from mmwgis.api.runs import Result
from mmwgis.api.summary_text import table
from mmwgis.errors import SettingError
from mmwgis.export.difference import Comparison, figure_rows, gains
from mmwgis.scenario.options import File
from mmwgis.stored.folder import ResultFolder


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

    def __init__(self, found: Comparison) -> None:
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
        figures = [("", "A", "B", "Change"), *(row[:4] for row in figure_rows(found))]
        parts = [table(figures), "\n".join(words for _, words in gains(found))]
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

    one, other = (own if isinstance(own, Result) else load(own) for own in (a, b))
    return Difference(compare(one._outcome, other._outcome, _names(a, b)))


def _names(a: Result | File, b: Result | File) -> tuple[str, str]:
    """Return the ends of two folders' paths, just long enough to tell them apart."""
    one, other = (
        () if isinstance(own, Result) else Path(own).expanduser().resolve().parts for own in (a, b)
    )
    lengths = range(1, max(len(one), len(other)) + 1)
    length = next((length for length in lengths if one[-length:] != other[-length:]), 1)
    return "/".join(one[-length:]), "/".join(other[-length:])
