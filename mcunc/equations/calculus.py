"""The partial derivatives in the table of operations, as numbers or as further nodes of a graph.

A solver evaluates one derivative many times, and a fit differentiates a derivative again, so both
need derivatives as nodes. They also need parts of a graph that can be evaluated alone.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from operator import itemgetter
from typing import NamedTuple, TypeVar

from mcunc.equations.expression import parse
from mcunc.equations.graph import Graph
from mcunc.equations.operations import OPERATIONS, Function

T = TypeVar("T")

MULTIPLIED_POWERS = range(1, 17)  # these powers and their negatives are computed as products
_BY_SIGN = {operation.sign: op for op, operation in OPERATIONS.items() if operation.sign}
_STEEP_AT_ZERO = ("sqrt", "pow")


def _partial(
    op: str,
    position: int,
    operands: Sequence[T],
    constant: Callable[[float], T],
    apply: Callable[..., T],
) -> T:
    """Work out a formula of the table in the given arithmetic. `operands` are y, a, b and c."""
    stack: list[T] = []
    for step in parse(OPERATIONS[op].partials[position]).steps:
        first = len(stack) - step.arguments
        if step.op == "number":
            result = constant(step.number)
        elif step.op == "name":
            result = operands["yabc".index(step.name)]
        elif step.op == "negate":
            result = apply("mul", stack[-1], constant(-1))
        else:
            result = apply(_BY_SIGN.get(step.op, step.op), *stack[first:])
        stack[first:] = [result]
    return stack[0]


@cache
def partial_derivative(op: str, position: int) -> Function:
    """Return an operation's partial derivative by its argument at `position`, as a function.

    That function takes one sequence: the operation's value, and then its arguments. They are
    numbers, or arrays that broadcast together.
    """

    def apply(op: str, *parts: Function) -> Function:
        return lambda operands: OPERATIONS[op].value(*[part(operands) for part in parts])

    getters: list[Function] = list(map(itemgetter, range(4)))
    return _partial(op, position, getters, lambda number: lambda _: number, apply)


def _partial_node(graph: Graph, node: int, position: int) -> int:
    def apply(op: str, *args: int) -> int:
        if op == "where" and (test := graph.value_of(args[0])) is not None:
            return args[1] if test else args[2]
        return graph.apply(op, *args)

    op, args, _ = graph.nodes[node]
    return _partial(op, position, [node, *args], graph.constant, apply)


def _chain_rule_terms(graph: Graph, node: int, derivatives: Mapping[int, int]) -> Iterator[int]:
    """Yield ∂y/∂a · da/dx for each argument a of a node y, given each argument's da/dx."""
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
    """Return the node of the sum of some nodes."""
    total = graph.constant(0)
    for term in terms:
        total = graph.apply("add", total, term)
    return total


def _dependents(graph: Graph, nodes: Sequence[int], variables: Sequence[int]) -> Iterator[int]:
    """Yield in order the steps from the variables to the nodes, without the variables."""
    varying = set(variables)
    for number in graph.ancestry(nodes, variables):
        if number not in varying and not varying.isdisjoint(graph.nodes[number].args):
            varying.add(number)
            yield number


def derivative(graph: Graph, node: int, by: int) -> int:
    """Add the derivative of `node` by the node `by` to the graph, and return the new node."""
    derivatives = {by: graph.constant(1)}
    for number in _dependents(graph, [node], [by]):
        derivatives[number] = summed(graph, _chain_rule_terms(graph, number, derivatives))
    return derivatives.get(node, graph.constant(0))


def rounding_bound(graph: Graph, node: int, variables: Sequence[int]) -> int:
    """Return a node that, times the machine epsilon, bounds the rounding error of `node`.

    The bound is of first order. It counts the variables and every step that follows from them.
    """
    bounds = {number: graph.apply("abs", number) for number in variables}
    for number in _dependents(graph, [node], variables):
        terms = (number, *_chain_rule_terms(graph, number, bounds))
        bounds[number] = summed(graph, [graph.apply("abs", term) for term in terms])
    return bounds.get(node, graph.constant(0))


def substituted(graph: Graph, node: int, changes: Mapping[int, int]) -> int:
    """Return the node that `node` becomes when each key of `changes` is replaced by its value."""
    new = dict(changes)
    for number in _dependents(graph, [node], list(changes)):
        op, args, payload = graph.nodes[number]
        new[number] = graph.intern(op, tuple(new.get(arg, arg) for arg in args), payload)
    return new.get(node, node)


def whole_power(
    base: T, exponent: int, product: Callable[[T, T], T], inverse: Callable[[T], T]
) -> T:
    """Return `base` to a whole power other than zero, by repeated squaring."""
    if exponent < 0:
        return inverse(whole_power(base, -exponent, product, inverse))
    if exponent == 1:
        return base
    half = whole_power(base, exponent // 2, product, inverse)
    square = product(half, half)
    return product(square, base) if exponent % 2 else square


class Subgraph(NamedTuple):
    """A part of a larger graph, which can be evaluated alone.

    Its input quantities are the variables, followed by the values of the `arguments`.
    """

    graph: Graph
    nodes: list[int]  # the results, in `graph`
    arguments: list[int]  # nodes of the larger graph that do not depend on the variables

    def leaf(self, number: int) -> int:
        """Return the node of the input quantity with this number."""
        return self.graph.intern("leaf", payload=number)


def extracted(graph: Graph, nodes: Sequence[int], variables: Sequence[int]) -> Subgraph:
    """Return the part of a graph that must be evaluated again when the variables change."""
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
