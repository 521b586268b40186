"""A study's cases: their values in words, and the groups of them that a chart can compare."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pandas import DataFrame, isna

from mmwgis._wording import scheme_label
from mmwgis.allocation.schemes import SCHEMES
from mmwgis.studies.comparisons import ANTENNAS, Values, paired
from mmwgis.studies.sweep import StudyOutcome

_IDEAL = re.compile(r"ideal-(\d+)")
_ARRAY = re.compile(r"(panel-)?(\d+) ?[x×] ?(\d+)")
_AXIS_TITLES = {
    "bs_density": "Stations per km²",
    "ue_density": "Users per km²",
    ANTENNAS: "Antennas",
    "bs_antenna": "Station antenna",
    "ue_antenna": "User antenna",
    "mac": "Scheme",
    "max_beams": "Beams per station",
    "allocator": "Allocator",
    "preset": "Preset",
}

_BEYOND_PRESETS = ("bs_density", "ue_density", "mac", "allocator")
_TACIT = {"max_beams": None, "allocator": "greedy"}
_MOST_HEADLINE_CASES = 24


def axis_title(axis: str) -> str:
    """Return the heading of what a study varies."""
    return _AXIS_TITLES.get(axis, axis)


def value_text(axis: str, value: Any) -> str:
    """Return a value for a place where its axis is already named."""
    if axis == ANTENNAS:
        station, user = map(antenna_name, value)
        return station if station == user else f"{station} / {user}"
    if isna(value):
        return {"max_beams": "no limit", "bs_density": "given", "ue_density": "given"}.get(
            axis, "none"
        )
    if isinstance(value, float):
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
    return text if axis == "mac" else f"{axis} = {text}"


def conditions(values: Mapping[str, Any], between: str = " · ") -> str:
    """Return a case's values in words, but for those that go without saying."""
    told = (pair for pair in paired(values).items() if pair not in _TACIT.items())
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
    tacit = {axis: usual for axis, usual in _TACIT.items() if axis not in swept}
    shared = [
        condition(axis, value)
        for axis, value in rows[baseline[0]].items()
        if axis not in ("mac", *named) and (axis, value) not in tacit.items()
    ]
    if len(shown) < len(rows):
        shared[-1] += f" (the baseline: {len(shown)} of {len(rows):,} cases)"
    return ", ".join(shared), {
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

    def having(self, axis: str, *wanted: Any) -> "CaseGroup":
        """Return the cases with one of these values."""
        return self.where(lambda values: values[axis] in wanted)


class CaseIndex:
    """A study's cases, to choose from."""

    def __init__(self, outcome: StudyOutcome) -> None:
        rows = outcome.cases.drop(columns="site").to_dict("index")
        self._sites: dict[str, dict[int, Values]] = defaultdict(dict)
        for case, site in outcome.cases["site"].items():
            self._sites[site][case] = paired(rows[case])
        # Of the baseline's schemes, the most capable is the one that most settings bear on.
        self._baselines = {
            site: max((self._sites[site][case] for case in cases), key=_mac_rank)
            for site, cases in outcome.baselines.items()
        }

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
        found = [self._varying(site, main, others, keep) for site in self._sites]
        return [one for one in found if one.cases and len(one.values(main)) >= least]

    def _varying(
        self, site: str, main: str, others: Sequence[str], keep: Callable[[Values], bool]
    ) -> CaseGroup:
        baseline, free = self._baselines[site], (main, *others)
        # A preset brings antennas and settings of its own, which cannot be held.
        held = [a for a in baseline if a not in free and (main != "preset" or a in _BEYOND_PRESETS)]

        def distance(values: Values) -> int:
            return sum(values[axis] != baseline[axis] for axis in baseline if axis not in free)

        groups: dict[tuple[Any, ...], dict[tuple[Any, ...], int]] = defaultdict(dict)
        cases = self._sites[site]
        for case in sorted(cases, key=lambda case: distance(cases[case])):
            if keep(values := cases[case]):
                group = groups[tuple(values[axis] for axis in held)]
                group.setdefault(tuple(values[axis] for axis in free), case)
        members = max(groups.values(), key=lambda group: len({at[0] for at in group}), default={})
        return CaseGroup(site, {case: cases[case] for case in sorted(members.values())})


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


def _mac_rank(values: Values) -> int:
    return list(SCHEMES).index(values["mac"])
