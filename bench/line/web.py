"""The routes of the operator's page and of the engineer's."""

import asyncio
import json
import threading
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from bdbench.bench.line.line import Line
from bdbench.bench.line.positions import SimulatedPosition
from bdbench.bench.line.scans import read_scan
from bdbench.reports.database.connection import Database, DatabaseError
from bdbench.reports.database.feed import feed, missing
from bdbench.reports.statistics.page import render

_POLL_INTERVAL = 0.04  # seconds
_HEARTBEAT = 1.0  # seconds between events, while nothing changes
_LONGEST_BODY = 4096


def line_app(line: Line, database: Database) -> Starlette:
    """The operator's page, with the line's state, its scans and its statistics."""

    def state() -> str:
        view = line.view
        codes = line.position.codes if isinstance(line.position, SimulatedPosition) else []
        return json.dumps(asdict(view) | {"hold": view.hold, "power_text": view.power_text, "sim_codes": codes})

    async def get_state(_: Request) -> Response:
        return Response(state(), media_type="application/json")

    async def changes(ending: threading.Event) -> AsyncIterator[str]:
        """Yields an event at each change. Each is the whole state, so one that is missed does not matter."""
        sent = None
        due = 0.0
        yield "retry: 500\n\n"
        while not ending.is_set():
            if line.view is not sent or time.monotonic() > due:
                sent = line.view
                due = time.monotonic() + _HEARTBEAT
                yield f"data: {state()}\n\n"
            await asyncio.sleep(_POLL_INTERVAL)

    async def events(request: Request) -> Response:
        return StreamingResponse(changes(request.scope["ending"]), media_type="text/event-stream")

    async def scan(request: Request) -> Response:
        # Another site's form can send neither JSON nor this header without the browser asking us first.
        length = request.headers.get("content-length", "")
        is_json = request.headers.get("content-type", "").partition(";")[0] == "application/json"
        text = None
        if is_json and length.isdecimal() and int(length) <= _LONGEST_BODY:
            with suppress(ValueError, TypeError, KeyError, RecursionError):
                text = json.loads(await request.body())["text"]
        if not isinstance(text, str):
            return PlainTextResponse('Send application/json, such as {"text": "A2417"}.', 400)
        if read_scan(text).command == "STOP":
            line.stop()  # now: every thread of the pool may be busy with statistics
        taken = await run_in_threadpool(line.scan, text)
        return Response(state(), 200 if taken else 409, media_type="application/json")

    def statistics(request: Request) -> Response:
        status, page = render(database, request.query_params, line.view.simulated)
        return HTMLResponse(page, status)

    routes = [
        Route("/state", get_state),
        Route("/events", events),
        Route("/scan", scan, methods=["POST"]),
        Route("/stats", statistics),
        Mount("/", StaticFiles(directory=Path(__file__).parent / "page", html=True)),
    ]
    return Starlette(routes=routes)


def statistics_app(database: Database, results: Path | None, simulated: bool) -> Starlette:
    """The engineer's page alone. New runs under `results` are taken in before each page."""

    def statistics(request: Request) -> Response:
        if results:
            with suppress(DatabaseError):  # the page says so
                feed(database, missing(database, results))
        status, page = render(database, request.query_params, simulated)
        return HTMLResponse(page, status)

    return Starlette(routes=[Route("/", statistics), Route("/stats", statistics)])
