"""Results that are on disk: open one, or compare two."""

from os import PathLike
from pathlib import Path

from mmwgis.api.plans import PlanResult
from mmwgis.api.runs import Result
from mmwgis.errors import SettingError
from mmwgis.scenario.options import File


def load(folder: File) -> Result:
    """Return the result that a folder holds, without tracing.

    Parameters
    ----------
    folder : str or path
        What `run`, `plan` or the editor saved, in this release or an earlier one.

    Returns
    -------
    Result
        A `PlanResult` for a plan. The summary and the rasters are exact, and the links are
        rounded as in `links.csv`. Stations that were edited since are as they stood in the run.

    Raises
    ------
    InputError
        The folder is not a finished run's, or one of its files is damaged.

    Examples
    --------
    >>> import tempfile, mmwgis
    >>> result = mmwgis.run("helsinki", size=150, mac="sdma")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     again = mmwgis.load(result.save(folder))
    >>> again.summary["macs"] == result.summary["macs"]
    True
    """
    from mmwgis.stored.folder import read_outcome, read_planned

    if not isinstance(folder, str | PathLike):
        raise SettingError("load takes the folder that a result was saved in.")
    path = Path(folder).expanduser()
    outcome = read_outcome(path)
    return PlanResult(read_planned(path, outcome)) if "plan" in outcome.summary else Result(outcome)
