"""Which station feeds which, and which customers fit: the one rule for a run and for a plan.

    fibre ══ hop 0 ──▶ hop 1 ──▶ hop 2        The feeds form a tree. A customer's traffic takes
               │         │                    air time from its own sector, and from the sectors
               ▼         ▼                    at both ends of each link on its way to fibre.
             homes     homes

The tree grows from fibre, always by the link that takes least air time on the least busy way.
Customers then take their strongest link that fits, those with the fewest to choose from first.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import inline, kernel, subroutine
from mmwgis.tracing.vectors import dot

EDGE = np.dtype(
    [
        *((name, np.int32) for name in ("parent", "child")),
        *((name, np.int32) for name in ("near", "far")),  # The sectors at each of them.
        ("hop", np.int32),  # 0 for a cable between two stations on one mast.
        ("rate_mbps", float),  # Infinite for a cable or an ideal link, which take no sector.
        ("wet_mbps", float),  # In the rain that is planned for. 0 rules the link out.
        ("length_m", float),
        ("heading", complex),  # In plan, from the parent on.
    ],
    align=True,
)
OFFER = np.dtype(
    [
        *((name, np.int32) for name in ("customer", "station", "sector")),
        ("snr", float),
        ("rate_mbps", float),  # 0 if interference rules it out, and negative if it is not tried.
    ],
    align=True,
)
"""A station's best link to a customer."""

UNEQUAL = 3.0
"""Of two links, one that is this many times as long needs the wider angle."""
_SLACK = 1e-9
_CROWDING = 4.0
_HOP, _FEWEST_HOPS = 1.0, 1e4
"""What a hop counts for, beside air time in units of the fastest link's."""


class Graph(NamedTuple):
    """All links that some stations could have.

    Attributes:
        tap: By station, its fibre point, or -1.
        tap_mbps: By fibre point, its capacity.
        first_edge: Station s is the parent of `edges[first_edge[s]:first_edge[s + 1]]`.
        edges: Of `EDGE`, each link once in either direction.
        first_offer: Likewise.
        offers: Of `OFFER`.
        traffic_mbps: By customer, in the busy hour.
        chance: By customer, how many of a sector's links it is expected to take.
        turn: The customers, largest first.
    """

    tap: Ints
    tap_mbps: Floats
    first_edge: Ints
    edges: Array
    first_offer: Ints
    offers: Array
    traffic_mbps: Floats
    chance: Floats
    turn: Ints


class Rules(NamedTuple):
    """The limits of `BackhaulSettings`, with the angles as cosines. Infinite means off."""

    max_hops: int
    max_load: float
    max_links: float
    max_node_links: int
    channels: int
    cos_apart: float
    cos_apart_unequal: float
    fastest_mbps: float


class Flow(NamedTuple):
    """A tree and its traffic, and the space to work them out in.

    Attributes:
        feed: By station, the edge that feeds it, or -1.
        hops: By station; -1 if it is not fed.
        carried_mbps: By station, all that comes through it.
        tap_mbps: By fibre point.
        load: By sector, its share of the air time.
        links: By sector, how many are expected.
        node_links: By sector, how many of those go to stations.
        channel: By sector, from 0; -1 without a link to a station.
        taken: By customer, its offer, or -1.
        choices: By customer, how many fed stations offer it a link.
        best: By customer, its strongest offer, or -1.
        next_best: By offer.
        first_child: By station, or -1.
        next_child: By station.
        fed: The stations in the order in which they were fed.
        way: By station, what its way to fibre counts for.
        demand_mbps: By station, of the customers that it is the best for.
        live: The edges between chosen stations.
        is_stuck: By sector, whether none of its customers can move.
    """

    feed: Ints
    hops: Ints
    carried_mbps: Floats
    tap_mbps: Floats
    load: Floats
    links: Floats
    node_links: Ints
    channel: Ints
    taken: Ints
    choices: Ints
    best: Ints
    next_best: Ints
    first_child: Ints
    next_child: Ints
    fed: Ints
    way: Floats
    demand_mbps: Floats
    live: Ints
    is_stuck: Ints


def empty_flow(graph: Graph, sectors: int) -> Flow:
    """Return the space for a graph's flows."""
    stations, customers = len(graph.tap), len(graph.turn)
    sizes = dict.fromkeys(("load", "links", "node_links", "channel", "is_stuck"), sectors)
    sizes |= dict.fromkeys(("taken", "choices", "best"), customers)
    sizes |= {"tap_mbps": len(graph.tap_mbps), "next_best": len(graph.offers)}
    sizes |= {"live": len(graph.edges)}
    sums = "carried_mbps", "tap_mbps", "load", "links", "way", "demand_mbps"
    return Flow._make(
        np.zeros(sizes.get(name, stations), float if name in sums else np.int64)
        for name in Flow._fields
    )


@kernel
def route(graph: Graph, rules: Rules, chosen: Ints, flow: Flow) -> None:
    """Feed all that can be fed of these stations, in rising order, and admit their customers."""
    _list_offers(graph, chosen, flow)
    live = _list_edges(graph, chosen, flow)
    fed = _grow_tree(graph, rules, chosen, flow, live, _HOP)
    if fed < len(chosen) and _grow_tree(graph, rules, chosen, flow, live, _FEWEST_HOPS) <= fed:
        _grow_tree(graph, rules, chosen, flow, live, _HOP)
    _admit(graph, rules, flow)


@subroutine
def _list_offers(graph: Graph, chosen: Ints, flow: Flow) -> None:
    offers = graph.offers
    flow.best.fill(-1)
    for station in chosen:
        for offer in range(graph.first_offer[station], graph.first_offer[station + 1]):
            customer, before = offers[offer].customer, -1
            after = flow.best[customer]
            while after >= 0 and offers[after].snr >= offers[offer].snr:
                before, after = after, flow.next_best[after]
            flow.next_best[offer] = after
            if before < 0:
                flow.best[customer] = offer
            else:
                flow.next_best[before] = offer
    flow.demand_mbps.fill(0.0)
    for customer in range(len(flow.best)):
        if flow.best[customer] >= 0:
            flow.demand_mbps[offers[flow.best[customer]].station] += graph.traffic_mbps[customer]


@subroutine
def _list_edges(graph: Graph, chosen: Ints, flow: Flow) -> int:
    count, is_chosen = 0, flow.next_child
    is_chosen.fill(0)
    for station in chosen:
        is_chosen[station] = graph.tap[station] < 0
    for station in chosen:
        for edge in range(graph.first_edge[station], graph.first_edge[station + 1]):
            if is_chosen[graph.edges[edge].child] and graph.edges[edge].wet_mbps > 0:
                flow.live[count] = edge
                count += 1
    return count


@subroutine
def _grow_tree(graph: Graph, rules: Rules, chosen: Ints, flow: Flow, live: int, hop: float) -> int:
    """Return how many stations it feeds. It guesses the loads from each station's demand."""
    _empty(flow)
    flow.links.fill(0.0)
    flow.node_links.fill(0)
    for unset in flow.feed, flow.hops, flow.first_child, flow.channel:
        unset.fill(-1)
    count = 0
    for station in chosen:
        if graph.tap[station] >= 0:
            flow.hops[station], flow.fed[count], count = 0, station, count + 1
            _carry(graph, rules, flow, station, flow.demand_mbps[station])
    while count < len(chosen):
        for station in flow.fed[:count]:
            feed = flow.feed[station]
            if feed < 0:
                full = flow.tap_mbps[graph.tap[station]] / graph.tap_mbps[graph.tap[station]]
                flow.way[station] = _CROWDING * full**2 * (hop == _HOP)
            else:
                flow.way[station] = _way(graph, rules, flow, feed, hop)
        best, least = -1, math.inf
        for edge in flow.live[:live]:
            own = graph.edges[edge]
            if flow.hops[own.parent] >= 0 and flow.hops[own.child] < 0:
                way = _way(graph, rules, flow, edge, hop)
                if way < least and free_channel(graph, rules, flow, edge) >= 0:
                    best, least = edge, way
        if best < 0:
            break
        child = _attach(graph, rules, flow, best)
        flow.fed[count], count = child, count + 1
        _carry(graph, rules, flow, child, flow.demand_mbps[child])
    return count


@inline
def _empty(flow: Flow) -> None:
    for sums in flow.carried_mbps, flow.tap_mbps, flow.load:
        sums.fill(0.0)


@inline
def _way(graph: Graph, rules: Rules, flow: Flow, edge: int, hop: float) -> float:
    own = graph.edges[edge]
    busy = min(flow.load[own.near] / rules.max_load, 3.0) ** 2
    air_time = rules.fastest_mbps / own.rate_mbps * (1 + _CROWDING * busy)
    way: float = flow.way[own.parent] + hop * own.hop + air_time + 1e-7 * own.length_m
    return way


@subroutine
def free_channel(graph: Graph, rules: Rules, flow: Flow, edge: int) -> int:
    """Return a channel on which a fed station could add this link; -1 if no rule allows it."""
    own = graph.edges[edge]
    if flow.hops[own.parent] + own.hop > rules.max_hops:
        return -1
    if own.rate_mbps == math.inf:
        return 0
    if flow.node_links[own.near] >= rules.max_node_links:
        return -1
    for channel in range(rules.channels):
        may_have_it = flow.channel[own.near] < 0 or flow.channel[own.near] == channel
        if may_have_it and _keeps_angles(graph, rules, flow, edge, channel):
            return channel
    return -1


@inline
def _keeps_angles(graph: Graph, rules: Rules, flow: Flow, edge: int, channel: int) -> bool:
    """Tell whether a link is far enough from those of its parent's other sectors on a channel."""
    own = graph.edges[edge]
    feed, child = flow.feed[own.parent], flow.first_child[own.parent]
    if feed >= 0:
        inward = graph.edges[feed]
        if (
            inward.far != own.near
            and flow.channel[inward.far] == channel
            and not _are_apart(rules, own, inward, -1.0)
        ):
            return False
    while child >= 0:
        other = graph.edges[flow.feed[child]]
        if (
            other.near != own.near
            and flow.channel[other.near] == channel
            and not _are_apart(rules, own, other, 1.0)
        ):
            return False
        child = flow.next_child[child]
    return True


@inline
def _are_apart(rules: Rules, one: Any, other: Any, sign: float) -> bool:
    """Tell whether two edges at a station keep the angle. `sign` is -1 if the other arrives."""
    unequal = max(one.length_m, other.length_m) > UNEQUAL * min(one.length_m, other.length_m)
    most = rules.cos_apart_unequal if unequal else rules.cos_apart
    return sign * dot(one.heading, other.heading) <= most


@inline
def _attach(graph: Graph, rules: Rules, flow: Flow, edge: int) -> int:
    own = graph.edges[edge]
    if own.rate_mbps < math.inf:
        channel = free_channel(graph, rules, flow, edge)
        for sector in own.near, own.far:
            flow.channel[sector] = channel
            flow.node_links[sector] += 1
            flow.links[sector] += 1
    flow.feed[own.child], flow.hops[own.child] = edge, flow.hops[own.parent] + own.hop
    flow.next_child[own.child] = flow.first_child[own.parent]
    flow.first_child[own.parent] = own.child
    return int(own.child)


@subroutine
def _carry(graph: Graph, rules: Rules, flow: Flow, station: int, mbps: float) -> bool:
    """Add traffic all the way from a station to fibre, and tell whether it fits."""
    fits = True
    while True:
        flow.carried_mbps[station] += mbps
        if flow.feed[station] < 0:
            tap = graph.tap[station]
            flow.tap_mbps[tap] += mbps
            return fits and flow.tap_mbps[tap] <= graph.tap_mbps[tap] * (1 + _SLACK)
        own = graph.edges[flow.feed[station]]
        for sector in own.near, own.far:
            flow.load[sector] += mbps / own.rate_mbps
            fits &= flow.load[sector] <= rules.max_load + _SLACK
        fits &= flow.carried_mbps[station] <= own.wet_mbps * (1 + _SLACK)
        station = own.parent


@subroutine
def _shift(graph: Graph, rules: Rules, flow: Flow, offer: int, sign: float) -> bool:
    """Add a customer's link or take it away, and tell whether all fits then."""
    own = graph.offers[offer]
    mbps = sign * graph.traffic_mbps[own.customer]
    flow.load[own.sector] += mbps / own.rate_mbps
    flow.links[own.sector] += sign * graph.chance[own.customer]
    flow.taken[own.customer] = offer if sign > 0 else -1
    fits = _carry(graph, rules, flow, own.station, mbps)
    return fits and flow.load[own.sector] <= rules.max_load + _SLACK


@subroutine
def _take(graph: Graph, rules: Rules, flow: Flow, customer: int, but: int) -> bool:
    """Give a customer its strongest link that fits, on any sector `but` one; False if none does."""
    offer = flow.best[customer]
    while offer >= 0:
        own = graph.offers[offer]
        has_room = flow.links[own.sector] + graph.chance[customer] <= rules.max_links + _SLACK
        if has_room and own.sector != but and _is_on_offer(graph, flow, offer):
            if _shift(graph, rules, flow, offer, 1.0):
                return True
            _shift(graph, rules, flow, offer, -1.0)
        offer = flow.next_best[offer]
    return False


@inline
def _is_on_offer(graph: Graph, flow: Flow, offer: int) -> bool:
    return bool(flow.hops[graph.offers[offer].station] >= 0 and graph.offers[offer].rate_mbps > 0)


@subroutine
def _admit(graph: Graph, rules: Rules, flow: Flow) -> None:
    _empty(flow)
    flow.taken.fill(-1)
    flow.is_stuck.fill(0)
    for customer in graph.turn:
        offer, flow.choices[customer] = flow.best[customer], 0
        while offer >= 0:
            flow.choices[customer] += _is_on_offer(graph, flow, offer)
            offer = flow.next_best[offer]
    for choices in range(1, 4):
        for customer in graph.turn:
            if min(flow.choices[customer], 3) == choices:
                _take(graph, rules, flow, customer, -1)
    for customer in graph.turn:
        offer = flow.best[customer]
        while offer >= 0 and flow.taken[customer] < 0:
            if _is_on_offer(graph, flow, offer):
                while _make_room(graph, rules, flow, offer):
                    if _take(graph, rules, flow, customer, -1):
                        break
            offer = flow.next_best[offer]


@subroutine
def _make_room(graph: Graph, rules: Rules, flow: Flow, offer: int) -> bool:
    """Move a customer off an offer's sector if that is too full for it; False if none went."""
    own = graph.offers[offer]
    load = flow.load[own.sector] + graph.traffic_mbps[own.customer] / own.rate_mbps
    links = flow.links[own.sector] + graph.chance[own.customer]
    if flow.is_stuck[own.sector] or (load <= rules.max_load and links <= rules.max_links):
        return False
    for other in range(graph.first_offer[own.station], graph.first_offer[own.station + 1]):
        customer = graph.offers[other].customer
        if flow.taken[customer] == other and graph.offers[other].sector == own.sector:
            _shift(graph, rules, flow, other, -1.0)
            if _take(graph, rules, flow, customer, own.sector):
                return True
            _shift(graph, rules, flow, other, 1.0)
    flow.is_stuck[own.sector] = 1
    return False
