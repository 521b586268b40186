"""The `mmwgis` process: a quick start, a clean end on any signal, and a quick exit."""

import _thread
import gc
import os
import signal
import sys
import threading
from types import FrameType
from typing import NoReturn

_STOP_NAMES = "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"
_STOP_SIGNALS = [getattr(signal, name) for name in _STOP_NAMES if hasattr(signal, name)]
_RETRY_S = 0.1

_received: list[int] = []


def main() -> NoReturn:
    """Run the command that the process was started with, and exit with its status."""
    # Nothing here multiplies large matrices, and each BLAS would start a spinning thread per core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make about a million lasting objects, which the collector would search many times.
    gc.set_threshold(1_000_000, 10, 10)
    _stop_on_signals()
    try:
        from mmwgis.commands.app import execute

        status = execute(sys.argv[1:])
    except BaseException:
        # Compiled libraries turn an interrupt into errors of all kinds.
        if not _received:
            raise
        from mmwgis.commands.terminal import tell

        tell("Interrupted.")
        # All is unwound, and an orderly exit would wait for threads that are still at work.
        os._exit(128 + _received[0])
    gc.freeze()  # Spares the collections at exit.
    sys.exit(status)


def _stop_on_signals() -> None:
    """Make every request to stop unwind like Ctrl-C, so that half-written files are removed."""
    for number in _STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
    sys.unraisablehook = _interrupt_again


def _interrupt(number: int, _frame: FrameType | None) -> None:
    if _received and number == signal.SIGINT:
        os._exit(128 + number)  # All that mmwgis writes can survive a kill.
    _received.append(number)
    raise KeyboardInterrupt


def _interrupt_again(unraisable: "sys.UnraisableHookArgs") -> None:
    """Repeat an interrupt that Python dropped in a callback, as it does during a compile."""
    if unraisable.exc_type is KeyboardInterrupt and _received:
        timer = threading.Timer(_RETRY_S, _thread.interrupt_main, [_received.pop()])
        timer.daemon = True
        timer.start()
    elif not _received:
        sys.__unraisablehook__(unraisable)
