"""Find the coefficients with the least sum of squares, from a start that may be far away."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, counted, listed
from mcunc.fitting.curve import Curve
from mcunc.fitting.regression import Collinear, whitening_of

_MAX_EVALUATIONS = 2000
_MAX_VALUES = 10**8  # computed by one search, which always gets at least 100 evaluations
_NEWTON_STEPS = 30
_CONVERGED = 1e-9  # the length of the last step, as a fraction of the residuals' deviation
_BETTER = 1e-6  # the relative gain that a later search needs to replace an earlier one
_TIGHT = float(np.finfo(float).eps) * 4


class _SearchResult(NamedTuple):
    values: Floats
    squares: float
    is_minimum: bool


def _completed_start(curve: Curve, start: Floats, arguments: Floats) -> Floats:
    """Return the start with its NaNs filled in by linear least squares, given the other values."""
    has_no_start, values = np.isnan(start), np.nan_to_num(start)
    rows = curve.linearised(values, arguments)
    if has_no_start.any() and np.isfinite(slopes := rows[:-1][has_no_start]).all():
        lengths = np.abs(slopes).max(axis=1).clip(1e-300)
        values[has_no_start] = (
            -np.linalg.lstsq(slopes.T / lengths, np.nan_to_num(rows[-1]))[0] / lengths
        )
    return values


def _polished(curve: Curve, values: Floats, arguments: Floats) -> _SearchResult:
    """Refine a search's result by Newton's method, which also shows whether it is a minimum."""
    stopped = _SearchResult(values, float(np.sum(curve.residuals(values, arguments) ** 2)), False)
    floor = curve.rounding(values, arguments)
    for _ in range(_NEWTON_STEPS):
        if not np.isfinite(rows := curve.linearised(values, arguments)).all():
            break
        try:
            whitening = whitening_of(rows[:-1].T, [""] * len(values))
        except Collinear:
            break
        slopes, residuals = whitening.T @ rows[:-1], rows[-1]
        curvature = curve.curvature(values, arguments, whitening)
        if not (np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 0):
            break
        length = float(np.linalg.norm(residuals))
        step = np.linalg.solve(curvature, slopes @ residuals)
        values = values - whitening @ step
        if np.linalg.norm(step) <= _CONVERGED * length / len(residuals) ** 0.5 + floor:
            is_same = length <= stopped.squares**0.5 * (1 + _BETTER) + floor
            return _SearchResult(values, length**2, True) if is_same else stopped
    return stopped


def _searches(curve: Curve, start: Floats, arguments: Floats) -> Iterator[_SearchResult]:
    """Yield the results of a trust-region search in three scalings, as each fails on some fits."""
    from scipy.optimize import least_squares

    evaluations = min(_MAX_EVALUATIONS, max(100, _MAX_VALUES // (arguments.shape[1] * len(start))))
    for scale in (1.0, np.where(start == 0, 1, np.abs(start)), "jac"):
        with suppress(ValueError, np.linalg.LinAlgError):  # a slope that is not finite
            result = least_squares(
                lambda values: curve.residuals(values, arguments),
                start,
                lambda values: curve.at(curve.slopes, values, arguments).T,
                x_scale=scale,
                ftol=_TIGHT,
                xtol=_TIGHT,
                gtol=None,
                max_nfev=evaluations,
            )
            yield _polished(curve, result.x, arguments)


def _shown(names: Sequence[str], values: Floats) -> str:
    return listed(f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))


def _why_no_minimum(curve: Curve, names: Sequence[str], values: Floats, arguments: Floats) -> str:
    """Return the cause and the remedy for a search that ended at `values` without a minimum."""
    slopes = curve.at(curve.slopes, values, arguments)
    try:
        whitening_of(np.nan_to_num(slopes.T), names)
    except Collinear as error:
        if len(error.involved) == 1:
            return f"{error.involved[0]} has no effect there, so start it elsewhere"
        return f"{listed(error.involved)} cannot be told apart there, so fix one or start elsewhere"
    return "start nearer, or choose an equation whose coefficients these records can bound"


@np.errstate(all="ignore")
def least_squares_from(
    curve: Curve, names: Sequence[str], start: Floats, arguments: Floats, warnings: list[str]
) -> Floats:
    """Return the best minimum that is reached from `start`. NaN marks a linear coefficient."""
    start = _completed_start(curve, start, arguments)
    if undefined := int(np.sum(~np.isfinite(curve.linearised(start, arguments)).all(axis=0))):
        raise InputError(
            f"at the start, {_shown(names, start)}, the equation or its slope is undefined in "
            f"{counted(undefined, 'record')}; start elsewhere, or leave those out with --where"
        )
    ends = list(_searches(curve, start, arguments)) or [_SearchResult(start, np.inf, False)]
    lowest = min(ends, key=lambda end: end.squares)
    if not (minima := [end for end in ends if end.is_minimum]):
        raise InputError(
            f"no best fit is found from this start; the search ends at "
            f"{_shown(names, lowest.values)}; "
            f"{_why_no_minimum(curve, names, lowest.values, arguments)}"
        )
    floor = curve.rounding(minima[0].values, arguments)

    def is_beaten(end: _SearchResult, by: float) -> bool:
        return bool(end.squares**0.5 > by**0.5 * (1 + _BETTER) + floor)

    best = next(end for end in minima if not is_beaten(end, min(e.squares for e in minima)))
    if is_beaten(best, lowest.squares):
        text = (
            f"the search finds only a local best fit, at {_shown(names, best.values)}; the "
            f"residuals are smaller at {_shown(names, lowest.values)}, where it does not converge"
        )
        # One residual variance in the sum of squares corresponds to one standard uncertainty.
        if best.squares - lowest.squares > best.squares / (arguments.shape[1] - len(start)):
            raise InputError(f"{text}; try other starts, or start at the local fit to accept it")
        warnings.append(f"These records barely bound the coefficients: {text}.")
    return best.values
