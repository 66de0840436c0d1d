"""Which records of a series make up each hour, day, month or year, and what each period lacks."""

from dataclasses import dataclass

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Values
from mcunc.base.errors import InputError, counted, listed
from mcunc.gum.derivatives import differentiate
from mcunc.model.scenario.quality import GAP_NUMBER
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.times import local_label, period_starts
from mcunc.model.system.system import System


@dataclass(frozen=True)
class Period:
    """The extent of a total. The fields are arrays for several totals."""

    start: Values  # a local time as text, or a place on another axis
    valid: Values  # the records that were summed
    filled: Values  # those of them that were gaps
    missing: Values  # the records that the period lacks
    availability: Values  # the share of the period's length that was measured
    missing_share: Values  # the share of its length that was neither measured nor filled
    partial: Values  # whether the period begins before the series, or ends after it


@dataclass(frozen=True, eq=False)
class Periods:
    """The periods of one kind that have a record to sum, in order."""

    kind: str
    extent: Period
    # For each valid record. One that lies in none of these periods has no weight in any sum, and
    # is given to a neighbour.
    of_record: Ints
    records: list[range]  # the valid records of each period
    skipped_hours: Floats
    empty: list[str]  # the starts of the periods between those, which have only missing records

    def __len__(self) -> int:
        return len(self.records)

    def sums(self, values: Values) -> Floats:
        """Return the sum in each period of a value for each valid record."""
        return np.bincount(self.of_record, values, len(self)).astype(float)

    def describe(self, numbers: Ints) -> str:
        """Return some periods as a phrase, such as "in 2 days (2024-06-01 and 2024-06-03)"."""
        if self.kind == "all":
            return "over all the records"
        starts = listed((str(start)[:16] for start in self.extent.start[numbers]), most=3)
        return f"in {counted(len(numbers), self.kind)} ({starts})"

    def warnings(self, name: str) -> list[str]:
        if not self.empty:
            return []
        starts = listed((start[:16] for start in self.empty), most=3)
        periods = counted(len(self.empty), self.kind)
        return [f"{name} has {periods} with no valid record to sum, and so no total: {starts}."]


def filled_records(system: System, records: Records) -> Flags:
    """Return which of the valid records depend on a gap that was filled."""
    filled = np.zeros(system.size, bool)
    gaps = [
        variate
        for variate in system.variates
        if variate.source == "gaps" and variate.effect.name.endswith(GAP_NUMBER)
    ]
    for target in system.outputs.values() if gaps else ():
        sensitivities = differentiate(system, target.node)[1]
        for variate in gaps:
            if any(term.input_index in sensitivities for term in variate.terms):
                filled |= records.columns[variate.effect.name][system.rows] > 0
    return filled


def _place(records: Records, kind: str) -> tuple[Values, Ints, Ints]:
    """Return the periods' starts, the period of each record, and that of each absent one or -1."""
    absent, first = records.absent, np.zeros(len(records), np.int64)
    if records.middle is None:
        if kind != "all":
            raise InputError(f'totals by {kind} need time; along {records.axis_name}, use "all"')
        return records.axis[:1].astype(float), first, first[:0]
    absent = records.middle[:0] if absent is None else absent
    if kind == "all":
        is_inside = (absent > records.middle[0]) & (absent < records.middle[-1])
        return records.bounds[:1, 0].astype(np.int64), first, is_inside.astype(np.int64) - 1
    of_present = period_starts(records.middle, kind, records.timezone)
    of_absent = period_starts(absent, kind, records.timezone)
    is_inside = (of_absent >= of_present[0]) & (of_absent <= of_present[-1])
    starts = np.union1d(of_present, of_absent[is_inside])
    lacking = np.where(is_inside, np.searchsorted(starts, of_absent), -1)
    return starts, np.searchsorted(starts, of_present), lacking


def find_periods(system: System, records: Records, kind: str) -> Periods:
    """Return the periods of a kind, for the records that are valid in `system`."""
    starts, period, lacking = _place(records, kind)

    def count(periods: Ints, weights: Values = None) -> Values:
        return np.bincount(periods + 1, weights, len(starts) + 1)[1:]

    def labels(chosen: Ints) -> list[Values]:
        if records.middle is None:
            return starts[chosen].tolist()  # type: ignore[no-any-return]
        return [local_label(start, records.timezone) for start in starts[chosen].tolist()]

    is_wanted = np.ones(len(records), bool) if records.skipped is None else ~records.skipped
    absent_hours = np.zeros(0) if records.absent_hours is None else records.absent_hours
    skipped_hours = count(period, records.weights * ~is_wanted)
    if records.absent_skipped is not None:
        skipped_hours = skipped_hours + count(lacking, absent_hours * records.absent_skipped)
        lacking = np.where(records.absent_skipped, -1, lacking)
    is_partial = np.zeros(len(starts), bool)
    if records.absent is not None and records.middle is not None:
        is_beyond = (records.absent < records.middle[0]) | (records.absent > records.middle[-1])
        is_partial = count(lacking[is_beyond]) > 0

    of_record, is_summed = period[system.rows], is_wanted[system.rows]
    is_filled, hours = filled_records(system, records), records.weights[system.rows] * is_summed
    valid = count(of_record[is_summed])
    missing = count(period[is_wanted]) - valid + count(lacking)
    kept = np.flatnonzero(valid)
    length = (count(period, records.weights * is_wanted) + count(lacking, absent_hours))[kept]
    extent = Period(
        np.array(labels(kept)),
        valid[kept],
        count(of_record[is_summed & is_filled])[kept],
        missing[kept],
        count(of_record, hours * ~is_filled)[kept] / length,
        np.where(missing[kept], 1 - count(of_record, hours)[kept] / length, 0.0),
        is_partial[kept],
    )
    empty = np.flatnonzero((valid == 0) & (missing > 0))
    empty = empty[(empty > kept.min(initial=len(starts))) & (empty < kept.max(initial=0))]
    firsts, stops = (np.searchsorted(of_record, kept, side).tolist() for side in ("left", "right"))
    return Periods(
        kind,
        extent,
        np.maximum(np.searchsorted(kept, of_record, "right") - 1, 0),
        list(map(range, firsts, stops)),
        skipped_hours[kept],
        labels(empty),
    )
