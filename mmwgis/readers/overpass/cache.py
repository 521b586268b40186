"""Replies kept on disk, and the turn-taking between processes that the service asks for."""

import gzip
import hashlib
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_path

from mmwgis._report import note, warn
from mmwgis.readers.window import Box

_FORMAT = "v1"  # Changes with the query.
_SUFFIX = ".json.gz"


class Cache:
    """The replies of one endpoint, each named after the box that it covers."""

    def __init__(self, endpoint: str) -> None:
        root = Path(os.environ.get("MMWGIS_CACHE_DIR") or user_cache_path("mmwgis", False))
        name = hashlib.sha256(endpoint.encode()).hexdigest()[:12]
        self.folder = root / f"overpass-{_FORMAT}-{name}"

    def find(self, box: Box) -> tuple[bytes, Path] | None:
        """Return the newest sound reply that covers a box, and its file."""
        files: list[Path] = []
        with suppress(OSError):
            files = sorted(self.folder.glob("*" + _SUFFIX), key=lambda file: -file.stat().st_mtime)
        for file in files:
            with suppress(OSError, ValueError, EOFError, zlib.error):
                west, south, east, north = map(float, file.name.removesuffix(_SUFFIX).split("_"))
                if west <= box[0] and south <= box[1] and east >= box[2] and north >= box[3]:
                    return gzip.decompress(file.read_bytes()), file
        return None

    def keep(self, box: Box, reply: bytes) -> None:
        """Store a reply, whole or not at all."""
        file = self.folder / ("_".join(map(str, box)) + _SUFFIX)
        staged = file.with_suffix(f".{os.getpid()}")
        try:
            staged.write_bytes(gzip.compress(reply, compresslevel=3))
            staged.replace(file)
        except OSError as error:
            warn(
                f"The download could not be cached in {self.folder} ({error.strerror}). "
                "Set MMWGIS_CACHE_DIR to a folder that can be written."
            )
        finally:
            with suppress(OSError):
                staged.unlink()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait until no other mmwgis is downloading.

        SQLite's lock works on every system and ends with the process that holds it.
        """
        with ExitStack() as stack:
            with suppress(OSError, sqlite3.Error):
                self.folder.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context(closing(sqlite3.connect(self.folder / "lock", 0.2)))
                if not _take(lock):
                    note("Waiting for another mmwgis to finish its download.")
                    while not _take(lock):
                        pass
            yield

    def hold_off(self, seconds: float) -> None:
        """Record that the server asked for a pause, for the next run to honour too."""
        with suppress(OSError):
            (self.folder / "not_before").write_text(str(time.time() + seconds), encoding="ascii")

    def pause_left_s(self) -> float:
        """Return what is left of the last pause."""
        try:
            until = float((self.folder / "not_before").read_text(encoding="ascii"))
        except (OSError, ValueError):
            return 0.0
        return max(0.0, until - time.time())


def _take(lock: sqlite3.Connection) -> bool:
    try:
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        return False
    return True
