"""What the stated random errors of a fit's data do to the fit: weights, χ² and bias.

A random error is independent from record to record. Here x means the quantities on the right side
of the fit's equation, and y means the response on the left side.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcunc.analysis.fitting.regression import Problem, whitening_of
from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError, Remedy, counted, question
from mcunc.gum.budget import contribution, independent_terms
from mcunc.gum.derivatives import differentiate
from mcunc.model.distributions.standard import Gaussian
from mcunc.model.scenario.correlation import (
    RANDOM,
)
from mcunc.model.system.system import InputQuantity, System, Term, Variate

_MAX_STEPS = 100
_CONVERGED = 1e-8  # a step, as a fraction of the first step plus the residuals' deviation


class Unbiased(NamedTuple):
    """A fit's coefficients, corrected for the least-squares bias from random errors in x."""

    values: Floats
    # What each record adds to the error of each coefficient, or None if the stated errors explain
    # all of the scatter. The product with its transpose is the sandwich covariance.
    influences: Floats | None


def _independent_errors(system: System) -> Iterator[dict[int, Values]]:
    """Yield the effect of each independent random error on the input quantities of `system`.

    Each item is {index of an input: its change when the error is one standard uncertainty}.
    Correlated sources of uncertainty are first decomposed into independent errors.
    """
    acting = set(system.acting)
    for block in system.independent_sets:
        variates = [system.variates[member] for member in block.members]
        if variates[0].effect == RANDOM and acting.intersection(block.members):
            indices = sorted({term.input_index for variate in variates for term in variate.terms})
            by_leaf = (
                independent_terms(block, [contribution(v, {index: 1.0}) for v in variates])
                for index in indices
            )
            for changes in zip(*by_leaf, strict=True):
                yield dict(zip(indices, changes, strict=True))


@dataclass(frozen=True, eq=False)
class RandomErrors:
    """Computes the effects of the stated random errors on a fit: variances, χ² and bias."""

    problem: Problem

    @cached_property
    def _errors(self) -> list[dict[int, Values]]:
        return list(_independent_errors(self.problem.system))

    @cached_property
    def moves(self) -> list[Floats]:
        """How much each independent random error changes the fit's data, to first order.

        The list has one array for each error, with the shape (variables, records). The array holds
        the changes for an error of +u. Its last row is for y, the left side of the equation.
        """
        system = self.problem.system
        moves = [np.zeros((len(system.outputs), system.size)) for _ in self._errors]
        for n, output in enumerate(system.outputs.values() if moves else ()):
            partials = differentiate(system, output.node)[1]
            for move, error in zip(moves, self._errors, strict=True):
                for index in error.keys() & partials.keys():
                    with np.errstate(all="ignore"):
                        move[n] += np.where(error[index] == 0, 0, error[index] * partials[index])
        return moves

    @property
    def of_x(self) -> list[str]:
        """The names of the inputs that give random errors to x, in a fit of y = f(x)."""
        inputs = self.problem.system.inputs
        pairs = zip(self._errors, self.moves, strict=True)
        names = (inputs[index].name for error, move in pairs if move[:-1].any() for index in error)
        return list(dict.fromkeys(names))

    @property
    def has_y(self) -> bool:
        return any(move[-1].any() for move in self.moves)

    def variances(self, values: Floats) -> Floats:
        """Return the variance of each record's residual that the stated random errors predict.

        `values` are the fit's coefficients.
        """
        return self.problem.curve.variances(values, self.problem.arguments, self.moves)

    def positive_variances(self, values: Floats) -> Floats:
        """Return the variance of each record's residual that the stated random errors predict.

        `values` are the fit's coefficients. Raise InputError if any variance is zero or undefined,
        because 1/variance could then not be used as a weight.
        """
        variances = self.variances(values)
        if lacking := int(np.sum(~(np.isfinite(variances) & (variances > 0)))):
            raise InputError(
                question(
                    f"u is zero or undefined in {counted(lacking, 'record')}, so the weight 1/u² "
                    "cannot be computed there. This u comes from the sources with effect = "
                    '"random". Add such a source with a constant u',
                    Remedy(
                        'or keep only the other records by giving a condition (such as "x > 0")',
                        "where",
                    ),
                )
            )
        return variances

    def chi_squared(self, values: Floats, *, refit: bool) -> tuple[float, int]:
        """Return (χ², degrees of freedom) of a fit with the coefficients `values`.

        χ² = Σ (r/u)², where r is a record's residual and u is the standard uncertainty that the
        stated random errors give to r. With `refit`, the coefficients are first adjusted by one
        linear step to minimise χ². Return (NaN, 0) if too few records have u > 0.
        """
        if not self.moves:
            return math.nan, 0
        variances = self.variances(values)
        known = np.isfinite(variances) & (variances > 0)
        if (dof := int(known.sum()) - len(values)) < 1:
            return math.nan, 0
        rows = self.problem.curve.linearised(values, self.problem.arguments)[:, known]
        rows /= np.sqrt(variances[known])
        residuals = rows[-1]
        if refit:
            basis = np.linalg.qr(rows[:-1].T)[0]
            residuals = residuals - basis @ (basis.T @ residuals)
        return float(residuals @ residuals), dof

    def _displaced_arguments(self) -> Iterator[Floats]:
        """Yield copies of the fit's data, each shifted by one random error of +u or −u.

        Here u is that error's standard uncertainty. Each copy has one row for each variable, such
        as x and y, and one column for each record.
        """
        system = self.problem.system
        for error in self._errors:
            for sign in (1, -1):
                estimates = system.estimates
                for index, change in error.items():
                    estimates[index] = (
                        estimates[index] + sign * change * system.inputs[index].factor
                    )
                yield self.problem.arguments_at(estimates)

    @np.errstate(all="ignore")
    def unbiased(self, values: Floats) -> Unbiased | None:
        """Return the least-squares coefficients `values`, corrected for random errors in x.

        The method is the corrected score (Nakamura 1990). For a straight line, it divides the slope
        by 1 − u²(x)/var(x). If the residuals are smaller than the stated errors predict, the
        correction is reduced to match the residuals, as in Deming regression.

        Return None if the correction fails, as when the errors are as large as the spread of x.
        """
        problem, displaced = self.problem, list(self._displaced_arguments())
        curve, to_basis = problem.curve.weighted(problem.weights), np.eye(len(values) + 1)
        slopes = curve.at(curve.slopes, values, problem.arguments)
        to_basis[:-1, :-1] = whitening_of(slopes.T, problem.names).T
        steps = []
        for _ in range(_MAX_STEPS):
            rows, *others = (
                to_basis @ curve.linearised(values, x) for x in (problem.arguments, *displaced)
            )
            is_defined = np.isfinite(others).all(axis=(0, 1))
            others = [np.where(is_defined, other, rows) for other in others]
            products = rows @ rows.T
            added = sum((other @ other.T - products for other in others), 0 * products) / 2
            if not np.isfinite(added).all():
                return None
            if not np.linalg.eigvalsh((products - added)[:-1, :-1])[0] > 0:
                return None
            share = products[-1, -1] / added[-1, -1] if added[-1, -1] > products[-1, -1] else 1
            corrected = products - share * added
            step = np.linalg.solve(corrected[:-1, :-1], corrected[-1, :-1])
            values = values - step @ to_basis[:-1, :-1]
            steps.append(np.linalg.norm(step))
            tolerance = _CONVERGED * (steps[0] + np.std(rows[-1]))
            if steps[-1] <= tolerance + curve.rounding(values, problem.arguments):
                if share < 1:
                    return Unbiased(values, None)
                scores = rows[:-1] * rows[-1]
                scores -= sum(other[:-1] * other[-1] - scores for other in others) / 2
                influences = np.linalg.solve(corrected[:-1, :-1], scores)
                return Unbiased(values, to_basis[:-1, :-1].T @ influences)
        return None


def with_errors_of_weights(problem: Problem, response: str) -> Problem:
    """Return a copy of the fit `problem` in which y has a normal error of variance 1/weight.

    The error is independent from record to record. `response` is the name of y, for the budget.
    """
    system, index = problem.system, len(problem.system.inputs)
    term = Term(index, 1.0, 1 / np.sqrt(problem.weights))
    identity = (problem.label, response, "weights")
    variate = Variate(*identity[1:], identity, "normal", Gaussian(), math.inf, "B", RANDOM, (term,))
    *terms, last = (output.node for output in system.outputs.values())
    noisy = system.graph.apply("add", last, system.graph.intern("leaf", payload=index))
    system = replace(
        system,
        inputs=(*system.inputs, InputQuantity(response, "", 0.0)),
        variates=(*system.variates, variate),
        draw_groups={RANDOM: np.arange(system.size), **system.draw_groups},
    )
    return replace(problem, system=system.with_outputs([*terms, noisy]))
