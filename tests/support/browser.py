"""Chromium, cut off from everything but files and loopback, showing a web map."""

import io
import os
import re
import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image
from pyproj import Transformer

FLAGS = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip
DESKTOP = {"viewport": {"width": 1200, "height": 760}}
PHONE = {"viewport": {"width": 390, "height": 740}, "has_touch": True, "is_mobile": True}


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        stop = pytest.fail if os.environ.get("MMWGIS_REQUIRE_APPS") == "1" else pytest.skip
        stop("needs chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


class MapPage:
    """An open map. Places are (x, y) in `crs`, and go to the screen by pyproj and Leaflet alone."""

    def __init__(self, browser, url, crs, device=DESKTOP):
        self.requests, self.errors = [], []
        self._to_degrees = Transformer.from_crs(crs, 4326, always_xy=True)
        self.page = browser.new_page(**device)
        self.page.route("**/*", self._route)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("dialog", lambda dialog: (self.errors.append("dialog"), dialog.dismiss()))
        self.page.goto(url)
        self.page.wait_for_selector(".mmw-ready")
        self.name = re.search(r"map_\w+", self.page.get_attribute(".folium-map", "id"))[0]

    def _route(self, route):
        self.requests.append(route.request.url)
        parts = urlsplit(route.request.url)
        if parts.scheme == "file" or parts.hostname == "127.0.0.1":
            route.continue_()
        else:
            route.abort()

    def _lat_lon(self, place):
        return self._to_degrees.transform(*place)[::-1]

    def look_at(self, place, zoom):
        script = f"([at, zoom]) => void {self.name}.setView(at, zoom, {{animate: false}})"
        self.page.evaluate(script, [self._lat_lon(place), zoom])

    def pixels(self, places):
        script = f"(all) => all.map((at) => {self.name}.latLngToContainerPoint(at))"
        points = self.page.evaluate(script, [self._lat_lon(place) for place in places])
        return [(point["x"], point["y"]) for point in points]

    def pixel(self, place):
        return self.pixels([place])[0]

    def colours(self, places):
        return self.colours_at(self.pixels(places))

    def colours_at(self, pixels):
        picture = np.asarray(Image.open(io.BytesIO(self.page.screenshot())).convert("RGB"))
        return [tuple(picture[int(y), int(x)].tolist()) for x, y in pixels]

    def choose(self, heatmap=None, scheme=None):
        if scheme:
            self.page.get_by_role("radio", name=scheme).check()
        if heatmap:
            self.page.get_by_label("Heatmap").select_option(label=heatmap)
        self.page.wait_for_selector(".mmw-panel:not([aria-busy=true])")

    def read(self, place):
        self.page.mouse.move(*self.pixel(place))
        readout = self.page.locator(".mmw-readout")
        return readout.inner_text().splitlines() if readout.is_visible() else []

    def click(self, place):
        self.page.mouse.click(*self.pixel(place))

    def find(self, words):
        self.page.get_by_role("searchbox").fill(words)
        self.page.keyboard.press("Enter")
        self.rest()

    def rest(self):
        """Wait until the map has stopped gliding."""
        self.page.evaluate("new Promise((done) => requestAnimationFrame(done))")
        self.page.wait_for_selector(".leaflet-zoom-anim, .leaflet-pan-anim", state="detached")

    def keys(self, within):
        """Return the colour of each key of a legend, by its words."""
        script = "(all) => all.map((one) => [one.innerText, one.firstChild.style.background])"
        found = self.page.locator(f"{within} .mmw-chip").evaluate_all(script)
        return {
            " ".join(words.split()): tuple(map(int, re.findall(r"\d+", colour)))
            for words, colour in found
        }

    def card(self):
        rows = self.page.locator(".mmw-card tr:visible").all_inner_texts()
        heading = self.page.locator(".mmw-card h2").text_content()
        return heading, dict(map(str.strip, row.split("\t")) for row in rows)
