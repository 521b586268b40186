"""Find what a figure can compare: cases of one site that differ only in what it shows."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mmwgis.allocation.schemes import SCHEMES
from mmwgis.export.study.wording import ANTENNAS, antenna_rank, paired
from mmwgis.studies.sweep import StudyOutcome

Values = Mapping[str, Any]
"""A case's value on each axis, as `paired` gives them."""

_BEYOND_PRESETS = ("bs_density", "ue_density", "mac", "allocator")


@dataclass(frozen=True)
class Family:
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

    def where(self, keep: Callable[[Values], bool]) -> "Family":
        """Return some of the cases."""
        return Family(self.site, {case: one for case, one in self.cases.items() if keep(one)})

    def spanning(self, axis: str) -> "Family":
        """Return the schemes that have several values on an axis, if any has."""
        macs = [mac for mac in self.values("mac") if len(self.having("mac", mac).values(axis)) > 1]
        return self.having("mac", *macs) if macs else self

    def having(self, axis: str, *wanted: Any) -> "Family":
        """Return the cases with one of these values."""
        return self.where(lambda values: values[axis] in wanted)


class Families:
    """A study's cases, to choose from."""

    def __init__(self, findings: StudyOutcome) -> None:
        rows = findings.cases.drop(columns="site").to_dict("index")
        self._sites: dict[str, dict[int, Values]] = defaultdict(dict)
        for case, site in findings.cases["site"].items():
            self._sites[site][case] = paired(rows[case])
        # Of the baseline's schemes, the most capable is the one that most settings bear on.
        self._baselines = {
            site: max((self._sites[site][case] for case in cases), key=_mac_rank)
            for site, cases in findings.baselines.items()
        }

    def varying(
        self,
        main: str,
        *others: str,
        keep: Callable[[Values], bool] = lambda _: True,
        least: int = 2,
    ) -> list[Family]:
        """Return for each site the cases that vary `main` most, and may vary `others` too.

        All else is held, as near to the baseline as the study allows. A site that has fewer than
        `least` values of `main` to compare is left out.
        """
        found = [self._varying(site, main, others, keep) for site in self._sites]
        return [one for one in found if one.cases and len(one.values(main)) >= least]

    def _varying(
        self, site: str, main: str, others: Sequence[str], keep: Callable[[Values], bool]
    ) -> Family:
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
        return Family(site, {case: cases[case] for case in sorted(members.values())})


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
