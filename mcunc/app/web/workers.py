"""Manage the worker processes that do the calculations for the web server.

The server itself calculates nothing, so it always responds. A long evaluation continues while the
user reloads the web page.
"""

import asyncio
import json
import os
import sys
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

Emit = Callable[[bytes], Awaitable[None]]  # takes one line of JSON

_READY, _MOST = 2, 4  # two are kept ready, so that a long job leaves one for the live answer
_GRACE_SECONDS = 2.0  # for a job to give up, before its process is ended
_UNWATCHED_SECONDS = 300  # for which a run goes on while no page shows it
_KEPT_RUNS = 40  # that have ended
_LONGEST_LINE = 2**28
_LOST = "The evaluation ended abruptly, perhaps for lack of memory. Try fewer trials or records."


def line_of(**message: object) -> bytes:
    """Return the keyword arguments as one line of JSON."""
    return json.dumps(message, allow_nan=False).encode() + b"\n"


class _Worker:
    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self.process = process
        self.job: str | None = None  # the key of the result that it is working on
        self.is_stopping = self.has_long_run = False
        self.holds: dict[str, str] = {}  # the key and the kind of each result that it has kept

    def tell(self, line: bytes) -> None:
        assert self.process.stdin is not None
        self.process.stdin.write(line)

    async def listen(self, emit: Emit | None = None) -> bool:
        """Pass each line of JSON from this worker process to `emit`, until the process is idle.

        Return True then, or False if the process has died.
        """
        assert self.process.stdout is not None
        while (line := await self.process.stdout.readline()).endswith(b"\n"):
            if line.startswith(b'{"holds"'):
                self.holds, self.job = json.loads(line)["holds"], None
                return True
            if emit:
                await emit(line)
        return False

    async def end(self) -> None:
        with suppress(ProcessLookupError):
            self.process.kill()
        await self.process.communicate()


class Workers:
    """A pool of worker processes, which grows on demand. `root` is the folder of all uploads."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._all: list[_Worker] = []
        self._starting: _Worker | None = None
        self._is_starting = self._has_failed = self._is_closed = False
        self._changed = asyncio.Event()
        self._chores: set[asyncio.Task[None]] = set()

    def _in_background(self, chore: Coroutine[Any, Any, None]) -> None:
        self._chores.add(task := asyncio.create_task(chore))
        task.add_done_callback(self._chores.discard)

    def start(self, wanted: int = _READY) -> None:
        """Start worker processes in the background, if fewer than `wanted` are running.

        They start one after another, so that numba compiles its functions only once.
        """
        if not (self._is_starting or self._is_closed) and len(self._all) < min(wanted, _MOST):
            self._is_starting, self._has_failed = True, False
            self._in_background(self._start_one())

    async def _start_one(self) -> None:
        # With -P and whole paths, a dropped file is never imported in place of a module.
        paths = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self._has_failed = True
        try:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "mcunc.app.web.worker", str(self._root)),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                env={**os.environ, "PYTHONPATH": paths},
                limit=_LONGEST_LINE,
                start_new_session=os.name == "posix",  # Ctrl-C is for the server to act on
            )
            self._starting = worker = _Worker(process)
            if await worker.listen():
                self._all.append(worker)
                self._starting, self._has_failed = None, False
        finally:
            self._is_starting = False
            self._changed.set()
        if not self._has_failed:
            self.start()

    def _free_for(self, key: str, task: Mapping[str, Any]) -> _Worker | None:
        """Return an idle worker process for the request `task`, or None if the request should wait.

        A process is preferred if its cache already holds the result that `key` identifies.
        """
        idle = [worker for worker in self._all if worker.job is None and not worker.is_stopping]
        # A job that is cancelled may end its process, and a station's year takes long to remake.
        idle.sort(key=lambda worker: "station" in worker.holds.values())
        holders = [worker for worker in self._all if key in worker.holds]
        if idle_holders := [worker for worker in holders if worker in idle]:
            return idle_holders[0]
        # To wait for the worker that holds a result is usually quicker than to evaluate it again.
        is_of_result = task.get("want") in ("figures", "records", "save")
        if any(one.job == key or (is_of_result and not one.has_long_run) for one in holders):
            return None
        if not idle and not any(worker.is_stopping for worker in self._all):
            self.start(len(self._all) + 1)
        return next(iter(idle), None)

    async def _acquire(self, key: str, task: Mapping[str, Any], emit: Emit) -> _Worker | None:
        while not self._is_closed:
            if worker := self._free_for(key, task):
                worker.job, worker.has_long_run = key, "run" in task
                return worker
            self._changed.clear()
            await emit(line_of(waiting="busy" if self._all else "starting"))
            await self._changed.wait()
            if self._has_failed and not (self._all or self._is_starting):
                break
        return None

    async def _release(self, worker: _Worker, is_alive: bool) -> None:
        worker.is_stopping = False
        if not is_alive and worker in self._all:
            self._all.remove(worker)
            self.start()
        self._changed.set()
        if not is_alive:
            await worker.end()

    async def _stop(self, worker: _Worker) -> None:
        is_alive = False
        worker.tell(line_of(stop=True))
        with suppress(TimeoutError):
            is_alive = await asyncio.wait_for(worker.listen(), _GRACE_SECONDS)
        await self._release(worker, is_alive)

    async def run(self, key: str, task: Mapping[str, Any], emit: Emit) -> None:
        """Send the request `task` to a worker process, and pass its replies to `emit` as JSON.

        `key` identifies the result in the process's cache. Cancelling this coroutine stops the
        calculation.
        """
        if (worker := await self._acquire(key, task, emit)) is None:
            await emit(
                line_of(
                    fault=(
                        "mcunc's engine is not running. Look for the cause in the terminal where "
                        'you started "mcunc serve", and then run that command again.'
                    )
                )
            )
            return
        try:
            worker.tell(line_of(key=key, task=task))
            is_alive = await worker.listen(emit)
        except BaseException:
            worker.is_stopping = True
            self._in_background(self._stop(worker))
            raise
        await self._release(worker, is_alive)
        if not (is_alive or self._is_closed):
            await emit(line_of(fault=_LOST))

    async def close(self) -> None:
        """End all worker processes."""
        self._is_closed = True
        self._changed.set()
        processes = [worker.process for worker in filter(None, [*self._all, self._starting])]
        for process in processes:
            with suppress(ProcessLookupError):
                process.kill()
        await asyncio.gather(*(process.wait() for process in processes))


class Run:
    """A long evaluation that continues when the browser disconnects.

    The user can therefore reload the web page, and still see the progress and the result.
    """

    def __init__(self, work: Callable[[Emit], Coroutine[Any, Any, None]]) -> None:
        self._last_line = b""  # the latest progress, and in the end the answer or the refusal
        self._changed = asyncio.Event()
        self._followers = 0
        self.task = asyncio.create_task(work(self._record))
        self.task.add_done_callback(lambda _: self._changed.set())
        self._timer = self._stop_later()

    def _stop_later(self) -> asyncio.TimerHandle:
        return asyncio.get_running_loop().call_later(_UNWATCHED_SECONDS, self.task.cancel)

    async def _record(self, line: bytes) -> None:
        self._last_line = line
        self._changed.set()
        self._changed = asyncio.Event()

    async def follow(self, emit: Emit) -> None:
        """Pass this evaluation's progress, and finally its result, to `emit` as lines of JSON.

        Messages from before this call are skipped, except the latest one.
        """
        self._timer.cancel()
        self._followers += 1
        try:
            sent = b""
            while sent != self._last_line or not self.task.done():
                if sent == self._last_line:
                    await self._changed.wait()
                else:
                    await emit(sent := self._last_line)
        finally:
            self._followers -= 1
            if not self._followers:
                self._timer = self._stop_later()


class Runs:
    """The long evaluations that the web page has started, stored by name."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._runs: dict[str, Run] = {}
        self._places = asyncio.Semaphore(_MOST - 1)  # One worker is left for the live answer.

    def start(self, key: str, task: Mapping[str, Any]) -> Run:
        """Start a long evaluation for the web page's request `task`, and return it.

        The evaluation is stored under the name `task["run"]`. `key` identifies its result in the
        cache.
        """

        async def work(emit: Emit) -> None:
            if self._places.locked():
                await emit(line_of(waiting="busy"))
            async with self._places:
                await self._workers.run(key, task, emit)

        for ended in [name for name, run in self._runs.items() if run.task.done()][:-_KEPT_RUNS]:
            del self._runs[ended]
        self.cancel(task["run"])
        self._runs[task["run"]] = run = Run(work)
        return run

    async def follow(self, name: str, emit: Emit) -> None:
        """Pass the progress and the result of the evaluation `name` to `emit`, as lines of JSON.

        Do nothing if no evaluation has that name.
        """
        if run := self._runs.get(name):
            await run.follow(emit)

    def cancel(self, name: str) -> None:
        """Stop the evaluation called `name`, if there is one, and discard it."""
        if run := self._runs.pop(name, None):
            run.task.cancel()
