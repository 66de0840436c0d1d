"""Group the records of a series into hours, days, months or years, and count missing records."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Values, sums_by_group
from mcunc.base.errors import InputError, counted, listed, quoted
from mcunc.model.scenario.records import GAP_NUMBER, Records
from mcunc.model.scenario.times import local_label, period_starts
from mcunc.model.system.system import System


@dataclass(frozen=True)
class Period:
    """The period that a total covers, such as a day: its start, and how complete its data are.

    For several totals, each field is an array.
    """

    start: Values  # a local time as text, or a place on another axis
    valid: Values  # the records that were summed
    filled: Values  # those of them that were gaps
    missing: Values  # the records that the period lacks
    availability: Values  # the share of the period's length that was measured
    missing_share: Values  # the share of its length that was neither measured nor filled
    partial: Values  # whether the period begins before the series, or ends after it
    at: dict[str, Values]  # the index along each dimension that the total keeps
    place: Values  # those coordinates in words, like "wavelength 550"; empty if it keeps none


@dataclass(frozen=True, eq=False)
class Periods:
    """The hours, days, months or years over which a series is totalled, in order of time.

    A period that has no valid record to sum is not included.
    """

    kind: str
    extent: Period
    # Where each period begins among the valid records, and then their number. A record that lies
    # in none of these periods has no weight in any sum, and is given to a neighbour.
    cuts: Ints
    records: list[range]  # the valid records of each period
    skipped_hours: Floats
    empty: list[str]  # the starts of the periods between those, which have only missing records

    def __len__(self) -> int:
        return len(self.records)

    @property
    def of_record(self) -> Ints:
        """Return the number of the period that each valid record belongs to."""
        return np.repeat(np.arange(len(self)), np.diff(self.cuts))

    def sums(self, values: Values) -> Floats:
        """Return each period's sum of `values`, which has one element for each valid record."""
        return np.add.reduceat(values, self.cuts[:-1], dtype=float)

    def describe(self, numbers: Ints) -> str:
        """Return some periods as a phrase, such as "in 2 days (2024-06-01 and 2024-06-03)"."""
        if self.extent.at:
            return f"at {listed(self.extent.place[numbers], most=3)}"
        if self.kind == "all":
            return "over all the records"
        starts = listed((str(start)[:16] for start in self.extent.start[numbers]), most=3)
        return f"in {counted(len(numbers), self.kind)} ({starts})"

    def warnings(self, name: str) -> list[str]:
        if not self.empty:
            return []
        starts = listed(self.empty, most=3)
        periods = counted(len(self.empty), "place" if self.extent.at else self.kind)
        if self.extent.at and self.kind != "all":
            periods, starts = (
                counted(len(self.empty), self.kind),
                f"at {listed(dict.fromkeys(self.empty), most=3)}",
            )
        return [
            (
                f"{name} has {periods} with no valid record to sum, and so no total: "
                f"{starts}. If you expected totals there, check the data for missing or "
                "excluded values."
            )
        ]


def filled_records(system: System, records: Records) -> Flags:
    """Return for each valid record whether it uses a value that was filled in for missing data."""
    filled = np.zeros(system.size, bool)
    gaps = [
        variate
        for variate in system.variates
        if variate.source == "gaps" and "".join(variate.effect.columns).endswith(GAP_NUMBER)
    ]
    for target in system.outputs.values() if gaps else ():
        used = system.graph.inputs_of(target.node)
        for variate in gaps:
            if any(term.input_index in used for term in variate.terms):
                filled |= records.columns[variate.effect.columns[0]][system.rows] > 0
    return filled


class _Placed(NamedTuple):
    """The start of each period, such as a day, and the index of the period that each record is in.

    `of_absent` has the index of the period of each missing record.
    """

    starts: Values
    of_record: Ints
    of_absent: Ints  # or -1, outside all the periods
    absent_weights: Floats
    absent_records: int = 1  # how many records each absent time stands for


def _place(records: Records, kind: str) -> _Placed:
    absent, first = records.absent, np.zeros(len(records), np.int64)
    if records.middle is None:
        if kind != "all":
            raise InputError(
                f"totals by {kind} need time stamps, but the records are indexed by "
                f"{quoted(records.axis_name)}, not by time. To get one total of all the records, "
                'set by = "all" in [totals]'
            )
        return _Placed(records.axis[:1].astype(float), first, first[:0], np.zeros(0))
    absent = records.middle[:0] if absent is None else absent
    hours = np.zeros(0) if records.absent_hours is None else records.absent_hours
    if kind == "all":
        is_inside = (absent > records.middle[0]) & (absent < records.middle[-1])
        return _Placed(records.bounds[:1, 0].astype(np.int64), first, is_inside - 1, hours)
    of_present = period_starts(records.middle, kind, records.timezone)
    of_absent = period_starts(absent, kind, records.timezone)
    is_inside = (of_absent >= of_present[0]) & (of_absent <= of_present[-1])
    is_first = np.append(True, of_present[1:] != of_present[:-1])
    starts = np.union1d(of_present[is_first], of_absent[is_inside])
    lacking = np.where(is_inside, np.searchsorted(starts, of_absent), -1)
    return _Placed(starts, np.searchsorted(starts, of_present), lacking, hours)


def _place_on_grid(records: Records, kind: str) -> tuple[_Placed, dict[str, Ints]]:
    """Assign each element of a multidimensional data array to the total that includes it.

    For example, daily totals of a (wavelength, time) array may keep the wavelength, so that there
    is one total for each day and wavelength. The second result maps each kept dimension to every
    total's index along that dimension.
    """
    grid = records.grid
    assert grid is not None
    shape = grid.shape[: len(grid.kept)]
    cells, in_time = math.prod(shape), np.zeros(len(records), np.int64)
    placed = _Placed(np.zeros(1), in_time, in_time[:0], np.zeros(0))
    if records.sums_time:
        placed = _place(grid.axes[records.axis_name], kind)
        in_time = placed.of_record[grid.indices(records.axis_name)]
    elif kind != "all":
        raise InputError(
            f"totals by {kind} need time stamps to sum over, but the totals of these data "
            f"are not sums over time. The dimensions of the data are {listed(grid.dims)}. "
            'Set by = "all" in [totals]'
        )
    count, others = len(placed.starts), list(grid.axes.values())[len(shape) + 1 :]
    firsts = count * np.arange(cells)
    at = np.unravel_index(np.arange(cells).repeat(count), shape) if shape else ()
    return _Placed(
        np.tile(placed.starts, cells),
        firsts.repeat(len(records) // cells) + in_time,
        np.where(placed.of_absent < 0, -1, firsts[:, None] + placed.of_absent).ravel(),
        np.tile(placed.absent_weights, cells) * math.prod(axis.weights.sum() for axis in others),
        math.prod(int(np.count_nonzero(axis.weights)) for axis in others),
    ), {name: index + grid.window[name].start for name, index in zip(grid.kept, at, strict=True)}


def find_periods(system: System, records: Records, kind: str) -> Periods:
    """Group the valid records of a series into periods of one `kind`, such as "day".

    The kind "all" makes the whole series one period.
    """
    placed, at = _place_on_grid(records, kind) if records.grid else (_place(records, kind), {})
    starts, period, lacking, absent_hours, absent_records = placed
    time = records.axes[records.axis_name]

    def count(periods: Ints, weights: Values = None) -> Values:
        return sums_by_group(periods, weights, len(starts))

    def labels(chosen: Ints) -> list[Values]:
        if not records.sums_time:
            return [""] * len(chosen) if records.grid else starts[chosen].tolist()
        texts = {start: local_label(start, records.timezone) for start in set(starts.tolist())}
        return [texts[start] for start in starts[chosen].tolist()]

    def places(chosen: Ints) -> list[str]:
        kept = ([f"{n} {records.axes[n].label(i)}" for i in x[chosen]] for n, x in at.items())
        return [", ".join(parts) for parts in zip(*kept, strict=True)]

    is_wanted = records.is_wanted
    skipped_hours = count(period, records.weights * ~is_wanted)
    if records.skipped is not None and time.absent_skipped is not None:
        is_skipped = np.resize(time.absent_skipped, len(lacking))
        skipped_hours = skipped_hours + count(lacking, absent_hours * is_skipped)
        lacking = np.where(is_skipped, -1, lacking)
    is_partial = np.zeros(len(starts), bool)
    if records.sums_time and time.absent is not None and time.middle is not None:
        is_beyond = (time.absent < time.middle[0]) | (time.absent > time.middle[-1])
        is_partial = count(lacking[np.resize(is_beyond, len(lacking))]) > 0

    of_record, is_summed = period[system.rows], is_wanted[system.rows]
    is_filled, hours = filled_records(system, records), records.weights[system.rows] * is_summed
    valid = count(of_record[is_summed])
    missing = count(period[is_wanted]) - valid + absent_records * count(lacking)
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
        {name: index[kept] for name, index in at.items()},
        np.array(places(kept)) if at else "",
    )
    empty = np.flatnonzero((valid == 0) & (missing > 0))
    if not at:
        empty = empty[(empty > kept.min(initial=len(starts))) & (empty < kept.max(initial=0))]
    firsts, stops = (np.searchsorted(of_record, kept, side).tolist() for side in ("left", "right"))
    return Periods(
        kind,
        extent,
        np.array([0, *firsts[1:], len(of_record)]),
        list(map(range, firsts, stops)),
        skipped_hours[kept],
        places(empty) if at else [label[:16] for label in labels(empty)],
    )
