"""Why the linear interval and the Monte Carlo interval differ.

A few thousand draws go through both the model and the linearised model. The difference between
those two is due to non-linearity. The rest of the difference between the intervals is due to the
distributions of the sources, or to trials in which the model is undefined.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mcunc.base.arrays import Floats, Values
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
from mcunc.model.system.system import System
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.summary import MonteCarlo

_DRAWS = 8192
_ATTRIBUTED_DRAWS = 1024  # of those, the draws that show which inputs are non-linear
_NOTABLE = 0.4  # a cause is named if it reaches this fraction of the largest cause
_NOTABLE_LOSS = 0.005  # undefined trials are always named above this fraction of the trials
_FUNCTIONS = {"cos": "cosine", "sin": "sine", "tan": "tangent", "sqrt": "root", "log": "logarithm"}


@dataclass(frozen=True)
class Curvature:
    """How a model's non-linearity moves the endpoints, and which inputs are responsible."""

    shifts: Floats  # of the low and the high endpoint, from the linearised model's
    inputs: list[str]  # the most non-linear first
    flat: list[str]  # those of `inputs` whose sensitivity coefficient is zero
    divisor: str  # such as "the cosine of Z", if the first of `inputs` is in a divisor
    is_straight: bool  # whether the shifts are only rounding errors
    dropping: Floats  # how leaving out the undefined trials moves the endpoints
    spread: float  # the standard deviation of the linearised model


def causes(
    system: System,
    name: str,
    gum: Gum,
    mc: MonteCarlo,
    nonlinear: Curvature | None,
    settings: Settings,
    records: slice = slice(None),
) -> str:
    """Return a phrase that says why the two coverage intervals of output `name` differ.

    `nonlinear` is the result of `curvature`, if there is one. For a sum over `records`, it is that
    of a typical record. The non-linearity of the sum is then taken as the shift that both endpoints
    share, less the shift that the distributions explain.
    """
    if not math.isfinite(gum.u):
        steep = [row.input for row in gum.budget if not math.isfinite(row.contribution or 0)]
        return f"{name} has no finite derivative by {listed(dict.fromkeys(steep))} at the estimates"
    differences = np.subtract(mc.symmetric, gum.coverage_interval)
    of_distributions, moved = _distributions(system, gum, settings.coverage, records)
    if system.rows is None and nonlinear is not None:
        shifts, dropping = np.nan_to_num(nonlinear.shifts), np.nan_to_num(nonlinear.dropping)
    else:
        dropping = (differences - moved) * (mc.failed > _NOTABLE_LOSS * mc.trials)
        most = math.inf
        if nonlinear is not None and nonlinear.spread:  # the most that the records can add up to
            most = 3 * np.abs(nonlinear.shifts).max() * gum.u / nonlinear.spread + abs(
                mc.mean - gum.value
            )
        shifts = np.full(2, np.clip((differences - moved - dropping).mean(), -most, most))
        nonlinear = nonlinear and replace(nonlinear, shifts=shifts)
    of_nonlinearity = (
        _non_linearity(nonlinear, name, gum, mc) if nonlinear else f"non-linearity skews {name}"
    )
    lost = (
        f"the {percent(mc.failed / mc.trials)} of the trials in which it is undefined are left out"
    )
    moves = [
        (shifts, "" if nonlinear and nonlinear.is_straight else of_nonlinearity),
        (dropping, lost if mc.failed else ""),
        (differences - shifts - dropping, of_distributions),
        (np.subtract(mc.interval, mc.symmetric), "the shortest interval lies off centre"),
    ]
    ranked = sorted(
        ((np.abs(move).max(), text) for move, text in moves if move.any() and text), reverse=True
    )
    notable = [text for size, text in ranked if size >= _NOTABLE * ranked[0][0]]
    if mc.failed > _NOTABLE_LOSS * mc.trials and lost not in notable:
        notable.append(lost)
    return ", and ".join(notable) or "no one input or source stands out as the cause"


def curvature(system: System, output: str, settings: Settings) -> Curvature:
    """Return the non-linearity of `output` in a system that is a single measurement."""
    node, graph, estimates = system.outputs[output].node, system.graph, system.estimates
    value, sensitivities = differentiate(system, node)
    uncertain = [index for index in sensitivities if system.input_uncertainties[index]]
    nodes = [node, *(graph.intern("leaf", payload=index) for index in uncertain)]
    sampler = Sampler([system.with_outputs(nodes)], replace(settings, sampler="random"))
    draws = Workspace(sampler, _DRAWS).draw(0, _DRAWS)[0]
    defined = np.isfinite(draws[0])
    at, linearised, errors = list(estimates), np.full(draws.shape[1], value), {}
    with np.errstate(all="ignore"):
        for index, drawn in zip(uncertain, draws[1:], strict=True):
            errors[index] = (drawn - estimates[index]) / system.inputs[index].factor
            linearised += sensitivities[index] * errors[index]
            at[index] = drawn[:_ATTRIBUTED_DRAWS]
        tails = [(1 - settings.coverage) / 2, (1 + settings.coverage) / 2]
        dropping = np.quantile(
            linearised[defined if defined.any() else ~defined], tails
        ) - np.quantile(linearised, tails)
        differences = np.sort(draws[0, defined]) - np.sort(linearised[defined])
        tail = (1 - settings.coverage) / 2 * len(differences)
        near = slice(int(tail * 0.7), int(tail * 1.3) + 1)
        shifts = np.array([differences[near].mean(), differences[::-1][near].mean()])
        local = differentiate(system, node, at)[1]
        nonlinearity = {
            index: float(
                np.nanmean(
                    np.abs((local[index] - sensitivities[index]) * error[:_ATTRIBUTED_DRAWS])
                )
            )
            for index, error in errors.items()
        }
    largest = max(np.nan_to_num([*nonlinearity.values(), 0.0]))
    leading = sorted(nonlinearity, key=nonlinearity.__getitem__, reverse=True)
    # A step function has no slope anywhere. All the measures are then 0, and every input is kept.
    leading = [index for index in leading if not nonlinearity[index] < _NOTABLE * largest][:4]
    flat = [
        n
        for n in leading
        if abs(sensitivities[n]) * np.abs(errors[n]).mean() <= 1e-6 * nonlinearity[n]
    ]
    names = [[system.inputs[index].name for index in chosen] for chosen in (leading, flat)]
    divisor = _as_divisor(system, node, leading[0], nonlinearity[leading[0]], at) if leading else ""
    is_straight = bool(np.abs(shifts).max() <= 1e-9 * np.ptp(linearised))
    return Curvature(
        shifts, names[0], names[1], divisor, is_straight, dropping, float(linearised.std())
    )


def _as_divisor(
    system: System, node: int, index: int, nonlinearity: float, at: list[Values]
) -> str:
    """Return words for the divisor that holds input `index`, such as "the cosine of Z", or "".

    If the input also appears outside the divisor, the divisor is named only if its variation
    explains a notable part of `nonlinearity`. `at` holds draws of all the inputs.
    """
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


def _non_linearity(nonlinear: Curvature, name: str, gum: Gum, mc: MonteCarlo) -> str:
    """Say how the non-linearity changes the distribution of output `name`."""
    if nonlinear.flat:
        missed = f"{name} has zero sensitivity to {listed(nonlinear.flat)} at the estimates"
        second = gum.u_second_order or 0.0
        explains = second > 1.05 * gum.u and abs(second - mc.u) < 0.5 * abs(mc.u - gum.u)
        gain = f" (second-order terms raise u to {significant(second)})" if explains else ""
        return f"{missed}, so first order misses the effect{gain}"
    low, high = nonlinear.shifts
    verb = "skews" if low * high > 0 else "widens" if high > low else "narrows"
    if nonlinear.divisor:
        return f"dividing by {nonlinear.divisor} {verb} {name}"
    return f"non-linearity in {listed(nonlinear.inputs)} {verb} {name}"


def _distributions(system: System, gum: Gum, coverage: float, records: slice) -> tuple[str, Floats]:
    """Name the source whose distribution matters most, and return how all move the endpoints."""
    variates = {variate.label: variate for variate in system.variates}
    counts = {
        effect: effect.independent_draws(groups[records])
        for effect, groups in system.draw_groups.items()
    }
    scores: list[tuple[float, bool, BudgetRow]] = []
    moved = np.zeros(2)
    for row in (row for row in gum.budget if row.share > 0):
        variate = variates.get(row.label)
        distribution, draws = (
            (variate.distribution, counts.get(variate.effect, 1)) if variate else (Gaussian(), 1)
        )
        if math.isfinite(row.dof):
            scores.append((np.abs(_departure(Student(row.dof), row, 1, coverage)).max(), True, row))
        if not (is_students(distribution) or distribution == Gaussian()):
            moved += (departure := _departure(distribution, row, draws, coverage)) * gum.u
            scores.append((np.abs(departure).max(), False, row))
    if not scores:
        return "", moved
    _, is_dof, row = max(scores, key=lambda score: score[0])
    weight = f"{percent(min(row.share, 1.0), 0)} of the variance"
    if is_dof:
        few = f"{row.label} has few degrees of freedom ({row.dof:g}, with {weight})"
        return f"{few}, which Welch-Satterthwaite's k only approximates", moved
    role = "dominates" if row.share > 0.4 else "leads the non-normal sources"
    return f"{row.label}, which is {row.distribution}, {role} ({weight})", moved


def _departure(distribution: Distribution, row: BudgetRow, draws: float, coverage: float) -> Floats:
    """Return how far a source's distribution moves each endpoint, in units of the combined u.

    The shifts are from a Gaussian's endpoints. The skewness counts with the source's share of the
    variance to the power 3/2, and the kurtosis with the square. Both fade in a sum over several
    independent `draws`.
    """
    tail, share = np.array([(1 - coverage) / 2]), min(row.share, 1.0)
    distances = np.array(
        [
            distribution.mean - distribution.lower(tail)[0],
            distribution.upper(tail)[0] - distribution.mean,
        ]
    )
    below, above = distances / (distribution.linear_u or 1) - student_k(coverage, math.inf)
    skew = np.sign(row.contribution or 1) * (above - below) / 2 * share**1.5 / math.sqrt(draws)
    return np.asarray(skew + np.array([-1, 1]) * (above + below) / 2 * share**2 / draws)
