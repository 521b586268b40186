"""A run, the paths alone, and the paths to one spot."""

from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from affine import Affine
from geopandas import GeoDataFrame
from pyproj import CRS

from mmwgis._arrays import Array
from mmwgis._report import muted
from mmwgis.api.channels import Channels
from mmwgis.api.jobs import Job
from mmwgis.api.summary_text import run_text
from mmwgis.errors import SettingError
from mmwgis.export.layers import station_sheet
from mmwgis.scenario.options import File, Options, TraceOptions, listing_options
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.values import position
from mmwgis.simulation.assignments import AllocationProblem, UserPaths
from mmwgis.simulation.backhaul.operation import on_air
from mmwgis.simulation.channels import find_channels
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.simulation.probe import explain_spot
from mmwgis.simulation.rasters import BY_NAME
from mmwgis.simulation.tables import path_table
from mmwgis.stored.edits import stations_that_ran
from mmwgis.stored.folder import ResultFolder

if TYPE_CHECKING:
    import folium
    from matplotlib.axes import Axes


class Result:
    """What `run` found. Frames and rasters are in the working CRS.

    The summary and the frames are copies: changing them does not change what `save` writes.

    Examples
    --------
    >>> import mmwgis
    >>> result = mmwgis.run("helsinki", size=150)
    >>> list(result.summary["macs"])
    ['su', 'tdma', 'sdma']
    >>> served = result.links.query("mac == 'sdma' and status == 'served'")
    >>> bool(served["rate_mbps"].min() > 0)
    True
    >>> result.rasters["snr_db"].shape
    (150, 150)
    """

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    def __repr__(self) -> str:
        return f"<mmwgis.{type(self).__name__}>\n{run_text(self._outcome)}"

    def _repr_html_(self) -> str:
        from mmwgis.export.documents.facts import summary_html

        return summary_html(self._outcome)

    @property
    def scenario(self) -> Scenario:
        """The settings as used."""
        return self._outcome.scenario

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The figures of `summary.json`."""
        return deepcopy(dict(self._outcome.summary))

    @property
    def crs(self) -> CRS:
        """The working CRS."""
        return self._outcome.site.crs

    @cached_property
    def buildings(self) -> GeoDataFrame:
        """The site's footprints, with `id`, `height_m` and `height_source`."""
        return self._outcome.site.buildings.copy()

    @cached_property
    def stations(self) -> GeoDataFrame:
        """Points with `id` and `height_m`, and the other columns of `stations.csv`."""
        return station_sheet(self._outcome)

    @cached_property
    def users(self) -> GeoDataFrame:
        """Points with `id` and `indoors`."""
        return self._outcome.users.copy()

    @cached_property
    def homes(self) -> GeoDataFrame | None:
        """With `homes=`, the rows of `homes.csv` as points, and each link's line as `path`."""
        return self.layers.get("homes")

    @cached_property
    def layers(self) -> dict[str, GeoDataFrame]:
        """The features that the run has beside stations and users, by name, such as `homes`."""
        return {name: layer.frame.copy() for name, layer in self._outcome.layers.items()}

    @cached_property
    def backhaul(self) -> GeoDataFrame | None:
        """With `backhaul=`, the rows of `backhaul.csv` as lines, and with elevations as `path`."""
        return self.layers.get("backhaul")

    @cached_property
    def sectors(self) -> pd.DataFrame | None:
        """The rows of `sectors.csv`, if stations are fed or loaded."""
        return deepcopy(self._outcome.sheets.get("sectors"))

    @cached_property
    def costs(self) -> pd.DataFrame | None:
        """The rows of `costs.csv`, if there is a bill of materials."""
        return deepcopy(self._outcome.sheets.get("costs"))

    @cached_property
    def links(self) -> GeoDataFrame:
        """A row per scheme and user: the columns of `links.csv`, the link budget and the line."""
        by_mac = pd.concat(self._outcome.links, names=["mac"])
        return by_mac.reset_index("mac").reset_index(drop=True)

    @cached_property
    def paths(self) -> GeoDataFrame:
        """Every path from a station to a user, with the columns of `trace`. Traced on first use."""
        return path_table(self._prepared, self._outcome.stations, self._user_paths.paths)

    @cached_property
    def _prepared(self) -> PreparedSite:
        with muted():  # The run has said all this.
            return PreparedSite(self._outcome.scenario, self._outcome.inputs)

    @cached_property
    def _user_paths(self) -> UserPaths:
        outcome = self._outcome
        with muted():
            paths = self._prepared.user_paths(on_air(self._prepared, outcome.stations))[0]
        return UserPaths(outcome.stations, outcome.users, paths, outcome.radio)

    def evaluate(self, assignment: pd.DataFrame, mac: str = "sdma") -> GeoDataFrame:
        """Return what the users get on links of your choice, with all their interference.

        Parameters
        ----------
        assignment : DataFrame
            A row for each link, with its `user` and the id of its `path` in `paths`. Under hybrid,
            `group` may say which of a radio's beams go together. Rows without a path are skipped.
        mac : str, default "sdma"
            The scheme, which need not be one of the run's.

        Returns
        -------
        GeoDataFrame
            A row for each user, as in `links`. A link under the floor is `dropped`: it has no rate,
            but still takes its share and interferes.

        Raises
        ------
        InputError
            A row has an unknown user or path, repeats a user, or is over a radio's beam limit.

        Examples
        --------
        >>> import mmwgis
        >>> result = mmwgis.run("helsinki", size=150, mac="sdma")
        >>> result.evaluate(result.links)["rate_mbps"].equals(result.links["rate_mbps"])
        True
        >>> shortest = result.paths.sort_values("length_m").drop_duplicates("user")
        >>> bool(result.evaluate(shortest, mac="tdma")["rate_mbps"].sum() > 0)
        True
        """
        links = AllocationProblem(self._user_paths, mac).evaluate(assignment)
        if "group" in self.links and "group" not in links:
            links["group"] = pd.array(np.full(len(links), np.nan), "Int64")
        order = list(dict.fromkeys([*self.links.columns, *links.columns]))
        return links if order == list(links.columns) else links.filter(order)

    def upper_bound_mbps(self, mac: str = "sdma") -> float:
        """Return a sum of the users' rates that no assignment exceeds.

        Parameters
        ----------
        mac : str, default "sdma"
            `tdma` or `sdma`.

        Returns
        -------
        float
            The bound. It leaves out interference between stations, so it is seldom reached.

        Examples
        --------
        >>> import mmwgis
        >>> result = mmwgis.run("helsinki", size=150, mac="su,tdma")
        >>> sums = result.links.groupby("mac")["rate_mbps"].sum()
        >>> bool(sums["tdma"] <= result.upper_bound_mbps("tdma") < sums["su"])
        True
        """
        from mmwgis.allocation.bound import sum_rate_bound_mbps

        if mac not in ("tdma", "sdma"):
            raise SettingError(f"There is a bound for tdma and for sdma; got {mac!r}.")
        return sum_rate_bound_mbps(*self._user_paths.by_sector[:2], sdma=mac == "sdma")

    def channels(
        self,
        bs_array: str = "1x1",
        ue_array: str = "1x1",
        *,
        subcarriers: int | Sequence[float] = 1,
        corners: bool = False,
    ) -> Channels:
        """Return each path's complex gain, delay and angles, and the channel matrices.

        Parameters
        ----------
        bs_array : str, default "1x1"
            A station's isotropic elements across and up, half a wavelength apart, such as `8x4`.
        ue_array : str, default "1x1"
            The same of a user.
        subcarriers : int or list of float, default 1
            So many, evenly over the bandwidth, or their offsets from the carrier in Hz.
        corners : bool, default False
            Take corner paths too. They have no true phase, and `has_phase` says so.

        Returns
        -------
        Channels
            Without antenna gains, powers and margins.

        Examples
        --------
        >>> import mmwgis
        >>> result = mmwgis.run("helsinki", size=150)
        >>> len(result.channels().paths) == len(result.paths)
        True
        """
        arrays = bs_array, ue_array
        found = find_channels(
            self._prepared, self._user_paths, arrays, subcarriers, corners=corners
        )
        return Channels(found, self._outcome)

    @cached_property
    def rasters(self) -> Mapping[str, Array]:
        """Read-only arrays by the stems of the files in `rasters/`, such as `snr_db`."""
        views = {stem: raster.view() for stem, raster in self._outcome.rasters.items()}
        for view in views.values():
            view.flags.writeable = False
        return MappingProxyType(views)

    @property
    def transform(self) -> Affine:
        """From a raster's (column, row) to the working CRS, as in rasterio."""
        return self._outcome.site.grid.transform

    def save(
        self, folder: File, *, force: bool = False, only: str | Collection[str] | None = None
    ) -> Path:
        """Write what the command writes, whole or not at all.

        Parameters
        ----------
        folder : str or path
            New, empty or an earlier run's.
        force : bool, default False
            Also overwrite files that mmwgis did not write or that were changed since.
        only : str or list of str, optional
            Some of `rasters`, `tables`, `gis`, `map` and `figures`. The scenario, its inputs and
            the summary are always written.

        Returns
        -------
        Path
            The folder.

        Raises
        ------
        OutputError
            A file is in the way, or the system refused. The folder is as it was.

        Examples
        --------
        >>> import tempfile, mmwgis
        >>> result = mmwgis.run("helsinki", size=150, mac="sdma")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     (result.save(folder) / "map.html").is_file()
        True
        """
        from mmwgis.stored.outputs import chosen_outputs
        from mmwgis.stored.saving import save

        save(self._outcome, Path(folder), force=force, only=chosen_outputs(only))
        return Path(folder)

    def export(self, file: File, *, force: bool = False) -> Path:
        """Write what `mmwgis export` writes, whole or not at all.

        Parameters
        ----------
        file : str or path
            Its suffix decides: `.pdf` for a report, `.kmz` for Google Earth, `.xlsx` for a
            workbook, `.xml` for a Sionna RT scene, whose meshes go in a folder beside it, or
            `.npz` or `.mat` for `channels()`.
        force : bool, default False
            Also overwrite a file that mmwgis did not write or that was changed since.

        Returns
        -------
        Path
            The file.

        Raises
        ------
        OutputError
            The suffix is unknown, a file is in the way, or the system refused.

        Examples
        --------
        >>> import tempfile, mmwgis
        >>> result = mmwgis.run("helsinki", size=150, mac="sdma")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.export(f"{folder}/network.xlsx").is_file()
        True
        """
        from mmwgis.export.documents.formats import is_of_channels, write_document

        if is_of_channels(Path(file)):
            return self.channels().save(file, force=force)
        write_document(self._outcome, Path(file), force=force)
        return Path(file)

    def plot(self, name: str = "snr_db", ax: "Axes | None" = None) -> "Axes":
        """Draw a map in the working CRS, so that the result's frames can be plotted over it.

        Parameters
        ----------
        name : str, default "snr_db"
            One of `rasters`, or a scheme's links, such as `sdma_links`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.

        Examples
        --------
        >>> import mmwgis
        >>> from matplotlib.figure import Figure
        >>> result = mmwgis.run("helsinki", size=150, mac="sdma")
        >>> result.plot("sdma_rate_mbps", Figure().subplots()).get_title()
        'SDMA throughput for one more user: Helsinki'
        """
        from mmwgis.export.figures.axes import plot_map

        return plot_map(self._outcome, name, ax)

    def explore(self) -> "folium.Map":
        """Return the web map, which a notebook displays.

        Returns
        -------
        folium.Map
            The page that `save` writes as `map.html`.

        Examples
        --------
        >>> import mmwgis
        >>> mmwgis.run("helsinki", size=150).explore()
        <folium.folium.Map object at ...>
        """
        from mmwgis.export.webmap.page import build_map

        return build_map(self._outcome)


@listing_options
def run(scenario: Scenario | File | None = None, **options: Unpack[Options]) -> Result:
    """Place stations and users, trace the paths and allocate the links. Nothing is written.

    Parameters
    ----------
    scenario : Scenario, str or path, optional
        Settings, their TOML file, a run's folder or the name of a shipped site.
    **options
        Override the scenario, and suffice without one. They are the command line's options:
        `bs_density=32` is `--bs-density 32`. None means left out.

    Returns
    -------
    Result
        The summary, the links and the rasters, which `Result.save` writes.

    Raises
    ------
    MmwgisError
        A setting or an input is wrong, or a download failed.

    Examples
    --------
    >>> import mmwgis
    >>> result = mmwgis.run("helsinki", size=150, bs_density=180, frequency=28, mac="sdma")
    >>> result.summary["stations"]
    4
    >>> result.summary["macs"]["sdma"]["coverage"] > 0.5
    True
    """
    return Result(Job("run", scenario, options).outcome())


@listing_options
def trace(scenario: Scenario | File | None = None, **options: Unpack[TraceOptions]) -> GeoDataFrame:
    """Return every path from every station to every user, as `mmwgis trace` writes it.

    Parameters
    ----------
    scenario : Scenario, str or path, optional
        Settings, their TOML file, a run's folder or the name of a shipped site.
    **options
        Those of `run`, less `homes` and its criterion. `paths` is refused.

    Returns
    -------
    GeoDataFrame
        The path table in WGS 84, with a line through each path's bounces. `run(paths=...)`
        takes it back.

    Examples
    --------
    >>> import mmwgis
    >>> paths = mmwgis.trace("helsinki", size=150, settings={"tracing.max_bounces": 1})
    >>> sorted(set(paths["bounces"]))
    [0, 1]
    """
    return Job("trace", scenario, options).paths()


@dataclass(frozen=True, eq=False)
class Probe:
    """What reaches one spot, as `probe` found it.

    Attributes
    ----------
    paths : DataFrame
        A row per path, best first, with its angles and its link budget.
    building : str or None
        The id of the building that the spot is in; None outdoors.
    rasters : mapping
        The run's raster values there, by file stem; None for nodata.

    Examples
    --------
    >>> import mmwgis
    >>> found = mmwgis.probe(mmwgis.run("helsinki", size=150), 60.1676, 24.9448)
    >>> found.building is None
    True
    >>> bool(abs(found.paths["snr_db"][0] - found.rasters["snr_db"]) < 0.01)
    True
    """

    paths: pd.DataFrame
    building: str | None
    rasters: Mapping[str, float | None]


def probe(folder: Result | File, lat: float, lon: float) -> Probe:
    """Return every path to one spot of a finished run, each with its link budget.

    Parameters
    ----------
    folder : Result, str or path
        The run: what `run` or `plan` returned, or the folder that it was saved in. A folder's
        inputs are read again on every call; a `Result` holds its site in memory.
    lat : float
        The spot's latitude, in degrees.
    lon : float
        Its longitude.

    Returns
    -------
    Probe
        The paths, and the rasters' values there.

    Raises
    ------
    SettingError
        The spot is outside the run's area.
    InputError
        The folder is not a finished run's.

    Examples
    --------
    >>> import mmwgis
    >>> result = mmwgis.run("helsinki", size=150)
    >>> best = mmwgis.probe(result, 60.1676, 24.9448).paths.iloc[0]
    >>> best["kind"], bool(best["rate_mbps"] > 1000)
    ('los', True)
    """
    try:
        lat, lon = position((lat, lon))
    except ValueError as error:
        raise SettingError(f"The spot {lat},{lon} {error}.") from None
    if isinstance(folder, Result):
        outcome = folder._outcome
        spot = explain_spot(folder._prepared, outcome.stations, lat, lon)
        return Probe(spot.paths, spot.building, _values_at(outcome, spot.x, spot.y))
    if not isinstance(folder, str | PathLike):
        raise SettingError("probe takes what run or plan returned, or the folder it was saved in.")

    from mmwgis.stored.loading import raster_values, read_settled

    stored = ResultFolder.of_run(folder)
    spot = explain_spot(read_settled(stored, keep=False), stations_that_ran(stored), lat, lon)
    return Probe(spot.paths, spot.building, raster_values(stored, spot.x, spot.y))


def _values_at(outcome: Outcome, x: float, y: float) -> dict[str, float | None]:
    """Return what `raster_values` would read from the saved run."""
    (cell,) = outcome.site.grid.cells_at(np.array([x]), np.array([y]))
    values = {name: outcome.rasters[name].flat[cell] for name in sorted(outcome.rasters)}
    return {
        name: None if np.isnan(value) or value == BY_NAME[name].nodata else value.item()
        for name, value in values.items()
    }
