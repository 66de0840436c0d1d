"""The higher-order terms of the note to GUM 5.1.2, for independent inputs."""

import math

import numpy as np

from mcunc.gum.derivatives import differentiate
from mcunc.system.system import System

_MOST_SOURCES = 100
_STEP = 0.01  # of each standard uncertainty


def second_order_u(system: System, node: int) -> float | None:
    """None where the GUM has no formula, the model has a kink, or the terms sum below zero.

    The higher derivatives are differences of the first, on two steps that must agree.
    """
    count = len(system.variates)
    if system.blocks or count > _MOST_SOURCES:
        return None
    moves = np.zeros((len(system.leaves), count))  # of each leaf, for one u of each source
    for number, variate in enumerate(system.variates):
        for term in variate.terms:
            moves[term.leaf, number] += term.scale * variate.shape.linear_u
    steps = np.hstack([np.zeros((count, 1)), *(np.eye(count) * _STEP * k for k in (1, -1, 2, -2))])
    at = [
        estimate + leaf.factor * np.einsum("i,ij->j", move, steps)
        for estimate, leaf, move in zip(system.estimates, system.leaves, moves, strict=True)
    ]
    sensitivities = np.zeros_like(steps)
    with np.errstate(all="ignore"):
        for leaf, sensitivity in differentiate(system, node, at)[1].items():
            if moves[leaf].any():
                sensitivities += moves[leaf, :, None] * sensitivity
        first, (up, down, far_up, far_down) = (
            sensitivities[:, :1],
            np.hsplit(sensitivities[:, 1:], 4),
        )

        def variance(above: np.ndarray, below: np.ndarray, step: float) -> float:
            second, third = (above - below) / (2 * step), (above - 2 * first + below) / step**2
            return float(np.sum(first**2) + np.sum(second**2 / 2 + first * third))

        near, far = variance(up, down, _STEP), variance(far_up, far_down, 2 * _STEP)
    if not abs(near - far) <= 0.01 * near:
        return None
    return math.sqrt((4 * near - far) / 3)
