"""Rows of draws to their statistics, each by the sharpest form that passes its tests."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Values
from mcunc.montecarlo.records import RECORD
from mcunc.montecarlo.summary import CoverageQuery
from mcunc.tangent import curve, inversion
from mcunc.tangent.forms import Form
from mcunc.tangent.law import Law
from mcunc.tangent.ranks import ranked_ends

_LEAST_BEYOND = 10  # trials expected beyond an end
DISAGREEMENT = 6  # standard deviations of that count
_WIDEST_WINDOW = 25  # up to this many beyond an end; then it narrows, as its bias must
_MOMENT_FLOOR = 2e-5  # of u, for what lies outside the box in which the model is smooth
_NO_ROWS = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Tangents:
    """What is known of some quantities before any draw."""

    estimates: Floats
    law: Law
    smooth: Flags
    intervals: Floats  # by quantity, interval and end: their probabilities are wanted

    @classmethod
    def of(cls, queries: Sequence[CoverageQuery], law: Law, smooth: Values) -> "Tangents":
        estimates = np.array([query.centre for query in queries], float)
        intervals = np.array([query.intervals for query in queries], float)
        return cls(estimates, law, np.full(len(queries), smooth), intervals)

    def at(self, rows: Values) -> "Tangents":
        return Tangents(
            self.estimates[rows], self.law.at(rows), self.smooth[rows], self.intervals[rows]
        )


class TangentEstimator:
    """Takes the rows' draws a block at a time. What it cannot estimate it leaves undefined."""

    def __init__(self, tangents: Tangents, trials: int) -> None:
        self.tangents, self.trials, law = tangents, trials, tangents.law
        rows, self.tail = len(law.scale), (1 - law.coverage) / 2
        self.known = law.ends()
        self.quantiles = self.known[:, :, inversion.QUANTILE].copy()
        beyond = trials * self.tail
        self.windows = self.known[:, :, inversion.WINDOW] * min(_WIDEST_WINDOW / beyond, 1) ** (
            1 / 3
        )
        deviation = math.sqrt(beyond * (1 - self.tail))
        self._expected = beyond - DISAGREEMENT * deviation, beyond + DISAGREEMENT * deviation
        form = np.where(
            (law.form == Form.CURVE) & (beyond < _LEAST_BEYOND), Form.TOO_FEW_TRIALS, law.form
        )
        # An inversion that is in more doubt than plain sampling is of no use.
        is_vague = ~np.all(self.known[:, :, inversion.DOUBT] < deviation / trials / 2, axis=1)
        form[(form == Form.CURVE) & is_vague] = Form.NO_GAIN
        self.forms = np.repeat(form[:, None], 2, axis=1)
        self.smooth = tangents.smooth & (form == Form.CURVE)
        self.means = np.empty((rows, curve.MEANS))
        self.ends = np.full((rows, 2, curve.END_FIGURES), np.nan)
        self.counts = np.empty((rows, tangents.intervals.shape[1], curve.COUNT_FIGURES))
        self._kept = np.empty((2, trials + 24))

    def add(self, block: Floats, part: slice) -> Ints:
        """`block` is by row, model or tangent, and trial. Says which rows need order statistics."""
        tangents, quantiles, ends = self.tangents, self.quantiles[part], self.ends[part]
        all_fit = curve.fit_curves(
            block,
            tangents.estimates[part],
            tangents.law.scale[part],
            quantiles,
            self.windows[part],
            self.smooth[part],
            self._expected,
            self._kept,
            self.means[part],
            ends,
        )
        if not all_fit:
            self._by_ranks(block, part)
        curve.count_inside(block, quantiles, ends, tangents.intervals[part], self.counts[part])
        return _NO_ROWS if all_fit else np.flatnonzero(self.forms[part].max(axis=1) >= Form.PLAIN)

    def _by_ranks(self, block: Floats, part: slice) -> None:
        ends, forms = self.ends[part], self.forms[part]
        is_undefined = ~np.isfinite(self.means[part, curve.D1])
        forms[is_undefined & (forms[:, 0] == Form.CURVE)] = Form.UNDEFINED_TRIALS
        is_open = np.isnan(ends[:, :, curve.END]) & (forms == Form.CURVE)
        if (rows := is_open.any(axis=1)).any():
            found, own = (
                ranked_ends(block[rows], self.quantiles[part][rows], self.tail),
                is_open[rows],
            )
            ends[is_open] = np.stack(found[:3], axis=2)[own]
            forms[is_open] = np.where(found.gains, Form.RANKS, Form.NO_GAIN)[own]
        beyond, (least, most) = ends[:, :, curve.BEYOND], self._expected
        forms[np.any((beyond < least) | (beyond > most), axis=1)] = Form.DRAWS_DISAGREE

    @np.errstate(all="ignore")
    def finish(self) -> Any:
        """An array of RECORD."""
        found = np.empty(len(self.forms), RECORD)
        found["form"], found["failed"], found["trials"] = self.forms, 0, self.trials
        ends, errors = self.ends[:, :, curve.END], self.ends[:, :, curve.ERROR]
        stretch = (ends[:, 1:] - ends[:, :1]) / (self.quantiles[:, 1:] - self.quantiles[:, :1])
        floors = self.known[:, :, inversion.DOUBT] / self.known[:, :, inversion.DENSITY]
        floors = floors * np.maximum(stretch, 1) + 4 * np.spacing(np.abs(ends))
        found["ends"], found["errors"] = ends, np.sqrt(errors**2 + floors**2)
        found["improvable"] = (errors > floors).any(axis=1) | (self.forms.max(axis=1) >= Form.PLAIN)
        self._moments(found)
        self._probabilities(found)
        return found

    def _moments(self, found: Any) -> None:
        """L's mean and variance are exact, so the draws give only Y's differences from them."""
        d1, d2, d3, d4, r1, r2, _, s1, s2 = self.means.T
        law, trials = self.tangents.law, self.trials
        variance = np.maximum(d2 - d1 * d1, 0)
        kurtosis = (d4 - d1 * (4 * d3 - d1 * (6 * d2 - 3 * d1 * d1))) / variance**2
        u = np.sqrt(variance * trials / (trials - 1))
        plain = (
            d1,
            u,
            u / math.sqrt(trials),
            u * np.sqrt(np.maximum(kurtosis - 1, 0) / (4 * trials)),
        )
        u = np.sqrt(law.cumulants[:, 0] + s1 - r1 * r1)
        errors = (
            np.sqrt(np.maximum(r2 - r1 * r1, 0) / trials + _MOMENT_FLOOR**2),
            np.sqrt(np.maximum(s2 - s1 * s1, 0) / trials / (4 * u * u) + _MOMENT_FLOOR**2),
        )
        gains = (
            self.smooth
            & (self.forms.max(axis=1) <= Form.NO_GAIN)
            & np.isfinite(law.cumulants[:, 2])
        )
        gains &= (2 * errors[0] < plain[2]) & (2 * errors[1] < plain[3])
        names = "mean", "u", "mean_error", "u_error"
        for name, sharp, blunt in zip(names, (r1, u, *errors), plain, strict=True):
            found[name] = np.where(gains, sharp, blunt) * law.scale
        found["mean"] += self.tangents.estimates
        found["kurtosis"], found["sharp_moments"] = kurtosis, gains

    def _probabilities(self, found: Any) -> None:
        """That of L's matching interval is exact, and the draws count the difference."""
        trials, (rows, intervals, _) = self.trials, self.counts.shape
        of_model, of_tangent, crossed, *limits = np.moveaxis(self.counts, 2, 0)
        below, doubt = self.tangents.law.below(np.hstack(limits))
        sharp = below[:, intervals:] - below[:, :intervals] + (of_model - of_tangent) / trials
        sharp, plain = np.clip(sharp, 0, 1), of_model / trials
        errors = np.sqrt((crossed + 1) / trials**2 + (2 * doubt[:, None]) ** 2)
        plain_errors = np.sqrt((sharp * (1 - sharp) + 2 / trials) / trials)
        gains = (errors < plain_errors) & (self.forms.max(axis=1) < Form.PLAIN).reshape(rows, 1)
        found["inside"][:, :intervals] = np.where(gains, sharp, plain)
        found["inside_errors"][:, :intervals] = np.where(gains, errors, plain_errors)
