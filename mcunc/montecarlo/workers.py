"""Where tasks run: on threads that last for one computation, or on a cluster."""

import logging
import os
import sys
import threading
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager

from mcunc.base.errors import InputError, quoted
from mcunc.scenario.settings import Settings

_CONNECT_SECONDS = 3
_thread = threading.local()


@contextmanager
def threads(count: int | None) -> Iterator[ThreadPoolExecutor]:
    """No pool is kept, as none survives a fork. After Ctrl-C or an error, its tasks give up."""
    import dask.config
    import dask.system

    abandoned = threading.Event()
    count = count or dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    pool = ThreadPoolExecutor(count, "mcunc", setattr, (_thread, "abandoned", abandoned))
    try:
        yield pool
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def stop_if_abandoned() -> None:
    if hasattr(_thread, "abandoned") and _thread.abandoned.is_set():
        raise CancelledError


def _forget_parents_pools() -> None:
    """dask keeps pools of its own, on which a result's `samples` are computed."""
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
    """The client logs tracebacks of what it also raises."""
    logging.getLogger("asyncio").addFilter(_is_no_abandoned_wait)  # stays: those come late
    log = logging.getLogger("distributed.client")
    was, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was


@contextmanager
def connected(settings: Settings) -> Iterator[None]:
    """While this lasts, `compute` uses the scheduler that the settings name, if any."""
    if settings.scheduler is None:
        yield
        return
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise InputError(
            'a scheduler needs dask.distributed; install the "cluster" extra'
        ) from None
    try:
        client = Client(settings.scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a dask scheduler at {quoted(settings.scheduler)} ({error}); check the "
            "address, which looks like tcp://host:8786, and that the scheduler is running"
        ) from None
    name = f"the scheduler {quoted(settings.scheduler)}"
    with _unlogged(), client:
        try:
            try:
                client.wait_for_workers(1, timeout=10 * _CONNECT_SECONDS)
            except TimeoutError:
                raise InputError(f"{name} has no workers") from None
            yield
        except KilledWorker:
            raise InputError(f"the workers of {name} keep dying; give them more memory") from None
        except Exception as error:
            is_lost = (
                isinstance(error, CancelledError | CommClosedError) or client.status != "running"
            )
            if is_lost and not isinstance(error, InputError):
                raise InputError(
                    f"{name} was lost during the run; start it, and run again"
                ) from None
            raise
