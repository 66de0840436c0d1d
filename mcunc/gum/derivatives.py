"""Sensitivity coefficients (GUM 5.1.3): exact for equations, numerical for Python functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcunc.base.arrays import Values
from mcunc.equations.implicit.roots import Roots
from mcunc.system.system import System


def _choice(first_wins: Values, tie: Values) -> tuple[Values, Values]:
    share = np.where(tie, 0.5, first_wins * 1.0)
    return share, 1 - share


# The partial derivatives, given the result y and the arguments.
_PARTIALS: dict[str, Callable[..., Sequence[Values]]] = {
    "add": lambda y, a, b: (1.0, 1.0),
    "sub": lambda y, a, b: (1.0, -1.0),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (1 / b, -y / b),
    "pow": lambda y, a, b: (
        np.where(b == 0, 0.0, b * a ** (b - 1)),
        np.where(y == 0, 0.0, y * np.log(a)),
    ),
    "sqrt": lambda y, a: (0.5 / y,),
    "exp": lambda y, a: (y,),
    "log": lambda y, a: (1 / a,),
    "abs": lambda y, a: (np.sign(a),),
    "min": lambda y, a, b: _choice(a < b, a == b),
    "max": lambda y, a, b: _choice(a > b, a == b),
    "sin": lambda y, a: (np.cos(a),),
    "cos": lambda y, a: (-np.sin(a),),
    "tan": lambda y, a: (1 + y * y,),
    "asin": lambda y, a: (1 / np.sqrt(1 - a * a),),
    "acos": lambda y, a: (-1 / np.sqrt(1 - a * a),),
    "atan": lambda y, a: (1 / (1 + a * a),),
    "atan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "sinh": lambda y, a: (np.cosh(a),),
    "cosh": lambda y, a: (np.sinh(a),),
    "tanh": lambda y, a: (np.cosh(a) ** -2,),
    "asinh": lambda y, a: (1 / np.hypot(a, 1),),
    "acosh": lambda y, a: (1 / np.sqrt(a * a - 1),),
    "atanh": lambda y, a: (1 / (1 - a * a),),
    "mod": lambda y, a, b: (1.0, -np.floor_divide(a, b)),
    "less": lambda y, a, b: (0.0, 0.0),
    "equal": lambda y, a, b: (0.0, 0.0),
    "where": lambda y, test, a, b: (0.0, (test != 0) * 1.0, (test == 0) * 1.0),
}
_STEPS = 12
_SETTLED = 1e-3  # of a slope


def _differences(
    function: Callable[[Values], Values], x: Values, longest: Values, side: int = 0
) -> tuple[Values, Values]:
    """Differences on ever shorter steps, central or to one side, each pair extrapolated
    (Richardson). Gives the one least in doubt from truncation and rounding, and that doubt.
    """
    best: Values = np.nan
    least_doubt: Values = np.inf
    difference = extrapolated = np.nan
    gain = 4 if side else 16
    for number in range(_STEPS):
        step = longest / 4**number
        above, below = x + step * (side >= 0), x - step * (side <= 0)
        high, low = function(above), function(below)
        finer = (high - low) / (above - below)
        better = (gain * finer - difference) / (gain - 1)
        rounding = np.finfo(float).eps * (np.abs(high) + np.abs(low)) / (above - below)
        doubt = np.abs(better - extrapolated) + rounding
        best = np.where(doubt < least_doubt, extrapolated, best)
        least_doubt = np.fmin(least_doubt, doubt)
        difference, extrapolated = finer, better
    return best, least_doubt


def _slope(function: Callable[[Values], Values], x: Values, u: Values) -> Values:
    """Where the function jumps at x, as at the end of a turn, it is that of the side x lies on."""
    longest = np.maximum(u, 1e-3 * np.abs(x))
    longest = np.where(longest > 0, longest, 1e-3)
    best, doubt = _differences(function, x, longest)
    is_open = doubt > _SETTLED * np.abs(best)
    for side in (1, -1) if np.any(is_open & (best != 0)) else ():
        own, own_doubt = _differences(function, x, longest, side)
        is_better = is_open & (own_doubt < _SETTLED * doubt)
        best, doubt = np.where(is_better, own, best), np.where(is_better, own_doubt, doubt)
    return best


def _call_partials(system: System, call: int, item: int, values: dict[int, Values]) -> list[Values]:
    _, args, model = system.graph.nodes[call]
    if isinstance(model, Roots):
        return model.partials(item, values[call], *(values[arg] for arg in args))
    spreads = system.leaf_uncertainties

    def partial(position: int) -> Values:
        def moved(x: Values) -> Any:
            return model(*(x if n == position else values[arg] for n, arg in enumerate(args)))[item]

        op, _, leaf = system.graph.nodes[args[position]]
        return _slope(moved, values[args[position]], spreads[leaf] if op == "leaf" else 0.0)

    return [partial(position) for position in range(len(args))]


def differentiate(
    system: System, node: int, at: Sequence[Values] | None = None
) -> tuple[Values, dict[int, Values]]:
    """A node's value, and its derivative by each leaf that it depends on, per declared unit.

    `at` replaces the estimates, as the graph sees them. One backward pass serves every leaf.
    """
    nodes = system.graph.nodes
    values = system.graph.evaluate(system.estimates if at is None else at, [node])
    result, sensitivities = values[node], {}
    adjoints: dict[int, Values] = {node: np.float64(1)}
    with np.errstate(all="ignore"):
        for number in reversed(list(values)):
            op, args, payload = nodes[number]
            adjoint = adjoints.pop(number, None)
            if adjoint is None or op == "constant":
                continue
            if op == "leaf":
                sensitivities[payload] = adjoint * system.leaves[payload].factor
                continue
            if op == "item":
                partials = _call_partials(system, args[0], payload, values)
                args = nodes[args[0]].args[: len(partials)]
            else:
                partials = list(_PARTIALS[op](values[number], *(values[arg] for arg in args)))
            for arg, partial in zip(args, partials, strict=True):
                if nodes[arg].op != "constant":
                    # A branch that is not taken may have an undefined slope.
                    step = np.where(adjoint == 0, 0.0, adjoint * partial)
                    adjoints[arg] = adjoints.get(arg, 0.0) + step
    return result, sensitivities
