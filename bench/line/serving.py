"""Serves pages, and keeps out whoever has no business with them: a request to a line switches power on."""

import re
import secrets
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

import uvicorn
from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bdbench.bench.safety.interrupts import STOP_SIGNALS
from bdbench.reference_models.reading.files import InputError

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_SHORTEST_TOKEN = 16
_HEADERS = {
    # Inside another site's frame, a scan or a click could be stolen.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Listener:
    """A web server's port. It is taken at once, so a bad address raises InputError before any instrument is used."""

    def __init__(self, host: str, port: int, token: str | None) -> None:
        if host not in _LOOPBACK and not token:
            raise InputError(f"Listening on {host!r} lets others in, so it needs a token: set BDBENCH_TOKEN or --token")
        if token and not (len(token) >= _SHORTEST_TOKEN and re.fullmatch(r"[\w-]+", token, re.ASCII)):
            raise InputError(f"The token must be {_SHORTEST_TOKEN} or more letters, digits, - or _")
        self._host = host
        self._token = token
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self._socket = socket.create_server((host, port), family=family)
        except (OSError, UnicodeError, TypeError) as error:
            raise InputError(f"Cannot listen on {host} at port {port}: {getattr(error, 'strerror', error)}") from error
        self.url = f"http://{_name_in_url(host)}:{self._socket.getsockname()[1]}/"

    @contextmanager
    def serving(self, app: ASGIApp) -> Iterator[None]:
        """Serves the app on a thread of its own, for a `with` block."""
        ending = threading.Event()
        # No access log, since a token may come in a query.
        config = uvicorn.Config(
            AccessCheck(app, self._host, self._token, ending),
            log_level="error",
            access_log=False,
            proxy_headers=False,
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=2,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([self._socket],), name="web", daemon=True)
        thread.start()
        try:
            yield
        finally:
            ending.set()
            server.should_exit = True
            thread.join(5)

    def close(self) -> None:
        self._socket.close()


class AccessCheck:
    """Passes a request on to the app only if its host name, its origin and its token are right.

    It also hands `ending` to each request, as `scope["ending"]`, for a stream to stop at.
    """

    def __init__(self, app: ASGIApp, host: str, token: str | None, ending: threading.Event) -> None:
        self._app = app
        self._token = token
        self._ending = ending
        # Any other name may be a stranger's, which has been pointed at this PC for its pages to get in.
        self._names = {host.lower(), *_LOOPBACK}
        if host not in _LOOPBACK:
            self._names.add(socket.gethostname().lower())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        responder = self._turn_away(Request(scope)) or self._app
        await responder({**scope, "ending": self._ending}, receive, send_with_headers)

    def _turn_away(self, request: Request) -> Response | None:
        """The response to a request that is not to reach the app, or None for one that may."""
        host = request.headers.get("host", "")
        address, port = request.scope["server"]
        if _name(host) not in {*self._names, address}:
            return PlainTextResponse("Refused: this server does not go by that host name.", 403)
        followed_link = request.method == "GET" and request.headers.get("sec-fetch-mode") == "navigate"
        foreign = request.headers.get("sec-fetch-site", "none") not in ("none", "same-origin") and not followed_link
        if foreign or request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return PlainTextResponse("Refused: the request comes from another origin.", 403)
        if not self._token:
            return None
        cookie = f"bdbench-{port}"  # a browser sends a host's cookies to all its ports
        if request.method == "GET" and self._is_token(request.query_params.get("token", "")):
            response = RedirectResponse("/" + request.url.path.lstrip("/\\"), 303)
            response.set_cookie(cookie, self._token, max_age=365 * 86400, httponly=True, samesite="strict")
            return response
        in_cookie = request.cookies.get(cookie, "")
        in_header = request.headers.get("authorization", "").removeprefix("Bearer ")
        if self._is_token(in_cookie) or self._is_token(in_header):
            return None
        return PlainTextResponse("This needs the token. Open the page once with ?token=... after its address.", 401)

    def _is_token(self, offered: str) -> bool:
        return secrets.compare_digest(offered.encode(errors="replace"), (self._token or "").encode())


def _name_in_url(host: str) -> str:
    """What a browser should call a server that listens on this address."""
    if host in ("", "0.0.0.0", "::"):
        return socket.gethostname()
    return f"[{host}]" if ":" in host else host


def _name(host: str) -> str | None:
    """The name in a Host header, without its port, or None if the header is malformed."""
    if "@" in host or "/" in host:
        return None
    try:
        return urlsplit(f"//{host}").hostname
    except ValueError:
        return None


@contextmanager
def on_stop_signals(action: Callable[[], object]) -> Iterator[None]:
    previous = {number: signal.signal(number, lambda *_: action()) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
