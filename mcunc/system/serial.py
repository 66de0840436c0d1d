"""Type A evaluation of means of observations, allowing for autocorrelation (GUM 4.2 and 5.2.3).

Observations with the autocorrelation r between neighbours are taken as a first-order
autoregression. Then n of them count as n (1 - r)/(1 + r) independent ones.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError
from mcunc.distributions.named import Sized
from mcunc.distributions.shapes import Gaussian, Student, student_k
from mcunc.scenario.source import Source

_FEWEST = 5  # observations, for a test of their order
_FALSE_ALARMS = 0.002  # of each of the two tests, on independent observations
_LEAST_DOF = 3.0  # with fewer, Student's t has no standard deviation
_SMOOTH = 0.5  # the steps of a sorted sample differ from each other by more than this share
_MOST_TIES = 0.25  # of the steps; with more, a sorted sample looks like a slow drift
_ROUNDING = 1e-12  # of the largest variance in a group


class TypeA(NamedTuple):
    """The uncertainty of the mean of one source's observations."""

    u: float
    dof: float
    correlations: Floats  # with the mean of each source that was evaluated with this one
    warning: str

    def sized(self, source: Source) -> Sized:
        return Sized(Gaussian() if source.u_is_sd else Student(self.dof), self.u)


def _autocorrelation(deviations: Floats) -> float:
    """Return one minus half of von Neumann's ratio, whose mean is 0 for independent values."""
    return 1 - float(np.sum(np.diff(deviations) ** 2) / np.sum(deviations**2)) / 2


def _is_dependent(deviations: Floats) -> bool:
    """Test deviations from their mean for autocorrelation (von Neumann, 1941), and for a trend."""
    count = len(deviations)
    if count < _FEWEST:
        return False

    def critical(dof: float, coverage: float) -> float:  # of a correlation coefficient
        t = float(student_k(coverage, dof))
        return t / math.sqrt(t**2 + dof)

    # These degrees of freedom give the statistic its variance, (n - 2)/(n² - 1).
    dof = (count**2 - 1) / (count - 2) - 1
    if _autocorrelation(deviations) > critical(dof, 1 - 2 * _FALSE_ALARMS):
        return True
    trend = np.corrcoef(deviations, np.arange(count))[0, 1]
    return bool(abs(trend) > critical(count - 2, 1 - _FALSE_ALARMS))


def _is_sorted(deviations: Floats) -> bool:
    """Return whether observations seem sorted by size, as those of GUM 4.4.3 are.

    A drift that is never reversed rises by even steps, and a sorted sample by uneven ones.
    """
    steps = np.diff(deviations)
    if not (np.all(steps >= 0) or np.all(steps <= 0)) or not _is_dependent(deviations):
        return False
    if np.mean(steps == 0) > _MOST_TIES:
        raise InputError(
            "its readings are in order of size. If they were sorted, add independent = true; if "
            "they drifted so, add independent = false"
        )
    return bool(np.mean(np.abs(np.diff(steps))) > _SMOOTH * np.mean(np.abs(steps)))


def _effective_count(deviations: Floats, *, test: bool) -> float:
    """Return how many independent observations these count as."""
    count = len(deviations)
    if test and not _is_dependent(deviations):
        return count
    r = max(_autocorrelation(deviations), 0)
    return max(count * (1 - r) / (1 + r), 1)


def evaluate_type_a(sources: Sequence[Source]) -> list[TypeA]:
    """Evaluate the means of the readings of one source, or of several that were read together.

    Each principal component of simultaneous readings is tested on its own. So a drift that they
    share enlarges the uncertainty of each mean, but still cancels in their difference.
    """
    readings = np.array([source.readings for source in sources], float)
    count, spans = readings.shape[1], np.ptp(readings, axis=1, keepdims=True)
    scaled = (readings - readings.mean(axis=1, keepdims=True)) / np.where(spans, spans, np.inf)
    stated = {source.independent for source in sources} - {None}
    if len(stated) > 1:
        raise InputError('the members of a group need the same "independent"')
    is_sorted = not stated and any(_is_sorted(row) for row in scaled if row.any())
    covariance, least = scaled @ scaled.T / (count - 1) / count, float(count)
    textbook = np.sqrt(np.diag(covariance))  # s/√n
    variances, axes = np.linalg.eigh(covariance)
    for variance, axis in zip(variances, axes.T, strict=True):
        if variance > _ROUNDING * variances[-1] and not (is_sorted or True in stated):
            effective = _effective_count(axis @ scaled, test=not stated)
            covariance += (count / effective - 1) * variance * np.outer(axis, axis)
            least = min(least, effective)
    dof = min(max(least - 1, _LEAST_DOF), count - 1.0)
    u = np.sqrt(np.diag(covariance))
    products = np.outer(u, u)
    correlations = np.clip(covariance / np.where(products, products, np.inf), -1, 1)
    means = []
    for n, span in enumerate(spans[:, 0]):
        warning = ""
        if not span:
            warning = (
                "its readings are all the same, so they give no uncertainty; add their "
                "resolution (GUM F.2.2.1)"
            )
        elif is_sorted:
            warning = (
                "its readings seem sorted by size, and are taken as independent; if they drifted "
                "so, add independent = false"
            )
        elif least < count and not stated:
            warning = (
                f"its readings drift or are autocorrelated, so u is {u[n] / textbook[n]:.3g} times "
                f"s/√n, with {dof:.3g} degrees of freedom (GUM 4.2.7); independent = true gives "
                "s/√n"
            )
        means.append(TypeA(float(u[n] * span), dof, correlations[n], warning))
    return means
