"""Homes passed: each building's best spot for a customer's antenna, and its link from there."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pandas import DataFrame

from mmwgis._arrays import Bools, Floats, Ints
from mmwgis._report import note, progress, warn
from mmwgis._threads import thread_map
from mmwgis._wording import listed, source_name
from mmwgis.allocation.channel import build_channel
from mmwgis.deploy.mounts import roof_spots, wall_spots
from mmwgis.deploy.stations import pinned
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.site import Site
from mmwgis.inputs import Inputs
from mmwgis.radio.link import Levels, link_rates_mbps, to_db
from mmwgis.radio.rates import mode_names, uplink_factor
from mmwgis.readers.homes import NETWORK_COLUMNS, SHEET_COLUMNS
from mmwgis.scenario.limits import MAX_USERS
from mmwgis.scenario.load import preset_scenario
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.criterion import FAILS, ONLY_WHEN_DRY, PASSES
from mmwgis.simulation.home_reasons import Reasons
from mmwgis.simulation.prepared import Network, PreparedSite
from mmwgis.simulation.tables import angle_columns, kind_names
from mmwgis.simulation.targets import Targets
from mmwgis.tracing.draping import draped
from mmwgis.tracing.paths import CORNER, Paths
from mmwgis.tracing.tracer import Trace

_MOST_LETTERS = 2000


class Service(NamedTuple):
    """Who is served where stations are fed and loaded.

    Attributes:
        fed: By station.
        rows: Of the homes that are, as `HomeSurvey.described` gives them.
        refusals: By home, why one goes without that some station would pass alone.
    """

    fed: Bools
    rows: DataFrame
    refusals: pd.Series


class HomeSurvey:
    """The homes of a prepared site and their mounting spots, ready for any stations.

    Attributes:
        homes: The buildings with `id` and `dwellings`, as points on them.
        spots: By receiver, the rows of its `home` and `building`, `lon`, `lat`, `x`, `y` and
            `height_m`.
        targets: The spots as receivers. They keep each station's trace.
    """

    def __init__(self, prepared: PreparedSite) -> None:
        scenario, site = prepared.scenario, prepared.site
        if scenario.tracing.paths is not None:
            raise SettingError(
                "--homes traces to its own spots. Leave out --paths (tracing.paths)."
            )
        self._prepared, self.homes = prepared, find_homes(scenario, prepared.inputs)
        spots = _spots(scenario, site, self.homes)
        receivers, number = prepared.scene.point_receivers(
            *spots[["x", "y", "height_m"]].to_numpy().T
        )
        self.spots = spots.set_axis(number).sort_index()
        home, dwellings = self.spots["home"].to_numpy(), self.homes["dwellings"].to_numpy(float)
        self.targets = Targets(prepared, receivers, dwellings, home)

    def table(self, stations: GeoDataFrame, service: Service | None = None) -> GeoDataFrame:
        """Return each home's best spot as a point, with the sheet's columns and a `path`."""
        network, settings = self.targets.network(stations), self._prepared.scenario.homes
        network = network if service is None else network.only(service.fed)
        with progress("Finding each home's best spot"):
            traced = self.targets.trace(network)
            found = pd.concat(self._best_links(network, traced), ignore_index=True)
            found = found.sort_values(["verdict", "snr_db"], ascending=False, kind="stable")
            if service is not None:
                alone = found.assign(verdict=found["verdict"].replace(PASSES, FAILS))
                found = pd.concat([service.rows, alone], ignore_index=True)
            found = self._with_seconds(network, traced, found.drop_duplicates("home"))
        # A home that nothing reaches keeps its highest spot, and one with no spot its middle.
        highest = self.spots.sort_values("height_m", ascending=False, kind="stable")
        middles = pinned(self.homes).assign(
            home=self.homes.index, x=self.homes.geometry.x, y=self.homes.geometry.y
        )
        fallbacks = [own.drop_duplicates("home") for own in (highest, DataFrame(middles))]
        rows = pd.concat([found, *fallbacks]).drop_duplicates("home").set_index("home").sort_index()
        passed = rows["verdict"] == PASSES
        with progress("Finding why homes are not passed"):
            refusals = pd.Series(dtype=object) if service is None else service.refusals
            is_settled = passed.to_numpy() | rows.index.isin(refusals.index)
            failed = self.spots[~is_settled[self.spots["home"]]]
            why = Reasons(self._prepared, network, self.targets.criterion).of(failed)
        why = why.reindex(rows.index).fillna({"reason": f"no free {settings.mount}"})
        if settings.fixed_links:  # A row's mast stands at the row's place.
            wanted = why["spot"].dropna().astype(int)
            wanted = wanted[wanted != rows["spot"][wanted.index]]
            rows = pd.concat([self.spots.loc[wanted].set_index("home"), rows.drop(wanted.index)])
            rows = rows.sort_index()
        reason = rows["rain"].where(rows["verdict"] == ONLY_WHEN_DRY, why["reason"])
        reason = refusals.reindex(rows.index).fillna(reason) if len(refusals) else reason
        lines = rows["path"].astype(object).where(rows["path"].notna(), None)
        rows = rows.assign(
            id=self.homes["id"],
            dwellings=self.homes["dwellings"],
            passed=passed,
            mast_m=why["mast_m"].mask(passed & (settings.mount == "roof"), settings.mast_m),
            reason=(reason + ("; " + why["remedy"].astype(object)).fillna("")).mask(passed),
            path=lines,
            **rows[["bounces", "sector"]].astype("Int64"),
            **rows[["rate_mbps", "uplink_rate_mbps"]].fillna(0),
        ).reset_index(drop=True)
        columns = [*SHEET_COLUMNS[:-1], *NETWORK_COLUMNS * (service is not None), "reason"]
        sheet = rows[columns].astype(dict.fromkeys(("mode", "reason"), "string"))
        sheet = sheet.join(self._addresses.reindex(sheet["id"]).set_axis(sheet.index))
        sheet["path"] = rows["path"]
        return GeoDataFrame(
            sheet, geometry=shapely.points(rows["x"], rows["y"]), crs=self.homes.crs
        )

    @cached_property
    def _addresses(self) -> DataFrame:
        """By building, what its rows of `homes.file` say in their own columns."""

        def joined(cells: pd.Series) -> str | None:
            text = "; ".join(filter(None, dict.fromkeys(cells)))
            return text[:_MOST_LETTERS] + " …" * (len(text) > _MOST_LETTERS) or None

        if (rows := self._prepared.inputs.homes) is None:
            return DataFrame(index=self.homes["id"])
        own = DataFrame(rows.drop(columns=["dwellings", "geometry"])).set_index("building")
        columns = {name: cells.groupby(level=0).agg(joined) for name, cells in own.items()}
        return DataFrame(columns, own.index.unique()).astype("string")

    def _best_links(self, network: Network, traced: Trace) -> Iterator[DataFrame]:
        """Yield for each band of spots the best link of each home in it, passing or else not."""

        def in_band(band: range) -> DataFrame:
            paths = traced.paths(band, points=True)
            spot = traced.receivers_in(band).start + paths.receiver
            best = self.targets.criterion.best_links(network.radio, paths, self.targets.owner[spot])
            rows = self.described(network, paths.rows(best.link), best.snr, spot[best.link])
            return rows.assign(verdict=best.verdict)

        return thread_map(in_band, traced.bands(), self._prepared.scenario.compute.threads)

    def _with_seconds(self, network: Network, traced: Trace, rows: DataFrame) -> DataFrame:
        """Add the best other station that would pass each home from the same spot."""
        paths, ids = traced.paths_to(rows["spot"].to_numpy(), points=True), network.stations["id"]
        first = pd.Index(ids).get_indexer(rows["station"])
        paths = paths.only(paths.station != first[paths.receiver])
        best = self.targets.criterion.best_links(network.radio, paths, paths.receiver)
        links, snr = (own[best.verdict == PASSES] for own in (best.link, best.snr))
        columns = {
            "second_station": ids.array.take(paths.station[links]),
            "second_azimuth_deg": angle_columns(self._prepared.site, paths)["aoa_az_deg"][links],
            "second_snr_db": to_db(snr),
        }
        return rows.join(DataFrame(columns, rows.index[paths.receiver[links]]))

    def described(
        self,
        network: Network,
        paths: Paths,
        snr: Floats,
        spots: Ints,
        interference: Floats | None = None,
    ) -> DataFrame:
        """Return the rows of links to some spots, as if they passed.

        `interference` is (n, 2) over the noise, at the station and at the home.
        """
        prepared, radio, criterion = self._prepared, network.radio, self.targets.criterion
        scenario = prepared.scenario
        rates = prepared.inputs.rates
        ids = network.stations["id"].array
        both = np.column_stack([snr * radio.uplink_ratio[paths.station], snr])
        levels = Levels(both, 0 * both if interference is None else interference, np.ones(2))
        uplink_mbps, rate_mbps = link_rates_mbps(radio.rate, levels.sinr()).T
        has_sectors = radio.has_sectors[paths.station]
        spare_db = to_db(levels.fade_margin(criterion.both_ways(paths)))
        spare_db[np.isinf(criterion.min_snr[paths.kind])] = np.nan  # Such a path never meets it.
        dry_db = np.where(spare_db < 0, 0, spare_db + radio.losses.steady_rain_db(paths))
        needed_db = criterion.rain_db(radio.losses, paths) if criterion.availability else spare_db
        columns = {
            "station": ids.take(paths.station),
            "sector": np.where(has_sectors, build_channel(radio, paths).sector + 1, np.nan),
            "bounces": paths.bounces,
            "snr_db": to_db(snr),
            "received_power_dbm": to_db(snr * radio.noise_mw),
            "rate_mbps": rate_mbps,
            "mode": mode_names(scenario.radio, rates and rates.modes, rate_mbps),
            "uplink_rate_mbps": uplink_mbps * uplink_factor(scenario.radio),
            "fade_margin_db": spare_db,
            "availability": radio.losses.rain_fade.availability(
                paths.length_m, paths.departure[:, 3], dry_db
            ),
            "rain_001_mm_h": float(scenario.air.rain_001_mm_h),
            "rain": [
                f"rain: the link to {station} can fade by {own_db:.1f} dB, and needs {more_db:.1f}"
                for station, own_db, more_db in zip(
                    ids[paths.station], spare_db, needed_db, strict=True
                )
            ],
            "fresnel_clearance": criterion.clearances(paths),
            "kind": kind_names(paths.kind),
            **_as_drawn(prepared.site, paths),
        }
        return self.spots.iloc[spots].assign(spot=spots, verdict=PASSES, **columns)


def survey_of(prepared: PreparedSite) -> HomeSurvey | None:
    """Return the site's homes if its scenario asks for them, and else warn of idle settings."""
    settings, usual = prepared.scenario.homes, preset_scenario(prepared.scenario).homes
    mount = settings.mount
    idle = ["mast_m", "max_mast_m"]
    if not (mount or prepared.scenario.users.fixed):
        idle += ["antenna", "power_dbm", "noise_figure_db", "spacing_m", "min_clearance"]
    if mount != "roof" and (
        keys := [key for key in idle if getattr(settings, key) != getattr(usual, key)]
    ):
        warn(f"homes.{keys[0]} has no effect without --homes roof{'' if mount else ' or wall'}.")
    if not mount and prepared.inputs.homes is not None:
        note("homes.file is kept with the result. --homes roof or wall uses it.")
    return HomeSurvey(prepared) if mount else None


def _as_drawn(site: Site, paths: Paths) -> dict[str, Any]:
    """Return each link's line with elevations, from the station on, and its length and angles."""
    points = paths.polylines()
    kept = np.ones(points.shape[:2], bool)
    kept[:, 1:-1] = (points[:, 1:-1] != points[:, -1:]).any(axis=2)
    lines = shapely.linestrings(points[kept], indices=np.nonzero(kept)[0])
    angles, length_m = angle_columns(site, paths), paths.length_m.copy()
    rows = np.flatnonzero(paths.kind == CORNER)
    lines[rows] = draped(lines[rows], site)
    for row in rows:
        legs = np.diff(shapely.get_coordinates(lines[row], include_z=True), axis=0)
        length_m[row] = np.linalg.norm(legs, axis=1).sum()
        angles["aoa_el_deg"][row] = np.degrees(np.arctan2(-legs[-1, 2], np.hypot(*legs[-1, :2])))
    return {
        "path": lines,
        "length_m": length_m,
        "azimuth_deg": angles["aoa_az_deg"],
        "elevation_deg": angles["aoa_el_deg"],
    }


def find_homes(scenario: Scenario, inputs: Inputs) -> GeoDataFrame:
    """Return a point on each building in the area that has dwellings, with `id` and their count."""
    site, settings = inputs.site, scenario.homes
    buildings = site.whole_buildings
    homes = buildings[["id"]].set_geometry(buildings.representative_point())
    homes = homes[homes.intersects(site.area)].assign(dwellings=1)
    if homes.empty:
        raise InputError(
            "--homes: no building has its middle in the area. Check --center or --area, or "
            "enlarge the area."
        )
    if inputs.homes is not None:
        dwellings = inputs.homes.groupby("building")["dwellings"].sum()
        homes["dwellings"] = homes["id"].map(dwellings).fillna(0).astype(int)
        if not homes["dwellings"].any():
            raise InputError(
                f"{source_name(settings.file, 'homes')} gives no dwelling to any of the "
                f"{len(homes):,} buildings in the area. Check --center or --area and the table's "
                "places and counts, or leave out homes.file to count every building once."
            )
    return homes[homes["dwellings"] > 0].reset_index(drop=True)


def _spots(scenario: Scenario, site: Site, homes: GeoDataFrame) -> DataFrame:
    settings = scenario.homes
    home: Ints = pd.Index(homes["id"]).get_indexer(site.buildings["id"])
    rows = np.flatnonzero(home >= 0)
    if settings.mount == "roof":
        spots = roof_spots(site, rows, settings.mast_m, settings.spacing_m)
    else:
        spots = wall_spots(site, rows, scenario.buildings.storey_m, settings.spacing_m)
    if len(spots) > MAX_USERS:
        raise SettingError(
            f"The homes have {len(spots):,} spots to try, and the limit is {MAX_USERS:,}. Raise "
            "homes.spacing_m, or plan a smaller area."
        )
    places = spots[["x", "y"]].drop_duplicates()
    moved = pinned(GeoDataFrame(geometry=shapely.points(places.to_numpy()), crs=site.crs))
    place = spots.groupby(["x", "y"], sort=False).ngroup().to_numpy()
    columns = {"x": moved.geometry.x, "y": moved.geometry.y, **moved[["lon", "lat"]]}
    spots = spots.assign(**{name: own.to_numpy()[place] for name, own in columns.items()})
    spots["home"] = home[spots["building"]]
    if (bare := ~homes.index.isin(spots["home"])).any():
        warn(
            f"{bare.sum():,} of {len(homes):,} homes have no free {settings.mount} in the area, "
            f"and count as not passed: {listed(homes['id'][bare])}. Other buildings or trees "
            "cover them, or the area cuts their edges off. `mmwgis check` shows the footprints."
        )
    return spots
