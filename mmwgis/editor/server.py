"""Serve the editor's page. It can write files, so it answers only its own page on this machine.

It listens on loopback alone. Every address starts with a random token. The Host header must be
ours, or another site could point its own name here; and so must the Origin of whatever asks.
"""

import asyncio
import secrets
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any

import uvicorn
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from mmwgis._report import muted
from mmwgis.editor.page import Page, Question
from mmwgis.errors import MmwgisError, SettingError

MOST_BYTES = 16_384

_LOOPBACK = "127.0.0.1"
_HEADERS = [
    ("cache-control", "no-store"),
    ("content-security-policy", "frame-ancestors 'none'; connect-src 'self'; form-action 'none'"),
    ("referrer-policy", "strict-origin"),  # A basemap's server must not learn the token.
    ("x-content-type-options", "nosniff"),
]


@contextmanager
def serving(page: Page, port: int = 0) -> Iterator[str]:
    """Serve a page while the block lasts, and yield its address. Port 0 takes any free one."""
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise SettingError(
            f"Cannot serve on port {port}: {error.strerror}. Choose another, or 0 for any."
        ) from None
    # Or the body of a small answer would wait 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
    config = uvicorn.Config(
        _guarded(_application(page), token, port),
        headers=_HEADERS,
        log_config=None,
        log_level="error",
        lifespan="off",
        proxy_headers=False,
        ws="none",
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield f"http://{_LOOPBACK}:{port}/{token}/"
    finally:
        server.should_exit = True
        thread.join()  # A saving that has begun ends first.
        listener.close()
        page.close()


def _guarded(application: ASGIApp, token: str, port: int) -> ASGIApp:
    hosts = [name + f":{port}" * (port != 80) for name in (_LOOPBACK, "localhost")]

    def refusal(scope: Scope) -> HTTPStatus | None:
        headers, given = Headers(scope=scope), scope["path"].removeprefix("/").partition("/")[0]
        host, reads = headers.get("host", "").lower(), scope["method"] in ("GET", "HEAD")
        own = f"http://{host}"
        if host not in hosts or headers.get("origin", own if reads else None) != own:
            return HTTPStatus.FORBIDDEN
        if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
            return HTTPStatus.FORBIDDEN
        if "transfer-encoding" in headers:
            return HTTPStatus.LENGTH_REQUIRED
        if int(headers.get("content-length", 0)) > MOST_BYTES:
            return HTTPStatus.REQUEST_ENTITY_TOO_LARGE
        return None

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        status = refusal(scope)
        if status is None:
            await application(scope, receive, send)
        else:
            words = f"{status.phrase}. Open the address that `mmwgis edit` printed."
            await _refused(words, status)(scope, receive, send)

    return guarded


class Lane:
    """Does requests of one kind in turn. With `drop`, it skips one that a newer overtook."""

    def __init__(self, *, drop: bool) -> None:
        self._drop, self._lock, self._newest = drop, asyncio.Lock(), 0

    async def run(self, work: Callable[[], Response]) -> Response:
        """Return the work's answer, the reason why it was refused, or no content if it is stale."""
        self._newest = number = self._newest + 1
        async with self._lock:
            if self._drop and number != self._newest:
                return Response(status_code=HTTPStatus.NO_CONTENT)
            try:
                with muted():  # The page shows the run's warnings.
                    return await run_in_threadpool(work)
            except MmwgisError as error:
                return _refused(str(error), HTTPStatus.UNPROCESSABLE_ENTITY)


def _application(page: Page) -> Starlette:
    edits = Lane(drop=False)

    def answering(
        method: Callable[[Question], Any], lane: Lane, wrap: Callable[[Any], Response]
    ) -> Route:
        async def answer(request: Request) -> Response:
            try:
                question = Question.model_validate_json(await request.body())
            except (ValidationError, ClientDisconnect):
                return _refused("The request is not one of this page's.", HTTPStatus.BAD_REQUEST)
            return await lane.run(lambda: wrap(method(question)))

        return Route(f"/{{token}}/{method.__name__}", answer, methods=["POST"])

    async def show(_: Request) -> Response:
        return await edits.run(lambda: HTMLResponse(page.html()))

    def with_cells(answer: tuple[str, bytes]) -> Response:
        return Response(answer[1], headers={"x-station": answer[0]})

    return Starlette(
        routes=[
            Route("/{token}/", show),
            *(answering(method, edits, JSONResponse) for method in (page.edit, page.changes)),
            answering(page.preview, Lane(drop=True), with_cells),
            *(
                answering(method, Lane(drop=True), JSONResponse)
                for method in (page.layer, page.probe, page.suggest)
            ),
        ]
    )


def _refused(words: str, status: HTTPStatus) -> Response:
    return JSONResponse({"refused": words}, status)
