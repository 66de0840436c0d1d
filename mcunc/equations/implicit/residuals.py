"""The residuals h(y, x) of equations, and Newton's method on many sets of arguments at once."""

from collections.abc import Sequence

import numpy as np

from mcunc.base.arrays import Flags, Floats, Values
from mcunc.equations.calculus import Subgraph, derivative, rounding_bound

_MOST_STEPS = 100
_SMALL_STEP = 1e-9  # of the root; Newton's next would be about its square
_LEAST_DAMPING = 2.0**-20
_ROUNDING = 16 * np.finfo(float).eps


def taken(arrays: Sequence[Values], chosen: Values) -> list[Values]:
    """Along their last axis. A number stands for all the elements."""
    return [x[..., chosen] if np.ndim(x) else x for x in arrays]


def inverted(matrices: Floats) -> Floats:
    """By row, column and element. A singular one is undefined."""
    if len(matrices) == 1:
        return 1 / matrices
    stacked = np.moveaxis(matrices, (0, 1), (-2, -1))
    is_regular = np.isfinite(np.linalg.slogdet(stacked)[1])[..., None, None]
    inverses = np.linalg.inv(np.where(is_regular, stacked, np.eye(len(matrices))))
    return np.moveaxis(np.where(is_regular, inverses, np.nan), (-2, -1), (0, 1))


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(matrices[0] * vectors if len(vectors) == 1 else (matrices * vectors).sum(1))


class Residuals:
    """As many as there are unknowns y. An array of y is by unknown, and then by element."""

    def __init__(self, part: Subgraph) -> None:
        self.graph, self.nodes, self.count = part.graph, part.nodes, len(part.nodes)
        leaves = [part.leaf(n) for n in range(self.count + len(part.arguments))]
        slopes = [[derivative(self.graph, node, by) for by in leaves] for node in self.nodes]
        self.by_unknown = [slope for row in slopes for slope in row[: self.count]]
        self.by_argument = [slope for row in slopes for slope in row[self.count :]]
        self._bounds = [rounding_bound(self.graph, n, leaves[: self.count]) for n in self.nodes]

    def at(self, nodes: Sequence[int], y: Floats, x: Sequence[Values]) -> Floats:
        values, found = self.graph.evaluate([*y, *x], nodes), np.empty((len(nodes), *y.shape[1:]))
        for n, node in enumerate(nodes):
            found[n] = values[node]
        return found

    def with_slopes(self, y: Floats, x: Sequence[Values]) -> tuple[Floats, Floats]:
        found = self.at([*self.nodes, *self.by_unknown], y, x)
        return found[: self.count], found[self.count :].reshape(self.count, *y.shape)

    def vanish(self, y: Floats, x: Sequence[Values]) -> Flags:
        """As far as rounding lets them."""
        h, bounds = np.split(self.at([*self.nodes, *self._bounds], y, x), 2)
        return np.asarray(np.all((np.abs(h) <= _ROUNDING * bounds) & np.isfinite(h), axis=0))

    def sensitivities(self, y: Floats, x: Sequence[Values]) -> Floats:
        """JCGM 102 6.3.1: -(∂h/∂y)⁻¹ ∂h/∂x, by unknown, argument and element."""
        by_argument = self.at(self.by_argument, y, x).reshape(self.count, len(x), *y.shape[1:])
        inverse = inverted(self.with_slopes(y, x)[1])
        return np.asarray(-np.einsum("ue...,ea...->ua...", inverse, by_argument))

    def newton(self, start: Floats, x: Sequence[Values], low: Floats, high: Floats) -> Floats:
        """Undefined where it fails. No element's steps depend on another's.

        A step is halved until the next one, by the same slopes, is shorter (Deuflhard's test).
        """
        roots, left = np.full(start.shape, np.nan), np.arange(start.shape[1])
        h, slopes = self.with_slopes(start, x)
        y, inverse, damping = start, inverted(slopes), np.ones(len(left))
        step, scale = _times(inverse, h), np.where(start == 0, 1, np.abs(start))
        is_stalled = np.zeros(len(left), bool)
        for _ in range(_MOST_STEPS):
            is_done = np.all(np.abs(step) <= _SMALL_STEP * np.abs(y), axis=0)
            if len(stalled := np.flatnonzero(is_stalled & ~is_done)):
                settled = stalled[self.vanish(y[:, stalled], taken(x, stalled))]
                is_done[settled], step[:, settled] = True, 0
            goes_on = ~is_done & np.isfinite(step).all(axis=0) & (damping >= _LEAST_DAMPING)
            if not goes_on.all():
                is_done &= np.all((low <= y) & (y <= high), axis=0)
                roots[:, left] = np.where(is_done, y - step, np.nan)
                if not len(kept := np.flatnonzero(goes_on)):
                    break
                left, y, step, inverse, damping, scale, low, high, *x = taken(
                    [left, y, step, inverse, damping, scale, low, high, *x], kept
                )
            tried = y - damping * step
            h, slopes = self.with_slopes(tried, x)
            after, before = (np.abs(s / scale).max(axis=0) for s in (_times(inverse, h), step))
            own = inverted(slopes)
            next_step = _times(own, h)
            is_inside = (low <= tried) & (tried <= high) & np.isfinite(next_step)
            is_stalled = ~((after < before) & is_inside.all(axis=0))
            if is_stalled.any():
                tried, own, next_step = (
                    np.where(is_stalled, old, new)
                    for old, new in ((y, tried), (inverse, own), (step, next_step))
                )
            y, inverse, step = tried, own, next_step
            damping = np.where(is_stalled, damping / 2, np.minimum(2 * damping, 1))
        return roots
