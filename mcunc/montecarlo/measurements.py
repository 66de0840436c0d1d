"""Run a given number of trials of single measurements, and compute the results (JCGM 101 7.3-7.7).

The trials are split among parallel tasks, which count their draws in histograms. The results do not
depend on the number of threads or computers.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.system import System
from mcunc.montecarlo import reductions
from mcunc.montecarlo.histogram import BinRanges, Counter, Grid, Histogram, Tally
from mcunc.montecarlo.machine.sampler import Sampler, Workspace, rounded_trials, sobol_batch
from mcunc.montecarlo.scheduling import Reduction, compute, even_pieces, portion
from mcunc.montecarlo.summary import (
    Moments,
    MonteCarlo,
    OrderStatistics,
    Query,
    StandardErrors,
    has_interval,
    median_ranks,
    quantile_error,
    summarise,
    symmetric_ranks,
    undefined_summary,
)

_PILOT_TRIALS = 2048
_SCOUTED_SHARE = 32  # a run that keeps draws first scouts with this share of its trials
_KEPT_WHOLE = 2**15  # trials
_OUTPUTS_TOGETHER = 16
_BLOCK_TRIALS, _BLOCK_VALUES, _CACHEFUL = 2**17, 2**18, 2048
_BATCHES = 32
_MOST_TASKS = 512


@dataclass(frozen=True, eq=False)
class _TallyRequest:
    """What a parallel task must do: which model to draw, and which statistics to collect."""

    sampler: Sampler
    grids: Sequence[Grid]
    intervals: Sequence[Floats]
    coverage: float
    wants_batches: bool
    wants_covariance: bool
    trials: int = 0
    keep: Sequence[BinRanges] = ()  # for each output, the bins whose draws are returned

    @property
    def block(self) -> int:
        """Return the number of trials that are drawn at a time."""
        if self.sampler.is_sobol:
            return sobol_batch(self.trials)
        if self.wants_batches:  # the same for every sampler, so that batches can be compared
            return min(_BLOCK_TRIALS // 8, max(self.trials // _BATCHES, 2))
        return min(_BLOCK_TRIALS, max(2**13, _BLOCK_VALUES // self.sampler.outputs))

    @property
    def pieces(self) -> list[range]:
        blocks = -(-self.trials // self.block)
        tasks = min(max(min(-(-blocks // 2), 8), self.trials >> 21), _MOST_TASKS)
        return even_pieces(self.trials, tasks, self.block)


@dataclass(frozen=True, eq=False)
class _Tallies:
    outputs: list[Tally]
    products: Floats  # of 1 and the standardised outputs, over the trials where all are defined
    batches: Floats  # by block, output and statistic


def _cross_products(values: Floats, grids: Sequence[Grid]) -> Floats:
    rows = np.ones((len(values) + 1, values.shape[1]))
    with np.errstate(all="ignore"):
        for row, output, grid in zip(rows[1:], values, grids, strict=True):
            np.divide(output - grid.centre, grid.scale, out=row)
    defined = np.isfinite(rows).all(axis=0)
    products = np.zeros((len(rows), len(rows)))
    reductions.cross_products(rows if defined.all() else rows[:, defined].copy(), products)
    return products


def _draw_and_tally(request: _TallyRequest, trials: range) -> _Tallies:
    """Draw a range of trials, and return each output's histogram and the sums for its moments."""
    outputs, block = request.sampler.outputs, request.block
    workspace = Workspace(request.sampler, request.trials)
    counters = list(map(Counter, request.grids, request.intervals, request.keep))
    bins, scratch = np.empty(_CACHEFUL, dtype=np.uint32), np.empty((2, block + 2))
    guess, products = np.zeros(2), np.zeros((outputs + 1, outputs + 1))
    batches = [np.empty((0, outputs, reductions.STATISTICS))]
    for first in trials[::block]:
        (values,) = workspace.draw(first, min(block, trials.stop - first))
        for counter, output in zip(counters, values, strict=True):
            counter.add(output, bins, scratch)
        if request.wants_covariance:
            products += _cross_products(values, request.grids)
        if request.wants_batches and values.shape[1] == block:
            batches.append(np.full((1, outputs, reductions.STATISTICS), np.nan))
            reductions.describe(values, request.coverage, guess, scratch, batches[-1][0])
    return _Tallies([counter.close() for counter in counters], products, np.concatenate(batches))


def _merge(_: _TallyRequest, parts: list[_Tallies]) -> _Tallies:
    with np.errstate(all="ignore"):  # the fourth powers of a wild tail may overflow
        return _Tallies(
            list(map(Tally.merged, zip(*(part.outputs for part in parts), strict=True))),
            np.sum([part.products for part in parts], axis=0),
            np.concatenate([part.batches for part in parts]),
        )


def _bundles(systems: Sequence[System]) -> list[Sequence[System]]:
    """Split the measurement models into groups that have about 16 output quantities each."""
    size = max(1, _OUTPUTS_TOGETHER // len(systems[0].outputs))
    count = -(-len(systems) // size)
    cuts = [len(systems) * n // count for n in range(count + 1)]
    return [systems[start:stop] for start, stop in itertools.pairwise(cuts)]


def _batch_errors(batches: Floats) -> StandardErrors:
    """Return the standard errors of the mean, u and endpoints from their spread between batches."""
    columns = [reductions.MEAN, reductions.U, reductions.LOW, reductions.HIGH]
    with np.errstate(all="ignore"):
        spread = np.std(batches[:, columns], axis=0, ddof=1) / math.sqrt(len(batches))
    return StandardErrors(*spread.tolist())


@dataclass(frozen=True, eq=False)
class Run:
    """The Monte Carlo results of all the output quantities, from one run of `trials` trials."""

    outputs: list[MonteCarlo]
    trials: int
    covariance: Floats | None = None  # of a lone system's outputs, if it has several
    # By batch, output and statistic, if batches were asked for.
    batches: Floats = field(default_factory=lambda: np.empty((0, 0, 0)))
    histograms: Sequence[Histogram] = ()  # of each output, if the draws were counted


class MeasurementSampler:
    """Runs the Monte Carlo trials of single measurements, as in JCGM 101 7.3 to 7.7.

    All the models in `systems` use the same random numbers. For each output of each model,
    `queries` gives the estimate, and the intervals whose probabilities are wanted.
    """

    def __init__(
        self,
        systems: Sequence[System],
        queries: Sequence[Query],
        settings: Settings,
        *,
        wants_batches: bool = False,
    ) -> None:
        self.settings, self.queries = settings, queries
        self._requests: list[_TallyRequest] = []
        self._earlier: list[Histogram] = []
        remaining = iter(queries)
        for bundle in _bundles(systems):
            sampler = Sampler(bundle, settings)
            (pilot,) = Workspace(sampler, _PILOT_TRIALS * 32).draw(0, _PILOT_TRIALS)
            request = _TallyRequest(
                sampler,
                [Grid.around(values) for values in pilot],
                [next(remaining).interval_array()[0] for _ in pilot],
                settings.coverage,
                wants_batches or sampler.is_sobol,
                wants_covariance=len(systems) == 1 and len(pilot) > 1,
            )
            self._requests.append(request)

    @np.errstate(over="ignore", invalid="ignore")  # a wild tail may reach the end of floating point
    def run(self, trials: int, *, exact: bool = True) -> Run:
        """Draw `trials` trials, and return each output's mean, u and coverage intervals.

        If `exact` is false or the run is very long, the endpoints are interpolated in a histogram.
        The interpolation error is at most about a tenth of their standard error.
        """
        trials, coverage = rounded_trials(trials, self.settings), self.settings.coverage
        exact = exact and trials <= limits.EXACT_TRIALS
        keep = self._bins_to_keep(trials) if exact else None
        tallies, bundles = self._tally(trials, keep)
        histograms = self._earlier = [tally.histogram for tally in tallies]
        usable = [
            n for n, counted in enumerate(histograms) if has_interval(counted.count, coverage)
        ]
        if keep is None:
            points = self._interpolated(trials, histograms, usable)
        else:
            if not all(histograms[n].has_needed_draws(keep[n], coverage) for n in usable):
                keep = [histogram.needed_bins(coverage) for histogram in histograms]
                tallies, _ = self._tally(trials, keep)
            points = {n: tallies[n].order_statistics(keep[n], coverage) for n in usable}
        count = min(len(bundle.batches) for bundle in bundles)
        batches = np.concatenate([bundle.batches[:count] for bundle in bundles], axis=1)
        summaries = [
            self._summary(tally, points[n], trials, query, batches[:, n])
            if n in points
            else undefined_summary(trials, tally.histogram.count, query, self.settings)
            for n, (tally, query) in enumerate(zip(tallies, self.queries, strict=True))
        ]
        return Run(summaries, trials, self._covariance(bundles[0]), batches, histograms)

    def _tally(
        self, trials: int, keep: Sequence[BinRanges] | None = None, grids: Sequence[Grid] = ()
    ) -> tuple[list[Tally], list[_Tallies]]:
        """Draw `trials` trials, and count each output's draws in a histogram.

        Return the counts in two forms: a list with one entry for each output, and a list with one
        entry for each group of models that were drawn together.
        """
        # `keep` lists, for each output, the bins whose draws are stored too.
        work, start, keep = [], 0, keep or [[]] * len(self.queries)
        for base in self._requests:
            part = slice(start, start := start + base.sampler.outputs)
            request = replace(base, trials=trials, keep=keep[part], grids=grids[part] or base.grids)
            work.append(Reduction(_draw_and_tally, request, request.pieces, _merge))
        bundles: list[_Tallies] = compute(work, self.settings)
        return [tally for bundle in bundles for tally in bundle.outputs], bundles

    def _bins_to_keep(self, trials: int) -> list[BinRanges]:
        if trials <= _KEPT_WHOLE:
            return [[(0, 2**31)]] * len(self.queries)
        scouted = rounded_trials(max(trials // _SCOUTED_SHARE, _KEPT_WHOLE // 2), self.settings)
        if max((earlier.count for earlier in self._earlier), default=0) < scouted // 4:
            with portion(self.settings, scouted / (scouted + trials)):
                self._earlier = [tally.histogram for tally in self._tally(scouted)[0]]
        return [earlier.likely_bins(self.settings.coverage) for earlier in self._earlier]

    def _interpolated(
        self, trials: int, histograms: list[Histogram], usable: list[int]
    ) -> dict[int, OrderStatistics]:
        """Return the median and the coverage intervals, interpolated in each output's histogram.

        `usable` lists the indices of the outputs to include. Where a bin is too wide, the trials
        are drawn again and counted in narrower bins.
        """
        coverage, points = self.settings.coverage, np.zeros((len(histograms), 3))
        for point in range(3):
            grids, coarse = [histogram.grid for histogram in histograms], {}
            for n in usable:
                histogram, count = histograms[n], histograms[n].count
                rank = (median_ranks(count)[0], *symmetric_ranks(count, coverage))[point]
                points[n, point] = histogram.at(rank)
                if histogram.interpolation_error(rank) > quantile_error(histogram, rank) / 10:
                    width = float(np.diff(histogram.edges)[histogram.bin_of(rank)])
                    grids[n], coarse[n] = Grid(points[n, point], max(width / 4, 1e-300)), rank
            if coarse:
                finer, _ = self._tally(trials, grids=grids)
                for n, rank in coarse.items():
                    points[n, point] = finer[n].histogram.at(rank)
        return {
            n: OrderStatistics(median, (low, high), histograms[n].interpolated_shortest(coverage))
            for n, (median, low, high) in zip(usable, points[usable].tolist(), strict=True)
        }

    def _summary(
        self, tally: Tally, points: OrderStatistics, trials: int, query: Query, batches: Floats
    ) -> MonteCarlo:
        histogram, grid, settings = tally.histogram, tally.histogram.grid, self.settings
        moments = Moments.from_sums(tally.sums.tolist(), histogram.count, grid.centre, grid.scale)
        summary = summarise(
            histogram, moments, points, tally.inside.tolist(), trials, query, settings
        )
        if settings.sampler != "sobol":
            return summary
        # The points of one scrambling are not independent, but the scramblings are.
        errors = _batch_errors(batches)
        beyond_an_endpoint = trials / len(batches) * (1 - settings.coverage) / 2
        if settings.interval == "shortest" or beyond_an_endpoint < 10:
            errors = replace(errors, low=summary.error.low, high=summary.error.high)
        return replace(summary, error=errors) if math.isfinite(errors.low + errors.u) else summary

    def _covariance(self, bundle: _Tallies) -> Floats | None:
        request = self._requests[0]
        if not request.wants_covariance:
            return None
        count, sums = bundle.products[0, 0], bundle.products[0, 1:]
        scales = np.array([grid.scale for grid in request.grids])
        with np.errstate(all="ignore"):
            about_mean = bundle.products[1:, 1:] - np.outer(sums, sums) / count
            return np.asarray(about_mean / (count - 1) * np.outer(scales, scales))
