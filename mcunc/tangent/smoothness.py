"""Whether a model is smooth wherever its inputs can fall, by interval arithmetic on its graph.

The draws cannot tell: a jump that none of them has met leaves no trace in their scatter.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import and_
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Values
from mcunc.distributions.shapes import Student
from mcunc.equations.graph import OPERATIONS, Graph
from mcunc.equations.implicit.roots import Roots
from mcunc.system.system import System
from mcunc.tangent.characteristic import extent
from mcunc.tangent.law import neglected_probability

_WIDTHS = 3  # an argument may range over this many times its distance from a singularity
_ROOT_MARGIN = 2
_POLYNOMIAL = (2, 3, 4)
_BOX = 1.5  # times as far from each estimate as its farthest draw


class Range(NamedTuple):
    low: Values
    high: Values
    smooth: Values = np.True_

    @property
    def width(self) -> Values:
        return self.high - self.low

    @property
    def from_zero(self) -> Values:
        return np.maximum(np.maximum(self.low, -self.high), 0)

    def clears(self, distance: Values) -> Values:
        return (self.width <= _WIDTHS * distance) | (self.width == 0)


def _corners(op: str, args: list[Range]) -> tuple[Values, Values]:
    """The range of an operation that is monotonic in each of its one or two arguments."""
    function, (a, *rest) = OPERATIONS[op], args
    found = [function(x, y) for x in a[:2] for y in rest[0][:2]] if rest else map(function, a[:2])
    stacked = np.array(np.broadcast_arrays(*found))
    return stacked.min(axis=0), stacked.max(axis=0)


def _power(a: Range, b: Range) -> Range:
    low, high = _corners("pow", [a, b])
    is_polynomial = (b.width == 0) & np.isin(b.low, _POLYNOMIAL)
    low = np.where(is_polynomial & (a.from_zero == 0), np.minimum(low, 0), low)
    growth = np.abs(np.log(high / low))
    is_mild = (a.clears(a.from_zero) & (growth <= _WIDTHS)) | (a.width + b.width == 0)
    return Range(low, high, is_polynomial | is_mild)


def _wave(op: str, a: Range) -> Range:
    middle, half = (a.low + a.high) / 2, a.width / 2
    value = OPERATIONS[op](middle)
    change = np.sqrt(1 - value**2) * half + half**2 / 2
    return Range(value - change, value + change, a.clears(1))


def _is_smooth(op: str, a: Range, b: Range) -> Values:
    """For the operations whose corners give their range."""
    if op in ("add", "sub", "mul"):
        return np.True_
    if op in ("div", "sqrt", "log", "abs"):  # b is the last argument
        return b.clears(np.where(b.from_zero > 0, np.inf, 0) if op == "abs" else b.from_zero)
    if op in ("min", "max", "less", "equal"):
        return (a.high < b.low) | (b.high < a.low) | (a.width + b.width == 0)
    if op in ("asin", "acos", "atanh"):
        return a.clears(1 - np.maximum(-a.low, a.high))
    if op == "tan":
        return a.clears(np.abs((a.low + a.high) / 2 % math.pi - math.pi / 2) - a.width / 2)
    if op == "atan2":
        distance = np.hypot(a.from_zero, b.from_zero)
        return a.clears(distance) & b.clears(distance) & ((b.low > 0) | (a.from_zero > 0))
    if op in ("atan", "asinh"):
        return a.clears(np.hypot(1, a.from_zero))
    if op == "acosh":
        return a.clears(a.low - 1)
    if op == "mod":
        return np.equal(*map(np.floor, _corners("div", [a, b]))) & (b.from_zero > 0)
    return a.clears(1 if op in ("exp", "sinh", "cosh", "tanh") else 0)


def _apply(op: str, args: list[Range]) -> Range:
    if op == "where":
        test, *branches = args
        low, high, smooth = (np.where(test.low != 0, *pair) for pair in zip(*branches, strict=True))
        return Range(low, high, smooth & test.smooth & (test.width == 0))
    if op == "pow":
        found = _power(*args)
    elif op in ("sin", "cos"):
        found = _wave(op, *args)
    else:
        found = Range(*_corners(op, args), _is_smooth(op, args[0], args[-1]))
    if op == "cosh":
        found = found._replace(low=np.cosh(args[0].from_zero))
    smooth = found.smooth & args[0].smooth & args[-1].smooth & np.isfinite(found.width)
    return found._replace(smooth=smooth)


def _root(roots: Roots, given: list[Range]) -> Range:
    """One step of the interval Newton method, which proves that a guessed range holds the root."""
    x, ((start, low, high, _), *others) = roots.split(given)
    graph, (h, *_), (slope, *_) = (own := roots.residuals).graph, own.nodes, own.by_unknown
    at_start = _ranges(graph, [h, slope], [start, *x])
    if others:
        return Range(start.low, start.high, np.False_)
    largest = np.maximum(-at_start[h].low, at_start[h].high)
    reach = _ROOT_MARGIN * largest / at_start[slope].from_zero
    guess = Range(start.low - reach, start.low + reach)
    within = _ranges(graph, [h, slope], [guess, *x])
    least = within[slope].from_zero
    smooth = within[h].smooth & within[slope].clears(least) & (largest / least <= reach)
    smooth = smooth & (low.low <= guess.low) & (guess.high <= high.low)
    return Range(start.low - largest / least, start.low + largest / least, smooth)


def _ranges(
    graph: Graph, nodes: list[int], leaves: Mapping[int, Range] | Sequence[Range]
) -> dict[int, Range]:
    """Nothing can be known of a Python function, so with one there are none."""
    ranges: dict[int, Range] = {}
    for number in graph.ancestry(nodes):
        op, args, payload = graph.nodes[number]
        given = [ranges[arg] for arg in args]
        if op == "call" and not isinstance(payload, Roots):
            return {}
        if op in ("call", "item"):
            ranges[number] = _root(payload, given) if op == "call" else given[0]
        elif op == "leaf":
            ranges[number] = leaves[payload]
        elif all(arg.low is arg.high for arg in given):  # nothing here is uncertain
            value = OPERATIONS[op](*(arg.low for arg in given)) if args else np.float64(payload)
            ranges[number] = Range(value, value, reduce(and_, (a.smooth for a in given), np.True_))
        else:
            ranges[number] = _apply(op, given)
    return ranges


@np.errstate(all="ignore")
def is_smooth_within(graph: Graph, node: int, leaves: Mapping[int, Range]) -> Values:
    ranges = _ranges(graph, [node], leaves)
    return ranges[node].smooth if ranges else np.False_


def is_smooth_about(graph: Graph, node: int, estimates: Floats, draws: Floats) -> bool:
    """For a formula in a few statistics, whose draws are by statistic and trial."""
    reaches = _BOX * np.abs(draws - estimates[:, None]).max(axis=1)
    box = dict(enumerate(map(Range, estimates - reaches, estimates + reaches)))
    return bool(is_smooth_within(graph, node, box))


def smooth_records(system: System, node: int, coverage: float) -> Flags:
    """Within the box that leaves each source a neglected probability on either side."""
    estimates = (np.asarray(estimate, float) for estimate in system.estimates)
    box = {leaf: Range(estimate, estimate) for leaf, estimate in enumerate(estimates)}
    groups = {m: b.dof for b in system.blocks if b.is_group and b.dof < math.inf for m in b.members}
    for number, variate in enumerate(system.variates):
        shape = Student(groups[number]) if number in groups else variate.shape
        ends = extent(shape, neglected_probability(coverage))
        for term in (term for term in variate.terms if term.coefficient):
            moves = [term.scale * (system.leaves[term.leaf].factor * end) for end in ends]
            low, high, _ = box[term.leaf]
            box[term.leaf] = Range(low + np.minimum(*moves), high + np.maximum(*moves))
    return np.broadcast_to(is_smooth_within(system.graph, node, box), system.size)
