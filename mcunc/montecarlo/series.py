"""The Monte Carlo evaluation of a series: each record is reduced as it is drawn, and totalled."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mcunc.model.arrays import Floats, Ints
from mcunc.model.settings import Settings
from mcunc.model.system import System
from mcunc.montecarlo import reductions
from mcunc.montecarlo.sampler import Sampler, Workspace
from mcunc.montecarlo.scheduling import Reduction, compute
from mcunc.montecarlo.summary import MonteCarlo, Probe, summarise_values

_BLOCK_VALUES = 2**16
_TASK_VALUES = 2**23
_MOST_TASKS = 1024
Key = tuple[str, int]  # a kind of period, and which one of that kind


@dataclass(frozen=True, eq=False)
class Totalling:
    """Period n of a kind is the records from `ends[kind][n]` up to `ends[kind][n + 1]`."""

    weights: Floats  # by record and output; zero for a record that is left out
    factors: Floats  # for each output, to its total's unit
    ends: Mapping[str, Ints]
    probes: Mapping[Key, Sequence[Probe]]


@dataclass(frozen=True, eq=False)
class _Job:
    settings: Settings
    trials: int
    factors: Floats
    describe: bool


@dataclass(frozen=True, eq=False)
class _Period:
    records: range
    probes: Sequence[Probe]


@dataclass(frozen=True, eq=False)
class _Piece:
    system: System
    records: range
    weights: Floats
    periods: dict[Key, _Period]


@dataclass(frozen=True, eq=False)
class SeriesRun:
    records: range
    statistics: list[Floats]  # in parts, each by record, output and statistic
    totals: dict[Key, list[MonteCarlo | None]]
    unfinished: dict[Key, tuple[_Period, Floats]]  # each trial's sum so far

    def add(self, key: Key, period: _Period, sums: Floats) -> None:
        earlier = self.unfinished.get(key)
        self.unfinished[key] = period, sums if earlier is None else earlier[1] + sums

    def finish(self, job: _Job, up_to: int) -> None:
        for key, (period, sums) in list(self.unfinished.items()):
            if self.records.start <= period.records.start and period.records.stop <= up_to:
                del self.unfinished[key]
                self.totals[key] = [
                    summarise_values(values * factor, probe, job.settings)
                    for values, factor, probe in zip(sums, job.factors, period.probes, strict=True)
                ]


def _use_shortest(values: Floats, statistics: Floats, settings: Settings) -> None:
    for index in np.ndindex(values.shape[:2]):
        if result := summarise_values(values[index], Probe(), settings):
            ends = (*result.shortest, result.error.low, result.error.high)
            statistics[index][reductions.LOW : reductions.HIGH_ERROR + 1] = ends


def _draw(job: _Job, piece: _Piece) -> SeriesRun:
    system, trials, offset = piece.system, job.trials, piece.records.start
    workspace = Workspace(Sampler([system], job.settings), trials)
    outputs = len(system.outputs)
    limits = np.array([target.limits or (0.0, 0.0) for target in system.outputs.values()])
    statistics = np.full((system.size * job.describe, outputs, reductions.STATISTICS), np.nan)
    scratch = np.empty((2, trials))
    run = SeriesRun(piece.records, [statistics], {}, {})
    beginning: dict[int, list[Key]] = {offset: []}
    for key, period in piece.periods.items():
        beginning.setdefault(max(period.records.start, offset), []).append(key)
    cuts = {min(period.records.stop, piece.records.stop) for period in piece.periods.values()}
    step = max(1, _BLOCK_VALUES // (trials * outputs))
    current: list[Key] = []
    for start, stop in itertools.pairwise(sorted({*beginning, *cuts, piece.records.stop})):
        sums = np.zeros((outputs, trials))
        for first in range(start - offset, stop - offset, step):
            part = slice(first, min(first + step, stop - offset))
            if not (job.describe or piece.weights[part].any()):
                continue
            values = workspace.draw(0, trials, part)
            reductions.accumulate(values, piece.weights[part], sums)
            if job.describe:
                coverage = job.settings.coverage
                reductions.describe_records(values, coverage, limits, scratch, statistics[part])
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


def _piece(system: System, totalling: Totalling, records: range) -> _Piece:
    periods = {}
    for kind, ends in totalling.ends.items():
        first, last = np.searchsorted(ends, [records.start, records.stop - 1], side="right") - 1
        for n in range(first, last + 1):
            if (kind, n) in totalling.probes:
                periods[kind, n] = _Period(range(ends[n], ends[n + 1]), totalling.probes[kind, n])
    part = slice(records.start, records.stop)
    return _Piece(system.at(part), records, totalling.weights[part], periods)


def run_series(
    jobs: Sequence[tuple[System, Totalling]],
    trials: int,
    settings: Settings,
    *,
    describe: bool = True,
) -> list[SeriesRun]:
    """With `describe` false, only the totals are found."""
    work, portable = [], settings.portable
    for system, totalling in jobs:
        tasks = -(-system.size * trials * len(system.outputs) // _TASK_VALUES)
        tasks = min(tasks, _MOST_TASKS, system.size)
        ends = [system.size * n // tasks for n in range(tasks + 1)]
        pieces = [_piece(system, totalling, range(*pair)) for pair in itertools.pairwise(ends)]
        job = _Job(portable, trials, totalling.factors, describe)
        work.append(Reduction(_draw, job, pieces, _merge))
    return compute(work, settings)
