"""Where rasters wait until they are written: in memory, or for a large area on disk.

There, the finished tiles are listed too, so that an interrupted command can take them up again.
"""

import hashlib
import os
import shutil
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import IO, Any
from zlib import crc32

import numpy as np
from pydantic import BaseModel

from mmwgis._arrays import Array, release
from mmwgis._report import note
from mmwgis._workers import code_digest
from mmwgis.errors import OutputError

TILES = ".mmwgis-tiles"
Window = tuple[slice, slice]

_CELLS_IN_MEMORY = 4_000_000
_TILES_IN_MEMORY = 6  # Neighbours share pages, which would else be mapped again for each.

_kept_in: ContextVar[Path | None] = ContextVar("kept_in", default=None)


@contextmanager
def keeping_tiles(folder: Path) -> Iterator[None]:
    """Keep a large area's tiles within `folder` until the block has ended without an error."""
    tiles = folder.expanduser() / TILES
    token = _kept_in.set(tiles)
    try:
        yield
    finally:
        _kept_in.reset(token)
    shutil.rmtree(tiles, ignore_errors=True)


class RasterStore:
    """Rasters that are filled tile by tile.

    Attributes:
        rasters: By name.
        counts: The sum of those of the tiles so far.
        missing: The windows that have not been added.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        dtypes: Mapping[str, np.dtype[np.generic]],
        windows: list[Window],
        inputs: object,
    ) -> None:
        """Take up the tiles that were kept for equal `inputs`: all that their values depend on."""
        self.counts: Counter[str] = Counter()
        self.missing, self._list, self._added = windows, None, 0
        tiles = _kept_in.get()
        if tiles is None or shape[0] * shape[1] <= _CELLS_IN_MEMORY:
            self.rasters = {name: empty_raster(shape, dtype) for name, dtype in dtypes.items()}
            return
        digest = hashlib.sha256(code_digest().encode())
        _add_to(digest, (shape, list(dtypes), windows, inputs))
        folder = tiles / digest.hexdigest()[:16]
        if not folder.is_dir():
            shutil.rmtree(tiles, ignore_errors=True)
        self.rasters, self._list = {}, folder / "finished"
        with _explained(tiles, "Free some space, or write to another disk"):
            folder.mkdir(parents=True, exist_ok=True)
            for name, dtype in dtypes.items():
                with (folder / name).open("a+b") as file:
                    self.rasters[name] = _mapped(file, shape, dtype)
            self._take_up(self._list)

    def add(self, window: Window, tile: Mapping[str, Array], counts: Counter[str]) -> None:
        """Put in a tile's part of every raster."""
        self._added += 1
        for name, raster in self.rasters.items():
            raster[window] = tile[name]
            if self._added % _TILES_IN_MEMORY == 0:
                release(raster)
        self.counts.update(counts)
        if self._list is not None:
            figures = " ".join(f"{name}={count}" for name, count in counts.items())
            with self._list.open("a") as file:
                file.write(f"\n{_corner(window)} {self._checksum(tile, figures)} {figures}")

    def _take_up(self, file: Path) -> None:
        """A checksum tells the tiles that reached the disk whole, even if the power failed."""
        lines = file.read_text(errors="replace").split("\n") if file.exists() else []
        listed = {parts[0]: parts[1:] for line in lines if len(parts := line.split(" ", 2)) == 3}
        windows, self.missing = self.missing, []
        for window in windows:
            checksum, figures = listed.get(_corner(window), ("", ""))
            tile = {name: raster[window] for name, raster in self.rasters.items()}
            if checksum and checksum == self._checksum(tile, figures):
                pairs = (figure.split("=") for figure in figures.split())
                self.counts.update({name: int(count) for name, count in pairs})
            else:
                self.missing.append(window)
            for raster in self.rasters.values():
                release(raster)
        if done := len(windows) - len(self.missing):
            note(f"Resuming: {done:,} of {len(windows):,} tiles were finished by an earlier run.")

    def _checksum(self, tile: Mapping[str, Array], figures: str) -> str:
        checksum = crc32(figures.encode())
        for name in self.rasters:
            checksum = crc32(np.ascontiguousarray(tile[name]).data, checksum)
        return str(checksum)


class LazyRasters(Mapping[str, Array]):
    """A run's rasters, all computed in one pass when the first is looked up."""

    def __init__(self, names: list[str], compute: Callable[[list[str]], dict[str, Array]]) -> None:
        self._names, self._compute = names, compute
        self._done: dict[str, Array] = {}
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Array:
        return self._with(self._names if name in self else [])[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def only(self, name: str) -> Array:
        """Return one raster, and compute no other."""
        return self._with([name])[name]

    def _with(self, names: list[str]) -> dict[str, Array]:
        with self._lock:
            if missing := [name for name in names if name not in self._done]:
                self._done |= self._compute(missing)
        return self._done


def empty_raster(shape: tuple[int, int], dtype: np.dtype[np.generic]) -> Array:
    """Return an empty raster; a large one lies in a temporary file that goes when it does."""
    if shape[0] * shape[1] <= _CELLS_IN_MEMORY:
        return np.empty(shape, dtype)
    remedy = "Free some space, or set TMPDIR to a folder that has it"
    with (
        _explained(Path(tempfile.gettempdir()), remedy),
        tempfile.TemporaryFile(prefix="mmwgis-") as file,
    ):
        return _mapped(file, shape, dtype)


def _mapped(file: IO[bytes], shape: tuple[int, int], dtype: np.dtype[np.generic]) -> Array:
    size = shape[0] * shape[1] * dtype.itemsize
    file.truncate(size)
    with suppress(AttributeError):  # Where it exists, a full disk cannot kill the process later.
        os.posix_fallocate(file.fileno(), 0, size)
    return np.memmap(file, dtype, "r+", shape=shape)


@contextmanager
def _explained(folder: Path, remedy: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"{folder}: cannot hold the rasters of this large area ({error.strerror}). {remedy}."
        ) from None


def _corner(window: Window) -> str:
    return f"{window[0].start},{window[1].start}"


def _add_to(digest: Any, value: Any) -> None:
    """Hash by content. A pickle would not do: it holds sets' order and records' padding."""
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    elif isinstance(value, BaseModel | Mapping):
        value = list(dict(value).items())
    elif isinstance(value, np.ndarray) and value.dtype.names:
        value = [value[name] for name in value.dtype.names]
    if isinstance(value, list | tuple):
        for part in (len(value), *value):
            _add_to(digest, part)
    elif isinstance(value, np.ndarray):
        digest.update(value.tobytes())
    else:
        digest.update(repr(value).encode())
