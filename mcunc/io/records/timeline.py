"""Infer the length of each record from the time stamps, and put all records in time order.

A step is the time from one time stamp to the next. A long step may mean a long record, or a gap in
which records are absent. The "edge" says whether a time stamp marks the "start", "middle" or "end"
of its record. The module also finds time stamps from a clock that was reset. All times are in
milliseconds.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Flags, Floats, Ints, Times
from mcunc.base.errors import InputError, Remedy, counted, question
from mcunc.io.tables.timestamps import DAY, HOUR
from mcunc.model.scenario.source import column_of_rows

JITTER = 0.25  # the fraction of a step by which time stamps may deviate from a regular grid
LATE = 1.75  # A step that is this many times the usual one has a gap in it.
_HALVES_BEFORE = {"start": 0, "middle": 1, "end": 2}  # half records before the time stamp
# A run of 30 equal steps surely shows a record length, and a run of 5 may. Shorter runs are gaps.
_STEADY_RUN, _SHORT_RUN = 30, 5
_UNEVEN_RUN = 12
_MONTH, _YEAR = 2_629_746_000, 365 * DAY
_EPOCHS = (1900, 1904, 1970, 1980, 1990, 2000)  # the years to which a reset clock returns
_MOST_PARTS = 50  # A reset clock is not looked for in a series with more separate parts.


@dataclass(frozen=True, eq=False)
class Spans:
    """The time interval that each record covers, relative to its time stamp, in milliseconds.

    Record i begins `before[i]` before its time stamp, and lasts `lengths[i]`. The other fields
    describe irregular lengths, for use in warnings.
    """

    before: Ints
    lengths: Ints
    uneven: int = 0  # how many records have an irregular length, taken from their own step
    steady: tuple[int, ...] = ()  # the record lengths, if the logger's interval changes
    brief: int = 0  # how many records lie in runs so short that their longer steps may be gaps

    @staticmethod
    def fixed(length: float | Ints, edge: str, count: int) -> "Spans":
        """Return the intervals of `count` records whose `length` in milliseconds is known.

        `edge` says what a time stamp marks: the "start", "middle" or "end" of its record.
        """
        lengths = np.broadcast_to(np.round(length), count).astype(np.int64)
        return Spans(lengths * _HALVES_BEFORE[edge] // 2, lengths)


def distinct_stamps(stamps: Ints) -> Ints:
    """Return the time stamps sorted and without repeats, like np.unique but faster."""
    ordered = np.sort(stamps)
    return np.append(ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]])


def usual_step(stamps: Ints) -> int | None:
    """Return the typical time between consecutive time stamps in ms, or None for a single stamp.

    This is the most common spacing, if at least half of the spacings equal it. Otherwise it is the
    median spacing, rounded to whole seconds unless that gives zero.
    """
    if not len(steps := np.diff(distinct_stamps(stamps))):
        return None
    values, counts = np.unique(steps, return_counts=True)
    median = float(np.sort(steps)[len(steps) // 2])  # for a clock that jitters
    return int(
        values[np.argmax(counts)] if counts.max() >= len(steps) / 2 else round(median, -3) or median
    )


def calendar_unit(clock: Ints) -> str | None:
    """Return "M" if the time stamps are monthly, "Y" if they are yearly, and otherwise None.

    `clock` holds the time stamps as local times, in milliseconds since 1970. They must all fall on
    about the same day of the month or year, within two days.
    """
    stamps = distinct_stamps(clock).astype("datetime64[ms]")
    steps = np.diff(stamps).astype(np.int64)
    for unit, least in (("M", 27 * DAY), ("Y", 364 * DAY)):
        periods = stamps.astype(f"datetime64[{unit}]")
        if len(steps) and steps.min() >= least and np.median(np.diff(periods).astype(int)) == 1:
            into, left = (np.ptp(x).astype(int) for x in (stamps - periods, periods + 1 - stamps))
            # Every 30 days is no month, though it may look so for a while.
            if min(into, left) <= 2 * DAY and not (len(steps) > 2 and np.ptp(steps) == 0 < into):
                return unit
    return None


def runs(begins: Flags) -> tuple[Ints, Ints]:
    """Split an array into consecutive groups, and return (group numbers, group sizes).

    `begins` is True at the first element of each group. For example:

        [True, False, True] gives the group numbers [0, 0, 1] and the sizes [2, 1].
    """
    run = np.cumsum(begins) - 1
    return run, np.bincount(run)


def spans_of_steps(stamps: Ints, edge: str, usual: int) -> Spans:
    """Return each record's time interval, assuming that the records leave no gaps between them.

    For example, if `edge` is "end", each record lasts from the previous time stamp to its own.
    `edge` says whether a time stamp marks the "start", "middle" or "end" of its record. `usual` is
    the spacing in ms to assume before the first time stamp and after the last.
    """
    distinct, place = np.unique(stamps, return_inverse=True)
    steps = np.diff(distinct, prepend=distinct[0] - usual, append=distinct[-1] + usual)
    before = steps * _HALVES_BEFORE[edge] // 2
    return Spans(before[:-1][place], (before[:-1] + (steps - before)[1:])[place])


def spans_between(stamps: Ints, edge: str, usual: int) -> Spans:
    """Return the time interval of each record, for a series in which records may be missing.

    A record is normally as long as the spacing of the time stamps. If one spacing is much longer
    than its neighbours, it is taken as one normal record plus a period with no data. `edge` says
    whether a time stamp marks the "start", "middle" or "end" of its record. `usual` is the typical
    spacing in ms.
    """
    distinct, place = np.unique(stamps, return_inverse=True)
    if len(steps := np.diff(distinct)) < 2:
        return Spans.fixed(usual, edge, len(stamps))
    usual = _grid_step(steps, usual)
    steady = _steady_steps(steps, usual)
    lengths = np.unique(steady[~np.isnan(steady)])
    # The stamps only jitter, apart from gaps, after which a logger may start a new grid.
    drift = np.cumsum(np.where(steps >= LATE * usual, 0, steps - usual))
    if np.all(lengths == usual) and np.ptp(np.append(0, drift)) <= JITTER * usual:
        return Spans.fixed(usual, edge, len(stamps))
    order = slice(None, None, -1 if edge == "start" else 1)  # In reverse, starts are ends.
    expected, has_gap = _expected(steps[order], steady[order], usual)
    expected, has_gap = expected[order], has_gap[order]
    covered = np.where(has_gap, expected, steps)
    left, right = np.append(expected[0], covered), np.append(covered, expected[-1])
    if edge == "middle":  # Two neighbours share their step in the ratio of their lengths.
        each = np.fmin(np.append(np.nan, steady), np.append(steady, np.nan))
        each = np.where(np.isnan(each), np.append(expected[0], expected), each)
        both = each[1:] + each[:-1]
        covered = np.where(has_gap & (steps >= LATE * both / 2), both / 2, steps)
        left = np.append(each[0] / 2, covered * each[1:] / both)
        right = np.append(covered * each[:-1] / both, each[-1] / 2)
    before = np.round(left * (edge != "start")).astype(np.int64)
    whole = np.maximum(before + np.round(right * (edge != "end")).astype(np.int64), 1)
    run, sizes = runs(np.append(True, steady[1:] != steady[:-1]))
    return Spans(
        before[place],
        whole[place],
        uneven=int(np.sum(~has_gap & ~_near(steps, expected) & np.isnan(steady))),
        steady=tuple(map(int, lengths)) if len(lengths) > 1 else (),
        brief=int(np.sum((sizes[run] < _STEADY_RUN) & (steady > usual) & (steady % usual == 0))),
    )


def _near(steps: Floats | Ints, length: Floats | int) -> Flags:
    """Return whether each of the time differences `steps` is within 10 % of `length`."""
    return np.asarray(np.abs(steps - length) <= 0.1 * length)


def _grid_step(steps: Ints, usual: int) -> int:
    """Return the logger's recording interval in ms, judged from the spacing of the time stamps.

    `steps` are the times between consecutive time stamps. The result is normally their typical
    value, `usual`. It is the shortest step if the longer steps seem to come from lost records.
    """
    least = int(steps.min())
    # Multiples of less than five minutes may be mere rounding to the minute.
    is_likely = np.mean(steps == least) > 0.25 or least >= 300_000 or len(steps) <= 20
    is_grid = least < usual and not np.any(steps % least) and np.mean(steps == usual) <= 0.5
    return least if is_grid and is_likely else usual


def _steady_steps(steps: Ints, usual: int) -> Floats:
    """Return the logger's recording interval at each of the `steps`, or NaN where it is unclear.

    `steps` are the differences between consecutive time stamps, and `usual` is their typical value,
    all in ms. One long step may only mean that records were lost. But many equal steps in a row
    show that the logger was set to that interval.
    """
    run, sizes = runs(np.append(True, ~_near(steps[1:], steps[:-1].astype(float))))
    lengths = np.bincount(run, steps) / sizes
    lengths = np.where(lengths > 5000, np.round(lengths, -3), np.round(lengths))
    lengths[_near(lengths, usual)] = usual
    # Where single records are often lost, a few equal gaps in a row are chance.
    kind = np.unique(np.round(np.log(lengths) * 10), return_inverse=True)[1]
    chance = (np.bincount(kind)[kind] - 1) / len(steps)
    is_rare = 2 * len(steps) * (2 * chance).clip(max=1) ** sizes < 1e-3
    is_daily_visit = (lengths > 0.9 * DAY) & (usual < HOUR)
    is_distinct = (lengths >= LATE * usual) | (lengths <= usual / LATE)
    least = np.where(lengths == 2 * usual, _UNEVEN_RUN, _SHORT_RUN)  # Every other one may be lost.
    is_steady = (sizes >= least) & is_rare & is_distinct & ~is_daily_visit
    is_steady |= (sizes >= _STEADY_RUN) | ((lengths == usual) & (sizes >= _SHORT_RUN))
    return np.where(is_steady, lengths, np.nan)[run]


def _expected(steps: Ints, steady: Floats, usual: int) -> tuple[Floats, Flags]:
    """Find where records are missing from a time series.

    `steps` are the times between consecutive time stamps, in ms. Return two arrays with one element
    for each step: the expected length of a record, and whether the step is so much longer that
    records must be missing.
    """
    # `usual` is the typical step of the whole series. `steady` is the logger's recording interval
    # at each step, or NaN where that interval is unclear.
    import pandas as pd

    known = pd.Series(steady)
    before, after = (
        x.fillna(usual).to_numpy() for x in (known.ffill().bfill(), known.bfill().ffill())
    )
    expected = np.where(_near(steps, before), before, after)
    longest = LATE * expected
    run, sizes = runs(np.append(True, np.diff(np.isnan(steady))))
    # Steps that are whole numbers of the shortest have lost records, and are not uneven.
    off_grid = (
        np.abs(steps - np.maximum(np.round(steps / expected), 1) * expected) > 0.05 * expected
    )
    is_uneven = (np.bincount(run, off_grid) > 0.6 * sizes) & (sizes >= min(_UNEVEN_RUN, len(steps)))
    for end, size in zip(np.cumsum(sizes)[is_uneven], sizes[is_uneven], strict=True):
        median, most = np.quantile(steps[end - size : end], [0.5, 0.9], method="lower")
        expected[end - size : end], longest[end - size : end] = median, min(2 * most, 6 * median)
    return expected, steps >= longest


# Stamps that are out of sequence


def in_one_year(clock: Ints, *, is_known: bool) -> tuple[Ints, int] | None:
    """Give all time stamps of a "typical meteorological year" the same year.

    Such a data set may take January from 2005, February from 1998, and so on. Return (the new time
    stamps, that year), or None if `clock` does not hold the time stamps of such a data set. Times
    are in ms since 1970.
    """
    # `is_known` means that the file format implies a typical year, so the tests are less strict.
    jumps = np.abs(np.diff(clock)) > 300 * DAY
    if not (1 if is_known else 3) <= jumps.sum() <= 12:
        return None
    for back in (1, 0):  # Midnight may end a month or begin one.
        months = (clock - back).astype("datetime64[ms]").astype("datetime64[M]")
        month = months.astype(np.int64) % 12
        into = clock - months.astype("datetime64[ms]").astype(np.int64)
        has_leap_day = bool(np.any((month == 1) & (into - back >= 28 * DAY)))
        first = int(months[len(months) // 100].astype(np.int64) // 12) + 1970
        year = next(y for y in range(first, first - 9, -1) if (y % 4 == 0) == has_leap_day)
        starts = (12 * (year - 1970) + month).astype("datetime64[M]").astype("datetime64[ms]")
        steps = np.diff(moved := starts.astype(np.int64) + into)
        by_months = is_known or np.all(np.diff(month)[jumps])
        if by_months and steps.min() > 0 and steps.max() <= 1.2 * np.median(steps) + DAY * is_known:
            return moved, year
    return None


def strays(clock: Ints, warnings: list[str]) -> Flags:
    """Return a boolean array that is True for rows whose time stamp comes from a faulty clock.

    An example is a few rows dated 1970 among rows from 2024. `clock` holds the time stamps in ms,
    in the file's order. Messages about wrong or suspicious time stamps are added to `warnings`.
    """
    stray, distinct = np.zeros(len(clock), bool), distinct_stamps(clock)
    if len(distinct) < 5:
        return stray
    if np.median(np.diff(clock)) < 0:
        return strays(clock[::-1], warnings)[::-1]
    usual = np.median(np.diff(distinct))
    starts = distinct[1:][np.diff(distinct) > max(30 * DAY, 50 * usual)]
    part = np.searchsorted(starts, clock, side="right")
    sizes, jumps = np.bincount(part), np.flatnonzero(np.diff(part)) + 1
    if not 0 < len(starts) < _MOST_PARTS or len(jumps) > 4 * _MOST_PARTS:  # or rows in no order
        return stray
    for rows in np.split(np.arange(len(clock)), jumps):
        before, after, times, size = rows[0] - 1, rows[-1] + 1, clock[rows], sizes[part[rows[0]]]
        year = np.datetime64(int(times[0]), "ms").astype("datetime64[Y]")
        is_epoch = (
            year.astype(int) + 1970 in _EPOCHS
            and times[0] - year.astype("datetime64[ms]").astype(np.int64) <= DAY
        )
        is_inside = before >= 0 and after < len(clock) and part[before] == part[after]
        spare = clock[after] - clock[before] - np.ptp(times) if is_inside else 0
        # Rows that do not fill the time around them may be true records in the wrong place.
        is_excursion = (
            0 < spare <= (np.inf if is_epoch else max(3 * usual, DAY / 4))
            and size < sizes[part[before]]
        )
        is_reset = (
            is_epoch and before >= 0 and times[0] < clock[before] - _YEAR and not stray[before]
        )
        apart = min(abs(clock[n] - times[0]) for n in (before, after) if 0 <= n < len(clock))
        is_far = apart > _YEAR and size < (sizes.max() if is_epoch else len(clock) / 5)
        which = f"{counted(len(rows), 'record')} from {_label(times[0])[:16].replace('T', ' ')}"
        if is_excursion or is_reset or (is_far and is_epoch and apart > 10 * _YEAR):
            stray[rows] = True
            warnings.append(
                f"The clock jumps, or was not set, for {which}. These records are left out, "
                "because their true time is not known. To use these records, correct their time "
                "stamps."
            )
        elif is_far:
            warnings.append(
                question(
                    f"The clock may have been reset, because the file has {which}, more than a "
                    "year from the neighbouring rows. These records are kept",
                    Remedy("if their time stamps are wrong, leave those dates out", "exclude"),
                )
            )
    return stray


def _label(milliseconds: int) -> str:
    return f"{np.datetime64(int(milliseconds), 'ms').astype('datetime64[s]')}Z"


# All the records


@dataclass(frozen=True, eq=False)
class Timeline:
    """The records of a time series: each one's time stamp, midpoint, length and values.

    Times are in milliseconds since 1970 in UTC, and lengths are in milliseconds.
    """

    stamps: Ints
    middle: Ints
    lengths: Ints
    columns: Mapping[str, Floats]

    def ordered(self, warnings: list[str]) -> "Timeline":
        """Return the records sorted by time, with repeated records merged into one.

        Repeats are reported in `warnings`. Raise InputError if different records overlap in time.
        """
        merged = self if np.all(np.diff(self.middle) > 0) else self._merged(warnings)
        stamps, lengths = merged.stamps, merged.lengths
        for n in np.flatnonzero(
            np.diff(merged.middle) < (1 - JITTER) * (lengths[1:] + lengths[:-1]) / 2
        ):
            raise InputError(
                f"the records stamped {_label(stamps[n])} and {_label(stamps[n + 1])} overlap, "
                f"because they are {lengths[n] / 1000:g} s and {lengths[n + 1] / 1000:g} s long. "
                "The time that they share would be counted twice. Remove one of the two records"
            )
        return merged

    def _merged(self, warnings: list[str]) -> "Timeline":
        """Return the records sorted by time, with records of equal midpoint merged into one.

        Where the repeated records disagree in a column, the merged value is NaN.
        """
        order = np.argsort(self.middle, kind="stable")
        middle, stamps = self.middle[order], self.stamps[order]
        firsts = np.flatnonzero(np.diff(middle, prepend=middle[0] - 1))
        columns, clashing = {}, np.zeros(len(firsts), dtype=bool)
        for name, values in self.columns.items():
            low, high = (f.reduceat(values[order], firsts) for f in (np.fmin, np.fmax))
            if (column := column_of_rows(name)) is not None:
                # Each repeat has its own row in a correlation matrix. Keep the first with a value.
                with_value = np.where(np.isfinite(self.columns[column]), values, np.nan)
                row = np.fmin.reduceat(with_value[order], firsts)
                low = high = np.where(np.isnan(row), low, row)
            columns[name] = np.where(low < high, np.nan, low)
            clashing |= low < high
        if repeats := len(middle) - len(firsts):
            warnings.append(
                f"The data have {counted(repeats, 'duplicate stamp')}, the first at "
                f"{_label(stamps[np.argmin(np.diff(middle))])}. Rows may be repeated, or files "
                "may overlap. Each record is counted once. If the repeated rows are only copies, "
                "no action is needed."
            )
        if clashing.any():
            warnings.append(
                f"At {counted(int(clashing.sum()), 'time stamp')}, repeated rows disagree: they "
                "have the same time but different values. The first case is at "
                f"{_label(stamps[firsts][clashing][0])}. These values count as missing. If the "
                'logger\'s clock follows summer time, give a time zone like "Europe/Berlin". '
                "Otherwise remove the wrong rows."
            )
        return Timeline(stamps[firsts], middle[firsts], self.lengths[order[firsts]], columns)

    def absent(self, start: int, end: int) -> tuple[Times, Floats]:
        """Return the records that are missing from the series, as (midpoints, lengths in hours).

        Every period without records between `start` and `end` (in ms since 1970) is divided into
        missing records. These are about as long as the real records before that period. The
        midpoints are datetime64 values.
        """
        starts = np.concatenate([[start], self.middle + self.lengths // 2])
        ends = np.concatenate([self.middle - self.lengths // 2, [end]])
        gaps = np.flatnonzero(ends > starts)
        # Absent records get the median length of the three records before the gap.
        lengths = np.sort(self.lengths[(np.maximum(gaps, 1)[:, None] - np.arange(1, 4)).clip(0)])[
            :, 1
        ]
        is_month = (lengths > 27 * DAY) & (lengths < 32 * DAY)
        lengths, starts, ends = np.where(is_month, _MONTH, lengths), starts[gaps], ends[gaps]
        # Before the first record and after the last, absent records keep that length. One counts if
        # its midpoint lies in the range.
        is_first, is_last = gaps == 0, gaps == len(self.middle)
        counts = (ends - starts + lengths // 2 - ~is_first) // lengths
        fitted = (ends - starts) // np.maximum(counts, 1)
        lengths = np.where((is_first | is_last) & ~is_month, lengths, fitted)
        starts = np.where(is_first, ends - counts * lengths, starts)
        if counts.sum() > limits.RECORDS:
            raise InputError(
                f"the data have a gap from {_label(starts[counts.argmax()])} to "
                f"{_label(ends[counts.argmax()])}. In total, more than {limits.RECORDS:,} records "
                "are absent, which is over mcunc's limit. Check those two time stamps, or "
                "evaluate the data before and after the gap separately"
            )
        gap = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(gap)) - (np.cumsum(counts) - counts)[gap]
        middle = starts[gap] + lengths[gap] * within + lengths[gap] // 2
        return middle.astype("datetime64[ms]"), lengths[gap] / HOUR

    def completed(self) -> "Timeline":
        """Return the series with a record of NaN values inserted for each record that is absent.

        Nothing is added before the first record or after the last.
        """
        absent, hours = self.absent(int(self.middle[0]), int(self.middle[-1]))
        middle, lengths = absent.astype(np.int64), np.round(hours * HOUR).astype(np.int64)
        at = np.searchsorted(self.middle, middle)
        edge = np.round((self.stamps - self.middle)[at] / self.lengths[at] * 2) / 2
        return Timeline(
            np.insert(self.stamps, at, middle + (edge * lengths).astype(np.int64)),
            np.insert(self.middle, at, middle),
            np.insert(self.lengths, at, lengths),
            {name: np.insert(values, at, np.nan) for name, values in self.columns.items()},
        )
