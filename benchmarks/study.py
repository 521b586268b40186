"""Time the paper's whole study: both sites, five drops, every figure and the report.

python -m benchmarks.study [FOLDER]   # FOLDER keeps the result
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.common import city, command, print_machine

TARGET_S = 120


def main() -> None:
    """Run the command once, after a small study that compiles the kernels."""
    footprints = [
        f"--buildings={name}={city(name)['buildings']}" for name in ("frankfurt", "seoul")
    ]
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        command(["study", "helsinki", "--drops=1", "--size=200", "-o", str(Path(scratch, "warm"))])
        folder = sys.argv[1] if len(sys.argv) > 1 else str(Path(scratch, "paper"))
        seconds, _, memory_gb = command(["study", "paper", *footprints, "-o", folder])
    print(f"The paper's study: {seconds:.0f} s (target {TARGET_S} s), {memory_gb:.2f} GB")


if __name__ == "__main__":
    main()
