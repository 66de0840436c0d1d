"""Both evaluations of a fit's coefficients or a spectrum's integrals, and of formulas in them."""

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

_NOTABLE = 0.4  # of the gap between the two intervals
FailureRemarks = Callable[[int, int, Settings], list[str]]


@dataclass(frozen=True, eq=False)
class CombinedWork:
    """Applies `combine` to the arrays that several works give for the same trials."""

    combine: Callable[..., Floats]
    works: Sequence[TrialWork]

    @classmethod
    def sum_of(cls, works: Sequence[TrialWork]) -> TrialWork:
        """Return the work that gives the sum of one or two works' arrays."""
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
    """Return the statistics of one period. `sensitivities` are by input, statistic and record."""
    by_statistic = [{index: c[n] for index, c in sensitivities.items()} for n in range(len(values))]
    nodes = (target.node for target in system.outputs.values())
    is_smooth = is_linear and all(smooth_records(system, n, settings.coverage).all() for n in nodes)
    return Statistics(system, values[:, None], by_statistic, np.array([is_smooth]))


@dataclass(frozen=True, eq=False)
class Estimates:
    """Named statistics over all the records, with the work that draws them."""

    names: Sequence[str]
    statistics: Statistics
    model: TrialWork  # gives the statistics, by statistic and trial
    linearised: TrialWork  # gives their errors to first order
    plan: Plan
    # For non-linear refits, which may fail: takes the failed and all trials, and returns warnings.
    on_failures: FailureRemarks | None = None

    @property
    def values(self) -> Floats:
        return self.statistics.values[:, 0]

    @property
    def is_refitted(self) -> bool:
        """Return whether the statistics come from non-linear refits."""
        return self.on_failures is not None

    def with_quantities(self, nodes: Mapping[str, int], settings: Settings) -> "Estimates":
        """Return these estimates and some nodes of their system, which no record changes.

        An error that a node shares with the fit is drawn once for both.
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
        """Return the results of the statistics or equations that `units` names, and add warnings.

        The equations take the statistics' plain numbers, and the units only label the results.
        """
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
    """Return a warning if a formula is undefined in a few trials whose refit succeeded.

    Refuse more.
    """
    mc, gum = result.mc, result.gum
    if failed_refits and not mc.is_defined:
        raise InputError(
            f"{name} is {gum.value:.6g}, with a linear u of {gum.u:.2g}, but too many refits find "
            "no best fit; try another start, or else these records do not bound it"
        )
    if not is_tolerated(mc, result.settings, failed_refits):
        raise InputError(
            f"{name} is undefined in too many trials ({percent(mc.failed / mc.trials)}); give the "
            'inputs distributions that stay in range, or set [run] invalid = "drop"'
        )
    return [f"{name} is undefined in {mc.failed:,} trials."] if mc.failed > failed_refits else []


def _refits_cause(name: str, result: OutputResult, values: Floats, errors: Floats) -> str:
    """Return the cause of a failed validation, given the refits and their first-order errors."""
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
