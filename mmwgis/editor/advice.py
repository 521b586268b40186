"""Where a station could go, and where the next one would add the most."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._report import muted, progress
from mmwgis._threads import thread_map
from mmwgis.editor.session import Session
from mmwgis.editor.stations import Station, from_table, to_table
from mmwgis.errors import MmwgisError
from mmwgis.planning.candidates import find_places
from mmwgis.planning.coverage import build_coverage
from mmwgis.readers.demand import read_demand
from mmwgis.tracing.receivers import Receivers

_SAMPLED_CELLS = 20_000
_APART_M = 20.0
"""Suggestions are at least this far apart, or they would all be corners of one crossing."""


class Suggestion(NamedTuple):
    """A candidate, and the share of the open ground, or of the demand, that it would add."""

    candidate: int
    added_share: float


class Adviser:
    """The candidates of a session's site, judged by the criterion of `plan`."""

    def __init__(self, session: Session) -> None:
        self._session, self._prepared = session, session.prepared

    @cached_property
    def _table(self) -> GeoDataFrame:
        scenario = self._prepared.scenario
        bare = scenario.model_copy(
            update={"stations": scenario.stations.model_copy(update={"file": None})}
        )
        with muted():
            return find_places(bare, self._prepared.site).candidates

    @cached_property
    def candidates(self) -> tuple[Station, ...]:
        """The scenario's candidates, or else the street corners, of which there may be none."""
        try:
            return from_table(self._table)
        except MmwgisError:
            if self._prepared.scenario.candidates.file is not None:
                raise
            return ()

    @cached_property
    def places(self) -> Floats:
        """The (n, 2) x and y of the candidates."""
        return np.array([(one.x, one.y) for one in self.candidates]).reshape(-1, 2)

    def nearest(self, x: float, y: float, within_m: float) -> Station | None:
        """Return the candidate nearest to a spot, if there is one that near."""
        away_m = np.hypot(*(self.places - (x, y)).T)
        return self.candidates[away_m.argmin()] if (away_m < within_m).any() else None

    def suggest(self, count: int) -> list[Suggestion]:
        """Return the best spots for one more station, each as if it were the only new one.

        Candidates are ranked on a sample of the cells. The best are then counted on every cell.
        """
        site, every_cell = self._prepared.site, self._prepared.cells
        on = [station for station in self._session.stations if station.on]
        weight = self._weight[every_cell.cell[:-1]]
        lacking = np.full(len(weight), self._prepared.scenario.plan.stations_per_cell)
        for cells in self._covered(to_table(on, site), every_cell):
            lacking[cells] -= 1
        gain = weight * (lacking == 1) / weight.sum()
        sampled = gain[self._sample]
        ranked = np.array([sampled[cells].sum() for cells in self._covered_by_candidates])
        standing = shapely.multipoints([(one.x, one.y) for one in on])
        ranked[shapely.dwithin(standing, shapely.points(self.places), 0.5)] = 0
        best: list[int] = []
        while len(best) < 2 * count and ranked.max() > 0:
            best.append(int(ranked.argmax()))
            ranked[np.hypot(*(self.places - self.places[best[-1]]).T) < _APART_M] = 0
        covered = self._covered(self._table.iloc[best], every_cell) if best else ()
        found = map(Suggestion, best, (float(gain[cells].sum()) for cells in covered))
        return sorted(found, key=lambda one: -one.added_share)[:count]

    @cached_property
    def _weight(self) -> Array:
        scenario, site = self._prepared.scenario, self._prepared.site
        with muted():
            weight = (
                site.outdoors
                if scenario.demand.file is None
                else read_demand(scenario.demand, site)
            )
        return np.asarray(weight, float).ravel()

    @cached_property
    def _sample(self) -> Ints:
        """Rising numbers among the outdoor cells."""
        weighty = np.flatnonzero(self._weight[self._prepared.cells.cell[:-1]])
        size = min(len(weighty), _SAMPLED_CELLS * max(1, round(len(weighty) / 300_000)))
        return np.sort(np.random.default_rng(0).choice(weighty, size, replace=False))

    @cached_property
    def _covered_by_candidates(self) -> list[Ints]:
        prepared, covered = self._prepared, []
        receivers = prepared.scene.receivers(prepared.cells.cell[self._sample])
        with progress(f"Tracing {len(self._table):,} candidates", len(self._table)) as advance:
            for cells in self._covered(self._table, receivers):
                covered.append(cells)
                advance()
        return covered

    def _covered(self, stations: GeoDataFrame, receivers: Receivers) -> Iterable[Ints]:
        coverage = build_coverage(self._prepared, stations.reset_index(drop=True))
        threads = self._prepared.scenario.compute.threads
        return thread_map(
            lambda row: coverage.reach(row, receivers)[0], range(len(stations)), threads
        )
