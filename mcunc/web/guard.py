"""Let in only this computer's own page, and only with the token in its address."""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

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


def _is_same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())


class Guard:
    """The token is the first part of every path. A cookie would reach other ports' servers too.

    A browser is started with the `ticket` instead, which works once, as other users of the
    computer can read a command line.
    """

    def __init__(self, app: ASGIApp, port: int, token: str, ticket: str | None = None) -> None:
        self.app, self.token, self.ticket = app, token, ticket
        self.hosts = {host + f":{port}" * (port != 80) for host in ("127.0.0.1", "localhost")}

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
