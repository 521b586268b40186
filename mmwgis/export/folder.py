"""Write a folder or a single file whole or not at all, and never over someone else's work."""

import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

from mmwgis._report import note
from mmwgis._threads import thread_map
from mmwgis.errors import OutputError
from mmwgis.export.safety import records, swap
from mmwgis.export.safety.gdal import gdal_safe_folder, gdal_safe_name
from mmwgis.export.safety.records import MANIFEST, fingerprint
from mmwgis.export.safety.workspace import WORKSPACE, clear, holding

Manifest = Mapping[str, str]
"""Fingerprints by relative path."""

EARLIER = "earlier"

_KINDS = {"scenario.toml": "run", "study.json": "study"}
_EDITED = "edited"
_TURN = ".mmwgis-turn"
_NAMES_SHOWN = 4
_FLUSHES_AT_ONCE = 8
"""A disk takes several in the time of one."""
_WINDOWS_IN_USE = (32, 33)
_FULL = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))


class Successor:
    """How a result takes the place of an earlier one. This one knows none of their files."""

    def is_record(self, name: str) -> bool:  # noqa: ARG002
        """Tell whether the new result carries on what it read from a file of the earlier one."""
        return False

    def keep(self, earlier: Manifest, coming: Manifest) -> Iterable[str]:  # noqa: ARG002
        """Save what must not be lost, and return the earlier files that stay part of the result."""
        return ()


@contextmanager
def writing_folder(
    folder: str | Path,
    *,
    force: bool = False,
    read: Collection[Path] = (),
    successor: Successor | None = None,
) -> Iterator[Path]:
    """Yield an empty staging folder, whose files replace the result in `folder` at the end.

    Unchanged files of the earlier result go. All other files stay, and if one is in the way,
    nothing is replaced unless `force` is set. If the block raises, `folder` stays as it was.
    No file that was `read` is ever destroyed: it stays, or a copy does, or nothing is replaced.

    Raises:
        OutputError: A file is in the way, or the system refused.
    """
    folder, successor = Path(folder).expanduser(), successor or Successor()
    with _explained(folder), held(folder) as real:
        staging = real / swap.NEW
        staging.mkdir()
        with gdal_safe_folder(staging) as reachable:
            yield reachable
        names = list(swap.files_under(staging))
        marks = thread_map(
            _flushed_fingerprint, [staging / name for name in names], _FLUSHES_AT_ONCE
        )
        coming, earlier = (
            dict(zip(names, marks, strict=True)),
            records.read_manifest(real / MANIFEST),
        )
        edited, inputs = _read_from(real, read, earlier, successor)
        blocking = _refuse_conflicts(folder, coming, earlier | edited, inputs, force=force)
        staying = {name: earlier[name] for name in successor.keep(earlier, coming)}
        if edited:
            place = keep_copies(folder, _EDITED, edited)
            note(f"Kept your edited {_listed(list(edited))} in {place}.")
        if replaced := [name for name in inputs & {*coming} if coming[name] != earlier.get(name)]:
            place = keep_copies(folder, EARLIER, replaced)
            note(f"Kept {_listed(replaced)}, which this run read, in {place}.")
        records.write_manifest(staging / MANIFEST, staying | coming)
        leaving = blocking + _stale(folder, {*coming, *staying, *inputs}, earlier | edited)
        swap.swap(real, coming | {MANIFEST: _flushed_fingerprint(staging / MANIFEST)}, leaving)


def check_folder(
    folder: str | Path,
    names: Iterable[str] = (),
    *,
    force: bool = False,
    read: Collection[Path] = (),
    successor: Successor | None = None,
) -> None:
    """Raise now what `writing_folder` would raise after the work, given the files it will get.

    A name that ends in `/` stands for the earlier result's files there.
    """
    folder = Path(folder).expanduser()
    with _explained(folder), held(folder) as real:
        earlier, names = records.read_manifest(real / MANIFEST), list(names)
        files = {*among(earlier, names), *(name for name in names if not name.endswith("/"))}
        edited, inputs = _read_from(real, read, earlier, successor or Successor())
        _refuse_conflicts(folder, files, earlier | edited, inputs, force=force)


def among(files: Iterable[str], names: Collection[str]) -> list[str]:
    """Return the files that have these names, or lie in those of them that end in `/`."""
    subfolders = tuple(name for name in names if name.endswith("/"))
    return [file for file in files if file in names or file.startswith(subfolders)]


@contextmanager
def taking_turn(folder: Path) -> Iterator[None]:
    """Keep other commands out of a folder while work that can be resumed is kept in it."""
    with ExitStack() as stack:
        with _explained(folder):
            real = _resolved(folder.expanduser())
            _nearest_folder(real)
            stack.enter_context(holding(real / _TURN, folder))
        yield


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


def check_file(file: str | Path, *, force: bool = False, read: Collection[Path] = ()) -> None:
    """Raise now what `writing_file` would raise after the work. Refuse a file that is `read`."""
    file = Path(file).expanduser()
    with _explained(file):
        if file.exists() and not file.is_file():
            kind = "a folder" if file.is_dir() else "not a plain file"
            raise OutputError(f"{file} is {kind}. Give the name of a file to write.")
        real = _resolved(file)
        if real.exists() and real in map(_resolved, read):
            raise OutputError(f"{file} is an input of this command. Choose another name to write.")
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
def held(folder: Path) -> Iterator[Path]:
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


def _read_from(
    folder: Path, read: Collection[Path], earlier: Manifest, successor: Successor
) -> tuple[dict[str, str], set[str]]:
    """Return the records that were read and had been edited, and the other files that were read."""
    places = {
        place for file in read for place in (file.parent.resolve() / file.name, file.resolve())
    }
    names = {
        f.relative_to(folder).as_posix() for f in places if folder in f.parents and f.is_file()
    }
    ours = {name for name in names if name in earlier and successor.is_record(name)}
    now = {name: fingerprint(folder / name) for name in sorted(ours)}
    return {name: mark for name, mark in now.items() if mark != earlier[name]}, names - ours


def keep_copies(folder: Path, subfolder: str, names: Iterable[str]) -> Path:
    """Copy files to the next free `subfolder/1`, `subfolder/2` …, and return that."""
    places = (folder / subfolder / str(number) for number in count(1))
    place = next(place for place in places if not place.exists())
    for name in names:
        for part in filter(lambda part: (folder / part).is_file(), (name, *swap.sidecars(name))):
            (place / part).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(folder / part, place / part)
    return place


def _refuse_conflicts(
    folder: Path, names: Iterable[str], earlier: Manifest, inputs: set[str], *, force: bool
) -> list[str]:
    """Return what is in the way of `names` and not ours. Unless forced, that must be nothing."""
    names = set(names)
    _refuse_other_kind(folder, names, earlier, inputs, force=force)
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
    if read := sorted(inputs.intersection(blocking)):
        raise OutputError(
            f"Writing to {folder} would overwrite {_listed(read)}, which this command reads. "
            "Choose another folder, or give that file another name."
        )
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


def _refuse_other_kind(
    folder: Path, names: set[str], earlier: Manifest, inputs: set[str], *, force: bool
) -> None:
    """A result replaces the earlier one, which nobody expects of a run and a study."""
    for mark, kind in _KINDS.items():
        if mark in earlier and mark not in names and (folder / mark).exists():
            if mark in inputs:
                raise OutputError(
                    f"{folder} holds a {kind} that this reads. Choose another folder."
                )
            if not force:
                raise OutputError(
                    f"{folder} holds a {kind}, which this would delete. "
                    f"Choose another folder, or replace the {kind} with --force."
                )


def _stale(folder: Path, coming: set[str], earlier: Manifest) -> list[str]:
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
