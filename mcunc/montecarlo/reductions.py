"""Kernels that reduce a block of finite values to a few numbers."""

import math
from typing import Any

import numpy as np

from mcunc.model.arrays import Flags, Floats, Ints
from mcunc.montecarlo.jit import kernel, reduction

# Bins are equal within 4 scales of the centre, and twice as wide in each octave beyond.
BIN_BITS, BIN_OCTAVES, FIRST_OCTAVE = 12, 32, 4.0
HALF_BINS = BIN_OCTAVES << BIN_BITS
_FIRST_BITS = int(np.float64(FIRST_OCTAVE).view(np.int64))
# What `describe` gives for each record.
MEAN, U, LOW, HIGH, LOW_ERROR, HIGH_ERROR, KURTOSIS, INSIDE, FAILED, STATISTICS = range(10)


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
    """Apart from its callers, whose freedom to reorder sums must not reach this difference."""
    return (value - centre) * inverse_scale


@kernel
def count_within(values: Floats, low: float, high: float) -> int:
    count = 0
    for i in range(len(values)):
        count += (values[i] >= low) & (values[i] <= high)
    return count


@kernel
def find_bins(values: Floats, centre: float, scale: float, bins: Any) -> None:
    """The bits of a float are a piecewise linear logarithm of it."""
    for i in range(len(values)):
        d = (values[i] - centre) * (1 / scale)
        bits = np.float64(abs(d) + FIRST_OCTAVE).view(np.int64)
        step = min((bits - _FIRST_BITS) >> (52 - BIN_BITS), HALF_BINS - 1)
        bins[i] = HALF_BINS + step if d >= 0 else HALF_BINS - 1 - step


@kernel
def count_and_keep(values: Floats, bins: Any, counts: Ints, wanted: Flags, kept: Floats) -> int:
    for i in range(len(values)):
        counts[bins[i]] += 1
    n = 0
    for i in range(len(values) if len(wanted) else 0):
        if wanted[bins[i]]:
            kept[n] = values[i]
            n += 1
    return n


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
    """Integers that sort as the floats with these bits do; applied twice it changes nothing."""
    return bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF)


@kernel
def extremes(values: Floats, above: float, up_to: float) -> tuple[Any, Any]:
    """The least and greatest value in a range. Integers, unlike floats, compare in vector lanes."""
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
    """The rank-th smallest value, known to lie from low to high, by bisection on counts."""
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
def _keep_outside(values: Floats, centre: float, reach: float, kept: Floats) -> int:
    n = np.uint64(0)
    for i in range(len(values)):
        kept[n] = values[i]
        n += np.uint64(not abs(values[i] - centre) <= reach)
    return int(n)


@kernel
def _keep_finite(values: Floats, kept: Floats) -> int:
    n = 0
    for i in range(len(values)):
        kept[n] = values[i]
        n += math.isfinite(values[i])
    return n


@kernel
def _end(values: Floats, rank: int, reach: int, level: float) -> tuple[float, float, float]:
    """An order statistic, its standard error from its neighbours' spacing, and the inner one."""
    least, most = extremes(values, -np.inf, np.inf)
    first, last = max(rank - reach, 1), min(rank + reach, len(values))
    below = order_statistic(values, first, least, most)
    above = order_statistic(values, last, below, most)
    value = order_statistic(values, rank, below, above)
    error = (above - below) / max(last - first, 1) * abs(level)
    return value, error, above if level < 0 else below


@kernel
def describe(
    block: Floats, coverage: float, least: float, most: float, scratch: Floats, out: Floats
) -> None:
    """The statistics of each row of draws. Intervals are those of JCGM 101 7.7.2.

    The last row's interval, in units of its u, says which values are near enough to the ends
    to be searched. A wrong guess costs time and never changes the result.
    """
    trials = block.shape[1]
    inner_low = inner_high = 0.0
    for record in range(len(block)):
        values, row = block[record], out[record]
        if count_within(values, -1.79e308, 1.79e308) < trials:
            values = scratch[1, : _keep_finite(values, scratch[1])]
        n = len(values)
        row[FAILED] = trials - n
        q = int(coverage * n + (0.5 + 1e-7))  # an exact half may be held just below it
        if n - q < 1:
            continue
        centre = values[0]
        first, second, third, fourth = power_sums(values, centre, 1.0)
        shift = first / n
        variance = max(second / n - shift * shift, 0.0)
        mean, u = centre + shift, math.sqrt(variance * n / (n - 1))
        moment = (fourth - 4 * shift * third + 6 * shift * shift * second) / n - 3 * shift**4
        row[MEAN], row[U], row[KURTOSIS] = mean, u, moment / (variance * variance)
        if least < most:
            row[INSIDE] = count_within(values, least, most) / n
        r = (n - q + 1) // 2
        spread = math.sqrt(n * (1 - coverage) * (1 + coverage)) / 2
        reach = max(1, int(3 * spread + 0.5))
        middle = mean + u * (inner_high + inner_low) / 2
        half = 0.47 * u * (inner_high - inner_low)
        tails = scratch[0, : _keep_outside(values, middle, half, scratch[0])]
        below = count_within(tails, -np.inf, middle)
        if below < r + reach or len(tails) - below <= n - (r + q) + reach:
            tails = values
        row[LOW], row[LOW_ERROR], low = _end(tails, r, reach, -spread)
        row[HIGH], row[HIGH_ERROR], high = _end(tails, r + q - n + len(tails), reach, spread)
        inner_low, inner_high = (low - mean) / u, (high - mean) / u


@kernel
def accumulate(block: Floats, weights: Floats, sums: Floats) -> None:
    for record in range(len(block)):
        values, weight = block[record], weights[record]
        if weight:
            for i in range(len(sums)):
                sums[i] += weight * values[i]


@kernel
def accumulate_products(block: Floats, weights: Floats, sums: Floats) -> None:
    """For each trial, the weighted sums of products of the outputs: the normal equations."""
    for record in range(len(block)):
        for row in range(len(sums)):
            for column in range(row + 1):
                a, b, total = block[record, row], block[record, column], sums[row, column]
                weight = weights[record]
                for i in range(len(total)):
                    total[i] += weight * a[i] * b[i]
