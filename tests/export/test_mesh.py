"""A fed and costed network in a saved folder, on the web map, in QGIS and in the documents."""

import pandas as pd
import pyogrio
import pytest
from PIL import Image
from pypdf import PdfReader
from python_calamine import CalamineWorkbook

import mmwgis
from mmwgis.export import styles
from mmwgis.simulation.backhaul.layers import LOADS
from tests.support import small_town as town
from tests.support.browser import MapPage, chromium
from tests.support.networks import chain
from tests.support.pictures import near
from tests.support.real_qgis import in_qgis

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")

ODD = "=<img src=x onerror=alert(1)>"


def at(east_m, north_m):
    return town.points(spot=(east_m, north_m)).geometry[0].coords[0]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The first link is at 54 % of its rate, and the second at 32 %."""
    options = chain({"traffic.busy_hour_mbps": 65, "backhaul.channels": 3})
    result = mmwgis.run(**options | {"stations": options["stations"].assign(id=["a", ODD, "007"])})
    return result, result.save(tmp_path_factory.mktemp("mesh"))


def test_the_folder_loads_whole(saved):
    result, folder = saved
    again = mmwgis.load(folder)
    for name in "backhaul", "sectors", "costs":
        pair = (getattr(own, name).select_dtypes(exclude="geometry") for own in (again, result))
        pd.testing.assert_frame_equal(*pair, check_dtype=False, atol=1e-3)
    assert pyogrio.read_dataframe(folder / "plan.gpkg", "backhaul")["to"].tolist() == [ODD, "007"]
    assert {"homes", "backhaul", "spending"} <= {file.stem for file in folder.glob("figures/*")}


def test_the_web_map_colours_links_by_load_and_a_click_shows_both_budgets(saved):
    result, folder = saved
    with chromium() as browser:
        shown = MapPage(browser, (folder / "map.html").as_uri(), result.crs)
        for colour, look in zip(
            shown.colours([at(0, 75), at(75, 150)]), ("heavy", "medium"), strict=True
        ):
            assert near(colour, styles.rgb(LOADS[look].colour))
        shown.click(at(0, 75))
        heading, rows = shown.card()
        assert (heading, rows["Load"]) == (f"Link a to {ODD}", "54 %")
        assert shown.page.inner_text(".mmw-card").count("SINR") == 2
        assert shown.page.locator(".mmw-profile").is_visible()
        shown.page.get_by_placeholder("Find").fill(f"{ODD} to 007")
        shown.page.keyboard.press("Enter")
        shown.page.wait_for_timeout(600)  # The map glides there.
        width = shown.page.viewport_size["width"]
        assert all(0 < x < width for x, _ in shown.pixels([at(0, 150), at(150, 150)]))
        assert shown.errors == []


def test_qgis_opens_on_the_mesh(saved, tmp_path):
    bounds = [*at(-10, 65), *at(10, 85)]
    found = in_qgis("look", project_file=saved[1] / "project.qgz", pictures=tmp_path, bounds=bounds)
    assert {"Backhaul", "Feeds"} <= set(found["shown"])
    picture = Image.open(tmp_path / "opening.png").convert("RGB")
    middle = picture.getpixel((picture.width / 2, picture.height / 2))
    assert near(middle, styles.rgb(LOADS["heavy"].colour))


def test_the_documents_answer_the_boards_question(saved, tmp_path):
    result, _ = saved
    first, *rest = (
        page.extract_text() for page in PdfReader(result.export(tmp_path / "a.pdf")).pages
    )
    for words in (
        "100.0 %",
        "7,300",
        "122 for",
        "busy hour",
        "availability",
        "Terrain was not known",
    ):
        assert words in " ".join(first.split())
    assert all(title in "".join(rest) for title in ("money spent", "Bill of materials", "weakest"))
    assert "of users" not in first + "".join(rest)
    book = CalamineWorkbook.from_path(result.export(tmp_path / "a.xlsx"))
    assert {"Backhaul", "Sectors", "Costs"} <= set(book.sheet_names)
    assert ODD in book.get_sheet_by_name("Backhaul").to_python()[1]
    assert len(pyogrio.read_dataframe(result.export(tmp_path / "a.kmz"), "Backhaul")) == 2


def test_every_output_is_written_when_nothing_is_fed(tmp_path):
    result = mmwgis.run(**chain({"backhaul.fibre_reach_m": 1}))
    again = mmwgis.load(result.save(tmp_path / "out"))
    assert again.backhaul.empty
    assert "Not fed" in "".join(
        p.extract_text() for p in PdfReader(again.export(tmp_path / "a.pdf")).pages
    )
    assert all(again.export(tmp_path / name).exists() for name in ("a.kmz", "a.xlsx"))
