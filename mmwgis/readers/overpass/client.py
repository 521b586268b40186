"""One polite request to an Overpass server."""

import math
from contextlib import suppress
from email.utils import parsedate_to_datetime
from importlib.metadata import PackageNotFoundError, version
from time import sleep, time
from urllib.parse import urlsplit

import requests

from mmwgis._report import note, progress
from mmwgis.errors import ServiceError, SettingError
from mmwgis.readers.overpass.cache import Cache
from mmwgis.scenario import limits

QUERY_TIMEOUT_S = 180
ATTEMPTS = 3
PAUSE_S = 30.0
"""The least that the service's rules allow after a 429."""

_LONGEST_PAUSE_S = 300.0
_CONNECT_TIMEOUT_S = 4.0
_READ_TIMEOUT_S = QUERY_TIMEOUT_S + 30.0
_BUSY = {429, 502, 503, 504}
_LOOPBACK = {"localhost", "127.0.0.1", "::1"}


def host_of(endpoint: str) -> str:
    """Return the server's name, which unlike the whole address holds no key."""
    with suppress(ValueError):
        address = urlsplit(endpoint)
        if address.scheme in {"http", "https"} and address.hostname:
            return address.hostname
    raise SettingError(f"fetch.endpoint: {endpoint!r} must be an http:// or https:// address.")


def refusal(endpoint: str, cause: str, remedy: str = "Try again later") -> ServiceError:
    """Return the error for a download that failed."""
    return ServiceError(
        f"No buildings from OpenStreetMap: {host_of(endpoint)} {cause}. {remedy}, set "
        "fetch.endpoint to another Overpass server, or give a file with --buildings."
    )


def ask(endpoint: str, query: str, cache: Cache) -> bytes:
    """Return the body of the server's reply, waiting and trying again while it is busy."""
    pause_s = cache.pause_left_s()
    for _ in range(ATTEMPTS):
        if pause_s > _LONGEST_PAUSE_S:
            raise refusal(endpoint, f"asks for a pause of {math.ceil(pause_s / 60)} minutes")
        if pause_s:
            note(f"{host_of(endpoint)} is busy. Waiting {pause_s:.0f} s, as its rules ask.")
            sleep(pause_s)
        status, retry_after, body = _post(endpoint, query)
        if status == requests.codes.ok:
            return body
        if status not in _BUSY:
            raise refusal(endpoint, f"answered with HTTP status {status}", "Check the address")
        pause_s = max(PAUSE_S, _seconds(retry_after))
        cache.hold_off(min(pause_s, 3600))
    raise refusal(endpoint, f"was still busy after {ATTEMPTS} tries (HTTP status {status})")


def _post(endpoint: str, query: str) -> tuple[int, str, bytes]:
    host = host_of(endpoint)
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
                body = _body(reply, endpoint) if reply.ok else b""
            return reply.status_code, reply.headers.get("Retry-After", ""), body
    except requests.exceptions.SSLError as error:
        raise refusal(endpoint, "has no trusted certificate", "Check your proxy") from error
    except requests.exceptions.ReadTimeout as error:
        raise refusal(endpoint, "did not answer in time") from error
    except requests.RequestException as error:
        raise refusal(endpoint, "cannot be reached", "Check the connection") from error


def _body(reply: requests.Response, endpoint: str) -> bytes:
    body = bytearray()
    try:
        for chunk in reply.iter_content(1 << 20):
            body += chunk
            if len(body) > limits.MAX_JSON_BYTES:
                cause = f"sent over {limits.MAX_JSON_BYTES >> 20} MiB, which is the limit"
                raise refusal(endpoint, cause, "Choose a smaller --size")
    except requests.RequestException as error:
        raise refusal(endpoint, "broke off its reply") from error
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
