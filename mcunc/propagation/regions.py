"""Coverage regions for several outputs (JCGM 102 6.5 and 7.7)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.gum.budget import correlation_of, output_covariance
from mcunc.gum.derivatives import differentiate
from mcunc.model.distributions.standard import student_k
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.system import System
from mcunc.montecarlo.measurements import MeasurementSampler
from mcunc.montecarlo.summary import Query, quantile_error, rank_span
from mcunc.propagation.output import OutputResult

_MOST_TRIALS = 2 * 10**6  # k is then known to about 0.001
_SINGULAR = 1e-10


@dataclass(frozen=True)
class Region:
    """The coverage factors of a joint coverage region for several outputs (JCGM 102 6.5, 7.7).

    One factor is for a hyper-ellipsoidal region, and one for a hyper-rectangular region.
    """

    k_ellipsoid: float | None  # None where the outputs' covariance is singular
    k_rectangle: float
    k_ellipsoid_error: float | None = None
    k_rectangle_error: float | None = None


@dataclass(frozen=True, eq=False)
class Joint:
    """The covariance, correlation and coverage region of several outputs, by GUM or Monte Carlo."""

    covariance: Floats
    correlation: Floats
    region: Region | None


def _has_ellipsoid(correlation: Floats) -> bool:
    return bool(np.isfinite(correlation).all() and np.linalg.eigvalsh(correlation)[0] > _SINGULAR)


def _linear_region(correlation: Floats, coverage: float) -> Region:
    from scipy.special import chdtri

    count = len(correlation)
    ellipsoid = math.sqrt(chdtri(count, 1 - coverage)) if _has_ellipsoid(correlation) else None
    return Region(ellipsoid, student_k(1 - (1 - coverage) / count, math.inf))


def _sampled_region(
    system: System, means: Floats, covariance: Floats, ellipsoid: bool, settings: Settings
) -> Region:
    """Return the Monte Carlo coverage factors of the outputs' joint region (JCGM 102 7.7).

    The factor of the hyper-rectangle is always computed, and that of the hyper-ellipsoid only if
    `ellipsoid` is true.
    """
    graph, u = system.graph.copy(), np.sqrt(np.diag(covariance))

    def joined(op: str, nodes: list[int]) -> int:
        return reduce(lambda a, b: graph.apply(op, a, b), nodes)

    standard = [
        graph.scaled(graph.scaled(target.node, 1, -mean), 1 / spread)
        for target, mean, spread in zip(system.outputs.values(), means, u, strict=True)
    ]
    distances = [joined("max", [graph.apply("abs", node) for node in standard])]
    if ellipsoid:
        whitening = np.linalg.inv(np.linalg.cholesky(correlation_of(covariance)))
        axes = [joined("add", list(map(graph.scaled, standard, row))) for row in whitening]
        distances.append(
            graph.apply("sqrt", joined("add", [graph.apply("mul", a, a) for a in axes]))
        )
    systems, queries = [system.with_outputs(distances, graph)], [Query()] * len(distances)
    run = MeasurementSampler(systems, queries, settings).run(
        min(settings.trials or 0, _MOST_TRIALS)
    )
    factors: list[tuple[float | None, float | None]] = [(None, None)] * 2
    for n, histogram in enumerate(run.histograms):
        rank = rank_span(histogram.count, settings.coverage)
        factors[n] = float(histogram.at(rank)), quantile_error(histogram, rank)
    (rectangle, rectangle_error), (of_ellipsoid, ellipsoid_error) = factors
    return Region(of_ellipsoid, rectangle or 0.0, ellipsoid_error, rectangle_error)


def joint_results(
    system: System, outputs: Mapping[str, OutputResult], sampled: Floats, settings: Settings
) -> dict[str, Joint]:
    """Return the outputs' covariance, correlation and coverage region, under "gum" and "mc".

    `sampled` is the covariance matrix of the Monte Carlo draws. The Monte Carlo region is None if
    the mean or u of any output has not converged.
    """
    sensitivities = [differentiate(system, target.node)[1] for target in system.outputs.values()]
    linear = output_covariance(system, sensitivities)
    by_gum, by_mc, region = correlation_of(linear), correlation_of(sampled), None
    if all(output.mc.settled for output in outputs.values()) and np.isfinite(by_mc).all():
        means = np.array([output.mc.mean for output in outputs.values()])
        symmetric = replace(settings, interval="symmetric")
        region = _sampled_region(system, means, sampled, _has_ellipsoid(by_mc), symmetric)
    return {
        "gum": Joint(linear, by_gum, _linear_region(by_gum, settings.coverage)),
        "mc": Joint(sampled, by_mc, region),
    }
