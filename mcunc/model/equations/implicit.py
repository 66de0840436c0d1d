"""Solve implicit equations h(y, x) = 0 for the unknowns y (JCGM 102 6.3).

`Residuals` evaluates h and applies Newton's method to many elements (records or trials) at once.
`Roots` is the node of the graph. At the estimates, `Roots.located` searches widely for all roots
and chooses a `Branch`; each trial then looks for its root on that branch.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Values
from mcunc.model.equations.graph import Subgraph, derivative, rounding_bound, value_ranges
from mcunc.model.equations.operations import UNBOUNDED, Range

_MOST_STEPS = 100
_SMALL_STEP = 1e-9  # of the root; Newton's next would be about its square
_LEAST_DAMPING = 2.0**-20
_ROUNDING = 16 * np.finfo(float).eps
_STEPS = np.concatenate(
    [10.0 ** np.arange(-9, -3), np.geomspace(1e-3, 100, 46), 10.0 ** np.arange(3, 19)]
)
_EVEN = np.linspace(0, 1, 65)[:, None]
_TOWARDS_ZERO = np.geomspace(0.3, 3e-12, 12)[:, None]  # where a logarithm or a root ends
_SAME_ROOT = 1e-7
_STARTS = 256
_SOLVED_TOGETHER, _SCANNED_TOGETHER = 2**13, 2**9  # so that the work stays in the cache
_SEARCHED = 16  # records, for other roots of unknowns that are solved together


def _taken(arrays: Sequence[Values], chosen: Values) -> list[Values]:
    """Return the chosen elements along each array's last axis. A number stands for all elements."""
    return [x[..., chosen] if np.ndim(x) else x for x in arrays]


def _inverted(matrices: Floats) -> Floats:
    """Invert matrices of shape (rows, columns, elements).

    A singular one gives no finite inverse.
    """
    if len(matrices) == 1:
        return 1 / matrices
    stacked = np.moveaxis(matrices, (0, 1), (-2, -1))
    is_regular = np.isfinite(np.linalg.slogdet(stacked)[1])[..., None, None]
    inverses = np.linalg.inv(np.where(is_regular, stacked, np.eye(len(matrices))))
    return np.moveaxis(np.where(is_regular, inverses, np.nan), (-2, -1), (0, 1))


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(matrices[0] * vectors if len(vectors) == 1 else (matrices * vectors).sum(1))


class Residuals:
    """The functions h, one for each unknown. `y` has the shape (unknowns, elements).

    `x` holds the other arguments, each a number or an array by element.
    """

    def __init__(self, part: Subgraph) -> None:
        self.graph, self.nodes, self.count = part.graph, part.nodes, len(part.nodes)
        variables = [part.leaf(n) for n in range(self.count + len(part.arguments))]
        slopes = [[derivative(self.graph, node, by) for by in variables] for node in self.nodes]
        self.by_unknown = [slope for row in slopes for slope in row[: self.count]]
        self.by_argument = [slope for row in slopes for slope in row[self.count :]]
        self._bounds = [rounding_bound(self.graph, n, variables[: self.count]) for n in self.nodes]

    def at(self, nodes: Sequence[int], y: Floats, x: Sequence[Values]) -> Floats:
        """Return the values of these nodes, with the shape (nodes, elements)."""
        values, rows = self.graph.evaluate([*y, *x], nodes), np.empty((len(nodes), *y.shape[1:]))
        for n, node in enumerate(nodes):
            rows[n] = values[node]
        return rows

    def with_slopes(self, y: Floats, x: Sequence[Values]) -> tuple[Floats, Floats]:
        """Return h, and ∂h/∂y with the shape (equations, unknowns, elements)."""
        rows = self.at([*self.nodes, *self.by_unknown], y, x)
        return rows[: self.count], rows[self.count :].reshape(self.count, *y.shape)

    def vanish(self, y: Floats, x: Sequence[Values]) -> Flags:
        """Return whether every h is zero within its rounding error, by element."""
        h, bounds = np.split(self.at([*self.nodes, *self._bounds], y, x), 2)
        return np.asarray(np.all((np.abs(h) <= _ROUNDING * bounds) & np.isfinite(h), axis=0))

    def sensitivities(self, y: Floats, x: Sequence[Values]) -> Floats:
        """Return -(∂h/∂y)⁻¹ ∂h/∂x with the shape (unknowns, arguments, elements) (JCGM 102
        6.3.1).
        """
        by_argument = self.at(self.by_argument, y, x).reshape(self.count, len(x), *y.shape[1:])
        inverse = _inverted(self.with_slopes(y, x)[1])
        return np.asarray(-np.einsum("ue...,ea...->ua...", inverse, by_argument))

    def newton(self, start: Floats, x: Sequence[Values], low: Floats, high: Floats) -> Floats:
        """Return the roots from `start` within the bounds, or NaN. All four have the shape of y.

        No element's steps depend on another's. A step is halved until the next one, by the same
        slopes, is shorter (Deuflhard's test).
        """
        roots, remaining = np.full(start.shape, np.nan), np.arange(start.shape[1])
        h, slopes = self.with_slopes(start, x)
        y, inverse, damping = start, _inverted(slopes), np.ones(len(remaining))
        step, scale = _times(inverse, h), np.where(start == 0, 1, np.abs(start))
        is_stalled = np.zeros(len(remaining), bool)
        for _ in range(_MOST_STEPS):
            is_done = np.all(np.abs(step) <= _SMALL_STEP * np.abs(y), axis=0)
            if len(stalled := np.flatnonzero(is_stalled & ~is_done)):
                converged = stalled[self.vanish(y[:, stalled], _taken(x, stalled))]
                is_done[converged], step[:, converged] = True, 0
            goes_on = ~is_done & np.isfinite(step).all(axis=0) & (damping >= _LEAST_DAMPING)
            if not goes_on.all():
                is_done &= np.all((low <= y) & (y <= high), axis=0)
                roots[:, remaining] = np.where(is_done, y - step, np.nan)
                if not len(kept := np.flatnonzero(goes_on)):
                    break
                remaining, y, step, inverse, damping, scale, low, high, *x = _taken(
                    [remaining, y, step, inverse, damping, scale, low, high, *x], kept
                )
            tried = y - damping * step
            h, slopes = self.with_slopes(tried, x)
            after, before = (np.abs(s / scale).max(axis=0) for s in (_times(inverse, h), step))
            next_inverse = _inverted(slopes)
            next_step = _times(next_inverse, h)
            is_inside = (low <= tried) & (tried <= high) & np.isfinite(next_step)
            is_stalled = ~((after < before) & is_inside.all(axis=0))
            if is_stalled.any():
                tried, next_inverse, next_step = (
                    np.where(is_stalled, old, new)
                    for old, new in ((y, tried), (inverse, next_inverse), (step, next_step))
                )
            y, inverse, step = tried, next_inverse, next_step
            damping = np.where(is_stalled, damping / 2, np.minimum(2 * damping, 1))
        return roots


class Branch(NamedTuple):
    """Where a trial looks for its root. Each is a number, or has one for each record."""

    start: Values
    low: Values
    high: Values
    sign: Values  # of the slope at the root, where that tells it from its neighbours; else 0


def _grid(centre: Floats, low: Floats, high: Floats) -> Floats:
    """Return points of shape (points, elements): finest about the centre, even between finite
    bounds.
    """
    steps = _STEPS[:, None] * np.where(centre == 0, 1, np.abs(centre))
    parts = [centre - steps, centre[None], centre + steps, centre * _TOWARDS_ZERO]
    parts += [bound[None] for bound in (low, high) if np.isfinite(bound).any()]
    if np.isfinite(high - low).any():
        parts.append(low + _EVEN * (high - low))
    points = np.concatenate(parts)
    return np.sort(np.clip(np.where(np.isfinite(points), points, centre), low, high), axis=0)


def _roots_about(
    residuals: Residuals, centre: Floats, x: Sequence[Values], low: Floats, high: Floats
) -> Floats:
    """Return the roots of one equation that a grid brackets, by root and element, padded with NaN.

    A change of sign at a pole or a jump is no root.
    """
    from scipy.optimize.elementwise import find_root

    def residual(y: Floats, *arguments: Floats) -> Floats:
        return np.asarray(residuals.at(residuals.nodes, y[None], arguments)[0])

    grid = _grid(centre, low, high)
    h = residual(grid, *x)
    signs = np.sign(h)
    point, element = np.nonzero((signs[:-1] != signs[1:]) & (signs[:-1] * signs[1:] <= 0))
    roots, arguments = np.full((len(grid), len(centre)), np.nan), _taken(x, element)
    if len(point):
        bracket = grid[point, element], grid[point + 1, element]
        solution = find_root(residual, bracket, args=tuple(arguments), maxiter=300)
        largest = np.maximum(np.abs(h[point, element]), np.abs(h[point + 1, element]))
        slope = residuals.with_slopes(solution.x[None], arguments)[1][0, 0]
        is_root = (np.abs(solution.f_x) < largest) & residuals.vanish(solution.x[None], arguments)
        roots[point, element] = np.where(is_root & (slope != 0), solution.x, np.nan)
    return np.sort(roots, axis=0)[: max(1, np.isfinite(roots).sum(axis=0).max())]


def _nearest(roots: Floats, to: Floats) -> Floats:
    distances = np.nan_to_num(np.abs(roots - to), nan=np.inf)
    return np.asarray(np.take_along_axis(roots, distances.argmin(axis=0)[None], axis=0)[0])


def _slope_signs(residuals: Residuals, roots: Floats, x: Sequence[Values]) -> Floats:
    return np.asarray(np.sign(residuals.with_slopes(roots[None], x)[1][0, 0]))


def _branch_near(
    residuals: Residuals, near: Floats, x: Sequence[Values], low: Floats, high: Floats
) -> tuple[Branch, Floats]:
    """Return the branch of the nearest root, and the next nearest root; NaN where there is none.

    Neighbouring roots differ in the sign of their slope, and the branch ends halfway to the next
    root of the same sign. So a trial whose root has vanished does not jump to another.
    """
    by_newton = residuals.newton(near[None], x, low[None], high[None])
    roots = np.concatenate([by_newton, _roots_about(residuals, near, x, low, high)])
    first = _nearest(roots, near)
    again = _roots_about(residuals, np.where(np.isnan(first), near, first), x, low, high)
    roots = np.concatenate([roots, again])
    root = _nearest(roots, near)
    is_apart = np.abs(roots - root) > _SAME_ROOT * np.abs(root)
    is_apart &= ~residuals.vanish(((roots + root) / 2)[None], x) | (np.abs(roots - root) > 1e-3)
    others, sign = np.where(is_apart, roots, np.nan), _slope_signs(residuals, root, x)
    halfway = np.where(_slope_signs(residuals, others, x) == sign, (others + root) / 2, np.nan)
    below = np.fmax(low, np.fmax.reduce(np.where(halfway < root, halfway, np.nan)))
    above = np.fmin(high, np.fmin.reduce(np.where(halfway > root, halfway, np.nan)))
    sign = np.where(is_apart.any(axis=0), np.nan_to_num(sign), 0.0)
    return Branch(root, below, above, sign), _nearest(others, near)


def distance(roots: Floats, near: Floats, guessed: Flags) -> Floats:
    """Return the relative distance of roots from `near`, over the unknowns that are `guessed`.

    The first axis of `roots` and of `near` is that of the unknowns, and the result lacks it.
    """
    gaps = (roots - near) / np.where(near == 0, 1, np.abs(near))
    return np.asarray(np.sqrt(np.sum(gaps[guessed] ** 2, axis=0)))


def _starts(near: Floats, low: Floats, high: Floats) -> Floats:
    """Return starts by unknown and start: even between finite bounds, else sparser away from
    `near`.
    """
    from scipy.stats import qmc

    shares = qmc.Halton(len(near), seed=0).random(_STARTS).T
    about = near + np.where(near == 0, 1, np.abs(near)) * np.tan(np.pi * (shares - 0.5))
    about = np.where(about < low, 2 * low - about, np.where(about > high, 2 * high - about, about))
    return np.asarray(np.where(np.isfinite(high - low), low + shares * (high - low), about))


def _roots_in_box(
    residuals: Residuals,
    x: Sequence[Values],
    near: Floats,
    low: Floats,
    high: Floats,
    known: Floats,
    guessed: Flags,
) -> Floats:
    """Return the two nearest roots of several unknowns in one record, as (unknowns, 2), or NaN."""
    near, low, high = near[:, None], low[:, None], high[:, None]
    starts = _starts(near, low, high)
    roots = residuals.newton(starts, x, *(np.broadcast_to(b, starts.shape) for b in (low, high)))
    roots = np.hstack([known[:, None], roots])
    roots = roots[:, np.isfinite(roots).all(axis=0)]
    best = np.full((len(near), 2), np.nan)
    if roots.size:
        roots = roots[:, np.argsort(distance(roots, near, guessed).round(6), kind="stable")]
        first = roots[:, :1]
        is_apart = (np.abs(roots - first) > _SAME_ROOT * np.abs(first)).any(axis=0)
        is_apart &= (np.abs(roots - first) > 1e-12 * np.abs(first).max()).any(axis=0)
        is_apart &= ~residuals.vanish((roots + first) / 2, x) | (np.abs(roots - first) > 1e-3).any(
            0
        )
        chosen = np.hstack([first, roots[:, is_apart][:, :1]])
        best[:, : chosen.shape[1]] = chosen
    return best


def _flat(values: Sequence[Values]) -> tuple[tuple[int, ...], list[Floats]]:
    shape = np.broadcast_shapes(*map(np.shape, values))
    return shape, [np.broadcast_to(np.asarray(x, float), shape).ravel() for x in values]


def _parts(count: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, count, size))


def _is_given(residuals: Residuals, y: Floats, x: Sequence[Floats]) -> Values:
    """Return where a root may exist: not where an undefined argument makes h undefined."""
    lacks = np.isnan(x).any(axis=0) if x else np.False_
    return ~(lacks & np.isnan(residuals.at(residuals.nodes, y[None], x)[0]))


@dataclass(frozen=True, eq=False)
class Roots:
    """The function of a "call" node. It takes the arguments x, and then each unknown's Branch."""

    residuals: Residuals

    def split(self, values: Sequence[Values]) -> tuple[list[Values], list[Branch]]:
        """Return the arguments of the call as x, and a Branch for each unknown."""
        size = len(Branch._fields)
        first = len(values) - size * self.residuals.count
        branches = (Branch(*values[n : n + size]) for n in range(first, len(values), size))
        return list(values[:first]), list(branches)

    def _rescan(self, roots: Floats, x: Sequence[Floats], branch: Branch) -> None:
        """Where Newton's method failed or left the branch, scan for a root on it."""
        is_lost = np.isnan(roots)
        if branch.sign.any():
            is_lost |= _slope_signs(self.residuals, roots, x) * branch.sign < 0
        if not len(lost := np.flatnonzero(is_lost)):
            return
        roots[lost] = np.nan
        lost = lost[_is_given(self.residuals, branch.start[lost], _taken(x, lost))]
        for chosen in (lost[part] for part in _parts(len(lost), _SCANNED_TOGETHER)):
            arguments, (start, low, high, sign) = _taken(x, chosen), _taken(branch, chosen)
            candidates = _roots_about(self.residuals, start, arguments, low, high)
            candidates[_slope_signs(self.residuals, candidates, arguments) * sign < 0] = np.nan
            roots[chosen] = _nearest(candidates, start)

    @np.errstate(all="ignore")
    def __call__(self, *values: Values) -> tuple[Floats, ...]:
        """Return each unknown's root, in the broadcast shape of the arguments; NaN where none
        exists.
        """
        shape, flat = _flat(values)
        roots = np.empty((self.residuals.count, len(flat[0])))
        for part in _parts(len(flat[0]), _SOLVED_TOGETHER):
            x, branches = self.split(_taken(flat, part))
            start, low, high, _ = map(np.array, zip(*branches, strict=True))
            roots[:, part] = self.residuals.newton(start, x, low, high)
            if len(branches) == 1:
                self._rescan(roots[0, part], x, branches[0])
        return tuple(root.reshape(shape) for root in roots)

    def partials(self, item: int, roots: Sequence[Floats], *values: Values) -> list[Values]:
        """Return ∂y/∂x of the unknown number `item`, for each x.

        A Branch does not move the root.
        """
        return list(self.residuals.sensitivities(np.array(roots), self.split(values)[0])[item])

    def range(self, *arguments: Range) -> Range:
        """Return the range of a single root, given the ranges of the call's arguments.

        One step of the interval Newton method proves that a guessed range holds the root.
        """
        x, ((start, low, high, _), *others) = self.split(arguments)
        if others:
            return UNBOUNDED
        graph, (h,), (slope,) = (
            self.residuals.graph,
            self.residuals.nodes,
            self.residuals.by_unknown,
        )
        at_start = value_ranges(graph, [start, *x], [h, slope])
        largest = np.maximum(-at_start[h].low, at_start[h].high)
        reach = 2 * largest / at_start[slope].from_zero  # twice the Newton step
        guess = Range(start.low - reach, start.low + reach)
        within = value_ranges(graph, [guess, *x], [h, slope])
        least = within[slope].from_zero
        is_proved = within[h].smooth & within[slope].is_narrow(least) & (largest / least <= reach)
        is_proved = is_proved & (low.low <= guess.low) & (guess.high <= high.low)
        is_proved = is_proved & np.isfinite(reach)
        step = np.where(is_proved, largest / least, np.inf)
        centre = np.where(is_proved, start.low, 0.0)
        return Range(centre - step, centre + step, is_proved)

    def _located_together(
        self, x: Sequence[Values], stated: Sequence[Branch], guessed: Flags
    ) -> tuple[list[Branch], Floats]:
        """Apply Newton's method from many starts, in a few records that are spread over the
        series.
        """
        shape, flat = _flat([*x, *(value for branch in stated for value in branch)])
        x, branches = self.split(flat)
        near, low, high, _ = map(np.array, zip(*branches, strict=True))
        roots, rivals = np.array(self(*flat)), np.full(near.shape, np.nan)
        given = np.flatnonzero(np.isfinite([*x, *near]).all(axis=0))
        for n in given[:: math.ceil(len(given) / _SEARCHED) or 1]:
            search = (near[:, n], low[:, n], high[:, n])
            two_nearest = _roots_in_box(self.residuals, _taken(x, n), *search, roots[:, n], guessed)
            roots[:, n], rivals[:, n] = two_nearest.T
        if len(solved := np.flatnonzero(np.isfinite(roots[0]))):
            lost = given[np.isnan(roots[0, given])]
            start = roots[:, np.repeat(solved[0], len(lost))]
            roots[:, lost] = self.residuals.newton(
                start, _taken(x, lost), *_taken([low, high], lost)
            )
        located = [b._replace(start=y.reshape(shape)) for b, y in zip(stated, roots, strict=True)]
        return located, rivals.reshape(len(stated), *shape)

    @np.errstate(all="ignore")
    def located(
        self, x: Sequence[Values], stated: Sequence[Branch], guessed: Flags
    ) -> tuple[list[Branch], Floats]:
        """Return each unknown's branch at the estimates `x`, and the next nearest root by unknown.

        A branch starts at its root, or at NaN where there is none. `guessed` says for each unknown
        whether the user gave the start of its `stated` branch.
        """
        if len(stated) > 1:
            return self._located_together(x, stated, guessed)
        shape, (near, low, high, _, *flat) = _flat([*stated[0], *x])
        rows = np.array([near * np.nan, low, high, np.zeros(len(near)), near * np.nan])
        given = np.flatnonzero(_is_given(self.residuals, near, flat) & np.isfinite(near))
        for chosen in (given[part] for part in _parts(len(given), _SCANNED_TOGETHER)):
            arguments = _taken(flat, chosen)
            branch, rival = _branch_near(
                self.residuals, near[chosen], arguments, low[chosen], high[chosen]
            )
            rows[:, chosen] = [*branch, rival]
        *fields, rival = (row.reshape(shape) for row in rows)
        return [Branch(*fields)], rival[None]
