"""The roots that a grid or many starts can find, and the branch that one of them lies on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Values
from mcunc.equations.implicit.residuals import Residuals, taken

_STEPS = np.concatenate(
    [10.0 ** np.arange(-9, -3), np.geomspace(1e-3, 100, 46), 10.0 ** np.arange(3, 19)]
)
_EVEN = np.linspace(0, 1, 65)[:, None]
_TOWARDS_ZERO = np.geomspace(0.3, 3e-12, 12)[:, None]  # where a logarithm or a root ends
_SAME_ROOT = 1e-7
_STARTS = 256


class Branch(NamedTuple):
    """Where a trial looks for its root. Each is a number, or has one for each record."""

    start: Values
    low: Values
    high: Values
    sign: Values  # of the slope at the root, where that tells it from its neighbours; else 0


def _grid(centre: Floats, low: Floats, high: Floats) -> Floats:
    """By point and element: finest about the centre, and even between finite bounds."""
    steps = _STEPS[:, None] * np.where(centre == 0, 1, np.abs(centre))
    parts = [centre - steps, centre[None], centre + steps, centre * _TOWARDS_ZERO]
    parts += [bound[None] for bound in (low, high) if np.isfinite(bound).any()]
    parts += [low + _EVEN * (high - low)] * bool(np.isfinite(high - low).any())
    points = np.concatenate(parts)
    return np.sort(np.clip(np.where(np.isfinite(points), points, centre), low, high), axis=0)


def roots_about(
    residuals: Residuals, centre: Floats, x: Sequence[Values], low: Floats, high: Floats
) -> Floats:
    """By root and element, padded with NaN. A change of sign at a pole or a jump is no root."""
    from scipy.optimize.elementwise import find_root

    def residual(y: Floats, *own: Floats) -> Floats:
        return np.asarray(residuals.at(residuals.nodes, y[None], own)[0])

    grid = _grid(centre, low, high)
    h = residual(grid, *x)
    signs = np.sign(h)
    point, element = np.nonzero((signs[:-1] != signs[1:]) & (signs[:-1] * signs[1:] <= 0))
    roots, own = np.full((len(grid), len(centre)), np.nan), taken(x, element)
    if len(point):
        ends = grid[point, element], grid[point + 1, element]
        found = find_root(residual, ends, args=tuple(own), maxiter=300)
        largest = np.maximum(np.abs(h[point, element]), np.abs(h[point + 1, element]))
        slope = residuals.with_slopes(found.x[None], own)[1][0, 0]
        is_root = (np.abs(found.f_x) < largest) & residuals.vanish(found.x[None], own)
        roots[point, element] = np.where(is_root & (slope != 0), found.x, np.nan)
    return np.sort(roots, axis=0)[: max(1, np.isfinite(roots).sum(axis=0).max())]


def nearest(roots: Floats, to: Floats) -> Floats:
    distances = np.nan_to_num(np.abs(roots - to), nan=np.inf)
    return np.asarray(np.take_along_axis(roots, distances.argmin(axis=0)[None], axis=0)[0])


def slope_signs(residuals: Residuals, roots: Floats, x: Sequence[Values]) -> Floats:
    return np.asarray(np.sign(residuals.with_slopes(roots[None], x)[1][0, 0]))


def branch_near(
    residuals: Residuals, near: Floats, x: Sequence[Values], low: Floats, high: Floats
) -> tuple[Branch, Floats]:
    """That of the nearest root, and the next nearest root. Either is NaN where there is none.

    Neighbouring roots differ in their slope's sign, and the branch ends halfway to the next one
    of its own sign. So a trial whose root has vanished does not jump to another.
    """
    by_newton = residuals.newton(near[None], x, low[None], high[None])
    roots = np.concatenate([by_newton, roots_about(residuals, near, x, low, high)])
    first = nearest(roots, near)
    again = roots_about(residuals, np.where(np.isnan(first), near, first), x, low, high)
    roots = np.concatenate([roots, again])
    root = nearest(roots, near)
    is_apart = np.abs(roots - root) > _SAME_ROOT * np.abs(root)
    is_apart &= ~residuals.vanish(((roots + root) / 2)[None], x) | (np.abs(roots - root) > 1e-3)
    others, sign = np.where(is_apart, roots, np.nan), slope_signs(residuals, root, x)
    halfway = np.where(slope_signs(residuals, others, x) == sign, (others + root) / 2, np.nan)
    below = np.fmax(low, np.fmax.reduce(np.where(halfway < root, halfway, np.nan)))
    above = np.fmin(high, np.fmin.reduce(np.where(halfway > root, halfway, np.nan)))
    sign = np.where(is_apart.any(axis=0), np.nan_to_num(sign), 0.0)
    return Branch(root, below, above, sign), nearest(others, near)


def distance(roots: Floats, near: Floats, guessed: Flags) -> Floats:
    """By unknown first. It is relative to each guess, and over the unknowns that have one."""
    gaps = (roots - near) / np.where(near == 0, 1, np.abs(near))
    return np.asarray(np.sqrt(np.sum(gaps[guessed] ** 2, axis=0)))


def _starts(near: Floats, low: Floats, high: Floats) -> Floats:
    """By unknown and start: even between finite bounds, and else ever sparser away from `near`."""
    from scipy.stats import qmc

    shares = qmc.Halton(len(near), seed=0).random(_STARTS).T
    about = near + np.where(near == 0, 1, np.abs(near)) * np.tan(np.pi * (shares - 0.5))
    about = np.where(about < low, 2 * low - about, np.where(about > high, 2 * high - about, about))
    return np.asarray(np.where(np.isfinite(high - low), low + shares * (high - low), about))


def roots_in_box(
    residuals: Residuals,
    x: Sequence[Values],
    near: Floats,
    low: Floats,
    high: Floats,
    known: Floats,
    guessed: Flags,
) -> Floats:
    """Of several unknowns in one record: by unknown, the nearest root and the next, or NaN."""
    near, low, high = near[:, None], low[:, None], high[:, None]
    starts = _starts(near, low, high)
    found = residuals.newton(starts, x, *(np.broadcast_to(b, starts.shape) for b in (low, high)))
    found = np.hstack([known[:, None], found])
    found = found[:, np.isfinite(found).all(axis=0)]
    best = np.full((len(near), 2), np.nan)
    if found.size:
        found = found[:, np.argsort(distance(found, near, guessed).round(6), kind="stable")]
        first = found[:, :1]
        is_apart = (np.abs(found - first) > _SAME_ROOT * np.abs(first)).any(axis=0)
        is_apart &= (np.abs(found - first) > 1e-12 * np.abs(first).max()).any(axis=0)
        is_apart &= ~residuals.vanish((found + first) / 2, x) | (np.abs(found - first) > 1e-3).any(
            0
        )
        chosen = np.hstack([first, found[:, is_apart][:, :1]])
        best[:, : chosen.shape[1]] = chosen
    return best
