"""Whether a model is smooth wherever its input quantities can fall, by interval arithmetic.

The draws cannot tell: a jump that no draw has met leaves no trace in their scatter.
"""

import math

import numpy as np

from mcunc.base.arrays import Flags, Floats
from mcunc.distributions.shapes import Student, extent
from mcunc.equations.graph import Graph, value_ranges
from mcunc.equations.operations import Range
from mcunc.system.system import System
from mcunc.tangent.law import neglected_probability

_MARGIN = 1.5  # times as far from each estimate as its farthest draw


def input_ranges(system: System, tail: float) -> list[Range]:
    """Return each input quantity's range, in the graph's units and by record.

    Every source of uncertainty goes as far as its quantiles at `tail` and 1 - `tail`.
    """
    estimates = (np.asarray(estimate, float) for estimate in system.estimates)
    ranges = [Range(estimate, estimate) for estimate in estimates]
    groups = {m: b.dof for b in system.blocks if b.is_group and b.dof < math.inf for m in b.members}
    for number, variate in enumerate(system.variates):
        distribution = Student(groups[number]) if number in groups else variate.shape
        limits = extent(distribution, tail)
        for term in (term for term in variate.terms if term.coefficient):
            errors = [term.scale * (system.leaves[term.leaf].factor * limit) for limit in limits]
            low, high, _ = ranges[term.leaf]
            ranges[term.leaf] = Range(low + np.minimum(*errors), high + np.maximum(*errors))
    return ranges


def smooth_records(system: System, node: int, coverage: float) -> Flags:
    """Return for each record whether a node is smooth over all but a negligible probability."""
    inputs = input_ranges(system, neglected_probability(coverage))
    return np.broadcast_to(value_ranges(system.graph, inputs, [node])[node].smooth, system.size)


def is_smooth_about(graph: Graph, node: int, estimates: Floats, draws: Floats) -> bool:
    """Return whether a formula in a few statistics is smooth well beyond all their draws.

    `estimates` is by statistic, and `draws` is by statistic and trial.
    """
    reaches = _MARGIN * np.abs(draws - estimates[:, None]).max(axis=1)
    inputs = list(map(Range, estimates - reaches, estimates + reaches))
    return bool(value_ranges(graph, inputs, [node])[node].smooth)
