"""The three terms of closure: GHI - S = (max(S, 0) + FLOOR)·(e_record + e_hour + e_systematic).

S is DNI·cos Z + DHI. A record, an hour and a day each average the terms differently, so the mean
square difference over each gives one equation in their three variances.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from mcunc.base.arrays import Flags, Floats, Ints

FLOOR = 100.0  # W/m², so that the errors do not vanish with the light
_FAULT = 5 * 1.4826  # median absolute deviations: five standard deviations, were the days normal
_LEAST_FAULT = 0.005  # for components that agree to their last digit on most days
_BLOCK = 28  # days


class Windows(NamedTuple):
    """Every record, every hour or every day."""

    day: Ints
    difference: Floats
    scale: Floats
    exposure: Floats  # by window and term: the variance of the difference, for a term of 1


@dataclass(frozen=True)
class Coverage:
    """The share of each kind of window whose difference lies within its 95 % interval."""

    record: float
    hour: float
    day: float


@dataclass(frozen=True, eq=False)
class Differences:
    """Records in order. The first two are in Wh/m²; days are counted from 0, with none left out."""

    difference: Floats
    scale: Floats
    hour: Ints
    day: Ints

    @cached_property
    def windows(self) -> tuple[Windows, Windows, Windows]:
        def summed(shorter: Windows, keys: Ints, shared_from: int) -> Windows:
            firsts = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))
            difference, scale, exposure = (np.add.reduceat(x, firsts) for x in shorter[1:])
            exposure[:, shared_from:] = scale[:, None] ** 2
            return Windows(shorter.day[firsts], difference, scale, exposure)

        records = Windows(self.day, self.difference, self.scale, np.outer(self.scale**2, [1] * 3))
        hours = summed(records, self.hour, 1)
        return records, hours, summed(hours, hours.day, 2)

    @cached_property
    def by_day(self) -> Floats:
        return self.windows[2].difference / self.windows[2].scale

    def faults(self, among: Flags) -> Flags:
        away = np.abs(self.by_day - np.median(self.by_day[among]))
        return np.asarray(away > max(_FAULT * float(np.median(away[among])), _LEAST_FAULT))

    def variances(self, days: Flags) -> Floats:
        """Of the three terms, from the days that are no faults among those chosen."""
        days, rows = days & ~self.faults(days), []
        for own in self.windows:
            weight = days[own.day] / own.scale
            rows.append(weight @ own.exposure / max(float(weight @ own.difference**2), 1e-12))
        matrix, found = np.array(rows), np.zeros(3)
        # Where an hour is one record, those two terms are the same, and the hour takes it.
        first = int(len(self.windows[1].day) == len(self.day))
        found[first:] = optimize.nnls(matrix[first:, first:], np.ones(3 - first))[0]
        return found

    def half_widths(self, variances: Floats, level: int) -> Floats:
        exposure = self.windows[level].exposure
        return np.asarray(special.ndtri(0.975) * np.sqrt(exposure @ variances))

    def held_out(self) -> Coverage:
        """Alternate blocks of days are tested by the terms of the others, their faults included."""
        count = len(self.by_day)
        is_even = np.arange(count) // min(_BLOCK, count // 4) % 2 == 0
        covered = np.zeros(3)
        for fitted in (is_even, ~is_even):
            variances = self.variances(fitted)
            for level, own in enumerate(self.windows):
                holds = np.abs(own.difference) <= self.half_widths(variances, level)
                covered[level] += np.sum(holds & ~fitted[own.day]) / len(own.day)
        return Coverage(*covered.tolist())
