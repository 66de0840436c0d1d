"""Compute sensitivity coefficients (GUM 5.1.3), and the higher-order terms of GUM 5.1.2.

The coefficients come from the chain rule, and are exact. Finite differences are used only for a
Python function whose NumPy operations could not be recorded.
"""

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from mcunc.base.arrays import Floats, Ints, Values
from mcunc.model.equations.callables import VectorisedModel
from mcunc.model.equations.graph import Graph, partial_derivative
from mcunc.model.equations.implicit import Roots
from mcunc.model.equations.operations import OPERATIONS
from mcunc.model.system.system import InputQuantity, OutputQuantity, System

_STEPS = 12  # step lengths that a numerical derivative tries, each a quarter of the last
_CONVERGED = 1e-3  # above this relative error, one-sided differences are tried too
_EXACT = 1e-10  # below this relative error, no shorter step is tried
_MOST_SOURCES = 100  # for which the higher-order terms are computed
_STEP = 0.01  # of each standard uncertainty, for the higher derivatives
# The latest numerical derivatives of each Python function, with digests of where they were taken.
# The budget, the totals and the control variate all ask for the same ones.
_DERIVATIVES: WeakKeyDictionary[VectorisedModel, dict[tuple[int, ...], Any]] = WeakKeyDictionary()


def differentiate(
    system: System, node: int, at: Sequence[Values] | None = None
) -> tuple[Values, dict[int, Values]]:
    """Return the value of a quantity f of the model, and its sensitivity coefficients ∂f/∂xᵢ.

    `node` is the number that identifies f in the model `system`. The coefficients are a dict with
    the input's index i as key, and refer to xᵢ in its stated unit. They are evaluated at the
    inputs' estimates, unless `at` gives other values in SI units.
    """
    nodes = system.graph.nodes
    values = system.graph.evaluate(system.estimates if at is None else at, [node])
    sensitivities = {}
    derivatives: dict[int, Values] = {node: np.float64(1)}  # of the output, by each node
    with np.errstate(all="ignore"):
        for number in reversed(values):
            op, _, payload = nodes[number]
            outer = derivatives.pop(number, None)
            if outer is None or op == "constant":
                continue
            if op == "leaf":
                sensitivities[payload] = outer * system.inputs[payload].factor
                continue
            selects = op != "item" and OPERATIONS[op].selects
            for arg, inner in (_call_partials if op == "item" else _partials)(
                system, number, values
            ):
                # A branch that is not taken counts for nothing, even if a factor is undefined.
                is_idle = (outer == 0) | (inner == 0) if selects else outer == 0
                derivatives[arg] = derivatives.get(arg, 0.0) + np.where(is_idle, 0.0, outer * inner)
    return values[node], sensitivities


def _partials(system: System, node: int, values: dict[int, Values]) -> Iterator[tuple[int, Values]]:
    """Yield the partial derivatives of one operation of the model,
    such as a product, for the chain rule.

    The model's operations are numbered. `node` is the number of this operation, and `values` holds
    the value of each operation by number. Each item is (the number of a non-constant argument, the
    derivative with respect to it).
    """
    op, args, _ = system.graph.nodes[node]
    operands = [values[number] for number in (node, *args)]
    for position, arg in enumerate(args):
        if system.graph.nodes[arg].op != "constant":
            yield arg, partial_derivative(op, position)(operands)


def _call_partials(
    system: System, node: int, values: dict[int, Values]
) -> Iterator[tuple[int, Values]]:
    """Yield the partial derivatives of one result of a user's Python function or
    of an implicit equation.

    The model's operations are numbered. `node` is the number of this result, and `values` holds the
    value of each operation by number. Each item is (the number of an argument, the derivative with
    respect to it). A Python function is differentiated numerically.
    """
    _, (call,), item = system.graph.nodes[node]
    _, args, model = system.graph.nodes[call]
    arguments = [values[arg] for arg in args]
    if isinstance(model, Roots):
        yield from zip(args, model.partials(item, values[call], *arguments), strict=False)
        return
    uncertain = {term.input_index for variate in system.variates for term in variate.terms}
    shape = np.broadcast_shapes(*map(np.shape, arguments))
    columns = np.array([np.broadcast_to(argument, shape).ravel() for argument in arguments])
    digest, known = hashlib.blake2b(columns.tobytes()).digest(), _DERIVATIVES.setdefault(model, {})
    for position, arg in enumerate(args):
        if uncertain.isdisjoint(system.graph.inputs_of(arg)):
            continue
        op, _, quantity = system.graph.nodes[arg]
        u = np.broadcast_to(system.input_uncertainties[quantity] if op == "leaf" else 0.0, shape)
        u = u.ravel()
        key = digest, hashlib.blake2b(u.tobytes()).digest()
        earlier, slopes = known.get((item, position, u.size), (None, None))
        if earlier != key:
            function = partial(_result_with, model, item, columns, position)
            slopes = _numerical_derivative(function, columns[position], u)
            known[item, position, u.size] = key, slopes
        yield arg, slopes.reshape(shape)


def _result_with(
    model: VectorisedModel, item: int, columns: Floats, position: int, x: Floats, rows: Ints
) -> Floats:
    """Return output number `item` of a Python function, with `x` as its argument number `position`.

    The other arguments come from columns[:, rows], where `columns` has the shape (arguments,
    records).
    """
    arguments = list(columns[:, rows])
    return model.flat(*arguments[:position], x, *arguments[position + 1 :])[item]


def _numerical_derivative(
    function: Callable[[Floats, Ints], Floats], x: Floats, u: Floats
) -> Floats:
    """Return the derivative of `function` at each element of `x`, by finite differences.

    The standard uncertainty `u` of x helps to choose the step size.
    """
    # function(values, rows) evaluates the function with `values` in place of x[rows]. If the
    # function is discontinuous at x, the result is the derivative on the continuous side.
    longest = np.maximum(u, 1e-3 * np.abs(x))
    longest = np.where(longest > 0, longest, 1e-3)
    best, error = _extrapolated_difference(function, x, longest, np.arange(len(x)))
    rough = np.flatnonzero((error > _CONVERGED * np.abs(best)) & (best != 0))
    for side in (1, -1):
        one_sided, its_error = _extrapolated_difference(function, x, longest, rough, side)
        is_better = its_error < _CONVERGED * error
        best, error = np.where(is_better, one_sided, best), np.where(is_better, its_error, error)
    return best


def _extrapolated_difference(
    function: Callable[[Floats, Ints], Floats],
    x: Floats,
    longest: Floats,
    rows: Ints,
    side: int = 0,
) -> tuple[Floats, Floats]:
    """Return the derivative of `function` at `x`, and an estimate of the derivative's error.

    The method is Richardson extrapolation of finite differences. `side` is 0 for central
    differences, 1 for forward differences and -1 for backward differences.
    """
    # The first step is `longest`, and the steps shrink until rounding errors dominate. Both results
    # have the length of `x`, but only the elements `rows` are computed.
    best, quotient, extrapolated = np.full((3, len(x)), np.nan)
    least_error, gain = np.full(len(x), np.inf), 4 if side else 16
    for number in range(_STEPS):
        if not len(rows):
            break
        step = longest[rows] / 4**number
        above, below = x[rows] + step * (side >= 0), x[rows] - step * (side <= 0)
        high, low = function(np.array([above, below]), rows)
        finer = (high - low) / (above - below)
        better = (gain * finer - quotient[rows]) / (gain - 1)
        rounding = np.finfo(float).eps * (np.abs(high) + np.abs(low)) / (above - below)
        error = np.abs(better - extrapolated[rows]) + rounding
        best[rows] = np.where(error < least_error[rows], extrapolated[rows], best[rows])
        least_error[rows] = np.fmin(least_error[rows], error)
        quotient[rows], extrapolated[rows] = finer, better
        rows = rows[~(least_error[rows] <= np.fmax(4 * rounding, _EXACT * np.abs(best[rows])))]
    return best, least_error


@np.errstate(all="ignore")
def second_order_u(system: System, node: int) -> float | None:
    """Return u of the output `node`, including the higher-order terms of the note to GUM 5.1.2.

    `system` must describe a single measurement. Return None if sources of uncertainty are
    correlated, if there are more than 100 sources, if the model has a kink, or if the variance
    comes out negative.
    """
    count = len(system.variates)
    if system.blocks or count > _MOST_SOURCES:
        return None
    moves = np.zeros((len(system.inputs), count))  # of each input, for one u of each source
    for number, variate in enumerate(system.variates):
        for term in variate.terms:
            moves[term.input_index, number] += term.scale * variate.distribution.linear_u
    steps = np.hstack([np.zeros((count, 1)), *(np.eye(count) * _STEP * k for k in (1, -1, 2, -2))])
    at = [
        estimate + quantity.factor * np.einsum("i,ij->j", move, steps)
        for estimate, quantity, move in zip(system.estimates, system.inputs, moves, strict=True)
    ]
    contributions = np.zeros_like(steps)  # c·u, by source and step
    for index, sensitivity in differentiate(system, node, at)[1].items():
        if moves[index].any():
            contributions += moves[index, :, None] * sensitivity
    first, (up, down, far_up, far_down) = contributions[:, :1], np.hsplit(contributions[:, 1:], 4)

    def variance(above: Values, below: Values, step: float) -> float:
        second, third = (above - below) / (2 * step), (above - 2 * first + below) / step**2
        return float(np.sum(first**2) + np.sum(second**2 / 2 + first * third))

    near, far = variance(up, down, _STEP), variance(far_up, far_down, 2 * _STEP)
    return math.sqrt((4 * near - far) / 3) if abs(near - far) <= 0.01 * near else None


def linearised_system(system: System, sensitivities: Sequence[Mapping[int, Values]]) -> System:
    """Return the linearised version of the measurement model `system`,
    with the same sources of uncertainty.

    Each entry of `sensitivities` holds the sensitivity coefficients cᵢ of one output. That output
    becomes Σ cᵢ·eᵢ, where eᵢ is the error of input i (GUM 5.1.2). Both models get the same Monte
    Carlo draws, so they can be compared trial by trial.
    """
    graph, outputs = Graph(), {}
    quantities = [InputQuantity(x.name, x.unit, 0.0) for x in system.inputs]
    uncertain = {term.input_index for variate in system.variates for term in variate.terms}
    for number, by_input in enumerate(sensitivities):
        total = graph.constant(0)
        for index in sorted(uncertain & set(by_input), key=lambda index: quantities[index].name):
            factors = (graph.intern("leaf", payload=n) for n in (index, len(quantities)))
            total = graph.apply("add", total, graph.apply("mul", *factors))
            quantities.append(
                InputQuantity("", "", np.where(np.isfinite(by_input[index]), by_input[index], 0.0))
            )
        outputs[str(number)] = OutputQuantity(total, "")
    return replace(system, graph=graph, inputs=tuple(quantities), outputs=outputs, equations=())
