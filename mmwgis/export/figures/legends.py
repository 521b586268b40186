"""Colour bars and keys, and the symbols that they explain."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mmwgis.export import styles
from mmwgis.export.figures.canvas import INK, Box, Picture, inches, opaque, pixels, write
from mmwgis.simulation.outcome import Layer, Outcome
from mmwgis.simulation.rasters import Raster, Scale

Style = dict[str, Any]
Key = tuple[str, Style]

_USER_MARKERS = {"served": ("o", 3.4), "dropped": ("D", 4), "no_coverage": ("X", 5.2)}
_LETTER_IN = 0.07


def marker_style(kind: str, size: float = 1) -> Style:
    """Return the `Line2D` properties of a station, or of a user with that status."""
    marker, points = ("^", 8.5) if kind == "station" else _USER_MARKERS.get(kind, ("s", 3.4))
    return {
        "linestyle": "none",
        "marker": marker,
        "markersize": points * size,
        "markerfacecolor": styles.USERS.get(kind, styles.STATION),
        "markeredgecolor": styles.STATION_EDGE,
        "markeredgewidth": (0.8 if kind == "station" else 0.4) * size,
    }


def link_style(kind: str = styles.LOS_KIND, size: float = 1) -> Style:
    """Return the `Line2D` properties of links of one kind."""
    _, colour, dashes = styles.LINK_STYLES[kind]
    pattern = (0, dashes) if dashes else "-"
    return {"color": colour, "linestyle": pattern, "linewidth": 0.65 * size, "marker": "none"}


def patch_style(colour: str) -> Style:
    """Return the `Line2D` properties of a square of colour."""
    edge = {"markeredgecolor": styles.BUILDING_EDGE, "markeredgewidth": 0.6}
    return {"linestyle": "none", "marker": "s", "markersize": 9, "markerfacecolor": colour, **edge}


def layer_keys(layer: Layer) -> list[Key]:
    """Return the keys of those of a layer's classes that it has."""
    looks = [look for name, look in layer.looks.items() if (layer.look == name).any()]
    edge = {"marker": "o", "markeredgecolor": INK} if layer.of_stations else {}
    return [(look.label, patch_style(look.colour) | edge) for look in looks]


def draw_keys(figure: Figure, box: Box, keys: Sequence[Key]) -> None:
    """Draw symbols and their names from left to right, in as many lines as they need.

    A box of no width gives a column.
    """
    for (name, style), (x_in, y_in, symbol_in) in zip(keys, _laid_out(box, keys), strict=True):
        across = (
            [x_in + symbol_in / 2] if style["linestyle"] == "none" else [x_in, x_in + symbol_in]
        )
        figure.add_artist(Line2D(across, [y_in] * len(across), transform=inches(figure), **style))
        write(figure, (x_in + symbol_in + 0.06, y_in), name, 8)


def last_line_in(box: Box, keys: Sequence[Key]) -> float:
    """Return how far down `draw_keys` would put its last line."""
    return max((y_in for _, y_in, _ in _laid_out(box, keys)), default=box.top)


def _laid_out(box: Box, keys: Sequence[Key]) -> Iterator[tuple[float, float, float]]:
    """Yield where each key starts, and the width of its symbol."""
    x_in, y_in = box.left, box.top + 0.06
    for name, style in keys:
        symbol_in = 0.14 if style["linestyle"] == "none" and box.width else 0.26
        width_in = symbol_in + 0.06 + _LETTER_IN * len(name)
        if x_in > box.left and x_in + width_in > box.right:
            x_in, y_in = box.left, y_in + 0.19
        yield x_in, y_in, symbol_in
        x_in += width_in + 0.16


def draw_ramp(figure: Figure, box: Box, ramp: styles.Ramp, unit: str) -> None:
    """Draw a colour bar with its ticks and unit: upright if the box is."""
    upright, palette = box.height > box.width, opaque(ramp.palette(256))
    figure.add_artist(
        Picture(palette[::-1, None] if upright else palette[None], pixels(figure, box))
    )
    for tick, along in zip(ramp.ticks, ramp.position(np.array(ramp.ticks)), strict=True):
        label = f"{tick:g}".replace("-", "−")
        if upright:
            write(figure, (box.right + 0.06, box.bottom - along * box.height), label, 8)
        else:
            write(figure, (box.left + along * box.width, box.bottom + 0.11), label, 8, ha="center")
    at = (box.left, box.top - 0.17) if upright else (box.right + 0.1, box.top + box.height / 2)
    write(figure, at, unit, 8, weight="bold")


def class_keys(raster: Raster) -> list[Key]:
    """Return the keys of a raster's classes, or else that of its cells without a link."""
    if isinstance(raster.colours, Scale) or raster.colours == "stations":
        return [(raster.empty, patch_style(styles.NO_LINK))]
    return [(one.label, patch_style(one.colour or styles.NO_LINK)) for one in raster.colours]


def draw_raster_legend(
    figure: Figure, box: Box, outcome: Outcome, raster: Raster, more: Sequence[Key] = ()
) -> None:
    """Draw a raster's colour bar if it has one, and its keys: beside it if the box is wide."""
    if isinstance(style := styles.raster_style(raster, outcome), styles.Ramp):
        draw_ramp(figure, _bar_in(box), style, raster.unit)
    draw_keys(figure, room_for_keys(box, raster), [*class_keys(raster), *more])


def room_for_keys(box: Box, raster: Raster) -> Box:
    """Return what any colour bar leaves of the box of a raster's legend."""
    if not isinstance(raster.colours, Scale):
        return box
    left = _bar_in(box).right + 0.75
    beside = Box(left, box.top, box.right - left, box.height)
    return beside if beside.width > 2 else box._replace(top=box.top + 0.38)


def _bar_in(box: Box) -> Box:
    return Box(box.left + 0.1, box.top, min(2.9, box.width - 0.8), 0.12)
