"""Search for the distributions, or the dependence, that move one endpoint furthest.

The model is evaluated on fixed Sobol' points, so every comparison has common random numbers. A
free source's error is a function of a uniform variable p, and the search changes that function.
The low endpoint of Y is found as the high endpoint of -Y, so "adverse" always means "larger".
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Values
from mcunc.model.distributions import standard
from mcunc.model.distributions.standard import special
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.system import System, Variate
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.scheduling import stop_if_abandoned

UNIMODAL, SYMMETRIC, ANY = "unimodal", "symmetric", "any"
CORRELATION, DEPENDENCE = "correlation", "dependence"
KNOWLEDGE = (UNIMODAL, SYMMETRIC, ANY, CORRELATION, DEPENDENCE)

TOLERANCE = 1e-3  # of an endpoint's distance from the estimate
_TAIL_POINTS, _MOST_POINTS = 3000, 2**21  # Sobol' points beyond an endpoint, and in all
_SEARCH_SHARE = 16  # one in so many points serves to choose a distribution; all serve to judge it
# A grid has so many values on each side of its centre: coarse ones, at which every trial is
# evaluated, and fine ones. With one free source the result is called a bound, so both are finer.
_GRID, _GRID_OF_ONE = (8, 2**13), (64, 2**16)
_REACH = 1000  # standard deviations; the probability beyond is at most 1e-6 (Chebyshev)
_LEAST_DIVISOR = 0.01  # of its value at the estimates
_MOST_LEVELS, _MOST_PIVOTS, _MOST_REARRANGEMENTS = 20, 200, 20
_SCORES = np.linspace(-6, 6, 1537)  # normal scores at which a stated distribution is tabulated
_CELLS = 4096  # into which a tail is cut for the rearrangement

# A mixture of rectangles has a row (probability, low, high) for each. A point has low = high.
Mixture = Floats


class ErrorCurve(NamedTuple):
    """An error as a piecewise linear function of p, from 0 to 1. A repeated p marks a jump."""

    p: Floats
    error: Floats

    @classmethod
    def of(cls, mixture: Mixture) -> "ErrorCurve":
        edges = np.append(0.0, np.cumsum(mixture[:, 0]))
        return cls(np.repeat(edges, 2)[1:-1], mixture[:, 1:].ravel())


@dataclass(frozen=True, eq=False)
class Free:
    """A source whose distribution is not taken as known. Its errors are in units of its scale."""

    number: int
    variate: Variate

    @cached_property
    def _extent(self) -> tuple[float, float]:
        """The centre, and the half-width of a bounded source or the deviation of another."""
        distribution = self.variate.distribution
        if self.is_bounded:
            low, high = standard.extent(distribution, 0.0)
            return (low + high) / 2, (high - low) / 2
        bias = distribution.bias if isinstance(distribution, standard.Biased) else 0.0
        return bias, math.sqrt(distribution.cumulants[0])

    @property
    def is_bounded(self) -> bool:
        return self.variate.distribution.has_half_width

    @property
    def centre(self) -> float:
        return self._extent[0]

    @property
    def size(self) -> float:
        return self._extent[1]

    @cached_property
    def _quantiles(self) -> Floats:
        return self.variate.distribution.from_normal(_SCORES) - self.variate.distribution.mean

    @property
    def is_continuous(self) -> bool:
        """Whether the stated distribution has no value of its own probability, as a count has."""
        return bool(np.all(np.diff(self.stated(np.linspace(-3, 3, 601))) > 0))

    def stated(self, scores: Values) -> Floats:
        """Return the stated distribution's errors at the probabilities of these normal scores."""
        return np.asarray(np.interp(scores, _SCORES, self._quantiles))

    def placed(self, mixture: Mixture) -> Mixture:
        """Return a mixture of errors, given one of distances from the centre in units of `size`."""
        return np.column_stack([mixture[:, 0], self.centre + self.size * mixture[:, 1:]])


@dataclass(frozen=True, eq=False)
class Points:
    """Trials: each free source's p, and each input quantity with the errors of its other sources.

    The inputs are in the graph's units. They are numbers where no other source acts.
    """

    p: Mapping[Free, Floats]
    inputs: Sequence[Values]

    @classmethod
    def draw(cls, system: System, free: Sequence[Free], settings: Settings) -> "Points":
        from scipy.stats import qmc

        wanted = min(2 * _TAIL_POINTS / (1 - settings.coverage), _MOST_POINTS)
        count = 2 ** math.ceil(math.log2(wanted))
        held = set(system.acting) - {source.number for source in free}
        variates = [v if n in held else replace(v, terms=()) for n, v in enumerate(system.variates)]
        varying = sorted({term.input_index for variate in variates for term in variate.terms})
        leaves = [system.graph.intern("leaf", payload=number) for number in varying]
        of_leaves = replace(system, variates=tuple(variates)).with_outputs(leaves)
        sampler = Sampler([of_leaves], replace(settings, sampler="sobol"))
        generator = np.random.default_rng(settings.seed)
        uniform = qmc.Sobol(len(free) + sampler.program.supplied, rng=generator).random(count)
        uniform = np.ascontiguousarray(uniform.T) + 2.0**-31  # never 0 or 1
        inputs = system.estimates
        if varying:
            (draws,) = Workspace(sampler, count, 2 * uniform[len(free) :] - 1).draw(0, count)
            for number, values in zip(varying, draws, strict=True):
                inputs[number] = values
        return cls(dict(zip(free, uniform, strict=False)), inputs)

    @property
    def count(self) -> int:
        return len(next(iter(self.p.values())))

    def taken(self, chosen: slice | Ints) -> "Points":
        return Points({s: p[chosen] for s, p in self.p.items()}, _taken(self.inputs, chosen))

    @cached_property
    def shared(self) -> "Points":
        """The same trials with one p for all the sources.

        It is sorted, which speeds up `ErrorCurve`.
        """
        p = next(iter(self.p.values()))
        order = np.argsort(p)
        return Points(dict.fromkeys(self.p, p[order]), _taken(self.inputs, order))

    def errors(self, curves: Mapping[Free, ErrorCurve]) -> dict[Free, Floats]:
        return {source: np.interp(self.p[source], *curve) for source, curve in curves.items()}


def _taken(inputs: Sequence[Values], chosen: slice | Ints) -> list[Values]:
    return [values[chosen] if np.ndim(values) else values for values in inputs]


class TriedDistances(NamedTuple):
    """The distances from a source's centre that are tried, in units of its size."""

    t: Floats  # symmetric about 0
    inside: slice  # the part about 0 that lies in the model's domain

    @property
    def is_cut(self) -> bool:
        return len(self.t[self.inside]) < len(self.t)

    def is_at_cut(self, mixture: Mixture) -> bool:
        """Return whether a mixture reaches a value at which the domain cuts the grid short."""
        ends = self.t[self.inside][[0, -1]]
        return bool(np.isin(ends[np.abs(ends) < self.t[-1]], mixture[:, 1:]).any())


@dataclass(frozen=True)
class Found:
    """An adverse endpoint, and what attains it: mixtures, or signs with a rearranged tail."""

    level: float
    mixtures: Mapping[Free, Mixture] = field(default_factory=dict)
    signs: Mapping[Free, int] = field(default_factory=dict)  # of each error's correlation with p
    rearranged: float = 0.0  # the probability of the tail that is rearranged


def _linear_programme(gains: Floats, constraints: Floats, totals: Floats, start: Ints) -> Floats:
    """Return the w ≥ 0 that maximises gains·w where constraints·w = totals.

    This is the simplex method, from the feasible basis `start`. With three rows it is many times
    quicker than SciPy's solver, and a search needs about a thousand solutions.
    """
    basis, norms = start.copy(), np.abs(constraints).sum(axis=0)
    for _ in range(_MOST_PIVOTS):
        inverse = np.linalg.inv(constraints[:, basis])
        surplus = (gains - gains[basis] @ inverse @ constraints) / np.sqrt(norms)
        if surplus[entering := np.argmax(surplus)] < 1e-9:
            break
        weights, direction = inverse @ totals, inverse @ constraints[:, entering]
        is_falling = direction > 1e-12
        basis[
            np.flatnonzero(is_falling)[np.argmin(weights[is_falling] / direction[is_falling])]
        ] = entering
    solution = np.zeros(len(gains))
    solution[basis] = np.linalg.solve(constraints[:, basis], totals)
    return solution


def _best_mixture(knowledge: str, source: Free, grid: TriedDistances, gain: Floats) -> Mixture:
    """Return the member of a class that has the largest mean of `gain`, which is on the grid.

    The members are mixtures of points (`any`), of pairs of points ±t (`symmetric`), or of centred
    rectangles (`unimodal`, by Khintchine's theorem). Within limits the best is a single one.
    """
    inside, middle = grid.inside, len(grid.t) // 2
    if knowledge == ANY:
        t, gain, centre = grid.t[inside], gain[inside], middle - inside.start
    else:
        reach, centre = min(middle - inside.start + 1, inside.stop - middle), 0
        t, gain = grid.t[middle:][:reach], (gain + gain[::-1])[middle:][:reach] / 2
    if knowledge == UNIMODAL:
        areas = np.cumsum(np.diff(t) * (gain[1:] + gain[:-1]) / 2)
        gain = np.append(gain[0], areas / t[1:])
    if source.is_bounded:
        weights = 1.0 * (np.arange(len(t)) == np.argmax(gain))
    elif len(t) == 1 or (knowledge == ANY and centre in (0, len(t) - 1)):
        weights = 1.0 * (t == 0)  # the domain ends at the centre, so no other member has that mean
    else:
        # The rows are the total probability, the variance and the mean. The last column takes up
        # the variance that is not used.
        rows = 3 if knowledge == ANY else 2
        moments = np.array([np.ones(len(t)), t**2 / (3 if knowledge == UNIMODAL else 1), t])
        constraints = np.column_stack([moments, [0, 1, 0]])[:rows]
        step = min(centre, len(t) - 1 - centre, middle // 16)
        start = np.array([len(t), centre - step, centre + step][:rows])
        totals = np.array([1.0, 1.0, 0.0])[:rows]
        weights = _linear_programme(np.append(gain, 0.0), constraints, totals, start)[:-1]
    t, weights = t[weights > 1e-12], weights[weights > 1e-12]
    if knowledge == SYMMETRIC:
        t, pairs = np.unique(np.append(-t, t) + 0.0, return_inverse=True)
        weights = np.bincount(pairs, np.tile(weights, 2) / 2)
    return np.column_stack([weights, -t if knowledge == UNIMODAL else t, t])


def _bulk(mixture: Mixture) -> Mixture:
    """Return the most probable part of a mixture, or its two equal parts, as a whole one."""
    parts = mixture[mixture[:, 0] == mixture[:, 0].max()]
    return np.column_stack([np.full(len(parts), 1 / len(parts)), parts[:, 1:]])


class Search:
    """The searches for one endpoint of one output. `side` is -1 for the low one and 1 for the high.

    `tail` is the probability beyond the endpoint. A level is a value of side·Y.
    """

    def __init__(
        self,
        system: System,
        node: int,
        free: Sequence[Free],
        points: Points,
        side: int,
        tail: float,
    ) -> None:
        self.system, self.node, self.free, self.side, self.tail = system, node, free, side, tail
        self.points, self._few = points, points.taken(slice(points.count // _SEARCH_SHARE))
        self._graph = system.graph.copy()
        self._divisors = self._find_divisors()
        self.estimate = float(self._values(system.estimates, {}))
        self._coarse, self._fine = _GRID_OF_ONE if len(free) == 1 else _GRID
        self.grids = {source: self._grid(source) for source in free}

    def _find_divisors(self) -> dict[int, float]:
        """Return each node at whose zero the model has a pole, with its value at the estimates."""
        graph, nodes = self._graph, []
        for number in graph.ancestry([self.node]):
            op, args, _ = graph.nodes[number]
            if op in ("div", "log") or (op == "pow" and (graph.value_of(args[1]) or 0) < 0):
                nodes.append(args[op == "div"])
            elif op == "tan":
                nodes.append(graph.apply("cos", *args))
        values = graph.evaluate(self.system.estimates, nodes)
        return {node: float(values[node]) for node in nodes if abs(values[node]) > 0}

    def _with_errors(self, inputs: Sequence[Values], errors: Mapping[Free, Values]) -> list[Values]:
        inputs = list(inputs)
        for source, error in errors.items():
            for term in source.variate.terms:
                scale = term.scale * self.system.inputs[term.input_index].factor
                inputs[term.input_index] = inputs[term.input_index] + scale * error
        return inputs

    def _values(self, inputs: Sequence[Values], errors: Mapping[Free, Values]) -> Floats:
        """Return side·Y. Where the model is undefined it is -inf, which is never adverse."""
        values = self._graph.evaluate(self._with_errors(inputs, errors), [self.node])[self.node]
        return np.where(np.isfinite(values), self.side * values, -np.inf)

    def _is_inside(
        self, inputs: Sequence[Values], errors: Mapping[Free, Values], least: float
    ) -> Flags:
        """Return where each divisor keeps its sign and the share `least` of its estimate."""
        values = self._graph.evaluate(self._with_errors(inputs, errors), self._divisors)
        is_inside = np.ones(np.shape(next(iter(errors.values()))), bool)
        for node, estimate in self._divisors.items():
            is_inside &= ~(values[node] / estimate < least)
        return is_inside

    def _grid(self, source: Free) -> TriedDistances:
        """Return a source's grid. Its domain is found with the other sources at their estimates."""
        t = np.arange(-self._fine, self._fine + 1) / self._fine
        t = t if source.is_bounded else np.sinh(t * math.asinh(_REACH))
        inputs, errors = self.system.estimates, {source: source.centre + source.size * t}
        is_inside = self._is_inside(inputs, errors, _LEAST_DIVISOR)
        outside = np.flatnonzero(~(is_inside & np.isfinite(self._values(inputs, errors))))
        below, above = outside[outside < self._fine], outside[outside > self._fine]
        return TriedDistances(t, slice(below.max(initial=-1) + 1, above.min(initial=len(t))))

    def turns(self, source: Free) -> int:
        """Return how often Y turns along a source's grid, with the others at their estimates."""
        t, inside = self.grids[source]
        errors = source.centre + source.size * t[inside]
        steps = np.sign(np.diff(self._values(self.system.estimates, {source: errors})))
        return int(np.count_nonzero(np.diff(steps[steps != 0])))

    def _endpoint(self, values: Floats) -> float:
        """Return the highest level that the share `tail` of the defined values reach."""
        beyond = max(math.ceil(self.tail * np.count_nonzero(values > -np.inf)), 1)
        return float(np.partition(values, -beyond)[-beyond])

    def as_stated(self) -> Found:
        """Return the endpoint with the stated distributions, on this search's points."""
        errors = {s: s.stated(special().ndtri(self.points.p[s])) for s in self.free}
        return Found(self._endpoint(self._values(self.points.inputs, errors)))

    # Unknown distributions of independent sources.

    def _exceedance(self, source: Free, inputs: Sequence[Values], level: float) -> Floats:
        """Return h(x) = P(side·Y > level | the source's error is x) on the source's grid.

        Each trial is evaluated on a coarse grid, and each crossing of the level is then found on
        the fine one by bisection. So h is the running sum of the crossings.
        """
        t, inside = self.grids[source]
        errors, step = source.centre + source.size * t, self._fine // self._coarse
        coarse = np.unique(np.clip(np.arange(0, len(errors), step), inside.start, inside.stop - 1))
        values = self._values(inputs, {source: errors[coarse, None]})
        is_beyond = values > level
        cells, trials = np.nonzero(is_beyond[1:] != is_beyond[:-1])
        low, high, is_rising = coarse[cells], coarse[cells + 1], is_beyond[cells + 1, trials]
        crossing = _taken(inputs, trials)
        while np.any(high - low > 1):
            middle = (low + high) // 2
            is_past = (self._values(crossing, {source: errors[middle]}) > level) == is_rising
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        changes = np.bincount(high, np.where(is_rising, 1.0, -1.0), len(errors))
        h = (np.count_nonzero(is_beyond[0]) + np.cumsum(changes)) / values.shape[1]
        if not source.is_bounded:
            return np.asarray(h)
        # Of two errors with the same h, prefer the one that moves Y further. The square
        # makes a symmetric pair prefer to be wide.
        ranks = np.argsort(np.argsort(values[:, :64].max(axis=1))) / len(coarse)
        return np.asarray(h + 1e-8 * np.interp(np.arange(len(errors)), coarse, ranks) ** 2)

    def _sweep(
        self,
        knowledge: str,
        start: Mapping[Free, Mixture],
        level: float,
        moving: Sequence[Free],
        *,
        alone: bool = False,
    ) -> dict[Free, Mixture]:
        """Give each `moving` source in turn the mixture that makes P(side·Y > level) largest.

        With `alone`, each moving source sees only the bulk of the others. Each then gets a rare
        error that passes the level by itself. Plain turns seldom find that arrangement, since
        all those rare errors must move outwards together.
        """

        def seen(source: Free, mixture: Mixture) -> Floats:
            part = _bulk(mixture) if alone and source in moving else mixture
            return np.asarray(np.interp(self._few.p[source], *ErrorCurve.of(source.placed(part))))

        mixtures = dict(start)
        errors = {source: seen(source, mixture) for source, mixture in mixtures.items()}
        for source in moving:
            stop_if_abandoned()
            del errors[source]
            gain = self._exceedance(source, self._with_errors(self._few.inputs, errors), level)
            mixtures[source] = _best_mixture(knowledge, source, self.grids[source], gain)
            errors[source] = seen(source, mixtures[source])
        return mixtures

    def _errors(self, mixtures: Mapping[Free, Mixture]) -> dict[Free, Floats]:
        return self.points.errors(
            {s: ErrorCurve.of(s.placed(parts)) for s, parts in mixtures.items()}
        )

    def _raised(
        self, knowledge: str, best: Found, moving: Sequence[Free], *, alone: bool = False
    ) -> Found:
        """Raise the level until the largest probability beyond it is `tail`, by the secant rule.

        Only the `moving` sources change their distributions. `alone` is as for `_sweep`. Without
        it, the turns start from the best mixtures so far, stretched towards the new level. That
        helps where several errors must be large in the same trial.
        """
        mixtures, failed, last = best.mixtures, math.inf, None
        origin = min(self.estimate, self._median)
        precision = TOLERANCE / (5 if len(self.free) == 1 else 1)
        level = best.level + precision * (best.level - origin)
        for count in range(_MOST_LEVELS):
            if alone:
                mixtures = self._sweep(knowledge, mixtures, level, moving, alone=True)
            elif best.level > origin:
                stretch = ((level - origin) / (best.level - origin)) ** 2
                mixtures = {
                    source: mixture if source.is_bounded else mixture * [1, stretch, stretch]
                    for source, mixture in best.mixtures.items()
                }
            mixtures = self._sweep(knowledge, mixtures, level, moving)
            values = self._values(self.points.inputs, self._errors(mixtures))
            ratio = np.mean(values > level) / self.tail
            if (endpoint := self._endpoint(values)) > best.level:
                best = Found(endpoint, mixtures)
            failed = level if endpoint <= level else failed if failed > endpoint else math.inf
            tolerance = precision * (best.level - origin)
            if failed - best.level <= 1.5 * tolerance or not tolerance > 0:
                break
            # The probability falls as a power of the distance; for a rare error, as the square.
            distance, power = level - origin, 2.0
            if ratio and last and last[0] != distance > 0:
                power = np.clip(math.log(last[1] / ratio) / math.log(distance / last[0]), 0.5, 50)
            last = (distance, ratio) if ratio and distance > 0 else None
            least_step = tolerance * (2**count if math.isinf(failed) else 1)
            level = max(origin + distance * ratio ** (1 / power), best.level + least_step)
            if level > failed - tolerance / 2:
                level = (best.level + failed) / 2
        return best

    @cached_property
    def _median(self) -> float:
        """The median of side·Y as stated, which may lie below the estimate, as for Y = cos X."""
        errors = {s: s.stated(special().ndtri(self._few.p[s])) for s in self.free}
        return float(np.median(self._values(self._few.inputs, errors)))

    def _attained(self, mixtures: Mapping[Free, Mixture]) -> Found:
        values = self._values(self.points.inputs, self._errors(mixtures))
        return Found(self._endpoint(values), mixtures)

    def _start(self, knowledge: str, width: float) -> Found:
        """Return rectangles to start from. A bounded source takes this share of its limits."""
        mixtures = {}
        for source, (t, inside) in self.grids.items():
            room = min(-t[inside][0], t[inside][-1], width if source.is_bounded else math.sqrt(3))
            mixtures[source] = np.array([[1.0, -room, room]])
            if source.is_bounded and room and knowledge == SYMMETRIC:
                mixtures[source] = np.array([[0.5, -room, -room], [0.5, room, room]])
        return Found(
            self._endpoint(self._values(self.points.inputs, self._errors(mixtures))), mixtures
        )

    def distributions(self, knowledge: str, narrower: Found | None) -> Found:
        """Return the furthest endpoint found over a class, given that over a `narrower` class.

        Bounded sources start as wide as the class allows. They also start with no width, because
        a symmetric error can pull another source's rare error back across the endpoint.
        """
        unbounded = [source for source in self.free if not source.is_bounded]
        if len(unbounded) == len(self.free):
            starts = [narrower or self._start(knowledge, 1)]
        elif knowledge == ANY and narrower:
            starts = [self._raised(knowledge, narrower, self.free)]
        else:
            starts = [self._start(knowledge, width) for width in ((1, 0) if unbounded else (1,))]
        if unbounded and len(self.free) > 1:
            alone = len(unbounded) > 1
            starts = [self._raised(knowledge, start, unbounded, alone=alone) for start in starts]
        return self._raised(knowledge, furthest([*starts, narrower or starts[0]]), self.free)

    def is_at_edge(self, found: Found) -> bool:
        """Return whether the edge of the model's domain may have held an endpoint back."""
        if not found.mixtures:
            return False
        errors = self._errors(found.mixtures)
        is_inside = self._is_inside(self.points.inputs, errors, 3 * _LEAST_DIVISOR)
        rare = self.tail / 10
        return bool(np.mean(~is_inside) > rare) or any(
            self.grids[source].is_at_cut(mixture[mixture[:, 0] > rare])
            for source, mixture in found.mixtures.items()
        )

    # Unknown dependence of sources that have their stated distributions.

    def joint_curves(
        self, signs: Mapping[Free, int], rearranged: float, scores: Floats, cells: Floats
    ) -> dict[Free, ErrorCurve]:
        """Return the errors as functions of one p, with knots at these normal `scores`.

        The top share `rearranged` of p is cut into cells. `cells` has the probability above each
        one's error, as a share of that tail.
        """
        edge = -special().ndtri(rearranged)
        scores = np.unique(np.minimum(scores, edge))
        p = np.concatenate([[0.0], special().ndtr(scores), [1 - rearranged]])
        scores = np.concatenate([scores[:1], scores, scores[-1:]])
        curves = {s: ErrorCurve(p, s.stated(sign * scores)) for s, sign in signs.items()}
        if not rearranged:
            return curves
        tail_scores = -special().ndtri(rearranged * cells)
        tails = self._rearranged({s: s.stated(sign * tail_scores) for s, sign in signs.items()})
        steps = np.repeat(np.linspace(1 - rearranged, 1, len(cells) + 1), 2)[1:-1]
        return {
            source: ErrorCurve(
                np.append(p, steps), np.append(curve.error, np.repeat(tails[source], 2))
            )
            for source, curve in curves.items()
        }

    def _rearranged(self, tails: Mapping[Free, Floats]) -> dict[Free, Floats]:
        """Return the columns `tails`, reordered so that the least adverse row is most adverse.

        This is the rearrangement algorithm of Puccetti and Rüschendorf (2012). Each column starts
        with its most adverse error, and is ordered in turn opposite to the effect of the others.
        """
        generator, estimates = np.random.default_rng(0), self.system.estimates
        columns = {source: generator.permutation(tail) for source, tail in tails.items()}
        best, least = dict(columns), -math.inf
        for _ in range(_MOST_REARRANGEMENTS):
            for source, tail in tails.items():
                of_others = self._values(estimates, columns | {source: 0 * tail + np.median(tail)})
                columns[source] = tail[np.argsort(np.argsort(of_others, kind="stable"))]
            if (row := self._values(estimates, columns).min()) <= least:
                break
            best, least = dict(columns), row
        return best

    def _joint_endpoint(self, errors: Mapping[Free, Floats]) -> float:
        return self._endpoint(self._values(self.points.shared.inputs, errors))

    def correlation(self) -> Found:
        """Return the furthest endpoint found with every correlation 1 or -1.

        The signs start as those of the sources' effects, and each is reversed if that gains.
        """
        scores = special().ndtri(self.points.shared.p[self.free[0]])
        errors = {(s, sign): s.stated(sign * scores) for s in self.free for sign in (-1, 1)}

        def found(signs: Mapping[Free, int]) -> Found:
            return Found(self._joint_endpoint({s: errors[s, signs[s]] for s in signs}), signs=signs)

        def effect(source: Free) -> int:
            ends = source.stated(np.array([-1, 1]) * special().ndtri(1 - self.tail))
            low, high = self._values(self.system.estimates, {source: ends})
            return 1 if high >= low else -1

        best = found({source: effect(source) for source in self.free})
        for source in self.free:
            best = furthest([best, found({**best.signs, source: -best.signs[source]})])
        return best

    def dependence(self, start: Found) -> Found:
        """Return the furthest endpoint found by rearranging a tail. `start` is from `correlation`.

        If all the sources are free, the best tail is the one beyond the endpoint. Other sources
        blur the endpoint, and a larger or a smaller tail may then be better.
        """
        cells = np.arange(1, _CELLS + 1) / _CELLS  # each cell's least adverse error

        def found(share: float) -> Found:
            curves = self.joint_curves(start.signs, share, _SCORES, cells)
            level = self._joint_endpoint(self.points.shared.errors(curves))
            return Found(level, signs=start.signs, rearranged=share)

        least = self.tail + 2 / self.points.count
        is_blurred = any(map(np.ndim, self.points.inputs))
        factors = (0.25, 0.5, 1, 1.03, 1.1, 1.2, 1.4, 1.7, 2, 3, 5) if is_blurred else (1,)
        return furthest([start, *(found(least * f) for f in factors if least * f < 0.9)])


def furthest(candidates: Iterable[Found]) -> Found:
    """Return the candidate with the most adverse endpoint, or the first of several such."""
    return max(candidates, key=lambda found: found.level)
