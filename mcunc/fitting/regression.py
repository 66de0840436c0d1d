"""Linear least squares, with the scatter about the fit kept apart from the instruments' errors.

The instruments' systematic errors are drawn once for each trial, and the fit is repeated for that
trial. The scatter is added to each refit as a multivariate t distribution. Random errors are not
drawn, because the residuals already contain them, unless they are used in place of the scatter.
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
from mcunc.fitting.scatter import ResidualScatter, estimate_scatter
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.machine.sampler import Sampler, Workspace, rounded_trials
from mcunc.montecarlo.sums import Sum, sums_by_trial
from mcunc.scenario.scenario import Group, Scenario
from mcunc.scenario.settings import Settings
from mcunc.scenario.shorthand import Normal
from mcunc.scenario.source import RANDOM
from mcunc.system.assembly import assemble
from mcunc.system.system import System
from mcunc.tangent.sums import tangent_sum, tangent_trials

# By default a fit takes the largest of these trial counts for which trials × values ≤ _MAX_WORK.
_TRIAL_COUNTS, _MAX_WORK = (10**6, 10**5, 10**4), 10**9
_COLLINEAR = 1e-13  # the ratio of the smallest to the largest singular value of the scaled design


def keeping_errors(system: System, *, random: bool) -> System:
    """Return the system with only its random errors, or with only its other errors."""
    variates = (
        variate
        if (variate.effect == RANDOM) == random
        else replace(
            variate,
            terms=tuple(replace(term, coefficient=0.0, basis=None) for term in variate.terms),
        )
        for variate in system.variates
    )
    return replace(system, variates=tuple(variates))


@dataclass(frozen=True, eq=False)
class Problem:
    """A least-squares problem for the coefficients in `names`.

    The last output of `system` is the response. The other outputs are the terms that the
    coefficients multiply, or the arguments of the `nonlinear` curve.
    """

    names: Sequence[str]
    system: System
    weights: Floats
    label: str = "fit"  # names the random stream, so that two fits have independent scatter
    nonlinear: Curve | None = None
    is_stated: bool = False  # the stated random errors are used in place of the scatter
    independent: bool = False  # the residuals are not tested for autocorrelation
    # The variance of each weighted residual by the stated errors, as a lower bound on the scatter.
    stated_variances: Floats | None = None
    allows_for_x: bool = False  # the estimate is free of the bias from random errors in x
    influences: Floats | None = None  # of the records on such an estimate; see `Unbiased`

    @cached_property
    def curve(self) -> Curve:
        return self.nonlinear or Curve.linear(len(self.names))

    @cached_property
    def weighted(self) -> Curve:
        return self.curve.weighted(self.weights)

    @property
    def drawn(self) -> System:
        """The system with the errors that are drawn in each trial."""
        return self.system if self.is_stated else keeping_errors(self.system, random=False)

    def arguments_at(self, estimates: Sequence[Values]) -> Floats:
        """Return the system's outputs for these input estimates, by output and record."""
        nodes = [output.node for output in self.system.outputs.values()]
        values = self.system.graph.evaluate(estimates, nodes)
        return np.array([np.broadcast_to(values[node], self.system.size) for node in nodes])

    @cached_property
    def arguments(self) -> Floats:
        return self.arguments_at(self.system.estimates)

    def scatter(
        self, jacobian: Floats, whitening: Floats, residuals: Floats, rounding: float
    ) -> ResidualScatter:
        """Return the Type A covariance in the basis `jacobian @ whitening`.

        The Jacobian and the residuals are weighted. Residuals no longer than `rounding` are zero.
        """
        is_exact = bool(np.linalg.norm(residuals) <= rounding)
        influences = self.influences
        if influences is not None:
            influences = np.asarray(np.linalg.solve(whitening, influences))
        return estimate_scatter(
            jacobian @ whitening,
            0 * residuals if is_exact else residuals,
            independent=self.independent or is_exact,
            stated_variances=self.stated_variances,
            influences=influences,
        )


@dataclass(frozen=True, eq=False)
class Regression:
    statistics: Statistics
    response: Floats
    residuals: Floats
    residual_sd: float  # of a record of weight 1
    scatter: ResidualScatter

    @property
    def dof(self) -> int:
        return len(self.residuals) - len(self.statistics.names)


class Collinear(InputError):
    involved: Sequence[str] = ()


def whitening_of(design: Floats, names: Sequence[str]) -> Floats:
    """Return the matrix W for which `design @ W` has orthonormal columns.

    The columns are scaled first, so that their units do not decide whether they are collinear.
    """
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


def _student_draws(label: str, count: int, dof: float, trials: int, settings: Settings) -> Floats:
    """Return draws of a standard multivariate t distribution, by dimension and trial."""
    inputs = {f"z{n}": Normal(0, u=1, name=f"scatter of {label}") for n in range(count)}
    scenario = Scenario((), inputs, outputs=list(inputs), groups=[Group(list(inputs), dof)])
    # Sobol' points would be the same points as those of the instruments' errors.
    sampler = Sampler([assemble(scenario)], replace(settings, sampler="random"))
    return np.asarray(Workspace(sampler, trials).draw(0, trials)[0])


class LinearSolution:
    """The least-squares estimate of a linear problem, and what its two evaluations need."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.system = problem, problem.drawn
        self.nodes = [output.node for output in self.system.outputs.values()]
        self.derivatives = [differentiate(self.system, node) for node in self.nodes]
        columns = self._stacked([value for value, _ in self.derivatives])
        self.design, self.response, root = columns[:-1].T, columns[-1], np.sqrt(problem.weights)
        self.whitening = whitening_of(self.design * root[:, None], problem.names)
        self.orthogonal = np.einsum("rc,cw->rw", self.design, self.whitening)
        self.values, self.residuals = np.zeros(len(problem.names)), self.response
        for _ in range(3):  # iterative refinement removes the rounding error of the previous pass
            step = np.einsum("rw,r->w", self.orthogonal, problem.weights * self.residuals)
            self.values = self.values + self.whitening @ step
            self.residuals = self.response - np.einsum("rc,c->r", self.design, self.values)

    def _stacked(self, rows: Sequence[Floats | float]) -> Floats:
        return np.array([np.broadcast_to(row, self.system.size) for row in rows], dtype=float)

    @cached_property
    def sensitivities(self) -> dict[int, Floats]:
        """For each uncertain input, the sensitivities by coefficient and record.

        They follow from the normal equations: dβ = (AᵀWA)⁻¹ [AᵀW(dy − dA·β) + dAᵀW·r].
        """
        by_input = {}
        for leaf in {
            term.leaf for n in self.system.acting for term in self.system.variates[n].terms
        }:
            partials = self._stacked([slopes.get(leaf, 0.0) for _, slopes in self.derivatives])
            of_residual = partials[-1] - np.einsum("c,cr->r", self.values, partials[:-1])
            of_design = np.einsum("cw,cr->wr", self.whitening, partials[:-1])
            whitened = self.orthogonal.T * of_residual + of_design * self.residuals
            by_input[leaf] = np.einsum("cw,wr->cr", self.whitening, whitened * self.problem.weights)
        return by_input

    def refit(self) -> Sum:
        """Return the job that repeats the fit in each trial.

        It solves for the step from the estimate in the orthonormal basis, where the normal
        equations lose no accuracy.
        """
        graph = self.system.graph.copy()

        def combined(factors: Floats) -> int:
            total = graph.constant(0)
            for node, factor in zip(self.nodes, factors.tolist(), strict=False):
                total = graph.apply("add", total, graph.scaled(node, factor))
            return total

        nodes = [*map(combined, self.whitening.T), combined(np.append(-self.values, 1))]
        return Sum(self.system.with_outputs(nodes, graph), self.problem.weights, solve=True)

    def tangent(self) -> Sum:
        """Return the job that evaluates the linearised model in each trial."""
        return tangent_sum(self.system, self.sensitivities, len(self.values))

    def finish(self, steps: Floats, tangents: Floats, settings: Settings) -> Regression:
        """Add the scatter to the results of the `refit` and `tangent` jobs."""
        problem, (count, trials) = self.problem, steps.shape
        root = np.sqrt(problem.weights)
        rounding = float(np.finfo(float).eps * np.linalg.norm(self.response * root))
        jacobian = self.design * root[:, None]
        scatter = problem.scatter(jacobian, self.whitening, self.residuals * root, rounding)
        uses_scatter = bool(scatter.dof) and not problem.is_stated
        if uses_scatter:
            draws = _student_draws(problem.label, count, scatter.dof, trials, settings)
            scattered = np.einsum("wv,vt->wt", scatter.root, draws)
            steps, first_trials = steps + scattered, scattered[:, : tangents.shape[1]]
            tangents = tangents + np.einsum("cw,wt->ct", self.whitening, first_trials)
        statistics = Statistics(
            problem.names,
            self.values,
            self.system,
            self.sensitivities,
            self.values[:, None] + np.einsum("cw,wt->ct", self.whitening, steps),
            tangents,
            self.whitening @ scatter.root if uses_scatter else None,
            scatter.dof if uses_scatter else math.inf,
        )
        return Regression(statistics, self.response, self.residuals, scatter.deviation, scatter)


def regress(problems: Sequence[Problem], settings: Settings) -> tuple[list[Regression], int]:
    """Return both evaluations of each linear problem, and the number of trials."""
    solutions = [LinearSolution(problem) for problem in problems]
    refitted = [solution for solution in solutions if solution.system.acting]
    work = sum(solution.system.size * len(solution.nodes) for solution in refitted)
    work += 100 * sum(len(solution.values) for solution in solutions)  # for sorting the draws
    default = next((n for n in _TRIAL_COUNTS if work * n <= _MAX_WORK), _TRIAL_COUNTS[-1])
    trials = rounded_trials(settings.stored_trials(default), settings)
    linearised_trials = tangent_trials(trials, settings)
    steps = sums_by_trial([solution.refit() for solution in refitted], trials, settings)
    tangents = sums_by_trial([s.tangent() for s in refitted], linearised_trials, settings)
    drawn = dict(zip(refitted, zip(steps, tangents, strict=True), strict=True))

    def finished(solution: LinearSolution) -> Regression:
        zeros = (np.zeros((len(solution.values), count)) for count in (trials, linearised_trials))
        refits, linearised = drawn.get(solution, zeros)
        return solution.finish(refits, linearised, settings)

    return list(map(finished, solutions)), trials
