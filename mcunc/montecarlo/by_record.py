"""The Monte Carlo evaluation of a series: each record is reduced as it is drawn, and totalled."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mcunc.base.arrays import Floats, Ints
from mcunc.montecarlo import reductions
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.scheduling import Reduction, compute, even_pieces
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.scenario.settings import Settings
from mcunc.system.system import System

_BLOCK_VALUES = 2**17
_TASK_VALUES = 2**23
_MOST_TASKS = 1024
Key = tuple[str, int]  # a kind of period, and which one of that kind
Summariser = Callable[
    [Sequence[Floats] | Floats], MonteCarlo | None
]  # of a total's draws, by system and trial


class Reducer(Protocol):
    """Turns a task's draws, by record, system and trial, into an array of RECORD."""

    systems: list[System]

    def add(self, block: Floats, part: slice) -> None: ...
    def finish(self) -> Any: ...


@dataclass(frozen=True, eq=False)
class Summation:
    """Period n of a kind is the records from `ends[kind][n]` up to `ends[kind][n + 1]`."""

    weights: Floats  # zero for a record that is left out
    ends: Mapping[str, Ints]
    summarisers: Mapping[Key, Summariser]

    def records_of(self, key: Key) -> range:
        return range(*self.ends[key[0]][key[1] : key[1] + 2])

    def at(self, rows: Ints, keys: Sequence[Key]) -> "Summation":
        """For some of the totals, and some records that include all of theirs."""
        ends = {kind: np.searchsorted(rows, own) for kind, own in self.ends.items()}
        return Summation(self.weights[rows], ends, {key: self.summarisers[key] for key in keys})


@dataclass(frozen=True, eq=False)
class _Job:
    settings: Settings
    trials: int
    reducer: Callable[[System, int, Settings], Reducer]


@dataclass(frozen=True, eq=False)
class _Period:
    records: range
    summarise: Summariser


@dataclass(frozen=True, eq=False)
class _Piece:
    system: System
    records: range
    weights: Floats
    periods: dict[Key, _Period]


@dataclass(frozen=True, eq=False)
class SeriesRun:
    records: range
    statistics: list[Any]  # arrays of RECORD
    totals: dict[Key, MonteCarlo | None]
    unfinished: dict[Key, tuple[_Period, Floats]]  # each trial's sum so far

    def add(self, key: Key, period: _Period, sums: Floats) -> None:
        earlier = self.unfinished.get(key)
        self.unfinished[key] = period, sums if earlier is None else earlier[1] + sums

    def finish(self, up_to: int) -> None:
        for key, (period, sums) in list(self.unfinished.items()):
            if self.records.start <= period.records.start and period.records.stop <= up_to:
                del self.unfinished[key]
                self.totals[key] = period.summarise(sums)


def _draw(job: _Job, piece: _Piece) -> SeriesRun:
    trials, offset = job.trials, piece.records.start
    reducer = job.reducer(piece.system, trials, job.settings)
    workspace = Workspace(Sampler(reducer.systems, job.settings), trials)
    run = SeriesRun(piece.records, [], {}, {})
    beginning: dict[int, list[Key]] = {offset: []}
    for key, period in piece.periods.items():
        beginning.setdefault(max(period.records.start, offset), []).append(key)
    cuts = {min(period.records.stop, piece.records.stop) for period in piece.periods.values()}
    step = max(1, _BLOCK_VALUES // trials)
    current: list[Key] = []
    for start, stop in itertools.pairwise(sorted({*beginning, *cuts, piece.records.stop})):
        sums = np.zeros((len(reducer.systems), trials))
        for first in range(start - offset, stop - offset, step):
            part = slice(first, min(first + step, stop - offset))
            values = workspace.draw(0, trials, part)
            if piece.periods:
                reductions.accumulate(
                    values.reshape(len(values), -1), piece.weights[part], sums.ravel()
                )
            reducer.add(values, part)
        current = [key for key in current if piece.periods[key].records.stop > start]
        current += beginning.get(start, [])
        with np.errstate(all="ignore"):
            for key in current:
                run.add(key, piece.periods[key], sums)
        run.finish(stop)
    run.statistics.append(reducer.finish())
    return run


def _merge(_: _Job, parts: list[SeriesRun]) -> SeriesRun:
    run = SeriesRun(range(parts[0].records.start, parts[-1].records.stop), [], {}, {})
    for part in parts:
        run.statistics.extend(part.statistics)
        run.totals.update(part.totals)
        with np.errstate(all="ignore"):
            for key, (period, sums) in part.unfinished.items():
                run.add(key, period, sums)
    run.finish(run.records.stop)
    return run


def _piece(system: System, summation: Summation, records: range) -> _Piece:
    periods = {}
    for kind, ends in summation.ends.items():
        first, last = np.searchsorted(ends, [records.start, records.stop - 1], side="right") - 1
        for n in range(first, last + 1):
            if summarise := summation.summarisers.get((kind, n)):
                periods[kind, n] = _Period(summation.records_of((kind, n)), summarise)
    part = slice(records.start, records.stop)
    return _Piece(system.at(part), records, summation.weights[part], periods)


def run_series(
    system: System,
    summation: Summation,
    reducer: Callable[[System, int, Settings], Reducer],
    trials: int,
    settings: Settings,
) -> tuple[Any, dict[Key, MonteCarlo | None]]:
    """An array of RECORD and the totals, of a system with one output."""
    tasks = -(-system.size * trials // _TASK_VALUES)
    parts = even_pieces(system.size, min(tasks, _MOST_TASKS))
    pieces = [_piece(system, summation, records) for records in parts]
    job = _Job(settings.portable, trials, reducer)
    (run,) = compute([Reduction(_draw, job, pieces, _merge)], settings)
    return np.concatenate(run.statistics), run.totals
