"""An Overpass server on this machine, with one building in the middle of the small town."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.support import small_town


class Overpass(BaseHTTPRequestHandler):
    """Answers every query with one building."""

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        corners = [small_town.lat_lon(*xy) for xy in ((0, 0), (9, 0), (9, 9), (0, 9), (0, 0))]
        way = {
            "type": "way",
            "id": 7,
            "tags": {"building": "yes", "height": "21"},
            "geometry": [{"lat": lat, "lon": lon} for lat, lon in corners],
        }
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"elements": [way]}).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def overpass(tmp_path, monkeypatch):
    """The server's address. Downloads are cached in the test's folder."""
    monkeypatch.setenv("MMWGIS_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Overpass) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()
