"""Serve to this machine alone: the editor, and a result, whose basemap refuses a page on disk."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from starlette.middleware.exceptions import ExceptionMiddleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from mmwgis.errors import InputError, SettingError

_LOOPBACK = "127.0.0.1"
_HEADERS = [
    ("cache-control", "no-store"),
    ("content-security-policy", "frame-ancestors 'none'; connect-src 'self'; form-action 'none'"),
    ("referrer-policy", "strict-origin"),  # A basemap's server must not learn the editor's token.
    ("x-content-type-options", "nosniff"),
]


@contextmanager
def listening(application: ASGIApp, port: int = 0) -> Iterator[str]:
    """Serve on loopback while the block lasts, and yield the address. Port 0 takes any free one."""
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except (OSError, OverflowError) as error:
        cause = getattr(error, "strerror", None) or "ports go from 0 to 65535"
        raise SettingError(
            f"Cannot serve on port {port}: {cause}. Choose another, or 0 for any free port."
        ) from None
    # Or the body of a small answer would wait 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    config = uvicorn.Config(
        # Another site can point its own name at this machine, and so read us from the browser.
        TrustedHostMiddleware(application, [_LOOPBACK, "localhost"]),
        headers=_HEADERS,
        log_config=None,
        log_level="error",
        lifespan="off",
        proxy_headers=False,
        ws="none",
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    address = f"http://{_LOOPBACK}:{listener.getsockname()[1]}"
    thread.start()
    try:
        yield address
    finally:
        server.should_exit = True
        thread.join()  # A saving that has begun ends first.
        listener.close()


@contextmanager
def serving(page: Path, port: int = 0) -> Iterator[str]:
    """Serve the folder of a page while the block lasts, and yield the page's address."""
    if not page.is_file():
        raise InputError(f"{page.parent} holds no {page.name}. Name a folder that a run wrote.")
    with listening(ExceptionMiddleware(StaticFiles(directory=page.parent)), port) as address:
        yield f"{address}/{page.name}"
