"""Paragraphs, tables and pictures, which ReportLab lays out on A4 pages."""

import base64
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache
from html import escape
from itertools import groupby
from pathlib import Path
from typing import Any

from matplotlib import get_data_path
from matplotlib.figure import Figure
from reportlab import platypus
from reportlab.lib.enums import TA_LEFT, TA_RIGHT
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import inch
from reportlab.pdfbase import pdfmetrics, ttfonts

from mmwgis.export.documents.facts import Table
from mmwgis.export.figures.canvas import INK, MUTED, png_bytes, text_properties

Part = Any
"""A ReportLab flowable."""

WIDTH_IN = 6.77

_MARGIN_PT, _LINE_EM, _CELL_PT = (A4[0] - WIDTH_IN * inch) / 2, 1.3, 8
_PICTURE_DPI, _LETTERING_DPI = 220, 600
_RULE = "#d5d9df"
_MOST_LETTERS = 70
# Chinese and Japanese have no spaces, and a line may break anywhere in them.
_BREAKABLE, _HAIR = re.compile("[\\u3000-\\u9fff]{4}|.+"), '<font size="1"> </font>'


def text(
    words: str, size: float = 9, colour: str = INK, *, bold: bool = False, **style: Any
) -> Part:
    """Return a paragraph that shows any words as they are."""
    font = _font(bold=bold)
    runs = groupby(words.split(), _runs_leftward)
    pieces = (one for leftward, run in runs for one in ([" ".join(run)] if leftward else run))
    markup = " ".join(
        escape(piece)
        if all(ord(letter) in font.face.charToGlyph for letter in piece)
        and not _runs_leftward(piece)
        else _HAIR.join(_lettering(part, size, colour) for part in _BREAKABLE.findall(piece))
        for piece in pieces
    )
    plain = {"fontName": font.fontName, "fontSize": size, "leading": _LINE_EM * size}
    style = {**plain, "textColor": colour, "spaceAfter": 6, **style}
    return platypus.Paragraph(markup, ParagraphStyle("", **style))


def section(title: str, *opening: Part) -> Part:
    """Return a heading, with the parts that must stand on its page."""
    return together(text(title, 13, bold=True, spaceBefore=14), *opening)


def together(*parts: Part) -> Part:
    """Return parts that no page's end divides."""
    return platypus.KeepTogether(list(parts))


def table(content: Table) -> Part:
    """Return a table, with its header again on each page."""
    sides = [TA_LEFT] * content.words + [TA_RIGHT] * len(content.header)
    rows = [
        [
            text(cell, _CELL_PT, INK if place else MUTED, alignment=side)
            for cell, side in zip(row, sides, strict=False)
        ]
        for place, row in enumerate((content.header, *content.rows))
    ]
    rules = ("LINEBELOW", (0, 0), (-1, -1), 0.5, _RULE), ("LINEBELOW", (0, 0), (-1, 0), 0.5, INK)
    return _grid(rows, _column_widths_pt(content), rules, repeatRows=1, splitInRow=1)


def side_by_side(columns: Sequence[Sequence[Part]], count: int) -> Part:
    """Return columns of parts, each as wide as one of `count`."""
    return _grid([columns], [WIDTH_IN * inch / count] * len(columns))


def blank(width_in: float, height_in: float) -> Figure:
    """Return a figure to draw a `picture` on."""
    return Figure((width_in, height_in), _PICTURE_DPI, facecolor="white")


def picture(figure: Figure) -> Part:
    """Return a figure at its own size."""
    size_pt = figure.get_size_inches() * inch
    return platypus.Image(io.BytesIO(png_bytes(figure)), *size_pt, hAlign="LEFT")


def pdf_bytes(parts: Iterable[Part], title: str, footing: str) -> bytes:
    """Return a document with the footing and a number on every page."""

    def foot(canvas: Any, _: Any) -> None:
        credit = text(footing, 7, MUTED)
        credit.wrap((WIDTH_IN - 0.8) * inch, inch)
        credit.drawOn(canvas, _MARGIN_PT, 0.4 * inch)
        canvas.setFont(_font(bold=False).fontName, 7)
        canvas.setFillColor(MUTED)
        canvas.drawRightString(A4[0] - _MARGIN_PT, 0.43 * inch, f"Page {canvas.getPageNumber()}")

    area = _MARGIN_PT, 0.85 * inch, WIDTH_IN * inch, A4[1] - 1.55 * inch
    page = platypus.PageTemplate(frames=[platypus.Frame(*area, 0, 0, 0, 0)], onPage=foot)
    about = {"title": title, "creator": "mmwgis", "author": "", "subject": "", "invariant": True}
    pdf = io.BytesIO()
    platypus.BaseDocTemplate(pdf, pagesize=A4, pageTemplates=[page], **about).build(list(parts))
    return pdf.getvalue()


@cache
def _font(*, bold: bool) -> Any:
    """Return the figures' font, which ships with matplotlib."""
    name = "DejaVuSans" + "-Bold" * bold
    font = ttfonts.TTFont(name, Path(get_data_path(), "fonts", "ttf", f"{name}.ttf"))
    pdfmetrics.registerFont(font)
    return font


def _runs_leftward(word: str) -> bool:
    return any(unicodedata.bidirectional(letter) in ("R", "AL") for letter in word)


def _lettering(words: str, size: float, colour: str) -> str:
    """Draw words as the figures do. ReportLab reads no OpenType CJK font, and joins no letters."""
    figure = Figure((1, _LINE_EM * size / inch), _LETTERING_DPI, facecolor="white")
    drawn = figure.text(0, 0.25, "")
    drawn.update(text_properties(words, size, colour))
    figure.set_figwidth((drawn.get_window_extent().width + 1) / figure.dpi)
    width, height = figure.get_size_inches() * inch
    source = f"data:image/png;base64,{base64.b64encode(png_bytes(figure)).decode()}"
    # ReportLab breaks no line between pictures alone, so an unseen letter goes with each.
    return f'\u2060<img src="{source}" width="{width}" height="{height}" valign="{-height / 4}"/>'


def _grid(rows: Any, widths_pt: list[float], rules: Iterable[Any] = (), **options: Any) -> Part:
    everywhere = (0, 0), (-1, -1)
    style = [("VALIGN", *everywhere, "TOP"), ("LEFTPADDING", *everywhere, 0), *rules]
    return platypus.Table(rows, widths_pt, style=style, hAlign="LEFT", spaceAfter=10, **options)


def _column_widths_pt(content: Table) -> list[float]:
    """Share the width by each column's longest cell, or the longest word of its title."""
    most = _MOST_LETTERS if len(content.header) <= 2 else _MOST_LETTERS // 4
    letters = [
        2 + max(*map(len, title.split()), min(max(map(len, cells), default=0), most))
        for title, *cells in zip(content.header, *content.rows, strict=True)
    ]
    return [WIDTH_IN * inch * count / sum(letters) for count in letters]
