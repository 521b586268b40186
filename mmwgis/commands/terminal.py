"""All printing: results to standard output; notes, warnings and progress to standard error.

Text goes out as it is, never as markup, and no console or pipe can make printing fail.
"""

import codecs
import errno
import io
import itertools
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TextIO

from mmwgis._report import Listener

if TYPE_CHECKING:
    from rich.progress import Progress

FIRST_LINE_S = 2.0
LINE_EVERY_S = 15.0
QUIET_S = 4.0

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PLAIN = {
    "©": "(c)", "°": " deg", "×": "x", "−": "-", "–": "-", "—": "-", "≥": ">=", "≤": "<=",
    "‘": "'", "’": "'", "“": '"', "”": '"', "²": "2", "³": "3", "…": "...",
}  # fmt: skip

_at_work = threading.Event()
"""Set from a command's start until it shows a result, except while it asks a question."""


def prepare_streams() -> None:
    """Let a console with a small character set show something for every character."""
    codecs.register_error("mmwgis-plain", _plain)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="mmwgis-plain")


def show(text: str) -> None:
    """Print a result. A reader that has gone, such as `head`, is no error."""
    _at_work.clear()
    try:
        _write(sys.stdout, text)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows gives the second.
            raise OSError(error.errno, error.strerror, "standard output") from None


def tell(text: str) -> None:
    """Print a note, a warning or an error."""
    with suppress(OSError):
        _write(sys.stderr, text)


def ask(question: str, choices: Iterable[str]) -> str | None:
    """Return the choice that the user makes; None if they make none, or this is no terminal."""
    if not (sys.stdin and sys.stdin.isatty()):
        return None
    numbered = {str(number): choice for number, choice in enumerate(choices, 1)}
    lines = (f"  {number}. {choice}" for number, choice in numbered.items())
    tell("\n".join([question, *lines, "Type its number, or nothing to stop:"]))
    _at_work.clear()
    answer = sys.stdin.readline()
    _at_work.set()
    return numbered.get(answer.strip())


class TerminalListener(Listener):
    """Shows progress as bars on a terminal, and elsewhere as a line now and then."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._bars: Progress | None = None
        self._said: set[str] = set()
        self._stages: list[str] = []

    def note(self, message: str) -> None:
        """Print a line on what was read or done."""
        tell(message)

    def warn(self, message: str) -> None:
        """Print a warning, once."""
        if message not in self._said:
            self._said.add(message)
            tell(f"warning: {message}")

    @contextmanager
    def progress(self, label: str, total: int | None) -> Iterator[Callable[[], None]]:
        """Follow a stage of `total` steps."""
        moving = sys.stderr and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        style = self._bar if moving else _lines
        if os.environ.get("MMWGIS_PROGRESS") == "percent":
            style = _percentages
        self._stages.append(label)
        try:
            with style(_harmless(label), total) as advance:
                yield advance
        finally:
            self._stages.remove(label)

    @contextmanager
    def never_silent(self) -> Iterator[None]:
        """Print a line now and then during slow work that is in no stage."""
        ended = threading.Event()

        def report() -> None:
            since, due_s = time.monotonic(), QUIET_S
            while not ended.wait(QUIET_S / 10):
                if self._stages or not _at_work.is_set():
                    since, due_s = time.monotonic(), QUIET_S
                elif (elapsed_s := time.monotonic() - since) > due_s:
                    tell(_progress_line("Working", 0, None, elapsed_s))
                    due_s += LINE_EVERY_S

        _at_work.set()
        threading.Thread(target=report, daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    @contextmanager
    def _bar(self, label: str, total: int | None) -> Iterator[Callable[[], None]]:
        with self._lock:
            bars = self._bars = self._bars or _new_bars()
            bars.start()
            task = bars.add_task(label, total=total)
        try:
            yield lambda: bars.advance(task)
        finally:
            with self._lock, suppress(OSError):
                bars.remove_task(task)
                if not bars.tasks:
                    bars.stop()


def _new_bars() -> "Progress":
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(compact=True),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
    )


@contextmanager
def _lines(label: str, total: int | None) -> Iterator[Callable[[], None]]:
    """Say nothing of a quick stage, and keep a log of a slow one short."""
    started = time.monotonic()
    finished = threading.Event()
    done = 0

    def advance() -> None:
        nonlocal done
        done += 1

    def report() -> None:
        wait_s = FIRST_LINE_S
        while not finished.wait(wait_s):
            tell(_progress_line(label, done, total, time.monotonic() - started))
            wait_s = LINE_EVERY_S

    threading.Thread(target=report, daemon=True).start()
    try:
        yield advance
    finally:
        finished.set()


@contextmanager
def _percentages(label: str, total: int | None) -> Iterator[Callable[[], None]]:
    """Print each further percent, for a program that shows a bar of its own."""
    steps = itertools.count(1)

    def advance() -> None:
        done = next(steps)
        if total and (percent := 100 * done // total) > 100 * (done - 1) // total:
            tell(f"progress: {percent} % {label}")

    tell(f"progress: 0 % {label}")
    yield advance


def _progress_line(label: str, done: int, total: int | None, elapsed_s: float) -> str:
    if not total or not done:
        return f"{label}: {elapsed_s:.0f} s so far"
    left_s = elapsed_s * max(total - done, 0) / done
    left = f"{left_s:.0f} s" if left_s < 120 else f"{left_s / 60:.0f} min"
    return f"{label}: {done:,} of {total:,}, about {left} left"


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        stream.write(_harmless(text) + "\n")
        stream.flush()
    except OSError:
        # Or Python would try the buffered text again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


def _harmless(text: str) -> str:
    """Spell out control characters, so that an id in a file cannot steer the terminal."""
    return _CONTROL.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def _plain(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    escaped = character.encode("ascii", "backslashreplace").decode()
    return _PLAIN.get(character, escaped), error.start + 1
