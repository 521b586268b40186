"""Homes passed: each building's best spot for a customer's antenna, and its link from there."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pandas import DataFrame

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._report import note, progress, warn
from mmwgis._threads import thread_map
from mmwgis._wording import counted, listed, percent, source_name
from mmwgis.allocation.channel import build_channel, link_snr
from mmwgis.deploy.mounts import roof_spots, wall_spots
from mmwgis.deploy.stations import pinned
from mmwgis.errors import InputError, SettingError
from mmwgis.geometry.site import Site
from mmwgis.inputs import Inputs
from mmwgis.radio.link import link_rates_mbps, to_db
from mmwgis.scenario.limits import MAX_USERS
from mmwgis.scenario.load import preset_scenario
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.criterion import criterion_text
from mmwgis.simulation.outcome import Layer, Look
from mmwgis.simulation.prepared import Network, PreparedSite
from mmwgis.simulation.tables import angle_columns, kind_names
from mmwgis.simulation.targets import Targets
from mmwgis.tracing.paths import CORNER, KINDS, LOS, Paths

HOME_COLUMNS = (
    "id", "lon", "lat", "height_m", "passed", "station", "bounces", "length_m", "snr_db",
    "rate_mbps", "azimuth_deg", "elevation_deg", "fresnel_clearance", "dwellings", "kind",
)  # fmt: skip
USUAL_CLEARANCE = 0.6
SERVICES = {
    "direct": Look("Passed, direct link", "#0072b2"),
    "indirect": Look("Passed, indirect link", "#8fd0f5"),
    "weak": Look("Link not good enough", "#f2b84b", served=False),
    "none": Look("No link", "#474d57", served=False),
}
_ADVICE = {
    "reflected": "The antenna points at the wall that reflects. The profile follows the path, "
    "unfolded.",
    "corner": "The antenna points at a corner. The level is an estimate, so survey this one first.",
}


class HomeSurvey:
    """The homes of a prepared site and their mounting spots, ready for any stations.

    Attributes:
        homes: The buildings with `id` and `dwellings`, as points on them.
        spots: `home` (its row), `lon`, `lat`, `x`, `y` and `height_m`, by receiver.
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

    def table(self, stations: GeoDataFrame) -> GeoDataFrame:
        """Return each home's best spot as a point, with `HOME_COLUMNS` and its link's `path`."""
        network = self.targets.network(stations)
        with progress("Finding each home's best spot"):
            found = pd.concat(self._best_links(network), ignore_index=True)
        found = found.sort_values(["passed", "snr_db"], ascending=False, kind="stable")
        # A home that nothing reaches keeps its highest spot, and one with no spot its middle.
        highest = self.spots.sort_values("height_m", ascending=False, kind="stable")
        middles = pinned(self.homes).assign(
            home=self.homes.index, x=self.homes.geometry.x, y=self.homes.geometry.y
        )
        fallbacks = [own.drop_duplicates("home") for own in (highest, DataFrame(middles))]
        rows = pd.concat([found, *fallbacks]).drop_duplicates("home").set_index("home").sort_index()
        rows = rows.assign(
            id=self.homes["id"],
            dwellings=self.homes["dwellings"],
            passed=rows["passed"].eq(True),
            bounces=rows["bounces"].astype("Int64"),
            rate_mbps=rows["rate_mbps"].fillna(0),
            path=rows["path"].astype(object).where(rows["path"].notna(), None),
        ).reset_index(drop=True)
        points = shapely.points(rows["x"], rows["y"])
        return GeoDataFrame(rows[[*HOME_COLUMNS, "path"]], geometry=points, crs=self.homes.crs)

    def _best_links(self, network: Network) -> Iterator[DataFrame]:
        """Yield for each band of spots the best link of each home in it, passing or else not."""
        traced, criterion = self.targets.trace(network), self.targets.criterion

        def in_band(band: range) -> DataFrame:
            paths = traced.paths(band, points=True)
            snr = link_snr(network.radio, build_channel(network.radio, paths))
            spot = traced.receivers_in(band).start + paths.receiver
            home = self.targets.owner[spot]
            passed = snr >= criterion.min_snr[paths.kind]
            if criterion.min_clearance:
                good = np.flatnonzero(passed)
                good = good[np.lexsort((-snr[good], home[good]))]
                passed[good] = criterion.are_clear(paths, good, home[good])
            score = np.where(passed, snr, -1 / np.maximum(snr, 1e-300))
            best = np.full(len(self.homes), -np.inf)
            np.maximum.at(best, home, score)
            links = np.flatnonzero((score == best[home]) & (snr >= network.radio.rate.sinr_min))
            columns = self._describe(network, paths.rows(links), snr[links])
            return self.spots.iloc[spot[links]].assign(passed=passed[links], **columns)

        return thread_map(in_band, traced.bands(), self._prepared.scenario.compute.threads)

    def _describe(self, network: Network, paths: Paths, snr: Floats) -> dict[str, Any]:
        angles, direct = angle_columns(self._prepared.site, paths), paths.kind == LOS
        clearance = np.full(len(paths), np.nan)
        clearance[direct] = self.targets.criterion.clearances(paths, np.flatnonzero(direct))
        return {
            "station": network.stations["id"].array.take(paths.station),
            "bounces": paths.bounces,
            "length_m": paths.length_m,
            "snr_db": to_db(snr),
            "rate_mbps": link_rates_mbps(network.radio.rate, snr),
            "azimuth_deg": angles["aoa_az_deg"],
            "elevation_deg": angles["aoa_el_deg"],
            "fresnel_clearance": clearance,
            "kind": kind_names(paths.kind),
            "path": _lines(paths),
        }


def survey_of(prepared: PreparedSite) -> HomeSurvey | None:
    """Return the site's homes if its scenario asks for them, and else warn of idle settings."""
    settings, usual = prepared.scenario.homes, preset_scenario(prepared.scenario).homes
    mount = settings.mount
    idle = ["mast_m"] if mount else ["antenna", "mast_m", "spacing_m", "min_clearance"]
    if mount != "roof" and (
        keys := [key for key in idle if getattr(settings, key) != getattr(usual, key)]
    ):
        warn(f"homes.{keys[0]} has no effect without --homes roof{'' if mount else ' or wall'}.")
    if not mount and prepared.inputs.homes is not None:
        note("homes.file is kept with the result. --homes roof or wall uses it.")
    return HomeSurvey(prepared) if mount else None


def _lines(paths: Paths) -> Array:
    """Return lines with elevations, from the station to the home."""
    points = paths.polylines()
    kept = np.ones(points.shape[:2], bool)
    kept[:, 1:-1] = (points[:, 1:-1] != points[:, -1:]).any(axis=2)
    lines: Array = shapely.linestrings(points[kept], indices=np.nonzero(kept)[0])
    return lines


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
    spots["home"] = home[spots.pop("building")]
    if (bare := ~homes.index.isin(spots["home"])).any():
        warn(
            f"{bare.sum():,} of {len(homes):,} homes have no free {settings.mount} in the area, "
            f"and count as not passed: {listed(homes['id'][bare])}. Other buildings enclose or "
            "overlap them, or the area cuts their edges off. `mmwgis check` shows the footprints."
        )
    return spots


def _figures(scenario: Scenario, homes: GeoDataFrame) -> dict[str, Any]:
    """Return the summary's `homes`. Shares are of all dwellings."""
    dwellings, passed = homes["dwellings"].to_numpy(), homes["passed"].to_numpy(bool)

    def share(rows: Any) -> float:
        return float(dwellings[passed & np.asarray(rows, bool)].sum() / dwellings.sum())

    return {
        "mount": scenario.homes.mount,
        "criterion": criterion_text(scenario),
        "buildings": len(homes),
        "buildings_passed": int(passed.sum()),
        "dwellings": int(dwellings.sum()),
        "dwellings_passed": int(dwellings[passed].sum()),
        "passed_share": share(passed),
        "los_share": share(homes["kind"].isin([KINDS[LOS]])),
        "clear_share": share(homes["fresnel_clearance"] >= USUAL_CLEARANCE),
        "corner_share": share(homes["kind"].isin([KINDS[CORNER]])),
    }


def find_homes_passed(prepared: PreparedSite, stations: GeoDataFrame) -> GeoDataFrame:
    """Return `HomeSurvey.table`. Only stations that the site's survey has not met are traced."""
    survey = prepared.part(survey_of)
    assert survey is not None
    return survey.table(stations)


def homes_layer(scenario: Scenario, homes: GeoDataFrame) -> Layer:
    """Return the layer of a `HomeSurvey.table`."""
    figures, passed, kind = _figures(scenario, homes), homes["passed"].to_numpy(bool), homes["kind"]
    cases = [passed & kind.isin([KINDS[LOS]]), passed, homes["station"].notna()]
    share, direct, clear, corners = (
        percent(figures[f"{name}_share"]) for name in ("passed", "los", "clear", "corner")
    )
    dwellings, mount = counted(figures["dwellings"], "dwelling"), figures["mount"]
    rule = f"A home is passed if a spot on its {mount} gets {figures['criterion']}."
    estimates = f"{corners} are passed round a corner, where levels are estimates."
    clearance = homes["fresnel_clearance"].dropna()
    return Layer(
        title="Homes passed",
        caption=f"{rule} {estimates}" if figures["corner_share"] else rule,
        frame=homes,
        looks=SERVICES,
        look=pd.Series(np.select(cases, list(SERVICES)[:-1], "none"), homes.index, name="service"),
        card={
            "": {
                "Rate, alone": homes["rate_mbps"].where(kind.notna()),
                "Dwellings": homes["dwellings"],
                "SNR": homes["snr_db"],
                "Length": homes["length_m"],
                "Fresnel clearance": clearance.map(
                    lambda free: "Whole zone" if free >= 1 else f"{int(100 * free)} %"
                ),
            },
            "Mounting": {
                "Latitude": homes["lat"],
                "Longitude": homes["lon"],
                "Above ground": homes["height_m"],
                "Azimuth, true": homes["azimuth_deg"],
                "Elevation": homes["elevation_deg"],
                "": kind.fillna("none").map(
                    _ADVICE | {"none": f"No station reaches any spot on its {mount}."}
                ),
            },
        },
        noun="building",
        weight="dwellings",
        spots="Mounting spots",
        figures=figures,
        headlines=[
            (share, f"of {dwellings} passed"),
            (direct, "of all dwellings passed in line of sight"),
            (clear, "of all passed with 60 % Fresnel clearance"),
        ],
        text=[
            f"Homes passed, on the {mount}: {figures['dwellings_passed']:,} of {dwellings} "
            f"({share}), in {passed.sum():,} of {counted(len(homes), 'building')}.",
            f"They get {figures['criterion']}.",
            f"Of all dwellings, {direct} are passed in line of sight, and {clear} with 60 % "
            "Fresnel clearance.",
            *([f"{estimates} --los-only leaves those out."] if figures["corner_share"] else []),
        ],
        by_station={"dwellings_passed": homes[passed].groupby("station")["dwellings"].sum()},
    )
