"""Run tasks through dask, on threads or on a cluster, and merge their results in a fixed order.

`RunProgress` joins the progress of a run's many computations into one fraction.
"""

import itertools
import logging
import math
import os
import sys
import threading
import time
import uuid
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from mcunc.base import fields
from mcunc.base.errors import InputError, quoted
from mcunc.model.scenario.settings import Settings

T = TypeVar("T")
_CONNECT_SECONDS = 3
_WORKER_SECONDS = 30
_WORKER_SETTING = "mcunc.worker-wait"  # in dask's configuration
_thread = threading.local()


@contextmanager
def threads(count: int | None) -> Iterator[ThreadPoolExecutor]:
    """Provide a pool of `count` threads for the duration of a `with` block.

    If Ctrl-C or an error ends the block, the pool's tasks are stopped.
    """
    import dask.config
    import dask.system

    # The pool is not kept for later, because no pool survives a fork of the process.
    abandoned = threading.Event()
    count = count or dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    pool = ThreadPoolExecutor(count, "mcunc", setattr, (_thread, "abandoned", abandoned))
    try:
        yield pool
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def on_this_thread() -> Iterator[None]:
    """Within this context, run computations on the calling thread instead of in parallel.

    This is for code that already runs inside a dask task.
    """
    was, _thread.is_alone = getattr(_thread, "is_alone", False), True
    try:
        yield
    finally:
        _thread.is_alone = was


def stop_if_abandoned() -> None:
    if hasattr(_thread, "abandoned") and _thread.abandoned.is_set():
        raise CancelledError


def _forget_parents_pools() -> None:
    """Make dask start new thread pools in a forked process, which lacks its parent's threads."""
    if threaded := sys.modules.get("dask.threaded"):
        vars(threaded).update(
            default_pool=None, pools=defaultdict(dict), pools_lock=threading.Lock()
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parents_pools)


def _is_no_abandoned_wait(record: logging.LogRecord) -> bool:
    return not (record.exc_info and type(record.exc_info[1]).__name__ == "AllExit")


@contextmanager
def _unlogged() -> Iterator[None]:
    """Keep dask's client from logging the tracebacks of errors that it also raises."""
    logging.getLogger("asyncio").addFilter(_is_no_abandoned_wait)  # stays: those come late
    log = logging.getLogger("distributed.client")
    was, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was


def _worker_wait() -> float:
    """Return how many seconds to wait for a worker to join a dask cluster that has none."""
    import dask.config

    return fields.positive(_WORKER_SETTING, dask.config.get(_WORKER_SETTING, _WORKER_SECONDS))


def _no_worker(what_happened: str) -> InputError:
    return InputError(
        f"{what_happened} within {_worker_wait():g} s. Start a dask worker, and run "
        "again. To make mcunc wait longer for workers, set the environment variable "
        "DASK_MCUNC__WORKER_WAIT to a larger number of seconds"
    )


def _has_lost_all_workers(client: Any) -> bool:
    """Return True if the cluster has had workers, has none now, and does not start any itself."""
    adaptive = getattr(client.cluster, "_adaptive", None)
    if client.nthreads() or (adaptive and adaptive.periodic_callback):
        return False
    actions = {event.get("action") for _, event in client.get_events("all")}
    return bool(actions & {"add-worker", "remove-worker"})


def gather(client: Any, graph: dict[Any, Any], keys: list[Any]) -> list[Any]:
    """Compute the keys of a task graph on a dask.distributed cluster, and return their values.

    dask waits for ever if the last worker is lost. This function raises an InputError instead.
    """
    import asyncio

    from distributed.utils import thread_state

    if hasattr(thread_state, "key"):  # called by a worker's task, whose thread `get` frees
        return list(client.get(graph, keys))
    patience = _worker_wait()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # a series' records must travel
        futures = client.get(graph, keys, sync=False)

    async def gathered() -> Any:
        return await client.gather(futures, asynchronous=True)

    values = asyncio.run_coroutine_threadsafe(gathered(), client.loop.asyncio_loop)
    try:
        deadline = math.inf
        while not wait([values], timeout=min(1.0, patience)).done:
            is_lost, now = _has_lost_all_workers(client), time.monotonic()
            deadline = min(deadline, now + patience) if is_lost else math.inf
            if now > deadline:
                raise _no_worker("the cluster lost its last worker, and none joined")
        return list(values.result())
    finally:
        values.cancel()
        for future in futures:
            future.release()


@contextmanager
def connected(settings: Settings) -> Iterator[None]:
    """Within this context, run computations on the dask cluster at `settings.scheduler`, if set."""
    if settings.scheduler is None:
        yield
        return
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise InputError(
            "a scheduler needs dask.distributed, which is not installed. To install it, "
            'run this command in mcunc\'s folder: pip install ".[cluster]"'
        ) from None
    try:
        client = Client(settings.scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a dask scheduler at {quoted(settings.scheduler)} ({error}). "
            "Check that the scheduler is running, and that its address is correct. An "
            "address has the form tcp://HOST:PORT"
        ) from None
    name = f"the scheduler {quoted(settings.scheduler)}"
    with _unlogged(), client:
        try:
            try:
                client.wait_for_workers(1, timeout=_worker_wait())
            except TimeoutError:
                raise _no_worker(f"{name} has no workers, and none joined") from None
            yield
        except KilledWorker:
            raise InputError(
                f"the workers of {name} keep dying, perhaps because they run out of memory. "
                "Give the workers more memory, and run again"
            ) from None
        except Exception as error:
            is_lost = (
                isinstance(error, CancelledError | CommClosedError) or client.status != "running"
            )
            if is_lost and not isinstance(error, InputError):
                raise InputError(
                    f"{name} was lost during the run. Start the scheduler again, and repeat the run"
                ) from None
            raise


class RunProgress:
    """Combines the progress of a run's successive computations into one fraction from 0 to 1.

    Call this object with the completed fraction of the current computation. It then calls `report`
    with the completed fraction of the whole run, which never decreases.
    """

    def __init__(self, report: Callable[[float], None]) -> None:
        self._report = report
        self.done = 0.0
        self.part = 0.0, 1.0  # of the whole, for the work that is under way

    def __call__(self, fraction: float) -> None:
        start, end = self.part
        self.done = max(self.done, start + fraction * (end - start))
        self._report(self.done)


@contextmanager
def portion(settings: Settings, share: float) -> Iterator[None]:
    """Give the work inside this `with` block the fraction `share` of the remaining progress bar.

    For example, if the bar is at 40 %, a share of 0.5 takes it to 70 %. A nested block divides the
    part that its outer block was given.
    """
    if not isinstance(progress := settings.progress, RunProgress):
        yield
        return
    outer = progress.part
    progress.part = progress.done, progress.done + share * (outer[1] - progress.done)
    try:
        yield
        progress(1.0)
    finally:
        progress.part = outer


def in_turn(settings: Settings, items: Sequence[T]) -> Iterator[T]:
    """Yield each item, and give the work on each item an equal part of the progress bar."""
    for number, item in enumerate(items):
        with portion(settings, 1 / (len(items) - number)):
            yield item


_FAN_IN = 8


@dataclass(frozen=True)
class Reduction:
    """Work that is split into tasks: merge(shared, [work(shared, piece) for piece in pieces]).

    With many pieces, `merge` is applied to a few results at a time, and then to the merged results.
    """

    work: Callable[[Any, Any], Any]
    shared: Any
    pieces: Sequence[Any]
    merge: Callable[[Any, list[Any]], Any]


def even_pieces(count: int, tasks: int, block: int = 1) -> list[range]:
    """Split range(count) into at most `tasks` nearly equal ranges, cut at multiples of `block`."""
    blocks = -(-count // block)
    ends = sorted({min(blocks * n // tasks * block, count) for n in range(tasks + 1)})
    return [range(*pair) for pair in itertools.pairwise(ends)]


@dataclass(frozen=True)
class _Box:
    """Wraps a task's argument, so that dask does not search the argument for keys and tasks."""

    content: Any


def _work(reduction: _Box, piece: _Box) -> _Box:
    work, _, shared = reduction.content
    return _Box(work(shared, piece.content))


def _merge(reduction: _Box, *parts: _Box) -> _Box:
    _, merge, shared = reduction.content
    return _Box(merge(shared, [part.content for part in parts]))


def task_graph(reductions: Sequence[Reduction]) -> tuple[dict[Any, Any], list[Any]]:
    graph: dict[Any, Any] = {}
    results = []
    for reduction in reductions:
        token = uuid.uuid4().hex
        shared = f"job-{token}"
        graph[shared] = _Box((reduction.work, reduction.merge, reduction.shared))
        # Numbered with leading zeros, which is the order that dask then takes them in.
        level: list[Any] = [(f"draw-{token}", f"{n:05}") for n in range(len(reduction.pieces))]
        for key, piece in zip(level, reduction.pieces, strict=True):
            graph[key] = (_work, shared, _Box(piece))
        while len(level) > 1:
            parts = [level[n : n + _FAN_IN] for n in range(0, len(level), _FAN_IN)]
            level = [(f"merge-{token}", f"{len(graph) + n:05}") for n in range(len(parts))]
            graph |= {key: (_merge, shared, *part) for key, part in zip(level, parts, strict=True)}
        results.append(level[0])
    return graph, results


def compute(reductions: Sequence[Reduction], settings: Settings) -> list[Any]:
    import dask.base
    import dask.config
    import dask.threaded

    graph, keys = task_graph(reductions)
    if getattr(_thread, "is_alone", False):
        return [box.content for box in dask.local.get_sync(graph, keys)]
    # Asking imports dask.distributed, which is slow and which any active client has done.
    is_chosen = "distributed" in sys.modules or dask.config.get("scheduler", None)
    get = (dask.base.get_scheduler() if is_chosen else None) or dask.threaded.get
    if hasattr(client := getattr(get, "__self__", None), "gather"):
        return [box.content for box in gather(client, graph, keys)]
    if get is not dask.threaded.get:
        return [box.content for box in get(graph, keys)]
    done = 0

    def count_task(*_: Any) -> None:
        nonlocal done
        done += 1
        if settings.progress:
            settings.progress(done / (len(graph) - len(reductions)))

    callbacks = [(None, None, None, count_task, None)] if settings.progress else None
    if len(graph) == 2:  # a job and its one task, which may take less time than starting a thread
        result = reductions[0].work(reductions[0].shared, reductions[0].pieces[0])
        count_task()
        return [result]
    with threads(settings.workers) as pool:
        boxes = get(graph, keys, pool=pool, callbacks=callbacks)
    return [box.content for box in boxes]
