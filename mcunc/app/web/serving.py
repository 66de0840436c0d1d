"""Run the local web server of `mcunc serve`, and delete the uploaded files when it stops.

The server accepts only requests from this computer whose URL contains a secret token.
"""

import asyncio
import errno
import secrets
import signal
import socket
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mcunc.app.web.app import application
from mcunc.app.web.uploads import Uploads
from mcunc.app.web.workers import Workers
from mcunc.base.errors import InputError

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_NO_TOKEN = (
    'Open the whole address that "mcunc serve" printed. It is new at each start.\n'
    "Your budgets are kept, and will be listed there."
)
_HOST = "127.0.0.1"
# A browser keeps budgets by port, so the same one is taken wherever it is free.
_USUAL_PORTS = range(8350, 8370)
_ENDINGS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # SIGHUP is a closed terminal


def _is_same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())


class _Guard:
    """A wrapper of the web application that refuses any URL which lacks the secret `token`.

    `ticket` is a second secret, which works only once and redirects to the URL with the token. The
    browser is started with the ticket, because other users of the computer can see a program's
    command line.
    """

    def __init__(self, app: ASGIApp, port: int, token: str, ticket: str | None = None) -> None:
        self.app, self.token, self.ticket = app, token, ticket
        self.hosts = {
            host if port == 80 else f"{host}:{port}" for host in ("127.0.0.1", "localhost")
        }

    def _refusal(self, scope: Scope) -> Response | None:
        headers, first = Headers(scope=scope), scope["path"].removeprefix("/").partition("/")[0]
        if (host := headers.get("host", "").lower()) not in self.hosts:
            return PlainTextResponse("This page is for this computer alone.", 403)
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return PlainTextResponse("Another site may not use this page.", 403)
        if self.ticket and _is_same(first, self.ticket):
            self.ticket = None
            return RedirectResponse(f"/{self.token}/", 303)
        return None if _is_same(first, self.token) else PlainTextResponse(_NO_TOKEN, 403)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (self._refusal(scope) or self.app)(scope, receive, send_with_headers)


def _listening(port: int | None) -> socket.socket:
    for tried in [*_USUAL_PORTS, 0] if port is None else [port]:
        try:
            listener = socket.create_server((_HOST, tried))
        except OSError as error:
            why = "is in use" if error.errno == errno.EADDRINUSE else "cannot be opened"
        else:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return listener
    raise InputError(
        f"port {tried} {why}. Choose another port with --port, or omit --port to let "
        "mcunc choose a free port"
    )


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, workers: Workers, ready: Callable[[], None]) -> None:
        super().__init__(config)
        self.workers, self.ready = workers, ready

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Within this context, make a signal such as Ctrl-C stop the web server in an orderly way.

        This replaces uvicorn's method, which would end the process before the uploaded files are
        deleted.
        """
        numbers = [getattr(signal, name) for name in _ENDINGS if hasattr(signal, name)]
        numbers = [
            n for n in numbers if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN
        ]
        before = {number: signal.signal(number, self.handle_exit) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self.workers.start()
        self.ready()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        await self.workers.close()
        for connection in list(self.server_state.connections):
            connection.transport.abort()
        await super().shutdown(sockets)


def serve(port: int | None = None, *, browser: bool = True) -> None:
    """Serve mcunc's web page until Ctrl-C. By default, `port` is 8350 or the next free one."""
    token, ticket = secrets.token_urlsafe(24), secrets.token_urlsafe(24) if browser else None
    with (
        _listening(port) as listener,
        tempfile.TemporaryDirectory(prefix="mcunc-", ignore_cleanup_errors=True) as folder,
    ):
        root, port = Path(folder).resolve(), int(listener.getsockname()[1])

        def announce() -> None:
            print(f"mcunc's page is at http://{_HOST}:{port}/{token}/", flush=True)
            print("Keep this window open. Ctrl-C stops it.", file=sys.stderr)
            if browser:
                address = f"http://{_HOST}:{port}/{ticket}/"
                threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

        workers = Workers(root)
        config = uvicorn.Config(
            _Guard(application(token, Uploads(root), workers), port, token, ticket),
            interface="asgi3",
            lifespan="off",
            ws="none",
            log_level="error",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=2,
        )
        asyncio.run(_Server(config, workers, announce).serve([listener]))
