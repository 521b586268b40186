"""Remake the README's recording: `python -m maps.make_recording`. Needs what the gallery needs.

It drags a station in the real editor. Each frame waits for the page, so this shows no speed.
"""

import io
from itertools import pairwise
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.editor import SETTLED, editing, middle
from tests.support.browser import chromium

WINDOW = {"viewport": {"width": 960, "height": 600}}
WAY = [(0, 0), (-4, -115), (-95, -112), (-88, -5), (-135, 25), (-70, 42)]
"""Pixels from where the station stands."""
STEP_PIXELS, FRAME_MS, PAUSE_MS = 9, 90, 1500


def main() -> None:
    """Record one drag through central Helsinki."""
    frames = []
    with (
        chromium() as browser,
        editing(browser, "helsinki", "--bs-density=12", device=WINDOW) as page,
    ):

        def keep() -> None:
            page.wait_for_timeout(300)
            frames.append(Image.open(io.BytesIO(page.screenshot())).convert("RGB"))

        keep()
        start = np.array(middle(page.get_by_title("Station s1")))
        page.keyboard.down("Shift")
        page.mouse.move(*start.tolist())
        page.mouse.down()
        for here, there in pairwise(WAY):
            steps = round(np.hypot(*np.subtract(there, here)) / STEP_PIXELS)
            for pixel in np.linspace(here, there, steps + 1)[1:]:
                page.mouse.move(*(start + pixel).tolist())
                keep()
        page.mouse.up()
        page.wait_for_selector(SETTLED)
        keep()
    # One palette for all frames, so that only what changes is stored.
    sheet = Image.fromarray(np.vstack(frames[:: len(frames) // 4] + frames[-1:]))
    palette = sheet.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=3)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [PAUSE_MS, *[FRAME_MS] * (len(rest) - 1), 2 * PAUSE_MS]
    file = Path(__file__).with_name("helsinki-edit.gif")
    first.save(file, save_all=True, append_images=rest, duration=durations, loop=0, optimize=True)


if __name__ == "__main__":
    main()
