"""Long walk tests, beside the last release: python -m benchmarks.calibration [dense] [long].

A dense walk covers Helsinki's 500 m square, and a long one the streets of 1.5 km of Geneva. The
release keeps every path in memory, so it fits only the dense one.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from pyproj import Transformer

from benchmarks.common import RELEASE, city_flags, command, last_release, print_machine

ROWS = 20_000, 200_000
NOISE_DB = 4


def write_walk(truth: Path, rows: int, file: Path) -> None:
    """Write fixes at random places where a run has signal, with noise on its RSRP."""
    with rasterio.open(truth / "rasters" / "rsrp_dbm.tif") as raster:
        level_dbm, random = raster.read(1, masked=True).filled(np.nan), np.random.default_rng(0)
        row, column = random.choice(np.argwhere(level_dbm > -130), rows).T
        to_degrees = Transformer.from_crs(raster.crs, 4326)
        lat, lon = to_degrees.transform(*raster.xy(row, column))
    rsrp_dbm = (level_dbm[row, column] + random.normal(0, NOISE_DB, rows)).round(1)
    pd.DataFrame({"lon": lon, "lat": lat, "rsrp_dbm": rsrp_dbm}).to_csv(file, index=False)


def measure(name: str, site: list[str], folder: Path) -> None:
    """Print what fitting walks of each length takes, and what is fitted."""
    network, truth, walk = [*site, "--preset=nr-28ghz"], folder / name, folder / "walk.csv"
    changes = "--set=radio.offset_db=5", "--set=streets.corner_loss_db=28"
    command(["run", *network, *changes, "--only=rasters", "-o", str(truth)])
    versions = {RELEASE: last_release(folder)} if name == "dense" else {}
    for rows in ROWS:
        write_walk(truth, rows, walk)
        for label, env in (versions | {"now": None}).items():
            output = folder / f"{name}-{rows}-{label}"
            files = f"--measurements={walk}", f"--output={output}"
            cost = command(["calibrate", *network, *files], env)
            found = json.loads((output / "calibration.json").read_bytes())
            print(
                f"{name}, {rows:,} rows, {label}: {cost.memory_gb:.2f} GB, "
                f"{cost.cpu_s:.0f} s of CPU; {found['measurements']['spots']:,} spots give "
                f"{found['fitted']}",
                flush=True,
            )


def main() -> None:
    """Measure the walks named on the command line, or both."""
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for env in None, last_release(folder):  # Compile the kernels.
            with tempfile.TemporaryDirectory() as output:
                command(["run", "helsinki", "--preset=nr-28ghz", "-o", output], env)
        for name in sys.argv[1:] or ("dense", "long"):
            site = ["helsinki"] if name == "dense" else [*city_flags("geneva"), "--size=1500"]
            measure(name, site, folder)


if __name__ == "__main__":
    main()
