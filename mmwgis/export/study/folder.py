"""Write everything that a study gives into its folder."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from pandas import DataFrame

from mmwgis._report import progress
from mmwgis.export.folder import check_folder, writing_folder
from mmwgis.export.study.exhibits import Exhibit, exhibits
from mmwgis.export.study.report import Picture, write_report
from mmwgis.export.study.sheet import for_screen, print_style, save_for_print
from mmwgis.export.summary import write_json
from mmwgis.export.tables import write_csv
from mmwgis.scenario.section import nested
from mmwgis.scenario.settings import Scenario
from mmwgis.scenario.study import plain_settings
from mmwgis.studies.sweep import StudyOutcome

_ALWAYS_WRITTEN = (
    "results.csv", "summary.csv", "users.parquet", "study.json", "report.html", "figures/",
    "figures/schemes.png", "figures/schemes.pdf",
)  # fmt: skip
_DECIMALS = 6
_OF_MACHINE = ("compute.", "map.", "fetch.")


def check_writable(folder: Path, *, force: bool = False) -> None:
    """Raise now what `write_study` would raise after the work."""
    check_folder(folder, _ALWAYS_WRITTEN, force=force)


def write_study(findings: StudyOutcome, folder: Path, *, force: bool = False) -> None:
    """Write a study's files, all or none, in place of an earlier result.

    Raises:
        OutputError: A file is in the way, or the system refused. The folder is as it was.
    """
    check_writable(folder, force=force)
    with writing_folder(folder, force=force) as staging:
        for name, table in (("results", findings.results), ("summary", findings.summary)):
            write_csv(_rounded(table, findings), staging / f"{name}.csv")
        findings.users.to_parquet(staging / "users.parquet", index=False, compression="zstd")
        write_json(_record(findings), staging / "study.json")
        shown = exhibits(findings)
        pictures = _write_figures(shown, staging / "figures")
        write_report(findings, shown, pictures, staging / "report.html")


def _write_figures(shown: list[Exhibit], folder: Path) -> dict[str, Picture]:
    """Write each figure for print, and return the report's lighter copies."""
    folder.mkdir()
    copies: dict[str, Future[Picture]] = {}
    # Drawing holds the GIL, and shrinking does not.
    with progress("Drawing figures", len(shown)) as advance, ThreadPoolExecutor(1) as pool:
        for exhibit in shown:
            with print_style():
                save_for_print(exhibit.draw(), folder / exhibit.name)
            if exhibit.table is None:
                copies[exhibit.name] = pool.submit(for_screen, folder / f"{exhibit.name}.png")
            advance()
    return {name: copy.result() for name, copy in copies.items()}


def _rounded(table: DataFrame, findings: StudyOutcome) -> DataFrame:
    measures = table.columns.difference(findings.cases.columns)
    return table.round(dict.fromkeys(measures, _DECIMALS))


def _record(findings: StudyOutcome) -> dict[str, Any]:
    study = findings.study
    sites = {
        site: {
            **{name: example.summary[name] for name in ("site", "buildings", "area")},
            "baseline_cases": findings.baselines[site],
            "settings": _settings(study.sites[site]),
        }
        for site, example in findings.examples.items()
    }
    return {
        "mmwgis": findings.version,
        "title": study.title,
        "drops": study.drops,
        "axes": study.axes,
        "sites": sites,
        "warnings": findings.warnings,
    }


def _settings(scenario: Scenario) -> dict[str, Any]:
    """Return the settings that decide results, with files by their names alone."""

    def short(value: Any) -> Any:
        if isinstance(value, tuple):
            return list(map(short, value))
        return value.name if isinstance(value, Path) else value

    values = plain_settings(scenario).items()
    return nested({key: short(one) for key, one in values if not key.startswith(_OF_MACHINE)})
