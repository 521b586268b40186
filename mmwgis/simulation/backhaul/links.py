"""Every link that some stations could have: to one another, and to their customers.

Many stations are worked through in batches, on the cluster if there is one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import shapely

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._report import progress
from mmwgis._threads import thread_map
from mmwgis._workers import map_jobs
from mmwgis.allocation.channel import beam_gains, build_channel
from mmwgis.radio.equipment import Radio
from mmwgis.radio.link import from_db, link_rates_mbps
from mmwgis.scenario.settings import ComputeSettings
from mmwgis.simulation.backhaul.routing import EDGE, OFFER
from mmwgis.simulation.criterion import PASSES, Criterion
from mmwgis.simulation.prepared import Network
from mmwgis.simulation.targets import Targets
from mmwgis.tracing.fresnel import sight
from mmwgis.tracing.obstacles import Obstacles
from mmwgis.tracing.paths import Paths, direct_paths
from mmwgis.tracing.receivers import Receivers
from mmwgis.tracing.tracer import Trace, trace

Common = TypeVar("Common")
Answer = TypeVar("Answer")

ONE_MAST_M = 2.0
"""Stations this near are joined by a cable."""

_STATIONS_AT_ONCE = 128


class TrunkRules(NamedTuple):
    """What a link between stations must have.

    Attributes:
        clearance: Of the first Fresnel zone.
        wavelength_m: Of its carrier.
        min_rate_mbps: In rain too.
        criterion: Gives the margin for rain; None if the link has no radio.
    """

    clearance: float
    wavelength_m: float
    min_rate_mbps: float
    criterion: Criterion | None

    def rain(self, radio: Radio, paths: Paths) -> Floats:
        """Return the margins for rain, as ratios."""
        if self.criterion is None or self.criterion.availability is None:
            return np.ones(len(paths))
        return from_db(self.criterion.rain_db(radio.losses, paths))

    def wet_mbps(self, radio: Radio, sinr: Floats) -> Floats:
        """Return the rates at an SINR in rain; 0 if too slow."""
        mbps = link_rates_mbps(radio.rate, sinr)
        return mbps * (mbps >= self.min_rate_mbps)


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


@dataclass(frozen=True, eq=False)
class SightLines:
    """All that it takes to find the links between some stations. It pickles.

    Attributes:
        antennas: (n, 3) x, y and elevation.
        longest_m: Of a link.
        obstacles: Of the site.
        rules: For a link.
        radio: Of the links, if they have one.
        first_sector: By station.
        no_sector: What a link without a radio has for one.
    """

    antennas: Floats
    longest_m: float
    obstacles: Obstacles
    rules: TrunkRules
    radio: Radio | None
    first_sector: Ints
    no_sector: int

    def edges(self, compute: ComputeSettings) -> Array:
        """Return, in both directions, every link that is in sight and holds in rain."""
        label, count = "Finding the links between stations", len(self.antennas)
        found = _in_batches(label, SightLines.to_later_ones, self, count, compute)
        edges = np.concatenate(found * 2, dtype=EDGE)
        there, back = np.split(edges, 2)
        for one, other in ("parent", "child"), ("near", "far"):
            back[one], back[other] = there[other], there[one]
        back["heading"] *= -1
        return edges[np.lexsort((edges["child"], edges["parent"]))]

    @cached_property
    def _index(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.points(self.antennas[:, :2]))

    def to_later_ones(self, stations: Ints) -> Array:
        """Return the links from these stations to those that come after them."""
        radio, rules = self.radio, self.rules
        one, other = self._index.query(self._index.geometries[stations], "dwithin", self.longest_m)
        pairs = np.column_stack([stations[one], other])[stations[one] < other]
        paths = direct_paths(pairs[:, 0], self.antennas[pairs], np.full(len(pairs), np.inf))
        edges = np.zeros(len(pairs), EDGE)
        is_cable = paths.length_m * paths.departure[:, 3] < ONE_MAST_M
        edges["parent"], edges["child"] = pairs[:, 0], pairs[:, 1]
        edges["hop"], edges["length_m"] = ~is_cable, paths.length_m
        edges["heading"] = paths.departure[:, 1::-1] @ np.array([1j, 1])
        edges["near"] = edges["far"] = self.no_sector
        edges["rate_mbps"] = edges["wet_mbps"] = np.inf
        if radio is not None:
            rows = np.flatnonzero(~is_cable)
            aerial = paths.rows(rows)
            budget = trunk_budget(radio, aerial, pairs[rows])
            edges["near"][rows], edges["far"][rows] = (
                self.first_sector[pairs[rows]] + budget.face
            ).T
            snr = (budget.signal_mw / radio.station_noise_mw).min(axis=1)
            edges["rate_mbps"][rows] = link_rates_mbps(radio.rate, snr)
            edges["wet_mbps"][rows] = rules.wet_mbps(radio, snr / rules.rain(radio, aerial))
        holds = ~is_cable & (edges["wet_mbps"] > 0) & (paths.length_m <= self.longest_m)
        rows = np.flatnonzero(holds)
        seen = sight(
            self.obstacles, self.antennas[pairs[rows]], rules.wavelength_m, rules.clearance
        )
        holds[rows] = seen.clearance >= rules.clearance
        return edges[holds | is_cable]


def find_offers(
    customers: Targets, network: Network, compute: ComputeSettings
) -> tuple[Array, Ints]:
    """Return each station's best link to each customer that it passes alone, and the spot.

    Their sectors are counted within each station.
    """
    owner = customers.owner
    if len(network.launches) <= _STATIONS_AT_ONCE:  # A network's own traces are kept.
        traced = customers.trace(network, margin=1)
        return _offers(traced, network.radio, customers.criterion, owner, compute.threads)
    common = network, customers.receivers, customers.criterion, owner
    label, count = "Finding the links to customers", len(network.launches)
    found = _in_batches(label, _offers_of_some, common, count, compute)
    offers, spots = zip(*found, strict=True)
    return np.concatenate(offers, dtype=OFFER), np.concatenate(spots)


def _offers_of_some(
    common: tuple[Network, Receivers, Criterion, Ints], stations: Ints
) -> tuple[Array, Ints]:
    network, receivers, criterion, owner = common
    network = network.of(stations)
    launches = network.within_reach(criterion).launches
    offers, spots = _offers(
        trace(network.scene, launches, receivers), network.radio, criterion, owner
    )
    offers["station"] += stations[0]
    return offers, spots


def _offers(
    traced: Trace, radio: Radio, criterion: Criterion, owner: Ints, threads: int | None = None
) -> tuple[Array, Ints]:
    def in_band(band: range) -> tuple[Array, Ints]:
        paths = traced.paths(band, points=criterion.obstacles is not None or radio.needs_points)
        spot = traced.receivers_in(band).start + paths.receiver
        pair = pd.factorize(owner[spot] * len(radio.power_mw) + paths.station)[0]
        best = criterion.best_links(radio, paths, pair)
        links, snr = best.link[best.verdict == PASSES], best.snr[best.verdict == PASSES]
        offers = np.zeros(len(links), OFFER)
        offers["customer"], offers["station"] = owner[spot[links]], paths.station[links]
        offers["sector"] = build_channel(radio, paths.rows(links)).sector
        offers["snr"], offers["rate_mbps"] = snr, link_rates_mbps(radio.rate, snr)
        return offers, spot[links]

    found = thread_map(in_band, traced.bands(), threads)
    offers, spots = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((spots, -offers["snr"], offers["customer"], offers["station"]))
    offers, spots = offers[order].astype(OFFER), spots[order]
    is_best = np.diff(offers["customer"], prepend=-1) | np.diff(offers["station"], prepend=-1) != 0
    return offers[is_best], spots[is_best]


def _in_batches(
    label: str,
    work: Callable[[Common, Ints], Answer],
    common: Common,
    stations: int,
    compute: ComputeSettings,
) -> list[Answer]:
    batches = np.array_split(np.arange(stations), -(-stations // _STATIONS_AT_ONCE))
    scheduler, found = compute.scheduler if len(batches) > 1 else None, []
    with progress(label, len(batches)) as advance:
        for one in map_jobs(work, common, batches, threads=compute.threads, scheduler=scheduler):
            found.append(one)
            advance()
    return found
