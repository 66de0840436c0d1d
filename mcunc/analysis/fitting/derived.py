"""Evaluate the uncertainty of values computed from many records, and of formulas in those values.

Examples of such values are the coefficients a and b of a fit, or the integrals of a spectrum. An
example of a formula is a + 10·b. Both the linear (GUM) and the Monte Carlo results are given.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mcunc.base.arrays import Floats, Interval
from mcunc.base.errors import InputError
from mcunc.base.rounding import percent
from mcunc.gum.derivatives import differentiate
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.assembly import assemble
from mcunc.model.system.system import System
from mcunc.montecarlo.control_variate.distribution import smooth_records
from mcunc.montecarlo.stopping import Plan
from mcunc.montecarlo.trials import DrawBlock, SumOverRecords, TrialWork
from mcunc.propagation.output import OutputResult, convergence_warnings, is_tolerated
from mcunc.propagation.sums import FunctionOfSums, Statistics, Summands, TrialsJob

_NOTABLE = 0.4  # a cause is named if it explains this fraction of the gap between the two intervals
FailureRemarks = Callable[[int, int, Settings], list[str]]


@dataclass(frozen=True, eq=False)
class CombinedWork:
    """A Monte Carlo computation that combines the draws of several others, trial by trial.

    Each computation in `works` gives an array of draws for the same trials. The result is
    `combine(*arrays)`, such as their sum.
    """

    combine: Callable[..., Floats]
    works: Sequence[TrialWork]

    @classmethod
    def sum_of(cls, works: Sequence[TrialWork]) -> TrialWork:
        """Combine two Monte Carlo computations into one that adds their draws, trial by trial.

        `works` may also hold a single computation.
        """
        return works[0] if len(works) == 1 else cls(np.add, works)

    @property
    def block(self) -> int:
        return min(work.block for work in self.works)

    @property
    def cost(self) -> float:
        return sum(work.cost for work in self.works)

    def start(self, trials: int) -> DrawBlock:
        draws = [work.start(trials) for work in self.works]
        return lambda first, count: self.combine(*(draw(first, count) for draw in draws))


def _stacked(*parts: Floats) -> Floats:
    return np.vstack(parts)


def fitted_statistics(
    system: System,
    values: Floats,
    sensitivities: Mapping[int, Floats],
    settings: Settings,
    *,
    is_linear: bool = True,
) -> Statistics:
    """Bundle a fit's coefficients with their derivatives, ready for the linear (GUM) budget.

    `values` are the coefficients β, with the shape (coefficients,). `sensitivities` maps the index
    of each uncertain input x to ∂β/∂x, with the shape (coefficients, records). `is_linear` says
    whether the fit's equation is linear in β.
    """
    by_statistic = [{index: c[n] for index, c in sensitivities.items()} for n in range(len(values))]
    nodes = (target.node for target in system.outputs.values())
    is_smooth = is_linear and all(smooth_records(system, n, settings.coverage).all() for n in nodes)
    return Statistics(system, values[:, None], by_statistic, np.array([is_smooth]))


@dataclass(frozen=True, eq=False)
class Estimates:
    """Values computed from a whole data set, such as a fit's coefficients, ready for propagation.

    `statistics` holds the values and their sensitivity coefficients, for the linear budget. `model`
    computes Monte Carlo draws of the values. `linearised` computes first-order approximations of
    their errors in the same trials. `plan` sets the number of trials.
    """

    names: Sequence[str]
    statistics: Statistics
    model: TrialWork  # draws the values, shaped (values, trials)
    linearised: TrialWork  # draws their errors to first order, in the same shape
    plan: Plan
    # Only for a non-linear fit: returns warnings, given the numbers of failed trials and all
    # trials.
    on_failures: FailureRemarks | None = None

    @property
    def values(self) -> Floats:
        return self.statistics.values[:, 0]

    @property
    def is_refitted(self) -> bool:
        """Whether each Monte Carlo trial solves a non-linear fit, which can fail to converge."""
        return self.on_failures is not None

    def with_quantities(self, nodes: Mapping[str, int], settings: Settings) -> "Estimates":
        """Return a copy of these fitted values, with other quantities of the measurement added.

        For example, adding an area A to a fitted slope b lets the caller evaluate b / A, including
        the correlation of b and A. `nodes` maps each new name to the quantity's index in the
        measurement model. Each new quantity must have the same value in all records.
        """
        if not nodes:
            return self
        statistics, system = self.statistics, self.statistics.system.with_outputs(nodes.values())
        means = Summands(system, np.full((len(nodes), system.size), 1 / system.size), settings)
        values = [np.mean(differentiate(system, node)[0]) for node in nodes.values()]
        added = Statistics(
            system, np.array(values)[:, None], means.linearised()[1], statistics.is_smooth
        )
        scatter = statistics.scatter
        joined = replace(
            statistics,
            values=np.vstack([statistics.values, added.values]),
            sensitivities=[*statistics.sensitivities, *added.sensitivities],
            scatter=None if scatter is None else np.pad(scatter, ((0, len(nodes)), (0, 0))),
        )
        model = SumOverRecords(system, means.weights, settings.portable)
        return replace(
            self,
            names=[*self.names, *nodes],
            statistics=joined,
            model=CombinedWork(_stacked, [self.model, model]),
            linearised=CombinedWork(_stacked, [self.linearised, added.linearised_work(settings)]),
        )

    def derive(
        self,
        equations: Sequence[str],
        units: Mapping[str, str],
        settings: Settings,
        warnings: list[str],
        limits: Mapping[str, Interval] | None = None,
    ) -> dict[str, OutputResult]:
        """Return {name: GUM and Monte Carlo result} for each name in `units`.

        For a fit, a name is either a coefficient, or a quantity that `equations` computes from the
        coefficients, as in "y = a + 10*b". Warnings are appended to `warnings`.
        """
        # The units only label the results, and nothing is converted. `limits` holds any
        # specification limits by name.
        stated = dict(zip(self.names, self.values.tolist(), strict=True))
        formulas, functions = assemble(Scenario(equations, stated, outputs=list(units))), []
        for name, target in formulas.outputs.items():
            labelled = replace(target, unit=units[name], limits=(limits or {}).get(name))
            formula = replace(formulas, outputs={name: labelled})
            functions.append(FunctionOfSums(formula, self.statistics, settings))
        job = TrialsJob(functions, self.model, self.linearised, settings)
        results, failed = dict(zip(formulas.outputs, job.run(self.plan), strict=True)), 0
        if self.on_failures:
            failed = int(np.isnan(job.draws).any(axis=0).sum())
            warnings += self.on_failures(failed, job.draws.shape[1], settings)
        for function, (name, result) in zip(functions, results.items(), strict=True):
            warnings += _undefined_trials_warnings(name, result, failed)
            warnings += convergence_warnings(name, result.mc, settings)
            if self.on_failures and job.errors.size:
                values = function.summarisers[0].values(job.draws[:, : job.errors.shape[1]])
                cause = partial(
                    _refits_cause, name, result, values, function.gradient[:, 0] @ job.errors
                )
                results[name] = replace(result, find_cause=cause)
        return results


def _undefined_trials_warnings(name: str, result: OutputResult, failed_refits: int) -> list[str]:
    """Return a list with a warning if the quantity `name` is undefined in some Monte Carlo trials.

    `failed_refits` is the number of trials in which the fit itself failed. These are reported
    elsewhere, and give no warning here. Raise InputError if too many trials are undefined.
    """
    mc, gum = result.mc, result.gum
    if failed_refits and not mc.is_defined:
        raise InputError(
            f"{name} is {gum.value:.6g}, with a linear u of {gum.u:.2g}, but there is no Monte "
            "Carlo result. The fit is repeated in each trial, and too many of these fits do not "
            "converge. Try other starting values. If that does not help, these data do not "
            f"determine {name}"
        )
    if not is_tolerated(mc, result.settings, failed_refits):
        raise InputError(
            f"{name} is undefined in too many trials ({percent(mc.failed / mc.trials)}). Give the "
            f'inputs distributions that keep {name} defined, or set invalid = "drop" in [run] to '
            "leave those trials out"
        )
    return (
        [
            f"{name} is undefined in {mc.failed:,} trials, which are left out. The Monte Carlo "
            f"result describes only the other trials. Check that the formula of {name} is defined "
            "for all plausible values of its inputs."
        ]
        if mc.failed > failed_refits
        else []
    )


def _refits_cause(name: str, result: OutputResult, values: Floats, errors: Floats) -> str:
    """Return a phrase that says why Monte Carlo does not validate a non-linear fit's interval.

    `values` are the Monte Carlo draws of the quantity `name`, with NaN in undefined trials.
    `errors` are the errors that the linearised model gives in the same trials. Comparing the two
    shows whether the cause is non-linearity, the undefined trials, or something else.
    """
    mc, gum, coverage = result.mc, result.gum, result.settings.coverage
    if not math.isfinite(gum.u):
        return result.find_cause()
    is_defined, tails = np.isfinite(values), [(1 - coverage) / 2, (1 + coverage) / 2]
    refitted, linearised = (np.quantile(draws[is_defined], tails) for draws in (values, errors))
    low, high = shifts = refitted - gum.value - linearised
    does = "skews" if low * high > 0 else "widens" if high > low else "narrows"
    moves = {
        f"the fit's non-linearity {does} {name}": shifts,
        f"{percent(mc.failed / mc.trials, 2)} of the trials are undefined": (
            linearised - np.quantile(errors, tails)
        ),
    }
    gap = np.abs(np.subtract(mc.interval, gum.coverage_interval)).max()
    notable = [text for text, move in moves.items() if np.abs(move).max() > _NOTABLE * gap]
    return ", and ".join(notable) or result.find_cause()
