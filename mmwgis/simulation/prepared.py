"""The prepared site, which every command starts from.

It holds all that does not depend on where the stations stand. Give it stations and it gives a
`Network`; give that receivers and it gives paths.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._report import note, progress
from mmwgis._threads import thread_map
from mmwgis._wording import source_name
from mmwgis.deploy.stations import clear_of_buildings, lattice, station_count
from mmwgis.deploy.users import has_own_height, marked_indoors, scattered_users, user_cells
from mmwgis.geometry.site import Site
from mmwgis.radio.antennas import Patterns
from mmwgis.radio.equipment import Radio, build_radio, receiver_design
from mmwgis.radio.link import RateModel
from mmwgis.radio.losses import Losses, build_losses
from mmwgis.radio.rates import rate_model
from mmwgis.readers.antennas import read_pattern
from mmwgis.readers.homes import is_sheet_of_homes
from mmwgis.readers.points import read_points
from mmwgis.readers.rates import read_modes
from mmwgis.readers.site import load_site
from mmwgis.scenario.settings import Scenario, StationSettings, UserSettings
from mmwgis.simulation.imported import import_paths
from mmwgis.tracing.paths import Paths
from mmwgis.tracing.receivers import Receivers
from mmwgis.tracing.tracer import KeptTraces, Rules, Scene, build_scene
from mmwgis.tracing.wedges import Launch


@dataclass(frozen=True, eq=False)
class Network:
    """Stations on a prepared site. It pickles, and needs no file.

    Attributes:
        scene: Where they stand.
        stations: As in `Outcome`.
        launches: One for each station.
        radio: Their radio model.
        scheduler: Of the cluster that traces them to users, if there is one.
    """

    scene: Scene
    stations: GeoDataFrame
    launches: list[Launch]
    radio: Radio
    scheduler: str | None = field(default=None, kw_only=True)

    def trace_cells(self, cells: Ints, threads: int | None = None) -> tuple[Paths, Array]:
        """Return the paths, ready to be drawn, to outdoor cells in any order; cell -1 gets none.

        Also return `Trace.lit`: where on the whole grid each station may reach.
        """
        return self._trace(*_cell_receivers(self.scene, cells), threads)

    def trace_points(
        self, x: Floats, y: Floats, height_m: Floats, threads: int | None = None
    ) -> tuple[Paths, Array]:
        """Return what `trace_cells` does, for antennas anywhere and at any height above ground."""
        return self._trace(*self.scene.point_receivers(x, y, height_m), threads)

    def trace_users(
        self, site: Site, users: GeoDataFrame, threads: int | None = None
    ) -> tuple[Paths, Array]:
        """Return what `trace_cells` does, for a table of users."""
        return self._trace(*user_receivers(self.scene, site, users), threads)

    def _trace(self, receivers: Receivers, order: Ints, threads: int | None) -> tuple[Paths, Array]:
        with progress("Tracing paths to the users", len(self.launches)) as advance:
            traced = KeptTraces(self.scene, receivers, threads, self.scheduler).trace(
                self.launches, advance
            )
        return traced.paths_to(order, points=self.radio.needs_points), traced.lit


@dataclass(frozen=True, eq=False)
class PreparedSite:
    """A site under a scenario's settings. Each part is worked out once, when it is first needed."""

    scenario: Scenario
    site: Site

    @cached_property
    def scene(self) -> Scene:
        """The mesh, ground and crowns, as the tracer takes them."""
        scenario, tracing = self.scenario, self.scenario.tracing
        rules = Rules(
            user_height_m=float(scenario.users.height_m),
            max_bounces=tracing.max_bounces,
            max_length_m=float(tracing.max_length_m),
            terrain_step_m=float(scenario.terrain.step_m),
            min_wall_distance_m=float(tracing.min_wall_distance_m),
            max_corner_length_m=float(tracing.max_corner_length_m * tracing.corner_paths),
        )
        return build_scene(self.site, rules, scenario.compute.threads)

    @cached_property
    def losses(self) -> Losses:
        """What lies between any two antennas."""
        return build_losses(self.scenario, self.site)

    @cached_property
    def rate(self) -> RateModel:
        """The rate at each SINR."""
        return read_rate_model(self.scenario)

    @cached_property
    def _patterns(self) -> Patterns:
        return cache(read_pattern)

    def stations(self) -> GeoDataFrame:
        """Return the scenario's own stations."""
        return place_stations(self.site, self.scenario.stations)

    def stations_while_meshing(self) -> GeoDataFrame:
        """Return `stations`, and make the `scene` meanwhile: each keeps only one core busy."""
        both: list[Callable[[], Any]] = [self.stations, lambda: self.scene]
        stations, _ = thread_map(operator.call, both, self.scenario.compute.threads)
        return stations

    def users(self) -> GeoDataFrame:
        """Return the scenario's own users."""
        return place_users(self.site, self.scenario.users, self.scenario.seed)

    @cached_property
    def for_homes(self) -> Scenario:
        """The scenario with the customers' antenna in place of the users'."""
        receiver_design(self.scenario, "homes", self._patterns)  # To refuse it under its own name.
        return _with_home_antenna(self.scenario)

    def radio(self, stations: GeoDataFrame, scenario: Scenario | None = None) -> Radio:
        """Return the radio model of a table of stations; with `for_homes`, as homes hear them."""
        return build_radio(
            scenario or self.scenario, self.site, stations, self.losses, self.rate, self._patterns
        )

    def network(self, stations: GeoDataFrame, radio: Radio | None = None) -> Network:
        """Place a table of stations in the scene. `radio` is theirs, if it is at hand."""
        radio = radio or self.radio(stations)
        x, y = shapely.get_coordinates(stations.geometry.to_numpy()).T
        launches = self.scene.launches(x, y, stations["height_m"].to_numpy(float))
        return Network(self.scene, stations, launches, radio)

    def user_paths(self, network: Network, users: GeoDataFrame) -> tuple[Paths, Array | None]:
        """Return what `Network.trace_cells` does for users. Imported paths come with no `lit`."""
        if (source := self.scenario.tracing.paths) is not None:
            return import_paths(source, self.site, network.stations, users), None
        compute = self.scenario.compute
        spread = replace(network, scheduler=compute.scheduler)
        return spread.trace_users(self.site, users, compute.threads)


def prepare(scenario: Scenario) -> PreparedSite:
    """Read the scenario's site. Users who are the homes of an earlier run get their antenna."""
    site, users, antenna = load_site(scenario), scenario.users, scenario.homes.antenna
    unchosen = antenna != users.antenna == preset_scenario(scenario).users.antenna
    if users.file is not None and unchosen and is_sheet_of_homes(users):
        note(f"The users are homes, so they and the heatmaps get homes.antenna: {antenna}.")
        scenario = _with_home_antenna(scenario)
    return PreparedSite(scenario, site)


def preset_scenario(scenario: Scenario) -> Scenario:
    """Return the settings that the scenario's preset gives by itself."""
    return Scenario(preset=scenario.preset, preset_version=scenario.preset_version)


def _with_home_antenna(scenario: Scenario) -> Scenario:
    users = scenario.users.model_copy(update={"antenna": scenario.homes.antenna})
    return scenario.model_copy(update={"users": users})


def read_rate_model(scenario: Scenario) -> RateModel:
    """Return the scenario's rate model, reading a vendor's table if it names one."""
    return rate_model(scenario.radio, read_modes)


def user_receivers(scene: Scene, site: Site, users: GeoDataFrame) -> tuple[Receivers, Ints]:
    """Return the receivers of a table of users, and each user's number there; -1 indoors."""
    cells, own = user_cells(site, users), has_own_height(users)
    if not own.any():
        return _cell_receivers(scene, cells)
    outdoors, number = ~users["indoors"].to_numpy(bool), np.full(len(users), -1)
    x, y = np.where(
        own, shapely.get_coordinates(users.geometry.to_numpy()).T, site.grid.centres(cells)
    )
    height_m = np.where(own, users["height_m"], scene.rules.user_height_m)
    receivers, number[outdoors] = scene.point_receivers(
        x[outdoors], y[outdoors], height_m[outdoors]
    )
    return receivers, number


def _cell_receivers(scene: Scene, cells: Ints) -> tuple[Receivers, Ints]:
    wanted, which = np.unique(cells[cells >= 0], return_inverse=True)
    (receivers, filed), number = scene.scattered_receivers(wanted), np.full(len(cells), -1)
    number[cells >= 0] = filed[which]
    return receivers, number


def place_stations(
    site: Site, settings: StationSettings, *, what: str = "stations"
) -> GeoDataFrame:
    """Return the stations as points with `id`, `height_m` and what else their table gives.

    With `what="candidates"` a table's `cost` is read too, and rows indoors are left out.
    """
    if settings.file is None:
        return lattice(site, station_count(site, settings.density_per_km2), settings.height_m)
    stations, name = read_points(settings, site, what=what), source_name(settings.file, what)
    return clear_of_buildings(stations, site, name, drop_indoors=what == "candidates")


def place_users(site: Site, settings: UserSettings, seed: int) -> GeoDataFrame:
    """Return the users as points in the area, with `id`, `indoors` and any own `height_m`."""
    if settings.file is None:
        return scattered_users(site, settings.density_per_km2, seed)
    users = read_points(settings, site, what="users")
    return marked_indoors(users, site, source_name(settings.file, "users"))
