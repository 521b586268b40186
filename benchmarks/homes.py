"""Speed of homes passed, and what aiming gains.

python -m benchmarks.homes          Manhattan, 500 m
python -m benchmarks.homes aiming   Frankfurt's lattice with one panel each
"""

import sys
import tempfile

import mmwgis
from benchmarks.common import city, city_flags, command, print_machine, timed


def whole_process(*arguments: str, repeats: int = 1) -> tuple[float, float]:
    """Return a command's least seconds on the clock and of CPU, every output included."""
    found = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            found.append(command([*arguments, *city_flags("manhattan"), "-o", folder]))
    return min(own.seconds for own in found), min(own.cpu_s for own in found)


def manhattan() -> None:
    """Print a run with homes beside a plain one, then the plans."""
    for preset in "paper", "wigig-60ghz":
        flag = f"--preset={preset}"
        plain = whole_process("run", flag, repeats=3)
        print(f"run {flag}: {plain[0]:.1f} s, {plain[1]:.1f} s of CPU")
        for mount in "roof", "wall":
            clock_s, cpu_s = whole_process("run", flag, f"--homes={mount}", repeats=3)
            ratio = cpu_s / plain[1]
            print(f"  --homes={mount}: {clock_s:.1f} s, {cpu_s:.1f} s of CPU ({ratio:.2f} times)")
        for places in "corners", "roofs":
            goal = "--homes=roof", "--target=80%", f"--candidates={places}"
            clock_s, cpu_s = whole_process("plan", flag, *goal)
            print(f"plan {flag} {' '.join(goal)}: {clock_s:.1f} s, {cpu_s:.1f} s of CPU")


def aiming() -> None:
    """Print the share at 1 Gbit/s facing north, facing the street and aimed."""
    options = {**city("frankfurt"), "preset": "wigig-60ghz", "mac": "su"}
    for name, more in (
        ("north", {"stations.facing": None}),
        ("the street", {}),
        ("aimed", {"stations.aim": True}),
    ):
        settings = {"stations.sectors": 1, **more}
        seconds, result = timed(lambda own=settings: mmwgis.run(**options, settings=own), 3)
        print(f"{name}: {result.summary['area']['share_1_gbps']:.1%} in {seconds:.1f} s")


if __name__ == "__main__":
    print_machine()
    aiming() if sys.argv[1:] == ["aiming"] else manhattan()
