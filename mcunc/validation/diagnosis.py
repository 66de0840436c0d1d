"""Why the linear interval and the Monte Carlo one differ.

A few thousand draws go through both the model and its tangent. What separates those two is
non-linearity; what is left of the difference comes from the sources' shapes.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import listed
from mcunc.base.rounding import percent, significant
from mcunc.gum.budget import BudgetRow, Gum
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.machine.sampler import Sampler, Workspace
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.scenario.settings import Settings
from mcunc.scenario.shapes import Gaussian, Shape, Student, student_k
from mcunc.system.system import System

_DRAWS = 8192
_ATTRIBUTED_DRAWS = 1024
_NOTABLE = 0.4  # of the largest cause
_FUNCTIONS = {"cos": "cosine", "sin": "sine", "tan": "tangent", "sqrt": "root", "log": "logarithm"}


@dataclass(frozen=True)
class Curvature:
    """How a model's non-linearity moves the interval's ends, and which inputs it lies in."""

    shifts: Floats
    inputs: list[str]
    flat: list[str]  # those of them with no first-order effect
    divisor: str  # the leading one, worded as a divisor, if it is one
    is_straight: bool


def _as_divisor(system: System, node: int, leaf: int) -> str:
    graph, name = system.graph, system.leaves[leaf].name
    for number in graph.ancestry([node]):
        op, args, _ = graph.nodes[number]
        if op == "div" and leaf in graph.leaves_of(args[1]):
            for inner in graph.ancestry([args[1]]):
                if graph.nodes[inner].op in _FUNCTIONS and leaf in graph.leaves_of(inner):
                    return f"the {_FUNCTIONS[graph.nodes[inner].op]} of {name}"
            return name
    return ""


def curvature(system: System, output: str, settings: Settings) -> Curvature:
    """For a single reading."""
    node, graph, estimates = system.outputs[output].node, system.graph, system.estimates
    value, sensitivities = differentiate(system, node)
    leaves = [leaf for leaf in sensitivities if system.leaf_uncertainties[leaf]]
    nodes = [node, *(graph.intern("leaf", payload=leaf) for leaf in leaves)]
    sampler = Sampler([system.with_outputs(nodes)], replace(settings, sampler="random"))
    draws = Workspace(sampler, _DRAWS).draw(0, _DRAWS)[0]
    draws = draws[:, np.isfinite(draws[0])]
    at, tangent, moves = list(estimates), np.full(draws.shape[1], value), {}
    with np.errstate(all="ignore"):
        for leaf, drawn in zip(leaves, draws[1:], strict=True):
            moves[leaf] = (drawn - estimates[leaf]) / system.leaves[leaf].factor
            tangent += sensitivities[leaf] * moves[leaf]
            at[leaf] = drawn[:_ATTRIBUTED_DRAWS]
        gaps = np.sort(draws[0]) - np.sort(tangent)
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
    names = [[system.leaves[leaf].name for leaf in chosen] for chosen in (leading, flat)]
    divisor = _as_divisor(system, node, leading[0]) if leading else ""
    is_straight = bool(np.abs(shifts).max() <= 1e-9 * np.ptp(tangent))
    return Curvature(shifts, names[0], names[1], divisor, is_straight)


def _non_linearity(found: Curvature, name: str, gum: Gum) -> str:
    if found.flat:
        missed = f"{name} has zero sensitivity to {listed(found.flat)} at the estimates"
        second = gum.u_second_order
        gain = f" (second-order terms raise u to {significant(second)})" if second else ""
        return f"{missed}, so first order misses the effect{gain}"
    low, high = found.shifts
    does = "skews" if low * high > 0 else "widens" if high > low else "narrows"
    if found.divisor:
        return f"dividing by {found.divisor} {does} {name}"
    return f"non-linearity in {listed(found.inputs)} {does} {name}"


def _departure(shape: Shape, coverage: float) -> float:
    """How far a shape's interval ends lie from a Gaussian's, in units of its u."""
    tail = np.array([(1 - coverage) / 2])
    ends = np.array([shape.mean - shape.lower(tail)[0], shape.upper(tail)[0] - shape.mean])
    return float(np.abs(ends / (shape.linear_u or 1) - student_k(coverage, math.inf)).max())


def _shapes(system: System, gum: Gum, coverage: float) -> str:
    shapes = {variate.label: variate.shape for variate in system.variates}
    scores: list[tuple[float, bool, BudgetRow]] = []
    for row in gum.budget:
        shape, share = shapes.get(row.label, Gaussian()), min(row.share, 1.0)
        if share > 0 and math.isfinite(row.dof):
            scores.append((share**2 * _departure(Student(row.dof), coverage), True, row))
        if share > 0 and not isinstance(shape, Student | Gaussian):
            scores.append((share**2 * _departure(shape, coverage), False, row))
    if not scores:
        return ""
    _, is_dof, row = max(scores, key=lambda score: score[0])
    weight = f"{percent(min(row.share, 1.0), 0)} of the variance"
    if is_dof:
        return (
            f"{row.label} has few degrees of freedom ({row.dof:g}, with {weight}), which "
            "Welch-Satterthwaite's k only approximates"
        )
    role = "dominates" if row.share > 0.4 else "leads the non-normal sources"
    return f"{row.label}, which is {row.distribution}, {role} ({weight})"


def causes(
    system: System,
    name: str,
    gum: Gum,
    mc: MonteCarlo,
    found: Curvature | None,
    settings: Settings,
) -> str:
    """For a sum over records, `found` is a typical record's. Symmetric errors cannot shift a
    linear sum, so there the two ends' common shift stands for the non-linearity.
    """
    if not math.isfinite(gum.u):
        steep = [row.input for row in gum.budget if not math.isfinite(row.contribution or 0)]
        return f"{name} has no finite derivative by {listed(dict.fromkeys(steep))} at the estimates"
    gaps = np.subtract(mc.symmetric, gum.coverage_interval)
    if system.rows is None and found is not None:
        shifts = np.nan_to_num(found.shifts)
    else:
        shifts = np.full(2, 0.0 if found is not None and found.is_straight else gaps.mean())
        found = found and replace(found, shifts=shifts)
    bent = _non_linearity(found, name, gum) if found else f"non-linearity skews {name}"
    bent = "" if found and found.is_straight else bent
    sized = [
        (np.abs(shifts).max(), bent),
        (np.abs(gaps - shifts).max(), _shapes(system, gum, settings.coverage)),
        (
            np.abs(np.subtract(mc.interval, mc.symmetric)).max(),
            "the shortest interval lies off centre",
        ),
    ]
    sized = sorted((cause for cause in sized if cause[0] and cause[1]), reverse=True)
    notable = [text for size, text in sized if size >= _NOTABLE * sized[0][0]]
    return ", and ".join(notable) or "no one input or source stands out as the cause"
