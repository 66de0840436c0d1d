"""Find the standard uncertainty of a source at which an output reaches a target U.

A `Lever` scales one source, or all the sources together, by a number that is called its size.
`LinearBudget` solves for the size by the law of propagation. With a correlated source the variance
is a full quadratic in the size, and with finite degrees of freedom k changes too. U may therefore
fall before it rises, and the answer is the largest size that meets the target.

`solve` does the same by Monte Carlo, where U is half of the coverage interval. Every size is tried
on the same draws, so U is a smooth function of the size, and its root can be bracketed.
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
from mcunc.montecarlo.scheduling import portion
from mcunc.montecarlo.summary import MonteCarlo, Query
from mcunc.propagation.output import is_tolerated

_SKEWED_BY_U = ("lognormal", "gamma", "weibull")
_SIZES = np.concatenate([[0.0], np.geomspace(1e-9, 1, 2000)])  # as fractions of an upper bound
_GROWTH, _MOST_GROWTHS = 4, 12  # the factor and the steps with which a bracket is widened
_MOST_STEPS = 30
_SLOPE_STEP = 0.05  # the relative step in the size that gives the slope of U
_SHARE_OF_ERROR = 0.1  # the search stops within this fraction of the standard error of U
_NEGLIGIBLE = 1e-6  # of a bias: the u that stands for zero, since a bias needs some scale
_NARROWEST = 1e-4  # the relative width of a bracket at which the search stops


@dataclass(frozen=True, eq=False)
class Lever:
    """The sources that are scaled together. Each has the standard uncertainty size × weight."""

    system: System  # with one output
    weights: Mapping[int, float]  # by index in System.variates
    stated: float  # the size in the scenario as stated

    @classmethod
    def of_source(cls, system: System, number: int) -> "Lever":
        """Return the lever whose size is the standard uncertainty of one variate."""
        return cls(system, {number: 1.0}, _standard_uncertainty(system.variates[number]))

    @classmethod
    def of_all(cls, system: System, numbers: list[int]) -> "Lever":
        """Return the lever whose size is a common factor on all these variates."""
        return cls(system, {n: _standard_uncertainty(system.variates[n]) for n in numbers}, 1.0)

    def at(self, size: float) -> System:
        """Return the system at this size. Raise InputError if a distribution cannot have it."""
        system, variates = self.system, list(self.system.variates)
        for n, weight in self.weights.items():
            variates[n] = _resized(system, variates[n], size * weight)
        resized = replace(system, variates=tuple(variates))
        correlated = (member for block in system.blocks for member in block.members)
        needs_new_copula = any(
            variates[n].distribution != system.variates[n].distribution for n in correlated
        )
        return with_variates(resized, {}) if needs_new_copula else resized


class Reach(NamedTuple):
    """The largest size of a lever that meets the target, and the least U that it can give."""

    size: float | None  # None where no size reaches the target, and infinite where any does
    floor: float  # the least U of any size
    best: float  # the size that gives it
    error: float = 0.0  # the standard error of `size`
    is_cut_short: bool = False  # U would allow more, but the model is undefined beyond `size`


class LinearBudget:
    """The expanded uncertainty U of the linear budget, as a function of one lever's size."""

    def __init__(self, lever: Lever, sensitivities: Sensitivities, settings: Settings) -> None:
        self.lever, self.settings, variates = lever, settings, lever.system.variates
        self.slopes = {
            n: float(contribution(_with_u(variates[n], weight), sensitivities))
            for n, weight in lever.weights.items()
        }
        self.stated = [float(contribution(variate, sensitivities)) for variate in variates]

    @np.errstate(all="ignore")
    def expanded(self, size: Values) -> Values:
        """Return U in the output's unit, with the shape of `size`."""
        variance, finite = np.zeros(np.shape(size)), []
        for block in self.lever.system.independent_sets:
            contributions = [
                np.where(size == 0, 0.0, size * self.slopes[n])
                if n in self.slopes
                else self.stated[n]
                for n in block.members
            ]
            of_block = sum(part**2 for part in independent_terms(block, contributions))
            variance = variance + of_block
            if math.isfinite(block.dof):
                finite.append((of_block, block.dof))
        k = self.settings.k or coverage_factor(welch_satterthwaite(variance, finite), self.settings)
        return np.where(np.isfinite(variance), k * np.sqrt(variance), np.inf)

    def _slope(self) -> float:
        """Return the standard uncertainty that the lever's sources alone give at a size of 1."""
        parts = (
            independent_terms(block, [self.slopes.get(n, 0.0) for n in block.members])
            for block in self.lever.system.independent_sets
        )
        return math.sqrt(sum(float(part) ** 2 for terms in parts for part in terms))

    @np.errstate(all="ignore")
    def reach(self, goal: float) -> Reach:
        """Return the largest size at which U is at most `goal`, in the output's unit."""
        from scipy.optimize import brentq, minimize_scalar

        slope, at_zero = self._slope(), float(self.expanded(0.0))
        if not (0 < slope < math.inf and at_zero < math.inf):
            size = None if at_zero > goal else 0.0 if slope else math.inf
            return Reach(size, at_zero, 0.0)
        least_k = self.settings.k or student_k(self.settings.coverage, math.inf)
        sizes = _SIZES * 2 * (goal + 2 * at_zero) / least_k / slope
        expanded = self.expanded(sizes)
        n = int(np.argmax(expanded <= expanded.min() * (1 + 1e-12)))
        if n:
            bracket = sizes[n - 1], sizes[n + 1]
            least = minimize_scalar(
                self.expanded, bounds=bracket, options={"xatol": 1e-12 * bracket[1]}
            )
            sizes[n], expanded[n] = least.x, least.fun
        floor, best = float(expanded[n]), float(sizes[n])
        if floor > goal:
            return Reach(None, floor, best)
        last = np.flatnonzero(expanded <= goal)[-1]
        low, high = sizes[last : last + 2]
        size = brentq(lambda s: self.expanded(s) - goal, low, high, xtol=1e-13 * high)
        return Reach(float(size), floor, best)


class HalfWidth(NamedTuple):
    """U by Monte Carlo, which is half of the coverage interval, and its standard error."""

    expanded: float = math.inf  # infinite where too many trials are undefined
    error: float = 0.0

    @classmethod
    def of(cls, mc: MonteCarlo) -> "HalfWidth":
        """Return the half-width. The errors of the two endpoints may be correlated, so they add."""
        return cls((mc.interval[1] - mc.interval[0]) / 2, (mc.error.low + mc.error.high) / 2)


# A search yields each size to try and is sent U at that size, so that searches can share a run.
_Search = Generator[float, HalfWidth, Reach]


def solve(
    levers: Sequence[Lever], goal: float, linear: Sequence[Reach], settings: Settings
) -> list[Reach]:
    """Return the Monte Carlo's answer for each lever, with the trials that `settings` fixes.

    `goal` is the target U in the output's unit, and `linear` has the linear budget's answers.
    """
    searches = [_search(lever, goal, start) for lever, start in zip(levers, linear, strict=True)]
    asked, reaches = dict(enumerate(map(next, searches))), {}
    while asked:
        systems = {}
        for n, size in asked.items():
            with suppress(InputError):  # its distribution cannot have that size
                systems[n] = levers[n].at(size)
        with portion(settings, 0.25):  # A search takes about five rounds.
            evaluated = _half_widths(list(systems.values()), settings) if systems else []
        widths = dict(zip(systems, evaluated, strict=True))
        for n in list(asked):
            try:
                asked[n] = searches[n].send(widths.get(n, HalfWidth()))
            except StopIteration as done:
                reaches[n] = done.value
                del asked[n]
    return [reaches[n] for n in range(len(levers))]


def _search(lever: Lever, goal: float, linear: Reach) -> _Search:
    """Bracket the size that gives U = `goal`, starting at the linear budget's, and narrow it."""
    tried: dict[float, HalfWidth] = {}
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
    reach = yield from _narrow(tried, low, min(size for size in tried if size > low), goal)
    return (yield from _with_error(tried, reach))._replace(**floor)  # type: ignore[arg-type]


def _narrow(tried: dict[float, HalfWidth], low: float, high: float, goal: float) -> _Search:
    """Narrow a bracket by the Illinois method. U² is nearly linear in the square of the size."""
    bracket, last = [low, high], None
    excesses = [tried[size].expanded ** 2 - goal**2 for size in bracket]
    for _ in range(_MOST_STEPS):
        share = excesses[0] / (excesses[0] - excesses[1]) if math.isfinite(excesses[1]) else 0.5
        size = math.sqrt(bracket[0] ** 2 + share * (bracket[1] ** 2 - bracket[0] ** 2))
        tried[size] = width = yield size
        if abs(width.expanded - goal) <= max(_SHARE_OF_ERROR * width.error, 1e-7 * goal):
            return Reach(size, math.nan, math.nan)
        side = int(width.expanded > goal)
        bracket[side], excesses[side] = size, width.expanded**2 - goal**2
        excesses[1 - side] /= 2 if side == last else 1
        last = side
        if bracket[1] - bracket[0] <= _NARROWEST * bracket[1]:
            break
    is_cut_short = math.isinf(tried[bracket[1]].expanded)
    return Reach(bracket[0], math.nan, math.nan, bracket[1] - bracket[0], is_cut_short)


def _with_error(tried: dict[float, HalfWidth], reach: Reach) -> _Search:
    """Add the standard error of the size: the standard error of U, divided by the slope of U."""
    if not reach.size or reach.is_cut_short:
        return reach
    step, at_root = _SLOPE_STEP * reach.size, tried[reach.size]
    rise = abs(at_root.expanded - (yield reach.size - step).expanded)
    error = min(at_root.error * step / rise, reach.size) if rise else reach.size
    return reach._replace(error=math.hypot(error, reach.error))


def _first_size(lever: Lever) -> float:
    """Return a size to start from, for a source whose uncertainty and sensitivity are both zero."""
    index = lever.system.variates[next(iter(lever.weights))].terms[0].input_index
    return 1e-3 * (abs(float(lever.system.inputs[index].estimate)) or 1.0)


def _half_widths(systems: Sequence[System], settings: Settings) -> list[HalfWidth]:
    assert settings.trials is not None
    queries = []
    for system in systems:
        (output,) = system.outputs.values()
        value, sensitivities = differentiate(system, output.node)
        gum = take(uncertainty_by_record(system, value, sensitivities, settings), 0)
        queries.append(Query.of(system, sensitivities, gum))
    run = ControlledSampler(systems, queries, settings).run(settings.trials)
    return [HalfWidth.of(mc) if is_tolerated(mc, settings) else HalfWidth() for mc in run.outputs]


def restated(scenario: Scenario, variate: Variate, u: float | None) -> str:
    """Return the standard uncertainty `u` as the scenario states the source: "expanded 1.4%".

    The number is rounded down. Return "" unless the source is stated by one number or percentage.
    """
    now, entry = _standard_uncertainty(variate), scenario.inputs.get(variate.input)
    source = next((s for s in entry.sources if s.name == variate.source), None) if entry else None
    if not (source and source.size_key and now and u and u < math.inf) or source.bounds or source.d:
        return ""
    match = re.fullmatch(
        r"\s*([0-9.]+(?:e-?[0-9]+)?) *(%?)\s*", str(getattr(source, source.size_key))
    )
    if match is None:
        return ""
    number = float(match[1]) * u / now
    place = 10.0 ** last_place(number, 3)
    return f"{source.size_key} {math.floor(number / place) * place:.6g}{match[2]}"


def _standard_uncertainty(variate: Variate) -> float:
    """Return a source's standard uncertainty. If it acts on several inputs, return the largest."""
    return max(abs(term.coefficient) for term in variate.terms) * variate.distribution.linear_u


def _with_u(
    variate: Variate, u: float, distribution: standard.Distribution | None = None
) -> Variate:
    """Return `variate` with the standard uncertainty `u`, and with `distribution` if given."""
    distribution = distribution or (
        variate.distribution if variate.distribution.linear_u else standard.Gaussian()
    )
    largest = max(abs(term.coefficient) for term in variate.terms)
    terms = (
        replace(
            t, coefficient=u / distribution.linear_u * (t.coefficient / largest if largest else 1)
        )
        for t in variate.terms
    )
    return replace(variate, distribution=distribution, terms=tuple(terms))


def _resized(system: System, variate: Variate, u: float) -> Variate:
    """Return `variate` as if the scenario stated the standard uncertainty `u` for it.

    A bias stays the same number, and the skewness of a positive distribution follows u / value.
    """
    distribution, bias = variate.distribution, 0.0
    if isinstance(distribution, standard.Biased):
        bias = distribution.bias * _standard_uncertainty(variate) / distribution.linear_u
        distribution, u = distribution.unbiased, max(u, _NEGLIGIBLE * abs(bias))
    is_whole = distribution.is_positive or distribution == standard.Gaussian()  # not truncated
    if variate.distribution_name in _SKEWED_BY_U and is_whole and u:
        term = variate.terms[0]
        estimate = system.inputs[term.input_index].estimate
        value = term.coefficient if distribution.is_positive else estimate
        skewed = named_distribution(variate.distribution_name, u / abs(float(value)))
        if skewed is None:
            raise InputError(f"{variate.label} cannot be {variate.distribution_name} at that size")
        distribution = skewed
    if bias:
        distribution = standard.Biased(distribution, bias * distribution.linear_u / u)
    return _with_u(variate, u, distribution if distribution.linear_u else None)
