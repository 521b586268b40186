"""The web map in a real browser."""

import dataclasses
import io
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import shapely
from PIL import Image

from mmwgis import load_scenario
from mmwgis.export import styles
from mmwgis.export.serve import serving
from mmwgis.export.webmap import content, heatmaps, shapes
from mmwgis.export.webmap.page import build_map, map_page
from mmwgis.scenario.settings import MapSettings
from tests.support.browser import DESKTOP, PHONE, MapPage
from tests.support.exports import (
    SOUTH,
    STATIONS,
    USERS,
    WEST,
    made_up_outcome,
    with_bridge,
    with_corner_link,
)
from tests.support.pictures import ODD_TEXT, colour_of, near, renamed
from tests.support.stages import simulate, with_site


def at(x, y):
    return WEST + x, SOUTH + y


@pytest.fixture
def show(browser, tmp_path):
    shown = []

    def show(outcome, device=DESKTOP, url=None):
        (tmp_path / "map.html").write_bytes(map_page(build_map(outcome)))
        url = url or (tmp_path / "map.html").as_uri()
        shown.append(MapPage(browser, url, outcome.site.crs, device))
        return shown[-1]

    yield show
    for page in shown:
        page.page.close()
        assert page.errors == []


def with_rasters(outcome, **rasters):
    return dataclasses.replace(outcome, rasters={**outcome.rasters, **rasters})


def chequered(outcome, side):
    """Return the run with squares of LOS and reflections, counted from the north-west."""
    row, column = np.indices(outcome.site.grid.shape) // side
    los = np.where(outcome.site.outdoors, 1 + (row + column) % 2, 255).astype(np.uint8)
    return with_rasters(outcome, los=los)


def los_colours(outcome):
    return {value: colour_of(outcome, "los", value) for value in range(3)}


def test_the_page_fetches_nothing_and_the_pointer_reads_every_heatmap(show):
    outcome = made_up_outcome()
    uplink = outcome.rasters["snr_db"] - 7
    shown = show(with_rasters(outcome, uplink_snr_db=uplink, su_sinr_db=uplink - 1))
    shown.look_at(at(200, 50), 18)
    expected = {
        "SINR as allocated": ["38.0 dB", "SDMA SINR as allocated"],
        "Throughput as allocated": ["3,521 Mbit/s", "SDMA throughput as allocated"],
        "SINR for one more user": ["38.0 dB", "SDMA SINR for one more user"],
        "Throughput for one more user": ["3,521 Mbit/s", "SDMA throughput for one more user"],
        "SNR": ["38.0 dB", "SNR"],
        "Uplink SNR": ["31.0 dB", "Uplink SNR"],
        "Line of sight": ["Indirect paths only", "Line of sight"],
        "Best server": ["Station =B", "Best server"],
        "No heatmap": [],
    }
    for heatmap, words in expected.items():
        shown.choose(heatmap)
        assert shown.read(at(240.5, 60.5)) == words
        unit = words[0].split()[-1] if words and words[0][0].isdigit() else None
        assert shown.page.locator(".mmw-unit").all_inner_texts() == ([unit] if unit else [])
    shown.choose("SINR for one more user", "SU")
    assert shown.read(at(240.5, 60.5)) == ["30.0 dB", "SU SINR for one more user"]
    assert shown.read(at(263.5, 25.5))[0] == "No link"
    assert shown.read(at(160, 90)) == ["Building, 20.0 m"]
    assert shown.read(at(240, -10)) == []
    assert len(shown.requests) == 1
    assert not shown.page.get_by_label("Basemap").is_visible()


def test_colours_are_the_shared_ones_and_fade_with_opacity(show):
    outcome = made_up_outcome()
    shown = show(outcome)
    places = [at(50.5, 100.5), at(250.5, 60.5), at(263, 25), at(160, 90)]
    for heatmap, stem in (("SNR", "snr_db"), ("Throughput as allocated", "su_rate_mbps")):
        shown.choose(heatmap)
        wanted = [colour_of(outcome, stem, value) for value in outcome.rasters[stem][0, [50, 250]]]
        wanted += [styles.rgb(styles.NO_LINK), styles.rgb(styles.BUILDING)]
        assert near(shown.colours(places), wanted)
    shown.page.get_by_label("Opacity").fill("0")
    assert near(shown.colours(places[:1]), [styles.rgb(styles.GROUND)])


def test_cells_and_walls_lie_crisp_where_they_belong_on_helsinki_s_turned_grid(show):
    outcome = chequered(made_up_outcome(), side=5)
    shown = show(outcome)
    shown.choose("Line of sight")
    (x0, y0), (x1, y1) = shown.pixel(at(0, 0)), shown.pixel(at(300, 0))
    assert 1.5 < np.degrees(np.arctan2(y0 - y1, x1 - x0)) < 2
    palette = {**los_colours(outcome), 255: styles.rgb(styles.BUILDING)}
    # Four spots 20 cm from where squares meet: at the area's far ends, and at a building's corner.
    for x, y in ((5, 195), (295, 5), (170, 80)):
        shown.look_at(at(x, y), 21)
        places = [at(x + dx, y + dy) for dx in (-0.2, 0.2) for dy in (-0.2, 0.2)]
        cells = outcome.site.grid.cells_at(*np.transpose(places))
        wanted = [palette[value] for value in outcome.rasters["los"].ravel()[cells]]
        assert shown.colours(places) == wanted


def test_the_default_helsinki_map_is_small_and_true_to_its_footprints(show, tmp_path):
    outcome = simulate(load_scenario("helsinki"))
    shown, site = show(outcome), outcome.site
    assert (tmp_path / "map.html").stat().st_size < 3e6
    shown.choose("SNR")
    for layer in ("station", "served", "no_coverage", "dropped", "los", "nlos"):
        shown.page.locator(f"[name={layer}]").uncheck()
    built = site.buildings.union_all()
    edge = shapely.get_coordinates(built.buffer(0.75).boundary.intersection(site.area.buffer(-9)))
    # The outdoor cells by a wall that are nearest two far corners, where a turn would show most.
    for row in (np.argmin(edge.sum(axis=1)), np.argmax(edge.sum(axis=1))):
        cell = site.grid.cells_at(*edge[row])
        outside = site.grid.centres(cell)
        inside = shapely.shortest_line(built.buffer(-0.3), shapely.Point(outside)).coords[0]
        shown.look_at(outside, 21)
        snr_db = outcome.rasters["snr_db"].ravel()[cell]
        words = "No path" if np.isnan(snr_db) else f"{snr_db:.1f} dB"
        assert shown.read(outside) == [words, "SNR"]
        assert shown.read(inside)[0].startswith("Building")
        shown.page.mouse.move(20, 20)
        building = styles.rgb(styles.BUILDING)
        assert [found == building for found in shown.colours([inside, outside])] == [True, False]


def test_a_user_shows_its_budget_with_each_loss(show):
    outcome = made_up_outcome()
    losses = {"free_space_loss_db": 100.04, "wall_loss_db": 3.0, "sand_storm_loss_db": 2.96}
    links = {mac: table.assign(**losses) for mac, table in outcome.links.items()}
    shown = show(dataclasses.replace(outcome, links=links))
    shown.click(at(*USERS["Süd 1"][1:]))
    heading, rows = shown.card()
    assert heading == "User Süd 1"
    expected = {
        "Station": "=B", "Path": "Reflected", "Bounces": "1", "Length": "80.1 m", "SNR": "30.1 dB",
        "Intra-cell interference": "none", "Inter-cell interference": "−90.0 dBm",
        "SINR": "−2.5 dB", "Throughput": "1,235 Mbit/s", "Loss": "106.0 dB",
        "Free space": "100.0 dB", "Walls": "3.0 dB", "Sand storm": "3.0 dB", "Noise": "−78.0 dBm",
        "Received": "−41.0 dBm",
    }  # fmt: skip
    assert rows.items() >= expected.items()
    for name, words in (("=1+1", "Dropped"), ("-2", "No coverage"), ("in", "Indoors")):
        shown.page.get_by_role("searchbox").click(click_count=3)
        shown.page.keyboard.type(f"{name}\n")
        assert shown.card()[0] == f"User {name}"
        assert f"{words} · SDMA" in shown.page.inner_text(".mmw-card")
    shown.page.keyboard.press("Escape")
    assert not shown.page.locator(".mmw-card").is_visible()


def test_links_follow_their_bounces_switch_and_light_up(show):
    shown = show(made_up_outcome())
    shown.choose("No heatmap")
    shown.look_at(at(140, 150), 18)

    def ink(way):
        """Return how far each spot along a way is from the ground's colour."""
        found = shown.colours([at(x, y + dy) for x, y in way for dy in (-0.3, 0, 0.3)])
        return np.subtract(styles.rgb(styles.GROUND), found).sum(axis=1).reshape(-1, 3).max(1)

    direct = [(x, 180.5) for x in np.linspace(75, 95, 12)]
    bounced = [(240.5, y) for y in np.linspace(120, 145, 24)]
    assert ink(direct).min() > 120
    assert 0.3 < (ink(bounced) > 100).mean() < 0.85  # dashed
    shown.click(at(*STATIONS["=B"]))
    heading, rows = shown.card()
    assert (heading, rows["Users served"]) == ("Station =B", "1")
    assert rows["Total throughput"] == "1,235 Mbit/s"
    assert ink(direct).max() < 220 < ink(bounced).max()
    shown.page.get_by_role("button", name="Close").click()
    shown.page.get_by_label("NLOS links").uncheck()
    assert ink(bounced).max() == 0 < ink(direct).min()
    shown.page.locator("[name=los]").uncheck()
    assert ink(direct).max() == 0


def test_a_link_round_corners_counts_as_nlos_and_has_its_own_key(show):
    assert "Round corners" not in show(made_up_outcome()).page.inner_text(".mmw-switches")
    shown = show(with_corner_link(made_up_outcome()))
    switches = " ".join(shown.page.inner_text(".mmw-switches").split())
    for words in (" LOS links 1", "NLOS links 2", "Reflected 1", "Round corners 1"):
        assert words in switches
    shown.choose("No heatmap")
    shown.look_at(at(290, 100), 18)
    route = [at(290.5, y) for y in np.linspace(90, 110, 20)]
    assert set(shown.colours(route)) != {styles.rgb(styles.GROUND)}
    shown.page.get_by_label("NLOS links").uncheck()
    assert set(shown.colours(route)) == {styles.rgb(styles.GROUND)}
    shown.click(at(*USERS["-2"][1:]))
    assert shown.card()[1]["Path"] == "Round corners"
    assert "Bounces" not in shown.card()[1]


def test_the_heatmap_shows_and_reads_under_a_raised_building(show):
    outcome = with_bridge(made_up_outcome())
    shown = show(outcome)
    shown.choose("SNR")
    assert near(shown.colours([at(60.5, 170)]), [colour_of(outcome, "snr_db", 2)])
    assert shown.read(at(60.5, 170)) == ["Raised building, 10.0 to 40.0 m", "2.0 dB", "SNR"]


def test_users_text_stays_text(show):
    outcome = renamed(made_up_outcome(), ODD_TEXT)
    tiles = MapSettings(tiles="http://127.0.0.1/{z}/{x}/{y}?" + ODD_TEXT)
    outcome = dataclasses.replace(
        outcome, scenario=outcome.scenario.model_copy(update={"map": tiles})
    )
    shown = show(outcome)
    page = shown.page
    assert page.title() == f"{ODD_TEXT} · mmwgis"
    assert page.text_content("h1") == ODD_TEXT
    assert ODD_TEXT in page.text_content(".leaflet-control-attribution")
    assert ODD_TEXT in page.text_content("[data-part=remarks]")
    assert shown.read(at(*STATIONS["=B"]))[0] == f"Station =B{ODD_TEXT}"
    shown.click(at(*USERS["Süd 1"][1:]))
    heading, rows = shown.card()
    assert (heading, rows["Station"]) == (f"User Süd 1{ODD_TEXT}", f"=B{ODD_TEXT}")
    assert page.locator("img:not(.leaflet-tile)").count() == 0
    assert any(url.startswith("http://127.0.0.1/1") for url in shown.requests)


def test_a_notebook_gets_the_same_map(browser):
    web_map = build_map(renamed(made_up_outcome(), ODD_TEXT))
    assert web_map.get_root().render() == web_map.get_root().render()
    page = browser.new_page()
    page.route("**/*", lambda route: route.abort())
    page.set_content(web_map._repr_html_())
    inner = page.frame_locator("iframe")
    inner.locator(".mmw-ready").wait_for()
    assert inner.locator("h1").text_content() == ODD_TEXT
    assert not inner.get_by_label("Basemap").is_visible()
    page.close()


def test_openstreetmap_is_offered_when_served_and_off_until_chosen(show, tmp_path):
    (tmp_path / "map.html").touch()
    with serving(tmp_path / "map.html") as url:
        shown = show(made_up_outcome(), url=url)
        assert shown.requests == [url]
        # MapPage aborts the request, so it never leaves the browser.
        with shown.page.expect_request("https://tile.openstreetmap.org/*/*/*.png"):
            shown.page.get_by_label("Basemap").select_option("OpenStreetMap")
    assert "OpenStreetMap contributors" in shown.page.inner_text(".leaflet-control-attribution")


class PinkTiles(BaseHTTPRequestHandler):
    def do_GET(self):
        tile = io.BytesIO()
        Image.new("RGB", (256, 256), (255, 0, 200)).save(tile, "PNG")
        self.send_response(200)
        self.end_headers()
        self.wfile.write(tile.getvalue())

    def log_message(self, *_):
        pass


def test_the_user_s_tiles_lie_under_the_map(show):
    outcome = made_up_outcome()
    with HTTPServer(("127.0.0.1", 0), PinkTiles) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        tiles = MapSettings(tiles=f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png")
        scenario = outcome.scenario.model_copy(update={"map": tiles})
        shown = show(dataclasses.replace(outcome, scenario=scenario))
        shown.page.wait_for_function(
            "[...document.querySelectorAll('.leaflet-tile')].every((t) => t.style.opacity == 1)"
        )
        outside, inside = shown.colours([at(150, -20), at(263, 25)])
        server.shutdown()
    assert (outside, inside) == ((255, 0, 200), styles.rgb(styles.NO_LINK))


def test_a_phone_shows_the_whole_area_above_the_panel_and_answers_taps(show):
    shown = show(made_up_outcome(), PHONE)
    page = shown.page
    panel = page.locator(".mmw-panel").bounding_box()
    caution = shown.page.get_by_text("Coverage counts only 4 of 5 users").bounding_box()
    assert panel["height"] - caution["height"] < 0.45 * PHONE["viewport"]["height"]
    for x, y in map(shown.pixel, (at(0, 0), at(300, 200))):
        assert 0 <= x <= PHONE["viewport"]["width"]
        assert 0 <= y <= panel["y"]
    for control in (".leaflet-control-scale", ".leaflet-control-attribution"):
        box = page.locator(control).bounding_box()
        assert 0 < box["y"] + box["height"] <= panel["y"] + 1
    page.touchscreen.tap(*shown.pixel(at(200, 50)))
    assert page.inner_text(".mmw-readout strong").endswith("dB")
    page.touchscreen.tap(*shown.pixel(at(*USERS["007"][1:])))
    assert shown.card()[0] == "User 007"


def test_one_scheme_no_users_and_no_rasters(show):
    outcome = made_up_outcome(macs=("tdma",), users={}, rasters=False)
    undefined = dict.fromkeys(outcome.summary["macs"]["tdma"])
    shown = show(
        dataclasses.replace(outcome, summary={**outcome.summary, "macs": {"tdma": undefined}})
    )
    assert "Imported" not in shown.page.inner_text(".mmw-notes")
    assert not shown.page.get_by_label("Heatmap").is_visible()
    assert [text.strip() for text in shown.page.locator("dd").all_inner_texts()] == ["–"] * 3
    shown.click(at(*STATIONS["A"]))
    assert shown.card()[1]["Users served"] == "0"


def test_a_polygon_area_clips_the_heatmap(show):
    outcome = made_up_outcome()
    area = outcome.site.area.difference(shapely.Point(at(230, 60)).buffer(25))
    shown = show(with_site(outcome, area=area))
    assert shown.colours([at(230, 60)]) == [styles.rgb(styles.GROUND)]
    assert shown.read(at(230, 60)) == []


def test_a_thinned_map_says_so_and_stays_in_place(show, monkeypatch):
    monkeypatch.setattr(heatmaps, "MOST_CELLS", 3000)
    monkeypatch.setattr(content, "MOST_USERS", 2)
    monkeypatch.setattr(shapes, "MOST_VERTICES", 4)
    outcome = chequered(made_up_outcome(), side=5)
    shown = show(outcome)
    notes = shown.page.inner_text(".mmw-notes")
    for words in ("5 × 5 m", "2 of 5 users", "0 of 1 buildings"):
        assert words in notes
    shown.choose("Line of sight")
    shown.look_at(at(295, 5), 21)
    palette = los_colours(outcome)
    assert shown.colours([at(294.8, 4.8), at(295.2, 4.8)]) == [palette[2], palette[1]]
    shown.look_at(at(*STATIONS["=B"]), 18)
    shown.click(at(*STATIONS["=B"]))
    assert shown.card()[1]["Users served"] == "1"
