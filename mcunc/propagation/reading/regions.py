"""Coverage regions for several outputs (JCGM 102 6.5 and 7.7)."""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.distributions.shapes import student_k
from mcunc.gum.budget import correlation_of
from mcunc.montecarlo import intervals
from mcunc.montecarlo.engine import Engine
from mcunc.montecarlo.summary import CoverageQuery
from mcunc.scenario.settings import Settings
from mcunc.system.system import System

_MOST_TRIALS = 2 * 10**6  # k is then known to about 0.001
_SINGULAR = 1e-10


@dataclass(frozen=True)
class Region:
    """Coverage factors of the ellipsoid and the rectangle (JCGM 102 6.5, 7.7)."""

    k_ellipsoid: float | None  # None where the outputs' covariance is singular
    k_rectangle: float
    k_ellipsoid_error: float | None = None
    k_rectangle_error: float | None = None


@dataclass(frozen=True, eq=False)
class Joint:
    """Several outputs together, by one method."""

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
    """Each trial's distance from the mean is one more output of the same draws."""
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
    engine = Engine(
        [system.with_outputs(distances, graph)], [CoverageQuery()] * len(distances), settings
    )
    found: list[tuple[float | None, float | None]] = [(None, None)] * 2
    for n, histogram in enumerate(engine.run(min(settings.trials or 0, _MOST_TRIALS)).histograms):
        rank = intervals.span(histogram.count, settings.coverage)
        found[n] = float(histogram.at(rank)), intervals.quantile_error(histogram, rank)
    return Region(found[1][0], found[0][0] or 0.0, found[1][1], found[0][1])


def joint_results(
    system: System, linear: Floats, means: Floats | None, sampled: Floats, settings: Settings
) -> dict[str, Joint]:
    """`means` is None where they do not settle, and then the draws define no region."""
    by_gum, by_mc = correlation_of(linear), correlation_of(sampled)
    region = None
    if means is not None and np.isfinite(by_mc).all():
        plain = replace(settings, interval="symmetric")
        region = _sampled_region(system, means, sampled, _has_ellipsoid(by_mc), plain)
    return {
        "gum": Joint(linear, by_gum, _linear_region(by_gum, settings.coverage)),
        "mc": Joint(sampled, by_mc, region),
    }
