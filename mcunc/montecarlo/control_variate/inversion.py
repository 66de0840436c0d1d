"""Compute probabilities and quantiles of a sum of independent errors, without sampling.

The distribution function F follows from the characteristic function φ by Gil-Pelaez's formula:

    F(x) = 1/2 - Σₖ Im(φ(t)·exp(-itx)) / (π·(k + 1/2)),  with t = (k + 1/2)·π/reach.

`reach` is a bound that the sum of the errors almost never exceeds. The functions share these
arrays:

- `terms` has one row of parameters for each sum of errors.
- `tables` holds the tabulated φ of errors that are neither normal nor rectangular.
- `layout` has, for each such error, its table's first row, length and step in t.
- `work` is scratch memory.
"""

import math

from mcunc.base.arrays import Floats
from mcunc.montecarlo.machine.jit import kernel, reduction

# A row of `terms` holds the columns named here, then the half-widths of the rectangular errors, and
# then the scales of the tabulated errors.
# NORMAL is the standard deviation of the normal terms. Within PLATEAU of zero, the density is that
# of the WIDEST rectangle. THIRD and FOURTH are the magnitudes of the cumulants that are lost by
# treating small terms as normal.
NORMAL, REACH, WIDEST, PLATEAU, THIRD, FOURTH, RECTANGLES = range(7)
# What is found at an endpoint: its value, the density there, the distance outwards to where the
# tail has fallen to _WINDOW_TAIL of its probability, and a bound on the error of F.
QUANTILE, DENSITY, WINDOW, ERROR_BOUND, END_COLUMNS = range(5)
MOST_TERMS = 8192  # of the midpoint rule
_WINDOW_TAIL = 0.25


@kernel
def _waves(angle: float, cosines: Floats, sines: Floats) -> None:
    """Set cosines[k] = cos((k + 1/2)·angle) and sines[k] = sin((k + 1/2)·angle), for every k."""
    c, s = math.cos(angle / 2), math.sin(angle / 2)
    cosines[0], sines[0], done = c, s, 1
    while done < len(sines):
        c, s = 1 - 2 * s * s, 2 * s * c
        next_cosines, next_sines = cosines[done : 2 * done], sines[done : 2 * done]
        for k in range(len(next_sines)):
            a, b = cosines[k], sines[k]
            next_cosines[k], next_sines[k] = a * c - b * s, b * c + a * s
        done *= 2


@kernel
def _truncation(t: float, row: Floats, layout: Floats, tables: Floats) -> float:
    """Return a bound on the error of a distribution function from ignoring frequencies above t.

    The distribution function is computed by inverting a characteristic function. `row` holds the
    distribution's parameters.
    """
    first_table, inverse_square = len(row) - len(layout), 1.0
    power = (row[NORMAL] * t) ** 2
    bound = math.exp(-power / 2)
    for n in range(RECTANGLES, first_table):
        square = (row[n] * t) ** 2
        inverse_square *= max(square, 1 + square / 3)
        power += square > 1.5
    for n in range(len(layout)):
        place = min(abs(row[first_table + n]) * t / layout[n, 2] + 1, layout[n, 1] - 1)
        bound *= tables[int(layout[n, 0] + place), 2]
    return bound / (math.sqrt(inverse_square) * math.pi * max(power, 0.5))


@kernel
def _times_table(step: float, table: Floats, real: Floats, imaginary: Floats) -> None:
    """Multiply a characteristic function, in place, by a second one that is given as a table.

    `real` and `imaginary` hold the values of the first function. The second function is
    interpolated in `table`.
    """
    # Element k is multiplied by the table's value at (k + 1/2)·|step| rows from zero frequency. If
    # `step` is negative, the complex conjugate of the table is used.
    for k in range(len(real)):
        place = (k + 0.5) * abs(step)
        a = b = 0.0
        if place < len(table) - 3:
            n = int(place)
            x = place - n
            outer, inner = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
            for m, weight in enumerate((outer * (2 - x), inner * (x - 1), -inner * x)):
                a, b = a + weight * table[n + m, 0], b + weight * table[n + m, 1]
            a, b = a + outer * (x + 1) * table[n + 3, 0], b + outer * (x + 1) * table[n + 3, 1]
        b = b if step > 0 else -b
        real[k], imaginary[k] = real[k] * a - imaginary[k] * b, real[k] * b + imaginary[k] * a


@kernel
def _characteristic(
    row: Floats, layout: Floats, tables: Floats, tolerance: float, work: Floats
) -> tuple[int, float]:
    """Compute the characteristic function of a sum of independent errors.

    `row` holds the parameters of the errors. The real part goes into work[0], and the imaginary
    part into work[1], at evenly spaced frequencies. Return the number of frequencies, and a bound
    on the error of a distribution function that is computed from them.
    """
    step, first_table, count = math.pi / row[REACH], len(row) - len(layout), 16
    error_bound = _truncation((count - 0.5) * step, row, layout, tables)
    while error_bound > tolerance and count < MOST_TERMS:
        count = min((count + count // 2) // 8 * 8, MOST_TERMS)
        error_bound = _truncation((count - 0.5) * step, row, layout, tables)
    real, imaginary, inverses = work[0, :count], work[1, :count], work[4]
    cosines, sines = work[2, :count], work[3, :count]
    factor = math.exp(-((row[NORMAL] * step) ** 2) / 8)
    ratio = growth = factor**8
    for k in range(count):
        real[k], imaginary[k] = factor, 0.0
        factor, ratio = factor * ratio, ratio * growth
    for n in range(RECTANGLES, first_table):
        if row[n] > 1e-9:
            _waves(row[n] * step, cosines, sines)
            inverse = 1 / (row[n] * step)
            for k in range(count):
                real[k] *= sines[k] * inverses[k] * inverse
    for n in range(len(layout)):
        scale = row[first_table + n]
        if scale != 0:
            table = tables[int(layout[n, 0]) : int(layout[n, 0] + layout[n, 1])]
            _times_table(scale * step / layout[n, 2], table, real, imaginary)
            if abs(scale) * step * count > layout[n, 2] * (len(table) - 3):
                end = layout[n, 2] * (len(table) - 3) / abs(scale)
                error_bound += _truncation(end, row, layout, tables)
    if row[THIRD] + row[FOURTH] > 0:
        for k in range(count):
            t = (k + 0.5) * step
            left_out = t**3 * (row[THIRD] / 6 + t * row[FOURTH] / 24)
            error_bound += math.hypot(real[k], imaginary[k]) * left_out * inverses[k] / math.pi
    return count, error_bound


@reduction
def _distribution(x: float, reach: float, count: int, work: Floats) -> tuple[float, float]:
    """Return the distribution function and the density at x, from a characteristic function.

    work[0] and work[1] hold the characteristic function's real and imaginary parts at `count`
    frequencies.
    """
    real, imaginary, inverses = work[0], work[1], work[4]
    cosines, sines = work[2, :count], work[3, :count]
    _waves(x * math.pi / reach, cosines, sines)
    below = density = 0.0
    for k in range(count):
        below += (real[k] * sines[k] - imaginary[k] * cosines[k]) * inverses[k]
        density += real[k] * cosines[k] + imaginary[k] * sines[k]
    return 0.5 + below / math.pi, density / reach


@kernel
def _solve(
    level: float, x: float, tolerance: float, reach: float, count: int, work: Floats
) -> tuple[float, float, float]:
    """Find the x at which the distribution function F equals `level`, by Newton's method.

    Return x, the density at x, and the remaining difference |F(x) - level|.
    """
    low, high, miss, density = -reach, reach, 1.0, 0.0
    for _ in range(60):
        x = x if low < x < high else (low + high) / 2
        below, density = _distribution(x, reach, count, work)
        miss = below - level
        if abs(miss) <= tolerance:
            break
        low, high = (x, high) if miss < 0 else (low, x)
        x -= miss / density
    return x, density, abs(miss)


@kernel
def are_equal(a: Floats, b: Floats) -> bool:
    """Return whether two arrays of one length hold the same numbers."""
    differences = 0
    for n in range(len(a)):
        differences += a[n] != b[n]
    return differences == 0


@kernel
def find_ends(
    terms: Floats,
    layout: Floats,
    tables: Floats,
    tail: float,
    guess: float,
    tolerance: float,
    work: Floats,
    ends: Floats,
) -> None:
    """Compute the symmetric coverage intervals of several sums
    of independent errors, without sampling.

    Each row of `terms` describes one sum, and `tail` is the probability beyond each endpoint. The
    results are written into `ends`, with the shape (sums, endpoints, 4). The four numbers for an
    endpoint are:

    - its position;
    - the probability density there;
    - the distance from it to the quantile whose tail probability is `tail`/4;
    - a bound on the numerical error of the distribution function.
    """
    for n in range(len(terms)):
        row, count, error_bound = terms[n], 0, 0.0
        for side in range(ends.shape[1]):
            end, sign, reach = ends[n, side], 2 * side - 1, row[REACH]
            if n and are_equal(row, terms[n - 1]):  # as through a night
                for column in range(END_COLUMNS):
                    end[column] = ends[n - 1, side, column]
            elif row[WIDEST] * (1 - 2 * tail) <= row[PLATEAU]:
                end[QUANTILE], end[DENSITY] = sign * row[WIDEST] * (1 - 2 * tail), 0.5 / row[WIDEST]
                end[WINDOW], end[ERROR_BOUND] = (1 - _WINDOW_TAIL) * tail / end[DENSITY], 0.0
            else:
                if not count:
                    count, error_bound = _characteristic(row, layout, tables, tolerance, work)
                start = sign * min(guess, 0.9 * reach)
                x, density, miss = _solve(side - sign * tail, start, tolerance, reach, count, work)
                beyond, start = _WINDOW_TAIL * tail, x + sign * tail / density
                outer = _solve(side - sign * beyond, start, beyond / 4, reach, count, work)[0]
                end[QUANTILE], end[DENSITY] = x, density
                end[WINDOW], end[ERROR_BOUND] = abs(outer - x), error_bound + miss


@kernel
def find_probabilities(
    terms: Floats,
    layout: Floats,
    tables: Floats,
    tolerance: float,
    work: Floats,
    points: Floats,
    error_bounds: Floats,
) -> None:
    """Evaluate the distribution functions of several sums of independent errors at `points`.

    terms[n] holds the parameters of sum n. Each x in points[n] is overwritten with the probability
    that sum n is below x. error_bounds[n] gets a bound on the numerical error of those
    probabilities.
    """
    count, error_bound = 0, 0.0
    for n in range(len(terms)):
        row = terms[n]
        if n and not are_equal(row, terms[n - 1]):  # otherwise phi is still in `work`
            count = 0
        for m in range(points.shape[1]):
            x = points[n, m]
            if not abs(x) < row[REACH]:
                points[n, m] = x > 0
            elif abs(x) <= row[PLATEAU]:
                points[n, m] = 0.5 + x / (2 * row[WIDEST])
            else:
                if not count:
                    count, error_bound = _characteristic(row, layout, tables, tolerance, work)
                error_bounds[n] = error_bound
                points[n, m] = _distribution(x, row[REACH], count, work)[0]
