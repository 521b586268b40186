"""Change stations one at a time, and pay only for what changed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from geopandas import GeoDataFrame

from mmwgis._wording import counted
from mmwgis.api.jobs import Job
from mmwgis.api.runs import Result
from mmwgis.editor.advice import Adviser
from mmwgis.editor.session import Session
from mmwgis.editor.stations import Station, to_table
from mmwgis.errors import SettingError
from mmwgis.geometry.crs import WGS84, project_xy
from mmwgis.scenario.load import with_paths_from
from mmwgis.scenario.options import File, Options, listing_options
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.values import position


class Editor:
    """The stations of a scenario under edit, as `edit` returns them.

    An edit that is refused raises a `SettingError` and changes nothing.

    Examples
    --------
    >>> import mmwgis
    >>> editor = mmwgis.edit("helsinki", size=150, bs_density=180)
    >>> editor.remove("s1")
    >>> editor.stations["id"].tolist()
    ['s2', 's3', 's4']
    """

    def __init__(self, session: Session) -> None:
        self._session, self._adviser = session, Adviser(session)

    def __repr__(self) -> str:
        return f"<mmwgis.Editor of {counted(len(self._session.stations), 'station')}>"

    @property
    def stations(self) -> GeoDataFrame:
        """Points in the working CRS with `id`, `lat`, `lon`, `height_m`, their radios and `on`."""
        stations = self._session.stations
        return self._table(stations).assign(on=[station.on for station in stations])

    def move(self, id: str, lat: float, lon: float) -> None:  # noqa: A002
        """Move a station. On a building it goes 2 m above the roof, and off it back to the street.

        Parameters
        ----------
        id : str
            The station.
        lat : float
            Its new latitude, in degrees.
        lon : float
            Its new longitude.

        Examples
        --------
        >>> import mmwgis
        >>> editor = mmwgis.edit("helsinki", size=150)
        >>> editor.move("s1", 60.1676, 24.9448)
        >>> editor.stations["lat"].round(5).tolist()
        [60.1676]
        """
        session = self._session
        session.replace(session.at(session.station(id), *self._xy(lat, lon)))

    def add(self, lat: float, lon: float, *, id: str | None = None, **radio: Any) -> str:  # noqa: A002
        """Add a station. On a building it goes 2 m above the roof, unless it is given a height.

        Parameters
        ----------
        lat : float
            Its latitude, in degrees.
        lon : float
            Its longitude.
        id : str, optional
            Its name, if not the next free one such as `s17`.
        **radio
            As for `update`.

        Returns
        -------
        str
            Its id.

        Examples
        --------
        >>> import mmwgis
        >>> mmwgis.edit("helsinki", size=150).add(60.1676, 24.9448, height_m=8, antenna="8x8")
        's2'
        """
        session = self._session
        if id is not None and not (isinstance(id, str) and id and id == id.strip()):
            raise SettingError(f"An id is text, with no space at either end; got {id!r}.")
        given = {name: value for name, value in radio.items() if value is not None}
        station = session.with_radio(session.new(*self._xy(lat, lon), id), _located(given))
        session.add(station)
        return station.id

    def remove(self, id: str) -> None:  # noqa: A002
        """Remove a station. The last one that is on must stay.

        Parameters
        ----------
        id : str
            The station.

        Examples
        --------
        >>> import mmwgis
        >>> editor = mmwgis.edit("helsinki", size=150, bs_density=180)
        >>> editor.remove("s4")
        >>> editor.result().summary["stations"]
        3
        """
        self._session.remove(id)

    def update(self, id: str, *, on: bool | None = None, **radio: Any) -> None:  # noqa: A002
        """Change a station's radio, or switch it off or on.

        Parameters
        ----------
        id : str
            The station.
        on : bool, optional
            A station that is off keeps its place and radio, but is in no result.
        **radio
            Any of `height_m` (above ground), `power_dbm`, `antenna`, `azimuth_deg`, `tilt_deg`,
            `sectors` and `max_beams`. None gives the scenario's value back.

        Examples
        --------
        >>> import mmwgis
        >>> editor = mmwgis.edit("helsinki", size=150)
        >>> editor.update("s1", antenna="panel-8x8", azimuth_deg=120, tilt_deg=4)
        >>> editor.result().stations["azimuth_deg"].tolist()
        [120.0]
        """
        if on not in (None, True, False):
            raise SettingError(f"on is True or False; got {on!r}.")
        station = self._session.with_radio(self._session.station(id), _located(radio))
        self._session.replace(station if on is None else station._replace(on=bool(on)))

    def undo(self) -> bool:
        """Take the last edit back.

        Returns
        -------
        bool
            Whether there was one.

        Examples
        --------
        >>> import mmwgis
        >>> editor = mmwgis.edit("helsinki", size=150)
        >>> editor.update("s1", height_m=4)
        >>> editor.undo(), editor.undo()
        (True, False)
        """
        return self._session.undo()

    def redo(self) -> bool:
        """Repeat the edit that was last taken back.

        Returns
        -------
        bool
            Whether there was one. A new edit leaves none.

        Examples
        --------
        >>> import mmwgis
        >>> editor = mmwgis.edit("helsinki", size=150)
        >>> editor.update("s1", height_m=4)
        >>> editor.undo(), editor.redo(), editor.stations["height_m"].tolist()
        (True, True, [4.0])
        """
        return self._session.redo()

    def suggest(self, count: int = 3) -> GeoDataFrame:
        """Return the best spots for one more station, by the criterion and candidates of `plan`.

        Parameters
        ----------
        count : int, default 3
            How many at most. They are alternatives, at least 20 m apart.

        Returns
        -------
        GeoDataFrame
            Best first: `lat`, `lon`, `height_m`, any `azimuth_deg` and `tilt_deg` to give to
            `add`, and `added_share` of the open ground, the demand or the homes.

        Examples
        --------
        >>> import mmwgis
        >>> editor = mmwgis.edit("helsinki", size=150)
        >>> best = editor.suggest().iloc[0]
        >>> editor.add(best["lat"], best["lon"], height_m=best["height_m"])
        's2'
        """
        if not isinstance(count, int | np.integer) or count < 1:
            raise SettingError(f"count must be a whole number of 1 or more; got {count!r}.")
        found = self._adviser.suggest(int(count))
        spots = self._table([one.station for one in found])
        return spots.drop(columns="id").assign(added_share=[one.added_share for one in found])

    def aim(self, id: str | None = None) -> list[str]:  # noqa: A002
        """Choose the azimuth and tilt of one station with sectors, or of all, as `aim=True` does.

        Parameters
        ----------
        id : str, optional
            The station. The others then stay as they are.

        Returns
        -------
        list of str
            The stations that were turned.

        Examples
        --------
        >>> import mmwgis
        >>> editor = mmwgis.edit("helsinki", size=150, bs_antenna="panel-8x8")
        >>> editor.aim()
        ['s1']
        """
        return self._adviser.aim(id)

    def result(self) -> Result:
        """Return what `run` would on the stations that are on. Later edits do not change it.

        Returns
        -------
        Result
            Its rasters are computed when they are first asked for.

        Examples
        --------
        >>> import mmwgis
        >>> editor = mmwgis.edit("helsinki", size=150)
        >>> editor.move("s1", 60.1676, 24.9448)
        >>> result = editor.result()
        >>> result.summary == mmwgis.run(result.scenario).summary
        True
        """
        return Result(self._session.outcome())

    def _xy(self, lat: float, lon: float) -> tuple[float, float]:
        try:
            lat, lon = position((lat, lon))
        except ValueError as error:
            raise SettingError(f"The spot {lat},{lon} {error}.") from None
        x, y = project_xy(lon, lat, WGS84, self._session.prepared.site.crs).tolist()
        return x, y

    def _table(self, stations: Sequence[Station]) -> GeoDataFrame:
        table = to_table(stations, self._session.prepared.site)
        degrees = table.geometry.to_crs(WGS84)
        table.insert(1, "lat", degrees.y)
        table.insert(2, "lon", degrees.x)
        return table


def _located(radio: dict[str, Any]) -> dict[str, Any]:
    """Make a pattern file's name absolute."""
    return with_paths_from(Path.cwd(), radio)


@listing_options
def edit(scenario: Scenario | File | None = None, **options: Unpack[Options]) -> Editor:
    """Open a scenario's stations for editing. This is the engine of `mmwgis edit`.

    Parameters
    ----------
    scenario : Scenario, str or path, optional
        Settings, their TOML file, a run's folder or the name of a shipped site.
    **options
        Those of `run`, except that `paths` is refused.

    Returns
    -------
    Editor
        It traces again only the stations that change.

    Examples
    --------
    >>> import mmwgis
    >>> editor = mmwgis.edit("helsinki", size=150)
    >>> before = editor.result().summary["area"]["covered_share"]
    >>> name = editor.add(60.1676, 24.9448)
    >>> editor.result().summary["area"]["covered_share"] > before
    True
    """
    return Editor(Session(*Job("edit", scenario, options).open()))
