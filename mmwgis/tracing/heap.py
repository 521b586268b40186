"""A binary heap for kernels, which gives rows of some table back nearest first."""

import numpy as np

from mmwgis._arrays import Array
from mmwgis._jit import inline
from mmwgis._lanes import at

ENTRY = np.dtype([("distance", float), ("row", np.int64)], align=True)


@inline
def push(heap: Array, size: int, distance: float, row: int) -> None:
    """Add a row to a heap that has `size` so far."""
    slot = size
    while slot and heap[at((slot - 1) >> 1)].distance > distance:
        heap[at(slot)], slot = heap[at((slot - 1) >> 1)], (slot - 1) >> 1
    heap[at(slot)].distance, heap[at(slot)].row = distance, row


@inline
def pop(heap: Array, size: int) -> int:
    """Take the nearest row off a heap that has `size` so far. It is left just past the new end."""
    nearest: int = heap[0].row
    last, slot = heap[at(size - 1)], 0
    while 2 * slot + 2 < size:
        child = 2 * slot + 1
        child += heap[at(child + 1)].distance < heap[at(child)].distance
        if heap[at(child)].distance >= last.distance:
            break
        heap[at(slot)], slot = heap[at(child)], child
    heap[at(slot)] = last
    last.row = nearest
    return nearest
