"""Which charts a study gets: the paper's, as far as its cases go, and one for any other axis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mmwgis.allocation.schemes import SCHEMES
from mmwgis.export.study.cases import (
    CaseGroup,
    CaseIndex,
    file_stems,
    is_symmetric,
)
from mmwgis.scenario.study_file import AXES
from mmwgis.studies.comparisons import ANTENNAS, Values
from mmwgis.studies.sweep import StudyOutcome

BY_SCHEME, DENSITY, ANTENNA_CHOICE = "Schemes", "Network density", "Antennas"
BEAMS, OTHERS = "Limited sub-arrays", "Other settings"

_MOST_PLOTS = 6
_UNSERVED = "Unserved users count, so a curve starts at their share."
_QUIET = "A user with no link or no interferer counts as hearing none, so curves start above zero."
_BARS = "Means are over all users, the unserved as 0. Bars are 95 % intervals over the drops."


@dataclass(frozen=True)
class Plot:
    """One pair of axes.

    Attributes:
        group: Its cases.
        measure: A column of the users, for distributions, or with `across` one of the summary.
        across: The axis that a mean is plotted against.
        named: Axes whose one value here goes in the plot's heading.
    """

    group: CaseGroup
    measure: str
    across: str | None = None
    named: tuple[str, ...] = ()


@dataclass(frozen=True)
class Chart:
    """One figure of plots. `colour` and `dashes` are the axes that tell its curves apart."""

    name: str
    section: str
    title: str
    caption: str
    plots: Sequence[Plot]
    colour: str
    dashes: str | None = None


def charts(outcome: StudyOutcome) -> Iterator[Chart]:
    """Yield the charts that have something to show, each of a size that fits a page."""
    index = CaseIndex(outcome)
    others = [axis for axis in outcome.study.axes if axis not in AXES]
    for chart in (
        *_scheme_charts(index),
        *_density_charts(index),
        *_symmetric_charts(index),
        *_asymmetric_charts(index),
        *_beam_charts(index),
        *_other_charts(index, ["allocator", *others]),
    ):
        for page, first in enumerate(range(0, len(chart.plots), _MOST_PLOTS), 1):
            name = chart.name if page == 1 else f"{chart.name}-{page}"
            yield replace(chart, name=name, plots=chart.plots[first : first + _MOST_PLOTS])


def _scheme_charts(index: CaseIndex) -> Iterator[Chart]:
    found = index.varying("mac", least=1)
    plots = _distributions(found, "sinr_db", "rate_mbps")
    yield Chart("schemes", BY_SCHEME, "SINR and throughput by scheme", _UNSERVED, plots, "mac")
    yield Chart(
        "interference", BY_SCHEME, "Interference against the noise floor", _QUIET,
        _interference(found), "mac",
    )  # fmt: skip


def _density_charts(index: CaseIndex) -> Iterator[Chart]:
    found = index.varying("bs_density", "mac")
    ends = [one.having("bs_density", *_ends(one.values("bs_density"))) for one in found]
    yield Chart(
        "density_sinr", DENSITY, "SINR in the sparsest and densest network", _UNSERVED,
        _distributions(ends, "sinr_db"), "mac", "bs_density",
    )  # fmt: skip
    yield Chart(
        "density_interference", DENSITY, "Interference in the sparsest and densest network",
        _QUIET, _interference(ends), "mac", "bs_density",
    )  # fmt: skip
    across, dashes = ("bs_density", "ue_density") if found else ("ue_density", None)
    grids = index.varying(across, "ue_density", "mac")
    against = "station density" if found else "user density"
    yield Chart(
        "density_throughput", DENSITY, f"Mean throughput against {against}", _BARS,
        [Plot(one.spanning(across), "mean_rate_mbps", across) for one in grids], "mac", dashes,
    )  # fmt: skip
    yield Chart(
        "density_coverage", DENSITY, f"Coverage against {against}",
        "Curves coincide where no scheme drops a user. Bars are 95 % intervals over the drops.",
        [Plot(one.spanning(across), "coverage", across) for one in index.varying(across, "mac")],
        "mac",
    )  # fmt: skip


def _symmetric_charts(index: CaseIndex) -> Iterator[Chart]:
    found = index.varying(ANTENNAS, "mac", keep=is_symmetric)
    plots = [
        Plot(one.having("mac", mac), "sinr_db", named=("mac",))
        for one in found
        for mac in one.values("mac")[-2:]
        if len(one.having("mac", mac).cases) > 1
    ]
    same = "the same antenna at both ends"
    yield Chart("symmetric_sinr", ANTENNA_CHOICE, f"SINR with {same}", _UNSERVED, plots, ANTENNAS)
    yield Chart(
        "symmetric_interference", ANTENNA_CHOICE, f"Interference with {same}", _QUIET,
        _interference(index.varying(ANTENNAS, keep=is_symmetric)), ANTENNAS,
    )  # fmt: skip
    yield Chart(
        "symmetric_throughput", ANTENNA_CHOICE, f"Mean throughput with {same}", _BARS,
        _trends(index.varying(ANTENNAS, "bs_density", keep=is_symmetric), ANTENNAS), ANTENNAS,
    )  # fmt: skip


def _asymmetric_charts(index: CaseIndex) -> Iterator[Chart]:
    def with_references(*others: str) -> list[CaseGroup]:
        """Return the unequal pairs, and the equal ones of the antennas that are in those."""
        unequal = index.varying(ANTENNAS, keep=lambda one: not is_symmetric(one), least=1)
        names = {name for one in unequal for pair in one.values(ANTENNAS) for name in pair}
        found = index.varying(ANTENNAS, *others, keep=lambda one: one[ANTENNAS][0] in names)
        if unequal and not found:
            found = index.varying(ANTENNAS, *others)
        return [one for one in found if not all(map(is_symmetric, one.cases.values()))]

    pairs = "A pair is the station's antenna, then the user's."
    found = with_references()
    multibeam = all(_is_multibeam(case) for one in found for case in one.cases.values())
    second = "intra_dbm" if multibeam else "rate_mbps"
    yield Chart(
        "asymmetric_sinr", ANTENNA_CHOICE, "Different antennas at the station and the user",
        f"{pairs} {_UNSERVED}", _distributions(found, "sinr_db", second), ANTENNAS,
    )  # fmt: skip
    yield Chart(
        "asymmetric_throughput", ANTENNA_CHOICE, "Mean throughput with different antennas",
        f"{pairs} {_BARS}", _trends(with_references("bs_density"), ANTENNAS), ANTENNAS,
    )  # fmt: skip


def _beam_charts(index: CaseIndex) -> Iterator[Chart]:
    def limited(*others: str) -> list[CaseGroup]:
        return index.varying("max_beams", *others, keep=_is_multibeam)

    yield Chart(
        "beams_sinr", BEAMS, "SINR with a limited number of beams", _UNSERVED,
        _distributions(limited(), "sinr_db"), "max_beams",
    )  # fmt: skip
    yield Chart(
        "beams_throughput", BEAMS, "Throughput and users served with a limited number of beams",
        f"Servable users are those that the scheme serves without a limit. {_BARS}",
        _trends(limited("bs_density"), "max_beams", "servable_served_share"), "max_beams",
    )  # fmt: skip


def _other_charts(index: CaseIndex, axes: Sequence[str]) -> Iterator[Chart]:
    for axis, stem in file_stems(axes).items():
        keep = _is_refined if axis == "allocation.objective" else lambda _: True
        yield Chart(
            f"by_{stem}", OTHERS, f"SINR and throughput by {axis}", _UNSERVED,
            _distributions(index.varying(axis, keep=keep), "sinr_db", "rate_mbps"), axis,
        )  # fmt: skip
        found = [one.spanning(axis) for one in index.varying(axis, "mac", keep=keep)]
        yield Chart(
            f"mean_by_{stem}", OTHERS, f"Mean throughput and coverage by {axis}", _BARS,
            [Plot(one, name, axis) for one in found for name in ("mean_rate_mbps", "coverage")],
            "mac",
        )  # fmt: skip


def _is_shared(values: Values) -> bool:
    return SCHEMES[values["mac"]].shared


def _is_multibeam(values: Values) -> bool:
    return SCHEMES[values["mac"]].multibeam


def _is_refined(values: Values) -> bool:
    """Tell whether a case has an objective: the greedy allocator has none."""
    return bool(values["allocator"] == "refined")


def _distributions(groups: Sequence[CaseGroup], *measures: str) -> list[Plot]:
    return [Plot(group, measure) for group in groups for measure in measures]


def _interference(groups: Sequence[CaseGroup]) -> list[Plot]:
    """Return plots of each kind of interference, for the schemes that have it."""
    plots = [
        Plot(group.where(has_it), measure)
        for group in groups
        for measure, has_it in (("inter_dbm", _is_shared), ("intra_dbm", _is_multibeam))
    ]
    return [plot for plot in plots if plot.group.cases]


def _trends(groups: Sequence[CaseGroup], axis: str, *more: str) -> list[Plot]:
    """Return means against station density or, where there is only one, against `axis` itself."""
    return [
        Plot(group, measure, "bs_density" if len(group.values("bs_density")) > 1 else axis)
        for group in groups
        for measure in ("mean_rate_mbps", *more)
    ]


def _ends(values: Sequence[Any]) -> tuple[Any, Any]:
    return values[0], values[-1]
