"""Stamps that are out of their sequence: a typical year's, and those of a clock that was reset."""

import numpy as np

from mcunc.base.arrays import Flags, Ints
from mcunc.base.errors import counted
from mcunc.io.tables.time_texts import DAY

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
