"""R's statements, rewritten as our equations. A function is written out where it is called.

Complex arithmetic, written out in real and imaginary parts.
"""

import functools
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from mcunc.base.errors import InputError, quoted, unknown
from mcunc.io.peers import translation as formulas
from mcunc.io.peers.syntax import Node, constant_of, tree_of
from mcunc.io.peers.translation import ONE, PI, ZERO, Formula, Translation, call
from mcunc.model.equations.expression import COMPARISONS
from mcunc.model.scenario.unknowns import Unknown


class Complex(NamedTuple):
    """Its parts are names or numbers, since most operations repeat them."""

    re: Formula
    im: Formula = ZERO


def polar(modulus: Formula, argument: Formula) -> Complex:
    if argument == ZERO:
        return Complex(modulus)
    return Complex(modulus * call("cos", argument), modulus * call("sin", argument))


def _norm(z: Complex) -> Formula:
    return z.re.joined("^", 2) + z.im.joined("^", 2)


def _modulus(z: Complex) -> Formula:
    return call("sqrt", _norm(z))


def _argument(z: Complex) -> Formula:
    return call("atan2", z.im, z.re)


def _power(z: Complex, exponent: Formula) -> Complex:
    return polar(_modulus(z).joined("^", exponent), exponent * _argument(z))


def _times(a: Formula, b: Formula) -> Formula:
    """A part that is zero stays a written 0. As a product it would have a sign, and Arg jump."""
    return ZERO if ZERO in (a, b) else a * b


def _sum(a: Formula, sign: str, b: Formula) -> Formula:
    return a if b == ZERO else b if (a, sign) == (ZERO, "+") else a.joined(sign, b)


def negated(part: Formula) -> Formula:
    return part if part == ZERO else -part


def _product(a: Complex, b: Complex) -> Complex:
    return Complex(
        _sum(_times(a.re, b.re), "-", _times(a.im, b.im)),
        _sum(_times(a.re, b.im), "+", _times(a.im, b.re)),
    )


def _conjugate(z: Complex) -> Complex:
    return Complex(z.re, negated(z.im))


def combined(sign: str, a: Complex, b: Complex) -> Complex:
    if sign in ("+", "-"):
        return Complex(_sum(a.re, sign, b.re), _sum(a.im, sign, b.im))
    if sign == "*":
        return _product(a, b)
    if sign == "/":
        return Complex(*(x if x == ZERO else x / _norm(b) for x in _product(a, _conjugate(b))))
    if sign == "^" and b.im == ZERO:
        return _power(a, b.re)
    raise InputError(f'mcunc has no "{sign}" for these complex numbers')


FUNCTIONS: dict[str, Callable[[Complex], Complex | Formula]] = {
    "Re": lambda z: z.re,
    "Im": lambda z: z.im,
    "Mod": _modulus,
    "abs": _modulus,
    "Arg": _argument,
    "Conj": _conjugate,
    "exp": lambda z: polar(call("exp", z.re), z.im),
    "log": lambda z: Complex(call("log", _modulus(z)), _argument(z)),
    "sqrt": lambda z: _power(z, Formula.of(0.5)),
}


class Function(NamedTuple):
    parameters: tuple[str, ...]
    body: Node
    scope: "Scope"


class Root(NamedTuple):
    """What uniroot returns."""

    root: Formula


Value = Formula | Complex | Function | Root
Scope = dict[str, Value]
Argument = tuple[str, Value]  # with its name, if it is given one

_MOST_STEPS, _MOST_DEPTH = 200_000, 150
_SIGNS = {sign: sign for sign in (*"+-*/^", *COMPARISONS)}
_SIGNS |= {"&": "and", "&&": "and", "|": "or", "||": "or"}
_FUNCTIONS: dict[str, Callable[..., Formula]] = {
    **formulas.FUNCTIONS,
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
_LACKING = {
    **dict.fromkeys(("c", "matrix", "t", "solve", "%*%", ":"), "vectors or matrices"),
    **dict.fromkeys(("min", "max", "sum", "mean"), "a summary over all the trials"),
    "optim": "a minimisation in each trial",
}


def _lacking(name: str) -> InputError:
    need = _LACKING.get(name, "a function of R")
    return InputError(f"{quoted(name)} needs {need}, which mcunc cannot take from this file")


def _real(value: Value) -> Formula:
    if not isinstance(value, Formula):
        kinds = {Complex: "a complex number", Function: "a function", Root: "uniroot with no $root"}
        kind = kinds[type(value)]
        raise InputError(f"{kind} stands where a real number is needed")
    return value


class Model:
    def __init__(self, names: Mapping[str, str], translation: Translation) -> None:
        self.equations: list[str] = []
        self.unknowns: dict[str, Unknown] = {}
        self._translation, self._steps, self._depth = translation, 0, 0
        self._inputs: Scope = {"pi": PI, "TRUE": ONE, "FALSE": ZERO}
        self._inputs |= {theirs: Formula(ours) for theirs, ours in names.items()}
        self._held: dict[Formula, Formula] = {}  # outputs often repeat their statements

    def add_output(self, name: str, text: str) -> None:
        tree = tree_of(text)
        *before, last = tree.parts if tree.kind == "block" else [tree]
        last, self._depth = last.parts[0] if last.kind == "assign" else last, 0
        value = self._value(Node("block", "", (*before, last)), dict(self._inputs))
        self.equations.append(f"{name} = {_real(value).text}")

    def _hold(self, name: str, formula: Formula) -> Formula:
        """A name for it, with an equation of its own."""
        if re.fullmatch(r"[\w.]+", formula.text):
            return formula
        if formula not in self._held:
            self._held[formula] = Formula(self._translation.new_name(name))
            self.equations.append(f"{self._held[formula].text} = {formula.text}")
        return self._held[formula]

    def _named(self, name: str, value: Value) -> Value:
        if isinstance(value, Complex):
            return Complex(self._hold(f"{name}_re", value.re), self._hold(f"{name}_im", value.im))
        return self._hold(name, value) if isinstance(value, Formula) else value

    def _complex(self, value: Value) -> Complex:
        held = self._named("z", value)
        return held if isinstance(held, Complex) else Complex(_real(held))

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
            size = Formula(digits) if float(digits := text.removesuffix("i")) else ZERO
            return Complex(ZERO, size) if text.endswith("i") else size
        if kind == "name":
            if text not in scope:
                raise unknown("name", text, scope)
            return scope[text]
        if kind == "function":
            return Function(node.labels, node.parts[0], scope)
        if kind == "call":
            return self._call(node, scope)
        value = self._value(node.parts[0], scope)
        if kind == "field":
            if not (isinstance(value, Root) and text == "root"):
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
        if sign == "-" and isinstance(value, Complex):
            return Complex(*map(negated, value))
        if sign == "-":
            return -_real(value)
        return _real(value).joined("==", 0) if sign == "!" else value

    def _joined(self, sign: str, a: Value, b: Value) -> Value:
        if sign not in _SIGNS:
            return self._built_in(sign, [("", a), ("", b)])
        if isinstance(a, Complex) or isinstance(b, Complex):
            return combined(sign, self._complex(a), self._complex(b))
        return _real(a).joined(_SIGNS[sign], _real(b))

    def _call(self, node: Node, scope: Scope) -> Value:
        name, own = node.text, scope.get(node.text)
        if name in _LACKING and not isinstance(own, Function):
            raise _lacking(name)
        if name == "uniroot" and not isinstance(own, Function):
            return self._root(node, scope)
        values = [self._value(part, scope) for part in node.parts]
        arguments = list(zip(node.labels, values, strict=True))
        if isinstance(own, Function):
            return self._applied(own, arguments)
        if name == "Vectorize" and len(values) == 1:
            return values[0]
        if name == "sapply" and len(values) > 1:
            values[:2], arguments[:2] = values[1::-1], arguments[1::-1]
        if (
            name in ("mapply", "sapply") and values and isinstance(values[0], Function)
        ):  # trial by trial
            return self._applied(values[0], arguments[1:])
        return self._built_in(name, arguments)

    def _end(self, node: Node, scope: Scope) -> float:
        """Of uniroot's interval, which may be written with names of constants."""
        meanings = {name.text: formula.text for formula, name in self._held.items()}

        def number(text: str) -> float | None:
            tree = tree_of(text)
            known = {name: number(meanings[name]) for name in tree.names if name in meanings}
            return constant_of(tree, {name: x for name, x in known.items() if x is not None})

        number = functools.cache(number)
        if (end := number(_real(self._value(node, scope)).text)) is None:
            raise InputError("the ends of uniroot's interval must be constants")
        return end

    def _root(self, node: Node, scope: Scope) -> Root:
        given = {label: part for label, part in zip(node.labels, node.parts, strict=True) if label}
        rest = [part for label, part in zip(node.labels, node.parts, strict=True) if not label]
        for key in ("f", "interval"):
            if key not in given and rest:
                given[key] = rest.pop(0)
        ends = [given.pop(key) for key in ("lower", "upper") if key in given]
        if (interval := given.pop("interval", None)) and interval[:2] == ("call", "c") and not ends:
            ends = list(interval.parts)
        function = self._value(given.pop("f"), scope) if "f" in given else None
        if len(ends) != 2 or not isinstance(function, Function) or "extendInt" in given:
            raise InputError("uniroot needs a function, and lower= and upper= or c(lower, upper)")
        for key in [key for key in ("tol", "maxiter") if given.pop(key, None)]:
            self._translation.left_out("uniroot", key, "each root is found to full precision")
        name = self._translation.new_name("root")
        self.unknowns[name] = Unknown(between=sorted(self._end(end, scope) for end in ends))
        others = [*(("", part) for part in rest), *given.items()]
        arguments = [("", Formula(name)), *((k, self._value(x, scope)) for k, x in others)]
        self.equations.append(f"0 = {_real(self._applied(function, arguments)).text}")
        return Root(Formula(name))

    def _applied(self, function: Function, arguments: Sequence[Argument]) -> Value:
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
        is_complex = name not in _FUNCTIONS or any(isinstance(x, Complex) for x in values)
        if name in FUNCTIONS and is_complex and len(arguments) == len(values) == 1:
            return FUNCTIONS[name](self._complex(values[0]))
        if name not in _FUNCTIONS:
            raise _lacking(name)
        keywords = {label: _real(value) for label, value in arguments if label}
        try:
            inspect.signature(_FUNCTIONS[name]).bind(*values, **keywords)
        except TypeError:
            raise InputError(f"{name} does not take those arguments") from None
        return _FUNCTIONS[name](*map(_real, values), **keywords)

    def _constructed(self, given: Mapping[str, Value]) -> Complex:
        parts = {label: self._hold(label, _real(value)) for label, value in given.items()}
        if set(parts) <= {"real", "imaginary"}:
            return Complex(parts.get("real", ZERO), parts.get("imaginary", ZERO))
        if set(parts) <= {"modulus", "argument"}:
            return polar(parts.get("modulus", ONE), parts.get("argument", ZERO))
        raise InputError("complex takes real= and imaginary=, or modulus= and argument=")
