"""What each use of Numba's internals saves: python -m benchmarks.numba_internals.

Each is taken out of a copy of the package. One that saves less than a fifth should go.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import command, print_machine

ROOT = Path(__file__).parents[1]
WITHOUT = {
    "Nothing": [],
    "Without _nrt": [("_jit.py", '"_nrt": False, ', "")],
    "Without no_*_wrapper": [
        ("_jit.py", ', "no_cfunc_wrapper": True', ""),
        ("_jit.py", "no_cpython_wrapper=True, ", ""),
    ],
    "With one lane": [("_lanes.py", "LANES = 4", "LANES = 1")],
}
WARM_RUN = """
import mmwgis
from benchmarks.common import timed
print(timed(lambda: dict(mmwgis.run("helsinki", threads=1, {options}).rasters), 3)[0])
"""


def changed_copy(edits: list[tuple[str, str, str]], folder: Path) -> dict[str, str]:
    """Return the environment that runs a copy of the package with these edits."""
    for name in "mmwgis", "sites", "layers", "benchmarks":
        shutil.copytree(ROOT / name, folder / name)
    for file, old, new in edits:
        text = (folder / "mmwgis" / file).read_text()
        assert old in text, old
        (folder / "mmwgis" / file).write_text(text.replace(old, new))
    return {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "kernels")}


def first_s(env: dict[str, str]) -> float:
    """Time a whole process that writes the tables alone, with nothing compiled."""
    shutil.rmtree(env["NUMBA_CACHE_DIR"], ignore_errors=True)
    return command(["run", "helsinki", "--only=tables", f"-o{env['PYTHONPATH']}/out"], env).seconds


def warm_s(env: dict[str, str], options: str = "bs_density=400") -> float:
    """Time a run with 100 stations and its rasters, in a process that has done one."""
    program = [sys.executable, "-PWignore", "-c", WARM_RUN.format(options=options)]
    return float(subprocess.check_output(program, env=os.environ | env))


def refined_s(env: dict[str, str]) -> float:
    """Time such a run with 1,000 users under the refined allocator."""
    return warm_s(env, "ue_density=4000, allocator='refined'")


def main() -> None:
    """Print each copy's least time. They take turns, since a busy spell outweighs them all."""
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        copies = [changed_copy(own, Path(folder, str(n))) for n, own in enumerate(WITHOUT.values())]
        for measure, turns in (first_s, 2), (warm_s, 3), (refined_s, 1):
            least = np.min([[measure(env) for env in copies] for _ in range(turns)], axis=0)
            print(measure.__doc__)
            for label, seconds in zip(WITHOUT, least, strict=True):
                print(f"  {label:<28}{seconds:6.2f} s", flush=True)


if __name__ == "__main__":
    main()
