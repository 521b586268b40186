"""Serve the editor's page. It can write files, so it answers only its own page on this machine.

Every address starts with a random token, and the Origin of whatever asks must be ours.
"""

import asyncio
import secrets
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from http import HTTPStatus
from typing import Any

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
from mmwgis.errors import MmwgisError
from mmwgis.export.serve import listening

MOST_BYTES = 16_384


@contextmanager
def serving(page: Page, port: int = 0) -> Iterator[str]:
    """Serve a page while the block lasts, and yield its address. Port 0 takes any free one."""
    token = secrets.token_urlsafe(24)
    with closing(page), listening(_guarded(_application(page), token), port) as address:
        yield f"{address}/{token}/"


def _guarded(application: ASGIApp, token: str) -> ASGIApp:
    def refusal(scope: Scope) -> HTTPStatus | None:
        headers, given = Headers(scope=scope), scope["path"].removeprefix("/").partition("/")[0]
        host, reads = headers.get("host", "").lower(), scope["method"] in ("GET", "HEAD")
        own = f"http://{host}"
        if headers.get("origin", own if reads else None) != own:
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
