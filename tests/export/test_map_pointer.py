"""Finding and clicking things on the web map, in a crowd and on small screens."""

import numpy as np
import pytest
import shapely

import mmwgis
from mmwgis.export import styles
from mmwgis.export.webmap.page import build_map, map_page
from tests.support import small_town as town
from tests.support.browser import DESKTOP, MapPage, chromium

pytestmark = pytest.mark.filterwarnings("ignore::mmwgis.MmwgisWarning")


def at(east_m, north_m):
    return town.points(spot=(east_m, north_m)).geometry[0].coords[0]


@pytest.fixture(scope="module")
def show(tmp_path_factory):
    with chromium() as browser:

        def show(**options):
            result = mmwgis.run(**town.options() | {"mac": "su"} | options)
            file = tmp_path_factory.mktemp("map") / "map.html"
            file.write_bytes(map_page(build_map(result._outcome)))
            shown = MapPage(browser, file.as_uri(), result.crs)
            shown.result = result
            return shown

        yield show


@pytest.fixture(scope="module")
def opened(show):
    shown = show(
        buildings=town.blocks().assign(id=["way/40", "nw", "7", "ne"]),
        stations=town.points(s10=(-30.5, 0.5)).assign(height_m=30),
        users=town.points(u40=(30.5, 0.5), **{"7": (-30.5, -5.5)}),
        homes="roof",
    )
    return shown, shown.page.url


@pytest.fixture
def shown(opened):
    shown, url = opened
    shown.page.set_viewport_size(DESKTOP["viewport"])
    shown.page.goto(url)
    shown.page.wait_for_selector(".mmw-ready")
    yield shown
    assert shown.errors == []


def test_the_search_opens_only_what_has_the_id_and_offers_the_rest(shown):
    page, answer = shown.page, shown.page.locator("[data-part=found]")
    for words, offered in (
        ("s1", ["station s10"]),
        ("40", ["building way/40", "user u40"]),
        ("building 40", ["building way/40"]),
        ("nothing", []),
        ("7", ["user 7", "building 7"]),
    ):
        shown.find(words)
        assert not page.locator(".mmw-card").is_visible(), words
        assert answer.get_by_role("button").all_inner_texts() == offered
        assert answer.inner_text().startswith("Several" if words == "7" else "No station, user or")
    answer.get_by_role("button").last.click()
    assert shown.card()[0] == "Building 7"
    for words, heading in ((" S10", "Station s10"), ("user 7", "User 7")):
        shown.find(words)
        assert shown.card()[0] == heading


def test_a_click_on_a_link_opens_its_far_end_while_it_is_drawn(shown):
    page = shown.page
    shown.click(at(5, 0.5))
    assert not page.locator(".mmw-card").is_visible()
    page.locator("[name=los]").check()
    shown.click(at(5, 0.5))
    assert shown.card()[0] == "User u40"
    page.keyboard.press("Escape")
    page.get_by_label("Their links").check()
    shown.rest()
    shown.click(shown.result.homes.set_index("id")["path"]["ne"].interpolate(33).coords[0][:2])
    assert shown.card()[0] == "Building ne"


@pytest.mark.parametrize("size", [(768, 1024), (1024, 768), (667, 330)], ids=str)
def test_a_card_leaves_room_for_the_panel_and_the_map(shown, size):
    page = shown.page
    page.set_viewport_size(dict(zip(("width", "height"), size, strict=True)))
    page.wait_for_function(f"{shown.name}.getSize().x === {size[0]}")
    shown.find("ne")
    boxes = [one.bounding_box() for one in page.locator(".mmw-panel:visible, .mmw-card").all()]
    boxes = [shapely.box(b["x"], b["y"], b["x"] + b["width"], b["y"] + b["height"]) for b in boxes]
    assert shapely.union_all(boxes).area == pytest.approx(sum(box.area for box in boxes))
    columns = shapely.union_all([shapely.box(box.bounds[0], 0, box.bounds[2], 1) for box in boxes])
    assert columns.area < 0.55 * size[0]
    link = shapely.LineString(shown.pixels([at(-30.5, 0.5), at(8, 8)]))
    assert link.length > 130
    assert not shapely.intersects(link, boxes).any()


def test_a_crowd_neither_hides_the_heatmap_nor_takes_a_station_s_clicks(show):
    street = np.random.default_rng(0).uniform((-40, -7), (40, 7), (10_000, 2))
    shown = show(users=town.points(**{f"u{n}": place for n, place in enumerate(street)}))
    assert "only some are drawn" in shown.page.inner_text(".mmw-notes")
    places = [at(*place) for place in street[-300:]]
    with_users = shown.colours(places)
    assert styles.rgb(styles.USERS["served"]) in with_users
    x, y = shown.pixel(at(-20.5, 0.5))
    for dx, dy in ((0, -8), (7, 5), (-7, 5)):  # The corners of its symbol.
        shown.page.mouse.click(x + dx, y + dy)
        assert shown.card()[0] == "Station mast"
        shown.page.keyboard.press("Escape")
    shown.page.mouse.move(20, 20)
    shown.page.locator("[name=served]").uncheck()
    assert np.equal(with_users, shown.colours(places)).all(axis=1).mean() > 0.7
    shown.find("u9999")
    assert shown.card()[0] == "User u9999"
    assert shown.errors == []
