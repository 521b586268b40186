"""Further processes for drawing, which holds the GIL and takes a third of a district's run.

They are forked, since a new interpreter would spend longer on imports than on the work. They write
nothing, and end when their parent does.
"""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from multiprocessing.connection import Connection
from typing import TypeVar

from mmwgis import _report

Answer = TypeVar("Answer")

_LIBRARIES = "mmwgis.export.figures.maps", "mmwgis.export.webmap.page"

_children: ContextVar[ExitStack | None] = ContextVar("children", default=None)
_waiting: ContextVar[Connection | None] = ContextVar("waiting", default=None)


@contextmanager
def standing_by(*, early: bool) -> Iterator[None]:
    """Let the block's `started_apart` fork, where that is safe.

    An `early` process loads the drawing libraries while the run is traced. Its work must be copied
    to it, which pays only for a small run.
    """
    with ExitStack() as children:
        children.callback(_children.reset, _children.set(children))
        children.callback(_waiting.reset, _waiting.set(_forked(None) if early else None))
        yield


def started_apart(work: Callable[[], Answer]) -> Callable[[], Answer]:
    """Begin work, and return a function that gives its answer. A block's first work must pickle.

    If no process can be had, or it fails in any way, that function does the work itself. So errors
    are raised as they would be without one.
    """
    if (pipe := _waiting.get()) is not None:
        _waiting.set(None)
        with suppress(OSError):
            pipe.send(work)
    elif (pipe := _forked(work)) is None:
        return work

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


def _forked(work: Callable[[], object] | None) -> Connection | None:
    """Return the pipe to a new process, which waits there for its work if it is given none."""
    # A lock that a working thread holds does not survive a fork, nor do macOS's libraries.
    children, busy = _children.get(), [one for one in threading.enumerate() if not one.daemon]
    if children is None or sys.platform != "linux" or len(busy) > 1:
        return None
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=_serve, args=(theirs, work))
    with theirs, suppress(OSError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
        child.start()
        children.callback(child.join)
        children.callback(child.kill)
    return children.enter_context(ours)


def _serve(pipe: Connection, work: Callable[[], object] | None) -> None:
    signal.set_wakeup_fd(-1)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(BaseException), _report.muted(), _report.collecting_warnings() as said:
        if work is None:
            for library in _LIBRARIES:
                import_module(library)
        pipe.send(((work or pipe.recv())(), said))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)
