"""What is kept of each record of a series, and how order statistics give it."""

from typing import Any

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.montecarlo import reductions
from mcunc.montecarlo.summary import CoverageQuery, summarise_values
from mcunc.scenario.settings import Settings

RECORD = np.dtype(
    [
        *((name, float) for name in ("mean", "u", "mean_error", "u_error", "kurtosis")),
        *((name, float, 2) for name in ("ends", "errors")),
        *((name, float, 2) for name in ("inside", "inside_errors")),  # the linear interval, limits
        *((name, np.int32) for name in ("failed", "trials")),
        ("form", np.int8, 2),
        *((name, bool) for name in ("sharp_moments", "improvable")),
    ],
    align=True,
)


class PlainRecords:
    """Records by JCGM 101 7.6 and 7.7, with the probabilities of some intervals of each."""

    def __init__(self, intervals: Floats, trials: int, settings: Settings) -> None:
        self.trials, self.settings, largest = trials, settings, np.finfo(float).max
        self._intervals = np.clip(intervals, -largest, largest)  # so that no overflow is inside
        self._statistics = np.empty((len(intervals), reductions.STATISTICS))
        self._counts: Floats = np.empty(intervals.shape[:2])
        self._guess, self._scratch = np.zeros(2), np.empty((2, trials + 2))

    def add(self, block: Floats, rows: Values) -> None:
        statistics = np.full((len(block), reductions.STATISTICS), np.nan)
        counts = np.empty((len(block), self._counts.shape[1]))
        reductions.describe(block, self.settings.coverage, self._guess, self._scratch, statistics)
        reductions.count_within_each(block, self._intervals[rows], counts)
        for values, row in (
            zip(block, statistics, strict=True) if self.settings.interval == "shortest" else ()
        ):
            if result := summarise_values(values, CoverageQuery(), self.settings):
                ends = (*result.shortest, result.error.low, result.error.high)
                row[reductions.LOW : reductions.HIGH_ERROR + 1] = ends
        self._statistics[rows], self._counts[rows] = statistics, counts

    @np.errstate(all="ignore")
    def finish(self, rows: Values) -> Any:
        statistics = self._statistics[rows]
        mean, u, *_, kurtosis, failed = statistics.T
        found, defined = np.zeros(len(statistics), RECORD), (self.trials - failed)[:, None]
        found["mean"], found["u"], found["kurtosis"], found["failed"] = mean, u, kurtosis, failed
        found["mean_error"] = u / np.sqrt(self.trials)
        found["u_error"] = u * np.sqrt(np.fmax(kurtosis - 1, 0) / (4 * self.trials))
        found["ends"] = statistics[:, reductions.LOW : reductions.HIGH + 1]
        found["errors"] = statistics[:, reductions.LOW_ERROR : reductions.HIGH_ERROR + 1]
        shares, asked = self._counts[rows] / defined, slice(self._counts.shape[1])
        found["inside"][:, asked] = shares
        found["inside_errors"][:, asked] = np.sqrt(shares * (1 - shares) / defined)
        found["trials"], found["improvable"] = self.trials, True
        return found
