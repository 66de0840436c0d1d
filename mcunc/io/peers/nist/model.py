"""Rewrite statements of R as mcunc's equations.

A function is expanded wherever it is called, and complex arithmetic is written out in real and
imaginary parts.
"""

import functools
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from mcunc.base.errors import InputError, quoted, unknown
from mcunc.io.peers.syntax import Node, constant_of, tree_of
from mcunc.io.peers.translation import FUNCTIONS, ONE, PI, ZERO, FormulaText, Translation, call
from mcunc.model.equations.expression import COMPARISONS
from mcunc.model.scenario.unknowns import Unknown

_MOST_STEPS, _MOST_DEPTH = 200_000, 150
_LACKING = {
    **dict.fromkeys(("c", "matrix", "t", "solve", "%*%", ":"), "vectors or matrices"),
    **dict.fromkeys(("min", "max", "sum", "mean"), "a summary over all the trials"),
    "optim": "a minimisation in each trial",
}


class _Complex(NamedTuple):
    """A complex number. Its parts are names or numbers, since most operations repeat them."""

    re: FormulaText
    im: FormulaText = ZERO


def _polar(modulus: FormulaText, argument: FormulaText) -> _Complex:
    if argument == ZERO:
        return _Complex(modulus)
    return _Complex(modulus * call("cos", argument), modulus * call("sin", argument))


def _norm(z: _Complex) -> FormulaText:
    return z.re.joined("^", 2) + z.im.joined("^", 2)


def _modulus(z: _Complex) -> FormulaText:
    return call("sqrt", _norm(z))


def _argument(z: _Complex) -> FormulaText:
    return call("atan2", z.im, z.re)


def _power(z: _Complex, exponent: FormulaText) -> _Complex:
    return _polar(_modulus(z).joined("^", exponent), exponent * _argument(z))


def _times(a: FormulaText, b: FormulaText) -> FormulaText:
    """Return a*b, or a literal 0. A computed zero could be negative, and make Arg jump by 2π."""
    return ZERO if ZERO in (a, b) else a * b


def _sum(a: FormulaText, sign: str, b: FormulaText) -> FormulaText:
    return a if b == ZERO else b if (a, sign) == (ZERO, "+") else a.joined(sign, b)


def _negated(part: FormulaText) -> FormulaText:
    return part if part == ZERO else -part


def _product(a: _Complex, b: _Complex) -> _Complex:
    return _Complex(
        _sum(_times(a.re, b.re), "-", _times(a.im, b.im)),
        _sum(_times(a.re, b.im), "+", _times(a.im, b.re)),
    )


def _conjugate(z: _Complex) -> _Complex:
    return _Complex(z.re, _negated(z.im))


def _combined(sign: str, a: _Complex, b: _Complex) -> _Complex:
    if sign in ("+", "-"):
        return _Complex(_sum(a.re, sign, b.re), _sum(a.im, sign, b.im))
    if sign == "*":
        return _product(a, b)
    if sign == "/":
        return _Complex(*(x if x == ZERO else x / _norm(b) for x in _product(a, _conjugate(b))))
    if sign == "^" and b.im == ZERO:
        return _power(a, b.re)
    raise InputError(f'mcunc has no "{sign}" for these complex numbers')


_COMPLEX_FUNCTIONS: dict[str, Callable[[_Complex], _Complex | FormulaText]] = {
    "Re": lambda z: z.re,
    "Im": lambda z: z.im,
    "Mod": _modulus,
    "abs": _modulus,
    "Arg": _argument,
    "Conj": _conjugate,
    "exp": lambda z: _polar(call("exp", z.re), z.im),
    "log": lambda z: _Complex(call("log", _modulus(z)), _argument(z)),
    "sqrt": lambda z: _power(z, FormulaText.of(0.5)),
}


class _Closure(NamedTuple):
    parameters: tuple[str, ...]
    body: Node
    scope: "Scope"


class _Root(NamedTuple):
    """What uniroot returns."""

    root: FormulaText


Value = FormulaText | _Complex | _Closure | _Root
Scope = dict[str, Value]
Argument = tuple[str, Value]  # with its name, if it is given one

_SIGNS = {sign: sign for sign in (*"+-*/^", *COMPARISONS)}
_SIGNS |= {"&": "and", "&&": "and", "|": "or", "||": "or"}
_FUNCTIONS: dict[str, Callable[..., FormulaText]] = {
    **FUNCTIONS,
    "log2": lambda x: call("log", x) / call("log", 2),
    "log1p": lambda x: call("atanh", x / (x + 2)) * 2,
    "expm1": lambda x: call("sinh", x / 2) * call("exp", x / 2) * 2,
    "sinpi": lambda x: call("sin", PI * x),
    "cospi": lambda x: call("cos", PI * x),
    "tanpi": lambda x: call("tan", PI * x),
    "sign": lambda x: x.joined(">", 0) - x.joined("<", 0),
    "floor": lambda x: x - call("mod", x, 1),
    "ceiling": lambda x: x + call("mod", -x, 1),
    "pmin": lambda a, b, *more: call("min", a, b, *more),
    "pmax": lambda a, b, *more: call("max", a, b, *more),
    "ifelse": lambda test, yes, no: call("where", test, yes, no),
    "return": lambda value: value,
    "%%": lambda a, b: call("mod", a, b),
    "%/%": lambda a, b: (a - call("mod", a, b)) / b,
}


def _lacking(name: str) -> InputError:
    need = _LACKING.get(name, "a function of R")
    return InputError(f"{quoted(name)} needs {need}, which mcunc cannot take from this file")


def _real(value: Value) -> FormulaText:
    if not isinstance(value, FormulaText):
        kinds = {
            _Complex: "a complex number",
            _Closure: "a function",
            _Root: "uniroot with no $root",
        }
        kind = kinds[type(value)]
        raise InputError(f"{kind} stands where a real number is needed")
    return value


class RTranslator:
    """Gathers the `equations` and `unknowns` of R expressions.

    `names` maps the names of the inputs in the file to their names in the scenario.
    """

    def __init__(self, names: Mapping[str, str], translation: Translation) -> None:
        self.equations: list[str] = []
        self.unknowns: dict[str, Unknown] = {}
        self._translation, self._steps, self._depth = translation, 0, 0
        self._inputs: Scope = {"pi": PI, "TRUE": ONE, "FALSE": ZERO}
        self._inputs |= {theirs: FormulaText(ours) for theirs, ours in names.items()}
        self._held: dict[FormulaText, FormulaText] = {}  # outputs often repeat their statements

    def add_output(self, name: str, text: str) -> None:
        """Add the equations that compute the output `name` from the R expression `text`."""
        tree = tree_of(text)
        *before, last = tree.parts if tree.kind == "block" else [tree]
        last, self._depth = last.parts[0] if last.kind == "assign" else last, 0
        value = self._value(Node("block", "", (*before, last)), dict(self._inputs))
        self.equations.append(f"{name} = {_real(value).text}")

    def _hold(self, name: str, formula: FormulaText) -> FormulaText:
        """Return a name for `formula`, and add the equation that defines the name if it is new."""
        if re.fullmatch(r"[\w.]+", formula.text):
            return formula
        if formula not in self._held:
            self._held[formula] = FormulaText(self._translation.new_name(name))
            self.equations.append(f"{self._held[formula].text} = {formula.text}")
        return self._held[formula]

    def _named(self, name: str, value: Value) -> Value:
        if isinstance(value, _Complex):
            return _Complex(self._hold(f"{name}_re", value.re), self._hold(f"{name}_im", value.im))
        return self._hold(name, value) if isinstance(value, FormulaText) else value

    def _complex(self, value: Value) -> _Complex:
        held = self._named("z", value)
        return held if isinstance(held, _Complex) else _Complex(_real(held))

    def _value(self, node: Node, scope: Scope) -> Value:
        self._steps, self._depth = self._steps + 1, self._depth + 1
        if self._steps > _MOST_STEPS or self._depth > _MOST_DEPTH:
            raise InputError("its functions call each other too often, or call themselves")
        value = self._worked_out(node, scope)
        self._depth -= 1
        return value

    def _worked_out(self, node: Node, scope: Scope) -> Value:
        kind, text = node.kind, node.text
        if kind == "number":
            magnitude = FormulaText(digits) if float(digits := text.removesuffix("i")) else ZERO
            return _Complex(ZERO, magnitude) if text.endswith("i") else magnitude
        if kind == "name":
            if text not in scope:
                raise unknown("name", text, scope)
            return scope[text]
        if kind == "function":
            return _Closure(node.labels, node.parts[0], scope)
        if kind == "call":
            return self._call(node, scope)
        value = self._value(node.parts[0], scope)
        if kind == "field":
            if not (isinstance(value, _Root) and text == "root"):
                raise _lacking(f"${text}")
            return value.root
        if kind == "assign":
            scope[text] = value = self._named(text, value)
        elif kind == "sign":
            value = self._signed(text, value)
        for number, part in enumerate(node.parts[1:]):
            if kind == "block" and node.parts[number][:2] == ("call", "return"):
                break
            other = self._value(part, scope)
            value = other if kind == "block" else self._joined(node.labels[number], value, other)
        return value

    def _signed(self, sign: str, value: Value) -> Value:
        if sign == "-" and isinstance(value, _Complex):
            return _Complex(*map(_negated, value))
        if sign == "-":
            return -_real(value)
        return _real(value).joined("==", 0) if sign == "!" else value

    def _joined(self, sign: str, a: Value, b: Value) -> Value:
        if sign not in _SIGNS:
            return self._built_in(sign, [("", a), ("", b)])
        if isinstance(a, _Complex) or isinstance(b, _Complex):
            return _combined(sign, self._complex(a), self._complex(b))
        return _real(a).joined(_SIGNS[sign], _real(b))

    def _call(self, node: Node, scope: Scope) -> Value:
        name, defined = node.text, scope.get(node.text)
        if name in _LACKING and not isinstance(defined, _Closure):
            raise _lacking(name)
        if name == "uniroot" and not isinstance(defined, _Closure):
            return self._root(node, scope)
        values = [self._value(part, scope) for part in node.parts]
        arguments = list(zip(node.labels, values, strict=True))
        if isinstance(defined, _Closure):
            return self._applied(defined, arguments)
        if name == "Vectorize" and len(values) == 1:
            return values[0]
        if name == "sapply" and len(values) > 1:
            values[:2], arguments[:2] = values[1::-1], arguments[1::-1]
        # Each trial is evaluated separately anyway, so mapping is a plain call.
        if name in ("mapply", "sapply") and values and isinstance(values[0], _Closure):
            return self._applied(values[0], arguments[1:])
        return self._built_in(name, arguments)

    def _end(self, node: Node, scope: Scope) -> float:
        """Return an endpoint of uniroot's interval, which may use the names of constants."""
        meanings = {name.text: formula.text for formula, name in self._held.items()}

        def number(text: str) -> float | None:
            tree = tree_of(text)
            known = {name: number(meanings[name]) for name in tree.names if name in meanings}
            return constant_of(tree, {name: x for name, x in known.items() if x is not None})

        number = functools.cache(number)
        if (end := number(_real(self._value(node, scope)).text)) is None:
            raise InputError("the ends of uniroot's interval must be constants")
        return end

    def _root(self, node: Node, scope: Scope) -> _Root:
        given = {label: part for label, part in zip(node.labels, node.parts, strict=True) if label}
        rest = [part for label, part in zip(node.labels, node.parts, strict=True) if not label]
        for key in ("f", "interval"):
            if key not in given and rest:
                given[key] = rest.pop(0)
        ends = [given.pop(key) for key in ("lower", "upper") if key in given]
        if (interval := given.pop("interval", None)) and interval[:2] == ("call", "c") and not ends:
            ends = list(interval.parts)
        function = self._value(given.pop("f"), scope) if "f" in given else None
        if len(ends) != 2 or not isinstance(function, _Closure) or "extendInt" in given:
            raise InputError("uniroot needs a function, and lower= and upper= or c(lower, upper)")
        for key in [key for key in ("tol", "maxiter") if given.pop(key, None)]:
            self._translation.left_out("uniroot", key, "each root is found to full precision")
        name = self._translation.new_name("root")
        self.unknowns[name] = Unknown(between=sorted(self._end(end, scope) for end in ends))
        others = [*(("", part) for part in rest), *given.items()]
        arguments = [("", FormulaText(name)), *((k, self._value(x, scope)) for k, x in others)]
        self.equations.append(f"0 = {_real(self._applied(function, arguments)).text}")
        return _Root(FormulaText(name))

    def _applied(self, function: _Closure, arguments: Sequence[Argument]) -> Value:
        given = {label: value for label, value in arguments if label}
        rest = [value for label, value in arguments if not label]
        given |= zip(
            (name for name in function.parameters if name not in given), rest, strict=False
        )
        if len(arguments) != len(function.parameters) or set(given) != set(function.parameters):
            raise InputError(f"function({', '.join(function.parameters)}) gets other arguments")
        bound = {name: self._named(name, value) for name, value in given.items()}
        return self._value(function.body, function.scope | bound)

    def _built_in(self, name: str, arguments: Sequence[Argument]) -> Value:
        values = [value for label, value in arguments if not label]
        if name == "complex":
            return self._constructed(dict(arguments))
        is_complex = name not in _FUNCTIONS or any(isinstance(x, _Complex) for x in values)
        if name in _COMPLEX_FUNCTIONS and is_complex and len(arguments) == len(values) == 1:
            return _COMPLEX_FUNCTIONS[name](self._complex(values[0]))
        if name not in _FUNCTIONS:
            raise _lacking(name)
        keywords = {label: _real(value) for label, value in arguments if label}
        try:
            inspect.signature(_FUNCTIONS[name]).bind(*values, **keywords)
        except TypeError:
            raise InputError(f"{name} does not take those arguments") from None
        return _FUNCTIONS[name](*map(_real, values), **keywords)

    def _constructed(self, given: Mapping[str, Value]) -> _Complex:
        parts = {label: self._hold(label, _real(value)) for label, value in given.items()}
        if set(parts) <= {"real", "imaginary"}:
            return _Complex(parts.get("real", ZERO), parts.get("imaginary", ZERO))
        if set(parts) <= {"modulus", "argument"}:
            return _polar(parts.get("modulus", ONE), parts.get("argument", ZERO))
        raise InputError("complex takes real= and imaginary=, or modulus= and argument=")
