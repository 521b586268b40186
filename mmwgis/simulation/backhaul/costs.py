"""What a network costs: its sites, the radios of its sectors and customers, and its fibre."""

import math
from typing import Any

import numpy as np
from pandas import DataFrame

from mmwgis._arrays import Bools, Floats, Ints
from mmwgis.simulation.backhaul.plant import Plant, Supplier, column_of
from mmwgis.simulation.backhaul.routing import Flow

_NONE = 1e-9


class Prices:
    """Those of one plant. What has no price counts as free, and so does a station that stands.

    Attributes:
        site: By station, of its site and its fibre.
        sector: Of a sector's radio.
        customer: Of a customer's radio.
        radios: By customer, how many are expected to be bought if it is served.
        least: By station, what it costs at least if it is of any use.
    """

    def __init__(self, supplier: Supplier, plant: Plant) -> None:
        self._plant, self._costs = plant, supplier.prepared.scenario.costs
        costs, are_homes = self._costs, supplier.customers.are_homes
        self._sites = column_of(
            plant.stations, "cost", math.nan if costs.site is None else costs.site * 1.0
        )
        self._fibre_m = np.nan_to_num(plant.fibre_m) * plant.is_new
        self.site = np.nan_to_num(self._sites) * plant.is_new + self._fibre_m * (
            costs.fibre_per_m or 0
        )
        self.sector, self.customer = costs.sector or 0.0, (costs.customer or 0.0) * are_homes
        self.radios = plant.graph.chance * ~plant.is_paid
        # In the street every face covers ground. A home's radio is bought only if a link needs it.
        self._always = plant.sectors["access"].to_numpy(bool) & (not are_homes)
        # A relay needs a radio too, unless its links are cables or ideal.
        of_a_relay = int(np.isfinite(plant.graph.edges["rate_mbps"]).all())
        faces = np.bincount(plant.station_of, self._always).clip(of_a_relay)
        self.least = self.site + self.sector * faces * plant.is_new

    def total(self, chosen: Ints, flow: Flow) -> float:
        """Return the cost of these stations under their flow."""
        radios = self.sector * np.count_nonzero(self._bought(chosen, flow))
        return float(self.site[chosen].sum() + radios + self.customer * self._customers(flow))

    def by_station(self, flow: Flow) -> Floats:
        """Return each station's part of the cost of all, with its customers' radios."""
        plant, graph, count = self._plant, self._plant.graph, len(self.site)
        taken = graph.offers[flow.taken[flow.taken >= 0]]
        links = np.bincount(taken["station"], self.radios[taken["customer"]], count)
        radios = np.bincount(plant.station_of, self._bought(np.arange(count), flow), count)
        customers = links * self._customers(flow) / (links.sum() or 1)
        own: Floats = self.site + self.sector * radios + self.customer * customers
        return own

    def bill(self, flow: Flow) -> DataFrame:
        """Return the rows of `costs.csv` for all stations: sites by their price, then the rest."""
        costs, every = self._costs, np.arange(len(self.site))
        prices, counts = np.unique(self._sites[self._plant.is_new], return_counts=True)
        rows: list[tuple[str, Any, Any]] = [
            ("site", *own) for own in zip(counts, prices, strict=True)
        ]
        rows += [
            ("sector radio", np.count_nonzero(self._bought(every, flow)), costs.sector),
            ("customer radio", self._customers(flow), costs.customer),
            ("metre of fibre", round(self._fibre_m.sum(), 1), costs.fibre_per_m),
        ]
        table = DataFrame(
            [row for row in rows if row[1]], columns=["item", "quantity", "unit_cost"]
        )
        table = table.astype({"item": "str", "quantity": float, "unit_cost": float})
        return table.assign(cost=(table["quantity"] * table["unit_cost"]).round(2))

    def in_use(self, flow: Flow) -> Bools:
        """Tell which sectors of the stations that are fed need a radio."""
        is_fed: Bools = flow.hops[self._plant.station_of] >= 0
        return np.asarray((self._always & is_fed) | (flow.links > _NONE))

    def _bought(self, chosen: Ints, flow: Flow) -> Bools:
        is_paid = np.zeros(len(self.site), bool)
        is_paid[chosen] = self._plant.is_new[chosen]
        return self.in_use(flow) & is_paid[self._plant.station_of]

    def _customers(self, flow: Flow) -> int:
        return math.ceil(self.radios @ (flow.taken >= 0) - 1e-6)
