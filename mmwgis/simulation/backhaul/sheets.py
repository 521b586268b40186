"""An operation as tables for people: its feeds, links, sectors and costs, and who is served."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pandas import DataFrame

from mmwgis._arrays import Array, Floats, Ints
from mmwgis.geometry.site import Site
from mmwgis.radio.link import Levels, to_db
from mmwgis.radio.rates import mode_names
from mmwgis.simulation.backhaul.costs import Prices
from mmwgis.simulation.backhaul.links import trunk_budget
from mmwgis.simulation.backhaul.operation import Operation, operation_of
from mmwgis.simulation.backhaul.plant import demand_of, is_a_network
from mmwgis.simulation.criterion import least_snr
from mmwgis.simulation.homes import Service, survey_of
from mmwgis.simulation.prepared import PreparedSite
from mmwgis.simulation.tables import angle_columns
from mmwgis.tracing.fresnel import sight
from mmwgis.tracing.paths import Paths, direct_paths


def find_homes_passed(prepared: PreparedSite, stations: GeoDataFrame) -> GeoDataFrame:
    """Return the homes' sheet. In a network, a home is passed only if it is fed and fits."""
    survey = prepared.part(survey_of)
    assert survey is not None
    if not is_a_network(prepared.scenario):
        return survey.table(stations)
    found = operation_of(prepared, stations)
    offers, levels, plant = found.offers, found.offer_levels, found.plant
    spots = plant.receiver[found.flow.taken[found.flow.taken >= 0]]
    network = survey.targets.network(plant.stations)
    over_noise = levels.interference_mw / levels.noise_mw
    rows = survey.described(network, found.offer_paths, offers["snr"], spots, over_noise)
    own_mbps = found.offer_mbps * (1 - found.load[offers["sector"]])
    spare_mbps = np.minimum(own_mbps, _spare_mbps(found)[offers["station"]]).clip(0)
    rows = rows.assign(
        sinr_db=to_db(levels.sinr()[:, 1]),
        busy_hour_mbps=np.minimum(spare_mbps + demand_of(prepared.scenario)[1], found.offer_mbps),
        end_to_end_rate_mbps=np.minimum(found.offer_mbps, _lone_mbps(found)[offers["station"]]),
        end_to_end_availability=rows["availability"] * _availability(found)[offers["station"]],
    )
    return survey.table(stations, Service(found.is_fed(stations), rows, _refusals(found)))


def _refusals(found: Operation) -> pd.Series:
    """Return why each customer goes without who has an offer."""
    graph, flow, ids = found.plant.graph, found.flow, found.plant.stations["id"].to_numpy(object)
    offers = graph.offers[flow.taken[graph.offers["customer"]] < 0]
    fed, clean = flow.hops[offers["station"]] >= 0, offers["rate_mbps"] != 0
    order = np.lexsort((-offers["snr"], ~clean, ~fed, offers["customer"]))
    reasons = {}
    for row in order[np.unique(offers["customer"][order], return_index=True)[1]]:
        station = ids[offers["station"][row]]
        reason = f"interference: others drown its link to {station}"
        reason = f"full: {_bottleneck(found, offers[row])}" if clean[row] else reason
        reasons[offers["customer"][row]] = (
            reason if fed[row] else f"not fed: {station} would reach it"
        )
    return pd.Series(reasons, dtype=object)


def _bottleneck(found: Operation, offer: Any) -> str:
    """Return the first limit, from a customer on to fibre, that its share would break."""
    plant, flow, graph, rules = found.plant, found.flow, found.plant.graph, found.plant.rules
    ids, mbps = plant.stations["id"], graph.traffic_mbps[offer["customer"]]
    station, sector = offer["station"], offer["sector"]
    own = f"sector {plant.sectors['sector'][sector]} of {ids[station]}"
    if flow.links[sector] + graph.chance[offer["customer"]] > rules.max_links:
        return f"{own} has no link to spare"
    load = flow.load.copy()
    load[sector] += mbps / abs(offer["rate_mbps"])
    if load[sector] > rules.max_load:
        return f"{own} has no air time to spare"
    while flow.feed[station] >= 0:
        edge = graph.edges[flow.feed[station]]
        load[ends := [edge["near"], edge["far"]]] += mbps / edge["rate_mbps"]
        if (
            load[ends].max() > rules.max_load
            or flow.carried_mbps[station] + mbps > edge["wet_mbps"]
        ):
            return f"the backhaul from {ids[edge['parent']]} to {ids[station]} can carry no more"
        station = edge["parent"]
    if flow.tap_mbps[tap := graph.tap[station]] + mbps > graph.tap_mbps[tap]:
        return f"the fibre at {ids[station]} can carry no more"
    return f"{own} was full when its turn came"


def _along_the_way(found: Operation, at_fibre: Floats, by_edge: Floats, join: np.ufunc) -> Floats:
    """Return by station its fibre's value joined with those of the links from there; else NaN."""
    own, joined = (np.full(len(found.parent), np.nan) for _ in range(2))
    own[found.edges["child"]] = by_edge
    for station in found.from_fibre:
        parent = found.parent[station]
        joined[station] = at_fibre[station] if parent < 0 else join(joined[parent], own[station])
    return joined


def _lone_mbps(found: Operation) -> Floats:
    """Return by station the rate of the slowest step from fibre."""
    graph = found.plant.graph
    return _along_the_way(found, graph.tap_mbps[graph.tap], found.edge_mbps(), np.minimum)


def _spare_mbps(found: Operation) -> Floats:
    """Return by station how much more could come from fibre in the busy hour."""
    graph, edges = found.plant.graph, found.edges
    busy = np.maximum(found.load[edges["near"]], found.load[edges["far"]])
    at_fibre = (graph.tap_mbps - found.flow.tap_mbps)[graph.tap]
    return _along_the_way(found, at_fibre, found.edge_mbps() * (1 - busy), np.minimum)


def _availability(found: Operation) -> Floats:
    """Return each station's, as if its links failed independently, which errs on the safe side."""
    carried_mbps = found.carried_mbps[found.edges["child"]]
    _, shares = _margins(found, found.edge_paths, found.edge_levels, carried_mbps)
    return _along_the_way(
        found, np.ones(len(found.parent)), np.nan_to_num(shares, nan=1), np.multiply
    )


def _margins(
    found: Operation, paths: Paths, levels: Levels, carried_mbps: Floats
) -> tuple[Floats, Floats]:
    """Return how far links can fade and still carry their traffic, and their availabilities."""
    if (radio := found.plant.trunk) is None:
        return np.full(len(paths), np.nan), np.full(len(paths), np.nan)
    carried_mbps = np.minimum(carried_mbps * (1 - 1e-8), radio.rate.max_rate_mbps)
    needed = [least_snr(radio.rate, mbps, "", "") for mbps in carried_mbps]
    margin_db = to_db(levels.fade_margin(np.reshape(needed, (-1, 1))))
    dry_db = margin_db + radio.losses.steady_rain_db(paths)
    return margin_db, radio.losses.rain_fade.availability(
        paths.length_m, paths.departure[:, 3], dry_db
    )


def find_feeds(prepared: PreparedSite, stations: GeoDataFrame) -> GeoDataFrame:
    """Return the stations as points, with how each is fed, what hangs on it and what it costs."""
    found = operation_of(prepared, stations)
    plant, customers, hops = found.plant, found.supplier.customers, found.flow.hops
    weight = customers.weight[found.offers["customer"]]
    noun = "dwellings" if customers.are_homes else "users"
    own = np.bincount(found.offers["station"], weight, len(hops)).astype(float)
    cost = Prices(found.supplier, plant).by_station(found.flow)
    ids = plant.stations["id"]
    columns = {
        "id": ids,
        "hops": pd.array(np.where(hops < 0, np.nan, hops), "Int64"),
        "fed_by": ids.array.take(found.parent, allow_fill=True),
        "fibre_m": plant.fibre_m,
        "carried_mbps": found.carried_mbps,
        "availability": _availability(found),
        "rain_001_mm_h": float(prepared.scenario.air.rain_001_mm_h),
        noun: own.astype(int),
        f"{noun}_lost": found.summed_up(weight).round().astype(int),
        f"{noun}_refused": _refused(found),
        "spent": cost.round(2),
        "build_order": np.argsort(build_order(found.parent, own, cost, ~plant.is_new)) + 1,
    }
    table = GeoDataFrame(columns, geometry=plant.stations.geometry)
    return table.iloc[found.rows_of(stations)].reset_index(drop=True)


def _refused(found: Operation) -> Ints:
    """Return by station the customers who go without, and whose strongest fed station it is."""
    offers, flow = found.plant.graph.offers, found.flow
    offers = offers[(flow.taken[offers["customer"]] < 0) & (flow.hops[offers["station"]] >= 0)]
    offers = offers[np.argsort(-offers["snr"], kind="stable")]
    offers = offers[np.unique(offers["customer"], return_index=True)[1]]
    weight = found.supplier.customers.weight[offers["customer"]]
    return np.bincount(offers["station"], weight, len(flow.hops)).astype(int)


def build_order(parent: Ints, worth: Floats, cost: Floats, stands: Array) -> Ints:
    """Return the stations that need no new one, then always the route that gives most for money."""
    routes, cost = {}, cost + 1e-9 * (cost.max(initial=0) or 1)
    for station in range(len(parent)):
        routes[station] = [station]
        while parent[routes[station][0]] >= 0:
            routes[station].insert(0, int(parent[routes[station][0]]))
    order = [station for station, way in routes.items() if stands[way].all()]
    routes = {station: way for station, way in routes.items() if not stands[way].all()}
    while left := {last: [one for one in way if one in routes] for last, way in routes.items()}:
        for station in max(left.values(), key=lambda way: worth[way].sum() / cost[way].sum()):
            order.append(station)
            del routes[station]
    return np.array(order, np.int64)


def find_backhaul(prepared: PreparedSite, stations: GeoDataFrame) -> GeoDataFrame:
    """Return the links between stations as lines: the feeds from fibre on, then spare ones."""
    found = operation_of(prepared, stations)
    supplier, plant = found.supplier, found.plant
    used = np.argsort(found.flow.hops[found.edges["child"]], kind="stable")
    used = used[found.edges["hop"][used] > 0]
    edges = np.concatenate([found.edges[used], _spare_edges(found)])
    ends = np.column_stack([edges["parent"], edges["child"]])
    is_spare = np.arange(len(edges)) >= len(used)
    points = supplier.antennas(plant.stations)[ends]
    paths = direct_paths(ends[:, 0], points, np.full(len(ends), np.inf))
    carried_mbps = found.carried_mbps[ends[:, 1]] * ~is_spare
    angles = angle_columns(prepared.site, paths)
    names = [plant.stations["id"].array.take(own) for own in ends.T]
    clearance = sight(prepared.obstacles, points, supplier.trunk_rules.wavelength_m).clearance
    columns: dict[str, Any] = {
        "id": [f"{one} to {other}" for one, other in zip(*names, strict=True)],
        "from": names[0],
        "to": names[1],
        "length_m": paths.length_m,
        "from_azimuth_deg": angles["aod_az_deg"],
        "from_elevation_deg": angles["aod_el_deg"],
        "to_azimuth_deg": angles["aoa_az_deg"],
        "to_elevation_deg": angles["aoa_el_deg"],
        "fresnel_clearance": clearance.clip(0),
    }
    rate_mbps, margin_db, availability = np.full((3, len(edges)), np.nan)
    if (radio := plant.trunk) is not None:
        budget, heard_mw = trunk_budget(radio, paths, ends), np.zeros((len(edges), 2))
        heard_mw[~is_spare] = found.edge_levels.interference_mw[used]
        levels = Levels(budget.signal_mw, heard_mw, found.edge_levels.noise_mw)
        rate_mbps = np.append(found.edge_mbps()[used], edges["rate_mbps"][is_spare])
        to_carry_mbps = found.carried_mbps[ends[:, 1]]
        margin_db, availability = _margins(found, paths, levels, to_carry_mbps)
        rates = prepared.inputs.rates
        for end, (name, sector) in enumerate((("from", edges["near"]), ("to", edges["far"]))):
            columns |= {
                f"{name}_sector": plant.sectors["sector"].to_numpy(int)[sector],
                f"{name}_power_dbm": to_db(radio.power_mw[ends[:, end]]),
                f"{name}_gain_dbi": to_db(budget.gain[:, end]),
                f"{name}_received_dbm": to_db(budget.signal_mw[:, end]),
                f"{name}_sinr_db": to_db(levels.sinr()[:, end]),
            }
        assert supplier.trunk is not None
        columns |= {
            "loss_db": -to_db(radio.losses.gain(paths)),
            "channel": pd.array(
                np.where(is_spare, np.nan, found.channel[edges["near"]] + 1), "Int64"
            ),
            "mode": mode_names(supplier.trunk.scenario.radio, rates and rates.modes, rate_mbps),
        }
    columns |= {
        "rate_mbps": rate_mbps,
        "carried_mbps": carried_mbps,
        "load": carried_mbps / rate_mbps,
        "fade_margin_db": margin_db,
        "availability": availability,
        "rain_001_mm_h": np.full(len(edges), float(prepared.scenario.air.rain_001_mm_h)),
        "spare": is_spare,
    }
    return with_lines(DataFrame(columns), stations, prepared.site)


def with_lines(table: DataFrame, stations: GeoDataFrame, site: Site) -> GeoDataFrame:
    """Give the rows of `backhaul.csv` their lines in plan, and as `path` with elevations."""
    x, y = shapely.get_coordinates(stations.geometry.to_numpy()).T
    points = np.column_stack([x, y, site.ground_m(x, y) + stations["height_m"].to_numpy(float)])
    ends = np.column_stack(
        [pd.Index(stations["id"]).get_indexer(table[end]) for end in ("from", "to")]
    )
    lines = shapely.linestrings(points[ends]) if len(ends) else np.empty(0, object)
    table = table.astype(
        dict.fromkeys(table.columns.intersection(["id", "from", "to", "mode"]), "string")
    )
    return GeoDataFrame(table.assign(path=lines), geometry=shapely.force_2d(lines), crs=site.crs)


def _spare_edges(found: Operation) -> Array:
    """Return each station's fastest other link from one nearer fibre, of the other polarity."""
    edges, hops = found.plant.graph.edges, found.flow.hops
    nearer = hops[edges["child"]] - hops[edges["parent"]]
    usable = (hops[edges["parent"]] >= 0) & (nearer > 0) & (nearer % 2 == 1) & (edges["hop"] > 0)
    usable &= edges["parent"] != found.parent[edges["child"]]
    edges = edges[
        usable & (edges["wet_mbps"] > 0) & (edges["wet_mbps"] >= found.carried_mbps[edges["child"]])
    ]
    edges = edges[np.lexsort((edges["length_m"], -edges["rate_mbps"], edges["child"]))]
    spare: Array = edges[np.unique(edges["child"], return_index=True)[1]]
    return spare


def find_sectors(prepared: PreparedSite, stations: GeoDataFrame) -> DataFrame:
    """Return the crew's sheet: a row for each sector that needs a radio."""
    found = operation_of(prepared, stations)
    plant, flow, station = found.plant, found.flow, found.plant.station_of
    customers, hops = found.supplier.customers, flow.hops[station]
    scenario = prepared.scenario
    has_polarity = plant.sectors["trunk"].to_numpy(bool)
    weight = customers.weight[found.offers["customer"]]
    served = np.bincount(found.offers["sector"], weight, len(station)).astype(int)
    table = plant.sectors.assign(
        station=plant.stations["id"].array.take(station),
        radio=np.where(plant.sectors["access"], scenario.preset, scenario.backhaul.radio or ""),
        channel=found.channel + 1,
        polarity=np.where(has_polarity & (hops % 2 == 1), "odd", "even"),
        links=flow.links.round(3),
        backhaul_links=flow.node_links,
        **{"dwellings" if customers.are_homes else "users": served},
        load=found.load,
    )
    table = table.drop(columns=["access", "trunk"])[Prices(found.supplier, plant).in_use(flow)]
    place = pd.Index(stations["id"]).get_indexer(table["station"])
    return table.iloc[np.lexsort((table["sector"], place))].reset_index(drop=True)


def find_costs(prepared: PreparedSite, stations: GeoDataFrame) -> DataFrame:
    """Return the bill of materials."""
    found = operation_of(prepared, stations)
    return Prices(found.supplier, found.plant).bill(found.flow)
