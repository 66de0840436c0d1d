"""Check whether the tails of an output's distribution make its Monte Carlo mean and u unreliable.

With heavy tails, the mean or the variance may not exist. Another danger is a case that is so rare
that no trial reaches it, such as z > 4.5 in x + where(z > 4.5, 5000, 0). This module calls such a
case a rare branch, and searches for it by importance sampling.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Floats, Ints, Values, even_sample, plain_number
from mcunc.base.rounding import finest_tolerance
from mcunc.gum.budget import combined_uncertainty
from mcunc.gum.derivatives import differentiate, linearised_system
from mcunc.model.distributions import standard
from mcunc.model.equations.graph import value_ranges
from mcunc.model.equations.operations import UNBOUNDED
from mcunc.model.scenario.correlation import (
    SYSTEMATIC,
)
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.system import System
from mcunc.montecarlo.control_variate.distribution import input_ranges
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.scheduling import Reduction, compute, even_pieces
from mcunc.montecarlo.summary import MonteCarlo, RareBranch

_FAR_FROM_ZERO = 8  # standard uncertainties between a divisor and zero
_ENOUGH_HITS = 25  # trials in a branch, from which their own spread gives the standard errors
_NEAREST, _FARTHEST = 2.5, 8.0  # standard deviations, between which a probe looks
_FARTHEST_TAIL = 1e-15  # the probability beyond the farthest
_POINTS_OF_ONE, _POINTS_OF_MANY = 256, 24  # along each direction, for a measurement and a series
_CENTRAL_POINTS = 128
_MOST_CONDITIONS, _MOST_ROUNDS = 16, 4
_SMOOTH_TAIL = 0.02  # of u; any short run may miss this much in a tail that has no rare branch
_NEGLIGIBLE_SHARE = 0.002  # of the typical u
_NEGLIGIBLE_PROBABILITY = 1e-9  # where nothing else is uncertain
_BLOCK_VALUES = 2**17


def _is_light(shape: standard.Distribution) -> bool:
    is_skewed = shape.is_positive and shape.linear_u > 1
    return math.isinf(shape.moments) and not is_skewed


def has_light_tails(system: System, nodes: Sequence[int] = ()) -> bool:
    """Return whether all moments of the model's outputs are known to exist.

    That is so if the sources of uncertainty have light tails, the model has no function such as exp
    or tan, and no divisor comes near zero. If `nodes` is given, only those quantities are checked.
    """
    graph = system.graph
    if not all(_is_light(system.variates[number].distribution) for number in system.acting):
        return False
    for number in graph.ancestry(nodes or [target.node for target in system.outputs.values()]):
        op, args, _ = graph.nodes[number]
        exponent = graph.value_of(args[1]) if op == "pow" else 1
        if op in ("call", "exp", "sinh", "cosh", "tan") or exponent is None:
            return False
        if op == "div" or exponent < 0:
            value, sensitivities = differentiate(system, args[op == "div"])
            u = combined_uncertainty(system, sensitivities)[0]
            if np.any(np.abs(value) < _FAR_FROM_ZERO * u):
                return False
    return True


def records_with_light_tails(system: System, u: Floats) -> Values:
    """Return for each record of a series whether its Monte Carlo mean and u are sure to converge.

    `u` holds the standard uncertainties of the records.
    """
    # They converge if all moments of the output exist. They also converge if every source of
    # uncertainty has a finite variance and the output is confined to a narrow range.
    if has_light_tails(system):
        return True
    (node,) = (output.node for output in system.outputs.values())
    low, high, _ = value_ranges(system.graph, input_ranges(system, _FARTHEST_TAIL), [node])[node]
    is_heavy = any(system.variates[n].distribution.moments <= 2 for n in system.acting)
    with np.errstate(all="ignore"):
        return (high - low < 10 * np.sqrt(np.mean(u**2))) & np.isfinite(u).all() & (not is_heavy)


def is_bounded(system: System, node: int) -> bool:
    """Return whether a quantity of the model stays bounded even
    if its heavy-tailed inputs take any value.

    For example, atan(x) is bounded, so it has a variance even if x has none. `node` is the number
    that identifies the quantity in the model `system`.
    """
    ranges = input_ranges(system, _FARTHEST_TAIL)
    for variate in (variate for variate in system.variates if variate.distribution.moments <= 4):
        for term in variate.terms:
            ranges[term.input_index] = UNBOUNDED
    low, high, _ = value_ranges(system.graph, ranges, [node])[node]
    return bool(np.isfinite([low, high]).all())


def _branch_conditions(system: System, node: int) -> list[int]:
    """Return the uncertain expressions that decide which case of a model applies.

    For example, the sign of a - b decides whether min(a, b) is a or b. Each expression of the model
    has an integer index. `node` is the index of the output, and the result is a list of indices.
    """
    # The result of a user's Python function is included, because the function may contain an `if`.
    graph, conditions = system.graph, []
    for number in graph.ancestry([node]):
        op, args, _ = graph.nodes[number]
        if op in ("less", "min", "max"):
            conditions.append(graph.apply("sub", *args))
        elif op in ("abs", "mod", "item", "interp"):
            conditions.append(number if op == "item" else args[0])
    if not conditions:
        return []
    uncertain = {term.input_index for n in system.acting for term in system.variates[n].terms}
    return [node for node in conditions if uncertain.intersection(graph.inputs_of(node))]


def _draw_at(sampler: Sampler, scores: Floats, records: slice) -> Floats:
    """Evaluate the model at chosen values of its sources of uncertainty, instead of random ones.

    `scores` has the shape (points, sources). A score z sets the source to its quantile at the
    probability Φ(z), where Φ is the standard normal distribution function. The result has the shape
    (records, outputs, points).
    """
    from scipy.special import erf

    points = erf(np.clip(scores.T, -_FARTHEST, _FARTHEST) / math.sqrt(2))
    return Workspace(sampler, len(scores), points).draw(0, len(scores), records)


def _with_directions(directions: Floats, candidates: Floats) -> Floats:
    """Return the unit vectors `directions`, extended by those `candidates` that point a new way.

    A candidate that is nearly parallel to an earlier vector is skipped. The others are normalised.
    """
    for vector in np.nan_to_num(candidates, posinf=0, neginf=0):
        length = np.linalg.norm(vector)
        if length and np.abs(directions @ vector).max() < 0.97 * length:
            directions = np.vstack([directions, vector / length])
    return directions


def _first_directions(sampler: Sampler, records: int) -> Floats:
    """Return the directions in which to start searching for rare cases of the model.

    An example of a rare case is z > 4.5 in where(z > 4.5, 5000, 0). Each direction is a unit vector
    with one component for each source of uncertainty.
    """
    # The directions are the axes, the diagonal, and the gradient of each condition, such as z -
    # 4.5.
    axes = np.eye(sampler.program.supplied)
    directions = _with_directions(axes, np.ones((1, len(axes))))
    for record in np.unique(even_sample(records, 4)).tolist():
        (values,) = _draw_at(sampler, np.vstack([axes, -axes]), slice(record, record + 1))
        directions = _with_directions(directions, np.subtract(*np.split(values[1:-1], 2, axis=1)))
    return directions


def _importance_sample(directions: Floats, each: int) -> tuple[Floats, Floats]:
    """Return an importance sample of a multivariate standard normal distribution, and its weights.

    The sample has the shape (points, dimensions). It starts with ordinary random draws. For each
    unit vector in `directions`, `each` more points are spread over the two far tails along that
    vector.
    """
    generator = np.random.default_rng(0)  # what a run may have missed does not depend on its seed
    scores = generator.standard_normal(
        (_CENTRAL_POINTS + len(directions) * each, directions.shape[1])
    )
    spacing = 2 * (_FARTHEST - _NEAREST) / each
    tail = _NEAREST + spacing * (np.arange(each // 2) + 0.5)
    for line, direction in zip(
        np.split(scores[_CENTRAL_POINTS:], len(directions)), directions, strict=True
    ):
        line += np.outer(np.concatenate([-tail, tail]) - line @ direction, direction)
    along = np.abs(scores @ directions.T)
    in_tail = (along > _NEAREST) & (along < _FARTHEST)
    crowding = np.where(in_tail, np.exp(along**2 / 2) * math.sqrt(2 * math.pi) / spacing, 0)
    return scores, 1 / (_CENTRAL_POINTS + crowding.sum(axis=1))


@np.errstate(all="ignore")
def _far_residuals(values: Floats, estimates: Floats) -> Floats:
    """Return the model's values minus the linearised model's values, with small differences as 0.

    The result shows where the model is very far from linear. It has the shape (records, sample
    points).
    """
    # A difference is large if it exceeds twice the width of the model's central 96 % interval.
    model, residuals = values[:, 0], values[:, 0] - values[:, -1] - estimates[:, None]
    central = np.sort(model[:, :_CENTRAL_POINTS], axis=1)
    far = 2 * (central[:, -4] - central[:, 3]) + 1e-9 * np.abs(estimates)
    return np.where((np.abs(residuals) > far[:, None]) & np.isfinite(residuals), residuals, 0)


@np.errstate(all="ignore")
def _probe_records(
    probe: tuple[Sampler, Floats, Floats, Floats], records: range
) -> tuple[Floats, Floats]:
    """Estimate how rare, large departures from linearity affect some `records` of a series.

    Let r be the model's value minus the linearised model's value, with small differences set to
    zero. Return E[r], E[r²] and E[r⁴] with the shape (3, records), and each sample point's
    contribution to E[r²]. `probe` holds the model and the points for importance sampling.
    """
    sampler, estimates, scores, weights = probe
    part = slice(records.start, records.stop)
    residuals = _far_residuals(_draw_at(sampler, scores, part), estimates[part])
    squares = residuals * residuals
    moments = np.einsum("mrp,p->mr", np.array([residuals, squares, squares * squares]), weights)
    return moments, squares.sum(axis=0) * weights


def _join_probes(_: object, parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    moments, variances = zip(*parts, strict=True)
    return np.hstack(moments), np.sum(variances, axis=0)


@np.errstate(all="ignore")
def _far_moments(sampler: Sampler, estimates: Floats, settings: Settings) -> Floats:
    """Estimate how rare, large departures from linearity affect the output's moments.

    Let r be the model's value minus the linearised model's value, with small differences set to
    zero. Return E[r], E[r²] and E[r⁴] from importance sampling, with the shape (3, records).
    """
    count, directions = len(estimates), _first_directions(sampler, len(estimates))
    is_few, settings = count < 100, replace(settings, progress=None)
    for _ in range(_MOST_ROUNDS if is_few else 1):
        scores, weights = _importance_sample(
            directions, _POINTS_OF_ONE if is_few else _POINTS_OF_MANY
        )
        pieces = even_pieces(count, -(-count * len(scores) // _BLOCK_VALUES))
        probe = Reduction(
            _probe_records, (sampler, estimates, scores, weights), pieces, _join_probes
        )
        ((moments, variances),) = compute([probe], settings)
        # The square root lets the neighbours of that point average out its noise.
        pull = np.sqrt(variances) * (scores @ scores[np.argmax(variances)] > 0)
        if len(more := _with_directions(directions, (pull @ scores)[None])) == len(directions):
            break
        directions = more
    return np.asarray(moments)


def probe_branches(system: System, node: int, settings: Settings) -> RareBranch:
    """Estimate how much rare cases of the model add to an output's mean and variance.

    An example is z > 4.5 in where(z > 4.5, 5000, 0). Ordinary trials may never reach such a case,
    so importance sampling is used. `node` is the number that identifies the output in the model
    `system`.
    """
    conditions = _branch_conditions(system, node)[:_MOST_CONDITIONS]
    if not conditions:
        return RareBranch()
    ranges = value_ranges(system.graph, input_ranges(system, _FARTHEST_TAIL), [node])
    if not len(rows := np.flatnonzero(~np.broadcast_to(ranges[node].smooth, system.size))):
        return RareBranch()
    estimates, sensitivities = differentiate(system, node)
    u = np.nan_to_num(combined_uncertainty(system, sensitivities)[0], posinf=0)
    # A record's own distribution does not depend on how its errors go with other records'.
    variates = tuple(replace(variate, effect=SYSTEMATIC) for variate in system.variates)
    alone = replace(system, variates=variates, draw_groups={})
    systems = [alone.with_outputs([node, *conditions]), linearised_system(alone, [sensitivities])]
    if system.rows is not None:
        systems = [whole.at(rows) for whole in systems]
    sampler = Sampler(systems, replace(settings, sampler="sobol"))
    moments = np.zeros((3, system.size))
    moments[:, rows] = _far_moments(
        sampler, np.broadcast_to(estimates, system.size)[rows], settings
    )
    with np.errstate(all="ignore"):
        branch = RareBranch(moments[1] ** 2 / moments[2], moments[0], moments[1])
        matters = branch.increase_of(u) > _NEGLIGIBLE_SHARE * np.sqrt(np.mean(u**2))
        matters &= branch.probability > np.where(u > 0, 0, _NEGLIGIBLE_PROBABILITY)
    if not matters.any():
        return RareBranch()
    return RareBranch(*np.where(matters, [branch.probability, branch.mean, branch.variance], 0))


@np.errstate(all="ignore")
def branch_of_sum(
    system: System, branches: Sequence[RareBranch], slopes: Floats, period: Ints, periods: int
) -> RareBranch:
    """Return how much rare cases of the model add to the mean and variance of each total.

    An example of a total is a daily sum. An example of a rare case is z > 4.5 in where(z > 4.5,
    5000, 0).
    """
    # `branches` holds the effect of such cases on each record. `slopes` holds the total's
    # derivatives with respect to the records' values. period[i] is the index of the total that
    # contains record i.
    graph = system.graph
    nodes = (
        c for target in system.outputs.values() for c in _branch_conditions(system, target.node)
    )
    deciding = {leaf for node in nodes for leaf in graph.inputs_of(node)}
    acting = (system.variates[n] for n in system.acting)
    go_together = all(
        variate.effect == SYSTEMATIC
        for variate in acting
        if any(term.input_index in deciding for term in variate.terms)
    )

    def total(values: Values) -> Floats:
        return np.bincount(period, np.nan_to_num(values, posinf=0), periods).astype(float)

    pairs = list(zip(slopes, branches, strict=True))
    size = sum(np.abs(slope) * np.sqrt(branch.variance) for slope, branch in pairs)
    rarity = sum(
        slope**2 * branch.variance / branch.probability
        for slope, branch in pairs
        if np.any(branch.variance)
    )
    probability = total(size**2) / total(rarity)
    # If only systematic errors decide the branches, all records take them in the same trials.
    # Otherwise the records count as independent.
    if not go_together:
        probability = probability * total(size**2) ** 2 / total(size**4)
    return RareBranch(
        np.nan_to_num(probability),
        total(sum(slope * branch.mean for slope, branch in pairs)),
        total(size) ** 2 if go_together else total(size**2),
    )


def _missed_increase(mc: MonteCarlo) -> Values:
    """Return the amount by which the Monte Carlo u is too small because too few
    trials reached a rare case.

    An example of a rare case is z > 4.5 in the model where(z > 4.5, 5000, 0). The result is zero if
    at least 25 trials are expected to reach the case.
    """
    return (mc.branch.probability * mc.trials < _ENOUGH_HITS) * mc.branch.increase_of(mc.u)


def _tolerance(mc: MonteCarlo, settings: Settings) -> Values:
    return finest_tolerance(mc.u, settings.digits, settings.share_of_u)


def trials_for_branch(mc: MonteCarlo, settings: Settings) -> Values:
    """Return how many trials are needed for 25 of them to reach a rare case of the model.

    An example of a rare case is z > 4.5 in where(z > 4.5, 5000, 0). The result is zero if the run
    was long enough, or if the case hardly changes u.
    """
    if not np.any(mc.branch.variance):
        return 0
    with np.errstate(all="ignore"):
        matters = _missed_increase(mc) > _tolerance(mc, settings) / 5
        return np.where(matters, np.divide(_ENOUGH_HITS, mc.branch.probability), 0)


def judge_convergence(
    mc: MonteCarlo, branch: RareBranch, is_light: Callable[[], Values], settings: Settings
) -> MonteCarlo:
    """Return a copy of the Monte Carlo results `mc`, with a revised judgement of convergence.

    The judgement considers whether the output's moments exist (`is_light`), and whether too few
    trials have reached a rare case of the model (`branch`). An example of a rare case is z > 4.5 in
    where(z > 4.5, 5000, 0).
    """
    # If too few trials reached the case, the standard errors are increased. If the case could also
    # raise u noticeably, the mean and u count as not converged.
    if not np.all(mc.settled):
        mc = replace(mc, settled=plain_number(np.where(is_light(), np.isfinite(mc.u), mc.settled)))
    if not np.any(branch.variance):
        return mc
    mc = replace(mc, branch=branch)
    is_rare = branch.probability * mc.trials < _ENOUGH_HITS
    error = replace(
        mc.error,
        mean=plain_number(np.hypot(mc.error.mean, is_rare * branch.mean)),
        u=plain_number(np.hypot(mc.error.u, is_rare * branch.increase_of(mc.u))),
    )
    is_missed = _missed_increase(mc) > np.fmax(_tolerance(mc, settings), _SMOOTH_TAIL * mc.u)
    return replace(mc, error=error, settled=plain_number(mc.settled & np.logical_not(is_missed)))
