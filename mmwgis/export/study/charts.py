"""Which charts a study gets: the paper's, as far as its cases go, and then all that they omit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

from mmwgis.allocation.schemes import SCHEMES
from mmwgis.export.study.cases import (
    CaseGroup,
    CaseIndex,
    axis_name,
    file_stems,
    is_number,
    is_symmetric,
)
from mmwgis.export.study.print_layout import DASHES
from mmwgis.export.study.setting_names import setting_description
from mmwgis.scenario.study_file import AXES
from mmwgis.studies.comparisons import ANTENNAS, Values
from mmwgis.studies.sweep import StudyOutcome

BY_SCHEME, DENSITY, ANTENNA_CHOICE = "Schemes", "Network density", "Antennas"
BEAMS, TOGETHER, OTHERS = "Limited sub-arrays", "Settings together", "Other settings"

_MOST_PLOTS = 6
_MOST_PLOTS_OF_A_PAIR = 12
"""For a site. Further settings multiply them, and each has charts of its own."""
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
    others = ["allocator", *(axis for axis in outcome.study.axes if axis not in AXES)]
    found = [
        *_scheme_charts(index),
        *_density_charts(index),
        *_symmetric_charts(index, every_scheme=not outcome.is_the_papers),
        *_asymmetric_charts(index),
        *_beam_charts(index),
    ]
    axes = [*others, "bs_density", "ue_density", ANTENNAS, "max_beams"]
    stems = file_stems([*axes, "mac"])
    for pair in combinations(axes, 2):
        found += _pair_charts(index, pair, stems, found)
    for axis, stem in stems.items():
        # The paper's axes have had their charts, and need more only for a value that those omit.
        found += _axis_charts(index, axis, stem, [] if axis in others else found)
    for chart in found:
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
    if dashes and not all(_has_dashed_lines(one, across, dashes) for one in grids):
        grids, dashes = found, None
    against = axis_name(across)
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


def _symmetric_charts(index: CaseIndex, *, every_scheme: bool) -> Iterator[Chart]:
    def symmetric(*others: str) -> list[CaseGroup]:
        return index.varying(ANTENNAS, *others, keep=is_symmetric)

    plots = [Plot(one, "sinr_db", named=("mac",)) for one in _by_scheme(symmetric("mac"), ANTENNAS)]
    same = "the same antenna at both ends"
    yield Chart("symmetric_sinr", ANTENNA_CHOICE, f"SINR with {same}", _UNSERVED, plots, ANTENNAS)
    schemes = ["mac"] if every_scheme else []
    yield Chart(
        "symmetric_interference", ANTENNA_CHOICE, f"Interference with {same}", _QUIET,
        _interference(_by_scheme(symmetric(*schemes), ANTENNAS)), ANTENNAS,
    )  # fmt: skip
    yield Chart(
        "symmetric_throughput", ANTENNA_CHOICE, f"Mean throughput with {same}", _BARS,
        *_trends(symmetric("bs_density", *schemes), ANTENNAS),
    )  # fmt: skip


def _asymmetric_charts(index: CaseIndex) -> Iterator[Chart]:
    def with_references(*others: str) -> list[CaseGroup]:
        """Return the unequal pairs, and the equal ones of the antennas that are in those."""
        unequal = index.varying(ANTENNAS, keep=lambda one: not is_symmetric(one), least=1)
        names = {name for one in unequal for pair in one.values(ANTENNAS) for name in pair}
        found = index.varying(ANTENNAS, "mac", *others, keep=lambda one: one[ANTENNAS][0] in names)
        if unequal and not found:
            found = index.varying(ANTENNAS, "mac", *others)
        macs = [one.where(lambda case: not is_symmetric(case)).values("mac") for one in found]
        return [one.having("mac", *own) for one, own in zip(found, macs, strict=True) if own]

    pairs = "A pair is the station's antenna, then the user's."
    found = _by_scheme(with_references(), ANTENNAS)
    multibeam = all(_is_multibeam(case) for one in found for case in one.cases.values())
    second = "intra_dbm" if multibeam else "rate_mbps"
    yield Chart(
        "asymmetric_sinr", ANTENNA_CHOICE, "Different antennas at the station and the user",
        f"{pairs} {_UNSERVED}", _distributions(found, "sinr_db", second), ANTENNAS,
    )  # fmt: skip
    yield Chart(
        "asymmetric_throughput", ANTENNA_CHOICE, "Mean throughput with different antennas",
        f"{pairs} {_BARS}", *_trends(with_references("bs_density"), ANTENNAS),
    )  # fmt: skip


def _beam_charts(index: CaseIndex) -> Iterator[Chart]:
    def limited(*others: str) -> list[CaseGroup]:
        return index.varying("max_beams", "mac", *others, keep=_is_multibeam)

    yield Chart(
        "beams_sinr", BEAMS, "SINR with a limited number of beams", _UNSERVED,
        _distributions(_by_scheme(limited(), "max_beams"), "sinr_db"), "max_beams",
    )  # fmt: skip
    yield Chart(
        "beams_throughput", BEAMS, "Throughput and users served with a limited number of beams",
        f"Servable users are those that the scheme serves without a limit. {_BARS}",
        *_trends(limited("bs_density"), "max_beams", "servable_served_share"),
    )  # fmt: skip


def _pair_charts(
    index: CaseIndex, pair: tuple[str, str], stems: Mapping[str, str], before: Sequence[Chart]
) -> list[Chart]:
    """Return the chart of two axes that were swept together, unless there is one already."""
    drawn = ({plot.across, one.colour, one.dashes} for one in before for plot in one.plots)
    values = {axis: {v for site in index.sites for v in site.values(axis)} for axis in pair}
    if min(map(len, values.values())) < 2 or any({*pair} <= axes for axes in drawn):
        return []

    def fit_for_legend(axis: str) -> tuple[bool, bool, int]:
        has_scale = any(map(is_number, values[axis]))
        return not has_scale, axis not in ("bs_density", ANTENNAS), -len(values[axis])

    across, colour = sorted(pair, key=fit_for_legend)
    plots, caption = [], f"{_described(*pair)}{_BARS}"
    for site in index.sites:
        groups = [one for one in index.alike(site, *pair) if _line_count(one, across, colour) > 1]
        nearest = sorted(groups[:_MOST_PLOTS_OF_A_PAIR], key=lambda one: min(one.cases))
        plots += [Plot(one, "mean_rate_mbps", across) for one in nearest]
    plots.sort(key=lambda plot: list(SCHEMES).index(plot.group.held["mac"]))
    name = f"mean_by_{stems[across]}_and_{stems[colour]}"
    title = f"Mean throughput by {axis_name(across)} and {axis_name(colour)}"
    return [Chart(name, TOGETHER, title, caption, plots, colour)]


def _axis_charts(index: CaseIndex, axis: str, stem: str, before: Sequence[Chart]) -> list[Chart]:
    """Return charts with each value of an axis that is not in the charts before."""
    groups = [plot.group for chart in before for plot in chart.plots]
    found: list[CaseGroup] = []
    for site in index.sites:
        shown = {value for one in groups if one.site == site.site for value in one.values(axis)}
        if len(values := site.values(axis)) > 1:
            found += index.covering(site, axis, {*values} - shown)
    means = [
        Plot(one.spanning(axis), measure, axis)
        for one in found
        for measure in ("mean_rate_mbps", "coverage")
    ]
    name, about = axis_name(axis), _described(axis)
    return [
        Chart(
            f"by_{stem}", OTHERS, f"SINR and throughput by {name}", about + _UNSERVED,
            _distributions(_by_scheme(found, axis), "sinr_db", "rate_mbps"), axis,
        ),
        Chart(
            f"mean_by_{stem}", OTHERS, f"Mean throughput and coverage by {name}", about + _BARS,
            means, "mac",
        ),
    ]  # fmt: skip


def _described(*axes: str) -> str:
    """Return for a caption which settings these are, where their names alone may not say."""
    return "".join(f"{axis}: {setting_description(axis)}. " for axis in axes if "." in axis)


def _line_count(group: CaseGroup, across: str, axis: str) -> int:
    """Return how many values of an axis have more than one point."""
    return sum(len(group.having(axis, one).values(across)) > 1 for one in group.values(axis))


def _has_dashed_lines(group: CaseGroup, across: str, axis: str) -> bool:
    """Tell whether dashes can tell an axis's values apart: they are few, and points have none."""
    return _line_count(group, across, axis) == len(group.values(axis)) <= len(DASHES)


def _is_shared(values: Values) -> bool:
    return SCHEMES[values["mac"]].shared


def _is_multibeam(values: Values) -> bool:
    return SCHEMES[values["mac"]].multibeam


def _by_scheme(groups: Sequence[CaseGroup], axis: str) -> list[CaseGroup]:
    return [one for group in groups for one in group.by_scheme(axis)]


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


def _trends(groups: Sequence[CaseGroup], axis: str, *more: str) -> tuple[list[Plot], str]:
    """Return plots of means, and the axis that tells their curves apart.

    They are against station density for each scheme or, at one density, against `axis` itself.
    """
    measures = "mean_rate_mbps", *more
    if all(len(group.values("bs_density")) == 1 for group in groups):
        return [Plot(one.spanning(axis), name, axis) for one in groups for name in measures], "mac"
    return [
        Plot(one, name, "bs_density" if len(one.values("bs_density")) > 1 else axis)
        for one in _by_scheme(groups, axis)
        for name in measures
    ], axis


def _ends(values: Sequence[Any]) -> tuple[Any, Any]:
    return values[0], values[-1]
