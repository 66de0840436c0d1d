"""The law of propagation (GUM 5.1.2, 5.2.2), for a reading, each record, or sums over records."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Floats, Ints, Values
from mcunc.distributions.shapes import student_k
from mcunc.gum.cells import Cells, cells_by_effect
from mcunc.scenario.settings import Settings
from mcunc.scenario.source import Effect
from mcunc.system.copula import lower_factor
from mcunc.system.system import Block, Labelled, System, Variate

Sensitivities = Mapping[int, Values]  # by leaf


@dataclass(frozen=True)
class BudgetRow(Labelled):
    """`u` and `sensitivity` are None where they differ from record to record."""

    distribution: str
    u: float | None
    sensitivity: float | None
    contribution: float | None
    share: float  # of the variance
    share_of_sum: float | None  # of the plain sum of the contributions, as in Reda (2011)
    type: str | None = None
    dof: float = math.inf
    unit: str = ""
    value: float | None = None
    effect: str = "systematic"


@dataclass(frozen=True)
class Gum:
    value: float
    u: float
    dof: float
    k: float
    U: float
    low: float
    high: float
    u_second_order: float | None
    u_type_a: float
    u_type_b: float
    budget: tuple[BudgetRow, ...]
    # At the run's coverage probability, whatever k is prescribed.
    coverage_interval: tuple[float, float] = field(repr=False)


class Scatter(NamedTuple):
    """A Type A term from outside the system: the scatter about a fit."""

    u: float
    dof: float


def contribution(variate: Variate, sensitivities: Sensitivities) -> Values:
    """c times u. A source of size zero contributes nothing, even where c is infinite."""
    total: Values = 0.0
    with np.errstate(all="ignore"):
        for term in variate.terms:
            if term.leaf in sensitivities:
                scale = term.scale * variate.shape.linear_u
                total = total + np.where(scale == 0, 0.0, scale * sensitivities[term.leaf])
    return total


def independent_terms(block: Block, contributions: Sequence[Values]) -> Iterator[Values]:
    """Terms whose squares sum to the block's variance, with no cancellation at r = 1."""
    if len(block.members) == 1:
        yield contributions[0]
        return
    stacked = np.array(np.broadcast_arrays(*contributions))
    for weights in lower_factor(block.correlation).T:
        yield np.einsum("i,i...->...", weights, stacked)


def welch_satterthwaite(variance: Values, finite: Sequence[tuple[Values, float]]) -> Values:
    """Welch-Satterthwaite (GUM G.4.1), with each group as one term (Willink 2007)."""
    with np.errstate(all="ignore"):
        inverse = sum(((part / variance) ** 2 / dof for part, dof in finite), np.float64(0))
        return np.where(inverse > 0, 1 / inverse, np.inf)


def coverage_factor(dof: Values, settings: Settings) -> Values:
    if settings.truncate_dof:
        dof = np.maximum(np.floor(dof * (1 + 1e-12)), 1)
    if np.all(np.isinf(dof)):
        return student_k(settings.coverage, math.inf)
    from scipy.special import stdtrit

    return -stdtrit(dof, (1 - settings.coverage) / 2)


def combined_uncertainty(
    system: System, sensitivities: Sensitivities, chosen: Callable[[Effect], bool] = lambda _: True
) -> tuple[Floats, Values]:
    """Each record's u and effective degrees of freedom, from the sources of the chosen effects."""
    variance, finite = np.zeros(system.size), []
    for block in system.independent_sets:
        if chosen(system.variates[block.members[0]].effect):
            contributions = [contribution(system.variates[n], sensitivities) for n in block.members]
            own = sum(part**2 for part in independent_terms(block, contributions))
            variance += own
            if math.isfinite(block.dof):
                finite.append((own, block.dof))
    return np.sqrt(variance), welch_satterthwaite(variance, finite)


def _variance(cells: Cells, block: Block, sums: Sequence[Floats]) -> Floats:
    return cells.by_period(sum(part**2 for part in independent_terms(block, sums)))


class _Variances:
    """For each period: the variance, in all and by type, and each source's contribution."""

    def __init__(
        self, system: System, sensitivities: Sensitivities, period: Ints, periods: int
    ) -> None:
        self.total = np.zeros(periods)
        self.by_type = {"A": np.zeros(periods), "B": np.zeros(periods)}
        self.finite: list[tuple[Values, float]] = []
        self.contributions = np.zeros((len(system.variates), periods))
        all_cells = cells_by_effect(system, period, periods)
        for block in system.independent_sets:
            variates = [system.variates[member] for member in block.members]
            cells = all_cells[variates[0].effect]
            sums = [cells.sums(contribution(variate, sensitivities)) for variate in variates]
            for member, own in zip(block.members, sums, strict=True):
                size = np.sqrt(cells.by_period(own**2))
                self.contributions[member] = np.copysign(size, cells.by_period(own))
            variance = _variance(cells, block, sums)
            self.total += variance
            if math.isfinite(block.dof):
                self.finite.append((variance, block.dof))
            types = {variate.type for variate in variates}
            for kind in types:
                own_type = [x * (e.type == kind) for x, e in zip(sums, variates, strict=True)]
                self.by_type[kind] += (
                    _variance(cells, block, own_type) if len(types) > 1 else variance
                )


def _scalar(value: Values) -> float | None:
    return None if np.ndim(value) else float(value)


def _rows(
    system: System,
    sensitivities: Sensitivities,
    contributions: Floats,
    variance: float,
    scatter: float,
) -> Iterator[BudgetRow]:
    plain_sum = float(np.abs(contributions).sum()) + scatter

    def shares(part: float) -> tuple[float, float]:
        return part**2 / variance if variance else 0.0, abs(part) / plain_sum if plain_sum else 0.0

    by_leaf: dict[int, list[int]] = {leaf: [] for leaf in sorted(sensitivities)}
    for number, variate in enumerate(system.variates):
        for term in variate.terms:
            if term.leaf in by_leaf:
                by_leaf[term.leaf].append(number)
                break
    uncertain = {term.leaf for variate in system.variates for term in variate.terms}
    for index, numbers in by_leaf.items():
        leaf = system.leaves[index]
        own = _scalar(sensitivities[index]) if system.rows is None else None
        stated = {"unit": leaf.unit, "value": _scalar(leaf.estimate)}
        if index not in uncertain and system.rows is None:
            yield BudgetRow(leaf.name, "", "constant", 0.0, own, 0.0, 0.0, 0.0, **stated)  # type: ignore[arg-type]
        for number in numbers:
            variate, part = system.variates[number], float(contributions[number])
            term = next(term for term in variate.terms if term.leaf == index)
            u = abs(term.coefficient) * variate.shape.linear_u if term.basis is None else None
            is_plain = system.rows is None and len(variate.terms) == 1
            yield BudgetRow(
                leaf.name,
                variate.source,
                variate.distribution,
                u,
                part / u if u and not is_plain else own,
                part,
                *shares(part),
                variate.type,
                variate.dof,
                effect=str(variate.effect),
                **stated,  # type: ignore[arg-type]
            )
    if system.blocks:
        cross = variance - float(np.sum(contributions**2)) - scatter**2
        yield BudgetRow(
            "", "correlation", "", None, None, None, cross / (variance or math.inf), None
        )


def budgets(
    system: System,
    values: Sequence[float],
    sensitivities: Sensitivities,
    settings: Settings,
    *,
    period: Ints | None = None,
    scatter: Scatter | None = None,
    u_second_order: float | None = None,
) -> list[Gum]:
    """One for each period, given what each record's leaves do to its period's value."""
    period = np.zeros(system.size, dtype=np.int64) if period is None else period
    with np.errstate(all="ignore"):
        variances = _Variances(system, sensitivities, period, len(values))
        if scatter is not None:
            variances.total += scatter.u**2
            variances.by_type["A"] += scatter.u**2
            variances.finite.append((scatter.u**2, scatter.dof))
        dofs = np.broadcast_to(welch_satterthwaite(variances.total, variances.finite), len(values))
        factors = np.broadcast_to(coverage_factor(dofs, settings), len(values))
        results = []
        for n, value in enumerate(map(float, values)):
            variance, contributions = float(variances.total[n]), variances.contributions[:, n]
            rows = list(
                _rows(system, sensitivities, contributions, variance, scatter.u if scatter else 0)
            )
            if scatter is not None:
                rows.append(_scatter_row(scatter, variance, float(np.abs(contributions).sum())))
            u, factor = math.sqrt(variance), float(factors[n])
            k = settings.k or factor
            results.append(
                Gum(
                    value,
                    u,
                    float(dofs[n]),
                    k,
                    k * u,
                    value - k * u,
                    value + k * u,
                    u_second_order,
                    math.sqrt(variances.by_type["A"][n]),
                    math.sqrt(variances.by_type["B"][n]),
                    tuple(rows),
                    (value - factor * u, value + factor * u),
                )
            )
    return results


def _scatter_row(scatter: Scatter, variance: float, others: float) -> BudgetRow:
    u = scatter.u
    shares = (u**2 / variance, u / (u + others)) if u else (0.0, 0.0)
    return BudgetRow("", "scatter", "t", u, 1.0, u, *shares, "A", scatter.dof, effect="random")


def output_covariance(system: System, sensitivities: Sequence[Sensitivities]) -> Floats:
    """GUM H.9, between outputs of a reading or between sums over all of a series' records."""
    covariance, period = np.zeros((len(sensitivities),) * 2), np.zeros(system.size, dtype=np.int64)
    all_cells = cells_by_effect(system, period, 1)
    with np.errstate(all="ignore"):
        for block in system.independent_sets:
            variates = [system.variates[member] for member in block.members]
            cells = all_cells[variates[0].effect]
            contributions = [
                np.array([cells.sums(contribution(variate, of)) for of in sensitivities])
                for variate in variates
            ]
            for part in independent_terms(block, contributions):
                covariance += np.einsum("ac,bc->ab", part, part)
    return covariance


def conformance(value: Values, u: Values, dof: Values, limits: tuple[float, float]) -> Values:
    """JCGM 106 7.4, with Student's t where the degrees of freedom are finite."""
    from scipy.special import stdtr

    with np.errstate(all="ignore"):
        low, high = (stdtr(dof, np.divide(limit - value, u)) for limit in limits)
    return np.where(u == 0, (limits[0] <= value) & (value <= limits[1]), high - low)


def correlation_of(covariance: Floats) -> Floats:
    u = np.sqrt(np.diag(covariance))
    with np.errstate(all="ignore"):
        return np.asarray(np.clip(covariance / np.outer(u, u), -1, 1))
