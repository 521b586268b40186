"""Sphinx settings of `make docs`. Its source is the repository, so the pages' links hold."""

from pathlib import Path
from typing import Any

from pygments.lexers import TextLexer

import mmwgis

project, release = "mmwgis", mmwgis.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/site/api.rst", "layers/*.md", "maps/*.md"]

myst_heading_anchors = 4
myst_enable_extensions = ["html_image"]
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_ivar, default_role = True, "literal"

html_theme, html_title = "furo", "mmwgis"
html_extra_path = ["index.html"]
html_show_copyright = html_copy_source = False


def setup(app: Any) -> None:
    """Give the README the site's table of contents, which GitHub could not show."""

    def add_contents(_app: Any, name: str, source: list[str]) -> None:
        if name == root_doc:
            source[0] += "\n" + Path(__file__).with_name("contents.md").read_text("utf-8")

    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_contents)
