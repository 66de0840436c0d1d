"""The exact distribution of the linearised model's error, which serves as the control variate.

That error is a sum of independent contributions from the sources of uncertainty. Its characteristic
function is therefore a product, from which `inversion.py` computes probabilities and quantiles.

The module also uses interval arithmetic to prove that a model has no jump, kink or pole within the
range of its inputs.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Values
from mcunc.gum.budget import Scatter, Sensitivities, contribution, period_terms
from mcunc.model.distributions.standard import (
    Distribution,
    Gaussian,
    Student,
    extent,
    student_k,
)
from mcunc.model.equations.graph import Graph, value_ranges
from mcunc.model.equations.operations import Range
from mcunc.model.scenario.correlation import (
    DecayingTerms,
    PeriodTerms,
)
from mcunc.model.system.system import Block, System
from mcunc.montecarlo.control_variate import inversion
from mcunc.montecarlo.summary import Method


def lacks_table(distribution: Distribution) -> Method | None:
    """Return why the control variate cannot be used with this distribution, or None if it can.

    The control variate is the linearised model. It needs each distribution's characteristic
    function.
    """
    if not distribution.has_characteristic:
        return Method.NO_FORMULA
    return Method.HEAVY_TAILS if distribution.characteristic_grid is None else None


@lru_cache(maxsize=256)
def table_of(distribution: Distribution) -> tuple[float, Floats]:
    """Tabulate the characteristic function φ(t) of a distribution, and return (step, table).

    The table has a row for each of t = -step, 0, step, 2·step and so on. Its three columns are Re
    φ, Im φ, and an upper bound on |φ| at this and all larger t.
    """
    assert distribution.characteristic_grid is not None
    step, count = distribution.characteristic_grid
    values = distribution.characteristic(np.arange(count, dtype=float) * step)
    values = np.append(values[1].conj(), values)
    bound = np.maximum.accumulate(np.abs(values[::-1]))[::-1]
    bound = np.maximum(bound, bound[-count // 20])  # the last rows may lie near a zero of φ
    return step, np.column_stack([values.real, values.imag, bound])


class Beyond(NamedTuple):
    """The third and fourth cumulants of an error that is summed over a period, such as a day.

    These cumulants measure how much the distribution of the sum differs from a normal distribution.
    """

    # `cumulants` has the shape (2, periods). The fourth cumulant is a sum of two parts that may
    # cancel, and `gross` is the sum of their absolute values.
    cumulants: Floats
    gross: Floats

    def over(self, scale: Floats) -> tuple[Floats, Floats]:
        """Return the standardised cumulants κ₃/scale³ and κ₄/scale⁴, and a measure of their size.

        Both results have the shape (2, periods). Large values mean that the sum of errors over a
        period is far from a normal distribution.
        """
        # The size is the absolute value. κ₄ can be zero by chance, so a term for the sixth cumulant
        # is added to its size.
        scaled = self.cumulants / scale ** np.array([[3], [4]])
        sizes = np.abs(scaled)
        sizes[1] += (self.gross / scale**4) ** 2 / 4
        return scaled, sizes


def beyond_normal(shape: Distribution, scales: Floats, cells: DecayingTerms) -> Beyond:
    """Return the third and fourth cumulants of an error's sum over each period, such as a day.

    The error stays constant for a random time, and then takes a new value from the distribution
    `shape`. `scales` holds the error's weight in the sum at each time.
    """

    # Between two jumps the records share one draw X, so the sum is Σ A·X over such stretches, where
    # A is the sum of the scales in a stretch. With Q = Σ A², the third cumulant is κ₃·E[Σ A³], and
    # the fourth is κ₄·E[Σ A⁴] + 3κ₂²·Var(Q).
    def inherited(values: Floats) -> Floats:
        return cells.kept * np.roll(values, 1)

    # before[k] is the mean k-th power of what a record finds in its stretch, and gains[k] what
    # the record adds to that.
    before, gains = [np.ones(len(scales))], [np.zeros(len(scales))]
    for k in range(1, 5):
        gains.append(np.sum([math.comb(k, j) * scales ** (k - j) * before[j] for j in range(k)], 0))
        before.append(inherited(cells.carried(gains[k])))
    spread = np.maximum(before[2] - before[1] ** 2, 0)
    with_q = inherited(cells.carried(2 * scales * spread))
    of_q = cells.by_period(4 * scales * (with_q + scales * spread))
    second, third, fourth = shape.cumulants
    skew = third * cells.by_period(gains[3])
    of_draws, of_lengths = fourth * cells.by_period(gains[4]), 3 * second**2 * of_q
    return Beyond(np.array([skew, of_draws + of_lengths]), np.abs(of_draws) + of_lengths)


_ACCURACY = 4e-5  # of the CDF, as a share of the probability beyond an endpoint: 1e-6 for 95 %
_EXACT_TERMS = 256  # of one source in a sum; any smaller terms are treated as normal
_FINITE = 1e6  # stands in for an infinite variance, until the heavy tails are noticed
_INVERSES = 1 / (np.arange(inversion.MOST_TERMS) + 0.5)


def neglected_probability(coverage: float) -> float:
    """Return a probability that is negligible for this coverage probability: 10⁻⁶ for 0.95."""
    return _ACCURACY * (1 - coverage) / 2


@dataclass(frozen=True, eq=False)
class LinearisedDistribution:
    """The exact distribution of the linearised model's error, for each of several quantities.

    The quantities may be the records of a series, or daily totals. Each array has one row for each
    quantity.
    """

    scale: Floats  # in the quantity's unit; `terms` and `cumulants` are in units of this scale
    terms: Floats  # as `inversion.py` describes
    tabulated: tuple[Distribution, ...]  # of the last columns of `terms`
    cumulants: Floats  # the second, third and fourth
    form: Ints  # Method.CURVE, or the reason why the row's distribution is not known
    coverage: float

    def at(self, rows: Values) -> "LinearisedDistribution":
        """Return the distributions of only those quantities whose indices are `rows`."""
        by_row = ("scale", "terms", "cumulants", "form")
        return replace(self, **{name: getattr(self, name)[rows] for name in by_row})

    def _tables(self) -> tuple[Floats, Floats]:
        """Return (layout, tables) for the characteristic functions that are given as tables.

        `tables` holds all the tables, one below the other. For each distribution in
        `self.tabulated`, `layout` has the index at which its table starts, the table's length, and
        the step in frequency.
        """
        places, tables = {}, [np.empty((0, 3))]
        for distribution in dict.fromkeys(self.tabulated):
            step, table = table_of(distribution)
            places[distribution] = sum(map(len, tables)), len(table), step
            tables.append(table)
        layout = np.array([places[distribution] for distribution in self.tabulated], float)
        return layout.reshape(-1, 3), np.concatenate(tables)

    def _equal_rows_together(self) -> tuple[Ints, Ints]:
        """Return a permutation that puts equal distributions side by side, and its inverse.

        This saves time, because the results for one distribution are reused if the next is equal.
        """
        order = self.terms[:, inversion.REACH].argsort()
        return order, order.argsort()

    def ends(self) -> Floats:
        """Return the probabilistically symmetric coverage interval of each quantity's error.

        The result has the shape (quantities, 2 endpoints, 4). The four numbers for an endpoint are:

        - the endpoint minus the estimate, in the quantity's unit;
        - the probability density at the endpoint;
        - the distance from the endpoint to the quantile with a quarter of its tail probability;
        - a bound on the numerical error of the distribution function.
        """
        sides = 1 if all(distribution.is_symmetric for distribution in self.tabulated) else 2
        ends = np.empty((len(self.scale), sides, inversion.END_COLUMNS))
        tail, neglected = (1 - self.coverage) / 2, neglected_probability(self.coverage)
        guess = student_k(self.coverage, math.inf)
        order, back = self._equal_rows_together()
        terms = self.terms[order]
        inversion.find_ends(terms, *self._tables(), tail, guess, neglected, _work(), ends)
        ends = ends[back]
        if sides == 1:
            ends = np.repeat(ends, 2, axis=1)
            ends[:, 1, inversion.QUANTILE] *= -1
        powers = {inversion.QUANTILE: 1, inversion.DENSITY: -1, inversion.WINDOW: 1}
        for column, power in powers.items():
            ends[:, :, column] *= self.scale[:, None] ** power
        # One probability is neglected beyond the reach, and one in the test of smoothness.
        ends[:, :, inversion.ERROR_BOUND] += 2 * neglected
        return ends

    def below(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the distribution function of each quantity's error at `points`, and its accuracy.

        `points` and the first result have the shape (quantities, points). The second result has a
        bound on the numerical error for each quantity.
        """
        order, back = self._equal_rows_together()
        values = np.ascontiguousarray((points / self.scale[:, None])[order])
        bounds, neglected = np.zeros(len(points)), neglected_probability(self.coverage)
        inversion.find_probabilities(
            self.terms[order], *self._tables(), neglected, _work(), values, bounds
        )
        return values[back], bounds[back] + neglected


def _work() -> Floats:
    """Return a scratch array for the numerical inversion of characteristic functions.

    The last row holds 1/(k + 1/2) for k = 0, 1, 2 and so on.
    """
    # The padding keeps the rows from competing for the same places in the processor's cache.
    work = np.empty((5, inversion.MOST_TERMS + 72))
    work[4, : len(_INVERSES)] = _INVERSES
    return work


class _Summand(NamedTuple):
    """One independent contribution, Σ sᵢ·Xᵢ, to the error of the linearised model.

    The Xᵢ are independent draws from `distribution`, and the sᵢ are the `scales`.
    """

    # A contribution comes from one source of uncertainty, or from a group of correlated sources.
    distribution: Distribution | None  # None for correlated sources that are not all normal
    scales: Floats  # by row and term
    # For terms that are treated as normal: the sums of the powers 2, 3 and 4 of their scales, or
    # for an error that decays by jumps, its higher cumulants.
    rest: Floats | Beyond | None = None


def _combined(
    system: System, block: Block, scales: dict[int, Floats]
) -> tuple[Distribution | None, Floats]:
    """Return the distribution and the scale factor of a weighted sum of correlated errors.

    `scales` maps the index of each source of uncertainty to its weight. The sum is normal if the
    errors are jointly normal, and has a t-distribution if they have a multivariate t. For other
    correlated errors the distribution is unknown, and None is returned in its place.
    """
    distributions = [system.variates[member].distribution for member in scales]
    if len(scales) == 1 and not block.is_group:
        return distributions[0], next(iter(scales.values()))
    weights = block.factor[[block.members.index(member) for member in scales]]
    mixed = np.einsum("mi,mc->ic", weights, np.array(list(scales.values())))
    scale = np.sqrt(np.sum(mixed**2, axis=0))
    if block.is_group:
        return Student(block.dof) if math.isfinite(block.dof) else Gaussian(), scale
    return Gaussian() if set(distributions) == {Gaussian()} else None, scale


def _largest(scales: Floats, terms: PeriodTerms) -> tuple[Floats, Floats]:
    """Separate the 256 largest contributions to each period's sum, such as a daily total,
    from the other contributions.

    `scales` holds the contributions, and `terms.period` gives the period of each. Return two
    arrays: the largest contributions with one row for each period, and a copy of `scales` in which
    those are set to zero.
    """
    order = np.lexsort((-np.abs(scales), terms.period))
    period = terms.period[order]
    rank = np.arange(len(order)) - np.searchsorted(period, period)
    exact = rank < _EXACT_TERMS
    rows, rest = np.zeros((terms.periods, rank[exact].max() + 1)), scales.copy()
    rows[period[exact], rank[exact]], rest[order[exact]] = scales[order[exact]], 0
    return rows, rest


def _summands(
    system: System, sensitivities: Sensitivities, period: Ints | None, rows: int
) -> Iterator[_Summand]:
    terms_of = {} if period is None else period_terms(system, period, rows)
    # Sorted by name, so that the order in which inputs are stated changes no rounding.
    for block in sorted(system.independent_sets, key=lambda b: system.variates[b.members[0]].key):
        terms = terms_of.get(system.variates[block.members[0]].effect)
        by_record, by_term = {}, {}
        for member in block.members:
            variate = system.variates[member]
            if np.any(part := contribution(variate, sensitivities)):
                by_record[member] = scale = part / variate.distribution.linear_u
                by_term[member] = terms.sums(scale) if terms else np.broadcast_to(scale, rows)
        if not by_term:
            continue
        distribution, scales = _combined(system, block, by_term)
        jumps = isinstance(terms, DecayingTerms) and not system.is_normal(block)
        if terms is None:
            yield _Summand(distribution, scales[:, None])
        elif jumps and distribution is not None and not lacks_table(distribution):
            assert isinstance(terms, DecayingTerms)
            by_moment = {member: terms.by_moment(scale) for member, scale in by_record.items()}
            variance = min(distribution.cumulants[0], _FINITE) * terms.by_period(scales**2)
            beyond = beyond_normal(distribution, _combined(system, block, by_moment)[1], terms)
            yield _Summand(Gaussian(), np.sqrt(variance)[:, None], beyond)
        elif distribution == Gaussian():
            yield _Summand(distribution, np.sqrt(terms.by_period(scales**2))[:, None])
        else:
            largest, rest = _largest(scales, terms)
            powers = np.array([terms.by_period(rest**n) for n in (2, 3, 4)])
            yield _Summand(distribution, largest, powers)


def _reach(normal: Floats, rectangles: Floats, tabulated: Floats, neglected: float) -> Floats:
    """Return a bound that a sum of independent errors exceeds only with a negligible probability.

    `normal` is the combined standard deviation of the normal errors. `rectangles` has the
    half-widths of the rectangular errors. `tabulated` is a bound for the sum of all other errors.
    `neglected` is the probability that counts as negligible.
    """
    deviations = math.sqrt(-2 * math.log(neglected))
    spread = np.sqrt(normal**2 + np.einsum("rn,rn->r", rectangles, rectangles) / 3)
    bounded = np.einsum("rn->r", rectangles) + deviations * normal
    return np.asarray(np.minimum(deviations * spread, bounded) + tabulated)


def _packed(
    normal: Floats,
    rectangles: Floats,
    others: Floats,
    distributions: Sequence[Distribution],
    left_out: Floats,
    neglected: float,
) -> Floats:
    """Pack the parameters of several sums of independent errors into one array.

    The array has one row for each sum. The functions in inversion.py read these rows.
    """
    # `normal` is the combined standard deviation of the normal errors, and `rectangles` has the
    # half-widths of the rectangular errors. `others` has the scale factors of the remaining errors,
    # with a column for each of `distributions`.
    extents = [max(map(abs, extent(d, neglected / len(distributions)))) for d in distributions]
    tabulated = np.einsum("rn,n->r", np.abs(others), np.array(extents, float))
    rows, column = np.arange(len(normal)), np.argmax(rectangles, axis=1)
    widest, lesser = rectangles[rows, column], rectangles.copy()
    lesser[rows, column] = 0
    plateau = widest - _reach(normal, lesser, tabulated, neglected)
    reach = _reach(normal, rectangles, tabulated, neglected)
    return np.column_stack([normal, reach, widest, plateau, *left_out, rectangles, others])


@np.errstate(all="ignore")
def linearised_distribution(
    system: System,
    sensitivities: Sensitivities,
    coverage: float,
    *,
    period: Ints | None = None,
    periods: int = 1,
    scatter: Scatter | None = None,
) -> LinearisedDistribution:
    """Return the exact distribution of the linearised model's error.

    Without `period`, there is one distribution for each record. With `period`, there is one for the
    sum over each period, such as a day; period[i] is the index of the period that contains record
    i.
    """
    # `periods` is the number of periods. `scatter` adds the uncertainty from a fit's residuals.
    # `coverage` sets the numerical accuracy.
    rows = system.size if period is None else periods
    summands = list(_summands(system, sensitivities, period, rows))
    if scatter is not None and scatter.u:
        of_scatter = Student(scatter.dof) if math.isfinite(scatter.dof) else Gaussian()
        summands.append(_Summand(of_scatter, np.full((rows, 1), scatter.u)))
    squares = (np.einsum("rn,rn->r", a, a) * (d.linear_u if d else 1) ** 2 for d, a, _ in summands)
    scale = np.sqrt(sum(squares, np.zeros(rows)))
    form = np.where((scale > 0) & (scale < math.inf), Method.CURVE, Method.NO_TANGENT)
    # The cumulants of the terms that are kept whole, and of the small ones that are treated as
    # normal; and the magnitudes of the cumulants that are lost by treating jumps as normal.
    exact, small, of_jumps = np.zeros((3, 3, rows))
    variance, rectangles, others = np.zeros(rows), [np.zeros((rows, 1))], [np.empty((rows, 0))]
    tabulated: list[Distribution] = []
    for distribution, unscaled, rest in summands:
        obstacle = Method.COPULA if distribution is None else lacks_table(distribution)
        if distribution is None or obstacle:
            form[unscaled.any(axis=1)] = obstacle
            continue
        scales, cumulants = unscaled / scale[:, None], np.array(distribution.cumulants)
        square = scales * scales
        for n, factor in enumerate((1, scales, square)):
            if cumulants[n]:
                sums = np.einsum("rn->r", square * factor)
                exact[n] += np.where(sums, cumulants[n] * sums, 0)
        if isinstance(rest, Beyond):
            higher, magnitudes = np.where(square.T, rest.over(scale), 0)
            exact[1:] += higher
            of_jumps[1:] += magnitudes
        elif rest is not None:
            powers = np.arange(2, 5)[:, None]
            small += np.where(rest, cumulants[:, None] * rest / scale**powers, 0)
        if distribution == Gaussian():
            variance += square[:, 0]
        elif distribution.rectangles:
            rectangles += [np.abs(scales) * half_width for half_width in distribution.rectangles]
        else:
            others.append(scales)
            tabulated += [distribution] * scales.shape[1]
    form[(form == Method.CURVE) & ~np.isfinite(small + of_jumps).all(axis=0)] = Method.HEAVY_TAILS
    packed = _packed(
        np.sqrt(variance + small[0]),
        np.hstack(rectangles[1:] or rectangles),
        np.hstack(others),
        tabulated,
        np.abs(small[1:]) + of_jumps[1:],
        neglected_probability(coverage),
    )
    is_unknown = form != Method.CURVE  # the kernels get a harmless row in its place
    packed[is_unknown], scale[is_unknown] = 0, 1
    packed[is_unknown, inversion.REACH : inversion.THIRD] = 1
    return LinearisedDistribution(
        scale, packed, tuple(tabulated), (exact + small).T, form, coverage
    )


_MARGIN = 1.5  # times as far from each estimate as its farthest draw


def input_ranges(system: System, tail: float) -> list[Range]:
    """Return a range that contains almost all possible values of each input quantity, in SI units.

    For each source of uncertainty, the probability `tail` is ignored at each end of the
    distribution. For a series, the limits may be arrays with one value for each record.
    """
    estimates = (np.asarray(estimate, float) for estimate in system.estimates)
    ranges = [Range(estimate, estimate) for estimate in estimates]
    groups = {m: b.dof for b in system.blocks if b.is_group and b.dof < math.inf for m in b.members}
    for number, variate in enumerate(system.variates):
        distribution = Student(groups[number]) if number in groups else variate.distribution
        limits = extent(distribution, tail)
        for term in (term for term in variate.terms if term.coefficient):
            errors = [
                term.scale * (system.inputs[term.input_index].factor * limit) for limit in limits
            ]
            low, high, _ = ranges[term.input_index]
            ranges[term.input_index] = Range(low + np.minimum(*errors), high + np.maximum(*errors))
    return ranges


def smooth_records(system: System, node: int, coverage: float) -> Flags:
    """Return for each record whether the model is proved to have no discontinuity, kink or pole.

    The proof ignores extreme values of the inputs whose probability is much less than 1 -
    `coverage`.
    """
    inputs = input_ranges(system, neglected_probability(coverage))
    return np.broadcast_to(value_ranges(system.graph, inputs, [node])[node].smooth, system.size)


def is_smooth_about(graph: Graph, node: int, estimates: Floats, draws: Floats) -> bool:
    """Return whether a function is proved to have no discontinuity, kink or pole near its draws.

    `graph` and `node` describe the function. `draws` holds the Monte Carlo draws of the function's
    arguments, with the shape (arguments, trials).
    """
    # For safety, the range that is checked is estimate ± 1.5·max|draw - estimate|.
    reaches = _MARGIN * np.abs(draws - estimates[:, None]).max(axis=1)
    inputs = list(map(Range, estimates - reaches, estimates + reaches))
    return bool(value_ranges(graph, inputs, [node])[node].smooth)
