"""How the library speaks without printing: notes, warnings and progress go to a listener."""

import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mmwgis.errors import MmwgisWarning


class Listener:
    """Logs notes and raises Python warnings. The command line puts its own in place."""

    def note(self, message: str) -> None:
        """Take a line on what was read or done."""
        logging.getLogger("mmwgis").info(message)

    def warn(self, message: str) -> None:
        """Take a warning."""
        warnings.warn(message, MmwgisWarning, stacklevel=3)

    @contextmanager
    def progress(self, label: str, total: int | None) -> Iterator[Callable[[], None]]:  # noqa: ARG002
        """Follow a stage of `total` steps; the caller reports each through the yielded function."""
        yield lambda: None


class _Deaf(Listener):
    def note(self, message: str) -> None:
        """Say nothing."""

    def warn(self, message: str) -> None:
        """Likewise."""


_listener: ContextVar[Listener] = ContextVar("listener", default=Listener())  # noqa: B039
_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


def note(message: str) -> None:
    """Say what was read or done."""
    _listener.get().note(message)


def warn(message: str) -> None:
    """Warn the user, once per run, and keep the warning for the run's summary."""
    collectors = _collectors.get()
    if not any(message in collected for collected in collectors):
        _listener.get().warn(message)
    for collected in collectors:
        if message not in collected:
            collected.append(message)


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Mark a slow stage. Call the yielded function after each of its `total` steps."""
    with _listener.get().progress(label, total) as advance:
        yield advance


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send everything said within the block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """Drop everything said within the block, which repeats or foreshadows other work."""
    token = _collectors.set(())
    try:
        with listening(_Deaf()):
            yield
    finally:
        _collectors.reset(token)


@contextmanager
def collecting_warnings(given: Iterable[str] = ()) -> Iterator[list[str]]:
    """Yield a list of the warnings `given` so far, which gains those within the block."""
    collected = list(given)
    token = _collectors.set((*_collectors.get(), collected))
    try:
        yield collected
    finally:
        _collectors.reset(token)
