"""Search for the distributions that move one endpoint of a coverage interval furthest out.

The error of each source with an unknown distribution is written as a function of a variable p that
is uniform from 0 to 1. The search changes these functions. Independent sources each have their own
p, and dependent sources share one. All the choices are compared on the same Monte Carlo trials.

The low endpoint of an output Y is found as the high endpoint of -Y, so the search always maximises.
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

TOLERANCE = 1e-3  # as a fraction of an endpoint's distance from the estimate
_TAIL_POINTS, _MOST_POINTS = 3000, 2**21  # Sobol' points beyond an endpoint, and in all
# Distributions are chosen on 1/16 of the points, and then judged on all the points.
_SEARCH_SHARE = 16
# The numbers of (coarse, fine) grid values on each side of the centre. Every trial is evaluated on
# the coarse grid. With one free source the result is reported as a bound, so both grids are finer.
_GRID, _GRID_OF_ONE = (8, 2**13), (64, 2**16)
_REACH = 1000  # standard deviations; the probability beyond is at most 1e-6 (Chebyshev)
_LEAST_DIVISOR = 0.01  # the smallest divisor, as a fraction of its value at the estimates
_MOST_LEVELS, _MOST_PIVOTS, _MOST_REARRANGEMENTS = 20, 200, 20
_SCORES = np.linspace(-6, 6, 1537)  # normal scores at which a stated distribution is tabulated
_CELLS = 4096  # the number of steps into which a tail is cut for the rearrangement

# A mixture of rectangles has a row (probability, low, high) for each. A point has low = high.
Mixture = Floats


class ErrorCurve(NamedTuple):
    """The distribution of an error, given as a piecewise linear function of a uniform variable.

    If x is uniform from 0 to 1, `np.interp(x, p, error)` has this distribution. The function is
    discontinuous at any value that appears twice in `p`.
    """

    p: Floats
    error: Floats

    @classmethod
    def of(cls, mixture: Mixture) -> "ErrorCurve":
        edges = np.append(0.0, np.cumsum(mixture[:, 0]))
        return cls(np.repeat(edges, 2)[1:-1], mixture[:, 1:].ravel())


@dataclass(frozen=True, eq=False)
class Free:
    """A source of uncertainty whose distribution is treated as unknown.

    The program searches for the distribution that moves an endpoint of the coverage interval
    furthest. `number` is the index of the source in the measurement model.
    """

    # The methods return errors that are not yet scaled to the unit of the input quantity.

    number: int
    variate: Variate

    @cached_property
    def _extent(self) -> tuple[float, float]:
        """The pair (centre, scale) of the distribution of this source's error.

        The pair is (midpoint, half-width) if the error has lower and upper limits. Otherwise the
        pair is (bias, standard deviation).
        """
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
        """Whether the source's stated distribution is continuous, and not discrete."""
        return bool(np.all(np.diff(self.stated(np.linspace(-3, 3, 601))) > 0))

    def stated(self, scores: Values) -> Floats:
        """Return quantiles of the source's error, for the distribution that the user stated.

        `scores` selects the quantiles by standard normal values: 1.96 means the 97.5 % quantile.
        The distribution's mean is subtracted from the result.
        """
        return np.asarray(np.interp(scores, _SCORES, self._quantiles))

    def placed(self, mixture: Mixture) -> Mixture:
        """Shift and scale a standardised distribution: each error t becomes `centre` + `size`·t.

        `mixture` is a weighted sum of rectangular distributions. Each row describes one of them as
        (probability, low end, high end).
        """
        return np.column_stack([mixture[:, 0], self.centre + self.size * mixture[:, 1:]])


@dataclass(frozen=True, eq=False)
class Points:
    """Fixed Monte Carlo trials, on which different distributions of the errors are compared.

    `p` maps each source of unknown distribution to uniform random numbers, with the shape
    (trials,). `inputs` holds the values of the input quantities in SI units, with the errors of all
    the other sources already added. Each has the shape (trials,), or is one number if constant.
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
        return Points({s: p[chosen] for s, p in self.p.items()}, _of_trials(self.inputs, chosen))

    @cached_property
    def shared(self) -> "Points":
        """A copy of these trials in which all the errors in `p` use the same random numbers.

        The errors are then fully dependent on each other.
        """
        # The trials are sorted by the random number, which makes np.interp faster.
        p = next(iter(self.p.values()))
        order = np.argsort(p)
        return Points(dict.fromkeys(self.p, p[order]), _of_trials(self.inputs, order))

    def errors(self, curves: Mapping[Free, ErrorCurve]) -> dict[Free, Floats]:
        return {source: np.interp(self.p[source], *curve) for source, curve in curves.items()}


def _of_trials(inputs: Sequence[Values], chosen: slice | Ints) -> list[Values]:
    return [values[chosen] if np.ndim(values) else values for values in inputs]


class ErrorGrid(NamedTuple):
    """The values of an error that are tried in the search for its worst-case distribution.

    `t` holds the values in standardised form, (error − centre) / scale. The scale is the half-width
    if the error has limits, and otherwise the standard deviation. The measurement model is defined
    at the values `t[inside]`.
    """

    t: Floats  # symmetric about 0
    inside: slice  # the range around t = 0 in which the model is defined

    @property
    def is_cut(self) -> bool:
        return len(self.t[self.inside]) < len(self.t)

    def is_at_cut(self, mixture: Mixture) -> bool:
        """Return whether a distribution includes errors at which the model is almost undefined.

        An example is an error that brings a divisor near zero. The distribution `mixture` is a
        weighted sum of rectangular distributions. Each row holds the probability, the low end and
        the high end of one rectangle.
        """
        ends = self.t[self.inside][[0, -1]]
        return bool(np.isin(ends[np.abs(ends) < self.t[-1]], mixture[:, 1:]).any())


@dataclass(frozen=True)
class Candidate:
    """One endpoint of a coverage interval, with the distributions or correlations that give it.

    The search for the worst case compares many such candidates. `level` is the value of a high
    endpoint, or -1 times the value of a low endpoint. A larger `level` is therefore always further
    out.
    """

    level: float
    mixtures: Mapping[Free, Mixture] = field(default_factory=dict)
    signs: Mapping[Free, int] = field(default_factory=dict)  # 1 if the error rises with p, else -1
    rearranged: float = 0.0  # the probability of the tail that is rearranged


def _linear_programme(gains: Floats, constraints: Floats, totals: Floats, start: Ints) -> Floats:
    """Return the vector w ≥ 0 that maximises `gains @ w` subject to `constraints @ w == totals`.

    The simplex method starts from a valid w that is zero except at the indices `start`. For the few
    constraints needed here, this function is much faster than SciPy's solver.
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


def _best_mixture(knowledge: str, source: Free, grid: ErrorGrid, gain: Floats) -> Mixture:
    """Return the distribution of a standardised error t that maximises the expectation of gain(t).

    `gain` holds the values of that function at `grid.t`. `knowledge` says which distributions are
    allowed: "any", "symmetric", or "unimodal" (symmetric with one peak).
    """
    # An error with limits stays within them. Any other error keeps a mean of 0 and a variance of at
    # most 1. Each row of the result is a rectangular distribution, possibly of zero width:
    # (probability, low end, high end).
    inside, middle = grid.inside, len(grid.t) // 2
    if knowledge == ANY:
        t, gain, centre = grid.t[inside], gain[inside], middle - inside.start
    else:
        reach, centre = min(middle - inside.start + 1, inside.stop - middle), 0
        t, gain = grid.t[middle:][:reach], (gain + gain[::-1])[middle:][:reach] / 2
    if knowledge == UNIMODAL:
        # A symmetric distribution with one peak is a mixture of centred rectangles (Khintchine).
        areas = np.cumsum(np.diff(t) * (gain[1:] + gain[:-1]) / 2)
        gain = np.append(gain[0], areas / t[1:])
    if source.is_bounded:
        weights = 1.0 * (np.arange(len(t)) == np.argmax(gain))
    elif len(t) == 1 or (knowledge == ANY and centre in (0, len(t) - 1)):
        weights = 1.0 * (t == 0)  # the domain ends at the centre, so only zero error has mean 0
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


def _without_rare_parts(mixture: Mixture) -> Mixture:
    """Return only the most probable components of a mixture of rectangular distributions.

    Each row of `mixture` is one component: (probability, low end, high end). The rows with the
    highest probability are kept, and their probabilities are scaled to add up to 1.
    """
    parts = mixture[mixture[:, 0] == mixture[:, 0].max()]
    return np.column_stack([np.full(len(parts), 1 / len(parts)), parts[:, 1:]])


class Search:
    """Searches for the worst case of one endpoint of the coverage interval of an output Y.

    `node` is the index of Y among the expressions of the measurement model `system`. `free` lists
    the sources of uncertainty whose distributions are unknown. `side` is -1 for the low endpoint
    and 1 for the high one. `tail` is the probability beyond the endpoint, like 0.025.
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
        """Find the expressions in the measurement model that must not become zero.

        They are divisors, arguments of a logarithm, bases of a negative power, and cos x for tan x.
        Return {index of the expression: its value at the input estimates}.
        """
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
        """Return the output's values when the `errors` are added to the input quantities `inputs`.

        The values are multiplied by `self.side`, which is -1 in a search for the low endpoint of
        the coverage interval. The result is -inf where the measurement model is undefined.
        """
        values = self._graph.evaluate(self._with_errors(inputs, errors), [self.node])[self.node]
        return np.where(np.isfinite(values), self.side * values, -np.inf)

    def _is_inside(
        self, inputs: Sequence[Values], errors: Mapping[Free, Values], least: float
    ) -> Flags:
        """Return a boolean array that is true where the `errors` keep all divisors away from zero.

        A divisor of the measurement model counts as too near zero if (its value with the errors) /
        (its estimate) is below `least`.
        """
        values = self._graph.evaluate(self._with_errors(inputs, errors), self._divisors)
        is_inside = np.ones(np.shape(next(iter(errors.values()))), bool)
        for node, estimate in self._divisors.items():
            is_inside &= ~(values[node] / estimate < least)
        return is_inside

    def _grid(self, source: Free) -> ErrorGrid:
        """Return the values to try for one source's error, and mark where the model is defined.

        For that check, the errors of all the other sources are zero.
        """
        t = np.arange(-self._fine, self._fine + 1) / self._fine
        t = t if source.is_bounded else np.sinh(t * math.asinh(_REACH))
        inputs, errors = self.system.estimates, {source: source.centre + source.size * t}
        is_inside = self._is_inside(inputs, errors, _LEAST_DIVISOR)
        outside = np.flatnonzero(~(is_inside & np.isfinite(self._values(inputs, errors))))
        below, above = outside[outside < self._fine], outside[outside > self._fine]
        return ErrorGrid(t, slice(below.max(initial=-1) + 1, above.min(initial=len(t))))

    def turns(self, source: Free) -> int:
        """Count the local maxima and minima of the output, as a function of one source's error.

        The result is 0 if that function is monotonic. The errors of all other sources are set to
        zero.
        """
        t, inside = self.grids[source]
        errors = source.centre + source.size * t[inside]
        steps = np.sign(np.diff(self._values(self.system.estimates, {source: errors})))
        return int(np.count_nonzero(np.diff(steps[steps != 0])))

    def _endpoint(self, values: Floats) -> float:
        """Return the endpoint of the coverage interval: the upper quantile of the trials `values`.

        Trials in which the model is undefined have the value -inf, and are ignored.
        """
        beyond = max(math.ceil(self.tail * np.count_nonzero(values > -np.inf)), 1)
        return float(np.partition(values, -beyond)[-beyond])

    def as_stated(self) -> Candidate:
        """Return one endpoint of the coverage interval, for the user's own distributions."""
        errors = {s: s.stated(special().ndtri(self.points.p[s])) for s in self.free}
        return Candidate(self._endpoint(self._values(self.points.inputs, errors)))

    # Unknown distributions of independent sources.

    def _exceedance(self, source: Free, inputs: Sequence[Values], level: float) -> Floats:
        """Return P(`side`·output > `level` | error = x), for each value x on a grid of errors.

        The error is that of `source`. `inputs` holds the Monte Carlo draws of the input quantities
        without this error. `side` is -1 for the low endpoint of the coverage interval, and 1 for
        the high endpoint.
        """
        t, inside = self.grids[source]
        # Each trial is evaluated on a coarse grid. Bisection then locates each crossing of `level`
        # on the fine grid, and the cumulative count of the crossings gives the probability.
        errors, step = source.centre + source.size * t, self._fine // self._coarse
        coarse = np.unique(np.clip(np.arange(0, len(errors), step), inside.start, inside.stop - 1))
        values = self._values(inputs, {source: errors[coarse, None]})
        is_beyond = values > level
        cells, trials = np.nonzero(is_beyond[1:] != is_beyond[:-1])
        low, high, is_rising = coarse[cells], coarse[cells + 1], is_beyond[cells + 1, trials]
        crossing = _of_trials(inputs, trials)
        while np.any(high - low > 1):
            middle = (low + high) // 2
            is_past = (self._values(crossing, {source: errors[middle]}) > level) == is_rising
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        changes = np.bincount(high, np.where(is_rising, 1.0, -1.0), len(errors))
        h = (np.count_nonzero(is_beyond[0]) + np.cumsum(changes)) / values.shape[1]
        if not source.is_bounded:
            return np.asarray(h)
        # If two errors have the same h, prefer the one that moves Y further. Squaring the rank
        # makes a wide symmetric pair of errors win over a narrow one.
        ranks = np.argsort(np.argsort(values[:, :64].max(axis=1))) / len(coarse)
        return np.asarray(h + 1e-8 * np.interp(np.arange(len(errors)), coarse, ranks) ** 2)

    def _optimise_in_turn(
        self,
        knowledge: str,
        start: Mapping[Free, Mixture],
        level: float,
        moving: Sequence[Free],
        *,
        alone: bool = False,
    ) -> dict[Free, Mixture]:
        """Return distributions of the errors that make the output more likely to exceed `level`.

        `start` maps each source of uncertainty to its initial distribution. The sources in `moving`
        are optimised one at a time. `knowledge` names the allowed kind of distribution, such as
        "symmetric".
        """
        # With `alone`, each source is optimised as if the others had no rare, large errors.

        def seen(source: Free, mixture: Mixture) -> Floats:
            part = _without_rare_parts(mixture) if alone and source in moving else mixture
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

    def _improved(
        self, knowledge: str, best: Candidate, moving: Sequence[Free], *, alone: bool = False
    ) -> Candidate:
        """Try to move an endpoint of the coverage interval further out by changing distributions.

        `best` is the worst case found so far, and the result is the new worst case. `moving` lists
        the sources of uncertainty to change. `knowledge` names the allowed kind of distribution,
        such as "symmetric".
        """
        # With `alone`, look for cases in which one large error is enough to reach the endpoint.
        # Otherwise look for cases in which several errors are large in the same trial.
        # The secant method finds the level whose largest possible probability of being exceeded
        # equals `self.tail`. That level is the worst-case endpoint.
        mixtures, failed, last = best.mixtures, math.inf, None
        origin = min(self.estimate, self._median)
        precision = TOLERANCE / (5 if len(self.free) == 1 else 1)
        level = best.level + precision * (best.level - origin)
        for count in range(_MOST_LEVELS):
            if alone:
                mixtures = self._optimise_in_turn(knowledge, mixtures, level, moving, alone=True)
            elif best.level > origin:
                stretch = ((level - origin) / (best.level - origin)) ** 2
                mixtures = {
                    source: mixture if source.is_bounded else mixture * [1, stretch, stretch]
                    for source, mixture in best.mixtures.items()
                }
            mixtures = self._optimise_in_turn(knowledge, mixtures, level, moving)
            values = self._values(self.points.inputs, self._errors(mixtures))
            ratio = np.mean(values > level) / self.tail
            if (endpoint := self._endpoint(values)) > best.level:
                best = Candidate(endpoint, mixtures)
            failed = level if endpoint <= level else failed if failed > endpoint else math.inf
            tolerance = precision * (best.level - origin)
            if failed - best.level <= 1.5 * tolerance or not tolerance > 0:
                break
            # Assume that the probability falls as a power of the distance. For a rare error, that
            # power is 2.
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
        """The median of the output Y with the user's distributions, multiplied by `self.side`.

        `self.side` is 1 in a search for the high endpoint of the coverage interval, and -1 in a
        search for the low endpoint.
        """
        errors = {s: s.stated(special().ndtri(self._few.p[s])) for s in self.free}
        return float(np.median(self._values(self._few.inputs, errors)))

    def _start(self, knowledge: str, width: float) -> Candidate:
        """Return a first guess of the distributions that widen a coverage interval most.

        The result also holds the endpoint of the coverage interval that these distributions give.
        """
        # Each error is rectangular. For a source with limits, the rectangle covers at most the
        # fraction `width` of the range between them. Under the assumption "symmetric", such an
        # error takes only the two end values instead.
        mixtures = {}
        for source, (t, inside) in self.grids.items():
            room = min(-t[inside][0], t[inside][-1], width if source.is_bounded else math.sqrt(3))
            mixtures[source] = np.array([[1.0, -room, room]])
            if source.is_bounded and room and knowledge == SYMMETRIC:
                mixtures[source] = np.array([[0.5, -room, -room], [0.5, room, room]])
        return Candidate(
            self._endpoint(self._values(self.points.inputs, self._errors(mixtures))), mixtures
        )

    def distributions(self, knowledge: str, narrower: Candidate | None) -> Candidate:
        """Return the worst-case endpoint of the coverage interval over many possible distributions.

        `knowledge` says which distributions the sources may have: "any", "symmetric", or "unimodal"
        (symmetric with one peak). `narrower` is an earlier result for a smaller set of
        distributions, or None. The search uses that result as a starting point.
        """
        unbounded = [source for source in self.free if not source.is_bounded]
        if len(unbounded) == len(self.free):
            starts = [narrower or self._start(knowledge, 1)]
        elif knowledge == ANY and narrower:
            starts = [self._improved(knowledge, narrower, self.free)]
        else:
            # Zero width is tried too, because a wide symmetric error can partly cancel another
            # source's rare error.
            starts = [self._start(knowledge, width) for width in ((1, 0) if unbounded else (1,))]
        if unbounded and len(self.free) > 1:
            alone = len(unbounded) > 1
            starts = [self._improved(knowledge, start, unbounded, alone=alone) for start in starts]
        return self._improved(knowledge, furthest([*starts, narrower or starts[0]]), self.free)

    def is_at_edge(self, candidate: Candidate) -> bool:
        """Return whether a worst case reaches the edge of the region where the model is defined.

        If it does, the true worst case may lie further out, or may be infinite.
        """
        if not candidate.mixtures:
            return False
        errors = self._errors(candidate.mixtures)
        is_inside = self._is_inside(self.points.inputs, errors, 3 * _LEAST_DIVISOR)
        rare = self.tail / 10
        return bool(np.mean(~is_inside) > rare) or any(
            self.grids[source].is_at_cut(mixture[mixture[:, 0] > rare])
            for source, mixture in candidate.mixtures.items()
        )

    # Unknown dependence of sources that have their stated distributions.

    def joint_curves(
        self, signs: Mapping[Free, int], rearranged: float, scores: Floats, cells: Floats
    ) -> dict[Free, ErrorCurve]:
        """Return the error of each source of uncertainty as a function of one shared variable p.

        p is uniform from 0 to 1. Sharing p makes the errors dependent, while each error keeps its
        own distribution.
        """
        # An error rises with p if its entry in `signs` is 1, and falls if the entry is -1. Each
        # function is a table at p = Φ(scores). Above p = 1 − rearranged, the errors are reordered
        # to widen the coverage interval further. `cells` holds the points in that tail, as
        # fractions of `rearranged`.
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
        """Choose which extreme errors occur in the same trial, to widen the coverage interval.

        `tails` maps each source of uncertainty to an array of its most extreme errors. Return these
        arrays reordered by the rearrangement algorithm of Puccetti and Rüschendorf (2012).
        """
        # Each array in `tails` starts with its worst error. In the result, errors with the same
        # index occur in the same trial.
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

    def correlation(self) -> Candidate:
        """Return the worst-case endpoint of the coverage interval for fully correlated sources.

        Each pair of varied sources has a correlation of +1 or -1. The search tries different signs,
        and keeps those that move the endpoint furthest from the estimate.
        """
        scores = special().ndtri(self.points.shared.p[self.free[0]])
        errors = {(s, sign): s.stated(sign * scores) for s in self.free for sign in (-1, 1)}

        def candidate(signs: Mapping[Free, int]) -> Candidate:
            return Candidate(
                self._joint_endpoint({s: errors[s, signs[s]] for s in signs}), signs=signs
            )

        def sign_of_effect(source: Free) -> int:
            ends = source.stated(np.array([-1, 1]) * special().ndtri(1 - self.tail))
            low, high = self._values(self.system.estimates, {source: ends})
            return 1 if high >= low else -1

        best = candidate({source: sign_of_effect(source) for source in self.free})
        for source in self.free:
            best = furthest([best, candidate({**best.signs, source: -best.signs[source]})])
        return best

    def dependence(self, start: Candidate) -> Candidate:
        """Return the furthest endpoint found when the errors may have any joint distribution.

        Each source keeps its own stated distribution. The search begins at `start`, the worst case
        with fully correlated errors, and changes which extreme errors occur together.
        """
        cells = np.arange(1, _CELLS + 1) / _CELLS  # each cell's least adverse error

        def candidate(share: float) -> Candidate:
            curves = self.joint_curves(start.signs, share, _SCORES, cells)
            level = self._joint_endpoint(self.points.shared.errors(curves))
            return Candidate(level, signs=start.signs, rearranged=share)

        least = self.tail + 2 / self.points.count
        # If every source is varied, the best tail to reorder is the one beyond the endpoint.
        # Otherwise, larger and smaller tails are tried too.
        is_blurred = any(map(np.ndim, self.points.inputs))
        factors = (0.25, 0.5, 1, 1.03, 1.1, 1.2, 1.4, 1.7, 2, 3, 5) if is_blurred else (1,)
        return furthest([start, *(candidate(least * f) for f in factors if least * f < 0.9)])


def furthest(candidates: Iterable[Candidate]) -> Candidate:
    """Return the candidate whose coverage interval reaches furthest out, or the first in a tie."""
    return max(candidates, key=lambda candidate: candidate.level)
