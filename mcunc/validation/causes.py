"""Why the linear interval and the Monte Carlo one differ.

A few thousand draws go through both the model and its tangent. What separates those two is
non-linearity; what is left of the difference comes from the sources' shapes.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mcunc.base.arrays import Floats, Ints, Values
from mcunc.base.errors import listed
from mcunc.base.rounding import percent, significant
from mcunc.gum.budget import BudgetRow, Gum
from mcunc.gum.derivatives import differentiate
from mcunc.model.distributions.standard import (
    Distribution,
    Gaussian,
    Student,
    is_students,
    student_k,
)
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.source import Effect
from mcunc.model.system.system import System
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.summary import MonteCarlo

_DRAWS = 8192
_ATTRIBUTED_DRAWS = 1024
_NOTABLE = 0.4  # of the largest cause
_NOTABLE_LOSS = 0.005  # of the trials
_FUNCTIONS = {"cos": "cosine", "sin": "sine", "tan": "tangent", "sqrt": "root", "log": "logarithm"}


@dataclass(frozen=True)
class Curvature:
    """How a model's non-linearity moves the interval's ends, and which inputs it lies in."""

    shifts: Floats
    inputs: list[str]
    flat: list[str]  # those of them with no first-order effect
    divisor: str  # the leading one, worded as a divisor, if it is one
    is_straight: bool
    dropping: Floats  # how leaving out the undefined trials moves the ends
    spread: float  # the tangent's deviation


def _as_divisor(system: System, node: int, leaf: int, bend: float, at: list[Values]) -> str:
    """An input that stands elsewhere too is named so only if its divisor varies enough."""
    graph, name = system.graph, system.inputs[leaf].name
    nodes = graph.ancestry([node])
    centre, drawn = (graph.evaluate(values, [node]) for values in (system.estimates, at))
    holding = {n for n in nodes if leaf in graph.inputs_of(n)}
    for op, args, _ in (graph.nodes[number] for number in nodes):
        if op != "div" or args[1] not in holding:
            continue
        below = set(graph.ancestry([args[1]]))
        others = (a for n in holding - below for a in graph.nodes[n].args if a in holding & below)
        is_only_there = list(others) == [args[1]]
        varies = np.nanmean((drawn[args[1]] / centre[args[1]] - 1) ** 2)
        if is_only_there or 2 * abs(centre[node]) * varies >= _NOTABLE * bend:
            inner = (graph.nodes[n].op for n in sorted(holding & below))
            return next((f"the {_FUNCTIONS[f]} of {name}" for f in inner if f in _FUNCTIONS), name)
    return ""


def curvature(system: System, output: str, settings: Settings) -> Curvature:
    """For a single reading."""
    node, graph, estimates = system.outputs[output].node, system.graph, system.estimates
    value, sensitivities = differentiate(system, node)
    leaves = [leaf for leaf in sensitivities if system.input_uncertainties[leaf]]
    nodes = [node, *(graph.intern("leaf", payload=leaf) for leaf in leaves)]
    sampler = Sampler([system.with_outputs(nodes)], replace(settings, sampler="random"))
    draws = Workspace(sampler, _DRAWS).draw(0, _DRAWS)[0]
    defined = np.isfinite(draws[0])
    at, tangent, moves = list(estimates), np.full(draws.shape[1], value), {}
    with np.errstate(all="ignore"):
        for leaf, drawn in zip(leaves, draws[1:], strict=True):
            moves[leaf] = (drawn - estimates[leaf]) / system.inputs[leaf].factor
            tangent += sensitivities[leaf] * moves[leaf]
            at[leaf] = drawn[:_ATTRIBUTED_DRAWS]
        tails = [(1 - settings.coverage) / 2, (1 + settings.coverage) / 2]
        dropping = np.quantile(
            tangent[defined if defined.any() else ~defined], tails
        ) - np.quantile(tangent, tails)
        gaps = np.sort(draws[0, defined]) - np.sort(tangent[defined])
        tail = (1 - settings.coverage) / 2 * len(gaps)
        near = slice(int(tail * 0.7), int(tail * 1.3) + 1)
        shifts = np.array([gaps[near].mean(), gaps[::-1][near].mean()])
        local = differentiate(system, node, at)[1]
        bends = {
            leaf: float(
                np.nanmean(np.abs((local[leaf] - sensitivities[leaf]) * move[:_ATTRIBUTED_DRAWS]))
            )
            for leaf, move in moves.items()
        }
    largest = max(np.nan_to_num([*bends.values(), 0.0]))
    leading = sorted(bends, key=bends.__getitem__, reverse=True)
    # A step has no slope anywhere, so then every input is suspect.
    leading = [leaf for leaf in leading if not bends[leaf] < _NOTABLE * largest][:4]
    flat = [
        n for n in leading if abs(sensitivities[n]) * np.abs(moves[n]).mean() <= 1e-6 * bends[n]
    ]
    names = [[system.inputs[leaf].name for leaf in chosen] for chosen in (leading, flat)]
    divisor = _as_divisor(system, node, leading[0], bends[leading[0]], at) if leading else ""
    is_straight = bool(np.abs(shifts).max() <= 1e-9 * np.ptp(tangent))
    return Curvature(
        shifts, names[0], names[1], divisor, is_straight, dropping, float(tangent.std())
    )


def _non_linearity(found: Curvature, name: str, gum: Gum, mc: MonteCarlo) -> str:
    if found.flat:
        missed = f"{name} has zero sensitivity to {listed(found.flat)} at the estimates"
        second = gum.u_second_order or 0.0
        explains = second > 1.05 * gum.u and abs(second - mc.u) < 0.5 * abs(mc.u - gum.u)
        gain = f" (second-order terms raise u to {significant(second)})" * explains
        return f"{missed}, so first order misses the effect{gain}"
    low, high = found.shifts
    does = "skews" if low * high > 0 else "widens" if high > low else "narrows"
    if found.divisor:
        return f"dividing by {found.divisor} {does} {name}"
    return f"non-linearity in {listed(found.inputs)} {does} {name}"


def _departure(shape: Distribution, row: BudgetRow, draws: float, coverage: float) -> Floats:
    """How a source's shape moves the ends from a Gaussian's, in units of the combined u.

    Its skew counts with the power 3/2 of its share, and its kurtosis with the square. Both fade
    in a sum over several of its `draws`.
    """
    tail, share = np.array([(1 - coverage) / 2]), min(row.share, 1.0)
    ends = np.array([shape.mean - shape.lower(tail)[0], shape.upper(tail)[0] - shape.mean])
    below, above = ends / (shape.linear_u or 1) - student_k(coverage, math.inf)
    skew = np.sign(row.contribution or 1) * (above - below) / 2 * share**1.5 / math.sqrt(draws)
    return np.asarray(skew + np.array([-1, 1]) * (above + below) / 2 * share**2 / draws)


def _draws(effect: Effect, groups: Ints) -> float:
    """About how many independent ones a sum holds."""
    if effect.decays:
        return 1 + float(np.minimum(np.diff(groups) / (2 * effect.milliseconds), 1).sum())
    return len(np.unique(groups))


def _shapes(system: System, gum: Gum, coverage: float, records: slice) -> tuple[str, Floats]:
    """The source whose shape matters most, and how all the shapes move the ends."""
    variates = {variate.label: variate for variate in system.variates}
    counts = {effect: _draws(effect, own[records]) for effect, own in system.draw_groups.items()}
    scores: list[tuple[float, bool, BudgetRow]] = []
    moved = np.zeros(2)
    for row in (row for row in gum.budget if row.share > 0):
        variate = variates.get(row.label)
        shape, draws = (
            (variate.distribution, counts.get(variate.effect, 1)) if variate else (Gaussian(), 1)
        )
        if math.isfinite(row.dof):
            scores.append((np.abs(_departure(Student(row.dof), row, 1, coverage)).max(), True, row))
        if not (is_students(shape) or shape == Gaussian()):
            moved += (own := _departure(shape, row, draws, coverage)) * gum.u
            scores.append((np.abs(own).max(), False, row))
    if not scores:
        return "", moved
    _, is_dof, row = max(scores, key=lambda score: score[0])
    weight = f"{percent(min(row.share, 1.0), 0)} of the variance"
    if is_dof:
        few = f"{row.label} has few degrees of freedom ({row.dof:g}, with {weight})"
        return f"{few}, which Welch-Satterthwaite's k only approximates", moved
    role = "dominates" if row.share > 0.4 else "leads the non-normal sources"
    return f"{row.label}, which is {row.distribution}, {role} ({weight})", moved


def causes(
    system: System,
    name: str,
    gum: Gum,
    mc: MonteCarlo,
    found: Curvature | None,
    settings: Settings,
    records: slice = slice(None),
) -> str:
    """For a sum over `records`, `found` is a typical record's. There the two ends' common shift,
    less what the shapes explain, stands for the non-linearity.
    """
    if not math.isfinite(gum.u):
        steep = [row.input for row in gum.budget if not math.isfinite(row.contribution or 0)]
        return f"{name} has no finite derivative by {listed(dict.fromkeys(steep))} at the estimates"
    gaps = np.subtract(mc.symmetric, gum.coverage_interval)
    of_shapes, moved = _shapes(system, gum, settings.coverage, records)
    if system.rows is None and found is not None:
        shifts, dropping = np.nan_to_num(found.shifts), np.nan_to_num(found.dropping)
    else:
        dropping = (gaps - moved) * (mc.failed > _NOTABLE_LOSS * mc.trials)
        most = math.inf
        if found is not None and found.spread:  # what its records' own bending can amount to
            most = 3 * np.abs(found.shifts).max() * gum.u / found.spread + abs(mc.mean - gum.value)
        shifts = np.full(2, np.clip((gaps - moved - dropping).mean(), -most, most))
        found = found and replace(found, shifts=shifts)
    bent = _non_linearity(found, name, gum, mc) if found else f"non-linearity skews {name}"
    lost = (
        f"the {percent(mc.failed / mc.trials)} of the trials in which it is undefined are left out"
    )
    moves = [
        (shifts, "" if found and found.is_straight else bent),
        (dropping, lost * bool(mc.failed)),
        (gaps - shifts - dropping, of_shapes),
        (np.subtract(mc.interval, mc.symmetric), "the shortest interval lies off centre"),
    ]
    sized = sorted(
        ((np.abs(move).max(), text) for move, text in moves if move.any() and text), reverse=True
    )
    notable = [text for size, text in sized if size >= _NOTABLE * sized[0][0]]
    notable += [lost] * (mc.failed > _NOTABLE_LOSS * mc.trials and lost not in notable)
    return ", and ".join(notable) or "no one input or source stands out as the cause"
