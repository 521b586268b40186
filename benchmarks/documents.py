"""The workbook and the KMZ of 100,000 users, beside the release: python -m benchmarks.documents."""

import tempfile
from pathlib import Path

from benchmarks.common import RELEASE, command, last_release, print_machine

REPEATS = {".kmz": 3, ".xlsx": 1}


def main() -> None:
    """Print what each export takes as a whole process, which also reads the run's folder."""
    print_machine()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        versions = {f"at {RELEASE}": last_release(folder), "now": None}
        for label, env in versions.items():
            command(["run", "helsinki", "--ue-density=4e5", "-o", str(folder / label)], env)
        for suffix, repeats in REPEATS.items():
            file, costs = folder / f"run{suffix}", {label: [] for label in versions}
            for label, env in [*versions.items()] * repeats:  # In turns, to share any busy spell.
                arguments = ["export", str(folder / label), "-o", str(file), "--force"]
                costs[label].append(command(arguments, env))
            then, now = (min(own, key=lambda cost: cost.cpu_s) for own in costs.values())
            for label, cost in zip(versions, (then, now), strict=True):
                figures = f"{cost.seconds:.1f} s, {cost.cpu_s:.1f} s of CPU"
                print(f"{suffix} {label}: {figures}, {cost.memory_gb:.2f} GB")
            print(f"  {now.cpu_s / then.cpu_s:.2f} of its CPU then", flush=True)


if __name__ == "__main__":
    main()
