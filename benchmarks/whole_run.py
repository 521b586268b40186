"""Whole processes, beside the last release: python -m benchmarks.whole_run [PART ...].

The parts are district, crowd, city and metropolis. The last takes seven minutes and 12 GB of disk.
"""

import shutil
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import rasterio

from benchmarks.common import RELEASE, Cost, city_flags, command, last_release, print_machine
from benchmarks.tiled_city import tiled_geneva

CITY_SIDES_M = (3000,)


def measure(commands: Mapping[str, Sequence[str]], repeats: int, folder: Path) -> list[Cost]:
    """Print and return each command's median cost. They take turns, to share any busy spell.

    One whose label starts with the release's name is run by that release. Command n writes to the
    folder of that number.
    """

    def run(number: int, label: str) -> Cost:
        env = last_release(folder) if label.startswith(RELEASE) else None
        output = folder / str(number)
        shutil.rmtree(output, ignore_errors=True)
        return command([*commands[label], "-o", str(output)], env)

    rounds = [[run(*numbered) for numbered in enumerate(commands)] for _ in range(repeats)]
    medians = []
    for label, runs in zip(commands, zip(*rounds, strict=True), strict=True):
        seconds, cpu_s, memory_gb = zip(*runs, strict=True)
        medians.append(cost := Cost(median(seconds), median(cpu_s), max(memory_gb)))
        spread = f"  ({min(seconds):.1f} to {max(seconds):.1f} s)" if repeats > 1 else ""
        figures = f"{cost.seconds:7.2f} s{cost.cpu_s:7.1f} s of CPU{cost.memory_gb:6.2f} GB"
        print(f"{label:<42}{figures}{spread}", flush=True)
    return medians


def then_and_now(label: str, arguments: list[str]) -> dict[str, Sequence[str]]:
    """Return a run for the release and for this checkout."""
    return dict.fromkeys((f"{RELEASE}: {label}", label), ("run", *arguments))


def district(folder: Path) -> None:
    """Time the paper's 500 m square: on first use, and compiled with either preset."""
    first = ["run", "helsinki", "-o", str(folder / "first")]
    cost = command(first, {"NUMBA_CACHE_DIR": str(folder / "kernels")})
    print(f"On first use, compile included: {cost.seconds:.0f} s, {cost.memory_gb:.2f} GB")
    print(f"--help: {command(['--help']).seconds:.2f} s")
    commands = then_and_now("paper", ["helsinki"])
    commands |= then_and_now("nr-28ghz", ["helsinki", "--preset=nr-28ghz"])
    commands["rasters and tables"] = ["run", "helsinki", "--only=rasters,tables"]
    then, paper, _, real, tables = measure(commands, 5, folder)
    print(f"  paper takes {paper.seconds / then.seconds:.2f} of its time then")
    print(f"  rasters and tables take {tables.seconds / paper.seconds:.2f} of paper's time")
    ratios = real.seconds / paper.seconds, real.cpu_s / paper.cpu_s
    print("  nr-28ghz takes {:.2f} times paper's time, and {:.2f} times its CPU".format(*ratios))


def crowd(folder: Path) -> None:
    """Time 10,000 and 50,000 users in Helsinki."""
    for mac in "su,tdma,sdma", "tdma", "sdma", "hybrid":
        few, many = (["run", "helsinki", f"--mac={mac}", f"--ue-density={n}"] for n in (4e4, 2e5))
        measure({f"{mac}, 10,000 users": few, f"{mac}, 50,000 users": many}, 3, folder)


def city(folder: Path) -> None:
    """Time a square of Geneva of 9 km²."""
    for side_m in CITY_SIDES_M:
        arguments = [*city_flags("geneva"), f"--size={side_m}"]
        then, now = measure(
            then_and_now(f"Geneva, {side_m**2 / 1e6:.2f} km²", arguments), 3, folder
        )
        ratio = now.seconds / then.seconds
        print(f"  {ratio:.2f} of its time then; {sizes(folder / '1', side_m, now.seconds)}")
        compare_results(folder / "0", folder / "again")


def compare_results(then: Path, now: Path) -> None:
    """Run a folder of the release again, so on the very same footprints, and say what differs."""
    command(["run", str(then), "-o", str(now), "--force"])
    cells, differing, most = 0, 0, 0.0
    for file in (then / "rasters").glob("*.tif"):
        with rasterio.open(file) as old, rasterio.open(now / "rasters" / file.name) as new:
            before, after = (np.nan_to_num(one.read(1), nan=-999.0) for one in (old, new))
        cells, differing = cells + before.size, differing + np.count_nonzero(before != after)
        most = max(most, np.abs(after.astype(float) - before).max())
    old_links, links = (pd.read_csv(one / "links.csv") for one in (then, now))
    print(f"  {differing:,} of {cells:,} raster values differ, by at most {most:.2g}; ", end="")
    print(f"same links: {links[old_links.columns].equals(old_links)}")


def metropolis(folder: Path, side_m: int = 10_000) -> None:
    """Time 100 km² of Geneva's footprints, repeated."""
    (cost,) = measure(
        {"Geneva repeated, 100 km²": ["run", *tiled_geneva(side_m, folder)]}, 1, folder
    )
    print(f"  {sizes(folder / '0', side_m, cost.seconds)}")


def sizes(output: Path, side_m: float, seconds: float) -> str:
    """Return a run's time for a km², and the sizes of its folder and map."""
    all_mb = sum(file.stat().st_size for file in output.rglob("*")) / 1e6
    map_mb = (output / "map.html").stat().st_size / 1e6
    return f"{seconds / side_m**2 * 1e6:.1f} s per km²; folder {all_mb:.0f} MB, map {map_mb:.1f} MB"


def main() -> None:
    """Print the times of the parts named on the command line, or of all."""
    print_machine()
    parts = {"district": district, "crowd": crowd, "city": city, "metropolis": metropolis}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for env in None, last_release(folder):  # Compile the kernels.
            command(["run", "helsinki", "-o", str(folder / "0")], env)
            shutil.rmtree(folder / "0")
        for part in sys.argv[1:] or parts:
            parts[part](folder)


if __name__ == "__main__":
    main()
