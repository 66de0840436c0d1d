"""Evaluate the uncertainty of a series: of each record, of totals, and of functions of totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from mcunc.base.arrays import Flags, Ints, Values, put, take
from mcunc.base.errors import InputError, counted, quoted
from mcunc.base.rounding import percent
from mcunc.gum.budget import uncertainty_by_record
from mcunc.model.scenario.records import LedgerEntry, Records
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.system import System
from mcunc.model.totals.formulas import Formula, resolve_formulas
from mcunc.montecarlo.control_variate.estimator import ruled_out
from mcunc.montecarlo.control_variate.sampling import (
    RecordEstimator,
    SumsAlone,
    controlled_trials_of_records,
)
from mcunc.montecarlo.scheduling import in_turn
from mcunc.montecarlo.series import (
    PeriodSum,
    ReducerFactory,
    SeriesDraw,
    WithQuantiles,
    draw_series,
    linearise,
)
from mcunc.montecarlo.stopping import ORDER_STATISTICS_TRIALS, Plan, run_in_stages
from mcunc.montecarlo.summary import Method, MonteCarlo
from mcunc.montecarlo.tails import judge_convergence, records_with_light_tails
from mcunc.propagation.output import (
    Draws,
    OutputResult,
    convergence_warnings,
    draws_of,
    is_tolerated,
    undefined_trials_warnings,
)
from mcunc.propagation.periods import filled_records, find_periods
from mcunc.propagation.sums import FunctionOfSums, Summands
from mcunc.validation.verdict import VALIDATED, VERDICTS, Validation

# Where nothing is uncertain, as at night, there is no budget to validate.
RECORD_VERDICTS = (*VERDICTS, "exact")
_FEW_TRIALS = 1000
_LEAST_OUTSIDE = 40  # of those trials, which must be expected outside the interval
_MOST_TRIALS = 10**6
# A stage beyond 10⁴ trials may draw this many values for each record. In a short series, where each
# record is read by itself, it may draw so many in all.
_VALUES_PER_RECORD, _SHORT, _SHORT_VALUES = 2500, 1500, 10**8
# While over this share of the summed records is undecided, the stage of 10⁵ may draw more.
_OPEN_SHARE, _OPEN_VALUES_PER_RECORD, _MOST_VALUES = 0.04, 14_000, 6 * 10**8


@dataclass(frozen=True, repr=False, kw_only=True)
class SeriesOutput(OutputResult):
    """The results for one output quantity of a series of measurements.

    `value`, `gum` and `mc` hold arrays. `totals` maps a kind of period, such as "day", to a list
    with one result for each period.
    """

    # The arrays have one element for each valid record. But if `equation` is set, the output is a
    # function of totals, such as a ratio of daily sums, and they have one element for each period.
    totals: Mapping[str, list[OutputResult]] = field(repr=False)
    system: System = field(compare=False, repr=False)  # of the valid records
    records: Records = field(compare=False, repr=False)
    equation: str = ""
    counts_skipped_time: bool = False  # whether its means count the night, as zeros

    @property
    def verdict_indices(self) -> Values:
        """Return the result of each record's validation (JCGM 101 clause 8) as a number.

        0 is validated, 1 is undecided, 2 is not validated, and 3 is exact (the record has no
        uncertainty).
        """
        index = self.validation.verdict_index
        is_exact = (self.gum.u == 0) & (index == VERDICTS.index(VALIDATED))
        return np.where(is_exact, len(VERDICTS), index).astype(np.int8)

    @property
    def verdicts(self) -> dict[str, int]:
        """Return how many records are "validated", "undecided" and "not validated".

        Records with no uncertainty are counted separately, as "exact".
        """
        counts = np.bincount(self.verdict_indices, minlength=len(VERDICTS)).tolist()
        return dict(zip(RECORD_VERDICTS, counts, strict=False))

    @property
    def is_summed(self) -> Flags:
        """Return a boolean array that says which of the series' valid records are
        included in the totals.
        """
        return self.records.is_wanted[self.system.rows]

    @cached_property
    def is_filled(self) -> Flags:
        """Return a boolean array that says which of the series' valid records use a value that was
        filled in for missing data.
        """
        return filled_records(self.system, self.records)

    def on_all_records(self, values: Values, fill: float = np.nan) -> Values:
        """Expand `values` from the valid records of a series to all its records. Records with
        missing data get `fill`.
        """
        if self.system.size == len(self.records):
            return values
        whole = np.full(len(self.records), fill, dtype=values.dtype)
        whole[self.system.rows] = values
        return whole


@dataclass(frozen=True, eq=False)
class SeriesOutcome:
    outputs: dict[str, SeriesOutput]
    trials: int  # those that every record took
    warnings: tuple[str, ...]
    ledger: Sequence[LedgerEntry]  # how the equations on totals were read


def evaluate_series(scenario: Scenario, settings: Settings) -> SeriesOutcome:
    """Evaluate a series of measurements by the law of propagation and by Monte Carlo.

    There are results for each record, for totals such as daily sums, and for any functions of
    totals, such as a ratio of daily sums.
    """
    resolved = resolve_formulas(scenario)
    totals = [formula for formula in resolved.formulas if not formula.text]
    least = max(_plan(formula, settings).first for formula in totals)
    outputs, warnings = {}, list(resolved.warnings)
    for formula in in_turn(settings, resolved.formulas):
        plan = _plan(formula, settings)
        job = _SeriesJob(formula, resolved.kinds, settings)
        run_in_stages(job, replace(plan, first=max(plan.first, least)), settings)
        outputs[formula.name] = job.output(least, warnings)
    return SeriesOutcome(outputs, least, tuple(dict.fromkeys(warnings)), resolved.ledger)


def chooses_trials(settings: Settings) -> bool:
    """Return whether mcunc chooses the number of Monte Carlo trials of a series automatically.

    This is true if the user has not stated a number of trials, and the settings allow a control
    variate.
    """
    return settings.trials is None and ruled_out(settings) is None


def _plan(formula: Formula, settings: Settings) -> Plan:
    if not chooses_trials(settings):
        return Plan.fixed(settings.stored_trials(ORDER_STATISTICS_TRIALS), settings)
    # A quantile or a probability of conformance gains little from the control variate.
    targets = (*formula.summands.outputs.values(), formula.output_quantity)
    is_few = _FEW_TRIALS * (1 - settings.coverage) >= _LEAST_OUTSIDE
    is_few &= not (settings.quantiles or any(target.limits for target in targets))
    first = settings.stored_trials(_FEW_TRIALS if is_few else ORDER_STATISTICS_TRIALS)
    return Plan(first, max(min(_MOST_TRIALS, settings.max_trials), first))


def functions_of(
    formula: Formula, kinds: Sequence[str], settings: Settings
) -> list[FunctionOfSums]:
    """Return the linear GUM evaluations of a series' totals,
    with one entry for each kind of period.

    `kinds` is like ["day", "month"]. `formula` describes a plain total, or a function of totals
    such as a ratio. A kind of period that has no data to sum gets no entry.
    """
    system, records = formula.summands, formula.records
    periods = [of_kind for kind in kinds if len(of_kind := find_periods(system, records, kind))]
    hours = records.weights[system.rows]
    divisors = [formula.divisors(kind.sums(hours), kind.skipped_hours) for kind in periods]
    by_kind = Summands(system, formula.weights, settings).statistics(periods, divisors)
    return [FunctionOfSums(formula.function, statistics, settings) for statistics in by_kind]


class _SeriesJob:
    """Runs the Monte Carlo trials for one output of a series, and keeps the latest results."""

    # The results are numbered: first those of the records, and then those of totals such as daily
    # sums. An output that is computed from totals has no results for records.

    def __init__(self, formula: Formula, kinds: Sequence[str], settings: Settings) -> None:
        self.formula, self.system, self.settings = formula, formula.summands, settings
        self.kinds, self.functions = kinds, functions_of(formula, kinds, settings)
        self.sums = [
            PeriodSum(records, summariser)
            for function in self.functions
            if (periods := function.statistics.periods)
            for records, summariser in zip(periods.records, function.summarisers, strict=True)
        ]
        self.is_summed: Flags = np.asarray(formula.weights.any(axis=0))
        self.of_periods: dict[int, MonteCarlo] = {}
        self.record_count = 0 if formula.text else self.system.size
        self.linear = linearise(self.system)
        self.has_left_records_out = False  # whether a stage could not afford all that it wanted
        if self.record_count:
            (self.target,) = self.system.outputs.values()
            self.gum = uncertainty_by_record(self.system, *self.linear[0], settings)
            summands = self.functions[0].statistics.summands if self.functions else None
            (self.branch,) = (summands or Summands(self.system, formula.weights, settings)).branches

    def _draw(
        self, rows: Ints | None, periods: Sequence[int], trials: int, controlled: int
    ) -> None:
        reducer: ReducerFactory = RecordEstimator if self.record_count else SumsAlone
        if self.record_count and self.settings.quantiles:
            reducer, controlled = partial(WithQuantiles, reducer), trials
        how = SeriesDraw(reducer, trials, controlled, self.settings.portable)
        system, weights, sums = self.system, self.formula.weights, [self.sums[n] for n in periods]
        if rows is not None:
            system, weights, sums = system.at(rows), weights[:, rows], [s.among(rows) for s in sums]
        linear = self.linear if rows is None else take(self.linear, rows)
        of_records, of_periods = draw_series(system, weights, sums, how, self.settings, linear)
        self.of_periods |= zip(periods, of_periods, strict=True)
        self.trials, self.is_partly_controlled = trials, controlled < trials
        if of_records and rows is None:
            self.of_records = of_records
        elif of_records:
            put(self.of_records, rows, of_records)

    def _affordable_records(self, records: Ints, trials: int) -> float:
        """Return how many records of the series may be drawn again with `trials` trials.

        This limit keeps the run time short.
        """
        # `records` lists the records that are included in the totals and still need more trials.
        if trials <= ORDER_STATISTICS_TRIALS:
            return np.inf
        if self.has_left_records_out:  # those would be cheaper to decide than any that are left
            return 0
        size = self.system.size
        usual = max(_VALUES_PER_RECORD * size, _SHORT_VALUES if size <= _SHORT else 0) / trials
        if trials == _MOST_TRIALS or len(records) <= _OPEN_SHARE * self.is_summed.sum():
            return usual
        return max(usual, min(_OPEN_VALUES_PER_RECORD * size, _MOST_VALUES) / trials)

    def draw(self, chosen: Ints | None, trials: int) -> None:
        if chosen is not None:
            records, periods = (
                chosen[chosen < self.record_count],
                chosen[chosen >= self.record_count],
            )
            summed, others = records[self.is_summed[records]], records[~self.is_summed[records]]
            most = self._affordable_records(summed, trials)
            self._draw_again(np.concatenate([periods, summed, others]), trials, most)
        elif self.record_count and not chooses_trials(self.settings):
            controlled = controlled_trials_of_records(self.system, trials, self.settings)
            self._draw(None, range(len(self.sums)), trials, controlled)
        else:
            self._draw(None, range(len(self.sums)), trials, trials)

    def _draw_again(self, chosen: Ints, trials: int, most_records: float) -> None:
        """Repeat the Monte Carlo run with `trials` trials, for the `chosen` records and totals.

        To limit the run time, at most `most_records` records are drawn, so some of the chosen
        results may stay unchanged.
        """
        # Totals come first, starting with the shortest. A total whose records would exceed the
        # limit is skipped.
        is_taken, count, periods = np.zeros(self.system.size, bool), 0, []
        wanted = (chosen[chosen >= self.record_count] - self.record_count).tolist()
        for n in sorted(wanted, key=lambda n: (len(self.sums[n].records), n)):
            taken = is_taken[self.sums[n].records.start : self.sums[n].records.stop]
            if count + (more := len(taken) - int(taken.sum())) <= most_records:
                taken[:], count = True, count + more
                periods.append(n)
        records = chosen[chosen < self.record_count]
        is_taken[records[~is_taken[records]][: int(min(most_records - count, len(records)))]] = True
        self.has_left_records_out |= not is_taken[records].all()
        if is_taken.any():
            self._draw(np.flatnonzero(is_taken), periods, trials, trials)

    def control_all_trials(self, is_undecided: Flags, is_noisy: Flags) -> bool:
        if not self.is_partly_controlled:
            return False
        is_wanted = is_undecided.copy()
        is_wanted[: self.record_count] |= self.of_records.estimator.worst != Method.CURVE
        self._draw_again(np.flatnonzero(is_wanted), self.trials, np.inf)
        return bool(is_wanted.any())

    def _judged_records(self) -> MonteCarlo:
        is_light = partial(records_with_light_tails, self.system, self.gum.u)
        return judge_convergence(self.of_records, self.branch, is_light, self.settings)

    def _summaries(self) -> list[tuple[FunctionOfSums, list[MonteCarlo]]]:
        numbers = iter(range(len(self.sums)))
        return [
            (function, [self.of_periods[next(numbers)] for _ in range(len(function))])
            for function in self.functions
        ]

    def progress(self) -> list[tuple[MonteCarlo, Values]]:
        of_periods = [function.progress(summaries) for function, summaries in self._summaries()]
        if not self.record_count:
            return of_periods
        mc = self._judged_records()
        return [(mc, Validation(self.gum, mc, self.settings).margin), *of_periods]

    def _totals(
        self, function: FunctionOfSums, mc: MonteCarlo, warnings: list[str]
    ) -> list[OutputResult]:
        """Return the results for one kind of period, such as one result for each day.

        Periods in which `function` is undefined are left out. Any warnings are appended to
        `warnings`.
        """
        name, text, periods = self.formula.name, self.formula.text, function.statistics.periods
        assert periods is not None
        has_value = np.isfinite(function.gum.value) & mc.is_defined
        if not (text or has_value.all()):
            raise InputError(
                f"a total of {name} is undefined in nearly every trial. Check the equation of "
                f"{name}, and whether the distribution of an input includes impossible values"
            )
        warnings += periods.warnings(name)
        if len(lost := np.flatnonzero(~has_value)):
            warnings.append(
                f"{name} is undefined {periods.describe(lost)}, and has no value there. Check "
                "its equation, for example for a division by a total that is zero."
            )
        name, results = name if text else f"the total of {name}", function.results(mc)
        failing = np.flatnonzero(has_value & (mc.failed > 0))
        for n in failing if text else ():  # a total loses only trials that its records may lose
            if not is_tolerated(summary := results[n].mc, self.settings):
                raise InputError(
                    f"totals: equation {quoted(text)} is undefined in "
                    f"{percent(summary.failed / summary.trials)} of the Monte Carlo trials for the "
                    f"result {periods.describe(np.array([n]))}. Check whether the uncertainty of a "
                    "total allows impossible values, such as a negative number under a root. To "
                    'leave those trials out, set invalid = "drop" in [run]'
                )
        if len(failing):
            where = periods.describe(failing)
            warnings.append(
                f"Some trials of {name} are undefined {where}, and are left out. The Monte "
                "Carlo results there come from the other trials only. Check whether the "
                "distribution of an input includes impossible values."
            )
        if len(rows := np.flatnonzero(has_value & ~mc.settled)):
            where = f"{name} {periods.describe(rows)}"
            warnings += convergence_warnings(where, take(mc, rows), self.settings)
        return [results[n] for n in np.flatnonzero(has_value)]

    def _record_warnings(self, mc: MonteCarlo) -> list[str]:
        name, system, records, warnings = self.formula.name, self.system, self.formula.records, []
        assert system.rows is not None
        if mc.failed.any():
            worst = int(np.argmax(mc.failed / mc.trials))
            label = records.label(system.rows[worst])
            where = (
                f" of the record at {label} (the worst of "
                f"{counted(int(np.count_nonzero(mc.failed)), 'affected record')})"
            )
            single = system.at(worst)
            warnings += undefined_trials_warnings(
                single, name, take(mc, worst), self.settings, where
            )
        if len(rows := np.flatnonzero(~mc.settled)):
            first = records.label(system.rows[rows[0]])
            where = f"{name} in {counted(len(rows), 'record')} (the first at {first})"
            warnings += convergence_warnings(where, take(mc, rows), self.settings)
        return warnings

    def output(self, trials: int, warnings: list[str]) -> SeriesOutput:
        """Return the finished result for this output, and append any warnings to `warnings`.

        `trials` is the number of draws that the result's attribute `samples` will give.
        """
        formula, settings, name = self.formula, self.settings.portable, self.formula.name
        if self.record_count:
            gum, mc, target = self.gum, self._judged_records(), self.target
            warnings += self._record_warnings(mc)
            draws = draws_of(self.system, name, trials, settings, formula.records)
        judged = [(function, function.judged(each)) for function, each in self._summaries()]
        totals: dict[str, list[OutputResult]] = {kind: [] for kind in self.kinds}
        for function, summary in judged:
            assert function.statistics.periods is not None
            totals[function.statistics.periods.kind] = self._totals(function, summary, warnings)
        if not self.record_count:
            if not any(totals.values()):
                raise InputError(
                    f"totals: equation {quoted(formula.text)} is undefined in every period. Check "
                    "the equation, for example for a division by a total that is zero"
                )
            (function, summary), target = judged[0], formula.output_quantity
            assert function.statistics.periods is not None
            rows = np.flatnonzero(np.isfinite(function.gum.value) & summary.is_defined)
            gum, mc = take(function.gum, rows), take(summary, rows)
            extent = function.statistics.periods.extent
            labels = (
                np.char.strip(np.char.add(np.char.add(extent.start, " "), extent.place))
                if extent.at
                else extent.start
            )
            coords = {"period": labels[rows]}
            draws = Draws(
                name, partial(function.draw, None, trials, rows), trials, coords, system=self.system
            )
        return SeriesOutput(
            *(target.unit, gum, mc, settings, draws, target.limits),
            totals=totals,
            system=self.system,
            records=formula.records,
            equation=formula.text,
            counts_skipped_time=formula.counts_skipped_time,
        )
