"""What the random errors that are stated for the columns say of a fit: its χ², and its bias."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError, counted
from mcunc.distributions.shapes import Gaussian
from mcunc.fitting.regression import Problem, whitening_of
from mcunc.gum.budget import contribution, independent_terms
from mcunc.gum.derivatives import differentiate
from mcunc.scenario.source import RANDOM
from mcunc.system.system import Leaf, System, Term, Variate

_STEPS = 50
_SETTLED = 1e-6  # of the first step


def _independent_errors(system: System) -> Iterator[dict[int, Values]]:
    """What each does to the leaves, at its u."""
    acting = set(system.acting)
    for block in system.independent_sets:
        variates = [system.variates[member] for member in block.members]
        if variates[0].effect == RANDOM and acting.intersection(block.members):
            leaves = sorted({term.leaf for variate in variates for term in variate.terms})
            by_leaf = (
                independent_terms(block, [contribution(own, {leaf: 1.0}) for own in variates])
                for leaf in leaves
            )
            yield from (dict(zip(leaves, own, strict=True)) for own in zip(*by_leaf, strict=True))


@dataclass(frozen=True, eq=False)
class RandomErrors:
    """Of a problem. Its terms, or its curve's arguments, are called x, and its response y."""

    problem: Problem

    @cached_property
    def _errors(self) -> list[dict[int, Values]]:
        return list(_independent_errors(self.problem.system))

    @cached_property
    def moves(self) -> list[Floats]:
        """For each independent error, what it does to each output in each record."""
        system = self.problem.system
        moves = [np.zeros((len(system.outputs), system.size)) for _ in self._errors]
        for n, target in enumerate(system.outputs.values() if moves else ()):
            partials = differentiate(system, target.node)[1]
            for move, error in zip(moves, self._errors, strict=True):
                for leaf in error.keys() & partials.keys():
                    with np.errstate(all="ignore"):
                        move[n] += np.where(error[leaf] == 0, 0, error[leaf] * partials[leaf])
        return moves

    @property
    def of_x(self) -> list[str]:
        """The inputs whose errors reach the right side."""
        leaves = self.problem.system.leaves
        pairs = zip(self._errors, self.moves, strict=True)
        names = (leaves[leaf].name for error, move in pairs if move[:-1].any() for leaf in error)
        return list(dict.fromkeys(names))

    @property
    def has_y(self) -> bool:
        return any(move[-1].any() for move in self.moves)

    def variances(self, values: Floats) -> Floats:
        return self.problem.curve.variances(values, self.problem.arguments, self.moves)

    def require_everywhere(self, values: Floats) -> Floats:
        variances = self.variances(values)
        if lacking := int(np.sum(~(np.isfinite(variances) & (variances > 0)))):
            raise InputError(
                f"the stated random errors leave {counted(lacking, 'record')} with a u that is "
                "zero or undefined; add an absolute part, or leave those out with --where"
            )
        return variances

    def chi_squared(self, values: Floats) -> tuple[float, int]:
        """And its degrees of freedom. It is that of the best fit under the stated errors, to first
        order, whatever weights this one had.
        """
        variances = self.variances(values)
        known = np.isfinite(variances) & (variances > 0)
        if (dof := int(known.sum()) - len(values)) < 1:
            return math.nan, 0
        rows = self.problem.curve.linearised(values, self.problem.arguments)[:, known]
        rows /= np.sqrt(variances[known])
        basis = np.linalg.qr(rows[:-1].T)[0]
        return float(np.sum((rows[-1] - basis @ (basis.T @ rows[-1])) ** 2)), dof

    def _moved(self) -> Iterator[Floats]:
        """The arguments with each error of x at +u, and at -u."""
        system = self.problem.system
        for error, move in zip(self._errors, self.moves, strict=True):
            for sign in (1, -1) if move[:-1].any() else ():
                estimates = system.estimates
                for leaf, size in error.items():
                    estimates[leaf] = estimates[leaf] + sign * size * system.leaves[leaf].factor
                yield self.problem.arguments_at(estimates)

    @np.errstate(all="ignore")
    def bias(self, values: Floats) -> Floats:
        """Of least squares that takes x as exact; NaN if its errors hide its spread.

        The normal equations are solved with what the errors add to them on average taken off
        (the corrected score). For a line, that divides the slope by 1 - u²/var(x).
        """
        problem, moved = self.problem, list(self._moved())
        if not moved:
            return np.zeros(len(values))
        curve, turn = problem.curve.weighted(problem.weights), np.eye(len(values) + 1)
        slopes = curve.at(curve.slopes, values, problem.arguments)
        turn[:-1, :-1] = whitening_of(slopes.T, problem.names).T
        corrected, steps = values, []
        for _ in range(_STEPS):
            own, *others = (
                turn @ curve.linearised(corrected, x) for x in (problem.arguments, *moved)
            )
            is_defined = np.isfinite(others).all(axis=(0, 1))
            products = (1 + len(others) / 2) * own @ own.T
            for rows in (np.where(is_defined, rows, own) for rows in others):
                products -= rows @ rows.T / 2
            if not (np.isfinite(products).all() and np.linalg.eigvalsh(products[:-1, :-1])[0] > 0):
                break
            step = np.linalg.solve(products[:-1, :-1], products[-1, :-1])
            corrected = corrected - step @ turn[:-1, :-1]
            steps.append(np.linalg.norm(step))
            if problem.nonlinear is None or steps[-1] <= _SETTLED * (steps[0] + np.std(own[-1])):
                return np.asarray(values - corrected)
        return np.full(len(values), np.nan)


def with_errors_of_weights(problem: Problem, response: str) -> Problem:
    """The response gets a random error whose variance is one over its weight."""
    system, leaf = problem.system, len(problem.system.leaves)
    term = Term(leaf, 1.0, 1 / np.sqrt(problem.weights))
    identity = (problem.label, response, "weights")
    variate = Variate(*identity[1:], identity, "normal", Gaussian(), math.inf, "B", RANDOM, (term,))
    *terms, last = (target.node for target in system.outputs.values())
    noisy = system.graph.apply("add", last, system.graph.intern("leaf", payload=leaf))
    system = replace(
        system,
        leaves=(*system.leaves, Leaf(response, "", 0.0)),
        variates=(*system.variates, variate),
        draw_groups={RANDOM: np.arange(system.size), **system.draw_groups},
    )
    return replace(problem, system=system.with_outputs([*terms, noisy]))
