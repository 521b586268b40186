"""Where an editor saves. It never saves over other edits without keeping them."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from mmwgis._report import note
from mmwgis.editor.drafts import claim
from mmwgis.errors import OutputError
from mmwgis.scenario.settings import Scenario
from mmwgis.simulation.outcome import Outcome
from mmwgis.stored.folder import STATION_TABLES, ResultFolder
from mmwgis.stored.saving import save


@contextmanager
def claimed(folder: Path, start: Path | None, *, or_another: bool) -> Iterator[Path]:
    """Yield a folder that no other editor saves in.

    With `or_another`, that is the first of `NAME-edit`, `NAME-2-edit` … that holds no result
    either, unless it is the one to `start` from.
    """
    stem = folder.name.removesuffix("-edit")
    for one in (folder.with_name(f"{stem}-{n}-edit") if n > 1 else folder for n in count(1)):
        stored = ResultFolder(one)
        if or_another and stored.is_result and not stored.is_at(start):
            if one == folder:
                note(f"{folder} holds earlier edits. To go on from those: mmwgis edit {folder}")
        elif lock := claim(stored.path):
            try:
                yield one
            finally:
                lock.release()
            return
        elif not or_another:
            raise OutputError(f"Another editor saves in {folder}. Use its page, or another -o.")


def holds_edits_of(stored: ResultFolder, scenario: Scenario, origin: str) -> bool:
    """Tell whether a folder holds what an editor or a hand has made of this very start."""
    if not stored.is_result:
        return False
    if stored.edited_from:
        return stored.edited_from == origin
    now, then = scenario.site, stored.as_run.site
    is_here = (now.center, now.size_m, now.area) == (then.center, then.size_m, then.area)
    is_lattice = scenario.stations.file is None
    return is_here and is_lattice and _has_own_stations(stored) and "plan" not in stored.summary


def _has_own_stations(stored: ResultFolder) -> bool:
    return stored.as_run.stations.file is not None or any(map(stored.is_touched, STATION_TABLES))


class Target:
    """An editor's folder.

    Attributes:
        folder: Where Save writes.
        source: What the editor started from, as its drafts name it.
    """

    def __init__(
        self,
        folder: Path,
        source: str = "",
        origin: str = "",
        *,
        in_place: bool = False,
        force: bool = False,
    ) -> None:
        """`origin` is the start in words that a result may hold. `in_place`: that is the folder."""
        self.folder, self.source, self._force = folder, source, force
        stored = ResultFolder(folder)
        self._origin = (in_place and stored.edited_from) or origin
        self._seen = stored.manifest
        self._keep: bool | None = (
            None if in_place else (stored.is_result and _has_own_stations(stored)) or None
        )

    def save(self, outcome: Outcome) -> str:
        """Save a result, and return what to tell the user."""
        keep = ResultFolder(self.folder).manifest != self._seen or self._keep
        kept = save(
            outcome, self.folder, force=self._force, edited_from=self._origin, keep_earlier=keep
        )
        self._seen, self._keep = ResultFolder(self.folder).manifest, False
        return f"Saved in {self.folder}." + (f" What it held is in {kept}." if kept else "")
