"""Coverage intervals from order statistics (JCGM 101 7.7), and their ends' standard errors."""

import math
from fractions import Fraction

import numpy as np

from mcunc.base.arrays import Ints
from mcunc.montecarlo.histogram import Ranked

# The ends of a shortest interval settle as M^(-1/3). For a smooth density, the farthest start
# whose length is within 3 noise deviations of the least lies this many standard errors away.
# It is calibrated on the Gaussian, and validation/honesty.py checks it on other shapes.
_PLAUSIBLE_REACH = 4.05
_STARTS = 1024


def span(trials: int, coverage: float) -> int:
    """JCGM 101 7.7.2: q, the distance in rank between an interval's ends."""
    return math.floor(Fraction(str(coverage)) * trials + Fraction(1, 2))


def symmetric_ranks(trials: int, coverage: float) -> tuple[int, int]:
    q = span(trials, coverage)
    r = (trials - q + 1) // 2
    return r, r + q


def rank_deviation(trials: int, rank: float) -> float:
    """How far the rank of a fixed quantile moves from run to run."""
    return math.sqrt(max(rank * (trials - rank) / trials, 1.0))


def spacing(ranked: Ranked, rank: int) -> float:
    """The mean gap between neighbouring values near a rank: one over M times the density."""
    reach = max(1, round(3 * rank_deviation(ranked.count, rank)))
    first, last = max(rank - reach, 1), min(rank + reach, ranked.count)
    below, above = ranked.at(np.array([first, last]))
    return float(above - below) / (last - first)


def quantile_error(ranked: Ranked, rank: int) -> float:
    return spacing(ranked, rank) * rank_deviation(ranked.count, rank)


def plausible_starts(ranked: Ranked, coverage: float, deviations: float) -> tuple[Ints, int]:
    """The starts r whose length noise cannot tell from the least, and the start of the least."""
    q = span(ranked.count, coverage)
    starts = np.unique(np.linspace(1, ranked.count - q, _STARTS).round().astype(np.int64))
    low, high = ranked.at(starts), ranked.at(starts + q)
    best = int(np.argmin(high - low))
    moved = np.hypot(low - low[best], high - high[best])
    noise = moved / np.sqrt(np.maximum(np.abs(starts - starts[best]), 1))
    return starts[(high - low) - (high - low)[best] <= deviations * noise], int(starts[best])


def shortest_errors(ranked: Ranked, coverage: float) -> tuple[float, float]:
    starts, best = plausible_starts(ranked, coverage, 3.0)

    def error(offset: int) -> float:
        farthest = np.max(np.abs(ranked.at(starts + offset) - ranked.at(best + offset)))
        return math.hypot(farthest / _PLAUSIBLE_REACH, quantile_error(ranked, best + offset))

    return error(0), error(span(ranked.count, coverage))


def covering_radius(ranked: Ranked, centre: float, coverage: float) -> float:
    """The half-width about `centre` that holds this share of the values."""
    ends = ranked.at(np.array(symmetric_ranks(ranked.count, coverage)))
    low, high = sorted(np.abs(ends - centre))
    for _ in range(3):
        radii = np.linspace(low, high, 65)
        held = ranked.below(centre + radii) - ranked.below(centre - radii)
        enough = min(max(int(np.searchsorted(held, coverage * ranked.count)), 1), 64)
        low, high = radii[enough - 1], radii[enough]
    return float(high)
