"""The Monte Carlo evaluation of a series: each record is reduced as it is drawn, and totalled."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mcunc.base.arrays import Floats, Ints
from mcunc.montecarlo import reductions
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.scheduling import Reduction, compute, even_pieces
from mcunc.montecarlo.summary import CoverageQuery, MonteCarlo, summarise_values
from mcunc.scenario.settings import Settings
from mcunc.system.system import System

_BLOCK_VALUES = 2**17
_TASK_VALUES = 2**23
_MOST_TASKS = 1024
Key = tuple[str, int]  # a kind of period, and which one of that kind


@dataclass(frozen=True, eq=False)
class Summation:
    """Period n of a kind is the records from `ends[kind][n]` up to `ends[kind][n + 1]`."""

    weights: Floats  # zero for a record that is left out
    ends: Mapping[str, Ints]
    queries: Mapping[Key, CoverageQuery]


@dataclass(frozen=True, eq=False)
class _Job:
    settings: Settings
    trials: int


@dataclass(frozen=True, eq=False)
class _Period:
    records: range
    query: CoverageQuery


@dataclass(frozen=True, eq=False)
class _Piece:
    system: System
    records: range
    weights: Floats
    periods: dict[Key, _Period]


@dataclass(frozen=True, eq=False)
class SeriesRun:
    records: range
    statistics: list[Floats]  # in parts, each by record and statistic
    totals: dict[Key, MonteCarlo | None]
    unfinished: dict[Key, tuple[_Period, Floats]]  # each trial's sum so far

    def add(self, key: Key, period: _Period, sums: Floats) -> None:
        earlier = self.unfinished.get(key)
        self.unfinished[key] = period, sums if earlier is None else earlier[1] + sums

    def finish(self, job: _Job, up_to: int) -> None:
        for key, (period, sums) in list(self.unfinished.items()):
            if self.records.start <= period.records.start and period.records.stop <= up_to:
                del self.unfinished[key]
                self.totals[key] = summarise_values(sums, period.query, job.settings)


def _use_shortest(values: Floats, statistics: Floats, settings: Settings) -> None:
    for record, row in zip(values, statistics, strict=True):
        if result := summarise_values(record, CoverageQuery(), settings):
            ends = (*result.shortest, result.error.low, result.error.high)
            row[reductions.LOW : reductions.HIGH_ERROR + 1] = ends


def _draw(job: _Job, piece: _Piece) -> SeriesRun:
    system, trials, offset = piece.system, job.trials, piece.records.start
    workspace = Workspace(Sampler([system], job.settings), trials)
    (target,) = system.outputs.values()
    low, high = target.limits or (0.0, 0.0)
    statistics = np.full((system.size, reductions.STATISTICS), np.nan)
    guess, scratch = np.zeros(2), np.empty((2, trials + 2))
    run = SeriesRun(piece.records, [statistics], {}, {})
    beginning: dict[int, list[Key]] = {offset: []}
    for key, period in piece.periods.items():
        beginning.setdefault(max(period.records.start, offset), []).append(key)
    cuts = {min(period.records.stop, piece.records.stop) for period in piece.periods.values()}
    step = max(1, _BLOCK_VALUES // trials)
    current: list[Key] = []
    for start, stop in itertools.pairwise(sorted({*beginning, *cuts, piece.records.stop})):
        sums = np.zeros(trials)
        for first in range(start - offset, stop - offset, step):
            part = slice(first, min(first + step, stop - offset))
            values = workspace.draw(0, trials, part).reshape(-1, trials)
            reductions.accumulate(values, piece.weights[part], sums)
            coverage = job.settings.coverage
            reductions.describe(values, coverage, low, high, guess, scratch, statistics[part])
            if job.settings.interval == "shortest":
                _use_shortest(values, statistics[part], job.settings)
        current = [key for key in current if piece.periods[key].records.stop > start]
        current += beginning.get(start, [])
        with np.errstate(all="ignore"):
            for key in current:
                run.add(key, piece.periods[key], sums)
        run.finish(job, stop)
    return run


def _merge(job: _Job, parts: list[SeriesRun]) -> SeriesRun:
    run = SeriesRun(range(parts[0].records.start, parts[-1].records.stop), [], {}, {})
    for part in parts:
        run.statistics.extend(part.statistics)
        run.totals.update(part.totals)
        with np.errstate(all="ignore"):
            for key, (period, sums) in part.unfinished.items():
                run.add(key, period, sums)
    run.finish(job, run.records.stop)
    return run


def _piece(system: System, summation: Summation, records: range) -> _Piece:
    periods = {}
    for kind, ends in summation.ends.items():
        first, last = np.searchsorted(ends, [records.start, records.stop - 1], side="right") - 1
        for n in range(first, last + 1):
            if (kind, n) in summation.queries:
                periods[kind, n] = _Period(range(ends[n], ends[n + 1]), summation.queries[kind, n])
    part = slice(records.start, records.stop)
    return _Piece(system.at(part), records, summation.weights[part], periods)


def run_series(
    jobs: Sequence[tuple[System, Summation]], trials: int, settings: Settings
) -> list[SeriesRun]:
    """Each system has one output."""
    work, job = [], _Job(settings.portable, trials)
    for system, summation in jobs:
        tasks = -(-system.size * trials // _TASK_VALUES)
        parts = even_pieces(system.size, min(tasks, _MOST_TASKS))
        pieces = [_piece(system, summation, records) for records in parts]
        work.append(Reduction(_draw, job, pieces, _merge))
    return compute(work, settings)
