"""One task's work for single readings: draw blocks, and return sums and counts that merge."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats, Ints
from mcunc.montecarlo import reductions
from mcunc.montecarlo.histogram import BINS, Grid, Histogram
from mcunc.montecarlo.machine.sampler import Sampler, Workspace, sobol_batch
from mcunc.montecarlo.scheduling import even_pieces
from mcunc.montecarlo.summary import Interval

BinRanges = Sequence[tuple[int, int]]
_BLOCK = 2**17
_BLOCK_VALUES = 2**18
_CACHEFUL = 2048
_BATCHES = 32
_MOST_TASKS = 512


@dataclass(frozen=True, eq=False)
class TallyRequest:
    """What to tally. None of it depends on the workers, and so neither does the result."""

    sampler: Sampler
    trials: int
    grids: Sequence[Grid]
    intervals: Sequence[Sequence[Interval]]
    keep: Sequence[BinRanges]  # the bins whose draws are returned
    coverage: float
    batch_statistics: bool = False
    covariance: bool = False

    @property
    def block(self) -> int:
        if self.sampler.is_sobol:
            return sobol_batch(self.trials)
        if self.batch_statistics:  # the same for every sampler, so that batches can be paired
            return min(_BLOCK // 8, max(self.trials // _BATCHES, 2))
        return min(_BLOCK, max(2**13, _BLOCK_VALUES // self.sampler.outputs))

    @property
    def pieces(self) -> list[range]:
        blocks = -(-self.trials // self.block)
        tasks = min(max(min(-(-blocks // 2), 8), self.trials >> 21), _MOST_TASKS)
        return even_pieces(self.trials, tasks, self.block)


@dataclass(frozen=True, eq=False)
class Tally:
    """Of one output's defined trials."""

    histogram: Histogram
    sums: Floats
    inside: Ints
    kept: list[Floats]


@dataclass(frozen=True, eq=False)
class Tallies:
    outputs: list[Tally]
    products: Floats  # of 1 and the standardised outputs, over the trials where all are defined
    batches: Floats  # by block, output and statistic


class _Spare(threading.local):
    """Zeroed counts to use again: fresh memory costs a page fault for every 1024 bins."""

    def __init__(self) -> None:
        self.counts: list[Any] = []


_spare = _Spare()


class _Counter:
    def __init__(self, request: TallyRequest, output: int) -> None:
        self.grid, self.keep = request.grids[output], request.keep[output]
        self.place = np.array([self.grid.centre, self.grid.scale])
        self.ends = np.array(request.intervals[output], dtype=float).reshape(-1, 2)
        self.sums = np.array([math.inf, -math.inf, *[0.0] * (4 + len(self.ends))])
        # The limit on trials keeps a task's count below 2^31.
        self.counts = _spare.counts.pop() if _spare.counts else np.zeros(BINS, dtype=np.uint32)
        for first, last in self.keep:
            self.counts[first : last + 1] = 1
        self.kept: list[Floats] = []

    def add(self, values: Floats, bins: Any, scratch: Floats) -> None:
        kept = reductions.tally_values(
            values, self.place, self.ends, self.counts, bool(self.keep), self.sums, bins, scratch
        )
        if kept:
            self.kept.append(scratch[0, :kept].copy())

    def close(self) -> Tally:
        (least, most), ends = self.sums[:2].tolist(), np.zeros(2, dtype=np.uint32)
        if least <= most:
            reductions.find_bins(self.sums[:2], self.grid.centre, self.grid.scale, ends)
        used = self.counts[int(ends[0]) : int(ends[1]) + (least <= most)]
        histogram = Histogram(self.grid, int(ends[0]), used.astype(np.int64) >> 1, least, most)
        used[:] = 0
        for first, last in self.keep:
            self.counts[first : last + 1] = 0
        _spare.counts = [*_spare.counts[:15], self.counts]
        return Tally(histogram, self.sums[2:6], self.sums[6:].astype(np.int64), self.kept)


def _products(values: Floats, grids: Sequence[Grid]) -> Floats:
    rows = np.ones((len(values) + 1, values.shape[1]))
    with np.errstate(all="ignore"):
        for row, output, grid in zip(rows[1:], values, grids, strict=True):
            np.divide(output - grid.centre, grid.scale, out=row)
    defined = np.isfinite(rows).all(axis=0)
    products = np.zeros((len(rows), len(rows)))
    reductions.cross_products(rows if defined.all() else rows[:, defined].copy(), products)
    return products


def tally(request: TallyRequest, trials: range) -> Tallies:
    outputs, block = request.sampler.outputs, request.block
    workspace = Workspace(request.sampler, request.trials)
    counters = [_Counter(request, output) for output in range(outputs)]
    bins, scratch = np.empty(_CACHEFUL, dtype=np.uint32), np.empty((2, block + 2))
    guess, products = np.zeros(2), np.zeros((outputs + 1, outputs + 1))
    batches = [np.empty((0, outputs, reductions.STATISTICS))]
    for first in trials[::block]:
        values = workspace.draw(first, min(block, trials.stop - first))
        for counter, output in zip(counters, values[0], strict=True):
            counter.add(output, bins, scratch)
        if request.covariance:
            products += _products(values[0], request.grids)
        if request.batch_statistics and values.shape[2] == block:
            batches.append(np.full((1, outputs, reductions.STATISTICS), np.nan))
            reductions.describe(values[0], request.coverage, guess, scratch, batches[-1][0])
    return Tallies([counter.close() for counter in counters], products, np.concatenate(batches))


def _merged(parts: Sequence[Tally]) -> Tally:
    filled = [part.histogram for part in parts if len(part.histogram.counts)]
    histogram = parts[0].histogram
    if filled:
        first = min(part.first for part in filled)
        counts = np.zeros(max(part.first + len(part.counts) for part in filled) - first, np.int64)
        for part in filled:
            counts[part.first - first :][: len(part.counts)] += part.counts
        least, most = min(part.least for part in filled), max(part.most for part in filled)
        histogram = Histogram(histogram.grid, first, counts, least, most)
    return Tally(
        histogram,
        np.sum([part.sums for part in parts], axis=0),
        np.sum([part.inside for part in parts], axis=0),
        [values for part in parts for values in part.kept],
    )


def merge(_: TallyRequest, parts: list[Tallies]) -> Tallies:
    with np.errstate(all="ignore"):  # the fourth powers of a wild tail may overflow
        return Tallies(
            [_merged(output) for output in zip(*(part.outputs for part in parts), strict=True)],
            np.sum([part.products for part in parts], axis=0),
            np.concatenate([part.batches for part in parts]),
        )
