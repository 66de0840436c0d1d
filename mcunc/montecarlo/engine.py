"""The Monte Carlo evaluation of single readings at a given number of trials."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats
from mcunc.montecarlo import intervals, reductions, selection
from mcunc.montecarlo.histogram import Grid, Histogram
from mcunc.montecarlo.machine.sampler import Sampler, Workspace, rounded_trials
from mcunc.montecarlo.scheduling import Reduction, compute
from mcunc.montecarlo.summary import (
    CoverageQuery,
    Interval,
    Moments,
    MonteCarlo,
    StandardErrors,
    has_interval,
    median_ranks,
    summarise,
)
from mcunc.montecarlo.tally import BinRanges, Tallies, Tally, TallyRequest, merge, tally
from mcunc.scenario.settings import Settings
from mcunc.system.system import System

_PILOT = 2048
_SCOUTED_SHARE = 32
_KEPT_WHOLE = 2**15
_OUTPUTS_TOGETHER = 16


@dataclass(frozen=True, eq=False)
class Run:
    """Outputs are in the order of the systems; one with too few defined trials is None."""

    outputs: list[MonteCarlo | None]
    trials: int
    covariance: Floats | None  # of a lone system's outputs
    batches: Floats  # by batch, output and statistic, where they were asked for
    histograms: list[Histogram]


def _bundles(systems: Sequence[System]) -> list[list[System]]:
    """Systems that one task evaluates together, so that they draw their common numbers once."""
    size = max(1, _OUTPUTS_TOGETHER // len(systems[0].outputs))
    count = -(-len(systems) // size)
    ends = [len(systems) * n // count for n in range(count + 1)]
    return [list(systems[start:end]) for start, end in itertools.pairwise(ends)]


class Engine:
    """Evaluates systems on common random numbers, as often as a stopping rule asks."""

    def __init__(
        self,
        systems: Sequence[System],
        queries: Sequence[CoverageQuery],
        settings: Settings,
        *,
        batch_statistics: bool = False,
    ) -> None:
        self.settings, self.queries = settings, queries
        self._requests: list[TallyRequest] = []
        self._earlier: list[Histogram] = []
        remaining = iter(queries)
        for bundle in _bundles(systems):
            sampler = Sampler(bundle, settings)
            pilot = Workspace(sampler, _PILOT * 32).draw(0, _PILOT)[0]
            request = TallyRequest(
                sampler,
                0,
                [Grid.around(values) for values in pilot],
                [next(remaining).intervals for _ in pilot],
                [[]] * len(pilot),
                settings.coverage,
                batch_statistics or sampler.is_sobol,
                covariance=len(systems) == 1 and len(pilot) > 1,
            )
            self._requests.append(request)

    @property
    def samplers(self) -> list[Sampler]:
        return [request.sampler for request in self._requests]

    def _tally(
        self, trials: int, keep: Sequence[BinRanges], grids: Sequence[Grid] = ()
    ) -> tuple[list[Tally], list[Tallies]]:
        requests, start = [], 0
        for request in self._requests:
            part = slice(start, start := start + request.sampler.outputs)
            requests.append(
                replace(request, trials=trials, keep=keep[part], grids=grids[part] or request.grids)
            )
        work = [Reduction(tally, request, request.pieces, merge) for request in requests]
        bundles: list[Tallies] = compute(work, self.settings)
        return [output for bundle in bundles for output in bundle.outputs], bundles

    def _bins_to_keep(self, trials: int) -> list[BinRanges]:
        nothing: list[BinRanges] = [[]] * len(self.queries)
        if trials <= _KEPT_WHOLE:
            return [[(0, 2**31)]] * len(self.queries)
        scouted = rounded_trials(max(trials // _SCOUTED_SHARE, _KEPT_WHOLE // 2), self.settings)
        if max((earlier.count for earlier in self._earlier), default=0) < scouted // 4:
            self._earlier = [output.histogram for output in self._tally(scouted, nothing)[0]]
        return [selection.likely_bins(earlier, self.settings.coverage) for earlier in self._earlier]

    def run(self, trials: int) -> Run:
        return self.tallied(trials, exact=True)

    @np.errstate(over="ignore", invalid="ignore")  # a wild tail may reach the end of floating point
    def tallied(self, trials: int, *, exact: bool) -> Run:
        """Unless they are `exact`, order statistics are good to a tenth of their standard error."""
        trials, coverage = rounded_trials(trials, self.settings), self.settings.coverage
        exact = exact and trials <= limits.EXACT_TRIALS
        keep = self._bins_to_keep(trials) if exact else [[]] * len(self.queries)
        outputs, bundles = self._tally(trials, keep)
        histograms = self._earlier = [output.histogram for output in outputs]
        usable = [has_interval(histogram.count, coverage) for histogram in histograms]
        if not exact:
            points = self._interpolated(trials, histograms, usable)
        else:
            if not all(map(selection.were_kept, histograms, keep, itertools.repeat(coverage))):
                keep = [selection.needed_bins(histogram, coverage) for histogram in histograms]
                outputs, _ = self._tally(trials, keep)
            points = {
                n: selection.exact_points(outputs[n], keep[n], coverage)
                for n in itertools.compress(range(len(outputs)), usable)
            }
        count = min(len(bundle.batches) for bundle in bundles)
        batches = np.concatenate([bundle.batches[:count] for bundle in bundles], axis=1)
        summaries = [
            self._summary(outputs[n], points[n], trials, self.queries[n], batches[:, n])
            if usable[n]
            else None
            for n in range(len(outputs))
        ]
        return Run(summaries, trials, self._covariance(bundles[0]), batches, histograms)

    def _interpolated(
        self, trials: int, histograms: list[Histogram], usable: list[bool]
    ) -> dict[int, tuple[float, Interval, Interval]]:
        """Where a bin is too coarse for a point, a further pass counts on a grid centred there."""
        coverage, found = self.settings.coverage, np.zeros((len(histograms), 3))
        chosen = list(itertools.compress(range(len(histograms)), usable))
        for point in range(3):
            grids, coarse = [histogram.grid for histogram in histograms], {}
            for n in chosen:
                histogram, count = histograms[n], histograms[n].count
                rank = (median_ranks(count)[0], *intervals.symmetric_ranks(count, coverage))[point]
                found[n, point] = histogram.at(rank)
                if histogram.roughness(rank) > intervals.quantile_error(histogram, rank) / 10:
                    width = np.diff(histogram.edges)[histogram.bin_of(rank)]
                    grids[n], coarse[n] = Grid(found[n, point], max(float(width) / 4, 1e-300)), rank
            if coarse:
                finer, _ = self._tally(trials, [[]] * len(grids), grids)
                for n, rank in coarse.items():
                    found[n, point] = finer[n].histogram.at(rank)
        return {
            n: (
                float(found[n, 0]),
                (float(found[n, 1]), float(found[n, 2])),
                selection.interpolated_shortest(histograms[n], coverage),
            )
            for n in chosen
        }

    def _summary(
        self,
        output: Tally,
        points: tuple[float, Interval, Interval],
        trials: int,
        query: CoverageQuery,
        batches: Floats,
    ) -> MonteCarlo:
        histogram = output.histogram
        moments = Moments.from_sums(output.sums.tolist(), histogram.count, histogram.grid)
        inside = output.inside.tolist()
        result = summarise(histogram, moments, points, inside, trials, query, self.settings)
        if self.settings.sampler != "sobol":
            return result
        # The points of one scrambling are not independent, but the scramblings are.
        spread = batch_errors(batches)
        plain = result.error
        beyond_an_end = trials / len(batches) * (1 - self.settings.coverage) / 2
        if self.settings.interval == "shortest" or beyond_an_end < 10:
            spread = replace(spread, low=plain.low, high=plain.high)
        return replace(result, error=spread if math.isfinite(spread.low + spread.u) else plain)

    def _covariance(self, bundle: Tallies) -> Floats | None:
        request = self._requests[0]
        if not request.covariance:
            return None
        count, sums = bundle.products[0, 0], bundle.products[0, 1:]
        scales = np.array([grid.scale for grid in request.grids])
        with np.errstate(all="ignore"):
            about_mean = bundle.products[1:, 1:] - np.outer(sums, sums) / count
            return np.asarray(about_mean / (count - 1) * np.outer(scales, scales))


def batch_errors(batches: Floats) -> StandardErrors:
    """The standard errors of the pooled statistics, from their spread over independent batches."""
    columns = [reductions.MEAN, reductions.U, reductions.LOW, reductions.HIGH]
    with np.errstate(all="ignore"):
        spread = np.std(batches[:, columns], axis=0, ddof=1) / math.sqrt(len(batches))
    return StandardErrors(*spread.tolist())
