"""Which records make up each total, in what unit, and the totals' linear evaluation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Values
from mcunc.base.errors import InputError, counted, listed
from mcunc.equations.units import IRRADIANCE, IRRADIATION, parse_unit, try_unit
from mcunc.gum.budget import Gum, Sensitivities, budgets
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.by_record import Key, Summariser, Summation
from mcunc.propagation.comparison import coverage_query
from mcunc.scenario.periods import local_label, period_starts
from mcunc.scenario.quality import GAP_NUMBER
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
    filled: Ints  # of the valid ones
    availability: Floats  # the share of the period's length that was measured
    partial: Flags  # whether the period begins before the series, or ends after it
    skipped_hours: Floats

    @property
    def ends(self) -> Ints:
        return np.searchsorted(self.of_record, np.arange(len(self.starts) + 1))

    def extent(self, n: int) -> dict[str, Any]:
        """What a total says of its period."""
        keys = ("valid", "missing", "filled", "availability", "partial")
        return {"start": self.starts[n], **{key: getattr(self, key)[n].item() for key in keys}}


def filled_records(system: System, records: Records) -> Flags:
    """Which of the valid records rest on a gap that was filled."""
    (target,), filled = system.outputs.values(), np.zeros(system.size, bool)
    effects = [v for v in system.variates if (v.source, v.effect.kind) == ("gaps", "column")]
    gaps = [variate for variate in effects if variate.effect.name.endswith(GAP_NUMBER)]
    slopes = differentiate(system, target.node)[1] if gaps else {}
    for variate in gaps:
        if any(term.leaf in slopes for term in variate.terms):
            filled |= records.columns[variate.effect.name][system.rows] > 0
    return filled


def _placed(records: Records, kind: str) -> tuple[list[str | float], Ints, Ints]:
    """The periods' starts, and the period of each record and of each absent one, or else -1."""
    absent, one = records.absent, np.zeros(len(records), np.int64)
    if records.middle is None:
        if kind != "all":
            raise InputError(f'totals by {kind} need time; along {records.axis_name}, use "all"')
        return [float(records.axis[0])], one, one[:0]
    absent = records.middle[:0] if absent is None else absent
    if kind == "all":
        first = int(records.bounds[0, 0].astype(np.int64))
        inside = (absent > records.middle[0]) & (absent < records.middle[-1])
        return [local_label(first, records.timezone)], one, inside.astype(np.int64) - 1
    own = period_starts(records.middle, kind, records.timezone)
    gaps = period_starts(absent, kind, records.timezone)
    inside = (gaps >= own[0]) & (gaps <= own[-1])
    known = np.union1d(own, gaps[inside])
    starts: list[str | float] = [local_label(start, records.timezone) for start in known]
    return starts, np.searchsorted(known, own), np.where(inside, np.searchsorted(known, gaps), -1)


def find_periods(system: System, records: Records, kind: str) -> Periods:
    wanted = np.ones(len(records), bool) if records.skipped is None else ~records.skipped
    starts, period, lacking = _placed(records, kind)
    skipped_hours = np.bincount(period, records.weights * ~wanted, len(starts))
    if records.absent_skipped is not None and records.absent_hours is not None:
        hours = records.absent_hours * records.absent_skipped
        skipped_hours += np.bincount(lacking + 1, hours, len(starts) + 1)[1:]
        lacking = np.where(records.absent_skipped, -1, lacking)
    own, summed, filled = period[system.rows], wanted[system.rows], filled_records(system, records)

    def count(periods: Ints, weights: Values = None) -> Values:
        return np.bincount(periods + 1, weights, len(starts) + 1)[1:]

    valid, measured = count(own[summed]), records.weights[system.rows] * (summed & ~filled)
    length, partial = count(period, records.weights * wanted), np.zeros(len(starts), bool)
    if records.absent is not None and records.middle is not None:
        hours = records.absent_hours
        length += (
            count(lacking, hours) if hours is not None else count(lacking) * records.weights[0]
        )
        beyond = (records.absent < records.middle[0]) | (records.absent > records.middle[-1])
        partial = count(lacking[beyond]) > 0
    missing = count(period[wanted]) - valid + count(lacking)
    availability = count(own, measured) / np.where(length > 0, length, 1)
    filled = count(own[summed & filled])
    return Periods(starts, own, valid, missing, filled, availability, partial, skipped_hours)


def gap_warnings(name: str, of_kinds: Mapping[str, Periods]) -> list[str]:
    warnings = []
    for kind, periods in of_kinds.items():
        empty = np.flatnonzero((periods.valid == 0) & (periods.missing > 0))
        if len(filled := np.flatnonzero(periods.valid)):  # not the night before a file's first day
            empty = empty[(empty > filled[0]) & (empty < filled[-1])]
        if len(empty):
            starts = listed((str(periods.starts[n])[:16] for n in empty), most=3)
            what = f"{name} has" + f" {counted(len(empty), kind)} with" * (kind != "all")
            warnings.append(f"{what} no valid record to sum, and so no total: {starts}.")
    return warnings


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
