"""The time that each value stands for: where its record begins and ends, from the stamps."""

from dataclasses import dataclass

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints
from mcunc.base.errors import InputError
from mcunc.io.tables.time_texts import DAY
from mcunc.radiometry import sun
from mcunc.scenario.records import Site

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
