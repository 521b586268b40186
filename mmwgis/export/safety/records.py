"""Fingerprints of what mmwgis wrote: a manifest in a folder, and a mark for a single file."""

import hashlib
import json
import shutil
import sqlite3
import tempfile
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path, PureWindowsPath

from platformdirs import user_state_path

from mmwgis.errors import OutputError

MANIFEST = ".mmwgis.json"
FORMAT_VERSION = 1
FIGURES_VERSION = 1
"""That of `summary.json` and its like."""
_SMALLEST_PAGE_BYTES = 512
_HOUSEKEEPING_TABLES = ("sqlite_", "rtree_", "gpkg_")
_METADATA_TABLE = "gpkg_metadata"


def read_manifest(file: Path) -> dict[str, str]:
    """Return fingerprints by relative path. A missing or damaged manifest vouches for nothing.

    Raises:
        OutputError: A later format, whose folder may be laid out in another way.
    """
    try:
        content = json.loads(file.read_bytes())
        if content["format_version"] > FORMAT_VERSION:
            raise OutputError(
                f"{file.parent} was written by a newer mmwgis (folder format "
                f"{content['format_version']}). Upgrade mmwgis, or choose another folder."
            )
        return {name: mark for name, mark in content["files"].items() if _stays_inside(name)}
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def write_manifest(file: Path, fingerprints: Mapping[str, str]) -> None:
    """Store fingerprints by relative path."""
    content = {"format_version": FORMAT_VERSION, "files": dict(sorted(fingerprints.items()))}
    file.write_bytes(json.dumps(content, indent=2).encode() + b"\n")


def is_unchanged(file: Path, recorded: str | None) -> bool:
    """Return whether `file` is a plain file with the recorded fingerprint."""
    if recorded is None or file.is_symlink() or not file.is_file():
        return False
    return fingerprint(file) == recorded


def mark_written(file: Path) -> None:
    """Remember that mmwgis wrote a file of this name and content.

    The mark goes to the user's state folder, to leave nothing beside the file. Where it cannot
    be stored, the only cost is that replacing the file takes `--force`.
    """
    with suppress(OSError, RuntimeError):
        mark = _mark_of(file)
        mark.parent.mkdir(parents=True, exist_ok=True)
        mark.touch()


def was_written(file: Path) -> bool:
    """Return whether mmwgis wrote a file of this name and content."""
    with suppress(OSError, RuntimeError):
        return _mark_of(file).exists()
    return False


def _mark_of(file: Path) -> Path:
    key = hashlib.sha256(ascii((file.name, fingerprint(file))).encode()).hexdigest()
    return user_state_path("mmwgis", appauthor=False) / "written" / key


def _stays_inside(name: str) -> bool:
    """Folders are passed around, so their manifests must not name files elsewhere."""
    path = PureWindowsPath(name)  # Knows both separators, and drives.
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def fingerprint(file: Path) -> str:
    """Return the SHA-256 of a file's bytes, or of a GeoPackage's rows.

    QGIS rewrites the header of a GeoPackage that it merely opens, and keeps saved edits in a
    `-wal` file until it closes it. So there the bytes tell neither way.
    """
    if file.suffix.lower() == ".gpkg" and file.stat().st_size % _SMALLEST_PAGE_BYTES == 0:
        with suppress(sqlite3.DatabaseError):
            return f"rows:{_geopackage_digest(file)}"
    with file.open("rb") as stream:
        return f"bytes:{hashlib.file_digest(stream, 'sha256').hexdigest()}"


def _geopackage_digest(file: Path) -> str:
    logs = [file.with_name(file.name + ending) for ending in ("-wal", "-journal")]
    logs = [log for log in logs if log.is_file() and log.stat().st_size]
    if not logs:
        # Immutable, so that SQLite takes no lock and leaves no file beside it.
        path = file.absolute().as_uri().removeprefix("file:")
        return _rows_digest(f"file:{path if path.startswith('///') else '//' + path}?immutable=1")
    with tempfile.TemporaryDirectory() as scratch:
        for part in (file, *logs):
            shutil.copyfile(part, Path(scratch, part.name))
        return _rows_digest(Path(scratch, file.name).as_uri())


def _rows_digest(uri: str) -> str:
    digest = hashlib.sha256()
    with closing(sqlite3.connect(uri, uri=True)) as database:
        database.text_factory = bytes
        tables = database.execute(
            "SELECT name, sql FROM sqlite_master WHERE type IN ('table', 'view') ORDER BY name"
        ).fetchall()
        for raw_name, definition in tables:
            name = raw_name.decode(errors="replace")
            if name.startswith(_HOUSEKEEPING_TABLES) and name != _METADATA_TABLE:
                continue
            digest.update(definition)
            quoted = name.replace('"', '""')
            cursor = database.execute(f'SELECT * FROM "{quoted}"')
            while rows := cursor.fetchmany(1000):
                digest.update(repr(rows).encode())
    return digest.hexdigest()
