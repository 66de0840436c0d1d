"""Evaluate the uncertainty of a function of sums over records, such as a ratio of daily totals.

A plain total is the simplest case. The coefficients of a fit, or the integrals of a spectrum, can
take the place of the sums. The linear evaluation applies the chain rule through the sums, so an
error that is common to several sums can cancel. The Monte Carlo evaluation computes the sums and
then the function in each trial.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Values, stack, unstack
from mcunc.base.errors import listed
from mcunc.gum.budget import Gum, Scatter, Sensitivities, budget_by_period
from mcunc.gum.derivatives import differentiate, linearised_system
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.angles import whole_turn
from mcunc.model.system.system import System
from mcunc.montecarlo.control_variate.distribution import (
    is_smooth_about,
    linearised_distribution,
    smooth_records,
)
from mcunc.montecarlo.control_variate.estimator import ControlVariate, ruled_out, summarise_draws
from mcunc.montecarlo.control_variate.sampling import controlled_trials_of_sums
from mcunc.montecarlo.stopping import Plan, run_in_stages
from mcunc.montecarlo.summary import Method, MonteCarlo, Query, RareBranch
from mcunc.montecarlo.tails import (
    branch_of_sum,
    has_light_tails,
    judge_convergence,
    probe_branches,
)
from mcunc.montecarlo.trials import SumOverRecords, TrialWork, draw_range, map_trials
from mcunc.propagation.output import Draws, OutputResult
from mcunc.propagation.periods import Periods
from mcunc.validation.causes import STRAIGHT, Curvature, LinearModel, causes, curvature
from mcunc.validation.verdict import Validation

_CANCELLED = 1e-11  # of the sums' size: what rounding leaves of errors that cancel
_NOTABLE = 0.4  # of the gap between the two intervals


class Summands:
    """The terms of weighted sums over a series: each record's outputs, multiplied by `weights`.

    `weights` has the shape (outputs, records). A record of weight zero is left out, even if the
    model is undefined there.
    """

    def __init__(self, system: System, weights: Floats, settings: Settings) -> None:
        self.system, self.weights, self.settings = system, weights, settings.portable
        self._workers = settings.workers
        self.nodes = [target.node for target in system.outputs.values()]

    @np.errstate(all="ignore")
    def linearised(self) -> tuple[list[Floats], list[Sensitivities]]:
        """Return the estimates and sensitivity coefficients, multiplied by the records' weights.

        Both lists have one entry for each output quantity.
        """
        values: list[Floats] = []
        sensitivities: list[Sensitivities] = []
        for node, weights in zip(self.nodes, self.weights, strict=True):
            value, by_input = differentiate(self.system, node)
            values.append(np.where(weights, value * weights, 0))
            sensitivities.append(
                {n: np.where(weights, c * weights, 0) for n, c in by_input.items()}
            )
        return values, sensitivities

    @cached_property
    def branches(self) -> list[RareBranch]:
        """Return how much rare cases of the model add to each record's mean and variance.

        An example of a rare case is z > 4.5 in where(z > 4.5, 5000, 0). The list has one entry for
        each output quantity.
        """
        settings = replace(self.settings, workers=self._workers)
        return [probe_branches(self.system, node, settings) for node in self.nodes]

    def statistics(
        self, periods: Sequence[Periods], divisors: Sequence[Values] = ()
    ) -> list["Statistics"]:
        """Return the sums over the records of each period, with their sensitivity coefficients.

        `periods` and the result have one entry for each kind of period, such as days and months.
        """
        # To get means, give `divisors`: for each kind of period, an array of shape (sums, periods).
        (values, sensitivities), is_rough = self.linearised(), np.zeros(self.system.size, bool)
        if not ruled_out(self.settings):
            for node, weights in zip(self.nodes, self.weights, strict=True):
                is_rough |= ~smooth_records(self.system, node, self.settings.coverage) & (
                    weights != 0
                )
        statistics = []
        for kind, divisor in zip(periods, divisors or [1.0] * len(periods), strict=True):
            sums = np.array([kind.sums(summands) for summands in values])
            divisor = np.broadcast_to(divisor, sums.shape)
            is_smooth = kind.sums(is_rough) == 0
            statistics.append(
                Statistics(
                    self.system, sums / divisor, sensitivities, is_smooth, kind, divisor, self
                )
            )
        return statistics

    def over(self, records: range) -> SumOverRecords:
        """Return an object that computes, in each Monte Carlo trial, the weighted sums over the
        given `records` of the series.
        """
        rows = records.start + np.flatnonzero(
            self.weights[:, records.start : records.stop].any(axis=0)
        )
        return SumOverRecords(self.system.at(rows), self.weights[:, rows], self.settings)


@dataclass(frozen=True, eq=False)
class Statistics:
    """Sums, means or fitted coefficients over the records of each period, such as a day."""

    system: System  # the records' inputs and their errors
    values: Floats  # by statistic and period
    sensitivities: Sequence[Sensitivities]  # of each statistic, times its divisor, by record
    is_smooth: Flags  # in the records' inputs, by period
    periods: Periods | None = None  # None if all the records are one period
    divisors: Floats = field(default_factory=lambda: np.ones((1, 1)))  # turn sums into statistics
    summands: Summands | None = None  # if the statistics are sums or means
    scatter: Floats | None = None  # times its transpose, the covariance from a fit's residuals
    dof: float = math.inf  # of that scatter

    @property
    def period_of_record(self) -> Ints:
        return (
            np.zeros(self.system.size, np.int64) if self.periods is None else self.periods.of_record
        )

    @np.errstate(all="ignore")
    def chained(self, gradient: Floats) -> Sensitivities:
        """Return the sensitivity coefficients of a function f to the inputs of each record.

        The arguments of f are this object's sums, means or fitted coefficients. `gradient` has the
        derivatives of f with respect to those arguments, with the shape (arguments, periods).
        """
        gradient = gradient / self.divisors
        if len(gradient) == 1 and np.all(gradient == 1):
            return self.sensitivities[0]
        chained: dict[int, Values] = {}
        for by_input, by_period in zip(self.sensitivities, gradient, strict=True):
            outer = by_period[self.period_of_record]
            for leaf, inner in by_input.items():
                chained[leaf] = chained.get(leaf, 0.0) + np.where(outer != 0, outer * inner, 0)
        return chained

    def linearised_work(self, settings: Settings) -> SumOverRecords:
        """Return an object that draws the errors of these statistics from the linearised model.

        The statistics are sums or fitted coefficients over all the records of a series.
        """
        system = linearised_system(self.system, self.sensitivities)
        return SumOverRecords(system, np.ones((len(self.values), system.size)), settings.portable)


@dataclass(frozen=True, eq=False)
class _PeriodSummariser:
    """Computes the Monte Carlo results of a function of sums over one period, such as a day.

    Call it with the draws of the sums, and the draws of their first-order errors.
    """

    formula: System
    statistics: Floats
    divisors: Floats
    gradient: Floats
    rounding: float
    control: ControlVariate | Method
    query: Query
    settings: Settings

    @np.errstate(all="ignore")
    def values(self, sums: Floats) -> Floats:
        """Return the function of the sums, such as their ratio, in each trial.

        `sums` has the shape (sums, trials).
        """
        (target,), graph, estimate = (
            self.formula.outputs.values(),
            self.formula.graph,
            self.query.estimate,
        )
        values = graph.evaluate(list(sums / self.divisors[:, None]), [target.node])[target.node]
        values = np.broadcast_to(values, sums.shape[1])
        if {"atan2", "mod"} & {node.op for node in graph.nodes} and (
            turn := whole_turn(target.unit)
        ):
            values = values - turn * np.round((values - estimate) / turn)  # a direction
        if self.rounding:
            values = np.where(np.abs(values - estimate) < 100 * self.rounding, estimate, values)
        return np.asarray(values)

    @np.errstate(all="ignore")
    def __call__(self, sums: Floats, linearised: Floats) -> MonteCarlo:
        (target,), graph, control = self.formula.outputs.values(), self.formula.graph, self.control
        errors = np.empty(0)
        if isinstance(control, ControlVariate):
            errors = np.einsum("s,st->t", self.gradient / self.divisors, linearised)
            if not graph.is_linear(target.node):
                drawn = sums / self.divisors[:, None]
                is_smooth = is_smooth_about(graph, target.node, self.statistics, drawn)
                control = replace(control, is_smooth=control.is_smooth & is_smooth)
        return summarise_draws(self.values(sums), errors, control, self.query, self.settings)


class FunctionOfSums:
    """Evaluates the uncertainty of a function of sums, such as a ratio of two totals,
    for each period such as a day.

    The function's arguments can also be means, or the coefficients of a fit.
    """

    def __init__(self, formula: System, statistics: Statistics, settings: Settings) -> None:
        ((self.name, self.target),) = formula.outputs.items()
        self.formula, self.statistics, self.settings = formula, statistics, settings.portable
        self.gradient, self.rounding, self.gum = self._linearise(self.target.node)
        chained = statistics.chained(self.gradient)
        self.query = Query.of(
            statistics.system, chained, self.gum, self.target.limits, statistics.dof
        )

    def __len__(self) -> int:
        return int(self.statistics.values.shape[1])

    def _scatter(self, gradient: Floats) -> Scatter | None:
        if (factor := self.statistics.scatter) is None:
            return None
        return Scatter(float(np.linalg.norm(gradient[:, 0] @ factor)), self.statistics.dof)

    @np.errstate(all="ignore")
    def _linearise(self, node: int) -> tuple[Floats, Floats, Gum]:
        """Apply the law of propagation to a function of sums, such as a ratio of daily totals.

        Return the derivatives with respect to the sums, an allowance for floating-point rounding in
        each period, and the GUM result.
        """
        # `node` identifies the whole function, or a part such as its denominator. The derivatives
        # have the shape (sums, periods). The allowance is 0 except where the contributions to u
        # cancel.
        statistics = self.statistics
        value, by_statistic = differentiate(self.formula, node, list(statistics.values))
        value = np.broadcast_to(value, len(self))
        slopes = [by_statistic.get(n, 0.0) for n in range(len(statistics.values))]
        gradient = np.array([np.where(np.isfinite(value), slope, 0.0) for slope in slopes])

        def budget(gradient: Floats) -> Gum:
            return budget_by_period(
                statistics.system,
                value,
                statistics.chained(gradient),
                self.settings,
                period=statistics.period_of_record,
                scatter=self._scatter(gradient),
            )

        gum = budget(gradient)
        rounding = _CANCELLED * np.abs(gradient * statistics.values).sum(axis=0)
        cancels = (gum.u < np.nan_to_num(rounding, posinf=0)) & (statistics.summands is not None)
        if cancels.any():
            gradient = np.where(cancels, 0.0, gradient)
            gum = budget(gradient)
        return gradient, np.where(cancels, rounding, 0), gum

    @cached_property
    def summarisers(self) -> list[_PeriodSummariser]:
        statistics, reason = self.statistics, ruled_out(self.settings)
        if reason is None:
            law = linearised_distribution(
                statistics.system,
                statistics.chained(self.gradient),
                self.settings.coverage,
                period=statistics.period_of_record,
                periods=len(self),
                scatter=self._scatter(self.gradient),
            )
            control = ControlVariate(self.query, law, statistics.is_smooth)
        divisors = np.broadcast_to(statistics.divisors, statistics.values.shape)
        return [
            _PeriodSummariser(
                self.formula,
                statistics.values[:, n],
                divisors[:, n],
                self.gradient[:, n],
                float(self.rounding[n]),
                reason or control.at(n),
                query,
                self.settings,
            )
            for n, query in enumerate(unstack(self.query, len(self)))
        ]

    @cached_property
    def _branch(self) -> RareBranch:
        """Return how much rare cases of the model add to the mean and variance
        of each period's result.

        An example of a rare case is z > 4.5 in where(z > 4.5, 5000, 0).
        """
        statistics, summands = self.statistics, self.statistics.summands
        if summands is None or not any(np.any(branch.variance) for branch in summands.branches):
            return RareBranch()
        period = statistics.period_of_record
        slopes = (self.gradient / statistics.divisors)[:, period] * summands.weights
        return branch_of_sum(statistics.system, summands.branches, slopes, period, len(self))

    def _has_light_tails(self) -> bool:
        is_sum = self.statistics.summands and self.formula.graph.is_linear(self.target.node)
        return bool(is_sum) and has_light_tails(self.statistics.system)

    def judged(self, summaries: Sequence[MonteCarlo]) -> MonteCarlo:
        """Combine the periods' Monte Carlo results into one object whose fields are arrays.

        The result also says for each period whether its mean and u have converged.
        """
        return judge_convergence(
            stack(summaries), self._branch, self._has_light_tails, self.settings
        )

    def progress(self, summaries: Sequence[MonteCarlo]) -> tuple[MonteCarlo, Values]:
        mc = self.judged(summaries)
        return mc, Validation(self.gum, mc, self.settings).margin

    def draw(
        self, work: TrialWork | None, trials: int, periods: Ints, rows: slice, part: range
    ) -> Floats:
        """Return Monte Carlo draws of a function of sums, such as a ratio of daily totals.

        The result has one row for each selected period (such as a day), and one column for each
        trial in the range `part`.
        """
        # `trials` is the length of the whole run. If the function's arguments are the coefficients
        # of a fit, `work` must be the object that draws them.
        statistics, drawn = self.statistics, []
        for n in periods[rows].tolist():
            if statistics.summands and statistics.periods:
                work = statistics.summands.over(statistics.periods.records[n])
            assert work is not None
            drawn.append(self.summarisers[n].values(draw_range(work, trials, part)))
        return np.array(drawn)

    def results(self, mc: MonteCarlo, work: TrialWork | None = None) -> list[OutputResult]:
        """Return the complete result, GUM and Monte Carlo, of each period such as a day.

        `mc` holds the Monte Carlo results, as arrays with one element for each period.
        """
        periods, count, results = self.statistics.periods, len(self), []
        extents = unstack(periods.extent if periods else None, count)
        for n, (gum, summary) in enumerate(
            zip(unstack(self.gum, count), unstack(mc, count), strict=True)
        ):
            draw = partial(self.draw, work, summary.trials, np.array([n]))
            results.append(
                OutputResult(
                    self.target.unit,
                    gum,
                    summary,
                    self.settings,
                    Draws(self.name, draw, summary.trials, system=self.statistics.system),
                    self.target.limits,
                    partial(self._cause, n, gum, summary),
                    extents[n],
                )
            )
        return results

    def _uncertain_terms(self, node: int) -> list[str]:
        sensitivities, system = self.statistics.sensitivities, self.statistics.system
        uncertain = {
            t.input_index for variate in system.variates for t in variate.terms if t.coefficient
        }
        terms, has_scatter = self.formula.graph.inputs_of(node), self.statistics.scatter is not None
        return [
            self.formula.inputs[n].name
            for n in terms
            if has_scatter or uncertain & sensitivities[n].keys()
        ]

    @cached_property
    def _divisors(self) -> dict[str, Gum]:
        """Return the GUM result for each uncertain denominator in a function of sums, such as a
        ratio of daily totals.

        Each key of the dict names the uncertain quantities in one denominator, such as "a and b".
        """
        nodes = (args[1] for op, args, _ in self.formula.graph.nodes if op == "div")
        named = ((listed(self._uncertain_terms(node)), node) for node in nodes)
        return {names: self._linearise(node)[2] for names, node in named if names}

    @cached_property
    def _curvature_of_records(self) -> Curvature:
        """Find the input quantities that make the model non-linear in the records of a series.

        To save time, at most three records are examined for each output. The inputs of the most
        non-linear of these records are returned.
        """
        # The three records have a large, a median and a small value.
        if (summands := self.statistics.summands) is None:
            return Curvature()
        system, curvatures = summands.system, []
        if all(map(system.graph.is_linear, summands.nodes)):
            return STRAIGHT
        for name, values in zip(system.outputs, summands.linearised()[0], strict=True):
            rows = np.argsort(-np.abs(values))[: max(np.count_nonzero(values), 1)]
            for row in {int(rows[int(share * len(rows))]) for share in (0, 0.5, 0.9)}:
                curvatures.append(curvature(system.at(row), name, self.settings))
        bent = max(curvatures, key=lambda bent: bent.strength)
        return Curvature(bent.inputs, divisor=bent.divisor)

    @cached_property
    def _sensitivities(self) -> Sensitivities:
        return self.statistics.chained(self.gradient)

    def _cause(self, n: int, gum: Gum, mc: MonteCarlo) -> str:
        """Return a phrase that says why Monte Carlo does not validate the GUM coverage interval.

        `n` is the index of the period, such as a day, whose result has failed the validation.
        """
        statistics, bending = self.statistics, self._curvature_of_records
        if not self.formula.graph.is_linear(self.target.node):
            shift = abs(np.subtract(mc.symmetric, gum.coverage_interval).mean())
            # Dividing by something with a relative u of r moves both endpoints by up to k²·r·u.
            moves = {
                names: gum.k**2 * gum.u * divisor.u[n] / (abs(divisor.value[n]) or np.inf)
                for names, divisor in self._divisors.items()
            }
            notable = [names for names, move in moves.items() if move >= _NOTABLE * shift]
            divisor = max(notable, key=moves.__getitem__, default="")
            terms = self._uncertain_terms(self.target.node)
            bending = Curvature(terms, [] if gum.u else terms, divisor)
        system, sensitivities = statistics.system, self._sensitivities
        if statistics.periods:
            part = slice(statistics.periods.records[n].start, statistics.periods.records[n].stop)
            system = system.at(part)
            sensitivities = {i: c[part] if np.ndim(c) else c for i, c in sensitivities.items()}
        is_total = statistics.summands is not None and self.name in statistics.system.outputs
        name = f"the total of {self.name}" if is_total else self.name
        model = LinearModel(system, sensitivities, self._scatter(self.gradient))
        return causes(model, name, gum, mc, bending, self.settings)


class TrialsJob:
    """Runs the Monte Carlo trials for functions of a fit's coefficients, or of sums over records.

    All the functions use the same trials.
    """

    # `model` draws the coefficients or sums. `linearised` draws their errors to first order, for
    # use as a control variate.

    def __init__(
        self,
        functions: Sequence[FunctionOfSums],
        model: TrialWork,
        linearised: TrialWork,
        settings: Settings,
    ) -> None:
        self.functions, self.settings = functions, settings
        self._model, self._linearised = model, linearised

    def draw(self, chosen: Ints | None, trials: int) -> None:
        works = [(self._model, trials)]
        if controlled := controlled_trials_of_sums(trials, self.settings):
            works.append((self._linearised, controlled))
        self.draws, self.errors, *_ = *map_trials(works, self.settings), np.empty((0, 0))
        self._summarise()

    def _summarise(self) -> None:
        self.summaries = [each.summarisers[0](self.draws, self.errors) for each in self.functions]

    def control_all_trials(self, is_undecided: Flags, is_noisy: Flags) -> bool:
        is_smooth, trials = self.functions[0].statistics.is_smooth, self.draws.shape[1]
        if not (
            0 < self.errors.shape[1] < trials and np.any(is_undecided | (is_noisy & ~is_smooth))
        ):
            return False
        (self.errors,) = map_trials([(self._linearised, trials)], self.settings)
        self._summarise()
        return True

    def progress(self) -> list[tuple[MonteCarlo, Values]]:
        return [
            each.progress([mc]) for each, mc in zip(self.functions, self.summaries, strict=True)
        ]

    def run(self, plan: Plan) -> list[OutputResult]:
        """Run as many trials as are needed and `plan` allows, and return each function's result."""
        run_in_stages(self, plan, self.settings)
        pairs = zip(self.functions, self.summaries, strict=True)
        return [each.results(each.judged([summary]), self._model)[0] for each, summary in pairs]

    @classmethod
    def of_sums(cls, function: FunctionOfSums, settings: Settings) -> "TrialsJob":
        """Prepare the Monte Carlo evaluation of a `function` of sums, where each sum runs over all
        the records of a series.
        """
        summands = function.statistics.summands
        assert summands is not None
        model = summands.over(range(summands.system.size))
        return cls([function], model, function.statistics.linearised_work(settings), settings)
