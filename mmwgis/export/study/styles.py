"""Colours, dashes and markers that tell a chart's curves apart, in grey print too."""

from collections.abc import Sequence
from typing import Any

from mmwgis.allocation.schemes import SCHEMES
from mmwgis.export.figures.legends import Key, Style
from mmwgis.export.figures.lettering import INK
from mmwgis.export.study.families import Values, in_order
from mmwgis.export.study.wording import ANTENNAS, condition, value_text

# Okabe and Ito's, with three of Paul Tol's.
COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#332288", "#999933",
    "#882255", "#000000",
)  # fmt: skip
DASHES = ("-", (0, (4.5, 1.5)), (0, (1.1, 1.1)), (0, (4.5, 1.3, 1.1, 1.3)))
_MARKERS = "os^DvP<X>*"
_LINE: Style = {"linewidth": 1.4, "markersize": 3.6}
_WIDEST_PT, _THINNEST_PT = 2.7, 1.0
"""Schemes' distributions often coincide. With the same dashes, one would hide another."""


class Styles:
    """The style of each case in a chart, and the keys that explain them."""

    def __init__(
        self, cases: Sequence[Values], colour: str, dashes: str | None, *, markers: bool
    ) -> None:
        self.colour, self._dashes = colour, dashes
        self._series = _series(colour, in_order(colour, [values[colour] for values in cases]))
        seconds = in_order(dashes, [values[dashes] for values in cases]) if dashes else []
        self._seconds = {value: _turn(DASHES, n) for n, value in enumerate(seconds)}
        if not markers:
            for value, style in self._series.items():
                style["marker"] = "none"
                if colour == "mac" and len(seconds) > 1:
                    along = list(SCHEMES).index(value) / (len(SCHEMES) - 1)
                    style["linewidth"] = _WIDEST_PT + along * (_THINNEST_PT - _WIDEST_PT)

    def curve(self, values: Values) -> tuple[Any, Any]:
        """Return what is the same for all cases on one curve."""
        return values[self.colour], values[self._dashes] if self._dashes else None

    def of(self, values: Values) -> Style:
        """Return the `Line2D` properties of a case's curve."""
        first, second = self.curve(values)
        style = _LINE | self._series[first]
        if len(self._seconds) > 1:
            style["linestyle"] = _stretched(self._seconds[second], style["linewidth"])
        return style

    def keys(self) -> list[Key]:
        """Return the legend."""
        words = value_text if self.colour == ANTENNAS else condition
        both = len(self._seconds) > 1
        plain: Style = {"linestyle": "-"} if both else {}
        keys = [
            (words(self.colour, value), _LINE | style | plain)
            for value, style in self._series.items()
        ]
        if self._dashes and both:
            keys += [
                (condition(self._dashes, value), _LINE | {"color": INK, "linestyle": dashes})
                for value, dashes in self._seconds.items()
            ]
        return keys


def _series(axis: str, values: Sequence[Any]) -> dict[Any, Style]:
    if axis == ANTENNAS:
        return _antenna_series(values)
    if axis == "mac":
        order = list(SCHEMES)
        return {mac: _nth(order.index(mac)) | {"color": SCHEMES[mac].colour} for mac in values}
    return {value: _nth(number) for number, value in enumerate(values)}


def _antenna_series(pairs: Sequence[tuple[str, str]]) -> dict[Any, Style]:
    """Give pairs that are to be compared one colour, and dash the one that is the reference."""
    unequal = [pair for pair in pairs if pair[0] != pair[1]]
    ideal = [pair for pair in pairs if pair[0].startswith("ideal-")]
    if unequal:
        stations, users = (list(dict.fromkeys(end)) for end in zip(*unequal, *pairs, strict=True))
        kinds = list(dict.fromkeys(station for station, _ in unequal))
        if 1 < len(users) <= len(COLOURS) and len(kinds) < len(DASHES):
            dashes = {pair: stations.index(pair[0]) for pair in unequal}
            return {
                pair: _nth(users.index(pair[1]), dashes.get(pair, len(kinds)))
                for pair in dict.fromkeys([*unequal, *pairs])
            }
    elif 0 < len(ideal) < len(pairs):
        others = [pair for pair in pairs if pair not in ideal]
        groups = enumerate((others, ideal))
        styles = {pair: _nth(n, kind) for kind, group in groups for n, pair in enumerate(group)}
        return {pair: styles[pair] for pair in (*ideal, *others)}
    return {pair: _nth(number) for number, pair in enumerate(pairs)}


def _nth(number: int, dashes: int | None = None) -> Style:
    return {
        "color": _turn(COLOURS, number),
        "marker": _turn(_MARKERS, number),
        "linestyle": _turn(DASHES, number if dashes is None else dashes),
    }


def _stretched(dashes: Any, width: float) -> Any:
    """Keep dashes as long as in the legend: matplotlib scales them with a line's width."""
    if isinstance(dashes, str):
        return dashes
    return 0, tuple(length * _LINE["linewidth"] / width for length in dashes[1])


def _turn(choices: Sequence[Any], number: int) -> Any:
    return choices[number % len(choices)]
