"""Answer the HTTP requests of mcunc's web page. Slow work is passed to a worker process."""

import asyncio
import hashlib
import json
import mimetypes
import re
from collections.abc import Callable, Coroutine
from functools import partial
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.concurrency import iterate_in_threadpool, run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import Receive, Scope, Send

from mcunc.app.page import opening
from mcunc.app.page.evaluating import vocabulary
from mcunc.app.page.opening import names_in, read_draft, require_short
from mcunc.app.web import toml_text
from mcunc.app.web.problems import problems_of
from mcunc.app.web.subjects import checked_task
from mcunc.app.web.uploads import TooLarge, Uploads
from mcunc.app.web.workers import Emit, Runs, Workers, line_of
from mcunc.base import fields, limits
from mcunc.base.errors import InputError
from mcunc.base.version import __version__

_REQUEST_BYTES = 8 * limits.SCENARIO_BYTES  # a scenario twice over, with JSON's escapes


def _json(status: int = 200, /, **content: object) -> Response:
    return Response(line_of(**content), status, media_type="application/json")


class _Lines(Response):
    """An HTTP response that sends lines of JSON as the coroutine `work` produces them.

    `work` is cancelled if the browser disconnects.
    """

    def __init__(self, work: Callable[[Emit], Coroutine[Any, Any, None]]) -> None:
        self.work = work

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def emit(line: bytes, more: bool = True) -> None:
            await send({"type": "http.response.body", "body": line, "more_body": more})

        async def hung_up() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass

        headers = [(b"content-type", b"application/x-ndjson")]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        tasks = asyncio.create_task(self.work(emit)), asyncio.create_task(hung_up())
        try:
            for done in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                done.result()
        finally:
            for task in tasks:
                task.cancel()
        await emit(b"", more=False)


async def _posted(request: Request) -> dict[str, Any]:
    def refuse(constant: str) -> None:
        raise ValueError(constant)

    body = bytearray()
    async for chunk in request.stream():
        if len(body := body + chunk) > _REQUEST_BYTES:
            raise TooLarge(
                f"the scenario is too large: mcunc accepts {limits.SCENARIO_BYTES // 10**6} "
                "MB at most. Move long lists of values to a data file"
            )
    try:
        return fields.table("request", json.loads(body, parse_constant=refuse))
    except (ValueError, RecursionError):
        raise InputError("the request is not a table in JSON") from None


def _synchronised(posted: dict[str, Any], folder: Path) -> Response:
    """Keep the web page's two editors of a scenario, the TOML text and the form, in agreement.

    `posted["text"]` is the TOML text. `posted["document"]`, if present, holds the form's values,
    and the text is changed to match them. The JSON response holds both versions, or else the text
    and its errors. `folder` holds the uploaded files.
    """
    text = fields.text("text", posted.get("text"))
    try:
        if "document" in posted:
            require_short(text)
            wanted = fields.table("document", toml_text.from_json(posted["document"]))
            text = toml_text.rewritten(text, wanted)
        draft = read_draft(text)
        document = toml_text.to_json(draft)
    except RecursionError:
        return _json(text=text, problems=problems_of(InputError("is nested too deeply")))
    except InputError as error:
        return _json(text=text, problems=problems_of(error))
    return _json(text=text, document=document, names=names_in(draft, folder))


class _Requests:
    def __init__(self, uploads: Uploads, workers: Workers) -> None:
        self.uploads, self.workers, self.runs = uploads, workers, Runs(workers)

    async def about(self, request: Request) -> Response:
        return _json(**vocabulary(), version=__version__, upload_limit=limits.UPLOAD_BYTES)

    async def example(self, request: Request) -> Response:
        return _json(text=opening.example_text(request.path_params["name"]))

    async def draft(self, request: Request) -> Response:
        posted = await _posted(request)
        return await run_in_threadpool(
            _synchronised, posted, self.uploads.folder(posted.get("draft"))
        )

    async def _copy_missing(self, earlier: str, later: str) -> None:
        """Copy files from the upload folder `earlier` to the upload folder `later`.

        A file is skipped if `later` already has a file of the same name.
        """
        # The files are not moved, so that the user can undo an upload.
        present = self.uploads.listing(later)
        for name in [name for name in self.uploads.listing(earlier) if name not in present]:
            with (self.uploads.folder(earlier) / name).open("rb") as file:
                chunks = iterate_in_threadpool(iter(partial(file.read, 2**20), b""))
                await self.uploads.store(later, name, chunks)

    async def files(self, request: Request) -> Response:
        draft, name = request.path_params["draft"], request.query_params.get("name")
        if request.method == "PUT":
            announced = int(request.headers.get("content-length", 0))
            replaces = "beside" not in request.query_params
            name = await self.uploads.store(
                draft, name or "", request.stream(), announced, replaces=replaces
            )
            return _json(files=list(self.uploads.listing(draft)), name=name)
        if request.method == "POST":
            await self._copy_missing(request.query_params.get("from", ""), draft)
        if request.method == "DELETE":
            self.uploads.remove(draft, name)
            # The later versions of a budget's folder have names that start with the budget's.
            for version in () if name else self.uploads.root.glob(f"{draft}?*"):
                self.uploads.remove(version.name)
        listing = self.uploads.listing(draft)
        return _json(files=list(listing), checksums=listing)

    async def task(self, request: Request) -> Response:
        task = checked_task(await _posted(request))
        stated = task["draft"], task["subject"], task["study"], self.uploads.listing(task["draft"])
        key = hashlib.sha256(json.dumps(stated).encode()).hexdigest()
        if "run" in task:
            fields.text("run", task["run"])
            return _Lines(self.runs.start(key, task).follow)
        return _Lines(partial(self.workers.run, key, task))

    async def run(self, request: Request) -> Response:
        """Send the browser the progress and result of an evaluation that was started earlier.

        An HTTP DELETE request cancels the evaluation instead.
        """
        if request.method == "DELETE":
            self.runs.cancel(request.path_params["name"])
            return _json()
        return _Lines(partial(self.runs.follow, request.path_params["name"]))

    async def saved(self, request: Request) -> Response:
        """Send the browser a file that was prepared for download, and then delete the file."""
        name = request.path_params["name"]
        path = self.uploads.saved / name
        if not (re.fullmatch(r"[0-9a-f]+\.[a-z]+", name) and path.is_file()):
            return _json(404, error=("that file is no longer here. Start the download again"))
        return FileResponse(
            path,
            media_type="application/octet-stream",
            filename=request.query_params.get("as") or name,
            background=BackgroundTask(path.unlink, missing_ok=True),
        )


async def _refused(request: Request, error: Exception) -> Response:
    return _json(413 if isinstance(error, TooLarge) else 400, error=str(error))


def application(token: str, uploads: Uploads, workers: Workers) -> Starlette:
    """Return the web application of `mcunc serve`. All its URLs start with the secret `token`."""
    for suffix, kind in {".js": "text/javascript", ".css": "text/css"}.items():
        mimetypes.add_type(kind, suffix)  # Windows' registry may say otherwise
    requests = _Requests(uploads, workers)
    routes = [
        Route("/about", requests.about),
        Route("/examples/{name}", requests.example),
        Route("/draft", requests.draft, methods=["POST"]),
        Route("/files/{draft}", requests.files, methods=["GET", "PUT", "POST", "DELETE"]),
        Route("/task", requests.task, methods=["POST"]),
        Route("/runs/{name}", requests.run, methods=["GET", "DELETE"]),
        Route("/saved/{name}", requests.saved),
        Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
    ]
    handlers = dict.fromkeys((InputError, ClientDisconnect), _refused)
    return Starlette(routes=[Mount(f"/{token}", routes=routes)], exception_handlers=handlers)
