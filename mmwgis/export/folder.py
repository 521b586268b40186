"""Write a folder or a single file whole or not at all, and never over someone else's work."""

import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from mmwgis._report import note
from mmwgis._threads import thread_map
from mmwgis.errors import OutputError
from mmwgis.export.safety import records, swap
from mmwgis.export.safety.gdal import gdal_safe_folder, gdal_safe_name
from mmwgis.export.safety.records import MANIFEST, fingerprint
from mmwgis.export.safety.workspace import WORKSPACE, clear, holding

_KINDS = {"scenario.toml": "run", "study.json": "study"}
_EDITED = "edited"
_NAMES_SHOWN = 4
_FLUSHES_AT_ONCE = 8
"""A disk takes several in the time of one."""
_WINDOWS_IN_USE = (32, 33)
_FULL = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))


@contextmanager
def writing_folder(
    folder: str | Path, *, force: bool = False, edited: Iterable[str] = ()
) -> Iterator[Path]:
    """Yield an empty staging folder, whose files replace the result in `folder` at the end.

    Unchanged files of the earlier result go. All other files stay, and if one is in the way,
    nothing is replaced unless `force` is set. If the block raises, `folder` stays as it was.
    The files named in `edited` are replaced even if they were changed, and a copy of each is kept.

    Raises:
        OutputError: A file is in the way, or the system refused.
    """
    folder = Path(folder).expanduser()
    with _explained(folder), _held(folder) as real:
        staging = real / swap.NEW
        staging.mkdir()
        with gdal_safe_folder(staging) as reachable:
            yield reachable
        names = list(swap.files_under(staging))
        marks = thread_map(
            _flushed_fingerprint, [staging / name for name in names], _FLUSHES_AT_ONCE
        )
        coming = dict(zip(names, marks, strict=True))
        records.write_manifest(staging / MANIFEST, coming)
        earlier = records.read_manifest(real / MANIFEST)
        changed = _changed(real, edited, earlier)
        blocking = _refuse_conflicts(folder, coming, earlier | changed, force=force)
        for name in changed:
            _keep_copy(folder, name)
        leaving = blocking + _stale(folder, coming, earlier)
        swap.swap(real, coming | {MANIFEST: _flushed_fingerprint(staging / MANIFEST)}, leaving)


def check_folder(
    folder: str | Path,
    names: Iterable[str] = (),
    *,
    force: bool = False,
    edited: Iterable[str] = (),
) -> None:
    """Raise now what `writing_folder` would raise after the work, given the files it will get.

    Args:
        folder: Where the result is to go.
        names: Relative paths. One that ends in `/` stands for the earlier result's files there.
        force: Whether other people's files may be replaced.
        edited: As for `writing_folder`.
    """
    folder = Path(folder).expanduser()
    with _explained(folder), _held(folder) as real:
        earlier = records.read_manifest(real / MANIFEST)
        names = list(names)
        subfolders = tuple(name for name in names if name.endswith("/"))
        files = {name for name in names if name not in subfolders}
        files.update(name for name in earlier if name.startswith(subfolders))
        _refuse_conflicts(folder, files, earlier | _changed(real, edited, earlier), force=force)


@contextmanager
def writing_file(file: str | Path, *, force: bool = False) -> Iterator[Path]:
    """Yield a path with the same suffix to write to, which replaces `file` at the end.

    Raises:
        OutputError: `file` is not as mmwgis wrote it and `force` is unset, or the system refused.
    """
    file = Path(file).expanduser()
    check_file(file, force=force)
    real = file.resolve()
    workspace = real.with_name(f".{real.name[:50]}{WORKSPACE}")
    with _explained(file), holding(workspace, file):
        try:
            clear(workspace)
            staged = workspace / "new" / gdal_safe_name(file)
            staged.parent.mkdir()
            with gdal_safe_folder(staged.parent) as reachable:
                yield reachable / staged.name
            _flush(staged)
            check_file(file, force=force)
            with swap.signals_held():
                staged.replace(real)
                for name in swap.sidecars(real.name):
                    real.with_name(name).unlink(missing_ok=True)
                records.mark_written(real)
        finally:
            clear(workspace)


def check_file(file: str | Path, *, force: bool = False) -> None:
    """Raise now what `writing_file` would raise after the work."""
    file = Path(file).expanduser()
    with _explained(file):
        if file.exists() and not file.is_file():
            kind = "a folder" if file.is_dir() else "not a plain file"
            raise OutputError(f"{file} is {kind}. Give the name of a file to write.")
        real = _resolved(file)
        if real.exists() and not force and not records.was_written(real):
            raise OutputError(
                f"{file} exists, and mmwgis did not write it or it was changed since. "
                "Choose another name, or replace it with --force."
            )
        tempfile.TemporaryFile(dir=_nearest_folder(real.parent)).close()


def write_text(text: str, file: str | Path, *, force: bool = False) -> None:
    """Write one UTF-8 text file under the rules of `writing_file`."""
    with writing_file(file, force=force) as staged:
        staged.write_bytes(text.encode())


@contextmanager
def _held(folder: Path) -> Iterator[Path]:
    """Yield the folder's real path, locked, and cleared of whatever a killed run left."""
    real = _resolved(folder)
    _nearest_folder(real)
    with holding(real / WORKSPACE, folder):
        swap.recover(real)
        try:
            yield real
        finally:
            swap.recover(real)


def _resolved(path: Path) -> Path:
    try:
        return path.resolve()
    except RuntimeError as error:  # A loop of links, before Python 3.13.
        raise OSError(errno.ELOOP, os.strerror(errno.ELOOP)) from error


def _nearest_folder(folder: Path) -> Path:
    """Return the folder, or else the nearest one above it that exists."""
    nearest = next((path for path in (folder, *folder.parents) if path.exists()), folder)
    if nearest.exists() and not nearest.is_dir():
        raise OutputError(f"{nearest} is a file, where a folder is needed. Choose another name.")
    return nearest


def _changed(folder: Path, names: Iterable[str], earlier: Mapping[str, str]) -> dict[str, str]:
    """Return the fingerprints of those of our files that were changed."""
    now = {n: fingerprint(folder / n) for n in names if n in earlier and (folder / n).is_file()}
    return {name: mark for name, mark in now.items() if mark != earlier[name]}


def _keep_copy(folder: Path, name: str) -> None:
    """Copy an edited file, which may hold notes and layers that the new result does not."""
    places = (folder / _EDITED / str(number) for number in count(1))
    place = next(place for place in places if not (place / name).exists())
    place.mkdir(parents=True, exist_ok=True)
    for part in (name, *swap.sidecars(name)):
        if (folder / part).is_file():
            shutil.copy2(folder / part, place / part)
    note(f"Kept your edited {name} as {place / name}.")


def _refuse_conflicts(
    folder: Path, names: Iterable[str], earlier: Mapping[str, str], *, force: bool
) -> list[str]:
    """Return what is in the way of `names` and not ours. Unless forced, that must be nothing."""
    names = set(names)
    if not force:
        _refuse_other_kind(folder, names, earlier)
    names = names.difference(*map(swap.sidecars, names))
    subfolders = {parent.as_posix() for name in names for parent in Path(name).parents[:-1]}
    taken = {name for name in names if os.path.lexists(folder / name)}
    for name in sorted(taken):
        if (folder / name).is_dir() and not (folder / name).is_symlink():
            raise OutputError(
                f"{folder / name} is a folder, where a file of the result goes. "
                "Move it, or choose another folder for the result."
            )
    taken.update(n for n in subfolders if os.path.lexists(folder / n) and not (folder / n).is_dir())
    blocking = sorted(n for n in taken if not records.is_unchanged(folder / n, earlier.get(n)))
    if blocking and not force:
        changed = [name for name in blocking if name in earlier]
        foreign = [name for name in blocking if name not in earlier]
        causes = [f"{_listed(changed)} (changed since mmwgis wrote it)"] if changed else []
        causes += [f"{_listed(foreign)} (not written by mmwgis)"] if foreign else []
        raise OutputError(
            f"Writing to {folder} would overwrite {' and '.join(causes)}. Choose another folder, "
            "move what you want to keep, or overwrite it with --force."
        )
    return blocking


def _refuse_other_kind(folder: Path, names: set[str], earlier: Mapping[str, str]) -> None:
    """A result replaces the earlier one, which nobody expects of a run and a study."""
    for mark, kind in _KINDS.items():
        if mark in earlier and mark not in names and (folder / mark).exists():
            raise OutputError(
                f"{folder} holds a {kind}, which this would delete. "
                f"Choose another folder, or replace the {kind} with --force."
            )


def _stale(folder: Path, coming: Mapping[str, str], earlier: Mapping[str, str]) -> list[str]:
    """Return the earlier result's unchanged files that have no successor."""
    left = [name for name in earlier if name not in coming and (folder / name).is_file()]
    changed = [name for name in left if not records.is_unchanged(folder / name, earlier[name])]
    if changed:
        note(f"Kept {_listed(changed)} in {folder}: changed by you, and not part of this result")
    return [name for name in left if name not in changed]


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _flushed_fingerprint(file: Path) -> str:
    _flush(file)
    return fingerprint(file)


def _flush(file: Path) -> None:
    """Get a file onto the disk: network drives may report a lack of space only now."""
    with file.open("r+b") as stream:
        try:
            os.fsync(stream.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    """Turn the system's refusals into a message with a remedy."""
    try:
        yield
    except OSError as error:
        raise OutputError(f"Cannot write {target}: {_cause_and_remedy(error)}") from error


def _cause_and_remedy(error: OSError) -> str:
    cause = error.strerror or str(error)
    if error.errno in _FULL:
        return f"{cause}. Nothing was replaced. Free some space, or write to another disk."
    if sys.platform == "win32" and error.winerror in _WINDOWS_IN_USE:
        name = Path(error.filename or "a file").name
        return f"{name} is open in another program, such as QGIS or Excel. Close it and try again."
    return f"{cause}. Nothing was replaced. Choose a writable place with free space."
