"""The `mmwgis` process: a quick start, a clean end on any signal, and a quick exit."""

import _thread
import gc
import os
import select
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from types import FrameType
from typing import NoReturn

_STOP_NAMES = "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"
_STOP_SIGNALS = [getattr(signal, name) for name in _STOP_NAMES if hasattr(signal, name)]
_RETRY_S = 0.1
_GRACE_S, _LAST_S = 0.6, 0.8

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
    listener, writer = socket.socketpair()
    with suppress(AttributeError, OSError):  # Windows cannot fork.
        listener = _watched_from_outside(listener, writer)
    for number in _STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
    sys.unraisablehook = _interrupt_again
    # Python runs a handler only once the main thread is back from compiled code, but it writes
    # the signal's number to this socket at once.
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_exit_if_slow_to_stop, args=(listener,), daemon=True).start()


def _exit_if_slow_to_stop(listener: socket.socket) -> None:
    """End the process where unwinding takes too long. All that it writes can survive a kill."""
    if number := _next_stop(listener):
        time.sleep(_GRACE_S)
        _say_interrupted()
        os._exit(128 + number)


def _watched_from_outside(listener: socket.socket, writer: socket.socket) -> socket.socket:
    """Fork a process that passes a request to stop on to the returned socket, and then enforces it.

    No thread can: GDAL, NumPy and others hold the GIL for seconds on a city's tables.
    """
    (ours, theirs), command = socket.socketpair(), os.getpid()
    if os.fork():
        theirs.close()
        listener.close()
        return ours
    try:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        ours.close()
        writer.close()
        if number := _next_stop(listener):
            theirs.send(bytes([number]))
            if not select.select([theirs], [], [], _LAST_S)[0] and os.getppid() == command:
                os.kill(command, signal.SIGKILL)
                _say_interrupted()
    finally:
        os._exit(0)


def _next_stop(listener: socket.socket) -> int:
    """Wait for the number of a signal to stop; 0 once the other end has gone."""
    while (received := listener.recv(1)) and received[0] not in _STOP_SIGNALS:
        pass
    return received[0] if received else 0


def _say_interrupted() -> None:
    with suppress(OSError):
        # A progress bar may have hidden the cursor.
        os.write(2, b"\x1b[?25h\nInterrupted.\n" if os.isatty(2) else b"Interrupted.\n")


def _interrupt(number: int, _frame: FrameType | None) -> None:
    _received.append(number)
    raise KeyboardInterrupt


def _interrupt_again(unraisable: "sys.UnraisableHookArgs") -> None:
    """Repeat an interrupt that Python dropped in a callback, as it does during a compile."""
    if unraisable.exc_type is KeyboardInterrupt:
        timer = threading.Timer(_RETRY_S, _thread.interrupt_main, _received[:1])
        timer.daemon = True
        timer.start()
    elif not _received:
        sys.__unraisablehook__(unraisable)
