"""Estimate the endpoints of a coverage interval by comparing the model with the linearised model.

In each trial, Y is the model's value and L is the linearised model's error. The quantiles of L are
known exactly. Near such a quantile, Y is fitted as a quadratic in L, and the fitted value at the
quantile estimates the endpoint for Y. That estimate is then corrected for the scatter of the trials
about the fitted curve.

In this module, `window` is the half-width of the range of L that is used for the fit. `rise` is the
fitted slope times `window`. `sign` is -1 for the lower endpoint and +1 for the upper.
"""

import math
from typing import Any

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints
from mcunc.montecarlo.control_variate.inversion import are_equal
from mcunc.montecarlo.machine.jit import kernel, reduction
from mcunc.montecarlo.reductions import count_within, extremes

# Means over the trials, with D = Y - y, R = D - L and S = D^2 - L^2.
D1, D2, D3, D4, R1, R2, R4, S1, S2, MEANS = range(10)
END, ERROR, BEYOND, END_FIGURES = range(4)  # BEYOND counts the draws of L past its quantile
COUNT_FIGURES = 5
_GATHERED = 1.25  # windows
_LEAST_IN_WINDOW = 24
_MOST_BEND = 0.15  # of the curve's rise over half a window
_MOST_SCATTER = 0.25  # likewise
_FIRST_TRIALS = 256
_BINS = 8  # of the window, for the test of lack of fit
_MOST_KURTOSIS = 100  # of R, beyond which a few trials carry it; a squared normal has 12


@kernel
def _deviation(value: float, estimate: float) -> float:
    """Return value - estimate.

    As a separate function, this subtraction is safe from compiler optimisations that reorder sums
    and would lose digits.
    """
    return value - estimate


@reduction
def _means(model: Floats, linear: Floats, estimate: float, scale: float, out: Floats) -> None:
    d1 = d2 = d3 = d4 = r1 = r2 = r4 = s1 = s2 = 0.0
    inverse = 1 / scale
    for i in range(len(model)):
        d, straight = _deviation(model[i], estimate) * inverse, linear[i] * inverse
        r, square = _deviation(d, straight), d * d
        s = r * (d + straight)
        d1, d2, d3, d4 = d1 + d, d2 + square, d3 + square * d, d4 + square * square
        r1, r2, r4 = r1 + r, r2 + r * r, r4 + (r * r) ** 2
        s1, s2 = s1 + s, s2 + s * s
    for n, total in enumerate((d1, d2, d3, d4, r1, r2, r4, s1, s2)):
        out[n] = total / len(model)


@kernel
def _gather(
    model: Floats, linear: Floats, sign: float, cuts: tuple[float, float], kept: Floats
) -> int:
    """Copy the trials that lie in one tail of the distribution into `kept`, and return their count.

    Trial i is copied if sign·model[i] > cuts[0] or sign·linear[i] > cuts[1]. The values of `model`
    go into kept[0], and those of `linear` into kept[1].
    """
    count, of_model, of_linear = np.uint64(0), kept[0], kept[1]
    for start in range(0, len(model), 64):
        ys, ls, mask = model[start : start + 64], linear[start : start + 64], np.uint64(0)
        if cuts[0] < math.inf:
            for i in range(len(ys)):
                mask |= np.uint64(sign * ys[i] > cuts[0]) << np.uint64(i)
        for i in range(len(ls)):
            mask |= np.uint64(sign * ls[i] > cuts[1]) << np.uint64(i)
        while mask:
            rest = mask & (mask - np.uint64(1))
            bits = np.float64(np.int64(mask ^ rest)).view(np.int64)
            place, mask = np.uint64((bits >> 52 & 2047) - 1023), rest
            of_model[count], of_linear[count] = ys[place], ls[place]
            count += np.uint64(1)
    return int(count)


@kernel
def _count_past(values: Floats, sign: float, cut: float) -> int:
    count = 0
    for i in range(len(values)):
        count += sign * values[i] > cut
    return count


@kernel
def _solved(m: Any, b0: float, b1: float, b2: float) -> tuple[float, float, float]:
    """Return the three least-squares coefficients of a quadratic in x.

    m[n] is Σ xⁿ for n = 0 to 4, and b0, b1 and b2 are Σ y, Σ y·x and Σ y·x².
    """
    c00, c01, c02 = m[2] * m[4] - m[3] ** 2, m[2] * m[3] - m[1] * m[4], m[1] * m[3] - m[2] ** 2
    c11, c12, c22 = m[0] * m[4] - m[2] ** 2, m[1] * m[2] - m[0] * m[3], m[0] * m[2] - m[1] ** 2
    inverse = 1 / (m[0] * c00 + m[1] * c01 + m[2] * c02)
    return (
        (c00 * b0 + c01 * b1 + c02 * b2) * inverse,
        (c01 * b0 + c11 * b1 + c12 * b2) * inverse,
        (c02 * b0 + c12 * b1 + c22 * b2) * inverse,
    )


@reduction
def _fit(ys: Floats, ls: Floats, origin: float, quantile: float, window: float) -> Any:
    """Fit y = c0 + c1·x + c2·x² by least squares, using only the points with |x| < 1.

    Here x = (ls - quantile)/window and y = (ys - origin)/window. Return the five sums Σ xⁿ for n =
    0 to 4, and (c0, c1, c2).
    """
    m0 = m1 = m2 = m3 = m4 = b0 = b1 = b2 = 0.0
    inverse = 1 / window
    for i in range(len(ys)):
        x, y = _deviation(ls[i], quantile) * inverse, _deviation(ys[i], origin) * inverse
        inside = 1.0 if abs(x) < 1 else 0.0
        x, y = x * inside, y * inside
        square = x * x
        m0, m1, m2, m3, m4 = m0 + inside, m1 + x, m2 + square, m3 + square * x, m4 + square * square
        b0, b1, b2 = b0 + y, b1 + y * x, b2 + y * square
    sums = m0, m1, m2, m3, m4
    return sums, _solved(sums, b0, b1, b2)


@reduction
def _overall_scatter(model: Floats, linear: Floats, estimate: float, scale: float) -> float:
    """Return the RMS scatter of the model's draws about a quadratic
    in the linearised model's draws.

    The scatter is small if the linearised model predicts the model well. To save time, only the
    first 256 trials are used.
    """
    ys, ls, window = model[:_FIRST_TRIALS], linear[:_FIRST_TRIALS], 8 * scale
    sums, (c0, c1, c2) = _fit(ys, ls, estimate, 0.0, window)
    squares, inverse = 0.0, 1 / window
    for i in range(len(ys)):
        x = ls[i] * inverse
        off = _deviation(ys[i], estimate) * inverse - (c0 + x * (c1 + x * c2))
        squares += off * off * (1.0 if abs(x) < 1 else 0.0)
    return math.sqrt(squares / sums[0]) * window


@kernel
def _clipped(x: float, limit: float) -> float:
    x = x if x < limit else limit
    return x if x > -limit else -limit


@kernel
def _climb(a: float, b: float) -> float:
    """Return S(a) - S(b), where S(x) = x - x³/3.

    Between x = -1 and x = 1, S rises smoothly. It serves as a smooth version of a step function.
    """
    # The smooth step replaces a sharp threshold when trials are counted on each side of an
    # endpoint.
    return (a - b) * (1 - (a * a + a * b + b * b) * (1 / 3))


@kernel
def _slope(a: float, b: float) -> float:
    return 1 - (a * a + b * b) * 0.5


@reduction
def _standardise(
    kept: Floats, count: int, end: float, rise: float, quantile: float, window: float
) -> None:
    ys, xs, inverse_rise, inverse_window = kept[0], kept[1], 1 / rise, 1 / window
    for i in range(count):
        ys[i] = _deviation(ys[i], end) * inverse_rise
        xs[i] = _clipped(_deviation(xs[i], quantile) * inverse_window, _GATHERED)


@reduction
def _balance(ys: Floats, xs: Floats, bend: float, sums: Any) -> tuple[float, float, float]:
    """Return a correction to an endpoint of a coverage interval that was read from a fitted curve.

    The correction is needed because the Monte Carlo trials (xs, ys) scatter about the curve y = x +
    bend·x². Return (the correction, its standard error, the RMS residual), in the units of `ys`.
    """
    # The endpoint is at y = 0. The scatter moves some trials upwards across the endpoint, and
    # others downwards. The correction shifts the endpoint until the two numbers are equal.
    # Trials are counted with a smooth step. A step twice as wide would give the same move if the
    # curve fitted, so the difference between the two is added to the error.
    climbs = slopes = first = second = wide_climbs = wide_slopes = scatter = 0.0
    for i in range(len(ys)):
        x, y = xs[i], ys[i]
        fitted = x + bend * x * x
        a, b = _clipped(2 * y, 1.0), _clipped(2 * fitted, 1.0)
        slope = _slope(a, b)
        climbs, slopes = climbs + _climb(a, b), slopes + slope
        first, second = first + slope * x, second + slope * x * x
        a, b = _clipped(y, 1.0), _clipped(fitted, 1.0)
        wide_climbs, wide_slopes = wide_climbs + _climb(a, b), wide_slopes + _slope(a, b)
        scatter += (y - fitted) * (y - fitted) * (1.0 if abs(x) < 1 else 0.0)
    inverse = 1 / slopes
    move, variance = climbs / 2 * inverse, 0.0
    c0, c1, c2 = _solved(sums, 0.0, -first * inverse, -second * inverse)
    for i in range(len(ys)):
        x, y = xs[i], ys[i]
        fitted = x + bend * x * x
        a, b = _clipped(2 * y, 1.0), _clipped(2 * fitted, 1.0)
        through_fit = (c0 + x * (c1 + x * c2)) * (y - fitted) * (1.0 if abs(x) < 1 else 0.0)
        influence = (_climb(a, b) * 0.5 - move * _slope(a, b)) * inverse + through_fit
        variance += influence * influence
    # The fit and the move have used up degrees of freedom, and the error is itself uncertain.
    variance *= sums[0] / (sums[0] - 12)
    misfit = move - wide_climbs / wide_slopes
    return move, math.sqrt(variance + misfit**2), math.sqrt(scatter / sums[0])


@reduction
def _lack_of_fit(ys: Floats, xs: Floats, bend: float) -> float:
    """Return how far the points (xs, ys) depart systematically from the curve y = x + bend·x².

    A large result suggests that the measurement model has a discontinuity or a kink.
    """
    # The residuals are averaged in bins of x. The result is twice the root mean square of these
    # averages, after the part that random scatter explains is removed.
    between = squares = count = bins = 0.0
    for number in range(_BINS):
        low, high = 2 * number / _BINS - 1, 2 * (number + 1) / _BINS - 1
        members = total = 0.0
        for i in range(len(ys)):
            x = xs[i]
            inside = 1.0 if (x > low) & (x <= high) else 0.0
            residual = (ys[i] - x - bend * x * x) * inside
            members, total, squares = members + inside, total + residual, squares + residual**2
        if members:
            between, count, bins = between + total * total / members, count + members, bins + 1
    explained = (bins - 3) * (squares - between) / (count - bins)  # a quadratic has 3 coefficients
    return 2 * math.sqrt(max(between - explained, 0.0) / count)


@kernel
def _crosses_from_afar(
    model: Floats, linear: Floats, sign: float, end: float, quantile: float, window: float
) -> bool:
    """Return whether any trial suggests that the model is discontinuous.

    In such a trial, the model's value and the linearised model's value lie on opposite sides of
    their coverage intervals' endpoints. In addition, the linearised model's value is at least
    `window` away from its endpoint.
    """
    # `end` is the model's endpoint, and `quantile` is the linearised model's endpoint.
    count = 0
    for i in range(len(model)):
        x, is_past = sign * (linear[i] - quantile), sign * model[i] > sign * end
        count += (abs(x) >= window) & (is_past != (x > 0))
    return count > 0


@kernel
def _end(
    model: Floats,
    linear: Floats,
    estimate: float,
    sign: float,
    quantile: float,
    window: float,
    overall: float,
    is_proved: bool,
    kept: Floats,
    out: Floats,
) -> None:
    cut = sign * quantile - _GATHERED * window
    count = _gather(model, linear, sign, (math.inf, cut), kept)
    out[BEYOND] = _count_past(kept[1, :count], sign, sign * quantile)
    sums, curve = _fit(kept[0, :count], kept[1, :count], estimate + quantile, quantile, window)
    end, rise = estimate + quantile + curve[0] * window, curve[1] * window
    if sums[0] < _LEAST_IN_WINDOW or not abs(curve[2]) < _MOST_BEND * curve[1]:
        return
    foot = sign * end - rise
    if _count_past(model, sign, foot) > _count_past(kept[0, :count], sign, foot):
        count = _gather(model, linear, sign, (foot, cut), kept)  # some came from further in
    _standardise(kept, count, end, rise, quantile, window)
    move, error, scatter = _balance(kept[0, :count], kept[1, :count], curve[2] / curve[1], sums)
    if not is_proved:
        misfit = _lack_of_fit(kept[0, :count], kept[1, :count], curve[2] / curve[1])
        # Ranks would err by the trials' spacing times √(2 + the trials that the scatter crosses).
        if not misfit < 2 / sums[0] * math.sqrt(2 + 0.4 * scatter * sums[0]):
            return
        if _crosses_from_afar(model, linear, sign, end + move * rise, quantile, window):
            return
        error = math.hypot(error, misfit)
    if scatter < _MOST_SCATTER:
        # A window that has missed its rare far trials is both off and too sure of itself.
        least = min(1.8 * overall / math.sqrt(sums[0]), 4 * error * rise)
        out[END], out[ERROR] = end + move * rise, max(error * rise, least)


@kernel
def fit_curves(
    block: Floats,
    estimates: Floats,
    scales: Floats,
    quantiles: Floats,
    windows: Floats,
    smooth: Flags,
    proved: Flags,
    expected: tuple[float, float],
    kept: Floats,
    means: Floats,
    ends: Floats,
) -> bool:
    """Estimate the coverage intervals of several quantities,
    with the linearised model as a control variate.

    `block` has the shape (quantities, 2, trials). It holds the model's values Y and the linearised
    model's errors L. The `quantiles` of L are known exactly. Near each quantile, Y is fitted as a
    quadratic in L, and the fit gives the endpoint for Y.

    The endpoints are written into `ends`, and the moments into `means`. Return True if the method
    has worked for all the quantities.
    """
    passed = 0
    for row in range(len(block)):
        model, linear, estimate = block[row, 0], block[row, 1], estimates[row]
        last = row - 1
        # Through a night, many records have the same draws as the record before them.
        if (
            row > 0
            and smooth[row] & smooth[last] & (proved[row] == proved[last])
            and (estimate == estimates[last]) & (scales[row] == scales[last])
            and are_equal(quantiles[row], quantiles[last]) & are_equal(windows[row], windows[last])
            and are_equal(model, block[last, 0]) & are_equal(linear, block[last, 1])
        ):
            for n in range(MEANS):
                means[row, n] = means[last, n]
            for n in range(END_FIGURES):
                ends[row, 0, n], ends[row, 1, n] = ends[last, 0, n], ends[last, 1, n]
        else:
            _means(model, linear, estimate, scales[row], means[row])
            is_mild = means[row, R4] <= _MOST_KURTOSIS * max(means[row, R2], 1e-18) ** 2
            smooth[row] &= is_mild and math.isfinite(means[row, D4])
            if not smooth[row]:
                continue
            overall = _overall_scatter(model, linear, estimate, scales[row])
            for side in range(2):
                quantile, window, out = quantiles[row, side], windows[row, side], ends[row, side]
                sign, known = 2.0 * side - 1, proved[row]
                _end(model, linear, estimate, sign, quantile, window, overall, known, kept, out)
        for side in range(2):
            out = ends[row, side]
            passed += math.isfinite(out[END]) and expected[0] <= out[BEYOND] <= expected[1]
    return passed == 2 * len(block)


@kernel
def place_quantiles(block: Floats, rows: Ints, quantiles: Floats, places: Floats) -> None:
    """Find where the exact quantiles of the linearised model lie among that model's draws.

    Three numbers are written into `places` for each quantile: the number of draws up to the
    quantile, the nearest draw below it, and the nearest draw above it.
    """
    # The draws are block[rows, 1]. `places` has the shape (3, rows, 2 quantiles).
    for n in range(len(rows)):
        linear = block[rows[n], 1]
        for side in range(2):
            quantile = quantiles[n, side]
            places[0, n, side] = count_within(linear, -np.inf, quantile)
            places[1, n, side] = extremes(linear, -np.inf, quantile)[1]
            places[2, n, side] = extremes(linear, quantile, np.inf)[0]


@kernel
def count_crossed(
    block: Floats, rows: Ints, quantiles: Floats, endpoints: Floats, counts: Floats
) -> None:
    """Count the trials that the model and its linearisation put on opposite sides of an endpoint.

    The model's draws block[rows, 0] are compared with `endpoints`. The linearised model's draws
    block[rows, 1] are compared with `quantiles`. `endpoints`, `quantiles` and the result `counts`
    have the shape (rows, 2), for the lower and the upper endpoint of the coverage interval.
    """
    for n in range(len(rows)):
        model, linear = block[rows[n], 0], block[rows[n], 1]
        for side in range(2):
            quantile, endpoint, count = quantiles[n, side], endpoints[n, side], 0
            for i in range(len(model)):
                count += (model[i] <= endpoint) != (linear[i] <= quantile)
            counts[n, side] = count


@kernel
def count_inside(
    block: Floats, quantiles: Floats, ends: Floats, intervals: Floats, counts: Floats
) -> None:
    """Count the trials inside each of `intervals`, for the model and for the linearised model.

    `block` holds the draws of both models, with the shape (quantities, 2, trials). The results are
    written into `counts`.
    """
    # The linearised model's count is a control variate for the interval's probability. For that
    # count, the interval is shifted and scaled so that the model's endpoints `ends` fall on the
    # linearised model's `quantiles`. Each quantity and interval gets five numbers: the two counts,
    # the number of trials in which the models disagree, and the shifted interval's two limits.
    for row in range(len(block)):
        model, linear, low = block[row, 0], block[row, 1], ends[row, 0, END]
        slope = (quantiles[row, 1] - quantiles[row, 0]) / (ends[row, 1, END] - low)
        for n in range(intervals.shape[1]):
            least, most = intervals[row, n, 0], intervals[row, n, 1]
            first = quantiles[row, 0] + (least - low) * slope
            last = quantiles[row, 0] + (most - low) * slope
            of_model = of_linear = of_both = 0
            for i in range(len(model)):
                a = (model[i] >= least) & (model[i] <= most)
                b = (linear[i] >= first) & (linear[i] <= last)
                of_model, of_linear, of_both = of_model + a, of_linear + b, of_both + (a & b)
            out = counts[row, n]
            out[0], out[1], out[2] = of_model, of_linear, of_model + of_linear - 2 * of_both
            out[3], out[4] = first, last


@kernel
def count_beyond(block: Floats, ends: Floats, counts: Floats) -> None:
    """Count each quantity's draws that lie outside its coverage interval, or are not finite.

    block[n, 0] has the draws of quantity n, and ends[n] has its endpoints. counts[n] gets the
    numbers of draws that are below the interval, above the interval, and not finite.
    """
    for row in range(len(block)):
        model, low, high = block[row, 0], ends[row, 0, END], ends[row, 1, END]
        below = above = defined = 0
        for i in range(len(model)):
            y = model[i]
            below, above = below + (y < low), above + (y > high)
            defined += abs(y) < math.inf
        counts[row, 0], counts[row, 1], counts[row, 2] = below, above, len(model) - defined
