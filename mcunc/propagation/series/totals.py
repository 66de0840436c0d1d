"""Which records make up each total, in what unit, and the totals' linear evaluation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcunc.base.arrays import Floats, Ints
from mcunc.base.errors import InputError
from mcunc.equations.units import IRRADIANCE, IRRADIATION, parse_unit, try_unit
from mcunc.gum.budget import Gum, Sensitivities, budgets
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.by_record import Key, Summariser, Summation
from mcunc.propagation.comparison import coverage_query
from mcunc.scenario.periods import local_label, period_starts
from mcunc.scenario.records import Records
from mcunc.scenario.settings import Settings
from mcunc.system.system import System
from mcunc.tangent.estimate import Tangents
from mcunc.tangent.forms import ruled_out
from mcunc.tangent.law import tangent_law
from mcunc.tangent.sharpening import summarise_draws
from mcunc.tangent.smoothness import smooth_records


@dataclass(frozen=True, eq=False)
class Periods:
    """The periods of one kind that hold any record, in order."""

    starts: list[str | float]
    of_record: Ints  # for each valid record
    valid: Ints
    missing: Ints

    @property
    def ends(self) -> Ints:
        return np.searchsorted(self.of_record, np.arange(len(self.starts) + 1))


def find_periods(system: System, records: Records, kind: str) -> Periods:
    wanted = np.ones(len(records), bool) if records.skipped is None else ~records.skipped
    absent = np.array([], "datetime64[ms]") if records.absent is None else records.absent
    starts: list[str | float]
    if records.middle is None:
        if kind != "all":
            raise InputError(f'totals by {kind} need time; along {records.axis_name}, use "all"')
        starts, period = [float(records.axis[0])], np.zeros(len(records), np.int64)
        lacking = period[:0]
    elif kind == "all":
        first = int(records.bounds[0, 0].astype(np.int64))
        starts, period = [local_label(first, records.timezone)], np.zeros(len(records), np.int64)
        inside = (absent > records.middle[0]) & (absent < records.middle[-1])
        lacking = np.zeros(int(inside.sum()), np.int64)
    else:
        own = period_starts(records.middle, kind, records.timezone)
        gaps = period_starts(absent, kind, records.timezone)
        gaps = gaps[(gaps >= own[0]) & (gaps <= own[-1])]
        known = np.union1d(own, gaps)
        starts = [local_label(start, records.timezone) for start in known]
        period, lacking = np.searchsorted(known, own), np.searchsorted(known, gaps)

    def count(periods: Ints) -> Ints:
        return np.bincount(periods, minlength=len(starts))

    valid = count(period[system.rows][wanted[system.rows]])
    return Periods(
        starts, period[system.rows], valid, count(period[wanted]) - valid + count(lacking)
    )


def total_unit(unit: str, records: Records) -> tuple[str, float, bool]:
    """The unit of an output's total, the factor to it, and whether records count by length."""
    known = try_unit(unit)
    if known is not None and records.middle is not None:
        if known.dimension == IRRADIANCE.dimension:
            return "kWh/m^2", known.factor / 1000, True
        if known.dimension == IRRADIATION.dimension:
            return "kWh/m^2", known.factor / IRRADIATION.factor, False
        if known.dimension == parse_unit("J").dimension:
            return unit, 1.0, False
    step = try_unit(records.weight_unit)
    if known is None or step is None or known.offset:
        return " ".join(filter(None, (unit, records.weight_unit))), 1.0, True
    return str(known.beside(step)), 1.0, True


@dataclass(frozen=True, eq=False)
class LinearTotals:
    """One output's totals: their linear evaluation, and what their Monte Carlo one sums."""

    periods: dict[str, Periods]
    unit: str
    budgets: dict[str, list[Gum]]  # by kind and period
    weights: Floats  # zero for a record that is left out
    sensitivities: Sensitivities  # of a total, to each of its records' leaves


def linear_totals(
    system: System, records: Records, kinds: Sequence[str], settings: Settings
) -> LinearTotals:
    (target,) = system.outputs.values()
    periods = {kind: find_periods(system, records, kind) for kind in kinds}
    unit, factor, by_length = total_unit(target.unit, records)
    weights = factor * (records.weights[system.rows] if by_length else np.ones(system.size))
    if records.skipped is not None:
        weights[records.skipped[system.rows]] = 0
    values, sensitivities = differentiate(system, target.node)
    with np.errstate(all="ignore"):
        sensitivities = {
            leaf: np.where(weights, slope * weights, 0) for leaf, slope in sensitivities.items()
        }
    linear = {}
    for kind, found in periods.items():
        sums = np.bincount(found.of_record, values * weights, len(found.starts))
        linear[kind] = budgets(
            system, sums.tolist(), sensitivities, settings, period=found.of_record
        )
    return LinearTotals(periods, unit, linear, weights, sensitivities)


def summation(system: System, linear: LinearTotals, settings: Settings) -> Summation:
    """What the Monte Carlo evaluation sums, and how it summarises each sum."""
    (target,), form = system.outputs.values(), ruled_out(settings)
    summarisers: dict[Key, Summariser] = {}
    if form is None:
        rough = ~smooth_records(system, target.node, settings.coverage) & (linear.weights != 0)
    for kind, found in linear.periods.items():
        queries = [coverage_query(system, gum) for gum in linear.budgets[kind]]
        if form is None:
            period, count = found.of_record, len(queries)
            law = tangent_law(
                system, linear.sensitivities, settings.coverage, period=period, periods=count
            )
            tangents = Tangents.of(queries, law, np.bincount(period, rough, count) == 0)
        for n in np.flatnonzero(found.valid).tolist():
            summarisers[kind, n] = partial(
                summarise_draws,
                tangents=form or tangents.at(slice(n, n + 1)),
                query=queries[n],
                settings=settings.portable,
            )
    ends = {kind: found.ends for kind, found in linear.periods.items()}
    return Summation(linear.weights, ends, summarisers)
