"""A measurement model as a graph of elementary operations, with its values and their ranges."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import reduce
from operator import and_
from typing import Any, NamedTuple

import numpy as np

from mcunc.base.arrays import Values
from mcunc.equations.operations import OPERATIONS, UNBOUNDED, Range

_NEUTRAL = {"add": 0, "sub": 0, "mul": 1, "div": 1, "pow": 1}  # as the second argument


class GraphNode(NamedTuple):
    """One step of a model. `op` is a key of `OPERATIONS`, or one of these:

    - "constant": the number `payload`;
    - "leaf": the input quantity whose number is `payload`;
    - "call": the tuple that `payload` returns, which is a Python function or a solver of equations;
    - "item": element `payload` of a call's tuple.
    """

    op: str
    args: tuple[int, ...] = ()  # the numbers of the argument nodes
    payload: Any = None


class Graph:
    """A list of nodes in which each comes after its arguments, and equal nodes are stored once.

    Methods take and return a node as its number in `nodes`.
    """

    def __init__(self) -> None:
        self.nodes: list[GraphNode] = []
        self._numbers: dict[GraphNode, int] = {}

    def intern(self, op: str, args: tuple[int, ...] = (), payload: Any = None) -> int:
        """Return the node with these fields, and add that node if it is new."""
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
        """Return the node of a number."""
        # -0.0 equals 0.0, so they share a node. Adding zero gives that node one sign always.
        return self.intern("constant", payload=float(value) + 0.0)

    def value_of(self, number: int) -> float | None:
        """Return the value of a constant node, or None for any other node."""
        node = self.nodes[number]
        return float(node.payload) if node.op == "constant" else None

    def apply(self, op: str, *args: int) -> int:
        """Return the node of an operation. Constants are folded, and x + 0 or 1·x is x itself."""
        constants = [self.value_of(arg) for arg in args]
        if None not in constants:
            with np.errstate(all="ignore"):
                return self.constant(OPERATIONS[op].value(*constants))
        if op in _NEUTRAL and constants[1] == _NEUTRAL[op]:
            return args[0]
        if op in ("add", "mul") and constants[0] == _NEUTRAL[op]:
            return args[1]
        return self.intern(op, args)

    def scaled(self, number: int, factor: float, offset: float = 0.0) -> int:
        """Return the node of factor·x + offset, where x is the node `number`."""
        product = self.apply("mul", number, self.constant(factor))
        return self.apply("add", product, self.constant(offset))

    def ancestry(self, nodes: Iterable[int], given: Collection[int] = ()) -> list[int]:
        """Return the nodes and all that they depend on, in order. The search stops at `given`."""
        needed = set(nodes)
        pending = list(needed.difference(given))
        while pending:
            fresh = set(self.nodes[pending.pop()].args) - needed
            needed |= fresh
            pending.extend(fresh.difference(given))
        return sorted(needed)

    def is_linear(self, node: int) -> bool:
        """Return whether a node is built only from sums and constant factors."""
        for op, args, _ in (self.nodes[number] for number in self.ancestry([node])):
            is_constant = [self.value_of(arg) is not None for arg in args]
            is_scaling = (op == "mul" and any(is_constant)) or (op == "div" and is_constant[1])
            if args and not (op in ("add", "sub") or is_scaling):
                return False
        return True

    def leaves_of(self, node: int) -> list[int]:
        """Return the numbers of the input quantities that a node depends on."""
        ancestors = (self.nodes[number] for number in self.ancestry([node]))
        return [ancestor.payload for ancestor in ancestors if ancestor.op == "leaf"]

    def evaluate(
        self,
        inputs: Sequence[Values] | dict[Any, Values],
        nodes: Iterable[int],
        given: Mapping[int, Values] | None = None,
    ) -> dict[int, Values]:
        """Return the values of `nodes` and of all that they depend on, in the order of evaluation.

        `inputs` has a number or an array for each input quantity, in the graph's units, and the
        arrays broadcast together. `given` has the values of nodes that are already known.
        An undefined value is NaN.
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
    """Return the Range of `nodes` and of all that they depend on; by default, of every node.

    `inputs` has a pair (low, high) for each input quantity, in the graph's units. A bound is a
    number, or an array with one value for each record. Interval arithmetic gives a `low` and a
    `high` that enclose, up to rounding, every defined value that the node takes within those
    intervals. They may be wider than needed: x - x is not found to be zero.

    The range is infinite where nothing is known: across a pole, or for a Python function. A node
    whose arguments are all exact has its value as both bounds, even if that value is NaN.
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
