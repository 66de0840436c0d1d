"""Find how large the sources of uncertainty may be for an output to meet a target uncertainty.

The target is an expanded uncertainty U. The class `LinearBudget` finds the answer by the law of
propagation of uncertainty. The function `solve` finds the answer by Monte Carlo, where U is the
half-width of the coverage interval.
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
# A source with a bias needs u > 0, so this fraction of the bias stands for u = 0.
_NEGLIGIBLE = 1e-6
_NARROWEST = 1e-4  # the relative width of a bracket at which the search stops


@dataclass(frozen=True, eq=False)
class Lever:
    """A way to adjust an output's uncertainty by scaling one or more sources of uncertainty.

    For a chosen number `size`, source n gets the standard uncertainty `size` × `weights[n]`.
    """

    system: System  # with one output
    weights: Mapping[int, float]  # by index in System.variates
    stated: float  # the size in the scenario as stated

    @classmethod
    def of_source(cls, system: System, number: int) -> "Lever":
        """Return a Lever that changes the standard uncertainty of one source of uncertainty.

        `number` is the index of that source in the measurement model `system`.
        """
        return cls(system, {number: 1.0}, _standard_uncertainty(system.variates[number]))

    @classmethod
    def of_all(cls, system: System, numbers: list[int]) -> "Lever":
        """Return a Lever that multiplies several standard uncertainties by one common factor.

        `numbers` holds the indices of the sources of uncertainty in the measurement model `system`.
        """
        return cls(system, {n: _standard_uncertainty(system.variates[n]) for n in numbers}, 1.0)

    def at(self, size: float) -> System:
        """Return a copy of the measurement model in which some standard uncertainties are changed.

        Each source of uncertainty n in `weights` gets u = `size` × `weights[n]`. Raise InputError
        if the distribution of a source cannot have its new u.
        """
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
    """The answer to how large sources of uncertainty may be if an output is to meet a target U.

    U is the expanded uncertainty. `size` is either the largest allowed u of one source, or the
    largest allowed factor on the u of all sources. `floor` is the smallest U that any value of
    `size` gives.
    """

    size: float | None  # None where no size reaches the target, and infinite where any does
    floor: float  # the least U of any size
    best: float  # the size that gives `floor`
    error: float = 0.0  # the standard error of `size`
    is_cut_short: bool = False  # U would allow more, but the model is undefined beyond `size`


class LinearBudget:
    """Computes an output's expanded uncertainty U by the GUM while some sources are varied.

    `lever` says what is varied: the u of one source, or a common factor on the u of all sources.
    """

    def __init__(self, lever: Lever, sensitivities: Sensitivities, settings: Settings) -> None:
        self.lever, self.settings, variates = lever, settings, lever.system.variates
        self.slopes = {
            n: float(contribution(_with_u(variates[n], weight), sensitivities))
            for n, weight in lever.weights.items()
        }
        self.stated = [float(contribution(variate, sensitivities)) for variate in variates]

    @np.errstate(all="ignore")
    def expanded(self, size: Values) -> Values:
        """Return the output's expanded uncertainty U after the sources of uncertainty are rescaled.

        Source n gets the standard uncertainty `size` × `self.lever.weights[n]`. A source without a
        weight is unchanged. `size` may be an array.
        """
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
        """Return the output's standard uncertainty due only to the sources in `self.lever.weights`.

        The weight of each of these sources of uncertainty is used as its standard uncertainty.
        """
        parts = (
            independent_terms(block, [self.slopes.get(n, 0.0) for n in block.members])
            for block in self.lever.system.independent_sets
        )
        return math.sqrt(sum(float(part) ** 2 for terms in parts for part in terms))

    @np.errstate(all="ignore")
    def reach(self, goal: float) -> Reach:
        """Find the largest `size` for which the output's expanded uncertainty is at most `goal`.

        `size` scales the sources of uncertainty that `self.lever` selects. `goal` is in the
        output's unit.
        """
        # U may fall before it rises, because of correlations, or because k changes with the
        # effective degrees of freedom. So several sizes can give U = goal.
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
    """The half-width of a Monte Carlo coverage interval, used as U, with its standard error."""

    expanded: float = math.inf  # infinite where too many trials are undefined
    error: float = 0.0

    @classmethod
    def of(cls, mc: MonteCarlo) -> "HalfWidth":
        """Return the half-width of the coverage interval of `mc`, with its standard error.

        The standard errors of the two endpoints are added linearly, since they may be correlated.
        """
        return cls((mc.interval[1] - mc.interval[0]) / 2, (mc.error.low + mc.error.high) / 2)


# A search is a generator. It yields each size to try and is sent U at that size, so that one Monte
# Carlo run can serve many searches.
_Search = Generator[float, HalfWidth, Reach]


def solve(
    levers: Sequence[Lever], goal: float, linear: Sequence[Reach], settings: Settings
) -> list[Reach]:
    """Find by Monte Carlo how to scale sources of uncertainty so that an output has U = `goal`.

    Each item of `levers` selects the sources to scale, and gets one answer in the result. `linear`
    holds the answers by the law of propagation, which are the starting values.
    """
    # `goal` is in the output's unit, and `settings.trials` must be set. Every value is tried on the
    # same random numbers, so U changes smoothly.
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
    """Find by Monte Carlo the largest x for which the output's expanded uncertainty U is `goal`.

    x scales the sources of uncertainty that `lever` selects. This generator yields each x to try,
    receives U(x) from the caller, and finally returns the solution.
    """
    # `linear` is the solution by the law of propagation, which is the first guess.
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
    """Solve U(x) = `goal` for x between `low` and `high`, by regula falsi (Illinois variant).

    U is the output's expanded uncertainty, and x scales one or more sources of uncertainty. This
    generator yields each x to try, receives U(x) from the caller, and finally returns the solution.
    """
    # U² is nearly linear in x², so the squares are interpolated. Each U(x) is stored in `tried`.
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
    """Add a Monte Carlo standard error to `reach`, which holds the u that gives a target U.

    Here u is the standard uncertainty of one source, and U is the output's expanded uncertainty.
    The standard error of u is estimated as (standard error of U) / (dU/du).
    """
    # To find the slope, this generator yields one more u and receives U from the caller. `tried`
    # holds the earlier results, as {u: U}.
    if not reach.size or reach.is_cut_short:
        return reach
    step, at_root = _SLOPE_STEP * reach.size, tried[reach.size]
    rise = abs(at_root.expanded - (yield reach.size - step).expanded)
    error = min(at_root.error * step / rise, reach.size) if rise else reach.size
    return reach._replace(error=math.hypot(error, reach.error))


def _first_size(lever: Lever) -> float:
    """Return a first standard uncertainty to try for a source that is stated with u = 0.

    The value is 0.1 % of the input quantity's estimate, or 0.001 if that estimate is zero.
    """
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
    """Express a source's new standard uncertainty `u` in the form of the user's own statement.

    If the user wrote expanded = "2%", the result is a text like "expanded 1.4%". Return "" if the
    user's statement was not one number or percentage.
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
    """Return a source's standard uncertainty, or the largest one if it affects several inputs."""
    return max(abs(term.coefficient) for term in variate.terms) * variate.distribution.linear_u


def _with_u(
    variate: Variate, u: float, distribution: standard.Distribution | None = None
) -> Variate:
    """Return a copy of a source's random variable with the standard uncertainty `u`.

    `distribution`, if given, replaces the source's distribution.
    """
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
    """Return a copy of the source of uncertainty `variate` with the standard uncertainty `u`.

    If the source has a stated bias, the bias is not scaled. The skewness of a lognormal, gamma or
    Weibull distribution changes with u / estimate. Raise InputError if the distribution cannot have
    this standard uncertainty.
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
            raise InputError(
                f"{variate.label} cannot have a {variate.distribution_name} "
                f"distribution with u = {u:g}"
            )
        distribution = skewed
    if bias:
        distribution = standard.Biased(distribution, bias * distribution.linear_u / u)
    return _with_u(variate, u, distribution if distribution.linear_u else None)
