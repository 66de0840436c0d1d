"""Put several files' records on one time axis: in UTC, in order, and each counted once.

The time that each value stands for: where its record begins and ends, from the stamps.

Stamps that are out of their sequence: a typical year's, and those of a clock that was reset.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Flags, Floats, Ints, Times
from mcunc.base.errors import InputError, counted
from mcunc.io.tables.timestamps import DAY
from mcunc.model.scenario.records import Site
from mcunc.model.scenario.source import column_of_rows
from mcunc.model.scenario.times import fixed_offset, zone
from mcunc.radiometry import sun

JITTER = 0.25  # of a step
_EDGES = {"start": 0, "middle": 1, "end": 2}
_STEADY_RUN, _SHORT_RUN = 30, 5  # equal steps in a row that are surely, or may be, no gaps
_LATE = 1.75  # a longer step has a gap in it
_UNEVEN_RUN = 12
_LOGGERS_STEP = 300_000  # whose multiples are not mere rounding to the minute
_HOUR = DAY // 24
_LEAST = {"M": 27 * DAY, "Y": 364 * DAY}


@dataclass(frozen=True, eq=False)
class Spans:
    """In milliseconds: how long before its stamp each record begins, and how long it is."""

    before: Ints
    lengths: Ints
    uneven: int = 0  # the records that are as long as their own step, and not a steady one
    steady: tuple[int, ...] = ()  # the lengths that hold for a while, where there are several
    brief: int = 0  # of those, the records of runs so short that they could be equal gaps

    @staticmethod
    def fixed(length: float | Ints, edge: str, count: int) -> "Spans":
        lengths = np.broadcast_to(np.round(length), count).astype(np.int64)
        return Spans(lengths * _EDGES[edge] // 2, lengths)


def usual_step(stamps: Ints) -> int | None:
    """In milliseconds, or None if there is only one stamp."""
    steps = np.diff(np.unique(stamps))
    if not len(steps):
        return None
    values, counts = np.unique(steps, return_counts=True)
    if counts.max() >= len(steps) / 2:
        return int(values[np.argmax(counts)])
    median = float(np.sort(steps)[len(steps) // 2])  # a clock that jitters
    return int(round(median, -3) or median)


def calendar_unit(clock: Ints) -> str | None:
    """numpy's code, if there is one stamp to a month or a year, at the same place in each."""
    stamps = np.unique(clock).astype("datetime64[ms]")
    for unit, least in _LEAST.items():
        periods = stamps.astype(f"datetime64[{unit}]")
        steps = np.diff(stamps).astype(np.int64)
        if len(steps) and steps.min() >= least and np.median(np.diff(periods).astype(int)) == 1:
            into, left = stamps - periods, (periods + 1) - stamps
            # Every 30 days is no month, though it may look so for a while.
            is_counted = len(steps) > 2 and np.ptp(steps) == 0 and np.ptp(into).astype(int) > 0
            if min(np.ptp(into), np.ptp(left)).astype(int) <= 2 * DAY and not is_counted:
                return unit
    return None


def calendar_bounds(clock: Ints, unit: str, edge: str | None) -> tuple[Ints, Ints]:
    """The month or year that holds each stamp. One that ends at its stamp is the one before."""
    periods = (clock - (edge == "end")).astype("datetime64[ms]").astype(f"datetime64[{unit}]")
    start, end = ((periods + n).astype("datetime64[ms]").astype(np.int64) for n in (0, 1))
    return start, end


def _runs(begins: Flags) -> tuple[Ints, Ints]:
    """For each place the number of its run, and the length of each run."""
    run = np.cumsum(begins) - 1
    return run, np.bincount(run)


def _near(steps: Floats | Ints, length: Floats | int) -> Flags:
    return np.asarray(np.abs(steps - length) <= 0.1 * length)


def _steady_steps(steps: Ints, usual: int) -> Floats:
    """The record length that each step shows, or NaN where it shows none."""
    run, sizes = _runs(np.append(True, ~_near(steps[1:], steps[:-1].astype(float))))
    lengths = np.bincount(run, steps) / sizes
    lengths = np.where(lengths > 5000, np.round(lengths, -3), np.round(lengths))
    lengths[_near(lengths, usual)] = usual
    # Where single records are often lost, a few equal gaps in a row are chance.
    kind = np.unique(np.round(np.log(lengths) * 10), return_inverse=True)[1]
    chance = (np.bincount(kind)[kind] - 1) / len(steps)
    is_rare = 2 * len(steps) * (2 * chance).clip(max=1) ** sizes < 1e-3
    is_daily_visit = (lengths > 0.9 * DAY) & (usual < DAY / 24)
    is_distinct = (lengths >= _LATE * usual) | (lengths <= usual / _LATE)
    least = np.where(lengths == 2 * usual, _UNEVEN_RUN, _SHORT_RUN)  # every other one is lost
    is_steady = (sizes >= least) & is_rare & is_distinct & ~is_daily_visit
    is_steady |= (sizes >= _STEADY_RUN) | ((lengths == usual) & (sizes >= _SHORT_RUN))
    return np.where(is_steady, lengths, np.nan)[run]


def _filled(values: Floats) -> Floats:
    """Each NaN takes the last number before it."""
    return np.asarray(values[np.maximum.accumulate(np.arange(len(values)) * ~np.isnan(values))])


def _expected(steps: Ints, steady: Floats, usual: int) -> tuple[Floats, Flags]:
    """For each step the length of a record there, and whether the step has a gap in it."""
    before, after = _filled(steady), _filled(steady[::-1])[::-1]
    before, after = (
        np.where(np.isnan(before), after, before),
        np.where(np.isnan(after), before, after),
    )
    before, after = np.nan_to_num(before, nan=usual), np.nan_to_num(after, nan=usual)
    expected = np.where(_near(steps, before), before, after)
    longest = _LATE * expected
    run, sizes = _runs(np.append(True, np.diff(np.isnan(steady))))
    # Steps that are whole numbers of the shortest have lost records, and are not uneven.
    off_grid = (
        np.abs(steps - np.maximum(np.round(steps / expected), 1) * expected) > 0.05 * expected
    )
    is_uneven = (np.bincount(run, off_grid) > 0.6 * sizes) & (sizes >= min(_UNEVEN_RUN, len(steps)))
    ends = np.cumsum(sizes)
    for number in np.flatnonzero(is_uneven):
        within = slice(ends[number] - sizes[number], ends[number])
        median, most = np.quantile(steps[within], [0.5, 0.9], method="lower")
        expected[within], longest[within] = median, min(2 * most, 6 * median)
    return expected, steps >= longest


def _keeps_its_grid(stamps: Ints, usual: int) -> bool:
    """Whether the stamps only jitter, apart from gaps, after which a logger may start anew."""
    steps = np.diff(stamps)
    late = np.where(steps >= _LATE * usual, 0, steps - usual)
    return bool(np.ptp(np.append(0, np.cumsum(late))) <= JITTER * usual)


def _grid_step(steps: Ints, usual: int) -> int:
    """Where more than half the records are lost, the median step is itself a gap."""
    least = int(steps.min())
    is_likely = np.mean(steps == least) > 0.25 or least >= _LOGGERS_STEP or len(steps) <= 20
    is_grid = least < usual and not np.any(steps % least) and np.mean(steps == usual) <= 0.5
    return least if is_grid and is_likely else usual


def spans_of_steps(stamps: Ints, edge: str, usual: int) -> Spans:
    """Each record is as long as its step, however long that is."""
    distinct, place = np.unique(stamps, return_inverse=True)
    left = np.diff(distinct, prepend=distinct[0] - usual)
    right = np.diff(distinct, append=distinct[-1] + usual)
    before, after = left * _EDGES[edge] // 2, right - right * _EDGES[edge] // 2
    return Spans(before[place], (before + after)[place])


def spans_between(stamps: Ints, edge: str, usual: int) -> Spans:
    """A record lasts from the stamp before it, or to the next, unless that step has a gap."""
    distinct, place = np.unique(stamps, return_inverse=True)
    if len(distinct) < 3:
        return Spans.fixed(usual, edge, len(stamps))
    steps = np.diff(distinct)
    usual = _grid_step(steps, usual)
    steady = _steady_steps(steps, usual)
    lengths = np.unique(steady[~np.isnan(steady)])
    if np.all(lengths == usual) and _keeps_its_grid(distinct, usual):
        return Spans.fixed(usual, edge, len(stamps))
    order = slice(None, None, -1 if edge == "start" else 1)  # a start is an end, backwards
    expected, has_gap = _expected(steps[order], steady[order], usual)
    expected, has_gap = expected[order], has_gap[order]
    covered = np.where(has_gap, expected, steps)
    left, right = np.append(expected[0], covered), np.append(covered, expected[-1])
    if edge == "middle":
        own = np.fmin(np.append(np.nan, steady), np.append(steady, np.nan))
        own = np.where(np.isnan(own), np.append(expected[0], expected), own)
        both = own[1:] + own[:-1]
        covered = np.where(has_gap & (steps >= _LATE * both / 2), both / 2, steps)
        left = np.append(own[0] / 2, covered * own[1:] / both)
        right = np.append(covered * own[:-1] / both, own[-1] / 2)
    before = np.round(left * (edge != "start")).astype(np.int64)
    whole = np.maximum(before + np.round(right * (edge != "end")).astype(np.int64), 1)
    uneven = int(np.sum(~has_gap & ~_near(steps, expected) & np.isnan(steady)))
    several = tuple(map(int, lengths)) if len(lengths) > 1 else ()
    run, sizes = _runs(np.append(True, steady[1:] != steady[:-1]))
    brief = int(np.sum((sizes[run] < _STEADY_RUN) & (steady > usual) & (steady % usual == 0)))
    return Spans(before[place], whole[place], uneven, several, brief)


def require_regular_days(stamps: Ints, usual: int) -> None:
    """Readings on odd days are no means over the time between them."""
    steps = np.diff(np.unique(stamps))
    is_regular = len(steps) > 2 and np.mean(np.abs(steps - usual) <= JITTER * usual) > 0.75
    if usual > 1.5 * DAY and not is_regular:
        raise InputError('its records are days apart; set "record_length" (--record-length)')


def increments_of_running_total(stamps: Ints, values: Floats, plateaus: int) -> Floats | None:
    """Return what each record adds to a running total, or None if the values are no such total.

    A running total of light rises by day, stands still above zero after sunset, and falls only
    when it is reset. It must show `plateaus` standstills of two hours or more. An increment is NaN
    where the total before it is missing, unless the total is 0.
    """
    rows = np.flatnonzero(np.isfinite(values))
    rows = rows[np.unique(stamps[rows], return_index=True)[1]]
    times, totals, usual = stamps[rows], values[rows], usual_step(stamps)
    if len(rows) < 8 or not usual or usual > 3 * _HOUR or np.ptp(times) < 20 * _HOUR:
        return None
    steps, changes = np.diff(times), np.diff(totals)
    is_reset = (changes < 0) & (totals[1:] < 0.1 * totals[:-1]) & (totals[:-1] > 0)
    rises, fall = changes[changes > 0], -changes[(changes < 0) & ~is_reset].sum()
    if len(rises) < 4 or rises.max() > 0.7 * totals.max():  # a leap to a mark like 9999
        return None
    # A thermopile's night offset lets the total sink a little. A few leaps must not hide more.
    if fall > 0.15 * rises.clip(max=np.quantile(rises, 0.75)).sum():
        return None
    rates, follows_on = changes / steps, steps < _LATE * usual
    brightest = np.quantile(rates[rates > 0], 0.9)
    is_still = (np.abs(rates) <= 0.03 * brightest) & follows_on
    is_still &= totals[1:] > 0.05 * totals.max()
    begins = np.append(True, is_still[1:] != is_still[:-1])
    # The light fades before a total stands still, whereas a mark or a stuck value begins abruptly.
    has_faded = np.append(0, np.abs(rates[:-1]))[begins] < 0.8 * brightest
    is_long = np.bincount(_runs(begins)[0], steps * is_still) >= 2 * _HOUR
    standstills = np.count_nonzero(is_long & has_faded)
    days = len(np.unique(times // DAY))
    if standstills < max(plateaus, days // 4) or np.count_nonzero(is_reset) > days:
        return None
    added = np.append(np.nan, np.where(is_reset, totals[1:], changes))
    added[1:][~follows_on] = np.nan
    added[totals == 0] = 0
    place = np.searchsorted(times, stamps).clip(max=len(times) - 1)
    return np.where(np.isfinite(values), added[place], np.nan)


def may_be_sums(component: str, stamps: Ints, values: Floats, site: Site | None) -> bool:
    """Return whether daily or monthly values of no stated unit may be energies, and not W/m².

    A month's sum in kWh/m² has the very size of its mean in W/m². A day's sum stays under 45 in
    kWh/m² or MJ/m², and in J/cm², Wh/m² or kJ/m² it mostly exceeds any day's mean irradiance.
    """
    known = np.isfinite(values)
    days, values = stamps[known].astype("datetime64[ms]"), values[known]
    if not np.any(values > 0):
        return False
    if (usual_step(stamps) or 0) > _LEAST["M"]:
        return True
    if site is None:
        brightest_day = 1100 if component == "dni" else 560  # W/m², under the midnight sun
        return bool(values.max() < 45 or np.mean(values > brightest_day) > 0.25)
    # The quality tests find the other units. MJ/m² would pass for a dark week: 1 W/m² is 0.0864
    # MJ/m² in a day, and a clear sky lets through up to 85 % of the extraterrestrial irradiance.
    zeniths = np.radians([sun.rough_zenith(days, site, hour) for hour in range(24)])
    extraterrestrial = 1361 * np.cos(zeniths).clip(0).mean(axis=0)
    is_lit = extraterrestrial > 20
    is_dim = values[is_lit] < 0.85 * 0.0864 * extraterrestrial[is_lit]
    return bool(component == "ghi" and is_lit.any() and np.mean(is_dim) > 0.95)


_YEAR = 365 * DAY
_MOST_PARTS = 50
_EPOCHS = (1900, 1904, 1970, 1980, 1990, 2000)  # at which clocks start again


def _shown(stamp: int) -> str:
    return str(np.datetime64(int(stamp), "ms").astype("datetime64[m]")).replace("T", " ")


def in_one_year(clock: Ints, *, is_known: bool) -> tuple[Ints, int] | None:
    """The stamps and their year, if the months follow on but come from different years."""
    jumps = int(np.sum(np.abs(np.diff(clock)) > 300 * DAY))
    if not (1 if is_known else 3) <= jumps <= 12:
        return None
    for back in (1, 0):  # midnight may end a month or begin one
        months = (clock - back).astype("datetime64[ms]").astype("datetime64[M]")
        month, into = (
            months.astype(np.int64) % 12,
            clock - months.astype("datetime64[ms]").astype(np.int64),
        )
        has_leap_day = bool(np.any((month == 1) & (into - back >= 28 * DAY)))
        first = int(months[len(months) // 100].astype(np.int64) // 12) + 1970
        year = next(y for y in range(first, first - 9, -1) if (y % 4 == 0) == has_leap_day)
        starts = (12 * (year - 1970) + month).astype("datetime64[M]").astype("datetime64[ms]")
        moved = starts.astype(np.int64) + into
        steps = np.diff(moved)
        by_months = is_known or np.all(np.diff(month)[np.abs(np.diff(clock)) > 300 * DAY])
        if by_months and steps.min() > 0 and steps.max() <= 1.2 * np.median(steps) + DAY * is_known:
            return moved, year
    return None


def strays(clock: Ints, warnings: list[str]) -> Flags:
    """Rows that the clock put far from those around them. When they were is not known."""
    stray, distinct = np.zeros(len(clock), bool), np.unique(clock)
    if len(distinct) < 5:
        return stray
    steps = np.diff(distinct)
    usual = np.median(steps)
    starts = distinct[1:][steps > max(30 * DAY, 50 * usual)]
    if not 0 < len(starts) < _MOST_PARTS:
        return stray
    if np.median(np.diff(clock)) < 0:
        return strays(clock[::-1], warnings)[::-1]
    part = np.searchsorted(starts, clock, side="right")
    sizes = np.bincount(part)
    if np.count_nonzero(np.diff(part)) > 4 * _MOST_PARTS:  # the rows are in no order
        return stray
    for rows in np.split(np.arange(len(clock)), np.flatnonzero(np.diff(part)) + 1):
        first, last, own = rows[0], rows[-1], clock[rows]
        year = np.datetime64(int(own[0]), "ms").astype("datetime64[Y]")
        is_epoch = year.astype(int) + 1970 in _EPOCHS
        is_epoch &= own[0] - year.astype("datetime64[ms]").astype(np.int64) <= DAY
        is_inside = first > 0 and last + 1 < len(clock) and part[first - 1] == part[last + 1]
        room = clock[last + 1] - clock[first - 1] if is_inside else 0
        # Otherwise it may be a true record, that was pasted in the wrong place.
        is_fitting = is_epoch or room <= np.ptp(own) + max(3 * usual, DAY / 4)
        is_excursion = (
            is_fitting and room > np.ptp(own) and sizes[part[first]] < sizes[part[first - 1]]
        )
        is_reset = is_epoch and first > 0 and own[0] < clock[first - 1] - _YEAR
        apart = np.abs(
            clock[[n for n in (first - 1, last + 1) if 0 <= n < len(clock)]] - own[0]
        ).min()
        is_far = apart > _YEAR and sizes[part[first]] < (
            sizes.max() if is_epoch else len(clock) / 5
        )
        if is_excursion or (is_reset and not stray[first - 1]):
            stray[rows] = True
            warnings.append(
                f"The clock jumps from {_shown(clock[first - 1])} to {_shown(own[0])} for "
                f"{counted(len(rows), 'record')}, left out as their time is not known."
            )
        elif is_far and is_epoch and apart > 10 * _YEAR:
            stray[rows] = True
            warnings.append(
                f"The clock was not set for {counted(len(rows), 'record')} from {_shown(own[0])}, "
                "left out as their time is not known."
            )
        elif is_far:
            warnings.append(
                f"The clock may have been reset: {counted(len(rows), 'record')} from "
                f"{_shown(own[0])}, years from the others. They are kept; leave them out with "
                "--exclude."
            )
    return stray


_MONTH = 2_629_746_000
_FREE_GAP, _GAP_A_RECORD = 10**6, 10**4  # how many records may be absent
_FREE_PERIODS, _PERIODS_A_RECORD = 15_000, 50


def label(milliseconds: int) -> str:
    return f"{np.datetime64(int(milliseconds), 'ms').astype('datetime64[s]')}Z"


def in_utc(stamps: Ints, timezone: str) -> Ints:
    hours = fixed_offset(timezone)
    if hours is not None:
        return stamps - round(hours * 3_600_000)
    import pandas as pd

    backwards = len(stamps) > 1 and np.median(np.diff(stamps)) < 0
    order = slice(None, None, -1 if backwards else 1)
    index = pd.DatetimeIndex(stamps[order].astype("datetime64[ms]"))
    try:
        placed = index.tz_localize(zone(timezone), ambiguous="infer", nonexistent="raise")
    except Exception as error:  # the class depends on the version of pandas
        raise InputError(
            f"the stamps do not follow the summer time of {timezone} ({str(error).split('.')[0]}); "
            'for a logger that stays on standard time, give a fixed offset like "UTC+01:00"'
        ) from None
    return np.asarray(
        placed.tz_convert(None).to_numpy().astype("datetime64[ms]").astype(np.int64)[order]
    )


def _too_wide(starts: Ints, ends: Ints, limit: str) -> InputError:
    widest = int(np.argmax(ends - starts))
    return InputError(
        f"the gap from {label(starts[widest])} to {label(ends[widest])} is past the limit, here "
        f"{limit}; check those stamps, or evaluate each part alone"
    )


@dataclass(frozen=True, eq=False)
class Timeline:
    stamps: Ints
    middle: Ints
    lengths: Ints
    columns: Mapping[str, Floats]

    def ordered(self, warnings: list[str]) -> "Timeline":
        """Sorted, with repeats merged. Where repeats disagree, neither value is believed."""
        if np.all(np.diff(self.middle) > 0):
            self._refuse_overlap()
            return self
        order = np.argsort(self.middle, kind="stable")
        middle = self.middle[order]
        firsts = np.flatnonzero(np.diff(middle, prepend=middle[0] - 1))
        columns, clashing = {}, np.zeros(len(firsts), dtype=bool)
        for name, values in self.columns.items():
            low, high = (f.reduceat(values[order], firsts) for f in (np.fmin, np.fmax))
            if (column := column_of_rows(name)) is not None:
                # Repeats have rows of their own in a matrix. The first with a value stands for all.
                held = np.where(np.isfinite(self.columns[column]), values, np.nan)
                row = np.fmin.reduceat(held[order], firsts)
                low = high = np.where(np.isnan(row), low, row)
            columns[name] = np.where(low < high, np.nan, low)
            clashing |= low < high
        if repeats := len(middle) - len(firsts):
            first = label(self.stamps[order][np.argmin(np.diff(middle))])
            warnings.append(
                f"{counted(repeats, 'duplicate stamp')} (from {first}; repeated rows or "
                "overlapping files): each record is counted once."
            )
        if clashing.any():
            warnings.append(
                f"At {counted(int(clashing.sum()), 'stamp')} the duplicates disagree, so those "
                "values count as missing (from "
                f"{label(self.stamps[order][firsts][clashing][0])}). If the "
                'clock follows summer time, give a zone like "Europe/Berlin".'
            )
        kept = order[firsts]
        merged = Timeline(self.stamps[kept], self.middle[kept], self.lengths[kept], columns)
        merged._refuse_overlap()
        return merged

    def _refuse_overlap(self) -> None:
        overlap = np.diff(self.middle) < (1 - JITTER) * (self.lengths[1:] + self.lengths[:-1]) / 2
        if overlap.any():
            at = int(np.argmax(overlap))
            raise InputError(
                f"the records stamped {label(self.stamps[at])} and {label(self.stamps[at + 1])} "
                f"overlap, being {self.lengths[at] / 1000:g} s and "
                f"{self.lengths[at + 1] / 1000:g} s long, and would be counted twice; remove one "
                "of them"
            )

    def require_few_empty(self, period: str, days: float) -> None:
        """Each period has a budget, whether or not it has a record."""
        most = _FREE_PERIODS + _PERIODS_A_RECORD * len(self.middle)
        if np.sum(np.diff(self.middle) // (days * DAY)) > most:
            raise _too_wide(self.stamps[:-1], self.stamps[1:], f"{most:,} {period}s with no record")

    def absent(self, start: int, end: int) -> tuple[Times, Floats]:
        """The midpoints and hours of the records that would fill the gaps from start to end."""
        starts = np.concatenate([[start], self.middle + self.lengths // 2])
        ends = np.concatenate([self.middle - self.lengths // 2, [end]])
        gaps = np.flatnonzero(ends > starts)
        # A gap has records like those before it, of which one alone may be odd.
        before = (np.maximum(gaps, 1)[:, None] - np.arange(1, 4)).clip(0)
        lengths = np.sort(self.lengths[before])[:, 1]
        is_month = (lengths > 27 * DAY) & (lengths < 32 * DAY)
        lengths, starts, ends = np.where(is_month, _MONTH, lengths), starts[gaps], ends[gaps]
        # At both ends the records keep their step, and one counts if its middle lies within.
        is_first, is_last = gaps == 0, gaps == len(self.middle)
        counts = (ends - starts + lengths // 2 - ~is_first) // lengths
        fitted = (ends - starts) // np.maximum(counts, 1)
        lengths = np.where((is_first | is_last) & ~is_month, lengths, fitted)
        starts = np.where(is_first, ends - counts * lengths, starts)
        most = min(limits.RECORDS, _FREE_GAP + _GAP_A_RECORD * len(self.middle))
        if counts.sum() > most:
            raise _too_wide(starts, ends, f"{most:,} absent records")
        gap = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(gap)) - (np.cumsum(counts) - counts)[gap]
        middle = starts[gap] + lengths[gap] * within + lengths[gap] // 2
        return middle.astype("datetime64[ms]"), lengths[gap] / 3_600_000

    def completed(self) -> "Timeline":
        """With an empty record for each that is absent between the first and the last."""
        absent, hours = self.absent(int(self.middle[0]), int(self.middle[-1]))
        middle, lengths = absent.astype(np.int64), np.round(hours * 3_600_000).astype(np.int64)
        at = np.searchsorted(self.middle, middle)
        edge = np.round((self.stamps - self.middle)[at] / self.lengths[at] * 2) / 2
        return Timeline(
            np.insert(self.stamps, at, middle + (edge * lengths).astype(np.int64)),
            np.insert(self.middle, at, middle),
            np.insert(self.lengths, at, lengths),
            {name: np.insert(values, at, np.nan) for name, values in self.columns.items()},
        )
