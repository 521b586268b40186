"""How good any network could be: the covering model, with feeds, customers' radios and capacity.

x[h][s] says that station s is built within h hops of fibre; x[H] is the candidate itself::

    x[h][s] ≤ x[h−1][s] + Σ x[h−1][its neighbours]         x[0][s] = 0 away from fibre

With ideal backhaul that is the whole problem. Else the model knows nothing of the backhaul's load,
of angles or of interference, which only take away, so its optimum is still a true bound.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from mmwgis._arrays import Floats, Ints
from mmwgis.planning.integer_model import Model
from mmwgis.planning.problem import Limits
from mmwgis.planning.routes import Setting
from mmwgis.simulation.backhaul.routing import Graph

_MOST_TERMS = 300_000
"""Past this the feeds are left out of the model, which is then quick and less tight."""


def least_radio_cost(setting: Setting) -> float:
    """Return the least that customers' radios cost for each unit of weight."""
    per_weight = setting.prices.radios / setting.weight.clip(1)
    return setting.prices.customer * float(per_weight.min(initial=1))


def most_weight(setting: Setting) -> tuple[Floats, float]:
    """Return the most that each station can serve, and that all fibre can. Cells have no limit."""
    plant, graph, rules = setting.plant, setting.plant.graph, setting.plant.rules
    if not setting.are_homes or math.isinf(rules.max_load):
        return np.full(len(plant.stations), setting.problem.reachable), setting.problem.reachable
    offers, sectors = graph.offers[graph.offers["rate_mbps"] > 0], len(plant.sectors)
    weight, customer = setting.weight[offers["customer"]], offers["customer"]
    limits = [np.bincount(offers["sector"], weight, sectors).astype(float)]
    uses = (
        graph.chance[customer] / rules.max_links,
        graph.traffic_mbps[customer] / offers["rate_mbps"] / rules.max_load,
    )
    for use in uses:
        densest = np.zeros(sectors)
        np.maximum.at(densest, offers["sector"], weight / use.clip(1e-12))
        limits.append(densest * (1 + 1e-8))
    fibre_mbps = graph.tap_mbps[np.unique(graph.tap[graph.tap >= 0])].sum()
    by_fibre = fibre_mbps * setting.weight.sum() / max(graph.traffic_mbps.sum(), 1e-30)
    by_station = np.bincount(plant.station_of, np.min(limits, axis=0), len(plant.stations))
    return by_station.astype(float), float(
        np.floor(min(by_fibre * (1 + 1e-8), setting.problem.reachable))
    )


class NetworkModel(Model):
    """Its variables are those of `Model`, then each station's x[h] for h under H."""

    def __init__(self, setting: Setting, limits: Limits, target: float | None) -> None:
        """The budget is on the candidates and the customers' radios."""
        super().__init__(setting.problem, limits, target)
        self._setting, self._most = setting, most_weight(setting)

    def arguments(self, *, whole: bool) -> dict[str, Any]:
        """Return the arguments of `milp`."""
        setting, own = self._setting, super().arguments(whole=whole)
        ((rows, _, upper),), width = own["constraints"], len(own["c"])
        count, is_new = len(setting.problem), setting.candidate >= 0
        by_station, by_fibre = self._most
        covered, capacity = 1.0 * (np.arange(width) >= count), np.zeros(width)
        capacity[setting.candidate[is_new]] = by_station[is_new] / self.unit
        spent = covered * self.unit * least_radio_cost(setting) / self.cost_unit
        spent[:count] = setting.problem.cost / self.cost_unit
        most = [
            by_station[~is_new].sum() / self.unit,
            by_fibre / self.unit,
            self._limits.budget * (1 + 1e-9) / self.cost_unit,
        ]
        totals = np.array([covered - capacity, covered, spent])[np.isfinite(most)]
        feeds, lowest, highest = self._feeds(width)
        more = feeds.shape[1] - width
        rows = sparse.hstack(
            [
                sparse.vstack([rows, sparse.csr_array(totals)]),
                sparse.csr_array((rows.shape[0] + len(totals), more)),
            ]
        )
        upper = np.concatenate([upper, np.array(most)[np.isfinite(most)] + 1e-6, lowest])
        return {
            "c": np.append(own["c"], np.zeros(more)),
            "integrality": np.append(own["integrality"], np.full(more, whole)),
            "bounds": (0, np.append(own["bounds"][1], highest)),
            "constraints": [(sparse.vstack([rows, feeds], "csc"), -np.inf, upper)],
        }

    def _feeds(self, width: int) -> tuple[sparse.csr_array, Floats, Floats]:
        """Return the rows on the hops, their upper limits, and those of the new variables."""
        setting, graph = self._setting, self._setting.plant.graph
        count, edges = len(graph.tap), graph.edges
        hops = min(setting.plant.rules.max_hops, count - 1)
        if (graph.tap >= 0).all() or (edges["hop"] == 0).any() or hops * len(edges) > _MOST_TERMS:
            return sparse.csr_array((0, width)), np.empty(0), np.empty(0)
        each, rows = sparse.eye_array(count), np.flatnonzero(setting.candidate >= 0)
        built = sparse.csr_array(
            (np.ones(len(rows)), (rows, setting.candidate[rows])), (count, width)
        )
        near = each + sparse.csr_array(
            (np.ones(len(edges)), (edges["child"], edges["parent"])), (count, count)
        )
        steps = sparse.kron(sparse.eye_array(hops, hops + 1, k=1), each) - sparse.kron(
            sparse.eye_array(hops, hops + 1), near
        )
        only_if_built = [
            -sparse.kron(np.ones((hops + 1, 1)), built),
            sparse.eye_array((hops + 1) * count),
        ]
        only_if_fed = [built, -sparse.kron(sparse.eye_array(1, hops + 1, k=hops), each)]
        table = sparse.block_array(
            [[sparse.csr_array((hops * count, width)), steps], only_if_built, only_if_fed],
            format="csr",
        )
        limits = np.zeros(hops * count), np.tile(setting.candidate < 0, hops + 1), np.zeros(count)
        return table, np.concatenate(limits), np.append(graph.tap >= 0, np.ones(hops * count))


def within_reach(graph: Graph, most_hops: int) -> Ints:
    """Return the stations that some route of so many hops joins to fibre."""
    edges, hops = graph.edges, np.where(graph.tap >= 0, 0, np.inf)
    while True:
        before = hops.copy()
        np.minimum.at(hops, edges["child"], before[edges["parent"]] + edges["hop"])
        if (hops == before).all():
            return np.flatnonzero(hops <= most_hops)
