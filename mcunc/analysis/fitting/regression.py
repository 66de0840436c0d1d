"""Linear least squares that keeps the instruments' errors apart from the scatter about the fit.

In each Monte Carlo trial, the instruments' systematic errors are drawn and the fit is repeated. An
error that represents the scatter is then drawn from a multivariate t distribution, and added to the
coefficients.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mcunc.analysis.fitting.curve import Curve
from mcunc.analysis.fitting.derived import CombinedWork, Estimates, fitted_statistics
from mcunc.analysis.fitting.scatter import ResidualScatter, estimate_scatter
from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError, listed
from mcunc.gum.derivatives import differentiate
from mcunc.model.scenario.correlation import (
    RANDOM,
)
from mcunc.model.scenario.scenario import Group, Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.shorthand import Normal
from mcunc.model.system.assembly import assemble
from mcunc.model.system.system import System, Term
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.stopping import ORDER_STATISTICS_TRIALS, Plan
from mcunc.montecarlo.trials import DrawBlock, LeastSquaresOverRecords, TrialWork

_MOST_VALUES = 10**9  # the most values that the fits of one run draw by default
_COLLINEAR = 1e-13  # the ratio of the smallest to the largest singular value of the scaled design


def keeping_errors(system: System, *, random: bool) -> System:
    """Return a copy of the model `system` with only its random errors, or only its other errors.

    With `random=True`, the copy keeps the errors that are independent from record to record. With
    `random=False`, it keeps all the others.
    """
    nodes = (output.node for output in system.outputs.values())
    used = {index for node in nodes for index in system.graph.inputs_of(node)}
    variates = (
        variate
        if (variate.effect == RANDOM) == random
        else replace(
            variate,
            terms=tuple(
                Term(t.input_index, 0.0) if t.input_index in used else t for t in variate.terms
            ),
        )
        for variate in system.variates
    )
    return replace(system, variates=tuple(variates))


@dataclass(frozen=True, eq=False)
class Problem:
    """A weighted least-squares problem for the coefficients in `names`.

    `system` is a measurement model that computes the data to fit, such as x and y, with their
    uncertainties. `nonlinear` is the residual function of a non-linear fit, or None for a linear
    fit.
    """

    # For y = a + b·x, the outputs of `system` are the constant 1, x and y. For y = a·exp(b·x), they
    # are x and y.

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
    influences: Floats | None = None  # each record's effect on the corrected estimate

    @cached_property
    def curve(self) -> Curve:
        return self.nonlinear or Curve.linear(len(self.names))

    @cached_property
    def weighted(self) -> Curve:
        return self.curve.weighted(self.weights)

    @property
    def drawn(self) -> System:
        """The measurement model of the fit's data, for use in the Monte Carlo trials.

        Random errors are normally removed from this model. The scatter of the residuals already
        contains them, so they would count twice. They stay in the model only if the fit uses them
        instead of that scatter.
        """
        return self.system if self.is_stated else keeping_errors(self.system, random=False)

    def arguments_at(self, estimates: Sequence[Values]) -> Floats:
        """Return the fit's data, such as x and y, for the given values of the input quantities.

        The result has the shape (variables, records). The last row is the equation's left side, y.
        """
        nodes = [output.node for output in self.system.outputs.values()]
        values = self.system.graph.evaluate(estimates, nodes)
        return np.array([np.broadcast_to(values[node], self.system.size) for node in nodes])

    @cached_property
    def arguments(self) -> Floats:
        return self.arguments_at(self.system.estimates)

    def scatter(
        self, jacobian: Floats, whitening: Floats, residuals: Floats, rounding: float
    ) -> ResidualScatter:
        """Estimate the Type A uncertainty of a fit's coefficients from the weighted `residuals`.

        Residuals whose norm is at most `rounding` are only floating-point error, and are taken as
        zero.
        """
        # The result describes W⁻¹·β, where β are the coefficients and W is `whitening`. The columns
        # of jacobian @ W are orthonormal. `jacobian` must already be weighted.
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
    """A solved fit: the coefficients in `estimates`, and each record's measured y and residual."""

    estimates: Estimates
    response: Floats
    residuals: Floats
    residual_sd: float  # the residual standard deviation of a record of weight 1
    scatter: ResidualScatter

    @property
    def dof(self) -> int:
        return len(self.residuals) - len(self.estimates.names)


class Collinear(InputError):
    """The error raised when the data cannot separate the coefficients listed in `involved`."""

    involved: Sequence[str] = ()


def whitening_of(design: Floats, names: Sequence[str]) -> Floats:
    """Return a matrix W for which `design @ W` has orthonormal columns.

    `design` is a fit's design matrix, with the shape (records, coefficients). Raise Collinear if
    its columns are linearly dependent, whatever their units. `names` are the names of the
    coefficients, for that error's message.
    """
    lengths = np.abs(design).max(axis=0)
    _, singular, rotation = np.linalg.svd(
        design / np.where(lengths, lengths, 1), full_matrices=False
    )
    if not singular[-1] > _COLLINEAR * singular[0]:
        involved = [n for n, weight in zip(names, rotation[-1], strict=True) if abs(weight) > 1e-4]
        error = Collinear(
            f"the coefficient {involved[0]} cannot be fitted, because the expression that "
            f"{involved[0]} multiplies is zero in every record. Remove {involved[0]} from the "
            "equation"
            if len(involved) == 1
            else f"the fit cannot tell the coefficients {listed(involved)} apart, because the "
            "expressions that they multiply are collinear (linearly dependent) in these "
            "records. Remove one of these coefficients from the equation, or add records in "
            "which the expressions vary independently"
        )
        error.involved = involved
        raise error
    return np.asarray(rotation.T / singular / lengths[:, None])


@dataclass(frozen=True, eq=False)
class _ScatterDraws:
    """Draws the errors of a fit's coefficients that come from the scatter of the residuals.

    The errors are `root` @ t, where t follows a standard multivariate t distribution. The draws
    have the shape (coefficients, trials).
    """

    sampler: Sampler
    root: Floats
    block: int = 2**14

    @classmethod
    def of(cls, label: str, root: Floats, dof: float, settings: Settings) -> "_ScatterDraws":
        inputs = {f"z{n}": Normal(0, u=1, name=f"scatter of {label}") for n in range(len(root))}
        scenario = Scenario((), inputs, outputs=list(inputs), groups=[Group(list(inputs), dof)])
        # With Sobol' points, the scatter would get the same numbers as the instruments' errors.
        return cls(Sampler([assemble(scenario)], replace(settings, sampler="random")), root)

    @property
    def cost(self) -> float:
        return len(self.root)

    def start(self, trials: int) -> DrawBlock:
        workspace = Workspace(self.sampler, trials)
        return lambda first, count: np.einsum(
            "cw,wt->ct", self.root, workspace.draw(first, count)[0]
        )


def _coefficients(
    values: Floats, whitening: Floats, steps: Floats, scatter: Values = 0.0
) -> Floats:
    """Return a fit's coefficients in each trial: `values` + `whitening` @ `steps` + `scatter`.

    `values` are the best estimates. `whitening` @ `steps` is the change that the instruments'
    errors cause, and `scatter` is the Type A error. `steps` and the result have the shape
    (coefficients, trials).
    """
    return np.asarray(values[:, None] + np.einsum("cw,wt->ct", whitening, steps) + scatter)


class LinearSolution:
    """Solves a linear least-squares problem, and prepares the evaluation of its uncertainty.

    `values` holds the coefficients, and `residuals` the unweighted residuals.
    """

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
        """The derivatives of the fitted coefficients β by each uncertain input quantity x.

        The dict maps the index of x to ∂β/∂x, with the shape (coefficients, records). The normal
        equations give dβ = (AᵀWA)⁻¹ [AᵀW(dy − dA·β) + dAᵀW·r], where A is the design matrix, W the
        weights, y the fitted quantity and r the residuals.
        """
        by_input = {}
        for index in {
            term.input_index for n in self.system.acting for term in self.system.variates[n].terms
        }:
            partials = self._stacked([slopes.get(index, 0.0) for _, slopes in self.derivatives])
            of_residual = partials[-1] - np.einsum("c,cr->r", self.values, partials[:-1])
            of_design = np.einsum("cw,cr->wr", self.whitening, partials[:-1])
            whitened = self.orthogonal.T * of_residual + of_design * self.residuals
            by_input[index] = np.einsum(
                "cw,wr->cr", self.whitening, whitened * self.problem.weights
            )
        return by_input

    def _refits(self, settings: Settings) -> TrialWork:
        """Return an object that repeats the linear fit in each Monte Carlo trial."""
        # For numerical stability, the object gives W⁻¹·Δβ. Here Δβ is the change of the
        # coefficients, and W is a matrix such that (weighted design matrix)·W has orthonormal
        # columns.
        graph = self.system.graph.copy()

        def combined(factors: Floats) -> int:
            total = graph.constant(0)
            for node, factor in zip(self.nodes, factors.tolist(), strict=False):
                total = graph.apply("add", total, graph.scaled(node, factor))
            return total

        nodes = [*map(combined, self.whitening.T), combined(np.append(-self.values, 1))]
        system = self.system.with_outputs(nodes, graph)
        return LeastSquaresOverRecords(system, self.problem.weights, settings.portable)

    def regression(self, plan: Plan, settings: Settings) -> Regression:
        """Return the solved fit as a Regression, ready for the evaluation of its uncertainty.

        `plan` sets the number of Monte Carlo trials. No trials are run yet.
        """
        problem, root = self.problem, np.sqrt(self.problem.weights)
        rounding = float(np.finfo(float).eps * np.linalg.norm(self.response * root))
        jacobian = self.design * root[:, None]
        scatter = problem.scatter(jacobian, self.whitening, self.residuals * root, rounding)
        statistics = fitted_statistics(self.system, self.values, self.sensitivities, settings)
        refits: list[TrialWork] = [self._refits(settings)]
        linearised: list[TrialWork] = [statistics.linearised_work(settings)]
        combine: Callable[..., Floats] = partial(_coefficients, self.values, self.whitening)
        if scatter.dof and not problem.is_stated:
            factor = self.whitening @ scatter.root
            statistics = replace(statistics, scatter=factor, dof=scatter.dof)
            scattered = _ScatterDraws.of(problem.label, factor, scatter.dof, settings)
            if not self.system.acting:  # every refit would give the estimate again
                refits, linearised, combine = [], [], partial(np.add, self.values[:, None])
            refits, linearised = [*refits, scattered], [*linearised, scattered]
        works = CombinedWork(combine, refits), CombinedWork.sum_of(linearised)
        estimates = Estimates(problem.names, statistics, *works, plan)
        return Regression(estimates, self.response, self.residuals, scatter.deviation, scatter)


def regress(problems: Sequence[Problem], settings: Settings) -> list[Regression]:
    """Solve each linear least-squares problem, and return the solutions in the same order.

    All the solutions will use the same number of Monte Carlo trials. Unless the user sets that
    number, large data sets get fewer trials, to save time.
    """
    solutions = [LinearSolution(problem) for problem in problems]
    cost = sum(s.system.size * len(s.nodes) for s in solutions if s.system.acting)
    cost += 100 * sum(len(solution.values) for solution in solutions)  # for sorting the draws
    plan = Plan.within_work(_MOST_VALUES / cost, ORDER_STATISTICS_TRIALS, settings)
    return [solution.regression(plan, settings) for solution in solutions]
