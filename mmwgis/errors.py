"""What mmwgis raises and warns with.

`SettingError` and `InputError` are also `ValueError`. Code that catches a library's `ValueError`
around a call of our own must let an `MmwgisError` pass first, or its message is lost.
"""

from pathlib import Path


class MmwgisError(Exception):
    """Something the user can mend. The message gives the file or setting, cause and remedy.

    Examples
    --------
    >>> import mmwgis
    >>> try:
    ...     mmwgis.run("helsinki", size=-5)
    ... except mmwgis.MmwgisError as error:
    ...     print(error)
    --size: site.size_m must be more than 0; got -5.
    """


class SettingError(MmwgisError, ValueError):
    """A setting is unknown, impossible, past a limit or at odds with another.

    Examples
    --------
    >>> import mmwgis
    >>> mmwgis.load_scenario(centre=(60.168, 24.9446))
    Traceback (most recent call last):
    mmwgis.errors.SettingError: centre is not an option. Did you mean center? ...
    """


class InputError(MmwgisError, ValueError):
    """An input is missing, damaged or can be read in two ways.

    Examples
    --------
    >>> import mmwgis
    >>> mmwgis.load_scenario("helsinky")
    Traceback (most recent call last):
    mmwgis.errors.InputError: helsinky: no such scenario file or site. Did you mean helsinki? ...
    """


class OutputError(MmwgisError):
    """A result cannot be written, or writing it would destroy someone's file.

    Examples
    --------
    >>> import pathlib, tempfile, mmwgis
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "report.html").write_text("A report of my own")
    ...     mmwgis.study("helsinki", size=150, folder=folder)
    Traceback (most recent call last):
    mmwgis.errors.OutputError: ...report.html...
    """


class ServiceError(MmwgisError):
    """OpenStreetMap or a cluster did not answer, or refused.

    Examples
    --------
    Work on this machine if the cluster cannot be used, here since its address has no port:

    >>> import mmwgis
    >>> try:
    ...     result = mmwgis.run("helsinki", size=150, scheduler="tcp://127.0.0.1")
    ... except mmwgis.ServiceError:
    ...     print("No cluster")
    ...     result = mmwgis.run("helsinki", size=150)
    No cluster
    """


class MmwgisWarning(UserWarning):
    """The run went on, but its result may not be what the user expects.

    Examples
    --------
    Stop at anything doubtful:

    >>> import warnings, mmwgis
    >>> with warnings.catch_warnings(action="error", category=mmwgis.MmwgisWarning):
    ...     mmwgis.load_scenario(stations="poles.csv", bs_density=32)
    Traceback (most recent call last):
    mmwgis.errors.MmwgisWarning: stations.density_per_km2 has no effect, ...
    """


class TwoEditsError(InputError):
    """Both tables of a result's stations were edited, and disagree. The terminal then asks."""

    def __init__(self, changes: dict[Path, str]) -> None:
        super().__init__(changes)
        self.changes = changes

    def __str__(self) -> str:
        both = ", and in ".join(f"{file} ({words})" for file, words in self.changes.items())
        choices = " or ".join(f"--stations {file}" for file in self.changes)
        return f"The stations were changed in {both}. Which should be used? Add {choices}."
