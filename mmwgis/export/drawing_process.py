"""A second process for drawing, which holds the GIL and takes a third of a district's run.

It is forked, since a new interpreter would spend longer on imports than on the work. It loads the
drawing libraries while the run is traced, writes nothing, and ends when its parent does.
"""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from multiprocessing.connection import Connection
from typing import TypeVar

from mmwgis import _report

Answer = TypeVar("Answer")

_LIBRARIES = "mmwgis.export.figures.maps", "mmwgis.export.webmap.page"

_waiting: ContextVar[Connection | None] = ContextVar("waiting", default=None)


@contextmanager
def standing_by() -> Iterator[None]:
    """Keep a process ready for the block's first `started_apart`, where forking is safe."""
    # A lock that a working thread holds does not survive a fork, nor do macOS's libraries.
    busy = [one for one in threading.enumerate() if not one.daemon]
    if sys.platform != "linux" or len(busy) > 1:
        yield
        return
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=_serve, args=(theirs,), daemon=True)
    with theirs, suppress(OSError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
        child.start()
    token = _waiting.set(ours)
    try:
        with ours:
            yield
    finally:
        _waiting.reset(token)
        if child.pid is not None:
            child.kill()
            child.join()


def started_apart(work: Callable[[], Answer]) -> Callable[[], Answer]:
    """Begin work that pickles, and return a function that gives its answer.

    If no process stands by, or it fails in any way, that function does the work itself. So errors
    are raised as they would be without one.
    """
    pipe = _waiting.get()
    if pipe is None or pipe.closed:
        return work
    with suppress(OSError):
        pipe.send(work)

    def answer() -> Answer:
        found: Answer
        try:
            with pipe:
                found, said = pipe.recv()
        except (EOFError, OSError):
            return work()
        for message in said:
            _report.warn(message)
        return found

    return answer


def _serve(pipe: Connection) -> None:
    signal.set_wakeup_fd(-1)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(BaseException), _report.muted(), _report.collecting_warnings() as said:
        for library in _LIBRARIES:
            import_module(library)
        pipe.send((pipe.recv()(), said))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)
