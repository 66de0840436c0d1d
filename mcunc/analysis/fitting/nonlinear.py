"""Non-linear least squares, with the coefficients' uncertainty by the GUM and by Monte Carlo.

The best coefficients are first found from starting values, which may be far away. The fit is then
repeated in each Monte Carlo trial, on simulated data. These data are points on the fitted curve,
plus random draws of the instruments' errors and of the scatter. The scatter is drawn from a
multivariate t distribution, as the fit's finite degrees of freedom require.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcunc.analysis.fitting.curve import Curve
from mcunc.analysis.fitting.derived import CombinedWork, Estimates, fitted_statistics
from mcunc.analysis.fitting.regression import Collinear, Problem, Regression, whitening_of
from mcunc.analysis.fitting.result import on_failures
from mcunc.base.arrays import Floats, Ints, Values
from mcunc.base.errors import InputError, Remedy, counted, listed, question
from mcunc.gum.derivatives import differentiate
from mcunc.model.scenario.correlation import (
    RANDOM,
)
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.shorthand import Gamma, Normal
from mcunc.model.system.assembly import assemble
from mcunc.model.system.system import System
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.scheduling import stop_if_abandoned
from mcunc.montecarlo.stopping import Plan
from mcunc.montecarlo.trials import DrawBlock, TrialWork

_UNDAMPED_STEPS, _DAMPED_STEPS = 25, 300
_CONVERGED = 1e-4  # the length of the last step, as a fraction of the residuals' deviation
_FIRST_DAMPING, _MAX_DAMPING = 1e-2, 1e12
_MAX_EVALUATIONS = 2000
_MAX_VALUES = 10**8  # Jacobian entries in one search, unless 100 evaluations need more
_NEWTON_STEPS = 30
_SEARCH_CONVERGED = 1e-9  # the length of the last step, as a fraction of the residuals' deviation

_BETTER = 1e-6  # the relative gain that a later search needs to replace an earlier one
_TIGHT = float(np.finfo(float).eps) * 4
# By default a fit takes as many trials as give 3·10⁷ values, but from 10³ to 10⁵.
_LEAST_TRIALS, _MOST_TRIALS, _MOST_VALUES = 10**3, 10**5, 3 * 10**7
_BLOCK_VALUES = 2**17
_REFIT_COST = 16  # one value of a refit takes as long as this many draws


def _triangle_of(matrices: Floats) -> Floats:
    """Return the factor R of each matrix's QR decomposition."""
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def _solved(triangles: Floats) -> Floats:
    """Solve the upper triangular equations R·x = b of each trial, and return x.

    `triangles` has the shape (trials, n + 1, n + 1), and its first n rows are [R | b]. The result
    has the shape (trials, n), and is not finite where R is singular.
    """
    solutions = triangles[:, :-1, -1].copy()
    for n in reversed(range(solutions.shape[1])):
        solutions[:, n] /= triangles[:, n, n]
        solutions[:, :n] -= triangles[:, :n, n] * solutions[:, n, None]
    return solutions


@dataclass(frozen=True, eq=False)
class Refitter:
    """Solves one non-linear least-squares fit for many Monte Carlo trials at once.

    `curve` is the function that gives the residuals. The other fields are used to test for
    convergence.
    """

    # A step in the coefficients changes the residuals by about |metric @ step|. That change must be
    # negligible compared with `deviation`, a typical residual, or with `rounding`, the residuals'
    # floating-point error.

    curve: Curve
    metric: Floats
    deviation: float
    rounding: float

    def _triangles(self, values: Floats, given: Sequence[Values]) -> Floats:
        """Return the factor R of the QR decomposition of [Jacobian | residuals], for each trial.

        `values` holds the coefficients, with the shape (trials, coefficients). `given` has an array
        for each measured variable, followed by an array of offsets to add to the residuals.
        """
        rows = self.curve.linearised(values, given[:-1])
        rows[:, -1] += given[-1]
        # QR is used because the normal equations are too ill-conditioned for some fits.
        return _triangle_of(rows.swapaxes(1, 2))

    def _damped(self, triangles: Floats, damping: Floats) -> Floats:
        """Return the Levenberg-Marquardt step of each trial."""
        penalty = np.sqrt(damping)[:, None, None] * np.pad(self.metric, ((0, 0), (0, 1)))
        return _solved(_triangle_of(np.concatenate([triangles, penalty], axis=1)))

    def _descend(self, start: Floats, given: Sequence[Values], *, is_damped: bool) -> Floats:
        """Iterate a fit from `start`, and return the solutions, shaped (trials, coefficients).

        A trial that does not converge gets NaN. The method is Levenberg-Marquardt if `is_damped`,
        and otherwise Gauss-Newton. `given` has an array for each measured variable, followed by an
        array of offsets to add to the residuals.
        """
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
        """Fit the data of each Monte Carlo trial, and return an array (trials, coefficients).

        `start` holds the starting values, and `arguments` has an array for each measured variable.
        `shifts` is added to the residuals, to simulate new scatter. Gauss-Newton is tried first,
        and then Levenberg-Marquardt. A trial in which both fail gets NaN.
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


class _SearchResult(NamedTuple):
    values: Floats
    squares: float
    is_minimum: bool


def _completed_start(curve: Curve, start: Floats, arguments: Floats) -> Floats:
    """Return the starting values `start` of a fit's coefficients, with each NaN filled in.

    A NaN stands for a coefficient that enters the equation linearly, such as a in a·exp(b·x). Its
    value is found by linear least squares, with the other coefficients held at their starts.
    """
    has_no_start, values = np.isnan(start), np.nan_to_num(start)
    rows = curve.linearised(values, arguments)
    if has_no_start.any() and np.isfinite(slopes := rows[:-1][has_no_start]).all():
        lengths = np.abs(slopes).max(axis=1).clip(1e-300)
        values[has_no_start] = (
            -np.linalg.lstsq(slopes.T / lengths, np.nan_to_num(rows[-1]))[0] / lengths
        )
    return values


def _refined_by_newton(curve: Curve, values: Floats, arguments: Floats) -> _SearchResult:
    """Refine the coefficients `values` by Newton's method, and check that they are a minimum.

    Return (coefficients, sum of squared residuals, whether they are a minimum). If no minimum is
    confirmed, the coefficients are returned unchanged.
    """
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
        if np.linalg.norm(step) <= _SEARCH_CONVERGED * length / len(residuals) ** 0.5 + floor:
            is_same = length <= stopped.squares**0.5 * (1 + _BETTER) + floor
            return _SearchResult(values, length**2, True) if is_same else stopped
    return stopped


def _trust_region_searches(
    curve: Curve, start: Floats, arguments: Floats
) -> Iterator[_SearchResult]:
    """Yield the results of up to three runs of SciPy's `least_squares` from `start`.

    Each run scales the coefficients differently, because no single scaling works for all fits.
    """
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
            yield _refined_by_newton(curve, result.x, arguments)


def _format_coefficients(names: Sequence[str], values: Floats) -> str:
    return listed(f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))


def _why_no_minimum(curve: Curve, names: Sequence[str], values: Floats, arguments: Floats) -> str:
    """Return advice for the error message of a fit that stopped at `values` without converging."""
    slopes = curve.at(curve.slopes, values, arguments)
    try:
        whitening_of(np.nan_to_num(slopes.T), names)
    except Collinear as error:
        if len(error.involved) == 1:
            return (
                f"At those values, {error.involved[0]} has no effect on the fitted curve. Give "
                f"{error.involved[0]} another starting value"
            )
        return (
            f"At those values, {listed(error.involved)} cannot be told apart, because they have "
            "the same effect on the fitted curve. Replace one of these coefficients by a number, "
            "or try other starting values"
        )
    return (
        "Try starting values nearer to the solution, or an equation whose coefficients these data "
        "can determine"
    )


@np.errstate(all="ignore")
def least_squares_from(
    curve: Curve, names: Sequence[str], start: Floats, arguments: Floats, warnings: list[str]
) -> Floats:
    """Return the coefficients that minimise the sum of squared residuals, searching from `start`.

    A coefficient that enters the equation linearly needs no starting value, and may be NaN in
    `start`. `arguments` holds the measured data, with the shape (variables, records). Raise
    InputError if no minimum is found, or if the minimum is clearly only local. Warnings are
    appended to `warnings`.
    """
    start = _completed_start(curve, start, arguments)
    if undefined := int(np.sum(~np.isfinite(curve.linearised(start, arguments)).all(axis=0))):
        raise InputError(
            question(
                f"at the starting values {_format_coefficients(names, start)}, the equation or its "
                f"derivative is undefined in {counted(undefined, 'record')}",
                Remedy(
                    "try other starting values, or keep only the other records by giving a "
                    'condition (such as "x > 0")',
                    "where",
                ),
            )
        )
    outcomes = list(_trust_region_searches(curve, start, arguments)) or [
        _SearchResult(start, np.inf, False)
    ]
    lowest = min(outcomes, key=lambda outcome: outcome.squares)
    if not (minima := [outcome for outcome in outcomes if outcome.is_minimum]):
        raise InputError(
            "no best fit is found from these starting values. The search stopped without "
            f"converging at {_format_coefficients(names, lowest.values)}. "
            f"{_why_no_minimum(curve, names, lowest.values, arguments)}"
        )
    floor = curve.rounding(minima[0].values, arguments)

    def is_beaten(outcome: _SearchResult, by: float) -> bool:
        return bool(outcome.squares**0.5 > by**0.5 * (1 + _BETTER) + floor)

    best = next(
        outcome for outcome in minima if not is_beaten(outcome, min(e.squares for e in minima))
    )
    if is_beaten(best, lowest.squares):
        text = (
            "the search finds only a local best fit, at "
            f"{_format_coefficients(names, best.values)}. The residuals are smaller at "
            f"{_format_coefficients(names, lowest.values)}, but the search does not converge there"
        )
        # One residual variance in the sum of squares corresponds to one standard uncertainty.
        if best.squares - lowest.squares > best.squares / (arguments.shape[1] - len(start)):
            raise InputError(
                f"{text}. Try other starting values. To accept the local fit, use its "
                "coefficients as the starting values"
            )
        warnings.append(
            f"These data barely determine the coefficients: {text}. Add records, or use an "
            "equation with fewer coefficients."
        )
    return best.values


@dataclass(frozen=True, eq=False)
class _RecordScatter:
    """Simulates a fit's scatter by draws from a multivariate t distribution.

    If `gains` is None, the draws are simulated residuals, with the shape (records, trials).
    Otherwise the draws are the errors that these residuals cause in the coefficients, with the
    shape (coefficients, trials).
    """

    sampler: Sampler
    deviation: float
    dof: float
    basis: Floats  # the orthonormal Jacobian Q, by record and coefficient
    extra: Floats  # ResidualScatter.root minus s times the identity matrix
    block: int
    gains: Floats | None = None  # the derivative of each coefficient by each record's residual

    @property
    def cost(self) -> float:
        return self.basis.size

    def start(self, trials: int) -> DrawBlock:
        workspace = Workspace(self.sampler, trials)

        def draw(first: int, count: int) -> Floats:
            normal, chi_squared = workspace.draw(first, count).transpose(1, 2, 0)
            student = normal * np.sqrt(self.dof / chi_squared[:, :1])
            errors = self.deviation * student + student @ self.basis @ self.extra @ self.basis.T
            return np.asarray((errors if self.gains is None else errors @ self.gains.T).T)

        return draw


@dataclass(frozen=True, eq=False)
class _Refits:
    """Repeats a non-linear fit on simulated data in each Monte Carlo trial.

    The resulting draws have the shape (coefficients, trials).
    """

    refitter: Refitter
    values: Floats
    arguments: Floats  # at the estimates
    residuals: Floats
    instruments: Sampler | None
    scatter: _RecordScatter | None
    block: int

    @property
    def cost(self) -> float:
        return _REFIT_COST * len(self.residuals) * (len(self.values) + 1)

    def start(self, trials: int) -> DrawBlock:
        instruments = self.instruments and Workspace(self.instruments, trials)
        draw_scatter = self.scatter and self.scatter.start(trials)

        def draw(first: int, count: int) -> Floats:
            arguments: list[Values] = list(self.arguments)
            if instruments:
                arguments = list(
                    np.ascontiguousarray(instruments.draw(first, count).transpose(1, 2, 0))
                )
            errors = draw_scatter(first, count).T if draw_scatter else 0.0
            starts = np.tile(self.values, (count, 1))
            return self.refitter(starts, arguments, errors - self.residuals).T

        return draw


def _scatter_sampler(problem: Problem, dof: float, settings: Settings) -> Sampler:
    """Return a sampler of the random numbers that are needed to simulate a fit's residuals.

    In each Monte Carlo trial, the sampler draws one standard normal value for each data record. It
    also draws a single χ² value with `dof` degrees of freedom.
    """
    name = f"scatter of {problem.label}"
    inputs = {"z": Normal(0, u=1, name=name), "chi2": Gamma(dof, u=math.sqrt(2 * dof), name=name)}
    system = assemble(Scenario((), inputs, outputs=list(inputs)))
    by_record = replace(
        system,
        variates=(replace(system.variates[0], effect=RANDOM), system.variates[1]),
        rows=problem.system.rows,
        draw_groups={RANDOM: np.arange(problem.system.size)},
    )
    # With Sobol' points, the scatter would get the same numbers as the instruments' errors.
    return Sampler([by_record], replace(settings, sampler="random"))


def _sensitivities(
    curve: Curve, values: Floats, arguments: Floats, system: System, gains: Floats
) -> dict[int, Floats]:
    """Return the derivatives of a non-linear fit's coefficients β by each uncertain input x.

    The result maps the index of x to ∂β/∂x, with the shape (coefficients, records). `gains` has the
    same shape, and holds the derivative of each coefficient by each record's residual.
    """
    uncertain = {term.input_index for n in system.acting for term in system.variates[n].terms}
    by_input = {index: np.zeros(gains.shape) for index in uncertain}
    for number, output in enumerate(system.outputs.values()):
        partials = differentiate(system, output.node)[1]
        if indices := uncertain & set(partials):
            by_output = gains * curve.slopes_by_output(number, values, arguments)
            for index in indices:
                by_input[index] += by_output * partials[index]
    return by_input


@np.errstate(all="ignore")
def regress_curve(problem: Problem, curve: Curve, values: Floats, settings: Settings) -> Regression:
    """Prepare a solved non-linear fit for the evaluation of its uncertainty.

    `curve` gives the weighted residuals, and `values` are the coefficients that minimise their sum
    of squares. No Monte Carlo trials are run yet.
    """
    system, arguments = problem.drawn, problem.arguments
    rows = curve.linearised(values, arguments)
    whitening = whitening_of(rows[:-1].T, problem.names)
    rounding = curve.rounding(values, arguments)
    scatter = problem.scatter(rows[:-1].T, whitening, rows[-1], rounding)
    # The size of a weighted residual in a trial, which sets the refits' tolerance.
    if not problem.is_stated:
        typical = float(np.linalg.norm(scatter.root, 2))
    elif problem.stated_variances is None:
        typical = 1.0
    else:
        typical = math.sqrt(problem.stated_variances.mean())
    gains = -whitening @ (whitening.T @ rows[:-1])  # -(JᵀJ)⁻¹Jᵀ
    sensitivities = _sensitivities(curve, values, arguments, system, gains)
    statistics = fitted_statistics(system, values, sensitivities, settings, is_linear=False)
    block, record_scatter = max(1, _BLOCK_VALUES // rows.size), None
    linearised: list[TrialWork] = [statistics.linearised_work(settings)] if system.acting else []
    if not problem.is_stated:
        statistics = replace(statistics, scatter=whitening @ scatter.root, dof=scatter.dof)
        record_scatter = _RecordScatter(
            _scatter_sampler(problem, scatter.dof, settings),
            scatter.deviation,
            scatter.dof,
            rows[:-1].T @ whitening,
            scatter.root - scatter.deviation * np.eye(len(values)),
            block,
        )
        linearised.append(replace(record_scatter, gains=gains))
    refitter = Refitter(curve, _triangle_of(rows[:-1].T), typical, rounding)
    instruments = Sampler([system], settings) if system.acting else None
    estimates = Estimates(
        problem.names,
        statistics,
        _Refits(refitter, values, arguments, rows[-1], instruments, record_scatter, block),
        CombinedWork.sum_of(linearised),
        Plan.within_work(min(_MOST_VALUES / rows.size, _MOST_TRIALS), _LEAST_TRIALS, settings),
        on_failures,
    )
    residuals = problem.curve.residuals(values, arguments)
    return Regression(estimates, arguments[-1], residuals, scatter.deviation, scatter)
