"""Plans for the homes of a town, as whole processes: python -m benchmarks.town [PART ...].

The parts are plans, tenfold and tower. The town is 9 km² of Geneva.
"""

import json
import sys
import tempfile
from pathlib import Path

import mmwgis
from benchmarks.common import city, city_flags, print_machine
from benchmarks.tiled_city import tiled_geneva
from benchmarks.whole_run import measure
from mmwgis._report import muted

ROOFS = ["--preset=mesh-60ghz", "--candidates=roofs"]
FIBRE = "lat,lon\n46.2100,6.1420\n46.2150,6.1280\n46.2040,6.1320\n46.2190,6.1440\n"
"""Made up."""
TOWER_M = 800


def geneva() -> list[str]:
    """Return the flags of the town."""
    return [*city_flags("geneva"), "--size=3000"]


def print_plan(folder: Path, ratio: float) -> None:
    """Print what a plan has, beside its time."""
    summary = json.loads((folder / "summary.json").read_bytes())
    plan = summary["plan"]
    print(
        f"  {ratio:.2f} times as long: {plan['new_stations']} of {plan['candidates']:,} roofs pass "
        f"{plan['covered_share']:.1%} of {summary['homes']['dwellings']:,} homes"
    )


def plans(folder: Path) -> None:
    """Time a plan without backhaul and one with, beside a plain run."""
    (fibre := folder / "fibre.csv").write_text(FIBRE)
    fed = ["--backhaul=mesh-60ghz", f"--fibre={fibre}", "--set=backhaul.fibre_reach_m=60"]
    commands = {
        "A plain run": ["run", *geneva()],
        "40 roofs": ["plan", *geneva(), *ROOFS, "--count=40"],
        "Backhaul and a budget": ["plan", *geneva(), *ROOFS, *fed, "--budget=350000"],
    }
    plain, *others = measure(commands, 3, folder)
    for number, cost in enumerate(others, 1):
        print_plan(folder / str(number), cost.seconds / plain.seconds)


def tenfold(folder: Path) -> None:
    """Time ten times the homes and the roofs: the town's footprints, repeated."""
    commands = {
        "40 roofs": ["plan", *geneva(), *ROOFS, "--count=40"],
        "400 roofs, Geneva repeated": ["plan", *tiled_geneva(9600, folder), *ROOFS, "--count=400"],
    }
    one, ten = measure(commands, 1, folder)
    print_plan(folder / "1", ten.seconds / one.seconds)


def tower(folder: Path) -> None:
    """Print the memory of `--homes wall`, and that once one building is a tower."""
    file, center = city("geneva").values()
    with muted():
        buildings = mmwgis.read_buildings(file, center=center, size=3000)
    commands = {}
    for name, height_m in ("as it is", 20), ("with a tower", TOWER_M):
        buildings.loc[buildings.index[len(buildings) // 2], "height_m"] = height_m
        buildings[["id", "height_m", "base_m", "geometry"]].to_file(file := folder / f"{name}.gpkg")
        flags = [*geneva()[1:], f"--buildings={file}", "--preset=mesh-60ghz", "--only=tables"]
        commands[f"Homes on walls, {name}"] = ["run", *flags, "--homes=wall", "--bs-density=8"]
    measure(commands, 1, folder)


if __name__ == "__main__":
    print_machine()
    parts = {"plans": plans, "tenfold": tenfold, "tower": tower}
    with tempfile.TemporaryDirectory() as name:
        for part in sys.argv[1:] or parts:
            parts[part](Path(name))
