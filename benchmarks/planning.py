"""Speed and quality of `plan`.

python -m benchmarks.planning          Frankfurt, 500 m
python -m benchmarks.planning geneva   9 km²
"""

import sys
import tempfile

import mmwgis
from benchmarks.common import city, city_flags, command, prepare, print_machine, timed
from mmwgis.planning.candidates import find_places
from mmwgis.planning.choice import Choice, Demand, choose_stations

ANY_CORNER = {"candidates.approach_m": 0, "roads.reach_m": 0}
"""As the lattice has."""


def quick_answer() -> Choice:
    """Read Frankfurt, trace all its corners and choose 16, without HiGHS."""
    scenario = mmwgis.load_scenario(
        **city("frankfurt"), settings={"plan.count": 16, "plan.time_limit_s": 0}
    )
    prepared = prepare(scenario)
    places = find_places(scenario, prepared.inputs)
    return choose_stations(Demand.of_cells(prepared, prepared.site.outdoors), places)


def whole_process(name: str, *arguments: str) -> None:
    """Print what a command takes, every output included."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, _, peak_gb = command(["plan", *city_flags(name), *arguments, "-o", folder])
    print(f"plan {name} {' '.join(arguments)}: {seconds:.1f} s, {peak_gb:.2f} GB")


def frankfurt() -> None:
    """Print the times, and how many planned stations match the lattices."""
    seconds, choice = timed(quick_answer, repeats=3)
    print(f"All corners and the quick answer: {seconds:.2f} s, {choice.shares.covered[-1]:.2%}")
    for density in (64, 196):
        lattice = mmwgis.run(**city("frankfurt"), bs_density=density, mac="su").summary
        share = lattice["area"]["share_1_gbps"]
        result = mmwgis.plan(**city("frankfurt"), target=share, mac="su", settings=ANY_CORNER)
        plan = result.summary["plan"]
        print(
            f"A lattice of {lattice['stations']} covers {share:.2%}; so do {plan['new_stations']} "
            f"planned stations (bound {plan['bound']:.0f})"
        )
    whole_process("frankfurt", "--count=16")
    whole_process("frankfurt", "--count=16", "--objective=capacity")


if __name__ == "__main__":
    print_machine()
    if sys.argv[1:] == ["geneva"]:
        sets = [f"--set={key}={value}" for key, value in ANY_CORNER.items()]
        whole_process("geneva", "--size=3000", "--count=576", *sets)
    else:
        frankfurt()
