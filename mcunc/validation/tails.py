"""Whether a model's mean and u are known to exist, however long the tails of its draws look."""

import math
from dataclasses import replace

import numpy as np

from mcunc.distributions import shapes
from mcunc.gum.budget import combined_uncertainty
from mcunc.gum.derivatives import differentiate
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.system.system import System

_FAR = 8  # standard uncertainties between a divisor and zero


def _is_light(shape: shapes.Distribution) -> bool:
    is_skewed = isinstance(shape, shapes.Positive) and shape.deviation > 1
    return math.isinf(shape.moments) and not is_skewed


def has_light_tails(system: System) -> bool:
    """A rare outlier among samples, or a rare step, gives a large kurtosis that still settles."""
    graph = system.graph
    if not all(_is_light(system.variates[number].shape) for number in system.acting):
        return False
    for number in graph.ancestry(target.node for target in system.outputs.values()):
        op, args, _ = graph.nodes[number]
        exponent = graph.value_of(args[1]) if op == "pow" else 1
        if op in ("call", "exp", "sinh", "cosh", "tan") or exponent is None:
            return False
        if op == "div" or exponent < 0:
            value, sensitivities = differentiate(system, args[op == "div"])
            if np.any(np.abs(value) < _FAR * combined_uncertainty(system, sensitivities)[0]):
                return False
    return True


def settled_if_light(mc: MonteCarlo, system: System) -> MonteCarlo:
    is_known = not mc.settled and math.isfinite(mc.u) and has_light_tails(system)
    return replace(mc, settled=True) if is_known else mc
