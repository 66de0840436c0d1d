"""Choose the least squares that a fit needs, and whether the scatter or stated errors give u."""

import math
from dataclasses import replace

import numpy as np

from mcunc.analysis.fitting.curve import Curve
from mcunc.analysis.fitting.nonlinear import least_squares_from, regress_curve
from mcunc.analysis.fitting.regression import (
    LinearSolution,
    Problem,
    Regression,
    regress,
    whitening_of,
)
from mcunc.analysis.fitting.stated import RandomErrors, with_errors_of_weights
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, listed
from mcunc.model.equations.expression import split_equation
from mcunc.model.scenario.records import Fit
from mcunc.model.scenario.settings import Settings

_SAME_WEIGHTS = 1e-3  # the relative difference between given weights and those of the errors
_NEGLIGIBLE_BIAS = 0.2  # as a fraction of u; a 95 % interval then covers 94.5 %


def as_stated(problem: Problem, fit: Fit) -> Problem:
    """Return the problem with the fit's settings, and with the random errors that it is to use."""
    problem = replace(problem, independent=fit.independent, is_stated=fit.errors == "stated")
    if not problem.is_stated or RandomErrors(problem).moves:
        return problem
    if not fit.weights:
        raise InputError(
            "no random error is stated; give --weights as one over each variance, like "
            '"1/s^2", or --instruments with sources that have effect = "random"'
        )
    return with_errors_of_weights(problem, split_equation(fit.equation)[0])


def _least_squares(problem: Problem, fit: Fit, warnings: list[str]) -> Floats:
    """Return the coefficients that minimise the weighted squares, with x taken as exact."""
    if problem.nonlinear is None:
        return LinearSolution(problem).values
    start = np.array([(fit.start or {}).get(name, np.nan) for name in problem.names])
    return least_squares_from(problem.weighted, problem.names, start, problem.arguments, warnings)


def _weighted_by_errors(
    problem: Problem, fit: Fit, warnings: list[str]
) -> tuple[Problem, Curve, Floats]:
    """Solve with errors = "stated": each residual is divided by its stated standard uncertainty."""
    errors = RandomErrors(problem)
    start = _least_squares(problem, fit, warnings) if errors.of_x else np.zeros(len(problem.names))
    variances = errors.positive_variances(start)
    ratios = problem.weights * variances
    if fit.weights and np.ptp(ratios) > _SAME_WEIGHTS * ratios.max():
        warnings.append(f'The stated errors give the weights, so "{fit.weights}" is not used.')
    problem = replace(problem, weights=1 / variances, allows_for_x=bool(errors.of_x))
    if not errors.of_x:
        return problem, problem.weighted, _least_squares(problem, fit, warnings)
    curve = problem.curve.standardised(errors.moves)
    values = least_squares_from(curve, problem.names, start, problem.arguments, warnings)
    return problem, curve, values


def _without_bias(problem: Problem, values: Floats) -> tuple[Problem, Curve, Floats]:
    """Correct the least-squares `values` for random errors in x, unless the bias is negligible."""
    errors, curve = RandomErrors(problem), problem.weighted
    if not errors.of_x:
        return problem, curve, values
    if (unbiased := errors.unbiased(values)) is None:
        raise InputError(
            f"the random errors stated for {listed(errors.of_x)} are too large for the spread of "
            "these records, so the bias that they give to the fit cannot be corrected; check them "
            "or widen the range (`fit --errors scatter` takes the right side as exact)"
        )
    rows = curve.linearised(values, problem.arguments)
    stated_variance = np.mean(_weighted_variances(problem, values))
    deviation = math.sqrt(max(np.mean(rows[-1] ** 2), stated_variance))
    # This length, over the deviation, is the largest bias/u of any combination of coefficients.
    if np.linalg.norm((values - unbiased.values) @ rows[:-1]) <= _NEGLIGIBLE_BIAS * deviation:
        return problem, curve, values
    problem = replace(problem, allows_for_x=True, influences=unbiased.influences)
    return problem, curve.stationary_at(unbiased.values, problem.arguments), unbiased.values


def _weighted_variances(problem: Problem, values: Floats) -> Floats:
    variances = RandomErrors(problem).variances(values)
    return np.nan_to_num(problem.weights * variances, posinf=0)


def with_larger_errors(problem: Problem, solution: tuple[Curve, Floats] | None = None) -> Problem:
    """Return the problem set to use the stated random errors wherever they exceed the scatter.

    `solution` is the curve of weighted residuals and its coefficients. A linear problem needs none.
    """
    if not RandomErrors(problem).moves:
        return problem
    curve, values = solution or (problem.weighted, LinearSolution(problem).values)
    problem = replace(problem, stated_variances=_weighted_variances(problem, values))
    rows = curve.linearised(values, problem.arguments)
    whitening = whitening_of(rows[:-1].T, problem.names)
    rounding = curve.rounding(values, problem.arguments)
    scatter = problem.scatter(rows[:-1].T, whitening, rows[-1], rounding)
    return replace(problem, is_stated=scatter.is_below_stated)


def solve(
    problem: Problem, fit: Fit, settings: Settings, warnings: list[str]
) -> tuple[Problem, Regression]:
    """Return the problem as it was solved, and its regression."""
    problem = as_stated(problem, fit)
    if problem.is_stated:
        problem, curve, values = _weighted_by_errors(problem, fit, warnings)
    else:
        curve, values = problem.weighted, _least_squares(problem, fit, warnings)
    if fit.errors is None:
        problem, curve, values = _without_bias(problem, values)
        problem = with_larger_errors(problem, (curve, values))
    if problem.nonlinear or problem.allows_for_x:
        return problem, regress_curve(problem, curve, values, settings)
    return problem, regress([problem], settings)[0]
