"""What the benchmarks share: their cities, and ways to time a call and a whole process.

Footprints other than Helsinki's are read from the folder in MMWGIS_CITIES.
"""

import compileall
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

if TYPE_CHECKING:
    from mmwgis import Scenario
    from mmwgis.simulation.prepared import PreparedSite

Answer = TypeVar("Answer")

RELEASE = "1bb36a1"
"""The last release, which `whole_run` guards against slowing down. It needs the package isal."""
PATH_BYTES = 89
CITIES = {
    "frankfurt": ("frankfurt.geojson", "50.1077,8.66468"),
    "seoul": ("seoul.geojson", "37.5135,127.0905"),
    "geneva": ("geneva.osm.pbf", "46.2112,6.1345"),
    "manhattan": ("../inputs/buildings/new_york_feet.zip", "40.8039,-73.9646"),
}


def city(name: str) -> dict[str, Any]:
    """Return the `buildings` and `center` options of a city."""
    file, center = CITIES[name]
    folder = Path(os.environ.get("MMWGIS_CITIES", Path(__file__).parents[2] / "shared" / "cities"))
    if not (folder / file).is_file():
        sys.exit(f"{folder / file} is missing. Set MMWGIS_CITIES to a folder that has {file}.")
    return {"buildings": folder / file, "center": center}


def prepare(scenario: "Scenario") -> "PreparedSite":
    """Read a scenario's inputs, and prepare its site."""
    from mmwgis.simulation.prepared import PreparedSite
    from mmwgis.stored.opening import Opener

    return PreparedSite(*Opener("plan").open(scenario))


def city_flags(name: str) -> list[str]:
    """Return `city` as arguments of a command."""
    return [f"--{key}={value}" for key, value in city(name).items()]


def timed(work: Callable[[], Answer], repeats: int = 9) -> tuple[float, Answer]:
    """Return the median seconds of a call, after one to warm up, and its answer."""
    answer, seconds = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), answer


def writing_s(paths: int) -> float:
    """Return the least that any tracer could take: the time to fill the memory of so many paths."""
    memory = np.empty(paths * PATH_BYTES, np.uint8)
    return timed(partial(memory.fill, 1), 51)[0]


def one_and_two(work: Callable[[int], object], repeats: int) -> str:
    """Time a call on one thread and on two, in turns so that a busy spell slows both alike."""
    pairs = [[timed(partial(work, threads), 1)[0] for threads in (1, 2)] for _ in range(repeats)]
    one, two = map(statistics.median, zip(*pairs, strict=True))
    return f"{one * 1e3:.0f} ms on one core, {two * 1e3:.0f} ms on two ({one / two:.2f} times)"


class Cost(NamedTuple):
    """What a process took: on the clock, of all cores together, and in peak resident memory."""

    seconds: float
    cpu_s: float
    memory_gb: float


def command(arguments: Sequence[str], env: Mapping[str, str] | None = None) -> Cost:
    """Run mmwgis. Linux only."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "mmwgis", *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env={**os.environ, **(env or {})},
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"mmwgis {' '.join(arguments)} failed. Run it to see why.")
    seconds = time.perf_counter() - start
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9)


def last_release(folder: Path) -> dict[str, str]:
    """Unpack the release that figures are set beside, and return the environment that runs it."""
    target = folder / RELEASE
    if not target.exists():
        target.mkdir()
        archive = subprocess.check_output(
            ["git", "archive", RELEASE], cwd=Path(__file__).parents[1]
        )
        subprocess.run(["tar", "-x", "-C", target], input=archive, check=True)
        compileall.compile_dir(target / "mmwgis", quiet=1)
    return {"PYTHONPATH": str(target)}


def print_machine() -> None:
    """Say what the figures were measured on."""
    from mmwgis._threads import core_count

    print(f"{core_count()} cores, {platform.machine()}, Python {platform.python_version()}")
