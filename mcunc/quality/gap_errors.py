"""The error of filling, measured by cutting the same gaps out of the station's other days."""

from typing import NamedTuple

import numpy as np
from scipy import special

from mcunc.base.arrays import Flags, Floats, Ints, Times, even_sample
from mcunc.quality.gaps import Gaps, Running

_REACH = 30  # days on each side
_WHOLE_DAYS = np.array([24.0 * day for day in range(-_REACH, _REACH + 1) if day])
_SLIDES = 120  # other moves, for a gap that has too few whole days
_ENOUGH, _FEWEST = 10, 5
_CHANGEABLE = 0.4  # the standard deviation of the clearness in a changeable climate


class GapErrors(NamedTuple):
    u: Floats  # of each gap's clearness; NaN where it cannot be measured
    group: Ints  # gaps with the same number share one draw


def _errors(gaps: Gaps, running: Running, pull: Floats, moves: Floats) -> Floats:
    """By move and gap, or NaN where that time was not measured or has a very different sun."""
    own_sun, own = running.between(gaps.start, gaps.end).whole, gaps.surroundings(running)
    errors = np.full((len(moves), len(gaps.start)), np.nan)
    for row, later in zip(errors, moves.tolist(), strict=True):
        truth = running.between(gaps.start + later, gaps.end + later)
        there = gaps.surroundings(running, later)
        is_like = (truth.clear > 0.8 * truth.whole) & (truth.whole > 0.3 * own_sun)
        is_like &= truth.whole < 4 * own_sun
        is_like &= np.all(there.reliance > 0.5 * own.reliance - 0.1, axis=0)
        is_like &= (gaps.start + later >= 0) & (gaps.end + later <= running.hours[-1])
        row[is_like] = there.clearness(pull)[is_like] - truth.light[is_like] / truth.clear[is_like]
    return errors


def _groups(gaps: Gaps) -> Ints:
    """Weather lasts, so in a run of three days or more each pair of days errs alike."""
    into_run = np.arange(len(gaps.run)) - np.searchsorted(gaps.run, gaps.run)
    is_second = (np.bincount(gaps.run)[gaps.run] > 2) & (into_run % 2 == 1)
    return np.cumsum(~is_second)


def _together(errors: Floats, u: Floats, group: Ints, cluster: Ints, month: Ints) -> Floats:
    """For each gap's month: how far the errors of a cluster's sum exceed what the groups give."""

    def squares(values: Floats, keys: Ints) -> Floats:
        firsts = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))
        sums = np.add.reduceat(values, firsts, axis=1, dtype=float)
        return np.asarray(np.bincount(month[firsts], np.sum(sums**2, axis=0), month[-1] + 1))

    def ratio(values: Floats, sizes: Floats) -> Floats:
        apart = squares(sizes, within)
        return np.asarray(squares(values, cluster) / np.where(apart > 0, apart, np.nan) - 1)

    known: Flags = np.isfinite(errors) & np.isfinite(u)
    within: Ints = np.cumsum((np.diff(group, prepend=0) > 0) | (np.diff(cluster, prepend=0) > 0))
    sizes, every = np.where(known, u, 0), np.nan_to_num(u)[None]
    # A move shows a pair of gaps only where both land on measured time.
    with np.errstate(all="ignore"):
        pairs_seen = np.nan_to_num(ratio(sizes, sizes) / ratio(every, every), nan=1).clip(0.2, 1)
    return np.asarray(1 + np.nan_to_num(ratio(np.where(known, errors, 0), sizes)) / pairs_seen)[
        month
    ]


def measure_errors(gaps: Gaps, running: Running, pull: Floats, dates: Times) -> GapErrors:
    """`pull` is each gap's mean, weighted by the clear sky."""
    moves, errors = _WHOLE_DAYS, _errors(gaps, running, pull, _WHOLE_DAYS)
    if (is_short := np.isfinite(errors).sum(axis=0) < _ENOUGH).any():
        reach = min(24.0 * _REACH, running.hours[-1])
        slides = np.asarray(even_sample(100_000, _SLIDES) / 50_000 - 1, float) * reach
        more = np.where(is_short, _errors(gaps, running, pull, slides), np.nan)
        moves, errors = np.append(moves, slides), np.concatenate([errors, more])
    known = np.isfinite(errors)
    counts, days_away = known.sum(axis=0), np.round(moves / 24)
    days = np.sum([known[days_away == day].any(axis=0) for day in np.unique(days_away)], axis=0)
    rms = np.sqrt(np.nansum(errors**2, axis=0) / np.where(counts >= _FEWEST, counts, np.nan))

    sun, group = running.between(gaps.start, gaps.end).whole, _groups(gaps)
    day, month = (dates.astype(f"M8[{code}]").astype(np.int64) for code in "DM")
    day, month, whole = day - day[0], month - month[0], np.zeros(len(day), np.int64)
    excess = [
        _together(errors * sun, rms * sun, group, cluster, pooled)
        for cluster, pooled in ((day, month), (month, month), (whole, whole))
    ]
    for_few_days = special.stdtrit(np.maximum(days, 2), 0.975) / special.ndtri(0.975)
    u = rms * for_few_days * np.sqrt(np.maximum(np.max(excess, axis=0), 1))
    # A few days do not show what weather the gap may have had. Each day that is lacking stands
    # for changeable weather, of which the edges explain a share of pull².
    lacking = np.maximum(1 - known[: len(_WHOLE_DAYS)].sum(axis=0) / _ENOUGH, 0)
    unexplained = 1 - pull.sum(axis=0) ** 2
    return GapErrors(np.maximum(u, _CHANGEABLE * np.sqrt(lacking * unexplained)), group)
