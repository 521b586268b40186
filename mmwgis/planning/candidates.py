"""The stations that stay and the candidates for new ones, as one table."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from mmwgis._arrays import Bools, Ints
from mmwgis._report import note, warn
from mmwgis._wording import listed, quoted, source_name
from mmwgis.deploy.mounts import roof_candidates
from mmwgis.deploy.stations import pinned, street_corners
from mmwgis.deploy.streets import STAND_OFF_M, facing_a_road, find_corners, widely_approached
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.site import Site
from mmwgis.inputs import Inputs, joined_rows
from mmwgis.planning.goal import cost_option
from mmwgis.readers.points import OWN
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.backhaul.plant import column_of


@dataclass(frozen=True, eq=False)
class Places:
    """Where stations are and could be.

    Attributes:
        table: Existing stations, then usable candidates, as in `Outcome`, with `lon`, `lat` and
            perhaps `cost`. Corners and roofs have no `id` yet. A part of the table keeps its index.
        existing: How many rows are existing stations.
        reserved: The ids of the stations that are switched off.
    """

    table: GeoDataFrame
    existing: int
    reserved: tuple[str, ...] = ()

    @property
    def candidates(self) -> GeoDataFrame:
        """The rows that a plan chooses from."""
        return self.table.iloc[self.existing :]

    def rows(self, chosen: Ints) -> Ints:
        """Return the table's rows of the existing stations and then of these candidates."""
        return np.concatenate([np.arange(self.existing), self.existing + chosen])

    def stations(self, chosen: Ints) -> GeoDataFrame:
        """Return those rows with unique ids: corners become `p1`, `p2` … in the order given."""
        stations = self.table.iloc[self.rows(chosen)].reset_index(drop=True)
        ids = stations["id"].tolist()
        taken, claimed, numbers = {*ids, *self.reserved}, set(self.reserved), count(1)
        for row, own in enumerate(ids):
            if not own or own in claimed:
                names = (f"{own}#{n}" for n in count(2)) if own else (f"p{n}" for n in numbers)
                ids[row] = next(name for name in names if name not in taken)
                taken.add(ids[row])
                if own:
                    warn(f"A station is already called {quoted(own)}: the new one is {ids[row]!r}.")
            claimed.add(own)
        return stations.assign(id=ids)


def find_places(scenario: Scenario, inputs: Inputs) -> Places:
    """Return the existing stations, and the candidates that no rule excludes."""
    site, offered = inputs.site, inputs.candidates
    existing = inputs.stations_where(on=True, planned=False)
    if 0 < len(existing) < len(inputs.stations_where(on=True)):
        note(f"Kept the first {len(existing):,} stations of the table (plan.existing_rows).")
    if offered is None:
        roads = site.streets if inputs.roads is None else inputs.roads
        found = []
        if "corners" in scenario.candidates.on:
            found.append(_on_corners(scenario, site, roads if scenario.roads.reach_m else None))
        if "roofs" in scenario.candidates.on:
            found.append(_on_roofs(scenario, site))
        offered = pd.concat(found, ignore_index=True)
    candidates = pinned(offered[[name for name in offered if not name.startswith(OWN)]])
    candidates = candidates[_usable(scenario, candidates, existing, inputs)]
    _check_costs(scenario, candidates)
    parts = (
        [pinned(existing.drop(columns="new", errors="ignore")), candidates]
        if len(existing)
        else [candidates]
    )
    off = tuple(inputs.stations_where(on=False)["id"])
    return Places(joined_rows(parts), len(existing), off)


def _on_corners(scenario: Scenario, site: Site, roads: GeoDataFrame | None) -> GeoDataFrame:
    """Return the street corners that a crew can reach or, if there are none, all."""
    height_m, width_m = float(scenario.stations.height_m), scenario.candidates.approach_m
    if "roofs" in scenario.candidates.on:
        corners = find_corners(site, height_m)
    else:
        corners = street_corners(site, height_m, "--candidates")
    if roads is not None:
        reach_m = scenario.roads.reach_m
        good = facing_a_road(site, corners, height_m, roads.geometry.to_numpy(), reach_m)
        fault = f"see no road within {reach_m:g} m (roads.reach_m)"
    else:
        good = widely_approached(site, corners, height_m, width_m)
        fault = f"lie behind a gap of under {width_m:g} m (candidates.approach_m)"
    if not good.all() and good.any():
        note(f"Left out {(~good).sum():,} of {len(good):,} street corners, which {fault}.")
        corners = corners[good]
    elif not good.all():
        warn(f"All street corners {fault}, so all are taken. Check that the chosen can be reached.")
    columns = {"id": [""] * len(corners), "height_m": height_m}
    return GeoDataFrame(columns, geometry=shapely.points(corners), crs=site.crs)


def _on_roofs(scenario: Scenario, site: Site) -> GeoDataFrame:
    spots = roof_candidates(site, scenario.candidates.mast_m, scenario.candidates.apart_m)
    if spots.empty:
        raise InputError(
            "--candidates roofs: the area has no roof with room for a station. Check --center or "
            "--area, or give a table of candidates."
        )
    columns = {"id": "", "height_m": spots["height_m"]}
    return GeoDataFrame(columns, geometry=shapely.points(spots["x"], spots["y"]), crs=site.crs)


def _usable(
    scenario: Scenario,
    candidates: GeoDataFrame,
    existing: GeoDataFrame,
    inputs: Inputs,
) -> Bools:
    spacing_m = scenario.plan.spacing_m
    nearness = "too near" if spacing_m > STAND_OFF_M else "at"
    rules = (
        ("in keep-out polygons", inputs.keep_out, 0.0),
        ("on unknown ground", GeoDataFrame(geometry=[inputs.site.unknown]), 0.0),
        (f"{nearness} an existing station", existing, np.nextafter(max(spacing_m, STAND_OFF_M), 0)),
    )
    usable, reasons = np.ones(len(candidates), bool), []
    for reason, shapes, distance_m in rules:
        if shapes is not None:
            near = candidates.sindex.query(shapes.geometry, "dwithin", distance=distance_m)[1]
            near = np.unique(near[usable[near]])
            usable[near] = False
            reasons += [f"{len(near):,} are {reason}"] * bool(len(near))
    only_corners = scenario.candidates.file is None and scenario.candidates.on == ("corners",)
    kind = "street corners" if only_corners else "candidates"
    counts = f"Of {len(usable):,} {kind}, {' and '.join(reasons)}"
    if not usable.any():
        raise SettingError(
            f"{counts}, so none is left. Relax those rules or give other candidates."
        )
    if reasons:
        note(f"{counts}; {usable.sum():,} are left.")
    return usable


def _check_costs(scenario: Scenario, candidates: GeoDataFrame) -> None:
    option, budget = cost_option(scenario.plan), scenario.plan.budget
    if scenario.costs.site is not None:
        own = column_of(candidates, "cost", float(scenario.costs.site))
        candidates = candidates.assign(cost=own) if option else candidates
    if option is None:
        if "cost" in candidates and scenario.plan.target is not None:
            note("Seeking the fewest stations; --minimize cost seeks the cheapest.")
        return
    name = source_name(scenario.candidates.file, "candidates")
    if "cost" not in candidates:
        raise InputError(
            f"{name} has no column `cost`, which {option} needs. Add one, or set costs.site."
        )
    if (unpriced := candidates["cost"].isna()).any():
        raise InputError(
            f"{name}: {listed(candidates['id'][unpriced])} have no cost, which {option} needs. "
            "Fill it in, with 0 for a free site."
        )
    if budget is not None and budget < candidates["cost"].min():
        raise SettingError(
            f"--budget {budget:,.15g} buys no station: the cheapest candidate costs "
            f"{candidates['cost'].min():,.15g}. Raise it."
        )
