"""Translate a measurement model written in the language R into mcunc's equations.

Each call of a function that the R code defines is replaced by that function's body. Complex
arithmetic is written out in real and imaginary parts. A call of R's root finder, uniroot, becomes
an implicit equation.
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
_UNSUPPORTED = {
    **dict.fromkeys(("c", "matrix", "t", "solve", "%*%", ":"), "vectors or matrices"),
    **dict.fromkeys(("min", "max", "sum", "mean"), "a summary over all the trials"),
    "optim": "a minimisation in each trial",
}


class _Complex(NamedTuple):
    """A complex number, as the expressions for its real part `re` and its imaginary part `im`."""

    re: FormulaText
    im: FormulaText = ZERO


def _polar(modulus: FormulaText, argument: FormulaText) -> _Complex:
    if argument == ZERO:
        return _Complex(modulus)
    return _Complex(modulus * call("cos", argument), modulus * call("sin", argument))


def _squared_modulus(z: _Complex) -> FormulaText:
    """Return the expression for |z|² = Re(z)² + Im(z)²."""
    return z.re.joined("^", 2) + z.im.joined("^", 2)


def _modulus(z: _Complex) -> FormulaText:
    return call("sqrt", _squared_modulus(z))


def _argument(z: _Complex) -> FormulaText:
    return call("atan2", z.im, z.re)


def _power(z: _Complex, exponent: FormulaText) -> _Complex:
    return _polar(_modulus(z).joined("^", exponent), exponent * _argument(z))


def _times(a: FormulaText, b: FormulaText) -> FormulaText:
    """Return the formula a*b, or simply "0" if either factor is the formula "0".

    Evaluating a product like 0*(-1) would give -0.0. As the imaginary part of a complex number,
    -0.0 can change the phase angle from π to -π.
    """
    return ZERO if ZERO in (a, b) else a * b


def _sum(a: FormulaText, sign: str, b: FormulaText) -> FormulaText:
    """Return the formula a + b or a - b, as `sign` says. A sum like a + 0 is shortened to a."""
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
    """Return the complex number a + b, a - b, a * b, a / b or a ^ b, as `sign` says.

    For "^", the exponent b must be real.
    """
    if sign in ("+", "-"):
        return _Complex(_sum(a.re, sign, b.re), _sum(a.im, sign, b.im))
    if sign == "*":
        return _product(a, b)
    if sign == "/":
        return _Complex(
            *(x if x == ZERO else x / _squared_modulus(b) for x in _product(a, _conjugate(b)))
        )
    if sign == "^" and b.im == ZERO:
        return _power(a, b.re)
    raise InputError(
        f'mcunc cannot apply "{sign}" to these complex numbers. Use only +, -, *, /, and ^ with a '
        "real exponent"
    )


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
    """A function defined in R code, with the variables that were visible at its definition."""

    parameters: tuple[str, ...]
    body: Node
    scope: "Scope"


class _Root(NamedTuple):
    """The result of R's root finder, uniroot.

    `root` is the name of the unknown that is solved for.
    """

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


def _unsupported(name: str) -> InputError:
    """Return the error for an R function or operator `name` that mcunc cannot translate."""
    need = f", which needs {_UNSUPPORTED[name]}" if name in _UNSUPPORTED else " from the language R"
    return InputError(
        f"mcunc cannot translate {quoted(name)}{need}. Rewrite the expression with arithmetic on "
        "single numbers, or write the model as a Python function"
    )


def _real(value: Value) -> FormulaText:
    """Return `value` if it is the formula of a real number, and otherwise raise InputError.

    Other values in R code include complex numbers and functions.
    """
    if not isinstance(value, FormulaText):
        kind, advice = {
            _Complex: ("a complex number", "Use Re(), Im(), Mod() or Arg() to get a real number"),
            _Closure: ("a function", "Call the function with its arguments"),
            _Root: ("the result of uniroot", "Write $root after that result"),
        }[type(value)]
        raise InputError(f"the expression has {kind} where a real number is needed. {advice}")
    return value


class RTranslator:
    """A translator from a measurement model in the language R to mcunc's equations.

    The results are collected in `equations`, and in `unknowns` for variables that must be found by
    solving an equation. `names` maps each input quantity's name in the R code to its name in mcunc.
    """

    def __init__(self, names: Mapping[str, str], translation: Translation) -> None:
        self.equations: list[str] = []
        self.unknowns: dict[str, Unknown] = {}
        self._translation, self._steps, self._depth = translation, 0, 0
        self._inputs: Scope = {"pi": PI, "TRUE": ONE, "FALSE": ZERO}
        self._inputs |= {
            name_in_file: FormulaText(name_in_scenario)
            for name_in_file, name_in_scenario in names.items()
        }
        self._variables: dict[
            FormulaText, FormulaText
        ] = {}  # outputs often repeat their statements

    def add_output(self, name: str, text: str) -> None:
        """Add the equations that compute the output `name` from the R expression `text`."""
        tree = tree_of(text)
        *before, last = tree.parts if tree.kind == "block" else [tree]
        last, self._depth = last.parts[0] if last.kind == "assign" else last, 0
        value = self._value(Node("block", "", (*before, last)), dict(self._inputs))
        self.equations.append(f"{name} = {_real(value).text}")

    def _variable_for(self, name: str, formula: FormulaText) -> FormulaText:
        """Store `formula` in a variable of the model, so that later equations can be shorter.

        For example, the name "z" and the formula "a + b" add the equation "z = a + b", and "z" is
        returned.
        """
        # A single name or number needs no variable, and a repeated formula reuses its variable.
        if re.fullmatch(r"[\w.]+", formula.text):
            return formula
        if formula not in self._variables:
            self._variables[formula] = FormulaText(self._translation.new_name(name))
            self.equations.append(f"{self._variables[formula].text} = {formula.text}")
        return self._variables[formula]

    def _with_variables(self, name: str, value: Value) -> Value:
        """Store the intermediate result `value` in variables, to keep later equations short.

        For example, with the `name` "z", a complex formula is stored in z_re and z_im. Return the
        same value, written with the new variables.
        """
        if isinstance(value, _Complex):
            return _Complex(
                self._variable_for(f"{name}_re", value.re),
                self._variable_for(f"{name}_im", value.im),
            )
        return self._variable_for(name, value) if isinstance(value, FormulaText) else value

    def _complex(self, value: Value) -> _Complex:
        held = self._with_variables("z", value)
        return held if isinstance(held, _Complex) else _Complex(_real(held))

    def _value(self, node: Node, scope: Scope) -> Value:
        """Translate a parsed R expression, `node`, into a formula for mcunc.

        `scope` holds the R variables by name. Raise InputError if the R code has too many steps or
        nested calls, as when a function calls itself.
        """
        self._steps, self._depth = self._steps + 1, self._depth + 1
        if self._steps > _MOST_STEPS or self._depth > _MOST_DEPTH:
            raise InputError(
                "the functions in this expression call each other too often, or call themselves. "
                "Write the expression with fewer nested calls and without recursion"
            )
        value = self._translate_node(node, scope)
        self._depth -= 1
        return value

    def _translate_node(self, node: Node, scope: Scope) -> Value:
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
                raise _unsupported(f"${text}")
            return value.root
        if kind == "assign":
            scope[text] = value = self._with_variables(text, value)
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
        if name in _UNSUPPORTED and not isinstance(defined, _Closure):
            raise _unsupported(name)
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

    def _interval_limit(self, node: Node, scope: Scope) -> float:
        """Return one end of the interval in which R's root finder, uniroot, searches.

        `node` is the parsed R expression for that end, and `scope` holds the R variables by name.
        Raise InputError if the expression is not a constant, for example if it depends on an input
        quantity.
        """
        meanings = {name.text: formula.text for formula, name in self._variables.items()}

        def number(text: str) -> float | None:
            tree = tree_of(text)
            known = {name: number(meanings[name]) for name in tree.names if name in meanings}
            return constant_of(tree, {name: x for name, x in known.items() if x is not None})

        number = functools.cache(number)
        if (end := number(_real(self._value(node, scope)).text)) is None:
            raise InputError(
                "the ends of uniroot's interval must be constants, and must not depend on an "
                "input. Give two numbers between which the root always lies"
            )
        return end

    def _root(self, node: Node, scope: Scope) -> _Root:
        """Translate a call of R's root finder, uniroot(f, ...), into an implicit equation.

        A new unknown x and the equation 0 = f(x) are added to the model. The result holds the name
        of x.
        """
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
            raise InputError(
                "uniroot needs a function and a fixed interval, as in uniroot(f, lower=0, "
                'upper=1) or uniroot(f, c(0, 1)). "extendInt" cannot be used'
            )
        for key in [key for key in ("tol", "maxiter") if given.pop(key, None)]:
            self._translation.left_out("uniroot", key, "each root is found to full precision")
        name = self._translation.new_name("root")
        self.unknowns[name] = Unknown(
            between=sorted(self._interval_limit(end, scope) for end in ends)
        )
        others = [*(("", part) for part in rest), *given.items()]
        arguments = [("", FormulaText(name)), *((k, self._value(x, scope)) for k, x in others)]
        self.equations.append(f"0 = {_real(self._applied(function, arguments)).text}")
        return _Root(FormulaText(name))

    def _applied(self, function: _Closure, arguments: Sequence[Argument]) -> Value:
        """Translate a call of a function that the R code defines, and return the resulting formula.

        The `arguments` are substituted into the function's body. As in R, they are matched to the
        parameters by name first, and then by position.
        """
        given = {label: value for label, value in arguments if label}
        rest = [value for label, value in arguments if not label]
        given |= zip(
            (name for name in function.parameters if name not in given), rest, strict=False
        )
        if len(arguments) != len(function.parameters) or set(given) != set(function.parameters):
            raise InputError(
                f"function({', '.join(function.parameters)}) is called with other arguments than "
                "it defines. Give each of its arguments once"
            )
        bound = {name: self._with_variables(name, value) for name, value in given.items()}
        return self._value(function.body, function.scope | bound)

    def _built_in(self, name: str, arguments: Sequence[Argument]) -> Value:
        """Return the translation of a call of R's built-in function or operator `name`."""
        values = [value for label, value in arguments if not label]
        if name == "complex":
            return self._complex_from_arguments(dict(arguments))
        is_complex = name not in _FUNCTIONS or any(isinstance(x, _Complex) for x in values)
        if name in _COMPLEX_FUNCTIONS and is_complex and len(arguments) == len(values) == 1:
            return _COMPLEX_FUNCTIONS[name](self._complex(values[0]))
        if name not in _FUNCTIONS:
            raise _unsupported(name)
        keywords = {label: _real(value) for label, value in arguments if label}
        try:
            inspect.signature(_FUNCTIONS[name]).bind(*values, **keywords)
        except TypeError:
            raise InputError(
                f"the function {name} is called with the wrong arguments. Check how many "
                "arguments it needs, and the names of any named arguments"
            ) from None
        return _FUNCTIONS[name](*map(_real, values), **keywords)

    def _complex_from_arguments(self, given: Mapping[str, Value]) -> _Complex:
        """Translate a call of R's function complex(), such as complex(real=a, imaginary=b).

        `given` holds the arguments by name.
        """
        parts = {label: self._variable_for(label, _real(value)) for label, value in given.items()}
        if set(parts) <= {"real", "imaginary"}:
            return _Complex(parts.get("real", ZERO), parts.get("imaginary", ZERO))
        if set(parts) <= {"modulus", "argument"}:
            return _polar(parts.get("modulus", ONE), parts.get("argument", ZERO))
        raise InputError(
            "complex() takes either the arguments real= and imaginary=, or modulus= and argument="
        )
