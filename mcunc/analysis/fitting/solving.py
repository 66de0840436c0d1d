"""Choose the least-squares method for a fit, and solve the fit.

Two things are decided here. One is whether the random part of u comes from the scatter of the
residuals or from the stated random errors. The other is whether to correct for random errors in x,
the quantities on the right side of the equation.
"""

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
from mcunc.base.errors import InputError, Remedy, listed, question
from mcunc.model.equations.expression import split_equation
from mcunc.model.scenario.records import Fit
from mcunc.model.scenario.settings import Settings

_SAME_WEIGHTS = 1e-3  # the relative difference between given weights and those of the errors
_NEGLIGIBLE_BIAS = 0.2  # as a fraction of u; a 95 % interval then covers 94.5 %


def as_stated(problem: Problem, fit: Fit) -> Problem:
    """Return a copy of the least-squares `problem` with two of the user's options applied.

    If `fit.independent` is true, the residuals are not tested for autocorrelation. If `fit.errors`
    is "stated", the random part of u comes from the user's uncertainties or weights, and not from
    the residuals. That option raises InputError if the user gave neither random errors nor weights.
    """
    problem = replace(problem, independent=fit.independent, is_stated=fit.errors == "stated")
    if not problem.is_stated or RandomErrors(problem).moves:
        return problem
    if not fit.weights:
        raise InputError(
            question(
                'the option errors = "stated" needs the uncertainty of each record, but no random '
                "error is stated",
                Remedy(
                    "if a column (here s) holds the standard uncertainties, give the weights as "
                    "1/variance",
                    "weights",
                    like=["1/s^2"],
                ),
                Remedy('or give a file of sources that have effect = "random"', "instruments"),
            )
        )
    return with_errors_of_weights(problem, split_equation(fit.equation)[0])


def _least_squares(problem: Problem, fit: Fit, warnings: list[str]) -> Floats:
    """Return the coefficients by ordinary weighted least squares, ignoring any errors in x."""
    if problem.nonlinear is None:
        return LinearSolution(problem).values
    start = np.array([(fit.start or {}).get(name, np.nan) for name in problem.names])
    return least_squares_from(problem.weighted, problem.names, start, problem.arguments, warnings)


def _weighted_by_errors(
    problem: Problem, fit: Fit, warnings: list[str]
) -> tuple[Problem, Curve, Floats]:
    """Solve a fit with the weights 1/u², where u comes from the random errors that were stated.

    Return (a copy of `problem` with those weights, the function that gives the weighted residuals,
    the coefficients).
    """
    errors = RandomErrors(problem)
    start = _least_squares(problem, fit, warnings) if errors.of_x else np.zeros(len(problem.names))
    variances = errors.positive_variances(start)
    ratios = problem.weights * variances
    if fit.weights and np.ptp(ratios) > _SAME_WEIGHTS * ratios.max():
        warnings.append(
            'The weights of the fit are computed from the sources with effect = "random", so your '
            f'formula "{fit.weights}" is not used for the weights. You can remove that formula.'
        )
    problem = replace(problem, weights=1 / variances, allows_for_x=bool(errors.of_x))
    if not errors.of_x:
        return problem, problem.weighted, _least_squares(problem, fit, warnings)
    curve = problem.curve.standardised(errors.moves)
    values = least_squares_from(curve, problem.names, start, problem.arguments, warnings)
    return problem, curve, values


def _without_bias(problem: Problem, values: Floats) -> tuple[Problem, Curve, Floats]:
    """Correct the least-squares coefficients `values` for the bias from random errors in x.

    No correction is made if the bias is at most 0.2 standard uncertainties. Raise InputError if the
    errors in x are too large for a correction.

    Return (the updated `problem`, its weighted residual function, the coefficients).
    """
    errors, curve = RandomErrors(problem), problem.weighted
    if not errors.of_x:
        return problem, curve, values
    if (unbiased := errors.unbiased(values)) is None:
        raise InputError(
            question(
                f"the random errors stated for {listed(errors.of_x)} are too large for the spread "
                "of the data, so the bias that they cause in the fit cannot be corrected. Check "
                "those uncertainties, or add data over a wider range",
                Remedy("you can ignore the bias", "errors", value="scatter"),
            )
        )
    rows = curve.linearised(values, problem.arguments)
    stated_variance = np.mean(_weighted_variances(problem, values))
    deviation = math.sqrt(max(np.mean(rows[-1] ** 2), stated_variance))
    # This norm, divided by `deviation`, is the largest bias/u of any combination of coefficients.
    if np.linalg.norm((values - unbiased.values) @ rows[:-1]) <= _NEGLIGIBLE_BIAS * deviation:
        return problem, curve, values
    problem = replace(problem, allows_for_x=True, influences=unbiased.influences)
    return problem, curve.stationary_at(unbiased.values, problem.arguments), unbiased.values


def _weighted_variances(problem: Problem, values: Floats) -> Floats:
    variances = RandomErrors(problem).variances(values)
    return np.nan_to_num(problem.weights * variances, posinf=0)


def with_larger_errors(problem: Problem, solution: tuple[Curve, Floats] | None = None) -> Problem:
    """Choose whether a fit's random uncertainty comes from the residuals or from stated errors.

    The random errors that the user stated are chosen if they give the larger u for every linear
    combination of the coefficients. Return `problem` with the choice recorded in `is_stated`.
    """
    # `solution` is (weighted residual function, fitted coefficients). A linear fit may omit it.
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
    """Solve a least-squares fit, choosing the method from the user's options and stated errors.

    Return (a copy of `problem` with the chosen weights and method, the solved fit). Warnings are
    appended to `warnings`.
    """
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
