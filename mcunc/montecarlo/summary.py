"""What the Monte Carlo method says of one output (JCGM 101 7.6, 7.7)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.montecarlo import intervals, reductions
from mcunc.montecarlo.histogram import Grid, Ordered, Ranked
from mcunc.scenario.settings import Settings

Interval = tuple[float, float]
_OUTLINE_BINS = 100


class CoverageQuery(NamedTuple):
    """What else to find out about an output while its draws are at hand."""

    centre: float = math.nan  # of a symmetric interval whose right half-width is wanted
    intervals: tuple[Interval, ...] = ()  # whose probabilities are wanted
    moments: float = math.inf  # the inputs' moments of this order and above do not exist


@dataclass(frozen=True)
class StandardErrors:
    """How much each figure would vary between seeds; the ends are the chosen interval's."""

    mean: float
    u: float
    low: float
    high: float


@dataclass(frozen=True)
class Estimator:
    """How the figures came from the draws."""

    low: str = "plain"  # or by the tangent model: "curve" or "ranks"
    high: str = "plain"
    moments: str = "plain"  # or "tangent"
    trials: int = 0  # that went through the tangent model too
    fallback: str = ""  # why an end is plain, where that was not asked for
    improvable: bool = field(default=True, repr=False)  # by more trials

    @property
    def forms(self) -> str:
        return self.low if self.low == self.high else f"{self.low}, {self.high}"


@dataclass(frozen=True)
class MonteCarlo:
    mean: float
    u: float
    median: float
    skewness: float
    excess_kurtosis: float
    symmetric: Interval
    shortest: Interval
    error: StandardErrors
    failed: int
    trials: int
    settled: bool  # whether the mean and u converge
    interval: Interval  # the one of the two that the run chose
    covering_half_width: float = field(repr=False)
    probabilities: tuple[float, ...] = field(repr=False)
    probability_errors: tuple[float, ...] = field(repr=False)
    outline: tuple[Floats, Floats] = field(repr=False, compare=False)  # edges and densities
    order_statistics: Interval = field(repr=False)  # the symmetric interval of JCGM 101 7.7.2
    estimator: Estimator = Estimator()


class Moments(NamedTuple):
    mean: float
    u: float
    skewness: float
    kurtosis: float

    @classmethod
    def from_sums(cls, sums: Sequence[float], count: int, grid: Grid) -> "Moments":
        """The sums are about a centre near the mean, so nothing cancels (JCGM 101 7.6)."""
        with np.errstate(all="ignore"):
            m1, m2, m3, m4 = np.asarray(sums) / count
            variance = max(m2 - m1 * m1, np.float64(0))
            third = m3 - 3 * m1 * m2 + 2 * m1**3
            fourth = m4 - 4 * m1 * m3 + 6 * m1 * m1 * m2 - 3 * m1**4
            return cls(
                float(grid.centre + grid.scale * m1),
                float(grid.scale * np.sqrt(variance * count / (count - 1))),
                float(third / variance**1.5),
                float(fourth / variance**2),
            )


def moments_settle(kurtosis: Floats | float, count: Values) -> Values:
    """Where the variance is infinite a few draws carry it, so kurtosis grows with the trials."""
    return ~np.greater(kurtosis, np.maximum(30, 1e-3 * count))


def _outline(ranked: Ranked, symmetric: Interval) -> tuple[Floats, Floats]:
    ends = np.ceil(np.array([0.0003, 0.9997]) * ranked.count).astype(np.int64)
    (low, high), length = ranked.at(ends), symmetric[1] - symmetric[0]
    low = min(max(low, symmetric[0] - length), symmetric[0])
    high = max(min(high, symmetric[1] + length), symmetric[1])
    edges = np.linspace(low, high, _OUTLINE_BINS + 1)
    with np.errstate(all="ignore"):
        return edges, np.diff(ranked.below(edges)) / np.diff(edges) / ranked.count


def summarise(
    ranked: Ranked,
    moments: Moments,
    points: tuple[float, Interval, Interval],
    inside: Sequence[int],
    trials: int,
    query: CoverageQuery,
    settings: Settings,
) -> MonteCarlo:
    """`points` are the median and the symmetric and shortest intervals."""
    n, (median, symmetric, shortest) = ranked.count, points
    if settings.interval == "shortest":
        ends = intervals.shortest_errors(ranked, settings.coverage)
    else:
        low, high = intervals.symmetric_ranks(n, settings.coverage)
        ends = intervals.quantile_error(ranked, low), intervals.quantile_error(ranked, high)
    of_u = moments.u * math.sqrt(max(moments.kurtosis - 1, 0) / (4 * n)) if moments.u else 0.0
    finite = math.isfinite(moments.u) and (not moments.u or math.isfinite(moments.kurtosis))
    shares = tuple(count / n for count in inside)
    return MonteCarlo(
        moments.mean,
        moments.u,
        median,
        moments.skewness,
        moments.kurtosis - 3,
        symmetric,
        shortest,
        StandardErrors(moments.u / math.sqrt(n), of_u, *ends),
        trials - n,
        trials,
        finite and query.moments > 2 and bool(moments_settle(moments.kurtosis, n)),
        shortest if settings.interval == "shortest" else symmetric,
        intervals.covering_radius(ranked, query.centre, settings.coverage),
        shares,
        tuple(math.sqrt(p * (1 - p) / n) for p in shares),
        _outline(ranked, symmetric),
        symmetric,
    )


def median_ranks(count: int) -> tuple[int, int]:
    return (count + 1) // 2, count // 2 + 1


def shortest_of(low: Floats, high: Floats) -> Interval:
    """JCGM 101 7.7.2, given the values at each start r and at r + q."""
    best = int(np.argmin(high - low))
    return float(low[best]), float(high[best])


def has_interval(count: int, coverage: float) -> bool:
    return count > 1 and intervals.span(count, coverage) < count


def summarise_values(values: Floats, query: CoverageQuery, settings: Settings) -> MonteCarlo | None:
    """For draws that are held whole, such as a total's. None if too few of them are defined."""
    ranked = Ordered(np.sort(values[np.isfinite(values)]))
    ordered, n = ranked.values, ranked.count
    if not has_interval(n, settings.coverage):
        return None
    low, high = map(float, ranked.at(np.array(intervals.symmetric_ranks(n, settings.coverage))))
    median = float(np.mean(ranked.at(np.array(median_ranks(n)))))
    grid = Grid(median, max((high - low) or float(ordered[-1] - ordered[0]) or 1.0, 1e-300))
    moments = Moments.from_sums(reductions.power_sums(ordered, grid.centre, grid.scale), n, grid)
    q = intervals.span(n, settings.coverage)
    points = median, (low, high), shortest_of(ordered[: n - q], ordered[q:])
    inside = [reductions.count_within(ordered, *interval) for interval in query.intervals]
    return summarise(ranked, moments, points, inside, len(values), query, settings)
