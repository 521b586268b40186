"""Keep GDAL from what it takes badly: a full disk, and certain letters in a path."""

import errno
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_CHUNK_BYTES = 1 << 18
_MISREAD = re.compile(r"[!;\t\r\n\ud800-\udfff]")
"""pyogrio parses a path as a URL, and would write elsewhere. GDAL also needs it to be UTF-8."""


@contextmanager
def gdal_safe_folder(folder: Path) -> Iterator[Path]:
    """Yield `folder`, or else a stand-in that GDAL can reach, whose files move there at the end."""
    if not _MISREAD.search(str(folder)):
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="mmwgis-") as stand_in:
        if _MISREAD.search(stand_in):
            raise OSError(errno.EINVAL, "GDAL cannot write to a path with ! or ; in it")
        yield Path(stand_in)
        for entry in Path(stand_in).iterdir():
            shutil.move(entry, folder / entry.name)


def gdal_safe_name(file: Path) -> str:
    """Return a file's name without the letters that GDAL would misread."""
    return _MISREAD.sub("_", file.name)


def check_space(file: Path, growth_bytes: int) -> None:
    """Raise the system's own error unless `file` could grow that much.

    GDAL would meet a full disk with a flood of messages, or with none.
    Only a real write answers for quotas and limits on a file's size, as well as for free space.
    """
    with tempfile.TemporaryFile(dir=file.parent) as probe:
        probe.seek(file.stat().st_size if file.exists() else 0)
        for _ in range(growth_bytes // _CHUNK_BYTES + 1):
            probe.write(bytes(_CHUNK_BYTES))


def gdal_failure(file: Path, error: Exception) -> OSError:
    """Return the error to raise for a file that GDAL did not store, with the cause if it shows."""
    try:
        check_space(file, 4 * _CHUNK_BYTES)
    except OSError as cause:
        return cause
    if "disk is full" in str(error):
        return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    return OSError(errno.EIO, f"{file.name} was not stored in full ({str(error)[-200:]})")
