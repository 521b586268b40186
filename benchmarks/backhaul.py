"""Plans with backhaul, as whole processes: `python -m benchmarks.backhaul [POLES]`.

POLES is a table of candidates in Frankfurt with a column `fibre`.
"""

import json
import sys
import tempfile
from pathlib import Path

from benchmarks.common import city_flags, command, print_machine

FIBRE = "lat,lon\n40.8030,-73.9660\n40.8050,-73.9630\n"
MESH = ["--preset=mesh-60ghz", "--candidates=roofs", "--backhaul=mesh-60ghz"]
IN_SIGHT = {
    "allocation.macs": "su",
    "plan.min_rate_mbps": 0,
    "tracing.max_bounces": 0,
    "tracing.max_length_m": 120,
    "backhaul.radio": "ideal",
    "backhaul.max_length_m": 150,
    "backhaul.max_hops": 4,
}
"""A problem of geometry alone, whose optimum an integer programme can find."""


def plan(name: str, flags: list[str]) -> None:
    """Print a plan's figures, and the best time of three."""
    with tempfile.TemporaryDirectory() as folder:
        seconds = min(command(["plan", *flags, "-o", folder]).seconds for _ in range(3))
        found = json.loads((Path(folder) / "summary.json").read_bytes())["plan"]
    print(
        f"{name}: {found['new_stations']} of {found['candidates']} candidates cover "
        f"{found['covered_share']:.1%} for {found['cost']}; the bound on {found['bound_on']} is "
        f"{found['bound']:g}; {seconds:.1f} s"
    )


def main() -> None:
    """Plan Manhattan's homes, and Frankfurt's streets if their poles are given."""
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        (fibre := Path(folder) / "fibre.csv").write_text(FIBRE)
        for goal in "--budget=60000", "--budget=20000", "--target=90%":
            plan(f"Manhattan {goal}", [*city_flags("manhattan"), *MESH, f"--fibre={fibre}", goal])
    settings = [f"--set={key}={value}" for key, value in IN_SIGHT.items()]
    for poles in sys.argv[1:]:
        for goal in "--target=50%", "--target=64%":
            flags = [*city_flags("frankfurt"), f"--candidates={poles}", *settings, goal]
            plan(f"Frankfurt {goal}", flags)


if __name__ == "__main__":
    main()
