"""A figure of plots in two columns, as wide as a journal's page, and how it is saved."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter
from PIL import Image

from mmwgis.export.figures.canvas import (
    FOOTING_IN,
    HEADING_IN,
    INK,
    LINE_IN,
    MARGIN_IN,
    MUTED,
    Box,
    inches,
    save_png,
    text_properties,
    titled_figure,
    wrapped,
    write,
)
from mmwgis.export.figures.legends import Key

WIDTH_IN = 7.16
PRINT_DPI = 300
GRID = "#e4e7eb"
DASHES = ("-", (0, (4.5, 1.5)), (0, (1.1, 1.1)), (0, (4.5, 1.3, 1.1, 1.3)))

_PLOT_IN, _ABOVE_IN, _BELOW_IN, _LEFT_IN, _RIGHT_IN = 2.0, 0.3, 0.52, 0.62, 0.1
_KEY_LINE_IN, _SYMBOL_IN, _LETTER_IN = 0.2, 0.3, 0.066
_SCREEN_PIXELS = 1500
_SLANT_DEG, _SLANTED_IN = 60, 1.5
ALL_LINES = 40
"""For text that names swept values, which must not be cut short."""


def page(height_in: float, title: str, subtitle: str, credit: str) -> tuple[Figure, float]:
    """Return a figure with that much space under its heading, and where the space starts."""
    space_in = WIDTH_IN - 2 * MARGIN_IN
    subtitle = wrapped(subtitle, 7.6, space_in, lines=ALL_LINES)
    top_in = HEADING_IN - (0 if subtitle else 0.22) + 0.15 * subtitle.count("\n")
    figure = titled_figure((WIDTH_IN, top_in + height_in + FOOTING_IN), "", "", credit)
    write(figure, (MARGIN_IN, 0.3), wrapped(title, 11.5, space_in), 11.5, weight="bold")
    write(figure, (MARGIN_IN, 0.48), subtitle, 8.5, color=MUTED, va="top")
    return figure, top_in


def plot_grid(
    headings: Sequence[str],
    keys: Sequence[Key],
    title: str,
    subtitle: str,
    credit: str,
    ticks: Sequence[Sequence[str]] = (),
) -> tuple[Figure, list[Axes]]:
    """Return a figure with a legend, and empty axes under each heading.

    `ticks` has for each plot the names of the places 0, 1, 2... across it, or none for a scale.
    """
    places, keys_in = _key_places(keys)
    column_in = (WIDTH_IN - 2 * MARGIN_IN) / min(len(headings), 2)
    width_in = column_in - _LEFT_IN - _RIGHT_IN
    letters = [f"({chr(ord('a') + n)}) " * (len(headings) > 1) for n in range(len(headings))]
    headings = [
        _broken_at_commas(letter + heading, width_in + _RIGHT_IN)
        for letter, heading in zip(letters, headings, strict=True)
    ]
    over_in = _ABOVE_IN + LINE_IN * max(heading.count("\n") for heading in headings)
    fitted = [_fitted(names, width_in) for names in ticks]
    row_in = over_in + _PLOT_IN + _BELOW_IN + max((one.more_in for one in fitted), default=0)
    figure, top_in = page(keys_in + row_in * -(-len(headings) // 2), title, subtitle, credit)
    for (name, style), (x_in, y_in) in zip(keys, places, strict=True):
        across, down = [x_in, x_in + _SYMBOL_IN / 2, x_in + _SYMBOL_IN], [top_in + y_in] * 3
        figure.add_artist(Line2D(across, down, transform=inches(figure), markevery=[1], **style))
        write(figure, (x_in + _SYMBOL_IN + 0.06, top_in + y_in), name, 8)
    plots = []
    for number, heading in enumerate(headings):
        row, column = divmod(number, 2)
        left_in, above_in = MARGIN_IN + column * column_in, top_in + keys_in + row * row_in
        box = Box(left_in + _LEFT_IN, above_in + over_in, width_in, _PLOT_IN)
        write(figure, (box.left, box.top - 0.05), heading, 8.5, weight="bold", va="bottom")
        plots.append(_axes(figure, box))
    for axes, (names, style, _) in zip(plots, fitted, strict=False):
        if names:
            axes.set(xticks=range(len(names)), xlim=(-0.5, len(names) - 0.5))
            axes.set_xticklabels(names, **style)
    return figure, plots


def _broken_at_commas(heading: str, width_in: float) -> str:
    """Wrap a heading so that a value stays on the line of its name, where that fits."""
    lines: list[str] = []
    for phrase in re.split(r"(?<=,) ", heading):
        if lines and "\n" not in wrapped(f"{lines[-1]} {phrase}", 8.5, width_in, lines=2):
            lines[-1] += f" {phrase}"
        else:
            lines += wrapped(phrase, 8.5, width_in, lines=ALL_LINES).splitlines()
    return "\n".join(lines)


class _Ticks(NamedTuple):
    """Names under a plot, their style, and how much more height they take than numbers."""

    names: list[str]
    style: dict[str, Any]
    more_in: float


def _fitted(names: Sequence[str], width_in: float) -> _Ticks:
    """Set names level if each fits its place on two lines of whole words, and else slanting."""
    lines = [wrapped(name, 8, width_in / len(names), lines=2) for name in names]
    style: dict[str, Any] = {"fontsize": 8}
    more_in = LINE_IN * any("\n" in one for one in lines)
    if [one.split() for one in lines] != [name.split() for name in names]:
        lines = [wrapped(name, 7, _SLANTED_IN, lines=ALL_LINES) for name in names]
        style = {"fontsize": 7, "rotation": _SLANT_DEG, "ha": "right", "rotation_mode": "anchor"}
        longest = max(len(line) for one in lines for line in one.splitlines())
        more_in = 7 / 8 * _LETTER_IN * longest * math.sin(math.radians(_SLANT_DEG))
    style = text_properties("\n".join(lines)) | style
    del style["text"]
    return _Ticks([text_properties(one)["text"] for one in lines], style, more_in)


def label(axes: Axes, across: str, up: str) -> None:
    """Name a plot's axes."""
    axes.xaxis.label.set(**text_properties(across, 8.5))
    axes.yaxis.label.set(**text_properties(up, 8.5))


def thousands(value: float, _place: object = None) -> str:
    """Return a tick's label."""
    return f"{value:z,.6g}".replace("-", "−")


@contextmanager
def print_style() -> Iterator[None]:
    """Set aside the user's matplotlib style, and embed TrueType, which publishers ask for."""
    with matplotlib.style.context(["default", {"pdf.fonttype": 42}]):
        yield


def save_for_print(figure: Figure, stem: Path) -> None:
    """Write a figure as PDF and PNG."""
    figure.set_dpi(PRINT_DPI)
    figure.savefig(f"{stem}.pdf", dpi=PRINT_DPI, metadata={"CreationDate": None})
    save_png(figure, f"{stem}.png")


def for_screen(png: Path) -> tuple[bytes, tuple[int, int]]:
    """Return a lighter copy of a picture as WebP, and its size."""
    with Image.open(png) as image:
        image.thumbnail((_SCREEN_PIXELS, 4 * _SCREEN_PIXELS), Image.Resampling.HAMMING)
        image.save(content := BytesIO(), "WEBP", quality=92, method=2)
        return content.getvalue(), image.size


def _key_places(keys: Sequence[Key]) -> tuple[list[tuple[float, float]], float]:
    """Return where each key starts, in even columns if one line is too short, and their height."""
    space_in = WIDTH_IN - 2 * MARGIN_IN
    widths_in = [_SYMBOL_IN + 0.2 + _LETTER_IN * len(name) for name, _ in keys]
    if sum(widths_in) <= space_in:
        starts = [sum(widths_in[:number]) for number in range(len(keys))]
        return [(MARGIN_IN + start, 0.06) for start in starts], 0.16 * bool(keys)
    lines = -(-len(keys) // max(int(space_in / max(widths_in)), 1))
    columns = -(-len(keys) // lines)
    cells = [divmod(number, columns) for number in range(len(keys))]
    places = [
        (MARGIN_IN + column * space_in / columns, 0.06 + line * _KEY_LINE_IN)
        for line, column in cells
    ]
    return places, 0.16 + (lines - 1) * _KEY_LINE_IN


def _axes(figure: Figure, box: Box) -> Axes:
    width_in, height_in = figure.get_size_inches()
    corner = box.left / width_in, 1 - box.bottom / height_in
    axes = figure.add_axes((*corner, box.width / width_in, box.height / height_in))
    axes.tick_params(labelsize=8, length=0, pad=4, labelcolor=INK)
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    axes.grid(visible=True, color=GRID, linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(MUTED)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(thousands))
    return axes
