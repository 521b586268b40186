"""Where a station could go, where the next one would add the most, and how to aim them."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from geopandas import GeoDataFrame

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._report import muted
from mmwgis._threads import thread_map
from mmwgis.deploy.streets import STAND_OFF_M
from mmwgis.editor.session import Session
from mmwgis.editor.stations import Station, from_table, to_table
from mmwgis.errors import MmwgisError, SettingError
from mmwgis.inputs import ANGLES, joined_rows
from mmwgis.planning.candidates import find_places
from mmwgis.planning.coverage import build_coverage, find_covered
from mmwgis.planning.network import setting_of
from mmwgis.planning.planner import cell_weights
from mmwgis.planning.routes import RouteSearch
from mmwgis.radio.equipment import station_mounts
from mmwgis.simulation.aiming import Angles, aimed_together, angles_to_plan, targets_to_aim_at
from mmwgis.simulation.backhaul.operation import by_place, operate
from mmwgis.simulation.backhaul.plant import Supplier, is_a_network
from mmwgis.simulation.criterion import criterion_text
from mmwgis.simulation.homes import survey_of
from mmwgis.simulation.targets import Targets, cell_targets, search_cells

_SAMPLED_CELLS = 20_000
_APART_M = 20.0
"""Suggestions are at least this far apart, or they would all be corners of one crossing."""


class Suggestion(NamedTuple):
    """A candidate, aimed as a plan would aim it, and the share of the whole that it would add."""

    station: Station
    added_share: float


class Adviser:
    """The candidates of a session's site, judged by the criterion of `plan`."""

    def __init__(self, session: Session) -> None:
        self._session, self._prepared = session, session.prepared
        self._survey = self._prepared.part(survey_of)

    @cached_property
    def _table(self) -> GeoDataFrame:
        with muted():  # How a plan's candidates were thinned is no news to one who drags.
            bare = replace(self._prepared.inputs, stations=None)
            return find_places(self._prepared.scenario, bare).candidates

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

    @property
    def criterion(self) -> str:
        """What a suggestion's share is a share of, in words."""
        scenario = self._prepared.scenario
        whole = "open ground" if scenario.demand.file is None else "demand"
        whole = "dwellings" if self._survey else whole
        return f"of the {whole} with {criterion_text(scenario)}"

    def suggest(self, count: int) -> list[Suggestion]:
        """Return the best spots for one more station, each as if it were the only new one.

        Candidates are ranked on a sample of the cells. The best are then counted on every cell.
        """
        on = to_table([one for one in self._session.stations if one.on], self._prepared.site)
        if is_a_network(self._prepared.scenario):
            return self._suggest_fed(on, count)
        gain = self._gain(on, self._sample)
        ranked = np.array([gain[covered].sum() for covered in self._alone[1]])
        if not (best := self._best_apart(ranked, on, 2 * count)):
            return []
        gain = self._gain(on, self._all)  # Each is aimed anew, at what the others leave.
        table, covered = self._aimed(self._table.iloc[best], self._all, gain)
        found = map(Suggestion, from_table(table), (float(gain[own].sum()) for own in covered))
        return sorted(found, key=lambda one: -one.added_share)[:count]

    def _best_apart(self, ranked: Floats, on: GeoDataFrame, count: int) -> list[int]:
        ranked[self._table.dwithin(on.union_all(), STAND_OFF_M).to_numpy()] = 0
        best: list[int] = []
        while len(best) < count and ranked.max() > 0:
            best.append(int(ranked.argmax()))
            ranked[np.hypot(*(self.places - self.places[best[-1]]).T) < _APART_M] = 0
        return best

    def _suggest_fed(self, on: GeoDataFrame, count: int) -> list[Suggestion]:
        """Rank by a plan's routing the candidates that need no relay, and run the best in full."""
        prepared, targets, supplier = self._prepared, self._sample, self._prepared.part(Supplier)
        aimed, covered_alone = self._alone
        table = joined_rows([on.assign(new=False), aimed.assign(new=True)])
        order, covered = by_place(table), None
        if not self._survey:
            covered = [*self._covered(on, targets), *covered_alone]
            covered = [covered[row] for row in order]
        with muted():
            search = RouteSearch(
                setting_of(prepared, targets, table.iloc[order].reset_index(drop=True), covered)
            )
        now, ranked = search.judge([]), np.zeros(len(self.places))
        for row in search.feedable(now).tolist():
            ranked[order[row] - len(on)] = search.judge([row]).value - now.value

        def served(*more: int) -> float:
            """Return the weight with these rows of the table, or none if any is not fed."""
            rows = np.flatnonzero(np.isin(order, [*range(len(on)), *more]))
            with muted():
                flow = operate(supplier, table.iloc[order[rows]]).flow
            fed = rows[flow.hops >= 0]
            return search.value_of(flow, fed) if np.isin(more, order[fed]).all() else 0

        before, best = served(), self._best_apart(ranked, on, count)
        shares = [(served(len(on) + one) - before) / targets.weight.sum() for one in best]
        found = map(Suggestion, from_table(aimed.iloc[best]), map(float, shares))
        return sorted(
            (one for one in found if one.added_share > 0), key=lambda one: -one.added_share
        )

    def aim(self, name: str | None) -> list[str]:
        """Aim one station, or all that are on, as one edit. Return those that were turned."""
        session, prepared = self._session, self._prepared
        on = [station for station in session.stations if station.on]
        table = to_table(on, prepared.site)
        with muted():
            wanted = prepared.radio(table).has_sectors
        if name is not None:
            wanted &= (table["id"] == session.station(name).id).to_numpy()
        if not wanted.any():
            raise SettingError(
                "Only a station that is on and has sectors can be aimed. Other antennas turn to "
                "face each beam. Give it one such as panel-8x8."
            )
        targets = self._survey.targets if self._survey else self._to_aim_at
        network = targets.network(table)
        now = station_mounts(prepared.scenario.stations, prepared.site, table)
        degrees, free = np.column_stack([now[key] for key in ANGLES]), np.column_stack([wanted] * 2)
        angles = Angles(degrees, free, prepared.site.convergence_deg)
        best = aimed_together(prepared, network, angles, targets).degrees
        turned = [
            on[row]._replace(azimuth_deg=float(best[row, 0]), tilt_deg=float(best[row, 1]))
            for row in np.flatnonzero((best != degrees).any(axis=1))
        ]
        session.replace(*turned)
        return [station.id for station in turned]

    @cached_property
    def _weight(self) -> Array:
        return cell_weights(self._prepared.inputs)

    def _targets(self, most: int) -> Targets:
        if self._survey:
            return self._survey.targets
        return cell_targets(self._prepared, search_cells(self._weight, most))

    @cached_property
    def _all(self) -> Targets:
        return self._targets(self._weight.size)

    @cached_property
    def _sample(self) -> Targets:
        return self._targets(max(_SAMPLED_CELLS, self._weight.size // 15))

    @cached_property
    def _to_aim_at(self) -> Targets:
        return targets_to_aim_at(self._prepared, self._weight, len(self._session.stations))

    def _gain(self, stations: GeoDataFrame, targets: Targets) -> Floats:
        """Return, by target, the share that one more station would add by covering it."""
        lacking = np.full(len(targets.weight), self._prepared.scenario.plan.stations_per_cell)
        for covered in self._covered(stations, targets):
            lacking[covered] -= 1
        return np.asarray(targets.weight * (lacking == 1) / targets.weight.sum())

    @cached_property
    def _alone(self) -> tuple[GeoDataFrame, list[Ints]]:
        """The candidates, each aimed on its own, and what each covers of the sample."""
        return self._aimed(self._table, self._sample)

    def _aimed(
        self, candidates: GeoDataFrame, targets: Targets, weight: Floats | None = None
    ) -> tuple[GeoDataFrame, list[Ints]]:
        prepared, table = self._prepared, candidates.reset_index(drop=True)
        coverage = build_coverage(prepared, table, targets)
        with muted():
            angles = angles_to_plan(prepared, coverage.network, existing=0)
            covered, angles = find_covered(coverage, targets, prepared.scenario, angles, weight)
        return angles.written(table) if angles else table, covered

    def _covered(self, stations: GeoDataFrame, targets: Targets) -> Iterable[Ints]:
        coverage = build_coverage(self._prepared, stations.reset_index(drop=True), targets)
        return thread_map(
            lambda row: coverage.reach(row, targets.receivers)[0],
            range(len(stations)),
            self._prepared.scenario.compute.threads,
        )
