"""A4 pages that text, tables and maps fill from the top down."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mmwgis.export.documents.facts import Table
from mmwgis.export.figures.canvas import DPI, INK, MUTED, Box, inches, wrapped, write

PAGE_IN = 8.27, 11.69
LEFT_IN, WIDTH_IN = 0.75, 6.77

_TOP_IN, _BOTTOM_IN = 0.7, 10.85
_LINE_EM, _CELL_PT, _CELL_PAD_IN = 1.3, 8, 0.07
_RULE = "#d5d9df"
_MOST_LETTERS = 70


class Pages:
    """A document in the making. `figures` are its pages."""

    def __init__(self) -> None:
        self.figures: list[Figure] = []
        self.new_page()

    @property
    def page(self) -> Figure:
        """The page that is being filled."""
        return self.figures[-1]

    @property
    def free_in(self) -> float:
        """The height that is still free on it."""
        return _BOTTOM_IN - self._top_in

    def new_page(self) -> None:
        """Start a page."""
        self.figures.append(Figure(PAGE_IN, DPI, facecolor="white"))
        self._top_in = _TOP_IN

    def take(self, height_in: float) -> Box:
        """Return the next free place of that height, on a new page if need be."""
        if height_in > max(self.free_in, 0) + 1e-9:
            self.new_page()
        self._top_in += height_in
        return Box(LEFT_IN, self._top_in - height_in, WIDTH_IN, height_in)

    def heading(self, words: str, above_in: float = 1.2) -> None:
        """Add a heading, on a page that has `above_in` left for what follows it."""
        if self.free_in < above_in + 0.55:
            self.new_page()
        self.take(0.2 * (self._top_in > _TOP_IN))
        self.text(words, 13, weight="bold")

    def text(self, words: str, size: float = 9, colour: str = INK, weight: str = "normal") -> None:
        """Add a paragraph."""
        words = wrapped(words, size * (1.1 if weight == "bold" else 0.9), WIDTH_IN, lines=40)
        box = self.take(_height_in(words, size) + 0.08)
        style = {"va": "top", "linespacing": _LINE_EM, "color": colour, "weight": weight}
        write(self.page, (box.left, box.top), words, size, **style)

    def table(self, table: Table) -> None:
        """Add a table, with its header again on each page."""
        widths_in = _column_widths_in(table)
        header, *rows = (
            [
                wrapped(cell, _CELL_PT, width - 0.06, 4)
                for cell, width in zip(row, widths_in, strict=True)
            ]
            for row in (table.header, *table.rows)
        )
        for place, row in enumerate(rows):
            if self.free_in < _row_in(row) + (0 if place else _row_in(header)):
                self.new_page()
            if not place or self._top_in == _TOP_IN:
                self._row(header, widths_in, table.words, is_header=True)
            self._row(row, widths_in, table.words, is_header=False)
        self._top_in += 0.14

    def number_pages(self, footing: str) -> None:
        """Put the footing and its number on every page."""
        for number, page in enumerate(self.figures, 1):
            words, y_in = wrapped(footing, 6.5, WIDTH_IN - 0.8, lines=2), PAGE_IN[1] - 0.5
            write(page, (LEFT_IN, y_in), words, 7, color=MUTED)
            count = f"{number} of {len(self.figures)}"
            write(page, (LEFT_IN + WIDTH_IN, y_in), count, 7, color=MUTED, ha="right")

    def _row(
        self, cells: list[str], widths_in: list[float], words: int, *, is_header: bool
    ) -> None:
        box = self.take(_row_in(cells))
        style = {"va": "baseline", "linespacing": _LINE_EM, "color": MUTED if is_header else INK}
        for column, cell in enumerate(cells):
            x_in = box.left + sum(widths_in[: column + (column >= words)])
            side = "right" if column >= words else "left"
            y_in = box.top + _height_in(cell, _CELL_PT)  # Of its last line.
            write(self.page, (x_in, y_in), cell, _CELL_PT, ha=side, **style)
        rule = Line2D([box.left, box.right], [box.bottom] * 2, transform=inches(self.page), lw=0.5)
        rule.set_color(INK if is_header else _RULE)
        self.page.add_artist(rule)


def _height_in(words: str, size: float) -> float:
    return (1 + words.count("\n")) * _LINE_EM * size / 72


def _row_in(cells: Sequence[str]) -> float:
    return _CELL_PAD_IN + max(_height_in(cell, _CELL_PT) for cell in cells)


def _column_widths_in(table: Table) -> list[float]:
    """Share the width by each column's longest cell, or the longest word of its title."""
    letters = [
        2 + max(*map(len, title.split()), min(max(map(len, cells), default=0), most))
        for title, *cells in zip(table.header, *table.rows, strict=True)
        for most in [_MOST_LETTERS if len(table.header) <= 2 else _MOST_LETTERS // 4]
    ]
    return [WIDTH_IN * count / sum(letters) for count in letters]
