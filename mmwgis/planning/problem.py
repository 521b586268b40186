"""The choice of stations as a covering problem, on cells merged by who covers them.

A *group* is all the cells that the same candidates cover. Weights are whole numbers held in
floats, so every sum of them is exact and no result depends on the order of the terms.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mmwgis._arrays import Array, Floats, Ints
from mmwgis._jit import kernel

COST_SLACK = 1e-12
"""Relative; lets costs of 0.1 and 0.2 fit a budget of 0.3."""


_WEIGHT_BITS = 24
"""Times the most cells of any grid, this still sums exactly in a float."""


class Lists(NamedTuple):
    """Lists of numbers laid end to end: list i is `members[start[i]:start[i + 1]]`."""

    start: Ints
    members: Ints

    @classmethod
    def joining(cls, lists: Sequence[Ints]) -> "Lists":
        """Lay lists end to end."""
        start = np.cumsum([0, *map(len, lists)], dtype=np.int64)
        return cls(start, np.concatenate([np.empty(0, np.int32), *lists], dtype=np.int32))

    @property
    def sizes(self) -> Ints:
        """The length of each list."""
        return np.diff(self.start)

    def of(self, index: int) -> Ints:
        """Return one list."""
        return self.members[self.start[index] : self.start[index + 1]]

    def matrix(self, width: int) -> csr_array:
        """Return a row for each list, with a one at each of its members."""
        start = self.start.astype(np.int32)  # Or SciPy would copy the members to 64 bits.
        ones = np.ones(len(self.members), np.int8)
        return csr_array((ones, self.members, start), shape=(len(start) - 1, width))

    def transposed(self, width: int) -> "Lists":
        """Return, for each number below `width`, the lists that hold it."""
        columns = self.matrix(width).tocsc()
        return Lists(columns.indptr.astype(np.int64), columns.indices.astype(np.int32, copy=False))

    def spread(self, values: Floats, width: int) -> Floats:
        """Return, for each number below `width`, the sum of the values of the lists with it."""
        sums = np.zeros(width)
        _spread(self, np.ascontiguousarray(values, float), sums)
        return sums


class Limits(NamedTuple):
    """The most that a plan may have and cost."""

    stations: float = math.inf
    budget: float = math.inf


@dataclass(frozen=True, eq=False)
class Problem:
    """What each candidate would cover.

    Attributes:
        covers: By candidate, its groups.
        weight: By group; 0 where not even all candidates together cover it.
        lacking: By group, how many more stations must cover it; 0 or less once it is covered.
        cost: By candidate.
        place: By candidate, x + iy in metres.
        spacing_m: No two chosen candidates are nearer than this.
    """

    covers: Lists
    weight: Floats
    lacking: Ints
    cost: Floats
    place: np.typing.NDArray[np.complex128]
    spacing_m: float = 0.0

    def __len__(self) -> int:
        return len(self.cost)

    @cached_property
    def coverers(self) -> Lists:
        """By group, its candidates."""
        return self.covers.transposed(len(self.weight))

    @property
    def reachable(self) -> float:
        """The weight that all candidates together cover."""
        return float(self.weight.sum())

    def indicator(self, chosen: Ints) -> Floats:
        """Return 1 for each chosen candidate and 0 for the rest."""
        return np.bincount(chosen, minlength=len(self)).astype(float)

    def depth(self, shares: Floats) -> Floats:
        """Return how many stations cover each group, given how much of each candidate is built."""
        return self.covers.spread(shares, len(self.weight))

    def value(self, chosen: Ints) -> float:
        """Return the weight that is covered with these candidates."""
        return float(self.weight[self.depth(self.indicator(chosen)) >= self.lacking].sum())

    def allows(self, chosen: Ints, limits: Limits) -> bool:
        """Tell whether these candidates keep the limits and the spacing."""
        affordable = self.cost[chosen].sum() <= limits.budget * (1 + COST_SLACK)
        return bool(
            len(chosen) <= limits.stations and affordable and not len(self.too_near(chosen))
        )

    def too_near(self, chosen: Ints) -> Ints:
        """Return the (n, 2) pairs of these candidates that break the spacing."""
        if not self.spacing_m:
            return np.empty((0, 2), np.int64)
        from scipy.spatial import KDTree

        points = self.place[chosen].view(float).reshape(-1, 2)
        pairs = chosen[KDTree(points).query_pairs(1.001 * self.spacing_m, output_type="ndarray")]
        near: Ints = pairs[abs(self.place[pairs[:, 0]] - self.place[pairs[:, 1]]) < self.spacing_m]
        return near


def merge_cells(cells: list[Ints], weight: Floats) -> tuple[Lists, Floats]:
    """Return each station's groups and each group's weight, emptying `cells` to save memory.

    Args:
        cells: By station, the rising numbers of the cells that it covers.
        weight: By cell.
    """
    label, labels = np.zeros(len(weight), np.int32), 1
    size, inside, new = np.zeros((3, len(weight) + 1), np.int32)
    size[0] = len(weight)
    for own in cells:
        labels = _split(own, label, labels, size, inside, new)
    _, first, group = np.unique(label, return_index=True, return_inverse=True)
    # Numbered by their first cells, neighbouring groups are neighbours in memory too.
    number = np.full(len(weight), -1, np.int32)
    number[np.sort(first)] = np.arange(len(first))
    for station, own in enumerate(cells):
        groups = number[own]
        cells[station] = groups[groups >= 0]
    covers = Lists.joining(cells)
    cells.clear()
    return covers, np.bincount(number[first][group], weight, len(first)).astype(float)


@kernel
def _split(cells: Ints, label: Ints, labels: int, size: Ints, inside: Ints, new: Ints) -> int:
    """Give new labels to these cells where they are only part of a group; return the count."""
    for cell in cells:
        inside[label[cell]] += 1
    for cell in cells:
        old = label[cell]
        if inside[old] == size[old]:
            new[old] = old
        elif inside[old]:
            new[old], size[labels] = labels, inside[old]
            size[old] -= inside[old]
            labels += 1
        inside[old] = 0
        label[cell] = new[old]
    return labels


@kernel
def _spread(lists: Lists, values: Floats, sums: Floats) -> None:
    for index in range(len(values)):
        value = values[index]
        if value != 0:
            for at in range(lists.start[index], lists.start[index + 1]):
                sums[lists.members[at]] += value


def whole_weights(demand: Array) -> Array:
    """Return whole numbers in the proportions of the demand, to a 2**24th of its greatest."""
    exponent = _WEIGHT_BITS - math.frexp(float(demand.max()))[1]
    weight: Array = np.ldexp(demand, exponent).round().astype(np.int32)
    weight //= np.gcd.reduce(weight, axis=None)
    return weight
