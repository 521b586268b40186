"""A city on a Dask cluster that loses a worker: python -m benchmarks.cluster [SIDE_M].

The scheduler and two workers are processes on loopback, each in an empty folder of its own.
"""

import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import mmwgis
from benchmarks.common import city, print_machine
from mmwgis import _report
from tests.support.cluster import local_cluster

ON_WORKERS = "Tracing paths to the users", "Tracing the rasters"


class Stages(_report.Listener):
    """Times each stage, and calls `midway` once half of the tiles are done."""

    def __init__(self, midway: Callable[[], None] = lambda: None) -> None:
        self.seconds: Counter[str] = Counter()
        self._midway = midway

    @contextmanager
    def progress(self, label: str, total: int | None) -> Iterator[Callable[[], None]]:
        """Follow a stage."""
        start, steps = time.perf_counter(), iter(range(total or 0))

        def advance() -> None:
            if label == ON_WORKERS[1] and next(steps) == (total or 0) // 2:
                self._midway()

        yield advance
        self.seconds[label] += time.perf_counter() - start


def main() -> None:
    """Print the share of a run that workers cannot shorten, and whether a lost one matters."""
    print_machine()
    options = {**city("geneva"), "size": float(sys.argv[1]) if sys.argv[1:] else 3000}
    with tempfile.TemporaryDirectory() as name:
        start = time.perf_counter()
        with _report.listening(stages := Stages()):
            local = mmwgis.run(**options)
            local.save(Path(name, "local"))
        seconds = time.perf_counter() - start
        own_s = seconds - sum(stages.seconds[label] for label in ON_WORKERS)
        print(f"Here: {seconds:.1f} s, of which workers cannot shorten {own_s:.1f} s")
        print(f"  that is {own_s / seconds:.0%}; tiles take {stages.seconds[ON_WORKERS[1]]:.1f} s")
        with local_cluster(Path(name)) as (address, workers):
            start = time.perf_counter()
            with _report.listening(Stages(workers[0].kill)):
                remote = mmwgis.run(**options, scheduler=address)
            seconds, killed = time.perf_counter() - start, workers[0].poll() is not None
    same = all(
        np.array_equal(remote.rasters[n], r, equal_nan=True) for n, r in local.rasters.items()
    )
    print(f"On two workers: {seconds:.1f} s; one killed midway: {killed}; same rasters: {same}")


if __name__ == "__main__":
    main()
