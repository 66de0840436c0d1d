"""Record the NumPy operations of a Python function as a graph, and write the graph as equations.

This is called tracing. The function is called once with placeholder objects instead of arrays, and
each NumPy operation on a placeholder is added to the graph. Tracing fails if the function needs
actual numbers, as `if x > 0` does, or combines array elements, as np.sum does. The module
`callables.py` checks each recorded graph against calls with real arrays.
"""

import inspect
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mcunc.base.errors import InputError, quoted
from mcunc.model.equations.expression import is_name, parse
from mcunc.model.equations.graph import Graph, lowered
from mcunc.model.equations.operations import OPERATIONS

_MOST_NODES = 3000
_LONGEST_TERM = 60  # characters; a longer term gets an equation of its own
_LARGEST = float(np.finfo(float).max)

# NumPy's functions of the arguments a and b, in the language of the equations.
_ARITHMETIC = {
    **{name: f"{name}(a)" for name in ("sqrt", "exp", "log", "log10", "isnan")},
    **{name: f"{name}(a)" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": f"a{name}(a)" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{"add": "a + b", "subtract": "a - b", "multiply": "a*b", "divide": "a/b"},
    **{"negative": "-a", "positive": "a", "reciprocal": "1/a", "square": "a^2"},
    **{"power": "a^b", "float_power": "a^b", "remainder": "mod(a, b)"},
    **{"absolute": "abs(a)", "fabs": "abs(a)", "sign": "(0 < a) - (a < 0)"},
    **{"radians": "radians(a)", "deg2rad": "radians(a)"},
    **{"degrees": "degrees(a)", "rad2deg": "degrees(a)"},
    **{"arctan2": "atan2(a, b)", "hypot": "sqrt(a^2 + b^2)"},
    **{"exp2": "2^a", "log2": "log(a)/log(2)", "log1p": "log(1 + a)"},
    "expm1": "tanh(a/2)*(exp(a) + 1)",  # which keeps its digits near zero
    **{"minimum": "min(a, b)", "maximum": "max(a, b)"},
    "fmin": "where(isnan(a), b, where(isnan(b), a, min(a, b)))",
    "fmax": "where(isnan(a), b, where(isnan(b), a, max(a, b)))",
    **{"isfinite": "1 - isnan(0*a)", "isinf": "isnan(0*a) - isnan(a)"},
}
# The formula of each comparison, and NumPy's result if an argument is NaN. The formula alone would
# give NaN.
_COMPARISONS = {
    **{"less": ("a < b", 0), "less_equal": ("a <= b", 0), "equal": ("a == b", 0)},
    **{"greater": ("a > b", 0), "greater_equal": ("a >= b", 0), "not_equal": ("a != b", 1)},
}
# Operations on booleans, which are stored as 0 or 1. NumPy's sum of two booleans is their "or".
_LOGIC = {
    **dict.fromkeys(("logical_and", "bitwise_and", "multiply", "minimum"), "a*b"),
    **dict.fromkeys(("logical_or", "bitwise_or", "add", "maximum"), "1 - (1 - a)*(1 - b)"),
    **dict.fromkeys(("logical_xor", "bitwise_xor"), "(a - b)^2"),
    **dict.fromkeys(("logical_not", "invert"), "1 - a"),
}
_DIFFERENT_FOR_INTEGERS = ("reciprocal", "power", "remainder")
# These give a finite value for finite arguments.
_STAYS_FINITE = (
    "leaf",
    "add",
    "sub",
    "mul",
    "abs",
    "sin",
    "cos",
    "atan",
    "tanh",
    "min",
    "max",
    "where",
)


class TraceStoppedError(Exception):
    """Raised when the operations of a Python function cannot be recorded as a graph.

    The message completes the sentence "The function ...", as in "branches on the value of an
    input".
    """


class _Tracer:
    """Records the NumPy operations of one call of a Python function in `graph`.

    `stopped` is the first reason why the recording failed, or "" if it has not failed.
    """

    def __init__(self) -> None:
        self.graph, self.stopped = Graph(), ""
        self._finite: set[int] = set()
        self._judged = 0  # how many nodes `_is_finite` has examined

    def stop(self, reason: str) -> NoReturn:
        frame = inspect.currentframe()
        while frame and frame.f_globals.get("__name__", "").startswith((__name__, "numpy")):
            frame = frame.f_back
        self.stopped = self.stopped or reason + (f", in {frame.f_code.co_name}" if frame else "")
        raise TraceStoppedError(self.stopped)

    def _is_finite(self, node: int) -> bool:
        """Return whether the recorded operation `node` always gives a finite result,
        and so needs no NaN test.

        For example, a + b does and a/b does not. The inputs are assumed finite, and overflow is
        ignored.
        """
        for number, (op, args, payload) in enumerate(
            self.graph.nodes[self._judged :], self._judged
        ):
            stays_finite = op in (
                *_STAYS_FINITE,
                "less",
                "equal",
                "interp",
            ) and self._finite.issuperset(args)
            if stays_finite or op == "isnan" or (op == "constant" and math.isfinite(payload)):
                self._finite.add(number)
        self._judged = len(self.graph.nodes)
        return node in self._finite

    def _apply(self, op: str, *args: int) -> int:
        if op == "isnan" and self._is_finite(args[0]):
            return self.graph.constant(0)
        if len(self.graph.nodes) > _MOST_NODES:
            self.stop(f"has more than {_MOST_NODES:,} operations and numbers")
        return self.graph.apply(op, *args)

    def node(self, formula: str, *nodes: int) -> int:
        """Record `formula`, such as "a + b", in the graph of operations,
        and return its index there.

        The names a, b, c and d stand for earlier results, whose indices are `nodes` in that order.
        """
        names = dict(zip("abcd", nodes, strict=False))
        return lowered(self.graph, parse(formula), names, self._apply)

    def symbols(self, *values: Any) -> list["SymbolicArray"]:
        """Return `values` as placeholder arrays, which record the NumPy operations applied to them.

        Each value is a number, or is such a placeholder already. Raise TraceStoppedError if the
        placeholders were indexed by different masks, as in x[a] + y[b].
        """
        values = tuple(map(_unboxed, values))
        masks = {value.selection for value in values if type(value) is SymbolicArray}
        if len(masks) > 1:
            self.stop("combines different selections of elements")
        selection = masks.pop() if masks else None
        return [self._symbol(value, selection) for value in values]

    def _symbol(self, value: Any, selection: int | None) -> "SymbolicArray":
        if type(value) is SymbolicArray:
            return value if value.tracer is self else self.stop("keeps an input between calls")
        if not (isinstance(value, int | float | np.generic) or type(value) is np.ndarray):
            self.stop(f"combines an input with a {type(value).__name__}")
        if np.size(value) != 1 or np.ndim(value) > 1 or np.result_type(value).kind not in "biuf":
            self.stop("combines an input with an array")
        node = self.graph.constant(np.asarray(value).item())
        return SymbolicArray(self, node, np.result_type(value), selection)

    def result(self, node: int, dtype: Any, like: "SymbolicArray") -> "SymbolicArray":
        if np.dtype(dtype) not in (np.float64, np.int64, np.bool_):
            self.stop(f"computes in {np.dtype(dtype)}")
        return SymbolicArray(self, node, np.dtype(dtype), like.selection)

    def compared(self, name: str, a: int, b: int) -> int:
        formula, if_undefined = _COMPARISONS[name]
        return self.node(f"where(isnan(a), {if_undefined}, a)", self.node(formula, a, b))

    def truth(self, value: "SymbolicArray") -> int:
        if value.dtype == bool:
            return value.node
        return self.compared("not_equal", value.node, self.graph.constant(0))

    def ufunc(
        self, ufunc: np.ufunc, *values: Any, out: Any = None, where: Any = True
    ) -> "SymbolicArray":
        name, args = ufunc.__name__, self.symbols(*values)
        if getattr(np, name, None) is not ufunc or name not in _ARITHMETIC | _COMPARISONS | _LOGIC:
            self.stop(f"calls {name}")
        dtype, nodes = ufunc(*_examples(values)).dtype, [arg.node for arg in args]
        if name in _COMPARISONS:
            node = self.compared(name, *nodes)
        elif name in _LOGIC and dtype.kind == "b":
            node = self.node(_LOGIC[name], *map(self.truth, args))
        elif name in _ARITHMETIC and not (dtype.kind == "i" and name in _DIFFERENT_FOR_INTEGERS):
            node = self.node(_ARITHMETIC[name], *nodes)
        else:
            self.stop(f"calls {name} on integers")
        result = self.result(node, dtype, args[0])
        if out is None:
            return result if where is True else self.stop(f"calls {name} with where and no out")
        return self.assign(out[0], result, where)

    def assign(self, target: Any, value: Any, where: Any = True) -> "SymbolicArray":
        """Record the NumPy assignment target[where] = value in the graph, and return `target`.

        `target` is a placeholder for an array, and from now on stands for the changed array.
        """
        if type(target) is not SymbolicArray:
            self.stop("writes an input into an array")
        _, new, test = self.symbols(target, value, where)
        if not np.can_cast(new.dtype, target.dtype) and self.graph.value_of(new.node) not in (0, 1):
            self.stop(f"converts to {target.dtype}")
        target.node = self.node("where(a, b, c)", self.truth(test), new.node, target.node)
        return target

    # Each method below has the name and the parameters of the NumPy function that it traces.

    def where(self, condition: Any, x: Any, y: Any) -> "SymbolicArray":
        test, a, b = self.symbols(condition, x, y)
        node = self.node("where(a, b, c)", self.truth(test), a.node, b.node)
        return self.result(node, np.result_type(*_examples((x, y))), test)

    def select(self, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
        for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
            default = self.where(condition, choice, default)
        return default

    def clip(
        self, a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **limits: Any
    ) -> Any:
        a_min, a_max = limits.pop("min", a_min), limits.pop("max", a_max)
        if limits:
            self.stop(f"calls clip with {min(limits)}")
        clipped = self.copy(a) if a_min is None else np.maximum(a, a_min)
        clipped = clipped if a_max is None else np.minimum(clipped, a_max)
        return clipped if out is None else self.assign(out, clipped)

    def nan_to_num(
        self, x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
    ) -> "SymbolicArray":
        limits = _LARGEST if posinf is None else posinf, -_LARGEST if neginf is None else neginf
        nodes = (value.node for value in self.symbols(x, nan, *limits))
        node = self.node("where(isnan(0*a), where(isnan(a), b, where(a < 0, d, c)), a)", *nodes)
        result = self.result(node, x.dtype, x)
        return result if copy else self.assign(x, result)

    def polyval(self, p: Any, x: Any) -> Any:
        return reduce(lambda y, coefficient: y * x + coefficient, p, self.zeros_like(x))

    def interp(self, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
        table = np.column_stack([np.asarray(xp, float), np.asarray(fp, float)])
        if len(table) < 2 or not (np.isfinite(table).all() and np.all(np.diff(table[:, 0]) > 0)):
            self.stop("calls interp with a table that is not finite and rising")
        knots = map(self.graph.constant, table.ravel())
        y = self.result(self._apply("interp", x.node, *knots), float, x)
        y = y if left is None else self.where(x < table[0, 0], left, y)
        return y if right is None else self.where(x > table[-1, 0], right, y)

    def full_like(self, a: Any, fill_value: Any, dtype: Any = None) -> "SymbolicArray":
        blank = self.result(self.graph.constant(0), a.dtype if dtype is None else dtype, a)
        return self.assign(blank, fill_value)

    def zeros_like(self, a: Any, dtype: Any = None) -> "SymbolicArray":
        return self.full_like(a, 0, dtype)

    def ones_like(self, a: Any, dtype: Any = None) -> "SymbolicArray":
        return self.full_like(a, 1, dtype)

    def empty_like(self, prototype: Any, dtype: Any = None) -> "SymbolicArray":
        return self.full_like(prototype, math.nan, dtype)

    def copy(self, a: Any) -> "SymbolicArray":
        (symbol,) = self.symbols(a)
        return self.result(symbol.node, symbol.dtype, symbol)

    def astype(self, x: Any, dtype: Any, copy: bool = True) -> Any:
        if x.dtype == dtype and not copy:
            return x
        return self.full_like(x, x != 0 if np.dtype(dtype) == bool else x, dtype)

    def atleast_1d(self, a: Any) -> Any:
        return a

    def broadcast_arrays(self, *args: Any) -> tuple["SymbolicArray", ...]:
        return tuple(self.symbols(*args))

    def ndim(self, a: Any) -> int:
        return 1


_FUNCTIONS = (
    *("where", "select", "clip", "nan_to_num", "polyval", "interp", "copy", "astype"),
    *("full_like", "zeros_like", "ones_like", "empty_like", "atleast_1d", "ndim"),
    "broadcast_arrays",
)


def _examples(values: Sequence[Any]) -> list[Any]:
    """Return `values` with each placeholder for an array replaced by a real array of its dtype.

    NumPy can then work out the dtype of an operation's result.
    """
    return [np.ones(1, x.dtype) if type(x) is SymbolicArray else x for x in map(_unboxed, values)]


def _unboxed(value: Any) -> Any:
    """Undo np.asarray(x), where x is a placeholder array that records NumPy operations.

    np.asarray wraps x in an object array of one element. Return x if `value` is such an array, and
    otherwise return `value`.
    """
    is_box = type(value) is np.ndarray and value.dtype == object and value.shape == (1,)
    return value[0] if is_box and type(value[0]) is SymbolicArray else value


def _stopping(reason: str) -> Callable[..., NoReturn]:
    return lambda symbol, *_, **__: symbol.tracer.stop(reason)


class SymbolicArray(NDArrayOperatorsMixin):
    """A placeholder for a NumPy array, which records the operations on it instead of computing
    them.

    mcunc passes such objects to a user's Python function, to find the function's equations.
    """

    # `node` is the index of the recorded operation that gives this array. For x[mask], `node`
    # refers to x, and `selection` refers to the mask.

    __slots__ = ("dtype", "node", "selection", "tracer")
    ndim = 1

    def __init__(
        self, tracer: _Tracer, node: int, dtype: np.dtype[Any], selection: int | None = None
    ) -> None:
        self.tracer, self.node, self.dtype, self.selection = tracer, node, dtype, selection

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return np.ndarray  # so that isinstance sends a symbol down the branch of an array

    def _traced(self, name: str, method: Callable[..., Any], /, *args: Any, **options: Any) -> Any:
        try:
            return method(*args, **options)
        except (TypeError, ValueError, AttributeError):
            self.tracer.stop(f"calls {name} with arguments that cannot be traced")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        if method != "__call__":
            self.tracer.stop(f"calls {ufunc.__name__}.{method}")
        return self._traced(ufunc.__name__, self.tracer.ufunc, ufunc, *args, **options)

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        name = function.__name__
        if name not in _FUNCTIONS or getattr(np, name) is not function:
            self.tracer.stop(f"calls {name}")
        return self._traced(name, getattr(self.tracer, name), *args, **options)

    def __getattr__(self, name: str) -> Any:
        if name in ("clip", "copy", "astype"):
            return partial(self._traced, name, getattr(self.tracer, name), self)
        if name in _ARITHMETIC:  # np.exp calls the method `exp` of each object in an array
            return partial(getattr(np, name), self)
        if hasattr(np.ndarray, name) and not name.startswith("__"):
            self.tracer.stop(f"uses .{name} of an input")
        raise AttributeError(name)  # as an array does

    def _selected_by(self, key: Any) -> int | None:
        if key is Ellipsis or (type(key) is slice and key == slice(None)):
            return self.selection
        is_mask = type(key) is SymbolicArray and key.dtype == bool
        if not (is_mask and key.selection is None and self.selection is None):
            self.tracer.stop("indexes an input by something other than one mask")
        return self.tracer.symbols(key)[0].node

    def __getitem__(self, key: Any) -> "SymbolicArray":
        selection = self._selected_by(key)
        if selection == self.selection:
            return self  # a view
        return SymbolicArray(self.tracer, self.node, self.dtype, selection)

    def __setitem__(self, key: Any, value: Any) -> None:
        changed = self.tracer.assign(self[key], value)
        if changed is not self:
            self.tracer.assign(self, SymbolicArray(self.tracer, changed.node, self.dtype), key)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """Wrap this placeholder in an object array of one element, as np.asarray needs an array.

        NumPy passes arithmetic on that array to the placeholder, so the operations are still
        recorded.
        """
        if dtype is not None:
            self.tracer.stop("converts an input to a plain array")
        box = np.empty(1, object)
        box[0] = self.tracer.copy(self) if copy else self
        return box

    def __copy__(self, *_: Any) -> "SymbolicArray":
        return self.tracer.copy(self)

    __deepcopy__ = __copy__
    __bool__ = _stopping("branches on the value of an input")
    __float__ = __int__ = __index__ = __complex__ = _stopping("converts an input to one number")
    __len__ = __iter__ = __contains__ = _stopping("goes through the elements of an input")


@dataclass(frozen=True, eq=False)
class Trace:
    """The NumPy operations of a Python function, recorded as a graph.

    The graph's input quantities are the function's `parameters`, in that order.
    """

    graph: Graph
    parameters: Sequence[str]
    outputs: dict[str, int]  # the node of each output, by name

    def copied_into(self, graph: Graph, arguments: Sequence[int]) -> dict[str, int]:
        """Copy a function's recorded operations into `graph`, and return {output name: index}.

        Each index is a position in `graph`. `arguments` has, for each parameter of the function,
        the index in `graph` of the value to pass.
        """
        new: dict[int, int] = {}
        for number in self.graph.ancestry(self.outputs.values()):
            op, args, payload = self.graph.nodes[number]
            is_input = op == "leaf"
            copied = tuple(new[arg] for arg in args)
            new[number] = arguments[payload] if is_input else graph.intern(op, copied, payload)
        return {name: new[node] for name, node in self.outputs.items()}

    def equations(self, inputs: Sequence[str]) -> list[str]:
        """Return a function's recorded operations as the text of equations.

        An example is ["step1 = a*b", "y = step1 + step1^2"]. `inputs` names the input quantities.
        Raise an InputError if an output has one of those names, or a name that equations do not
        allow.
        """
        for name in self.outputs:
            if name in inputs or not is_name(name):
                raise InputError(
                    f"the output name {quoted(name)} "
                    + ("is also an input's name" if name in inputs else "is not a valid name")
                    + ". Give this output a new name, using only letters, digits and _"
                )
        prefix = "step"
        while any(name.startswith(prefix) for name in (*inputs, *self.outputs)):
            prefix += "_"
        nodes, named = self.graph.nodes, {node: name for name, node in self.outputs.items()}
        needed = self.graph.ancestry(named)
        uses = Counter(arg for number in needed for arg in nodes[number].args)
        terms: dict[int, tuple[str, int]] = {}
        equations: list[str] = []
        for number in needed:
            op, args, payload = nodes[number]
            if op == "leaf":
                terms[number] = self.parameters[payload], _ATOM
            elif op == "constant":
                terms[number] = _number_as_text(payload)
            else:
                text, _ = terms[number] = _operation_as_text(op, [terms[arg] for arg in args])
                if number in named or uses[number] > 1 or len(text) > _LONGEST_TERM:
                    name = named.get(number, f"{prefix}{len(equations) + 1}")
                    equations.append(f"{name} = {text}")
                    terms[number] = name, _ATOM
        others = ((name, terms[node][0]) for name, node in self.outputs.items())
        return [*equations, *(f"{name} = {text}" for name, text in others if name != text)]


_BINDING = {"<": 1, "==": 1, "+": 2, "-": 2, "*": 3, "/": 3, "^": 4}
_ATOM = 5


def _number_as_text(value: float) -> tuple[str, int]:
    special = {"nan": "0/0", "inf": "1/0", "-inf": "-1/0"}
    text = special.get(repr(value), repr(value).removesuffix(".0"))
    return text, _ATOM if 0 <= value < math.inf else _BINDING["+"]


def _operation_as_text(op: str, args: Sequence[tuple[str, int]]) -> tuple[str, int]:
    """Return the operation `op` as text, such as "a*(b + c)", and the precedence of that text.

    `args` has (text, precedence) for each argument. Brackets are added where they are needed.
    """
    if not (sign := OPERATIONS[op].sign):
        return f"{op}({', '.join(text for text, _ in args)})", _ATOM
    binding = _BINDING[sign]
    least = binding + (sign in ("<", "==", "^")), binding + 1
    sides = (
        text if has >= needs else f"({text})"
        for (text, has), needs in zip(args, least, strict=True)
    )
    return (sign if binding > 2 else f" {sign} ").join(sides), binding


def trace(
    call: Callable[[Sequence[Any]], Sequence[Any]],
    parameters: Sequence[str],
    outputs: Sequence[str],
) -> Trace:
    """Record the NumPy operations of `call`, and return them as a Trace.

    `call` takes a list with one array for each name in `parameters`, and returns one array for each
    name in `outputs`. Raise TraceStoppedError if it does something that cannot be recorded.
    """
    tracer = _Tracer()
    leaves = (tracer.graph.intern("leaf", payload=n) for n in range(len(parameters)))
    try:
        symbols = [SymbolicArray(tracer, leaf, np.dtype(float)) for leaf in leaves]
        results = list(map(_unboxed, call(symbols)))
    except Exception as error:
        cause = error.__cause__ or error
        reason = tracer.stopped or f"raises {type(cause).__name__} when it is given symbols"
        raise TraceStoppedError(reason) from None
    is_whole = (
        type(y) is SymbolicArray and y.tracer is tracer and y.selection is None for y in results
    )
    if tracer.stopped or len(results) != len(outputs) or not all(is_whole):
        raise TraceStoppedError(
            tracer.stopped or "returns a value that is not an array computed from its inputs"
        )
    return Trace(
        tracer.graph, parameters, {n: y.node for n, y in zip(outputs, results, strict=True)}
    )
