"""Complex arithmetic, written out in real and imaginary parts."""

from collections.abc import Callable
from typing import NamedTuple

from mcunc.base.errors import InputError
from mcunc.io.peers.formulas import ZERO, Formula, call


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
