"""Solve implicit equations h(y, x) = 0 for the unknowns y (JCGM 102 6.3).

The equations are solved for many records or Monte Carlo trials at once. `Residuals` evaluates h and
applies Newton's method, and `Roots` is the solver that a measurement model calls. If an equation
has several roots, one root is chosen at the estimates, together with bounds around it. Each trial
then seeks its root within those bounds.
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
_SMALL_STEP = 1e-9  # relative to the root; the next Newton step would be about its square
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
_SEARCHED = 16  # records in which simultaneous equations are searched for a second root


def _taken(arrays: Sequence[Values], chosen: Values) -> list[Values]:
    """Return x[..., chosen] for each array x in `arrays`. Plain numbers are returned unchanged."""
    return [x[..., chosen] if np.ndim(x) else x for x in arrays]


def _inverted(matrices: Floats) -> Floats:
    """Return the inverses of square matrices that are stacked in the shape (rows, columns, count).

    The inverse of a singular matrix is NaN or infinite.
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
    """The left sides h of a set of implicit equations h(y, x) = 0, with their derivatives.

    The methods work on n records or trials at once. The unknowns `y` have the shape (unknowns, n).
    `x` lists the other arguments of h, each a number or an array of shape (n,).
    """

    def __init__(self, part: Subgraph) -> None:
        self.graph, self.nodes, self.count = part.graph, part.nodes, len(part.nodes)
        variables = [part.leaf(n) for n in range(self.count + len(part.arguments))]
        slopes = [[derivative(self.graph, node, by) for by in variables] for node in self.nodes]
        self.by_unknown = [slope for row in slopes for slope in row[: self.count]]
        self.by_argument = [slope for row in slopes for slope in row[self.count :]]
        self._bounds = [rounding_bound(self.graph, n, variables[: self.count]) for n in self.nodes]

    def at(self, nodes: Sequence[int], y: Floats, x: Sequence[Values]) -> Floats:
        """Evaluate parts of the equations h(y, x) = 0, such as h or ∂h/∂y, at `y` and `x`.

        `nodes` has the index of each wanted part in the graph of operations. For n records or
        trials, the result has the shape (len(nodes), n).
        """
        values, rows = self.graph.evaluate([*y, *x], nodes), np.empty((len(nodes), *y.shape[1:]))
        for n, node in enumerate(nodes):
            rows[n] = values[node]
        return rows

    def with_slopes(self, y: Floats, x: Sequence[Values]) -> tuple[Floats, Floats]:
        """Return the residuals h(y, x) and their derivatives ∂h/∂y with respect to the unknowns.

        For n records or trials, the shapes are (equations, n) and (equations, unknowns, n).
        """
        rows = self.at([*self.nodes, *self.by_unknown], y, x)
        return rows[: self.count], rows[self.count :].reshape(self.count, *y.shape)

    def vanish(self, y: Floats, x: Sequence[Values]) -> Flags:
        """Return, for each record or trial, whether all residuals h(y, x) are zero
        within rounding error.
        """
        h, bounds = np.split(self.at([*self.nodes, *self._bounds], y, x), 2)
        return np.asarray(np.all((np.abs(h) <= _ROUNDING * bounds) & np.isfinite(h), axis=0))

    def sensitivities(self, y: Floats, x: Sequence[Values]) -> Floats:
        """Return the sensitivities ∂y/∂x = -(∂h/∂y)⁻¹ ∂h/∂x of the roots `y` of h(y, x) = 0.

        See JCGM 102 6.3.1. For n records or trials, the result has the shape (unknowns, len(x), n).
        """
        by_argument = self.at(self.by_argument, y, x).reshape(self.count, len(x), *y.shape[1:])
        inverse = _inverted(self.with_slopes(y, x)[1])
        return np.asarray(-np.einsum("ue...,ea...->ua...", inverse, by_argument))

    def newton(self, start: Floats, x: Sequence[Values], low: Floats, high: Floats) -> Floats:
        """Solve h(y, x) = 0 by the damped Newton method from `start`, between `low` and `high`.

        Each of n records or trials is solved independently. `start`, the bounds and the returned
        roots have the shape (unknowns, n). A root that is not found is NaN. The damping follows
        Deuflhard's monotonicity test.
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
    """Where to seek the root for one unknown: from the value `start`, between `low` and `high`.

    This keeps all Monte Carlo trials on the same root of an equation that has several. Each field
    is a number, or an array with one value for each record.
    """

    start: Values
    low: Values
    high: Values
    sign: Values  # of ∂h/∂y at the wanted root, or 0 if there is no other root


def _grid(centre: Floats, low: Floats, high: Floats) -> Floats:
    """Return sorted values of an unknown at which to look for a change of sign of its equation.

    The values lie between `low` and `high`, and are densest near `centre`. The three arguments have
    the shape (n,) for n records or trials, and the result has the shape (points, n).
    """
    steps = _STEPS[:, None] * np.where(centre == 0, 1, np.abs(centre))
    parts = [centre - steps, centre[None], centre + steps, centre * _TOWARDS_ZERO]
    parts += [bound[None] for bound in (low, high) if np.isfinite(bound).any()]
    if np.isfinite(high - low).any():
        parts.append(low + _EVEN * (high - low))
    points = np.concatenate(parts)
    return np.sort(np.clip(np.where(np.isfinite(points), points, centre), low, high), axis=0)


def _bracketed_roots(
    residuals: Residuals, centre: Floats, x: Sequence[Values], low: Floats, high: Floats
) -> Floats:
    """Find the roots y of h(y, x) = 0 from the changes of sign of h on a grid around `centre`.

    For n records or trials, the result has the shape (roots, n), and is padded with NaN. A change
    of sign at a pole or a jump does not count as a root.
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
    """Find the root y of h(y, x) = 0 that is nearest to `near`, between `low` and `high`.

    Return (a Branch, the second nearest root or NaN). The Branch holds the nearest root, and bounds
    that keep the Monte Carlo trials away from other roots.
    """
    by_newton = residuals.newton(near[None], x, low[None], high[None])
    roots = np.concatenate([by_newton, _bracketed_roots(residuals, near, x, low, high)])
    first = _nearest(roots, near)
    again = _bracketed_roots(residuals, np.where(np.isnan(first), near, first), x, low, high)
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
    """Return the relative distance of each solution in `roots` from the starting values `near`.

    This is the Euclidean norm of (roots - near)/|near|. It includes only the unknowns whose
    starting value the user gave, which the mask `guessed` marks.
    """
    gaps = (roots - near) / np.where(near == 0, 1, np.abs(near))
    return np.asarray(np.sqrt(np.sum(gaps[guessed] ** 2, axis=0)))


def _starts(near: Floats, low: Floats, high: Floats) -> Floats:
    """Return quasi-random starting values for Newton's method, with the shape (unknowns, 256).

    If both bounds `low` and `high` are finite, the values are uniform between them. If a bound is
    infinite, the values are concentrated around `near`.
    """
    from scipy.stats import qmc

    shares = qmc.Halton(len(near), seed=0).random(_STARTS).T
    about = near + np.where(near == 0, 1, np.abs(near)) * np.tan(np.pi * (shares - 0.5))
    about = np.where(about < low, 2 * low - about, np.where(about > high, 2 * high - about, about))
    return np.asarray(np.where(np.isfinite(high - low), low + shares * (high - low), about))


def _two_nearest_roots(
    residuals: Residuals,
    x: Sequence[Values],
    near: Floats,
    low: Floats,
    high: Floats,
    known: Floats,
    guessed: Flags,
) -> Floats:
    """Return the two solutions of simultaneous equations that are nearest to the point `near`.

    The caller uses the second solution to decide whether the first is ambiguous. The result has the
    shape (unknowns, 2), with NaN for a solution that is not found.
    """
    # `known` is a solution that was found earlier, or NaN.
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


def _may_have_root(residuals: Residuals, y: Floats, x: Sequence[Floats]) -> Values:
    """Return False for each record or trial in which h(y, x) is NaN and an input `x` is NaN too.

    Such a record lacks data, so a search for its root would be wasted.
    """
    lacks = np.isnan(x).any(axis=0) if x else np.False_
    return ~(lacks & np.isnan(residuals.at(residuals.nodes, y[None], x)[0]))


@dataclass(frozen=True, eq=False)
class Roots:
    """A solver of implicit equations h(y, x) = 0, which a measurement model calls like a function.

    Its arguments are the quantities x, and then four values for each unknown: the starting value,
    the lower and the upper bound of the search, and the sign of ∂h/∂y at the wanted root.
    """

    residuals: Residuals

    def split(self, values: Sequence[Values]) -> tuple[list[Values], list[Branch]]:
        """Divide the arguments of the solver of h(y, x) = 0 into two lists.

        The first list has the quantities x. The second has, for each unknown y, the starting value
        and the bounds of the search.
        """
        size = len(Branch._fields)
        first = len(values) - size * self.residuals.count
        branches = (Branch(*values[n : n + size]) for n in range(first, len(values), size))
        return list(values[:first]), list(branches)

    def _rescan(self, roots: Floats, x: Sequence[Floats], branch: Branch) -> None:
        """Search a grid for a root of h(y, x) = 0, where Newton's method missed the wanted root.

        The array `roots` is corrected in place. An element becomes NaN if this search fails too.
        """
        # The wanted root lies within the bounds in `branch`, and ∂h/∂y there has the sign in
        # `branch`.
        is_lost = np.isnan(roots)
        if branch.sign.any():
            is_lost |= _slope_signs(self.residuals, roots, x) * branch.sign < 0
        if not len(lost := np.flatnonzero(is_lost)):
            return
        roots[lost] = np.nan
        lost = lost[_may_have_root(self.residuals, branch.start[lost], _taken(x, lost))]
        for chosen in (lost[part] for part in _parts(len(lost), _SCANNED_TOGETHER)):
            arguments, (start, low, high, sign) = _taken(x, chosen), _taken(branch, chosen)
            candidates = _bracketed_roots(self.residuals, start, arguments, low, high)
            candidates[_slope_signs(self.residuals, candidates, arguments) * sign < 0] = np.nan
            roots[chosen] = _nearest(candidates, start)

    @np.errstate(all="ignore")
    def __call__(self, *values: Values) -> tuple[Floats, ...]:
        """Return one array of roots for each unknown, in the broadcast shape of the arguments.

        An element is NaN where no root is found.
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
        """Return ∂y/∂x for each quantity x in h(y, x) = 0, where y is the unknown number `item`.

        `values` are the solver's arguments, and `roots` is the solution for those arguments.
        """
        return list(self.residuals.sensitivities(np.array(roots), self.split(values)[0])[item])

    def range(self, *arguments: Range) -> Range:
        """Return an interval that contains the root y of h(y, x) = 0 while x varies over intervals.

        `arguments` has an interval for each argument of the solver. The result comes from one step
        of the interval Newton method. It is infinite if that step proves no bound, or if there are
        several unknowns.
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
        """Solve simultaneous equations at the estimates `x`, and look for a second solution.

        Return (a Branch for each unknown, the second solution or NaN). Each Branch holds the bounds
        from `stated`, and the first solution as its starting value.
        """
        # The search for a second solution is slow, so it covers at most `_SEARCHED` records.
        shape, flat = _flat([*x, *(value for branch in stated for value in branch)])
        x, branches = self.split(flat)
        near, low, high, _ = map(np.array, zip(*branches, strict=True))
        roots, rivals = np.array(self(*flat)), np.full(near.shape, np.nan)
        given = np.flatnonzero(np.isfinite([*x, *near]).all(axis=0))
        for n in given[:: math.ceil(len(given) / _SEARCHED) or 1]:
            search = (near[:, n], low[:, n], high[:, n])
            two_nearest = _two_nearest_roots(
                self.residuals, _taken(x, n), *search, roots[:, n], guessed
            )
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
        """Solve h(y, x) = 0 at the estimates `x`, and choose one root for all Monte Carlo trials.

        Return (a Branch for each unknown, the next nearest root or NaN). Each Branch holds the
        chosen root, and the bounds within which the trials search.
        """
        # `stated` has each unknown's starting value and bounds, and `guessed` says which starting
        # values the user gave.
        if len(stated) > 1:
            return self._located_together(x, stated, guessed)
        shape, (near, low, high, _, *flat) = _flat([*stated[0], *x])
        rows = np.array([near * np.nan, low, high, np.zeros(len(near)), near * np.nan])
        given = np.flatnonzero(_may_have_root(self.residuals, near, flat) & np.isfinite(near))
        for chosen in (given[part] for part in _parts(len(given), _SCANNED_TOGETHER)):
            arguments = _taken(flat, chosen)
            branch, rival = _branch_near(
                self.residuals, near[chosen], arguments, low[chosen], high[chosen]
            )
            rows[:, chosen] = [*branch, rival]
        *fields, rival = (row.reshape(shape) for row in rows)
        return [Branch(*fields)], rival[None]
