"""Least squares, with the scatter about the fit kept apart from the instruments' errors.

The instruments' errors are drawn once for each trial, and the fit is repeated for that trial.
The scatter is added to each refit as a multivariate t. Random errors are not drawn, as the
residuals already hold them; or else they are drawn, and take the scatter's place.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError, listed
from mcunc.fitting.curve import Curve
from mcunc.fitting.derived import Statistics
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.machine.sampler import Sampler, Workspace, rounded_trials
from mcunc.montecarlo.sums import Sum, sums_by_trial
from mcunc.scenario.scenario import Group, Scenario
from mcunc.scenario.settings import Settings
from mcunc.scenario.shorthand import Normal
from mcunc.scenario.source import RANDOM
from mcunc.system.assembly import assemble
from mcunc.system.serial import likeness
from mcunc.system.system import System
from mcunc.tangent.sums import tangent_sum, tangent_trials

_TRIALS, _WORK = (10**6, 10**5, 10**4), 10**9  # the most trials that keep within this work
_COLLINEAR = 1e-13  # the least singular value of the scaled design, over the greatest


def keeping_errors(system: System, *, random: bool) -> System:
    """With only the random errors, or with only the others."""
    variates = (
        e
        if (e.effect == RANDOM) == random
        else replace(e, terms=tuple(replace(t, coefficient=0.0, basis=None) for t in e.terms))
        for e in system.variates
    )
    return replace(system, variates=tuple(variates))


@dataclass(frozen=True, eq=False)
class Problem:
    """The system's outputs are the terms that the coefficients multiply, and last the response.

    Or the terms are the arguments of a `nonlinear` curve.
    """

    names: Sequence[str]
    system: System
    weights: Floats
    label: str = "fit"  # keeps the scatter of one fit independent of another's
    nonlinear: Curve | None = None
    is_stated: bool = False  # the random errors count as they are stated, and the scatter does not

    @cached_property
    def curve(self) -> Curve:
        return self.nonlinear or Curve.linear(len(self.names))

    @property
    def drawn(self) -> System:
        return self.system if self.is_stated else keeping_errors(self.system, random=False)

    def arguments_at(self, estimates: Sequence[Values]) -> Floats:
        """By output and record."""
        nodes = [target.node for target in self.system.outputs.values()]
        found = self.system.graph.evaluate(estimates, nodes)
        return np.array([np.broadcast_to(found[node], self.system.size) for node in nodes])

    @cached_property
    def arguments(self) -> Floats:
        return self.arguments_at(self.system.estimates)


@dataclass(frozen=True, eq=False)
class Regression:
    statistics: Statistics
    response: Floats
    residuals: Floats
    residual_sd: float  # of a record of weight 1

    @property
    def dof(self) -> int:
        return len(self.residuals) - len(self.statistics.names)

    def serial_warning(self) -> list[str]:
        residuals = self.residuals - self.residuals.mean()
        if len(residuals) < 20 or np.std(residuals) <= 1e-12 * np.abs(self.response).max():
            return []
        r, factor, is_alike = likeness(residuals)
        warning = (
            f"Neighbouring residuals are alike (r = {r:.2f}), but least squares takes them as "
            f"independent. The scatter term may be too small by a factor of about {factor:.1f}; "
            "add what the model lacks, or use longer records."
        )
        return [warning] * is_alike


class Collinear(InputError):
    involved: Sequence[str] = ()


def whitening_of(design: Floats, names: Sequence[str]) -> Floats:
    """The matrix that makes the design's columns orthonormal, however they are scaled."""
    lengths = np.abs(design).max(axis=0)
    _, singular, rotation = np.linalg.svd(
        design / np.where(lengths, lengths, 1), full_matrices=False
    )
    if not singular[-1] > _COLLINEAR * singular[0]:
        involved = [n for n, weight in zip(names, rotation[-1], strict=True) if abs(weight) > 1e-4]
        error = Collinear(
            f"the term of {involved[0]} is zero in every record; remove it"
            if len(involved) == 1
            else f"the terms of {listed(involved)} are collinear in these records, so they cannot "
            "be told apart; remove one, or add records that vary it"
        )
        error.involved = involved
        raise error
    return np.asarray(rotation.T / singular / lengths[:, None])


def _scatter_draws(label: str, count: int, dof: int, trials: int, settings: Settings) -> Floats:
    inputs = {f"z{n}": Normal(0, u=1, name=f"scatter of {label}") for n in range(count)}
    scenario = Scenario((), inputs, outputs=list(inputs), groups=[Group(list(inputs), dof)])
    # Sobol' points would be the very ones that the instruments' errors took.
    sampler = Sampler([assemble(scenario)], replace(settings, sampler="random"))
    return np.asarray(Workspace(sampler, trials).draw(0, trials)[0])


class _Solution:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.system = problem, problem.drawn
        self.nodes = [target.node for target in self.system.outputs.values()]
        self.found = [differentiate(self.system, node) for node in self.nodes]
        columns = self._stacked([value for value, _ in self.found])
        self.design, self.response, root = columns[:-1].T, columns[-1], np.sqrt(problem.weights)
        self.whitening = whitening_of(self.design * root[:, None], problem.names)
        self.orthogonal = np.einsum("rc,cw->rw", self.design, self.whitening)
        self.values, self.residuals = np.zeros(len(problem.names)), self.response
        for _ in range(3):  # each pass mends the rounding of the last
            step = np.einsum("rw,r->w", self.orthogonal, problem.weights * self.residuals)
            self.values = self.values + self.whitening @ step
            self.residuals = self.response - np.einsum("rc,c->r", self.design, self.values)

    def _stacked(self, rows: Sequence[Floats | float]) -> Floats:
        return np.array([np.broadcast_to(row, self.system.size) for row in rows], dtype=float)

    @cached_property
    def sensitivities(self) -> dict[int, Floats]:
        """From the normal equations: dβ = (AᵀWA)⁻¹ [AᵀW(dy − dA·β) + dAᵀW·r]."""
        found = {}
        for leaf in {
            term.leaf for n in self.system.acting for term in self.system.variates[n].terms
        }:
            partials = self._stacked(
                [sensitivities.get(leaf, 0.0) for _, sensitivities in self.found]
            )
            of_residual = partials[-1] - np.einsum("c,cr->r", self.values, partials[:-1])
            turned = np.einsum("cw,cr->wr", self.whitening, partials[:-1])
            whitened = self.orthogonal.T * of_residual + turned * self.residuals
            found[leaf] = np.einsum("cw,wr->cr", self.whitening, whitened * self.problem.weights)
        return found

    def refit(self) -> Sum:
        """In the orthonormal basis and about the estimate, where normal equations lose nothing."""
        graph = self.system.graph.copy()

        def combined(factors: Floats) -> int:
            total = graph.constant(0)
            for node, factor in zip(self.nodes, factors.tolist(), strict=False):
                total = graph.apply("add", total, graph.scaled(node, factor))
            return total

        nodes = [*map(combined, self.whitening.T), combined(np.append(-self.values, 1))]
        return Sum(self.system.with_outputs(nodes, graph), self.problem.weights, solve=True)

    def tangent(self) -> Sum:
        return tangent_sum(self.system, self.sensitivities, len(self.values))

    def finish(self, steps: Floats, tangents: Floats, settings: Settings) -> Regression:
        problem, (count, trials) = self.problem, steps.shape
        dof, deviation, scatter = self.system.size - count, math.nan, None
        if dof:
            deviation = math.sqrt(float(np.sum(problem.weights * self.residuals**2)) / dof)
        if dof and not problem.is_stated:
            scatter = deviation * self.whitening
            scattered = deviation * _scatter_draws(problem.label, count, dof, trials, settings)
            steps, held = steps + scattered, scattered[:, : tangents.shape[1]]
            tangents = tangents + np.einsum("cw,wt->ct", self.whitening, held)
        draws = self.values[:, None] + np.einsum("cw,wt->ct", self.whitening, steps)
        statistics = Statistics(
            problem.names,
            self.values,
            self.system,
            self.sensitivities,
            draws,
            tangents,
            scatter,
            math.inf if scatter is None else dof,
        )
        return Regression(statistics, self.response, self.residuals, deviation)


def regress(problems: Sequence[Problem], settings: Settings) -> tuple[list[Regression], int]:
    """The fits, and the trials that they took."""
    solutions = [_Solution(problem) for problem in problems]
    refitted = [solution for solution in solutions if solution.system.acting]
    work = sum(s.system.size * len(s.nodes) for s in refitted)
    work += 100 * sum(len(solution.values) for solution in solutions)  # each is sorted
    default = next((trials for trials in _TRIALS if work * trials <= _WORK), _TRIALS[-1])
    trials = rounded_trials(settings.stored_trials(default), settings)
    held = tangent_trials(trials, settings)
    steps = sums_by_trial([solution.refit() for solution in refitted], trials, settings)
    tangents = sums_by_trial([solution.tangent() for solution in refitted], held, settings)
    drawn = dict(zip(refitted, zip(steps, tangents, strict=True), strict=True))

    def finished(solution: _Solution) -> Regression:
        still = (np.zeros((len(solution.values), count)) for count in (trials, held))
        own_steps, own_tangents = drawn.get(solution, still)
        return solution.finish(own_steps, own_tangents, settings)

    return list(map(finished, solutions)), trials
