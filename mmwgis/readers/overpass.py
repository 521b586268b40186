"""Buildings from OpenStreetMap's Overpass API: one polite request at a time, and a cache."""

import gzip
import hashlib
import html
import json
import math
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import date
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from time import sleep, time
from typing import Any
from urllib.parse import urlsplit

import requests
from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from mmwgis._report import note, progress, warn
from mmwgis.errors import InputError, ServiceError, SettingError
from mmwgis.geometry.crs import GEOD, WGS84
from mmwgis.readers.formats import osm
from mmwgis.readers.formats.request import Box, Request, Window
from mmwgis.scenario import limits

ATTEMPTS = 3
PAUSE_S = 30.0
"""The least that the service's rules allow after a 429."""

_LONGEST_PAUSE_S = 300.0
_CONNECT_TIMEOUT_S = 4.0
_LONGEST_QUERY_S = 180
_READ_TIMEOUT_S = _LONGEST_QUERY_S + 30.0
_MOST_MIB = 512
_ERROR = re.compile(r"<strong[^>]*>Error</strong>:([^<]*)")
_BUSY = {429, 502, 503, 504}
_LOOPBACK = {"localhost", "127.0.0.1", "::1"}
_STEPS_PER_DEG = 1000  # Boxes grow to whole steps, so that a nudged centre is still in the cache.
_PAD_DEG = 0.0002
_FORMAT = "v2"  # Changes with the query.
_SUFFIX = ".json.gz"


class _Cache:
    """The replies of one endpoint, each named after the box that it covers."""

    def __init__(self, endpoint: str) -> None:
        root = Path(os.environ.get("MMWGIS_CACHE_DIR") or user_cache_path("mmwgis", False))
        name = hashlib.sha256(endpoint.encode()).hexdigest()[:12]
        self.folder = root / f"overpass-{_FORMAT}-{name}"

    def find(self, box: Box) -> tuple[bytes, Path] | None:
        """Return the newest sound reply that covers a box, and its file."""
        files: list[Path] = []
        with suppress(OSError):
            files = sorted(self.folder.glob("*" + _SUFFIX), key=lambda file: -file.stat().st_mtime)
        for file in files:
            with suppress(OSError, ValueError, EOFError, zlib.error):
                west, south, east, north = map(float, file.name.removesuffix(_SUFFIX).split("_"))
                if west <= box[0] and south <= box[1] and east >= box[2] and north >= box[3]:
                    return gzip.decompress(file.read_bytes()), file
        return None

    def keep(self, box: Box, reply: bytes) -> None:
        """Store a reply, whole or not at all."""
        file = self.folder / ("_".join(map(str, box)) + _SUFFIX)
        staged = file.with_suffix(f".{os.getpid()}")
        try:
            staged.write_bytes(gzip.compress(reply, compresslevel=3))
            staged.replace(file)
        except OSError as error:
            warn(
                f"The download could not be cached in {self.folder} ({error.strerror}). "
                "Set MMWGIS_CACHE_DIR to a folder that can be written."
            )
        finally:
            with suppress(OSError):
                staged.unlink()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait until no other mmwgis is downloading."""
        with ExitStack() as stack:
            with suppress(
                OSError, NotImplementedError
            ):  # A folder that cannot be written or locked.
                self.folder.mkdir(parents=True, exist_ok=True)
                lock = FileLock(self.folder / "turn.lock")
                try:
                    stack.enter_context(lock.acquire(timeout=0))
                except Timeout:
                    note("Waiting for another mmwgis to finish its download.")
                    stack.enter_context(lock.acquire())
            yield

    def hold_off(self, seconds: float) -> None:
        """Record that the server asked for a pause, for the next run to honour too."""
        with suppress(OSError):
            (self.folder / "not_before").write_text(str(time() + seconds), encoding="ascii")

    def pause_left_s(self) -> float:
        """Return what is left of the last pause."""
        try:
            until = float((self.folder / "not_before").read_text(encoding="ascii"))
        except (OSError, ValueError):
            return 0.0
        return max(0.0, until - time())


def download(endpoint: str, window: Window, request: Request) -> dict[str, Any]:
    """Return the parsed reply with the buildings, their parts and the streets in a window."""
    _host_of(endpoint)
    needed = window.boxes(WGS84)
    area_km2 = sum(map(_area_km2, needed))
    if area_km2 > limits.MAX_FETCH_KM2:
        raise SettingError(
            f"The site covers {area_km2:,.0f} km², and the limit for a download is "
            f"{limits.MAX_FETCH_KM2} km². Choose a smaller one, or give --buildings a regional "
            ".osm.pbf extract."
        )
    return {"elements": [one for box in needed for one in _elements(endpoint, box, request)]}


def _query(box: Box, *, generous: bool = False) -> str:
    """Return the Overpass QL for the buildings and streets in a box.

    The server admits a query only if it reserves at most half of the time and memory that are
    left, so reserve what the area needs, or with `generous` the server's own defaults.
    """
    area_km2 = math.inf if generous else _area_km2(box)
    time_s = math.ceil(min(25 + 3 * area_km2, _LONGEST_QUERY_S))
    size = math.ceil(min(48 + 16 * area_km2, _MOST_MIB)) << 20
    west, south, east, north = box
    where = f"({south:.3f},{west:.3f},{north:.3f},{east:.3f})"
    kinds = [
        f'{kind}["{key}"]{where};' for key in osm.BUILDING_KEYS for kind in ("way", "relation")
    ]
    kinds.append(f'way["highway"~"^({"|".join(osm.STREETS)})$"]{where};')
    return f"[out:json][timeout:{time_s}][maxsize:{size}];({''.join(kinds)});out geom;"


def _elements(endpoint: str, needed: Box, request: Request) -> list[Any]:
    cache = _Cache(endpoint)
    if (elements := _cached(cache, needed)) is not None:
        return elements
    with cache.turn():
        if (elements := _cached(cache, needed)) is not None:  # Whoever went first may have it.
            return elements
        note(f"Downloading buildings from OpenStreetMap ({_host_of(endpoint)}).")
        box = _widened(needed)
        body = _ask(endpoint, _query(box), cache)
        if _ran_out(body) and _query(box) != (generous := _query(box, generous=True)):
            note("The query needs more than it reserved. Asking once more, for the most allowed.")
            body = _ask(endpoint, generous, cache)
        elements = _checked(body, endpoint, request)
        if elements:
            cache.keep(box, body)
        return elements


def _ran_out(body: bytes) -> bool:
    """Tell whether a reply ends with the remark that its time or memory was used up."""
    return bool(re.search(rb"runtime error: Query (timed|r[au]n) out", body[-1000:]))


def _cached(cache: _Cache, box: Box) -> list[Any] | None:
    if found := cache.find(box):
        with suppress(ValueError, KeyError, TypeError, OSError):
            elements = list(json.loads(found[0])["elements"])
            day = date.fromtimestamp(found[1].stat().st_mtime)
            note(
                f"Using the cached OpenStreetMap download of {day}; delete {found[1]} to renew it."
            )
            return elements
    return None


def _checked(body: bytes, endpoint: str, request: Request) -> list[Any]:
    try:
        reply = json.loads(body)
        if remark := osm.failure(reply):
            raise _refusal(endpoint, f"gave up ({remark})", "Try later or a smaller --size")
        osm.from_reply(reply, request)
        return list(reply["elements"])
    except (ValueError, AttributeError, RecursionError, InputError) as error:
        raise _refusal(endpoint, "sent something other than map data") from error


def _widened(box: Box) -> Box:
    west, south = (math.floor((edge - _PAD_DEG) * _STEPS_PER_DEG) for edge in box[:2])
    east, north = (math.ceil((edge + _PAD_DEG) * _STEPS_PER_DEG) for edge in box[2:])
    edges = [steps / _STEPS_PER_DEG for steps in (west, south, east, north)]
    return max(edges[0], -180), max(edges[1], -90), min(edges[2], 180), min(edges[3], 90)


def _area_km2(box: Box) -> float:
    west, south, east, north = box
    area_m2, _ = GEOD.polygon_area_perimeter([west, east, east, west], [south, south, north, north])
    return abs(area_m2) / 1e6


def _host_of(endpoint: str) -> str:
    """Return the server's name, which unlike the whole address holds no key."""
    with suppress(ValueError):
        address = urlsplit(endpoint)
        if address.scheme in {"http", "https"} and address.hostname:
            return address.hostname
    raise SettingError(f"fetch.endpoint: {endpoint!r} must be an http:// or https:// address.")


def _refusal(endpoint: str, cause: str, remedy: str = "Try again later") -> ServiceError:
    """Return the error for a download that failed."""
    return ServiceError(
        f"No buildings from OpenStreetMap: {_host_of(endpoint)} {cause}. {remedy}, set "
        "fetch.endpoint to another Overpass server, or give a file with --buildings."
    )


def _ask(endpoint: str, query: str, cache: _Cache) -> bytes:
    """Return the body of the server's reply, waiting and trying again while it is busy."""
    pause_s = cache.pause_left_s()
    for _ in range(ATTEMPTS):
        if pause_s > _LONGEST_PAUSE_S:
            raise _refusal(endpoint, f"asks for a pause of {math.ceil(pause_s / 60)} minutes")
        if pause_s:
            note(f"{_host_of(endpoint)} is busy. Waiting {pause_s:.0f} s, as its rules ask.")
            sleep(pause_s)
        status, retry_after, body = _post(endpoint, query)
        # The dispatcher's refusals come as a web page, some of them with status 200.
        page = (
            _ERROR.search(body[:4000].decode(errors="replace"))
            if body.lstrip()[:1] == b"<"
            else None
        )
        error = " ".join(html.unescape(page[1]).split())[:300] if page else ""
        if status == requests.codes.ok and not error:
            return body
        if status == requests.codes.not_acceptable:
            cause = (
                "refuses this client or network (HTTP status 406). It does so where its usage "
                "rules were broken, perhaps by others at your address, or where a proxy changes "
                "the User-Agent"
            )
            raise _refusal(endpoint, cause, "Trying again will not help: check any proxy")
        if status not in _BUSY and "Dispatcher_Client" not in error:
            if error:
                raise _refusal(endpoint, f"reports an error ({error})")
            raise _refusal(endpoint, f"answered with HTTP status {status}", "Check the address")
        pause_s = max(PAUSE_S, _seconds(retry_after))
        cache.hold_off(min(pause_s, 3600))
    cause = error.rpartition("::")[2] or f"HTTP status {status}"
    raise _refusal(endpoint, f"was still busy after {ATTEMPTS} tries ({cause})")


def _post(endpoint: str, query: str) -> tuple[int, str, bytes]:
    host = _host_of(endpoint)
    try:
        with requests.Session() as session, progress("Downloading buildings"):
            session.trust_env = host not in _LOOPBACK  # A proxy cannot reach this machine.
            reply = session.post(
                endpoint,
                data={"data": query},
                headers={"User-Agent": _user_agent()},
                timeout=(_CONNECT_TIMEOUT_S, _READ_TIMEOUT_S),
                allow_redirects=False,
                stream=True,
            )
            with reply:
                body = (
                    _body(reply, endpoint) if reply.status_code <= HTTPStatus.BAD_REQUEST else b""
                )
            return reply.status_code, reply.headers.get("Retry-After", ""), body
    except requests.exceptions.SSLError as error:
        raise _refusal(endpoint, "has no trusted certificate", "Check your proxy") from error
    except requests.exceptions.ReadTimeout as error:
        raise _refusal(endpoint, "did not answer in time") from error
    except requests.RequestException as error:
        raise _refusal(endpoint, "cannot be reached", "Check the connection") from error


def _body(reply: requests.Response, endpoint: str) -> bytes:
    body = bytearray()
    try:
        for chunk in reply.iter_content(1 << 20):
            body += chunk
            if len(body) > limits.MAX_JSON_BYTES:
                cause = f"sent over {limits.MAX_JSON_BYTES >> 20} MiB, which is the limit"
                raise _refusal(endpoint, cause, "Choose a smaller --size")
    except requests.RequestException as error:
        raise _refusal(endpoint, "broke off its reply") from error
    return bytes(body)


def _seconds(retry_after: str) -> float:
    if retry_after.strip().isdecimal():
        return float(retry_after[:9])
    try:
        return parsedate_to_datetime(retry_after).timestamp() - time()
    except ValueError:
        return 0.0


def _user_agent() -> str:
    try:
        release = version("mmwgis")
    except PackageNotFoundError:
        release = "checkout"
    return f"mmwgis/{release} (millimetre-wave network planning; building footprints)"
