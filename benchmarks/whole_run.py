"""Whole processes, from a district to a city: python -m benchmarks.whole_run [district] [city]."""

import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
import shapely
from geopandas import GeoDataFrame

from benchmarks.common import city_flags, command, print_machine
from mmwgis.readers.site import load_site
from mmwgis.scenario.load import load_scenario

TREES = 500
CITY_SIDES_M = 950, 1500, 2120, 3000


def measure(commands: dict[str, list[str]], repeats: int) -> list[float]:
    """Print and return each command's median seconds. They take turns, to share any busy spell."""
    rounds = [[command(arguments) for arguments in commands.values()] for _ in range(repeats)]
    medians = []
    for label, runs in zip(commands, zip(*rounds, strict=True), strict=True):
        seconds, memory_gb = zip(*runs, strict=True)
        medians.append(statistics.median(seconds))
        spread = f"  ({min(seconds):.1f} to {max(seconds):.1f} s)" if repeats > 1 else ""
        print(f"{label:<50}{medians[-1]:7.2f} s{max(memory_gb):7.2f} GB{spread}", flush=True)
    return medians


def hills_and_trees(folder: Path) -> list[str]:
    """Write rolling ground and random trees for Helsinki, and return their options."""
    site = load_site(load_scenario("helsinki"))
    west, south, east, north = site.extent.buffer(20).bounds
    y, x = np.mgrid[north:south:-2, west:east:2]
    place = rasterio.transform.from_origin(west, north, 2, 2)
    terrain, trees = folder / "terrain.tif", folder / "trees.gpkg"
    with rasterio.open(terrain, "w", "GTiff", *x.shape[::-1], 1, site.crs, place, "float32") as out:
        out.write(10 + 0.02 * (x - west) + 3 * np.sin(x / 60) * np.cos(y / 80), 1)
    cells = np.random.default_rng(0).choice(np.flatnonzero(site.outdoors), TREES, replace=False)
    GeoDataFrame(geometry=shapely.points(*site.grid.centres(cells)), crs=site.crs).to_file(trees)
    return [f"--terrain={terrain}", f"--trees={trees}"]


def district(folder: Path) -> None:
    """Time the paper's 500 m square: on first use, compiled, and with every real effect."""
    helsinki = ["run", "helsinki", "-o", str(folder / "district")]
    seconds, memory_gb = command(helsinki, {"NUMBA_CACHE_DIR": str(folder / "kernels")})
    print(f"{'Helsinki on first use, compile included':<50}{seconds:7.2f} s{memory_gb:7.2f} GB")
    print(f"{'--help':<50}{command(['--help'])[0]:7.2f} s")
    real = [*helsinki, "--preset=nr-28ghz", *hills_and_trees(folder)]
    command(real)
    commands = {
        "Frankfurt": ["run", *city_flags("frankfurt"), *helsinki[2:]],
        "Helsinki": helsinki,
        f"Helsinki, nr-28ghz with terrain and {TREES} trees": real,
    }
    _, paper_s, real_s = measure(commands, 9)
    print(f"  {real_s / paper_s:.2f} times the paper's model")


def city(folder: Path) -> None:
    """Time squares of Geneva from 0.9 to 9 km²."""
    for side_m in CITY_SIDES_M:
        area_km2, output = (side_m / 1000) ** 2, folder / f"city-{side_m}"
        arguments = ["run", *city_flags("geneva"), f"--size={side_m}", "-o", str(output)]
        (seconds,) = measure({f"Geneva, {area_km2:.2f} km²": arguments}, 1)
        all_mb = sum(file.stat().st_size for file in output.rglob("*")) / 1e6
        map_mb = (output / "map.html").stat().st_size / 1e6
        print(f"  {seconds / area_km2:.1f} s per km²; folder {all_mb:.0f} MB, map {map_mb:.1f} MB")


def main() -> None:
    """Print the times of the parts named on the command line, or of both."""
    print_machine()
    parts = {"district": district, "city": city}
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or parts:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
