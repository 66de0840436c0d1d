"""Kernels that invert the characteristic function of a sum of independent terms.

Gil-Pelaez's formula by the midpoint rule is, with t = (k + 1/2) pi/reach,

    F(x) = 1/2 - sum of Im(phi(t) exp(-itx)) / (pi (k + 1/2)).

It errs by no more than the probability beyond the reach, and by the terms that are left off.
A row of `terms` holds the columns below, then rectangles' half-widths, then tabulated shapes'
scales. A row of `layout` holds a table's first row, its length and its step.
"""

import math

from mcunc.base.arrays import Floats
from mcunc.montecarlo.machine.jit import kernel, reduction

# Within PLATEAU of zero the density is that of the WIDEST rectangle. THIRD and FOURTH are the
# sizes of the cumulants of small terms that are counted as normal.
NORMAL, REACH, WIDEST, PLATEAU, THIRD, FOURTH, RECTANGLES = range(7)
QUANTILE, DENSITY, WINDOW, DOUBT, END_FIGURES = range(5)
MOST_TERMS = 8192
_WINDOW_TAIL = 0.25  # of the probability beyond an end, that which is beyond its window too


@kernel
def _waves(angle: float, cosines: Floats, sines: Floats) -> None:
    """Of (k + 1/2) times the angle. Each half is the half before it, turned."""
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
    """A bound on the terms from t on, from a bound on |phi| and the power at which that falls."""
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
    """By cubic interpolation. `step` is in rows, and negative for a mirrored shape."""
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
    """Puts phi in work[0] and work[1]. Returns how many terms, and the doubt left in F."""
    step, first_table, count = math.pi / row[REACH], len(row) - len(layout), 16
    doubt = _truncation((count - 0.5) * step, row, layout, tables)
    while doubt > tolerance and count < MOST_TERMS:
        count = min((count + count // 2) // 8 * 8, MOST_TERMS)
        doubt = _truncation((count - 0.5) * step, row, layout, tables)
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
                doubt += _truncation(end, row, layout, tables)
    if row[THIRD] + row[FOURTH] > 0:
        for k in range(count):
            t = (k + 0.5) * step
            left_out = t**3 * (row[THIRD] / 6 + t * row[FOURTH] / 24)
            doubt += math.hypot(real[k], imaginary[k]) * left_out * inverses[k] / math.pi
    return count, doubt


@reduction
def _distribution(x: float, reach: float, count: int, work: Floats) -> tuple[float, float]:
    """F and the density."""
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
    """Newton's method within a bracket: the quantile, the density, and what F misses by."""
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
def _same(a: Floats, b: Floats) -> bool:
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
    """Each row's lower end, and its upper one too if `ends` has room for it."""
    for n in range(len(terms)):
        row, count, doubt = terms[n], 0, 0.0
        for side in range(ends.shape[1]):
            end, sign, reach = ends[n, side], 2 * side - 1, row[REACH]
            if n and _same(row, terms[n - 1]):  # as through a night
                for figure in range(END_FIGURES):
                    end[figure] = ends[n - 1, side, figure]
            elif row[WIDEST] * (1 - 2 * tail) <= row[PLATEAU]:
                end[QUANTILE], end[DENSITY] = sign * row[WIDEST] * (1 - 2 * tail), 0.5 / row[WIDEST]
                end[WINDOW], end[DOUBT] = (1 - _WINDOW_TAIL) * tail / end[DENSITY], 0.0
            else:
                if not count:
                    count, doubt = _characteristic(row, layout, tables, tolerance, work)
                start = sign * min(guess, 0.9 * reach)
                x, density, miss = _solve(side - sign * tail, start, tolerance, reach, count, work)
                beyond, start = _WINDOW_TAIL * tail, x + sign * tail / density
                outer = _solve(side - sign * beyond, start, beyond / 4, reach, count, work)[0]
                end[QUANTILE], end[DENSITY] = x, density
                end[WINDOW], end[DOUBT] = abs(outer - x), doubt + miss


@kernel
def find_probabilities(
    terms: Floats,
    layout: Floats,
    tables: Floats,
    tolerance: float,
    work: Floats,
    points: Floats,
    doubts: Floats,
) -> None:
    """Replaces each row's points by the probabilities below them."""
    for n in range(len(terms)):
        row, count = terms[n], 0
        for m in range(points.shape[1]):
            x = points[n, m]
            if not abs(x) < row[REACH]:
                points[n, m] = x > 0
            elif abs(x) <= row[PLATEAU]:
                points[n, m] = 0.5 + x / (2 * row[WIDEST])
            else:
                if not count:
                    count, doubts[n] = _characteristic(row, layout, tables, tolerance, work)
                points[n, m] = _distribution(x, row[REACH], count, work)[0]
