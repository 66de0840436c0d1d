"""A model as a graph of elementary operations in which equal parts are stored once."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcunc.base.arrays import Values


def _test(compare: Callable[..., Any]) -> Callable[..., Values]:
    """A comparison with an undefined value is undefined, so that `where` cannot hide it."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b) * 1.0)


def _interpolate(x: Values, *knots: float) -> Values:
    return np.interp(x, knots[::2], knots[1::2])


OPERATIONS: dict[str, Callable[..., Values]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": lambda a, b: np.arctan2(a + 0.0, b + 0.0),  # a zero has no sign
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "mod": np.mod,
    "less": _test(np.less),
    "equal": _test(np.equal),
    "where": lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test != 0, a, b)),
    "known": lambda a, b: np.where(np.isnan(a), b, a),
    "interp": _interpolate,
}


class Node(NamedTuple):
    op: str  # a key of OPERATIONS, "constant", "leaf", "call" or "item"
    args: tuple[int, ...] = ()
    payload: Any = None


class Graph:
    """Nodes are numbered as they are made, so each comes after its arguments."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._numbers: dict[Node, int] = {}

    def intern(self, op: str, args: tuple[int, ...] = (), payload: Any = None) -> int:
        node = Node(op, args, payload)
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[node]

    def copy(self) -> "Graph":
        other = Graph()
        other.nodes, other._numbers = list(self.nodes), dict(self._numbers)
        return other

    def constant(self, value: float) -> int:
        """-0.0 equals 0.0, so one node is both. It must not take the sign that came first."""
        return self.intern("constant", payload=float(value) + 0.0)

    def value_of(self, number: int) -> float | None:
        node = self.nodes[number]
        return float(node.payload) if node.op == "constant" else None

    def apply(self, op: str, *args: int) -> int:
        known = [self.value_of(arg) for arg in args]
        if None not in known:
            with np.errstate(all="ignore"):
                return self.constant(OPERATIONS[op](*known))
        neutral = {"add": 0, "sub": 0, "mul": 1, "div": 1, "pow": 1}.get(op)
        if neutral is not None and known[1] == neutral:
            return args[0]
        if op in ("add", "mul") and known[0] == neutral:
            return args[1]
        return self.intern(op, args)

    def scaled(self, number: int, factor: float, offset: float = 0.0) -> int:
        product = self.apply("mul", number, self.constant(factor))
        return self.apply("add", product, self.constant(offset))

    def ancestry(self, targets: Iterable[int], given: Collection[int] = ()) -> list[int]:
        """The targets and all that they depend on, back to what is `given`, in order."""
        needed = set(targets)
        pending = list(needed.difference(given))
        while pending:
            fresh = set(self.nodes[pending.pop()].args) - needed
            needed |= fresh
            pending.extend(fresh.difference(given))
        return sorted(needed)

    def is_linear(self, node: int) -> bool:
        for op, args, _ in (self.nodes[number] for number in self.ancestry([node])):
            fixed = [self.value_of(arg) is not None for arg in args]
            is_scaling = (op == "mul" and any(fixed)) or (op == "div" and fixed[1])
            if args and not (op in ("add", "sub") or is_scaling):
                return False
        return True

    def leaves_of(self, target: int) -> list[int]:
        nodes = (self.nodes[number] for number in self.ancestry([target]))
        return [node.payload for node in nodes if node.op == "leaf"]

    def evaluate(
        self,
        leaves: Sequence[Values] | dict[Any, Values],
        targets: Iterable[int],
        given: Mapping[int, Values] | None = None,
    ) -> dict[int, Values]:
        """The value of each node in the targets' ancestry, in the order of evaluation."""
        values: dict[int, Values] = {}
        with np.errstate(all="ignore"):
            for number in self.ancestry(targets, given or ()):
                op, args, payload = self.nodes[number]
                if given and number in given:
                    values[number] = given[number]
                elif op == "constant":
                    values[number] = np.float64(payload)
                elif op == "leaf":
                    values[number] = np.asarray(leaves[payload], dtype=float)
                elif op == "call":
                    values[number] = payload(*(values[arg] for arg in args))
                elif op == "item":
                    values[number] = values[args[0]][payload]
                else:
                    values[number] = OPERATIONS[op](*(values[arg] for arg in args))
        return values
