"""Run tasks through dask, on threads or on a cluster, and merge their results in a fixed order."""

import itertools
import sys
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mcunc.montecarlo.workers import gather, threads
from mcunc.scenario.settings import Settings

_FAN_IN = 8


@dataclass(frozen=True)
class Reduction:
    """merge([work(shared, piece) for piece in pieces]), with `merge` applied as a tree."""

    work: Callable[[Any, Any], Any]
    shared: Any
    pieces: Sequence[Any]
    merge: Callable[[Any, list[Any]], Any]


def even_pieces(count: int, tasks: int, block: int = 1) -> list[range]:
    """range(count) in at most `tasks` parts, none empty, cut only between whole blocks."""
    blocks = -(-count // block)
    ends = sorted({min(blocks * n // tasks * block, count) for n in range(tasks + 1)})
    return [range(*pair) for pair in itertools.pairwise(ends)]


@dataclass(frozen=True)
class _Box:
    """Keeps dask from searching an argument for keys and tasks."""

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
    import dask.local
    import dask.threaded

    graph, keys = task_graph(reductions)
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
        return [box.content for box in dask.local.get_sync(graph, keys, callbacks=callbacks)]
    with threads(settings.workers) as pool:
        boxes = get(graph, keys, pool=pool, callbacks=callbacks)
    return [box.content for box in boxes]
