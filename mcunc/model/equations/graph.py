"""A measurement model as a graph of elementary operations, such as +, exp and atan2.

A node is one operation, constant or input quantity, and is identified by its index in
`Graph.nodes`. This module evaluates nodes, bounds their values by interval arithmetic, and adds
their derivatives to the graph as further nodes. It also extracts parts of a graph, which a solver
or a fit evaluates many times.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial, reduce
from operator import and_, itemgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mcunc.base.arrays import Values
from mcunc.base.errors import InputError, unknown
from mcunc.model.equations.expression import Expression, parse
from mcunc.model.equations.operations import OPERATIONS, UNBOUNDED, Function, Range

_NEUTRAL = {"add": 0, "sub": 0, "mul": 1, "div": 1, "pow": 1}  # as the second argument


class GraphNode(NamedTuple):
    """One step in the computation of a measurement model.

    `op` names an elementary operation such as "add" or "exp", and `args` has the indices of the
    steps that give its arguments. Four other values of `op` use the field `payload`:

    - "constant": the number `payload`.
    - "leaf": the input quantity with the index `payload`.
    - "call": a call of `payload`, a Python function or an equation solver, which returns a tuple.
    - "item": the element with the index `payload` in such a tuple.
    """

    op: str
    args: tuple[int, ...] = ()  # the numbers of the argument nodes
    payload: Any = None


class Graph:
    """A measurement model as a list of elementary operations, which are called nodes.

    Each node comes after its arguments, and equal nodes are stored only once. Methods take and
    return a node as its index in `nodes`.
    """

    def __init__(self) -> None:
        self.nodes: list[GraphNode] = []
        self._numbers: dict[GraphNode, int] = {}

    def intern(self, op: str, args: tuple[int, ...] = (), payload: Any = None) -> int:
        """Add an operation to the graph unless it is already there, and return its index.

        `op` names the operation, and `args` has the indices of its arguments. `payload` holds any
        further data, such as the value of a constant.
        """
        node = GraphNode(op, args, payload)
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[node]

    def copy(self) -> "Graph":
        """Return a graph with the same nodes, which can grow without changing this one."""
        other = Graph()
        other.nodes, other._numbers = list(self.nodes), dict(self._numbers)
        return other

    def constant(self, value: float) -> int:
        """Add the constant `value` to the graph if it is new, and return its index there."""
        # -0.0 equals 0.0, so they share a node. Adding zero gives that node one sign always.
        return self.intern("constant", payload=float(value) + 0.0)

    def value_of(self, number: int) -> float | None:
        """Return the value of the graph's node with the index `number`, or None if not constant."""
        node = self.nodes[number]
        return float(node.payload) if node.op == "constant" else None

    def apply(self, op: str, *args: int) -> int:
        """Add the operation `op`, such as "mul", to the graph, and return the index of its result.

        `args` are the indices of the arguments in the graph. An operation on constants is computed
        at once. For x + 0 or 1·x, nothing is added, and the index of x is returned.
        """
        constants = [self.value_of(arg) for arg in args]
        if op == "interp":
            places = [x for x in constants[1::2] if x is not None]
            if None in constants[1:] or len(args) % 2 == 0 or places != sorted(set(places)):
                raise InputError(
                    "write interp(x, x1, y1, x2, y2, ...) with constant numbers for the "
                    "points, and with rising numbers x1, x2, ..."
                )
        if None not in constants:
            with np.errstate(all="ignore"):
                return self.constant(OPERATIONS[op].value(*constants))
        if op == "where" and constants[0] is not None and not math.isnan(constants[0]):
            return args[1] if constants[0] else args[2]
        if op in _NEUTRAL and constants[1] == _NEUTRAL[op]:
            return args[0]
        if op in ("add", "mul") and constants[0] == _NEUTRAL[op]:
            return args[1]
        return self.intern(op, args)

    def scaled(self, number: int, factor: float, offset: float = 0.0) -> int:
        """Add factor·x + offset to the graph, and return the index of the result.

        `number` is the index of x in the graph.
        """
        product = self.apply("mul", number, self.constant(factor))
        return self.apply("add", product, self.constant(offset))

    def ancestry(self, nodes: Iterable[int], given: Collection[int] = ()) -> list[int]:
        """Return the indices of all operations that are needed to compute `nodes`, in order.

        `nodes` are indices of operations in the graph, and are part of the result. The operations
        in `given` count as already computed, so their arguments are not needed.
        """
        needed = set(nodes)
        pending = list(needed.difference(given))
        while pending:
            fresh = set(self.nodes[pending.pop()].args) - needed
            needed |= fresh
            pending.extend(fresh.difference(given))
        return sorted(needed)

    def is_linear(self, node: int) -> bool:
        """Return whether a result uses only sums, differences,
        and multiplication or division by constants.

        An example is 2·a - b/3. `node` is the index of the operation that gives the result.
        """
        for op, args, _ in (self.nodes[number] for number in self.ancestry([node])):
            is_constant = [self.value_of(arg) is not None for arg in args]
            is_scaling = (op == "mul" and any(is_constant)) or (op == "div" and is_constant[1])
            if args and not (op in ("add", "sub") or is_scaling):
                return False
        return True

    def inputs_of(self, node: int) -> list[int]:
        """Return the indices of the input quantities that the operation `node` depends on."""
        ancestors = (self.nodes[number] for number in self.ancestry([node]))
        return [ancestor.payload for ancestor in ancestors if ancestor.op == "leaf"]

    def evaluate(
        self,
        inputs: Sequence[Values] | dict[Any, Values],
        nodes: Iterable[int],
        given: Mapping[int, Values] | None = None,
    ) -> dict[int, Values]:
        """Compute the graph's operations with the indices `nodes`, and return {index: value}.

        The result also has every intermediate value, in the order of evaluation. An undefined value
        is NaN. `inputs` has a number or an array for each input quantity, usually in SI units, and
        the arrays must broadcast together. `given` has values, by index, to use instead of
        computing them.
        """
        values: dict[int, Values] = {}
        with np.errstate(all="ignore"):
            for number in self.ancestry(nodes, given or ()):
                op, args, payload = self.nodes[number]
                if given and number in given:
                    values[number] = given[number]
                elif op == "constant":
                    values[number] = np.float64(payload)
                elif op == "leaf":
                    values[number] = np.asarray(inputs[payload], dtype=float)
                elif op == "call":
                    values[number] = payload(*(values[arg] for arg in args))
                elif op == "item":
                    values[number] = values[args[0]][payload]
                else:
                    values[number] = OPERATIONS[op].value(*(values[arg] for arg in args))
        return values


@np.errstate(all="ignore")
def value_ranges(
    graph: Graph,
    inputs: Mapping[int, tuple[Values, ...]] | Sequence[tuple[Values, ...]],
    nodes: Iterable[int] | None = None,
) -> dict[int, Range]:
    """Bound the results of a graph's operations, given an interval for each input quantity.

    `inputs` has (low, high) for each input quantity, as numbers or as arrays of shape (records,).
    Return {index: interval} for the operations with the indices `nodes`, and for all that they
    depend on. By default, all operations are bounded.

    The bounds come from interval arithmetic. They enclose every defined value, up to rounding, but
    may be wider than needed: x - x is not found to be zero. They are infinite across a pole, and
    for a Python function that the graph calls.
    """
    ranges: dict[int, Range] = {}
    for number in range(len(graph.nodes)) if nodes is None else graph.ancestry(nodes):
        op, args, payload = graph.nodes[number]
        arguments = [ranges[arg] for arg in args]
        if op == "leaf":
            low, high, *smooth = inputs[payload]
            bound = np.asarray(low, float)
            ranges[number] = Range(
                bound, bound if high is low else np.asarray(high, float), *smooth
            )
        elif op == "call":  # a solver of equations can bound its root
            ranges[number] = payload.range(*arguments) if hasattr(payload, "range") else UNBOUNDED
        elif op == "item":
            ranges[number] = arguments[0]
        elif all(argument.low is argument.high for argument in arguments):
            value = (
                OPERATIONS[op].value(*(a.low for a in arguments)) if args else np.float64(payload)
            )
            is_smooth = reduce(and_, (a.smooth for a in arguments), np.True_)
            ranges[number] = Range(value, value, is_smooth)
        else:
            ranges[number] = OPERATIONS[op].range(*arguments)
    return ranges


T = TypeVar("T")

MULTIPLIED_POWERS = range(1, 17)  # these powers and their negatives are computed as products
_BY_SIGN = {operation.sign: op for op, operation in OPERATIONS.items() if operation.sign}
_STEEP_AT_ZERO = ("sqrt", "pow")
_TABLES = ("interp", "slope")
# What the language of equations has beside the operations, as formulas in the arguments a and b.
_DERIVED = {
    **{">": "b < a", "<=": "1 - (b < a)", ">=": "1 - (a < b)", "!=": "1 - (a == b)"},
    **{"and": "min(a != 0, b != 0)", "or": "max(a != 0, b != 0)"},
    **{"radians": f"a*{math.pi / 180}", "degrees": f"a*{180 / math.pi}", "log10": "log(a)/log(10)"},
    **{f"{name}d": f"{name}(radians(a))" for name in ("sin", "cos", "tan")},
}


def _evaluate_expression(
    expression: Expression,
    names: Mapping[str, T],
    constant: Callable[[float], T],
    apply: Callable[..., T],
) -> T:
    """Evaluate a parsed formula with arithmetic that the caller supplies, and ignore units.

    For example, "a + 2" gives apply("add", names["a"], constant(2)).
    """
    stack: list[T] = []
    for step in expression.steps:
        first = len(stack) - step.arguments
        args = stack[first:]
        if step.op == "number":
            result = constant(step.number)
        elif step.op == "name":
            if step.name not in names and step.name not in ("pi", "π"):
                raise unknown("name", step.name, names)
            result = names[step.name] if step.name in names else constant(math.pi)
        elif step.op == "negate":
            result = apply("mul", args[0], constant(-1))
        elif step.op in _DERIVED:
            operands = dict(zip("ab", args, strict=False))
            result = _evaluate_expression(parse(_DERIVED[step.op]), operands, constant, apply)
        elif step.op in ("min", "max"):
            result = reduce(partial(apply, step.op), args)
        elif step.op in ("%", "known"):
            raise InputError(
                f'"{step.op}" is allowed only in the value or the uncertainty of an input, not '
                "in equations"
            )
        else:
            result = apply(_BY_SIGN.get(step.op, step.op), *args)
        stack[first:] = [result]
    return stack[0]


def lowered(
    graph: Graph,
    expression: Expression,
    names: Mapping[str, int],
    apply: Callable[..., int] | None = None,
) -> int:
    """Add a parsed formula to `graph` without converting units, and return the result's index.

    `names` gives the index in the graph of each quantity that the formula names. The function
    `apply`, if given, adds each operation in place of `graph.apply`.
    """
    return _evaluate_expression(expression, names, graph.constant, apply or graph.apply)


@cache
def partial_derivative(op: str, position: int) -> Function:
    """Return a function that computes ∂y/∂x, where y is the operation `op` and x is one argument.

    `position` is the index of x among the arguments. The returned function takes one sequence, [y,
    first argument, second argument, ...], of numbers or arrays that broadcast together.
    """

    def apply(op: str, *parts: Function) -> Function:
        return lambda operands: OPERATIONS[op].value(*[part(operands) for part in parts])

    if op in _TABLES:
        return lambda operands: OPERATIONS["slope"].value(*operands[1:]) * (op == "interp")
    getters: dict[str, Function] = {name: itemgetter(n) for n, name in enumerate("yabc")}
    formula = parse(OPERATIONS[op].partials[position])
    return _evaluate_expression(formula, getters, lambda number: lambda _: number, apply)


def _partial_node(graph: Graph, node: int, position: int) -> int:
    op, args, _ = graph.nodes[node]
    if op in _TABLES:
        return graph.apply("slope", *args) if op == "interp" else graph.constant(0)
    operands = dict(zip("yabc", (node, *args), strict=False))
    return lowered(graph, parse(OPERATIONS[op].partials[position]), operands)


def _chain_rule_terms(graph: Graph, node: int, derivatives: Mapping[int, int]) -> Iterator[int]:
    """Add the terms of the chain rule dy/dx = Σ ∂y/∂a · da/dx to `graph`, and yield their indices.

    y is the operation with the index `node`, and the sum is over its arguments a. `derivatives`
    maps the index of each a to the index of da/dx. Terms that are always zero are left out.
    """
    (op, args, _), zero = graph.nodes[node], graph.constant(0)
    for position, inner in enumerate(derivatives.get(arg, zero) for arg in args):
        if inner != zero and (outer := _partial_node(graph, node, position)) != zero:
            term = graph.apply("mul", outer, inner)
            # A factor of zero wins over one that is undefined: that of a branch that is not
            # taken, or the infinite slope of a root at zero.
            if graph.value_of(inner) is None and OPERATIONS[op].selects:
                term = graph.apply("where", outer, term, zero)
            elif graph.value_of(inner) is None and op in _STEEP_AT_ZERO:
                term = graph.apply("where", inner, term, zero)
            yield term


def summed(graph: Graph, terms: Iterable[int]) -> int:
    """Add the sum of the results with the indices `terms` to `graph`, and return its index."""
    total = graph.constant(0)
    for term in terms:
        total = graph.apply("add", total, term)
    return total


def _dependents(graph: Graph, nodes: Sequence[int], variables: Sequence[int]) -> Iterator[int]:
    """Yield the operations that must be repeated to update `nodes` when `variables` change.

    All are given as indices in `graph`. They are yielded in the order of evaluation, without the
    variables themselves.
    """
    varying = set(variables)
    for number in graph.ancestry(nodes, variables):
        if number not in varying and not varying.isdisjoint(graph.nodes[number].args):
            varying.add(number)
            yield number


def derivative(graph: Graph, node: int, by: int) -> int:
    """Add the derivative dy/dx to `graph`, and return its index.

    `node` is the index of y in the graph, and `by` is the index of x.
    """
    derivatives = {by: graph.constant(1)}
    for number in _dependents(graph, [node], [by]):
        derivatives[number] = summed(graph, _chain_rule_terms(graph, number, derivatives))
    return derivatives.get(node, graph.constant(0))


def rounding_bound(graph: Graph, node: int, variables: Sequence[int]) -> int:
    """Add a first-order bound on a result's rounding error to `graph`, and return its index.

    `node` is the index of the result. The bound is in multiples of the machine epsilon. It covers
    the rounding of the quantities with the indices `variables`, and of every operation that depends
    on them.
    """
    bounds = {number: graph.apply("abs", number) for number in variables}
    for number in _dependents(graph, [node], variables):
        terms = (number, *_chain_rule_terms(graph, number, bounds))
        bounds[number] = summed(graph, [graph.apply("abs", term) for term in terms])
    return bounds.get(node, graph.constant(0))


def substituted(graph: Graph, node: int, changes: Mapping[int, int]) -> int:
    """Add a copy of a formula to `graph` with some parts replaced, and return the copy's index.

    `node` is the index of the formula's result. `changes` maps the index of each part to the index
    of its replacement. For example, replacing x by a + b in x·y gives (a + b)·y.
    """
    new = dict(changes)
    for number in _dependents(graph, [node], list(changes)):
        op, args, payload = graph.nodes[number]
        new[number] = graph.intern(op, tuple(new.get(arg, arg) for arg in args), payload)
    return new.get(node, node)


def whole_power(
    base: T, exponent: int, product: Callable[[T, T], T], inverse: Callable[[T], T]
) -> T:
    """Return `base` raised to a non-zero integer `exponent`, computed by repeated squaring.

    product(a, b) must give a·b, and inverse(a) must give 1/a, so `base` may be of any type.
    """
    if exponent < 0:
        return inverse(whole_power(base, -exponent, product, inverse))
    if exponent == 1:
        return base
    half = whole_power(base, exponent // 2, product, inverse)
    square = product(half, half)
    return product(square, base) if exponent % 2 else square


class Subgraph(NamedTuple):
    """The part of a calculation that must be repeated when some chosen variables change.

    For example, if only y changes in y·exp(a + b), only the multiplication is repeated. The inputs
    of this part are first the variables, here y, and then the values that stay fixed, here exp(a +
    b).
    """

    graph: Graph
    nodes: list[int]  # the results, in `graph`
    arguments: list[int]  # nodes of the larger graph that do not depend on the variables

    def leaf(self, number: int) -> int:
        """Return the index of the graph operation that reads the input quantity `number`."""
        return self.graph.intern("leaf", payload=number)


def extracted(graph: Graph, nodes: Sequence[int], variables: Sequence[int]) -> Subgraph:
    """Return a separate graph of the operations that compute `nodes` from `variables`.

    Both are given as indices in `graph`. A solver that changes only the variables needs to repeat
    only these operations.
    """
    part = Subgraph(Graph(), [], [])
    new = {variable: part.leaf(n) for n, variable in enumerate(variables)}
    product = partial(part.graph.apply, "mul")
    inverse = partial(part.graph.apply, "div", part.graph.constant(1))

    def in_part(number: int) -> int:
        if number not in new and (value := graph.value_of(number)) is not None:
            return part.graph.constant(value)
        if number not in new:
            new[number] = part.leaf(len(variables) + len(part.arguments))
            part.arguments.append(number)
        return new[number]

    for number in _dependents(graph, nodes, variables):
        op, args, _ = graph.nodes[number]
        exponent = graph.value_of(args[1]) if op == "pow" else None
        if exponent is not None and abs(exponent) in MULTIPLIED_POWERS:
            new[number] = whole_power(in_part(args[0]), int(exponent), product, inverse)
        else:
            new[number] = part.graph.apply(op, *map(in_part, args))
    part.nodes.extend(map(in_part, nodes))
    return part
