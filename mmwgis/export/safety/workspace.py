"""A hidden, locked folder beside a result, in which the next one is put together."""

import errno
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from mmwgis._report import note
from mmwgis.errors import OutputError

WORKSPACE = ".mmwgis-work"
PATIENCE_S = 120.0

_LOCK = "lock"


@contextmanager
def holding(workspace: Path, target: Path) -> Iterator[None]:
    """Make the workspace for `target` and keep other runs out of it.

    The system drops the lock of a killed process, so whatever the workspace holds on entry is
    abandoned. On exit it goes if it is empty, and so do the empty folders made on the way to it.
    """
    if workspace.is_symlink():  # Clearing it would empty the folder that it points at.
        raise OutputError(f"{workspace} is a link, where mmwgis needs a folder. Remove it.")
    missing = [folder for folder in workspace.parents if not folder.exists()]
    lock = FileLock(workspace / _LOCK)
    try:
        _acquire(lock, target)
        try:
            yield
        finally:
            # Since 3.24, filelock lets nobody hold a deleted file. On Windows it does the deleting.
            with suppress(OSError):
                (workspace / _LOCK).unlink()
            lock.release()
    finally:
        for folder in (workspace, *missing):
            with suppress(OSError):
                folder.rmdir()


def clear(workspace: Path) -> None:
    """Delete everything in a held workspace but its lock."""
    for entry in workspace.iterdir():
        if entry.is_dir():
            shutil.rmtree(entry, ignore_errors=True)
        elif entry.name != _LOCK:
            entry.unlink()


def _acquire(lock: BaseFileLock, target: Path) -> None:
    if _try_lock(lock):
        return
    note(f"Waiting for another mmwgis run that is writing {target}")
    deadline = time.monotonic() + PATIENCE_S
    while not _try_lock(lock):
        if time.monotonic() > deadline:
            raise OutputError(
                f"Another mmwgis run is writing {target}. Let it finish, or write elsewhere."
            )
        time.sleep(0.05)


def _try_lock(lock: BaseFileLock) -> bool:
    try:
        lock.acquire(blocking=False)
    except (Timeout, FileNotFoundError):  # Or the other run has just removed the workspace.
        return False
    except OSError as error:  # A file system without locks is no reason to refuse.
        if error.errno not in (errno.ENOLCK, errno.ENOTSUP):
            raise
    return True
