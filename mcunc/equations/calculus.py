"""Graphs made from graphs: derivatives that are nodes themselves, and parts that stand alone.

A solver evaluates the same derivative many times, and a fit differentiates it again.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from mcunc.equations.expression import parse
from mcunc.equations.graph import Graph

# Of the result y by the arguments a and b.
_PARTIALS = {
    "add": ("1", "1"),
    "sub": ("1", "-1"),
    "mul": ("b", "a"),
    "div": ("1/b", "-y/b"),
    "pow": ("b*a^(b - 1)", "where(y == 0, 0, y*log(a))"),
    "sqrt": ("0.5/y",),
    "exp": ("y",),
    "log": ("1/a",),
    "abs": ("(0 < a) - (a < 0)",),
    "sin": ("cos(a)",),
    "cos": ("-sin(a)",),
    "tan": ("1 + y*y",),
    "asin": ("1/sqrt(1 - a*a)",),
    "acos": ("-1/sqrt(1 - a*a)",),
    "atan": ("1/(1 + a*a)",),
    "atan2": ("b/(a*a + b*b)", "-a/(a*a + b*b)"),
    "sinh": ("cosh(a)",),
    "cosh": ("sinh(a)",),
    "tanh": ("1 - y*y",),
    "asinh": ("1/sqrt(a*a + 1)",),
    "acosh": ("1/sqrt(a*a - 1)",),
    "atanh": ("1/(1 - a*a)",),
    "mod": ("1", "(y - a)/b"),
    "less": ("0", "0"),
    "equal": ("0", "0"),
}
_SIGNS = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow", "<": "less", "==": "equal"}
_STEEP_AT_ZERO = ("sqrt", "pow")
_MULTIPLIED_POWERS = 16


def _partial(graph: Graph, node: int, position: int) -> int:
    op, args, _ = graph.nodes[node]
    names, stack = dict(zip("yab", (node, *args), strict=False)), list[int]()
    for step in parse(_PARTIALS[op][position]).steps:
        split = len(stack) - step.arguments
        if step.op in ("number", "name"):
            result = names[step.name] if step.name else graph.constant(step.number)
        elif step.op == "negate":
            result = graph.scaled(stack[-1], -1)
        else:
            result = graph.apply(_SIGNS.get(step.op, step.op), *stack[split:])
        stack[split:] = [result]
    return stack[0]


def _terms(graph: Graph, node: int, slopes: Mapping[int, int]) -> Iterator[int]:
    """Of the chain rule. A branch that is not taken may have an undefined slope."""
    (op, args, _), zero = graph.nodes[node], graph.constant(0)
    if op in ("where", "min", "max"):
        test = args[0] if op == "where" else graph.apply("equal", args[0], node)
        yield graph.apply("where", test, *(slopes.get(arg, zero) for arg in args[-2:]))
        return
    for position, slope in enumerate(slopes.get(arg, zero) for arg in args):
        if slope != zero and (partial := _partial(graph, node, position)) != zero:
            term = graph.apply("mul", partial, slope)
            if op in _STEEP_AT_ZERO and graph.value_of(slope) is None:
                term = graph.apply("where", graph.apply("equal", slope, zero), zero, term)
            yield term


def summed(graph: Graph, terms: Iterator[int] | Sequence[int]) -> int:
    total = graph.constant(0)
    for term in terms:
        total = graph.apply("add", total, term)
    return total


def depending_on(graph: Graph, nodes: Sequence[int], variables: Sequence[int]) -> list[int]:
    """The nodes' ancestors that follow from the variables, in order and without those."""
    varying, found = set(variables), []
    for number in graph.ancestry(nodes, variables):
        if number not in varying and not varying.isdisjoint(graph.nodes[number].args):
            varying.add(number)
            found.append(number)
    return found


def derivative(graph: Graph, node: int, by: int) -> int:
    slopes = {by: graph.constant(1)}
    for number in depending_on(graph, [node], [by]):
        slopes[number] = summed(graph, _terms(graph, number, slopes))
    return slopes.get(node, graph.constant(0))


def rounding_bound(graph: Graph, node: int, variables: Sequence[int]) -> int:
    """How far rounding can move a node, to first order and in units of the last place."""
    bounds = {number: graph.apply("abs", number) for number in variables}
    for number in depending_on(graph, [node], variables):
        terms = (number, *_terms(graph, number, bounds))
        bounds[number] = summed(graph, [graph.apply("abs", term) for term in terms])
    return bounds.get(node, graph.constant(0))


def substituted(graph: Graph, node: int, changes: Mapping[int, int]) -> int:
    new = dict(changes)
    for number in depending_on(graph, [node], list(changes)):
        op, args, payload = graph.nodes[number]
        new[number] = graph.intern(op, tuple(new.get(arg, arg) for arg in args), payload)
    return new.get(node, node)


def _multiplied(graph: Graph, base: int, exponent: int) -> int:
    if exponent < 0:
        return graph.apply("div", graph.constant(1), _multiplied(graph, base, -exponent))
    if exponent < 2:
        return base if exponent else graph.constant(1)
    half = _multiplied(graph, base, exponent // 2)
    square = graph.apply("mul", half, half)
    return graph.apply("mul", square, base) if exponent % 2 else square


class Part(NamedTuple):
    """Its first leaves are the variables, and the others are the `arguments` of the whole graph."""

    graph: Graph
    nodes: list[int]
    arguments: list[int]

    def leaf(self, number: int) -> int:
        return self.graph.intern("leaf", payload=number)


def extracted(graph: Graph, nodes: Sequence[int], variables: Sequence[int]) -> Part:
    """Only what must be worked out again when the variables change. Whole powers are products."""
    part = Part(Graph(), [], [])
    new = {variable: part.leaf(n) for n, variable in enumerate(variables)}

    def own(number: int) -> int:
        if number not in new and (value := graph.value_of(number)) is not None:
            return part.graph.constant(value)
        if number not in new:
            new[number] = part.leaf(len(variables) + len(part.arguments))
            part.arguments.append(number)
        return new[number]

    for number in depending_on(graph, nodes, variables):
        op, args, _ = graph.nodes[number]
        exponent = graph.value_of(args[1]) if op == "pow" else None
        if exponent is not None and abs(exponent) in range(_MULTIPLIED_POWERS + 1):
            new[number] = _multiplied(part.graph, own(args[0]), int(exponent))
        else:
            new[number] = part.graph.apply(op, *map(own, args))
    part.nodes.extend(map(own, nodes))
    return part
