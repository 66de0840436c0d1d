"""Both evaluations of a non-linear fit.

Each trial fits records that lie on the fitted curve, with the instruments' errors drawn and with
new scatter added. All the records of a trial share one χ² variate, so for a linear equation the
scatter gives the same multivariate t distribution as in a linear fit.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.fitting.curve import Curve
from mcunc.fitting.derived import CombinedWork, Estimates, fitted_statistics
from mcunc.fitting.nonlinear.refits import Refitter, triangle_of
from mcunc.fitting.regression import Problem, Regression, whitening_of
from mcunc.fitting.remarks import on_failures
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.stopping import Plan
from mcunc.montecarlo.trials import DrawBlock, TrialWork
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.settings import Settings
from mcunc.scenario.shorthand import Gamma, Normal
from mcunc.scenario.source import RANDOM
from mcunc.system.assembly import assemble
from mcunc.system.system import System

# By default a fit takes from 10³ to 10⁵ trials, and draws no more than so many values.
_LEAST_TRIALS, _MOST_TRIALS, _MOST_VALUES = 10**3, 10**5, 3 * 10**7
_BLOCK_VALUES = 2**17
_REFIT_COST = 16  # draws that take as long as one value of a refit


@dataclass(frozen=True, eq=False)
class _RecordScatter:
    """New scatter for each record, by record and trial. With `gains`, its first-order effect."""

    sampler: Sampler
    deviation: float
    dof: float
    basis: Floats  # the orthonormal Jacobian Q, by record and coefficient
    extra: Floats  # what the scatter's root has beyond s times the identity, in that basis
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
    """The coefficients of each trial's refit, by coefficient and trial."""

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
    """Return a sampler of one standard normal variate for each record, and one χ² for them all."""
    name = f"scatter of {problem.label}"
    inputs = {"z": Normal(0, u=1, name=name), "chi2": Gamma(dof, u=math.sqrt(2 * dof), name=name)}
    system = assemble(Scenario((), inputs, outputs=list(inputs)))
    by_record = replace(
        system,
        variates=(replace(system.variates[0], effect=RANDOM), system.variates[1]),
        rows=problem.system.rows,
        draw_groups={RANDOM: np.arange(problem.system.size)},
    )
    # Sobol' points would be the same points as those of the instruments' errors.
    return Sampler([by_record], replace(settings, sampler="random"))


def _sensitivities(
    curve: Curve, values: Floats, arguments: Floats, system: System, gains: Floats
) -> dict[int, Floats]:
    """For each uncertain input, return the sensitivities by coefficient and record."""
    uncertain = {term.leaf for n in system.acting for term in system.variates[n].terms}
    by_input = {leaf: np.zeros(gains.shape) for leaf in uncertain}
    for number, output in enumerate(system.outputs.values()):
        partials = differentiate(system, output.node)[1]
        if leaves := uncertain & set(partials):
            by_output = gains * curve.slopes_by_output(number, values, arguments)
            for leaf in leaves:
                by_input[leaf] += by_output * partials[leaf]
    return by_input


@np.errstate(all="ignore")
def regress_curve(problem: Problem, curve: Curve, values: Floats, settings: Settings) -> Regression:
    """Return the estimate of a fit with its scatter, and the work of its Monte Carlo evaluation.

    `values` solve the normal equations of `curve`, whose residuals are weighted.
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
    refitter = Refitter(curve, triangle_of(rows[:-1].T), typical, rounding)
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
