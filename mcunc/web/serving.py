"""Start the server on the loopback address, and leave nothing behind when it stops."""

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

from mcunc.base.errors import InputError
from mcunc.web.app import application
from mcunc.web.guard import Guard
from mcunc.web.uploads import Uploads
from mcunc.web.workers import Workers

_HOST = "127.0.0.1"
# A browser keeps budgets by port, so the same one is taken wherever it is free.
_USUAL_PORTS = range(8350, 8370)
_ENDINGS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # SIGHUP is a closed terminal


def _listening(port: int | None) -> socket.socket:
    for tried in [*_USUAL_PORTS, 0] if port is None else [port]:
        try:
            listener = socket.create_server((_HOST, tried))
        except OSError as error:
            why = "is in use" if error.errno == errno.EADDRINUSE else "cannot be opened"
        else:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return listener
    raise InputError(f"port {tried} {why}; give another with --port, or leave that out")


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, workers: Workers, ready: Callable[[], None]) -> None:
        super().__init__(config)
        self.workers, self.ready = workers, ready

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn's own raises them again, before the uploads could be removed."""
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
    """Until Ctrl-C."""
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
            Guard(application(token, Uploads(root), workers), port, token, ticket),
            interface="asgi3",
            lifespan="off",
            ws="none",
            log_level="error",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=2,
        )
        asyncio.run(_Server(config, workers, announce).serve([listener]))
