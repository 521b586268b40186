"""The Numba decorators that all compiled code uses.

Compiled code allocates nothing: callers hand in every array, scratch space included. That lets
it run without Numba's reference counting, which otherwise dominates small inlined functions that
take tuples of arrays.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.extending import is_jitted

from mmwgis import _lanes
from mmwgis._report import note

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it. Only compiled code can call it."""
    return _helper(function, forceinline=True)


def subroutine(function: Function) -> Function:
    """Like `inline`, but compiled once for all its callers: for larger helpers."""
    return _helper(function)


def _helper(function: Function, **options: bool) -> Function:
    return cast("Function", numba.njit(no_cpython_wrapper=True, **options, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code in the user's cache."""
    # Numba notices edits to the kernel's own file only, so the folder's name covers the helpers.
    files = sorted(_source_files(function.__globals__, {__file__, _lanes.__file__}))
    digest = hashlib.sha256(b"".join(map(_digest, files))).hexdigest()[:16]
    configured = numba.config.CACHE_DIR
    root = Path(configured) if configured else platformdirs.user_cache_path("mmwgis") / "kernels"
    numba.config.CACHE_DIR = str(root / digest)
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable: compile on every run.
        compiled = numba.njit(**_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = configured
    return cast("Function", compiled)


def _source_files(namespace: dict[str, Any], found: set[str]) -> set[str]:
    """Add a module's file and those of all compiled functions that it imports."""
    if namespace["__file__"] not in found:
        found.add(namespace["__file__"])
        for value in list(namespace.values()):
            if is_jitted(value):
                _source_files(value.py_func.__globals__, found)
    return found


@cache
def _digest(file: str) -> bytes:
    return hashlib.sha256(Path(file).read_bytes()).digest()


class _FirstCompile(event.Listener):  # type: ignore[misc]
    """Explains the wait. Numba sends this event only when its cache has no answer."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("mmwgis."):
            self.said = True
            note("Compiling for this machine, which is needed only once.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompile())
