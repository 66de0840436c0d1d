"""Significant digits: the numerical tolerance (JCGM 101 7.9.2) and rounding (GUM 7.2.6)."""

import math

import numpy as np

from mcunc.base.arrays import Values, plain_number


def last_place(u: float, digits: int) -> int:
    """Return the power of ten of the last digit of `u`, when `u` is rounded to `digits` digits.

    With two significant digits, 0.035 gives -3. The value 0.0996 rounds to 0.10, and so gives -2.
    """
    return int(f"{u:.{digits - 1}e}".split("e")[1]) - digits + 1


def tolerance(u: Values, digits: int, share: float | None = None) -> Values:
    """Return the numerical tolerance δ of each standard uncertainty `u` (JCGM 101 7.9.2).

    δ is half a unit in the last of `digits` significant digits: u = 14 with two digits gives 0.5.
    If `share` is given, δ is share·u instead. δ is zero where u is zero or not finite.
    """
    if share is not None:
        return plain_number(np.where(np.isfinite(u) & (u > 0), share * u, 0.0))
    if isinstance(u, float | int):
        return float(f"5e{last_place(u, digits) - 1}") if 0 < u < math.inf else 0.0
    with np.errstate(all="ignore"):
        first_place = np.floor(np.log10(u / (1 - 0.5 * 10.0**-digits)))
        return np.where(np.isfinite(first_place), 0.5 * 10.0 ** (first_place - digits + 1), 0)


def finest_tolerance(u: Values, digits: int, share: float | None) -> Values:
    """Return the smaller of two numerical tolerances for each standard uncertainty `u`.

    One is half a unit in the last of `digits` significant digits of u. The other is share·u, and
    applies only if `share` is given.
    """
    return plain_number(np.minimum(tolerance(u, digits), tolerance(u, digits, share)))


def rounded(value: float | None, u: float | None, digits: int = 2) -> str:
    """Return `value` as text, rounded to the same decimal place as its uncertainty `u` (GUM 7.2.6).

    `u` is first rounded to `digits` significant digits, so rounded(1.23456, 0.012) gives "1.235".
    Without a positive, finite `u`, up to 12 digits are shown. A value that is None or not finite
    gives "-".
    """
    if value is None or not math.isfinite(value):
        return "-"
    if not u or not 0 < u < math.inf:
        return f"{value:.12g}"
    place = last_place(u, digits)
    value = round(value, -place) + 0.0  # no "-0.0"
    if -9 <= place <= 6:
        return f"{value:.{max(0, -place)}f}"
    power = math.floor(math.log10(max(abs(value), u)))
    return f"{value / 10.0**power:.{max(0, power - place)}f}e{power}"


def significant(value: float | None, digits: int = 2) -> str:
    """Return `value` as text with `digits` significant digits, such as "0.012" for 0.01234."""
    return rounded(value, abs(value or 0), digits)


def concise(value: float, u: float, digits: int = 2) -> str:
    """Format a value and its standard uncertainty like 100.02147(35) (GUM 7.2.2)."""
    if not 0 < u < math.inf:
        return rounded(value, None)
    mantissa, marker, power = rounded(value, u, digits).partition("e")
    place = last_place(u, digits)
    in_last_digits = round(u / 10.0**place) * (10**place if place > 0 and not marker else 1)
    return f"{mantissa}({in_last_digits}){marker}{power}"


def percent(share: float | None, decimals: int = 1) -> str:
    """Format a fraction as a percentage: 0.95 gives "95.0 %"."""
    finite = share is not None and math.isfinite(share)
    return f"{100 * (share or 0):.{decimals}f} %" if finite else "-"


def digits_in_words(digits: int) -> str:
    """Return a number of digits from 1 to 6 in words, such as "two digits" for 2."""
    words = ("one digit", "two digits", "three digits", "four digits", "five digits", "six digits")
    return words[digits - 1]


def power_of_ten(value: float) -> str:
    """Return the power of ten that is nearest to `value` as text, such as "1e6" for 900000."""
    return f"1e{round(math.log10(value))}"
