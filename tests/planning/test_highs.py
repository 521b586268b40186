"""HiGHS's own process."""

import os
import signal
import threading

import numpy as np
import psutil
import pytest

from mmwgis._processes import killable_process
from mmwgis.planning.highs import STOPPED, Highs


def market_split():
    """Return a small model that would take HiGHS years."""
    rows = np.random.default_rng(0).integers(0, 100, (8, 70))
    halves = rows.sum(axis=1) // 2
    limits = [(rows, halves, halves)]
    return {"c": np.zeros(70), "integrality": 1, "bounds": (0, 1), "constraints": limits}


def test_it_answers_silently_until_its_time_is_up(capfd):
    with killable_process() as pool:
        highs = Highs(pool, 1)
        assert highs.solve({"c": [-1], "integrality": 1, "bounds": (0, 2.5)}).fun == -2
        assert not highs.timed_out
        result = highs.solve(market_split())
        assert result is None or result.status == STOPPED
        assert highs.timed_out
        assert highs.solve({"c": [1]}) is None
    assert capfd.readouterr() == ("", "")


def test_ctrl_c_ends_a_solve_and_its_process():
    main = threading.main_thread().ident
    with killable_process() as pool:
        highs, worker = Highs(pool, 60), pool.submit(os.getpid).result()
        highs.solve({"c": [1]})
        threading.Timer(0.2, signal.pthread_kill, (main, signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt):
            highs.solve(market_split())
    assert not psutil.pid_exists(worker)
