"""Run the tutorials and the notebooks as they are written: `make examples`.

With `--pictures`, remake their pictures too, which needs pdftoppm. The editor's step
needs Chromium.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image
from playwright.sync_api import Page, sync_playwright

ROOT = Path(__file__).parents[2]
FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
TUTORIALS = "tutorial.md", "backhaul.md"
WAIT_MS = 120_000


def run_tutorials(folder: Path, page: Page) -> None:
    """Run each of their commands in a folder that has the clone's `layers`."""
    shutil.copytree(ROOT / "layers", folder / "layers")
    text = "".join((ROOT / "docs" / name).read_text("utf-8") for name in TUTORIALS)
    for line in "".join(re.findall(r"(?s)```sh\n(.*?)```", text)).splitlines():
        print(f"$ {line}", flush=True)
        command = [sys.executable, "-m", *shlex.split(line)]
        if line.startswith("mmwgis edit"):
            edit(command, folder, page)
        else:
            subprocess.run(command, cwd=folder, check=True)


def edit(command: list[str], folder: Path, page: Page) -> None:
    """Press the buttons that the tutorial names."""
    command = [*command, "--no-browser"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            page.goto(server.stdout.readline().strip())
            page.get_by_role("button", name="Suggest").click()
            (add := page.get_by_role("button", name="Add at spot 1")).wait_for()
            page.wait_for_timeout(1000)
            page.screenshot(path=folder / "edit.png")
            add.click()
            page.get_by_text("5 stations").wait_for()
            page.get_by_role("button", name="Save").click()
            page.get_by_text("Saved in").wait_for()
        finally:
            server.terminate()


def keep_pictures(folder: Path, page: Page) -> None:
    """Put the pictures of the finished tutorials in `maps/`."""
    out = folder / "out"
    page.goto((out / "first" / "map.html").as_uri())
    page.wait_for_selector(".mmw-ready")
    page.screenshot(path=folder / "run.png")
    page.set_viewport_size({"width": 1140, "height": 800})
    page.goto((out / "more" / "map.html").as_uri())
    page.wait_for_selector(".mmw-ready")
    page.screenshot(path=folder / "mesh.png")
    for pdf, name in ("report", "report"), ("mesh", "mesh-report"):
        first_page = ["pdftoppm", "-png", "-r", "80", "-singlefile", f"out/{pdf}.pdf", name]
        subprocess.run(first_page, cwd=folder, check=True)
    names = "run", "edit", "report", "mesh", "mesh-report"
    pictures = {name: folder / f"{name}.png" for name in names}
    pictures["plan"] = out / "plan" / "figures" / "coverage_curve.png"
    pictures["calibrate"] = out / "fitted" / "figures" / "calibration.png"
    for name, file in pictures.items():
        picture = Image.open(file).convert("RGB")
        picture = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3)
        picture.save(ROOT / "maps" / f"tutorial-{name}.png", optimize=True)


def main() -> None:
    """Fail if any step or cell does."""
    program = shutil.which("chromium") or sys.exit("The tutorial needs chromium on the PATH.")
    with tempfile.TemporaryDirectory() as folder:
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=program, args=FLAGS)
            page = browser.new_page(viewport={"width": 1200, "height": 760})
            page.set_default_timeout(WAIT_MS)
            run_tutorials(Path(folder), page)
            if "--pictures" in sys.argv:
                keep_pictures(Path(folder), page)
        for file in sorted((ROOT / "docs").glob("*.ipynb")):
            notebook = nbformat.read(file, as_version=4)
            NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    print("The tutorials and the notebooks ran.")


if __name__ == "__main__":
    main()
