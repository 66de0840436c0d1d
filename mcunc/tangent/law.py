"""The exact distribution of the tangent model's error, for readings, records or sums of records."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcunc.base.arrays import Floats, Ints, Values
from mcunc.distributions.shapes import Distribution, Gaussian, Student, Trapezoid, student_k
from mcunc.gum.budget import Scatter, Sensitivities, contribution
from mcunc.gum.cells import Cells, DecayingCells, cells_by_effect
from mcunc.system.system import Block, System
from mcunc.tangent import inversion
from mcunc.tangent.characteristic import cumulants, extent, lacks_table, table_of
from mcunc.tangent.forms import Form
from mcunc.tangent.jumps import Beyond, beyond_normal

_ACCURACY = 4e-5  # of F, as a share of the probability beyond an end: 1e-6 for 95 %
_EXACT_DRAWS = 256  # of one source in a sum; any smaller ones count as normal
_FINITE = 1e6  # stands in for a variance that does not exist; the tails then rule the law out
_INVERSES = 1 / (np.arange(inversion.MOST_TERMS) + 0.5)


def neglected_probability(coverage: float) -> float:
    return _ACCURACY * (1 - coverage) / 2


@dataclass(frozen=True, eq=False)
class Law:
    """A row for each quantity. All but `scale` is in units of that."""

    scale: Floats
    terms: Floats  # as the kernels read them
    tabulated: tuple[Distribution, ...]
    cumulants: Floats  # the second, third and fourth
    form: Ints  # CURVE, or why there is no law
    coverage: float

    def at(self, rows: Values) -> "Law":
        own = ("scale", "terms", "cumulants", "form")
        return replace(self, **{name: getattr(self, name)[rows] for name in own})

    def _tables(self) -> tuple[Floats, Floats]:
        tables = {shape: table_of(shape) for shape in self.tabulated}
        places, start = {}, 0
        for shape, table in tables.items():
            places[shape] = start, len(table.rows), table.step
            start += len(table.rows)
        layout = np.array([places[shape] for shape in self.tabulated], float).reshape(-1, 3)
        return layout, np.concatenate([np.empty((0, 3)), *(t.rows for t in tables.values())])

    def ends(self) -> Floats:
        """By row, end and figure of `inversion`, in the quantity's own unit."""
        sides = 1 if all(shape.is_symmetric for shape in self.tabulated) else 2
        ends = np.empty((len(self.scale), sides, inversion.END_FIGURES))
        tail, neglected = (1 - self.coverage) / 2, neglected_probability(self.coverage)
        guess = student_k(self.coverage, math.inf)
        inversion.find_ends(self.terms, *self._tables(), tail, guess, neglected, _work(), ends)
        if sides == 1:
            ends = np.repeat(ends, 2, axis=1)
            ends[:, 1, inversion.QUANTILE] *= -1
        for figure, power in (
            (inversion.QUANTILE, 1),
            (inversion.DENSITY, -1),
            (inversion.WINDOW, 1),
        ):
            ends[:, :, figure] *= self.scale[:, None] ** power
        ends[:, :, inversion.DOUBT] += 2 * neglected  # beyond the reach, and beyond the box
        return ends

    def below(self, points: Floats) -> tuple[Floats, Floats]:
        """The probability below each of a row's points, and for each row a bound on its error."""
        found, doubts = np.ascontiguousarray(points / self.scale[:, None]), np.zeros(len(points))
        neglected = neglected_probability(self.coverage)
        inversion.find_probabilities(self.terms, *self._tables(), neglected, _work(), found, doubts)
        return found, doubts + neglected


def _work() -> Floats:
    work = np.empty((5, inversion.MOST_TERMS + 72))  # rows that do not share their cache lines
    work[4, : len(_INVERSES)] = _INVERSES
    return work


def _combined(
    system: System, block: Block, scales: dict[int, Floats]
) -> tuple[Distribution | None, Floats]:
    """A block's acting members as one term. A sum of jointly normal or t errors is one such."""
    shapes = [system.variates[member].shape for member in scales]
    if len(scales) == 1 and not block.is_group:
        return shapes[0], next(iter(scales.values()))
    weights = block.factor[[block.members.index(member) for member in scales]]
    mixed = np.einsum("mi,mc->ic", weights, np.array(list(scales.values())))
    size = np.sqrt(np.sum(mixed**2, axis=0))
    if block.is_group:
        return Student(block.dof) if math.isfinite(block.dof) else Gaussian(), size
    return Gaussian() if set(shapes) == {Gaussian()} else None, size


def _largest(scales: Floats, cells: Cells) -> tuple[Floats, Floats]:
    """Each period's largest scales in a row, and the other cells' scales where they stood."""
    order = np.lexsort((-np.abs(scales), cells.period))
    period = cells.period[order]
    place = np.arange(len(order)) - np.searchsorted(period, period)
    exact = place < _EXACT_DRAWS
    rows, rest = np.zeros((cells.periods, place[exact].max() + 1)), scales.copy()
    rows[period[exact], place[exact]], rest[order[exact]] = scales[order[exact]], 0
    return rows, rest


_Term = tuple[Distribution | None, Floats, Floats | Beyond | None]


def _terms(
    system: System, sensitivities: Sensitivities, period: Ints | None, rows: int
) -> Iterator[_Term]:
    """Each one's shape, its scales by row and draw, and its other scales' sums of powers 2 to 4.

    A sum of an error that decays by jumps counts as normal, and comes with what lies beyond that.
    """
    all_cells = {} if period is None else cells_by_effect(system, period, rows)
    # By name, so that the order in which the inputs are stated changes no bit.
    for block in sorted(system.independent_sets, key=lambda b: system.variates[b.members[0]].label):
        cells, scales = all_cells.get(system.variates[block.members[0]].effect), {}
        by_record = {}
        for member in block.members:
            variate = system.variates[member]
            if np.any(own := contribution(variate, sensitivities)):
                by_record[member] = own = own / variate.shape.linear_u
                scales[member] = cells.sums(own) if cells else np.broadcast_to(own, rows)
        if not scales:
            continue
        shape, size = _combined(system, block, scales)
        has_formula = shape is not None and not lacks_table(shape)
        if cells is None:
            yield shape, size[:, None], None
        elif isinstance(cells, DecayingCells) and has_formula and not system.is_normal(block):
            assert shape is not None
            plain = {member: cells.plain_sums(own) for member, own in by_record.items()}
            variance = min(cumulants(shape)[0], _FINITE) * cells.by_period(size**2)
            beyond = beyond_normal(shape, _combined(system, block, plain)[1], cells)
            yield Gaussian(), np.sqrt(variance)[:, None], beyond
        elif shape == Gaussian():
            yield shape, np.sqrt(cells.by_period(size**2))[:, None], None
        else:
            largest, rest = _largest(size, cells)
            yield shape, largest, np.array([cells.by_period(rest**n) for n in (2, 3, 4)])


def _reach(normal: Floats, rectangles: Floats, tabulated: Floats, neglected: float) -> Floats:
    """Beyond it lies no more than the neglected probability. Rectangles are sub-Gaussian."""
    deviations = math.sqrt(-2 * math.log(neglected))
    spread = np.sqrt(normal**2 + np.einsum("rn,rn->r", rectangles, rectangles) / 3)
    bounded = np.einsum("rn->r", rectangles) + deviations * normal
    return np.asarray(np.minimum(deviations * spread, bounded) + tabulated)


def _packed(
    normal: Floats,
    rectangles: Floats,
    others: Floats,
    shapes: Sequence[Distribution],
    left_out: Floats,
    neglected: float,
) -> Floats:
    extents = [max(map(abs, extent(shape, neglected / len(shapes)))) for shape in shapes]
    tabulated = np.einsum("rn,n->r", np.abs(others), np.array(extents, float))
    rows, place = np.arange(len(normal)), np.argmax(rectangles, axis=1)
    widest, lesser = rectangles[rows, place], rectangles.copy()
    lesser[rows, place] = 0
    plateau = widest - _reach(normal, lesser, tabulated, neglected)
    reach = _reach(normal, rectangles, tabulated, neglected)
    return np.column_stack([normal, reach, widest, plateau, *left_out, rectangles, others])


@np.errstate(all="ignore")
def tangent_law(
    system: System,
    sensitivities: Sensitivities,
    coverage: float,
    *,
    period: Ints | None = None,
    periods: int = 1,
    scatter: Scatter | None = None,
) -> Law:
    """Of each record, or with `period` of each sum, as `budgets` takes them."""
    rows = system.size if period is None else periods
    terms = list(_terms(system, sensitivities, period, rows))
    if scatter is not None and scatter.u:
        terms.append((Student(scatter.dof), np.full((rows, 1), scatter.u), None))
    squares = (np.einsum("rn,rn->r", a, a) * (s.linear_u if s else 1) ** 2 for s, a, _ in terms)
    scale = np.sqrt(sum(squares, np.zeros(rows)))
    form = np.where((scale > 0) & (scale < math.inf), Form.CURVE, Form.NO_TANGENT)
    exact, small, of_jumps = np.zeros((3, 3, rows))  # cumulants; of the last, their sizes
    variance, rectangles, others = np.zeros(rows), [np.zeros((rows, 1))], [np.empty((rows, 0))]
    tabulated: list[Distribution] = []
    for shape, sizes, rest in terms:
        lacking = Form.COPULA if shape is None else lacks_table(shape)
        if shape is None or lacking:
            form[sizes.any(axis=1)] = lacking
            continue
        sizes, powers = sizes / scale[:, None], np.arange(2, 5)[:, None]
        square = sizes * sizes
        for n, (own, factor) in enumerate(zip(cumulants(shape), (1, sizes, square), strict=True)):
            if own:
                exact[n] += np.where(sums := np.einsum("rn->r", square * factor), own * sums, 0)
        if isinstance(rest, Beyond):
            beyond, doubted = np.where(square.T, rest.over(scale), 0)
            exact[1:] += beyond
            of_jumps[1:] += doubted
        elif rest is not None:
            small += np.where(rest, np.array(cumulants(shape))[:, None] * rest / scale**powers, 0)
        if shape == Gaussian():
            variance += square[:, 0]
        elif isinstance(shape, Trapezoid):  # JCGM 101 6.4.4: the sum of two rectangles
            widths = filter(None, (1 + shape.beta, 1 - shape.beta))
            rectangles += [np.abs(sizes) * (width / 2) for width in widths]
        else:
            others.append(sizes)
            tabulated += [shape] * sizes.shape[1]
    form[(form == Form.CURVE) & ~np.isfinite(small + of_jumps).all(axis=0)] = Form.HEAVY_TAILS
    normal, neglected = np.sqrt(variance + small[0]), neglected_probability(coverage)
    packed = _packed(
        normal,
        np.hstack(rectangles[1:] or rectangles),
        np.hstack(others),
        tabulated,
        np.abs(small[1:]) + of_jumps[1:],
        neglected,
    )
    lawless = form != Form.CURVE  # a harmless row stands in
    packed[lawless], scale[lawless] = 0, 1
    packed[lawless, inversion.REACH : inversion.THIRD] = 1
    return Law(scale, packed, tuple(tabulated), (exact + small).T, form, coverage)
