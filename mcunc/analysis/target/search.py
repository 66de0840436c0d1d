"""The size that reaches a target by Monte Carlo, where U is half of the coverage interval.

Every size is tried on the same draws, so U is a smooth function of it, and its root is bracketed.

What is made larger or smaller to reach a target: one source, or all of them in step.

The size that reaches a target by the linear budget.

A correlated source makes the variance a full quadratic in its size, and finite degrees of freedom
make k move with it. So U may fall before it rises, and the answer is the largest size that will do.
"""

import math
import re
from collections.abc import Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcunc.analysis.variants import named_distribution, with_variates
from mcunc.base.arrays import Values, take
from mcunc.base.errors import InputError
from mcunc.base.rounding import last_place
from mcunc.gum.budget import (
    Sensitivities,
    contribution,
    coverage_factor,
    independent_terms,
    uncertainty_by_record,
    welch_satterthwaite,
)
from mcunc.gum.derivatives import differentiate
from mcunc.model.distributions import standard
from mcunc.model.distributions.standard import student_k
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.system import System, Variate
from mcunc.montecarlo.control_variate.sampling import ControlledSampler
from mcunc.montecarlo.summary import MonteCarlo, Query
from mcunc.propagation.output import is_tolerated

_SHAPED_BY_SIZE = ("lognormal", "gamma")


def standard_uncertainty(variate: Variate) -> float:
    """A source that acts on several leaves counts where it is largest."""
    return max(abs(term.coefficient) for term in variate.terms) * variate.distribution.linear_u


def with_u(variate: Variate, u: float, shape: standard.Distribution | None = None) -> Variate:
    shape = shape or (
        variate.distribution if variate.distribution.linear_u else standard.Gaussian()
    )
    largest = max(abs(term.coefficient) for term in variate.terms)
    terms = (
        replace(t, coefficient=u / shape.linear_u * (t.coefficient / largest if largest else 1))
        for t in variate.terms
    )
    return replace(variate, distribution=shape, terms=tuple(terms))


def _shape_at(system: System, variate: Variate, u: float) -> standard.Distribution | None:
    """A positive distribution takes its skew from its relative u. The others keep their shape."""
    if variate.distribution_name not in _SHAPED_BY_SIZE or not u:
        return None
    term = variate.terms[0]
    is_scaled_by_value = isinstance(variate.distribution, standard.Positive)
    value = term.coefficient if is_scaled_by_value else system.inputs[term.input_index].estimate
    shape = named_distribution(variate.distribution_name, u / abs(float(value)))
    if shape is None:
        raise InputError(f"{variate.label} cannot be {variate.distribution_name} at that size")
    return shape


def restated(scenario: Scenario, variate: Variate, u: float | None) -> str:
    """In the source's own terms and rounded down, where its size is one number or percentage."""
    now, entry = standard_uncertainty(variate), scenario.inputs.get(variate.input)
    source = next((s for s in entry.sources if s.name == variate.source), None) if entry else None
    if not (source and source.size_key and now and u and u < math.inf) or source.bounds or source.d:
        return ""
    match = re.fullmatch(
        r"\s*([0-9.]+(?:e-?[0-9]+)?) *(%?)\s*", str(getattr(source, source.size_key))
    )
    if match is None:
        return ""
    size = float(match[1]) * u / now
    place = 10.0 ** last_place(size, 3)
    return f"{source.size_key} {math.floor(size / place) * place:.6g}{match[2]}"


@dataclass(frozen=True, eq=False)
class Lever:
    """At a `size`, each variate's standard uncertainty is that size times its weight."""

    system: System  # with one output
    weights: Mapping[int, float]
    stated: float

    @classmethod
    def of_source(cls, system: System, number: int) -> "Lever":
        return cls(system, {number: 1.0}, standard_uncertainty(system.variates[number]))

    @classmethod
    def of_all(cls, system: System, numbers: list[int]) -> "Lever":
        return cls(system, {n: standard_uncertainty(system.variates[n]) for n in numbers}, 1.0)

    def at(self, size: float) -> System:
        system, variates = self.system, list(self.system.variates)
        for n, weight in self.weights.items():
            u = size * weight
            variates[n] = with_u(variates[n], u, _shape_at(system, variates[n], u))
        resized = replace(system, variates=tuple(variates))
        joined = (member for block in system.blocks for member in block.members)
        is_reshaped = any(
            variates[n].distribution != system.variates[n].distribution for n in joined
        )
        return with_variates(resized, {}) if is_reshaped else resized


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


_GROWTH, _MOST_GROWTHS = 4, 12
_MOST_STEPS = 30
_SLOPE_STEP = 0.05  # of the size
_SHARE_OF_ERROR = 0.1  # how much the search may add to the Monte Carlo's own error
_NARROWEST = 1e-4


class Width(NamedTuple):
    expanded: float = math.inf  # infinite where too many trials are undefined
    error: float = 0.0

    @classmethod
    def of(cls, mc: MonteCarlo) -> "Width":
        """The two ends' errors are taken to add, as they may."""
        return cls((mc.interval[1] - mc.interval[0]) / 2, (mc.error.low + mc.error.high) / 2)


# It yields the sizes that it wants tried, so that all the searches can share each run.
Search = Generator[float, Width, Reach]


def _narrow(tried: dict[float, Width], low: float, high: float, goal: float) -> Search:
    """False position on U² against the size squared, which is nearly straight (Illinois)."""
    ends, last = [low, high], None
    gaps = [tried[size].expanded ** 2 - goal**2 for size in ends]
    for _ in range(_MOST_STEPS):
        share = gaps[0] / (gaps[0] - gaps[1]) if math.isfinite(gaps[1]) else 0.5
        size = math.sqrt(ends[0] ** 2 + share * (ends[1] ** 2 - ends[0] ** 2))
        tried[size] = width = yield size
        if abs(width.expanded - goal) <= max(_SHARE_OF_ERROR * width.error, 1e-7 * goal):
            return Reach(size, math.nan, math.nan)
        side = int(width.expanded > goal)
        ends[side], gaps[side] = size, width.expanded**2 - goal**2
        gaps[1 - side] /= 2 if side == last else 1
        last = side
        if ends[1] - ends[0] <= _NARROWEST * ends[1]:
            break
    is_cut_short = math.isinf(tried[ends[1]].expanded)
    return Reach(ends[0], math.nan, math.nan, ends[1] - ends[0], is_cut_short)


def _with_error(tried: dict[float, Width], found: Reach) -> Search:
    """That of U, over its slope."""
    if not found.size or found.is_cut_short:
        return found
    step, at_root = _SLOPE_STEP * found.size, tried[found.size]
    rise = abs(at_root.expanded - (yield found.size - step).expanded)
    error = min(at_root.error * step / rise, found.size) if rise else found.size
    return found._replace(error=math.hypot(error, found.error))


def search(lever: Lever, goal: float, linear: Reach) -> Search:
    tried: dict[float, Width] = {}
    guess = linear.size if linear.size and linear.size < math.inf else lever.stated
    for size in dict.fromkeys((0.0, linear.best, min(guess, lever.stated), guess)):
        tried[size] = yield size
    best = min(tried, key=lambda size: tried[size].expanded)
    floor = {"floor": tried[best].expanded, "best": best}
    if tried[best].expanded > goal:
        return Reach(None, **floor)  # type: ignore[arg-type]
    for _ in range(_MOST_GROWTHS):
        if tried[max(tried)].expanded > goal:
            break
        size = _GROWTH * max(tried) or _first_size(lever)
        tried[size] = yield size
    low = max(size for size, width in tried.items() if width.expanded <= goal)
    if low == max(tried):
        return Reach(math.inf, **floor)  # type: ignore[arg-type]
    found = yield from _narrow(tried, low, min(size for size in tried if size > low), goal)
    return (yield from _with_error(tried, found))._replace(**floor)  # type: ignore[arg-type]


def _first_size(lever: Lever) -> float:
    """For a source that has neither a size nor a slope to go by."""
    leaf = lever.system.variates[next(iter(lever.weights))].terms[0].input_index
    return 1e-3 * (abs(float(lever.system.inputs[leaf].estimate)) or 1.0)


def _widths(systems: Sequence[System], settings: Settings) -> list[Width]:
    assert settings.trials is not None
    queries = []
    for system in systems:
        (target,) = system.outputs.values()
        value, sensitivities = differentiate(system, target.node)
        gum = take(uncertainty_by_record(system, value, sensitivities, settings), 0)
        queries.append(Query.of(system, sensitivities, gum))
    run = ControlledSampler(systems, queries, settings).run(settings.trials)
    return [Width.of(mc) if is_tolerated(mc, settings) else Width() for mc in run.outputs]


def solve(levers: Sequence[Lever], searches: Sequence[Search], settings: Settings) -> list[Reach]:
    asked, found = dict(enumerate(map(next, searches))), {}
    while asked:
        systems = {}
        for n, size in asked.items():
            with suppress(InputError):  # its distribution cannot have that size
                systems[n] = levers[n].at(size)
        own = _widths(list(systems.values()), settings) if systems else []
        widths = dict(zip(systems, own, strict=True))
        for n in list(asked):
            try:
                asked[n] = searches[n].send(widths.get(n, Width()))
            except StopIteration as done:
                found[n] = done.value
                del asked[n]
    return [found[n] for n in range(len(levers))]
