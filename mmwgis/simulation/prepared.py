"""The prepared site, which every command starts from.

It holds all that does not depend on where the stations stand. Give it stations and it gives a
`Network`; give that receivers and it gives paths. `own_stations` places and aims the scenario's.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._report import progress
from mmwgis._wording import source_name
from mmwgis.deploy.users import has_own_height, scattered_users, user_cells
from mmwgis.geometry.site import Site
from mmwgis.inputs import Inputs
from mmwgis.radio.equipment import Radio, build_radio, corner_reach_m, receiver_design
from mmwgis.radio.losses import build_losses
from mmwgis.radio.rates import rate_model
from mmwgis.scenario.load import changed
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.criterion import Criterion, build_criterion
from mmwgis.simulation.imported import import_paths
from mmwgis.tracing.obstacles import Obstacles, build_obstacles
from mmwgis.tracing.paths import Paths
from mmwgis.tracing.receivers import Receivers
from mmwgis.tracing.tracer import KeptTraces, Rules, Scene, build_scene
from mmwgis.tracing.wedges import Launch

Part = TypeVar("Part")

_OFF_AIR_M = 1e-3
_NEAR_M = 150.0
"""Corner paths this short take no time, and those that barely turn reach past the budget."""


@dataclass(frozen=True, eq=False)
class Network:
    """Stations on a prepared site. It pickles, and needs no file.

    Attributes:
        scene: Where they stand.
        stations: As in `Outcome`.
        launches: One for each station.
        radio: Their radio model.
        users_scene: The same, unless the users are fixed and have a surface to clear.
        pointing: What fixed users choose their one link by, if they do.
    """

    scene: Scene
    stations: GeoDataFrame
    launches: list[Launch]
    radio: Radio
    users_scene: Scene
    pointing: Criterion | None

    def of(self, rows: Ints) -> "Network":
        """Return the network of some stations alone, numbered in this order."""
        launches = [self.launches[row]._replace(station=n) for n, row in enumerate(rows.tolist())]
        stations = self.stations.iloc[rows].reset_index(drop=True)
        return replace(self, stations=stations, launches=launches, radio=self.radio.of(rows))

    def within(self, lengths_m: Floats) -> "Network":
        """Return the network in which no station's paths are longer than its own of these."""
        launches = [
            launch._replace(max_length_m=min(launch.max_length_m, own_m))
            for launch, own_m in zip(self.launches, lengths_m.tolist(), strict=True)
        ]
        return replace(self, launches=launches)

    def within_reach(self, criterion: Criterion, margin: float = 1) -> "Network":
        """Return the network that is traced no farther than `Criterion.reach_m`."""
        return self.within(criterion.reach_m(self.radio, margin))

    def only(self, on_air: Bools) -> "Network":
        """Return the network in which the other stations reach nobody."""
        return self.within(np.where(on_air, np.inf, _OFF_AIR_M))

    @property
    def on_air(self) -> Bools:
        """By station, whether `only` has left it on."""
        return np.array([launch.max_length_m > _OFF_AIR_M for launch in self.launches], bool)

    def trace_cells(self, cells: Ints, threads: int | None = None) -> tuple[Paths, Array]:
        """Return the paths, ready to be drawn, to outdoor cells in any order; cell -1 gets none.

        Also return `Trace.lit`: where on the whole grid each station may reach.
        """
        receivers, order = _cell_receivers(self.scene, cells)
        return self._trace(KeptTraces(self.scene, receivers, threads), order)

    def trace_users(
        self, site: Site, users: GeoDataFrame, threads: int | None = None
    ) -> tuple[Paths, Array]:
        """Return what `trace_cells` does, for a table of users."""
        receivers, order = user_receivers(self.scene, site, users)
        return self.trace(KeptTraces(self.users_scene, receivers, threads), order)

    def trace(self, traces: KeptTraces, order: Ints) -> tuple[Paths, Array]:
        """Return what `trace_cells` does, for the users of some traces in this order."""
        paths, lit = self._trace(traces, order)
        return self.pointing.pointed(self.radio, paths) if self.pointing else paths, lit

    def _trace(self, traces: KeptTraces, order: Ints) -> tuple[Paths, Array]:
        with progress("Tracing paths to the users", len(self.launches)) as advance:
            traced = traces.trace(self.launches, advance)
        return traced.paths_to(order, points=self.radio.needs_points), traced.lit


class PreparedSite:
    """Inputs under a scenario's settings. Each part is worked out once.

    Attributes:
        losses: What lies between any two antennas.
        rate: The rate at each SINR.
    """

    def __init__(self, scenario: Scenario, inputs: Inputs, *, keep_traces: bool = False) -> None:
        """With `keep_traces`, only new stations are traced to the users again."""
        self.scenario, self.inputs, self.site = scenario, inputs, inputs.site
        self.losses = build_losses(scenario, self.site)
        self.rate = rate_model(scenario.radio, inputs.rates and inputs.rates.modes)
        self._keep_traces = keep_traces
        self._parts: dict[Callable[[PreparedSite], Any], Any] = {}

    def part(self, make: Callable[["PreparedSite"], Part]) -> Part:
        """Return what a later stage makes of this site alone, such as the spots of its homes."""
        if make not in self._parts:
            self._parts[make] = make(self)
        part: Part = self._parts[make]
        return part

    @cached_property
    def scene(self) -> Scene:
        """The mesh, ground and crowns, as the tracer takes them."""
        scenario, tracing = self.scenario, self.scenario.tracing
        round_m = tracing.max_corner_length_m or tracing.max_length_m
        rules = Rules(
            user_height_m=float(scenario.users.height_m),
            max_bounces=tracing.max_bounces,
            max_length_m=float(tracing.max_length_m),
            terrain_step_m=float(scenario.terrain.step_m),
            min_wall_distance_m=float(tracing.min_wall_distance_m),
            max_corner_length_m=float(round_m * tracing.corner_paths),
        )
        return build_scene(self.site, rules, scenario.compute.threads)

    @cached_property
    def obstacles(self) -> Obstacles:
        """What fixed links must clear."""
        return build_obstacles(self.site, crowns=self.scenario.trees.obstacles)

    @cached_property
    def mounted_scene(self) -> Scene:
        """The scene of mounted antennas, whose direct paths go by the surface if there is one."""
        has_surface = self.site.surface is not None
        return replace(self.scene, surveyed=self.obstacles) if has_surface else self.scene

    @property
    def users_scene(self) -> Scene:
        """That of the users."""
        return self.mounted_scene if self.scenario.users.fixed else self.scene

    def criterion(self, *, homes: bool = False) -> Criterion:
        """Return what a link to a cell or to a home must have."""
        obstacles = self.obstacles if homes else None
        return build_criterion(self.scenario, self.rate, self.losses, obstacles)

    @cached_property
    def _pointing(self) -> Criterion | None:
        users, homes, plan = self.scenario.users, self.scenario.homes, self.scenario.plan
        if not (users.fixed and homes.fixed_links and homes.min_clearance):
            return None
        # Users are served at any rate, so one that no link has is no reason to refuse them.
        asked = {"plan.min_rate_mbps": min(plan.min_rate_mbps, self.rate.max_rate_mbps)}
        return build_criterion(
            changed(self.scenario, asked), self.rate, self.losses, self.obstacles
        )

    @cached_property
    def users(self) -> GeoDataFrame:
        """The table's users, or else random ones."""
        return self.drop(self.scenario.seed)

    def drop(self, seed: int) -> GeoDataFrame:
        """Return the users of another seed."""
        if self.inputs.users is not None:
            return self.inputs.users
        return scattered_users(self.site, self.scenario.users.density_per_km2, seed)

    @cached_property
    def for_homes(self) -> Scenario:
        """The scenario with the customers' radios in place of the users'."""
        receiver_design(self.scenario, "homes", self.inputs.patterns)  # Refused under its own name.
        own = {"users.antenna": self.scenario.homes.antenna, "users.fixed": True}
        return changed(self.scenario, own)

    def radio(self, stations: GeoDataFrame, scenario: Scenario | None = None) -> Radio:
        """Return the radio model of a table of stations; with `for_homes`, as homes hear them."""
        parts = self.losses, self.rate, self.inputs.patterns
        return build_radio(scenario or self.scenario, self.site, stations, *parts)

    def network(
        self, stations: GeoDataFrame, radio: Radio | None = None, scene: Scene | None = None
    ) -> Network:
        """Place stations in the site's scene or another. `radio` is theirs, if it is at hand."""
        radio, scene = radio or self.radio(stations), scene or self.scene
        x, y = shapely.get_coordinates(stations.geometry.to_numpy()).T
        launches = scene.launches(x, y, stations["height_m"].to_numpy(float))
        if has_corners_by_budget(self.scenario):
            lengths_m = corner_reach_m(radio, radio.losses.streets.nlos_spread_db)
            launches = [
                launch._replace(max_corner_length_m=max(own_m, _NEAR_M))
                for launch, own_m in zip(launches, lengths_m.tolist(), strict=True)
            ]
        return Network(scene, stations, launches, radio, self.users_scene, self._pointing)

    def user_paths(self, network: Network) -> tuple[Paths, Array | None]:
        """Return what `Network.trace_cells` does for `users`. Imported paths come with no `lit`."""
        if self.inputs.paths is not None:
            return self.imported_paths(network.stations, self.users), None
        return network.trace(*self.part(_to_users) if self._keep_traces else _to_users(self))

    def imported_paths(self, stations: GeoDataFrame, users: GeoDataFrame) -> Paths:
        """Return the paths of another tracer's table."""
        name = source_name(self.scenario.tracing.paths, "paths")
        return import_paths(
            self.inputs.paths, name, self.site, stations, users, as_is=self.scenario.paths.as_is
        )


def has_corners_by_budget(scenario: Scenario) -> bool:
    """Tell whether the radios decide how far corner paths are traced."""
    tracing = scenario.tracing
    return tracing.corner_paths and tracing.max_corner_length_m is None and tracing.paths is None


def _to_users(prepared: PreparedSite) -> tuple[KeptTraces, Ints]:
    receivers, order = user_receivers(prepared.scene, prepared.site, prepared.users)
    compute = prepared.scenario.compute
    return KeptTraces(prepared.users_scene, receivers, compute.threads, compute.scheduler), order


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
