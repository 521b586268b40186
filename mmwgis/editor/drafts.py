"""Unsaved work, kept in the user's state folder after every edit.

Each editor has a file of its own, named after the area and locked while the editor lives. So a
file that nobody has locked was left by one that ended, and is offered to the next. Beside it
lies a note of the plan that it belongs to.
"""

import hashlib
import json
import os
import secrets
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout
from platformdirs import user_state_path
from pydantic import TypeAdapter

from mmwgis.editor.session import Stations
from mmwgis.editor.stations import to_table
from mmwgis.export.tables import write_points
from mmwgis.geometry.site import Site

_STATIONS = TypeAdapter(Stations)


class Draft(NamedTuple):
    """The stations that an earlier editor left, and when, in seconds since 1970.

    Attributes:
        plan: What that editor started from, and where it saved. It may be unknown.
        is_own: Whether this editor has either in common with it.
    """

    file: Path
    time: float
    stations: Stations
    plan: list[str]
    is_own: bool


class Drafts:
    """One editor's draft, and those that others left on the same area."""

    def __init__(self, site: Site, source: str, folder: Path) -> None:
        self._folder, self._plan = _state_folder("drafts"), [source, str(folder.resolve())]
        self._site, self._area = site, _short_digest(site.area.wkb)
        self._file = self._folder / f"{self._area}-{secrets.token_hex(4)}.json"
        self._lock, self._passed = _lock_of(self._file), {self._file}

    def keep(self, stations: Stations) -> None:
        """Store these as the unsaved work, whole or not at all."""
        self._folder.mkdir(parents=True, exist_ok=True)
        if not self._lock.is_locked:
            self._lock.acquire()
            self._file.with_suffix(".plan").write_text(json.dumps(self._plan), encoding="utf-8")
        new = self._file.with_suffix(".new")
        new.write_text(json.dumps([station._asdict() for station in stations]), encoding="utf-8")
        new.replace(self._file)

    def clear(self) -> None:
        """Forget the unsaved work, of which there is none now."""
        self.close()
        _delete(self._file)

    def close(self) -> None:
        """Leave any unsaved work to the next editor."""
        self._lock.release()

    def left(self) -> Draft | None:
        """Return the latest draft of an editor that has ended; one of this plan if there is one."""
        drafts = []
        for file in set(self._folder.glob(f"{self._area}-*.json")) - self._passed:
            with suppress(OSError, ValueError, TypeError), _lock_of(file):
                stations, about = (
                    _STATIONS.validate_json(file.read_bytes()),
                    file.with_suffix(".plan"),
                )
                plan = json.loads(about.read_bytes()) if about.exists() else []
                is_own = not plan or not {*plan}.isdisjoint(self._plan)
                drafts += [Draft(file, file.stat().st_mtime, stations, plan, is_own)] * bool(
                    stations
                )
        return max(drafts, key=lambda draft: (draft.is_own, draft.time), default=None)

    def put_aside(self, draft: Draft) -> Path | None:
        """Offer a draft no more. This plan's becomes a table of stations, which is returned."""
        self._passed.add(draft.file)
        if not draft.is_own:  # Its own plan's next editor still offers it.
            return None
        table = _state_folder("discarded") / f"{draft.file.stem}.csv"
        table.parent.mkdir(exist_ok=True)
        on = [station.on for station in draft.stations]
        write_points(to_table(draft.stations, self._site).assign(on=on), table)
        _delete(draft.file)
        return table


def claim(folder: Path) -> FileLock | None:
    """Return the lock that makes an editor the only one to save in a folder; None if taken."""
    lock = _lock_of(_state_folder("editors") / _short_digest(os.fsencode(folder.resolve())))
    try:
        lock.acquire()
    except Timeout:
        return None
    except OSError:  # Without a state folder, Save still sets another editor's work aside.
        pass
    return lock


def _state_folder(name: str) -> Path:
    return user_state_path("mmwgis", appauthor=False) / name


def _short_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _delete(file: Path) -> None:
    file.unlink(missing_ok=True)
    for suffix in (".plan", ".lock"):
        with suppress(OSError):
            file.with_suffix(suffix).unlink()


def _lock_of(file: Path) -> FileLock:
    return FileLock(file.with_suffix(".lock"), timeout=0, thread_local=False)
