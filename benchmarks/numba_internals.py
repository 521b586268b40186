"""What each use of Numba's internals saves: python -m benchmarks.numba_internals.

Each is taken out of a copy of the package. One that saves less than a fifth should go.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.common import command, print_machine

ROOT = Path(__file__).parents[1]
WITHOUT = {
    "Nothing": [],
    "Without _nrt": [("_jit.py", '"_nrt": False, ', "")],
    "Without no_*_wrapper": [
        ("_jit.py", ', "no_cfunc_wrapper": True', ""),
        ("_jit.py", "no_cpython_wrapper=True, ", ""),
    ],
    "Without get_call_template": [("_jit.py", "compiled.get_call_template = ", "_ = ")],
    "Without _Cache": [
        ("_jit.py", "compiled._cache = _Cache(function)", "compiled.enable_caching()")
    ],
    "With one lane": [("_lanes.py", "LANES = 4", "LANES = 1")],
}
WARM_RUN = """
import mmwgis
from benchmarks.common import timed
print(timed(lambda: dict(mmwgis.run("helsinki", bs_density=400, threads=1).rasters), 5)[0])
"""


def costs(edits: list[tuple[str, str, str]], folder: Path) -> tuple[float, float, float]:
    """Return the seconds of a first run, a later one of tables alone, and one in a warm process."""
    for name in "mmwgis", "sites", "layers", "benchmarks":
        shutil.copytree(ROOT / name, folder / name)
    for file, old, new in edits:
        text = (folder / "mmwgis" / file).read_text()
        assert old in text, old
        (folder / "mmwgis" / file).write_text(text.replace(old, new))
    env = {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "kernels")}
    run = ["run", "helsinki", "-o", str(folder / "out")]
    first_s = command(run, env).seconds
    later_s = median(command([*run, "--only=tables"], env).seconds for _ in range(7))
    warm = subprocess.check_output(
        [sys.executable, "-PWignore", "-c", WARM_RUN], env=os.environ | env
    )
    return first_s, later_s, float(warm)


def main() -> None:
    """Print the times."""
    print_machine()
    print(f"{'Changed':<28}{'first run':>12}{'tables':>12}{'warm':>12}")
    for label, edits in WITHOUT.items():
        with tempfile.TemporaryDirectory() as folder:
            seconds = costs(edits, Path(folder))
        print(f"{label:<28}" + "".join(f"{one:10.2f} s" for one in seconds), flush=True)


if __name__ == "__main__":
    main()
