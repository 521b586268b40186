"""The street terms beside published fits: python -m benchmarks.streets.

Both kinds of street were fitted on Manhattan, so only the other districts are a check.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from scipy import ndimage

import mmwgis
from benchmarks.common import city, prepare
from mmwgis._report import muted
from mmwgis.geometry.site import Site
from mmwgis.scenario.shipped import STREETS
from mmwgis.tracing.paths import LOS

STATIONS, USERS, HEIGHT_M = 24, 3000, 8
NEAREST_M, FARTHEST_M = 30, 250
STREET_WIDTH_M = 12, 60
FITS = {
    "LOS less Nokia Bell Labs' lampposts": (True, 60.4, 24.2, 5.5),
    "NLOS less NYU's": (False, 72.0, 29.2, 8.7),
}
"""Whether there is a line of sight, a and b of a + b log₁₀ d, and the spread that was measured."""
P1411 = {True: (2.12, 29.2, 2.11, 2.0), False: (4.00, 10.2, 2.36, 4.0)}
"""By line of sight: α, β and γ of the site-general model below the roofs, and our target in dB."""
BANDS = {"nr-28ghz": 28, "wigig-60ghz": 60.48}
EXPONENT, CORNER = "streets.clutter_exponent", "streets.corner_loss_db"

Links = Callable[[float, float], pd.DataFrame]


def street_cells(site: Site) -> tuple[np.ndarray, np.ndarray]:
    """Return which cells lie in connected streets, less parks, and their distances to a wall."""
    to_wall_m = ndimage.distance_transform_edt(site.outdoors)

    def within(width_m: float) -> np.ndarray:
        middles = to_wall_m >= width_m / 2
        if width_m == STREET_WIDTH_M[0]:
            parts = ndimage.label(middles)[0]
            middles = parts == np.bincount(parts[middles]).argmax()
        return ndimage.distance_transform_edt(~middles) <= width_m / 2

    return site.outdoors & within(STREET_WIDTH_M[0]) & ~within(STREET_WIDTH_M[1]), to_wall_m


def draw(place: dict[str, object], preset: str, seed: int, *, corners: bool = True) -> Links:
    """Return each pair's distance, line of sight and loss over all its paths, by the two terms."""
    # Losses are compared at any depth, also where the preset's radios hear nothing.
    settings = {"tracing.max_corner_length_m": 600, "tracing.corner_paths": corners}
    prepared = prepare(mmwgis.load_scenario(**place, preset=preset, settings=settings))
    site, random = prepared.site, np.random.default_rng(seed)
    streets, to_wall_m = street_cells(site)
    kerbs = np.flatnonzero(streets & (to_wall_m >= 2.5) & (to_wall_m <= 4.5))
    cells = random.choice(np.flatnonzero(streets), USERS, replace=False)
    masts = np.array(site.grid.centres(random.choice(kerbs, STATIONS, replace=False))).T
    table = {"id": np.arange(STATIONS).astype(str), "height_m": HEIGHT_M}
    stations = GeoDataFrame(table, geometry=shapely.points(masts), crs=site.crs)
    paths = prepared.network(stations).trace_cells(cells)[0]
    pair, count = paths.receiver * STATIONS + paths.station, USERS * STATIONS
    ground_m = np.linalg.norm(np.array(site.grid.centres(cells)).T[:, None] - masts, axis=2)
    found = {
        "distance_m": np.hypot(ground_m.ravel(), HEIGHT_M - prepared.scenario.users.height_m),
        "direct": np.bincount(pair, paths.kind == LOS, count) > 0,
    }

    def links(exponent: float, corner_db: float) -> pd.DataFrame:
        terms = {"clutter_exponent": exponent, "corner_loss_db": corner_db}
        losses = replace(prepared.losses, streets=prepared.losses.streets.model_copy(update=terms))
        gain = np.bincount(pair, 10 ** (-losses.path_loss_db(paths) / 10), count)
        with np.errstate(divide="ignore"):
            table = pd.DataFrame(found | {"loss_db": -10 * np.log10(gain)})
        return table.query(f"{NEAREST_M} <= distance_m <= {FARTHEST_M}")

    return links


def draws(place: dict[str, object], preset: str, *, corners: bool = True) -> Links:
    """Return five draws together."""
    with muted():
        every = [draw(place, preset, seed, corners=corners) for seed in range(5)]
    return lambda *terms: pd.concat([links(*terms) for links in every])


def over_p1411_db(found: pd.DataFrame, frequency_ghz: float) -> list[float]:
    """Return the median of our loss less ITU-R P.1411's, with and without a line of sight."""
    medians = []
    for direct, (alpha, beta, gamma, _) in P1411.items():
        these = found[found.direct == direct]
        its_db = 10 * (alpha * np.log10(these.distance_m) + gamma * np.log10(frequency_ghz)) + beta
        medians.append(float((these.loss_db - its_db).median()))
    return medians


def fit_open(by_preset: dict[str, Links]) -> tuple[float, float]:
    """Return the terms whose worst median, over its target, is least at both bands."""
    targets_db = [row[-1] for row in P1411.values()]

    def worst(terms: tuple[float, float]) -> tuple[float, float]:
        over = [over_p1411_db(links(*terms), BANDS[name]) for name, links in by_preset.items()]
        shares = np.abs(over) / targets_db
        return shares.max().round(2), shares.sum()

    return min(product(np.arange(0.1, 0.41, 0.05).round(2), range(18, 27)), key=worst)


def hidden_while_seen() -> float:
    """Return the share of users who see their station, and are served along another path."""
    options = {**city("manhattan"), "preset": "nr-28ghz", "ue_density": 10_000, "mac": "su"}
    direct = mmwgis.trace(**options).query("kind == 'los'")[["station", "user"]]
    return float((mmwgis.run(**options).links.merge(direct)["kind"] != "los").mean())


def main() -> None:
    """Print our losses less the measured fits', and less ITU-R P.1411's."""
    manhattan = {preset: draws(city("manhattan"), preset) for preset in BANDS}
    terms = {kind: (own[EXPONENT], own[CORNER]) for kind, own in STREETS.items()}
    cases = {
        "cluttered": manhattan["nr-28ghz"](*terms["cluttered"]),
        "Without the two terms": draws(city("manhattan"), "nr-28ghz", corners=False)(0, 0),
    }
    for name, found in cases.items():
        print(f"{name}: {len(found):,} links, {np.isinf(found.loss_db).mean():.1%} with no path")
        for label, (direct, a_db, b_db, spread_db) in FITS.items():
            these = found[found.direct == direct]
            over_db = these.loss_db - a_db - b_db * np.log10(these.distance_m)
            ours = np.percentile(over_db, [16, 50, 84], method="nearest").round(1)
            print(f"  {label} at 16, 50 and 84 %: {ours} dB (measured: ±{spread_db})")
    print("The best fit to P.1411 on Manhattan: n = {:g}, g = {:g} dB".format(*fit_open(manhattan)))
    places = {"Manhattan": None, "Frankfurt": city("frankfurt"), "Geneva": city("geneva")}
    for (name, place), preset in product(places.items(), BANDS):
        links = draws(place, preset) if place else manhattan[preset]
        for kind, own in terms.items():
            over_db = np.round(over_p1411_db(links(*own), BANDS[preset]), 1)
            print(f"{name}, {preset}, {kind}: LOS and NLOS less P.1411's, median {over_db} dB")
    with muted():
        print(f"Users who see their station and are shown as NLOS: {hidden_while_seen():.1%}")


if __name__ == "__main__":
    main()
