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
    return Complex(modulus * call("cos", argument), modulus * call("sin", argument))


def _norm(z: Complex) -> Formula:
    return z.re.joined("^", 2) + z.im.joined("^", 2)


def _modulus(z: Complex) -> Formula:
    return call("sqrt", _norm(z))


def _argument(z: Complex) -> Formula:
    return call("atan2", z.im, z.re)


def _power(z: Complex, exponent: Formula) -> Complex:
    return polar(_modulus(z).joined("^", exponent), exponent * _argument(z))


def combined(sign: str, a: Complex, b: Complex) -> Complex:
    if sign in ("+", "-"):
        return Complex(a.re.joined(sign, b.re), a.im.joined(sign, b.im))
    if sign == "*":
        return Complex(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)
    if sign == "/":
        return Complex(
            (a.re * b.re + a.im * b.im) / _norm(b), (a.im * b.re - a.re * b.im) / _norm(b)
        )
    if sign == "^" and b.im == ZERO:
        return _power(a, b.re)
    raise InputError(f'mcunc has no "{sign}" for these complex numbers')


FUNCTIONS: dict[str, Callable[[Complex], Complex | Formula]] = {
    "Re": lambda z: z.re,
    "Im": lambda z: z.im,
    "Mod": _modulus,
    "abs": _modulus,
    "Arg": _argument,
    "Conj": lambda z: Complex(z.re, -z.im),
    "exp": lambda z: polar(call("exp", z.re), z.im),
    "log": lambda z: Complex(call("log", _modulus(z)), _argument(z)),
    "sqrt": lambda z: _power(z, Formula.of(0.5)),
}
