"""The size that reaches a target by the linear budget.

A correlated source makes the variance a full quadratic in its size, and finite degrees of freedom
make k move with it. So U may fall before it rises, and the answer is the largest size that will do.
"""

import math
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Values
from mcunc.distributions.shapes import student_k
from mcunc.gum.budget import (
    Sensitivities,
    contribution,
    coverage_factor,
    independent_terms,
    welch_satterthwaite,
)
from mcunc.scenario.settings import Settings
from mcunc.studies.target.levers import Lever, with_u

_SIZES = np.concatenate([[0.0], np.geomspace(1e-9, 1, 2000)])  # over the largest that could do


class Reach(NamedTuple):
    size: float | None  # None where no size reaches the target, and infinite where any does
    floor: float  # the least U of any size
    best: float  # the size that gives it
    error: float = 0.0  # the standard error of `size`
    is_cut_short: bool = (
        False  # the model is undefined beyond `size`, though U is within the target
    )


class LinearBudget:
    """U as a function of one lever's size."""

    def __init__(self, lever: Lever, sensitivities: Sensitivities, settings: Settings) -> None:
        self.lever, self.settings, variates = lever, settings, lever.system.variates
        self.slopes = {
            n: float(contribution(with_u(variates[n], weight), sensitivities))
            for n, weight in lever.weights.items()
        }
        self.stated = [float(contribution(variate, sensitivities)) for variate in variates]

    @np.errstate(all="ignore")
    def expanded(self, size: Values) -> Values:
        variance, finite = np.zeros(np.shape(size)), []
        for block in self.lever.system.independent_sets:
            contributions = [
                np.where(size == 0, 0.0, size * self.slopes[n])
                if n in self.slopes
                else self.stated[n]
                for n in block.members
            ]
            own = sum(part**2 for part in independent_terms(block, contributions))
            variance = variance + own
            finite += [(own, block.dof)] * math.isfinite(block.dof)
        k = self.settings.k or coverage_factor(welch_satterthwaite(variance, finite), self.settings)
        return np.where(np.isfinite(variance), k * np.sqrt(variance), np.inf)

    def _slope(self) -> float:
        """Of the lever's own u."""
        parts = (
            independent_terms(block, [self.slopes.get(n, 0.0) for n in block.members])
            for block in self.lever.system.independent_sets
        )
        return math.sqrt(sum(float(part) ** 2 for own in parts for part in own))

    @np.errstate(all="ignore")
    def reach(self, goal: float) -> Reach:
        from scipy.optimize import brentq, minimize_scalar

        slope, at_zero = self._slope(), float(self.expanded(0.0))
        if not (0 < slope < math.inf and at_zero < math.inf):
            size = None if at_zero > goal else 0.0 if slope else math.inf
            return Reach(size, at_zero, 0.0)
        least_k = self.settings.k or student_k(self.settings.coverage, math.inf)
        sizes = _SIZES * 2 * (goal + 2 * at_zero) / least_k / slope
        found = self.expanded(sizes)
        n = int(np.argmax(found <= found.min() * (1 + 1e-12)))
        if n:
            ends = sizes[n - 1], sizes[n + 1]
            least = minimize_scalar(self.expanded, bounds=ends, options={"xatol": 1e-12 * ends[1]})
            sizes[n], found[n] = least.x, least.fun
        floor, best = float(found[n]), float(sizes[n])
        if floor > goal:
            return Reach(None, floor, best)
        last = np.flatnonzero(found <= goal)[-1]
        low, high = sizes[last : last + 2]
        size = brentq(lambda s: self.expanded(s) - goal, low, high, xtol=1e-13 * high)
        return Reach(float(size), floor, best)
