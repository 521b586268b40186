"""Spread work over the cores. Kernels, GEOS and GDAL release the GIL, so threads suffice."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_nested = ContextVar("nested", default=False)


def core_count() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_map(
    work: Callable[[Item], Answer], items: Iterable[Item], threads: int | None = None
) -> Iterator[Answer]:
    """Yield `work(item)` in order, on `threads` threads (default: one per core).

    Only a few items run ahead of the consumer, which bounds memory and lets Ctrl-C end soon.
    A call from within another `thread_map` runs serially, since the cores are already busy.
    """
    threads = 1 if _nested.get() else threads or core_count()
    if threads == 1:
        yield from (copy_context().run(_work_nested, work, item) for item in items)
        return
    pool = ThreadPoolExecutor(threads, "mmwgis-worker")
    running: deque[Future[Answer]] = deque()
    try:
        for item in items:
            running.append(pool.submit(copy_context().run, _work_nested, work, item))
            if len(running) > 4 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _work_nested(work: Callable[[Item], Answer], item: Item) -> Answer:
    _nested.set(True)
    return work(item)
