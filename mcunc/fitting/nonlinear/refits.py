"""Non-linear least squares for many trials at once, each from a start near its solution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcunc.base.arrays import Floats, Ints, Values
from mcunc.fitting.curve import Curve
from mcunc.montecarlo.workers import stop_if_abandoned

_UNDAMPED_STEPS, _DAMPED_STEPS = 25, 300
_CONVERGED = 1e-4  # the length of the last step, as a fraction of the residuals' deviation
_FIRST_DAMPING, _MAX_DAMPING = 1e-2, 1e12


def triangle_of(matrices: Floats) -> Floats:
    """Return the factor R of each matrix's QR decomposition."""
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def _solved(triangles: Floats) -> Floats:
    """Solve each triangular system, whose last column is its right side. Singular ones give NaN."""
    solutions = triangles[:, :-1, -1].copy()
    for n in reversed(range(solutions.shape[1])):
        solutions[:, n] /= triangles[:, n, n]
        solutions[:, :n] -= triangles[:, :n, n] * solutions[:, n, None]
    return solutions


@dataclass(frozen=True, eq=False)
class Refitter:
    """Repeats a non-linear fit for a block of trials.

    The length of a step is |metric @ step|, the change that it would make to the residuals at the
    estimate. Steps come from QR decompositions, because the normal equations would lose every
    digit in a long, narrow valley.
    """

    curve: Curve
    metric: Floats
    deviation: float
    rounding: float

    def _triangles(self, values: Floats, given: Sequence[Values]) -> Floats:
        """Return R of [Jacobian, residuals]. `given` holds the arguments, and last the shifts."""
        rows = self.curve.linearised(values, given[:-1])
        rows[:, -1] += given[-1]
        return triangle_of(rows.swapaxes(1, 2))

    def _damped(self, triangles: Floats, damping: Floats) -> Floats:
        """Return the Levenberg-Marquardt step of each trial."""
        penalty = np.sqrt(damping)[:, None, None] * np.pad(self.metric, ((0, 0), (0, 1)))
        return _solved(triangle_of(np.concatenate([triangles, penalty], axis=1)))

    def _descend(self, start: Floats, given: Sequence[Values], *, is_damped: bool) -> Floats:
        """Return the solution of each trial, or NaN. The trials do not affect each other."""
        solutions, remaining, values = np.full(start.shape, np.nan), np.arange(len(start)), start
        tolerance = _CONVERGED * self.deviation + 4 * self.rounding
        triangles, damping = self._triangles(values, given), np.full(len(start), _FIRST_DAMPING)
        initial_length = _lengths(triangles[:, :, -1])
        for _ in range(_DAMPED_STEPS if is_damped else _UNDAMPED_STEPS):
            stop_if_abandoned()
            step, length = _solved(triangles), _lengths(triangles[:, :, -1])
            is_done = _lengths(triangles[:, :-1, -1]) <= tolerance
            # A coefficient that runs off to infinity has little effect, but takes long steps.
            is_done &= _lengths(step @ self.metric.T) <= self.deviation + tolerance
            is_solved = is_done & (length <= initial_length[remaining] + tolerance)
            solutions[remaining[is_solved]] = (values - step)[is_solved]
            kept = np.flatnonzero(~is_done & np.isfinite(length) & (damping < _MAX_DAMPING))
            if not len(kept):
                break
            if len(kept) < len(remaining):
                remaining, given = remaining[kept], _of_trials(given, kept)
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
        return solutions

    @np.errstate(all="ignore")
    def __call__(self, start: Floats, arguments: Sequence[Values], shifts: Floats) -> Floats:
        """Return the coefficients by trial, with NaN where a trial has no best fit.

        `shifts` are added to the residuals. Gauss-Newton is tried first, because its full steps
        cross a curved valley quickly. Levenberg-Marquardt takes the trials that remain.
        """
        given = [*arguments, shifts]
        solutions = self._descend(start, given, is_damped=False)
        if len(remaining := np.flatnonzero(np.isnan(solutions[:, 0]))):
            solutions[remaining] = self._descend(
                start[remaining], _of_trials(given, remaining), is_damped=True
            )
        return solutions


def _lengths(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("tc,tc->t", vectors, vectors)))


def _of_trials(arrays: Sequence[Values], chosen: Ints) -> list[Values]:
    return [x[chosen] if np.ndim(x) == 2 else x for x in arrays]
