import json
import re
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

import pytest

from mmwgis.errors import InputError, ServiceError, SettingError
from mmwgis.readers import overpass
from mmwgis.readers.site import fetch_buildings
from mmwgis.scenario import limits
from tests.support.footprints import CENTER, Osm, assert_the_houses, houses, load, scenario


def reply(**more):
    osm = Osm()
    for shape, height_m in zip(houses().geometry, houses()["height"], strict=True):
        osm.way(shape, {"building": "yes", "height": str(height_m)})
    return 200, {}, json.dumps(osm.reply(inline=True) | more).encode()


def page(error):
    marked = f'<p><strong style="color:#FF0000">Error</strong>: {error} </p>'
    return f'<?xml version="1.0"?><html><body>{marked}</body></html>'.encode()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        server.requests.append((self.headers["User-Agent"], form["data"][0]))
        time.sleep(server.delay_s)
        status, headers, body = server.script.pop(0) if server.script else reply()
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def pauses(tmp_path, monkeypatch):
    """Keep to this machine and to a cache of the test's own, and note pauses without waiting."""
    post, taken = overpass._post, []

    def post_to_loopback(endpoint, query):
        assert overpass._host_of(endpoint) == "127.0.0.1"
        return post(endpoint, query)

    monkeypatch.setattr(overpass, "_post", post_to_loopback)
    monkeypatch.setattr(overpass, "sleep", taken.append)
    monkeypatch.setenv("MMWGIS_CACHE_DIR", str(tmp_path / "cache"))
    return taken


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.script, server.requests, server.delay_s = [], [], 0
        server.sections = {"fetch": {"endpoint": f"http://127.0.0.1:{server.server_port}/api"}}
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_download_is_announced_credited_and_cached(server):
    first = load(sections=server.sections)
    assert_the_houses(first)
    assert "Downloading" in first.said
    assert first.site.credit == "© OpenStreetMap contributors, ODbL"
    again = load(sections=server.sections, site={"size_m": 300})
    assert_the_houses(again)
    assert "cached" in again.said
    ((agent, query),) = server.requests
    assert agent.startswith("mmwgis/")
    south, west, north, east = map(float, re.search(r"\]\((.*?)\)", query)[1].split(","))
    assert first.site.buildings.set_geometry([first.site.extent] * 4, crs=first.site.crs).to_crs(
        4326
    ).total_bounds == pytest.approx(
        [west + 7e-4, south + 7e-4, east - 7e-4, north - 7e-4], abs=7e-4
    )
    load(sections=server.sections, site={"size_m": 900})
    assert len(server.requests) == 2


def test_fetch_ignores_the_scenarios_files(server):
    frame = fetch_buildings(scenario("missing.gpkg", sections=server.sections))
    assert frame["id"].tolist() == ["way/1", "way/2", "way/3", "way/4"]
    assert "ODbL" in frame.attrs["credit"]


def test_a_busy_server_is_given_time(server, pauses):
    server.script = [(429, {"Retry-After": 2}, b""), (504, {"Retry-After": 45}, b"")]
    assert_the_houses(load(sections=server.sections))
    assert pauses == [30, 45]


@pytest.mark.parametrize("status", [200, 400])
def test_a_refusal_that_comes_as_a_web_page_is_tried_again(server, pauses, status):
    refusal = status, {}, page("open64: Dispatcher_Client::request_read_and_idx::duplicate_query")
    server.script = [refusal] * 3
    with pytest.raises(ServiceError, match=r"still busy.*\(duplicate_query\)"):
        load(sections=server.sections)
    server.script = [refusal]
    assert_the_houses(load(sections=server.sections))
    assert pauses[-1] == 30


def test_a_query_reserves_what_its_area_needs_and_more_only_if_that_fails(server):
    ran_out = reply(remark='runtime error: Query timed out in "query"')
    server.script = [ran_out] * 3
    with pytest.raises(ServiceError, match="timed out"):
        load(sections=server.sections)
    assert_the_houses(load(sections=server.sections, site={"size_m": 3000, "cell_m": 50}))
    asked = [re.search(r"timeout:(\d+)..maxsize:(\d+)", query) for _, query in server.requests]
    small, most, large, again = ((int(found[1]), int(found[2]) >> 20) for found in asked)
    assert most == again == (180, 512)
    assert small[0] < 30 < large[0] < 180
    assert small[1] < 64 < large[1] < 512


def test_retries_are_bounded_and_the_next_run_waits_too(server, pauses):
    server.script = [(429, {}, b"")] * 3
    with pytest.raises(ServiceError, match=r"still busy.*--buildings"):
        load(sections=server.sections)
    assert (len(server.requests), len(pauses)) == (3, 2)
    load(sections=server.sections)
    assert len(pauses) == 3


def test_a_long_pause_is_not_waited_for(server, pauses):
    server.script = [(429, {"Retry-After": 3600}, b"")]
    with pytest.raises(ServiceError, match="60 minutes"):
        load(sections=server.sections)
    assert not pauses


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (reply(remark="runtime error: Query failed with the exception: x"), "gave up"),
        ((200, {}, page("runtime error: open64: 2 No such file")), "No such file"),
        ((200, {}, b"<html>Sign in</html>"), "other than map data"),
        ((200, {}, b'{"elements": [{"type": "way"}]}'), "other than map data"),
        ((200, {}, b"[]"), "other than map data"),
        ((200, {"Content-Length": 99}, b"{"), "broke off"),
        ((406, {}, b""), "406.*usage rules.*will not help"),
        ((302, {"Location": "/elsewhere"}, b""), "302"),
    ],
)
def test_a_failure_is_not_cached(server, answer, cause):
    server.script = [answer]
    with pytest.raises(ServiceError, match=f"{cause}.*--buildings"):
        load(sections=server.sections)
    assert len(server.requests) == 1
    assert_the_houses(load(sections=server.sections))


def test_an_endless_reply_is_cut_off(server, monkeypatch):
    monkeypatch.setattr(limits, "MAX_JSON_BYTES", 100)
    with pytest.raises(ServiceError, match="the limit"):
        load(sections=server.sections)


def test_a_damaged_cache_is_replaced(server, tmp_path):
    load(sections=server.sections)
    for file in (tmp_path / "cache").glob("*/*"):
        file.write_bytes(b"junk" * 99)
    assert_the_houses(load(sections=server.sections))
    assert "cached" in load(sections=server.sections).said


def test_a_cache_that_cannot_be_written_only_warns(server, tmp_path):
    (tmp_path / "cache").write_text("a file in the way")
    loaded = load(sections=server.sections)
    assert_the_houses(loaded)
    assert "could not be cached" in loaded.warned


def test_one_request_at_a_time(server):
    server.delay_s = 0.3
    with ThreadPoolExecutor(2) as pool:
        for loaded in pool.map(lambda _: load(sections=server.sections), range(2)):
            assert_the_houses(loaded)
    assert len(server.requests) == 1


def test_offline_the_message_names_the_way_out(pauses):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        endpoint = f"http://127.0.0.1:{closed.getsockname()[1]}/"
        with pytest.raises(ServiceError, match=r"cannot be reached.*--buildings"):
            load(sections={"fetch": {"endpoint": endpoint}})
    assert not pauses


def test_what_is_refused_without_asking(server):
    with pytest.raises(SettingError, match="--center"):
        load(sections=server.sections, site={"center": None})
    with pytest.raises(SettingError, match="limit for a download"):
        load(sections=server.sections, site={"size_m": 15_000})
    with pytest.raises(SettingError, match=r"fetch\.endpoint"):
        load(sections={"fetch": {"endpoint": "overpass"}})
    assert not server.requests


def test_an_empty_place_suggests_the_swap(server):
    server.script = [(200, {}, b'{"elements": []}')]
    with pytest.raises(InputError, match=r"no buildings.*if swapped"):
        load(sections=server.sections, site={"center": CENTER[::-1]})


def test_the_antimeridian_takes_two_boxes(server):
    with pytest.raises(InputError, match="no buildings"):
        load(sections=server.sections, site={"center": (-16.8, 179.9999)})
    east, west = (query for _, query in server.requests)
    assert ",180.000)" in east
    assert ",-180.000," in west
