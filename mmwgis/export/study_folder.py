"""Write everything that a study gives into its folder, and keep its finished tasks meanwhile."""

import hashlib
import os
import re
from collections.abc import Collection
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
from pandas import DataFrame

from mmwgis._report import progress
from mmwgis.errors import OutputError
from mmwgis.export.folder import check_folder, writing_folder
from mmwgis.export.study.print_layout import for_screen, print_style, save_for_print
from mmwgis.export.study.report import Item, Picture, report_items, write_report
from mmwgis.export.summary import write_json
from mmwgis.export.tables import write_csv
from mmwgis.scenario.section import nested
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.study import plain_settings
from mmwgis.studies.sweep import Checkpoints, StudyOutcome

_ALWAYS_WRITTEN = (
    "results.csv", "summary.csv", "differences.csv", "users.parquet", "study.json", "report.html",
    "figures/", "figures/schemes.png", "figures/schemes.pdf",
)  # fmt: skip
_DECIMALS = 6
_OF_MACHINE = ("compute.", "map.", "fetch.")
RESUME_FOLDER = ".mmwgis-resume"

_OURS = re.compile(r"[0-9a-f]{64}(\.\d+)?")
_CHECKSUM_BYTES = 32


def check_writable(folder: Path, read: Collection[Path], *, force: bool = False) -> None:
    """Raise now what `write_study` would raise after the work."""
    check_folder(folder, _ALWAYS_WRITTEN, force=force, read=read)


def write_study(outcome: StudyOutcome, folder: Path, *, force: bool = False) -> None:
    """Write a study's files, all or none, in place of an earlier result.

    Raises:
        OutputError: A file is in the way, or the system refused. The folder is as it was.
    """
    check_writable(folder, outcome.files, force=force)
    with writing_folder(folder, force=force, read=outcome.files) as staging:
        for name, table in (
            ("results", outcome.results),
            ("summary", outcome.summary),
            ("differences", outcome.differences),
        ):
            write_csv(_rounded(table, outcome), staging / f"{name}.csv")
        outcome.users.to_parquet(staging / "users.parquet", index=False, compression="zstd")
        write_json(_record(outcome), staging / "study.json")
        shown = report_items(outcome)
        pictures = _write_figures(shown, staging / "figures")
        write_report(outcome, shown, pictures, staging / "report.html")


def _write_figures(shown: list[Item], folder: Path) -> dict[str, Picture]:
    """Write each figure for print, and return the report's lighter copies."""
    folder.mkdir()
    copies: dict[str, Future[Picture]] = {}
    # Drawing holds the GIL, and shrinking does not.
    with progress("Drawing figures", len(shown)) as advance, ThreadPoolExecutor(1) as pool:
        for item in shown:
            with print_style():
                save_for_print(item.draw(), folder / item.name)
            if item.table is None:
                copies[item.name] = pool.submit(for_screen, folder / f"{item.name}.png")
            advance()
    return {name: copy.result() for name, copy in copies.items()}


def _rounded(table: DataFrame, outcome: StudyOutcome) -> DataFrame:
    measures = table.columns.difference([*outcome.cases.columns, "reference_value"])
    return table.round(dict.fromkeys(measures, _DECIMALS))


def _record(outcome: StudyOutcome) -> dict[str, Any]:
    study = outcome.study
    sites = {
        site: {
            **{name: example.summary[name] for name in ("site", "buildings", "area")},
            "baseline_cases": outcome.baselines[site],
            "settings": _settings(study.sites[site]),
        }
        for site, example in outcome.examples.items()
    }
    return {
        "mmwgis": outcome.version,
        "title": study.title,
        "drops": study.drops,
        "axes": study.axes,
        "sites": sites,
        "warnings": outcome.warnings,
    }


def _settings(scenario: Scenario) -> dict[str, Any]:
    """Return the settings that decide results, with files by their names alone."""

    def short(value: Any) -> Any:
        if isinstance(value, tuple):
            return list(map(short, value))
        return value.name if isinstance(value, Path) else value

    values = plain_settings(scenario).items()
    return nested({key: short(one) for key, one in values if not key.startswith(_OF_MACHINE)})


class FolderCheckpoints(Checkpoints):
    """A file for each task: a checksum, then Parquet. One that a crash damaged is done again."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.expanduser() / RESUME_FOLDER

    def get(self, key: str) -> pd.DataFrame | None:
        """Return a task's links, if they are there and whole."""
        try:
            stored = (self._folder / key).read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return pd.read_parquet(BytesIO(content)) if checksum == _checksum(key, content) else None

    def put(self, key: str, links: pd.DataFrame) -> None:
        """Keep a task's links."""
        content = links.to_parquet(index=False)
        partial = self._folder / f"{key}.{os.getpid()}"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_checksum(key, content) + content)
            partial.replace(self._folder / key)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            raise OutputError(
                f"Cannot write {self._folder.parent}: {error.strerror}. Nothing was replaced. "
                "Free some space there or mend its permissions, and the same command resumes."
            ) from error

    def clear(self) -> None:
        """Delete all tasks, those of abandoned studies too."""
        with suppress(OSError):
            for file in list(self._folder.iterdir()):
                if _OURS.fullmatch(file.name):
                    file.unlink(missing_ok=True)
            self._folder.rmdir()


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
