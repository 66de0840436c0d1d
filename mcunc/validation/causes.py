"""Find out why the linear GUM coverage interval and the Monte Carlo interval differ.

Each possible cause is tested by removing it. For example, the model is linearised in some inputs,
or a source of uncertainty is made normal. A cause is reported only if its removal makes most of the
difference disappear.

In this module, the *gap* is that difference: the larger of the two distances between corresponding
endpoints.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import listed
from mcunc.base.rounding import percent, significant
from mcunc.gum.budget import Gum, Scatter, Sensitivities, budget_by_period
from mcunc.gum.derivatives import differentiate, linearised_system
from mcunc.model.distributions.standard import Gaussian, is_students
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.dependence import with_copula_refitted
from mcunc.model.system.system import System
from mcunc.montecarlo.control_variate.distribution import linearised_distribution
from mcunc.montecarlo.control_variate.inversion import QUANTILE
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.summary import Method, MonteCarlo
from mcunc.montecarlo.trials import SumOverRecords, draw_range

_DRAWS = 8192  # trials on which the full model is compared with the linearised model
# Limits on the trials, and on trials × records, where the linearised model must be sampled.
_MOST_DRAWS, _MOST_VALUES = 2**18, 2**24
_INPUTS_TRIED, _SOURCES_TRIED = 8, 3
_ENOUGH = 0.5  # A cause is named if its removal closes this fraction of the gap.
_SLIGHT = 0.05  # Non-linearity below this fraction of the gap is ignored when sources are tested.
_LEFT = 0.25  # This fraction of the non-linearity may be due to inputs that are not named.
_NOTABLE = 0.4  # A divisor is named if it explains this fraction of its input's non-linearity.
_NOTABLE_LOSS = 0.005  # Undefined trials are always mentioned above this fraction of all trials.
_FUNCTIONS = {"cos": "cosine", "sin": "sine", "tan": "tangent", "sqrt": "root", "log": "logarithm"}
_UNMOVED = np.zeros(2)


@dataclass(frozen=True)
class Curvature:
    """The input quantities in which a model is not linear, and the effect on its coverage interval.

    Shifts of the interval are given as (lower endpoint, upper endpoint), in the output's unit.
    """

    inputs: Sequence[str] = ()  # the fewest inputs that explain most of the non-linearity
    flat: Sequence[str] = ()  # those of `inputs` whose sensitivity coefficient is zero
    divisor: str = ""  # such as "the cosine of Z", if the first of `inputs` is in a divisor
    strength: float = math.inf  # the larger shift from non-linearity, over the linear u
    left: Floats | None = None  # the shift after linearising in `inputs` alone, if that was tried
    dropping: Floats | None = None  # the shift from leaving out the undefined trials
    is_product: bool = False  # whether the model is linear in each of `inputs` taken alone


STRAIGHT = Curvature(strength=0.0)


class _Cause(NamedTuple):
    """A possible reason why the GUM and Monte Carlo intervals differ, and its effect."""

    text: str
    removal: str  # such as "making it normal"
    shift: Floats  # how much the removal reduces the difference at each endpoint
    kind: str
    remove: Callable[["LinearModel"], "LinearModel"] | None = None  # if the cause is a source


@dataclass(frozen=True)
class LinearModel:
    """The linearised model of an output quantity, Σ cᵢ·(Xᵢ − xᵢ).

    For a series, the sum also runs over all the records.
    """

    system: System
    sensitivities: Sensitivities
    scatter: Scatter | None = None
    node: int | None = None  # the full model's output in the graph, if it is known

    def non_linearity(self, settings: Settings) -> Floats:
        """Return how far the model's non-linearity moves the endpoints of the coverage interval.

        Each shift is the full model's endpoint minus the linearised model's endpoint.
        """
        # The shifts are zero if the full model is not known, as for a total or a fit.
        if self.node is None:
            return _UNMOVED
        linear = linearised_system(self.system, [self.sensitivities])
        systems = [self.system.with_outputs([self.node]), linear]
        sampler = Sampler(systems, replace(settings, sampler="random"))
        draws = Workspace(sampler, 4 * _DRAWS).draw(0, 4 * _DRAWS)[0]
        draws = draws[:, np.isfinite(draws[0])]
        return _shifts(draws[0], draws[1], settings.coverage) if draws.size else _UNMOVED

    def _sampled_endpoints(self, settings: Settings) -> Floats:
        system = linearised_system(self.system, [self.sensitivities])
        trials = int(np.clip(_MOST_VALUES // system.size, 1000, _MOST_DRAWS))
        work = SumOverRecords(
            system, np.ones((1, system.size)), replace(settings, sampler="random")
        )
        (errors,) = draw_range(work, trials, range(trials))
        if self.scatter:
            rng, dof = np.random.default_rng(settings.seed), min(self.scatter.dof, 1e9)
            errors = errors + self.scatter.u * rng.standard_t(dof, trials)
        return np.quantile(errors, [(1 - settings.coverage) / 2, (1 + settings.coverage) / 2])

    def excess(self, settings: Settings, *, sampled: bool = False) -> tuple[Floats, bool]:
        """Compare the true coverage interval of the linearised model with the GUM interval ±k·u.

        Return two things: the true endpoints minus the GUM endpoints, and whether the true
        endpoints were found by Monte Carlo. `sampled=True` forces the use of Monte Carlo.
        """
        # The differences come only from the distributions and degrees of freedom of the sources.
        system, scatter = self.system, self.scatter
        gum = budget_by_period(system, [0.0], self.sensitivities, settings, scatter=scatter)
        period = None if system.rows is None else np.zeros(system.size, np.int64)
        distribution = linearised_distribution(
            system, self.sensitivities, settings.coverage, period=period, scatter=scatter
        )
        sampled = sampled or distribution.form[0] != Method.CURVE
        endpoints = (
            self._sampled_endpoints(settings) if sampled else distribution.ends()[0, :, QUANTILE]
        )
        return endpoints - np.ravel(gum.coverage_interval), sampled

    def as_normal(self, labels: Sequence[str]) -> "LinearModel":
        """Return a copy in which some sources of uncertainty have a normal distribution.

        `labels` names these sources. Their standard uncertainties do not change.
        """
        variates = list(self.system.variates)
        for number, variate in enumerate(variates):
            if variate.label in labels:
                u = variate.distribution.linear_u
                terms = tuple(replace(t, coefficient=t.coefficient * u) for t in variate.terms)
                variates[number] = replace(variate, distribution=Gaussian(), terms=terms)
        blocks = tuple(with_copula_refitted(block, variates) for block in self.system.blocks)
        return replace(self, system=replace(self.system, variates=tuple(variates), blocks=blocks))

    def with_infinite_dof(self, labels: Sequence[str]) -> "LinearModel":
        """Return a copy in which some sources of uncertainty have infinite degrees of freedom.

        `labels` names these sources.
        """
        # Sources that were observed together share their degrees of freedom, so the whole group is
        # changed.
        system, scatter = self.system, self.scatter
        chosen = {n for n, variate in enumerate(system.variates) if variate.label in labels}
        groups = [b for b in system.blocks if b.dof < math.inf and chosen.intersection(b.members)]
        chosen.update(member for group in groups for member in group.members)
        variates = list(system.variates)
        for n in chosen:
            is_t = is_students(variates[n].distribution)
            distribution = Gaussian() if is_t else variates[n].distribution
            variates[n] = replace(variates[n], dof=math.inf, distribution=distribution)
        blocks = (
            replace(b, dof=math.inf, is_group=False) if b in groups else b for b in system.blocks
        )
        if scatter and "scatter" in labels:
            scatter = Scatter(scatter.u, math.inf)
        system = replace(system, variates=tuple(variates), blocks=tuple(blocks))
        return replace(self, system=system, scatter=scatter)


def causes(
    model: LinearModel,
    name: str,
    gum: Gum,
    mc: MonteCarlo,
    non_linearity: Curvature,
    settings: Settings,
) -> str:
    """Return a phrase that says why the linear and the Monte Carlo coverage intervals
    of the output `name` differ.

    The phrase may say, for example, that dividing by an input R makes the output's distribution
    skewed.
    """
    if lacking := gum.without_variance:
        verb = "has" if len(lacking) == 1 else "each have"
        return f"{listed(lacking)} {verb} an infinite variance"
    if not math.isfinite(gum.u):
        steep = [row.input for row in gum.budget if not math.isfinite(row.contribution or 0)]
        return f"{name} has no finite derivative by {listed(dict.fromkeys(steep))} at the estimates"
    differences = np.subtract(mc.interval, gum.coverage_interval)
    off_centre = np.subtract(mc.interval, mc.symmetric)
    excess, sampled = model.excess(settings) if gum.u else (_UNMOVED, False)
    rest, dropping = differences - off_centre - excess, _UNMOVED
    if non_linearity.dropping is not None:
        dropping = np.nan_to_num(non_linearity.dropping)
    elif mc.failed > _NOTABLE_LOSS * mc.trials:
        dropping = rest
    if not non_linearity.strength or np.abs(rest).max() < _SLIGHT * np.abs(differences).max():
        model = replace(model, node=None)
    of_model = cache(lambda: model.non_linearity(settings))

    def shift_of_sources(variant: LinearModel, *, is_linearised: bool = False) -> Floats:
        shift = excess - variant.excess(settings, sampled=sampled)[0]
        return shift if is_linearised else shift + of_model() - variant.non_linearity(settings)

    def shift_of_both(pair: Sequence[_Cause]) -> Floats:
        # The effects of two removals do not add up, so sources are changed again, and together.
        variant, others = model, sum(cause.shift for cause in pair if not cause.remove)
        for cause in pair:
            variant = cause.remove(variant) if cause.remove else variant
        if variant is model:
            return np.asarray(others)
        is_linearised = any(cause.kind == "non-linearity" for cause in pair)
        return others + shift_of_sources(variant, is_linearised=is_linearised)

    share = percent(mc.failed / mc.trials)
    lost = f"the {share} of the trials in which it is undefined are left out"
    candidates = [
        _Cause(lost, "counting them", dropping, "undefined"),
        _Cause(
            "the shortest interval lies off centre",
            "taking the symmetric one",
            off_centre,
            "shortest",
        ),
        *(
            _Cause(text, removal, shift_of_sources(remove(model)), kind, remove)
            for text, removal, kind, remove in _of_sources(model, gum)
        ),
    ]
    if non_linearity.strength:
        candidates.append(_of_non_linearity(non_linearity, rest - dropping, name, gum, mc))
    elif not mc.failed:  # The rest of the gap is only Monte Carlo noise.
        differences = excess + off_centre
    candidates = [cause for cause in candidates if cause.shift.any()]
    text = _explanation(candidates, differences, shift_of_both)
    is_unnamed = mc.failed > _NOTABLE_LOSS * mc.trials and lost not in text
    return f"{text}, and {lost}" if is_unnamed else text


def _explanation(
    candidates: Sequence[_Cause],
    differences: Floats,
    shift_of_both: Callable[[Sequence[_Cause]], Floats],
) -> str:
    """Return a phrase that says why the GUM and the Monte Carlo coverage intervals differ.

    The phrase names the one or two `candidates` that best explain the difference, or says that no
    single cause explains it.
    """
    # `differences` holds the Monte Carlo endpoints minus the GUM endpoints. `shift_of_both` returns
    # how far the endpoints move when two causes are removed together.

    def closed(shift: Floats) -> float:
        return float(
            1 - np.abs(differences - shift).max() / (np.abs(differences).max() or math.nan)
        )

    def outcome(removal: str, share: float) -> str:
        amount = "" if share >= 0.95 else f"about {10 * round(10 * share)} % of "
        return f"(in a test, {removal} closes {amount}the gap)"

    for tier in ([x for x in candidates if not x.kind.endswith("together")], candidates):
        best = max(tier, key=lambda cause: closed(cause.shift), default=None)
        if best and closed(best.shift) >= _ENOUGH:
            return f"{best.text} {outcome(best.removal, closed(best.shift))}"
    pairs = [
        (closed(shift_of_both([a, b])), f"{a.text}; also, {b.text}")
        for a, b in itertools.combinations(candidates, 2)
        if a.kind.split()[0] != b.kind.split()[0]
    ]
    share, text = max(pairs, key=lambda pair: pair[0], default=(0.0, ""))
    if share >= _ENOUGH:
        return f"{text} {outcome('removing both causes', share)}"
    return "several causes add up, and no single one explains the gap"


def _of_sources(
    model: LinearModel, gum: Gum
) -> Iterator[tuple[str, str, str, Callable[[LinearModel], LinearModel]]]:
    """Yield possible reasons why Monte Carlo does not validate the GUM coverage interval.

    Each reason is that one or more sources of uncertainty have a non-normal distribution, or finite
    degrees of freedom. Each comes with a function that removes this property from the model.
    """
    # An item is (a description, words for the removal, a category, the function).
    rows = sorted((row for row in gum.budget if row.share > 0), key=lambda row: -row.share)
    distributions = {variate.label: variate.distribution for variate in model.system.variates}
    not_normal = [
        row
        for row in rows
        if (given := distributions.get(row.label, Gaussian())) != Gaussian()
        and not is_students(given)
    ]
    for row in not_normal[:_SOURCES_TRIED]:
        weight = f"{percent(min(row.share, 1.0), 0)} of the variance"
        text = f"{row.label}, which is {row.distribution_in_words}, has {weight}"
        if model.system.blocks:  # the shares of correlated sources may sum to any number
            text = f"{row.label} is {row.distribution_in_words}"
        yield text, "making it normal", "normal", partial(LinearModel.as_normal, labels=[row.label])
    if len(labels := [row.label for row in not_normal]) > 1:
        text = f"{listed(labels, most=3)} are not normal"
        remove = partial(LinearModel.as_normal, labels=labels)
        yield text, "making them normal", "normal together", remove

    few = sorted((row for row in rows if row.dof < math.inf), key=lambda x: -x.share / x.dof)
    approximation = "so the Welch-Satterthwaite k is only approximate"
    removal = "making the degrees of freedom infinite"
    for row in few[:_SOURCES_TRIED]:
        text = f"{row.label} has few degrees of freedom ({row.dof:.3g}), {approximation}"
        yield text, removal, "dof", partial(LinearModel.with_infinite_dof, labels=[row.label])
    if len(labels := [row.label for row in few]) > 1:
        text = f"{listed(labels, most=3)} have few degrees of freedom, {approximation}"
        yield text, removal, "dof together", partial(LinearModel.with_infinite_dof, labels=labels)


def _of_non_linearity(
    non_linearity: Curvature, shift: Floats, name: str, gum: Gum, mc: MonteCarlo
) -> _Cause:
    """Describe the model's non-linearity as a possible reason for a failed validation.

    `shift` is how far the non-linearity moves the lower and the upper endpoint of the coverage
    interval.
    """
    low, high = shift
    verb = "skews" if low * high > 0 else "widens" if high > low else "narrows"
    text, removal = f"non-linearity {verb} {name}", "linearising the model"
    if non_linearity.flat:
        second = gum.u_second_order or 0.0
        explains = second > 1.05 * gum.u and abs(second - mc.u) < 0.5 * abs(mc.u - gum.u)
        flat = listed(non_linearity.flat)
        text = f"{name} has zero sensitivity to {flat} at the estimates, so the first-order "
        text += "budget misses the effect"
        text += f", and second-order terms raise u to {significant(second)}" if explains else ""
    elif non_linearity.divisor:
        text = f"dividing by {non_linearity.divisor} {verb} {name}"
    elif non_linearity.is_product:
        factor = "uncertain factors" if non_linearity.inputs[1:] else "an uncertain factor"
        text = f"multiplying {listed(non_linearity.inputs, most=4)} by {factor} {verb} {name}"
    elif non_linearity.inputs:
        text = f"non-linearity in {listed(non_linearity.inputs, most=4)} {verb} {name}"
    if non_linearity.left is not None:
        shift, removal = (
            shift - non_linearity.left,
            f"linearising in {listed(non_linearity.inputs, most=4)}",
        )
    return _Cause(text, removal, shift, "non-linearity")


def _shifts(draws: Floats, linearised: Floats, coverage: float) -> Floats:
    """Return the endpoints of the coverage interval of `draws` minus those of `linearised`.

    Both arrays hold the same trials. Each difference is averaged over neighbouring ranks to reduce
    its noise.
    """
    differences = np.sort(draws) - np.sort(linearised)
    tail = (1 - coverage) / 2 * len(differences)
    near = slice(int(tail * 0.7), int(tail * 1.3) + 1)
    return np.array([differences[near].mean(), differences[::-1][near].mean()])


@np.errstate(all="ignore")
def curvature(system: System, output: str, settings: Settings) -> Curvature:
    """Find the input quantities that cause the non-linearity of a single measurement's model.

    The model is linearised in one input after another, starting with the input that matters most.
    The search stops when at most a quarter of the non-linearity remains.
    """
    node, graph, estimates = system.outputs[output].node, system.graph, system.estimates
    value, slopes = differentiate(system, node)
    uncertain = [index for index in slopes if system.input_uncertainties[index]]
    if graph.is_linear(node) or not uncertain:
        return STRAIGHT
    nodes = [node, *(graph.intern("leaf", payload=index) for index in uncertain)]
    sampler = Sampler([system.with_outputs(nodes)], replace(settings, sampler="random"))
    draws = Workspace(sampler, _DRAWS).draw(0, _DRAWS)[0]
    factors = [quantity.factor for quantity in system.inputs]
    terms = {
        n: slopes[n] * (drawn - estimates[n]) / factors[n]
        for n, drawn in zip(uncertain, draws[1:], strict=True)
    }
    whole, defined = value + sum(terms.values()), np.isfinite(draws[0])
    if not defined.any():
        return Curvature()
    tails = [(1 - settings.coverage) / 2, (1 + settings.coverage) / 2]
    dropping = np.quantile(whole[defined], tails) - np.quantile(whole, tails)
    drawn = dict(zip(uncertain, draws[1:, defined], strict=True))
    at = [drawn.get(n, estimate) for n, estimate in enumerate(estimates)]

    def linearised_in(chosen: Sequence[int]) -> Floats:
        held = [estimates[n] if n in chosen else x for n, x in enumerate(at)]
        return np.asarray(
            graph.evaluate(held, [node])[node] + sum(terms[n][defined] for n in chosen)
        )

    def left_after(chosen: Sequence[int]) -> Floats:
        shifts = _shifts(linearised_in(chosen), whole[defined], settings.coverage)
        return np.nan_to_num(shifts, nan=np.inf)

    left = _shifts(draws[0, defined], whole[defined], settings.coverage)
    if (largest_shift := np.abs(left).max()) <= 1e-9 * np.ptp(whole):
        return replace(STRAIGHT, dropping=dropping)
    local = differentiate(system, node, [x[:1024] if np.ndim(x) else x for x in at])[1]
    non_linearities = {  # All may be zero, as for a step function.
        n: float(
            np.nanmean(np.abs((local[n] - slopes[n]) * (x[:1024] - estimates[n]))) / factors[n]
        )
        for n, x in drawn.items()
    }
    tried = sorted(uncertain, key=lambda n: -np.nan_to_num(non_linearities[n]))[:_INPUTS_TRIED]
    flat = [n for n in tried if np.abs(terms[n]).mean() <= 1e-6 * largest_shift]
    chosen: list[int] = []
    while tried and np.abs(left).max() > _LEFT * largest_shift:
        lefts = {n: left_after([*chosen, n]) for n in tried}
        enough = [n for n in tried if n in flat and np.abs(lefts[n]).max() <= _LEFT * largest_shift]
        tried.remove(best := min(enough or tried, key=lambda n: np.abs(lefts[n]).max()))
        chosen, left = [*chosen, best], lefts[best]

    def is_linear_in(n: int) -> bool:
        alone = [drawn[n] if m == n else estimate for m, estimate in enumerate(estimates)]
        residuals = graph.evaluate(alone, [node])[node] - value - terms[n][defined]
        return bool(np.abs(residuals).max() <= 1e-3 * largest_shift)

    return Curvature(
        [system.inputs[n].name for n in chosen],
        [system.inputs[n].name for n in chosen if n in flat],
        _as_divisor(system, node, chosen[0], non_linearities[chosen[0]], at),
        float(largest_shift / (whole.std() or math.ulp(largest_shift))),
        left,
        dropping,
        all(map(is_linear_in, chosen))
        and "mul" in {graph.nodes[n].op for n in graph.ancestry([node])},
    )


def _as_divisor(
    system: System, node: int, index: int, nonlinearity: float, at: list[Values]
) -> str:
    """Return words for a denominator that contains a given input and makes the model non-linear.

    For G = V/cos(Z) and the input Z, the result is "the cosine of Z". The result is "" if there is
    no such denominator.
    """
    # `index` is the input's index, and `at` holds draws of all the inputs.
    graph, name = system.graph, system.inputs[index].name
    nodes = graph.ancestry([node])
    centre, drawn = (graph.evaluate(values, [node]) for values in (system.estimates, at))
    dependent = {n for n in nodes if index in graph.inputs_of(n)}
    for op, args, _ in (graph.nodes[number] for number in nodes):
        if op != "div" or args[1] not in dependent:
            continue
        below = set(graph.ancestry([args[1]]))
        others = (
            a for n in dependent - below for a in graph.nodes[n].args if a in dependent & below
        )
        is_only_there = list(others) == [args[1]]
        relative_variance = np.nanmean((drawn[args[1]] / centre[args[1]] - 1) ** 2)
        if is_only_there or 2 * abs(centre[node]) * relative_variance >= _NOTABLE * nonlinearity:
            inner = (graph.nodes[n].op for n in sorted(dependent & below))
            return next((f"the {_FUNCTIONS[f]} of {name}" for f in inner if f in _FUNCTIONS), name)
    return ""
