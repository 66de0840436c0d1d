"""How many trials a series takes: those given, or few at first and more where a verdict is open."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcunc.base.arrays import Flags, Values
from mcunc.gum.budget import Gum
from mcunc.montecarlo.by_record import Key, Reducer, Summation, run_series
from mcunc.montecarlo.machine.sampler import rounded_trials
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.series.totals import LinearTotals, summation
from mcunc.propagation.series.verdicts import OPEN, LinearRecords
from mcunc.scenario.settings import Settings
from mcunc.system.system import System
from mcunc.tangent.forms import Form, ruled_out
from mcunc.tangent.records import RecordEstimator, paired_trials
from mcunc.validation.verdict import UNDECIDED, verdict_of

RECORD_TRIALS = 10**4  # the least for a record that the tangent's curve does not fit
_FEW_TRIALS = 1000
_LEAST_OUTSIDE = 40  # of those, outside the interval
_STAGES = (RECORD_TRIALS, 10**5, 10**6)
# A later stage may draw this many values for each record of the series, or at least so many in all.
_VALUES_PER_RECORD, _LEAST_VALUES = 2500, 10**8
Budgets = Mapping[str, Sequence[Gum]]  # by kind of period


@dataclass(frozen=True, eq=False)
class Sampled:
    records: Any  # an array of RECORD
    verdicts: Values
    totals: dict[Key, MonteCarlo | None]


def chooses_trials(settings: Settings) -> bool:
    return settings.trials is None and ruled_out(settings) is None


def first_trials(systems: list[System], settings: Settings) -> int:
    """Those that every record gets. A probability of conformance gains little from the tangent."""
    has_limits = any(target.limits for system in systems for target in system.outputs.values())
    is_few = chooses_trials(settings) and _FEW_TRIALS * (1 - settings.coverage) >= _LEAST_OUTSIDE
    usual = _FEW_TRIALS if is_few and not has_limits else RECORD_TRIALS
    return rounded_trials(settings.stored_trials(usual), settings)


def _open_totals(
    totals: Mapping[Key, MonteCarlo | None], budgets: Budgets, is_early: bool, settings: Settings
) -> list[Key]:
    def is_open(key: Key, mc: MonteCarlo) -> bool:
        if is_early and {mc.estimator.low, mc.estimator.high} != {Form.CURVE.label}:
            return True
        gum = budgets[key[0]][key[1]]
        return mc.estimator.improvable and verdict_of(gum, mc, settings) == UNDECIDED

    return [key for key, mc in totals.items() if mc and is_open(key, mc)]


def _within(most: float, chosen: Flags, keys: list[Key], sums: Summation) -> list[Key]:
    """Marks the records of as many totals as keep within `most` records, the shortest first."""
    taken, count = [], int(chosen.sum())
    for key in sorted(keys, key=lambda key: (len(sums.records_of(key)), key)):
        records = sums.records_of(key)
        own = chosen[records.start : records.stop]
        if count + (more := len(own) - int(own.sum())) <= most:
            own[:], count = True, count + more
            taken.append(key)
    return taken


def _later_stages(trials: int, settings: Settings) -> list[int]:
    return [n for n in _STAGES if chooses_trials(settings) and trials < n <= settings.max_trials]


def _most_records(system: System, stage: int) -> float:
    return max(_VALUES_PER_RECORD * system.size, _LEAST_VALUES) / stage


def sample_totals(
    system: System,
    sums: Summation,
    budgets: Budgets,
    reducer: Callable[[System, int, Settings], Reducer],
    trials: int,
    settings: Settings,
) -> dict[Key, MonteCarlo | None]:
    """In the same stages, where no record's own figures are wanted."""
    totals = run_series(system, sums, reducer, trials, settings)[1]
    for stage in _later_stages(trials, settings):
        chosen, is_early = np.zeros(system.size, bool), stage == RECORD_TRIALS
        most = system.size if is_early else _most_records(system, stage)
        if keys := _within(most, chosen, _open_totals(totals, budgets, is_early, settings), sums):
            rows = np.flatnonzero(chosen)
            totals |= run_series(system.at(rows), sums.at(rows, keys), reducer, stage, settings)[1]
    return totals


def sample_series(
    system: System, linear: LinearRecords, totals: LinearTotals, trials: int, settings: Settings
) -> Sampled:
    """A stage draws its records anew from the first trial, and replaces their figures."""
    sums = summation(system, totals, settings)
    paired = trials if chooses_trials(settings) else paired_trials(system, trials, settings)
    records, found = run_series(system, sums, RecordEstimator, trials, settings, paired)
    sampled, later = Sampled(records, linear.verdicts(records), found), [trials] * (paired < trials)
    if chooses_trials(settings):
        later = _later_stages(trials, settings)
    for stage in later:
        chosen, most = (sampled.verdicts == OPEN) & records["improvable"], float(system.size)
        is_early = trials < stage == RECORD_TRIALS
        if is_early or stage == trials:
            chosen |= records["form"].any(axis=1)
        else:
            most = _most_records(system, stage)
            chosen &= chosen.sum() <= most
        open_totals = _open_totals(sampled.totals, totals.budgets, is_early, settings)
        keys = _within(most, chosen, open_totals, sums)
        if len(rows := np.flatnonzero(chosen)):
            again, found = run_series(
                system.at(rows), sums.at(rows, keys), RecordEstimator, stage, settings
            )
            records[rows], sampled.verdicts[rows] = again, linear.verdicts(again, rows)
            sampled.totals.update(found)
    return sampled
