"""Put the page together: a folium map with Leaflet, our scripts and the run's data inlined."""

import html
import re
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import folium
from xstatic.pkg import leaflet

from mmwgis.export.styles import site_title
from mmwgis.export.webmap.content import page_content
from mmwgis.simulation.outcome import Outcome

_SCRIPTS = (
    "text", "shapes", "canvas", "heatmap", "city", "network", "cards", "layers", "pick", "search",
    "panel", "main",
)  # fmt: skip


class Addition(NamedTuple):
    """What another page adds to the map. Its script runs last, and sees the others' names."""

    html: str = ""
    css: str = ""
    script: str = ""


_NOTHING = Addition()


def build_map(outcome: Outcome, content: str = "", added: Addition = _NOTHING) -> folium.Map:
    """Return the run's map, or one with other content. Only a basemap is ever fetched."""
    web_map = folium.Map(
        location=outcome.summary["site"]["center"],
        tiles=None,
        zoom_start=17,
        zoom_control=False,
        font_size="13px",
        zoom_snap=0,
        wheel_px_per_zoom_level=40,
    )
    web_map.default_js, web_map.default_css, web_map.glyphicons_css = [], [], ""
    web_map.add_child(_Viewer(site_title(outcome), content or page_content(outcome), added))
    return web_map


def map_page(web_map: folium.Map) -> bytes:
    """Return a map as HTML."""
    # folium names a map at random, and equal runs should give equal files.
    page = web_map.get_root().render().replace(web_map.get_name(), "map_mmwgis")
    return page.encode("utf-8", "replace")


class _Verbatim(folium.Element):
    """Finished text. folium's own elements would run it through Jinja, users' braces and all."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.text = text

    def render(self, **_: Any) -> str:
        return self.text


class _Viewer(folium.Element):
    """Adds the panel, the layers and their data to the page of the map that holds it."""

    def __init__(self, title: str, content: str, added: Addition) -> None:
        super().__init__()
        self.title, self.content, self.added = title, content, added

    def render(self, **_: Any) -> str:
        page = self.get_root()
        assert isinstance(page, folium.Figure)
        assert self._parent is not None
        head = _fill(
            "head.html",
            title=html.escape(self.title),
            leaflet_css=_leaflet("leaflet.css"),
            leaflet_js=_leaflet("leaflet.js"),
            css=asset("page.css") + self.added.css,
        )
        script = _fill(
            "start.js",
            scripts="\n".join(asset(f"{name}.js") for name in _SCRIPTS) + self.added.script,
            map=self._parent.get_name(),
            content=self.content,
        )
        page.header.add_child(_Verbatim(head), name="mmwgis")
        page.html.add_child(_Verbatim(asset("panel.html") + self.added.html), name="mmwgis")
        page.script.add_child(_Verbatim(script), name=self.get_name())
        return ""


def asset(name: str) -> str:
    """Return the text of one of the page's files."""
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def _fill(name: str, **parts: str) -> str:
    """Replace each `$part` of an asset, in one pass, so that no part is read as a template."""
    return re.sub(r"\$(\w+)", lambda found: parts[found[1]], asset(name))


def _leaflet(name: str) -> str:
    """Return one of Leaflet's files without its references to others."""
    text = Path(leaflet.BASE_DIR, name).read_text(encoding="utf-8")
    return re.sub(r"//# sourceMappingURL=\S+|background-image: url\(images/[^)]+\);", "", text)
