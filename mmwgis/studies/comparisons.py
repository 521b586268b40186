"""Which cases of a study can be compared: those that differ only in some of the swept settings."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pandas import DataFrame, isna

from mmwgis.scenario.section import flat
from mmwgis.scenario.shipped import STREETS, preset_tables
from mmwgis.scenario.study import Study
from mmwgis.scenario.study_file import AXES

ANTENNAS = "antennas"
"""Stands for `bs_antenna` and `ue_antenna` together, as a pair."""
Values = Mapping[str, Any]
"""A case's value on each axis, and None where it has none."""

_ENDS = ("bs_antenna", "ue_antenna")


class Comparison(NamedTuple):
    """A case, and the case that has `reference_value` for one setting and is otherwise the same."""

    case: int
    setting: str
    reference_case: int
    reference_value: Any


class SiteCases:
    """The cases of one site.

    Attributes:
        rows: By case, its value in each column of the study's tables.
        baseline: That one of the cases nearest to the site's scenario which was given.
    """

    def __init__(self, study: Study, cases: DataFrame, baseline: int) -> None:
        own = cases[cases["site"] == cases["site"][baseline]].drop(columns="site")
        self.rows: dict[int, Values] = {
            case: {column: None if isna(value) else value for column, value in row.items()}
            for case, row in own.to_dict("index").items()
        }
        self.baseline = self.rows[baseline]
        self._brought = {
            axis: [column for column in own if study.axes[column] in keys and column != "mac"]
            for axis, keys in _brought_settings(study).items()
        }

    def alike(self, *axes: str, among: Collection[int] | None = None) -> list[list[int]]:
        """Return the groups of cases that differ only on these axes, nearest the baseline first."""
        free = [column for axis in axes for column in (_ENDS if axis == ANTENNAS else [axis])]
        loose = {column for axis in free for column in self._following(axis)}
        others = [column for column in self.baseline if column not in free]
        held = [column for column in others if column not in loose]

        def distance(case: int) -> int:
            return sum(self.rows[case][column] != self.baseline[column] for column in others)

        groups: dict[tuple[Any, ...], dict[tuple[Any, ...], int]] = defaultdict(dict)
        for case in sorted(self.rows if among is None else among, key=distance):
            row = self.rows[case]
            group = groups[tuple(row[column] for column in held)]
            group.setdefault(tuple(row[column] for column in free), case)
        return [sorted(group.values()) for group in groups.values()]

    def comparisons(self) -> Iterator[Comparison]:
        """Yield for each setting each case against its like with the value that was swept first."""
        pairs = {(row["bs_antenna"], row["ue_antenna"]) for row in self.rows.values()}
        stations, users = map(set, zip(*pairs, strict=True))
        # Unless every antenna meets every other, the sweep was of pairs.
        rows = self.rows
        if len(pairs) < len(stations) * len(users):
            rows = {case: paired(row) for case, row in rows.items()}
        for axis in next(iter(rows.values())):
            swept = dict.fromkeys(row[axis] for row in rows.values())
            turn = {value: number for number, value in enumerate(swept)}
            for group in self.alike(axis) if len(swept) > 1 else ():
                _, first = min((turn[rows[case][axis]], case) for case in group)
                value = " / ".join(rows[first][axis]) if axis == ANTENNAS else rows[first][axis]
                yield from (Comparison(one, axis, first, value) for one in group if one != first)

    def _following(self, axis: str) -> Iterator[str]:
        """Yield the columns that an axis brings values for, unless the two were swept together."""
        for column in self._brought.get(axis, ()) if axis in self.baseline else ():
            values = defaultdict(set)
            for row in self.rows.values():
                values[row[axis]].add(row[column])
            if min(map(len, values.values())) == 1:
                yield column


def comparisons(
    study: Study, cases: DataFrame, baselines: Mapping[str, Sequence[int]]
) -> DataFrame:
    """Return a row for each `Comparison`: at most one for each case and swept setting."""
    sites = (SiteCases(study, cases, baseline[0]) for baseline in baselines.values())
    found = [one for site in sites for one in site.comparisons()]
    table = DataFrame(sorted(found, key=lambda one: one.case), columns=Comparison._fields)
    return table.astype({"case": int, "reference_case": int})


def paired(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a case's values with its two antennas as one, and None for whatever is missing."""
    joined: dict[str, Any] = {}
    for axis, value in values.items():
        if axis == "bs_antenna":
            joined[ANTENNAS] = value, values["ue_antenna"]
        elif axis != "ue_antenna":
            joined[axis] = None if not isinstance(value, tuple) and isna(value) else value
    return joined


def _brought_settings(study: Study) -> dict[str, Collection[str]]:
    """Return the settings that change with another, by that other."""
    presets = {(case.scenario.preset, case.scenario.preset_version) for case in study.cases}
    return {
        "preset": {key for preset in presets for key in flat(preset_tables(*preset))},
        "streets.kind": {key for terms in STREETS.values() for key in terms},
        "stations.file": [AXES["bs_density"]],
        "users.file": [AXES["ue_density"]],
    }
