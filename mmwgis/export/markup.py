"""Fill the XML and HTML templates."""

import re
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from mmwgis.export import styles

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def render(template: str, **values: Any) -> str:
    """Return a template's text, with every value escaped."""
    return _NOT_IN_XML.sub("\ufffd", _environment().get_template(template).render(values))


def rgba(colour: str, alpha: int = 255) -> str:
    """Return `#rrggbb` as QGIS stores a colour."""
    return ",".join(map(str, (*styles.rgb(colour), alpha)))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("mmwgis.export"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        optimized=False,  # Each template is used a few times: optimising costs more than it saves.
    )
    environment.filters.update(rgba=rgba, literal=_literal)
    environment.globals.update(styles=styles)
    return environment


def _literal(text: str) -> str:
    """Keep a QGIS label from evaluating `[% %]` in a user's text."""
    return text.replace("[%", "[\u2060%")
