"""The paper's two sketches of its model: a link's gains, and the two kinds of interference."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon, Rectangle

from mmwgis.export import styles
from mmwgis.export.figures.legends import marker_style
from mmwgis.export.figures.lettering import INK, MUTED, lettered
from mmwgis.export.study.sheet import plot_sheet
from mmwgis.export.study.styles import COLOURS, DASHES

_OWN, _INTRA, _INTER = COLOURS[0], COLOURS[1], COLOURS[3]


def model_figure() -> Figure:
    """Return both sketches side by side. Places are complex numbers."""
    headings = ["Gains along two paths", "Interference at one user"]
    subtitle = "Both ends steer along the serving path. Any other path meets them off their beams."
    figure, (gains, interference) = plot_sheet(headings, [], "The link model", subtitle, "")
    for axes in (gains, interference):
        left, bottom, width, height = axes.get_position().bounds
        axes.set_position((left - 0.22 * width, bottom - 0.2 * height, 1.24 * width, 1.2 * height))
        axes.set(xlim=(0, 100), ylim=(0, 74), aspect="equal")
        axes.set_axis_off()
    _draw_gains(gains)
    _draw_interference(interference)
    return figure


def _draw_gains(axes: Axes) -> None:
    station, user, bounce = 12 + 22j, 88 + 22j, 50 + 58j
    axes.add_patch(Rectangle((25, 58), 50, 11, fc=styles.BUILDING, ec=styles.BUILDING_EDGE))
    _path(axes, [station, user], _OWN)
    _path(axes, [station, bounce, user], MUTED, DASHES[1])
    _beam(axes, station, user, _OWN)
    _beam(axes, user, station, _OWN)
    _mark(axes, station, "station", "Station")
    _mark(axes, user, "served", "User")
    _say(axes, 50 + 63.5j, "Building")
    _say(axes, 50 + 12j, "Serving path k:\nfull gain at both ends", _OWN)
    _say(axes, 50 + 37j, "Path j:\nsidelobe gains", MUTED)


def _draw_interference(axes: Axes) -> None:
    station, user, neighbour = 10 + 22j, 68 + 22j, 60 + 42j
    stranger, its_user = 32 + 66j, 88 + 50j
    for source, target, colour in (
        (station, user, _OWN), (station, neighbour, _INTRA), (stranger, its_user, _INTER),
    ):  # fmt: skip
        _path(axes, [source, target], colour)
        _beam(axes, source, target, colour)
        _mark(axes, target, "served", "User" if target == user else "")
    _beam(axes, user, station, _OWN)
    _path(axes, [station - 1.6j, user - 1.6j], _INTRA, DASHES[2])
    _path(axes, [stranger, user], _INTER, DASHES[2])
    _mark(axes, station, "station", "Station")
    _mark(axes, stranger, "station", "")
    _say(axes, 15 + 66j, "Another\nstation")
    _say(axes, 38 + 8j, "Intra-cell: the station's\nother beams", "#a36f00")
    _say(axes, 84 + 35j, "Inter-cell: other\nstations' beams", "#a8508a")


def _beam(axes: Axes, source: complex, target: complex, colour: str) -> None:
    """Draw the pattern of six elements in a row, over 26 dB."""
    angle = np.linspace(-np.pi / 2, np.pi / 2, 360)
    factor = np.sinc(3 * np.sin(angle)) / np.sinc(np.sin(angle) / 2)
    reach = np.maximum(20 * np.log10(np.abs(factor) + 1e-9) + 26, 0) * 0.85
    outline = source + reach * np.exp(1j * (angle + np.angle(target - source)))
    corners = np.column_stack([outline.real, outline.imag])
    axes.add_patch(Polygon(corners, facecolor=(colour, 0.2), edgecolor=colour, linewidth=0.6))


def _path(axes: Axes, places: list[complex], colour: str, dashes: object = "-") -> None:
    axes.plot(np.real(places), np.imag(places), color=colour, linestyle=dashes, linewidth=1.1)


def _mark(axes: Axes, place: complex, kind: str, name: str) -> None:
    axes.plot(place.real, place.imag, **marker_style(kind, 1.2 if kind == "station" else 1.9))
    _say(axes, place + (-5 if kind == "station" else 5) - 5.5j, name)


def _say(axes: Axes, place: complex, words: str, colour: str = INK) -> None:
    style = lettered(words, 7.5, colour)
    axes.text(place.real, place.imag, style.pop("text"), ha="center", va="center", **style)
