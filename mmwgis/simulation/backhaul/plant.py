"""What some stations could build: sectors, taps on fibre, and every link with its budget."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pandas import DataFrame

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._report import muted, progress
from mmwgis._threads import thread_map
from mmwgis.allocation.channel import beam_gains, build_channel
from mmwgis.errors import SettingError
from mmwgis.radio.equipment import Radio, reach_m, station_mounts
from mmwgis.radio.link import LIGHT_SPEED_M_S, from_db, link_rates_mbps
from mmwgis.scenario.load import changed
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.backhaul.routing import EDGE, OFFER, Flow, Graph, Rules, empty_flow, route
from mmwgis.simulation.criterion import PASSES, Criterion, build_criterion
from mmwgis.simulation.homes import survey_of
from mmwgis.simulation.homes_layer import USUAL_CLEARANCE
from mmwgis.simulation.prepared import PreparedSite, user_receivers
from mmwgis.simulation.targets import Targets
from mmwgis.tracing.fresnel import sight
from mmwgis.tracing.paths import Paths, direct_paths
from mmwgis.tracing.tracer import KeptTraces

IDEAL = "ideal"
TAKE_UP, BUSY_HOUR_MBPS = 0.3, 10.0
"""Where `traffic` leaves them unset."""
ONE_MAST_M = 2.0
"""Stations this near are joined by a cable."""

_STATIONS_AT_ONCE = 128
_PAIRS_AT_ONCE = 50_000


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
        with muted():  # Idle settings of the street are no concern of these links.
            own = trunk_scenario(scenario)
            self.trunk = None if own is None else PreparedSite(own, prepared.inputs)

    @cached_property
    def to_customers(self) -> KeptTraces:
        """Every path, since any may interfere."""
        prepared = self.prepared
        scene = prepared.mounted_scene if self.customers.are_homes else prepared.users_scene
        return KeptTraces(scene, self.customers.receivers, prepared.scenario.compute.threads)

    @property
    def clearance(self) -> float:
        """What a link between stations needs of the Fresnel zone."""
        return max(self.trunk.scenario.homes.min_clearance, USUAL_CLEARANCE) if self.trunk else 0.0

    @property
    def wavelength_m(self) -> float:
        """Of the links between stations."""
        return LIGHT_SPEED_M_S / ((self.trunk or self.prepared).scenario.radio.frequency_ghz * 1e9)

    def antennas(self, stations: GeoDataFrame) -> Floats:
        """Return (n, 3) x, y and elevation."""
        x, y = shapely.get_coordinates(stations.geometry.to_numpy()).T
        up_m = self.prepared.site.ground_m(x, y) + stations["height_m"].to_numpy(float)
        return np.column_stack([x, y, up_m])

    def plant(self, stations: GeoDataFrame, *, offers: bool = True) -> Plant:
        """Return that of a table of stations, with or without its links to customers."""
        scenario, settings = self.prepared.scenario, self.prepared.scenario.backhaul
        access, trunk = self.customers.network(stations).radio, None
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
        found, receiver = self._offers(stations[: len(stations) * offers], first_access)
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
        """Return every link between two stations that is in sight and holds in rain."""
        scenario, antennas = self.prepared.scenario, self.antennas(stations)
        longest_m = scenario.backhaul.max_length_m if scenario.backhaul.radio else ONE_MAST_M
        if radio is not None:
            longest_m = min(longest_m, reach_m(radio, between_stations=True).max())
        points = stations.geometry.to_numpy()[: len(stations) * has_feeds(scenario)]
        pairs = shapely.STRtree(points).query(points, "dwithin", longest_m).T
        pairs = pairs[pairs[:, 0] < pairs[:, 1]]

        def of_some(some: Ints) -> Array:
            paths = direct_paths(some[:, 0], antennas[some], np.full(len(some), np.inf))
            edges = np.zeros(len(some), EDGE)
            is_cable = paths.length_m * paths.departure[:, 3] < ONE_MAST_M
            edges["parent"], edges["child"], edges["hop"] = *some.T, ~is_cable
            edges["length_m"] = paths.length_m
            edges["heading"] = paths.departure[:, 1::-1] @ np.array([1j, 1])
            edges["near"] = edges["far"] = none
            edges["rate_mbps"] = edges["wet_mbps"] = np.inf
            if radio is not None:
                rows = np.flatnonzero(~is_cable)
                budget = trunk_budget(radio, paths.rows(rows), some[rows])
                edges["near"][rows], edges["far"][rows] = (first[some[rows]] + budget.face).T
                snr = (budget.signal_mw / radio.station_noise_mw).min(axis=1)
                edges["rate_mbps"][rows] = link_rates_mbps(radio.rate, snr)
                wet = snr / self.rain(paths.rows(rows))
                edges["wet_mbps"][rows] = self.wet_mbps(radio, wet)
            rows = np.flatnonzero(
                ~is_cable & (edges["wet_mbps"] > 0) & (paths.length_m <= longest_m)
            )
            seen = sight(obstacles, antennas[some[rows]], self.wavelength_m, self.clearance)
            return edges[
                np.union1d(np.flatnonzero(is_cable), rows[seen.clearance >= self.clearance])
            ]

        edges = np.empty(0, EDGE)
        if len(pairs):
            obstacles = self.prepared.obstacles
            with progress("Finding the links between stations"):
                batches = np.array_split(pairs, len(pairs) // _PAIRS_AT_ONCE + 1)
                edges = np.concatenate(list(thread_map(of_some, batches, scenario.compute.threads)))
        back = edges.copy()
        for one, other in ("parent", "child"), ("near", "far"):
            back[one], back[other] = edges[other], edges[one]
        back["heading"] *= -1
        edges = np.concatenate([edges, back]).astype(EDGE)
        return edges[np.lexsort((edges["child"], edges["parent"]))]

    def wet_mbps(self, radio: Radio, sinr: Floats) -> Floats:
        """Return the rates of links between stations at their SINR in rain; 0 if too slow."""
        mbps = link_rates_mbps(radio.rate, sinr)
        return mbps * (mbps >= self.prepared.scenario.backhaul.min_rate_mbps)

    def rain(self, paths: Paths) -> Floats:
        """Return, as ratios, the margins for rain of links between stations."""
        assert self.trunk is not None
        if self._of_trunk.availability is None:
            return np.ones(len(paths))
        return from_db(self._of_trunk.rain_db(self.trunk.losses, paths))

    @cached_property
    def _of_trunk(self) -> Criterion:
        assert self.trunk is not None
        asked = changed(self.trunk.scenario, _ANY_RATE)
        return build_criterion(asked, self.trunk.rate, self.trunk.losses)

    def _offers(self, stations: GeoDataFrame, first: Ints) -> tuple[Array, Ints]:
        """Return each station's best link to each customer that it passes alone, and the spot."""
        batches = range(0, len(stations), _STATIONS_AT_ONCE)
        found: list[tuple[Array, Ints]] = [(np.empty(0, OFFER), np.empty(0, np.int64))]
        with progress("Finding the links to customers", len(batches)) as advance:
            for start in batches:
                some = stations[start : start + _STATIONS_AT_ONCE].reset_index(drop=True)
                found += self._offers_of_some(some, start)
                advance()
        offers, receiver = map(np.concatenate, zip(*found, strict=True))
        offers["sector"] += first[offers["station"]].astype(np.int32)
        order = np.lexsort((receiver, -offers["snr"], offers["customer"], offers["station"]))
        offers, receiver = offers[order].astype(OFFER), receiver[order]
        is_best = (
            np.diff(offers["customer"], prepend=-1) | np.diff(offers["station"], prepend=-1) != 0
        )
        return offers[is_best], receiver[is_best]

    def _offers_of_some(self, stations: GeoDataFrame, start: int) -> list[tuple[Array, Ints]]:
        targets = self.customers
        traced = targets.trace(network := targets.network(stations))

        def in_band(band: range) -> tuple[Array, Ints]:
            paths = traced.paths(band, points=targets.are_homes or network.radio.needs_points)
            receiver = traced.receivers_in(band).start + paths.receiver
            pair = pd.factorize(targets.owner[receiver] * len(stations) + paths.station)[0]
            best = targets.criterion.best_links(network.radio, paths, pair)
            links, snr = best.link[best.verdict == PASSES], best.snr[best.verdict == PASSES]
            offers = np.zeros(len(links), OFFER)
            offers["customer"] = targets.owner[receiver[links]]
            offers["station"], offers["snr"] = start + paths.station[links], snr
            offers["sector"] = build_channel(network.radio, paths.rows(links)).sector
            offers["rate_mbps"] = link_rates_mbps(network.radio.rate, snr)
            return offers, receiver[links]

        return list(thread_map(in_band, traced.bands(), self.prepared.scenario.compute.threads))


_ANY_RATE = {
    "plan.min_rate_mbps": 0, "plan.min_snr_db": None, "plan.min_rsrp_dbm": None,
    "plan.min_uplink_mbps": 0,
}  # fmt: skip


class TrunkBudget(NamedTuple):
    """Of links between stations, by link and end: the face, its gain, and what it receives."""

    face: Ints
    gain: Floats
    signal_mw: Floats


def trunk_budget(radio: Radio, paths: Paths, ends: Ints) -> TrunkBudget:
    """Return that of direct paths between (n, 2) stations."""
    aims = paths.departure, paths.arrival
    face, gain = np.transpose(
        [beam_gains(radio.antennas, ends[:, end], aims[end]) for end in (0, 1)], (1, 2, 0)
    )
    path_gain = gain.prod(axis=1) * radio.losses.gain(paths)
    return TrunkBudget(face.astype(int), gain, path_gain[:, None] * radio.power_mw[ends[:, ::-1]])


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
