"""The editor in Chromium, with real mouse, key and touch events."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from mmwgis.deploy.streets import find_corners
from mmwgis.export.sectors import sector_wedges
from mmwgis.export.styles import NO_LINK, raster_style, rgb
from mmwgis.simulation.rasters import BY_NAME
from tests.support.browser import MapPage
from tests.support.cities import ORIGIN, UTM
from tests.support.district import lat_lon

NAME = "<img src=x onerror=alert(1)>"
FACING = {"site.cell_m": 2, "stations.facing": "street", "stations.aim": False}
TABLET = {"viewport": {"width": 820, "height": 1100}, "has_touch": True, "is_mobile": True}


class EditorPage(MapPage):
    def __init__(self, browser, start, *device, **options):
        lat, lon = np.transpose([lat_lon(-30.5, -45.5), lat_lon(30.5, 45.5)])
        stations = pd.DataFrame({"id": [NAME, "b"], "lat": lat, "lon": lon, "power_dbm": -20})
        self.session, url = start(stations=stations, bs_density=None, ue_density=0, **options)
        super().__init__(browser, url, UTM, *device)
        self.settle()

    def settle(self):
        self.page.wait_for_selector(".mmw-map:not([aria-busy=true]) .mmw-panel[aria-busy=false]")

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
        self.settle()

    def at(self, x, y):
        return self.pixel(np.add(ORIGIN, (x, y)))

    def place(self, name):
        station = self.session.station(name)
        return station.x - ORIGIN[0], station.y - ORIGIN[1]

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=2)

    def drop(self):
        self.page.mouse.up()
        self.settle()

    def select(self, name):
        self.page.mouse.click(*self.at(*self.place(name)))
        expect(self.page.locator(".mmw-card h2")).to_have_text(f"Station {name}")
        self.settle()
        self.rest()

    def close(self):
        assert self.errors == []
        assert all(url.startswith("http://127.0.0.1") for url in self.requests)
        self.page.close()


def is_last_preview(request):
    """That on every cell, with the station at the middle of the district."""
    question = request.post_data_json or {}
    return question.get("moving") is False and np.allclose(question["spot"], 60, atol=2)


def test_the_heatmap_follows_a_drag_and_the_figures_follow_its_end(browser, start):
    editor = EditorPage(browser, start, settings={"tracing.max_bounces": 0})
    page, session, spot = editor.page, editor.session, np.add(ORIGIN, (-12.5, 0.5))
    assert editor.colours([spot]) == [tuple(rgb(NO_LINK))]

    page.keyboard.down("Shift")
    with page.expect_request_finished(is_last_preview):
        editor.drag(editor.at(*editor.place(NAME)), editor.at(0.5, 0.5))
    expect(page.locator(".mmw-status")).to_have_text(f"{NAME}: 6.0 m high")
    page.wait_for_timeout(200)
    held, covered = editor.colours([spot]), page.locator("[data-part=ground] dd").first.inner_text()
    assert not session.can_undo
    editor.drop()
    page.keyboard.up("Shift")

    assert editor.place(NAME) == pytest.approx((0.5, 0.5), abs=0.3)
    outcome = session.outcome()
    snr_db = outcome.rasters["snr_db"].flat[outcome.site.grid.cells_at(*spot)]
    ramp = raster_style(BY_NAME["snr_db"], outcome)
    colour = ramp.palette(1001)[round(1000 * float(ramp.position(snr_db)))]
    np.testing.assert_allclose([*held, *editor.colours([spot])], [colour, colour], atol=4)
    now, first = (100 * one.summary["area"]["covered_share"] for one in (outcome, session.first))
    assert covered == f"{now:.1f} %\n{now - first:+.1f} points"
    assert page.locator("[data-part=ground] dd").first.inner_text() == covered
    editor.choose("SINR for one more user", "SDMA")
    assert editor.read(spot)[0] == f"{snr_db:.1f} dB"

    page.mouse.click(*editor.at(-12.5, 0.5))
    expect(page.locator(".mmw-path summary").first).to_contain_text(f"{NAME} · Line of sight")
    expect(page.locator(".mmw-path summary b").first).to_have_text(f"{snr_db:.1f} dB")
    editor.press("Escape")

    editor.drag(editor.at(0.5, 0.5), editor.at(-75, 0))
    editor.drop()
    expect(page.locator(".mmw-refusal")).to_contain_text(f"'{NAME}' would be outside the site")
    editor.drag(editor.at(0.5, 0.5), editor.at(-45, -15))
    editor.drop()
    assert session.station(NAME).height_m == 22
    corner = np.subtract(find_corners(session.prepared.site, 6)[20], ORIGIN)
    editor.drag(editor.at(-45, -15), np.add(editor.at(*corner), 4).tolist())
    editor.drop()
    assert editor.place(NAME) == pytest.approx(tuple(corner), abs=1e-3)
    editor.close()


def test_feeds_and_cost_follow_a_drag(browser, start):
    fibre = pd.DataFrame([lat_lon(-30.5, -45.5)], columns=["lat", "lon"])
    prices = {"costs.site": 100, "costs.fibre_per_m": 1, "backhaul.fibre_reach_m": 10}
    editor = EditorPage(browser, start, fibre=fibre, backhaul="ideal", settings=prices)
    page, session = editor.page, editor.session
    assert "1 not fed" in page.inner_text(".mmw-feeds")
    page.keyboard.down("Shift")
    editor.drag(editor.at(*editor.place("b")), editor.at(-30.5, 0.5))
    expect(page.locator(".mmw-feed")).to_have_count(1)
    page.mouse.move(*editor.at(-30.5, -40.5))
    expect(page.locator("[data-part=ground] dd").last).to_contain_text("205")
    expect(page.locator(".mmw-feed")).to_have_count(0)
    editor.drop()
    assert "2 at fibre" in page.inner_text(".mmw-feeds")
    assert session.outcome().summary["costs"]["total"] == pytest.approx(205, abs=0.3)
    editor.close()


def test_it_works_by_keyboard_and_survives_a_reload(browser, start):
    editor = EditorPage(browser, start, bs_antenna="panel-4x4")
    page, session = editor.page, editor.session
    page.get_by_title("Station b").focus()
    editor.press("Enter", "ArrowUp", "ArrowUp", "Shift+ArrowDown", "]", "]")
    assert editor.place("b") == pytest.approx((30.5, 37.5), abs=0.01)
    assert session.station("b").azimuth_deg == 10
    alone = np.setdiff1d(*(session.reach(session.station(n)).covered for n in ("b", NAME)))
    expect(page.locator(".mmw-radio")).to_contain_text(f"Covers {len(alone):,} m² alone")
    editor.press("o")
    expect(page.locator(".mmw-card")).to_contain_text("Switched off")
    editor.press("Control+z")
    page.get_by_label("Tilt").fill("100")
    editor.press("Enter")
    expect(page.locator(".mmw-refusal")).to_contain_text("tilt_deg must")
    page.get_by_label("Power").fill("12,5")
    editor.press("Enter")
    assert session.station("b").power_dbm == 12.5

    x, y = editor.at(*editor.place("b"))
    box = page.get_by_title("Turn the sector").bounding_box()
    editor.drag((box["x"] + 14, box["y"] + 14), (x - 50, y))
    editor.drop()
    assert session.station("b").azimuth_deg == pytest.approx(270, abs=2)

    editor.press("Escape", "a", "Enter")
    expect(page.get_by_title("Station s3")).to_be_focused()
    page.reload()
    page.get_by_title("Station s3").focus()
    editor.press("Delete")
    assert [station.id for station in session.stations] == [NAME, "b"]
    editor.close()


def test_it_works_by_touch(browser, start):
    editor = EditorPage(browser, start, TABLET, bs_antenna="panel-4x4", homes="roof")
    page, session = editor.page, editor.session
    fingers = page.context.new_cdp_session(page)
    page.get_by_label("Snap").tap()
    steps = [("touchStart", (30.5, 45.5)), ("touchMove", (30.5, 20)), ("touchMove", (30.5, 0.5))]
    for kind, spot in steps:
        points = [dict(zip("xy", editor.at(*spot), strict=True))]
        fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    fingers.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    expect(page.get_by_role("button", name="Undo")).to_be_enabled()
    assert editor.place("b") == pytest.approx((30.5, 0.5), abs=0.6)

    page.get_by_role("button", name="Aim all").tap()
    expect(page.locator(".mmw-status")).to_contain_text("Turned")
    before = session.outcome().summary["homes"]["passed_share"]
    page.get_by_role("button", name="Suggest").tap()
    promised = page.locator(".mmw-card td").first.inner_text()
    page.get_by_role("button", name="Add at spot 1").tap()
    expect(page.locator(".mmw-card h2")).to_have_text("Station s3")
    added = session.outcome().summary["homes"]["passed_share"] - before
    assert promised == f"+{100 * added:.1f} points"
    editor.close()


def test_a_second_tab_is_told_of_the_firsts_edits_and_undoes_none_unseen(browser, start):
    first = EditorPage(browser, start)
    second = MapPage(browser, first.page.url, UTM)
    second.page.route("**/changes", lambda route: route.abort())
    first.page.get_by_title("Station b").focus()
    first.press("Delete")
    second.page.keyboard.press("Control+z")
    expect(second.page.locator(".mmw-status")).to_contain_text("was not done")
    expect(second.page.get_by_title("Station b")).to_have_count(0)
    assert len(first.session.stations) == 1
    second.page.keyboard.press("Control+z")
    expect(first.page.get_by_title("Station b")).to_have_count(1)
    second.page.close()
    first.close()


@pytest.fixture
def editor(browser, start):
    opened = EditorPage(browser, start, preset="nr-28ghz", mac="su", settings=FACING)
    yield opened
    opened.close()


def test_a_closed_card_leaves_nothing_selected_and_the_ground_probes_at_once(editor):
    page, card = editor.page, editor.page.locator(".mmw-card")
    for close in page.get_by_role("button", name="Close").click, lambda: editor.press("Escape"):
        editor.select("b")
        close()
        editor.press("Backspace", "o")
        assert not editor.session.can_undo
        assert not card.is_visible()
        assert page.get_by_label("Heatmap").input_value() == "SNR"
    editor.select("b")
    page.mouse.click(*editor.at(-12.5, 0.5))
    expect(card.locator("h2")).to_have_text("This spot")


def test_a_double_click_acts_once(editor):
    page, session = editor.page, editor.session
    for spot in (
        page.get_by_title("Add at spot 1"),
        page.get_by_role("button", name="Add at spot 1"),
    ):
        before = len(session.stations)
        page.get_by_role("button", name="Suggest").click()
        spot.dblclick()
        editor.settle()
        assert len(session.stations) == before + 1
    page.get_by_role("button", name="Switch off").dblclick()
    editor.settle()
    assert not session.stations[-1].on


def test_a_suggested_station_is_added_as_it_was_aimed(browser, start):
    editor = EditorPage(browser, start, preset="nr-28ghz", mac="su", settings={"site.cell_m": 2})
    editor.page.get_by_role("button", name="Suggest").click()
    editor.page.get_by_role("button", name="Add at spot 1").click()
    editor.settle()
    added = editor.session.stations[-1]
    assert None not in (added.azimuth_deg, added.tilt_deg)
    editor.close()


def test_escape_takes_back_what_was_typed(editor):
    editor.select("b")
    power = editor.page.get_by_label("Power")
    power.click()
    editor.press("End", "Backspace", "Escape")
    expect(power).to_have_value("-20")
    editor.press("Escape")
    assert not editor.page.locator(".mmw-card").is_visible()
    assert not editor.session.can_undo


def test_a_station_that_faces_the_street_turns_only_for_another_wall(editor):
    session = editor.session

    def azimuth_deg():
        return sector_wedges(session.outcome()).query("station == 'b'")["azimuth_deg"].iloc[0]

    here, there = find_corners(session.prepared.site, 6)[[20, 3]]
    editor.drag(editor.at(*editor.place("b")), editor.pixel(there))
    editor.drop()
    faced_there = azimuth_deg()
    editor.drag(editor.pixel(there), editor.pixel(here))
    editor.drop()
    faced_here = azimuth_deg()
    assert abs(faced_here - faced_there) > 10
    for key in "ArrowLeft", "ArrowUp", "Shift+ArrowUp":
        editor.press(key)
        assert azimuth_deg() == pytest.approx(faced_here, abs=0.1)
    editor.drag(editor.at(*editor.place("b")), editor.pixel(there))
    editor.drop()
    assert azimuth_deg() == faced_there
    session.replace(session.with_radio(session.station("b"), {"height_m": 60}))
    assert azimuth_deg() == pytest.approx(faced_there, abs=0.1)


def test_the_offer_of_unsaved_work_takes_the_focus_and_names_what_is_off(browser, start):
    first = EditorPage(browser, start)
    first.page.get_by_title("Station b").focus()
    first.press("o")
    first.close()
    start.stop()
    editor = EditorPage(browser, start)
    expect(editor.page.get_by_role("button", name="Restore it")).to_be_focused()
    expect(editor.page.get_by_role("alertdialog")).to_contain_text(": switched off 'b'.")
    editor.press("Enter")
    assert not editor.session.station("b").on
    editor.close()
