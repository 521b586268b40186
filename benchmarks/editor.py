"""How fast the editor follows the pointer in Chromium, and how fast `result()` follows a move.

    python -m benchmarks.editor [district | large | result | frames]

A station is dragged by real mouse events, up to 60 a second. A frame's time runs from the pointer
event whose position it shows to the end of the browser's next rendering. Chromium runs on the same
cores, without a GPU. It needs the dev extra, and `chromium` on the PATH.
"""

import math
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from os import environ
from typing import Any

import numpy as np

import mmwgis
from benchmarks.common import city, city_flags, print_machine, timed
from mmwgis.editor.others import Others
from mmwgis.editor.session import Session
from mmwgis.editor.stations import to_table
from mmwgis.stored.opening import Opener
from tests.support.browser import DESKTOP, chromium

PRESETS = ("paper", "nr-28ghz")
STATIONS, STEPS, REACH_PIXELS = 5, 60, 60

_WATCH = """() => {
  let moved, asked;
  window.lags = [];
  addEventListener("mousemove", (event) => (moved = event.timeStamp), true);
  const plain = fetch;
  window.fetch = (kind, options) => (kind === "preview" && (asked = moved), plain(kind, options));
  const put = CanvasRenderingContext2D.prototype.putImageData;
  CanvasRenderingContext2D.prototype.putImageData = function (...all) {
    put.apply(this, all);
    const since = asked;
    const rendered = () => lags.push(performance.now() - since);
    if (this.canvas.matches(".mmw-live")) requestAnimationFrame(() => setTimeout(rendered));
  };
}"""
SETTLED = ".mmw-ready:not([aria-busy=true]) .mmw-panel[aria-busy=false]"


@contextmanager
def editing(browser: Any, *arguments: str, device: dict[str, Any] = DESKTOP) -> Iterator[Any]:
    """Start `mmwgis edit` as a process of its own, and yield its page."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "mmwgis", "edit", *arguments, "--no-browser"]
        process = subprocess.Popen(
            [*command, "-o", f"{scratch}/out"],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env={**environ, "XDG_STATE_HOME": scratch},
        )
        try:
            page = browser.new_page(**device)
            page.goto(process.stdout.readline().strip())
            page.wait_for_selector(SETTLED)
            yield page
        finally:
            process.terminate()
            process.wait()


def middle(handle: Any) -> tuple[float, float]:
    """Return the pixel of a station."""
    box = handle.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(page: Any, x: float, y: float) -> tuple[list[float], float, float]:
    """Drag a station round a circle. Return the ms of later frames, the first and the release."""
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 4, y)
    page.wait_for_function("lags.length")
    start = time.perf_counter()
    for step, angle in enumerate(np.linspace(0, 2 * math.pi, STEPS).tolist()):
        radius = REACH_PIXELS / 2
        page.mouse.move(x + radius * math.sin(angle), y + radius * (1 - math.cos(angle)))
        time.sleep(max(0, start + step / 60 - time.perf_counter()))
    page.mouse.move(x + 5, y + 5)
    first, *rest = page.evaluate("lags.splice(0)")
    start = time.perf_counter()
    page.mouse.up()
    page.wait_for_selector(SETTLED)
    release = 1e3 * (time.perf_counter() - start)
    page.evaluate("lags.length = 0")
    return rest, first, release


def central_stations(page: Any) -> list[tuple[float, float]]:
    """Return the pixels of those to drag."""
    pixels = map(middle, page.locator(".mmw-handle").all())
    return sorted(pixels, key=lambda pixel: math.dist(pixel, (770, 400)))[:STATIONS]


def drags(sites: Mapping[str, list[str]]) -> list[list[float]]:
    """Print the times of drags on some sites, taken in turns so that a busy spell slows all alike.

    Return each site's medians of a frame, a first frame and a release.
    """
    with chromium() as browser, ExitStack() as stack:
        pages = [stack.enter_context(editing(browser, *flags)) for flags in sites.values()]
        for page in pages:
            page.evaluate(_WATCH)
        turns = [
            [drag(page, *pixel) for page, pixel in zip(pages, pixels, strict=True)]
            for pixels in zip(*map(central_stations, pages), strict=True)
        ]
    medians = []
    for name, own in zip(sites, zip(*turns, strict=True), strict=True):
        later, firsts, releases = zip(*own, strict=True)
        lags = np.concatenate(later)
        frame, first, release = map(statistics.median, (lags, firsts, releases))
        medians.append([frame, first, release])
        print(
            f"{name}: median {frame:.0f} ms, "
            f"95 % under {np.percentile(lags, 95):.0f} ms ({len(lags)} frames); "
            f"first frame {first:.0f} ms; release {release:.0f} ms"
        )
    return medians


def district() -> None:
    """The default district."""
    for preset in PRESETS:
        drags({f"Helsinki, {preset}": ["helsinki", f"--preset={preset}"]})


def large() -> None:
    """One city at the default size and at 2.25 km², and the ratios of their times."""
    for preset in PRESETS:
        flags = [*city_flags("geneva"), f"--preset={preset}"]
        sites = {f"Geneva {size} m, {preset}": [*flags, f"--size={size}"] for size in (500, 1500)}
        small_ms, large_ms = drags(sites)
        frame, first, release = np.divide(large_ms, small_ms)
        print(
            f"1500 m over 500 m, {preset}: median frame {frame:.2f} times, "
            f"first frame {first:.1f}, release {release:.1f}"
        )


def result() -> None:
    """A move and its result, against a warm run."""
    for preset in PRESETS:
        scenario = mmwgis.load_scenario("helsinki", preset=preset)
        editor = mmwgis.edit(scenario)
        rows = editor.stations.itertuples()

        def move(editor: mmwgis.Editor = editor, rows: Iterator[Any] = rows) -> object:
            station = next(rows)
            editor.move(station.id, station.lat + 2e-5, station.lon)
            found = editor.result()
            return found.links, found.summary

        moved, run = timed(move, 15)[0], timed(lambda one=scenario: mmwgis.run(one), 5)[0]
        print(f"{preset}: {moved * 1e3:.0f} ms, a run {run * 1e3:.0f} ms ({moved / run:.2f} of it)")


def frames() -> None:
    """What the limit on a dragged station's corner paths changes, among many stations and few."""
    for density in (64, 12, 2):
        options = {"size": 1500, "preset": "nr-28ghz", "bs_density": density}
        session = Session(*Opener("edit").open(mmwgis.load_scenario(**city("geneva"), **options)))
        prepared, random = session.prepared, np.random.default_rng(0)
        off, points = [], []
        for station in session.stations[:: max(len(session.stations) // 9, 1)]:
            heading = random.uniform(0, 2 * math.pi)
            others = Others(prepared, session.totals(station.id))
            stay = others.totals.as_reach()
            for far_m in range(0, 160, 20):
                x, y = station.x + far_m * math.sin(heading), station.y + far_m * math.cos(heading)
                table = to_table([session.unturned(session.at(station, x, y))], prepared.site)
                best, shares = others.joined_by(table, prepared.cells)
                shown, true = (
                    prepared.totals([stay, own]) for own in (best, prepared.reach(table))
                )
                is_close = np.isclose(shown.snr_db, true.snr_db, rtol=0, atol=1, equal_nan=True)
                off.append(np.count_nonzero(~is_close) / len(prepared.cells.place))
                points += [abs(shares[k] - one) for k, one in prepared.shares(true, shares).items()]
        print(
            f"{len(session.stations)} stations: {np.count_nonzero(off)} of {len(off)} frames have "
            f"cells over 1 dB off, at most {100 * max(off):.2f} % of the ground; "
            f"shares are within {100 * max(points):.2f} points"
        )


if __name__ == "__main__":
    print_machine()
    for part in sys.argv[1:] or ("district", "large", "result", "frames"):
        {"district": district, "large": large, "result": result, "frames": frames}[part]()
