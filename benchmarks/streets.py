"""The street model beside published fits for Manhattan at 28 GHz: python -m benchmarks.streets.

The clutter and corner terms were chosen on this very comparison, so it shows a fit and no more.
"""

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from scipy import ndimage

import mmwgis
from benchmarks.common import city, prepare
from mmwgis._report import muted
from mmwgis.geometry.site import Site
from mmwgis.tracing.paths import LOS

STATIONS, USERS, HEIGHT_M = 24, 3000, 8
NEAREST_M, FARTHEST_M = 30, 250
STREET_WIDTH_M = 12, 60
FITS = {
    "LOS less Nokia Bell Labs' lampposts": (True, 60.4, 24.2, 5.5),
    "NLOS less NYU's": (False, 72.0, 29.2, 8.7),
}
"""Whether there is a line of sight, a and b of a + b log₁₀ d, and the spread that was measured."""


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


def links(settings: dict[str, object], seed: int) -> pd.DataFrame:
    """Return each pair's distance, line of sight and loss over all its paths."""
    prepared = prepare(mmwgis.load_scenario(**city("manhattan"), preset="nr-28ghz", **settings))
    site, random = prepared.site, np.random.default_rng(seed)
    streets, to_wall_m = street_cells(site)
    kerbs = np.flatnonzero(streets & (to_wall_m >= 2.5) & (to_wall_m <= 4.5))
    cells = random.choice(np.flatnonzero(streets), USERS, replace=False)
    masts = np.array(site.grid.centres(random.choice(kerbs, STATIONS, replace=False))).T
    table = {"id": np.arange(STATIONS).astype(str), "height_m": HEIGHT_M}
    stations = GeoDataFrame(table, geometry=shapely.points(masts), crs=site.crs)
    paths = prepared.network(stations).trace_cells(cells)[0]
    pair, count = paths.receiver * STATIONS + paths.station, USERS * STATIONS
    gain = np.bincount(pair, 10 ** (-prepared.losses.path_loss_db(paths) / 10), count)
    ground_m = np.linalg.norm(np.array(site.grid.centres(cells)).T[:, None] - masts, axis=2)
    with np.errstate(divide="ignore"):
        found = {
            "distance_m": np.hypot(ground_m.ravel(), HEIGHT_M - prepared.scenario.users.height_m),
            "direct": np.bincount(pair, paths.kind == LOS, count) > 0,
            "loss_db": -10 * np.log10(gain),
        }
    return pd.DataFrame(found).query(f"{NEAREST_M} <= distance_m <= {FARTHEST_M}")


def hidden_while_seen() -> float:
    """Return the share of users who see their station, and are served along another path."""
    options = {**city("manhattan"), "preset": "nr-28ghz", "ue_density": 10_000, "mac": "su"}
    direct = mmwgis.trace(**options).query("kind == 'los'")[["station", "user"]]
    return float((mmwgis.run(**options).links.merge(direct)["kind"] != "los").mean())


def main() -> None:
    """Print the share of links without a path, and our losses less the fits'."""
    without = {"settings": {"streets.clutter_exponent": 0, "tracing.corner_paths": False}}
    for name, settings in ("nr-28ghz", {}), ("Without clutter and corner paths", without):
        with muted():
            found = pd.concat([links(settings, seed) for seed in range(5)])
        print(f"{name}: {len(found):,} links, {np.isinf(found.loss_db).mean():.1%} with no path")
        for label, (direct, a_db, b_db, spread_db) in FITS.items():
            these = found[found.direct == direct]
            over_db = these.loss_db - a_db - b_db * np.log10(these.distance_m)
            ours = np.percentile(over_db, [16, 50, 84], method="nearest").round(1)
            print(f"  {label} at 16, 50 and 84 %: {ours} dB (measured: ±{spread_db})")
    with muted():
        print(f"Users who see their station and are shown as NLOS: {hidden_while_seen():.1%}")


if __name__ == "__main__":
    main()
