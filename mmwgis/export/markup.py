"""Fill the XML and HTML templates."""

import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import platformdirs
from jinja2 import Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined
from jinja2.bccache import Bucket

from mmwgis.export import styles

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def render(template: str, **values: Any) -> str:
    """Return a template's text, with every value escaped."""
    return _NOT_IN_XML.sub("\ufffd", _environment().get_template(template).render(values))


def rgba(colour: str, alpha: int = 255) -> str:
    """Return `#rrggbb` as QGIS stores a colour."""
    return ",".join(map(str, (*styles.rgb(colour), alpha)))


class _Compiled(FileSystemBytecodeCache):
    """Keeps compiled templates in the user's cache, as far as that can be read and written."""

    def get_cache_key(self, name: str, filename: str | None = None) -> str:
        options = Path(__file__).stat().st_mtime_ns, jinja2.__version__  # They shape the code too.
        return super().get_cache_key(f"{name} {options}", filename)

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            Path(self.directory).mkdir(parents=True, exist_ok=True)
            super().dump_bytecode(bucket)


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
        bytecode_cache=_Compiled(str(platformdirs.user_cache_path("mmwgis") / "templates")),
    )
    environment.filters.update(rgba=rgba, literal=_literal)
    environment.globals.update(styles=styles)
    return environment


def _literal(text: str) -> str:
    """Keep a QGIS label from evaluating `[% %]` in a user's text."""
    return text.replace("[%", "[\u2060%")
