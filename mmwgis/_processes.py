"""Further processes, for work that holds the GIL or must be stopped at any moment."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from mmwgis import _report

Answer = TypeVar("Answer")

_inherited: list[Callable[[], Any]] = []


@contextmanager
def killable_process() -> Iterator[Executor]:
    """Yield a new interpreter that prints nothing, and ends with the block whatever it is doing."""
    import loky  # Unlike the standard pool, it can be killed and does not rerun the user's script.

    if multiprocessing.current_process().daemon:  # A worker of the user's own pool may start none.
        with ThreadPoolExecutor(1) as thread:
            yield thread
        return
    env = {"LOKY_MAX_MEMORY_LEAK_SIZE": str(2**60)}  # It would take a large model for a leak.
    pool = loky.ProcessPoolExecutor(1, initializer=_begin, initargs=(os.getpid(),), env=env)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def forked(
    jobs: Sequence[Callable[[], Answer]], workers: int
) -> Iterator[Sequence[Callable[[], Answer]]]:
    """Begin jobs in forks, which need no copy of a city's data, and yield what awaits each.

    Where a fork is not safe, each is done here once it is awaited.
    """
    # A lock that a working thread holds does not survive a fork, nor do macOS's libraries.
    is_alone = sum(not thread.daemon for thread in threading.enumerate()) == 1
    can_fork = is_alone and sys.platform == "linux" and not multiprocessing.current_process().daemon
    if not (jobs and workers > 1 and can_fork):
        yield jobs
        return
    fork = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(min(workers, len(jobs)), fork, _begin, (os.getpid(), jobs))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            futures = [pool.submit(_do_inherited, number) for number in range(len(jobs))]
        yield [partial(_answer, *pair) for pair in zip(futures, jobs, strict=True)]
    finally:
        pool.shutdown(cancel_futures=True)


def _begin(parent: int, inherited: Sequence[Callable[[], Any]] = ()) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(0)

    _inherited[:] = inherited
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # A fork has the command's handler.
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    if os.name == "posix":
        threading.Thread(target=end_with_parent, daemon=True).start()


def _do_inherited(number: int) -> tuple[Any, list[str]]:
    with _report.muted(), _report.collecting_warnings() as said:
        return _inherited[number](), said


def _answer(future: Future[tuple[Any, list[str]]], job: Callable[[], Answer]) -> Answer:
    answer: Answer
    try:
        answer, said = future.result()
    except BrokenExecutor:  # Killed, as for lack of memory.
        return job()
    for message in said:
        _report.warn(message)
    return answer
