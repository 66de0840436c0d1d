"""Compiled functions that compute moments, counts and order statistics from arrays of draws."""

import math
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.montecarlo.machine.jit import kernel, reduction

# Bins are equal within 4 scales of the centre, and twice as wide in each octave beyond.
BIN_BITS, BIN_OCTAVES, FIRST_OCTAVE = 12, 32, 4.0
HALF_BINS = BIN_OCTAVES << BIN_BITS
_FIRST_BITS = int(np.float64(FIRST_OCTAVE).view(np.int64))
# What `describe` gives for each record.
MEAN, U, LOW, HIGH, LOW_ERROR, HIGH_ERROR, KURTOSIS, FAILED, STATISTICS = range(9)


@reduction
def power_sums(values: Floats, centre: float, scale: float) -> tuple[float, float, float, float]:
    first = second = third = fourth = 0.0
    for i in range(len(values)):
        d = _standardised(values[i], centre, 1 / scale)
        square = d * d
        first += d
        second += square
        third += square * d
        fourth += square * square
    return first, second, third, fourth


@kernel
def _standardised(value: float, centre: float, inverse_scale: float) -> float:
    """Return (value - centre)·inverse_scale.

    As a separate function, the subtraction is safe from compiler optimisations that reorder sums
    and would lose digits.
    """
    return (value - centre) * inverse_scale


@kernel
def count_within(values: Floats, low: float, high: float) -> int:
    count = 0
    for i in range(len(values)):
        count += (values[i] >= low) & (values[i] <= high)
    return count


@kernel
def count_within_each(block: Floats, intervals: Floats, counts: Floats) -> None:
    for row in range(len(block)):
        for n in range(intervals.shape[1]):
            counts[row, n] = count_within(block[row], intervals[row, n, 0], intervals[row, n, 1])


@kernel
def find_bins(values: Floats, centre: float, scale: float, bins: Any) -> None:
    """Write the number of each value's histogram bin into `bins`.

    The bins are equally wide within 4·`scale` of `centre`, and become wider further out.
    """
    for i in range(len(values)):
        d = (values[i] - centre) * (1 / scale)
        bits = np.float64(abs(d) + FIRST_OCTAVE).view(np.int64)
        step: Any = min((bits - _FIRST_BITS) >> (52 - BIN_BITS), HALF_BINS - 1)
        bins[i] = HALF_BINS + step if d >= 0 else HALF_BINS - 1 - step


@kernel
def _count_and_keep(values: Floats, bins: Any, counts: Any, kept: Floats) -> int:
    n = np.uint64(0)
    for i in range(len(values)):
        count = counts[bins[i]]
        counts[bins[i]] = count + np.uint32(2)
        kept[n] = values[i]
        n += np.uint64(count & 1)
    return int(n)


@kernel
def tally_values(
    values: Floats,
    grid: Floats,
    ends: Floats,
    counts: Any,
    keeps: bool,
    sums: Floats,
    bins: Any,
    scratch: Floats,
) -> int:
    """Add the finite `values` to the histogram `counts` and to the running statistics `sums`.

    If `keeps` is true, the values that fall into selected bins are also copied to scratch[0].
    Return the number of values that were copied.
    """
    # `grid` defines the bins. Each entry of `counts` is twice a bin's count, plus 1 if the bin is
    # selected. `sums` holds the minimum, the maximum, four sums of powers for the moments, and the
    # number of values inside each interval in `ends`.
    kept = 0
    for start in range(0, len(values), len(bins)):
        part = values[start : start + len(bins)]
        powers = power_sums(part, grid[0], grid[1])
        if not math.isfinite(powers[1]):
            part = scratch[1, : _keep_finite(part, scratch[1])]
            powers = power_sums(part, grid[0], grid[1])
        for n in range(4):
            sums[2 + n] += powers[n]
        if count_within(part, sums[0], sums[1]) < len(part):
            least, most = extremes(part, -np.inf, np.inf)
            sums[0], sums[1] = min(sums[0], least), max(sums[1], most)
        for n in range(len(ends)):
            sums[6 + n] += count_within(part, ends[n, 0], ends[n, 1])
        find_bins(part, grid[0], grid[1], bins)
        if keeps:
            kept += _count_and_keep(part, bins, counts, scratch[0, kept:])
        else:
            for i in range(len(part)):
                counts[bins[i]] += np.uint32(2)
    return kept


@reduction
def cross_products(rows: Floats, products: Floats) -> None:
    for i in range(len(rows)):
        for j in range(i + 1):
            a, b, total = rows[i], rows[j], 0.0
            for trial in range(len(a)):
                total += a[trial] * b[trial]
            products[i, j] = products[j, i] = total


@kernel
def _ordered_bits(bits: Any) -> Any:
    """Map a float's bits to an integer that sorts as the float does. The map is its own inverse."""
    return bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF)


@kernel
def extremes(values: Floats, above: float, up_to: float) -> tuple[Any, Any]:
    """Return the least and the greatest of the values that are > `above` and ≤ `up_to`.

    The values are compared as integers, which lets the loop use vector instructions.
    """
    least, most = np.int64(2**63 - 1), np.int64(-(2**63))
    for i in range(len(values)):
        inside = (values[i] > above) & (values[i] <= up_to)
        key = _ordered_bits(np.float64(values[i]).view(np.int64))
        least = min(least, key if inside else np.int64(2**63 - 1))
        most = max(most, key if inside else np.int64(-(2**63)))
    low, high = np.int64(_ordered_bits(least)), np.int64(_ordered_bits(most))
    return low.view(np.float64), high.view(np.float64)


@kernel
def order_statistic(values: Floats, rank: int, low: float, high: float) -> Any:
    """Return the rank-th smallest of `values`, found by bisection between `low` and `high`.

    The caller must know that the result lies within those limits.
    """
    steps = 0
    while low < high:
        middle = low / 2 + high / 2
        middle = middle if middle < high else low
        count = count_within(values, -np.inf, middle)
        if count == rank:
            return extremes(values, -np.inf, middle)[1]
        steps += 1
        if steps > 14:  # ties or far outliers: close in on actual values
            low = extremes(values, middle, np.inf)[0] if count < rank else low
            high = high if count < rank else extremes(values, -np.inf, middle)[1]
        elif count < rank:
            low = middle
        else:
            high = middle
    return low


@kernel
def _tails(values: Floats, low: float, high: float, kept: Floats) -> tuple[Floats, Floats]:
    """Return the values below `low`, and the values above `high`.

    Both results are views of the scratch array `kept`.
    """
    below, above = 0, len(kept)
    for start in range(0, len(values), 64):
        part, mask = values[start : start + 64], np.uint64(0)
        for i in range(len(part)):
            mask |= np.uint64((part[i] < low) | (part[i] > high)) << np.uint64(i)
        while mask:
            rest = mask & (mask - np.uint64(1))
            place = (np.float64(np.int64(mask ^ rest)).view(np.int64) >> 52 & 2047) - 1023
            value, mask = part[np.uint64(place)], rest
            kept[np.uint64(below)] = kept[np.uint64(above - 1)] = value
            below += value < low
            above -= value >= low
    return kept[:below], kept[above:]


@kernel
def _keep_finite(values: Floats, kept: Floats) -> int:
    n = 0
    for i in range(len(values)):
        kept[n] = values[i]
        n += math.isfinite(values[i])
    return n


@kernel
def _end(values: Floats, rank: int, reach: int, level: float) -> tuple[float, float, float]:
    """Return an endpoint of a coverage interval, its standard error, and a nearby draw.

    The endpoint is the rank-th smallest of `values`. The nearby draw lies up to `reach` ranks from
    the endpoint, towards the middle of the distribution.
    """
    # `level` is the standard deviation of the rank, with a minus sign for a lower endpoint.
    least, most = extremes(values, -np.inf, np.inf)
    first, last = max(rank - reach, 1), min(rank + reach, len(values))
    below = order_statistic(values, first, least, most)
    above = order_statistic(values, last, below, most)
    value = order_statistic(values, rank, below, above)
    error = (above - below) / max(last - first, 1) * abs(level)
    return value, error, above if level < 0 else below


@kernel
def describe(
    block: Floats,
    coverage: float,
    guess: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """Compute the mean, u, kurtosis and coverage interval (JCGM 101 7.7.2) of several quantities.

    `block` holds the draws, with the shape (quantities, trials). One row of results for each
    quantity is written into `out`.
    """
    # `guess` holds the expected endpoints as (endpoint - mean)/u, and affects only the speed.
    # `scratch` needs the shape (2, trials + 2).
    trials = block.shape[1]
    inner_low, inner_high = guess[0], guess[1]
    for record in range(len(block)):
        values, row = block[record], out[record]
        first, second, third, fourth = power_sums(values, values[0], 1.0)
        if not math.isfinite(second):
            values = scratch[1, : _keep_finite(values, scratch[1])]
            first, second, third, fourth = power_sums(values, scratch[1, 0], 1.0)
        n = len(values)
        row[FAILED] = trials - n
        q = int(coverage * n + (0.5 + 1e-7))  # an exact half may be held just below it
        if n - q < 1:
            continue
        centre, shift = values[0], first / n
        variance = max(second / n - shift * shift, 0.0)
        mean, u = centre + shift, math.sqrt(variance * n / (n - 1))
        moment = (fourth - 4 * shift * third + 6 * shift * shift * second) / n - 3 * shift**4
        row[MEAN], row[U], row[KURTOSIS] = mean, u, moment / (variance * variance)
        r = (n - q + 1) // 2
        spread = math.sqrt(n * (1 - coverage) * (1 + coverage)) / 2
        reach = max(1, int(3 * spread + 0.5))
        margin = 0.015 * (inner_high - inner_low)
        cuts = mean + u * (inner_low + margin), mean + u * (inner_high - margin)
        lower, upper = _tails(values, cuts[0], cuts[1], scratch[0])
        if len(lower) < r + reach or len(upper) <= n - (r + q) + reach:
            lower = upper = values
        row[LOW], row[LOW_ERROR], low = _end(lower, r, reach, -spread)
        row[HIGH], row[HIGH_ERROR], high = _end(upper, r + q - n + len(upper), reach, spread)
        inner_low, inner_high = (low - mean) / u, (high - mean) / u
    guess[0], guess[1] = inner_low, inner_high


@kernel
def accumulate(block: Floats, weights: Floats, sums: Floats) -> None:
    """Add Σ weight·draw, summed over some records of a series, to the running totals `sums`.

    The draws `block` have the shape (records, outputs, trials), and `sums` has the shape (outputs,
    trials). `weights` has one row for each record.
    """
    for record in range(len(block)):
        for output in range(len(sums)):
            values, total = block[record, output], sums[output]
            weight = weights[record, output % weights.shape[1]]
            if weight:
                for i in range(len(total)):
                    total[i] += weight * values[i]


@kernel
def accumulate_products(block: Floats, weights: Floats, sums: Floats) -> None:
    """Add some records to the normal equations of a weighted least-squares fit, in each trial.

    For j ≤ i, sums[i, j] grows by Σᵣ weights[r]·block[r, i]·block[r, j]. `block` has the shape
    (records, variables, trials).
    """
    for record in range(len(block)):
        for row in range(len(sums)):
            for column in range(row + 1):
                a, b, total = block[record, row], block[record, column], sums[row, column]
                weight = weights[record]
                for i in range(len(total)):
                    total[i] += weight * a[i] * b[i]
