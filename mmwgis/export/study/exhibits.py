"""Every figure and table of a study, in the order of the report."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby

from matplotlib.figure import Figure

from mmwgis.export.figures.maps import schemes_figure
from mmwgis.export.figures.panels import Backdrop
from mmwgis.export.study import tables
from mmwgis.export.study.charts import BY_SCHEME, charts
from mmwgis.export.study.pictures import layout_figure, pattern_figure
from mmwgis.export.study.plots import chart_figure, site_title
from mmwgis.export.study.sketches import model_figure
from mmwgis.export.study.wording import conditions, file_stems
from mmwgis.simulation.outcome import Outcome
from mmwgis.studies.sweep import StudyOutcome

SET_UP = "Set-up"


@dataclass(frozen=True)
class Exhibit:
    """A figure, or a table that is drawn as one too. `name` is the stem of its files."""

    name: str
    section: str
    title: str
    caption: str
    draw: Callable[[], Figure]
    table: tables.Table | None = None


def exhibits(findings: StudyOutcome) -> list[Exhibit]:
    """Return what this study has the cases for. Nothing is drawn yet."""
    plotted = [
        Exhibit(one.name, one.section, one.title, one.caption, partial(chart_figure, findings, one))
        for one in charts(findings)
    ]
    first = [exhibit for exhibit in plotted if exhibit.section == BY_SCHEME]
    return [*_set_up(findings), *first, *_heatmaps(findings), *plotted[len(first) :]]


def baseline_words(findings: StudyOutcome, site: str) -> str:
    """Return what a site's baseline is."""
    case = findings.cases.loc[findings.baselines[site][0]]
    return conditions(case.drop(["site", "mac"]).to_dict())


def _set_up(findings: StudyOutcome) -> Iterator[Exhibit]:
    for page, sites in enumerate(_side_by_side(findings), 1):
        yield Exhibit(
            f"sites-{page}" if page > 1 else "sites", SET_UP, "Site layout",
            "The baseline's stations and its first drop. All buildings shown block and reflect.",
            partial(layout_figure, findings, sites),
        )  # fmt: skip
    yield _drawn(tables.parameter_table(findings))
    caption = "Gain around the horizon. No antenna falls under −40 dBi."
    yield Exhibit(
        "patterns", SET_UP, "Antenna patterns", caption, partial(pattern_figure, findings)
    )
    yield _drawn(tables.antenna_table(findings))
    yield _drawn(tables.budget_table(findings))
    yield Exhibit("link_model", SET_UP, "The link model", "A sketch, not to scale.", model_figure)


def _side_by_side(findings: StudyOutcome) -> Iterator[list[str]]:
    """Yield the sites in twos where they are of one size, since a figure has one scale bar."""

    def size_m(site: str) -> tuple[int, int]:
        west, south, east, north = findings.examples[site].site.extent.bounds
        return round(east - west), round(north - south)

    for _, group in groupby(findings.study.sites, size_m):
        sites = list(group)
        yield from (sites[first : first + 2] for first in range(0, len(sites), 2))


def _drawn(table: tables.Table) -> Exhibit:
    draw = partial(tables.table_figure, table)
    return Exhibit(table.name, SET_UP, table.title, table.caption, draw, table)


def _heatmaps(findings: StudyOutcome) -> Iterator[Exhibit]:
    for site, stem in file_stems(findings.study.sites).items():
        yield Exhibit(
            f"heatmaps_{stem}", BY_SCHEME, f"Heatmaps and links: {site_title(findings, site)}",
            f"The first drop, with {baseline_words(findings, site).replace(' · ', ', ')}.",
            partial(_heatmap_figure, findings.examples[site]),
        )  # fmt: skip


def _heatmap_figure(example: Outcome) -> Figure:
    return schemes_figure(Backdrop(example))
