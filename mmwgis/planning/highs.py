"""SciPy's HiGHS in a process of its own: it prints, and heeds neither Ctrl-C nor its limit."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any

Solver = Callable[[dict[str, Any]], Any]
"""Takes the arguments of `scipy.optimize.milp`; gives its result, or None once time is up."""

OPTIMAL, STOPPED = 0, 1

_GRACE_S = 1.0


class Highs:
    """A solver whose calls share a time limit.

    Attributes:
        timed_out: Whether the limit has cut a call short.
    """

    def __init__(self, pool: Executor, time_limit_s: float) -> None:
        self.timed_out = False
        self._pool, self._time_limit_s = pool, time_limit_s
        self._deadline: float | None = None

    def solve(self, model: dict[str, Any]) -> Any:
        """Be a `Solver`."""
        if self._deadline is None:
            self._pool.submit(solve_here, {"c": [1]}).result()  # Imports do not count.
            self._deadline = time.monotonic() + self._time_limit_s
        result = None
        if (left_s := self._deadline - time.monotonic()) > 0:
            with suppress(TimeoutError):
                answer = self._pool.submit(solve_here, model, left_s)
                result = answer.result(min(left_s + _GRACE_S, threading.TIMEOUT_MAX))
        self.timed_out |= result is None or result.status == STOPPED
        return result


def solve_here(model: dict[str, Any], time_limit_s: float = math.inf) -> Any:
    """Solve a model in this process, to a gap of zero."""
    from scipy.optimize import milp

    return milp(**model, options={"time_limit": time_limit_s, "mip_rel_gap": 0})
