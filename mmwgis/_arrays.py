"""Short names for array types, a way through arrays that lie on disk, and the memory of both."""

import ctypes
import mmap
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def strips(raster: Array, rows: int) -> Iterator[tuple[slice, Array]]:
    """Yield a raster so many rows at a time. One on disk takes no more memory than a strip."""
    for top in range(0, len(raster), rows):
        yield slice(top, top + rows), np.asarray(raster[top : top + rows])
        release(raster)


def release(raster: Any) -> None:
    """Hand back the memory that an array on disk has taken up. Its values stay."""
    while isinstance(raster, np.ndarray):
        raster = raster.base
    if isinstance(raster, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        raster.madvise(mmap.MADV_DONTNEED)


def return_freed_memory() -> None:
    """Hand back what glibc keeps of freed blocks: after a city's overlay, most of a gigabyte."""
    with suppress(AttributeError, OSError, TypeError):  # Other systems have no such function.
        ctypes.CDLL(None).malloc_trim(0)
