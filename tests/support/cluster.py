"""A real Dask scheduler and two workers, as processes on loopback."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from distributed import Client

import mmwgis


@contextmanager
def local_cluster(parent):
    """Yield the scheduler's address and the workers' processes, each in a folder of its own."""
    processes = []

    def dask(*arguments):
        folder = Path(tempfile.mkdtemp(dir=parent))
        env = {**os.environ, "PYTHONPATH": str(Path(mmwgis.__file__).parents[1])}
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *local]
        processes.append(subprocess.Popen(command, cwd=folder, env=env, stderr=subprocess.DEVNULL))
        return folder

    try:
        note = dask("scheduler", "--port", "0", "--scheduler-file", "address") / "address"
        while not (note.exists() and note.read_text().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.05)
        address = json.loads(note.read_text())["address"]
        for _ in range(2):
            dask("worker", address, "--nthreads", "1", "--no-nanny")
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
