"""Exchange a folder's old files for staged ones, in a way that can always be rolled back.

Files move one by one, because the folder itself may be the working directory or a mount point,
or hold other people's files.

    folder/                   1. the journal lists what will come in
        .mmwgis-work/         2. what leaves moves to old/
            journal.json      3. what comes moves out of new/
            new/              4. the journal is deleted: only now does the swap count
            old/
"""

import os
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from mmwgis.export.safety.records import MANIFEST, is_unchanged, read_manifest, write_manifest
from mmwgis.export.safety.workspace import WORKSPACE, clear

_JOURNAL = f"{WORKSPACE}/journal.json"
_OLD = f"{WORKSPACE}/old"
NEW = f"{WORKSPACE}/new"

_SIDECAR_ENDINGS = {".gpkg": ("-wal", "-shm", "-journal", ".aux.xml"), ".tif": (".aux.xml", ".ovr")}
_MARKERS = ("summary.json", "scenario.toml", MANIFEST)
"""These leave first and come last, so that nothing takes a half-swapped folder for a result."""


def sidecars(name: str) -> list[str]:
    """Return what a GIS may leave beside a file, and would wrongly apply to its successor."""
    return [name + ending for ending in _SIDECAR_ENDINGS.get(Path(name).suffix.lower(), ())]


def files_under(folder: Path) -> list[str]:
    """Return the relative paths of all files and links in a folder."""
    found = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return sorted(path.relative_to(folder).as_posix() for path in found)


def swap(folder: Path, coming: Mapping[str, str], leaving: Iterable[str]) -> None:
    """Move `leaving` out and the staged files, given with their fingerprints, in.

    If this raises, `recover` restores the folder.
    """
    names = {*coming, *leaving}
    names.update(*map(sidecars, names))
    going = [name for name in names if (folder / name).is_symlink() or (folder / name).is_file()]
    with signals_held():
        write_manifest(folder / _JOURNAL, coming)
        for name in sorted(going, key=lambda name: name not in _MARKERS):
            _move(folder / name, folder / _OLD / name)
        for name in sorted(coming, key=lambda name: name in _MARKERS):
            _move(folder / NEW / name, folder / name)
        (folder / _JOURNAL).unlink()
        _prune(folder, going)


def was_cut_short(folder: Path) -> bool:
    """Tell whether a swap has begun and not ended."""
    return os.path.isfile(folder / _JOURNAL)  # noqa: PTH113  It takes any name without an error.


def recover(folder: Path) -> None:
    """Roll back a swap that did not finish, if there is one, and empty the workspace."""
    with signals_held():
        if was_cut_short(folder):
            _roll_back(folder)
        clear(folder / WORKSPACE)


def _roll_back(folder: Path) -> None:
    """Restore the old files. This may itself be cut short and repeated."""
    coming = read_manifest(folder / _JOURNAL)
    for name in sorted(coming, key=lambda name: name not in _MARKERS):
        if not (folder / NEW / name).exists() and is_unchanged(folder / name, coming[name]):
            _move(folder / name, folder / NEW / name)
    _prune(folder, coming)
    for name in sorted(files_under(folder / _OLD), key=lambda name: name in _MARKERS):
        if not os.path.lexists(folder / name):
            _move(folder / _OLD / name, folder / name)
    (folder / _JOURNAL).unlink()


def _move(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    source.replace(destination)


def _prune(folder: Path, names: Iterable[str]) -> None:
    """Delete the subfolders that are empty now that the named files have gone."""
    parents = {parent for name in names for parent in Path(name).parents[:-1]}
    for parent in sorted(parents, reverse=True):
        with suppress(OSError):
            (folder / parent).rmdir()


@contextmanager
def signals_held() -> Iterator[None]:
    """Put off Ctrl-C and requests to terminate until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    known = [getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP")]
    handlers = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in known
        if number is not None and signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for signalled in caught:
            signal.raise_signal(signalled)
