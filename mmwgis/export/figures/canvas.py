"""Figures laid out by hand in inches from the top left corner, which is many times quicker.

Text is taken literally, in fonts that have its letters, whatever the rcParams say.
"""

import io
import textwrap
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib import font_manager, rc_context
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.patches import PathPatch
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Bbox, Transform, TransformedBbox
from PIL import Image

from mmwgis import _report
from mmwgis._arrays import Array

DPI = 150
MARGIN_IN, HEADING_IN, FOOTING_IN = 0.25, 0.78, 0.42
LINE_IN = 0.145
SCALE_BAR_IN, NORTH_ARROW_IN = 1.6, 0.42

INK, MUTED = "#1b2330", "#5d6675"
_FAMILY = "DejaVu Sans"  # ships with matplotlib
_PLAIN = "normal", 400
_LETTER_EM = 0.62


class Box(NamedTuple):
    """A place on a figure, in inches from its top left corner."""

    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        """The right edge."""
        return self.left + self.width

    @property
    def bottom(self) -> float:
        """The lower edge."""
        return self.top + self.height


def titled_figure(
    size_in: tuple[float, float], title: str, subtitle: str, credit: str, more_lines: int = 0
) -> Figure:
    """Return a figure with its top `HEADING_IN` and bottom `FOOTING_IN` filled in.

    The right end of the footing is left free for a scale bar and a north arrow.
    """
    figure = Figure(size_in, DPI, facecolor="white")
    figure.set_layout_engine("none")
    space_in = size_in[0] - 2 * MARGIN_IN
    write(figure, (MARGIN_IN, 0.3), wrapped(title, 14, space_in), 13, weight="bold")
    subtitle = wrapped(subtitle, 8, space_in, lines=2 + more_lines)
    write(
        figure,
        (MARGIN_IN, 0.58 + more_lines * LINE_IN / 2),
        subtitle,
        8.5,
        color=MUTED,
        va="center",
    )
    footing = " · ".join(filter(None, [credit, "mmwgis"]))
    footing = wrapped(footing, 6.2, space_in - SCALE_BAR_IN - NORTH_ARROW_IN - 0.5, lines=3)
    write(figure, (MARGIN_IN, size_in[1] - 0.22), footing, 7, color=MUTED, va="center")
    return figure


def inches(figure: Figure) -> Transform:
    """Return the transform from inches right of and below the top left corner."""
    return Affine2D().scale(1, -1).translate(0, figure.get_figheight()) + figure.dpi_scale_trans


def pixels(figure: Figure, box: Box) -> TransformedBbox:
    """Return a box in the pixels of whatever the figure is drawn on."""
    corners = Bbox.from_bounds(box.left, figure.get_figheight() - box.bottom, box.width, box.height)
    return TransformedBbox(corners, figure.dpi_scale_trans)


class Picture(Artist):
    """An RGBA array stretched over a box. `imshow` resamples in floats, which is slow."""

    def __init__(self, colours: Array, box: TransformedBbox) -> None:
        super().__init__()
        # Renderers take the lowest row first. As RGBX, Pillow spares itself the work of alpha.
        size, rows = (colours.shape[1], colours.shape[0]), colours[::-1].tobytes()
        self._image, self._box = Image.frombuffer("RGBX", size, rows, "raw", "RGBX", 0, 1), box

    def draw(self, renderer: RendererBase) -> None:
        """Resample to the renderer's resolution and paste."""
        fineness = renderer.get_image_magnification()
        left, bottom, right, top = (round(edge * fineness) for edge in self._box.extents)
        size = max(right - left, 1), max(top - bottom, 1)
        crisp = size[0] % self._image.width == 0 or size[0] >= 3 * self._image.width
        image = self._image.resize(size, Image.Resampling["NEAREST" if crisp else "BILINEAR"])
        context = renderer.new_gc()
        renderer.draw_image(context, left / fineness, bottom / fineness, np.array(image))
        context.restore()


class RepeatedPatch(Artist):
    """A slow patch that many boxes show alike. In pixels, it is drawn once for each size of box."""

    def __init__(self, patch: PathPatch, box: TransformedBbox, drawn: dict[bytes, Array]) -> None:
        """All that show this patch share `drawn`."""
        super().__init__()
        self._patch, self._box, self._drawn = patch, box, drawn
        patch.set_clip_box(box)

    def draw(self, renderer: RendererBase) -> None:
        """Paste the pixels, unless the format has lines or the box is cut off."""
        corners = self._box.get_points().round(3)
        if not isinstance(renderer, RendererAgg) or corners.min() < 0:
            self._patch.draw(renderer)
            return
        (left, bottom), (right, top) = whole = corners.astype(int)
        key = np.append(corners - whole[0], renderer.dpi).round(3).tobytes()
        if key not in self._drawn:
            sheet = cast("Any", RendererAgg)(right + 1, top + 1, renderer.dpi)
            self._patch.draw(sheet)
            self._drawn[key] = np.asarray(sheet.buffer_rgba())[::-1][bottom:, left:].copy()
        renderer.draw_image(renderer.new_gc(), left, bottom, self._drawn[key])


def opaque(colours: Array) -> Array:
    """Return RGB colours as RGBA bytes."""
    return np.insert(np.asarray(colours, np.uint8), 3, 255, axis=-1)


def save_png(figure: Figure, file: str | Path) -> None:
    """Write a figure at its own resolution."""
    Path(file).write_bytes(png_bytes(figure))


def png_bytes(figure: Figure) -> bytes:
    """Return a figure as a PNG at its own resolution."""
    canvas: Any = FigureCanvasAgg(figure)
    with rc_context({"text.hinting": "no_hinting"}):  # Slow, and no gain at this resolution.
        canvas.draw()
    image, png = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"), io.BytesIO()
    image.save(png, "PNG", dpi=(figure.dpi, figure.dpi), compress_level=2)
    return png.getvalue()


def text_properties(words: str, size: float = 9, colour: str = INK) -> dict[str, Any]:
    """Return the properties of a `Text` that shows any words as they are."""
    words = "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in words)
    families, missing = _families(words)
    if missing:
        _report.warn(
            "No installed font has every letter of the names, so the figures show □ for some. "
            "Install one for that script, such as Noto Sans, and delete matplotlib's font cache."
        )
    return {
        "text": "".join("□" if letter in missing else letter for letter in words),
        "fontfamily": families,
        "fontsize": size,
        "color": colour,
        "parse_math": False,
        "usetex": False,
    }


def write(
    figure: Figure, at_in: tuple[float, float], words: str, size: float = 9, **style: Any
) -> None:
    """Write words at a place given in inches from the figure's top left corner."""
    properties = {**text_properties(words, size), "va": "center_baseline", **style}
    if len(properties["fontfamily"]) > 1:
        properties.pop("weight", None)  # matplotlib logs a complaint if a font has no bold
    x_in, y_in = at_in[0], figure.get_figheight() - at_in[1]
    figure.add_artist(Text(x_in, y_in, transform=figure.dpi_scale_trans, **properties))


def wrapped(words: str, size: float, width_in: float, lines: int = 1) -> str:
    """Break words into lines that fit a width, cutting short what is left over."""
    wide_share = sum(ord(letter) >= 0x1100 for letter in words) / max(len(words), 1)
    letter_in = size / 72 * (_LETTER_EM + 0.4 * wide_share)
    broken = textwrap.wrap(words, max(int(width_in / letter_in), 2))
    return "\n".join(broken[:lines]) + ("…" if len(broken) > lines else "")


def _families(words: str) -> tuple[list[str], set[str]]:
    """Return the font families that the words need, and the letters that none has."""
    families = [_FAMILY]
    if words.isascii():
        return families, set()
    missing = _lacking(_FAMILY, set(words) - {"\n"})
    for family in _installed() if missing else ():
        if (left := _lacking(family, missing)) != missing:
            families, missing = [*families, family], left
        if not missing:
            break
    return families, missing


@cache
def _installed() -> list[str]:
    names = {
        font.name
        for font in font_manager.fontManager.ttflist
        if (font.style, font.weight) == _PLAIN
    }
    # The Last Resort font has a box for every letter, and Computer Modern's are not Unicode.
    usable = (name for name in names if not name.startswith(("Last Resort", "cm", ".")))
    return sorted(usable, key=lambda name: ("Sans" not in name, name))


def _lacking(family: str, letters: set[str]) -> set[str]:
    try:
        font: FT2Font = font_manager.get_font(
            font_manager.findfont(font_manager.FontProperties(family=[family]))
        )
    except (OSError, RuntimeError):  # a damaged font, or one of bitmaps only
        return letters
    return {letter for letter in letters if not font.get_char_index(ord(letter))}
