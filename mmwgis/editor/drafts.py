"""Unsaved work, kept in the user's state folder after every edit.

Each editor has a file of its own, named after the area and locked while the editor lives. So a
file that nobody has locked was left by one that ended, and is offered to the next.
"""

import hashlib
import json
import secrets
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock
from platformdirs import user_state_path
from pydantic import TypeAdapter

from mmwgis.editor.session import Stations
from mmwgis.geometry.site import Site

_STATIONS = TypeAdapter(Stations)


class Draft(NamedTuple):
    """The stations that an earlier editor left, and when, in seconds since 1970."""

    file: Path
    time: float
    stations: Stations


class Drafts:
    """One editor's draft, and those that others left on the same area."""

    def __init__(self, site: Site) -> None:
        self._folder = user_state_path("mmwgis", appauthor=False) / "drafts"
        self._area = hashlib.sha256(site.area.wkb).hexdigest()[:16]
        self._file = self._folder / f"{self._area}-{secrets.token_hex(4)}.json"
        self._lock = _lock_of(self._file)

    def keep(self, stations: Stations) -> None:
        """Store these as the unsaved work, whole or not at all."""
        self._folder.mkdir(parents=True, exist_ok=True)
        if not self._lock.is_locked:
            self._lock.acquire()
        new = self._file.with_suffix(".new")
        new.write_text(json.dumps([station._asdict() for station in stations]), encoding="utf-8")
        new.replace(self._file)

    def clear(self) -> None:
        """Forget the unsaved work, of which there is none now."""
        self.close()
        discard(self._file)

    def close(self) -> None:
        """Leave any unsaved work to the next editor."""
        self._lock.release()

    def left(self) -> Draft | None:
        """Return the latest draft of an editor that has ended."""
        drafts = []
        for file in set(self._folder.glob(f"{self._area}-*.json")) - {self._file}:
            with suppress(OSError, ValueError, TypeError), _lock_of(file):
                stations = _STATIONS.validate_json(file.read_bytes())
                drafts += [Draft(file, file.stat().st_mtime, stations)] * bool(stations)
        return max(drafts, key=lambda draft: draft.time, default=None)


def discard(file: Path) -> None:
    """Delete a draft."""
    file.unlink(missing_ok=True)
    with suppress(OSError):
        file.with_suffix(".lock").unlink()


def _lock_of(file: Path) -> FileLock:
    return FileLock(file.with_suffix(".lock"), timeout=0, thread_local=False)
