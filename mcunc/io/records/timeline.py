"""Put several files' records on one time axis: in UTC, in order, and each counted once."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats, Ints, Times
from mcunc.base.errors import InputError, counted
from mcunc.io.records.lengths import JITTER
from mcunc.io.tables.time_texts import DAY
from mcunc.scenario.clock import fixed_offset, zone
from mcunc.scenario.components import column_of_rows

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
