"""Some stations as they would work: fed, loaded and on their channels, with every link's SINR.

Routing knows each link's rate without interference. Once the links are chosen their SINR is known
too, so the weakened ones are slowed or ruled out, and all is routed again until every link holds.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Bools, Floats, Ints
from mmwgis._report import progress, warn
from mmwgis._threads import thread_map
from mmwgis._wording import listed
from mmwgis.allocation.channel import build_channel, link_snr
from mmwgis.errors import SettingError
from mmwgis.radio.equipment import Radio
from mmwgis.radio.link import Levels, link_rates_mbps
from mmwgis.simulation.backhaul.interference import BEAM, Air, Ways, choose_channels
from mmwgis.simulation.backhaul.links import trunk_budget
from mmwgis.simulation.backhaul.plant import Plant, Supplier, has_feeds, has_limits
from mmwgis.simulation.backhaul.routing import UNEQUAL, Flow, route
from mmwgis.simulation.prepared import Network, PreparedSite
from mmwgis.tracing.paths import Paths, direct_paths
from mmwgis.tracing.tracer import Trace

_MOST_REROUTINGS = 12


@dataclass(frozen=True, eq=False)
class Operation:
    """A plant at work. Its stations are sorted by place, so that no order of a table matters.

    Attributes:
        supplier: Of the site.
        plant: With the rates that routing last went by.
        flow: Of all its stations.
        offers: Those that are taken.
        offer_paths: Theirs.
        offer_levels: Theirs; the station is the nearer end.
        edges: Those that feed a station.
        edge_paths: Theirs.
        edge_levels: Theirs; NaN for those without a radio.
        channel: By sector, from 0.
    """

    supplier: Supplier
    plant: Plant
    flow: Flow
    offers: Array
    offer_paths: Paths
    offer_levels: Levels
    edges: Array
    edge_paths: Paths
    edge_levels: Levels
    channel: Ints

    @cached_property
    def offer_mbps(self) -> Floats:
        """The rate of each taken offer, at its SINR."""
        return link_rates_mbps(self.plant.access.rate, self.offer_levels.sinr()[:, 1])

    def edge_mbps(self, *, wet: bool = False) -> Floats:
        """Return the rate of each feed at its worse SINR, in dry air or in the planned rain."""
        if self.plant.trunk is None:
            return np.full(len(self.edges), np.inf)
        radio, rules = self.plant.trunk, self.supplier.trunk_rules
        sinr = self.edge_levels.sinr(rules.rain(radio, self.edge_paths) if wet else 1.0).min(axis=1)
        rate_mbps = rules.wet_mbps(radio, sinr) if wet else link_rates_mbps(radio.rate, sinr)
        return np.where(self.edges["hop"], rate_mbps, np.inf)

    @cached_property
    def carried_mbps(self) -> Floats:
        """By station, the traffic of all that hangs on it."""
        return self.summed_up(self.plant.graph.traffic_mbps[self.offers["customer"]])

    def summed_up(self, by_offer: Floats) -> Floats:
        """Return by station a sum over its customers and those of the stations that it feeds."""
        sums = np.bincount(self.offers["station"], by_offer, len(self.flow.hops)).astype(float)
        for station in self.from_fibre[::-1]:
            if (parent := self.parent[station]) >= 0:
                sums[parent] += sums[station]
        return sums

    @cached_property
    def parent(self) -> Ints:
        """By station, the one that feeds it, or -1."""
        parent = np.full(len(self.flow.hops), -1)
        parent[self.edges["child"]] = self.edges["parent"]
        return parent

    @property
    def from_fibre(self) -> Ints:
        """The stations that are fed, each after the one that feeds it."""
        return self.flow.fed[: np.count_nonzero(self.flow.hops >= 0)]

    @cached_property
    def load(self) -> Floats:
        """By sector, its share of the air time at those rates."""
        count, traffic_mbps = len(self.channel), self.plant.graph.traffic_mbps
        own = traffic_mbps[self.offers["customer"]] / self.offer_mbps
        load = np.bincount(self.offers["sector"], own, count).astype(float)
        for end in "near", "far":
            own = self.carried_mbps[self.edges["child"]] / self.edge_mbps()
            load += np.bincount(self.edges[end], own, count)
        return load

    def is_fed(self, stations: GeoDataFrame) -> Bools:
        """Tell which of its stations, in another order, are."""
        fed: Bools = self.flow.hops[self.rows_of(stations)] >= 0
        return fed

    def rows_of(self, stations: GeoDataFrame) -> Ints:
        """Return the plant's rows of its stations in another order."""
        rows: Ints = pd.Index(self.plant.stations["id"]).get_indexer(stations["id"])
        return rows


def by_place(stations: GeoDataFrame) -> Ints:
    """Return the order in which routing takes stations."""
    keys = stations.reindex(columns=["azimuth_deg", "height_m"]).to_numpy(float).T
    return np.lexsort((*keys, stations.geometry.y.round(2), stations.geometry.x.round(2)))


class _Latest:
    """The operation of the stations that were last asked for, which all layers share."""

    def __init__(self, _: PreparedSite) -> None:
        self.found: tuple[pd.DataFrame, Operation] | None = None


def operation_of(prepared: PreparedSite, stations: GeoDataFrame) -> Operation:
    """Return how a table of stations would work."""
    latest, key = prepared.part(_Latest), stations.to_wkb()
    if latest.found is None or not latest.found[0].equals(key):
        latest.found = key, operate(prepared.part(Supplier), stations)
    return latest.found[1]


def on_air(prepared: PreparedSite, stations: GeoDataFrame, radio: Radio | None = None) -> Network:
    """Return the stations' network, in which those that are not fed reach nobody."""
    network = prepared.network(stations, radio)
    if not has_feeds(prepared.scenario):
        return network
    return network.only(operation_of(prepared, stations).is_fed(stations))


def warn_of_unfed(prepared: PreparedSite, stations: GeoDataFrame) -> None:
    """Name the stations that are not fed, by cause."""
    if not has_feeds(prepared.scenario):
        return
    found = operation_of(prepared, stations)
    rows = found.rows_of(stations)[~found.is_fed(stations)]
    causes = [_why_unfed(found, row) for row in rows]
    for cause, ids in found.plant.stations["id"][rows].groupby(np.array(causes), sort=False):
        warn(
            f"{len(ids):,} of {len(stations):,} stations are not fed, and serve nobody: "
            f"{listed(ids)}. {cause}."
        )


def _why_unfed(found: Operation, station: int) -> str:
    settings, hops = found.supplier.prepared.scenario.backhaul, found.flow.hops
    if not (hops >= 0).any():
        return f"None is within backhaul.fibre_reach_m ({settings.fibre_reach_m:g} m) of fibre"
    if settings.radio is None:
        return "Add --backhaul"
    places, edges = found.plant.stations.geometry, found.plant.graph.edges
    edges = edges[(edges["child"] == station) & (hops[edges["parent"]] >= 0)]
    if places[hops >= 0].distance(places[station]).min() > settings.max_length_m:
        return "No fed station is within backhaul.max_length_m. Add a relay"
    if not len(edges):
        return (
            "Every link from a fed station is blocked, too long, or too weak in rain. Add a relay, "
            "or try a taller mast"
        )
    if not (within := hops[edges["parent"]] + edges["hop"] <= settings.max_hops).any():
        return "Raise backhaul.max_hops, or add fibre"
    if not edges["wet_mbps"][within].any():
        return "Interference drowns the link. Raise backhaul.channels"
    return (
        "The sectors in sight have their backhaul.max_node_links, or a link too near in angle. "
        "Raise that or backhaul.channels, or add a relay"
    )


def check_fibre(prepared: PreparedSite) -> None:
    """Refuse backhaul that has nowhere to start."""
    inputs = prepared.inputs
    tables = (table for table in (inputs.stations, inputs.candidates) if table is not None)
    if (
        prepared.scenario.backhaul.radio
        and inputs.fibre is None
        and not any("fibre" in one for one in tables)
    ):
        raise SettingError(
            "--backhaul needs a fibre point to start from. Give --fibre FILE with points or lines, "
            "or a column `fibre` that is true for some station or candidate."
        )


def operate(supplier: Supplier, stations: GeoDataFrame, *, listening: bool = True) -> Operation:
    """Route some stations and, if `listening`, mend that until it holds under interference."""
    listening &= has_limits(supplier.prepared.scenario)
    plant = supplier.plant(stations.iloc[by_place(stations)].reset_index(drop=True))
    graph, flow, every = plant.graph, plant.flow(), np.arange(len(stations))
    listener, turn = _Listener(supplier, plant), 0
    with progress("Feeding and loading the stations"):
        while True:
            route(graph, plant.rules, every, flow)
            found = listener.operation(flow, listening)
            if not (listening and _mend(found, turn)):
                return found
            turn += 1


def _mend(found: Operation, turn: int) -> bool:
    """Lower routing's rates to those of the SINR, and tell whether it must go again."""
    graph, flow, access = found.plant.graph, found.flow, found.plant.access
    criterion, paths = found.supplier.customers.criterion, found.offer_paths
    taken, feeds = flow.taken[flow.taken >= 0], flow.feed[flow.feed >= 0]
    rain = criterion.needed_snr(access, paths) / criterion.dry_snr(access, paths)
    margin = (found.offer_levels.sinr(rain) / criterion.both_ways(paths)).min(axis=1)
    failing = np.argsort(margin, kind="stable")[: np.count_nonzero(margin < 1 - 1e-9)]
    rates = {"rate_mbps": found.edge_mbps(), "wet_mbps": found.edge_mbps(wet=True)}
    carried_mbps = found.carried_mbps[found.edges["child"]]
    holds = not len(failing) and rates["wet_mbps"].all()
    holds = holds and (carried_mbps <= rates["wet_mbps"] * (1 + 1e-8)).all()
    if holds and found.load.max() <= found.plant.rules.max_load + 1e-8:
        return False
    # Two links may harm each other, so at first only the worse half goes.
    failing = failing[: -(-len(failing) // 2)] if turn < _MOST_REROUTINGS else failing
    offer_mbps = np.where(found.offer_mbps > 0, found.offer_mbps, np.inf)
    offer_mbps[failing] = 0
    graph.offers["rate_mbps"][taken] = np.minimum(graph.offers["rate_mbps"][taken], offer_mbps)
    for name, mbps in rates.items():
        graph.edges[name][feeds] = np.minimum(graph.edges[name][feeds], mbps)
    if turn >= _MOST_REROUTINGS:  # No new link is tried now, so that this ends.
        is_idle = graph.offers["rate_mbps"] > 0
        is_idle[taken] = False
        graph.offers["rate_mbps"][is_idle] *= -1
    return True


class _Listener:
    """Works out the levels of a plant's flows. Each station is traced once."""

    def __init__(self, supplier: Supplier, plant: Plant) -> None:
        self._supplier, self._plant, self._prepared = supplier, plant, supplier.prepared
        self._antennas, customers = supplier.antennas(plant.stations), supplier.customers
        served = customers.trace(customers.network(plant.stations), margin=1)
        self._offered = np.unique(plant.receiver)
        self._offer_paths = _offer_paths(plant, served)

    def operation(self, flow: Flow, listening: bool) -> Operation:
        plant, graph = self._plant, self._plant.graph
        taken, edges = flow.taken[flow.taken >= 0], graph.edges[flow.feed[flow.feed >= 0]]
        offers, spots, access = graph.offers[taken], plant.receiver[taken], plant.access
        paths = self._offer_paths.rows(taken)
        signal_mw = offers["snr"] * access.noise_mw
        uplink_mw = signal_mw * access.uplink_power_mw / access.power_mw[offers["station"]]
        noise_mw = np.array([access.station_noise_mw, access.noise_mw])
        levels = Levels(
            np.column_stack([uplink_mw, signal_mw]), np.zeros((len(taken), 2)), noise_mw
        )
        ends = np.column_stack([edges["parent"], edges["child"]])
        lines = direct_paths(ends[:, 0], self._antennas[ends], np.full(len(ends), np.inf))
        unknown = np.full((len(edges), 2), np.nan)
        between = Levels(unknown, np.zeros((len(edges), 2)), noise_mw)
        if plant.trunk is not None:
            signal_mw = trunk_budget(plant.trunk, lines, ends).signal_mw
            signal_mw[edges["hop"] == 0] = np.nan
            between = Levels(signal_mw, between[1], np.full(2, plant.trunk.station_noise_mw))
        links = offers, paths, levels, edges, lines, between
        found = Operation(self._supplier, plant, flow, *links, flow.channel.clip(0))
        if listening:
            self._listen(found, spots)
        return found

    def _listen(self, found: Operation, spots: Ints) -> None:
        """Fill in an operation's channels and interference."""
        from scipy.sparse import coo_array  # Slow to import, and most runs have no network.
        from scipy.sparse.csgraph import connected_components

        plant, supplier = self._plant, self._supplier
        rows = np.flatnonzero(np.isfinite(found.edge_levels.signal_mw[:, 0]))
        edges, count = found.edges[rows], len(found.channel)
        joined = coo_array((np.ones(len(edges)), (edges["near"], edges["far"])), (count, count))
        groups, group = connected_components(joined, directed=False)
        beams, aims = _beams_of(found, rows)
        beams["group"], is_access = group[beams["sector"]], np.arange(len(beams)) < 2 * len(spots)
        bands = [np.ones(len(beams), bool)] if supplier.shares_sectors else [is_access, ~is_access]
        radios = plant.access, plant.trunk or plant.access
        threads = self._prepared.scenario.compute.threads
        airs = [
            Air(radio.antennas, beams[band], aims[band], threads)
            for radio, band in zip(radios, bands, strict=False)
        ]
        terminal = np.full(len(self._offered), -1)
        terminal[np.searchsorted(self._offered, spots)] = len(plant.stations) + np.arange(
            len(spots)
        )
        airs[0].add(self._to_customers._replace(far=terminal[self._to_customers.far]))
        if plant.trunk is not None:
            airs[-1].add(self._between_stations)
        channel = np.zeros(groups, np.int64)
        channel[group] = found.channel
        if plant.rules.channels > 1:
            planned = airs if supplier.customers.are_homes or supplier.shares_sectors else airs[1:]
            harm = np.sum([air.harm(groups) for air in planned], axis=0)
            apart = group[_too_close(plant, edges)]
            channel = choose_channels(harm, apart, channel, plant.rules.channels)
        found.channel[:], heard_mw = channel[group], np.empty(len(beams))
        for air, band in zip(airs, bands, strict=True):
            heard_mw[band] = air.heard_mw(channel)
        found.offer_levels.interference_mw[:] = heard_mw[is_access].reshape(-1, 2)
        found.edge_levels.interference_mw[rows] = heard_mw[~is_access].reshape(-1, 2)

    @cached_property
    def _to_customers(self) -> Ways:
        """Every path to the spots that are on offer, which are numbered as in `_offered`."""
        radio = self._plant.access
        launches = self._prepared.network(self._plant.stations, radio).launches
        traces = self._supplier.to_customers(launches)

        def of_station(station: int) -> Ways:
            ways = _ways(radio, traces[station].paths_to(self._offered, points=radio.needs_points))
            return ways._replace(station=ways.station + station)

        found = thread_map(of_station, range(len(traces)), self._prepared.scenario.compute.threads)
        return Ways._make(map(np.concatenate, zip(*found, strict=True)))

    @cached_property
    def _between_stations(self) -> Ways:
        """Every direct and reflected path from a station to a later one."""
        assert self._plant.trunk is not None
        paths = self._supplier.paths_between(self._plant.stations)
        return _ways(self._plant.trunk, paths.only(paths.station < paths.receiver))


def _offer_paths(plant: Plant, served: Trace) -> Paths:
    """Return the path of each offer: that of its station to its spot which has its SNR."""
    radio, offers = plant.access, plant.graph.offers
    paths = served.paths_to(plant.receiver, points=True)
    paths = paths.only(paths.station == offers["station"][paths.receiver])
    off = np.abs(link_snr(radio, build_channel(radio, paths)) - offers["snr"][paths.receiver])
    return paths.rows(np.lexsort((off, paths.receiver))[paths.start[:-1]])


def _ways(radio: Radio, paths: Paths) -> Ways:
    gain = radio.losses.gain(paths)
    return Ways(paths.station, paths.receiver, paths.departure, paths.arrival, gain)


def _beams_of(found: Operation, rows: Ints) -> tuple[Array, Floats]:
    """Return both ends of each offer and then of these edges, as `BEAM`s and their directions."""
    plant, offers, edges, hops = found.plant, found.offers, found.edges[rows], found.flow.hops
    ends = np.column_stack([edges["near"], edges["far"]])
    sector = np.append(np.repeat(offers["sector"], 2), ends).astype(int)
    station, link = plant.station_of[sector], np.arange(len(sector)) // 2
    is_access = link < len(offers)
    at_customer = is_access & (np.arange(len(sector)) % 2 == 1)
    air_time = np.append(
        plant.graph.traffic_mbps[offers["customer"]] / offers["rate_mbps"],
        found.carried_mbps[edges["child"]] / edges["rate_mbps"],
    )
    air_time = air_time[link] + 1e-12  # A sector with no traffic still sends.
    share = air_time / np.bincount(sector, air_time * ~at_customer, len(found.channel))[sector]
    own_mw = plant.access.power_mw[station], (plant.trunk or plant.access).power_mw[station]
    power_mw = np.where(at_customer, plant.access.uplink_power_mw, np.where(is_access, *own_mw))
    # Sectors that carry no backhaul all send at once.
    is_odd = (hops[station] % 2 == 1) & (~is_access | found.supplier.shares_sectors)
    beams = np.zeros(len(sector), BEAM)
    beams["terminal"] = np.where(at_customer, len(hops) + link, station)
    beams["antenna"] = np.where(at_customer, len(hops), station)
    beams["polarity"], beams["mean_mw"] = is_odd ^ at_customer, power_mw * share
    beams["sector"], beams["other_sector"] = sector, sector.reshape(-1, 2)[:, ::-1].ravel()
    beams["signal_mw"] = np.append(found.offer_levels.signal_mw, found.edge_levels.signal_mw[rows])
    paths = found.offer_paths, found.edge_paths.rows(rows)
    return beams, np.vstack([np.hstack([p.departure, p.arrival]).reshape(-1, 4) for p in paths])


def _too_close(plant: Plant, edges: Array) -> Ints:
    """Return the (n, 2) sectors of a station whose links do not keep the angle."""
    sector = np.append(edges["near"], edges["far"])
    heading = np.append(edges["heading"], -edges["heading"])
    length_m = np.tile(edges["length_m"], 2)
    station = plant.station_of[sector]
    one, other = np.nonzero((station[:, None] == station) & (sector[:, None] < sector))
    lengths_m = np.sort([length_m[one], length_m[other]], axis=0)
    most = np.where(
        lengths_m[1] > UNEQUAL * lengths_m[0], plant.rules.cos_apart_unequal, plant.rules.cos_apart
    )
    close = (heading[one] * heading[other].conj()).real > most
    return np.column_stack([sector[one[close]], sector[other[close]]])
