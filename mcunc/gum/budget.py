"""The uncertainty budget, by the law of propagation of uncertainty (GUM 5.1.2 and 5.2.2).

`budget_by_period` gives the whole budget of a single measurement, or of sums over periods of a
series, such as days. `uncertainty_by_record` gives only the combined standard uncertainty, the
degrees of freedom and the coverage factor, for every record of a series at once.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Floats, Interval, Ints, Values, plain_number
from mcunc.base.errors import InputError
from mcunc.base.plain import ShownByKeys
from mcunc.model.distributions.standard import special, student_k
from mcunc.model.scenario.correlation import (
    ErrorCorrelation,
    PeriodTerms,
)
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.dependence import RESOLVED_VARIANCE, lower_factor
from mcunc.model.system.system import Block, Labelled, System, Variate, in_words

# ∂f/∂xᵢ by the number of the input quantity, as `differentiate` returns them.
Sensitivities = Mapping[int, Values]


@dataclass(frozen=True)
class BudgetRow(Labelled):
    """One row of an uncertainty budget, usually for one source of uncertainty of one input.

    `u` and `value` are None if they differ from record to record. A budget may also have a row for
    an exact input, a row "correlation" for the covariance terms, and a row "scatter" for the
    residuals of a fit.
    """

    distribution: str
    u: float | None  # the standard uncertainty, in the input's unit
    sensitivity: Values
    contribution: Values  # c·u, in the output's unit
    share: Values  # of the variance
    share_of_sum: Values  # of the sum of the absolute contributions, as in Reda (2011)
    type: str | None = None  # of the evaluation: "A" or "B"
    dof: float = math.inf
    unit: str = ""
    value: float | None = None  # the input's estimate
    effect: str = "systematic"  # the error correlation between records

    @property
    def distribution_in_words(self) -> str:
        """The name of the distribution for display, such as "skew normal" for "skew_normal"."""
        return in_words(self.distribution)


@dataclass(frozen=True, repr=False)
class Gum(ShownByKeys):
    """The result of the law of propagation of uncertainty (JCGM 100) for one output quantity.

    Values are in the output's unit. For a series, the numbers are arrays with one element for each
    record, or for each period such as a day.
    """

    # `budget` is empty in the result for individual records. `u_second_order` includes the
    # higher-order terms of the note to GUM 5.1.2.
    json_keys = (
        *("value", "u", "dof", "k", "U", "low", "high"),
        *("u_second_order", "u_type_a", "u_type_b", "budget"),
    )

    value: Values
    u: Values  # the combined standard uncertainty
    dof: Values  # the effective degrees of freedom
    coverage_factor: Values  # for the run's coverage probability
    prescribed_k: float | None = None
    u_second_order: float | None = None
    u_type_a: Values = math.nan
    u_type_b: Values = math.nan
    budget: tuple[BudgetRow, ...] = ()

    @property
    def k(self) -> Values:
        """The coverage factor: the user's prescribed k, or else that from the t-distribution."""
        return self.prescribed_k or self.coverage_factor

    @property
    def U(self) -> Values:
        """The expanded uncertainty k·u, in the output's unit."""
        return self.k * self.u

    @property
    def low(self) -> Values:
        return self.value - self.U

    @property
    def high(self) -> Values:
        return self.value + self.U

    @property
    def without_variance(self) -> list[str]:
        """The labels of the sources of uncertainty that contribute an infinite variance.

        The law of propagation gives no finite uncertainty if this list is not empty.
        """
        return [row.label for row in self.budget if row.u == math.inf and np.any(row.contribution)]

    @property
    def coverage_interval(self) -> Interval:
        """The endpoints (y - k·u, y + k·u) for the coverage probability of the evaluation.

        Here k always comes from the t-distribution, even if the user prescribed another k.
        """
        half_width = self.coverage_factor * self.u
        return self.value - half_width, self.value + half_width


class Scatter(NamedTuple):
    """The Type A uncertainty from the residuals of a fit, as an extra term of the budget.

    `u` is a standard uncertainty in the output's unit, and `dof` is its degrees of freedom.
    """

    u: float
    dof: float


def contribution(variate: Variate, sensitivities: Sensitivities) -> Values:
    """Return the signed contribution c·u of the source of uncertainty `variate`.

    c is the sensitivity coefficient, and u is the source's standard uncertainty. The result is in
    the output's unit, and may be an array with one value for each record. Zero times infinity
    counts as zero.
    """
    total: Values = 0.0
    with np.errstate(all="ignore"):
        for term in variate.terms:
            if term.input_index in sensitivities:
                u = term.scale * variate.distribution.linear_u
                c = sensitivities[term.input_index]
                product = np.multiply(u, c)
                if not math.isfinite(product.sum()):
                    is_nil = (term.scale == 0) | (u == 0) | (np.isinf(u) & (c == 0))
                    product = np.where(is_nil, 0.0, product)
                total = total + product
    return total


def independent_terms(block: Block, contributions: Sequence[Values]) -> Iterator[Values]:
    """Yield terms whose squares add up to the variance from a group of correlated sources.

    `contributions` has c·u for each source of uncertainty in the group `block`. The sum of squares
    equals the double sum of GUM 5.2.2, but has less rounding error when contributions cancel.
    """
    if len(block.members) == 1:
        yield contributions[0]
        return
    stacked = np.array(np.broadcast_arrays(*contributions))
    for weights in (block.factor if block.is_factored else lower_factor(block.correlation)).T:
        yield np.einsum("i,i...->...", weights, stacked)


def _variance(block: Block, contributions: Sequence[Values]) -> Values:
    """Return the variance from a group of correlated sources of uncertainty, given each c·u.

    Raise an InputError if the contributions c·u cancel so closely that rounding errors in the
    correlation coefficients would decide the result.
    """
    if len(block.members) == 1:
        return contributions[0] ** 2
    variance = sum(term**2 for term in independent_terms(block, contributions))
    distances = 1 - np.abs(block.correlation)
    is_rounded = not block.is_factored and np.any(
        (distances > RESOLVED_VARIANCE) & (distances < 1e-3)
    )
    if is_rounded and np.any(variance < RESOLVED_VARIANCE * sum(x**2 for x in contributions)):
        raise InputError(
            "correlated contributions cancel almost completely, so rounding errors in "
            "the correlation coefficients would decide u. If the correlated inputs are "
            "the coefficients of a fit, repeat the fit with x measured from the middle "
            "of its range. For example, fit a + b*(year - 2020) instead of a + b*year"
        )
    return variance


def welch_satterthwaite(variance: Values, parts: Sequence[tuple[Values, float]]) -> Values:
    """Return the effective degrees of freedom (GUM G.4.1) of a combined `variance`.

    `parts` has a pair (variance, degrees of freedom) for each independent contribution.
    """
    # Contributions with infinite degrees of freedom may be left out. A group of sources that were
    # observed together is one part (Willink 2007).
    with np.errstate(all="ignore"):
        inverse = sum(((part / variance) ** 2 / dof for part, dof in parts), np.float64(0))
        return np.where(inverse > 0, 1 / inverse, np.inf)


def coverage_factor(dof: Values, settings: Settings) -> Values:
    """Return the coverage factor k = t_p(ν) (GUM G.6.4) for the degrees of freedom ν = `dof`.

    p is `settings.coverage`. With `settings.truncate_dof`, ν is first rounded down to an integer.
    """
    if settings.truncate_dof:
        dof = np.maximum(np.floor(dof * (1 + 1e-12)), 1)
    if np.all(np.isinf(dof)):
        return student_k(settings.coverage, math.inf)
    return -special().stdtrit(dof, (1 - settings.coverage) / 2)


def combined_uncertainty(
    system: System,
    sensitivities: Sensitivities,
    chosen: Callable[[ErrorCorrelation], bool] = lambda _: True,
) -> tuple[Floats, Values]:
    """Return the combined standard uncertainty and the effective degrees of freedom
    of each record of a series.

    The function `chosen` selects the sources of uncertainty to include, for example only the
    systematic ones. By default all are included.
    """
    variance, parts = np.zeros(system.size), []
    for block in system.independent_sets:
        if chosen(system.variates[block.members[0]].effect):
            contributions = [contribution(system.variates[n], sensitivities) for n in block.members]
            part = _variance(block, contributions)
            variance += part
            if math.isfinite(block.dof):
                parts.append((part, block.dof))
    return np.sqrt(variance), welch_satterthwaite(variance, parts)


def uncertainty_by_record(
    system: System, value: Values, sensitivities: Sensitivities, settings: Settings
) -> Gum:
    """Return the linear GUM result for every record of a series, as arrays and without budget rows.

    `value` has the output's estimate in each record. `sensitivities` maps the index of each input
    quantity to its sensitivity coefficients.
    """
    u, dof = combined_uncertainty(system, sensitivities)
    factor = plain_number(coverage_factor(dof, settings))
    return Gum(np.broadcast_to(value, system.size), u, plain_number(dof), factor, settings.k)


def period_terms(system: System, period: Ints, periods: int) -> dict[ErrorCorrelation, PeriodTerms]:
    """Return objects that add up the errors of a series' records over each period, such as a day.

    The dict has one object for each kind of correlation between records, because each kind needs
    its own rule. For example, systematic errors add linearly, and random errors add in quadrature.
    """
    # `period` has the index of each record's period, and `periods` is the number of periods.
    return {
        effect: effect.terms(system.draw_groups[effect], period, periods)
        if effect in system.draw_groups
        else PeriodTerms(period, periods)
        for effect in {variate.effect for variate in system.variates}
    }


@np.errstate(all="ignore")
def budget_by_period(
    system: System,
    values: Sequence[float] | Floats,
    sensitivities: Sensitivities,
    settings: Settings,
    *,
    period: Ints | None = None,
    scatter: Scatter | None = None,
    u_second_order: float | None = None,
) -> Gum:
    """Return the GUM result and its uncertainty budget for each period of a series, such as a day.

    A single measurement is treated as a series with one record and one period.
    """
    # `values` holds the estimate for each period, and period[i] is the index of the period that
    # contains record i. `sensitivities` holds the derivatives of a period's result with respect to
    # each record's inputs. For a fit, `scatter` is the Type A uncertainty from the residuals.
    period = np.zeros(system.size, dtype=np.int64) if period is None else period
    contributions, variance, by_type, parts = _variances(system, sensitivities, period, len(values))
    if scatter is not None:
        variance += scatter.u**2
        by_type["A"] += scatter.u**2
        parts.append((scatter.u**2, scatter.dof))
    dof = welch_satterthwaite(variance, parts)
    return Gum(
        value=np.array(values, float),
        u=np.sqrt(variance),
        dof=plain_number(dof),
        coverage_factor=plain_number(coverage_factor(dof, settings)),
        prescribed_k=settings.k,
        u_second_order=u_second_order,
        u_type_a=np.sqrt(by_type["A"]),
        u_type_b=np.sqrt(by_type["B"]),
        budget=tuple(_rows(system, sensitivities, contributions, variance, scatter)),
    )


def _variances(
    system: System, sensitivities: Sensitivities, period: Ints, periods: int
) -> tuple[Floats, Floats, dict[str, Floats], list[tuple[Values, float]]]:
    """Propagate all sources of uncertainty to the result of each period, such as a day's total.

    Return four things:

    - each source's signed contribution c·u, with the shape (sources, periods);
    - the combined variance of each period;
    - a dict of the variances from the Type "A" and the Type "B" evaluations;
    - the (variance, degrees of freedom) pairs for the Welch-Satterthwaite formula.
    """
    contributions = np.zeros((len(system.variates), periods))
    variance, by_type = np.zeros(periods), {"A": np.zeros(periods), "B": np.zeros(periods)}
    parts: list[tuple[Values, float]] = []
    terms_of = period_terms(system, period, periods)
    for block in system.independent_sets:
        variates = [system.variates[member] for member in block.members]
        terms = terms_of[variates[0].effect]
        scales = [terms.sums(contribution(variate, sensitivities)) for variate in variates]
        for member, scale in zip(block.members, scales, strict=True):
            magnitude = np.sqrt(terms.by_period(scale**2))
            contributions[member] = np.copysign(magnitude, terms.by_period(scale))
        part = terms.by_period(_variance(block, scales))
        variance += part
        if math.isfinite(block.dof):
            parts.append((part, block.dof))
        types = {variate.type for variate in variates}
        for kind in types:
            of_type = [x * (v.type == kind) for x, v in zip(scales, variates, strict=True)]
            by_type[kind] += terms.by_period(_variance(block, of_type)) if len(types) > 1 else part
    return contributions, variance, by_type, parts


def _scalar(value: Values) -> float | None:
    return None if np.ndim(value) else float(value)


def _rows(
    system: System,
    sensitivities: Sensitivities,
    contributions: Floats,
    variance: Floats,
    scatter: Scatter | None,
) -> Iterator[BudgetRow]:
    """Yield the rows of the uncertainty budget, in the order of the input quantities.

    A row's contribution is an array with one element for each period, such as a day.
    """
    is_single, u_scatter = system.rows is None, scatter.u if scatter else 0.0
    total = np.abs(contributions).sum(axis=0) + u_scatter

    def shares(part: Values) -> tuple[Floats, Floats]:
        return np.where(variance, part**2 / variance, 0), np.where(total, np.abs(part) / total, 0)

    # A source that acts on several input quantities is listed once.
    sources: dict[int, list[int]] = {index: [] for index in sorted(sensitivities)}
    for number, variate in enumerate(system.variates):
        for term in variate.terms:
            if term.input_index in sources:
                sources[term.input_index].append(number)
                break
    uncertain = {term.input_index for variate in system.variates for term in variate.terms}
    for index, numbers in sources.items():
        quantity = system.inputs[index]
        sensitivity = _scalar(sensitivities[index]) if is_single else None
        row = partial(
            BudgetRow, quantity.name, unit=quantity.unit, value=_scalar(quantity.estimate)
        )
        if index not in uncertain and is_single:
            yield row("", "constant", 0.0, sensitivity, 0.0, 0.0, 0.0)
        for number in numbers:
            variate, part = system.variates[number], contributions[number]
            term = next(term for term in variate.terms if term.input_index == index)
            u = (
                abs(term.coefficient) * variate.distribution.linear_u
                if term.basis is None or math.isinf(variate.distribution.linear_u)
                else None
            )
            acts_once = is_single and len(variate.terms) == 1
            yield row(
                variate.source,
                variate.distribution_name,
                u,
                part / u if u and not acts_once else sensitivity,
                part,
                *shares(part),
                variate.type,
                variate.dof,
                effect=str(variate.effect),
                alias=variate.alias,
            )
    if system.blocks:
        cross_terms = variance - np.sum(contributions**2, axis=0) - u_scatter**2
        share = np.where(variance, cross_terms / variance, 0)
        yield BudgetRow("", "correlation", "", None, None, None, share, None)
    if scatter is not None:
        u, dof = scatter
        yield BudgetRow("", "scatter", "t", u, 1.0, u, *shares(u), "A", dof, effect="random")


@np.errstate(all="ignore")
def output_covariance(system: System, sensitivities: Sequence[Sensitivities]) -> Floats:
    """Return the covariance matrix of output quantities (GUM H.9), given each one's sensitivities.

    For a series, the result is the covariance of the outputs' sums over all the records.
    """
    covariance = np.zeros((len(sensitivities),) * 2)
    terms_of = period_terms(system, np.zeros(system.size, dtype=np.int64), 1)
    for block in system.independent_sets:
        variates = [system.variates[member] for member in block.members]
        terms = terms_of[variates[0].effect]
        contributions = [
            np.array([terms.sums(contribution(variate, output)) for output in sensitivities])
            for variate in variates
        ]
        for part in independent_terms(block, contributions):
            covariance += np.einsum("ac,bc->ab", part, part)
    return covariance


@np.errstate(all="ignore")
def correlation_of(covariance: Floats) -> Floats:
    """Return the correlation matrix of a covariance matrix. It is NaN where a variance is zero."""
    u = np.sqrt(np.diag(covariance))
    return np.asarray(np.clip(covariance / np.outer(u, u), -1, 1))


@np.errstate(all="ignore")
def conformance(value: Values, u: Values, dof: Values, limits: tuple[float, float]) -> Values:
    """Return the probability that the measurand lies within the tolerance `limits` (JCGM 106 7.4).

    The measurand has a t-distribution with location `value`, scale `u` and `dof` degrees of
    freedom, which is normal if `dof` is infinite. The arguments may be arrays by record.
    """
    low, high = (special().stdtr(dof, np.divide(limit - value, u)) for limit in limits)
    return np.where(u == 0, (limits[0] <= value) & (value <= limits[1]), high - low)
