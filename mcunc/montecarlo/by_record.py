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
# Of a total's draws, by system and trial.
Summariser = Callable[[Sequence[Floats] | Floats], MonteCarlo | None]


class Reducer(Protocol):
    """Turns a task's draws, by record, system and trial, into an array of RECORD.

    The first system is the model. Trials that the others do not take come later, as unpaired.
    """

    systems: list[System]

    def add(self, block: Floats, part: slice) -> None: ...
    def add_unpaired(self, block: Floats, part: slice) -> None: ...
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
    paired: int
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

    def finish(self, up_to: int, paired: int) -> None:
        for key, (period, sums) in list(self.unfinished.items()):
            if self.records.start <= period.records.start and period.records.stop <= up_to:
                del self.unfinished[key]
                self.totals[key] = period.summarise([sums[0], *sums[1:, :paired]])


@dataclass(frozen=True, eq=False)
class _Pass:
    workspace: Workspace
    trials: range
    add: Callable[[Floats, slice], None]

    def sums(self, piece: _Piece, records: range) -> Floats:
        count = len(self.trials)
        sums = np.zeros((self.workspace.sampler.outputs, count))
        step = max(1, _BLOCK_VALUES // count)
        for first in records[::step]:
            part = slice(first, min(first + step, records.stop))
            values = self.workspace.draw(self.trials.start, count, part)
            if piece.periods:
                flat = values.reshape(len(values), -1)
                reductions.accumulate(flat, piece.weights[part], sums.ravel())
            self.add(values, part)
        return sums


def _draw(job: _Job, piece: _Piece) -> SeriesRun:
    offset, reducer = piece.records.start, job.reducer(piece.system, job.paired, job.settings)
    passes = [
        _Pass(Workspace(Sampler(systems, job.settings), job.trials), trials, add)
        for systems, trials, add in (
            (reducer.systems, range(job.paired), reducer.add),
            (reducer.systems[:1], range(job.paired, job.trials), reducer.add_unpaired),
        )
        if trials
    ]
    run = SeriesRun(piece.records, [], {}, {})
    beginning: dict[int, list[Key]] = {offset: []}
    for key, period in piece.periods.items():
        beginning.setdefault(max(period.records.start, offset), []).append(key)
    cuts = {min(period.records.stop, piece.records.stop) for period in piece.periods.values()}
    current: list[Key] = []
    for start, stop in itertools.pairwise(sorted({*beginning, *cuts, piece.records.stop})):
        sums = np.zeros((passes[0].workspace.sampler.outputs, job.trials))
        for each in passes:
            own = each.sums(piece, range(start - offset, stop - offset))
            sums[: len(own), each.trials.start : each.trials.stop] = own
        current = [key for key in current if piece.periods[key].records.stop > start]
        current += beginning.get(start, [])
        with np.errstate(all="ignore"):
            for key in current:
                run.add(key, piece.periods[key], sums)
        run.finish(stop, job.paired)
    run.statistics.append(reducer.finish())
    return run


def _merge(job: _Job, parts: list[SeriesRun]) -> SeriesRun:
    run = SeriesRun(range(parts[0].records.start, parts[-1].records.stop), [], {}, {})
    for part in parts:
        run.statistics.extend(part.statistics)
        run.totals.update(part.totals)
        with np.errstate(all="ignore"):
            for key, (period, sums) in part.unfinished.items():
                run.add(key, period, sums)
    run.finish(run.records.stop, job.paired)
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


def _tasks(values: int, settings: Settings) -> int:
    """Plain totals keep their released order of summing. A tangent's tasks cost more to set up."""
    if settings.estimator == "plain" or values < _TASK_VALUES:
        return -(-values // _TASK_VALUES)
    return 4 * -(-values // (8 * _TASK_VALUES))


def run_series(
    system: System,
    summation: Summation,
    reducer: Callable[[System, int, Settings], Reducer],
    trials: int,
    settings: Settings,
    paired: int | None = None,
) -> tuple[Any, dict[Key, MonteCarlo | None]]:
    """An array of RECORD, and the totals. Each of those is made from the sums of every output."""
    parts = even_pieces(system.size, min(_tasks(system.size * trials, settings), _MOST_TASKS))
    pieces = [_piece(system, summation, records) for records in parts]
    job = _Job(settings.portable, trials, paired or trials, reducer)
    (run,) = compute([Reduction(_draw, job, pieces, _merge)], settings)
    return np.concatenate(run.statistics), run.totals
