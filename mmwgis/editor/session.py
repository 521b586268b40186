"""The editor's engine: the stations, their history, and the run of them as they stand."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import shapely
from geopandas import GeoDataFrame

from mmwgis._report import collecting_warnings, muted, progress
from mmwgis._threads import thread_map
from mmwgis._wording import did_you_mean, quoted
from mmwgis.editor.station_cache import KeptSite, Reach, Totals
from mmwgis.editor.stations import (
    OF_THE_SITE,
    Station,
    check_outdoors,
    from_table,
    moved,
    to_table,
    unturned,
    with_radio,
)
from mmwgis.errors import SettingError
from mmwgis.geometry.site import Site
from mmwgis.inputs import Inputs, joined_stations
from mmwgis.scenario.allocators import check_at_hand
from mmwgis.scenario.limits import MAX_EDITED_CELLS
from mmwgis.scenario.load import describes_a_file
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.raster_store import LazyRasters
from mmwgis.simulation.simulate import own_stations, simulate_stations
from mmwgis.simulation.tiles import TileJob

Stations = tuple[Station, ...]

_GROUP_SIZE = 12
"""A group's reaches are kept as one too, so an edit adds up the groups and its own group alone."""


class Session:
    """Stations under edit. An edit that is refused changes nothing.

    Attributes:
        prepared: The site.
        stations: As they stand, with those that are switched off.
        first: The run at the start.
    """

    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        if scenario.tracing.paths is not None:
            raise SettingError("edit traces its stations itself. Leave out --paths.")
        check_at_hand(scenario.allocation.allocator, "The editor needs")
        _check_size(inputs.site)
        with collecting_warnings(inputs.warnings) as self._site_warnings:
            self.prepared = KeptSite(scenario, inputs)
            table = own_stations(self.prepared)
        off = (one._replace(on=False) for one in from_table(inputs.stations_where(on=False)))
        self.stations: Stations = (*from_table(table), *off)
        self._angles = inputs.chosen_angles(table)
        zones = inputs.keep_out
        self._keep_out = shapely.STRtree([] if zones is None else zones.geometry)
        self._undone: list[Stations] = []
        self._earlier: list[Stations] = []
        self._reaches: dict[Station, Reach] = {}
        self._numbers: dict[str, int] = {}
        self._of_groups: dict[Stations, Reach] = {}
        self._unfed: set[str] = set()
        self._latest: tuple[Stations, Outcome] | None = None
        self.first = self.outcome()

    @property
    def can_undo(self) -> bool:
        """Whether there is an edit to take back."""
        return bool(self._earlier)

    @property
    def can_redo(self) -> bool:
        """Whether there is an edit that was taken back."""
        return bool(self._undone)

    def station(self, name: str) -> Station:
        """Return the station with this id."""
        by_id = {station.id: station for station in self.stations}
        if name not in by_id:
            hint = did_you_mean(name, list(by_id)) or f" The first is {quoted(next(iter(by_id)))}."
            raise SettingError(f"There is no station {quoted(name)}.{hint}")
        return by_id[name]

    def at(self, station: Station, x: float, y: float) -> Station:
        """Return a station as it would be mounted at a spot, or say why it cannot go there."""
        scenario, site = self.prepared.scenario, self.prepared.site
        station = moved(station, x, y, site, scenario.stations.height_m)
        check_outdoors(station, site)
        if len(self._keep_out.query(shapely.Point(x, y), "intersects")):
            raise SettingError(
                f"Station {quoted(station.id)} would be in a keep-out polygon. Choose another spot."
            )
        return station

    def with_radio(self, station: Station, radio: Mapping[str, Any]) -> Station:
        """Return a station with new values, or say why it cannot have them."""
        station = with_radio(station, radio, self.prepared.scenario)
        if "height_m" in radio:
            check_outdoors(station, self.prepared.site)
        return station

    def new(self, x: float, y: float, name: str | None = None) -> Station:
        """Return a station for a spot. Unless it is named, it gets an id that none has had."""
        had = {one.id for stations in (*self._earlier, self.stations) for one in stations}
        name = name or next(f"s{n}" for n in count(len(self.stations) + 1) if f"s{n}" not in had)
        height_m = self.prepared.scenario.stations.height_m
        return self.at(Station(name, x, y, height_m, street_m=height_m), x, y)

    def on_candidate(self, station: Station, candidate: Station) -> Station:
        """Return a station at a candidate. Any but a street corner gives its height too."""
        scenario = self.prepared.scenario
        if scenario.candidates.file is None and candidate.height_m == scenario.stations.height_m:
            return self.at(station, candidate.x, candidate.y)
        own = {name: getattr(candidate, name) for name in ("x", "y", "height_m", *OF_THE_SITE)}
        return station._replace(**own, street_m=None)

    def unturned(self, station: Station) -> Station:
        """Return a changed station, with its sectors where they pointed if it has not gone far."""
        return unturned(
            self.station(station.id), station, self.prepared.scenario, self.prepared.site
        )

    def add(self, station: Station) -> None:
        """Add a station, as the last."""
        self.commit((*self.stations, station))

    def replace(self, *stations: Station) -> None:
        """Put stations in place of those with their ids."""
        by_id = {station.id: self.unturned(station) for station in stations}
        self.commit(tuple(by_id.get(station.id, station) for station in self.stations))

    def remove(self, name: str) -> None:
        """Remove a station."""
        gone = self.station(name)
        self.commit(tuple(station for station in self.stations if station is not gone))

    def restore(self, stations: Stations) -> None:
        """Take the stations of an earlier session, whose buildings may have been others."""
        for station in set(stations) - set(self.stations):
            check_outdoors(station, self.prepared.site)
        self.commit(stations)

    def commit(self, stations: Stations) -> None:
        """Make these the stations, as one step of the history."""
        if stations == self.stations:
            return
        if not any(station.on for station in stations):
            raise SettingError("A network needs a station that is on. Add another one first.")
        name, uses = Counter(station.id for station in stations).most_common(1)[0]
        if uses > 1:
            raise SettingError(f"A station is already called {quoted(name)}. Choose another id.")
        if new := set(stations) - set(self.stations):
            with muted():  # Refuses an antenna that does not exist. The run warns of the rest.
                self.prepared.radio(to_table(new, self.prepared.site))
        self._earlier.append(self.stations)
        self._undone.clear()
        self.stations = stations

    def undo(self) -> bool:
        """Take the last edit back, and tell whether there was one."""
        return self._step(self._earlier, self._undone)

    def redo(self) -> bool:
        """Repeat the edit that was last taken back, and tell whether there was one."""
        return self._step(self._undone, self._earlier)

    def _step(self, source: list[Stations], other: list[Stations]) -> bool:
        if not source:
            return False
        other.append(self.stations)
        self.stations = source.pop()
        return True

    def reach(self, station: Station) -> Reach:
        """Return what a station would give the cells, even if it is off or not in the network."""
        key = station._replace(on=True)
        if (reach := self._reaches.get(key)) is None:
            with muted():
                reach = self.prepared.reach(to_table([station], self.prepared.site))
            self._reaches[key] = reach
        return reach

    def totals(self, without: str | None = None) -> Totals:
        """Return what the stations that are on and fed give the cells, or all but one of them."""
        kept = self._of_groups
        reaches: list[Reach] = []
        for group in self._groups(self.stations, without):
            reaches += [kept[group]] if group in kept else map(self.reach, group)
        return self.prepared.totals(reaches)

    def _groups(self, stations: Stations, without: str | None = None) -> list[Stations]:
        """Group those that are on and fed. Each id stays in its group, whatever others do."""
        silent, groups = {without, *self._unfed}, defaultdict(list)
        for station in stations:
            number = self._numbers.setdefault(station.id, len(self._numbers))
            if station.on and station.id not in silent:
                groups[number // _GROUP_SIZE].append(station)
        return list(map(tuple, groups.values()))

    def outcome(self) -> Outcome:
        """Return the run of the stations that are on. Its rasters are computed when asked for."""
        stations, prepared = self.stations, self.prepared
        on = tuple(station for station in stations if station.on)
        if self._latest is None or self._latest[0] != on:
            self._latest = on, self._simulate(on)
        outcome, off = self._latest[1], [station for station in stations if not station.on]
        table = joined_stations(outcome.stations, to_table(off, prepared.site))
        files = prepared.inputs.files | {*prepared.inputs.patterns.files}
        inputs = replace(outcome.inputs, stations=table, angles=self._angles, files=files)
        scenario = _with_stations(prepared.scenario, table.drop(columns="planned"))
        return replace(outcome, scenario=scenario, inputs=inputs)

    def _simulate(self, stations: Stations) -> Outcome:
        prepared, threads = self.prepared, self.prepared.scenario.compute.threads
        table = to_table(stations, prepared.site)

        def rasters(_: object, job: TileJob) -> tuple[LazyRasters, dict[str, float]]:
            new = [station for station in stations if station not in self._reaches]
            with progress("Tracing the stations", len(new)) as advance:
                for _ in thread_map(self.reach, new, threads) if len(new) > 1 else ():
                    advance()
            self._reaches = {station: self.reach(station) for station in stations}
            self._unfed = set(table["id"][~job.network.on_air])
            self._of_groups = {
                group: self._of_groups.get(group)
                or prepared.totals(map(self.reach, group)).as_reach()
                for group in self._groups(stations)
            }
            return prepared.rasters(prepared.totals(self._of_groups.values()), job)

        with collecting_warnings(self._site_warnings) as warnings:
            return simulate_stations(prepared, table, warnings, compute=rasters)


def _check_size(site: Site) -> None:
    if (cells := site.outdoors.size) > MAX_EDITED_CELLS:
        raise SettingError(
            f"The area has {cells:,} cells, and the editor holds up to {MAX_EDITED_CELLS:,}. "
            "Edit a part with --size or --area, or take larger cells with --set site.cell_m=2."
        )


def _with_stations(scenario: Scenario, table: GeoDataFrame) -> Scenario:
    """Return the scenario of a fresh run on this table."""
    of_the_file = dict.fromkeys(name for name, _ in scenario.stations if describes_a_file(name))
    aim = None if scenario.stations.aim else scenario.stations.aim
    stations = scenario.stations.model_copy(
        update=of_the_file | {"file": table, "as_is": True, "aim": aim, "angles": None}
    )
    plan = scenario.plan.model_copy(update={"existing_rows": None})
    return scenario.model_copy(update={"stations": stations, "plan": plan})
