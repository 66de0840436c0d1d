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
from mcunc.fitting.derived import Statistics
from mcunc.fitting.nonlinear.refits import Refitter, triangle_of
from mcunc.fitting.regression import Problem, Regression, whitening_of
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.machine.sampler import Sampler, Workspace, rounded_trials
from mcunc.montecarlo.scheduling import Reduction, compute, even_pieces
from mcunc.montecarlo.sums import sums_by_trial
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.settings import Settings
from mcunc.scenario.shorthand import Gamma, Normal
from mcunc.scenario.source import RANDOM
from mcunc.system.assembly import assemble
from mcunc.system.system import System
from mcunc.tangent.sums import tangent_sum

# By default a fit takes the largest of these trial counts for which trials × values ≤ _MAX_WORK.
_TRIAL_COUNTS, _MAX_WORK = (10**5, 10**4, 10**3), 3 * 10**7
_BLOCK_VALUES, _TASK_VALUES, _MAX_TASKS = 2**17, 2**19, 256


@dataclass(frozen=True, eq=False)
class _Job:
    refitter: Refitter
    values: Floats
    arguments: Floats  # at the estimates
    residuals: Floats
    gains: Floats  # the derivative of each coefficient by each record's residual
    instruments: Sampler | None
    scatter: Sampler | None
    deviation: float
    dof: float
    basis: Floats  # the orthonormal Jacobian Q, by record and coefficient
    extra: Floats  # what the scatter's root has beyond s times the identity, in that basis
    trials: int
    block: int


def _refit(job: _Job, piece: range) -> Floats:
    """Return the refits, and the scatter's first-order part of them, by coefficient and trial."""
    instruments, scatter = (x and Workspace(x, job.trials) for x in (job.instruments, job.scatter))
    refit, parts = job.refitter, []
    for first in piece[:: job.block]:
        count = min(job.block, piece.stop - first)
        values, tangents = np.tile(job.values, (count, 1)), np.zeros((count, len(job.values)))
        arguments: list[Values] = list(job.arguments)
        errors: Values = 0.0
        if instruments:
            arguments = list(
                np.ascontiguousarray(instruments.draw(first, count).transpose(1, 2, 0))
            )
        if scatter:
            normal, chi_squared = scatter.draw(first, count).transpose(1, 2, 0)
            student = normal * np.sqrt(job.dof / chi_squared[:, :1])
            errors = job.deviation * student + student @ job.basis @ job.extra @ job.basis.T
            tangents = errors @ job.gains.T
        values = refit(values, arguments, errors - job.residuals)
        parts.append(np.array([values.T, tangents.T]))
    return np.concatenate(parts, axis=2)


def _joined(_: object, parts: list[Floats]) -> Floats:
    return np.concatenate(parts, axis=2)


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
def regress_curve(
    problem: Problem, curve: Curve, values: Floats, settings: Settings
) -> tuple[Regression, int]:
    """Return both evaluations of a fit, and the number of trials.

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
    default = next((n for n in _TRIAL_COUNTS if rows.size * n <= _MAX_WORK), _TRIAL_COUNTS[-1])
    trials = rounded_trials(settings.stored_trials(default), settings)
    job = _Job(
        Refitter(curve, triangle_of(rows[:-1].T), typical, rounding),
        values,
        arguments,
        rows[-1],
        gains,
        Sampler([system], settings) if system.acting else None,
        None if problem.is_stated else _scatter_sampler(problem, scatter.dof, settings),
        scatter.deviation,
        scatter.dof,
        rows[:-1].T @ whitening,
        scatter.root - scatter.deviation * np.eye(len(values)),
        trials,
        max(1, _BLOCK_VALUES // rows.size),
    )
    tasks = min(-(-rows.size * trials // _TASK_VALUES), _MAX_TASKS)
    work = Reduction(_refit, job, even_pieces(trials, tasks, job.block), _joined)
    draws, tangents = compute([work], settings)[0]
    if system.acting:
        linearised = tangent_sum(system, sensitivities, len(values))
        tangents = tangents + sums_by_trial([linearised], trials, settings)[0]
    statistics = Statistics(
        problem.names,
        values,
        system,
        sensitivities,
        draws,
        tangents,
        None if problem.is_stated else whitening @ scatter.root,
        math.inf if problem.is_stated else scatter.dof,
        is_curved=True,
    )
    residuals = problem.curve.residuals(values, arguments)
    return Regression(statistics, arguments[-1], residuals, scatter.deviation, scatter), trials
