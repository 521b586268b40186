"""What some stations could build: sectors, taps on fibre, and every link with its budget."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pandas import DataFrame

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._report import muted
from mmwgis._threads import thread_map
from mmwgis.errors import SettingError
from mmwgis.radio.equipment import Radio, reach_m, station_mounts
from mmwgis.radio.link import LIGHT_SPEED_M_S
from mmwgis.scenario.load import changed
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.backhaul.links import ONE_MAST_M, SightLines, TrunkRules, find_offers
from mmwgis.simulation.backhaul.routing import EDGE, OFFER, Flow, Graph, Rules, empty_flow, route
from mmwgis.simulation.criterion import build_criterion
from mmwgis.simulation.homes import survey_of
from mmwgis.simulation.homes_layer import USUAL_CLEARANCE
from mmwgis.simulation.prepared import PreparedSite, user_receivers
from mmwgis.simulation.targets import Targets
from mmwgis.tracing.paths import Paths
from mmwgis.tracing.tracer import KeptTraces, Trace, trace
from mmwgis.tracing.wedges import Launch

IDEAL = "ideal"
TAKE_UP, BUSY_HOUR_MBPS = 0.3, 10.0
"""Where `traffic` leaves them unset."""


def has_feeds(scenario: Scenario) -> bool:
    """Tell whether a station must be fed from fibre to serve anybody."""
    return scenario.backhaul.radio is not None or scenario.fibre.file is not None


def has_limits(scenario: Scenario) -> bool:
    """Tell whether load and interference decide who is served."""
    traffic = scenario.traffic
    is_asked = traffic.take_up is not None or traffic.busy_hour_mbps is not None
    return is_asked or (has_feeds(scenario) and scenario.backhaul.radio != IDEAL)


def is_a_network(scenario: Scenario) -> bool:
    """Tell whether it has either."""
    return has_feeds(scenario) or has_limits(scenario)


def is_costed(scenario: Scenario) -> bool:
    """Tell whether a run has a bill of materials: for a network, or if anything has a price."""
    has_prices = any(price is not None for _, price in scenario.costs)
    return is_a_network(scenario) or (has_prices and scenario.tracing.paths is None)


def demand_of(scenario: Scenario) -> tuple[float, float]:
    """Return the take-up, and a subscriber's Mbit/s in the busy hour."""
    take_up, mbps = scenario.traffic.take_up, scenario.traffic.busy_hour_mbps
    return TAKE_UP if take_up is None else take_up, BUSY_HOUR_MBPS if mbps is None else mbps


def trunk_scenario(scenario: Scenario) -> Scenario | None:
    """Return the settings of the links between stations; None if they have no radio."""
    if scenario.backhaul.radio in (None, IDEAL):
        return None
    own = scenario
    if scenario.backhaul.radio != scenario.preset:
        own = Scenario(preset=scenario.backhaul.radio, preset_version=scenario.preset_version)
        air = {f"air.{key}": value for key, value in scenario.air if key != "gases"}
        availability = scenario.plan.availability or own.plan.availability
        mount = {"stations.tilt_deg": 0, "plan.availability": availability}
        own = changed(own, air | mount | {"compute.threads": scenario.compute.threads})
    return changed(own, {"users.fixed": True, "users.loss_db": 0, "homes.fixed_links": True})


@dataclass(frozen=True, eq=False)
class Plant:
    """Some stations and all that they could have.

    Attributes:
        stations: As in `Outcome`.
        access: Their radios, as the customers hear them.
        trunk: Those of the links between them, if they have any.
        sectors: By sector, its `station`, `sector`, `azimuth_deg`, `tilt_deg`, and whether it is
            for `access` and for `trunk` links. The last row is for links without a radio.
        fibre_m: By station, the way to its fibre; NaN if it has none.
        graph: For routing. Interference lowers its rates.
        rules: For routing.
        receiver: By offer, the customer's spot.
        is_paid: By customer, whether the stations that stand serve it without the new ones.
    """

    stations: GeoDataFrame
    access: Radio
    trunk: Radio | None
    sectors: DataFrame
    fibre_m: Floats
    graph: Graph
    rules: Rules
    receiver: Ints
    is_paid: Bools

    def flow(self) -> Flow:
        """Return the space for one of its flows."""
        return empty_flow(self.graph, len(self.sectors))

    @cached_property
    def is_new(self) -> Bools:
        """By station, whether it is still to be paid for."""
        return column_of(self.stations, "new", True)

    @cached_property
    def station_of(self) -> Ints:
        """By sector, its station."""
        station: Ints = self.sectors["station"].to_numpy()
        return station


def column_of(stations: GeoDataFrame, name: str, default: float | bool) -> Array:
    """Return a column that a table of stations may lack, or leave empty."""
    values = pd.Series(stations.get(name), stations.index, object)
    found: Array = values.where(values.notna(), default).to_numpy(type(default))
    return found


class Supplier:
    """Makes a prepared site's plants, and keeps the traces that they share.

    Attributes:
        prepared: The place.
        customers: The homes if there are any, and else the users.
        trunk: The site under the settings of the links between stations, if they have a radio.
        shares_sectors: Whether those links use the sectors that serve the customers.
    """

    def __init__(self, prepared: PreparedSite) -> None:
        self.prepared, scenario = prepared, prepared.scenario
        if scenario.tracing.paths is not None:
            raise SettingError(
                "Backhaul, traffic and costs need paths of mmwgis's own. Leave out --paths."
            )
        survey = prepared.part(survey_of)
        self.customers = survey.targets if survey else _users(prepared)
        self.shares_sectors = scenario.backhaul.radio == scenario.preset
        self._to_customers: dict[Launch, Trace] = {}
        self._expected: tuple[KeptTraces, pd.Series] | None = None
        with muted():  # Idle settings of the street are no concern of these links.
            own = trunk_scenario(scenario)
            self.trunk = None if own is None else PreparedSite(own, prepared.inputs)

    def to_customers(self, launches: list[Launch]) -> list[Trace]:
        """Return a trace for each station of every path, since any may interfere.

        A plan's next trial has most of them again, so they are kept, and not joined.
        """
        prepared, kept = self.prepared, self._to_customers
        scene = prepared.mounted_scene if self.customers.are_homes else prepared.users_scene

        def traced(launch: Launch) -> Trace:
            return kept.get(launch) or trace(scene, [launch], self.customers.receivers)

        launches = [launch._replace(station=0) for launch in launches]
        traces = list(thread_map(traced, launches, prepared.scenario.compute.threads))
        self._to_customers = dict(zip(launches, traces, strict=True))
        return traces

    def expect(self, stations: GeoDataFrame) -> None:
        """Prepare for plants of any of these stations, so that each is traced to the rest once."""
        scene = replace(self.prepared.mounted_scene, streets=None)
        places = _places(stations).unique()
        receivers, number = scene.point_receivers(*places.to_frame().to_numpy().T)
        traces = KeptTraces(scene, receivers, self.prepared.scenario.compute.threads)
        self._expected = traces, pd.Series(number, places)

    def paths_between(self, stations: GeoDataFrame) -> Paths:
        """Return every direct and reflected path from each of these stations to each."""
        places = _places(stations)
        if self._expected is None or not places.isin(self._expected[1].index).all():
            self.expect(stations)
        assert self._expected is not None
        traces, number = self._expected
        launches = self.prepared.mounted_scene.launches(*places.to_frame().to_numpy().T)
        return traces.trace(launches).paths_to(number.reindex(places).to_numpy(), points=True)

    @cached_property
    def trunk_rules(self) -> TrunkRules:
        """What a link between stations must have."""
        scenario, trunk = self.prepared.scenario, self.trunk
        own, clearance, criterion = (trunk or self.prepared).scenario, 0.0, None
        if trunk is not None:
            clearance = max(own.homes.min_clearance, USUAL_CLEARANCE)
            criterion = build_criterion(changed(own, _ANY_RATE), trunk.rate, trunk.losses)
        wavelength_m = LIGHT_SPEED_M_S / (own.radio.frequency_ghz * 1e9)
        return TrunkRules(clearance, wavelength_m, scenario.backhaul.min_rate_mbps, criterion)

    def antennas(self, stations: GeoDataFrame) -> Floats:
        """Return (n, 3) x, y and elevation."""
        x, y = shapely.get_coordinates(stations.geometry.to_numpy()).T
        up_m = self.prepared.site.ground_m(x, y) + stations["height_m"].to_numpy(float)
        return np.column_stack([x, y, up_m])

    def plant(self, stations: GeoDataFrame, *, offers: bool = True) -> Plant:
        """Return that of a table of stations, with or without its links to customers."""
        scenario, settings = self.prepared.scenario, self.prepared.scenario.backhaul
        network = self.customers.network(stations)
        access, trunk = network.radio, None
        sectors = _sectors(self.prepared, stations, access).assign(access=True, trunk=False)
        first_access = first_trunk = np.searchsorted(sectors["station"], range(len(stations)))
        if self.trunk is not None:
            own = stations if self.shares_sectors else stations[["id", "height_m", "geometry"]]
            with muted():
                trunk = self.trunk.radio(own)
            if self.shares_sectors:
                sectors["trunk"] = True
            else:
                more = _sectors(self.trunk, own, trunk).assign(access=False, trunk=True)
                first_trunk = len(sectors) + np.searchsorted(more["station"], range(len(stations)))
                more["sector"] += np.bincount(sectors["station"])[more["station"]]
                sectors = pd.concat([sectors, more], ignore_index=True)
        sectors.loc[len(sectors)] = 0, 0, np.nan, np.nan, False, False
        tap, tap_mbps, fibre_m = self._taps(stations)
        edges = self._edges(stations, trunk, first_trunk, len(sectors) - 1)
        found, receiver = np.empty(0, OFFER), np.empty(0, int)
        if offers:
            found, receiver = find_offers(self.customers, network, scenario.compute)
            found["sector"] += first_access[found["station"]].astype(np.int32)
        weight, (take_up, mbps) = self.customers.weight, demand_of(scenario)
        rows, limited = np.arange(len(stations) + 1), has_limits(scenario)
        graph = Graph(
            tap=tap,
            tap_mbps=tap_mbps if limited else np.full(len(tap_mbps), np.inf),
            first_edge=np.searchsorted(edges["parent"], rows),
            edges=edges,
            first_offer=np.searchsorted(found["station"], rows),
            offers=found,
            traffic_mbps=weight * take_up * mbps,
            chance=1 - (1 - take_up) ** weight if self.customers.are_homes else 0 * weight,
            turn=np.argsort(-weight, kind="stable"),
        )
        rules = Rules(
            max_hops=settings.max_hops,
            max_load=float(settings.max_load) if limited else math.inf,
            max_links=float(settings.max_links) if limited else math.inf,
            max_node_links=min(settings.max_node_links, settings.max_links),
            channels=settings.channels,
            cos_apart=math.cos(math.radians(settings.min_angle_deg)),
            cos_apart_unequal=math.cos(math.radians(settings.min_unequal_angle_deg)),
            fastest_mbps=float(trunk.rate.max_rate_mbps) if trunk else 1.0,
        )
        before = empty_flow(graph, len(sectors))
        route(graph, rules, np.flatnonzero(~column_of(stations, "new", True)), before)
        is_paid = before.taken >= 0
        return Plant(stations, access, trunk, sectors, fibre_m, graph, rules, receiver, is_paid)

    def _taps(self, stations: GeoDataFrame) -> tuple[Ints, Floats, Floats]:
        """Return each station's fibre point, the points' capacities, and the metres to them."""
        scenario, fibre, count = self.prepared.scenario, self.prepared.inputs.fibre, len(stations)
        if not has_feeds(scenario):
            return np.arange(count), np.full(count, np.inf), np.zeros(count)
        usual_mbps = scenario.backhaul.fibre_capacity_mbps
        is_wired = column_of(stations, "fibre", False)
        tap, fibre_m = np.where(is_wired, np.arange(count), -1), np.where(is_wired, 0, np.nan)
        tap_mbps = np.full(count, float(usual_mbps))
        if fibre is not None:
            rows = np.flatnonzero(~is_wired)
            (near, point), away_m = fibre.sindex.nearest(
                stations.geometry.to_numpy()[rows], return_all=False, return_distance=True
            )
            within = away_m.round(2) <= scenario.backhaul.fibre_reach_m
            near, point = rows[near[within]], point[within]
            # A cable can be tapped anywhere, so only a stated capacity is shared along it.
            is_shared = (fibre["capacity_mbps"].notna() | (fibre.length == 0)).to_numpy()
            tap[near] = np.where(is_shared[point], count + point, near)
            fibre_m[near] = away_m[within].round(1)
            tap_mbps = np.append(tap_mbps, fibre["capacity_mbps"].fillna(usual_mbps))
        return tap, tap_mbps, fibre_m

    def _edges(self, stations: GeoDataFrame, radio: Radio | None, first: Ints, none: int) -> Array:
        scenario = self.prepared.scenario
        if not has_feeds(scenario) or len(stations) < 2:
            return np.empty(0, EDGE)
        longest_m = scenario.backhaul.max_length_m if scenario.backhaul.radio else ONE_MAST_M
        if radio is not None:
            longest_m = min(longest_m, reach_m(radio, between_stations=True).max())
        where = self.antennas(stations), longest_m, self.prepared.obstacles
        return SightLines(*where, self.trunk_rules, radio, first, none).edges(scenario.compute)


_ANY_RATE = {
    "plan.min_rate_mbps": 0, "plan.min_snr_db": None, "plan.min_rsrp_dbm": None,
    "plan.min_uplink_mbps": 0,
}  # fmt: skip


def _places(stations: GeoDataFrame) -> pd.MultiIndex:
    where = stations.geometry.x, stations.geometry.y, stations["height_m"].astype(float)
    return pd.MultiIndex.from_arrays(where, names=["x", "y", "height_m"])


def _sectors(prepared: PreparedSite, stations: GeoDataFrame, radio: Radio) -> DataFrame:
    """An antenna that turns to each beam is one sector, with no angles."""
    mounts = station_mounts(prepared.scenario.stations, prepared.site, stations)
    count, has_faces = radio.antennas.rows["sector_count"][:-1], radio.has_sectors
    station = np.repeat(np.arange(len(stations)), count)
    face = np.arange(len(station)) - (count.cumsum() - count)[station]
    azimuth_deg = (mounts["azimuth_deg"][station] + 360 * (face / count[station])) % 360
    angles = {"azimuth_deg": azimuth_deg, "tilt_deg": mounts["tilt_deg"][station]}
    angles = {name: np.where(has_faces[station], own, np.nan) for name, own in angles.items()}
    return DataFrame({"station": station, "sector": face + 1, **angles})


def _users(prepared: PreparedSite) -> Targets:
    """Return the users as customers who take any rate. Those in one cell are one."""
    receivers, number = user_receivers(prepared.scene, prepared.site, prepared.users)
    weight = np.bincount(number[number >= 0], minlength=len(receivers.place)).astype(float)
    asked = changed(
        prepared.scenario, _ANY_RATE | {"plan.confidence": None, "plan.los_only": False}
    )
    criterion = build_criterion(asked, prepared.rate, prepared.losses)
    return Targets(prepared, receivers, weight, criterion=criterion, scene=prepared.users_scene)
