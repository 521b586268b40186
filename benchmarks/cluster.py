"""A city on a Dask cluster that loses a worker: python -m benchmarks.cluster [SIDE_M].

The scheduler and two workers are processes on loopback, each in an empty folder of its own.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import numpy as np

import mmwgis
from benchmarks.common import city, print_machine
from mmwgis import _report
from mmwgis.commands import app
from mmwgis.commands.terminal import TerminalListener
from tests.support.cluster import local_cluster


class Stages(_report.Listener):
    """Times the wait for workers, and calls `midway` once half of the tiles are done."""

    def __init__(self, on_workers: str, midway: Callable[[], None] = lambda: None) -> None:
        """The labels of the stages that workers do start with `on_workers`."""
        self.waiting_s = 0.0
        self._on_workers, self._midway = on_workers, midway

    @contextmanager
    def progress(self, label: str, total: int | None) -> Iterator[Callable[[], None]]:
        """Follow a stage. What this process does during one, such as storing tiles, is no wait."""
        start, steps = time.perf_counter() - time.process_time(), iter(range(total or 0))

        def advance() -> None:
            if label == "Tracing the rasters" and next(steps) == (total or 0) // 2:
                self._midway()

        yield advance
        if label.startswith(self._on_workers):
            self.waiting_s += time.perf_counter() - time.process_time() - start


def print_share(arguments: list[str]) -> None:
    """Run the command on two workers, and print the time that more of them cannot shorten."""
    stages = Stages("Tracing")
    with (
        tempfile.TemporaryDirectory() as folder,
        local_cluster(Path(folder)) as (address, _),
        mock.patch.object(TerminalListener, "progress", stages.progress),
        redirect_stdout(None),
        redirect_stderr(None),
    ):
        start = time.perf_counter()
        assert not app.execute(["run", *arguments, f"--scheduler={address}", "-o", f"{folder}/run"])
        seconds = time.perf_counter() - start
    own_s = seconds - stages.waiting_s
    print(f"Workers cannot shorten {own_s:.1f} of {seconds:.1f} s, {own_s / seconds:.0%}")


def main() -> None:
    """Print the share of a run that workers cannot shorten, and whether a lost one matters."""
    print_machine()
    options = {key: str(value) for key, value in city("geneva").items()}
    options["size"] = sys.argv[1] if sys.argv[1:] else "3000"
    with tempfile.TemporaryDirectory() as name:
        print_share([f"--{key}={value}" for key, value in options.items()])
        local = mmwgis.run(**options)
        with local_cluster(Path(name)) as (address, workers):
            start = time.perf_counter()
            with _report.listening(Stages("Tracing", workers[0].kill)):
                remote = mmwgis.run(**options, scheduler=address)
            seconds, killed = time.perf_counter() - start, workers[0].poll() is not None
    same = all(
        np.array_equal(remote.rasters[n], r, equal_nan=True) for n, r in local.rasters.items()
    )
    print(f"On two workers: {seconds:.1f} s; one killed midway: {killed}; same rasters: {same}")


if __name__ == "__main__":
    main()
