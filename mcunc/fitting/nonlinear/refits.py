"""Least squares for many trials at once, each from a start near its answer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcunc.base.arrays import Floats, Ints, Values
from mcunc.fitting.curve import Curve
from mcunc.montecarlo.workers import stop_if_abandoned

_PLAIN_STEPS, _DAMPED_STEPS = 25, 300
_SETTLED = 1e-4  # of the residuals' deviation, for the step that is taken last
_FIRST_DAMPING, _MOST_DAMPING = 1e-2, 1e12


def triangle_of(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def _solved(triangles: Floats) -> Floats:
    """By back substitution, with the last column as the right side. A singular one gives NaN."""
    found = triangles[:, :-1, -1].copy()
    for n in reversed(range(found.shape[1])):
        found[:, n] /= triangles[:, n, n]
        found[:, :n] -= triangles[:, :n, n] * found[:, n, None]
    return found


@dataclass(frozen=True, eq=False)
class Refitter:
    """A step's length is what it would do to the residuals at the estimate: `metric` times it.

    Steps come from QR, as normal equations would lose every digit far along a narrow valley.
    """

    curve: Curve
    metric: Floats
    deviation: float
    rounding: float

    def _triangles(self, values: Floats, given: Sequence[Values]) -> Floats:
        """R of the slopes and the residuals. `given` has the arguments, and last the shifts."""
        rows = self.curve.linearised(values, given[:-1])
        rows[:, -1] += given[-1]
        return triangle_of(rows.swapaxes(1, 2))

    def _damped(self, triangles: Floats, damping: Floats) -> Floats:
        penalty = np.sqrt(damping)[:, None, None] * np.pad(self.metric, ((0, 0), (0, 1)))
        return _solved(triangle_of(np.concatenate([triangles, penalty], axis=1)))

    def _descend(self, start: Floats, given: Sequence[Values], *, is_damped: bool) -> Floats:
        """No trial's steps depend on another's."""
        found, left, values = np.full(start.shape, np.nan), np.arange(len(start)), start
        tolerance = _SETTLED * self.deviation + 4 * self.rounding
        triangles, damping = self._triangles(values, given), np.full(len(start), _FIRST_DAMPING)
        first = _lengths(triangles[:, :, -1])
        for _ in range(_DAMPED_STEPS if is_damped else _PLAIN_STEPS):
            stop_if_abandoned()
            step, length = _solved(triangles), _lengths(triangles[:, :, -1])
            is_done = _lengths(triangles[:, :-1, -1]) <= tolerance
            # A coefficient that runs off has little effect left, but its steps stay long.
            is_done &= _lengths(step @ self.metric.T) <= self.deviation + tolerance
            is_found = is_done & (length <= first[left] + tolerance)
            found[left[is_found]] = (values - step)[is_found]
            kept = np.flatnonzero(~is_done & np.isfinite(length) & (damping < _MOST_DAMPING))
            if not len(kept):
                break
            if len(kept) < len(left):
                left, given = left[kept], _of_trials(given, kept)
                values, damping, length, triangles, step = (
                    x[kept] for x in (values, damping, length, triangles, step)
                )
            tried = values - (self._damped(triangles, damping) if is_damped else step)
            after = self._triangles(tried, given)
            if is_damped:
                is_better = _lengths(after[:, :, -1]) <= length + self.rounding
                tried = np.where(is_better[:, None], tried, values)
                after = np.where(is_better[:, None, None], after, triangles)
                damping = np.where(is_better, damping / 3, damping * 4)
            values, triangles = tried, after
        return found

    @np.errstate(all="ignore")
    def __call__(self, start: Floats, arguments: Sequence[Values], shifts: Floats) -> Floats:
        """By trial and coefficient, and NaN where none is found. `shifts` add to the residuals.

        Gauss-Newton's full steps cut across a curved valley that damped ones would creep along,
        so Levenberg-Marquardt takes only the trials that they leave.
        """
        given = [*arguments, shifts]
        found = self._descend(start, given, is_damped=False)
        if len(left := np.flatnonzero(np.isnan(found[:, 0]))):
            found[left] = self._descend(start[left], _of_trials(given, left), is_damped=True)
        return found


def _lengths(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("tc,tc->t", vectors, vectors)))


def _of_trials(arrays: Sequence[Values], chosen: Ints) -> list[Values]:
    return [x[chosen] if np.ndim(x) == 2 else x for x in arrays]
