"""Finished pieces of a study, kept in a hidden folder until the whole result is written."""

import hashlib
import os
import re
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import pandas as pd

from mmwgis.errors import OutputError
from mmwgis.studies.sweep import Checkpoints

SHELF = ".mmwgis-resume"

_OURS = re.compile(r"[0-9a-f]{64}(\.\d+)?")
_SEAL_BYTES = 32


class FolderCheckpoints(Checkpoints):
    """A file for each piece: a seal, then Parquet. One that a crash damaged is done again."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.expanduser() / SHELF

    def get(self, key: str) -> pd.DataFrame | None:
        """Return a piece's links, if they are there and whole."""
        try:
            stored = (self._folder / key).read_bytes()
        except OSError:
            return None
        seal, content = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
        return pd.read_parquet(BytesIO(content)) if seal == _seal(key, content) else None

    def put(self, key: str, links: pd.DataFrame) -> None:
        """Keep a piece's links."""
        content = links.to_parquet(index=False)
        partial = self._folder / f"{key}.{os.getpid()}"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_seal(key, content) + content)
            partial.replace(self._folder / key)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            raise OutputError(
                f"Cannot write {self._folder.parent}: {error.strerror}. Nothing was replaced. "
                "Free some space there or mend its permissions, and the same command resumes."
            ) from error

    def clear(self) -> None:
        """Delete all pieces, those of abandoned studies too."""
        with suppress(OSError):
            for file in list(self._folder.iterdir()):
                if _OURS.fullmatch(file.name):
                    file.unlink(missing_ok=True)
            self._folder.rmdir()


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
