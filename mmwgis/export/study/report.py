"""Every figure and table of a study, and the HTML page that holds them all and needs no network."""

from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path

from matplotlib.figure import Figure

from mmwgis._wording import counted, scheme_label
from mmwgis.allocation.schemes import SCHEMES
from mmwgis.export.figures.maps import schemes_figure
from mmwgis.export.figures.panels import BaseMap
from mmwgis.export.markup import render
from mmwgis.export.study import tables
from mmwgis.export.study.cases import conditions, file_stems
from mmwgis.export.study.charts import BY_SCHEME, charts
from mmwgis.export.study.plots import chart_figure, credit, site_title
from mmwgis.export.study.setup_figures import layout_figure, model_figure, pattern_figure
from mmwgis.radio.losses import caveat
from mmwgis.simulation.outcome import Outcome
from mmwgis.simulation.rasters import ALLOCATED, ONE_MORE_USER
from mmwgis.studies.sweep import StudyOutcome

SET_UP = "Set-up"
Picture = tuple[bytes, tuple[int, int]]
"""WebP, and its width and height."""

_MOST_ROWS_LISTED = 2000


@dataclass(frozen=True)
class Item:
    """A figure, or a table that is drawn as one too. `name` is the stem of its files."""

    name: str
    section: str
    title: str
    caption: str
    draw: Callable[[], Figure]
    table: tables.Table | None = None


def report_items(outcome: StudyOutcome) -> list[Item]:
    """Return what this study has the cases for. Nothing is drawn yet."""
    plotted = [
        Item(one.name, one.section, one.title, one.caption, partial(chart_figure, outcome, one))
        for one in charts(outcome)
    ]
    first = [item for item in plotted if item.section == BY_SCHEME]
    return [*_set_up(outcome), *first, *_heatmaps(outcome), *plotted[len(first) :]]


def baseline_words(outcome: StudyOutcome, site: str) -> str:
    """Return what a site's baseline is."""
    case = outcome.cases.loc[outcome.baselines[site][0]]
    return conditions(case.drop(["site", "mac"]).to_dict(), outcome.cases)


def _set_up(outcome: StudyOutcome) -> Iterator[Item]:
    for page, sites in enumerate(_side_by_side(outcome), 1):
        yield Item(
            f"sites-{page}" if page > 1 else "sites", SET_UP, "Site layout",
            "The baseline's stations and its first drop. All buildings shown block and reflect.",
            partial(layout_figure, outcome, sites),
        )  # fmt: skip
    yield _drawn(tables.parameter_table(outcome))
    caption = "Gain around the horizon. No antenna falls under −40 dBi."
    yield Item("patterns", SET_UP, "Antenna patterns", caption, partial(pattern_figure, outcome))
    yield _drawn(tables.antenna_table(outcome))
    yield _drawn(tables.budget_table(outcome))
    if outcome.is_the_papers:
        yield Item("link_model", SET_UP, "The link model", "A sketch, not to scale.", model_figure)


def _side_by_side(outcome: StudyOutcome) -> Iterator[list[str]]:
    """Yield the sites in twos where they are of one size, since a figure has one scale bar."""

    def size_m(site: str) -> tuple[int, int]:
        west, south, east, north = outcome.examples[site].site.extent.bounds
        return round(east - west), round(north - south)

    for _, group in groupby(outcome.study.sites, size_m):
        sites = list(group)
        yield from (sites[first : first + 2] for first in range(0, len(sites), 2))


def _drawn(table: tables.Table) -> Item:
    draw = partial(tables.table_figure, table)
    return Item(table.name, SET_UP, table.title, table.caption, draw, table)


def _heatmaps(outcome: StudyOutcome) -> Iterator[Item]:
    for site, stem in file_stems(outcome.study.sites).items():
        example, title = outcome.examples[site], site_title(outcome, site)
        drop = f"The first drop, with {baseline_words(outcome, site).replace(' · ', ', ')}."
        if example.rasters:
            yield Item(
                f"one_more_user_{stem}", BY_SCHEME, f"Heatmaps cell by cell: {title}", drop,
                partial(_heatmap_figure, example, ONE_MORE_USER),
            )  # fmt: skip
        yield Item(
            f"heatmaps_{stem}", BY_SCHEME, f"Heatmaps as allocated, and links: {title}", drop,
            partial(_heatmap_figure, example, ALLOCATED),
        )  # fmt: skip


def _heatmap_figure(example: Outcome, group: str) -> Figure:
    return schemes_figure(BaseMap(example), group)


def write_report(
    outcome: StudyOutcome, items: Sequence[Item], pictures: Mapping[str, Picture], file: Path
) -> None:
    """Write the report. `pictures` has each item that is no table, by its name."""
    study, drops = outcome.study, int(outcome.summary["drops"].max())
    counts = {"site": len(study.sites), "case": len(study.cases), "drop": drops}
    comparisons = len(outcome.differences)
    html = render(
        "study/report.html",
        title=study.title,
        size=" · ".join(counted(count, noun) for noun, count in counts.items()),
        drops=drops,
        caveats=list(dict.fromkeys(caveat(case.scenario) for case in study.cases)),
        schemes={
            scheme_label(mac): one.about
            for mac, one in SCHEMES.items()
            if mac in {*outcome.cases["mac"]}
        },
        warnings=outcome.warnings,
        headlines=[tables.headline_table(outcome, site) for site in study.sites],
        comparisons=comparisons,
        differences=tables.difference_tables(outcome) if comparisons <= _MOST_ROWS_LISTED else [],
        sections=[(name, list(group)) for name, group in groupby(items, lambda e: e.section)],
        pictures={
            name: (b64encode(data).decode(), size) for name, (data, size) in pictures.items()
        },
        cases=tables.case_table(outcome) if len(study.cases) <= _MOST_ROWS_LISTED else None,
        credit=credit(outcome, list(study.sites)),
        version=outcome.version,
    )
    file.write_bytes(html.encode())
