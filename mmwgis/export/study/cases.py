"""A study's cases: their values in words, and the groups of them that a chart can compare."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pandas import DataFrame, isna

from mmwgis._wording import scheme_label
from mmwgis.allocation.schemes import SCHEMES
from mmwgis.export.study.setting_names import setting_name
from mmwgis.scenario.study_file import AXES
from mmwgis.studies.comparisons import ANTENNAS, SiteCases, Values, paired
from mmwgis.studies.sweep import StudyOutcome

_IDEAL = re.compile(r"ideal-(\d+)")
_ARRAY = re.compile(r"(panel-)?(\d+) ?[x×] ?(\d+)")
_COLUMN_NAMES = {
    "bs_density": ("station density", "Stations per km²"),
    "ue_density": ("user density", "Users per km²"),
    ANTENNAS: ("antennas", "Antennas"),
    "mac": ("scheme", "Scheme"),
    "max_beams": ("beam limit", "Beams per radio"),
}
"""In a sentence and as a heading, for the columns that go by other names than their settings."""
_TACIT = {"max_beams": None, "allocator": "greedy"}
_MOST_HEADLINE_CASES = 24


def axis_name(axis: str) -> str:
    """Return what a study varies, for use in a sentence."""
    return (
        _COLUMN_NAMES[axis][0] if axis in _COLUMN_NAMES else setting_name(AXES.get(axis, axis))[0]
    )


def axis_title(axis: str) -> str:
    """Return the heading of what a study varies, with its unit."""
    if axis in _COLUMN_NAMES:
        return _COLUMN_NAMES[axis][1]
    name, unit = setting_name(AXES.get(axis, axis))
    return name[0].upper() + name[1:] + f" ({unit})" * bool(unit)


def value_text(axis: str, value: Any) -> str:
    """Return a value for a place where its axis is already named."""
    if axis == ANTENNAS:
        station, user = map(antenna_name, value)
        return station if station == user else f"{station} / {user}"
    if isna(value):
        return {"max_beams": "no limit", "bs_density": "given", "ue_density": "given"}.get(
            axis, "none"
        )
    if is_number(value):
        return f"{value:,.10g}".replace("-", "−")
    if isinstance(value, bool):
        return "on" if value else "off"
    return scheme_label(value) if axis == "mac" else str(value)


def condition(axis: str, value: Any) -> str:
    """Return a value in words that need no heading, such as `64 stations/km²`."""
    text = value_text(axis, value)
    if axis in ("bs_density", "ue_density"):
        noun = "stations" if axis == "bs_density" else "users"
        return f"given {noun}" if isna(value) else f"{text} {noun}/km²"
    if axis == "max_beams":
        return "no beam limit" if isna(value) else f"{text} beam{'' if value == 1 else 's'}"
    if axis == ANTENNAS:
        station, user = map(antenna_name, value)
        return f"{text} antennas" if station == user else f"{station} stations, {user} users"
    if axis == "preset":
        return f"{text} preset"
    if axis == "allocator":
        return f"{text} allocator"
    if axis == "mac":
        return text
    name, unit = setting_name(axis)
    space = "" if unit in ("", "°") else " "
    return f"{name}: {text}" if isna(value) else f"{name}: {text}{space}{unit}"


def conditions(values: Mapping[str, Any], cases: DataFrame, between: str = " · ") -> str:
    """Return a case's values in words, but for those that go without saying among these cases."""
    tacit = [pair for pair in _TACIT.items() if cases[pair[0]].nunique(dropna=False) == 1]
    told = (pair for pair in paired(values).items() if pair not in tacit)
    return between.join(condition(axis, value) for axis, value in told)


def headline_cases(cases: DataFrame, baseline: Sequence[int]) -> tuple[str, dict[int, str]]:
    """Return the cases that sum up a site: what they share in words, and each one's label.

    These are all the site's cases if they are few, and else its baseline under each scheme.
    """
    own = cases[cases["site"] == cases["site"][baseline[0]]].drop(columns="site")
    rows = {case: paired(row) for case, row in own.to_dict("index").items()}
    swept = [axis for axis in rows[baseline[0]] if len({row[axis] for row in rows.values()}) > 1]
    shown = list(rows) if len(rows) <= _MOST_HEADLINE_CASES else baseline
    named = [a for a in swept if a != "mac" and len({rows[case][a] for case in shown}) > 1]
    held = {axis: one for axis, one in rows[baseline[0]].items() if axis not in ("mac", *named)}
    shared = conditions(held, own, ", ")
    if len(shown) < len(rows):
        shared += f" (the baseline: {len(shown)} of {len(rows):,} cases)"
    return shared, {
        case: ", ".join(condition(axis, rows[case][axis]) for axis in ("mac", *named))
        for case in shown
    }


def antenna_name(name: str) -> str:
    """Return `8×8` for `8x8` and `ideal 10°` for `ideal-10`."""
    if ideal := _IDEAL.fullmatch(name):
        return f"ideal {ideal[1]}°"
    if array := _ARRAY.fullmatch(name):
        return f"{'panel ' if array[1] else ''}{array[2]}×{array[3]}"
    return name


def element_count(name: str) -> int | None:
    """Return how many elements an array or a panel has."""
    array = _ARRAY.fullmatch(name)
    return int(array[2]) * int(array[3]) if array else None


def antenna_rank(name: str) -> tuple[int, int]:
    """Return a key that sorts iso, ideal beams, arrays, panels and files, each by rising gain."""
    if ideal := _IDEAL.fullmatch(name):
        return 1, -int(ideal[1])
    if count := element_count(name):
        return 3 if name.startswith("panel") else 2, count
    return 0 if name == "iso" else 4, 0


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """Return for each name a stem that every file system takes, and that no other name has."""
    stems: dict[str, str] = {}
    for name in names:
        stem = plain = re.sub(r"[^\w-]+", "_", name.lower()).strip("_")[:40] or "x"
        number = 1
        while stem in stems.values():
            number += 1
            stem = f"{plain}_{number}"
        stems[name] = stem
    return stems


@dataclass(frozen=True)
class CaseGroup:
    """Cases of one site, by their numbers."""

    site: str
    cases: Mapping[int, Values]

    @property
    def held(self) -> dict[str, Any]:
        """The values that all have in common."""
        first, *rest = self.cases.values()
        return {axis: one for axis, one in first.items() if all(o[axis] == one for o in rest)}

    def values(self, axis: str) -> list[Any]:
        """Return the different values on an axis, in order."""
        return in_order(axis, [values[axis] for values in self.cases.values()])

    def where(self, keep: Callable[[Values], bool]) -> "CaseGroup":
        """Return some of the cases."""
        return CaseGroup(self.site, {case: one for case, one in self.cases.items() if keep(one)})

    def spanning(self, axis: str) -> "CaseGroup":
        """Return the schemes that have several values on an axis, if any has."""
        macs = [mac for mac in self.values("mac") if len(self.having("mac", mac).values(axis)) > 1]
        return self.having("mac", *macs) if macs else self

    def by_scheme(self, axis: str) -> list["CaseGroup"]:
        """Return a group for each scheme of `spanning`."""
        return [self.having("mac", mac) for mac in self.spanning(axis).values("mac")]

    def having(self, axis: str, *wanted: Any) -> "CaseGroup":
        """Return the cases with one of these values."""
        return self.where(lambda values: values[axis] in wanted)


class CaseIndex:
    """A study's cases, to choose from.

    Attributes:
        sites: Each one's cases.
    """

    def __init__(self, outcome: StudyOutcome) -> None:
        # Of the baseline's schemes, the most capable is the one that most settings bear on.
        rank = outcome.cases["mac"].map(list(SCHEMES).index)
        self._sites = {
            site: SiteCases(outcome.study, outcome.cases, rank[list(cases)].idxmax())
            for site, cases in outcome.baselines.items()
        }
        self.sites = [
            CaseGroup(site, {case: paired(row) for case, row in cases.rows.items()})
            for site, cases in self._sites.items()
        ]
        figures = outcome.summary[["mean_rate_mbps", "jain_index"]].fillna(0)
        self._figures = list(figures.itertuples(index=False))

    def varying(
        self,
        main: str,
        *others: str,
        keep: Callable[[Values], bool] = lambda _: True,
        least: int = 2,
    ) -> list[CaseGroup]:
        """Return for each site the cases that vary `main` most, and may vary `others` too.

        All else is held, as near to the baseline as the study allows. A site that has fewer than
        `least` values of `main` to compare is left out.
        """
        kept = (site.where(keep) for site in self.sites)
        found = [
            self._widest(self.alike(site, main, *others), main, site.values(main))
            for site in kept
            if site.cases
        ]
        return [one for one in found if len(one.values(main)) >= least]

    def covering(self, site: CaseGroup, axis: str, wanted: Iterable[Any]) -> Iterator[CaseGroup]:
        """Yield as few groups as have all these values, each varying the axis and the scheme."""
        left = set(wanted)
        groups = self.alike(site, *dict.fromkeys([axis, "mac"])) if left else []
        while left and groups:
            groups.remove(group := self._widest(groups, axis, left))
            left -= {*group.values(axis)}
            yield group

    def alike(self, among: CaseGroup, *axes: str) -> list[CaseGroup]:
        """Return the groups of cases that differ only on these axes, nearest the baseline first."""
        groups = self._sites[among.site].alike(*axes, among=among.cases)
        return [CaseGroup(among.site, {case: among.cases[case] for case in one}) for one in groups]

    def _widest(self, groups: Sequence[CaseGroup], axis: str, wanted: Iterable[Any]) -> CaseGroup:
        """Return the first group with most of these values; of equals, one where they matter."""
        values = set(wanted)

        def worth(group: CaseGroup) -> tuple[int, bool]:
            figures = defaultdict(set)
            for case, one in group.cases.items():
                figures[tuple(one[a] for a in one if a != axis)].add(self._figures[case])
            matters = any(len(found) > 1 for found in figures.values())
            return len(values.intersection(group.values(axis))), matters

        return max(groups, key=worth)


def in_order(axis: str, values: Sequence[Any]) -> list[Any]:
    """Return different values: numbers and gains rising, the rest as usual or as they came."""
    distinct = list(dict.fromkeys(values))
    if axis == "mac":
        return sorted(distinct, key=list(SCHEMES).index)
    if axis == ANTENNAS:
        return sorted(distinct, key=lambda pair: (pair[0] != pair[1], *map(antenna_rank, pair)))
    if all(value is None or isinstance(value, int | float) for value in distinct):
        return sorted(distinct, key=lambda value: (value is None, value or 0))
    return distinct


def is_symmetric(values: Values) -> bool:
    """Tell whether a case has the same antenna at both ends."""
    return bool(values[ANTENNAS][0] == values[ANTENNAS][1])


def is_number(value: Any) -> bool:
    """Tell whether a value has a place on a scale."""
    return isinstance(value, int | float) and not isinstance(value, bool)
