"""Exact order statistics from a histogram and the few draws that were kept near them."""

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.montecarlo import intervals
from mcunc.montecarlo.histogram import BINS, Histogram
from mcunc.montecarlo.summary import Interval, has_interval, median_ranks, shortest_of
from mcunc.montecarlo.tally import BinRanges, Tally

RankRange = tuple[int, int]
_MARGIN = 5  # standard deviations of the earlier run's ranks


def _varies(histogram: Histogram, coverage: float) -> bool:
    return has_interval(histogram.count, coverage) and histogram.least < histogram.most


def _needed_ranks(histogram: Histogram, coverage: float) -> list[RankRange]:
    """Those of the median, the symmetric ends, and every possible start and end of the shortest."""
    n = histogram.count
    (low, high), q = intervals.symmetric_ranks(n, coverage), intervals.span(n, coverage)
    first, last = histogram.shortest_candidates(q)
    return [median_ranks(n), (low, low), (high, high), (first, last), (first + q, last + q)]


def _bins(histogram: Histogram, ranges: list[RankRange]) -> list[tuple[int, int]]:
    return [
        (int(low) + histogram.first, int(high) + histogram.first)
        for low, high in histogram.bin_of(np.array(ranges))
    ]


def needed_bins(histogram: Histogram, coverage: float) -> BinRanges:
    if not _varies(histogram, coverage):
        return []
    return _bins(histogram, _needed_ranks(histogram, coverage))


def likely_bins(earlier: Histogram, coverage: float) -> BinRanges:
    """The bins that a longer run will almost surely need, judged from a shorter one."""
    if not _varies(earlier, coverage):
        return []
    n, q = earlier.count, intervals.span(earlier.count, coverage)
    starts = intervals.plausible_starts(earlier, coverage, 2.5)[0]
    ranges = [(starts[0], starts[-1]), (starts[0] + q, starts[-1] + q)]
    ranges = [
        (
            round(first - _MARGIN * intervals.rank_deviation(n, first)),
            round(last + _MARGIN * intervals.rank_deviation(n, last)),
        )
        for first, last in ranges + _needed_ranks(earlier, coverage)
    ]
    return [
        (0 if first <= 1 else max(low - 2, 0), BINS if last >= n else high + 2)
        for (first, last), (low, high) in zip(ranges, _bins(earlier, ranges), strict=True)
    ]


def _mask(ranges: BinRanges, histogram: Histogram) -> np.ndarray:
    mask = np.zeros(len(histogram.counts), dtype=bool)
    for first, last in ranges:
        mask[max(first - histogram.first, 0) : max(last + 1 - histogram.first, 0)] = True
    return mask


def were_kept(histogram: Histogram, kept: BinRanges, coverage: float) -> bool:
    missed = _mask(needed_bins(histogram, coverage), histogram) & ~_mask(kept, histogram)
    return not histogram.counts[missed].any()


def exact_points(
    tally: Tally, kept: BinRanges, coverage: float
) -> tuple[float, Interval, Interval]:
    """The median, and the symmetric and shortest intervals."""
    histogram = tally.histogram
    if histogram.least == histogram.most:
        only = histogram.least
        return only, (only, only), (only, only)
    values = np.concatenate(tally.kept)
    values.sort()
    dropped_below = np.cumsum(np.where(_mask(kept, histogram), 0, histogram.counts))

    def between(first: int, last: int) -> Floats:
        start = first - 1 - dropped_below[histogram.bin_of(first)]
        return values[start : start + last - first + 1]

    median, low, high, starts, ends = (between(*r) for r in _needed_ranks(histogram, coverage))
    return float(np.mean(median)), (float(low[0]), float(high[0])), shortest_of(starts, ends)


def interpolated_shortest(histogram: Histogram, coverage: float) -> Interval:
    q = intervals.span(histogram.count, coverage)
    starts = np.linspace(*histogram.shortest_candidates(q), 4096).round().astype(np.int64)
    return shortest_of(histogram.at(starts), histogram.at(starts + q))
