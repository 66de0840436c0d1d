"""Count Monte Carlo draws in a histogram, and find the median and coverage intervals from it.

To save memory, draws are kept only in the bins that hold the median or an endpoint of an interval.
The order statistics of JCGM 101 7.7 can then still be found exactly.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats, Interval, Ints, Values
from mcunc.montecarlo import reductions
from mcunc.montecarlo.reductions import BIN_BITS, FIRST_OCTAVE, HALF_BINS
from mcunc.montecarlo.summary import (
    OrderStatistics,
    has_interval,
    median_ranks,
    plausible_starts,
    rank_deviation,
    rank_span,
    shortest_of,
    symmetric_ranks,
)

BINS = 2 * HALF_BINS
BinRanges = Sequence[tuple[int, int]]  # the first and the last bin of each
RankRanges = list[tuple[int, int]]
_RANK_MARGIN = 5  # standard deviations of a shorter run's ranks


@dataclass(frozen=True)
class Grid:
    """The bins of a histogram: equally wide within 4·`scale` of `centre`, and wider further out."""

    centre: float
    scale: float

    @classmethod
    def around(cls, values: Floats) -> "Grid":
        """Return histogram bins that suit a quantity, given a small sample of its `values`."""
        ordered = np.sort(values[np.isfinite(values)])
        if not len(ordered):
            return cls(0.0, 1.0)
        low, centre, high = ordered[(np.array([0.16, 0.5, 0.84]) * len(ordered)).astype(int)]
        scale = (high / 2 - low / 2) or (ordered[-1] / 2 - ordered[0] / 2) or abs(centre) or 1.0
        return cls(float(centre), max(float(scale), 1e-300))

    def lower_edges(self, bins: Ints) -> Floats:
        steps = np.abs(bins - HALF_BINS) << (52 - BIN_BITS)
        distance = (np.float64(FIRST_OCTAVE).view(np.int64) + steps).view(np.float64) - FIRST_OCTAVE
        with np.errstate(over="ignore"):
            return np.asarray(self.centre + self.scale * np.copysign(distance, bins - HALF_BINS))


@dataclass(frozen=True, eq=False)
class Histogram:
    """A histogram of draws, with the least and the greatest draw.

    counts[i] is the number of draws in bin number `first` + i of `grid`.
    """

    grid: Grid
    first: int
    counts: Ints
    least: float
    most: float

    @cached_property
    def ranks(self) -> Ints:
        """Return how many Monte Carlo draws lie below each edge of the histogram's bins."""
        return np.concatenate([[0], np.cumsum(self.counts)])

    @cached_property
    def edges(self) -> Floats:
        edges = self.grid.lower_edges(self.first + np.arange(len(self.counts) + 1))
        edges[0], edges[-1] = self.least, self.most
        return np.clip(edges, self.least, self.most)

    @property
    def count(self) -> int:
        return int(self.ranks[-1])

    def bin_of(self, rank: Values) -> Values:
        return self.ranks.searchsorted(np.minimum(np.maximum(rank, 1), self.count)) - 1

    def at(self, rank: Values) -> Values:
        """Return order statistics, as if the draws in each bin were evenly spread."""
        bins = self.bin_of(rank)
        share = (rank - self.ranks[bins] - 0.5) / self.counts[bins]
        inside = self.edges[bins] + share * (self.edges[bins + 1] - self.edges[bins])
        return np.where(rank <= 1, self.least, np.where(rank >= self.count, self.most, inside))

    def below(self, value: Values) -> Values:
        return np.interp(value, self.edges, self.ranks)

    def interpolation_error(self, rank: int) -> float:
        """Estimate the error from interpolating the rank-th smallest draw in the histogram."""
        middle = int(self.bin_of(rank))
        near = np.pad(self.counts / np.maximum(np.diff(self.edges), 1e-300), 1)[middle : middle + 3]
        change = min(1.0, float(np.ptp(near) / near[1]) / 8)
        return float(self.edges[middle + 1] - self.edges[middle]) * change

    def _shortest_starts(self, span: int) -> tuple[int, int]:
        """Return the least and the greatest rank at which the shortest coverage interval can start.

        A rank is a position among the sorted draws. The interval ends `span` ranks after its start.
        """
        last = self.count - span
        ranks = self.ranks[:-1][self.counts > 0]  # a short run leaves most bins empty
        starts = np.concatenate([ranks + 1, ranks + 1 - span])
        starts = np.sort(starts[(starts >= 1) & (starts <= last)])
        starts = starts[np.diff(starts, prepend=0) > 0]
        low, high = self.bin_of(starts), self.bin_of(starts + span)
        at_least = self.edges[high] - self.edges[low + 1]
        at_most = self.edges[high + 1] - self.edges[low]
        rounding = 8 * np.spacing(abs(self.grid.centre) + 4 * self.grid.scale + at_most.min())
        possible = np.flatnonzero(at_least <= at_most.min() + rounding)
        stops = np.append(starts[1:] - 1, last)
        return int(starts[possible[0]]), int(stops[possible[-1]])

    def interpolated_shortest(self, coverage: float) -> Interval:
        q = rank_span(self.count, coverage)
        starts = np.linspace(*self._shortest_starts(q), 4096).round().astype(np.int64)
        return shortest_of(self.at(starts), self.at(starts + q))

    def needed_ranks(self, coverage: float) -> RankRanges:
        """Return the ranks of the draws that are needed for the median and the coverage intervals.

        Each entry is a range (first rank, last rank). Both the symmetric and the shortest interval
        are included.
        """
        (low, high), q = symmetric_ranks(self.count, coverage), rank_span(self.count, coverage)
        first, last = self._shortest_starts(q)
        shortest = [(first, last), (first + q, last + q)]
        return [median_ranks(self.count), (low, low), (high, high), *shortest]

    def _bins_of(self, ranges: RankRanges) -> BinRanges:
        return [(low, high) for low, high in (self.bin_of(np.array(ranges)) + self.first).tolist()]

    def _varies(self, coverage: float) -> bool:
        return has_interval(self.count, coverage) and self.least < self.most

    def needed_bins(self, coverage: float) -> BinRanges:
        """Return the bins that hold the median and the endpoints of the coverage intervals.

        Each entry is a range (first bin, last bin). Both the symmetric and the shortest interval
        are included.
        """
        return self._bins_of(self.needed_ranks(coverage)) if self._varies(coverage) else []

    def likely_bins(self, coverage: float) -> BinRanges:
        """Predict which bins will hold the median and the interval endpoints in a longer run.

        Each entry is a range (first bin, last bin), with a wide safety margin.
        """
        if not self._varies(coverage):
            return []
        count, q = self.count, rank_span(self.count, coverage)
        starts = plausible_starts(self, coverage, 2.5)[0]
        shortest = [(starts[0], starts[-1]), (starts[0] + q, starts[-1] + q)]
        ranges = [
            (
                round(first - _RANK_MARGIN * rank_deviation(count, first)),
                round(last + _RANK_MARGIN * rank_deviation(count, last)),
            )
            for first, last in shortest + self.needed_ranks(coverage)
        ]
        return [
            (0 if first <= 1 else max(low - 2, 0), BINS if last >= count else high + 2)
            for (first, last), (low, high) in zip(ranges, self._bins_of(ranges), strict=True)
        ]

    def is_among(self, ranges: BinRanges) -> np.ndarray:
        """Return for each bin whether it lies in one of the ranges."""
        mask = np.zeros(len(self.counts), dtype=bool)
        for first, last in ranges:
            mask[max(first - self.first, 0) : max(last + 1 - self.first, 0)] = True
        return mask

    def has_needed_draws(self, kept: BinRanges, coverage: float) -> bool:
        """Return whether the stored draws suffice to find the median
        and the coverage intervals exactly.

        Individual draws are stored only for the histogram bins in `kept`.
        """
        dropped = np.where(self.is_among(kept), 0, self.counts)
        return not (dropped.any() and dropped[self.is_among(self.needed_bins(coverage))].any())


@dataclass(frozen=True, eq=False)
class Tally:
    """A compact form of one output's draws, from which its Monte Carlo results are computed.

    It holds a histogram, the sums that give the moments, and the draws that fell into selected
    bins.
    """

    histogram: Histogram
    sums: Floats  # of the first four powers of the draws, in the grid's scale about its centre
    inside: Ints  # the draws within each interval that was asked for
    kept: list[Floats]  # the draws in the bins that were asked for

    @classmethod
    def merged(cls, parts: Sequence["Tally"]) -> "Tally":
        filled = [part.histogram for part in parts if len(part.histogram.counts)]
        histogram = parts[0].histogram
        if filled:
            first = min(part.first for part in filled)
            stop = max(part.first + len(part.counts) for part in filled)
            counts = np.zeros(stop - first, np.int64)
            for part in filled:
                counts[part.first - first :][: len(part.counts)] += part.counts
            least, most = min(part.least for part in filled), max(part.most for part in filled)
            histogram = Histogram(histogram.grid, first, counts, least, most)
        return cls(
            histogram,
            np.sum([part.sums for part in parts], axis=0),
            np.sum([part.inside for part in parts], axis=0),
            [values for part in parts for values in part.kept],
        )

    def order_statistics(self, kept_bins: BinRanges, coverage: float) -> OrderStatistics:
        """Return the exact median, and the exact symmetric and shortest coverage intervals.

        `kept_bins` are the histogram bins whose draws were stored. They must include the bins that
        hold the median and the endpoints.
        """
        histogram = self.histogram
        if histogram.least == histogram.most:
            only = histogram.least
            return OrderStatistics(only, (only, only), (only, only))
        values = np.concatenate(self.kept)
        values.sort()
        dropped_below = np.cumsum(np.where(histogram.is_among(kept_bins), 0, histogram.counts))

        def between(first: int, last: int) -> Floats:
            start = first - 1 - dropped_below[histogram.bin_of(first)]
            return values[start : start + last - first + 1]

        median, low, high, starts, stops = (between(*r) for r in histogram.needed_ranks(coverage))
        symmetric = float(low[0]), float(high[0])
        return OrderStatistics(float(np.mean(median)), symmetric, shortest_of(starts, stops))


class _SpareCounts(threading.local):
    """Arrays of zeros that each thread reuses for histogram counts, to save time."""

    def __init__(self) -> None:
        self.counts: list[Any] = []


_spare = _SpareCounts()


class Counter:
    """Accumulates a histogram of one output's draws, and the sums that give their moments."""

    def __init__(self, grid: Grid, intervals: Floats, keep: BinRanges) -> None:
        self.grid, self.intervals, self.keep = grid, intervals, keep
        self.place = np.array([grid.centre, grid.scale])
        self.sums = np.array([math.inf, -math.inf, *[0.0] * (4 + len(intervals))])
        # The limit on trials keeps a task's count below 2^31.
        self.counts = _spare.counts.pop() if _spare.counts else np.zeros(BINS, dtype=np.uint32)
        for first, last in keep:
            self.counts[first : last + 1] = 1
        self.kept: list[Floats] = []

    def add(self, values: Floats, bins: Any, scratch: Floats) -> None:
        keeps = bool(self.keep)
        kept = reductions.tally_values(
            values, self.place, self.intervals, self.counts, keeps, self.sums, bins, scratch
        )
        if kept:
            self.kept.append(scratch[0, :kept].copy())

    def close(self) -> Tally:
        (least, most), outer = self.sums[:2].tolist(), np.zeros(2, dtype=np.uint32)
        if least <= most:
            reductions.find_bins(self.sums[:2], self.grid.centre, self.grid.scale, outer)
        used = self.counts[int(outer[0]) : int(outer[1]) + (least <= most)]
        histogram = Histogram(self.grid, int(outer[0]), used.astype(np.int64) >> 1, least, most)
        used[:] = 0
        for first, last in self.keep:
            self.counts[first : last + 1] = 0
        _spare.counts = [*_spare.counts[:15], self.counts]
        return Tally(histogram, self.sums[2:6], self.sums[6:].astype(np.int64), self.kept)
