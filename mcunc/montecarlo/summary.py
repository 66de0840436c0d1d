"""The Monte Carlo results for an output quantity, and how to compute them (JCGM 101 7.6 and 7.7).

The class `MonteCarlo` holds the mean, the standard uncertainty and the coverage intervals, with
their standard errors. Its fields are numbers for one quantity, and arrays for a series. Ranks of
sorted draws count from 1, as in JCGM 101 7.7.2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from mcunc.base.arrays import Floats, Interval, Ints, Values, plain_number
from mcunc.base.plain import ShownByKeys
from mcunc.gum.budget import Gum, Sensitivities, contribution
from mcunc.model.distributions.standard import student_k
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.system import System
from mcunc.montecarlo import reductions

_OUTLINE_BINS = 100
_ATOM_CELLS = 8000  # in which the values of a discrete quantity are looked for
_STARTS = 1024
# The endpoints of a shortest interval converge as M^(-1/3). For a smooth density, the farthest
# start whose length is within 3 standard deviations of the least lies this many standard errors
# away. The number is calibrated on the Gaussian, and validation/honesty.py checks it on others.
_PLAUSIBLE_REACH = 4.05
_UNKNOWN = (math.nan, math.nan)


class Method(IntEnum):
    """A code for the method that estimated an endpoint of a Monte Carlo coverage interval.

    CURVE and RANKS are two methods that use the linearised model as a control variate. All other
    codes mean the ordinary method of JCGM 101 7.7, which sorts the draws. PLAIN means that the user
    chose the ordinary method. Each remaining code gives a reason why the control variate could not
    be used.
    """

    CURVE = 0
    RANKS = 1
    PLAIN = 2
    NO_GAIN = 3
    TOO_FEW_TRIALS = 4
    UNDEFINED_TRIALS = 5
    DRAWS_DISAGREE = 6
    NO_TANGENT = 7
    HEAVY_TAILS = 8
    NO_FORMULA = 9
    COPULA = 10
    SHORTEST = 11
    SOBOL = 12

    @property
    def label(self) -> str:
        """Return the short name of this method of estimating a coverage interval.

        The name is "curve" or "ranks" if the linearised model served as a control variate. It is
        "plain" for the ordinary method of JCGM 101 7.7.
        """
        return self.name.lower() if self < Method.PLAIN else "plain"

    @property
    def text(self) -> str:
        """Return the method's short name, with the reason if no control variate could be used.

        An example is "plain (heavy tails)", where "plain" means order statistics.
        """
        if self <= Method.PLAIN:
            return self.label
        return f"{self.label} ({self.name.lower().replace('_', ' ')})"

    @property
    def reason(self) -> str:
        """Return why the control variate was not used, as a clause, or else an empty string."""
        return _REASONS.get(self, "")


_REASONS = {
    Method.NO_GAIN: "order statistics have the smaller error",
    Method.TOO_FEW_TRIALS: "too few trials lie beyond an endpoint",
    Method.UNDEFINED_TRIALS: "some trials are undefined",
    Method.DRAWS_DISAGREE: "the linearised model's draws disagree with its distribution",
    Method.NO_TANGENT: "the linear uncertainty is zero or not finite",
    Method.HEAVY_TAILS: "a source's tails are too heavy",
    Method.NO_FORMULA: "a source's distribution has no formula for its characteristic function",
    Method.COPULA: "correlated sources are not all normal",
    Method.SHORTEST: "the interval is the shortest",
    Method.SOBOL: "Sobol' points are not independent",
}


def words_of(codes: Values, words: Sequence[str]) -> Values:
    """Return words[codes], where `codes` is one index or an array of indices."""
    return np.array(words)[codes] if np.ndim(codes) else words[codes]


@dataclass(frozen=True, repr=False)
class Estimator(ShownByKeys):
    """A record of whether the Monte Carlo results were computed with a control variate, and how."""

    json_keys = ("low", "high", "moments", "trials", "fallback")

    methods: tuple[Values, Values] = (Method.PLAIN, Method.PLAIN)  # of the two endpoints
    controls_moments: Values = False  # whether the mean and u used the control variate
    trials: Values = 0  # those that went through the linearised model too
    is_improvable: Values = True  # whether more trials would reduce the endpoints' errors

    @property
    def worst(self) -> Values:
        """Return the Method of the lower or the upper endpoint, whichever is the less precise."""
        return plain_number(np.maximum(*self.methods))

    @property
    def low(self) -> Values:
        return words_of(self.methods[0], [method.label for method in Method])

    @property
    def high(self) -> Values:
        return words_of(self.methods[1], [method.label for method in Method])

    @property
    def moments(self) -> Values:
        return words_of(self.controls_moments * 1, ("plain", "tangent"))

    @property
    def fallback(self) -> Values:
        return words_of(self.worst, [method.reason for method in Method])

    @property
    def forms(self) -> str:
        """Return the names of the methods that estimated the lower and the upper endpoint.

        An example is "curve, plain". If both endpoints used the same method, it is named once.
        """
        return str(self.low) if self.low == self.high else f"{self.low}, {self.high}"


@dataclass(frozen=True)
class StandardErrors:
    """The Monte Carlo standard errors of the mean, u and the coverage interval's endpoints."""

    mean: Values
    u: Values
    low: Values
    high: Values


@dataclass(frozen=True)
class RareBranch:
    """A case of the model that few trials reach, such as z > 4.5 in where(z > 4.5, 5000, 0).

    The fields are the probability of that case, and what it adds to the output's mean and variance.
    """

    probability: Values = 0.0
    mean: Values = 0.0
    variance: Values = 0.0

    def increase_of(self, u: Values) -> Values:
        """Return √(u² + variance) - u: the amount by which this rare case of the model raises u."""
        return np.sqrt(u**2 + self.variance) - u


@dataclass(frozen=True, repr=False)
class MonteCarlo(ShownByKeys):
    """The Monte Carlo results for a quantity, such as its mean, u and coverage intervals.

    Values are in the quantity's unit. For a series, the fields are arrays with one element for each
    record.
    """

    # Records have no median or skewness, and only the kind of interval (symmetric or shortest) that
    # the settings ask for.
    mean: Values
    u: Values
    excess_kurtosis: Values
    error: StandardErrors
    trials: Values
    failed: Values  # the trials in which the model is undefined
    settled: Values  # whether the mean and u have converged
    probabilities: dict[str, Values]  # of lying in each interval of the Query
    probability_errors: dict[str, Values]
    symmetric: Interval = _UNKNOWN
    shortest: Interval = _UNKNOWN
    uses_shortest: Values = False
    median: Values = math.nan
    skewness: Values = math.nan
    covering_half_width: Values = math.nan  # about the estimate, for the coverage probability
    order_statistics: Interval = _UNKNOWN  # the symmetric interval without the control variate
    outline: tuple[Values, Values] = field(default=_UNKNOWN, compare=False)  # edges, densities
    estimator: Estimator = Estimator()
    branch: RareBranch = RareBranch()
    quantiles: dict[float, Values] = field(default_factory=dict)  # by probability, as asked for
    quantile_errors: dict[float, Values] = field(default_factory=dict)

    @property
    def json_keys(self) -> tuple[str, ...]:  # type: ignore[override]
        return (
            *("mean", "u", "median", "skewness", "excess_kurtosis", "symmetric", "shortest"),
            *("error", "failed", "trials", "settled", "interval", "estimator"),
            *(("quantiles", "quantile_errors") if self.quantiles else ()),
        )

    @property
    def interval(self) -> Interval:
        """Return the symmetric or the shortest coverage interval, as the settings ask."""
        return self.shortest if np.any(self.uses_shortest) else self.symmetric

    @property
    def is_defined(self) -> Values:
        """Return whether the model had a finite value in enough trials for a coverage interval."""
        return plain_number(~np.isnan(self.interval[0]))

    def scale(self, coverage: float) -> tuple[Values, Values]:
        """Return the uncertainty u that sets the numerical tolerance, and the standard error of u.

        Normally, u is the standard deviation of the draws. If the standard deviation has not
        converged, u is the half-width of the coverage interval divided by the normal distribution's
        coverage factor.
        """
        if np.all(self.settled):
            return self.u, self.error.u
        low, high = self.symmetric if np.ndim(self.median) == np.ndim(self.u) else self.interval
        implied = (high - low) / 2 / student_k(coverage, math.inf)
        error = np.hypot(self.error.low, self.error.high) / 4
        return (
            plain_number(np.where(self.settled, self.u, implied)),
            plain_number(np.where(self.settled, self.error.u, error)),
        )


@dataclass(frozen=True)
class Query:
    """An output's estimate, and the intervals whose probabilities a Monte Carlo run must find."""

    estimate: Values = math.nan
    intervals: dict[str, Interval] = field(default_factory=dict)  # whose probabilities are wanted
    moments: float = math.inf  # the lowest order of moment that some source lacks: ν for a t

    @classmethod
    def of(
        cls,
        system: System,
        sensitivities: Sensitivities,
        gum: Gum,
        limits: Interval | None = None,
        dof: float = math.inf,
    ) -> "Query":
        """Return a Query that lists the intervals whose probabilities Monte Carlo must find.

        The list always contains the GUM coverage interval. It also contains y ± k·u if the user
        prescribed k, and the tolerance limits if `limits` is given.
        """
        intervals = {"linear": gum.coverage_interval}
        if gum.prescribed_k is not None:
            intervals["stated"] = gum.low, gum.high
        if limits is not None:
            intervals["limits"] = limits
        orders = (
            variate.distribution.moments
            for variate in system.variates
            if variate.distribution.moments <= 4 and np.any(contribution(variate, sensitivities))
        )
        return cls(gum.value, intervals, min([dof, *orders]))

    def existing(self, skewness: float, excess_kurtosis: float) -> tuple[float, float]:
        """Return `skewness` and `excess_kurtosis`, with NaN for a moment that may not exist.

        For example, the skewness may not exist if an input has a t-distribution with three degrees
        of freedom.
        """
        return (
            skewness if self.moments > 3 else math.nan,
            excess_kurtosis if self.moments > 4 else math.nan,
        )

    def interval_array(self, count: int = 1) -> Floats:
        """Return the intervals as an array with the shape (`count` quantities, intervals, 2)."""
        endpoints = np.empty((count, len(self.intervals), 2))
        for number, (low, high) in enumerate(self.intervals.values()):
            endpoints[:, number, 0], endpoints[:, number, 1] = low, high
        return endpoints


class Ranked(Protocol):
    """Draws whose order statistics can be looked up, from a sorted array or from a histogram."""

    @property
    def count(self) -> int: ...

    def at(self, rank: Values) -> Values:
        """Return the draw that has each given `rank` in increasing order.
        Rank 1 is the smallest draw.
        """

    def below(self, value: Values) -> Values:
        """Return how many Monte Carlo draws lie below each number in `value`."""


@dataclass(frozen=True, eq=False)
class SortedDraws:
    """All the draws of a quantity, in increasing order."""

    values: Floats

    @property
    def count(self) -> int:
        return len(self.values)

    def at(self, rank: Values) -> Values:
        return self.values.take(rank - 1, mode="clip")

    def below(self, value: Values) -> Values:
        return self.values.searchsorted(value)


@lru_cache(maxsize=256)
def rank_span(trials: int, coverage: float) -> int:
    """Return q of JCGM 101 7.7.2, the distance in rank between an interval's endpoints."""
    return math.floor(Fraction(str(coverage)) * trials + Fraction(1, 2))


def has_interval(trials: int, coverage: float) -> bool:
    return trials > 1 and rank_span(trials, coverage) < trials


def symmetric_ranks(trials: int, coverage: float) -> tuple[int, int]:
    """Return the ranks of the probabilistically symmetric interval (JCGM 101 7.7.2)."""
    q = rank_span(trials, coverage)
    r = (trials - q + 1) // 2
    return r, r + q


def median_ranks(trials: int) -> tuple[int, int]:
    return (trials + 1) // 2, trials // 2 + 1


def shortest_of(low: Floats, high: Floats) -> Interval:
    """Return the shortest of the candidate intervals (low[i], high[i]) (JCGM 101 7.7.2)."""
    best = int(np.argmin(high - low))
    return float(low[best]), float(high[best])


def rank_deviation(trials: int, rank: float) -> float:
    """Return the standard deviation of the number of draws that fall below a fixed value.

    `rank` is the expected number among `trials` draws. The result is √(rank·(1 - rank/trials)), but
    at least 1.
    """
    return math.sqrt(max(rank * (trials - rank) / trials, 1.0))


def quantile_error(ranked: Ranked, rank: int) -> float:
    """Return the standard error of an order statistic, from the spacing of its neighbours."""
    deviation = rank_deviation(ranked.count, rank)
    reach = max(1, round(3 * deviation))
    first, last = max(rank - reach, 1), min(rank + reach, ranked.count)
    below, above = ranked.at(np.array([first, last]))
    return float(above - below) / (last - first) * deviation


def plausible_starts(ranked: Ranked, coverage: float, deviations: float) -> tuple[Ints, int]:
    """Return the ranks at which the shortest coverage interval could start,
    given the Monte Carlo noise.

    A rank is included if the interval that starts there exceeds the shortest length by at most
    `deviations` standard errors. Return (those ranks, the rank at which the shortest interval of
    these draws starts).
    """
    q = rank_span(ranked.count, coverage)
    starts = np.unique(np.linspace(1, ranked.count - q, _STARTS).round().astype(np.int64))
    low, high = ranked.at(starts), ranked.at(starts + q)
    best = int(np.argmin(high - low))
    moved = np.hypot(low - low[best], high - high[best])
    noise = moved / np.sqrt(np.maximum(np.abs(starts - starts[best]), 1))
    return starts[(high - low) - (high - low)[best] <= deviations * noise], int(starts[best])


def _endpoint_errors(ranked: Ranked, settings: Settings) -> list[float]:
    """Return the standard errors of the two endpoints of the symmetric or the shortest interval."""
    if settings.interval == "symmetric":
        ranks = symmetric_ranks(ranked.count, settings.coverage)
        return [quantile_error(ranked, rank) for rank in ranks]
    (starts, best), errors = plausible_starts(ranked, settings.coverage, 3.0), []
    for offset in (0, rank_span(ranked.count, settings.coverage)):
        farthest = np.max(np.abs(ranked.at(starts + offset) - ranked.at(best + offset)))
        errors.append(
            math.hypot(farthest / _PLAUSIBLE_REACH, quantile_error(ranked, best + offset))
        )
    return errors


def covering_half_width(ranked: Ranked, centre: float, coverage: float) -> float:
    """Return the half-width of the interval about `centre`
    that contains the fraction `coverage` of the draws.
    """
    endpoints = ranked.at(np.array(symmetric_ranks(ranked.count, coverage)))
    low, high = sorted(np.abs(endpoints - centre))
    for _ in range(3):
        radii = low + (high - low) / 64 * np.arange(65)
        held = ranked.below(centre + radii) - ranked.below(centre - radii)
        enough = min(max(int(np.searchsorted(held, coverage * ranked.count)), 1), 64)
        low, high = radii[enough - 1], radii[enough]
    return float(high)


def probability_error(probability: Values, trials: Values) -> Values:
    """Return the standard error √(p(1 - p)/M) of a probability p that was counted in M trials.

    The result is at least 1/M, because an outcome that no trial met may still exist.
    """
    return plain_number(np.sqrt(np.maximum(probability * (1 - probability), 1 / trials) / trials))


class Moments(NamedTuple):
    mean: float
    u: float
    skewness: float
    kurtosis: float

    @classmethod
    def from_sums(cls, sums: Sequence[float], count: int, centre: float, scale: float) -> "Moments":
        """Return the moments (JCGM 101 7.6) from the sums of ((y - centre)/scale)^n, n = 1 to 4.

        The centre lies near the mean, so that no digits cancel.
        """
        with np.errstate(all="ignore"):
            m1, m2, m3, m4 = np.asarray(sums) / count
            variance = max(m2 - m1 * m1, np.float64(0))
            third = m3 - 3 * m1 * m2 + 2 * m1**3
            fourth = m4 - 4 * m1 * m3 + 6 * m1 * m1 * m2 - 3 * m1**4
            return cls(
                float(centre + scale * m1),
                float(scale * np.sqrt(variance * count / (count - 1))),
                float(third / variance**1.5),
                float(fourth / variance**2),
            )

    @classmethod
    def of(cls, values: Floats, centre: float, scale: float) -> "Moments":
        return cls.from_sums(
            reductions.power_sums(values, centre, scale), len(values), centre, scale
        )


def moments_converge(u: Values, kurtosis: Values, trials: Values, query: Query) -> Values:
    """Return whether the Monte Carlo mean and u can be expected to converge with more trials.

    The answer is False if the variance is known to be infinite, or if a very large kurtosis
    suggests an infinite variance.
    """
    is_finite = np.isfinite(u) & ((u == 0) | np.isfinite(kurtosis))
    is_wild = np.greater(kurtosis, np.maximum(30, 1e-3 * trials))
    return plain_number(is_finite & (query.moments > 2) & ~is_wild)


def _discrete_values(ranked: Ranked, low: float, high: float) -> Floats:
    """Return the distinct values of a discrete quantity between `low` and `high`.

    The result is empty if the draws spread continuously.
    """
    margin = (high - low) / 100
    edges = np.linspace(low - margin, high + margin, _ATOM_CELLS + 1)
    # Most quantities are continuous, and then every short stretch near the median holds a draw.
    # A stretch is just too short for a discrete quantity, which has at most count/10 values.
    middle = int(edges.searchsorted(ranked.at(ranked.count // 2)))
    cells = max(2, 10 * _ATOM_CELLS // ranked.count)
    stretches = edges[max(middle - 25 * cells, 0) :: cells][:51]
    if len(stretches) == 51 and np.diff(ranked.below(stretches)).all():
        return np.zeros(0)
    below = ranked.below(edges)
    is_filled = np.diff(below) > 0
    starts, stops = np.flatnonzero(np.diff(is_filled, prepend=False, append=False)).reshape(-1, 2).T
    if not 1 < len(starts) <= ranked.count / 10:
        return np.zeros(0)
    # Counted draws are known only to a bin, so one value may fill several cells.
    if np.max(stops - starts) > np.clip(np.diff(starts).min() / 10, 4, 40):
        return np.zeros(0)
    return np.asarray(ranked.at(np.ceil((below[starts] + below[stops]) / 2).astype(np.int64)))


def _edges_between(values: Floats) -> Floats:
    """Return the bin edges for a histogram of a discrete quantity that takes these `values`.

    Up to 50 values each get a bin of their own. With more values, neighbours may share a bin.
    """
    gaps = np.diff(values)
    if 2 * len(values) <= _OUTLINE_BINS:
        edges = np.maximum.accumulate(
            np.add.outer(values, gaps.min() * np.array([-0.5, 0.5])).ravel()
        )
    else:
        edges = np.concatenate([values[:1] - gaps[0] / 2, values + np.append(gaps, gaps[-1]) / 2])
        edges = np.append(edges[: -1 : math.ceil(len(values) / _OUTLINE_BINS)], edges[-1])
    return np.pad(edges, (0, _OUTLINE_BINS + 1 - len(edges)), "edge")


def _outline(ranked: Ranked, symmetric: Interval) -> tuple[Floats, Floats]:
    """Return the bin edges and the probability densities of the histogram that figures show."""
    outermost = np.ceil(np.array([0.0003, 0.9997]) * ranked.count).astype(np.int64)
    (low, high), length = ranked.at(outermost), symmetric[1] - symmetric[0]
    low = min(max(low, symmetric[0] - length), symmetric[0])
    high = max(min(high, symmetric[1] + length), symmetric[1])
    with np.errstate(all="ignore"):
        values = _discrete_values(ranked, low, high)
        edges = _edges_between(values) if len(values) else np.linspace(low, high, _OUTLINE_BINS + 1)
        density = np.diff(ranked.below(edges)) / np.diff(edges) / ranked.count
    return edges, np.nan_to_num(density) if len(values) else density


class OrderStatistics(NamedTuple):
    median: float
    symmetric: Interval
    shortest: Interval


def summarise(
    ranked: Ranked,
    moments: Moments,
    points: OrderStatistics,
    inside: Sequence[int],
    trials: int,
    query: Query,
    settings: Settings,
) -> MonteCarlo:
    """Collect the Monte Carlo results of one quantity, and compute their standard errors.

    `points` holds the median and the coverage intervals. `inside` has the number of draws in each
    interval of `query`.
    """
    defined, u = ranked.count, moments.u
    error_of_u = u * math.sqrt(max(moments.kurtosis - 1, 0) / (4 * defined)) if u else 0.0
    probabilities = {key: n / defined for key, n in zip(query.intervals, inside, strict=True)}
    ranks = {p: max(math.ceil(p * defined), 1) for p in settings.quantiles}
    skewness, excess_kurtosis = query.existing(moments.skewness, moments.kurtosis - 3)
    return MonteCarlo(
        mean=moments.mean,
        u=u,
        excess_kurtosis=excess_kurtosis,
        error=StandardErrors(
            u / math.sqrt(defined), error_of_u, *_endpoint_errors(ranked, settings)
        ),
        trials=trials,
        failed=trials - defined,
        settled=moments_converge(u, moments.kurtosis, defined, query),
        probabilities=probabilities,
        probability_errors={key: probability_error(p, defined) for key, p in probabilities.items()},
        symmetric=points.symmetric,
        shortest=points.shortest,
        uses_shortest=settings.interval == "shortest",
        median=points.median,
        skewness=skewness,
        covering_half_width=covering_half_width(ranked, query.estimate, settings.coverage),
        order_statistics=points.symmetric,
        outline=_outline(ranked, points.symmetric),
        quantiles={p: float(ranked.at(rank)) for p, rank in ranks.items()},
        quantile_errors={p: quantile_error(ranked, rank) for p, rank in ranks.items()},
    )


def undefined_summary(trials: int, defined: int, query: Query, settings: Settings) -> MonteCarlo:
    """Return results that are all NaN, for a model that had a finite value in too few trials."""
    nan, unknown = math.nan, dict.fromkeys(query.intervals, math.nan)
    return MonteCarlo(
        *(nan, nan, nan, StandardErrors(nan, nan, nan, nan), trials, trials - defined, False),
        probabilities=unknown,
        probability_errors=unknown,
        outline=(np.full(_OUTLINE_BINS + 1, nan), np.full(_OUTLINE_BINS, nan)),
        estimator=Estimator((Method.UNDEFINED_TRIALS,) * 2, is_improvable=False),
        quantiles=dict.fromkeys(settings.quantiles, nan),
        quantile_errors=dict.fromkeys(settings.quantiles, nan),
    )


def summarise_values(values: Floats, query: Query, settings: Settings) -> MonteCarlo:
    """Return the mean, u, coverage intervals and other results from one quantity's draws."""
    ranked = SortedDraws(np.sort(values[np.isfinite(values)]))
    ordered, defined = ranked.values, ranked.count
    if not has_interval(defined, settings.coverage):
        return undefined_summary(len(values), defined, query, settings)
    low, high = map(float, ranked.at(np.array(symmetric_ranks(defined, settings.coverage))))
    median = float(np.mean(ranked.at(np.array(median_ranks(defined)))))
    scale = max((high - low) or float(ordered[-1] - ordered[0]) or 1.0, 1e-300)
    q = rank_span(defined, settings.coverage)
    points = OrderStatistics(median, (low, high), shortest_of(ordered[: defined - q], ordered[q:]))
    inside = [reductions.count_within(ordered, *interval) for interval in query.intervals.values()]
    moments = Moments.of(ordered, median, scale)
    return summarise(ranked, moments, points, inside, len(values), query, settings)


@np.errstate(all="ignore")
def quantiles_of_rows(block: Floats, probabilities: Sequence[float]) -> Floats:
    """Return the quantiles of each row of draws, and their standard errors.

    The result has the shape (2, rows, probabilities), with the quantiles first.
    """
    ordered = np.sort(np.where(np.isfinite(block), block, np.nan))
    defined = np.maximum(np.isfinite(ordered).sum(axis=1, keepdims=True), 1)
    rank = np.maximum(np.ceil(defined * np.array(probabilities)), 1)
    deviation = np.sqrt(np.maximum(rank * (defined - rank) / defined, 1))
    first, last = (np.clip(rank + np.rint(n * deviation), 1, defined) for n in (-3, 3))
    values, below, above = (
        np.take_along_axis(ordered, r.astype(int) - 1, 1) for r in (rank, first, last)
    )
    return np.array([values, (above - below) / (last - first) * deviation])


def by_interval(query: Query, columns: Floats) -> dict[str, Floats]:
    """Split an array of the shape (quantities, intervals) into a dict, keyed by interval name."""
    return dict(zip(query.intervals, columns.T.copy(), strict=True))


class RecordSummariser:
    """Computes each record's mean, u and coverage interval (JCGM 101 7.6 and 7.7) from its draws.

    Pass the draws to `add`, a few records at a time, and then call `finish`.
    """

    def __init__(self, query: Query, records: int, trials: int, settings: Settings) -> None:
        self.query, self.trials, self.settings = query, trials, settings
        largest = np.finfo(float).max  # so that an overflow lies in no interval
        self._intervals = np.clip(query.interval_array(records), -largest, largest)
        self._statistics = np.empty((records, reductions.STATISTICS))
        self._counts = np.empty((records, len(query.intervals)))
        self._guess, self._scratch = np.zeros(2), np.empty((2, trials + 2))

    def add(self, block: Floats, rows: Values) -> None:
        """Compute and store the statistics of the records with the indices `rows`.

        `block` holds their draws, with the shape (records, trials).
        """
        statistics = np.full((len(block), reductions.STATISTICS), np.nan)
        counts = np.empty((len(block), len(self.query.intervals)))
        reductions.describe(block, self.settings.coverage, self._guess, self._scratch, statistics)
        reductions.count_within_each(block, self._intervals[rows], counts)
        if self.settings.interval == "shortest":
            for values, row in zip(block, statistics, strict=True):
                summary = summarise_values(values, Query(), self.settings)
                endpoints = (*summary.shortest, summary.error.low, summary.error.high)
                row[reductions.LOW : reductions.HIGH_ERROR + 1] = endpoints
        self._statistics[rows], self._counts[rows] = statistics, counts

    @np.errstate(all="ignore")
    def finish(self, rows: Values, method: Method = Method.PLAIN) -> MonteCarlo:
        """Return the Monte Carlo results of the records with the indices `rows`.

        The draws of those records must have been passed to `add`.
        """
        columns = list(map(np.array, self._statistics[rows].T))
        mean, u, low, high, *errors, kurtosis, failed = columns
        count, defined = len(mean), self.trials - failed
        error_of_u = u * np.sqrt(np.fmax(kurtosis - 1, 0) / (4 * defined))
        probabilities = by_interval(self.query, self._counts[rows] / defined[:, None])
        is_shortest = self.settings.interval == "shortest"
        return MonteCarlo(
            mean=mean,
            u=u,
            excess_kurtosis=kurtosis - 3,
            error=StandardErrors(u / np.sqrt(defined), error_of_u, *errors),
            trials=np.full(count, self.trials, np.int32),
            failed=failed.astype(np.int32),
            settled=moments_converge(u, kurtosis, defined, self.query),
            probabilities=probabilities,
            probability_errors={k: probability_error(p, defined) for k, p in probabilities.items()},
            symmetric=_UNKNOWN if is_shortest else (low, high),
            shortest=(low, high) if is_shortest else _UNKNOWN,
            uses_shortest=is_shortest,
            estimator=Estimator(
                (np.full(count, method, np.int8), np.full(count, method, np.int8)),
                np.zeros(count, bool),
                np.zeros(count, np.int32),
                np.ones(count, bool),
            ),
        )
