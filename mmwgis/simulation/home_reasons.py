"""Why a home is not passed, and which taller mast would pass it.

Each of its spots is tried with the nearest stations as if nothing stood between. If no such link
is strong enough, the home is too far. Else one is followed to its first obstacle: the one that a
taller mast would clear, or the strongest from the highest spot.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from pandas import DataFrame

from mmwgis._arrays import Floats, Ints
from mmwgis._threads import thread_map
from mmwgis.allocation.channel import build_channel, link_snr
from mmwgis.geometry.crs import WGS84, project_xy
from mmwgis.simulation.aiming import facing_every_link
from mmwgis.simulation.criterion import Criterion
from mmwgis.simulation.prepared import Network, PreparedSite
from mmwgis.tracing.foliage import foliage_depth_m
from mmwgis.tracing.obstacles import CROWN, GROUND
from mmwgis.tracing.paths import Paths, direct_paths

NEAREST_STATIONS = 16
MAST_STEP_M = 0.5

_HOMES_AT_ONCE = 200
_EAVES_M = 0.8
_BARE_M = 1.0


class Reasons:
    """Finds them for one network."""

    def __init__(self, prepared: PreparedSite, network: Network, criterion: Criterion) -> None:
        self._site, self._scenario = prepared.site, prepared.scenario
        self._network, self._criterion = network, criterion
        self._on_air = np.flatnonzero(network.on_air | ~network.on_air.any())
        self._ids, self._stations = network.stations["id"].to_numpy(object), network.stations
        self._antennas = self._points(*network.stations.get_coordinates().T.to_numpy())
        self._antennas[:, 2] += network.stations["height_m"].to_numpy(float)

    def of(self, spots: DataFrame) -> DataFrame:
        """Return by home the `reason`, and any `remedy` with its `mast_m` and `spot`."""
        spots = spots.assign(spot=spots.index)
        spots = spots.sort_values(["home", "height_m"], ascending=[True, False], kind="stable")
        spots = spots.drop_duplicates(["home", "x", "y"])  # On a wall, the top storey sees most.
        batches = [
            rows for _, rows in spots.groupby(pd.factorize(spots["home"])[0] // _HOMES_AT_ONCE)
        ]
        found = thread_map(self._of_some, batches, self._scenario.compute.threads)
        none = [DataFrame(columns=["reason", "mast_m", "spot", "remedy"])]
        return pd.concat(list(found) or none).astype({"mast_m": float})

    def _of_some(self, spots: DataFrame) -> DataFrame:
        first = spots.drop_duplicates("home")
        away_m = np.hypot(
            *(first[[axis]].to_numpy() - self._antennas[:, at] for at, axis in enumerate("xy"))
        )
        nearest = np.argsort(away_m[:, self._on_air], axis=1, kind="stable")
        nearest = self._on_air[nearest[:, :NEAREST_STATIONS]]
        pairs = spots.iloc[np.arange(len(spots)).repeat(nearest.shape[1])].reset_index(drop=True)
        pairs["station"] = nearest[pd.factorize(spots["home"])[0]].ravel()
        paths = self._paths(pairs)
        snr = self._snr(paths)
        margin = snr / self._criterion.dry_snr(self._network.radio, paths)
        margin *= paths.length_m <= self._scenario.tracing.max_length_m
        masts = self._masts(pairs[margin >= 0.5])
        # From a low spot the obstacle is mostly the home's own ridge, which tells nobody anything.
        up_m = np.where(margin >= 1, pairs["height_m"].round(), -np.inf)
        order = np.lexsort(
            (paths.length_m, -margin, -up_m, ~pairs.index.isin(masts["pair"]), pairs["home"])
        )
        best = order[np.unique(pairs["home"].to_numpy()[order], return_index=True)[1]]
        near, reason = margin[best] >= 1, np.empty(len(best), object)
        reason[near] = self._blocked(
            paths.rows(best[near]), pairs["building"].to_numpy()[best[near]]
        )
        reason[~near] = self._too_far(paths.rows(best[~near]), snr[best[~near]])
        found = DataFrame({"reason": reason}, pairs["home"].to_numpy()[best])
        return found.join(masts.drop(columns="pair"))

    def _points(self, x: Floats, y: Floats) -> Floats:
        return np.column_stack([x, y, self._site.ground_m(x, y)])

    def _paths(self, pairs: DataFrame, higher_m: float = 0) -> Paths:
        station, height_m = pairs["station"].to_numpy(), pairs["height_m"].to_numpy() + higher_m
        spots = self._points(pairs["x"].to_numpy(), pairs["y"].to_numpy())
        spots[:, 2] += height_m
        lower_m = np.minimum(height_m, self._stations["height_m"].to_numpy(float)[station])
        return direct_paths(station, np.stack([self._antennas[station], spots], axis=1), lower_m)

    def _snr(self, paths: Paths) -> Floats:
        radio = self._network.radio
        return link_snr(radio, build_channel(radio, paths))

    def _too_far(self, paths: Paths, snr: Floats) -> list[str]:
        radio, criterion = self._network.radio, self._criterion
        facing = facing_every_link(radio, radio.has_sectors)
        if_facing = link_snr(facing, build_channel(facing, paths))
        has_downlink = snr >= criterion.downlink_snr(radio, paths)
        cases = {
            "too far: {} is {:,.0f} m away, beyond tracing.max_length_m": paths.length_m
            > self._scenario.tracing.max_length_m,
            "too far for the uplink: {} is {:,.0f} m away": has_downlink,
            "too far off its sectors' axes: {} is {:,.0f} m away": if_facing
            >= criterion.dry_snr(radio, paths),
        }
        texts = np.select(list(cases.values()), list(cases), "too far: {} is {:,.0f} m away")
        return list(map(str.format, texts.tolist(), self._ids[paths.station], paths.length_m))

    def _blocked(self, paths: Paths, host: Ints) -> list[str]:
        assert paths.points is not None
        site, found = self._site, self._criterion.sight(paths.points)
        footprints, homes = site.buildings.geometry.to_numpy(), paths.points[:, 1, :2]
        at, building = shapely.points(found.place.real, found.place.imag), found.obstacle.copy()
        prisms = building >= 0
        lines = shapely.linestrings(paths.points[prisms, ::-1, :2])
        met = shapely.intersection(lines, footprints[building[prisms]])
        met = np.where(shapely.is_empty(met), footprints[building[prisms]], met)
        ways = shapely.shortest_line(
            met, np.where(shapely.intersects(met, lines), shapely.points(homes[prisms]), lines)
        )
        at[prisms] = shapely.get_point(ways, 0)
        x, y = shapely.get_coordinates(at).T
        if site.surface is not None:
            self._name_cells(building, x, y)
        names = {CROWN: "a tree", GROUND: "the ground"}
        ids, texts = site.buildings["id"].to_numpy(object), []
        lon, lat = project_xy(x, y, site.crs, WGS84)
        for row, own in enumerate(building.tolist()):
            what = names.get(own, "a tree or another object") if own < 0 else f"building {ids[own]}"
            what = "its own roof or wall" if own >= 0 and ids[own] == ids[host[row]] else what
            part = "line" if found.clearance[row] < 0 else "Fresnel zone"
            away_m, station = np.hypot(*(homes[row] - (x[row], y[row]))), paths.station[row]
            texts.append(
                f"blocked by {what} at {lat[row]:.6f} {lon[row]:.6f}, {away_m:,.0f} m along the "
                f"{part} to {self._ids[station]}"
                if found.clearance[row] < self._criterion.min_clearance
                else f"blocked by trees, which weaken the line to {self._ids[station]}"
            )
        return texts

    def _name_cells(self, obstacle: Ints, x: Floats, y: Floats) -> None:
        """Put the building or the ground that they show in place of the surface's cells."""
        site, rows = self._site, np.flatnonzero(obstacle < GROUND)
        assert site.surface is not None
        x, y, surface = x[rows], y[rows], site.surface
        top_m, cells = surface.at(x, y), surface.grid.cells_at(x, y)
        is_roof = np.ones(len(rows), bool)
        if surface.roof_m is not None:
            is_roof = top_m - surface.roof_m.ravel()[cells] < _BARE_M
        cell, building = site.buildings.sindex.nearest(
            shapely.points(x, y), return_all=False, max_distance=_EAVES_M
        )
        obstacle[rows[cell[is_roof[cell]]]] = building[is_roof[cell]]
        obstacle[rows[top_m - site.ground_m(x, y) < _BARE_M]] = GROUND

    def _masts(self, pairs: DataFrame) -> DataFrame:
        """Return the lowest `mast_m` that passes each home that any does, with its `pair`."""
        homes, found = self._scenario.homes, {}
        steps = np.arange(homes.mast_m // MAST_STEP_M + 1, homes.max_mast_m / MAST_STEP_M)
        if homes.mount == "roof" and homes.max_mast_m > homes.mast_m:
            pairs = self._passing(pairs, homes.max_mast_m)
            for mast_m in (*(steps * MAST_STEP_M).tolist(), homes.max_mast_m):
                for one in self._passing(pairs, mast_m).drop_duplicates("home").itertuples():
                    place, station = f"{one.lat:.6f} {one.lon:.6f}", self._ids[one.station]
                    remedy = f"a mast of {mast_m:g} m at {place} would reach {station}"
                    found[one.home] = mast_m, one.Index, one.spot, remedy
                pairs = pairs[~pairs["home"].isin(found)]
        return DataFrame(found.values(), list(found), ["mast_m", "pair", "spot", "remedy"])

    def _passing(self, pairs: DataFrame, mast_m: float) -> DataFrame:
        """Return those that meet the criterion on such a mast, strongest first."""
        criterion, scene = self._criterion, self._network.scene
        paths = self._paths(pairs, mast_m - self._scenario.homes.mast_m)
        assert paths.points is not None
        clear = criterion.sight(ends := paths.points).clearance >= criterion.min_clearance
        if scene.foliage is not None and scene.surveyed is None:
            paths = replace(paths, foliage_m=foliage_depth_m(scene.foliage, ends, clear * 1))
        margin = self._snr(paths) / criterion.needed_snr(self._network.radio, paths)
        margin *= clear & (paths.length_m <= self._scenario.tracing.max_length_m)
        return pairs.iloc[np.argsort(-margin, kind="stable")[: np.count_nonzero(margin >= 1)]]
