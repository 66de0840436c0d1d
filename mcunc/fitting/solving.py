"""Which least squares a fit needs: linear or not, with the scatter or with the stated errors."""

from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError
from mcunc.equations.expression import split_equation
from mcunc.fitting.nonlinear.search import least_squares_from
from mcunc.fitting.nonlinear.solution import regress_curve
from mcunc.fitting.regression import Problem, Regression, regress
from mcunc.fitting.stated import RandomErrors, with_errors_of_weights
from mcunc.scenario.records import Fit
from mcunc.scenario.settings import Settings

_ALIKE = 1e-3  # between the weights that are given and those that the errors give


def as_stated(problem: Problem, fit: Fit) -> Problem:
    """With random errors to draw, if the fit is to use them."""
    if fit.errors != "stated":
        return problem
    if not RandomErrors(problem).moves:
        if not fit.weights:
            raise InputError(
                "no random error is stated; give --weights as one over each variance, like "
                '"1/s^2", or --instruments with sources that have effect = "random"'
            )
        problem = with_errors_of_weights(problem, split_equation(fit.equation)[0])
    return replace(problem, is_stated=True)


def _reweighted(problem: Problem, fit: Fit, variances: Floats, warnings: list[str]) -> Problem:
    ratios = problem.weights * variances
    if fit.weights and np.ptp(ratios) > _ALIKE * ratios.max():
        warnings.append(f'The stated errors give the weights, so "{fit.weights}" is not used.')
    return replace(problem, weights=1 / variances)


def solve(
    problem: Problem, fit: Fit, settings: Settings, warnings: list[str]
) -> tuple[Regression, int]:
    """The fit, and the trials that it took."""
    errors, names, starts = RandomErrors(problem), problem.names, fit.start or {}
    follows_slope = problem.is_stated and bool(errors.of_x)
    if problem.is_stated and not follows_slope:
        variances = errors.require_everywhere(np.zeros(len(names)))
        problem = _reweighted(problem, fit, variances, warnings)
    if not (problem.nonlinear or follows_slope):
        (regression,), trials = regress([problem], settings)
        return regression, trials
    start = np.array([starts.get(name, np.nan) if problem.nonlinear else np.nan for name in names])
    curve = problem.curve.weighted(problem.weights)
    values = least_squares_from(curve, names, start, problem.arguments, warnings)
    if follows_slope:
        problem = _reweighted(problem, fit, errors.require_everywhere(values), warnings)
        curve = problem.curve.standardised(errors.moves)
        values = least_squares_from(curve, names, values, problem.arguments, warnings)
    return regress_curve(problem, curve, values, settings)
